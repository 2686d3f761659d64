"""The conductivity of each patch of a layout, and the integrals over the patches.

A stream function sees the tensor ``k / det k``, a multiple of ``k``. So the temperature and the
stream function share the integrals, which are for a strength of 1, and differ only in the weight
of each patch.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from effcond.bounds.cells import modes
from effcond.errors import ConvergenceError
from effcond.meshing.discs.layout import Layout
from effcond.properties import PhaseTable
from effcond.support.types import Array

#: Gauss points beyond the degree: for the matrices, and for the energies, which make the bounds.
EXTRA_POINTS, EXTRA_POINTS_FOR_ENERGY = 2, 6
#: Numbers in one working array.
CHUNK = 200_000
#: The relative error of a Cholesky factor, about nine roundings. Cancellation in the last pivot of
#: a tensor with oblique axes magnifies it by (F₁₀ / F₁₁)².
_FACTOR_ROUNDING = 2e-15


@dataclass(frozen=True, eq=False)
class Medium:
    """A patch's tensor is ``unit × strength × F Fᵀ``, with ``F`` its ``factor`` and det F = 1."""

    layout: Layout
    unit: float
    #: (m,): zero where no heat goes: in a pore, and in whatever a pore or a debonding encloses.
    strength: Array
    #: (m, 2, 2), in the frame of the patch; None if all phases are isotropic.
    factor: Array | None
    #: For each of the layout's pairs of sides, the resistance over the length; zero beside a pore.
    resistance: Array
    #: The share by which rounding may have changed a tensor whose axes are oblique and unequal.
    rounding: float

    @staticmethod
    def of(layout: Layout, properties: PhaseTable) -> "Medium":
        """The medium of a cell whose matrix conducts and whose tensors are regular or zero."""
        largest = properties.principal.max(axis=1)
        tensors = properties.tensors / np.where(largest > 0, largest, 1)[:, None, None]
        factors = np.linalg.cholesky(np.where(largest[:, None, None] > 0, tensors, np.eye(2)))
        root = factors[:, 0, 0] * factors[:, 1, 1]
        strength = (largest * root)[layout.phase]
        unit = float(largest[0] * root[0])
        oblique = _FACTOR_ROUNDING * float(np.max((factors[:, 1, 0] / factors[:, 1, 1]) ** 2))
        factor = None
        if not properties.isotropic:
            factors /= np.sqrt(root)[:, None, None]
            factor = layout.patches.frames.swapaxes(1, 2) @ factors[layout.phase]

        a, b = layout.pairs.T // 4
        resistance = properties.resistance[layout.phase[a], layout.phase[b]]
        barrier = np.full(layout.fiber.max() + 1, layout.layer.max() + 1)
        debonded = np.where(layout.layer[a] > layout.layer[b], a, b)[np.isinf(resistance)]
        blocked = np.append(debonded, np.flatnonzero(strength == 0))
        np.minimum.at(barrier, layout.fiber[blocked], layout.layer[blocked])
        live = layout.layer < barrier[layout.fiber]

        resistive = live[a] & live[b] & (resistance > 0)
        per_length = np.zeros(len(a))
        per_length[resistive] = resistance[resistive] / _arcs(layout, layout.pairs[resistive])
        strength = live * strength / unit
        return Medium(layout, unit, strength, factor, per_length * unit, oblique)


def _arcs(layout: Layout, pairs: Array) -> Array:
    """The lengths of sides that lie on an interface."""
    patch, side = np.divmod(pairs[:, 0], 4)
    patches = layout.patches
    (t, start), (_, end) = patches.corners[patch, side].T, patches.corners[patch, (side + 1) % 4].T
    return (
        patches.radius[patch] * (1 - t) * np.abs((end - start) * np.diff(patches.angle[patch]).T[0])
    )


@dataclass(frozen=True, eq=False)
class Elements:
    """Polynomials on each patch, whose inner modes follow from its ``4 × degree`` outer ones."""

    medium: Medium
    degree: int
    #: (m, outer, outer): the energy of the outer modes.
    stiffness: Array
    #: (m, inner, outer): the inner modes of least energy.
    extension: Array

    @staticmethod
    def of(medium: Medium, degree: int) -> "Elements":
        """Integrate and condense."""
        count, outer, size = len(medium.strength), 4 * degree, (degree + 1) ** 2
        x, weights = modes.gauss(degree + EXTRA_POINTS)
        value, slope = modes.values(degree, x), modes.slopes(degree, x)

        def products(left: Array, right: Array) -> Array:
            return np.einsum("q,qi,qk->qik", weights, left, right).reshape(len(x), -1)

        # The sums over the points factor into one along v and one along u.
        along_u = [(slope, slope), (slope, value), (value, slope), (value, value)]
        in_u = np.concatenate([products(*pair) for pair in along_u]).T
        in_v = np.array([products(*pair) for pair in along_u[::-1]])
        i, j = np.divmod(modes.order(degree), degree + 1)
        places = (i[:, None] * (degree + 1) + i) * size + j[:, None] * (degree + 1) + j

        stiffness = np.zeros((count, outer, outer))
        extension = np.zeros((count, size - outer, outer))
        for which in _chunks(np.flatnonzero(medium.strength), size**2):
            a, b, c, d = metric(medium, which, x)
            mixed = a * b + c * d
            terms = np.array([a * a + c * c, mixed, mixed, b * b + d * d])
            halves = (terms.reshape(4, -1, len(x)) @ in_v).reshape(4, len(which), len(x), size)
            whole = in_u @ halves.swapaxes(0, 1).reshape(len(which), -1, size)
            whole = whole.reshape(len(which), -1).take(places, axis=1)
            inner = -np.linalg.solve(whole[:, outer:, outer:], whole[:, outer:, :outer])
            stiffness[which] = whole[:, :outer, :outer] + whole[:, :outer, outer:] @ inner
            extension[which] = inner
        return Elements(medium, degree, stiffness, extension)

    def coefficients(self, outer: Array, which: Array | slice = slice(None)) -> Array:
        """All modes (m, fields, n, n) on some patches, from the outer (m, outer, fields) on all."""
        own = outer[which]
        ordered = np.concatenate([own, self.extension[which] @ variation(own)], axis=1)
        square = ordered.swapaxes(1, 2)[..., np.argsort(modes.order(self.degree))]
        return square.reshape(len(own), -1, self.degree + 1, self.degree + 1)

    def products(self, outer: Array) -> tuple[Array, Array]:
        """``∫ ∇f · F Fᵀ ∇g`` and ``∫ ∇f × ∇g`` on each patch: (m, fields, fields) each.

        These come from the fields' gradients, not from the matrices, so that they are the energies
        of the fields as they are, however poorly the linear system was solved.
        """
        count, _, fields = outer.shape
        x, weights = modes.gauss(self.degree + EXTRA_POINTS_FOR_ENERGY)
        root = np.sqrt(np.outer(weights, weights).ravel())
        dot, cross = np.zeros((2, count, fields, fields))
        for which in _chunks(np.flatnonzero(self.medium.strength), fields * len(root)):
            a, b, c, d = (root * entry[:, None] for entry in metric(self.medium, which, x))
            along_u, along_v = modes.gradients(self.coefficients(outer, which), x)
            first, second = a * along_u + b * along_v, c * along_u + d * along_v
            dot[which] = first @ first.swapaxes(1, 2) + second @ second.swapaxes(1, 2)
            cross[which] = first @ second.swapaxes(1, 2)
        return dot, cross - cross.swapaxes(1, 2)


def variation(outer: Array) -> Array:
    """The outer modes less a constant on each patch, which would only add rounding."""
    rest = outer.copy()
    rest[:, :4] -= outer[:, :1]
    return rest


def metric(medium: Medium, which: Array, x: Array) -> tuple[Array, Array, Array, Array]:
    """The entries of ``√(det J) Fᵀ J⁻ᵀ`` by rows, (m, q²) each, on ``modes.lattice(x)``."""
    x_u, y_u, x_v, y_v = medium.layout.patches[which].jacobians(modes.lattice(x))
    area = x_u * y_v - y_u * x_v
    if not area.min() > 0:
        raise ConvergenceError("This cell's mesh folds over. Try method='fem' or 'network'.")
    scale = 1 / np.sqrt(area)
    a, b, c, d = y_v * scale, -y_u * scale, -x_v * scale, x_u * scale
    if medium.factor is None:
        return a, b, c, d
    (f, g), (h, k) = medium.factor[which].transpose(1, 2, 0)[..., None]
    return f * a + h * c, f * b + h * d, g * a + k * c, g * b + k * d


def _chunks(patches: Array, numbers_each: int) -> Iterator[Array]:
    step = max(1, CHUNK // numbers_each)
    return (patches[start : start + step] for start in range(0, len(patches), step))
