"""Resistances among very many phases need no table of all their pairs."""

import numpy as np
import pytest

import effcond as ec
from effcond.fem import images as fem_images
from effcond.properties import pairs
from effcond.support import memory


def cubic_grains(n):
    """n³ grains of 2³ voxels, each a phase of its own."""
    labels = np.arange(n**3).reshape(n, n, n).repeat(2, 0).repeat(2, 1).repeat(2, 2)
    return ec.Image(labels, spacing=1.0), dict.fromkeys(range(n**3), 1.0)


def test_27000_grains_are_layers_in_series(monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.setattr(memory, "capacity", lambda: 1e9)
    image, props = cubic_grains(30)
    found = ec.effective_conductivity(image, ec.Properties(props, 0.5), direction=0)
    assert abs(found.value - 60 / (60 + 29 * 0.5)) <= found.error


def test_a_few_pairs_among_27000_phases(monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.setattr(memory, "capacity", lambda: 1e9)
    image = ec.Image(np.arange(27_000)[:, None], spacing=1.0)
    props = ec.Properties(dict.fromkeys(range(27_000), 1.0), {(5, 6): 3000, (9, 700): 1})
    with pytest.warns(UserWarning, match="between 9 and 700 has no effect"):
        found = ec.effective_conductivity(image, props, direction=0, solver="lu")
    assert abs(found.value - 0.9) <= found.error


@pytest.mark.parametrize("method", ["network", "fem", "compiled", "bounds"])
@pytest.mark.parametrize("resistance", [0.3, {(0, 1): 2.0, (1, 3): np.inf}])
def test_the_compact_table_gives_what_the_whole_one_does(monkeypatch, method, resistance):
    if method == "compiled":
        pytest.importorskip("numba")
        monkeypatch.setattr(fem_images, "prefers_matrix_free", lambda *_: True)
        method = "fem"
    image = ec.Image(np.random.default_rng(0).integers(0, 5, (7, 6, 5)), spacing=1.0, periodic=True)
    props = ec.Properties({phase: 1.0 + phase for phase in range(5)}, resistance)
    whole = ec.effective_conductivity(image, props, method)
    monkeypatch.setattr(pairs, "DENSE", 2)
    assert ec.effective_conductivity(image, props, method).tensor == pytest.approx(whole.tensor)


def test_sensitivities_and_contacts_take_the_compact_table(monkeypatch):
    monkeypatch.setattr(pairs, "DENSE", 1)
    layers = ec.Image(np.array([[0], [1]]), spacing=1.0)
    slopes = ec.sensitivities(layers, ec.Properties({0: 1, 1: 1}, 2.0))
    assert slopes[0, 1] == pytest.approx(-0.5, abs=1e-4)  # half of the resistance in series
    touching, props = ec.cubic_array(np.pi / 6), {"matrix": 1, "inclusion": 10}
    found = ec.effective_conductivity(touching, props, "collocation", tol=2e-2)
    assert abs(found.value - 3.474) <= found.error + 1e-3


def test_the_network_of_a_cell_takes_the_compact_table(monkeypatch):
    cell, props = ec.square_array(0.3, pitch=1), ec.Properties({"matrix": 1, "inclusion": 5}, 0.1)
    whole = ec.effective_conductivity(cell, props, "network", tol=0.1)
    monkeypatch.setattr(pairs, "DENSE", 1)
    found = ec.effective_conductivity(cell, props, "network", tol=0.1)
    assert (found.value, found.error) == pytest.approx((whole.value, whole.error))
