"""Plane sections of grids and meshes. In 2-D the section is the whole."""

import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from effcond.geometry.reference.nodal import ELEMENTS
from effcond.support import checks, units
from effcond.support.types import Array

# The edges of a tetrahedron that a plane cuts, as triangles, by how many vertices lie below it.
CUTS = (
    (1, ((0, 1), (0, 2), (0, 3))),
    (2, ((0, 2), (0, 3), (1, 3))),
    (2, ((0, 2), (1, 3), (1, 2))),
    (3, ((0, 3), (1, 3), (2, 3))),
)


@dataclass(frozen=True)
class Plane:
    """Where a picture cuts its subject."""

    shown: tuple[int, int]  # the axes of the picture
    normal: int | None  # None in 2-D
    at: float
    asked: float = 0.0  # ``at`` as given, before it was nudged off the faces of cells

    @staticmethod
    def through(low: Any, high: Any, normal: int | str, at: float | None) -> "Plane":
        """The plane that the user asked for, by default through the middle of a box."""
        if len(low) == 2:
            return Plane((0, 1), None, 0.0)
        axis = checks.axis_index("normal", normal, 3)
        a, b = float(low[axis]), float(high[axis])
        middle = (a + b) / 2
        at = middle if at is None else checks.number("at", at, units.LENGTH, at_least=a, at_most=b)
        # Step off the faces of cells, on which a cut is ambiguous.
        step = 1e-7 * (b - a) * (1 if at <= middle else -1)
        return Plane(((1, 2), (0, 2), (0, 1))[axis], axis, at + step, at)

    def of(self, array: Array, axes: tuple[Array, ...]) -> Array:
        """The nearest layer of an array on a grid."""
        if self.normal is None:
            return array
        return array.take(np.abs(axes[self.normal] - self.at).argmin(), axis=self.normal)

    def project(self, vector: Any) -> Array:
        """The components in the plane."""
        return np.asarray(vector)[..., list(self.shown)]


@dataclass(frozen=True, eq=False)
class Triangles:
    """A section of a mesh in triangles small enough to follow its curves."""

    points: Array  # (n, 2)
    values: Array  # (n, k)
    corners: Array  # (m, 3)
    cell: Array  # (m,): the mesh's cell that each came from

    def borders(self, group: Array) -> Array:
        """The edges, (e, 2, 2), around each set of triangles that share a ``group``."""
        edges = np.sort(self.corners[:, [[0, 1], [1, 2], [2, 0]]], axis=2).reshape(-1, 2)
        rows = np.column_stack([edges, np.repeat(group, 3)])
        rows, counts = np.unique(rows, axis=0, return_counts=True)
        return self.points[rows[counts == 1, :2]]


def triangles(
    points: Array, cells: Iterable[tuple[str, Array]], values: Array, plane: Plane
) -> Triangles:
    """Cut a mesh that has ``values`` (nodes, k). Cells with a NaN among them are left out."""
    nodal = np.column_stack([points, values])
    pieces, origins, first = [], [], 0
    for kind, nodes in cells:
        wanted = np.isfinite(nodal).all(axis=1)[nodes].all(axis=1)
        if plane.normal is not None:
            level = points[nodes, plane.normal] - plane.at
            bulge = 0.2 * np.ptp(level, axis=1) * (ELEMENTS[kind].order - 1)
            wanted &= (level.min(axis=1) <= bulge) & (level.max(axis=1) >= -bulge)
        numbers = np.flatnonzero(wanted)
        fine = 4 if len(numbers) < 20_000 / 8 ** (points.shape[1] - 2) else 2
        shape, simplices = _lattice(kind, 1 if ELEMENTS[kind].order == 1 else fine)
        vertices = (shape @ nodal[nodes[numbers]])[:, simplices]
        vertices = vertices.reshape(-1, *vertices.shape[2:])  # (simplices, dim + 1, dim + k)
        origin = first + np.repeat(numbers, len(simplices))
        if plane.normal is not None:
            vertices, source = _cut(vertices, vertices[..., plane.normal] - plane.at)
            origin = origin[source]
        pieces.append(vertices)
        origins.append(origin)
        first += len(nodes)
    return _joined(np.concatenate(pieces), np.concatenate(origins), points.shape[1], plane)


@functools.cache
def _lattice(kind: str, divisions: int) -> tuple[Array, Array]:
    """An element's shape functions on a lattice, and the simplices that join the lattice."""
    element = ELEMENTS[kind]
    xi = np.array(list(itertools.product(np.linspace(0, 1, divisions + 1), repeat=element.dim)))
    xi = xi[element.outside(xi) < 1e-9]
    # A shear breaks the lattice's ties the same way in every little cell, so no simplex is flat.
    sheared = xi + 0.01 * xi.sum(axis=1, keepdims=True)
    simplices = Delaunay(sheared).simplices
    sizes = np.abs(np.linalg.det(xi[simplices[:, 1:]] - xi[simplices[:, :1]]))
    return element.shape(xi), simplices[sizes > 1e-9]


def _cut(tetrahedra: Array, level: Array) -> tuple[Array, Array]:
    """The triangles in which ``level = 0`` cuts tetrahedra, and the tetrahedron of each."""
    order = np.argsort(level, axis=1)
    level = np.take_along_axis(level, order, axis=1)
    tetrahedra = np.take_along_axis(tetrahedra, order[..., None], axis=1)
    found, sources = [], []
    for below, edges in CUTS:
        cut = np.flatnonzero((level < 0).sum(axis=1) == below)[:, None]
        a, b = np.transpose(edges)
        share = (level[cut, a] / (level[cut, a] - level[cut, b]))[..., None]
        found.append((1 - share) * tetrahedra[cut, a] + share * tetrahedra[cut, b])
        sources.append(cut[:, 0])
    return np.concatenate(found), np.concatenate(sources)


def _joined(vertices: Array, cell: Array, dim: int, plane: Plane) -> Triangles:
    """Merge the vertices that agree in place and in value: a field may jump at an interface."""
    rows = vertices.reshape(-1, vertices.shape[-1])
    keys = np.column_stack([plane.project(rows[:, :dim]), rows[:, dim:]])
    if len(keys):
        spans = np.ptp(keys, axis=0)
        spans[3:] = np.abs(keys[:, 3:]).max(initial=0)  # a uniform flux spans only its noise
        # The odd factor keeps round coordinates off the borders of the bins.
        keys = np.rint((keys - keys.min(axis=0)) / (spans + 1e-300) * 314159.27)
    _, first, number = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    corners = number.reshape(-1, 3)
    whole = (corners != np.roll(corners, 1, axis=1)).all(axis=1)
    rows = rows[first]
    return Triangles(plane.project(rows[:, :dim]), rows[:, dim:], corners[whole], cell[whole])
