"""The multigrid as an approximate inverse, against the matrix of the same network."""

import numpy as np
import pytest
from scipy import sparse

from effcond.grid.assembled import Edges
from effcond.linalg.cg import conjugate_gradients
from effcond.linalg.lattice import Network
from effcond.support.threads import ThreadPool

pytest.importorskip("numba")

from effcond.linalg.multigrid.graphs import Graph
from effcond.linalg.multigrid.solver import GraphCycle, NetworkCycle


def random_network(shape, periodic):
    rng, links = np.random.default_rng(0), []
    for axis, step in enumerate(np.eye(len(shape), dtype=int)):
        links.append(rng.uniform(0.2, 1, shape + step))
        if periodic:
            np.moveaxis(links[-1], axis, 0)[-1] = np.moveaxis(links[-1], axis, 0)[0]
    return Network.of(links, periodic)


def graph_of(network):
    edges, n = Edges.of(network, 0, np.ones(network.nodes, bool)), network.nodes
    g = edges.conductance * (edges.tail != edges.head)
    links = sparse.csr_matrix((g, (edges.tail, edges.head)), (n + 1, n + 1))
    links = (links + links.T).tocsr()
    return links[:n, :n], links[:n, n].toarray().ravel()


@pytest.mark.parametrize("kind", ["network", "graph"])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(27, 24, 25), (90, 81), (9, 1, 4)])
def test_a_cycle_nearly_inverts_the_network(shape, periodic, kind):
    network = random_network(shape, periodic)
    links, ground = graph_of(network)
    matrix = sparse.diags(links @ np.ones(network.nodes) + ground) - links
    exact = np.random.default_rng(1).normal(size=shape).cumsum(axis=0).ravel()
    with ThreadPool() as pool:
        if kind == "network":
            cycle, layout = NetworkCycle(network, 0, np.float32, pool), shape
        else:
            parts = links.indices.astype("u4"), links.data.astype("f4"), ground.astype("f4")
            graph, places = Graph(links.indptr, *parts), np.arange(network.nodes)
            cycle, layout = GraphCycle(graph, places, shape, pool), -1

        def inverse(heat):
            out = np.empty(network.nodes, np.float32)
            cycle(heat.reshape(layout), out.reshape(layout))
            return out.astype(float)

        found = conjugate_gradients(matrix.dot, matrix @ exact, inverse, 1e-10)
    miss = found.x - exact
    assert miss @ matrix @ miss < 1e-10 * (exact @ matrix @ exact)
    assert found.iterations <= 14
