import numpy as np
import pytest

import effcond as ec
from effcond.geometry.reference.nodal import ELEMENTS

both_conditions = pytest.mark.parametrize("periodic", [False, True])


def solve(mesh, props, resistance=0.0, **options):
    return ec.effective_conductivity(mesh, ec.Properties(props, resistance), "fem", **options)


def without(mesh, phase):
    keep = [block[block.region != mesh.phases.index(phase)] for block in mesh.blocks]
    return ec.Mesh(mesh.points, keep, mesh.phases, periodic=mesh.periodic)


def painted(labels, periodic=False, order=2):
    labels = np.array(labels)
    build = ec.rectangle_mesh if labels.ndim == 2 else ec.box_mesh
    return build(1.0, labels.shape, order=order, periodic=periodic).with_regions(labels.ravel())


def test_a_uniform_tensor_comes_back_unchanged(kind, unit_box, full_tensor):
    mesh = unit_box(kind, 2, wobble=0.1, periodic=True)
    k = full_tensor[: mesh.dim, : mesh.dim]
    result = solve(mesh, {"matrix": k}, fields=True)
    assert result.tensor == pytest.approx(k, abs=1e-13)
    assert result.flux[np.isfinite(result.temperature)] - k[0] == pytest.approx(0, abs=1e-11)
    assert np.nanmax(abs(result.temperature - 1 + result.points[:, 0])) < 1e-12


@both_conditions
@pytest.mark.parametrize("resistance", [0.0, 0.3])
def test_layers_with_a_resistance(kind, unit_box, periodic, resistance):
    mesh = unit_box(kind, 2, periodic=periodic).with_regions(lambda x: x[:, 0] > 0.5)
    result = solve(mesh, {0: 1.0, 1: 10.0}, resistance)
    exact = [1 / (0.55 + resistance * (1 + periodic)), 5.5, 5.5][: mesh.dim]
    assert (abs(result.tensor.diagonal() - exact) <= result.tensor_error.diagonal()).all()
    assert np.isnan(result.tensor[0, 1]) != periodic


def test_an_anisotropic_laminate_has_its_exact_tensor(full_tensor):
    phases = np.array([full_tensor, full_tensor[::-1, ::-1] * 7])
    across = 1 / np.mean(1 / phases[:, 0, 0])
    lean = np.mean(phases[:, 0] / phases[:, :1, 0], axis=0)
    schur = phases - phases[:, :, :1] * phases[:, :1, :] / phases[:, :1, :1]
    exact = schur.mean(axis=0) + across * np.outer(lean, lean)
    mesh = painted([[[0]], [[1]]], periodic=True)
    assert solve(mesh, dict(enumerate(phases))).tensor == pytest.approx(exact, rel=1e-12)
    one = solve(mesh, dict(enumerate(phases)), direction="y").tensor
    assert one[1] == pytest.approx(exact[1])
    assert np.isnan(one[0, 0])


def test_the_temperature_jumps_by_resistance_times_flux():
    mesh = painted([[0], [1]])
    result = solve(mesh, {0: 1, 1: 1}, 1.0, fields=True)
    assert result.value == pytest.approx(0.5)
    assert sorted(result.temperature[result.points[:, 0] == 0.5]) == pytest.approx(
        [0.25] * 3 + [0.75] * 3
    )
    assert result.flux - [0.5, 0] == pytest.approx(0, abs=1e-12)
    assert (result.points[: len(mesh.points)] == mesh.points).all()


def test_each_phase_keeps_its_own_flux_up_to_the_interface():
    result = solve(painted([[0, 1, 2]]), {0: 0, 1: 1, 2: 10}, fields=True)
    for k, nodes in zip((0, 1, 10), result.field.cells[0][1], strict=True):
        assert result.flux[nodes] - [k, 0] == pytest.approx(0, abs=1e-12)
        expected = 1 - result.points[nodes, 0] if k else np.full(8, np.nan)
        assert result.temperature[nodes] == pytest.approx(expected, nan_ok=True)


@both_conditions
def test_pores_meshed_left_out_or_debonded_are_the_same(periodic):
    mesh = painted(np.pad(np.ones((2, 2, 2), int), [(1, 1), (1, 1), (0, 0)]), periodic)
    meshed = solve(mesh, {0: 1, 1: 0}, fields=True)
    assert meshed.tensor[2, 2] == pytest.approx(0.75)
    assert np.isnan(meshed.temperature[(meshed.points[:, :2] == 0.5).all(axis=1)]).all()
    left_out = solve(without(mesh, 1), {0: 1})
    assert left_out.tensor == pytest.approx(meshed.tensor, nan_ok=True)
    assert left_out.volume_fractions == {0: pytest.approx(0.75)}
    debonded = solve(mesh, {0: 1, 1: 4}, np.inf)
    assert debonded.tensor.diagonal() == pytest.approx([meshed.value, meshed.value, 1.75])


@both_conditions
@pytest.mark.parametrize("labels", [[[1, 0], [0, 1]], [[0, 0], [0, 0], [0, 1]], [[0]]])
def test_what_does_not_percolate_gives_exactly_zero(labels, periodic):
    result = solve(painted(labels, periodic), {0: 0, 1: 1}, fields=True)
    assert result.tensor.diagonal().tolist() == result.tensor_error.diagonal().tolist() == [0, 0]
    assert not result.flux.any()


def test_cells_that_meet_at_a_corner_of_a_hole_pass_no_heat():
    assert solve(without(painted([[1, 0], [0, 1]]), 0), {1: 1}).value == 0


def test_a_diagonal_channel_conducts_along_itself_only():
    steps = np.eye(4, dtype=int) + np.roll(np.eye(4, dtype=int), 1, axis=0)
    tensor = solve(painted(steps, periodic=True), {0: 0, 1: 1}).tensor
    assert tensor[0, 0] > 0.1
    assert tensor == pytest.approx(np.full((2, 2), tensor[0, 0]))


@both_conditions
@pytest.mark.parametrize("contrast", [1e-30, 1e-12, 1e-8, 1e8, 1e11])
def test_extreme_contrast(contrast, periodic):
    labels = np.zeros((8, 8), int)
    labels[2:6, 2:6] = 1
    mesh = painted(labels, periodic)
    limit = solve(mesh, {0: 1, 1: 0 if contrast < 1 else 1e7}).value
    assert solve(mesh, {0: 1, 1: contrast}).value == pytest.approx(limit, rel=1e-6)
    if contrast > 1e-30:
        result = solve(painted([[0], [1], [0], [1]], periodic), {0: 1, 1: contrast})
        assert abs(result.value - 2 * contrast / (1 + contrast)) <= result.error


@pytest.mark.parametrize("contrast", [1e13, 1e15, 1e17, 1e25])
def test_contrast_beyond_rounding_is_right_or_warns(contrast):
    mesh = painted(np.repeat([0, 1, 0, 0, 0], 4)[:, None] * np.ones(5, int))
    result = ec.api.solve_quietly(mesh, {0: 1, 1: contrast}, "fem", direction=0)
    assert abs(result.value - 1.25) <= result.error + 1e-12
    assert result.converged or "contrast" in result.advice


@pytest.mark.parametrize("resistance", [1e-30, 1e-10, 2e-9, 3e-9, 1e-7, 1e9])
def test_extreme_resistance(resistance):
    result = solve(painted([[0] * 4] * 2 + [[1] * 4] * 2), {0: 1, 1: 1}, resistance)
    assert abs(result.value - 1 / (1 + resistance)) <= result.error


@both_conditions
def test_a_phase_that_conducts_one_way_only(periodic):
    result = solve(painted([[0, 1], [0, 1]], periodic), {0: (2, 0), 1: (4, 0)})
    assert result.tensor.diagonal().tolist() == [pytest.approx(3), 0]


@pytest.mark.parametrize(("length", "k"), [(1e-9, 1e-12), (1e3, 1e6)])
def test_nothing_depends_on_scale(length, k):
    mesh = painted(np.random.default_rng(1).integers(2, size=(3, 3, 2)), periodic=True)
    unit = solve(mesh, {0: 1, 1: 5}, 0.1).tensor
    scaled = solve(mesh.mapped(lambda x: length * (x - 7)), {0: k, 1: 5 * k}, 0.1 * length / k)
    assert scaled.tensor / k == pytest.approx(unit, abs=1e-10)


def test_multigrid_is_within_its_error_of_a_tight_solve():
    mesh = painted(np.random.default_rng(2).integers(2, size=(10, 10, 10)))
    loose, tight = (solve(mesh, {0: 1, 1: 100}, direction=0, tol=tol) for tol in (1e-4, 1e-11))
    assert loose.info["solver"] == "amg"
    assert 0 < loose.value - tight.value <= loose.error


def test_coordinates_saved_with_six_digits_give_the_same_tensor():
    mesh = painted(np.random.default_rng(3).integers(2, size=(6, 7)), periodic=True)
    noise = np.random.default_rng(4).uniform(-1e-6, 1e-6, mesh.points.shape)
    rough = solve(mesh.mapped(lambda x: np.round(x + noise, 6)), {0: 1, 1: 10})
    assert rough.tensor == pytest.approx(solve(mesh, {0: 1, 1: 10}).tensor, abs=2e-5)


@pytest.mark.parametrize("resistance", [0, 0.2])
def test_faces_may_join_the_same_nodes_differently(resistance):
    # Five tetrahedra a cube, mirrored from cube to cube: after three, the diagonals cross.
    corners = np.array([[0, 0, 0], [1, 1, 0], [1, 0, 1], [0, 1, 1]])
    five = np.array(
        [corners, *(np.where(np.eye(4)[i, :, None], 1 - c, corners) for i, c in enumerate(corners))]
    )
    cubes = np.argwhere(np.ones((3, 3, 3)))[:, None, None]
    tetrahedra = (cubes + np.where(cubes % 2, 1 - five, five)).reshape(-1, 4, 3)
    x = ELEMENTS["tetra"].shape(ELEMENTS["tetra10"].nodes) @ tetrahedra
    points, nodes = np.unique(
        np.rint(2 * x).reshape(-1, 3).astype(int), axis=0, return_inverse=True
    )
    mesh = ec.Mesh(points / 6, [("tetra10", nodes.reshape(-1, 10))], periodic=True)
    result = solve(mesh.with_regions(lambda x: x[:, 0] > 1 / 3), {0: 1, 1: 4}, resistance)
    assert result.tensor == pytest.approx(np.diag([1 / (0.5 + 2 * resistance), 3, 3]), abs=1e-11)


def test_a_period_may_have_any_outline():
    mesh = painted([[0], [0], [1]], periodic=True)
    x = mesh.points
    wavy = x + np.column_stack([0 * x[:, 0], 0.3 * np.sin(2 * np.pi * x[:, 0]) - 0.4])
    result = solve(ec.Mesh(wavy, mesh.blocks, mesh.phases, period=(1, 1)), {0: 1, 1: 4})
    assert result.value == pytest.approx(4 / 3)
    with pytest.raises(ec.InputError, match="does not have period"):
        solve(ec.Mesh(wavy, mesh.blocks, mesh.phases, period=(1, 2)), {0: 1, 1: 4})


def test_faces_that_do_not_match_are_named():
    mesh = ec.box_mesh(1, 2, periodic=True)
    skewed = mesh.mapped(lambda x: x + [0.2, 0, 0] * (x[:, :1] * (1 - x[:, :1]) * x[:, 1:2]))
    with pytest.raises(ec.InputError, match="faces ymin and ymax do not match"):
        solve(skewed, {"matrix": 1})


@pytest.mark.parametrize("mesh", [ec.disc_mesh(1, 4), ec.sector_mesh((1, 2), 360, (1, 4000))])
def test_a_part_is_not_a_sample(mesh):
    with pytest.raises(ec.InputError, match=r"not a box.*heat"):
        solve(mesh, {"matrix": 1})


@pytest.mark.parametrize("divisions", [(2, 2), (2, 3), (1, 8)])
def test_regions_that_share_no_nodes_are_named(kind, unit_box, divisions):
    if ELEMENTS[kind].dim == 3 and divisions == (1, 8):
        divisions = (1, 4)
    left, right = (unit_box(kind, n) for n in divisions)
    points = np.vstack([left.points, right.points + np.eye(left.dim)[0]])
    cells = [(kind, left.blocks[0].nodes, 0), (kind, right.blocks[0].nodes + len(left.points), 1)]
    with pytest.raises(ec.InputError, match=r"Regions '(a|b)' and '(a|b)' touch but share no"):
        solve(ec.Mesh(points, cells, ["a", "b"]), {"a": 1, "b": 1})


def test_an_inclusion_meshed_over_the_matrix_is_refused():
    big, small = ec.rectangle_mesh(1, 4), ec.rectangle_mesh(0.3, 1)
    cells = [("quad8", big.blocks[0].nodes), ("quad8", small.blocks[0].nodes + len(big.points))]
    with pytest.raises(ec.InputError, match="overlap"):
        solve(ec.Mesh(np.vstack([big.points, small.points + 0.3]), cells), {"matrix": 1})


@pytest.mark.parametrize("option", [{"order": 1}, {"order": 3}, {"mesh_size": 0.1}])
def test_options_that_do_not_fit_a_mesh_are_refused(option):
    with pytest.raises(ec.InputError, match=next(iter(option))):
        solve(ec.rectangle_mesh(1, 1), {"matrix": 1}, **option)


@pytest.mark.parametrize(
    ("name", "good", "expected", "within"),
    [
        ("sfepy/circle_in_square.mesh", 2, {(0, 0): 1.41481183, (1, 1): 1.41477788}, 1e-8),
        (
            "FerriteGmsh/matrix-inclusion.msh",
            "inclusions",
            {(0, 0): 1.92543751, (1, 1): 1.92307584, (0, 1): -0.00037371},
            1e-8,
        ),
        (
            "scikit-fem/oriented_squares.msh",
            "poly_box",
            {(0, 0): 1.0800672, (1, 1): 1.0800619},
            1e-8,
        ),
        ("sfepy/matrix_fiber.mesh", 2, {(0, 0): 3.5157}, 5e-5),
    ],
)
def test_public_meshes(data, name, good, expected, within):
    mesh = ec.read_mesh(data / name, periodic=True)
    tensor = solve(mesh, dict.fromkeys(mesh.phases, 1) | {good: 10}).tensor
    assert {entry: tensor[entry] for entry in expected} == pytest.approx(expected, abs=within)


def test_a_public_mesh_whose_faces_differ_works_between_plates_only(data):
    path, props = data / "sfepy/cube_sphere.mesh", {1: 1, 2: 1}
    assert solve(path, props).tensor.diagonal() == pytest.approx([1, 1, 1])
    with pytest.raises(ec.InputError, match=r"[xyz]min and [xyz]max"):
        solve(ec.read_mesh(path, periodic=True), props)


@pytest.mark.parametrize(
    "name",
    [
        "sfepy/square_triquad.mesh",
        "sgio/sg33_inclusion_cylinder_meshsize01.inp",
        "FerriteGmsh/quadhex_serendipity1.msh",
        "FerriteMeshParser/3D_UnitVolume_QuadraticHexahedron.inp",
    ],
)
def test_public_meshes_of_one_material_give_it_back(data, name):
    mesh = ec.read_mesh(data / name)
    result = solve(mesh, dict.fromkeys(mesh.phases, (2, 3, 5)))
    assert result.tensor.diagonal() == pytest.approx([2, 3, 5][: mesh.dim])


def test_a_public_part_is_refused(data):
    mesh = ec.read_mesh(data / "meshio/insulated-4.1.msh")
    with pytest.raises(ec.InputError, match="not a box"):
        solve(mesh, dict.fromkeys(mesh.phases, 1))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("thickness", [1e-4, 1e-5])
def test_the_faces_of_a_film_are_told_apart(thickness, periodic):
    """A pore just under the surface is no part of it, however wide the film."""
    mesh = ec.rectangle_mesh((1, thickness), (2, 10), periodic=periodic)
    mesh = mesh.with_regions(lambda x: (x[:, 1] // (thickness / 10) == 1) * 1)
    assert solve(without(mesh, 1), {0: 1}, direction="y").value == 0
    result = solve(mesh, {0: 1, 1: 0.1}, direction="y")
    assert result.value == pytest.approx(1 / 1.9, rel=1e-6)


def test_a_stretched_mesh_stretches_its_period():
    mesh, props = ec.hexagonal_array(0.5).to_mesh(), {"matrix": 1, "inclusion": 10}
    small = mesh.mapped(lambda x: 1e-6 * x)
    assert small.size == pytest.approx(np.multiply(1e-6, mesh.size), rel=1e-12, abs=0)
    assert solve(small, props).value == pytest.approx(solve(mesh, props).value, rel=1e-9)
