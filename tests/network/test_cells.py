"""The network of a cell: the textbook's cases, exact layers, and honest refinement."""

import numpy as np
import pytest

import effcond as ec
from effcond.api import solve_quietly
from effcond.network.cells import grids


def network(cell, props, **options):
    return ec.effective_conductivity(cell, props, "network", **options)


def two(inclusion, matrix=1.0):
    return {"matrix": matrix, "inclusion": inclusion}


@pytest.fixture
def small_grids(monkeypatch):
    """End the refinement early, as a lack of memory would."""
    monkeypatch.setattr(grids, "affordable", lambda shape, solver: np.prod(shape) < 15_000)


@pytest.mark.parametrize("solver", ["auto", "amg", "multigrid"])
@pytest.mark.parametrize(
    ("n", "props", "center", "radius", "expected"),
    [
        (3, two(1, 0.1), (3, 0), 2.5, 0.26144350),
        (10, two(1, 125), (5, 5), 2.5, 77.117507),
        (10, two(125), (5, 5), 2.5, 1.4715057),
        (10, two(1.998, 0.2041), (10, 0), 7.652, 0.45005811),
    ],
)
def test_the_textbook_cases(solver, n, props, center, radius, expected):
    if solver == "multigrid":
        pytest.importorskip("numba")
    cell = ec.Cell((n, n), [ec.Circle(center, radius)], periodic=False)
    result = network(cell, props, resolution=(n, n), solver=solver, tol=1e-9)
    assert result.value == pytest.approx(expected, rel=1e-7)
    assert np.isnan(result.error)


def test_the_textbook_temperatures():
    cell = ec.Cell((3, 3), [ec.Circle((3, 0), 2.5)], periodic=False)
    result = network(cell, two(1, 0.1), resolution=3, fields=True)
    expected = [
        [1, 1, 1, 1],
        [0.24504964, 0.24066410, 0.36593267, 0.47016619],
        [0.11655702, 0.11058923, 0.08513579, 0.14879942],
        [0, 0, 0, 0],
    ]
    np.testing.assert_allclose(result.temperature, expected, atol=1e-8)
    np.testing.assert_array_equal(result.field.axes, [[0, 1, 2, 3]] * 2)


def test_a_periodic_cell_is_four_mirrored_quarters():
    quarter = ec.Cell((0.5, 0.5), [ec.Circle((0.5, 0.5), (0.5 / np.pi) ** 0.5)], periodic=False)
    whole = network(ec.square_array(0.5), two(10), resolution=20)
    assert network(quarter, two(10), resolution=10).value == pytest.approx(2.40077, abs=5e-6)
    np.testing.assert_allclose(whole.tensor, 2.40077 * np.eye(2), atol=5e-6)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_cylinder_is_its_cross_section(periodic):
    plane = ec.Cell((1, 2), [ec.Circle((0.4, 0.9), 0.33)], periodic=periodic)
    rod = ec.Cylinder((0.4, 0.9, 0), (0.4, 0.9, 3), 0.33)
    props = ec.Properties(two((8, 5, 2)), 0.1)
    solid = network(ec.Cell((1, 2, 3), [rod], periodic=periodic), props, resolution=(9, 12, 1))
    np.testing.assert_allclose(
        solid.tensor[:2, :2], network(plane, props, resolution=(9, 12)).tensor
    )


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("resistance", [0, 2e-7, np.inf])
@pytest.mark.parametrize("resolution", [4, None])
def test_layers_are_exact_when_lines_lie_in_their_interfaces(dim, periodic, resistance, resolution):
    if dim == 3 and resolution is None:
        resolution = (8, 1, 2)
    size = np.array([4e-7, 1e-7, 3e-7][:dim])
    box = ec.Rectangle if dim == 2 else ec.Box
    layer = box((0.5e-7, *size[1:] / 2), (1e-7, *size[1:]))
    props = ec.Properties(two((10, 20, 30)), resistance)
    cell = ec.Cell(size, [layer], periodic=periodic)
    result = network(cell, props, resolution=resolution, fields=True)
    across = 4e-7 / (1e-8 + 3e-7 + (1 + periodic) * resistance)
    np.testing.assert_allclose(result.tensor.diagonal(), [across, 5.75, 8.25][:dim], rtol=1e-8)
    np.testing.assert_allclose(result.flux[..., 0], across / 4e-7, rtol=1e-6)


def test_layers_between_nodes_are_summed_in_series():
    layers = [("a", 0.31), ("b", 0.001), ("c", 0.002), ("b", 0.687)]
    props = ec.Properties({"a": 1, "b": 1e-3, "c": 50}, {("a", "b"): 3, ("b", "c"): 70})
    expected = 1 / (0.31 + 688 + 0.002 / 50 + 2 * 3 + 2 * 70)
    with pytest.warns(UserWarning, match="thinner than a grid step"):
        result = network(ec.laminate(layers), props, resolution=(7, 2))
    assert result.value == pytest.approx(expected)


@pytest.mark.parametrize("degrees", [0, 45])
def test_no_heat_leaks_into_a_debonded_insert_with_nodes_on_its_faces(degrees):
    side = 0.5 * 2 ** (-degrees / 90)
    cell = ec.Cell((1, 1), [ec.Rectangle((0.5, 0.5), (side, side), degrees=degrees)])
    values = [network(cell, ec.Properties(two(k), np.inf), resolution=16).value for k in (2, 1e6)]
    assert values[0] == pytest.approx(values[1], rel=1e-9)
    assert values[0] == pytest.approx(
        network(cell, two(0), resolution=16).value, rel=0.2
    )  # a mesh wider


@pytest.mark.parametrize(
    ("cell", "k", "tol", "exact"),
    [
        (ec.square_array(0.5), 10, 5e-3, 2.415467380187),
        (ec.square_array(0.5), 0, 3e-2, 0.32465),
        (ec.hexagonal_array(0.6), 10, 1e-2, 2.937551072002),
        (ec.Cell((1, 1), [ec.Rectangle((0.5, 0.5), (0.5, 0.5))]), 10, 1e-2, (31 / 13) ** 0.5),
        (ec.cubic_array(0.3), 10, None, 1.88774),
    ],
)
def test_refinement_meets_its_tolerance(cell, k, tol, exact):
    result = network(cell, two(k), tol=tol, direction="x")
    assert result.error_kind == "total"
    assert abs(result.value - exact) <= result.error <= result.tol * result.value


def test_slow_convergence_at_corners_is_not_taken_for_convergence(small_grids):
    squares = [ec.Rectangle((x, x), (0.5, 0.5)) for x in (0.25, 0.75)]
    with pytest.warns(ec.ConvergenceWarning, match="converges slowly"):
        result = network(ec.Cell((1, 1), squares), two(100), tol=0.05, direction=0)
    assert 1 < abs(result.value - 10) <= result.error


def test_a_layer_between_the_lines_is_not_overlooked(small_grids):
    strip = ec.Polygon([(0, 0.3137), (1, 0.3138), (1, 0.3139), (0, 0.3138)])
    cell = ec.Cell((1, 1), [strip], periodic=False)
    result = solve_quietly(cell, two(1e4), "network", direction=0)
    assert not result.converged
    assert abs(result.value - 2) <= result.error


def test_a_channel_between_pores_is_not_overlooked(small_grids):
    below = ec.Polygon([(0, 0), (1, 0), (1, 0.3138), (0, 0.3137)])
    above = ec.Polygon([(0, 0.3138), (1, 0.3139), (1, 1), (0, 1)])
    result = solve_quietly(ec.Cell((1, 1), [below, above], periodic=False), two(0), "network")
    assert not result.converged
    assert abs(result.value - 1e-4) <= result.error


def test_a_needle_that_no_line_meets_is_not_overlooked(small_grids):
    needle = ec.Cylinder((0, 0.3137, 0.4171), (1, 0.3137, 0.4171), 1e-4)
    result = solve_quietly(ec.Cell((1, 1, 1), [needle]), two(1e7), "network", direction=0)
    assert not result.converged
    assert abs(result.value - (1 + 0.1 * np.pi)) <= result.error


def test_a_thin_upright_layer_gets_its_own_meshes():
    result = network(ec.laminate([("matrix", 1), ("inclusion", 1e-6)]), two(1e6), tol=1e-6)
    np.testing.assert_allclose(result.tensor.diagonal(), [1 + 1e-6, 2 / (1 + 1e-6)], rtol=1e-6)


def test_a_periodic_field_closes_on_itself():
    cell = ec.Cell((2, 1), [ec.Ellipse((1, 0.5), (0.6, 0.2), degrees=25)])
    result = network(cell, two(7), resolution=(24, 16), fields=True)
    np.testing.assert_allclose(result.temperature[0] - result.temperature[-1], 1)
    assert result.temperature[12, 8] == pytest.approx(0.5)  # the center of symmetry
    mean = result.flux[:-1, :-1].mean(axis=(0, 1))
    np.testing.assert_allclose(2 * mean, result.tensor[:, 0], rtol=1e-8)
    assert result.tensor[0, 1] > 0.05


@pytest.mark.parametrize("resolution", [40, 41])  # with nodes on the interfaces, and without
def test_a_slanted_interface_has_its_true_area(resolution):
    stripe = ec.Polygon([(0, 0), (0.5, 0), (1.5, 1), (1, 1)])
    tensor = network(
        ec.Cell((1, 1), [stripe]), ec.Properties(two(1), 2), resolution=resolution
    ).tensor
    period = 0.5**0.5  # the area of a staircase would give a third more
    assert tensor[0, 0] - tensor[0, 1] == pytest.approx(period / (period + 2 * 2), rel=1e-2)


def test_a_resistive_fiber_converges_to_the_multipole_answer():
    cell, props = ec.square_array(0.6, pitch=1), ec.Properties(two(1e3), 1.0)
    exact = ec.effective_conductivity(cell, props, "collocation").value
    result = network(cell, props, tol=5e-2, direction=0)
    assert abs(result.value - exact) <= result.error


def test_closed_necks_are_not_taken_for_an_insulator(small_grids):
    result = solve_quietly(ec.hexagonal_array(0.9), two(0), "network", direction=0)
    assert not result.converged


@pytest.mark.parametrize("x", [0.5, 1 - 2e-10])
def test_a_film_too_thin_for_the_grid_is_refused_and_a_thicker_one_is_right(x):
    def along(width):
        cell = ec.Cell((1, 1), [ec.Rectangle((x, 0.5), (width, 1))])
        return ec.effective_conductivity(
            cell, {"matrix": 1, "inclusion": 10}, "network", direction=1
        )

    with pytest.raises(ec.InputError, match="4e-10 of the cell apart"):
        along(4e-10)
    assert along(1e-7).value == pytest.approx(1 + 9e-7, abs=1e-12)


@pytest.mark.parametrize("resistance", [1e-4, 1e-3, 5e-3, 3e-2])
@pytest.mark.parametrize("k", [0.8, 1, 1.25])
def test_the_error_covers_a_resistance_too_weak_for_the_grid(k, resistance):
    cell = ec.square_array(0.1, pitch=1)
    props = ec.Properties({"matrix": 1, "inclusion": k}, resistance)
    exact = ec.effective_conductivity(cell, props, "collocation").value
    result = ec.effective_conductivity(cell, props, "network", tol=1e-2, direction=0)
    assert abs(result.value - exact) <= result.error
