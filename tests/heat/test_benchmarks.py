"""NAFEMS thermal benchmarks, and Neumann's solution for freezing."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf, erfc

import effcond as ec
from effcond import heat


def bar(dim, size, divisions, **options):
    build = ec.rectangle_mesh if dim == 2 else ec.box_mesh
    return build((*size, size[-1])[:dim], (*divisions, 1)[:dim], **options)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("zero", [0, -273.15])
def test_nafems_t2(dim, zero):
    conditions = [heat.Temperature("xmin", 1000 + zero), heat.Radiation("xmax", 0.98, 300 + zero)]
    problem = heat.Problem(
        bar(dim, (0.1, 0.01), (4, 1)),
        heat.Material(55.563),
        conditions,
        absolute_zero=zero,
        stefan_boltzmann=5.67e-8,
    )
    end = problem.steady().at((0.1, 0, 0)[:dim]) - zero
    exact = brentq(lambda T: 555.63 * (1000 - T) - 0.98 * 5.67e-8 * (T**4 - 300**4), 300, 1000)
    assert end == pytest.approx(exact, abs=1e-9)
    assert round(end) == 927


@pytest.mark.parametrize("dim", [2, 3])
def test_nafems_t4(dim):
    conditions = [heat.Temperature("ymin", 100), heat.Convection(["xmax", "ymax"], 750, 0)]
    mesh = bar(dim, (0.6, 1), (24, 40))
    solution = heat.Problem(mesh, heat.Material(52), conditions).steady()
    assert solution.at((0.6, 0.2, 0.5)[:dim]) == pytest.approx(18.254, abs=2e-3)
    assert solution.heat_flow("xmin") == 0
    assert solution.heat_flow(["xmax", "ymax"]) == pytest.approx(
        -solution.heat_flow("ymin"), rel=1e-10
    )


K_ICE, K_WATER, C_ICE, C_WATER, LATENT, WALL, WATER = 2.2, 0.6, 1.9e6, 4.2e6, 3.3e8, -20, 10


def neumann(x, t):
    """The temperatures, and the front, in water that freezes from a cold wall at x = 0."""
    ice, water = K_ICE / C_ICE, K_WATER / C_WATER
    ratio = np.sqrt(ice / water)

    def stefan(s):
        drawn = -WALL * K_ICE * np.exp(-(s**2)) / erf(s)
        brought = WATER * K_WATER * ratio * np.exp(-((s * ratio) ** 2)) / erfc(s * ratio)
        return drawn - brought - LATENT * s * ice * np.sqrt(np.pi)

    s = brentq(stefan, 1e-3, 2)
    eta = x / (2 * np.sqrt(ice * t))
    solid = WALL * (1 - erf(eta) / erf(s))
    liquid = WATER * (1 - erfc(eta * ratio) / erfc(s * ratio))
    return np.where(eta < s, solid, liquid), 2 * s * np.sqrt(ice * t)


def freezing_errors(dim, cells):
    """Over the second half hour: the mean error of the temperature, and that of the front."""
    low, high = -8 / cells, 8 / cells
    values = np.cumsum([0, C_ICE * (low + 2), LATENT, C_WATER * (2 - high)])
    material = heat.Material(
        heat.Table([low, high], [K_ICE, K_WATER], of="T"),
        enthalpy=heat.Table([-2, low, high, 2], values, of="T"),
    )
    mesh = bar(dim, (0.1, 0.1), (cells, 1))
    problem = heat.Problem(mesh, material, [heat.Temperature("xmin", WALL)])
    history = problem.transient(WATER, 3600, 3600 / cells, theta=1)[cells // 2 :]
    x, errors = np.linspace(0, 0.1, 1001), []
    for time, found in zip(history.times, history.at(np.outer(x, np.eye(dim)[0])), strict=True):
        exact, front = neumann(x, time)
        errors.append((np.abs(found - exact).mean(), abs(x[np.argmax(found > 0)] / front - 1)))
    return np.mean(errors, axis=0)


@pytest.mark.filterwarnings("ignore:The table")
def test_freezing_converges_to_neumanns_solution():
    temperature, front = np.transpose([freezing_errors(2, cells) for cells in (10, 20, 40, 80)])
    assert (temperature[1:] < 0.65 * temperature[:-1]).all()
    assert temperature[-1] < 0.03
    assert front[-1] < min(0.003, front[0] / 4)


@pytest.mark.filterwarnings("ignore:The table")
def test_freezing_in_bricks():
    assert freezing_errors(3, 10) == pytest.approx(freezing_errors(2, 10), rel=1e-6)
