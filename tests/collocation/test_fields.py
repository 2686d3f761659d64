"""Fields and tensors against a slow twin: one least-squares fit of every condition at points."""

import math

import numpy as np
import pytest

import effcond as ec

K = {"matrix": 2.0, "glass": 0.3, "coat": 9.0, "sleeve": 0.7, "carbon": 40.0}
R = {("matrix", "coat"): 0.02, ("sleeve", "carbon"): 0.05, ("matrix", "glass"): 0.1}
FIBERS = [  # center, and layers from the outside in
    (0.5 + 0.6j, [(0.353, "coat"), (0.283, "sleeve"), (0.203, "carbon")]),
    (1.25 + 1.1j, [(0.253, "glass")]),
    (1.45 + 0.4j, [(0.203, "carbon")]),
]
SIZE = (1.9, 1.5)
N = np.arange(1, 25)


def basis(z, region):
    """Analytic functions and their derivatives in the matrix (None) or in (fiber, layer)."""
    z = z[:, None]
    if region is None:
        shifts = [SIZE[0] * i + 1j * SIZE[1] * j for i in (-1, 0, 1) for j in (-1, 0, 1)]
        terms = [([SIZE[0] / 2 + 0.5j * SIZE[1]], 1.25, N)]
        terms += [(np.add(c, shifts), layers[0][0], -N) for c, layers in FIBERS]
    else:
        (center, layers), depth = FIBERS[region[0]], region[1]
        terms = [([center], layers[depth][0], N)]
        terms += [([center], r, -N) for r, _ in layers[depth + 1 : depth + 2]]
    f = np.hstack([sum(((z - c) / r) ** n for c in centers) for centers, r, n in terms])
    df = np.hstack([sum(n / r * ((z - c) / r) ** (n - 1) for c in cs) for cs, r, n in terms])
    return np.hstack([z**0, f, 1j * f]), np.hstack([0 * z, df, 1j * df])


def twin(load):
    """A function from points of a region to the temperature and to grad T as x + iy."""
    regions = [None] + [(j, d) for j, (_, layers) in enumerate(FIBERS) for d in range(len(layers))]

    def rows(z, region):
        parts = [basis(z, r) if r == region else 0 * np.array(basis(z * 0 + 9, r)) for r in regions]
        return np.hstack([p[0].real for p in parts]), np.hstack([p[1].conj() for p in parts])

    equations, drops = [], []
    normal = np.exp(2j * np.pi * np.arange(60) / 60)
    for j, depth in regions[1:]:
        center, layers = FIBERS[j]
        radius, phase = layers[depth]
        around, outer = ((j, depth - 1), layers[depth - 1][1]) if depth else (None, "matrix")
        (t0, g0), (t1, g1) = (rows(center + radius * normal, r) for r in (around, (j, depth)))
        q0, q1 = (K[p] * (g / normal[:, None]).real for p, g in ((outer, g0), (phase, g1)))
        equations += [q0 - q1, t0 - t1 - R.get((outer, phase), 0) * q0]
        drops += [0, 0]
    for axis, way in enumerate([1, 1j]):
        edge = 1j / way * SIZE[1 - axis] * np.linspace(0, 1, 60)
        (t0, g0), (t1, g1) = rows(edge, None), rows(edge + way * SIZE[axis], None)
        equations += [t0 - t1, ((g0 - g1) / way).real]
        drops += [float(axis == load), 0]
    weights = np.linalg.lstsq(np.vstack(equations), np.repeat(drops, 60), rcond=None)[0]
    return lambda z, region: [part @ weights for part in rows(z, region)]


@pytest.mark.parametrize("load", [0, 1])
def test_layered_fibers_with_resistances(load):
    circles = [ec.Circle((c.real, c.imag), *layer) for c, layers in FIBERS for layer in layers]
    result = ec.effective_conductivity(
        ec.Cell(SIZE, circles), ec.Properties(K, R), direction=load, fields=True, tol=1e-9
    )
    evaluate = twin(load)
    z, temperature, flux = (
        values[::4, ::4].ravel()
        for values in (result.points @ [1, 1j], result.temperature, result.flux @ [1, 1j])
    )
    expected, gradient = evaluate(z, None)
    expected_flux = -K["matrix"] * gradient
    for j, (center, layers) in enumerate(FIBERS):
        for depth, (radius, phase) in enumerate(layers):
            inside = abs(z - center) < radius
            expected[inside], gradient = evaluate(z[inside], (j, depth))
            expected_flux[inside] = -K[phase] * gradient
    assert np.ptp(temperature - expected) < 1e-7
    assert flux == pytest.approx(expected_flux, abs=1e-5)

    for axis, way in enumerate([1, 1j]):
        edge = 1j / way * SIZE[1 - axis] * np.arange(50) / 50
        mean = -K["matrix"] * (evaluate(edge, None)[1] / way).real.mean()
        assert result.tensor[axis, load] == pytest.approx(mean * SIZE[load], abs=1e-7)


def test_fibers_across_the_edges_give_the_shifted_field():
    props = ec.Properties({"matrix": 1, "inclusion": 1e9}, 1e-3)
    centered, cornered = (
        ec.effective_conductivity(ec.Cell((1, 1), [ec.Circle(at, 0.49)]), props, fields=True)
        for at in [(0.5, 0.5), (0, 0)]
    )
    half = len(centered.temperature) // 2
    assert centered.temperature[0] == pytest.approx(1, abs=1e-6)
    assert centered.temperature[-1] == pytest.approx(0, abs=1e-6)
    low, high = np.s_[: half + 1, : half + 1], np.s_[half:, half:]
    assert cornered.temperature[high] == pytest.approx(centered.temperature[low] - 0.5, abs=1e-9)
    assert cornered.flux[high] == pytest.approx(centered.flux[low], abs=1e-7)


@pytest.mark.parametrize(("k", "resistance"), [(0, 0), (5, math.inf)])
def test_no_temperature_where_no_heat_comes(k, resistance):
    props = ec.Properties({"matrix": 1, "inclusion": k}, resistance)
    result = ec.effective_conductivity(ec.square_array(0.4), props, fields=True)
    inside = math.sqrt(0.4 / math.pi) > np.hypot(*(result.points - 0.5).T).T
    assert (np.isnan(result.temperature) == inside).all()
    assert (result.flux[inside] == 0).all()
    assert result.flux[0, :-1, 0].mean() == pytest.approx(result.value, rel=1e-6)


@pytest.mark.parametrize("fraction", [0, 0.3])
def test_uniform_material(fraction):
    cell = ec.rectangular_array(fraction, 2, pitch=1e-3)
    result = ec.effective_conductivity(
        cell, {"matrix": 3, "inclusion": 3}, direction=1, fields=True
    )
    assert result.temperature == pytest.approx(1 - result.points[..., 1] / 5e-4, abs=1e-12)
    assert abs(result.flux - [0, 6000]).max() < 1e-8


def test_many_copies_repeat_the_field_of_one():
    # Most fibers of the large cell are far from any one point, and none of the small one is.
    def solve(count):
        spots = np.ndindex(count, count)
        cell = ec.Cell((count, count), [ec.Circle((i + 0.3, j + 0.2), 0.44) for i, j in spots])
        return ec.effective_conductivity(cell, {"matrix": 1, "inclusion": 20}, fields=True)

    one, many = solve(1), solve(8)
    assert 8 * many.flux[32:49, 64:81] == pytest.approx(one.flux[::8, ::8], abs=1e-5)
    assert np.ptp(8 * many.temperature[32:49, 64:81] - one.temperature[::8, ::8]) < 1e-6
