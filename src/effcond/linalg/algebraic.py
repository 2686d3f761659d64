"""Multigrid on a sparse matrix, as a preconditioner: one V-cycle, and algebraic levels for it.

Other modules choose their own finest levels and pass them to `v_cycle`. Only `linalg.multigrid` has
a cycle of its own, because it stores no matrix: that makes it over ten times as fast on a scan.

References
----------
Trottenberg, Oosterlee and Schüller (2001), Multigrid, chapter 2: the cycle.
Ruge and Stüben (1987), in Multigrid Methods (ed. McCormick), 73: the algebraic levels.
Braess (1995), Computing 55, 379: plain aggregation, with a correction that is scaled up.
"""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
from scipy import sparse

from effcond.linalg.direct import Operator, factorize, with_short_indices
from effcond.linalg.graphs import components
from effcond.support.types import Array

Sweep = Literal["forward", "backward", "symmetric"]
_REVERSED = {"forward": "backward", "backward": "forward", "symmetric": "symmetric"}

_STRONG = 0.025  # of the larger diagonal; the links of a uniform cubic lattice are 1/32 and 1/16
_OVERCORRECTION = 1.4  # a piecewise constant correction comes out too small (Braess 1995)
_CHUNK = 20_000  # rows at a time


def v_cycle(
    matrix: sparse.csr_matrix,
    restriction: sparse.csr_matrix,
    coarse: Operator,
    sweep: Sweep,
    weight: float = 1.0,
) -> Operator:
    """Return one symmetric cycle, ``residual -> correction``.

    A Gauss-Seidel ``sweep`` is followed by ``weight`` times the correction that ``coarse`` finds
    for the restricted residual, and by the same sweep reversed.
    """
    from pyamg.relaxation.relaxation import gauss_seidel

    prolongation = restriction.T
    # A restriction that only picks some unknowns needs only their rows of the residual.
    rows = restriction @ matrix if restriction.nnz == restriction.shape[0] else None

    def cycle(rhs: Array) -> Array:
        x = np.zeros_like(rhs)
        gauss_seidel(matrix, x, rhs, sweep=sweep)
        left = restriction @ (rhs - matrix @ x) if rows is None else restriction @ rhs - rows @ x
        x += prolongation @ (weight * coarse(left))
        gauss_seidel(matrix, x, rhs, sweep=_REVERSED[sweep])
        return x

    return cycle


def amg_cycle(matrix: sparse.spmatrix) -> Operator:
    """Return one symmetric V-cycle of classical algebraic multigrid: ``residual -> correction``.

    Ruge-Stüben coarsening follows the strong links, so it keeps its rate at high contrast. Unlike
    PyAMG's smoothed aggregation it estimates no spectral radius, and so draws no random numbers.
    """
    from pyamg import ruge_stuben_solver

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
    cycle = factorize(coarsest.A)
    for level in reversed(levels):
        cycle = v_cycle(level.A, level.R, cycle, "symmetric")
    return lambda residual: cycle(np.asarray(residual, dtype=float) / unit)


def aggregation_cycle(
    matrix: sparse.csr_matrix, tight: tuple[Array, Array], block: Array | None
) -> Operator:
    """One symmetric cycle for the matrices of elements, with two levels of merged nodes on top.

    A small resistance ties pairs of nodes so tightly that no smoother can move one without the
    other, so those pairs are merged first. And algebraic multigrid spends nearly all its time and
    memory on its finest level, which on a lattice is easily coarsened: the nodes of each small
    block are merged, as far as strong links join them.

    `tight` lists the pairs of unknowns that a small resistance ties. On a lattice, `block` holds
    the block of each unknown.
    """
    if not len(tight[0]):
        return _by_blocks(matrix, block)
    parent = components(matrix.shape[0], [tight])
    if block is not None:
        block = block[np.unique(parent, return_index=True)[1]]
    return _two_levels(matrix, parent, lambda merged: _by_blocks(merged, block), 1.0)


def _by_blocks(matrix: sparse.csr_matrix, block: Array | None) -> Operator:
    if block is None:
        return amg_cycle(matrix)
    diagonal, pairs = matrix.diagonal(), []
    for row, column, link, starts in _rows(matrix):
        near = np.flatnonzero(block[row] == block[column])
        a, b = row[near], column[near]
        strong = link[near] > _STRONG * np.maximum(diagonal[a], diagonal[b])
        alone = np.ones(len(starts), dtype=bool)
        alone[a[strong] - row[0]] = False
        # A node with no strong link joins its best neighbor only, so it ties no two parts together.
        best = np.where(alone, np.maximum.reduceat(link, starts), np.nan)
        follows = np.flatnonzero(link == best[row - row[0]])
        follows = follows[np.unique(row[follows], return_index=True)[1]]
        strong &= a < b
        pairs += [(a[strong], b[strong]), (row[follows], column[follows])]
    return _two_levels(matrix, components(len(diagonal), pairs), amg_cycle, _OVERCORRECTION)


def _rows(matrix: sparse.csr_matrix) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Runs of rows: each entry's row, column and link, and where each row starts."""
    for first in range(0, matrix.shape[0], _CHUNK):
        starts = matrix.indptr[first : first + _CHUNK + 1]
        span = slice(starts[0], starts[-1])
        row = np.arange(first, first + len(starts) - 1, dtype=np.int32).repeat(np.diff(starts))
        yield row, matrix.indices[span], -matrix.data[span], starts[:-1] - starts[0]


def _two_levels(
    matrix: sparse.csr_matrix,
    parent: Array,
    solver: Callable[[sparse.csr_matrix], Operator],
    weight: float,
) -> Operator:
    """Gauss-Seidel sweeps around a correction that is uniform over the nodes of each parent."""
    count, n = int(parent.max()) + 1, len(parent)
    total = sparse.csc_matrix((np.ones(n), parent, np.arange(n + 1)), shape=(count, n)).tocsr()
    merged = sparse.csr_matrix((matrix.data, parent[matrix.indices], matrix.indptr), (n, count))
    return v_cycle(matrix, total, solver(total @ merged), "forward", weight)
