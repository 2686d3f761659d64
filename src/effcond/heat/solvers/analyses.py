"""A steady state and a transient, each as something that can be solved on mesh after mesh."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from effcond.errors import ConvergenceError, InputError
from effcond.heat.equations.balance import Balance
from effcond.heat.history import History
from effcond.heat.solution import Solution
from effcond.heat.solvers import newton
from effcond.heat.solvers.changes import changes
from effcond.heat.solvers.clock import resolution
from effcond.heat.solvers.initial import Initial, first_solution, nodal_values
from effcond.heat.solvers.level import first_guess, require_level
from effcond.heat.solvers.linear import Solver
from effcond.heat.solvers.stepping import Run, Stop, halved
from effcond.heat.solvers.table_ranges import Extremes
from effcond.support import checks

if TYPE_CHECKING:
    from effcond.heat.problem import Problem


class Solved(NamedTuple):
    """The solutions on one mesh, and what they took."""

    saved: list[Solution]
    extremes: Extremes
    solver: Solver
    steps: int = 0


class Steady:
    """A steady state. If it is nonlinear, each solution is the guess for the next."""

    def __init__(self, guess: Initial | None, time: float, limit: int) -> None:
        self.guess, self.time, self.limit = guess, time, limit

    def lead(self, problem: "Problem") -> Solved:
        body, time = problem._body, self.time
        T = nodal_values(body, first_guess(body, time) if self.guess is None else self.guess, time)
        require_level(body, T, time)
        # Multigrid is slow on the thin cells of a refined mesh, so factors pay for longer there.
        solver = Solver(problem.mesh, loads=1 if body.surface.drawn is None else 6)
        balance = Balance(body, time)
        T = checks.frozen(newton.solve(balance, T, solver, self.limit))
        solution = Solution(problem, T, time)
        self.guess = None if balance.linear else solution
        return Solved([solution], Extremes(T, time), solver)

    def follow(self, problem: "Problem", until: float = np.inf) -> Solved:
        return self.lead(problem)

    def with_half_steps(self, problem: "Problem") -> None:
        """There are no steps."""

    def tighten(self, factor: float) -> None:
        """There are no steps."""


class Transient:
    """A transient. It chooses its steps when it leads, and takes the same when it follows.

    It saves the `times` given, or else the steps that it chooses; of either, one in `every`.
    """

    def __init__(
        self,
        first: Solution,
        initial: Initial,
        end: float,
        times: list[float] | None,
        every: int,
        limit: int,
        tol: float,
    ) -> None:
        self.initial, self.start, self.every, self.limit = initial, first.time, every, limit
        ends = np.array(times or [end])
        abrupt = changes(first._problem._body, first.temperature, first.time, end)
        for time in abrupt:  # a saved time that differs from one only by rounding gives way to it
            ends[abs(ends - time) < resolution(first.time, end)] = time
        self._ends = sorted({*abrupt, *ends.tolist()})
        self._times = None if times is None else set(ends.tolist())
        self._tolerance, self._scale = tol, 0.0
        self._stops: list[Stop] = []

    def lead(self, problem: "Problem") -> Solved:
        with self._run(problem) as run:
            run.choose(self._ends, self._times)
        self._scale, self._stops = run.extremes.range, run.stops
        return _solved(run)

    def follow(self, problem: "Problem", until: float = np.inf) -> Solved:
        with self._run(problem) as run:
            run.follow(stop for stop in self._stops if stop.time <= until)
        return _solved(run)

    def with_half_steps(self, problem: "Problem") -> Solved:
        with self._run(problem) as run:
            run.follow(halved(self._stops))
        return _solved(run)

    def tighten(self, factor: float) -> None:
        """Divide the error allowed in each step by a factor."""
        self._tolerance /= factor

    @contextmanager
    def _run(self, problem: "Problem") -> Iterator[Run]:
        first = first_solution(problem, self.initial, self.start)
        run = Run(first, self.every, self.limit, self._tolerance, self._scale)
        try:
            yield run
        except (ConvergenceError, InputError) as error:
            vars(error)["history"] = History(run.saved, {"steps": len(run.stops)})
            raise


def _solved(run: Run) -> Solved:
    return Solved(run.saved, run.extremes, run.solver, len(run.stops))
