"""Meshes from files and from meshio, with their regions and boundaries."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from effcond.errors import InputError
from effcond.geometry.mesh import Mesh
from effcond.io.mesh_building import build_mesh
from effcond.io.mesh_formats import (
    abaqus,
    exodus,
    gmsh,
    hdf5,
    med,
    medit,
    nastran,
    via_meshio,
    vtk,
    xdmf,
)
from effcond.io.mesh_formats.raw_mesh import RawMesh
from effcond.io.source import PathLike, existing_file, reading
from effcond.support.types import OrientationData, Regions


def _msh(path: Path) -> RawMesh:
    """Fluent's meshes have Gmsh's extension, but start with a parenthesis."""
    with path.open("rb") as file:
        fluent = file.read(64).lstrip().startswith(b"(")
    return via_meshio.read(path, "ansys") if fluent else gmsh.read(path)


def _dat(path: Path) -> RawMesh:
    """Nastran's decks share this extension with Tecplot's meshes."""
    return nastran.read(path) if nastran.is_deck(path) else via_meshio.read(path)


def _h5(path: Path) -> RawMesh:
    found = hdf5.locate(path)
    if found is None:
        raise InputError(
            "it holds no mesh; pass the .xdmf file that describes it, or use read_image"
        )
    file, suffix = found
    return READERS[suffix](file) if suffix in READERS else via_meshio.read(file, suffix[1:])


def _vol(path: Path) -> RawMesh:
    """Netgen's meshes share this extension with the voxels of CT scanners."""
    with path.open("rb") as file:
        if b"mesh3d" not in file.read(4096):
            raise InputError("it is not a mesh by Netgen; for a scanner's voxels use read_image")
    return via_meshio.read(path)


# Any other extension is left to meshio.
READERS: dict[str, Callable[[Path], RawMesh]] = {
    **dict.fromkeys((".msh", ".msh2", ".msh4"), _msh),
    ".inp": abaqus.read,
    ".mesh": medit.read,
    **dict.fromkeys((".vtk", ".vtu", ".vti", ".vtr", ".vts"), vtk.read),
    **dict.fromkeys((".bdf", ".nas", ".fem", ".blk"), nastran.read),
    ".dat": _dat,
    ".vol": _vol,
    **dict.fromkeys(exodus.SUFFIXES, exodus.read),
    **dict.fromkeys((".med", ".rmed"), med.read),
    **dict.fromkeys((".xdmf", ".xmf"), xdmf.read),
    **dict.fromkeys(hdf5.SUFFIXES, _h5),
}


def read_mesh(
    path: PathLike,
    *,
    periodic: bool = False,
    regions: Regions | None = None,
    orientation: OrientationData = None,
) -> Mesh:
    """Read a finite element mesh, with its regions and boundaries.

    Parameters
    ----------
    path
        A Gmsh (``.msh``), Abaqus (``.inp``), Nastran (``.bdf``), Exodus (``.exo``, ``.g``), MED,
        XDMF, Medit (``.mesh``) or VTK (``.vtu``, ``.vtk``) file, or any other that meshio reads.
        Coordinates are taken as they are, in the file's unit.
    periodic
        Whether the mesh is one period of a composite, with matching nodes on opposite faces.
    regions
        What divides the cells into phases. By default the file's groups (Gmsh's physical groups,
        Abaqus's element sets, Exodus's blocks), else its one array of whole-numbered cell
        data. Otherwise: the name of cell data; a list of groups, by name or tag, where later ones
        paint over earlier ones; a mapping from each phase to its group or groups; or an array of
        a label for each cell. Cells that no group has form the region ``"ungrouped"``.
    orientation
        The name of the cell data that holds each cell's fiber direction, or its rotation row by
        row; or False for none. By default Abaqus's ``*Orientation``, or cell data with a name
        such as ``"orientation"`` or ``"fiber_direction"``. One that cannot be read is a warning.

    Raises
    ------
    InputError
        If the file is damaged or its cells are invalid, or if the regions are ambiguous; then
        the message lists the candidates.

    Notes
    -----
    - A cell that is listed twice counts once, and unused nodes are dropped. A named Gmsh group or
      Exodus block may be given by its number too.
    - Abaqus: a set name that several parts use becomes ``"Part.Set"``. Abbreviations and
      ``*System`` are read; an unknown parameter, a tie or a contact is a warning. Keywords that
      generate nodes or elements, such as ``*NGEN``, and spherical nodes are refused. A flat file
      has no end mark, so a cut between two lines cannot always be detected.
    - Nastran: a blank property ID is the element's own, if the deck has any. ``CORD1`` systems,
      replication, superelements and elements with only some midside nodes are refused. Gmsh writes
      entities for property IDs, unless ``Mesh.SaveElementTagType`` is 2.
    - Exodus: a node set whose name or ID a side set has is ``"nodeset_ID"``. A decomposed mesh must
      be joined first, and netCDF's CDF-5 variant needs the package netCDF4.
    - MED: one unstructured mesh a file, in Cartesian coordinates.
    - XDMF: structured grids, subsets, hyperslabs and functions are refused. With several arrays of
      tags on facets, a boundary is named ``"array:tag"``.
    - meshio reads only part of a Tecplot, SU2, CGNS or Fluent file with several zones, so these are
      refused. It does not read the groups of PERMAS and CGNS.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> text = '''MeshVersionFormatted 2  Dimension 2
    ... Vertices 4   0 0 0   1 0 0   1 1 0   0 1 0
    ... Triangles 2   1 2 3 7   1 3 4 8
    ... End'''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "square.mesh")
    ...     _ = path.write_text(text)
    ...     print(read_mesh(path).phases, read_mesh(path, regions={"all": [7, 8]}).phases)
    (7, 8) ('all',)
    """
    file = existing_file(path)
    with reading(file):
        reader = READERS.get(file.suffix.lower())
        if reader is None and not via_meshio.formats(file):
            raise InputError(
                f"{file.suffix!r} is not the extension of a mesh; use {', '.join(READERS)} or "
                "another that meshio reads, and read_image for images"
            )
        return build_mesh((reader or via_meshio.read)(file), periodic, regions, orientation)


def from_meshio(
    mesh: Any,
    *,
    periodic: bool = False,
    regions: Regions | None = None,
    orientation: OrientationData = None,
) -> Mesh:
    """Wrap a `meshio.Mesh`; the options are those of `read_mesh`.

    >>> import meshio
    >>> corners, cells = [[0, 0, 5], [1, 0, 5], [1, 1, 5], [0, 1, 5]], [[0, 1, 2], [0, 2, 3]]
    >>> mesh = from_meshio(meshio.Mesh(corners, {"triangle": cells}, cell_data={"id": [[3, 4]]}))
    >>> mesh.dim, mesh.phases
    (2, (3, 4))
    """
    if not all(hasattr(mesh, name) for name in ("points", "cells", "cell_data", "cell_sets")):
        raise InputError(
            f"mesh must be a meshio.Mesh, got {type(mesh).__name__}; read_mesh takes a path"
        )
    return build_mesh(via_meshio.convert(mesh), periodic, regions, orientation)
