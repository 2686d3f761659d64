"""When to stop lowering the energy of a network, and how far it then is from the least."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from effcond.linalg.cg import EPSILON, remaining_decrease
from effcond.network.grid import Network
from effcond.support.types import Array

PATIENCE = 20  # steps without progress that make a stall


class Solver(Protocol):
    """Conjugate gradients on one network. Energies are over the network's ``unit``."""

    rounding: float  # the relative error of the links as the solver holds them

    def steps(self, direction: int) -> Iterator[tuple[float, float]]:
        """Yield the decrement and the new energy of each step, without end."""

    def ceiling(self) -> float | None:
        """A proven bound on the present error, where the decrements are not to be trusted."""

    def temperature(self) -> Array:
        """The nodes' present temperatures. They mean nothing on clusters that carry no heat."""

    def couplings(self, more: bool) -> dict[int, float]:
        """Σ link × drop × drop, of this load with each earlier one; ``more`` if others follow."""


@dataclass(frozen=True)
class Descent:
    """Where an iteration ended."""

    energy: float
    error: float
    iterations: int
    converged: bool


def descend(
    solver: Solver,
    direction: int,
    network: Network,
    tol: float,
    limit: int,
    report: Callable[[float], None],
) -> Descent:
    """Take steps until the relative error is below ``tol``, progress ends, or ``limit`` is hit."""
    # Beyond a contrast of about 1e12 a matrix's diagonal cannot hold the weak links. A
    # preconditioner built from it then understates some errors, by up to this factor.
    margin = 1 + EPSILON * network.contrast * max(network.shape) ** 2
    decrements: list[float] = []
    for decrement, energy in solver.steps(direction):
        if not math.isfinite(decrement + energy):
            return Descent(math.nan, math.nan, len(decrements), converged=False)
        decrements.append(decrement)
        exhausted = margin * decrement <= 1e-3 * EPSILON * energy
        error = margin * (decrement if exhausted else remaining_decrease(decrements))
        converged = exhausted or error <= tol * energy
        if converged and (ceiling := solver.ceiling()) is not None:
            error, converged = ceiling, ceiling <= max(tol, EPSILON) * energy
        recent, earlier = decrements[-PATIENCE:], decrements[:-PATIENCE]
        stalled = bool(earlier) and not min(recent) < min(earlier) / 2
        report(error / energy if energy else 0.0)
        if converged or stalled or len(decrements) >= limit:
            break
    if not converged:  # an iteration that has failed says little about its error
        error = solver.ceiling() or max(min(error, energy), 100 * margin * sum(recent))
    rounding = EPSILON * (16 + network.nodes**0.5) * energy
    # The least energy is not negative, so the error is at most the energy.
    return Descent(energy, min(energy, error) + rounding, len(decrements), converged)
