"""The default ``tol``, which suits the geometry and the method that will solve it."""

from dataclasses import replace

from effcond.api.choice import METHODS, objection, package, suits
from effcond.geometry.analysis.particles import many_particles
from effcond.geometry.balls import Balls
from effcond.geometry.base import Geometry
from effcond.geometry.cell import Cell
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.properties import PhaseTable
from effcond.result import Result, relative_error

_USUAL = 1e-6
_SOLID = 1e-3  # for a 3-D Cell
_LAST_RESORT = 2e-2  # for many particles that no method suits
_SMOOTH = 2e-2  # for a smooth Image or an Implicit
# On many particles a default that is out of reach gives way to the first of these that is met.
# Beyond the last, the answer is too rough to pass without a warning.
_FALLBACKS = (5e-3, 1e-2, 2e-2, 5e-2, 1e-1)


def default_tol(geometry: Geometry, properties: PhaseTable, method: str) -> float:
    """A method's package may have its own ``default_tol(cell, properties)``, or give None there."""
    if not isinstance(geometry, Cell):
        scan = isinstance(geometry, Image) and geometry.is_smooth
        return _SMOOTH if scan or isinstance(geometry, Implicit) else _USUAL
    usual = _SOLID if geometry.dim == 3 else _USUAL
    if method != "auto":
        own = getattr(package(method), "default_tol", None)
        return (own and own(geometry, properties)) or usual
    if not (_is_hard(geometry) or properties.within.any()):  # elements take no such resistance
        return usual
    for name in METHODS:
        own = getattr(package(name), "default_tol", None)
        if own is None or objection(name, geometry, properties, _FALLBACKS[-1]):
            continue
        tol = own(geometry, properties) or usual
        if suits(name, geometry, properties, tol):
            return float(tol)
    return _LAST_RESORT


def within_reach(result: Result, geometry: Geometry) -> Result:
    """The result of a default call, with a looser ``tol`` where many particles call for one."""
    if result.converged or not (isinstance(geometry, Cell) and _is_hard(geometry)):
        return result
    if result.tol <= _SOLID and Balls.of(geometry) is None:  # layers and boxes, and no particles
        return result
    met = [tol for tol in _FALLBACKS if result.tol < relative_error(result) <= tol]
    return replace(result, tol=met[0], converged=True, advice="") if met else result


def _is_hard(cell: Cell) -> bool:
    """Whether the elements, which reach any tolerance, are too slow or cannot take the cell."""
    return many_particles(cell) or len(set(cell.periodic_axes)) > 1
