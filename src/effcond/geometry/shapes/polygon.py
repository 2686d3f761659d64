"""Polygons."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.shapes.base import Shape, Spans, as_tuples, nonempty
from effcond.geometry.shapes.faces import Face, Kind, frame_around
from effcond.support import checks, units
from effcond.support.types import Array, Phase


@dataclass(frozen=True)
class Polygon(Shape):
    """A polygon, convex or not, whose edges do not cross. The vertices may run either way.

    Examples
    --------
    >>> Polygon([(0, 0), (1, 0), (0, 1)]).vertices[1]
    (1.0, 0.0)
    """

    vertices: tuple[tuple[float, ...], ...]
    phase: Phase = "inclusion"

    dim = 2
    positions = ("vertices",)
    convex = False

    if TYPE_CHECKING:  # what may be passed; the fields hold it converted

        def __init__(self, vertices: ArrayLike, phase: Phase = "inclusion") -> None: ...

    def __post_init__(self) -> None:
        points = checks.real_array("vertices", self.vertices, units.LENGTH)
        if points.ndim != 2 or points.shape[1] != 2:
            raise InputError(f"vertices must be (x, y) pairs, not {checks.shown(points)}.")
        # A closed list repeats its first vertex, perhaps with rounding.
        steps = np.linalg.norm(points - np.roll(points, -1, axis=0), axis=1)
        points = points[steps > 1e-12 * steps.sum()]
        self._set(vertices=as_tuples(points), phase=checks.phase_name("phase", self.phase))
        _refuse_crossing_edges(points)
        if len(points) < 3 or self.volume <= 1e-14 * steps.sum() ** 2:
            raise InputError("vertices enclose no area: give three or more that are not in line.")

    @property
    def volume(self) -> float:
        points = self.outline() - self.vertices[0]
        return abs(float(_cross(points, np.roll(points, -1, axis=0)).sum())) / 2

    @property
    def thickness(self) -> float:
        points = self.outline()
        perimeter = np.linalg.norm(points - np.roll(points, -1, axis=0), axis=1).sum()
        return 2 * self.volume / float(perimeter)

    def bounds(self) -> tuple[Array, Array]:
        return self.outline().min(axis=0), self.outline().max(axis=0)

    def spans(self, axis: int, points: Array) -> Spans:
        a = self.outline()[:, [axis, 1 - axis]]
        b = np.roll(a, -1, axis=0)
        level = points[:, 1 - axis, None]
        crosses = (a[:, 1] <= level) != (b[:, 1] <= level)
        rise = np.where(crosses, b[:, 1] - a[:, 1], np.nan)
        cuts = np.sort(a[:, 0] + (level - a[:, 1]) / rise * (b[:, 0] - a[:, 0]), axis=1)
        most = max(2, crosses.sum(axis=1).max(initial=0))
        return nonempty(cuts[:, 0:most:2], cuts[:, 1:most:2])

    def faces(self) -> list[Face]:
        starts = self.outline()
        edges = np.roll(starts, -1, axis=0) - starts
        lengths = np.linalg.norm(edges, axis=1)
        sense = np.sign(_cross(starts - starts[0], edges).sum())  # 1 if counter-clockwise
        frames = frame_around(edges[:, ::-1] * [sense, -sense] / lengths[:, None])
        sides = zip(starts + edges / 2, frames, lengths, strict=True)
        return [Face(Kind.FLAT, middle, frame, (length / 2, 0)) for middle, frame, length in sides]

    def outline(self) -> Array:
        return np.array(self.vertices)

    def corners(self) -> Array:
        return self.outline()

    def build(self, occ: Any) -> int:
        return build_polygon(occ, self.outline())


def build_polygon(occ: Any, vertices: Array) -> int:
    """Add a polygon to ``gmsh.model.occ`` and return its tag."""
    tags = [occ.addPoint(x, y, 0) for x, y in vertices]
    lines = [occ.addLine(a, b) for a, b in zip(tags, tags[1:] + tags[:1], strict=True)]
    return occ.addPlaneSurface([occ.addCurveLoop(lines)])


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _refuse_crossing_edges(points: Array) -> None:
    ends = np.roll(points, -1, axis=0)
    edges = ends - points
    rounding = 1e-24 * (edges**2).sum() ** 2
    for i, (a, b) in enumerate(zip(points, ends, strict=True)):
        they_straddle = _cross(b - a, points - a) * _cross(b - a, ends - a) < -rounding
        it_straddles = _cross(edges, a - points) * _cross(edges, b - points) < -rounding
        for j in np.flatnonzero(they_straddle & it_straddles):
            raise InputError(
                f"The polygon's edges {i} and {j} cross. List the vertices in order around it."
            )
