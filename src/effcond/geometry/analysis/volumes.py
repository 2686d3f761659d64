"""Volume fractions of a cell: exact where shapes lie apart, else by integrating along lines."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from effcond.geometry.analysis.separation import coats, crowded_pairs
from effcond.geometry.analysis.tracing import trace
from effcond.geometry.balls import Balls
from effcond.geometry.shapes.balls import Ball, unit_volume
from effcond.geometry.shapes.boxes import Rectangle
from effcond.geometry.shapes.ellipse import Ellipse
from effcond.support.types import Array

if TYPE_CHECKING:
    from effcond.geometry.cell import Cell

LINES = 600  # along each edge of a 3-D cell
_BATCH = 100_000  # lines at a time


def fractions(cell: "Cell") -> list[float]:
    """The fraction of each of ``cell.phases``.

    Where shapes overlap or are clipped it is good to about 1e-10 in 2-D and 1e-4 in 3-D.
    """
    volumes = _of_balls(cell)
    if volumes is None:
        volumes = _of_separate_shapes(cell)
    if volumes is None:
        volumes = _integrated_area(cell) if cell.dim == 2 else _integrated_volume(cell)
    shares = (volumes[1:] / math.prod(cell.size)).tolist()
    rest = 1 - math.fsum(shares)
    return [rest if rest > 1e-14 else 0.0, *shares]


def uncut(cell: "Cell") -> bool:
    """Whether no shape reaches beyond a face that is not periodic."""
    if all(cell.periodic_axes):
        return True
    corners = np.array([shape.bounds() for shape in cell.inclusions]).reshape(-1, cell.dim)
    return bool(((np.abs(corners / cell.size - 0.5) <= 0.5 + 1e-14) | cell.periodic_axes).all())


def _of_balls(cell: "Cell") -> Array | None:
    balls = Balls.of(cell)
    whole = uncut(cell)
    if balls is None:
        return None
    if cell.dim == 3 and (balls.overlap() or not whole):
        return _of_touching_spheres(balls, len(cell.phases))
    if balls.overlap() or (not whole and any(cell.periodic_axes)):
        return None
    # Of a disc much larger than the cell, the closed form would lose the digits.
    if not whole and balls.radii.max() > 10 * min(cell.size):
        return None
    volumes = [0.0] * len(cell.phases)
    for center, layers in zip(balls.centers.tolist(), balls.layers, strict=True):
        around = 0
        for radius, phase in layers:
            volume = unit_volume(cell.dim) * radius**cell.dim
            if not whole:
                volume = _area_within(center, radius, cell.size)
            volumes[phase] += volume
            volumes[around] -= volume
            around = phase
    return np.array(volumes)


def _of_touching_spheres(balls: Balls, phases: int) -> Array | None:
    """The volumes, if the spheres have no coats and `covered_volumes` can be found."""
    if any(len(layers) > 1 for layers in balls.layers):
        return None
    covered = covered_volumes(balls)
    if covered is None:
        return None
    phase = [layers[0][1] for layers in balls.layers]
    return np.bincount(phase, unit_volume(3) * balls.radii**3 - covered, phases)


def covered_volumes(balls: Balls) -> Array | None:
    """The volume that each sphere loses to later ones and to the cell's walls.

    It is None unless each overlap is a lens, or a cap at a wall, that lies apart from all others.
    """
    i, j, offset, gap = balls.pairs(0.0)
    radii, n = balls.radii, len(balls.radii)
    distance = radii[i] + radii[j] + gap
    if (distance <= abs(radii[i] - radii[j])).any():  # one lies within the other
        return None
    # Each cap has its sphere, the distance and the direction of its plane, and a sphere that loses.
    plane = (distance + (radii[i] - radii[j]) * (radii[i] + radii[j]) / distance) / 2
    rank = np.asarray(balls.shapes or range(n))
    normal, earlier = offset / distance[:, None], np.where(rank[i] < rank[j], i, j)
    caps = [(i, plane, normal, earlier), (j, distance - plane, -normal, earlier)]
    for axis in np.flatnonzero(np.logical_not(balls.periodic_axes)):
        x = balls.centers[:, axis]
        for sign, to_wall in ((-1, x), (1, balls.size[axis] - x)):
            cut = np.flatnonzero(to_wall < radii)
            caps.append((cut, to_wall[cut], np.tile(sign * np.eye(3)[axis], (len(cut), 1)), cut))
    sphere, plane, normal, loser = map(np.concatenate, zip(*caps, strict=True))
    cosine = (plane / radii[sphere]).clip(-1, 1)

    order = np.argsort(sphere, kind="stable")
    for step in range(1, np.bincount(sphere).max(initial=0)):
        same = sphere[order[step:]] == sphere[order[:-step]]
        one, other = order[step:][same], order[:-step][same]
        angle = np.arccos((normal[one] * normal[other]).sum(axis=1).clip(-1, 1))
        if (angle < np.arccos(cosine[one]) + np.arccos(cosine[other])).any():
            return None
    return np.bincount(
        loser, math.pi / 3 * radii[sphere] ** 3 * (1 - cosine) ** 2 * (2 + cosine), n
    )


def _area_within(center: Sequence[float], radius: float, size: Sequence[float]) -> float:
    """The area of a disc within the box from the origin to ``size``."""

    def up_to(x: float, y: float) -> float:
        """Of the unit disc, the signed area in the rectangle from its center to ``(x, y)``."""
        a, b = min(abs(x), 1), min(abs(y), 1)
        area = a * b
        if a * a + b * b > 1:  # two triangles, and the sector between them
            up, across = math.sqrt((1 - a) * (1 + a)), math.sqrt((1 - b) * (1 + b))
            area = (a * up + b * across + math.asin(b) - math.acos(a)) / 2
        return math.copysign(area, x * y)

    (left, right), (bottom, top) = (
        (-c / radius, (side - c) / radius) for c, side in zip(center, size, strict=True)
    )
    share = up_to(right, top) - up_to(left, top) - up_to(right, bottom) + up_to(left, bottom)
    return max(share, 0) * radius**2


def _of_separate_shapes(cell: "Cell") -> Array | None:
    """The volumes, if each two shapes lie apart or the earlier one coats the later."""
    if not uncut(cell):
        return None
    shapes, numbers = cell.placed(), [number for number, _ in cell.copies()]
    phase = np.array([cell.phases.index(shape.phase) for shape in cell.inclusions], dtype=int)
    around = np.zeros_like(phase)
    for outer, inner in sorted(crowded_pairs(shapes).tolist()):  # the innermost coat last
        if not coats(shapes[outer], shapes[inner], 1e-14 * max(cell.size)):
            return None
        around[numbers[inner]] = phase[numbers[outer]]
    volumes, count = [shape.volume for shape in cell.inclusions], len(cell.phases)
    return np.bincount(phase, volumes, count) - np.bincount(around, volumes, count)


def _lengths(cell: "Cell", across: Array) -> Array:
    """The length in each phase of the lines along x at ``across``; (lines, phases)."""
    if len(across) > _BATCH:
        return np.vstack([_lengths(cell, half) for half in np.array_split(across, 2)])
    pieces = trace(cell, 0, np.column_stack([np.zeros(len(across)), across]))
    n = len(cell.phases)
    slot = pieces.line * n + pieces.phase
    return np.bincount(slot, pieces.end - pieces.start, len(across) * n).reshape(-1, n)


def _breaks(cell: "Cell", axis: int, more: Iterable[Array] = ()) -> Array:
    levels = [*(shape.corners()[:, axis] for shape in cell.placed()), *more]
    return np.unique(np.concatenate([[0, cell.size[axis]], *levels]).clip(0, cell.size[axis]))


def _crossings(cell: "Cell") -> Iterator[Array]:
    """The heights at which outlines cross: two slender shapes can overlap between all lines."""
    shapes = [Rectangle(tuple(np.divide(cell.size, 2)), cell.size), *cell.placed()]
    shapes = [shape for shape in shapes if not isinstance(shape, Ball)]
    outlines = [shape.outline() @ (1, 1j) for shape in shapes]
    edges = [np.stack([z, np.roll(z, -1) - z]) for z in outlines]
    low, high = np.array([shape.bounds() for shape in shapes]).reshape(-1, 2, 2).swapaxes(0, 1)
    for i, (start, step) in enumerate(edges):
        near = np.flatnonzero(((low[:i] < high[i]) & (low[i] < high[:i])).all(axis=1))
        for j in near.tolist():
            other, its_step = edges[j][..., None]
            turn = (step.conj() * its_step).imag
            turn[turn == 0] = np.nan
            s, t = (((other - start).conj() * along).imag / turn for along in (its_step, step))
            yield (start + s * step).imag[(s >= 0) & (s <= 1) & (t >= 0) & (t <= 1)]


def _rule(points: int) -> tuple[Array, Array]:
    """Gauss's rule on (0, 1), in a variable that smooths square roots at the ends."""
    t, weights = np.polynomial.legendre.leggauss(points)
    t = (t + 1) / 2
    return t * t * (3 - 2 * t), 3 * weights * t * (1 - t)


def _integrated_area(cell: "Cell") -> Array:
    # Between the corners and the crossings of straight edges, lengths vary linearly.
    curved = any(isinstance(shape, Ball | Ellipse) for shape in cell.inclusions)
    nodes, weights = _rule(16) if curved else (np.array([0.5]), np.ones(1))

    def integral(low: Array, width: Array) -> Array:
        lengths = _lengths(cell, (low[:, None] + width[:, None] * nodes).ravel())
        return weights @ lengths.reshape(len(low), len(nodes), -1) * width[:, None]

    # Halve each strip until its halves agree with it: outlines that cross make kinks.
    breaks = _breaks(cell, 1, _crossings(cell))
    low, width = breaks[:-1], np.diff(breaks)
    whole, total = integral(low, width), np.zeros(len(cell.phases))
    while len(low):
        low, width = np.concatenate([low, low + width / 2]), np.tile(width / 2, 2)
        halves = integral(low, width)
        change = np.abs(halves.reshape(2, *whole.shape).sum(axis=0) - whole).max(axis=1)
        rough = np.tile(change > 1e-13 * math.prod(cell.size), 2)
        total += halves[~rough].sum(axis=0)
        low, width, whole = low[rough], width[rough], halves[rough]
    return total


def _integrated_volume(cell: "Cell") -> Array:
    def composite_rule(axis: int) -> tuple[Array, Array]:
        breaks = _breaks(cell, axis)
        if len(breaks) > LINES / 3:  # so many shapes that their errors average out
            step = cell.size[axis] / LINES
            return (np.arange(LINES) + 0.5) * step, np.full(LINES, step)
        rules = [_rule(max(3, round(LINES * w / cell.size[axis]))) for w in np.diff(breaks)]
        strips = list(zip(breaks[:-1], np.diff(breaks), rules, strict=True))
        return (
            np.concatenate([low + width * rule[0] for low, width, rule in strips]),
            np.concatenate([width * rule[1] for _, width, rule in strips]),
        )

    (y, dy), (z, dz) = composite_rule(1), composite_rule(2)
    across = np.stack(np.meshgrid(y, z, indexing="ij"), axis=-1).reshape(-1, 2)
    return np.outer(dy, dz).ravel() @ _lengths(cell, across)
