"""Bounds for a periodic cell of circles."""

from typing import Any

import numpy as np

from effcond.bounds.bracket import ROUNDING, error_of
from effcond.bounds.fields import mesh_field
from effcond.bounds.isotropic import isotropic, nips_of
from effcond.bounds.resolved import resolved
from effcond.geometry.cell import Cell
from effcond.geometry.fields import Field, GridField
from effcond.meshing.discs import layout
from effcond.properties import PhaseTable
from effcond.result import Result, meets
from effcond.support import progress as bars
from effcond.support.types import Array


def objection(cell: Cell, properties: PhaseTable) -> str | None:
    """Why the cell cannot be bounded, or None."""
    if cell.dim != 2 or not cell.periodic:
        return "of cells, it takes only periodic ones in 2-D"
    if cell.inclusions and (reason := layout.objection(cell)):
        return reason
    for name, (least, most) in zip(
        properties.names, np.linalg.eigvalsh(properties.tensors), strict=True
    ):
        if least < 1e-14 * most:
            return f"phase {name!r} conducts along one line only"
    return None


def solve_cell(
    cell: Cell,
    properties: PhaseTable,
    directions: tuple[int, ...],
    tol: float,
    *,
    fields: bool,
    progress: bool | None,
    nips: tuple[float, float] | None,
) -> Result:
    """Bound the tensor. ``nips`` is the half width and threshold of isotropic nips, or None."""
    background = properties.tensors[0]
    if not cell.inclusions or not background.any():  # no heat crosses a point of contact
        uniform = _uniform_field(cell, background, directions[0]) if fields else None
        return _result(background, background, directions, tol, uniform, {"unknowns": 0})

    half_widths: dict[int, float] = {}
    with bars.bar(progress, label="bounds") as bar:
        if nips:
            diagram, half_widths = nips_of(cell, *nips)
        if half_widths:
            found = isotropic(cell, properties, diagram, half_widths, tol, bar)
        else:
            found = resolved(cell, properties, directions, tol, bar)
    info: dict[str, Any] = {
        "unknowns": found.unknowns,
        "elements": len(found.temperature),
        "degree": found.elements.degree,
    }
    if nips:
        info["nips"] = len(half_widths) // 2
    field = mesh_field(found, directions[0]) if fields else None
    # The gap between two nip models is the answer, however wide.
    wanted = None if half_widths else tol
    return _result(found.lower, found.upper, directions, wanted, field, info)


def _result(
    lower: Array,
    upper: Array,
    directions: tuple[int, ...],
    tol: float | None,
    field: Field | None,
    info: dict[str, Any],
) -> Result:
    tensor, error = (lower + upper) / 2, error_of(lower, upper)
    for j in {0, 1} - set(directions):
        tensor[j, j] = error[j, j] = np.nan
    bounds = {j: (float(lower[j, j]), float(upper[j, j])) for j in directions}
    info = {**info, "bounds": bounds}
    converged = tol is None or meets(tensor, error, tol)
    if tol and not converged:
        limit = "Rounding" if tol < 100 * ROUNDING else "Contrast, anisotropy or size"
        info["advice"] = f"{limit} keeps the bounds apart. They hold all the same; loosen tol."
    return Result(
        method="bounds",
        tensor=tensor,
        tensor_error=error,
        error_kind="total",
        converged=converged,
        info=info,
        field=field,
        lower=bounds[directions[0]][0],
        upper=bounds[directions[0]][1],
    )


def _uniform_field(cell: Cell, tensor: Array, direction: int) -> GridField:
    """The field in one material, or in a matrix that does not conduct."""
    shares = np.linspace(0, 1, 9)
    temperature = 1 - np.meshgrid(shares, shares, indexing="ij")[direction]
    flux = np.tile(tensor[direction] / cell.size[direction], (9, 9, 1))
    axes = tuple(length * shares for length in cell.size)
    return GridField(axes, temperature if tensor.any() else temperature * np.nan, flux)
