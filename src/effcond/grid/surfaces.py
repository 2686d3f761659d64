"""Smooth surfaces on grids: what one grid sees of them, and the limit of ever finer grids.

Nothing here knows of scans. Any `Surfaces` will do, with the `Scheme` of any method.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from effcond.convergence import Refinement, linear_limit
from effcond.geometry.base import Geometry
from effcond.geometry.crossings import Trace
from effcond.geometry.image import Image
from effcond.geometry.labels import census
from effcond.linalg.lattice import along
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.result import meets
from effcond.scan.level_sets import signs
from effcond.support import checks, memory
from effcond.support.types import Array

TILE = {2: 512, 3: 64}  # nodes along each edge of a piece, whose temporaries stay in the cache

Shape = tuple[int, ...]

FINEST = 6  # level: eight times the first resolution
COARSEST = -4  # level of the finest of three grids, where memory is short
# The safety factor on the error of grids coarser than a scan, which step over its thin parts.
UNDERSAMPLED = 2.5


class Surfaces(Protocol):
    """Says where the phases of a box are, however that is known."""

    @property
    def size(self) -> tuple[float, ...]: ...
    @property
    def periodic(self) -> bool: ...

    def sample(self, axes: Sequence[Array]) -> tuple[Array, Array]:
        """The phase and the depth on a grid, whose coordinates are shares of the size.

        The depth is positive, and near a surface in proportion to the distance from it. The grid
        may reach a little beyond the box.
        """


@dataclass(frozen=True, eq=False)
class Cuts:
    """The links along one axis that join two phases."""

    node: Array  # the flat index of the node that each leads into
    share: Array  # of its length, which lies in the phase that it comes from
    # These two are empty unless normals were asked for.
    cosine: Array  # between each and the normal of the surface
    excess: Array  # the area of the staircase over that of the surface


@dataclass(frozen=True, eq=False)
class Sampled:
    """A grid with a node at the center of each voxel."""

    index: Array  # each node's phase
    cuts: list[Cuts]  # for each axis
    voxel: tuple[float, ...]
    periodic: bool
    orientation: Array | None = None  # as an image's
    trace: Trace | None = None  # of an exact surface between two phases, however thin they are

    def staircase(self, table: PhaseTable) -> tuple[Image, PhaseTable]:
        """The nodes as a plain image, and the rows of the table for the phases that it has."""
        image = Image(checks.frozen(self.index), spacing=self.voxel, periodic=self.periodic)
        return image._replaced(orientation=self.orientation), table.take(np.array(image.phases))

    def volume_fractions(self, phases: int) -> Array:
        """The share of the box that each phase fills, measured along the lines of nodes."""
        found, volumes = census(self.index), np.zeros(phases)
        volumes[np.array(found.phases)] = found.counts
        total = max(1, sum(len(cuts.node) for cuts in self.cuts))
        for axis, cuts in enumerate(self.cuts):
            gain = cuts.share - 0.5
            before, after = (
                np.bincount(self.index.take(end), gain, phases) for end in self.ends(axis)
            )
            # Every axis measures the same volume. Those that cross more surface do it better.
            volumes += (before - after) * len(gain) / total
        return volumes / self.index.size

    def ends(self, axis: int) -> tuple[Array, Array]:
        """The flat indices of the nodes before and after each cut along an axis."""
        after, n = self.cuts[axis].node, self.index.shape[axis]
        stride = self.index.strides[axis] // self.index.itemsize
        before = after - stride
        if self.periodic:
            before[after % (n * stride) < stride] += n * stride
        return before, after


def sample(surfaces: Surfaces, shape: tuple[int, ...], phases: int, normals: bool) -> Sampled:
    """Lay a grid of this shape over the surfaces, piece by piece."""
    index = np.empty(shape, np.min_scalar_type(phases))
    voxel = np.divide(surfaces.size, shape)
    # A piece costs in proportion to the phases in it, so many phases get small pieces.
    edge = TILE[len(shape)] if phases <= 16 else TILE[len(shape)] // 4
    numbers = np.int32 if 2 * index.size < 2**31 else np.int64
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]

    def piece(corner: tuple[int, ...]) -> list[tuple[Array, ...]]:
        # Two more nodes before the piece and one after it complete its links and their normals.
        nodes = [np.arange(x - 2, min(x + edge, n) + 1) for x, n in zip(corner, shape, strict=True)]
        phase, depth = surfaces.sample([(i + 0.5) / n for i, n in zip(nodes, shape, strict=True)])
        inner = (slice(2, -1),) * len(shape)
        index[tuple(slice(x, x + edge) for x in corner)] = phase[inner]
        number = sum(
            np.ix_(
                *((i * stride).astype(numbers) for i, stride in zip(nodes, strides, strict=True))
            )
        )
        is_cut = np.zeros(phase.shape, bool)
        columns: list[tuple[Array, ...]] = []
        for axis in range(len(shape)):
            earlier = (*inner[:axis], slice(1, -2), *inner[axis + 1 :])
            np.not_equal(phase[inner], phase[earlier], out=is_cut[inner])
            if corner[axis] == 0 and not surfaces.periodic:  # these links come from a plate
                is_cut[along(axis, 2)] = False
            after = np.flatnonzero(is_cut)
            columns.append(
                (np.take(number, after), *_cut(phase, depth, after, axis, voxel, normals))
            )
        return columns

    pieces = [piece(corner) for corner in itertools.product(*(range(0, n, edge) for n in shape))]
    cuts = [
        Cuts(*map(np.concatenate, zip(*parts, strict=True))) for parts in zip(*pieces, strict=True)
    ]
    return Sampled(index, cuts, tuple(voxel.tolist()), surfaces.periodic)


def _cut(
    phase: Array, depth: Array, after: Array, axis: int, voxel: Array, normals: bool
) -> tuple[Array, Array, Array]:
    """The share, the cosine and the excess of the links that lead into these nodes of one piece."""
    strides = np.cumprod([1, *phase.shape[:0:-1]])[::-1]
    before = after - strides[axis]
    behind = depth.take(before)
    rise = behind + depth.take(after)
    share = behind / rise
    if not normals:
        return share, share[:0], share[:0]
    own = phase.take(after)

    def level(nodes: Array) -> Array:
        values = depth.take(nodes)
        return signs(phase.take(nodes) == own) * values

    gradient = np.empty((len(strides), len(after)), np.float32)
    for other, stride in enumerate(strides):
        if other == axis:
            gradient[other] = rise
        else:
            first, second = (level(end + stride) - level(end - stride) for end in (before, after))
            gradient[other] = abs(first + share * (second - first)) * (
                voxel[axis] / voxel[other] / 2
            )
    normal = gradient / np.linalg.norm(gradient, axis=0)
    return share, normal[axis], normal.sum(axis=0)


class Scheme(Protocol):
    """A way to solve surfaces on one grid."""

    @property
    def step_share(self) -> float:
        """The share of the extrapolation's step that counts as error."""

    @property
    def quick_nodes(self) -> float:
        """How many nodes are solved in about a second."""

    @property
    def most_nodes(self) -> float:
        """The nodes beyond which a grid is not refined unasked."""

    def bytes_needed(self, shape: Shape) -> float:
        """About the peak memory of a solve."""

    def solve(self, grid: Sampled, request: Request[Geometry]) -> Answer:
        """The conductivity of one grid, with the solver's error.

        The grid stands in for the request's geometry, and its phases are the rows of the table.
        """


@dataclass(frozen=True, eq=False)
class Limit:
    """An extrapolated tensor, the two parts of its error, and the grids' own results."""

    tensor: Array
    solver_error: Array
    grid_error: Array
    results: dict[Shape, Answer]  # coarsest first
    converged: bool


def refined(shape: Shape, level: int) -> Shape:
    """The shape with √2 times as many voxels along each axis for each level.

    No grid then repeats the last one's nodes, so that the two are unlikely to agree by chance.
    Level 0 has one voxel more than ``shape``: a grid whose nodes are a scan's own samples meets its
    surfaces at chosen places, and strays from the trend of the others. An axis of one voxel has
    nothing to resolve.
    """
    return tuple(max(1, round(n * 2 ** (level / 2))) + (level == 0) if n > 1 else 1 for n in shape)


def levels(shape: Shape, scheme: Scheme, held: float) -> range:
    """The levels at which three grids may end, from the first to try to the last.

    The first has four times the resolution of ``shape`` if that is quick, and less for larger
    shapes, down to that resolution itself. It is coarser still if memory is short beside the
    ``held`` bytes. Twice the resolution is allowed however long it takes.
    """

    def nodes(level: int) -> int:
        return math.prod(refined(shape, level))

    last = max(
        level for level in range(2, FINEST + 1) if level == 2 or nodes(level) <= scheme.most_nodes
    )
    while last > COARSEST and not memory.fits(held + scheme.bytes_needed(refined(shape, last))):
        last -= 1
    # The most nodes with which each level is tried first.
    most = {
        4: scheme.quick_nodes,
        3: scheme.quick_nodes,
        2: scheme.most_nodes / 8,
        1: scheme.most_nodes,
        0: math.inf,
    }
    first = next(level for level in most if nodes(level) <= most[level])
    return range(min(first, last), last + 1)


def extrapolate(
    solve: Callable[[Shape], Answer], shape: Shape, scheme: Scheme, tol: float, held: float = 0.0
) -> Limit:
    """Solve on three grids, and on finer ones until the limit is within ``tol`` or costs too much.

    ``solve`` gives the answer on a grid of any shape, for which it lays `sample` over some
    `Surfaces` and calls the scheme. Those surfaces take up ``held`` bytes.
    """
    ends = levels(shape, scheme, held)
    grids = GridRefinement(solve, shape, scheme, tol, range(ends.start - 2, ends.stop))
    found = grids.run()
    assert found.solver_error is not None
    errors = found.solver_error, found.error - found.solver_error
    return Limit(found.tensor, *errors, grids.results, meets(found.tensor, found.error, tol))


class GridRefinement(Refinement[int]):
    """The levels are those of `refined`."""

    rate = 1.0  # the power of the spacing with which the error is taken to fall

    def __init__(
        self,
        solve: Callable[[Shape], Answer],
        shape: Shape,
        scheme: Scheme,
        tol: float,
        allowed: range,
    ) -> None:
        super().__init__(tol)
        self.solve_grid, self.shape, self.scheme = solve, shape, scheme
        self.waiting = iter(allowed)
        self.results: dict[Shape, Answer] = {}

    def next_level(self) -> int | None:
        return next(self.waiting, None)

    def solve(self, level: int) -> Answer:
        grid = refined(self.shape, level)
        if grid not in self.results:  # on a tiny image two levels can have one shape
            self.results[grid] = self.solve_grid(grid)
        return self.results[grid]

    def limit(self) -> Answer:
        return self.limit_of(slice(None))

    def limit_of(self, some: slice) -> Answer:
        """The limit that some of the grids point to."""
        shapes = [refined(self.shape, level) for level in self.levels[some]]
        answers, share = self.answers[some], self.scheme.step_share
        tensor, by_solver, by_grid = linear_limit(shapes, answers, share, self.rate)
        if self.levels[-1] < 0:
            by_grid *= UNDERSAMPLED
        return Answer(tensor, by_solver + by_grid, solver_error=by_solver)
