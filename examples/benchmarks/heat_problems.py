"""Random problems of heat conduction with exact or manufactured solutions, for heat_audit.py.

Each family takes a random generator and returns a `Case`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import erf, erfc

import effcond as ec
from effcond import heat

SIGMA = 5.670374419e-8
PIECES = {
    "triangle": [[0, 1, 2], [0, 2, 3]],
    "wedge": [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]],
    "tetra": [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]],
}


class Case(NamedTuple):
    problem: heat.Problem
    exact: Callable  # of x and t
    tol: float
    end: float | None = None  # of a transient, which starts from the exact field
    flow: Callable | None = None  # through "xmin", as a mean between two times


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def box(rng, size, divisions, keep=lambda x: np.ones(len(x), dtype=bool), origin=0.0):
    """Linear cells of a random kind, without those whose centers are not kept."""
    dim = len(size)
    grid = (ec.rectangle_mesh if dim == 2 else ec.box_mesh)(size, divisions, order=1)
    points, (block,) = grid.points + origin, grid.blocks
    nodes = block.nodes[keep(points[block.nodes].mean(axis=1))]
    kind = str(rng.choice([block.kind, *(["triangle"] if dim == 2 else ["wedge", "tetra"])]))
    if kind in PIECES:
        nodes = nodes[:, PIECES[kind]].reshape(-1, len(PIECES[kind][0]))
    sides = {name: np.unique(facets[0].nodes) for name, facets in grid.boundaries.items()}
    return ec.Mesh(points, [(kind, nodes)], boundaries=sides | {"all": np.arange(len(points))})


def manufactured(rng, dim, nonlinear, transient):
    """Plane waves in an anisotropic box, whose sides are held, convect or radiate."""
    size = rng.uniform(0.5, 1.5, dim)
    axes = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    K = axes @ np.diag([log_uniform(rng, 1, 30) for _ in range(dim)]) @ axes.T
    waves, phases = rng.normal(0, 7 - 2 * dim, (3, dim)), rng.uniform(0, 7, 3)
    speeds, heights = rng.normal(0, 2, 3) * transient, rng.uniform(10, 30, 3)
    beta, capacity = rng.uniform(-0.004, 0.008) * nonlinear, log_uniform(rng, 5, 300)

    def angles(x, t):
        return x @ waves.T + phases + speeds * t

    def exact(x, t):
        return 1000 + np.sin(angles(x, t)) @ heights

    def gradient(x, t):
        return np.cos(angles(x, t)) * heights @ waves

    def source(x, t):
        a, g = angles(x, t), gradient(x, t)
        bend = np.sin(a) @ (heights * np.diag(waves @ K @ waves.T))
        stored = capacity * np.cos(a) @ (heights * speeds)
        return stored + (1 + beta * (exact(x, t) - 1000)) * bend - beta * (g @ K * g).sum(axis=1)

    def side(name):
        normal = np.eye(dim)["xyz".index(name[0])] * (1 if name.endswith("max") else -1)

        def loss(x, t):
            return -(1 + beta * (exact(x, t) - 1000)) * (gradient(x, t) @ K @ normal)

        kinds = [
            heat.Temperature(name, exact),
            heat.Flux(name, lambda x, t: -loss(x, t)),
            heat.Convection(name, 50, lambda x, t: exact(x, t) - loss(x, t) / 50),
            heat.Radiation(name, 1, lambda x, t: (exact(x, t) ** 4 - loss(x, t) / SIGMA) ** 0.25),
        ]
        return kinds[0 if name == "xmin" else rng.integers(3 + nonlinear)]

    def flow(start, end):
        nodes, weights = np.polynomial.legendre.leggauss(20)
        grid = np.stack(np.meshgrid(*[(nodes + 1) / 2] * (dim - 1)), axis=-1).reshape(-1, dim - 1)
        x = np.column_stack([0 * grid[:, 0], grid * size[1:]])
        area = np.prod(np.meshgrid(*[weights / 2] * (dim - 1)), axis=0).ravel() * size[1:].prod()
        times = start + (end - start) * (nodes + 1) / 2
        flows = [(1 + beta * (exact(x, t) - 1000)) * (gradient(x, t) @ K[0]) @ area for t in times]
        return weights @ flows / 2

    k = (lambda T: K * (1 + beta * (T - 1000))[:, None, None]) if nonlinear else K
    material = heat.Material(k, heat_capacity=capacity, source=source)
    sides = [side(axis + end) for axis in "xyz"[:dim] for end in ("min", "max")]
    problem = heat.Problem(box(rng, size, rng.integers(1, 6 - dim, dim)), material, sides)
    tol = log_uniform(rng, [[1e-5, 3e-4], [1e-3, 3e-3]][dim - 2][transient], 1e-2)
    return Case(problem, exact, tol, 1.0 if transient else None, flow)


def polar(x):
    return np.hypot(x[:, 0], x[:, 1]), np.arctan2(x[:, 1] + 0.0, x[:, 0]) % (2 * np.pi)


def sector(rng):
    """The tip of a re-entrant sector, with one side held and the other held or insulated."""
    degrees, insulated = rng.uniform(150, 355), rng.integers(2)
    power = 180 / degrees / (1 + insulated)

    def exact(x, t=0):
        r, angle = polar(x)
        return r**power * np.sin(power * np.where(angle > 6.28, 0, angle))

    mesh = ec.sector_mesh(1, degrees, (rng.integers(1, 4), rng.integers(4, 7)))
    held = heat.Temperature(["start", "outer", *["end"] * (1 - insulated)], lambda x: exact(x))
    return Case(heat.Problem(mesh, heat.Material(1), held), exact, log_uniform(rng, 1e-4, 1e-2))


def bracket(rng, dim):
    """An L of orthotropic material, or a prism on it."""
    stretch, slope = log_uniform(rng, 0.4, 2.5), rng.normal(0, 0.5)

    def exact(x, t=0):
        r, angle = polar(x[:, :2] / [stretch, 1])
        return r ** (2 / 3) * np.sin(2 / 3 * angle) * (1 + slope * x[:, 2:].sum(axis=1))

    count = 2 * rng.integers(1, 5 - dim)
    mesh = box(rng, (2, 2, 1)[:dim], (count, count, 1)[:dim], lambda x: polar(x)[1] < 4.7, -1.0)
    material = heat.Material((stretch**2, 1, 2)[:dim])
    problem = heat.Problem(mesh, material, heat.Temperature("all", lambda x: exact(x)))
    return Case(problem, exact, log_uniform(rng, 3e-5 * 30 ** (dim - 2), 1e-2))


def checkerboard(rng):
    """Four squares of two materials meet at a point (Kellogg, 1974)."""
    ratio = log_uniform(rng, 2, 30)
    power = 4 / np.pi * np.arctan(ratio**-0.5)

    def exact(x, t=0):
        r, angle = polar(x)
        quarter, middle = (angle // (np.pi / 2)).astype(int) % 4, angle % (np.pi / 2) - np.pi / 4
        even = np.cos(power * middle) / np.cos(power * np.pi / 4)
        odd = np.sin(power * middle) / np.sin(power * np.pi / 4)
        return r**power * np.choose(quarter, [even, -odd, -even, odd])

    mesh = box(rng, (2, 2), 2 * rng.integers(1, 3), origin=-1.0)
    mesh = mesh.with_regions(lambda x: (x[:, 0] * x[:, 1] > 0).astype(int))
    materials = {0: heat.Material(1), 1: heat.Material(ratio)}
    problem = heat.Problem(mesh, materials, heat.Temperature("all", lambda x: exact(x)))
    return Case(problem, exact, log_uniform(rng, 3e-4, 1e-2))


def electrode(rng):
    """A held patch that ends within a facet; or a held temperature that jumps there."""
    tip, jumps = rng.uniform(0.2, 0.8), rng.integers(2)

    def exact(x, t=0):
        r, angle = polar(x - [tip, 0])
        return angle if jumps else np.sqrt(r) * np.sin(angle / 2)

    conditions = [
        heat.Temperature(["xmin", "xmax", "ymax", *["ymin"] * jumps], lambda x: exact(x)),
        heat.Temperature(lambda x: (x[:, 1] == 0) & (x[:, 0] >= tip), 0),
    ]
    problem = heat.Problem(box(rng, (1, 1), rng.integers(2, 5)), heat.Material(1), conditions)
    return Case(problem, exact, log_uniform(rng, 1e-4, 1e-2))


def hot_spot(rng):
    """A narrow peak in a disc."""
    center, width = rng.uniform(-0.5, 0.5, 2), log_uniform(rng, 0.03, 0.3)

    def exact(x, t=0):
        return np.exp(-((x - center) ** 2).sum(axis=1) / width**2)

    def source(x):
        return 4 / width**2 * (1 - ((x - center) ** 2).sum(axis=1) / width**2) * exact(x)

    rim = heat.Temperature("rim", lambda x: exact(x))
    problem = heat.Problem(
        ec.disc_mesh(1, rng.integers(2, 5)), heat.Material(1, source=source), rim
    )
    return Case(problem, exact, log_uniform(rng, 3e-5, 1e-2))


def quench(rng, dim):
    """A box at 1 whose low sides are suddenly held at 0, or cooled: a product of series."""
    k, biot = rng.uniform(0.3, 1, dim), rng.choice([np.inf, log_uniform(rng, 1, 100)])
    cooled = rng.integers(1, 3)
    roots = np.pi * (np.arange(400) + 0.5)
    if biot < np.inf:
        equation = lambda b: b * np.sin(b) - biot * np.cos(b)  # noqa: E731
        roots = np.array([brentq(equation, b - np.pi / 2, b) for b in roots])
    terms = 2 * np.sin(roots) / (roots + np.sin(roots) * np.cos(roots))

    def exact(x, t):
        if not t:
            return np.ones(len(x))
        n = np.count_nonzero(roots**2 * k.min() * t < 30) + 1
        decay = terms[:n] * np.exp(-(roots[:n] ** 2) * k[:, None] * t)
        return np.prod(
            [np.cos(np.outer(1 - x[:, i], roots[:n])) @ decay[i] for i in range(cooled)], 0
        )

    def flow(start, end):
        content = terms * np.sin(roots) / roots
        left = [content @ np.exp(-(roots**2) * k[0] * t) if t else 1 for t in (start, end)]
        return (left[0] - left[1]) / (end - start)

    conditions = [
        heat.Temperature(name, 0) if biot == np.inf else heat.Convection(name, biot * k[i], 0)
        for i, name in enumerate(["xmin", "ymin"][:cooled])
    ]
    mesh = box(rng, (1,) * dim, (2, 2, 1)[:dim])
    problem = heat.Problem(mesh, heat.Material(k, heat_capacity=1), conditions)
    tol, end = log_uniform(rng, 3e-4 * 10 ** (dim - 2), 1e-2), log_uniform(rng, 0.2, 3)
    return Case(problem, exact, tol, end, flow if cooled == 1 else None)


def pulse(rng):
    """A flash on one face of a slab, as a table or as a function."""
    on, length = rng.uniform(0.05, 0.5), log_uniform(rng, 0.005, 0.2)
    n = np.pi * np.arange(1, 600)

    def heated(x, t):
        series = np.cos(np.outer(x, n)) @ (np.exp(-(n**2) * max(t, 0)) / n**2)
        return (t + 1 / 3 - x + x**2 / 2 - 2 * series) * (t > 1e-12)

    def exact(x, t):
        return heated(x[:, 0], t - on) - heated(x[:, 0], t - on - length)

    table = heat.Table([0, on, on + length], [0, 1, 0], of="t", kind="step")
    flux = heat.Flux("xmin", table if rng.integers(2) else lambda t: table(t))
    problem = heat.Problem(ec.rectangle_mesh(1, (3, 1)), heat.Material(1, heat_capacity=1), flux)
    return Case(problem, exact, log_uniform(rng, 1e-4, 1e-2), 1.0)


def freezing(rng):
    """Neumann's front, with a melting range of a thousandth of the range of the temperature."""
    latent, warm = log_uniform(rng, 0.3, 3), rng.uniform(0.2, 0.5)

    def stefan(s):
        return np.exp(-(s**2)) * (1 / erf(s) - warm / erfc(s)) - latent * s * np.sqrt(np.pi)

    s = brentq(stefan, 1e-3, 2)

    def exact(x, t):
        eta = x[:, 0] / (2 * np.sqrt(t + 0.01))
        return np.where(eta < s, erf(eta) / erf(s) - 1, warm * (1 - erfc(eta) / erfc(s)))

    knots = np.array([-2, -5e-4, 5e-4, 1])
    material = heat.Material(1, enthalpy=heat.Table(knots, knots + latent * (knots > 0), of="T"))
    held = heat.Temperature(["xmin", "xmax"], exact)
    problem = heat.Problem(ec.rectangle_mesh(1, (4, 1)), material, held)
    return Case(problem, exact, log_uniform(rng, 1e-2, 3e-2), 0.04)


def cure(rng):
    """An insulated block that cures by autocatalytic kinetics, against SciPy's Radau."""
    rise, order, start = rng.uniform(30, 120), rng.uniform(1, 2), rng.uniform(0.02, 0.3)

    def rate(T, alpha):
        return np.exp(15 - 6000 / T) * (start + alpha) * np.maximum(1 - alpha, 0) ** order

    ode = solve_ivp(
        lambda t, a: rate(400 + rise * a, a),
        (0, 5),
        [0],
        "Radau",
        None,
        True,
        rtol=1e-10,
        atol=1e-12,
    )
    material = heat.Material(1, heat_capacity=1, reaction=heat.Reaction(rate, rise))
    problem = heat.Problem(ec.rectangle_mesh(1, 1), material)

    def exact(x, t):
        return np.full(len(x), 400 + rise * ode.sol(t)[0])

    return Case(problem, exact, log_uniform(rng, 1e-3, 1e-2), 5.0)


#: Twenty draws, each by its name.
FAMILIES = [
    *[("anisotropic, 2-D", lambda rng: manufactured(rng, 2, False, False))] * 2,
    ("anisotropic, 3-D", lambda rng: manufactured(rng, 3, False, False)),
    ("k(T) and radiation, 2-D", lambda rng: manufactured(rng, 2, True, False)),
    ("k(T) and radiation, 3-D", lambda rng: manufactured(rng, 3, True, False)),
    ("transient, 2-D", lambda rng: manufactured(rng, 2, False, True)),
    ("transient, 3-D", lambda rng: manufactured(rng, 3, False, True)),
    ("transient with k(T) and radiation", lambda rng: manufactured(rng, 2, True, True)),
    ("re-entrant sector", sector),
    *[("L, 2-D", lambda rng: bracket(rng, 2))] * 2,
    ("L, 3-D", lambda rng: bracket(rng, 3)),
    ("checkerboard", checkerboard),
    ("edge of a held patch", electrode),
    ("hot spot", hot_spot),
    ("quench, 2-D", lambda rng: quench(rng, 2)),
    ("quench, 3-D", lambda rng: quench(rng, 3)),
    ("pulse", pulse),
    ("freezing", freezing),
    ("cure", cure),
]
