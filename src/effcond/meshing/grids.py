"""Rectilinear grids, for laminates and for rectangles or boxes along the axes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from effcond.geometry.cell import Cell
from effcond.geometry.shapes.boxes import Cuboid
from effcond.meshing.patches import Patches, reserve
from effcond.support.types import Array

_SAME = 1e-13  # planes this close, over the side of the cell, are one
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
    """Bricks no longer than `mesh_size`, with thinner `layers` toward the corners and edges."""
    coarse = planes(cell)
    reserve(math.prod(side / mesh_size + len(x) for side, x in zip(cell.size, coarse, strict=True)))
    low, high = bricks([np.c_[x[:-1], x[1:]] for x in coarse])
    phase = cell.phase_at((low + high) / 2).reshape([len(x) - 1 for x in coarse])
    spans, owners = [], []
    for axis, x in enumerate(coarse):
        sharp = _has_corners(np.moveaxis(phase, axis, 0), cell.periodic) * layers
        pieces = [_divided(*x[i : i + 2], mesh_size, *sharp[i : i + 2]) for i in range(len(x) - 1)]
        spans.append(np.concatenate([np.c_[piece[:-1], piece[1:]] for piece in pieces]))
        owners.append(np.repeat(np.arange(len(pieces)), [len(piece) - 1 for piece in pieces]))
    reserve(math.prod(map(len, spans)))
    low, high = bricks(spans)
    return Patches(
        "quad" if cell.dim == 2 else "hexahedron",
        phase[np.ix_(*owners)].ravel(),
        lambda xi: low[:, None] * (1 - xi) + high[:, None] * xi,
        curved=False,
    )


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


def _divided(start: float, end: float, mesh_size: float, before: int, after: int) -> Array:
    """Even steps from `start` to `end`, with that many layers in the first and in the last."""
    count = max(math.ceil((end - start) / mesh_size - 1e-9), 1)
    reach = 1.0 if count > 1 or not (before and after) else 0.75
    steps = itertools.chain(
        range(count + 1),
        reach * _GRADING ** np.arange(1, before + 1),
        count - reach * _GRADING ** np.arange(1, after + 1),
    )
    share = np.sort(list(steps)) / count
    return start * (1 - share) + end * share
