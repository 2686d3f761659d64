"""The first coarsening: blocks of 3 × 3 × 3 nodes, split wherever only weak links join them.

A block that held two good conductors with a poor one between them would tie their temperatures
together, and the iteration would then neither correct their difference nor notice it.

A node of a coarse graph costs several times as much as one of the grid. Blocks of 2 × 2 × 2 leave
three times as many, and save only one sweep of smoothing; blocks of 4 × 4 × 4 need a third more
iterations.
"""

from typing import Any

import numpy as np
from numpy import uint64

from effcond.linalg.compiler import kernel, piece
from effcond.linalg.multigrid.checkerboard import BLACK, BLOCK, RED, Checkerboard
from effcond.linalg.multigrid.graphs import BITS, NONE, STRONG, Graph
from effcond.linalg.multigrid.halo import Halo
from effcond.linalg.multigrid.simd import look_up
from effcond.linalg.multigrid.storage import compact, lazy_zeros, zeros
from effcond.support import memory
from effcond.support.types import Array

NODES = BLOCK**3
DIAGONAL = 3  # the row of a block's copy that follows its links along the three axes
STEPS = (BLOCK**2, BLOCK, 1)  # between neighbors, in the numbering within a block


def coarsen_blocks(board: Checkerboard, links: Array) -> tuple[Array, Graph, Array, Halo]:
    """Each red node's aggregate (negative for none); and the aggregates' graph, blocks and halo.

    ``links`` are those of `Checkerboard.gather`.
    """
    parent = zeros((2 * board.half,), np.int32)
    plane = board.strides[0]
    parent[:plane] = parent[(board.extents[0] + 1) * plane :] = NONE
    parts: Array = np.empty([-(-n // BLOCK) for n in board.extents], np.uint8)  # aggregates a block
    grid = (links, board.table, board.extents, board.strides, board.origin, parent, parts)

    def aggregate(slab: tuple[int, int]) -> int:
        parent[(slab[0] + 1) * plane : (slab[1] + 1) * plane] = NONE
        work = np.empty((4, NODES), board.dtype), np.empty(NODES, np.int64)
        return int(_aggregate(*slab, *grid, *work))

    counts = board.pool.map(aggregate, board.slabs)
    firsts = np.cumsum([0, *counts]).tolist()
    _require_memory(board, links, firsts[-1])

    def renumber(index: int) -> None:
        start, stop = board.slabs[index]
        parent[(start + 1) * plane : (stop + 1) * plane] += firsts[index]

    board.pool.map(renumber, range(1, len(counts)))
    ground = np.zeros(firsts[-1], board.dtype)
    for color, ghosts in enumerate(board.ghosts):
        if board.network.periodic:
            parent[color::2][ghosts.places] = parent[color::2][ghosts.sources]
        else:
            inner = parent[1 - color :: 2][ghosts.inner]
            ground += np.bincount(inner[inner >= 0], ghosts.grounds[inner >= 0], len(ground))
    fine_halo = _halo_of_both_colors(board)
    halo = fine_halo.coarsened(parent, firsts[-1])

    def connect(slab: tuple[int, int]) -> tuple[Array, Array]:
        room = 3 * (slab[1] - slab[0]) * plane
        ends, values = lazy_zeros(2 * room, np.int32).reshape(-1, 2), lazy_zeros(room, board.dtype)
        used = _connect(*slab, *grid, ends, values)
        return compact(ends[:used]), compact(values[:used])

    edges = board.pool.map(connect, board.slabs)
    edges.append(_links_from_halo(board, links, parent, fine_halo.copies[0]))
    red = parent[RED::2].copy()
    red[board.ghosts[RED].places] = NONE
    i, j, k = np.ix_(*(np.arange(n, dtype=np.int64) for n in parts.shape))
    blocks = np.repeat(i << 2 * BITS | j << BITS | k, parts.ravel())
    return red, Graph.of_edges(edges, ground, halo.count), blocks, halo


def _halo_of_both_colors(board: Checkerboard) -> Halo:
    def interleaved(red: tuple[Array, ...], black: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(np.r_[2 * r + RED, 2 * b + BLACK] for r, b in zip(red, black, strict=True))

    red, black = (ghosts.halo for ghosts in board.ghosts)
    borders, copies = interleaved(red.borders, black.borders), interleaved(red.copies, black.copies)
    return Halo(red.ranks, red.periodic, borders, copies)


def _links_from_halo(
    board: Checkerboard, links: Array, parent: Array, copies: Array
) -> tuple[Array, Array]:
    """Those from the rank before, which `_connect` misses since it only looks ahead."""
    values = board.values(0, links[0].take(copies))
    copies, values = copies[values > 0], values[values > 0]
    pairs = parent[copies + board.strides[0]].astype(np.int64) << 32 | parent[copies]
    pairs, number = np.unique(pairs, return_inverse=True)
    ends = np.column_stack(np.divmod(pairs, 1 << 32)).astype(np.int32)
    return ends, np.bincount(number, values).astype(board.dtype)


def _require_memory(board: Checkerboard, links: Array, aggregates: int) -> None:
    """Weak links leave more aggregates, and double precision more bytes, than was reckoned with."""
    width = np.dtype(board.dtype).itemsize
    needed = links.nbytes + board.size * (3 * width + 3) + aggregates * (15 * width + 45)
    memory.require(needed, f"A network of shape {board.network.shape}", "Use a smaller part.")


@piece
def _link(links: Array, table: Array | None, axis: int, place: int) -> Any:
    return look_up(table, axis, links[uint64(axis), uint64(place)])


@piece
def _sizes(extents: Any, i: int, j: int, k: int) -> tuple[int, int, int]:
    """The edges of the block at (i, j, k), which the grid's ends may cut short."""
    return min(BLOCK, extents[0] - i), min(BLOCK, extents[1] - j), min(BLOCK, extents[2] - k)


@piece
def _read(
    links: Array, table: Array | None, strides: Any, corner: int, sizes: Any, block: Array
) -> bool:
    """Copy a block's diagonals and links behind, and say whether all its inner links are strong."""
    weakest, largest = np.float32(np.inf), np.float32(0)
    for a in range(sizes[0]):
        for b in range(sizes[1]):
            for c in range(sizes[2]):
                place = corner + a * strides[0] + b * strides[1] + c
                node = uint64(a * STEPS[0] + b * STEPS[1] + c)
                x = block[0, node] = _link(links, table, 0, place - strides[0])
                y = block[1, node] = _link(links, table, 1, place - strides[1])
                z = block[2, node] = _link(links, table, 2, place - 1)
                ahead = _link(links, table, 0, place) + _link(links, table, 1, place)
                diagonal = block[DIAGONAL, node] = x + y + z + ahead + _link(links, table, 2, place)
                inner = min(x if a else diagonal, y if b else diagonal, z if c else diagonal)
                weakest, largest = min(weakest, inner), max(largest, diagonal)
    return bool(weakest > 0 and weakest >= STRONG * largest)


@piece
def _join(block: Array, part: Array, node: int, axis: int, own: int) -> int:
    """Join a node's part to that of the node behind it, if their link is strong; name the part."""
    g, diagonal, other = (
        block[axis, uint64(node)],
        block[DIAGONAL],
        part[uint64(node - STEPS[axis])],
    )
    if other == own or g == 0 or g < STRONG * min(diagonal[uint64(own)], diagonal[uint64(other)]):
        return own
    first, second = min(own, other), max(own, other)
    diagonal[uint64(first)] = max(diagonal[uint64(own)], diagonal[uint64(other)])
    while second < node:  # the node itself is entered later
        if part[uint64(second)] == max(own, other):
            part[uint64(second)] = first
        second += 1
    return first


@piece
def _split(block: Array, sizes: Any, part: Array) -> None:
    """Find the parts of a block that strong links join. Each is named by its first node.

    A part is as hard to join as its best conductor, so that node takes on its largest diagonal.
    """
    for a in range(sizes[0]):
        for b in range(sizes[1]):
            for c in range(sizes[2]):
                own = node = a * STEPS[0] + b * STEPS[1] + c
                own = _join(block, part, node, np.int64(0), own) if a else own
                own = _join(block, part, node, np.int64(1), own) if b else own
                part[uint64(node)] = _join(block, part, node, np.int64(2), own) if c else own


@piece
def _number(
    block: Array,
    part: Array,
    strides: Any,
    corner: int,
    sizes: Any,
    whole: bool,
    parent: Array,
    first: int,
) -> int:
    """Number the parts of a block from ``first`` on, and return the next free number."""
    count = first + whole
    for a in range(sizes[0]):
        for b in range(sizes[1]):
            for c in range(sizes[2]):
                node, number = a * STEPS[0] + b * STEPS[1] + c, first
                if not whole:  # numbers replace the names of the parts
                    name = part[uint64(node)]
                    if block[DIAGONAL, uint64(node)] == 0:
                        number = NONE
                    elif name == node:
                        number, count = count, count + 1
                    else:
                        number = part[uint64(name)]
                    part[uint64(node)] = number
                parent[uint64(corner + a * strides[0] + b * strides[1] + c)] = number
    return count


@kernel
def _aggregate(
    start: int,
    stop: int,
    links: Array,
    table: Array | None,
    extents: Any,
    strides: Any,
    origin: int,
    parent: Array,
    parts: Array,
    block: Array,
    part: Array,
) -> int:
    """Number the aggregates of a slab from zero, and return how many there are."""
    count: Any = np.int64(0)  # a literal would compile the pieces twice
    for i in range(start, stop, BLOCK):
        for j in range(0, extents[1], BLOCK):
            for k in range(0, extents[2], BLOCK):
                corner = origin + i * strides[0] + j * strides[1] + k
                first, sizes = count, _sizes(extents, i, j, k)
                whole = _read(links, table, strides, corner, sizes, block)
                if not whole:
                    _split(block, sizes, part)
                count = _number(block, part, strides, corner, sizes, whole, parent, first)
                parts[i // BLOCK, j // BLOCK, k // BLOCK] = count - first
    return count


@piece
def _add_link(ends: Array, values: Array, first: int, used: int, a: int, b: int, g: float) -> int:
    """Add to the link a-b among those from ``first`` on, or append it; return the list's length."""
    tail, head, edge = min(a, b), max(a, b), used - 1
    while edge >= first:
        if ends[uint64(edge), 0] == tail and ends[uint64(edge), 1] == head:
            values[uint64(edge)] += g
            return used
        edge -= 1
    ends[uint64(used), 0], ends[uint64(used), 1], values[uint64(used)] = tail, head, g
    return used + 1


@piece
def _link_block(
    links: Array,
    table: Array | None,
    strides: Any,
    parent: Array,
    corner: int,
    sizes: Any,
    whole: bool,
    ends: Array,
    values: Array,
    first: int,
) -> int:
    """List the links to other aggregates that lie ahead of a block's nodes."""
    used = first
    for axis in range(3):
        # Those of a block that is all one aggregate start in its last layer.
        for a in range(sizes[0] - 1 if whole and axis == 0 else 0, sizes[0]):
            for b in range(sizes[1] - 1 if whole and axis == 1 else 0, sizes[1]):
                for c in range(sizes[2] - 1 if whole and axis == 2 else 0, sizes[2]):
                    place = corner + a * strides[0] + b * strides[1] + c
                    own, other = parent[uint64(place)], parent[uint64(place + strides[axis])]
                    g = _link(links, table, axis, place)
                    if own != other and other >= 0 and g > 0:
                        used = _add_link(ends, values, first, used, own, other, g)
    return used


@kernel
def _connect(
    start: int,
    stop: int,
    links: Array,
    table: Array | None,
    extents: Any,
    strides: Any,
    origin: int,
    parent: Array,
    parts: Array,
    ends: Array,
    values: Array,
) -> int:
    """List the links between aggregates that start in a slab, and return how many there are."""
    used: Any = np.int64(0)  # a literal would compile the pieces twice
    for i in range(start, stop, BLOCK):
        for j in range(0, extents[1], BLOCK):
            for k in range(0, extents[2], BLOCK):
                count = parts[i // BLOCK, j // BLOCK, k // BLOCK]
                if count > 0:
                    corner = origin + i * strides[0] + j * strides[1] + k
                    sizes, whole = _sizes(extents, i, j, k), count == 1
                    used = _link_block(
                        links, table, strides, parent, corner, sizes, whole, ends, values, used
                    )
    return used
