"""Circles and spheres."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from effcond.geometry.shapes.base import Shape, Spans, starts, within_unit_ball
from effcond.geometry.shapes.faces import Face, Kind
from effcond.support import checks, units
from effcond.support.types import Array, Phase

UNIT_CIRCLE = np.exp(2j * np.pi * np.arange(240) / 240).view(float).reshape(-1, 2)


@dataclass(frozen=True)
class Ball(Shape):
    """What circles and spheres share."""

    center: tuple[float, ...]
    radius: float
    phase: Phase = "inclusion"

    lengths = ("radius",)

    def __post_init__(self) -> None:
        self._set(
            center=checks.vector("center", self.center, (self.dim,), units.LENGTH),
            radius=checks.number("radius", self.radius, units.LENGTH, above=0),
            phase=checks.phase_name("phase", self.phase),
        )

    @property
    def volume(self) -> float:
        return unit_volume(self.dim) * self.radius**self.dim

    @property
    def thickness(self) -> float:
        return 2 * self.radius

    def bounds(self) -> tuple[Array, Array]:
        return np.subtract(self.center, self.radius), np.add(self.center, self.radius)

    def spans(self, axis: int, points: Array) -> Spans:
        start = starts(axis, points, self.center) / self.radius
        enter, leave = within_unit_ball(start, np.eye(self.dim)[axis] / self.radius)
        return enter + self.center[axis], leave + self.center[axis]

    def semi_axis_vectors(self) -> Array:
        return self.radius * np.eye(self.dim)

    @property
    def summands(self) -> tuple[int, ...]:
        return (0,) * self.dim

    def faces(self) -> list[Face]:
        return [Face(Kind.OVAL, self.center, np.eye(self.dim), (self.radius,) * self.dim)]


@dataclass(frozen=True)
class Circle(Ball):
    """A circle: in a 2-D cell, the section of a fiber.

    Examples
    --------
    >>> Circle((0.5, 0.5), 0.25, phase="fiber")
    Circle(center=(0.5, 0.5), radius=0.25, phase='fiber')
    """

    dim = 2

    if TYPE_CHECKING:  # what may be passed; the fields hold it converted

        def __init__(
            self, center: ArrayLike, radius: SupportsFloat, phase: Phase = "inclusion"
        ) -> None: ...

    def outline(self) -> Array:
        return self.radius * UNIT_CIRCLE + self.center

    def build(self, occ: Any) -> int:
        return occ.addDisk(*self.center, 0, self.radius, self.radius)


@dataclass(frozen=True)
class Sphere(Ball):
    """A sphere.

    Examples
    --------
    >>> Sphere((0, 0, 0), 2)
    Sphere(center=(0.0, 0.0, 0.0), radius=2.0, phase='inclusion')
    """

    dim = 3

    if TYPE_CHECKING:  # what may be passed; the fields hold it converted

        def __init__(
            self, center: ArrayLike, radius: SupportsFloat, phase: Phase = "inclusion"
        ) -> None: ...

    def build(self, occ: Any) -> int:
        return occ.addSphere(*self.center, self.radius)


def unit_volume(dim: int) -> float:
    """The volume of a ball of radius 1."""
    return math.pi if dim == 2 else 4 * math.pi / 3
