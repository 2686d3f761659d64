"""The nodes of an image with pores or resistances, where a vertex may hold none or several.

Of the eight voxels around a vertex, two share a node only if facets in perfect contact lead from
one to the other. A *slot* is one of those voxels, named by the corner that the vertex is to it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from effcond.errors import InputError
from effcond.fem.images.medium import Medium, slabs
from effcond.linalg.compiler import kernel, piece
from effcond.linalg.multigrid.graphs import Graph
from effcond.support.threads import ThreadPool
from effcond.support.types import Array

MOST_LINKS = 48  # at a vertex: each slot has three edges and three facets


class SplitNodes(NamedTuple):
    """Nodes numbered vertex by vertex, on the solid voxels alone."""

    solid: Array  # for each voxel
    first: Array  # for each vertex, its first node; then the number of nodes
    offsets: Array  # for each vertex, three bits a slot: its node, counted from the first

    def places(self) -> Array:
        """The vertex of each node."""
        return np.arange(len(self.offsets), dtype=np.uint32).repeat(np.diff(self.first))


def split_nodes(medium: Medium, solid: Array, pool: ThreadPool) -> SplitNodes:
    """Find the nodes of the ``solid`` voxels, a flat mask."""
    count = math.prod(medium.vertices)
    nodes = SplitNodes(solid, np.zeros(count + 1, np.uint32), np.zeros(count, np.uint32))
    pool.map(
        lambda slab: split(*slab, medium, nodes, *np.empty((2, 8), np.int64)),
        slabs(medium.vertices),
    )
    if max(count, nodes.first.sum(dtype=np.int64)) >= 2**31:
        raise InputError("With pores or resistances an image may have 2e9 nodes at most. Crop it.")
    np.cumsum(nodes.first, out=nodes.first)
    return nodes


def node_graph(
    medium: Medium, nodes: SplitNodes, diagonals: Array, plates: int, pool: ThreadPool
) -> Graph:
    """The network that nodal quadrature makes of the elements, given their tensors' diagonals.

    The nodes on the plates, which lie across the axis ``plates`` unless it is -1, get no links.
    """
    count, dtype = int(nodes.first[-1]), diagonals.dtype
    lengths, ground = np.zeros(count + 1, np.uint8), np.zeros(count, dtype)

    def connect(slab: tuple[int, int]) -> tuple[Array, Array]:
        room = MOST_LINKS * (slab[1] - slab[0]) * math.prod(medium.vertices[1:])
        neighbor, link = np.empty(room, np.uint32), np.empty(room, dtype)
        graph = Graph(lengths[1:], neighbor, link, ground)
        used = _connect(*slab, medium, nodes, diagonals, plates, graph, np.empty(8, np.int64))
        return neighbor[:used].copy(), link[:used].copy()

    parts = zip(*pool.map(connect, slabs(medium.vertices)), strict=True)
    neighbor, link = map(np.concatenate, parts)
    start = np.cumsum(lengths, dtype=np.int32 if len(link) < 2**31 else np.int64)
    return Graph(start, neighbor, link, ground)


@piece
def node_at(nodes: SplitNodes, vertex: Any, slot: int) -> Any:
    """The node in a slot of a vertex."""
    return uint64(nodes.first[vertex]) + uint64(nodes.offsets[vertex] >> 3 * slot & 7)


@piece
def _layer(medium: Medium, axis: int, place: int) -> int:
    """A place among the voxels along an axis, taken around the period; negative outside."""
    n = medium.voxels[axis]
    if place < 0:
        return n - 1 if medium.vertices[axis] == n else -1
    return place if place < n else -1


@piece
def _surround(medium: Medium, solid: Array, i: int, j: int, k: int, voxels: Array) -> None:
    """Find the voxel in each slot of a vertex: -1 unless it is solid."""
    for slot in range(8):
        x = _layer(medium, 0, i - (slot >> 2))
        y = _layer(medium, 1, j - (slot >> 1 & 1))
        z = _layer(medium, 2, k - (slot & 1))
        voxel = (x * medium.voxels[1] + y) * medium.voxels[2] + z
        voxels[slot] = voxel if (x | y | z) >= 0 and solid[uint64(voxel)] else -1


@piece
def _content(medium: Medium, voxel: int) -> Any:
    return np.int64(medium.phase[uint64(voxel)]) if voxel >= 0 else -1


@piece
def resistance_between(medium: Medium, one: int, other: int) -> float:
    """That of the interface between two voxels."""
    if not len(medium.resistance):
        return 0.0
    a, b = medium.phase[uint64(one)], medium.phase[uint64(other)]
    if medium.body[a] == medium.body[b]:
        return 0.0
    return medium.resistance[medium.kind[a], medium.kind[b]]


@kernel
def split(
    start: int, stop: int, medium: Medium, nodes: SplitNodes, voxels: Array, group: Array
) -> None:
    """Write the offsets of some planes of vertices, and after each the number of its nodes."""
    _, ny, nz = medium.vertices
    for i in range(start, stop):
        for j in range(ny):
            for k in range(nz):
                _surround(medium, nodes.solid, i, j, k, voxels)
                vertex = (i * ny + j) * nz + k
                nodes.first[vertex + 1], nodes.offsets[vertex] = _group(medium, voxels, group)


@piece
def _group(medium: Medium, voxels: Array, group: Array) -> tuple[int, int]:
    """The number of nodes at a vertex, and its offsets."""
    alike = True
    for slot in range(8):
        group[slot] = slot  # a group is named by its first slot
        alike &= _content(medium, voxels[slot]) == _content(medium, voxels[0])
    if alike:
        return int(voxels[0] >= 0), 0
    for facet in range(24):
        slot = facet & 7
        other = slot | 1 << (facet >> 3)
        a, b = min(group[slot], group[other]), max(group[slot], group[other])
        if a == b or min(voxels[slot], voxels[other]) < 0:
            continue
        if resistance_between(medium, voxels[slot], voxels[other]) == 0:
            for member in range(8):
                group[member] = a if group[member] == b else group[member]
    count = offsets = 0
    for slot in range(8):
        if voxels[slot] >= 0:
            offsets |= (
                count if group[slot] == slot else offsets >> 3 * group[slot] & 7
            ) << 3 * slot
            count += group[slot] == slot
    return count, offsets


@piece
def _enter(graph: Graph, row: int, used: int, other: Any, g: float) -> int:
    """Add a link to the row that begins at ``row``, and return the entries now used."""
    for entry in range(uint64(row), uint64(used)):
        if graph.neighbor[entry] == other:
            graph.link[entry] += g
            return used
    graph.neighbor[uint64(used)], graph.link[uint64(used)] = other, g
    return used + 1


@kernel
def _connect(
    start: int,
    stop: int,
    medium: Medium,
    nodes: SplitNodes,
    diagonals: Array,
    plates: int,
    graph: Graph,
    voxels: Array,
) -> int:
    """Write the rows of some planes, with their lengths in ``graph.start``; return the entries."""
    _, ny, nz = medium.vertices
    used: Any = np.int64(0)  # a literal would compile the pieces twice
    for i in range(start, stop):
        for j in range(ny):
            for k in range(nz):
                at, vertex = (i, j, k), (i * ny + j) * nz + k
                first, last = uint64(nodes.first[vertex]), uint64(nodes.first[vertex + 1])
                if first == last or (plates >= 0 and _on_plate(medium, plates, at[plates])):
                    continue
                _surround(medium, nodes.solid, i, j, k, voxels)
                for node in range(first, last):
                    row = used
                    used = _row(medium, nodes, diagonals, plates, graph, voxels, at, node, row)
                    graph.start[node] = used - row
    return used


@piece
def _on_plate(medium: Medium, axis: int, place: int) -> bool:
    return place == 0 or place == medium.voxels[axis]


@piece
def _row(
    medium: Medium,
    nodes: SplitNodes,
    diagonals: Array,
    plates: int,
    graph: Graph,
    voxels: Array,
    at: Any,
    node: Any,
    row: int,
) -> int:
    """Each slot of a node gives a quarter of its voxel to each edge, and of each facet."""
    _, ny, nz = medium.vertices
    used, vertex, strides = row, (at[0] * ny + at[1]) * nz + at[2], (ny * nz, nz, 1)
    for slot in range(8):
        voxel = voxels[slot]
        if voxel < 0 or node_at(nodes, uint64(vertex), slot) != node:
            continue
        for axis in range(3):
            flipped, n = slot ^ 4 >> axis, medium.vertices[axis]
            place = at[axis] + (1 if flipped > slot else -1)
            place = n - 1 if place < 0 else 0 if place == n else place
            g = diagonals[axis, uint64(voxel)] / 4
            other = node_at(nodes, uint64(vertex + (place - at[axis]) * strides[axis]), flipped)
            if axis == plates and _on_plate(medium, axis, place):
                graph.ground[node] += g
            elif other != node and g > 0:
                used = _enter(graph, row, used, other, g)
            facing = node_at(nodes, uint64(vertex), flipped)
            if facing != node and voxels[flipped] >= 0:
                g = medium.stretch[axis] / resistance_between(medium, voxel, voxels[flipped]) / 4
                used = _enter(graph, row, used, facing, g) if g > 0 else used
    return used
