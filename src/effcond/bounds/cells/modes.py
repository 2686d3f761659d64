"""Hierarchical polynomials on the unit square (Szabó and Babuška, Finite Element Analysis, 1991).

They are products of the modes of an interval: ``1 − x``, ``x`` and the integrals of the Legendre
polynomials of degree 1 and up, which vanish at both ends.
"""

from functools import cache

import numpy as np

from effcond.geometry.reference import modes as hierarchical
from effcond.geometry.reference.quadrature import product_rule
from effcond.support.types import Array


def gauss(count: int) -> tuple[Array, Array]:
    """The points and weights of Gauss's rule on [0, 1]."""
    x, weights = product_rule((1,), 2 * count - 1)
    return x[:, 0], weights


def lattice(x: Array) -> Array:
    """The points (q², 2) with both coordinates among ``x``; the second runs fastest."""
    return np.column_stack([np.repeat(x, len(x)), np.tile(x, len(x))])


def values(degree: int, x: Array) -> Array:
    """The modes at the points ``x``: (q, degree + 1)."""
    return hierarchical.values(x[:, None], degree)


def slopes(degree: int, x: Array) -> Array:
    """Their derivatives: (q, degree + 1)."""
    return hierarchical.gradients(x[:, None], degree)[:, 0]


@cache
def order(degree: int) -> Array:
    """The flat indices of the products: 4 corners, ``degree − 1`` on each side, the inside."""
    index = np.arange((degree + 1) ** 2).reshape(degree + 1, -1)
    corners = index[[0, 1, 1, 0], [0, 0, 1, 1]]
    sides = index[2:, 0], index[1, 2:], index[2:, 1], index[0, 2:]
    return np.concatenate([corners, *sides, index[2:, 2:].ravel()])


def traces(degree: int, sides: Array, backward: bool = False) -> tuple[Array, Array]:
    """The modes in one variable along ``sides``, counter-clockwise or else ``backward``.

    Returns their places (n, degree + 1) among the ``4 × degree`` outer modes of all patches, and
    their signs: turning a side around swaps its ends and negates its odd modes.
    """
    patch, side = np.divmod(sides[:, None], 4)
    ends = (side + ([1, 0] if backward else [0, 1])) % 4
    places = np.hstack([ends, 4 + side * (degree - 1) + np.arange(degree - 1)])
    mode = np.arange(degree + 1)
    odd = (mode > 1) & (mode % 2 == 1)
    return 4 * degree * patch + places, np.where(odd & ((side >= 2) != backward), -1.0, 1.0)


def gradients(coefficients: Array, x: Array) -> tuple[Array, Array]:
    """``∂/∂u`` and ``∂/∂v`` (..., q²) on ``lattice(x)``, from coefficients (..., n, n)."""
    degree = coefficients.shape[-1] - 1
    value, slope = values(degree, x), slopes(degree, x)[:, 1:]
    # Differences first: in a nip or a good conductor they are far smaller than the values.
    along_u, along_v = coefficients[..., 1:, :].copy(), coefficients[..., 1:].copy()
    along_u[..., 0, :] -= coefficients[..., 0, :]
    along_v[..., 0] -= coefficients[..., 0]
    return on_lattice(along_u, slope, value), on_lattice(along_v, value, slope)


def on_lattice(coefficients: Array, in_u: Array, in_v: Array) -> Array:
    """Sum the products of ``in_u`` (q, i) and ``in_v`` (q, j), with weights (..., i, j)."""
    rows = coefficients.reshape(-1, in_u.shape[1] * in_v.shape[1])
    return (rows @ np.kron(in_u, in_v).T).reshape(*coefficients.shape[:-2], -1)
