"""A field in the form that files hold: points and cells in 3-D, with arrays on them."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from effcond.geometry.cell import Cell
from effcond.geometry.fields import Field, GridField, ReactingField
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.geometry.mesh import Mesh
from effcond.geometry.reference.nodal import ELEMENTS
from effcond.io.vtk.dataset import grid_cells, grid_points
from effcond.support import memory
from effcond.support.types import Array, Phase

_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Frame:
    """What is written at one time. On a grid, x runs fastest."""

    source: Field
    point_data: dict[str, Array]
    cell_data: dict[str, Array]
    names: dict[str, int] = field(default_factory=dict)  # what the numbers in "phase" stand for

    @property
    def dim(self) -> int:
        return self.source.flux.shape[-1]

    @property
    def axes(self) -> list[Array]:
        """The coordinates of a grid's points along x, y and z."""
        assert isinstance(self.source, GridField)
        return [*_edges(self.source), np.zeros(1)][:3]

    @property
    def vtk_data(self) -> tuple[dict[str, Array], ...]:
        """The arrays of the points, of the cells, and of the whole: the phases' names."""
        names = {name: np.array([number, self.dim]) for name, number in self.names.items()}
        return self.point_data, self.cell_data, names

    def mesh(self) -> tuple[Array, list[tuple[str, Array]]]:
        """The points (n, 3) and the blocks of cells."""
        if not isinstance(self.source, GridField):
            return in_3d(self.source.points), [b for b in self.source.cells if len(b[1])]
        counts = tuple(map(len, self.axes))
        way_out = "Write it as .vtr, which keeps it a grid."
        memory.require(250 * math.prod(counts), f"a mesh of {counts} points", way_out)
        return grid_points(self.axes), [grid_cells(counts)]


def frame_of(values: Field, geometry: Any = None) -> Frame:
    """The temperature and flux of a field, and the phase of each cell if a geometry tells it."""
    temperature, flux = values.temperature, values.flux
    if isinstance(values, GridField):
        temperature = temperature.ravel(order="F")
        flux = flux.reshape(-1, flux.shape[-1], order="F")
    data = {"temperature": temperature, "flux": in_3d(flux)}
    if isinstance(values, ReactingField):
        data["conversion"] = values.conversion
    centered = isinstance(values, GridField) and values.centered
    frame = Frame(values, {} if centered else data, data if centered else {})
    index = _phase_index(values, geometry)
    if index is not None:
        frame.cell_data["phase"], names = numbered_phases(index, geometry.phases)
        frame.names.update(names)
        if isinstance(geometry, Mesh):
            frame.cell_data.update(geometry._cell_data())
    return frame


def numbered_phases(index: Array, phases: tuple[Phase, ...]) -> tuple[Array, dict[str, int]]:
    """Each cell's label if all are numbers; or else its index, and what each index stands for."""
    if all(isinstance(phase, int) and abs(phase) < 2**31 for phase in phases):
        return np.array(phases, np.int32)[index], {}
    return index.astype(np.int32), {_NOT_IN_XML.sub("?", str(p)): i for i, p in enumerate(phases)}


def in_3d(vectors: Array) -> Array:
    """Vectors (n, dim) with three components."""
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def _edges(grid: GridField) -> list[Array]:
    if not grid.centered:
        return list(grid.axes)
    return [2 * centers[0] * np.arange(len(centers) + 1) for centers in grid.axes]


def _phase_index(values: Field, geometry: Any) -> Array | None:
    """For each cell, the place of its phase in ``geometry.phases``."""
    if isinstance(geometry, Mesh):
        cells = getattr(values, "cells", ())
        same = [(kind, len(nodes)) for kind, nodes in cells] == [
            (block.kind, len(block)) for block in geometry.blocks
        ]
        return np.concatenate([block.region for block in geometry.blocks]) if same else None
    if isinstance(geometry, Cell):
        return geometry.phase_at(_centers(values))
    if isinstance(geometry, Implicit) and isinstance(values, GridField):
        return geometry.phases_on(values.axes).ravel(order="F")
    if not isinstance(geometry, Image):
        return None
    if (
        isinstance(values, GridField)
        and tuple(len(x) - 1 for x in _edges(values)) == geometry.index.shape
    ):
        return geometry.index.ravel(order="F")
    voxels = (_centers(values) // geometry.voxel).astype(np.int64)
    return geometry.index[tuple(np.clip(voxels, 0, np.array(geometry.shape) - 1).T)]


def _centers(values: Field) -> Array:
    if isinstance(values, GridField):
        return grid_points([(x[1:] + x[:-1]) / 2 for x in _edges(values)])
    return np.concatenate([ELEMENTS[kind].centers(values.points[n]) for kind, n in values.cells])
