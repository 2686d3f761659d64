"""Cells refined until the tolerance holds, against values known in other ways."""

import math
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

import effcond as ec
from effcond.fem.cells import refinement

SQUARE = ec.Cell((1, 1), [ec.Rectangle((0.5, 0.5), (0.5, 0.5))])
CHECKERBOARD = ec.Cell((1, 1), [ec.Rectangle((x, x), (0.5, 0.5)) for x in (0.25, 0.75)])
HALF = math.sqrt(0.5 / math.pi)  # the radius that fills half of the unit square
PROBLEMS = runpy.run_path(str(Path(__file__).parents[3] / "examples/benchmarks/cell_problems.py"))


def solve(cell, ratio, resistance=0.0, **options):
    props = ec.Properties({"matrix": 1, "inclusion": ratio}, interface_resistance=resistance)
    return ec.effective_conductivity(cell, props, "fem", **options)


def agrees(result, exact, rounding=1e-12):
    return result.converged and abs(result.value - exact) <= result.error + rounding


@pytest.mark.parametrize(
    ("cell", "ratio", "exact", "rounding"),
    [
        (ec.square_array(0.5), 10, 2.415467380187, 1e-12),
        (ec.square_array(0.785), 50, 20.484906769, 1e-9),
        (ec.square_array(math.pi / 4), 1000, 245.99235, 1e-5),
        (ec.hexagonal_array(0.6), 0, 0.248342952764, 1e-12),
        (ec.hexagonal_array(0.9), 50, 23.3966406, 1e-7),
        (ec.rectangular_array(0.4, 1.5), 20, 1.873094125223, 1e-12),
        (SQUARE, 10, math.sqrt(31 / 13), 0),
        (SQUARE, 0, math.sqrt(1 / 3), 0),
        (CHECKERBOARD, 10, math.sqrt(10), 0),
        (ec.cubic_array(0.1), 0, 0.857112, 1e-6),
        (ec.cubic_array(0.3), 100, 2.27457, 1e-5),
        (ec.cubic_array(0.5), 10, 3.145, 5e-4),
    ],
)
def test_known_values_at_the_default_tolerance(cell, ratio, exact, rounding):
    result = solve(cell, ratio)
    assert agrees(result, exact, rounding)
    assert result.error_kind == "total" and not np.isnan(result.tensor).any()


@pytest.mark.parametrize(
    ("cell", "ratio", "exact"),
    [
        (ec.Cell((1, 1), [ec.Ellipse((0.1, 0.9), (HALF, HALF))]), 10, 2.415467380187),
        (ec.Cell((1, 1), [ec.Circle((0, 0), 1)], periodic=False), 10, 6.021578410562),
        (ec.Cell((1, 1), [ec.Polygon(SQUARE.inclusions[0].outline())]), 10, math.sqrt(31 / 13)),
        (ec.Cell((1, 1, 0.3), [ec.Cylinder((0, 0, 0), (0, 0, 0.3), HALF)]), 10, 2.415467380187),
    ],
)
def test_known_values_through_gmsh(cell, ratio, exact, gmsh):
    assert agrees(solve(cell, ratio), exact)


def test_a_tight_tolerance():
    assert agrees(solve(ec.hexagonal_array(0.6), 10, tol=1e-10), 2.937551072002)


def test_resistance_and_coating():
    assert agrees(solve(ec.Cell((1, 1), [ec.Circle((0.5, 0.5), 0.45)]), 10, 5.0), 0.286239594575)
    radius = math.sqrt(0.6 / math.pi)
    coated = ec.Cell((1, 1), [ec.Circle((0, 0), radius, "coat"), ec.Circle((0, 0), 0.9 * radius)])
    props = {"matrix": 1, "coat": 0.1, "inclusion": 100}
    assert agrees(ec.effective_conductivity(coated, props, "fem"), 0.965840673492)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("periodic", "exact"), [(True, 1 / 3), (False, 1 / 2)])
def test_a_resistance_on_the_periodic_face_counts_once(dim, periodic, exact):
    cell = ec.laminate([("matrix", 0.5), ("inclusion", 0.5)], dim=dim, periodic=periodic)
    assert solve(cell, 1, 1.0).tensor.diagonal()[:2] == pytest.approx([exact, 1], rel=1e-12)


@pytest.mark.parametrize(
    ("kind", "seeds"),
    [("fibers", 6), ("layers", 12), ("stretched_fibers", 2), ("squares", 3)],
)
def test_every_entry_is_within_its_error(kind, seeds, request):
    if kind not in ("fibers", "layers"):
        request.getfixturevalue("gmsh")
    for seed in range(seeds):
        cell, props, truth = PROBLEMS[kind](np.random.default_rng(seed))
        tol = (1e-2, 1e-6)[seed % 2]
        result, (tensor, doubt) = ec.effective_conductivity(cell, props, "fem", tol=tol), truth()
        assert not (abs(result.tensor - tensor) > result.tensor_error + doubt).any()


def test_the_edges_of_a_bar_in_3d():
    bar = ec.Cell((1, 1, 1), [ec.Box((0.5, 0.5, 0.5), (0.5, 0.5, 1))])
    result = solve(bar, 100)
    assert agrees(result, math.sqrt(301 / 103))
    assert result.tensor[2, 2] == pytest.approx(25.75, rel=1e-10)


@pytest.mark.parametrize("ratio", [1e3, 1e-6])
def test_a_corner_beyond_reach_warns_with_an_error_that_holds(ratio, monkeypatch):
    monkeypatch.setitem(refinement.WORK, 2, 1e6)
    with pytest.warns(ec.ConvergenceWarning, match="corner"):
        result = solve(CHECKERBOARD, ratio)
    assert not result.converged
    assert abs(result.value - math.sqrt(ratio)) <= result.error


@pytest.mark.parametrize(
    ("cell", "ratio", "resistance", "diagonal"),
    [
        (ec.square_array(math.pi / 4), 0, 0, [0, 0]),
        (CHECKERBOARD, 0, 0, [0, 0]),
        (CHECKERBOARD, 5, math.inf, [0, 0]),
        (ec.laminate([("matrix", 3), ("inclusion", 1)], periodic=False), 0, 0, [0, 0.75]),
        (ec.laminate([("matrix", 3), ("inclusion", 1)], dim=3), 5, math.inf, [0, 2, 2]),
        (ec.Cell((1, 1), [ec.Rectangle((0.5, 0.5), (2, 2))]), 0, 0, [0, 0]),
    ],
)
def test_where_nothing_percolates_the_answer_is_exactly_zero(cell, ratio, resistance, diagonal):
    result = solve(cell, ratio, resistance)
    assert result.converged
    assert result.tensor.diagonal() == pytest.approx(diagonal, rel=1e-12, abs=0)


@pytest.mark.parametrize("ratio", [1e-12, 1e12])
def test_huge_contrast(ratio):
    layers = solve(ec.laminate([("matrix", 1), ("inclusion", 1)]), ratio)
    assert agrees(layers, 2 * ratio / (1 + ratio), 0)
    fibers = 0.248342952764 if ratio < 1 else 1 / 0.248342952764
    assert agrees(solve(ec.hexagonal_array(0.6), ratio), fibers, 1e-10)


def test_scale_changes_nothing():
    def scaled(length, k):
        cell = ec.hexagonal_array(0.5, pitch=length)
        props = ec.Properties({"matrix": k, "inclusion": 9 * k}, interface_resistance=length / k)
        return ec.effective_conductivity(cell, props, "fem").value / k

    assert [scaled(1e-9, 1e6), scaled(1e3, 1e-12)] == pytest.approx([scaled(1, 1)] * 2, rel=1e-7)


@pytest.mark.parametrize("cell", [ec.square_array(0.5), SQUARE])
def test_one_direction_fills_its_row_and_column(cell):
    result = solve(cell, 10, direction="y", tol=1e-4)
    assert np.isnan(result.tensor).tolist() == [[True, False], [False, False]]
    assert np.isnan(result.tensor_error).tolist() == [[True, False], [False, False]]


@pytest.mark.parametrize("cell", [ec.rectangular_array(0.4, 1.5), ec.cubic_array(0.2)])
def test_the_mirrored_part_conducts_as_the_whole_cell(cell):
    ratio = (20, 3, 7)[: cell.dim]
    part, whole = solve(cell, ratio), solve(cell, ratio, fields=True)
    assert part.info["elements"] < whole.info["elements"]
    assert (abs(part.tensor - whole.tensor) <= part.tensor_error + whole.tensor_error).all()


@pytest.mark.parametrize("dim", [2, 3])
def test_fields_between_plates(dim):
    cell = ec.laminate([("matrix", 1), ("inclusion", 1)], axis=1, dim=dim, periodic=False)
    result = pickle.loads(pickle.dumps(solve(cell, 3, direction="y", fields=True)))
    exact = np.interp(result.points[:, 1], [0, 1, 2], [1, 0.25, 0])
    assert result.temperature == pytest.approx(exact, abs=1e-10)
    assert result.flux == pytest.approx(0 * result.flux + 0.75 * np.eye(dim)[1], abs=1e-9)


def test_a_periodic_field_covers_the_box_and_carries_the_mean_flux():
    cell = ec.hexagonal_array(0.6, pitch=2.0)
    result = solve(cell, 10, fields=True)
    ((_, nodes),) = result.field.cells
    corners = result.points[nodes]
    areas = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2
    areas *= ((corners.mean(axis=1) > 0) & (corners.mean(axis=1) < cell.size)).all(axis=1)
    means = [areas @ f[nodes].mean(axis=1) for f in (result.flux[:, 0], result.temperature)]
    assert areas.sum() == pytest.approx(math.prod(cell.size), rel=0.01)
    assert np.divide(means, areas.sum()) == pytest.approx([result.value / 2, 0.5], rel=0.01)


def test_a_debonded_fiber_has_no_temperature():
    result = solve(ec.square_array(0.3, pitch=1.0), 10, math.inf, fields=True)
    distance = np.linalg.norm(result.points - 0.5, axis=1) / math.sqrt(0.3 / math.pi)
    assert np.isnan(result.temperature[distance < 0.99]).all()
    assert not result.flux[distance < 0.99].any()
    assert np.isfinite(result.temperature[distance > 1.01]).all()


@pytest.mark.parametrize(("order", "power"), [(1, 2), (2, 4)])
def test_a_fixed_mesh_converges_at_its_order_and_claims_no_error(order, power):
    cell = ec.Cell((1, 1), [ec.Circle((0, 0), 2 * HALF)], periodic=False)
    results = [solve(cell, 0.1, mesh_size=size, order=order) for size in (0.1, 0.05)]
    coarse, fine = (abs(result.value - 1 / 2.415467380187) for result in results)
    assert math.log2(coarse / fine) == pytest.approx(power, abs=0.7)
    assert results[1].converged and math.isnan(results[1].error)


def test_a_contrast_beyond_rounding_is_never_silently_wrong():
    with pytest.warns(ec.ConvergenceWarning):
        result = solve(ec.hexagonal_array(0.6), 1e20)
    assert abs(result.value - 1 / 0.248342952764) <= result.error


@pytest.mark.parametrize("resistance", [1e-11, 1e-16, 1e-40])
def test_a_vanishing_resistance_is_perfect_contact(resistance):
    assert agrees(solve(ec.hexagonal_array(0.6, pitch=1.0), 10, resistance), 2.937551072002)


def test_corners_beside_long_or_narrow_strips_converge():
    strip = ec.Cell((1000, 1), [ec.Rectangle((0.5, 0.5), (0.5, 0.5))])
    gap = ec.Cell((1, 1), [ec.Rectangle((0.5, 0.5), (0.999, 0.5))])
    for cell in (strip, gap):
        result, dual = solve(cell, 100), solve(cell, 0.01, direction="y")
        assert agrees(result, 1 / dual.value, dual.error / dual.value**2)


def test_a_thin_coating_is_an_interface_resistance():
    outer, inner = ec.Sphere((0, 0, 0), 0.3, "coat"), ec.Sphere((0, 0, 0), 0.3 - 3e-5)
    props = {"matrix": 1, "coat": 1e-4, "inclusion": 10}
    coated = ec.effective_conductivity(ec.Cell((1, 1, 1), [outer, inner]), props, "fem")
    bare = solve(ec.Cell((1, 1, 1), [ec.Sphere((0, 0, 0), 0.3)]), 10, 0.3)
    assert agrees(coated, bare.value, bare.error + 3e-5)


def test_the_error_holds_deep_in_a_strong_corner(monkeypatch):
    monkeypatch.setitem(refinement.WORK, 2, 5e6)
    with pytest.warns(ec.ConvergenceWarning):
        result = solve(CHECKERBOARD, 1e4)
    assert 0 < result.value - 100 <= result.error
