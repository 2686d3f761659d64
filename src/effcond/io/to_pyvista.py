"""Geometries and fields as PyVista's datasets, with the arrays that their files have."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from effcond.geometry.analysis import voxelization
from effcond.geometry.base import Geometry
from effcond.geometry.cell import Cell
from effcond.geometry.fields import Field, GridField
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.geometry.mesh import Mesh
from effcond.io.frames import frame_of, in_3d, numbered_phases
from effcond.io.vtk.xml_writer import CODES
from effcond.support.optional import require
from effcond.support.types import Array

VOXELS = 128  # along the longest side of a cell: smooth to the eye, and quick to turn


def of_field(field: Field, geometry: Geometry | None) -> Any:
    """With ``temperature``, ``flux`` and, given the geometry, ``phase``."""
    frame = frame_of(field, geometry)
    if isinstance(field, GridField):
        dataset = require("pyvista").RectilinearGrid(*frame.axes)
    else:
        dataset = _unstructured(*frame.mesh())
    _filled(dataset, frame.cell_data, frame.names).point_data.update(frame.point_data)
    dataset.set_active_scalars("temperature")
    return dataset


def of_geometry(geometry: Geometry) -> Any:
    """With ``phase``; or for an image of gray values or conductivities, with ``values``."""
    shape = tuple(max(8, round(VOXELS * side / max(geometry.size))) for side in geometry.size)
    if isinstance(geometry, Implicit):
        geometry = geometry.to_image(shape)
    if isinstance(geometry, Mesh):
        dataset = _unstructured(geometry.points, [(b.kind, b.nodes) for b in geometry.blocks])
        index = np.concatenate([block.region for block in geometry.blocks])
    elif isinstance(geometry, Cell):
        dataset = _voxels(shape, geometry.size)
        index = voxelization.phases_of_owners(geometry)[voxelization.owners(geometry, shape)]
    else:
        assert isinstance(geometry, Image)
        dataset = _voxels(geometry.shape, geometry.size)
        if geometry.labels.dtype.kind == "f":
            return _filled(dataset, {"values": geometry.labels.flatten("F")}, {})
        index = geometry.index
    numbers, names = numbered_phases(index.ravel("F"), geometry.phases)
    return _filled(dataset, {"phase": numbers}, names)


def _voxels(shape: tuple[int, ...], size: tuple[float, ...]) -> Any:
    points, spacing = (*np.add(shape, 1), 1)[:3], (*np.divide(size, shape), 1)[:3]
    return require("pyvista").ImageData(dimensions=points, spacing=spacing)


def _unstructured(points: Array, blocks: Iterable[tuple[str, Array]]) -> Any:
    blocks = list(blocks)
    cells = [np.insert(nodes, 0, nodes.shape[1], axis=1).ravel() for _, nodes in blocks]
    kinds = [np.full(len(nodes), CODES[kind], np.uint8) for kind, nodes in blocks]
    grid = require("pyvista").UnstructuredGrid
    return grid(np.concatenate(cells), np.concatenate(kinds), in_3d(points))


def _filled(dataset: Any, cell_data: Mapping[str, Array], names: Mapping[str, int]) -> Any:
    for name, values in cell_data.items():
        dataset.cell_data[name] = values.copy()  # PyVista's filters may write to it
    if names:
        dataset.field_data["phase_names"] = list(names)
    return dataset
