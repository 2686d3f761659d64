"""Load cases: a unit fall of temperature along each axis, and the energies that they give.

With T_j falling by 1 over the length L_j, K_ij = (L_i L_j / V) ∫ ∇T_i · k ∇T_j. The error of an
energy is the square of its field's, and every field gives a value above the least.

`solve_loads` is the one driver. A solver supplies its part as a subclass of `LoadCases`.

References
----------
Bensoussan, Lions and Papanicolaou (1978), Asymptotic Analysis for Periodic Structures, chapter 1.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from effcond.linalg.cg import Convergence, Quadratic, minimize
from effcond.result import cauchy_schwarz
from effcond.support.progress import bar
from effcond.support.types import Array

Kept = TypeVar("Kept")
Report = Callable[[float], None]  # is called in each iteration with the relative error

# An energy within 1e-6 leaves the temperatures within only 1e-3. So a load whose field is kept is
# solved to this share of the tolerance.
FIELD_SHARE = 1e-4
# Safety factor on the last steps of a stalled iteration, which say little about its error.
STALL_SAFETY = 100
_UNSETTLED = (
    "The conductivity is within tol, but rounding kept the temperatures in the poorest conductor "
    "from converging. Lessen the contrast, or give 0 to a phase that is meant not to conduct."
)


class Aim(NamedTuple):
    """How far to solve a load."""

    tol: float  # the relative error of the energy
    # A poor conductor holds so little of the energy that its temperatures may be far off when the
    # energy is right. With this, ``tol`` is a share of the energy that the body would have if it
    # were all of its poorest conductor, where that is less than its own.
    every_phase: bool = False


class LoadCase(NamedTuple):
    """The energy of one load, and how far that may be from the least."""

    direction: int
    energy: float
    error: float
    iterations: int
    converged: bool = True  # whether the iteration reached its aim


class Coupling(NamedTuple):
    """The product of two loads' fields, which is an entry off the tensor's diagonal."""

    first: int
    second: int
    energy: float
    rounding: float  # its absolute error, beyond that which the two loads' errors imply


class LoadCases(ABC, Generic[Kept]):
    """A discretized body that can be loaded along each axis in turn."""

    dim: int
    periodic: bool
    solver: str  # the name of the linear solver
    unknowns: int
    finest_aim = 0.0  # the relative error below which a solve is not pushed for its field's sake

    @abstractmethod
    def solve(self, direction: int, aim: Aim, report: Report) -> Iterator[LoadCase]:
        """Yield this load's energy, to within ``aim``; nothing if no heat crosses.

        Earlier loads that had to be solved again are yielded too.
        """

    @abstractmethod
    def field(self, direction: int) -> Kept:
        """What the caller keeps of the load that was solved last."""

    @abstractmethod
    def couplings(self) -> Iterator[Coupling]:
        """Those of a periodic body, once all loads are solved."""


@dataclass
class Response(Generic[Kept]):
    """The energies (dim, dim) of the loads and their errors; NaN where not solved."""

    energy: Array
    error: Array
    solver: str
    unknowns: int
    iterations: int
    fields: dict[int, Kept]
    cautions: tuple[str, ...]

    @property
    def info(self) -> dict[str, Any]:
        """The facts for `Result.info`."""
        solved = zip(self.energy.diagonal().tolist(), self.error.diagonal().tolist(), strict=True)
        return {
            "solver": self.solver,
            "unknowns": self.unknowns,
            "iterations": self.iterations,
            # The solve's relative error of the energy, for each direction.
            "residuals": [error / k if k else 0.0 for k, error in solved if not math.isnan(k)],
        }

    def rescale(self, factor: float | Array) -> None:
        """Multiply the energies and their errors."""
        self.energy *= factor
        self.error *= factor


def solve_loads(
    loads: LoadCases[Kept],
    directions: Sequence[int],
    tol: float,
    keep: Sequence[int] = (),
    progress: bool | None = False,
    every_phase: bool = False,
) -> Response[Kept]:
    """Solve each direction to a relative error of ``tol``, with the fields of those in ``keep``.

    With ``every_phase`` those fields converge in poor conductors too, and not only in the energy.
    """
    energies, errors = np.zeros((2, loads.dim))
    fields, iterations, converged = {}, 0, {}
    with bar(progress, total=100 * len(directions), label="solving") as shown:
        for place, direction in enumerate(directions):
            aim = max(tol * FIELD_SHARE, min(tol, loads.finest_aim)) if direction in keep else tol
            report = _reporter(shown, 100 * place, aim)
            for case in loads.solve(direction, Aim(aim, every_phase and direction in keep), report):
                energies[case.direction], errors[case.direction] = case.energy, case.error
                converged[case.direction] = case.converged
                iterations += case.iterations
            if direction in keep:
                fields[direction] = loads.field(direction)
            report(0.0)
    energy, error = np.diag(energies), cauchy_schwarz(errors)
    for i, j, product, rounding in loads.couplings() if loads.periodic else ():
        energy[i, j] = energy[j, i] = product
        error[i, j] = error[j, i] = error[i, j] + rounding
    asked = np.array([axis in directions for axis in range(loads.dim)])
    unsolved = ~(np.outer(asked, asked) if loads.periodic else np.diag(asked))
    energy[unsolved] = error[unsolved] = np.nan
    # A miss of tol itself gets a warning of its own.
    stalled = any(not converged.get(j, True) and errors[j] <= tol * energies[j] for j in keep)
    cautions = (_UNSETTLED,) if every_phase and stalled else ()
    return Response(energy, error, loads.solver, loads.unknowns, iterations, fields, cautions)


def minimize_load(
    problem: Quadratic,
    tol: float,
    ceiling: float,
    *,
    max_iterations: int,
    patience: int,
    margin: float,
    callback: Report,
) -> Convergence:
    """`minimize`, with ``tol`` as a share of the energy or of ``ceiling``, whichever is less."""
    capped = _Capped(problem, ceiling)
    ended = minimize(
        capped,
        tol,
        max_iterations=max_iterations,
        patience=patience,
        margin=margin,
        callback=callback,
    )
    energy, error = capped.energy if math.isfinite(ended.energy) else math.nan, ended.error
    if not ended.converged:
        recent = STALL_SAFETY * margin * sum(ended.decrements[-patience:])
        error = problem.error_bound() or max(error, recent)
    # The least energy is not negative, so the error is at most the energy.
    return replace(ended, energy=energy, error=min(energy, error))


class _Capped(Quadratic):
    """A problem that reports no more energy than ``ceiling``, and notes its true ``energy``."""

    def __init__(self, problem: Quadratic, ceiling: float) -> None:
        self.problem, self.ceiling, self.energy = problem, ceiling, math.nan

    def precondition(self) -> float:
        return self.problem.precondition()

    def set_direction(self, beta: float) -> tuple[float, float]:
        return self.problem.set_direction(beta)

    def advance(self, alpha: float) -> float:
        self.energy = self.problem.advance(alpha)
        return min(self.energy, self.ceiling)

    def error_bound(self) -> float | None:
        return self.problem.error_bound()


def _reporter(shown: Any, start: int, aim: float) -> Report:
    """Show the digits gained as a share of the digits wanted."""

    def report(error: float) -> None:
        share = math.log(min(1.0, max(aim, error))) / math.log(aim)
        shown.update(max(0, start + int(100 * share) - shown.n))

    return report
