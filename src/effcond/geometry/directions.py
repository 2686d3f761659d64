"""One direction, and the orientation tensor of many."""

import numbers
from collections.abc import Sequence
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.support import checks
from effcond.support.types import Array, Axis

AxisOrVector = Axis | Sequence[SupportsFloat] | Array
#: None for random, a direction for aligned, or the second-order orientation tensor.
Orientation = AxisOrVector | ArrayLike | None

_TWO_DECIMALS = 0.0151  # the largest error in a sum of three entries rounded to two decimals


def unit_axis(axis: Any, name: str = "axis") -> Array:
    """A 3-D unit vector from an axis's name, its index or a vector."""
    if isinstance(axis, str | numbers.Integral):
        return np.eye(3)[checks.axis_index(name, axis, 3)]
    vector = np.array((*checks.vector(name, axis), 0.0)[:3])
    if not vector.any():
        raise InputError(f"{name} must have a direction, but all its components are zero.")
    vector /= np.abs(vector).max()
    return vector / np.linalg.norm(vector)


def orientation_tensor(orientation: Orientation) -> Array:
    """The mean of p pᵀ over the particles' unit axes p.

    References
    ----------
    Advani and Tucker (1987), J. Rheol. 31, 751.
    """
    if orientation is None:
        return np.eye(3) / 3
    if isinstance(orientation, str) and orientation not in tuple(checks.AXES):
        raise InputError(
            'orientation must be None for random, "x", "y", "z" or a vector for aligned, or a '
            f"3×3 orientation tensor, not {checks.shown(orientation)}."
        )
    if isinstance(orientation, str) or checks.real_array("orientation", orientation).ndim < 2:
        axis = unit_axis(orientation, "orientation")
        return np.outer(axis, axis)
    tensor = checks.real_array("orientation", orientation)
    if tensor.shape == (3, 3) and np.abs(tensor - tensor.T).max() <= _TWO_DECIMALS:
        values, vectors = np.linalg.eigh((tensor + tensor.T) / 2)
        if abs(values.sum() - 1) <= _TWO_DECIMALS and values[0] >= -_TWO_DECIMALS:
            values = np.maximum(values, 0)
            return (vectors * (values / values.sum())) @ vectors.T
    raise InputError(
        "orientation must be a symmetric 3×3 tensor with a trace of 1 and no negative principal "
        f"value, such as np.diag([0.5, 0.5, 0]), not {checks.shown(tensor)}."
    )
