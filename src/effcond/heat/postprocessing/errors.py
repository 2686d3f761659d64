"""The error of a solution, from a coarser mesh and from shorter steps.

The answer is that on a mesh with every edge halved. Its difference from the answer on the mesh
before has two parts. What lies between the coarse nodes is local, and falls quickly with the size
of the cells. What shows at those nodes may have spread from a corner, and falls by a ratio that
one more solve measures. The error in time is found on the coarse mesh, by halving the steps.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from effcond.geometry.mesh import Mesh
from effcond.meshing.splitting import Split
from effcond.support.types import Array

if TYPE_CHECKING:
    from effcond.heat.solution import Solution

# The error that is left, over the difference between the meshes. It is 1/7 for a smooth field,
# and 0.58 where the held temperature jumps, for there the error only halves.
LOCAL = 0.6
AT_FRONT = 1.5  # on that, since a melting front converges only at first order
MARGIN = 1.5  # on a measured ratio, which a smooth part of the field makes too small
IN_TIME = 2.0  # times the change on halving the steps: enough even for first order, as at a front
FAINTEST = 0.02  # of the largest such change in a run: smaller ones are noise of the iterations
ROUNDING = 1e-11  # of the largest temperature: ten times what Newton's method leaves
JUMP = 0.05  # of the range: a held temperature that the meshes see so differently is discontinuous


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """The error of one `Solution`."""

    rms: float
    cells: Array  # the largest error in each cell of the coarse mesh
    coarse: Solution
    half_steps: Solution | None  # on the coarse mesh
    factor: float  # the error of a heat flow, over its difference between the meshes
    # Two floors on the error of a flow, for when its differences vanish by chance.
    least_flow: float
    least_share: float  # of the flow itself: that of the temperature's error in its range
    endless_flow: float  # a difference beyond which a flow grows without limit with refinement

    def of_flow(self, flow: Callable[[Solution], float], solution: Solution) -> float:
        """The error of a heat flow."""
        fine, coarse = flow(solution), flow(self.coarse)
        if abs(fine - coarse) > self.endless_flow:
            return np.inf
        in_time = IN_TIME * abs(flow(self.half_steps) - coarse) if self.half_steps else 0.0
        least = self.least_flow + self.least_share * abs(fine)
        return self.factor * abs(fine - coarse) + in_time + least


@dataclass(eq=False)
class Comparison:
    """One time on two meshes. `tail` is the sum of the changes to come at the coarse nodes, over
    the last."""

    coarse: Solution
    fine: Solution
    split: Split
    half_steps: Solution | None = None
    tail: float = 0.0
    nearby: float = 0.0  # the `size` at the saved times before and after, if that is larger
    time_error: Array | None = None  # at the coarse nodes
    in_time: float = 0.0  # its root mean square

    @cached_property
    def difference(self) -> Array:
        return self.fine.temperature - self.split.interpolation @ self.coarse.temperature

    @property
    def local(self) -> Array:
        """The part of the fine field that the coarse mesh cannot hold."""
        return self.difference - self.split.interpolation @ self._at_nodes(self.difference)

    @cached_property
    def size(self) -> float:
        """The root mean square of the difference."""
        return _rms(self.fine, self.difference)

    @cached_property
    def spread(self) -> float:
        """The same, of its part at the coarse nodes."""
        return _rms(self.coarse, self._at_nodes(self.difference))

    def change_to(self, finer: Solution) -> float:
        """The same for the step from the fine mesh to a finer one."""
        change = self._at_nodes(finer.temperature) - self._at_nodes(self.fine.temperature)
        return _rms(self.coarse, change)

    @property
    def in_space(self) -> float:
        return LOCAL * max(self.size, self.nearby) + MARGIN * self.tail * self.spread

    @property
    def rounding(self) -> float:
        return ROUNDING * float(np.nanmax(abs(self.fine.temperature)))

    def estimate(self, scale: float, inherited: float) -> ErrorEstimate:
        """For a range of temperature, and an error that the initial field had."""
        rms = self.in_space + self.in_time + self.rounding + inherited
        factor = 1 + MARGIN * self.tail
        cells = np.zeros(self.coarse.mesh.cell_count)
        np.maximum.at(cells, self.split.parent, largest_in_cells(self.fine.mesh, self.difference))
        cells = factor * cells + rms
        if self.time_error is not None:
            cells += largest_in_cells(self.coarse.mesh, self.time_error)
        # Between two held temperatures, a flow's error is the energy of the field's, over their
        # difference. Where they meet that energy never falls, and the flow is infinite.
        body = self.fine._problem._body
        energy = body.conduction.dissipation(self.fine._instant, self.difference) / (scale or 1.0)
        jumps = ~body.held(self.fine.time).free & (abs(self.difference) > JUMP * scale + rms)
        at_jump = np.isin(
            self.split.parent, self.split.parent[largest_in_cells(body.mesh, jumps) > 0]
        )
        endless = JUMP * energy[at_jump].sum() if self.fine._solved and jumps.any() else np.inf
        least = factor * float(energy[~at_jump].sum()), rms / max(scale, rms, 1e-300)
        return ErrorEstimate(
            rms, cells, self.coarse, self.half_steps, factor, *least, float(endless)
        )

    def _at_nodes(self, values: Array) -> Array:
        """At the coarse nodes, which come first in every finer mesh."""
        return np.nan_to_num(values[: len(self.coarse.temperature)])


def compared(
    coarse: list[Solution], fine: list[Solution], split: Split, tail: float
) -> list[Comparison]:
    """Two meshes can agree by chance at one time, so each time heeds its neighbors.

    At a melting front they can do so for long, since both see it only at integration points. Then
    every time takes the worst of the run.
    """
    comparisons = [Comparison(*pair, split, tail=tail) for pair in zip(coarse, fine, strict=True)]
    steps = comparisons[1:]
    for before, after in itertools.pairwise(steps):
        before.nearby, after.nearby = max(before.nearby, after.size), before.size
    T = [solution.temperature for solution in fine]
    if steps and fine[0]._problem._body.storage.melts(np.nanmin(T), np.nanmax(T), fine[0].time):
        worst = AT_FRONT * max(comparison.size for comparison in steps)
        for comparison in steps:
            comparison.nearby = worst
    return comparisons


def add_errors_in_time(comparisons: list[Comparison], half_steps: list[Solution]) -> None:
    """An error changes its sign now and then, so each time takes the largest of its neighbors'."""
    pairs = list(zip(comparisons, half_steps, strict=True))
    changes = [abs(half.temperature - whole.coarse.temperature) for whole, half in pairs]
    sizes = [_rms(half, change) for half, change in zip(half_steps, changes, strict=True)]
    for i, (comparison, solution) in enumerate(pairs[1:], 1):
        comparison.half_steps = solution
        comparison.time_error = IN_TIME * np.max(changes[i - 1 : i + 2], axis=0)
        comparison.in_time = IN_TIME * max(FAINTEST * max(sizes), *sizes[i - 1 : i + 2])


def _rms(solution: Solution, nodal: Array) -> float:
    volume = solution._problem._body.volume
    return volume.rms(volume.integrals.values(nodal))


def largest_in_cells(mesh: Mesh, nodal: Array) -> Array:
    """The largest magnitude in each cell."""
    return np.concatenate([abs(nodal[block.nodes]).max(axis=1) for block in mesh.blocks])
