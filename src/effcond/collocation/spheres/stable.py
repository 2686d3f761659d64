"""The stable scheme for spheres: how many harmonics each gets, and what the others would add."""

import math

import numpy as np

from effcond.collocation import series
from effcond.collocation.particles import Particles
from effcond.collocation.series import Multipoles, Solver, Step
from effcond.collocation.spheres import fields, harmonics
from effcond.collocation.spheres.multipoles import MAX_ORDER, System, least_memory
from effcond.geometry.fields import GridField
from effcond.support import memory
from effcond.support.types import Array

TOO_CLOSE = "The spheres are too close for collocation: use method='fem', or loosen tol."
_SAFETY = 3.0  # on random cells, the true error then reaches about a third of the estimate
# Symmetry can silence harmonics: a cubic array has no even ones, and may have a weak fifth.
_WINDOW = 4
_LOOSE = 5e-3  # the tol from which resistors at the contacts do, at a low degree
_QUICK = 100, 20  # the spheres and the order up to which the series alone are quick
_NARROW = 0.01  # the ξ of a gap of 1e-4 radii, which is all but a contact


def limit(spheres: Particles) -> int:
    """The highest order that can be solved."""
    return MAX_ORDER


def suits(spheres: Particles, tol: float) -> bool:
    """Whether the gaps are wide enough to meet `tol`."""
    return series.expected_orders(spheres, tol).max() < MAX_ORDER


def gains_by_resistors(spheres: Particles, tol: float) -> bool:
    """Whether spheres that lie apart are still better solved as if they touched."""
    many = len(spheres) > _QUICK[0]
    if tol >= _LOOSE:
        return many or series.expected_orders(spheres, tol).max() > _QUICK[1]
    if np.median(spheres.decay) < _NARROW and (many or not suits(spheres, _LOOSE)):
        return True
    return not memory.fits(2 * least_memory(spheres, tol)) and many


def first_orders(spheres: Particles, tol: float) -> Array:
    """The orders to try first. They err on the low side, since work grows as their cube."""
    expected = series.expected_orders(spheres, tol)
    return np.maximum(np.minimum(0.75 * expected, -2.5 * math.log(tol)), 7)


def solver(spheres: Particles, tol: float, step: Step) -> Solver:
    """A solver whose own error is below half of `tol`."""
    return System(spheres, tol, step).solve


def truncation(spheres: Particles, solution: Multipoles) -> Array:
    """The error that each sphere's missing harmonics cause, with shape (loads, spheres).

    The energy of the last harmonic is about what it added to the tensor. That of the next ones
    falls as e^(-2nξ) at least, but for the image of a neighbor's dipole: at a depth δ, that gives
    n² e^(-2nδ), which grows at first if the neighbor is small.
    """
    last = series.last_energies(spheres, solution, _WINDOW).max(axis=0)
    depth = np.maximum(spheres.decay, np.log1p(spheres.radius.min() / spheres.radius))
    n, q = solution.orders, 1 / np.expm1(2 * depth)
    dipole = q * (1 + (1 + q) / n * (2 + (1 + 2 * q) / n))  # Σ (1 + k / n)² e^(-2kδ), from k = 1
    return _SAFETY * spheres.gain * last * np.maximum(1 / np.expm1(2 * spheres.decay), dipole)


def field_tolerance(tol: float) -> float:
    """One more digit in the fields. Twice the tensor's digits would cost ten times the work."""
    return tol / 100


def field(spheres: Particles, solution: Multipoles, load: int, tol: float, step: Step) -> GridField:
    """The temperature and the flux, as good as the solution."""
    digits = 3 - math.log(field_tolerance(min(tol, 1e-3))) / 2  # and e³ to spare
    n = harmonics.indices(len(solution.weights))[0]
    # Degree 0 has no term, so that any weight does for it.
    weights, beta = solution.weights[n - 1, 0].T, spheres.contrast(np.arange(1, n[-1] + 1))[n - 1].T
    scaled = solution.scaled[:, load]
    received = np.where(beta < 0, scaled, -scaled) / weights
    found = fields.Series(solution.orders, weights * scaled, received)
    return fields.on_grid(spheres, found, load, digits, step)
