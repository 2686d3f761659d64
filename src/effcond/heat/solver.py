"""The linear solves of one run, which factors as seldom as it can.

A matrix that comes again is solved with its own factors. One that has changed is first tried
with the factors of an earlier one as a preconditioner.
"""

from __future__ import annotations

import numpy as np

from effcond.errors import ConvergenceError
from effcond.heat.balance import Weighted
from effcond.heat.terms import Matrix
from effcond.linalg.amg import amg_cycle
from effcond.linalg.cg import conjugate_gradients
from effcond.linalg.direct import Operator, factorize
from effcond.linalg.systems import choose_solver
from effcond.support.types import Array

SMALL = 2000  # unknowns, up to which new factors cost less than a few iterations
PATIENCE = 12  # iterations granted to old factors


class Solver:
    """Solves on the free nodes. `loads` is the number of solves that one matrix may expect."""

    def __init__(self, dim: int, loads: int) -> None:
        self.dim, self.loads = dim, loads
        self.factorizations = self.solves = 0
        self.free = np.zeros(0, dtype=bool)
        self._parts: Weighted = []
        self._inverse: Operator | None = None
        self._own = self._changed = self._direct = False

    def use(self, free: Array, symmetric: Weighted, drift: Weighted) -> None:
        """Take the matrix of the next solves, as a weighted sum."""
        if not np.array_equal(free, self.free):
            self.free, self._inverse, self._parts = free, None, []
        self._changed = not same(symmetric + drift, self._parts)
        if self._changed:
            self._parts, self._own = symmetric + drift, False
            self._symmetric = total(symmetric)
            self.matrix = self._symmetric + total(drift) if drift else self._symmetric
            self.diagonal = np.abs(self._symmetric.diagonal()[free])

    def solve(self, rhs: Array, rtol: float | None = None) -> Array:
        """Solve to `rtol`; or, for a positive definite matrix, to rounding."""
        if not rhs.any():
            return np.zeros_like(rhs)
        self.solves += 1
        if self._inverse is not None and self._changed and not self._own and len(rhs) > SMALL:
            x, converged = self._iterate(rhs, rtol, PATIENCE if self._direct else 3 * PATIENCE)
            if converged:
                return x
        if not self._own:
            self._direct = choose_solver(len(rhs), self.dim, self.loads) == "lu"
            self._inverse = None  # two sets of factors need not be in memory at once
            build, matrix = (
                (factorize, self.matrix) if self._direct else (amg_cycle, self._symmetric)
            )
            self._inverse, self._own = build(matrix[self.free][:, self.free]), True
            self.factorizations += 1
        assert self._inverse is not None
        if self._direct:
            return self._inverse(rhs)
        x, converged = self._iterate(rhs, rtol, 1000)
        if not converged:
            raise ConvergenceError(
                "multigrid did not solve the linear system in 1000 iterations: look for very "
                "thin cells or extreme ratios of conductivity"
            )
        return x

    def _iterate(self, rhs: Array, rtol: float | None, limit: int) -> tuple[Array, bool]:
        assert self._inverse is not None
        everywhere = np.zeros(len(self.free))

        def apply(x: Array) -> Array:
            everywhere[self.free] = x
            return (self.matrix @ everywhere)[self.free]

        if rtol is None:
            found = conjugate_gradients(apply, rhs, self._inverse, 1e-22, max_iterations=limit)
            return found.x, found.converged
        return conjugate_residuals(apply, rhs, self._inverse, 1 / self.diagonal, rtol, limit)


def conjugate_residuals(
    apply: Operator, rhs: Array, precondition: Operator, scale: Array, rtol: float, limit: int
) -> tuple[Array, bool]:
    """Minimize |scale · residual| for any matrix, by GCR (Eisenstat, Elman and Schultz, 1983).

    Unlike SciPy's GMRES, it measures the true residual and applies the preconditioner once a step.
    """
    x, residual = np.zeros_like(rhs), scale * rhs
    goal = rtol * np.linalg.norm(residual)
    earlier: list[tuple[Array, Array]] = []
    for _ in range(limit):
        direction = precondition(residual / scale)
        image = scale * apply(direction)
        for old_direction, old_image in earlier[-40:]:
            overlap = old_image @ image
            direction, image = direction - overlap * old_direction, image - overlap * old_image
        length = np.linalg.norm(image)
        if not 0 < length < np.inf:
            break
        earlier = [*earlier[-39:], (direction / length, image / length)]
        advance = (image @ residual) / length**2
        x, residual = x + advance * direction, residual - advance * image
        if np.linalg.norm(residual) <= goal:
            return x, True
    return x, False


def total(parts: Weighted) -> Matrix:
    """The weighted sum of matrices."""
    first, *others = (matrix if weight == 1 else weight * matrix for weight, matrix in parts)
    return sum(others, first)


def same(these: Weighted, those: Weighted) -> bool:
    """Whether two sums have equal terms."""
    return len(these) == len(those) and all(
        u == v
        and (
            a is b
            or all(
                np.array_equal(getattr(a, n), getattr(b, n)) for n in ("data", "indices", "indptr")
            )
        )
        for (u, a), (v, b) in zip(these, those, strict=True)
    )
