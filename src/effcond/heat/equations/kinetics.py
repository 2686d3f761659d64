"""The reactions at the integration points: their conversion at the end of a step, and its heat.

Each point's conversion follows from its own temperature, so it is eliminated point by point, and
Newton's method sees the temperatures alone. Arrays of conversion are NaN where nothing reacts.
"""

import numpy as np

from effcond.heat.equations.terms import Volume
from effcond.heat.inputs.values import State, slope
from effcond.heat.material import Piecewise
from effcond.support.types import Array

# Rate laws such as Avrami's hold log(1 - α), so they are read just below 1.
_ALMOST_ONE = 1 - 1e-15
_PRECISION = 4e-16  # of a conversion
_DIFFERENCE = 1e-8  # of conversion, over which a derivative is taken


class Kinetics:
    """The integration `points` of the materials that have a reaction."""

    def __init__(self, volume: Volume) -> None:
        self.volume, region = volume, volume.integrals.region
        reacts = np.array([material.reaction is not None for material in volume.materials])
        self.points = slice(None) if reacts.all() else np.flatnonzero(reacts[region])
        self._each = Piecewise(volume.mesh, volume.materials, region[self.points])
        state = volume.state().at(self.points)
        self.heat = self._everywhere(self._each(lambda m, s: m.reaction._heat(s), state), 0.0)
        self.initial = self._everywhere(self._each(lambda m, s: m.reaction._initial(s), state))

    def released(self, gain: Array) -> Array:
        """The heat that each node gets from a gain of conversion."""
        return self.volume.integrals.load(self.heat * np.nan_to_num(gain))

    def explicit_part(
        self, T: Array, t: float, alpha: Array, length: float, theta: float
    ) -> tuple[Array, Array]:
        """The `base` and the `weight` for `solve` in a step of the θ scheme from this state.

        Where the kinetics are stiff θ is raised, just enough that α cannot pass an equilibrium.
        """
        state = self._state(T, t, alpha)
        stiffness = np.maximum(-self._slope_by_conversion(state), np.finfo(float).tiny)
        explicit = np.minimum((1 - theta) * length, 1 / stiffness)
        gain = explicit * self._rate(state)
        return alpha + self._everywhere(gain), self._everywhere(length - explicit)

    def solve(self, T: Array, t: float, base: Array, weight: Array | float) -> Array:
        """The α from 0 to 1 for which α = base + weight · rate(T, α), or else 0 or 1.

        The secant method starts from `base`, and bisects whenever it would leave the bracket.
        """
        state, base = self._state(T, t, base), base[self.points]
        weight = self._own(weight)

        def excess(alpha: Array) -> Array:
            return alpha - base - weight * self._rate(state._replace(alpha=alpha))

        alpha = base.clip(0, 1)
        gap, steepness = excess(alpha), np.ones(len(alpha))
        # These lie outside the range, so that its ends are tried before they are bisected.
        low, high = np.full(len(alpha), -1.0), np.full(len(alpha), 2.0)
        for iteration in range(100):
            low, high = np.where(gap <= 0, alpha, low), np.where(gap >= 0, alpha, high)
            new = (alpha - gap / steepness).clip(0, 1)
            done = (abs(new - alpha) <= _PRECISION) | (high - low <= _PRECISION)
            if done.all():
                break
            # Every fourth late step bisects, since secants creep where the rate has a kink.
            astray = (new <= low) | (new >= high) | (iteration > 8 and iteration % 4 == 0)
            new = np.where(done, alpha, np.where(astray, ((low + high) / 2).clip(0, 1), new))
            new_gap = excess(new)
            secant = (new_gap - gap) / np.where(new == alpha, np.inf, new - alpha)
            alpha, gap, steepness = new, new_gap, np.where(secant > 0, secant, steepness)
        return self._everywhere(alpha)

    def response(
        self, T: Array, t: float, alpha: Array, weight: Array | float
    ) -> tuple[Array, Array]:
        """The derivatives of what `solve` returned, by the temperature and by its `base`."""
        state, weight = self._state(T, t, alpha), self._own(weight)
        assert state.alpha is not None
        # An autocatalytic rate can cancel the 1; the floor keeps the derivative finite.
        by_base = 1 / np.maximum(1 - weight * self._slope_by_conversion(state), 0.1)
        by_base *= (state.alpha > 0) & (state.alpha < 1)
        by_temperature = by_base * weight * slope(self._rate, state)
        return self._everywhere(by_temperature, 0.0), self._everywhere(by_base, 0.0)

    def _rate(self, state: State) -> Array:
        assert state.alpha is not None
        state = state._replace(alpha=np.minimum(state.alpha, _ALMOST_ONE))
        return self._each(lambda material, state: material.reaction._rate(state), state)

    def _slope_by_conversion(self, state: State) -> Array:
        assert state.alpha is not None
        step = np.where(state.alpha < 0.5, _DIFFERENCE, -_DIFFERENCE)
        return (self._rate(state._replace(alpha=state.alpha + step)) - self._rate(state)) / step

    def _state(self, T: Array, t: float, alpha: Array) -> State:
        return self.volume.state(T, t, alpha).at(self.points)

    def _own(self, weight: Array | float) -> Array | float:
        return weight[self.points] if isinstance(weight, np.ndarray) else weight

    def _everywhere(self, values: Array, elsewhere: float = np.nan) -> Array:
        spread = np.full(len(self.volume.integrals.weights), elsewhere)
        spread[self.points] = values
        return spread
