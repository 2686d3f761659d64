"""The radii of a packing's balls: one size, a mixture of sizes with a spread, or powders."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from effcond.errors import InputError
from effcond.support import checks, units
from effcond.support.types import Array
from effcond.support.warn import warn

SHARE_MISSED = 0.05  # whole numbers of balls may miss a share by this much without a warning
# A powder's tails are cut at this many standard deviations, which drops 2.3% of the volume at each
# end. Uncut, the finest dust would be nearly all of the spheres.
TAILS = 2.0
WIDEST = 100  # the largest d90 / d10, beyond which one of them is surely in another unit
# The largest sphere of a powder may hold this share of its volume without a warning. It then stands
# for all sizes down to d70.
LARGEST_SHARE = 0.3


@dataclass(frozen=True)
class Powder:
    """A grade of spherical filler, by the diameters on its data sheet.

    The distribution by volume is log-normal on each side of the median, and is cut at two standard
    deviations. It meets all three diameters. The largest is ``d50 * (d90 / d50) ** 1.69``.

    Parameters
    ----------
    d50
        The median diameter: half of the volume is in smaller particles.
    d10, d90
        The diameters below which 10% and 90% of the volume lie. One that is left out mirrors the
        other about `d50`, on a logarithmic scale. With neither, all particles are of one size.

    References
    ----------
    Hatch and Choate (1929), J. Franklin Inst. 207, 369: log-normal sizes by number and by volume.

    Examples
    --------
    >>> Powder(20, d90=40)
    Powder(d50=20.0, d10=10.0, d90=40.0)
    """

    d50: float
    d10: float = None  # type: ignore[assignment]
    d90: float = None  # type: ignore[assignment]

    if TYPE_CHECKING:  # what may be passed; the fields hold it converted

        def __init__(
            self,
            d50: SupportsFloat,
            d10: SupportsFloat | None = None,
            d90: SupportsFloat | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        d50 = checks.number("d50", self.d50, units.LENGTH, above=0)
        d10, d90 = (
            None if d is None else checks.number(name, d, units.LENGTH, above=0)
            for name, d in (("d10", self.d10), ("d90", self.d90))
        )
        d10 = d10 or d50 * (d50 / (d90 or d50))
        d90 = d90 or d50 * (d50 / d10)
        if not d10 <= d50 <= d90 <= WIDEST * d10:
            raise InputError(
                f"A Powder needs d10 ≤ d50 ≤ d90 ≤ {WIDEST} d10, not d10={d10:g}, d50={d50:g} and "
                f"d90={d90:g}. Its first argument is d50, and all three are in one unit."
            )
        self.__dict__.update(d50=d50, d10=d10, d90=d90)

    def _radii(self, n: int) -> Array:
        """The radii of `n` spheres, each with the mean volume of one n-th of the particles."""
        tail = ndtr(-TAILS)
        edges = np.linspace(-TAILS, TAILS, 2001)
        z = (edges[1:] + edges[:-1]) / 2
        ratio = np.where(z < 0, self.d50 / self.d10, self.d90 / self.d50)
        diameters = ratio ** (z / ndtri(tail + 0.9 * (1 - 2 * tail)))  # over d50
        volume = np.diff(ndtr(edges))
        numbers, volumes = (np.append(0, np.cumsum(x)) for x in (volume / diameters**3, volume))
        parts = np.diff(np.interp(np.linspace(0, numbers[-1], n + 1), numbers, volumes))
        radii = self.d50 / 2 * np.cbrt(parts * n / numbers[-1])
        return np.asarray(radii.clip(self.d50 / 2 * diameters[0], self.d50 / 2 * diameters[-1]))


Powders = Powder | Sequence[Powder] | None


@dataclass(frozen=True, eq=False)
class Sizes:
    """The grades of a packing. Those with no share are left out."""

    radii: Array  # of each grade; for a powder, that of its mean volume
    shares: Array  # of the inclusions' volume
    spread: float
    powders: tuple[Powder, ...]  # one for each grade, or none
    stated: bool  # whether the radii have a unit

    @staticmethod
    def of(
        radius: ArrayLike | None, shares: ArrayLike | None, spread: float, powder: Powders
    ) -> "Sizes":
        """Check the arguments of a packing."""
        spread = checks.number("radius_spread", spread, units.DIMENSIONLESS, at_least=0, at_most=1)
        powders = _checked_powders(powder)
        if powders and (radius is not None or spread):
            raise InputError("powder gives the sizes: leave out radius and radius_spread.")
        value = 1.0 if radius is None else units.to_si("radius", radius, units.LENGTH)
        given = value if np.iterable(value) and not isinstance(value, str) else [value]
        radii = [checks.number("radius", r, units.LENGTH, above=0) for r in given]
        radii = [grade._radii(1).item() for grade in powders] or radii
        parts = _checked_shares(shares, len(radii), "powder" if powders else "radius")
        used = np.flatnonzero(parts)
        return Sizes(
            np.array(radii)[used],
            parts[used] / parts.sum(),
            spread,
            tuple(powders[i] for i in used) if powders else (),
            stated=bool(powders) or radius is not None,
        )

    @property
    def mixed(self) -> bool:
        """Whether there are several grades, or a powder."""
        return len(self.radii) > 1 or bool(self.powders)

    def draw(
        self, n: int, dim: int, rng: np.random.Generator, fraction: float | None
    ) -> tuple[Array, float]:
        """`n` radii in units of their mean, and that mean. The `fraction` serves for advice."""
        counts = self._counts(n, dim, fraction)
        if self.powders:
            groups = [grade._radii(m) for grade, m in zip(self.powders, counts, strict=True)]
            mean = float(np.concatenate(groups).mean())
            groups = [group / mean for group in groups]
        else:
            scatter = np.exp(math.sqrt(math.log1p(self.spread**2)) * rng.standard_normal(n))
            mean = float(np.sum(self.radii * (counts / n)))
            groups = [
                group / group.mean() * (size / mean)
                for size, group in zip(
                    self.radii, np.split(scatter, np.cumsum(counts)[:-1]), strict=True
                )
            ]
        radii, volumes = np.concatenate(groups), np.array([np.sum(group**dim) for group in groups])
        largest = radii.max() ** dim / volumes.sum()
        if np.abs(volumes / volumes.sum() - self.shares).max() > SHARE_MISSED:
            warn(
                f"With n={n} the sizes have the counts {counts.tolist()}, and so the shares "
                f"{(volumes / volumes.sum()).round(3).tolist()} in place of "
                f"{self.shares.round(3).tolist()}. Raise n.{self.folding(dim, fraction)}"
            )
        elif largest > LARGEST_SHARE and any(grade.d10 < grade.d90 for grade in self.powders):
            warn(
                f"With n={n} one sphere holds {largest:.0%} of the filler, so the cell is no fair "
                f"sample of it. Raise n.{self.folding(dim, fraction)}"
            )
        return radii, mean

    def _counts(self, n: int, dim: int, fraction: float | None) -> Array:
        """How many of `n` balls are of each grade."""
        numbers = self.shares * (self.radii.min() / self.radii) ** dim
        numbers /= numbers.sum()
        # The rarest sizes are rounded best, for one ball more or less matters most there.
        counts = np.rint(n * numbers).astype(int)
        counts[numbers.argmax()] += n - counts.sum()
        if counts.min() < 1:
            rarest = numbers.argmin()
            grade = f"has the radius {self.radii[rarest]:g}"
            if self.powders:
                grade = f"is of the powder with d50={self.powders[rarest].d50:g}"
            raise InputError(
                f"n={n} is too few for these shares: one in {1 / numbers[rarest]:.0f} {grade}, and "
                f"a fair sample has ten or more of those. Raise n.{self.folding(dim, fraction)}"
            )
        return counts

    def folding(self, dim: int, fraction: float | None) -> str:
        """Sentences on how to do without the finest grade's many balls, if there are several."""
        if len(self.radii) < 2:
            return ""
        finest = self.radii.argmin()
        alone = f"radius={self.radii[finest]:g}"
        if self.powders:
            alone = f"powder=ec.{self.powders[finest]}"
        coarse = "fraction * (1 - share)"
        fine = f"fraction * share / (1 - {coarse})"
        if fraction is not None:
            rest = fraction * (1 - self.shares[finest])
            fine, coarse = f"{(fraction - rest) / (1 - rest):.4g}", f"{rest:.4g}"
        builder = "random_fibers" if dim == 2 else "random_spheres"
        return (
            f" Or fold the finest grade into the matrix: solve ec.{builder}({fine}, 200, {alone}), "
            f'and give its value to "matrix" in a cell of the other grades, at fraction {coarse}.'
        )


def _checked_powders(powder: Powders) -> tuple[Powder, ...]:
    if powder is None:
        return ()
    powders = tuple(powder) if isinstance(powder, list | tuple) else (powder,)
    if not (powders and all(isinstance(grade, Powder) for grade in powders)):
        raise InputError(
            "powder must be an ec.Powder(d50, d10, d90), or a list of them, not "
            f"{checks.shown(powder)}."
        )
    return powders


def _checked_shares(shares: ArrayLike | None, count: int, name: str) -> Array:
    parts = checks.real_array("shares", [1] if shares is None else shares, units.DIMENSIONLESS)
    if parts.shape != (count,):
        raise InputError(
            f"shares must give each {name} its share of the inclusions' volume, as [0.3, 0.7] does "
            f"for two, not {checks.shown(shares)} for {count}."
        )
    if np.any(parts < 0) or abs(parts.sum() - 1) > 0.0101:  # thirds may be typed as 0.33
        raise InputError(
            f"shares must be at least 0 and add up to 1, not {checks.shown(shares)}. They are "
            "shares of the inclusions' volume, not of the cell's."
        )
    return parts
