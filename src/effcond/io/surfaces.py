"""Closed surfaces from STL, OBJ and PLY files, which trimesh reads."""

from __future__ import annotations

import io
import re

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from effcond.errors import InputError
from effcond.geometry.crossings import centers
from effcond.geometry.implicit import Implicit
from effcond.geometry.triangles import TOUCHING, Triangles
from effcond.io.source import PathLike, existing_file, reading, text_of
from effcond.support import checks, optional, units
from effcond.support.types import Array
from effcond.support.warn import warn

SUFFIXES = (".stl", ".obj", ".ply")
UNMATCHED = 0.1  # of the solid on two opposite faces: more than their facets can explain


def read_surface(path: PathLike, box: ArrayLike | None = None, periodic: bool = False) -> Implicit:
    """The inside of a closed surface, as the phase ``"inclusion"`` in a box of ``"matrix"``.

    Bodies may touch and overlap. A surface within a body that faces the other way bounds a cavity.
    If the triangles do not agree on which side is outside, each crossing changes sides.

    Parameters
    ----------
    path
        An STL, OBJ or PLY file, text or binary. Its lengths are taken as they stand, so an
        interface resistance must be in the file's unit.
    box
        ``(low, high)``, two corners in the file's coordinates; or three lengths from its origin.
        It may cut the solid. By default it is the solid's bounding box. Its low corner becomes
        the origin.
    periodic
        Whether the box repeats. If not, it is measured between two isothermal plates. The solid
        is cut off at the box, and does not wrap around it.

    Raises
    ------
    InputError
        The surface is not closed. The message says where.
    """
    periodic, file = checks.flag("periodic", periodic), existing_file(path)
    corners = None if box is None else _checked_box(box)
    with reading(file):
        suffix = file.suffix.lower()
        if suffix not in SUFFIXES:
            raise InputError(f"a surface must be in a file that ends in {checks.listed(SUFFIXES)}")
        data = file.read_bytes()
        length = 84 + 50 * int.from_bytes(data[80:84], "little")
        if suffix == ".stl" and 0 <= len(data) - length < 1024:  # binary, and perhaps padded
            data = data[:length]
        elif not (suffix == ".ply" and b"format binary" in data[:1024]):
            data = text_of(file).encode()
        points, triangles = _welded(*_read(data, suffix[1:]))
        oriented = _check_closed(points, triangles)
    low, high = (points.min(axis=0), points.max(axis=0)) if corners is None else corners
    if (high <= low).any():
        raise InputError(f"The surface in {file} encloses no volume. Export the part as a solid.")
    surface = Triangles((points - low) / (high - low), triangles, oriented)
    for axis in range(3 if periodic else 0):
        axes = centers((97, 101, 103))
        axes[axis] = np.array([1e-4, 1 - 1e-4])
        first, last = np.moveaxis(surface.inside(axes), axis, 0)
        if (first ^ last).sum() > UNMATCHED * (first | last).sum() + 0.001 * first.size:
            warn(
                f"The solid in {file} differs between the two faces across {checks.AXES[axis]}, so "
                "its copies do not join up. Make box one period, or pass periodic=False."
            )
    return Implicit(surface, high - low, periodic=periodic)


def _checked_box(box: ArrayLike) -> Array:
    corners = checks.real_array("box", box, units.LENGTH)
    if corners.shape == (3,):
        corners = np.array([np.zeros(3), corners])
    if corners.shape != (2, 3) or (corners[1] <= corners[0]).any():
        raise InputError(
            "box must be a low and a high corner, such as ((0, 0, 0), (5, 5, 2)), or three "
            f"lengths from the origin, not {checks.shown(box)}."
        )
    return corners


def _read(data: bytes, kind: str) -> tuple[Array, Array]:
    """The points and the triangles of all bodies."""
    trimesh = optional.require("trimesh")
    if kind == "obj" and re.search(rb"(?m)^\s*f\s.*-", data):
        data = _counted_forward(data)
    mesh = trimesh.load_mesh(io.BytesIO(data), file_type=kind, process=False, skip_materials=True)
    if not len(getattr(mesh, "faces", ())):
        raise InputError("it holds no triangles, or is truncated. Export it as a surface mesh")
    if kind == "stl" and len(re.findall(rb"(?im)^\s*vertex\s", data)) > 3 * len(mesh.faces):
        raise InputError("its last solid is truncated")  # trimesh passes over that one
    if not np.isfinite(mesh.vertices).all():
        raise InputError("some of its points are NaN or infinite")
    return np.array(mesh.vertices), np.array(mesh.faces)


def _counted_forward(obj: bytes) -> bytes:
    """Replace indices that count back from the latest point; trimesh counts from the file's end."""
    lines, points = obj.splitlines(), 0
    for i, line in enumerate(lines):
        keyword, *corners = line.partition(b"#")[0].split() or [b""]
        points += keyword == b"v"
        if keyword == b"f":
            numbers = (int(corner.partition(b"/")[0]) for corner in corners)
            lines[i] = b"f " + b" ".join(b"%d" % (n if n > 0 else points + 1 + n) for n in numbers)
    return b"\n".join(lines)


def _welded(points: Array, triangles: Array) -> tuple[Array, Array]:
    """Join points that differ by rounding at most, and drop triangles that then have no area."""
    points, number = np.unique(points[triangles.ravel()], axis=0, return_inverse=True)
    near = KDTree(points).query_pairs(
        TOUCHING * np.ptp(points, axis=0).max(), output_type="ndarray"
    )
    graph = sparse.coo_matrix((np.ones(len(near)), tuple(near.T)), (len(points),) * 2)
    group = connected_components(graph, directed=False)[1]
    triangles = group[number].reshape(-1, 3)
    kept = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    return points[np.unique(group, return_index=True)[1]], triangles[kept]


def _check_closed(points: Array, triangles: Array) -> bool:
    """Refuse a surface with a free edge. Return whether its triangles all face the same side."""
    start, end = triangles.ravel().astype(np.int64), np.roll(triangles, -1, axis=1).ravel()
    keys = np.minimum(start, end) * len(points) + np.maximum(start, end)
    edges, which, uses = np.unique(keys, return_inverse=True, return_counts=True)
    if len(free := edges[uses % 2 == 1]):
        ends = (", ".join(f"{x:.6g}" for x in points[i]) for i in divmod(free[0], len(points)))
        raise InputError(
            f"the surface is not closed: {len(free)} edges lack a triangle on one side, the first "
            f"from ({') to ('.join(ends)}). Fill the holes, or export the part as a solid"
        )
    return not np.bincount(which, np.sign(end - start)).any()
