"""The default call on many particles: its tol, its method, and what it refuses."""

import dataclasses

import numpy as np
import pytest

import effcond as ec
from effcond import collocation, fem, network
from effcond.api.choice import candidates
from effcond.api.entry import checked_request, with_fixed_tensors
from effcond.api.tolerance import within_reach
from effcond.network.cells import grids

PROPS = {"matrix": 1, "inclusion": 1000}
TURNED = {"matrix": 1, "inclusion": [[20, 10, 0], [10, 20, 0], [0, 0, 20]]}


def overlapping(n):
    return ec.Cell(
        1, [ec.Sphere(x, 0.45 / n ** (1 / 3)) for x in np.random.default_rng(0).random((n, 3))]
    )


def plan(cell, props=PROPS, method="auto"):
    request = with_fixed_tensors(checked_request(cell, props, method, None, None, False, None))
    return next(candidates(method, request, {})), request.tol


@pytest.mark.parametrize(
    ("build", "method", "tol"),
    [
        (lambda: ec.random_spheres(0.2, 30, seed=0), "collocation", 1e-3),
        (lambda: ec.random_spheres(0.5, 150, thickness=9, seed=0), "collocation", 2e-2),
        (lambda: ec.packed_spheres(20, seed=0), "collocation", 2e-2),
        (lambda: ec.random_spheroids(0.1, 12, 0.1, seed=0), "network", 5e-2),
        (lambda: ec.laminate([("matrix", 1), ("inclusion", 1)] * 5, dim=3), "fem", 1e-3),
        (lambda: overlapping(16), "fem", 2e-2),
        (lambda: overlapping(60), "network", 5e-2),
    ],
)
def test_the_default_suits_the_cell(build, method, tol, gmsh):
    assert plan(build()) == (method, tol)


def test_a_bed_is_solved_without_a_warning():
    result = ec.effective_conductivity(ec.packed_spheres(20, seed=0), PROPS, direction=0)
    assert result.error < 0.02 * result.value and "tol 0.02 met" in repr(result)


@pytest.mark.parametrize(("error", "tol"), [(0.07, 0.1), (0.03, 0.05), (0.2, None)])
def test_a_default_out_of_reach_gives_way_up_to_a_tenth(error, tol):
    answer = {"tensor": np.eye(3), "tensor_error": error * np.eye(3), "error_kind": "total"}
    missed = ec.Result(method="network", converged=False, tol=0.02, **answer)
    result = within_reach(missed, overlapping(20))
    assert (result.converged, result.tol) == (bool(tol), tol or 0.02)
    assert within_reach(missed, overlapping(2)) is missed


def test_a_tol_that_was_given_never_gives_way(monkeypatch):
    for method in fem, network:
        monkeypatch.setattr(method, "solve", lambda *_: pytest.fail("it would take minutes"))
    solve = collocation.solve
    monkeypatch.setattr(
        collocation,
        "solve",
        lambda r: dataclasses.replace(solve(r.but(tol=0.05)), tol=r.tol, converged=False),
    )
    with pytest.warns(ec.ConvergenceWarning, match="tol=0.0001"):
        ec.effective_conductivity(ec.packed_spheres(10, seed=0), PROPS, direction=0, tol=1e-4)


def test_minutes_of_meshing_are_refused_unless_asked_for(gmsh):
    with pytest.raises(ec.InputError, match=r'would take minutes.*method="fem"'):
        ec.effective_conductivity(overlapping(60), TURNED)
    assert plan(overlapping(60), TURNED, "fem") == ("fem", 2e-2)


def test_an_error_larger_than_the_value_is_refused_on_a_coarse_grid(monkeypatch):
    monkeypatch.setattr(grids, "affordable", lambda shape, _: max(shape) < 60)
    with pytest.raises(ec.InputError, match="larger than its answer"):
        ec.effective_conductivity(overlapping(60), PROPS, direction=0)


@pytest.mark.parametrize("method", ["auto", "collocation", "bounds", "fem", "network"])
def test_a_method_that_cannot_take_a_partly_periodic_cell_says_so(method):
    cell = ec.Cell(1, [ec.Circle((0, 0.5), 0.3)], periodic=(True, False))
    with pytest.raises(ec.InputError, match=r"cannot treat this.*periodic=False\) has walls"):
        ec.effective_conductivity(cell, PROPS, method)
