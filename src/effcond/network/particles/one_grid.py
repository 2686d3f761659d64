"""A cell of particles on one grid: its conductivity, its field, and what that grid cannot see."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from effcond.geometry.analysis.particles import layers_of
from effcond.geometry.cell import Cell
from effcond.geometry.fields import GridField
from effcond.geometry.shapes.base import Shape as Particle
from effcond.grid.solver_choice import pick_solver
from effcond.grid.surfaces import Shape
from effcond.linalg.cg import Minimum
from effcond.linalg.lattice import spread
from effcond.network.cells.errors import small_shape_error
from effcond.network.particles.coats import Layer, modes_of_particles
from effcond.network.particles.contacts import Contacts
from effcond.network.particles.links import nodes_around, trace_links
from effcond.network.particles.modes import MOST, surface_rule
from effcond.network.particles.system import System
from effcond.request import Answer, Request
from effcond.result import cauchy_schwarz
from effcond.support.threads import ThreadPool
from effcond.support.types import Array

# A particle's degree is √(FINENESS × the voxels along its semi-axis). The degree's error is then
# about the grid's for pores and resistances, and far less for good conductors.
FINENESS = 5
BYTES = 330  # a node, beside the solver's and the modes' values
# In voxels: the width of a fiber, as `small_shape_error` takes it, that no line may hit.
SLIPPING = 0.8

_STEP = 1e-5  # of a semi-axis, for the central differences of a particle's polynomial


@dataclass(frozen=True, eq=False)
class GridSolution:
    """One grid's answer, with the solver's error, and the solution behind it."""

    answer: Answer
    system: System
    minima: dict[int, Minimum]


class GridSolver:
    """Solves a cell in units of its longest side and of the matrix's conductivity.

    The request's directions are all periodic, or are one that runs between plates.
    """

    def __init__(self, request: Request[Cell], solver: str) -> None:
        cell, table = request.geometry, request.properties
        self.request, self.solver = request, solver
        self.length, self.unit = max(cell.size), float(table.principal[0].max())
        self.k = table.principal[0] / self.unit
        self.layers = [self._layers(shapes) for shapes in layers_of(cell)]
        particles = [layers[0].shape for layers in self.layers]
        self.cell = Cell(np.divide(cell.size, self.length), particles, periodic=cell.periodic)
        first = request.directions[0]
        self.plates = None if cell.periodic_axes[first] else first
        self.scale = self.unit / math.prod(self.cell.size)  # from an energy to a conductivity
        self.contacts = Contacts.of(self.cell, self.k.max(), self.layers, self.plates)
        self.semi_axes = np.linalg.norm([shape.semi_axis_vectors() for shape in particles], axis=1)

    def _layers(self, shapes: list[Particle]) -> list[Layer]:
        """Those of one particle, from the outside in, as far as heat can reach."""
        table, layers, around = self.request.properties, [], 0
        for shape in shapes:
            own = self.request.geometry.phases.index(shape.phase)
            resistance = table.resistance[around, own] if own != around else 0.0
            scaled = table.tensors[own] / self.unit, resistance * self.unit / self.length
            layers.append(Layer(shape.moved(0.0, 1 / self.length), *scaled))
            if not table.tensors[own].any() or math.isinf(resistance):
                break
            around = own
        return layers

    def bytes_needed(self, shape: Shape) -> float:
        """About the memory of a `System`: its nodes, and each mode's value at each link's end."""
        short, middle, long = np.sort(self.semi_axes / np.divide(self.cell.size, shape).max()).T
        ends = 3 * math.pi * long * (middle + short)
        modes = (np.sqrt(FINENESS * long).clip(3, MOST) + 1) ** 2
        return BYTES * math.prod(shape) + float((8 * modes + 200) @ ends)

    def solve(
        self,
        shape: Shape,
        tol: float,
        step: Callable[[float], object] | None = None,
        degree: float = 1.0,
    ) -> GridSolution:
        """Solve with this share of the usual ``degree``. ``step`` is called in each iteration."""
        solver = pick_solver(shape, self.solver, self.bytes_needed(shape) / math.prod(shape))
        directions = self.request.directions
        if self.contacts is None:
            links = trace_links(
                self.cell, shape, sparse.csr_matrix((len(self.layers) + 1,) * 2), self.plates
            )
        else:
            links = self.contacts.links(self.cell, shape, self.plates)
        modes = modes_of_particles(self.layers, FINENESS / links.voxel.max(), degree)
        if self.request.fields:  # a field's error is the square root of the energy's
            tol = min(tol, 1e-7)
        with ThreadPool() as pool:
            system = System(self.cell, links, self.k, modes, solver, pool)
            energy, minima = system.solve(directions, tol, step)
        errors = np.array([minima[i].error if i in minima else np.nan for i in range(3)])
        info = {
            "solver": solver,
            "unknowns": system.unknowns,
            "iterations": sum(minimum.iterations for minimum in minima.values()),
            "residuals": [minimum.error / minimum.energy for minimum in minima.values()],
            "resolution": shape,
        }
        tensor, error = self.scale * energy, self.scale * cauchy_schwarz(errors)
        converged = all(minimum.converged for minimum in minima.values())
        answer = Answer(
            tensor,
            error,
            info,
            advice="The iteration stalled. Lessen the contrast.",
            converged=converged,
        )
        return GridSolution(answer, system, minima)

    def unseen(self, solved: GridSolution) -> Array:
        """Along each axis, how much a grid may miss with no sign of it in coarser ones.

        That is the narrowest contacts, the particles that slip between the lines, and the volume
        of flat ones that lie between two planes of them.
        """
        request, links = self.request, solved.system.links
        narrowest, value = SLIPPING * links.voxel.max(), solved.answer.tensor
        small = small_shape_error(self.cell, request.properties, narrowest, np.nanmax(value))
        volume = sum(shape.volume for shape in self.cell.inclusions)
        energies = self.k * abs(links.volumes - volume)
        if self.contacts is not None:
            for axis, minimum in solved.minima.items():
                energies[axis] += self.contacts.error(solved.system, minimum.x, axis)
        return np.asarray(small + self.scale * energies)

    def miscount(self, solved: GridSolution) -> float:
        """The relative error in the area of thin particles, as the lines that meet them tell it.

        The rim of a particle that is thinner than a voxel lies where the last line meets it. That
        error goes up and down from grid to grid, and can hide their trend.
        """
        links = solved.system.links
        thin = np.minimum(links.voxel.max() / (2 * self.semi_axes.min(axis=1)), 1) ** 2
        weights = self.semi_axes.max(axis=1) ** 3  # as a good conductor polarizes
        return float(np.average(thin * (links.shadows / self._shadows - 1), weights=weights))

    @cached_property
    def _shadows(self) -> Array:
        """The exact areas that `MatrixLinks.shadows` measures."""
        rules = {own: surface_rule(own, 12) for own in {s.summands for s in self.cell.inclusions}}
        areas = []
        for shape in self.cell.inclusions:
            (_, normals, weights), vectors = rules[shape.summands], shape.semi_axis_vectors()
            facing = abs(normals @ np.linalg.inv(vectors) * np.linalg.det(vectors))
            areas.append(weights @ facing.sum(axis=1) / 2)
        return np.array(areas)

    def field(self, solved: GridSolution) -> GridField | None:
        """The field of the first direction, if it is wanted."""
        if not self.request.fields:
            return None
        load = self.request.directions[0]
        field = node_field(solved.system, solved.minima[load].x, load, self.layers)
        axes = tuple(x * self.length for x in field.axes)
        return replace(field, axes=axes, flux=field.flux * (self.unit / self.length))


def node_field(
    system: System, unknowns: Array, load: int, particles: list[list[Layer]]
) -> GridField:
    """The field of a unit fall over the cell."""
    links, cell = system.links, system.cell
    periodic_part = unknowns[: links.nodes].reshape(links.shape).copy()
    flux = _matrix_flux(system, unknowns, load)
    steps = _STEP * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    for i, (particle, layers) in enumerate(zip(cell.inclusions, particles, strict=True)):
        around = np.meshgrid(*nodes_around(particle, links.voxel), indexing="ij")
        near = np.stack(around, axis=-1).reshape(-1, 3)
        depths = (
            np.sum([layer.shape.contains((near + 0.5) * links.voxel) for layer in layers], 0) - 1
        )
        to_own = np.linalg.inv(particle.semi_axis_vectors())
        for depth, (_, tensor, resistance) in enumerate(layers):
            nodes = near[depths == depth]
            offsets = (nodes + 0.5) * links.voxel - np.mean(particle.bounds(), axis=0)
            values = np.array(
                [system.on_particle(unknowns, i, offsets @ to_own.T + s, depth) for s in steps]
            )
            where = tuple((nodes % links.shape).T)
            flux[where] = (values[4:] - values[1:4]).T / (2 * _STEP) @ to_own @ tensor
            reached = tensor.any() and np.isfinite(resistance)
            periodic_part[where] = values[0] + offsets[:, load] if reached else np.nan
    axes = tuple((np.arange(n) + 0.5) * h for n, h in zip(links.shape, links.voxel, strict=True))
    level = np.nanmean(periodic_part) if cell.periodic_axes[load] else 0.0
    temperature = periodic_part - level - spread(axes[load], load, 3)
    return GridField(axes, 1 + temperature / cell.size[load], flux / cell.size[load], centered=True)


def _matrix_flux(system: System, unknowns: Array, load: int) -> Array:
    """Along each axis, the mean of the fluxes in a node's two links."""
    links = system.links
    x, flux = unknowns[: links.nodes].reshape(links.shape), np.empty((*links.shape, 3))
    cut = system.cut * (system.drops(unknowns) + links.separations(load))
    for axis, h in enumerate(links.voxel):
        drop = x - np.roll(x, -1, axis) + h * (axis == load)
        flow = system.whole[axis] * drop * links.whole[axis]
        flow += np.roll(flow, 1, axis)
        for ends in links.vertex:
            flow += np.bincount(ends, cut * (links.axis == axis), x.size)[: x.size].reshape(x.shape)
        flux[..., axis] = flow * h / (2 * links.voxel.prod())
    return flux
