"""The inverse problems against the paper's cases, closed forms and round trips."""

import json
import math
import pickle
import re
import warnings
from functools import partial

import numpy as np
import pytest

import effcond as ec
from effcond import inverse

pytestmark = pytest.mark.filterwarnings("error")  # probing must never warn
UNIT_PITCH = partial(ec.square_array, pitch=1)
LAYERS = np.repeat([[0], [0], [0], [1]], 3, axis=1)  # a quarter of phase 1, in series along x


def two(ratio, resistance=0.0):
    return ec.Properties({"matrix": 1, "inclusion": ratio}, resistance)


def forward(geometry, props, **options):
    return ec.effective_conductivity(geometry, props, tol=1e-11, **options).value


def attainable(error):
    return [float(k) for k in re.findall(r"(\S+) \(at", str(error.value))]


@pytest.mark.parametrize(
    ("measured", "F", "Bi", "E", "steps"),
    [
        (1.24, 10, 1, 0.5027266197, 10),
        (0.285, 10, 0.01, 0.9011095066, 8),
        (0.85, 0.5, 10, 0.5007530815, 7),
        (0.24, 0.5, 0.1, 0.8989216133, 9),
    ],
)
def test_the_papers_four_cases(measured, F, Bi, E, steps):
    estimate = inverse.volume_fraction(measured, two(F, 0.5 / (Bi * F)), UNIT_PITCH)
    assert math.sqrt(4 * estimate.value / math.pi) == pytest.approx(E, abs=1e-10)
    assert 0 < estimate.iterations <= steps
    assert estimate.result.value == pytest.approx(measured, rel=1e-11)


def test_the_papers_own_scheme_gives_its_printed_root():
    options = {"method": "collocation", "scheme": "mierzwiczak", "points": 7}
    estimate = inverse.volume_fraction(0.285, two(10, 5.0), UNIT_PITCH, **options)
    assert math.sqrt(4 * estimate.value / math.pi) == pytest.approx(0.9010, abs=1e-4)


@pytest.mark.filterwarnings("ignore:.*values of the volume fraction")
@pytest.mark.parametrize("seed", range(20))
def test_round_trips(seed):
    rng = np.random.default_rng(seed)
    fraction, ratio, resistance = rng.uniform(0, 0.78), *10 ** rng.uniform(-4, [4, 2])
    array = partial(ec.square_array, **{rng.choice(["pitch", "radius"]): 1})
    cell, props = array(fraction), two(ratio, resistance)
    measured = forward(cell, props)
    roots = inverse.volume_fraction(measured, props, array, bracket=(0, 0.785)).roots
    assert min(abs(root - fraction) for root in roots) < 1e-8
    for true, estimate in [
        (ratio, inverse.conductivity(measured, cell, ec.Properties({"matrix": 1}, resistance))),
        (resistance, inverse.interface_resistance(measured, cell, two(ratio))),
    ]:
        assert abs(estimate.value - true) <= 3 * estimate.error < 1e-2 * true


@pytest.mark.parametrize(("resistance", "fraction"), [(0.2, 0.01), (0.2, 0.0685), (1e-3, 1e-6)])
def test_small_fibers_insulate_and_large_ones_conduct(resistance, fraction):
    props = two(1e3, resistance)
    measured = forward(UNIT_PITCH(fraction), props)
    with pytest.warns(UserWarning, match="2 values") as caught:
        estimate = inverse.volume_fraction(measured, props, UNIT_PITCH)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert estimate.roots[0] < estimate.roots[1] == estimate.value
    assert min(abs(root / fraction - 1) for root in estimate.roots) < 1e-6
    assert [forward(UNIT_PITCH(x), props) for x in estimate.roots] == pytest.approx([measured] * 2)
    first = inverse.volume_fraction(
        measured, props, UNIT_PITCH, bracket=(0, np.mean(estimate.roots))
    )
    assert first.roots == pytest.approx(estimate.roots[:1], rel=1e-6)


def test_range_reaches_the_turning_point():
    props = two(1e3, 0.2)
    with pytest.raises(ec.InputError, match="out of reach") as error:
        inverse.volume_fraction(0.5, props, UNIT_PITCH, bracket=(0, 0.5))
    least = min(forward(UNIT_PITCH(x), props) for x in np.linspace(0.04, 0.07, 100))
    assert attainable(error) == pytest.approx([least, forward(UNIT_PITCH(0.5), props)], rel=1e-7)


@pytest.mark.parametrize("fraction", [0, 1e-7, 0.7853])
def test_ends_of_the_fractions(fraction):
    measured = forward(ec.square_array(fraction), two(50))
    estimate = inverse.volume_fraction(measured, two(50), method="collocation")
    assert estimate.roots == pytest.approx([fraction], rel=1e-7, abs=0)


@pytest.mark.parametrize(("measured", "ratio"), [(6.021578410562, 10), (0, 0)])
def test_touching_fibers(measured, ratio):
    estimate = inverse.volume_fraction(measured, two(ratio))
    assert estimate.roots == pytest.approx([math.pi / 4], abs=1e-15, rel=0)


def test_each_lattice_has_its_own_limit():
    estimate = inverse.volume_fraction(8.260012677454, two(50), ec.hexagonal_array)
    assert estimate.value == pytest.approx(0.8, abs=1e-11)
    with pytest.raises(ec.InputError, match=r"from 0 to 0\.78539") as error:
        inverse.volume_fraction(8.26, two(10), method="collocation")
    assert attainable(error) == pytest.approx([1, 6.021578410562], rel=1e-4)


def test_ranges_of_conductivity_and_resistance():
    cell, pores = ec.hexagonal_array(0.6, pitch=1), 0.248342952764
    with pytest.raises(ec.InputError, match="attainable") as error:
        inverse.conductivity(5.0, cell, {"matrix": 1})
    assert attainable(error) == pytest.approx([pores, 1 / pores])
    with pytest.raises(ec.InputError, match="attainable") as error:
        inverse.interface_resistance(0.1, cell, two(10))
    assert attainable(error) == pytest.approx([pores, 2.937551072002])


def test_limits_are_roots():
    cell = ec.square_array(0.5, pitch=1e-5)
    pores, bonded = (ec.effective_conductivity(cell, two(k), tol=1e-11) for k in (0, 10))
    assert inverse.conductivity(pores, cell, {"matrix": 1}).roots == (0,)
    assert inverse.interface_resistance(pores, cell, two(10)).roots == (math.inf,)
    assert inverse.interface_resistance(bonded, cell, two(10)).roots == (0,)
    assert inverse.conductivity(1, cell, {"matrix": 1}).roots == (1,)


@pytest.mark.parametrize("measured", [1.0, 2.0])
def test_unknowns_that_do_not_matter(measured):
    cell = ec.square_array(0.5, pitch=1)
    hidden = ec.Properties({"matrix": 1}, math.inf)
    for call in [
        lambda: inverse.volume_fraction(measured, two(1), method="collocation"),
        lambda: inverse.conductivity(measured, cell, hidden),
        lambda: inverse.interface_resistance(measured, cell, two(0)),
    ]:
        with pytest.raises(ec.InputError, match="does not depend"):
            call()


def test_uncertainty_follows_maxwell_when_dilute():
    # k = (1 + βφ) / (1 - βφ), to order φ⁵.
    beta, fraction = 9 / 11, 0.02
    measured, rate = (1 + beta * fraction) / (1 - beta * fraction), 2 / (1 - beta * fraction) ** 2
    estimate = inverse.volume_fraction(measured, two(10), uncertainty=1e-3)
    assert estimate.uncertainty == pytest.approx(1e-3 / (rate * beta), rel=1e-5)
    cell = ec.square_array(fraction)
    estimate = inverse.conductivity(measured, cell, {"matrix": 1}, uncertainty=1e-4)
    assert estimate.uncertainty == pytest.approx(1e-4 / (rate * fraction * 2 / 121), rel=1e-5)


@pytest.mark.parametrize("method", ["network", "fem"])
def test_images(method):
    image = ec.Image(LAYERS, spacing=1e-6)
    estimate = inverse.conductivity(1.25, image, {0: 1}, 1, method=method, uncertainty=0.01)
    assert estimate.value == pytest.approx(5, rel=1e-5)
    assert estimate.uncertainty == pytest.approx(0.01 * 4 * 5**2 / 1.25**2, rel=1e-2)
    assert (estimate.result.method, estimate.error_kind) == (method, "solver")
    along = inverse.conductivity(1e5, LAYERS, {"0": 1, "1": 7}, 1, method=method, direction="y")
    assert along.value == pytest.approx(4e5 - 3, rel=1e-5)
    resistance = inverse.interface_resistance(0.5, image, {0: 1, 1: 5}, method=method)
    assert resistance.value == pytest.approx(4.8e-6, rel=1e-5)
    with pytest.raises(ec.InputError, match="attainable") as error:
        inverse.conductivity(2, image, {0: 1}, 1, method=method)
    assert attainable(error) == pytest.approx([0, 4 / 3], rel=1e-4)


def test_mesh():
    mesh = ec.square_array(0.5, pitch=1).to_mesh(0.3)
    measured = ec.effective_conductivity(mesh, two(10, 0.02))
    assert inverse.conductivity(measured, mesh, two(1, 0.02)).value == pytest.approx(10, rel=1e-4)
    assert inverse.interface_resistance(measured, mesh, two(10)).value == pytest.approx(0.02, 1e-4)


def test_any_function_of_the_fraction():
    def layers(fraction):
        return ec.laminate([("matrix", 1 - fraction), ("inclusion", fraction)])

    for fraction in 0.003, 0.37, 0.995:
        measured = 1 / (1 - fraction + fraction / 10)
        estimate = inverse.volume_fraction(measured, two(10), layers, resolution=(4, 4))
        assert estimate.roots == pytest.approx([fraction], abs=1e-5)


def test_a_jump_warns():
    def pixels(fraction):
        return (np.arange(10)[:, None] < 10 * fraction - 0.5) * np.ones((10, 2), int)

    with pytest.warns(ec.ConvergenceWarning, match="jumps"):
        estimate = inverse.volume_fraction(4.3, {0: 1, 1: 11}, pixels, direction="y")
    assert abs(estimate.value - 0.33) <= estimate.error < 0.15


def test_a_missed_tolerance_warns_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        inverse.volume_fraction(2.0, two(10), method="collocation", tol=1e-17)
    assert [warning.category for warning in caught] == [ec.ConvergenceWarning]


def test_one_interface_among_several():
    cell = ec.Cell((1, 1), [ec.Circle((0, 0), 0.4, "coat"), ec.Circle((0, 0), 0.3)])
    k = {"matrix": 1, "coat": 3, "inclusion": 20}
    true = {("matrix", "coat"): 0.01, ("coat", "inclusion"): 0.2}
    measured = forward(cell, ec.Properties(k, true))
    for given in 0.01, {**true, ("coat", "inclusion"): 9}:
        props = ec.Properties(k, given)
        estimate = inverse.interface_resistance(
            measured, cell, props, between=("inclusion", "coat")
        )
        assert estimate.value == pytest.approx(0.2, rel=1e-9)
    with pytest.raises(ec.InputError, match="between="):
        inverse.interface_resistance(measured, cell, props)


def test_uniaxial_fiber_keeps_its_axial_value():
    props = {"matrix": 1, "inclusion": ec.Uniaxial(99, 1)}
    estimate = inverse.conductivity(2.415467380187, ec.square_array(0.5), props, fields=True)
    assert (estimate.value, estimate.result.longitudinal) == pytest.approx((10, 50))
    assert estimate.result.temperature is not None


def test_estimate_prints_pickles_and_exports():
    estimate = inverse.volume_fraction(2.415467380187, two(10), uncertainty=0.02)
    assert repr(estimate) == "volume fraction = 0.500 ± 0.004 (from the measurement)"
    assert float(pickle.loads(pickle.dumps(estimate))) == estimate.value
    assert json.loads(json.dumps(estimate.to_dict()))["error_kind"] == "total"


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda cell: inverse.volume_fraction(-1, two(10)), "measured"),
        (lambda cell: inverse.volume_fraction(2, two(10), cell), "function"),
        (lambda cell: inverse.volume_fraction(2, {"matrix": 1}), "inclusion"),
        (lambda cell: inverse.volume_fraction(2, two(10, 0.1)), "real length"),
        (lambda cell: inverse.volume_fraction(2, two(10), bracket=(0.5, 0.2)), "bracket"),
        (lambda cell: inverse.volume_fraction(2, two(10), bracket=(0.8, 0.9)), "touching"),
        (lambda cell: inverse.volume_fraction(2, two(10), uncertainty=-1), "uncertainty"),
        (lambda cell: inverse.volume_fraction(2, two(10), tolerance=1e-3), "tolerance"),
        (lambda cell: inverse.conductivity(2, cell, {"matrix": 1}, "fiber"), "'matrix', 'incl"),
        (lambda cell: inverse.conductivity(2, cell, two((1, 2))), "tensor"),
        (lambda cell: inverse.conductivity(2, cell, {"matrix": 1}, bracket=3), "bracket"),
        (lambda cell: inverse.interface_resistance(2, cell, two(10)), "real length"),
        (lambda cell: inverse.interface_resistance(2, cell, two(10), between="matrix"), "pair"),
    ],
)
def test_bad_input(call, text):
    with pytest.raises(ec.InputError, match=text):
        call(ec.square_array(0.5))


def test_a_result_is_measured_along_its_own_direction():
    array = partial(ec.rectangular_array, aspect=1.5, pitch=1)
    measured = ec.effective_conductivity(array(0.3), two(10, 0.01), direction="y", tol=1e-10)
    assert inverse.volume_fraction(measured, two(10, 0.01), array).value == pytest.approx(0.3)
    assert inverse.conductivity(measured, array(0.3), two(1, 0.01)).value == pytest.approx(10)
    assert inverse.interface_resistance(measured, array(0.3), two(10)).value == pytest.approx(0.01)
