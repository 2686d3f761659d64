"""Each feature against an exact solution, on 8-node quadrilaterals and on 20-node bricks."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import effcond as ec
from effcond import heat

pytestmark = pytest.mark.parametrize("dim", [2, 3])

TENSOR = np.array([[3.0, 0.8, -0.5], [0.8, 2.0, 0.3], [-0.5, 0.3, 1.5]])


def block(dim, divisions=2, size=1.0):
    return (ec.rectangle_mesh if dim == 2 else ec.box_mesh)(size, divisions)


def bar(dim, cells):
    return block(dim, (cells, 1, 1)[:dim])


def everywhere(x):
    return np.ones(len(x), dtype=bool)


def test_full_tensor_on_curved_cells(dim):
    k, slope = TENSOR[:dim, :dim], np.array([1.0, -2.0, 0.5])[:dim]
    mesh = block(dim).mapped(lambda x: x + 0.1 * np.sin(np.pi * x).prod(axis=1, keepdims=True))
    held = heat.Temperature(list(mesh.boundaries), lambda x: x @ slope)
    solution = heat.Problem(mesh, heat.Material(k), [held]).steady()
    points = np.random.default_rng(0).random((20, dim))
    assert solution.at(points) == pytest.approx(points @ slope, abs=1e-11)
    assert np.allclose(solution.flux_at(points), -k @ slope, atol=1e-10)
    assert np.allclose(solution.flux, -k @ slope, atol=1e-10)
    for axis, name in enumerate("xyz"[:dim]):
        assert solution.heat_flow(name + "max") == pytest.approx(-(k @ slope)[axis], abs=1e-10)
        assert solution.heat_flow(name + "min") == pytest.approx((k @ slope)[axis], abs=1e-10)


def test_materials_in_series(dim):
    mesh = bar(dim, 3).with_regions(["steel", "foam", "ply"])
    materials = {
        "steel": heat.Material(50),
        "foam": heat.Material(0.05),
        "ply": heat.Material(ec.Uniaxial(5, 0.5, axis="y")),
    }
    conditions = [heat.Temperature("xmin", 100), heat.Convection("xmax", 10, 20)]
    solution = heat.Problem(mesh, materials, conditions).steady()
    flux = 80 / ((1 / 50 + 1 / 0.05 + 1 / 0.5) / 3 + 1 / 10)
    assert solution.heat_flow("xmax") == pytest.approx(flux, rel=1e-12)
    assert solution.flux_at(np.outer([0.1, 0.5, 0.9], np.ones(dim)))[:, 0] == pytest.approx(flux)
    assert solution.integral(1, "foam") == pytest.approx(1 / 3)


@pytest.mark.parametrize("form", ["vectors", "rotations", "tensors"])
def test_orientation_that_turns_within_a_cell(dim, form):
    """T = x solves this problem with the source -∂kxx/∂x = 2 sin 2x."""

    def axis(x):
        return (np.cos(x[:, 0]), np.sin(x[:, 0]), 0)[:dim]

    def rotation(x):
        cos, sin = np.cos(x[:, 0]), np.sin(x[:, 0])
        return [row[:dim] for row in [[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]][:dim]]

    def tensors(x):
        return np.array([ec.rotate((3, 1, 1), degrees=a) for a in np.degrees(x[:, 0])])

    conductivity, orientation = {
        "vectors": (ec.Uniaxial(3, 1), axis),
        "rotations": ((3, 1, 1), rotation),
        "tensors": (tensors, None),
    }[form]
    material = heat.Material(
        conductivity, orientation=orientation, source=lambda x: 2 * np.sin(2 * x[:, 0])
    )
    mesh = block(dim)
    solution = heat.Problem(
        mesh, material, heat.Temperature(list(mesh.boundaries), lambda x: x[:, 0])
    ).steady()
    assert solution.temperature == pytest.approx(mesh.points[:, 0], abs=1e-5)
    expected = -ec.rotate((3, 1, 1), degrees=np.degrees(0.3))[0, :dim]
    assert solution.flux_at(np.full(dim, 0.3)) == pytest.approx(expected, abs=1e-4)


def test_each_entry_with_its_own_law(dim):
    """With T = x, the source must be -dkxx/dT, and the flux is minus the first row."""
    xy = heat.Table([0, 1], [0.1, 0.6], of="T")
    k = [
        [lambda T: 2 + T**2, xy, lambda T: -0.2 * T],
        [xy, 3, 0],
        [lambda T: -0.2 * T, 0, lambda T: 1 + T],
    ]
    material = heat.Material([row[:dim] for row in k[:dim]], source=lambda x: -2 * x[:, 0])
    mesh = block(dim)
    held = heat.Temperature(list(mesh.boundaries), lambda x: x[:, 0])
    solution = heat.Problem(mesh, material, [held]).steady(max_iterations=6)
    assert solution.temperature == pytest.approx(mesh.points[:, 0], abs=1e-11)
    assert solution.flux_at(np.full(dim, 0.4)) == pytest.approx([-2.16, -0.3, 0.08][:dim])


@pytest.mark.parametrize(
    "k",
    [
        lambda T: np.exp(T / 25),
        lambda T: 100 / (T + 10),
        heat.Table([0, 30, 50, 100], [1, 8, 2, 1], of="T"),
    ],
)
def test_conductivity_against_kirchhoffs_transform(dim, k):
    ends = [heat.Temperature("xmin", 100), heat.Temperature("xmax", 0)]
    solution = heat.Problem(bar(dim, 30), heat.Material(k), ends).steady(max_iterations=20)

    def potential(T):
        return quad(k, 0, T, points=[p for p in (30, 50) if p < T] or None)[0]

    assert solution.heat_flow("xmax") == pytest.approx(potential(100), rel=5e-4)
    assert potential(solution.at(np.full(dim, 0.5))) == pytest.approx(potential(100) / 2, rel=1e-3)


def test_everything_varies_in_space_and_time(dim):
    """T = 300 + t (1 + x² + y) is in the element's space, and Crank-Nicolson is exact for it."""

    def exact(x, t):
        return 300 + t * (1 + x[:, 0] ** 2 + x[:, 1])

    def h(x, t):
        return 2 + t + x[:, 1]

    def emissivity(x, t):
        return 0.5 + 0.1 * t + 0.2 * x[:, 0]

    def sky(x, t):
        return (exact(x, t) ** 4 + (1 + t) * t / (0.8 * 5.670374419e-8 * emissivity(x, t))) ** 0.25

    material = heat.Material(
        lambda t: 1 + t,
        heat_capacity=lambda x: 2 + x[:, 0],
        source=lambda x, t: (2 + x[:, 0]) * (1 + x[:, 0] ** 2 + x[:, 1]) - 2 * t * (1 + t),
    )
    conditions = [
        heat.Temperature("xmin", exact),
        heat.Flux("ymin", lambda t: -(1 + t) * t),
        heat.Convection("xmax", h, lambda x, t: exact(x, t) + 2 * t * (1 + t) / h(x, t)),
        heat.Radiation("ymax", emissivity, sky, view_factor=0.8),
    ]
    problem = heat.Problem(block(dim), material, conditions)
    for solution in problem.transient(300, 1, 0.3):
        expected = exact(problem.mesh.points, solution.time)
        assert solution.temperature == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("theta, order", [(0, 1), (0.25, 1), (0.5, 2), (2 / 3, 1), (1, 1)])
def test_the_order_of_each_scheme_on_a_nonlinear_problem(dim, theta, order):
    material = heat.Material(
        1e-3, heat_capacity=lambda T: 1 + T, source=lambda t, T: np.cos(t) - T**2
    )
    problem = heat.Problem(block(dim, 1), material)
    exact = solve_ivp(lambda t, T: (np.cos(t) - T**2) / (1 + T), (0, 1), [2], rtol=1e-11).y[0, -1]
    ends = [problem.transient(2, 1, step, theta=theta)[-1] for step in (0.1, 0.05)]
    coarse, fine = (end.temperature.mean() - exact for end in ends)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_the_named_stable_step_is_the_limit(dim):
    mesh = block(dim, 9 if dim == 2 else 4)
    problem = heat.Problem(mesh, heat.Material(2, heat_capacity=3), [heat.Temperature("xmin", 0)])
    with pytest.raises(ec.InputError, match="unstable") as caught:
        problem.transient(1, 1, 0.1, theta=0.1)
    step = float(str(caught.value).split("stable step is ")[1].split(". ")[0])
    rough = np.random.default_rng(0).uniform(-1, 1, len(mesh.points))
    end = problem.transient(rough, 300 * step, step, theta=0.1, save_every=300)[-1]
    assert np.abs(end.temperature).max() < 1
    with pytest.raises(ec.InputError, match="unstable"):
        problem.transient(rough, 1, 1.02 * step, theta=0.1)


def latent_peak(T):
    return 2 + 100 * np.exp(-(((T - 50) / 0.2) ** 2)) / (0.2 * np.sqrt(np.pi))


@pytest.mark.parametrize(
    "storage",
    [
        {"enthalpy": heat.Table([40, 49.995, 50.005, 60], [80, 99.99, 200.01, 220], of="T")},
        {"enthalpy": lambda T: 2 * T + 50 * np.tanh(10 * (T - 50))},
        {"heat_capacity": heat.Table([49, 50, 51], [2, 102, 2], of="T")},
        {"heat_capacity": heat.Table([0, 49.5, 50.5], [2, 102, 2], of="T", kind="step")},
        {"heat_capacity": latent_peak},
    ],
)
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.filterwarnings("ignore:The table")
def test_one_step_over_the_melting_range_pays_the_latent_heat(dim, storage, way):
    """From 20 to 80 takes 120 of sensible heat and 100 of latent."""
    problem = heat.Problem(block(dim, 1), heat.Material(1, source=220 * way, **storage))
    assert problem.transient(50 - 30 * way, 1, 1)[-1].temperature == pytest.approx(50 + 30 * way)


def test_heat_capacity_of_position_and_temperature(dim):
    material = heat.Material(
        1, heat_capacity=lambda x, T: (1 + x[:, 0]) * T**2, source=lambda x: 21 * (1 + x[:, 0])
    )
    assert heat.Problem(block(dim), material).transient(1, 1, 1)[-1].temperature == pytest.approx(4)


@pytest.mark.parametrize("theta", [0.5, 1])
def test_every_step_conserves_energy(dim, theta):
    enthalpy = heat.Table([0, 349.9, 350.1, 2000], [0, 350, 550, 3000], of="T")
    material = heat.Material(lambda T: 0.1 + T / 1000, enthalpy=enthalpy, source=40)
    conditions = [
        heat.Temperature("xmin", heat.Table([0, 1], [300, 500], of="t")),
        heat.Temperature("ymin", 330),
        heat.Convection("xmax", lambda T: T / 300, 290),
        heat.Radiation(["xmax", "ymax"], 0.5, 400),
        heat.Flux(lambda x, t: (x[:, 1] == 1) & (abs(x[:, 0] - t) < 0.2), 300),
    ]
    problem = heat.Problem(block(dim), material, conditions)
    history = problem.transient(300, 0.9, 0.3, theta=theta)
    stored = np.diff([s.integral(enthalpy) for s in history]) / 0.3
    for parts in (problem.mesh.boundaries, conditions, [everywhere]):
        lost = sum(history[1:].heat_flow(part) for part in parts)
        assert 40 - lost == pytest.approx(stored, rel=1e-10)
    assert np.nanmax(history[-1].temperature) > 400


def test_a_moving_patch_brings_its_power_at_every_place(dim):
    def patch(x, t):
        return (x[:, 1] == 0.7) & (abs(x[:, 0] - 0.2 - 0.6 * t) < 0.13)

    mesh = block(dim, (8, 1, 1)[:dim], size=(1, 0.7, 1)[:dim])
    problem = heat.Problem(mesh, heat.Material(0.01, heat_capacity=1), [heat.Flux(patch, 100)])
    history = problem.transient(0, 1, 0.125)
    stored = np.diff([s.integral(lambda T: T) for s in history]) / 0.125
    assert stored == pytest.approx(26, rel=0.01 if dim == 2 else 0.03)
    assert history[1:].heat_flow(patch) == pytest.approx(-stored, rel=1e-11)
    assert history[-1].integral(lambda x, T: x[:, 0] * T) / 26 == pytest.approx(0.5, abs=0.01)
    assert history.info["factorizations"] == 1


@pytest.mark.filterwarnings("ignore:The mask")
def test_a_moving_shoe_holds_its_nodes_and_lets_them_go(dim):
    def shoe(x, t):
        return (x[:, 1] == 1) & (abs(x[:, 0] - t) < 0.13)

    mesh = bar(dim, 8)
    problem = heat.Problem(mesh, heat.Material(0.1, heat_capacity=1), [heat.Temperature(shoe, 90)])
    history = problem.transient(0, 1.5, 0.25, theta=1)
    for before, solution in pairwise(history):
        assert ((solution.temperature == 90) == shoe(mesh.points, solution.time)).all()
        stored = (solution.integral(lambda T: T) - before.integral(lambda T: T)) / 0.25
        assert solution.heat_flow(shoe) == pytest.approx(-stored, abs=1e-10)


@pytest.mark.parametrize("theta", [0, 0.5, 1])
def test_a_pulse_gives_all_its_heat(dim, theta):
    pulse = heat.Table([0, 0.3, 0.7], [0, 10, 0], of="t", kind="step")
    problem = heat.Problem(block(dim, 1), heat.Material(1e-3, heat_capacity=2, source=pulse))
    assert problem.transient(0, 1, 0.1, theta=theta)[-1].temperature == pytest.approx(2)


def test_restart_and_save_every(dim):
    material = heat.Material(lambda T: 1 + T**2, heat_capacity=5, source=lambda t: np.sin(3 * t))
    problem = heat.Problem(bar(dim, 3), material, [heat.Temperature("xmin", lambda t: t)])
    whole = problem.transient(lambda x: x[:, 0] ** 2, 0.7, 0.1)
    first = problem.transient(problem.mesh.points[:, 0] ** 2, 0.3, 0.1)
    second = problem.transient(first[-1], 0.7, 0.1, save_every=3)
    assert second.times == pytest.approx([0.3, 0.6, 0.7])
    assert second.temperature == pytest.approx(whole.temperature[[3, 6, 7]], abs=1e-11)
    assert second[1].heat_flow("xmin") == pytest.approx(whole[6].heat_flow("xmin"))

    finer = heat.Problem(bar(dim, 6), material).transient(whole[0], 0.1, 0.1)
    assert finer[0].temperature == pytest.approx(finer[0].mesh.points[:, 0] ** 2)


def test_a_temperature_may_hold_inner_nodes(dim):
    def middle(x):
        return np.isclose(x[:, 0], 0.25)

    conditions = [heat.Temperature(["xmin", "xmax"], 0), heat.Temperature(middle, 30)]
    solution = heat.Problem(bar(dim, 4), heat.Material(2), conditions).steady()
    flows = [solution.heat_flow(where) for where in ("xmin", "xmax", middle, conditions[1])]
    assert flows == pytest.approx([240, 80, -320, -320])


@pytest.mark.parametrize("space", [0, 3, 300])
def test_radiation_alone_sets_the_level(dim, space):
    conditions = [heat.Flux("xmin", 1361), heat.Radiation("xmax", 0.8, space, view_factor=0.5)]
    solution = heat.Problem(bar(dim, 2), heat.Material(100), conditions).steady(max_iterations=10)
    exact = (1361 / (0.4 * 5.670374419e-8) + space**4) ** 0.25
    assert solution.at(np.outer([0, 1], np.ones(dim))) == pytest.approx([exact + 13.61, exact])


def test_natural_convection(dim):
    air = heat.Convection("xmax", lambda T: 1.4 * abs(T - 20) ** 0.25, 20)
    solution = heat.Problem(bar(dim, 2), heat.Material(3, source=200), [air]).steady()
    exact = brentq(lambda T: 1.4 * (T - 20) ** 1.25 - 200, 20, 200)
    assert solution.at(np.outer([0, 1], np.ones(dim))) == pytest.approx([exact + 200 / 6, exact])


def test_a_source_that_falls_with_temperature_sets_the_level(dim):
    fin = heat.Material(1, source=lambda T: -4 * (T - 20))
    solution = heat.Problem(bar(dim, 10), fin, [heat.Flux("xmax", 6)]).steady()
    exact = 20 + 3 * np.cosh(2 * solution.mesh.points[:, 0]) / np.sinh(2)
    assert solution.temperature == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("length, k, degree", [(1e-9, 1e-12, 1e-8), (1e3, 1e6, 1e5)])
def test_nothing_depends_on_scale(dim, length, k, degree):
    def solved(length, k, degree):
        material = heat.Material(lambda T: k * (1 + T / degree), heat_capacity=k / length**2)
        conditions = [heat.Temperature("xmin", degree), heat.Convection("ymax", k / length, 0)]
        problem = heat.Problem(block(dim, size=length), material, conditions)
        ends = problem.steady(), problem.transient(0, 0.2, 0.1)[-1]
        return np.array([end.at(np.full(dim, 0.7 * length)) for end in ends]) / degree

    assert solved(length, k, degree) == pytest.approx(solved(1, 1, 1), rel=1e-9)


def test_a_very_weak_anchor_still_sets_the_level(dim):
    conditions = [heat.Flux("xmin", 1e-9), heat.Convection("xmax", 1e-10, 300)]
    solution = heat.Problem(block(dim, 3), heat.Material(400), conditions).steady()
    assert solution.temperature == pytest.approx(310, rel=1e-9)
