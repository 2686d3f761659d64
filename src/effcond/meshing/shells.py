"""One ball, plain or coated, in a box: a cube in its middle, and shells of bricks around that.

The ball is a sphere or a circle. Its center may lie on walls, which leave a part of it.

References
----------
Ronchi, Iacono and Paolucci (1996), J. Comput. Phys. 124: the cubed sphere, which projects the faces
of a cube onto a sphere.
"""

import itertools
import math
from dataclasses import replace
from typing import cast

import numpy as np

from effcond.geometry.balls import TOUCHING, Balls
from effcond.geometry.cell import Cell
from effcond.geometry.shapes.balls import Ball
from effcond.meshing.grids import bricks
from effcond.meshing.patches import Patches, require_memory
from effcond.support.types import Array

_CORE = 0.4  # half the side of the cube, over the innermost radius
#: A sphere that touches a face is shrunk by this share, which matters only at high contrast.
LEAST_GAP = 1e-9
_WIDE_GAP = 0.15  # in radii; in a narrower one, the mesher of many circles needs fewer elements


def fits(cell: Cell) -> bool:
    """Whether the cell is one sphere that overlaps nothing, or one circle with room around it."""
    return _gap(cell) >= (_WIDE_GAP if cell.dim == 2 else -TOUCHING)


def touches(cell: Cell) -> bool:
    """Whether the cell is one ball that touches a face, where its mesh leaves a tiny gap."""
    return -TOUCHING <= _gap(cell) <= 1.001 * LEAST_GAP


def orthant(cell: Cell) -> Cell | None:
    """The quarter or eighth between the mirror planes of a cell of one whole ball; else None.

    With conductivities along the axes, each mirror plane is isothermal or insulated. So this part,
    between plates, conducts as the whole cell does.
    """
    balls = Balls.of(cell)
    if balls is None or _gap(cell) < -TOUCHING or not _centered(balls):
        return None
    layers = [replace(ball, center=(0,) * cell.dim) for ball in cast(list[Ball], cell.inclusions)]
    return replace(cell, size=tuple(balls.size / 2), inclusions=tuple(layers), periodic=False)


def shells(cell: Cell, mesh_size: float, layers: int) -> Patches:
    """Bricks about `mesh_size` long or less, with at most this many `layers` toward a contact.

    The mesh of a periodic cell is the period that has the ball in its middle.
    """
    balls, dim = Balls.of(cell), cell.dim
    assert balls is not None
    require_memory(3 * math.prod(side / mesh_size + 1 for side in cell.size))
    room = _room(balls)
    nearest = room[room > 0].min()
    radii, phases = (list(column[::-1]) for column in zip(*balls.layers[0], strict=True))
    # By the same factor for every radius, which preserves thin coats.
    shrink = min(1.0, nearest / (1 + LEAST_GAP) / radii[-1])
    radii = [shrink * radius for radius in radii]
    # The shells end on a box that is nearly a cube. Straight bricks fill the rest of the cell.
    box = np.where(room < 1.5 * nearest, room, nearest)
    shares = _shares(nearest / radii[-1] - 1, mesh_size / box.max(), layers)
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

    # Rays run from the center to the faces of the box, through the cube and each surface.
    faces = [
        (axis, *bricks([np.full((1, 2), wall) if a == axis else inner[a] for a in range(dim)]))
        for axis in range(dim)
        for wall in (-box[0, axis], box[1, axis])
        if wall
    ]
    longest = [_CORE * radii[0], *radii, float(np.linalg.norm(box.max(axis=0)))]
    stops = [
        np.linspace(0, 1, math.ceil(max((b - a) / mesh_size, math.log(b / a, 2.6))) + 1)
        for a, b in itertools.pairwise(longest)
    ]
    # Heat fans out into the ball from a narrow gap, so the shells thin toward the surface too.
    depths = 1.5 * shares[1:-2] / math.log(longest[-2] / longest[-3])
    stops[-2] = np.union1d(stops[-2], 1 - depths[depths < stops[-2][1] / 2])

    def place(xi: Array) -> Array:
        points = [first[:, None] * (1 - xi) + last[:, None] * xi for first, last in straight]
        ends = np.concatenate([a[:, None] * (1 - xi) + b[:, None] * xi for _, a, b in faces])
        depth = np.concatenate([np.tile(xi[:, [axis]], (len(a), 1, 1)) for axis, a, _ in faces])
        far = np.linalg.norm(ends, axis=-1, keepdims=True)
        levels = [core * far, *radii, far]
        for (start, end), steps in zip(itertools.pairwise(levels), stops, strict=True):
            # Steps grow with the radius, since the field of a small ball decays as a power of it.
            at = [start * (end / start) ** step for step in steps]
            points += [ends / far * (a + (b - a) * depth) for a, b in itertools.pairwise(at)]
        return balls.centers[0] + np.concatenate(points)

    rays = sum(len(first) for _, first, _ in faces)
    sizes = [outside.sum(), (~outside).sum(), *(rays * (len(steps) - 1) for steps in stops)]
    phase = np.repeat([0, phases[0], *phases, 0], sizes)
    return Patches("quad" if dim == 2 else "hexahedron", phase, place)


def _gap(cell: Cell) -> float:
    """From a cell's one ball to the nearest face that is not through its center, in radii."""
    balls = Balls.of(cell)
    if balls is None or len(balls.radii) != 1:
        return -math.inf
    room = _room(balls)
    return float(room[room != 0].min() / balls.radii[0] - 1)


def _centered(balls: Balls) -> bool:
    low, high = _room(balls)
    return np.allclose(low, high, rtol=1e-14, atol=0)


def _room(balls: Balls) -> Array:
    """The distances (2, dim) from the center to the low and the high faces."""
    low = balls.size / 2 if balls.periodic else balls.centers[0]
    return np.array([low, balls.size - low])


def _shares(gap: float, step: float, most: int) -> Array:
    """Where to divide half a face, from the middle outward: the gap doubles within √(2 gap)."""
    even = np.tan(np.linspace(0, math.pi / 4, max(math.ceil(1.2 / step), 2) + 1))
    even[-1] = 1
    layers = math.ceil(math.log(even[1] / (2.5 * math.sqrt(gap)), 2.5))
    if gap > 1.001 * LEAST_GAP:  # on a coarser mesh, the error at a real gap is underestimated
        most = max(most, layers - 1)
    return np.r_[0, even[1] / 2.5 ** np.arange(min(layers, most), 0, -1), even[1:]]


def _steps(start: float, end: float, mesh_size: float) -> Array:
    """Stops from `start` to `end`, whose distance from the center at most triples at a step."""
    stops = [start]
    while stops[-1] < end:
        step = min(2 * stops[-1], mesh_size)
        stops.append(stops[-1] + step if stops[-1] + 1.3 * step < end else end)
    return np.array(stops)


def _outward(low: Array, high: Array) -> Array:
    """Spans (n, 2) on both sides of the center, each running away from it; none of no length."""
    spans = np.concatenate([-np.c_[low[:-1], low[1:]], np.c_[high[:-1], high[1:]]])
    return spans[spans[:, 0] != spans[:, 1]]
