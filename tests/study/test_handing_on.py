"""Sweeps and ensembles as the input of something else."""

import json
import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import effcond as ec
from effcond import heat

PROPS = {"matrix": 1, "inclusion": 10}


def uniform(k, dim=3, periodic=True):
    return ec.effective_conductivity(ec.Image(np.zeros((2,) * dim, int), periodic=periodic), {0: k})


def middle(material, axis="x", ends=(300, 500), **options):
    """The temperature half way along a bar."""
    along = np.array(["x", "y", "z"]) == axis
    faces = [heat.Temperature(axis + side, T) for side, T in zip(("min", "max"), ends, strict=True)]
    mesh = ec.box_mesh(1, tuple(np.where(along, 8, 1).tolist()))
    solution = heat.Problem(mesh, material, faces, **options).steady()
    return solution.at([0.5, 0.5, 0.5])


# With k in proportion to T, the square of T is linear along the bar.
RISING = pytest.approx(math.sqrt((300**2 + 500**2) / 2), rel=1e-4)


@pytest.mark.parametrize(
    ("solve", "along_z"),
    [
        (lambda T: T, RISING),
        (lambda T: uniform(T), RISING),
        (lambda T: uniform((T, 300, 300)), pytest.approx(400)),  # isotropic at 300 alone
    ],
)
def test_a_sweep_over_temperature_is_a_conductivity(solve, along_z):
    material = heat.Material(ec.sweep(solve, {"T": [500, 300, 400]}))
    assert middle(material) == RISING and middle(material, "z") == along_z


def test_the_fibers_of_a_swept_ply_follow_an_orientation():
    curve = ec.sweep(lambda T, dim: uniform((7, 7, T), dim), {"T": [300, 500], "dim": [2]})
    assert middle(heat.Material(curve, orientation="x")) == RISING
    assert middle(heat.Material(curve, orientation="x"), "z") == pytest.approx(400)
    uneven = ec.sweep(lambda T: uniform((300, T, 1), 2), {"T": [300, 500]})
    with pytest.raises(ec.InputError, match="not isotropic in its plane"):
        middle(heat.Material(uneven))


def test_temperatures_with_a_unit_suit_a_problem_in_celsius():
    kelvin = pytest.importorskip("pint").UnitRegistry().Quantity([300, 500], "K")
    material = heat.Material(ec.sweep(lambda T: T.magnitude, {"T": kelvin}))
    assert middle(material, ends=(26.85, 226.85), absolute_zero=-273.15) + 273.15 == RISING


def test_the_advice_for_a_sweep_between_plates_works():
    T = [300, 500]
    sweep = ec.sweep(lambda T: uniform(T, periodic=False), {"T": T})
    with pytest.raises(ec.InputError, match="between plates") as refusal:
        heat.Material(sweep)
    tables = eval(str(refusal.value).rpartition("pass ")[2], {"heat": heat, "T": T, "sweep": sweep})
    assert middle(heat.Material(tables), "y") == RISING


@pytest.mark.filterwarnings("ignore:1 of 2 cases failed")
@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"k": [1, 2]}, "'T' alone"),
        ({"T": [1, 2], "k": [1, 2]}, "'T' alone"),
        ({"T": [1, 1]}, "twice"),
        ({"T": [0, 1]}, "no result at T = 0"),
    ],
)
def test_a_sweep_that_is_no_conductivity(grid, message):
    with pytest.raises(ec.InputError, match=message):
        heat.Material(ec.sweep(lambda T=1, k=1: k / T, grid))


@pytest.fixture(scope="module")
def runs():
    return ec.ensemble(partial(ec.random_fibers, 0.4, 4), PROPS, n=8, tol=1e-3)


def test_an_ensemble_serves_as_a_result(runs):
    assert runs.longitudinal == pytest.approx(4.6) == runs.to_3d("x")[0, 0]
    assert runs.tensor_error[0, 0] == pytest.approx(runs.error)
    assert json.loads(json.dumps(runs.to_dict()))["volume_fractions"]["matrix"] == pytest.approx(
        0.6
    )
    ply = ec.Properties({0: runs})[0]
    assert (ply.along, ply.across) == pytest.approx((4.6, runs.tensor.trace() / 2))
    assert middle(heat.Material(runs, orientation="x")) == pytest.approx(400)
    found = ec.inverse.conductivity(runs, ec.square_array(0.4), {"matrix": 1})
    assert found.result.value == pytest.approx(runs.mean)
    assert ec.inverse.fit(lambda k: [k, k], [runs, runs], {"k": 1}, uncertainty=0.1).values == (
        pytest.approx({"k": runs.mean})
    )


def test_an_ensemble_keeps_an_anisotropy_that_is_real():
    def stripes(seed):
        rows = np.arange(10) < np.random.default_rng(seed).integers(3, 7)
        return ec.Image(np.tile(rows, (2, 1)), periodic=True)

    runs = ec.ensemble(stripes, {0: 1, 1: 10}, n=6)
    assert np.asarray(ec.Properties({0: runs})[0])[:2, :2] == pytest.approx(runs.tensor)


def test_records_have_every_direction_the_fractions_and_the_warnings(runs):
    def solve(case):
        if case == "ensemble":
            return runs
        hidden = [ec.Circle((0.5, 0.5), 0.1, "core"), ec.Circle((0.5, 0.5), 0.3)]
        cell = ec.Cell(1, hidden if case == "warns" else hidden[1:])
        return ec.effective_conductivity(cell, PROPS | {"core": 1}, direction="y", tol=0.01)

    grid = {"case": ["warns", "plain", "warns", "ensemble"]}
    with warnings.catch_warnings(), ThreadPoolExecutor(2) as pool:
        warnings.simplefilter("ignore")
        for executor in (None, pool):
            rows = ec.sweep(solve, grid, executor=executor).records()
            assert [bool(row["warnings"]) for row in rows] == [True, False, True, False]
    assert all(list(row) == list(rows[0]) for row in rows)
    assert math.isnan(rows[1]["k_x"]) and rows[1]["k_y"] == rows[1]["value"]
    assert rows[1]["fraction_inclusion"] == pytest.approx(0.09 * math.pi)
    assert (rows[3]["k_xy"], rows[3]["error_y"]) == (runs.tensor[0, 1], runs.tensor_error[1, 1])
