"""The part of a scan that the scanner saw, and the largest box inside a mask."""

import heapq
import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.labels import chunks
from effcond.support import checks
from effcond.support.types import Array

# The value in the corners may be a phase too, as black pores are. It counts as one if it fills
# this share of the inside. The image is then taken whole: see `specimen` for that case.
PHASE_SHARE = 0.02


def field_of_view(values: Array) -> Iterator[Array]:
    """Whether each voxel is inside, in slabs along x.

    A reconstruction fills its outside with one value, which is found in the corners. A voxel of
    that value is still inside if it lies between other values along some axis, as a pore does.
    """
    fill = _fill_value(values)
    if fill is None:
        return (np.ones(values[part].shape, bool) for part in chunks(values))

    def occupied(part: slice) -> Array:
        return ~np.isnan(values[part]) if fill != fill else values[part] != fill

    first, last = np.full(values.shape[1:], len(values)), np.full(values.shape[1:], -1)
    x = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    filled = values.size
    for part in chunks(values):
        seen = occupied(part)
        filled -= int(np.count_nonzero(seen))
        first = np.minimum(first, np.where(seen, x[part], len(values)).min(axis=0))
        last = np.maximum(last, np.where(seen, x[part], -1).max(axis=0))

    def inside(part: slice) -> Array:
        seen, between = occupied(part), (first <= x[part]) & (x[part] <= last)
        for axis in range(1, values.ndim):
            after = np.flip(np.logical_or.accumulate(np.flip(seen, axis), axis), axis)
            between |= np.logical_or.accumulate(seen, axis) & after
        return between

    outside = values.size - sum(np.count_nonzero(inside(part)) for part in chunks(values))
    is_phase = filled - outside > PHASE_SHARE * (values.size - outside)
    whole = outside == values.size or is_phase
    return (inside(part) | whole for part in chunks(values))


def _fill_value(values: Array) -> np.generic | None:
    """The value that fills most corners, two voxels deep, if there is one."""
    ends = [(slice(2), slice(-2, None))] * values.ndim
    corners = [np.unique(values[corner]) for corner in itertools.product(*ends)]
    uniform = [corner[0] for corner in corners if len(corner) == 1]
    if len(uniform) < len(corners) // 2:
        return None
    found, counts = np.unique(uniform, return_counts=True)
    return found[counts.argmax()] if counts.max() >= len(corners) // 2 else None


def mask_slabs(mask: ArrayLike, shape: tuple[int, ...]) -> Iterator[Array]:
    """Where a mask is not zero, in slabs along x. A 2-D mask of a 3-D image holds for every z."""
    array = np.asarray(mask)
    if array.dtype.kind not in "biuf" or array.shape not in (shape, shape[:2]):
        raise InputError(
            f"mask must be an array of shape {shape}, in x, y, z order, that is true inside the "
            f"specimen, not {checks.shown(mask)}."
        )
    array = np.broadcast_to(array if array.shape == shape else array[..., None], shape)
    return (np.nan_to_num(array[part]) != 0 for part in chunks(array))


def packed(slabs: Iterable[Array]) -> Array:
    """A mask at one bit a voxel, from its slabs along x."""
    return np.concatenate([np.packbits(slab, axis=-1) for slab in slabs])


def largest_box(bits: Array, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The box of the most voxels that are all true in a `packed` mask."""
    if not bits.any():
        raise InputError("The mask is false everywhere. It must be true inside the specimen.")
    if len(shape) == 2:
        return _largest_rectangle(bits, shape[-1])[1]

    # Branch and bound on the box's first and last layer. While each is known only to lie in a
    # range, the box is no longer than the two ranges reach, and no wider than the largest
    # rectangle common to the layers between them.
    def bounded(first: range, last: range) -> tuple[int, int, list[int], tuple[slice, slice]]:
        common = np.bitwise_and.reduce(bits[first[-1] : last[0] + 1], axis=0)
        area, rectangle = _largest_rectangle(common, shape[-1])
        ends = [first.start, first.stop, last.start, last.stop]
        return -area * (last.stop - first.start), len(first) + len(last), ends, rectangle

    candidates = [bounded(range(shape[0]), range(shape[0]))]
    while True:
        _, _, ends, rectangle = heapq.heappop(candidates)
        first, last = range(*ends[:2]), range(*ends[2:])
        if len(first) == len(last) == 1:
            return (slice(first.start, last.stop), *rectangle)
        for halves in itertools.product(_halves(first), _halves(last)):
            if halves[0].start < halves[1].stop:
                heapq.heappush(candidates, bounded(*halves))


def _halves(layers: range) -> list[range]:
    middle = len(layers) // 2
    return [half for half in (layers[:middle], layers[middle:]) if half]


def _largest_rectangle(bits: Array, width: int) -> tuple[int, tuple[slice, slice]]:
    """The area and the place of the largest true rectangle in rows of packed bits.

    Each pixel stands for the rectangle that is as tall as the true column above it, and as wide
    as that height allows. The largest of all is among these.
    """
    mask = np.unpackbits(bits, axis=-1, count=width).view(bool)
    rows, columns = np.arange(len(mask))[:, None], np.arange(width)
    top = np.maximum.accumulate(np.where(mask, 0, rows + 1), axis=0)

    def free_to_the_left(mask: Array, top: Array) -> Array:
        start = np.maximum.accumulate(np.where(mask, 0, columns + 1), axis=1)
        # Adding a multiple of top restarts the running maximum below each false pixel.
        return np.maximum.accumulate(start * mask + top * width, axis=0) - top * width

    left = free_to_the_left(mask, top)
    right = width - free_to_the_left(mask[:, ::-1], top[:, ::-1])[:, ::-1]
    area = (rows + 1 - top) * (right - left)
    best = np.unravel_index(area.argmax(), area.shape)
    place = slice(int(top[best]), int(best[0]) + 1), slice(int(left[best]), int(right[best]))
    return int(area[best]), place
