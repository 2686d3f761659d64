"""The modes of a coated particle, found from those of its core, one coat at a time.

A coat is one element of high degree. Its points are x = (a + s t) ξ, axis by axis, where a holds
the semi-axes of its inner surface, t its thickness, and ξ runs over the shape's surface in its own
coordinates. Its temperatures are the inner modes at ξ, times polynomials in s from 0 to 1. So a
coat may be very thin. Eliminating all but the outer surface leaves Steklov's eigenproblem there.

References
----------
Guyan (1965), AIAA J. 3, 380: static condensation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre
from scipy import linalg

from effcond.geometry.shapes.base import Shape
from effcond.network.particles.modes import Modes, modes_of, monomials, surface_rule
from effcond.support.types import Array

_MOST_ACROSS = 7  # the degree in s: it gives a coat of 0.6 radii to 1e-5
_STIFFEST = 1e8  # times the coat's: a better core acts alike, and would only cost digits
_NEWTON_STEPS = 30  # each multiplies the radius by 1.5 at least, so they reach across any coat


class Layer(NamedTuple):
    """A coat or a core, with its conductivity and the resistance of its outer surface."""

    shape: Shape
    tensor: Array
    resistance: float


@dataclass(frozen=True, eq=False)
class CoatedModes(Modes):
    """The modes of a coat's outer surface, and what they cause inside."""

    inner: Modes
    summands: tuple[int, ...]
    shrunk: Array  # (3,): the inner semi-axes over the outer ones
    across: Array  # (profiles in s, 1 + inner modes, modes): the first is the uniform mode

    def inside(self, points: Array, amplitudes: Array, depth: int) -> Array:
        parts = self.across @ (amplitudes * self.transmitted)
        if depth:
            trace = parts[0] + parts[1]  # only these two profiles reach the inner surface
            return trace[0] + self.inner.inside(points / self.shrunk, trace[1:], depth - 1)
        s, thickness = np.zeros((len(points), 1)), 1 - self.shrunk
        together = np.equal.outer(self.summands, self.summands)
        for _ in range(_NEWTON_STEPS):
            semi_axes = self.shrunk + s * thickness
            squares = (points / semi_axes) ** 2
            squares *= together[(squares @ together).argmax(axis=1)]  # on the face that it is under
            slope = 2 * (squares * thickness / semi_axes).sum(axis=1)
            s += ((squares.sum(axis=1) - 1) / slope)[:, None]
        along = parts[:, :1] + parts[:, 1:] @ self.inner.at(points / (self.shrunk + s * thickness))
        profiles = _profiles(len(parts) - 1)
        return np.asarray(sum(q(s[:, 0]) * part for q, part in zip(profiles, along, strict=True)))


def modes_of_particles(
    particles: Sequence[Sequence[Layer]], fineness: float, share: float
) -> list[Modes]:
    """`modes_of` each particle, given its layers from the outside in. Equal ones are found once."""
    known: dict[tuple[str, ...], Modes] = {}
    found = []
    for layers in particles:
        key = tuple(map(_described, layers)) if len(layers) > 1 else ()
        if not key or key not in known:
            *coats, core = layers
            ratio = _semi_axes(layers[0].shape) / _semi_axes(core.shape)
            modes = modes_of(*core, fineness * ratio, share)
            for coat, within in zip(coats[::-1], layers[::-1], strict=False):
                modes = _coated(modes, _semi_axes(within.shape), coat)
            known[key] = modes
        found.append(known[key])
    return found


def _semi_axes(shape: Shape) -> Array:
    return np.asarray(np.linalg.norm(shape.semi_axis_vectors(), axis=0))


def _own_tensor(layer: Layer) -> Array:
    axes = layer.shape.semi_axis_vectors() / _semi_axes(layer.shape)
    return np.asarray(axes.T @ layer.tensor @ axes)


def _described(layer: Layer) -> str:
    """Text that is the same for layers that are equal within rounding."""
    best = np.trace(layer.tensor) or 1.0
    relative = (_own_tensor(layer) / best).round(12) + 0.0
    numbers = [*layer.shape.summands, *_semi_axes(layer.shape), best, *relative.flat]
    return " ".join(f"{x:.11e}" for x in [*numbers, layer.resistance])


def _profiles(degree: int) -> list[Legendre]:
    """Polynomials in s: 1, then 1 - s, then those that vanish on both surfaces."""
    s = Legendre.identity(domain=[0, 1])
    return [s**0, 1 - s, *(s * (1 - s) * Legendre.basis(m, [0, 1]) for m in range(degree - 1))]


def _coated(inner: Modes, semi_axes: Array, coat: Layer) -> CoatedModes:
    outer, degree = _semi_axes(coat.shape), int(inner.powers.max())
    thickness, tensor = outer - semi_axes, _own_tensor(coat)
    # The rim of a flat shape needs more points than the polynomials do.
    count = degree + 4 + min(round(outer.max() / outer.min()), 8)
    points, normals, weights = surface_rule(coat.shape.summands, count)
    basis = np.column_stack([np.arange(len(inner.powers)) == 0, inner.coefficients])
    values = monomials(inner.powers, points).T @ basis  # (points, basis)
    slopes = np.array(
        [
            (monomials(abs(inner.powers - step), points).T * (inner.powers @ step)) @ basis
            for step in np.eye(3, dtype=int)
        ]
    )

    # The higher a mode, the faster it decays across the coat.
    across = min(2 + round(2 * math.sqrt(degree * (thickness / semi_axes).max())), _MOST_ACROSS)
    profiles, size = _profiles(across), len(basis.T)
    matrix = np.zeros((size * len(profiles),) * 2)
    for node, weight in zip(*np.polynomial.legendre.leggauss(across + 2), strict=True):
        s = (node + 1) / 2
        here = semi_axes + s * thickness
        drift = (points * thickness / here).T  # -dξ/ds at a fixed place
        depth = (normals.T * drift).sum(axis=0)
        of_s = (normals / here).T / depth  # ∇s
        along = slopes / here[:, None, None] - of_s[..., None] * (drift[..., None] * slopes).sum(0)
        volume = (weight / 2 * here.prod() * depth * weights)[:, None]
        flux = np.tensordot(tensor, along, 1) * volume
        q, dq = np.array([(profile(s), profile.deriv()(s)) for profile in profiles]).T
        mixed = np.kron(np.outer(q, dq), (flux * of_s[..., None]).sum(axis=0).T @ values)
        normal = (of_s * (tensor @ of_s)).sum(axis=0)[:, None] * volume
        matrix += np.kron(np.outer(q, q), flux.reshape(-1, size).T @ along.reshape(-1, size))
        matrix += mixed + mixed.T + np.kron(np.outer(dq, dq), values.T @ (normal * values))
    energies = np.minimum(inner.energies, _STIFFEST * matrix.diagonal()[size + 1 : 2 * size])
    matrix[: 2 * size, : 2 * size] += np.kron(np.ones((2, 2)), np.diag(np.append(0, energies)))

    within = -linalg.cho_solve(linalg.cho_factor(matrix[size:, size:]), matrix[size:, 1:size])
    energy = matrix[1:size, 1:size] + matrix[1:size, size:] @ within
    areas = outer.prod() * np.linalg.norm(normals / outer, axis=1) * weights
    means = areas @ values[:, 1:] / areas.sum()
    varying = (values[:, 1:] - means) * np.sqrt(areas)[:, None]
    stiffness, modes = linalg.eigh(energy, varying.T @ varying)
    parts = (np.vstack([-means, np.eye(size - 1), within]) @ modes).reshape(-1, size, size - 1)
    return CoatedModes(
        inner.powers,
        basis @ parts[0],
        stiffness.clip(0),
        coat.resistance,
        inner,
        coat.shape.summands,
        semi_axes / outer,
        parts,
    )
