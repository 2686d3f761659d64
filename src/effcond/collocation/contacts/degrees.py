"""The rise of the degrees, whose changes tell the error."""

import math
from dataclasses import replace

import numpy as np

from effcond.collocation.contacts import lattice, system
from effcond.collocation.contacts.bed import Bed
from effcond.collocation.contacts.lattice import LatticeField
from effcond.collocation.contacts.system import ContactSystem, Solution
from effcond.collocation.particles import Particles
from effcond.collocation.spheres import fields
from effcond.convergence import Refinement
from effcond.geometry.fields import GridField
from effcond.request import Answer
from effcond.result import cauchy_schwarz, meets
from effcond.support import memory
from effcond.support.types import Array

LEVELS = 3, 4, 6, 8, 11, 16, 22  # the degree of a typical sphere; each takes about twice the work
_SOLVED = 0.1  # the share of tol that is left to the iteration
# The answers swing about their limit. So the error is the larger of the changes from the two levels
# before, with these weights on the earlier and on the later.
_CHANGES = np.array([0.75, 1.5])
# The share of the remainders that their first-order estimate may miss: the most that was seen on
# cubic arrays of overlapping pores, against elements.
_REMAINDER = 0.3
_FIELD_DIGITS = 7.0  # terms below e^-7 are far smaller than what the low degrees miss
_PAIR = 1e-3  # the relative error of the exact pairs' elements, and of the splines between them
_UNKNOWNS = 1.5e6  # of a level beyond the first three, which then takes several minutes


class Degrees(Refinement[int]):
    """A bed at rising degrees, in the units of its spheres.

    Only the `wanted` entries must meet `tol`. A diagonal entry below `nothing` is 0.
    """

    def __init__(
        self,
        bed: Bed,
        tol: float,
        wanted: Array,
        *,
        levels: tuple[int, ...] = LEVELS,
        nothing: float = 0.0,
        progress: bool | None = False,
    ) -> None:
        super().__init__(tol, progress)
        self.bed, self.wanted, self.planned, self.nothing = bed, wanted, levels, nothing
        self.aim = _SOLVED * min(max(tol, _PAIR), 0.03)
        digits = math.log(lattice.ERROR / self.aim) + 1.3
        self.far_memory = LatticeField.memory(bed.spheres, digits)
        memory.require(
            self.far_memory + system.memory(bed, levels[: self.fewest][-1]),
            f"collocation on {len(bed.spheres)} spheres",
            "Average several smaller cells with ec.ensemble.",
        )
        self.far = LatticeField(bed.spheres, digits)
        self.system: ContactSystem | None = None
        self.solution: Solution | None = None

    def next_level(self) -> int | None:
        return next(iter(self.planned[len(self.levels) :]), None)

    def solve(self, level: int) -> Answer:
        self.system = None  # frees the last level's memory
        self.system = ContactSystem(self.bed, self.far, level, lambda: self.bar.update(0))
        self.solution = found = self.system.solve(self.solution, self.aim)
        info = {
            "order": int(found.degrees.max()),
            "unknowns": int(((found.degrees + 1) ** 2).sum()),
            "iterations": found.iterations,
            "residual": found.residual,
            "contacts": int((self.bed.gap <= 0).sum()),
        }
        return Answer(found.tensor, cauchy_schwarz(found.solver_error), info)

    def _floor(self) -> Array:
        """The error of the diagonal that the changes between levels do not show."""
        found, rounding = self.solution, self.bed.rounding
        assert found is not None
        # A resistor changes in proportion to a rounded length at most. That counts by its mean, by
        # the scatter of that, and to second order.
        share = found.dissipation[:, None] * rounding
        rounded = abs(share.sum(axis=2)) + np.linalg.norm(share, axis=2) + (share * rounding).sum(2)
        return (
            found.solver_error
            + self.nothing
            + _REMAINDER * abs(found.remainders).sum(axis=0)
            + _PAIR * abs(found.tensor.diagonal())
            + rounded.sum(axis=1)
        )

    def limit(self) -> Answer:
        *earlier, last = self.answers[-self.fewest :]
        changes = [abs(answer.tensor - last.tensor) for answer in earlier]
        change = (_CHANGES[:, None, None] * changes).max(axis=0) if earlier else np.nan
        # Off the diagonal, a change can vanish by chance.
        error = np.maximum(change, cauchy_schwarz((change * np.eye(3)).diagonal()))
        conducts = last.tensor.diagonal() > self.nothing
        kept = np.outer(conducts, conducts)
        return replace(
            last,
            tensor=last.tensor * kept,
            error=(error + cauchy_schwarz(self._floor())) * kept,
            solver_error=last.error * kept,
            advice="That is the limit for these contacts: loosen tol.",
        )

    def suffices(self, limit: Answer, finer: int) -> bool:
        """Whether `tol` is met, or the next level would change nothing or cost too much."""
        wanted = np.where(self.wanted, limit.tensor, np.nan)
        return (
            meets(wanted, limit.error, self.tol)
            or meets(wanted, limit.error - cauchy_schwarz(self._floor()), _PAIR / 2)
            or ((self.bed.degrees(finer) + 1) ** 2).sum() > _UNKNOWNS
            or not memory.fits(self.far_memory + system.memory(self.bed, finer))
        )

    def field(self, given: Particles, load: int, vacuum: bool) -> GridField:
        """The fields of the last level. `given` are the spheres, whose pores still have k = 0."""
        found, equations, spheres = self.solution, self.system, self.bed.spheres
        assert found is not None and equations is not None
        stiffness, passed, _ = equations.response
        # Inside, a sphere is as if it had no contacts and received this field.
        received = found.inside[load] * stiffness / passed
        sent, received = equations.series(np.array([found.sent[load], received])).swapaxes(0, 1)
        means = found.inside[load, equations.means] / np.sqrt(spheres.radius)
        necks = np.array([self.bed.i, self.bed.j])[:, self.bed.gap < 0]
        joined = np.isin(np.arange(len(spheres)), necks)  # not NaN, even if debonded
        spheres = replace(given, resistance=np.where(joined, spheres.resistance, given.resistance))
        series = fields.Series(found.degrees, sent, received, means + spheres.positions[:, load])
        return fields.on_grid(spheres, series, load, _FIELD_DIGITS, lambda: None, vacuum)
