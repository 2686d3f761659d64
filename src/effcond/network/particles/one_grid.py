"""A cell of particles on one grid: its conductivity, its field, and what that grid cannot see."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from effcond.geometry.cell import Cell
from effcond.geometry.fields import GridField
from effcond.grid.solver_choice import pick_solver
from effcond.grid.surfaces import Shape
from effcond.linalg.cg import Minimum
from effcond.linalg.lattice import spread
from effcond.network.cells.errors import small_shape_error
from effcond.network.particles.contacts import Contacts
from effcond.network.particles.links import nodes_around, trace_links
from effcond.network.particles.modes import MOST, modes_of
from effcond.network.particles.system import System
from effcond.request import Answer, Request
from effcond.result import cauchy_schwarz
from effcond.support.threads import ThreadPool
from effcond.support.types import Array

# The square of a particle's degree, over the voxels along its semi-axis. Here the degree's share of
# the error is about the grid's for pores and resistances, and far less for good conductors.
FINENESS = 5
BYTES = 330  # a node, beside the solver's and the modes' values
# In voxels: the width of a fiber, as `small_shape_error` takes it, that no line may hit.
SLIPPING = 0.8

_STEP = 1e-5  # of a semi-axis, for the central differences of a particle's polynomial


@dataclass(frozen=True, eq=False)
class Solved:
    """One grid's answer, with the solver's error, and the solution behind it."""

    answer: Answer
    system: System
    minima: dict[int, Minimum]


class GridSolver:
    """Solves a cell in units of its longest side and of the matrix's conductivity."""

    def __init__(self, request: Request[Cell], solver: str) -> None:
        cell, table = request.geometry, request.properties
        self.request, self.solver = request, solver
        self.length, self.unit = max(cell.size), float(table.principal[0].max())
        particles = [shape.moved(0.0, 1 / self.length) for shape in cell.inclusions]
        self.cell = Cell(np.divide(cell.size, self.length), particles)
        phase = [cell.phases.index(shape.phase) for shape in particles]
        self.k, self.tensors = table.principal[0] / self.unit, table.tensors[phase] / self.unit
        self.resistance = table.resistance[0, phase] * (self.unit / self.length)
        self.scale = self.unit / math.prod(self.cell.size)  # from an energy to a conductivity
        self.contacts = Contacts.of(self.cell, self.k.max(), self.tensors, self.resistance)
        self.semi_axes = np.linalg.norm([shape.semi_axis_vectors() for shape in particles], axis=1)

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
    ) -> Solved:
        """Solve with this share of the usual ``degree``. ``step`` is called in each iteration."""
        solver = pick_solver(shape, self.solver, self.bytes_needed(shape) / math.prod(shape))
        directions = self.request.directions
        if self.contacts is None:
            links = trace_links(self.cell, shape, sparse.csr_matrix((len(self.tensors),) * 2))
        else:
            links = self.contacts.links(self.cell, shape)
        particles = zip(self.cell.inclusions, self.tensors, self.resistance, strict=True)
        modes = [modes_of(*own, FINENESS / links.voxel.max(), degree) for own in particles]
        if self.request.fields:  # whose error is the root of the energy's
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
        answer = Answer(tensor, error, info, advice="Loosen tol.", converged=converged)
        return Solved(answer, system, minima)

    def unseen(self, solved: Solved) -> Array:
        """Along each axis, how much a grid may miss with no sign of it in coarser ones.

        That is the narrowest contacts, the particles that slip between the lines, and the volume
        of flat ones that lie between two planes of them.
        """
        request, links = self.request, solved.system.links
        narrowest, value = SLIPPING * links.voxel.max() * self.length, solved.answer.tensor
        small = small_shape_error(request.geometry, request.properties, narrowest, np.nanmax(value))
        volume = sum(shape.volume for shape in self.cell.inclusions)
        energies = self.k * abs(links.volumes - volume)
        if self.contacts is not None:
            for axis, minimum in solved.minima.items():
                energies[axis] += self.contacts.error(solved.system, minimum.x, axis)
        return np.asarray(small + self.scale * energies)

    def field(self, solved: Solved) -> GridField | None:
        """The field of the first direction, if it is wanted."""
        if not self.request.fields:
            return None
        load = self.request.directions[0]
        field = node_field(solved.system, solved.minima[load].x, load, self.tensors)
        axes = tuple(x * self.length for x in field.axes)
        return replace(field, axes=axes, flux=field.flux * (self.unit / self.length))


def node_field(system: System, unknowns: Array, load: int, tensors: Array) -> GridField:
    """The field of a unit fall over the period. ``tensors`` holds each particle's conductivity."""
    links, cell = system.links, system.cell
    periodic_part = unknowns[: links.nodes].reshape(links.shape).copy()
    flux = _matrix_flux(system, unknowns, load)
    for i, (particle, tensor) in enumerate(zip(cell.inclusions, tensors, strict=True)):
        around = np.meshgrid(*nodes_around(particle, links.voxel), indexing="ij")
        nodes = np.stack(around, axis=-1).reshape(-1, 3)
        nodes = nodes[particle.contains((nodes + 0.5) * links.voxel)]
        offsets = (nodes + 0.5) * links.voxel - np.mean(particle.bounds(), axis=0)
        to_own = np.linalg.inv(particle.semi_axis_vectors())
        steps = _STEP * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
        values = np.array(
            [system.on_particle(unknowns, i, offsets @ to_own.T + s, inside=True) for s in steps]
        )
        where = tuple((nodes % links.shape).T)
        flux[where] = (values[4:] - values[1:4]).T / (2 * _STEP) @ to_own @ tensor
        reached = tensor.any() and np.isfinite(system.modes[i].resistance)
        periodic_part[where] = values[0] + offsets[:, load] if reached else np.nan
    axes = tuple((np.arange(n) + 0.5) * h for n, h in zip(links.shape, links.voxel, strict=True))
    temperature = periodic_part - np.nanmean(periodic_part) - spread(axes[load], load, 3)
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
