"""Algebraic multigrid as a preconditioner."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from effcond.linalg.direct import Operator, factorize, with_short_indices


def amg_cycle(matrix: Any) -> Operator:
    """Return one symmetric V-cycle of classical algebraic multigrid: ``residual -> correction``.

    Ruge-Stüben coarsening follows the strong links, so it keeps its rate at high contrast. Unlike
    PyAMG's smoothed aggregation it estimates no spectral radius, and so draws no random numbers.
    """
    from pyamg import ruge_stuben_solver
    from pyamg.relaxation.relaxation import gauss_seidel

    fine = with_short_indices(sparse.csr_matrix(matrix, dtype=float))
    if fine.shape[0] == 0:
        return np.zeros_like
    fine.eliminate_zeros()
    # PyAMG compares entries with absolute thresholds.
    unit = fine.diagonal().min()
    fine.data /= unit
    *levels, coarsest = ruge_stuben_solver(
        fine,
        # The positive entries of higher-order elements are not strong links.
        strength=("classical", {"theta": 0.25, "norm": "min"}),
        # Without its second pass, coarsening can leave a good conductor with no node of its own.
        CF=("RS", {"second_pass": True}),
        interpolation="direct",
        max_coarse=300,
    ).levels
    solve_coarsest = factorize(coarsest.A)

    def cycle(rhs: NDArray[Any], depth: int) -> NDArray[Any]:
        if depth == len(levels):
            return solve_coarsest(rhs)
        level = levels[depth]
        x = np.zeros_like(rhs)
        gauss_seidel(level.A, x, rhs, sweep="symmetric")
        x += level.P @ cycle(level.R @ (rhs - level.A @ x), depth + 1)
        gauss_seidel(level.A, x, rhs, sweep="symmetric")
        return x

    return lambda residual: cycle(np.asarray(residual, dtype=float) / unit, 0)
