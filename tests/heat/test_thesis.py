"""The validations in chapter 6 and appendix II of Grove (1985), against their exact solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq

import effcond as ec
from effcond import heat


def distance(solution, exact):
    """The L2 norm of the error."""
    return np.sqrt(solution.integral(lambda x, T: (T - exact(x)) ** 2))


def order(errors):
    """The order of convergence between the last two of a series of halvings."""
    return np.log2(errors[-2] / errors[-1])


def gauss(low, high, count):
    points, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (points + 1) / 2, weights * (high - low) / 2


@pytest.mark.parametrize("a, b", [(2, 1), (1, 2)])
@pytest.mark.parametrize("ratio", [10, 0.1])
def test_orthotropic_rectangle(a, b, ratio):
    rate = np.sqrt(ratio) * np.pi / a

    def exact(x):  # equation 6.4
        return np.sin(np.pi * x[:, 0] / a) * np.sinh(rate * (b - x[:, 1])) / np.sinh(rate * b)

    conditions = [
        heat.Temperature(["xmin", "xmax", "ymax"], 0),
        heat.Temperature("ymin", lambda x: np.sin(np.pi * x[:, 0] / a)),
    ]
    solutions = [
        heat.Problem(ec.rectangle_mesh((a, b), n), heat.Material((ratio, 1)), conditions).steady()
        for n in (16, 32)
    ]
    errors = [distance(solution, exact) for solution in solutions]
    assert errors[-1] < 2e-4
    assert order(errors) == pytest.approx(3, abs=0.15)
    entering = 2 * a / np.pi * rate / np.tanh(rate * b)
    assert solutions[-1].heat_flow("ymin") == pytest.approx(-entering, rel=1e-3)


@pytest.mark.parametrize("a, b", [(2, 1), (1, 2)])
@pytest.mark.parametrize("ratio", [10, 0.1])
def test_orthotropic_rectangle_with_convection(a, b, ratio):
    h = 5 / ratio
    roots = [
        brentq(
            lambda r: r * np.sin(r * a) - h * np.cos(r * a), n * np.pi / a, (n + 0.5) * np.pi / a
        )
        for n in range(400)
    ]
    beta = np.array(roots)[:, None]
    points = np.array([(x * a, y * b) for x in (0, 0.5, 1) for y in (0.1, 0.3, 1)])
    (x, y), rate = points.T, np.sqrt(ratio) * beta
    decay = (np.exp(-rate * y) + np.exp(-rate * (2 * b - y))) / (1 + np.exp(-2 * rate * b))
    terms = np.cos(beta * x) * decay / (((beta**2 + h**2) * a + h) * np.cos(beta * a))
    exact = 2 * h * terms.sum(axis=0)  # equation 6.6

    graded = ec.rectangle_mesh(1, 20).mapped(
        lambda x: (
            np.column_stack([a * np.sin(np.pi / 2 * x[:, 0] * 0.97), b * x[:, 1] ** 1.5])
            / [np.sin(np.pi / 2 * 0.97), 1]
        )
    )
    conditions = [heat.Temperature("ymin", 1), heat.Convection("xmax", 5, 0)]
    solution = heat.Problem(graded, heat.Material((ratio, 1)), conditions).steady()
    assert solution.at(points) == pytest.approx(exact, abs=3e-4)


@pytest.mark.parametrize("degrees", [0, 30, 75])
@pytest.mark.parametrize("ratio", [1, 40])
def test_anisotropic_disc(ratio, degrees):
    mesh, k = ec.disc_mesh(1, 2), ec.rotate((ratio, 1), degrees=degrees)
    rim = heat.Temperature("rim", lambda x: 2 + 3 * np.cos(np.arctan2(x[:, 1], x[:, 0])))
    solution = heat.Problem(mesh, heat.Material(k), [rim]).steady()
    assert solution.temperature == pytest.approx(2 + 3 * mesh.points[:, 0], abs=1e-12)  # 6.7
    assert solution.flux_at((0.3, -0.8)) == pytest.approx(-3 * k[0], abs=1e-10)


def slab(k, top, points, reach=1):
    """Equation 4.17, with b a square root and π on the whole bracket; the slab is |y| < 1."""
    a = k[0, 1] / k[1, 1]
    b = np.sqrt(k[0, 0] / k[1, 1] - a**2)
    xi, weights = gauss(-reach, reach, 400)
    x, y = points[:, :1], points[:, 1:]
    angle = np.pi / 2 * (y + 1)
    kernel = np.sin(angle) / (np.cosh(np.pi * (x - xi - a * (y - 1)) / (2 * b)) + np.cos(angle))
    return kernel @ (top(xi) * weights) / (4 * b)


def solved_slab(k, top, divisions, length):
    def stretched(x):
        along, down = 2 * x[:, 0] - 1, 1 - x[:, 1]
        return np.column_stack([length * np.sinh(4 * along) / np.sinh(4), 1 - down - down**2])

    mesh = ec.rectangle_mesh(1, divisions).mapped(stretched)
    conditions = [heat.Temperature("ymin", 0), heat.Temperature("ymax", lambda x: top(x[:, 0]))]
    return heat.Problem(mesh, heat.Material(k), conditions).steady()


@pytest.mark.parametrize(
    "ratio, degrees", [(1, 0), (10, 0), (100, 0), (100, 15), (100, 30), (100, 45), (100, 90)]
)
def test_anisotropic_slab_under_a_hot_strip(ratio, degrees):
    k = ec.rotate((ratio, 1), degrees=degrees)
    line = np.column_stack([np.zeros(7), np.linspace(-0.75, 0.75, 7)])
    # The strip's edges are nodes, which take the mean of the two sides.
    length = np.sinh(4) / np.sinh(1.2)
    solution = solved_slab(k, lambda x: np.clip(0.5 + 1e6 * (1 - abs(x)), 0, 1), (80, 20), length)
    assert solution.at(line) == pytest.approx(slab(k, np.ones_like, line), abs=5e-3)


def test_anisotropic_slab_converges_under_a_smooth_load():
    k = ec.rotate((5, 1), degrees=40)
    points = np.random.default_rng(0).uniform((-2, -1), (2, 0.7), (300, 2))

    def top(x):
        return np.exp(-(x**2))

    exact = slab(k, top, points, reach=5)
    errors = [np.std(solved_slab(k, top, (4 * n, n), 20).at(points) - exact) for n in (8, 16)]
    assert errors[-1] < 5e-5
    assert order(errors) > 2.8


@pytest.mark.parametrize("alpha", [1e-3, 0.1])
@pytest.mark.parametrize("k0", [[[1, 0], [0, 1]], [[1, 0], [0, 2]], [[1, 1], [1, 2]]])
def test_nonlinear_wedge(k0, alpha):
    k0 = np.array(k0)

    def angle(eta):
        return np.arctan((k0[1, 1] * eta - k0[0, 1]) / np.sqrt(np.linalg.det(k0)))

    def exact(x):  # equation 4.16
        share = (angle(10) - angle(x[:, 0] / x[:, 1])) / (angle(10) - angle(0.1))
        return (np.sqrt(1 + 2 * alpha * (100 + alpha * 100**2 / 2) * share) - 1) / alpha

    material = heat.Material(lambda T: k0 * (1 + alpha * T)[:, None, None])
    conditions = [
        heat.Temperature(["inner", "outer"], exact),
        heat.Temperature("start", 0),
        heat.Temperature("end", 100),
    ]
    edges = np.degrees(np.arctan([0.1, 10]))
    fine = 16 if alpha < 0.01 else 256  # the steep law has a boundary layer at the cold edge
    errors = [
        distance(
            heat.Problem(ec.sector_mesh((1, 2), edges, (2, n)), material, conditions).steady(),
            exact,
        )
        for n in (fine, 2 * fine)
    ]
    assert errors[-1] < 2e-3
    assert order(errors) > 2.6


WOUND = heat.Material(ec.Uniaxial(35, 1), orientation=lambda x: (-x[:, 1], x[:, 0]))


def test_polar_orthotropic_disc():
    y = np.linspace(-0.95, 0.95, 20)
    n, power, theta = np.arange(2, 200, 2)[:, None], abs(y) ** np.sqrt(35), np.sign(y) * np.pi / 2
    series = (power**n * np.cos(n * theta) / (1 - n**2)).sum(axis=0)
    exact = 1 / np.pi + power / 2 * np.sin(theta) + 2 / np.pi * series  # equation 4.23
    rim = heat.Temperature("rim", lambda x: np.maximum(x[:, 1], 0))
    solution = heat.Problem(ec.disc_mesh(1, 24), WOUND, [rim]).steady()
    assert solution.at(np.column_stack([0 * y, y])) == pytest.approx(exact, abs=3e-4)
    assert np.isfinite(solution.flux).all()


def test_polar_orthotropic_disc_converges():
    def exact(x):
        return x[:, 1] * np.hypot(*x.T) ** (np.sqrt(35) - 1)

    rim = heat.Temperature("rim", exact)
    errors = [
        distance(heat.Problem(ec.disc_mesh(1, n), WOUND, [rim]).steady(), exact) for n in (8, 16)
    ]
    assert order(errors) == pytest.approx(3, abs=0.2)


DIFFUSIVITY = 0.01234


def rod(cells):
    mesh = ec.rectangle_mesh((np.pi, 10), (cells, 1))
    return heat.Problem(
        mesh, heat.Material(DIFFUSIVITY, heat_capacity=1), [heat.Temperature("xmin", 0)]
    )


def cooling_rod(x, t):
    """Equation 6.10."""
    n = np.arange(1, 200)[:, None]
    beta = n - 0.5
    amplitude = 200 / (np.pi**2 * beta) * (np.pi + (-1.0) ** n / beta)
    return (amplitude * np.sin(beta * x[:, 0]) * np.exp(-DIFFUSIVITY * beta**2 * t)).sum(axis=0)


@pytest.mark.parametrize("theta", [0, 0.5, 1])
def test_transient_rod(theta):
    problem = rod(20)
    history = problem.transient(lambda x: 100 * (1 - x[:, 0] / np.pi), 10, 0.025, theta=theta)
    assert history[-1].temperature == pytest.approx(cooling_rod(problem.mesh.points, 10), abs=0.1)


@pytest.mark.parametrize("theta, expected", [(0, 1), (0.5, 2), (1, 1)])
def test_transient_rod_converges_in_time(theta, expected):
    # From t = 10 on the solution is smooth. Differences of runs cancel the error of the mesh.
    ends = [
        rod(5).transient(lambda x: cooling_rod(x, 10), 30, step, theta=theta, start=10)[-1]
        for step in (0.5, 0.25, 0.125)
    ]
    changes = np.abs(np.diff([end.temperature for end in ends], axis=0)).max(axis=1)
    assert order(changes) == pytest.approx(expected, abs=0.05)


def test_transient_rod_converges_in_space():
    ends = [rod(n).transient(lambda x: cooling_rod(x, 10), 30, 0.1, start=10)[-1] for n in (10, 20)]
    errors = [distance(end, lambda x: cooling_rod(x, 30)) for end in ends]
    assert order(errors) == pytest.approx(3, abs=0.15)


def test_the_explicit_step_that_blows_up_in_table_6_1_is_refused():
    with pytest.raises(ec.InputError, match=r"longest stable step is 1\.[01]"):
        rod(5).transient(100, 10, 5, theta=0)


def half_space(k, points, t):
    """Equation 4.18, for unit heat capacity and the initial field of section 6.5.2."""
    shear, stretch = k[0, 1] / k[0, 0], np.linalg.det(k) / k[0, 0] ** 2
    (u, du), (v, dv) = gauss(0, 2, 40), gauss(-1, 1, 40)
    u, x, y = u[:, None], points[:, 0, None, None], points[:, 1, None, None]
    spread = 4 * k[0, 0] * t
    along = np.exp(-((y - v - shear * (x - u)) ** 2) / (spread * stretch))
    across = np.exp(-((x - u) ** 2) / spread) - np.exp(-((x + u) ** 2) / spread)
    initial = (1 - u / 2) * np.cos(np.pi * v / 2)
    return (initial * along * across) @ dv @ du / (np.pi * spread * np.sqrt(stretch))


def half_space_problem(k, n):
    mesh = ec.rectangle_mesh((5, 8), (5 * n, 8 * n)).mapped(lambda x: x - (0, 4))
    return heat.Problem(mesh, heat.Material(k, heat_capacity=1), [heat.Temperature("xmin", 0)])


@pytest.mark.parametrize("degrees", [0, 30, 45, 90])
def test_anisotropic_half_space(degrees):
    k = ec.rotate((10, 1), degrees=degrees)

    def initial(x):
        return np.maximum(1 - x[:, 0] / 2, 0) * np.cos(np.pi / 2 * np.minimum(abs(x[:, 1]), 1))

    history = half_space_problem(k, 6).transient(initial, 0.02, 1e-4, save_every=200)
    points = np.array([(x, y) for x in (0.25, 0.5, 1, 2) for y in (-1, -0.5, 0, 0.5, 1)])
    assert history[-1].at(points) == pytest.approx(half_space(k, points, 0.02), abs=3e-3)


def test_anisotropic_half_space_converges():
    k = ec.rotate((10, 1), degrees=30)
    points = np.random.default_rng(0).uniform((0, -2), (3, 2), (300, 2))
    errors = []
    for n in (3, 6):
        problem = half_space_problem(k, n)
        end = problem.transient(lambda x: half_space(k, x, 0.02), 0.03, 2.5e-4, start=0.02)[-1]
        errors.append(np.std(end.at(points) - half_space(k, points, 0.03)))
    assert order(errors) > 2.8


@pytest.mark.parametrize("dim", [2, 3])
def test_the_rod_of_appendix_two(dim):
    build = ec.rectangle_mesh if dim == 2 else ec.box_mesh
    mesh = build((0.1, 0.02, 0.02)[:dim], (5, 1, 1)[:dim])
    conditions = [heat.Temperature("xmin", 100), heat.Convection("xmax", 50, 0)]
    problem = heat.Problem(mesh, heat.Material(10, heat_capacity=1e6), conditions)
    history = problem.transient(20, 100, 5, save_every=10)
    printed = [
        "20 " * 11,
        "100 79.66429 61.31350 46.40454 35.44916 28.20518 23.80642 21.30711 19.83603 18.81264 "
        "17.90838",
        "100 85.62380 71.94561 59.56369 48.88574 40.11070 33.22078 28.05050 24.34676 21.85285 "
        "20.37170",
    ]
    expected = np.array([row.split() for row in printed], dtype=float)
    assert history.times.tolist() == [0, 50, 100]
    assert history.at(np.outer(np.arange(11), np.eye(dim)[0] / 100)) == pytest.approx(
        expected, abs=1e-5
    )
    assert history.info["factorizations"] == 1
