"""The links of a cell's network: each is the series sum of what its line crosses.

Nodes lie at the corners of the meshes. Each mesh lends an equal share of its cross-section to each
of its edges, traced just inside the mesh. So a link on an insulated face has twice the resistance,
and a link that lies in an interface conducts as both sides do, in parallel.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from effcond.geometry.cell import Cell
from effcond.geometry.tracing import trace
from effcond.network.grid import along, spread
from effcond.properties import PhaseTable
from effcond.support.types import Array

INSET = 1e-12  # of the cell's length: how far inside its mesh an edge is traced
SNAP = 1e-10  # of the cell's length: an interface this near a node passes through it


@dataclass(frozen=True, eq=False)
class Links:
    """Conductances over ``unit``, with lengths over the cell's longest edge.

    The arrays of axis ``a`` have an entry for each mesh along ``a`` and for each node across it.
    """

    conductance: list[Array]
    hidden: list[Array]  # what layers would add that are so thin as to hold no node
    unit: float


@dataclass(frozen=True, eq=False)
class _Crossed:
    """What the lines along one axis meet, (lines, meshes)."""

    resistance: Array  # of unit area
    entering: Array  # the phase at the start of each link
    leaving: Array  # the phase at its end
    layers: tuple[Array, Array, Array]  # pieces inside a link: its flat index, phase, thickness


def trace_links(cell: Cell, properties: PhaseTable, grid: tuple[Array, ...]) -> Links:
    """The links between the nodes at these coordinates, which run from 0 to the cell's size."""
    dim, length = cell.dim, max(cell.size)
    unit = float(properties.principal.max()) or 1.0
    k, contact = properties.principal / unit, properties.resistance * (unit / length)
    steps = [spread(np.diff(x) / length, axis, dim) for axis, x in enumerate(grid)]
    shapes = [[len(x) - (i == axis) for i, x in enumerate(grid)] for axis in range(dim)]
    conductance, hidden, areas = ([np.zeros(shape) for shape in shapes] for _ in range(3))
    rank = np.argsort(np.argsort(k.sum(axis=1), kind="stable")).astype(np.min_scalar_type(len(k)))
    best = [np.zeros((2, *shape), rank.dtype) for shape in shapes]
    meshes = [len(x) - 1 for x in grid]
    for axis in range(dim):
        across = [i for i in range(dim) if i != axis]
        area = math.prod(steps[i] / 2 for i in across)
        order = np.argsort([*across, axis])
        stored = [meshes[i] for i in (*across, axis)]
        for sides in itertools.product(*[(0,) if i == axis else (0, 1) for i in range(dim)]):
            edges = tuple(slice(side, side + n) for side, n in zip(sides, meshes, strict=True))
            met = _cross(cell, axis, grid, sides, k[:, axis], contact)
            conductance[axis][edges] += area / met.resistance.reshape(stored).transpose(order)
            _add_layers(hidden, met, axis, sides, steps, k, bool(contact.any()))
            if contact.any():
                areas[axis][edges] += area
                for ends, phase in zip(best[axis], (met.entering, met.leaving), strict=True):
                    ranks = rank[phase].reshape(stored).transpose(order)
                    np.maximum(ends[edges], ranks, out=ends[edges])
    if cell.periodic:
        for axis, other in itertools.permutations(range(dim), 2):
            for links in (conductance, hidden, areas):
                links[axis] = _fold(links[axis], other, np.add)
            best[axis] = _fold(best[axis], other + 1, np.maximum)
    if contact.any():
        by_rank = np.argsort(rank)
        _add_contacts(conductance, areas, best, contact[np.ix_(by_rank, by_rank)], cell.periodic)
    return Links(conductance, hidden, unit)


def _cross(
    cell: Cell, axis: int, grid: tuple[Array, ...], sides: tuple[int, ...], k: Array, contact: Array
) -> _Crossed:
    """Trace one edge, named by ``sides``, of every row of meshes along ``axis``."""
    offsets = [
        x[:1] if i == axis else x[1:] - INSET * x[-1] if sides[i] else x[:-1] + INSET * x[-1]
        for i, x in enumerate(grid)
    ]
    points = np.stack(np.meshgrid(*offsets, indexing="ij"), axis=-1).reshape(-1, cell.dim)
    line, start, end, phase = trace(cell, axis, points)
    length = max(cell.size)
    nodes, n = grid[axis] / length, len(grid[axis]) - 1
    start, end = _snapped(start / length, nodes), _snapped(end / length, nodes)
    line, start, end, phase = (column[start < end] for column in (line, start, end, phase))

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
    pieces += contact[np.roll(phase, 1), phase]
    np.add.at(resistance, (line * n + first)[heads], pieces[heads])

    inside = cuts_first & cuts_last & (first == last)
    layers = (line * n + first)[inside], phase[inside], (end - start)[inside]
    return _Crossed(resistance, entering, leaving, layers)


def _snapped(x: Array, nodes: Array) -> Array:
    nearest = nodes[np.searchsorted((nodes[1:] + nodes[:-1]) / 2, x)]
    return np.where(abs(x - nearest) <= SNAP * nodes[-1], nearest, x)


def _add_layers(
    hidden: list[Array],
    met: _Crossed,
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
    mesh = dict(zip(stored, np.unravel_index(link, [steps[i].size for i in stored]), strict=True))
    widths = {i: steps[i].ravel()[mesh[i]] for i in across}
    volume = thickness * math.prod(width / 2 for width in widths.values())
    for other in across:
        # Beside a better conductor a layer adds little, unless a resistance parts the two.
        beside = np.maximum(k[met.entering[link], other], k[met.leaving[link], other])
        gain = k[phase, other] * (resistive | (k[phase, other] > beside))
        for end in (0, 1):
            shifts = [end if i == axis else 0 if i == other else sides[i] for i in sorted(mesh)]
            where = tuple(mesh[i] + shift for i, shift in enumerate(shifts))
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

    Such a node belongs to the best conductor that meets there, as does a link in an interface.
    On the other side, that conductor's share of the links would bypass the resistance.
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
            g[...] = 1 / (1 / g + (before + after) / areas[axis])
