"""Where the lines of a grid cross the surface of a solid. Solvers know no more of it than that."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from effcond.support.types import Array

#: The values at points (dim, n), whose coordinates are shares of the box. Negative is inside.
Level = Callable[[Array], Array]

CHUNK = 1 << 16  # points at a time, so that a function's temporary arrays stay in the cache
# Grids are shifted by these shares of the box, so that no node lies exactly on a surface.
SHIFT = np.sqrt([2.0, 3.0, 5.0]) * 1e-9
BISECTIONS = 6  # to 1/64 of a voxel, over which a smooth function is as good as linear
HALVINGS = 24  # in the search for a thin layer, which finds one of 1e-7 voxels
STEP = 1e-7  # of the box, for the differences that give a normal
LEAST = 1e-12  # of a link that is crossed: the least part that either phase has
# The cosines between the normals at a chord's ends, below which it goes through a layer of any
# kind, a strut or a wedge too; and through one with parallel sides.
FACING, PARALLEL = -0.6, -0.98


class Crossings(NamedTuple):
    """Those of the lines along one axis."""

    line: Array  # its flat index, in the grid's shape without this axis
    position: Array  # in voxels from the low face
    sign: Array  # 1 into the solid, and -1 out of it
    normal: Array  # (n, dim): of unit length, into the solid; NaN where it is unknown

    def take(self, which: Array) -> "Crossings":
        return Crossings(*(column[which] for column in self))

    def joined(self, other: "Crossings") -> "Crossings":
        """Both sets, by line and then by position."""
        both = Crossings(*map(np.concatenate, zip(self, other, strict=True)))
        return both.take(np.lexsort((both.position, both.line)))


class Chords(NamedTuple):
    """Stretches of the lines along one axis, from one side of a layer to the other."""

    solid: Array  # whether each is inside
    length: Array  # as a share of the box
    cosine: Array  # with the normal
    parallel: Array  # whether the two sides are, as those of a wall
    weight: Array  # the share of the box's cross-section that each stands for


class CrossedLinks(NamedTuple):
    """The links along one axis, between two centers or a center and a plate, that are crossed."""

    line: Array
    layer: Array  # the center that each leads into; the high plate counts as one more
    length: Array  # in voxels: 1, or 1/2 to a plate
    solid: Array  # the part of that length that is inside
    crossings: Array  # how many it has
    cosine: Array  # with the normal; of several crossings, that of one which resists as they all do
    excess: Array  # the area of a staircase over that of the surface


@dataclass(frozen=True, eq=False)
class Trace:
    """A solid, as the lines through the centers of a grid's voxels see it."""

    inside: Array  # at each center
    starts: list[Array]  # for each axis and each line along it, whether it starts inside
    crossings: list[Crossings]  # for each axis, by line and then by position
    blind: bool = False  # whether a layer between two centers may have gone unseen

    def wrapped(self) -> "Trace":
        """With the surfaces that the faces of a periodic box become where they differ."""
        crossings = []
        for axis, (start, found) in enumerate(zip(self.starts, self.crossings, strict=True)):
            odd = np.flatnonzero(np.bincount(found.line) % 2)
            crossings.append(found.joined(self._on_face(axis, odd, 0, start[odd])))
        return replace(self, crossings=crossings)

    def _on_face(self, axis: int, lines: Array, position: float, entering: Array) -> Crossings:
        sign = np.where(entering, 1, -1)
        normal = np.outer(sign, np.eye(self.inside.ndim)[axis])
        return Crossings(lines, np.full(len(lines), float(position)), sign, normal)

    def normals(self, axis: int) -> Array:
        """Those of the crossings along an axis. The axis itself stands in for an unknown one."""
        found = self.crossings[axis]
        along = np.outer(found.sign, np.eye(self.inside.ndim)[axis])
        return np.where(np.isnan(found.normal), along, found.normal)

    def gains(self, axis: int) -> tuple[Array, Array]:
        """The flat index of the voxel of each crossing, and the solid that it adds to that voxel.

        Each axis measures the whole volume. They count by the square of their cosine with the
        normal, which adds up to 1 and favors the axis that measures best.
        """
        found, shape = self.crossings[axis], self.inside.shape
        layer = found.position.astype(int).clip(0, shape[axis] - 1)
        offset = found.position - layer - 0.5
        weight = np.nan_to_num(found.normal[:, axis] ** 2, nan=len(layer) / max(1, self.count))
        gain = found.sign * (np.copysign(0.5, offset) - offset) * weight
        return flat_index(found.line, layer, shape, axis), gain

    def neighbors(self, axis: int, periodic: bool) -> Array:
        """The flat index of the voxel that is second nearest to each crossing on its line."""
        found, shape = self.crossings[axis], self.inside.shape
        layer = found.position.astype(int) + np.where(found.position % 1 < 0.5, -1, 1)
        layer = layer % shape[axis] if periodic else layer.clip(0, shape[axis] - 1)
        return flat_index(found.line, layer, shape, axis)

    @property
    def count(self) -> int:
        """Of the crossings along all axes."""
        return sum(len(found.line) for found in self.crossings)

    @property
    def fraction(self) -> float:
        """The share of the box that the solid fills."""
        gained = sum(self.gains(axis)[1].sum() for axis in range(self.inside.ndim))
        return float(np.clip((np.count_nonzero(self.inside) + gained) / self.inside.size, 0, 1))

    def links(self, axis: int, periodic: bool) -> CrossedLinks:
        """The crossings along an axis, gathered by link."""
        found, shape, n = self.crossings[axis], self.inside.shape, self.inside.shape[axis]
        layer = (found.position + 0.5).astype(int)
        ahead = np.minimum(layer + 0.5, np.inf if periodic else n) - found.position
        keys = found.line * (n + 1) + (layer % n if periodic else layer)
        keys, link, count = np.unique(keys, return_inverse=True, return_counts=True)
        line, layer = np.divmod(keys, n + 1)
        starts = self.inside.take(flat_index(line, (layer - 1) % n, shape, axis))
        length = np.ones(len(keys))
        if not periodic:
            starts = np.where(layer == 0, self.starts[axis][line], starts)
            length[layer % n == 0] = 0.5
        solid = starts * length + np.bincount(link, found.sign * ahead, len(keys))
        normal = abs(self.normals(axis))
        cosine = 1 / np.bincount(link, 1 / normal[:, axis].clip(1e-9), len(keys))
        excess = np.bincount(link, normal.sum(axis=1), len(keys)) / count
        solid = solid.clip(LEAST, length - LEAST)
        return CrossedLinks(line, layer, length, solid, count, cosine, excess)

    def chords(self, axis: int, periodic: bool) -> Chords:
        """Those along an axis whose ends face each other, unlike those that graze a surface."""
        found, n = self.crossings[axis]._replace(normal=self.normals(axis)), self.inside.shape[axis]
        if not periodic:  # the faces of the box end chords too
            lines, start = np.arange(len(self.starts[axis])), self.starts[axis]
            end = start ^ (np.bincount(found.line, minlength=len(lines)) % 2 == 1)
            found = self._on_face(axis, lines, 0, start).joined(found)
            found = found.joined(self._on_face(axis, lines, n, ~end))
        last = np.diff(found.line, append=-1) != 0
        following = np.arange(1, len(last) + 1)
        following[last] = np.flatnonzero(np.roll(last, 1))
        length = found.position[following] - found.position + n * last
        facing = np.einsum("ij,ij->i", found.normal, found.normal[following])
        weight = np.full(len(last), n / self.inside.size)
        columns = found.sign > 0, length / n, abs(found.normal[:, axis]), facing < PARALLEL, weight
        return Chords(*(column[(facing < FACING) & (periodic | ~last)] for column in columns))


def flat_index(line: Array, layer: Array, shape: Sequence[int], axis: int) -> Array:
    """The index, in an array of this shape, of each line's entry in a layer across ``axis``."""
    stride = math.prod(shape[axis + 1 :])
    return (line // stride * shape[axis] + layer) * stride + line % stride


def centers(shape: Sequence[int]) -> list[Array]:
    """The coordinates of the voxels' centers along each axis, as shares of the box."""
    return [(np.arange(n) + 0.5) / n for n in shape]


def on_grid(level: Level, axes: Sequence[Array]) -> Array:
    """The values at all combinations of these coordinates."""
    values = np.empty([len(x) for x in axes])
    step = max(1, CHUNK // values[0].size)
    for start in range(0, len(values), step):
        part = slice(start, start + step)
        points = np.array(np.meshgrid(axes[0][part], *axes[1:], indexing="ij", copy=False))
        values[part] = level(points.reshape(len(axes), -1)).reshape(points.shape[1:])
    return values


def trace_level(level: Level, shape: tuple[int, ...], size: tuple[float, ...]) -> Trace:
    """Find the zeros of a function along each line, also pairs of them between two centers."""
    # One more sample at each end lies outside the box, where a function is that of the face.
    axes = [(np.arange(-1, n + 1) + 0.5) / n for n in shape]
    values = on_grid(level, axes)
    inner = (slice(1, -1),) * len(shape)
    starts, crossings, flat = [], [], True
    for axis in range(len(shape)):
        lines = np.moveaxis(values[(*inner[:axis], slice(None), *inner[axis + 1 :])], axis, -1)
        lines = lines.reshape(-1, shape[axis] + 2)
        starts.append(lines[:, 0] < 0)
        crossings.append(_Lines(level, shape, axis).crossings(lines, size))
        flat &= bool(np.mean(lines[:, 1:] == lines[:, :-1]) > 0.5)
    return Trace(values[inner] < 0, starts, crossings, blind=flat)


@dataclass(frozen=True)
class _Lines:
    """A function along the lines of one axis of a grid."""

    level: Level
    shape: tuple[int, ...]
    axis: int

    def points(self, line: Array, position: Array) -> Array:
        others = self.shape[: self.axis] + self.shape[self.axis + 1 :]
        places = [i + 0.5 for i in np.unravel_index(line, others)]
        places.insert(self.axis, position)
        return np.array(places) / np.array(self.shape)[:, None]

    def at(self, line: Array, position: Array) -> Array:
        return self.level(self.points(line, position))

    def crossings(self, values: Array, size: tuple[float, ...]) -> Crossings:
        """Those of all lines, from the ``values`` at their samples."""
        line, sample = np.nonzero(np.diff(values < 0))
        brackets = [(line, sample - 0.5, sample + 0.5), *self.thin_layers(values)]
        line, low, high = map(np.concatenate, zip(*brackets, strict=True))
        low, high = low.clip(0), high.clip(None, self.shape[self.axis])
        first, second = self.at(line, low), self.at(line, high)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            value = self.at(line, middle)
            beyond = (value < 0) == (first < 0)
            low, first = np.where(beyond, middle, low), np.where(beyond, value, first)
            high, second = np.where(beyond, high, middle), np.where(beyond, second, value)
        position = low + (high - low) * (first / (first - second)).clip(1e-9, 1 - 1e-9)
        # Slightly off the surface even the cube of a distance has a gradient.
        beside = self.points(line, np.where(abs(first) > abs(second), low, high))
        sign = np.where(first < 0, -1, 1)
        normal = self.normals(beside, size)
        normal *= np.copysign(1, normal[:, self.axis] * sign)[:, None]
        return Crossings(line, position, sign, normal).take(np.lexsort((position, line)))

    def normals(self, points: Array, size: tuple[float, ...]) -> Array:
        value, rises = self.level(points), []
        for axis, length in enumerate(size):
            moved, step = points.copy(), np.where(points[axis] < 0.5, STEP, -STEP)
            moved[axis] += step
            rises.append((self.level(moved) - value) / (step * length))
        gradient = np.column_stack(rises)
        with np.errstate(invalid="ignore"):
            gradient /= abs(gradient).max(axis=1, keepdims=True)
        return gradient / np.linalg.norm(gradient, axis=1, keepdims=True)

    def thin_layers(self, values: Array) -> list[tuple[Array, Array, Array]]:
        """Brackets of the two sides of each layer that lies between two samples.

        Where the function dips toward zero, the bottom of the dip is found by halving. A dip is
        given up once its walls are too gentle to reach zero.
        """
        height = np.pad(abs(values), ((0, 0), (1, 1)), constant_values=np.inf)
        line, sample = np.nonzero(
            (height[:, 1:-1] <= height[:, :-2]) & (height[:, 1:-1] < height[:, 2:])
        )
        side = np.where(values[line, sample] < 0, -1, 1)
        near = (sample + np.array([[-1], [0], [1]])).clip(0, values.shape[1] - 1)
        heights, center, reach = side * values[line, near], sample - 0.5, 1.0
        searching, brackets = (heights >= 0).all(axis=0), []
        for _ in range(HALVINGS):
            # A V would reach zero only if its walls rose by its height. Allow for twice as steep.
            searching &= heights[1] < 2 * (heights.max(axis=0) - heights[1])
            line, side, center = line[searching], side[searching], center[searching]
            heights = heights[:, searching]
            reach /= 2
            before, after = (side * self.at(line, center + way * reach) for way in (-1, 1))
            five = np.array([heights[0], before, heights[1], after, heights[2]])
            lowest = np.array([1, 0, 2])[five[[2, 1, 3]].argmin(axis=0)]
            heights = np.take_along_axis(five, lowest + np.arange(3)[:, None], axis=0)
            center = center + (lowest - 1) * reach
            searching = heights[1] >= 0
            found = ~searching & (heights[[0, 2]] > 0).all(axis=0)
            ends = [center[found] + way * reach for way in (-1, 0, 1)]
            brackets += [(line[found], *ends[:2]), (line[found], *ends[1:])]
        return brackets
