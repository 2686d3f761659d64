"""The multipoles of all spheres at given degrees, under unit gradients along x, y and z.

About a sphere of radius r the temperature is Σ (a (ρ/r)^n + b (r/ρ)^(n + 1)) Y_nm / √r, in which
a is received and b is sent. With that scale the interaction, from b to a, is symmetric.

References
----------
McPhedran and McKenzie (1978), Proc. R. Soc. Lond. A 359, 45: cubic arrays, to high degree.
Sangani and Yao (1988), J. Appl. Phys. 63, 1334: many spheres in a periodic cell.
"""

import math
from functools import cached_property

import numpy as np

from effcond.collocation.particles import Particles, pair_decay
from effcond.collocation.series import EPSILON, Multipoles, Step, amplification, iterate, weights_of
from effcond.collocation.spheres import harmonics
from effcond.collocation.spheres.far import FarField
from effcond.collocation.spheres.near import NearField
from effcond.support import memory
from effcond.support.types import Array

_WAY_OUT = "Average several smaller cells with ec.ensemble, or loosen tol."
# At this order a close pair takes a tenth of a second in each iteration.
MAX_ORDER = 160
# The order up to which all pairs interact. The work on them grows as its fourth power.
_MAX_FAR = 22
# A pair's terms of order p weigh ((r_i + r_j) / distance)^p at most. On cubic arrays and random
# packings, the multipoles that they join are so weak that p + 7 bounds their effect.
_WEAKER = 7
_LOOSEST = 3e-3  # a rougher system would blur the last harmonics, which tell the error


class System:
    """The equations of a cell, less terms that change the tensor by under half of `tol`."""

    def __init__(self, spheres: Particles, tol: float, step: Step) -> None:
        self.spheres, self.tol, self.step = spheres, min(tol, _LOOSEST), step
        self.digits, self.far_order = _precision(spheres, tol)
        self.what = f"collocation on {len(spheres)} spheres"
        self.far_memory = least_memory(spheres, tol)
        memory.require(self.far_memory, self.what, _WAY_OUT)
        self.pairs = spheres.pairs(math.exp(self.digits / (self.far_order + _WEAKER)))

    @cached_property
    def far(self) -> FarField:
        """The costly sums, which wait until the first degrees are known to fit in memory."""
        return FarField(self.spheres, self.far_order, self.digits + 3, self.step)

    def _near_field(self, degrees: Array) -> NearField:
        """Each end of a pair keeps the harmonics that the other end can drive."""
        i, j, offset = self.pairs
        ends = np.array([i, j])
        radius = self.spheres.radius[ends]
        rate = pair_decay(radius, radius[::-1], np.linalg.norm(offset, axis=1))
        felt = np.minimum(np.ceil(self.digits / rate), degrees[ends]).astype(int)
        kept = felt.sum(axis=0) > self.far_order
        # MINRES holds about 16 vectors, and a product 6 arrays as wide as the longest series.
        series = 3 * 16.0 * harmonics.count(degrees)
        vectors = 16 * series.sum() + 6 * series.max() * series.size
        memory.require(
            self.far_memory + NearField.memory(felt[:, kept]) + vectors,
            f"{self.what} of order up to {degrees.max()}",
            _WAY_OUT,
        )
        pairs = i[kept], j[kept], offset[kept]
        return NearField(self.spheres, pairs, felt[:, kept], lambda a, b: a + b > self.far_order)

    def solve(self, degrees: Array, start: Multipoles | None) -> Multipoles:
        """The solution with these degrees, by MINRES from one of lower degrees."""
        spheres, near, top = self.spheres, self._near_field(degrees), int(degrees.max())
        n = harmonics.indices(top)[0]
        contrast = spheres.contrast(np.arange(1, top + 1))
        beta = contrast.T[:, None, n - 1]
        # Spheres that lie apart give off no net heat, and so have no term of degree 0.
        active = np.repeat(((n > 0) & (n <= degrees[:, None]))[:, None], 3, axis=1)

        def pack(series: Array) -> Array:
            return np.broadcast_to(series, active.shape)[active]

        def unpack(vector: Array) -> Array:
            series = np.zeros(active.shape, complex)
            series[active] = vector.view(complex)
            return series

        weights = np.repeat(pack(weights_of(beta)), 2)
        signs = np.repeat(np.where(pack(beta) < 0, -1.0, 1.0), 2)

        def apply(y: Array) -> Array:
            sent, received = unpack(weights * y), np.zeros(active.shape, complex)
            self.far.add(sent, received)
            near.add(sent, received)
            return signs * y + weights * pack(received).view(float)

        def padded(series: Array) -> Array:
            return pack(np.pad(series, [(0, 0), (0, 0), (0, n.size - series.shape[2])])).view(float)

        load = -weights * padded(spheres.radius[:, None, None] ** 1.5 * harmonics.AXES)
        # The tensor below is stationary, so its error is the residual squared over an eigenvalue.
        bound, size = _amplification(spheres, top), float(np.linalg.norm(load))
        wanted = math.sqrt(max(self.tol / 20, EPSILON) / bound) * size
        guess = None if start is None else padded(start.scaled)
        y, residual, iterations = iterate(apply, load, guess, wanted, self.step)

        def products(first: Array, second: Array) -> Array:
            """The inner products between loads, as conductivities."""
            left, right = (unpack(vector).view(float) for vector in (first, second))
            return spheres.gain * (left @ right.swapaxes(1, 2)).sum(axis=0)

        work = products(load + residual, y)
        neglected = math.exp(-self.digits) * products(y, y)
        # One step of the method of reflections also updates harmonics too weak to be solved for.
        scaled = unpack(y + signs * residual)
        return Multipoles(
            degrees,
            scaled,
            np.add.reduceat(abs(scaled) ** 2, harmonics.count(np.arange(top)), axis=2).T,
            weights_of(contrast)[:, None],
            np.eye(3) + (work + work.T) / 2,
            (bound * products(residual, residual) + neglected).diagonal(),
            int((degrees * (degrees + 2)).sum()),
            iterations,
            float(np.linalg.norm(residual)) / size,
        )


def least_memory(spheres: Particles, tol: float) -> float:
    """The bytes of the sums over all pairs."""
    return FarField.memory(len(spheres), _precision(spheres, tol)[1])


def _amplification(spheres: Particles, degree: int) -> float:
    """The bound for the narrowest gap, of which a series resolves no more than 1 / (2 degree)."""
    return amplification(min(1 / spheres.decay.min(), 2 * degree))


def _precision(spheres: Particles, tol: float) -> tuple[float, int]:
    """-ln of the weight of the terms to leave out, and the order up to which all pairs interact.

    The order is such that the near pairs are those within twice the sum of their radii, which was
    fastest from 30 to 1,000 spheres.
    """
    digits = -math.log(max(min(tol, _LOOSEST) / (2 * _amplification(spheres, MAX_ORDER)), EPSILON))
    return digits, min(math.ceil(digits / math.log(2)) - _WEAKER, _MAX_FAR)
