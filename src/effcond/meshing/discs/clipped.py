"""A fiber that the walls cut off its center, and the matrix in its polygon.

What is left of the disc is convex, and so is its polygon. So rays from a point of it, the hub,
divide both into sectors, as rays from the center do for a whole fiber. Where the circle crosses a
wall the flux may be infinite, and the patches shrink geometrically toward that point (Szabó and
Babuška, Finite Element Analysis, 1991).
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from effcond.geometry.balls import Balls
from effcond.meshing.discs.patches import SQUARE, bilinear, grid
from effcond.meshing.discs.power import Diagram
from effcond.meshing.discs.sectors import Crossing, Sectors
from effcond.support.types import Array

#: The narrowest sector at a crossing, in radii. Narrower ones would be too slender for rounding.
_FINEST = 1e-8


class Fill(NamedTuple):
    """The patches in one fiber's polygon; one row each."""

    #: (m, 4) and (m, 4, 2): the numbers of the corners, and their ``t`` and ``ξ``.
    vertices: Array
    corners: Array
    #: 0 in the matrix, then 1, 2, … inward.
    layer: Array
    #: The sector whose segment bounds the patch; -1 between the circle and the hub.
    sector: Array
    #: Whether a corner lies where the circle crosses a wall.
    at_crossing: Array


def crossings_by_side(
    balls: Balls, diagram: Diagram, is_clipped: Array, cusp: float
) -> dict[int, list[Crossing]]:
    """For the sides around each clipped fiber, the points where its circle crosses the walls.

    Sectors shrink toward such a point down to its distance from the nearest corner of the polygon,
    and nearer than that `fill` divides the patches. If it lies at a corner, they stop at
    ``cusp`` squared radii: the flux is most singular there.
    """
    found = defaultdict(list)
    for i in np.flatnonzero(is_clipped):
        sides, radius = np.flatnonzero(diagram.fiber == i), balls.radii[i]
        corners, normal = diagram.ends[sides] @ [1, 1j], diagram.normal[sides] @ [1, 1j]
        for point in _on_walls(-balls.centers[i], balls.size - balls.centers[i], radius):
            least = max(np.abs(corners - point).min(), max(cusp**2, _FINEST) * radius)
            for side, seen in zip(sides.tolist(), point / normal, strict=True):
                distance = max(abs(radius + diagram.clearance[side] - seen.real), least)
                found[side].append(Crossing(seen.imag, distance))
                if (opposite := int(diagram.opposite[side])) >= 0:
                    found[opposite].append(Crossing(-seen.imag, distance))
    return found


def _on_walls(low: Array, high: Array, radius: float) -> Iterator[complex]:
    """Where a circle about the origin crosses the box from ``low`` to ``high``."""
    for axis in range(2):
        for wall in (low[axis], high[axis]):
            half = math.sqrt(max(radius**2 - wall**2, 0))
            for along in (-half, half):
                if half and low[1 - axis] <= along <= high[1 - axis]:
                    yield complex(along, wall) if axis else complex(wall, along)


def fill(
    diagram: Diagram, sectors: Sectors, own: Array, radius: float, step: float, cusp: float
) -> Fill:
    """Fill the polygon of the sectors ``own``. The patches at a crossing shrink by ``cusp``."""
    sides, chord = sectors.side[own], np.all(sectors.inside[own], axis=1)
    normal, hub = diagram.normal[sides] @ [1, 1j], diagram.hub[sides[0]] @ [1, 1j]
    # The two rays of each sector, as complex numbers from the hub: to the polygon, and to the rim.
    angle = np.angle(normal)[:, None] + sectors.angle[own]
    far = normal[:, None] * (radius + sectors.height[own] + 1j * sectors.along[own]) - hub
    rim = np.where(sectors.inside[own], far, radius * np.exp(1j * angle) - hub)
    is_open = np.angle(far[:, 1] / far[:, 0]).sum() < 1.5 * math.pi
    count = len(own) + is_open

    def on_rays(values: Array) -> Array:
        """The larger of the values (sectors, 2) on the two sides of each ray."""
        largest = np.zeros(count, values.dtype)
        np.maximum.at(largest, (np.arange(len(own))[:, None] + [0, 1]) % count, values)
        return largest

    # The rows grow away from the rim: inward from the width of the sectors, outward from its size.
    # At least two lie inside, so that no patch that reaches the hub is divided.
    widths = np.abs(np.diff(rim)).repeat(2, axis=1)
    depths = _rows(on_rays(np.abs(rim)) / on_rays(widths), step, 2)[::-1]
    inner = np.arange(depths.size).reshape(depths.shape)
    inner[0] = 0
    heights = _rows(on_rays(np.abs(far - rim)) / np.abs(rim).max(), step, 1)
    outer = inner[-1] + count * np.arange(len(heights))[:, None]
    on_wall = on_rays(sectors.inside[own])
    outer[:, on_wall] = inner[-1, on_wall]

    matrix, within = grid(outer, heights, len(own)), grid(inner, depths, len(own))
    vertices, corners = map(np.concatenate, zip(matrix, within, strict=True))
    k = np.arange(len(vertices)) % len(own)
    layer = np.repeat([0, 1], [len(matrix[0]), len(within[0])])
    # Behind an arc, ξ is the angle. Behind a chord, t runs from the hub to the wall.
    round_, flat = (layer == 1) & ~chord[k], (layer == 1) & chord[k]
    corners[round_, :, 1] = angle[k[round_]][:, SQUARE[:, 1]]
    corners[flat, :, 0] = 1 - corners[flat, :, 0]
    patches = Fill(vertices, corners, layer, np.where(round_, -1, own[k]), np.zeros(len(k), bool))
    patches = Fill(*(values[(layer == 1) | ~chord[k]] for values in patches))

    # Where two circles touch on a wall, the sectors shrink toward the crossing already. A patch
    # that was divided there would no longer match the one in the other polygon.
    on_wall &= ~on_rays((sectors.opposite[own, None] >= 0).repeat(2, axis=1))
    on_wall[[0, -1]] |= is_open
    crossings = inner[-1, on_wall & on_rays(~chord[:, None].repeat(2, axis=1))]
    for crossing in crossings:
        for _ in range(math.ceil(-math.log(cusp) / (1.5 * step))):
            patches = _split(patches, crossing, math.exp(-1.5 * step))
    return patches._replace(at_crossing=np.any(np.isin(patches.vertices, crossings), axis=1))


def _rows(lengths: Array, step: float, fewest: int) -> Array:
    """``t`` (rows + 1, rays) on rays of these ``lengths``, in rows that grow from about 1."""
    span = np.maximum(np.log1p(lengths), 1e-9)
    t = np.expm1(np.linspace(0, 1, max(math.ceil(span.max() / step), fewest) + 1)[:, None] * span)
    return t / t[-1]


def _split(patches: Fill, vertex: int, share: float) -> Fill:
    """Cut off the ``share`` of each patch that is next to a ``vertex``.

    Only the sides that start there are divided, and every piece keeps the numbering of the sides.
    """
    around = (patches.vertices == vertex).any(axis=1)
    free = int(patches.vertices.max()) + 1
    added: dict[int, int] = {}  # by the far end of a divided side, or a negative key for a patch

    def new(key: int) -> int:
        return added.setdefault(key, free + len(added))

    rows, vertices, corners = [], [], []
    for row in np.flatnonzero(around).tolist():
        at = patches.vertices[row] == vertex
        turn = int((at & ~np.roll(at, 1)).argmax())
        _, b, c, d = np.roll(patches.vertices[row], -turn).tolist()
        if b == vertex:  # a wedge, whose first side has no length
            numbers, uv = [new(c), new(d)], [[1, share], [0, share]]
            pieces = [[0, 1, 4, 5], [5, 4, 2, 3]]
        else:
            numbers, uv = [new(b), new(-1 - row), new(d)], [[share, 0], [share, share], [0, share]]
            pieces = [[0, 4, 5, 6], [4, 1, 2, 5], [6, 5, 2, 3]]
        points = bilinear(np.vstack([SQUARE, uv])).T @ np.roll(patches.corners[row], -turn, axis=0)
        order = np.roll(pieces, turn, axis=1)
        rows += [row] * len(pieces)
        vertices.append(np.array([vertex, b, c, d, *numbers])[order])
        corners.append(points[order])
    return Fill(
        np.concatenate([patches.vertices[~around], *vertices]),
        np.concatenate([patches.corners[~around], *corners]),
        *(np.append(values[~around], values[rows]) for values in patches[2:]),
    )
