"""Closed forms for powders: fractions by weight, and the conductivity of a packed bed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import hyp2f1

from effcond.errors import InputError
from effcond.models.arguments import Values, broadcast, checked, in_matrix, mixture, plain
from effcond.support import checks, units
from effcond.support.types import Array

Name = TypeVar("Name")


def by_volume(
    weights: Mapping[Name, ArrayLike], densities: Mapping[Name, ArrayLike]
) -> dict[Name, Values]:
    """The volume fraction of each ingredient, from its share of the weight.

    Parameters
    ----------
    weights
        Of all ingredients, the matrix too: fractions, percentages, parts per hundred or masses.
    densities
        Of the solids themselves, in any one unit. A powder's bulk or tap density is not this.

    References
    ----------
    Hull and Clyne (1996), An Introduction to Composite Materials: fractions by weight and volume.

    Examples
    --------
    >>> shares = by_volume({"filler": 0.9, "matrix": 0.1}, {"filler": 3950, "matrix": 970})
    >>> round(shares["filler"], 4)
    0.6885
    """
    for name, given in (("weights", weights), ("densities", densities)):
        if not checks.is_mapping(given):
            raise InputError(
                f'{name} must map each ingredient to a number, as in {{"filler": ..., "matrix": '
                f"...}}, not {checks.shown(given)}."
            )
    names = [name for name, _ in weights.items()]
    if len(names) < 2:
        raise InputError("weights must list all ingredients, the matrix too.")
    if missing := [name for name in names if name not in densities]:
        raise InputError(f"densities lacks {checks.listed(missing)}.")
    masses = _in_one_unit("weights", weights, names, positive=False)
    density = _in_one_unit("densities", densities, names, positive=True)
    arrays = broadcast(**masses, **density)
    volumes = np.divide(arrays[: len(names)], arrays[len(names) :])
    if not volumes.sum(axis=0).all():
        raise InputError("weights must not all be 0.")
    return dict(zip(names, map(plain, volumes / volumes.sum(axis=0)), strict=True))


def _in_one_unit(
    label: str, given: Mapping[Name, ArrayLike], names: list[Name], *, positive: bool
) -> dict[str, Array]:
    """The checked entries, by how a message names them. All have a unit of one kind, or none."""
    kinds = [units.dimension_of(given[name]) for name in names]
    if any(kinds) and not all(kinds):
        raise InputError(f"{label} must all have a unit, or none of them.")
    kind = kinds[0] or units.DIMENSIONLESS
    entries = {f"{label}[{name!r}]": given[name] for name in names}
    return {key: checked(key, x, dimension=kind, positive=positive) for key, x in entries.items()}


def zehner_schlunder(fraction: ArrayLike, k_matrix: ArrayLike, k_inclusion: ArrayLike) -> Values:
    """Zehner and Schlünder's model of a packed bed of spheres in a still fluid.

    Heat keeps to straight lines through two half particles that touch at a point. Their shape has
    the parameter ``B = 1.25 (φ / (1 - φ))^(10/9)``. There is no radiation and no contact area, so
    it falls short of real beds at ratios over about 1000.

    References
    ----------
    Zehner and Schlünder (1970), Chem. Ing. Tech. 42, 933.

    Examples
    --------
    >>> round(zehner_schlunder(0.6, 0.026, 1.0), 3)
    0.168
    """
    f, km, ki = mixture(fraction, k_matrix, k_inclusion)

    def relative(p: Array) -> Array:
        shape = 1.25 * (f / (1 - f)) ** (10 / 9)
        first, second = _moments(shape / p)
        core = np.where(p > 0, 2 * (first + (shape - 1) * second), 0.0)
        return np.asarray(1 - np.sqrt(f) + np.sqrt(f) * core)

    return in_matrix(relative, f, km, ki)


def _moments(rest: Array) -> tuple[Array, Array]:
    """∫ s / (1 - N s) ds and ∫ s² / (1 - N s) ds from 0 to 1, where ``rest`` is 1 - N."""
    n = 1 - rest
    first = (-np.log(rest) / n - 1) / n
    # The closed forms cancel near N = 0, where the series converge quickly.
    small = abs(n) < 0.5
    return (
        np.where(small, hyp2f1(1, 2, 3, np.where(small, n, 0)) / 2, first),
        np.where(small, hyp2f1(1, 3, 4, np.where(small, n, 0)) / 3, (first - 0.5) / n),
    )
