"""How cells are joined: in perfect contact, through a resistance, or not at all.

Cells share a node only if a chain of facets in perfect contact leads around it from one to the
other. So the temperature can jump across an interface, and cells that touch at a point or along
an edge pass no heat there. A *slot* is one node of one cell, counted with all cells end to end.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from effcond.elements.integrals import Integrals
from effcond.geometry.blocks import Block
from effcond.linalg.cg import EPSILON, dot
from effcond.linalg.graphs import components
from effcond.properties import PhaseTable
from effcond.properties.table import ROUNDING
from effcond.support import memory
from effcond.support.types import Array

_CHUNK = 250_000  # links at a time

# A resistance below this share of one cell's is dropped: it would add more rounding than effect.
_NEGLIGIBLE = 1e-8
# A dropped resistance is at worst in series with every cell. This is a safety factor on that.
_DROPPED_SAFETY = 4
_TERM_ROUNDING = 32 * EPSILON  # of an energy, relative to the sum of its terms' magnitudes
_BYTES = 350  # at the peak of the solve, for each entry of a facet's matrix


@dataclass(frozen=True, eq=False)
class Links:
    """A stiffness matrix as conductances between nodes, some of which may be negative.

    The rows of a stiffness matrix sum to zero, so its energy is Σ w (T_a - T_b)² over the entries
    -w above the diagonal. In that form a good conductor at a uniform temperature contributes
    exactly nothing, where T·KT would bury a poor conductor's share under rounding.
    """

    weights: sparse.csr_matrix

    @staticmethod
    def of(stiffness: sparse.csr_matrix) -> Links:
        """The links of a symmetric matrix whose rows sum to zero."""
        rows = np.arange(stiffness.shape[0], dtype=np.int32).repeat(np.diff(stiffness.indptr))
        upper = np.flatnonzero(stiffness.indices > rows)
        parts = (
            -stiffness.data[upper],
            stiffness.indices[upper],
            upper.searchsorted(stiffness.indptr),
        )
        return Links(sparse.csr_matrix(parts, shape=stiffness.shape))

    def diagonal(self) -> Array:
        """The diagonal of K: the sum of the links at each node."""
        return _row_sums(self.weights) + _row_sums(self.weights.T)

    def outflow(self, temperature: Array) -> tuple[Array, float]:
        """K T, the heat that leaves each node along its links; and the energy T·K T."""
        flows, energy = np.empty(self.weights.nnz), 0.0
        for span, (drops,) in self._drops([temperature]):
            flows[span] = self.weights.data[span] * drops
            energy += dot(flows[span], drops)
        return _row_sums(self._like(flows)) - _row_sums(self._like(flows).T), energy

    def energies(self, temperatures: Sequence[Array]) -> tuple[Array, Array]:
        """The matrix T_i·K T_j, and the rounding error of each diagonal entry."""
        count = len(temperatures)
        energies, gross = np.zeros((count, count)), np.zeros(count)
        for span, drops in self._drops(temperatures):
            terms = drops[:, None] * (drops * self.weights.data[span])
            energies += terms.sum(axis=-1)
            gross += [np.abs(terms[i, i]).sum() for i in range(count)]
        return (energies + energies.T) / 2, _TERM_ROUNDING * gross

    def matrix(self, unknown: Array) -> tuple[sparse.csr_matrix, Array]:
        """The matrix for these unknowns (-1 at fixed nodes), and the leak of each.

        The leak is a conductance to ground, a few rounding errors in size, so that the matrix stays
        positive definite at any contrast. Residuals from `outflow` are free of that leak.
        """
        count, w = int(unknown.max()) + 1, self.weights
        index = np.where(unknown < 0, count, unknown).astype(w.indices.dtype)
        nodes = len(index)
        total = sparse.csr_matrix((np.ones(nodes), index, np.arange(nodes + 1)), (nodes, count + 1))
        half = total.T.tocsr() @ sparse.csr_matrix(
            (w.data, index[w.indices], w.indptr), total.shape
        )
        # A link between two copies of one unknown cancels.
        rows = np.arange(count + 1, dtype=np.int32).repeat(np.diff(half.indptr))
        half.data[half.indices == rows] = 0
        del rows
        half.sort_indices()
        size = sparse.csr_matrix((np.abs(half.data), half.indices, half.indptr), half.shape)
        leak = 4 * EPSILON * (_row_sums(size) + _row_sums(size.T))[:count]
        del size
        diagonal = (_row_sums(half) + _row_sums(half.T))[:count] + leak
        diagonal[leak == 0] = np.abs(w.data).max()
        half = sparse.diags(diagonal / 2, format="csr") - half[:count, :count]
        return half + half.T, leak

    def _like(self, data: Array) -> sparse.csr_matrix:
        w = self.weights
        return sparse.csr_matrix((data, w.indices, w.indptr), shape=w.shape)

    def _drops(self, temperatures: Sequence[Array]) -> Iterator[tuple[slice, Array]]:
        starts, ends = self.weights.indptr, self.weights.indices
        step = 1 + _CHUNK * len(starts) // max(1, len(ends))
        for first in range(0, len(starts) - 1, step):
            some = starts[first : first + step + 1]
            span, counts = slice(some[0], some[-1]), np.diff(some)
            drops = [t[first : first + step].repeat(counts) - t[ends[span]] for t in temperatures]
            yield span, np.array(drops)


def _row_sums(matrix: sparse.spmatrix) -> Array:
    return matrix @ np.ones(matrix.shape[1])


@dataclass(frozen=True, eq=False)
class Contacts:
    """Facets of one kind between two cells, as the slots on either side, node for node."""

    kind: str
    one: Array  # (m, n)
    other: Array  # (m, n)
    resistance: Array  # (m,); inf beside a pore
    wraps: bool  # whether the two sides lie a period apart


@dataclass(frozen=True, eq=False)
class SplitNodes:
    """The nodes once they are split. The first ones keep the numbers that they had."""

    points: Array  # (n, dim)
    nodes: Array  # the node in each slot
    master: Array  # (n,): the node that stands for all periodic copies of each
    contact_links: Links  # across the interfaces that have a resistance


def conducting(properties: PhaseTable) -> Array:
    """Which phases are not pores."""
    return properties.principal.max(axis=1) > 0


def anisotropy(tensors: Array) -> float:
    """The largest ratio of two principal values among tensors (n, dim, dim) that are not zero."""
    principal = np.linalg.eigvalsh(tensors[tensors.any(axis=(1, 2))])
    return float(1 / max((principal[:, 0] / principal[:, -1]).min(initial=1), 1e-300))


def poorest(properties: PhaseTable) -> float:
    """The least principal conductivity that is not zero."""
    k = np.linalg.eigvalsh(properties.tensors)
    return float(k.min(where=k > ROUNDING * k[:, -1:], initial=k.max() or 1.0))


def singular(properties: PhaseTable) -> bool:
    """Whether some phase conducts in one direction and not in another."""
    return anisotropy(properties.tensors) > 1e14


def least_resistance(properties: PhaseTable, volume: float) -> tuple[float, float]:
    """The least resistance to keep between cells of this volume, and the relative error of that."""
    given, k = properties.interfaces, properties.tensors.max()
    if not (given.any() and k):
        return 0.0, 0.0
    one_cell = volume ** (1 / properties.tensors.shape[1]) / k
    least = _NEGLIGIBLE * one_cell
    return least, _DROPPED_SAFETY * given[given <= least].max() / one_cell


def resistances(properties: PhaseTable, one: Array, other: Array, least: float) -> Array:
    """The resistance between cells of these phases: inf beside a pore, 0 if below `least`."""
    solid, given = conducting(properties), properties.resistance[one, other]
    return np.where(solid[one] & solid[other], np.where(given > least, given, 0.0), np.inf)


def split_nodes(
    points: Array, nodes: Array, solid: Array, contacts: Sequence[Contacts], exposed: Array
) -> SplitNodes:
    """Split and tie the nodes. `solid` marks the slots that conduct, `exposed` nodes at holes."""
    points, nodes = _split(points, nodes, solid, [c for c in contacts if not c.wraps], exposed)
    ties, resistive_facets = [], []
    for contact in contacts:
        if contact.wraps:
            perfect = contact.resistance == 0
            ties.append((nodes[contact.one[perfect]], nodes[contact.other[perfect]]))
        resistive = (contact.resistance > 0) & (contact.resistance < np.inf)
        if resistive.any():
            one, other = nodes[contact.one[resistive]], nodes[contact.other[resistive]]
            if contact.wraps:
                # Copies of the far side are brought here, so that no link spans a period.
                ghosts = len(points) + np.arange(one.size).reshape(one.shape)
                points = np.vstack([points, points[one.ravel()]])
                ties.append((ghosts, other))
                other = ghosts
            resistive_facets.append((contact.kind, one, other, contact.resistance[resistive]))
    labels = components(len(points), ties)
    master = np.unique(labels, return_index=True)[1][labels]
    links = sparse.csr_matrix((len(points),) * 2)
    for kind, one, other, resistance in resistive_facets:
        links = links + _contact_links(points, kind, one, other, resistance).weights
    return SplitNodes(points, nodes, master, Links(links))


def _split(
    points: Array, nodes: Array, solid: Array, contacts: Sequence[Contacts], exposed: Array
) -> tuple[Array, Array]:
    may_split = exposed.copy()
    for contact in contacts:
        may_split[nodes[contact.one[contact.resistance > 0]]] = True
    chosen = may_split[nodes] & solid
    slots = np.flatnonzero(chosen)
    if not len(slots):
        return points, nodes
    place = np.cumsum(chosen, dtype=nodes.dtype) - 1
    pairs = []
    for contact in contacts:
        shared = chosen[contact.one] & (contact.resistance == 0)[:, None]
        pairs.append((place[contact.one[shared]], place[contact.other[shared]]))
    group = components(len(slots), pairs)
    origin = np.empty(group.max() + 1, dtype=nodes.dtype)
    origin[group] = nodes[slots]
    number, source = copies(origin, len(points))
    split = nodes.copy()
    split[slots] = number[group]
    return points[source], split


def copies(origin: Array, count: int) -> tuple[Array, Array]:
    """Number copies of some of `count` nodes: the first of each keeps its number, the rest follow.

    Returns those numbers, and for every node, old or new, the one that it copies.
    """
    extra = np.ones(len(origin), dtype=bool)
    extra[np.unique(origin, return_index=True)[1]] = False
    number = np.where(extra, count + np.cumsum(extra) - 1, origin)
    return number, np.append(np.arange(count), origin[extra])


def _contact_links(points: Array, kind: str, one: Array, other: Array, resistance: Array) -> Links:
    """∫ (T_one - T_other)² / R over the facets."""
    what = f"An interface of {len(one)} facets with a resistance"
    memory.require(_BYTES * one.size * one.shape[1], what, "Use a smaller or a coarser sample.")
    own = np.arange(one.size)
    block = Block(kind, own.reshape(one.shape), np.zeros(len(one), dtype=int))
    facets = Integrals(points[one.ravel()], [block])
    jump = sparse.csr_matrix(
        (np.tile([1.0, -1.0], len(own)), (own.repeat(2), np.stack([one, other], axis=-1).ravel())),
        shape=(len(own), len(points)),
    )
    return Links.of(jump.T.tocsr() @ (facets.mass(1 / resistance[facets.cell]) @ jump))
