"""Every kind of cell, meshes from files, and finding points in them."""

import numpy as np
import pytest

import effcond as ec
from effcond import heat
from effcond.geometry.reference.nodal import ELEMENTS

TENSOR = np.array([[3.0, 0.8, -0.5], [0.8, 2.0, 0.3], [-0.5, 0.3, 1.5]])


def bent(x):
    return x + 0.12 * np.roll(x, 1, axis=1) ** 2


def linear_field(mesh):
    slope, k = np.array([1.0, -2.0, 0.5])[: mesh.dim], TENSOR[: mesh.dim, : mesh.dim]
    held = heat.Temperature(lambda x: x[:, 0] < np.inf, lambda x: x @ slope)
    return heat.Problem(mesh, heat.Material(k), held).steady(), slope, -k @ slope


@pytest.mark.parametrize("kind", [kind for kind, e in ELEMENTS.items() if e.dim > 1])
@pytest.mark.parametrize("mirror", [1, -1])
def test_one_bent_cell_of_each_kind(kind, mirror):
    element = ELEMENTS[kind]
    nodes = bent(element.nodes) * [mirror, 1, 1][: element.dim]
    mesh = ec.Mesh(nodes, [(kind, [np.arange(len(nodes))])])
    solution, slope, flux = linear_field(mesh)
    points = np.vstack([element.shape(element.quadrature(4)[0]) @ nodes, nodes])
    assert solution.at(points) == pytest.approx(points @ slope, abs=1e-12)
    assert np.allclose(solution.flux_at(points), flux)
    # The face x = 0 of the reference cell, by a mask that holds only at its nodes.
    face = nodes[element.nodes[:, 0] == 0]
    mesh = ec.Mesh(
        nodes,
        [(kind, [np.arange(len(nodes))])],
        boundaries={"face": np.flatnonzero(element.nodes[:, 0] == 0)},
    )

    def on_face(x):
        return (x[:, None] == face).all(axis=2).any(axis=1)

    cooled = heat.Problem(mesh, heat.Material(1, source=1), heat.Convection(on_face, 2, 0)).steady()
    assert cooled.heat_flow("face") == pytest.approx(cooled.integral(1))


def mixed(**options):
    points = [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1), (7, 7)]
    cells = [("quad", [[0, 1, 4, 3]], 0), ("triangle", [[1, 2, 5], [1, 4, 5]], 1)]
    boundaries = {"left": [0, 3], "right": [2, 5], "seam": [("line", [[4, 1], [1, 4]])]}
    mesh = ec.Mesh(points, cells, ["a", "b"], boundaries=boundaries)
    materials = {
        "a": heat.Material(1, heat_capacity=1),
        "b": heat.Material((3, 1), heat_capacity=1),
    }
    return heat.Problem(
        mesh, materials, [heat.Temperature(["left", "right"], 0), *options.values()]
    )


def test_mixed_cells_with_an_inner_heater_and_a_stray_point():
    problem = mixed(foil=heat.Flux("seam", 8))
    for solution in problem.steady(), problem.transient(0, 1e12, 1e12, theta=1)[-1]:
        assert solution.temperature == pytest.approx([0, 2, 0, 0, 2, 0, np.nan], nan_ok=True)
        flows = [solution.heat_flow(name) for name in ("left", "right", "seam")]
        assert flows == pytest.approx([2, 6, -8])
        assert solution.at([(0.5, 0.5), (1.5, 0.9)]) == pytest.approx([1, 1])
    assert mixed(foil=heat.Temperature("seam", 2)).steady().heat_flow("seam") == pytest.approx(-8)
    with pytest.raises(ec.InputError, match="'seam' lies inside the body"):
        mixed().steady().heat_flow("seam")


def test_a_mask_of_two_faces_leaves_out_the_edge_between_them():
    mesh = ec.box_mesh((1, 1, 0.1), (3, 3, 1), order=1)
    faces = heat.Flux(lambda x: (x[:, 2] == 0) | (x[:, 2] == 0.1), 1)
    end = heat.Problem(mesh, heat.Material(1, heat_capacity=1), faces).transient(0, 1, 1)[-1]
    assert end.integral(lambda T: T) == pytest.approx(2)


@pytest.mark.filterwarnings("ignore:The mask")
def test_masks_that_split_the_surface_split_the_flow():
    conditions = [
        heat.Temperature(lambda x: x[:, 0] < -0.9, 1),
        heat.Convection(lambda x: x[:, 0] > 0.33, 1, 0),
    ]
    solution = heat.Problem(ec.disc_mesh(1, 4), heat.Material(1, source=1), conditions).steady()
    upper, lower = (
        solution.heat_flow(lambda x: x[:, 1] > 0.9),
        solution.heat_flow(lambda x: x[:, 1] <= 0.9),
    )
    assert upper > 0
    assert upper + lower == pytest.approx(solution.integral(1), rel=1e-12)


@pytest.mark.parametrize(
    "mesh",
    [
        ec.sector_mesh((0, 1), 360, (3, 8)),
        ec.sector_mesh((0.99, 1), 360, (2, 6)),
        ec.rectangle_mesh(1, 30).mapped(lambda x: x**1.5 * [1, 1e-5] + [1e3, 0]),
        ec.rectangle_mesh(1, 40, order=1).mapped(lambda x: x**6),
        ec.box_mesh(1, 3).mapped(bent),
    ],
    ids=["apex", "thin ring", "stretched", "graded", "bent bricks"],
)
def test_points_are_found_in_their_cells(mesh):
    """Rough nodal values, so that a neighboring cell would give another answer."""
    rng = np.random.default_rng(0)
    (block,) = mesh.blocks
    values = rng.random(len(mesh.points))
    start = heat.Problem(mesh, heat.Material(1, heat_capacity=1)).transient(values, 1e-9, 1e-9)[0]
    nodes = block.nodes[rng.integers(len(block), size=5000)]
    shape = block.element.shape(rng.random((len(nodes), mesh.dim)))
    points = np.einsum("mn,mni->mi", shape, mesh.points[nodes])
    assert np.abs(start.at(points) - (shape * values[nodes]).sum(axis=1)).max() < 1e-6
    assert np.abs(start.at(mesh.points) - values).max() < 1e-6


def test_a_true_circle_counts_as_inside_but_a_hole_does_not():
    solution, slope, _ = linear_field(ec.sector_mesh((1, 2), 360, (2, 12)))
    turn = np.linspace(0, 2 * np.pi, 97)
    circles = np.multiply.outer([1, 2], np.column_stack([np.cos(turn), np.sin(turn)]))
    assert solution.at(circles) == pytest.approx(circles @ slope)
    with pytest.raises(ec.InputError, match="outside the mesh"):
        solution.at((0.95, 0))


def test_an_insulated_wire_from_a_gmsh_file(data):
    mesh = ec.read_mesh(data / "meshio" / "insulated-4.1.msh")
    materials = {"wire": heat.Material(100, source=5), "insulation": heat.Material(10)}
    solution = heat.Problem(mesh, materials, heat.Convection("convection", 7, 0)).steady()
    outer = np.hypot(*mesh.points.T).max()
    inner = np.hypot(
        *mesh.points[np.concatenate([b.nodes for b in mesh.blocks])[mesh.regions["wire"]]].T
    ).max()
    exact = 5 * inner**2 * (1 / (2 * 7 * outer) + np.log(outer / inner) / 20 + 1 / 400)
    assert solution.at((0, 0)) == pytest.approx(exact, rel=0.03)
    assert solution.heat_flow("convection") == pytest.approx(5 * solution.integral(1, "wire"))


@pytest.mark.parametrize("face", [lambda x: np.isclose(x[:, 0], 1), lambda x: x[:, 0] > 0.9999])
@pytest.mark.parametrize("mesh", [ec.rectangle_mesh(1, (50, 1)), ec.box_mesh(1, (50, 1, 1))])
def test_the_tolerance_of_a_mask_adds_no_area(mesh, face):
    conditions = [heat.Flux(face, 1), heat.Flux(lambda x: ~face(x), 2), heat.Temperature("xmin", 0)]
    solution = heat.Problem(mesh, heat.Material(1), conditions).steady()
    flows = [solution.heat_flow(where) for where in (*conditions[:2], face)]
    assert flows == pytest.approx([-1, -2 * (2 * mesh.dim - 1), -1], rel=1e-12)
