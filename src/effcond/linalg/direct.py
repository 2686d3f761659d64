"""Sparse LU for symmetric positive definite matrices: when it pays, and in which order."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from effcond.errors import ConvergenceError
from effcond.geometry.mesh import Mesh
from effcond.support.types import Array

Operator = Callable[[NDArray[Any]], NDArray[Any]]


def factorize(matrix: Any, *, ordered: bool = False) -> Operator:
    """Factor a sparse symmetric positive definite matrix once, for any number of loads.

    Returns the function ``rhs -> x``, where ``rhs`` has shape ``(n,)`` or ``(n, loads)``.
    With ``ordered``, the unknowns are eliminated in the order given.

    >>> factorize(sparse.diags([2.0, 4.0]))(np.ones(2))
    array([0.5 , 0.25])
    """
    if matrix.shape[0] == 0:
        return np.zeros_like
    try:
        # Such a matrix needs no pivoting, so a symmetric ordering survives: a third of the time.
        factors = splu(
            with_short_indices(sparse.csc_matrix(matrix, dtype=float)),
            permc_spec="NATURAL" if ordered else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            # SuperLU would merge small subtrees and pad them with zeros. On some numberings of a
            # graded mesh that takes a hundred times as long, and on none does it gain much.
            relax=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise ConvergenceError(
            f"the linear system could not be factored ({error}). Extreme contrasts or very thin "
            "layers are the usual cause: give a poor conductor k = 0, or try another method."
        ) from error
    return factors.solve


def with_short_indices(matrix: Any) -> Any:
    """Copy a CSR or CSC matrix to canonical form, with the 32-bit indices of compiled solvers."""
    copy = matrix.copy()
    copy.sum_duplicates()
    copy.indices = copy.indices.astype(np.int32, copy=False)
    copy.indptr = copy.indptr.astype(np.int32, copy=False)
    return copy


def choose_solver(unknowns: int, dim: int, loads: int = 1) -> str:
    """Return ``"lu"`` or ``"amg"``, whichever is faster on a mesh of this size and dimension.

    >>> choose_solver(50_000, dim=2), choose_solver(50_000, dim=3)
    ('lu', 'amg')
    """
    if dim < 3:
        return "lu" if unknowns <= min(150_000 * loads, 1_000_000) else "amg"
    # In 3-D a factorization costs unknowns² once, and multigrid costs unknowns for each load.
    return "lu" if unknowns <= min(3_000 * loads, 60_000) else "amg"


def nested_dissection(mesh: Mesh) -> Array | None:
    """The nodes in their order of elimination, or None for a mesh that would not gain.

    The cells are halved again and again, and the nodes on each cut come after those of both halves
    (George, 1973). On quadrilaterals and bricks, where the cuts are clean, this factors two to
    three times as fast as the minimum degree order. On triangles and tetrahedra it gains nothing.
    """
    if len(mesh.points) < 3000 or any(max(b.element.simplices) > 1 for b in mesh.blocks):
        return None
    corners = np.concatenate([b.nodes[:, : b.element.corners] for b in mesh.blocks])
    x = mesh.points[corners.T]
    paths = _halvings(x.mean(axis=0), np.ptp(x, axis=0))
    first, last = np.full(len(mesh.points), paths.max()), np.zeros(len(mesh.points), dtype=np.int64)
    ends = np.cumsum([len(block) for block in mesh.blocks])
    for block, path in zip(mesh.blocks, np.split(paths, ends[:-1]), strict=True):
        repeated = path.repeat(block.nodes.shape[1])
        np.minimum.at(first, block.nodes.ravel(), repeated)
        np.maximum.at(last, block.nodes.ravel(), repeated)
    # A node lies on the cut where the paths to its cells first differ.
    height = np.frexp(first ^ last)[1].astype(np.int64)
    return np.lexsort((height, last | ((1 << height) - 1)))


def _halvings(centers: Array, sizes: Array) -> Array:
    """For each cell, the sides of the cuts that it lies on, as the bits of an integer."""
    count = len(centers)
    paths, cells = np.zeros(count, dtype=np.int64), np.arange(count)

    def sums(values: Array) -> Array:
        return np.column_stack([np.bincount(paths, column) for column in values.T])

    # With these weights, lengths count in cells, however stretched those are.
    weights = 1 / sizes
    for _ in range(count.bit_length()):
        totals = sums(weights)
        offsets = centers - sums(centers * weights)[paths] / totals[paths]
        axis = (sums(offsets**2 * weights) * totals).argmax(axis=1)[paths]
        paths = 2 * paths + (offsets[cells, axis] > 1e-3 * sizes[cells, axis])
    return paths
