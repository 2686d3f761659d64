"""Separable filters as products with matrices, which BLAS makes faster than SciPy's own loops.

Beyond its faces an image goes on as its own copy if it is periodic, else as its mirror image.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from effcond.support.types import Array

BAND = 32  # rows of a long filter's matrix at a time, so that few of the products are with zeros
TRUNCATE = 3.5  # standard deviations, beyond which a Gaussian has lost all but 0.05% of its weight


def edge_mode(periodic: bool) -> str:
    """SciPy's name for what lies beyond an image."""
    return "wrap" if periodic else "reflect"


def blurred(values: Array, width: Array | float, periodic: bool) -> Array:
    """Values after a Gaussian filter of this standard deviation in voxels, in single precision."""
    values = np.ascontiguousarray(values, np.float32)
    for axis, sigma in enumerate(np.broadcast_to(width, values.ndim).tolist()):
        lines = _lines(values, axis)
        result = np.empty_like(lines)
        for rows, voxels, matrix in _gaussian(lines.shape[1], sigma, periodic):
            _multiply(matrix, lines[:, voxels], result[:, rows])
        values = result.reshape(values.shape)
    return values


def transformed(values: Array, matrices: Sequence[Array]) -> Array:
    """An array after one matrix along each axis."""
    for axis, matrix in reversed(list(enumerate(matrices))):
        lines = _lines(values, axis)
        result = np.empty((len(lines), len(matrix), lines.shape[2]), np.float32)
        _multiply(matrix, lines, result)
        values = result.reshape(*values.shape[:axis], -1, *values.shape[axis + 1 :])
    return values


def binned(values: Array, shape: Sequence[int]) -> Array:
    """The means over the voxels of a coarser grid, which covers the same box."""
    matrices = []
    for bins, voxels in zip(shape, values.shape, strict=True):
        edges = np.linspace(0, bins, voxels + 1) - np.arange(bins)[:, None]
        matrices.append(np.diff(edges.clip(0, 1)).astype(np.float32))
    return transformed(np.ascontiguousarray(values, np.float32), matrices)


def cubic(shares: Array, n: int, periodic: bool) -> tuple[slice | Array, Array]:
    """The voxels that Keys's cubic convolution reads for these shares of an axis, and its matrix.

    References
    ----------
    R. G. Keys, "Cubic convolution interpolation for digital image processing", IEEE Transactions
    on Acoustics, Speech, and Signal Processing 29 (1981) 1153-1160.
    """
    place = shares * n - 0.5
    near = np.floor(place).astype(int)[:, None] + np.arange(-1, 3)
    s = abs(place[:, None] - near)
    kernel = np.where(s < 1, (1.5 * s - 2.5) * s**2 + 1, ((2.5 - 0.5 * s) * s - 4) * s + 2)
    return _matrix(near, kernel, n, periodic)


@functools.lru_cache(maxsize=16)
def _gaussian(n: int, sigma: float, periodic: bool) -> list[tuple[slice, slice | Array, Array]]:
    """The bands of a Gaussian filter's matrix: their rows, the voxels that they read, and each."""
    radius = math.floor(TRUNCATE * sigma + 0.5)
    offsets = np.arange(-radius, radius + 1)
    kernel = np.exp(-0.5 * (offsets / sigma) ** 2)
    bands = [slice(start, min(start + BAND, n)) for start in range(0, n, BAND)]
    near = np.arange(n)[:, None] + offsets
    return [(rows, *_matrix(near[rows], kernel / kernel.sum(), n, periodic)) for rows in bands]


def _matrix(near: Array, weights: Array, n: int, periodic: bool) -> tuple[slice | Array, Array]:
    """Fold the rows' weights into an axis of ``n`` voxels: the voxels read, and the matrix."""
    near = near % n if periodic else np.minimum(near % (2 * n), (-1 - near) % (2 * n))
    voxels, column = np.unique(near, return_inverse=True)
    matrix = np.zeros((len(near), len(voxels)), np.float32)
    np.add.at(matrix, (np.arange(len(near))[:, None], column.reshape(near.shape)), weights)
    unbroken = voxels[-1] - voxels[0] < len(voxels)
    return slice(voxels[0], voxels[-1] + 1) if unbroken else voxels, matrix


def _lines(values: Array, axis: int) -> Array:
    """An array of three axes, with this one in the middle."""
    return values.reshape(math.prod(values.shape[:axis]), values.shape[axis], -1)


def _multiply(matrix: Array, lines: Array, out: Array) -> None:
    if lines.shape[2] == 1:  # one product, where a stack of them would be slow
        np.matmul(lines[..., 0], matrix.T, out=out[..., 0])
    else:
        np.matmul(matrix, lines, out=out)


def robust_deviation(values: Array) -> float:
    """The standard deviation of Gaussian values about zero, from their median size."""
    return 1.4826 * float(np.median(abs(values)))
