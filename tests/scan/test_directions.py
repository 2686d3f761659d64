import numpy as np
import pytest
from scipy import ndimage

import effcond as ec
from effcond.scan import directions

pytestmark = pytest.mark.filterwarnings("error")

AXIS = np.array([1, 2, 2]) / 3


def rod(radius, spacing=(1, 1, 1), side=36):
    """Whether each voxel is in one rod along AXIS through the middle."""
    shape = np.rint(side / np.array(spacing)).astype(int)
    x = (np.moveaxis(np.indices(shape), 0, -1) + 0.5) * spacing - side / 2
    return (x**2).sum(axis=-1) - (x @ AXIS) ** 2 < radius**2


def median_degrees(found, truth):
    cosines = abs((found * truth).sum(axis=-1)) / np.linalg.norm(truth, axis=-1)
    return np.median(np.degrees(np.arccos(cosines.clip(max=1))))


@pytest.mark.parametrize(("radius", "spacing"), [(2, (1, 1, 1)), (8, (1, 1, 1)), (5, (1, 1, 2))])
def test_a_rod_from_labels_and_from_noisy_gray_values(radius, spacing):
    inside = rod(radius, spacing)
    noise = np.random.default_rng(0).normal(0, 0.05, inside.shape)
    gray = ndimage.gaussian_filter(1.0 * inside, 0.8) + noise
    metres = np.multiply(spacing, 1e-6)
    for image in (ec.Image(inside, spacing=metres), ec.Image(gray, spacing=metres).segment(0.5)):
        found = image.with_fiber_directions().orientation
        assert median_degrees(found[image.labels == 1], AXIS) < 3
        assert not found[image.labels == 0].any()


@pytest.mark.parametrize("periodic", [False, True])
def test_slabs_give_what_the_whole_gives(periodic, monkeypatch):
    gray = ndimage.gaussian_filter(np.random.default_rng(0).random((130, 20)), 2)
    image = ec.Image(gray, periodic=periodic).segment()
    whole = image.with_fiber_directions().orientation
    monkeypatch.setattr(directions, "SLAB", 1)
    cosines = abs((image.with_fiber_directions().orientation * whole).sum(axis=-1))
    assert cosines[image.labels == 1] == pytest.approx(1, abs=1e-4)


def test_two_kinds_of_fiber_keep_their_directions_and_conduct_along_them():
    labels = np.zeros((40, 40), int)
    labels[:, 5:9], labels[:, 25:29] = 1, 2
    image = ec.Image(labels).with_fiber_directions(1).with_fiber_directions(2)
    at_once = ec.Image(labels).with_fiber_directions([1, 2])
    assert np.array_equal(at_once.orientation, image.orientation)
    props = {0: 1, 1: ec.Uniaxial(11, 1), 2: ec.Uniaxial(21, 1)}
    assert ec.effective_conductivity(image, props).tensor.diagonal() == pytest.approx([4, 1])


def test_the_published_directions_of_a_felt(data):
    files = data / "puma/artifib.vtk", data / "puma/artifib_orient.vtk"
    truth = ec.read_image(files[0], orientation=files[1]).orientation
    felt = ec.read_image(files[0]).segment([129])
    fiber = (felt.labels == 1) & truth.any(axis=-1)
    assert median_degrees(felt.with_fiber_directions().orientation[fiber], truth[fiber]) < 1


def test_what_has_no_direction():
    image = ec.Image(rod(12), spacing=1e-6)
    with pytest.warns(UserWarning, match="larger scale"):
        image.with_fiber_directions(scale=0.6e-6)
    with pytest.raises(ec.InputError, match="unit of the image's spacing"):
        image.with_fiber_directions(scale=2)
    with pytest.raises(ec.InputError, match="phase must be one of 0, 1"):
        image.with_fiber_directions(2)


def cross_ply():
    """Tags, gray values and directions of two flat plies, whose fibers show only as streaks."""
    rng, tags = np.random.default_rng(0), np.zeros((40, 40, 44), int)
    tags[..., 4:20], tags[..., 20:38] = 1, 2
    gray = rng.normal(0, 0.02, tags.shape)
    for tag, widths in [(1, (6, 0.8, 0.8)), (2, (0.8, 6, 0.8))]:
        streaks = ndimage.gaussian_filter(rng.normal(size=tags.shape), widths)
        gray += (tags == tag) * (1 + 0.08 * streaks / streaks.std())
    return tags, gray, np.eye(3)[tags - 1]


def test_directions_follow_the_streaks_within_flat_tows():
    tags, gray, truth = cross_ply()
    tagged = ec.Image(tags, gray=gray).with_fiber_directions([1, 2])
    for image in (tagged, ec.Image(gray).segment().with_fiber_directions()):
        cosines = abs((image.orientation * truth).sum(axis=-1))[tags > 0]
        assert np.mean(cosines > np.cos(np.radians(10))) > (0.95 if image is tagged else 0.85)
    with pytest.warns(UserWarning, match="gray=scan"):
        ec.Image(tags > 0).with_fiber_directions()


def test_tags_keep_their_gray_values_and_the_spacing_of_either(tmp_path):
    tags, gray, _ = cross_ply()
    for image in (
        ec.Image(ec.Image(tags), gray=ec.Image(gray, spacing=2)),
        ec.Image(ec.Image(tags, spacing=2), gray=gray),
        ec.Image(tags.T, gray=gray.T, axes="zyx", spacing=2),
    ):
        assert np.array_equal(image.labels, tags) and image.spacing == (2, 2, 2)
        assert np.array_equal(image[3:].gray, gray[3:]) and image.thresholds is None
    oriented = image[:12, :12].with_fiber_directions([1, 2], scale=6)
    ec.save(tmp_path / "ply.npz", oriented)
    loaded = ec.load(tmp_path / "ply.npz")
    assert np.array_equal(loaded.gray, oriented.gray)
    assert len(list(directions.other_directions(loaded))) == 2
    with pytest.raises(ec.InputError, match="shape of the labels"):
        ec.Image(tags, gray=gray[1:])


def test_the_interval_counts_the_doubt_of_directions_that_were_measured():
    rng, props = np.random.default_rng(0), {0: 1, 1: ec.Uniaxial(10, 1)}
    tags = np.zeros((48, 48), int)
    tags[:, :20] = 1
    tags[:, 28:] = 1
    streaks = ndimage.gaussian_filter(rng.normal(size=tags.shape), (8, 0.8))
    gray = tags * (1 + 0.06 * streaks / streaks.std()) + rng.normal(0, 0.05, tags.shape)
    measured = ec.Image(gray).segment().with_fiber_directions(scale=2)
    given = measured._replaced(_direction_windows=())
    found, stated = (
        ec.effective_conductivity(image.smooth(), props, direction="x")
        for image in (measured, given)
    )
    exact = (40 * 10 + 8) / 48
    assert found.value == stated.value and stated.interval[1] < exact < found.interval[1]


def test_the_families_of_a_real_weave(data):
    part = np.s_[45:101, 45:101, 45:101]  # the gaps between its tows run across most of its fibers
    gray, tags = (ec.read_image(data / f"puma/small_weave{n}.tif")[part] for n in ("", "_tag"))
    for image, most in [(gray.segment(), 0.2), (ec.Image(tags, gray=gray), 0.08)]:
        found = image.with_fiber_directions(image.phases[1:]).orientation
        along_x, yarn = abs(found[..., 0]) > 0.5**0.5, (tags.labels > 0) & (image.labels > 0)
        assert np.mean((along_x != (tags.labels == 2))[yarn]) < most
