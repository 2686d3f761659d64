"""From the changes that a scan's doubts make in its conductivity, to an interval.

Three are measured: the worst and the best specimen that could have given the image, and the image
at half its resolution. Each array has an entry for each axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from effcond.scan.doubts import UNEVEN
from effcond.support import checks
from effcond.support.types import Array

USELESS = 0.5  # of the value: an error beyond this is a warning
WORTH_KNOWING = 0.7  # of an interval's width: what would narrow it to less is named to the user
_CURES = {
    "contacts": 'use smooth(contacts="real") if what looks joined is joined',
    "fraction": "give smooth() a measured fraction=",
}


class Safety(NamedTuple):
    """How many times each change counts. Chosen on the simulated scans of the audit."""

    extremes: float
    halved: float
    # Necks look wider than they are, even real ones. So these count too, up to what gaps would do:
    closing: float  # the change on halving, on the side away from the coarser scan
    necks: float  # a share of the value
    # Blur rounds some necks beyond recognition. So gaps count twice, up to this share of the value.
    missed: float = 0.0


# Larger voxels leave the blur as it is, so they show only a part of what it does to the necks.
GRAY = Safety(extremes=1.6, halved=1.2, closing=3.0, necks=0.0)
# Labels converge at a little over first order, so they are nearly as far off as the step from the
# coarser ones. They do not tell how blurred their scan was.
LABELS = Safety(extremes=1.45, halved=0.95, closing=0.0, necks=0.07, missed=0.1)


@dataclass(frozen=True, eq=False)
class Changes:
    """A conductivity, and by how much it changes."""

    safety: Safety
    real_contacts: bool
    fraction_would_help: bool
    allowed: tuple[float, float]  # the least and the most that the phases allow
    value: Array
    computed: Array  # the error of the solver and the grid
    extremes: Array  # (2, dim): with the surfaces at their worst, and at their best
    with_gaps: Array  # the same, with hidden gaps in the necks too
    halved: Array  # at half the resolution
    bias: Array  # from a stated threshold to the fitted surfaces, at which the changes above start
    turned: Array | None = None  # (2, dim): with fibers' directions from half and twice the window

    def sides(self) -> Array:
        """How far the interval reaches below the value, and above it."""
        safety, step = self.safety, abs(self.halved)
        # Downward, the step counts as a share of the larger of the two values.
        halved = np.array([-_share(step, self.value + step) * self.value, step])
        gaps = self._reach(self.with_gaps, safety.extremes)
        twice = self._reach(2 * self.with_gaps - self.extremes, safety.extremes)
        gaps = np.maximum(gaps, np.minimum(twice, safety.missed * self.value))
        if self.real_contacts:
            onward = np.array([self.halved > 0, self.halved < 0])
            most = self._reach(halved * onward, safety.closing) + safety.necks * self.value
            gaps = np.minimum(gaps, most)
        resolution = self._reach(halved, safety.halved)
        # They all come from features that the scan hardly resolves, so the largest stands for all.
        reach = np.max([self._reach(self.extremes, safety.extremes), gaps, resolution], axis=0)
        if self.turned is not None:
            # Noise and mixing both draw directions toward random, so the truth may lie on either
            # side. Twice the window takes away only about half of the noise's effect.
            reach = np.hypot(reach, np.maximum(abs(self.turned[0]), 2 * abs(self.turned[1])))
        reach += np.array([-self.bias, self.bias]).clip(0)
        room = np.array([self.value - self.allowed[0], self.allowed[1] - self.value]).clip(0)
        return np.asarray(np.minimum(reach + self.computed, room))

    def _reach(self, changes: Array, factor: float) -> Array:
        """A change down and a change up, each taken so many times."""
        # Losses compound, and so cannot pass zero: two of 60% leave 16%.
        kept = (1 - _share(-changes[0], self.value)) ** factor
        return np.array([self.value * (1 - kept), factor * changes[1].clip(0)])

    def narrower(self, axis: int) -> dict[str, tuple[float, float]]:
        """The interval along an axis with each thing that the user may know, if it would help."""
        known = {"contacts": replace(self, real_contacts=True)}
        if self.fraction_would_help:  # it takes away much of what the two extremes share
            shared = (1 - UNEVEN) * abs(self.extremes).min(axis=0) * [[-1], [1]]
            moved = self.extremes - shared, self.with_gaps - shared
            known["fraction"] = replace(self, extremes=moved[0], with_gaps=moved[1])
        sides = {name: changes.sides()[:, axis].tolist() for name, changes in known.items()}
        value, width = float(self.value[axis]), self.sides()[:, axis].sum()
        return {
            name: (value - below, value + above)
            for name, (below, above) in sides.items()
            if below + above < WORTH_KNOWING * width
        }

    def warnings(self, axes: Sequence[int]) -> list[str]:
        """That of an error which leaves the value nearly useless, with what would reduce it."""
        error = self.sides().max(axis=0)
        if not (wide := [axis for axis in axes if error[axis] > USELESS * self.value[axis]]):
            return []
        helping = {name for axis in wide for name in self.narrower(axis)}
        cures = [cure for name, cure in _CURES.items() if name in helping]
        if (self.computed > error / 2)[wide].any():
            cures.append("lower tol, on a crop if time or memory is short")
        cures.append("scan at a higher resolution")
        names = " and ".join(checks.AXES[axis] for axis in wide)
        return [
            f"The error along {names} is over half the value: it hangs on details that the scan "
            f"hardly resolves. To reduce it, {', or '.join(cures)}."
        ]


def _share(part: Array, whole: Array) -> Array:
    """A ratio between 0 and 1, which is 0 where there is no whole."""
    return np.asarray(np.divide(part, whole, out=np.zeros(len(whole)), where=whole > 0).clip(0, 1))
