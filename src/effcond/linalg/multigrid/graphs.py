"""Coarse networks as graphs, and their coarsening by aggregation.

References
----------
Notay (2010), Electron. Trans. Numer. Anal. 37, 123: multigrid by plain aggregation.
Napov and Notay (2012), SIAM J. Sci. Comput. 34, A1079: the quality of an aggregate bounds the rate.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from effcond.linalg.compiler import kernel, piece
from effcond.linalg.multigrid.halo import NO_HALO, Halo
from effcond.linalg.multigrid.storage import lazy_zeros
from effcond.support.types import Array

NONE = -(1 << 31)  # the aggregate of a node without one; it stays negative when numbers are shifted
# Two parts are joined by links that are this share of the lesser of their diagonals. That bounds
# the energy which smoothing leaves within an aggregate, whatever the contrast.
STRONG = 1 / 16
BITS = 21  # for each of the three coordinates of a block, which are packed into one number
RADIUS = 3  # links from an aggregate's first node to its farthest


class Graph(NamedTuple):
    """Nodes with their links in compressed rows, and their links to the plates.

    A neighbor beyond the last node is a copy in a `Halo`, and has no row.
    """

    start: Array
    neighbor: Array
    link: Array
    ground: Array

    @staticmethod
    def of_edges(lists: list[tuple[Array, Array]], ground: Array, copies: int = 0) -> "Graph":
        """The graph of some lists of links, each as its ends (links, 2) and its conductances."""
        entries = 2 * sum(len(values) for _, values in lists)
        start = np.zeros(len(ground) + copies + 2, np.int32 if entries < 2**31 else np.int64)
        for ends, _ in lists:
            _count_ends(ends, start[2:])
        np.cumsum(start, out=start)
        neighbor, link = np.empty(entries, np.uint32), np.empty(entries, ground.dtype)
        for ends, values in lists:  # this moves each row's start on to the next row's
            _enter_links(ends, values, start[1:], neighbor, link)
        start = start[: len(ground) + 1]
        return Graph(start, neighbor[: start[-1]], link[: start[-1]], ground)


@kernel
def _count_ends(ends: Array, counts: Array) -> None:
    for edge in range(len(ends)):
        counts[uint64(ends[edge, 0])] += 1
        counts[uint64(ends[edge, 1])] += 1


@kernel
def _enter_links(ends: Array, values: Array, free: Array, neighbor: Array, link: Array) -> None:
    for edge in range(len(ends)):
        for side in range(2):
            node = uint64(ends[edge, side])
            entry = uint64(free[node])
            neighbor[entry], link[entry] = ends[edge, 1 - side], values[edge]
            free[node] += 1


@kernel
def diagonal(start: Array, link: Array, ground: Array, out: Array) -> None:
    """The sum of each node's links."""
    for i in range(len(ground)):
        total = ground[i]
        for entry in range(uint64(start[i]), uint64(start[i + 1])):
            total += link[entry]
        out[i] = total


def coarsen(
    graph: Graph, diagonals: Array, blocks: Array, most: int, halo: Halo = NO_HALO
) -> tuple[Array, Graph, Array, Halo]:
    """Each node's aggregate, of about ``most`` nodes; and the aggregates' graph, blocks and halo.

    Aggregates keep within blocks twice as wide as those of their nodes. That keeps the graph about
    as sparse as a grid.
    """
    n = len(graph.ground)
    blocks, strong = (blocks & ~(1 << BITS | 1 << 2 * BITS)) >> 1, STRONG
    regions = blocks
    while True:
        parent, largest, seeds = (
            np.full(n + halo.count, NONE, np.int32),
            lazy_zeros(n, float),
            lazy_zeros(n, np.int32),
        )
        work = np.zeros(n), np.zeros(n, np.int8), lazy_zeros(n, np.uint32)
        count = _aggregate(
            *graph[:3], diagonals, regions, most, strong, parent, largest, seeds, *work
        )
        # A node on a border may have its strong links to another rank, and must then stay alone.
        if count <= 0.7 * n + sum(map(len, halo.borders)):
            break
        # The blocks cut the strong links; or else no link of a node stands out from its many.
        regions, strong = np.zeros_like(blocks), strong if regions is blocks else strong / 4
    room, halo = len(graph.link), halo.coarsened(parent, count)
    start, neighbor = np.zeros(count + 1, graph.start.dtype), lazy_zeros(room, np.uint32)
    link, ground = lazy_zeros(room, graph.link.dtype), np.zeros(count, graph.link.dtype)
    work = np.full(count + halo.count, -1), np.full(count, -1, np.int32), np.empty(n, np.int32)
    _contract(*graph, parent, start, neighbor, link, ground, *work)
    coarse = Graph(start, neighbor[: start[-1]].copy(), link[: start[-1]].copy(), ground)
    return parent[:n], coarse, blocks[seeds[:count]], halo


@kernel
def _aggregate(
    start: Array,
    neighbor: Array,
    link: Array,
    diagonals: Array,
    regions: Array,
    most: int,
    strong: float,
    parent: Array,
    largest: Array,
    seeds: Array,
    coupling: Array,
    distance: Array,
    candidates: Array,
) -> int:
    """Grow each aggregate by the free node most strongly coupled to it: cubes, on a grid.

    An aggregate keeps within one of the ``regions``, and ``largest`` is its largest diagonal.
    """
    count, nodes = 0, len(regions)
    for seed in range(nodes):
        if parent[seed] >= 0 or start[seed] == start[seed + 1]:
            continue
        node, size, reached = seed, 0, 0
        largest[count], seeds[count], distance[seed] = 0.0, seed, 0
        while node >= 0:
            parent[node], size = count, size + 1
            largest[count] = max(largest[count], diagonals[node])
            if size == most:
                break
            for entry in range(uint64(start[node]), uint64(start[node + 1])):
                other = neighbor[entry]
                if other < nodes and regions[other] == regions[seed] and parent[other] < 0:
                    if coupling[other] == 0:
                        candidates[reached], distance[other] = other, distance[node] + 1
                        reached += 1
                    coupling[other] += link[entry]
            node, best = -1, 0.0
            for place in range(uint64(reached)):
                other = candidates[place]
                # The margin lets the earlier of two nearly equal nodes win.
                if (
                    coupling[other] > 1.25 * best
                    and parent[other] < 0
                    and distance[other] <= RADIUS
                    and coupling[other] >= strong * min(largest[count], diagonals[other])
                ):
                    node, best = other, coupling[other]
        for place in range(uint64(reached)):
            coupling[candidates[place]] = 0
        joined = (
            _strongest_neighbor(seed, start, neighbor, link, diagonals, strong, parent, largest)
            if size == 1
            else -1
        )
        if joined >= 0:
            parent[seed], largest[joined] = joined, max(largest[joined], largest[count])
        else:
            count += 1
    return count


@piece
def _strongest_neighbor(
    node: int,
    start: Array,
    neighbor: Array,
    link: Array,
    diagonals: Array,
    strong: float,
    parent: Array,
    largest: Array,
) -> Any:
    """The aggregate that a node left alone may join, or -1."""
    joined, best = -1, 0.0
    for entry in range(start[node], start[node + 1]):
        other = parent[neighbor[entry]]
        if other >= 0 and link[entry] >= max(best, strong * min(largest[other], diagonals[node])):
            joined, best = other, link[entry]
    return joined


@kernel
def _contract(
    start: Array,
    neighbor: Array,
    link: Array,
    ground: Array,
    parent: Array,
    new_start: Array,
    new_neighbor: Array,
    new_link: Array,
    new_ground: Array,
    slot: Array,
    head: Array,
    following: Array,
) -> None:
    """Sum the links between aggregates."""
    for node in range(len(ground) - 1, -1, -1):  # chain each aggregate's nodes
        if parent[node] >= 0:
            following[node], head[parent[node]] = head[parent[node]], node
    used = 0
    for aggregate in range(len(head)):
        node, row = head[aggregate], used
        while node >= 0:
            new_ground[aggregate] += ground[node]
            for entry in range(uint64(start[node]), uint64(start[node + 1])):
                other = uint64(parent[neighbor[entry]])
                if other == uint64(aggregate):
                    continue
                if slot[other] < row:
                    slot[other], new_neighbor[used], new_link[used] = used, other, 0
                    used += 1
                new_link[uint64(slot[other])] += link[entry]
            node = following[node]
        new_start[aggregate + 1] = used
