"""Whether a cell is one of separate particles, or of many, and which of them lie close."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from effcond.geometry.analysis.separation import apart, coats, overlapping_boxes
from effcond.geometry.shapes.base import Shape
from effcond.support.types import Array

if TYPE_CHECKING:
    from effcond.geometry.cell import Cell

_FEW = 8
_COUNTED = 200  # shapes whose proportions are looked at; any more are many in any case
_FLAT_GAP = 1e-7  # of the cell: shapes with flat faces that come closer may share an area
_THINNEST_COAT = 1e-9  # of a semi-axis: rounding blurs a thinner one by more than 1e-7
_DIGITS = 11  # centers that agree to this many decimals of the cell may be the same
_LONGEST = 3  # sides of the cell that a particle may span; the pairs grow with its sixth power


def sphere_count(cell: "Cell") -> float:
    """About how many spheres are as hard to solve as a cell's shapes. Slender ones count more."""
    lengths = [np.linalg.norm(s.semi_axis_vectors(), axis=0) for s in cell.inclusions[:_COUNTED]]
    counted = sum(math.sqrt(own.max() / own.min()) for own in lengths)
    return counted + max(len(cell.inclusions) - _COUNTED, 0)


def many_particles(cell: "Cell") -> bool:
    """Whether a 3-D cell has more particles than fitted elements solve in seconds."""
    return cell.dim == 3 and len(cell.inclusions) > 1 and sphere_count(cell) > _FEW


def separate_particles(cell: "Cell") -> bool:
    """Whether a 3-D cell's particles meet each other and its walls at single points at most."""
    if "_separate" not in cell.__dict__:
        cell.__dict__["_separate"] = cell.dim == 3 and bool(cell.inclusions) and _separate(cell)
    return bool(cell.__dict__["_separate"])


def layers_of(cell: "Cell") -> list[list[Shape]]:
    """Each particle's shapes, from its outermost coat to its core.

    A later shape is a layer of an earlier one if it is that shape, shrunk along all of its axes.
    A coat of no thickness is left out.
    """
    particles: list[list[Shape]] = []
    latest: dict[tuple[float, ...], list[Shape]] = {}  # by center
    for shape in cell.inclusions:
        center = tuple((np.mean(shape.bounds(), axis=0) / cell.size).round(_DIGITS).tolist())
        layers = latest.get(center)
        if layers and coats(layers[-1], shape, 1e-14 * max(cell.size)):
            outer, inner = (
                np.linalg.norm(s.semi_axis_vectors(), axis=0) for s in (layers[-1], shape)
            )
            thick = outer - inner > _THINNEST_COAT * outer
            if thick.all():
                layers.append(shape)
                continue
            if (outer - inner <= 4 * np.spacing(outer)).all():
                layers[-1] = shape
                continue
        particles.append([shape])
        latest[center] = particles[-1]
    return particles


def _separate(cell: "Cell") -> bool:
    cell = replace(cell, inclusions=tuple(layers[0] for layers in layers_of(cell)))
    boxes = np.array([shape.bounds() for shape in cell.inclusions]) / cell.size
    if (np.ptp(boxes, axis=1) > _LONGEST).any():
        return False
    is_round = np.array([len(set(shape.summands)) == 1 for shape in cell.inclusions])  # ellipsoids
    walled = np.logical_not(cell.periodic_axes)
    to_wall = np.minimum(boxes[:, 0], 1 - boxes[:, 1]).min(axis=1, where=walled, initial=1)
    if (to_wall < np.where(is_round, -1e-14, _FLAT_GAP)).any():
        return False
    shapes, number, pairs = close_copies(cell, _FLAT_GAP * max(cell.size))
    return bool(is_round[number[pairs]].any(axis=1).all() and apart(shapes, pairs).all())


def close_copies(cell: "Cell", margin: float) -> tuple[list[Shape], Array, Array]:
    """Periodic copies, the number of each one's shape, and the pairs that may be within ``margin``.

    Each pair of the periodic medium is listed once, as two places among the copies.
    """
    size, count = np.array(cell.size), len(cell.inclusions)
    boxes = np.array([shape.bounds() for shape in cell.inclusions])
    home = -(boxes.mean(axis=1) // size) * cell.periodic_axes
    boxes = boxes + (home * size)[:, None]
    reach = np.ceil((np.ptp(boxes, axis=1).max(axis=0) + margin) / size).astype(int)
    reach *= cell.periodic_axes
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
