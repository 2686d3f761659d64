"""The phases that straight lines meet on their way through a cell."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from effcond.geometry.periodic import wrapped
from effcond.support.types import Array

if TYPE_CHECKING:
    from effcond.geometry.cell import Cell

SLIVER = 1e-13  # of the cell's length: ends of spans that are closer than this coincide


class Segments(NamedTuple):
    """Pieces that tile each line from 0 to the cell's length, sorted by line and start.

    Neighbors on a line differ in phase.
    """

    line: Array
    start: Array
    end: Array
    phase: Array  # index into cell.phases


def trace(cell: "Cell", axis: int, points: Array) -> Segments:
    """Cut the lines along ``axis`` through ``points`` (n, dim) into pieces of one phase.

    A line that lies exactly in an interface gets the phase of either side.
    """
    length, n = cell.size[axis], len(points)
    line, enter, leave, phase = _spans(cell, axis, points)

    # Number the distinct cuts along each line. Its two ends are cuts too.
    lines = np.concatenate([line, line, np.arange(n), np.arange(n)])
    x = np.concatenate([enter, leave, np.zeros(n), np.full(n, length)]).clip(0, length)
    x[x > length * (1 - SLIVER)] = length
    order = np.lexsort((x, lines))
    lines, x = lines[order], x[order]
    new = np.ones(len(x), dtype=bool)
    new[1:] = (np.diff(lines) > 0) | (np.diff(x) > SLIVER * length)
    cut = np.empty(len(x), dtype=int)
    cut[order] = np.cumsum(new) - 1
    lines, x = lines[new], x[new]

    # Spans come in painting order, so the highest one over a piece shows.
    first = cut[: len(line)]
    pieces = cut[len(line) : 2 * len(line)] - first
    span = np.repeat(np.arange(len(line)), pieces)
    top = np.full(len(x), -1)
    np.maximum.at(top, np.arange(len(span)) + (first + pieces - np.cumsum(pieces))[span], span)
    phase = np.where(x == length, -1, np.append(phase, 0)[top])

    changes = np.flatnonzero(np.diff(phase, prepend=-1))
    real = phase[changes[:-1]] >= 0
    start, end = changes[:-1][real], changes[1:][real]
    return Segments(lines[start], x[start], x[end], phase[start])


def _spans(cell: "Cell", axis: int, points: Array) -> list[Array]:
    """The line, entry, exit and phase of every span of every shape, in painting order."""
    points = wrapped(points, cell.size, cell.periodic_axes)
    across = [i for i in range(cell.dim) if i != axis]
    order = np.argsort(points[:, across[0]], kind="stable")
    level = points[order, across[0]]
    found = [(np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros(0, int))]
    for shape in cell.placed():
        low, high = (corner[across] for corner in shape.bounds())
        near = order[np.searchsorted(level, low[0]) : np.searchsorted(level, high[0], "right")]
        other = points[near, across[-1]]
        near = near[(low[-1] <= other) & (other <= high[-1])]
        enter, leave = shape.spans(axis, points[near])
        hit = np.nonzero(enter < leave)
        phase = np.full(len(hit[0]), cell.phases.index(shape.phase))
        found.append((near[hit[0]], enter[hit], leave[hit], phase))
    return [np.concatenate(column) for column in zip(*found, strict=True)]
