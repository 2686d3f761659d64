"""What the driver of load cases promises, whichever solver is behind it."""

import numpy as np
import pytest
from scipy import ndimage

import effcond as ec
from effcond.fem import homogenization
from effcond.fem import images as fem_images


def wire_among_spheres(n, periodic):
    """Nearly all the energy is in one wire, from face to face."""
    field = ndimage.gaussian_filter(np.random.default_rng(0).random((n,) * 3), 1.5)
    labels = (field > np.quantile(field, 0.85)).astype(int)
    labels[:, 2, 2] = 1
    return ec.Image(labels, periodic=periodic)


def temperatures(image, ratio, method, **options):
    result = ec.effective_conductivity(
        image, {0: 1, 1: ratio}, method, direction=0, fields=True, **options
    )
    return result.temperature


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("ratio", [1e8, 1e12])
@pytest.mark.parametrize("solver", ["multigrid", "amg"])
def test_a_networks_temperatures_converge_in_the_poor_phase(solver, ratio, periodic):
    pytest.importorskip("numba")
    image = wire_among_spheres(16, periodic)
    exact = temperatures(image, ratio, "network", solver="lu")
    assert abs(temperatures(image, ratio, "network", solver=solver) - exact).max() < 2e-5


@pytest.mark.parametrize("ratio", [1e8, 1e11])
@pytest.mark.parametrize("matrix_free", [False, True])
def test_the_elements_temperatures_converge_in_the_poor_phase(monkeypatch, matrix_free, ratio):
    pytest.importorskip("numba")
    image = wire_among_spheres(13, False)
    exact = temperatures(image, ratio, "fem")  # small enough to be factored
    monkeypatch.setattr(fem_images, "prefers_matrix_free", lambda *_: matrix_free)
    monkeypatch.setattr(homogenization, "choose_solver", lambda *_: "amg")
    assert abs(temperatures(image, ratio, "fem") - exact).max() < 2e-5


@pytest.mark.parametrize(("seed", "tol"), [(21, 1e-3), (36, 1e-2), (138, 1e-2), (16, 1e-3)])
def test_a_quick_start_is_not_taken_for_convergence(seed, tol):
    pytest.importorskip("numba")
    rng = np.random.default_rng(seed)
    shape = rng.permutation([rng.integers(2, 9), rng.integers(2, 9), rng.integers(30, 130)])
    field = ndimage.gaussian_filter(rng.random(shape), rng.choice([0, 1, 3]))
    labels = (field > np.quantile(field, rng.uniform(0.05, 0.95))).astype(int)
    image, decades = ec.Image(labels, periodic=bool(rng.integers(2))), rng.choice([0.5, 1, 2])
    props = {phase: tuple(10 ** rng.uniform(-decades, decades, 3)) for phase in (0, 1)}
    exact = ec.effective_conductivity(image, props, solver="lu", tol=1e-10)
    found = ec.effective_conductivity(image, props, solver="multigrid", tol=tol)
    assert (abs(found.tensor - exact.tensor) <= found.tensor_error).diagonal().all()


@pytest.mark.parametrize("tol", [1e-5, 1e-9])
@pytest.mark.parametrize("thickness", [1, 3, 50, 8000])
def test_a_long_laminate_is_within_its_error(monkeypatch, thickness, tol):
    pytest.importorskip("numba")
    monkeypatch.setattr(fem_images, "prefers_matrix_free", lambda *_: True)
    labels = (np.arange(16001) // thickness % 2)[:, None]
    found = ec.effective_conductivity(labels, {0: 1, 1: 30}, "fem", direction=0, tol=tol)
    assert abs(found.value - 1 / np.where(labels, 1 / 30, 1).mean()) <= found.error
