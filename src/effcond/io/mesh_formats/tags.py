"""Groups from Gmsh's tags, Medit's references and MED's families, in whichever format."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from effcond.io.mesh_formats.raw_mesh import RawMesh, split_by
from effcond.io.numbers import integers, is_whole
from effcond.support.types import Array

Names = dict[tuple[int, int], str]  # (dimension, tag) -> name
FAMILY = "cell_tags"  # meshio's name for the cell data of MED's families


def group_by_tags(mesh: RawMesh, tags: Array, names: Names, untagged: int | None = 0) -> None:
    """Add a group for each tag, under its name if it has one."""
    dims = mesh.dimensions
    for dim in np.unique(dims).tolist():
        cells = np.flatnonzero(dims == dim)
        for tag, where in split_by(tags[cells]).items():
            if name := names.get((dim, int(tag))):
                mesh.add_to_group(name, cells[where])
            elif tag != untagged:
                mesh.add_to_group(tag, cells[where])


def group_by_references(mesh: RawMesh, of_cells: Array, of_nodes: Array | None = None) -> None:
    """Add a group for each of Medit's references; those of nodes serve where facets have none."""
    mesh.data["medit:ref"] = of_cells
    mesh.minor.add("medit:ref")
    dims = mesh.dimensions
    solid = dims == dims.max(initial=0)
    cells = np.flatnonzero(solid | (of_cells != 0))
    for reference, where in split_by(of_cells[cells]).items():
        mesh.add_to_group(reference, cells[where])
    if of_nodes is not None and solid[cells].all():
        mesh.node_sets |= {key: nodes for key, nodes in split_by(of_nodes).items() if key != 0}


def group_by_families(mesh: RawMesh, families: Mapping[int, list[str]]) -> None:
    """MED gives each cell a family, and each family the names of its groups."""
    if families and FAMILY in mesh.data:
        mesh.minor.add(FAMILY)
        cells = split_by(mesh.data[FAMILY])
        for family, names in families.items():
            for name in names if family in cells else ():
                mesh.add_to_group(name, cells[family])


def group_converted(mesh: RawMesh, field_data: Mapping[str, Any]) -> None:
    """Recover groups from cell data, with meshio's convention ``name: [tag, dimension]``."""
    pairs = {name: np.ravel(value) for name, value in field_data.items()}
    names = {
        (int(pair[1]), int(pair[0])): name
        for name, pair in pairs.items()
        if pair.size == 2 and is_whole(pair)
    }
    mesh.minor |= {name for name in mesh.data if name.startswith(("gmsh:", "vtk"))}
    if "gmsh:physical" in mesh.data:
        mesh.tag_names = names
        group_by_tags(mesh, integers(mesh.data["gmsh:physical"], "gmsh:physical"), names)
    elif "medit:ref" in mesh.data:
        group_by_references(mesh, integers(mesh.data["medit:ref"], "medit:ref"))
    elif names and "phase" in mesh.data and is_whole(mesh.data["phase"]):  # from `Result.write`
        group_by_tags(mesh, mesh.data["phase"].astype(np.int64), names, untagged=None)
