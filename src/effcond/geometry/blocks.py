"""Cells of one kind: their map from the reference cell, and the facets between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from effcond.geometry.reference.nodal import ELEMENTS, Element
from effcond.support.types import Array

_CHUNK = 20_000  # integration points at a time, whose temporaries fit the processor's cache


@dataclass(frozen=True, eq=False)
class Block:
    """Cells, or facets, of one kind."""

    kind: str
    nodes: Array  # (m, n), in meshio's order
    region: Array  # (m,), indices into the mesh's phases

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, cells: slice | Array) -> Block:
        return Block(self.kind, self.nodes[cells], self.region[cells])

    @property
    def element(self) -> Element:
        return ELEMENTS[self.kind]

    def chunks(self, points_per_cell: int) -> Iterator[slice]:
        """Runs of cells, each small enough to work on at once."""
        step = max(1, _CHUNK // points_per_cell)
        return (slice(i, min(i + step, len(self))) for i in range(0, len(self), step))


def jacobians(points: Array, nodes: Array, gradient: Array) -> Array:
    """dx_i/dξ_a as (i, a, cell, point), from the shape gradients (point, node, a)."""
    # Subtracting the first node avoids cancellation in a small cell far from the origin.
    x = np.ascontiguousarray(points.take(nodes, axis=0).transpose(2, 0, 1))
    return (x - x[..., :1])[:, None] @ np.ascontiguousarray(gradient.T)


def cofactors(jacobian: Array) -> Array:
    """det J · dξ_a/dx_i as (i, a, ...), for square Jacobians (i, a, ...)."""
    j = jacobian
    if len(j) == 2:
        return np.array([[j[1, 1], -j[1, 0]], [-j[0, 1], j[0, 0]]])
    pairs = ((1, 2), (2, 0), (0, 1))
    return np.array([[j[i, a] * j[k, b] - j[i, b] * j[k, a] for a, b in pairs] for i, k in pairs])


def measures(jacobian: Array) -> Array:
    """det J for cells, with its sign; the stretch of length or area for facets."""
    j = jacobian
    if j.shape[1] == 1:
        return np.sqrt((j[:, 0] ** 2).sum(axis=0))
    if len(j) == 2:
        return j[0, 0] * j[1, 1] - j[0, 1] * j[1, 0]
    normal = np.array([j[i, 0] * j[k, 1] - j[k, 0] * j[i, 1] for i, k in ((1, 2), (2, 0), (0, 1))])
    if j.shape[1] == 2:
        return np.sqrt((normal**2).sum(axis=0))
    return (normal * j[:, 2]).sum(axis=0)


def volumes(points: Array, block: Block) -> Array:
    """The length, area or volume of each cell."""
    xi, weights = block.element.quadrature()
    gradient = block.element.gradient(xi)
    result = np.empty(len(block))
    for cells in block.chunks(len(xi)):
        result[cells] = np.abs(measures(jacobians(points, block.nodes[cells], gradient))) @ weights
    return result


def normals(points: Array, corners: Array) -> Array:
    """Normals (m, dim) of facets with these corners, as long as the facets are large."""
    x = [points[column] for column in corners.T]
    if len(x) == 2:
        return (x[1] - x[0])[:, ::-1] * [1, -1]
    return np.cross(x[2] - x[0], x[-1] - x[1]) / 2


def equal_pairs(labels: Array) -> tuple[Array, Array]:
    """The two places of each label that occurs twice."""
    order = np.argsort(labels, kind="stable")
    same = np.flatnonzero(np.diff(labels[order]) == 0)
    return order[same], order[same + 1]


def row_labels(rows: Array) -> Array:
    """Labels 0, 1, ... for the rows of an array of integers from -1 up; equal rows share one."""
    labels = np.zeros(len(rows), dtype=np.int64)
    base = int(rows.max(initial=0)) + 2
    for column in rows.T:
        if (int(labels.max(initial=0)) + 1) * base >= 2**63:
            labels = np.unique(labels, return_inverse=True)[1].astype(np.int64)
        labels = labels * base + (column + 1)
    return np.unique(labels, return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class Facets:
    """The facets of one kind, once for each cell that has them."""

    block: Block  # with the region of that cell
    cell: Array  # (m,), counted through all blocks
    slots: Array  # (m, n): where its nodes stand among those of all cells, laid end to end
    label: Array  # (m,), the same for the two sides of one facet

    @property
    def outer(self) -> Array:
        """Which facets belong to one cell only."""
        return np.bincount(self.label)[self.label] == 1

    def pairs(self) -> tuple[Array, Array]:
        """The two sides of each inner facet."""
        return equal_pairs(self.label)


def facets(blocks: Sequence[Block]) -> list[Facets]:
    """Every facet of every cell, by kind. Those collapsed to a line or a point are left out."""
    found: dict[str, list[tuple[Array, ...]]] = {}
    first = slot = 0
    for block in blocks:
        cells = np.arange(first, first + len(block))
        starts = slot + block.nodes.shape[1] * np.arange(len(block))[:, None]
        for kind, local in block.element.facets:
            part = (block.nodes[:, local], block.region, cells, starts + local)
            found.setdefault(kind, []).append(part)
        first, slot = first + len(block), slot + block.nodes.size
    result = []
    for kind, parts in found.items():
        nodes, region, cells, slots = (
            np.concatenate(column) for column in zip(*parts, strict=True)
        )
        corners = np.sort(nodes[:, : ELEMENTS[kind].corners], axis=1)
        repeated = corners[:, 1:] == corners[:, :-1]
        block = Block(kind, nodes, region)
        if repeated.any():
            keep = (~repeated).sum(axis=1) >= ELEMENTS[kind].dim
            corners[:, 1:][repeated] = -1
            block, cells, slots = block[keep], cells[keep], slots[keep]
            corners = np.sort(corners[keep], axis=1)
        result.append(Facets(block, cells, slots, row_labels(corners)))
    return result


def surface(blocks: Sequence[Block]) -> tuple[Block, ...]:
    """The facets that belong to one cell only."""
    outer = (sides.block[sides.outer] for sides in facets(blocks))
    return tuple(block for block in outer if len(block))


def within(blocks: Sequence[Block], selected: Array) -> tuple[Block, ...]:
    """The cells or facets whose nodes are all in the mask `selected`."""
    inside = (block[np.flatnonzero(selected[block.nodes].all(axis=1))] for block in blocks)
    return tuple(block for block in inside if len(block))


def cell_numbers(blocks: Sequence[Block]) -> list[Array]:
    """For each block the numbers of its cells, counted through all."""
    ends = np.cumsum([len(block) for block in blocks])
    return np.split(np.arange(ends[-1]), ends[:-1])


def by_block(blocks: Sequence[Block], cells: Array) -> Iterator[tuple[Array, Block]]:
    """For each block that has any of `cells`, counted through all: which ones, and those cells."""
    starts = np.cumsum([0, *map(len, blocks)])
    number = np.searchsorted(starts, cells, side="right") - 1
    for i in np.unique(number):
        rows = np.flatnonzero(number == i)
        yield rows, blocks[i][cells[rows] - starts[i]]


def used_nodes(blocks: Sequence[Block], count: int) -> Array:
    """A mask of the nodes, of `count` in all, that some cell has."""
    used = np.zeros(count, dtype=bool)
    for block in blocks:
        used[block.nodes] = True
    return used
