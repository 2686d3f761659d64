"""The fiber axes or rotations of an image's voxels or a mesh's cells."""

from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.geometry.labels import chunks
from effcond.support import checks
from effcond.support.types import Array
from effcond.support.warn import warn

_UNCHANGED = 1e-10  # an angle that is only the rounding of a cell's Jacobian


class CrystalAxes(np.ndarray):
    """Marks rotations made from Euler angles, so that an image built from them knows it too.

    ``np.array`` drops the mark. A `Uniaxial` with unmarked rotations therefore gives a warning.
    """


def of_crystals(orientation: object) -> bool:
    """Whether an orientation is such rotations, and not just one axis taken from them."""
    return isinstance(orientation, CrystalAxes) and orientation.ndim == 5


def checked_orientation(orientation: Any, shape: tuple[int, ...], order: tuple[int, ...]) -> Array:
    """An image's: a read-only copy, transposed by ``order`` as the labels of ``shape`` are."""
    array = _checked(orientation, shape, len(shape))
    rest = range(len(shape), array.ndim)
    array = checks.frozen(np.ascontiguousarray(array.transpose(*order, *rest)))
    return array.view(CrystalAxes) if of_crystals(orientation) else array


def checked_cell_orientation(orientation: Any, count: int, dim: int) -> Array:
    """A mesh's: a read-only copy."""
    if isinstance(orientation, CrystalAxes) and orientation.ndim == 3:
        warn("On a mesh a Uniaxial lies along a crystal's a axis. For c, pass orientation[..., 2].")
    return checks.frozen(_checked(orientation, (count,), dim))


def _checked(orientation: Any, shape: tuple[int, ...], dim: int) -> Array:
    """Vectors need not have unit length. In an isotropic phase they, and rotations, may be zero."""
    given = orientation.as_matrix() if hasattr(orientation, "as_matrix") else orientation
    array = checks.real_array("orientation", given)
    if array.shape not in ((*shape, dim), (*shape, dim, dim)):
        raise InputError(
            f"orientation must have shape {(*shape, dim)} for axes, or {(*shape, dim, dim)} for "
            f"rotations, not {array.shape}."
        )
    if array.ndim == len(shape) + 2:
        for part in chunks(array):
            turns = array[part]
            defect = np.abs(turns @ turns.swapaxes(-1, -2) - np.eye(dim)).max(axis=(-1, -2))
            for index in np.argwhere((defect > 1e-4) & turns.any(axis=(-1, -2)))[:1]:
                index[0] += part.start
                place = f"cell {index[0]}" if len(shape) == 1 else f"voxel {tuple(index.tolist())}"
                raise InputError(
                    f"orientation is not a rotation at {place}: its columns "
                    "must be the material's axes, of unit length and at right angles."
                )
    return array


def carried(orientation: Array, deformation: Array) -> Array:
    """Each cell's orientation after its ``deformation`` (m, dim, dim), as if drawn on the material.

    A vector follows its line, and keeps its length. So does a rotation's first axis; the second
    stays in the plane of the two, as in a ply.
    """
    frames = orientation.reshape(*deformation.shape[:2], -1)
    axes, triangle = np.linalg.qr(deformation @ frames)
    signs = np.sign(triangle.diagonal(axis1=1, axis2=2))
    if orientation.ndim == 3:
        signs[:, -1] *= np.sign(np.linalg.det(deformation))  # a mirror leaves them right-handed
    lengths = np.linalg.norm(frames, axis=1, keepdims=True)
    turned = axes * signs[:, None] * lengths
    unchanged = (np.abs(turned - frames) <= _UNCHANGED * lengths).all(axis=(1, 2), keepdims=True)
    return np.where(unchanged, frames, turned).reshape(orientation.shape)
