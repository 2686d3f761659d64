"""Hard input on which an error estimate is easily too small: contacts, coats and one-way phases."""

import math

import numpy as np
import pytest

import effcond as ec
from effcond.api import solve_quietly
from effcond.fem.cells import estimate, refinement
from effcond.meshing.cells import coarse_patches
from effcond.meshing.simplices import simplices
from effcond.network.cells import grids
from effcond.support.singularities import least_exponent

SQUARES = [ec.Rectangle((0.5, 0.5), 1), ec.Rectangle((1.5, 1.5), 1)]
CHECKERBOARD = ec.Cell((2, 2), SQUARES)
CUBES = ec.Cell((2, 2, 2), [ec.Box((0.5,) * 3, 1), ec.Box((1.5,) * 3, 1)], periodic=False)
BARS = ec.Cell((2, 2, 1), [ec.Box((x, x, 0.5), 1) for x in (0.5, 1.5)])


@pytest.fixture
def little_work(monkeypatch):
    """Give up early on what is beyond reach."""
    monkeypatch.setattr(refinement, "WORK", {2: 8e5, 3: 1e6})
    monkeypatch.setattr(grids, "affordable", lambda shape, solver: math.prod(shape) < 1e4)


def two(ratio):
    return {"matrix": 1, "inclusion": ratio}


@pytest.mark.parametrize("method", ["fem", "network"])
@pytest.mark.parametrize(("ratio", "tol"), [(1e4, 0.5), (1e8, 0.9), (1e-12, 0.9), (100, 0.5)])
def test_a_checkerboard_is_within_its_error_at_a_loose_tolerance(method, ratio, tol, little_work):
    result = solve_quietly(CHECKERBOARD, two(ratio), method, tol=tol, direction=0)
    assert abs(result.value - math.sqrt(ratio)) <= result.error


@pytest.mark.parametrize("method", ["fem", "network"])
def test_a_contact_behind_a_resistive_layer_is_not_overlooked(method, little_work):
    layer = ec.Rectangle((3, 1), 2, "layer")
    cell = ec.Cell((4, 2), [*SQUARES, layer], periodic=False)
    result = solve_quietly(cell, {**two(1e12), "layer": 1e9}, method, tol=0.1, direction=0)
    # An isothermal sheet between the two halves gives more than the truth.
    assert result.value - result.error <= 2 / (1e-6 + 1e-9)
    assert not result.converged


@pytest.mark.parametrize("method", ["fem", "network"])
def test_cubes_that_touch_at_a_point_are_no_path(method, little_work):
    layer = ec.Box((3, 1, 1), 2, "layer")
    cell = ec.Cell((4, 2, 2), [*CUBES.inclusions, layer], periodic=False)
    result = solve_quietly(cell, {**two(1e12), "layer": 1e5}, method, tol=0.1, direction=0)
    assert result.value - result.error < 100  # the matrix carries all heat between the cubes


@pytest.mark.parametrize("ratio", [1e4, 1e9])
def test_touching_spheres_are_within_their_error(ratio, little_work):
    # Batchelor and O'Brien's law, with the constant that elements give at ratios of 300 and 1e3.
    result = solve_quietly(ec.cubic_array(math.pi / 6), two(ratio), "fem", tol=0.1)
    assert abs(result.value - (math.pi * math.log(ratio) - 5.8)) <= result.error - 0.2
    assert not result.converged


def test_a_network_does_not_miss_contacts_between_its_lines(little_work):
    diamond = ec.Rectangle((0.5137, 3.0371), 0.5**0.5, degrees=45)
    result = solve_quietly(ec.Cell((1, 6), [diamond]), two(1e8), "network", tol=0.9, direction=0)
    assert not result.converged
    assert result.value + result.error > 1e4 / 6  # the strip of checkerboard alone


@pytest.mark.parametrize(
    ("cell", "plates", "touching"),
    [
        (CHECKERBOARD, None, True),
        (BARS, None, True),
        (CUBES, 0, True),
        (ec.square_array(math.pi / 4), None, True),
        (ec.square_array(0.78), None, False),
        (ec.Cell((2, 2), SQUARES[:1], periodic=False), 0, False),
        (ec.Cell((2, 2, 2), CUBES.inclusions[:1]), None, False),
        (ec.Cell((1, 2), [ec.Circle((0, 0), 1)], periodic=False), 0, True),
        (ec.Cell((1, 2), [ec.Circle((0, 0), 1)], periodic=False), 1, False),
    ],
)
def test_contacts_are_told_from_plain_corners(cell, plates, touching):
    mesh = simplices(coarse_patches(cell, 4, 1e-3), np.array(cell.size), cell.periodic, 4)
    tensors = np.array([1, 256])[:, None, None] * np.eye(cell.dim)
    found = estimate.contact_exponents(mesh, tensors, np.zeros((2, 2)), plates).min()
    assert np.isfinite(found) == touching
    if touching and cell is not CUBES:
        assert found == pytest.approx(least_exponent(256))


def test_an_estimate_that_falls_less_than_the_answer_is_raised():
    true, estimated = np.array([8.0, 4.0]), np.array([4.0, 2.0])
    assert estimate.correction(true[0] - true[1], *estimated) * estimated[1] >= true[1]
    assert estimate.correction(true[0] - true[1], *(10 * estimated)) == 1


@pytest.mark.parametrize("method", ["collocation", "bounds", "fem"])
@pytest.mark.parametrize("thickness", [1e-5, 1e-6, 1e-9])
@pytest.mark.parametrize("core", [0.1, 3])
def test_a_neutral_coated_fiber_is_within_its_error(method, thickness, core, little_work):
    # Hashin and Shtrikman's coated cylinder conducts as the matrix if the coat's k solves this.
    shell = thickness * (2 - thickness)
    middle = (2 - shell) * (core - 1)
    root = math.sqrt(middle**2 + 4 * shell**2 * core)
    coat = (root - middle) / (2 * shell) if core < 1 else 2 * shell * core / (root + middle)
    circles = [ec.Circle((0.5, 0.5), 0.3, "coat"), ec.Circle((0.5, 0.5), 0.3 * (1 - thickness))]
    result = solve_quietly(ec.Cell((1, 1), circles), {**two(core), "coat": coat}, method, tol=1e-4)
    assert abs(result.value - 1) <= result.error
    if method == "bounds":
        assert result.lower <= 1 <= result.upper


FORMS = {
    "cell": lambda cell: cell,
    "image": lambda cell: cell.to_image(4),
    "mesh": lambda cell: cell.to_mesh(1.0),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    "k", [(1, 0), (1e12, 0), (1e-9, 0), ec.Uniaxial(1e6, 0, axis=(3, 0, 1))], ids=str
)
def test_no_heat_crosses_a_layer_that_conducts_only_along_itself(form, periodic, k):
    dim = 2 if isinstance(k, tuple) else 3
    cell = ec.laminate([("matrix", 1), ("inclusion", 1)], axis=1, dim=dim, periodic=periodic)
    result = ec.effective_conductivity(FORMS[form](cell), two(k), "fem", direction=1)
    assert (result.value, result.error) == (0, 0)


def test_a_turned_one_way_phase_that_misses_the_far_plate_gives_zero():
    cell = ec.Cell((1, 1), [], periodic=False)
    result = ec.effective_conductivity(cell, {"matrix": ec.rotate((1, 0), 60)}, "fem", direction=0)
    assert (result.value, result.error) == (0, 0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("k", "exact"), [((1, 1e-15), 2e-15), ((1e15, 1), 1)])
def test_a_path_that_rounding_hides_is_not_called_zero(form, k, exact):
    cell = ec.laminate([("matrix", 1), ("inclusion", 1)], axis=1)
    with pytest.warns(ec.ConvergenceWarning, match="Rounding"):
        result = ec.effective_conductivity(FORMS[form](cell), two(k), "fem", direction=1)
    assert abs(result.value - exact) <= result.error
