"""A network as lists of links and as a sparse matrix, solved by LU or by algebraic multigrid.

References
----------
Doyle and Snell (1984), Random Walks and Electric Networks: Thomson's principle for networks.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from effcond.grid.clusters import Clusters
from effcond.linalg.algebraic import amg_cycle
from effcond.linalg.cg import EPSILON, dot
from effcond.linalg.direct import factorize, with_short_indices
from effcond.linalg.lattice import Network, NetworkSolver, along
from effcond.support.types import Array


@dataclass(frozen=True, eq=False)
class Edges:
    """The links that conduct, as lists. Both plates are the node after the last."""

    tail: Array
    head: Array
    conductance: Array
    crossing: Array  # the axis along which a link leaves the hot plate or wraps around; else -1
    axis: Array

    @staticmethod
    def of(network: Network, direction: int, live: Array) -> "Edges":
        """The links at the ``live`` nodes, a flat mask, with the plates along ``direction``."""
        number = np.arange(network.nodes).reshape(network.shape)
        live = np.append(live, False)
        columns = []
        for axis in range(network.dim):
            links = network.links(axis)
            widths = [(int(i == axis),) * 2 for i in range(network.dim)]
            if network.periodic:
                ends = np.pad(number, widths, "wrap")
                links[along(axis, -1)] = 0  # they are the first layer again
            else:
                ends = np.pad(number, widths, constant_values=network.nodes)
                links[along(axis, [0, -1])] *= axis == direction
            tail, head = ends[along(axis, slice(-1))], ends[along(axis, slice(1, None))]
            crossing = np.full(links.shape, -1, np.int8)
            crossing[along(axis, 0)] = axis
            keep = (links > 0) & (live[tail] | live[head])
            columns.append(
                [part[keep] for part in (tail, head, links, crossing, np.full_like(crossing, axis))]
            )
        return Edges(*map(np.concatenate, zip(*columns, strict=True)))

    def drops(self, temperature: Array, direction: int) -> Array:
        """The fall of a flat array of temperatures over each link."""
        ends = np.append(temperature, 0.0)
        return ends[self.tail] - ends[self.head] + (self.crossing == direction)


class SpanningTree:
    """The strongest links that join each node to the plates, or to one node of its cluster.

    The heat that a solve leaves unbalanced at each node can be routed to the root along them. By
    Thomson's principle, what that dissipates is at least the error of the solve's energy.
    """

    def __init__(self, edges: Edges, nodes: int) -> None:
        self.edges, self.root = edges, nodes
        best = np.argsort(-edges.conductance, kind="stable")
        low, high = (pick(edges.tail, edges.head)[best] for pick in (np.minimum, np.maximum))
        # The plates are one node, the root. Links of the last rank tie the floating clusters to it.
        low, high = np.append(low, np.arange(nodes)), np.append(high, np.full(nodes, nodes))
        # Of parallel links only the strongest is kept. Its weight is its rank, which identifies it.
        rank = np.unique(low.astype(np.int64) * (nodes + 1) + high, return_index=True)[1]
        graph = sparse.csr_matrix((rank + 1.0, (low[rank], high[rank])), shape=(nodes + 1,) * 2)
        tree = minimum_spanning_tree(with_short_indices(graph), overwrite=True)
        self.parent = breadth_first_order(tree, nodes, directed=False)[1]  # negative at the root
        self.links = best[tree.data[tree.data <= len(best)].astype(np.int64) - 1]

    def balancing_currents(self, flow: Array) -> Array:
        """The currents to add, so that each node gives out what it takes in."""
        edges, count = self.edges, self.root + 1
        surplus = np.bincount(edges.head, flow, count) - np.bincount(edges.tail, flow, count)
        # Each node passes on the surplus of all its descendants, summed by pointer jumping.
        ancestor = self.parent.copy()
        nodes = np.arange(self.root)
        while len(nodes):
            above = ancestor[nodes]
            surplus += np.bincount(above, surplus[nodes], count)
            ancestor[nodes] = above = ancestor[above]
            nodes = nodes[above >= 0]
        tail, head = edges.tail[self.links], edges.head[self.links]
        balancing = np.zeros_like(flow)
        balancing[self.links] = np.where(self.parent[tail] == head, surplus[tail], -surplus[head])
        return balancing


def definite(matrix: Any, contrast: float) -> Any:
    """The matrix, with its diagonal raised a little if rounding could make it singular."""
    return matrix + sparse.diags(8 * EPSILON * matrix.diagonal()) if contrast > 1e13 else matrix


class Assembled(NetworkSolver):
    """A solver whose matrix serves only to precondition.

    Residuals and energies come from the drops over the links, which avoids cancellation at high
    contrast. ``direction`` places the plates; a periodic network takes every load.
    """

    def __init__(self, network: Network, direction: int, clusters: Clusters, kind: str) -> None:
        self.network, self.carrying = network, clusters.carrying
        self.labels = clusters.labels.ravel()
        useful = self.carrying.any(axis=0) if network.periodic else self.carrying[direction]
        free = np.asarray(useful)[self.labels]
        self.edges = edges = Edges.of(network, direction, free)
        if network.periodic:  # one node of each cluster fixes its level
            free[np.unique(self.labels, return_index=True)[1]] = False
        self.free = np.flatnonzero(free)
        count = len(edges.tail)
        ends = np.column_stack([edges.tail, edges.head]).ravel()
        self.incidence = sparse.csr_matrix(
            (np.tile([1.0, -1.0], count), ends, 2 * np.arange(count + 1)),
            shape=(count, network.nodes + 1),
        )[:, self.free]
        self.incidence.sum_duplicates()  # around a period of one node, a link is a loop
        matrix = self.incidence.T @ (sparse.diags(edges.conductance) @ self.incidence)
        build = factorize if kind == "lu" else amg_cycle
        self.inverse = build(definite(matrix, network.contrast))
        # At high contrast algebraic coarsening can tie two clusters together, and so hide an error.
        needs_bound = kind == "amg" and network.contrast > 300
        self.tree = SpanningTree(edges, network.nodes) if needs_bound else None
        self.earlier: dict[int, Array] = {}

    def load(self, direction: int) -> None:
        loaded = self.carrying[direction][self.labels]
        self.direction = direction
        self.x = (self.network.ramp(direction) * loaded.reshape(self.network.shape)).ravel()
        fixed = self.x.copy()
        fixed[self.free] = 0
        in_cluster = loaded[np.minimum(self.edges.tail, self.edges.head)]
        self.imposed = self.edges.drops(fixed, direction) * in_cluster
        self.search, self.search_flow = np.zeros(len(self.free)), np.zeros(len(self.imposed))
        self.advance(0.0)

    def precondition(self) -> float:
        self.residual = -(self.incidence.T @ self.flow)
        self.correction = self.inverse(self.residual)
        return dot(self.incidence @ self.correction, self.search_flow)

    def set_direction(self, beta: float) -> tuple[float, float]:
        self.search = self.correction + beta * self.search
        drops = self.incidence @ self.search
        self.search_flow = self.edges.conductance * drops
        return dot(self.search, self.residual), dot(self.search_flow, drops)

    def advance(self, alpha: float) -> float:
        self.x[self.free] += alpha * self.search
        self.drops = self.incidence @ self.x[self.free] + self.imposed
        self.flow = self.edges.conductance * self.drops
        return dot(self.flow, self.drops)

    def error_bound(self) -> float | None:
        if self.tree is None:
            return None
        balancing = self.tree.balancing_currents(self.flow)
        return dot(balancing, balancing / self.edges.conductance)

    def temperature(self) -> Array:
        return self.x.reshape(self.network.shape)

    def couplings(self, more: bool) -> dict[int, float]:
        found = {direction: dot(self.flow, drops) for direction, drops in self.earlier.items()}
        if more:
            self.earlier[self.direction] = self.drops
        return found
