"""Salome's MED files, which are HDF5 (MED-file documentation; Gmsh's ``GModelIO_MED.cpp``).

meshio's reader fails on families with no group and on complete quadratic cells, and drops the
groups of nodes.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.io.mesh_formats.datasets import load, text
from effcond.io.mesh_formats.raw_mesh import RawMesh, node_count
from effcond.io.mesh_formats.tags import FAMILY, group_by_families
from effcond.support.optional import require
from effcond.support.types import Array
from effcond.support.warn import warn

# MED's solids are the mirror images of meshio's, which `Mesh` turns over.
_KINDS = {
    "SE2": "line",
    "SE3": "line3",
    "TR3": "triangle",
    "TR6": "triangle6",
    "QU4": "quad",
    "QU8": "quad8",
    "QU9": "quad9",
    "TE4": "tetra",
    "T10": "tetra10",
    "PE6": "wedge",
    "P15": "wedge15",
    "P18": "wedge18",
    "HE8": "hexahedron",
    "H20": "hexahedron20",
    "H27": "hexahedron27",
}
_ORDERS = {"hexahedron27": [*range(20), 24, 22, 21, 23, 20, 25, 26]}
_UNSUPPORTED = {"PY5": "pyramids", "P13": "pyramids", "POG": "polygons", "POE": "polyhedra"}
_FILL_NO_SPACE = ("PO1", "MED_BALL", "MED_PARTICLE")
_GMSH_FAMILY = re.compile(r"F_\dD_(\d+)")  # one for each entity, with its dimension and tag


def read(path: Path) -> RawMesh:
    with require("h5py").File(path, "r") as file:
        name, header = _only_mesh(file)
        if (unit := text(header.attrs.get("UNI", ""))[:16].strip()) not in ("", "m"):
            warn(f"{path} has its coordinates in {unit!r}, and they are not converted to meters.")
        step = header if "NOE" in header else header[min(header)]
        mesh = RawMesh(_table(step["NOE/COO"], int(header.attrs.get("ESP", 3))), [])
        groups = {
            f"{entity}.{code}": group
            for entity in ("MAI", "FAC", "ARE")  # cells, and the faces and edges listed apart
            for code, group in step.get(entity, {}).items()
            if code not in _FILL_NO_SPACE
        }
        cells = {key: _add_cells(mesh, key[4:], group) for key, group in groups.items()}
        if any("FAM" in group for group in groups.values()):
            numbers = [_family_of_each(group, len(cells[key])) for key, group in groups.items()]
            mesh.data[FAMILY] = np.concatenate(numbers)
        families = step.get("FAS", header.get("FAS", file.get(f"FAS/{name}", {})))
        _add_groups(mesh, families, _family_of_each(step["NOE"], len(mesh.points)))
        for field in file.get("CHA", {}).values():
            _add_field(mesh, field, cells, file)
    return mesh


def _only_mesh(file: Any) -> tuple[str, Any]:
    meshes = dict(file.get("ENS_MAA", {}))
    if len(meshes) != 1:
        raise InputError(f"it must hold one mesh, not {list(meshes)}; export each to its own file")
    ((name, header),) = meshes.items()
    if header.attrs.get("TYP", 0):
        raise InputError(f"its mesh {name!r} is a structured grid; export it as unstructured")
    if header.attrs.get("REP", 0) > 0:
        raise InputError(f"its mesh {name!r} is not in Cartesian coordinates; export it in those")
    return name, header


def _table(dataset: Any, width: int) -> Array:
    """Rows of this width, from an array that lists them column by column."""
    values, count = load(dataset).ravel(), int(dataset.attrs["NBR"])
    if len(values) != count * width:
        raise InputError(f"{dataset.name} announces {count} rows of {width}, but has {len(values)}")
    return values.reshape(width, count).T


def _add_cells(mesh: RawMesh, code: str, group: Any) -> Array:
    if code not in _KINDS:
        raise InputError(
            f"MED's {_UNSUPPORTED.get(code, 'cells')} of type {code} are not supported; mesh with "
            "triangles, quadrilaterals, tetrahedra, wedges or bricks of order 1 or 2"
        )
    if "NOD" not in group:
        raise InputError(f"its {code} cells list their faces; export them with nodal connectivity")
    kind = _KINDS[code]
    nodes = _table(group["NOD"], node_count(kind)) - 1
    return mesh.add_cells(kind, nodes[:, _ORDERS.get(kind, slice(None))])


def _family_of_each(group: Any, count: int) -> Array:
    numbers = load(group["FAM"]) if "FAM" in group else np.zeros(count, np.int64)
    if numbers.shape != (count,):
        raise InputError(f"{group.name} has {numbers.size} family numbers, not {count}")
    return numbers


def _add_groups(mesh: RawMesh, families: Any, of_nodes: Array) -> None:
    of_cells = families.get("ELEME", {})
    group_by_families(mesh, _group_names(of_cells))
    for family, names in _group_names(families.get("NOEUD", {})).items():
        for name in names:
            mesh.add_to_node_set(name, np.flatnonzero(of_nodes == family))
    entities = {int(f.attrs["NUM"]): _GMSH_FAMILY.fullmatch(key) for key, f in of_cells.items()}
    if FAMILY in mesh.data and entities and all(entities.values()):  # as in a .msh file
        tags = {family: int(match[1]) for family, match in entities.items() if match}
        numbers, inverse = np.unique(mesh.data[FAMILY], return_inverse=True)
        mesh.data["gmsh:geometrical"] = np.array([tags.get(n, 0) for n in numbers])[inverse]
        mesh.minor |= {FAMILY, "gmsh:geometrical"}


def _group_names(families: Any) -> dict[int, list[str]]:
    return {
        int(family.attrs["NUM"]): [text(row) for row in load(family["GRO/NOM"])]
        for family in families.values()
        if "GRO/NOM" in family
    }


def _add_field(mesh: RawMesh, field: Any, cells: dict[str, Array], file: Any) -> None:
    """A field's first step, where it has one value a cell. A profile lists the cells it is on."""
    name = field.name.rpartition("/")[2]
    step = field[min(field)] if len(field) else {}
    if "NOE" in step:
        mesh.point_data_names.append(name)
    for key in cells.keys() & step.keys():
        for profile, values in step[key].items():
            if "CO" in values and values.attrs.get("NGA", 1) == 1:
                listed = file.get(f"PROFILS/{profile}/PFL")
                where = cells[key] if listed is None else cells[key][load(listed) - 1]
                columns = load(values["CO"]).reshape(int(field.attrs["NCO"]), -1)
                mesh.add_data(name, where, columns.T)
