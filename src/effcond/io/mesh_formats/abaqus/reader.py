"""Abaqus input files: flat, or with parts and instances (Abaqus Keywords Guide).

meshio's reader keeps only the last block of nodes, knows no instances and few element types.
"""

from collections import Counter
from pathlib import Path

import numpy as np

from effcond.errors import InputError
from effcond.io.mesh_formats.abaqus.bodies import Body, find_bodies, lookup
from effcond.io.mesh_formats.abaqus.cards import COUPLINGS, Card, cards, fields, row
from effcond.io.mesh_formats.abaqus.kinds import kind_of
from effcond.io.mesh_formats.abaqus.orientations import add_orientations
from effcond.io.mesh_formats.abaqus.surfaces import add_surface
from effcond.io.mesh_formats.axes import axes_from, axes_from_z
from effcond.io.mesh_formats.raw_mesh import RawMesh, select
from effcond.io.numbers import integers, parse
from effcond.support.types import Array
from effcond.support.warn import warn

_MESHER_SETS = ("Line", "Surface", "Volume")  # Gmsh writes one for each entity: Surface12
_STRAY_NODES = 10  # reference points and the centers of arcs
_NONE = np.empty(0, np.int64)


def read(path: Path) -> RawMesh:
    listed = list(cards(path))
    bodies = find_bodies(listed)
    mesh = RawMesh(np.empty((0, 3)), [])
    for body in bodies.values():
        _add_nodes(mesh, body)
        _add_elements(mesh, body)
    # Different parts often use the same name, such as Set-1; then it gets the part's as a prefix.
    uses = Counter(
        name
        for _, name in {(b.part, _set_name(c).lower()) for b in bodies.values() for c in b.cards}
    )
    for body in bodies.values():
        _add_sets(mesh, body, bodies, {name for name, count in uses.items() if count > 1})
    filled = [body for body in bodies.values() if body.part and body.numbers["element"][1].size]
    if len({body.part for body in filled}) > 1:
        for body in filled:
            mesh.add_to_group(body.part, body.numbers["element"][1])
    mesh.groups = {name: cells[cells >= 0] for name, cells in mesh.groups.items()}
    _keep_nodes_or_elements(mesh)
    add_orientations(mesh, bodies, path)
    if mesh.blocks and listed[-1].keyword == "element":  # the format has no count and no end mark
        unused = len(mesh.points) - len(np.unique(np.hstack([n.ravel() for _, n in mesh.blocks])))
        if unused > _STRAY_NODES:
            warn(f"{path} ends among its elements with {unused} nodes unused; is it truncated?")
    for card in [card for card in listed if card.keyword in COUPLINGS][:1]:
        warn(
            f"{path} joins parts by *{card.keyword.upper()}, which is not applied: heat passes "
            "only between cells that share nodes. Merge the parts into one mesh."
        )
    for card in [card for card in listed if card.keyword in ("modelchange", "imperfection")][:1]:
        warn(
            f"{path} removes elements or moves nodes by *{card.keyword.upper()}, which is not "
            "applied: the mesh is read as it is defined. Export the changed mesh to solve that."
        )
    if mesh.dimensions.max(initial=0) == 2 and len(_thicknesses(listed)) > 1:
        warn(f"The sections of {path} differ in thickness, but a 2-D mesh is taken as uniform.")
    return mesh


def _thicknesses(listed: list[Card]) -> set[float]:
    """Those that the sections of plane elements give."""
    plane = ("solidsection", "shellsection", "membranesection")
    given = ([*fields(card.data), "1"][0] for card in listed if card.keyword in plane)
    return {float(parse(text, "a section")[0]) for text in given if text[0] in "+.0123456789"}


def _keep_nodes_or_elements(mesh: RawMesh) -> None:
    """Abaqus/CAE writes each set twice, as nodes and as elements; keep the one that is meant.

    The set is a region if it has every node of its elements, and otherwise a boundary.
    """
    dims = mesh.dimensions
    for name in mesh.groups.keys() & mesh.node_sets.keys():
        cells = mesh.groups[name]
        solid = select(mesh.blocks, cells[dims[cells] == dims.max(initial=0)])
        if solid and all(np.isin(nodes, mesh.node_sets[name]).all() for _, nodes in solid):
            del mesh.node_sets[name]
        elif solid and name not in mesh.sections:
            mesh.minor.add(name)


def _add_nodes(mesh: RawMesh, body: Body) -> None:
    tables, origin, axes = [np.empty((0, 4))], np.zeros(3), np.eye(3)
    for card in body.cards:
        if card.keyword == "system":
            origin, axes = _system(card)
        elif card.keyword == "node":
            table = _node_table(card)
            if card.choice("system", "rectangular", "cylindrical") == "cylindrical":
                radius, angle = table[:, 1], np.radians(table[:, 2])
                table[:, 1], table[:, 2] = radius * np.cos(angle), radius * np.sin(angle)
            table[:, 1:] = origin + table[:, 1:] @ axes.T
            tables.append(table)
    table = np.concatenate(tables)
    body.numbers["node"] = integers(table[:, 0], "*NODE"), len(mesh.points) + np.arange(len(table))
    mesh.points = np.concatenate([mesh.points, body.placed(table[:, 1:])])


def _system(card: Card) -> tuple[Array, Array]:
    """The origin and the axes in which later nodes are given.

    *SYSTEM lists the origin, a point on the first axis and, on a second line, one toward the
    second axis. Without that line z stays as it is.
    """
    first, second, *_ = [*filter(str.strip, card.data.split("\n")), "", ""]
    given = row(first, "*SYSTEM")
    origin, on_first, rest = np.r_[given, np.zeros(9)][:9].reshape(3, 3)
    if second or len(given) > 6:
        toward_second = np.r_[row(second, "*SYSTEM"), 0, 0][:3] if second else rest
        return origin, axes_from(on_first - origin, toward_second - origin, "*SYSTEM")
    if len(given) <= 3:
        return origin, np.eye(3)
    return origin, axes_from_z(np.eye(3)[2], on_first - origin, "*SYSTEM")


def _node_table(card: Card) -> Array:
    """Rows of a node's number and its three coordinates."""
    lines = [line.rstrip(", \t") for line in card.data.split("\n") if line.strip(", \t")]
    values = parse(card.data.replace(",", " "), "*NODE")
    widths = {line.count(",") + 1 for line in lines}
    if len(widths) == 1 and len(values) == len(lines) * max(widths):
        rows = values.reshape(len(lines), -1)[:, :4]
        return np.pad(rows, ((0, 0), (0, 4 - rows.shape[1])))
    return np.array([np.r_[row(line, "*NODE"), 0, 0, 0][:4] for line in lines]).reshape(-1, 4)


def _add_elements(mesh: RawMesh, body: Body) -> None:
    numbers, places = [_NONE], [_NONE]
    for card in body.cards:
        if card.keyword == "element":
            numbers.append(_listed(card))
            if found := kind_of(card["type"]):
                kind, order = found
                nodes = _element_table(card, len(order))[:, 1:][:, order]
                places.append(mesh.add_cells(kind, body.places("node", nodes)))
            else:
                places.append(np.full(len(numbers[-1]), -1))
    body.numbers["element"] = np.concatenate(numbers), np.concatenate(places)


def _element_table(card: Card, width: int) -> Array:
    where = f"*ELEMENT of type {card['type']}"
    values = integers(parse(card.data.replace(",", " "), where), where)
    # A beam may list one more node, which only orients its section.
    beam = card["type"].upper().startswith(("B", "PIPE"))
    columns = 1 + width + (beam and len(fields(card.data.lstrip().partition("\n")[0])) == width + 2)
    if len(values) % columns:
        raise InputError(f"{where} does not list {width} nodes an element; is it truncated?")
    return values.reshape(-1, columns)[:, : 1 + width]


def _listed(card: Card) -> Array:
    """The numbers of the nodes or elements that a card defines."""
    if card.keyword == "node":
        return _node_table(card)[:, 0].astype(np.int64)
    if found := kind_of(card["type"]):
        return _element_table(card, len(found[1]))[:, 0]
    return np.array([int(line[0]) for line in card.lines()], np.int64)


def _set_name(card: Card) -> str:
    """The name of the set or surface that a card defines, if any."""
    key = {"node": "nset", "element": "elset", "surface": "name"}
    if card.keyword in ("nset", "elset"):
        return card[card.keyword]
    return card.parameters.get(key.get(card.keyword, ""), "")


def _add_sets(mesh: RawMesh, body: Body, bodies: dict[str, Body], shared: set[str]) -> None:
    spelling: dict[str, str] = {}  # Abaqus ignores case; the first spelling is kept

    def public(name: str) -> str:
        name = spelling.setdefault(name.lower(), name)
        return f"{body.part}.{name}" if body.part and name.lower() in shared else name

    for card in body.cards:
        name = _set_name(card)
        if name and card.keyword != "surface":
            what = "node" if card.keyword in ("node", "nset") else "element"
            places = _members(mesh, card, what, body, bodies)
            key = what, name.lower()
            body.sets[key] = np.concatenate([body.sets.get(key, _NONE), places])
            if what == "element":
                mesh.add_to_group(public(name), places)
            else:
                mesh.add_to_node_set(public(name), places)
            by_mesher = card.keyword == "element" and name.rstrip("0123456789") in _MESHER_SETS
            if by_mesher or "internal" in card.parameters:
                mesh.minor.add(public(name))
    for card in body.cards:
        if card.keyword == "surface":
            add_surface(mesh, public(card["name"]), card, body, bodies)
        elif card.keyword.endswith("section") and "elset" in card.parameters:
            name = public(card["elset"])
            if name in mesh.minor or name not in mesh.groups:  # its name means nothing to a user
                name = card.parameters.get("material", name)
                mesh.add_to_group(name, lookup([card["elset"]], "element", body, bodies))
            mesh.sections.append(name)


def _members(mesh: RawMesh, card: Card, what: str, body: Body, bodies: dict[str, Body]) -> Array:
    if card.keyword in ("node", "element"):
        return body.places(what, _listed(card))
    if "instance" in card.parameters:
        if card["instance"].lower() not in bodies:
            raise InputError(f"instance {card['instance']!r} is used but never defined")
        body = bodies[card["instance"].lower()]
    if card.keyword == "nset" and "elset" in card.parameters:
        cells = lookup([card["elset"], *fields(card.data)], "element", body, bodies)
        return np.unique(np.hstack([_NONE, *(n.ravel() for _, n in select(mesh.blocks, cells))]))
    if "generate" not in card.parameters:
        return lookup(fields(card.data), what, body, bodies)
    numbers, places = body.numbers[what]
    chosen = np.zeros(len(numbers), bool)
    for line in card.lines():
        first, last, step = map(int, [*line, "1"][:3])
        chosen |= (first <= numbers) & (numbers <= last) & ((numbers - first) % (step or 1) == 0)
    return places[chosen]
