"""Conjugate gradients that stop on the error of the energy.

Solving ``A x = b`` minimizes the energy ``E(x) = offset - 2 b·x + x·A x``. With the right offset
this is the heat dissipated, and so the conductivity. Every iterate lies above the minimum by its
squared error ``(x - x*)·A (x - x*)``, which is the sum of all the decrements still to come.

`minimize` is the one loop, with the one stopping rule. It sees only numbers: a `Quadratic` keeps
the vectors, in whatever storage suits its operator. `conjugate_gradients` is the plain case.

References
----------
Hestenes and Stiefel (1952), J. Res. Natl. Bur. Stand. 49, 409: the method, and the sum above.
Notay (2000), SIAM J. Sci. Comput. 22, 1444: the flexible form, whose preconditioner may vary.
Strakoš and Tichý (2002), Electron. Trans. Numer. Anal. 13, 56: the sum holds in floating point.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from effcond.linalg.direct import Operator
from effcond.support.types import Array

EPSILON = float(np.finfo(float).eps)
# The shortest window is this part of all steps: long enough to span a lull of a slow iteration.
_WINDOWS = 8
# Guards against a rate that worsens after the last step. With 4, every solver's error holds in the
# audit, at the price of about one step of a multigrid.
_SAFETY = 4
# A quick start can hide a slow part, so at least this many times the last step is taken to remain.
# That is the sum for a rate of 3/4. It held on 750 slender images and laminates, where 2 did not.
_LEAST_TAIL = 3


class Quadratic(ABC):
    """An energy ``E(x)``, with an iterate x, its residual r and a search direction p."""

    @abstractmethod
    def precondition(self) -> float:
        """Compute the correction z from r, and return ``z·A p``: 0 before the first step."""

    @abstractmethod
    def set_direction(self, beta: float) -> tuple[float, float]:
        """Replace p with ``z + beta p``, and return ``p·r`` and ``p·A p``."""

    @abstractmethod
    def advance(self, alpha: float) -> float:
        """Add ``alpha p`` to x, bring r up to date, and return the new energy."""

    def rounding_level(self, energy: float) -> float:
        """The decrement below which steps change nothing.

        A residual that is computed afresh in each step ends in rounding noise, so the default is a
        little below what the energy can resolve.
        """
        return 1e-3 * EPSILON * energy

    def error_bound(self) -> float | None:
        """A proven bound on the present error, where the decrements are not to be trusted."""
        return None


@dataclass(frozen=True)
class Convergence:
    """Where an iteration ended: the energy, and how far that may be above the least."""

    energy: float
    error: float
    converged: bool
    decrements: Sequence[float]  # of the energy, in each step

    @property
    def iterations(self) -> int:
        """The number of steps."""
        return len(self.decrements)


@dataclass(frozen=True)
class Minimum(Convergence):
    """The end of an iteration on plain arrays, with its last iterate."""

    x: Array


def minimize(
    problem: Quadratic,
    tol: float,
    *,
    max_iterations: int,
    patience: int | None = None,
    margin: float = 1.0,
    callback: Callable[[float], object] | None = None,
) -> Convergence:
    """Take steps of flexible conjugate gradients until the energy's relative error is ``tol``.

    Parameters
    ----------
    patience
        Give up after this many steps that do not halve the least decrement.
    margin
        The factor by which the decrements may understate the error, for a preconditioner that is
        nearly blind to some of it.
    callback
        Called after each step with the estimated relative error.
    """
    decrements: list[float] = []
    energy, error, converged, curvature = math.nan, math.inf, False, 0.0
    while not converged and len(decrements) < max_iterations:
        overlap = problem.precondition()
        slope, curvature = problem.set_direction(-overlap / curvature if curvature else 0.0)
        if slope and not curvature > 0:
            break  # rounding has broken the operator
        alpha = slope / curvature if slope else 0.0
        energy = problem.advance(alpha)
        decrements.append(alpha * slope)
        if not math.isfinite(decrements[-1] + energy):
            return Convergence(math.nan, math.nan, False, decrements)
        exhausted = margin * decrements[-1] <= problem.rounding_level(energy)
        error = margin * (decrements[-1] if exhausted else remaining_decrease(decrements))
        converged = exhausted or error <= tol * abs(energy)
        if converged and (bound := problem.error_bound()) is not None:
            error, converged = bound, bound <= max(tol, EPSILON) * abs(energy)
        if callback is not None:
            callback(error / abs(energy) if energy else 0.0)
        if patience and _stalled(decrements, patience):
            break
    return Convergence(energy, error, converged, decrements)


def _stalled(decrements: Sequence[float], patience: int) -> bool:
    recent, earlier = decrements[-patience:], decrements[:-patience]
    return bool(earlier) and not min(recent) < min(earlier) / 2


def remaining_decrease(decrements: Sequence[float]) -> float:
    """Estimate, with a margin, the sum of the energy decrements that would follow these.

    Each window of recent steps is compared with the window before it and continued as a geometric
    series, and the worst case counts. The windows grow with the number of steps, because a slow
    iteration advances in bursts and a short window would take a lull for the end.

    >>> 1e-4 < remaining_decrease([1.0, 0.1, 0.01, 0.001]) < 1e-2
    True
    """
    steps = len(decrements)
    if steps < 2:
        return np.inf
    recent = np.cumsum(decrements[::-1])
    widths = np.arange(max(1, steps // _WINDOWS), steps // 2 + 1)
    last = recent[widths - 1]
    before = recent[2 * widths - 1] - last
    if np.any(last >= before):
        return np.inf
    return float(max(_LEAST_TAIL * last[0], _SAFETY * np.max(last * (last / (before - last)))))


def conjugate_gradients(
    apply: Operator,
    rhs: Array,
    precondition: Operator,
    tol: float,
    *,
    offset: float = 0.0,
    start: Array | None = None,
    max_iterations: int = 1000,
    callback: Callable[[float], object] | None = None,
) -> Minimum:
    """Minimize ``offset - 2 rhs·x + x·apply(x)`` until its error is below ``tol`` times its size.

    Parameters
    ----------
    apply, precondition
        The symmetric positive operator, and an approximate inverse, which may vary from call to
        call. A singular operator is fine if ``rhs`` is in its range.
    tol
        Relative error of the energy. With no ``offset`` this is the *square* of the relative error
        of ``x`` in the energy norm, and may be as small as 1e-24.
    callback
        Called after each step with the estimated relative error.

    Examples
    --------
    >>> found = conjugate_gradients(lambda x: 2 * x, np.ones(2), lambda r: r, 1e-12, offset=3.0)
    >>> found.x, found.energy
    (array([0.5, 0.5]), 2.0)
    """
    system = _Arrays(apply, rhs, precondition, offset, start)
    ended = minimize(system, tol, max_iterations=max_iterations, callback=callback)
    energy = offset - dot(system.x, 2 * rhs - apply(system.x))
    error = ended.error + 8 * EPSILON * (abs(offset) + abs(energy))  # the rounding of that sum
    return Minimum(energy, error, ended.converged, ended.decrements, system.x)


class _Arrays(Quadratic):
    """Vectors as plain arrays, whose residual and energy follow by recurrence."""

    def __init__(
        self, apply: Operator, rhs: Array, inverse: Operator, offset: float, start: Array | None
    ) -> None:
        self.apply, self.inverse, self.offset = apply, inverse, offset
        self.x = np.zeros(rhs.shape) if start is None else np.array(start, dtype=float)
        self.residual = rhs.astype(float) if start is None else rhs - apply(self.x)
        self.energy = offset - dot(self.x, rhs + self.residual)
        self.search, self.image = np.zeros_like(self.x), np.zeros_like(self.x)

    def precondition(self) -> float:
        self.correction = self.inverse(self.residual)
        return dot(self.correction, self.image)

    def set_direction(self, beta: float) -> tuple[float, float]:
        self.search = self.correction + beta * self.search
        self.image = self.apply(self.search)
        self.slope = dot(self.search, self.residual)
        return self.slope, dot(self.search, self.image)

    def advance(self, alpha: float) -> float:
        self.x += alpha * self.search
        self.residual -= alpha * self.image
        self.energy -= alpha * self.slope
        return self.energy

    def rounding_level(self, energy: float) -> float:
        """A recurrence falls on and on, but x stops changing at some ten roundings of itself."""
        return 100 * EPSILON**2 * (abs(self.offset) + abs(energy))


def dot(a: Array, b: Array) -> float:
    """The inner product. Unlike that of BLAS, it does not depend on the number of threads."""
    return float(np.multiply(a, b, dtype=float).sum())
