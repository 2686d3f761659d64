"""The energy of the matrix's links and of the particles' modes, and its minimum.

Under a unit gradient along x, the temperature at a node is its unknown less its x. That on a
particle is its unknown less the x of its center, plus its modes. So all unknowns are periodic,
and that of the plates is zero.

The preconditioner is a multigrid cycle on the network in which each particle is one isothermal
node, beside the inverse of each particle's own block of modes.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from effcond.geometry.cell import Cell
from effcond.linalg.algebraic import amg_cycle
from effcond.linalg.cg import Minimum, conjugate_gradients, dot
from effcond.linalg.direct import Operator, factorize
from effcond.network.particles.links import MatrixLinks
from effcond.network.particles.modes import Modes
from effcond.support.threads import ThreadPool
from effcond.support.types import Array


@dataclass(frozen=True, eq=False)
class Surface:
    """One particle's part of the equations."""

    ends: slice  # among the ends of links that lie on particles
    modes: slice  # among the amplitudes
    values: Array  # (modes, ends)
    inverse: Array  # (modes, modes)


class System:
    """The unknowns are those of the vertices, and then the amplitudes of the modes."""

    def __init__(
        self,
        cell: Cell,
        links: MatrixLinks,
        k: Array,
        modes: list[Modes],
        solver: str,
        pool: ThreadPool,
    ) -> None:
        """``k`` is the conductivity of the matrix along each axis."""
        self.cell, self.links, self.k, self.modes, self.pool = cell, links, k, modes, pool
        self.vertices = links.nodes + len(modes)
        self.whole = k * links.voxel.prod() / links.voxel**2  # the conductance of such a link
        self.cut = k[links.axis] * links.conductance
        self.energies = np.concatenate([own.energies for own in modes])
        self.unknowns = self.vertices + len(self.energies)

        count = len(self.cut)
        vertex, sign = links.vertex.ravel(), np.repeat([1.0, -1.0], count)
        link = np.tile(np.arange(count), 2)
        free = vertex < self.vertices  # the others lie on a plate
        ends = np.flatnonzero(free & (vertex >= links.nodes))
        ends = ends[np.argsort(vertex[ends], kind="stable")]
        # The drop over each cut link, from the vertices and from the modes' values at these ends.
        self.across = sparse.csr_matrix(
            (sign[free], (link[free], vertex[free])), (count, self.vertices)
        )
        self.onto = sparse.csr_matrix(
            (sign[ends], (link[ends], np.arange(len(ends)))), (count, len(ends))
        )
        starts = np.searchsorted(vertex[ends], np.arange(links.nodes, self.vertices + 1))
        places, conductance = links.place.reshape(-1, 3)[ends], self.cut[link[ends]]
        firsts = np.cumsum([0, *(len(own.stiffness) for own in modes)])

        def surface(i: int) -> Surface:
            own = slice(*starts[i : i + 2])
            to_own = np.linalg.inv(cell.inclusions[i].semi_axis_vectors())
            values = modes[i].at(places[own] @ to_own.T)
            scaled = values * np.sqrt(conductance[own])
            block = scaled @ scaled.T + np.diag(modes[i].energies)
            # A small pore has modes that no link sees, and that cost nothing.
            block += np.eye(len(block)) * (1e-9 * np.vdot(scaled, scaled) or 1.0)
            return Surface(own, slice(*firsts[i : i + 2]), values, np.linalg.inv(block))

        self.surfaces = pool.map(surface, range(len(modes)))
        self.neighbors = self._neighbors()
        self.to_plates = abs(self.across).T @ (self.cut * ~free.reshape(2, -1).all(axis=0))
        self.diagonal = self.neighbors @ np.ones(self.vertices) + self.to_plates
        self.cycle = self._cycle(solver)

    def _neighbors(self) -> sparse.csr_matrix:
        """The conductance between each two vertices."""
        links, shape = self.links, (self.vertices,) * 2
        number = np.arange(links.nodes, dtype=np.int32).reshape(links.shape)
        # Each node has a row of six places, which is far less work than sorting a list of links.
        others, values = np.empty((*links.shape, 6), np.int32), np.empty((*links.shape, 6))
        for axis, whole in enumerate(links.whole):
            for place, step in ((axis, 1), (5 - axis, -1)):
                others[..., place] = np.roll(number, step, axis)
                values[..., place] = self.whole[axis] * np.roll(whole, step > 0, axis)
        starts = (6 * np.arange(self.vertices + 1)).clip(max=others.size)
        lattice = sparse.csr_matrix((values.ravel(), others.ravel(), starts), shape)
        tail, head = links.vertex
        joins = (tail != head) & (np.maximum(tail, head) < self.vertices)
        cut = sparse.csr_matrix((self.cut[joins], (tail[joins], head[joins])), shape)
        return lattice + (cut + cut.T)  # which drops the zeros

    def _cycle(self, solver: str) -> Operator:
        """About the temperatures of the vertices that some heat causes."""
        links, neighbors = self.links, self.neighbors
        ground = np.zeros(self.vertices)
        if not self.to_plates.any():
            ground[self.diagonal.argmax()] = self.whole.min()  # which fixes the level
        if solver != "multigrid":
            used = np.flatnonzero(self.diagonal)
            matrix = (sparse.diags(self.diagonal + ground) - neighbors).tocsr()[used][:, used]
            inverse = (factorize if solver == "lu" else amg_cycle)(matrix)
            return lambda heat: np.bincount(used, inverse(heat[used]), len(heat))
        from effcond.linalg.multigrid.graphs import Graph
        from effcond.linalg.multigrid.solver import GraphCycle

        centers = np.array([np.mean(shape.bounds(), axis=0) for shape in self.cell.inclusions])
        holders = np.ravel_multi_index((centers // links.voxel).astype(int).T, links.shape, "wrap")
        rows = neighbors.indptr, neighbors.indices.view(np.uint32)
        ground += self.to_plates
        graph = Graph(*rows, neighbors.data.astype(np.float32), ground.astype(np.float32))
        cycle = GraphCycle(graph, np.r_[: links.nodes, holders], links.shape, self.pool)

        def multigrid(heat: Array) -> Array:
            cycle(heat, out := np.empty_like(heat))
            return out

        return multigrid

    def apply(self, unknowns: Array) -> Array:
        """The heat that leaves each vertex and each mode, with no load."""
        x, amplitudes = np.split(unknowns, [self.vertices])
        values = self.pool.map(lambda s: amplitudes[s.modes] @ s.values, self.surfaces)
        flow = self.cut * (self.onto @ np.concatenate(values))
        at_vertices = self.diagonal * x - self.neighbors @ x + self.across.T @ flow
        flow += self.cut * (self.across @ x)
        return np.concatenate([at_vertices, self._into_modes(flow) + self.energies * amplitudes])

    def _into_modes(self, flow: Array) -> Array:
        at_ends = self.onto.T @ flow
        return np.concatenate(self.pool.map(lambda s: s.values @ at_ends[s.ends], self.surfaces))

    def precondition(self, residual: Array) -> Array:
        heat, rest = np.split(residual, [self.vertices])
        blocks = (surface.inverse @ rest[surface.modes] for surface in self.surfaces)
        return np.concatenate([self.cycle(heat), *blocks])

    def drops(self, unknowns: Array) -> Array:
        """The fall of temperature over each cut link, with no load."""
        x, amplitudes = np.split(unknowns, [self.vertices])
        values = [amplitudes[surface.modes] @ surface.values for surface in self.surfaces]
        return np.asarray(self.across @ x + self.onto @ np.concatenate(values))

    def on_particle(
        self, unknowns: Array, i: int, points: Array, depth: int | None = None
    ) -> Array:
        """A particle's unknown plus its modes: outside its resistance, or under ``depth`` coats."""
        modes, amplitudes = self.modes[i], unknowns[self.vertices :][self.surfaces[i].modes]
        own = (
            modes.at(points, amplitudes)
            if depth is None
            else modes.inside(points, amplitudes, depth)
        )
        return np.asarray(unknowns[self.links.nodes + i] + own)

    def load(self, axis: int) -> Array:
        """The right-hand side of a unit gradient."""
        flow = self.cut * self.links.separations(axis)
        heat, whole = -(self.across.T @ flow), self.links.whole[axis].view(np.int8)
        step = self.whole[axis] * self.links.voxel[axis]
        heat[: whole.size] += step * (np.roll(whole, 1, axis) - whole).ravel()
        return np.concatenate([heat, -self._into_modes(flow)])

    def offset(self, i: int, j: int) -> float:
        """The product of two loads, while all unknowns are zero."""
        links = self.links
        whole = self.whole[i] * links.voxel[i] ** 2 * np.count_nonzero(links.whole[i]) * (i == j)
        return whole + dot(self.cut * links.separations(i), links.separations(j))

    def solve(
        self, directions: tuple[int, ...], tol: float, step: Callable[[float], object] | None
    ) -> tuple[Array, dict[int, Minimum]]:
        """The energies of the loads, NaN where not solved, and the minimum of each."""
        energy, loads = np.full((3, 3), np.nan), {axis: self.load(axis) for axis in directions}
        found = {
            i: conjugate_gradients(
                self.apply, load, self.precondition, tol, offset=self.offset(i, i), callback=step
            )
            for i, load in loads.items()
        }
        for i in directions:
            energy[i, i] = found[i].energy
        for i, j in itertools.combinations(directions, 2):
            mixed = dot(found[i].x, self.apply(found[j].x) - loads[j]) - dot(found[j].x, loads[i])
            energy[i, j] = energy[j, i] = self.offset(i, j) + mixed
        return energy, found
