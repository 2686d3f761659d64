"""Spheres that touch, powders, and packings between plates."""

import itertools
import pickle
import re

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import effcond as ec

COARSE, FINE = ec.Powder(40e-6, 25e-6, 60e-6), ec.Powder(12e-6, 8e-6, 18e-6)


def radii_of(cell):
    return np.array([sphere.radius for sphere in cell.inclusions])


def gaps(cell):
    """In mean radii: between all pairs, (n, n), and to the two plates, (2, n)."""
    x, radii = np.array([sphere.center for sphere in cell.inclusions]), radii_of(cell)
    periods = itertools.product(*([-1, 0, 1] if own else [0] for own in cell.periodic_axes))
    between = [x[:, None] - x + np.multiply(period, cell.size) for period in periods]
    pairs = np.linalg.norm(between, axis=-1).min(axis=0) - radii[:, None] - radii
    np.fill_diagonal(pairs, np.inf)
    walls = np.array([x[:, 2] - radii, cell.size[2] - x[:, 2] - radii])
    return pairs / radii.mean(), walls / radii.mean()


def sampled_fraction(cell):
    points = np.random.default_rng(0).uniform(0, cell.size, (100_000, 3))
    return cell.phase_at(points).mean()


@pytest.mark.parametrize(("fraction", "least", "most"), [(None, 5.4, 6), (0.56, 4, 4.7)])
def test_a_bed_is_joined_by_exact_contacts(fraction, least, most):
    cell = ec.packed_spheres(100, fraction=fraction, radius=3e-3, seed=1)
    pairs, _ = gaps(cell)
    assert cell.periodic and cell.size_stated and pairs.min() >= 0
    assert least < np.sum(pairs < 1e-8) / 100 < most
    assert connected_components(pairs < 1e-8)[0] == 1
    expected = pytest.approx(fraction, rel=1e-13) if fraction else pytest.approx(0.64, abs=0.012)
    assert cell.volume_fractions["inclusion"] == expected


def test_one_and_four_spheres_jam_as_crystals():
    fractions = [ec.packed_spheres(n, seed=0).volume_fractions["inclusion"] for n in (1, 4)]
    assert fractions == pytest.approx([np.pi / 6, np.pi / 18**0.5], rel=1e-7)


@pytest.mark.parametrize("fraction", [None, 0.5])
def test_a_bed_touches_both_plates(fraction):
    cell = ec.packed_spheres(60, fraction=fraction, powder=COARSE, thickness=130e-6, seed=1)
    pairs, walls = gaps(cell)
    assert cell.periodic == (True, True, False) and cell.size[2] == 130e-6
    assert pairs.min() >= 0 and walls.min() > -1e-13
    joined = connected_components(pairs < 1e-8)[1]
    assert set(joined[walls[0] < 1e-8]) & set(joined[walls[1] < 1e-8])


@pytest.mark.parametrize("thickness", [None, 7])
def test_a_sintered_bed_has_its_fraction_and_even_overlaps(thickness):
    cell = ec.packed_spheres(60, fraction=0.68, thickness=thickness, seed=1)
    assert cell.volume_fractions["inclusion"] == pytest.approx(0.68, rel=1e-12)
    assert sampled_fraction(cell) == pytest.approx(0.68, abs=5e-3)
    pairs, _ = gaps(cell)
    assert np.median(pairs[pairs < 0]) == pytest.approx(pairs.min(), rel=0.25)


def test_a_later_sphere_takes_the_lens_that_it_shares():
    spheres = [ec.Sphere((0.3, 0.5, 0.1), 0.25, "first"), ec.Sphere((0.95, 0.5, 0.2), 0.15, "last")]
    cell = ec.Cell(1, spheres, periodic=(True, True, False))
    as_ellipsoids = [ec.Ellipsoid(s.center, (s.radius,) * 3, s.phase) for s in spheres]
    integrated = ec.Cell(1, as_ellipsoids, periodic=cell.periodic).volume_fractions
    assert cell.volume_fractions == pytest.approx(integrated, abs=2e-6)


@pytest.mark.parametrize(
    ("fraction", "words"), [(0.2, r"need (0\.\d+)"), (0.97, r"about (0\.\d+)")]
)
def test_a_fraction_out_of_reach_names_one_within_it(fraction, words):
    with pytest.raises(ec.InputError, match=words) as error:
        ec.packed_spheres(30, fraction=fraction, seed=1)
    reachable = float(re.search(words, str(error.value))[1])
    cell = ec.packed_spheres(30, fraction=reachable, seed=1)
    assert cell.volume_fractions["inclusion"] == pytest.approx(reachable)


def test_the_seed_alone_decides():
    cell = ec.packed_spheres(12, seed=3)
    assert cell == ec.packed_spheres(12, seed=3) != ec.packed_spheres(12, seed=4)
    assert not cell.size_stated


def test_random_spheres_keep_half_their_gap_from_the_plates():
    cell = ec.random_spheres(
        0.6, 300, powder=[COARSE, FINE], shares=[0.7, 0.3], thickness=100e-6, seed=1
    )
    pairs, walls = gaps(cell)
    assert cell.periodic == (True, True, False) and cell.size[2] == 100e-6
    assert pairs.min() >= 0.02 and 0.01 <= walls.min() < 0.02
    assert cell.volume_fractions["inclusion"] == pytest.approx(0.6, rel=1e-13)
    assert ec.random_spheres(0, 5, thickness=3).periodic == (True, True, False)


@pytest.mark.parametrize("powder", [COARSE, ec.Powder(10, 4, 15), ec.Powder(5)])
def test_a_powder_has_the_diameters_of_its_data_sheet(powder):
    diameters = np.sort(2 * radii_of(ec.random_spheres(0.001, 3000, powder=powder, seed=0)))
    volume = (np.cumsum(diameters**3) - diameters**3 / 2) / np.sum(diameters**3)
    found = np.interp([0.1, 0.5, 0.9], volume, diameters)
    assert found == pytest.approx([powder.d10, powder.d50, powder.d90], rel=0.01)


def test_a_powder_is_a_value(tmp_path):
    ec.save(tmp_path / "powder.effcond", FINE)
    assert ec.load(tmp_path / "powder.effcond") == pickle.loads(pickle.dumps(FINE)) == FINE
    u = pytest.importorskip("pint").get_application_registry()
    assert ec.Powder(20 * u.um, d10=0.01 * u.mm).d90 == pytest.approx(40e-6)


def test_the_advice_to_fold_a_fine_grade_keeps_the_loading():
    blend = {"powder": [COARSE, ec.Powder(2e-6, 1.5e-6, 3e-6)], "shares": [0.7, 0.3]}
    with pytest.raises(ec.InputError, match="fold the finest grade") as error:
        ec.random_spheres(0.6, 500, **blend)
    call, coarse = re.search(r"solve (.*\)), and .* fraction (0\.\d+)", str(error.value)).groups()
    fine = eval(call).volume_fractions["inclusion"]
    assert float(coarse) == 0.42 and 0.42 + 0.58 * fine == pytest.approx(0.6, abs=1e-4)


def test_a_wide_powder_needs_many_spheres():
    with pytest.warns(UserWarning, match="no fair sample"):
        ec.random_spheres(0.1, 30, powder=ec.Powder(10, 3, 30))


@pytest.mark.parametrize(
    "build", [ec.packed_spheres, lambda n, **k: ec.random_spheres(0.5, n, **k)]
)
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"thickness": 0}, "^thickness must"),
        ({"thickness": 1e-4}, "less than the largest sphere needs"),
        ({"thickness": 1e4}, "Raise n"),
        ({"powder": 5e-6}, "^powder must"),
        ({"powder": [COARSE, FINE]}, "^shares must give each powder"),
        ({"powder": FINE, "radius": 1}, "leave out radius"),
    ],
)
def test_bad_arguments_are_named(build, bad, message):
    with pytest.raises(ec.InputError, match=message):
        build(50, **bad)


@pytest.mark.parametrize("diameters", [(5, 10, 20), (10, 5, 8), (10, 5e-6, 20), (0,), (1, "2")])
def test_bad_diameters_are_refused(diameters):
    with pytest.raises(ec.InputError, match=r"d[15]0"):
        ec.Powder(*diameters)
