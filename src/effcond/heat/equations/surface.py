"""The facets that conditions act on, and the part of them that a selection covers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from effcond.elements.integrals import Integrals
from effcond.elements.locate import Locator, interpolation
from effcond.errors import InputError
from effcond.geometry.blocks import Block, facets, row_labels, used_nodes
from effcond.geometry.mesh import Mesh
from effcond.heat.inputs.selection import Selection
from effcond.support import checks
from effcond.support.types import Array
from effcond.support.warn import warn

FINE = {2: 96, 3: 24}  # Gauss points along each axis of a facet that the edge of a mask crosses
# A mask meant for one face also catches, within its tolerance, a strip of the adjoining facets. A
# share of a facet below this is taken for such a strip, and ignored.
SLIVER = 0.015
SEARCH_POINTS = 50_000  # points in all, at most, that look for a patch that is smaller than a facet


@dataclass(frozen=True, eq=False)
class Patch:
    """Facets with their quadrature, of whose points only some may count."""

    integrals: Integrals
    points: Array | slice

    def spread(self, values: Array) -> Array:
        """Values at the points that count, with zeros at the others."""
        everywhere = np.zeros(len(self.integrals.weights))
        everywhere[self.points] = values
        return everywhere

    def by_facet(self, values: Array, count: int) -> Array:
        """The integral of those values over each of the surface's `count` facets."""
        weighted = self.spread(values) * self.integrals.weights
        return np.bincount(self.integrals.region, weighted, count)


class Surface:
    """The outer facets of a mesh and the inner ones that have a name, each once.

    In `blocks`, the `region` of a facet is its number, which indexes `outer`, `cell` and `area`.

    A mesh may be a refinement of the one that was `drawn`. A mask that takes a whole facet of that
    takes all its pieces too, although their nodes need not lie on the curve that the mask tests.
    """

    def __init__(self, mesh: Mesh, drawn: Mesh | None = None) -> None:
        self.mesh, self.drawn, self.blocks, self.count = mesh, drawn, [], 0
        self.used = used_nodes(mesh.blocks, len(mesh.points))
        self.named: dict[Any, list[Array]] = {name: [] for name in mesh.boundaries}
        outer, cell = [], []
        for sides in facets(mesh.blocks):
            named = _matches(sides.block, mesh.boundaries)
            wanted = sides.outer
            for rows in named.values():
                wanted[rows] = True
            kept = np.flatnonzero(wanted)
            numbers = self.count + np.arange(len(kept))
            for name, rows in named.items():
                self.named[name].append(numbers[np.searchsorted(kept, rows)])
            self.blocks.append(Block(sides.block.kind, sides.block.nodes[kept], numbers))
            outer.append(sides.outer[kept])
            cell.append(sides.cell[kept])
            self.count += len(kept)
        self.outer, self.cell = np.concatenate(outer), np.concatenate(cell)
        self.integrals = Integrals(mesh.points, self.blocks)

    @cached_property
    def area(self) -> Array:
        return np.bincount(self.integrals.region, self.integrals.weights, self.count)

    def subset(self, chosen: Array) -> list[Block]:
        """The facets of a mask over their numbers."""
        return [block[chosen[block.region]] for block in self.blocks if chosen[block.region].any()]

    def nodes(self, selection: Selection, t: float) -> Array:
        """A mask of the nodes selected. A function may choose inner ones."""
        if selection.function:
            inherited = used_nodes(self.subset(self._inherited(selection, t)), len(self.used))
            return self.used & selection.mask(self.mesh.points, t) | inherited
        return used_nodes(self.subset(self.split(selection, t)[0]), len(self.used))

    def split(self, selection: Selection, t: float) -> tuple[Array, Array]:
        """Masks of the facets that are selected whole, and of those that may be in part."""
        if not selection.function:
            return self._by_name(selection), np.zeros(self.count, dtype=bool)
        selected = np.zeros(len(self.used), dtype=bool)
        selected[self._nodes] = selection.mask(self.mesh.points[self._nodes], t)
        probed = (
            np.bincount(self.integrals.region, selection.mask(self.integrals.x, t), self.count) > 0
        )
        # The mask is tested at the nodes, since between them a facet departs from the true curve. A
        # facet that only bridges two selected faces, such as the edge of a thin plate, is left out.
        whole = self._having(selected, np.all)
        sure = used_nodes(self.subset(whole & probed), len(self.used))
        whole &= probed | ~self._having(sure, np.all)
        whole |= self._inherited(selection, t)
        return whole, (probed | self._having(selected, np.any)) & ~whole

    def patches(self, selection: Selection, t: float) -> list[Patch]:
        """The quadrature of what is selected; a mask selects on the outer facets only."""
        whole, cut = self.split(selection, t)
        if selection.function:
            if self._search_points is not None:
                x, facet = self._search_points
                cut[facet[selection.mask(x, t)]] = True
            whole, cut = whole & self.outer, cut & self.outer & ~whole
        patches = []
        if whole.any():
            patches.append(Patch(Integrals(self.mesh.points, self.subset(whole)), slice(None)))
        if cut.any():
            fine = Integrals(self.mesh.points, self.subset(cut), FINE[self.mesh.dim])
            mask = selection.mask(fine.x, t)
            area, part = (
                np.bincount(fine.region, fine.weights * m)[fine.region] for m in (1, mask)
            )
            inside = np.flatnonzero((mask & (part > SLIVER * area)) | (part >= (1 - SLIVER) * area))
            if len(inside):
                patches.append(Patch(fine, inside))
        return patches

    def check_tolerance(self, selection: Selection) -> None:
        """Warn of a mask whose absolute tolerance reaches a good way into the cells."""
        if not selection.has_default_tolerance:
            return
        length = np.median(self.area) ** (1 / (self.mesh.dim - 1))
        if SLIVER * length < 1e-8:
            warn(
                f"{selection.label} uses np.isclose, whose tolerance of 1e-8 selects too much "
                f"among cells of {length:.2g}: pass it a smaller atol=, or name the boundary."
            )

    def coverage(self, selection: Selection, t: float) -> Array:
        """The share of each facet that is selected."""
        share = np.zeros(self.count)
        for patch in self.patches(selection, t):
            numbers, weights = patch.integrals.region, patch.integrals.weights
            area = np.bincount(numbers, weights, self.count)
            share += patch.by_facet(np.ones(1), self.count) / np.where(area > 0, area, 1)
        return share

    def _by_name(self, selection: Selection) -> Array:
        chosen = np.zeros(self.count, dtype=bool)
        for name in selection.names:
            if name not in self.named:
                no_box = " This periodic mesh is not a box: mesh a Cell with periodic=False."
                raise InputError(
                    f"{selection.label} names the unknown boundary {checks.shown(name)}. The mesh "
                    f"has the boundaries {checks.listed(self.named)}, and a function of x selects "
                    f"any other part.{checks.suggestion(name, self.named)}"
                    + no_box
                    * bool(self.mesh.period and not self.named)
                )
            if not sum(map(len, self.named[name])):
                raise InputError(f"the boundary {name!r} has no facets of the mesh's cells")
            chosen[np.concatenate(self.named[name])] = True
        return chosen

    def _inherited(self, selection: Selection, t: float) -> Array:
        """A mask of the pieces of those facets, as they were drawn, that are selected whole."""
        if self.drawn is None:
            return np.zeros(self.count, dtype=bool)
        surface, pieces = self._pieces
        return pieces @ surface.split(selection, t)[0]

    @cached_property
    def _pieces(self) -> tuple["Surface", sparse.csr_matrix]:
        """The surface as it was drawn; and for each facet here, a mask of those that hold it."""
        assert self.drawn is not None
        surface, count = Surface(self.drawn), len(self.drawn.points)
        x = np.concatenate([b.element.centers(self.mesh.points[b.nodes]) for b in self.blocks])
        weights = abs(interpolation(Locator(self.drawn).find(x), len(x), count))
        nodes = np.concatenate([block.nodes.ravel() for block in surface.blocks])
        facet = np.concatenate([b.region.repeat(b.nodes.shape[1]) for b in surface.blocks])
        having = sparse.csr_matrix((np.ones(len(nodes), dtype=bool), (nodes, facet)))
        having.resize(count, surface.count)
        # A point lies on a facet if the nodes of that facet alone give the field there.
        return surface, (weights @ having).multiply(1 / weights.sum(axis=1)).tocsr() > 1 - 1e-9

    def _having(self, nodes: Array, how: Any) -> Array:
        return np.concatenate([how(nodes[block.nodes], axis=1) for block in self.blocks])

    @cached_property
    def _nodes(self) -> Array:
        return np.flatnonzero(used_nodes(self.blocks, len(self.used)))

    @cached_property
    def _search_points(self) -> tuple[Array, Array] | None:
        """Points, and their facets, that lie closer than the nodes and probes; if any can."""
        dim = self.mesh.dim
        count = min(FINE[dim], int((SEARCH_POINTS / self.count) ** (1 / (dim - 1))))
        if count <= 3:
            return None
        dense = Integrals(self.mesh.points, self.blocks, count)
        return dense.x, dense.region


def _matches(sides: Block, boundaries: dict[Any, tuple[Block, ...]]) -> dict[Any, Array]:
    """For each boundary, the rows of `sides` that are its facets; of an inner one, one side."""
    corners = sides.element.corners
    given = [
        (name, block.nodes[:, :corners])
        for name, blocks in boundaries.items()
        for block in blocks
        if block.element.corners == corners
    ]
    if not given:
        return {}
    theirs = np.concatenate([nodes for _, nodes in given])
    near = np.flatnonzero(np.isin(sides.nodes[:, :corners], theirs).all(axis=1))
    labels = row_labels(np.sort(np.concatenate([sides.nodes[near, :corners], theirs]), axis=1))
    row = np.full(len(labels), -1)
    row[labels[: len(near)]] = near
    rows = np.split(row[labels[len(near) :]], np.cumsum([len(nodes) for _, nodes in given])[:-1])
    found: dict[Any, Array] = {}
    for (name, _), part in zip(given, rows, strict=True):
        found[name] = np.append(found.get(name, part[:0]), part[part >= 0])
    return found
