"""The interaction of low degrees between all spheres and all their copies, in N log N steps.

Each multipole is smeared into a Gaussian. The smeared ones interact through a Fourier series on a
grid, and near pairs get the difference from their exact interaction: Ewald's method on a mesh
(Lindbo and Tornberg, J. Comput. Phys. 230, 2011). A large sphere gets a wide Gaussian, or else the
two parts would cancel around it.

With H_n the solid harmonic over (2n - 1)!!, degree n about x_j sends degree l about x_i the
coefficient (-1)^n H_l(∇) H_n(∇) 1 / |x_i - x_j|.
"""

import functools
import itertools
import math
from dataclasses import replace

import numpy as np
from scipy import fft, sparse
from scipy.special import gamma, gammainc

from effcond.collocation.particles import Particles
from effcond.collocation.spheres import harmonics, near
from effcond.support.types import Array

DEGREE = 3  # the higher ones interact between near pairs only
# The Gaussians' standard deviation, in radii and at least in mean spacings. It balances the work on
# the grid against that on near pairs.
_WIDTH = 0.55
_LEAST_WIDTH = 0.35
ERROR = 10.0  # times e^-digits: the error of what is received over what is sent, as measured
_BLOCK = 8192  # pairs whose derivatives are held at once

_CUT = 1.3  # times √digits: the widths at which a Gaussian ends. More is no more accurate.
_AXES = 0, 1, 2

# Where the real coefficients are in a series that is viewed as floats, and their degrees
_REAL = np.flatnonzero(harmonics.indices(DEGREE)[1][:, None] >= [0, 1])
_N = harmonics.indices(DEGREE)[0][_REAL // 2]
_P = np.arange(2 * DEGREE + 1)[:, None]  # the orders of derivatives


class LatticeField:
    """The terms with l, n ≤ `DEGREE`, less a share of about e^-digits.

    Lengths are in units of the narrowest Gaussian. Single precision is ample, and twice as fast.
    """

    def __init__(self, spheres: Particles, digits: float) -> None:
        unit, self.error = _unit(spheres), ERROR * math.exp(-digits)
        size = tuple(side / unit for side in spheres.size)
        spheres = replace(spheres, size=size, positions=spheres.positions / unit)
        spheres = replace(spheres, radii=spheres.radii / unit)
        width = np.maximum(_WIDTH * spheres.radius, 1)
        self.powers = (spheres.radius[:, None] ** (_N + 0.5))[..., None]

        least = np.ceil(np.multiply(size, math.sqrt(digits) / math.pi)).astype(int)
        self.shape = tuple(fft.next_fast_len(n, real=True) for n in least.tolist())
        self.order, self.spread = _gaussians(spheres, width, self.shape, digits)
        self.waves = _waves(size, self.shape)

        # The grid gives a sphere its own field too, and misses the mean of the pairs' terms.
        own = (-1.0) ** _P / (2 * _P + 1) / (math.sqrt(2) * width) ** (2 * _P + 1)
        own = _couplings(0 * spheres.positions, math.sqrt(2 / math.pi) * own)
        self.own = np.einsum("ijj->ij", own)[..., None].copy()
        self.mean = 2 * math.pi * width**2 / math.prod(size)

        i, j, blocks = _near_pairs(spheres, width, digits)
        receivers = sparse.identity(len(spheres), np.float32, "csc")
        self.pairs = (receivers[:, i], blocks, j), (receivers[:, j], blocks.swapaxes(1, 2), i)

    @staticmethod
    def memory(spheres: Particles, digits: float) -> float:
        """The bytes of the pairs' blocks and of the weights, with those of building them."""
        volumes = np.maximum(_WIDTH * spheres.radius / _unit(spheres), 1) ** 3
        return 1e3 * digits**1.5 * volumes.sum()

    def add(self, sent: Array, received: Array) -> None:
        """Add to what is received. Both have shape (spheres, loads, harmonics)."""
        moments = sent.view(sent.real.dtype)[..., _REAL].swapaxes(1, 2) * self.powers
        moments = np.ascontiguousarray(moments, np.float32)
        field = -self.own * moments
        field[:, 0] -= self.mean @ moments[:, 0]
        for load in range(moments.shape[2]):
            density = (self.spread.T @ moments[self.order, :, load]).reshape(*self.shape, -1)
            potential = np.einsum("xyzn,xyzn->xyz", fft.rfftn(density, axes=_AXES), self.waves[0])
            slopes = self.waves[1] * potential[..., None]
            slopes = fft.irfftn(slopes, self.shape, axes=_AXES, overwrite_x=True)
            field[self.order, :, load] += self.spread @ slopes.reshape(-1, _N.size)
        for collect, blocks, senders in self.pairs:
            terms = (blocks @ moments[senders]).reshape(len(senders), field[0].size)
            field += (collect @ terms).reshape(field.shape)
        received.view(sent.real.dtype)[..., _REAL] += (field * self.powers).swapaxes(1, 2)


def _unit(spheres: Particles) -> float:
    return _LEAST_WIDTH * (math.prod(spheres.size) / len(spheres)) ** (1 / 3)


def _waves(size: tuple[float, ...], shape: tuple[int, ...]) -> Array:
    """H_n(-ik) and H_n(ik), each times the root of the kernel 4π / k²."""
    steps = [fft.fftfreq(n, 1 / n) for n in shape[:2]]
    k = np.stack(np.meshgrid(*steps, np.arange(shape[2] // 2 + 1), indexing="ij"), axis=-1)
    k *= 2 * math.pi / np.array(size)
    square = (k**2).sum(axis=-1, keepdims=True)
    square[0, 0, 0] = np.inf  # the potential is periodic, and adds nothing to the mean gradient
    kernel = 4 * math.pi * math.prod(shape) / math.prod(size) / square
    waves = (1j**_N * np.moveaxis(_solid(k), 0, -1) * np.sqrt(kernel)).astype(np.complex64)
    return np.array([waves.conj(), waves], order="C")


def _near_pairs(spheres: Particles, width: Array, digits: float) -> tuple[Array, Array, Array]:
    """The pairs whose Gaussians overlap, and their exact interaction less the smeared one."""
    reach = math.sqrt(2 * digits)
    i, j, offset = replace(spheres, radii=width[None]).pairs(reach)
    kept = np.linalg.norm(offset, axis=1) < reach * np.hypot(width[i], width[j])
    i, j, offset = i[kept], j[kept], offset[kept]
    blocks = np.empty((len(i), _N.size, _N.size), np.float32)
    for part in (slice(start, start + _BLOCK) for start in range(0, len(i), _BLOCK)):
        ends, x = np.array([i[part], j[part]]), offset[part]
        d, radius = np.linalg.norm(x, axis=1), spheres.radius[ends, None]
        exact = (-2.0) ** _P * gamma(_P + 0.5) / math.sqrt(math.pi) / d ** (2 * _P + 1)
        smeared = exact * gammainc(_P + 0.5, d**2 / (2 * (width[ends] ** 2).sum(axis=0)))
        first, second = near.fading(_N, radius, radius[::-1], d[:, None])
        blocks[part] = first[..., None] * second[:, None] * _couplings(x, exact) - _couplings(
            x, smeared
        )
    return i, j, blocks


def _gaussians(
    spheres: Particles, width: Array, shape: tuple[int, ...], digits: float
) -> tuple[Array, sparse.csr_matrix]:
    """The spheres in an order that suits the cache, and the weights of each on the grid."""
    spacing, parts = np.divide(spheres.size, shape), []
    spans = np.round(2 * _CUT * math.sqrt(digits) * width / spacing.min()).astype(int)
    order = np.lexsort([*(spheres.positions // (4 * spacing)).T[::-1], spans])
    for span in np.unique(spans):
        members = order[spans[order] == span]
        rows = len(members)
        weights, nodes = np.ones((rows, 1), np.float32), np.zeros((rows, 1), np.int32)
        for x, h, n in zip(spheres.positions[members].T, spacing, shape, strict=True):
            steps = np.ceil(x / h - span / 2).astype(np.int32)[:, None] + np.arange(
                span, dtype=np.int32
            )
            bell = np.exp(-(((steps * h - x[:, None]) / width[members, None]) ** 2) / 2)
            bell /= bell.sum(axis=1, keepdims=True)
            if span > n:  # it wraps around the cell
                bell = np.pad(bell, [(0, 0), (0, -span % n)]).reshape(rows, -1, n).sum(axis=1)
            weights = (weights[..., None] * bell[:, None].astype(np.float32)).reshape(rows, -1)
            nodes = (n * nodes[..., None] + steps[:, None, :n] % n).reshape(rows, -1)
        entries = weights.ravel(), nodes.ravel(), np.arange(rows + 1) * nodes.shape[1]
        parts.append(sparse.csr_matrix(entries, (rows, math.prod(shape))))
    return order, sparse.vstack(parts, "csr")


def _solid(x: Array) -> Array:
    """The real H_n at points (..., 3), along a new first axis."""
    points = x.reshape(-1, 3)
    r = np.linalg.norm(points, axis=1)
    rows = [np.ones((1, len(r)), complex)]
    for n, values in enumerate(harmonics.by_degree(points / np.where(r, r, 1)[:, None], DEGREE), 1):
        rows.append(values * r**n / math.prod(range(1, 2 * n, 2)))
    values = np.vstack(rows)
    return np.stack([values.real, values.imag], axis=1).reshape(-1, *x.shape[:-1])[_REAL]


@functools.cache
def _products() -> tuple[list[tuple[int, ...]], Array]:
    """The exponents of monomials, and the coefficients of each (-1)^n H_l H_n in them."""
    powers = [t for t in itertools.product(range(2 * DEGREE + 1), repeat=3) if sum(t) <= 2 * DEGREE]
    x = np.array(powers) / DEGREE - 0.5  # these points determine a polynomial of that degree
    h = _solid(x)
    values = (h[:, None] * h * (-1.0) ** _N[:, None]).reshape(-1, len(x))
    return powers, np.linalg.solve((x[:, None] ** np.array(powers)).prod(axis=2), values.T).round(
        10
    )


def _couplings(offset: Array, radial: Array) -> Array:
    """(-1)^n H_l(∇) H_n(∇) f at [pair, l, n], from the derivatives (d / r dr)^p f at [p, pair].

    The recurrence is McMurchie and Davidson's (J. Comput. Phys. 26, 1978).
    """
    powers, coefficients = _products()
    found = {powers[0]: radial}
    for t in powers[1:]:
        axis = int(np.flatnonzero(t)[0])
        less = [(*t[:axis], t[axis] - step, *t[axis + 1 :]) for step in (1, 2)]
        found[t] = offset[:, axis] * found[less[0]][1:]
        if t[axis] > 1:
            found[t] += (t[axis] - 1) * found[less[1]][1:-1]
    return (np.transpose([found[t][0] for t in powers]) @ coefficients).reshape(
        -1, _N.size, _N.size
    )
