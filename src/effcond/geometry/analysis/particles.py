"""Whether a cell is one of separate particles, and which of them lie close."""

from typing import TYPE_CHECKING

import numpy as np

from effcond.geometry.analysis.separation import apart, overlapping_boxes
from effcond.geometry.shapes.base import Shape
from effcond.support.types import Array

if TYPE_CHECKING:
    from effcond.geometry.cell import Cell

_FLAT_GAP = 1e-7  # of the cell: shapes with flat faces that come closer may share an area
_LONGEST = 3  # sides of the cell that a particle may span; the pairs grow with its sixth power


def separate_particles(cell: "Cell") -> bool:
    """Whether a cell is 3-D and periodic, with shapes that meet at single points at most."""
    if "_separate" not in cell.__dict__:
        cell.__dict__["_separate"] = _separate(cell)
    return bool(cell.__dict__["_separate"])


def _separate(cell: "Cell") -> bool:
    if not (cell.dim == 3 and all(cell.periodic_axes) and cell.inclusions):
        return False
    extents = np.array([np.ptp(shape.bounds(), axis=0) for shape in cell.inclusions])
    if (extents > _LONGEST * np.array(cell.size)).any():
        return False
    shapes, _, pairs = close_copies(cell, _FLAT_GAP * max(cell.size))
    is_round = np.array([len(set(shape.summands)) == 1 for shape in shapes])  # ellipsoids
    return bool(is_round[pairs].any(axis=1).all() and apart(shapes, pairs).all())


def close_copies(cell: "Cell", margin: float) -> tuple[list[Shape], Array, Array]:
    """Periodic copies, the number of each one's shape, and the pairs that may be within ``margin``.

    Each pair of the periodic medium is listed once, as two places among the copies.
    """
    size, count = np.array(cell.size), len(cell.inclusions)
    boxes = np.array([shape.bounds() for shape in cell.inclusions])
    home = -(boxes.mean(axis=1) // size)
    boxes = boxes + (home * size)[:, None]
    reach = np.ceil((np.ptp(boxes, axis=1).max(axis=0) + margin) / size).astype(int)
    shifts = np.indices(2 * reach + 1).reshape(3, -1).T - reach
    middle = len(shifts) // 2  # no shift; of two opposite ones, just one comes after it
    copies = (boxes + (shifts[middle:] * size)[:, None, None]).reshape(-1, 2, 3)
    pairs = np.column_stack(
        overlapping_boxes((boxes[:, 0], boxes[:, 1]), (copies[:, 0], copies[:, 1]), margin)
    )
    used, places = np.unique(pairs[pairs[:, 0] < pairs[:, 1]], return_inverse=True)
    shift, number = np.divmod(used, count)
    offsets = (home[number] + shifts[middle + shift]) * size
    shapes = [cell.inclusions[i].moved(by) for i, by in zip(number, offsets, strict=True)]
    pairs = places.reshape(-1, 2)
    return shapes, number, pairs[~apart(shapes, pairs, margin)]
