"""The compiled counterpart of `effcond.grid.assembled.SpanningTree`, for the arrays of `Faces`.

The tree grows by Prim's algorithm. Links within a factor of two count as equal, so the priority
queue is one list for each power of two, and the time is linear.

References
----------
Prim (1957), Bell Syst. Tech. J. 36, 1389.
"""

from typing import Any

import numpy as np

from effcond.linalg.compiler import kernel, piece
from effcond.support.types import Array

ABSENT = 255  # the rank of a link that does not conduct; 0 is the strongest
IN_TREE = -1  # in place of the rank of a node's best link to the tree


def balancing_currents(links: Array, outflow: Array) -> Array:
    """The currents that bring each voxel its ``outflow``, from the plates or from its cluster."""
    dim, *grid = links.shape
    voxels = tuple(slice(n) for n in outflow.shape)
    need, best = np.zeros(grid), np.full(grid, IN_TREE, np.int16)  # the plates are the root
    need[voxels], best[voxels] = outflow, ABSENT
    ranks = np.full(links.shape, ABSENT, np.uint8)
    for rank, g in zip(ranks, links, strict=True):
        np.copyto(rank, (1 - np.frexp(g)[1]).clip(0, ABSENT - 1), "unsafe", g > 0)
    index = np.int32 if links.size < 2**31 else np.int64
    # A link is numbered dim × its head + its axis, and the queue holds it once at most.
    queue = np.empty(links.size, index), *np.full((2, ABSENT), -1, index)
    tree = np.empty(need.size, index), np.empty(need.size, np.uint8)
    shape = (*grid, 1)[:3]
    count = _grow(shape, ranks.reshape(dim, -1), best.ravel(), queue, tree)
    balancing = np.zeros(links.shape)
    _drain(shape, count, tree, need.ravel(), balancing.reshape(dim, -1))
    return balancing


@piece
def _neighbors(shape: Any, node: int, axis: int) -> tuple[int, int]:
    """The nodes before and after one along an axis, around the period."""
    stride = shape[1] * shape[2] if axis == 0 else shape[2] if axis == 1 else 1
    span = stride * (shape[axis] - 1)
    place = np.int64(np.uint64(node) % np.uint64(span + stride))
    return (
        node - stride if place >= stride else node + span,
        node + stride if place < span else node - span,
    )


@piece
def _offer(shape: Any, ranks: Array, best: Array, queue: Any, node: int, lowest: Any) -> Any:
    """Queue the links of a new node that beat their far ends' best; return the lowest rank."""
    following, first, last = queue
    for axis in range(len(ranks)):
        before, after = _neighbors(shape, node, axis)
        for head, far in ((node, before), (after, after)):
            rank = np.int64(ranks[axis, head])
            if rank < best[far]:
                best[far], link = rank, len(ranks) * head + axis
                following[link] = -1
                if first[rank] < 0:
                    first[rank] = link
                else:
                    following[last[rank]] = link
                last[rank], lowest = link, min(lowest, rank)
    return lowest


@kernel
def _grow(shape: Any, ranks: Array, best: Array, queue: Any, tree: Any) -> int:
    """List the nodes as they join, each with 2 × the axis of its link, plus 1 if it is the head."""
    following, first, _ = queue
    nodes, ways = tree
    count = 0
    rank: Any = np.int64(ABSENT)  # a literal would compile the pieces twice
    for start in range(len(best)):
        if best[start] == IN_TREE:
            rank = _offer(shape, ranks, best, queue, start, rank)
    for root in range(len(best) + 1):
        while rank < ABSENT:
            link = np.int64(first[rank])
            if link < 0:
                rank += 1
                continue
            first[rank] = following[link]
            head, axis = divmod(link, len(ranks))
            node = _neighbors(shape, head, axis)[0] if best[head] == IN_TREE else head
            if best[node] != IN_TREE:
                best[node], nodes[count], ways[count] = IN_TREE, node, 2 * axis + (node == head)
                count += 1
                rank = _offer(shape, ranks, best, queue, node, rank)
        if root < len(best) and best[root] != IN_TREE:  # of a cluster that touches no plate
            best[root] = IN_TREE
            rank = _offer(shape, ranks, best, queue, root, rank)
    return count


@kernel
def _drain(shape: Any, count: int, tree: Any, need: Array, balancing: Array) -> None:
    """From the leaves inward, each node draws what it and its descendants need from its parent."""
    nodes, ways = tree
    for place in range(count - 1, -1, -1):
        node, axis = np.int64(nodes[place]), np.int64(ways[place] >> 1)
        before, after = _neighbors(shape, node, axis)
        if ways[place] & 1:
            balancing[axis, node] = need[node]
            need[before] += need[node]
        else:
            balancing[axis, after] = -need[node]
            need[after] += need[node]
