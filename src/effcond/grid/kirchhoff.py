"""Solve Kirchhoff's laws on a network: its conductance, the error, and the temperatures."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from effcond.grid.assembled import Assembled
from effcond.grid.clusters import Clusters, percolating
from effcond.grid.solver_choice import fallback, network_solver
from effcond.linalg.cg import EPSILON, Convergence, minimize
from effcond.linalg.lattice import Network, NetworkSolver
from effcond.linalg.loads import (
    Coupling,
    LoadCase,
    LoadCases,
    Report,
    Response,
    solve_loads,
    stalled_error,
)
from effcond.support.threads import ThreadPool
from effcond.support.types import Array

POOR_RATE = 80  # iterations after which a solver gives way to a sturdier one
LIMIT = 500  # iterations of the last solver to be tried
THREADED = 100_000  # nodes from which threads gain more than their start costs
PATIENCE = 20  # iterations without progress that make a stall
ROUNDING_ADVICE = (
    "Rounding limits the solve. Loosen tol, or lessen the contrast: give 0 to a phase that is "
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
) -> Response[Array]:
    """Load a network along each direction, until each energy has a relative error of ``tol``.

    The energy of loads i and j is Σ link × drop under i × drop under j. The ``fields`` are the
    temperatures for the directions in ``keep``, NaN where undefined.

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
        found = solve_loads(loads, directions, tol, keep, progress)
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

    def solve(self, direction: int, aim: float, report: Report) -> Iterator[LoadCase]:
        if direction not in self.carried:
            return
        network = self.network
        sturdier = None if network.slab else fallback(network.shape, self.solver)
        ended = self._iterate(direction, aim, POOR_RATE if sturdier else LIMIT, report)
        assert self.system is not None
        error = ended.error + self.system.rounding * ended.energy
        yield LoadCase(direction, ended.energy, error, ended.iterations)
        if sturdier and not ended.converged:
            self.solver, self.system = sturdier, None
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
            # The larger load's drops set the rounding.
            yield Coupling(i, j, product, 64 * EPSILON * max(self.energies[i], self.energies[j]))

    def _iterate(
        self, direction: int, aim: float, limit: int, report: Callable[[float], None]
    ) -> Convergence:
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
            ended = minimize(
                self.system,
                min(aim, 0.99 * self.tol - self.system.rounding),
                max_iterations=limit,
                patience=PATIENCE,
                margin=margin,
                callback=report,
            )
        energy, error = ended.energy, ended.error
        if not ended.converged:
            recent = stalled_error(ended, PATIENCE, margin)
            error = self.system.error_bound() or max(min(error, energy), recent)
        rounding = EPSILON * (16 + network.nodes**0.5) * energy
        # The least energy is not negative, so the error is at most the energy.
        return replace(ended, error=min(energy, error) + rounding)

    def field(self, direction: int) -> Array:
        """The temperatures under the last load, settled on the clusters that carry no heat."""
        clusters = Clusters.of(self.network, self.pool)
        with self.network.ranks.lockstep():
            solved = self.system.temperature() if self.system and direction in self.carried else 0.0
        return clusters.settle(solved, self.network, direction)
