"""The entries of a run as a table for a spreadsheet, and as a summary for a person."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from effcond.cli.inputs import Entry
from effcond.study.sweeps import with_same_keys
from effcond.support import checks
from effcond.support.digits import with_error
from effcond.support.tables import Tabulated

FORMULA_MARKS = tuple("=+-@\t\r\n ")  # a spreadsheet may evaluate a cell that starts with one


def table(entries: dict[Path, Entry]) -> bytes:
    """CSV with every digit, and an empty cell for what is unknown."""
    # The columns of numbers come first, even if the first file failed and has none.
    numbers = with_same_keys(
        [{k: v for k, v in e.row.items() if isinstance(v, float)} for e in entries.values()]
    )
    longest_first = sorted((entry.row for entry in entries.values()), key=len, reverse=True)
    names = dict.fromkeys(["file", *numbers[0], *(key for row in longest_first for key in row)])
    writer = csv.DictWriter(text := io.StringIO(), names, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    for (path, entry), known in zip(entries.items(), numbers, strict=True):
        cells = {name: _cell(value) for name, value in (entry.row | known).items()}
        writer.writerow({"file": _name_as_text(str(path))} | cells)
    # Excel reads UTF-8 only after a byte-order mark, which some other programs stumble over.
    plain = all(str(name).isascii() for name in (*entries, *names))
    return text.getvalue().encode("utf-8" if plain else "utf-8-sig", "backslashreplace")


def _cell(value: Any) -> Any:
    if isinstance(value, str) and not re.fullmatch(r"-[\d.]+", value):
        return "'" + value if value.startswith(FORMULA_MARKS) else value
    return "" if isinstance(value, float) and math.isnan(value) else value


def _name_as_text(name: str) -> str:
    """The same path, in a form that a spreadsheet takes for no formula, number or date."""
    is_text = re.search(r"^[/\\]|[A-Za-z].*[/\\]|\.[A-Za-z]\w*$", name)
    return name if is_text and not name.startswith(FORMULA_MARKS) else f"./{name}"


def printable(text: str) -> str:
    """Text without the control characters that a name may hold."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def solved_axes(*entries: Entry) -> list[str]:
    """The directions that any of the entries has."""
    return [axis for axis in checks.AXES if any(f"k_{axis}" in entry.row for entry in entries)]


@dataclass(frozen=True, repr=False)
class Summary(Tabulated):
    """A line for each input; or for a single one, its whole result."""

    entries: dict[Path, Entry]

    _has_header = True

    def __str__(self) -> str:
        first, *others = self.entries.values()
        return repr(self) if others or not first.summary else first.summary

    def _table(self) -> tuple[str, list[list[str]]]:
        axes = solved_axes(*self.entries.values())
        rows = [["file", *(f"k along {axis}" for axis in axes), ""]]
        for path, (row, _, _) in self.entries.items():
            values = [
                with_error(row[f"k_{axis}"], row[f"error_{axis}"]) if f"k_{axis}" in row else ""
                for axis in axes
            ]
            notes = {
                "FAILED": row["failure"],
                "see its warnings": row.get("warnings"),
                "error of the solve alone": row.get("error_kind") == "solver",
            }
            rows.append([printable(str(path)), *values, ", ".join(filter(notes.get, notes))])
        failures = sum(bool(entry.row["failure"]) for entry in self.entries.values())
        title = f"{len(self.entries) - failures} solved"
        return title + (f", {failures} failed" if failures else ""), rows
