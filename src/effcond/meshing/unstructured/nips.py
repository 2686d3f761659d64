"""The narrow gaps beside curved solids, into which a mesh must be graded from the start.

A gap doubles within about √(gap radius) of its middle. Wider elements would fold there, and
straightening them opens the gap, which changes the heat between good conductors by several times
the elements' shape defects.
"""

from typing import NamedTuple

import numpy as np

from effcond.geometry.analysis.separation import apart, nearest, overlapping_boxes
from effcond.geometry.cell import Cell
from effcond.geometry.shapes.balls import Sphere
from effcond.geometry.shapes.base import Shape
from effcond.geometry.shapes.cylinder import Cylinder
from effcond.geometry.shapes.ellipse import Ellipsoid
from effcond.support.types import Array

_WIDEST = 0.01  # of the least semi-axis: in wider gaps the usual elements seldom fold


class Nips(NamedTuple):
    """Narrow gaps. One that runs along a cylinder is given by a single point of it."""

    middles: Array
    gaps: Array
    widths: Array  # over which each gap doubles

    def defect(self, opening: Array) -> Array:
        """The shape defect of simplices whose sides have moved this far, in the narrowest gap."""
        return opening / self.gaps.min(initial=np.inf)


def nips(cell: Cell, narrowest: float) -> Nips:
    """The gaps from `narrowest` up, among the shapes of a 3-D cell and at its walls."""
    shapes = [shape for _, shape in cell.copies(_WIDEST)]
    curvatures = np.array([_curvature(shape) for shape in shapes])
    if not curvatures.any():
        return Nips(np.zeros((0, cell.dim)), np.zeros(0), np.zeros(0))
    low, high = np.swapaxes([shape.bounds() for shape in shapes], 0, 1)
    centers, axes = (low + high) / 2, np.array([shape.semi_axis_vectors() for shape in shapes])
    margin = 2 * _WIDEST / curvatures[curvatures > 0].min()
    found = [(centers[:0], curvatures[:0], curvatures[:0])]

    pairs = np.column_stack(overlapping_boxes((low, high), (low, high), margin))
    pairs = pairs[(pairs[:, 0] < pairs[:, 1]) & curvatures[pairs].any(axis=1)]
    pairs = pairs[apart(shapes, pairs) & ~apart(shapes, pairs, margin)]
    if len(pairs):
        gap, _, (place, _) = nearest(shapes, pairs)
        middle = centers[pairs[:, 0]] + np.einsum("maj,mj->ma", axes[pairs[:, 0]], place)
        found.append((middle, gap, curvatures[pairs].mean(axis=1)))
    for axis, side in enumerate(() if cell.periodic else cell.size):
        farthest = np.array([_farthest(shape, axis) for shape in shapes])
        found.append((centers - farthest, low[:, axis], curvatures))
        found.append((centers + farthest, side - high[:, axis], curvatures))

    middle, gap, curvature = map(np.concatenate, zip(*found, strict=True))
    narrow = (gap > narrowest) & (gap * curvature < _WIDEST) & (curvature > 0)
    middle = middle % cell.size if cell.periodic else middle
    return Nips(middle[narrow], gap[narrow], 2 * np.sqrt(gap[narrow] / curvature[narrow]))


def _curvature(shape: Shape) -> float:
    """One over the radius or the least semi-axis; 0 for a box, and in the plane."""
    if isinstance(shape, Cylinder):
        return 1 / shape.radius
    return 2 / shape.thickness if isinstance(shape, Sphere | Ellipsoid) else 0.0


def _farthest(shape: Shape, axis: int) -> Array:
    """From the center to where the shape reaches farthest along an axis: a sum over summands."""
    axes, summands = shape.semi_axis_vectors(), np.array(shape.summands)
    reach = np.sqrt(np.bincount(summands, axes[axis] ** 2))[summands]
    return axes @ (axes[axis] / np.maximum(reach, np.finfo(float).tiny))
