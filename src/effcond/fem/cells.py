"""Finite elements on a `Cell`, which is meshed here."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from effcond.fem.adaptive.fields import sample
from effcond.fem.adaptive.refinement import Problem, refine
from effcond.geometry.cell import Cell
from effcond.meshing import cells as meshing
from effcond.meshing.simplices import simplices
from effcond.properties.table import PhaseTable
from effcond.result import Result, meets
from effcond.support import checks
from effcond.support.progress import bar

#: Added to the principal values of a tensor that does not conduct along some axis, over its trace.
_LEAK = 1e-14


def objection(cell: Cell) -> str | None:
    """Why this cell cannot be meshed here, or None."""
    return meshing.objection(cell)


def solve_cell(
    cell: Cell,
    properties: PhaseTable,
    directions: tuple[int, ...],
    tol: float,
    *,
    fields: bool = False,
    progress: bool | None = None,
    mesh_size: float | None = None,
    order: int | None = None,
) -> Result:
    """The effective conductivity of a cell, refined until `tol` holds.

    With `mesh_size` or `order` there is one solve, on that mesh, and its error is NaN.
    """
    if mesh_size is None and order is None:
        return _refined(cell, properties, directions, tol, fields, progress)
    from effcond.fem.homogenize import homogenize

    order = 2 if order is None else checks.choice("order", order, (1, 2))
    mesh = meshing.mesh_cell(cell, mesh_size, order)
    result = homogenize(
        mesh, properties, directions, tol, fields=fields, progress=progress
    ).result()
    return replace(result, tensor_error=np.full_like(result.tensor, np.nan), error_kind="total")


def _refined(
    cell: Cell,
    properties: PhaseTable,
    directions: tuple[int, ...],
    tol: float,
    fields: bool,
    progress: bool | None,
) -> Result:
    size = np.array(cell.size)
    length, conductivity = size.max(), properties.tensors.max() or 1.0
    tensors = properties.tensors / conductivity
    least = _LEAK * np.trace(tensors, axis1=1, axis2=2)
    tensors += (least * (np.linalg.eigvalsh(tensors)[:, 0] < least))[:, None, None] * np.eye(
        cell.dim
    )
    resistance = properties.resistance * (conductivity / length)
    problem = Problem(size / length, cell.periodic, tensors, resistance, directions)

    with bar(progress, label="refining") as shown:
        shape_degree = _shape_degree(cell.dim, tol)
        patches = meshing.coarse_patches(cell, shape_degree, tol)
        mesh = simplices(patches, size, cell.periodic, shape_degree)
        solid = tensors.any(axis=(1, 2))[mesh.phase]
        if not solid.any():
            # Nothing conducts, so the answer is that of any uniform cell, times zero.
            uniform = np.broadcast_to(np.eye(cell.dim), tensors.shape)
            problem = replace(problem, tensors=uniform, resistance=np.zeros_like(resistance))
            solid, conductivity = ~solid, 0.0
        mesh = mesh[solid]
        solution = refine(mesh, problem, _degree(cell.dim, tol, len(mesh)), tol, shown)
    tensor, error = solution.tensor * conductivity + 0.0, solution.error * conductivity
    converged = meets(tensor, error, tol)
    info = {
        "unknowns": max(ladder.unknowns for ladder in solution.ladders),
        "elements": len(solution.mesh),
        "degree": solution.degree,
        "iterations": int(shown.n),
    }
    if not converged:
        info["advice"] = (
            "Refinement reached its limit, as it may where phases of high contrast meet at a "
            "corner or touch. Pass a larger tol."
        )
    return Result(
        method="fem",
        tensor=tensor,
        tensor_error=error,
        error_kind="total",
        converged=converged,
        info=info,
        field=sample(solution, problem, length, conductivity) if fields else None,
    )


def _degree(dim: int, tol: float, elements: int) -> int:
    """The degree that reaches `tol` soonest."""
    if dim == 2:
        return int(np.clip(np.ceil(-np.log10(tol) / 2 + 2.5), 5, 8))
    return 3 + (tol < 5e-3) + (elements < 3000 and tol < 2e-5)


def _shape_degree(dim: int, tol: float) -> int:
    """The degree at which curved interfaces are exact for this `tol`."""
    if dim == 2:
        return 8 if tol > 1e-8 else 10
    return 4 if tol > 5e-4 else 6
