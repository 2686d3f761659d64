"""What the entry point calls: which cells the method takes, and its schemes as Results."""

import math
from dataclasses import replace
from types import ModuleType
from typing import get_args

import numpy as np

from effcond.collocation import series
from effcond.collocation.fibers import papers
from effcond.collocation.fibers import stable as for_fibers
from effcond.collocation.fibers.cell import Fibers
from effcond.collocation.mirrors import mirrored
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
_FEW = 4  # spheres up to which elements are quick too
_CHEAP_CONTACTS = 2e-2  # the tol that they meet at their lowest degrees
_QUICK_SERIES = 250  # spheres that the series solve to 1e-3 in some seconds
_REACHED = 3e-3  # the tol that contacts nearly always meet
# By dimension: the particles up to which a solve at fixed `points` is compared with a converged
# one, and the tolerance of that. It then takes a second or so.
_CHEAP = {2: 16, 3: 4}
_CONVERGED = {2: 1e-10, 3: 1e-7}


def objection(geometry: Geometry, properties: PhaseTable) -> str | None:
    """Why the method cannot treat this input, or None."""
    if not isinstance(geometry, Cell) or not (geometry.dim == 3 or all(geometry.periodic_axes)):
        return "it takes only a periodic Cell, or one of spheres"
    given, shapes = Balls.of(geometry), "circles" if geometry.dim == 2 else "spheres"
    if given is None:
        return f"it takes only {shapes}"
    if not properties.isotropic:
        where = " in the plane" if geometry.dim == 2 else ""
        return f"it takes only conductivities that are isotropic{where}"
    balls = mirrored(given)
    radii, side = balls.radii, min(balls.size)
    if len(radii) > 1 and np.partition(radii, 1)[:2].sum() < _SMALLEST * side:
        return f"two {shapes} are smaller than {_SMALLEST:g} of the cell"
    if geometry.dim == 2:
        if overlap := balls.overlap():
            return f"circles must be apart or concentric, but {overlap}"
        return "circles must be apart or concentric, but some touch" if _touch(balls) else None
    if not _touch(balls):
        return None
    from effcond.collocation import contacts

    return contacts.objection(balls, properties)


def _touch(balls: Balls) -> bool:
    """Whether any of the periodic balls touch or overlap."""
    radii = balls.radii
    if 2 * radii.max(initial=0) >= min(balls.size) * (1 - TOUCHING):
        return True
    if len(radii) < 2:
        return False
    i, j, _, gap = balls.pairs(2 * TOUCHING * radii.max())
    return bool((gap <= TOUCHING * (radii[i] + radii[j])).any())


def suits(geometry: Cell, properties: PhaseTable, tol: float) -> bool:
    """Whether no other method is likely to meet `tol` sooner."""
    shapes, given = geometry.inclusions, Balls.of(geometry)
    assert given is not None
    if geometry.dim == 2 and len(shapes) == 1 and shapes[0].thickness < 0.99 * min(geometry.size):
        return True  # the commonest call, spared the estimate: its order is a few hundred at most
    if geometry.dim == 3 and (len(given.radii) > _FEW or tol >= _REACHED):
        return True
    balls = mirrored(given)
    if geometry.dim == 3 and _touch(balls):
        return False
    particles = _particles(balls, geometry, properties)
    return particles is None or _scheme(particles).suits(particles, tol)


def default_tol(cell: Cell, properties: PhaseTable) -> float | None:
    """That of the resistors at the contacts, for spheres that touch or whose series are slow."""
    given = Balls.of(cell)
    if cell.dim == 2 or given is None or objection(cell, properties):
        return None
    balls = mirrored(given)
    if _touch(balls):
        return _CHEAP_CONTACTS
    particles = _particles(balls, cell, properties)
    if particles is None or len(balls.radii) <= _FEW:
        return None
    # Series that could reach 1e-6 need only half of the highest order for the usual 1e-3.
    quick = len(particles) <= _QUICK_SERIES and _scheme(particles).suits(particles, 1e-6)
    return None if quick else _CHEAP_CONTACTS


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
    cell, properties, given = request.geometry, request.properties, Balls.of(request.geometry)
    assert given is not None
    balls, dim = mirrored(given), cell.dim
    load = request.directions[0] if request.fields else None
    touch = dim == 3 and scheme == "stable" and _touch(balls)
    if touch:
        from effcond.collocation import contacts

        properties = contacts.with_a_matrix(properties, balls)
    particles, k, unit = _particles(balls, cell, properties), properties.scalars[0], min(balls.size)
    if particles is None:
        size = tuple(length / unit for length in cell.size)
        even = None if load is None else uniform_field(size, np.sign(k) * np.eye(dim), load)
        info, exact = {"unknowns": 0, "iterations": 0}, np.zeros((dim, dim))
        found = Answer(np.eye(dim), exact, info, field=even, solver_error=exact)
    elif scheme != "stable":
        found = _published(particles, scheme, points, load)
    elif touch or (
        dim == 3 and not points and _scheme(particles).gains_by_resistors(particles, request.tol)
    ):
        from effcond.collocation import contacts

        found = contacts.solve(request, particles, balls, k, points)
    else:
        with bar(request.progress, label="collocation") as steps:
            found = _stable(particles, request.tol, points, load, steps.update)

    tensor, converged = k * found.tensor, None
    if points is not None:  # the discretization was the caller's choice
        solved = np.where(request.wanted, tensor, np.nan)
        converged = meets(solved, k * found.solver_error, request.tol)
    if isinstance(field := found.field, GridField):
        axes = (np.linspace(0, cell.size[i], len(field.axes[i])) for i in range(dim))
        field = GridField(tuple(axes), field.temperature, field.flux * (k / unit))
    facts = {"scheme": scheme, **found.info}
    answer = Answer(
        tensor, k * found.error, facts, advice=found.advice, converged=converged, field=field
    )
    return request.result("collocation", answer)


def _particles(balls: Balls, cell: Cell, properties: PhaseTable) -> Particles | None:
    """None where the answer is the matrix's own: there are none, or no heat reaches them."""
    if not balls.layers or properties.scalars[0] == 0:
        return None
    if cell.dim == 2:
        return Fibers.of(balls, properties)
    walls = tuple(not periodic for periodic in cell.periodic_axes)
    return replace(Particles.of(balls, properties), walls=walls)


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
) -> Answer:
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
    if solution.lacked_memory:
        advice = "A higher order needs more memory: loosen tol, or average smaller cells."
    error, solver_error = cauchy_schwarz(error), cauchy_schwarz(solver_error)
    return Answer(
        solution.tensor, error, info, advice=advice, field=field, solver_error=solver_error
    )


def _published(fibers: Particles, scheme: str, points: int | None, load: int | None) -> Answer:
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
    error, rounding = cauchy_schwarz(error), cauchy_schwarz(np.minimum(error, fit.rounding))
    return Answer(tensor, error, info, advice=advice, field=field, solver_error=rounding)


def _distance(particles: Particles, tensor: Array) -> Array:
    """The error of a fixed discretization, measured against the converged stable scheme."""
    solution, error = _converge(particles, _CONVERGED[len(tensor)], lambda: None)
    return abs(tensor - solution.tensor).max(axis=1) + error
