"""Along which axes a geometry repeats, and which points are close across its faces."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.support import checks
from effcond.support.types import Array

if TYPE_CHECKING:
    from scipy.spatial import cKDTree


class PartlyPeriodic(tuple[bool, ...]):
    """The ``periodic`` of a cell that repeats along some axes only: a flag for each axis.

    It is neither true nor false. So code that knows only those two cases refuses such a cell,
    where it would take a plain tuple for true.
    """

    def __bool__(self) -> bool:
        raise InputError(
            f"This needs a Cell that is periodic along all axes or none, not periodic={self}. "
            "ec.Cell(cell.size, cell.placed(), periodic=False) is the same box with walls all "
            "around, and cell.periodic_axes has a flag for each axis."
        )


def checked_periodic(periodic: object, dim: int) -> bool | PartlyPeriodic:
    """True, False, or a flag for each axis where they differ."""
    if isinstance(periodic, np.ndarray):
        periodic = periodic.tolist()
    if not isinstance(periodic, tuple | list):
        return checks.flag("periodic", periodic)
    if len(periodic) != dim:
        raise InputError(
            f"periodic must be True, False, or one of them for each of the {dim} axes, not "
            f"{checks.shown(periodic)}."
        )
    flags = [checks.flag("periodic", flag) for flag in periodic]
    return flags[0] if len(set(flags)) == 1 else PartlyPeriodic(flags)


def axis_flags(periodic: bool | PartlyPeriodic, dim: int) -> tuple[bool, ...]:
    """Whether each axis is periodic."""
    return tuple(periodic) if isinstance(periodic, tuple) else (periodic,) * dim


def wrapped(points: ArrayLike, size: ArrayLike, periodic_axes: tuple[bool, ...]) -> Array:
    """The points, moved into the cell along its periodic axes."""
    points = np.asarray(points, dtype=float)
    if not any(periodic_axes):
        return points
    # The second remainder is for tiny negative numbers, which the first rounds up to a period.
    return np.where(periodic_axes, np.mod(np.mod(points, size), size), points)


def periodic_tree(points: Array, period: ArrayLike | None) -> "cKDTree":
    """A k-d tree whose distances are to the nearest periodic image; ordinary without a period.

    Its ``data`` are the points, moved into the cell that starts at the origin.
    """
    from scipy.spatial import cKDTree

    if period is None:
        return cKDTree(points)
    return cKDTree(wrapped(points, period, (True,)), boxsize=period)
