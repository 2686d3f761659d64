import numpy as np
import pytest
from scipy import ndimage

import effcond as ec


def specimen(shape, trend=0.0, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 3)
    return field / field.std() + trend * np.linspace(-1, 1, shape[-1]) > 0.2


def scanned(density, light="even"):
    x, y, *_ = np.ogrid[tuple(slice(-1, 1, n * 1j) for n in density.shape)]
    sharp = ndimage.gaussian_filter(1.0 * density, 0.8)
    gray = {
        "even": sharp,
        "cupped": (sharp + 0.3) * (1 + 0.4 * (x**2 + y**2)),
        "tilted": sharp + 0.7 * y,
        "vignetted": (sharp + 1) * np.exp(-0.35 * ((x - 0.3) ** 2 + y**2)),
    }[light]
    return gray + np.random.default_rng(1).normal(0, 0.03, density.shape)


def differences(one, other, classes=2):
    return np.mean(one.segment(classes=classes).labels != other.segment(classes=classes).labels)


@pytest.mark.parametrize(
    ("shape", "light"),
    [((150, 130), "tilted"), ((150, 130), "vignetted"), ((48, 44, 30), "cupped")],
)
def test_the_labels_are_those_under_even_light(shape, light):
    solid = specimen(shape)
    even, shaded = (ec.Image(scanned(solid, each), spacing=2) for each in ("even", light))
    corrected = shaded.without_shading()
    assert differences(corrected, even) < 0.01 < 0.02 < differences(shaded, even)
    assert corrected.spacing == shaded.spacing


def test_three_phases_far_from_zero():
    density = specimen((160, 160)) * (1 + specimen((160, 160), seed=5)) / 2
    even, shaded = (ec.Image(2e9 + 100 * scanned(density, light)) for light in ("even", "cupped"))
    assert differences(shaded.without_shading(), even, 3) < 0.02


def test_a_real_gradient_of_the_fraction_is_kept():
    solid = specimen((150, 150), trend=1.2)
    found = ec.Image(scanned(solid, "tilted")).without_shading().segment().labels
    assert np.mean(found != solid) < 0.02


def test_an_even_scan_and_labels_are_unchanged():
    solid = specimen((90, 90))
    for array in (scanned(solid), solid, np.zeros((4, 4))):
        assert np.array_equal(ec.Image(array).without_shading().labels, array)


def test_clipped_voxels_stay_clipped():
    gray = (100 * scanned(specimen((120, 120)), "cupped")).clip(0, 190).astype("u1")
    even = ec.Image(gray).without_shading().labels
    assert (even[gray == 190] == 190).all() and even.max() == 190 and (even != gray).any()


def test_cupping_on_real_scans(data):
    for name in ["InSegt/glass.png", "puma/small_weave.tif"]:
        scan = ec.read_image(data / name)
        x, y, *_ = np.ogrid[tuple(slice(-1, 1, n * 1j) for n in scan.shape)]
        cupped = ec.Image(scan.labels * (0.85 + 0.3 * (x**2 + y**2)))
        assert differences(cupped.without_shading(), scan) < 0.01 < differences(cupped, scan)


def test_bad_input():
    with pytest.raises(ec.InputError, match=r"before segment\(\)"):
        ec.Image(np.eye(9)).segment().without_shading()
    with pytest.raises(ec.InputError, match="NaN"):
        ec.Image(np.full((9, 9), np.nan)).without_shading()
