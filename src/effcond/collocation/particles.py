"""A cell of layered circles or spheres, and how each answers one harmonic of the field around it.

About a particle, harmonic n of the temperature grows as ρ^n or decays as ρ^-s, with s = n in the
plane and n + 1 in space. That is the only difference between the two here.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from effcond.geometry.balls import Balls
from effcond.properties import PhaseTable
from effcond.support.types import Array

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

_ROUNDING = 4 * float(np.finfo(float).eps)  # of a ratio of two radii: as given, scaled and divided

P = TypeVar("P", bound="Particles")


@dataclass(frozen=True)
class Particles:
    """Particles in units of the cell's shortest side and of the matrix's conductivity.

    `radii`, `conductivity` and `resistance` have shape (layers, particles), outermost layer first.
    The resistance is that of the layer's outer surface. A particle with fewer layers than the
    others repeats its core.
    """

    size: tuple[float, ...]
    positions: Array  # (particles, dim), in the cell
    radii: Array
    conductivity: Array
    resistance: Array
    # Across which axes the cell was doubled by its mirror image.
    walls: tuple[bool, ...] = field(default=(False,) * 3, kw_only=True)

    @classmethod
    def of(cls: type[P], balls: Balls, properties: PhaseTable) -> P:
        """Scale the balls of a cell whose background, phase 0, conducts."""
        sides, k = balls.size.tolist(), properties.scalars.tolist()
        unit, depth, rows = min(sides), max(map(len, balls.layers)), []
        for stack in balls.layers:
            around = 0
            for radius, phase in stack + stack[-1:] * (depth - len(stack)):
                contact = float(properties.resistance[around, phase])
                rows.append((radius / unit, k[phase] / k[0], contact * k[0] / unit))
                around = phase
        layers = np.array(rows).reshape(-1, depth, 3).T
        return cls(tuple(side / unit for side in sides), balls.centers / unit, *layers)

    def one(self: P, j: int) -> P:
        """Particle j alone."""
        layers = (self.radii, self.conductivity, self.resistance)
        return type(self)(self.size, self.positions[[j]], *(values[:, [j]] for values in layers))

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def radius(self) -> Array:
        return self.radii[0]

    @property
    def gain(self) -> float:
        """The conductivity that a dipole of unit strength adds to the cell."""
        return 2 * math.pi * (len(self.size) - 1) / math.prod(self.size)

    @property
    def plain(self) -> bool:
        """Whether there are neither coats nor resistances."""
        return len(self.radii) == 1 and not self.resistance.any()

    def _exponents(self, harmonics: Array) -> tuple[Array, Array]:
        """n and s, as columns."""
        n = harmonics[:, None]
        return n, n + (len(self.size) - 2)

    def admittances(self, harmonics: Array) -> list[tuple[Array, Array]]:
        """The conductivity of a plain particle that would answer each harmonic as this one does.

        One pair for each layer, outermost first: as seen from just inside its outer surface,
        and from just outside. Each has shape (harmonics, particles).
        """
        n, s = self._exponents(harmonics)
        seen: list[tuple[Array, Array]] = []
        for layer in reversed(range(len(self.radii))):
            k, radius = self.conductivity[layer], self.radii[layer]
            if seen:
                core = seen[-1][1]
                depth = (n + s) * np.log(radius / self.radii[layer + 1])
                echo, lost = np.exp(-depth), -np.expm1(-depth)  # no sum below cancels
                inside = k * _ratio(
                    core * (n + s * echo) + k * s * lost, k * (s + n * echo) + core * n * lost
                )
            else:
                inside = k + 0.0 * n
            outside = inside
            if np.count_nonzero(self.resistance[layer]):
                with np.errstate(divide="ignore", over="ignore"):
                    outside = 1 / (1 / inside + n * (self.resistance[layer] / radius))
            seen.append((inside, outside))
        return seen[::-1]

    def contrast(self, harmonics: Array) -> Array:
        """β, from -n / s (a pore) to 1: a particle sends back -β times what it receives."""
        n, s = self._exponents(harmonics)
        k = self.admittances(harmonics)[0][1]
        return (k - 1) / (k + s / n)

    def contrast_error(self, harmonics: Array) -> Array:
        """The rounding error of β. A thin coat's thickness is a difference, and has few digits."""
        beta = self.contrast(harmonics)
        error = len(self.radii) * _ROUNDING * (1 - beta**2)
        for layer in range(1, len(self.radii)):
            radii = self.radii.copy()
            radii[layer:] *= 1 - _ROUNDING
            error += abs(replace(self, radii=radii).contrast(harmonics) - beta)
        return error

    def layers(
        self, j: int, harmonics: Array
    ) -> Iterator[tuple[float, float, float, Array, Array]]:
        """The layers of particle j that heat reaches, from the outside in.

        Each is (k, outer radius, inner radius, A, B). If the particle receives (ρ / radius)^n,
        the temperature in the layer is A (ρ / outer)^n + B (inner / ρ)^s.
        """
        n, s = (exponent[:, 0] for exponent in self._exponents(harmonics))
        seen = [(k[:, 0], beyond[:, 0]) for k, beyond in self.one(j).admittances(harmonics)]
        radii = [*self.radii[:, j].tolist(), 0.0]
        amplitude = (n + s) / (s + n * seen[0][1])  # of the temperature, just outside the layer
        for layer, (inside, outside) in enumerate(seen):
            if outside[0] == 0:  # a pore, or debonded
                return
            k, outer, inner = self.conductivity.item(layer, j), radii[layer], radii[layer + 1]
            core, depth = seen[layer + 1][1] if inner else k, inner / outer
            reflected = n * (k - core) / (s * k + n * core)
            growing = amplitude * _ratio(outside, inside) / (1 + reflected * depth ** (n + s))
            yield k, outer, inner, growing, growing * reflected * depth**n
            amplitude = growing * depth**n * (n + s) * k / (s * k + n * core)

    def copies(self, margin: float) -> tuple[Array, Array]:
        """The index and the center of each periodic copy within `margin` of the cell.

        The particles themselves come first.
        """
        size = np.array(self.size)
        steps = [sorted(range(-m, m + 1), key=abs) for m in np.ceil(margin / size).astype(int)]
        centers = np.array(list(itertools.product(*steps)))[:, None] * size + self.positions
        near = (abs(centers - size / 2) <= size / 2 + margin).all(axis=2)
        return np.nonzero(near)[1], centers[near]

    def pairs(self, reach: float) -> tuple[Array, Array, Array]:
        """i, j and x_i - x_j of all copies nearer than `reach` (r_i + r_j), each pair once.

        Particle i is the larger, and finds the pair: so a few large ones cost the small no search.
        """
        from scipy.spatial import cKDTree

        radius = self.radius
        index, centers = self.copies(2 * reach * radius.max())
        found = cKDTree(centers).query_ball_point(self.positions, 2 * reach * radius)
        i = np.repeat(np.arange(len(self)), [len(near) for near in found])
        copy = np.concatenate(found)
        j, offset = index[copy], self.positions[i] - centers[copy]
        # Of a particle's own copies, those on one side count.
        side = np.sign(offset) @ 3.0 ** np.arange(len(self.size))
        earlier = (i < j) | ((i == j) & (side > 0))
        first = np.where(radius[i] == radius[j], earlier, radius[i] > radius[j])
        keep = first & (np.linalg.norm(offset, axis=1) < reach * (radius[i] + radius[j]))
        return i[keep], j[keep], offset[keep]

    def neighbors(self, reach: float) -> tuple[Array, Array, Array]:
        """The `pairs` in both orders, with i ascending."""
        i, j, offset = self.pairs(reach)
        order = np.argsort(np.concatenate([i, j]), kind="stable")
        i, j, offset = (np.concatenate(both)[order] for both in ([i, j], [j, i], [offset, -offset]))
        return i, j, offset

    def around(self, tree: "cKDTree", j: int, reach: float) -> tuple[Array, Array]:
        """The tree's points within `reach` of any copy of particle j, and their offsets from it."""
        center, size = self.positions[j], np.array(self.size)
        first = np.ceil((tree.mins - reach - center) / size)
        last = np.floor((tree.maxes + reach - center) / size)
        steps = np.stack(np.meshgrid(*map(np.arange, first, last + 1)), axis=-1)
        copies = type(tree)(center + size * steps.reshape(-1, len(size)))
        near = copies.sparse_distance_matrix(tree, reach, output_type="ndarray")
        return near["j"], tree.data[near["j"]] - copies.data[near["i"]]

    @cached_property
    def decay(self) -> Array:
        """ξ of each particle: its multipoles shrink like e^(-nξ), or faster."""
        radius = self.radius
        if len(self) == 1:
            return np.arccosh(0.5 / radius)
        reach = 3.0  # any pair farther apart than this has cosh ξ > reach / 2 + 1 / (2 reach)
        least = np.full(len(self), math.acosh(reach / 2 + 0.5 / reach))
        i, j, offset = self.neighbors(reach)
        np.minimum.at(least, i, pair_decay(radius[i], radius[j], np.linalg.norm(offset, axis=1)))
        return least


def pair_decay(radius: Array, other: Array, distance: Array) -> Array:
    """ξ of a particle with one neighbor.

    The images of two discs or spheres in each other crowd toward the poles of their bipolar
    coordinates, which lie e^-ξ radii from the centers.
    """
    gap = distance - radius - other
    return 2 * np.arcsinh(np.sqrt(gap * (gap + 2 * other) / (4 * distance * radius)))


def _ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and 0 where bottom is 0."""
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom != 0)
