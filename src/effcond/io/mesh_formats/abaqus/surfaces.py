"""The faces or nodes that a surface holds (Abaqus Keywords Guide, "*SURFACE")."""

import re
from collections.abc import Callable
from functools import reduce

import numpy as np

from effcond.errors import InputError
from effcond.geometry.blocks import row_labels
from effcond.io.mesh_formats.abaqus.bodies import Body, lookup
from effcond.io.mesh_formats.abaqus.cards import Card, fields
from effcond.io.mesh_formats.abaqus.kinds import FACES
from effcond.io.mesh_formats.raw_mesh import RawMesh, dimension, family, split_by
from effcond.support.types import Array
from effcond.support.warn import warn

# A face is the number _SIDES * cell + side, where sides run from 1 to 6.
_SIDES = 8
_KINDS = ("element surface", "node surface")
_OPERATIONS: dict[str, Callable[[Array, Array], Array]] = {
    "union": np.union1d,
    "intersection": np.intersect1d,
    "difference": np.setdiff1d,
}
_NONE = np.empty(0, np.int64)


def add_surface(mesh: RawMesh, name: str, card: Card, body: Body, bodies: dict[str, Body]) -> None:
    """Add a surface as cells of one dimension less, or as a set of nodes."""
    try:
        faces, nodes = _members(mesh, card, body, bodies)
    except _UnreadError as error:
        warn(f"The surface {name!r} is not among the mesh's boundaries: {error}.")
        return
    key = card["name"].lower()
    body.sets[_KINDS[0], key], body.sets[_KINDS[1], key] = faces, nodes
    for side, where in split_by(faces % _SIDES).items():
        mesh.add_sides(name, faces[where] // _SIDES, int(side), FACES)
    if nodes.size:
        taken = not np.array_equal(np.unique(body.sets.get(("node", key), nodes)), nodes)
        mesh.add_to_node_set(f"{name}_surface" if taken else name, nodes)


class _UnreadError(Exception):
    """A surface that is not read, though the rest of the mesh can be."""


def _members(mesh: RawMesh, card: Card, body: Body, bodies: dict[str, Body]) -> list[Array]:
    """The surface's faces and its nodes, of which it has only one or the other."""
    if "crop" in card.parameters:
        raise _UnreadError("CROP is not read")
    try:
        if "combine" in card.parameters:
            operation = _OPERATIONS[card.choice("combine", *_OPERATIONS)]
            names = fields(card.data)
            return [
                reduce(operation, [lookup([name], kind, body, bodies) for name in names] or [_NONE])
                for kind in _KINDS
            ]
        kind = card.choice("type", "element", "node")
    except InputError as error:  # such as an analytical surface, or a union with one
        raise _UnreadError(error) from None
    if kind == "node":  # a second field is the node's area
        return [_NONE, np.unique(lookup([line[0] for line in card.lines()], "node", body, bodies))]
    by_label: dict[str, list[str]] = {}
    for item, label, *_ in ([*line, ""] for line in card.lines()):
        by_label.setdefault(label.upper(), []).append(item)
    faces = [_NONE if by_label else _free_faces(mesh)]
    for label, items in by_label.items():
        cells = lookup(items, "element", body, bodies)
        if side := re.fullmatch(r"[SE]([1-6])", label):  # not a shell's SPOS or SNEG
            faces.append(_SIDES * cells[cells >= 0] + int(side[1]))
        elif label in ("", "EDGE"):
            free = _free_faces(mesh)
            faces.append(free[np.isin(free // _SIDES, cells)])
        elif label not in ("SPOS", "SNEG", "END1", "END2"):
            raise _UnreadError(f"the face {label} is not read")
    return [np.unique(np.concatenate(faces)), _NONE]


def _free_faces(mesh: RawMesh) -> Array:
    """The faces that only one cell has."""
    faces, corners, start = [_NONE], [np.empty((0, 4), np.int64)], 0
    top = mesh.dimensions.max(initial=0)
    for kind, nodes in mesh.blocks:
        sides = FACES.get(family(kind), ()) if dimension(kind) == top else ()
        for side, local in enumerate(sides, 1):
            faces.append(_SIDES * (start + np.arange(len(nodes))) + side)
            ascending = np.sort(nodes[:, [int(corner) for corner in local]], axis=1)
            corners.append(np.pad(ascending, ((0, 0), (0, 4 - len(local))), mode="edge"))
        start += len(nodes)
    labels = row_labels(np.concatenate(corners))
    return np.concatenate(faces)[np.bincount(labels)[labels] == 1]
