"""A resistor network to look into: its nodes, resistors, Kirchhoff matrix and currents."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from effcond.api import effective_conductivity
from effcond.api.choice import candidates
from effcond.api.entry import checked_request, with_fixed_tensors
from effcond.errors import InputError
from effcond.geometry.base import GeometryLike
from effcond.geometry.cell import Cell
from effcond.geometry.image import Image
from effcond.grid.voxels import voxel_network
from effcond.linalg.lattice import along
from effcond.network.cells.links import trace_links
from effcond.properties import Properties
from effcond.properties.given import as_properties
from effcond.result import Result, plain
from effcond.support import checks, memory
from effcond.support.scalar import Scalar
from effcond.support.tables import Tabulated
from effcond.support.types import Array, Axes, Axis, Props, SliceOptions, Unpack

_INTERVALS = 10  # along a cell's longest side, by default: the chapter's grid
_BYTES = 400  # for each node, while its resistors are listed


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResistorNetwork(Tabulated):
    """The resistors that ``method="network"`` solves on one grid.

    Attributes
    ----------
    points
        The nodes, ``(n, dim)``. A `Cell` has one at each corner of its grid. An `Image` has one at
        the center of each voxel and then, unless it is periodic, one on each outer face of a voxel.
    edges
        The two nodes of each resistor, ``(m, 2)``. It runs from the first along x, y or z.
        Resistors that do not conduct are left out.
    conductances
        Of each resistor, in W/K; in 2-D for unit depth.
    wraps
        For each resistor, the axis along which it crosses the period, or -1.
    geometry, props, resolution
        What the network was made from.
    """

    points: Array
    edges: Array
    conductances: Array
    wraps: Array
    geometry: Cell | Image
    props: Properties | None
    resolution: tuple[int, ...] | None

    @property
    def matrix(self) -> sparse.csr_matrix:
        """Kirchhoff's matrix, which takes the nodes' temperatures to the heat that leaves each.

        No temperature is fixed in it, so its rows sum to zero.
        """
        count = len(self.edges)
        entries = np.tile([1.0, -1.0], count), (np.arange(count).repeat(2), self.edges.ravel())
        incidence = sparse.csr_matrix(entries, shape=(count, len(self.points)))
        return (incidence.T @ incidence.multiply(self.conductances[:, None])).tocsr()

    def solve(self, direction: Axis = "x") -> NetworkFlow:
        """Solve by sparse LU, for a temperature that falls from 1 to 0 along ``direction``."""
        result = effective_conductivity(
            self.geometry,
            self.props,
            "network",
            direction=direction,
            fields=True,
            resolution=self.resolution,
            solver="lu",
        )
        nodal, axis, (first, second) = (
            np.asarray(result.temperature),
            result.direction,
            self.edges.T,
        )
        if self.resolution and self.geometry.periodic:
            nodal = nodal[tuple(map(slice, self.resolution))]  # without the periodic copies
        temperatures = np.full(len(self.points), np.nan)
        temperatures[: nodal.size] = nodal.ravel()
        if len(temperatures) > nodal.size:  # the nodes on an image's faces: dead ends, or plates
            outer, inner = self.edges.max(axis=1), self.edges.min(axis=1)
            temperatures[outer[outer >= nodal.size]] = temperatures[inner[outer >= nodal.size]]
            x = self.points[:, axis]
            temperatures[x == 0], temperatures[x == x.max()] = 1, 0
        drops = np.nan_to_num(temperatures[first] - temperatures[second] + (self.wraps == axis))
        return NetworkFlow(
            network=self,
            temperatures=checks.frozen(temperatures),
            currents=checks.frozen(self.conductances * drops),
            result=result,
        )

    def plot(self, ax: Axes | None = None, **options: Unpack[SliceOptions]) -> Axes:
        """Draw the resistors over the geometry, thicker where they conduct better.

        In 3-D it shows the layer of nodes nearest to the slice of ``normal=`` and ``at=``.
        """
        from effcond.plot.resistors import draw_resistors

        checks.keywords("ResistorNetwork.plot", options, SliceOptions)
        return draw_resistors(
            self.geometry, self.points, self._lines(), self.conductances, None, ax, **options
        )

    def to_dict(self) -> dict[str, Any]:
        """The nodes and the resistors, ready for JSON."""
        names = ("points", "edges", "conductances", "wraps", "resolution")
        return {name: plain(getattr(self, name)) for name in names}

    def _lines(self) -> Array:
        """The two ends (m, 2, dim) of each resistor. One that wraps ends beyond the box."""
        lines = self.points[self.edges]
        lines[:, 1] += (self.wraps[:, None] == np.arange(self.geometry.dim)) * self.geometry.size
        return lines

    def _table(self) -> tuple[str, list[list[str]]]:
        g = self.conductances
        rows = [["nodes", str(len(self.points))], ["resistors", str(len(g))]]
        rows += [["conductances", f"{g.min():.6g} to {g.max():.6g}"]] if len(g) else []
        return (
            f"Resistor network, {'periodic' if self.geometry.periodic else 'between plates'}",
            rows,
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkFlow(Scalar, Tabulated):
    """A `ResistorNetwork` under a unit fall of temperature.

    Attributes
    ----------
    temperatures
        At the network's ``points``; NaN where undefined, as in a pore.
    currents
        The heat through each of its ``edges``, from the first node to the second.
    network, result
        The network, and the `Result` of the solve.
    """

    network: ResistorNetwork
    temperatures: Array
    currents: Array
    result: Result

    @property
    def value(self) -> float:
        """The conductivity of this network. The error of its grid is not estimated."""
        return self.result.value

    def plot(self, ax: Axes | None = None, **options: Unpack[SliceOptions]) -> Axes:
        """Draw the currents as arrows, and the nodes in the colors of their temperatures."""
        from effcond.plot.resistors import draw_resistors

        checks.keywords("NetworkFlow.plot", options, SliceOptions)
        net = self.network
        return draw_resistors(
            net.geometry, net.points, net._lines(), self.currents, self.temperatures, ax, **options
        )

    def to_dict(self) -> dict[str, Any]:
        """Everything, ready for JSON. NaN becomes None."""
        own = {name: plain(getattr(self, name)) for name in ("value", "temperatures", "currents")}
        return own | {"network": self.network.to_dict(), "result": self.result.to_dict()}

    def _table(self) -> tuple[str, list[list[str]]]:
        title, rows = self.network._table()
        answer = f"{self.value:.6g} (of this grid, whose error is not estimated)"
        return title, [[f"k along {checks.AXES[self.result.direction]}", answer], *rows]


def resistor_network(
    geometry: GeometryLike, props: Props | None = None, resolution: ArrayLike | None = None
) -> ResistorNetwork:
    """The electrical analogue of a composite, with its resistors laid open.

    For the conductivity alone, `effective_conductivity` is quicker and gives its error.

    Parameters
    ----------
    geometry, props
        A `Cell` or an `Image`, and conductivities whose principal axes are x, y and z.
    resolution
        For a `Cell`, the grid's intervals along each axis. By default the longest side has 10.

    References
    ----------
    Doyle and Snell (1984), Random Walks and Electric Networks.

    Examples
    --------
    >>> import effcond as ec
    >>> cell = ec.Cell((3, 3), [ec.Circle((3, 0), 2.5)], periodic=False)
    >>> net = ec.resistor_network(cell, {"matrix": 0.1, "inclusion": 1}, resolution=3)
    >>> net.matrix.shape, round(net.solve("x").value, 4)
    ((16, 16), 0.2614)
    """
    request = checked_request(geometry, props, "network", None, None, True, False)
    body, fixed = request.geometry, with_fixed_tensors(request)
    table = fixed.properties
    body.refuse_if_distributed("resistor_network")
    if not isinstance(body, Cell | Image) or getattr(body, "is_smooth", False):
        raise InputError("resistor_network takes a Cell, or an Image without smooth().")
    if not table.axis_aligned or len(set(body.periodic_axes)) > 1:
        raise InputError(
            "resistor_network needs conductivities whose principal axes are x, y and z, and "
            "periodic=True or False. For the rest, use effective_conductivity."
        )
    next(candidates("network", fixed, {}))  # raises the method's objection
    size, divisions = np.array(body.size), None
    if isinstance(body, Cell):
        default = np.ceil(_INTERVALS * (size / size.max()))
        divisions = checks.counts(
            "resolution", default if resolution is None else resolution, body.dim
        )
        _require_memory(divisions)
        axes = tuple(np.linspace(0, side, n + 1) for side, n in zip(size, divisions, strict=True))
        traced = trace_links(cast(Cell, fixed.geometry), table, axes)
        links = [g * (traced.unit * size.max() ** (body.dim - 2)) for g in traced.conductance]
        axes = tuple(x[:-1] for x in axes) if body.periodic else axes
    elif resolution is not None:
        raise InputError("resolution is for a Cell: an Image's voxels are its grid. Leave it out.")
    else:
        _require_memory(body.shape)
        voxels = voxel_network(cast(Image, fixed.geometry), table)
        unit = voxels.unit * math.prod(body.voxel) / min(body.voxel) ** 2
        # In a periodic image the first layer of links repeats the last.
        layers = slice(int(body.periodic), None)
        links = [voxels.links(a)[along(a, layers)] * unit for a in range(body.dim)]
        axes = tuple(voxels.positions(a) * h for a, h in enumerate(body.voxel))
    parts = zip(*_listed(axes, links, size), strict=True)
    points, edges, conductances, wraps = (checks.frozen(np.concatenate(part)) for part in parts)
    return ResistorNetwork(
        points=points,
        edges=edges,
        conductances=conductances,
        wraps=wraps,
        geometry=body,
        props=None if props is None else as_properties(props),
        resolution=divisions,
    )


def _require_memory(shape: tuple[int, ...]) -> None:
    needed = _BYTES * math.prod(float(n) for n in shape)
    memory.require(needed, f"A list of the resistors of a grid {shape}", "Use a coarser grid.")


def _listed(
    axes: tuple[Array, ...], links: list[Array], size: Array
) -> Iterator[tuple[Array, ...]]:
    """For each axis: the nodes that it adds, and its edges, conductances and wraps.

    A line of n nodes has n - 1 links; or n if it is periodic; or n + 1 if it runs on to the faces.
    """
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    count = grid[..., 0].size
    inner = np.arange(count).reshape(grid.shape[:-1])
    for axis, g in enumerate(links):
        number, wraps = inner, np.full(g.shape, -1)
        added = grid.reshape(-1, len(axes))[: None if axis == 0 else 0]
        if g.shape[axis] == len(axes[axis]):
            number, wraps[along(axis, -1)] = np.append(inner, inner.take([0], axis), axis), axis
        elif g.shape[axis] > len(axes[axis]):
            faces = np.stack([grid.take([0], axis)] * 2)
            faces[0, ..., axis], faces[1, ..., axis] = 0, size[axis]
            low, high = count + np.arange(faces[..., 0].size).reshape(faces.shape[:-1])
            number, count = np.concatenate([low, inner, high], axis), count + 2 * low.size
            added = np.vstack([added, faces.reshape(-1, len(axes))])
        ends = number[along(axis, slice(-1))], number[along(axis, slice(1, None))]
        yield added, np.stack(ends, axis=-1)[g > 0], g[g > 0], wraps[g > 0]
