"""The paths that large problems take give what small ones do, with few factorizations."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import effcond as ec
from effcond import heat
from effcond.heat.solvers import linear as solver

ENDS = [heat.Temperature("xmin", 900), heat.Radiation("ymax", 0.8, 300)]


def run(dim, material, conditions=ENDS):
    mesh = ec.rectangle_mesh(0.1, 6) if dim == 2 else ec.box_mesh(0.1, 4)
    return heat.Problem(mesh, material, conditions).transient(300, 0.03, 0.01)


@pytest.mark.parametrize("dim, kind", [(2, "lu"), (3, "amg")])
@pytest.mark.parametrize("linear", [True, False])
def test_old_factors_and_multigrid_give_the_direct_answer(monkeypatch, dim, kind, linear):
    material = heat.Material(
        (lambda t: 5 + 10 * t) if linear else (lambda T: 5 + T / 300), heat_capacity=100
    )
    conditions = ENDS[:1] if linear else ENDS
    direct = run(dim, material, conditions)
    monkeypatch.setattr(solver, "SMALL", 0)
    monkeypatch.setattr(solver, "choose_solver", lambda *_: kind)
    iterated = run(dim, material, conditions)
    assert np.abs(iterated.temperature - direct.temperature).max() < 1e-7
    assert iterated.info["factorizations"] < direct.info["factorizations"]


@pytest.mark.parametrize(
    "condition, end, expected",
    [
        (heat.Convection("xmax", 5, lambda t: t), 0.7, 1),
        (heat.Temperature("xmax", lambda t: t), 0.7, 1),
        (heat.Convection("xmax", 5, 0), 0.75, 2),
        (heat.Convection("xmax", heat.Table([0, 0.3], [1, 9], of="t", kind="step"), 0), 0.7, 2),
        (heat.Temperature(lambda x, t: (x[:, 0] == 0) & (t < 0.35), 1), 0.7, 2),
    ],
)
def test_a_matrix_is_factored_only_when_it_changes(condition, end, expected):
    problem = heat.Problem(ec.rectangle_mesh(1, 2), heat.Material(1, heat_capacity=1), condition)
    history = problem.transient(2, end, 0.1)
    assert history.info["factorizations"] == expected
    assert history.times[-1] == end


@pytest.mark.parametrize("width", [1, 1e-4])
@pytest.mark.filterwarnings("ignore:The table")
def test_a_sharp_front_takes_few_iterations(width):
    enthalpy = heat.Table([-1, 0, width, 1 + width], [0, 2, 332, 336], of="T")
    ice = heat.Material(heat.Table([0, width], [2.2, 0.6], of="T"), enthalpy=enthalpy)
    problem = heat.Problem(ec.rectangle_mesh(1, 10), ice, heat.Temperature(["xmin", "ymin"], -20))
    first, last = problem.transient(10, 0.1, 0.1, theta=1, max_iterations=30)
    lost = first.integral(lambda T: 4 * T + 332 - 4 * width) - last.integral(
        lambda T: enthalpy(T) + 2 * np.minimum(T + 1, 0) + 4 * np.maximum(T - 1 - width, 0)
    )
    assert 0.1 * last.heat_flow(["xmin", "ymin"]) == pytest.approx(lost, rel=1e-9)


def test_threads_may_share_a_problem():
    material = heat.Material(2, heat_capacity=lambda T: 100 + T)
    problem = heat.Problem(ec.rectangle_mesh(0.1, 3), material, ENDS)

    def solved(initial):
        return problem.transient(initial, 0.2, 0.1).temperature

    starts = [300, 400, 500, 600]
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(solved, starts)), list(map(solved, starts)))


@pytest.mark.parametrize("k", [1e6, lambda T: 1e6 * T])
def test_a_good_conductor_behind_a_poor_one_finds_its_level(k):
    mesh = ec.rectangle_mesh(1, 4).with_regions(lambda x: (x[:, 0] > 0.5).astype(int))
    materials = dict(enumerate(heat.Material(k, heat_capacity=1e-30) for k in (1e-6, k)))
    problem = heat.Problem(mesh, materials, [heat.Temperature("xmin", 1), heat.Flux("xmax", 1e-6)])
    for solution in problem.steady(), problem.transient(1, 1, 1, theta=1)[-1]:
        assert solution.at((1, 1)) == pytest.approx(1.5, abs=1e-10)


def test_a_guess_far_from_an_answer_of_zero():
    problem = heat.Problem(ec.rectangle_mesh(1, 3), heat.Material(1), heat.Convection("xmin", 1, 0))
    assert np.abs(problem.steady(initial=50, max_iterations=4).temperature).max() < 1e-12
