"""A cell of circles or spheres, seen as coated particles and their neighbors."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from effcond.geometry.periodic import axis_flags, wrapped
from effcond.geometry.shapes.balls import Ball
from effcond.support.types import Array

if TYPE_CHECKING:
    from effcond.geometry.cell import Cell

TOUCHING = 1e-12  # a gap, in sums of the two radii, that is zero within rounding
FEW = 24  # up to this many balls, trying all pairs beats building a tree


class Pairs(NamedTuple):
    """Pairs of balls, each once, with ``i <= j``. A ball may pair with its own periodic copy."""

    i: Array
    j: Array
    offset: Array  # (pairs, dim): from the center of i to that of the copy of j
    gap: Array  # between the surfaces; negative where they overlap


@dataclass(frozen=True, eq=False)
class Balls:
    """The circles or spheres of a cell, with concentric ones joined into one coated ball."""

    size: Array  # (dim,)
    periodic: bool  # as in the cell; see `periodic_axes`
    centers: Array  # (n, dim), wrapped along the periodic axes
    radii: Array  # (n,), outermost
    layers: tuple[tuple[tuple[float, int], ...], ...]  # (radius, index of phase), outermost first
    numbers: tuple[tuple[int, ...], ...]  # each layer's place in cell.inclusions

    @staticmethod
    def of(cell: "Cell") -> "Balls | None":
        """The balls of a cell, or None if it has other shapes. The cell keeps the answer.

        Hidden layers are dropped, and so is a layer of the same phase as the one around it.
        The outermost layer may be of the background's phase.
        """
        if "_balls" not in cell.__dict__:
            only_balls = all(isinstance(shape, Ball) for shape in cell.inclusions)
            cell.__dict__["_balls"] = _group(cell) if only_balls else None
        return cell.__dict__["_balls"]

    @property
    def periodic_axes(self) -> tuple[bool, ...]:
        """For each axis, whether the cell repeats along it."""
        return axis_flags(self.periodic, len(self.size))

    @cached_property
    def shapes(self) -> tuple[int, ...]:
        """The place in ``cell.inclusions`` of each outermost layer."""
        return tuple(own[0] for own in self.numbers)

    def pairs(self, reach: float) -> Pairs:
        """Every pair whose gap is at most the length ``reach``."""
        n, dim = self.centers.shape
        farthest = 2 * self.radii.max(initial=0) + reach
        cells = np.where(self.periodic_axes, farthest // self.size + 1, 0).astype(int).tolist()
        shifts = np.array(list(itertools.product(*(range(-m, m + 1) for m in cells)))) * self.size
        copies = (shifts[:, None] + self.centers).reshape(-1, dim)
        if n <= FEW:
            i, copy = np.divmod(np.arange(n * len(copies)), max(len(copies), 1))
        else:
            i, copy = _near(self.centers, self.radii, copies, reach)
        shift, j = np.divmod(copy, max(n, 1))
        offset = copies[copy] - self.centers[i]
        gap = np.sqrt((offset**2).sum(axis=1)) - self.radii[i] - self.radii[j]
        keep = (gap <= reach) & ((i < j) | ((i == j) & (shift > len(shifts) // 2)))
        return Pairs(i[keep], j[keep], offset[keep], gap[keep])

    def overlap(self) -> str | None:
        """A clause that names two overlapping balls, or None. Touching is no overlap."""
        return self._overlap

    @cached_property
    def _overlap(self) -> str | None:
        period = self.size.min(where=self.periodic_axes, initial=np.inf)
        if 2 * self.radii.max(initial=0) > period * (1 + TOUCHING):
            return f"inclusions[{self.shapes[self.radii.argmax()]}] overlaps its own periodic copy"
        if len(self.radii) < 2:
            return None
        i, j, _, gap = self.pairs(0.0)
        depth = -gap / (self.radii[i] + self.radii[j])
        if depth.max(initial=0) <= TOUCHING:
            return None
        worst = depth.argmax()
        return (
            f"inclusions[{self.shapes[i[worst]]}] and inclusions[{self.shapes[j[worst]]}] "
            f"overlap by {-gap[worst]:.3g}"
        )


def _near(centers: Array, radii: Array, copies: Array, reach: float) -> tuple[Array, Array]:
    """The balls and the copies whose gaps may be within ``reach``.

    Each octave of radii is searched apart, so that a few large balls cost the small ones nothing.
    """
    from scipy.spatial import cKDTree

    octave = np.log2(radii.max() / radii).astype(int)
    around = (np.ptp(centers, axis=0) / 2 + 2 * radii.max() + reach) * (1 + 1e-9)
    close = (abs(copies - (centers.min(axis=0) + centers.max(axis=0)) / 2) <= around).all(axis=1)
    sizes = []
    for members in octave == np.unique(octave)[:, None]:
        own, copied = (
            np.flatnonzero(members),
            np.flatnonzero(np.resize(members, len(copies)) & close),
        )
        sizes.append(
            (radii[own].max(), own, cKDTree(centers[own]), copied, cKDTree(copies[copied]))
        )
    found = []
    for (first, own, tree, *_), (second, *_, copied, others) in itertools.product(sizes, sizes):
        farthest = (first + second + reach) * (1 + 1e-9)
        near = tree.sparse_distance_matrix(others, farthest, output_type="ndarray")
        found.append([own[near["i"]], copied[near["j"]]])
    i, copy = np.hstack(found)
    return i, copy


def _group(cell: "Cell") -> Balls:
    grid = 2**40  # centers in one square of this grid over the cell are the same center
    stacks: dict[tuple[int, ...], list[tuple[float, int, int]]] = {}
    centers, axes = [], cell.periodic_axes
    for number, ball in enumerate(cell.inclusions):
        assert isinstance(ball, Ball)
        spot = [round(x / side * grid) for x, side in zip(ball.center, cell.size, strict=True)]
        spot = [n % grid if periodic else n for n, periodic in zip(spot, axes, strict=True)]
        stack = stacks.setdefault(tuple(spot), [])
        if not stack:
            centers.append(ball.center)
        stack[:] = [layer for layer in stack if layer[0] > ball.radius]
        phase = cell.phases.index(ball.phase)
        if not stack or stack[-1][1] != phase:
            stack.append((ball.radius, phase, number))
    size, points = np.array(cell.size), np.array(centers).reshape(-1, cell.dim)
    return Balls(
        size,
        cell.periodic,
        wrapped(points, size, axes),
        np.array([stack[0][0] for stack in stacks.values()]),
        tuple(tuple(layer[:2] for layer in stack) for stack in stacks.values()),
        tuple(tuple(layer[2] for layer in stack) for stack in stacks.values()),
    )
