"""The material axes that sections give their elements (Abaqus Keywords Guide, "*ORIENTATION" and
"*DISTRIBUTION")."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from effcond.errors import InputError
from effcond.geometry.mesh.export import ORIENTATION
from effcond.geometry.reference.nodal import ELEMENTS
from effcond.io.mesh_formats.abaqus.bodies import Body, lookup
from effcond.io.mesh_formats.abaqus.cards import Card, data_of, row
from effcond.io.mesh_formats.axes import axes_from, axes_from_z
from effcond.io.mesh_formats.raw_mesh import RawMesh, select
from effcond.io.numbers import integers, parse
from effcond.support.types import Array
from effcond.support.warn import warn

_SECTIONS = ("solidsection", "shellsection", "shellgeneralsection", "membranesection")


def add_orientations(mesh: RawMesh, bodies: dict[str, Body], path: Path) -> None:
    """Give each cell its axes as cell data: the global ones, unless its section names others.

    The cells of an orientation that cannot be read get zeros, which no anisotropic phase accepts.
    """
    listed = [(card, body) for body in bodies.values() for card in body.cards]
    sections = [(card, body) for card, body in listed if card.keyword in _SECTIONS]
    if not sections and any(card.keyword == "orientation" for card, _ in listed):
        mesh.unread_orientations.append("no *SOLID SECTION assigns its *ORIENTATION to elements")
    dims = mesh.dimensions
    turned: list[tuple[Array, Array | None]] = []
    for card, body in sections:
        if card.parameters.keys() & {"orientation", "composite"}:
            cells = np.unique(lookup([card["elset"]], "element", body, bodies))
            cells = cells[cells >= 0]
            cells = cells[dims[cells] == dims.max(initial=0)]
            try:
                if len(cells):
                    turned.append((cells, _Section(mesh, bodies, path, cells).axes(card, body)))
            except InputError as error:
                mesh.unread_orientations.append(f"for the set {card['elset']!r}, {error}")
                turned.append((cells, None))
    if any(axes is not None for _, axes in turned):
        rows = mesh.data[ORIENTATION] = np.tile(np.eye(3).ravel(), (mesh.cell_count, 1))
        for cells, axes in turned:
            rows[cells] = 0 if axes is None else axes.reshape(-1, 9)


@dataclass(frozen=True)
class _Section:
    """The ascending `cells` of one section, and all that its orientation may refer to."""

    mesh: RawMesh
    bodies: dict[str, Body]
    path: Path
    cells: Array

    def axes(self, section: Card, body: Body) -> Array:
        """Rotations (cells, 3, 3), in the assembly's coordinates."""
        if "composite" in section.parameters:
            raise InputError("the plies of a composite section are not read")
        card, body = self._named("orientation", section["orientation"], body)
        system = card.choice("system", "rectangular", "zrectangular", "cylindrical", "spherical")
        first, second, *_ = [*filter(str.strip, card.data.split("\n")), "", ""]
        a, b, c = self._points(card, first, body)
        axes = self._of_system(system, a, b, c, repr(card["name"]))
        axis, angle, *_ = [*(item.strip() for item in second.split(",")), ""]
        about = int(row(axis or "1", "*ORIENTATION")[0]) - 1
        if about not in (0, 1, 2):
            raise InputError(f"*ORIENTATION turns about axis {axis}, which is not 1, 2 or 3")
        radians = np.radians(self._values(angle, body)[:, :1])
        axes = axes @ Rotation.from_rotvec(radians * np.eye(3)[about]).as_matrix()
        # A shell takes the axis of that rotation for its normal, and the next two for its plane.
        return axes if section.keyword == "solidsection" else np.roll(axes, 2 - about, axis=-1)

    def _named(self, keyword: str, name: str, body: Body) -> tuple[Card, Body]:
        """A card of this instance, of one whose name precedes its own, or of the assembly."""
        name = name.replace('"', "").strip()
        instance, _, inner = name.lower().partition(".")
        places = (body, name.lower()), (self.bodies.get(instance), inner), (self.bodies[""], name)
        for owner, wanted in places:
            for card in owner.cards if owner else ():
                if owner and card.keyword == keyword and card["name"].lower() == wanted.lower():
                    return card, owner
        raise InputError(f"*{keyword.upper()} {name!r} is used but never defined")

    def _points(self, card: Card, line: str, body: Body) -> list[Array]:
        """The points a, b and c for each cell, where the instance puts them."""
        definition = card.choice("definition", "coordinates", "nodes", "offsettonodes")
        values = self._values(line, body)
        if definition == "coordinates" and values.shape[1] <= 9:
            values = np.pad(values, ((0, 0), (0, 9 - values.shape[1])))
            return [body.placed(part) for part in np.split(values, 3, axis=1)]
        if definition == "coordinates" or values.shape[1] not in (2, 3):
            raise InputError(f"the line {line!r:.60} does not define *ORIENTATION {card['name']!r}")
        numbers = integers(values[0], "*ORIENTATION")
        if definition == "nodes":
            points = self.mesh.points[body.places("node", numbers)]
            points = np.concatenate([points, body.placed(np.zeros((1, 3)))])[:3]
            return [np.tile(point, (len(self.cells), 1)) for point in points]
        local, blocks = np.r_[numbers, 1][:3] - 1, select(self.mesh.blocks, self.cells)
        if not all(0 <= local.min() <= local.max() < nodes.shape[1] for _, nodes in blocks):
            raise InputError(f"its elements do not have the nodes {line.strip()}")
        return list(self.mesh.points[np.concatenate([nodes[:, local] for _, nodes in blocks]).T])

    def _of_system(self, system: str, a: Array, b: Array, c: Array, name: str) -> Array:
        if system.endswith("rectangular"):
            return (axes_from if system == "rectangular" else axes_from_z)(a - c, b - c, name)
        blocks = select(self.mesh.blocks, self.cells)
        if any(kind not in ELEMENTS for kind, _ in blocks):
            raise InputError("its elements are not supported")
        centers = np.concatenate([ELEMENTS[k].centers(self.mesh.points[n]) for k, n in blocks])
        what = f"{name} at the center of an element"
        if system == "cylindrical":  # radial, around, along the axis from a to b
            return axes_from_z(b - a, centers - a, what)
        return axes_from(centers - a, np.cross(b - a, centers - a), what)  # radial, around, polar

    def _values(self, line: str, body: Body) -> Array:
        """A row for each cell, from a line of numbers or the name of a distribution."""
        if line.strip()[:1] in ("", *"+-.,0123456789"):
            return np.tile(row(line, "*ORIENTATION"), (len(self.cells), 1))
        card, body = self._named("distribution", line.strip(", \t"), body)
        where = f"*DISTRIBUTION {card['name']!r}"
        if card.choice("location", "element", "none", "node") == "node":
            raise InputError(f"{where} is not given on elements")
        labels, table = _table(data_of(card, self.path), where)
        chosen = np.full(self.mesh.cell_count + 1, -1)  # the last is for elements that are skipped
        numbered = [i for i, label in enumerate(labels) if label.isdecimal()]
        numbers = np.array([int(labels[i]) for i in numbered], np.int64)
        for i, label in enumerate(labels):
            if not label.isdecimal():  # a set, an instance's element, or blank for the default
                chosen[lookup([label], "element", body, self.bodies) if label else chosen < 0] = i
        chosen[body.places("element", numbers)] = numbered
        rows = chosen[self.cells]
        if (rows < 0).any():
            raise InputError(f"{where} leaves out some elements, and has no default")
        from_first = np.array_equal(numbers, 1 + np.arange(len(numbers))) and len(numbers)
        if "input" in card.parameters and from_first and not labels[0] and (rows == 0).any():
            warn(
                f"{card['input']} stops at element {len(numbers)}, and later ones of an oriented "
                "section get its default; is it truncated?"
            )
        return table[rows]


def _table(text: str, where: str) -> tuple[list[str], Array]:
    """The label and the values of each line."""
    lines = [line.rstrip(", \t").partition(",") for line in text.split("\n") if line.strip(", \t")]
    labels = [label.replace('"', "").strip() for label, _, _ in lines]
    widths = {values.count(",") + 1 for _, _, values in lines}
    if len(widths) != 1:
        raise InputError(f"the lines of {where} are missing or differ in length; is it truncated?")
    values = parse(" ".join(values for _, _, values in lines).replace(",", " "), where)
    if len(values) < len(lines) * max(widths):  # blank fields, which are zero
        values = np.concatenate([row(values, where) for _, _, values in lines])
    if len(values) != len(lines) * max(widths):
        raise InputError(f"the values of {where} must be separated by commas")
    return labels, values.reshape(len(lines), -1)
