"""The network on cells of separate particles, against answers from elsewhere."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import elliprd, elliprg

import effcond as ec
from effcond.geometry.analysis.particles import close_copies, separate_particles
from effcond.geometry.analysis.separation import nearest
from effcond.network import particles
from effcond.network.particles.coats import Layer, modes_of_particles
from effcond.network.particles.contacts import Contacts
from effcond.network.particles.modes import _moments, modes_of

TURN = Rotation.from_euler("xyz", [20, 35, 50], degrees=True)


def solve(cell, props, tol=3e-2, **options):
    options = {"direction": 0, "solver": "amg", **options}
    return ec.effective_conductivity(cell, props, "network", tol=tol, **options)


@pytest.mark.parametrize(
    ("summands", "volume", "area"),
    [
        ((0, 0, 0), 4 / 3 * math.pi * 0.1, 4 * math.pi * 0.1 * elliprg(1, 1, 100)),
        ((0, 0, 1), 2 * math.pi * 0.1, 2 * math.pi * 1.2),
        ((0, 1, 2), 0.8, 9.6),
    ],
)
def test_moments_give_the_volume_and_the_area(summands, volume, area):
    inside, around = _moments(summands, np.array([1, 1, 0.1]), 3)
    assert (inside[0, 0, 0], around[0, 0, 0]) == pytest.approx((volume, area))


def test_the_modes_of_a_sphere_are_its_harmonics():
    modes = modes_of(ec.Sphere((0, 0, 0), 2), 7 * np.eye(3), 0.0, fineness=8)
    degrees = np.repeat([1, 2, 3, 4], [3, 5, 7, 9])
    assert np.sort(modes.stiffness) == pytest.approx(7 * degrees / 2)


@pytest.mark.parametrize(
    ("h", "across", "along"), [(math.inf, 2.687, 2.016), (10, 2.120, 1.327), (1, 1.134, 0.701)]
)
def test_spheroids_agree_with_kushch_sevostianov_and_belyaev(h, across, along):
    side = (4 / 3 * math.pi / 0.3) ** (1 / 3)
    cell = ec.Cell((side, side, side / 3), [ec.Ellipsoid((0, 0, 0), (1, 1, 1 / 3))])
    props = ec.Properties({"matrix": 1, "inclusion": 1000}, interface_resistance=1 / h)
    result = solve(cell, props, direction=None)
    miss = abs(result.tensor - np.diag([across, across, along]))
    assert (miss <= result.tensor_error + 5e-4).all()


@pytest.mark.parametrize("k", [0, 100])
def test_spheres_in_gaps_far_below_a_voxel_are_not_joined(k):
    cell, props = ec.random_spheres(0.3, 6, min_gap=1e-3, seed=3), {"matrix": 1, "inclusion": k}
    result = solve(cell, props, tol=5e-2, direction=None)
    truth = ec.effective_conductivity(cell, props, "collocation")
    assert (abs(result.tensor - truth.tensor) <= result.tensor_error).all()


def test_a_turned_anisotropic_platelet_thinner_than_a_voxel_has_eshelbys_polarization():
    platelet = ec.Ellipsoid((0.9, 0.1, 0.5), (0.25, 0.25, 0.25 / 50), rotation=TURN)
    k = ec.Uniaxial(along=0.01, across=30)
    result = solve(ec.Cell(1, [platelet]), {"matrix": 1, "inclusion": k}, 5e-3, direction=None)
    truth = ec.models.mori_tanaka(platelet.volume, 1, k, aspect=1 / 50, orientation=platelet.axis)
    assert platelet.thickness < 1 / result.info["resolution"][0]
    assert (abs(result.tensor - truth) <= result.tensor_error).all()
    assert result.tensor_error.max() < 0.15 * np.ptp(np.linalg.eigvalsh(truth))


def test_a_flat_flake_between_two_planes_of_lines_is_in_the_error():
    flake = ec.Cylinder((0.5, 0.5, 0.495), (0.5, 0.5, 0.505), 0.4)
    result = solve(ec.Cell(1, [flake]), {"matrix": 1, "inclusion": 1})
    assert abs(result.value - 1) <= result.error


def test_a_particle_that_no_line_meets_is_in_the_error(monkeypatch):
    monkeypatch.setattr(particles, "MOST_BYTES", 0)
    needle = ec.Ellipsoid((0.5, 0.5, 0.5), (0.45, 0.002, 0.002))
    cell, props = ec.Cell(1, [needle]), {"matrix": 1, "inclusion": 3000}
    truth = ec.models.mori_tanaka(needle.volume, 1, 3000, aspect=225, orientation="x")[0, 0]
    with pytest.warns(ec.ConvergenceWarning, match="smallest particles"):
        result = solve(cell, props, tol=1e-2)
    assert 0.01 < truth - result.value <= result.error


@pytest.mark.parametrize("center", [(1, 1, 1), (0.3, 0.125, 0.125)])  # between lines, and on one
def test_touching_spheres_follow_batchelor_and_obrien(center):
    result = solve(ec.Cell(2, [ec.Sphere(center, 1)]), {"matrix": 1, "inclusion": 1e4}, tol=0.2)
    # π ln(ratio), and the constant with which the elements' 10.04 at a ratio of 150 follows it.
    assert abs(result.value - (math.pi * math.log(1e4) - 5.7)) <= result.error


def test_the_field_inside_a_sphere_is_maxwells():
    cell = ec.Cell(4e-6, [ec.Sphere((0, 2e-6, 2e-6), 1e-6)])
    props = ec.Properties({"matrix": 2, "inclusion": 20}, interface_resistance=5e-8)
    result = solve(cell, props, fields=True, direction=1)
    field = result.field
    inside = cell.phase_at(field.points.reshape(-1, 3)).reshape(field.temperature.shape) == 1
    beta = (10 - 2) / (10 + 4)  # behind its resistance the sphere acts as one of k = 10
    flux = 10 * (1 - beta) / (1 - beta * cell.volume_fractions["inclusion"]) / 4e-6
    assert field.flux[inside].mean(axis=0) == pytest.approx([0, flux, 0], rel=0.02, abs=1e-3 * flux)
    assert field.flux[..., 1].mean() * 4e-6 == pytest.approx(result.value, rel=0.01)
    heights = field.points[inside][:, 1] - 2e-6
    assert field.temperature[inside] == pytest.approx(0.5 - flux / 20 * heights, abs=2e-3)


def test_particles_in_a_void_pass_no_heat():
    cell = ec.random_spheroids(0.1, 12, 0.2, seed=0)
    result = ec.effective_conductivity(cell, {"matrix": 0, "inclusion": ec.Uniaxial(2, 300)})
    assert not result.tensor.any() and not result.tensor_error.any()


def test_the_solvers_agree_on_a_given_grid():
    pytest.importorskip("numba")
    cell = ec.random_cylinders(0.1, 5, 3, seed=0)
    props = {"matrix": (1, 2, 3), "inclusion": ec.Uniaxial(50, 5)}
    results = [solve(cell, props, resolution=10, solver=s) for s in ("lu", "amg", "multigrid")]
    assert [r.value for r in results] == pytest.approx([results[0].value] * 3, rel=3e-6)
    assert math.isnan(results[0].error)


def test_auto_takes_the_network_for_many_platelets_and_shows_the_estimate(capsys):
    cell = ec.random_spheroids(0.05, 8, 0.1, seed=0)
    props = {"matrix": 0.2, "inclusion": ec.Uniaxial(2, 300)}
    result = ec.effective_conductivity(cell, props, direction=0, tol=0.1, progress=True)
    assert result.method == "network" and result.error_kind == "total"
    assert f"after {result.info['resolution']}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("shapes", "separate"),
    [
        ([ec.Sphere((0, 0, 0), 0.5)], True),
        ([ec.Sphere((7, 0, 0), 0.51)], False),
        ([ec.Cylinder((0, 0.5, 0.5), (1, 0.5, 0.5), 0.2)], False),
        ([ec.Sphere((0, 0, 0), 0.4), ec.Sphere((0, 0, 0), 0.3, "core")], True),
        ([ec.Sphere((0, 0, 0), 0.3), ec.Sphere((0, 0, 0), 0.4, "hides it")], False),
        ([ec.Sphere((0.1, 0.9, 0), 0.2), ec.Sphere((0.9, 0.1, 0), 0.2)], False),
    ],
)
def test_shapes_that_overlap_or_share_a_face_are_not_separate(shapes, separate):
    assert separate_particles(ec.Cell(1, shapes)) == separate


def test_each_contact_of_a_lattice_is_listed_once():
    _, _, pairs = close_copies(ec.cubic_array(0.73, "fcc", pitch=1), 0.02)
    assert len(pairs) == 4 * 12 / 2


def test_crossed_fibers_meet_as_a_sphere_meets_a_plane():
    fibers = [ec.Cylinder((2, 5, 5), (8, 5, 5), 1), ec.Cylinder((6, 2, 7.01), (6, 8, 7.01), 1)]
    gap, normal, places = nearest(fibers, np.array([[0, 1]]))
    points = [f.semi_axis_vectors() @ p for f, p in zip(fibers, places[:, 0], strict=True)]
    assert (gap[0], *normal[0]) == pytest.approx((0.01, 0, 0, 1), abs=1e-6)
    assert np.array(points) == pytest.approx(np.array([[1, 0, 1], [0, 0, -1]]), abs=0.01)
    perfect = [[Layer(fiber, 1e9 * np.eye(3), 0.0)] for fiber in fibers]
    radii = Contacts.of(ec.Cell(10, fibers), 1.0, perfect).radii
    assert radii == pytest.approx(np.ones((1, 2)), rel=0.02)


@pytest.mark.parametrize(("radius", "tol"), [(0.3, 0.05), (0.35, 0.1)])
def test_a_thin_disc_is_not_trusted_where_its_grids_agree_by_chance(radius, tol):
    disc = ec.Ellipsoid((0.5, 0.5, 0.5), (radius, radius, 3e-4))
    result = solve(ec.Cell(1, [disc]), {"matrix": 1, "inclusion": 1e8}, tol)
    alone = 16 / 3 * radius**3  # the polarizability of a perfect disc
    assert abs(result.value - (1 + alone / (1 - alone / 3))) <= result.error


@pytest.mark.parametrize("core", [0.4, 1 - 1e-7])
def test_the_modes_of_a_coated_sphere_are_those_of_the_series(core):
    k_coat, k_core, between = 3 * (1 - core), 50.0, 0.1
    coat = Layer(ec.Sphere((0, 0, 0), 1), k_coat * np.eye(3), 0.0)
    inner = Layer(ec.Sphere((0, 0, 0), core), k_core * np.eye(3), between)
    n = np.repeat([1, 2, 3], [3, 5, 7])
    k = k_core / (1 + between * k_core * n / core)
    reflected = n * (k_coat - k) / (n * k + (n + 1) * k_coat) * core ** (2 * n + 1)
    exact = k_coat * (n - (n + 1) * reflected) / (1 + reflected)
    modes = modes_of_particles([[coat, inner]], 9, 1.0)[0]
    assert modes.stiffness == pytest.approx(np.sort(exact), rel=1e-5)


@pytest.mark.parametrize(
    "shape",
    [
        lambda t: ec.Cylinder((0, 0, t), (0, 0, 3 - t), 1 - t),
        lambda t: ec.Box((0, 0, 0), (2 - t, 3 - t, 1 - t), rotation=TURN),
    ],
)
def test_a_coat_of_the_cores_material_changes_nothing(shape):
    k = np.diag([1.0, 2, 3])
    coated = modes_of_particles([[Layer(shape(0), k, 0), Layer(shape(0.1), k, 0)]], 10, 1.0)[0]
    bare = modes_of(shape(0), k, 0.0, 10)
    assert coated.stiffness[:3] == pytest.approx(np.sort(bare.stiffness)[:3], rel=5e-3)


def test_a_confocal_coat_can_hide_its_core():
    """Milton (2002), The Theory of Composites, section 7.8."""
    core = np.array([0.35, 0.25, 0.1])
    outer = np.sqrt(core**2 + 0.01)
    inside, around = (
        a.prod() / 3 * elliprd(*(np.roll(a**2, i) for i in (1, 2, 0))) for a in (core, outer)
    )
    share, k_coat, k_core = core.prod() / outer.prod(), 0.5, 40
    neutral = k_coat + share * k_coat / (k_coat / (k_core - k_coat) + inside - share * around)
    cell = ec.Cell(1, [ec.Ellipsoid((0.5,) * 3, outer, "coat"), ec.Ellipsoid((0.5,) * 3, core)])
    props = {"matrix": neutral, "coat": k_coat, "inclusion": k_core}
    result = solve(cell, props, 1e-2, direction=None, fields=True)
    assert (abs(result.tensor - np.diag(neutral)) <= result.tensor_error).all()
    points = result.points.reshape(-1, 3)
    phase, temperature = cell.phase_at(points), result.temperature.ravel()
    assert temperature[phase == 0] == pytest.approx(1 - points[phase == 0, 0], abs=3e-3)
    flux = k_core * (neutral[0] - k_coat) / (share * (k_core - k_coat))
    assert result.flux.reshape(-1, 3)[phase == 2, 0].mean() == pytest.approx(flux, rel=0.02)
    assert result.flux[..., 0].mean() == pytest.approx(neutral[0], rel=0.02)


@pytest.mark.parametrize(
    ("coat", "core", "resistance"), [(0.05, 100, 0), (80, 0, 0), (5, 90, 0.02)]
)
def test_coated_spheres_agree_with_collocation(coat, core, resistance):
    packing = ec.random_spheres(0.35, 3, radius=1, min_gap=0.02, seed=3)
    cores = [ec.Sphere(sphere.center, 0.9, "core") for sphere in packing.inclusions]
    cell = ec.Cell(packing.size, [*packing.inclusions, *cores])
    props = ec.Properties({"matrix": 1, "inclusion": coat, "core": core}, resistance)
    result = solve(cell, props, 5e-2)
    truth = ec.effective_conductivity(cell, props, "collocation", tol=1e-3)
    assert abs(result.value - truth.value) <= result.error


def mirrored(cell):
    """The periodic cell of a cell of spheres and its images in its walls."""
    centers, radii = [s.center for s in cell.inclusions], [s.radius for s in cell.inclusions]
    for flip in 1 - 2 * np.eye(3)[np.logical_not(cell.periodic_axes)]:
        centers, radii = [*centers, *(flip * centers)], radii * 2
    size = np.where(cell.periodic_axes, 1, 2) * cell.size
    return ec.Cell(size, map(ec.Sphere, centers, radii))


@pytest.mark.parametrize(("periodic", "k"), [((True, True, False), 100), (False, 0)])
def test_walls_act_as_mirrors(periodic, k):
    spheres = [ec.Sphere((0.3, 0.35, 0.255), 0.25), ec.Sphere((0.7, 0.6, 0.59), 0.2)]
    cell, props = ec.Cell((1, 1, 0.8), spheres, periodic=periodic), {"matrix": 1, "inclusion": k}
    result = solve(cell, props, 5e-2, direction=None)
    truth = ec.effective_conductivity(mirrored(cell), props, "collocation", tol=1e-3).tensor
    solved = np.outer(cell.periodic_axes, cell.periodic_axes) | np.eye(3, dtype=bool)
    assert (np.isfinite(result.tensor) == solved).all()
    assert (abs(result.tensor - truth) <= result.tensor_error)[solved].all()


def test_a_sphere_that_touches_both_plates_is_one_of_a_cubic_array():
    cell = ec.Cell(2, [ec.Sphere((0.3, 1, 1), 1)], periodic=(True, True, False))
    result = solve(cell, {"matrix": 1, "inclusion": 150}, 0.2, direction="z", fields=True)
    assert abs(result.value - 10.04) <= result.error
    assert 1 - 1 / result.temperature.shape[2] < result.temperature[..., 0].max() < 1
    assert result.temperature.mean() == pytest.approx(0.5, abs=1e-3)


def test_a_given_grid_keeps_the_contacts_of_a_bed():
    bed, props = ec.packed_spheres(10, seed=0), {"matrix": 1, "inclusion": 100}
    truth = ec.effective_conductivity(bed, props, direction=0).value
    assert solve(bed, props, resolution=24).value == pytest.approx(truth, rel=0.1)
