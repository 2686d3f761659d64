"""The terms of high degree in the interaction, which matter between near spheres only.

Each series is turned so that z runs along its pair's axis, moved along that, and turned back. This
costs degree³ where a direct translation costs degree⁴ (White and Head-Gordon, J. Chem. Phys. 105,
1996). All pairs share the matrices of the three steps, and differ by diagonal factors only.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from effcond.collocation.particles import Particles
from effcond.collocation.spheres import harmonics
from effcond.collocation.spheres.harmonics import quarter_turn, real_span
from effcond.support.types import Array

_BLOCK = 20_000  # terms in the series of one batch of pairs, which then stays in the cache
_LIKE = 1.25  # pairs are batched if their degrees differ by less than this factor
# A neck of angle θ fades degree n by exp(-(n - 1)² θ³ / this). That keeps the energy of overlapping
# conductors positive, and leaves pores with the least remainder, from θ = 0.1 to 0.32.
_FADE = 1.0


class NearField:
    """The interaction of pairs (i, j, x_i - x_j), each with a degree at either end.

    `kept` says of the degrees l and n whether their term belongs here, and not to the far field.
    The series have the precision of the `real` type.
    """

    def __init__(
        self,
        spheres: Particles,
        pairs: tuple[Array, Array, Array],
        degrees: Array,
        kept: Callable[[Array, Array], Array],
        real: type = float,
    ) -> None:
        i, j, offset = pairs
        swap = degrees[0] < degrees[1]
        i, j, offset = (
            np.where(swap, j, i),
            np.where(swap, i, j),
            np.where(swap[:, None], -offset, offset),
        )
        high, low = degrees.max(axis=0), degrees.min(axis=0)
        n = np.arange(high.max(initial=0) + 1)
        partner = n[: low.max(initial=0) + 1]
        self.shifts = [
            ((-1.0) ** (n[:, None] + m) * kept(n[:, None], partner))[m:, m:].astype(real)
            * shift(n[m:], partner[m:], m).astype(real)
            for m in partner
        ]
        self.batches = []
        classes = np.floor(np.log(high) / np.log(_LIKE))
        for value in np.unique(classes):
            members = np.flatnonzero(classes == value)
            members = members[np.lexsort((high[members], low[members]))]
            parts = -(-members.size * harmonics.count(high[members].max()) // _BLOCK)
            for part in np.array_split(members, min(parts, members.size)):
                first = _End(spheres, i[part], j[part], int(high[part].max()), offset[part], real)
                second = _End(spheres, j[part], i[part], int(low[part].max()), offset[part], real)
                self.batches.append((first, second))

    @staticmethod
    def memory(degrees: Array) -> float:
        """The bytes of the phases, with room for the rounding up of degrees in a batch."""
        return 48.0 * float(harmonics.count(degrees).sum())

    def add(self, sent: Array, received: Array) -> None:
        """Add to what is received. Both have shape (spheres, loads, harmonics)."""
        for first, second in self.batches:
            orders = second.degree + 1  # a shift along z keeps m, so higher ones meet no partner
            from_first, from_second = first.turn(sent, orders), second.turn(sent, orders)
            at_first, at_second = np.empty_like(from_first), np.empty_like(from_second)
            for m, matrix in enumerate(self.shifts[:orders]):
                matrix = matrix[: first.degree + 1 - m, : orders - m]
                np.matmul(matrix, from_second[m:, m], out=at_first[m:, m])
                np.matmul(matrix.T, from_first[m:, m], out=at_second[m:, m])
            first.turn_back(at_first, received)
            second.turn_back(at_second, received)


class _End:
    """The spheres at one end of a batch of pairs, and the turns to the pairs' axes."""

    def __init__(
        self, spheres: Particles, index: Array, other: Array, degree: int, offset: Array, real: type
    ) -> None:
        self.index, self.degree = index, degree
        n, m = harmonics.indices(degree)
        x, y, z = offset.T[:, :, None]
        steps = np.arange(degree + 1)
        radius, distance = spheres.radius[index, None], np.sqrt(x**2 + y**2 + z**2)
        scale = reach(steps, radius, spheres.radius[other, None], distance)
        self.azimuth = (np.exp(-1j * steps * np.arctan2(y, x))[:, m] * scale[:, n])[:, None]
        self.tilt = np.exp(-1j * steps * np.arctan2(np.hypot(x, y), z))[:, None, m]
        self.azimuth, self.tilt = (
            np.ascontiguousarray(phases, np.promote_types(real, np.complex64))
            for phases in (self.azimuth, self.tilt)
        )
        self.turns = [quarter_turn(n, real) for n in range(degree + 1)]
        self.owners, owner = np.unique(index, return_inverse=True)
        self.collect = sparse.csr_matrix(
            (np.ones(index.size, real), (owner, np.arange(index.size)))
        )

    def turn(self, sent: Array, orders: int) -> Array:
        """The series on the pairs' axes, at [n, m, (real or imaginary, pair, load)]."""
        series = sent[self.index, :, : self.tilt.shape[2]]
        series *= self.azimuth
        turned = np.empty_like(series)
        before, after = _rows(series), _rows(turned)
        for n, turn in enumerate(self.turns):
            np.matmul(before[:, real_span(n)], turn, out=after[:, real_span(n)])
        turned *= self.tilt
        axial = np.empty((self.degree + 1, 2 * orders, len(after)), after.dtype)
        for n, turn in enumerate(self.turns):
            np.matmul(
                turn[: 2 * orders],
                after[:, real_span(n)].T,
                out=axial[n, : 2 * n + 2],
            )
        return axial.reshape(self.degree + 1, orders, -1)

    def turn_back(self, axial: Array, received: Array) -> None:
        """The transpose of `turn`, added to what is received."""
        orders, terms = axial.shape[1], self.tilt.shape[2]
        axial = axial.reshape(self.degree + 1, 2 * orders, -1)
        turned, series = np.empty((2, self.index.size, received.shape[1], terms), received.dtype)
        before, after = _rows(turned), _rows(series)
        for n, turn in enumerate(self.turns):
            np.matmul(
                axial[n, : 2 * n + 2].T,
                turn[: 2 * orders],
                out=before[:, real_span(n)],
            )
        turned *= self.tilt.conj()
        for n, turn in enumerate(self.turns):
            np.matmul(before[:, real_span(n)], turn.T, out=after[:, real_span(n)])
        series *= self.azimuth.conj()
        total = self.collect @ after.reshape(self.index.size, -1)
        received[self.owners, :, :terms] += total.view(received.dtype).reshape(
            self.owners.size, -1, terms
        )


def _rows(series: Array) -> Array:
    """A view with one row of real coefficients for each pair and load."""
    return series.view(series.real.dtype).reshape(-1, 2 * series.shape[-1])


def shift(receiver: Array, sender: Array, m: int) -> Array:
    """What degree n of a sphere sends to degree l of one that lies 2 away, at [l, n].

    It is (l + n)! / √((l + m)! (l - m)! (n + m)! (n - m)!) / 2^(l + n + 1), if the z axis of each
    points at the other.
    """
    first, second = ((gammaln(n + m + 1) + gammaln(n - m + 1)) / 2 for n in (receiver, sender))
    p = receiver[:, None] + sender
    return np.exp(gammaln(p + 1) - (p + 1) * np.log(2) - first[:, None] - second)


def reach(n: Array, radius: Array, other: Array, distance: Array) -> Array:
    """The factor on degree n of a sphere that brings `shift` to its radius and distance."""
    return (2 * radius / distance) ** (n + 0.5) * fading(n, radius, other, distance)


def fading(n: Array, radius: Array, other: Array, distance: Array) -> Array:
    """The factor by which an overlap weakens degree n of a sphere, toward the other one.

    Their series would diverge. So the degrees that resolve the neck give way to its resistor.
    """
    return np.exp(-(np.maximum(n - 1, 0) ** 2) * neck(radius, other, distance) ** 3 / _FADE)


def neck(radius: Array, other: Array, distance: Array) -> Array:
    """The angle from the axis to the rim of an overlap, at the center of a sphere; or 0."""
    cap = (radius + other - distance) * (other + distance - radius) / (2 * distance)
    return np.sqrt(2 * np.maximum(cap, 0) / radius)
