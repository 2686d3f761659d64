"""What the entry point calls: which cells the method takes, and its three schemes as Results."""

import dataclasses
import math
from types import ModuleType
from typing import Any, get_args

import numpy as np

from effcond.collocation import series
from effcond.collocation.fibers import papers
from effcond.collocation.fibers import stable as for_fibers
from effcond.collocation.fibers.cell import Fibers
from effcond.collocation.particles import Particles
from effcond.collocation.series import Multipoles, Step
from effcond.errors import InputError
from effcond.geometry.balls import TOUCHING, Balls
from effcond.geometry.base import Geometry
from effcond.geometry.cell import Cell
from effcond.geometry.fields import GridField, uniform_field
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.result import Result, cauchy_schwarz, meets
from effcond.support import checks
from effcond.support.progress import bar
from effcond.support.types import Array, Scheme

_SMALLEST = 1e-9  # sum of two radii, in sides of the cell; below it the lattice sums can overflow
# By dimension: the particles up to which a solve at fixed `points` is compared with a converged
# one, and the tolerance of that. It then takes a second or so.
_CHEAP = {2: 16, 3: 4}
_CONVERGED = {2: 1e-10, 3: 1e-7}


def objection(geometry: Geometry, properties: PhaseTable) -> str | None:
    """Why the method cannot treat this input, or None."""
    if not isinstance(geometry, Cell) or not geometry.periodic:
        return "it takes only a periodic Cell"
    balls, shapes = Balls.of(geometry), "circles" if geometry.dim == 2 else "spheres"
    if balls is None:
        return f"it takes only {shapes}"
    if not properties.isotropic:
        where = " in the plane" if geometry.dim == 2 else ""
        return f"it takes only conductivities that are isotropic{where}"
    if overlap := balls.overlap():
        return f"{shapes} must be apart or concentric, but {overlap}"
    radii, side = balls.radii, min(geometry.size)
    touching = 2 * radii.max(initial=0) >= side * (1 - TOUCHING)
    if len(radii) > 1:
        if np.partition(radii, 1)[:2].sum() < _SMALLEST * side:
            return f"two {shapes} are smaller than {_SMALLEST:g} of the cell"
        i, j, _, gap = balls.pairs(2 * TOUCHING * radii.max())
        touching |= (gap <= TOUCHING * (radii[i] + radii[j])).any()
    return f"{shapes} must be apart or concentric, but some touch" if touching else None


def suits(geometry: Cell, properties: PhaseTable, tol: float) -> bool:
    """Whether the gaps are wide enough for the method to meet `tol`, and quickly."""
    shapes = geometry.inclusions
    if geometry.dim == 2 and len(shapes) == 1 and shapes[0].thickness < 0.99 * min(geometry.size):
        return True  # the commonest call, spared the estimate: its order is a few hundred at most
    particles = _particles(geometry, properties)
    return particles is None or _scheme(particles).suits(particles, tol)


def solve(
    request: Request[Cell],
    *,
    points: int | None = None,
    scheme: Scheme = "stable",
) -> Result:
    """The conductivity tensor. `points` fixes the discretization of any `scheme`."""
    checks.choice("scheme", scheme, get_args(Scheme))
    if points is not None:
        points = checks.count("points", points, at_least=1 if scheme == "stable" else 2)
    cell, tol, k = request.geometry, request.tol, request.properties.scalars[0]
    particles, dim = _particles(cell, request.properties), cell.dim
    load = request.directions[0] if request.fields else None
    if particles is None:
        size = tuple(length / min(cell.size) for length in cell.size)
        field = None if load is None else uniform_field(size, np.sign(k) * np.eye(dim), load)
        answer = _Answer(
            np.eye(dim), np.zeros(dim), np.zeros(dim), {"unknowns": 0, "iterations": 0}, field
        )
    else:
        with bar(request.progress, label="collocation") as steps:
            if scheme == "stable":
                answer = _stable(particles, tol, points, load, steps.update)
            else:
                answer = _published(particles, scheme, points, load)

    tensor, converged = k * answer.tensor, None
    if points is not None:  # the discretization was the caller's choice
        solved = np.where(request.wanted, tensor, np.nan)
        converged = meets(solved, cauchy_schwarz(k * answer.solver_error), tol)
    if field := answer.field:
        axes = (np.linspace(0, cell.size[i], len(field.axes[i])) for i in range(dim))
        field = GridField(tuple(axes), field.temperature, field.flux * (k / min(cell.size)))
    error, info = cauchy_schwarz(k * answer.error), {"scheme": scheme, **answer.info}
    found = Answer(tensor, error, info, advice=answer.advice, converged=converged, field=field)
    return request.result("collocation", found)


@dataclasses.dataclass(frozen=True)
class _Answer:
    """A scheme's answer in the units of `Particles`. The errors are those of the diagonal."""

    tensor: Array
    error: Array
    solver_error: Array
    info: dict[str, Any]
    field: GridField | None
    advice: str = ""


def _particles(cell: Cell, properties: PhaseTable) -> Particles | None:
    """None where the answer is the matrix's own: there are none, or no heat reaches them."""
    balls = Balls.of(cell)
    if balls is None or not balls.layers or properties.scalars[0] == 0:
        return None
    return (Fibers if cell.dim == 2 else Particles).of(balls, properties)


def _scheme(particles: Particles) -> ModuleType:
    """The stable scheme for fibers or for spheres. The two modules have the same names."""
    if isinstance(particles, Fibers):
        return for_fibers
    from effcond.collocation.spheres import stable as for_spheres

    return for_spheres


def _converge(particles: Particles, tol: float, step: Step) -> tuple[Multipoles, Array]:
    """A solution to `tol`, or the best within reach, and the error of its diagonal."""
    scheme = _scheme(particles)
    solver, top = scheme.solver(particles, tol, step), scheme.limit(particles)
    orders = np.minimum(scheme.first_orders(particles, tol), top).astype(int)
    return series.raise_orders(particles, solver, scheme.truncation, orders, top, tol)


def _stable(
    particles: Particles, tol: float, points: int | None, load: int | None, step: Step
) -> _Answer:
    scheme, dim = _scheme(particles), len(particles.size)
    aim = tol if load is None else scheme.field_tolerance(tol)
    if points is None:
        solution, error = _converge(particles, aim, step)
        solver_error = error
    else:
        checks.number("points", points, at_most=scheme.limit(particles) // 2)
        solution = scheme.solver(particles, aim, step)(np.full(len(particles), 2 * points), None)
        cheap = len(particles) <= _CHEAP[dim]
        error = _distance(particles, solution.tensor) if cheap else np.full(dim, np.nan)
        solver_error = series.rounding(particles, solution)
    field = None if load is None else scheme.field(particles, solution, load, tol, step)
    order = int(solution.orders.max())
    info = {
        "order": order,
        "unknowns": solution.unknowns,
        "iterations": solution.iterations,
        "residual": solution.residual,
    }
    advice = "Rounding sets this limit: loosen tol."
    if order == scheme.limit(particles):
        advice = scheme.TOO_CLOSE
    return _Answer(solution.tensor, error, solver_error, info, field, advice)


def _published(fibers: Particles, scheme: str, points: int | None, load: int | None) -> _Answer:
    square = math.isclose(min(fibers.size), max(fibers.size), rel_tol=1e-14)
    if not (isinstance(fibers, Fibers) and len(fibers) == 1 and square):
        raise InputError(
            f"scheme={scheme!r} takes only a square cell with one fiber, such as square_array. "
            "Use scheme='stable'."
        )
    points = points or papers.DEFAULT_POINTS[scheme]
    checks.number("points", points, at_most=papers.MAX_POINTS)
    fit = papers.collocate(fibers, scheme, points)
    field = None
    if load is not None:
        from effcond.collocation.fibers.fields import on_grid

        field = on_grid(fibers, lambda z: fit.potential(z, load), load, 1e-10)
    tensor = fit.conductivity * np.eye(2)
    info = {"points": points, "unknowns": len(fit.coefficients), **fit.residuals()}
    advice = "The scheme has too few points or too many for it: use scheme='stable'."
    error = _distance(fibers, tensor)
    return _Answer(tensor, error, np.minimum(error, fit.rounding), info, field, advice)


def _distance(particles: Particles, tensor: Array) -> Array:
    """The error of a fixed discretization, measured against the converged stable scheme."""
    solution, error = _converge(particles, _CONVERGED[len(tensor)], lambda: None)
    return abs(tensor - solution.tensor).max(axis=1) + error
