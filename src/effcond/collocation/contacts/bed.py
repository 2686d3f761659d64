"""The close pairs of a cell, and their resistors from a table of a few exact pairs."""

import math
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from effcond.collocation.contacts.pair import Layer, Pair
from effcond.collocation.contacts.resistors import calibrate
from effcond.collocation.particles import Particles
from effcond.collocation.series import Step
from effcond.geometry.balls import TOUCHING, Balls
from effcond.support.types import Array

_CLOSE = 0.5  # the gap, in smaller radii, within which a pair gets a resistor
# A pore gets this conductivity, and a debonded surface this conductance over its radius, so that
# every temperature is defined.
_FAINT = 1e-9
# The table's gaps and overlaps reach this far, in smaller radii, and are about this far apart in
# ln √gap. Its splines are then good to about 1e-4 of a contact's conductance.
_WIDEST, _DEEPEST = 0.7, 0.14
_SPACING = 0.6
# Where spheres come in more sizes than this, and have more close pairs than that, the logarithms of
# their radii and of their coats' thicknesses are rounded to multiples of `_BIN`.
_FEW_SIZES, _FEW_PAIRS = 4, 30
_BIN = 0.25
# A sphere that is larger than most gets a degree that grows as this power of its radius, so that it
# still resolves its many small neighbors. On blends, 0.6 needs more levels and 0.9 gains nothing.
_GROWTH = 0.75
_MOST_GROWTH = 7  # which keeps the last level within the series' highest order


class Bed:
    """Periodic spheres and their close pairs, in each of which sphere i is the smaller.

    `between` is the resistance where two phases meet, in the units of `spheres`.
    """

    def __init__(self, spheres: Particles, balls: Balls, between: Array) -> None:
        self.spheres = spheres = replace(
            spheres,
            conductivity=np.maximum(spheres.conductivity, _FAINT),
            resistance=np.minimum(spheres.resistance, spheres.radii / _FAINT),
        )
        self.balls, self.between, radius = balls, between, spheres.radius
        j, i, offset = spheres.pairs(1 + _CLOSE / 2)
        distance = np.linalg.norm(offset, axis=1)
        gap = distance - radius[i] - radius[j]
        gap[abs(gap) <= TOUCHING * distance] = 0
        close = gap < _CLOSE * radius[i]
        self.i, self.j, self.offset = i, j, offset = i[close], j[close], offset[close]  # i to j
        self.distance, self.gap = distance[close], gap[close]

        radii = _rounded(spheres.radii) if len(i) > _FEW_PAIRS else spheres.radii
        typical = np.sort(radii[0])[(len(radius) - 1) // 2]
        self.growth = np.clip((radii[0] / typical) ** _GROWTH, 1, _MOST_GROWTH)
        ends = np.array([i, j])
        coats = np.where(radii[0] > radii[-1], radii[0] - radii[:2][-1], np.inf)[ends].min(axis=0)
        # The conductance jumps where an overlap reaches a core, so such pairs are solved singly.
        cut = self.gap < -coats / 2
        radii = np.where(cut, spheres.radii[:, ends], radii[:, ends])  # (layers, 2, pairs)
        # The logarithms of the rounded lengths over the true ones, at (layers, pairs)
        rounded, true = _lengths(radii), _lengths(spheres.radii[:, ends])
        self.rounding = np.log(np.where(true > 0, rounded, 1) / np.where(true > 0, true, 1)).mean(1)
        # Each pair is scaled to the table's by its reduced radius, on which the contact depends.
        self.scale = radii[0, 0] * (1 / radii[0]).sum(axis=0) / (1 / radius[ends]).sum(axis=0)
        self.groups = self._groups(radii, cut, coats)

    def _groups(self, radii: Array, cut: Array, coats: Array) -> list[tuple[Array, Pair, float]]:
        """The pairs that differ only by their gaps, one that stands for them, and its last gap."""
        ends, depth, overlap = np.array([self.i, self.j]), len(radii), self.gap < 0
        rows = [
            [(phase, number) for (_, phase), number in zip(layers, numbers, strict=True)]
            for layers, numbers in zip(self.balls.layers, self.balls.numbers, strict=True)
        ]
        padded = np.transpose([row + row[-1:] * (depth - len(row)) for row in rows])
        phases, numbers = padded[..., ends]
        # Where a wall cuts a sphere, it meets its own image in a plane, with no resistance.
        image = numbers[0, 0] == numbers[0, 1]
        walled = overlap & image & (abs(self.offset) @ self.spheres.walls > self.distance / 2)
        painted = overlap & ~walled & (cut | (phases[0, 0] != phases[0, 1]))
        covers = (numbers[:, None, 0] > numbers[:, 1]) & painted
        traits = [np.log(radii).round(9), self.growth[ends].round(9), phases, covers, overlap]
        traits += [walled, cut * self.gap / self.scale]
        table = np.vstack([t.reshape(math.prod(t.shape[:-1]), len(cut)) for t in traits])
        group = np.unique(table, axis=1, return_inverse=True)[1].ravel()
        groups = []
        for members in np.split(group.argsort(), np.bincount(group).cumsum())[:-1]:
            p = members[0]
            unit, layers = radii[0, 0, p], []
            for side, sphere in enumerate(ends[:, p]):
                radius, k = radii[:, side, p] / unit, self.spheres.conductivity[:, sphere]
                own = np.column_stack([radius, k, self.spheres.resistance[:, sphere] / unit])
                layers.append(tuple(Layer(*map(_short, row)) for row in own[: len(rows[sphere])]))
            between = self.between[np.ix_(*phases[..., p].T)] / unit
            between = np.minimum(between, 1 / _FAINT) * (overlap[p] and not walled[p])
            pair = Pair(
                (layers[0], layers[1]),
                0.0,
                tuple(tuple(map(_short, row)) for row in between),
                tuple(map(tuple, covers[..., p].tolist())) if painted[p] else (),
            )
            last = -min(_DEEPEST, 0.7 * coats[p] / unit) if overlap[p] else _WIDEST
            groups.append((members, pair, last))
        return groups

    def degrees(self, level: int) -> Array:
        """The highest degree on each sphere, if that on a typical one is `level`."""
        return np.round(level * self.growth).astype(int)

    def resistors(self, level: int, step: Step) -> Array:
        """Each pair's conductance, and its remainders along and across its axis."""
        degrees, found = self.degrees(level), np.zeros((len(self.i), 3))
        for members, pair, last in self.groups:
            own = int(degrees[self.i[members[0]]]), int(degrees[self.j[members[0]]])
            found[members] = _looked_up(pair, own, self.gap[members] / self.scale[members], last)
            step()
        return found.T * self.scale ** np.array([[1], [3], [3]])


def _looked_up(pair: Pair, degrees: tuple[int, int], gaps: Array, last: float) -> Array:
    """`calibrate` at gaps between 0 and `last`: by splines, unless they are few."""

    def calibrated(gaps: Array) -> Array:
        return np.array([calibrate(replace(pair, gap=_short(gap)), degrees) for gap in gaps])

    # The conductance goes as the logarithm of a gap down to 1 / k², and as the root of an overlap.
    width = min(max(1 / pair.conductivity, math.sqrt(TOUCHING)), 0.1)
    places, end = np.arcsinh(np.sqrt(abs(gaps)) / width), math.asinh(math.sqrt(abs(last)) / width)
    nodes = np.linspace(0, end, max(math.ceil(end / _SPACING), 6) + 1)
    low, high = np.searchsorted(nodes, [places.min(), places.max()])
    nodes = nodes[max(min(low, len(nodes) - 2) - 2, 0) : max(high + 2, 4)]
    _, first, index = np.unique(places.round(6), return_index=True, return_inverse=True)
    if len(first) <= len(nodes):
        return calibrated(gaps[first])[index]
    table = calibrated(np.copysign((width * np.sinh(nodes)) ** 2, last))
    table[:, 0] = np.arcsinh(table[:, 0])
    values = CubicSpline(nodes, table)(places)
    values[:, 0] = np.sinh(np.maximum(values[:, 0], 0))
    return values


def _lengths(radii: Array) -> Array:
    """The outer radii, and then the thickness of each coat in ln(radius)."""
    return np.concatenate([radii[:1], np.log(radii[:-1] / radii[1:])])


def _rounded(radii: Array) -> Array:
    """The radii of all layers, moved onto a few values."""
    lengths = _lengths(radii)
    for row in lengths:
        logs = np.log(row[row > 0])
        if len(np.unique(logs.round(9))) > _FEW_SIZES:
            middle = np.median(logs)
            row[row > 0] = np.exp(middle + _BIN * np.round((logs - middle) / _BIN))
    return lengths[0] * np.exp(lengths[0] - lengths.cumsum(axis=0))


def _short(value: float) -> float:
    """Without the last digits, so that pairs which differ by rounding share their solution."""
    return float(f"{value:.12g}")
