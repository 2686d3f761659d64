"""The connected parts of a graph, and those that percolate: between plates, or around a period.

References
----------
Newman and Ziff (2001), Phys. Rev. E 64, 016706: a cluster wraps around a periodic cell if two paths
to one of its nodes end in different copies of the cell.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from effcond.support.types import Array


def components(count: int, pairs: Sequence[tuple[Array, Array]]) -> Array:
    """The connected part of each of `count` items, some pairs of which are joined."""
    if not pairs:
        return np.arange(count)
    a, b = (np.concatenate([side.ravel() for side in sides]) for sides in zip(*pairs, strict=True))
    graph = sparse.csr_matrix((np.ones(len(a)), (a, b)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def strongest(part: Array, strength: Array) -> Array:
    """The strongest node of each part. Holding it fixes the part's level with least rounding."""
    greatest = np.full(part.max(initial=-1) + 1, -np.inf)
    np.maximum.at(greatest, part, strength)
    best = np.flatnonzero(strength == greatest[part])
    return best[np.unique(part[best], return_index=True)[1]]


class Unwrapped(NamedTuple):
    """A periodic graph, with each node placed in the copy of the cell that its links lead to."""

    part: Array  # (nodes,): the connected part
    periods: Array  # (nodes, dim): from the first node of its part
    loops: Array  # (loops, dim): the periods spanned by each loop that wraps around the cell
    part_of_loop: Array  # (loops,)


def unwrap(count: int, heads: Array, tails: Array, shift: Array) -> Unwrapped:
    """Follow the links among `count` nodes; each head lies `shift` periods from its tail.

    >>> found = unwrap(3, np.array([1]), np.array([0]), np.array([[1, 0]]))
    >>> found.part.tolist(), found.periods.tolist(), len(found.loops)
    ([0, 0, 1], [[0, 0], [1, 0], [0, 0]], 0)
    """
    crossing = shift.any(axis=1)
    piece = components(count, [(heads[~crossing], tails[~crossing])])
    # Only the distinct links across the faces of the cell are left, and they are few.
    links = np.column_stack([piece[heads[crossing]], piece[tails[crossing]], shift[crossing]])
    links = _distinct(links)
    neighbors = defaultdict(list)
    for head, tail, *step in links.tolist():
        neighbors[tail].append((head, step))
        neighbors[head].append((tail, [-s for s in step]))
    root = np.arange(piece.max(initial=-1) + 1)
    places: dict[int, list[int]] = {}
    for first in sorted(neighbors):
        waiting = [] if first in places else [first]
        places.setdefault(first, [0] * shift.shape[1])
        while waiting:
            here = waiting.pop()
            for there, step in neighbors[here]:
                if there not in places:
                    places[there] = [p + s for p, s in zip(places[here], step, strict=True)]
                    root[there] = first
                    waiting.append(there)
    periods = np.zeros((len(root), shift.shape[1]), np.intp)
    periods[list(places)] = np.reshape(list(places.values()), (-1, shift.shape[1]))
    part = (np.cumsum(root == np.arange(len(root))) - 1)[root]
    loops = links[:, 2:] - (periods[links[:, 0]] - periods[links[:, 1]])
    wraps = loops.any(axis=1)
    return Unwrapped(part[piece], periods[piece], loops[wraps], part[links[wraps, 0]])


def _distinct(rows: Array) -> Array:
    """As ``np.unique(rows, axis=0)`` but for the order, and many times quicker."""
    rows = rows[np.lexsort(rows.T)]
    return np.concatenate([rows[:1], rows[1:][np.diff(rows, axis=0).any(axis=1)]])


@dataclass(frozen=True, eq=False)
class Percolation:
    """Which connected pieces of a sample can carry heat across it."""

    cluster: Array  # (pieces,): in a periodic sample, several pieces may make one cluster
    # (dim, clusters): whether a cluster touches the first plate, and the second. In a periodic
    # sample both say whether it wraps around that axis.
    hot: Array
    cold: Array

    @staticmethod
    def between_plates(count: int, hot: Sequence[Array], cold: Sequence[Array]) -> "Percolation":
        """Of `count` pieces, given for each axis those that lie on either plate."""
        touching = [[np.bincount(on, minlength=count) > 0 for on in side] for side in (hot, cold)]
        return Percolation(np.arange(count), *np.array(touching))

    @staticmethod
    def periodic(count: int, heads: Array, tails: Array, shift: Array) -> "Percolation":
        """Of `count` pieces, given their links across the faces as for `unwrap`."""
        found = unwrap(count, heads, tails, shift)
        wraps = np.zeros((found.part.max() + 1, shift.shape[1]), dtype=bool)
        np.logical_or.at(wraps, found.part_of_loop, found.loops != 0)
        return Percolation(found.part, wraps.T, wraps.T)

    @staticmethod
    def of_faces(
        count: int, first: Sequence[Array], last: Sequence[Array], periodic: bool
    ) -> "Percolation":
        """Of `count` pieces in a box, given for each axis those on its two faces.

        In a periodic box, each piece on a first face is linked to the one opposite it.
        """
        if not periodic:
            return Percolation.between_plates(count, first, last)
        shift = np.eye(len(first), dtype=np.int8).repeat(list(map(len, first)), axis=0)
        return Percolation.periodic(count, np.concatenate(first), np.concatenate(last), shift)

    @property
    def carrying(self) -> Array:
        """(dim, clusters): whether a cluster carries heat along an axis."""
        return self.hot & self.cold
