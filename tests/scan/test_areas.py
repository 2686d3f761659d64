import math

import numpy as np
import pytest
from scipy import ndimage

import effcond as ec
from effcond.geometry import labels


def radii(spacing, side, fine=1):
    """Each voxel's distance from a point near the middle."""
    axes = [(np.arange(round(side / h) * fine) + 0.5) * h / fine for h in spacing]
    return np.sqrt(sum((x - side / 2 - 0.17 * i) ** 2 for i, x in enumerate(np.ix_(*axes), 1)))


def area(radius, dim):
    return 2 * np.pi * radius if dim == 2 else 4 * np.pi * radius**2


@pytest.mark.parametrize("spacing", [(1, 1), (1, 0.5), (1, 1, 1), (1, 0.5, 1)])
@pytest.mark.parametrize("gray", [False, True])
def test_a_ball_of_16_voxels(spacing, gray):
    dim, meters = len(spacing), np.multiply(spacing, 1e-6)
    image = ec.Image(radii(spacing, 26) < 8, spacing=meters)
    if gray:
        fine = ndimage.uniform_filter(1.0 * (radii(spacing, 26, 3) < 8), 3)
        scan = ndimage.gaussian_filter(fine[(slice(1, None, 3),) * dim], 1.0)
        noise = np.random.default_rng(0).normal(0, 0.05, scan.shape)
        image = ec.Image(scan + noise, spacing=meters).segment()
    assert image.surface_areas() == {(0, 1): pytest.approx(1e6 * area(8, dim) / 26**dim, rel=0.02)}
    chord = 16e-6 * (np.pi / 4 if dim == 2 else 2 / 3)
    assert image.smooth().pore_size(1) == pytest.approx(chord, rel=0.02)


def test_a_coated_ball_by_name_and_in_slabs(monkeypatch):
    monkeypatch.setattr(labels, "CHUNK", 5000)
    r = radii((1, 1, 1), 32)
    image = ec.Image(np.array(["resin", "coat", "core"])[1 * (r < 13) + (r < 8)])
    exact = {("coat", "core"): area(8, 3) / 32**3, ("coat", "resin"): area(13, 3) / 32**3}
    assert image.surface_areas() == pytest.approx(exact, rel=0.02)
    assert image.pore_size(["coat", "core"]) == pytest.approx(26 * 2 / 3, rel=0.02)


@pytest.mark.parametrize("periodic", [False, True])
def test_slanted_layers_that_meet_the_faces(periodic):
    x, y = np.ogrid[:60, :60]
    image = ec.Image((x + 2 * y) % 30 < 15, periodic=periodic)
    assert image.surface_areas()[0, 1] == pytest.approx(2 * 5**0.5 / 30, rel=0.02)


def test_a_random_field_has_the_area_of_rices_formula():
    field = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(400, 400)), 3, mode="wrap"
    )
    exact = 1 / (2 * 3 * math.sqrt(2))
    found = ec.Image(field > 0, periodic=True).surface_areas()
    assert found[0, 1] == pytest.approx(exact, rel=0.04)


def test_one_phase_and_bad_input():
    plain = ec.Image(np.zeros((6, 6), int))
    assert plain.surface_areas() == {} and plain.pore_size(0) == math.inf
    with pytest.raises(ec.InputError, match="phase must be"):
        plain.pore_size(1)
    with pytest.raises(ec.InputError, match="segment"):
        ec.Image(np.linspace(0, 1, 36).reshape(6, 6)).surface_areas()
    with pytest.raises(ec.InputError, match="map of conductivities"):
        ec.Image.from_conductivity(np.eye(6)).surface_areas()
