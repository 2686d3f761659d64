"""Time steps that are chosen to meet a tolerance.

The scheme is the three-stage, third-order, singly diagonally implicit Runge-Kutta method of
Alexander (1977), SIAM J. Numer. Anal. 14, 1006. It is L-stable, so a sudden change does not make
it oscillate, and its stages share one matrix. The steps are powers of two of the interval between
two stops, so that a factorization serves several.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from effcond.errors import ConvergenceError
from effcond.heat.equations.balance import Balance, Mean, Step
from effcond.heat.inputs.values import OutOfRange
from effcond.heat.solution import Solution
from effcond.heat.solvers import newton
from effcond.heat.solvers.clock import resolution
from effcond.heat.solvers.linear import Solver
from effcond.heat.solvers.table_ranges import Extremes
from effcond.support import checks
from effcond.support.types import Array

_GAMMA = 0.43586652150845900
_WEIGHTS = (-(6 * _GAMMA**2 - 16 * _GAMMA + 1) / 4, (6 * _GAMMA**2 - 20 * _GAMMA + 5) / 4, _GAMMA)
_STAGES = ((), ((1 - _GAMMA) / 2,), _WEIGHTS[:2])  # the weights of the earlier stages in each
# Those weights, less those of the second-order scheme that the first two stages make.
_DEFECT = np.subtract(_WEIGHTS, (_GAMMA / (1 - _GAMMA), (1 - 2 * _GAMMA) / (1 - _GAMMA), 0))

# No mesh resolves the first instant after a sudden change. So after each stop no step is saved
# until this share of the run has passed, or the body has changed by STRIDE.
QUIET = 1 / 64
# The most that the mean temperature may change in a step, as a share of its range; and the most
# for a conversion. Without this, one stable step could pass over a whole transient.
STRIDE = 0.25
LENIENCE = 16  # the most by which the error of a step before that may exceed the tolerance
FEWEST = 8  # steps in a run
PATIENCE = 500  # steps, after each so many of which the tolerance is eased, so that a run ends
NEWTON = 1e-3  # the error that Newton's method may leave in a stage, as a share of the step's


class Stop(NamedTuple):
    """The end of a step, its length, whether the mesh can resolve it, and whether it is saved."""

    time: float
    length: float
    settled: bool
    saved: bool


class Attempt(NamedTuple):
    """A step that has been solved."""

    balance: Balance  # of its last stage
    T: Array
    stages: list[tuple[float, Array, float]]  # the weight, temperatures and time of each
    outflows: list[Array]
    gains: list[Array]  # of conversion, by each stage's own rate


class Run:
    """One march through time on one mesh. `tolerance` is for the error of a step, as a share of
    the range of the temperature, which is at least `scale`."""

    def __init__(
        self, first: Solution, every: int, limit: int, tolerance: float, scale: float
    ) -> None:
        self.problem, self.body = first._problem, first._problem._body
        self.every, self.limit = every, limit
        self.tolerance, self.scale = tolerance, scale
        self.T, self.time, self.alpha = first._instant
        self.saved, self.extremes = [first], Extremes(self.T, self.time)
        self.stops: list[Stop] = []
        self.solver = Solver(first.mesh, loads=12)
        self._length = 0.0  # of the step that the solver has factored
        self._before: list[tuple[Array, float]] = []  # the start of the last step, and a stage
        self._unsaved: list[tuple[float, Mean]] = []

    def choose(self, ends: Sequence[float], times: Collection[float] | None) -> None:
        """Step to each of `ends` in turn. Save the `times`, or else any step that has settled."""
        duration, count = ends[-1] - self.time, 0
        length = QUIET * duration / 8
        for end in ends:
            for attempt, stop in self._steps(end, length, duration):
                wanted = stop.settled if times is None else stop.time in times
                count += wanted
                saved = wanted and (count % self.every == 0 or stop.time == ends[-1])
                self._accept(attempt, stop._replace(saved=saved))
                if len(self.stops) % (PATIENCE + 2 * len(ends)) == 0:
                    self.tolerance *= 8
            # Two stops may lie very close, which says nothing of the step that the next needs.
            length = 2 * max(stop.length for stop in self.stops[-2:])

    def _steps(self, end: float, length: float, duration: float) -> Iterator[tuple[Attempt, Stop]]:
        """The good steps to `end`, from one of about this `length`. The caller accepts each."""
        start, span, before = self.time, end - self.time, (self.T, self.alpha)
        longest = min(span, duration / FEWEST * (1 + 1e-9))
        done, share = 0.0, 2.0 ** math.floor(math.log2(min(length, longest) / span) + 1e-9)
        while done < 1:
            time = end if done + share == 1 else start + (done + share) * span
            last_try = share * span < 4 * resolution(start, end)
            try:
                attempt = self._attempt(time, share * span)
            except (ConvergenceError, OutOfRange) as error:
                # Beside a sudden change, a shorter step only overshoots more.
                overshoot = isinstance(error, newton.Blocked) and not done and share < 1e-6
                if last_try or overshoot:
                    raise
                share /= 4
                continue
            self.scale = max(self.scale, self.extremes.range, _span(attempt.T, self.T))
            early = QUIET * duration / (time - start)
            settled = time == end or early < 1 + 1e-9 or self._change(attempt, *before) > STRIDE
            # The error of an early step has mostly decayed by the time that one is saved.
            allowed = self.tolerance * (1 if settled else min(early, LENIENCE))
            stride = self._change(attempt, self.T, self.alpha) / STRIDE
            excess = max(self._error(attempt) / allowed, stride**3, 1e-6)
            # The error of a step goes as the cube of its length.
            if excess > 1 and not last_try:
                share /= 2 if excess < 8 else 4
                continue
            yield attempt, Stop(time, share * span, settled, saved=False)
            done += share
            while (
                (excess := 8 * excess) < 1
                and not done % (2 * share)
                and 2 * share * span <= longest
            ):
                share *= 2

    def follow(self, stops: Iterable[Stop], halvings: int = 12) -> None:
        """Take given steps, and halve any that fails."""
        for stop in stops:
            try:
                self._accept(self._attempt(stop.time, stop.length), stop)
            except (ConvergenceError, OutOfRange):
                if not halvings:
                    raise
                self.follow(halved([stop]), halvings - 1)

    def _attempt(self, time: float, length: float) -> Attempt:
        if not math.isclose(length, self._length, rel_tol=1e-13):
            self._length = length
            self.solver.forget()
        outflows: list[Array] = []
        gains: list[Array] = []
        stages, known = [], [*self._before, (self.T, self.time)]
        for weight, earlier in zip(_WEIGHTS, _STAGES, strict=True):
            base = None if self.alpha is None else self.alpha + _sum(earlier, gains) / _GAMMA
            before = _sum(earlier, outflows), base
            step = Step(self.T, self.time, self._length, _GAMMA, self.alpha, before)
            # A temperature that jumps at the end of the step must not act within it.
            t = min(self.time + (sum(earlier) + _GAMMA) * length, time)
            balance = Balance(self.body, t - Balance(self.body, t, step).inset, step)
            # Only the last stage decides whether heat is conserved.
            enough = newton.TOLERANCE if len(earlier) == 2 else NEWTON * self.tolerance
            T = self._stage(balance, known[-3:], enough * self.scale)
            known.append((T, t))
            stages.append((weight, T, balance.end))
            outflows.append(balance.outflow(T))
            if (alpha := balance.conversion(T)) is not None:
                gains.append(alpha - base)
        return Attempt(balance, T, stages, outflows, gains)

    def _stage(self, balance: Balance, known: list[tuple[Array, float]], enough: float) -> Array:
        """Solve a stage. The guess is extrapolated from the temperatures at `known` times."""
        if not balance.linear:
            times = [t for _, t in known]
            weights = [
                math.prod((balance.time - u) / (t - u) for u in times if u != t) for t in times
            ]
            guess = _sum(weights, [T for T, _ in known])
            with np.errstate(over="ignore", invalid="ignore"):
                if (T := newton.simplified(balance, guess, self.solver, enough)) is not None:
                    return T
        return newton.solve(balance, known[-1][0], self.solver, self.limit)

    def _error(self, attempt: Attempt) -> float:
        """That of the temperature over its range, or of the conversion, as a root mean square.

        One more solve with the step's matrix damps the stiff part of the estimate (Hairer and
        Wanner, 1996, Solving Ordinary Differential Equations II, section IV.8).
        """
        body, free, of_conversion = self.body, self.solver.free, 0.0
        heat = -_sum(_DEFECT, attempt.outflows)
        if body.kinetics:
            defect = _sum(_DEFECT, attempt.gains) / _GAMMA
            defect = np.nan_to_num(defect) * np.maximum(attempt.balance.response(attempt.T)[1], 0.1)
            heat += body.kinetics.released(defect) / self._length
            of_conversion = body.volume.rms(defect)
        error = np.zeros(len(free))
        error[free] = self.solver.solve(heat[free], 1e-2, attempt.balance.linear)
        return max(
            body.volume.rms(body.volume.integrals.values(error)) / self._range, of_conversion
        )

    def _change(self, attempt: Attempt, T: Array, alpha: Array | None) -> float:
        """The mean change since that state: of temperature over its range, or of conversion.

        Held nodes are left out, since they jump however short the step.
        """
        integrals = self.body.volume.integrals
        change = integrals.load(integrals.values(attempt.T - T))[self.solver.free]
        change = abs(change).sum() / self._range
        if alpha is not None:
            gain = np.nan_to_num(attempt.balance.conversion(attempt.T) - alpha)
            change = max(change, integrals.weights @ abs(gain))
        return float(change / integrals.weights.sum())

    @property
    def _range(self) -> float:
        """Never so small that the tolerance would be lost in rounding."""
        level = np.nanmax(abs(self.T)) or 1e-100
        return max(self.scale, newton.TOLERANCE * level / self.tolerance)

    def _accept(self, attempt: Attempt, stop: Stop) -> None:
        balance, T = attempt.balance, checks.frozen(attempt.T)
        residual = balance.stored(attempt.T) + _sum(_WEIGHTS, attempt.outflows)
        self._unsaved.append((stop.length, Mean(attempt.stages, residual)))
        self._before = [(self.T, self.time), attempt.stages[0][1:]]
        self.T, self.time, self.alpha = T, stop.time, balance.conversion(attempt.T)
        self.stops.append(stop)
        if stop.settled:
            self.extremes.include(T, self.time)
        if stop.saved:
            mean, self._unsaved = _mean(self._unsaved), []
            self.saved.append(Solution(self.problem, T, self.time, mean, _conversion=self.alpha))


def halved(stops: Iterable[Stop]) -> list[Stop]:
    """Two steps for each."""
    halves = [stop._replace(length=stop.length / 2) for stop in stops]
    pairs = ((Stop(half.time - half.length, half.length, False, False), half) for half in halves)
    return list(itertools.chain(*pairs))


def _span(*fields: Array) -> float:
    return float(np.nanmax(fields) - np.nanmin(fields))


def _sum(weights: Iterable[float], arrays: Sequence[Array]) -> Array:
    return sum((w * array for w, array in zip(weights, arrays, strict=True)), np.zeros(1))


def _mean(steps: list[tuple[float, Mean]]) -> Mean:
    """The mean balance over steps of these lengths."""
    lengths, means = zip(*steps, strict=True)
    shares = np.divide(lengths, sum(lengths))
    instants = [
        (share * weight, T, t)
        for share, mean in zip(shares.tolist(), means, strict=True)
        for weight, T, t in mean.instants
    ]
    return Mean(instants, _sum(shares, [mean.residual for mean in means]))
