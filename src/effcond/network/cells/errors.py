"""The errors of a cell's network that comparing successive grids does not reveal.

Every grid can miss the same thin layer, neck or small shape, or draw the same staircase in place
of a slanted interface.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from effcond.geometry.analysis.clearances import WALL, Clearance, clearances
from effcond.geometry.balls import Balls
from effcond.geometry.cell import Cell
from effcond.geometry.shapes.boxes import Cuboid
from effcond.geometry.shapes.polygon import Polygon
from effcond.grid.kirchhoff import Response
from effcond.linalg.lattice import along, spread
from effcond.network.cells.grids import (
    THINNEST,
    CellNetwork,
    upright,
    widest_step,
)
from effcond.network.cells.links import TracedLinks
from effcond.properties import PhaseTable
from effcond.support.types import Array

# A small pore lowers the conductivity by a multiple of its volume fraction: 1.5 for a sphere and 2
# for a circle (Maxwell). This leaves room for other shapes.
_BLOCKED_VOLUMES = 3
# A perfect conductor of diameter d adds π/2 × d^dim to the conductivity. This is that, rounded up.
_PERFECT_BALL = 2
_LOST_FEATURE = 1.25  # an answer off by this factor points to a lost feature, not a coarse grid
_HIGH_CONTRAST = 100  # above it, the heat through a gap or neck depends strongly on its width
_NARROWEST = 1e-6  # of the cell: a hundredth of the finest grid step that refinement reaches

# Up to this contrast a contact converges at order 0.45 or better, which extrapolation detects.
_MODERATE_CONTRAST = 30.0
_REACH = 4  # grid steps around a shape, within which an opening or a closing can change a link
_SAMPLES = {2: 512, 3: 64}  # along each axis, in the search for corners that touch


def unresolved(cell: Cell) -> list[Clearance]:
    """The narrow places that every grid misses alike, so that refinement reveals nothing.

    Lines measure a layer exactly as they cross it, unless it is thin enough to snap to a node.
    """
    thinnest = 2 * THINNEST * max(cell.size)
    return [c for c in clearances(cell, _NARROWEST) if c.kind != "layer" or c.width < thinnest]


def misses_necks(network: CellNetwork, properties: PhaseTable) -> bool:
    """Whether heat is funneled through a gap or a neck under a hundredth of a grid step wide."""
    step = max(np.diff(x).max() for x in network.grid) / max(network.cell.size)
    for clearance in clearances(network.cell, step / 100):
        k = properties.principal[sorted(clearance.phases)]
        if clearance.kind != "layer" and k.max() > _HIGH_CONTRAST * k.min():
            return True
    return False


def neck_conductivity(network: CellNetwork, properties: PhaseTable, blocked: bool) -> float:
    """An estimate of the most conductivity that necks missed by every grid line could add.

    Between corners a neck of relative width w conducts as k π / (2 ln(1 / w)), which hardly falls
    as the neck narrows, so it always counts. Between curved surfaces the conductance vanishes with
    w and refinement reveals it, so it counts only if the grids are ``blocked``: they pass no heat
    at all.
    """
    cell, k = network.cell, properties.principal.max(axis=1)
    sharp = {i for i, shape in enumerate(cell.inclusions) if isinstance(shape, Cuboid | Polygon)}
    if not (blocked or sharp) or k.max() <= _HIGH_CONTRAST * k.min():
        return 0.0
    step = max(np.diff(x).max() for x in network.grid) / max(cell.size)
    return sum(
        k[neck.filling] * math.pi / 2 / math.log(max(cell.size) / neck.width)
        for neck in clearances(cell, min(step, 0.1) / (1 if blocked else 10))
        if neck.kind != "layer"
        and neck.filling != WALL
        and k[neck.filling] > _HIGH_CONTRAST * k[sorted(neck.phases)].min()
        and (blocked or sharp.intersection(neck.shapes))
    )


def misses_layers(
    network: CellNetwork,
    links: TracedLinks,
    found: Response[Array],
    directions: tuple[int, ...],
    solver: str,
) -> bool:
    """Whether layers that hold no node would carry much of the heat."""
    k = found.energy.diagonal()[list(directions)]
    if not any(g.any() for g in links.hidden):
        return False
    probe = network.with_links(links.hidden).solve(directions, 1e-2, solver)
    return bool((probe.energy.diagonal()[list(directions)] > _LOST_FEATURE * k).any())


def widens_layers(
    network: CellNetwork,
    properties: PhaseTable,
    found: Response[Array],
    directions: tuple[int, ...],
) -> bool:
    """Whether the answer is far above Wiener's bound, as when a grid line runs inside a film."""
    shares = np.array(list(network.cell.volume_fractions.values()))
    most = shares @ properties.principal[:, list(directions)]
    return bool((found.energy.diagonal()[list(directions)] > _LOST_FEATURE * most).any())


def small_shape_error(cell: Cell, properties: PhaseTable, narrowest: float, value: float) -> float:
    """How much the shapes that fit between the grid lines could change a conductivity ``value``.

    They are those whose second shortest side is below about ``narrowest``.
    """
    length = max(cell.size)
    volume = math.prod(edge / length for edge in cell.size)
    best = properties.principal.max()
    total = 0.0
    for shape in cell.inclusions:
        low, high = shape.bounds()
        own = shape.moved(0.0, 1 / length)
        diameter = float(np.linalg.norm((high - low) / length))
        width = own.volume / (own.thickness * diameter ** (cell.dim - 2))
        if width < narrowest / length:
            # A good conductor adds at most its parallel (Wiener) share, and at most what a
            # perfectly conducting ball around it would.
            added = min(best * own.volume, _PERFECT_BALL * value * diameter**cell.dim)
            total += _BLOCKED_VOLUMES * value * own.volume + added
    return total / volume


def staircase_error(cell: Cell, properties: PhaseTable, grid: tuple[Array, ...]) -> float:
    """How much conductivity is lost to heat that runs along slanted, resistive interfaces.

    A staircase makes such heat cross the resistance repeatedly. The loss is the same on every
    grid until its steps are as fine as the length k R, so refinement does not reveal it.
    """
    step, best, total = widest_step(grid), properties.principal.max(axis=1), 0.0
    for shape in cell.inclusions if step and properties.resistance.any() else ():
        if not upright(shape):
            own = cell.phases.index(shape.phase)
            k = np.minimum(best, best[own])
            resistance = properties.resistance[own, np.arange(len(best))]
            lengths = k * np.where(np.isfinite(resistance), resistance, 0)
            surface = 2 * cell.dim * shape.volume / shape.thickness
            total += surface * (k * lengths * (step / (step + lengths)) ** 2).max()
    # On average the share 1 - 1/dim of a gradient lies along a surface.
    return total * (1 - 1 / cell.dim) / math.prod(cell.size)


def opened_and_closed(
    cell: Cell, properties: PhaseTable, grid: tuple[Array, ...], links: list[Array]
) -> Iterator[list[Array]]:
    """The `links` with narrow necks cut, then with narrow gaps filled; nothing if none touch.

    Whether a grid joins good conductors at a point contact depends on where its lines fall. At high
    contrast that can decide the answer, which lies between those of these two networks. They are
    the opening and the closing of mathematical morphology (Serra, 1982), which leave a smooth
    interface where it is.
    """
    if not may_touch(cell, properties, grid):
        return
    near = _near_two(cell, grid)
    if not near.any():
        return
    for first, second in ((np.minimum, np.maximum), (np.maximum, np.minimum)):
        changed = []
        for axis, g in enumerate(links):
            sizes = [_weights(x, i == axis, cell.periodic) for i, x in enumerate(grid)]
            scale = math.prod(spread(size, i, cell.dim) for i, size in enumerate(sizes))
            k = _filtered(_filtered(g / scale, first, cell.periodic), second, cell.periodic)
            changed.append(np.where(near[tuple(map(slice, g.shape))], k * scale, g))
        yield changed


def may_touch(cell: Cell, properties: PhaseTable, grid: tuple[Array, ...]) -> bool:
    """Whether phases of high contrast may meet in a way that this grid does not resolve."""
    k = properties.principal
    if (k.max(axis=0) <= _MODERATE_CONTRAST * k.min(axis=0)).all():
        return False
    if all(map(upright, cell.placed())):
        return _has_saddle(cell, k.max(axis=1))
    balls = Balls.of(cell)
    if balls is None:
        return True
    # Between two balls the heat crosses a patch of radius √(gap × radius).
    resolved = max(np.diff(x).max() for x in grid) ** 2 / balls.radii.min()
    walls = abs(np.array([balls.centers, balls.size - balls.centers])) - balls.radii[:, None]
    at_wall = not cell.periodic and (abs(walls) < resolved).any()
    return bool(at_wall or (abs(balls.pairs(resolved).gap) < resolved).any())


def _has_saddle(cell: Cell, conductivity: Array) -> bool:
    """Whether a cell of axis-aligned boxes has good conductors that meet only diagonally."""
    count = _SAMPLES[cell.dim]
    points = (np.indices((count,) * cell.dim).reshape(cell.dim, -1).T + 0.5) * cell.size / count
    k = conductivity[cell.phase_at(points)].reshape((count,) * cell.dim)
    k = np.pad(k, (0, 1), "wrap" if cell.periodic else "edge")
    corners = list(itertools.product((0, 1), repeat=cell.dim))
    around = {c: k[tuple(slice(i, i + count) for i in c)] for c in corners}
    for one, other in itertools.combinations(corners, 2):
        between = [
            around[c]
            for c in corners
            if c not in (one, other) and all(map(lambda i, *ends: i in ends, c, one, other))
        ]
        if between and (np.minimum(around[one], around[other]) > np.max(between, axis=0)).any():
            return True
    return False


def _near_two(cell: Cell, grid: tuple[Array, ...]) -> Array:
    """Which nodes lie near the bounds of two shapes, or of a shape and a wall."""
    count = np.zeros([len(x) for x in grid], np.int32)
    shifts = np.array([-1, 0, 1] if cell.periodic else [0])[:, None]
    for shape in cell.inclusions:
        copies = []
        for x, low, high in zip(grid, *shape.bounds(), strict=True):
            reach = _REACH * np.diff(x).max()
            places = x + x[-1] * (shifts + cell.periodic * np.floor(low / x[-1]))
            copies.append(((places > low - reach) & (places < high + reach)).sum(axis=0))
        inside = np.ix_(*map(np.flatnonzero, copies))
        # A polygon can touch itself.
        times = 1 + (isinstance(shape, Polygon) and len(shape.outline()) > 4)
        count[inside] += times * math.prod(n[i] for n, i in zip(copies, inside, strict=True))
    for axis in range(0 if cell.periodic else cell.dim):
        count[along(axis, slice(_REACH))] += 1
        count[along(axis, slice(-_REACH, None))] += 1
    return count > 1


def _weights(x: Array, lengthwise: bool, periodic: bool) -> Array:
    """The factor that one axis gives to a link's conductance: a width, or one over a length."""
    steps = np.diff(x) / x[-1]
    if lengthwise:
        return 1 / steps
    return steps + np.roll(steps, 1) if periodic else np.append(steps, 0) + np.append(0, steps)


def _filtered(k: Array, extreme: np.ufunc, periodic: bool) -> Array:
    """The erosion or dilation by an octagon five nodes wide, which fits into no sharp corner."""

    def neighbors(values: Array, axes: Iterable[int]) -> Iterator[Array]:
        for axis, step in itertools.product(axes, (-1, 1)):
            index = np.arange(values.shape[axis]) + step
            yield values.take(index, axis, mode="wrap" if periodic else "clip")

    # A square and then a cross.
    for axes in (*zip(range(k.ndim)), range(k.ndim)):
        k = functools.reduce(extreme, neighbors(k, axes), k)
    return k
