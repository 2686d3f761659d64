"""Finite elements on an `Image`: one a voxel, applied without a matrix or assembled."""

import math
from dataclasses import dataclass, replace

import numpy as np

from effcond.fem.images import assembled
from effcond.fem.images.medium import medium_of
from effcond.fem.interfaces import anisotropy, conducting, singular
from effcond.geometry.base import Geometry
from effcond.geometry.image import Image
from effcond.grid.solver_choice import LOADING, SMALL, compiled_code_pays
from effcond.grid.surfaces import Sampled, Shape
from effcond.linalg.direct import choose_solver
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.result import meets
from effcond.support import memory

# Seconds, on the scale of `effcond.grid.solver_choice`.
ASSEMBLED = 7e-6  # with a matrix, for each voxel and load
COMPILING = 4.0  # compiling takes 14 s; count 4, since the result is cached


CLASSES = 8  # of a surface's slope; rounding to these changes a resistance by 5% at most


def solve_image(request: Request[Image], order: int = 1) -> Answer:
    """Solve an image. The field holds each voxel's mean temperature and flux."""
    image = request.geometry
    if image.is_smooth:
        from effcond.grid.scans import solve_smooth

        return solve_smooth(request, Staircases(order))
    if order == 1 and prefers_matrix_free(image, request.properties, len(request.directions)):
        from effcond.fem.images.matrix_free import solve_matrix_free

        answer = solve_matrix_free(request)
        # Where the iteration fails, a matrix can be factored, if there is room for it.
        converged = meets(answer.tensor, answer.error, request.tol)
        if converged or not memory.fits(assembled.bytes_needed(image.shape, order)):
            return answer
    return assembled.solve_assembled(request, order)


def prefers_matrix_free(image: Image, properties: PhaseTable, loads: int) -> bool:
    """Whether the compiled elements can solve this image, and should finish first."""
    voxels, solid = math.prod(image.shape), conducting(properties)
    if voxels <= SMALL[image.dim] or singular(properties):
        return False
    solids = round(voxels * np.dot(list(image.volume_fractions.values()), solid))
    if image.periodic and loads < image.dim and choose_solver(solids, image.dim, loads) == "lu":
        return False  # a factorization gives the rest of the tensor's row too

    def cost() -> float:
        from effcond.fem.images import kernels, nodes
        from effcond.linalg.compiler import cached, loaded

        split = properties.resistance.any() or not solid.all()
        found = nodes.split if split else kernels.diagonals, medium_of(image, properties)
        return 0.0 if loaded(*found) else LOADING if cached(*found) else COMPILING

    fits = memory.fits(assembled.bytes_needed(image.shape, 1))
    return compiled_code_pays(ASSEMBLED * voxels * loads if fits else math.inf, cost)


def off_axis_anisotropy(properties: PhaseTable) -> float:
    """The largest ratio of two principal values, unless every tensor lies along the axes."""
    return 1.0 if properties.axis_aligned else anisotropy(properties.tensors)


@dataclass(frozen=True)
class Staircases:
    """The `Scheme` of the elements: each voxel has the phase and the tensor of its center."""

    order: int

    step_share = 0.5
    quick_nodes = 3e4
    most_nodes = 1e6

    def bytes_needed(self, shape: Shape) -> float:
        return assembled.bytes_needed(shape, self.order)

    def solve(self, grid: Sampled, request: Request[Geometry]) -> Answer:
        table = request.properties
        if table.resistance.any():
            grid, table = with_true_areas(grid, table)
        image, table = grid.staircase(table)
        return solve_image(request.but(geometry=image, properties=table), self.order)


def with_true_areas(grid: Sampled, table: PhaseTable) -> tuple[Sampled, PhaseTable]:
    """Phases for the voxels, whose resistances make up for the staircase's excess of area.

    A staircase has |nx| + |ny| + |nz| times the area of a surface whose normal is n. The voxels
    beside one are sorted by that factor, and each class becomes a phase of its own.
    """
    slope = np.zeros(grid.index.shape, np.uint8)
    step = (np.sqrt(grid.index.ndim) - 1) / (CLASSES - 1)
    for axis, cuts in enumerate(grid.cuts):
        for end in grid.ends(axis):
            slope.flat[end] = np.rint((cuts.excess - 1) / step)
    kinds, index = np.unique(grid.index.astype(np.int32) * CLASSES + slope, return_inverse=True)
    table, excess = table.take(kinds // CLASSES), 1 + step * (kinds % CLASSES)
    resistance = table.resistance * (excess[:, None] + excess) / 2
    return replace(grid, index=index.reshape(slope.shape)), replace(table, resistance=resistance)
