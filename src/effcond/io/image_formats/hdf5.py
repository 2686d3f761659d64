"""HDF5: any dataset, however deep in groups."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from effcond.io.image_formats.scan import Request, Scan, as_stored, choose, make_room
from effcond.io.image_formats.units import is_about_spacing, named_spacing
from effcond.support.optional import require


def datasets(file: Any) -> dict[str, Any]:
    """The datasets of numbers in an open file, by path."""
    h5py, found = require("h5py"), {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None and item.dtype.kind in "biuf":
            found[name] = item

    file.visititems(visit)
    return found


def read(path: Path, request: Request) -> Scan:
    with require("h5py").File(path, "r") as file:
        found = datasets(file)
        chosen = found[choose({name: item.shape for name, item in found.items()}, request)]
        make_room(chosen.shape, chosen.dtype)
        beside = {
            name.rpartition("/")[2]: item
            for name, item in found.items()
            if is_about_spacing(name.rpartition("/")[2])
            and item.size <= 3
            and item.parent == chosen.parent
        }
        places = (chosen.attrs, chosen.parent.attrs, beside, file.attrs)
        spacing = next(filter(None, map(named_spacing, places)), None)
        return as_stored(chosen[()], request, spacing)
