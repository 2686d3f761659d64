"""Smooth images, against specimens whose conductivity is known."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy import ndimage

import effcond as ec
from effcond.grid import surfaces as smooth_grids

CELL = ec.square_array(0.4, radius=1.0)
K = {0: 1.0, 1: 10.0}


def exact(k=10.0, resistance=0.0, cell=CELL):
    props = ec.Properties({"matrix": 1.0, "inclusion": k}, interface_resistance=resistance)
    return ec.effective_conductivity(cell, props).value


def disc(n, cell=CELL):
    """A fiber that is not centered on the grid, as 0 and 1."""
    x, y = ((np.arange(n) + 0.5) / n * cell.size[0] - cell.size[0] / 2,) * 2
    return (np.hypot(x[:, None] - 0.013, y + 0.021) < 1).astype(np.uint8)


def labels(n=24):
    return ec.Image(disc(n), spacing=CELL.size[0] / n, periodic=True)


def scan(n=24, blur=0.8, noise=0.02, cell=CELL):
    gray = disc(8 * n, cell).reshape(n, 8, n, 8).mean(axis=(1, 3))
    gray = ndimage.gaussian_filter(gray, blur, mode="wrap")
    gray += noise * np.random.default_rng(0).standard_normal(gray.shape)
    return ec.Image(100 + 50 * gray, spacing=cell.size[0] / n, periodic=True)


def solve(image, props=K, **options):
    return ec.effective_conductivity(image, props, **{"direction": 0, **options})


@pytest.mark.parametrize("image", [labels(), scan().segment()], ids=["labels", "gray"])
@pytest.mark.parametrize(("k", "resistance"), [(0.0, 0.0), (100.0, 0.0), (100.0, 0.5)])
def test_the_answer_is_the_specimens(image, k, resistance):
    props = ec.Properties({0: 1.0, 1: k}, interface_resistance=resistance)
    result, truth = solve(image.smooth(), props), exact(k, resistance)
    assert abs(result.value - truth) <= result.error < 0.06 * truth
    assert result.value == pytest.approx(truth, rel=0.015)
    assert result.error_kind == "total"
    assert result.volume_fractions[1] == pytest.approx(0.4, abs=0.005)


def test_a_plain_image_keeps_its_answer_and_points_to_smooth():
    image = labels()
    before = solve(image)
    assert "smooth()" not in str(solve(image.smooth()))
    assert solve(image).value == before.value and "image.smooth()" in str(before)
    assert "smooth()" not in str(solve(ec.Image.from_conductivity(1.0 + disc(8)), None))


def test_every_budget_adds_up():
    cell = ec.effective_conductivity(CELL, {"matrix": 1, "inclusion": 10})
    plain, smooth = solve(labels()), solve(labels().smooth())
    for result in cell, plain, smooth:
        assert sum(result.budget.values()) == pytest.approx(result.error, rel=1e-12)
        assert json.loads(json.dumps(result.to_dict()))["budget"] == result.budget
    assert plain.budget["solver"] == plain.error and cell.budget["surface"] == 0
    assert min(smooth.budget.values()) > 0
    assert f"the largest part is {max(smooth.budget, key=smooth.budget.get)}" in str(smooth)


def test_the_surface_part_is_large_where_blur_joins_fibers():
    tight, props = ec.square_array(0.76, radius=1.0), {0: 1.0, 1: 100.0}
    joined = solve(scan(16, blur=1.2, cell=tight).segment().smooth(), props, tol=0.2)
    assert abs(joined.value - exact(100.0, cell=tight)) <= joined.error
    assert joined.budget["surface"] > 0.3 * joined.value
    good = solve(scan(32).segment().smooth(), props)
    assert good.budget["surface"] < 0.02 * good.value


@pytest.mark.filterwarnings("ignore:Phase . is nowhere")
def test_the_filter_against_noise_keeps_a_thin_coat():
    """A bright coat around a dark core leaves a misfit that looks like noise."""
    rings = [ec.Circle((1.3, 1.2), 1.0, phase=2), ec.Circle((1.3, 1.2), 0.6, phase=0)]
    cell, k = ec.Cell((2.5, 2.5), rings, background=1), {0: 1.0, 1: 1.0, 2: 0.1}
    gray = cell.to_image(80).labels.astype(float).reshape(10, 8, 10, 8).mean(axis=(1, 3))
    gray = np.tile(ndimage.gaussian_filter(gray, 0.4, mode="wrap"), (2, 2))
    gray += np.random.default_rng(0).normal(0, 0.05, gray.shape)
    result = solve(ec.Image(gray, periodic=True).segment(classes=3).smooth(), k, tol=0.1)
    assert min(result.volume_fractions.values()) > 0
    assert abs(result.value - solve(cell, k).value) <= result.error


def test_a_film_thinner_than_the_blur_warns():
    gray = ndimage.gaussian_filter(1.0 * (np.arange(24) == 11), 1.2)[:, None] * np.ones(8)
    gray += np.random.default_rng(0).normal(0, 0.01, gray.shape)
    with pytest.warns(UserWarning, match="Phase 1 is nowhere more than a few voxels thick"):
        solve(ec.Image(gray).segment().smooth(), tol=0.1)


def test_a_stated_threshold_is_kept_and_its_bias_is_counted():
    result = solve(scan().segment([115]).smooth())
    assert result.volume_fractions[1] > 0.42
    assert 0.04 < result.value - exact() <= result.error


def test_tensors_between_plates_on_unequal_voxels():
    """Layers across the load are in series, whatever their conductivity along them."""
    layers = np.repeat([0, 1, 0], 6)[:, None] * np.ones(5, int)
    directions = np.broadcast_to([0.0, 1.0], (18, 5, 2))
    image = ec.Image(layers, spacing=(1, 2), orientation=directions).smooth()
    props = ec.Properties({0: 1.0, 1: ec.Uniaxial(30.0, 3.0)}, interface_resistance=2.0)
    result = solve(image, props, tol=0.1)
    assert result.method == "fem"
    assert abs(result.value - 18 / (12 + 6 / 3 + 2 * 2)) <= result.error < 0.2


def test_what_does_not_percolate_gives_zero():
    result = solve(labels().smooth(), {0: 0.0, 1: 1.0})
    assert (result.value, result.error) == (0, 0)


def test_one_phase_has_no_error_of_surfaces():
    result = solve(ec.Image(np.zeros((4, 3, 1), int)).smooth(), {0: 2.0})
    assert result.value == pytest.approx(2) and result.error < 1e-6


def test_fields_are_on_the_images_own_voxels():
    result = solve(labels().smooth(), fields=True)
    assert result.temperature.shape == (24, 24)
    assert result.flux[..., 0].mean() * CELL.size[0] == pytest.approx(result.value, rel=0.02)


def test_a_scan_too_large_to_refine_gets_an_honest_error(monkeypatch):
    room = 40**2 * 1800  # bytes for a factorization of the scan's own grid
    monkeypatch.setattr(smooth_grids.memory, "capacity", lambda: room)
    result = solve(scan(40).segment().smooth(), {0: 1.0, 1: 0.0}, tol=0.1)
    assert max(result.info["grids"][-1]) < 40
    assert abs(result.value - exact(0.0)) <= result.error < 0.1 * result.value


def test_a_coarse_grid_that_misses_the_only_path_says_so(monkeypatch):
    monkeypatch.setattr(smooth_grids, "levels", lambda *_: range(-4, -3))
    channel = np.zeros((32, 32), int)
    channel[:, 0] = 1
    with pytest.warns(ec.ConvergenceWarning):
        result = solve(ec.Image(channel).smooth(), {0: 0.0, 1: 1.0})
    assert abs(result.value - 1 / 32) <= result.error


def test_a_missed_tol_warns(monkeypatch):
    monkeypatch.setattr(smooth_grids, "FINEST", 2)
    with pytest.warns(ec.ConvergenceWarning, match="finest grid"):
        assert not solve(labels(12).smooth(), tol=1e-6).converged


def test_sweeps_and_inverses():
    image = pickle.loads(pickle.dumps(scan(16).segment().smooth()))
    swept = ec.sweep(lambda k: solve(image, {0: 1.0, 1: k}), {"k": [2.0, 5.0]})
    assert (abs(swept.values - [exact(2.0), exact(5.0)]) <= swept.errors).all()
    found = ec.inverse.conductivity(exact(5.0), image, {0: 1.0}, phase=1)
    assert abs(found.value - 5) <= found.error < 1 and math.isfinite(found.error)


def test_saving_keeps_the_surfaces_and_the_budget(tmp_path):
    image = scan(12).segment().smooth()
    result = solve(image)
    ec.save(tmp_path / "image.effcond", image)
    ec.save(tmp_path / "result.effcond", result)
    assert solve(ec.load(tmp_path / "image.effcond")).value == pytest.approx(result.value, rel=1e-3)
    assert ec.load(tmp_path / "result.effcond").budget == result.budget


def test_what_cannot_be_smoothed_is_refused():
    with pytest.raises(ec.InputError, match="no surfaces"):
        ec.Image.from_conductivity(np.ones((3, 3))).smooth()
    with pytest.raises(ec.InputError, match="exact shapes"):
        solve(labels().smooth(), method="bounds")
