"""With error_kind="total", a mesh's error is against the exact answer for the shape it draws."""

import numpy as np
import pytest

import effcond as ec

KUHN = [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]]
WEDGES = [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]
ROD = np.sqrt(31 / 13)  # a square rod of area 1/4 at a ratio of 10 (Obnosov, 1999)


def total(mesh, props, **options):
    result = ec.effective_conductivity(mesh, props, error_kind="total", **options)
    assert result.error_kind == "total"
    return result


def assert_holds(result, exact):
    assert abs(result.value - exact) <= result.error <= result.tol * result.value


def with_rod(mesh):
    return mesh.with_regions(lambda x: (x[:, :2] < 0.5).all(axis=1).astype(int))


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("order", [1, 2])
def test_a_square_rod_from_four_cells(order, periodic):
    mesh = with_rod(ec.rectangle_mesh(1, 2, order=order, periodic=periodic))
    plain = ec.effective_conductivity(mesh, {0: 1, 1: 10})
    assert plain.value > 1.002 * ROD
    assert 'error_kind="total"' in str(plain)
    assert_holds(total(mesh, {0: 1, 1: 10}), ROD)


@pytest.mark.parametrize("pieces", [None, KUHN, WEDGES])
def test_the_rod_in_solid_cells(pieces):
    mesh = ec.box_mesh(1, (2, 2, 1), order=1, periodic=True)
    if pieces:
        nodes = mesh.blocks[0].nodes[:, pieces].reshape(-1, len(pieces[0]))
        mesh = ec.Mesh(
            mesh.points, [("tetra" if pieces is KUHN else "wedge", nodes)], periodic=True
        )
    assert_holds(total(with_rod(mesh), {0: 1, 1: 10}, direction="x"), ROD)


def test_a_hole_in_a_mesh_that_was_moved_and_saved_with_six_digits():
    full = with_rod(ec.rectangle_mesh(1, 2, order=1))
    (block,) = full.blocks
    noise = np.random.default_rng(0).uniform(-1e-7, 1e-7, full.points.shape)
    mesh = ec.Mesh(full.points + 3 + noise, [block[block.region == 0]], [0, 1])
    result = total(mesh, {0: 1}, fields=True)
    assert_holds(result, 3**-0.5)
    assert result.points.min() == pytest.approx(3)


def test_curved_cells_with_a_resistance():
    cell = ec.square_array(0.5, pitch=1)
    props = ec.Properties({"matrix": 1, "inclusion": 10}, interface_resistance=0.05)
    result = total(cell.to_mesh(0.1), props, direction="x")
    assert result.value == pytest.approx(ec.effective_conductivity(cell, props).value, rel=1e-4)


def test_grains_that_cross_give_the_geometric_mean():
    square = ec.rectangle_mesh(1, 2, order=1)
    axes = [[1, 0], [0, 1], [0, 1], [1, 0]]
    mesh = ec.Mesh(square.points, square.blocks, periodic=True, orientation=axes)
    assert_holds(total(mesh, {"matrix": ec.Uniaxial(4, 1)}), 2)  # Dykhne (1971)


def test_it_is_for_a_mesh():
    with pytest.raises(ec.InputError, match="smooth"):
        ec.effective_conductivity(np.eye(2, dtype=int), {0: 1, 1: 2}, error_kind="total")


@pytest.mark.parametrize(
    ("name", "filled", "plain"),
    [
        ("sfepy/circle_in_square.mesh", 2, 1.41481183),
        ("scikit-fem/oriented_squares.msh", "poly_box", 1.08006720),
    ],
)
def test_public_meshes_lie_a_little_below_their_own_elements(data, name, filled, plain):

    mesh = ec.read_mesh(data / name, periodic=True)
    result = total(mesh, {phase: 10 if phase == filled else 1 for phase in mesh.phases}, tol=1e-3)
    assert 0.98 * plain < result.value < plain
