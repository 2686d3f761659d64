"""A layout as true quadrilaterals, and as a mesh of 8-node elements."""

import math
from dataclasses import dataclass

import numpy as np

from effcond.geometry.cell import Cell
from effcond.geometry.mesh import Mesh
from effcond.geometry.mesh_builders import grid
from effcond.meshing.discs.gluing import glue
from effcond.meshing.discs.layout import Layout, layout
from effcond.meshing.discs.patches import SQUARE, bilinear
from effcond.support import memory
from effcond.support.types import Array

#: The nodes of an 8-node quadrilateral.
NODES = np.concatenate([SQUARE, (SQUARE + np.roll(SQUARE, -1, axis=0)) / 2])


@dataclass(frozen=True, eq=False)
class Quadrilaterals:
    """Counter-clockwise quadrilaterals that divide the patches of a layout; one row each.

    Nodes that are a period apart keep separate numbers. Where circles touch, the nodes of one side
    of a quadrilateral are all the same.
    """

    layout: Layout
    #: (m,): the patch that holds the quadrilateral.
    patch: Array
    #: (m, 4, 4): each corner as a mean of the patch's corners.
    weights: Array
    #: (m, 8): the numbers of the nodes, corners first.
    nodes: Array

    @property
    def corners(self) -> Array:
        """(m, 4): the numbers of the corner nodes."""
        return self.nodes[:, :4]

    @property
    def phase(self) -> Array:
        """(m,): the index into the cell's phases."""
        return self.layout.phase[self.patch]

    def points(self, uv: Array) -> Array:
        """The images (m, q, 2) of the points ``uv`` (q, 2) of the unit square, on exact circles."""
        patches = self.layout.patches[self.patch]
        shares = bilinear(uv).T @ self.weights
        t, xi = patches.corners.transpose(2, 0, 1)
        # In the matrix the rows are spaced by the logarithm of the distance from the center, all
        # along. Else a row's edge would bulge like a hairpin in a long thin sector.
        radius, matrix = patches.radius[:, None], self.layout.layer[self.patch, None] == 0
        ends = np.hypot(radius + patches.height, patches.along) / radius - 1
        stretch = np.where(matrix, np.maximum(ends[:, SQUARE[:, 1]], 1e-17), 1e-17)
        row = np.log1p(t * stretch) / np.log1p(stretch)
        row, xi, stretch = (shares @ np.stack([row, xi, stretch], axis=2)).transpose(2, 0, 1)
        x = patches.at(np.expm1(row * np.log1p(stretch)) / stretch, xi)

        # Polar coordinates are singular at a fiber's center. This map of the sectors there is
        # smooth, and agrees with them on the arc and on both rays.
        hub = (self.layout.layer[self.patch] > 0) & (patches.corners[:, 0, 0] == 1)
        center, sweep = patches.center[hub, None], np.diff(patches.corners[hub, 1:3, 1]) / math.pi
        rays, ends = patches[hub].points(SQUARE[1:3]) - center, shares[hub, :, 1:3]
        bulge = np.sinc((1 - ends[..., ::-1]) * sweep[..., None]) / np.sinc(sweep[..., None])
        x[hub] = center + (ends * bulge) @ rays
        return x

    def mesh(self) -> Mesh:
        """The mesh of curved 8-node quadrilaterals. Unless periodic, it has named sides."""
        cell = self.layout.cell
        points = np.empty((self.nodes.max() + 1, 2))
        points[self.nodes] = self.points(NODES)
        walls = {}
        for axis, length in enumerate(() if cell.periodic else cell.size):
            for end, wall in (("min", 0.0), ("max", length)):
                depth = points[:, axis] if end == "min" else length - points[:, axis]
                walls["xy"[axis] + end] = on_wall = np.flatnonzero(depth < 4e-15 * max(cell.size))
                points[on_wall, axis] = wall
        return Mesh(
            points,
            [("quad8", self.nodes, self.phase)],
            cell.phases,
            boundaries=walls,
            period=cell.size if cell.periodic else None,
            size_stated=cell.size_stated,
            check=False,
        )


def quadrilaterals(layout: Layout, divisions: int = 1) -> Quadrilaterals:
    """Cut each patch into one quadrilateral a corner, and those into ``divisions`` squared."""
    count = 4 * len(layout.patches) * divisions**2
    memory.reserve(2500.0 * count, f"A mesh of {count:.3g} cells", "Choose a larger mesh_size.")
    triangle = layout.collapsed[:, 3]
    on_sides: Array = np.zeros((len(triangle), 4, 4 * divisions + 1), np.intp)
    parts, total = [], 0
    for corners, which in ((4, np.flatnonzero(~triangle)), (3, np.flatnonzero(triangle))):
        shares, cells, sides = _template(corners, divisions)
        first = total + len(shares) * np.arange(len(which))[:, None, None]
        on_sides[which, :corners] = first + sides
        weights = np.tile(shares[cells[:, :4]], (len(which), 1, 1))
        parts.append((np.repeat(which, len(cells)), weights, (first + cells).reshape(-1, 8)))
        total += len(shares) * len(which)
    patch, weights, nodes = map(np.concatenate, zip(*parts, strict=True))

    on_sides = on_sides.reshape(-1, on_sides.shape[2])
    pinched = on_sides[(layout.collapsed & ~triangle[:, None]).ravel()]
    left = np.append(on_sides[layout.pairs[:, 0]], pinched[:, 1:])
    right = np.append(on_sides[layout.pairs[:, 1], ::-1], pinched[:, :-1])
    shift = np.zeros((len(left), 2), np.intp)
    shift[: len(layout.pairs) * on_sides.shape[1]] = np.repeat(layout.shift, on_sides.shape[1], 0)
    labels, offsets, _ = glue(total, left, right, shift)
    offsets -= offsets.min()
    keys = np.ravel_multi_index((labels, *offsets.T), (total, *offsets.max(axis=0) + 1))
    return Quadrilaterals(layout, patch, weights, np.unique(keys, return_inverse=True)[1][nodes])


def mesh_of_circles(cell: Cell, mesh_size: float | None = None) -> Mesh:
    """Mesh a cell that raises no `layout.objection`, with no side longer than ``mesh_size``.

    >>> import effcond as ec
    >>> mesh = mesh_of_circles(ec.square_array(0.5))
    >>> round(mesh.volume_fractions["inclusion"], 5)
    0.5
    """
    if mesh_size is None:
        return quadrilaterals(layout(cell), 2).mesh()
    coarse = layout(cell)
    return quadrilaterals(coarse, divisions_for(coarse, mesh_size)).mesh()


def divisions_for(layout: Layout, mesh_size: float) -> int:
    """The divisions that leave no side of a quadrilateral longer than ``mesh_size``."""
    x = quadrilaterals(layout).points(NODES)
    halves = np.stack([x[:, 4:] - x[:, :4], x[:, 4:] - np.roll(x[:, :4], -1, axis=1)])
    # A fifth more, since the maps do not stretch evenly.
    return math.ceil(min(1.2 * 2 * np.linalg.norm(halves, axis=3).max() / mesh_size, 1e9))


def _template(corners: int, divisions: int) -> tuple[Array, Array, Array]:
    """A divided patch: its nodes (n, 4) as means of its corners, its cells, and its sides."""
    vertex = np.eye(4)[:corners]
    ahead, behind = (vertex + np.roll(vertex, -1, 0)) / 2, (vertex + np.roll(vertex, 1, 0)) / 2
    kites = np.stack([vertex, ahead, np.broadcast_to(vertex.mean(axis=0), ahead.shape), behind], 1)
    uv, cells = grid((divisions, divisions), "quad8")
    shares = (bilinear(uv).T @ kites).reshape(-1, 4)
    whole = np.rint(shares * 48 * divisions**2).astype(np.intp)  # each share is such a fraction
    _, first, number = np.unique(whole, axis=0, return_index=True, return_inverse=True)
    shares, whole = shares[first], whole[first]
    cells = number.reshape(corners, -1)[:, cells].reshape(-1, 8)
    sides = []
    for start in range(corners):
        end = (start + 1) % corners
        nodes = np.flatnonzero(whole[:, start] + whole[:, end] == 48 * divisions**2)
        sides.append(nodes[np.argsort(whole[nodes, end])])
    return shares, cells, np.array(sides)
