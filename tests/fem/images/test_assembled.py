import numpy as np
import pytest

import effcond as ec
from effcond.fem import homogenization
from effcond.fem import images as fem_images

RNG = np.random.default_rng


@pytest.fixture
def assembled(monkeypatch):
    """Keep the matrix, whatever compiled code earlier tests have loaded."""
    monkeypatch.setattr(fem_images, "prefers_matrix_free", lambda *_: False)


def solve(image, props=None, **options):
    return ec.effective_conductivity(image, props, "fem", **options)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(5, 4), (3, 1), (3, 4, 2), (1, 2, 3)])
def test_an_image_is_the_mesh_of_its_voxels(shape, periodic, order, full_tensor):
    dim, labels = len(shape), RNG(0).integers(4, size=shape)
    spacing, k = np.array([0.5, 0.8, 1.1])[:dim], full_tensor[:dim, :dim]
    props = ec.Properties({0: 0, 1: k, 2: 7.0, 3: 0.5}, {(1, 2): 0.3, (2, 3): np.inf})
    build = ec.rectangle_mesh if dim == 2 else ec.box_mesh
    mesh = build(spacing * shape, shape, order=order, periodic=periodic)
    expected = solve(mesh.with_regions(labels.ravel()), props).tensor
    found = solve(ec.Image(labels, spacing=spacing, periodic=periodic), props, order=order)
    assert found.tensor == pytest.approx(expected, abs=1e-11, nan_ok=True)


def test_layers_and_their_fields():
    image = ec.Image.from_conductivity(np.outer([1.0, 10, 10, 10], [1, 1]), spacing=0.5)
    result = solve(image, fields=True)
    assert result.tensor.diagonal() == pytest.approx([40 / 13, 7.75])
    assert result.temperature[:, 0] == pytest.approx(np.array([8, 2.5, 1.5, 0.5]) / 13)
    assert result.flux - [20 / 13, 0] == pytest.approx(0, abs=1e-12)


def test_stray_clusters_carry_nothing_and_have_no_temperature():
    labels = np.zeros((5, 5), int)
    labels[:, 0] = labels[2, 3] = 1
    result = solve(labels, {0: 0, 1: 1}, fields=True)
    assert result.tensor.diagonal().tolist() == [pytest.approx(0.2), 0]
    assert np.isnan(result.temperature[:, 1:]).all()
    assert not result.flux[:, 1:].any()


@pytest.mark.parametrize("periodic", [False, True])
def test_voxels_that_meet_along_an_edge_pass_no_heat(periodic):
    labels = np.repeat((np.indices((4, 4)).sum(axis=0) % 2)[..., None], 3, axis=2)
    tensor = solve(ec.Image(labels, periodic=periodic), {0: 0, 1: 2}).tensor
    assert tensor.diagonal().tolist() == [0, 0, pytest.approx(1)]


def test_a_uniform_orientation_gives_the_turned_tensor():
    axis, labels = np.array([1.0, 2.0, 2.0]) / 3, np.zeros((3, 2, 2), int)
    image = ec.Image(labels, periodic=True, orientation=np.broadcast_to(axis, (3, 2, 2, 3)))
    found = solve(image, {0: ec.Uniaxial(10, 1)}).tensor
    assert found == pytest.approx(np.eye(3) + 9 * np.outer(axis, axis))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("other", [0, 1e-7, 1e4])
@pytest.mark.usefixtures("assembled")
def test_the_multigrid_is_within_its_error_of_a_factorization(other, periodic, monkeypatch):
    labels = RNG(1).random((13, 16, 17)) < 0.5
    image = ec.Image(labels, periodic=periodic, orientation=RNG(2).normal(size=(*labels.shape, 3)))
    results = []
    for solver in ("amg", "lu"):
        monkeypatch.setattr(homogenization, "choose_solver", lambda *_, solver=solver: solver)
        results.append(solve(image, {0: other, 1: ec.Uniaxial(10, 1)}, direction=1))
    iterated, factored = results
    assert 0 < iterated.value - factored.value <= iterated.error
    assert iterated.info["iterations"] < 30


def test_bilinear_elements_match_chfem(data):
    labels = np.fromfile(data / "chfem/100x100.raw", np.uint8).reshape(100, 100).T
    result = solve(ec.Image(labels, periodic=True), {0: 1, 255: 10})
    assert result.value == pytest.approx(1.17548, abs=5e-6)


def test_fibers_match_puma_on_the_problem_that_it_solves(data):
    # PuMA's elements keep the orientation in integers, which lays every fiber's tensor along x,
    # and their y runs against the array's. Its own test allows 1.5e-4.
    fiber = ec.read_image(data / "puma/artifib.vtk").segment([129]).labels[:, ::-1]
    tensor = solve(ec.Image(fiber, periodic=True), {0: 0.0257, 1: (10, 1, 1)}, tol=1e-4).tensor
    assert tensor.diagonal() == pytest.approx([0.06745, 0.07010, 0.05254], abs=1e-4)
    assert tensor[[0, 0, 1], [1, 2, 2]] == pytest.approx([-0.0044, 0.0012, -0.0052], abs=1e-4)


def test_oriented_voxels_match_scikit_fem():
    skfem = pytest.importorskip("skfem")
    shape = (4, 3, 5)
    axes = RNG(3).normal(size=(*shape, 3))
    axes /= np.linalg.norm(axes, axis=-1, keepdims=True)
    basis = skfem.Basis(
        skfem.MeshHex.init_tensor(*(np.arange(n + 1.0) for n in shape)), skfem.ElementHex1()
    )

    @skfem.BilinearForm
    def conduction(u, v, w):
        axis = np.moveaxis(axes[tuple(np.floor(w.x).astype(int))], -1, 0)
        return (u.grad * v.grad).sum(0) + 9 * (axis * u.grad).sum(0) * (axis * v.grad).sum(0)

    matrix, x = conduction.assemble(basis), basis.doflocs[0]
    t = skfem.solve(*skfem.condense(matrix, x=x / 4, D=np.flatnonzero(x % 4 == 0)))
    found = solve(ec.Image(np.zeros(shape, int), orientation=axes), {0: ec.Uniaxial(10, 1)})
    assert found.value == pytest.approx(t @ matrix @ t * 4 / 15, rel=1e-12)


def test_an_image_too_large_for_memory_is_refused():
    image = ec.Image(np.broadcast_to(np.uint8(0), (400, 400, 400)))
    with pytest.raises(ec.InputError, match="GB"):
        solve(image, {0: 1}, order=2)


@pytest.mark.parametrize("shape", [(8, 7, 9), (30, 20)])
@pytest.mark.parametrize("resistance", [2e-7, 1e-3, 1e3])
def test_the_multigrid_is_not_fooled_by_stiff_interfaces(shape, resistance, monkeypatch):
    image = ec.Image(RNG(5).integers(3, size=shape), spacing=1, periodic=True)
    props, results = ec.Properties({0: 4, 1: 0.3, 2: 0.01}, resistance), []
    for solver in ("amg", "lu"):
        monkeypatch.setattr(homogenization, "choose_solver", lambda *_, solver=solver: solver)
        results.append(solve(image, props, direction=0, tol=1e-4))
    assert abs(results[0].value - results[1].value) <= results[0].error
    assert results[0].info["iterations"] < 25


def test_phases_that_conduct_one_way_only_in_a_large_image():
    labels = RNG(6).integers(2, size=(15, 15, 15))
    result = solve(labels, {0: (1, 0, 0), 1: (2, 0, 0)})
    assert result.tensor.diagonal()[1:].tolist() == [0, 0]
    assert 4 / 3 < result.value < 3 / 2
