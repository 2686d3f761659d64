"""The links of a cell's network: each is the series sum of what its line crosses.

Nodes lie at the corners of the grid's boxes. Each box gives an equal share of its cross-section to
each of its edges, traced just inside the box. So a link on an insulated face has twice the
resistance, and a link that lies in an interface conducts as both sides do, in parallel.

References
----------
Doyle and Snell (1984), Random Walks and Electric Networks: Kirchhoff's laws, and resistors in
series and in parallel.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from effcond.geometry.analysis.tracing import trace
from effcond.geometry.cell import Cell
from effcond.linalg.lattice import along, spread
from effcond.properties import PhaseTable
from effcond.support.types import Array

INSET = 1e-12  # of the cell's length: how far inside its box an edge is traced
PROBE = 1e-7  # of the cell's length: the sideways step that measures an interface's slope
SNAP = 1e-10  # of the cell's length: an interface this near a node passes through it


@dataclass(frozen=True, eq=False)
class TracedLinks:
    """Conductances divided by ``unit``, with lengths in units of the cell's longest edge.

    The arrays of axis ``a`` have an entry for each box along ``a`` and for each node across it.
    """

    conductance: list[Array]
    hidden: list[Array]  # the extra conductance along layers that are too thin to hold a node
    unit: float


@dataclass(frozen=True, eq=False)
class _TracedLines:
    """What the lines along one axis meet, (lines, links)."""

    resistance: Array  # of unit area
    entering: Array  # the phase at the start of each link
    leaving: Array  # the phase at its end
    facing: Array  # (2, links): the cosine of an interface that meets a link at its start or end
    layers: tuple[Array, Array, Array]  # pieces inside a link: its flat index, phase, thickness


def trace_links(cell: Cell, properties: PhaseTable, grid: tuple[Array, ...]) -> TracedLinks:
    """The links between the nodes at these coordinates, which run from 0 to the cell's size."""
    dim, length = cell.dim, max(cell.size)
    unit = float(properties.principal.max()) or 1.0
    k, contact = properties.principal / unit, properties.resistance * (unit / length)
    steps = [spread(np.diff(x) / length, axis, dim) for axis, x in enumerate(grid)]
    shapes = [[len(x) - (i == axis) for i, x in enumerate(grid)] for axis in range(dim)]
    conductance, hidden = ([np.zeros(shape) for shape in shapes] for _ in range(2))
    areas = [np.zeros((2, *shape)) for shape in shapes]
    rank = np.argsort(np.argsort(k.sum(axis=1), kind="stable")).astype(np.min_scalar_type(len(k)))
    best = [np.zeros((2, *shape), rank.dtype) for shape in shapes]
    divisions = [len(x) - 1 for x in grid]
    for axis in range(dim):
        across = [i for i in range(dim) if i != axis]
        area = math.prod(steps[i] / 2 for i in across)
        order = np.argsort([*across, axis])
        stored = [divisions[i] for i in (*across, axis)]
        for sides in itertools.product(*[(0,) if i == axis else (0, 1) for i in range(dim)]):
            edges = tuple(slice(side, side + n) for side, n in zip(sides, divisions, strict=True))
            met = _trace_lines(cell, axis, grid, sides, k[:, axis], contact)
            conductance[axis][edges] += area / met.resistance.reshape(stored).transpose(order)
            _add_layers(hidden, met, axis, sides, steps, k, bool(contact.any()))
            if contact.any():
                for ends, facing in zip(areas[axis], met.facing, strict=True):
                    ends[edges] += area * facing.reshape(stored).transpose(order)
                for ends, phase in zip(best[axis], (met.entering, met.leaving), strict=True):
                    ranks = rank[phase].reshape(stored).transpose(order)
                    np.maximum(ends[edges], ranks, out=ends[edges])
    if cell.periodic:
        for axis, other in itertools.permutations(range(dim), 2):
            for links in (conductance, hidden):
                links[axis] = _fold(links[axis], other, np.add)
            if contact.any():
                areas[axis] = _fold(areas[axis], other + 1, np.add)
                best[axis] = _fold(best[axis], other + 1, np.maximum)
    if contact.any():
        by_rank = np.argsort(rank)
        _add_contacts(conductance, areas, best, contact[np.ix_(by_rank, by_rank)], cell.periodic)
    return TracedLinks(conductance, hidden, unit)


def _trace_lines(
    cell: Cell, axis: int, grid: tuple[Array, ...], sides: tuple[int, ...], k: Array, contact: Array
) -> _TracedLines:
    """Trace one edge, named by ``sides``, of every row of boxes along ``axis``."""
    offsets = [
        x[:1] if i == axis else x[1:] - INSET * x[-1] if sides[i] else x[:-1] + INSET * x[-1]
        for i, x in enumerate(grid)
    ]
    points = np.stack(np.meshgrid(*offsets, indexing="ij"), axis=-1).reshape(-1, cell.dim)
    line, start, end, phase = trace(cell, axis, points)
    cosine = _cosines(cell, axis, points, sides, line, start) if contact.any() else 1 + 0 * start
    length = max(cell.size)
    nodes, n = grid[axis] / length, len(grid[axis]) - 1
    start, end = _snapped(start / length, nodes), _snapped(end / length, nodes)
    columns = line, start, end, phase, cosine, np.roll(cosine, -1)
    line, start, end, phase, cosine, end_cosine = (column[start < end] for column in columns)

    first, last = np.searchsorted(nodes, start, "right") - 1, np.searchsorted(nodes, end) - 1
    cuts_first, cuts_last = start > nodes[first], end < nodes[last + 1]
    small = phase.astype(np.min_scalar_type(len(k)))
    entering = np.repeat(small, last + 1 - first - cuts_first)
    leaving = np.repeat(small, last + 1 - first - cuts_last)
    with np.errstate(divide="ignore", over="ignore"):
        resistivity = 1 / k
    resistance = (resistivity[entering].reshape(-1, n) * np.diff(nodes)).ravel()

    # A link that an interface cuts is summed from its pieces, each after the interface before it.
    heads, tails = cuts_first, cuts_last & ((first < last) | ~cuts_first)
    resistance[(line * n + last)[tails]] = ((end - nodes[last]) * resistivity[phase])[tails]
    pieces = (np.minimum(end, nodes[first + 1]) - start) * resistivity[phase]
    pieces += contact[np.roll(phase, 1), phase] / cosine
    np.add.at(resistance, (line * n + first)[heads], pieces[heads])

    facing = np.ones((2, len(resistance) if contact.any() else 0))
    if contact.any():
        facing[0, (line * n + first)[~cuts_first]] = cosine[~cuts_first]
        facing[1, (line * n + last)[~cuts_last]] = end_cosine[~cuts_last]
    inside = cuts_first & cuts_last & (first == last)
    layers = (line * n + first)[inside], phase[inside], (end - start)[inside]
    return _TracedLines(resistance, entering, leaving, facing, layers)


def _cosines(
    cell: Cell, axis: int, points: Array, sides: tuple[int, ...], line: Array, start: Array
) -> Array:
    """The cosine between the lines and the normal of the interface where each piece starts.

    A slanted interface cuts links along every axis, so that their cross-sections add up to more
    than its area. Dividing its resistance by this cosine restores the true conductance.
    """
    length, secant = cell.size[axis], np.ones(len(start))
    for other in set(range(cell.dim)) - {axis}:
        step = PROBE * cell.size[other] * (-1 if sides[other] else 1)
        moved = trace(cell, axis, points + step * np.eye(cell.dim)[other])
        place = np.searchsorted(2 * moved.line + moved.start / length, 2 * line + start / length)
        nearby = np.clip([place - 1, place], 0, len(moved.line) - 1)
        shift = np.where(moved.line[nearby] == line, abs(moved.start[nearby] - start), length)
        secant = np.hypot(secant, shift.min(axis=0) / step)
    return 1 / secant


def _snapped(x: Array, nodes: Array) -> Array:
    nearest = nodes[np.searchsorted((nodes[1:] + nodes[:-1]) / 2, x)]
    return np.where(abs(x - nearest) <= SNAP * nodes[-1], nearest, x)


def _add_layers(
    hidden: list[Array],
    met: _TracedLines,
    axis: int,
    sides: tuple[int, ...],
    steps: list[Array],
    k: Array,
    resistive: bool,
) -> None:
    """Give the sideways conduction of thin layers to the links at both ends of the one they cut."""
    link, phase, thickness = met.layers
    across = [i for i in range(len(steps)) if i != axis]
    stored = [*across, axis]
    box = dict(zip(stored, np.unravel_index(link, [steps[i].size for i in stored]), strict=True))
    widths = {i: steps[i].ravel()[box[i]] for i in across}
    volume = thickness * math.prod(width / 2 for width in widths.values())
    for other in across:
        # Beside a better conductor a layer adds little, unless a resistance separates the two.
        beside = np.maximum(k[met.entering[link], other], k[met.leaving[link], other])
        gain = k[phase, other] * (resistive | (k[phase, other] > beside))
        for end in (0, 1):
            shifts = [end if i == axis else 0 if i == other else sides[i] for i in sorted(box)]
            where = tuple(box[i] + shift for i, shift in enumerate(shifts))
            np.add.at(hidden[other], where, gain * volume / widths[other] ** 2 / 2)


def _fold(values: Array, axis: int, combine: np.ufunc) -> Array:
    """Merge the last layer of nodes into the first, its periodic copy."""
    first = values[along(axis, slice(1))]
    combine(first, values[along(axis, slice(-1, None))], out=first)
    return values[along(axis, slice(-1))]


def _add_contacts(
    conductance: list[Array], areas: list[Array], best: list[Array], contact: Array, periodic: bool
) -> None:
    """Add the resistance of interfaces that pass through nodes. Phases are numbered by rank.

    Such a node belongs to the best conductor that meets there, as does a link in an interface. If
    it belonged to the poorer one, the better conductor's links would bypass the resistance.
    """
    dim = len(conductance)
    own = np.zeros([g.shape[axis] + (not periodic) for axis, g in enumerate(conductance)], int)
    ends = [
        (np.arange(g.shape[axis]) + np.c_[0:2]) % own.shape[axis]
        for axis, g in enumerate(conductance)
    ]
    for axis, end in itertools.product(range(dim), (0, 1)):
        nodes = along(axis, ends[axis][end])
        own[nodes] = np.maximum(own[nodes], best[axis][end])
    for axis, g in enumerate(conductance):
        before, after = (
            contact[best[axis][end], own[along(axis, ends[axis][end])]] for end in (0, 1)
        )
        if not periodic:  # at a face the node is a plate, or a dead end
            before[along(axis, 0)] = after[along(axis, -1)] = 0
        with np.errstate(divide="ignore"):
            g[...] = 1 / (1 / g + before / areas[axis][0] + after / areas[axis][1])
