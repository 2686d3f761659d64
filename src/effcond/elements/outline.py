"""The outer facets of a mesh: on the faces of its box, or at holes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from effcond.elements.locate import inverse_map
from effcond.errors import InputError
from effcond.geometry.blocks import Block, Facets, by_block, normals
from effcond.geometry.mesh import Mesh
from effcond.support.checks import AXES
from effcond.support.digits import show
from effcond.support.types import Array

# Coordinates that were saved with six digits may differ by this share of the largest.
_DIGITS = 2e-5
_NEIGHBORS = 24  # the most facets compared with each, since a slender one is near thousands


@dataclass(frozen=True, eq=False)
class Outline:
    """The outer facets of one kind."""

    block: Block
    cell: Array  # (m,)
    slots: Array  # (m, n)
    center: Array  # (m, dim)
    radius: Array  # (m,): how far the facet extends from its center
    normal: Array  # (m, dim): outward, as long as the facet is large
    slack: Array  # (m,): how far from a node its periodic partner may be
    reach: Array  # (m, dim): how far from the facet a point may be and count as on it
    face: Array  # (m,): 2 axis at the low end of an axis, 2 axis + 1 at the high end, or -1

    @staticmethod
    def of(mesh: Mesh, sides: Facets) -> Outline:
        outer = sides.outer
        block = sides.block[outer]
        x = mesh.points[block.nodes]
        low, high = x.min(axis=1), x.max(axis=1)
        normal = normals(mesh.points, block.nodes[:, : block.element.corners])
        width = np.linalg.norm(normal, axis=1) / np.linalg.norm(high - low, axis=1) ** (
            mesh.dim - 2
        )
        start, end = np.array(mesh.origin), np.add(mesh.origin, mesh.size)
        slack = np.minimum(_DIGITS * np.abs([start, end]).max(), 0.05 * width)
        # In a very thin body, the slack may exceed the thickness of a cell, so it is capped.
        reach = np.minimum(slack[:, None], 0.05 * _extents(mesh, sides.cell[outer]))
        on = np.stack([high - start <= reach, end - low <= reach], axis=-1)
        on = on.reshape(len(x), 2 * mesh.dim)
        face = np.where(on.any(axis=1), on.argmax(axis=1), -1)
        center = block.element.centers(x)
        radius = np.linalg.norm(x - center[:, None], axis=-1).max(axis=1)
        return Outline(
            block, sides.cell[outer], sides.slots[outer], center, radius, normal, slack, reach, face
        )


def _extents(mesh: Mesh, cells: Array) -> Array:
    """The edges, (cells, dim), of these cells' bounding boxes."""
    extents = np.empty((len(cells), mesh.dim))
    for rows, block in by_block(mesh.blocks, cells):
        extents[rows] = np.ptp(mesh.points[block.nodes], axis=1)
    return extents


def face_name(face: int) -> str:
    return AXES[face // 2] + ("min", "max")[face % 2]


def check_box(mesh: Mesh, outlines: Sequence[Outline]) -> None:
    """Refuse a mesh that is not a sample of a material."""
    filled = sum(mesh.volume_fractions.values())
    if filled > 1.001:
        raise InputError(
            f"The mesh's cells fill {filled:.4g} times its box, so some overlap. Cut each "
            "inclusion out of the matrix before meshing (in Gmsh: BooleanFragments)."
        )
    if mesh.period:
        return
    faces = np.concatenate([outline.face for outline in outlines])
    areas = np.concatenate([np.linalg.norm(outline.normal, axis=1) for outline in outlines])
    covered = np.bincount(faces + 1, areas, 2 * mesh.dim + 1)[1:]
    covered *= np.repeat(mesh.size, 2) / np.prod(mesh.size)
    # A finely meshed curve grazes the box along a short stretch.
    bare = [face_name(face) for face in np.flatnonzero(covered < 0.03 * filled**2).tolist()]
    if bare:
        ragged = " One period with a ragged outline needs Mesh(..., period=)."
        raise InputError(
            f"The mesh is not a box: it has no flat side on the faces {', '.join(bare)} of its "
            "bounding box. An effective conductivity needs a rectangular sample, with its sides "
            "along the axes; mesh any pores there as a region of conductivity 0. For heat flow "
            f"in a part of any shape, use effcond.heat.{ragged if mesh.periodic else ''}"
        )


def check_holes(mesh: Mesh, outlines: Sequence[Outline]) -> None:
    """Refuse cells that touch without sharing nodes, which would pass for a hole."""
    if fault := unjoined(mesh, outlines):
        raise InputError(
            f"{fault} For a debonded interface, share the nodes and set interface_resistance=inf."
        )


def unjoined(mesh: Mesh, outlines: Sequence[Outline]) -> str | None:
    """Sentences that name two cells which touch without sharing nodes, or None."""
    columns = [
        (o.center[h], o.normal[h], o.reach[h], o.cell[h], o.radius[h])
        for o in outlines
        for h in [o.face < 0]
    ]
    middle, normal, reach, cell, radius = map(np.concatenate, zip(*columns, strict=True))
    if len(cell) < 2:
        return None
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    # A small facet can lie anywhere on a large one, so each facet looks as far as it extends.
    distance, near = KDTree(middle).query(middle, k=min(len(cell), _NEIGHBORS))
    other, rank = np.nonzero(distance <= (radius + reach.max(axis=1))[:, None])
    one = near[other, rank]
    facing = ((normal[one] * normal[other]).sum(axis=1) < -0.5) & (cell[one] != cell[other])
    one, other = one[facing], cell[other[facing]]
    probes = (middle + reach * normal)[one]
    region = np.concatenate([block.region for block in mesh.blocks])
    for rows, block in by_block(mesh.blocks, other):
        hits = rows[inverse_map(mesh.points, block, probes[rows])[1] <= 1e-9]
        if len(hits):
            cells = cell[one[hits[0]]], other[hits[0]]
            a, b = (mesh.phases[region[c]] for c in cells)
            who = f"Regions {a!r} and {b!r}" if a != b else f"Two parts of region {a!r}"
            return (
                f"{who} touch but share no nodes, as at cells {cells[0]} and {cells[1]} near "
                f"{show(probes[hits[0]], 4)}, so no heat could cross. Mesh them together (in Gmsh: "
                "BooleanFragments or Coherence; in Abaqus: merge the instances)."
            )
    return None
