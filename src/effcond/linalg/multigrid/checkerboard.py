"""A network stored by the colors of a checkerboard, so that every sweep is one plain loop.

The grid gets a layer of ghost nodes on each side: the plates, or the periodic copies. It is then
padded until all its strides are odd. The nodes at even places of the flat array, the red ones, have
only odd, black neighbors, and with each color in an array of its own those lie at fixed offsets.

Values cross the grid's faces, and so pass between ranks, only in `Ghosts.update`.
"""

import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64
from numpy.lib.stride_tricks import as_strided

from effcond.linalg.compiler import kernel
from effcond.linalg.lattice import Network, PhaseLinks, along
from effcond.linalg.multigrid.halo import NO_HALO, NO_NODES, Halo
from effcond.linalg.multigrid.simd import LANES
from effcond.linalg.multigrid.storage import zeros
from effcond.support.threads import ThreadPool
from effcond.support.types import Array

RED, BLACK = 0, 1
BLOCK = 3  # nodes along each edge of the blocks that are merged first; see `blocks`
SLAB = 1 << 18  # nodes in a thread's piece of work: enough to repay handing it over
THIN = 16  # an axis shorter than this goes first, where its ghosts cost no time


class Ghosts(NamedTuple):
    """Ghost nodes of one color, in the order of the axes, as places in that color's arrays."""

    places: Array
    sources: Array  # the node that each copies; if none here, the last place, which holds zero
    axes: Array
    jumps: Array  # what a load along its axis adds to the temperature of each
    inner: Array  # the node of the other color that each is linked to
    links: Array
    grounds: Array  # the links of those that are plates, and zero for the others
    halo: Halo = NO_HALO  # of those that copy the nodes of another rank

    @staticmethod
    def joined(faces: Sequence["Ghosts"], halo: Halo) -> "Ghosts":
        """The ghosts of several faces."""
        *arrays, _ = zip(*faces, strict=True)
        return Ghosts._make([*map(np.concatenate, arrays), halo])

    def update(self, values: Array, direction: int | None = None) -> None:
        """Set the ghosts of a correction, or of the temperature under a load."""
        _copy(values, self.places, self.sources)
        self.halo.update(values)
        if direction is not None:
            loaded = slice(*self.axes.searchsorted(np.array([direction, direction + 1], np.int8)))
            values[self.places[loaded]] += self.jumps[loaded]

    def clear(self, values: Array) -> None:
        """Take the ghosts out of an array, so that sums count each node once."""
        values.put(self.places, 0)


@kernel
def _copy(values: Array, places: Array, sources: Array) -> None:
    """``values[places] = values[sources]``, in one pass."""
    for i in range(len(places)):
        values[uint64(places[i])] = values[uint64(sources[i])]


class Stencil(NamedTuple):
    """What a kernel needs to find the links and the neighbors of the nodes of one color."""

    links: Array  # of both colors, flat
    table: Array | None  # (3, codes): the values of the links, if they are stored as codes
    to_links: tuple[int, ...]  # offsets from a node's place: three ahead, three behind
    to_nodes: tuple[int, ...]


class Checkerboard:
    """The shape of the storage, and once `gather` and `split` have run, the links and ghosts."""

    dtype: type[np.floating]  # of the links' values
    table: Array | None
    stencils: list[Stencil]  # for each color, as are the next
    ghosts: list[Ghosts]

    def __init__(self, network: Network, pool: ThreadPool) -> None:
        self.network, self.pool = network, pool
        thinnest = int(np.argmin(network.shape))
        first = thinnest if network.shape[thinnest] < THIN and not network.slab else 0
        self.order = (first, *(axis for axis in range(network.dim) if axis != first))
        self.neighbors = network.ranks.neighbors(network.periodic)
        # An odd period would join equal colors, and so would an odd slab to the next. One more
        # layer, in mid-link, makes it even.
        self.counts = [
            n + (n % 2 if network.periodic or self._is_halo(axis, -1) else 0)
            for axis, n in enumerate(network.shape)
        ]
        self.shape = tuple((self.counts[a] + 2) | (a != first) for a in self.order)
        self.size = math.prod(self.shape)
        self.half = LANES * (self.size // (2 * LANES) + 3)  # with room for a kernel's overrun
        strides = [math.prod(self.shape[i + 1 :]) for i in range(network.dim)]
        self.origin = sum(strides)
        # A plane grid gets a middle axis of one node, whose links are zero.
        extents = [self.counts[axis] for axis in self.order]
        slots = (0, 1, 2) if network.dim == 3 else (0, 2)
        self.slots = [slots[self.order.index(axis)] for axis in range(network.dim)]
        self.extents = tuple(extents) if network.dim == 3 else (extents[0], 1, extents[1])
        self.strides = tuple(strides) if network.dim == 3 else (strides[0], 1, 1)
        # The pieces of work depend on the shape alone, and so do all sums. A power of two of them
        # is shared evenly by the usual numbers of threads.
        pieces = 1 << max(0, round(math.log2(self.size / SLAB)))
        self.slabs = _cut(0, extents[0], pieces, BLOCK)  # whole layers of blocks
        self.spans = [
            _cut(*self.span((0, extents[0]), color), pieces, LANES, whole=True)
            for color in (RED, BLACK)
        ]

    def span(self, planes: tuple[int, int], color: int) -> tuple[int, int]:
        """The places of one color in a range of planes."""
        start, stop = (((i + 1) * self.strides[0] + 1 - color) // 2 for i in planes)
        return start, stop

    def view(self, flat: Array) -> Array:
        """A flat array of both colors as a grid, ghosts included, with the network's axes."""
        return flat[: self.size].reshape(self.shape).transpose(np.argsort(self.order))

    def lattices(
        self, values: Array, color: int, shape: Sequence[int]
    ) -> Iterator[tuple[tuple[slice, ...], Array]]:
        """One color as grids of every other node, for the first ``shape`` nodes.

        Each comes as its index into an array of that shape, and a view of its ``values``.
        """
        strides = [self.strides[slot] for slot in self.slots]
        for corner in itertools.product((0, 1), repeat=len(shape)):
            place = self.origin + sum(map(operator.mul, corner, strides))
            if place % 2 == color:
                counts = [(n + 1 - i) // 2 for n, i in zip(shape, corner, strict=True)]
                steps = [stride * values.itemsize for stride in strides]
                where = tuple(slice(i, None, 2) for i in corner)
                yield where, as_strided(values[place // 2 :], counts, steps)

    def read(self, colors: Array, out: Array) -> None:
        """Copy the values (color, half) of the network's own nodes into an array of its shape."""

        def copy(color: int) -> None:
            for where, lattice in self.lattices(colors[color], color, out.shape):
                out[where] = lattice

        self.pool.map(copy, (RED, BLACK))

    def write(self, nodes: Array, color: int, out: Array) -> None:
        """Copy the values of one color from an array in the network's shape."""
        for where, lattice in self.lattices(out, color, nodes.shape):
            lattice[...] = nodes[where]

    def sweep(self, color: int, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """Run a kernel of `stencils` on the nodes of one color, and add up what it returns."""
        sums = self.pool.run(kernel, self.spans[color], self.stencils[color], *arguments)
        return sums[0] if len(sums) == 1 or sums[0] is None else np.sum(sums, axis=0).tolist()

    def clear_ends(self, values: Array, color: int) -> None:
        """Zero the places that no sweep writes, in memory that has held something else."""
        spans = self.spans[color]
        values[: spans[0][0]] = values[spans[-1][1] :] = 0

    def gather(self, direction: int, dtype: type[np.floating]) -> Array:
        """The links (3, places) to the next node along each stored axis, both colors together.

        The plates, if there are any, lie across ``direction``. The links of a few phases come as
        codes into ``table``, which saves three quarters of their memory and of the traffic to it.
        """
        fill, self.dtype, self.table = self.network.fill, dtype, None
        if isinstance(fill, PhaseLinks):
            self.table = np.zeros((3, LANES * math.ceil(fill.table.shape[1] / LANES)), dtype)
            self.table[self.slots, : fill.table.shape[1]] = fill.table
        links = zeros((3, 2 * self.half), dtype if self.table is None else np.uint8)
        axes = range(self.network.dim)
        self.pool.map(lambda axis: self._fill(axis, direction, links[self.slots[axis]]), axes)
        faces = {
            (axis, end): self._face(axis, end, links[self.slots[axis]])
            for axis in axes
            for end in (0, -1)
            if not self._is_insulated(axis, end, direction)
        }
        self.ghosts = []
        for color in (RED, BLACK):
            ends = [faces[0, end] if self._is_halo(0, end) else None for end in (0, -1)]
            borders = (face[1 - color].inner.astype(np.intp) if face else NO_NODES for face in ends)
            copies = (face[color].places.astype(np.intp) if face else NO_NODES for face in ends)
            halo = Halo(self.network.ranks, self.network.periodic, (*borders,), (*copies,))
            self.ghosts.append(Ghosts.joined([face[color] for face in faces.values()], halo))
        return links

    def split(self, links: Array) -> None:
        """Store the links of `gather` by color."""
        stored = np.empty((2, 3, self.half), links.dtype)
        self.pool.run(_deinterleave, _cut(0, self.half, len(self.slabs), 1), links, stored)
        self.stencils = []
        for color in (RED, BLACK):
            ahead = [(stride - 1) // 2 + color for stride in self.strides]
            behind = [color - (stride + 1) // 2 for stride in self.strides]
            own, other = (
                [(3 * c + slot) * self.half for slot in range(3)] for c in (color, 1 - color)
            )
            to_links = (*own, *(row + step for row, step in zip(other, behind, strict=True)))
            self.stencils.append(Stencil(stored.ravel(), self.table, to_links, (*ahead, *behind)))

    def values(self, axis: int, stored: Array) -> Array:
        """Some links along an axis, given as `gather` stores them."""
        return stored if self.table is None else self.table[self.slots[axis]].take(stored)

    def _is_halo(self, axis: int, end: int) -> bool:
        """Whether the first face of an axis (``end`` is 0) or its last (-1) meets another rank."""
        return axis == 0 and self.neighbors[end]

    def _is_insulated(self, axis: int, end: int, direction: int) -> bool:
        return not (self.network.periodic or axis == direction or self._is_halo(axis, end))

    def _fill(self, axis: int, direction: int, flat: Array) -> None:
        network, n, fill = self.network, self.network.shape[axis], self.network.fill
        inside = [slice(1, m + 1) for m in network.shape]
        inside[axis] = slice(None)
        lines = self.view(flat)[tuple(inside)]
        write = fill.codes if isinstance(fill, PhaseLinks) else fill
        write(axis, lines[along(axis, slice(n + 1))])
        for end, layer in ((0, 0), (-1, n)):
            if self._is_insulated(axis, end, direction):
                lines[along(axis, layer)] = 0
        halved = fill.halved if isinstance(fill, PhaseLinks) else lambda links: 2 * links
        padded = padded_before = self.counts[axis] > n
        if network.slab and axis == 0:
            before = network.slab.thickness(network.ranks.rank - 1)
            padded_before = bool(before % 2) and (network.periodic or self.neighbors[0])
        if padded:
            lines[along(axis, [n, n + 1])] = halved(lines[along(axis, [n])])
        if padded_before:
            lines[along(axis, [0])] = halved(lines[along(axis, [0])])

    def _face(self, axis: int, end: int, links: Array) -> list[Ghosts]:
        """The ghosts of each color on the first face of an axis (``end`` is 0), or the last."""
        inward, halo = -1 if end else 1, self._is_halo(axis, end)
        strides, periodic = [self.strides[slot] for slot in self.slots], self.network.periodic
        stride, period = strides[axis], strides[axis] * self.counts[axis]
        across = [np.arange(1, self.counts[a] + 1) * strides[a] for a in self.order if a != axis]
        face = np.ravel(sum(np.ix_(*across))) + (0 if inward > 0 else period + stride)
        face = face.astype(np.int32 if 2 * self.half < 2**31 else np.int64)
        jump = (-int(periodic) if end else 1) if self.network.is_outer(axis, end) else 0

        def ghosts(places: Array) -> Ghosts:
            inner, spare = places + inward * stride, np.full_like(places, self.half - 1)
            values = self.values(axis, links.take(np.minimum(places, inner)))
            return Ghosts(
                places >> 1,
                (places + inward * period) >> 1 if periodic and not halo else spare,
                np.full(len(places), axis, np.int8),
                np.full(len(places), jump, np.int8),
                inner >> 1,
                values,
                np.zeros_like(values) if periodic or halo else values,
            )

        return [ghosts(face[face & 1 == color]) for color in (RED, BLACK)]


def _cut(
    start: int, stop: int, pieces: int, unit: int, whole: bool = False
) -> list[tuple[int, int]]:
    """Nearly equal ranges of whole units. The last unit is cut short unless ``whole``."""
    units = -(-(stop - start) // unit)
    edges = sorted({start + unit * (units * i // pieces) for i in range(pieces + 1)})
    return list(itertools.pairwise(edges if whole else [*edges[:-1], stop]))


@kernel
def _deinterleave(start: int, stop: int, links: Array, stored: Array) -> None:
    for slot in range(3):
        both, red, black = links[slot], stored[RED, slot], stored[BLACK, slot]
        for m in range(np.uint64(start), np.uint64(stop)):
            red[m], black[m] = both[m + m], both[m + m + np.uint64(1)]
