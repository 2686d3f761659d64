"""The check of an image's field of fiber axes or rotations."""

from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.geometry.labels import chunks
from effcond.support import checks
from effcond.support.types import Array


def checked_orientation(orientation: Any, shape: tuple[int, ...], order: tuple[int, ...]) -> Array:
    """A read-only copy, transposed by ``order`` as the labels of ``shape`` are.

    Vectors need not have unit length. Where a phase is isotropic, vectors and rotations may be
    zero.
    """
    dim = len(shape)
    array = checks.real_array("orientation", orientation)
    if array.shape not in ((*shape, dim), (*shape, dim, dim)):
        raise InputError(
            f"orientation must have shape {(*shape, dim)} for axes, or {(*shape, dim, dim)} for "
            f"rotations, not {array.shape}."
        )
    if array.ndim == dim + 2:
        for part in chunks(array):
            turns = array[part]
            defect = np.abs(turns @ turns.swapaxes(-1, -2) - np.eye(dim)).max(axis=(-1, -2))
            for voxel in np.argwhere((defect > 1e-4) & turns.any(axis=(-1, -2)))[:1]:
                voxel[0] += part.start
                raise InputError(
                    f"orientation is not a rotation at voxel {tuple(voxel.tolist())}: its columns "
                    "must be the material's axes, of unit length and at right angles."
                )
    return checks.frozen(np.ascontiguousarray(array.transpose(*order, *range(dim, array.ndim))))
