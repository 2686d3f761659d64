"""The terms of low degree in the interaction, between all spheres and all their copies.

A decaying harmonic (n, b) about x_j holds the growing harmonic (l, a) about x_i with the weight

    (-1)^l √(C(p + q, l + a) C(p - q, l - a)) S_pq(x_i - x_j),    p = l + n,  q = a + b,

in complex harmonics with signed orders; C is the binomial coefficient (Greengard and Rokhlin,
Acta Numerica 6, 1997, Theorem 5.3).
"""

import functools
import itertools
import math

import numpy as np
from scipy import sparse
from scipy.special import comb

from effcond.collocation.particles import Particles
from effcond.collocation.series import Step
from effcond.collocation.spheres import ewald, harmonics
from effcond.support.types import Array


class FarField:
    """The terms with l + n ≤ `degree`."""

    def __init__(self, spheres: Particles, degree: int, digits: float, step: Step) -> None:
        self.sums = ewald.pair_sums(spheres, degree, digits, step)
        self.powers = spheres.radius[:, None, None] ** (harmonics.indices(degree - 1)[0] + 0.5)
        self.volume = math.prod(spheres.size)

    @staticmethod
    def memory(count: int, degree: int) -> float:
        """The bytes of the sums, and of the widest product with them."""
        return 8.0 * count * (degree + 2) ** 2 * (count + 6 * degree)

    def add(self, sent: Array, received: Array) -> None:
        """Add to what is received. Both have shape (spheres, loads, harmonics)."""
        count, loads, terms = sent.shape
        shared = min(terms, self.powers.shape[2])
        moments = np.zeros((count, loads, self.powers.shape[2]), complex)
        moments[..., :shared] = sent[..., :shared] * self.powers[..., :shared]
        rows = moments.view(float).T.reshape(-1, count)  # by harmonic and load
        field = np.zeros((len(rows) // loads, loads * count))
        for p, sums in enumerate(self.sums, 2):
            weights = _weights(p)
            moved = rows[: loads * weights.shape[0]] @ sums
            field[: weights.shape[0]] += weights @ moved.reshape(-1, loads * count)
        local = np.ascontiguousarray(field.reshape(-1, loads, count).T).view(complex)
        # Lorentz's field: the part of a periodic dipole's that is no harmonic of degree 2.
        dipoles = harmonics.span(1)
        local[..., dipoles] -= 4 * math.pi / (3 * self.volume) * moments[..., dipoles].sum(axis=0)
        received[..., :shared] += (local * self.powers)[..., :shared]


@functools.cache
def _weights(p: int) -> sparse.csr_matrix:
    """From the products of each real S_p with each real coefficient sent, to those received."""
    degree, order = harmonics.indices(p - 1)
    target, source = np.nonzero(degree[:, None] + degree == p)
    n, a, b = degree[target], order[target], order[source]
    size, entries = 2 * len(degree), []
    # A real harmonic is half the sum of the complex ones of orders b and -b.
    for sign in (1, -1):
        q = a + sign * b
        weight = (-1.0) ** n * np.sqrt(comb(p + q, n + a) * comb(p - q, n - a)) / 2
        weight *= np.sqrt((1.0 + (a > 0)) * (1 + (b > 0)) / (1 + (q != 0)))
        if sign < 0:
            weight *= (-1.0) ** np.minimum(a, b)
        for sent_part, sum_part in itertools.product((0, 1), repeat=2):  # real, imaginary
            unit = (-sign * 1j) ** sent_part * np.where(q < 0, -1j, 1j) ** sum_part
            part = (sent_part + sum_part) % 2
            exists = (b >= sent_part) & (abs(q) >= sum_part) & (a >= part)
            column = (2 * abs(q) + sum_part) * size + 2 * source + sent_part
            values = weight * (unit.imag if part else unit.real)
            entries.append((values[exists], (2 * target + part)[exists], column[exists]))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_matrix((values, (rows, columns)), shape=(size, (2 * p + 2) * size))
