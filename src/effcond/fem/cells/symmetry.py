"""The part of a cell that has to be solved, given its mirror planes."""

from dataclasses import dataclass, replace

import numpy as np

from effcond.geometry.balls import Balls
from effcond.geometry.cell import Cell
from effcond.geometry.shapes.ellipse import Ellipsoid
from effcond.meshing.shells import orthant
from effcond.request import Request
from effcond.support.types import Array


@dataclass(frozen=True, eq=False)
class Reduction:
    """A cell, or the quarter or eighth of it that lies between mirror planes, and its loads."""

    cell: Cell
    loads: tuple[int, ...]
    cubic: bool  # whether the one load gives the conductivity along every axis
    wanted: Array  # the entries of the whole cell's tensor that were asked for

    @staticmethod
    def of(request: Request[Cell]) -> "Reduction":
        """The smallest part that answers a request. Fields need the whole cell."""
        whole, properties, directions = request.geometry, request.properties, request.directions
        part, cubic = whole, False
        if properties.axis_aligned and not request.fields:
            part = orthant(whole) or _orthant_of_ellipsoids(whole) or whole
        # An isotropic ball in the corner of a cube conducts alike along every axis.
        if part is not whole and Balls.of(whole):
            cubic = properties.isotropic and len(set(part.size)) == 1
        return Reduction(part, directions[:1] if cubic else directions, cubic, request.wanted)

    def completed(self, solved: Array) -> Array:
        """The whole cell's tensor, or its error. Mirror planes make the unsolved entries 0."""
        if self.cubic:
            solved = np.diag(np.full(len(solved), solved[self.loads[0], self.loads[0]]))
        implied = np.isnan(solved) & ~np.eye(len(solved), dtype=bool)
        return np.where(self.wanted, np.where(implied, 0.0, solved), np.nan)


def _orthant_of_ellipsoids(cell: Cell) -> Cell | None:
    """The eighth between the mirror planes, if ellipsoids along the axes lie only on its corners.

    So do those of a simple, a body-centered or a face-centered lattice.
    """
    shapes = [shape for shape in cell.inclusions if isinstance(shape, Ellipsoid) and shape.aligned]
    if not shapes or len(shapes) < len(cell.inclusions):
        return None
    half = np.divide(cell.size, 2)
    steps = (
        np.subtract([s.center for s in shapes], shapes[0].center if cell.periodic else half) / half
    )
    corners = np.rint(steps) if cell.periodic else np.zeros_like(steps)
    if np.abs(steps - corners).max() > 1e-14:
        return None
    moved = [replace(s, center=n % 2 * half) for s, n in zip(shapes, corners, strict=True)]
    # Within the eighth, each shape covers all of its periodic copies.
    return replace(cell, size=tuple(half), inclusions=tuple(moved), periodic=False)
