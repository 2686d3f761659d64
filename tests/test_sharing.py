"""No value or result changes when the caller later changes an array that went into it."""

import pickle

import meshio
import numpy as np
import pytest

import effcond as ec
from effcond import heat
from effcond.api import as_geometry


def stripes(dtype=np.uint8):
    return np.tile(np.array([0, 1, 1, 1], dtype), (4, 1))


def read_only_view(array):
    view = array.view()
    view.flags.writeable = False
    return view


@pytest.mark.parametrize("wrap", [np.asarray, read_only_view, ec.Image])
def test_a_result_writes_the_phases_that_it_solved(wrap, tmp_path):
    array = stripes()
    result = ec.effective_conductivity(wrap(array), {0: 1, 1: 10}, fields=True)
    result.write(tmp_path / "before.vtu")
    array[:] = 0
    result.write(tmp_path / "after.vtu")
    assert (tmp_path / "before.vtu").read_bytes() == (tmp_path / "after.vtu").read_bytes()
    assert np.array_equal(result.geometry.labels, stripes())


@pytest.mark.parametrize(
    "view",
    [
        read_only_view,
        lambda a: np.broadcast_to(a, a.shape),
        lambda a: np.asarray(memoryview(a).toreadonly()),
    ],
)
def test_an_image_copies_a_read_only_view_of_writable_memory(view):
    labels, values = stripes(), stripes(float)
    images = ec.Image(view(labels)), ec.Image.from_conductivity(view(values))
    labels[:] = values[:] = 0
    assert all(np.array_equal(image.labels, stripes()) for image in images)


def test_a_mapped_file_is_copied_only_if_a_result_keeps_it(tmp_path):
    np.save(tmp_path / "scan.npy", stripes())
    mapped, array = np.load(tmp_path / "scan.npy", mmap_mode="r"), stripes()
    assert np.shares_memory(as_geometry(array).index, array)
    image = ec.Image(mapped)
    assert np.shares_memory(image.index, mapped)
    kept = ec.effective_conductivity(image, {0: 1, 1: 10}, fields=True).geometry
    assert not np.shares_memory(kept.index, mapped) and not np.shares_memory(kept.labels, mapped)


def test_orientations_tensors_and_meshes():
    axes, k = np.ones((4, 4, 2)), np.eye(2)
    points, nodes = np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]])
    kept = [ec.Image(stripes(), orientation=axes).orientation, ec.Properties({0: k})[0]]
    cells = [("triangle", nodes)]
    for mesh in (ec.Mesh(points, cells), ec.Mesh.from_meshio(meshio.Mesh(points, cells))):
        kept += [mesh.points, mesh.blocks[0].nodes]
    assert not any(np.shares_memory(a, b) for a in kept for b in (axes, k, points, nodes))


def test_a_heat_solution_keeps_its_material_through_pickling():
    k, source, sides = np.array([2.0, 3.0]), np.array(1.0), ["xmin"]
    material = heat.Material(k, source=source)
    conditions = [heat.Temperature(sides, lambda x: x[:, 1])]
    k[:], source[...], sides[0] = 7, 0, "xmax"
    solution = heat.Problem(ec.rectangle_mesh(1, 2), material, conditions).steady()
    assert conditions[0].where == ["xmin"] and solution.heat_flow("xmin") == pytest.approx(1)
    assert np.allclose(pickle.loads(pickle.dumps(solution)).flux, solution.flux)


def test_a_sweep_keeps_its_grid():
    rows = np.array([[1.0, 2.0], [3.0, 4.0]])
    done = ec.sweep(lambda k: k[0], {"k": rows})
    rows[:] = 0
    assert np.array_equal(done.grid["k"], [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    "make",
    [
        lambda: ec.random_fibers(0.4, 5, seed=0),
        lambda: ec.Image(np.arange(400).reshape(20, 20) % 3 * 7),
        lambda: ec.square_array(0.5).to_image((20, 20)),
        lambda: ec.rectangle_mesh((1, 1), (4, 4)),
    ],
)
def test_caches_stay_out_of_pickles(make):
    geometry, unused = make(), make()
    props = {phase: 1 + i for i, phase in enumerate(geometry.phases)}
    before = ec.effective_conductivity(geometry, props)
    ec.effective_conductivity(geometry, props, "fem", tol=1e-2)
    if isinstance(geometry, ec.Image):
        assert geometry.labels.shape == geometry.shape
    assert len(pickle.dumps(geometry)) <= len(pickle.dumps(unused)) + 20
    restored = pickle.loads(pickle.dumps(geometry))
    assert restored.phases == geometry.phases
    assert ec.effective_conductivity(restored, props).value == before.value
