import dataclasses
import json
import math
import pickle

import numpy as np
import pytest

import effcond as ec
from effcond.result import meets, relative_error

RESULT = ec.Result(
    method="fem",
    tensor=np.array([[2.41546738, 0.25], [0.25, 3.0]]),
    tensor_error=np.full((2, 2), 2e-4),
    error_kind="total",
    converged=True,
    tol=1e-3,
    longitudinal=7.0,
    volume_fractions={"<b>": 1.0},
)


def changed(**fields):
    return dataclasses.replace(RESULT, **fields)


def test_the_summary_shows_only_supported_digits():
    assert "2.4155 ± 0.0003" in str(RESULT) and "2.41546" not in str(RESULT)
    assert f"{RESULT:.2f}" == "2.42"


def test_the_summary_names_the_boundary_and_the_kind_of_error():
    assert "periodic" in str(RESULT) and "solver" not in str(RESULT)
    text = str(changed(periodic=False, error_kind="solver", converged=False))
    assert "between plates" in text and "solver's error alone" in text and "NOT MET" in text
    assert "not estimated" in str(changed(tensor_error=np.full((2, 2), np.nan)))


def test_printed_bounds_round_outward():
    assert "[1.9999, 2.0201]" in str(changed(lower=1.99999, upper=2.02001))


def test_phase_names_stay_text_in_html():
    assert "&lt;b&gt;" in RESULT._repr_html_() and "<b>" not in RESULT._repr_html_()


def test_to_dict_is_strict_json():
    result = changed(
        tensor=np.diag([2.0, math.nan]), info={"steps": np.arange(2), 0: np.float32(1)}
    )
    found = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert found["value"] == 2 and found["tensor"][1] == [0, None]
    assert found["error_kind"] == "total" and found["info"] == {"steps": [0, 1], "0": 1}
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


@pytest.mark.parametrize(("axis", "order"), [("z", [0, 1, 2]), ("x", [2, 0, 1]), (1, [1, 2, 0])])
def test_to_3d(axis, order):
    along_z = np.array([[2.41546738, 0.25, 0], [0.25, 3, 0], [0, 0, 7]])
    assert np.array_equal(RESULT.to_3d(axis), along_z[order][:, order])


def test_missing_parts_are_explained():
    with pytest.raises(ec.InputError, match="fields=True"):
        RESULT.plot()
    with pytest.raises(ec.InputError, match="three principal values"):
        changed(longitudinal=math.nan).to_3d()


def test_tol_is_relative_to_each_diagonal_entry_and_off_it_to_the_largest():
    tensor = np.diag([100.0, 1.0])
    assert meets(tensor, np.array([[0.09, 0.09], [0.09, 0.0009]]), 1e-3)
    assert not meets(tensor, np.diag([0, 0.002]), 1e-3)
    assert not meets(tensor, np.array([[0, 0.2], [0.2, 0]]), 1e-3)


def test_the_relative_error_counts_entries_off_the_diagonal():
    result = changed(tensor_error=np.array([[0, 0.3], [0.3, 0]]))
    assert relative_error(result) == pytest.approx(0.1)


def test_the_interval_is_the_error_on_both_sides_or_the_bounds():
    assert RESULT.interval == pytest.approx((2.41526738, 2.41566738))
    assert RESULT.to_dict()["interval"] == list(RESULT.interval)
    assert changed(lower=2.0, upper=3.0).interval == (2.0, 3.0)
    assert np.isnan(changed(tensor_error=np.full((2, 2), np.nan)).interval).all()
    bounded = ec.effective_conductivity(np.eye(3, dtype=int), {0: 1, 1: 9}, "bounds")
    assert tuple(bounded.tensor_interval[:, 1, 1]) == bounded.info["bounds"][1]


def test_the_interval_stays_within_what_the_phases_allow():
    solved = ec.effective_conductivity(ec.square_array(0.5), {"matrix": 1, "inclusion": 10})
    assert dataclasses.replace(solved, tensor_error=np.full((2, 2), 50.0)).interval == (1, 10)
    props = ec.Properties({"matrix": 1, "inclusion": 10}, interface_resistance=5.0)
    solved = ec.effective_conductivity(ec.square_array(0.5, radius=1), props)
    assert solved.interval[0] < solved.value < solved.interval[1] < 1


def test_each_entry_prints_with_its_own_error():
    text = str(changed(tensor=np.diag([2.0, 0.23]), tensor_error=np.diag([0.01, 0.07])))
    assert "2.00 ± 0.01" in text and "0.23 ± 0.07" in text
