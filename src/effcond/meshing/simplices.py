"""Meshes of curved triangles or tetrahedra that can be refined without limit.

A simplex holds its own shape, measured from its first vertex, so one that is 1e-50 of the cell
across is known as precisely as a large one. Vertices have numbers only; periodic copies of a
vertex have the same number, and differ in their `shift`.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cache, cached_property

import numpy as np

from effcond.geometry.blocks import cofactors, equal_pairs
from effcond.geometry.reference import modes
from effcond.geometry.reference.quadrature import product_rule
from effcond.geometry.reference.subdivision import reference_simplices
from effcond.meshing.patches import Patches, merge
from effcond.support.types import Array

_SHIFT_CODES = np.array([1, 16, 256])
_MODE_DECAY = 0.1  # the first mode that a curved side lacks is taken as this share of its highest


@dataclass(frozen=True, eq=False)
class Simplices:
    """Curved simplices; every array has one row for each. Their vertices are in rising order."""

    degree: int  # of the shapes
    vertices: Array  # (m, dim + 1)
    shift: Array  # (m, dim + 1, dim), whole periods from the vertex with that number
    walls: Array  # (m, dim + 1, dim), -1 or 1 on the low or high wall of a cell with walls
    origin: Array  # (m, dim), the place of the first vertex
    shape: Array  # (m, n, dim), coefficients of the modes that give the place from `origin`
    phase: Array  # (m,)
    defect: Array  # (m,), how far the shape strays from the true one, over its height
    due: Array  # (m,), how many more times it is to be halved
    material: Array  # (m,), for resistances; phases that differ only in orientation share one

    def __len__(self) -> int:
        return len(self.phase)

    def __getitem__(self, which: Array) -> Simplices:
        return Simplices(self.degree, **{name: rows[which] for name, rows in self.rows().items()})

    @property
    def dim(self) -> int:
        return self.origin.shape[1]

    def rows(self) -> dict[str, Array]:
        """The arrays by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    def identify(self, count: int) -> Array:
        """Number the edges (`count` = 2) or facets (dim), with periodic copies alike: (m, k)."""
        local = np.array(modes.parts(self.dim, count))
        shift = (self.shift @ _SHIFT_CODES[: self.dim])[:, local]
        vertices = self.vertices[:, local].astype(np.int64)
        codes = (vertices << 13) + shift - shift[..., :1] + (1 << 12)
        number = vertices[..., 0]
        for column in range(1, count):
            keys = (number << 38) + codes[..., column]
            number = np.unique(keys.ravel(), return_inverse=True)[1].reshape(keys.shape)
        return number

    @cached_property
    def neighbors(self) -> tuple[Array, Array]:
        """The two sides of every inner facet: simplices (k, 2), and their local facets (k, 2)."""
        pairs = equal_pairs(self.identify(self.dim).ravel())
        return np.divmod(np.column_stack(pairs), self.dim + 1)

    @cached_property
    def ridges(self) -> Array:
        """Which vertices (2-D) or edges (3-D) of each simplex lie where outlines kink, fork or end.

        The outlines are the interfaces, and the facets with no neighbor.
        """
        dim, (sides, facets) = self.dim, self.neighbors
        alike = self.phase[sides[:, 0]] == self.phase[sides[:, 1]]
        outline = np.ones((len(self), dim + 1), dtype=bool)
        outline[sides[:, 0], facets[:, 0]] = outline[sides[alike, 1], facets[alike, 1]] = False
        number, corners = self.identify(dim - 1), np.eye(dim + 1)[:, 1:]
        pull, count = np.zeros((number.max() + 1, dim)), np.zeros(number.max() + 1)
        for facet, has in zip(modes.parts(dim, dim), outline.T, strict=True):
            for away in facet:
                ridge = tuple(vertex for vertex in facet if vertex != away)
                middle = corners[list(ridge)].mean(axis=0)
                jacobian = modes.gradients(middle[None], self.degree)[0] @ self.shape[has]
                # The direction into the facet, square to the ridge. A smooth outline's two cancel.
                inward = _unit((corners[away] - middle) @ jacobian)
                for vertex in ridge[1:]:
                    along = _unit((corners[vertex] - middle) @ jacobian)
                    inward = _unit(inward - along * (along * inward).sum(axis=1, keepdims=True))
                which = number[has, modes.parts(dim, dim - 1).index(ridge)]
                np.add.at(pull, which, inward)
                np.add.at(count, which, 1)
        return ((np.linalg.norm(pull, axis=1) > (1e-3 if dim == 2 else 0.1)) | (count > 2))[number]


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def simplices(patches: Patches, size: Array, periodic: bool, degree: int) -> Simplices:
    """Cut the patches of a cell into simplices, with shapes of the given degree.

    Lengths come out in units of the longest side of the cell.
    """
    dim, unit, distance = len(size), size.max(), patches.resolution()
    degree = degree if patches.curved else 1
    pieces = reference_simplices(patches.kind)  # (k, dim + 1, dim)
    nodes = modes.barycentric(modes.lattice(dim, degree)) @ pieces
    places = patches.place(np.concatenate([pieces, nodes], axis=1).reshape(-1, dim))
    places = places.reshape(len(places) * len(pieces), -1, dim)
    corners, places = places[:, : dim + 1], places[:, dim + 1 :]

    points = corners.reshape(-1, dim)
    first, number = merge(points, distance, size if periodic else None)
    vertices = number.reshape(-1, dim + 1).astype(np.int64)
    shift = np.rint((corners - points[first][vertices]) / size).astype(np.int8)
    walls = (corners > size - distance).astype(np.int8) - (corners < distance)
    order = np.argsort((vertices << 13) + shift @ _SHIFT_CODES[:dim], axis=1)
    row = np.arange(len(order))[:, None]

    origin = corners[row, order][:, 0]
    shape = modes.interpolation(dim, degree) @ ((places - origin[:, None]) / unit)
    for turn in np.unique(order, axis=0):
        same = (order == turn).all(axis=1)
        shape[same] = modes.restriction(dim, degree, tuple(zip(turn.tolist()))) @ shape[same]
    mesh = Simplices(
        degree,
        vertices[row, order],
        shift[row, order],
        walls[row, order] * (not periodic),
        origin / unit,
        shape,
        np.repeat(patches.phase, len(pieces)),
        np.repeat(np.broadcast_to(patches.defect, patches.phase.shape), len(pieces)),
        np.zeros(len(order), dtype=int),
        np.repeat(patches.phase, len(pieces)),
    )
    if degree > 2:
        _add_truncation(mesh)
    return mesh


def adjugates(shape: Array, slopes: Array) -> tuple[Array, Array]:
    """The determinants (m, q) of the maps where the modes have these `slopes` (q, dim, n).

    Returns first the adjugates of the Jacobians, (space axis, reference axis, m, q).
    """
    columns = (slopes.reshape(-1, slopes.shape[2]) @ shape).reshape(
        len(shape), *slopes.shape[:2], shape.shape[2]
    )
    jacobian = np.ascontiguousarray(columns.transpose(3, 2, 0, 1))
    adjugate = cofactors(jacobian)
    return adjugate, (jacobian[0] * adjugate[0]).sum(axis=0)


def volumes(mesh: Simplices) -> Array:
    """The area or volume of each simplex."""
    slopes, weights = volume_rule(mesh.dim, mesh.degree)
    return abs(adjugates(mesh.shape, slopes)[1] @ weights)


@cache
def volume_rule(dim: int, degree: int) -> tuple[Array, Array]:
    """The slopes of the modes at integration points, and the weights of those points."""
    xi, weights = product_rule((dim,), 2 * degree - 2 if dim == 2 else degree + 1)
    return modes.gradients(xi, degree), weights


def _add_truncation(mesh: Simplices) -> None:
    """Add to `defect` the modes that an interface lacks, estimated from its highest one."""
    dim, (sides, facets) = mesh.dim, mesh.neighbors
    interface = mesh.phase[sides[:, 0]] != mesh.phase[sides[:, 1]]
    sides, facets = sides[interface].ravel(), facets[interface].ravel()
    local = modes.on_parts(dim, mesh.degree, dim)
    highest = local[facets, len(modes.labels(dim - 1, mesh.degree - 1)) :]
    missing = _MODE_DECAY * np.linalg.norm(mesh.shape[sides[:, None], highest], axis=-1).max(axis=1)
    # The gradient of a barycentric coordinate is one over the height of its vertex.
    middle = np.average(volume_rule(dim, mesh.degree)[0], axis=0)
    slopes = np.linalg.inv(middle @ mesh.shape[sides]) @ middle[:, : dim + 1]
    steepness = np.linalg.norm(slopes[np.arange(len(sides)), :, dim - facets], axis=-1)
    # The omitted modes oscillate about the true shape, so they barely change a thin simplex's
    # height.
    widths = np.abs(mesh.shape[sides, : dim + 1]).max(axis=(1, 2))
    np.add.at(mesh.defect, sides, np.minimum(2 * missing / widths + (missing * steepness) ** 2, 1))
