"""Ellipses and ellipsoids."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from effcond.geometry.shapes.balls import UNIT_CIRCLE, unit_volume
from effcond.geometry.shapes.base import Shape, Spans, starts, turn, within_unit_ball
from effcond.geometry.shapes.faces import Face, Kind
from effcond.geometry.shapes.rotations import Matrix, RotationLike, checked_rotation, place
from effcond.support import checks, units
from effcond.support.types import Array, Phase

_EQUAL = 1e-12  # semi-axes that differ by this share are the same, but for rounding


@dataclass(frozen=True)
class Oval(Shape):
    """What ellipses and ellipsoids share."""

    center: tuple[float, ...]
    semi_axes: tuple[float, ...]
    phase: Phase = "inclusion"

    lengths = ("semi_axes",)

    def __post_init__(self) -> None:
        self._set(
            center=checks.vector("center", self.center, (self.dim,), units.LENGTH),
            semi_axes=checks.lengths("semi_axes", self.semi_axes, self.dim),
            phase=checks.phase_name("phase", self.phase),
        )

    @property
    @abstractmethod
    def frame(self) -> Array:
        """The directions of the semi-axes, as columns."""

    @property
    def aligned(self) -> bool:
        """Whether the semi-axes lie along the axes of the cell."""
        return np.count_nonzero(self.frame) == self.dim

    @property
    def volume(self) -> float:
        return unit_volume(self.dim) * math.prod(self.semi_axes)

    @property
    def thickness(self) -> float:
        return 2 * min(self.semi_axes)

    def bounds(self) -> tuple[Array, Array]:
        reach = np.linalg.norm(self.frame * self.semi_axes, axis=1)
        return self.center - reach, self.center + reach

    def spans(self, axis: int, points: Array) -> Spans:
        to_unit = self.frame / self.semi_axes
        enter, leave = within_unit_ball(starts(axis, points, self.center) @ to_unit, to_unit[axis])
        return enter + self.center[axis], leave + self.center[axis]

    def semi_axis_vectors(self) -> Array:
        return self.frame * self.semi_axes

    @property
    def summands(self) -> tuple[int, ...]:
        return (0,) * self.dim

    def faces(self) -> list[Face]:
        return [Face(Kind.OVAL, self.center, self.frame, self.semi_axes)]


@dataclass(frozen=True)
class Ellipse(Oval):
    """An ellipse whose first semi-axis is turned ``degrees`` counter-clockwise from x.

    Examples
    --------
    >>> Ellipse((0.5, 0.5), (0.4, 0.1), degrees=30).semi_axes
    (0.4, 0.1)
    """

    degrees: float = field(default=0.0, kw_only=True)

    dim = 2

    if TYPE_CHECKING:  # what may be passed; the fields hold it converted

        def __init__(
            self,
            center: ArrayLike,
            semi_axes: ArrayLike,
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
        return (UNIT_CIRCLE * self.semi_axes) @ self.frame.T + self.center

    def build(self, occ: Any) -> int:
        # OpenCASCADE wants the longer semi-axis first.
        degrees = self.degrees + 90 * (self.semi_axes[0] < self.semi_axes[1])
        tag = occ.addDisk(*self.center, 0, max(self.semi_axes), min(self.semi_axes))
        occ.rotate([(2, tag)], *self.center, 0, 0, 0, 1, math.radians(degrees))
        return tag


@dataclass(frozen=True)
class Ellipsoid(Oval):
    """An ellipsoid. With two equal semi-axes it is a spheroid: a platelet or a short fiber.

    Parameters
    ----------
    center
        ``(x, y, z)``.
    semi_axes
        Half its three diameters, which lie along x, y and z before it is turned.
    phase
        What fills it. A `Uniaxial` conductivity with no axis takes that of a spheroid.
    rotation
        A 3×3 matrix whose columns are the directions of the semi-axes, or SciPy's ``Rotation``.

    Examples
    --------
    >>> from scipy.spatial.transform import Rotation
    >>> upright = Rotation.from_euler("y", 90, degrees=True)
    >>> Ellipsoid((0.5, 0.5, 0.5), (0.4, 0.4, 0.02), rotation=upright).axis.tolist()
    [1.0, 0.0, 0.0]
    """

    rotation: Matrix | None = field(default=None, kw_only=True)

    dim = 3

    if TYPE_CHECKING:  # what may be passed; the fields hold it converted

        def __init__(
            self,
            center: ArrayLike,
            semi_axes: ArrayLike,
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

    @property
    def axis(self) -> Array | None:
        """A spheroid's axis of revolution. None for a sphere, or with three unequal semi-axes."""
        lengths = self.semi_axes
        odd = [i for i in range(3) if math.isclose(lengths[i - 1], lengths[i - 2], rel_tol=_EQUAL)]
        return self.frame[:, odd[0]] if len(odd) == 1 else None

    def build(self, occ: Any) -> int:
        tag = occ.addSphere(0, 0, 0, 1)
        occ.dilate([(3, tag)], 0, 0, 0, *self.semi_axes)
        return place(occ, tag, self.frame, self.center)
