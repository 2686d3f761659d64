"""Arrays whose names say that they hold angles, which must not be taken for directions."""

import re

import numpy as np

from effcond.errors import InputError
from effcond.geometry.orientation import CrystalAxes
from effcond.support.types import Array
from effcond.support.warn import warn

_BUNGE = re.compile(r"eulerangles|.*bunge.*")  # the first is DREAM.3D's name
_OTHERS = re.compile(r".*(euler|rodrigues|quat(s|ernion)).*|.*angles")
_FULL_TURN = 2 * np.pi * (1 + 1e-4)  # with room for rounding


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.rpartition("/")[2]).lower()


def is_angles(name: str) -> bool:
    """Whether an array's name is one for Euler angles, quaternions or the like."""
    return bool(_BUNGE.fullmatch(_plain(name)) or _OTHERS.fullmatch(_plain(name)))


def holds_angles(name: str, values: Array) -> bool:
    """Whether (..., components) are angles, and not unit vectors that were computed from some."""
    if not is_angles(name) or values.shape[-1] != 3:
        return is_angles(name) and values.shape[-1] == 4
    lengths = np.linalg.norm(values, axis=-1)
    return bool(_BUNGE.fullmatch(_plain(name))) or not np.allclose(lengths[lengths > 0], 1, 1e-3)


def crystal_axes(name: str, values: Array, dim: int) -> Array:
    """Rotations (..., 3, 3), whose columns are each crystal's axes, from Bunge's angles.

    (φ₁, Φ, φ₂) turn the sample's axes into the crystal's: about z, then the new x, then the new
    z. Other conventions vary between programs, and are refused.
    """
    from scipy.spatial.transform import Rotation

    if not _BUNGE.fullmatch(_plain(name)) or values.shape[-1] != 3:
        raise InputError(
            f"{name!r} holds angles or quaternions whose convention is not stated; turn them into "
            "matrices with SciPy's Rotation, or give Bunge's angles the name 'EulerAngles'"
        )
    if dim != 3:
        raise InputError(
            f"the angles in {name!r} turn out of the plane; read the section as a 3-D image one "
            "voxel thick (for DREAM.3D, with axes='zyx')"
        )
    angles = values.reshape(-1, 3).astype(float)
    known = np.isfinite(angles).all(axis=1)
    # Where a pattern could not be indexed, EDAX writes 4π for all three.
    known &= ~np.isclose(angles, 4 * np.pi, atol=1e-3).all(axis=1)
    degrees = bool(np.abs(angles[known]).max(initial=0) > _FULL_TURN)
    if degrees:
        warn(f"The angles in {name!r} exceed 2π, and are taken as degrees.")
    turns = np.zeros((len(angles), 3, 3))
    turns[known] = Rotation.from_euler("ZXZ", angles[known], degrees).as_matrix()
    return turns.reshape(*values.shape, 3).view(CrystalAxes)


def may_be_angles(rows: Array) -> bool:
    """Whether (n, 3) numbers are more like Euler angles than directions.

    None is negative, their lengths vary, and some are larger than those of a unit vector.
    """
    if rows.shape[1:] != (3,) or not rows.min() >= 0 or rows.max() <= 1.01:
        return False
    lengths = np.linalg.norm(rows[rows.any(axis=1)], axis=1)
    return bool(np.ptp(lengths) > 1e-3 * lengths.max())
