"""A `meshio.Mesh`, and the formats that are left to meshio."""

import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.io.mesh_formats.raw_mesh import RawMesh
from effcond.io.mesh_formats.tags import group_by_families, group_converted
from effcond.io.source import contents
from effcond.support.optional import require
from effcond.support.types import Array

_NEED_HDF5 = ("h5m", "hmf", "cgns")
# What meshio says when it leaves out cells, and reads on.
_LOSS = re.compile(r"cannot handle|End-of-file|could not parse|know Gmf\w+[PQ]\d")
# These readers wait forever at the end of a truncated file; each with whether it reads text.
_HANG_IF_TRUNCATED = {"tecplot": True, "mdpa": False, "ply": False, "ansys": False}
# These readers keep one such section of a file, and say nothing of the others.
_READ_ONCE = {
    "tecplot": ("zones", rb"^[ \t]*ZONE\b"),
    "su2": ("zones", rb"^[ \t]*NELEM\b"),
    "permas": ("$COOR sections", rb"^\$COOR"),
}
_OUTLINES = ("stl", "wkt", "svg")
_LOCK = threading.Lock()


def formats(path: Path) -> list[str]:
    """meshio's names for the formats that have this extension."""
    import meshio

    known = meshio.extension_to_filetypes
    return [name for end in known if path.name.lower().endswith(end) for name in known[end]]


def read(path: Path, name: str | None = None) -> RawMesh:
    import meshio

    name = name or formats(path)[0]
    _check_readable(path, name)
    # meshio.read prints and exits on a bad file; each format's own reader raises.
    reader = getattr(meshio, name.removesuffix("-xml")).read
    with _messages() as said, _source(path, name) as source:
        try:
            mesh = reader(source)
        except (KeyError, RuntimeError, meshio.ReadError) as error:
            raise InputError(
                f"it has something that meshio's reader of {name} does not know, or is damaged "
                f"({error!r:.100}); save it as .msh, .inp or .vtu"
            ) from error
    for message in filter(_LOSS.search, said):
        raise _partial(message)
    return convert(mesh)


def _check_readable(path: Path, name: str) -> None:
    if name in _OUTLINES:
        way_out = "use read_surface" if name == "stl" else "mesh its inside first"
        raise InputError(f"{name.upper()} holds an outline, not cells; {way_out}")
    if name in _NEED_HDF5:
        require("h5py")
    if name in _READ_ONCE and path.suffix != ".gz":
        what, pattern = _READ_ONCE[name]
        if (count := len(re.findall(pattern, contents(path), re.I | re.M))) > 1:
            raise _partial(f"all but one of its {count} {what}")
    if name == "cgns":
        _check_cgns(path)
    if name == "ansys":
        _check_fluent(path)
    for part in (".node", ".ele") if name == "tetgen" else ():
        if not re.search(rb"(?m)^\s*\d", path.with_suffix(part).read_bytes()):
            raise InputError(f"its {part} file has no numbers; is it truncated?")


def _partial(lost: str) -> InputError:
    return InputError(f"meshio would leave part of it out ({lost}); save it as .msh or .vtu")


def _check_cgns(path: Path) -> None:
    """meshio reads the one zone and the one section that have the names which it writes."""
    names: list[str] = []
    with require("h5py").File(path, "r") as file:
        file.visit(names.append)
    sections = [name.rpartition("/")[0] for name in names if name.endswith("/ElementRange")]
    if others := [name for name in sections if name != "Base/Zone1/GridElements"]:
        raise _partial(f"the elements of {others[0]}")


def _check_fluent(path: Path) -> None:
    """meshio merges zones of cells, and skips those that only their faces describe."""
    headers = re.findall(rb"\((?:20|30)?12\s*\(\s*[1-9a-fA-F][^()]*\)\s*(\)?)", path.read_bytes())
    if len(headers) > 1 or any(headers):
        raise _partial("Fluent's zones, or its cells that are given by their faces")


class _GuardedFile(io.FileIO):
    """A file that raises once it has been asked for more at its end a thousand times."""

    misses = 0

    def readinto(self, buffer: Any) -> Any:
        count = super().readinto(buffer)
        self.misses += not count
        if self.misses > 1000:
            raise InputError("it ends too soon; is it truncated?")
        return count


@contextmanager
def _source(path: Path, name: str) -> Iterator[Any]:
    if name not in _HANG_IF_TRUNCATED:
        yield str(path)
        return
    with io.BufferedReader(_GuardedFile(path)) as file:
        yield io.TextIOWrapper(file, "latin-1") if _HANG_IF_TRUNCATED[name] else file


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
    """The cells of a `meshio.Mesh`, with its sets and its cell data."""
    for block in source.cells:
        if block.type.startswith("polyhedron"):
            raise InputError("polyhedral cells are not supported; mesh with tetrahedra or bricks")
    mesh = RawMesh(np.asarray(source.points), [(b.type, np.asarray(b.data)) for b in source.cells])
    counts = [len(block) for block in source.cells]
    for name, parts in source.cell_data.items():
        arrays = [np.atleast_1d(part) for part in parts]
        widths = {part.size // len(part) for part in arrays if len(part)}
        if [len(part) for part in arrays] == counts and len(widths) == 1:
            rows = [part.reshape(len(part), -1) for part in arrays if len(part)]
            mesh.add_data(name, np.arange(mesh.cell_count), np.concatenate(rows))
    sets = {k: v for k, v in source.cell_sets.items() if k != "gmsh:bounding_entities"}
    group_converted(mesh, source.field_data)
    for name, parts in sets.items():
        mesh.add_to_group(name, _cells_of_set(name, parts, counts))
    mesh.node_sets |= {name: np.ravel(nodes) for name, nodes in source.point_sets.items()}
    group_by_families(mesh, getattr(source, "cell_tags", None) or {})
    mesh.point_data_names += source.point_data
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
