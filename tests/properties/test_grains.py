"""Grains of one phase, with resistances between them."""

import numpy as np
import pytest

import effcond as ec


def ceramic(resistance, k=1.0, phase=0):
    return ec.Properties({phase: k}, {(phase, phase): resistance})


def bricks(count, edge):
    return np.kron(np.arange(count**3).reshape((count,) * 3), np.ones((edge,) * 3, int))


@pytest.mark.parametrize("method", ["network", "fem", "bounds"])
def test_cubic_grains_are_in_series_with_their_boundaries(method):
    grains = bricks(4, 2)
    image = ec.Image(0 * grains, grains=grains, spacing=1)
    result = ec.effective_conductivity(image, ceramic(0.5), method, direction=0)
    assert result.value == pytest.approx(8 / (8 + 3 * 0.5), rel=1e-5)
    assert result.volume_fractions == {0: 1}
    assert ec.effective_conductivity(image[:4, :, 0], ceramic(0.5)).value == pytest.approx(4 / 4.5)


def test_each_grain_as_a_phase_of_its_own_gives_the_same():
    grains = ec.polycrystal(12, (20, 20), seed=0).grains
    labels = grains % 2
    own = {(a, b): (0.1, 0.3, 0.0)[a % 2 + b % 2] for a in range(12) for b in range(a)}
    expected = ec.Properties({i: 1 + 4 * (i % 2) for i in range(12)}, own)
    with pytest.warns(UserWarning, match="no effect"):
        expected = ec.effective_conductivity(ec.Image(grains, spacing=0.1, periodic=True), expected)
    image = ec.Image(labels.T, grains=grains.T, spacing=0.1, periodic=True, axes="yx")
    props = ec.Properties({0: 1, 1: 5}, {(0, 0): 0.1, (0, 1): 0.3})
    np.testing.assert_allclose(
        ec.effective_conductivity(image, props).tensor, expected.tensor, 1e-4
    )


def test_smooth_boundaries_have_their_true_area():
    """Square grains, turned by 45°, whose staircases are √2 times too long."""
    x, y = np.ogrid[0.25:32, 0.5:32]
    grains = ((x + y) // 16 % 2 + 2 * ((x - y) // 16 % 2)).astype(int)
    image = ec.Image(0 * grains, grains=grains, spacing=2**0.5 / 16, periodic=True)
    result = ec.effective_conductivity(image.smooth(), ceramic(3.0), direction=0)
    assert abs(result.value - 1 / 4) < result.error < 0.04
    assert result.volume_fractions == pytest.approx({0: 1})
    assert ec.effective_conductivity(image, ceramic(3.0)).value > 0.3


def test_a_plane_polycrystal_has_the_determinant_of_its_crystals():
    """By Keller's duality (Dykhne 1971), whatever the grains."""
    image = ec.polycrystal(10, (64, 64), size=1e-3, seed=2)
    result = ec.effective_conductivity(image, {"grain": ec.Uniaxial(4, 1)})
    assert np.linalg.det(result.tensor) == pytest.approx(4, rel=0.01)


def test_grains_are_saved_and_turned_evenly(tmp_path):
    ec.save(tmp_path / "a.ec", image := ec.polycrystal(400, 30, seed=1))
    np.testing.assert_array_equal(ec.load(tmp_path / "a.ec").grains, image.grains)
    np.testing.assert_allclose((image.orientation**2).mean(axis=(0, 1, 2)), 1 / 3, atol=0.05)


def test_what_has_no_effect_or_does_not_fit():
    image = ec.polycrystal(4, (8, 8), seed=0)
    with pytest.warns(UserWarning, match=r"\('grain', 'grain'\)"):
        ec.effective_conductivity(image, ec.Properties({"grain": 1}, interface_resistance=1))
    with pytest.raises(ec.InputError, match="grains="):
        ec.effective_conductivity(ec.Image(np.zeros((3, 3), int), spacing=1), ceramic(1))
    with pytest.raises(ec.InputError, match="shape of the labels"):
        ec.Image(np.zeros((3, 3), int), grains=np.zeros((3, 4), int))


def test_dream3d_in_one_call(data):
    path = data / "DAMASK/2phase_irregularGrid_v8.dream3d"
    image, turned = ec.read_image(path), ec.read_image(path, orientation=path)
    np.testing.assert_array_equal(image.grains, ec.read_image(path, dataset="FeatureIds").labels)
    np.testing.assert_array_equal(image.orientation, turned.orientation)
    props = dict.fromkeys((1, 2), ec.Uniaxial(15, 60))
    found = ec.effective_conductivity(image, props).tensor.diagonal()
    np.testing.assert_allclose(found, [37.4, 37.5, 44.8], atol=0.06)
    assert ec.read_image(path, dataset="Phases").grains is None


def test_sensitivities_and_the_open_network_know_the_boundaries():
    grains = bricks(2, 2)
    image = ec.Image(0 * grains, grains=grains, spacing=1)
    shares = ec.sensitivities(image, ceramic(1.0))
    assert dict(shares) == pytest.approx({0: 4 / 5, (0, 0): -1 / 5}, abs=1e-3)
    assert ec.resistor_network(image, ceramic(1.0)).solve().value == pytest.approx(4 / 5)
