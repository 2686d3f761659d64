"""The equations that one solve satisfies: a steady state, or a step in time.

A step of the θ scheme is Grove's (1985) equation 5.24, with the enthalpy H in place of the
capacity matrix:

    (H(T) - H(T₀)) / Δt + θ f(T, t) + (1 - θ) f(T₀, t₀) = 0,

where f is the heat that conduction, sources and the surface take from each node. H includes the
heat that a reaction has yet to release, so that heat is conserved whatever the step. A stage of
a Runge-Kutta step has the same form, with the earlier stages in place of the last term.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from effcond.heat.equations.body import Body
from effcond.heat.equations.terms import Instant, Matrix
from effcond.heat.inputs.capacity import Line
from effcond.support.types import Array


class Step(NamedTuple):
    """Where a step starts, how long it is, and its weight on its end."""

    temperature: Array
    time: float
    length: float
    theta: float
    conversion: Array | None = None
    # For a stage of a Runge-Kutta step: the weighted sum of f over the earlier stages, and the
    # conversion that their rates lead to.
    earlier: tuple[Array | float, Array | None] | None = None

    @property
    def start(self) -> Instant:
        return self.temperature, self.time, self.conversion


class Mean(NamedTuple):
    """The heat balance over an interval, from which its mean heat flows follow."""

    instants: list[tuple[float, Array, float]]  # the weight, temperatures and time of each f
    residual: Array


Weighted = list[tuple[float, Matrix]]


@dataclass(eq=False)
class Balance:
    """The heat balance of a body's nodes at `time`, at the end of `step` if there is one.

    The conversion is that of each temperature tried, unless it is `known`.
    """

    body: Body
    time: float
    step: Step | None = None
    known: Array | None = None
    _line: Line | None = None  # of the latest tangent
    _converted: tuple[Array, Array] | None = None  # the latest temperatures, and their conversion
    _flowing: tuple[Array, Array] | None = None  # the same for f

    @property
    def linear(self) -> bool:
        if self.step and (self.body.kinetics or not self.body.storage.linear):
            return False
        return self._theta == 0 or all(term.linear for term in self.body.terms)

    @property
    def stiff(self) -> bool:
        """Whether storage may be lost in the rounding of conduction, so a solve needs refining."""
        return self.step is None or self.step.length * self.body.rate > 1e6

    def conversion(self, T: Array) -> Array | None:
        """The conversion that goes with these temperatures, if anything reacts."""
        if self.known is not None or self.body.kinetics is None:
            return self.known
        if self._converted is None or self._converted[0] is not T:
            self._converted = T, self.body.kinetics.solve(T, self.end, *self._base_and_weight)
        return self._converted[1]

    def mean(self, T: Array) -> Mean:
        """Over the step of the θ scheme that ends in these temperatures, or at this time."""
        ends = [(self._theta, T, self.end)]
        if self.step:
            ends.append((1 - self._theta, self.step.temperature, self.start))
        return Mean([end for end in ends if end[0]], self.residual(T))

    def residual(self, T: Array) -> Array:
        """The heat that each node lacks in unit time: at a held node, the heat supplied."""
        if self.step is None:
            return self.outflow(T)
        residual = self.stored(T) + self._earlier
        return residual + self._theta * self.outflow(T) if self._theta else residual

    def stored(self, T: Array) -> Array:
        """The mean rate at which each node's enthalpy rises over the step."""
        assert self.step is not None
        alpha = self.conversion(T)
        stored = self.body.storage.change(self.step.start, (T, self.time, alpha))
        if self.body.kinetics and alpha is not None:
            stored = stored - self.body.kinetics.released(alpha - self.step.conversion)
        return stored / self.step.length

    def outflow(self, T: Array) -> Array:
        """f at the end."""
        if self._flowing is None or self._flowing[0] is not T:
            self._flowing = T, self._outflow(T, self.end, self.conversion(T))
        return self._flowing[1]

    def tangent(self, T: Array) -> Weighted:
        """The symmetric matrices of the residual's derivative."""
        body, alpha, parts = self.body, self.conversion(T), []
        if self._theta:
            parts = [(self._theta, body.conduction.tangent(T, self.end, alpha))]
            parts += [(self._theta, term.tangent(T, self.end)) for term in body.external]
        if self.step:
            released = None if body.kinetics is None else body.kinetics.heat * self.response(T)[0]
            ends = self.step.start, (T, self.time, alpha)
            capacity, self._line = body.storage.tangent(*ends, self._line, released)
            parts.append((1 / self.step.length, capacity))
        return [part for part in parts if part[1] is not None]

    def unsymmetric(self, T: Array) -> Weighted:
        """The rest of that derivative, but for the conductivity's change with the conversion."""
        if not self._theta:
            return []
        matrix = self.body.conduction.unsymmetric(T, self.end, self.conversion(T))
        return [] if matrix is None else [(self._theta, matrix)]

    def response(self, T: Array) -> tuple[Array, Array]:
        """The derivatives of the conversion: by the temperature, and by its explicit part."""
        kinetics, alpha = self.body.kinetics, self.conversion(T)
        assert kinetics is not None and alpha is not None
        return kinetics.response(T, self.end, alpha, self._base_and_weight[1])

    @property
    def start(self) -> float:
        assert self.step is not None
        return self.step.time + self.inset

    @cached_property
    def inset(self) -> float:
        """Loads are read just within the step, so a pulse that ends with one gives all its heat."""
        return 8 * math.ulp(max(abs(self.time), abs(self.step.time))) if self.step else 0.0

    @property
    def end(self) -> float:
        return self.time - self.inset

    @property
    def _theta(self) -> float:
        return self.step.theta if self.step else 1.0

    @cached_property
    def _earlier(self) -> Array | float:
        if self.step is None or self._theta == 1:
            return 0.0
        if self.step.earlier:
            return self.step.earlier[0]
        T, _, alpha = self.step.start
        return (1 - self._theta) * self._outflow(T, self.start, alpha)

    @cached_property
    def _base_and_weight(self) -> tuple[Array, Array | float]:
        """The conversion at the end is this base, plus this weight times the rate there."""
        step, kinetics = self.step, self.body.kinetics
        assert step and kinetics and step.conversion is not None
        if step.earlier and step.earlier[1] is not None:
            return step.earlier[1], step.theta * step.length
        return kinetics.explicit_part(
            step.temperature, self.start, step.conversion, step.length, step.theta
        )

    def _outflow(self, T: Array, t: float, alpha: Array | None) -> Array:
        conduction = self.body.conduction
        conducted = conduction.outflow(T, t, alpha) if self.stiff else conduction.quick_outflow(T)
        return sum((term.outflow(T, t) for term in self.body.external), conducted)
