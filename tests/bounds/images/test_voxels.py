import dataclasses
from functools import partial

import numpy as np
import pytest

import effcond as ec
from effcond.bounds.images import currents
from effcond.fem import images as fem_images
from effcond.grid.assembled import Edges, SpanningTree
from effcond.linalg.lattice import Network

RNG = np.random.default_rng
both_conditions = pytest.mark.parametrize("periodic", [False, True])


@pytest.fixture(autouse=True, params=["assembled", "compiled"])
def path(request, monkeypatch):
    """These images are too small to take the compiled path by themselves."""
    monkeypatch.setattr(fem_images, "prefers_matrix_free", lambda *_: request.param == "compiled")
    if request.param == "compiled":
        pytest.importorskip("numba")
        monkeypatch.setattr(currents, "conduct", partial(currents.conduct, solver="multigrid"))


def bounds(image, props=None, **options):
    return ec.effective_conductivity(image, props, "bounds", **options)


@both_conditions
@pytest.mark.parametrize("ratio", [0.01, 3, 100])
@pytest.mark.parametrize("shape", ["checkerboard", "square"])
def test_exact_values_lie_within_brackets_that_shrink(shape, ratio, periodic):
    if shape == "checkerboard":
        labels, exact = np.add.outer([0, 1, 1, 0], [0, 1, 1, 0]) % 2, ratio**0.5
    else:
        labels, exact = np.outer([0, 1, 1, 0], [0, 1, 1, 0]), ((1 + 3 * ratio) / (3 + ratio)) ** 0.5
    image = ec.Image(labels, periodic=periodic)
    results = [bounds(image, {0: 1, 1: ratio}, refine=refine) for refine in (1, 2, 8)]
    ends = [r.lower for r in results] + [exact] + [r.upper for r in reversed(results)]
    assert (np.diff(ends) > 0).all()
    last = results[-1]
    assert (last.value, last.error) == pytest.approx(
        ((last.upper + last.lower) / 2, (last.upper - last.lower) / 2)
    )
    assert last.info["bounds"][1] == pytest.approx((last.lower, last.upper))


@both_conditions
def test_the_ends_are_the_network_and_the_elements(periodic):
    image = ec.Image(RNG(0).integers(4, size=(6, 5, 7)), spacing=(1, 2, 0.5), periodic=periodic)
    props = ec.Properties({0: 0, 1: (1, 2, 3), 2: 30, 3: 1}, {(1, 2): 0.2, (2, 3): np.inf})
    found = np.array(list(bounds(image, props).info["bounds"].values()))
    for end, method in zip(found.T, ("network", "fem"), strict=True):
        assert end == pytest.approx(
            ec.effective_conductivity(image, props, method).tensor.diagonal()
        )


@both_conditions
@pytest.mark.parametrize("k", [1e-8, 10])
def test_layers_are_bounded_to_rounding(k, periodic):
    image = ec.Image([[0], [1], [1], [1]], spacing=0.25, periodic=periodic)
    result = bounds(image, ec.Properties({0: 1, 1: k}, 0.5))
    exact = [1 / (0.25 + 0.75 / k + 0.5 * (1 + periodic)), 0.25 + 0.75 * k]
    for (lower, upper), value in zip(result.info["bounds"].values(), exact, strict=True):
        assert value * (1 - 1e-9) < lower <= value <= upper < value * (1 + 1e-9)


@both_conditions
def test_nothing_percolates(periodic):
    result = bounds(ec.Image([[0, 1], [1, 0]], periodic=periodic), {0: 0, 1: 1})
    assert result.info["bounds"] == {0: (0, 0), 1: (0, 0)}


def test_a_uniform_full_tensor_is_bounded_tightly():
    k = ec.rotate(ec.rotate((10, 2, 1), degrees=30), degrees=50, axis="x")
    result = bounds(ec.Image(np.zeros((3, 2, 1), int), periodic=True), {0: k}, tol=1e-10)
    assert (abs(result.tensor - k) <= result.tensor_error).all()
    assert result.tensor_error.max() < 1e-9


@both_conditions
@pytest.mark.parametrize("other", [0, 0.1])
def test_oriented_voxels_are_bracketed_ever_closer(other, periodic):
    labels = RNG(1).random((4, 5)) < 0.8
    image = ec.Image(labels, periodic=periodic, orientation=RNG(2).normal(size=(4, 5, 2)))
    props = {0: other, 1: ec.Uniaxial(5, 1)}
    coarse, fine = (bounds(image, props, refine=refine) for refine in (2, 16))
    assert not (abs(fine.tensor - coarse.tensor) > coarse.tensor_error).any()
    assert coarse.lower < fine.lower < fine.upper < coarse.upper
    assert fine.error < coarse.error / 4


@pytest.mark.parametrize("seed", [9, 11, 22, 28, 81, 102, 112])
def test_brackets_of_tiny_odd_images_converge_and_overlap(seed):
    rng = RNG(seed)
    dim = rng.choice([2, 3])
    shape = tuple(rng.integers(1, 7 if dim == 2 else 4, dim))
    labels = rng.integers(3, size=shape)

    def conductivity():
        kinds = [0, 10 ** rng.uniform(-3, 3), ec.Uniaxial(10 ** rng.uniform(-1, 1), 1)]
        return kinds[rng.choice(3, p=[0.2, 0.4, 0.4])]

    phases = {phase: conductivity() for phase in range(3)}
    props = ec.Properties(phases, rng.choice([0, 10 ** rng.uniform(-3, 2), np.inf]))
    spacing, periodic = rng.uniform(0.5, 2, dim), bool(rng.integers(2))
    axes = rng.normal(size=(*shape, dim))
    image = ec.Image(labels, spacing=spacing, periodic=periodic, orientation=axes)
    one, other = bounds(image, props, tol=1e-8), bounds(image, props, refine=3)
    assert not (abs(one.tensor - other.tensor) > one.tensor_error + other.tensor_error).any()


def test_a_map_of_conductivities_overlaps_its_keller_dual():
    k = np.exp(RNG(3).normal(size=(5, 5)))
    one, dual = (bounds(ec.Image.from_conductivity(a), refine=8) for a in (k, 1 / k.T))
    assert 0.95 < one.lower * dual.lower < 1 < one.upper * dual.upper < 1.05


@both_conditions
def test_the_lower_bound_survives_a_solve_that_went_wrong(periodic, monkeypatch):
    image, props = ec.Image(RNG(4).integers(3, size=(9, 8)), periodic=periodic), {0: 1, 1: 9, 2: 50}
    sound, conduct = bounds(image, props), currents.conduct

    def spoiled(*arguments, **options):
        found = conduct(*arguments, **options)
        noisy = {j: t + 0.002 * RNG(5).normal(size=t.shape) for j, t in found.fields.items()}
        return dataclasses.replace(found, fields=noisy)

    monkeypatch.setattr(currents, "conduct", spoiled)
    with pytest.warns(ec.ConvergenceWarning, match="The bounds hold"):
        assert 0 < bounds(image, props).lower < sound.lower


@both_conditions
@pytest.mark.parametrize("shape", [(7, 6), (1, 2), (2, 1, 5), (5, 6, 4)])
def test_balanced_currents_are_conserved(shape, periodic):
    rng, dim = RNG(6), len(shape)
    links = [rng.integers(3, size=shape + step).astype(float) for step in np.eye(dim, dtype=int)]
    network = Network.of(links, periodic)
    edges = Edges.of(network, 0, np.ones(network.nodes, dtype=bool))
    flow = rng.normal(size=len(edges.tail))
    flow += SpanningTree(edges, network.nodes).balancing_currents(flow)
    balance = np.zeros(network.nodes + 1)
    for tail, head, current in zip(edges.tail, edges.head, flow, strict=True):
        balance[tail] -= current
        balance[head] += current
    assert abs(balance).max() < 1e-13


@pytest.mark.parametrize(
    ("props", "refine", "message"),
    [
        ({0: 1}, 0, "refine"),
        ({0: 1}, 1.5, "refine"),
        ({0: 1}, 10**6, "lower refine"),
        ({0: [[1, 1], [1, 1]]}, 1, "conduct in all directions"),
    ],
)
def test_bad_input(props, refine, message):
    with pytest.raises(ec.InputError, match=message):
        bounds(np.zeros((2, 2), int), props, refine=refine)
