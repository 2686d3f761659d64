"""A lower bound on a network's conductance that holds however early an iteration stopped."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from effcond.linalg.cg import EPSILON, dot
from effcond.network.assembled import Edges
from effcond.network.grid import Network
from effcond.support import memory
from effcond.support.types import Array


def lower_bound(network: Network, temperature: Array, direction: int) -> float:
    """Bound the conductance from below, given any temperatures (NaN where there are none).

    By Thomson's principle, a flow of heat I that is conserved at every node dissipates at least
    I² / conductance. The flow of these temperatures is made so by sending each node's surplus
    along the tree of the strongest links. The bound is tight when the temperatures are good.

    >>> network = Network.of([np.ones((3, 1)), np.ones((2, 2))], periodic=False)
    >>> round(lower_bound(network, np.array([[0.9], [0.1]]), 0), 9)
    0.333333333
    """
    n = network.nodes
    memory.reserve(400.0 * n, f"A bound on a network of shape {network.shape}", "Use a part.")
    edges = Edges.of(network, direction, ~np.isnan(temperature).ravel())
    flow = edges.conductance * edges.drops(temperature.ravel(), direction)
    surplus = np.bincount(edges.head, flow, n + 1) - np.bincount(edges.tail, flow, n + 1)
    branches, parent = _strongest_tree(edges, n)
    carried = _subtree_sums(surplus, parent)
    tail, head = edges.tail[branches], edges.head[branches]
    flow[branches] += np.where(parent[tail] == head, carried[tail], -carried[head])
    heat = float(flow[edges.crossing == direction].sum())
    dissipation = dot(flow, flow / edges.conductance)
    return network.unit * heat**2 / dissipation * (1 - 64 * EPSILON) if dissipation else 0.0


def _strongest_tree(edges: Edges, root: int) -> tuple[Array, Array]:
    """The links of a maximum spanning tree, and each node's parent (negative for none)."""
    order = np.argsort(-edges.conductance, kind="stable")
    low, high = (side(edges.tail, edges.head)[order] for side in (np.minimum, np.maximum))
    # Of parallel links the strongest stands for all. Its weight is its rank, which names it.
    rank = np.unique(low.astype(np.int64) * (root + 1) + high, return_index=True)[1]
    rank = rank[low[rank] != high[rank]]
    shape = (root + 1, root + 1)
    tree = minimum_spanning_tree(sparse.csr_matrix((rank + 1.0, (low[rank], high[rank])), shape))
    branches = order[tree.data.astype(np.int64) - 1]
    # A cluster without a plate has no surplus as a whole, so any node of it can be its top.
    cluster = connected_components(tree, directed=False)[1]
    tops = np.delete(np.unique(cluster, return_index=True)[1], cluster[root])
    tree = tree + sparse.csr_matrix((np.ones(len(tops)), (tops, np.full_like(tops, root))), shape)
    return branches, breadth_first_order(tree, root, directed=False)[1]


def _subtree_sums(values: Array, parent: Array) -> Array:
    """The sum over each node and its descendants, twice as many generations in each pass."""
    sums, ancestor = values.astype(float), parent.copy()
    nodes = np.flatnonzero(ancestor >= 0)
    while len(nodes):
        sums += np.bincount(ancestor[nodes], sums[nodes], len(sums))
        ancestor[nodes] = ancestor[ancestor[nodes]]
        nodes = nodes[ancestor[nodes] >= 0]
    return sums
