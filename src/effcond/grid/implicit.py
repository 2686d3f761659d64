"""The conductivity of an `Implicit`: the limit of ever finer grids over its exact surface."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from effcond.errors import InputError
from effcond.geometry.crossings import Chords, Trace, flat_index
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.geometry.triangles import Triangles
from effcond.grid.clusters import percolating
from effcond.grid.surfaces import Cuts, GridRefinement, Sampled, Scheme, Shape, refined
from effcond.grid.voxels import voxel_network
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.result import cauchy_schwarz, least_tol
from effcond.support import memory
from effcond.support.threads import ThreadPool
from effcond.support.types import Array

FIRST = 2.5  # voxels along a mean chord on the first grid; fewer would break thin struts
SOLVES = 1 / 100  # of tol: each solve's error, which the extrapolation magnifies
BYTES = 40  # for each node, while the function is traced
TURNED_BYTES = 130  # and for its orientation
# Heat along a slanted resistance crosses it on every step, and that error only begins to fall once
# a voxel is thinner than resistance × conductivity. So the limit's last change may recur so often.
SLOW = 4
EXACT = 20  # times the range of four grids: the most that chance is taken to add
SKELETON = 50  # the contrast from which a connected conductor carries nearly all of the heat
NARROW = 0.05  # the area of narrow gaps, over a section of the box, that elements can close in on


class Resolving(NamedTuple):
    """How well a scheme resolves an exact surface."""

    rate: float  # see `GridRefinement`
    scatter: float  # relative, times the voxels along an axis; from spheres, ellipsoids and layers
    gap: float  # the width, in voxels, below which a gap may not resist heat across it


def solve_implicit(request: Request[Implicit], scheme: Scheme, resolving: Resolving) -> Answer:
    """Refine until the limit meets ``tol``. The fields are those of the finest grid."""
    return _ExactSurface(request, scheme, resolving).run()


def first_shape(solid: Implicit, most_nodes: float) -> Shape:
    """The coarsest grid. It leaves room for five finer ones."""
    return solid.natural_shape(FIRST, most_nodes / 2 ** (2.5 * solid.dim))


class _ExactSurface(GridRefinement):
    """Adds to the error what the trend of the last three grids does not show."""

    fewest = 4

    def __init__(self, request: Request[Implicit], scheme: Scheme, resolving: Resolving) -> None:
        solid, table = request.geometry, request.properties
        shape = first_shape(solid, scheme.most_nodes)
        each = BYTES + (TURNED_BYTES if table.oriented.any() else 0)

        def allowed(level: int) -> bool:
            grid = refined(shape, level)
            needed = scheme.bytes_needed(grid) + each * math.prod(grid)
            return math.prod(grid) <= 1.2 * scheme.most_nodes and memory.fits(needed)

        last = next(level for level in range(32, -32, -1) if allowed(level))
        first = min(0, last + 1 - self.fewest)
        super().__init__(self._solve, shape, scheme, request.tol, range(first, last + 1))
        self.request, self.progress, self.resolving = request, request.progress, resolving
        self.rate = resolving.rate
        self.finest = refined(shape, last)
        look = solid.first_look
        self.chords = [[look.chords(axis, solid.periodic) for axis in range(solid.dim)]]
        self.blind = False

    def _solve(self, shape: Shape) -> Answer:
        request, solid = self.request, self.request.geometry
        trace = solid.trace(shape)
        unknown = sum(np.isnan(found.normal[:, 0]).sum() for found in trace.crossings)
        if request.properties.resistance.any() and unknown > 0.1 * trace.count:
            raise InputError(
                "An interface_resistance needs the slope of the surface, but function jumps there. "
                "Make it pass through zero, as x**2 + y**2 - r**2 does."
            )
        self.blind = trace.blind
        self.chords.append([trace.chords(axis, solid.periodic) for axis in range(solid.dim)])
        grid = Sampled(
            trace.inside.view(np.uint8),
            [_cuts(trace, axis, solid.periodic) for axis in range(solid.dim)],
            tuple(np.divide(solid.size, shape).tolist()),
            solid.periodic,
            _orientation(solid, shape) if request.properties.oriented.any() else None,
            trace,
        )
        tol = max(min(request.tol, 2e-2) * SOLVES, 1e-12)
        answer = self.scheme.solve(grid, request.but(tol=tol, progress=False))
        shares = dict(zip(solid.phases, (1 - trace.fraction, trace.fraction), strict=True))
        self.field = answer.field
        return replace(answer, field=None, volume_fractions=shares)

    def limit(self) -> Answer:
        found, shapes, finest = super().limit(), list(self.results), self.answers[-1]
        tensors = [answer.tensor for answer in self.answers]
        # Grids meet a surface by chance, so a few can line up by chance. Those that agree far
        # better than chance allows, as on flat layers, are exact.
        voxels = math.prod(shapes[-1]) ** (1 / len(self.shape))
        chance = self.resolving.scatter / voxels * cauchy_schwarz(found.tensor.diagonal())
        drift = abs(found.tensor - self.limit_of(slice(-1)).tensor)
        error = found.error + drift * (SLOW if self.request.properties.resistance.any() else 1)
        error += np.fmin(chance, EXACT * np.ptp(tensors[-self.fewest :], axis=0))
        thin = self._thin_error(found.tensor, shapes[-1])
        if (thin > np.nan_to_num(error.diagonal())).any():
            advice = (
                f"Some walls, struts or gaps are thinner than the finest grid, {shapes[-1]}. Solve "
                "a smaller part, or thicken them and extrapolate."
            )
        else:
            advice = f"The finest grid that time and memory allow is {shapes[-1]}. Loosen tol."
        return replace(
            found,
            error=error + cauchy_schwarz(thin),
            info={**finest.info, "grids": shapes, "grid_tensors": tensors},
            advice=advice,
            cautions=self._cautions(shapes[-1]),
            field=self.field,
            volume_fractions=finest.volume_fractions,
        )

    def suffices(self, limit: Answer, finer: int) -> bool:
        """Also stop if even the finest grid would leave most of the error, in thin layers."""
        left = np.diag(self._thin_error(limit.tensor, self.finest))
        hopeless = (
            least_tol(limit.tensor, left) > self.tol and left.max() > np.nanmax(limit.error) / 2
        )
        return hopeless or super().suffices(limit, finer)

    def _cautions(self, shape: Shape) -> tuple[str, ...]:
        shares = self.answers[-1].volume_fractions
        outside, inside = shares.values()
        if not inside or not (outside or isinstance(self.request.geometry.function, Triangles)):
            only = max(shares, key=shares.__getitem__)
            return (
                f"A grid of shape {shape} finds nothing but {only!r} in the box. Check that the "
                "shape lies between the origin and size, and is in the same unit.",
            )
        if self.blind:
            return (
                f"function is constant in most of the box, so walls or gaps thinner than the grid "
                f"{shape} cannot be found. Return values that fall toward the surface, as a "
                "distance does.",
            )
        return ()

    def _thin_error(self, tensor: Array, shape: Shape) -> Array:
        """On the diagonal, the effect of the layers that are too thin for this grid.

        A good conductor may be lost in parallel with the rest, and a poor one in series.
        """
        table, size, resolving = self.request.properties, self.request.geometry.size, self.resolving
        k, error = np.nan_to_num(tensor.diagonal()), np.zeros(len(tensor))
        least, most = np.linalg.eigvalsh(table.tensors).clip(0).T[[0, -1]]
        sliver = np.multiply(shape, 16)
        for phase in (0, 1):
            volume, _ = thin_layers(self.chords, phase, size, shape)
            error += volume * max(0, most[phase] - least[1 - phase])
            # Without a path on the grid, there may yet be a neck where a gap narrows.
            narrow, films = (thin_layers(self.chords, phase, size, n)[1] for n in (shape, sliver))
            error[k == 0] += most.max() * min(size) * (narrow - films)
            if resolving.gap and (least[phase] < most[1 - phase] or table.resistance.any()):
                volume, area = thin_layers(
                    self.chords, phase, size, np.divide(shape, resolving.gap)
                )
                if area:
                    across = volume / area / least[phase] if least[phase] else math.inf
                    length = (across + 2 * table.resistance[0, 1]) * k.clip(1e-300)
                    error += k * area * np.minimum(length, size)
        return error


def thin_layers(
    grids: list[list[Chords]], phase: int, size: Sequence[float], shape: ArrayLike
) -> tuple[float, float]:
    """The volume and the area, in unit volume, of a phase's layers under a voxel of ``shape``.

    A strut can slip between the lines of one grid, so the most that any of them saw counts.
    """
    found = np.zeros((len(grids), 2))
    for sums, grid in zip(found, grids, strict=True):
        for chords, edge, n in zip(grid, size, np.asarray(shape), strict=True):
            thin = (chords.solid == phase) & (chords.length * n < 1)
            areas = (chords.weight * chords.cosine)[thin]
            sums += areas @ (chords.length * chords.cosine)[thin], areas.sum() / edge
    volume, area = found.max(axis=0)
    return volume, area


def is_skeleton(solid: Implicit, table: PhaseTable) -> bool:
    """Whether one phase carries nearly all of the heat, along every axis and past no narrow gap."""
    k, axes = table.principal.mean(axis=1), tuple(range(solid.dim))
    if table.resistance.any() or k.min() >= k.max() / SKELETON:
        return False
    look, poor = solid.first_look, int(k.argmin())
    chords = [look.chords(axis, solid.periodic) for axis in axes]
    gaps = thin_layers([chords], poor, solid.size, solid.natural_shape(2 * FIRST, 1e6))[1]
    if gaps * max(solid.size) > NARROW:
        return False
    # A voxel that holds any of the good conductor counts, so that thin struts stay whole.
    good = look.inside != poor
    for axis in axes:
        good.flat[look.gains(axis)[0]] = True
    image = Image.from_conductivity(good.view(np.uint8), periodic=solid.periodic)
    network = voxel_network(image, PhaseTable.of(image, None))
    return len(percolating(network, axes, ThreadPool(1))) == solid.dim


def _cuts(trace: Trace, axis: int, periodic: bool) -> Cuts:
    """The links along an axis whose two nodes differ."""
    links = trace.links(axis, periodic)
    cut = (links.crossings % 2 == 1) & (periodic | (links.length == 1))
    node = flat_index(links.line[cut], links.layer[cut], trace.inside.shape, axis)
    share = np.where(trace.inside.take(node), 1 - links.solid[cut], links.solid[cut])
    return Cuts(node, share, links.cosine[cut], links.excess[cut])


def _orientation(solid: Implicit, shape: Shape) -> Array | None:
    """That of each node. Where it is zero, the nearest stands in for the sake of cut voxels."""
    orientation = solid.orientation_on(shape)
    assert orientation is not None
    zero = ~orientation.reshape(*shape, -1).any(axis=-1)
    if zero.any():
        nearest = ndimage.distance_transform_edt(zero, return_distances=False, return_indices=True)
        return orientation[tuple(nearest)]
    return orientation
