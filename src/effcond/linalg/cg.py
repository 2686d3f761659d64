"""Conjugate gradients that stop on the error of the energy.

Solving ``A x = b`` minimizes the energy ``E(x) = offset - 2 b·x + x·A x``. With the right offset
this is the heat dissipated, and so the conductivity. Every iterate lies above the minimum by its
squared error ``(x - x*)·A (x - x*)``, which is the sum of all the decrements still to come.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from effcond.linalg.direct import Operator

EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Minimum:
    """An approximate minimizer ``x``, its ``energy``, and how far that may be from the least."""

    x: NDArray[Any]
    energy: float
    error: float
    iterations: int
    converged: bool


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
    widths = np.arange(max(1, steps // 8), steps // 2 + 1)
    last = recent[widths - 1]
    before = recent[2 * widths - 1] - last
    if np.any(last >= before):
        return np.inf
    return float(max(last[0], 4 * np.max(last * (last / (before - last)))))


def conjugate_gradients(
    apply: Operator,
    rhs: NDArray[Any],
    precondition: Operator,
    tol: float,
    *,
    offset: float = 0.0,
    start: NDArray[Any] | None = None,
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
    x = np.zeros(rhs.shape) if start is None else np.array(start, dtype=float)
    residual = rhs.astype(float) if start is None else rhs - apply(x)
    energy = offset - dot(x, rhs + residual)
    decrements: list[float] = []
    direction, image, curvature = np.zeros_like(x), np.zeros_like(x), 1.0
    error, converged = np.inf, False
    while not converged and len(decrements) < max_iterations:
        correction = precondition(residual)
        direction = correction - dot(correction, image) / curvature * direction
        image = apply(direction)
        curvature, slope = dot(direction, image), dot(direction, residual)
        if not curvature > 0:
            # Either nothing is left to correct, or rounding has broken the operator.
            converged = not residual.any()
            error = 0.0 if converged else error
            break
        step = slope / curvature
        x += step * direction
        residual -= step * image
        decrements.append(step * slope)
        energy -= decrements[-1]
        size = abs(energy) + EPSILON * abs(offset)
        exhausted = decrements[-1] <= 100 * EPSILON**2 * (abs(offset) + size)
        error = decrements[-1] if exhausted else remaining_decrease(decrements)
        converged = exhausted or error <= tol * size
        if callback is not None:
            callback(error / size if size else 0.0)
    energy = offset - dot(x, 2 * rhs - apply(x))
    rounding = 8 * EPSILON * (abs(offset) + abs(energy))
    return Minimum(x, energy, error + rounding, len(decrements), converged)


def dot(a: NDArray[Any], b: NDArray[Any]) -> float:
    """The inner product. Unlike that of BLAS, it does not depend on the number of threads."""
    return float(np.multiply(a, b, dtype=float).sum())
