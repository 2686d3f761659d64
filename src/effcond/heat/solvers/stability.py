"""The longest stable step of a scheme with θ below 1/2.

A mode that decays at the rate λ is multiplied by (1 - (1 - θ) λ Δt) / (1 + θ λ Δt) in each step
(Grove, 1985, equation 6.9), so that Δt may not exceed 2 / ((1 - 2θ) λ) for the fastest mode.
"""

import math

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, eigsh

from effcond.errors import InputError
from effcond.geometry.mesh import Mesh
from effcond.heat.equations.balance import Balance, Weighted
from effcond.heat.equations.terms import Matrix
from effcond.heat.solvers.linear import Solver, same, total
from effcond.support.types import Array

ACCURACY = 1e-3  # of the fastest rate, on all but the smallest meshes


class Stability:
    """Watches a run, whose limit moves with its properties and conditions."""

    def __init__(self) -> None:
        self.limit = math.inf
        self._parts: Weighted = []
        self._free = self._conductance = self._capacity = np.zeros(0)

    def require(self, balance: Balance) -> None:
        """Refuse the step of this balance if it is unstable."""
        step, body = balance.step, balance.body
        if step is None or step.theta >= 0.5:
            return
        free = body.held(balance.time).free
        capacity, _ = body.storage.tangent(step.start, step.start)
        conductances = Balance(body, balance.start, known=step.conversion).tangent(step.temperature)
        parts, moved = [*conductances, (1.0, capacity)], not np.array_equal(free, self._free)
        if not free.any() or (same(parts, self._parts) and not moved):
            return
        self._parts, conductance = parts, total(conductances)
        diagonals = np.abs(conductance.diagonal()[free]), capacity.diagonal()[free]
        if not moved:
            # The diagonals show how much the rates can have grown; the power is a wide margin.
            growth = (diagonals[0] / self._conductance).max() * (
                self._capacity / diagonals[1]
            ).max()
            if step.length * max(growth, 1.0) ** 4 <= self.limit:
                return
        self._free, (self._conductance, self._capacity) = free, diagonals
        rate = _fastest_rate(conductance, capacity, free, body.mesh)
        self.limit = 2 / ((1 - 2 * step.theta) * rate) if rate > 0 else math.inf
        if step.length > self.limit:
            unit = 10.0 ** (math.floor(math.log10(self.limit)) - 2)
            raise InputError(
                f"step={step.length:g} is unstable with theta={step.theta:g} at t = {step.time:g}: "
                f"the longest stable step is {math.floor(self.limit / unit) * unit:.3g}. Any step "
                "is stable with theta of 0.5 or more"
            )


def _fastest_rate(conductance: Matrix, capacity: Matrix, free: Array, mesh: Mesh) -> float:
    """The largest λ of K v = λ C v on the free nodes."""
    K, C = conductance[free][:, free], capacity[free][:, free]
    count = K.shape[0]
    if count <= 200:
        return float(eigh(K.toarray(), C.toarray(), eigvals_only=True)[-1])
    # ARPACK's tolerance is absolute for small eigenvalues, so the units are divided out.
    k, c = abs(K.diagonal()).max(), C.diagonal().max()
    solver = Solver(mesh, loads=100)
    solver.use(free, [(1 / c, capacity)], [])
    (rate,) = eigsh(
        K / k,
        k=1,
        M=C / c,
        Minv=LinearOperator(
            (count, count), lambda v: solver.solve(v.ravel(), 1e-10, True), dtype=float
        ),
        which="LA",
        v0=np.random.default_rng(0).standard_normal(count),
        tol=ACCURACY,
        return_eigenvectors=False,
    )
    return float(rate * k / c * (1 + ACCURACY))
