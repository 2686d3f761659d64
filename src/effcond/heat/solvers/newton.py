"""Newton's method with damping, for one heat balance.

References
----------
Kelley (2003), Solving Nonlinear Equations with Newton's Method: inexact steps, and line search.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from effcond.errors import ConvergenceError, InputError
from effcond.heat.equations.balance import Balance
from effcond.heat.inputs.values import OutOfRange
from effcond.heat.solvers.linear import Solver
from effcond.support.types import Array

TOLERANCE = 1e-12  # of the correction still to come, relative to the range of temperature
ROUNDING = 1e-13  # of the residual over the diagonal, relative to the largest temperature
SLOW = 30  # if an iteration gains less than this factor, a new matrix is worth its cost
_OVERSHOOT = (
    ". If that is an overshoot after a sudden change, pass theta=1 and use smaller cells there; a "
    "shorter step alone can make it worse"
)


class Blocked(ConvergenceError, InputError):
    """The answer seems to lie where a value is not physical: the input may be at fault."""


class Trial(NamedTuple):
    """A point along Newton's correction."""

    share: float
    T: Array
    residual: Array
    norm: float  # of the residual over the diagonal, which is a temperature
    slope: float  # of the residual along the correction


def solve(balance: Balance, guess: Array, solver: Solver, max_iterations: int) -> Array:
    """The temperatures that satisfy a balance, from a guess that need not have the held values."""
    held = balance.body.held(balance.time)
    free, used, T = held.free, balance.body.used, guess
    residual, previous, lagged = balance.residual(T), np.inf, False
    once = balance.linear and not balance.stiff
    obstacles: list[OutOfRange | None] = []
    for _ in range(max_iterations):
        solver.use(free, balance.tangent(T), [] if lagged else balance.unsymmetric(T))
        # Fixed temperatures are imposed through the linear system. Set directly at their nodes,
        # they would make the interpolated temperature overshoot in the adjoining cells.
        correction = np.zeros(len(T))
        correction[held.nodes] = held.values - T[held.nodes]
        jumps = bool(correction.any())
        rhs = -(residual + solver.matrix @ correction if jumps else residual)[free]
        try:
            correction[free] = solver.solve(
                rhs, 1e-11 if once else 1e-7 if balance.linear else 1e-4, balance.linear
            )
        except ConvergenceError as error:
            raise ConvergenceError(_failure(balance, f"({error})")) from None
        size = float(np.abs(correction).max())
        if not np.isfinite(size):
            break
        whole = T + correction
        whole[held.nodes] = held.values
        if size == 0 or once:
            return whole

        start = Trial(
            0.0, T, residual, _norm(rhs / solver.diagonal), -float(correction[free] @ rhs)
        )
        level = max(np.abs(whole[used]).max(), np.abs(guess[used]).max())
        noise = ROUNDING * level
        path = _path(balance, T, correction, whole, solver)
        trial, obstacle = _damped(path, start, np.inf if jumps or balance.linear else noise)
        obstacles.append(obstacle)
        if trial is None and lagged:
            break
        # Where k(T) is steep its derivative misleads, and a step with k held fixed does better.
        lagged = not lagged and (trial is None or trial.share < 0.2)
        if trial is None:
            continue
        T, residual = trial.T, trial.residual
        # A small residual is not enough: a good conductor can be off by a uniform temperature.
        spread = np.ptp(T[used])
        close = size <= 1e-3 * spread and size * trial.norm <= TOLERANCE * spread * start.norm
        settled = trial.norm <= noise and previous / 2 < size <= 1e-7 * level
        if trial.share == 1 and (close or settled or size <= noise):
            return T
        previous = size
    for obstacle in filter(None, obstacles[-2:]):
        hint = _OVERSHOOT if balance.step and not balance.step.earlier else ""
        raise Blocked(f"on the way to {_goal(balance)}, {obstacle}{hint}") from None
    raise ConvergenceError(_failure(balance, f"within max_iterations={max_iterations}"))


def simplified(balance: Balance, guess: Array, solver: Solver, enough: float) -> Array | None:
    """The same from a good guess, until the correction is below `enough`; or None if that fails.

    The solver's matrix is kept for as long as it serves, which spares its assembly and factors.
    """
    held, T = balance.body.held(balance.time), guess.copy()
    T[held.nodes] = held.values
    enough = max(enough, ROUNDING * np.nanmax(np.abs(T)))
    previous, stale = np.inf, not solver.serves(held.free)
    try:
        for _ in range(12):
            if stale:
                solver.use(held.free, balance.tangent(T), balance.unsymmetric(T))
            correction = np.zeros(len(T))
            correction[held.free] = solver.solve(-balance.residual(T)[held.free], 1e-4, False)
            size = float(np.abs(correction).max())
            if size <= enough:
                return T
            if not size < previous / 2:
                break
            T, previous, stale = T + correction, size, size > previous / SLOW
    except (OutOfRange, ConvergenceError):
        pass
    return None


def _path(
    balance: Balance, T: Array, correction: Array, whole: Array, solver: Solver
) -> Callable[[float], Trial]:
    def trial(share: float) -> Trial:
        moved = whole if share == 1 else T + share * correction
        with np.errstate(over="ignore", invalid="ignore"):
            residual = balance.residual(moved)
            inner = residual[solver.free]
            slope = float(correction[solver.free] @ inner)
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


def _goal(balance: Balance) -> str:
    return f"the state at t = {balance.time:.6g}" if balance.step else "a steady state"


def _failure(balance: Balance, how: str) -> str:
    if balance.linear:
        return (
            f"the solver did not find {_goal(balance)} {how}: look for very thin cells, or for "
            "conductivities more than 1e12 apart"
        )
    if balance.step and balance.step.earlier:
        return (
            f"no step, however short, reaches {_goal(balance)}, from temperatures of up to "
            f"{np.nanmax(balance.step.temperature):.4g}. If they run away, end the run sooner. A "
            "property that jumps with temperature needs a narrow ramp in place of the jump"
        )
    way = (
        "check that one exists (a source that grows with temperature may run away), raise "
        "max_iterations, or pass a guess as initial=, such as the end of a transient"
    )
    return (
        f"Newton's method did not find {_goal(balance)} {how}: "
        f"{'take a smaller step' if balance.step else way}. A property that jumps with "
        "temperature needs a narrow ramp in place of the jump"
    )
