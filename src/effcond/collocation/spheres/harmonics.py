"""Real spherical harmonics, and how their coefficients turn and differentiate.

Harmonic (n, m) is √((2 - δ_m0) (n - m)! / (n + m)!) P_n^m(cos θ) e^(imφ), for 0 ≤ m ≤ n: Schmidt's
normalization, without the sign of Condon and Shortley. Its real and imaginary parts are two real
harmonics, and a coefficient c + is stands for c times the first plus s times the second. A series
runs along the last axis of an array, by degree from 0 and then by m. Degree 1 is z, x + iy.
"""

import functools
import math
from collections.abc import Generator
from typing import TypeVar

import numpy as np
from scipy.linalg import expm

from effcond.support.checks import frozen
from effcond.support.types import Array

Degree = TypeVar("Degree", int, Array)

AXES = frozen(np.array([[0, 0, 1], [0, 0, 1j], [0, 1, 0]]))  # the coefficients of x, y and z


def count(degree: Degree) -> Degree:
    """The length of a series up to `degree`."""
    return (degree + 1) * (degree + 2) // 2


def span(n: int) -> slice:
    """Where degree n lies in a series."""
    return slice(count(n - 1), count(n))


@functools.cache
def real_span(n: int) -> slice:
    """Where degree n lies in a series that is viewed as floats."""
    return slice(2 * count(n - 1), 2 * count(n))


@functools.cache
def indices(degree: int) -> tuple[Array, Array]:
    """n and m of each term of a series."""
    n, m = np.tril_indices(degree + 1)
    return frozen(n), frozen(m)


def by_degree(directions: Array, degree: int) -> Generator[Array, int | None, None]:
    """The harmonics of degrees 1 to `degree` at unit vectors, each of shape (n + 1, points).

    A caller may `send` a number of points: only that many of the first go on to higher degrees.
    """
    z, around = directions[:, 2].copy(), directions[:, 0] + 1j * directions[:, 1]
    older, last = np.zeros((0, len(z)), complex), np.ones((1, len(z)), complex)
    points = len(z)
    for n in range(1, degree + 1):
        m = np.arange(n)[:, None]
        new, norm = np.empty((n + 1, points), complex), np.sqrt(n**2 - m**2)
        np.multiply(last[:, :points], (2 * n - 1) / norm * z[:points], out=new[:n])
        new[: n - 1] -= (np.sqrt((n - 1) ** 2 - m**2) / norm)[:-1] * older[:, :points]
        new[n] = last[-1, :points] * around[:points] * math.sqrt(1 - 0.5 / n if n > 1 else 1)
        older, last = last, new
        points = (yield new) or points


@functools.cache
def quarter_turn(n: int, real: type = float) -> Array:
    """The orthogonal matrix that turns the real coefficients of degree n by 90° about x.

    Between it and its transpose, a turn about z, which only shifts phases, is one about y
    (Pinchon and Hoggan, J. Phys. A 40, 2007). So all directions share one matrix.
    """
    m = np.arange(n)
    ladder = np.sqrt((n - m) * (n + m + 1) * np.where(m == 0, 2, 1)) / 2
    generator = np.zeros((2 * n + 2, 2 * n + 2))  # of y ∂/∂z - z ∂/∂y
    generator[2 * m + 3, 2 * m] = ladder
    generator[2 * m[1:] + 1, 2 * m[1:] + 2] = ladder[1:]
    return frozen(expm(math.pi / 2 * (generator - generator.T)).astype(real))


def gradient(coefficients: Array, growing: bool) -> Array:
    """The coefficients, by axis, of the gradient of one degree n of a series.

    If that grows as ρ^n, the gradient has degree n - 1 and grows as ρ^(n - 1). If it decays as
    ρ^-(n + 1), the gradient has degree n + 1 and decays as ρ^-(n + 2).
    """
    n = len(coefficients) - 1
    m = np.arange(n + 1)
    if growing:
        same, up, down = (n - m) * (n + m), (n - m) * (n - m - 1), (n + m) * (n + m - 1)
    else:
        same, up, down = (
            (n - m + 1) * (n + m + 1),
            (n + m + 1) * (n + m + 2),
            (n - m + 1) * (n - m + 2),
        )
    raised, lowered, level = np.zeros((3, n + 2), complex)
    raised[1:] = -coefficients * np.sqrt(up * np.where(m == 0, 2, 1)) / 2
    lowered[:n] = (coefficients * np.sqrt(down * np.where(m == 1, 2, 1)) / 2)[1:]
    level[:-1] = coefficients * np.sqrt(same) * (1 if growing else -1)
    return np.array([raised + lowered, 1j * (raised - lowered), level])[
        :, : n if growing else n + 2
    ]
