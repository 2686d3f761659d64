"""Models built on the exact field around one disc or sphere.

References
----------
Grove (1985), Anisotropy of Heat Conduction in Fibre-Reinforced Composites, PhD thesis, Plymouth
Polytechnic, chapter 2.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.models.arguments import Values, broadcast, checked, in_matrix, mixture, plain
from effcond.support import units
from effcond.support.types import Array


def maxwell(
    fraction: ArrayLike, k_matrix: ArrayLike, k_inclusion: ArrayLike, *, dim: int = 2
) -> Values:
    """Maxwell's formula: **across fibers by default; for spheres, pass** ``dim=3``.

    ``k / km = (1 + (dim - 1) β φ) / (1 - β φ)`` with ``β = (ki - km) / (ki + (dim - 1) km)``.
    It is exact to first order in φ for any arrangement of separate inclusions, and within 1% of
    the square and simple cubic arrays up to fractions of 0.4 and 0.25.

    References
    ----------
    Maxwell (1873), A Treatise on Electricity and Magnetism, volume 1: spheres.

    Rayleigh (1892), Phil. Mag. 34, 481: fibers.

    Examples
    --------
    >>> round(maxwell(0.1, 1, 10), 4)  # fibers
    1.1782
    >>> round(maxwell(0.1, 1, 10, dim=3), 4)  # spheres
    1.2432
    """
    return halpin_tsai(fraction, k_matrix, k_inclusion, shape=_dimension(dim) - 1)


def hashin_shtrikman(
    fraction: ArrayLike, k_matrix: ArrayLike, k_inclusion: ArrayLike, *, dim: int = 2
) -> tuple[Values, Values]:
    """Hashin and Shtrikman's bounds, ``(lower, upper)``.

    They hold for every two-phase composite in perfect contact that is isotropic in the plane
    (``dim=2``, the default, for fibers) or in space (``dim=3``, for particles). They are Maxwell's
    formula with each phase as the matrix.

    References
    ----------
    Hashin and Shtrikman (1962), J. Appl. Phys. 33, 3125.

    Examples
    --------
    >>> [round(k, 4) for k in hashin_shtrikman(0.5, 1, 10)]
    [2.3846, 4.1935]
    """
    f, km, ki = mixture(fraction, k_matrix, k_inclusion)
    one, other = maxwell(f, km, ki, dim=dim), maxwell(1 - f, ki, km, dim=dim)
    return plain(np.minimum(one, other)), plain(np.maximum(one, other))


def hasselman_johnson(
    fraction: ArrayLike,
    k_matrix: ArrayLike,
    k_inclusion: ArrayLike,
    *,
    interface_resistance: ArrayLike,
    radius: ArrayLike,
    dim: int = 2,
) -> Values:
    """Hasselman and Johnson's model: `maxwell` with a resistance at the interface.

    An inclusion of this `radius` (m) behind the resistance R (m²K/W, `inf` if debonded) acts like
    one of conductivity ``ki / (1 + ki R / radius)``. The range of validity is that of `maxwell`.
    As there, the default is across fibers: **for spheres, pass** ``dim=3``.

    References
    ----------
    Hasselman and Johnson (1987), J. Compos. Mater. 21, 508.

    Examples
    --------
    At the critical radius the inclusions are invisible:

    >>> round(hasselman_johnson(0.3, 1, 2, interface_resistance=0.5e-6, radius=1e-6), 12)
    1.0
    """
    dimension = units.resistance_for(units.conductivity_among([k_matrix, k_inclusion]))
    f, km, ki, resistance, size = mixture(
        fraction,
        k_matrix,
        k_inclusion,
        interface_resistance=checked(
            "interface_resistance", interface_resistance, dimension=dimension, infinite=True
        ),
        radius=checked("radius", radius, dimension=units.LENGTH, positive=True),
    )
    with np.errstate(divide="ignore"):
        apparent = 1 / (1 / ki + resistance / size)
    return maxwell(f, km, apparent, dim=dim)


def halpin_tsai(
    fraction: ArrayLike, k_matrix: ArrayLike, k_inclusion: ArrayLike, *, shape: ArrayLike = 1.0
) -> Values:
    """The Halpin-Tsai equation.

    ``k / km = (1 + ξ η φ) / (1 - η φ)`` with ``η = (ki - km) / (ki + ξ km)`` and ξ = `shape`.
    The default, for round or square fibers, is `maxwell` in 2-D and has its range of validity.
    0 gives `series`, and a large value `parallel`.

    References
    ----------
    Ashton, Halpin and Petit (1969), Primer on Composite Materials: Analysis.

    Grove (1985), PhD thesis, Plymouth Polytechnic, equation 2.11.

    Examples
    --------
    >>> halpin_tsai([0.0, 0.5, 1.0], 1, 10).round(4).tolist()
    [1.0, 2.3846, 10.0]
    """
    f, km, ki, xi = mixture(fraction, k_matrix, k_inclusion, shape=checked("shape", shape))
    # Multiplied out into positive terms, so that no contrast loses digits.
    return in_matrix(
        lambda p: (p * (1 + xi * f) + xi * (1 - f)) / (p * (1 - f) + xi + f), f, km, ki
    )


def inverse_halpin_tsai(fraction: ArrayLike, k_matrix: ArrayLike, k_composite: ArrayLike) -> Values:
    """The fibers' conductivity for which `halpin_tsai` gives `k_composite`.

    `k_composite` must lie between the values for pores and for perfect conductors,
    ``km (1 - φ) / (1 + φ)`` and ``km (1 + φ) / (1 - φ)``. Near the second, a small error in the
    measurement or in the model changes the answer greatly.

    References
    ----------
    Grove (1985), PhD thesis, Plymouth Polytechnic, equation 2.19.

    Examples
    --------
    >>> round(inverse_halpin_tsai(0.5, 1, halpin_tsai(0.5, 1, 10)), 10)
    10.0
    """
    conductivity = units.conductivity_among([k_matrix, k_composite])
    f, km, k = broadcast(
        fraction=checked("fraction", fraction, high=1, positive=True),
        k_matrix=checked("k_matrix", k_matrix, dimension=conductivity, positive=True),
        k_composite=checked("k_composite", k_composite, dimension=conductivity),
    )
    above_pores, below_perfect = k * (1 + f) - km * (1 - f), km * (1 + f) - k * (1 - f)
    # The margin lets the rounded value for pores through.
    outside = (above_pores < -1e-15 * km) | (below_perfect <= 0)
    if outside.any():
        f, km, k = f[outside][0], km[outside][0], k[outside][0]
        raise InputError(
            f"k_composite={k:g} is out of reach: at fraction {f:g} and k_matrix {km:g} the model "
            f"gives {km * (1 - f) / (1 + f):g} to {km * (1 + f) / (1 - f):g}; "
            "effcond.inverse.conductivity solves for a real geometry."
        )
    return plain(km * (np.maximum(above_pores, 0) / below_perfect))


def lewis_nielsen(
    fraction: ArrayLike,
    k_matrix: ArrayLike,
    k_inclusion: ArrayLike,
    *,
    shape: ArrayLike = 0.5,
    max_fraction: ArrayLike = 0.82,
) -> Values:
    """Lewis and Nielsen's empirical correction of `halpin_tsai` for packing.

    ``k / km = (1 + A B φ) / (1 - B ψ φ)`` with ``B = (ki - km) / (ki + A km)`` and
    ``ψ = 1 + (1 - φm) φ / φm²``. It is meant for inclusions that conduct better than the matrix,
    and needs `fraction` ≤ `max_fraction`. With the default `shape` it falls below the
    Hashin-Shtrikman lower bound at small fractions.

    Parameters
    ----------
    shape
        A: 0.5 across parallel fibers, 0.84 across bunched ones.
    max_fraction
        φm: 0.82 for random fibers, 0.785 for a square and 0.907 for a hexagonal array.

    References
    ----------
    Nielsen (1974), Ind. Eng. Chem. Fundam. 13, 17.

    Grove (1985), PhD thesis, Plymouth Polytechnic, equation 2.12.

    Examples
    --------
    >>> round(lewis_nielsen(0.6, 1, 30), 4)
    3.8039
    """
    f, km, ki, a, most = mixture(
        fraction,
        k_matrix,
        k_inclusion,
        shape=checked("shape", shape, positive=True),
        max_fraction=checked("max_fraction", max_fraction, high=1, positive=True),
    )
    if np.any(over := f > most):
        raise InputError(
            f"fraction must be at most max_fraction={most[over][0]:g}, not {f[over][0]:g}."
        )
    # 1 - ψφ, factored so that it is exactly 0 at the densest packing.
    room = (1 - f / most) * (1 + (1 - most) * f / most)
    return in_matrix(
        lambda p: (p * (1 + a * f) + a * (1 - f)) / (p * room + 1 - room + a), f, km, ki
    )


def bruggeman(fraction: ArrayLike, k_matrix: ArrayLike, k_inclusion: ArrayLike) -> Values:
    """Bruggeman's differential model for spheres.

    The root of ``1 - φ = (ki - k) / (ki - km) (km / k)^(1/3)``. It is exact to first order in φ,
    and at any fraction describes spheres of very many sizes in a matrix that stays connected.
    It is not the symmetric, percolating model of the same author.

    References
    ----------
    Bruggeman (1935), Ann. Phys. 24, 636.

    Grove (1985), PhD thesis, Plymouth Polytechnic, equation 2.16.

    Examples
    --------
    >>> round(bruggeman(0.36, 1, 0), 12)  # pores: (1 - φ) ** 1.5
    0.512
    """
    f, km, ki = mixture(fraction, k_matrix, k_inclusion)

    def relative(p: Array) -> Array:
        # x³ + (1 - φ)(p - 1) x - p is convex in x = (k / km)^(1/3), so Newton's method falls
        # to its root from any upper bound: here the parallel model, and perfect conductors.
        x = np.minimum(np.cbrt(1 - f + f * p), 1 / (1 - f))
        while np.any((lower := (2 * x**3 + p) / (3 * x**2 + (1 - f) * (p - 1))) < x):
            x = np.fmin(x, lower)
        return x**3

    return in_matrix(relative, f, km, ki)


def clayton(fraction: ArrayLike, k_matrix: ArrayLike, k_inclusion: ArrayLike) -> Values:
    """Clayton's model: `bruggeman` across fibers.

    The root of ``1 - φ = (ki - k) / (ki - km) (km / k)^(1/2)``. It is exact to first order in φ,
    and at any fraction describes fibers of very many sizes.

    References
    ----------
    Clayton (1971), AIAA Paper 71-380.

    Grove (1985), PhD thesis, Plymouth Polytechnic, equation 2.17.

    Examples
    --------
    >>> clayton(0.5, 1, 0)  # pores: (1 - φ) ** 2
    0.25
    """
    f, km, ki = mixture(fraction, k_matrix, k_inclusion)

    def relative(p: Array) -> Array:
        b = (1 - f) * (p - 1)
        root = np.hypot(b, 2 * np.sqrt(p))
        return np.where(b > 0, 2 * p / (root + b), (root - b) / 2) ** 2

    return in_matrix(relative, f, km, ki)


def _dimension(dim: int) -> int:
    if not isinstance(dim, int | np.integer) or dim not in (2, 3):
        raise InputError(f"dim must be 2 (across fibers) or 3 (spheres), not {dim!r}.")
    return int(dim)
