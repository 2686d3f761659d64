"""The parts of a scan's reconstruction: filters, the scanner's model and hidden gaps."""

import numpy as np
import pytest
from scipy import ndimage

from effcond.scan import filters
from effcond.scan.imaging import fit_imaging
from effcond.scan.necks import hidden_gaps as gaps_of_level


def hidden_gaps(inside, blur, periodic):
    return gaps_of_level(np.where(inside, 0.17, -0.17), blur, periodic)


def two_balls(dim, radius, distance, slant=0.5):
    """Their voxels, on a line that is askew to the grid."""
    direction = np.array([1, slant, slant / 2][:dim])
    center = direction / np.linalg.norm(direction) * distance / 2
    half = int(radius + distance / 2) + 4
    points = np.moveaxis(np.indices([2 * half] * dim), 0, -1) - half + 0.3
    return np.minimum(*(np.linalg.norm(points - c, axis=-1) for c in (center, -center))) < radius


@pytest.mark.parametrize("periodic", [False, True])
def test_the_blur_is_scipys(periodic):
    values, widths = np.random.default_rng(0).random((70, 3, 9)), (1.3, 2.0, 0.7)
    mode = filters.edge_mode(periodic)
    expected = ndimage.gaussian_filter(values, widths, mode=mode, truncate=filters.TRUNCATE)
    assert abs(filters.blurred(values, np.array(widths), periodic) - expected).max() < 1e-6


def test_cubic_convolution_reproduces_a_parabola():
    shares = np.linspace(0.2, 0.8, 7)
    voxels, matrix = filters.cubic(shares, 12, periodic=False)
    assert matrix @ (((np.arange(12) + 0.5) / 12) ** 2)[voxels] == pytest.approx(shares**2)


def test_the_scanner_is_found_from_its_scan():
    fine = ndimage.gaussian_filter(two_balls(2, 48, 112).astype(float), 4 * 1.1)[::4, ::4]
    gray = 30 + 100 * fine + np.random.default_rng(0).normal(0, 3, fine.shape)
    model = fit_imaging(gray, (gray > 70).astype(np.uint8), periodic=False)
    assert model.levels == pytest.approx([30, 130], abs=1)
    assert model.blur == pytest.approx([1.1, 1.1], abs=0.15)


@pytest.mark.parametrize(("dim", "radius"), [(2, 5), (2, 20), (2, 45), (3, 5), (3, 10)])
def test_a_hidden_gap_parts_balls_that_barely_overlap(dim, radius):
    balls = two_balls(dim, radius, 2 * radius - 0.3)
    assert ndimage.label(balls)[1] == 1
    sizes = np.bincount(ndimage.label(balls & ~hidden_gaps(~balls, 0, False))[0].ravel())[1:]
    assert np.count_nonzero(sizes > balls.sum() / 3) == 2


def test_a_hidden_gap_parts_fibers_along_their_whole_length():
    fibers = np.repeat(two_balls(2, 8, 15.7)[..., None], 20, axis=2)
    assert ndimage.label(fibers & ~hidden_gaps(~fibers, 0, False))[1] == 2


@pytest.mark.parametrize("dim", [2, 3])
def test_no_gap_hides_in_a_channel_a_strut_or_a_speck(dim):
    balls = two_balls(dim, 7, 17, slant=0)
    assert not hidden_gaps(balls, 0, False).any() and not hidden_gaps(~balls, 0, False).any()
    balls = two_balls(dim, 6, 24, slant=0)
    middle = len(balls) // 2
    balls[(slice(middle - 10, middle + 10), *[slice(middle - 2, middle + 2)] * (dim - 1))] = True
    balls[(middle,) * (dim - 1) + (9,)] = True
    assert not hidden_gaps(balls, 0, False).any() and not hidden_gaps(~balls, 0, False).any()
