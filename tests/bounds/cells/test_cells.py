import math
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

import effcond as ec
from effcond.support import memory

BENCHMARKS = Path(__file__).parents[3] / "examples" / "benchmarks"
TOUCHING = math.pi / 4
#: From Rayleigh's multipoles and from other elements, at the ratios 2, 10 and 50.
SQUARE_ARRAYS = {
    0.75: ("1.676699874832", "4.944265912616", "9.535506104395"),
    0.78: ("1.715422216539", "5.803734403646", "16.310275780041"),
    0.785: ("1.722032795108", "6.004253648878", "20.484906769"),
    TOUCHING: ("1.722561240696", "6.021578410562", "21.1252970"),
}


def bounds(cell, inclusion, resistance=0.0, matrix=1.0, core=1.0, **arguments):
    k = {"matrix": matrix, "inclusion": inclusion, "core": core}
    props = ec.Properties(k, interface_resistance=resistance)
    return ec.effective_conductivity(cell, props, "bounds", **arguments)


def assert_holds(interval, printed):
    rounding = 0.51 * 10.0 ** -len(printed.partition(".")[2])
    assert interval[0] - rounding <= float(printed) <= interval[1] + rounding


def assert_overlap(a, b, slack=0.0):
    assert (abs(a.tensor - b.tensor) <= a.tensor_error + b.tensor_error + slack).all()


def coated(radius, share):
    return ec.Cell((1, 1), [ec.Circle((0, 0), radius), ec.Circle((0, 0), share * radius, "core")])


MIXED = ec.Cell((1.3, 1), [ec.Circle((0.1, 0.2), 0.3), ec.Circle((0.55, 0.55), 0.25)])


@pytest.mark.parametrize("fraction", SQUARE_ARRAYS)
@pytest.mark.parametrize(("column", "ratio"), list(enumerate((2, 10, 50))))
def test_square_arrays_to_eight_digits(fraction, column, ratio):
    result = bounds(ec.square_array(fraction), ratio, tol=1e-8)
    assert result.upper - result.lower <= 1e-8 * result.value
    for interval in result.info["bounds"].values():
        assert_holds(interval, SQUARE_ARRAYS[fraction][column])
    assert abs(result.tensor[0, 1]) <= result.tensor_error[0, 1]


@pytest.mark.parametrize("tol", [1e-2, 1e-9])
@pytest.mark.parametrize(
    ("cell", "arguments", "expected"),
    [
        (ec.hexagonal_array(0.6), {"inclusion": 0}, "0.248342952764"),
        (ec.hexagonal_array(0.9), {"inclusion": 50}, "23.3966406"),
        (ec.rectangular_array(0.4, 1.5), {"inclusion": 20}, "1.873094125223"),
        (ec.rectangular_array(0.4, 1.5), {"inclusion": 20, "direction": "y"}, "2.753223120753"),
        (coated((0.6 / math.pi) ** 0.5, 0.9), {"inclusion": 0.1, "core": 100}, "0.965840673492"),
        (coated(0.25, 1), {"inclusion": 1, "core": 10, "resistance": 0.05}, "1.236464131329"),
        (coated(0.495, 1), {"inclusion": 1, "core": 10, "resistance": 4.95}, "0.169704950021"),
        (ec.hexagonal_array(0.6), {"inclusion": 7, "resistance": math.inf}, "0.248342952764"),
        (ec.square_array(TOUCHING), {"inclusion": 1000}, "245.99236"),
        (ec.square_array(0.785), {"inclusion": 1e4}, "133.0739"),
    ],
)
def test_converged_values(cell, arguments, expected, tol):
    result = bounds(cell, tol=tol, **arguments)
    assert_holds((result.lower, result.upper), expected)
    assert result.error <= tol * result.value


@pytest.mark.parametrize("seed", range(12, 24))
def test_a_slice_of_the_campaign(seed, monkeypatch):
    monkeypatch.syspath_prepend(str(BENCHMARKS))
    passed = runpy.run_path(str(BENCHMARKS / "bounds_campaign.py"))["trial"](seed)
    assert len(passed) >= 2
    assert all(passed.values()), passed


def test_one_anisotropic_material_is_itself():
    k = np.asarray(ec.rotate((1, 6), degrees=25))
    result = bounds(MIXED, k, matrix=k, tol=1e-9)
    assert (abs(result.tensor - k) <= result.tensor_error).all()


def test_a_dilute_anisotropic_fiber_has_the_polarizability_of_a_lone_one():
    k, fraction = np.asarray(ec.rotate((0.1, 30), degrees=25)), 1e-5
    dipole = 2 * fraction * (k - np.eye(2)) @ np.linalg.inv(k + np.eye(2))
    result = bounds(ec.square_array(fraction), k, tol=1e-11)
    np.testing.assert_allclose(result.tensor - np.eye(2), dipole, rtol=1e-4)


def test_a_neutral_fiber_is_not_seen_even_where_it_touches():
    # With a resistance R, a fiber in a uniform gradient acts as k / (1 + k R / radius) = 1.
    result = bounds(ec.square_array(TOUCHING, radius=2), 5, resistance=1.6, tol=1e-9)
    assert result.lower <= 1 <= result.upper


def test_a_chain_of_pores_stops_all_heat_across_it():
    result = bounds(ec.Cell((2, 1), [ec.Circle((0, 0), 0.5)]), 0)
    assert result.info["bounds"][0] == (0, 0)
    nearly = bounds(ec.Cell((2, 1), [ec.Circle((0, 0), 0.5 - 1e-9)]), 0)
    assert result.tensor[1, 1] == pytest.approx(nearly.tensor[1, 1], rel=1e-6)


def test_a_slanted_chain_of_pores_leaves_heat_its_own_direction():
    chain = [ec.Circle((0.75 * n, n), 0.625) for n in range(4)]
    result = bounds(ec.Cell((3, 4), chain), 0)
    np.testing.assert_allclose(result.tensor @ [4, -3], 0, atol=1e-14)
    assert result.value > 0.05


@pytest.mark.parametrize(
    ("fraction", "arguments"),
    [
        (TOUCHING, {"inclusion": 0}),
        (TOUCHING, {"inclusion": 3, "resistance": math.inf}),
        (TOUCHING, {"inclusion": 3, "matrix": 0}),
    ],
)
def test_nothing_percolates(fraction, arguments):
    result = bounds(ec.square_array(fraction), fields=True, **arguments)
    assert result.converged
    assert not result.tensor.any()
    assert not result.tensor_error.any()
    assert np.isnan(result.temperature).all()
    assert not result.flux.any()


@pytest.mark.parametrize("ratio", [1e10, 1e16, 1e60])
def test_extreme_contrast_tends_to_kellers_nip(ratio):
    # Keller (1963): perfect conductors a gap apart give π √(radius / gap), less about 2.
    cell = ec.Cell((1, 1), [ec.Circle((0, 0), 0.5 - 5e-9)])
    high, low = bounds(cell, ratio), bounds(cell, 1 / ratio)
    assert high.value == pytest.approx(math.pi * (0.5 / 1e-8) ** 0.5 - 2, rel=3e-5)
    assert low.value * high.value == pytest.approx(1, rel=2e-6)


@pytest.mark.parametrize(("resistance", "limit"), [(1e-30, 0), (1e-10, 0), (1e30, math.inf)])
def test_extreme_resistance_tends_to_its_limit(resistance, limit):
    assert_overlap(bounds(MIXED, 10, resistance), bounds(MIXED, 10, limit), 1e-8)


def test_a_debonded_core_is_a_pore():
    cell = coated(0.45, 0.7)
    assert_overlap(bounds(cell, 5, {("inclusion", "core"): math.inf}), bounds(cell, 5, core=0))


@pytest.mark.parametrize(("length", "k"), [(1e-9, 1e-12), (1e3, 1e6), (1e-100, 1e200)])
def test_scale_does_not_matter(length, k):
    circles = [
        ec.Circle(np.multiply(c.center, length), c.radius * length) for c in MIXED.inclusions
    ]
    cell = ec.Cell(np.multiply(MIXED.size, length), circles)
    result = bounds(cell, 9 * k, 0.1 * length / k, matrix=k)
    np.testing.assert_allclose(result.tensor / k, bounds(MIXED, 9, 0.1).tensor, rtol=1e-9)


def test_one_direction():
    result, whole = bounds(MIXED, 9, direction="y"), bounds(MIXED, 9)
    assert np.isnan(result.tensor[0, 0])
    assert result.info["bounds"] == {1: (result.lower, result.upper)}
    assert result.value == (result.lower + result.upper) / 2
    assert result.error == (result.upper - result.lower) / 2
    assert result.tensor[0, 1] == pytest.approx(whole.tensor[0, 1], abs=1e-6)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_a_tolerance_below_rounding_warns_and_the_bounds_hold():
    with pytest.warns(ec.ConvergenceWarning, match="Rounding"):
        result = bounds(ec.square_array(0.5), 10, tol=1e-16)
    assert_holds((result.lower, result.upper), "2.415467380187")
    assert result.error < 1e-12


def test_auto_comes_here_for_touching_or_anisotropic_fibers():
    for fraction, k in ((TOUCHING, 1000), (0.5, (2, 5))):
        props = {"matrix": 1, "inclusion": k}
        assert ec.effective_conductivity(ec.square_array(fraction), props).method == "bounds"


def test_an_empty_cell_is_its_background():
    result = bounds(ec.Cell((2, 1)), 1, matrix=(3, 4), fields=True)
    assert (result.lower, result.upper) == (3, 3)
    np.testing.assert_allclose(result.flux, np.broadcast_to([1.5, 0], result.flux.shape))


@pytest.mark.parametrize("direction", [0, 1])
def test_fields_fill_the_box_and_carry_the_mean_flux(direction):
    k = ec.rotate((1, 3), degrees=20)
    result = bounds(MIXED, 8, 0.05, matrix=k, fields=True, direction=direction)
    triangles = result.field.cells[0][1]
    areas = np.linalg.det(np.diff(result.points[triangles], axis=1)) / 2
    assert areas.sum() == pytest.approx(1.3, rel=1e-12)
    assert (result.points.min(), *result.points.max(axis=0)) == (0, 1.3, 1)
    flux = np.average(result.flux[triangles].mean(axis=1), axis=0, weights=areas)
    np.testing.assert_allclose(flux * MIXED.size[direction], result.tensor[direction], atol=5e-3)


def test_the_field_in_one_material_is_linear():
    result = bounds(MIXED, 2, matrix=2, fields=True, tol=1e-10)
    np.testing.assert_allclose(result.temperature, 1 - result.points[:, 0] / 1.3, atol=1e-6)
    np.testing.assert_allclose(result.flux - [2 / 1.3, 0], 0, atol=1e-3)


def test_the_temperature_is_undefined_in_pores_alone():
    result = bounds(ec.square_array(0.5), 0, fields=True)
    beyond = np.hypot(*(result.points - 0.5).T) - (0.5 / math.pi) ** 0.5
    assert np.isnan(result.temperature[beyond < -1e-9]).all()
    assert np.isfinite(result.temperature[beyond > 1e-9]).all()


@pytest.mark.parametrize(
    ("cell", "arguments", "message"),
    [
        (
            ec.Cell((1, 1), [ec.Circle((x, 0), 0.15) for x in (0.5, 0.1, 0.9)]),
            {},
            r"inclusions\[1\] and inclusions\[2\] overlap",
        ),
        (ec.Cell((1, 1), [ec.Circle((0, 0), 0.6)]), {}, r"inclusions\[0\] overlaps its own"),
        (
            ec.Cell((1, 1), [ec.Circle((0.5, 0.5), 0.2)], periodic=False),
            {"nips": "isotropic"},
            "periodic",
        ),
        (ec.Cell((1, 1), [ec.Rectangle((0, 0), (0.5, 0.5))]), {}, "circles"),
        (MIXED, {"matrix": (1, 0)}, "'matrix' conducts along one line"),
        (MIXED, {"nips": "isotopic"}, "Did you mean 'isotropic'"),
        (MIXED, {"nip_half_width": 0.1}, 'needs nips="isotropic"'),
        (MIXED, {"nips": "isotropic", "nip_half_width": 0}, "nip_half_width must be above 0"),
        (MIXED, {"nips": "isotropic", "nip_threshold": math.nan}, "nip_threshold must be"),
        (MIXED, {"refine": 2}, "is for an Image"),
    ],
)
def test_bad_input(cell, arguments, message):
    with pytest.raises(ec.InputError, match=message):
        bounds(cell, 2, **arguments)


def test_a_cell_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda: 1e5)
    with pytest.raises(ec.InputError, match="2 fibers needs about"):
        bounds(MIXED, 2)
