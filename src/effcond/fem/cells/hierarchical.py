"""The fields of a cell on one mesh of curved simplices, with modes of three rising degrees.

The spaces are nested, so each step lowers the conductivity by exactly the energy of the change
that it makes. Those energies, simplex by simplex, tell how large the error is and where it lies.

A field is an array (simplices, modes, loads) of coefficients, which repeats with the period. A
`lift` (simplices, vertices, loads) adds to its vertices the part of the temperature that does not.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from effcond.elements.assembly import Assembler
from effcond.geometry.reference import modes
from effcond.geometry.reference.quadrature import product_rule
from effcond.linalg.algebraic import v_cycle
from effcond.linalg.cg import EPSILON, conjugate_gradients
from effcond.linalg.direct import Operator, factorize, with_short_indices
from effcond.linalg.graphs import components, strongest
from effcond.meshing.simplices import Simplices, adjugates
from effcond.support.types import Array

_CHUNK = 2**13  # integration points at a time

_DIRECT = {2: np.inf, 3: 1500}  # unknowns up to which a factorization is fastest
_TERM_ROUNDING = 16 * EPSILON  # of an element's energy, relative to its terms before they cancel
_COARSE = 25_000  # unknowns that the preconditioner may factor, beside those of the vertices


@dataclass(frozen=True, eq=False)
class Energy:
    """A quadratic form in the modes of each simplex, and the unknowns that those modes share."""

    dim: int
    stiffness: Array  # (m, n, n)
    unknowns: Array  # (m, n)
    sides: Array  # (k, 2), the simplices on each facet that has a resistance
    side_modes: Array  # (k, 2, f), their modes that live on it
    contact: Array  # (k, f, f), the form of the jump in those modes
    bodies: Array  # (m,), one number for simplices that heat can pass between

    @staticmethod
    def of(mesh: Simplices, tensors: Array, resistance: Array, degree: int) -> Energy:
        """The energy on a mesh with no pores, for the tensors and resistances of its phases."""
        dim, count = mesh.dim, len(modes.labels(mesh.dim, degree))
        sides, facets = mesh.neighbors
        between = resistance[tuple(mesh.material[sides].T)]
        side_modes = modes.on_parts(dim, degree, dim)[facets]
        # Modes are joined through facets alone: phases that touch at a point pass no heat there.
        slots = (sides[..., None] * count + side_modes)[between == 0]
        joined = slots[:, 0].ravel(), slots[:, 1].ravel()
        unknowns = components(len(mesh) * count, [joined]).reshape(-1, count)
        resists = (between > 0) & np.isfinite(between)
        mass = _facet_mass(mesh, sides[resists, 0], facets[resists, 0], degree)
        return Energy(
            dim,
            _stiffness(mesh, tensors, degree),
            unknowns,
            sides[resists],
            side_modes[resists],
            mass / between[resists, None, None],
            components(len(mesh), [tuple(sides[np.isfinite(between)].T)]),
        )

    def shares(self, field: Array, lift: Array | float = 0.0) -> Array:
        """The products (m, loads, loads) of the field's loads, each simplex's share of them."""
        inside, jump = self._differences(field, lift)
        shares = inside.transpose(0, 2, 1) @ (self.stiffness @ inside)
        across = jump.transpose(0, 2, 1) @ (self.contact @ jump)
        np.add.at(shares, self.sides, across[:, None] / 2)
        return shares

    def magnitude(self, field: Array, lift: Array) -> Array:
        """The size (loads,) of the terms in `shares` before they cancel."""
        inside = self._differences(field, lift)[0]
        return np.einsum("mii,mil->l", self.stiffness, inside * inside)

    def imbalance(self, field: Array, lift: Array) -> Array:
        """The heat (unknowns, loads) that the field brings to each unknown."""
        inside, jump = self._differences(field, lift)
        flows, across = self.stiffness @ inside, self.contact @ jump
        flows[:, 0] = -flows[:, 1 : self.dim + 1].sum(axis=1)
        flows = np.concatenate([flows, np.stack([across, -across], axis=1)], axis=None)
        where = np.concatenate([self.unknowns, self.jumping], axis=None)
        return -np.stack([np.bincount(where, load) for load in flows.reshape(len(where), -1).T], 1)

    def matrix(self, number: Array) -> sparse.csr_matrix:
        """The matrix of the form, with the unknowns renumbered by `number`."""
        contact = np.block([[self.contact, -self.contact], [-self.contact, self.contact]])
        jumping = self.jumping.reshape(contact.shape[:2])
        assembler = Assembler([number[self.unknowns], number[jumping]], len(number))
        return assembler.matrix(np.concatenate([self.stiffness, contact], axis=None))

    @property
    def jumping(self) -> Array:
        """The unknowns (k, 2, f) on the two sides of each resistance."""
        return self.unknowns[self.sides[..., None], self.side_modes]

    def _differences(self, field: Array, lift: Array | float) -> tuple[Array, Array]:
        # A constant dissipates nothing. Subtracting it avoids cancellation at high contrast.
        inside = field.copy()
        vertices = field[:, : self.dim + 1] + lift
        inside[:, : self.dim + 1] = vertices - vertices[:, :1]
        both = field[self.sides[..., None], self.side_modes]
        return inside, both[:, 0] - both[:, 1]


@cache
def _tables(dim: int, degree: int, shape_degree: int) -> tuple[Array, Array]:
    """The slopes (q, dim, n) of the shape's modes; and the field's, times √weight."""
    xi, weights = product_rule((dim,), 2 * degree - 2 + 2 * (shape_degree > 1) * (4 - dim))
    slopes = np.sqrt(weights)[:, None, None] * modes.gradients(xi, degree)
    return modes.gradients(xi, shape_degree), slopes


def _stiffness(mesh: Simplices, tensors: Array, degree: int) -> Array:
    shape_slopes, slopes = _tables(mesh.dim, degree, mesh.degree)
    count = slopes.shape[-1]
    stiffness = np.zeros((len(mesh), count, count))
    # BLAS would run larger products on threads, which is slow when the cores are busy.
    points = 2**18 // (mesh.dim * count**2)
    step = _CHUNK // len(slopes)
    for start in range(0, len(mesh), step):
        part = slice(start, start + step)
        adjugate, determinant = adjugates(mesh.shape[part], shape_slopes)
        flux = np.einsum("mij,jbmq->ibmq", tensors[mesh.phase[part]], adjugate)
        metric = np.einsum("iamq,ibmq->mqab", adjugate / abs(determinant), flux)
        for first in range(0, len(slopes), points):
            some = slopes[first : first + points]
            weighted = (metric[:, first : first + points] @ some).reshape(len(metric), -1, count)
            stiffness[part] += some.reshape(-1, count).T @ weighted
    return stiffness


@cache
def _facet_tables(dim: int, degree: int, shape_degree: int) -> tuple[Array, Array]:
    xi, weights = product_rule((dim - 1,), 2 * degree + 4)
    shapes = modes.values(xi, degree)
    return modes.gradients(xi, shape_degree), np.einsum("q,qi,qj->qij", weights, shapes, shapes)


def _facet_mass(mesh: Simplices, simplices: Array, facets: Array, degree: int) -> Array:
    slopes, products = _facet_tables(mesh.dim, degree, mesh.degree)
    local = modes.on_parts(mesh.dim, mesh.degree, mesh.dim)[facets]
    tangents = slopes @ mesh.shape[simplices[:, None], local][:, None]  # (k, q, dim - 1, dim)
    span = tangents[:, :, 0] if mesh.dim == 2 else np.cross(tangents[:, :, 0], tangents[:, :, 1])
    return np.tensordot(np.linalg.norm(span, axis=-1), products, 1)


@dataclass(frozen=True, eq=False)
class NestedSolutions:
    """The solution of the highest degree, and the two steps that led to it."""

    field: Array  # (m, modes, loads), for a mean gradient of -1 along each load's axis
    lift: Array  # (m, vertices, loads), the part of `field` that does not repeat with the period
    bodies: Array  # (m,), one number for simplices that heat can pass between
    shares: Array  # (m, loads, loads), of the conductivity times the cell's volume
    steps: Array  # (2, m, loads), the energies of the last two changes
    noise: Array  # (loads,), the energy left by the linear solver and by rounding
    unknowns: int
    iterations: int  # the most that one linear solve took; 0 if all were direct


def solve_nested(
    mesh: Simplices, energy: Energy, degree: int, drops: Array, periodic: bool, tol: float
) -> NestedSolutions:
    """Solve for the loads whose temperatures fall by `drops` (dim, loads) across the cell.

    Between plates there is one load. `tol` is for the energy of each linear solve.
    """
    # Any field that has the right jumps, or the right values on the plates, serves as a lift.
    lift = (mesh.shift if periodic else mesh.walls.clip(0)) @ -drops
    field = np.zeros((*energy.unknowns.shape, drops.shape[1]))
    degree_of = _degrees(mesh, energy, degree, drops[:, 0] != 0)
    order = np.argsort(degree_of, kind="stable")
    number = np.argsort(order)
    matrix = energy.matrix(number)
    counts = np.searchsorted(degree_of[order], np.arange(degree + 1), side="right")

    steps, noise, iterations = [], np.zeros(drops.shape[1]), 0
    # An iteration's error estimate needs a good first guess, so linear elements are solved first.
    first = [1] if degree > 3 and counts[degree] > _DIRECT[mesh.dim] else []
    for count in counts[[*first, degree - 2, degree - 1, degree]]:
        part, heat = matrix[:count, :count], energy.imbalance(field, lift)[order[:count]]
        change = np.zeros((len(number), drops.shape[1]))
        if count <= max(_DIRECT[mesh.dim], counts[1]):
            change[:count] = factorize(part)(heat)
        else:
            precondition = _two_levels(part, counts[1])
            for load, offset in enumerate(energy.shares(field, lift).sum(axis=0).diagonal()):
                found = conjugate_gradients(
                    part.dot, heat[:, load], precondition, tol, offset=offset, max_iterations=400
                )
                change[:count, load], noise[load] = found.x, found.error
                iterations = max(iterations, found.iterations)
        step = change[number[energy.unknowns]]
        field += step
        steps.append(step)
    changes = np.array([energy.shares(step).diagonal(axis1=1, axis2=2) for step in steps[-2:]])
    noise += _TERM_ROUNDING * energy.magnitude(field, lift)
    shares = energy.shares(field, lift)
    # At a contrast near 1 / EPSILON, rounding in the matrix acts as a conductance that holds a good
    # conductor at its present temperature. The steps then understate the error, by this much.
    tie = EPSILON * np.einsum("mii->", energy.stiffness[:, : mesh.dim + 1, : mesh.dim + 1])
    heat = np.einsum("mll->l", shares) / drops.max(axis=0) ** 2
    noise += abs(changes[-1]).sum(axis=0) * (tie / np.maximum(heat, 1e-30 * tie)) ** 2
    field[:, : mesh.dim + 1] += lift
    return NestedSolutions(
        field, lift, energy.bodies, shares, abs(changes), noise, int(counts[-1]), iterations
    )


def _degrees(mesh: Simplices, energy: Energy, degree: int, plates: Array) -> Array:
    """The lowest degree that uses each unknown; beyond `degree` for those with fixed values."""
    degree_of = np.empty(energy.unknowns.max() + 1, dtype=int)
    degree_of[energy.unknowns] = [
        len(part) + sum(more) for part, more in modes.labels(mesh.dim, degree)
    ]
    walls = mesh.walls[:, :, plates.argmax()][:, modes.parts(mesh.dim, mesh.dim)]
    simplex, facet = np.nonzero(abs(walls.sum(axis=-1)) == mesh.dim)
    on_plates = energy.unknowns[simplex[:, None], modes.on_parts(mesh.dim, degree, mesh.dim)[facet]]
    # A body that touches no plate is held at one vertex. Its best conductor anchors it most firmly.
    anchors = np.delete(strongest(energy.bodies, energy.stiffness[:, 0, 0]), energy.bodies[simplex])
    degree_of[on_plates] = degree_of[energy.unknowns[anchors, 0]] = degree + 1
    return degree_of


def _two_levels(matrix: Any, vertices: int) -> Operator:
    """Gauss-Seidel sweeps around an exact solve for the vertices, which are the first unknowns.

    Sweeps stall on unknowns that are tied closely to others, as in flat simplices or across a
    small resistance. So the exact solve takes those too.
    """
    matrix = with_short_indices(matrix)
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    scale = matrix.diagonal() ** -0.5
    ties = abs(matrix.data) * scale[rows] * scale[matrix.indices] * (rows != matrix.indices)
    closest = np.maximum.reduceat(ties, matrix.indptr[:-1])[vertices:]
    tied = np.argsort(-closest)[: min((closest > 0.9).sum(), _COARSE)]
    coarse = np.concatenate([np.arange(vertices), vertices + np.sort(tied)])
    injection = sparse.identity(matrix.shape[0], format="csr")[coarse]
    return v_cycle(matrix, injection, factorize(matrix[coarse][:, coarse]), "backward")
