"""With `tol`, the stated errors hold against exact solutions. examples/benchmarks has the audit."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

import effcond as ec
from effcond import heat
from effcond.heat.solvers import adaptive

pytestmark = pytest.mark.filterwarnings("error")

BENCHMARKS = Path(__file__).resolve().parents[2] / "examples" / "benchmarks"
UNIT = heat.Material(1, heat_capacity=1)
SLAB = ec.rectangle_mesh(1, (2, 1))
ROOTS = np.pi * (np.arange(200) + 0.5)


def test_nafems_t2_from_one_linear_cell():
    conditions = [heat.Temperature("xmin", 1000), heat.Radiation("xmax", 0.98, 300)]
    rod = heat.Problem(
        ec.rectangle_mesh((0.1, 0.01), 1, order=1), heat.Material(55.563), conditions
    )
    assert rod.steady(tol=1e-3).at((0.1, 0)) == pytest.approx(926.97, abs=0.01)


def test_nafems_t4_from_one_linear_cell():
    conditions = [heat.Temperature("ymin", 100), heat.Convection(["xmax", "ymax"], 750, 0)]
    plate = heat.Problem(ec.rectangle_mesh((0.6, 1), 1, order=1), heat.Material(52), conditions)
    solution = plate.steady(tol=1e-4)
    assert solution.error <= 1e-4 * np.ptp(solution.temperature)
    assert abs(solution.at((0.6, 0.2)) - 18.254) < solution.error_at((0.6, 0.2)) < 0.04
    plain = plate.steady()
    assert np.isnan([plain.error, plain.error_at((0, 0)), plain.heat_flow_error("ymin")]).all()


@pytest.mark.parametrize("seed", [8, 11, 12, 15, 5018])
def test_a_few_problems_of_the_audit(seed, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    outcome = runpy.run_path(str(BENCHMARKS / "heat_audit.py"))["audit"](seed)
    assert min(outcome.least, *outcome.points, *outcome.flows) >= 1
    assert outcome.overall < 10
    assert not outcome.warned


def test_masks_keep_to_a_curved_rim_and_end_between_nodes():
    def arc(side):
        return lambda x: np.isclose(np.hypot(*x.T), 1) & (side * x[:, 0] > 0.5**0.5 - 1e-9)

    def side(x, low):
        return (x[:, 0] == low) & (abs(x[:, 1] - low) <= 0.3)

    def rest(x, low):
        return (x[:, 1] == 1 - low) | ((x[:, 0] == low) & (abs(x[:, 1] - low) >= 0.3))

    def conductance(mesh, hot, cold):
        ends = [heat.Temperature(hot, 1), heat.Temperature(cold, 0)]
        solution = heat.Problem(mesh, UNIT, ends).steady(tol=2e-3)
        return solution.heat_flow(ends[1]), solution.heat_flow_error(ends[1])

    # By Keller's duality, the conductances of two complementary pairs of patches multiply to 1.
    flow, error = conductance(ec.disc_mesh(1, 2), arc(1), arc(-1))
    assert abs(flow - 1) < error < 0.05
    square = ec.rectangle_mesh(1, 2)
    a, da = conductance(square, lambda x: side(x, 0), lambda x: side(x, 1))
    b, db = conductance(square, lambda x: rest(x, 0), lambda x: rest(x, 1))
    assert abs(a * b - 1) < a * db + b * da < 0.1


def test_the_flow_between_two_temperatures_that_meet_is_not_trusted():
    conditions = [heat.Temperature(["xmax", "ymin", "ymax"], 0), heat.Temperature("xmin", 1)]
    solution = heat.Problem(ec.rectangle_mesh(1, 2), UNIT, conditions).steady(tol=2e-3)
    assert solution.at((0.5, 0.5)) == pytest.approx(0.25, abs=solution.error_at((0.5, 0.5)))
    assert solution.heat_flow_error("xmin") == np.inf
    odd = np.pi * np.arange(1, 9, 2)
    exact = (8 / odd / np.sinh(odd)).sum()
    assert abs(solution.heat_flow("xmax") - exact) < solution.heat_flow_error("xmax") < 0.05


@pytest.fixture(scope="module")
def sudden():
    return heat.Problem(SLAB, UNIT, heat.Temperature("xmin", 1)).transient(0, 1, tol=1e-3)


def test_a_sudden_start_does_not_oscillate(sudden):
    assert np.diff(sudden.temperature, axis=0).min() > -1e-3
    assert sudden.temperature.max() <= 1
    assert sudden.error.max() < 1e-3
    exact = 1 - np.exp(-np.outer(sudden.times[1:], ROOTS**2)) @ (2 / ROOTS * np.sin(0.1 * ROOTS))
    assert (abs(sudden.at((0.1, 0))[1:] - exact) < sudden.error_at((0.1, 0))[1:]).all()


def test_chosen_steps_conserve_heat(sudden):
    entered = -sudden[1:].heat_flow("xmin") @ np.diff(sudden.times)
    assert entered == pytest.approx(sudden[-1].integral(lambda T: T), rel=1e-11)


def test_errors_survive_pickling_and_saving(sudden, tmp_path):
    ec.save(tmp_path / "run.effcond", sudden[:3])
    for again in pickle.loads(pickle.dumps(sudden[:3])), ec.load(tmp_path / "run.effcond"):
        assert again[0].problem is again[2].problem
        assert again[2].error_at((0.3, 0.1)) == sudden[2].error_at((0.3, 0.1))
        assert again[2].heat_flow_error("xmin") == sudden[2].heat_flow_error("xmin")


def test_a_restart_keeps_the_error_that_it_was_given(sudden):
    problem = heat.Problem(SLAB, UNIT, heat.Temperature("xmin", 1))
    later = problem.transient(sudden[-1], 2, 0.25, tol=1e-2, save_every=2)
    assert later.times.tolist() == [1, 1.5, 2]
    assert (later.error >= sudden[-1].error).all()


FLASH = heat.Table([0, 0.4, 0.4001], [0, 1e4, 0], of="t", kind="step")


@pytest.mark.parametrize(
    ("source", "heat_given"),
    [
        (FLASH, 1),
        (heat.Table([0.3, 0.301, 0.302], [0, 1e3, 0], of="t"), 1),
        (lambda t: (t > 0.77) * 1.0, 0.23),
        (lambda t: np.exp(-(((t - 0.61) / 0.002) ** 2)), 0.002 * np.pi**0.5),
    ],
)
def test_no_step_jumps_over_a_change(source, heat_given):
    block = heat.Problem(SLAB, heat.Material(1, heat_capacity=1, source=source))
    end = block.transient(np.zeros(len(SLAB.points)), 1, tol=1e-3)[-1]
    assert abs(end.at((0, 0)) - heat_given) <= end.error < 1e-3 * heat_given


def test_a_tol_out_of_reach_warns_with_one_that_works(monkeypatch):
    monkeypatch.setattr(adaptive, "WORK", 1e6)
    mesh = ec.sector_mesh(1, 350, (1, 4))
    problem = heat.Problem(mesh, UNIT, [heat.Temperature("start", 0), heat.Flux("outer", 1)])
    with pytest.warns(ec.ConvergenceWarning, match="corner") as caught:
        problem.steady(tol=1e-6)
    problem.steady(tol=float(str(caught[0].message).split("Pass tol=")[1].split(",")[0]))


def test_a_held_point_has_no_limit_to_converge_to(monkeypatch):
    monkeypatch.setattr(adaptive, "SHORTEST", 0.02)
    held = [heat.Temperature("ymin", 0), heat.Temperature(lambda x: (x == 1).all(axis=1), 1)]
    with pytest.warns(ec.ConvergenceWarning, match=r"near \(0.9|near \(1"):
        heat.Problem(SLAB, UNIT, held).steady(tol=2e-2)


def test_a_transient_needs_a_step_or_a_tol():
    with pytest.raises(ec.InputError, match="step=, or tol="):
        heat.Problem(SLAB, UNIT).transient(0, 1)
    with pytest.raises(ec.InputError, match="tol"):
        heat.Problem(SLAB, UNIT).transient(0, 1, tol=0)
    assert heat.Problem(SLAB, UNIT).transient(20, 1, tol=1e-3).error.max() < 1e-9
