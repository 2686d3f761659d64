"""A `meshio.Mesh`, and the formats that are left to meshio."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.io.mesh_formats.raw_mesh import RawMesh
from effcond.io.mesh_formats.tags import group_converted
from effcond.support.optional import require
from effcond.support.types import Array

_NEED_HDF5 = ("xdmf", "med", "h5m", "hmf", "cgns")
# What meshio says when it leaves out cells, and reads on.
_LOSS = re.compile(r"cannot handle|End-of-file|could not parse|know Gmf\w+[PQ]\d")
_LOCK = threading.Lock()


def formats(path: Path) -> list[str]:
    """meshio's names for the formats that have this extension."""
    import meshio

    known = meshio.extension_to_filetypes
    return [name for end in known if path.name.lower().endswith(end) for name in known[end]]


def read(path: Path, name: str | None = None) -> RawMesh:
    import meshio

    name = name or formats(path)[0]
    if name in _NEED_HDF5:
        require("h5py")
    # meshio.read prints and exits on a bad file; each format's own reader raises.
    reader = getattr(getattr(meshio, name.removesuffix("-xml"), None), "read", None)
    if reader is None:
        raise InputError(f"meshio has no reader of {name}")
    with _messages() as said:
        try:
            mesh = reader(str(path))
        except (KeyError, RuntimeError, meshio.ReadError) as error:
            raise InputError(
                f"it is damaged, or has something that meshio's reader of {name} does not know "
                f"({error!r:.100}); save it as .msh, .inp or .vtu"
            ) from error
    for message in filter(_LOSS.search, said):
        raise InputError(f"meshio would leave part of it out ({message}); save it as .msh or .vtu")
    return convert(mesh)


@contextmanager
def _messages() -> Iterator[list[str]]:
    """Collect what meshio would print from this thread.

    It prints through rich, which bypasses sys.stderr in a notebook, so its console is swapped.
    """
    from meshio import _common

    said: list[str] = []
    thread = threading.get_ident()

    class Recorder:
        def print(self, text: str, **_: object) -> None:
            said.append(re.sub(r"\[/?\w+\]", "", text))

    with _LOCK:
        console: Any = getattr(_common, "Console", None)
        _common.Console = lambda **options: (
            Recorder() if threading.get_ident() == thread else console(**options)
        )
        try:
            yield said
        finally:
            _common.Console = console


def convert(source: Any) -> RawMesh:
    """The cells of a `meshio.Mesh`, with its sets and its cell data of one value a cell."""
    for block in source.cells:
        if block.type.startswith("polyhedron"):
            raise InputError("polyhedral cells are not supported; mesh with tetrahedra or bricks")
    mesh = RawMesh(np.asarray(source.points), [(b.type, np.asarray(b.data)) for b in source.cells])
    counts = [len(block) for block in source.cells]
    for name, parts in source.cell_data.items():
        if [np.size(part) for part in parts] == counts and counts:
            mesh.data[name] = np.concatenate([np.ravel(part) for part in parts])
    sets = {k: v for k, v in source.cell_sets.items() if k != "gmsh:bounding_entities"}
    group_converted(mesh, source.field_data)
    for name, parts in sets.items():
        mesh.add_to_group(name, _cells_of_set(name, parts, counts))
    mesh.node_sets |= {name: np.ravel(nodes) for name, nodes in source.point_sets.items()}
    if (families := getattr(source, "cell_tags", None)) and "cell_tags" in mesh.data:
        _add_families(mesh, families)
    return mesh


def _cells_of_set(name: str, parts: Any, counts: list[int]) -> Array:
    if len(parts) != len(counts):
        raise InputError(
            f"cell set {name!r} has {len(parts)} lists for {len(counts)} blocks of cells; "
            "if it comes from a file, read that with read_mesh"
        )
    cells, start = [np.empty(0, np.int64)], 0
    for part, count in zip(parts, counts, strict=True):
        local = np.ravel([] if part is None else part)
        local = np.flatnonzero(local) if local.dtype == bool else local.astype(np.int64)
        if local.size and not 0 <= local.min() <= local.max() < count:
            raise InputError(f"cell set {name!r} lists cells outside its block of {count}")
        cells.append(start + local)
        start += count
    return np.concatenate(cells)


def _add_families(mesh: RawMesh, families: dict[int, list[str]]) -> None:
    """Salome's MED gives each cell a family, and each family the names of its groups."""
    mesh.minor.add("cell_tags")
    for family, names in families.items():
        for name in names:
            mesh.add_to_group(name, np.flatnonzero(mesh.data["cell_tags"] == family))
