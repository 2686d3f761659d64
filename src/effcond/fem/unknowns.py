"""The free temperatures of a network of links, and the search for their least energy."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from effcond.fem.aggregation import aggregation_cycle
from effcond.fem.links import Links
from effcond.linalg.amg import amg_cycle
from effcond.linalg.cg import conjugate_gradients
from effcond.linalg.direct import factorize
from effcond.linalg.systems import choose_solver
from effcond.support.types import Array

_PASSES = 8


class Unknowns:
    """The nodes that one boundary condition leaves free, with their solver.

    `index` numbers them, with one number for periodic copies and -1 at fixed nodes. `blocks`,
    where the nodes lie on a lattice, says which small block of it holds each.
    """

    def __init__(
        self, links: Links, index: Array, dim: int, loads: int, blocks: Array | None
    ) -> None:
        self.links, self.index, self.count = links, index, int(index.max()) + 1
        self.solver = choose_solver(self.count, dim, loads)
        if not self.count:
            return
        self.matrix, self.leak = links.matrix(index)
        if self.solver == "lu":
            self.precondition = factorize(self.matrix)
        elif blocks is None:
            self.precondition = amg_cycle(self.matrix)
        else:
            own = np.empty(self.count + 1, dtype=blocks.dtype)
            own[index] = blocks
            self.precondition = aggregation_cycle(self.matrix, own[:-1])

    def relax(
        self, values: Array, shift: Array, tol: float, report: Callable[[float], object]
    ) -> tuple[Array, float, int]:
        """From ``values - shift``, the temperature of least energy, its error and the iterations.

        Each pass solves for a correction from a residual in differences, which restores what the
        rounded matrix lost at high contrast.
        """
        error, gain, iterations, goal = 0.0, np.inf, 0, tol / 2
        for _ in range(_PASSES if self.count else 0):
            outflow, energy = self.links.outflow(values - shift)
            rhs = -np.bincount(self.index + 1, outflow)[1:]
            found = conjugate_gradients(
                self.matrix.dot, rhs, self.precondition, goal, offset=abs(energy), callback=report
            )
            values = values + np.append(found.x, 0.0)[self.index]
            iterations += found.iterations
            # The leak holds back an island that conducts far better than its surroundings. The
            # most that this can hide follows from how much the pass has gained.
            before, gain, leak = gain, abs(rhs @ found.x), self.leak.sum()
            error = found.error + self.leak @ found.x**2 + min(leak, np.sqrt(leak * gain))
            wanted = 0.75 * tol * found.energy
            if error <= wanted or gain >= 0.9 * before:
                break
            goal = tol / 2 * np.clip(0.1 * wanted / leak, 1e-6, 1)
        return values - shift, error, iterations
