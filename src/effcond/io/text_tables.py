"""Tables in text, as spreadsheets, programs and people save them: cells, headings and numbers."""

import csv
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.spacing import is_unit
from effcond.io.numbers import is_whole
from effcond.support.types import Array

Row = tuple[int, list[str]]  # the number of a line, and its cells

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MISSING = re.compile(r"[-+]?(nan|inf|infinity)|#?n/?a|none|null|#[a-z/0]+[!?]", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|```)")  # but #DIV/0! is a spreadsheet's error
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WORDS = {"true": "1", "false": "0"}
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": ""})
_DELIMITERS = ";|\t,"

# Words that may surround a column's name, as in "Position X", "xc" or "particle_radius".
_FILLER = (
    r"(?:particle|sphere|grain|atom|pos(?:ition)?|(?:bary)?cent(?:er|re|roid)|coord(?:inate)?s?"
    r"|loc(?:ation)?|ofmass|eq(?:uiv(?:alent)?)?)*"
)
_COLUMNS = {
    "x": r"c?x|x[cmpu0]|points0",
    "y": r"c?y|y[cmpu0]|points1",
    "z": r"c?z|z[cmpu0]|points2",
    "radius": r"r|rad|radius|radii",
    "diameter": r"d|dp|dia|diam|diameter|diametre",
    "type": r"(?:type|phase|mat|material|species|kind|grade)(?:id|name)?",
}
# Headings of coordinates whose axes are not known, as from scikit-image, MATLAB or pandas.
_OTHER_COORDINATES = re.compile(r"^i,j\b|\b(ix,iy|row,col(umn)?|x1,x2,x3,[rd]\w*|centroid\W?_?1)\b")


class Heading(NamedTuple):
    """What a column holds: a key of `_COLUMNS`, or else its own name in lower case."""

    name: str
    unit: str = ""

    @classmethod
    def of(cls, cell: str) -> "Heading":
        """From a cell such as ``X (mm)``, ``radius [µm]``, ``d/mm`` or ``z_um``."""
        text = unicodedata.normalize("NFKC", cell).lower().strip(" \t\"'*`")
        found = re.fullmatch(r"(.*?)\s*(?:[(\[{]|/|\sin\s)\s*(?:in\s)?(.*?)\s*[)\]}]?", text)
        ending = re.fullmatch(r"(.+?)[\W_]+([^\W_]+)", text)
        if not found and ending and (is_unit(ending[2].casefold()) or ending[2] == "px"):
            found = ending
        name, unit = found.groups() if found else (text, "")
        name = re.sub(r"[\W_]", "", name)
        known = (k for k, v in _COLUMNS.items() if re.fullmatch(f"{_FILLER}(?:{v}){_FILLER}", name))
        return cls(next(known, name), unit)


class TextTable:
    """The lines of a text that have cells, without comments."""

    def __init__(self, text: str) -> None:
        lines = text.translate(_LOOKALIKES).split("\n")
        plain = ["" if _COMMENT.match(line) else line for line in lines]
        self.delimiter = _delimiter(plain)
        self.rows: list[Row] = []
        for number, line in enumerate(plain, 1):
            cells = [_WORDS.get(cell.lower(), cell) for cell in self.cells(line)]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                self.rows.append((number, cells))
        start = next((i for i, (_, cells) in enumerate(self.rows) if _is_numeric(cells)), None)
        if start is None:
            raise InputError("it has no rows of numbers")
        self.start = start  # the first of the rows that is mostly numbers
        self.above = lines[: self.rows[start][0] - 1]  # titles, comments and headings

    def cells(self, line: str) -> list[str]:
        """The cells of any line, split as the rows are."""
        return _cells(line, self.delimiter)

    def headings(self) -> tuple[int, list[Heading]]:
        """The number and the headings of the line that names coordinates; 0 if there is none."""
        width = len(self.rows[self.start][1])
        for number, line in reversed(list(enumerate(self.above, 1))):
            text = re.sub(r"(?i)^\s*[#%]+\s*((columns?|fields)\s*[:=])?", "", line)
            for delimiter in dict.fromkeys([self.delimiter, *_DELIMITERS, None]):
                cells = _cells(text, delimiter) if delimiter else _words(text, width)
                found = [Heading.of(cell) for cell in cells]
                names = {heading.name for heading in found}
                lettered = {"a", "b", "v", "w"} <= names  # a spreadsheet's A, B, C, ...
                fits = len(cells) >= width - 1 if delimiter else 0 <= width - len(cells) <= 1
                joined = ",".join(cells).lower()
                listing = delimiter == self.delimiter and _OTHER_COORDINATES.search(joined)
                if fits and not lettered and ({"x", "y"} <= names or listing):
                    return number, found
        return 0, []


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.replace('"', " ").split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _words(line: str, width: int) -> list[str]:
    """Headings between spaces, which may have spaces of their own in quotes or before a unit."""
    spread = re.split(r"\s{2,}|\t", line.strip())
    if len(spread) == width:
        return spread
    return re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?', line)


def _delimiter(lines: list[str]) -> str | None:
    """The first separator that most lines have; None for white space."""
    filled = [line for line in lines if re.search(r"\d|true|false", line, re.IGNORECASE)]
    for delimiter in _DELIMITERS:
        having = [line for line in filled if delimiter in line]
        if 2 * len(having) > len(filled):
            # Numbers with only spaces between them: commas are decimal, and tabs are padding.
            return None if re.search(r"\d +[-+]?\d", having[len(having) // 2]) else delimiter
    return None


def _is_numeric(cells: list[str]) -> bool:
    return 2 * sum(map(is_heading, cells)) < sum(map(bool, cells))


def is_heading(cell: str) -> bool:
    """Whether a cell is text, and not a number or what stands for a missing one."""
    return bool(cell) and not _NUMBER.fullmatch(cell) and not _MISSING.fullmatch(cell)


def values_of(rows: list[Row], columns: list[int] | None = None, least_plain: float = 0) -> Array:
    """The numbers in all columns, or in some; integers if they are all whole.

    1,000 or 1.000 is a thousand to some, and one to others. It is refused if every comma or point
    could separate thousands, and the table also has a whole number of at least `least_plain`.
    """
    width = len(rows[0][1])
    for number, cells in rows:
        if len(cells) != width if columns is None else len(cells) <= max(columns):
            other = (
                f"line {rows[0][0]} has {width}" if columns is None else "there are more columns"
            )
            raise InputError(f"line {number} has {len(cells)} cells, but {other}")
    picked = range(width) if columns is None else columns
    words = {cells[i] for _, cells in rows for i in picked}
    _refuse(rows, picked, {w for w in words if not _NUMBER.fullmatch(w)}, "a number belongs")
    marked = {word for word in words if "," in word or "." in word}
    read = {
        word: float(word.replace(",", ".")) if word in marked or "e" in word.lower() else int(word)
        for word in words
    }
    plain = any(abs(read[word]) >= least_plain for word in words - marked)
    if plain and all(map(_THOUSANDS.fullmatch, marked)):
        _refuse(rows, picked, marked, "the comma or point may separate thousands")
    values = np.array([[read[cells[i]] for i in picked] for _, cells in rows])
    return values.astype(np.int64) if values.dtype.kind == "f" and is_whole(values) else values


def _refuse(rows: list[Row], columns: range | list[int], wrong: set[str], why: str) -> None:
    for number, cells in rows if wrong else ():
        for i in columns:
            if cells[i] in wrong:
                raise InputError(f"line {number}, column {i + 1} has {cells[i]!r:.40} where {why}")
