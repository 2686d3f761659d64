"""Gaps, coats and necks far narrower than a mesh: found, then solved, counted or refused."""

import math

import numpy as np
import pytest

import effcond as ec
from effcond import Box, Circle, Cylinder, Ellipse, Polygon, Rectangle, Sphere
from effcond.geometry.analysis.clearances import clearances
from effcond.geometry.shapes.faces import Faces
from effcond.meshing.unstructured.session import missing

needs_gmsh = pytest.mark.skipif(bool(missing()), reason="gmsh does not load")
PORES = {"matrix": 1, "inclusion": 0}


def unit_cell(*shapes, periodic=True):
    return ec.Cell(1, shapes, periodic=periodic)


def slab(start, end):
    return Polygon([(start, 0), (end, 0), (end, 1), (start, 1)])


def checkerboard(g):
    return unit_cell(Rectangle((0.25, 0.25), 0.5 - g), Rectangle((0.75, 0.75), 0.5 - g))


def rod(y, radius=0.1, phase="inclusion", end=1):
    return Cylinder((0, y, 0.5), (end, y, 0.5), radius, phase)


# Each leaves a width of about g. With g < 0 the layers vanish, and the gaps turn into necks.
LAYERS = {
    "across the period": lambda g: unit_cell(slab(0, 1 - g)),
    "against a plate": lambda g: unit_cell(slab(0, 1 - g), periodic=False),
    "around an ellipse": lambda g: unit_cell(
        Ellipse((0.5, 0.5), (0.3 + g, 0.2 + g), "coat", degrees=20),
        Ellipse((0.5, 0.5), (0.3, 0.2), degrees=20),
    ),
    "around a cylinder": lambda g: unit_cell(rod(0.3, 0.1 + g, "coat"), rod(0.3)),
    "between a cylinder's ends": lambda g: unit_cell(rod(0.3, end=1 - g)),
}
GAPS = {
    "corners": checkerboard,
    "tips across the period": lambda g: unit_cell(
        Rectangle((0.4, 0.3), (1 - g) / 2**0.5, degrees=45)
    ),
    "ellipse and circle": lambda g: unit_cell(
        Ellipse((0.3, 0.5), (0.2, 0.1), degrees=90), Circle((0.6 + g, 0.5), 0.2)
    ),
    "ellipse and plate": lambda g: unit_cell(Ellipse((0.5, 0.5), (0.5 - g, 0.2)), periodic=False),
    "spheres": lambda g: unit_cell(
        Sphere((0.3, 0.5, 0.5), 0.2), Sphere((0.54, 0.82, 0.5), 0.2 - g)
    ),
    "skew cylinders": lambda g: unit_cell(
        rod(0.3), Cylinder((0.2, 0.5 + g, 0.1), (0.7, 0.5 + g, 0.8), 0.1)
    ),
    "parallel cylinders": lambda g: unit_cell(rod(0.3), rod(0.5 + g)),
    "edges of boxes": lambda g: unit_cell(
        Box((0.3, 0.3, 0.5), 0.2), Box((0.5 + g, 0.5 + g, 0.5), 0.2)
    ),
    "sphere and box": lambda g: unit_cell(
        Box((0.3, 0.5, 0.5), 0.2), Sphere((0.6 + g, 0.5, 0.5), 0.2)
    ),
}


@pytest.mark.parametrize("name", [*LAYERS, *GAPS])
def test_narrow_places_are_found_and_rounding_is_not(name):
    make = (LAYERS | GAPS)[name]
    for g in (1e-8, 1e-12):
        (found,) = clearances(make(g), 1e-7)
        assert found.kind == ("layer" if name in LAYERS else "gap")
        assert g / 2 < found.width < 2 * g
    assert [c.kind for c in clearances(make(-1e-10), 1e-7)] == ["overlap"] * (name in GAPS)
    for g in (0, 3e-16, 1e-3):
        assert not clearances(make(g), 1e-7)


def test_a_gap_under_a_later_shape_is_none():
    parts = Rectangle((0.4, 0.5), 0.2), Rectangle((0.6 + 1e-9, 0.5), 0.2)
    assert clearances(unit_cell(*parts), 1e-7)
    assert not clearances(unit_cell(*parts, Circle((0.5, 0.5), 0.4, "cover")), 1e-7)


def test_the_nearest_point_of_an_ellipse_beats_every_sampled_one():
    ellipse = Ellipse((0.1, 0.2), (0.5, 0.1), degrees=90)
    points = np.r_[np.random.default_rng(0).normal(0, 0.3, (50, 2)), [(0.1, 0.2), (0.1, 0.3)]]
    foot = Faces.of([ellipse.faces()], 1.0).nearest(np.array([0]), points[None])[0][0]
    sampled = np.linalg.norm(points[:, None] - ellipse.outline(), axis=-1).min(axis=1)
    assert np.linalg.norm(points - foot, axis=1) == pytest.approx(sampled - 4e-3, abs=4e-3 + 1e-12)


@needs_gmsh
@pytest.mark.parametrize("periodic", [True, False])
def test_a_layer_that_gmsh_would_close_is_left_to_the_network(periodic):
    cell, props = unit_cell(slab(0, 1 - 5e-9), periodic=periodic), {"matrix": 5e-9, "inclusion": 1}
    assert ec.effective_conductivity(cell, props, direction=0).value == pytest.approx(0.5, rel=1e-6)
    for options in ({}, {"mesh_size": 0.2}, {"elements": "serendipity"}):
        with pytest.raises(ec.InputError, match="layer of 5e-09"):
            ec.effective_conductivity(cell, props, "fem", **options)
    with pytest.warns(UserWarning, match="layer of 5e-09"):
        cell.to_mesh(0.5)


@pytest.mark.parametrize("options", [{}, {"mesh_size": 0.2}, {"resolution": 20}])
@pytest.mark.parametrize(
    ("cell", "props"),
    [
        (checkerboard(1e-9), PORES),
        (unit_cell(*(Box((x, x, 0.5), (0.5 - 5e-7, 0.5 - 5e-7, 1)) for x in (0.25, 0.75))), PORES),
        (GAPS["tips across the period"](-1e-9), {"matrix": 0, "inclusion": 1}),
        (unit_cell(slab(0, 1 - 1e-11)), {"matrix": 1e-11, "inclusion": 1}),
        (unit_cell(slab(0, 1 - 1e-11)), ec.Properties({"matrix": 1, "inclusion": 1}, 1.0)),
        (unit_cell(Rectangle((0.3, 0.5), (1e-14, 1))), {"matrix": 1, "inclusion": 1e-14}),
    ],
)
def test_what_no_method_can_follow_is_refused(cell, props, options):
    with pytest.raises(ec.InputError, match=r"too narrow|too close"):
        ec.effective_conductivity(cell, props, **options)


def test_spheres_that_only_multipoles_can_follow():
    core = Sphere((0.5,) * 3, 0.3)
    coated = unit_cell(Sphere(core.center, 0.3 + 1e-11, "coat"), core)
    coat = coated, {"matrix": 1, "inclusion": 2, "coat": 1e-11}
    gap = unit_cell(Sphere(core.center, 0.5 - 1e-11)), {"matrix": 1, "inclusion": 1e12}
    for options in ({"method": "fem"}, {"mesh_size": 0.2}, {"resolution": 20}):
        for problem in (coat, gap):
            with pytest.raises(ec.InputError, match=r"too narrow|too close"):
                ec.effective_conductivity(*problem, **options)

    film = ec.Properties({"matrix": 1, "inclusion": 2}, interface_resistance=1.0)
    expected = ec.effective_conductivity(unit_cell(core), film).value
    assert ec.effective_conductivity(*coat).value == pytest.approx(expected, rel=1e-5)
    result = ec.effective_conductivity(*gap, tol=1e-2)
    # Keller's logarithm, with the constant of Sangani and Acrivos (1983).
    assert abs(result.value + math.pi / 2 * math.log(2e-11) + 0.7) < result.error


@needs_gmsh
def test_a_closed_layer_counts_toward_the_error():
    g, k = 5e-9, 1e-5
    with pytest.warns(ec.ConvergenceWarning, match="cannot follow the layer"):
        result = ec.effective_conductivity(
            unit_cell(slab(0, 1 - g)), {"matrix": k, "inclusion": 1}, "fem", direction=0
        )
    assert abs(result.value - 1 / (1 - g + g / k)) < result.error < 0.01


@needs_gmsh
@pytest.mark.parametrize(("third", "k"), [(1 - 2 / 3, 0), (0.333333333, 0), (0.333333333, 100)])
def test_shapes_that_differ_by_rounding_go_on_solving(third, k):
    cell = unit_cell(slab(0, third), slab(1 / 3, 0.5))
    result = ec.effective_conductivity(cell, {"matrix": 1, "inclusion": k}, "fem", direction=1)
    assert result.value == pytest.approx((1 + k) / 2, rel=1e-7)


@pytest.mark.parametrize(
    ("cell", "props"),
    [
        (unit_cell(Rectangle((0.5, 0.31), (1, 1e-4))), {"matrix": 1, "inclusion": 1e4}),
        (unit_cell(Rectangle((0.5, 0.5), (1, 1e-4))), {"matrix": 1, "inclusion": 1e4}),
        (GAPS["tips across the period"](1e-4), PORES),
    ],
)
def test_a_given_grid_that_misses_what_carries_the_heat_warns(cell, props):
    with pytest.warns(UserWarning, match="thinner than a grid step"):
        ec.effective_conductivity(cell, props, direction=0, resolution=20)


def test_a_neck_that_every_grid_misses_counts_toward_the_error(monkeypatch):
    monkeypatch.setattr("effcond.network.cells.grids.affordable", lambda shape, _: max(shape) < 200)
    cell = GAPS["tips across the period"](1e-4)
    with pytest.warns(ec.ConvergenceWarning):
        result = ec.effective_conductivity(cell, PORES, "network", direction=0, tol=0.3)
    assert abs(result.value - 0.0861145) < result.error  # by finite elements


def test_a_sphere_that_touches_its_copies_keeps_a_thin_coat():
    center = (0.5,) * 3
    cell = unit_cell(Sphere(center, 0.5, "coat"), Sphere(center, 0.5 - 2e-8))
    share = cell.to_mesh(0.5).volume_fractions["coat"]
    assert share == pytest.approx(math.pi * 2e-8, rel=1e-2)


def test_a_narrow_gap_between_spheres_follows_kellers_logarithm():
    wide, narrow = (
        ec.effective_conductivity(
            unit_cell(Sphere((0.5,) * 3, 0.5 - g / 2)), {"matrix": 1, "inclusion": 1e12}, tol=0.05
        )
        for g in (1e-4, 1e-6)
    )
    gain = math.pi / 2 * math.log(100)
    assert narrow.value - wide.value == pytest.approx(gain, abs=narrow.error + wide.error)
