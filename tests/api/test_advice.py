"""Advice that names an argument helps when it is followed."""

import math
import re

import numpy as np
import pytest

import effcond as ec
from effcond.fem.cells import refinement
from effcond.network.cells import grids
from effcond.support import memory

PROPS = {"matrix": 1, "inclusion": 1e4}
SQUARES = [ec.Rectangle((0.25, 0.25), (0.5, 0.5)), ec.Rectangle((0.75, 0.75), (0.5, 0.5))]
NOISE = np.random.default_rng(0).integers(0, 2, (9, 9))


@pytest.fixture(autouse=True)
def give_up_early(monkeypatch):
    monkeypatch.setattr(refinement, "WORK", {2: 4e5, 3: 1e6})
    monkeypatch.setattr(grids, "affordable", lambda shape, _: math.prod(shape) < 1e4)


def warning_of(*arguments, **options):
    with pytest.warns(ec.ConvergenceWarning) as caught:
        ec.effective_conductivity(*arguments, **options)
    return str(caught.pop(ec.ConvergenceWarning).message)


@pytest.mark.parametrize(
    ("geometry", "props", "method", "tol"),
    [
        (ec.square_array(0.5), PROPS, "network", 1e-5),
        (ec.square_array(0.5), PROPS, "collocation", 1e-17),
        (ec.square_array(0.5), PROPS, "bounds", 1e-16),
        (ec.Cell((1, 1), SQUARES), {"matrix": 1, "inclusion": 20}, "fem", 1e-9),
        (NOISE, {0: 1, 1: 10}, "network", 1e-17),
        (NOISE, {0: 1, 1: 10}, "fem", 1e-17),
    ],
)
def test_the_tol_that_a_warning_names_is_met(geometry, props, method, tol):
    named = re.search(r"pass tol=(\S+)\.$", warning_of(geometry, props, method, tol=tol))
    assert ec.effective_conductivity(geometry, props, method, tol=float(named[1])).converged


def test_no_tol_is_named_for_an_error_as_large_as_the_value():
    assert "pass tol" not in warning_of(ec.Cell((1, 1), SQUARES), PROPS, "network")


def test_the_method_that_a_warning_names_meets_tol():
    cell = ec.square_array(0.7)
    named = re.search(r"method='(\w+)' suits", warning_of(cell, PROPS, "network", tol=1e-5))
    assert ec.effective_conductivity(cell, PROPS, named[1], tol=1e-5).converged


def test_auto_does_not_advise_itself():
    message = warning_of(ec.Cell((1, 1), SQUARES), PROPS)
    assert "auto" not in message and "suits" not in message


@pytest.mark.parametrize("fixing", [{"order": 2}, {"mesh_size": 0.2}, {"resolution": 12}])
def test_the_summary_names_the_option_that_turned_the_error_off(fixing):
    result = ec.effective_conductivity(ec.square_array(0.5), PROPS, **fixing)
    assert math.isnan(result.error)
    assert f"leave out {next(iter(fixing))}= to have it" in repr(result)
    assert ec.effective_conductivity(ec.square_array(0.5), PROPS, result.method, tol=0.5).error > 0


@pytest.mark.parametrize(("capacity", "advised"), [(2e7, True), (1e6, False)])
def test_the_multigrid_is_advised_only_where_it_would_fit(monkeypatch, capacity, advised):
    pytest.importorskip("numba")
    monkeypatch.setattr(memory, "capacity", lambda: capacity)
    image = np.zeros((40, 40, 40), np.uint8)
    with pytest.raises(ec.InputError) as refusal:
        ec.effective_conductivity(image, {0: 2}, solver="lu")
    assert ('solver="multigrid"' in str(refusal.value)) == advised
    if advised:
        found = ec.effective_conductivity(image, {0: 2}, solver="multigrid", direction=0)
        assert abs(found.value - 2) <= found.error
