"""What every shape offers, and the spans that lines cut from slabs and quadrics."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from effcond.geometry.shapes.faces import Face
from effcond.support.types import Array, Phase

Spans = tuple[Array, Array]  # where lines enter and leave: (lines, pieces) each, NaN for a miss
S = TypeVar("S", bound="Shape")


class Shape(ABC):
    """A region of one phase. Subclasses are frozen dataclasses."""

    dim: ClassVar[int]
    positions: ClassVar[tuple[str, ...]] = ("center",)  # the fields that are points
    lengths: ClassVar[tuple[str, ...]] = ()  # the fields that are lengths
    convex: ClassVar[bool] = True  # and symmetric about its center
    phase: Phase

    @property
    @abstractmethod
    def volume(self) -> float:
        """Area in 2-D, volume in 3-D."""

    @property
    @abstractmethod
    def thickness(self) -> float:
        """The size of the thinnest feature, which a grid must resolve."""

    @property
    def axis(self) -> Array | None:
        """The unit vector along a cylinder or a spheroid. Other shapes have None."""
        return None

    @abstractmethod
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest corner of the bounding box."""

    @abstractmethod
    def spans(self, axis: int, points: Array) -> Spans:
        """Where the lines along ``axis`` through ``points`` (n, dim) are inside the shape."""

    @abstractmethod
    def faces(self) -> list[Face]:
        """The smooth parts of the boundary."""

    @abstractmethod
    def build(self, occ: Any) -> int:
        """Add the shape to ``gmsh.model.occ`` and return its tag."""

    def semi_axis_vectors(self) -> Array:
        """From the center to the surface along the shape's own axes, as columns.

        A shape that is not ``convex`` gives those of its bounding box.
        """
        return np.diag(np.ptp(self.bounds(), axis=0) / 2)

    @property
    def summands(self) -> tuple[int, ...]:
        """A group number for each semi-axis. Each group spans an ellipsoid, a disc or a segment.

        The shape is the Minkowski sum of these.
        """
        return tuple(range(self.dim))

    def outline(self) -> Array:
        """A 2-D shape's boundary as a polygon, (n, 2)."""
        raise TypeError(f"A {type(self).__name__} has no outline in the plane.")

    def corners(self) -> Array:
        """Points, (n, dim), at whose coordinates the spans start, end or kink."""
        return np.array(self.bounds())

    def contains(self, points: Array) -> Array:
        """A mask of the ``points`` (n, dim) that are inside."""
        enter, leave = self.spans(0, points)
        return np.asarray(((enter <= points[:, :1]) & (points[:, :1] < leave)).any(axis=1))

    def moved(self: S, offset: ArrayLike, scale: float = 1.0) -> S:
        """A copy in which each point ``x`` has gone to ``(x + offset) * scale``."""
        shape = copy.copy(self)
        for name in self.positions:
            shape._set(**{name: as_tuples(np.add(getattr(self, name), offset) * scale)})
        for name in self.lengths:
            shape._set(**{name: as_tuples(np.multiply(getattr(self, name), scale))})
        return shape

    def filled_with(self: S, phase: Phase) -> S:
        """A copy of another phase."""
        shape = copy.copy(self)
        shape._set(phase=phase)
        return shape

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)


def as_tuples(array: Any) -> Any:
    """An array as nested tuples of floats, which compare and hash."""
    return tuple(map(as_tuples, array)) if np.ndim(array) else float(array)


def turn(degrees: float) -> Array:
    """The 2×2 matrix of a counter-clockwise turn, exact at right angles."""
    angle = np.radians(degrees % 360)
    cos, sin = np.cos(angle), np.sin(angle)
    if degrees % 90 == 0:
        cos, sin = round(cos), round(sin)
    return np.array([[cos, -sin], [sin, cos]], dtype=float)


def starts(axis: int, points: Array, center: Any) -> Array:
    """The points of the lines that are level with ``center``, measured from it."""
    start = points - np.asarray(center)
    start[:, axis] = 0
    return start


def within_slabs(start: Array, direction: Array, half: Array) -> Spans:
    """The t for which ``|start + t direction| < half`` holds in every column."""
    along = direction == 0
    ends = (np.multiply.outer([-1, 1], half)[:, None] - start) / np.where(along, 1, direction)
    inside = (-half <= start) & (start < half)
    enter = np.where(along, np.where(inside, -np.inf, np.inf), ends.min(axis=0)).max(axis=1)
    leave = np.where(along, np.inf, ends.max(axis=0)).min(axis=1)
    return nonempty(enter[:, None], leave[:, None])


def within_unit_ball(start: Array, direction: Array) -> Spans:
    """The t for which ``|start + t direction| < 1``."""
    speed = direction @ direction
    if speed == 0:
        half = np.where((start**2).sum(axis=1, keepdims=True) < 1, np.inf, np.nan)
        return -half, half
    middle = -(start @ direction)[:, None] / speed
    distance = ((start + middle * direction) ** 2).sum(axis=1, keepdims=True)
    # A line that only grazes the ball, within rounding, misses it.
    half = np.sqrt(np.where(distance < 1 - 1e-14, 1 - distance, np.nan) / speed)
    return middle - half, middle + half


def nonempty(enter: Array, leave: Array) -> Spans:
    """The spans, with NaN in place of the empty ones."""
    hit = enter < leave
    return np.where(hit, enter, np.nan), np.where(hit, leave, np.nan)
