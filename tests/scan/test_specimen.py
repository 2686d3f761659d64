import numpy as np
import pytest
from scipy import ndimage

import effcond as ec
from effcond.scan.specimen import warning_of_surroundings


def blobs(shape, fraction, width=2.0, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return field > np.quantile(field, 1 - fraction)


def scanned(density, noise=0.04):
    noise = np.random.default_rng(1).normal(0, noise, density.shape)
    return 30 + 120 * (ndimage.gaussian_filter(1.0 * density, 0.8) + noise)


def outline(kind, shape):
    x, y, *_ = places = np.ogrid[tuple(slice(-1, 1, n * 1j) for n in shape)]
    inside = {
        "round": np.hypot(x, y) < 0.85,
        "off center": np.hypot(x - 0.3, y - 0.3) < 1.3,
        "short": places[-1] < 0.8,
        "askew": np.maximum(abs(x + 0.3 * y), abs(y - 0.3 * x)) < 0.8,
    }[kind]
    return np.broadcast_to(inside, shape)


@pytest.mark.parametrize("kind", ["round", "off center", "short", "askew"])
@pytest.mark.parametrize(("shape", "width"), [((160, 150), 2), ((48, 50, 44), 1.2)])
@pytest.mark.parametrize("gray", [True, False])
def test_a_specimen_whose_pores_are_air_is_found(kind, shape, width, gray):
    inside = outline(kind, shape)
    solid = blobs(shape, 0.65, width) & inside
    image = ec.Image(scanned(solid)).segment() if gray else ec.Image(solid)
    assert "inscribed()" in warning_of_surroundings(image)
    # The orientation carries the true outline through the crop.
    marked = image._replaced(orientation=np.stack([1.0 * inside] * len(shape), axis=-1))
    box = marked.inscribed()
    assert box.orientation.all() and warning_of_surroundings(box) is None
    assert box.labels.size > 0.6 * image.inscribed(mask=inside).labels.size


@pytest.mark.parametrize("tube", [0, 0.6])
def test_a_core_in_a_wider_view_conducts_as_its_material(tube):
    fibers = np.tile(ec.square_array(0.4).to_image(24).labels == "inclusion", (12, 12))
    radius = np.hypot(*np.indices(fibers.shape) - 143.5)
    density = (1 + fibers / 4) * (radius < 110) + tube * (abs(radius - 126) < 7)
    scan = ec.Image(scanned(density, 0.017) * (radius < 144))
    with pytest.warns(UserWarning, match="field of view"):
        assert ec.effective_conductivity(scan.segment(), {0: 1, 1: 50}, direction=0).cautions
    result = ec.effective_conductivity(scan.inscribed().segment(), {0: 1, 1: 50}, direction=0)
    assert result.value == pytest.approx(2.2633, rel=0.15)  # the plates cut through fibers


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("place", [slice(3), slice(14, 15)])
def test_blank_slices_are_warned_of(axis, place):
    gray = scanned(blobs((30, 30, 30), 0.2))
    np.moveaxis(gray, axis, 0)[place] = 0
    assert f"{'xyz'[axis]} = {place.start or 0}" in warning_of_surroundings(
        ec.Image(gray).segment()
    )
    assert place.start or ec.Image(gray).inscribed().shape[axis] == 27


@pytest.mark.parametrize("shape", [(40, 40), (130, 130), (32, 32, 32)])
def test_what_chance_leaves_empty_is_no_air(shape):
    for seed, fraction in enumerate([0.01, 0.05, 0.2, 0.5, 0.8, 0.97]):
        for width in (1, 4):
            solid = blobs(shape, fraction, width, seed)
            for image in (ec.Image(solid), ec.Image(scanned(solid)).segment()):
                assert warning_of_surroundings(image) is None


@pytest.mark.parametrize(("fraction", "count"), [(0.1, 1), (0.5, 1), (0.1, 12), (0.6, 12)])
def test_the_matrix_around_a_fiber_or_a_lattice_is_no_air(fraction, count):
    solid = np.tile(ec.square_array(fraction).to_image(240 // count).index, (count, count))
    for image in (ec.Image(solid), ec.Image(scanned(solid)).segment()):
        assert warning_of_surroundings(image) is None


def test_real_scans(data):
    for name in ["puma/100_fiberform.tif", "puma/small_weave.tif", "InSegt/carbon.png"]:
        scan = ec.read_image(data / name)
        assert scan.inscribed().shape == scan.shape
    round_view = ec.read_image(data / "InSegt/carbon0103.png")
    assert "26%" in warning_of_surroundings(round_view.segment())
    assert min(round_view.inscribed().shape) > 660
