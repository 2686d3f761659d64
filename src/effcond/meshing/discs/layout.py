"""A cell of circles as a conforming set of curved patches.

The power diagram gives each fiber a polygon. Rays cut the matrix in it into sectors, which are
graded into the nips, and into rows; rings fill the fiber. The patches of a periodic cell tile the
plane, though together they have the outline of the polygons, not of the box.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from effcond.errors import ConvergenceError
from effcond.geometry.balls import TOUCHING, Balls
from effcond.geometry.blocks import equal_pairs
from effcond.geometry.cell import Cell
from effcond.meshing.discs import clipped, rings
from effcond.meshing.discs.patches import SQUARE, Patches, grid
from effcond.meshing.discs.power import Diagram, crossings, power_diagram
from effcond.meshing.discs.sectors import Sectors, Strips, cut
from effcond.support.types import Array

#: Neighboring patches differ in size by exp(STEP), about 3.
STEP = 1.1
#: Where circles touch, the size of the smallest patches, in radii.
CUSP = 1e-3
#: A side farther than this from its neighbor or its wall, over the cell's size, is a crack.
_CRACK = 1e-9


@dataclass(frozen=True, eq=False)
class Layout:
    """The patches of a cell and how they meet. Side k of patch m has the number 4 m + k."""

    cell: Cell
    patches: Patches
    #: (m,): the index into ``cell.phases``, the fiber whose polygon holds the patch, and the layer:
    #: 0 in the matrix, then 1, 2, … inward.
    phase: Array
    fiber: Array
    layer: Array
    #: (m,): the side of the power diagram that a patch of matrix faces; -1 in a fiber.
    facing: Array
    #: (m, 4): sides of no length, in triangles and where circles touch.
    collapsed: Array
    #: (m,): whether a corner lies where a wall crosses a circle off its center.
    at_crossing: Array
    #: (n, 2): the other sides that meet. The two of a pair run in opposite directions.
    pairs: Array
    #: (n, 2): the periods from the second side of each pair to the first.
    shift: Array

    def points(self, uv: Array) -> Array:
        """The images (m, q, 2) in every patch of the points ``uv`` (q, 2) of the unit square."""
        return self.patches.points(uv)

    @cached_property
    def walls(self) -> Array:
        """(m, 4): the wall of each side, as 0 and 1 at the ends of x and 2 and 3 of y; else -1.

        For a cell that is not periodic. It checks that all other sides meet.
        """
        free = ~self.collapsed
        free.flat[self.pairs] = False
        middles = self.points((SQUARE + np.roll(SQUARE, -1, axis=0)) / 2)
        (x, y), (width, height) = middles[free].T, self.cell.size
        distances = np.abs([x, width - x, y, height - y])
        apart = np.abs(np.diff(middles.reshape(-1, 2)[self.pairs], axis=1))
        if np.append(apart, distances.min(axis=0)).max() > _CRACK * max(width, height):
            raise ConvergenceError("The mesh of this cell has a crack. Try method='fem'.")
        walls = np.full(free.shape, -1)
        walls[free] = distances.argmin(axis=0)
        return walls


def objection(cell: Cell, *, clipping: bool = False) -> str | None:
    """Why the cell cannot be laid out, or None.

    With ``clipping``, walls may cut a fiber that has no coat anywhere, and not only in halves.
    """
    balls = Balls.of(cell)
    if cell.dim != 2 or balls is None or not len((within := _balls_within(cell)).radii):
        return "it needs a 2-D cell of circles"
    for i in np.flatnonzero(_clipped(within)):
        if not clipping or len(within.layers[i]) > 1:
            coat = " has a coat and" if clipping else ""
            return f"inclusions[{within.shapes[i]}]{coat} crosses a wall, off its center"
    if clipping and not cell.periodic:
        centers, radii = within.centers, within.radii[:, None]
        for i, _ in np.argwhere((centers < radii) & (within.size - centers < radii)):
            return f"inclusions[{within.shapes[i]}] reaches past two opposite walls"
    return within.overlap()


def fibers(cell: Cell) -> tuple[Balls, Diagram]:
    """The fibers of a cell that raises no `objection`, and their power diagram."""
    balls = _balls_within(cell)
    return balls, power_diagram(balls.centers, balls.radii, balls.size, balls.periodic)


def layout(
    cell: Cell,
    step: float = STEP,
    *,
    cusp: float = CUSP,
    strips: Strips | None = None,
    diagram: Diagram | None = None,
) -> Layout:
    """Lay out a cell that raises no `objection`.

    Parameters
    ----------
    step
        The logarithm of the ratio of neighboring sizes. All patches shrink in proportion to it.
    cusp
        The size, in radii, of the smallest patches where circles touch or cross a wall.
    strips
        Strips through nips, for the patches to follow.
    diagram
        The cell's power diagram, if it is at hand.
    """
    balls = _balls_within(cell)
    diagram = diagram or fibers(cell)[1]
    is_clipped = _clipped(balls)
    singular = clipped.crossings_by_side(balls, diagram, is_clipped, cusp)
    sectors = cut(diagram, balls.radii, step, cusp, strips, singular)
    owner = diagram.fiber[sectors.side]
    starts = np.searchsorted(owner, np.arange(len(balls.radii) + 1))

    parts, count = [], 0
    for i, layers in enumerate(balls.layers):
        own, radii = np.arange(starts[i], starts[i + 1]), [radius for radius, _ in layers]
        if is_clipped[i]:
            part = clipped.fill(diagram, sectors, own, radii[0], step, cusp)
        else:
            part = _fill(diagram, sectors, own, radii, step, strips)
        phases = np.array([cell.phases.index(cell.background), *(phase for _, phase in layers)])
        part = part._replace(vertices=part.vertices + count)
        parts.append((*part, np.full(len(part.layer), i), phases[part.layer]))
        count = part.vertices.max() + 1
    vertices, corners, layer, sector, at_crossing, fiber, phase = map(
        np.concatenate, zip(*parts, strict=True)
    )

    # In a fiber the segment is the hub, and ξ is the angle itself.
    inside, radius = sector[:, None] < 0, balls.radii[fiber]
    center, hub = balls.centers[fiber], diagram.hub[sectors.side[starts[fiber]]]
    normal = np.where(inside, [1.0, 0.0], diagram.normal[sectors.side[sector]])
    angle = np.where(inside, [0.0, 1.0], sectors.angle[sector])
    height = np.where(inside, hub[:, :1] - radius[:, None], sectors.height[sector])
    along = np.where(inside, hub[:, 1:], sectors.along[sector])
    # Behind a chord the arc is the hub, and the segment is on the wall.
    flat = (sector >= 0) & (layer > 0)
    in_frame = (hub[flat] @ [[1], [1j]]) / (normal[flat] @ [[1], [1j]])
    height[flat] += radius[flat, None] - in_frame.real
    along[flat] -= in_frame.imag
    center[flat] += hub[flat]
    radius[flat] = 0
    patches = Patches(corners, center, radius, normal, angle, height, along)

    collapsed = vertices == np.roll(vertices, -1, axis=1)
    on_ray = (corners[..., 1] == SQUARE[:, 1]).reshape(-1, 2, 2).all(axis=2)
    collapsed[:, [0, 2]] |= on_ray & (height == 0) & (along == 0)

    # The outermost patch of each sector meets that of its opposite.
    outermost = np.flatnonzero((layer == 0) & (corners[:, 1:3, 0] == 1).all(axis=1))
    rim = np.zeros(len(owner), np.intp)
    rim[sector[outermost]] = 4 * outermost + 1
    first = np.flatnonzero(sectors.opposite > np.arange(len(rim)))
    within = _shared_sides(vertices, collapsed)
    pairs = np.concatenate([np.column_stack([rim[first], rim[sectors.opposite[first]]]), within])
    shift = np.concatenate([diagram.shift[sectors.side[first]], np.zeros_like(within)])
    facing = np.where(layer > 0, -1, sectors.side[sector])
    return Layout(cell, patches, phase, fiber, layer, facing, collapsed, at_crossing, pairs, shift)


def _balls_within(cell: Cell) -> Balls:
    """The fibers of a cell of circles, less those that lie beyond its walls."""
    balls = Balls.of(cell)
    assert balls is not None
    beyond = np.hypot(*(balls.centers - np.clip(balls.centers, 0, balls.size)).T)
    keep = np.flatnonzero(beyond < balls.radii * (1 - TOUCHING))
    if len(keep) == len(beyond):
        return balls
    layers, numbers = tuple(balls.layers[i] for i in keep), tuple(balls.numbers[i] for i in keep)
    return Balls(
        balls.size, balls.periodic, balls.centers[keep], balls.radii[keep], layers, numbers
    )


def _clipped(balls: Balls) -> Array:
    """Whether a wall crosses each fiber off its center."""
    crossed = np.any(crossings(balls.centers, balls.radii, balls.size), axis=1)
    return crossed & (not balls.periodic)


def _fill(
    diagram: Diagram,
    sectors: Sectors,
    own: Array,
    radii: list[float],
    step: float,
    strips: Strips | None,
) -> clipped.Fill:
    """The patches in the polygon of a fiber that is whole, or cut through its center."""
    normal = diagram.normal[sectors.side[own[0]]]
    sweeps = np.append(0, np.cumsum(np.diff(sectors.angle[own])))
    rays = len(own) + (sweeps[-1] < 1.5 * math.pi)  # an open fan has one more
    angles = math.atan2(normal[1], normal[0]) + sectors.angle[own[0], 0] + sweeps[:rays]
    inner, corners, layer = rings.fill(angles, radii, step)
    rows = _rows(sectors, own, radii[0], step, strips)[:, :rays]
    numbers = np.arange(rows.size).reshape(rows.shape)
    numbers[1:] += inner.max() + 1 - rays
    outer, outer_corners = grid(numbers, rows, len(own))
    return clipped.Fill(
        np.concatenate([outer, inner]),
        np.concatenate([outer_corners, corners]),
        np.append(np.zeros(len(outer), np.intp), layer + 1),
        np.append(np.tile(own, len(rows) - 1), np.full(len(inner), -1)),
        np.zeros(len(outer) + len(inner), bool),
    )


def _rows(sectors: Sectors, own: Array, radius: float, step: float, strips: Strips | None) -> Array:
    """``t`` (rows + 1, rays) on the rays of a fiber, geometric in the distance from its center."""
    height, along = (np.append(a[own, 0], a[own[-1], 1]) for a in (sectors.height, sectors.along))
    span = np.maximum(np.log(np.hypot(radius + height, along) / radius), 1e-9)
    shares = np.linspace(0, 1, math.ceil(span.max() / step) + 1)
    if strips and strips.half_widths:
        # The corners of a strip are singular points on the circle, so the rows shrink toward it.
        edge = np.array([strips.half_widths.get(side, 0) for side in sectors.side[own].tolist()])
        corner = (edge > 0) & (np.abs(sectors.along[own, 0]) == edge)
        ratio = (shares[1] * span[:-1] * radius)[corner] / (2 * strips.finest * edge[corner])
        extra = math.ceil(math.log(ratio.max(initial=1)) / step)
        shares = np.insert(shares, 1, shares[1] * np.exp(-step * np.arange(extra, 0, -1)))
    t = np.expm1(shares[:, None] * span) / np.expm1(span)
    t[-1] = 1
    return t


def _shared_sides(vertices: Array, collapsed: Array) -> Array:
    """The pairs of sides with the same two vertices."""
    ahead = np.roll(vertices, -1, axis=1)
    keys = np.minimum(vertices, ahead) * np.int64(vertices.max() + 1) + np.maximum(vertices, ahead)
    sides = np.flatnonzero(~collapsed)
    return sides[np.column_stack(equal_pairs(keys.ravel()[sides]))]
