"""The joint Newton iteration of Mierzwiczak and Kołodziej, and the history of every inverse."""

import math
from functools import partial

import pytest

import effcond as ec

ARRAY = partial(ec.square_array, pitch=1)
PROPS = {"matrix": 1, "inclusion": 10}


@pytest.mark.parametrize(
    ("k", "ratio", "biot", "diameter"),
    [
        (1.24, 10, 1, 0.5027266197),
        (0.285, 10, 0.01, 0.9011095066),
        (0.85, 0.5, 10, 0.5007530815),
        (0.24, 0.5, 0.1, 0.8989216133),
    ],
)
def test_the_papers_cases_stay_physical_and_converge_quadratically(k, ratio, biot, diameter):
    resistance = 0.5 / (biot * ratio) / 3
    props = ec.Properties({"matrix": 3, "inclusion": 3 * ratio}, interface_resistance=resistance)
    found = ec.inverse.volume_fraction(3 * k, props, ARRAY, scheme="mierzwiczak", iteration="joint")
    assert abs(found.value - math.pi * diameter**2 / 4) < 1.05 * found.error + 1e-9 < 1e-3
    fractions, residuals = zip(*found.history, strict=True)
    assert all(0 < x < math.pi / 4 for x in fractions) and fractions[-1] == found.value
    assert len(fractions) - 1 == found.iterations <= 10 and residuals[-1] < 1e-11
    assert found.result.value == pytest.approx(3 * k, rel=1e-11)


@pytest.mark.parametrize("scheme", ["mierzwiczak", "kolodziej"])
def test_both_iterations_find_the_same_two_roots(scheme):
    props = ec.Properties({"matrix": 1, "inclusion": 1000}, interface_resistance=0.2)
    solve = partial(ec.inverse.volume_fraction, 0.99, props, ARRAY, scheme=scheme, points=5)
    with pytest.warns(UserWarning, match="2 values"):
        joint, scalar = solve(iteration="joint"), solve()
    assert joint.roots == pytest.approx(scalar.roots, rel=1e-3)


def test_the_joint_iteration_needs_a_papers_scheme_and_a_square_array():
    with pytest.raises(ec.InputError, match="Leave out"):
        ec.inverse.volume_fraction(2, PROPS, iteration="joint", scheme="stable")
    with pytest.raises(ec.InputError, match="square_array"):
        ec.inverse.volume_fraction(2, PROPS, ec.hexagonal_array, iteration="joint")


def test_every_inverse_has_a_history():
    cell = ec.square_array(0.5, radius=1.0)
    for found in (
        ec.inverse.volume_fraction(2, PROPS),
        ec.inverse.conductivity(2, cell, PROPS),
        ec.inverse.interface_resistance(2, cell, PROPS),
    ):
        assert len(found.history) == found.iterations + 1
        assert found.history[-1] == pytest.approx((found.value, 0), abs=1e-9)
    fit = ec.inverse.fit(lambda a: [a, a * a], [3, 9], {"a": 1}, uncertainty=2)
    assert fit.history[0] == pytest.approx((1, 17**0.5))
    assert fit.history[-1] == pytest.approx((3, 0), abs=1e-6)
