"""Coarse graphs that have grown too thin for their ranks move onto half of them.

Aggregates keep within a rank, so only then can coarsening go on along x. Each level thus stays
much as it is in one process, and so does the number of iterations.

References
----------
Trottenberg, Oosterlee and Schüller (2001), Multigrid, on parallel multigrid: agglomeration.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from effcond.linalg.multigrid.graphs import BITS, Graph
from effcond.linalg.multigrid.halo import NO_HALO, Halo
from effcond.support.ranks import Ranks
from effcond.support.types import Array

# Both are means over the ranks.
FEWEST = 4000  # nodes, below which a sweep takes less time than its messages
THINNEST = 4  # planes of blocks, which leave two for the aggregates


def too_thin(graph: Graph, blocks: Array, ranks: Ranks) -> bool:
    """Whether a graph should move onto fewer ranks before it is coarsened."""
    nodes, planes = np.mean(ranks.gather((len(graph.ground), _planes(blocks))), axis=0)
    return bool(nodes < FEWEST or planes < THINNEST)


class Agglomerated:
    """Each odd rank hands its part to the rank before, and waits for the answer."""

    def __init__(
        self, graph: Graph, blocks: Array, halo: Halo, solver: Callable[[Graph, Array, Halo], Any]
    ) -> None:
        self.ranks, self.own, self.below = halo.ranks, len(graph.ground), None
        self.rhs = np.zeros(self.own + 1, graph.link.dtype)  # never empty, as in `Coarsest`
        with self.ranks.together():
            paired = self.ranks.paired(_Part(graph, blocks, halo.borders, halo.copies))
            if paired is not None:
                parts, even = paired
                self.taken = slice(self.own, sum(len(part.blocks) for part in parts))
                self.has_partner = len(parts) == 2
                with even.together():
                    self.below = solver(*_joined(parts, even, halo.periodic))

    def solve(self) -> Array:
        """About the temperatures that ``rhs`` causes."""
        exchange, own = self.ranks.exchange, self.rhs[: self.own]
        if self.below is None:
            exchange({-1: own}, {})
            exchange({}, {-1: own})
            return self.rhs
        self.below.rhs[: self.own] = own
        if self.has_partner:
            exchange({}, {1: self.below.rhs[self.taken]})
        x: Array = self.below.solve()
        if self.has_partner:
            exchange({1: x[self.taken]}, {})
        return x


class _Part(NamedTuple):
    graph: Graph
    blocks: Array
    borders: tuple[Array, ...]
    copies: tuple[Array, ...]


def _planes(blocks: Array) -> int:
    return 1 + (int(blocks.max(initial=0)) >> 2 * BITS)


def _joined(parts: list[_Part], ranks: Ranks, periodic: bool) -> tuple[Graph, Array, Halo]:
    """One graph of neighboring parts, in which their copies of each other are the nodes."""
    offsets = np.cumsum([0, *(len(part.blocks) for part in parts)])
    # The nodes that each part shows to the one before it, and to the next.
    firsts = [part.borders[0] + offset for part, offset in zip(parts, offsets, strict=False)]
    lasts = [part.borders[1] + offset for part, offset in zip(parts, offsets, strict=False)]
    before, after, halo = lasts[-1], firsts[0], NO_HALO  # around the period, if at all
    if ranks.size > 1:
        before = offsets[-1] + np.arange(len(parts[0].copies[0]))
        after = offsets[-1] + len(before) + np.arange(len(parts[-1].copies[1]))
        halo = Halo(ranks, periodic, (firsts[0], lasts[-1]), (before, after))
    neighbors, blocks, planes = [], [], 0
    for i, part in enumerate(parts):
        own = np.arange(offsets[i], offsets[i + 1])
        number = np.concatenate([own, [before, *lasts][i], [*firsts, after][i + 1]])
        neighbors.append(number.astype(np.uint32)[part.graph.neighbor])
        blocks.append(part.blocks + (planes << 2 * BITS))
        planes += _planes(part.blocks)
    graphs = [part.graph for part in parts]
    start = np.concatenate([[0], *(np.diff(graph.start) for graph in graphs)]).cumsum()
    whole = Graph(
        start.astype(np.int32 if start[-1] < 2**31 else np.int64),
        np.concatenate(neighbors),
        np.concatenate([graph.link for graph in graphs]),
        np.concatenate([graph.ground for graph in graphs]),
    )
    return whole, np.concatenate(blocks), halo
