"""Elements on an `Implicit`: a voxel that its surface cuts conducts as a laminate of both phases.

References
----------
Kabel, Merkert and Schneider (2015), Comput. Methods Appl. Mech. Engrg. 294, 168: composite voxels.
"""

import math
from dataclasses import dataclass

import numpy as np

from effcond.fem.images import Staircases, solve_image
from effcond.geometry.base import Geometry
from effcond.geometry.crossings import Trace
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.geometry.labels import Census
from effcond.grid import implicit
from effcond.grid.implicit import Resolving
from effcond.grid.surfaces import Sampled, Shape
from effcond.request import Answer, Request
from effcond.support import checks, optional
from effcond.support.types import Array

BYTES = 200.0  # for each voxel, without a matrix
MOST_CONTRAST = 1e3  # of layered voxels, whose anisotropy slows the solver
LEAST_SHARE = 1e-6  # of a voxel: a smaller part would only raise the contrast


def solve_implicit(request: Request[Implicit], order: int) -> Answer:
    """The conductivity of a solid with an exact surface."""
    table = request.properties
    if table.resistance.any():  # the temperature jumps, which it can do only between voxels
        return implicit.solve_implicit(request, Staircases(order), Resolving(1, 0.2, gap=1))
    if np.linalg.eigvalsh(table.tensors).min() > table.tensors.max() / MOST_CONTRAST:
        scheme, resolving = Laminates(order, layered=True), Resolving(1, 0.01, gap=0)
    else:
        scheme, resolving = Laminates(order, False, 0.7, 1e7), Resolving(1.5, 0.04, gap=2)
    return implicit.solve_implicit(request, scheme, resolving)


@dataclass(frozen=True)
class Laminates(Staircases):
    """The `Scheme` in which each cut voxel is a phase of its own."""

    layered: bool  # if not, as beside a pore, the two phases are in parallel in all directions
    step_share: float = 0.3
    most_nodes: float = 3e6

    def bytes_needed(self, shape: Shape) -> float:
        if self.order == 1 and optional.available("numba"):
            return BYTES * math.prod(shape)
        return super().bytes_needed(shape)

    def solve(self, grid: Sampled, request: Request[Geometry]) -> Answer:
        assert grid.trace is not None
        table = request.properties
        voxels, share, normal = _cut_voxels(grid.trace, grid.periodic)
        axes = np.zeros((len(voxels), grid.index.ndim))
        if grid.orientation is not None:
            axes = grid.orientation[np.unravel_index(voxels, grid.index.shape)]
        outer, inner = (table.turned((), np.full(len(voxels), i), axes).tensors for i in (0, 1))
        share = share[:, None, None]
        mixed = (1 - share) * outer + share * inner
        if self.layered:
            step, normal = (inner - outer) @ normal[..., None], normal[..., None]
            across = normal.swapaxes(1, 2) @ (share * outer + (1 - share) * inner) @ normal
            mixed -= share * (1 - share) * step * step.swapaxes(1, 2) / across
        index = grid.index.astype(np.uint32)
        index.flat[voxels] = 2 + np.arange(len(voxels))
        table = table.take(np.r_[0, 1, np.zeros(len(voxels), int)])
        table.tensors[2:], table.oriented[2:] = mixed, False
        counts = np.bincount(index.ravel(), minlength=2)
        image = Image(checks.frozen(index), spacing=grid.voxel, periodic=grid.periodic)._replaced(
            orientation=grid.orientation, _census=Census(table.names, counts, index)
        )
        return solve_image(request.but(geometry=image, properties=table), self.order)


def _cut_voxels(trace: Trace, periodic: bool) -> tuple[Array, Array, Array]:
    """Their flat indices, the share of each that is solid, and the normal of its surface."""
    axes = range(trace.inside.ndim)
    places, gains = map(np.concatenate, zip(*map(trace.gains, axes), strict=True))
    normals = np.concatenate([trace.normals(axis) for axis in axes])
    # A voxel that the surface only clips joins two that would else touch at an edge alone.
    clipped = np.concatenate([trace.neighbors(axis, periodic) for axis in axes])
    places, gains, normals = (
        np.r_[places, clipped],
        np.r_[gains, 0 * gains],
        np.r_[normals, normals],
    )
    order = np.argsort(-abs(gains))  # the crossing nearest to the center gives the normal
    voxels, first, which = np.unique(places[order], return_index=True, return_inverse=True)
    share = trace.inside.take(voxels) + np.bincount(which, gains[order], len(voxels))
    return voxels, share.clip(LEAST_SHARE, 1 - LEAST_SHARE), normals[order[first]]
