"""Specimens like real ones, whose contacts are real, for the audit in scans.py.

Each is a function of position that is positive in the solid and, near its surface, the distance
from it. Its grains, bubbles or fibers have a diameter of 2. It lies between plates, and goes on
beyond them, as a crop of a scan does.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import effcond as ec
from effcond.api.entry import checked_request
from effcond.convergence import linear_limit
from effcond.grid.surfaces import sample
from effcond.network.images import CutLinks

FAR = 0.4  # the depth beyond which no grid needs the distance
FINE = {2: (320, 452, 640), 3: (88, 124, 176)}  # nodes along an edge, for the true value


class Solid(NamedTuple):
    """These are `Surfaces`, with the solid as phase 1."""

    level: Callable  # from the coordinates along each axis to the values on their grid
    size: tuple[float, ...]
    periodic: bool = False

    def sample(self, axes):
        level = self.level([x * edge for x, edge in zip(axes, self.size, strict=True)])
        return (level > 0).view(np.uint8), np.maximum(abs(level), np.float32(1e-6))


def union(starts, ends, radii):
    """The level of overlapping capsules. One whose two ends are the same is a ball."""

    def level(axes):
        found = np.full([len(x) for x in axes], -FAR, "f4")
        for start, end, radius in zip(starts, ends, radii.astype("f4"), strict=True):
            low, high = np.minimum(start, end) - radius - FAR, np.maximum(start, end) + radius + FAR
            box = tuple(slice(*x.searchsorted(s)) for x, *s in zip(axes, low, high, strict=True))
            if not found[box].size:
                continue
            parts = zip(axes, box, start, strict=True)
            offsets = np.ix_(*((x[part] - at).astype("f4") for x, part, at in parts))
            squares = sum(x**2 for x in offsets)
            if length := math.dist(start, end):
                unit = ((end - start) / length).tolist()
                along = sum(x * u for x, u in zip(offsets, unit, strict=True))
                foot = along.clip(0, length)
                squares = abs(squares - foot * (2 * along - foot))
            np.maximum(found[box], radius - np.sqrt(squares), out=found[box])
        return found

    return level


def grains(rng, dim):
    """Balls of several sizes that overlap freely, like a sandstone."""
    edge, porosity = (3.3 if dim == 3 else 7) * 2, rng.uniform(0.2, 0.55)
    ball = 4 / 3 * math.pi if dim == 3 else math.pi
    count = round(-math.log(porosity) * (edge + 4) ** dim / ball)
    centers = rng.uniform(-2, edge + 2, (count, dim))
    return Solid(union(centers, centers, rng.uniform(0.75, 1.2, count)), (edge,) * dim)


def packed(rng, swelling):
    """Balls that were packed, and then swollen to a diameter of 2."""
    cell = ec.random_spheres(0.5, 40, seed=rng)
    scale = 1 / (cell.inclusions[0].radius * swelling)
    copies = np.moveaxis(np.indices((4, 4, 4)), 0, -1).reshape(-1, 1, 3) - 1
    centers = (copies * cell.size + [ball.center for ball in cell.inclusions]).reshape(-1, 3)
    centers = scale * centers[(abs(scale * centers - 3.3) < 6).all(axis=1)]
    return union(centers, centers, np.ones(len(centers)))


def sintered(rng, dim):
    """A powder whose grains are joined by necks."""
    return Solid(packed(rng, rng.uniform(1.08, 1.2)), (6.6,) * 3)


def foam(rng, dim):
    """What is left between bubbles that have grown into each other."""
    bubbles = packed(rng, rng.uniform(1.1, 1.25))
    return Solid(lambda axes: -bubbles(axes), (5.0,) * 3)


def random_field(rng, dim):
    """A Gaussian field, cut at one level. Its typical wave is two diameters long."""
    edge, most = (3.3 if dim == 3 else 7) * 2, 5 if dim == 3 else 10
    waves = np.arange(-most, most + 1) * 2 * math.pi / (1.3 * edge)
    length = np.sqrt(sum(k**2 for k in np.ix_(*[waves] * dim)))
    weights = np.exp(-(((length - math.pi / 2) / 1.1) ** 2))
    weights = weights * (rng.normal(size=length.shape) + 1j * rng.normal(size=length.shape))
    spread = np.linalg.norm(weights) / math.sqrt(2)
    slope = np.linalg.norm(weights * length) / math.sqrt(2)
    cut = rng.uniform(-0.6, 0.6) * spread

    def level(axes):
        field = weights.astype("c8")
        for x in axes:
            field = np.tensordot(field, np.exp(1j * np.outer(waves, x)).astype("c8"), (0, 0))
        return (field.real - np.float32(cut)) / np.float32(slope)

    return Solid(level, (edge,) * dim)


def crossing_fibers(rng, dim):
    """Fibers that lie mostly in one plane and pass through each other, like a bonded felt."""
    edge, length = 4.2 * 2, 12.0
    volume = -math.log(1 - rng.uniform(0.18, 0.35)) * (edge + length) ** 3
    count = round(volume / (math.pi * (length + 4 / 3)))
    centers = rng.uniform(-length / 2, edge + length / 2, (count, 3))
    axes = rng.normal(size=(count, 3)) * rng.permutation([1, 1, 0.4])
    half = axes * length / 2 / np.linalg.norm(axes, axis=1, keepdims=True)
    return Solid(union(centers - half, centers + half, np.ones(count)), (edge,) * 3)


def true_value(solid, k):
    """The conductivity along x and its error, from the exact surfaces on three fine grids."""
    dim = len(solid.size)
    both = ec.Image(np.arange(2).reshape(2, *[1] * (dim - 1)))
    request = checked_request(both, k, "network", 0, 1e-4, False, False)
    shapes = [(n,) * dim for n in FINE[dim]]
    scheme = CutLinks.of(shapes[0], "auto")
    answers = [scheme.solve(sample(solid, shape, 2, normals=False), request) for shape in shapes]
    tensor, solver_error, grid_error = linear_limit(shapes, answers, scheme.step_share)
    return float(tensor[0, 0]), float(solver_error[0, 0] + grid_error[0, 0])


# Each family, its dimension, and its share of twenty specimens.
PLAN = [
    (grains, 3, 4),
    (sintered, 3, 2),
    (foam, 3, 3),
    (random_field, 3, 3),
    (crossing_fibers, 3, 4),
    (grains, 2, 2),
    (random_field, 2, 2),
]
# The conductivities of the pores and of the solid. In 2-D an insulator would often block all paths.
CONDUCTIVITIES = {
    2: [(1, 10), (1, 0.1), (1, 3), (1, 50), (1, 0.02)],
    3: [(1, 0), (1, 0), (0, 1), (1, 0.1), (1, 10), (1, 100), (1, 500)],
}


def specimen(seed):
    """The family's name, the solid and the conductivities."""
    rng = np.random.default_rng([2, seed])
    family, dim = [(f, dim) for f, dim, share in PLAN for _ in range(share)][7 * seed % 20]
    options = [k for k in CONDUCTIVITIES[dim] if k[0] or family is not crossing_fibers]
    k = dict(enumerate(map(float, options[rng.integers(len(options))])))
    return family.__name__, family(rng, dim), k
