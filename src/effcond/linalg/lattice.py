"""A rectangular grid of nodes joined by conductances: a matrix that is never stored as one."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from effcond.linalg.cg import Quadratic
from effcond.support.ranks import ALONE, Ranks, Slab
from effcond.support.types import Array

SINGLE = 2.0**-24  # the rounding of a link in single precision

CHUNK = 1 << 18  # links made at a time, so that the temporary arrays stay in the cache
MOST_PHASES = 15  # whose codes fit in a byte


def along(axis: int, where: Any) -> tuple[Any, ...]:
    """The index that takes ``where`` on one axis and everything on the others."""
    return (*[slice(None)] * axis, where)


def spread(values: Array, axis: int, dim: int) -> Array:
    """A 1-D array, shaped to broadcast along one axis."""
    return values.reshape([-1 if i == axis else 1 for i in range(dim)])


Outside = tuple[Array | None, Array | None]


def outside(values: Array, axis: int, periodic: bool, ranks: Ranks) -> Outside:
    """The layers before the first and after the last: across the period, or of other ranks."""
    first, last = values[along(axis, 0)], values[along(axis, -1)]
    return (ranks if axis == 0 else ALONE).shift(first, last, periodic)


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes on a grid, each linked to its neighbors along every axis.

    An axis of n nodes has n + 1 layers of links: layer i leads into node i. If the network is
    periodic, the first and the last layer are the same links, around the period. Otherwise they
    lead to the plates, and count only on the axis that is loaded.

    The load is a unit fall of temperature, from plate to plate or over one period. The energy
    Σ link × drop² is then the conductance of the whole.

    Links are made on demand, so that a large image is held once, in its solver's own format.

    With a ``slab``, the ``shape`` and the links are those of this rank's part. Its first and its
    last layer along x then lead to the ranks beside it.
    """

    shape: tuple[int, ...]
    periodic: bool
    fill: Callable[[int, Array], None]  # writes an axis's links, over `unit`, into any array
    unit: float  # about the strongest link
    contrast: float  # about the strongest link over the weakest that is not zero
    porous: bool  # whether some links may be zero
    slab: Slab | None = None

    @staticmethod
    def of(links: Sequence[Array], periodic: bool) -> "Network":
        """The network of these conductances, one array an axis."""
        unit = max(float(g.max(initial=0)) for g in links) or 1.0
        weakest = min(float(g.min(where=g > 0, initial=unit)) for g in links)

        def fill(axis: int, out: Array) -> None:
            np.divide(links[axis], unit, out=out, casting="unsafe", dtype=float)

        shape = tuple(g.shape[axis] - 1 for axis, g in enumerate(links))
        porous = not all(g.all() for g in links)
        return Network(shape, periodic, fill, unit, unit / weakest, porous)

    @property
    def dim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def ranks(self) -> Ranks:
        """The processes that hold the network."""
        return self.slab.ranks if self.slab else ALONE

    @property
    def whole_shape(self) -> tuple[int, ...]:
        """The shape of all ranks' parts together."""
        return (self.slab.edges[-1], *self.shape[1:]) if self.slab else self.shape

    @property
    def nodes(self) -> int:
        """The number of nodes, on all ranks."""
        return math.prod(self.whole_shape)

    def weakest_energy(self, direction: int) -> float:
        """The energy, over ``unit``, that a load would have if every link were the weakest."""
        return self.nodes / self.whole_shape[direction] ** 2 / self.contrast

    def is_outer(self, axis: int, end: int) -> bool:
        """Whether the first face (``end`` is 0) or the last (-1) is one of the whole network."""
        return axis > 0 or self.ranks.rank == end % self.ranks.size

    def positions(self, axis: int, count: int | None = None) -> Array:
        """Of the first ``count`` nodes along an axis, or of all; in links, from the first face."""
        start = self.slab.start if self.slab and axis == 0 else 0
        return start + np.arange(count or self.shape[axis]) + 0.5

    def precision(self, tol: float) -> type[np.floating]:
        """Single precision, if links rounded to it still give an energy within ``tol``."""
        # Rounding a correction changes its energy by a share of about SINGLE² × contrast × n².
        single = tol >= 4 * SINGLE and self.contrast * max(self.whole_shape) ** 2 <= 1e12
        return np.float32 if single else np.float64

    def links(self, axis: int, dtype: Any = float) -> Array:
        """The links along an axis, over ``unit``; as ``bool``, whether they conduct."""
        out = np.empty([n + (i == axis) for i, n in enumerate(self.shape)], dtype)
        self.fill(axis, out)
        return out

    def ramp(self, direction: int, count: int | None = None) -> Array:
        """The temperature of a uniform material, shaped to broadcast over the `positions`."""
        falls = self.positions(direction, count) / self.whole_shape[direction]
        return spread(1 - falls, direction, self.dim)

    def drops(self, temperature: Array, direction: int, axis: int) -> Array:
        """The fall of temperature over each link along ``axis``; 0 where it is undefined."""
        ends = []
        layers = outside(temperature, axis, self.periodic, self.ranks)
        for end, layer, plate, jump in zip((0, -1), layers, (1, 0), (1, -1), strict=True):
            if layer is None:
                face = temperature[along(axis, end)]
                layer = np.full_like(face, plate) if axis == direction else face
            elif axis == direction and self.is_outer(axis, end):
                layer = layer + jump
            ends.append(np.expand_dims(layer, axis))
        before, after = ends
        return np.nan_to_num(-np.diff(temperature, axis=axis, prepend=before, append=after))

    def currents(self, temperature: Array, direction: int, axis: int) -> Array:
        """The heat that flows through each link along ``axis``."""
        return self.unit * self.links(axis) * self.drops(temperature, direction, axis)

    def energy(self, temperature: Array, direction: int) -> float:
        """Σ link × drop², for any temperatures of a network in one process."""
        total = 0.0
        for axis in range(self.dim):
            terms = self.links(axis) * self.drops(temperature, direction, axis) ** 2
            total += terms[along(axis, slice(int(self.periodic), None))].sum()  # each link once
        return self.unit * float(total)


class NetworkSolver(Quadratic):
    """The energy of one network, over its ``unit``, stored for conjugate gradients."""

    rounding = 0.0  # the relative error of the links as the solver holds them

    @abstractmethod
    def load(self, direction: int) -> None:
        """Apply a unit fall of temperature, and start from that of a uniform material."""

    @abstractmethod
    def temperature(self) -> Array:
        """The nodes' present temperatures. They mean nothing on clusters that carry no heat."""

    @abstractmethod
    def couplings(self, more: bool) -> dict[int, float]:
        """Σ link × drop × drop, of this load with each earlier one; ``more`` if others follow."""


class PhaseLinks:
    """A `Network`'s ``fill``, for links that depend only on the phases at their two ends.

    ``series(axis, a, b)`` is the link between phases a and b, the same either way round. Code 0 is
    no link. A code for each pair of phases follows, and then one for half of each such link.
    """

    def __init__(
        self, index: Array, phases: int, outside: list[Outside], series: Callable[..., Array]
    ) -> None:
        self.index, self.outside = index, outside  # the latter for each axis
        self.pairs = phases * (phases + 1) // 2
        whole = np.array([series(axis, *np.tril_indices(phases)) for axis in range(index.ndim)])
        self.table = np.hstack([np.zeros((index.ndim, 1)), whole, 2 * whole])  # (dim, codes)

    def __call__(self, axis: int, out: Array) -> None:
        """Write the links along an axis."""
        values = self.table[axis].astype(out.dtype)
        self._write(axis, out, lambda codes: _take(values, codes))

    def codes(self, axis: int, out: Array) -> None:
        """Write the codes of the links along an axis."""
        self._write(axis, out, lambda codes: codes)

    def halved(self, codes: Array) -> Array:
        """The codes of links half as long."""
        return codes + np.uint8(self.pairs)

    def cropped(self, shape: Sequence[int]) -> "PhaseLinks":
        """The links of the first ``shape`` voxels. Those out of a new face mean nothing."""
        part = copy.copy(self)
        box = tuple(map(slice, shape))
        part.index, part.outside = self.index[box], []
        for axis, layers in enumerate(self.outside):
            face = box[:axis] + box[axis + 1 :]
            before, after = (None if layer is None else layer[face] for layer in layers)
            part.outside.append((before, after))
        return part

    def _write(self, axis: int, out: Array, convert: Callable[[Array], Array]) -> None:
        index, inner = self.index, out[along(axis, slice(1, -1))]
        before, after = index[along(axis, slice(-1))], index[along(axis, slice(1, None))]
        rows = max(1, CHUNK // math.prod(index.shape[1:]))
        for start in range(0, len(inner), rows):
            part = slice(start, start + rows)
            inner[part] = convert(self._pair(before[part], after[part]))
        for end, layer in zip((0, -1), self.outside[axis], strict=True):
            face = index[along(axis, end)]
            codes = (
                self.halved(self._pair(face, face)) if layer is None else self._pair(face, layer)
            )
            out[along(axis, end)] = convert(codes)

    def _pair(self, a: Array, b: Array) -> Array:
        """One more than the place of each pair in the lower triangle of a matrix."""
        codes: Array = a + b
        codes += 1
        if self.pairs > 3:  # rows from the third on begin later than their number
            row = np.maximum(a, b)
            codes += row * (row - 1) // 2
        return codes


def _take(values: Array, codes: Array) -> Array:
    if values.dtype != bool:
        return values.take(codes, mode="wrap")
    # A few comparisons are far quicker than a look-up.
    conducts = np.ones(codes.shape, bool)
    for code in np.flatnonzero(~values[: codes.max(initial=0) + 1]).tolist():
        conducts &= codes != code
    return conducts
