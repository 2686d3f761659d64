"""The resistor that makes two spheres, with series of low degree, conduct as the exact pair does.

It joins the facing poles, just inside the surfaces. Its conductance is that at which heat fed into
one sphere and drawn from the other meets the exact resistance. What the pair's polarizability then
still lacks, along its axis and across it, is its remainder: small, and added to first order.

Series are scaled as in `spheres.multipoles`, and conductances and energies are divided by 4π.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from effcond.collocation.contacts import pair as exact
from effcond.collocation.contacts.pair import Pair
from effcond.collocation.particles import Particles
from effcond.collocation.spheres import near
from effcond.support.types import Array

# The share of the degrees that the taper weakens. On cubic arrays and jammed beds, less lets the
# answers swing from degree to degree, and more slows their approach.
_TAPERED = 0.35
# A series of this degree is exact to 1e-4 across a gap of `_WIDE` radii, and quicker than elements.
_REFERENCE = 32
_WIDE = 0.05
_HIGHEST = 400  # degree of a large sphere in such a series
_SLIGHT = 1e-3  # an overlap, in radii, whose lens is too small to change the polarizability
# The least resistance, as a share of that from the poles into the spheres. Less would change
# little, and slow the iteration.
_LEAST = 0.05


class SurfaceResponse(NamedTuple):
    """How spheres answer the field a that they receive, and heat s fed in under their surfaces.

    The temperature just inside is t = (s + passed a) / stiffness, and they send
    passed t - reflected a.
    """

    stiffness: Array
    passed: Array
    reflected: Array

    @staticmethod
    def of(spheres: Particles, n: Array, index: Array) -> "SurfaceResponse":
        """For degree n of each sphere `index`."""
        inside = spheres.admittances(np.arange(1, n.max() + 1))[0][0][n - 1, index]
        film = (spheres.resistance[0] / spheres.radius)[index]
        passed = 1 / (1 + (n + 1) * film)
        stiffness = (n * inside + (n + 1) * passed) / (2 * n + 1)
        return SurfaceResponse(stiffness, passed, passed * (1 - n * film))


def taper(n: Array, degree: Array) -> Array:
    """A weight that falls smoothly toward the last degree.

    A series that is cut off abruptly rings all over its sphere, and so couples distant contacts.
    """
    start = np.maximum((1 - _TAPERED) * degree, 1)
    return np.cos(np.pi / 2 * np.clip((n - start) / (degree + 1 - start), 0, 1))


def pole(n: Array, degree: Array, neck: Array) -> Array:
    """The weight of degree n in a pole's temperature, which is a mean over any neck and its rim."""
    return taper(n, degree) * np.exp(-((n * neck) ** 2) / 4)


@lru_cache(maxsize=16384)
def calibrate(pair: Pair, degrees: tuple[int, int]) -> tuple[float, float, float]:
    """The conductance, and the two remainders for a unit `gauge`. The first radius must be 1."""
    resistance, *polarizabilities = _reference(pair)
    conductance, found, gauges = _Truncated(pair, degrees).matched(resistance)
    along, across = (polarizabilities - found) / gauges**2
    return conductance, along, across


def gauge(radius: Array, other: Array) -> Array:
    """The weight of a sphere's received dipole field in the gradient at a contact.

    The center of the smaller sphere is nearer to the contact, and so counts for more.
    """
    return other / (radius + other) / radius**1.5


@lru_cache(maxsize=4096)
def _reference(pair: Pair) -> tuple[float, float, float]:
    """The exact pair's resistance and its two polarizabilities."""
    high = math.ceil(_REFERENCE * pair.radii[1])
    series = _Truncated(pair, (_REFERENCE, min(high, _HIGHEST)))
    if pair.gap >= _WIDE and high <= _HIGHEST:
        resistance = series.resistance
    else:
        resistance = 4 * math.pi * exact.resistance(pair)
    if pair.gap < _WIDE and high <= _HIGHEST:
        # The elements conduct a little too well far from the contact. A wide gap shows by how much,
        # and that counts less as the contact takes over the heat.
        wide = Pair(pair.spheres, _WIDE)
        true, found = _reference(wide)[0], 4 * math.pi * exact.resistance(wide)
        resistance *= 1 + (true / found - 1) * min(resistance / found, 1)
    if pair.gap >= -_SLIGHT:
        along, across = series.matched(resistance)[1]
        return resistance, along, across
    # No series converges here. Elements give the change from the spheres that just touch, in which
    # most of their own error cancels.
    touching = Pair(pair.spheres, 0.0)
    dipole = -series.spheres.contrast(np.array([1]))[0, 1] * pair.radii[1] ** 3
    after, before = ([exact.polarizability(p, m, dipole) for m in (0, 1)] for p in (pair, touching))
    along, across = _reference(touching)[1:] + np.subtract(after, before) / (4 * math.pi)
    return resistance, along, across


class _Truncated:
    """A pair with series of given degrees, whose z axes point at each other."""

    def __init__(self, pair: Pair, degrees: tuple[int, int]) -> None:
        depth = max(map(len, pair.spheres))
        layers = [
            [*own, *[own[-1]._replace(resistance=0)] * (depth - len(own))] for own in pair.spheres
        ]
        self.spheres = Particles((1.0,) * 3, np.zeros((2, 3)), *np.transpose(layers))
        self.pair, self.degrees = pair, np.array(degrees)
        self.polarizabilities, self.gauges = np.zeros((2, 2))
        for m in (1, 0):  # the drops of the last are kept
            self._solve(m)

    def _solve(self, m: int) -> None:
        """Solve the terms of order m under a unit gradient; and for m = 0 with heat fed in."""
        own = [np.arange(m, degree + 1) for degree in self.degrees]
        n, side = np.concatenate(own), np.repeat([0, 1], self.degrees + 1 - m)
        radius, other = self.pair.radii[side], self.pair.radii[1 - side]
        distance = np.array(self.pair.distance)
        stiffness, passed, reflected = (
            v[:, None] for v in SurfaceResponse.of(self.spheres, n, side)
        )
        coupling = np.zeros((n.size, n.size))
        coupling[: own[0].size, own[0].size :] = near.shift(own[0], own[1], m)
        scale = near.reach(n, radius, other, distance) * taper(n, self.degrees[side])
        coupling = (coupling + coupling.T) * scale * scale[:, None]

        sign = 1 - 2 * side
        dipoles = (n == 1) * sign ** (1 - m)
        imposed = dipoles * radius**1.5 + (n == 0) * side * distance * radius**0.5
        poles = sign * pole(n, self.degrees[side], near.neck(radius, other, distance)) / radius**0.5
        feed = sign * ((n == 0) - (n == 1) / 3) / radius**0.5
        # The loads are the gradient, unit heat between the poles, and the feed less that heat.
        sources = np.column_stack([0 * poles, poles, feed - poles])
        system = np.eye(n.size) + coupling * (reflected - passed**2 / stiffness).T
        received = np.linalg.solve(
            system, np.outer(imposed, [1, 0, 0]) + coupling @ (passed / stiffness * sources)
        )
        inside = (sources + passed * received) / stiffness
        self.polarizabilities[m] = -imposed @ (passed * inside - reflected * received)[:, 0]
        gauges = dipoles * gauge(radius, other) @ received
        self.gauges[m], self.gauge_of_heat = gauges[:2]
        self.drops = sources.T @ inside  # at [between what, under which load]
        self.resistance = self.drops[1, 1] + 2 * self.drops[2, 1] + self.drops[2, 2]
        self.least = _LEAST * (poles**2 / stiffness[:, 0])[n > 0].sum()

    def matched(self, resistance: float) -> tuple[float, Array, Array]:
        """The conductance for this resistance, and then the polarizabilities and the gauges."""
        if resistance >= self.resistance:
            return 0.0, self.polarizabilities, self.gauges
        poles, mixed, rest = self.drops[1, 1], self.drops[2, 1], self.drops[2, 2]
        # Sherman and Morrison's formula, solved for the resistor in a form that does not cancel
        resistor = (mixed**2 + poles * (resistance - rest)) / (self.resistance - resistance)
        resistor = max(resistor, self.least)
        heat = self.drops[1, 0] / (resistor + poles)
        gained = np.array([heat * self.drops[1, 0], 0]), np.array([-heat * self.gauge_of_heat, 0])
        return 1 / resistor, self.polarizabilities + gained[0], self.gauges + gained[1]
