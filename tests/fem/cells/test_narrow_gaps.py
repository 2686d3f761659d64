"""Good conductors that nearly touch, in cells that gmsh meshes: straightening opens such gaps."""

import pytest

import effcond as ec

PROPS = {"matrix": 1, "inclusion": 1e4, "slab": 1e9, "unseen": 1}


def test_a_sphere_beside_a_box(gmsh):
    """A slab that conducts perfectly mirrors the sphere, as the period does."""
    sphere, slab = ec.Sphere((0.4, 0.5, 0.5), 0.39995), ec.Box((0.9, 0.5, 0.5), (0.2, 1, 1), "slab")
    mirrored = ec.effective_conductivity(ec.Cell((0.8, 1, 1), [sphere]), PROPS, "fem", direction=0)
    cell = ec.Cell((1, 1, 1), [sphere, slab])
    result = ec.effective_conductivity(cell, PROPS, "fem", direction=0, tol=2e-2)
    assert abs(result.value - mirrored.value / 0.8) < result.error


def test_cylinders_side_by_side(gmsh):
    radius, places = 0.25 - 5e-6, (0.25, 0.75)
    section = ec.Cell((1, 0.7), [ec.Circle((x, 0.35), radius) for x in places])
    exact = ec.effective_conductivity(section, PROPS, direction=0, tol=1e-3)
    shapes = [ec.Cylinder((x, 0.35, 0), (x, 0.35, 0.3), radius) for x in places]
    shapes.append(ec.Sphere((0.5, 0.1, 0.15), 0.05, "unseen"))  # or the cell is solved in 2-D
    with pytest.warns(ec.ConvergenceWarning):
        result = ec.effective_conductivity(
            ec.Cell((1, 0.7, 0.3), shapes), PROPS, "fem", direction=0, tol=0.5
        )
    assert abs(result.value - exact.value) < result.error
