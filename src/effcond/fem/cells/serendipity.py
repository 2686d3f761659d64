"""Quadratic elements on a `Cell`: ever finer meshes, extrapolated to elements of no size.

The meshes differ only in how often the same patches are divided. So their error is a smooth
function of the number of divisions, which meshing afresh at each size would not give. Every node
lies on the true shapes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from effcond.convergence import Refinement, power_law_limit
from effcond.fem.cells.symmetry import Reduction
from effcond.fem.meshes import solve_mesh_of_cell
from effcond.geometry.cell import Cell
from effcond.geometry.mesh import Mesh
from effcond.geometry.reference import modes
from effcond.geometry.reference.nodal import ELEMENTS, Element
from effcond.geometry.reference.subdivision import subdivided
from effcond.meshing import cells as meshing
from effcond.meshing import shells
from effcond.meshing.discs import layout as discs
from effcond.meshing.discs.quads import quadrilaterals
from effcond.meshing.patches import Patches, merge
from effcond.meshing.simplices import Simplices, simplices, volumes
from effcond.properties.table import PhaseTable
from effcond.request import Answer, Request
from effcond.result import cauchy_schwarz, meets
from effcond.support import memory
from effcond.support.singularities import least_exponent
from effcond.support.types import Array

#: Entries of element matrices in the finest mesh, which then takes about a minute.
WORK = {2: 1.5e7, 3: 3e7}
_ITERATIONS = 30  # for each load: more than multigrid takes on well-shaped elements
_PATIENCE = 5  # meshes after which refinement stops if the error is still as large as the value
_BYTES = 100  # for each entry of an element matrix: the mesh, the assembly and the solver
_RATE = 4.0  # of the energy of quadratic elements, and of the volume within quadratic sides
_SOLVER_SHARE = 1e-3  # of tol, so that the linear solves do not blur the steps between meshes

_NO_MEMORY = "A finer mesh does not fit in memory. Use a smaller cell."
_NO_WORK = (
    "Refinement reached its limit, as it may at sharp corners and edges, or where phases of high "
    "contrast touch. Leave out elements=."
)
_NO_GAIN = (
    "Rounding, or the mesher's error in the shapes, exceeds tol on any mesh. Leave out elements=."
)

# Where T goes as r^λ, nodes at the distances (i / n)^γ leave an error of n^(-2λγ) (Babuška, Kellogg
# and Pitkäranta, 1979). Between two phases λ > 1/2, so γ = 4 restores the rate of a smooth field.
# Bricks take less, because slender ones slow the linear solver.
_GRADING = {2: 4.0, 3: 2.5}
_SHAPE_DEGREE = {2: 8, 3: 6}  # of the polynomials that stand for the curves and surfaces of gmsh
_CONCENTRATION = 10  # the most by which shape alone is taken to raise the local energy density
_DIVISIONS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)


def solve_serendipity(request: Request[Cell]) -> Answer:
    """The effective conductivity of a cell by quadratic elements, with its total error."""
    refinement = _MeshRefinement(request)
    try:
        return refinement.run()
    except MemoryError:
        if not refinement.answers:
            raise
        return replace(refinement.limit(), advice=_NO_MEMORY)


class _MeshRefinement(Refinement[int]):
    """A level is the number of elements along each side of each patch."""

    fewest = 1

    def __init__(self, request: Request[Cell]) -> None:
        super().__init__(request.tol, request.progress)
        self.properties, self.reduced = request.properties, Reduction.of(request)
        loads = self.reduced.loads
        if self.reduced.cell.periodic:  # a row of the tensor needs the fields of all axes
            loads += tuple(axis for axis in range(request.geometry.dim) if axis not in loads)
        self.each = request.but(directions=loads, tol=_SOLVER_SHARE * self.tol, progress=False)
        self.meshes = MeshSequence.of(self.reduced.cell, self.tol, self.properties.axis_aligned)
        self.advice = _NO_WORK

    def next_level(self) -> int | None:
        meshes, count = self.meshes, len(self.answers)
        if count == len(meshes.divisions):
            return None
        entries = meshes.entries(meshes.divisions[count])
        if count >= 3:  # the first three are always allowed, since the error needs them
            # Slender elements slow the linear solver, and so use up the allowance sooner.
            iterations = self.answers[-1].info["iterations"] / len(self.each.directions)
            # A cell of many shapes is allowed its fourth mesh, which a rate other than 4 needs.
            allowed = max(WORK[meshes.cell.dim], meshes.entries(meshes.divisions[3]))
            if max(1, iterations / _ITERATIONS) * entries > allowed:
                return None
        # The first mesh is refused with an error if it does not fit: there is no answer yet.
        if count and not memory.fits(_BYTES * entries):
            self.advice = _NO_MEMORY
            return None
        return meshes.divisions[count]

    def solve(self, level: int) -> Answer:
        return solve_mesh_of_cell(self.each.but(geometry=self.meshes.mesh(level)))

    def limit(self) -> Answer:
        tensor, reducible, floor = _limit(self.meshes, self.properties, self.levels, self.answers)
        info = {
            "unknowns": self.answers[-1].info["unknowns"],
            "elements": self.meshes.cell_count(self.levels[-1]),
            "element": self.meshes.element.kind,
            "iterations": len(self.answers),
        }
        return Answer(
            self.reduced.completed(tensor),
            self.reduced.completed(reducible + floor),
            info,
            advice=self.advice if (reducible > floor / 4).any() else _NO_GAIN,
            field=self.answers[-1].field,
        )

    def suffices(self, limit: Answer, finer: int) -> bool:
        too_slow = len(self.answers) >= _PATIENCE and not meets(limit.tensor, limit.error, 0.999)
        return super().suffices(limit, finer) or limit.advice == _NO_GAIN or too_slow


def _limit(
    meshes: MeshSequence, properties: PhaseTable, divisions: Sequence[int], solved: Sequence[Answer]
) -> tuple[Array, Array, Array]:
    """The extrapolated tensor, the error that finer meshes reduce, and that which they do not."""
    tensors = np.array([answer.tensor for answer in solved])
    finest, contrast = tensors[-1], _contrast(properties)
    tensor, reducible = finest.copy(), np.full_like(finest, np.nan)
    proven = meshes.proven_rate(contrast)
    for i, j in np.argwhere(np.isfinite(finest)):
        tensor[i, j], reducible[i, j] = power_law_limit(divisions, tensors[:, i, j], _RATE, proven)

    # Elements overestimate, and the exact value is not negative, so no error exceeds the value.
    values = np.abs(finest.diagonal())  # rounding can leave one below zero
    lost = reducible.diagonal() >= tensor.diagonal()
    # An entry off the diagonal may pass through zero, so its error comes from the diagonal's.
    reducible = cauchy_schwarz(np.where(lost, values, reducible.diagonal())) + 0 * finest
    tensor = np.where(lost | lost[:, None], finest, tensor)
    tensor = finest + np.clip(tensor - finest, -reducible / 2, reducible / 2)

    # Extrapolation carries the solver's error of the last two meshes.
    floor = sum(answer.error for answer in solved[-2:])
    return tensor, reducible, floor + meshes.shape_error(contrast) * cauchy_schwarz(values)


def _contrast(properties: PhaseTable) -> float:
    """The largest principal conductivity over the smallest that is not zero."""
    k = properties.principal[properties.principal > 0]
    return float(k.max()) / float(k.min()) if len(k) else 1.0


@dataclass(frozen=True, eq=False)
class MeshSequence:
    """The patches of a cell, and the corners toward which their meshes are graded."""

    cell: Cell
    patches: Patches
    singular: Array  # (m, corners): in 2-D, the corners at which the flux may be infinite
    simplices: Simplices | None  # the patches cut up, unless they follow circles or a sphere

    @staticmethod
    def of(cell: Cell, tol: float, axis_aligned: bool) -> MeshSequence:
        """The meshes for this `tol`, and for conductivities that are `axis_aligned` or not."""
        size, coarse = np.array(cell.size), None
        corners = np.zeros((0, cell.dim))
        if shells.fits(cell) or discs.objection(cell) is None:
            patches = _around_balls(cell)
            # A plate meets an insulated wall smoothly only if the conductivity lies along both.
            if not (cell.periodic or axis_aligned):
                corners = np.array(list(np.ndindex(*[2] * cell.dim))) * size
        else:
            patches = meshing.coarse_patches(cell, _SHAPE_DEGREE[cell.dim], tol)
            coarse = simplices(patches, size, cell.periodic, _SHAPE_DEGREE[cell.dim])
            if cell.dim == 2:
                vertices = coarse.origin[:, None] + coarse.shape[:, :3]
                corners = vertices[coarse.ridges] * size.max()
        return MeshSequence(cell, patches, _at_corners(cell, patches, corners), coarse)

    @property
    def element(self) -> Element:
        """The kind of element in every mesh."""
        return ELEMENTS[meshing.QUADRATIC[self.patches.kind]]

    @property
    def divisions(self) -> list[int]:
        """The divisions of each mesh. Grading needs nodes within half a side of its corner."""
        return [n for n in _DIVISIONS if n >= 4 or not self.singular.any()]

    def cell_count(self, divisions: int) -> int:
        """The number of elements in a mesh, before it is made."""
        return len(self.patches.phase) * divisions**self.cell.dim

    def entries(self, divisions: int) -> int:
        """The number of entries in its element matrices, which measures time and memory."""
        return self.cell_count(divisions) * len(self.element.nodes) ** 2

    def mesh(self, divisions: int) -> Mesh:
        """The mesh with this many elements along each side of each patch."""
        phase = self.patches.phase.repeat(divisions**self.cell.dim)
        divided = Patches(self.patches.kind, phase, partial(self._place, divisions))
        return meshing.mesh_of(self.cell, divided, order=2)

    def shape_error(self, contrast: float) -> float:
        """The relative error from the patches' own shapes, which dividing them does not reduce.

        Each counts by its share of the energy, which its volume and the `contrast` limit.
        """
        if self.simplices is None:
            return 0.0
        defect = np.minimum(self.simplices.defect, contrast)
        mean = float(np.average(defect, weights=volumes(self.simplices)))
        return min(float(defect.max()), _CONCENTRATION * contrast * mean) if mean else 0.0

    def proven_rate(self, contrast: float) -> float:
        """The rate of convergence that is sure where interfaces cross; infinite if none do.

        No crossing is more singular than the checkerboard's (Piccinini and Spagnolo, 1972).
        """
        if self.simplices is None or not _interfaces_cross(self.simplices):
            return math.inf
        exponent = float(least_exponent(min(contrast, 1e100)))
        return 2 * exponent * (1 if self.patches.kind == "tetra" else _GRADING[self.cell.dim])

    def _place(self, divisions: int, xi: Array) -> Array:
        """The images (elements, q, dim) of the reference points `xi` (q, dim)."""
        reference, dim = ELEMENTS[self.patches.kind], self.cell.dim
        pieces = subdivided(reference.kind, divisions)
        if reference.kind == "hexahedron" and not self.patches.curved:
            # The edges of boxes run along those of the patches: grade toward every face.
            pieces = pieces ** _GRADING[3] / (pieces ** _GRADING[3] + (1 - pieces) ** _GRADING[3])
        points = np.empty((len(self.singular), len(pieces) * len(xi), dim))
        for pattern in np.unique(self.singular, axis=0):
            inside = reference.shape(xi) @ _graded(reference, pieces, pattern)
            alike = (self.singular == pattern).all(axis=1)
            points[alike] = self.patches.place(inside.reshape(-1, dim))[alike]
        return points.reshape(-1, len(xi), dim)


def _around_balls(cell: Cell) -> Patches:
    """The coarsest quadrilaterals or bricks for circles or a sphere."""
    if shells.fits(cell):
        return shells.shells(cell, max(cell.size), layers=3)
    coarsest = quadrilaterals(discs.layout(cell))
    return Patches("quad", coarsest.phase, coarsest.points)


def _at_corners(cell: Cell, patches: Patches, corners: Array) -> Array:
    """Which vertices (m, k) of 2-D patches lie at any of the points `corners`."""
    vertices = patches.place(ELEMENTS[patches.kind].nodes)
    if cell.dim == 3 or not len(corners):
        return np.zeros(vertices.shape[:2], dtype=bool)
    group = merge(np.vstack([corners, *vertices]), patches.resolution())[1]
    return np.isin(group[len(corners) :], group[: len(corners)]).reshape(vertices.shape[:2])


def _interfaces_cross(mesh: Simplices) -> bool:
    """Whether four interfaces meet at a point (2-D) or a line, with their images in the walls."""
    (sides, facets), ridges = mesh.neighbors, modes.parts(mesh.dim, mesh.dim - 1)
    between = mesh.phase[sides[:, 0]] != mesh.phase[sides[:, 1]]
    side, facet = sides[between, 0], facets[between, 0]
    bounds = np.array([[{*r} <= {*f} for r in ridges] for f in modes.parts(mesh.dim, mesh.dim)])
    walls = (np.abs(mesh.walls[side][:, ridges].sum(axis=2)) == mesh.dim - 1).sum(axis=-1)
    number = mesh.identify(mesh.dim - 1)[side]
    return bool((np.bincount(number.ravel(), (bounds[facet] * 2**walls).ravel()) >= 4).any())


def _graded(reference: Element, xi: Array, singular: Array) -> Array:
    """Points `xi` (..., dim), drawn toward the `singular` corners from up to half a side away."""
    for corner in reference.nodes[singular]:
        away = xi - corner
        if reference.kind == "triangle":  # rows of nodes stay parallel to the far side
            distance = np.maximum(np.abs(away).max(axis=-1), np.abs(away.sum(axis=-1)))
            ramp = np.minimum(2 * distance, 1)
        else:
            # A map with a kink would leave distorted quadrilaterals along it on every mesh, and
            # cost them an order of accuracy (Arnold, Boffi and Falk, 2002).
            ramp = np.sin(np.pi * np.minimum(np.linalg.norm(away, axis=-1), 0.5))
        xi = corner + away * ramp[..., None] ** (_GRADING[2] - 1)
    return xi
