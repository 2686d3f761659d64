"""A network as a sparse matrix, solved with a factorization or with algebraic multigrid."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from effcond.linalg.amg import amg_cycle
from effcond.linalg.cg import EPSILON, dot
from effcond.linalg.direct import factorize
from effcond.network.clusters import Clusters
from effcond.network.edges import Edges
from effcond.network.grid import Network
from effcond.network.tree import Tree
from effcond.support.types import Array


def definite(matrix: Any, contrast: float) -> Any:
    """The matrix, with its diagonal raised a little if rounding could make it singular."""
    return matrix + sparse.diags(8 * EPSILON * matrix.diagonal()) if contrast > 1e13 else matrix


class Assembled:
    """A `Solver` whose matrix serves only to precondition.

    Residuals and energies come from the drops over the links, which keep their digits at any
    contrast. ``direction`` places the plates; a periodic network takes every load.
    """

    rounding = 0.0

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
        self.precondition = build(definite(matrix, network.contrast))
        # At high contrast algebraic coarsening can tie two clusters together, and so hide an error.
        doubtful = kind == "amg" and network.contrast > 300
        self.tree = Tree(edges, network.nodes) if doubtful else None
        self.earlier: dict[int, Array] = {}

    def steps(self, direction: int) -> Iterator[tuple[float, float]]:
        """Flexible conjugate gradients from a uniform gradient."""
        edges, links, incidence = self.edges, self.edges.conductance, self.incidence
        loaded = self.carrying[direction][self.labels]
        self.direction = direction
        self.x = (self.network.ramp(direction) * loaded.reshape(self.network.shape)).ravel()
        x = self.x[self.free]
        self.x[self.free] = 0
        load = edges.drops(self.x, direction) * loaded[np.minimum(edges.tail, edges.head)]
        search, search_flow, curvature = np.zeros(len(x)), np.zeros(len(links)), 0.0
        flow = links * (incidence @ x + load)
        while True:
            residual = -(incidence.T @ flow)
            correction = self.precondition(residual)
            keep = -dot(incidence @ correction, search_flow) / curvature if curvature else 0.0
            search = correction + keep * search
            search_drops = incidence @ search
            search_flow = links * search_drops
            curvature, slope = dot(search_flow, search_drops), dot(search, residual)
            step = slope / curvature if curvature else 0.0
            x += step * search
            self.x[self.free] = x
            self.drops = incidence @ x + load
            flow = links * self.drops
            yield step * slope, dot(flow, self.drops)

    def ceiling(self) -> float | None:
        """See `Solver`."""
        if self.tree is None:
            return None
        repair = self.tree.repair(self.edges.conductance * self.drops)
        return dot(repair, repair / self.edges.conductance)

    def temperature(self) -> Array:
        """See `Solver`."""
        return self.x.reshape(self.network.shape)

    def couplings(self, more: bool) -> dict[int, float]:
        """See `Solver`."""
        flow = self.edges.conductance * self.drops
        found = {direction: dot(flow, drops) for direction, drops in self.earlier.items()}
        if more:
            self.earlier[self.direction] = self.drops
        return found
