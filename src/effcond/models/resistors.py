"""Models that cut the composite into resistors in series and in parallel.

References
----------
Grove (1985), Anisotropy of Heat Conduction in Fibre-Reinforced Composites, PhD thesis, Plymouth
Polytechnic, chapter 2.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.models.arguments import Values, in_matrix, mixture, plain
from effcond.support.types import Array


def parallel(fraction: ArrayLike, k_matrix: ArrayLike, k_inclusion: ArrayLike) -> Values:
    """The rule of mixtures, ``(1 - φ) km + φ ki``.

    Exact along continuous fibers and layers, and an upper bound for every geometry.

    References
    ----------
    Grove (1985), PhD thesis, Plymouth Polytechnic, equation 2.8.

    Examples
    --------
    >>> parallel(0.5, 1, 10)
    5.5
    """
    f, km, ki = mixture(fraction, k_matrix, k_inclusion)
    return plain((1 - f) * km + f * ki)


def series(fraction: ArrayLike, k_matrix: ArrayLike, k_inclusion: ArrayLike) -> Values:
    """The harmonic mean, ``1 / ((1 - φ) / km + φ / ki)``.

    Exact across layers, and a lower bound for every geometry in perfect contact.

    References
    ----------
    Grove (1985), PhD thesis, Plymouth Polytechnic, equation 2.10.

    Examples
    --------
    >>> series(0.5, 1, 3)
    1.5
    """
    f, km, ki = mixture(fraction, k_matrix, k_inclusion)
    return in_matrix(lambda p: p / ((1 - f) * p + f), f, km, ki)


def geometric_mean(fraction: ArrayLike, k_matrix: ArrayLike, k_inclusion: ArrayLike) -> Values:
    """The weighted geometric mean, ``km^(1 - φ) ki^φ``.

    Exact for a 2-D checkerboard. For separate inclusions it holds only at low contrast: it grows
    without limit with `k_inclusion`, and is 0 for any fraction of pores.

    References
    ----------
    Grove (1985), PhD thesis, Plymouth Polytechnic, equation 2.9.

    Examples
    --------
    >>> geometric_mean(0.5, 1, 9)
    3.0
    """
    f, km, ki = mixture(fraction, k_matrix, k_inclusion)
    return plain(km ** (1 - f) * ki**f)


def knappe(fraction: ArrayLike, k_matrix: ArrayLike, k_inclusion: ArrayLike) -> Values:
    """Knappe and Martinez-Freire's model, across fibers of square section.

    With ``a = √φ`` and ``p = ki / km``, ``k / km = 1 - a + a p / (a + (1 - a) p)``. Heat keeps
    to straight lines, so this is a lower bound for a square array of squares, at any fraction.

    References
    ----------
    Knappe and Martinez-Freire (1965), Kunststoffe 55, 776.

    Grove (1985), PhD thesis, Plymouth Polytechnic, equation 2.15.

    Examples
    --------
    >>> knappe(0.25, 1, 3)
    1.25
    """
    f, km, ki = mixture(fraction, k_matrix, k_inclusion)
    a = np.sqrt(f)
    matrix = (1 - f) / (1 + a)  # 1 - a, without its cancellation
    return in_matrix(lambda p: matrix + a * p / (a + matrix * p), f, km, ki)


def springer_tsai(fraction: ArrayLike, k_matrix: ArrayLike, k_inclusion: ArrayLike) -> Values:
    """Springer and Tsai's model, across round fibers in a square array.

    Each line through the cell is matrix and fiber in series, and the lines are in parallel. So
    this is a lower bound for the square array. It needs `fraction` ≤ π/4, where the fibers touch.
    It evaluates Grove's integral, since his closed form (2.14) lacks a division by π in its roots.

    References
    ----------
    Springer and Tsai (1967), J. Compos. Mater. 1, 166.

    Grove (1985), PhD thesis, Plymouth Polytechnic, equation 2.13.

    Examples
    --------
    >>> round(springer_tsai(0.5, 1, 10), 4)
    2.2436
    """
    f, km, ki = mixture(fraction, k_matrix, k_inclusion)
    if np.any(f > np.pi / 4):
        raise InputError(
            f"fraction must be at most π/4 = 0.7854, where the fibers of a square array touch, "
            f"not {f.max():g}; lewis_nielsen and clayton go higher."
        )
    d = np.sqrt(f / (np.pi / 4))
    return in_matrix(lambda p: 1 - d + d * _through_fiber(1 - d + d / p), f, km, ki)


def _through_fiber(longest: Array) -> Array:
    """∫ cos θ / (1 + c cos θ) dθ from 0 to π/2, where ``longest = 1 + c`` is the resistance of
    the line through the fiber's center."""
    c = longest - 1
    root = np.sqrt(np.abs(1 - c)) * np.sqrt(longest)
    angle = np.where(c < 1, np.arctan2(root, c), np.arcsinh(root))
    closed = (np.pi / 2 - np.where(root > 0, angle / root, 1.0)) / c
    # The closed form cancels near c = 0, where the integrand is smooth enough for Gauss's rule.
    nodes, weights = np.polynomial.legendre.leggauss(12)
    cosines = np.cos(np.pi / 4 * (1 + nodes))
    gauss = np.pi / 4 * sum(w * x / (1 + c * x) for x, w in zip(cosines, weights, strict=True))
    return np.select([np.isinf(c), np.abs(c) < 0.1], [0.0, gauss], closed)
