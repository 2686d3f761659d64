"""The inside of a closed surface of triangles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from effcond.geometry.crossings import Crossings, Trace, centers
from effcond.support import checks
from effcond.support.types import Array

PAIRS = 1 << 19  # of a triangle and a line, tested at a time
# A share of the box, some ten roundings of a file in single precision. Faces that are closer than
# this coincide, so bodies that share one are joined.
TOUCHING = 1e-6
# Lines are shifted by these shares, clear of the round numbers at which designers put their faces.
SHIFT = np.sqrt([2.0, 3.0, 5.0]) * 10 * TOUCHING


@dataclass(frozen=True, eq=False, repr=False)
class Triangles:
    """A closed surface, whose inside is found by counting crossings along straight lines."""

    points: Array  # (n, 3), as shares of the box
    corners: Array  # (m, 3)
    oriented: bool  # whether neighbors face the same side; if not, each crossing changes sides

    def __post_init__(self) -> None:
        self.__dict__.update(points=checks.frozen(self.points), corners=checks.frozen(self.corners))

    def inside(self, axes: Sequence[Array]) -> Array:
        """Whether each combination of these rising coordinates lies inside."""
        line, position, sign, _ = self._crossings(axes, 2)
        steps = np.zeros((len(axes[0]) * len(axes[1]), len(axes[2]) + 1), np.int8)
        np.add.at(steps, (line, np.searchsorted(axes[2] + SHIFT[2], position)), sign)
        inside = steps[:, :-1].cumsum(axis=1, dtype=np.int8) > 0
        return inside.reshape([len(x) for x in axes])

    def trace(self, shape: tuple[int, ...], size: tuple[float, ...]) -> Trace:
        """The crossings of all lines of a grid."""
        starts, crossings = [], []
        for axis, n in enumerate(shape):
            found = self._crossings(centers(shape), axis)
            before = found.take(found.position <= SHIFT[axis])
            starts.append(np.bincount(before.line, before.sign, math.prod(shape) // n) > 0)
            within = (found.position > SHIFT[axis]) & (found.position < 1 - SHIFT[axis])
            line, position, sign, normal = found.take(within)
            normal /= size
            normal /= np.linalg.norm(normal, axis=1, keepdims=True)
            crossings.append(Crossings(line, (position - SHIFT[axis]) * n, sign, normal))
        return Trace(self.inside(centers(shape)), starts, crossings)

    def _crossings(self, axes: Sequence[Array], axis: int) -> Crossings:
        """Where the lines along an axis enter and leave the union of the bodies, in box units."""
        across = [other for other in range(3) if other != axis]
        grid = [axes[other] + SHIFT[other] for other in across]
        # Each triangle is tested against the lines within its bounding box.
        spans = [self.points[:, other][self.corners.T] for other in across]
        low, high = (
            np.array([np.searchsorted(x, end(s, axis=0)) for x, s in zip(grid, spans, strict=True)])
            for end in (np.min, np.max)
        )
        counts = (high - low).prod(axis=0)
        ends, hits = counts.cumsum(), []
        for start in range(0, max(1, ends[-1]), PAIRS):
            pair = np.arange(start, min(start + PAIRS, ends[-1]))
            which = np.searchsorted(ends, pair, "right")
            within = np.divmod(pair - (ends - counts)[which], (high[1] - low[1])[which])
            i, j = low[:, which] + within
            u, v = spans[0][:, which] - grid[0][i], spans[1][:, which] - grid[1][j]
            # Two triangles compute the same number for their common edge, so no line slips between.
            areas = u[[1, 2, 0]] * v[[2, 0, 1]] - u[[2, 0, 1]] * v[[1, 2, 0]]
            hit = (areas > 0).all(axis=0) | (areas < 0).all(axis=0)
            a, b, c = corners = self.points[self.corners[which[hit]].T]
            position = (areas[:, hit] * corners[..., axis]).sum(axis=0) / areas[:, hit].sum(axis=0)
            hits.append(((i * len(grid[1]) + j)[hit], position, np.cross(c - a, b - a)))
        line, position, normal = map(np.concatenate, zip(*hits, strict=True))
        sign = np.where(normal[:, axis] > 0, 1, -1)
        if not self.oriented:
            sign[np.lexsort((position, line))] = 1 - 2 * (np.arange(len(line)) % 2)
        return _union(Crossings(line, position, sign, normal), axis)

    def __repr__(self) -> str:
        return f"<{len(self.corners)} triangles>"


def _union(found: Crossings, axis: int) -> Crossings:
    """The crossings that lead into or out of all bodies together: the nonzero winding rule."""
    found = found.take(np.lexsort((found.position, found.line)))
    # Of several crossings at one place, only the last one counts.
    last = (np.diff(found.line, append=-1) != 0) | (np.diff(found.position, append=0) > TOUCHING)
    inside = found.sign.cumsum()[last] != 0  # the sum is 0 again after each line
    sign = np.diff(inside.astype(int), prepend=0)
    line, position, _, normal = found.take(np.flatnonzero(last)[sign != 0])
    sign = sign[sign != 0]
    return Crossings(line, position, sign, normal * np.sign(normal[:, axis] * sign)[:, None])
