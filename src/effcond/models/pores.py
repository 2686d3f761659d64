"""What the pores of an insulation conduct: a rarefied gas, and radiation."""

from __future__ import annotations

import math

from numpy.typing import ArrayLike

from effcond.models.arguments import Values, broadcast, checked, plain
from effcond.support import units
from effcond.support.warn import warn

BOLTZMANN = 1.380649e-23  # J/K
STEFAN_BOLTZMANN = 5.670374419e-8  # W/m²K⁴


def knudsen(
    k_gas: ArrayLike,
    pore_size: ArrayLike,
    pressure: ArrayLike,
    temperature: ArrayLike,
    *,
    beta: ArrayLike = 1.64,
    molecule_diameter: ArrayLike = 3.65e-10,
) -> Values:
    """The conductivity of a gas in small pores or at low pressure: ``k_gas / (1 + 2 β Kn)``.

    The Knudsen number Kn is the mean free path of hard spheres, kT / (√2 π d² p), over the pore
    size. The formula is that of a gas between plates with a jump of temperature at each. It joins
    the free gas (Kn < 0.01) to molecules that fly from wall to wall (Kn > 10). For air that second
    limit is met to 3% at 300 K, and is 17% high at 1000 K, where molecules act smaller.

    Parameters
    ----------
    k_gas
        The free gas's conductivity at this temperature. The answer has its unit.
    pore_size
        The distance between walls in m, such as ``Image.pore_size``.
    pressure, temperature
        Absolute, in Pa and K.
    beta
        (2 − α) / α × 2γ / (γ + 1) / Pr, from the walls' accommodation coefficient α, the ratio of
        the specific heats γ and the Prandtl number. The default is for air and α = 1.
    molecule_diameter
        d, in m. The default is air's in the U.S. Standard Atmosphere (1976).

    References
    ----------
    Kennard (1938), Kinetic Theory of Gases: the jump of temperature. Kaganer (1969), Thermal
    Insulation in Cryogenic Engineering: its use for pores.

    Examples
    --------
    Air in pores of 50 nm, as in an aerogel:

    >>> round(knudsen(0.026, 50e-9, 101325, 300), 4)
    0.0047
    """
    k, size, p, T, jump, diameter = broadcast(
        k_gas=checked("k_gas", k_gas, dimension=units.THERMAL_CONDUCTIVITY),
        pore_size=checked("pore_size", pore_size, dimension=units.LENGTH, positive=True),
        pressure=checked("pressure", pressure, dimension=units.PRESSURE),
        temperature=checked("temperature", temperature, dimension=units.TEMPERATURE, positive=True),
        beta=checked("beta", beta, positive=True),
        molecule_diameter=checked(
            "molecule_diameter", molecule_diameter, high=1e-8, dimension=units.LENGTH, positive=True
        ),
    )
    if (size > 1).any():
        warn("pore_size is over a meter. If it is from an image, give that image its spacing in m.")
    path_times_pressure = BOLTZMANN * T / (math.sqrt(2) * math.pi * diameter**2)
    return plain(k * p / (p + 2 * jump * path_times_pressure / size))


def rosseland(
    temperature: ArrayLike, extinction: ArrayLike, *, refractive_index: ArrayLike = 1.0
) -> Values:
    """The conductivity that radiation adds, in W/mK: ``16 n² σ T³ / (3 extinction)``.

    Add it to the effective conductivity of the whole material, not to that of the pores. It holds
    in a body that is optically thick. Between black plates it is too high by 1.42 / (extinction ×
    thickness): by 5% where that product is 30.

    Parameters
    ----------
    temperature
        Absolute, in K.
    extinction
        The Rosseland mean of the extinction coefficient, in 1/m. For sparse opaque fibers or
        struts that point every way and are much thicker than the wavelength, it is a quarter of
        their surface area in unit volume.
    refractive_index
        n, of the material as a whole; near 1 if it is mostly pores.

    References
    ----------
    Rosseland (1924), Mon. Not. R. Astron. Soc. 84, 525. Heaslet and Warming (1965), Int. J. Heat
    Mass Transfer 8, 979: the slab between plates.

    Examples
    --------
    >>> round(rosseland(1000, 5000), 4)
    0.0605
    """
    T, extinction, n = broadcast(
        temperature=checked("temperature", temperature, dimension=units.TEMPERATURE),
        extinction=checked("extinction", extinction, dimension=units.PER_LENGTH, positive=True),
        refractive_index=checked("refractive_index", refractive_index, positive=True),
    )
    return plain(16 * n**2 * STEFAN_BOLTZMANN * T**3 / (3 * extinction))
