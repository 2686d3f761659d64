"""Text tables, as spreadsheets save them: each line is a row of pixels."""

import math
import re
from pathlib import Path

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.scan import Request, Scan, x_fastest
from effcond.io.image_formats.voxels import Voxels
from effcond.io.source import text_of
from effcond.io.text_tables import Row, TextTable, is_heading, values_of
from effcond.support import memory
from effcond.support.types import Array
from effcond.support.warn import warn

SUFFIXES = (".csv", ".tsv", ".txt", ".dat")

# Headings, joined by commas, such as "px,py" or "diameter": those of a list, never a picture's.
_LISTING = re.compile(r"(?i)(^|,)(radius|diameter)\b|\b(\w*)x(\w*)(?<!\bx),\3y\4\b")
_MOST_COLUMNS = 8  # a list of particles seldom has more, and a picture seldom fewer


def read(path: Path, request: Request) -> Scan:
    memory.require(40 * path.stat().st_size, "the table", "Save it as .npy or TIFF.")
    table = TextTable(text_of(path))
    _check_not_a_list(table)
    rows = _body(table)
    if request.shape is not None:
        values = np.concatenate([values_of([row]).ravel() for row in rows])
        if values.size != math.prod(request.shape):
            raise InputError(f"it has {values.size} numbers, which is not shape={request.shape}")
        return x_fastest(Voxels.of(values.reshape(request.shape[::-1])), len(request.shape))
    _check_one_block(rows)
    values = values_of(rows)
    _warn_of_a_list(values)
    if min(values.shape) == 1 and values.size > 1000:
        raise InputError(f"it is one list of {values.size} numbers; pass shape=(nx, ny, nz)")
    return Scan(Voxels.of(_without_numbering(values)), "yx")


def _body(table: TextTable) -> list[Row]:
    """The rows of numbers, without titles above them and headings at their top and left."""
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in table.rows)
    rows = [(number, cells[margin:]) for number, cells in table.rows]
    above, rows = rows[table.start - 1][1] if table.start else [], rows[table.start :]
    corner, *left = (cells[0] for _, cells in rows)
    named = bool(left) and all(map(is_heading, left))
    if (not corner or is_heading(corner)) and _counts(rows[0][1][1:]) and (named or _counts(left)):
        warn("The table's first row and first column are taken as headings.")
        return [(number, cells[1:]) for number, cells in rows[1:]]
    if named or (above[:1] == [""] and _counts([corner, *left])):
        return [(number, cells[1:]) for number, cells in rows]
    return rows


def _counts(cells: list[str]) -> bool:
    """Whether the cells count up from 0 or 1."""
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def _check_one_block(rows: list[Row]) -> None:
    """Equal blocks of rows with empty lines between may be slices, and so need a shape."""
    breaks = [i for i in range(1, len(rows)) if rows[i][0] > rows[i - 1][0] + 1]
    sizes = set(np.diff([0, *breaks, len(rows)]).tolist())
    if breaks and len(sizes) == 1 and min(sizes) > 1:
        shape = len(rows[0][1]), min(sizes), len(breaks) + 1
        raise InputError(
            f"it has {shape[2]} blocks of {shape[1]} rows; pass shape={shape} if they are slices, "
            f"or shape={shape[0], len(rows)} if they are one picture"
        )


def _check_not_a_list(table: TextTable) -> None:
    """Coordinates are not pixels."""
    first, above = table.rows[table.start][1], table.rows[: table.start]
    headed = any(len(row) == len(first) and _LISTING.search(",".join(row)) for _, row in above)
    is_dump = any(line.lstrip().startswith("ITEM:") for line in table.above)
    if headed or is_dump or table.headings()[1]:
        raise InputError(
            "it lists points by their coordinates; for spheres or circles use read_particles, and "
            "for an image save a grid with a pixel in each cell"
        )


def _warn_of_a_list(values: Array) -> None:
    """A narrow table may list coordinates if, in two columns, nearly all decimals differ."""
    rows, columns = values.shape
    if 2 < columns <= _MOST_COLUMNS and rows > 4 * columns:
        varied = [len(np.unique(column % 1)) > 0.8 * rows for column in values.T]
        if sum(varied) > 1:
            warn(
                f"The table is read as a picture {columns} pixels wide. If it lists particles, "
                "head its columns, as with x, y, z, radius, and use read_particles; if not, "
                f"confirm with shape={columns, rows}."
            )


def _without_numbering(values: Array) -> Array:
    """Drop a first row or column that counts 0, 1, 2, ... past every label, as pandas writes."""
    for side in ("row", "column"):
        first, rest = values[0], values[1:]
        counting = first[0] in (0, 1) and np.array_equal(np.diff(first), np.ones(len(first) - 1))
        labels = np.unique(rest) if counting and len(rest) > 1 else first
        if len(labels) < len(first) and len(np.setdiff1d(first, labels)) > 1:
            warn(f"The table's first {side} counts up from {first[0]}, and is taken as headings.")
            values = rest
        values = values.T
    return values
