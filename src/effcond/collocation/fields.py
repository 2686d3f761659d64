"""Temperature and flux on a grid, in the matrix and in every layer of the fibers."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from effcond.collocation.fibers import Fibers, ratio
from effcond.collocation.interaction import BLOCK
from effcond.collocation.multipoles import Multipoles
from effcond.collocation.stable import limit
from effcond.collocation.sums import lattice_sums
from effcond.geometry.fields import GridField
from effcond.support.types import Array

# From points of the matrix to f and f', where Re f has a unit mean gradient along the load.
Potential = Callable[[Array], tuple[Array, Array]]
_ALL_DIGITS = 40.0


def multipole_potential(
    fibers: Fibers, solution: Multipoles, load: int, accuracy: float, step: Callable[[], object]
) -> Potential:
    """The potential of all multipoles: low orders by lattice sums, the rest from near copies."""
    n = np.arange(1, len(solution.scaled) + 1)[:, None]
    sent = solution.sent[:, load] / np.sqrt(n)
    digits = -math.log(accuracy)
    low = min(len(sent), math.ceil(digits / 2))
    moments = sent[:low] * fibers.radius ** n[:low]
    dipole, tilt = moments[0].sum(), np.pi / fibers.area
    uniform = (-1j) ** load - tilt * dipole.conjugate()
    reach = math.exp(digits / (low + 1)) * fibers.radius

    def potential(z: Array) -> tuple[Array, Array]:
        value, slope = uniform * z + tilt * dipole * z.conj(), np.full(z.shape, uniform)
        rows = max(1, BLOCK // len(fibers))
        for start in range(0, z.size, rows):
            part = slice(start, start + rows)
            offsets = (z[part, None] - fibers.centers).ravel()
            sums = lattice_sums(offsets, fibers.size, low + 1).reshape(low + 1, -1, len(fibers))
            value[part] += (sums[:-1] @ moments[:, :, None]).sum(axis=0)[:, 0]
            slope[part] -= (sums[1:] @ (n[:low] * moments)[:, :, None]).sum(axis=0)[:, 0]
            step()
        tree = cKDTree(np.column_stack([z.real, z.imag]))
        for j in np.flatnonzero(solution.orders > low):
            points, offset = _around(tree, fibers, j, reach[j])
            tail = np.where(n[:, 0] > low, sent[:, j], 0)[: solution.orders[j]]
            series, rate = _power_series(tail, fibers.radius[j] / offset, digits)
            np.add.at(value, points, series)
            np.add.at(slope, points, -rate / offset)
        return value, slope

    return potential


def on_grid(fibers: Fibers, potential: Potential, load: int, accuracy: float) -> GridField:
    """The fields of a mean temperature that falls from 1 to 0 over the period along `load`."""
    spacing = min(max(fibers.size) / 128, float(np.median(fibers.radius)) / 6)
    spacing = max(spacing, math.sqrt(fibers.area) / 400, max(fibers.size) / 4000)
    x, y = (np.linspace(0, side, 2 * max(round(side / spacing / 2), 8) + 1) for side in fibers.size)
    z = x[:, None] + 1j * y
    modes = np.clip(-math.log(accuracy) / fibers.decay, 8, limit(fibers)).astype(int)
    temperature, flow = sample(fibers, potential, load, modes, z.ravel())
    period = fibers.size[load]
    flux = np.stack([flow.real, flow.imag], axis=-1).reshape(*z.shape, 2) / period
    return GridField((x, y), 1 - temperature.reshape(z.shape) / period, flux)


def sample(
    fibers: Fibers, potential: Potential, load: int, modes: Array, z: Array
) -> tuple[Array, Array]:
    """Temperature and k grad T (as x + iy) at the points `z`; NaN and 0 where no heat comes.

    The field that a fiber receives is read off its surface by a Fourier transform, and each of
    its `modes` harmonics is then followed inward through the layers.
    """
    tree, matrix = cKDTree(np.column_stack([z.real, z.imag])), np.ones(z.size, bool)
    interiors = [_around(tree, fibers, j, radius) for j, radius in enumerate(fibers.radius)]
    for points, _ in interiors:
        matrix[points] = False
    rims = [
        center + radius * np.exp(1j * np.pi * np.arange(2 * count + 2) / (count + 1))
        for center, radius, count in zip(fibers.centers, fibers.radius, modes, strict=True)
    ]
    value, slope = potential(np.concatenate([z[matrix], *rims]))
    outside, *on_rims = np.split(value, np.cumsum([matrix.sum(), *map(len, rims[:-1])]))
    temperature, flow = np.empty(z.size), np.empty(z.size, complex)
    temperature[matrix], flow[matrix] = outside.real, slope[: outside.size].conj()

    for j, ((points, offset), rim) in enumerate(zip(interiors, on_rims, strict=True)):
        received = np.fft.fft(rim)[: modes[j] + 1] / rim.size
        inner, flow[points] = _inside(fibers.one(j), received[1:], offset)
        # A copy of the fiber differs from it by the mean gradient times the shift.
        shift = z[points] - offset - fibers.centers[j]
        temperature[points] = inner + (received[0] + shift / 1j**load).real
    return temperature, flow


def _inside(fiber: Fibers, received: Array, offset: Array) -> tuple[Array, Array]:
    """The temperature, less its mean, and k grad T in a fiber that receives these harmonics."""
    n = np.arange(1, received.size + 1)
    seen = [(inside[:, 0], outside[:, 0]) for inside, outside in fiber.admittances(n)]
    radii, distance = [*fiber.radii[:, 0], 0.0], abs(offset)
    temperature, flow = np.full(offset.size, np.nan), np.zeros(offset.size, complex)
    amplitude = 2 * received / (1 + seen[0][1])  # of the temperature, just outside the layer
    for layer, (inside, outside) in enumerate(seen):
        if outside[0] == 0:  # a pore, or debonded
            break
        k, outer, inner = fiber.conductivity[layer, 0], radii[layer], radii[layer + 1]
        amplitude = amplitude * ratio(outside, inside)
        core = seen[layer + 1][1] if inner else k
        reflected, depth = (k - core) / (k + core), (inner / outer) ** n
        amplitude = amplitude / (1 + reflected * depth**2)
        here = (distance >= inner) & ((distance < outer) | (layer == 0))
        w = offset[here]
        w = np.where(w == 0, 1e-100 * outer, w)  # the series' derivative divides by it
        value, rate = _power_series(amplitude, w / outer, _ALL_DIGITS)
        if inner:
            echo = _power_series(amplitude.conj() * reflected * depth, inner / w, _ALL_DIGITS)
            value, rate = value + echo[0], rate - echo[1]
        temperature[here], flow[here] = value.real, k * (rate / w).conj()
        amplitude = amplitude * depth * 2 * k / (k + core)
    return temperature, flow


def _around(tree: cKDTree, fibers: Fibers, j: int, reach: float) -> tuple[Array, Array]:
    """The points within `reach` of any copy of fiber j, and their offsets from that copy."""
    center = fibers.centers[j]
    x, y = (
        middle + side * np.arange(math.ceil((low - middle) / side), (high - middle) // side + 1)
        for middle, side, low, high in zip(
            (center.real, center.imag),
            fibers.size,
            tree.mins - reach,
            tree.maxes + reach,
            strict=True,
        )
    )
    copies = cKDTree(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    near = copies.sparse_distance_matrix(tree, reach, output_type="ndarray")
    return near["j"], (tree.data[near["j"]] - copies.data[near["i"]]) @ np.array([1, 1j])


def _power_series(coefficients: Array, base: Array, digits: float) -> tuple[Array, Array]:
    """Σ c_n base^n and Σ n c_n base^n from n = 1, each point only until base^n < e^-digits."""
    order = np.argsort(-abs(base))
    ranked = base[order]
    n = np.arange(1, coefficients.size + 1)
    active = np.searchsorted(-abs(ranked), -np.exp(-digits / np.maximum(n - 1, 1e-9)), "right")
    sums = np.zeros((2, base.size), complex)
    for power in n[::-1]:
        part = sums[:, : active[power - 1]]
        part += coefficients[power - 1] * np.array([[1], [power]])
        part *= ranked[: part.shape[1]]
    value, rate = np.empty_like(sums)
    value[order], rate[order] = sums
    return value, rate
