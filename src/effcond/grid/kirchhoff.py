"""Solve Kirchhoff's laws on a network: its conductance, the error, and the temperatures."""

import math
from collections.abc import Iterator
from dataclasses import replace

from effcond.grid.assembled import Assembled
from effcond.grid.clusters import Clusters, percolating
from effcond.grid.solver_choice import fallback, network_solver
from effcond.linalg.cg import EPSILON, Convergence
from effcond.linalg.lattice import Network, NetworkSolver
from effcond.linalg.loads import (
    Aim,
    Coupling,
    LoadCase,
    LoadCases,
    Report,
    Response,
    minimize_load,
    solve_loads,
)
from effcond.support.threads import ThreadPool
from effcond.support.types import Array

POOR_RATE = 80  # iterations after which a solver gives way to a more robust one
LIMIT = 500  # iterations of the last solver to be tried
THREADED = 100_000  # nodes from which threads gain more than their start costs
PATIENCE = 20  # iterations without progress that make a stall
# Rounding, in units of EPSILON times the energy. Each term has a few roundings, and a sum of n
# terms adds √n more.
TERM_ROUNDING = 16
COUPLING_ROUNDING = 64  # the terms of a coupling cancel, so it counts on the larger load's energy
ROUNDING_ADVICE = (
    "Rounding limits the solve. Lessen the contrast: give 0 to a phase that is "
    "meant not to conduct."
)


def conduct(
    network: Network,
    directions: tuple[int, ...],
    tol: float,
    *,
    solver: str = "auto",
    keep: tuple[int, ...] = (),
    progress: bool | None = False,
    every_phase: bool = False,
) -> Response[Array]:
    """Load a network along each direction, until each energy has a relative error of ``tol``.

    The energy of loads i and j is Σ link × drop under i × drop under j. The ``fields`` are the
    temperatures for the directions in ``keep``, NaN where undefined. See `solve_loads`.

    Examples
    --------
    Three unit links in series:

    >>> import numpy as np
    >>> network = Network.of([np.ones((3, 1)), np.ones((2, 2))], periodic=False)
    >>> found = conduct(network, (0,), 1e-9, keep=(0,))
    >>> float(found.energy[0, 0].round(9)), found.fields[0].ravel().round(3)
    (0.333333333, array([0.667, 0.333]))
    """
    kind = network_solver(network, solver, len(directions), tol, len(keep))
    with ThreadPool(None if network.nodes >= THREADED else 1) as pool:
        loads = NetworkLoads(network, directions, tol, kind, pool)
        found = solve_loads(loads, directions, tol, keep, progress, every_phase)
    found.rescale(network.unit)
    return found


class NetworkLoads(LoadCases[Array]):
    """The solver of a network, rebuilt when the plates move and replaced when it is slow."""

    def __init__(
        self, network: Network, directions: tuple[int, ...], tol: float, kind: str, pool: ThreadPool
    ) -> None:
        self.network, self.tol, self.solver, self.pool = network, tol, kind, pool
        self.dim, self.periodic, self.unknowns = network.dim, network.periodic, network.nodes
        self.carried = percolating(network, directions, pool)
        self.system: NetworkSolver | None = None
        self.energies: dict[int, float] = {}
        self.products: dict[tuple[int, int], float] = {}

    def solve(self, direction: int, aim: Aim, report: Report) -> Iterator[LoadCase]:
        if direction not in self.carried:
            return
        network = self.network
        next_solver = None if network.slab else fallback(network.shape, self.solver)
        ended = self._iterate(direction, aim, POOR_RATE if next_solver else LIMIT, report)
        assert self.system is not None
        error = ended.error + self.system.rounding * ended.energy
        yield LoadCase(direction, ended.energy, error, ended.iterations, ended.converged)
        if next_solver and not ended.converged:
            self.solver, self.system = next_solver, None
            # Couplings come from one solver, so the earlier loads of a periodic network repeat.
            again, self.energies = list(self.energies) if self.periodic else [], {}
            for load in [*again, direction]:
                yield from self.solve(load, aim, report)
            return
        self.energies[direction] = ended.energy
        if self.periodic and len(self.carried) > 1:
            with network.ranks.lockstep():
                products = self.system.couplings(direction != self.carried[-1])
            self.products |= {(other, direction): value for other, value in products.items()}

    def couplings(self) -> Iterator[Coupling]:
        for (i, j), product in self.products.items():
            larger = max(self.energies[i], self.energies[j])
            yield Coupling(i, j, product, COUPLING_ROUNDING * EPSILON * larger)

    def _iterate(self, direction: int, aim: Aim, limit: int, report: Report) -> Convergence:
        network = self.network
        if self.system is None or not network.periodic:
            self.system = None  # its memory is needed for the next
            if self.solver == "multigrid":
                from effcond.linalg.multigrid.solver import Multigrid

                self.system = Multigrid(network, direction, self.tol, self.pool)
            else:
                clusters = Clusters.of(network, self.pool)
                self.system = Assembled(network, direction, clusters, self.solver)
        # Beyond a contrast of about 1e12 a matrix's diagonal cannot hold the weak links. A
        # preconditioner built from it then understates some errors, by up to this factor.
        margin = 1 + EPSILON * network.contrast * max(network.whole_shape) ** 2
        with network.ranks.lockstep():
            self.system.load(direction)
            ended = minimize_load(
                self.system,
                min(aim.tol, 0.99 * self.tol - self.system.rounding),
                network.weakest_energy(direction) if aim.every_phase else math.inf,
                max_iterations=limit,
                patience=PATIENCE,
                margin=margin,
                callback=report,
            )
        rounding = EPSILON * (TERM_ROUNDING + network.nodes**0.5) * ended.energy
        return replace(ended, error=ended.error + rounding)

    def field(self, direction: int) -> Array:
        """The temperatures under the last load, settled on the clusters that carry no heat."""
        clusters = Clusters.of(self.network, self.pool)
        with self.network.ranks.lockstep():
            solved = self.system.temperature() if self.system and direction in self.carried else 0.0
        return clusters.settle(solved, self.network, direction)
