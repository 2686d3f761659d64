"""Whether a scan is large enough to stand for its material, from the scatter of its parts.

References
----------
T. Kanit, S. Forest, I. Galliet, V. Mounoury and D. Jeulin, "Determination of the size of the
representative volume element for random composites: statistical and numerical approach",
International Journal of Solids and Structures 40 (2003) 3647-3679.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from effcond.api.entry import as_image, effective_conductivity, solve_quietly
from effcond.errors import InputError
from effcond.geometry.image import Image, ImageLike
from effcond.result import Result, plain
from effcond.study.runner import ExecutorLike, as_executor, run
from effcond.support import checks
from effcond.support.digits import with_error
from effcond.support.progress import bar
from effcond.support.tables import Tabulated
from effcond.support.types import Array, Axes, Props, SolverArguments, Unpack
from effcond.support.warn import warn

# Blocks along each axis. Smaller blocks would say more of the particles than of the whole.
DIVISIONS = {2: (6, 4, 3, 2, 1), 3: (4, 3, 2, 1)}
LEAST_VOXELS = 2  # along a block's edge
# Beyond this relative scatter of the largest blocks, or this factor between the bulk's estimate
# and the ends of its interval, a few features decide the answer and the statistics mean little.
MOST_SCATTER = 0.5
MOST_FACTOR = 2.0
STANDARD_DEVIATIONS = 2.0  # in a 95% interval


class _Trend(NamedTuple):
    """What the blocks imply for the logarithm of the whole scan's conductivity."""

    deviation: float  # its standard deviation among scans of this size
    exponent: float  # the variance falls as the size to this power
    bias: float  # its excess over the bulk's, which falls as one over the size


@dataclass(frozen=True, eq=False, repr=False)
class Subvolumes(Tabulated):
    """The results of `subvolumes`.

    Attributes
    ----------
    sizes
        The edge of the blocks, rising to that of the whole scan. For a box that is no cube it is
        the geometric mean of the edges.
    values
        For each size, an array of the blocks' conductivities.
    result
        The `Result` of the whole scan, between plates.
    """

    sizes: Array
    values: tuple[Array, ...]
    result: Result

    @property
    def means(self) -> Array:
        """The mean of the blocks of each size."""
        return np.array([values.mean() for values in self.values])

    @property
    def scatter(self) -> Array:
        """The blocks' standard deviation over their mean, for each size; NaN for the whole."""
        ratios = [v.std(ddof=1) / v.mean() if v.any() else 0.0 for v in self.values[:-1]]
        return np.array([*ratios, math.nan])

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval for the bulk material. It includes the error of `result`."""
        value, error = self.result.value, float(np.nan_to_num(self.result.error))
        if not self.means.all():  # at the threshold of percolation, or below it
            return 0.0, max(value + error, float(self.values[-2].max()))
        bias = self._trend.bias
        low = max(value - error, 0.0) * math.exp(-bias - self._half_width)
        high = (value + error) * math.exp(-bias + self._half_width)
        if self.too_small:  # the extrapolation is then so long that it may fall below every phase
            least = min(float(values.min()) for values in self.values)
            return max(low, min(least, value - error)), max(high, float(self.means.max()))
        return low, high

    @property
    def too_small(self) -> bool:
        """Whether the scan is too small to tell. `interval` and `size_for` are then rough."""
        if not self.means.all():
            return self.interval[1] > 0
        return bool(self.scatter[-2] > MOST_SCATTER or self._half_width > math.log(MOST_FACTOR))

    def size_for(self, error: float) -> float:
        """The edge of a scan that is within this relative ``error`` of the bulk 95 times in 100.

        It is at least the smallest of `sizes`, and infinite if the scan does not conduct.
        """
        from scipy.optimize import brentq

        wanted = math.log1p(checks.number("error", error, at_least=1e-9, below=1))
        if not self.means.all():
            return math.inf
        deviation, exponent, bias = self._trend

        def excess(log_size: float) -> float:
            scatter = STANDARD_DEVIATIONS * deviation * math.exp(-log_size * exponent / 2)
            return scatter + abs(bias) * math.exp(-log_size) - wanted

        least = math.log(self.sizes[0] / self.sizes[-1])
        return float(self.sizes[-1]) * math.exp(
            brentq(excess, least, 100) if excess(least) > 0 else least
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the blocks' conductivities against their size, with `interval`; return the axes."""
        from effcond.plot.scans import draw_subvolumes

        return draw_subvolumes(self.sizes, self.values, self.interval, self.too_small, ax)

    def to_dict(self) -> dict[str, Any]:
        """Everything, ready for JSON. NaN and inf become None."""
        names = ("sizes", "values", "means", "scatter", "interval", "too_small")
        return {name: plain(getattr(self, name)) for name in names} | {
            "result": self.result.to_dict()
        }

    @cached_property
    def _trend(self) -> _Trend:
        dim = len(self.result.tensor)
        counts = np.array([len(values) for values in self.values[:-1]])
        divisions, scatter = self.sizes[-1] / self.sizes[:-1], self.scatter[:-1]

        # Independent blocks would each imply the same variance of the whole. Where larger ones
        # imply more, features reach across blocks, and the rise is carried on to the whole. The
        # logarithm of a variance with f degrees of freedom is low by 1/f, with variance 2/f.
        freedom = counts - 1
        implied = np.log(scatter.clip(1e-15) ** 2 / counts) + 1 / freedom
        x = np.log(divisions)
        centered = x - np.average(x, weights=freedom)
        spread = freedom @ centered**2
        slope = np.clip((freedom * centered) @ implied / spread, 1 - dim, 0)
        deviation = math.exp(np.average(implied - slope * x, weights=freedom) / 2)
        significant = -slope > STANDARD_DEVIATIONS * math.sqrt(2 / spread)

        # The faces shift a block's value in proportion to its surface over its volume. Scatter
        # also lifts the mean, so that is taken out first, as for a log-normal distribution.
        typical = self.means[:-1] / np.sqrt(1 + scatter**2 * freedom / counts)
        weights = (divisions - 1) / divisions**2
        bias = weights @ np.log(typical / self.result.value) / (weights @ (divisions - 1))
        # For larger scans, the variance is assumed to fall at least as fast as for parallel fibers.
        exponent = dim + max(slope, -1) if significant else dim
        return _Trend(deviation, exponent, float(bias))

    @property
    def _half_width(self) -> float:
        """In the logarithm. The bias is corrected, and counted as uncertain by its own size."""
        return STANDARD_DEVIATIONS * self._trend.deviation + abs(self._trend.bias)

    def _verdict(self) -> str:
        largest = self.values[-2]
        return (
            f"The scan is too small to tell the bulk conductivity: its {len(largest)} largest "
            f"blocks range from {largest.min():.2g} to {largest.max():.2g}."
        )

    def _table(self) -> tuple[str, list[list[str]]]:
        rows = [
            [f"{len(values)} blocks of {size:.3g}", f"mean {values.mean():.4g}, scatter {s:.1%}"]
            for size, values, s in zip(self.sizes, self.values[:-1], self.scatter, strict=False)
        ]
        whole = with_error(self.result.value, self.result.error)
        rows.append([f"the scan, {self.sizes[-1]:.3g}", whole])
        low, high = self.interval
        digits = 2 + min(max(0, round(math.log10(high / (high - low)))), 8) if high > low else 6
        note = "a rough guess" if self.too_small else "95% interval"
        rows.append(["bulk", f"{low:.{digits}g} to {high:.{digits}g} ({note})"])
        if math.isfinite(needed := self.size_for(0.05)):
            rows.append(
                ["size for 5%", f"{needed:.2g}, {needed / self.sizes[-1]:.2g} times the scan"]
            )
        title = f"Subvolumes, k along {checks.AXES[self.result.direction]}"
        return f"{title}. {self._verdict()}" if self.too_small else title, rows


def subvolumes(
    image: ImageLike,
    props: Props | None = None,
    *,
    executor: ExecutorLike | None = None,
    progress: bool | None = None,
    **solver_arguments: Unpack[SolverArguments],
) -> Subvolumes:
    """Find whether a scan is large enough, by solving it whole and in ever smaller blocks.

    The blocks' scatter gives that of a scan of this size, and their trend the effect of its
    faces. All are solved between plates. It costs about five solves of the whole. The material
    must be alike throughout: no scan reveals variation over lengths beyond its own.

    Parameters
    ----------
    image, props, **solver_arguments
        As for `effective_conductivity`, but only one ``direction`` is solved: by default x.
    executor, progress
        As for `sweep`.

    Warns
    -----
    UserWarning
        The scan is too small to tell.

    Examples
    --------
    >>> import effcond as ec
    >>> scan = np.random.default_rng(0).integers(0, 2, (60, 60))
    >>> parts = ec.subvolumes(scan, {0: 1, 1: 2})
    >>> parts.sizes.round().tolist(), np.round(parts.interval, 1).tolist()
    ([10.0, 15.0, 20.0, 30.0, 60.0], [1.4, 1.4])
    """
    image = as_image(image, "subvolumes")._replaced(periodic=False)
    image.refuse_if_distributed("subvolumes")
    divisions = DIVISIONS[image.dim]
    if min(image.shape) < LEAST_VOXELS * divisions[0]:
        raise InputError(
            f"An image of shape {image.shape} is too small to cut into blocks: it needs "
            f"{LEAST_VOXELS * divisions[0]} voxels along each axis. For a thin slab of aligned "
            "fibers, take a section, such as image[:, :, 0]."
        )
    progress = None if progress is None else checks.flag("progress", progress)
    pool = as_executor(executor)
    if solver_arguments.get("direction") is None:
        solver_arguments["direction"] = 0
    # The whole scan is solved first, so that a bad argument is reported before any block.
    result = effective_conductivity(image, props, progress=progress, **solver_arguments)
    arguments: dict[str, Any] = dict(solver_arguments, props=props, fields=False, progress=False)
    values = []
    with bar(progress, total=sum(n**image.dim for n in divisions[:-1]), label="blocks") as shown:
        for n in divisions[:-1]:
            cases = [partial(solve_quietly, block, **arguments) for block in _blocks(image, n)]
            outcomes, interrupted = run(cases, pool, lambda *_: shown.update(1))
            if interrupted:
                raise KeyboardInterrupt
            for outcome in outcomes.values():
                if outcome.error is not None:  # the blocks that are left would be a biased sample
                    raise outcome.error
            values.append(np.array([outcome.result.value for outcome in outcomes.values()]))
    values.append(np.array([result.value]))
    sizes = np.exp(np.log(image.size).mean()) / np.array(divisions)
    parts = Subvolumes(checks.frozen(sizes), tuple(map(checks.frozen, values)), result)
    if parts.too_small:
        warn(f"{parts._verdict()} Scan a larger piece, or average several.")
    return parts


def _blocks(image: Image, n: int) -> list[Image]:
    """The image cut into ``n`` along each axis, as evenly as whole voxels allow."""
    cuts = [[slice(i * size // n, (i + 1) * size // n) for i in range(n)] for size in image.shape]
    return [image[key] for key in itertools.product(*cuts)]
