"""Bend straight simplices onto the true curves and surfaces, without folding any."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from effcond.geometry.reference import modes
from effcond.meshing.patches import merge
from effcond.meshing.simplices import adjugates
from effcond.support.types import Array

#: The edges (k, 2) or triangles (k, 3) on a curve or surface; its projection, if it bends.
Carrier = tuple[Array, Callable[[Array], Array] | None]

_SOUND = 0.005  # the least Jacobian of a sound simplex, over that of the straight one


@dataclass(frozen=True, eq=False)
class Curved:
    """Simplices that share the coefficients of their modes. The vertices' are the points."""

    degree: int
    coefficients: Array  # (k, dim)
    index: Array  # (m, modes), into the coefficients
    held: Array  # (k,), whether a coefficient is set by a curve or a surface
    part: Array  # (k,), a number for the edge or face of each; periodic copies have the same
    sizes: Array | None = None  # (m, 1), in place of the straight simplices' determinants

    @property
    def dim(self) -> int:
        return self.coefficients.shape[1]

    def jacobians(self, which: Array | slice = slice(None)) -> tuple[Array, Array]:
        """Adjugates and determinants on a lattice, over the straight simplices' determinants."""
        shape = self.coefficients[self.index[which]]
        slopes = _probes(self.dim, self.degree)
        if self.sizes is None:
            straight = adjugates(shape[:, : self.dim + 1], slopes[:1, :, : self.dim + 1])[1]
        else:
            straight = self.sizes[which]
        adjugate, determinant = adjugates(shape, slopes)
        return adjugate / straight, determinant / straight

    def folded(self, among: Array | None = None) -> Array:
        """The simplices that are folded or nearly so, `among` those given."""
        among = np.arange(len(self.index)) if among is None else among
        among = among[
            (self.coefficients != 0).max(axis=1)[self.index[among, self.dim + 1 :]].any(axis=1)
        ]
        chunks = np.array_split(among, len(among) // 2000 + 1)
        return np.concatenate([c[~(self.jacobians(c)[1].min(axis=1) > _SOUND)] for c in chunks])

    def widths(self) -> Array:
        """The longest side of the box around each simplex."""
        return np.ptp(self.coefficients[self.index[:, : self.dim + 1]], axis=1).max(axis=1)

    def roughness(self) -> Array:
        """Each simplex's highest modes over its width, which exceeds the modes that it lacks."""
        highest = self.index[:, len(modes.labels(self.dim, self.degree - 1)) :]
        return np.abs(self.coefficients).max(axis=1)[highest].max(axis=1) / self.widths()

    def around(self, moved: Array) -> Array:
        """The simplices that use any coefficient in the mask `moved`."""
        return np.flatnonzero(moved[self.index].any(axis=1))


def curve(
    points: Array, cells: Array, carriers: Iterable[Carrier], degree: int, period: Array | None
) -> Curved:
    """Give `cells`, whose vertices are in rising order, the shapes of the `carriers`.

    Curves come before surfaces. The modes of all other edges and faces are zero, which spreads
    each bend smoothly into the cells beside it.
    """
    dim = points.shape[1]
    index = np.zeros((len(cells), len(modes.labels(dim, degree))), dtype=np.intp)
    middles, known = [points], []
    index[:, : dim + 1], count = cells, len(points)
    parts = [np.arange(count)]
    for corners in range(2, min(dim + 1, degree) + 1):
        own = [
            i for i, (at, _) in enumerate(modes.labels(corners - 1, degree)) if len(at) == corners
        ]
        vertices = cells[:, modes.parts(dim, corners)].reshape(-1, corners)
        names, first, number = np.unique(keys(vertices), return_index=True, return_inverse=True)
        slots = count + np.arange(len(names) * len(own)).reshape(-1, len(own))
        index[:, modes.on_parts(dim, degree, corners)[:, own]] = slots[
            number.reshape(len(cells), -1)
        ]
        known.append((names, first))
        parts.append(np.repeat(sum(map(len, middles)) + np.arange(len(names)), len(own)))
        middles.append(points[vertices[first]].mean(axis=1))
        count += slots.size
    part = merge(np.concatenate(middles), 1e-10 * np.ptp(points), period)[1][np.concatenate(parts)]
    coefficients, held = np.zeros((count, dim)), np.arange(count) < len(points)
    coefficients[held] = points

    for facets, project in carriers:
        corners = facets.shape[1]
        # Each edge or triangle finds its modes through a cell that has it.
        vertices = cells[:, modes.parts(dim, corners)].reshape(-1, corners)
        names, first = known[corners - 2] if corners <= degree else np.unique(keys(vertices), True)
        found = first[np.searchsorted(names, keys(facets)).clip(max=len(names) - 1)]
        cell, local = np.divmod(
            found[(vertices[found] == facets).all(axis=1)], len(modes.parts(dim, corners))
        )
        slots = index[cell[:, None], modes.on_parts(dim, degree, corners)[local]]
        if project is not None:
            _bend(coefficients, slots, ~held[slots], corners - 1, degree, project)
        held[slots] = True
    return Curved(degree, coefficients, index, held, part)


def displaced(mesh: Curved, displacement: Callable[[Array], Array]) -> Curved:
    """The mesh after each point has moved, by a function that is smooth within each simplex."""
    dim, degree, shape = mesh.dim, mesh.degree, mesh.coefficients[mesh.index]
    nodes = modes.values(modes.lattice(dim, degree), degree) @ shape
    coefficients = mesh.coefficients.copy()
    coefficients[mesh.index] += modes.interpolation(dim, degree) @ displacement(nodes)
    # The vertices alone no longer tell a simplex's size, nor even which way round it is.
    before, after = (
        adjugates(each, _probes(dim, degree))[1].mean(axis=1, keepdims=True)
        for each in (shape, coefficients[mesh.index])
    )
    return replace(mesh, coefficients=coefficients, sizes=np.copysign(after, before))


def keys(vertices: Array) -> Array:
    """One sortable key for each row."""
    rows = np.ascontiguousarray(vertices, dtype=">u4")
    return rows.view(f"S{4 * rows.shape[1]}").ravel()


def _bend(
    coefficients: Array, slots: Array, free: Array, dim: int, degree: int, project: Callable
) -> None:
    # A parabola is fitted first. Its projection is nearly a polynomial; that of a chord is less so.
    for fit in sorted({2, degree}):
        used = slots[:, : len(modes.labels(dim, fit))]
        points = modes.values(modes.lattice(dim, fit), fit) @ coefficients[used]
        fitted = modes.interpolation(dim, fit) @ project(points)
        changed = free[:, : used.shape[1]]
        coefficients[used[changed]] = fitted[changed]


def untangle(mesh: Curved, size: Array) -> Array:
    """Bend the free edges of folded simplices to unfold them; return those that stay folded."""
    dim = mesh.dim
    edges = slice(dim + 1, dim + 1 + len(modes.parts(dim, 2)))
    slopes, folded = _probes(dim, mesh.degree)[:, :, edges], mesh.folded()
    for _ in range(40):
        if not len(folded):
            break
        adjugate, determinant = mesh.jacobians(folded)
        worst, row = determinant.argmin(axis=1), np.arange(len(folded))
        # The determinant is linear in each edge's bend: take the least step that lifts it.
        lift = np.einsum("iam,mae->mei", adjugate[:, :, row, worst], slopes[worst])
        slots = mesh.index[folded, edges]
        ends = mesh.coefficients[mesh.index[folded][:, modes.parts(dim, 2)]]
        on_wall = ((ends == 0) | (ends == size)).all(axis=2)
        lift *= ~(mesh.held[slots][..., None] | on_wall)
        reach = np.maximum((lift**2).sum(axis=(1, 2)), np.finfo(float).tiny ** 0.5)
        step = lift * ((10 * _SOUND - determinant[row, worst]) / reach)[:, None, None]
        longest = 0.03 * np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1, keepdims=True)
        step *= longest / np.maximum(np.linalg.norm(step, axis=-1, keepdims=True), longest)
        steps = np.zeros((mesh.part.max() + 1, dim))
        np.add.at(steps, mesh.part[slots], step)
        parabolas = np.zeros(len(mesh.part), dtype=bool)
        parabolas[mesh.index[:, edges]] = True
        moved = parabolas & ~mesh.held & (steps != 0).max(axis=1)[mesh.part]
        mesh.coefficients[moved] += steps[mesh.part[moved]]
        folded = mesh.folded(np.union1d(folded, mesh.around(moved)))
    return folded


def flatten(mesh: Curved, folded: Array) -> tuple[Array, Array]:
    """Straighten the `folded` simplices until none is.

    Returns the share of its volume that each has lost, and how far its curved sides have moved.
    """
    before = mesh.coefficients.copy()
    while len(folded):
        moved = np.isin(mesh.part, mesh.part[mesh.index[folded, mesh.dim + 1 :]])
        moved[mesh.index[:, : mesh.dim + 1]] = False
        small = np.abs(mesh.coefficients[moved]) < 1e-3 * np.abs(before[moved])
        mesh.coefficients[moved] *= np.where(small, 0, 0.7)
        folded = mesh.folded(mesh.around(moved))
    lost = (before - mesh.coefficients) * mesh.held[:, None]
    which, defect = mesh.around(lost.any(axis=1)), np.zeros(len(mesh.index))
    # The change of volume that moving the surfaces alone would make, with no cancellation.
    adjugate = mesh.jacobians(which)[0]
    slopes = _probes(mesh.dim, mesh.degree)
    change = np.einsum("iamq,qan,mni->mq", adjugate, slopes, lost[mesh.index[which]], optimize=True)
    defect[which] = np.abs(change).mean(axis=1)
    return defect, np.linalg.norm(lost, axis=1)[mesh.index].max(axis=1)


@cache
def _probes(dim: int, degree: int) -> Array:
    """The slopes of the modes where Jacobians are tested: all over, short of a cusp's very tip."""
    xi = modes.lattice(dim, 8 if dim == 2 else 4)
    return modes.gradients(xi + 0.05 * (1 / (dim + 1) - xi), degree)
