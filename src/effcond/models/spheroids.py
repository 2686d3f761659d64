"""Models built on the exact field in one spheroid: for platelets and short fibers."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.directions import Orientation, orientation_tensor
from effcond.models.arguments import broadcast, checked
from effcond.properties.conductivity import Uniaxial, checked_conductivity, dimension_among
from effcond.support import units
from effcond.support.types import Array


def mori_tanaka(
    fraction: ArrayLike,
    k_matrix: ArrayLike,
    k_inclusion: ArrayLike | Uniaxial,
    *,
    aspect: ArrayLike = 1,
    orientation: Orientation = None,
) -> Array:
    """Mori and Tanaka's 3×3 tensor for spheroids in perfect contact with the matrix.

    Each particle is taken to lie alone in the matrix's mean gradient. That is exact to first
    order in `fraction`, and for spheres it is ``maxwell(..., dim=3)``. The model knows nothing of
    where the particles are. So it falls short where good conductors come close to each other. For
    random ones of aspect 5 or 1/5 that conduct 100 times better than the matrix, it is low by up
    to 2% at a fraction of 0.05, 6% at 0.15, and 15% at 0.3. Thinner particles come
    close at lower fractions.

    Parameters
    ----------
    k_inclusion
        Numbers, or a `Uniaxial` with no axis: ``along`` is then along each particle's axis.
    aspect
        Length along the axis over diameter, from 1e-12 to 1e12: under 1 a platelet, over 1 a fiber.
    orientation
        Of the axes; a platelet's axis is its normal. `None` is random. ``"x"``, ``"y"``, ``"z"``
        or a vector aligns them. A 3×3 matrix is the orientation tensor.

    Returns
    -------
    The tensor, in the last two axes if arrays were given.

    References
    ----------
    Mori and Tanaka (1973), Acta Metall. 21, 571.

    Hatta and Taya (1985), J. Appl. Phys. 58, 2478: conduction, with misoriented fibers.

    Examples
    --------
    >>> mori_tanaka(0.3, 1, 1000, aspect=1 / 3, orientation="z").diagonal().round(3).tolist()
    [3.333, 3.333, 1.673]
    """
    return nan(fraction, k_matrix, k_inclusion, aspect=aspect, orientation=orientation)


def nan(
    fraction: ArrayLike,
    k_matrix: ArrayLike,
    k_inclusion: ArrayLike | Uniaxial,
    *,
    aspect: ArrayLike = 1,
    orientation: Orientation = None,
    interface_resistance: ArrayLike = 0,
    radius: ArrayLike | None = None,
) -> Array:
    """Nan's 3×3 tensor: `mori_tanaka` with a resistance at the interface.

    Along a semi-axis with the depolarization factor L, a spheroid behind the resistance R acts
    like one of conductivity ``ki / (1 + ki R L (2 + 1 / aspect) / radius)``. For spheres that is
    ``hasselman_johnson(..., dim=3)``.

    The range of validity is at most that of `mori_tanaka`. The formula stands for a resistance
    that varies over the surface, as that of a thin confocal coat does. So with an even one it is
    exact to first order in `fraction` only for spheres, endless fibers and endless platelets.

    Parameters
    ----------
    interface_resistance
        Temperature jump over flux (m²K/W, `inf` if debonded).
    radius
        Across the particle's axis (m). A finite resistance needs it.

    References
    ----------
    Nan, Birringer, Clarke and Gleiter (1997), J. Appl. Phys. 81, 6692.

    Examples
    --------
    >>> k = nan(0.3, 1, 1000, aspect=1 / 3, orientation="z", interface_resistance=0.1, radius=1)
    >>> k.diagonal().round(3).tolist()
    [2.309, 2.309, 1.329]
    """
    dimension = dimension_among([k_matrix, k_inclusion])
    if isinstance(k_inclusion, Uniaxial):
        checked_conductivity("k_inclusion", k_inclusion, dimension)
        if k_inclusion.axis is not None:
            raise InputError(
                "k_inclusion takes the axis of each particle. Leave out the Uniaxial's axis=, and "
                "give the direction as orientation=."
            )
        principal = np.array([k_inclusion.across, k_inclusion.along])
    else:
        principal = checked("k_inclusion", k_inclusion, dimension=dimension)[..., None]
    resistance = checked(
        "interface_resistance",
        interface_resistance,
        dimension=units.resistance_for(dimension),
        infinite=True,
    )
    if radius is None and np.any((resistance > 0) & np.isfinite(resistance)):
        raise InputError("An interface_resistance needs the particles' size: give radius=.")
    f, km, _, p, resistance, size = broadcast(
        fraction=checked("fraction", fraction, high=1),
        k_matrix=checked("k_matrix", k_matrix, dimension=dimension),
        k_inclusion=principal[..., 0],
        aspect=checked("aspect", aspect, 1e-12, 1e12),
        interface_resistance=resistance,
        radius=checked(
            "radius", 1 if radius is None else radius, dimension=units.LENGTH, positive=True
        ),
    )
    factors = depolarization_factors(p)
    with np.errstate(divide="ignore"):
        apparent = 1 / (1 / principal + factors * (resistance * (2 + 1 / p) / size)[..., None])
    return _mean_field(f[..., None], km[..., None], apparent, factors, orientation)


def depolarization_factors(aspect: Array) -> Array:
    """A spheroid's factors across and along its axis, in a new last axis.

    Carlson's integral holds for every aspect, and loses no digits near the sphere.

    >>> depolarization_factors(np.array(1 / 3)).round(4).tolist()
    [0.1823, 0.6354]
    """
    from scipy.special import elliprd

    integrals = [elliprd(1, aspect**2, 1), elliprd(1, 1, aspect**2)]
    return np.stack([aspect / 3 * integral for integral in integrals], axis=-1)


def _mean_field(f: Array, km: Array, ki: Array, factors: Array, orientation: Orientation) -> Array:
    """The mean flux over the mean gradient. The last axis of `ki` is across, then along."""
    along, directions = np.linalg.eigh(orientation_tensor(orientation))
    # An aligned platelet's two gradients differ so much that rounding must not mix them.
    along = np.where(np.abs(along - along.round()) < 1e-14, along.round(), along)
    weights = np.array([1 - along, along])  # average over the particles, in each direction
    # The three factors add up to 1, which gives 1 - L with no cancellation.
    rest = factors[..., :1] + factors[..., ::-1]
    loaded = rest * km + factors * ki
    # The gradient in a particle, for a unit gradient in the matrix.
    inside = np.divide(km, loaded, out=np.ones_like(loaded), where=loaded > 0)
    flux = (1 - f) * km + f * ((ki * inside) @ weights)
    gradient = 1 - f + f * (inside @ weights)
    # The gradient vanishes only if particles fill all of an insulating matrix.
    k = np.divide(flux, gradient, out=ki @ weights, where=gradient > 0)
    return (directions * k[..., None, :]) @ directions.T
