"""One sphere, plain or coated, in a box: a cube in its middle, and shells of bricks around that."""

from __future__ import annotations

import itertools
import math

import numpy as np

from effcond.geometry.balls import TOUCHING, Balls
from effcond.geometry.cell import Cell
from effcond.meshing.grids import bricks
from effcond.meshing.patches import Patches, reserve
from effcond.support.types import Array

_CORE = 0.4  # half the side of the cube, over the innermost radius
_LEAST_GAP = 1e-9  # over the radius; a sphere that touches a face is shrunk by this much


def fits(cell: Cell) -> bool:
    """Whether the cell is one sphere that reaches no farther than the walls, or its own copies."""
    balls = Balls.of(cell) if cell.dim == 3 else None
    if balls is None or len(balls.radii) != 1:
        return False
    return bool(balls.radii[0] <= _room(balls).min() * (1 + TOUCHING))


def shells(cell: Cell, mesh_size: float, layers: int) -> Patches:
    """Bricks no longer than about `mesh_size`, with at most this many `layers` toward narrow gaps.

    The mesh of a periodic cell is the period that has the sphere in its middle.
    """
    balls = Balls.of(cell)
    assert balls is not None
    reserve(2 * math.prod(side / mesh_size + 1 for side in cell.size))
    room = _room(balls)
    radii, phases = (list(column[::-1]) for column in zip(*balls.layers[0], strict=True))
    radii[-1] = min(radii[-1], room.min() * (1 - _LEAST_GAP))
    # The shells end on a box that is nearly a cube. Straight bricks fill the rest of the cell.
    box = np.where(room < 1.5 * room.min(), room, room.min())
    shares = _shares(room.min() / radii[-1] - 1, mesh_size / box.max(), layers)
    inner = [_outward(shares * low, shares * high) for low, high in box.T]
    beyond = [
        _outward(*(_steps(a, b, mesh_size) for a, b in zip(near, far, strict=True)))
        for near, far in zip(box.T, room.T, strict=True)
    ]
    low, high = bricks([np.concatenate(both) for both in zip(inner, beyond, strict=True)])
    middle = (low + high) / 2
    outside = ((middle < -box[0]) | (middle > box[1])).any(axis=1)
    core = _CORE * radii[0] / box.max()
    straight = [(low[outside], high[outside]), (core * low[~outside], core * high[~outside])]

    # Each level is a surface that the rays from the center to the box cross.
    widths = np.diff([_CORE * radii[0], *radii, np.linalg.norm(box.max(axis=0))])
    counts = [math.ceil(width / mesh_size - 1e-9) for width in widths]
    counts[-1] = max(counts[-1], math.ceil(math.log(box.max() / radii[-1], 2.2)))
    faces = [
        (axis, *bricks([np.full((1, 2), wall) if a == axis else inner[a] for a in range(3)]))
        for axis in range(3)
        for wall in (-box[0, axis], box[1, axis])
    ]
    center = balls.centers[0]

    def place(xi: Array) -> Array:
        points = [first[:, None] * (1 - xi) + last[:, None] * xi for first, last in straight]
        ends = np.concatenate([a[:, None] * (1 - xi) + b[:, None] * xi for _, a, b in faces])
        depth = np.concatenate([np.tile(xi[:, axis], (len(a), 1)) for axis, a, _ in faces])[
            ..., None
        ]
        far = np.linalg.norm(ends, axis=-1, keepdims=True)
        levels = [core * far, *radii, far]
        for (start, end), count in zip(itertools.pairwise(levels), counts, strict=True):
            # Steps grow with the radius, as the field around a small sphere asks.
            stops = [start * (end / start) ** (step / count) for step in range(count + 1)]
            points += [ends / far * (a + (b - a) * depth) for a, b in itertools.pairwise(stops)]
        return center + np.concatenate(points)

    rays = sum(len(first) for _, first, _ in faces)
    sizes = [outside.sum(), (~outside).sum(), *(rays * count for count in counts)]
    return Patches("hexahedron", np.repeat([0, phases[0], *phases, 0], sizes), place)


def _room(balls: Balls) -> Array:
    """The distances (2, 3) from the center to the low and the high faces."""
    low = balls.size / 2 if balls.periodic else balls.centers[0]
    return np.array([low, balls.size - low])


def _shares(gap: float, step: float, most: int) -> Array:
    """Where to divide half a face, from the middle outward: the gap doubles within √(2 gap)."""
    even = np.tan(np.linspace(0, math.pi / 4, max(math.ceil(1.2 / step), 2) + 1))
    even[-1] = 1
    layers = math.ceil(math.log(even[1] / (3 * math.sqrt(gap)), 2.5))
    return np.r_[0, even[1] / 2.5 ** np.arange(min(layers, most), 0, -1), even[1:]]


def _steps(start: float, end: float, mesh_size: float) -> Array:
    return np.linspace(start, end, math.ceil((end - start) / mesh_size) + 1)


def _outward(low: Array, high: Array) -> Array:
    """Spans (n, 2) on both sides of the center, each running away from it."""
    return np.concatenate([-np.c_[low[:-1], low[1:]], np.c_[high[:-1], high[1:]]])
