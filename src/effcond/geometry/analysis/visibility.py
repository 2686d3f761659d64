"""Which shapes of a cell show, and which of its phases meet, found by tracing lines."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from effcond.geometry.analysis.tracing import SLIVER, trace
from effcond.geometry.analysis.volumes import uncut
from effcond.geometry.balls import Balls
from effcond.geometry.shapes.base import Shape
from effcond.support.types import Array

if TYPE_CHECKING:
    from effcond.geometry.cell import Cell

#: By dimension, the lines across each side of a shape: one, and more where that settles nothing.
#: The last finds a cap that is a thousandth of the radius high.
_LINES = {2: (1, 9, 401), 3: (1, 5, 41)}
_HIDDEN = "wholly hidden by later shapes, which paint over it (list a coat before its core)"
_OUTSIDE = "wholly outside the cell, which begins at the origin and is not periodic"


def no_effect(cell: "Cell") -> str | None:
    """The warning for shapes that have no effect, or None."""
    shapes = cell.inclusions
    if shapes and len(cell.phases) == 1:
        return (
            f"The shapes have no effect: all are of the background's phase, {cell.background!r}. "
            "Give them another phase=."
        )
    # A coat under a core of the same size is one of no thickness, as where a sweep begins.
    idle = [
        (i, reason)
        for i, reason in unseen(cell).items()
        if not any(_coincide(shapes[i], later) for later in shapes[i + 1 :])
    ]
    if not idle:
        return None
    (first, reason), more = idle[0], len(idle) - 1
    others = f" Nor have {more} more." if more else ""
    return f"inclusions[{first}] has no effect: it is {reason}.{others}"


def _coincide(one: Shape, other: Shape) -> bool:
    return one == other.filled_with(one.phase)


def unseen(cell: "Cell") -> dict[int, str]:
    """The shapes whose phase shows nowhere in them, by number, each with the reason."""
    balls = Balls.of(cell)
    suspects = set(range(len(cell.inclusions)))
    whole = uncut(cell)
    if whole and len({shape.phase for shape in cell.inclusions}) <= 1:
        return {}
    layers = sum(map(len, balls.layers)) if balls and not balls.overlap() else 0
    if whole and layers == len(cell.inclusions):
        return {}
    copies, inside = cell.copies(), set()
    for count in _LINES[cell.dim]:
        for axis in range(cell.dim):
            tried = [(i, shape) for i, shape in copies if i in suspects]
            for i, shows in _showing(cell, tried, axis, count):
                inside.add(i)
                if shows:
                    suspects.discard(i)
    # Tracing lines cannot detect a shape that is thinner than the rounding error.
    least = 2 * SLIVER * max(cell.size)
    return {
        i: _HIDDEN if i in inside else _OUTSIDE
        for i in sorted(suspects)
        if cell.inclusions[i].thickness > least
    }


def _showing(
    cell: "Cell", copies: list[tuple[int, Shape]], axis: int, count: int
) -> Iterator[tuple[int, bool]]:
    """The number of each copy that lines find in the cell, and whether its phase shows in it."""
    if not copies:
        return
    lines = [_lines_through(cell, shape, axis, count) for _, shape in copies]
    pieces, each, length = trace(cell, axis, np.concatenate(lines)), len(lines[0]), cell.size[axis]
    firsts = np.searchsorted(pieces.line, each * np.arange(len(lines) + 1))
    for n, (i, shape) in enumerate(copies):
        line, start, end, phase = (column[firsts[n] : firsts[n + 1]] for column in pieces)
        enter, leave = (x[line - n * each] for x in shape.spans(axis, lines[n]))
        shared = np.minimum(leave, end[:, None]) - np.maximum(enter, start[:, None])
        within = phase[(shared > SLIVER * length).any(axis=1)]
        if len(within):
            yield i, cell.phases.index(shape.phase) in within


def meeting_phases(cell: "Cell") -> Iterator[Array]:
    """Pairs (m, 2) of phases that share a surface. Each further batch has looked more closely."""
    for count in _LINES[cell.dim]:
        for axis in range(cell.dim):
            for batch in _batches(cell.placed(), 100_000 // count ** (cell.dim - 1)):
                lines = [_lines_through(cell, shape, axis, count) for shape in batch]
                line, start, _, phase = trace(cell, axis, np.concatenate(lines))
                yield np.c_[phase[:-1], phase[1:]][line[:-1] == line[1:]]
                if cell.periodic_axes[axis]:
                    yield np.c_[phase[start == 0], phase[np.roll(start == 0, -1)]]


def _batches(shapes: tuple[Shape, ...], size: int) -> Iterable[tuple[Shape, ...]]:
    return (shapes[first : first + size] for first in range(0, len(shapes), size))


def _lines_through(cell: "Cell", shape: Shape, axis: int, count: int) -> Array:
    """Points of lines along ``axis`` through the part of the shape's bounds within the cell."""
    low, high = np.clip(shape.bounds(), 0, cell.size)
    # Chebyshev's points crowd toward the ends, where a shape may just show past another.
    shares = (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    grid = np.meshgrid(*([0.0] if i == axis else shares for i in range(cell.dim)))
    return low + (high - low) * np.stack(grid, axis=-1).reshape(-1, cell.dim)
