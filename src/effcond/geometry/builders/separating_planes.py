"""The planes between the equal spheroids or cylinders of a packing, followed as they move.

Each move takes one step of the iteration in `separation`. Lengths are in units of the radius.
Vectors have shape ``(3, n)``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from effcond.geometry.analysis.separation import reweighted
from effcond.geometry.builders.pairs import close_pairs
from effcond.geometry.shapes.base import Shape
from effcond.geometry.shapes.cylinder import Cylinder
from effcond.geometry.shapes.ellipse import Ellipsoid
from effcond.geometry.shapes.faces import frame_around
from effcond.support.types import Array

# Above this aspect, one ball around a fiber holds thousands of others that are far from it.
SLENDER = 50
BEAD = 10  # diameters of such a fiber in each of the smaller balls that then cover it


@dataclass(frozen=True)
class Particle:
    """A spheroid or cylinder of radius 1, and the `gap` that it keeps from the others."""

    aspect: float
    flat_ends: bool
    gap: float

    @property
    def volume(self) -> float:
        return (2 if self.flat_ends else 4 / 3) * math.pi * self.aspect

    @property
    def shortest(self) -> float:
        """The shorter semi-axis."""
        return min(1, self.aspect)

    @property
    def longest(self) -> float:
        """The longer semi-axis."""
        return max(1, self.aspect)

    @property
    def parts(self) -> list[tuple[float, float]]:
        """The semi-axes, across and along, of spheroids whose Minkowski sum holds the particle."""
        if not self.flat_ends:
            return [(1, self.aspect)]
        thin = 0.005 * self.shortest  # keeps the weights finite
        return [(1, thin), (thin, self.aspect)]

    @property
    def span(self) -> float:
        """The distance of centers beyond which two particles are clear of each other."""
        diagonal = math.hypot(1, self.aspect) + 0.01 * self.shortest
        return 2 * (diagonal if self.flat_ends else self.longest) + self.gap

    @property
    def beads(self) -> tuple[int, float]:
        """How many balls in a row cover the particle and its gap, and their diameter."""
        if self.aspect <= SLENDER:
            return 1, self.span
        count = math.ceil(self.aspect / BEAD)
        return count, 2 * math.hypot(1, self.aspect / count + 0.01) + self.gap

    def shape(self, center: Array, axis: Array, radius: float) -> Shape:
        half = self.aspect * radius
        if self.flat_ends:
            return Cylinder(center - half * axis, center + half * axis, radius)
        return Ellipsoid(center, (radius, radius, half), rotation=frame_around(axis))


class Planes:
    """A plane between each two particles that are less than `skin` from touching.

    After `update`, each pair has a ``normal`` that points to its first particle, a ``clearance``
    beyond the particle's gap, and ``levers``: turning an axis by dp adds ``lever * normal·dp``
    to that particle's reach.
    """

    def __init__(self, particle: Particle, x: Array, axes: Array, side: float, skin: float) -> None:
        self.particle, self.skin, self.anchor = particle, skin, (x, axes)
        first, second, self.shift = _candidates(particle, x, axes, side, skin)
        self.ends = np.array([first, second])
        # The norms are those of the first particle's parts, and then of the second's.
        across, along = np.square(particle.parts).T[..., None]
        self.isotropic = np.tile(across, (2, 1))
        self.axial = np.kron(np.eye(2), along - across)[..., None]
        self.weights = np.tile(np.sqrt(np.maximum(across, along)), (2, len(first)))
        for _ in range(6):
            self.update(x, axes)
            near = np.flatnonzero(self.clearance < skin)
            self.ends, self.shift = self.ends.take(near, axis=1), self.shift.take(near, axis=1)
            self.weights = self.weights.take(near, axis=1)
        self.update(x, axes)

    def holds(self, x: Array, axes: Array, step: float = 0.0) -> bool:
        """Whether no pair is missing at this place, or after any further move of length `step`."""
        moved = np.linalg.norm(x - self.anchor[0], axis=0)
        turned = np.linalg.norm(axes - self.anchor[1], axis=0)
        return bool(np.max(moved + turned * self.particle.span / 2) + step <= self.skin / 2)

    def update(self, x: Array, axes: Array) -> None:
        """Improve the planes by one step of the iteration."""
        first, second = self.ends
        between = x.take(first, axis=1) - x.take(second, axis=1) + self.shift
        both = np.array([axes.take(first, axis=1), axes.take(second, axis=1)])
        self.normal, reach = reweighted(between, both, self.isotropic, self.axial, self.weights)
        if self.particle.aspect > SLENDER:
            reach = self._try_crossing(between, both, reach)
        self.clearance = dot(between, self.normal) - reach.sum(axis=0) - self.particle.gap
        cosines = np.einsum("jam,am->jm", both, self.normal)
        self.levers = np.einsum("kjm,km->jm", self.axial, 1 / reach) * cosines
        self.weights = reach

    def _try_crossing(self, between: Array, both: Array, reach: Array) -> Array:
        """Take the plane along both fibers wherever it parts them better, and give the new `reach`.

        Where slender fibers cross, the iteration would part them by sliding one out lengthwise.
        """
        normal = np.cross(both[0], both[1], axis=0)
        length = np.sqrt(dot(normal, normal))
        normal *= np.sign(dot(normal, between)) / np.maximum(length, 1e-9)
        across = np.sqrt(self.isotropic)
        gain = dot(between, normal - self.normal) + (reach - across).sum(axis=0)
        # Parallel fibers have no such plane.
        better = (gain > 0) & (length > 1e-6) & normal.any(axis=0)
        self.normal = np.where(better, normal, self.normal)
        return np.where(better, across, reach)


def _candidates(
    particle: Particle, x: Array, axes: Array, side: float, skin: float
) -> tuple[Array, Array, Array]:
    """The pairs of particles whose beads are within `skin`, as `close_pairs` gives them."""
    n, (count, diameter) = x.shape[1], particle.beads
    reach = np.full(n * count, (diameter + skin) / 2)
    if count == 1:
        return close_pairs(x, reach, side)
    along = particle.aspect * ((2 * np.arange(count) + 1) / count - 1)
    beads = (x[..., None] + axes[..., None] * along).reshape(3, -1)
    first, second, shift = close_pairs(beads, reach, side)
    rows = np.vstack([first // count, second // count, np.rint(shift / side).astype(int)])
    # Each pair is turned one way round, so that it is listed once. A fiber's own beads are no pair.
    signs = np.sign(np.vstack([rows[1] - rows[0], rows[2:]]))
    way = np.sign(np.sum(signs * np.c_[[8, 4, 2, 1]], axis=0))
    rows = np.where(way < 0, np.vstack([rows[1], rows[0], -rows[2:]]), rows)[:, way != 0]
    rows = rows[:, np.lexsort(rows)]
    rows = rows[:, np.diff(rows, prepend=-1).any(axis=0)]
    return rows[0], rows[1], side * rows[2:]


def dot(one: Array, other: Array) -> Array:
    return np.einsum("ij,ij->j", one, other)
