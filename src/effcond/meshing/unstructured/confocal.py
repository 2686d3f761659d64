"""Slender ellipsoids, meshed as thicker ones with the same foci and then mapped back.

gmsh makes elements that are as wide as they are long. At the rim of a platelet of aspect 1/20,
whose radius of curvature is 1/400 of the platelet's, that takes some 400,000. Compressing the
thicker one's mesh along the confocal hyperboloids grades it toward the rim, and leaves its elements
long along it.

The *depth* of an ellipsoid is its shortest semi-axis, which identifies it among confocal ones.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from effcond.geometry.analysis.separation import crowded_pairs
from effcond.geometry.cell import Cell
from effcond.geometry.shapes.base import Shape
from effcond.geometry.shapes.ellipse import Ellipsoid
from effcond.support.types import Array

_TARGET_DEPTH = 0.6  # the depth that is aimed at, over the longest semi-axis
_LEAST_GAIN = 1.3  # a depth that grows by less saves too few elements to be worth the distortion
_NEWTON_STEPS = 40  # each multiplies the square of the depth by 1.5 or more, until it converges


@dataclass(frozen=True, eq=False)
class Thickened:
    """A cell with thicker ellipsoids. Mapping one back moves nothing outside its envelope."""

    cell: Cell
    original: Cell
    envelopes: Cell
    numbers: frozenset[int]  # of the inclusions that were changed

    @staticmethod
    def of(cell: Cell, across_faces: bool) -> Thickened:
        """As thick as there is room for. The cell's faces stay flat, unless `across_faces`."""
        shapes = {i: s for i, s in enumerate(cell.inclusions) if isinstance(s, Ellipsoid)}
        depths = {i: _TARGET_DEPTH * max(shape.semi_axes) for i, shape in shapes.items()}

        def grown(times: int) -> Cell:
            new = list(cell.inclusions)
            for i, depth in depths.items():
                least = min(shapes[i].semi_axes)
                new[i] = _confocal(shapes[i], least + times * (depth - least))
            return replace(cell, inclusions=tuple(new))

        while depths := {
            i: depth
            for i, depth in depths.items()
            if depth > _LEAST_GAIN * min(shapes[i].semi_axes)
        }:
            envelopes = grown(2)
            colliding = _colliding(envelopes, across_faces and cell.periodic) & set(depths)
            if not colliding:
                return Thickened(grown(1), cell, envelopes, frozenset(depths))
            depths.update({i: 0.85 * depths[i] for i in colliding})
        return Thickened(cell, cell, cell, frozenset())

    def displacement(self, points: Array) -> Array:
        """How far mapping back moves the `points` (..., 3) of the thickened cell."""
        flat = points.reshape(-1, 3)
        inside = flat % self.cell.size if self.cell.periodic else flat
        moved = np.zeros_like(flat)
        for i, envelope in self.envelopes.copies():
            if i in self.numbers:
                assert isinstance(envelope, Ellipsoid)
                own = (inside - envelope.center) @ envelope.frame
                near = ((own / envelope.semi_axes) ** 2).sum(axis=1) < 1
                slender = self.original.inclusions[i].thickness / 2
                thick = self.cell.inclusions[i].thickness / 2
                factors = _factors(own[near], np.array(envelope.semi_axes), thick, slender)
                moved[near] += own[near] * (factors - 1) @ envelope.frame.T
        return moved.reshape(points.shape)


def slenderness(shape: Shape) -> float:
    """About gmsh's count of elements for an ellipsoid, over a sphere's; 0 for other shapes."""
    if not isinstance(shape, Ellipsoid):
        return 0.0
    return math.prod(shape.semi_axes) / min(shape.semi_axes) ** 3


def _confocal(shape: Ellipsoid, depth: float) -> Ellipsoid:
    squares = np.square(shape.semi_axes)
    return replace(shape, semi_axes=tuple(np.sqrt(squares - squares.min() + depth**2)))


def _colliding(cell: Cell, across_faces: bool) -> set[int]:
    """The inclusions that meet another, a copy of themselves, or a face that they must not."""
    numbers = np.array([number for number, _ in cell.copies()], dtype=int)
    found = set(numbers[crowded_pairs(cell.placed())].ravel().tolist())
    for i, shape in enumerate(() if across_faces else cell.inclusions):
        low, high = shape.bounds()
        if (low < 0).any() or (high > cell.size).any():
            found.add(i)
    return found


def _factors(points: Array, envelope: Array, thick: float, slender: float) -> Array:
    """How mapping back scales each coordinate of the `points` (n, 3) within an `envelope`.

    The thick ellipsoid shrinks evenly. Outside it the depth falls by less and less, smoothly to
    nothing at the envelope.
    """
    outer = envelope.min()
    excess, square = envelope**2 - outer**2, np.full((len(points), 1), thick**2)
    for _ in range(_NEWTON_STEPS):  # the equation is convex, so the steps never overshoot
        terms = points**2 / (excess + square)
        slope = (terms / (excess + square)).sum(axis=1, keepdims=True)
        beyond = terms.sum(axis=1, keepdims=True) - 1
        square += np.divide(beyond, slope, out=np.zeros_like(slope), where=beyond > 0)
    depth = np.sqrt(square)
    depth -= (thick - slender) * ((outer - depth) / (outer - thick)) ** 2
    return np.sqrt((excess + depth**2) / (excess + square))
