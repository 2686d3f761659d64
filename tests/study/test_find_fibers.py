import json
import pickle
import warnings

import numpy as np
import pytest
from scipy import ndimage, spatial

import effcond as ec
from effcond.scan.fibers.contacts import near_pairs, separated
from effcond.scan.fibers.fitting import Model, draws

pytestmark = pytest.mark.filterwarnings("error")

CELL = ec.random_fibers(0.6, 20, radius=5, min_gap=0.005, seed=3)
SIDE, PROPS = CELL.size[0], {"matrix": 1, "inclusion": 50}
CENTERS = np.array([fiber.center for fiber in CELL.placed()])


def scanned(shape=(51, 51), noise=0.1, blur=1.0, fine=4):
    """The cell as a scanner would see it, drawn without the fit's own model."""
    x, y = ((np.arange(fine * n) + 0.5) * SIDE / (fine * n) for n in shape)
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
    solid = spatial.cKDTree(CENTERS).query(points)[0] < 5
    gray = solid.reshape(shape[0], fine, shape[1], fine).mean(axis=(1, 3))
    gray = ndimage.gaussian_filter(gray, blur * np.array(shape) / SIDE, mode="wrap")
    return gray + np.random.default_rng(0).normal(0, noise, shape)


def periodic(gray, unit=1.0):
    return ec.Image(gray, spacing=unit * SIDE / np.array(gray.shape), periodic=True)


def offsets(centers):
    return centers - CENTERS[spatial.cKDTree(CENTERS).query(centers)[1]]


@pytest.fixture(scope="module")
def found():
    return ec.find_fibers(periodic(scanned()))


def test_the_cell_conducts_as_the_specimen_does(found):
    assert len(found) == 20 and found.bright and found.cell.periodic
    assert found.cell.size == pytest.approx(CELL.size) and not found.unexplained.any()
    assert found.blur == pytest.approx(1.04, abs=0.1) and found.noise == pytest.approx(0.1, 0.1)
    # The noise alone moves the conductivity of so few fibers by 2%.
    fitted, true = (ec.effective_conductivity(c, PROPS, tol=1e-3) for c in (found.cell, CELL))
    assert fitted.value == pytest.approx(true.value, rel=0.04)


def test_uncertainties_are_the_size_of_the_errors_and_of_the_samples(found):
    assert 0.6 < np.std(offsets(found.centers) / found.center_uncertainties) < 1.4
    assert (abs(found.radii - 5) < 3 * found.radius_uncertainties).all()
    drawn = np.array([[f.center for f in found.sample(seed).inclusions] for seed in range(5)])
    assert 0.6 < np.std((drawn - found.centers) / found.center_uncertainties) < 1.4
    assert found.sample(1).inclusions == found.sample(1).inclusions
    runs = ec.ensemble(found.sample, {"matrix": 1, "inclusion": 2}, n=2, tol=1e-2)
    assert len({result.value for result in runs.results}) == 2


def test_dark_fibers_cut_by_the_edge_under_uneven_light():
    gray = 200 - 60 * scanned((51, 51), 0.05)[:44, :40] + np.linspace(0, 20, 40)
    found = ec.find_fibers(ec.Image(gray.astype(np.uint8), spacing=SIDE / 51), 5)
    inside = ((CENTERS > 0) & (found.cell.size > CENTERS)).all(axis=1)
    assert not found.bright and not found.cell.periodic and len(found) > inside.sum()
    assert spatial.cKDTree(found.centers).query(CENTERS[inside])[0].max() < 0.4


def test_fine_and_oblong_pixels_in_any_unit():
    image = periodic(scanned((170, 131), blur=0.5, fine=2), unit=1e-6)
    found = ec.find_fibers(image)
    assert len(found) == 20 and found.unexplained.shape == image.shape
    assert found.radii == pytest.approx(5e-6, rel=0.01)
    errors = offsets(found.centers * 1e6) * 1e-6
    assert abs(errors).max() < 0.1e-6 and 0.5 < np.std(errors / found.center_uncertainties) < 2


def test_a_void_is_marked_and_warned_of():
    gray, (x, y) = scanned(), np.ogrid[:51, :51]
    void = np.hypot(x - 25, y - 25) < 7
    dark = np.random.default_rng(0).normal(-1.5, 0.05, gray.shape)  # one flat gray looks clipped
    with pytest.warns(UserWarning, match="do not explain .* in 1 place"):
        found = ec.find_fibers(periodic(np.where(void, dark, gray)), 5, bright=True)
    assert found.unexplained[void].all() and found.unexplained.mean() < 3 * void.mean()


@pytest.mark.parametrize(
    ("center", "wraps", "sign"), [((24, 27), True, -1), ((3, 27), True, 1), ((3, 27), False, 1)]
)
def test_a_void_becomes_a_phase(center, wraps, sign):
    void = ec.Ellipse(center, (12, 8), phase="void")
    kept = [
        f
        for f in CELL.inclusions
        if np.hypot(*((f.center - np.array(center) + SIDE / 2) % SIDE - SIDE / 2)) > 11
    ]
    true = ec.Cell(CELL.size, [void, *kept])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that pixels join some fibers
        labels = true.to_image(204).labels
    sharp = sign * (labels == "inclusion") - (1.6 - 0.6 * sign) * (labels == "void")
    gray = ndimage.gaussian_filter(sharp, 4, mode="wrap").reshape(51, 4, 51, 4).mean(axis=(1, 3))
    gray += np.random.default_rng(0).normal(0, 0.05, gray.shape)
    found = ec.find_fibers(
        ec.Image(gray, spacing=SIDE / 51, periodic=wraps), 5, bright=sign > 0, voids=True
    )
    assert found.void_fraction == pytest.approx(np.mean(labels == "void"), rel=0.12)
    assert found.fraction == pytest.approx(np.mean(labels == "inclusion"), rel=0.03)
    if not wraps:
        props = {"matrix": 1, "inclusion": 3, "void": 0.1}
        result = ec.effective_conductivity(found.sample(0), props, direction="y", tol=1e-2)
        voxels = ec.effective_conductivity(labels, props, direction="y", tol=1e-3)
        assert result.value == pytest.approx(voxels.value, rel=0.03) and result.error < 0.02
        assert "voids" in str(pickle.loads(pickle.dumps(found)))


def test_a_sound_section_has_no_voids():
    found = ec.find_fibers(periodic(scanned()), 5, bright=True, voids=True)
    assert found.void_fraction == 0 and len(found.cell.inclusions) == 20


@pytest.mark.parametrize(
    ("export", "message"),
    [
        (lambda gray: (180 * (gray - 0.25)).clip(0).astype("u1"), "clipped at black"),
        (lambda gray: (0.15 + 0.7 * gray).clip(0) ** 2.2, "gamma"),
    ],
)
def test_gray_that_is_not_linear_is_warned_of(export, message):
    with pytest.warns(UserWarning, match=message):
        ec.find_fibers(periodic(export(scanned(noise=0.02))), 5, bright=True)


def test_a_slanted_cut_is_warned_of():
    with pytest.warns(UserWarning, match="not round|fit this image badly"):
        ec.find_fibers(ec.Image(scanned((44, 66), 0.05), periodic=True), 5, bright=True)


def test_it_prints_saves_and_draws(found):
    assert "20 bright fibers" in str(found) and "fraction" in found._repr_html_()
    assert json.loads(json.dumps(found.to_dict()))["radii"] == found.radii.tolist()
    assert pickle.loads(pickle.dumps(found)).sample(0).inclusions == found.sample(0).inclusions
    pyplot = pytest.importorskip("matplotlib.pyplot")
    assert len(found.plot().collections[0].get_paths()) >= 20
    pyplot.close()


def test_a_real_void_is_found(data):
    section = ec.read_image(data / "InSegt/carbon.png")[25:105, 95:165]
    with pytest.warns(UserWarning, match="may be voids"):
        found = ec.find_fibers(section, 5, bright=True)
    assert found.unexplained[45, 34] and 4.8 < np.median(found.radii) < 5.6
    found = ec.find_fibers(section, 5, bright=True, voids=True)
    assert found.voids[45, 34] and ndimage.label(found.voids)[1] == 1


def test_the_profile_is_a_blurred_disc_and_has_these_derivatives():
    def profile(distance, radius=5.0, blur=1.0, rim=0.0):
        return Model(np.zeros((0, 3)), radius, blur, rim, np.ones((2, 1))).profile(distance, radius)

    from scipy.stats import ncx2  # the chance that a Gaussian point falls in the disc

    distance = np.linspace(0.1, 9, 30)
    assert profile(distance)[0] == pytest.approx(ncx2.cdf(25, 2, distance**2), abs=2e-3)
    point = {"distance": distance, "radius": 5.0, "blur": 1.0, "rim": 0.3}
    values, *slopes = profile(**point)
    for name, slope in zip(point, slopes, strict=True):
        moved = profile(**point | {name: point[name] + 1e-7})[0]
        assert slope == pytest.approx((moved - values) / 1e-7, abs=1e-5)


def test_draws_have_the_inverse_of_the_precision_as_their_covariance():
    from scipy.sparse import csc_matrix

    precision = np.array([[4, 1, 1, 1], [1, 2, 0, 0], [1, 0, 1, 0], [1, 0, 0, 3.0]])
    deviates = draws(csc_matrix(precision), 40_000, np.random.default_rng(0))
    assert np.cov(deviates.T) == pytest.approx(np.linalg.inv(precision), abs=0.04)


@pytest.mark.parametrize("wrapped", [True, False])
def test_crowded_discs_are_parted(wrapped):
    discs, size = np.random.default_rng(0).uniform([0, 0, 1], [9, 9, 2], (12, 3)), np.full(2, 9.0)
    parted = separated(discs, np.full((12, 3), 0.1), size, wrapped)
    assert not len(near_pairs(parted, size, wrapped).gap) and (parted[:, 2] > 0).all()


@pytest.mark.parametrize(
    ("section", "options", "message"),
    [
        (np.zeros((9, 9, 9)), {}, "takes a 2-D image"),
        (np.zeros((20, 20)), {}, "blank"),
        (np.eye(5), {}, "too small"),
        (np.eye(20), {"radius": 5e-6}, "unit of the image's spacing"),
        (np.eye(20), {"bright": "yes"}, "bright"),
        (np.random.default_rng(0).normal(size=(30, 30)), {}, "No fibers"),
        (CELL, {}, "to_image"),
    ],
)
def test_bad_input(section, options, message):
    with pytest.raises(ec.InputError, match=message):
        ec.find_fibers(section, **options)
