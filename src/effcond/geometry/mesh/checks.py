"""What makes a mesh unusable, found before it gives a wrong number.

Cells are counted from 0 through all blocks, as in `Mesh.regions`.
"""

from collections.abc import Sequence

import numpy as np

from effcond.errors import InputError
from effcond.geometry.blocks import Block, facets, jacobians, measures, normals
from effcond.support.digits import show
from effcond.support.types import Array

# A cell is flat if its volume is this small against the product of its edges.
_FLAT = 1e-13
# A mid-side node may always be this share of its cell's diagonal from the middle of its side: a
# short edge around the rim of a platelet bends by more than a half circle. Nodes in the wrong order
# are off by half a side.
_SLIGHT = 0.15


def checked(points: Array, blocks: Sequence[Block]) -> tuple[Block, ...]:
    """The blocks with every cell counter-clockwise, or an error that names the bad cells."""
    turned, first = [], 0
    for block in blocks:
        turned.append(_counter_clockwise(points, block, first))
        first += len(block)
    _check_orders(turned)
    _check_neighbors(points, turned)
    return tuple(turned)


def _counter_clockwise(points: Array, block: Block, first: int) -> Block:
    element = block.element
    xi, weights = element.quadrature()
    gradient, at_corners = element.gradient(xi), element.gradient(element.nodes[: element.corners])
    clockwise, flat, folded, misplaced = np.zeros((4, len(block)), dtype=bool)
    for cells in block.chunks(len(xi)):
        jacobian = jacobians(points, block.nodes[cells], gradient)
        determinant = measures(jacobian)
        least = _FLAT * np.sqrt((jacobian**2).sum(axis=0)).prod(axis=0)
        mean = determinant @ weights / weights.sum()
        clockwise[cells] = mean < 0
        determinant[mean < 0] *= -1
        flat[cells] = (np.abs(determinant) <= least).all(axis=1)
        folded[cells] = (determinant <= least).any(axis=1)
        if element.order == 2:
            misplaced[cells] = _misplaced(points, block[cells])
            # Cusps, and the slight folds that meshers leave at corners, do no harm.
            corners = measures(jacobians(points, block.nodes[cells], at_corners))
            folded[cells] |= (corners * np.sign(mean)[:, None]).min(axis=1) < -0.5 * np.abs(mean)
    order = f"check that the nodes are in meshio's order for {block.kind!r}"
    for bad, fault, cure in (
        (flat, "degenerate (no volume)", "remove such cells or mesh again"),
        (misplaced, "tangled (a mid-side node is far from its side)", order),
        (folded, "inverted (the Jacobian changes sign inside)", f"{order}, or mesh again"),
    ):
        if bad.any():
            where = points[block.nodes[bad.argmax()]].mean(axis=0)
            cells_named = _named(first + np.flatnonzero(bad), where)
            raise InputError(f"The mesh's {block.kind} {cells_named} {fault}: {cure}.")
    if not clockwise.any():
        return block
    nodes = np.where(clockwise[:, None], block.nodes[:, element.mirror], block.nodes)
    return Block(block.kind, nodes, block.region)


def _misplaced(points: Array, block: Block) -> Array:
    """Which cells have a node further from the middle of its corners than a half circle allows."""
    bad = np.zeros(len(block), dtype=bool)
    x = points[block.nodes.T]  # (node, cell, dim)
    widths = np.ptp(x[: block.element.corners], axis=0)
    slight = _SLIGHT**2 * (widths**2).sum(axis=-1)
    for node in range(block.element.corners, len(x)):
        corners = x[list(block.element.parents[node])]
        middle = corners.mean(axis=0)
        reach = ((corners - middle) ** 2).sum(axis=-1).max(axis=0)
        offset = ((x[node] - middle) ** 2).sum(axis=-1)
        bad |= (offset > np.maximum(0.98 * reach, slight)) & (reach > 0)
    return bad


def _check_orders(blocks: Sequence[Block]) -> None:
    if len({block.element.order for block in blocks}) > 1:
        kinds = ", ".join(sorted({block.kind for block in blocks}))
        raise InputError(
            f"The mesh mixes linear and quadratic cells ({kinds}), whose sides do not fit each "
            "other: mesh it in one order."
        )


def _check_neighbors(points: Array, blocks: Sequence[Block]) -> None:
    """Neighbors lie on opposite sides of their facet, and share all its nodes."""
    for sides in facets(blocks):
        one, other = sides.pairs()
        nodes, count = sides.block.nodes, sides.block.element.corners
        outward = [normals(points, nodes[side, :count]) for side in (one, other)]
        overlap = (outward[0] * outward[1]).sum(axis=1) > 0
        overlap[1:] |= one[1:] == other[:-1]  # three cells on one facet
        apart = (nodes[one].max(axis=1) != nodes[other].max(axis=1)) | (
            nodes[one, count:].sum(axis=1) != nodes[other, count:].sum(axis=1)
        )
        for bad, fault in (
            (overlap, "overlapping: one is inverted, or listed twice. Remove it or mesh again"),
            (apart, "joined at their corners but not between them: merge the mid-side nodes"),
        ):
            if bad.any():
                cells = np.unique(sides.cell[np.concatenate([one[bad], other[bad]])])
                where = points[nodes[one[bad.argmax()]]].mean(axis=0)
                raise InputError(f"The mesh's {_named(cells, where)} {fault}.")


def _named(cells: Array, where: Array) -> str:
    place = f"near {show(where, 4)}"
    if len(cells) == 1:
        return f"cell {cells[0]} (counting from 0, {place}) is"
    more = f" and {len(cells) - 6} more" if len(cells) > 6 else ""
    return f"cells {', '.join(map(str, cells[:6]))}{more} (counting from 0, one {place}) are"
