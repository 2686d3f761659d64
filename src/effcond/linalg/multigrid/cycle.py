"""The K-cycle on the coarse graphs: each level is accelerated by conjugate gradients.

Its two steps are written out, with no stopping rule, so that each needs one pass over the graph.

References
----------
Notay and Vassilevski (2008), Numer. Linear Algebra Appl. 15, 473: the K-cycle.
Grassmann, Taksar and Heyman (1985), Oper. Res. 33, 1107: the solver of the coarsest graph.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy import uint64

from effcond.linalg.cg import EPSILON
from effcond.linalg.compiler import kernel, piece
from effcond.linalg.multigrid.agglomeration import Agglomerated, too_thin
from effcond.linalg.multigrid.graphs import Graph, coarsen, diagonal
from effcond.linalg.multigrid.halo import Halo
from effcond.support.threads import ThreadPool
from effcond.support.types import Array

COARSEST = 300  # nodes that are factored; more cost more than another level does
SPAN = 1 << 14  # the fewest nodes in a thread's piece of work, which takes 0.1 ms to hand over
RUN = 512  # nodes of a sweep whose links stay in the nearest cache
# A correction that is constant on each aggregate has too much energy, and so comes out too small.
OVERCORRECTION = 1.25


Spans = list[tuple[int, int]]


def hierarchy(
    graph: Graph, blocks: Array, halo: Halo, dim: int, pool: ThreadPool, above: int
) -> "Agglomerated | Coarsest | Level":
    """The solver of a graph whose nearest level with two steps has ``above`` nodes."""
    if halo.ranks.size == 1 and len(graph.ground) <= COARSEST:
        return Coarsest(graph)
    if halo.ranks.size > 1 and too_thin(graph, blocks, halo.ranks):
        return Agglomerated(
            graph, blocks, halo, partial(hierarchy, dim=dim, pool=pool, above=above)
        )
    return Level(graph, blocks, halo, dim, pool, above)


class Level:
    """An approximate solver: one or two steps of conjugate gradients on a multigrid cycle."""

    def __init__(
        self, graph: Graph, blocks: Array, halo: Halo, dim: int, pool: ThreadPool, above: int
    ) -> None:
        n, dtype = len(graph.ground), graph.link.dtype
        self.graph, self.halo, self.pool = graph, halo, pool
        # Where coarsening is slow, two steps on every level would cost more than they gain.
        total = sum(halo.ranks.gather(n))
        self.twice = 3 * total <= above
        diagonals = np.empty(n, dtype)
        diagonal(graph.start, graph.link, graph.ground, diagonals)
        self.parent, coarse, blocks, coarse_halo = coarsen(graph, diagonals, blocks, 2**dim, halo)
        self.below = hierarchy(
            coarse, blocks, coarse_halo, dim, pool, total if self.twice else above
        )
        self.inverse = np.divide(1, diagonals, out=diagonals, where=diagonals > 0)
        # A rank's first half faces the second half of the rank before. If all ranks sweep the one
        # and then the other, the result is that of a serial sweep.
        parts = [(0, n)] if halo.ranks.size == 1 else [(0, n // 2), (n // 2, n)]
        self.turns = [_schedule(graph, *part) for part in parts]
        self.spans = sorted(span for phases in self.turns for spans in phases for span in spans)
        # A pass that reads no links takes a tenth of the time, and so repays threads only later.
        self.light_spans = self.spans if n > 64 * SPAN else [(0, n)]
        size = max(1, n + halo.count)  # never empty, as in `Coarsest`
        self.rhs, self.first = np.zeros(size, dtype), np.zeros(size, dtype)
        self.work, self.second, self.image = np.zeros((3, size), dtype)

    def solve(self) -> Array:
        """About the temperatures that ``rhs`` causes. It is overwritten."""
        # A first step without presmoothing saves a quarter of the work. The second makes up for
        # it: the iterations on the grid rise by 1%, and by 10% on voxel-sized noise.
        self._cycle(self.first, presmooth=not self.twice)
        if not self.twice:
            return self.first
        curvature, slope, _ = self._apply(self.first, self.image, self.image)
        if not curvature > 0:
            return self.first
        step = slope / curvature
        self.pool.run(combine, self.light_spans, self.rhs, 1.0, self.image, -step)
        self._cycle(self.second, presmooth=True)
        bend, slope, overlap = self._apply(self.second, self.work, self.image)
        across = bend - overlap**2 / curvature
        second = slope / across if across > 1e-5 * bend else 0.0
        step -= second * overlap / curvature
        self.pool.run(combine, self.light_spans, self.first, step, self.second, second)
        return self.first

    def _apply(self, x: Array, out: Array, earlier: Array) -> Sequence[float]:
        return self.halo.ranks.sum(*map(sum, zip(*self._outflow(x, out, earlier), strict=True)))

    def _outflow(self, x: Array, out: Array, earlier: Array) -> list[tuple[float, ...]]:
        return self.pool.run(_outflow, self.spans, *self.graph, x, out, self.rhs, earlier)

    def _cycle(self, x: Array, presmooth: bool) -> None:
        below = self.below
        x.fill(0)
        if presmooth:
            self._smooth(x, forward=True)
            self._outflow(x, self.work, self.work)
        below.rhs.fill(0)
        outflow = self.work if presmooth else x  # which is still zero
        _gather(self.rhs, outflow, self.parent, below.rhs)
        self.pool.run(prolong, self.light_spans, x, OVERCORRECTION, self.parent, below.solve())
        self.halo.update(x)
        self._smooth(x, forward=False)

    def _smooth(self, x: Array, forward: bool) -> None:
        step = 1 if forward else -1
        for phases in self.turns[::step]:
            for spans in phases[::step]:
                self.pool.run(_sweep, spans, *self.graph[:3], self.inverse, self.rhs, x, forward)
            self.halo.update(x)


def _schedule(graph: Graph, first: int, end: int) -> list[Spans]:
    """Cut some nodes into spans, and sort those into phases within which no two are linked.

    A Gauss-Seidel sweep may run the spans of a phase at once, with the result of a serial one.
    """
    n = end - first
    if n < 4 * SPAN:
        return [[(first, end)]]
    size = -(-n // min(4 * (n // (4 * SPAN)), 32))
    spans = [(start, min(end, start + size)) for start in range(first, end, size)]
    linked = np.zeros((len(spans),) * 2, bool)
    for row, (start, stop) in zip(linked, spans, strict=True):
        neighbors = graph.neighbor[graph.start[start] : graph.start[stop]]
        others = neighbors[neighbors - np.uint32(start) >= stop - start] - np.uint32(first)
        row[others[others < n] // size] = True
    phases: list[list[int]] = []
    for span, row in enumerate(linked):
        phase = next((phase for phase in phases if not row[phase].any()), None)
        if phase is None:
            phases.append([span])
        else:
            phase.append(span)
    return [[spans[span] for span in phase] for phase in phases]


@kernel
def _sweep(
    first: int,
    stop: int,
    start: Array,
    neighbor: Array,
    link: Array,
    inverse: Array,
    rhs: Array,
    x: Array,
    forward: bool,
) -> None:
    """Gauss-Seidel, in one order or in its reverse.

    Consecutive nodes are mostly neighbors, and each would wait for the one before. So within each
    run the even nodes go first and then the odd ones, which takes half the time.
    """
    runs = (stop - first + RUN - 1) // RUN
    for count in range(2 * runs):
        turn = count if forward else 2 * runs - 1 - count
        begin = first + (turn >> 1) * RUN
        nodes = (min(RUN, stop - begin) + 1 - (turn & 1)) >> 1
        for node in range(nodes):
            i = uint64(begin + (turn & 1) + 2 * (node if forward else nodes - 1 - node))
            x[i] = (rhs[i] + _inflow(start, neighbor, link, x, i, np.float32(0))) * inverse[i]


@kernel
def _outflow(
    first: int,
    stop: int,
    start: Array,
    neighbor: Array,
    link: Array,
    ground: Array,
    x: Array,
    out: Array,
    rhs: Array,
    earlier: Array,
) -> tuple[float, float, float]:
    """The heat that leaves each node; the products of ``x`` with it, ``rhs`` and ``earlier``."""
    curvature = slope = overlap = 0.0
    for i in range(uint64(first), uint64(stop)):
        out[i] = ground[i] * x[i] - _inflow(start, neighbor, link, x, i, x[i])
        wide = np.float64(x[i])
        curvature += wide * out[i]
        slope += wide * rhs[i]
        overlap += wide * earlier[i]
    return curvature, slope, overlap


@kernel
def _gather(rhs: Array, outflow: Array, parent: Array, coarse: Array) -> None:
    """Add each node's residual to its aggregate."""
    for i in range(len(parent)):
        if parent[i] >= 0:
            coarse[uint64(parent[i])] += rhs[i] - outflow[i]


@kernel
def prolong(start: int, stop: int, x: Array, factor: float, parent: Array, coarse: Array) -> None:
    """Give each node its aggregate's correction. One without an aggregate has no use for any."""
    for i in range(uint64(start), uint64(stop)):
        x[i] += coarse[uint64(max(parent[i], 0))] * np.float32(factor)


@kernel
def combine(start: int, stop: int, x: Array, a: float, y: Array, b: float) -> None:
    """Replace ``x`` with ``a x + b y``."""
    own, other = x.dtype.type(a), x.dtype.type(b)
    for i in range(uint64(start), uint64(stop)):
        x[i] = own * x[i] + other * y[i]


@piece
def _inflow(start: Array, neighbor: Array, link: Array, x: Array, i: Any, own: Any) -> Any:
    """The heat that the links of node i bring if it is at the temperature ``own``.

    Rows are short, mostly of six entries, and three at a time suits them far better than the
    compiler's own unrolling.
    """
    one, two, three = uint64(1), uint64(2), uint64(3)
    entry, stop, total = uint64(start[i]), uint64(start[i + one]), np.float32(0)
    while entry + three <= stop:
        total += (
            link[entry] * (x[neighbor[entry]] - own)
            + link[entry + one] * (x[neighbor[entry + one]] - own)
            + link[entry + two] * (x[neighbor[entry + two]] - own)
        )
        entry += three
    if entry < stop:
        total += link[entry] * (x[neighbor[entry]] - own)
    if entry + one < stop:
        total += link[entry + one] * (x[neighbor[entry + one]] - own)
    return total


class Coarsest:
    """The exact solver of a small graph: dense Gaussian elimination without subtraction.

    Taking a node out of a network links its neighbors to each other and to the plates (the
    star-mesh transform). Each pivot is then a sum of links, so it keeps its digits at any contrast,
    and it is exactly zero at the last node of a cluster that touches no plate.
    """

    def __init__(self, graph: Graph) -> None:
        n = len(graph.ground)
        self.rhs = np.zeros(n + 1, graph.link.dtype)  # never empty, for `prolong` reads the first
        rows = np.repeat(np.arange(n), np.diff(graph.start))
        diagonals = np.bincount(rows, graph.link, n) + graph.ground.astype(float)
        # A cluster that touches no plate is held at its last node, which should be its best linked.
        self.order = np.argsort(diagonals, kind="stable")
        place = np.argsort(self.order)
        links = np.bincount(place[rows] * n + place[graph.neighbor], graph.link, n * n)
        self.links, self.inverse = links.astype(float).reshape(n, n), np.zeros(n)
        # A pivot below the rounding of the node's heat would turn that noise into a large shift.
        least = 8 * EPSILON * diagonals[self.order]
        _eliminate(self.links, graph.ground[self.order].astype(float), least, self.inverse)

    def solve(self) -> Array:
        """The temperatures that ``rhs`` causes."""
        x, ordered = np.zeros_like(self.rhs), self.rhs[self.order].astype(float)
        _substitute(self.links, self.inverse, ordered)
        x[self.order] = ordered
        return x


@kernel
def _eliminate(links: Array, ground: Array, least: Array, inverse: Array) -> None:
    """Leave in each row, right of the diagonal, the links that its node had when it was taken."""
    n = len(ground)
    for node in range(n):
        own, pivot = links[node], ground[node]
        for other in range(uint64(node + 1), uint64(n)):
            pivot += own[other]
        if pivot == 0:
            continue
        inverse[node] = 1 / max(pivot, least[node])
        for neighbor in range(node + 1, n):
            share, row = own[neighbor] * inverse[node], links[neighbor]
            if share > 0:
                ground[neighbor] += share * (ground[node] + max(least[node] - pivot, 0))
                for other in range(uint64(neighbor + 1), uint64(n)):
                    row[other] += share * own[other]


@kernel
def _substitute(links: Array, inverse: Array, x: Array) -> None:
    """Turn heat into temperatures, forward and then backward."""
    n = len(x)
    for node in range(n):
        own, passed = links[node], x[node] * inverse[node]
        for other in range(uint64(node + 1), uint64(n)):
            x[other] += own[other] * passed
    for node in range(n - 1, -1, -1):
        own, heat = links[node], x[node]
        for other in range(uint64(node + 1), uint64(n)):
            heat += own[other] * x[other]
        x[node] = heat * inverse[node]
