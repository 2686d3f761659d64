"""A preconditioner for the large matrices of images.

Algebraic multigrid spends nearly all its time and memory on the finest level. On a lattice that
level can be coarsened at a glance instead: the nodes of each small block are merged, as far as
strong links join them.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from effcond.linalg.amg import amg_cycle
from effcond.linalg.direct import Operator
from effcond.support.types import Array

_STRONG = 0.025  # of the larger diagonal; the links of a uniform cubic lattice are 1/32 and 1/16
_OVERSHOOT = 1.4  # a stepped correction has too much energy, and so falls short
_CHUNK = 20_000  # rows at a time


def aggregation_cycle(matrix: sparse.csr_matrix, block: Array) -> Operator:
    """One symmetric cycle, ``residual -> correction``, for unknowns in these blocks."""
    from pyamg.relaxation.relaxation import gauss_seidel

    parent = _aggregates(matrix, block)
    count, n = int(parent.max()) + 1, len(parent)
    total = sparse.csc_matrix((np.ones(n), parent, np.arange(n + 1)), shape=(count, n)).tocsr()
    merged = sparse.csr_matrix((matrix.data, parent[matrix.indices], matrix.indptr), (n, count))
    coarse = amg_cycle(total @ merged)

    def cycle(residual: Array) -> Array:
        x = np.zeros_like(residual)
        gauss_seidel(matrix, x, residual, sweep="forward")
        x += _OVERSHOOT * coarse(total @ (residual - matrix @ x))[parent]
        gauss_seidel(matrix, x, residual, sweep="backward")
        return x

    return cycle


def _aggregates(matrix: sparse.csr_matrix, block: Array) -> Array:
    n, diagonal = matrix.shape[0], matrix.diagonal()
    tails, heads = [], []
    for first in range(0, n, _CHUNK):
        starts = matrix.indptr[first : first + _CHUNK + 1]
        span = slice(starts[0], starts[-1])
        row = np.arange(first, first + len(starts) - 1, dtype=np.int32).repeat(np.diff(starts))
        column, link = matrix.indices[span], -matrix.data[span]
        near = np.flatnonzero(block[row] == block[column])
        a, b = row[near], column[near]
        strong = link[near] > _STRONG * np.maximum(diagonal[a], diagonal[b])
        alone = np.ones(len(starts) - 1, dtype=bool)
        alone[a[strong] - first] = False
        # A node left alone follows its best link. With one link only, it bridges no weak gap.
        best = np.where(alone, np.maximum.reduceat(link, starts[:-1] - starts[0]), np.nan)
        follows = np.flatnonzero(link == best[row - first])
        follows = follows[np.unique(row[follows], return_index=True)[1]]
        tails += [a[strong & (a < b)], row[follows]]
        heads += [b[strong & (a < b)], column[follows]]
    tail, head = np.concatenate(tails), np.concatenate(heads)
    graph = sparse.csr_matrix((np.ones(len(tail)), (tail, head)), shape=(n, n))
    return connected_components(graph, directed=False)[1]
