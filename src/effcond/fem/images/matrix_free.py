"""Trilinear elements on voxels, solved by conjugate gradients without a matrix. Needs numba.

The preconditioner is a multigrid cycle on the network that the same elements give with nodal
quadrature and only the diagonals of their tensors. For diagonal tensors the elements' energy lies
between a ninth of that network's and all of it, whatever the contrast.

The residual is computed afresh from the temperatures in each step, and both are held in double
precision. So the other vectors may be in single precision.
"""

import copy
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy import uint64

from effcond.fem.homogenization import FINEST_AIM, answer_of
from effcond.fem.images import kernels, off_axis_anisotropy
from effcond.fem.images.medium import AXES, Medium, largest_conductivity, medium_of, slabs
from effcond.fem.images.nodes import SplitNodes, node_graph, split_nodes
from effcond.fem.interfaces import least_resistance
from effcond.geometry.fields import GridField
from effcond.geometry.image import Image
from effcond.grid.clusters import Clusters
from effcond.grid.voxels import conductivity_scale, voxel_network
from effcond.linalg.cg import EPSILON, Quadratic
from effcond.linalg.compiler import kernel
from effcond.linalg.lattice import Network, along, spread
from effcond.linalg.loads import (
    Aim,
    Coupling,
    LoadCase,
    LoadCases,
    Report,
    minimize_load,
    solve_loads,
)
from effcond.linalg.multigrid.cycle import combine
from effcond.linalg.multigrid.solver import GraphCycle, NetworkCycle
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.result import EnergyFunction
from effcond.support import memory
from effcond.support.threads import ThreadPool
from effcond.support.types import Array

LIMIT = 2000  # iterations
PATIENCE = 100  # iterations without progress that make a stall; anisotropy causes long plateaus
LOOSEST = 1e-4  # the loosest tolerance used: early iterations predict the remaining error poorly
LEAK = (
    64 * EPSILON
)  # the false conductance to ground from rounding a node's links, over the largest
ENTRY_ROUNDING = 32  # roundings in one voxel's energy, which anisotropy off the axes magnifies
MILD_ANISOTROPY = 30.0  # up to it, off the axes, the error estimate needs no safety factor
# Bytes at the peak, as measured on overlapping spheres and on a felt.
LATTICE_BYTES = 85  # for each voxel, where each vertex is one node
VOXEL_BYTES, NODE_BYTES = 45, 130  # with pores or resistances
FIELD_BYTES = 70
DOUBLE_PRECISION = 1.6  # the factor on the nodes' bytes in double precision

SPAN = 1 << 18  # entries of a vector in a thread's piece of work
UNLOADED = (0.0, 0.0, 0.0)

Cycle = Callable[[Array, Array], None]  # writes the temperatures that some heat causes


def solve_matrix_free(request: Request[Image]) -> Answer:
    """Solve each direction, and find the field of the first."""
    image, keep = request.geometry, request.kept_directions
    with ThreadPool() as pool:
        loads = _VoxelLoads(request, pool)
        found = solve_loads(
            loads, request.directions, request.tol, keep, request.progress, request.fields
        )
    rounding = loads.rounding * found.energy.diagonal()
    answer = answer_of(found, loads.unit * conductivity_scale(image), rounding)
    field, energy_with = found.fields.get(request.directions[0], (None, None))
    return replace(answer, field=field, energy_with=energy_with)


def _energy(image: Image, elements: Any, properties: PhaseTable) -> float:
    """The energy of the temperatures in ``elements``, with other properties."""
    elements.medium, elements.pool = medium_of(image, properties), ThreadPool(1)
    return largest_conductivity(image, properties) * elements.energy(elements.x, elements.falls)


class MatrixFreeElements(Quadratic):
    """Elements between plates across the medium's axis ``plates``, or periodic if that is -1."""

    def __init__(
        self,
        medium: Medium,
        nodes: SplitNodes | None,
        plates: int,
        contrast: float,
        dtype: type,
        pool: ThreadPool,
    ) -> None:
        self.medium, self.nodes, self.pool = medium, nodes, pool
        self.slabs = slabs(medium.voxels)
        self.cycle = self._preconditioner(plates, contrast, dtype)
        count = math.prod(medium.vertices) if nodes is None else int(nodes.first[-1])
        self.unknowns = count
        self.spans = [(start, min(count, start + SPAN)) for start in range(0, count, SPAN)]
        self.residual = np.zeros(count)
        vectors: Array = np.zeros((3, count), dtype)
        self.previous, self.z, self.search = vectors

    def _preconditioner(self, plates: int, contrast: float, dtype: type) -> Cycle:
        medium, nodes, pool = self.medium, self.nodes, self.pool
        diagonals: Array = np.empty((3, len(medium.phase)), dtype)
        pool.run(kernels.diagonals, self.slabs, medium, diagonals)
        axes = [axis for axis in range(3) if medium.stretch[axis]]  # those of the image
        shape = tuple(medium.vertices[axis] for axis in axes)
        if nodes is not None:
            graph = node_graph(medium, nodes, diagonals, plates, pool)
            del diagonals
            return GraphCycle(graph, nodes.places(), shape, pool)
        direction = axes.index(plates) if plates >= 0 else -1
        voxels = [medium.voxels[axis] for axis in axes]
        conductivities = [diagonals[axis].reshape(voxels) for axis in axes]
        network = vertex_network(conductivities, direction, contrast)
        cycle = NetworkCycle(network, max(direction, 0), dtype, pool)
        conductivities.clear()  # the cycle now holds the links
        free = along(direction, slice(1, -1)) if plates >= 0 else ...
        return lambda heat, out: cycle(heat.reshape(shape)[free], out.reshape(shape)[free])

    def load(self, axis: int) -> None:
        """Apply a unit fall of temperature, and start from that of a uniform material."""
        shape = self.medium.vertices
        ramp = spread(1 - np.arange(shape[axis]) / self.medium.voxels[axis], axis, 3)
        self.x = np.broadcast_to(ramp, shape).flatten()
        if self.nodes is not None:
            self.x = self.x.repeat(np.diff(self.nodes.first))
        self.falls, self.alpha = tuple(float(a == axis) for a in range(3)), 0.0
        self._settle()

    def precondition(self) -> float:
        self.cycle(self.residual, self.z)
        if not self.alpha:
            return 0.0
        # The last step changed the residual by -alpha A p, so A p need not be stored.
        return (self._dot(self.z, self.previous) - self._dot(self.z, self.residual)) / self.alpha

    def set_direction(self, beta: float) -> tuple[float, float]:
        self.pool.run(combine, self.spans, self.search, beta, self.z, 1.0)
        curvature = self.energy(self.search, UNLOADED)
        # A uniform p has no curvature, and its slope is rounding alone.
        return curvature and self._dot(self.search, self.residual), curvature

    def advance(self, alpha: float) -> float:
        self.alpha = alpha
        self.pool.run(combine, self.spans, self.x, 1.0, self.search, alpha)
        return self._settle()

    def energy(self, x: Array, falls: tuple[float, ...]) -> float:
        """The energy of any temperatures, which fall by so much over each period."""
        return self._conduct(self.slabs, x, falls, None)

    def _settle(self) -> float:
        """Find the residual, and return the energy."""
        self.pool.run(_move, self.spans, self.residual, self.previous)
        # Neighboring slabs write to the same plane of vertices, so they take turns.
        turns = self.slabs[0::2], self.slabs[1::2]
        return sum(self._conduct(turn, self.x, self.falls, self.residual) for turn in turns)

    def _conduct(
        self, some: list[tuple[int, int]], x: Array, falls: tuple[float, ...], inflow: Array | None
    ) -> float:
        def conduct(slab: tuple[int, int]) -> float:
            work = np.empty(kernels.WORK)
            return float(kernels.conduct(*slab, self.medium, self.nodes, x, falls, inflow, work))

        return math.fsum(self.pool.map(conduct, some))

    def _dot(self, a: Array, b: Array) -> float:
        return math.fsum(self.pool.run(_dot, self.spans, a, b))

    def means(self, temperature: Array, flux: Array) -> None:
        """Write each solid voxel's mean temperature and flux into flat arrays."""
        arguments = self.medium, self.nodes, self.x, self.falls, temperature, flux
        self.pool.run(kernels.means, self.slabs, *arguments)


class _VoxelLoads(LoadCases[tuple[GridField | None, EnergyFunction | None]]):
    """The elements of an image, rebuilt when the plates move, and the energies found so far."""

    solver = "multigrid"
    finest_aim = FINEST_AIM

    def __init__(self, request: Request[Image], pool: ThreadPool) -> None:
        image, properties = request.geometry, request.properties
        self.request, self.image, self.pool = request, image, pool
        self.dim, self.periodic, self.unknowns = image.dim, image.periodic, 0
        self.directions = list(request.directions)
        self.medium = medium_of(image, properties)
        self.unit = largest_conductivity(image, properties)
        # Heat passes between voxels just where the links of their network conduct.
        self.network = voxel_network(image, properties)
        self.split = self.network.porous or bool(properties.resistance.any())
        # To the elements, unlike the network, a small resistance is a strong link.
        resistance = self.medium.resistance
        self.strongest = 1 / float(resistance.min(where=resistance > 0, initial=1))
        self.contrast = self.network.contrast * self.strongest
        self.condition = self.contrast * max(image.shape) ** 2
        # Up to this condition number, a step in single precision still lowers the energy well.
        self.dtype: type = np.float32 if self.condition <= 1e12 else np.float64
        self._require_memory(0 if self.split else None)
        self.clusters = Clusters.of(self.network, pool)

        self.anisotropy = off_axis_anisotropy(properties)
        # Relative errors of an energy: from its sums, and from resistances too small to keep.
        self.rounding = EPSILON * (ENTRY_ROUNDING * self.anisotropy + math.prod(image.shape) ** 0.5)
        self.neglected = least_resistance(properties, math.prod(image.voxel))[1]
        self.elements: MatrixFreeElements | None = None
        self.temperatures: dict[int, Array] = {}  # of a periodic image, for the couplings
        self.energies: dict[int, float] = {}

    def solve(self, direction: int, aim: Aim, report: Report) -> Iterator[LoadCase]:
        if not self.image.periodic:
            self.elements = None  # its memory is needed for the next
        if not self.clusters.carrying[direction].any():
            return
        self.elements = self.elements or self._build(direction)
        self.elements.load(AXES[self.image.dim][direction])
        goal = min(LOOSEST, max(0.9 * aim.tol - self.rounding - self.neglected, 0.1 * aim.tol))
        # The network is stiffer than the elements for some errors, by up to the anisotropy.
        margin = max(1, self.anisotropy / MILD_ANISOTROPY)
        ceiling = self.network.weakest_energy(direction) if aim.every_phase else math.inf
        iterate = partial(
            minimize_load,
            self.elements,
            goal,
            ceiling,
            max_iterations=LIMIT,
            patience=PATIENCE,
            callback=report,
        )
        ended = iterate(margin=margin)
        energy, error, iterations = ended.energy, ended.error, ended.iterations
        # Rounding in the multigrid's diagonals acts as a small leak to ground. It slows the
        # correction of an island that conducts far better than its surroundings, so the steps can
        # understate the error: by the factor `hidden`, but by no more than the whole leak.
        leak = LEAK * self.elements.unknowns * self.strongest
        hidden = EPSILON * self.condition
        error += min(leak, hidden * error) if error else 0.0
        if ended.converged and error > 1.05 * goal * min(energy, ceiling):
            ended = iterate(margin=margin * (1 + hidden))
            energy, error = ended.energy, min(error, ended.error)
            iterations += ended.iterations
        self.unknowns = max(self.unknowns, self.elements.unknowns)
        if self.periodic:
            self.temperatures[direction], self.energies[direction] = self.elements.x, energy
        # The least energy is not negative, so the iteration's error is at most the energy.
        error = min(energy, error) + (self.rounding + self.neglected) * energy
        yield LoadCase(direction, energy, error, iterations, ended.converged)

    def _build(self, direction: int) -> MatrixFreeElements:
        image, medium, carrying = self.image, self.medium, self.clusters.carrying
        plates = -1 if image.periodic else AXES[image.dim][direction]
        nodes = None
        all_on_plates = not image.periodic and image.shape[direction] == 1
        if self.split or all_on_plates:
            live: Array = carrying[self.directions if image.periodic else [direction]].max(axis=0)
            nodes = split_nodes(medium, live[self.clusters.labels].ravel(), self.pool)
            self._require_memory(int(nodes.first[-1]))
        return MatrixFreeElements(medium, nodes, plates, self.contrast, self.dtype, self.pool)

    def _require_memory(self, split_nodes: int | None) -> None:
        """Refuse an image that cannot fit with so many nodes; None if there is one a vertex."""
        voxels = math.prod(self.image.shape)
        width = DOUBLE_PRECISION if self.dtype is np.float64 else 1
        if split_nodes is None:
            needed = width * LATTICE_BYTES * voxels
        else:
            needed = VOXEL_BYTES * voxels + width * NODE_BYTES * split_nodes
        needed += FIELD_BYTES * voxels if self.request.fields else 0
        if self.image.periodic and len(self.directions) > 1:  # temperatures, for the couplings
            needed += 8 * (split_nodes or voxels) * len(self.directions)
        memory.require(
            needed,
            f"An image of shape {self.image.shape} in elements of order 1",
            'Crop it, or use method="network" if the conductivities are aligned with the axes.',
        )

    def field(self, direction: int) -> tuple[GridField | None, EnergyFunction | None]:
        energy = partial(_energy, self.image, copy.copy(self.elements))
        field = self._means(direction) if self.request.fields else None
        return field, energy if self.request.keep_energy else None

    def _means(self, direction: int) -> GridField:
        """Each voxel's mean temperature and flux under the load that was solved last."""
        image, clusters = self.image, self.clusters
        temperature, flux = np.zeros(image.shape), np.zeros((*image.shape, 3))
        if self.elements is not None:
            self.elements.means(temperature.ravel(), flux.reshape(-1, 3))
        flux = flux if image.dim == 3 else flux[..., ::2].copy()
        flux *= self.unit * np.array(image.voxel) / min(image.voxel) ** 2
        flux[~clusters.carrying[direction][clusters.labels]] = 0
        temperature = clusters.settle(temperature, self.network, direction)
        axes = tuple(
            (np.arange(n) + 0.5) * h for n, h in zip(image.shape, image.voxel, strict=True)
        )
        return GridField(axes, temperature, flux, centered=True)

    def couplings(self) -> Iterator[Coupling]:
        for i, j in itertools.combinations(self.temperatures, 2):
            # The energy of two loads at once is the sum of theirs, and twice their coupling.
            assert self.elements is not None
            falls = tuple(float(a in (AXES[self.dim][i], AXES[self.dim][j])) for a in range(3))
            both = self.elements.energy(self.temperatures[i] + self.temperatures[j], falls)
            apart = self.energies[i] + self.energies[j]
            yield Coupling(i, j, (both - apart) / 2, 2 * self.rounding * apart)


def vertex_network(conductivities: list[Array], direction: int, contrast: float) -> Network:
    """The network of the vertices off the plates, or of all if ``direction`` is -1: periodic.

    An edge's link is the mean, over the voxels around it, of their conductivity along it.
    """
    periodic, voxels = direction < 0, conductivities[0].shape
    dim = len(voxels)

    def fill(axis: int, out: Array) -> None:
        links = conductivities[axis]
        for other in range(dim):
            if periodic or other != direction:
                widths = [(0, 0)] * dim
                widths[other] = (1, int(not periodic))
                links = np.pad(links, widths, "wrap" if periodic else "constant")
            if other != axis:
                links = links[along(other, slice(-1))] + links[along(other, slice(1, None))]
        np.divide(links, 2 ** (dim - 1), out=out)

    shape = [
        n if periodic else n - 1 if axis == direction else n + 1 for axis, n in enumerate(voxels)
    ]
    return Network(tuple(shape), periodic, fill, 1.0, contrast, porous=False)


@kernel
def _dot(start: int, stop: int, a: Array, b: Array) -> float:
    total = 0.0
    for i in range(uint64(start), uint64(stop)):
        total += np.float64(a[i]) * b[i]
    return total


@kernel
def _move(start: int, stop: int, source: Array, target: Array) -> None:
    """Copy, and leave zeros behind."""
    for i in range(uint64(start), uint64(stop)):
        target[i], source[i] = source[i], 0.0
