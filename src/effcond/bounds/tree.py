"""Exact conservation for currents that an iteration has left nearly conserved."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from effcond.network.assembled import Edges
from effcond.support.types import Array


class Tree:
    """The best links that join each voxel to the plates, or to one voxel of its cluster.

    Whatever heat a solve has left unbalanced at a voxel can be led away along them.
    """

    def __init__(self, edges: Edges, nodes: int) -> None:
        self.edges, self.nodes = edges, nodes
        best = np.argsort(-edges.conductance, kind="stable")
        low, high = (pick(edges.tail, edges.head)[best] for pick in (np.minimum, np.maximum))
        # The plates are one node, the root. Links of the last rank tie the floating clusters to it.
        low, high = np.append(low, np.arange(nodes)), np.append(high, np.full(nodes, nodes))
        rank = np.unique(low * (nodes + 1) + high, return_index=True)[1]  # of twins, the better
        graph = sparse.csr_matrix((rank + 1.0, (low[rank], high[rank])), shape=(nodes + 1,) * 2)
        tree = minimum_spanning_tree(graph, overwrite=True)
        self.parent = breadth_first_order(tree, nodes, directed=False)[1][:nodes]
        self.links = best[tree.data[tree.data <= len(best)].astype(int) - 1]

    def repair(self, flow: Array) -> Array:
        """The currents to add, so that each voxel gives out what it takes in."""
        edges, root = self.edges, self.nodes
        excess = np.bincount(edges.head, flow, root + 1) - np.bincount(edges.tail, flow, root + 1)
        # Each voxel passes on the excess of all its descendants, summed by doubling the reach.
        ancestor = np.append(self.parent, root)
        while (ancestor < root).any():
            excess += np.bincount(ancestor, excess, root + 1)
            excess[root], ancestor = 0, ancestor[ancestor]
        tail, head = edges.tail[self.links], edges.head[self.links]
        repair = np.zeros_like(flow)
        repair[self.links] = np.where(
            np.append(self.parent, -1)[tail] == head, excess[tail], -excess[head]
        )
        return repair
