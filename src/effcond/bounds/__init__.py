"""Guaranteed bounds: a trial temperature bounds from above, and a trial flux from below."""

from typing import Any, get_args

from effcond.errors import InputError
from effcond.geometry.base import Geometry
from effcond.geometry.cell import Cell
from effcond.geometry.image import Image
from effcond.properties import PhaseTable
from effcond.request import Request
from effcond.result import Result
from effcond.support import checks, units
from effcond.support.types import Nips

#: The defaults for isotropic nips, in diameters: the narrower nips of Machado and Cruz's table, and
#: a threshold that takes in all of its arrays.
NIP_HALF_WIDTH, NIP_THRESHOLD = 0.04, 0.05
#: Between plates, "auto" takes the bounds from this many circles on, or if the elements would need
#: gmsh. Otherwise the elements win: they start from the same mesh, but refine it only locally.
MANY_FIBERS = 10


def objection(geometry: Geometry, properties: PhaseTable) -> str | None:
    """Why the method cannot treat this input, or None."""
    if isinstance(geometry, Image):
        from effcond.bounds import images

        return images.objection(geometry, properties)
    if isinstance(geometry, Cell):
        from effcond.bounds import cells

        return cells.objection(geometry, properties)
    return "it takes an Image or a Cell of circles"


def suits(geometry: Geometry, properties: PhaseTable, tol: float) -> bool:
    """Whether the bounds are a better choice than the elements."""
    if not isinstance(geometry, Cell) or geometry.periodic:
        return True
    from effcond.meshing.discs import layout

    return len(geometry.inclusions) >= MANY_FIBERS or layout.objection(geometry) is not None


def solve(
    request: Request[Any],
    *,
    nips: Nips = "resolved",
    nip_half_width: float | None = None,
    nip_threshold: float | None = None,
    refine: int = 1,
) -> Result:
    """An interval that contains the conductivity.

    Parameters
    ----------
    nips
        For a `Cell`. ``"resolved"`` refines until half the gap is within ``tol``. ``"isotropic"``
        replaces the narrow gaps by the nip elements of Machado and Cruz.
    nip_half_width, nip_threshold
        With isotropic nips: half their width (0.04), and the gap below which two fibers have one
        (0.05), in diameters of the smaller fiber.
    refine
        For an `Image`: each voxel is divided this many times along each axis.

    Examples
    --------
    >>> import math, effcond as ec
    >>> touching, props = ec.square_array(math.pi / 4), {"matrix": 1, "inclusion": 50}
    >>> result = ec.effective_conductivity(touching, props, "bounds")
    >>> result.lower < 21.12529696 < result.upper < result.lower + 5e-5
    True
    """
    modeled = checks.choice("nips", nips, get_args(Nips)) == "isotropic"
    sizes = []
    for name, given, default in (
        ("nip_half_width", nip_half_width, NIP_HALF_WIDTH),
        ("nip_threshold", nip_threshold, NIP_THRESHOLD),
    ):
        if given is not None and not modeled:
            raise InputError(f'{name}={checks.shown(given)} needs nips="isotropic". Add that.')
        sizes.append(
            default if given is None else checks.number(name, given, units.DIMENSIONLESS, above=0)
        )
    half_width = checks.number("nip_half_width", sizes[0], at_least=1e-6)

    if isinstance(request.geometry, Image):
        from effcond.bounds.images import solve_image

        if modeled:
            raise InputError('nips="isotropic" is for a Cell of circles. An Image takes refine=.')
        return solve_image(request, refine)

    from effcond.bounds.cells import solve_cell

    if checks.count("refine", refine) != 1:
        raise InputError(f"refine={refine} is for an Image. Lower tol to narrow a Cell's bounds.")
    return solve_cell(request, (half_width, sizes[1]) if modeled else None)
