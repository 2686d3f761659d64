"""The compiled tree of strong links, against SciPy's maximum spanning tree."""

import numpy as np
import pytest

import effcond as ec
from effcond.bounds.images.currents import Faces
from effcond.grid.assembled import Edges, SpanningTree
from effcond.properties import PhaseTable

pytest.importorskip("numba")

from effcond.bounds.images.prim import balancing_currents


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(9, 8), (1, 2), (2, 1, 5), (5, 6, 4)])
def test_currents_are_balanced_along_links_as_strong_as_can_be(shape, periodic):
    rng = np.random.default_rng(0)
    k = 10 ** rng.uniform(-4, 4, shape) * (rng.random(shape) < 0.7)
    image = ec.Image.from_conductivity(k, periodic=periodic)
    faces = Faces(image, PhaseTable.of(image, None))
    links, network = faces.links(1), faces.network
    flow = rng.normal(size=links.shape) * (links > 0)
    balancing = balancing_currents(links, faces.outflow(flow))
    assert abs(faces.outflow(flow + balancing)).max() < 1e-13

    edges = Edges.of(network, 1, np.ones(network.nodes, bool))
    best = edges.conductance[SpanningTree(edges, network.nodes).links]
    assert sorted(np.frexp(links[balancing != 0])[1]) == sorted(np.frexp(best)[1])
    assert not balancing[links == 0].any()
