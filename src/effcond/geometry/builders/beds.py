"""Beds of spheres that touch: jammed, loose or sintered."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from effcond.errors import InputError
from effcond.geometry.analysis.volumes import covered_volumes
from effcond.geometry.balls import Balls
from effcond.geometry.builders.hard_balls import JAMMED, Container
from effcond.geometry.builders.jamming import Bed
from effcond.geometry.builders.packings import (
    Seed,
    cell_of_balls,
    checked_count,
    checked_thickness,
    generator,
    require_room,
)
from effcond.geometry.builders.sizes import Powders, Sizes
from effcond.geometry.cell import Cell
from effcond.geometry.periodic import wrapped
from effcond.support import checks, units
from effcond.support.types import Array

# The contacts of each sphere that carries load. Frictionless spheres are rigid with 6, and the time
# to close them grows without limit toward that. Even the roughest need 4 to stand.
MOST_CONTACTS, FEWEST_CONTACTS = 5.8, 4.0
LOOSEST = 0.5  # of the jammed fraction: below it the contacts may no longer join the bed
# Jammed fractions vary by about this factor from one try to the next. A fraction within it is
# sought by jamming again, since even slight sintering changes the conductivity greatly.
SCATTER = 1.01
SEARCH = 1.005  # the step in the search for the shrinkage that sinters a bed


def packed_spheres(
    n: int,
    *,
    fraction: float | None = None,
    radius: ArrayLike | None = None,
    shares: ArrayLike | None = None,
    powder: Powders = None,
    thickness: float | None = None,
    seed: Seed = None,
) -> Cell:
    """A bed of `n` spheres that touch, in a periodic cube or between two plates.

    Parameters
    ----------
    n
        Number of spheres, up to 100,000.
    fraction
        Volume fraction of the solid, met exactly. By default the spheres just jam: equal ones at
        about 0.64, with 5.7 contacts each. Down to half of that the bed is loose, with fewer
        contacts but at least 4. Above it the bed is sintered: all distances shrink alike, so that
        the spheres overlap, by a tenth of a radius at 0.73.
    radius, shares, powder
        The sizes, as in `random_spheres`.
    thickness
        The distance between two plates across z, which the spheres touch. The cell is then periodic
        along x and y only, and jams at a lower fraction.
    seed
        The same seed gives the same cell. `None` gives a new cell on each call.

    Raises
    ------
    InputError
        If the fraction is out of reach, or the cell is too small for its largest sphere.

    References
    ----------
    O'Hern, Silbert, Liu and Nagel (2003), Phys. Rev. E 68, 011306: jamming of soft spheres.

    Song, Wang and Makse (2008), Nature 453, 629: a loose bed has 2√3 φ / (1 - φ) contacts a sphere.

    Arzt (1982), Acta Metall. 30, 1883: sintering as the growth of spheres about fixed centers.

    Examples
    --------
    >>> bed = packed_spheres(50, fraction=0.58, radius=3e-3, seed=1)
    >>> round(bed.volume_fractions["inclusion"], 12)
    0.58
    """
    n, rng, sizes = checked_count(n), generator(seed), Sizes.of(radius, shares, 0.0, powder)
    if fraction is not None:
        fraction = checks.number("fraction", fraction, units.DIMENSIONLESS, above=0, below=1)
    thickness = checked_thickness(thickness)
    radii, unit = sizes.draw(n, 3, rng, fraction)
    volume, height = 4 / 3 * math.pi * np.sum(radii**3), thickness and thickness / unit
    # A sphere that meets its own copies fills π / 6 of its cell.
    roomy = Container.holding(volume / (math.pi / 6), 3, height)
    require_room(roomy, radii, 0.0, unit, sizes.folding(3, fraction))

    bed = Bed(radii, Container.holding(volume / JAMMED[3], 3, height), rng)
    for _ in range(4):
        bed.jam()
        if fraction is None or not bed.fraction < fraction < SCATTER * bed.fraction:
            break
    if fraction is None or SCATTER * fraction > bed.fraction:
        bed.close(MOST_CONTACTS, resize=True)
    if fraction is not None:
        (_loosen if fraction <= bed.fraction else _sinter)(bed, fraction)
    return cell_of_balls(bed.x.T, radii, bed.box, unit, thickness, sizes.stated)


def _loosen(bed: Bed, fraction: float) -> None:
    """Expand a jammed bed, and close as many contacts as rough spheres have at that fraction."""
    if fraction < LOOSEST * bed.fraction:
        raise InputError(
            f"fraction={fraction:g} is too loose for a bed: these spheres jam at "
            f"{bed.fraction:.2f}, and need {math.ceil(100 * LOOSEST * bed.fraction) / 100} to stay "
            "in touch. For spheres that float in the matrix, use random_spheres."
        )
    # Song's law is for equal spheres, and gives 6 contacts at this fraction.
    equivalent = 6 / (6 + 2 * math.sqrt(3)) * fraction / bed.fraction
    contacts = 2 * math.sqrt(3) * equivalent / (1 - equivalent)
    bed.expand(bed.fraction / fraction)
    bed.close(min(max(contacts, FEWEST_CONTACTS), MOST_CONTACTS), resize=False)


def _sinter(bed: Bed, fraction: float) -> None:
    """Shrink a jammed bed until the union of its spheres fills the fraction."""
    shrinkage = _shrinkage(bed, fraction, np.ones(3))
    if bed.box.plates:  # start again from a bed that is thicker by as much as it will shrink
        bed.stretch(shrinkage ** np.array([-0.5, -0.5, 1]))
        if shrinkage > SCATTER:
            bed.jam()
        bed.close(MOST_CONTACTS, resize=True)
        bed.stretch(np.array([1, 1, 1 / shrinkage]))
        shrinkage = _shrinkage(bed, fraction, np.array([1, 1, 0]))
    bed.stretch(np.where(bed.box.periodic, 1 / shrinkage, 1))


def _shrinkage(bed: Bed, fraction: float, axes: Array) -> float:
    """The factor by which these axes must shrink."""
    periodic = Cell(bed.box.size, periodic=bed.box.periodic).periodic

    def solid(factor: float) -> float:
        """The fraction, or NaN if three spheres overlap at one place."""
        size = bed.box.size / factor**axes
        centers = wrapped(bed.x.T / factor**axes, size, bed.box.periodic)
        covered = covered_volumes(Balls(size, periodic, centers, bed.radii, (), ()))
        lost = math.nan if covered is None else covered.sum() / size.prod()
        return float(bed.fraction * np.prod(factor**axes) - lost)

    # Without overlaps this would be the answer. They only lower the fraction.
    low = high = (fraction / bed.fraction) ** (1 / axes.sum())
    while (reached := solid(high)) < fraction:
        high *= SEARCH
    while math.isnan(reached) and high > 1:
        reached = solid(high := high / SEARCH)
    if not reached >= fraction:
        most = math.floor(100 * np.fmax(reached, bed.fraction)) / 100
        raise InputError(
            f"fraction={fraction:g} is too dense: three spheres would overlap at one place. These "
            f"sinter to about {most}."
        )
    return float(brentq(lambda x: solid(x) - fraction, low / SEARCH, high, xtol=1e-14))
