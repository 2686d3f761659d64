"""Rectilinear grids, for laminates and for rectangles or boxes along the axes."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from effcond.geometry.cell import Cell
from effcond.geometry.shapes.boxes import Cuboid
from effcond.meshing.patches import Patches, require_memory
from effcond.support.types import Array

_SAME = 1e-13  # planes this close, over the side of the cell, are one
_FINEST = {2: 0.0, 3: 1e-3}  # the smallest detail that layers follow, over the shortest side
#: In 3-D, refinement from those layers found a gap of 5e-5 between two edges, but not one of 5e-7.
NARROWEST = 2e-5
_GRADING = 0.15  # each layer toward a corner is this much of the one before


def fits(cell: Cell) -> bool:
    """Whether every shape is a rectangle or a box along the axes."""
    return all(isinstance(shape, Cuboid) and shape.aligned for shape in cell.inclusions)


def planes(cell: Cell) -> list[Array]:
    """Along each axis, the faces of the cell and of its shapes."""
    bounds = np.array([shape.bounds() for shape in cell.placed()]).reshape(-1, cell.dim)
    found = []
    for x, side in zip(bounds.T, cell.size, strict=True):
        x = np.sort(x[(x > _SAME * side) & (x < (1 - _SAME) * side)])
        found.append(np.r_[0, x[np.diff(x, prepend=0) > _SAME * side], side])
    return found


def grid(cell: Cell, mesh_size: float, layers: int) -> Patches:
    """Bricks no longer than `mesh_size`, with at least `layers` thinner ones toward corners."""
    phase, pieces = _divisions(cell, mesh_size, layers)
    spans = [np.concatenate([np.c_[x[:-1], x[1:]] for x in axis]) for axis in pieces]
    owners = [np.repeat(np.arange(len(axis)), [len(x) - 1 for x in axis]) for axis in pieces]
    require_memory(math.prod(map(len, spans)))
    low, high = bricks(spans)
    return Patches(
        "quad" if cell.dim == 2 else "hexahedron",
        phase[np.ix_(*owners)].ravel(),
        lambda xi: low[:, None] * (1 - xi) + high[:, None] * xi,
        curved=False,
    )


def crowded(cell: Cell) -> bool:
    """Whether scattered shapes cut even the coarsest grid into a great many bricks."""
    most = max(600, 30 * len(cell.placed()))
    if math.prod(len(x) - 1 for x in planes(cell)) > most:
        return True
    pieces = _divisions(cell, max(cell.size), 0)[1]
    return math.prod(sum(len(x) - 1 for x in axis) for axis in pieces) > most * (
        1 if cell.dim == 2 else 5
    )


def _divisions(cell: Cell, mesh_size: float, layers: int) -> tuple[Array, list[list[Array]]]:
    """The phases between the `planes`, and along each axis the nodes between each two of those."""
    coarse = planes(cell)
    require_memory(
        math.prod(side / mesh_size + len(x) for side, x in zip(cell.size, coarse, strict=True))
    )
    low, high = bricks([np.c_[x[:-1], x[1:]] for x in coarse])
    phase = cell.phase_at((low + high) / 2).reshape([len(x) - 1 for x in coarse])
    # The error estimate misses a flat brick's error at a corner, so grade to the finest detail.
    detail = 3 * max(min(np.diff(x).min() for x in coarse), _FINEST[cell.dim] * min(cell.size))
    pieces = []
    for axis, x in enumerate(coarse):
        sharp = _has_corners(np.moveaxis(phase, axis, 0), cell.periodic)
        apart = np.abs(x[:, None] - x[sharp])
        apart = np.minimum(apart, x[-1] - apart) if cell.periodic else apart
        finest = detail + apart.min(axis=1, initial=x[-1])
        ends = np.c_[x, layers * sharp, finest]
        pieces.append([_divided(*pair, mesh_size) for pair in itertools.pairwise(ends)])
    return phase, pieces


def bricks(spans: Sequence[Array]) -> tuple[Array, Array]:
    """The first and last corners (m, dim) of the products of `spans` (n, 2), one list an axis."""
    first, last = (
        np.stack(np.meshgrid(*(s[:, end] for s in spans), indexing="ij"), -1).reshape(
            -1, len(spans)
        )
        for end in (0, 1)
    )
    return first, last


def _has_corners(phase: Array, periodic: bool) -> Array:
    """Which planes across the first axis hold a corner or an edge of the phases."""
    padded = np.pad(phase, [(1, 1)] + [(0, 0)] * (phase.ndim - 1), "wrap" if periodic else "edge")
    slabs = padded.reshape(len(padded), -1)
    uniform = (slabs == slabs[:, :1]).all(axis=1)
    return (slabs[1:] != slabs[:-1]).any(axis=1) & ~(uniform[1:] & uniform[:-1])


def _divided(first: Array, last: Array, mesh_size: float) -> Array:
    """Even steps between two ends, each with its place, its least layers and its longest step."""
    start, end = first[0], last[0]
    count = max(math.ceil((end - start) / mesh_size - 1e-9), 1)
    before, after = (
        max(int(layers), math.ceil(math.log(finest * count / (end - start), _GRADING)))
        for _, layers, finest in (first, last)
    )
    steps = itertools.chain(
        range(count + 1),
        _GRADING ** np.arange(1, before + 1),
        count - _GRADING ** np.arange(1, after + 1),
    )
    share = np.sort(list(steps)) / count
    return start * (1 - share) + end * share
