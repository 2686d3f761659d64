"""Trial fluxes for an image: currents through the voxels' faces, conserved in each voxel.

Inside a voxel each component of the flux varies linearly between its two faces, so the flux has no
divergence anywhere if the currents balance (Raviart and Thomas, 1977). The trapezoidal rule can
only overstate its dissipation, and for a diagonal tensor gives Σ current² / link of the harmonic
network.

Values on faces are arrays (dim, *grid), where entry [a, v] leads into voxel v along axis a. Between
plates the grid has one more layer along each axis, which stands for the plates. So neighbors are
always found by rolling.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from effcond.fem.interfaces import anisotropy
from effcond.geometry.image import Image
from effcond.grid.assembled import Assembled, Edges, SpanningTree
from effcond.grid.clusters import Clusters
from effcond.grid.kirchhoff import conduct
from effcond.grid.voxels import voxel_network
from effcond.linalg.cg import conjugate_gradients, dot
from effcond.linalg.direct import choose_solver
from effcond.linalg.lattice import Network, along
from effcond.properties import PhaseTable
from effcond.support.threads import ThreadPool
from effcond.support.types import Array

_PROJECTED = 1e-6  # the error in the energy of one projection; two in turn leave its square


class Faces:
    """A network in the units of `voxel_network`, and the resistances that couple its axes."""

    def __init__(self, image: Image, properties: PhaseTable) -> None:
        self.grid = tuple(n + (not image.periodic) for n in image.shape)
        self.voxels = tuple(slice(n) for n in image.shape)  # their part of the grid
        self.anisotropy = anisotropy(properties.tensors)
        self.mutual: Array | None = None  # (dim, dim, *grid), with zeros on the diagonal
        if properties.axis_aligned:
            self.network = voxel_network(image, properties)
            return
        self.mutual, own = np.zeros((image.dim, image.dim, *self.grid)), []
        inside: tuple[slice, ...] = (slice(None), slice(None), *self.voxels)
        resistances = self.mutual[inside]
        _resistances(image, properties, resistances)
        for axis in range(image.dim):
            own.append(_links(image, properties, resistances[axis, axis], axis))
            self.mutual[axis, axis] = 0
        self.network = Network.of(own, image.periodic)
        self.mutual *= self.network.unit

    def links(self, direction: int) -> Array:
        """The conductances over ``network.unit``, with any plates across ``direction``."""
        network = self.network
        links = np.zeros((network.dim, *self.grid))
        for axis, n in enumerate(self.grid):
            layers = (*self.voxels[:axis], slice(n), *self.voxels[axis + 1 :])
            links[axis][layers] = network.links(axis)[layers]
            if not network.periodic and axis != direction:
                links[axis][along(axis, [0, -1])] = 0
        return links

    def differences(self, temperature: Array) -> Array:
        """The fall of the voxels' temperatures over each face, with both plates at zero."""
        padded = np.zeros(self.grid)
        padded[self.voxels] = temperature
        falls = np.empty((padded.ndim, *self.grid))
        for axis, fall in enumerate(falls):
            np.subtract(np.roll(padded, 1, axis), padded, out=fall)
        return falls

    def outflow(self, flow: Array) -> Array:
        """The heat that leaves each voxel: the transpose of `differences`."""
        total = np.zeros(self.grid)
        for axis, currents in enumerate(flow):
            total += np.roll(currents, -1, axis)
            total -= currents
        return total[self.voxels]

    def drops(self, flow: Array, links: Array) -> Array:
        """The fall of temperature that currents would cause over each face."""
        drops = np.divide(flow, links, out=np.zeros_like(flow), where=links > 0)
        if self.mutual is not None:
            twice_mean = np.array([f + np.roll(f, -1, axis) for axis, f in enumerate(flow)])
            coupled = np.einsum("ab...,b...->a...", self.mutual, twice_mean)
            for axis, drop in enumerate(coupled):
                drops[axis] += (drop + np.roll(drop, 1, axis)) / 4
        return drops


def _resistances(image: Image, properties: PhaseTable, out: Array) -> None:
    """Each whole voxel's resistance to currents along each pair of axes; zero in a pore."""
    lengths = np.array(image.voxel) / min(image.voxel)
    rows = max(1, 100_000 // math.prod(image.shape[1:]))  # so that temporary arrays stay small
    for start in range(0, image.shape[0], rows):
        part = slice(start, start + rows)
        tensors = properties.voxel_tensors(image, part)
        solid = np.trace(tensors, axis1=-2, axis2=-1) > 0
        tensors[solid] = np.linalg.inv(tensors[solid]) * np.outer(lengths, lengths)
        out[:, :, part] = np.moveaxis(tensors, (-2, -1), (0, 1))


def _links(image: Image, properties: PhaseTable, own: Array, axis: int) -> Array:
    """Two half voxels and their interface in series; half a voxel to each plate."""
    widths = [(int(i == axis),) * 2 for i in range(image.dim)]
    before, after = along(axis, slice(-1)), along(axis, slice(1, None))
    half = np.where(own > 0, own / 2, np.inf)
    half = np.pad(half, widths, "wrap" if image.periodic else "constant")
    resistance = half[before] + half[after]
    if properties.resistance.any():
        phase = np.pad(image.index, widths, "wrap" if image.periodic else "edge")
        per_interface = image.voxel[axis] / min(image.voxel) ** 2
        resistance += properties.resistance[phase[before], phase[after]] * per_interface
    return 1 / resistance


@dataclass(frozen=True, eq=False)
class Currents:
    """Conserved currents through the faces, for a unit fall of temperature."""

    flow: Array
    drop: Array  # the dissipation of two currents is one's flow · the other's drop
    crossing: Array  # (dim,): the heat that crosses the image along each axis
    converged: bool
    iterations: int


def least_dissipation(faces: Faces, direction: int, tol: float, progress: bool | None) -> Currents:
    """The currents of least dissipation, to a relative `tol` in it."""
    network, links, iterations = faces.network, faces.links(direction), 0
    for aim in (tol, 1e-4 * tol, 1e-8 * tol):
        found = conduct(network, (direction,), aim, keep=(direction,), progress=progress)
        energy, iterations = found.energy[direction, direction], iterations + found.iterations
        if energy == 0:
            nothing = np.zeros(links.shape)
            return Currents(nothing, nothing, np.zeros(network.dim), True, iterations)
        compiled = found.solver == "multigrid"
        flow = faces.differences(found.fields.pop(direction))
        flow[direction][along(direction, 0)] += 1
        flow[np.isnan(flow)] = 0
        flow *= links
        error = found.error[direction, direction] / energy
        if faces.mutual is not None:
            with ThreadPool() as pool:
                projection = _Projection(faces, direction, links, compiled, pool)
                flow, error, steps = _improve(faces, projection, direction, links, flow, aim / 2)
            iterations += steps
        balancing = _balancing_currents(faces, direction, links, flow, compiled)
        flow += balancing
        lost = dot(balancing, faces.drops(balancing, links))
        converged = error + lost * network.unit / energy <= tol
        if converged:
            break
    crossing = np.array([flow[axis][along(axis, 0)].sum() for axis in range(network.dim)])
    return Currents(flow, faces.drops(flow, links), crossing, converged, iterations)


def _balancing_currents(
    faces: Faces, direction: int, links: Array, flow: Array, compiled: bool
) -> Array:
    """The currents to add along a tree of strong links, so that each voxel is in balance."""
    network = faces.network
    if compiled:
        from effcond.bounds.images.prim import balancing_currents

        return balancing_currents(links, faces.outflow(flow))
    edges = Edges.of(network, direction, np.ones(network.nodes, dtype=bool))
    balancing, listed = np.zeros_like(flow), links > 0  # in the order of the edges
    balancing[listed] = SpanningTree(edges, network.nodes).balancing_currents(flow[listed])
    return balancing


def _improve(
    faces: Faces, projection: _Projection, direction: int, links: Array, flow: Array, tol: float
) -> tuple[Array, float, int]:
    """Conjugate gradients among the conserved currents, with the network to precondition."""
    drops = partial(faces.drops, links=links)
    # The part of the load that temperatures explain is taken out as it is found.
    load, explained = np.zeros((2, *links.shape))
    load[direction][along(direction, 0)] = 1
    least = dot(flow, load) ** 2 / dot(flow, drops(flow))
    remaining = np.inf

    def conserved(residual: Array) -> Array:
        nonlocal remaining
        for _ in range(2):
            explained[:] += projection.explained(residual - explained)
        correction = projection.links * (residual - explained)
        remaining = faces.anisotropy * dot(correction, residual - explained) / least
        # Once converged, a correction is only rounding, which is not conserved. Zero ends the
        # search.
        return correction * (remaining > max(tol, 1e-20))

    conserved(load - drops(flow))
    # The function minimized is minus the bound.
    found = conjugate_gradients(drops, load - explained, conserved, tol, start=flow)
    return found.x, min(remaining, found.error / least), found.iterations


class _Projection:
    """Fits differences of temperature to drops over the faces, by weighted least squares.

    The remainder drives conserved currents through the network.
    """

    def __init__(
        self, faces: Faces, direction: int, links: Array, compiled: bool, pool: ThreadPool
    ) -> None:
        self.faces, network = faces, faces.network
        clusters = Clusters.of(network, pool)
        self.labels = clusters.labels
        self.sizes = np.bincount(self.labels.ravel()).clip(1)
        live = np.zeros(faces.grid, bool)
        live[faces.voxels] = clusters.carrying[direction][self.labels]
        self.links = links * [live | np.roll(live, 1, axis) for axis in range(network.dim)]
        self.cycle: Callable[[Array, Array], None]
        if compiled:
            from effcond.linalg.multigrid.solver import NetworkCycle

            self.cycle = NetworkCycle(network, direction, network.precision(_PROJECTED), pool)
        else:
            kind = choose_solver(network.nodes, network.dim, loads=20)
            solver = Assembled(network, direction, clusters, kind)
            free = solver.free
            self.cycle = lambda heat, out: out.put(free, solver.inverse(heat.take(free)))

    def explained(self, drops: Array) -> Array:
        """Those differences, to about three digits."""
        faces, labels = self.faces, self.labels
        source = faces.outflow(self.links * drops)
        if faces.network.periodic:  # only rounding gives a cluster a net source
            source -= (np.bincount(labels.ravel(), source.ravel()) / self.sizes)[labels]
        found = conjugate_gradients(self._outflow, source, self._inverse, _PROJECTED)
        return faces.differences(found.x)

    def _outflow(self, temperature: Array) -> Array:
        return self.faces.outflow(self.links * self.faces.differences(temperature))

    def _inverse(self, heat: Array) -> Array:
        temperature = np.zeros(heat.shape)
        self.cycle(heat, temperature)
        return temperature
