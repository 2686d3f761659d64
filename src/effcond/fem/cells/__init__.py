"""Finite elements on a `Cell`, which is meshed here.

By default the elements are `adaptive` simplices of high degree. `serendipity` has the quadratic
quadrilaterals and bricks.
"""

import math
from dataclasses import replace

import numpy as np

from effcond.fem.cells.adaptive import solve_adaptive
from effcond.fem.meshes import solve_mesh_of_cell
from effcond.geometry.balls import Balls
from effcond.geometry.cell import Cell
from effcond.meshing import cells as meshing
from effcond.meshing import shells
from effcond.meshing.stretch import unstretched
from effcond.properties import PhaseTable
from effcond.request import Request
from effcond.result import Result, with_added_error

# Both were measured on the simple cubic array of touching spheres, at contrasts from 3e3 to 1e8,
# and rounded to the safe side. Its mesh acts as if the spheres were 4e-8 to 7e-8 radii apart. The
# conductivity rises linearly with ln(1 / gap), and at that gap it is 13 times the slope.
_MESH_GAP = 1e-7
_CONDUCTIVITY_PER_LOG = 12.0


def solve_cell(
    request: Request[Cell], mesh_size: float | None, order: int | None, *, serendipity: bool
) -> Result:
    """The effective conductivity of a cell, refined until `tol` holds.

    With `mesh_size`, or an `order` alone, there is one solve on that mesh, and its error is NaN.
    """
    if mesh_size is None and order is None:
        return with_opened_contact(request.result("fem", solve_adaptive(request)), request)
    if mesh_size is None and serendipity:
        from effcond.fem.cells.serendipity import solve_serendipity

        return with_opened_contact(request.result("fem", solve_serendipity(request)), request)
    mesh = meshing.mesh_cell(request.geometry, mesh_size, order or 2)
    result = request.result("fem", solve_mesh_of_cell(request.but(geometry=mesh)))
    return replace(result, tensor_error=np.full_like(result.tensor, np.nan), error_kind="total")


def with_opened_contact(result: Result, request: Request[Cell]) -> Result:
    """Add to the error the heat that is lost where one sphere touches its own copy or a plate.

    At contrast c that heat crosses a spot of 1/c of the radius, and the conductance goes as ln c²
    until a gap of more than 1/c² radii limits it (Batchelor and O'Brien, Proc. R. Soc. A 355,
    1977). The mesh leaves such a gap, and refinement, which keeps its shapes, does not show it.
    """
    cell = unstretched(request.geometry)
    if cell.dim == 2 or not shells.touches(cell):
        return result
    share = (
        math.log1p(_MESH_GAP / _equivalent_gap(cell, request.properties)) / _CONDUCTIVITY_PER_LOG
    )
    advice = "No mesh follows the contact of spheres at this contrast."
    return with_added_error(result, share * abs(result.tensor.diagonal()), advice)


def _equivalent_gap(cell: Cell, properties: PhaseTable) -> float:
    """The gap, in radii, that resists as much as the sphere and its coats do at the contact."""
    balls = Balls.of(cell)
    assert balls is not None
    matrix, radius = float(properties.principal[0].min()), float(balls.radii[0])
    gap, coats, outside, around = math.inf, 0.0, radius, 0
    for inside, phase in balls.layers[0]:
        best = properties.principal[[around, phase]].max(axis=1)
        if not (matrix and best.all()):
            break
        coats += (outside - inside) / best[0] + properties.resistance[around, phase]
        with np.errstate(over="ignore"):
            gap = min(gap, (matrix / best[1]) ** 2 + coats * matrix / radius)
        outside, around = inside, phase
    return max(gap, 1e-300)
