"""Finite elements with full tensors, for cells, images and meshes."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

from effcond.errors import InputError
from effcond.fem.one_way import with_exact_zeros
from effcond.geometry.analysis.clearances import Clearance
from effcond.geometry.analysis.particles import many_particles, separate_particles, sphere_count
from effcond.geometry.base import Geometry
from effcond.geometry.cell import Cell
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.geometry.mesh import Mesh
from effcond.properties import PhaseTable
from effcond.request import Request
from effcond.result import ErrorKind, Result
from effcond.support import checks

# The quadratic cells that have nodes on their corners and edges only.
_SERENDIPITY = ("quad8", "hexahedron20", "wedge15", "triangle6", "tetra10")
# The spheres that the elements solve in under a minute at a loose tol. They take more where the tol
# is so tight that no other method would meet it.
_MOST, _MOST_IF_TIGHT, _TIGHT = 40, 100, 1e-3


def solve(
    request: Request[Any],
    *,
    mesh_size: float | None = None,
    order: int | None = None,
    elements: Literal["serendipity"] | None = None,
    error_kind: ErrorKind | None = None,
) -> Result:
    """Solve any geometry. `mesh_size` is for a cell; `order` for a cell or an image."""
    geometry = request.geometry
    checks.choice("order", order, (None, 1, 2))
    if elements is not None:
        _check_serendipity(geometry, elements, order)
        order = 2
    if mesh_size is not None and not isinstance(geometry, Cell):
        raise InputError(
            f"mesh_size={checks.shown(mesh_size)} is for a Cell. An Image has one element a "
            "voxel, and a Mesh is solved as it is: leave it out."
        )
    if isinstance(geometry, Mesh) and order not in (None, geometry.blocks[0].element.order):
        raise InputError(
            f"order={order} does not fit this Mesh, which is solved on its own "
            f"{geometry.blocks[0].kind} cells. Leave it out, or mesh again in that order."
        )
    solver: Callable[[Request[Any]], Result]
    solver = partial(_solve, mesh_size=mesh_size, order=order, serendipity=bool(elements))
    if checks.choice("error_kind", error_kind, (None, "total", "solver")):
        if not isinstance(geometry, Mesh):
            raise InputError(
                "error_kind is for a Mesh: leave it out. The error of a Cell is total by default, "
                "and so is that of image.smooth()."
            )
        if error_kind == "total":
            solver = _solve_drawn
    return with_exact_zeros(solver(request), request, solver)


def _solve(
    request: Request[Any], mesh_size: float | None, order: int | None, serendipity: bool
) -> Result:
    if isinstance(request.geometry, Cell):
        from effcond.fem.cells import solve_cell

        return solve_cell(request, mesh_size, order, serendipity=serendipity)
    if isinstance(request.geometry, Image):
        from effcond.fem.images import solve_image

        return request.result("fem", solve_image(request, order or 1))
    if isinstance(request.geometry, Implicit):
        from effcond.fem.images.laminates import solve_implicit

        return request.result("fem", solve_implicit(request, order or 1))
    from effcond.fem.meshes import solve_mesh

    return request.result("fem", solve_mesh(request))


def _solve_drawn(request: Request[Any]) -> Result:
    from effcond.fem.drawn_shape import solve_drawn

    return request.result("fem", solve_drawn(request))


def _check_serendipity(geometry: Geometry, elements: object, order: int | None) -> None:
    """Refuse other `elements`, and an `order` or a mesh that contradicts these."""
    if not (isinstance(elements, str) and elements == "serendipity"):
        raise InputError(
            f"There are no elements={checks.shown(elements)}. For 8-node quadrilaterals and "
            '20-node bricks use elements="serendipity", and for 4-node and 8-node ones order=1. '
            "A Mesh is solved on its own cells, with neither."
        )
    if order == 1:
        raise InputError(
            "elements='serendipity' are quadratic, and order=1 asks for linear ones. Leave out "
            "one of the two."
        )
    for block in geometry.blocks if isinstance(geometry, Mesh) else ():
        if block.kind not in _SERENDIPITY:
            raise InputError(
                f"elements='serendipity' does not fit this Mesh, which is solved on its own "
                f"{block.kind} cells. Leave it out, or mesh again with cells of these kinds: "
                f"{checks.listed(_SERENDIPITY)}."
            )


def suits(geometry: Geometry, properties: PhaseTable, tol: float) -> bool:
    """Whether a fitted mesh is a better choice than the network's grids."""
    if not (isinstance(geometry, Cell) and _is_large(geometry)):
        return True
    return not too_slow(geometry, tol) and (tol < _TIGHT or not separate_particles(geometry))


def too_slow(geometry: Geometry, tol: float) -> str | None:
    """Why "auto" should not even try the elements, or None."""
    if not (isinstance(geometry, Cell) and _is_large(geometry)):
        return None
    if sphere_count(geometry) <= (_MOST_IF_TIGHT if tol <= _TIGHT else _MOST):
        return None
    return (
        f"its mesh of {len(geometry.inclusions)} such shapes would take minutes and gigabytes "
        '(to try, name it: method="fem", tol=0.02)'
    )


def default_tol(cell: Cell, properties: PhaseTable) -> float | None:
    """On many shapes, one that takes seconds and not minutes."""
    return 2e-2 if _is_large(cell) else None


def _is_large(cell: Cell) -> bool:
    """Whether a cell has many shapes, other than boxes that a small grid of bricks can follow."""
    from effcond.meshing import grids

    return many_particles(cell) and not (grids.fits(cell) and not grids.crowded(cell))


def unresolved(cell: Cell, properties: PhaseTable) -> list[Clearance]:
    """The gaps, coats and necks of a cell that its mesh may lose."""
    from effcond.meshing import cells

    return cells.unresolved(cell)


def objection(geometry: Geometry, properties: PhaseTable) -> str | None:
    """Why elements cannot treat this input, or None. Only a cell that cannot be meshed fails."""
    if not isinstance(geometry, Cell):
        return None
    from effcond.meshing import cells

    return cells.objection(geometry)
