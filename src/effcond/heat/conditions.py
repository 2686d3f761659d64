"""What holds on a boundary: a temperature, a flux, convection or radiation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from effcond.heat.inputs.selection import Selection
from effcond.heat.inputs.values import OutOfRange, Scalar, State
from effcond.support import checks, units
from effcond.support.digits import show
from effcond.support.types import Array, Coefficient

Where = str | int | Sequence[str | int] | Callable[..., Any]

_TEMPERATURE = (units.TEMPERATURE, "")
_SHARE = (units.DIMENSIONLESS, "from 0 to 1")


@dataclass(frozen=True, eq=False)
class Condition:
    """Something that holds on part of a body.

    ``where`` is the name of a boundary, a list of names, or a function of ``x`` (shape
    ``(n, dim)``), and of ``t`` if it moves, that returns a mask.
    """

    where: Where
    _selection: Selection = field(init=False, repr=False)
    _values: tuple[Scalar, ...] = field(init=False, repr=False)

    def _compile(self, allowed: str = "xtT", **rules: tuple[units.Dimension, str]) -> None:
        """`rules` gives the dimension and the sign of each of the condition's values."""
        kind = type(self).__name__
        vars(self).update(
            {name: checks.snapshot(getattr(self, name)) for name in ("where", *rules)}
        )
        values = tuple(
            Scalar(getattr(self, name), f"the {name} of a {kind}", allowed, dimension, sign=sign)
            for name, (dimension, sign) in rules.items()
        )
        vars(self).update(_selection=Selection(self.where, f"`where` of a {kind}"), _values=values)


@dataclass(frozen=True, eq=False)
class Temperature(Condition):
    """A fixed temperature, on a boundary or on any nodes that a mask selects, inner ones included.

    ``value`` may depend on ``x`` and ``t``. Where two of these meet, the later one holds.

    >>> shoe = Temperature(lambda x, t: (x[:, 1] == 0) & (abs(x[:, 0] - 0.02 * t) < 0.01), 400)
    """

    value: Coefficient

    def __post_init__(self) -> None:
        self._compile("xt", value=_TEMPERATURE)


@dataclass(frozen=True, eq=False)
class Flux(Condition):
    """A heat flux into the body, in W/m². It may depend on ``x``, ``t`` and ``T``.

    >>> lamp = Flux("ymax", lambda x: 5e3 * np.exp(-((x[:, 0] / 0.01) ** 2)))
    """

    value: Coefficient

    def __post_init__(self) -> None:
        self._compile(value=(units.HEAT_FLUX, ""))


@dataclass(frozen=True, eq=False)
class Convection(Condition):
    """The loss ``coefficient * (T - ambient)``, with the coefficient in W/m²K.

    Both may depend on ``x``, ``t`` and ``T``.

    >>> still_air = Convection("rim", lambda T: 1.4 * abs(T - 20) ** 0.25, 20)
    """

    coefficient: Coefficient
    ambient: Coefficient

    def __post_init__(self) -> None:
        self._compile(coefficient=(units.HEAT_TRANSFER, "zero or more"), ambient=_TEMPERATURE)


@dataclass(frozen=True, eq=False)
class Radiation(Condition):
    """The loss ``view_factor * emissivity * σ * (T⁴ - ambient⁴)`` to black surroundings.

    Grove (1985), equation 5.27. All three may depend on ``x``, ``t`` and ``T``. Temperatures are
    in kelvin unless the `Problem` has another ``absolute_zero``.

    >>> sky = Radiation("ymax", 0.9, 250, view_factor=0.5)
    """

    emissivity: Coefficient
    ambient: Coefficient
    view_factor: Coefficient = 1.0

    def __post_init__(self) -> None:
        self._compile(emissivity=_SHARE, ambient=_TEMPERATURE, view_factor=_SHARE)


@dataclass(frozen=True)
class Loss:
    """The heat that a flux, convection or radiation takes from unit area of the surface."""

    condition: Condition
    absolute_zero: float
    stefan_boltzmann: float

    @property
    def depends(self) -> frozenset[str]:
        """The letters that its values depend on."""
        return frozenset().union(*(value.depends for value in self.condition._values))

    @property
    def linear(self) -> bool:
        return "T" not in self.depends and not isinstance(self.condition, Radiation)

    def __call__(self, state: State) -> Array:
        first, *others = (value(state) for value in self.condition._values)
        if isinstance(self.condition, Flux):
            return -first
        if isinstance(self.condition, Convection):
            return first * (state.T - others[0])
        far = self._absolute(others[0], "the ambient", state)
        near = self._absolute(state.T, "the surface", state)
        # Factored as in Grove's equation 5.29, a small difference keeps its digits.
        coefficient = self.stefan_boltzmann * (near**2 + far**2) * (near + far)
        return first * others[1] * coefficient * (state.T - others[0])

    def slope(self, state: State) -> Array:
        """The derivative by temperature."""
        values = [value(state) for value in self.condition._values]
        slopes = [value.slope(state) for value in self.condition._values]
        if isinstance(self.condition, Flux):
            return -slopes[0]
        if isinstance(self.condition, Convection):
            return values[0] * (1 - slopes[1]) + slopes[0] * (state.T - values[1])
        near, far = state.T - self.absolute_zero, values[1] - self.absolute_zero
        return self.stefan_boltzmann * (
            4 * values[0] * values[2] * (near**3 - far**3 * slopes[1])
            + (slopes[0] * values[2] + values[0] * slopes[2]) * (near**4 - far**4)
        )

    def _absolute(self, temperature: Array, whose: str, state: State) -> Array:
        if temperature.min() < self.absolute_zero:
            raise OutOfRange(
                f"Radiation on {self.condition._selection}: {whose} is at "
                f"{show(temperature.min())}, below absolute zero ({self.absolute_zero:g}), at "
                f"t = {state.t:.6g}. If these are degrees Celsius, pass "
                "Problem(..., absolute_zero=-273.15)"
            )
        return np.asarray(temperature - self.absolute_zero)
