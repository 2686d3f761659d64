"""A sequence of finer grids over a cell, and the network with a node at each point of a grid."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from effcond.convergence import GROWTH
from effcond.geometry.analysis.tracing import SLIVER
from effcond.geometry.cell import Cell
from effcond.geometry.fields import GridField
from effcond.geometry.shapes.base import Shape
from effcond.grid.kirchhoff import conduct
from effcond.grid.solver_choice import bytes_needed, settle_solver
from effcond.linalg.lattice import Network, along, spread
from effcond.linalg.loads import Response
from effcond.support import memory
from effcond.support.types import Array

Grid = tuple[Array, ...]  # the coordinates of the nodes along each axis

BYTES = 150  # for each node, for tracing and holding the links
MOST = 22  # levels of refinement beyond the grid of about nine divisions a side
THINNEST = 1e-9  # of the cell: faces closer than this share one plane of nodes


@dataclass(frozen=True, eq=False)
class CellNetwork:
    """A cell's links, in the form of `TracedLinks`, and the coordinates of its nodes."""

    cell: Cell
    grid: Grid
    links: list[Array]
    unit: float

    def with_links(self, added: list[Array]) -> "CellNetwork":
        """The network with more conductance in each link."""
        return replace(self, links=list(map(np.add, self.links, added)))

    @property
    def divisions(self) -> tuple[int, ...]:
        """The number of steps from node to node along each axis."""
        return tuple(len(x) - 1 for x in self.grid)

    def network(self, direction: int) -> Network:
        """The nodes that are free under a load: all but those on the plates."""
        if self.cell.periodic:
            wrapped = [np.concatenate([g[along(a, [-1])], g], a) for a, g in enumerate(self.links)]
            return Network.of(wrapped, periodic=True)
        links = []
        for axis, g in enumerate(self.links):
            # A single division has no free node, so one is put in the middle of each link.
            if len(self.grid[direction]) == 2:
                g = np.repeat(2 * g, 2, axis) if axis == direction else 0 * g[along(direction, [0])]
            elif axis != direction:
                g = g[along(direction, slice(1, -1))]
            links.append(g if axis == direction else _padded(g, axis))
        return Network.of(links, periodic=False)

    def solve(
        self,
        directions: tuple[int, ...],
        tol: float,
        solver: str,
        keep: tuple[int, ...] = (),
        progress: bool | None = False,
    ) -> Response[Array]:
        """The network's response, with its energies turned into conductivities."""
        # Between plates each direction has other free nodes.
        groups = [directions] if self.cell.periodic else [(d,) for d in directions]
        found, *others = (
            conduct(
                self.network(group[0]),
                group,
                tol,
                solver=solver,
                keep=keep,
                progress=progress,
                every_phase=True,
            )
            for group in groups
        )
        for other in others:
            found.energy, found.error = (
                np.fmax(found.energy, other.energy),
                np.fmax(found.error, other.error),
            )
            found.iterations += other.iterations
        lengths = np.array(self.cell.size) / max(self.cell.size)
        found.rescale(self.unit * np.outer(lengths, lengths) / lengths.prod())
        return found

    def field(self, free: Array, direction: int) -> GridField:
        """The field at every corner, from the temperatures of the free nodes."""
        dim, periodic = self.cell.dim, self.cell.periodic
        if periodic:
            x = self.grid[direction]
            level = 0.5 - x[:-1].mean() / x[-1]  # the solver assumes nodes at voxel centers
            temperature = np.pad(free + level, (0, 1), "wrap")
            temperature[along(direction, -1)] -= 1
        else:
            temperature = _padded(
                free[along(direction, slice(len(self.grid[direction]) - 2))], direction, (1, 0)
            )
        length = max(self.cell.size)
        widths = [spread(self._widths(x / length), a, dim) for a, x in enumerate(self.grid)]
        flux = np.empty((*temperature.shape, dim))
        for axis, g in enumerate(self.links):
            g = np.pad(g, [(0, int(periodic and a != axis)) for a in range(dim)], "wrap")
            through = g * np.nan_to_num(-np.diff(temperature, axis=axis))
            through /= math.prod(w for a, w in enumerate(widths) if a != axis)
            mode = "wrap" if periodic else "edge" if axis == direction else "mirror"
            through = _padded(through, axis, mode)
            mean = (through[along(axis, slice(-1))] + through[along(axis, slice(1, None))]) / 2
            flux[..., axis] = mean * (self.unit / length)
        return GridField(self.grid, temperature, flux)

    def _widths(self, x: Array) -> Array:
        """The length that belongs to each node."""
        steps = _padded(np.diff(x), 0, "wrap" if self.cell.periodic else (0, 0))
        return (steps[:-1] + steps[1:]) / 2


def _padded(values: Array, axis: int, ends: str | tuple[float, float] = "edge") -> Array:
    """Add a layer at each end of an axis: two numbers, or ``"edge"``, ``"wrap"``, ``"mirror"``."""
    widths = [(int(a == axis),) * 2 for a in range(values.ndim)]
    if not isinstance(ends, str):
        return np.pad(values, widths, constant_values=ends)
    padded = np.pad(values, widths, "wrap" if ends == "wrap" else "edge")
    if ends == "mirror":  # no heat crosses an insulated face
        padded[along(axis, [0, -1])] *= -1
    return padded


def grid_sequence(cell: Cell) -> Iterator[Grid]:
    """The coordinates of ever finer grids. They have nodes on the faces of upright boxes."""
    size = np.array(cell.size)
    relative = size / size.max()
    counts = np.maximum(3, 9 * relative / relative.prod() ** (1 / cell.dim))
    counts = np.minimum(counts, 9**cell.dim / 3 ** (cell.dim - 1))
    boxes = [shape.bounds() for shape in cell.placed() if upright(shape)]
    faces = _faces(cell, boxes)
    # Nothing changes along a laminate's layers, so one division spans them.
    varies = [len(planes) > 2 or len(boxes) < len(cell.placed()) for planes in faces]
    for level in range(-1, MOST):
        divisions = np.where(varies, counts * GROWTH**level, 1)
        yield tuple(_divide(planes, n) for planes, n in zip(faces, divisions, strict=True))


def unresolved_layer(cell: Cell) -> float | None:
    """The relative thickness of the thinnest axis-aligned layer that no grid can hold, if any.

    Lines traced inside such a layer would lend its conductivity to a whole row of grid cells.
    """
    boxes = [shape.bounds() for shape in cell.placed() if upright(shape)]
    corners = np.vstack([np.zeros(cell.dim), cell.size, *boxes]) / cell.size
    gaps = np.diff(np.sort(corners.clip(0, 1), axis=0), axis=0)
    return min(gaps[(gaps > SLIVER) & (gaps < 2 * THINNEST)].tolist(), default=None)


def upright(shape: Shape) -> bool:
    """Whether a shape is *upright*: a box or a rectangle with its faces along the axes."""
    low, high = shape.bounds()
    rounding = 1e-14 * ((abs(low) + abs(high)) / (high - low)).sum()
    return math.isclose(shape.volume, (high - low).prod(), rel_tol=rounding)


def _faces(cell: Cell, boxes: list[tuple[Array, Array]]) -> list[Array]:
    """For each axis, the coordinates of the cell's faces and of those of its upright boxes."""
    corners = [np.zeros(cell.dim), np.array(cell.size), *itertools.chain(*boxes)]
    faces = []
    for x, length in zip(np.transpose(corners), cell.size, strict=True):
        x = np.unique(x[(x >= 0) & (x < length * (1 - THINNEST))])
        faces.append(np.append(x[np.diff(x, prepend=-length) > THINNEST * length], length))
    return faces


def _divide(planes: Array, divisions: float) -> Array:
    if len(planes) > 4 * divisions:  # this grid is still too coarse to have nodes on them all
        planes = planes[[0, -1]]
    parts = np.ceil(np.diff(planes) / planes[-1] * divisions - 1e-9).clip(1).astype(int)
    starts = np.cumsum([0, *parts])
    return np.interp(np.arange(starts[-1] + 1), starts, planes)


def widest_step(grid: Grid) -> float:
    """The widest step between nodes, along the axes that have more than one."""
    return max((np.diff(x).max() for x in grid if len(x) > 2), default=0.0)


def affordable(shape: tuple[int, ...], solver: str) -> bool:
    """Whether refinement may go on to a grid of this shape."""
    kind, nodes = settle_solver(shape, solver), math.prod(shape)
    most = {"multigrid": 2e7, "amg": 4e6, "lu": 2e6 if len(shape) == 2 else 1.5e5}[kind]
    return nodes <= most and memory.fits(2 * (bytes_needed(shape, kind) + BYTES * nodes))
