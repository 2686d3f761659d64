"""Nastran bulk data (MSC and NX Nastran Quick Reference Guides; Gmsh's ``GModelIO_BDF.cpp``).

meshio's reader skips includes, large-field elements and cards that it does not know, ignores
coordinate systems, and needs a BEGIN BULK.
"""

import re
from pathlib import Path

import numpy as np

from effcond.errors import InputError
from effcond.io.mesh_formats.axes import axes_from_z
from effcond.io.mesh_formats.gmsh.kinds import GMSH_ORDERS
from effcond.io.mesh_formats.nastran.cards import GMSH_HEADER, Card, cards, deck, integer, real
from effcond.io.mesh_formats.raw_mesh import (
    PATRAN_ORDERS,
    RawMesh,
    check_unique,
    kind_with,
    positions,
    split_by,
)
from effcond.io.mesh_formats.tags import group_by_tags
from effcond.support.types import Array

PROPERTY = "nastran:ref"  # meshio's name for the cell data of property IDs

# Each card's family, and how many fields can hold its nodes. Gmsh writes CQUAD9, and solids with
# nodes in their faces, which it lists in its own order.
_ELEMENTS = {
    **dict.fromkeys(("CROD", "CTUBE", "CBAR", "CBEAM"), ("line", 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), ("triangle", 3)),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6"), ("triangle", 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"), ("quad", 4)),
    **dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8"), ("quad", 8)),
    **dict.fromkeys(("CQUAD", "CQUAD9"), ("quad", 9)),
    "CTETRA": ("tetra", 10),
    "CPENTA": ("wedge", 18),
    "CHEXA": ("hexahedron", 27),
}
_ORDERS = PATRAN_ORDERS | {kind: GMSH_ORDERS[kind] for kind in ("wedge18", "hexahedron27")}
_KINDS = {(f, n): kind_with(f, n) for f, most in set(_ELEMENTS.values()) for n in range(most + 2)}
# The names of all elements start with C. These list nodes too, but fill no space.
_FILL_NO_SPACE = re.compile(
    r"C(ORD|ON[MRTV]|ELAS|DAMP|MASS|BUSH|GAP|VISC|HBDY|SET|LOAD|FAST|WELD|SUP)"
)
_UNSUPPORTED = re.compile(r"C(PYRA|TRAX|TRIAX|QUADX|QAXI|TAXI|GEN)|GRIDG|EGRID")
_PROPERTIES = re.compile(r"P(SHELL|SHEAR|L?SOLID|L?PLANE|COMP|ROD|TUBE|BAR|BEAM)")
_SYSTEMS = ("CORD2R", "CORD2C", "CORD2S", "CORD1R", "CORD1C", "CORD1S")


def read(path: Path) -> RawMesh:
    text = deck(path)
    listed = cards(text, {"GRID", *_ELEMENTS})
    numbers, points = _nodes(listed)
    _refuse_others(listed, numbers)
    elements = [card for card in listed if card[0] in _ELEMENTS]
    ids = np.array([integer(card, 1) for card in elements], np.int64)
    check_unique(np.sort(ids), "element")
    by_gmsh = GMSH_HEADER in text
    by_kind: dict[str, list[tuple[int, list[int]]]] = {}
    for i, card in enumerate(elements):
        kind, nodes = _element(card, by_gmsh)
        by_kind.setdefault(kind, []).append((i, nodes))
    mesh = RawMesh(points, [])
    for kind, rows in by_kind.items():
        table = positions(numbers, np.array([nodes for _, nodes in rows]), "GRID")
        mesh.add_cells(kind, table[:, _ORDERS.get(kind, slice(None))])
    order = [i for rows in by_kind.values() for i, _ in rows]
    mesh.file_order = np.array(order, np.int64)
    mesh.data[PROPERTY] = _property_ids(elements, listed)[order]
    mesh.minor.add(PROPERTY)
    group_by_tags(mesh, mesh.data[PROPERTY], {})
    mesh.unread_orientations += _material_axes(listed, solid=mesh.dimensions.max(initial=0) == 3)
    return mesh


def _property_ids(elements: list[Card], listed: list[Card]) -> Array:
    """A blank one is the element's own ID. But meshio leaves all blank, and has no properties."""
    has_properties = any(_PROPERTIES.match(card[0]) for card in listed)
    blank = 1 if has_properties or any(card[2] for card in elements) else 2
    return np.array([integer(card, 2 if card[2] else blank) for card in elements], np.int64)


def _element(card: Card, by_gmsh: bool) -> tuple[str, list[int]]:
    family, most = _ELEMENTS[card[0]]
    if by_gmsh and family == "line" and card[5].isdecimal():
        most = 3  # Gmsh puts the middle node where Nastran has one that orients the section
    nodes = [integer(card, field) for field in range(3, min(3 + most, len(card)))]
    while nodes and not nodes[-1]:
        nodes.pop()
    kind = _KINDS[family, len(nodes)]
    if kind is None or 0 in nodes:
        raise InputError(
            f"{card[0]} {card[1]} lists {np.count_nonzero(nodes)} nodes; it needs all its corners, "
            "and all or none of its midside nodes"
        )
    return kind, nodes


def _refuse_others(listed: list[Card], numbers: Array) -> None:
    """Skipping an element that we do not know would leave a hole."""
    known = set(map(str, numbers.tolist()))
    for card in listed:
        name = card[0]
        if name == "GRID" or name in _ELEMENTS or _FILL_NO_SPACE.match(name):
            continue
        if _UNSUPPORTED.match(name) or (name.startswith("C") and known.issuperset(card[3:6])):
            raise InputError(
                f"the card {name} is not supported; mesh with plane or solid elements such as "
                "CTRIA3, CQUAD8, CTETRA, CPENTA or CHEXA, and list each"
            )


def _nodes(listed: list[Card]) -> tuple[Array, Array]:
    """The numbers of the nodes, and their coordinates in the basic system."""
    default = next((integer(card, 2) for card in listed if card[0] == "GRDSET"), 0)
    rows = dict.fromkeys(  # a GRID may be repeated exactly
        (integer(c, 1), integer(c, 2) if c[2] else default, real(c, 3), real(c, 4), real(c, 5))
        for c in listed
        if c[0] == "GRID"
    )
    table = np.array(list(rows), float).reshape(-1, 5)
    systems = {integer(card, 1): card for card in listed if card[0] in _SYSTEMS}
    points = table[:, 2:]
    for system, where in split_by(table[:, 1].astype(np.int64)).items():
        points[where] = _in_basic(points[where], int(system), systems)
    return table[:, 0].astype(np.int64), points


def _in_basic(points: Array, system: int, systems: dict[int, Card]) -> Array:
    """A system has its origin, a point on z and one in its x-z plane, given in another system."""
    if system == 0:
        return points
    card = systems.get(system)
    if card is None:
        raise InputError(f"coordinate system {system} is used but never defined, or only by itself")
    if card[0].startswith("CORD1"):
        raise InputError(f"nodes in a {card[0]} are not supported; export them in the basic system")
    others = {number: other for number, other in systems.items() if number != system}
    given = np.array([real(card, field) for field in range(3, 12)]).reshape(3, 3)
    origin, on_z, in_xz = _in_basic(given, integer(card, 2), others)
    r, theta, phi = points[:, 0], np.radians(points[:, 1]), np.radians(points[:, 2])
    if card[0] == "CORD2C":
        points = np.column_stack([r * np.cos(theta), r * np.sin(theta), points[:, 2]])
    elif card[0] == "CORD2S":
        ring = r * np.sin(theta)
        points = np.column_stack([ring * np.cos(phi), ring * np.sin(phi), r * np.cos(theta)])
    return origin + points @ axes_from_z(on_z - origin, in_xz - origin, f"{card[0]} {system}").T


def _material_axes(listed: list[Card], solid: bool) -> list[str]:
    """The first card, if any, that turns the material of the mesh's cells."""
    for card in listed:
        name, (family, most) = card[0], _ELEMENTS.get(card[0], ("", 0))
        if name in (("PCOMPS", "PCOMPLS", "CORD3G") if solid else ("PCOMP", "PCOMPG")):
            return [f"the plies or axes of {name} {card[1]} are not read"]
        if solid and name == "PSOLID" and card[3] not in ("", "0"):
            return [f"the CORDM of PSOLID {card[1]} is not read"]
        angle = 15 if name == "CQUAD8" else 3 + most  # after its four thicknesses
        if not solid and family in ("triangle", "quad") and real(card, angle):
            return [f"the THETA or MCID of {name} {card[1]} is not read"]
    return []
