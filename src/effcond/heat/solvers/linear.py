"""The linear solves of one run, which factors as seldom as it can.

A matrix that has changed is first tried with the factors of an earlier one as a preconditioner.
It gets its own if that is slow, or if it keeps coming.
"""

from functools import cached_property

import numpy as np

from effcond.errors import ConvergenceError
from effcond.geometry.mesh import Mesh
from effcond.heat.equations.balance import Weighted
from effcond.heat.equations.terms import Matrix
from effcond.linalg.algebraic import amg_cycle
from effcond.linalg.cg import conjugate_gradients
from effcond.linalg.direct import Operator, choose_solver, factorize, nested_dissection
from effcond.support.types import Array

SMALL = 2000  # unknowns, up to which new factors cost less than a few iterations
PATIENCE = 12  # iterations allowed with the factors of an earlier matrix


class Solver:
    """Solves on the free nodes. `loads` is the number of solves that one matrix may expect."""

    def __init__(self, mesh: Mesh, loads: int) -> None:
        self.mesh, self.loads = mesh, loads
        self.factorizations = self.solves = self.matrices = self.iterations = 0
        self.free = np.zeros(0, dtype=bool)
        self._parts: Weighted = []
        self._inverse: Operator | None = None
        # Whether the preconditioner was built for the current matrix, and whether it is exact.
        self._own = self._direct = False
        self._uses = 0  # solves with the current matrix

    def use(self, free: Array, symmetric: Weighted, unsymmetric: Weighted) -> None:
        """Take the matrix of the next solves, as a weighted sum."""
        if not np.array_equal(free, self.free):
            self.free, self._inverse, self._parts = free, None, []
        if not same(symmetric + unsymmetric, self._parts):
            self._parts, self._own, self._uses = symmetric + unsymmetric, False, 0
            self._symmetric, self.matrices = total(symmetric), self.matrices + 1
            self.matrix = self._symmetric + total(unsymmetric) if unsymmetric else self._symmetric
            self.diagonal = np.abs(self._symmetric.diagonal()[free])

    def serves(self, free: Array) -> bool:
        """Whether it has a matrix for these free nodes."""
        return bool(self._parts) and np.array_equal(free, self.free)

    def forget(self) -> None:
        """Drop the factors, since the next matrix will be too different for them to help."""
        self._inverse, self._parts = None, []

    def solve(self, rhs: Array, rtol: float, definite: bool) -> Array:
        """Solve to `rtol` or better. `definite` promises a symmetric positive definite matrix."""
        if not rhs.any():
            return np.zeros_like(rhs)
        self.solves, self._uses = self.solves + 1, self._uses + 1
        if self._inverse is not None and not self._own and self._uses <= 2 and len(rhs) > SMALL:
            x, converged = self._iterate(rhs, rtol, definite, PATIENCE * (1 if self._direct else 3))
            if converged:
                return x
        if not self._own:
            self._direct = choose_solver(len(rhs), self.mesh.dim, self.loads) == "lu"
            self._inverse = None  # two sets of factors need not be in memory at once
            self._inverse, self._own = self._factored(), True
            self.factorizations += 1
        assert self._inverse is not None
        if self._direct:
            return self._inverse(rhs)
        x, converged = self._iterate(rhs, rtol, definite, 1000)
        if not converged:
            raise ConvergenceError("multigrid did not solve the linear system in 1000 iterations")
        return x

    def _factored(self) -> Operator:
        free = self.free
        if not self._direct:
            return amg_cycle(self._symmetric[free][:, free])
        if self._order is None:
            return factorize(self.matrix[free][:, free])
        nodes = self._order[free[self._order]]
        order, back = (np.cumsum(free) - 1)[nodes], np.argsort(nodes)
        solve = factorize(self.matrix[nodes][:, nodes], ordered=True)
        return lambda rhs: solve(rhs[order])[back]

    @cached_property
    def _order(self) -> Array | None:
        return nested_dissection(self.mesh)

    def _iterate(self, rhs: Array, rtol: float, definite: bool, limit: int) -> tuple[Array, bool]:
        assert self._inverse is not None
        everywhere = np.zeros(len(self.free))

        def apply(x: Array) -> Array:
            everywhere[self.free], self.iterations = x, self.iterations + 1
            return (self.matrix @ everywhere)[self.free]

        if definite:
            found = conjugate_gradients(apply, rhs, self._inverse, rtol**2, max_iterations=limit)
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
