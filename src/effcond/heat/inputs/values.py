"""Numbers, tables and functions of x, t, T and alpha, all evaluated in one way."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from effcond.errors import InputError
from effcond.heat.table import Table, from_kelvin, on_scale
from effcond.support import checks, units
from effcond.support.digits import show
from effcond.support.types import Array

#: What a value may depend on, in a material that has a reaction.
WITH_CONVERSION = ("alpha", "x", "t", "T")
_WANTS_A_NUMBER = re.compile("truth value of an array|converted to Python scalars")


class OutOfRange(InputError):
    """A value is not physical in some state. Newton's method backs away from such a state."""


class State(NamedTuple):
    """Positions (n, dim), a time, the temperatures (n,) there, and the zero of their scale."""

    x: Array
    t: float
    T: Array
    absolute_zero: float = 0.0
    orientation: Array | None = None  # that of the mesh, at each point
    from_shapes: bool = False  # whether it is for a `Uniaxial` alone, as `Cell.to_mesh` makes it
    alpha: Array | None = None  # the degree of conversion (n,), where something reacts

    def at(self, points: Array | slice) -> State:
        orientation = None if self.orientation is None else self.orientation[points]
        alpha = None if self.alpha is None else self.alpha[points]
        x, T = self.x[points], self.T[points]
        return self._replace(x=x, T=T, orientation=orientation, alpha=alpha)


class Value:
    """A number, a `Table`, a function of some of x, t and T, or nested lists of those.

    `name` is for messages, `allowed` holds the variables that it may depend on. Quantities with
    units, given or returned, must be of the `dimension`. They go to SI, and temperatures to the
    problem's scale.
    """

    dimension: units.Dimension | None = None
    depends: frozenset[str]
    had_unit = False  # of a constant or a table

    def __init__(
        self,
        given: Any,
        name: str,
        allowed: Sequence[str] = "xtT",
        dimension: units.Dimension | None = None,
    ) -> None:
        self.name, self.dimension = name, dimension
        self.given, self.parameters = given, {}
        if isinstance(given, Table):
            units.require(name, given._dimension, dimension)
            self.depends, self.had_unit = frozenset([given.of]), given._dimension is not None
        elif callable(given):
            self.parameters = _parameters(given, name, allowed)
            self.depends = frozenset(self.parameters)
        elif _is_nested(given):
            self.given = [Value(entry, name, allowed, dimension) for entry in given]
            self.depends = frozenset().union(*(entry.depends for entry in self.given))
        else:
            self.given = _constant(units.to_si(name, given, dimension), name)
            self.depends, self.had_unit = frozenset(), units.is_quantity(given)
        for letter in self.depends - set(allowed):
            raise InputError(
                f"{name} cannot depend on {letter}, only on {', '.join(allowed)}{_hint(letter)}"
            )

    @property
    def tables(self) -> list[Table]:
        """The tables among its entries."""
        if isinstance(self.given, list):
            return [table for entry in self.given for table in entry.tables]
        return [self.given] if isinstance(self.given, Table) else []

    def __call__(self, state: State) -> Array:
        """The finite values as (n, ...), or as (1, ...) if they are the same at all points."""
        values = self.raw(state)
        if not np.isfinite(values).all():
            self.demand(np.isfinite(values), "finite", values, state)
        return values

    def raw(self, state: State) -> Array:
        """The same, unchecked."""
        if isinstance(self.given, list):
            return _stack([entry.raw(state) for entry in self.given], self.name)
        if isinstance(self.given, Table):
            table = on_scale(self.given, state.absolute_zero)
            at = [state.t] if table.of == "t" else getattr(state, table.of)
            return self._on_scale(table(at), self.had_unit, state)
        if not callable(self.given):
            return self._on_scale(self.given[None], self.had_unit, state)
        count = len(state.x)
        if 0 < count < 4:
            # With so few points, their axis could be mistaken for an axis of a tensor.
            return self.raw(state.at(np.arange(4) % count))[:count]
        result = self.call(state)
        plain = units.to_si(f"what {self.name} returned", result, self.dimension)
        return self._on_scale(self._points_first(plain, count), plain is not result, state)

    def _on_scale(self, values: Array, had_unit: bool, state: State) -> Array:
        in_kelvin = had_unit and self.dimension == units.TEMPERATURE
        return from_kelvin(values, state.absolute_zero) if in_kelvin else values

    def call(self, state: State) -> Any:
        """What the function returns."""
        named = {letter: _read_only(getattr(state, letter)) for letter in self.parameters}
        ordered = [named.pop(letter) for letter, by_place in self.parameters.items() if by_place]
        # A trial step may leave the function's domain; what comes back is checked instead.
        with np.errstate(all="ignore"):
            try:
                return self.given(*ordered, **named)
            except (TypeError, ValueError) as error:
                if not _WANTS_A_NUMBER.search(str(error)):
                    raise
                raise InputError(
                    f"{self.name} gets all points at once, and failed on them ({error}): use "
                    "np.exp for math.exp, np.where for if, and & | for and, or"
                ) from error

    def demand(self, holds: Array, what: str, values: Array, state: State) -> None:
        """Raise `OutOfRange` at the first point where `holds` (n or 1, ...) is false."""
        if holds.all():
            return
        point = int(np.argmin(holds.reshape(len(holds), -1).all(axis=1)))
        here = state.at(np.array(point))
        letters = [letter for letter in WITH_CONVERSION if letter in self.depends]
        places = [f"{letter} = {show(getattr(here, letter))}" for letter in letters]
        place = " at " + ", ".join(places) if places else ""
        raise OutOfRange(f"{self.name} must be {what}, but is {show(values[point])}{place}")

    def _points_first(self, result: Any, count: int) -> Array:
        if isinstance(result, list | tuple) and len(result) != count:
            return _stack([self._points_first(entry, count) for entry in result], self.name)
        values = np.asarray(result)
        if values.dtype.kind not in "biuf":
            raise InputError(
                f"{self.name} returned {checks.shown(result)}: it must return real numbers"
            )
        values = values.astype(float, copy=False)
        if values.shape[:1] == (count,):
            return values
        if values.shape[-1:] == (count,):
            return np.moveaxis(values, -1, 0)
        if values.size > 9 or (values.ndim == 1 and "x" in self.depends):
            raise InputError(
                f"{self.name} returned shape {values.shape} for {count} points: return one value "
                "for each point. x has shape (n, dim), so the first coordinate is x[:, 0]"
            )
        return values[None]


class Scalar(Value):
    """A value that is one number at each point, and may have to pass a test."""

    def __init__(
        self,
        given: Any,
        name: str,
        allowed: Sequence[str] = "xtT",
        dimension: units.Dimension | None = None,
        *,
        sign: str = "",
    ) -> None:
        super().__init__(given, name, allowed, dimension)
        self.sign = sign
        if not callable(given):
            if isinstance(self.given, list) or self.given.ndim:
                raise _not_a_value(given, name)
            self(State(np.zeros((1, 1)), 0.0, np.zeros(1)))

    def __call__(self, state: State) -> Array:
        values = super().__call__(state)
        if values.ndim != 1:
            raise InputError(
                f"{self.name} returned shape {values.shape} for {len(state.x)} points: "
                "return one number for each point"
            )
        if self.sign:
            self.demand(_SIGNS[self.sign](values), self.sign, values, state)
        return values

    def slope(self, state: State) -> Array:
        """The derivative by temperature."""
        return slope(self.raw, state) if "T" in self.depends else np.zeros(1)


_SIGNS: dict[str, Callable[[Array], Array]] = {
    "positive": lambda values: values > 0,
    "zero or more": lambda values: values >= 0,
    "from 0 to 1": lambda values: (values >= 0) & (values <= 1),
}


def slope(function: Callable[[State], Array], state: State) -> Array:
    """The derivative by temperature, from a difference: it only steers Newton's method."""
    step = 1e-8 * (float(np.abs(state.T).max(initial=0)) or 1.0)
    with np.errstate(all="ignore"):
        change = function(state._replace(T=state.T + step)) - function(state)
    return np.where(np.isfinite(change), change / step, 0.0)


def _parameters(function: Any, name: str, allowed: Sequence[str]) -> dict[str, bool]:
    """The letters that a function takes, and whether each must be passed by position."""
    advice = (
        f"name its parameters from {', '.join(allowed)} to say what it depends on, "
        f"as in lambda {allowed[-1]}: f({allowed[-1]})"
    )
    if type(function).__module__.startswith("scipy.interpolate"):
        # Its parameter is called x, whatever it was fitted against.
        raise InputError(f"{name} is a SciPy {type(function).__name__}: wrap it, and {advice}")
    if isinstance(function, np.vectorize):
        return dict.fromkeys(_parameters(function.pyfunc, name, allowed), False)
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise InputError(f"{name} is a function with no signature: {advice}") from None
    variables = {"x", "t", "T", *allowed}
    letters = {p.name: p.kind is p.POSITIONAL_ONLY for p in parameters if p.name in variables}
    for p in parameters:
        spare = p.default is not p.empty or (
            letters and p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        )
        if p.name not in letters and not spare:
            raise InputError(f"{name} is a function of {p.name!r}: {advice}{_hint(p.name)}")
    return letters


def _hint(variable: str) -> str:
    if variable != "alpha":
        return ""
    return ". alpha is for the conductivity and heat capacity of a Material(..., reaction=)"


def _is_nested(given: Any) -> bool:
    objects = isinstance(given, np.ndarray) and given.dtype == object and given.ndim > 0
    return (objects or isinstance(given, list | tuple)) and len(given) > 0


def _constant(given: Any, name: str) -> Array:
    values = np.asarray(given)
    if values.dtype.kind not in "iuf":
        raise _not_a_value(given, name)
    return values.astype(float)


def _not_a_value(given: Any, name: str) -> InputError:
    return InputError(
        f"{name} must be a number, a heat.Table or a function, not {checks.shown(given)}"
    )


def _stack(entries: list[Array], name: str) -> Array:
    if len({entry.shape[1:] for entry in entries}) != 1:
        raise InputError(f"{name} has rows of unequal length: give principal values or a tensor")
    return np.stack(np.broadcast_arrays(*entries), axis=1)


def _read_only(argument: Any) -> Any:
    return checks.frozen(argument) if isinstance(argument, np.ndarray) else argument
