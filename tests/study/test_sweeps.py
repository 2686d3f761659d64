import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import effcond as ec


def layers(share, ratio):
    image = ec.Image(np.arange(10)[:, None].repeat(2, axis=1) < 10 * share)
    return ec.effective_conductivity(image, {0: 1, 1: ratio}, direction="x")


def test_values_errors_and_records_follow_the_grid():
    shares, ratios = np.array([0.2, 0.5, 0.8]), (2, 50)
    done = ec.sweep(layers, {"share": shares, "ratio": iter(ratios)})
    assert done.values == pytest.approx(ec.models.series(shares[:, None], 1, ratios))
    assert done.errors[2, 1] == done.results[2, 1].error
    assert done.converged.all() and np.all(done.error_kinds == "solver")
    record = done.records()[3]
    assert (record["share"], record["ratio"], record["value"]) == (0.5, 50, done.values[1, 1])
    assert (record["error_kind"], record["failure"]) == ("solver", None)
    assert pickle.loads(pickle.dumps(done)).records() == done.records()
    assert "error of the solve alone" in repr(done)


def test_a_sweep_of_inverse_problems():
    def fraction(measured):
        return ec.inverse.volume_fraction(measured, {"matrix": 1, "inclusion": 10})

    (record,) = ec.sweep(fraction, {"measured": [2.415467380187]}).records()
    assert record["value"] == pytest.approx(0.5) and 0 < record["error"] < 1e-5
    assert (record["error_kind"], record["method"]) == ("total", "collocation")


def test_a_parameter_named_method_keeps_its_column():
    done = ec.sweep(lambda method: layers(0.5, 2), {"method": ["mine"]})
    assert done.records()[0]["method"] == "mine"


def test_a_failure_loses_no_other_case():
    with pytest.warns(UserWarning, match="1 of 3 cases failed.*x=0: ZeroDivisionError"):
        done = ec.sweep(lambda x: 1 / x, {"x": [1, 0, 4]})
    np.testing.assert_equal(done.values, [1, np.nan, 0.25])
    assert done.converged.tolist() == [True, False, True]
    assert done.failures[0].point == {"x": 0}
    assert done.records()[1]["failure"].startswith("ZeroDivisionError")


def test_if_every_case_fails_the_error_is_raised():
    with pytest.raises(TypeError, match="typo"):
        ec.sweep(layers, {"share": [0.5], "typo": [1, 2]})
    with pytest.raises(ec.InputError, match="must return a Result or a real number, not None"):
        ec.sweep(lambda x: None, {"x": [1]})


@pytest.mark.parametrize("threaded", [False, True])
def test_ctrl_c_keeps_the_finished_cases(threaded):
    def stop_at_three(x):
        if x >= 3:
            raise KeyboardInterrupt
        return x

    with ThreadPoolExecutor(1) as pool:
        executor = pool if threaded else None
        with pytest.warns(UserWarning, match="interrupted after 3"):
            done = ec.sweep(stop_at_three, {"x": range(6)}, executor=executor)
        with pytest.raises(KeyboardInterrupt):
            ec.sweep(stop_at_three, {"x": [3]}, executor=executor)
    np.testing.assert_equal(done.values, [0, 1, 2, np.nan, np.nan, np.nan])
    assert done.interrupted and not done.failures
    assert done.records()[4]["failure"] == "interrupted"


def test_progress_shows_only_when_asked(capsys):
    ec.sweep(lambda x: x, {"x": range(5)})
    assert capsys.readouterr() == ("", "")
    ec.sweep(lambda x: x, {"x": range(5)}, progress=True)
    assert "5/5" in capsys.readouterr().err


def test_the_table_is_short_and_text_stays_text():
    done = ec.sweep(lambda name, x: x, {"name": ["<b>"], "x": range(100)})
    assert "<b>" not in done._repr_html_() and "&lt;b&gt;" in done._repr_html_()
    assert len(repr(done).splitlines()) == 23


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"function": 3}, "function must"),
        ({"grid": {}}, "grid must"),
        ({"grid": [1, 2]}, "grid must"),
        ({"grid": {"x": 0.5}}, "list of values"),
        ({"grid": {"x": "fem"}}, "list of values"),
        ({"grid": {"x": []}}, "empty"),
        ({"grid": {"x": itertools.count()}}, "1,000,000"),
        ({"grid": {"value": [1]}}, "rename"),
        ({"executor": 4}, "executor must"),
        ({"executor": ThreadPoolExecutor}, "executor must"),
        ({"progress": "no"}, "progress must"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ec.InputError, match=message):
        ec.sweep(**{"function": lambda x: x, "grid": {"x": [1]}} | arguments)


@pytest.mark.parametrize("returned", ["3", np.complex128(3 + 1j), np.array([3.0])])
def test_what_only_converts_to_a_number_is_refused(returned):
    with pytest.raises(ec.InputError, match="real number"):
        ec.sweep(lambda x: returned, {"x": [1]})


def test_nan_has_not_converged():
    assert ec.sweep(lambda x: x, {"x": [1, np.nan]}).converged.tolist() == [True, False]


def test_the_table_shows_the_uncertainty_of_an_estimate():
    def fraction(k):
        return ec.inverse.volume_fraction(k, {"matrix": 1, "inclusion": 10}, uncertainty=0.1)

    done = ec.sweep(fraction, {"k": [2]})
    assert f"± {done.results[0].uncertainty:.2g} from the measurement" in repr(done)
