"""Temperature and flux on a grid, in the matrix and in every layer of the spheres.

An array of a field has four rows: the temperature, and its gradient or the flux.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from effcond.collocation.particles import Particles
from effcond.collocation.series import Step
from effcond.collocation.spheres import ewald, harmonics
from effcond.geometry.fields import GridField
from effcond.support.types import Array

_STEPS = 32, 64  # of the grid along the side of a cube: the fewest, and the most
_BLOCK = 2048  # points whose harmonics stay in the cache


class Series(NamedTuple):
    """What the spheres send and receive under one load, at (spheres, terms)."""

    degrees: Array
    sent: Array
    received: Array
    means: Array | None = None  # their temperatures, if heat enters at contacts


def on_grid(
    spheres: Particles, series: Series, load: int, digits: float, step: Step, vacuum: bool = False
) -> GridField:
    """The fields of a mean temperature that falls from 1 to 0 over the cell along `load`.

    Mirror images of the cell, and terms below e^-digits, are left out. So is the matrix if it
    stands for a `vacuum`.
    """
    size = np.divide(spheres.size, np.add(spheres.walls, 1)).tolist()
    axes = _axes(size, float(np.median(spheres.radius)))
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    points, tree = grid.reshape(-1, 3), cKDTree(grid.reshape(-1, 3))
    interiors = [spheres.around(tree, j, radius) for j, radius in enumerate(spheres.radius)]
    matrix = np.ones(len(points), bool)
    for inside, _ in interiors:
        matrix[inside] = False

    sent, received = np.array([series.sent, series.received]) / np.sqrt(spheres.radius)[:, None]
    periodic = _Periodic(spheres, sent, series.degrees, digits)
    probes = np.vstack([points[matrix], spheres.positions])
    near = periodic.near(probes, step)
    near[0] += probes[:, load]
    near[1 + load] += 1
    total = periodic.smooth_on_grid(axes).reshape(4, -1)
    total[:, matrix] += near[:, : -len(spheres)]
    if vacuum:
        total[:] = [[np.nan], [0], [0], [0]]
    means = series.means
    if means is None:  # at a sphere's center, the others' field is the mean of what it receives
        means = near[0, -len(spheres) :] + periodic.smooth_at_centers()

    depths = np.zeros(len(points))
    total[:, ~matrix] = 0
    for j, (inside, offset) in enumerate(interiors):
        own = _inside(spheres, j, received[j], series.degrees[j], offset, digits)
        # A copy of the sphere differs from it by the mean gradient times the shift.
        own[0] += means[j] + (points[inside] - offset - spheres.positions[j])[:, load]
        # Where two spheres overlap, their fields are weighted by the depth in each.
        depth = spheres.radius[j] * (1 + 1e-9) - np.linalg.norm(offset, axis=1)
        np.add.at(total.T, inside, (depth * own).T)
        np.add.at(depths, inside, depth)
        step()
    total[:, ~matrix] /= depths[~matrix]
    total /= size[load]
    return GridField(axes, 1 - total[0].reshape(grid.shape[:3]), total[1:].T.reshape(grid.shape))


def _axes(size: list[float], radius: float) -> tuple[Array, ...]:
    """About six steps to the radius of the typical sphere."""
    side, longest = math.prod(size) ** (1 / 3), max(size)
    spacing = min(side / _STEPS[0], radius / 6)
    spacing = max(spacing, side / _STEPS[1], longest / (4 * _STEPS[1]))
    return tuple(np.linspace(0, x, 2 * max(round(x / spacing / 2), 4) + 1) for x in size)


class _Periodic:
    """The field that all spheres send: low degrees by Ewald's sums, the rest from near copies."""

    def __init__(self, spheres: Particles, sent: Array, degrees: Array, digits: float) -> None:
        self.spheres, self.sent, self.degrees, self.digits = spheres, sent, degrees, digits
        # The higher degrees fade within 2.7 radii.
        self.low, largest = min(math.ceil(digits), int(degrees.max())), spheres.radius.max()
        # This balances the work on the waves, for each sphere, against that on the near copies, for
        # each point. But around a sphere much larger than 1 / α the two parts would cancel.
        alpha = min(8 * len(spheres) ** (1 / 6) / math.prod(spheres.size) ** (1 / 3), 3 / largest)
        self.split = ewald.Split.of(spheres.size, alpha, largest, self.low, digits)
        self.waves, self.kept = self.split.waves()
        self.amplitudes = np.zeros(len(self.waves), complex)  # of e^(ik·x), whose real part counts
        n = harmonics.indices(self.low)[0]
        moments = (sent[:, : n.size] * spheres.radius[:, None] ** (n + 1)).view(float)
        for part in _blocks(len(self.waves)):
            k = self.waves[part]
            length, phases = np.linalg.norm(k, axis=1), np.exp(-1j * spheres.positions @ k.T)
            sources = (moments.T @ phases.view(float)).view(complex)
            self.amplitudes[part] = self.split.amplitudes(length, 0) * sources[0]
            for p, values in enumerate(harmonics.by_degree(k / length[:, None], self.low), 1):
                own = sources[harmonics.real_span(p)]
                total = (own[::2] * values.real + own[1::2] * values.imag).sum(axis=0)
                self.amplitudes[part] += (-1j) ** p * self.split.amplitudes(length, p) * total

    def smooth_on_grid(self, axes: tuple[Array, ...]) -> Array:
        """The Fourier series, summed along one axis after another."""
        total = np.zeros((4, *self.kept.shape), complex)
        total[:, self.kept] = np.vstack([self.amplitudes, 1j * self.waves.T * self.amplitudes])
        for k, x in zip(self.split.wave_axes(), axes, strict=True):
            total = np.tensordot(total, np.exp(1j * np.outer(k, x)), (1, 0))
        return total.real.copy()

    def smooth_at_centers(self) -> Array:
        """The Fourier series of the temperature. A sphere's own terms vanish at its center."""
        return np.array(
            [(np.exp(1j * (self.waves @ x)) @ self.amplitudes).real for x in self.spheres.positions]
        )

    def near(self, points: Array, step: Step) -> Array:
        """The rest of the field, at points of the matrix and at centers."""
        tree, total = cKDTree(points), np.zeros((4, len(points)))
        for j, radius in enumerate(self.spheres.radius):
            n = np.arange(1, self.degrees[j] + 1)
            reach = np.where(
                n > self.low, np.exp(self.digits / (n + 1)), self.split.distance / radius
            )
            near, offset = self.spheres.around(tree, j, radius * reach.max())
            outside = np.linalg.norm(offset, axis=1) > radius / 2
            screen = self.split.alpha * radius, min(self.low, n.size)
            values = _series(self.sent[j], offset[outside], radius, reach, screen=screen)
            np.add.at(total.T, near[outside], values.T)
            step()
        return total


def _inside(
    spheres: Particles, j: int, received: Array, degree: int, offset: Array, digits: float
) -> Array:
    """The temperature, less its mean, and k grad T in sphere j; NaN and 0 where no heat comes."""
    n, terms = np.arange(1, degree + 1), harmonics.indices(degree)[0] - 1
    distance, total = np.linalg.norm(offset, axis=1), np.zeros((4, len(offset)))
    total[0], received = np.nan, received[: terms.size]
    reach = np.exp(np.minimum(digits / np.maximum(n - 1, 1e-3), 700))
    for k, outer, inner, growing, decaying in spheres.layers(j, n):
        here = (distance >= inner) & ((distance < outer) | (outer == spheres.radius[j]))
        values = _series(growing[terms] * received, offset[here], outer, reach, growing=True)
        if inner:
            values += _series(decaying[terms] * received, offset[here], inner, reach)
        values[1:] *= k
        total[:, here] = values
    return total


def _series(
    coefficients: Array,
    offset: Array,
    radius: float,
    reach: Array,
    *,
    growing: bool = False,
    screen: tuple[float, int] = (1.0, 0),
) -> Array:
    """The field of Σ c Y_n / t^(n + 1) with t = ρ / radius, or of Σ c Y_n / t^n with 1 / that.

    Degree n counts where t ≤ `reach`[n - 1] at least. With `screen` = (α radius, degree), the terms
    up to that degree have only their near share in Ewald's sum.
    """
    offset = np.where(offset.any(axis=1, keepdims=True), offset, [0, 0, 1e-100 * radius])
    rho = np.linalg.norm(offset, axis=1) / radius
    t, (alpha, screened) = 1 / rho if growing else rho, screen
    reach = np.maximum.accumulate(reach[::-1])[::-1]
    order, total = np.argsort(t), np.zeros((4, len(t)))
    own = [coefficients[harmonics.span(n)].conj() for n in range(1, reach.size + 1)]
    slopes = [harmonics.gradient(c.conj(), growing).conj() / radius for c in own]
    for part in _blocks(len(t)):
        points = order[part]
        r, unit = rho[points], offset[points] / (radius * rho[points, None])
        counts = [c for c in np.searchsorted(t[points], reach, "right").tolist() if c]
        shares, changes = ewald.screening(alpha * r, screened)
        degrees = harmonics.by_degree(unit, len(counts) + 1)
        below, here, block = np.ones((1, r.size)), next(degrees), np.zeros((4, r.size))
        if screened and coefficients[0]:  # the net heat that the sphere gives off
            value = coefficients[0].real / r
            block[0] = value * shares[0]
            block[1:] = value * (changes[0] - shares[0]) / (radius * r) * unit.T
        for n, count in enumerate(counts, 1):
            above, near = degrees.send(count), r[:count]
            power = near ** (n - 1) if growing else near ** -(n + 2.0)
            value = (own[n - 1] @ here[:, :count]).real * (power * near)
            slope = (slopes[n - 1] @ (below[:, :count] if growing else above)).real * power
            if n <= screened:
                outward = value * changes[n, :count] / (radius * near) * unit[:count].T
                value, slope = value * shares[n, :count], slope * shares[n, :count] + outward
            block[0, :count] += value
            block[1:, :count] += slope
            below, here = here, above
        total[:, points] = block
    return total


def _blocks(count: int) -> list[slice]:
    return [slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)]
