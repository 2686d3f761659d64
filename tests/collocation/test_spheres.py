"""Multipoles for spheres against converged values, exact solutions and a slow twin."""

import itertools
import math
from functools import partial
from unittest import mock

import numpy as np
import pytest
from scipy.special import factorial, lpmv

import effcond as ec
from effcond import collocation
from effcond.collocation.spheres import multipoles, stable
from effcond.properties import PhaseTable
from effcond.support import memory

PACKING = ec.random_spheres(0.3, 5, radius=2.0, min_gap=0.1, seed=0)


def two(ratio, resistance=0.0):
    return ec.Properties({"matrix": 1, "inclusion": ratio}, resistance)


def solve(cell, props, tol=1e-5, **options):
    return ec.effective_conductivity(cell, props, "collocation", tol=tol, **options)


@pytest.mark.parametrize(
    ("lattice", "fraction", "props", "tol", "exact"),
    [
        ("simple", 0.3, two(0), 1e-9, 0.60566125),
        ("simple", 0.3, two(1000), 1e-9, 2.32686566),
        ("simple", 0.5, two(1e8), 1e-5, 5.89130609),
        ("simple", 0.5, two(1e4, 0.1), 1e-6, 2.96565854),
        ("fcc", 0.4, two(100), 1e-7, 2.92423341),
        ("fcc", 0.7, two(0), 1e-4, 0.20249181),
        ("fcc", 0.7, two(1000), 1e-3, 10.77443296),
        ("fcc", 0.7, two(1000), 0.5, 10.77443296),
    ],
)
def test_cubic_arrays_are_within_their_error(lattice, fraction, props, tol, exact):
    result = ec.effective_conductivity(ec.cubic_array(fraction, lattice, radius=1), props, tol=tol)
    assert result.method == "collocation" and result.error_kind == "total"
    assert (abs(result.tensor - exact * np.eye(3)) <= result.tensor_error + 5e-9).all()


@pytest.mark.parametrize("copies", [(1, 1, 7), (3, 2, 2)])
def test_a_larger_cell_of_the_same_array(copies):
    radius = 1e-6 * (0.9 / (4 * math.pi)) ** (1 / 3)
    spheres = [ec.Sphere(1e-6 * np.add(at, 0.1), radius) for at in np.ndindex(copies)]
    result = solve(ec.Cell(1e-6 * np.array(copies), spheres), {"matrix": 3, "inclusion": 300})
    assert (abs(result.tensor - 3 * 2.27456736 * np.eye(3)) <= result.tensor_error).all()


def test_neutral_spheres_leave_the_matrix_as_it_is():
    assert solve(PACKING, two(5, 2.0 * (1 - 1 / 5))).tensor == pytest.approx(np.eye(3), abs=1e-12)
    # Hashin and Shtrikman's coated sphere
    cores = [ec.Sphere(s.center, s.radius / 2, "core") for s in PACKING.inclusions]
    k = float(ec.models.maxwell(1 / 8, 2, 50, dim=3))
    cell = ec.Cell(PACKING.size, [*PACKING.inclusions, *cores])
    result = solve(cell, {"matrix": k, "inclusion": 2, "core": 50})
    assert result.tensor == pytest.approx(k * np.eye(3), abs=1e-12)


def test_the_error_covers_a_small_neighbor_and_a_hidden_harmonic():
    # The first sphere answers a small one at high degrees only.
    pair = ec.Cell((3, 3, 3), [ec.Sphere((0, 0, 0), 1), ec.Sphere((0.6, 0.6, 0.72), 0.1)])
    # With k / (1 + n k R / radius) = 1, a sphere does not answer degree n = 7.
    hidden = ec.cubic_array(0.48, radius=1), two(10, 0.9 / 7)
    for problem in (pair, two(1e4)), hidden:
        rough, exact = solve(*problem, 0.1), solve(*problem, 1e-6)
        assert (abs(rough.tensor - exact.tensor) + exact.tensor_error <= rough.tensor_error).all()


SIZE = np.array([1.9, 1.5, 1.6])
K = {"matrix": 2.0, "glass": 0.3, "coat": 9.0, "carbon": 40.0}
R = {("matrix", "coat"): 0.02, ("coat", "carbon"): 0.05}
SPHERES = [  # center, and layers from the outside in
    (np.array([0.6, 0.6, 0.7]), [(0.303, "coat"), (0.203, "carbon")]),
    (np.array([1.25, 0.9, 0.95]), [(0.223, "glass")]),
]
REGIONS = [None, (0, 0), (0, 1), (1, 0)]  # the matrix, and (sphere, layer)


def solid_harmonics(x, degree, growing):
    r = np.linalg.norm(x, axis=-1, keepdims=True)
    n, m = (index[1:] for index in np.tril_indices(degree + 1))
    values = lpmv(m, n, x[..., 2:] / r) * np.sqrt(factorial(n - m) / factorial(n + m))
    values = values * np.exp(1j * m * np.arctan2(x[..., 1:2], x[..., :1]))
    values *= r ** (n if growing else -n - 1)
    return np.concatenate([values.real, values.imag[..., m > 0]], axis=-1)


def basis(x, region):
    """Harmonic functions at the points of one region, with zeros for those of the others."""
    terms = [(None, SIZE / 2, 1.4, 11, True)]
    for j, (center, layers) in enumerate(SPHERES):
        terms += [((j, d), center, r, 5, True) for d, (r, _) in enumerate(layers)]
        terms += [((j, d), center, r, 5, False) for d, (r, _) in enumerate(layers[1:])]
        terms += [(None, center, layers[0][0], 5, False)]
    columns = [np.tile([float(r == region) for r in REGIONS], (len(x), 1))]
    for owner, center, radius, degree, growing in terms:
        part = np.zeros((len(x), degree * (degree + 2)))
        if owner == region:
            part = solid_harmonics((x - center) / radius, degree, growing)
        if owner is region is None and not growing:  # the dipoles of the nearest copies
            shifts = SIZE * [s for s in itertools.product((-1, 0, 1), repeat=3) if any(s)]
            copies = solid_harmonics((x - center - shifts[:, None]) / radius, 1, False)
            part[:, [0, 1, degree * (degree + 3) // 2]] += copies.sum(axis=0)
        columns.append(part)
    return np.hstack(columns)


def slope(x, way, region):
    return (basis(x + 1e-5 * way, region) - basis(x - 1e-5 * way, region)) / 2e-5


def test_fields_and_tensor_against_a_least_squares_fit_of_every_condition():
    rng, equations, drops, load = np.random.default_rng(0), [], [], 1
    normal = rng.normal(size=(120, 3))
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    for j, depth in REGIONS[1:]:
        center, layers = SPHERES[j]
        radius, phase = layers[depth]
        around, outer = ((j, depth - 1), layers[depth - 1][1]) if depth else (None, "matrix")
        x = center + radius * normal
        q0, q1 = K[outer] * slope(x, normal, around), K[phase] * slope(x, normal, (j, depth))
        jump = basis(x, around) - basis(x, (j, depth))
        equations += [(q0 - q1) / 20, jump - R.get((outer, phase), 0) * q0]
        drops += [0, 0]
    for axis, way in enumerate(np.eye(3)):
        x = rng.random((120, 3)) * SIZE * (1 - way)
        equations += [
            f(x) - f(x + way * SIZE)
            for f in (partial(basis, region=None), partial(slope, way=way, region=None))
        ]
        drops += [float(axis == load), 0]
    weights = np.linalg.lstsq(np.vstack(equations), np.repeat(drops, 120), rcond=None)[0]

    shapes = [ec.Sphere(center, *layer) for center, layers in SPHERES for layer in layers]
    result = solve(ec.Cell(SIZE, shapes), ec.Properties(K, R), 1e-4, direction=load, fields=True)
    x, owner, misses = result.points.reshape(-1, 3), np.zeros(result.temperature.size), []
    for index, (j, depth) in enumerate(REGIONS[1:], 1):
        owner[np.linalg.norm(x - SPHERES[j][0], axis=1) < SPHERES[j][1][depth][0]] = index
    for index, region in enumerate(REGIONS):
        at = rng.choice(np.flatnonzero(owner == index), 60)
        k = K[SPHERES[region[0]][1][region[1]][1] if region else "matrix"]
        misses.append(result.temperature.ravel()[at] - basis(x[at], region) @ weights)
        flux = np.transpose([-k * slope(x[at], way, region) @ weights for way in np.eye(3)])
        assert result.flux.reshape(-1, 3)[at] == pytest.approx(flux, abs=4e-3)
    assert np.ptp(misses) < 2e-4
    for axis in range(3):  # through a face, which no sphere cuts
        mean = result.flux[:-1, :-1, :-1, axis].take(0, axis).mean()
        assert mean * SIZE[load] == pytest.approx(result.tensor[axis, load], abs=1e-6)


def test_spheres_across_the_faces_give_the_shifted_field():
    props = two(1e9, 1e-3)
    centered, cornered = (
        solve(ec.Cell((1, 1, 1), [ec.Sphere(at, 0.4)]), props, 1e-3, fields=True)
        for at in [(0.5, 0.5, 0.5), (0, 0, 0)]
    )
    assert centered.temperature[0] == pytest.approx(1, abs=1e-4)
    assert centered.flux[0, :-1, :-1, 0].mean() == pytest.approx(centered.value, rel=1e-4)
    low, high = (slice(17),) * 3, (slice(16, None),) * 3
    assert cornered.temperature[high] == pytest.approx(centered.temperature[low] - 0.5, abs=1e-9)
    assert cornered.flux[high] == pytest.approx(centered.flux[low], abs=1e-7)


@pytest.mark.parametrize(("k", "resistance"), [(0, 0), (5, math.inf)])
def test_no_temperature_where_no_heat_comes(k, resistance):
    cell = ec.cubic_array(0.1, pitch=1)
    result = solve(cell, two(k, resistance), 1e-3, direction="z", fields=True)
    inside = np.linalg.norm(result.points - 0.5, axis=-1) < cell.inclusions[0].radius
    assert (np.isnan(result.temperature) == inside).all() and (result.flux[inside] == 0).all()
    assert result.flux[:-1, :-1, 0, 2].mean() == pytest.approx(0.857112, abs=1e-5)


def test_points_fix_the_order():
    result = solve(ec.cubic_array(0.3), two(100), points=1)
    assert result.value == pytest.approx(ec.models.maxwell(0.3, 1, 100, dim=3), rel=1e-5)
    assert result.error == pytest.approx(2.27456736 - result.value, abs=1e-6)
    with pytest.raises(ec.InputError, match="one fiber"):
        solve(ec.cubic_array(0.3), two(100), scheme="kolodziej")


def test_auto_passes_on_where_a_few_spheres_touch_or_nearly_and_tol_is_tight(monkeypatch):
    touching = ec.cubic_array(math.pi / 6)
    assert not collocation.suits(touching, PhaseTable.of(touching, two(2)), 1e-4)
    tight = ec.cubic_array(0.5235)
    assert not collocation.suits(tight, PhaseTable.of(tight, two(1e6)), 1e-3)
    monkeypatch.setattr(stable, "MAX_ORDER", 12)
    with pytest.warns(ec.ConvergenceWarning, match="spheres are too close"):
        result = solve(ec.cubic_array(0.5), two(1e8))
    assert abs(result.value - 5.89130609) < result.error


@pytest.mark.usefixtures("gmsh")
def test_elements_follow_a_narrow_gap():
    # The gap lies across a face. The faces are mirrors, so plates change nothing.
    size, spheres = (4.302, 3, 3), [ec.Sphere((x, 1.5, 1.5), 1) for x in (1.001, 3.301)]
    exact = solve(ec.Cell(size, spheres), two(1e4), 3e-3)
    ellipsoids = [
        ec.Ellipsoid(s.center, np.roll([1, 1, 0.9999], -i)) for i, s in enumerate(spheres)
    ]
    for cell in ec.Cell(size, ellipsoids), ec.Cell(size, spheres, periodic=False):
        rough = ec.effective_conductivity(cell, two(1e4), "fem", tol=0.03, direction="x")
        assert abs(rough.value - exact.value) + exact.error < rough.error


def test_too_little_memory_is_found_at_once_or_leaves_the_answer_so_far(monkeypatch):
    cell, asked = ec.cubic_array(0.5), []
    monkeypatch.setattr(memory, "fits", lambda size: asked.append(size) or True)
    exact = solve(cell, two(1e8))
    *_, first, last = asked
    assert first < last

    monkeypatch.setattr(memory, "fits", lambda size: size < last)
    with pytest.warns(ec.ConvergenceWarning, match="needs more memory"):
        rough = solve(cell, two(1e8))
    assert rough.info["order"] < exact.info["order"]
    assert abs(rough.value - 5.89130609) < rough.error

    monkeypatch.setattr(memory, "fits", lambda size: size <= asked[0])
    monkeypatch.setattr(multipoles, "FarField", mock.Mock(memory=multipoles.FarField.memory))
    with pytest.raises(ec.InputError, match=r"1 spheres of order up to .* needs"):
        solve(cell, two(1e8))
    multipoles.FarField.assert_not_called()


def test_the_inverses():
    fraction = ec.inverse.volume_fraction(1.88774006, two(10), ec.cubic_array)
    ratio = ec.inverse.conductivity(1.88774006, ec.cubic_array(0.3), {"matrix": 1})
    resistance = ec.inverse.interface_resistance(1, ec.cubic_array(0.2, radius=1), two(10))
    found = [fraction.value, ratio.value, resistance.value]
    assert found == pytest.approx([0.3, 10, 0.9], rel=2e-5)
