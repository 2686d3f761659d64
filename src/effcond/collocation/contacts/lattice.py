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
_LEAST_WIDTH = 0.3
ERROR = 5.0  # times e^-digits: the error of what is received over what is sent, as measured
_BLOCK = 8192  # pairs whose derivatives are held at once

_N = np.repeat(harmonics.indices(DEGREE)[0], 2)  # the degree of each real coefficient
_REAL = np.flatnonzero(
    (np.repeat(harmonics.indices(DEGREE)[1], 2) > 0) | (np.arange(_N.size) % 2 == 0)
)
_N = _N[_REAL]


class LatticeField:
    """The terms with l, n ≤ `DEGREE`, less a share of about e^-digits."""

    def __init__(self, spheres: Particles, digits: float) -> None:
        count, unit, self.error = len(spheres), _unit(spheres), ERROR * math.exp(-digits)
        size, x, radius = (
            np.divide(spheres.size, unit),
            spheres.positions / unit,
            spheres.radius / unit,
        )
        width = np.maximum(_WIDTH * radius, 1)
        self.powers = (radius[:, None] ** (_N + 0.5))[..., None]

        self.shape = tuple(
            fft.next_fast_len(math.ceil(s * math.sqrt(digits) / math.pi), True) for s in size
        )
        self.spread = _gaussians(x, width, size, self.shape, math.sqrt(2 * digits))
        steps = [fft.fftfreq(n, 1 / n) for n in self.shape[:2]] + [
            np.arange(self.shape[2] // 2 + 1)
        ]
        k = 2 * math.pi * np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1) / size
        square = (k**2).sum(axis=-1)
        square[0, 0, 0] = np.inf  # the potential is periodic, and adds nothing to the mean gradient
        scale = np.sqrt(4 * math.pi * math.prod(self.shape) / (size.prod() * square))
        self.waves = np.array(
            [1j**n * scale * h for n, h in zip(_N, _solid(k), strict=True)], np.complex64
        )

        # The Gaussians of a pair overlap within √(2 digits (σ_i² + σ_j²)).
        smeared = replace(spheres, radii=unit * width[None])
        i, j, offset = smeared.pairs(math.sqrt(2 * digits))
        spread, distance = np.hypot(width[i], width[j]), np.linalg.norm(offset, axis=1) / unit
        kept = distance < math.sqrt(2 * digits) * spread
        i, j, offset, spread, distance = (v[kept] for v in (i, j, offset / unit, spread, distance))
        self.blocks = np.empty((len(i), _N.size, _N.size), np.float32)
        p = np.arange(2 * DEGREE + 1)[:, None]
        for part in (slice(start, start + _BLOCK) for start in range(0, len(i), _BLOCK)):
            d, one, other = distance[part], radius[i[part]], radius[j[part]]
            exact = (-2.0) ** p * gamma(p + 0.5) / math.sqrt(math.pi) / d ** (2 * p + 1)
            smooth = exact * gammainc(p + 0.5, (d / spread[part]) ** 2 / 2)
            block = _couplings(offset[part], exact - smooth)
            if (overlap := d < one + other).any():
                d, one, other = (v[overlap, None] for v in (d, one, other))
                fade = (
                    near.fading(_N, one, other, d)[..., None]
                    * near.fading(_N, other, one, d)[:, None]
                )
                block[overlap] -= (1 - fade) * _couplings(offset[part][overlap], exact[:, overlap])
            self.blocks[part] = block
        own = (
            (-1.0) ** p
            * math.sqrt(2 / math.pi)
            / (2 * p + 1)
            / (math.sqrt(2) * width) ** (2 * p + 1)
        )
        self.own = _couplings(0 * x, own).diagonal(axis1=1, axis2=2)[..., None].copy()
        # The pairs' terms have a mean, which would shift all temperatures.
        self.mean = 2 * math.pi * width**2 / size.prod()
        self.ends = i, j
        ones = np.ones(len(i), np.float32)
        self.collect = [
            sparse.csr_matrix((ones, (end, np.arange(len(i)))), shape=(count, len(i)))
            for end in (i, j)
        ]

    @staticmethod
    def memory(spheres: Particles, digits: float) -> float:
        """The bytes of the pairs' blocks and of the weights, with those of building them."""
        volumes = np.maximum(_WIDTH * spheres.radius / _unit(spheres), 1) ** 3
        return 1e3 * digits**1.5 * volumes.sum()

    def add(self, sent: Array, received: Array) -> None:
        """Add to what is received. Both have shape (spheres, loads, harmonics)."""
        moments = np.ascontiguousarray(
            sent.view(float)[..., _REAL].swapaxes(1, 2) * self.powers, np.float32
        )
        field = -self.own * moments
        field[:, 0] -= self.mean @ moments[:, 0]
        for load in range(moments.shape[2]):
            density = (self.spread.T @ moments[..., load]).T.reshape(-1, *self.shape)
            potential = (fft.rfftn(density, axes=(1, 2, 3)) * self.waves.conj()).sum(axis=0)
            derivatives = fft.irfftn(self.waves * potential, self.shape, axes=(1, 2, 3))
            field[..., load] += self.spread @ derivatives.reshape(_N.size, -1).T
        for collect, blocks, source in zip(
            self.collect, (self.blocks, self.blocks.swapaxes(1, 2)), self.ends[::-1], strict=True
        ):
            field += (
                collect @ (blocks @ moments[source]).reshape(len(source), field[0].size)
            ).reshape(field.shape)
        received.view(float)[..., _REAL] += (field * self.powers).swapaxes(1, 2)


def _unit(spheres: Particles) -> float:
    return _LEAST_WIDTH * (math.prod(spheres.size) / len(spheres)) ** (1 / 3)


def _gaussians(
    x: Array, width: Array, size: Array, shape: tuple[int, ...], cut: float
) -> sparse.csr_matrix:
    """Each sphere's weights on the grid, which add up to 1 within `cut` widths of it."""
    spacing, parts, order = size / shape, [], []
    spans = np.ceil(2 * cut * width / spacing.min()).astype(int)
    for span in np.unique(spans):
        members = np.flatnonzero(spans == span)
        weights, nodes = (
            np.ones((len(members), 1), np.float32),
            np.zeros((len(members), 1), np.int32),
        )
        for centers, h, n in zip(x[members].T, spacing, shape, strict=True):
            steps = np.ceil(centers / h - span / 2)[:, None] + np.arange(span)
            bell = np.exp(-(((steps * h - centers[:, None]) / width[members, None]) ** 2) / 2)
            if span > n:  # it wraps around the cell
                bell = (
                    np.pad(bell, [(0, 0), (0, -span % n)]).reshape(len(members), -1, n).sum(axis=1)
                )
            bell = (bell / bell.sum(axis=1, keepdims=True)).astype(np.float32)
            weights = (weights[..., None] * bell[:, None]).reshape(len(members), -1)
            nodes = (n * nodes[..., None] + (steps[:, None, :n] % n).astype(np.int32)).reshape(
                len(members), -1
            )
        starts = np.arange(len(members) + 1) * nodes.shape[1]
        parts.append(
            sparse.csr_matrix(
                (weights.ravel(), nodes.ravel(), starts), (len(members), math.prod(shape))
            )
        )
        order.append(members)
    return sparse.vstack(parts, "csr")[np.argsort(np.concatenate(order))]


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
