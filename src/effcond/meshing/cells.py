"""The mesher that suits a cell."""

import numpy as np

from effcond.errors import InputError
from effcond.geometry.analysis.clearances import Clearance, clearances, thin_coats, thin_shapes
from effcond.geometry.cell import Cell
from effcond.geometry.mesh import Mesh
from effcond.geometry.reference import modes
from effcond.geometry.reference.nodal import ELEMENTS
from effcond.meshing import grids, shells
from effcond.meshing.discs import layout as discs
from effcond.meshing.discs.quads import divisions_for, quadrilaterals
from effcond.meshing.patches import Patches, merge
from effcond.meshing.stretch import Stretch, unstretched
from effcond.meshing.unstructured import mesher
from effcond.support import checks, units
from effcond.support.types import Array

QUADRATIC = {
    "triangle": "triangle6",
    "quad": "quad8",
    "tetra": "tetra10",
    "hexahedron": "hexahedron20",
}
#: By dimension, over the cell's longest side. The polynomials that stand for the two surfaces of a
#: thinner coat can cross: answers went wrong at 3e-12 on circles and at 1e-9 on spheres.
_THINNEST_COAT = {2: 1e-10, 3: 1e-8}


def objection(cell: Cell) -> str | None:
    """Why no mesher here can take this cell, or None."""
    cell = unstretched(cell)
    if grids.fits(cell) or shells.fits(cell) or discs.objection(cell) is None:
        return None
    return mesher.objection(cell)


def unresolved(cell: Cell) -> list[Clearance]:
    """The gaps, coats and necks that a mesh of this cell may lose."""
    cell = unstretched(cell)  # no clearance gets narrower by this
    if shells.fits(cell) or discs.objection(cell) is None:
        layers, narrowest = thin_coats(cell, _THINNEST_COAT[cell.dim]), shells.LEAST_GAP
    elif _wants_grid(cell):
        layers, narrowest = thin_shapes(cell), grids.NARROWEST
    else:
        return clearances(cell, mesher.NARROWEST)
    # In the plane our own meshes are graded into every gap.
    gaps = clearances(cell, narrowest) if cell.dim == 3 else []
    return layers + [gap for gap in gaps if gap.kind != "layer"]


def mesh_cell(cell: Cell, mesh_size: float | None = None, order: int = 2) -> Mesh:
    """Mesh a cell with elements of the given `order`, about `mesh_size` long or less.

    Examples
    --------
    >>> import effcond as ec
    >>> mesh_cell(ec.laminate([("a", 1.0), ("b", 3.0)]), mesh_size=1.0).volume_fractions
    {'a': 0.25, 'b': 0.75}
    """
    if mesh_size is not None:
        mesh_size = checks.number("mesh_size", mesh_size, units.LENGTH, above=0)
    if reason := objection(cell):
        raise InputError(f"This cell cannot be meshed: {reason}.")
    return mesh_of(cell, _patches(cell, mesh_size), order)


def _patches(cell: Cell, mesh_size: float | None) -> Patches:
    """One patch for each element of a mesh."""
    if discs.objection(cell) is None:
        layout = discs.layout(cell)
        divided = quadrilaterals(layout, divisions_for(layout, mesh_size) if mesh_size else 2)
        return Patches("quad", divided.phase, divided.points)
    mesh_size = mesh_size or max(cell.size) / (16 if cell.dim == 2 else 6)
    if stretch := Stretch.of(cell):
        return stretch.applied(_patches(stretch.spheres, mesh_size))
    if _wants_grid(cell):
        return grids.grid(cell, mesh_size, layers=5 - cell.dim)
    if shells.fits(cell):
        return shells.shells(cell, mesh_size, layers=3)
    tol = 1e-6 if cell.dim == 2 else 1e-3
    return mesher.unstructured(cell, mesh_size, 2, tol=tol, anywhere=False)


def coarse_patches(cell: Cell, degree: int, tol: float) -> Patches:
    """The coarsest patches whose shapes, in polynomials of this `degree`, are good to `tol`."""
    if stretch := Stretch.of(cell):
        return stretch.applied(coarse_patches(stretch.spheres, degree, tol))
    longest = max(cell.size)
    if shells.fits(cell):
        return shells.shells(cell, longest, layers=3)
    if discs.objection(cell) is None:
        return _triangles(discs.layout(cell), degree)
    if _wants_grid(cell):
        return grids.grid(cell, longest, layers=0)
    # Long edges beside the shapes of a narrow cell would make flat simplices.
    mesh_size = np.clip(2 * min(cell.size), longest / (1000 if cell.dim == 2 else 15), longest / 3)
    return mesher.unstructured(cell, float(mesh_size), degree, tol=tol, anywhere=True)


def _wants_grid(cell: Cell) -> bool:
    """Whether a grid fits. Scattered boxes cut it into so many slivers that gmsh does better."""
    return grids.fits(cell) and not (grids.crowded(cell) and mesher.objection(cell) is None)


def _triangles(layout: discs.Layout, degree: int) -> Patches:
    """The patches of a cell of circles, each as two triangles, or one if a side has no length."""
    square = ELEMENTS["quad"].nodes
    weights = modes.barycentric(modes.lattice(2, degree))
    inner = [len(part) == 3 for part, _ in modes.labels(2, degree)]
    whole: Array = layout.collapsed.sum(axis=1) == 0
    pieces = [(whole, weights @ square[corners]) for corners in ([0, 1, 2], [0, 2, 3])]
    for side in range(4):
        tip, other, first, second = np.roll(square, -side, axis=0)
        along = weights[:, 1:2] / np.maximum(weights[:, 1:].sum(axis=1, keepdims=True), 1e-300)
        uv = weights[:, :1] * (tip + along * (other - tip)) + weights[:, 1:] @ [first, second]
        pieces.append((layout.collapsed[:, side], uv))
    pieces = [(which, uv) for which, uv in pieces if which.any()]
    points = np.concatenate([layout.patches[which].points(uv) for which, uv in pieces])
    shape = modes.interpolation(2, degree) @ (points - points[:, :1])
    shape[:, :3] += points[:, :1]
    # The map is not smooth at a side of no length, but the three edges define one that is.
    shape[2 * whole.sum() :, inner] = 0
    phase = np.concatenate([layout.phase[which] for which, _ in pieces])
    return Patches.of_modes(shape, degree, phase)


def mesh_of(cell: Cell, patches: Patches, order: int) -> Mesh:
    """One element for each patch. The sides are named where the mesh is a box."""
    element = ELEMENTS[QUADRATIC[patches.kind] if order == 2 else patches.kind]
    places, distance = patches.place(element.nodes), patches.resolution()
    middle = element.nodes[: element.corners].mean(axis=0, keepdims=True)
    clockwise = np.linalg.det(element.gradient(middle)[0].T @ places) < 0
    places[clockwise] = places[clockwise][:, element.mirror]
    first, nodes = merge(places.reshape(-1, cell.dim), distance)
    points = places.reshape(-1, cell.dim)[first]
    size, origin = np.array(cell.size), points.min(axis=0)
    origin[np.abs(origin) < distance] = 0
    is_box = np.allclose(points.max(axis=0) - origin, size, rtol=1e-9, atol=0)
    return Mesh(
        points,
        [(element.kind, nodes.reshape(len(places), -1), patches.phase)],
        cell.phases,
        boundaries=_sides(points, origin, size, distance) if is_box else None,
        periodic=cell.periodic,
        period=None if is_box else cell.size,
        size_stated=cell.size_stated,
        check=False,
    )


def _sides(points: Array, origin: Array, size: Array, distance: float) -> dict[str, Array]:
    """The nodes of each side, which are put exactly on it."""
    sides = {}
    for axis, name in enumerate("xyz"[: len(size)]):
        for end, wall in (("min", origin[axis]), ("max", origin[axis] + size[axis])):
            sides[name + end] = np.flatnonzero(np.abs(points[:, axis] - wall) < distance)
            points[sides[name + end], axis] = wall
    return sides
