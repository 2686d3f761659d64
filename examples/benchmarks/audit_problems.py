"""Random problems for the audit, each with an answer that the audited solve did not compute."""

import itertools
import math
import warnings
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

import effcond as ec

# The range of log10(tol) that is asked of each method on a cell.
TOLERANCES = {"collocation": (-11, -2), "bounds": (-8, -2), "fem": (-6, -2), "network": (-2.7, -1)}


@dataclass
class Problem:
    geometry: object
    props: object
    tol: float
    truth: np.ndarray  # the tensor; NaN where it is not known
    doubt: object = 0.0  # how wrong the truth may be
    options: dict = field(default_factory=dict)
    compiled: bool = False  # whether an image takes the solvers that are kept for large ones


def power(rng, low, high):
    return 10 ** rng.uniform(low, high)


def scales(rng):
    """A unit of length and one of conductivity."""
    return power(rng, -9, 3), power(rng, -12, 6)


def tighter(geometry, props, method, tol, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ec.ConvergenceWarning)  # its error counts as doubt
        result = ec.effective_conductivity(geometry, props, method, tol=tol, **options)
    return result.tensor, result.tensor_error


def fibers(rng, method):
    """Random fibers, coated or not, against the other high-order method."""
    length, k = scales(rng)
    closest = -1.3 if method == "network" else -2.3
    packing = ec.random_fibers(
        rng.uniform(0.05, 0.5),
        int(rng.integers(1, 6)),
        radius=length,
        radius_spread=rng.choice([0, 0.2]),
        min_gap=power(rng, closest, -1),
        seed=int(rng.integers(2**31)),
    )
    circles = list(packing.inclusions)
    if rng.random() < 0.3:
        circles += [ec.Circle(c.center, c.radius * rng.uniform(0.5, 0.95), "core") for c in circles]
    cell = ec.Cell(packing.size, circles)
    fiber, core = (k * power(rng, -4, 4) * (rng.random() > 0.1) for _ in range(2))
    resistance = rng.choice([0, power(rng, -3, 2) * length / k, math.inf], p=[0.55, 0.4, 0.05])
    props = ec.Properties({"matrix": k, "inclusion": fiber, "core": core}, resistance)
    other = ("bounds", 1e-11) if method == "collocation" else ("collocation", 1e-12)
    return Problem(cell, props, power(rng, *TOLERANCES[method]), *tighter(cell, props, *other))


def nips(rng, method):
    """Arrays with gaps down to 1e-8 of a diameter, against tighter bounds on Keller's dual."""
    length, k = scales(rng)
    array, touching = [(ec.square_array, math.pi / 4), (ec.hexagonal_array, math.pi / 12**0.5)][
        rng.integers(2)
    ]
    cell = array(touching / (1 + power(rng, -8, -2)) ** 2, pitch=length)
    ratio = power(rng, -4, 4)
    dual, doubt = tighter(cell, {"matrix": 1, "inclusion": 1 / ratio}, "bounds", 1e-10)
    truth = k / dual[0, 0] * np.eye(2)
    doubt = truth[0, 0] * doubt[0, 0] / dual[0, 0]
    tol = power(rng, *TOLERANCES[method])
    return Problem(cell, {"matrix": k, "inclusion": k * ratio}, tol, truth, doubt)


def laminates(rng, method):
    """Layers with rotated tensors and contact resistance, against the exact tensor."""
    length, k = scales(rng)
    dim, n = int(rng.choice([2, 3], p=[0.75, 0.25])), int(rng.integers(2, 5))
    axis, thickness = int(rng.integers(dim)), length * 10 ** rng.uniform(-1.5, 0, n)
    tensors = [np.diag(k * power(rng, -3, 3) * 10 ** rng.uniform(0, 1.5, dim)) for _ in range(n)]
    if method == "fem":
        turns = [np.linalg.qr(rng.normal(size=(dim, dim)))[0] for _ in range(n)]
        tensors = [turn @ tensor @ turn.T for turn, tensor in zip(turns, tensors, strict=True)]
    resistance = rng.choice([0, power(rng, -2, 2) * length / k])
    # Across the layers the flux is uniform; along them, the gradient.
    shares, each = thickness / thickness.sum(), np.array(tensors)
    normal, tilt = each[:, axis, axis], each[:, axis] / each[:, axis, axis, None]
    across = 1 / (shares @ (1 / normal) + n * resistance / thickness.sum())
    along = np.tensordot(shares, each - tilt[:, :, None] * each[:, None, axis], 1)
    along[axis] = along[:, axis] = 0
    truth = along + across * np.outer(shares @ tilt, shares @ tilt)
    cell = ec.laminate(list(enumerate(thickness)), axis=axis, dim=dim)
    props = ec.Properties(dict(enumerate(tensors)), resistance)
    return Problem(cell, props, power(rng, *TOLERANCES[method]), truth)


def corners(rng, method):
    """The checkerboard and the square of area 1/4, whose corners are singular; both exact."""
    length, k = scales(rng)
    checkered = rng.random() < 0.4
    ratio = power(rng, -1.3, 1.3) if checkered else power(rng, -4, 4)
    exact = math.sqrt(ratio if checkered else (1 + 3 * ratio) / (3 + ratio))
    periodic = rng.random() < 0.6
    first = np.full(2, 0.25 if checkered else 0.5)
    if periodic and method != "bounds":
        first = rng.random(2)
    centers = [first, first + 0.5][: 1 + checkered]
    squares = [ec.Rectangle(center * length, (length / 2,) * 2) for center in centers]
    geometry = ec.Cell((length,) * 2, squares, periodic=periodic)
    problem = Problem(geometry, {"matrix": k, "inclusion": k * ratio}, 0, k * exact * np.eye(2))
    problem.tol = power(rng, *TOLERANCES[method])
    if method == "bounds":
        problem.geometry = geometry.to_image(4 * int(rng.integers(1, 8)))
        problem.options = {"refine": int(rng.integers(1, 4))}
        problem.compiled = rng.random() < 0.5
    return problem


def shapes(rng, method):
    """Ellipses, rectangles and triangles, against tighter elements on Keller's dual."""
    length, k = scales(rng)
    center, sides, degrees = rng.random(2), rng.uniform(0.1, 0.4, 2), rng.uniform(0, 180)
    angles = np.radians(degrees + np.array([0, 120, 240]) + rng.uniform(-25, 25, 3))
    center, sides = center * length, sides * length
    shape = [
        ec.Ellipse(center, sides, degrees=degrees),
        ec.Rectangle(center, 1.5 * sides, degrees=degrees),
        ec.Polygon(center + sides[0] * np.column_stack([np.cos(angles), np.sin(angles)])),
    ][rng.integers(3)]
    cell, ratio = ec.Cell((length, length * rng.uniform(0.9, 1.3)), [shape]), power(rng, -3, 3)
    tol = power(rng, max(-4.5, TOLERANCES[method][0]), TOLERANCES[method][1])
    dual, doubt = tighter(cell, {"matrix": 1, "inclusion": 1 / ratio}, "fem", min(tol / 100, 1e-5))
    truth = k * dual / np.linalg.det(dual)
    doubt = 2 * truth.max() * doubt.max() / dual.diagonal().min()
    return Problem(cell, {"matrix": k, "inclusion": k * ratio}, tol, truth, doubt)


def rayleigh(f, ratio):
    """The simple cubic array of spheres at the fraction f, within 2 f⁶."""
    octupole = 1.3045 * (ratio - 1) / (ratio + 4 / 3) * f ** (10 / 3)
    return 1 + 3 * f / ((ratio + 2) / (ratio - 1) - f - octupole)


def spheres(rng, method):
    """The simple cubic array, against Rayleigh's formula, good to 1e-4 at these fractions."""
    length, k = scales(rng)
    f, ratio = rng.uniform(0.02, 0.25), power(rng, -3, 3) * (rng.random() > 0.15)
    tol = power(rng, -3.3, -2) if method == "fem" else power(rng, -1.7, -1)
    props = {"matrix": k, "inclusion": k * ratio}
    cell, truth = ec.cubic_array(f, pitch=length), k * rayleigh(f, ratio) * np.eye(3)
    return Problem(cell, props, tol, truth, k * 2 * f**6, {"direction": int(rng.integers(3))})


def ellipsoids(rng, method):
    """One ellipsoid in a cell: a mapped array of spheres, or a spheroid of any aspect to 20."""
    if method == "fem" and rng.random() < 0.5:
        return mapped_spheres(rng)
    length, k = scales(rng)
    aspect = power(rng, -1.3, 1.3) if method == "fem" else power(rng, -0.8, 0.8)
    semi_axes = np.array([1, 1, aspect]) / max(1, aspect) * rng.uniform(0.3, 0.45) * length
    size = np.clip(3 * semi_axes, 0.6 * length, length)
    inside = k * power(rng, -3, 3) * (rng.random() > 0.15)
    if rng.random() < 0.4:
        inside = ec.Uniaxial(inside, inside * power(rng, -2, 2))
    resistance = rng.choice([0, power(rng, -2, 1) * semi_axes.min() / k])
    props = ec.Properties({"matrix": k, "inclusion": inside}, resistance)
    tol = power(rng, -3, -2) if method == "fem" else power(rng, -1.7, -1)
    # Along the axes it takes the stretched mesh of a sphere. Spun about its own, it goes to gmsh.
    axis, center = int(rng.integers(3)), rng.random(3) * size
    upright = ec.Cell(size, [ec.Ellipsoid(center, semi_axes)])
    spin = Rotation.from_euler("z", rng.uniform(10, 80), degrees=True)
    cell = ec.Cell(size, [ec.Ellipsoid(center, semi_axes, rotation=spin)])
    truth = tighter(upright, props, "fem", tol / 10, direction=axis)
    return Problem(cell, props, tol, *truth, {"direction": axis})


def mapped_spheres(rng):
    """A linear map A takes spheres to ellipsoids, and every tensor k to A k Aᵀ, but for a factor.

    A shear by whole periods leaves the cubic lattice as it is, and turns the ellipsoids.
    """
    length, k = scales(rng)
    f, ratio = rng.uniform(0.02, 0.2), power(rng, -3, 3) * (rng.random() > 0.15)
    shear, turned = np.eye(3), rng.random() < 0.5
    shear[tuple(rng.permutation(3)[:2])] = turned
    sides = 10 ** (rng.uniform(-1, 1, 3) * (0.1 if turned else 0.5))
    A = sides[:, None] * shear
    frame, stretches, _ = np.linalg.svd(A)
    radius = (3 * f / 4 / math.pi) ** (1 / 3) * length
    shape = ec.Ellipsoid(rng.random(3) * sides * length, radius * stretches, rotation=frame)
    matrix = k * A @ A.T
    props = {"matrix": matrix, "inclusion": ratio * matrix}
    doubt = 2 * f**6 * np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    cell, tol = ec.Cell(sides * length, [shape]), power(rng, -3.3, -2)
    return Problem(cell, props, tol, rayleigh(f, ratio) * matrix, doubt)


def random_spheres(rng, method):
    """Random spheres, coated or not: multipoles against elements, or the reverse."""
    length, k = scales(rng)
    cell, props = sphere_packing(rng, length, k, most=3, closest=-1.5)
    if method == "collocation":
        return Problem(cell, props, power(rng, -4, -1), *tighter(cell, props, "fem", 1e-4))
    return Problem(cell, props, power(rng, -3, -1.5), *tighter(cell, props, "collocation", 1e-6))


def close_spheres(rng, method):
    """More spheres, in gaps too narrow for quick elements, against multipoles of higher order."""
    cell, props = sphere_packing(rng, *scales(rng), most=8, closest=-3)
    tol = power(rng, -5, -1)
    return Problem(cell, props, tol, *tighter(cell, props, "collocation", min(tol, 1e-3) / 100))


def sphere_nips(rng, method):
    """Two close spheres of radii up to 10 to 1: multipoles against elements, or the reverse."""
    length, k = scales(rng)
    small, way = power(rng, -1, 0), rng.normal(size=3)
    offset = (1 + small * (1 + power(rng, -3.5, -1))) * way / np.linalg.norm(way)
    size = np.maximum(abs(offset) + 1 + small, 2) * rng.uniform(1.1, 1.3) * length
    center = rng.random(3) * size
    shapes = [ec.Sphere(center, length), ec.Sphere(center + offset * length, small * length)]
    ratio = power(rng, 0.5, 5) * (rng.random() > 0.1)
    resistance = rng.choice([0, power(rng, -4, -1) * length / k], p=[0.7, 0.3])
    cell = ec.Cell(size, shapes)
    props = ec.Properties({"matrix": k, "inclusion": k * ratio}, resistance)
    if method == "collocation":
        return Problem(cell, props, power(rng, -3, -1), *tighter(cell, props, "fem", 3e-4))
    return Problem(cell, props, power(rng, -3, -1), *tighter(cell, props, "collocation", 1e-5))


def sphere_packing(rng, length, k, most, closest):
    """Up to `most` spheres of two phases, with gaps from 10 ** `closest` diameters."""
    packing = ec.random_spheres(
        rng.uniform(0.05, 0.35),
        int(rng.integers(2, most + 1)),
        radius=length,
        radius_spread=rng.choice([0, 0.2]),
        min_gap=power(rng, closest, -1),
        seed=int(rng.integers(2**31)),
    )
    shapes = [ec.Sphere(s.center, s.radius, rng.choice(["a", "b"])) for s in packing.inclusions]
    if rng.random() < 0.3:
        shapes.append(ec.Sphere(shapes[0].center, shapes[0].radius * rng.uniform(0.5, 0.9), "core"))
    phases = {name: k * power(rng, -2, 4) * (rng.random() > 0.1) for name in ("a", "b", "core")}
    resistance = rng.choice([0, power(rng, -3, 1) * length / k], p=[0.6, 0.4])
    return ec.Cell(packing.size, shapes), ec.Properties({"matrix": k, **phases}, resistance)


def many_spheres(rng, method):
    """Up to 30 spheres of one or two sizes, some all but touching, against multipoles."""
    length, k = scales(rng)
    n, mixed = int(rng.integers(8, 31)), rng.random() < 0.3
    sizes = (
        {"radius": [length / rng.uniform(1.5, 3), length], "shares": [0.3, 0.7]} if mixed else {}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # so few spheres meet the shares only nearly
        cell = ec.random_spheres(
            rng.uniform(0.1, 0.45),
            n,
            min_gap=power(rng, -4, -1.5),
            seed=int(rng.integers(2**31)),
            **sizes or {"radius": length},
        )
    inside = k * power(rng, -2, 4) * (rng.random() > 0.1)
    resistance = rng.choice([0, power(rng, -3, 1) * length / k], p=[0.6, 0.4])
    props, axis = (
        ec.Properties({"matrix": k, "inclusion": inside}, resistance),
        int(rng.integers(3)),
    )
    truth = tighter(cell, props, "collocation", 2e-4, direction=axis)
    return Problem(cell, props, power(rng, -2, -1), *truth, {"direction": axis})


def touching(rng, method):
    """A cubic array of spheres that touch, or nearly, anywhere on the grid, against elements."""
    length, k = scales(rng)
    radius = length / 2 / (1 + rng.choice([0, power(rng, -6, -2)]))
    cell = ec.Cell(length, [ec.Sphere(rng.random(3) * length, radius)])
    resistance = rng.choice([0, power(rng, -4, -1) * length / k], p=[0.7, 0.3])
    props = ec.Properties({"matrix": k, "inclusion": k * power(rng, 0.5, 3)}, resistance)
    truth = tighter(cell, props, "fem", 2e-3, direction=0)
    return Problem(cell, props, power(rng, -1.3, -0.7), *truth, {"direction": 0})


def particles(rng, method):
    """Three platelets or fibers, or a turned box, most anisotropic, against fitted elements."""
    length, k = scales(rng)
    aspect, seed = power(rng, -1.3, 1), int(rng.integers(2**31))
    inside = k * power(rng, -1, 3) * (rng.random() > 0.1)
    kind = rng.integers(3)
    if kind == 2:
        turn = Rotation.random(random_state=seed)
        sides = np.array([1, rng.uniform(0.5, 1), min(aspect, 1 / aspect)]) * 0.6 * length
        cell = ec.Cell(length, [ec.Box(np.full(3, length / 2), sides, rotation=turn)])
        inside = inside * (turn.as_matrix() * 10 ** rng.uniform(-1, 1, 3)) @ turn.as_matrix().T
    else:
        pack = (ec.random_spheroids, ec.random_cylinders)[kind]
        fraction = min(0.2, aspect / 2, 0.8 / aspect**2) * rng.uniform(0.5, 1)
        cell = pack(fraction, 3, aspect, radius=length, min_gap=0.03, seed=seed)
        if rng.random() < 0.7:
            inside = ec.Uniaxial(inside, inside * power(rng, -2, 2))
    resistance = rng.choice([0, power(rng, -2, 0) * length / k], p=[0.6, 0.4])
    props, axis = (
        ec.Properties({"matrix": k, "inclusion": inside}, resistance),
        int(rng.integers(3)),
    )
    truth = tighter(cell, props, "fem", 2e-3, direction=axis)
    return Problem(cell, props, power(rng, -2.3, -1.3), *truth, {"direction": axis})


def walled_and_coated(rng, method):
    """A few spheres, often coated, near the walls of some axes, against multipoles."""
    length, k = scales(rng)
    n, seed, gap = int(rng.integers(2, 7)), int(rng.integers(2**31)), power(rng, -2.3, -1)
    options = {"radius": length, "min_gap": gap, "thickness": rng.uniform(2.3, 3.5) * length}
    cell = ec.random_spheres(rng.uniform(0.08, 0.22), n, seed=seed, **options)
    if rng.random() < 0.6:
        core = length * (1 - power(rng, -3, -0.3))
        cores = [ec.Sphere(sphere.center, core, "core") for sphere in cell.inclusions]
        periodic = True if rng.random() < 0.3 else cell.periodic
        cell = ec.Cell(cell.size, [*cell.inclusions, *cores], periodic=periodic)
    outer, inner = (k * power(rng, -2, 3) * (rng.random() > 0.1) for _ in range(2))
    resistance = rng.choice([0, power(rng, -2, 0) * length / k], p=[0.6, 0.4])
    props = ec.Properties({"matrix": k, "inclusion": outer, "core": inner}, resistance)
    options = {"direction": int(rng.choice([0, 2, 2]))}
    truth = tighter(cell, props, "collocation", 1e-4, **options)
    return Problem(cell, props, power(rng, -1.7, -1), *truth, options)


def flakes(rng, method):
    """One flake far thinner than a voxel, often centered on the grid, against Maxwell's scheme."""
    length, k = scales(rng)
    radius, aspect = rng.uniform(0.15, 0.33), power(rng, -3.3, -1.5)
    center = np.where(rng.random(3) < 0.6, 0.5, rng.random(3))
    turn = Rotation.random(random_state=rng.integers(2**31)) if rng.random() < 0.3 else None
    semi_axes = radius * length * np.array([1, 1, aspect])
    flake = ec.Ellipsoid(center * length, semi_axes, rotation=turn)
    inside = k * power(rng, 0, 4) / aspect * (rng.random() > 0.25)
    share = flake.volume / length**3
    alone = ec.models.mori_tanaka(
        1e-6 * share, 1, inside / k, aspect=aspect, orientation=flake.axis
    )
    polarizability = (alone - np.eye(3)) / 1e-6
    truth = k * (np.eye(3) + polarizability @ np.linalg.inv(np.eye(3) - polarizability / 3))
    # The lattice's next term is of the order of the squared radius times Maxwell's own.
    doubt = k * abs(polarizability).max() ** 2 * radius**2
    cell, props = ec.Cell(length, [flake]), {"matrix": k, "inclusion": inside}
    options = {"direction": 0 if inside else 2}
    return Problem(cell, props, power(rng, -1.7, -1), truth, doubt, options)


def blobs(rng, largest):
    """A smooth random image of three phases, with its conductivities."""
    length, k = scales(rng)
    dim = int(rng.choice([2, 3]))
    noise = rng.normal(size=rng.integers(2, round(largest ** (1 / dim)), dim))
    for _, axis in itertools.product(range(rng.integers(3)), range(dim)):
        noise = noise + np.roll(noise, 1, axis)
    labels = np.searchsorted(np.quantile(noise, np.sort(rng.uniform(0.1, 0.9, 2))), noise)
    spacing = length * 2 ** (rng.uniform(-1, 1, dim) * (rng.random() < 0.3))
    image = ec.Image(labels, spacing=spacing, periodic=rng.random() < 0.5)
    resistance = rng.choice([0, power(rng, -2, 2) * length / k], p=[0.7, 0.3])
    return image, k * 10 ** (rng.uniform(-0.5, 0.5, 3) * rng.choice([2, 4, 6, 8])), resistance


def voxels(rng, method):
    """Random images under each linear solver, against a plain network in extended precision."""
    image, k, resistance = blobs(rng, 12_000)
    truth = np.full((image.dim,) * 2, np.nan)
    axis = int(rng.integers(image.dim))
    truth[axis, axis] = plain_network(image, k, resistance, axis)
    props = ec.Properties(dict(enumerate(k)), resistance)
    options = {"solver": str(rng.choice(["lu", "amg", "multigrid"])), "direction": axis}
    return Problem(image, props, power(rng, -9, -2), truth, options=options)


def plain_network(image, k, resistance, axis):
    node = np.arange(image.labels.size).reshape(image.shape)
    label, k = image.labels.ravel(), k.astype(np.longdouble)[image.labels].ravel()
    links = []  # from, to, conductance over the voxel's volume, drop; node -1 is grounded
    for a, h in enumerate(image.spacing):
        i, j = node, np.roll(node, -1, a)
        if not image.periodic:
            i, j = np.delete(i, -1, a), np.delete(j, -1, a)
        i, j = i.ravel(), j.ravel()
        series = h / 2 / k[i] + h / 2 / k[j] + resistance * (label[i] != label[j])
        links.append((i, j, 1 / (h * series), (j < i) * (a == axis)))
    h = image.spacing[axis]
    for end, drop in [(0, 1), (-1, 0)] * (not image.periodic):
        i = node.take(end, axis).ravel()
        links.append((i, 0 * i - 1, 2 * k[i] / h**2, 0 * i + drop))
    i, j, g, drop = map(np.concatenate, zip(*links, strict=True))
    rows = np.arange(len(i))
    steps = sparse.csr_matrix(
        (np.repeat([1.0, -1.0], len(i)), (np.tile(rows, 2), np.append(i, j) % (node.size + 1))),
        shape=(len(i), node.size + 1),
    )[:, int(image.periodic) : -1]
    matrix = (steps.T @ sparse.diags(g.astype(float)) @ steps).tocsc()
    solve = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
    t = np.zeros(steps.shape[1], np.longdouble)
    for _ in range(4):
        t -= solve((steps.T @ (g * (steps @ t + drop))).astype(float))
    return float(g @ (steps @ t + drop) ** 2 * image.size[axis] ** 2 / node.size)


def voxel_elements(rng, method):
    """Random images with full tensors, against the same elements given as a mesh."""
    image, k, resistance = blobs(rng, 30_000)
    turns = np.linalg.qr(rng.normal(size=(3, image.dim, image.dim)))[0]
    tensors = turns * 10 ** rng.uniform(0, 1, (3, 1, image.dim)) @ turns.swapaxes(1, 2)
    props = ec.Properties(dict(enumerate(k[:, None, None] * tensors)), resistance)
    square = [(0, 0), (1, 0), (1, 1), (0, 1)]
    offsets = square if image.dim == 2 else [(*xy, z) for z in (0, 1) for xy in square]
    lattice = np.add(image.shape, 1)
    nodes = np.indices(image.shape).reshape(image.dim, -1, 1) + np.transpose(offsets)[:, None]
    kind = "quad" if image.dim == 2 else "hexahedron"
    cells = [(kind, np.ravel_multi_index(tuple(nodes), lattice), image.labels.ravel())]
    points = np.indices(lattice).reshape(image.dim, -1).T * image.spacing
    mesh = ec.Mesh(points, cells, (0, 1, 2), periodic=image.periodic)
    pair = (image, mesh) if rng.random() < 0.5 else (mesh, image)
    problem = Problem(pair[0], props, power(rng, -8, -2), *tighter(pair[1], props, "fem", 1e-12))
    problem.compiled = rng.random() < 0.7
    return problem
