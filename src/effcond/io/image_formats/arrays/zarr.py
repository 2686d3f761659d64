"""Zarr folders of version 2 or 3, plain or OME-Zarr. Chunks are read through zarr-python."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.arrays import attributes
from effcond.io.image_formats.arrays.choice import choose
from effcond.io.image_formats.arrays.named_spacing import named_spacing
from effcond.io.image_formats.components import has_gray_levels, sample_of
from effcond.io.image_formats.scan import Request, Scan
from effcond.io.image_formats.spacing import in_units
from effcond.io.image_formats.storage import pickled
from effcond.io.image_formats.voxels import Box, Voxels, require_memory
from effcond.io.source import text_of
from effcond.support.optional import require
from effcond.support.types import Array
from effcond.support.warn import warn

Json = dict[str, Any]

_METADATA = ("zarr.json", ".zarray", ".zgroup")


def is_store(path: Path) -> bool:
    """Whether a folder is an array or a group."""
    return any((path / name).is_file() for name in _METADATA)


def read(path: Path, request: Request) -> Scan:
    folder = _chosen(path, request)
    own, outer = _attributes(folder), _attributes(folder.resolve().parent)
    values = attributes.unpacked(_lazy(folder), own)
    if level := _ome_level(folder):
        axes, scale = level
        names = [axis["name"] for axis in axes]
        space = [i for i, letter in enumerate(attributes.letters_of(names)) if letter in "xyz"]
        spacing = in_units(scale[space], [axes[i].get("unit") for i in space])
        return attributes.described(values, request, names, spacing)
    names = attributes.axis_names(own, _metadata(folder), outer)
    spacing = named_spacing(own, outer) or attributes.axistags_spacing(own)
    coordinates = [_coordinates(folder.parent / name) for name in names]  # as xarray keeps them
    scan = attributes.described(values, request, names, spacing, coordinates)
    return replace(scan, name=folder.stem)


def _json(file: Path) -> Json:
    try:
        return json.loads(text_of(file)) if file.is_file() else {}
    except ValueError as error:
        raise InputError(f"its {file.name} is truncated or damaged ({error})") from None


def _metadata(folder: Path) -> Json:
    return _json(folder / "zarr.json") or _json(folder / ".zarray")


def _attributes(folder: Path) -> Json:
    return _metadata(folder).get("attributes") or _json(folder / ".zattrs")


def _multiscales(folder: Path) -> list[Json]:
    found = _attributes(folder)
    return found.get("ome", found).get("multiscales", [])


def _images(folder: Path) -> Iterator[Path]:
    """The arrays in a folder; of an OME image only the first, which is its finest."""
    if "shape" in _metadata(folder):
        yield folder
    elif multiscales := _multiscales(folder):
        yield folder / multiscales[0]["datasets"][0]["path"]
    else:
        for child in sorted(filter(is_store, folder.iterdir())):
            yield from _images(child)


def _chosen(path: Path, request: Request) -> Path:
    wanted = str(request.dataset).strip("/")
    for named in (path / wanted, path / "labels" / wanted) if request.dataset is not None else ():
        if is_store(named):
            return _chosen(named, Request(vectors=request.vectors))
    found = {folder.relative_to(path).as_posix(): folder for folder in _images(path)}
    if missing := [name for name, folder in found.items() if "shape" not in _metadata(folder)]:
        raise InputError(f"its array {missing[0]!r} is missing")
    return found[choose({name: _metadata(each)["shape"] for name, each in found.items()}, request)]


def _ome_level(folder: Path) -> tuple[list[Json], Array] | None:
    """The axes and the scale that an OME image gives to one of its levels."""
    folder = folder.resolve()
    for group in filter(is_store, folder.parents[:2]):
        for image in _multiscales(group):
            for level in image["datasets"]:
                if (group / level["path"]).resolve() != folder:
                    continue
                # Before version 0.3 there were always five axes, and before 0.4 only names.
                listed = image.get("axes", "tczyx")
                axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
                scale = np.ones(len(axes))
                for owner in (level, image):
                    for step in owner.get("coordinateTransformations", ()):
                        if len(factors := step.get("scale", [1] * len(axes))) != len(axes):
                            raise InputError(f"its scale {factors} is not for {len(axes)} axes")
                        scale = scale * factors
                return axes, scale
    return None


def _coordinates(folder: Path) -> attributes.Coordinates | None:
    if len(_metadata(folder).get("shape", ())) != 1:
        return None
    return _lazy(folder)[:], _attributes(folder).get("units", "")


def _lazy(folder: Path) -> Voxels:
    zarr, metadata = require("zarr"), _metadata(folder)
    codecs = json.dumps([metadata.get(key) for key in ("filters", "compressor", "codecs")])
    if "pickle" in codecs.lower():
        raise pickled()
    if metadata.get("zarr_format") == 3 and zarr.__version__.startswith("2."):
        raise InputError("Zarr's version 3 needs zarr-python 3, and so Python 3.11 or later")
    array = zarr.open_array(str(folder), mode="r")

    def load(box: Box) -> Array:
        require_memory(array.chunks, array.dtype)
        chunks = [file for file in folder.rglob("[c0-9]*") if file.is_file()]
        for chunk in chunks if "blosc" in codecs and "sharding" not in codecs else ():
            _check_blosc(chunk)
        values = array[box]
        cells = getattr(array, "shards", None) or array.chunks
        if len(chunks) < np.prod(np.ceil(np.divide(array.shape, cells))):
            _check_left_out(values, array.fill_value)
        return values

    return Voxels(tuple(array.shape), np.dtype(array.dtype), load)


def _check_blosc(chunk: Path) -> None:
    """Blosc trusts the length in a chunk's header, and would read past the end of a cut one."""
    with chunk.open("rb") as file:
        header = file.read(16)
    if len(header) < 16 or int.from_bytes(header[12:], "little") > chunk.stat().st_size:
        raise InputError(f"its chunk {chunk.name} is truncated")


def _check_left_out(values: Array, fill: float | None) -> None:
    """Writers leave out chunks that hold only the fill value. Among gray values that is rare."""
    if has_gray_levels(sample_of(values, values.ndim)):
        warn(
            f"Some chunks of the Zarr array are not there, and are read as {fill}. That is right "
            "if they were left out for being empty, but not if a copy was cut short."
        )
