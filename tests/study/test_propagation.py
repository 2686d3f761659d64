import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import effcond as ec

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def layers(k, fraction):
    cell = ec.laminate([("a", fraction), ("b", 1 - fraction)])
    return ec.effective_conductivity(cell, {"a": k, "b": 2}, direction="x", method="network")


def test_a_laminate_against_its_exact_derivatives():
    spread = ec.propagate(layers, {"k": (10, 1), "fraction": (0.6, 0.02)})
    k = 1 / (0.6 / 10 + 0.4 / 2)
    parts = k**2 * np.array([0.6 / 10**2 * 1, (1 / 2 - 1 / 10) * 0.02])
    assert spread.value == pytest.approx(k) == float(spread)
    assert spread.uncertainty == pytest.approx(math.hypot(*parts), rel=1e-4)
    assert list(spread.shares.values()) == pytest.approx(parts**2 / sum(parts**2), rel=1e-3)
    assert pickle.loads(pickle.dumps(spread)).to_dict() == json.loads(json.dumps(spread.to_dict()))


def test_first_order_agrees_with_sampling_and_with_plain_monte_carlo():
    def model(k, fraction, matrix):
        return ec.models.maxwell(fraction, matrix, k)

    inputs = {"k": (10, 1), "fraction": (0.6, 0.02), "matrix": (1, 0.03)}
    first, sampled = ec.propagate(model, inputs), ec.propagate(model, inputs, n=500)
    draws = model(*np.random.default_rng(1).normal(*np.transpose([*inputs.values()]), (10**5, 3)).T)
    assert sampled.value == pytest.approx(draws.mean(), abs=0.02 * draws.std())
    assert [first.uncertainty, sampled.uncertainty] == pytest.approx([draws.std()] * 2, rel=0.02)
    assert sampled.shares == pytest.approx(first.shares, abs=0.02)


def test_the_ishigami_function_has_its_known_variances():
    def ishigami(a, b, c):
        return math.sin(a) * (1 + 0.1 * c**4) + 7 * math.sin(b) ** 2

    spread = ec.propagate(ishigami, dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi)), n=2000)
    assert (spread.value, spread.uncertainty**2) == pytest.approx((3.5, 13.8446), rel=0.02)
    assert spread.shares == pytest.approx({"a": 0.3139, "b": 0.4424, "c": 0}, abs=0.02)


@pytest.mark.parametrize(
    ("model", "inputs", "exact"),
    [
        (lambda x: x**2, {"x": (0, 1)}, 2**0.5),
        (lambda x: x**3, {"x": (0, 1)}, 15**0.5),
        (lambda x, y: x * y, {"x": (1, 1), "y": (1, 1)}, 3**0.5),
        (lambda x: math.exp(x), {"x": (0, 0.45)}, 0.5243),
    ],
)
def test_it_warns_where_first_order_is_not_enough_and_sampling_helps(model, inputs, exact):
    with pytest.warns(UserWarning, match=f"to about {exact:.2g}.*n=200"):
        ec.propagate(model, inputs)
    assert ec.propagate(model, inputs, n=4000).uncertainty == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize("n", [None, 200])
def test_the_solves_error_counts_and_their_noise_is_no_curvature(n):
    def noisy(x):
        return SimpleNamespace(value=x + 0.1 * math.sin(1e3 * x), error=0.3, error_kind="total")

    spread = ec.propagate(noisy, {"x": (5, 0.4)}, n=n)
    assert spread.uncertainty == pytest.approx(0.5, rel=0.15) and spread.error == pytest.approx(0.3)
    assert spread.shares["x"] == pytest.approx(0.64, abs=0.1) and "solves' error" in repr(spread)


def test_an_error_that_is_left_out_is_said_to_be():
    def voxels(k):
        return ec.effective_conductivity([[0, 1], [1, 1]], {0: 1, 1: k})

    assert "the error of the voxels" in repr(ec.propagate(voxels, {"k": (3, 0.1)}))


def test_quantities_percentages_and_exact_inputs():
    u = pytest.importorskip("pint").UnitRegistry()
    inputs = {
        "T": (u.Quantity(26.85, "degC"), u.Quantity(3, "degC")),
        "k": (2, 1 * u.percent),
        "f": (50 * u.percent, 0.5 * u.percent),
        "L": 2 * u.km,
    }
    spread = ec.propagate(lambda T, k, f, L: T * k * f / L, inputs)
    assert (spread.value, spread.uncertainty) == pytest.approx((0.15, 0.0015 * 3**0.5))


def test_seeds_and_executors():
    def samples(**options):
        return ec.propagate(lambda x: x, {"x": (0, 1)}, n=20, **options).samples.tolist()

    with ThreadPoolExecutor(2) as pool:
        assert samples() == samples(executor=pool) != samples(seed=1)


def test_a_model_that_fails_near_the_means():
    def root(x):
        return math.sqrt(x)

    with pytest.raises(ec.InputError, match=r"lognorm.*x=-1"):
        ec.propagate(root, {"x": (1, 2)})
    with pytest.warns(UserWarning, match="cuts the inputs' distributions"):
        assert ec.propagate(root, {"x": (1, 2)}, n=40).failures
    assert not ec.propagate(root, {"x": stats.lognorm(1)}, n=40).failures


@pytest.mark.parametrize(
    ("inputs", "n", "message"),
    [
        ([1, 2], None, "must map names"),
        ({"x": (1, -1)}, None, "at least 0"),
        ({"x": (1, 2, 3)}, None, "standard deviation"),
        ({"x": 1}, None, "No input is uncertain"),
        ({"y": (1, 1)}, None, "takes 'y' by name"),
        ({"x": stats.norm()}, None, "pass n="),
        ({"x": (1, 1)}, 2, "n must be at least 4"),
    ],
)
def test_bad_input(inputs, n, message):
    with pytest.raises(ec.InputError, match=message):
        ec.propagate(lambda x: x, inputs, n=n)


def test_in_a_sweep_and_in_a_picture():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    done = ec.sweep(lambda T: ec.propagate(lambda k: k * T, {"k": (1, 0.1)}), {"T": [10, 20]})
    assert "20 ± 2" in repr(done) and "one standard deviation" in repr(done)
    assert [bar.get_width() for bar in done.results[0].plot().patches] == pytest.approx([100])
    pyplot.close("all")


def test_an_exact_count_stays_a_whole_number():
    spread = ec.propagate(lambda k, n: sum([k] * n), {"k": (1, 0.1), "n": 3})
    assert (spread.value, spread.uncertainty) == pytest.approx((3, 0.3))
