"""The stable scheme against converged values, invariants and its own error."""

import math
import pickle

import numpy as np
import pytest

import effcond as ec
from effcond import collocation
from effcond.properties import PhaseTable


def two(ratio, resistance=0.0):
    return ec.Properties({"matrix": 1, "inclusion": ratio}, resistance)


def solve(cell, props, tol=1e-11, **options):
    return ec.effective_conductivity(cell, props, "collocation", tol=tol, **options)


def square(diameter):
    return ec.square_array(math.pi * diameter**2 / 4, pitch=1)


def tiled(cell, across):
    """The same material in a wider cell, which the many-fiber solver takes."""
    width, height = cell.size
    copies = [c.moved((i * width, 0)) for i in range(across) for c in cell.inclusions]
    return ec.Cell((across * width, height), copies)


def random_cell(rng, count, gap):
    """Circles of three phases, each grown until it is `gap` diameters from its nearest."""
    size = np.array([1.0, 10 ** rng.uniform(-0.5, 0.5)])
    centers, radii = [], []
    while len(centers) < count:
        center, room = rng.random(2) * size, size.min() / 2
        for other, radius in zip(centers, radii, strict=True):
            offset = (center - other + size / 2) % size - size / 2
            room = min(room, np.hypot(*offset) - radius)
        if room > 0.03:
            centers.append(center)
            radii.append(min(room / (1 + 2 * gap), rng.uniform(0.1, 0.5) * size.min()))
    return ec.Cell(size, map(ec.Circle, centers, radii, ["a", "b", "c"] * count))


COATED = ec.Cell(
    (1, 1),
    [
        ec.Circle((0.5, 0.5), math.sqrt(0.6 / math.pi), "coat"),
        ec.Circle((0.5, 0.5), 0.9 * math.sqrt(0.6 / math.pi)),
    ],
)
CONVERGED = [
    (square(0.5), two(10, 0.5 / 10), 1.236464131329),
    (square(0.9), two(10, 0.5 / 0.1), 0.286239594575),
    (square(0.5), two(0.5, 0.5 / 5), 0.850382272819),
    (square(0.9), two(0.5, 0.5 / 0.05), 0.238672133122),
    (square(0.5), two(10, 0.5 * 0.5 / 10), 1.301275370678),
    (square(0.9), two(1, 0.5 * 10 * 0.9), 0.287989602269),
    (square(0.9), two(10, 0.5 * 50 * 0.9 / 10), 0.387762226938),
    (square(0.99), two(10, 0.5 * 100 * 0.99 / 10), 0.169704950021),
    (ec.square_array(0.75), two(2), 1.676699874832),
    (ec.square_array(0.75), two(10), 4.944265912616),
    (ec.square_array(0.75), two(50), 9.535506104395),
    (ec.square_array(0.78), two(2), 1.715422216539),
    (ec.square_array(0.78), two(10), 5.803734403646),
    (ec.square_array(0.78), two(50), 16.310275780041),
    (ec.square_array(0.785), two(2), 1.722032795108),
    (ec.square_array(0.785), two(10), 6.004253648878),
    (ec.square_array(0.5), two(10), 2.415467380187),
    (ec.hexagonal_array(0.6), two(10), 2.937551072002),
    (ec.hexagonal_array(0.6), two(0), 0.248342952764),
    (ec.hexagonal_array(0.8), two(50), 8.260012677454),
    (ec.rectangular_array(0.4, 1.5), two(20), (1.873094125223, 2.753223120753)),
    (ec.rectangular_array(0.4, 1 / 1.5), two(20), (2.753223120753, 1.873094125223)),
    (COATED, {"matrix": 1, "coat": 0.1, "inclusion": 100}, 0.965840673492),
]


@pytest.mark.parametrize("across", [1, 2])
@pytest.mark.parametrize(("cell", "props", "expected"), CONVERGED)
def test_twelve_digit_values(cell, props, expected, across):
    result = solve(tiled(cell, across), props)
    assert result.tensor == pytest.approx(np.eye(2) * expected, abs=1e-10, rel=0)


@pytest.mark.parametrize(
    ("cell", "ratio", "expected", "within"),
    [
        (ec.square_array(0.785), 50, 20.484906769, 1e-9),
        (ec.square_array(0.785), 1e4, 133.073865, 7e-6),
        (ec.hexagonal_array(0.9), 50, 23.3966406, 1e-7),
    ],
)
def test_almost_touching(cell, ratio, expected, within):
    assert solve(cell, two(ratio)).value == pytest.approx(expected, abs=within)


@pytest.mark.parametrize("seed", range(8))
def test_keller_duality_and_shifts(seed):
    rng = np.random.default_rng(seed)
    cell = random_cell(rng, 2 + seed, gap=0.05)
    k = {phase: 10 ** rng.uniform(-4, 4) for phase in cell.phases}
    tensor = solve(cell, k, 1e-9).tensor
    dual = solve(cell, {phase: 1 / value for phase, value in k.items()}, 1e-9).tensor
    assert dual == pytest.approx(tensor / np.linalg.det(tensor), abs=1e-9 * dual.max(), rel=0)
    shift = rng.uniform(-3, 3, 2)
    moved = ec.Cell(cell.size, [circle.moved(shift) for circle in cell.inclusions])
    assert solve(moved, k, 1e-9).tensor == pytest.approx(tensor, abs=1e-12 * tensor.max(), rel=0)


@pytest.mark.parametrize("seed", range(25))
def test_true_error_is_within_error(seed):
    rng = np.random.default_rng(100 + seed)
    cell = random_cell(rng, rng.integers(1, 6), gap=10 ** rng.uniform(-1.7, -0.5))
    k = {phase: 10 ** rng.uniform(-3, 3) for phase in "abc"}
    props = ec.Properties({"matrix": 1, **k}, rng.choice([0, 10 ** rng.uniform(-4, 1)]))
    rough, exact = solve(cell, props, 10 ** rng.uniform(-8, -2)), solve(cell, props, 1e-12)
    assert (abs(rough.tensor - exact.tensor) <= rough.tensor_error + exact.tensor_error).all()


@pytest.mark.parametrize("count", [1, 12, 30])
def test_small_neighbors_of_a_large_fiber_are_not_missed(count):
    # A ring of them excites only every count-th harmonic, and weakly.
    spots = 0.5 + 0.5j + 0.312 * np.exp(2j * np.pi * np.arange(count) / count)
    ring = [ec.Circle((z.real, z.imag), 0.008) for z in spots]
    cell = ec.Cell((1, 1), [ec.Circle((0.5, 0.5), 0.3), *ring])
    exact = solve(cell, two(1e3), 1e-9).value
    for tol in 1e-2, 1e-3, 1e-5:
        rough = solve(cell, two(1e3), tol)
        assert abs(rough.value - exact) <= rough.error


@pytest.mark.parametrize("across", [1, 2])
def test_too_tight_warns_and_does_not_suit(across):
    cell, props = tiled(square(1 - 1e-8), across), two(1e6)
    with pytest.warns(ec.ConvergenceWarning, match="too close"):
        result = solve(cell, props, 1e-6)
    assert not result.converged
    assert abs(result.value - math.pi / math.sqrt(2e-8)) < result.error  # Keller's asymptote
    assert not collocation.suits(cell, PhaseTable.of(cell, props), 1e-6)


def test_tolerance_below_rounding_warns():
    with pytest.warns(ec.ConvergenceWarning, match="Rounding"):
        result = solve(ec.hexagonal_array(0.6), two(10), 1e-18)
    assert result.value == pytest.approx(2.937551072002, abs=1e-12)


@pytest.mark.parametrize("across", [1, 2])
@pytest.mark.parametrize("aspect", [1e-4, 0.02, 50, 1e4])
def test_long_cells_are_rows_in_series(aspect, across):
    # Rows more than a few pitches apart no longer interact, so each adds a fixed amount.
    def excess(length):
        size, axis = ((length, 1), 0) if aspect > 1 else ((1, length), 1)
        cell = tiled(ec.Cell(size, [ec.Circle((0.2, 0.3), 0.45)]), across)
        k = solve(cell, two(30)).tensor.diagonal()
        return length * (1 / k[axis] - 1), length * (k[1 - axis] - 1)

    assert excess(max(aspect, 1 / aspect)) == pytest.approx(excess(8), rel=1e-9)


@pytest.mark.parametrize(("length", "k"), [(1e-9, 1e6), (1e3, 1e-12)])
def test_scale_does_not_matter(length, k):
    props = ec.Properties({"matrix": k, "inclusion": 10 * k}, 0.05 * length / k)
    result = solve(ec.square_array(math.pi / 16, pitch=length), props)
    assert result.value / k == pytest.approx(1.236464131329, abs=1e-11)


@pytest.mark.parametrize("cell", [ec.square_array(0.6), ec.hexagonal_array(0.6)])
def test_limits(cell):
    pores = solve(cell, two(0)).value
    assert solve(cell, two(7, math.inf)).value == pores
    assert solve(cell, two(1e300)).value == pytest.approx(1 / pores, rel=1e-11)
    assert solve(cell, two(1)).value == 1
    assert solve(cell, {"matrix": 0, "inclusion": 5}).value == 0
    assert solve(ec.square_array(0), {"matrix": 3}).value == 3


def test_thin_coating_becomes_a_resistance():
    thin = ec.Cell((1, 1), [ec.Circle((0, 0), 0.25, "coat"), ec.Circle((0, 0), 0.25 - 1e-9)])
    result = solve(thin, {"matrix": 1, "coat": 1e-9 / 0.05, "inclusion": 10}, tol=1e-7)
    assert result.value == pytest.approx(1.236464131329, abs=1e-7)


def test_one_direction_fills_its_row_and_column():
    cell = random_cell(np.random.default_rng(1), 3, gap=0.1)
    k = {"matrix": 1, "a": 20, "b": 0, "c": 3}
    both, one = solve(cell, k), pickle.loads(pickle.dumps(solve(cell, k, direction="y")))
    assert np.isnan(one.tensor[0, 0]) and np.isnan(one.tensor_error[0, 0])
    assert (one.value, one.tensor[0, 1]) == (both.tensor[1, 1], both.tensor[1, 0])


@pytest.mark.parametrize("across", [1, 2])
def test_more_points_never_lose_digits(across):
    cell, props, exact = tiled(square(0.99), across), two(10, 4.95), 0.169704950021
    results = [solve(cell, props, 1e-6, points=n) for n in (1, 4, 16, 64, 400)]
    misses = [abs(result.value - exact) for result in results]
    assert misses[:4] == sorted(misses[:4], reverse=True) and max(misses[3:]) < 1e-11
    assert [result.error for result in results] == pytest.approx(misses, abs=1e-10)


@pytest.mark.parametrize(
    ("cell", "k", "text"),
    [
        (ec.square_array(math.pi / 4), 5, "touch"),
        (ec.Cell((1, 1), [ec.Circle((0.1, 0), 0.2), ec.Circle((0.7, 0), 0.2)]), 5, "touch"),
        (ec.Cell((1, 1), [ec.Circle((0, 0), 0.3), ec.Circle((0.1, 0), 0.1)]), 5, "overlap"),
        (ec.Cell((1, 1), [ec.Circle((0.5, 0.5), 0.3)], periodic=False), 5, "periodic"),
        (ec.Cell((1, 1), [ec.Rectangle((0, 0), (0.5, 0.5))]), 5, "only circles"),
        (ec.square_array(0.5), (1, 2), "isotropic"),
        (ec.cubic_array(0.3), (1, 1, 2), "isotropic"),
        (ec.Cell((1, 1, 1), [ec.Box((0, 0, 0), 0.5)]), 5, "only spheres"),
    ],
)
def test_objections(cell, k, text):
    assert text in collocation.objection(cell, PhaseTable.of(cell, two(k)))


@pytest.mark.parametrize(
    "options", [{"points": 0}, {"points": 2.5}, {"points": 10**6}, {"scheme": "best"}]
)
def test_bad_options(options):
    with pytest.raises(ec.InputError, match=next(iter(options))):
        solve(ec.square_array(0.5), two(10), **options)


def test_too_many_fibers_for_memory(monkeypatch):
    monkeypatch.setattr("effcond.support.memory.capacity", lambda: 1e3)
    with pytest.raises(ec.InputError, match="2 fibers needs"):
        solve(ec.hexagonal_array(0.5), two(10))


@pytest.mark.parametrize("harmonic", [3, 5, 7, 9])
@pytest.mark.parametrize("array", [ec.square_array, ec.hexagonal_array])
def test_the_error_holds_where_a_resistance_hides_a_harmonic(array, harmonic):
    """A fiber with k / (1 + n k R / radius) = 1 does not answer harmonic n."""
    props = ec.Properties({"matrix": 1, "inclusion": 10}, 0.9 / harmonic)
    for fraction in (0.13, 0.35, 0.6):
        cell = array(fraction, radius=1)
        exact = ec.effective_conductivity(cell, props, "bounds", tol=1e-12, direction=0)
        for tol in (1e-2, 1e-4, 1e-5, 1e-6, 2e-7):
            result = ec.effective_conductivity(cell, props, "collocation", tol=tol)
            assert abs(result.value - exact.value) <= result.error + exact.error
