"""Even grids in VTK files: structured points, ``.vti``, and evenly spaced rectilinear grids."""

import math
from pathlib import Path

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.arrays.choice import choose
from effcond.io.image_formats.scan import Request, Scan
from effcond.io.image_formats.spacing import stated
from effcond.io.image_formats.voxels import Voxels
from effcond.io.vtk.files import read_dataset

_COMPONENTS = {1: (), 2: (2,), 3: (3,), 9: (3, 3)}


def read(path: Path, request: Request) -> Scan:
    dataset = read_dataset(path)
    spacing = dataset.even_spacing
    if dataset.dimensions is None or spacing is None:
        raise InputError("it is not a grid of equal voxels; read it with read_mesh")
    # A grid one point thick is a plane: in z a 2-D image, otherwise a slab of a 3-D one.
    points = dataset.dimensions[: 2 if dataset.dimensions[2] == 1 else 3]
    cells = tuple(max(n - 1, 1) for n in points)
    arrays = {}
    for shape, data in ((points, dataset.point_data), (cells, dataset.cell_data)):
        for name, values in data.items():
            if len(values) != math.prod(shape):
                raise InputError(f"its array {name!r} has {len(values)} values for {shape} voxels")
            if values.shape[1] in _COMPONENTS and not name.startswith("vtk"):
                grid = values.reshape(*shape[::-1], *_COMPONENTS[values.shape[1]])
                arrays[name] = np.swapaxes(grid, 0, len(shape) - 1)
    if request.dataset is None and not request.vectors:
        arrays = {k: v for k, v in arrays.items() if v.ndim == len(points)} or arrays
    chosen = choose({name: values.shape for name, values in arrays.items()}, request)
    dim = len(points)
    scan = Scan(Voxels.of(arrays[chosen]), "xyz"[:dim], stated(spacing[:dim]), name=chosen)
    return scan.directed((dataset.rotation * spacing).T[:dim])
