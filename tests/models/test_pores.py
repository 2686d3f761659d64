import math

import numpy as np
import pytest

import effcond as ec
from effcond.models import knudsen, rosseland


def test_the_mean_free_path_is_that_of_the_standard_atmosphere():
    # At sea level its table gives 6.6328e-8 m. With Kn = 1 and β = 1/2 the gas loses half.
    assert knudsen(1, 6.6328e-8, 101325, 288.15, beta=0.5) == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("T", "k_air", "gamma", "excess"), [(300, 0.0263, 1.4, -0.02), (1000, 0.0667, 1.336, 0.17)]
)
def test_thin_air_conducts_as_molecules_that_fly_from_wall_to_wall(T, k_air, gamma, excess):
    pressure, gap = 1e-3, 1e-3
    free = (gamma + 1) / (gamma - 1) * math.sqrt(287.05 / (8 * math.pi * T)) * pressure * gap
    assert knudsen(k_air, gap, pressure, T) / free - 1 == pytest.approx(excess, abs=0.01)


def test_a_vacuum_and_a_wide_pore():
    assert knudsen(0.026, [1e-6, 1], [0, 1e5], 300) == pytest.approx([0, 0.026], rel=1e-6)


def test_radiation_against_the_integral_equation_of_a_gray_slab():
    from scipy.special import expn

    thickness, edges = 30, 15 * (1 - np.cos(np.linspace(0, np.pi, 801)))
    middles = (edges[1:] + edges[:-1]) / 2
    to_edges = edges - middles[:, None]
    kernel = np.diff(np.sign(to_edges) * (1 - expn(2, abs(to_edges))), axis=1) / 2
    emission = np.linalg.solve(np.eye(800) - kernel, expn(2, middles) / 2)
    flux = (1 + 2 * emission @ np.diff(expn(3, edges))) * 4 * 5.670374e-8 * 800**3
    assert rosseland(800, thickness) / flux == pytest.approx(1 + 1.42 / thickness, rel=0.01)


def test_quantities():
    u = pytest.importorskip("pint").UnitRegistry()
    warm = u.Quantity(26.85, "degC")
    found = knudsen(26 * u("mW/m/K"), 5 * u.um, 10 * u.mbar, warm)
    assert found == pytest.approx(knudsen(0.026, 5e-6, 1000, 300))
    assert rosseland(warm, 2 / u.mm, refractive_index=2) == pytest.approx(4 * rosseland(300, 2000))
    with pytest.raises(ec.InputError, match="pressure must be a pressure"):
        knudsen(0.026, 5e-6, 300 * u.K, 1e5)
    with pytest.raises(ec.InputError, match="temperature must be"):
        rosseland(-20, 1000)


def test_a_pore_size_in_voxels_is_doubted():
    with pytest.warns(UserWarning, match="spacing"):
        knudsen(0.026, 12.5, 101325, 300)
