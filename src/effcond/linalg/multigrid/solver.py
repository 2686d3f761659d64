"""The multigrid on the grid itself: as the solver of a network, and as a preconditioner.

`FineLevel` is red-black smoothing around the correction from the coarse graphs. `Multigrid` runs
conjugate gradients on it. `NetworkCycle` and `GraphCycle` serve operators that only resemble a
network.
"""

import numpy as np

from effcond.linalg import compiler
from effcond.linalg.cg import dot
from effcond.linalg.lattice import SINGLE, Network, NetworkSolver, PhaseLinks
from effcond.linalg.multigrid import stencils
from effcond.linalg.multigrid.blocks import coarsen_blocks
from effcond.linalg.multigrid.checkerboard import BLACK, RED, Checkerboard, Stencil
from effcond.linalg.multigrid.cycle import hierarchy, prolong
from effcond.linalg.multigrid.graphs import BITS, Graph
from effcond.linalg.multigrid.halo import NO_HALO
from effcond.support.threads import ThreadPool
from effcond.support.types import Array

# Both were chosen by the iterations on sixteen images: spheres, blobs and noise, in 2-D and 3-D,
# with pores, high contrast and long voxels. A change of 15% in either costs under 5% on most.
OVERRELAXATION = 1.45  # of the red nodes
# A smooth error, made constant on each block, has about three times its energy. So the coarse
# correction comes out too small (Braess 1995, Computing 55, 379).
OVERCORRECTION = 2.1

# A correction whose squared cosine with the last search direction is above this adds only rounding
# noise to it, so the iteration restarts. That happens once a tiny network is solved exactly.
PARALLEL = 0.999


class FineLevel:
    """An approximate inverse of a network's matrix on the black nodes, the red ones eliminated.

    ``direction`` places the plates, and ``dtype`` is the precision of the links and of the cycle.
    """

    def __init__(
        self, network: Network, direction: int, dtype: type[np.floating], pool: ThreadPool
    ) -> None:
        self.board = board = Checkerboard(network, pool)
        links = board.gather(direction, dtype)
        self.parent, graph, blocks, halo = coarsen_blocks(board, links)
        board.split(links)
        del links
        self.coarse = hierarchy(graph, blocks, halo, network.dim, pool, network.nodes)

    def cycle(self, residual: Array, black: Array, red: Array) -> float:
        """Put the correction into ``black``, and return its product with the unbalanced heat.

        ``residual`` is that heat over each black node's diagonal; its ghosts end as zeros. ``red``
        is for work. What it and ``black`` hold beforehand does not matter.
        """
        board = self.board
        board.clear_ends(red, RED)
        board.clear_ends(black, BLACK)
        board.ghosts[BLACK].update(residual)
        self.relax(RED, residual, OVERRELAXATION, residual, 0.0, red)
        board.ghosts[BLACK].clear(residual)
        self.relax(BLACK, red, 1.0, residual, 1.0, black)

        # Only the red nodes are now out of balance. Each slab adds to aggregates of its own.
        self.coarse.rhs.fill(0)
        slabs = [board.span(slab, RED) for slab in board.slabs]
        restriction = board.stencils[RED], black, red, self.parent, self.coarse.rhs
        board.pool.run(stencils.restrict, slabs, *restriction)
        board.pool.run(prolong, slabs, red, OVERCORRECTION, self.parent, self.coarse.solve())
        board.ghosts[RED].update(red)

        self.relax(BLACK, red, 1.0, residual, 1.0, black)
        self.relax(RED, black, OVERRELAXATION, red, 1 - OVERRELAXATION, red)
        return self.relax(BLACK, red, 1.0, residual, 1.0, black)

    def relax(
        self, color: int, other: Array, weight: float, base: Array, base_weight: float, out: Array
    ) -> float:
        """`stencils.relax` on one color, with the ghosts of ``out`` brought up to date."""
        product = self.board.sweep(color, stencils.relax, other, weight, base, base_weight, out)
        self.board.ghosts[color].update(out)
        return float(product)


def loaded(network: Network, tol: float) -> bool:
    """Whether this process holds the kernels for this network's storage and precision."""
    return compiler.loaded(stencils.residual, _sample_stencil(network, tol))


def cached(network: Network, tol: float) -> bool:
    """Whether those kernels can be loaded from the disk, and need no compiling."""
    return compiler.cached(stencils.residual, _sample_stencil(network, tol))


def _sample_stencil(network: Network, tol: float) -> Stencil:
    values, offsets = np.zeros((1, 1), network.precision(tol)), (0,) * 6
    if isinstance(network.fill, PhaseLinks):
        return Stencil(np.zeros(1, np.uint8), values, offsets, offsets)
    return Stencil(values.ravel(), None, offsets, offsets)


class Multigrid(NetworkSolver):
    """Conjugate gradients on the black nodes of a checkerboard.

    Each red node is kept at the weighted mean of its black neighbors, which halves the unknowns.
    Temperatures are held in double precision, and the residual is computed from them afresh in each
    step. So the rest may be in single precision: its rounding slows nothing and biases nothing.
    Aggregates follow the strong links, so the decrements hide no error and need no further bound.

    ``direction`` places the plates; a periodic network takes every load.
    """

    def __init__(self, network: Network, direction: int, tol: float, pool: ThreadPool) -> None:
        self.network, dtype = network, network.precision(tol)
        single = dtype is np.float32
        self.rounding = SINGLE if single else 0.0
        self.fine = FineLevel(network, direction, dtype, pool)
        self.board = board = self.fine.board
        self.x = np.zeros((2, board.half))
        self.residual, self.search = np.zeros((2, board.half), dtype)
        # The red temperatures are found anew after each step, so the cycle may use their memory.
        work: Array = self.x[RED].view(dtype) if single else np.zeros(2 * board.half)
        self.z, self.red_z = work.reshape(2, board.half)
        self.remainder = None if single else np.zeros(board.half)
        self.balanced = False  # whether ``x`` holds the red temperatures
        self.earlier: dict[int, Array] = {}

    def load(self, direction: int) -> None:
        self.direction, self.curvature = direction, 0.0
        board = self.board
        ramp = self.network.ramp(direction, board.counts[direction])
        ramp = ramp.astype(np.float32).astype(float)  # exact one degree away
        board.write(np.broadcast_to(ramp, board.counts), BLACK, self.x[BLACK])
        self._balance()

    def precondition(self) -> float:
        self._find_residual()
        slope, self.balanced = self.fine.cycle(self.residual, self.z, self.red_z), False
        z, p = self.z, self.search
        square, mixed = self.board.sweep(RED, stencils.energies, z, p)
        if not self.network.periodic:  # see `_balance`
            plates = self.board.ghosts[RED]
            inner = z.take(plates.inner)
            flows = plates.grounds * inner
            square += dot(flows, inner)
            mixed += dot(flows, p.take(plates.inner))
        self.slope, self.square, mixed = self.network.ranks.sum(slope, square, mixed)
        self.mixed = mixed if (mixed / PARALLEL) * mixed < self.square * self.curvature else 0.0
        return self.mixed

    def set_direction(self, beta: float) -> tuple[float, float]:
        # The energy of the new direction follows from that of its parts; `advance` forms it.
        self.beta = beta
        self.curvature = self.square + beta * (2 * self.mixed + beta * self.curvature)
        return self.slope, self.curvature

    def advance(self, alpha: float) -> float:
        board, step = self.board, (self.z, self.beta, self.search, alpha, self.x[BLACK])
        board.pool.run(stencils.advance, board.spans[BLACK], *step)
        board.ghosts[BLACK].update(self.search)
        return self._balance()

    def _balance(self) -> float:
        """Put the red nodes in balance with the black ones, and return the energy."""
        board, (red, black) = self.board, self.x
        board.ghosts[BLACK].update(black, self.direction)
        energy = float(board.sweep(RED, stencils.balance, black, red, self.remainder))
        board.clear_ends(red, RED)
        board.ghosts[RED].update(red, self.direction)
        if self.remainder is not None:
            board.ghosts[RED].update(self.remainder)
        self.balanced = True
        if not self.network.periodic:
            # A sweep takes a red ghost for a dead end. That counts a link across the period or to
            # another rank once, as it should, but it misses the links from black nodes to a plate.
            plates = board.ghosts[RED]
            energy += dot(plates.grounds, (black.take(plates.inner) - plates.jumps) ** 2)
        return self.network.ranks.sum(energy)[0]

    def _find_residual(self) -> None:
        if not self.balanced:  # the iteration broke off within a step
            self._balance()
        red, black = self.x
        self.board.sweep(BLACK, stencils.residual, red, self.remainder, black, self.residual)

    def temperature(self) -> Array:
        if not self.balanced:
            self._balance()
        nodes = np.empty(self.network.shape)
        self.board.read(self.x, nodes)
        return nodes

    def couplings(self, more: bool) -> dict[int, float]:
        """The heat that crosses each earlier load's face, less what the residual accounts for."""
        self._find_residual()
        self.board.ghosts[BLACK].clear(self.residual)
        found = {
            axis: self._crossing(axis)
            - self.board.sweep(BLACK, stencils.inner_product, black, self.residual)
            for axis, black in self.earlier.items()
        }
        if more:
            self.earlier[self.direction] = self.x[BLACK].astype(self.residual.dtype)
        return dict(zip(found, self.network.ranks.sum(*found.values()), strict=True))

    def _crossing(self, axis: int) -> float:
        heat = 0.0
        for color, ghosts in enumerate(self.board.ghosts):
            face = (ghosts.axes == axis) & (ghosts.jumps > 0)
            outer, inner = ghosts.places[face], ghosts.inner[face]
            drops = self.x[color, outer] - self.x[1 - color, inner]
            if self.remainder is not None:
                drops += self.remainder[outer] if color == RED else -self.remainder[inner]
            heat += dot(ghosts.links[face], drops)
        return heat


class NetworkCycle:
    """A symmetric cycle on a network over its ``unit``, with any plates across ``direction``."""

    def __init__(
        self, network: Network, direction: int, dtype: type[np.floating], pool: ThreadPool
    ) -> None:
        self.fine = FineLevel(network, direction, dtype, pool)
        self.sources, self.z = np.zeros((2, 2, self.fine.board.half), dtype)

    def __call__(self, heat: Array, out: Array) -> None:
        """Write into ``out`` about the temperatures that ``heat`` causes at the nodes."""
        fine, board, sources, z = self.fine, self.fine.board, self.sources, self.z

        def enter(color: int) -> None:
            sources[color] = 0
            board.write(heat, color, sources[color])

        board.pool.map(enter, (RED, BLACK))
        for color in (RED, BLACK):
            board.sweep(color, stencils.divide, sources[color])
        # Eliminate the red nodes, which pass their heat to the black ones, and then recover them.
        board.ghosts[RED].update(sources[RED])
        fine.relax(BLACK, sources[RED], 1.0, sources[BLACK], 1.0, sources[BLACK])
        fine.cycle(sources[BLACK], z[BLACK], z[RED])
        fine.relax(RED, z[BLACK], 1.0, sources[RED], 1.0, z[RED])
        board.read(z, out)


class GraphCycle:
    """A cycle on a graph whose nodes lie at the flat ``places`` of a grid, in rising order.

    Several nodes may share a place. A node without links or ground stays at zero.
    """

    def __init__(
        self, graph: Graph, places: Array, shape: tuple[int, ...], pool: ThreadPool
    ) -> None:
        blocks, rest = np.zeros(len(places), np.int64), places
        for position, n in enumerate(reversed(shape)):
            rest, coordinate = np.divmod(rest, n)
            blocks |= coordinate.astype(np.int64) << position * BITS
        del rest, coordinate
        self.solver = hierarchy(graph, blocks, NO_HALO, len(shape), pool, len(places))

    def __call__(self, heat: Array, out: Array) -> None:
        """Write into ``out`` about the temperatures that ``heat`` causes at the nodes."""
        self.solver.rhs[: len(heat)] = heat
        out[...] = self.solver.solve()[: len(heat)]
