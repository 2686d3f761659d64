"""Scans with the faults of real ones. The right values are from solving the drawn cells."""

import pickle

import numpy as np
import pytest
from scipy import ndimage

import effcond as ec

ONE = ec.square_array(0.5)
NINE = ec.random_fibers(0.45, 9, min_gap=0.15, seed=1)


def scan(cell, n, blur, noise=0.02):
    """Gray values from 0 (matrix) to 1."""
    fine = 1.0 * (cell.to_image(5 * n).labels == "inclusion")
    gray = ndimage.gaussian_filter(fine, 5 * blur, mode="wrap").reshape(n, 5, n, 5).mean((1, 3))
    return gray + np.random.default_rng(0).normal(0, noise, gray.shape)


def solve(gray, k, **known):
    image = ec.Image(gray, periodic=True).segment().smooth(**known)
    return ec.effective_conductivity(image, {0: 1, 1: k}, direction=0)


def exact(cell, k):
    props = {"matrix": 1, "inclusion": k}
    return ec.effective_conductivity(cell, props, direction=0, tol=1e-4).value


def holds(result, truth):
    return result.interval[0] <= truth <= result.interval[1]


@pytest.mark.parametrize("blur", [2, 3])
def test_a_wide_blur_is_found(blur):
    result = solve(scan(ONE, 48, blur, 0.01), 50)
    assert result.info["blur"] == pytest.approx([blur] * 2, rel=0.05)
    assert holds(result, 2.9146) and result.error < 0.1


@pytest.mark.parametrize(
    ("offset", "unit", "dtype"),
    [(2e9, 1, "i4"), (-1e12, 1, "f8"), (0, 1e-60, "f8"), (0, 1e30, "f4")],
)
def test_the_gray_scale_has_no_origin_and_no_unit(offset, unit, dtype):
    gray = np.rint(120 * scan(ONE, 24, 1))
    plain, moved = solve(gray, 50), solve((offset + unit * gray).astype(dtype), 50)
    assert moved.interval == pytest.approx(plain.interval, rel=1e-3) and holds(moved, 2.9146)
    levels = (np.array(moved.info["gray_levels"]) - offset) / unit
    assert levels == pytest.approx([0, 120], abs=2)


@pytest.mark.parametrize(
    ("export", "warning"),
    [
        (lambda gray: (180 * (gray - 0.25)).clip(0, 255).astype("u1"), "clipped at black"),
        (lambda gray: gray.clip(max=0.8), "clipped at white"),
        (lambda gray: (0.15 + 0.7 * gray) ** 2.2, "stronger in the bright"),
        (lambda gray: (0.15 + 0.7 * gray) ** 0.45, "stronger in the dark"),
    ],
)
def test_a_gray_scale_that_is_not_linear_is_counted_and_warned_of(export, warning):
    gray = export(scan(NINE, 80, 1))
    with pytest.warns(UserWarning, match=warning):
        result = solve(gray, 50)
    assert holds(result, 2.6615) and result.error < 0.6
    if "black" in warning or "bright" in warning:
        with pytest.warns(UserWarning, match=warning):
            ec.find_fibers(ec.Image(gray, periodic=True), radius=10, bright=True)


def test_undoing_the_gamma_that_the_warning_names_helps():
    gray = (0.15 + 0.7 * scan(NINE, 80, 1)) ** 2.2
    with pytest.warns(UserWarning, match="gamma") as caught:
        solve(gray, 50)
    gamma = float(str(caught[0].message).split("1 / ")[1].rstrip(")."))
    assert solve(gray ** (1 / gamma), 50).value == pytest.approx(2.6615, rel=0.025)


@pytest.mark.parametrize("blur", [0, 1])
def test_a_drawing_without_noise_is_not_taken_for_clipped(blur):
    result = solve(np.rint(255 * scan(ONE, 32, blur, 0)), 50)
    assert holds(result, 2.9146) and result.error < 0.1


def test_pores_below_the_threshold_widen_the_low_side():
    spots = [ec.Circle((x, y), 1) for x in (6, 42) for y in (6, 18, 30, 42)]
    cell = ec.Cell((48, 48), [ec.Circle((24, 24), 9), *spots])
    with pytest.warns(UserWarning, match="gray lies between"):
        result = solve(scan(cell, 48, 1), 0, contacts="real")
    truth = exact(cell, 0)
    assert holds(result, truth) and result.value > 1.015 * truth
    assert result.interval[1] < 1.03 * result.value


@pytest.mark.parametrize(("dim", "slant"), [(2, 0), (2, 0.4), (3, 0.2)])
def test_a_crack_below_the_threshold_may_cut_all_paths(dim, slant):
    x, *others = np.indices((48, 48, 6)[:dim])
    pore = ndimage.gaussian_filter(1.0 * (np.hypot(x - 34, others[0] - 24) < 9), 1)
    crack = 0.6 * np.exp(-((x - 6 - slant * others[0]) ** 2) / 2) / np.sqrt(2 * np.pi)
    image = ec.Image(pore + crack + np.random.default_rng(0).normal(0, 0.02, x.shape)).segment()
    with pytest.warns(UserWarning) as caught:
        result = ec.effective_conductivity(image.smooth(), {0: 1, 1: 0}, direction=0)
    assert result.interval[0] == 0 and "over half the value" in str(caught[-1].message)


@pytest.mark.parametrize("source", ["gray", "labels"])
def test_small_round_pores_are_no_necks(source):
    cell = ec.random_fibers(0.15, 40, min_gap=0.6, seed=0)
    gray = scan(cell, 87, 0.8) if source == "gray" else 1 * (cell.to_image(87).labels != "matrix")
    result = solve(gray, 0)
    assert holds(result, 0.7371) and result.error < 0.1 * 0.7371


def test_rounded_corners_are_counted():
    rod = ec.Cell((1, 1), [ec.Rectangle((0.5, 0.5), (0.5, 0.5))])
    result = solve(scan(rod, 32, 0.7, 0.0), 100)
    assert holds(result, 1.7095) and result.error < 0.06


@pytest.mark.parametrize("smoothing", [0, 2])
def test_noise_is_no_specimen(smoothing):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(48, 48)), smoothing)
    with pytest.warns(UserWarning) as caught:
        result = ec.effective_conductivity(
            ec.Image(noise).segment().smooth(), {0: 0.026, 1: 12}, direction=0, tol=0.2
        )
    assert any("one peak" in str(each.message) for each in caught)
    assert 0.026 * 0.999 < result.interval[0] < result.interval[1] < 12 * 1.001


def sintered(n=30):
    """Discs that overlap their neighbors a little."""
    x, y = (np.indices((n, n)) + 0.5) / n - 0.5
    return ec.Image(1 * (np.hypot(x, y) < 0.53), periodic=True)


def test_gaps_count_on_their_own_side_and_not_for_real_contacts():
    props = {0: 1, 1: 100}
    with pytest.warns(UserWarning, match='over half the value.*contacts="real"'):
        default = ec.effective_conductivity(sintered().smooth(), props, direction=0)
    real = ec.effective_conductivity(sintered().smooth(contacts="real"), props, direction=0)
    assert real.value == default.value and real.interval[1] == pytest.approx(default.interval[1])
    assert default.error == pytest.approx(default.value - default.interval[0])
    assert real.error < 0.6 * default.error
    assert default.info["intervals_if"]["contacts"] == pytest.approx(real.interval)
    assert 'contacts="real"' in str(default) and 'contacts="real"' not in str(real)
    assert "does not cover the surface" in str(default)
    truth = ec.effective_conductivity(sintered(200), props, direction=0).value
    assert holds(real, truth)


@pytest.mark.filterwarnings("ignore:The noise is stronger")
def test_a_measured_fraction_mends_a_biased_scan():
    gray = (0.15 + 0.7 * scan(NINE, 64, 1)) ** 2.2
    unknown, known = solve(gray, 50), solve(gray, 50, fraction={0: 0.55})
    assert known.volume_fractions == pytest.approx({0: 0.55, 1: 0.45}, abs=2e-4)
    assert known.value == pytest.approx(2.6615, rel=0.01) and holds(known, 2.6615)
    assert known.error < 0.7 * unknown.error
    loose = solve(gray, 50, fraction={1: (0.45, 0.02)})
    assert loose.value == pytest.approx(known.value, rel=1e-3)
    assert loose.interval[1] > known.interval[1] + 0.05


def test_fractions_of_phases_that_conduct_alike():
    x, y = np.indices((40, 40))
    labels = 1 * (np.hypot(x - 11, y - 12) < 8) + 2 * (np.hypot(x - 28, y - 27) < 9)
    image = ec.Image(labels).smooth(fraction={1: 0.125, 2: 0.155})
    result = ec.effective_conductivity(image, {0: 1, 1: 5, 2: 5}, direction=0)
    assert result.volume_fractions == pytest.approx({0: 0.72, 1: 0.125, 2: 0.155}, abs=2e-4)


def test_a_fraction_that_the_scan_contradicts():
    gray = scan(ONE, 24, 1)
    with pytest.warns(UserWarning, match="far from the measured 0.56"):
        solve(gray, 2, fraction={1: 0.56})
    with pytest.raises(ec.InputError, match="which phase is which"):
        solve(gray, 2, fraction={1: 0.1})


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"contacts": "reel"}, "real"),
        ({"fraction": 0.2}, "which phase"),
        ({"fraction": {3: 0.2}}, "phase"),
        ({"fraction": {0: 19.6}}, "below 1"),
        ({"fraction": {0: (0.2, -0.01)}}, "uncertainty"),
        ({"fraction": {0: 0.2, 1: 0.7}}, "add up to 0.9"),
    ],
)
def test_bad_knowledge_is_refused(known, message):
    with pytest.raises(ec.InputError, match=message):
        sintered().smooth(**known)


def test_what_is_known_is_kept_but_a_crop_forgets_the_fraction(tmp_path):
    image = sintered().smooth(contacts="real", fraction={0: (0.19, 0.005), 1: (0.81, 0.01)})
    ec.save(tmp_path / "scan.effcond", image)
    for copy in ec.load(tmp_path / "scan.effcond"), pickle.loads(pickle.dumps(image)):
        assert (copy.contacts, copy.measured_fractions) == ("real", {0: (0.19, 0.005)})
    assert repr(image[:20]).endswith(".smooth(contacts='real')")


def test_infinite_gray_is_refused():
    image = ec.Image(np.where(np.eye(8), np.inf, np.arange(8.0))).segment(4).smooth()
    with pytest.raises(ec.InputError, match="finite gray"):
        ec.effective_conductivity(image, {0: 1, 1: 2})
