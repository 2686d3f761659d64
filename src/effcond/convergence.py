"""Refinement: solve on ever finer grids or meshes, and extrapolate to the exact answer.

`Refinement.run` is the one loop. Three formulas follow it, for three ways of converging:

- `linear_limit`: smoothly and at first order, as grids over smooth surfaces do.
- `power_law_limit`: smoothly, at a rate that has to be observed, as elements do.
- `uneven_error`: unevenly, as a grid does that meets exact shapes by chance.

References
----------
Richardson and Gaunt (1927), Phil. Trans. R. Soc. A 226, 299: the deferred approach to the limit.
Roache (1994), J. Fluids Eng. 116, 405: factors of safety for grid refinement.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from effcond.request import Answer
from effcond.result import meets
from effcond.support.digits import with_error
from effcond.support.progress import bar
from effcond.support.types import Array

Level = TypeVar("Level")

# For `linear_limit`: the safety factor on the middle grid's distance from the line through the
# other two. 2 would cover noise, and 8 a second-order term.
BEND_SAFETY = 4.5

# For `power_law_limit`: the error over the sum of the steps to come. That sum is also added to the
# value, so the steps may come to three times what was foreseen, which is Roache's cautious factor.
POWER_LAW_SAFETY = 2.0
NEAR = 0.25  # one observed rate confirms the expected one if it is within this share of it
_RATES = np.geomspace(20, 1e-3, 400)  # a table to look the observed rate up in
# The least order of convergence that is assumed. The steps to come then add up to some thirty
# times the last, as they do for an error that falls only as 1 / log n.
SLOWEST = 0.1

# For `uneven_error`.
GROWTH = 1.43  # of each grid; not a root of a whole number, so that none repeats another's lines
WINDOW = 6  # grids, which span a factor of six; five have been seen to agree by chance
UNEVEN_SAFETY = 2.3  # covers the scatter seen on arrays and random packings, pores included


class Refinement(ABC, Generic[Level]):
    """One problem on ever finer discretizations. A level names one: a grid's shape, say."""

    fewest = 3  # levels that an estimate of the error needs

    def __init__(self, tol: float, progress: bool | None = False) -> None:
        self.tol, self.progress = tol, progress
        self.levels: list[Level] = []  # those solved so far, coarsest first
        self.answers: list[Answer] = []  # on each, with the solver's error

    @abstractmethod
    def next_level(self) -> Level | None:
        """The level after those solved, or None if it would cost too much. There is a first."""

    @abstractmethod
    def solve(self, level: Level) -> Answer:
        """The answer on one level."""

    @abstractmethod
    def limit(self) -> Answer:
        """The best estimate from the levels solved, with its total error."""

    def suffices(self, limit: Answer, finer: Level) -> bool:
        """Whether to stop short of the ``finer`` level."""
        return meets(limit.tensor, limit.error, self.tol)

    def checked(self, limit: Answer) -> Answer:
        """A limit that is about to be accepted, with the errors that are costly to find."""
        return limit

    def run(self) -> Answer:
        """Refine until the limit is good enough, or the next level costs too much."""
        level = self.next_level()
        with bar(self.progress, label="refining") as self.bar:
            while level is not None:
                answer = self.solve(level)
                if self.answers:  # only the finest field is kept
                    self.answers[-1] = replace(self.answers[-1], field=None)
                self.levels.append(level)
                self.answers.append(answer)
                self.bar.update()
                level = self.next_level()
                if level is None or len(self.answers) >= self.fewest:
                    limit = self.limit()
                    self.bar.set_postfix_str(_progress(limit), refresh=False)
                    if level is None or self.suffices(limit, level):
                        limit = self.checked(limit)
                        if level is None or self.suffices(limit, level):
                            break
        return limit


def _progress(limit: Answer) -> str:
    axis = np.isfinite(limit.tensor.diagonal()).argmax()
    grid = f" after {limit.info['resolution']}" if "resolution" in limit.info else ""
    return f"k = {with_error(limit.tensor[axis, axis], limit.error[axis, axis])}{grid}"


def linear_limit(
    shapes: Sequence[tuple[int, ...]], answers: Sequence[Answer], step_share: float, rate: float = 1
) -> tuple[Array, Array, Array]:
    """The line through the last three grids' answers at zero spacing, and its two errors.

    Those are the solver's and the grid's. The latter counts ``step_share`` of the step from the
    finest grid to the limit. The line is against the spacing to the power ``rate``.
    """
    tensors = np.array([answer.tensor for answer in answers[-3:]])
    errors = np.array([answer.error for answer in answers[-3:]])
    spacing = np.array([max(shapes[-1]) / max(shape) for shape in shapes[-3:]]) ** rate
    if spacing[0] == 1:  # one voxel
        return tensors[-1], errors[-1], 0 * errors[-1]
    weights = np.linalg.pinv(np.vander(spacing, 2))[-1]
    step = np.tensordot(weights, tensors - tensors[-1], 1)
    between = (spacing[1] - 1) / (spacing[0] - 1)
    bend = abs(tensors[1] - tensors[2] - between * (tensors[0] - tensors[2]))
    # A step of more than half the answer comes from grids that join different things. It is cut
    # short, so that the tensor stays positive, and exactly 0 where nothing percolates.
    diagonal = np.nan_to_num(tensors[-1].diagonal())
    reach = np.sqrt(np.outer(diagonal, diagonal)) / 2
    taken = step.clip(-reach, reach)
    grid_error = step_share * abs(taken) + abs(step - taken) + BEND_SAFETY * bend
    return tensors[-1] + taken, np.tensordot(abs(weights), errors, 1), grid_error


def power_law_limit(
    divisions: ArrayLike, values: ArrayLike, expected: float, proven: float = math.inf
) -> tuple[float, float]:
    """The limit of `values` on meshes of rising `divisions`, and its error.

    With n elements along a side the error goes as n^-p, so three meshes give the rate p and the
    limit. With fewer the error is infinite.

    `expected` is the rate for a smooth field. Where a slower part may hide under the steps that
    show, `proven` is the most that theory assures, and the error assumes no more.

    >>> n = np.array([1.0, 2, 3])
    >>> [round(x, 3) for x in power_law_limit(n, 5 + n**-4, expected=4)]
    [5.0, 0.025]
    """
    n, k = np.asarray(divisions, dtype=float)[-4:], np.asarray(values, dtype=float)[-4:]
    if len(n) < 3:
        return (float(k[-1]), math.inf)
    steps = np.diff(k)
    rates = [_observed_rate(n[i : i + 3], steps[i : i + 2]) for i in range(len(n) - 2)]
    rate = _shown_rate(rates, expected)
    assumed = min(SLOWEST if math.isnan(rate) else rate, proven)
    # The last step may be small by chance, so the one before it counts too.
    error = POWER_LAW_SAFETY * np.abs(_remainders(n, steps, assumed)[-2:]).max()
    correction = 0 if math.isnan(rate) else _remainders(n, steps, min(rates[-1], expected))[-1]
    return (float(k[-1] + correction), float(error))


def _observed_rate(n: Array, steps: Array) -> float:
    """The rate that gives these two steps on three meshes; 0 if they turn back or do not fall."""
    if np.sign(steps[0]) * np.sign(steps[1]) <= 0:
        return 0.0
    first, second, third = np.power.outer(n, -_RATES)
    ratios = (second - third) / (first - second)
    return float(np.interp(np.log(steps[1] / steps[0]), np.log(ratios), _RATES, right=0))


def _shown_rate(rates: list[float], expected: float) -> float:
    """The rate to rely on, from the last one or two that were observed; or NaN."""
    if len(rates) == 1:
        near = abs(rates[0] - expected) <= NEAR * expected
        return min(rates[0], expected) if near else math.nan
    before, last = (min(rate, expected) for rate in rates)
    # A rate that has fallen may fall as far again.
    rate = min(before, 2 * last - before)
    return rate if rate > SLOWEST else math.nan


def _remainders(n: Array, steps: Array, rate: float) -> Array:
    """The sum of all steps beyond the finest mesh, as each of `steps` predicts it at this rate."""
    return steps / -np.diff(np.expm1(rate * np.log(n[-1] / n)))


def uneven_error(tensors: Sequence[Array], noise: Array) -> Array:
    """The error of the last of the answers on successive grids, whose solves err by ``noise``.

    Each earlier answer in the window is extrapolated through the last, and the worst counts. The
    order is one, unless the answers close in more slowly, as they do at sharp corners.
    """
    *earlier, last = np.array(tensors[-WINDOW:])
    if len(earlier) < WINDOW - 1:
        return abs(last) + abs(np.array(tensors) - last).max(axis=0)
    late, early = abs(last - earlier[-2]).diagonal(), abs(earlier[-2] - earlier[-4]).diagonal()
    moving = late > 4 * noise.diagonal()  # smaller steps may be the solves' own error
    slowest = GROWTH ** (-2 * SLOWEST)
    ratio = late[moving] / np.maximum(early[moving], late[moving] / slowest)
    gain = min(GROWTH, ratio.max(initial=1e-9) ** -0.5)  # by which each grid cuts the error
    reach = gain ** np.arange(WINDOW - 1, 0, -1) - 1
    return UNEVEN_SAFETY * (abs(earlier - last) / reach[:, None, None]).max(axis=0)
