"""The first coarsening: blocks of 2 × 2 × 2 nodes, split wherever only weak links join them.

A block that held two good conductors with a poor one between them would tie their temperatures
together, and the iteration would then neither correct their difference nor notice it.
"""

from typing import Any

import numpy as np
from numpy import uint64

from effcond.network.multigrid.checkerboard import BLACK, RED, Checkerboard
from effcond.network.multigrid.compiler import kernel, piece
from effcond.network.multigrid.graphs import NONE, STRONG, Graph
from effcond.network.team import Team
from effcond.support.types import Array


def coarsen_blocks(board: Checkerboard, team: Team) -> tuple[Array, Graph]:
    """The aggregate of each red node, negative if it has none, and the aggregates' graph."""
    parent = np.full((2, board.half), NONE, np.int32)
    grid = (board.links, board.extents, board.strides, board.origin, parent)
    counts = team.map(
        lambda slab: _group(*slab, *grid, np.empty((4, 8)), np.empty((2, 8), np.int64)), board.slabs
    )
    firsts = np.cumsum([0, *counts]).tolist()
    for color in (RED, BLACK):
        for span, first in zip(board.spans[color], firsts, strict=False):
            parent[color, slice(*span)] += first
        board.ghosts[color].copy(parent[color])
    lengths = np.zeros(firsts[-1] + 1, np.int64)
    ground = np.empty(firsts[-1], board.links.dtype)

    def connect(slab: tuple[int, int]) -> tuple[Array, Array]:
        room = 6 * (slab[1] - slab[0]) * board.strides[0]
        neighbor, link = np.empty(room, np.uint32), np.empty(room, board.links.dtype)
        used = _connect(*slab, *grid, lengths[1:], neighbor, link, ground, np.empty((2, 8), int))
        return neighbor[:used].copy(), link[:used].copy()

    neighbor, link = map(np.concatenate, zip(*team.map(connect, board.slabs), strict=True))
    board.ghosts[RED].clear(parent[RED], NONE)
    return parent[RED].copy(), Graph(np.cumsum(lengths), neighbor, link, ground)


@piece
def _at(place: int) -> tuple[Any, Any]:
    """The color of a place in the flat array, and its place among that color."""
    return uint64(place & 1), uint64(place >> 1)


@piece
def _link(links: Array, axis: int, place: int) -> Any:
    return links[uint64(place & 1), uint64(axis), uint64(place >> 1)]


@piece
def _corner(corner: int, i: int, j: int, k: int, extents: Any, strides: Any, origin: int) -> int:
    """The place of a corner of the block at (i, j, k), or -1 if it lies outside the grid."""
    i, j, k = i + (corner & 1), j + (corner >> 1 & 1), k + (corner >> 2)
    inside = (i < extents[0]) & (j < extents[1]) & (k < extents[2])
    return origin + i * strides[0] + j * strides[1] + k if inside else -1


@piece
def _merge(links: Array, places: Array, diagonal: Array, owner: Array) -> None:
    """Join the corners over strong links. Each part is named by its first corner."""
    for axis in range(3):
        for corner in range(8):
            other = corner | 1 << axis
            a, b = min(owner[corner], owner[other]), max(owner[corner], owner[other])
            if a < 0 or a == b:
                continue
            # A part is as hard to join as its best conductor.
            if _link(links, axis, places[corner]) >= STRONG * min(diagonal[a], diagonal[b]):
                diagonal[a] = max(diagonal[a], diagonal[b])
                for member in range(8):
                    owner[member] = a if owner[member] == b else owner[member]


@kernel
def _group(  # noqa: C901
    start: int,
    stop: int,
    links: Array,
    extents: Any,
    strides: Any,
    origin: int,
    parent: Array,
    reals: Array,
    integers: Array,
) -> int:
    """Number the aggregates of a slab from zero, and return how many there are."""
    diagonal, places, owner = reals[0], integers[0], integers[1]
    count = 0
    for i in range(start, stop, 2):
        for j in range(0, extents[1], 2):
            for k in range(0, extents[2], 2):
                largest, weakest = 0.0, np.inf
                for corner in range(8):
                    place = places[corner] = _corner(corner, i, j, k, extents, strides, origin)
                    total = 0.0
                    if place >= 0:
                        for axis in range(3):
                            ahead = _link(links, axis, place)
                            total += ahead + _link(links, axis, place - strides[axis])
                            if not corner >> axis & 1 and extents[axis] > 1:
                                weakest = min(weakest, ahead)
                    diagonal[corner] = total
                    owner[corner] = corner if total > 0 else -1
                    largest = max(largest, total)
                if largest == 0:
                    continue
                whole = weakest >= STRONG * largest
                if not whole:
                    _merge(links, places, diagonal, owner)
                for corner in range(8):
                    first = 0 if whole else owner[corner]
                    if first == corner:
                        parent[_at(places[corner])] = count
                        count += 1
                    elif owner[corner] >= 0:
                        parent[_at(places[corner])] = parent[_at(places[first])]
    return count


@piece
def _enter(neighbor: Array, link: Array, row: int, used: int, other: int, g: float) -> int:
    """Add a link to the row that begins at ``row``, and return the entries now used."""
    for entry in range(used - 1, row - 1, -1):
        if neighbor[uint64(entry)] == other:
            link[uint64(entry)] += g
            return used
    neighbor[uint64(used)], link[uint64(used)] = other, g
    return used + 1


@kernel
def _connect(
    start: int,
    stop: int,
    links: Array,
    extents: Any,
    strides: Any,
    origin: int,
    parent: Array,
    lengths: Array,
    neighbor: Array,
    link: Array,
    ground: Array,
    integers: Array,
) -> int:
    """Sum the links that leave each aggregate of a slab into rows, and return their entries."""
    places, owner = integers[0], integers[1]
    used = 0
    for i in range(start, stop, 2):
        for j in range(0, extents[1], 2):
            for k in range(0, extents[2], 2):
                first, last = 1 << 31, -1
                for corner in range(8):
                    place = places[corner] = _corner(corner, i, j, k, extents, strides, origin)
                    own = owner[corner] = parent[_at(place)] if place >= 0 else -1
                    first, last = min(first, own) if own >= 0 else first, max(last, own)
                for aggregate in range(first, last + 1):
                    row, grounded = used, 0.0
                    for face in range(6):
                        axis, ahead = face >> 1, face & 1
                        for corner in range(8):
                            if owner[corner] != aggregate:
                                continue
                            if (
                                corner >> axis & 1 != ahead
                                and owner[corner ^ 1 << axis] == aggregate
                            ):
                                continue
                            behind = places[corner] - (1 - ahead) * strides[axis]
                            g = _link(links, axis, behind)
                            other = parent[_at(behind + ahead * strides[axis])]
                            if other < 0:
                                grounded += g
                            elif g > 0 and other != aggregate:
                                used = _enter(neighbor, link, row, used, other, g)
                    lengths[aggregate], ground[aggregate] = used - row, grounded
    return used
