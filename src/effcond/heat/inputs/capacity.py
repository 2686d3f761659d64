"""The heat that a material stores between two temperatures.

A step stores the difference of the enthalpy, never a capacity times a difference of temperature,
so that it cannot jump over a latent heat (Grove, 1985, section 5.9).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from effcond.errors import InputError
from effcond.geometry.reference.quadrature import product_rule
from effcond.heat.inputs.values import Scalar, State
from effcond.heat.table import Table, derivative, integral, inverse_integral, on_scale
from effcond.support import checks, units
from effcond.support.types import Array

SAMPLES = 4096  # the fewest intervals in which a capacity function is integrated over one step


class Line(NamedTuple):
    """What an iteration of Newton's method took for the enthalpy: at each point a straight line."""

    T: Array
    slope: Array

    def at(self, points: Array | slice) -> Line:
        return Line(self.T[points], self.slope[points])


class HeatCapacity:
    """Storage given by the heat capacity of unit volume."""

    def __init__(self, given: Any, allowed: Sequence[str] = "xtT") -> None:
        self.value = Scalar(given, "heat_capacity", allowed, units.HEAT_CAPACITY, sign="positive")
        self.depends = self.value.depends
        self._latest: tuple[Any, Table] | None = None
        if isinstance(given, Table) and given.values.min() <= 0:
            raise InputError(f"heat_capacity must be positive, but has {given.values.min():g}")

    def change(self, old: State, new: State) -> Array:
        """The heat that takes unit volume from one state to the other."""
        if self.depends == {"T"}:
            table = self._table(old, new)
            return integral(table, new.T) - integral(table, old.T)
        rise, middle = new.T - old.T, (old.t + new.t) / 2
        degree = 31 if "T" in self.depends else 3 if "alpha" in self.depends else 1
        shares, weights = product_rule((1,), degree)

        def on_the_way(share: float) -> Array:
            state = new._replace(t=middle, T=old.T + share * rise)
            if old.alpha is not None:
                state = state._replace(alpha=old.alpha + share * (new.alpha - old.alpha))
            return self.value(state)

        return rise * sum(w * on_the_way(s) for w, s in zip(weights, shares[:, 0], strict=True))

    def slope(self, old: State, new: State, earlier: Line | None = None) -> Array:
        """The derivative of `change` by the new temperature, or a chord that serves better."""
        if self.depends != {"T"}:
            return self.value(new._replace(t=(old.t + new.t) / 2))
        table = self._table(old, new)
        return table(new.T) if earlier is None else _chord(table, new.T, earlier)

    def _table(self, old: State, new: State) -> Table:
        if isinstance(self.value.given, Table):
            return on_scale(self.value.given, new.absolute_zero)
        low, high = min(old.T.min(), new.T.min()), max(old.T.max(), new.T.max())
        span = max(high - low, 1e-6 * abs(high)) or 1e-6
        # Multiples of a power of two stay put while Newton's method moves the temperatures.
        spacing = 2.0 ** math.floor(math.log2(span / SAMPLES))
        lattice = (spacing, math.floor(low / spacing), math.floor(high / spacing) + 2)
        latest = self._latest
        if latest is None or latest[0] != lattice:
            knots = spacing * np.arange(*lattice[1:])
            values = self.value(State(np.zeros((len(knots), 1)), new.t, knots))
            latest = lattice, Table(knots, np.broadcast_to(values, knots.shape), of="T")
            self._latest = latest
        return latest[1]


class Enthalpy:
    """Storage given by a function for the enthalpy of unit volume."""

    def __init__(self, given: Any) -> None:
        self.value = Scalar(given, "enthalpy", "xT", units.ENTHALPY)
        self.depends = self.value.depends
        if "T" not in self.depends:
            raise InputError(
                'enthalpy must be a Table(..., of="T") or a function of T. For a constant heat '
                "capacity, pass heat_capacity="
            )

    def change(self, old: State, new: State) -> Array:
        return self.value(new) - self.value(old)

    def slope(self, old: State, new: State, earlier: Line | None = None) -> Array:
        slope = self.value.slope(new)
        self.value.demand(slope > 0, "rising with temperature", self.value(new), new)
        return slope


def _chord(capacity: Table, T: Array, earlier: Line) -> Array:
    """The capacity; but where the last iteration crossed a latent heat, the chord back to it.

    That iteration meant to give a point some heat. If so much would leave it melting, yet it
    landed beyond the melting range, its own capacity would send it to and fro many times.
    """
    tangent = capacity(T)
    meant = integral(capacity, earlier.T) + earlier.slope * (T - earlier.T)
    gap = T - inverse_integral(capacity, meant)
    apart = np.abs(gap) > 1e-11 * np.abs(T).max()
    chord = (integral(capacity, T) - meant) / np.where(apart, gap, np.inf)
    return np.where(chord > 2 * tangent, chord, tangent)


def storage_of(
    heat_capacity: Any, enthalpy: Any, allowed: Sequence[str]
) -> HeatCapacity | Enthalpy | None:
    """The storage that a material's arguments describe, if any."""
    if enthalpy is None:
        return None if heat_capacity is None else HeatCapacity(heat_capacity, allowed)
    if heat_capacity is not None:
        raise InputError(
            "give heat_capacity or enthalpy, not both: the enthalpy is all the heat stored, "
            "sensible and latent"
        )
    if not (isinstance(enthalpy, Table) and enthalpy.of == "T"):
        return Enthalpy(enthalpy)
    units.require("enthalpy", enthalpy._dimension, units.ENTHALPY)
    rises = np.diff(enthalpy.values)
    if enthalpy.kind != "linear" or not len(rises) or rises.min() <= 0:
        raise InputError(
            'an enthalpy Table must be of kind="linear" and rise from each row to the next, but '
            f"it is {enthalpy.kind!r} with the values {checks.listed(enthalpy.values)}"
        )
    return HeatCapacity(derivative(enthalpy))
