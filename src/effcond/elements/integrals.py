"""Integrals over cells or facets, and the matrices and vectors that they make.

The work is done on the reference cell: a chunk of cells pulls its coefficients back there, and
one matrix product with a table of shape functions gives all its element matrices. That is the
tensor representation of Kirby and Logg (2006), ACM Trans. Math. Softw. 32, 417. It is quickest at
low degree; the table grows with the degree, so `fem.cells` and `bounds` sum over points instead.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from effcond.elements.assembly import Assembler
from effcond.geometry.blocks import Block, cofactors, jacobians, measures
from effcond.support.types import Array


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some m cells of one kind, each with n nodes and q integration points."""

    block: Block
    span: slice  # its points among all Q
    shape: Array  # (q, n)
    gradient: Array  # (dim, q, n), on the reference cell
    weights: Array  # (m, q), with |det J|
    inverse: Array  # (i, a, m, q): dξ_a/dx_i; empty for facets

    def take(self, values: Array, rank: int) -> Array:
        """This chunk's part of values that are constant or given at all points, as (..., m, q)."""
        if values.ndim == rank:
            return values[..., None, None]
        return np.moveaxis(values[self.span], 0, -1).reshape(values.shape[1:] + self.weights.shape)

    def pulled_back(self, vectors: Array) -> Array:
        """Weighted reference components (m, a·q) of vectors (i, m, q)."""
        pulled = np.einsum("iamq,imq->maq", self.inverse, vectors * self.weights)
        return pulled.reshape(len(pulled), -1)

    def gradients(self, nodal: Array) -> Array:
        """The gradient (i, m, q) of values (m, n) on the cells' nodes."""
        # Subtracting first avoids cancellation where the gradient is small, in a good conductor.
        reference = (nodal - nodal[:, :1]) @ self.gradient.transpose(0, 2, 1)
        return np.einsum("iamq,amq->imq", self.inverse, reference)


class Integrals:
    """Quadrature over blocks of cells, or of facets.

    Coefficients are constant, or given at all Q integration points: block by block, cell by cell.
    Matrices and vectors have one row for each of `points`. `count` is the number of Gauss points
    along an axis; the default integrates undistorted cells fully.
    """

    def __init__(self, points: Array, blocks: Sequence[Block], count: int | None = None) -> None:
        self.points = points
        self.blocks = tuple(blocks)
        self.chunks = tuple(_chunks(points, self.blocks, count))

    @cached_property
    def weights(self) -> Array:
        """(Q,): the length, area or volume that each point stands for."""
        return self._flat(lambda chunk: chunk.weights)

    @cached_property
    def x(self) -> Array:
        """(Q, dim): where the points are.

        A coordinate that is constant on a cell stays exact, as a mask ``x[:, 1] == 0.002`` needs.
        """
        result = np.empty((self._size, self.points.shape[1]))
        for chunk in self.chunks:
            nodes = self.points[chunk.block.nodes]
            x = nodes[:, :1] + chunk.shape @ (nodes - nodes[:, :1])
            result[chunk.span] = x.reshape(-1, x.shape[-1])
        return result

    @cached_property
    def region(self) -> Array:
        """(Q,): the region of each point."""
        return self._flat(lambda chunk: chunk.block.region.repeat(len(chunk.shape)), np.intp)

    @cached_property
    def cell(self) -> Array:
        """(Q,): the cell of each point, counted through all blocks."""
        counts = [np.full(len(chunk.block), len(chunk.shape)) for chunk in self.chunks]
        repeats = np.concatenate([np.zeros(0, dtype=int), *counts])
        return np.arange(len(repeats)).repeat(repeats)

    def values(self, u: Array) -> Array:
        """(Q,): nodal values at the points."""
        return self._flat(lambda chunk: u[chunk.block.nodes] @ chunk.shape.T)

    def gradients(self, u: Array) -> Array:
        """(Q, dim): the gradient of nodal values."""
        result = np.empty((self._size, self.points.shape[1]))
        for chunk in self.chunks:
            gradient = chunk.gradients(u[chunk.block.nodes])
            result[chunk.span] = gradient.reshape(len(gradient), -1).T
        return result

    def nodal(self, values: Array) -> Array:
        """Values (Q, k) carried to the nodes: extrapolated in each cell, averaged by volume."""
        parts = [np.zeros((values.shape[1] + 1, 0))]
        for chunk in self.chunks:
            volume = chunk.weights.sum(axis=1, keepdims=True)
            local = chunk.take(values, 1) @ np.linalg.pinv(chunk.shape).T
            parts.append(
                (volume * np.concatenate([local, np.ones_like(local[:1])])).reshape(
                    len(local) + 1, -1
                )
            )
        *sums, volumes = map(self._assembler.vector, np.hstack(parts))
        return np.stack(sums, axis=1) / np.where(volumes > 0, volumes, 1)[:, None]

    def stiffness(self, k: ArrayLike) -> sparse.csr_matrix:
        """∫ ∇v · k ∇u, for k a number, (Q,), (dim, dim) or (Q, dim, dim)."""
        values = np.asarray(k, dtype=float)
        rank = 2 if values.ndim >= 2 else 0
        return self.stiffness_of(lambda chunk: chunk.take(values, rank))

    def stiffness_of(self, k: Callable[[Chunk], Array]) -> sparse.csr_matrix:
        """The same, with k given by chunk as (m, q) or (dim, dim, m, q); m or q may be 1."""

        def pulled_back(chunk: Chunk) -> Array:
            here, weighted = k(chunk), chunk.inverse * chunk.weights
            if here.ndim == 2:
                flux = here * weighted
            else:
                flux = sum(here[:, j, None] * weighted[j] for j in range(len(here)))
            return np.einsum("iamq,ibmq->mabq", chunk.inverse, flux)

        return self._matrix(
            pulled_back, lambda chunk: np.einsum("aqi,bqj->abqij", chunk.gradient, chunk.gradient)
        )

    def mass(self, c: ArrayLike = 1.0) -> sparse.csr_matrix:
        """∫ c u v, for c a number or (Q,)."""
        values = np.asarray(c, dtype=float)
        return self._matrix(
            lambda chunk: chunk.take(values, 0) * chunk.weights,
            lambda chunk: np.einsum("qi,qj->qij", chunk.shape, chunk.shape),
        )

    def advection(self, b: ArrayLike) -> sparse.csr_matrix:
        """∫ (∇v · b) u, with a row for each v, for b (dim,) or (Q, dim)."""
        values = np.asarray(b, dtype=float)
        return self._matrix(
            lambda chunk: chunk.pulled_back(chunk.take(values, 1)),
            lambda chunk: np.einsum("aqi,qj->aqij", chunk.gradient, chunk.shape),
        )

    def load(self, f: ArrayLike = 1.0) -> Array:
        """∫ f v, for f a number or (Q,)."""
        values = np.asarray(f, dtype=float)
        return self._vector(lambda chunk: (chunk.take(values, 0) * chunk.weights) @ chunk.shape)

    def flux_load(self, q: ArrayLike) -> Array:
        """∫ q · ∇v, for q (dim,) or (Q, dim)."""
        values = np.asarray(q, dtype=float)
        return self._vector(
            lambda chunk: chunk.pulled_back(chunk.take(values, 1)) @ np.vstack(list(chunk.gradient))
        )

    @property
    def _size(self) -> int:
        return self.chunks[-1].span.stop if self.chunks else 0

    def _flat(self, values: Callable[[Chunk], Array], dtype: type = float) -> Array:
        result: Array = np.empty(self._size, dtype=dtype)
        for chunk in self.chunks:
            result[chunk.span] = values(chunk).ravel()
        return result

    @cached_property
    def _assembler(self) -> Assembler:
        return Assembler([block.nodes for block in self.blocks], len(self.points))

    def _vector(self, local: Callable[[Chunk], Array]) -> Array:
        entries = np.concatenate([np.zeros(0), *(local(chunk).ravel() for chunk in self.chunks)])
        return self._assembler.vector(entries)

    def _matrix(
        self, coefficients: Callable[[Chunk], Array], table: Callable[[Chunk], Array]
    ) -> sparse.csr_matrix:
        """The sum of the element matrices coefficients (m, ...) · table (..., n, n)."""
        data, done = np.empty(sum(b.nodes.size * b.nodes.shape[1] for b in self.blocks)), 0
        tables: dict[str, Array] = {}
        for chunk in self.chunks:
            (m, n), kind = chunk.block.nodes.shape, chunk.block.kind
            if kind not in tables:
                tables[kind] = table(chunk).reshape(-1, n * n)
            out = data[done : done + m * n * n].reshape(m, n * n)
            np.matmul(coefficients(chunk).reshape(m, -1), tables[kind], out=out)
            done += out.size
        return self._assembler.matrix(data)


def _chunks(points: Array, blocks: Sequence[Block], count: int | None) -> Iterator[Chunk]:
    start = 0
    for block in blocks:
        xi, weights = block.element.quadrature(count)
        shape, gradient = block.element.shape(xi), block.element.gradient(xi)
        by_axis = np.ascontiguousarray(gradient.transpose(2, 0, 1))
        for cells in block.chunks(len(xi)):
            jacobian = jacobians(points, block.nodes[cells], gradient)
            measure = measures(jacobian)
            solid = block.element.dim == points.shape[1]
            inverse = cofactors(jacobian) / measure if solid else np.zeros(0)
            span = slice(start, start + measure.size)
            yield Chunk(block[cells], span, shape, by_axis, np.abs(measure) * weights, inverse)
            start = span.stop
