"""HDF5: any dataset, however deep in groups, with what its writer states about it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from effcond.io.image_formats.arrays import attributes, hdf5_grids
from effcond.io.image_formats.arrays.attributes import Coordinates, text
from effcond.io.image_formats.arrays.choice import choose
from effcond.io.image_formats.arrays.named_spacing import is_about_spacing, named_spacing
from effcond.io.image_formats.scan import Request, Scan
from effcond.io.image_formats.spacing import Spacing, in_fixed_unit
from effcond.io.image_formats.voxels import Box, Voxels
from effcond.support.optional import require
from effcond.support.types import Array

SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".dream3d", ".vtkhdf")

_FIJI = "element_size_um"  # Fiji's HDF5 plugin lists these lengths, and the axes, as z, y, x


def datasets(file: Any) -> dict[str, Any]:
    """The datasets of numbers in an open file, by path."""
    found = {}

    def visit(name: str, item: Any) -> None:
        if _holds_numbers(item):
            found[name] = item

    file.visititems(visit)
    return found


def names_in(path: Path, group: str) -> set[str]:
    """The members of a group of voxel data; none if the file is of another format or layout."""
    if path.suffix.lower() not in SUFFIXES or not path.is_file():
        return set()
    with require("h5py").File(path, "r") as file:
        members = file[group or "/"].items()
        return {name for name, item in members if _holds_numbers(item) and hdf5_grids.grid_of(item)}


def _holds_numbers(item: Any) -> bool:
    dataset = isinstance(item, require("h5py").Dataset)
    return dataset and item.shape is not None and item.dtype.kind in "biuf"


def lazy(path: Path, dataset: Any, name: str | None = None) -> Voxels:
    """A dataset, to be read after its file is closed. `name` is that of a link to it."""
    name = name or dataset.name

    def load(box: Box) -> Array:
        with require("h5py").File(path, "r") as file:
            return file[name][box]

    return Voxels(dataset.shape, dataset.dtype, load)


def read(path: Path, request: Request) -> Scan:
    with require("h5py").File(path, "r") as file:
        found = datasets(file)
        found |= _signals(file)
        wanted = str(request.dataset).strip("/")
        if request.dataset and _holds_numbers(linked := file.get(wanted or "/")):
            found[wanted] = linked  # h5py's visititems does not follow links
        name = _chosen(file, found, request)
        return replace(_scan(path, file, name, found[name], request), name=name)


def _scan(path: Path, file: Any, name: str, dataset: Any, request: Request) -> Scan:
    group = file["/" + name.rpartition("/")[0]]
    values = attributes.unpacked(lazy(path, dataset, name), dataset.attrs)
    if grid := hdf5_grids.grid_of(dataset):
        return grid.scan(values, request)
    names = _axis_names(dataset, group)
    if not names and _FIJI in dataset.attrs and dataset.ndim in (2, 3):
        spacing = in_fixed_unit(np.ravel(dataset.attrs[_FIJI])[-dataset.ndim :].tolist(), 1e-6)
        return attributes.described(values, request, "zyx"[-dataset.ndim :], spacing)
    coordinates = [_coordinates(dataset, group, i, names) for i in range(dataset.ndim)]
    return attributes.described(values, request, names, _spacing(dataset), coordinates)


def _signals(file: Any) -> dict[str, Any]:
    """The datasets that NeXus groups name as their signal, which are often links."""
    found = {}

    def visit(name: str, item: Any) -> None:
        signal = text(item.attrs.get("signal", ""))
        if signal and hasattr(item, "get") and _holds_numbers(item.get(signal)):
            found[f"{name}/{signal}".strip("/")] = item[signal]

    visit("", file)
    file.visititems(visit)
    return found


def _chosen(file: Any, found: dict[str, Any], request: Request) -> str:
    """Prefer DREAM.3D's phases, then arrays on a grid, then NeXus's signals, to other arrays."""
    on_grids = [name for name, item in found.items() if hdf5_grids.grid_of(item)]
    if request.dataset is not None:
        preferred = [name for name in on_grids if name.endswith(f"/{request.dataset}")]
    elif request.vectors:
        preferred = [name for name in on_grids if name.endswith("/EulerAngles")] or on_grids
    else:
        phases = [name for name in on_grids if name.endswith("/Phases")]
        preferred = phases or on_grids or [n for n, item in _signals(file).items() if item.ndim > 1]
    return choose({name: _shape(found[name]) for name in preferred or found}, request)


def _shape(dataset: Any) -> tuple[int, ...]:
    """Without the axes of time and channels, if there are such."""
    letters = attributes.letters_of(attributes.axis_names(dataset.attrs))
    if len(letters) != dataset.ndim:
        return dataset.shape
    return tuple(n for n, letter in zip(dataset.shape, letters, strict=True) if letter not in "tc")


def _axis_names(dataset: Any, group: Any) -> list[str]:
    if text(dataset.attrs.get("CLASS", "")) == "IMAGE":  # HDF5's specification of images
        planes = text(dataset.attrs.get("INTERLACE_MODE", "")) == "INTERLACE_PLANE"
        return ["rgb", "y", "x"][-dataset.ndim :] if planes else ["y", "x", "rgb"][: dataset.ndim]
    if names := attributes.axis_names(dataset.attrs):
        return names
    if any(len(axis) for axis in dataset.dims):  # dimension scales
        return [_scale_name(axis[0]) if len(axis) else "" for axis in dataset.dims]
    names = attributes.axis_names(group.attrs, dataset.file.attrs)
    return names if 1 < len(names) <= dataset.ndim else []


def _scale_name(scale: Any) -> str:
    name = text(scale.attrs.get("NAME", ""))
    return name if attributes.letters_of([name]) != "?" else scale.name.rpartition("/")[2]


def _coordinates(dataset: Any, group: Any, axis: int, names: list[str]) -> Coordinates | None:
    """Those of a dimension scale or, as in NeXus, of a dataset that is named as the axis is."""
    if len(dataset.dims[axis]):
        item = dataset.dims[axis][0]
    else:
        item = group.get(names[axis]) if axis < len(names) and names[axis] else None
    if not _holds_numbers(item) or item.ndim != 1 or item.size > 2 * dataset.shape[axis] + 1:
        return None
    if text(item.attrs.get("NAME", "")).startswith("This is a netCDF dimension"):  # has no values
        return None
    return item[()], item.attrs.get("units", item.attrs.get("unit", ""))


def _spacing(dataset: Any) -> Spacing | None:
    beside = {}
    for name in filter(is_about_spacing, dataset.parent):
        item = dataset.parent.get(name)
        if isinstance(item, require("h5py").Dataset) and 0 < (item.size or 0) <= 5:
            beside[name] = item[()]
            for key in {"unit", "units"} & set(item.attrs):  # as in NeXus
                beside[f"{name}_unit"] = item.attrs[key]
    places = dataset.attrs, dataset.parent.attrs, beside, dataset.file.attrs
    return named_spacing(*places) or attributes.axistags_spacing(dataset.attrs)
