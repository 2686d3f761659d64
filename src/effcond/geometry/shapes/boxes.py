"""Rectangles and boxes."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from effcond.geometry.shapes.base import Shape, Spans, starts, turn, within_slabs
from effcond.geometry.shapes.faces import Face, Kind
from effcond.geometry.shapes.polygon import build_polygon
from effcond.geometry.shapes.rotations import Matrix, RotationLike, checked_rotation, place
from effcond.support import checks, units
from effcond.support.types import Array, Phase


@dataclass(frozen=True)
class Cuboid(Shape):
    """What rectangles and boxes share."""

    center: tuple[float, ...]
    size: tuple[float, ...]
    phase: Phase = "inclusion"

    lengths = ("size",)

    def __post_init__(self) -> None:
        self._set(
            center=checks.vector("center", self.center, (self.dim,), units.LENGTH),
            size=checks.lengths("size", self.size, self.dim),
            phase=checks.phase_name("phase", self.phase),
        )

    @property
    @abstractmethod
    def frame(self) -> Array:
        """The directions of the edges, as columns."""

    @property
    def aligned(self) -> bool:
        """Whether the shape is its own bounding box."""
        return np.count_nonzero(self.frame) == self.dim

    @property
    def volume(self) -> float:
        return math.prod(self.size)

    @property
    def thickness(self) -> float:
        return min(self.size)

    def bounds(self) -> tuple[Array, Array]:
        reach = np.abs(self.frame) @ self.size / 2
        return self.center - reach, self.center + reach

    def spans(self, axis: int, points: Array) -> Spans:
        start = starts(axis, points, self.center) @ self.frame
        enter, leave = within_slabs(start, self.frame[axis], np.divide(self.size, 2))
        return enter + self.center[axis], leave + self.center[axis]

    def semi_axis_vectors(self) -> Array:
        return self.frame * self.size / 2

    def faces(self) -> list[Face]:
        faces = []
        for axis in range(self.dim):
            order = (np.arange(self.dim) + axis + 1) % self.dim  # this axis comes last
            *half, depth = np.divide(self.size, 2)[order]
            for frame in (self.frame[:, order], -self.frame[:, order]):
                faces.append(Face(Kind.FLAT, self.center + depth * frame[:, -1], frame, (*half, 0)))
        return faces


@dataclass(frozen=True)
class Rectangle(Cuboid):
    """A rectangle of ``size`` (width, height; one number for a square), turned ``degrees``.

    Angles run counter-clockwise.

    Examples
    --------
    >>> Rectangle((0.5, 0.5), (0.6, 0.2), degrees=45).size
    (0.6, 0.2)
    """

    degrees: float = field(default=0.0, kw_only=True)

    dim = 2

    if TYPE_CHECKING:  # what may be passed; the fields hold it converted

        def __init__(
            self,
            center: ArrayLike,
            size: ArrayLike,
            phase: Phase = "inclusion",
            *,
            degrees: SupportsFloat = 0.0,
        ) -> None: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(degrees=checks.number("degrees", self.degrees, units.ANGLE))

    @property
    def frame(self) -> Array:
        return turn(self.degrees)

    def outline(self) -> Array:
        square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2
        return (square * self.size) @ self.frame.T + self.center

    def corners(self) -> Array:
        return self.outline()

    def build(self, occ: Any) -> int:
        return build_polygon(occ, self.outline())


@dataclass(frozen=True)
class Box(Cuboid):
    """A box.

    Parameters
    ----------
    center
        ``(x, y, z)``.
    size
        Its edges, which lie along x, y and z before it is turned. One number makes a cube.
    phase
        What fills it.
    rotation
        A 3×3 matrix whose columns are the directions of the edges, or SciPy's ``Rotation``.

    Examples
    --------
    >>> Box((0.5, 0.5, 0.5), (1, 0.2, 0.2)).size
    (1.0, 0.2, 0.2)
    """

    rotation: Matrix | None = field(default=None, kw_only=True)

    dim = 3

    if TYPE_CHECKING:  # what may be passed; the fields hold it converted

        def __init__(
            self,
            center: ArrayLike,
            size: ArrayLike,
            phase: Phase = "inclusion",
            *,
            rotation: RotationLike | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(rotation=checked_rotation(self.rotation))

    @property
    def frame(self) -> Array:
        return np.eye(3) if self.rotation is None else np.array(self.rotation)

    def corners(self) -> Array:
        if self.aligned:
            return super().corners()
        cube = np.array(list(np.ndindex(2, 2, 2))) - 0.5
        return (cube * self.size) @ self.frame.T + self.center

    def build(self, occ: Any) -> int:
        if self.rotation is None:
            return occ.addBox(*self.bounds()[0], *self.size)
        tag = occ.addBox(*np.divide(self.size, -2), *self.size)
        return place(occ, tag, self.frame, self.center)
