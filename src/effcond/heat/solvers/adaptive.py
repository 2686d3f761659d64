"""Refine the mesh, and shorten the steps, until the estimated error is within a tolerance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from effcond.errors import ConvergenceWarning
from effcond.geometry.mesh import Mesh
from effcond.heat.postprocessing.errors import (
    Comparison,
    add_errors_in_time,
    compared,
    largest_in_cells,
)
from effcond.heat.solvers.analyses import Solved, Steady, Transient
from effcond.heat.solvers.newton import Blocked
from effcond.heat.solvers.sampling import narrow_load
from effcond.meshing.splitting import Edges, Split
from effcond.support import memory
from effcond.support.digits import show
from effcond.support.progress import bar
from effcond.support.types import Array
from effcond.support.warn import warn

if TYPE_CHECKING:
    from effcond.heat.problem import Problem

# The constants were set on examples/benchmarks/heat_audit.py, with its seeds for tuning.
WORK = 1.5e9  # see `_work`; about half a minute. A large problem may take PASSES times its first.
PASSES = 8
SHORTEST = 1e-9  # of an edge, over the coordinates: shorter ones are spoiled by rounding
IN_SPACE = 0.7  # the share of the tolerance that the mesh may use, if the steps need the rest
# Less of the difference between two meshes shows at the coarse nodes if the field is smooth.
SPREAD = 0.25
SMOOTH = 1 / 7  # the changes to come over the last, for a smooth field: the estimate has those
SLOWEST = 0.95  # the largest ratio of successive changes that is extrapolated
WORST = 1 / 16  # of the largest indicator: edges above this are always cut
FEW = 24  # families of edges, or a twentieth of all, that count as the worst
RETRIES = 3  # of a first pass that overshoots into temperatures where a value is not physical
BYTES = 150  # for each entry of an element matrix, with the factors and the coarser mesh


@dataclass(eq=False)
class Pass:
    """The solutions on a mesh, and on that mesh with every edge halved."""

    edges: Edges
    split: Split
    coarse: Solved
    fine: Solved
    comparisons: list[Comparison]

    @property
    def judged(self) -> list[Comparison]:
        """All but that of an initial field."""
        return [comparison for comparison in self.comparisons if comparison.fine._solved]

    @property
    def in_space(self) -> float:
        return max(comparison.in_space for comparison in self.judged)

    @property
    def in_time(self) -> float:
        return max(comparison.in_time for comparison in self.judged)

    @property
    def error(self) -> float:
        return max(comparison.in_space + comparison.in_time for comparison in self.judged)

    def allowed(self, tol: float) -> float:
        return max(tol * self.fine.extremes.range, *(c.rounding for c in self.judged))

    @cached_property
    def indicators(self) -> Array:
        """For each family of edges, the mean squared error that halving one of them addresses.

        That is the fine field's departure from a parabola along the edge. On a short edge it also
        stands for a large energy, whose error spreads over the body (Aubin and Nitsche's duality).
        """
        edges, mesh = self.edges, self.split.mesh
        local = np.max([abs(comparison.local) for comparison in self.judged], axis=0)
        along = local[self.split.quarters].max(axis=1)
        inside, on_edges = np.zeros((2, edges.mesh.cell_count))
        np.maximum.at(inside, self.split.parent, largest_in_cells(mesh, local))
        np.maximum.at(on_edges, edges.cell, along)
        along += np.maximum(inside - 2 * on_edges, 0)[edges.cell]
        integrals = self.coarse.saved[0]._problem._body.volume.integrals
        share = np.bincount(integrals.cell, integrals.weights) / integrals.weights.sum()
        relative = self.in_space / (self.fine.extremes.range or 1.0)
        squares = (
            along**2 * share[edges.cell] * (1 + relative * (max(mesh.size) / edges.length) ** 2)
        )
        # If the worst edge is too short to cut, then cutting others is of no use.
        short = edges.length < SHORTEST * abs(mesh.points).max()
        squares *= ~short & ~short[squares.argmax()]
        return np.bincount(edges.family, squares) / np.bincount(edges.family)

    def marked(self, allowed: float) -> Array:
        """The families to cut: those whose error is beyond an even share of the next goal."""
        even = max(allowed, self.in_space / 8) ** 2 / self.edges.mesh.cell_count
        return (self.indicators > even) | self.worst

    @property
    def worst(self) -> Array:
        """A few families with the largest errors: enough to hold those of the worst corners."""
        falling = -np.sort(-self.indicators)
        few = falling[: max(FEW, len(falling) // 20)]
        return (self.indicators >= few[-1]) & (self.indicators > WORST * few[0])


class Adaptation:
    """Solves a problem to `tol`, a share of the range of its temperature."""

    def __init__(self, problem: "Problem", analysis: Steady | Transient, tol: float) -> None:
        self.problem, self.analysis, self.tol = problem, analysis, tol
        self.info = {"solves": 0, "factorizations": 0, "passes": 0}
        self._work = self._budget = self._tail = 0.0

    def solve(self, progress: bool | None, inherited: float = 0.0) -> Solved:
        """The solutions with their errors, to which that of the initial field is added."""
        with bar(progress, label="refining") as shown:
            latest = self._first_pass()
            self._budget = max(WORK, PASSES * self._work)
            while True:
                shown.set_postfix_str(f"{len(latest.split.mesh.points)} nodes")
                shown.update()
                mesh = latest.edges.split(latest.marked(latest.allowed(self.tol))).mesh
                last = self._spent(latest, mesh) or mesh.cell_count == latest.edges.mesh.cell_count
                if last or latest.in_space <= IN_SPACE * latest.allowed(self.tol):
                    if (following := self._verify(latest, mesh, last)) is None:
                        break
                    mesh = following
                latest = self._pass(mesh)
        self._warn_of_a_miss(latest)
        scale = latest.fine.extremes.range
        saved = [replace(c.fine, _error=c.estimate(scale, inherited)) for c in latest.comparisons]
        return latest.fine._replace(saved=saved)

    def _verify(self, latest: Pass, refined: Mesh, last: bool) -> Mesh | None:
        """Complete the estimate of a pass. Returns the mesh to try next, unless it is the last."""
        allowed, edges = latest.allowed(self.tol), latest.edges
        if not self._spent(latest, latest.split.mesh) and _misses_a_load(latest.fine):
            return latest.split.mesh
        if _fits(refined):
            self._probe(latest)
        if not last and latest.in_space > allowed:
            return refined
        if half_steps := self.analysis.with_half_steps(latest.coarse.saved[0]._problem):
            add_errors_in_time(latest.comparisons, self._count(half_steps).saved)
        if latest.error <= allowed or self._spent(latest, edges.mesh):
            return None
        if (excess := latest.in_time / ((1 - IN_SPACE) * allowed)) > 1:
            self.analysis.tighten(min(2 * excess, 64))
            return edges.mesh
        return None if last else refined

    def _spent(self, latest: Pass, mesh: Mesh) -> bool:
        """Whether a pass on this mesh would cost too much."""
        growth = mesh.cell_count / latest.edges.mesh.cell_count
        return self._work + growth * _work(latest.fine) > self._budget or not _fits(mesh)

    def _probe(self, latest: Pass) -> None:
        """Measure how fast the error from corners falls, on a mesh that is finer at the worst."""
        worst = max(latest.judged, key=lambda comparison: comparison.spread)
        if worst.spread <= max(SPREAD * worst.size, worst.rounding):
            return
        ratio = SLOWEST  # if the worst edges are already too short to cut
        if latest.worst.any():
            mesh = _halved(Edges(latest.edges.split(latest.worst).mesh)).mesh
            finer = self._count(self.analysis.follow(self._on(mesh), until=worst.fine.time))
            ratio = min(worst.change_to(finer.saved[-1]) / worst.spread, SLOWEST)
        self._tail = max(ratio / (1 - ratio) - SMOOTH, 0)
        for comparison in latest.comparisons:
            comparison.tail = self._tail

    def _first_pass(self) -> Pass:
        """On quadratic cells. If it fails, as an overshoot can make it, finer ones are tried."""
        edges = Edges(self.problem.mesh)
        mesh = edges.split(np.zeros(edges.count, dtype=bool)).mesh
        way_out = "Start from a coarser mesh, or leave tol out."
        memory.require(_bytes(mesh), "with tol, this mesh with its edges halved", way_out)
        for _ in range(RETRIES):
            try:
                return self._pass(mesh)
            except Blocked:
                mesh = self._graded(self._graded(mesh))
                if mesh.cell_count > max(1000, 4 * self.problem.mesh.cell_count):
                    raise
        return self._pass(mesh)

    def _graded(self, mesh: Mesh) -> Mesh:
        """With the edges halved that lead away from the conditions, where heat comes in."""
        edges, surface = Edges(mesh), self._on(mesh)._body.surface
        marked = np.zeros(edges.count, dtype=bool)
        for condition in self.problem.conditions:
            on = surface.nodes(condition._selection, 0.0)[edges.ends]
            marked[edges.family[on[:, 0] != on[:, 1]]] = True
        return edges.split(marked if marked.any() else ~marked).mesh

    def _pass(self, mesh: Mesh) -> Pass:
        split = _halved(edges := Edges(mesh))
        coarse = self._count(self.analysis.lead(self._on(mesh)))
        fine = self._count(self.analysis.follow(self._on(split.mesh)))
        self.info["passes"] += 1
        comparisons = compared(coarse.saved, fine.saved, split, self._tail)
        return Pass(edges, split, coarse, fine, comparisons)

    def _on(self, mesh: Mesh) -> "Problem":
        return self.problem._refined(mesh)

    def _count(self, solved: Solved) -> Solved:
        self._work += _work(solved)
        self.info["solves"] += solved.solver.solves
        self.info["factorizations"] += solved.solver.factorizations
        return solved

    def _warn_of_a_miss(self, latest: Pass) -> None:
        if latest.error <= latest.allowed(self.tol):
            return
        worst = max(latest.judged, key=lambda comparison: comparison.in_space)
        place = latest.split.mesh.points[np.nanargmax(abs(worst.local))]
        cause = f"The mesh limits it, most of all near {show(place, 4)}, as at a corner or a front"
        if latest.in_time > latest.in_space:
            cause = "The time steps limit it, as when a front or a patch moves"
        reached = latest.error / latest.fine.extremes.range
        warn(
            f"tol={self.tol:g} was not met: the error is {latest.error:.2g}, or {reached:.2g} of "
            f"the range of the temperature. {cause}. Pass tol={min(2 * reached, 1):.1g}, or more.",
            ConvergenceWarning,
        )


def _misses_a_load(solved: Solved) -> bool:
    """Whether a load is so narrow that both meshes may have passed it over."""
    last = solved.saved[-1]
    return bool(narrow_load(last._problem._body, last.temperature, solved.extremes.some_times()))


def _halved(edges: Edges) -> Split:
    return edges.split(np.ones(edges.count, dtype=bool))


def _entries(mesh: Mesh) -> int:
    return sum(block.nodes.size * block.nodes.shape[1] for block in mesh.blocks)


def _bytes(mesh: Mesh) -> float:
    return BYTES * 2**mesh.dim * _entries(mesh)


def _fits(mesh: Mesh) -> bool:
    """Whether a mesh can be solved with its edges halved."""
    return memory.fits(_bytes(mesh))


def _work(solved: Solved) -> float:
    """A measure of time that is the same on every machine: about 20 ns for each unit."""
    solver = solved.solver
    solves = solver.solves + solver.iterations + 10 * solver.matrices
    return (_entries(solver.mesh) + 2e4) * solves
