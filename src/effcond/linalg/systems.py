"""A sparse symmetric positive definite system, with the solver that suits it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from effcond.linalg.amg import amg_cycle
from effcond.linalg.cg import EPSILON, Minimum, conjugate_gradients
from effcond.linalg.direct import factorize


def choose_solver(unknowns: int, dim: int, loads: int = 1) -> str:
    """Return ``"lu"`` or ``"amg"``, whichever is faster on a mesh of this size and dimension.

    >>> choose_solver(50_000, dim=2), choose_solver(50_000, dim=3)
    ('lu', 'amg')
    """
    if dim < 3:
        return "lu" if unknowns <= min(150_000 * loads, 1_000_000) else "amg"
    # In 3-D a factorization costs the square of the unknowns, once; multigrid, them, every time.
    return "lu" if unknowns <= min(3_000 * loads, 60_000) else "amg"


class System:
    """A matrix, factored or given a multigrid hierarchy once, to be solved for many loads.

    Parameters
    ----------
    matrix
        Sparse, symmetric and positive definite: fix a node of every floating part first.
    solver
        ``"lu"``, ``"amg"``, or ``"auto"`` to choose from the size, ``dim`` and ``loads``.
    dim, loads
        The dimension of the mesh, and the number of solves expected.

    Examples
    --------
    >>> System(sparse.diags([2.0, 4.0])).solve(np.ones(2), 1e-12).x
    array([0.5 , 0.25])
    """

    def __init__(self, matrix: Any, solver: str = "auto", *, dim: int = 2, loads: int = 1) -> None:
        self.matrix = sparse.csr_matrix(matrix, dtype=float)
        self.solver = choose_solver(matrix.shape[0], dim, loads) if solver == "auto" else solver
        self.precondition = {"lu": factorize, "amg": amg_cycle}[self.solver](self.matrix)

    def solve(
        self,
        rhs: NDArray[Any],
        tol: float,
        *,
        offset: float = 0.0,
        start: NDArray[Any] | None = None,
        callback: Callable[[float], object] | None = None,
    ) -> Minimum:
        """Solve for one load; the arguments are those of `conjugate_gradients`.

        A factorization is iterated too: its second step measures the error of its first.
        """
        found = conjugate_gradients(
            self.matrix.dot,
            rhs,
            self.precondition,
            tol,
            offset=offset,
            start=start,
            callback=callback,
        )
        # Rounding the entries of the matrix moves the energy by this much, whatever the solver.
        rounding = EPSILON * float(np.dot(self.matrix.diagonal(), found.x**2))
        return replace(found, error=found.error + rounding)
