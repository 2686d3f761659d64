"""A long insulated bar cut at an angle to its fibers.

References
----------
Grove (1985), Anisotropy of Heat Conduction in Fibre-Reinforced Composites, PhD thesis, Plymouth
Polytechnic, chapter 3.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.models.arguments import Values, broadcast, checked, plain
from effcond.support import units
from effcond.support.types import Array


def off_axis_conductivity(along: ArrayLike, across: ArrayLike, *, degrees: ArrayLike) -> Values:
    """Heat flux over temperature gradient along the bar.

    This is ``1 / (cos²θ / along + sin²θ / across)``, for fibers at θ = `degrees` to the bar, far
    from its ends. A thin slab between plates measures ``along cos²θ + across sin²θ`` instead.

    References
    ----------
    Grove (1985), PhD thesis, Plymouth Polytechnic, equation 3.7.

    Examples
    --------
    >>> round(off_axis_conductivity(58, 2, degrees=30), 10)
    7.25
    """
    k1, k2, angle = _bar(along, across, degrees)
    return plain(1 / (np.cos(angle) ** 2 / k1 + np.sin(angle) ** 2 / k2))


def off_axis_gradient_ratio(along: ArrayLike, across: ArrayLike, *, degrees: ArrayLike) -> Values:
    """The ratio χ of the temperature gradients across and along the bar.

    ``χ = Kxy / Kyy = (along - across) sin θ cos θ / (along sin²θ + across cos²θ)``. With the bar
    along x and θ counter-clockwise, ``∂T/∂y = -χ ∂T/∂x``.

    References
    ----------
    Grove (1985), PhD thesis, Plymouth Polytechnic, equation 3.6.

    Examples
    --------
    >>> round(off_axis_gradient_ratio(3, 1, degrees=45), 10)
    0.5
    """
    k1, k2, angle = _bar(along, across, degrees)
    sin, cos = np.sin(angle), np.cos(angle)
    return plain((k1 - k2) * sin * cos / (k1 * sin**2 + k2 * cos**2))


@dataclass(frozen=True)
class OffAxisFit:
    """Principal conductivities fitted to off-axis bars.

    Attributes
    ----------
    along, across
        Conductivities along and across the fibers.
    along_uncertainty, across_uncertainty
        Their standard errors, from the scatter about the fit: 0 for a value that was given, NaN
        if there are no more measurements than unknowns.
    """

    along: float
    across: float
    along_uncertainty: float
    across_uncertainty: float


def fit_off_axis(
    degrees: ArrayLike,
    conductivity: ArrayLike | None = None,
    *,
    gradient_ratio: ArrayLike | None = None,
    along: float | None = None,
    relative: bool = True,
) -> OffAxisFit:
    """Fit the two principal conductivities to bars cut at several angles, by least squares.

    Parameters
    ----------
    degrees
        The angle between the fibers and each bar.
    conductivity, gradient_ratio
        What was measured on each bar, one or both: see `off_axis_conductivity` and
        `off_axis_gradient_ratio`.
    along
        The conductivity along the fibers, if it is known. Gradient ratios alone need it.
    relative
        Whether the measurements' errors are proportional to their values. `False` takes them as
        equal, and needs measurements of one kind.

    References
    ----------
    Grove (1985), PhD thesis, Plymouth Polytechnic, chapter 3.

    Examples
    --------
    >>> angles = [0, 15, 30, 60]
    >>> fit = fit_off_axis(angles, off_axis_conductivity(58, 2, degrees=angles))
    >>> round(fit.along, 8), round(fit.across, 8)
    (58.0, 2.0)
    """
    from scipy.optimize import least_squares

    dimension = units.conductivity_among([conductivity, along])
    conductivity = units.to_si("conductivity", conductivity, dimension)
    along = units.to_si("along", along, dimension)
    angles, k, chi = _measurements(degrees, conductivity, gradient_ratio, along, relative)
    known = [] if along is None else [float(checked("along", along, positive=True))]
    scale = known[0] if known else k.max()
    # At 0° and 90° the gradient ratio is 0 for any material, and says nothing.
    tilted = angles % 90 != 0
    chi = chi[tilted] if chi.size else chi
    measured = np.concatenate([k / scale, chi])
    if relative and np.any(measured == 0):
        raise InputError("a gradient_ratio of 0 has no relative error; pass relative=False.")

    def principal(logs: Array) -> list[float]:
        return [1.0] * len(known) + list(np.exp(logs))

    def residuals(logs: Array) -> Array:
        k1, k2 = principal(logs)
        model = [off_axis_conductivity(k1, k2, degrees=angles)] if k.size else []
        model += [off_axis_gradient_ratio(k1, k2, degrees=angles[tilted])] if chi.size else []
        return (np.concatenate([[], *model]) - measured) / (measured if relative else 1)

    unknowns, limit = 2 - len(known), np.log(1e9)
    starts = [np.array([0.0, ratio])[-unknowns:] for ratio in np.linspace(-12, 12, 25)]
    start = min(starts, key=lambda logs: np.sum(residuals(logs) ** 2))
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    fit = least_squares(residuals, start, "3-point", (-limit, limit), **tight)
    strengths = np.linalg.svd(fit.jac, compute_uv=False) if measured.size else np.zeros(0)
    if np.sum(strengths > 1e-6) < unknowns:
        raise InputError(
            f"the bars at degrees={angles.tolist()} do not determine two positive, finite "
            "conductivities; measure at more angles, or pass along="
        )
    spare = measured.size - unknowns
    variance = 2 * fit.cost / spare if spare else np.nan
    errors = [0.0] * len(known) + list(
        np.sqrt(variance * np.linalg.inv(fit.jac.T @ fit.jac).diagonal())
    )
    values = scale * np.array(principal(fit.x))
    return OffAxisFit(*values.tolist(), *(values * errors).tolist())


def _measurements(
    degrees: ArrayLike,
    conductivity: ArrayLike | None,
    gradient_ratio: ArrayLike | None,
    along: float | None,
    relative: bool,
) -> tuple[Array, Array, Array]:
    """Angles, conductivities and gradient ratios; what was not measured is empty."""
    if conductivity is None and (gradient_ratio is None or along is None):
        raise InputError("pass conductivity=, or gradient_ratio= together with along=")
    if not relative and conductivity is not None and gradient_ratio is not None:
        raise InputError("relative=False needs conductivity or gradient_ratio, not both.")
    if along is not None and np.ndim(along):
        raise InputError(f"along must be one number, not {along!r}.")
    angles = checked("degrees", degrees, -np.inf, dimension=units.ANGLE).ravel()
    if not angles.size:
        raise InputError("degrees is empty; pass the angle of each bar.")

    def column(name: str, values: ArrayLike | None, positive: bool) -> Array:
        if values is None:
            return np.zeros(0)
        array = checked(name, values, -np.inf, positive=positive).ravel()
        if array.size != angles.size:
            raise InputError(f"{name} has {array.size} values but degrees has {angles.size}.")
        return array

    return (
        angles,
        column("conductivity", conductivity, True),
        column("gradient_ratio", gradient_ratio, False),
    )


def _bar(along: ArrayLike, across: ArrayLike, degrees: ArrayLike) -> list[Array]:
    conductivity = units.conductivity_among([along, across])
    return broadcast(
        along=checked("along", along, dimension=conductivity, positive=True),
        across=checked("across", across, dimension=conductivity, positive=True),
        degrees=np.radians(checked("degrees", degrees, -np.inf, dimension=units.ANGLE)),
    )
