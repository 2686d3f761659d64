"""Lists of spheres or circles: tables with headings, and the dumps of LAMMPS and LIGGGHTS."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.spacing import is_unit, meters
from effcond.io.image_formats.storage import opened
from effcond.io.numbers import is_whole, parse_exactly
from effcond.io.source import as_text
from effcond.io.text_tables import Heading, Row, TextTable, is_heading, values_of
from effcond.support import checks, memory
from effcond.support.types import Array, Phase
from effcond.support.warn import warn

_FRAME = "ITEM: TIMESTEP"
_BLOCK = 1 << 24  # bytes read at a time
# The unit of length in each of LAMMPS's styles. That of "lj" is none.
_STYLES = {"si": "m", "cgs": "cm", "micro": "um", "nano": "nm", "real": "å", "metal": "å"}
_PIXELS = ("px", "pixel", "pixels", "voxel", "voxels", "lj")
# As in "units: mm", "positions in mm" or "Beads (mm)", but not "in m/s" or "in a box".
_STATED_UNIT = re.compile(
    r"(?:\b(?:units?|lengths?|dimensions?|all|are|in)\b\W+|[(\[])(?=(?!a\b|in )(\w+)(?![\w/^*]))"
)
_NOT_ROUND = re.compile(r"c?shape[xyz]?\d?|blockiness\d?|semi.*|aspect.*")
_MAY_BE_Z = re.compile(r"z.*|.*z|height|depth|elevation|slice")
_SUMMARY = re.compile(r"(?i)(totals?|sum|mean|average|median|min|max|st\.? ?d(ev)?)\W*")
_TIMES = ("time", "timestep", "step", "frame")
_GROUPED_FROM = 100  # 1,250 may mean 1250 in a table with whole numbers this large; else 1.25


@dataclass(frozen=True)
class Particles:
    """What a file states. Its lengths are in meters if it has a unit."""

    centers: Array
    radii: Array
    phases: list[Phase]
    unit: str = ""
    box: Array | None = None  # its lower and its upper corner
    periodic: tuple[bool, ...] | None = None
    unwrapped: bool = False  # the centers may lie any number of periods away

    @property
    def in_pixels(self) -> bool:
        return self.unit in _PIXELS

    @property
    def scale(self) -> float:
        """What the file's numbers were multiplied by."""
        return _scale(self.unit)


def is_dump(text: str) -> bool:
    """Whether a file's text, or its start, is a dump's."""
    return re.search(r"(?m)^\s*ITEM: ", text) is not None


def read(path: Path) -> Particles:
    """The particles of a table, or of a dump's last frame."""
    with opened(path) as file:
        start = data = file.read(_BLOCK)
        while block := file.read(_BLOCK):  # a trajectory may be far larger than memory
            data = data[max(data.rfind(_FRAME.encode()), 0) :] + block
            memory.require(10 * len(data), "the list of particles", "Save a part of it.")
    text = as_text(data)
    if not is_dump(text):
        return _table(TextTable(text))
    style = re.search(r"ITEM: UNITS\s+(\w+)", text if start is data else start.decode("latin-1"))
    return _dump(text.replace("\u00a0", " "), style[1] if style else "")


def _is_length(word: str) -> bool:
    return word in _PIXELS or is_unit(word.casefold())


def _scale(unit: str) -> float:
    if unit and not _is_length(unit):
        raise InputError(f"its unit of length {unit!r} is unknown; use m, cm, mm, µm, nm or inch")
    return 1.0 if unit in _PIXELS else meters(unit) or 1.0


def _table(table: TextTable) -> Particles:
    line, headings = table.headings()
    if not {"x", "y"} <= {heading.name for heading in headings}:
        raise InputError(
            "no heading names its x and y; put one above the columns, such as x, y, z, radius, "
            "with any unit as in 'x (mm)'"
        )
    rows = _without_summaries(table.rows[table.start :])
    width = len(table.rows[table.start][1])
    if len(headings) < width:  # R writes no heading for its numbers of rows
        if [cells[0] for _, cells in rows] != [str(i + 1) for i in range(len(rows))]:
            raise InputError(f"line {line} has {len(headings)} headings for {width} columns")
        headings = [Heading(""), *headings]
    for number, cells in rows:  # between spaces, a missing cell would shift the others
        if len(cells) > len(headings) or (table.delimiter is None and len(cells) < len(headings)):
            raise InputError(f"line {number} has {len(cells)} cells for {len(headings)} headings")
    names, units = [heading.name for heading in headings], [heading.unit for heading in headings]
    dim = 3 if "z" in names else 2
    columns = _columns(names, list("xyz"[:dim]))
    for number, text in enumerate(table.above[line:], line + 1):
        cells = [re.sub(r"[\W_]", "", cell).lower() for cell in table.cells(text.lstrip("#% "))]
        cells += [""] * len(names)
        if all(_is_length(cells[i]) for i in columns[:2]):  # a row of units under the names
            units = cells
        elif any(number == n and re.search(r"\d", text) for n, _ in table.rows[: table.start]):
            rows = [
                row for row in table.rows if row[0] >= number
            ]  # a particle's, though mostly text
            break
    notes = table.above[: line - 1] + table.above[line:]
    for i in (i for i, name in enumerate(names) if name in ("unit", "units")):
        notes += {f"unit {cells[i]}" for _, cells in rows if len(cells) > i}
    units = _units([(names[i], units[i].strip("-")) for i in columns], notes)
    for name in set(names) & set(_TIMES):
        if len({tuple(cells[names.index(name) :][:1]) for _, cells in rows}) > 1:
            raise InputError(f"its column {name!r} has several values; save the rows of only one")
    values = values_of(rows, columns, _GROUPED_FROM) * np.array([_scale(unit) for unit in units])
    radii = _radii(values[:, dim:], [names[i] for i in columns[dim:]], rows)
    unwrapped = "xu" in table.above[line - 1].lower()
    return Particles(values[:, :dim], radii, _phases(names, rows), units[0], unwrapped=unwrapped)


def _without_summaries(rows: list[Row]) -> list[Row]:
    """Leave out a row such as "Mean". A word that several rows have is a type of particle."""
    counts = Counter(cell for _, cells in rows for cell in cells if _SUMMARY.fullmatch(cell))
    return [row for row in rows if not any(counts[cell] == 1 for cell in row[1])]


def _units(own: list[tuple[str, str]], notes: list[str]) -> list[str]:
    """The unit of each length, given as its name and its own unit, or else by the notes."""
    stated = set(filter(_is_length, _STATED_UNIT.findall("\n".join(notes).lower())))
    if len(stated) > 1 and not all(unit for _, unit in own):
        raise InputError(
            f"its unit is unclear: it mentions {checks.listed(sorted(stated))}; head each length "
            "with its own, as in 'x (mm)'"
        )
    found = [(name, unit or min(stated, default="")) for name, unit in own]
    if len({(unit == "", unit in _PIXELS) for _, unit in found}) > 1:
        listing = checks.listed(f"{name} ({unit or '?'})" for name, unit in found)
        raise InputError(f"its unit is unclear: it has {listing}; give each of these a unit")
    return [unit for _, unit in found]


def _columns(names: list[str], coordinates: list[str]) -> list[int]:
    """The places of the coordinates, then of the radius or the diameter or both."""
    sizes = [name for name in ("radius", "diameter") if name in names]
    if not sizes:
        raise InputError(
            f"none of its columns {checks.listed(names)} is a radius or a diameter; head one so "
            "(in LAMMPS, list radius in dump custom)"
        )
    for name in (*coordinates, *sizes, "type"):
        if names.count(name) > 1:
            raise InputError(f"several of its columns could be the {name}; rename all but one")
    if shapes := list(filter(_NOT_ROUND.fullmatch, names)):
        warn(f"The particles are read as round: the columns {checks.listed(shapes)} are not used.")
    if len(coordinates) == 2 and (third := list(filter(_MAY_BE_Z.fullmatch, names))):
        warn(f"The particles are read as circles. If the column {third[0]!r} is z, rename it so.")
    return [names.index(name) for name in (*coordinates, *sizes)]


def _radii(sizes: Array, names: list[str], rows: list[Row]) -> Array:
    radii = sizes / [2 if name == "diameter" else 1 for name in names]
    for i in np.flatnonzero(~(radii[:, 0] > 0))[:1]:
        raise InputError(f"line {rows[i][0]} has a {names[0]} that is not positive")
    for i in np.flatnonzero(~np.isclose(radii[:, 0], radii[:, -1], rtol=0.02, atol=0))[:1]:
        raise InputError(f"in line {rows[i][0]} the diameter is not twice the radius; rename one")
    return radii[:, 0]


def _phases(names: list[str], rows: list[Row]) -> list[Phase]:
    """Each particle's type, as a whole number or as text."""
    if "type" not in names:
        return ["inclusion"] * len(rows)
    column = names.index("type")
    types: list[Phase] = [cells[column] if column < len(cells) else "" for _, cells in rows]
    if "" in types:
        raise InputError(f"line {rows[types.index('')][0]} has no type")
    if any(is_heading(str(name)) for name in set(types)):
        return types
    numbers = values_of(rows, [column])
    if not is_whole(numbers):
        raise InputError("its types must be whole numbers or names")
    return numbers[:, 0].tolist()


def _dump(text: str, style: str) -> Particles:
    """See the manual of LAMMPS, under "dump" and "Triclinic simulation boxes"."""
    start = max(text.rfind(_FRAME), 0)
    _, *items = re.split(r"(?m)^[ \t]*ITEM: ", text[start:])

    def item(title: str) -> tuple[list[str], str]:
        """The further words on an item's own line, and the lines after it."""
        for each in items:
            if each.startswith(title):
                words, _, lines = each.removeprefix(title).partition("\n")
                return words.split(), lines
        raise InputError(f"its last frame has no ITEM: {title}; is it truncated?")

    flags, bounds = item("BOX BOUNDS")
    tilted = "xy" in flags
    if "abc" in flags:
        raise InputError("its box is a general triclinic one; only rectangular boxes are read")
    box = parse_exactly(9 if tilted else 6, bounds, "its box").reshape(3, -1).T
    if box[2:].any():
        raise InputError("its box is tilted (triclinic); only rectangular boxes are read")
    periodic = tuple(flag == "pp" for flag in flags if re.fullmatch("[pfsm]{2}", flag))
    if len(periodic) not in (0, 3):
        raise InputError(f"its box has the boundaries {flags}, and not three such as pp or ff")
    count = int(parse_exactly(1, item("NUMBER OF ATOMS")[1], "its number of atoms")[0])
    names, lines = item("ATOMS")
    first = text[: text.rfind("ITEM: ATOMS")].count("\n") + 2
    numbered = enumerate(lines.split("\n"), first)
    rows = [
        (number, cells) for number, line in numbered if (cells := line.partition("#")[0].split())
    ]
    if not count or len(rows) != count or any(len(cells) != len(names) for _, cells in rows):
        raise InputError(
            f"its last frame does not list {count or 'any'} particles of {len(names)} values each; "
            "is it truncated?"
        )
    # The examples of LIGGGHTS list the type twice.
    names = ["" if name in names[:i] else name for i, name in enumerate(names)]
    if "id" in names:  # parallel runs list them in any order
        rows = [rows[i] for i in np.argsort(values_of(rows, [names.index("id")])[:, 0])]
    # x is a plain coordinate; u means unwrapped, and s scaled by the box.
    forms = [next((a + s for s in ("", "u", "s", "su") if a + s in names), "") for a in "xyz"]
    if not all(forms[:2]):
        raise InputError(f"its columns {checks.listed(names)} have no x and y")
    forms, dim = list(filter(None, forms)), 3 if forms[2] else 2
    columns, box = _columns(names, forms), box[:2, :dim]
    values = values_of(rows, columns, least_plain=np.inf)
    scaled = ["s" in form for form in forms]
    centers = np.where(scaled, box[0] + values[:, :dim] * (box[1] - box[0]), values[:, :dim])
    radii = _radii(values[:, dim:], [names[i] for i in columns[dim:]], rows)
    unit = _STYLES.get(style, style)
    centers, radii, box = (_scale(unit) * lengths for lengths in (centers, radii, box))
    phases = _phases(names, rows)
    return Particles(centers, radii, phases, unit, box, periodic[:dim] or None, unwrapped=True)
