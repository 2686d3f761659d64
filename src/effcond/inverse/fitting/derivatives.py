"""The derivatives of a model whose values are noisy, with their errors.

A solver that refines until it meets a tolerance jumps by up to its error from one input to the
next. The usual steps of 1e-8 would measure those jumps. So each step is chosen to balance the noise
against the curvature.

References
----------
Gill, Murray, Saunders and Wright (1983), SIAM J. Sci. Stat. Comput. 4, 310: such a balance.
"""

import math
from typing import NamedTuple

import numpy as np

from effcond.inverse.fitting.problem import Model, Unknowns
from effcond.support.types import Array

# A plain number has no error estimate. A step of 1% tolerates values rounded to five digits,
# and its truncation error is only about 1e-4.
FIRST_STEP = 0.01
LONGEST_STEP = 100  # in units of the unknown, or of its guess: beyond that it has no effect
ENOUGH = 1e-3  # a derivative's relative error; two unknowns that this confuses are inseparable
FACTOR = 4  # between one trial step and the next


class Difference(NamedTuple):
    """A weighted derivative, and the lengths of its errors."""

    slope: Array
    noise: float
    truncation: float

    @property
    def error(self) -> float:
        """Relative to the slope."""
        length = float(np.linalg.norm(self.slope))
        return (self.noise + self.truncation) / length if length else math.inf


def jacobian(model: Model, unknowns: Unknowns, x: Array, weights: Array) -> tuple[Array, Array]:
    """The derivatives of ``weights * model`` at `x`, and each column's relative error."""
    columns = [_derivative(model, unknowns, x, weights, j) for j in range(len(x))]
    return np.array([c.slope for c in columns]).T, np.array([c.error for c in columns])


def _derivative(model: Model, unknowns: Unknowns, x: Array, weights: Array, j: int) -> Difference:
    """With the step that gives the least error: shorter ones are tried, then longer ones."""
    here = model(x)
    assert here is not None
    noise = np.linalg.norm(weights * here.errors) / (np.linalg.norm(weights * here.values) or 1)
    scale = max(abs(x[j]), unknowns.small[j])
    # The noise of a central difference falls as 1 / step, and its truncation grows as step².
    first = step = scale * min(max(FIRST_STEP, np.cbrt(noise)), 0.5)
    best = found = start = _difference(model, unknowns, x, weights, j, step)
    while best.error > ENOUGH and found.truncation > FACTOR * found.noise and step > 1e-12 * scale:
        step /= FACTOR
        found = _difference(model, unknowns, x, weights, j, step)
        if best.error < min(found.error, 1):
            break
        best = min(best, found, key=lambda each: each.error)
    # If a shorter step did not reduce the apparent curvature, it is noise that was not reported.
    hidden = step < first and best.error > start.error / FACTOR
    step, longest = first, LONGEST_STEP * max(scale, unknowns.size[j])
    while best.error > ENOUGH and (hidden or best.noise > FACTOR**2 * best.truncation):
        step *= FACTOR
        if step > longest:
            break
        found = _difference(model, unknowns, x, weights, j, step)
        if best.error < min(found.error, 1):
            break
        best = min(found, best, key=lambda each: each.error)
    return best


def _difference(
    model: Model, unknowns: Unknowns, x: Array, weights: Array, j: int, step: float
) -> Difference:
    """From the parabola through three points: central if the bounds and the model allow."""
    for a, b in ((-1, 1), (1, 2), (-1, -2)):
        points = x + np.outer([0, a * step, b * step], np.arange(len(x)) == j)
        if not all(unknowns.lower[j] < end < unknowns.upper[j] for end in points[1:, j]):
            continue
        found = [each for each in map(model, points) if each is not None]
        if len(found) < 3:
            continue
        values = weights * np.array([each.values for each in found])
        errors = weights * np.array([each.errors for each in found]) + 1e-15 * np.abs(values)
        first = np.array([-(a + b) / (a * b), b / (a * (b - a)), a / (b * (a - b))]) / step
        second = np.array([2 / (a * b), 2 / (a * (a - b)), 2 / (b * (b - a))]) / step
        slope = first @ (values - values[0])
        length, bend = np.linalg.norm(slope), np.linalg.norm(second @ (values - values[0]))
        # Each further derivative is taken to be smaller by the same factor, up to 1.
        truncation = bend * min(float(bend / length), 1.0) if length else bend
        return Difference(slope, float(np.linalg.norm(np.abs(first) @ errors)), float(truncation))
    return Difference(np.zeros_like(weights), 0.0, math.inf)
