"""Bounds for a cell of circles, periodic or between plates."""

from typing import Any

import numpy as np

from effcond.bounds.cells.bracket import ROUNDING, error_of
from effcond.bounds.cells.isotropic import isotropic, nips_of
from effcond.bounds.cells.mesh_field import mesh_field
from effcond.bounds.cells.resolved import resolved
from effcond.errors import InputError
from effcond.geometry.cell import Cell
from effcond.geometry.fields import Field, uniform_field
from effcond.meshing.discs import layout
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.result import Result
from effcond.support import progress as bars
from effcond.support.types import Array


def objection(cell: Cell, properties: PhaseTable) -> str | None:
    """Why the cell cannot be bounded, or None."""
    if cell.dim != 2:
        return "of cells, it takes only those in 2-D"
    if (cell.inclusions or not cell.periodic) and (reason := layout.objection(cell, clipping=True)):
        return reason
    if not (cell.periodic or properties.tensors[0].any()):
        return "between plates, it needs a matrix that conducts"
    for name, (least, most) in zip(
        properties.names, np.linalg.eigvalsh(properties.tensors), strict=True
    ):
        if least < 1e-14 * most:
            return f"phase {name!r} conducts along one line only"
    return None


def solve_cell(request: Request[Cell], nips: tuple[float, float] | None) -> Result:
    """Bound the tensor. ``nips`` is the half width and threshold of isotropic nips, or None."""
    cell, properties, direction = request.geometry, request.properties, request.directions[0]
    if nips and not cell.periodic:
        raise InputError('nips="isotropic" is for a periodic Cell. Use nips="resolved".')
    background = properties.tensors[0]
    if not cell.inclusions or not background.any():  # no heat crosses a point of contact
        uniform = uniform_field(cell.size, background, direction) if request.fields else None
        return _result(request, background, background, uniform, {"unknowns": 0})

    half_widths: dict[int, float] = {}
    with bars.bar(request.progress, label="bounds") as bar:
        if nips:
            diagram, half_widths = nips_of(cell, *nips)
        if half_widths:
            found = isotropic(cell, properties, diagram, half_widths, request.tol, bar)
        else:
            found = resolved(cell, properties, request.directions, request.tol, bar)
    info: dict[str, Any] = {
        "unknowns": found.unknowns,
        "elements": len(found.temperature),
        "degree": found.elements.degree,
    }
    if nips:
        info["nips"] = len(half_widths) // 2
    field = mesh_field(found, direction) if request.fields else None
    # The gap between two nip models is the answer, however wide.
    return _result(request, found.lower, found.upper, field, info, True if half_widths else None)


def _result(
    request: Request[Cell],
    lower: Array,
    upper: Array,
    field: Field | None,
    info: dict[str, Any],
    converged: bool | None = None,
) -> Result:
    bounds = {j: (float(lower[j, j]), float(upper[j, j])) for j in request.directions}
    limit = "Rounding" if request.tol < 100 * ROUNDING else "Contrast, anisotropy or size"
    answer = Answer(
        (lower + upper) / 2,
        error_of(lower, upper),
        {**info, "bounds": bounds},
        advice=f"{limit} keeps the bounds apart. They hold all the same.",
        converged=converged,
        field=field,
    )
    return request.result("bounds", answer)
