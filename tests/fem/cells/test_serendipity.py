"""`elements="serendipity"` on a cell, against exact values and the other methods."""

import math

import numpy as np
import pytest

import effcond as ec
from effcond.convergence import power_law_limit
from effcond.fem.cells import serendipity
from effcond.support import memory

TEN = {"matrix": 1, "inclusion": 10}
CHECKERBOARD = ec.Cell((2, 2), [ec.Rectangle((0.5, 0.5), 1), ec.Rectangle((1.5, 1.5), 1)])
N = np.array([1.0, 2, 3, 4, 6, 8])


def solve(geometry, props, **options):
    return ec.effective_conductivity(geometry, props, "fem", elements="serendipity", **options)


def assert_holds(result, exact, doubt=0.0):
    assert result.converged and result.error_kind == "total"
    assert np.array_equal(np.isnan(result.tensor), np.isnan(exact))
    assert not (abs(result.tensor - exact) > result.tensor_error + doubt).any()


@pytest.mark.parametrize("rate", [0.5, 4 / 3, 4])
def test_a_power_law_is_extrapolated_to_its_limit(rate):
    value, error = power_law_limit(N, 7 + N**-rate, expected=4)
    assert value == pytest.approx(7, abs=1e-3 * 8**-rate)
    assert error == pytest.approx(2 * 8**-rate, rel=1e-2)


def test_two_meshes_prove_nothing():
    assert power_law_limit([1, 2], [5.0, 5.0], expected=4)[1] == math.inf


@pytest.mark.parametrize(
    "errors",
    [
        1 / np.log(10 * N),  # no rate at all
        N**-4 - 26 / 36 * N**-2,  # the second and the third mesh nearly agree
        N**-4 - 13 / 36 * N**-2,  # they agree exactly
        N**-4 + 0.02 * N**-1,  # a slow part comes out from under a fast one
    ],
)
@pytest.mark.parametrize("count", [3, 4, 5, 6])
def test_a_misleading_sequence_is_within_its_error(errors, count):
    value, error = power_law_limit(N[:count], errors[:count], expected=4)
    assert abs(value) <= error


@pytest.mark.parametrize(
    ("cell", "ratio", "tol", "exact", "element"),
    [
        (ec.square_array(0.5), 10, 1e-6, 2.415467380187, "quad8"),
        (ec.hexagonal_array(0.6), 0, 1e-5, 0.248342952764, "quad8"),
        (ec.square_array(math.pi / 4), 50, 1e-5, 21.1252970, "quad8"),
        (ec.Cell((1, 1), [ec.Rectangle((0.3, 0.9), 0.5)]), 10, 1e-4, (31 / 13) ** 0.5, "quad8"),
        (CHECKERBOARD, 4, 1e-3, 2, "quad8"),
        (ec.cubic_array(0.3), 10, 1e-4, 1.88774006, "hexahedron20"),
        (ec.cubic_array(0.3), 100, 1e-4, 2.27456736, "hexahedron20"),
        (ec.cubic_array(0.3), 0, 1e-4, 0.60566125, "hexahedron20"),
    ],
)
def test_converged_values(cell, ratio, tol, exact, element):
    result = solve(cell, {"matrix": 1, "inclusion": ratio}, tol=tol)
    assert_holds(result, exact * np.eye(cell.dim))
    assert result.info["element"] == element


def test_a_resistance_in_small_units():
    cell = ec.square_array(math.pi / 16, pitch=1e-6)
    result = solve(cell, ec.Properties({"matrix": 1e3, "inclusion": 1e4}, 0.05e-9))
    assert_holds(result, 1236.464131329 * np.eye(2))


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("direction", [None, "y"])
def test_full_tensors_agree_with_the_default_elements(periodic, direction):
    cell = ec.Cell((1.2, 1), [ec.Circle((0.5, 0.5), 0.3)], periodic=periodic)
    props = {"matrix": ec.rotate((3, 1), degrees=30), "inclusion": ec.rotate((20, 5), degrees=-50)}
    other = ec.effective_conductivity(cell, props, "fem", direction=direction, tol=1e-7)
    assert_holds(solve(cell, props, direction=direction, tol=1e-3), other.tensor)


@pytest.mark.parametrize("dim", [2, 3])
def test_layers_are_exact_and_a_layer_of_pores_blocks(dim):
    cell = ec.laminate([("a", 1.0), ("b", 3.0)], axis=0, dim=dim)
    exact = np.diag([4 / (1 + 3 / 5 + 2 * 0.5), 4, 4][:dim])
    assert_holds(solve(cell, ec.Properties({"a": 1, "b": 5}, 0.5)), exact, 1e-14)
    blocked = solve(cell, {"a": 1, "b": 0})
    assert (blocked.value, blocked.error, blocked.converged) == (0, 0, True)


def test_shapes_that_need_gmsh_obey_kellers_duality(gmsh):
    shapes = [ec.Ellipse((0.3, 0.3), (0.25, 0.15), degrees=30)]
    cell = ec.Cell((1, 1), [*shapes, ec.Polygon([(0.6, 0.5), (0.9, 0.6), (0.6, 0.9)])])
    dual = ec.effective_conductivity(cell, {"matrix": 1, "inclusion": 0.1}, "fem").tensor
    result = solve(cell, TEN, tol=1e-3)
    assert_holds(result, dual / np.linalg.det(dual), 1e-6)
    assert result.info["element"] == "triangle6"


def test_tetrahedra_leave_neutral_spheres_unseen(gmsh):
    cell = ec.Cell((1, 1, 1), [ec.Sphere((0.25,) * 3, 0.3), ec.Sphere((0.75,) * 3, 0.3)])
    meshes = serendipity.MeshSequence.of(cell, 1e-3, axis_aligned=True)
    props = ec.Properties(TEN, 0.3 * (1 - 1 / 10))
    coarse, fine = (
        ec.effective_conductivity(meshes.mesh(n), props, direction=0, tol=1e-8).value - 1
        for n in (1, 2)
    )
    assert meshes.element.kind == "tetra10"
    assert abs(fine) < abs(coarse) / 8 < 1e-3


@pytest.mark.parametrize("ratio", [1e4, 1e12, 1e-12])
def test_a_singular_corner_is_not_trusted(ratio):
    with pytest.warns(ec.ConvergenceWarning, match="sharp corners"):
        result = solve(CHECKERBOARD, {"matrix": 1, "inclusion": ratio}, tol=0.5)
    assert abs(result.value - math.sqrt(ratio)) <= result.error


def test_a_singular_corner_in_series_with_a_wire_is_not_trusted(monkeypatch):
    # The wire takes nearly all of the drop on any mesh, so the corner barely shows in the steps.
    monkeypatch.setattr("effcond.fem.cells.serendipity._DIVISIONS", (4, 6, 8, 12))
    blocks = [ec.Rectangle((0.5, 0.5), 1), ec.Rectangle((1.5, 1.5), 1)]
    cell = ec.Cell((4, 3), [*blocks, ec.Rectangle((3, 1.5), (2, 0.01))], periodic=False)
    with pytest.warns(ec.ConvergenceWarning):
        result = solve(cell, {"matrix": 1, "inclusion": 1e10}, tol=0.5, direction="x")
    assert result.value - result.error < 1e5 < result.value


def test_the_limit_of_work_ends_refinement_with_a_warning(monkeypatch):
    monkeypatch.setattr(serendipity, "WORK", {2: 1e5})
    with pytest.warns(ec.ConvergenceWarning, match="reached its limit"):
        result = solve(CHECKERBOARD, TEN)
    assert abs(result.value - math.sqrt(10)) <= result.error < 0.01 * result.value


@pytest.mark.parametrize("megabytes", [0.2, 1.5])
def test_memory_ends_refinement_with_a_warning(megabytes, monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda: megabytes * 1e6)
    with pytest.warns(ec.ConvergenceWarning, match="memory"):
        result = solve(ec.square_array(0.5), TEN, tol=1e-8)
    assert abs(result.value - 2.415467380187) <= result.error < math.inf


def test_a_tolerance_below_rounding_warns():
    with pytest.warns(ec.ConvergenceWarning, match="Rounding"):
        result = solve(ec.laminate([("a", 1.0), ("b", 1.0)], axis=0), {"a": 1, "b": 3}, tol=1e-17)
    assert abs(result.value - 1.5) <= result.error


@pytest.mark.parametrize("thickness", [1e-9, 3e-10])
def test_a_film_that_rounding_swamps_warns_with_an_error_that_holds(thickness):
    layers = [ec.Circle((0.5, 0.5), 0.4, "coat"), ec.Circle((0.5, 0.5), 0.4 * (1 - thickness))]
    cell, props = ec.Cell((1, 1), layers), {**TEN, "coat": 1 / thickness}
    with pytest.warns(ec.ConvergenceWarning, match="Rounding"):
        result = solve(cell, props)
    exact = ec.effective_conductivity(cell, props, "collocation", tol=1e-3)
    assert abs(result.value - exact.value) <= result.error


def test_fields_belong_to_the_direction_and_progress_shows(capsys):
    cell = ec.Cell((2, 1), [ec.Circle((1, 0.5), 0.3)], periodic=False)
    result = solve(cell, TEN, direction="y", tol=1e-4, fields=True, progress=True)
    assert np.ptp(result.points, axis=0) == pytest.approx([2, 1])
    assert result.temperature[result.points[:, 1] == 0] == pytest.approx(1)
    assert result.temperature[result.points[:, 1] == 1] == pytest.approx(0)
    assert "refining" in capsys.readouterr().err


@pytest.mark.parametrize("centers", [[(0.1, 0.9)], [(0.1, 0.9), (1.2, 0.3)]])
def test_periodic_fields_cover_the_cell_wherever_it_was_meshed(centers):
    cell = ec.Cell((2, 1), [ec.Circle(center, 0.3) for center in centers])
    result = solve(cell, {"matrix": 3, "inclusion": 3}, direction="y", tol=1e-2, fields=True)
    assert result.temperature == pytest.approx(1 - result.points[:, 1], abs=1e-9)
    assert abs(result.flux - [0, 3]).max() < 1e-6
    probes = np.random.default_rng(0).random((50, 1, 2)) * cell.size
    assert np.linalg.norm(probes - result.points, axis=-1).min(axis=1).max() < 0.08


def test_the_option_combines_with_the_others():
    cell = ec.square_array(0.5)
    refined = ec.effective_conductivity(cell, TEN, elements="serendipity", order=2)
    assert (refined.method, refined.value) == ("fem", solve(cell, TEN).value)
    fixed = solve(cell, TEN, mesh_size=0.3)
    assert math.isnan(fixed.error)
    assert fixed.value == solve(cell.to_mesh(0.3), TEN).value
    image, props = np.eye(3, dtype=int), {0: 1, 1: 10}
    assert solve(image, props).value == ec.effective_conductivity(image, props, order=2).value


@pytest.mark.parametrize(
    ("geometry", "options", "message"),
    [
        (ec.square_array(0.5), {"elements": "serendipty"}, 'use elements="serendipity"'),
        (ec.square_array(0.5), {"order": 1}, "order=1 asks for linear"),
        (ec.square_array(0.5), {"method": "network"}, "belongs to method='fem'"),
        (ec.rectangle_mesh((1, 1), 2, order=1), {}, "its own quad cells"),
    ],
)
def test_contradictions_are_refused(geometry, options, message):
    props = dict.fromkeys(geometry.phases, 1)
    with pytest.raises(ec.InputError, match=message):
        ec.effective_conductivity(geometry, props, **{"elements": "serendipity", **options})
