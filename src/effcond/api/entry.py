"""The call: check the input, run the chosen method, and complete its result."""

from __future__ import annotations

import dataclasses
import math
import os
import sys
import time
from typing import Any

import numpy as np

from effcond.api.choice import (
    better_method,
    candidates,
    distributed_method,
    given_options,
    package,
    worth_another,
)
from effcond.api.no_effect import warn_of_no_effect
from effcond.api.thin_features import with_lost_clearances, with_rounded_faces
from effcond.api.tolerance import default_tol, within_reach
from effcond.errors import ConvergenceError, ConvergenceWarning, InputError
from effcond.geometry.base import Geometry, GeometryLike
from effcond.geometry.cell import Cell
from effcond.geometry.grains import Grains
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.geometry.mesh import Mesh
from effcond.properties import PhaseTable
from effcond.properties.grains import divided, rejoined
from effcond.request import Request
from effcond.result import Result, relative_error
from effcond.support import checks, units
from effcond.support.types import Axis, Method, MethodOptions, Phase, Props, Unpack
from effcond.support.warn import warn

# The default for a Mesh with error_kind="total". Its facets make many weak corners.
_TOTAL_MESH_TOL = {2: 1e-4, 3: 1e-2}
_FIXING_OPTIONS = ("resolution", "mesh_size", "order", "points")  # each one stops refinement


def effective_conductivity(
    geometry: GeometryLike,
    props: Props | None = None,
    method: Method = "auto",
    *,
    direction: Axis | None = None,
    tol: float | None = None,
    fields: bool = False,
    progress: bool | None = None,
    **options: Unpack[MethodOptions],
) -> Result:
    """The effective conductivity of a composite, with its error.

    Parameters
    ----------
    geometry
        A `Cell`, `Implicit`, `Image` or `Mesh`; or an array, a ``meshio.Mesh`` or a file's path,
        which is wrapped with the defaults.
    props
        A mapping from phase to conductivity, or `Properties`.
    method
        ``"network"``, ``"collocation"``, ``"fem"`` or ``"bounds"``. ``"auto"`` takes the fastest
        that can meet ``tol``.
    direction
        0, 1, 2, ``"x"``, ``"y"`` or ``"z"``. By default all are solved.
    tol
        The relative error wanted. The default is 1e-6, or 1e-3 for a 3-D `Cell`. With
        ``method="network"`` on a `Cell` it is 1e-3, or 1e-2 in 3-D. For many particles it is 2e-2,
        or 5e-2 on the network, and gives way as far as 0.1; the result's ``tol`` says what it was.
        For an `Implicit` or a smooth `Image` it is 2e-2, and concerns the ``"solver"`` and
        ``"grid"`` parts of the result's ``budget``.
    fields
        Whether to keep the temperature and the flux.
    progress
        By default, a bar shows on long work in a terminal or a notebook.
    **options
        The method's own: ``resolution`` and ``solver`` (network); ``points`` and ``scheme``
        (collocation); ``elements``, ``error_kind``, ``mesh_size`` and ``order`` (fem); ``nips``,
        ``nip_half_width``, ``nip_threshold`` and ``refine`` (bounds). One that is None counts as
        not given.

        On a `Cell`, ``"fem"`` refines triangles or tetrahedra of high degree. With
        ``elements="serendipity"`` it refines 8-node quadrilaterals or 20-node bricks instead
        (6-node triangles or 10-node tetrahedra where gmsh must mesh). With ``mesh_size``, or with
        ``order`` alone, it solves once on such a mesh. ``error`` is then NaN, as it is with
        ``resolution``.

        A `Mesh` is solved as it is. With ``error_kind="total"`` it is refined instead, and
        ``error`` is against the exact answer for the shape that it draws. The default ``tol`` is
        then 1e-4, or 1e-2 in 3-D.

    Raises
    ------
    InputError
        The input cannot be used. The message names the way out.
    ConvergenceError
        There is no usable answer.

    Warns
    -----
    ConvergenceWarning
        ``tol`` was missed. The result's ``error`` says by how much.
    UserWarning
        A shape or a resistance has no effect, or a given grid misses a feature that matters.

    References
    ----------
    Bensoussan, Lions and Papanicolaou (1978), Asymptotic Analysis for Periodic Structures: the
    effective tensor of a periodic cell.

    Doyle and Snell (1984), Random Walks and Electric Networks: resistor networks.

    Rayleigh (1892), Phil. Mag. 34, 481; and Mierzwiczak and Kołodziej, The inverse determination of
    volume fraction of fibres in reinforced composite with imperfect thermal contact between
    constituents: collocation.

    Szabó and Babuška (1991), Finite Element Analysis: elements of high degree.

    Prager and Synge (1947), Quart. Appl. Math. 5, 241; and Machado and Cruz, Bounds for the
    effective conductivity of unidirectional composites based on isotropic microscale models:
    bounds.

    Examples
    --------
    >>> import effcond as ec
    >>> result = ec.effective_conductivity(ec.square_array(0.5), {"matrix": 1, "inclusion": 10})
    >>> round(result.value, 4)
    2.4155
    """
    geometry = as_geometry(geometry)
    result = solve_quietly(
        geometry,
        props,
        method,
        direction=direction,
        tol=tol,
        fields=fields,
        progress=progress,
        **options,
    )
    warn_of(result, geometry, props)
    return result


def warn_of(result: Result, geometry: Geometry, props: Props | None) -> None:
    """Give the warnings that a call owes its user."""
    with geometry.ranks.together():
        warn_of_no_effect(geometry, props)
    for caution in result.cautions:
        warn(caution)
    if not result.converged:
        warn(shortfall(result), ConvergenceWarning)


def solve_quietly(
    geometry: GeometryLike,
    props: Props | None = None,
    method: Method = "auto",
    *,
    direction: Axis | None = None,
    tol: float | None = None,
    fields: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> Result:
    """``effective_conductivity`` without its warning, for callers that look at ``converged``."""
    geometry = as_geometry(geometry)
    with geometry.ranks.together():
        options = given_options(method, options)
        if tol is None and options.get("error_kind") == "total":
            tol = _TOTAL_MESH_TOL[geometry.dim]
        request = checked_request(geometry, props, method, direction, tol, fields, progress)
        result = answer(request, method, options)
        return within_reach(result, geometry) if tol is None else result


def answer(given: Request[Geometry], method: Method, options: dict[str, Any]) -> Result:
    """Run the method on a checked request, and complete its result."""
    started = time.perf_counter()
    request = with_fixed_tensors(given)
    if request.geometry.slab:
        method = distributed_method(request, method, options)
    attempts = []
    for name in candidates(method, request, options):
        try:
            attempts.append(package(name).solve(request, **options))
        except (InputError, ConvergenceError):
            if not attempts:
                raise
            break  # a rough answer is better than none
        if attempts[-1].converged or not worth_another(name, request):
            break
    result = attempts[-1] if attempts[-1].converged else min(attempts, key=relative_error)
    if not all(math.isfinite(result.tensor[i, i]) for i in request.directions):
        raise ConvergenceError(
            f"method={result.method!r} found no finite answer. Try another method, or a lower "
            "contrast between the phases."
        )
    chosen = package(result.method)
    result = with_lost_clearances(result, request, chosen)
    result = with_rounded_faces(result, request, chosen)
    named = method != "auto" and not options
    if named and not result.converged and (better := better_method(method, request)):
        advice = f"{result.advice} method={better!r} suits this cell better."
        result = dataclasses.replace(result, advice=advice)
    facts = dict(result.info)
    if math.isnan(result.error):
        facts["fixed_by"] = [name for name in _FIXING_OPTIONS if name in options]
    # The fractions of smooth surfaces differ from those of their voxels.
    shares = rejoined(result.volume_fractions) or given.geometry.volume_fractions
    seconds = max(request.geometry.ranks.gather(time.perf_counter() - started))
    return dataclasses.replace(
        result,
        longitudinal=_longitudinal(given.geometry, given.properties, shares),
        volume_fractions=shares,
        cautions=(*result.cautions, *_cautions(given.geometry)),
        allowed=request.allowed,
        smoothable=_smoothable(request.geometry),
        refinable=isinstance(request.geometry, Mesh) and result.error_kind == "solver",
        geometry=given.geometry if request.fields else None,
        info={**facts, "seconds": seconds},
    )


def checked_request(
    given: Any, props: Any, method: str, direction: Any, tol: Any, fields: Any, progress: Any
) -> Request[Geometry]:
    """Check the arguments that every method takes."""
    geometry, fields = as_geometry(given), checks.flag("fields", fields)
    if fields and isinstance(geometry, Image):
        geometry = geometry._independent()  # the result keeps it
    properties = PhaseTable.of(geometry, props)
    directions = tuple(range(geometry.dim))
    if direction is not None:
        directions = (checks.axis_index("direction", direction, geometry.dim),)
    if tol is None:
        fixed = Request(geometry, properties, directions, math.nan)
        if isinstance(geometry, Cell):  # only a cell's default depends on its phases
            fixed = with_fixed_tensors(fixed)
        tol = default_tol(fixed.geometry, fixed.properties, method)
    tol = checks.number("tol", tol, units.DIMENSIONLESS, above=0, below=1)
    if progress is not None:
        progress = checks.flag("progress", progress)
    if geometry.ranks.rank > 0:
        progress = False
    return Request(geometry, properties, directions, tol, fields, progress)


def shortfall(result: Result) -> str:
    """The warning for a result that missed its tolerance."""
    missed = f"method={result.method!r} did not reach tol={result.tol:g}"
    error = relative_error(result)
    if not error:  # on a given mesh or grid, the error is unknown
        return f"{missed}. {result.advice}"
    # A looser tol also stops the method sooner, so it needs some room above this error.
    looser = float(f"{3 * error:.0e}")
    accept = f" If that error will do, pass tol={looser:g}." if looser < 1 else ""
    return f"{missed}: the relative error may be {error:.1e}. {result.advice}{accept}"


def as_geometry(given: Any) -> Geometry:
    """Wrap an array, a ``meshio.Mesh`` or a path with the defaults."""
    if isinstance(given, Geometry):
        return given
    if isinstance(given, str | os.PathLike):
        from effcond.io.reading import read_geometry

        return read_geometry(given)
    if "meshio" in sys.modules and isinstance(given, sys.modules["meshio"].Mesh):
        from effcond.io.meshes import from_meshio

        return from_meshio(given)
    if isinstance(given, np.ndarray):
        return Image._view_of(given)
    if isinstance(given, list | tuple) or hasattr(given, "__array__"):
        return Image(given)
    raise InputError(
        "geometry must be a Cell, an Image, a Mesh, an array, a meshio.Mesh or a file's path, "
        f"not {checks.shown(given)}."
    )


def as_image(given: object, caller: str) -> Image:
    """`as_geometry`, for a function that needs voxels."""
    geometry = as_geometry(given)
    if not isinstance(geometry, Image):
        way_out = " Use its to_image(shape)." if isinstance(geometry, Cell | Implicit) else ""
        raise InputError(f"{caller} takes an Image, not a {type(geometry).__name__}.{way_out}")
    return geometry


def _cautions(geometry: Geometry) -> tuple[str, ...]:
    if not isinstance(geometry, Image):
        return ()
    from effcond.scan.specimen import cautions

    return cautions(geometry)


def _smoothable(geometry: Geometry) -> bool:
    if not isinstance(geometry, Image) or geometry.slab:
        return False
    return not geometry.is_smooth and geometry.conductivity is None


def _longitudinal(
    geometry: Geometry, properties: PhaseTable, shares: dict[Phase, float]
) -> float | None:
    """Normal to the plane the phases conduct in parallel."""
    if geometry.dim == 3:
        return None
    if isinstance(geometry, Image) and geometry.conductivity is not None:
        total = math.fsum(geometry.ranks.gather(geometry.conductivity.sum()))
        return total / math.prod(geometry.shape)
    pairs = zip(properties.names, properties.axial.tolist(), strict=True)
    return math.fsum(shares[name] * k for name, k in pairs if shares[name])


def with_fixed_tensors(request: Request[Geometry]) -> Request[Geometry]:
    """Replace a `Uniaxial` phase that follows its shapes' axes by one phase for each axis.

    Those phases have fixed tensors, which every method can take, and are in perfect contact.
    The grains of an image become phases too.
    """
    cell, table = request.geometry, request.properties
    if isinstance(cell, Image) and cell.grains is not None:
        image, table = divided(cell, table)
        return request.but(geometry=image, properties=table)
    if not (isinstance(cell, Cell) and table.oriented.any()):
        return request
    grains = Grains.of(cell, [cell.phases[i] for i in np.flatnonzero(table.oriented)])
    return request.but(
        geometry=grains.cell, properties=table.turned(grains.cell.phases, grains.phase, grains.axes)
    )
