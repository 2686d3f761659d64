"""Resistor networks, solved by Kirchhoff's laws, for cells, separate particles and images."""

from typing import Any, get_args

from effcond.errors import InputError
from effcond.geometry.analysis.clearances import Clearance
from effcond.geometry.analysis.particles import many_particles
from effcond.geometry.base import Geometry
from effcond.geometry.cell import Cell
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.network import cells, images, particles
from effcond.network.cells import errors
from effcond.network.cells.grids import unresolved_layer
from effcond.properties import PhaseTable
from effcond.request import Request
from effcond.result import Result
from effcond.support import checks
from effcond.support.types import LinearSolver

__all__ = ["default_tol", "objection", "solve", "suits", "unresolved"]

TAKES_PARTLY_PERIODIC = True


def objection(geometry: Geometry, properties: PhaseTable) -> str | None:
    """Why a network cannot treat this input, or None."""
    if not isinstance(geometry, Cell | Image | Implicit):
        return "it takes a Cell, an Image or an Implicit"
    if particles.takes(geometry, properties):
        return None
    if len(set(geometry.periodic_axes)) > 1:
        return (
            "in a Cell that is periodic along some axes only, it takes only 3-D particles that "
            "neither overlap nor cross a wall, and are not all upright boxes"
        )
    if not properties.axis_aligned:
        return (
            "its links need every conductivity to have x, y and z as its principal axes, except "
            "in the separate particles of a 3-D Cell"
        )
    if isinstance(geometry, Cell) and (share := unresolved_layer(geometry)):
        return (
            f"two faces lie {share:.1g} of the cell apart, too close for its grid (make them "
            "meet, and give a film as an interface_resistance)"
        )
    return None


def default_tol(cell: Cell, properties: PhaseTable) -> float:
    """A network converges slowly, and the more so the more particles share its grid."""
    return 5e-2 if many_particles(cell) else {2: 1e-3, 3: 1e-2}[cell.dim]


def unresolved(cell: Cell, properties: PhaseTable) -> list[Clearance]:
    """The narrow places that its grids lose.

    The grids of separate particles keep every gap. A few such particles still count as the plain
    network's, so that "auto" leaves their narrowest gaps to the methods that are graded into them.
    """
    no_other = many_particles(cell) or len(set(cell.periodic_axes)) > 1
    return [] if no_other and particles.takes(cell, properties) else errors.unresolved(cell)


def suits(geometry: Geometry, properties: PhaseTable, tol: float) -> bool:
    """Whether links are a better choice than elements, which follow a lattice's struts better."""
    if not isinstance(geometry, Implicit):
        return True
    from effcond.grid.implicit import is_skeleton

    return not is_skeleton(geometry, properties)


def _needs_particles(cell: Cell, properties: PhaseTable) -> bool:
    """Whether the plain network, which a given resolution asks for, cannot follow the cell."""
    if not properties.axis_aligned or len(set(cell.periodic_axes)) > 1:
        return True
    return not unresolved(cell, properties) and bool(errors.unresolved(cell))


def solve(
    request: Request[Any],
    *,
    resolution: Any = None,
    solver: LinearSolver = "auto",
) -> Result:
    """The conductivity of a cell's or an image's resistor network.

    Parameters
    ----------
    resolution
        For a `Cell`, the divisions of each axis. By default they grow until ``tol`` holds.
    solver
        ``"lu"``, ``"amg"``, ``"multigrid"`` (which needs numba), or ``"auto"``.
    """
    checks.choice("solver", solver, get_args(LinearSolver))
    geometry, properties = request.geometry, request.properties
    if isinstance(geometry, Image):
        if resolution is not None:
            raise InputError(
                f"resolution={checks.shown(resolution)} is for a Cell: an Image's voxels are its "
                'grid. Leave it out, or use method="bounds" with refine= to see their error.'
            )
        answer = images.solve_image(request, solver)
    elif isinstance(geometry, Implicit):
        if resolution is not None:
            raise InputError(
                "resolution= is for a Cell: the grids of an Implicit follow from tol. For one "
                "fixed grid, solve geometry.to_image(shape)."
            )
        answer = images.solve_implicit(request, solver)
    elif resolution is None:
        kind = particles if particles.takes(geometry, properties) else cells
        answer = kind.solve_refined(request, solver)
    else:
        divisions = checks.counts("resolution", resolution, geometry.dim)
        kind = particles if _needs_particles(geometry, properties) else cells
        answer = kind.solve_once(request, divisions, solver)
    return request.result("network", answer)
