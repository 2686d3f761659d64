"""Large arrays straight from the operating system, which takes them back when they are freed.

The C allocator keeps freed arrays of up to 32 MB for itself, and those of the set-up would add a
quarter to the peak memory of a solve.
"""

import math
import mmap
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

from effcond.support.types import Array

SMALL = 1 << 17  # bytes, under which the C allocator is quicker and wastes nothing that matters


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that will all be used. They come in huge pages where the system has those."""
    return _mapped(math.prod(shape), dtype, huge=True).reshape(shape)


def lazy_zeros(count: int, dtype: DTypeLike) -> Array:
    """Zeros that take memory only where they are written."""
    return _mapped(count, dtype, huge=False)


def compact(part: Array) -> Array:
    """A copy of the used part of `lazy_zeros`, so that the addresses of the rest are freed."""
    copy = zeros(part.shape, part.dtype)
    copy[...] = part
    return copy


def _mapped(count: int, dtype: DTypeLike, huge: bool) -> Array:
    size = count * np.dtype(dtype).itemsize
    if size < SMALL:
        return np.zeros(count, dtype)
    memory = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    if huge:
        with suppress(AttributeError, OSError):  # only Linux has them, and not every build of it
            memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory, dtype, count)
