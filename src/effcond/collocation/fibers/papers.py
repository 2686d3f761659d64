"""The two published collocation schemes for a square array, kept for comparison.

Both expand the temperature of a quarter cell, 0 <= X, Y <= 1, in the odd harmonics that meet
the interface conditions and the symmetry lines exactly, and impose T = 0 on X = 1 and
∂T/∂Y = 0 on Y = 1 at as many points as there are terms.

- M. Mierzwiczak and J. A. Kołodziej, The inverse determination of volume fraction of fibres in
  reinforced composite with imperfect thermal contact between constituents: (2.5) to (2.13).
- J. A. Kołodziej, Effective thermal conductivity of fibrous composites under imperfect thermal
  contact between the components (in Polish): (2.2) to (2.13). He also imposes ∂T/∂Y = 0 on X = 1.
"""

from dataclasses import dataclass

import numpy as np

from effcond.collocation.fibers.cell import Fibers
from effcond.collocation.fibers.sums import nearest_image
from effcond.collocation.series import EPSILON
from effcond.errors import ConvergenceError
from effcond.support.types import Array

MAX_POINTS = 100
# The counts with which each paper gets its best results.
DEFAULT_POINTS = {"mierzwiczak": 7, "kolodziej": 5}
_CONTROL = np.linspace(0.0, 1.0, 101)  # Kołodziej's search step of 0.01


@dataclass(frozen=True)
class Series:
    """T = 1 + Re Σ c_n (Z^n - β_n (E²/Z)^n) in the matrix, with Z = X + iY in half pitches."""

    fibers: Fibers
    coefficients: Array
    conductivity: float
    rounding: float  # of the conductivity: what the linear solve loses, inf if unknown

    def potential(self, z: Array, load: int) -> tuple[Array, Array]:
        """The complex potential and its derivative, as `fields.sample` wants them."""
        gradient = 1j**load
        offset = nearest_image(z - self.fibers.centers[0], self.fibers.size)
        values, slopes = _basis(self.fibers, 2 * offset / gradient, len(self.coefficients))
        value = (z - offset) / gradient - values @ self.coefficients / 2
        return value, -(slopes @ self.coefficients) / gradient

    def residuals(self) -> dict[str, float]:
        """The largest |T| on X = 1 and the largest |∂T/∂Y| on Y = 1."""
        count = len(self.coefficients)
        right = 1 + _basis(self.fibers, 1 + 1j * _CONTROL, count)[0].real @ self.coefficients
        top = _basis(self.fibers, _CONTROL + 1j, count)[1].imag @ self.coefficients
        return {
            "temperature_residual": float(abs(right).max()),
            "flux_residual": float(abs(top).max()),
        }


def equations(fibers: Fibers, scheme: str, points: int) -> tuple[Array, Array, Array]:
    """The matrix and the load, and the row that takes the coefficients to the conductivity.

    There are `points` evenly spaced on the right edge, and one fewer on the top.
    """
    spaced = np.linspace(0.0, 1.0, points)
    right = 1 + 1j * spaced
    level = spaced[1:] + 1j  # every term has ∂T/∂Y = 0 at X = 0 already
    if scheme == "kolodziej":
        level = np.concatenate([level, right[1:-1]])
    count = points + len(level)
    matrix = np.vstack([_basis(fibers, right, count)[0].real, _basis(fibers, level, count)[1].imag])
    load = np.where(np.arange(count) < points, -1.0, 0.0)
    # The heat through X = 0 is the stream function at Z = i.
    return matrix, load, -_basis(fibers, np.array([1j]), count)[0][0].imag


def collocate(fibers: Fibers, scheme: str, points: int) -> Series:
    """Solve the `equations`."""
    matrix, load, heat = equations(fibers, scheme, points)
    try:
        coefficients, adjoint = np.linalg.solve(matrix, load), np.linalg.solve(matrix.T, heat)
    except np.linalg.LinAlgError as error:
        raise ConvergenceError(
            f"scheme={scheme!r} is singular at points={points}: use fewer, or scheme='stable'"
        ) from error
    slack = abs(matrix @ coefficients - load) + EPSILON * abs(matrix) @ abs(coefficients)
    trusted = EPSILON * np.linalg.cond(matrix / abs(matrix).max(axis=0)) < 0.1
    rounding = float(abs(adjoint) @ slack) if trusted else np.inf
    return Series(fibers, coefficients, float(heat @ coefficients), rounding)


def _basis(fibers: Fibers, z: Array, count: int) -> tuple[Array, Array]:
    """The first `count` terms at the points `z`, and their derivatives."""
    n = np.arange(1, 2 * count, 2)
    z = z[:, None]
    regular = z**n
    singular = fibers.contrast(n)[:, 0] * ((2 * fibers.radius[0]) ** 2 / z) ** n
    return regular - singular, n * (regular + singular) / z
