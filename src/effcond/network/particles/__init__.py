"""Separate particles in a network of the matrix, each with a temperature field of its own.

The grid and the particles' degree are refined together. A low degree errs upward and a coarse grid
mostly downward, so the two can cancel: the degree's part is measured on its own as well.

Only the matrix is on a grid (`links`). Each particle's temperature is a polynomial (`modes`,
`coats`), and a link is added where two nearly touch (`contacts`). Each grid has √2 times the nodes
of the last along each axis, and the last three are extrapolated at first order. ``info["grids"]``
and ``info["grid_tensors"]`` list them all. The error adds up the extrapolation's, the degree's, and
what all grids may miss alike: `GridSolver.unseen` and `GridSolver.miscount`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from effcond.convergence import Refinement, linear_limit
from effcond.geometry.analysis.particles import separate_particles
from effcond.geometry.base import Geometry
from effcond.geometry.cell import Cell
from effcond.geometry.fields import uniform_field
from effcond.grid.solver_choice import bytes_needed, settle_solver
from effcond.grid.surfaces import Shape
from effcond.network.cells import grids
from effcond.network.cells.grids import upright
from effcond.network.particles.one_grid import GridSolution, GridSolver
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.result import cauchy_schwarz, least_tol, meets
from effcond.support import memory
from effcond.support.types import Array

# A grid takes time in proportion to its memory, so memory limits both. Refinement goes beyond the
# usual size only while the relative error exceeds ROUGH.
USUAL_BYTES, MOST_BYTES, ROUGH = 2e9, 6e9, 0.05
COARSEST = 8  # nodes along the edge of a cube
OVERHEAD = 100  # setting up one particle takes as long as solving this many nodes
WINDOW = 4  # the fewest grids from which the error is estimated
# The next two were set on 280 windows of grids over 96 random cells of all shapes.
STEP_SHARE = 0.75  # the share of the extrapolation's step that counts as error
CARRIED = 0.7  # the share of the last limit's error that stays, since grids can agree by chance
LOWER = 0.72  # lowering the degree by this factor about doubles the degree's error
# Extrapolation magnifies the error of each solve, so that is kept to this share of the error aimed
# at, and to no more than this share of LOOSEST_AIM.
SOLVES, LOOSEST_AIM = 1 / 100, 2e-2
BEST_GAIN = 3  # one more grid about halves the error, and seldom divides it by more than this
_ONE_WAY = 1e-10  # a particle's least principal conductivity, over its largest


def takes(geometry: Geometry, properties: PhaseTable) -> bool:
    """Whether these are separate particles in a matrix whose principal axes are x, y and z.

    Upright boxes are left to the plain network, which has nodes on their faces.
    """
    if not isinstance(geometry, Cell) or geometry.dim == 2 or all(map(upright, geometry.placed())):
        return False
    values = np.linalg.eigvalsh(properties.tensors)
    if (values[:, 0] < _ONE_WAY * values[:, -1]).any():
        return False
    return properties.take(np.array([0])).axis_aligned and separate_particles(geometry)


def solve_refined(request: Request[Cell], solver: str) -> Answer:
    """Solve on ever finer grids, until the limit is within ``tol`` or the next costs too much."""
    if not request.properties.tensors[0].any():
        return _insulated(request)

    def refined(part: Request[Cell]) -> Answer:
        refinement = _ParticleRefinement(GridSolver(part, solver))
        return replace(refinement.run(), field=refinement.grid.field(refinement.solved))

    return _by_walls(request, refined)


def _by_walls(request: Request[Cell], solve: Callable[[Request[Cell]], Answer]) -> Answer:
    """Solve the periodic directions together, and each other between its own plates."""
    groups: dict[int | None, tuple[int, ...]] = {}
    for axis in request.directions:
        plates = None if request.geometry.periodic_axes[axis] else axis
        groups[plates] = (*groups.get(plates, ()), axis)
    first, *others = (
        solve(request.but(directions=group, fields=request.fields and not place))
        for place, group in enumerate(groups.values())
    )
    for other in others:  # each is NaN where it was not solved
        first = replace(
            first,
            tensor=np.fmax(first.tensor, other.tensor),
            error=np.fmax(first.error, other.error),
            solver_error=None
            if first.solver_error is None or other.solver_error is None
            else np.fmax(first.solver_error, other.solver_error),
            converged=first.converged and other.converged,
        )
    return first


class _ParticleRefinement(Refinement[Shape]):
    """``solved`` is the solution on the last grid."""

    solved: GridSolution

    def __init__(self, grid: GridSolver) -> None:
        super().__init__(grid.request.tol, grid.request.progress)
        self.grid, self.waiting = grid, iter(_shapes(grid))
        self.earlier_error, self.by_degree = np.zeros((2, 3, 3))
        self.miscounts: list[float] = []
        self.aim = self.tol  # the relative error that the next grid may reach

    def next_level(self) -> Shape | None:
        return next(self.waiting, None)

    def solve(self, level: Shape) -> Answer:
        tol = SOLVES * min(self.aim, LOOSEST_AIM)
        solve = partial(self.grid.solve, tol=tol, step=lambda _: self.bar.update())
        if self.levels:
            del self.solved  # which frees its memory for the next
        if len(self.levels) >= WINDOW - 1:  # on the grid before, which costs a third of this one
            lower = solve(self.levels[-1], degree=LOWER).answer
            self.by_degree = abs(lower.tensor - self.answers[-1].tensor)
        self.solved = solve(level)
        self.miscounts.append(self.grid.miscount(self.solved))
        return self.solved.answer

    def limit(self) -> Answer:
        tensor, by_solver, by_grid = linear_limit(self.levels, self.answers, STEP_SHARE)
        seen = np.maximum(by_grid, CARRIED * self.earlier_error)
        unseen = self.by_degree + cauchy_schwarz(
            self.grid.unseen(self.solved) + self._by_rims(tensor)
        )
        self.earlier_error, self.aim = by_grid, max(self.tol, least_tol(tensor, seen) / BEST_GAIN)
        tensors = [answer.tensor for answer in self.answers]
        info = {**self.answers[-1].info, "grids": list(self.levels), "grid_tensors": tensors}
        advice = f"The finest grid that time and memory allow has {self.levels[-1]} nodes. "
        if np.nanmax(unseen) > np.nanmax(seen):
            advice += "It misses the narrowest gaps, or the smallest particles. "
        advice += "Take fewer particles."
        error = by_solver + seen + unseen
        return Answer(tensor, error, info, advice=advice, solver_error=by_solver)

    def _by_rims(self, tensor: Array) -> Array:
        """What the grids' miscounts of thin particles add to the limit along each axis.

        A particle's effect goes as the cube of its width, and so as its area to the power 1.5.
        """
        spacings = [1 / max(level) for level in self.levels[-3:]]
        miscount = np.polyfit(spacings, self.miscounts[-3:], 1)[1]
        return np.asarray(1.5 * abs(miscount * (tensor.diagonal() - self.grid.k * self.grid.unit)))

    def suffices(self, limit: Answer, finer: Shape) -> bool:
        enough = max(self.tol, ROUGH) if _bytes(self.grid, finer) > USUAL_BYTES else self.tol
        return len(self.levels) >= WINDOW and meets(limit.tensor, limit.error, enough)


def _bytes(grid: GridSolver, shape: Shape) -> float:
    return grid.bytes_needed(shape) + bytes_needed(shape, settle_solver(shape, grid.solver))


def solve_once(request: Request[Cell], shape: Shape, solver: str) -> Answer:
    """The conductivity on one grid, whose error is unknown."""
    if not request.properties.tensors[0].any():
        return _insulated(request)

    def once(part: Request[Cell]) -> Answer:
        grid = GridSolver(part, solver)
        solved = grid.solve(shape, min(request.tol, 1e-6))
        return replace(solved.answer, error=np.full((3, 3), np.nan), field=grid.field(solved))

    return _by_walls(request, once)


def _insulated(request: Request[Cell]) -> Answer:
    """Where the matrix does not conduct, no heat passes between separate particles."""
    zero, size = np.zeros((3, 3)), request.geometry.size
    field = uniform_field(size, zero, request.directions[0]) if request.fields else None
    return Answer(zero, zero, {"unknowns": 0}, field=field)


def _shapes(grid: GridSolver) -> list[Shape]:
    """Grids that grow by √2, from the first that costs anything to the finest affordable.

    Their counts are even, so that no line runs through the contacts of a regular array.
    """
    size = np.array(grid.cell.size)
    mean_side = size.prod() ** (1 / 3)

    def shape(level: int) -> Shape:
        nodes = COARSEST * 2 ** (level / 2) * size / mean_side
        return tuple(2 * max(1, round(n / 2)) for n in nodes)

    def fits(finer: Shape) -> bool:
        needed = _bytes(grid, finer)
        return needed <= MOST_BYTES and memory.fits(needed) and grids.affordable(finer, grid.solver)

    last = WINDOW - 1
    while fits(shape(last + 1)):
        last += 1
    overhead = OVERHEAD * len(grid.cell.inclusions) / COARSEST**3
    first = min(math.floor(2 / 3 * math.log2(overhead)), last - WINDOW)
    return [shape(level) for level in range(max(0, first), last + 1)]
