"""Cylinders."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.shapes.base import (
    Shape,
    Spans,
    nonempty,
    starts,
    within_slabs,
    within_unit_ball,
)
from effcond.geometry.shapes.faces import Face, Kind, frame_around
from effcond.support import checks, units
from effcond.support.types import Array, Phase


@dataclass(frozen=True)
class Cylinder(Shape):
    """A cylinder with flat ends, centered at ``start`` and at ``end``.

    Examples
    --------
    >>> Cylinder((0, 0.5, 0.5), (1, 0.5, 0.5), 0.2).radius
    0.2
    """

    start: tuple[float, ...]
    end: tuple[float, ...]
    radius: float
    phase: Phase = "inclusion"

    dim = 3
    positions = ("start", "end")
    lengths = ("radius",)

    if TYPE_CHECKING:  # what may be passed; the fields hold it converted

        def __init__(
            self,
            start: ArrayLike,
            end: ArrayLike,
            radius: SupportsFloat,
            phase: Phase = "inclusion",
        ) -> None: ...

    def __post_init__(self) -> None:
        self._set(
            start=checks.vector("start", self.start, (3,), units.LENGTH),
            end=checks.vector("end", self.end, (3,), units.LENGTH),
            radius=checks.number("radius", self.radius, units.LENGTH, above=0),
            phase=checks.phase_name("phase", self.phase),
        )
        if self.start == self.end:
            raise InputError(f"A cylinder's start and end must differ, but both are {self.end}.")

    @property
    def length(self) -> float:
        return math.dist(self.start, self.end)

    @property
    def direction(self) -> Array:
        return np.subtract(self.end, self.start) / self.length

    @property
    def axis(self) -> Array:
        return self.direction

    @property
    def volume(self) -> float:
        return math.pi * self.radius**2 * self.length

    @property
    def thickness(self) -> float:
        return min(2 * self.radius, self.length)

    def bounds(self) -> tuple[Array, Array]:
        reach = self.radius * np.sqrt(np.maximum(1 - self.direction**2, 0))
        return np.minimum(self.start, self.end) - reach, np.maximum(self.start, self.end) + reach

    def spans(self, axis: int, points: Array) -> Spans:
        center = np.add(self.start, self.end) / 2
        start, along = starts(axis, points, center), self.direction[:, None]
        across = (np.eye(3) - along @ along.T) / self.radius
        tube = within_unit_ball(start @ across, across[axis])
        ends = within_slabs(start @ along, along[axis], np.array([self.length / 2]))
        enter, leave = nonempty(np.maximum(tube[0], ends[0]), np.minimum(tube[1], ends[1]))
        return enter + center[axis], leave + center[axis]

    def semi_axis_vectors(self) -> Array:
        return frame_around(self.direction) * [self.radius, self.radius, self.length / 2]

    @property
    def summands(self) -> tuple[int, ...]:
        return 0, 0, 1  # a disc and a segment

    def faces(self) -> list[Face]:
        frame, radii = frame_around(self.direction), (self.radius, self.radius)
        return [
            Face(Kind.TUBE, np.add(self.start, self.end) / 2, frame, (*radii, self.length / 2)),
            Face(Kind.DISC, self.start, -frame, (*radii, 0)),
            Face(Kind.DISC, self.end, frame, (*radii, 0)),
        ]

    def build(self, occ: Any) -> int:
        return occ.addCylinder(*self.start, *np.subtract(self.end, self.start), self.radius)
