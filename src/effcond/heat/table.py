"""A quantity tabulated against temperature or time."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import ClassVar, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.support import checks, units
from effcond.support.types import Array

Variable = Literal["T", "t", "alpha"]
Interpolation = Literal["linear", "step"]

_ARGUMENTS = {"T": units.TEMPERATURE, "t": units.TIME, "alpha": units.DIMENSIONLESS}


@dataclass(frozen=True, eq=False, init=False)
class Table:
    """Values at rising temperatures or times.

    Beyond its ends a table holds its end values; used as an enthalpy, it keeps its end slopes.
    A run that goes there warns, unless the two rows at that end have one value, or the table is
    a schedule: one of time, with 20 rows or fewer.

    Parameters
    ----------
    arguments, values
        Equally long lists of numbers, or quantities with units, which go to SI. The arguments
        rise strictly.
    of
        ``"T"`` if the arguments are temperatures, ``"t"`` if they are times, ``"alpha"`` if they
        are degrees of conversion of a `Reaction`.
    kind
        ``"linear"`` interpolates. ``"step"`` holds each value from its argument until the next.

    Examples
    --------
    >>> ramp = Table([0, 10], [20, 120], of="t")
    >>> ramp([-1, 5, 11])
    array([ 20.,  70., 120.])
    """

    arguments: Array
    values: Array
    _: KW_ONLY
    of: Variable
    kind: Interpolation
    _dimension: ClassVar[units.Dimension | None] = None  # of the values, if they had a unit
    _in_kelvin: ClassVar[bool] = False  # the arguments are temperatures that had a unit

    def __init__(
        self,
        arguments: ArrayLike,
        values: ArrayLike,
        *,
        of: Variable,
        kind: Interpolation = "linear",
    ) -> None:
        if not isinstance(of, str) or of not in get_args(Variable):
            raise InputError(
                f'of={of!r}: a Table is of "T" (temperature), "t" (time) or "alpha" (conversion)'
            )
        if not isinstance(kind, str) or kind not in get_args(Interpolation):
            raise InputError(f'kind={kind!r}: a Table is "linear" or "step"')
        dimension = units.dimension_of(values)
        knots = _column(arguments, "arguments", _ARGUMENTS[of])
        heights = _column(values, "values", dimension)
        if len(knots) != len(heights):
            raise InputError(
                f"a Table has {len(knots)} arguments but {len(heights)} values: give one of each"
            )
        for row in np.flatnonzero(np.diff(knots) <= 0)[:1]:
            raise InputError(
                f"the arguments of a Table are out of order: {knots[row + 1]:g} follows "
                f'{knots[row]:g}. They must rise strictly; for a jump use kind="step", and spread '
                "a latent heat over a small range"
            )
        vars(self).update(arguments=knots, values=heights, of=of, kind=kind)
        in_kelvin = of == "T" and units.dimension_of(arguments) is not None
        vars(self).update(_dimension=dimension, _in_kelvin=in_kelvin)

    def __call__(self, at: ArrayLike) -> Array:
        """The values at these temperatures or times."""
        at = units.to_si("the argument of a Table", at, _ARGUMENTS[self.of])
        if self.kind == "linear":
            return np.interp(np.asarray(at, dtype=float), self.arguments, self.values)
        return self.values[self._row(np.asarray(at))]

    def _row(self, at: Array) -> Array:
        return np.maximum(np.searchsorted(self.arguments, at, side="right") - 1, 0)

    @cached_property
    def _areas(self) -> Array:
        middles = self(self.arguments[:-1] + np.diff(self.arguments) / 2)
        return np.concatenate([[0.0], np.cumsum(middles * np.diff(self.arguments))])


def from_kelvin(temperatures: Array, absolute_zero: float) -> Array:
    """Temperatures on the scale of a problem, whose degree must be as large as the kelvin."""
    if absolute_zero and abs(absolute_zero + 273.15) > 0.2:  # Celsius, however it was rounded
        raise InputError(
            f"a temperature has a unit, but absolute_zero={absolute_zero:g} is of neither the "
            "Kelvin nor the Celsius scale: leave it out, and give every temperature its unit"
        )
    return temperatures + absolute_zero


def on_scale(table: Table, absolute_zero: float) -> Table:
    """The table against a problem's own temperatures, if it was given against ones with a unit."""
    if not (table._in_kelvin and absolute_zero):
        return table
    return Table(from_kelvin(table.arguments, absolute_zero), table.values, of="T", kind=table.kind)


def integral(table: Table, at: Array) -> Array:
    """The exact integral of a table, from its first argument."""
    row = table._row(at)
    knot = table.arguments[row]
    return table._areas[row] + (at - knot) * table((at + knot) / 2)


def inverse_integral(table: Table, areas: Array) -> Array:
    """Where the `integral` of a positive table has these values."""
    row = np.maximum(np.searchsorted(table._areas, areas, side="right") - 1, 0)
    rest, value = areas - table._areas[row], table.values[row]
    slope: Array | float = 0.0
    if table.kind == "linear":
        slope = np.append(np.diff(table.values) / np.diff(table.arguments), 0)[row] * (rest > 0)
    root = np.sqrt(np.maximum(value**2 + 2 * slope * rest, 0))
    return table.arguments[row] + 2 * rest / (value + root)


def derivative(table: Table) -> Table:
    """The slopes of a linear table of two rows or more. They hold beyond its ends."""
    slopes = np.diff(table.values) / np.diff(table.arguments)
    result = Table(table.arguments[:-1], slopes, of=table.of, kind="step")
    vars(result).update(_in_kelvin=table._in_kelvin)
    return result


def _column(given: ArrayLike, name: str, dimension: units.Dimension | None) -> Array:
    given = units.to_si(f"the {name} of a Table", given, dimension)
    try:
        column = np.array(given, dtype=float)
    except (TypeError, ValueError):
        column = np.zeros(0)
    if column.ndim != 1 or not len(column) or not np.isfinite(column).all():
        raise InputError(
            f"the {name} of a Table must be a list of finite numbers, not {checks.shown(given)}. "
            "Each entry of a tensor takes a Table of its own"
        )
    return checks.frozen(column)
