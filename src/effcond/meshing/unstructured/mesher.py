"""Mesh a cell of any shapes, and try again in another way where that fails."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from effcond.errors import ConvergenceError
from effcond.geometry.cell import Cell
from effcond.geometry.reference import modes
from effcond.geometry.shapes.ellipse import Ellipsoid
from effcond.meshing.patches import Patches, merge, require_memory
from effcond.meshing.unstructured import curving, model
from effcond.meshing.unstructured.confocal import Thickened, slenderness
from effcond.meshing.unstructured.nips import nips
from effcond.meshing.unstructured.session import MeshingError, missing, session
from effcond.support.types import Array

THINNEST = 1e-6  # over the longest side of the cell
#: OpenCASCADE joins surfaces within about 2e-8 of that side. A face of the period that runs through
#: a gap has closed one of 7e-8.
NARROWEST = 1.2e-7
_ROUNDS = {2: 10, 3: 4}  # of refinement around folded and rough simplices
_CROWDED = 25_000  # simplices beyond which a mesh is not refined for its shape
_ON_SURFACE = 1e-5  # of a semi-axis: how far OpenCASCADE's curves of intersection may stray
_ELEMENTS = 1000  # for each unit of an ellipsoid's `slenderness`, roughly
_SLENDEREST = 100  # beyond it gmsh works for minutes on one ellipsoid
#: An ellipsoid's elements are as smooth as those of the sphere that it is stretched from, so its
#: rim needs only this share of the edges that its curvature asks for.
_AT_RIMS = 0.6
_LINEAR = {1: 1, 2: 2, 3: 4}  # gmsh's types of the line, the triangle and the tetrahedron


def objection(cell: Cell) -> str | None:
    """Why gmsh cannot mesh this cell, or None."""
    for i, shape in enumerate(cell.inclusions):
        if shape.thickness < THINNEST * max(cell.size):
            return f"inclusions[{i}] is thinner than {THINNEST:g} of the cell, too thin to mesh"
    if any(slenderness(shape) > _SLENDEREST for shape in cell.inclusions):
        for i, shape in enumerate(Thickened.of(cell, across_faces=True).cell.inclusions):
            if slenderness(shape) > _SLENDEREST:
                return (
                    f"the Ellipsoid inclusions[{i}] is too slender to mesh this close to other "
                    "surfaces (separate particles in a periodic cell can take the network; else "
                    "solve cell.to_image(shape).smooth())"
                )
    reason = missing()
    return reason and f"its shapes need gmsh to mesh them, and {reason}"


def unstructured(
    cell: Cell, mesh_size: float, degree: int, *, tol: float, anywhere: bool
) -> Patches:
    """Simplices of the given degree, about `mesh_size` long or less, and curved to `tol`.

    With `anywhere`, a periodic cell is meshed over a shifted period whose faces keep clear of the
    shapes, which is easiest. Otherwise that is tried only if the cell's own box fails.
    """
    count = (2 if cell.dim == 2 else 5) * math.prod(side / mesh_size + 1 for side in cell.size)
    # Faces that are bent by mapping back have no names, so they stay flat if that is affordable.
    thick = Thickened.of(cell, across_faces=anywhere).cell
    across_faces = anywhere or max(map(slenderness, thick.inclusions), default=0) > _SLENDEREST / 4
    thick = Thickened.of(cell, across_faces).cell if across_faces != anywhere else thick
    count += _ELEMENTS * sum(map(slenderness, thick.inclusions))
    require_memory(count)
    scale = model.SIDE / max(cell.size)
    seconds = 120 + 5 * len(cell.placed()) + 1e-3 * count
    per_turn = 18 if degree == 2 else 14 if cell.dim == 2 else 12  # edges around a circle
    if cell.dim == 3 and all(map(slenderness, cell.inclusions)):
        per_turn = round(per_turn * _AT_RIMS)
    origins = [np.zeros(cell.dim)] * 4
    if cell.periodic:
        origins = [*origins[: not anywhere], *_clear_origins(thick)]
    for attempt, origin in enumerate(origins):
        shapes = tuple(shape.moved(-origin, scale) for shape in cell.inclusions)
        drawn = replace(cell, size=tuple(side * scale for side in cell.size), inclusions=shapes)
        thickened = Thickened.of(drawn, across_faces)
        try:
            with session(seconds) as gmsh:
                pieces = model.build(gmsh, thickened.cell, unite=attempt % 2 == 0)
                _set_sizes(gmsh, mesh_size * scale, per_turn * 1.5**attempt)
                curved, phase, defect = _mesh(gmsh, thickened, pieces, degree, max(tol, 1e-11))
        except MeshingError as error:
            failure = error
            continue
        shape = curved.coefficients[curved.index] / scale
        shape[:, : cell.dim + 1] += origin
        return Patches.of_modes(shape, degree, phase, defect)
    raise ConvergenceError(
        f"gmsh could not mesh this cell ({failure}). Shapes that barely touch or nearly coincide "
        'are the usual cause: move them a little, or use method="network".'
    )


def _clear_origins(cell: Cell) -> list[Array]:
    """Corners of periods whose faces keep far from where shapes begin and end, the best first."""
    marks = np.concatenate([np.zeros((0, cell.dim)), *(s.corners() for s in cell.inclusions)])
    origins = []
    for x, side in zip(marks.T, cell.size, strict=True):
        x = np.sort(x % side) if len(x) else np.zeros(1)
        gaps = np.diff(x, append=x[0] + side)
        widest = np.resize(np.argsort(-gaps)[: (gaps > gaps.max() / 4).sum()], 4)
        # Off the middle, where a face would pass through the poles and seams of a round shape.
        origins.append(x[widest] + gaps[widest] * np.array([0.43, 0.61, 0.34, 0.69]))
    return list(np.transpose(origins))


def _set_sizes(gmsh: Any, longest: float, per_turn: float) -> None:
    for name, value in {
        "MeshSizeMax": longest,
        "MeshSizeMin": min(THINNEST * model.SIDE, longest),
        "MeshSizeFromPoints": 0,
        "MeshSizeFromCurvature": round(per_turn),
        "MeshSizeExtendFromBoundary": 1,
        "LcIntegrationPrecision": 1e-4,
    }.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def _mesh(
    gmsh: Any, thickened: Thickened, pieces: dict[int, int], degree: int, tol: float
) -> tuple[curving.Curved, Array, Array]:
    """The curved simplices of the original cell, their phases and their defects."""
    cell = thickened.cell
    dim, size = cell.dim, np.array(cell.size)
    narrow = nips(cell, NARROWEST * model.SIDE)
    if len(narrow.gaps):  # with a growth of 1, some elements still fold
        _refine_around(gmsh, cell, narrow.middles, narrow.widths, growth=0.5)
    for remaining in reversed(range(_ROUNDS[dim])):
        gmsh.model.mesh.generate(dim)
        tags, places, _ = gmsh.model.mesh.getNodes()
        points = np.zeros((int(tags.max()) + 1, dim))
        points[tags] = places.reshape(-1, 3)[:, :dim]
        blocks = [_elements(gmsh, dim, tag) for tag in pieces]
        cells = np.concatenate(blocks)
        phase = np.repeat(list(pieces.values()), list(map(len, blocks)))
        _snap_faces(points, cells, size, cell.periodic)
        carriers = _carriers(gmsh, cell, pieces, points) if degree > 1 else ()
        curved = curving.curve(points, cells, carriers, degree, size if cell.periodic else None)
        defect, opening = curving.flatten(curved, curving.untangle(curved, size))
        roughness, widths = curved.roughness(), curved.widths()
        faults = (defect + roughness * (roughness > tol) * (degree > 2)) * widths**dim / size.prod()
        # In the plane, far smaller cells than the rest are cheap, and a narrow gap can need them.
        allowed = tol * (1e-4 if dim == 2 else 0.5)
        worst = (faults > allowed / (np.count_nonzero(faults) or 1)) & (faults.sum() > allowed)
        final, folded = curved, np.zeros(0, dtype=int)
        if thickened.numbers:
            final = curving.displaced(curved, thickened.displacement)
            folded = curving.untangle(final, size)
            worst[folded] = True
        centers, widths = points[cells[worst]].mean(axis=1), widths[worst]
        if dim == 2:
            cramped, room = _corners_in_flat_triangles(
                points, cells, gmsh.model.mesh.getNodes(0)[0]
            )
            centers, widths = np.r_[centers, points[cramped]], np.r_[widths, 3 * room]
        if not remaining or not len(widths) or len(cells) > _CROWDED:
            break
        _refine_around(gmsh, cell, centers, widths)
        gmsh.model.mesh.clear()
    _verify(cell, curved, phase, defect > 0)
    if len(folded):
        raise MeshingError("elements fold beside a slender ellipsoid")
    return final, phase, np.maximum(np.minimum(defect, 1), narrow.defect(opening))


def _corners_in_flat_triangles(
    points: Array, triangles: Array, corners: Array
) -> tuple[Array, Array]:
    """The `corners` whose edges far exceed their distance to a side opposite; and that distance.

    The error estimate misses the error of flat triangles at a singular corner.
    """
    z = (points @ [1, 1j])[triangles]
    start, end = np.roll(z, 1, axis=1) - z, np.roll(z, 2, axis=1) - z
    nearest = start + (end - start) * (start / (start - end)).real.clip(0, 1)
    room, reach = np.full(len(points), np.inf), np.zeros(len(points))
    np.minimum.at(room, triangles, abs(nearest))
    np.maximum.at(reach, triangles, np.maximum(abs(start), abs(end)))
    corners = np.asarray(corners, dtype=np.intp)
    cramped = corners[reach[corners] > 8 * np.maximum(room[corners], THINNEST * model.SIDE)]
    return cramped, room[cramped]


def _elements(gmsh: Any, dim: int, tag: int) -> Array:
    nodes = gmsh.model.mesh.getElementsByType(_LINEAR[dim], tag)[1]
    return np.sort(np.asarray(nodes, dtype=np.intp).reshape(-1, dim + 1), axis=1)


def _snap_faces(points: Array, cells: Array, size: Array, periodic: bool) -> None:
    """Put the nodes of the faces exactly on them, and exactly opposite their partners."""
    local = np.array(modes.parts(len(size), len(size)))
    facets = cells[:, local].reshape(-1, len(size))
    _, first, uses = np.unique(curving.keys(facets), return_index=True, return_counts=True)
    outer = facets[first[uses == 1]]
    middles = points[outer].mean(axis=1)
    wall = np.abs(np.hstack([middles, middles - size])).argmin(axis=1)
    axis, level = wall % len(size), np.r_[0 * size, size][wall]
    if np.abs(points[outer, axis[:, None]] - level[:, None]).max() > 1e-5:
        raise MeshingError("the mesh has a hole")
    points[outer, axis[:, None]] = level[:, None]
    if periodic:
        nodes = np.unique(outer)
        shortest = np.linalg.norm(points[outer] - points[np.roll(outer, 1, 1)], axis=-1).min()
        first, group = merge(points[nodes], min(1e-5, shortest / 10), size)
        partners = points[nodes[first[group]]]
        points[nodes] = partners + size * np.rint((points[nodes] - partners) / size)
        if (np.bincount(merge(points[outer].mean(axis=1), 1e-12, size)[1]) != 2).any():
            raise MeshingError("opposite faces are meshed differently")


def _carriers(
    gmsh: Any, cell: Cell, pieces: dict[int, int], points: Array
) -> Iterator[curving.Carrier]:
    """Every curve, then every surface between two phases. Straight ones hold their edges still."""
    dim = cell.dim
    ellipsoids = [shape for shape in cell.placed() if isinstance(shape, Ellipsoid)]
    for rank in range(1, dim):
        for _, tag in gmsh.model.getEntities(rank):
            if rank == dim - 1:
                beside = [pieces.get(piece) for piece in gmsh.model.getAdjacencies(rank, tag)[0]]
                if len(set(beside)) < 2:
                    continue
            kind = gmsh.model.getType(rank, tag)
            facets = _elements(gmsh, rank, tag)
            facets = facets[(np.diff(facets, axis=1) > 0).all(axis=1)]  # none at a sphere's pole
            if not len(facets):
                continue
            # OpenCASCADE holds an ellipsoid as a spline, and is very slow to project onto that.
            if kind in ("Line", "Plane"):
                yield facets, None
            elif kind == "BSpline surface" and (
                shape := _through(ellipsoids, points[facets.ravel()])
            ):
                yield facets, partial(_onto_ellipsoid, shape)
            else:
                yield facets, partial(_project, gmsh, rank, tag)


def _through(ellipsoids: list[Ellipsoid], points: Array) -> Ellipsoid | None:
    """The ellipsoid on which the points lie, if there is just one."""
    near = [shape for shape in ellipsoids if abs(_level(shape, points[:1]) - 1) < _ON_SURFACE]
    near = [shape for shape in near if abs(_level(shape, points) - 1).max() < _ON_SURFACE]
    return near[0] if len(near) == 1 else None


def _level(shape: Ellipsoid, points: Array) -> Array:
    """The factors (..., 1) by which the shape must grow to pass through the points."""
    own = (points - shape.center) @ shape.frame / shape.semi_axes
    return np.linalg.norm(own, axis=-1, keepdims=True)


def _onto_ellipsoid(shape: Ellipsoid, points: Array) -> Array:
    """Move points along rays from the center: a map as smooth as a sphere's, however thin."""
    return shape.center + (points - shape.center) / _level(shape, points)


def _project(gmsh: Any, rank: int, tag: int, points: Array) -> Array:
    dim = points.shape[-1]
    padded = np.pad(points.reshape(-1, dim), ((0, 0), (0, 3 - dim)))
    nearest = np.reshape(gmsh.model.getClosestPoint(rank, tag, padded.ravel())[0], (-1, 3))
    if len(nearest) != len(padded):
        raise MeshingError("a point could not be projected onto its shape")
    return nearest[:, :dim].reshape(points.shape)


def _refine_around(gmsh: Any, cell: Cell, centers: Array, widths: Array, growth: float = 1) -> None:
    """Ask for edges of about half the `widths` near the `centers` and their periodic copies.

    Away from them, edges grow by `growth` times the distance.
    """
    field = gmsh.model.mesh.field
    steps = np.array(list(np.ndindex(*[3] * cell.dim))) - 1 if cell.periodic else np.zeros((1, 1))
    octaves = np.rint(np.log2(widths))
    for octave in np.unique(octaves).tolist():
        reach, spots = 2 * 2**octave, centers[octaves == octave]
        spots = spots[np.unique(spots // (reach / 8), return_index=True, axis=0)[1]]
        spots = (spots[:, None] + steps * cell.size).reshape(-1, cell.dim)
        spots = spots[((spots > -reach) & (spots < np.add(cell.size, reach))).all(axis=1)]
        tags = [gmsh.model.addDiscreteEntity(0) for _ in spots]
        for tag, spot in zip(tags, spots.tolist(), strict=True):
            gmsh.model.setCoordinates(tag, *[*spot, 0][:3])
        distance, size = field.add("Distance"), field.add("Threshold")
        field.setNumbers(distance, "PointsList", tags)
        for name, value in {
            "InField": distance,
            "DistMin": reach / 8,
            "SizeMin": reach / 4,
            "DistMax": model.SIDE,
            "SizeMax": growth * model.SIDE,
        }.items():
            field.setNumber(size, name, value)
    sizes = [int(tag) for tag in field.list() if field.getType(tag) == "Threshold"]
    least = field.add("Min")
    field.setNumbers(least, "FieldsList", sizes)
    field.setAsBackgroundMesh(least)


def _verify(cell: Cell, curved: curving.Curved, phase: Array, flattened: Array) -> None:
    """OpenCASCADE can lose a shape silently: compare the mesh with the cell itself."""
    shape = curved.coefficients[curved.index]
    volumes = np.abs(np.linalg.det(shape[:, 1 : cell.dim + 1] - shape[:, :1])) / math.factorial(
        cell.dim
    )
    if abs(volumes.sum() / math.prod(cell.size) - 1) > 1e-7 or not volumes.all():
        raise MeshingError("the elements are flat or overlap")
    middle = modes.values(np.full((1, cell.dim), 1 / (cell.dim + 1)), curved.degree)
    wrong = cell.phase_at((middle @ shape)[:, 0]) != phase
    if curved.degree > 1 and volumes[wrong & ~flattened].sum() > 1e-4 * volumes.sum():
        raise MeshingError("a shape was lost or cut wrongly")
