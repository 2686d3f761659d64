"""Two spheres alone in the matrix, solved by axisymmetric elements graded into their contact.

A surface between the spheres divides the meridian plane. Each half is meshed in the polar
coordinates θ and τ = ln(distance / radius) of its own sphere, with θ = 0 toward the other. All
interfaces then cross the rays, and the narrowest gap keeps its digits.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from effcond.linalg.direct import factorize
from effcond.linalg.graphs import components
from effcond.support.types import Array

_DEGREE = 3  # of the elements
_GRADING = 4.0  # the ratio of the sizes of neighboring elements, toward a contact
_RIM = 0.01  # the smallest element at the rim of a neck, in radii of the neck
# Gauss's rule follows 1 / x this far in ln x into the element at the rim; and this much of that is
# not matched by resistance in the spheres. With it, the answer does not depend on `_RIM`.
_SAMPLED = 25 / 6
_COUNTED = 0.25
_OUTSIDE = 25.0  # the radius of the mesh, in larger radii. It misses 1 / 25³ of a dipole's energy.
_HOLE = 4.0  # -τ where the mesh ends at a center. The hole has 6e-6 of the volume.
# The ends of the elements: through the matrix as shares of its τ, and at these depths in a core.
_MATRIX = np.array([0, 0.05, 0.13, 0.28, 0.55, 1])
_DEPTHS = np.array([0.4, 1, 2])


class Layer(NamedTuple):
    """A core or a coat, with the resistance of its outer surface. The matrix has k = 1."""

    radius: float
    conductivity: float
    resistance: float


@dataclass(frozen=True)
class Pair:
    """Two layered spheres, each with its outermost layer first, and the gap between them."""

    spheres: tuple[tuple[Layer, ...], tuple[Layer, ...]]
    gap: float  # negative where they overlap
    # At [layer of the first sphere][layer of the second]: the resistance where the two meet, and
    # whether the first paints over the second. Without `covers`, the spheres meet in a plane.
    between: tuple[tuple[float, ...], ...] = ()
    covers: tuple[tuple[bool, ...], ...] = ()

    @cached_property
    def radii(self) -> Array:
        return np.array([layers[0].radius for layers in self.spheres])

    @property
    def distance(self) -> float:
        return self.radii.sum() + self.gap

    @property
    def conductivity(self) -> float:
        """That of the best layer of the poorer sphere."""
        return min(max(layer.conductivity for layer in layers) for layers in self.spheres)


@lru_cache(maxsize=4096)
def resistance(pair: Pair) -> float:
    """The resistance to heat that is fed into one sphere and drawn from the other.

    The heat is spread as 1 - cos θ just inside each surface, and so keeps clear of the contact.
    """
    mesh = _Mesh(pair)
    load = np.zeros(mesh.count)
    for sign, (_, coat, *_) in zip((1, -1), mesh.halves, strict=True):
        spread = coat.integrals(lambda theta: 1 - np.cos(theta))
        np.add.at(load, mesh.number[coat.edge(-1)], sign * spread / spread.sum())
    return mesh.work(mesh.elements(0), load, 0) / (2 * math.pi)


@lru_cache(maxsize=4096)
def polarizability(pair: Pair, m: int, dipole: float) -> float:
    """The energy of a unit gradient along the axis (m = 0) or across it (1), up to a constant.

    The elements carry only what the matrix has beyond that gradient and the `dipole` that the
    second sphere has when alone. So their error on a large sphere does not hide a small one.
    """
    mesh = _Mesh(pair)
    elements, (known, heat) = mesh.elements(m), np.zeros((2, mesh.count))

    def temperature(side: int, distance: Array | complex, theta: Array) -> Array:
        z = distance * np.cos(theta)
        rho, z = distance * np.sin(theta), -z if side else z - pair.distance
        return (rho if m else z) * (1 + dipole / (rho**2 + z**2) ** 1.5)

    for side, (matrix, *_) in enumerate(mesh.halves):
        r = matrix.radius
        known[mesh.number[matrix.nodes]] = temperature(side, r * np.exp(matrix.tau), matrix.theta)
        # A step along the imaginary axis gives the derivative to rounding.
        slopes = matrix.integrals(partial(temperature, side, r + 1e-20j * r)).imag / 1e-20
        np.add.at(heat, mesh.number[matrix.edge(0)], r * slopes)
    known[mesh.far] = 0
    load = _product(elements[:2], known) + heat
    return float(known @ load - mesh.work(elements, load, m)) * math.pi * (2 - m)


_NODES = np.r_[-1, legendre.Legendre.basis(_DEGREE).deriv().roots().real, 1]  # Lobatto's
_POINTS, _WEIGHTS = legendre.leggauss(_DEGREE + 1)
_MODES = np.linalg.inv(legendre.legvander(_NODES, _DEGREE))
_VALUES, _SLOPES = (legendre.legval(_POINTS, legendre.legder(_MODES, n)).T for n in (0, 1))

Elements = list[tuple[Array, Array]]  # blocks of nodes (elements, n) and matrices (elements, n, n)


def _with_nodes(ends: Array) -> Array:
    """The nodes of the elements between these ends."""
    inner = ends[:-1, None] + np.diff(ends)[:, None] * (_NODES[:-1] + 1) / 2
    return np.append(inner, ends[-1])


def _split(values: Array, axis: int = -1) -> Array:
    """Values at the nodes along an axis, by element and then, along a new last axis, by node."""
    windows = np.lib.stride_tricks.sliding_window_view(values, _DEGREE + 1, axis)
    axis %= values.ndim
    return windows.take(np.arange(0, windows.shape[axis], _DEGREE), axis)


def _graded(least: float, most: float, ratio: float = _GRADING) -> Array:
    """Lengths from `least` to `most`, each up to `ratio` times the one before."""
    steps = max(math.ceil(math.log(most / least, ratio)), 0)
    return np.geomspace(most, least, steps + 1)[::-1]


@dataclass(frozen=True)
class _Region:
    """A layer, or the matrix, on one side. Its rows run outward, and its columns along θ."""

    radius: float
    conductivity: float
    theta: Array  # (columns,)
    tau: Array  # (rows, columns)
    nodes: Array  # (rows, columns)
    present: Array  # for each column of elements, whether the other sphere has left any of it

    def edge(self, row: int) -> Array:
        return _split(self.nodes[row])[self.present]

    def integrals(self, function: Callable[[Array], Array]) -> Array:
        """Those of a function of θ times each basis function of an edge, over the solid angle."""
        theta = _split(self.theta)[self.present]
        angle = theta @ _VALUES.T
        return (function(angle) * np.sin(angle) * (theta @ _SLOPES.T) * _WEIGHTS) @ _VALUES

    def contact(self, chosen: Array) -> Array:
        """The matrices of a unit conductance on these edges of the outer surface."""
        theta, tau = _split(self.theta)[chosen], _split(self.tau[-1])[chosen]
        area = self.radius**2 * np.exp(2 * tau @ _VALUES.T) * np.sin(theta @ _VALUES.T)
        area *= np.hypot(theta @ _SLOPES.T, tau @ _SLOPES.T) * _WEIGHTS
        return np.kron([[1, -1], [-1, 1]], _VALUES.T * area[:, None] @ _VALUES)

    def elements(self, m: int) -> tuple[Array, Array]:
        """The energy k (T_θ² + T_τ² + m² T² / sin² θ) r e^τ sin θ dθ dτ."""
        nodes, tau = (_split(_split(v, 0), 1)[:, self.present] for v in (self.nodes, self.tau))
        size, rows = (_DEGREE + 1) ** 2, len(tau)
        theta = np.tile(_split(self.theta)[self.present], (rows, _DEGREE + 1))
        values = np.kron(_VALUES, _VALUES)
        up, along = np.kron(_SLOPES, _VALUES), np.kron(_VALUES, _SLOPES)
        tau = tau.reshape(-1, size)
        sine, width, height = np.sin(theta @ values.T), theta @ along.T, tau @ up.T
        weight = self.conductivity * self.radius * np.exp(tau @ values.T) * sine
        root = np.sqrt(weight * width * height * np.kron(_WEIGHTS, _WEIGHTS))[..., None]
        outward = up / height[..., None]
        around = (along - (tau @ along.T)[..., None] * outward) / width[..., None]
        parts = [outward, around, values / sine[..., None]][: 2 + m]
        gradient = np.concatenate([root * part for part in parts], axis=1)
        return nodes.reshape(-1, size), gradient.swapaxes(1, 2) @ gradient


class _Mesh:
    """The regions of both halves, each from the matrix to the core, and the joints between them."""

    def __init__(self, pair: Pair) -> None:
        self.pair, self.count = pair, 0
        self.rho, self.finest = self._columns()
        self.halves = [self._half(side, height) for side, height in enumerate(self._divider())]
        self.joints: Elements = []
        self.merged: list[tuple[Array, Array]] = []
        shared = len(self.rho) // _DEGREE  # the columns of elements that end on the divider
        for layers, regions in zip(pair.spheres, self.halves, strict=True):
            for layer, outer, inner in zip(layers, regions, regions[1:], strict=False):
                columns = np.flatnonzero(outer.present)
                self._join(inner, outer, 0, columns, layer.resistance)
        # On the divider meet the outermost regions that are left.
        last = np.array([np.argmax([r.present[:shared] for r in half], 0) for half in self.halves])
        for i, j in np.unique(last, axis=1).T:
            columns = np.flatnonzero((last[0] == i) & (last[1] == j))
            between = pair.between[i - 1][j - 1] if i and j else 0.0
            self._join(self.halves[0][i], self.halves[1][j], -1, columns, between)
        if pair.gap < 0:
            self._join_at_rim()
        self.number = components(self.count, self.merged)
        outside = [half[0].nodes[-1, len(self.rho) - 1 :] for half in self.halves]
        self.far = self.number[np.hstack(outside)]

    def _columns(self) -> tuple[Array, float]:
        """The distances of the divider's nodes from the axis, and the finest element's size."""
        pair, d = self.pair, self.pair.distance
        small, large = sorted(pair.radii)
        rims = []  # of the circles in which the layers' surfaces cross
        for (a, _, _), (b, _, _) in itertools.product(*pair.spheres):
            gap = pair.gap + (pair.radii[0] - a) + (pair.radii[1] - b)
            cap = -gap * (gap + 2 * b) / (2 * d)
            rims += [math.sqrt(cap * (2 * a - cap))] if gap < 0 else []
        if rims:
            rims = sorted(set(rims))
            finest = _RIM * rims[0]
            steps = [(rim, rim * _graded(_RIM, 0.5)) for rim in rims]
            ends = np.hstack([np.r_[rim - step, rim, rim + step] for rim, step in steps])
            start = 2.5 * rims[-1]
        else:
            # Heat crosses within √(gap r) of the axis, or r / k (Batchelor and O'Brien, 1977).
            # Films on the spheres count as a gap, and a tenth of them is ample.
            films = sum(layers[0].resistance for layers in pair.spheres)
            spot = max(math.sqrt((pair.gap + films / 10) / small), 0.5 / pair.conductivity)
            finest = start = small * min(spot, 0.1)
            ends = np.zeros(0)
        middle = max(start, small / 2)
        wide = _graded(start, middle, 3), _graded(middle, _OUTSIDE * large, 2)
        return _with_nodes(np.unique(np.hstack([0, ends, *wide]))), finest

    def _divider(self) -> tuple[Array, Array]:
        """The height of the divider above the pole of each sphere, at each node."""
        pair, rho = self.pair, self.rho
        height = np.full(len(rho), pair.gap * (pair.gap + 2 * pair.radii[1]) / (2 * pair.distance))
        if pair.gap < 0 and pair.covers:

            def surfaces(side: int) -> Array:
                radius = np.array([layer.radius for layer in pair.spheres[side]])[:, None]
                sag = rho**2 / (radius + np.sqrt(np.maximum(radius**2 - rho**2, 0)))
                return radius - pair.radii[side] - sag

            # Each layer of the first sphere ends at its own surface, or at one that paints over it.
            first, second = surfaces(0), pair.gap - surfaces(1)
            ends = np.where(np.array(pair.covers)[..., None], np.inf, second).min(axis=1)
            height = np.where(first[0] > height, np.minimum(first, ends).max(axis=0), height)
        return height, pair.gap - height

    def _half(self, side: int, height: Array) -> list[_Region]:
        """The regions of one side. Each ray ends at the divider, which may cut layers short."""
        layers, radius, rho = self.pair.spheres[side], self.pair.radii[side], self.rho
        theta = np.arctan2(rho, radius + height)
        behind = _with_nodes(np.linspace(theta[-1], math.pi, 4))[1:]
        limit = np.log1p((rho**2 + height * (2 * radius + height)) / radius**2) / 2
        theta, limit = np.append(theta, behind), np.pad(limit, (0, len(behind)), "edge")
        surfaces = [math.log(layer.radius / radius) for layer in layers]
        surfaces = [limit.max(), *surfaces, surfaces[-1] - _HOLE]
        regions: list[_Region] = []
        conductivities = [1.0, *(layer.conductivity for layer in layers)]
        for k, (top, bottom) in zip(conductivities, itertools.pairwise(surfaces), strict=True):
            if regions:
                thickness = top - bottom
                depths = _graded(self.finest / radius, min(thickness, _DEPTHS[0]))
                depths = np.r_[0, depths, _DEPTHS[thickness > _DEPTHS], thickness]
                shares = np.unique(depths)[::-1] / thickness
            else:
                shares = 1 - _MATRIX
            low, high = np.minimum(bottom, limit), np.minimum(top, limit)
            tau = high - _with_nodes(shares)[:, None] * (high - low)
            present = _split(high - low).mean(axis=1) > 1e-12 * _split(theta)[:, -1] ** 2
            nodes = self.count + np.arange(tau.size).reshape(tau.shape)
            self.count += tau.size
            regions.append(_Region(radius, k, theta, tau, nodes, present))
        return regions

    def _join(
        self, one: _Region, other: _Region, row: int, columns: Array, resistance: float
    ) -> None:
        """Join the outer edges of one region, in these columns, to a row of another."""
        nodes = _split(one.nodes[-1])[columns], _split(other.nodes[row])[columns]
        if resistance * min(one.conductivity, other.conductivity) < 1e-6 * self.finest:
            self.merged.append(nodes)
        else:
            self.joints.append((np.hstack(nodes), one.contact(columns) / resistance))

    def _join_at_rim(self) -> None:
        """Add the conductance of the tip of the wedge of matrix that surrounds a neck.

        Where a resistance parts the spheres, the jump of temperature across the wedge falls as x^λ
        toward its tip. Between good conductors λ is so small that no mesh reaches the end. But in
        ln x the tip is a uniform ladder of resistors, whose conductance is known.
        """
        coats = [layers[0] for layers in self.pair.spheres]
        rim = _DEGREE * self.halves[0][0].present.argmax()
        angles = np.array([half[0].theta[rim] for half in self.halves])
        rung = 1 / angles.sum()
        rails = 1 / (math.pi - angles) / [coat.conductivity for coat in coats]
        exponent = math.sqrt(rung * rails.sum())
        # The ladder ends where the spheres' films hinder the heat more than the wedge does.
        films = sum(coat.resistance for coat in coats)
        width = self.finest * math.exp(-_SAMPLED) / rung
        length = max(math.log(width / films), 0) if films else math.inf
        rungs = max(math.tanh(exponent * length) / exponent - _COUNTED, 0)
        nodes = np.array([[half[1].nodes[-1, rim] for half in self.halves]])
        conductance = self.rho[rim] * rung * rungs
        self.joints.append((nodes, conductance * np.array([[[1.0, -1], [-1, 1]]])))

    def elements(self, m: int) -> Elements:
        """All of them, for a temperature that varies as cos mφ. Two blocks of matrix come first."""
        regions = [half[0] for half in self.halves] + self.halves[0][1:] + self.halves[1][1:]
        blocks = [region.elements(m) for region in regions] + self.joints
        return [(self.number[nodes], matrices) for nodes, matrices in blocks]

    def work(self, elements: Elements, load: Array, m: int) -> float:
        """load · temperature, where the temperature is 0 far away."""
        rows = np.hstack([nodes.repeat(nodes.shape[1]) for nodes, _ in elements])
        columns = np.hstack([np.tile(nodes, nodes.shape[1]).ravel() for nodes, _ in elements])
        values = np.hstack([matrices.ravel() for _, matrices in elements])
        matrix = sparse.csr_matrix((values, (rows, columns)), shape=(self.count,) * 2)
        diagonal = matrix.diagonal()
        free = diagonal > 0
        free[self.far] = False
        levels = np.zeros((0 if m else 2, self.count))
        if m:
            for region in itertools.chain(*self.halves):  # on the axis
                free[self.number[region.nodes[:, [0, -1]]]] = False
        else:
            # The level of a good conductor would drown in the rounding of its matrices. So the
            # levels of both spheres together, and of the second, are unknowns of their own.
            for side, half in enumerate(self.halves):
                for region in half[1:]:
                    levels[: side + 1, self.number[region.nodes]] = 1
            for own in levels[0] - levels[1], levels[1]:
                free[(own * diagonal).argmax()] = False
        pulls = np.reshape([_product(elements, level, True) for level in levels], levels.shape)
        loads = np.vstack([load, pulls])[:, free]
        products = loads @ factorize(matrix[free][:, free])(loads.T)
        rest = levels @ load - products[1:, 0]
        return products[0, 0] + rest @ np.linalg.solve(levels @ pulls.T - products[1:, 1:], rest)


def _product(elements: Elements, field: Array, exact: bool = False) -> Array:
    """The matrix times a field. With `exact`, a constant gives exactly 0."""
    total = np.zeros(len(field))
    for nodes, matrices in elements:
        own = field[nodes] - exact * field[nodes[:, :1]]
        total += np.bincount(nodes.ravel(), (matrices @ own[..., None]).ravel(), len(field))
    return total
