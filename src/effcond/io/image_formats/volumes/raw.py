"""Voxels with no header, or with one that is skipped; x fastest."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.scan import Request, Scan, x_fastest
from effcond.io.image_formats.storage import beside, from_binary


def read(path: Path, request: Request) -> Scan:
    if request.shape is None:
        headers = (beside(path, path.stem + suffix) for suffix in (".mhd", ".nhdr", ".vgi"))
        advice = "".join(f", or read {header.name}" for header in headers if header)
        raise InputError(
            f"a raw file does not say what its {path.stat().st_size} bytes are; pass "
            f"shape=(nx, ny, nz), and dtype= unless it is 'uint8'{advice}"
        )
    try:
        dtype = np.dtype("uint8" if request.dtype is None else request.dtype)
    except (TypeError, ValueError):
        dtype = np.dtype(object)
    if dtype.kind not in "biuf":
        raise InputError(
            f"dtype must be a type of number, such as 'uint16' or, big-endian, '>u2'; "
            f"got {request.dtype!r}"
        )
    offset = request.offset or 0
    values = from_binary(path, offset, request.shape[::-1], dtype, partial(_check, offset))
    return x_fastest(values, len(request.shape))


def _check(offset: int, found: int, stored: Sequence[int], dtype: np.dtype) -> None:
    """Refuse a file of another length, with each of the likely causes."""
    count = math.prod(stored)
    excess = found - count * dtype.itemsize
    if not excess:
        return
    width, rest = divmod(found, count)
    hints = []
    if width in (1, 2, 4, 8) and width != dtype.itemsize and (not rest or excess > 0):
        header = f" with offset={offset + rest}" if rest else ""
        hints.append(f"a dtype of {width} bytes would fit{header}")
    if offset + excess >= 0:
        hints.append(f"if a header comes first, pass offset={offset + excess}")
    after = f" after offset={offset}" if offset else ""
    raise InputError(
        f"it has {max(found, 0)} bytes{after}, {abs(excess)} {'more' if excess > 0 else 'fewer'} "
        f"than shape={tuple(stored[::-1])} of {dtype} takes; "
        + ("; or, ".join(hints) or "is it truncated?")
    )
