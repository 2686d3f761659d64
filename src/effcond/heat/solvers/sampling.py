"""Whether the cells are small enough for the loads, and for the masks of fixed temperatures."""

from collections.abc import Iterator, Sequence

import numpy as np

from effcond.elements.integrals import Integrals
from effcond.geometry.blocks import Block, volumes
from effcond.heat.equations.body import Body
from effcond.heat.equations.surface import FINE, SLIVER
from effcond.heat.inputs.selection import Selection
from effcond.heat.inputs.values import Scalar, State
from effcond.support.types import Array
from effcond.support.warn import warn

MISS = 0.05  # of a load's total, beyond which it is a warning
POINTS = 200_000  # of the finer rule, unless that leaves fewer than four along a cell
# The share of a held patch that may lie in facets or cells which are not held whole. The heat flow
# from the patch is then off by about 1% or less.
CUT = 0.02
MASK_POINTS = {1: 32, 2: 8, 3: 3}  # Gauss points along each axis of what a mask may cut


def narrow_load(body: Body, T: Array, times: Sequence[float]) -> str | None:
    """A message, if a load that varies in space has another total under a finer rule."""
    for load, blocks in _varying(body):
        if not blocks:
            continue
        dim, cells = blocks[0].element.dim, sum(map(len, blocks))
        count = int(np.clip((POINTS / cells) ** (1 / dim), 4, FINE[min(dim + 1, 3)]))
        when = times if "t" in load.depends else times[:1]
        (seen, size), (total, fine_size) = (
            _totals(load, body.mesh.points, blocks, rule, T, when) for rule in (None, count)
        )
        miss, scale = abs(seen - total).max(), max(size.max(), fine_size.max())
        if miss > MISS * scale:
            return (
                f"The cells are too large for {load.name}: it varies between their integration "
                f"points, which get its total wrong by {miss / scale:.0%}. Refine the mesh there."
            )
    return None


def warn_of_cut_masks(body: Body, times: Sequence[float]) -> None:
    """Warn once if much of the mask of a `Temperature` lies between the nodes that it holds."""
    for condition in body.temperatures:
        where = condition._selection
        if where.function is None:
            continue
        when = times if where.moves else times[:1]
        for name, blocks in (("facets", body.surface.blocks), ("cells", body.mesh.blocks)):
            whole, cut, rest = np.sum([_shares(body, where, blocks, t) for t in when], axis=0)
            # A narrow gap in a large patch matters as much as a small patch does.
            if cut > CUT * min(whole + cut, rest):
                warn(
                    f"The mask of a Temperature cuts through {name}, and holds only their nodes, "
                    "so the patch that is held has the wrong size and heat flow. Pass tol=, refine "
                    "the mesh, or let the mask end where cells meet."
                )
                return


def _shares(body: Body, where: Selection, blocks: Sequence[Block], t: float) -> Array:
    """The measure of the cells held whole, of the mask within the others, and of the remainder."""
    held, shares = body.surface.nodes(where, t), np.zeros(3)
    for block in blocks:
        nodes, sizes = held[block.nodes], volumes(body.mesh.points, block)
        whole = nodes.all(axis=1)
        near = np.flatnonzero(nodes.any(axis=1) & ~whole)
        shares += sizes[whole].sum(), 0, sizes[~whole].sum()
        if len(near):
            fine = Integrals(body.mesh.points, [block[near]], MASK_POINTS[block.element.dim])
            inside = np.bincount(fine.cell, fine.weights * where.mask(fine.x, t))
            shares[1] += inside[inside > SLIVER * sizes[near]].sum()
    return shares


def _varying(body: Body) -> Iterator[tuple[Scalar, list[Block]]]:
    """Each load that depends on position, with the cells or the whole facets that it stays on."""
    for material in dict.fromkeys(body.materials):
        if "x" in material._source.depends:
            own = np.array([other == material for other in body.materials])
            blocks = [block[own[block.region]] for block in body.mesh.blocks]
            yield material._source, [block for block in blocks if len(block)]
    for exchange in body.exchanges:
        for load in exchange.loss.condition._values:
            if "x" in load.depends and not exchange.selection.moves:
                whole = body.surface.split(exchange.selection, 0.0)[0]
                if exchange.selection.function:
                    whole &= body.surface.outer
                yield load, body.surface.subset(whole)


def _totals(
    load: Scalar,
    points: Array,
    blocks: list[Block],
    count: int | None,
    T: Array,
    times: Sequence[float],
) -> Array:
    """The integrals (2, times) of a load and of its magnitude."""
    totals = np.zeros((2, len(times)))
    for block in blocks:
        for cells in block.chunks((count or 3) ** block.element.dim):
            integrals = Integrals(points, [block[cells]], count)
            here = integrals.values(T)
            for i, t in enumerate(times):
                parts = load.raw(State(integrals.x, t, here)) * integrals.weights
                parts = parts[np.isfinite(parts)]
                totals[:, i] += parts.sum(), abs(parts).sum()
    return totals
