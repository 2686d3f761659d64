"""From the changes that a scan's doubts make in its conductivity, to an interval.

Three are measured: the worst and the best specimen that could have given the image, and the image
at half its resolution. Each array has an entry for each axis.
"""

from dataclasses import dataclass, replace

import numpy as np

from effcond.scan.doubts import UNEVEN
from effcond.support.types import Array

# The factors were chosen on simulated scans: see examples/benchmarks/scans.py.
SAFETY = 1.25  # on the change at an extreme
GAP_SAFETY = 1.6  # the same with hidden gaps, of which the search for necks misses some
# If a coarser scan conducts better, the specimen probably conducts worse. At first order in the
# voxel's size it is as far off as the coarser scan is; where necks close up, twice that.
ONWARD, BACKWARD = 1.5, 0.5


@dataclass(frozen=True, eq=False)
class Changes:
    """A conductivity, and by how much it changes."""

    value: Array
    extremes: Array  # (2, dim): with the surfaces at their worst, and at their best
    with_gaps: Array  # the same, with hidden gaps in the necks too
    halved: Array  # at half the resolution
    turned: Array | None = None  # (2, dim): with fibers' directions from half and twice the window

    def sides(self) -> Array:
        """How far the interval reaches below the value, and above it."""
        onward = np.array([self.halved > 0, self.halved < 0])
        resolution = abs(self.halved) * np.where(onward, ONWARD, BACKWARD)
        moves = np.array([-self.extremes[0], self.extremes[1]]).clip(0)
        gaps = np.array([-self.with_gaps[0], self.with_gaps[1]]).clip(0) - moves
        reach = np.hypot(SAFETY * moves + GAP_SAFETY * gaps.clip(0), resolution)
        # Losses compound, and so cannot pass zero: two of 60% leave 16%.
        with np.errstate(divide="ignore", invalid="ignore"):
            kept = np.log(1 - np.array([moves[0], moves[0] + gaps[0].clip(0)]) / self.value)
            lost = -SAFETY * kept[0] - GAP_SAFETY * np.fmin(kept[1] - kept[0], 0)
            coarse = np.log1p(abs(self.halved) / self.value) * np.where(onward[0], ONWARD, BACKWARD)
            reach[0] = self.value * (1 - np.nan_to_num(np.exp(-np.hypot(lost, coarse))))
        if self.turned is None:
            return reach
        # Noise and mixing both draw directions toward random, so the truth may lie on either side.
        # Twice the window takes away only about half of the noise's effect.
        return np.asarray(np.hypot(reach, np.maximum(abs(self.turned[0]), 2 * abs(self.turned[1]))))

    def with_real_contacts(self) -> "Changes":
        return replace(self, with_gaps=self.extremes)

    def with_known_fraction(self) -> "Changes":
        """About what a measured fraction would leave. It takes away what both extremes share."""
        shared = (1 - UNEVEN) * abs(self.extremes).min(axis=0) * [[-1], [1]]
        return replace(self, extremes=self.extremes - shared, with_gaps=self.with_gaps - shared)
