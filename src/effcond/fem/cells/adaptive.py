"""Adaptive elements of high degree: from a cell to its tensor and fields."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from effcond.fem.cells.refinement import Approximation, Problem, energy_with, refine
from effcond.fem.cells.symmetry import Reduction
from effcond.fem.meshes import over_the_box
from effcond.geometry.balls import Balls
from effcond.geometry.cell import Cell
from effcond.geometry.fields import MeshField
from effcond.geometry.reference import modes
from effcond.geometry.reference.subdivision import subdivided
from effcond.meshing import cells as meshing
from effcond.meshing.simplices import Simplices, adjugates, simplices, volumes
from effcond.meshing.stretch import unstretched
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.support.progress import bar
from effcond.support.types import Array

_NEGLIGIBLE_BIOT = 1e-12  # the least interface resistance kept, over that of the whole cell


def solve_adaptive(request: Request[Cell]) -> Answer:
    """The effective conductivity of a cell, with its total error."""
    cell, tol = request.geometry, request.tol
    reduced = Reduction.of(request)
    part = reduced.cell
    size, periodic, shape_degree = np.array(part.size), part.periodic, _shape_degree(cell, tol)
    mesh = simplices(meshing.coarse_patches(part, shape_degree, tol), size, periodic, shape_degree)
    conducts = np.take(request.properties.tensors.any(axis=(1, 2)), mesh.phase)
    degree = degree_for(cell.dim, tol, conducts.sum() or len(mesh))
    way_out = 'Use a smaller cell, a looser tol or method="network".'
    loaded = request.but(directions=reduced.loads)
    answer = solve_simplices(loaded, mesh, size, periodic, degree, lambda t: t.tensors, way_out)
    tensor, error = reduced.completed(answer.tensor), reduced.completed(answer.error)
    return replace(answer, tensor=tensor, error=error)


def solve_simplices(
    request: Request[Any],
    mesh: Simplices,
    size: Array,
    periodic: bool,
    degree: int,
    tensors_of: Callable[[PhaseTable], Array],
    way_out: str,
) -> Answer:
    """Refine simplices that fill a box of this `size`. `tensors_of` gives those of their phases."""
    tensors, resistance = tensors_of(request.properties), request.properties.resistance
    length, conductivity = size.max(), tensors[np.unique(mesh.phase)].max()
    best = request.properties.tensors.max(axis=(1, 2)) / (conductivity or 1)
    if conductivity:
        tensors, resistance = tensors / conductivity, resistance * (conductivity / length)
    else:  # Nothing conducts: the answer is that of any uniform cell, times zero.
        tensors, resistance = 0 * tensors + np.eye(mesh.dim), np.zeros_like(resistance)
    # A negligible resistance would still ruin the conditioning: drop it, and add to the error.
    biot = np.minimum(resistance, 1e300) * np.minimum.outer(best, best)
    resistance = np.where(biot < _NEGLIGIBLE_BIOT, 0, resistance)
    leak = _leak(tensors)
    definite = tensors + leak[:, None, None] * np.eye(mesh.dim)
    problem = Problem(size / length, periodic, definite, resistance, request.directions, leak)
    mesh = mesh[tensors.any(axis=(1, 2))[mesh.phase]]
    with bar(request.progress, label="refining") as shown:
        solution, passes = refine(mesh, problem, degree, request.tol, shown, way_out)

    tensor, error = solution.tensor * conductivity + 0.0, solution.error * conductivity
    error += biot[biot < _NEGLIGIBLE_BIOT].max() * len(mesh) * abs(tensor)
    info: dict[str, Any] = {
        "unknowns": max(solved.unknowns for solved in solution.nested),
        "elements": len(solution.mesh),
        "degree": solution.degree,
        "iterations": passes,
    }

    def energy(changed: PhaseTable) -> float:
        kept = np.where(resistance > 0, changed.resistance, 0) * (conductivity / length)
        return energy_with(solution, problem, tensors_of(changed) / conductivity, kept)

    return Answer(
        tensor,
        error,
        info,
        advice=_advice(solution, bool(leak.any())),
        field=sample(solution, problem, length, conductivity) if request.fields else None,
        energy_with=energy if request.keep_energy and not leak.any() else None,
    )


def _advice(solution: Approximation, one_way: bool) -> str:
    """Why the tolerance was missed."""
    if (solution.errors.sum(axis=0) <= solution.floor).all():
        return "Rounding sets this limit. Lessen the contrast."
    cause = "phases of high contrast meet at a corner or touch"
    if one_way:
        cause = "a phase conducts in some directions only"
    return f"Refinement reached its limit, as it may where {cause}."


def _leak(tensors: Array) -> Array:
    """A tiny conductivity for each phase whose tensor is singular, to keep the matrix definite."""
    leak = 1e-14 * np.trace(tensors, axis1=1, axis2=2)
    leak[np.linalg.eigvalsh(tensors)[:, 0] > leak] = 0
    return leak


def degree_for(dim: int, tol: float, elements: int) -> int:
    """The degree that reaches `tol` soonest."""
    if dim == 2:
        return int(np.clip(np.ceil(-np.log10(tol) / 2 + 2.5), 5, 8))
    return 3 + (tol < 5e-3) + (elements < 3000 and tol < 2e-5)


def _shape_degree(cell: Cell, tol: float) -> int:
    """The degree at which curved interfaces are exact for this `tol`, beside any thin coating."""
    balls = Balls.of(unstretched(cell))
    layers = (pair for ball in (balls.layers if balls else ()) for pair in itertools.pairwise(ball))
    thinnest = min((1 - inner[0] / outer[0] for outer, inner in layers), default=1.0)
    if cell.dim == 2:
        return 8 if tol > 1e-8 and thinnest > 1e-5 else 10
    return 4 if tol > 5e-4 and thinnest > 3e-3 else 6 if thinnest > 1e-4 else 8


def sample(
    solution: Approximation, problem: Problem, length: float, conductivity: float
) -> MeshField:
    """The field of the first direction on small straight simplices, in the given units.

    Each element has its own nodes, so that jumps stay sharp. Pores have none.
    """
    mesh, axis = solution.mesh, problem.directions[0]
    solved = solution.nested[0]
    field = solved.field[:, :, axis if problem.periodic else 0] / problem.size[axis]
    kind, count = ("triangle", solution.degree) if mesh.dim == 2 else ("tetra", 2)
    xi, pieces = np.unique(np.vstack(list(subdivided(kind, count))), return_inverse=True, axis=0)
    points = mesh.origin[:, None] + modes.values(xi, mesh.degree) @ mesh.shape
    temperature = 1 + field @ modes.values(xi, solution.degree).T

    # The map of a simplex in a cusp is singular at the tip, so slopes are taken a little inside.
    inside = xi + 1e-3 * (xi.mean(axis=0) - xi)
    adjugate, determinant = adjugates(mesh.shape, modes.gradients(inside, mesh.degree))
    level = np.where(np.arange(field.shape[1]) <= mesh.dim, field[:, :1], 0)
    slopes = np.tensordot(field - level, modes.gradients(inside, solution.degree), (1, 2))
    gradient = np.einsum("iamq,mqa->mqi", adjugate / determinant, slopes)
    flux = -gradient @ problem.tensors[mesh.phase] * (conductivity / length)

    bodies = solved.bodies
    if problem.periodic:
        heat = np.bincount(bodies, np.trace(solved.shares, axis1=1, axis2=2))
        defined = (heat > 1e-16 * heat.max()) & np.nan_to_num(solution.tensor).any()
        # A periodic field is defined up to a constant: center it on the uniform fall from 1 to 0.
        excess = (temperature - 1 + points[..., axis] / problem.size[axis]).mean(axis=1)
        weights = volumes(mesh)
        mean = np.bincount(bodies, weights * excess) / np.bincount(bodies, weights)
        temperature -= mean[bodies, None]
    else:
        on_plate = abs(mesh.walls[..., axis].sum(axis=1)) >= mesh.dim
        defined = np.bincount(bodies, on_plate) > 0
    undefined = ~defined[bodies] | (conductivity == 0)
    temperature[undefined], flux[undefined] = np.nan, 0

    points = points.reshape(-1, mesh.dim) * length
    nodes = (np.arange(len(mesh))[:, None, None] * len(xi) + pieces.ravel()).reshape(
        -1, mesh.dim + 1
    )
    mirrored = np.linalg.det((points[nodes[:, 1:]] - points[nodes[:, :1]]) / length) < 0
    nodes[mirrored, :2] = nodes[mirrored, 1::-1]
    sampled = MeshField(points, ((kind, nodes),), temperature.ravel(), flux.reshape(points.shape))
    return over_the_box(sampled, problem.size * length, axis) if problem.periodic else sampled
