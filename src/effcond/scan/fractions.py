"""Surfaces moved until phases fill the shares of the volume that were measured."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize

from effcond.errors import InputError
from effcond.geometry.image import Image
from effcond.geometry.labels import checked_phase
from effcond.scan.level_sets import LevelSets
from effcond.support import checks, units
from effcond.support.types import Phase

FURTHEST = 0.4  # in depth: any further, a surface would jump into the interior of a phase
PRECISION = 2e-4  # in depth: under a thousandth of a voxel
ROUNDED = 2e-3  # by how much fractions that were rounded to three places may miss 1
SWEEPS = 6  # at most. Each phase's move takes from the others, so they take turns.


def checked_fractions(given: Any, image: Image) -> dict[Phase, tuple[float, float]]:
    """Each phase's measured fraction, and how far it may be off.

    If every phase has one, the least certain is dropped: it is what the others leave.
    """
    if not checks.is_mapping(given):
        raise InputError(
            "fraction must say which phase it is of, as in {0: 0.196} or with its uncertainty "
            f"{{0: (0.196, 0.005)}}, not {checks.shown(given)}."
        )
    found = {}
    for key, entry in given.items():
        phase = checked_phase(key, image.phases)
        is_pair = isinstance(entry, tuple | list | np.ndarray) and np.size(entry) == 2
        value, off = entry if is_pair else (entry, 0.0)
        name, pure = f"fraction of phase {phase!r}", units.DIMENSIONLESS
        found[phase] = (
            checks.number(f"The {name}", value, pure, above=0, below=1),
            checks.number(f"The uncertainty of the {name}", off, pure, at_least=0, below=1),
        )
    total, slack = np.sum([(0, ROUNDED), *found.values()], axis=0)
    complete = len(found) == len(image.phases)
    if abs(total - 1) > slack if complete else total >= 1:
        need = "1" if complete else "less than 1, to leave room for the other phases"
        raise InputError(f"The fractions add up to {total:g}. They must make {need}.")
    if complete:
        del found[max(found, key=lambda phase: found[phase][1])]
    return found


def matched(
    surfaces: LevelSets, fractions: Mapping[int, float]
) -> tuple[LevelSets, dict[int, float]]:
    """The surfaces that come nearest to these fractions, and the depth that each phase gained."""
    steps = dict.fromkeys(fractions, 0.0)
    for _ in range(SWEEPS if len(fractions) > 1 else 1):
        largest = 0.0
        for phase, fraction in fractions.items():
            step = _step(surfaces, phase, fraction, steps[phase])
            surfaces = surfaces.grown(phase, step)
            steps[phase] += step
            largest = max(largest, abs(step))
        if largest < 5 * PRECISION:
            break
    return surfaces, steps


def _step(surfaces: LevelSets, phase: int, fraction: float, taken: float) -> float:
    """The depth by which a phase must grow to fill a fraction, within what is left to it."""

    @functools.cache
    def excess(step: float) -> float:
        return surfaces.grown(phase, step).fraction(phase) - fraction

    furthest = (FURTHEST if excess(0.0) < 0 else -FURTHEST) - taken
    if excess(0.0) * excess(furthest) > 0:
        return furthest
    return float(optimize.brentq(excess, 0.0, furthest, xtol=PRECISION))
