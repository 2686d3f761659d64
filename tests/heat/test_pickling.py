"""Results pickle, whatever functions their problem holds."""

import copy
import pickle

import numpy as np
import pytest

import effcond as ec
from effcond import heat


def again(value):
    return pickle.loads(pickle.dumps(value))


def top(x):
    return x[:, 1] == 1


@pytest.fixture(scope="module", params=[ec.rectangle_mesh, ec.box_mesh])
def mesh(request):
    return request.param(1, 2).with_regions(lambda x: np.where(x[:, 0] < 0.5, "a", "b"))


def run(mesh, k):
    conditions = [
        heat.Temperature("xmin", lambda x, t: 300 + t * x[:, 1]),
        heat.Temperature(lambda x: (x == 0.5).all(axis=1), 301),
        heat.Flux(lambda x, t: top(x) & (x[:, 0] < 0.3 + t), 7),
        heat.Radiation(["xmax", "ymax"], 0.5, lambda t: 299 + t),
    ]
    materials = {"a": heat.Material(k, heat_capacity=1), "b": heat.Material(3, heat_capacity=2)}
    return heat.Problem(mesh, materials, conditions).transient(300, 0.2, 0.1)


@pytest.mark.parametrize(
    "k, accuracy",
    [(heat.Table([0, 600], [1, 7], of="T"), 1e-13), (lambda T: 1 + T / 100, 1e-2)],
)
def test_a_history_outlives_its_lambdas(mesh, k, accuracy, tmp_path):
    history = run(mesh, k)
    kept = again(again(history))
    x = np.random.default_rng(0).random((9, mesh.dim))
    assert isinstance(kept[-1], heat.Solution)
    assert np.array_equal(kept.times, history.times)
    assert np.array_equal(kept.at(x), history.at(x))
    assert np.array_equal(kept[-1].flux, history[-1].flux)
    flux = history.flux_at(x)
    assert np.abs(kept.flux_at(x) - flux).max() <= accuracy * np.abs(flux).max()
    assert kept[-1].integral(lambda T: T, "b") == history[-1].integral(lambda T: T, "b")
    for where in "xmin", "ymax", list(mesh.boundaries), top, lambda x: (x == 0.5).all(axis=1):
        assert kept.heat_flow(where) == pytest.approx(history.heat_flow(where), abs=1e-11)
    problem = history[0].problem
    restarts = [problem.transient(h[-1], 0.3, 0.1).temperature for h in (kept, history)]
    assert np.array_equal(*restarts)
    kept.write(tmp_path / "kept.xdmf")


def test_what_was_lost_is_an_error(mesh):
    solution = run(mesh, 1)[-1]
    kept = again(solution)
    with pytest.raises(ec.InputError, match=r"pickled without its problem.*lambda"):
        _ = kept.problem
    for where in (
        solution.problem.conditions[0],
        lambda x: top(x) & (x[:, 0] < 0.1),
        lambda x, t: top(x),
    ):
        with pytest.raises(ec.InputError, match="pickled without the heat flow"):
            kept.heat_flow(where)
    assert copy.deepcopy(solution).problem is copy.copy(solution).problem is solution.problem


def test_a_problem_that_pickles_is_kept_whole(mesh):
    material = heat.Material(heat.Table([0, 9], [1, 2], of="T"), heat_capacity=1)
    history = heat.Problem(mesh, material, heat.Temperature(top, 9)).transient(0, 0.2, 0.1)
    kept = again(history)
    assert repr(kept) == "<History of 3 times, from t = 0 to 0.2>"
    flow = kept.heat_flow(kept[0].problem.conditions[0])
    assert flow == pytest.approx(history.heat_flow("ymax"), rel=1e-12)


def test_a_failed_run_pickles_with_its_steps(mesh):
    material = heat.Material(lambda t: 0.15 - t, heat_capacity=1)
    with pytest.raises(ec.InputError) as caught:
        heat.Problem(mesh, material).transient(0, 1, 0.1)
    assert again(caught.value).history.times.tolist() == [0, 0.1]
