"""Random packings of fibers, spheres, spheroids and cylinders that lie apart."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.builders.hard_balls import JAMMED, MOST_PARTICLES, Container, pack
from effcond.geometry.builders.hard_particles import pack_particles, way_out
from effcond.geometry.builders.separating_planes import Particle
from effcond.geometry.builders.sizes import Powders, Sizes
from effcond.geometry.cell import Cell
from effcond.geometry.directions import Orientation, orientation_tensor
from effcond.geometry.periodic import wrapped
from effcond.geometry.shapes.balls import Circle, Sphere, unit_volume
from effcond.support import checks, units
from effcond.support.types import Array

Seed = int | np.random.SeedSequence | np.random.Generator | None

# No packing of equal balls is denser than the hexagonal, or the face-centered cubic, lattice.
DENSEST = {2: math.pi / math.sqrt(12), 3: math.pi / math.sqrt(18)}
# Far above the rounding of a distance, so that a gap recomputed by the caller is never too small.
SAFETY = 1e-10


def random_fibers(
    fraction: float,
    n: int,
    *,
    radius: ArrayLike | None = None,
    shares: ArrayLike | None = None,
    radius_spread: float = 0.0,
    min_gap: float = 0.01,
    seed: Seed = None,
) -> Cell:
    """A periodic square cell of `n` parallel fibers at random places.

    The fibers are dropped at random, pushed apart until none overlap, and then shaken by
    Monte Carlo moves toward the equilibrium ensemble of hard discs. Equal ones form hexagonal
    patches above a fraction of about 0.7; a `radius_spread` of 0.15 hinders that.

    Parameters
    ----------
    fraction
        Volume fraction of the fibers, met exactly: it sets the size of the cell. Random packings
        reach ``fraction * (1 + min_gap)**2`` of about 0.82; a few fibers may jam earlier.
    n
        Number of fibers, up to 100,000.
    radius
        Mean radius. `None` leaves the size unstated (computed as 1). Several radii make a mixture.
    shares
        For a mixture, each radius's share of the fibers' volume. The radii are kept, so the shares
        are met as nearly as whole numbers of fibers allow, with a warning beyond 0.05.
    radius_spread
        Standard deviation over mean of the log-normal distribution of radii, up to 1. In a
        mixture it applies to each size.
    min_gap
        Smallest gap between two fibers, in mean diameters. The mean is over all `n`.
    seed
        The same seed gives the same cell. `None` gives a new cell on each call.

    Raises
    ------
    InputError
        If the packing cannot be reached.

    References
    ----------
    Metropolis, Rosenbluth, Rosenbluth, Teller and Teller (1953), J. Chem. Phys. 21, 1087: Monte
    Carlo moves of hard discs.

    Examples
    --------
    >>> cell = random_fibers(0.6, 30, seed=1)
    >>> len(cell.inclusions), round(cell.volume_fractions["inclusion"], 12)
    (30, 0.6)
    """
    sizes = Sizes.of(radius, shares, radius_spread, None)
    return _random_cell(2, fraction, n, sizes, min_gap, None, seed)


def random_spheres(
    fraction: float,
    n: int,
    *,
    radius: ArrayLike | None = None,
    shares: ArrayLike | None = None,
    radius_spread: float = 0.0,
    powder: Powders = None,
    min_gap: float = 0.01,
    thickness: float | None = None,
    seed: Seed = None,
) -> Cell:
    """A periodic cube, or a bond line, of `n` spheres that lie apart at random places.

    Most arguments are those of `random_fibers`. Random packings reach
    ``fraction * (1 + min_gap)**3`` of about 0.62; a few spheres may jam earlier. A mixture
    packs more densely: 0.7 with radii of 1 to 4, and 0.3 of the volume in the small ones.
    `packed_spheres` makes spheres that touch.

    Parameters
    ----------
    powder
        In place of `radius`, a `Powder`; or several, blended by their `shares` of the volume.
    min_gap
        Smallest gap between two spheres, in mean diameters. It is a physical input: in a dense
        packing of good conductors, most of the heat crosses the narrowest gaps.
    thickness
        The distance between two plates across z, from which the spheres keep half of `min_gap`.
        The cell is then periodic along x and y only.

    References
    ----------
    Metropolis, Rosenbluth, Rosenbluth, Teller and Teller (1953), J. Chem. Phys. 21, 1087: Monte
    Carlo moves of hard discs.

    Examples
    --------
    >>> cell = random_spheres(0.4, 20, radius=5e-6, seed=1)
    >>> cell.dim, round(cell.volume_fractions["inclusion"], 12)
    (3, 0.4)
    >>> cell = random_spheres(0.6, 85, radius=[5e-6, 20e-6], shares=[0.3, 0.7], seed=1)
    >>> sum(sphere.radius > 10e-6 for sphere in cell.inclusions)
    3
    """
    sizes = Sizes.of(radius, shares, radius_spread, powder)
    return _random_cell(3, fraction, n, sizes, min_gap, thickness, seed)


def random_spheroids(
    fraction: float,
    n: int,
    aspect: float,
    *,
    radius: float | None = None,
    orientation: Orientation = None,
    min_gap: float = 0.01,
    seed: Seed = None,
) -> Cell:
    """A periodic cubic cell of `n` equal spheroids at random places: platelets or short fibers.

    They are dropped at random, moved and turned until none overlap, and then shaken. That does not
    reach equilibrium: dense platelets lie in small stacks. A
    `Uniaxial` conductivity with no axis takes that of each spheroid.

    Parameters
    ----------
    fraction
        Volume fraction of the particles, met exactly: it sets the size of the cell. Randomly
        oriented particles of aspect 1/20 or 20 reach 0.15, and rounder or aligned ones more.
    n
        Number of particles, up to 100,000.
    aspect
        Length along the axis over diameter, from 0.001 to 1000: under 1 a platelet, over 1 a fiber.
    radius
        Radius across the axis. `None` leaves the size unstated (computed as 1).
    orientation
        Of the axes; a platelet's axis is its normal. `None` is random. ``"x"``, ``"y"``, ``"z"``
        or a vector aligns them. A 3×3 matrix is the orientation tensor, the mean of p pᵀ over the
        unit axes p. Every cell meets its tensor within 0.001, the random one, I / 3, too.
    min_gap
        Smallest gap between two particles, in diameters (twice `radius`).
    seed
        The same seed gives the same cell. `None` gives a new cell on each call.

    Raises
    ------
    InputError
        If the packing cannot be reached.

    References
    ----------
    Advani and Tucker (1987), J. Rheol. 31, 751: the orientation tensor.

    Examples
    --------
    >>> cell = random_spheroids(0.1, 30, 1 / 10, orientation=np.diag([0.1, 0.1, 0.8]), seed=1)
    >>> round(float(np.mean([platelet.axis[2] ** 2 for platelet in cell.inclusions])), 2)
    0.8
    """
    return _oriented_cell("spheroids", fraction, n, aspect, radius, orientation, min_gap, seed)


def random_cylinders(
    fraction: float,
    n: int,
    aspect: float,
    *,
    radius: float | None = None,
    orientation: Orientation = None,
    min_gap: float = 0.01,
    seed: Seed = None,
) -> Cell:
    """A periodic cubic cell of `n` equal cylinders with flat ends: short fibers, or discs.

    The arguments are those of `random_spheroids`.

    References
    ----------
    Advani and Tucker (1987), J. Rheol. 31, 751: the orientation tensor.

    Examples
    --------
    >>> mat = random_cylinders(0.1, 30, 10, radius=5e-6, orientation=np.diag([0.5, 0.5, 0]), seed=1)
    >>> round(mat.inclusions[0].length * 1e6, 9)
    100.0
    """
    return _oriented_cell("cylinders", fraction, n, aspect, radius, orientation, min_gap, seed)


def _oriented_cell(
    kind: Literal["spheroids", "cylinders"],
    fraction: float,
    n: int,
    aspect: float,
    radius: float | None,
    orientation: Orientation,
    gap: float,
    seed: Seed,
) -> Cell:
    fraction, n, gap, rng = _checked(fraction, n, gap, seed)
    aspect = checks.number("aspect", aspect, units.DIMENSIONLESS, at_least=1e-3, at_most=1e3)
    unit = 1.0 if radius is None else checks.number("radius", radius, units.LENGTH, above=0)
    tensor = orientation_tensor(orientation)
    if fraction == 0:
        return Cell((unit,) * 3, size_stated=radius is not None)

    particle = Particle(aspect, flat_ends=kind == "cylinders", gap=2 * gap + SAFETY)
    side = (n * particle.volume / fraction) ** (1 / 3)
    packed = pack_particles(particle, n, side, tensor, rng)
    if packed is None:
        raise InputError(
            f"{n} {kind} of aspect={aspect:g} with min_gap={gap:g} cannot be packed to "
            f"fraction={fraction:g} in this orientation. {way_out(particle, n, side, tensor)}"
        )
    shapes = [
        particle.shape(center * unit, axis, unit) for center, axis in zip(*packed, strict=True)
    ]
    return Cell((side * unit,) * 3, shapes, size_stated=radius is not None)


def _random_cell(
    dim: int, fraction: float, n: int, sizes: Sizes, gap: float, thickness: float | None, seed: Seed
) -> Cell:
    fraction, n, gap, rng = _checked(fraction, n, gap, seed)
    thickness = checked_thickness(thickness)
    if fraction == 0:
        box = Container(np.full(dim, thickness or sizes.radii.max()), plates=bool(thickness))
        return Cell(box.size, periodic=box.periodic, size_stated=sizes.stated)

    radii, unit = sizes.draw(n, dim, rng, fraction)
    volume = unit_volume(dim) * np.sum(radii**dim) / fraction
    box = Container.holding(volume, dim, thickness and thickness / unit)
    if thickness or sizes.powders:
        require_room(box, radii, gap, unit, sizes.folding(dim, fraction))
    # Each ball keeps half the gap clear around itself, also from its own periodic copies.
    clear, side = radii + gap, volume ** (1 / dim)
    densest = 1 if sizes.spread or sizes.mixed else DENSEST[dim]
    possible = 2 * clear.max() <= box.size.min() * (1 + 1e-15) and (
        unit_volume(dim) * np.sum((clear / side) ** dim) <= densest
    )
    centers = pack(clear + SAFETY, box, rng, sizes.mixed) if possible else None
    if centers is None:
        raise InputError(
            f"{n} random {'fibers' if dim == 2 else 'spheres'} with min_gap={gap:g} cannot be "
            f"packed to fraction={fraction:g}. {_advice(dim, sizes, gap, thickness)}"
        )
    return cell_of_balls(centers, radii, box, unit, thickness, sizes.stated)


def _advice(dim: int, sizes: Sizes, gap: float, thickness: float | None) -> str:
    """For a packing that jams."""
    if thickness:
        advice = "Plates loosen a packing. Lower fraction or min_gap, or raise thickness."
    elif sizes.mixed:
        advice = (
            "Lower fraction or min_gap, raise n so that the cell holds more of the largest, or "
            "give radii that differ more, with about 0.3 of the volume in the small ones."
        )
    else:
        advice = (
            f"Many of them jam near {JAMMED[dim] * (1 / (1 + gap)) ** dim:.2g}, and a few often "
            "earlier. Lower fraction or min_gap, change n, mix sizes with radius=[...] and "
            "shares=, or use a regular array."
        )
    return advice + (" packed_spheres lets them touch and overlap." if dim == 3 else "")


def require_room(box: Container, radii: Array, gap: float, unit: float, folding: str) -> None:
    """Refuse a box that is too small for its largest sphere, with the `gap` around it."""
    widest = 2 * (radii.max() + gap)
    if box.plates and widest > box.size[-1] * (1 + 1e-14):
        raise InputError(
            f"thickness={box.size[-1] * unit:g} is less than the largest sphere needs, "
            f"{widest * unit:g}. Raise it, or give smaller spheres, in the same unit."
        )
    if widest > box.size[0] * (1 + 1e-14):
        raise InputError(
            f"n={len(radii)} is too few: the cell would be {box.size[0] * unit:.3g} wide, and its "
            f"largest sphere needs {widest * unit:.3g}. Raise n.{folding}"
        )


def cell_of_balls(
    centers: Array, radii: Array, box: Container, unit: float, thickness: float | None, stated: bool
) -> Cell:
    """The cell of a packing whose lengths are in this `unit`."""
    shape = Circle if len(box.size) == 2 else Sphere
    centers = wrapped(centers, box.size, box.periodic) * unit
    balls = [shape(tuple(x), r) for x, r in zip(centers.tolist(), radii * unit, strict=True)]
    size = np.where(box.periodic, box.size * unit, thickness or 0)
    return Cell(size, balls, periodic=box.periodic, size_stated=stated)


def _checked(
    fraction: float, n: int, gap: float, seed: Seed
) -> tuple[float, int, float, np.random.Generator]:
    """The arguments that all packings of separate particles have."""
    return (
        checks.number("fraction", fraction, units.DIMENSIONLESS, at_least=0, below=1),
        checked_count(n),
        checks.number("min_gap", gap, units.DIMENSIONLESS, at_least=0),
        generator(seed),
    )


def checked_count(n: int) -> int:
    return checks.count("n", checks.number("n", n, units.DIMENSIONLESS, at_most=MOST_PARTICLES))


def checked_thickness(value: float | None) -> float | None:
    return None if value is None else checks.number("thickness", value, units.LENGTH, above=0)


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number of at least 0, or None, not {checks.shown(seed)}."
        ) from None
