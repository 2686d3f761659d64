"""Local refinement of a `Mesh` of any cells, which keeps their kinds and the shape that they draw.

Every reference cell is a product of simplices. A cell is split by bisecting each of those along
its marked edges, longest first. The parallel edges of a quadrilateral, brick or wedge can only be
cut together, so a cut runs on through the mesh, and no node is left hanging. Layers therefore get
thin cells, and a problem that varies along one axis is refined along that axis alone.

`meshing.bisection` does the same for the `Simplices` of any degree that a `Cell` is solved on.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from effcond.geometry.blocks import Block, cell_numbers, row_labels
from effcond.geometry.mesh import Mesh
from effcond.geometry.reference.modes import barycentric
from effcond.geometry.reference.nodal import ELEMENTS
from effcond.linalg.graphs import components
from effcond.support.types import Array

_QUADRATIC = {
    "line": "line3",
    "triangle": "triangle6",
    "quad": "quad8",
    "tetra": "tetra10",
    "wedge": "wedge15",
    "hexahedron": "hexahedron20",
}
_PARTS = 64  # each new node is a mean of its parent's corners, with weights in 64ths


@dataclass(frozen=True, eq=False)
class Split:
    """A finer mesh. Its first nodes are those of the mesh that it came from."""

    mesh: Mesh
    interpolation: sparse.csr_matrix  # from the values at the old nodes to those at all
    parent: Array  # for each cell, the old one that it lies in
    quarters: Array  # (edges, 2): the nodes a quarter of the way along each edge that was cut


class Edges:
    """The edges of a mesh, once for each cell, in families that are cut together.

    Attributes
    ----------
    cell, ends, family, length
        Of each edge. Families are numbered from the longest, and there are `count` of them.

    Examples
    --------
    >>> from effcond import rectangle_mesh
    >>> edges = Edges(rectangle_mesh((3, 1), (1, 2), order=1))
    >>> edges.split(np.arange(edges.count) == 0).mesh
    <Mesh of 4 quad8, 21 points, size (3, 1), phases ('matrix',)>
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        # Named facets are split just as the cells are, and so come to share their nodes.
        self._blocks = [*mesh.blocks, *itertools.chain(*mesh.boundaries.values())]
        sets = [_ends(b, pairs) for b in self._blocks for _, pairs in _directions(b.kind)]
        ends = np.concatenate([some.reshape(-1, 2) for some in sets])
        label = row_labels(np.sort(ends, axis=1))
        labels = np.split(label, np.cumsum([some.size // 2 for some in sets])[:-1])
        rows = [part.reshape(some.shape[:2]) for part, some in zip(labels, sets, strict=True)]
        family = components(label.max() + 1, [(row[:, :-1], row[:, 1:]) for row in rows])
        length = np.linalg.norm(np.subtract(*mesh.points[ends.T]), axis=1)
        longest = np.zeros(family.max() + 1)
        np.maximum.at(longest, family[label], length)
        family = np.argsort(np.argsort(-longest, kind="stable"))[family]
        leaders = (family[row[:, 0]] for row in rows)
        #: For each block, the family (m, directions) of each direction of each cell.
        self._families = [
            np.column_stack([next(leaders) for _ in _directions(b.kind)]) for b in self._blocks
        ]
        cells = [
            numbers.repeat(len(pairs))
            for block, numbers in zip(mesh.blocks, cell_numbers(mesh.blocks), strict=True)
            for _, pairs in _directions(block.kind)
        ]
        self.cell, self.count = np.concatenate(cells), len(longest)
        own = slice(len(self.cell))
        self.family, self.length, self.ends = family[label[own]], length[own], ends[own]

    def split(self, marked: Array) -> Split:
        """Cut the families of a mask in half, and others as needed. All cells become quadratic."""
        mesh, marked = self.mesh, self._closure(marked)
        # A node's hash is a weighted sum of random numbers, one for each corner. All cells that
        # share it find the same hash, even collapsed ones.
        codes = np.random.default_rng(0).integers(2**64, size=len(mesh.points), dtype=np.uint64)
        old = np.uint64(_PARTS) * codes
        for block in mesh.blocks:
            old[block.nodes] = _keys(block, block.element.nodes, codes)
        groups = [
            (i, rows, _children(block.kind, order))
            for i, (block, families) in enumerate(zip(self._blocks, self._families, strict=True))
            for rows, order in _alike(families, marked)
        ]
        keys = [old, *(_keys(self._blocks[i][rows], xi, codes).ravel() for i, rows, xi in groups)]
        known, first, inverse = np.unique(np.concatenate(keys), True, True)
        number = np.where(first < len(old), first, len(old) - 1 + _rank(first, len(old)))
        starts = np.cumsum([len(some) for some in keys])

        points = np.vstack([mesh.points, np.empty(((first >= len(old)).sum(), mesh.dim))])
        entries = [(np.ones(len(old)), np.arange(len(old)), np.arange(len(old)))]
        pieces: list[list[tuple[Array, Array]]] = [[] for _ in self._blocks]
        for (i, rows, xi), start, end in zip(groups, starts, starts[1:], strict=False):
            block, nodes = self._blocks[i][rows], number[inverse[start:end]]
            new = np.flatnonzero(first[inverse[start:end]] == np.arange(start, end))
            points[nodes[new]], weights, among = _placed(mesh.points, block, xi, new)
            entries.append((weights.ravel(), nodes[new].repeat(among.shape[1]), among.ravel()))
            pieces[i].append((nodes.reshape(-1, xi.shape[1]), rows.repeat(len(xi))))
        quarters = codes[self.ends] @ np.array([[48, 16], [16, 48]], dtype=np.uint64)
        quarters = number[np.searchsorted(known, quarters) % len(known)]
        finer, parent = self._assembled(points, pieces)
        weights, *places = map(np.concatenate, zip(*entries, strict=True))
        interpolation = sparse.csr_matrix((weights, places), (len(points), len(old)))
        interpolation.eliminate_zeros()
        return Split(finer, interpolation, parent, quarters)

    def _closure(self, marked: Array) -> Array:
        """A simplex that is cut at all is cut on its longest edge, which bounds its angles."""
        simplices = [
            families[:, : math.comb(block.element.simplices[0] + 1, 2)]
            for block, families in zip(self._blocks, self._families, strict=True)
            if block.element.simplices[0] > 1
        ]
        marked, count = marked.copy(), -1
        while count < (count := marked.sum()):
            for families in simplices:
                marked[families[marked[families].any(axis=1)].min(axis=1)] = True
        return marked

    def _assembled(
        self, points: Array, pieces: list[list[tuple[Array, Array]]]
    ) -> tuple[Mesh, Array]:
        """The mesh, from the nodes and the parents' rows of each block's groups of children."""
        mesh, blocks, parents = self.mesh, [], []
        for block, groups in zip(self._blocks, pieces, strict=True):
            nodes, rows = map(np.concatenate, zip(*groups, strict=True))
            blocks.append(Block(_QUADRATIC.get(block.kind, block.kind), nodes, block.region[rows]))
            parents.append(rows)
        parent = np.concatenate(list(map(np.take, cell_numbers(mesh.blocks), parents)))
        facets = iter(blocks[len(mesh.blocks) :])
        finer = Mesh(
            points,
            blocks[: len(mesh.blocks)],
            mesh.phases,
            boundaries={name: [next(facets) for _ in old] for name, old in mesh.boundaries.items()},
            aliases=mesh.aliases,
            size_stated=mesh.size_stated,
            check=False,
        )
        if mesh.orientation is not None:
            vars(finer).update(orientation=mesh.orientation[parent], _from_shapes=mesh._from_shapes)
        return finer, parent


@cache
def _directions(kind: str) -> list[tuple[tuple[int, int, int], Array]]:
    """For each edge of each simplex of a cell: (the simplex, its two vertices), and the pairs of
    the cell's corners (k, 2) between which a copy of that edge runs."""
    element = ELEMENTS[kind]
    vertices = np.column_stack([w.argmax(axis=1) for w in _weights(kind)])[: element.corners]
    corner = {tuple(row): i for i, row in enumerate(vertices.tolist())}
    return [
        (
            (s, a, b),
            np.array(
                [(i, corner[(*v[:s], b, *v[s + 1 :])]) for v, i in corner.items() if v[s] == a]
            ),
        )
        for s, dim in enumerate(element.simplices)
        for a, b in itertools.combinations(range(dim + 1), 2)
    ]


def _weights(kind: str) -> list[Array]:
    """The barycentric coordinates of an element's nodes in each of its simplices."""
    element = ELEMENTS[kind]
    parts = np.split(element.nodes, np.cumsum(element.simplices)[:-1], axis=1)
    return [barycentric(part) for part in parts]


def _ends(block: Block, pairs: Array) -> Array:
    """The nodes (m, k, 2) of parallel edges. One that is collapsed is replaced by another."""
    ends = block.nodes[:, pairs]
    collapsed = ends[..., 0] == ends[..., 1]
    sound = ends[np.arange(len(ends)), collapsed.argmin(axis=1)]
    return np.where(collapsed[..., None], sound[:, None], ends)


def _alike(families: Array, marked: Array) -> list[tuple[Array, tuple[int, ...]]]:
    """The groups of cells that cut the same directions in the same order, with that order."""
    order = np.argsort(families, axis=1, kind="stable")
    order[~np.take_along_axis(marked[families], order, axis=1)] = -1
    order = np.take_along_axis(order, np.argsort(order < 0, axis=1, kind="stable"), axis=1)
    label = row_labels(order)
    groups = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    return [(rows, tuple(i for i in order[rows[0]].tolist() if i >= 0)) for rows in groups]


@cache
def _children(kind: str, order: tuple[int, ...]) -> Array:
    """The reference points (children, nodes, dim) of a cell that is cut along these directions."""
    whole = [np.eye(dim + 1)[:, 1:] for dim in ELEMENTS[kind].simplices]
    pieces = [[simplex] for simplex in whole]
    for (s, *ends), _ in (_directions(kind)[i] for i in order):
        edge, halves = whole[s][ends], []
        for piece in pieces[s]:
            if (piece[ends] == edge).all():
                moved = np.eye(len(piece), dtype=bool)[ends, :, None]
                halves += list(np.where(moved, edge.mean(axis=0), piece))
            else:
                halves.append(piece)
        pieces[s] = halves
    weights = _weights(_QUADRATIC.get(kind, kind))
    return np.array([np.hstack(list(map(np.dot, weights, p))) for p in itertools.product(*pieces)])


def _keys(block: Block, xi: Array, codes: Array) -> Array:
    """The keys (m, q) of the points at `xi` (..., dim) in each cell."""
    linear = ELEMENTS[block.kind.rstrip("0123456789")]
    weights = np.rint(_PARTS * linear.shape(xi.reshape(-1, linear.dim))).astype(np.uint64)
    return codes[block.nodes[:, : linear.corners]] @ weights.T


def _rank(first: Array, old: int) -> Array:
    """1, 2, ... for the places from `old` on, in their order."""
    return np.argsort(np.argsort(first)) - (first < old).sum() + 1


def _placed(points: Array, block: Block, xi: Array, new: Array) -> tuple[Array, Array, Array]:
    """Some of the cells' points, laid end to end: where they are, as weights on which nodes."""
    # The weights are multiples of a small power of two, so rounding them makes them exact.
    shape = np.rint(2**20 * block.element.shape(xi.reshape(-1, xi.shape[-1]))) / 2**20
    weights, nodes = shape[new % len(shape)], block.nodes[new // len(shape)]
    # Measured from the nearest node, a coordinate that is constant on a facet stays exact.
    nearest = points[nodes[np.arange(len(new)), weights.argmax(axis=1)]]
    x = nearest + np.einsum("mn,mni->mi", weights, points[nodes] - nearest[:, None])
    return x, weights, nodes
