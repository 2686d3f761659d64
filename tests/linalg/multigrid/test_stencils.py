"""Each kernel on the grid against the same step written with the network's matrix."""

import dataclasses

import numpy as np
import pytest
from scipy import ndimage, sparse

import effcond as ec
from effcond.grid.assembled import Edges
from effcond.grid.voxels import voxel_network
from effcond.linalg.lattice import PhaseLinks
from effcond.properties import PhaseTable
from effcond.support.threads import ThreadPool

pytest.importorskip("numba")

from effcond.linalg.multigrid import blocks, checkerboard, cycle, graphs, stencils
from effcond.linalg.multigrid.checkerboard import BLACK, RED


class Twin:
    """A checkerboard beside the links and the diagonal of the same network."""

    def __init__(self, shape, periodic, phases, coded, dtype, pool):
        self.rng = np.random.default_rng(0)
        noise = ndimage.gaussian_filter(self.rng.normal(size=shape), 0.8, mode="wrap")
        labels = np.digitize(noise, np.quantile(noise, np.arange(1, phases) / phases))
        image = ec.Image(labels, periodic=periodic, spacing=(1, 1.1, 0.8)[: len(shape)])
        props = dict(enumerate([1, 300, 0, 7, 40, 2][:phases]))
        network = voxel_network(image, PhaseTable.of(image, props))
        assert isinstance(network.fill, PhaseLinks)
        if not coded:
            network = dataclasses.replace(network, fill=network.fill.__call__)
        self.board = board = checkerboard.Checkerboard(network, pool)
        self.flat = board.gather(0, dtype)
        board.split(self.flat)
        self.shape, self.dtype, n = shape, dtype, network.nodes
        edges = Edges.of(network, 0, np.ones(n, bool))
        links = sparse.csr_matrix((edges.conductance, (edges.tail, edges.head)), (n + 1, n + 1))
        links = (links + links.T).tocsr()[:n]
        self.links, self.sums = links[:, :n], links @ np.ones(n + 1)
        self.diagonal = np.where(self.sums > 0, self.sums, 1)
        self.matrix = sparse.diags(self.sums) - self.links
        self.red = self.nodes(np.ones(board.half), RED) > 0

    def random(self, color, dtype=None, ghosts=True):
        """Values on one color: for each node of the network, and as the board stores them."""
        stored = np.zeros(self.board.half, dtype or self.dtype)
        self.board.write(self.rng.random(self.shape), color, stored)
        if ghosts:
            self.board.ghosts[color].update(stored)
        return self.nodes(stored, color), stored

    def nodes(self, stored, color):
        colors, nodes = np.zeros((2, self.board.half)), np.empty(self.shape)
        colors[color] = stored
        self.board.read(colors, nodes)
        return nodes.ravel()

    def mean(self, values):
        return self.links @ values / self.diagonal

    def close(self, found, expected):
        tolerance = 20 * np.finfo(self.dtype).eps
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


# Tables of one register, of two and of more; and links that are stored as they are.
@pytest.fixture(
    params=[
        ((12, 10, 8), True, 2, True, np.float32),
        ((17, 5, 7), False, 3, True, np.float32),
        ((20, 17), False, 6, True, np.float32),
        ((20, 14), True, 3, True, np.float64),
        ((10, 11, 13), False, 3, False, np.float32),
    ]
)
def twin(request, monkeypatch):
    monkeypatch.setattr(checkerboard, "SLAB", 200)
    with ThreadPool() as pool:
        yield Twin(*request.param, pool)


@pytest.mark.parametrize("color", [RED, BLACK])
def test_relax(twin, color):
    (other, stored), (base, stored_base) = twin.random(1 - color), twin.random(color, ghosts=False)
    out = np.zeros_like(stored)
    product = twin.board.sweep(color, stencils.relax, stored, 1.5, stored_base, -0.25, out)
    expected = 1.5 * twin.mean(other) - 0.25 * base
    twin.close(twin.nodes(out, color), expected)
    twin.close(product, expected @ (twin.diagonal * base))


def test_divide_and_inner_product(twin):
    (a, stored_a), (b, stored_b) = twin.random(BLACK), twin.random(BLACK, ghosts=False)
    product = twin.board.sweep(BLACK, stencils.inner_product, stored_a, stored_b)
    twin.close(product, a @ (twin.diagonal * b))
    twin.board.sweep(BLACK, stencils.divide, stored_a)
    twin.close(twin.nodes(stored_a, BLACK), a / twin.diagonal)


def test_energies(twin):
    (z, stored_z), (p, stored_p) = twin.random(BLACK), twin.random(BLACK)
    # The sweep leaves out the links from black nodes to the plates.
    plates = twin.matrix @ np.ones(len(z))
    expected = [
        (z + twin.mean(z)) @ twin.matrix @ (v + twin.mean(v)) - z @ (plates * v) for v in (z, p)
    ]
    twin.close(twin.board.sweep(RED, stencils.energies, stored_z, stored_p), expected)


def test_balance_and_residual(twin):
    board, (x, black) = twin.board, twin.random(BLACK, float)
    red, out = np.zeros_like(black), np.zeros(board.half, twin.dtype)
    remainder = np.zeros_like(black) if twin.dtype is np.float64 else None
    energy = board.sweep(RED, stencils.balance, black, red, remainder)
    both = x + twin.mean(x)
    twin.close(twin.nodes(red, RED), twin.mean(x))
    twin.close(energy, both @ twin.matrix @ both - x**2 @ (twin.matrix @ np.ones(len(x))))
    for values in (red,) if remainder is None else (red, remainder):
        board.ghosts[RED].update(values)
    board.sweep(BLACK, stencils.residual, red, remainder, black, out)
    twin.close(twin.nodes(out, BLACK), -(twin.matrix @ both) / twin.diagonal * ~twin.red)


def test_advance(twin):
    (z, stored_z), (p, stored_p), (x, stored_x) = map(twin.random, [BLACK] * 3, [None, None, float])
    twin.board.pool.run(
        stencils.advance, twin.board.spans[BLACK], stored_z, 0.5, stored_p, 0.3, stored_x
    )
    twin.close(twin.nodes(stored_p, BLACK), z + 0.5 * p)
    twin.close(twin.nodes(stored_x, BLACK), x + 0.3 * (z + 0.5 * p))


def aggregates(twin):
    """Each node's aggregate, by a union-find that takes the nodes in the stored order."""
    axes = twin.board.order
    place = np.indices(twin.shape).reshape(len(axes), -1)[list(axes)]
    block = np.ravel_multi_index(place // checkerboard.BLOCK, [99] * len(axes))
    rank = np.ravel_multi_index(place, [99] * len(axes))
    part, largest = np.arange(len(rank)), twin.sums.copy()
    links = twin.links.tocoo()
    for link in np.lexsort((rank[links.col], rank[links.row])):
        a, b, g = links.row[link], links.col[link], links.data[link]
        inner = block[a] == block[b] and rank[b] < rank[a] and g > 0
        if inner and g >= graphs.STRONG * min(largest[a], largest[b]):
            joined = (part == part[a]) | (part == part[b])
            part[joined], largest[joined] = part[b], largest[joined].max()
    first = np.array([rank[part == own].min() for own in part])
    live = twin.sums > 0
    number = np.full(len(rank), -1)
    number[live] = np.unique((block * 99**3 + first)[live], return_inverse=True)[1]
    return number


def test_blocks_and_their_transfers(twin):
    board, number = twin.board, aggregates(twin)
    parent, graph, *_ = blocks.coarsen_blocks(board, twin.flat)
    np.testing.assert_array_equal(twin.nodes(parent, RED).clip(-1)[twin.red], number[twin.red])
    members = sparse.csr_matrix(number[:, None] == np.arange(number.max() + 1), dtype=float)
    count = members.shape[1]
    links = sparse.csr_matrix((graph.link, graph.neighbor.astype(int), graph.start), (count, count))
    coarse = sparse.diags(links @ np.ones(count) + graph.ground) - links
    twin.close(coarse.toarray(), (members.T @ twin.matrix @ members).toarray())

    (black, stored_black), (red, stored_red) = twin.random(BLACK), twin.random(RED)
    rhs, slabs = np.zeros(count, twin.dtype), [board.span(slab, RED) for slab in board.slabs]
    board.pool.run(
        stencils.restrict, slabs, board.stencils[RED], stored_black, stored_red, parent, rhs
    )
    twin.close(rhs, members.T @ (-(twin.matrix @ (black + red)) * twin.red))
    board.pool.run(cycle.prolong, slabs, stored_red, 2.0, parent, rhs)
    live = twin.red & (number >= 0)
    twin.close(twin.nodes(stored_red, RED)[live], (red + 2 * (members @ rhs))[live])


@pytest.mark.parametrize("forward", [True, False])
def test_a_sweep_over_a_graph_is_gauss_seidel(forward):
    rng, n = np.random.default_rng(0), cycle.RUN + 77
    ends = np.array([rng.choice(n, 2, replace=False) for _ in range(3 * n)], np.int32)
    values = rng.random(len(ends))
    graph = graphs.Graph.of_edges([(ends[:99], values[:99]), (ends[99:], values[99:])], np.ones(n))
    links = sparse.coo_matrix((values, ends.T), (n, n)).toarray()
    links += links.T
    inverse, rhs, x = 1 / (1 + links.sum(axis=1)), rng.random(n), rng.random(n)
    expected = x.copy()
    order = sorted(range(n), key=lambda i: (i // cycle.RUN, i % 2))
    for i in order if forward else reversed(order):
        expected[i] = (rhs[i] + links[i] @ expected) * inverse[i]
    cycle._sweep(0, n, *graph[:3], inverse, rhs, x, forward)
    np.testing.assert_allclose(x, expected)
    out = np.empty(n)
    sums = cycle._outflow(0, n, *graph, x, out, rhs, inverse)
    np.testing.assert_allclose(out, x / inverse - links @ x, atol=1e-13)
    np.testing.assert_allclose(sums, [x @ out, x @ rhs, x @ inverse])


@pytest.mark.parametrize("weak", [1.0, 1e-12])
def test_the_coarsest_graph_is_solved_exactly(weak):
    # A ring with a chord, behind a weak link to the plate; a floating pair; a node on its own.
    ends = np.array([(0, 1), (1, 2), (2, 3), (3, 0), (1, 3), (4, 5)], np.int32)
    values, ground = np.array([3.0, 1, 4, 1, 5, 9]), np.array([weak, 0, 0, 0, 0, 0, 0])
    solver = cycle.Coarsest(graphs.Graph.of_edges([(ends, values)], ground))
    solver.rhs[:7] = [0, 1, 2, 4, 3, -3, 0]
    links = sparse.coo_matrix((values, ends.T), (7, 7)).toarray()
    matrix = np.diag((links + links.T).sum(axis=1)) - links - links.T
    ring = np.linalg.solve(matrix[1:4, 1:4], solver.rhs[1:4])
    expected = [*(7 / weak + np.append(0, ring)), 1 / 3, 0, 0]
    np.testing.assert_allclose(solver.solve()[:7], expected, rtol=1e-14)
