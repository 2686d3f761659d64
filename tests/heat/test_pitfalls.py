"""Natural slips get an error or a warning, never a wrong number; natural spellings work."""

import math
import warnings

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import effcond as ec
from effcond import heat

MESH = ec.rectangle_mesh((2, 1), (4, 2))
ENDS = [heat.Temperature("xmin", 100), heat.Temperature("xmax", 20)]


def flow(k):
    return heat.Problem(MESH, heat.Material(k), ENDS).steady().heat_flow("xmax")


def test_a_spline_of_temperature_is_not_taken_for_one_of_position():
    spline = CubicSpline([0, 50, 100], [1, 2, 3])
    with pytest.raises(ec.InputError, match=r"SciPy CubicSpline.*lambda T"):
        flow(spline)
    assert flow(lambda T: spline(T)) == pytest.approx(40 * spline(60))


@pytest.mark.parametrize("k", [lambda T: 5 + math.exp(-T), lambda T: 5 if T > 0 else 1])
def test_a_function_of_one_number(k):
    with pytest.raises(ec.InputError, match=r"all points at once.*np.where"):
        flow(k)
    assert flow(np.vectorize(k)) == pytest.approx(200)


def test_names_in_any_collection():
    cooled = heat.Temperature(MESH.boundaries.keys(), 0)
    solution = heat.Problem(MESH, heat.Material(1, source=3), cooled).steady()
    for where in MESH.boundaries, np.array(list(MESH.boundaries)):
        assert solution.heat_flow(where) == pytest.approx(6)


@pytest.mark.parametrize("soft, hard", [("a", "b"), (7, 3), ("7", "3")])
def test_regions_by_name_or_tag(soft, hard):
    halves = MESH.with_regions(lambda x: np.where(x[:, 0] < 0.5, "a", "b"))
    mesh = ec.Mesh(
        MESH.points, halves.blocks, ["a", "b"], boundaries=MESH.boundaries, aliases={"a": 7, "b": 3}
    )
    solution = heat.Problem(mesh, {hard: heat.Material(3), soft: heat.Material(1)}, ENDS).steady()
    assert solution.heat_flow("xmax") == pytest.approx(80)
    assert solution.integral(1, soft) == pytest.approx(0.5)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_moving_patch_narrower_than_the_nodes_gives_its_heat(dim):
    mesh = MESH if dim == 2 else ec.box_mesh((2, 1, 1), (4, 1, 1))
    beam = heat.Flux(lambda x, t: (x[:, 1] == 1) & (abs(x[:, 0] - 0.2 - t) < 0.02), 1)
    history = heat.Problem(mesh, heat.Material(1, heat_capacity=1), beam).transient(0, 1, 1 / 29)
    assert history[-1].integral(lambda T: T) == pytest.approx(0.04, rel=0.05)


def test_isclose_among_nanometers():
    mesh, material = MESH.mapped(lambda x: x * 1e-9), heat.Material(5)
    with pytest.warns(UserWarning, match="np.isclose.*atol"):
        heat.Problem(mesh, material, heat.Temperature(lambda x: np.isclose(x[:, 0], 0), 100))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        hot = heat.Temperature(lambda x: np.isclose(x[:, 0], 0, atol=1e-15), 100)
        solution = heat.Problem(mesh, material, [hot, ENDS[1]]).steady()
    assert solution.heat_flow("xmax") == pytest.approx(200)


@pytest.mark.parametrize("kind", ["step", "linear"])
def test_a_pulse_between_two_steps(kind):
    pulse = heat.Table([0.1, 0.3, 0.5], [0, 10, 0], of="t", kind=kind)
    problem = heat.Problem(MESH, heat.Material(1, heat_capacity=1, source=pulse))
    with pytest.warns(UserWarning, match="pass over a pulse in source at t = 0.3"):
        problem.transient(0, 2, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert problem.transient(0, 1, 0.1).at((1, 1))[-1] == pytest.approx(2)


@pytest.mark.parametrize("k, coefficient", [(1, 1e20), (1e16, None)])
def test_a_flow_that_is_lost_in_rounding(k, coefficient):
    mesh = MESH.with_regions(lambda x: (x[:, 0] > 1).astype(int))
    cold = heat.Convection("xmax", coefficient, 20) if coefficient else ENDS[1]
    problem = heat.Problem(mesh, {0: heat.Material(1), 1: heat.Material(k)}, [ENDS[0], cold])
    with pytest.warns(ec.ConvergenceWarning, match="miss their balance"):
        problem.steady().heat_flow("xmax")


def test_a_periodic_mesh_with_no_sides_says_how_to_get_them():
    mesh = ec.Mesh(MESH.points, MESH.blocks, period=(2, 1))
    with pytest.raises(ec.InputError, match="periodic=False"):
        heat.Problem(mesh, heat.Material(1), ENDS)


def test_the_tensor_of_random_fibers_goes_into_a_plane_part():
    micro = ec.effective_conductivity(
        ec.random_fibers(0.4, 5, seed=1), {"matrix": 1, "inclusion": 10}
    )
    assert abs(micro.tensor[0, 1]) > 1e-3
    assert flow(micro.to_3d("x")) == pytest.approx(40 * micro.longitudinal)
    assert flow(micro.to_3d("y")) == pytest.approx(40 * micro.to_3d("y")[0, 0])


def spot(x, t=0.0, width=0.02):
    return np.exp(-(((x[:, 0] - 0.9 - 0.1 * t) / width) ** 2)) / (width * np.sqrt(np.pi))


@pytest.mark.parametrize("build", [ec.rectangle_mesh, ec.box_mesh])
@pytest.mark.parametrize("source, flux", [(spot, 0), (0, spot), (0, lambda x, t: t * spot(x, t))])
def test_a_load_narrower_than_the_cells(build, source, flux):
    """Its total is 1 at t = 1: that is either met or warned of."""
    across = (1,) * (1 if build is ec.rectangle_mesh else 2)

    def problem(cells):
        conditions = [heat.Temperature("ymin", 0), heat.Flux("ymax", flux)]
        material = heat.Material(1, heat_capacity=1, source=source)
        return heat.Problem(build((2, *across), (cells, *across)), material, conditions)

    with pytest.warns(UserWarning, match="cells are too large for (source|the value of a Flux)"):
        problem(4).steady(time=1)
    with pytest.warns(UserWarning, match="cells are too large"):
        problem(4).transient(0, end=1, step=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert problem(100).steady(time=1).heat_flow("ymin") == pytest.approx(1, rel=1e-3)
