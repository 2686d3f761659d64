"""Phases that meet at smooth surfaces, held as level sets on the voxels of an image.

Each voxel has a phase and a depth inside it. The level set of a phase is the depth in its own
voxels and minus the depth in all others, so two arrays serve any number of phases.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from effcond.geometry.labels import chunks
from effcond.scan.deblurring import filled
from effcond.scan.filters import cubic, transformed
from effcond.support.types import Array

Box = tuple[slice, ...]
LEAST_DEPTH = np.float32(1e-4)  # so that a surface never passes exactly through a node


@dataclass(frozen=True, eq=False)
class LevelSets:
    """Smooth surfaces. Between two voxels of different phases, one lies where the depth is zero."""

    index: Array  # each voxel's phase
    depth: Array  # positive; about 1/2 far from any surface
    beyond: Array  # the phase on the other side of the nearest surface
    size: tuple[float, ...]
    periodic: bool

    @staticmethod
    def of(
        levels: Iterable[tuple[int, Box, Array]], like: Array, size: Sequence[float], periodic: bool
    ) -> "LevelSets":
        """Merge each phase's own level set, given on a box outside which it is absent."""
        return LevelSets(*_highest(levels, like.shape, like.dtype), tuple(size), periodic)

    def moved(self, rank: Array, step: Array) -> "LevelSets":
        """The surfaces, with the phase of higher rank advanced by ``step`` in depth."""
        index, depth, beyond = self.index.copy(), self.depth.copy(), self.beyond.copy()
        for part in chunks(index):
            own, other = self.index[part], self.beyond[part]
            depth[part] += signs(rank.take(own) > rank.take(other)) * step[part]
            crossed = depth[part] < 0
            index[part][crossed], beyond[part][crossed] = other[crossed], own[crossed]
            depth[part] = np.maximum(abs(depth[part]), LEAST_DEPTH)
        return replace(self, index=index, depth=depth, beyond=beyond)

    def filled(self, phase: int) -> Array:
        """The share of each voxel that a phase fills."""
        share = filled(signs(self.index == phase) * self.depth, self.periodic)
        return np.multiply(share, (self.index == phase) | (self.beyond == phase), out=share)

    def fraction(self, phase: int) -> float:
        """The share of the box that a phase fills."""
        return float(self.filled(phase).mean(dtype=float))

    def grown(self, phase: int, step: float) -> "LevelSets":
        """The surfaces, with one phase advanced by ``step`` in depth, or drawn back if negative."""
        rank = np.arange(1 + int(max(phase, self.index.max(), self.beyond.max()))) == phase
        own = (self.index == phase) | (self.beyond == phase)
        return self.moved(rank, own * np.float32(step))

    def sample(self, axes: Sequence[Array]) -> tuple[Array, Array]:
        """The phase and the depth on a grid, whose coordinates are shares of the size."""
        index, depth, matrices = self.index, self.depth, []
        reads = [cubic(x, n, self.periodic) for x, n in zip(axes, index.shape, strict=True)]
        box = tuple(voxels if isinstance(voxels, slice) else slice(None) for voxels, _ in reads)
        index, depth = index[box], depth[box]
        for axis, (voxels, matrix) in enumerate(reads):
            matrices.append(matrix)
            if not isinstance(voxels, slice):
                index, depth = index.take(voxels, axis), depth.take(voxels, axis)

        def level(phase: int) -> Array:
            return transformed(signs(index == phase) * depth, matrices)

        low, high = index.min(), index.max()
        if high - low < 2:
            last = level(high)
            phase = low + (last > 0) * (high - low)
            return phase, np.maximum(np.abs(last, out=last), LEAST_DEPTH, out=last)
        shape, whole = tuple(map(len, axes)), (slice(None),) * len(axes)
        present = range(low, high + 1) if high - low < 3 else np.unique(index).tolist()
        return _highest(((p, whole, level(p)) for p in present), shape, index.dtype)[:2]


def signs(mask: Array) -> Array:
    """1 where a mask is true, and -1 elsewhere."""
    # Not a view: in NumPy 1.24, comparing two masks can store true as a byte other than 1.
    return mask.astype(np.int8) * np.int8(2) - np.int8(1)


def _highest(
    levels: Iterable[tuple[int, Box, Array]], shape: tuple[int, ...], dtype: np.dtype
) -> tuple[Array, Array, Array]:
    """The phase whose level is highest, half its lead, and the phase that comes second."""
    first, second = (np.zeros(shape, dtype) for _ in range(2))
    highest, runner_up = (np.full(shape, -1, np.float32) for _ in range(2))
    for phase, box, level in levels:
        # Sums with masks are several times as quick as choices. Unsigned, they wrap and come back.
        leads, follows = level > highest[box], level > runner_up[box]
        second[box] += follows * (dtype.type(phase) - second[box])
        second[box] += leads * (first[box] - second[box])
        first[box] += leads * (dtype.type(phase) - first[box])
        np.maximum(runner_up[box], np.minimum(level, highest[box]), out=runner_up[box])
        np.maximum(highest[box], level, out=highest[box])
    highest -= runner_up
    highest /= 2
    return first, np.maximum(highest, LEAST_DEPTH, out=highest), second
