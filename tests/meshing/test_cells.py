"""`Cell.to_mesh`, through each mesher."""

import math
import sys

import numpy as np
import pytest

import effcond as ec

COATED = [ec.Sphere((0.5, 0.45, 0.6), 0.4, "coat"), ec.Sphere((0.5, 0.45, 0.6), 0.3)]
OWN = {
    "laminate": (ec.laminate([("a", 1), ("b", 1e-4), ("a", 2)]), "quad8"),
    "wrapped rectangle": (ec.Cell((2, 1), [ec.Rectangle((0, 0.1), (0.5, 0.4))]), "quad8"),
    "fiber": (ec.square_array(0.7), "quad8"),
    "fibers between plates": (
        ec.Cell((2, 1), [ec.Circle((x, 0.5), 0.3) for x in (0.4, 1.3)], periodic=False),
        "quad8",
    ),
    "quarter circle": (ec.Cell((3, 3), [ec.Circle((3, 0), 2.5)], periodic=False), "quad8"),
    "box": (ec.Cell((1, 1, 1), [ec.Box((0.5, 0.5, 1), (0.5, 0.4, 0.3))]), "hexahedron20"),
    "sphere": (ec.cubic_array(0.4, pitch=1e-6), "hexahedron20"),
    "coated sphere between plates": (ec.Cell((1, 1, 2), COATED, periodic=False), "hexahedron20"),
}
FLAT = [
    ec.Ellipse((0.1, 0.2), (0.4, 0.1), degrees=20),
    ec.Rectangle((0.4, 0.4), (0.6, 0.2), "bar", degrees=70),
    ec.Circle((0.4, 0.4), 0.15, "matrix"),
]
GMSH = {
    "painted over": (ec.Cell((1, 1), FLAT), "triangle6"),
    "clipped": (ec.Cell((1, 1), FLAT, periodic=False), "triangle6"),
    "tiny": (ec.Cell((1e-9, 1e-9), [shape.moved(0, 1e-9) for shape in FLAT]), "triangle6"),
    "flush with a face": (
        ec.Cell((1, 1), [ec.Polygon([(0, 0.2), (0.5, 0.4), (0, 0.7)])]),
        "triangle6",
    ),
    "bcc": (ec.cubic_array(0.4, "bcc", pitch=1e3), "tetra10"),
    "flush cylinder": (
        ec.Cell((1, 1, 1), [ec.Cylinder((0, 0.5, 0.4), (0.6, 0.5, 0.4), 0.3)]),
        "tetra10",
    ),
}


def check(cell, kind):
    mesh = cell.to_mesh(max(cell.size) / 5)
    assert [block.kind for block in mesh.blocks] == [kind]
    assert mesh.size == pytest.approx(cell.size, rel=1e-12, abs=0)
    assert mesh.origin == (0,) * cell.dim
    assert (mesh.periodic, mesh.size_stated) == (cell.periodic, cell.size_stated)
    assert mesh.volume_fractions == pytest.approx(cell.volume_fractions, abs=5e-4)
    checked = ec.Mesh(mesh.points, mesh.blocks, mesh.phases)  # refuses folds, and turns cells
    assert (checked.blocks[0].nodes == mesh.blocks[0].nodes).all()
    assert sum(len(side[0]) for side in mesh.boundaries.values()) == len(mesh.surface[0])
    assert (mesh.points[mesh.boundaries["xmax"][0].nodes, 0] == cell.size[0]).all()
    # Only a mesh that is whole, and matches across the period, gives back a uniform conductivity.
    uniform = ec.effective_conductivity(mesh, dict.fromkeys(mesh.phases, 3.0), "fem", direction=0)
    assert uniform.value == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize("name", OWN)
def test_own_meshers_need_no_gmsh(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    check(*OWN[name])


@pytest.mark.parametrize("name", GMSH)
def test_any_shapes(name, gmsh):
    check(*GMSH[name])


def test_a_sphere_across_the_faces_is_meshed_in_the_period_around_it():
    mesh = ec.Cell((1, 1, 1), [ec.Sphere((0, 0.1, 0), 0.3)]).to_mesh(0.3)
    assert mesh.origin == pytest.approx((-0.5, -0.4, -0.5))
    assert mesh.volume_fractions["inclusion"] == pytest.approx(0.036 * math.pi, rel=2e-3)


def test_grids_thin_toward_corners_but_not_toward_flat_layers():
    def steps(cell):
        mesh = cell.to_mesh(0.25)
        return np.diff(np.unique(mesh.points[mesh.blocks[0].nodes[:, :4], 0].round(12)))

    assert steps(ec.laminate([("a", 0.5), ("b", 0.5)])) == pytest.approx([0.25] * 4)
    graded = steps(ec.Cell((1, 1), [ec.Rectangle((0.5, 0.5), (0.5, 0.5))]))
    assert graded.min() < 1e-3 and graded.max() <= 0.25


@pytest.mark.parametrize("mesh_size", [0, -1, math.nan, "fine", 1e-9])
@pytest.mark.parametrize("name", ["laminate", "fiber", "box", "quarter circle"])
def test_a_bad_mesh_size_is_named(name, mesh_size):
    with pytest.raises(ec.InputError, match="mesh_size"):
        OWN[name][0].to_mesh(mesh_size)


def test_without_gmsh_the_error_says_what_to_install_and_auto_goes_on(monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    cell, props = ec.Cell((1, 1), FLAT[:1]), {"matrix": 1, "inclusion": 2}
    for call in (cell.to_mesh, lambda: ec.effective_conductivity(cell, props, "fem")):
        with pytest.raises(ec.InputError, match=r'pip install ".\[mesh\]"'):
            call()
    assert ec.effective_conductivity(cell, props, tol=1e-2).method == "network"


def test_missing_system_libraries_are_named(monkeypatch, tmp_path):
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open')")
    monkeypatch.delitem(sys.modules, "gmsh", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ec.InputError, match=r"libGLU\.so\.1.*libglu1-mesa"):
        ec.Cell((1, 1), FLAT[:1]).to_mesh()


def test_a_shape_that_gmsh_would_lose_is_refused():
    with pytest.raises(ec.InputError, match=r"inclusions\[0\] is thinner"):
        ec.Cell((1, 1), [ec.Rectangle((0.5, 0.5), (0.5, 1e-9), degrees=30)]).to_mesh()
