"""All spheres and their resistors at one set of degrees, under unit gradients along x, y and z.

Given the field a that each sphere receives, the resistors' network gives the temperatures t inside
the spheres, and so the multipoles b that they send. Conjugate gradients solve that cheap inner
problem, which holds all the high contrast. GMRES (Saad and Schultz, 1986) then makes a the imposed
field plus that of all b.

A vector has the real coefficients of each sphere in turn, and a row for each load. The term of
degree 0 leaves out the imposed temperature at the center.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from effcond.collocation.contacts import lattice, resistors
from effcond.collocation.contacts.bed import Bed
from effcond.collocation.contacts.lattice import LatticeField
from effcond.collocation.particles import pair_decay
from effcond.collocation.series import Step, amplification, relative_tolerance
from effcond.collocation.spheres import harmonics, near
from effcond.collocation.spheres.near import NearField
from effcond.linalg.algebraic import amg_cycle
from effcond.linalg.cg import conjugate_gradients
from effcond.linalg.direct import factorize
from effcond.support.types import Array

_RESTART = 30  # vectors that GMRES keeps
_FACTORED = 3000  # spheres up to which LU is quicker on their network than a multigrid
_SINGLE = 64  # the degree up to which the factors 2^n of a shift fit in single precision
_POOREST = 0.1  # about the least conductivity of a bed, that of sintered pores


@dataclass(frozen=True)
class Solution:
    """The vectors a, t and b, the tensor, and what its error is made from."""

    degrees: Array
    received: Array
    inside: Array
    sent: Array
    tensor: Array
    solver_error: Array  # of each diagonal entry
    remainders: Array  # their part of each diagonal entry, along the pairs' axes and across
    dissipation: Array  # each resistor's part of each diagonal entry, at (loads, pairs)
    iterations: int
    residual: float


def near_pairs(bed: Bed, level: int) -> tuple[tuple[Array, Array, Array], Array]:
    """The pairs that interact beyond `lattice.DEGREE`, and the degree at each of their ends.

    Both grow with the level, so that the change between levels also shows what they leave out.
    Twice as many pairs change a jammed bed's answer by less than a tenth of that change.
    """
    reach, digits = min(1.3 + level / 10, 3), 2 + level / 2
    i, j, offset = bed.spheres.pairs(reach)
    ends = np.array([i, j])
    radius = bed.spheres.radius[ends]
    apart = np.maximum(np.linalg.norm(offset, axis=1), 1.000001 * radius.sum(axis=0))
    felt = np.ceil(digits / pair_decay(radius, radius[::-1], apart))
    felt = np.minimum(felt, bed.degrees(level)[ends]).astype(int)
    kept = felt.max(axis=0) > lattice.DEGREE
    return (i[kept], j[kept], offset[kept]), felt[:, kept]


def memory(bed: Bed, level: int) -> float:
    """The bytes of a `ContactSystem` and its solve."""
    terms = harmonics.count(bed.degrees(level))
    vectors = 3 * 16.0 * ((_RESTART + 20) * terms.sum() + 2 * terms.max() * terms.size)
    links = 100.0 * (terms[bed.i].sum() + terms[bed.j].sum())
    return vectors + links + NearField.memory(near_pairs(bed, level)[1])


class ContactSystem:
    """The equations in which a typical sphere has the degree `level`."""

    def __init__(self, bed: Bed, far: LatticeField, level: int, step: Step) -> None:
        self.bed, self.far, self.level, self.step = bed, far, level, step
        spheres, self.degrees = bed.spheres, bed.degrees(level)
        counts = harmonics.count(self.degrees)
        self.starts = np.cumsum(counts) - counts
        self.owner = np.repeat(np.arange(len(spheres)), counts)
        self.term = np.arange(counts.sum()) - self.starts[self.owner]
        self.top = max(int(self.degrees.max()), lattice.DEGREE)
        self.real = np.float32 if self.top <= _SINGLE else float
        self.n, owner = harmonics.indices(self.top)[0][self.term].repeat(2), self.owner.repeat(2)
        self.response = resistors.SurfaceResponse.of(spheres, self.n, owner)
        self.taper = resistors.taper(self.n, self.degrees[owner])
        self.dipoles = 2 * self.starts[:, None] + [4, 5, 2]  # where x, y and z are in a vector
        self.imposed = np.zeros((3, self.n.size))
        self.imposed[np.arange(3), self.dipoles] = spheres.radius[:, None] ** 1.5
        self.near = NearField(
            spheres,
            *near_pairs(bed, level),
            lambda a, b: np.maximum(a, b) > lattice.DEGREE,
            self.real,
        )

        # The square of links @ t + drops is the resistors' dissipation.
        conductance, self.along, self.across = bed.resistors(level, step)
        root = np.sqrt(conductance)
        poles = self._poles(bed.j, bed.i, -bed.offset) - self._poles(bed.i, bed.j, bed.offset)
        self.links, self.drops = sparse.diags(root) @ poles, root * bed.offset.T
        stiffness, self.means = self.response.stiffness, 2 * self.starts
        self.diagonal = stiffness + np.bincount(self.links.indices, self.links.data**2, self.n.size)
        # A little more on the diagonal keeps rounding from making the network singular.
        network, own = self.links[:, self.means], (stiffness + 1e-13 * self.diagonal)[self.means]
        network = (network.T @ network + sparse.diags(own)).tocsr()
        self.network = (factorize if len(spheres) <= _FACTORED else amg_cycle)(network)

    def _poles(self, index: Array, other: Array, toward: Array) -> sparse.csr_matrix:
        """From t to the temperature of each sphere's pole that faces the other."""
        radius, poles = self.bed.spheres.radius, sparse.csr_matrix((len(index), self.n.size))
        for degree in np.unique(self.degrees[index]):
            pairs = np.flatnonzero(self.degrees[index] == degree)
            own, distance = index[pairs], self.bed.distance[pairs]
            values = harmonics.by_degree(toward[pairs] / distance[:, None], degree)
            values = np.vstack([np.ones(len(pairs)), *values]) / np.sqrt(radius[own])
            neck = near.neck(radius[own], radius[other[pairs]], distance)
            values *= resistors.pole(harmonics.indices(degree)[0][:, None], degree, neck)
            found = sparse.coo_matrix(np.ascontiguousarray(values.T).view(float))
            places = pairs[found.row], 2 * self.starts[own[found.row]] + found.col
            poles += sparse.csr_matrix((found.data, places), poles.shape)
        return poles

    def _respond(self, received: Array, drops: Array, tol: float) -> tuple[Array, Array]:
        """t and b, to a relative error `tol` of the network's energy."""
        (stiffness, passed, reflected), links, back = self.response, self.links, self.links.T

        def precondition(residual: Array) -> Array:
            correction = residual / self.diagonal
            correction[self.means] = self.network(residual[self.means])
            return correction

        inside = passed * received / stiffness
        for t, imposed in zip(inside, drops, strict=True):
            drop = imposed + links @ t
            t += conjugate_gradients(
                lambda x: stiffness * x + back @ (links @ x),
                -(back @ drop),
                precondition,
                tol,
                offset=drop @ drop,
            ).x
        return inside, passed * inside - reflected * received

    def series(self, vector: Array) -> Array:
        """A vector as series of equal length, at (spheres, loads, terms)."""
        shape = len(self.degrees), len(vector), harmonics.count(self.top)
        series = np.zeros(shape, np.promote_types(self.real, np.complex64))
        series[self.owner, :, self.term] = vector.view(complex).T
        return series

    def _interact(self, sent: Array) -> Array:
        series = self.series(self.taper * sent)
        received = np.zeros(series.shape, series.dtype)
        self.far.add(series, received)
        self.near.add(series, received)
        self.step()
        packed = np.ascontiguousarray(received[self.owner, :, self.term].T, complex)
        return self.taper * packed.view(float)

    def solve(self, start: Solution | None, tol: float) -> Solution:
        """The solution, from one of lower degrees, to a relative error of about `tol`."""
        gain, received = self.bed.spheres.gain, self.imposed.copy()
        norms: list[float] = []  # of the residual, one for each iteration
        if start is not None:
            received[:, self.n <= start.degrees[self.owner].repeat(2)] = start.received

        def state() -> tuple[Array, Array, Array, Array]:
            inside, sent = self._respond(received, self.drops, 1e-12)
            residual = self.imposed + self._interact(sent) - received
            return inside, sent, residual, (self.links @ inside.T).T + self.drops

        def apply(vector: Array) -> Array:
            change = vector.reshape(received.shape)
            sent = self._respond(change, 0 * self.drops, min(tol / 1000, 1e-6))[1]
            return (change - self._interact(sent)).ravel()

        # The tensor below is stationary, so its error is the residual squared over an eigenvalue.
        bound = amplification(self.level)
        *_, residual, drops = state()
        k = _POOREST + gain * (drops**2).sum(axis=1) if start is None else start.tensor.diagonal()
        received += gmres(
            LinearOperator((received.size,) * 2, apply, dtype=float),
            residual.ravel(),
            atol=math.sqrt(3 * tol * max(k.min(), _POOREST) / (gain * bound)),
            restart=_RESTART,
            maxiter=10,
            callback=norms.append,
            callback_type="pr_norm",
            **relative_tolerance(gmres, 0),
        )[0].reshape(received.shape)
        inside, sent, residual, drops = state()

        stiffness, passed, _ = self.response
        energy = (stiffness * inside - passed * received) @ inside.T + drops @ drops.T
        energy -= sent @ (self.imposed + residual).T
        remainders = self._remainders(received + residual)
        energy += remainders.sum(axis=0)
        neglected = self.far.error * (sent**2).sum(axis=1)
        return Solution(
            self.degrees,
            received,
            inside,
            self.taper * sent,
            np.eye(3) + gain * (energy + energy.T) / 2,
            gain * (bound * (residual**2).sum(axis=1) + neglected),
            gain * remainders.diagonal(axis1=1, axis2=2),
            gain * drops**2,
            len(norms),
            float(np.linalg.norm(residual) / np.linalg.norm(self.imposed)),
        )

    def _remainders(self, received: Array) -> Array:
        """The energy of the pairs' remainders in the gradients at them: along, and across."""
        bed, radius = self.bed, self.bed.spheres.radius
        gradient = sum(
            resistors.gauge(radius[own], radius[other])[:, None] * received[:, self.dipoles[own]]
            for own, other in [(bed.i, bed.j), (bed.j, bed.i)]
        )
        axis = bed.offset / bed.distance[:, None]
        axial = (gradient * axis).sum(axis=2, keepdims=True) * axis
        parts = (axial, self.along), (gradient - axial, self.across)
        return np.array([np.einsum("apx,p,bpx->ab", part, weight, part) for part, weight in parts])
