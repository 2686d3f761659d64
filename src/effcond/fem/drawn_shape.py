"""The conductivity of the shape that a user's `Mesh` draws, by the refinement that cells have."""

from dataclasses import replace

import numpy as np

from effcond.elements.outline import Outline, check_box, check_holes
from effcond.errors import InputError
from effcond.fem.cells.adaptive import degree_for, solve_simplices
from effcond.fem.meshes import periodic_pairs
from effcond.geometry.blocks import Block, cell_numbers, facets
from effcond.geometry.fields import MeshField
from effcond.geometry.mesh import Mesh
from effcond.geometry.reference import modes
from effcond.geometry.reference.modes import barycentric
from effcond.geometry.reference.nodal import Element
from effcond.linalg.graphs import components
from effcond.meshing.patches import Patches
from effcond.meshing.simplices import Simplices, simplices
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.support.types import Array

_MANY = 20_000  # simplices, beyond which the lowest degree that gives an estimate is used
_WAY_OUT = "Leave out error_kind, and compare with a finer mesh."


def solve_drawn(request: Request[Mesh]) -> Answer:
    """The effective conductivity of a mesh, with its total error."""
    mesh, properties = request.geometry, request.properties
    pieces = _simplices(mesh)
    # Cells that are alike in region and orientation make one phase of the simplices.
    region = np.concatenate([block.region for block in mesh.blocks])
    alike = np.column_stack([region, properties.cell_tensors(mesh).reshape(len(region), -1)])
    _, first, phase = np.unique(alike, return_index=True, return_inverse=True, axis=0)
    pieces = replace(pieces, phase=phase.ravel()[pieces.phase], material=region[pieces.phase])
    holes = int(sum(mesh.volume_fractions.values()) < 1 - 1e-9)

    def tensors(table: PhaseTable) -> Array:
        """Holes count as one more phase, a pore."""
        return np.pad(table.cell_tensors(mesh)[first], [(0, holes), (0, 0), (0, 0)])

    degree = 3 if len(pieces) > _MANY else degree_for(mesh.dim, request.tol, len(pieces))
    size = np.array(mesh.size)
    answer = solve_simplices(request, pieces, size, mesh.periodic, degree, tensors, _WAY_OUT)
    if not isinstance(answer.field, MeshField):
        return answer
    return replace(answer, field=replace(answer.field, points=answer.field.points + mesh.origin))


def _simplices(mesh: Mesh) -> Simplices:
    """The cells cut into simplices of the same shape, each with its cell's number for a phase."""
    points, rank = _aligned(mesh)
    straight = all(_is_straight(points, block) for block in mesh.blocks)
    parts = []
    for block, numbers in zip(mesh.blocks, cell_numbers(mesh.blocks), strict=True):
        for rows, corners in _triangulation(block.element, rank[block.nodes]):
            whole = np.diff(np.sort(block.nodes[rows][:, corners])).all(axis=1)
            if not (straight or whole.all()):
                raise InputError(f"error_kind='total' cannot refine collapsed cells. {_WAY_OUT}")
            parts.append((block[rows[whole]], corners, numbers[rows[whole]]))

    def place(xi: Array) -> Array:
        def weights(element: Element, corners: list[int]) -> Array:
            if straight:
                return barycentric(xi) @ np.eye(len(element.nodes))[corners]
            return element.shape(barycentric(xi) @ element.nodes[corners])

        return np.concatenate([weights(b.element, c) @ points[b.nodes] for b, c, _ in parts])

    cells = np.concatenate([numbers for _, _, numbers in parts])
    patches = Patches("triangle" if mesh.dim == 2 else "tetra", cells, place, not straight)
    degree = max(int(block.element.exponents.sum(axis=1).max()) for block in mesh.blocks)
    pieces = simplices(patches, np.array(mesh.size), mesh.periodic, degree)
    # Only the holes of the mesh may be without a neighbor, if it is periodic.
    if mesh.periodic and _open_on_faces(pieces, np.array(mesh.size) / max(mesh.size)):
        raise InputError(
            "error_kind='total' needs the same facets on opposite faces of a periodic mesh, and "
            f"this has only the same nodes. {_WAY_OUT}"
        )
    return replace(pieces, defect=np.zeros(len(pieces)))


def _aligned(mesh: Mesh) -> tuple[Array, Array]:
    """The points from the origin, exactly on the walls and exactly a period from their copies.

    Also a rank for each point, in an order that a shift by the period does not change.
    """
    outlines = [Outline.of(mesh, sides) for sides in facets(mesh.blocks)]
    check_box(mesh, outlines)
    if not mesh.period:
        check_holes(mesh, outlines)
    points, size, pairs = mesh.points - mesh.origin, np.array(mesh.size), []
    nodes = np.concatenate([block.nodes.ravel() for block in mesh.blocks])
    for outline in outlines:
        for face in range(0 if mesh.period else 2 * mesh.dim):
            points[outline.block.nodes[outline.face == face], face // 2] = (
                face % 2 * size[face // 2]
            )
        if mesh.periodic:
            one, _, slots = periodic_pairs(mesh, outline)
            pairs.append((outline.block.nodes[one], nodes[slots]))
    copies = components(len(points), pairs)
    leader = points[np.unique(copies, return_index=True)[1]][copies]
    shift = np.rint((points - leader) / size)
    return leader + shift * size, np.argsort(np.lexsort((*shift.T, copies)))


def _is_straight(points: Array, block: Block) -> bool:
    """Whether flat simplices on the corners have the shape of these cells."""
    element, x = block.element, points[block.nodes]
    if element.dim == 2 and element.order == 1:
        return True
    affine = barycentric(element.nodes)
    return bool(abs(affine @ np.linalg.pinv(affine) @ x - x).max() <= 1e-12 * abs(points).max())


def _triangulation(element: Element, rank: Array) -> list[tuple[Array, list[int]]]:
    """The cells that hold each simplex of corners, for the `rank` (m, n) of their nodes.

    Each face is a fan from its lowest corner, and each cell a cone from its own over the faces
    that lack it. So neighbors agree (Dompierre and others, 1999, 8th Int. Meshing Roundtable).
    """
    apex, found = rank[:, : element.corners].argmin(axis=1), []
    for face in element.faces:
        lowest = rank[:, face].argmin(axis=1) * (len(face) == 4)
        for corner, start in np.ndindex(element.corners, len(face)):
            rows = np.flatnonzero((apex == corner) & (lowest == start))
            if corner not in face and len(rows):
                first, *others = face[start:] + face[:start]
                for i in range(len(face) - element.dim + 1):
                    found.append((rows, [corner, first, *others[i : i + element.dim - 1]]))
    return found


def _open_on_faces(pieces: Simplices, size: Array) -> bool:
    """Whether a facet on a face of the box has no neighbor."""
    alone = np.ones(pieces.vertices.shape, dtype=bool)
    alone[pieces.neighbors] = False
    corners = pieces.origin[:, None] + pieces.shape[:, : pieces.dim + 1]
    facet = corners[:, modes.parts(pieces.dim, pieces.dim)][alone]
    return any((abs(facet - wall) < 1e-12).all(axis=1).any() for wall in (0, size))
