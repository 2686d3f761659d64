"""Newton's method with damping, for one heat balance."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from effcond.errors import ConvergenceError
from effcond.heat.balance import Balance
from effcond.heat.solver import Solver
from effcond.heat.values import OutOfRange
from effcond.support.types import Array

TOLERANCE = 1e-12  # of the correction still to come, relative to the range of temperature
ROUNDING = 2e-14  # of the residual over the diagonal, relative to the largest temperature


class Trial(NamedTuple):
    """A point along Newton's correction."""

    share: float
    T: Array
    residual: Array
    norm: float  # of the residual over the diagonal, which is a temperature
    slope: float  # of the residual along the correction


def solve(balance: Balance, T: Array, solver: Solver, max_iterations: int) -> Array:
    """The temperatures that satisfy a balance, from a guess that need not have the held values."""
    held = balance.body.held(balance.time)
    free, used = held.free, balance.body.used
    residual, previous, obstacle = balance.residual(T), np.inf, None
    for _ in range(max_iterations):
        solver.use(free, balance.tangent(T), balance.drift(T))
        # The held values enter through the matrix: set at once, they would overshoot in a cell.
        correction = np.zeros(len(T))
        correction[held.nodes] = held.values - T[held.nodes]
        jumps = bool(correction.any())
        rhs = -(residual + solver.matrix @ correction if jumps else residual)[free]
        correction[free] = solver.solve(rhs, None if balance.linear else 1e-4)
        size = float(np.abs(correction).max())
        if not np.isfinite(size):
            break
        whole = T + correction
        whole[held.nodes] = held.values
        if size == 0 or (balance.linear and balance.step):
            return whole

        start = Trial(0.0, T, residual, _norm(rhs / solver.diagonal), -correction[free] @ rhs)
        noise = ROUNDING * np.abs(whole[used]).max()
        path = _path(balance, T, correction, whole, solver)
        trial, obstacle = _damped(path, start, np.inf if jumps or balance.linear else noise)
        if trial is None:
            break
        T, residual = trial.T, trial.residual
        settled = trial.norm <= noise and size > previous / 2
        to_come = size * trial.norm <= TOLERANCE * np.ptp(T[used]) * start.norm
        if trial.share == 1 and (to_come or settled or size <= noise):
            return T
        previous = size
    if obstacle is not None:
        raise obstacle
    raise ConvergenceError(_failure(balance, max_iterations))


def _path(
    balance: Balance, T: Array, correction: Array, whole: Array, solver: Solver
) -> Callable[[float], Trial]:
    def trial(share: float) -> Trial:
        moved = whole if share == 1 else T + share * correction
        with np.errstate(over="ignore", invalid="ignore"):
            residual = balance.residual(moved)
            inner = residual[solver.free]
            slope = correction[solver.free] @ inner
            return Trial(share, moved, residual, _norm(inner / solver.diagonal), slope)

    return trial


def _damped(
    path: Callable[[float], Trial], start: Trial, enough: float
) -> tuple[Trial | None, OutOfRange | None]:
    """How far to go, and what made a longer way impossible. A norm below `enough` will do.

    With a latent heat the norm is no guide, but the residual is then the gradient of a convex
    function, whose least value lies where the slope changes sign.
    """
    low, high, share = start, 1.0, 1.0
    obstacle = None
    for _ in range(50):
        try:
            trial = path(share)
        except OutOfRange as error:
            obstacle, high = error, share
        else:
            if np.isfinite(trial.norm) and trial.norm <= max(enough, start.norm / 2):
                return trial, obstacle
            if not start.slope < 0:
                if trial.norm < (1 - 1e-4 * share) * start.norm:
                    return trial, obstacle
                high = share
            elif not trial.slope <= -0.1 * start.slope:
                high = share
            elif share == 1 or obstacle or trial.slope >= 0.3 * start.slope:
                return trial, obstacle
            else:
                low = trial
        share = (low.share + high) / 2
    return (None if low is start else low), obstacle


def _norm(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(values @ values / max(len(values), 1)))


def _failure(balance: Balance, limit: int) -> str:
    if balance.step:
        what, way = f"the step to t = {balance.time:.6g}", "take a smaller step"
    else:
        what = "the steady state"
        way = "check that one exists, or pass a guess as initial=, such as the end of a transient"
    return (
        f"Newton's method did not find {what} within max_iterations={limit}: {way}. A property "
        "that jumps with temperature needs a narrow ramp in place of the jump"
    )
