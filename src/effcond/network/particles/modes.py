"""The temperatures that a particle's surface can take, and the energy that each costs inside.

A particle's temperature is a polynomial. Among those with the same values on the surface, only
the one of least energy matters. These form the modes of Steklov's eigenproblem: orthonormal on the
surface, and orthogonal in their energies λ. An even resistance R lies in series with each mode,
and so turns λ into λ / (1 + R λ).

In its own coordinates, which reach from -1 to 1, each shape is a product of unit balls: one of
three dimensions, a disc and a segment, or three segments. So its integrals are products too.

References
----------
Kuttler and Sigillito (1968), J. Math. Anal. Appl. 23, 148: Steklov's eigenproblem.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from effcond.geometry.shapes.base import Shape
from effcond.support.types import Array

MOST = 16  # the degree beyond which monomials are dependent within rounding
_DEPENDENT = 1e-12  # of the largest eigenvalue of their Gram matrix
_UNSEEN = 1e-10  # the share of its norm below which a polynomial counts as zero on the surface
_CHUNK = 256  # points at a time, so that their monomials stay in the cache
_POINTS = 48  # of Gauss, on a quarter turn: the area of a flat spheroid is then good to 1e-6


@dataclass(frozen=True, eq=False)
class Modes:
    """The modes of one particle, without the uniform one."""

    powers: Array  # (monomials, 3), of which the first is 1
    coefficients: Array  # (monomials, modes)
    stiffness: Array  # (modes,): λ
    resistance: float

    @property
    def energies(self) -> Array:
        """Of each mode, inside the particle and in the resistance around it."""
        return self.stiffness * self.transmitted

    @property
    def transmitted(self) -> Array:
        """The share of each mode's temperature that is left inside the resistance."""
        if math.isinf(self.resistance):
            return np.zeros_like(self.stiffness)
        return 1 / (1 + self.resistance * self.stiffness)

    def at(self, points: Array, amplitudes: Array | None = None) -> Array:
        """The values, (modes, n), at points (n, 3) in the particle's own coordinates.

        With ``amplitudes`` it is their sum, (n,).
        """
        factors = self.coefficients if amplitudes is None else self.coefficients @ amplitudes
        parts = np.array_split(points, 1 + len(points) // _CHUNK)
        return np.concatenate([factors.T @ monomials(self.powers, part) for part in parts], -1)

    def inside(self, points: Array, amplitudes: Array, depth: int) -> Array:
        """The temperature within the resistance, at points that lie under ``depth`` coats."""
        return self.at(points, amplitudes * self.transmitted)


def monomials(powers: Array, points: Array) -> Array:
    """The values, (monomials, n), at ``points`` (n, 3)."""
    x, y, z = (np.vander(t, powers.max() + 1, increasing=True).T.copy() for t in points.T)
    return np.asarray(x[powers[:, 0]] * y[powers[:, 1]] * z[powers[:, 2]])


def modes_of(
    shape: Shape, tensor: Array, resistance: float, fineness: float | Array, share: float = 1.0
) -> Modes:
    """The modes of a shape. Along a semi-axis a their degree is this share of √(fineness a)."""
    vectors = shape.semi_axis_vectors()
    semi_axes = np.linalg.norm(vectors, axis=0)
    own = (vectors / semi_axes).T @ tensor @ (vectors / semi_axes)
    best, longest = float(own.max()), float(semi_axes.max())
    own = own / best if best else np.eye(3)
    # To the heat inside, a particle is longer in the directions in which it conducts worse.
    lengths = np.minimum(semi_axes / np.sqrt(own.diagonal()), longest)
    degrees = (share * np.sqrt(fineness * lengths).round(9).round().clip(3, MOST)).astype(int)
    powers, coefficients, stiffness = _steklov(
        shape.summands, _key(semi_axes / longest), _key(own), tuple(degrees.tolist())
    )
    return Modes(powers, coefficients / longest, stiffness * (best / longest), resistance)


def _key(values: Array) -> tuple[float, ...]:
    """Numbers up to 1 without their rounding, so that equal particles share their modes."""
    return tuple(float(f"{x:.9e}") if abs(x) > 1e-14 else 0.0 for x in values.ravel())


@functools.lru_cache(maxsize=16)
def _steklov(
    summands: tuple[int, ...],
    semi_axes: tuple[float, ...],
    tensor: tuple[float, ...],
    degrees: tuple[int, ...],
) -> tuple[Array, Array, Array]:
    """The powers, the coefficients and the stiffness of the modes."""
    powers = np.indices([degree + 1 for degree in degrees]).reshape(3, -1).T
    for degree in degrees:  # which limits the sum over the axes that have it, or a lower one
        powers = powers[powers[:, np.less_equal(degrees, degree)].sum(axis=1) <= degree]
    inside, around = _moments(summands, np.array(semi_axes), 2 * max(degrees) + 1)
    varying, unit = powers[1:], np.eye(3, dtype=int)
    sums = varying[:, None] + varying

    def looked_up(moments: Array, exponents: Array) -> Array:
        return moments[tuple(np.moveaxis(exponents, -1, 0))]

    means = looked_up(around, varying) / around[0, 0, 0]
    surface = looked_up(around, sums) - around[0, 0, 0] * np.outer(means, means)
    energy = np.zeros_like(surface)
    for (i, j), k in np.ndenumerate(np.reshape(tensor, (3, 3)) / np.outer(semi_axes, semi_axes)):
        if k:  # where a power falls below zero, its factor is zero
            factors = np.outer(varying[:, i], varying[:, j])
            energy += k * factors * looked_up(inside, sums - unit[i] - unit[j])

    # Neither matrix is safely definite, so the problem is solved in a basis that whitens their sum.
    weight = np.trace(surface) / np.trace(energy)
    scale = (surface + weight * energy).diagonal() ** -0.5
    norms, basis = np.linalg.eigh((surface + weight * energy) * np.outer(scale, scale))
    kept = norms > _DEPENDENT * norms[-1]
    basis = scale[:, None] * basis[:, kept] / np.sqrt(norms[kept])
    shares, modes = np.linalg.eigh(basis.T @ surface @ basis)
    seen = shares > _UNSEEN
    modes = basis @ modes[:, seen] / np.sqrt(shares[seen])
    stiffness = (modes * (energy @ modes)).sum(axis=0).clip(0)
    return powers, np.vstack([-means @ modes, modes]), stiffness


def _moments(summands: tuple[int, ...], semi_axes: Array, count: int) -> tuple[Array, Array]:
    """The integrals of xⁱ yʲ zᵏ over a shape and over its surface, (count, count, count)."""
    balls, spheres = [], []
    for summand in set(summands):
        axes = np.flatnonzero(np.equal(summands, summand))
        points, weights = _orthant(len(axes))
        even = [np.vander(t, count, increasing=True) * (1 - np.arange(count) % 2) for t in points]
        area = np.linalg.norm(points.T / semi_axes[axes], axis=1)
        terms = ",".join(["n", *("n" + "ijk"[axis] for axis in axes)])
        shape = [count if axis in axes else 1 for axis in range(3)]
        plain, stretched = (
            np.einsum(f"{terms}->{''.join('ijk'[a] for a in axes)}", w, *even).reshape(shape)
            for w in (weights, weights * area)
        )
        balls.append(plain / (np.indices(shape).sum(axis=0) + len(axes)))
        spheres.append(stretched)
    faces = (math.prod([*balls[:i], sphere, *balls[i + 1 :]]) for i, sphere in enumerate(spheres))
    return semi_axes.prod() * math.prod(balls), semi_axes.prod() * sum(faces)


def surface_rule(summands: tuple[int, ...], count: int) -> tuple[Array, Array, Array]:
    """Points (n, 3), unit normals and weights on a shape's surface, in its own coordinates.

    It has ``count`` points of Gauss on each quarter turn, and on each radius of a flat face.
    """
    radii, shares = np.polynomial.legendre.leggauss(count)
    radii, shares = (radii + 1) / 2, shares / 2
    faces = []
    for face in set(summands):
        points, weights = np.zeros((1, 3)), np.ones(1)
        for summand in set(summands):
            axes = np.eye(3)[np.equal(summands, summand)]
            orthant, areas = _orthant(len(axes), count)
            signs = np.array(list(itertools.product((1, -1), repeat=len(axes))))
            own, areas = (
                (signs[:, None] * orthant.T) @ axes,
                np.tile(areas / len(signs), len(signs)),
            )
            if summand != face:  # the whole ball, and not only its surface
                own = np.multiply.outer(radii, own)
                areas = np.outer(shares * radii ** (len(axes) - 1), areas)
            points = (points[:, None] + own.reshape(-1, 3)).reshape(-1, 3)
            weights = np.outer(weights, areas).ravel()
        faces.append((points, points * np.equal(summands, face), weights))
    points, normals, weights = map(np.concatenate, zip(*faces, strict=True))
    return points, normals, weights


def _orthant(dim: int, count: int = _POINTS) -> tuple[Array, Array]:
    """Points (dim, n) and weights for even functions on the unit sphere in this dimension."""
    if dim == 1:
        return np.ones((1, 1)), np.array([2.0])
    nodes, weights = np.polynomial.legendre.leggauss(count)
    angle = (nodes + 1) * math.pi / 4
    inner, shares = _orthant(dim - 1, count)
    points = [*(np.outer(t, np.sin(angle)) for t in inner), np.outer(0 * shares + 1, np.cos(angle))]
    areas = np.outer(shares, math.pi / 2 * weights * np.sin(angle) ** (dim - 2))
    return np.reshape(points, (dim, -1)), areas.ravel()
