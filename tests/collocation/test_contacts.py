"""Spheres that touch, overlap or meet walls, against elements, multipoles and exact limits."""

import math

import numpy as np
import pytest

import effcond as ec
from effcond.collocation.contacts import pair
from effcond.collocation.contacts.lattice import LatticeField
from effcond.collocation.particles import Particles
from effcond.collocation.spheres import harmonics
from effcond.collocation.spheres.far import FarField
from effcond.geometry.balls import Balls
from effcond.inverse import problems
from effcond.properties import PhaseTable
from effcond.support import memory

WITHIN = "inclusion", "inclusion"


def two(ratio, resistance=0.0, matrix=1):
    return ec.Properties({"matrix": matrix, "inclusion": ratio}, resistance)


def block(radius, copies=(1, 1, 1), **options):
    return ec.Cell(
        copies, [ec.Sphere(np.add(at, 0.5), radius) for at in np.ndindex(copies)], **options
    )


def solve(cell, props, tol=2e-2, **options):
    return ec.effective_conductivity(cell, props, "collocation", tol=tol, **options)


@pytest.mark.parametrize(
    ("radius", "ratio", "exact", "doubt"),  # by graded elements
    [
        (0.5, 10, 3.474, 0.001),
        (0.5, 150, 10.04, 0.01),
        (0.5, 1000, 15.9, 0.2),
        (0.5025, 100, 13.873, 0.005),
        (0.5025, 1000, 98.6, 0.1),
        (0.52, 100, 28.58, 0.02),
    ],
)
def test_blocks_of_a_simple_cubic_array(radius, ratio, exact, doubt):
    result = ec.effective_conductivity(block(radius, (3, 2, 1)), two(ratio), tol=0.02)
    assert result.method == "collocation" and result.error_kind == "total"
    assert (abs(result.tensor - exact * np.eye(3)) <= result.tensor_error + doubt).all()
    assert result.tensor.diagonal() == pytest.approx(exact, rel=0.01)


def test_the_exact_pair_has_the_limits_of_batchelor_and_obrien():
    def conductance(k, gap, between=0.0, film=0.0):
        sphere = (pair.Layer(1.0, k, film),)
        return 1 / pair.resistance(pair.Pair((sphere, sphere), gap, ((between,),)))

    decade = math.pi * math.log(10)
    assert conductance(1e12, 1e-7) - conductance(1e12, 1e-6) == pytest.approx(decade, rel=1e-3)
    assert conductance(1e6, 0.0) - conductance(1e5, 0.0) == pytest.approx(2 * decade, rel=2e-3)
    neck = 1e-4  # Holm's constriction, and then a film across it
    assert conductance(1e12, -(neck**2)) == pytest.approx(2e12 * neck, rel=1e-3)
    assert conductance(1e18, -(neck**2), 1e-15, 1.0) == pytest.approx(
        1e15 * math.pi * neck**2, rel=1e-3
    )


def test_the_rim_of_an_insulating_neck_does_not_depend_on_the_mesh(monkeypatch):
    sphere = (pair.Layer(1.0, 1e3, 0.0),)
    parted = pair.Pair((sphere, sphere), -0.01, ((1e9,),))
    coarse = pair.resistance(parted)
    monkeypatch.setattr(pair, "_RIM", 1e-6)
    assert pair.resistance.__wrapped__(parted) == pytest.approx(coarse, rel=2e-3)


@pytest.mark.parametrize(
    ("spheres", "k", "exact"),  # by graded elements, to 0.2% or better
    [
        ([(0.526, "a")], {"a": 0}, 0.25465),
        ([(0.52, "a"), (0.45, "b")], {"a": 0.3, "b": 100}, 1.4894),
        ([(0.52, "a"), (0.45, "b")], {"a": 100, "b": 0}, 11.198),
    ],
)
def test_pores_and_coats_that_overlap(spheres, k, exact):
    result = solve(ec.Cell(1, [ec.Sphere((0, 0, 0), *own) for own in spheres]), {"matrix": 1, **k})
    assert abs(result.value - exact) < result.error


@pytest.mark.parametrize(
    ("k", "exact"), [((30, 1000), 4.152), ((30, 0), 1.4289), ((0, 30), 0.5852)]
)
def test_the_later_of_two_unlike_spheres_keeps_their_overlap(k, exact):
    spheres = [ec.Sphere((0.6, 0, 0), 0.6, "a"), ec.Sphere((1.515, 0, 0), 0.35, "b")]
    result = solve(ec.Cell((1.9, 1.3, 1.3), spheres), {"matrix": 1, "a": k[0], "b": k[1]})
    assert abs(result.value - exact) < result.error


def test_the_grid_gives_the_lattice_sums():
    cell = ec.random_spheres(0.4, 20, radius=[1, 3], shares=[0.25, 0.75], seed=0)
    spheres = Particles.of(Balls.of(cell), PhaseTable.of(cell, two(2)))
    n, m = harmonics.indices(3)
    real, imaginary = np.random.default_rng(0).normal(size=(2, len(spheres), 3, n.size))
    sent = (real + 1j * imaginary * (m > 0)) * (n > 0)
    exact, found = np.zeros((2, *sent.shape), complex)
    FarField(spheres, 6, 16, lambda: None).add(sent, exact)
    field = LatticeField(spheres, 12)
    field.add(sent, found)
    assert np.linalg.norm((found - exact)[..., 1:]) < field.error * np.linalg.norm(sent)


@pytest.mark.parametrize("props", [two(1e4), two(0), two(300, 0.02)])
def test_narrow_gaps_against_the_series_alone(props):
    cell = ec.random_spheres(0.5, 5, radius=1, radius_spread=0.2, min_gap=3e-3, seed=1)
    rough, exact = solve(cell, props), solve(cell, props, 2e-3)
    assert "contacts" in rough.info and "contacts" not in exact.info
    assert (abs(rough.tensor - exact.tensor) <= rough.tensor_error).all()


def test_neutral_spheres_that_touch_leave_the_matrix_as_it_is():
    result = solve(ec.packed_spheres(8, radius=2.0, seed=0), two(5, 2.0 * (1 - 1 / 5)))
    assert (abs(result.tensor - np.eye(3)) <= result.tensor_error).all() and result.error < 2e-3


@pytest.mark.parametrize("periodic", [False, (True, True, False)])
def test_the_walls_of_an_array_are_its_mirrors(periodic):
    apart = solve(block((0.9 / 4 / math.pi) ** (1 / 3), periodic=periodic), two(100), 1e-6)
    assert apart.tensor.diagonal() == pytest.approx(2.27456736, rel=1e-6)
    assert np.isnan(apart.tensor[0, 2])
    # A resistance between particles is none between a particle and a plate.
    cut = solve(block(0.52, (2, 1, 1), periodic=periodic), two(100, {WITHIN: 1.0}), direction="z")
    assert abs(cut.value - 28.58) < cut.error


def test_spheres_on_the_walls_and_beyond_them():
    corners = [ec.Sphere(at, 0.5) for at in np.ndindex(2, 2, 2)]
    with pytest.warns(UserWarning, match="outside the cell"):
        result = solve(ec.Cell(1, [*corners, ec.Sphere((3, 0, 0), 1)], periodic=False), two(150))
    assert abs(result.value - 10.04) < result.error


def test_necks_in_a_vacuum():
    # Chains along x, whose necks are films in series with Holm's constrictions
    chains, neck = ec.Cell((1, 2, 2), [ec.Sphere((0, 0, 0), 0.50001)]), math.sqrt(1e-5)
    for film in 0, 0.1:
        result = solve(chains, two(3, {WITHIN: film}, matrix=0))
        expected = 1 / (1 / (2 * 3 * neck) + film / (math.pi * neck**2)) / 4
        assert result.value == pytest.approx(expected, rel=0.01)
        assert not result.tensor[1:].any() and not result.tensor_error[1:].any()
    assert not solve(chains, two(3, {WITHIN: math.inf}, matrix=0)).tensor.any()
    assert not solve(block(0.5), two(3, matrix=0)).tensor.any()


def test_a_resistance_between_particles_is_never_ignored():
    props = two(100, {WITHIN: 0.1})
    for method in "fem", "network":
        with pytest.raises(ec.InputError, match=r"between two particles.*can: 'collocation'"):
            ec.effective_conductivity(block(0.52), props, method)
    with pytest.warns(UserWarning, match="where two particles overlap, and none do"):
        solve(block(0.3), props)


def test_the_resistance_between_particles_is_a_parameter_like_the_others():
    cell, film = block(0.52), ("matrix", "inclusion")
    props = two(100, {WITHIN: 0.01, film: 0.1})
    slopes = ec.sensitivities(cell, props, tol=0.02)
    # Scaling all conductivities up, and all resistances down, scales the answer.
    total = slopes["matrix"] + slopes["inclusion"] - slopes[WITHIN] - slopes[film]
    assert slopes[WITHIN] < -0.3 and total == pytest.approx(1, abs=0.02)
    sought = problems._resistances(cell, props, film)  # as the inverse problem varies it
    assert sought(0.2) == {WITHIN: 0.01, film: 0.2}


def test_fields_between_plates():
    result = solve(block(0.51, periodic=(True, True, False)), two(30), direction="z", fields=True)
    temperature, flux = result.temperature, result.flux[:-1, :-1, :, 2]
    assert temperature[..., 0] == pytest.approx(1, abs=1e-3)
    assert temperature[..., -1] == pytest.approx(0, abs=1e-3)
    assert temperature[..., 16] == pytest.approx(0.5, abs=1e-3)
    assert flux[..., 8:25].mean(axis=(0, 1)) == pytest.approx(result.value, rel=0.12)


def test_what_it_refuses(monkeypatch):
    deep = ec.Cell(4, [ec.Sphere((1, 1, 1), 1), ec.Sphere((2.4, 1, 1), 0.5)])
    cut = ec.Cell(4, [ec.Sphere((2, 2, 0.9), 1)], periodic=False)
    for cell, ratio, reason in [
        (deep, 2, r"inclusions\[0\] and inclusions\[1\] overlap by 0.2 radii"),
        (cut, 2, r"a wall cuts deeper into inclusions\[0\]"),
        (block(0.6), 2, "wider than the cell"),
        (block(0.5), 1e13, "1e\\+12 times"),
    ]:
        with pytest.raises(ec.InputError, match=reason):
            solve(cell, two(ratio))
    coated = ec.Cell(1, [ec.Sphere((0, 0, 0), 0.52), ec.Sphere((0, 0, 0), 0.51, "core")])
    with pytest.raises(ec.InputError, match="cuts through the coat"):
        solve(coated, {"matrix": 1, "inclusion": 1, "core": 9})
    monkeypatch.setattr(memory, "capacity", lambda: 1e3)
    with pytest.raises(ec.InputError, match="spheres needs"):
        solve(block(0.5), two(10))
