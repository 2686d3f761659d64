"""Ellipsoids and turned boxes: their volumes, their distances, and the axes that they hand on."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import effcond as ec
from effcond import heat
from effcond.geometry.analysis.clearances import clearances
from effcond.geometry.analysis.separation import apart
from effcond.meshing.unstructured.confocal import Thickened

TURN = Rotation.from_euler("zyx", [20, 35, 50], degrees=True).as_matrix()
MIDDLE = np.full(3, 0.5)
FIBER = {"matrix": 1, "inclusion": ec.Uniaxial(9, 2)}


def cube(*shapes, **options):
    return ec.Cell((1, 1, 1), shapes, **options)


def touching_at(point, normal, kind, rng):
    """A turned shape whose farthest point along the unit `normal` is `point`."""
    frame = Rotation.random(random_state=rng.integers(2**31)).as_matrix()
    half, own = rng.uniform(0.02, 0.15, 3), normal @ frame
    if kind == "box":
        return ec.Box(point - frame @ (half * np.sign(own)), 2 * half, rotation=frame)
    if kind == "cylinder":
        rim = point - half[0] * frame[:, :2] @ own[:2] / np.hypot(*own[:2])
        return ec.Cylinder(rim, rim - half[2] * np.sign(own[2]) * frame[:, 2], half[0])
    tip = frame @ (half**2 * own) / np.linalg.norm(half * own)
    return ec.Ellipsoid(point - tip, half, rotation=frame)


def pair(gap, kind, seed):
    """An ellipsoid and another shape, exactly `gap` apart."""
    rng, normal = np.random.default_rng(seed), TURN[seed % 3]
    return (
        touching_at(MIDDLE, normal, "ellipsoid", rng),
        touching_at(MIDDLE + gap * normal, -normal, kind, rng),
    )


@pytest.mark.parametrize("kind", ["ellipsoid", "box", "cylinder"])
@pytest.mark.parametrize("seed", range(3))
def test_a_known_gap_is_found(kind, seed):
    both = np.array([[0, 1]])
    assert apart(pair(1e-3, kind, seed), both, margin=0.99e-3)
    assert not apart(pair(1e-3, kind, seed), both, margin=1.01e-3)
    assert not apart(pair(-1e-6, kind, seed), both)
    (found,) = clearances(cube(*pair(1e-8, kind, seed)), 1e-7)
    assert (found.shapes, found.width) == ((0, 1), pytest.approx(1e-8, rel=1e-3))
    assert not clearances(cube(*pair(1e-6, kind, seed)), 1e-7)


def test_a_gap_that_is_lost_is_named():
    cell = cube(*pair(1e-8, "ellipsoid", 0))
    with pytest.raises(ec.InputError, match="gap of 1e-08"):
        ec.effective_conductivity(cell, {"matrix": 1, "inclusion": 0}, "network")
    flat = [ec.Ellipsoid((0.5, 0.5, z), (0.4, 0.4, 0.1)) for z in (0.399, 0.601)]
    with pytest.warns(UserWarning, match="joined shapes"):
        cube(*flat).to_image(20)


def test_fractions_of_coated_and_of_clipped_shapes():
    coat = ec.Ellipsoid((0, 0.1, 0.9), (0.5, 0.3, 0.1), "coat", rotation=TURN)
    core = ec.Ellipsoid((0, 0.1, 0.9), (0.45, 0.2, 0.05), "core", rotation=TURN)
    shares = cube(coat, core).volume_fractions
    assert shares["coat"] == pytest.approx(4 / 3 * np.pi * (0.015 - 0.0045), rel=1e-13)
    # Any plane through the center halves it.
    halved = cube(ec.Box((0, 0.5, 0.5), (0.5, 0.3, 0.2), rotation=TURN), periodic=False)
    assert halved.volume_fractions["inclusion"] == pytest.approx(0.015, abs=1e-5)


@pytest.mark.parametrize("kind, norm", [(ec.Ellipsoid, 2), (ec.Box, np.inf)])
def test_voxels_hold_the_turned_shape(kind, norm):
    half = np.array([0.4, 0.3, 0.15])
    image = cube(kind(MIDDLE, half * (1 + (kind is ec.Box)), rotation=TURN)).to_image(20)
    own = ((np.indices(image.shape).T + 0.5) / 20 - MIDDLE) @ TURN / half
    assert np.array_equal(image.index.T, np.linalg.norm(own, norm, axis=-1) < 1)


def test_mapping_back_takes_the_thickened_surface_to_the_true_one():
    shape = ec.Ellipsoid((0.1, 0.5, 0.9), (0.4, 0.3, 0.02), rotation=TURN)
    thickened = Thickened.of(cube(shape), across_faces=True)
    assert thickened.cell.inclusions[0].thickness > 0.3
    u = Rotation.random(50, random_state=0).apply([1, 0, 0])
    true, thick, envelope = (
        shape.center + u * each.inclusions[0].semi_axes @ TURN.T
        for each in (cube(shape), thickened.cell, thickened.envelopes)
    )
    assert np.allclose(thick + thickened.displacement(thick), true, rtol=0, atol=1e-13)
    assert np.abs(thickened.displacement(envelope)).max() < 1e-13


def test_crowded_platelets_are_refused_at_once():
    stack = [
        ec.Ellipsoid(MIDDLE + z * TURN[:, 2], (0.4, 0.4, 0.01), rotation=TURN) for z in (0, 0.03)
    ]
    with pytest.raises(ec.InputError, match="too slender"):
        cube(*stack).to_mesh()


def test_each_particle_gives_its_own_axis():
    def cell(*phases):
        along_x = ec.Cylinder((0.1, 0.25, 0.25), (0.9, 0.25, 0.25), 0.2, phases[0])
        return cube(along_x, ec.Ellipsoid((0.5, 0.5, 0.75), (0.2, 0.4, 0.2), phases[1]))

    own, named = cell("inclusion", "inclusion"), cell("x", "y")
    stated = {"matrix": 1, "x": (9, 2, 2), "y": (2, 9, 2)}
    found = ec.effective_conductivity(own, FIBER, "network", resolution=8, fields=True)
    expected = ec.effective_conductivity(named, stated, "network", resolution=8)
    assert found.tensor == pytest.approx(expected.tensor, abs=1e-5)
    assert found.geometry is own and found.volume_fractions == own.volume_fractions
    found = ec.effective_conductivity(own.to_image(10), FIBER)
    expected = ec.effective_conductivity(named.to_image(10), stated, "fem")
    assert found.tensor == pytest.approx(expected.tensor, abs=1e-5)


def test_a_mesh_keeps_the_axis_for_a_uniaxial_alone():
    mesh = cube(ec.Ellipsoid(MIDDLE, (0.3, 0.4, 0.3)), periodic=False).to_mesh(1)
    found, expected = (
        ec.effective_conductivity(mesh, props, direction="y").value
        for props in (FIBER, {"matrix": 1, "inclusion": (2, 9, 2)})
    )
    assert found == pytest.approx(expected)
    materials = {name: heat.Material(k) for name, k in FIBER.items()}
    held = [heat.Temperature("ymin", 1), heat.Temperature("ymax", 0)]
    assert heat.Problem(mesh, materials, held).steady().heat_flow("ymax") == pytest.approx(expected)


def test_axes_do_not_hinder_an_image_that_has_no_use_for_them():
    rod = ec.Cylinder((0.5, 0.5, 0), (0.5, 0.5, 1), 0.3, 5)
    image = cube(rod, background=1).to_image(8)
    section = ec.effective_conductivity(image[:, :, 0], {1: 1, 5: 5}).value
    whole = ec.effective_conductivity(ec.Image.from_conductivity(image)).value
    assert section == pytest.approx(whole)
    assert np.array_equal(image[:, :, ::-1].orientation[4, 4, 0], [0, 0, -1])


@pytest.mark.parametrize("shape", [ec.Box(MIDDLE, 0.5), ec.Ellipsoid(MIDDLE, (0.1, 0.2, 0.3))])
def test_a_shape_without_an_axis_is_named(shape):
    with pytest.raises(ec.InputError, match=r"inclusions\[0\] has no one axis"):
        ec.effective_conductivity(cube(shape), FIBER)


def test_kushchs_spheroids():
    """Kushch, Sevostianov and Belyaev (2015): aspect 1/3, fraction 0.3, ratio 1000, and h = 1."""
    radius, squash = (0.9 / 4 / np.pi) ** (1 / 3), np.array([1, 1, 1 / 3])
    cell = ec.Cell(squash, [ec.Ellipsoid((0, 0, 0), radius * squash)])
    props = ec.Properties({"matrix": 1, "inclusion": 1000}, interface_resistance=radius)
    result = ec.effective_conductivity(cell, props)
    assert result.tensor.diagonal() == pytest.approx([1.134, 1.134, 0.701], abs=5e-4)
