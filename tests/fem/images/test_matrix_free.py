"""Elements without a matrix: each kernel against a slow twin, and the whole against the matrix."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import effcond as ec
from effcond.fem import homogenization
from effcond.fem import images as fem_images
from effcond.grid.assembled import Edges
from effcond.linalg.graphs import components
from effcond.properties import PhaseTable
from effcond.support import memory, threads

pytest.importorskip("numba")

from effcond.fem.images import kernels, medium, nodes
from effcond.fem.images import matrix_free as compiled
from effcond.linalg import compiler

RNG = np.random.default_rng
CORNERS = np.array(list(np.ndindex(2, 2, 2)))
FULL = np.array([[5.0, 1, -2], [1, 3, 0.5], [-2, 0.5, 4]])
KINDS = ["axes", "rotations", "map", "split"]
both_conditions = pytest.mark.parametrize("periodic", [False, True])


def sample(shape, periodic, kind):
    """A random image with unequal spacing, and its properties."""
    rng, dim = RNG(0), len(shape)
    options = {"spacing": [0.5, 0.8, 1.1][:dim], "periodic": periodic}
    if kind == "map":
        k = rng.lognormal(size=shape) * (rng.random(shape) < 0.8)
        return ec.Image.from_conductivity(k, **options), None
    labels, axes = rng.integers(4, size=shape), rng.normal(size=(*shape, dim))
    if kind == "rotations":
        turns = np.linalg.qr(rng.normal(size=(*shape, dim, dim)))[0]
        image = ec.Image(labels, orientation=turns, **options)
        return image, {0: 0.1, 1: FULL[:dim, :dim], 2: 7.0, 3: (1, 2, 3)[:dim]}
    phases = {0: 0 if kind == "split" else 0.1, 1: ec.Uniaxial(9, 2), 2: 7.0, 3: 0.5}
    resistances = {(1, 2): 0.3, (2, 3): np.inf} if kind == "split" else 0
    return ec.Image(labels, orientation=axes, **options), ec.Properties(phases, resistances)


@pytest.fixture
def solve(monkeypatch):
    """Solve on one path or the other, whatever the size."""

    def call(image, props, *, matrix_free=True, **options):
        monkeypatch.setattr(fem_images, "prefers_matrix_free", lambda *_: matrix_free)
        monkeypatch.setattr(homogenization, "choose_solver", lambda *_: "lu")
        result = ec.effective_conductivity(image, props, "fem", **options)
        assert result.info["solver"] == ("multigrid" if matrix_free else "lu")
        return result

    return call


class Twin:
    """The elements of a 3-D image, by plain loops and textbook quadrature."""

    def __init__(self, periodic, kind):
        self.image, props = image, _ = sample((4, 3, 2), periodic, kind)
        table = PhaseTable.of(image, props)
        self.medium = medium.medium_of(image, table)
        unit = medium.largest_conductivity(image, table)
        stretch = min(image.voxel) / np.array(image.voxel)
        self.tensors = table.voxel_tensors(image) * np.outer(stretch, stretch) / unit
        solid = self.tensors.any(axis=(-1, -2))
        self.solids = [tuple(voxel) for voxel in np.argwhere(solid)]
        with threads.ThreadPool() as pool:
            self.split = split = nodes.split_nodes(self.medium, solid.ravel(), pool)
        self.nodes = split if kind in ("split", "map") else None
        self.count = int(split.first[-1])
        places = np.moveaxis(np.indices(image.shape), 0, -1)[..., None, :] + CORNERS
        self.wrapped = places == self.medium.vertices
        vertex = np.ravel_multi_index(np.moveaxis(places, -1, 0), self.medium.vertices, "wrap")
        self.node = split.first[vertex] + (split.offsets[vertex] >> 3 * np.arange(8) & 7)
        self.facets = []  # the corners on either side, and the conductance
        for voxel, axis in itertools.product(self.solids, range(3)):
            beyond = np.add(voxel, np.eye(3, dtype=int)[axis])
            other = tuple(beyond % image.shape)
            if solid[other] and (periodic or beyond[axis] < image.shape[axis]):
                resistance = table.resistance[image.index[voxel], image.index[other]]
                g = stretch[axis] * min(image.voxel) / (unit * resistance) if resistance else np.inf
                high = CORNERS[:, axis] == 1
                self.facets.append(((*voxel, high), (*other, ~high), g))

    def temperatures(self, x, load, voxel):
        return x[self.node[voxel]] - self.wrapped[voxel] @ load

    def diagonals(self):
        return np.diagonal(self.tensors, axis1=-2, axis2=-1).reshape(-1, 3).T.copy()


def gradients(point):
    """Of the eight shape functions, (3, 8)."""
    factors, signs = np.where(CORNERS, point, 1 - point), 2 * CORNERS - 1
    return np.array([signs[:, a] * np.delete(factors, a, 1).prod(axis=1) for a in range(3)])


@pytest.fixture(params=list(itertools.product([False, True], KINDS)), ids=str)
def twin(request):
    return Twin(*request.param)


def test_slots_share_a_node_where_perfect_contacts_join_them(twin):
    slot = np.arange(twin.node.size).reshape(twin.node.shape)
    pairs = [(slot[one], slot[other]) for one, other, g in twin.facets if g == np.inf]
    solid = tuple(np.transpose(twin.solids))
    expected, found = components(slot.size, pairs)[slot[solid]].ravel(), twin.node[solid].ravel()
    assert ((expected[:, None] == expected) == (found[:, None] == found)).all()
    assert set(found) == set(range(twin.count))


def test_energy_and_inflow_are_those_of_gauss_quadrature(twin):
    x, load = RNG(1).random(twin.count), (1.0, 0.5, -2.0)
    energy, inflow = 0.0, np.zeros(twin.count)
    points = 0.5 + (CORNERS - 0.5) / np.sqrt(3)
    for voxel in twin.solids:
        t = twin.temperatures(x, load, voxel)
        heat = sum(gradients(p).T @ twin.tensors[voxel] @ gradients(p) for p in points) @ t / 8
        energy += t @ heat
        np.subtract.at(inflow, twin.node[voxel], heat)
    mass = np.kron(*[np.array([[2, 1], [1, 2]]) / 6] * 2)
    for one, other, g in twin.facets:
        if g < np.inf:
            jump = x[twin.node[one]] - x[twin.node[other]]
            energy += g * jump @ mass @ jump
            np.subtract.at(inflow, twin.node[one], g * mass @ jump)
            np.add.at(inflow, twin.node[other], g * mass @ jump)
    found, work = np.zeros(twin.count), np.empty(kernels.WORK)
    for out in (None, found):
        total = kernels.conduct(0, 4, twin.medium, twin.nodes, x, load, out, work)
        assert total == pytest.approx(energy)
    assert found == pytest.approx(inflow)


def test_means_and_diagonals(twin):
    x, load = RNG(1).random(twin.count), (1.0, 0.5, -2.0)
    temperature, flux, diagonals = np.zeros((4, 3, 2)), np.zeros((4, 3, 2, 3)), np.zeros((3, 24))
    kernels.means(0, 4, twin.medium, twin.nodes, x, load, temperature.ravel(), flux.reshape(-1, 3))
    for voxel in twin.solids:
        t = twin.temperatures(x, load, voxel)
        assert temperature[voxel] == pytest.approx(t.mean())
        assert flux[voxel] == pytest.approx(-twin.tensors[voxel] @ gradients(np.full(3, 0.5)) @ t)
    kernels.diagonals(0, 4, twin.medium, diagonals)
    assert diagonals == pytest.approx(twin.diagonals())


def test_the_preconditioner_is_the_network_of_nodal_quadrature(twin):
    links, plates = np.zeros((twin.count,) * 2), -1 if twin.image.periodic else 0
    for voxel, axis in itertools.product(twin.solids, range(3)):
        ends = tuple(twin.node[voxel][CORNERS[:, axis] == side] for side in (0, 1))
        np.add.at(links, ends, twin.tensors[voxel][axis, axis] / 4)
    for one, other, g in twin.facets:
        np.add.at(links, (twin.node[one], twin.node[other]), g / 4)
    np.fill_diagonal(links, 0)
    layer = np.unravel_index(twin.split.places(), twin.medium.vertices)[0]
    free = twin.image.periodic | (layer % 4 > 0)
    links = (links + links.T) * free[:, None]
    ground, links = links @ ~free, links * free

    with threads.ThreadPool() as pool:
        graph = nodes.node_graph(twin.medium, twin.split, twin.diagonals(), plates, pool)
    found = sparse.csr_matrix((graph.link, graph.neighbor.astype(int), graph.start), links.shape)
    assert found.toarray() == pytest.approx(links)
    assert graph.ground == pytest.approx(ground)
    if twin.nodes is None:
        network = compiled.vertex_network(list(twin.diagonals().reshape(3, 4, 3, 2)), plates, 1.0)
        edges, n = Edges.of(network, 0, np.ones(network.nodes, bool)), network.nodes
        found = sparse.csr_matrix((edges.conductance, (edges.tail, edges.head)), (n + 1, n + 1))
        expected = np.column_stack([links[free][:, free], ground[free]])
        assert (found + found.T).toarray()[:n] == pytest.approx(expected)


def test_the_kernels_on_vectors():
    a, b = RNG(1).random(9), RNG(2).random(9, np.float32)
    assert compiled._dot(2, 7, b, a) == pytest.approx(a[2:7] @ b[2:7], rel=1e-14)
    source, target = a.copy(), b.copy()
    compiled._move(2, 9, source, target)
    assert source.tolist() == [*a[:2], *[0] * 7]
    assert target.tolist() == [*b[:2], *a[2:].astype(np.float32)]


@both_conditions
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(9, 8), (5, 1), (2, 300), (6, 5, 4), (1, 2, 3), (1, 1, 1)])
def test_tensor_and_fields_are_those_of_the_matrix(shape, kind, periodic, solve):
    image, props = sample(shape, periodic, kind)
    found = solve(image, props, fields=True, tol=1e-10)
    expected = solve(image, props, fields=True, matrix_free=False)
    assert found.tensor == pytest.approx(expected.tensor, abs=1e-9, nan_ok=True)
    assert ((found.tensor.diagonal() == 0) == (expected.tensor.diagonal() == 0)).all()
    assert found.flux == pytest.approx(expected.flux, abs=1e-4)
    assert (np.isnan(found.temperature) == np.isnan(expected.temperature)).all()
    if not periodic or kind == "axes":  # a period leaves each cluster's level free
        miss = np.nan_to_num(found.temperature - expected.temperature)
        assert miss == pytest.approx(miss.mean() * periodic, abs=1e-4)


@both_conditions
@pytest.mark.parametrize(
    ("other", "resistance"), [(0, 0), (1e-7, 0), (1e4, 0), (1, 2e-7), (1, 1e3), (0.01, np.inf)]
)
def test_the_error_holds_and_the_iteration_is_short(other, resistance, periodic, solve):
    labels = RNG(1).random((11, 13, 14)) < 0.5
    axes = RNG(2).normal(size=(*labels.shape, 3))
    image = ec.Image(labels, spacing=1, periodic=periodic, orientation=axes)
    props = ec.Properties({0: other, 1: ec.Uniaxial(10, 1)}, resistance)
    found = solve(image, props, direction=1)
    exact = solve(image, props, direction=1, matrix_free=False)
    assert 0 < found.value - exact.value <= found.error
    assert found.info["iterations"] < 30


@both_conditions
def test_a_phase_may_be_as_poor_as_one_likes(periodic, solve):
    image = ec.Image(RNG(1).random((30, 30)) < 0.85, periodic=periodic)
    poor, poorer = (solve(image, {0: k, 1: 1}, direction=0) for k in (1e-12, 1e-200))
    assert abs(poor.value - poorer.value) <= max(poor.error, poorer.error)
    assert poorer.info["iterations"] < 15


@both_conditions
def test_voxels_that_meet_along_an_edge_pass_no_heat(periodic, solve):
    labels = np.repeat((np.indices((4, 4)).sum(axis=0) % 2)[..., None], 3, axis=2)
    result = solve(ec.Image(labels, periodic=periodic), {0: 0, 1: 2})
    assert result.tensor.diagonal().tolist() == [0, 0, pytest.approx(1)]
    assert result.tensor_error.diagonal()[:2].tolist() == [0, 0]


@pytest.mark.parametrize("kind", ["axes", "split"])
def test_threads_change_no_digit(kind, solve, monkeypatch):
    monkeypatch.setattr(medium, "SLAB", 100)
    monkeypatch.setattr(compiled, "SPAN", 500)
    image, props = sample((15, 14, 13), True, kind)
    tensors = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "count", lambda count=count: count)
        tensors.append(solve(image, props).tensor)
    assert (tensors[0] == tensors[1]).all()
    assert tensors[0] == pytest.approx(solve(image, props, matrix_free=False).tensor, abs=1e-4)


def test_a_failed_iteration_gives_way_to_the_matrix_or_warns(monkeypatch):
    image, props = sample((6, 5, 4), False, "axes")
    expected = ec.effective_conductivity(image, props, "fem")
    monkeypatch.setattr(fem_images, "prefers_matrix_free", lambda *_: True)
    monkeypatch.setattr(compiled, "LIMIT", 3)
    assert ec.effective_conductivity(image, props, "fem").value == expected.value
    monkeypatch.setattr(fem_images.assembled, "bytes_needed", lambda *_: np.inf)
    with pytest.warns(ec.ConvergenceWarning):
        found = ec.effective_conductivity(image, props, "fem")
    assert 0 < found.value - expected.value <= found.error


@pytest.mark.parametrize(
    ("state", "shape", "k", "periodic", "expected"),
    [
        ("absent", (50, 50, 50), FULL, False, False),
        ("absent", (100, 100, 100), FULL, False, True),
        ("cached", (20, 20, 20), FULL, False, False),
        ("cached", (50, 50, 50), FULL, False, True),
        ("loaded", (20, 20, 20), FULL, True, True),
        ("loaded", (10, 10, 10), FULL, False, False),
        ("loaded", (100, 100, 100), (1, 1, 0), False, False),
        ("loaded", (300, 300), 1, False, True),
        ("loaded", (300, 300), 1, True, False),
    ],
)
def test_which_images_go_without_a_matrix(state, shape, k, periodic, expected, monkeypatch):
    monkeypatch.setattr("effcond.grid.solver_choice._spent", 0.0)
    monkeypatch.setattr(compiler, "loaded", lambda *_: state == "loaded")
    monkeypatch.setattr(compiler, "cached", lambda *_: state != "absent")
    image = ec.Image(np.zeros(shape, np.uint8), periodic=periodic)
    assert fem_images.prefers_matrix_free(image, PhaseTable.of(image, {0: k}), 1) == expected


@pytest.mark.parametrize("kind", ["axes", "split"])
def test_once_loaded_they_take_small_images_unless_numba_is_missing(kind, solve, monkeypatch):
    image, props = sample((14, 14, 14), False, kind)
    expected = solve(image, props, direction=0)
    monkeypatch.undo()
    monkeypatch.setattr("effcond.grid.solver_choice._spent", 0.0)
    assert ec.effective_conductivity(image, props, direction=0).value == expected.value
    monkeypatch.setattr("effcond.grid.solver_choice._kernels_load", lambda: False)
    found = ec.effective_conductivity(image, props, direction=0)
    assert found.info["solver"] != "multigrid"
    assert abs(found.value - expected.value) <= expected.error


def test_memory_is_reserved_before_it_is_taken(monkeypatch):
    def started(*_):
        raise InterruptedError

    image = ec.Image(np.broadcast_to(np.uint8(0), (400, 400, 400)))
    monkeypatch.setattr(compiled, "MatrixFreeElements", started)
    for capacity, outcome in [(7e9, InterruptedError), (2e9, ec.InputError)]:
        monkeypatch.setattr(memory, "capacity", lambda capacity=capacity: capacity)
        with pytest.raises(outcome):
            ec.effective_conductivity(image, {0: FULL})
