"""The forms of one conductivity: a number, principal values, a tensor or a uniaxial material."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.directions import AxisOrVector, unit_axis
from effcond.geometry.shapes.base import turn
from effcond.properties.solved import Section, Solved, is_solved, solved_tensor
from effcond.support import checks, units
from effcond.support.types import Array, Coefficient


@dataclass(frozen=True)
class Uniaxial:
    """A fiber or a ply: one conductivity along its axis and another across it.

    Parameters
    ----------
    along, across
        Conductivities. In `effcond.heat` they may be functions or tables.
    axis
        ``"x"``, ``"y"``, ``"z"``, their index, or a vector. By default it is that of the cylinder
        or spheroid that it fills, or the ``orientation`` in force, or else the normal of a 2-D
        geometry.

    Examples
    --------
    >>> Uniaxial(10, 1, axis="y")
    Uniaxial(along=10.0, across=1.0, axis=(0.0, 1.0, 0.0))
    """

    along: Any
    across: Any
    axis: Any = None
    _dimension: ClassVar[units.Dimension] = units.CONDUCTIVITY  # narrower, if given with a unit

    if TYPE_CHECKING:  # what may be passed; the fields hold it converted

        def __init__(
            self, along: Coefficient, across: Coefficient, axis: AxisOrVector | None = None
        ) -> None: ...

    def __post_init__(self) -> None:
        dimension = units.conductivity_among([self.along, self.across])
        if dimension is not units.CONDUCTIVITY:
            self.__dict__["_dimension"] = dimension
        for name in ("along", "across"):
            value = units.to_si(f"Uniaxial's {name}", getattr(self, name), dimension)
            if isinstance(value, numbers.Number | str | list | tuple | np.ndarray | None):
                self.__dict__[name] = checks.number(f"Uniaxial's {name}", value, at_least=0)
        if self.axis is not None:
            self.__dict__["axis"] = tuple(unit_axis(self.axis).tolist())


Conductivity = float | Array | Uniaxial


def uniaxial_tensors(along: Any, across: Any, axes: Array) -> Array:
    """The tensors, (..., dim, dim), for unit ``axes``, (..., dim)."""
    projection = axes[..., :, None] * axes[..., None, :]
    along, across = np.asarray(along)[..., None, None], np.asarray(across)[..., None, None]
    return along * projection + across * (np.eye(axes.shape[-1]) - projection)


def dimension_among(values: Iterable[Any]) -> units.Dimension:
    """The one kind of conductivity, thermal or an analog, that all ``values`` must be."""
    return units.conductivity_among(k._dimension if isinstance(k, Uniaxial) else k for k in values)


def checked_conductivity(
    name: str, value: Any, dimension: units.Dimension = units.CONDUCTIVITY
) -> Conductivity:
    """A number, a constant ``Uniaxial``, or a read-only 2×2 or 3×3 tensor."""
    if is_solved(value):
        value = conductivity_of(name, value)
    if isinstance(value, Uniaxial):
        units.require(name, value._dimension, dimension)
        checks.number(f"{name} along its axis", value.along)
        checks.number(f"{name} across its axis", value.across)
        return value
    value = units.to_si(name, value, dimension)
    if isinstance(value, str) or not np.iterable(value):
        return checks.number(name, value, at_least=0)
    tensor = checks.real_array(name, value)
    if tensor.shape in ((2,), (3,)):
        tensor = np.diag(tensor)
    if tensor.shape not in ((2, 2), (3, 3)):
        raise InputError(
            f"{name} must be a number, 2 or 3 principal values, or a 2×2 or 3×3 tensor, "
            f"not {checks.shown(value)}."
        )
    largest = np.abs(tensor).max()
    if np.abs(tensor - tensor.T).max() > 1e-9 * largest:
        raise InputError(
            f"{name} must be symmetric, not {checks.shown(tensor)}. If the difference is "
            "noise, pass (k + k.T) / 2."
        )
    tensor = (tensor + tensor.T) / 2
    lowest = np.linalg.eigvalsh(tensor)[0]
    if lowest < -1e-14 * largest or tensor.diagonal().min() < 0:
        raise InputError(
            f"{name} must not be negative in any direction, but {checks.shown(value)} has the "
            f"principal value {lowest:.6g}."
        )
    return checks.frozen(tensor.view(Section) if isinstance(value, Section) else tensor)


def conductivity_of(name: str, result: Solved) -> Conductivity:
    """A `Result` in the simplest form that its errors allow."""
    tensor, isotropic = solved_tensor(name, result)
    if result.longitudinal is None:
        return float(tensor[0, 0]) if isotropic else tensor
    if math.isnan(result.longitudinal):
        return tensor.view(Section)
    if isotropic:
        return Uniaxial(result.longitudinal, tensor[0, 0])
    whole = np.diag([0, 0, result.longitudinal])
    whole[:2, :2] = tensor
    return whole.view(Section)


def rotate(k: ArrayLike | Uniaxial | Solved, degrees: float, axis: AxisOrVector = "z") -> Any:
    """Turn a conductivity counter-clockwise about an axis.

    Parameters
    ----------
    k
        A number, principal values, a tensor, a `Uniaxial` that has an axis, or a 3-D `Result`.
    axis
        ``"x"``, ``"y"``, ``"z"``, their index, or a vector. A 2-D conductivity turns about z only.

    Returns
    -------
    The tensor ``R k Rᵀ``. A number or a `Uniaxial` stays one.

    Examples
    --------
    >>> rotate((3, 1), degrees=45).round(12).tolist()
    [[2.0, 1.0], [1.0, 2.0]]
    """
    cos, sin = turn(checks.number("degrees", degrees, units.ANGLE))[:, 0]
    n = unit_axis(axis)
    rotation = cos * np.eye(3) + sin * np.cross(np.eye(3), n) + (1 - cos) * np.outer(n, n)
    if isinstance(k, Section) or (is_solved(k) and k.longitudinal is not None):
        raise InputError(
            'A 2-D Result is ambiguous to turn. Pass result.to_3d(fiber_axis="x") to turn its '
            "fibers, or result.tensor to turn it within its own plane."
        )
    if isinstance(k, Uniaxial):
        if k.axis is None:
            raise InputError('A Uniaxial needs an axis to be turned from: give it axis="x".')
        fiber = Uniaxial(k.along, k.across, rotation @ k.axis)
        fiber.__dict__["_dimension"] = k._dimension
        return fiber
    tensor = checked_conductivity("k", k, dimension_among([k]))
    if not isinstance(tensor, np.ndarray):
        return tensor
    if len(tensor) == 2 and n[:2].any():
        raise InputError(f"A 2-D k turns about z only, not {axis!r}. Give three principal values.")
    rotation = rotation[: len(tensor), : len(tensor)]
    turned = rotation @ tensor @ rotation.T
    return (turned + turned.T) / 2
