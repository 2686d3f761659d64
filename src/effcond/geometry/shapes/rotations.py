"""The ``rotation`` of a 3-D shape."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.shapes.base import as_tuples
from effcond.support import checks
from effcond.support.types import Array


class HasMatrix(Protocol):
    """SciPy's ``Rotation``."""

    def as_matrix(self) -> Array: ...


RotationLike = ArrayLike | HasMatrix
Matrix = tuple[tuple[float, ...], ...]

_ROUNDING = 1e-15  # an entry this small is the cosine of a right angle
_THREE_DECIMALS = 2e-3  # how far from orthogonal a rotation rounded to three decimals can be


def checked_rotation(rotation: Any) -> Matrix | None:
    """An orthogonal matrix, exact at right angles; or None for one that turns nothing."""
    if rotation is None:
        return None
    given = rotation.as_matrix() if hasattr(rotation, "as_matrix") else rotation
    matrix = checks.real_array("rotation", given)
    if matrix.shape != (3, 3):
        raise InputError(
            "rotation must be one 3×3 matrix or one scipy.spatial.transform.Rotation, such as "
            f'Rotation.from_euler("z", 30, degrees=True), not {checks.shown(matrix)}.'
        )
    defect = np.abs(matrix.T @ matrix - np.eye(3)).max()
    if defect > _THREE_DECIMALS:
        raise InputError(
            "The columns of rotation must be the shape's own axes, of unit length and at right "
            f"angles, not those of {checks.shown(matrix)}."
        )
    if defect > 10 * _ROUNDING:
        left, _, right = np.linalg.svd(matrix)
        matrix = left @ right  # the nearest orthogonal matrix
    matrix[np.abs(matrix) < _ROUNDING] = 0
    matrix = np.where(np.count_nonzero(matrix, axis=0) == 1, np.sign(matrix), matrix)
    return None if np.array_equal(matrix, np.eye(3)) else as_tuples(matrix)


def place(occ: Any, tag: int, frame: Array, center: ArrayLike) -> int:
    """Turn a solid of ``gmsh.model.occ`` that is symmetric about the origin, and move it."""
    from scipy.spatial.transform import Rotation

    # Rigid motions keep planes as planes, where ``occ.affineTransform`` would make splines of them.
    vector = Rotation.from_matrix(frame * np.sign(np.linalg.det(frame))).as_rotvec()
    if vector.any():
        occ.rotate([(3, tag)], 0, 0, 0, *vector, np.linalg.norm(vector))
    occ.translate([(3, tag)], *np.asarray(center))
    return tag
