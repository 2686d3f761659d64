"""Percolation: which nodes are joined to both plates, or to themselves around the period.

On several ranks, each finds the connected parts of its slab, and the first joins them. Only parts
that reach a face are sent, and each pair of them once, so that graph is far smaller than the faces.

References
----------
Hoshen and Kopelman (1976), Phys. Rev. B 14, 3438: label locally, and then merge the labels.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from effcond.linalg.graphs import Percolation, components
from effcond.linalg.lattice import Network, PhaseLinks, along
from effcond.support.ranks import Ranks
from effcond.support.threads import ThreadPool
from effcond.support.types import Array

WIDE = 24  # nodes along every axis from which a column is tried first

NOTHING = np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Clusters(Percolation):
    """The connected parts of a network. Its pieces are unbroken runs along the last axis.

    On several ranks a cluster is numbered by its parts here, which other ranks may join.
    """

    run: Array  # for each node
    shared: "SharedParts | None" = None

    @staticmethod
    def of(network: Network, pool: ThreadPool) -> "Clusters":
        """Find the clusters of a network."""
        if not network.porous:
            every, one = np.ones((network.dim, 1), bool), np.zeros(1, int)
            shared = SharedParts(network.ranks, one, one)
            return Clusters(one, every, every, np.broadcast_to(0, network.shape), shared)
        return Clusters.of_links(_joined(network, pool), network.periodic, pool, network.ranks)

    @staticmethod
    def of_links(joined: list[Array], periodic: bool, pool: ThreadPool, ranks: Ranks) -> "Clusters":
        """Find the clusters, given whether each link conducts."""
        run, of_run = _label(joined, pool)
        # The clusters at the open links of each face.
        first, last = (
            [of_run[run[along(a, end)][links[along(a, end)]]] for a, links in enumerate(joined)]
            for end in (0, -1)
        )
        count = int(of_run.max()) + 1
        if ranks.size > 1:
            shared, hot, cold = SharedParts.joined(count, first, last, periodic, ranks)
            return Clusters(of_run, hot, cold, run, shared)
        found = Percolation.of_faces(count, first, last, periodic)
        return Clusters(found.cluster[of_run], found.hot, found.cold, run)

    def settle(self, solved: Array | float, network: Network, direction: int) -> Array:
        """The nodes' temperatures, given those ``solved`` on the clusters that carry heat."""
        labels, carrying = self.labels, self.carrying[direction]
        if network.periodic:
            # A cluster is defined up to a constant: center it on the uniform gradient.
            excess = np.broadcast_to(solved - network.ramp(direction), network.shape)
            sums = np.array(
                [np.bincount(labels.ravel(), w, len(carrying)) for w in (excess.ravel(), None)]
            )
            total, count = self.shared.totals(sums) if self.shared else sums
            mean = total / count.clip(1)
            return solved - np.where(carrying, mean, np.nan)[labels]
        dead_ends = np.select([self.hot[direction], self.cold[direction]], [1, 0], np.nan)
        return np.where(carrying[labels], solved, dead_ends[labels])

    @property
    def labels(self) -> Array:
        """Each node's cluster."""
        return self.cluster[self.run]


def percolating(network: Network, directions: tuple[int, ...], pool: ThreadPool) -> list[int]:
    """The directions along which some cluster carries heat."""
    if not network.porous:
        return list(directions)
    joined = cache(lambda: _joined(network, pool))

    def carried(links: list[Array]) -> Array:
        clusters = Clusters.of_links(links, network.periodic, pool, network.ranks)
        return np.any(network.ranks.gather(clusters.carrying.any(axis=1)), axis=0)

    # A path through a narrow column settles the question at a fraction of the cost.
    if min(network.whole_shape) >= WIDE and all(
        carried(_column(network, d, joined))[d] for d in directions
    ):
        return list(directions)
    whole = carried(joined())
    return [direction for direction in directions if whole[direction]]


def _joined(network: Network, pool: ThreadPool) -> list[Array]:
    return pool.map(lambda axis: network.links(axis, bool), range(network.dim))


def _column(network: Network, direction: int, joined: Callable[[], list[Array]]) -> list[Array]:
    """The links of a column along ``direction``, a third as wide as the whole, and insulated."""
    shape = tuple(n if axis == direction else -(-n // 3) for axis, n in enumerate(network.shape))
    column = []
    for axis in range(network.dim):
        if isinstance(network.fill, PhaseLinks):  # then the rest need not be made
            part = replace(network, shape=shape, fill=network.fill.cropped(shape))
            links = part.links(axis, bool)
        else:
            box = tuple(slice(n + (i == axis)) for i, n in enumerate(shape))
            links = joined()[axis][box].copy()
        links[along(axis, [0, -1])] &= axis == direction
        column.append(links)
    return column


def _label(joined: list[Array], pool: ThreadPool) -> tuple[Array, Array]:
    """Label the clusters inside the box. Runs stand for their nodes: a far smaller graph."""
    starts = ~joined[-1][..., :-1]
    starts[..., 0] = True
    run: Array = np.cumsum(starts, dtype=np.int32 if starts.size < 2**31 else np.int64)
    run -= 1

    def pairs(axis: int) -> tuple[Array, Array]:
        before, after = along(axis, slice(-1)), along(axis, slice(1, None))
        linked = joined[axis][along(axis, slice(1, -1))]
        # Of the links between the same two runs, one is enough.
        fresh = starts[before] | starts[after]
        fresh[..., 1:] |= ~linked[..., :-1]
        needed = np.zeros(starts.shape, bool)
        np.logical_and(fresh, linked, out=needed[before])
        nodes = np.flatnonzero(needed)
        return run[nodes], run[nodes + needed.strides[axis]]

    links = list(pool.map(pairs, range(starts.ndim - 1)))
    return run.reshape(starts.shape), components(int(run[-1]) + 1, links)


class _Faces(NamedTuple):
    """What a rank reports about its parts, by their numbers among those of all ranks."""

    numbers: Array
    links: tuple[Array, Array]  # to the rank before, unless that is across the period
    first: tuple[Array, ...]  # for each axis, as `Percolation.of_faces` takes them
    last: tuple[Array, ...]


class SharedParts(NamedTuple):
    """The parts of a slab that may go on in other slabs."""

    ranks: Ranks
    parts: Array
    clusters: Array  # of the whole network, for each of them

    @staticmethod
    def joined(
        count: int, first: list[Array], last: list[Array], periodic: bool, ranks: Ranks
    ) -> tuple["SharedParts", Array, Array]:
        """With the ``hot`` and ``cold`` of a `Percolation`, for each of the ``count`` parts."""
        parts = np.unique(np.concatenate([[0], *first, *last]))
        offset = sum(ranks.gather(len(parts))[: ranks.rank])
        first, last = ([offset + parts.searchsorted(on) for on in side] for side in (first, last))
        before, after = ranks.shift(NOTHING, last[0], periodic)
        links = NOTHING, NOTHING
        if after is not None:
            last[0] = NOTHING  # the next rank reports these
        if before is not None and ranks.rank == 0:
            last[0] = before
        elif before is not None:
            links, first[0] = _distinct_pairs(first[0], before), NOTHING
        distinct = _distinct_pairs if periodic else lambda *faces: map(np.unique, faces)
        ends = zip(*map(distinct, first, last), strict=True)
        faces = _Faces(offset + np.arange(len(parts)), links, *ends)
        clusters, *touching = ranks.on_first(partial(_join, periodic=periodic), faces)
        hot, cold = np.zeros((2, len(first), count), bool)
        hot[:, parts], cold[:, parts] = touching
        return SharedParts(ranks, parts, clusters), hot, cold

    def totals(self, sums: Array) -> Array:
        """Turn sums (..., parts) over each part into sums over its whole cluster."""

        def add(given: list[tuple[Array, Array]]) -> list[Array]:
            total = np.zeros((max(clusters.max() for clusters, _ in given) + 1, len(sums)))
            for clusters, values in given:
                np.add.at(total, clusters, values.T)
            return [total[clusters].T for clusters, _ in given]

        sums = sums.copy()
        sums[:, self.parts] = self.ranks.on_first(add, (self.clusters, sums[:, self.parts]))
        return sums


def _distinct_pairs(a: Array, b: Array) -> tuple[Array, Array]:
    return np.divmod(np.unique(a.astype(np.int64) << 32 | b), 1 << 32)


def _join(every: list[_Faces], periodic: bool) -> list[tuple[Array, Array, Array]]:
    """For each rank, the cluster of each part, and whether that is hot and cold."""
    piece = components(every[-1].numbers[-1] + 1, [faces.links for faces in every])
    first, last = (
        [piece[np.concatenate(on)] for on in zip(*side, strict=True)]
        for side in ([faces.first for faces in every], [faces.last for faces in every])
    )
    found = Percolation.of_faces(piece.max() + 1, first, last, periodic)
    clusters = [found.cluster[piece[faces.numbers]] for faces in every]
    return [(some, found.hot[:, some], found.cold[:, some]) for some in clusters]
