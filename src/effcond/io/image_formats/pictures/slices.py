"""A stack kept as one file a slice: a folder, a pattern or a list."""

import glob
import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.arrays import numpy_files
from effcond.io.image_formats.pictures import everyday, skyscan, tables, tiff
from effcond.io.image_formats.scan import Request, Scan
from effcond.io.image_formats.voxels import Box, Voxels
from effcond.io.source import MissingFileError, existing_file, reading, suffix_of
from effcond.support import checks
from effcond.support.types import Array
from effcond.support.warn import warn

PICTURES = everyday.SUFFIXES + tiff.SUFFIXES
KINDS = "TIFF, PNG, BMP, DICOM, text tables or .npy"

# A hyphen is a minus sign where it cannot be a separator: in z_-3 or -3, but not in slice-3.
_DIGITS = re.compile(r"(?:(?<![^_=/\\])-)?\d+")
_DECIMALS = re.compile(_DIGITS.pattern + r"(?:\.\d+)?")


def matching(path: Path) -> list[Path]:
    """The files in a folder, or that match a pattern, without hidden ones."""
    if path.is_dir():
        files = list(path.iterdir())
    else:  # a folder that exists is no pattern, whatever brackets its name has
        folder = glob.escape(str(path.parent)) if path.parent.is_dir() else str(path.parent)
        files = [Path(name) for name in glob.glob(str(Path(folder, path.name)))]
        if not files:
            raise MissingFileError(f"cannot read {path}: no file has this name or pattern")
    return sorted(f for f in files if f.is_file() and not f.name.startswith((".", "~$")))


def among(files: list[Path]) -> list[Path]:
    """The files that are slices, in numeric order; none if there are none."""
    # Notes and tables often lie among pictures, and are slices only where there are no pictures.
    for suffixes in (PICTURES, (*tables.SUFFIXES, ".npy")):
        if found := [file for file in files if suffix_of(file) in suffixes]:
            return _in_order(_largest_family(skyscan.reconstructed(found) or found))
    return []


def _largest_family(files: list[Path]) -> list[Path]:
    """The files whose names differ only in their numbers; the others are not slices."""
    families: dict[str, list[Path]] = {}
    for file in files:
        families.setdefault(_family(file), []).append(file)
    (name, family), *others = sorted(families.items(), key=lambda item: -len(item[1]))
    rival = len(others[0][1]) if others else 0
    if 2 * rival > len(family):
        raise InputError(
            f"it is not one numbered series of slices: it has {checks.listed(families)}. "
            "Pass a pattern that picks one, or a list of files in order"
        )
    if rival > 1:
        warn(f"The {len(family)} slices {name} are read; {rival} files {others[0][0]} are not.")
    return family


def _in_order(files: list[Path]) -> list[Path]:
    """Sorted by the integers in their names, or by decimals (z0.25.tif) if those step evenly."""
    ordered, gap = _sorted(files, _DIGITS)
    if gap:
        by_decimals, decimal_gap = _sorted(files, _DECIMALS)
        if not decimal_gap:
            return by_decimals
        if _numbers(gap[0], _DIGITS) == _numbers(gap[1], _DIGITS):
            raise InputError(f"{gap[0]} and {gap[1]} have the same number")
        warn(f"The slices are not numbered evenly: {gap[1].name} follows {gap[0].name}.")
    return ordered


def _numbers(file: Path, pattern: re.Pattern[str]) -> tuple[Decimal, ...]:
    return tuple(map(Decimal, pattern.findall(str(file))))


def _sorted(files: list[Path], pattern: re.Pattern[str]) -> tuple[list[Path], list[Path]]:
    """The files in numeric order, and two neighbors whose step is zero or unlike the others."""
    rows = sorted((_numbers(file, pattern), file) for file in files)
    steps = [
        ([b - a for a, b in zip(before, after, strict=False)], [one, other])
        for (before, one), (after, other) in pairwise(rows)
    ]
    least = min((step for step, _ in steps), default=[])
    odd = [pair for step, pair in steps if not any(step)]
    odd += [pair for step, pair in steps if step != least]
    return [file for _, file in rows], odd[0] if odd else []


def as_given(files: list[Path]) -> list[Path]:
    """A caller's list, with a warning if it is out of numeric order, as `glob` may leave it."""
    if len({_family(file) for file in files}) == 1 and len(set(files)) == len(files):
        orders = [_sorted(files, pattern)[0] for pattern in (_DIGITS, _DECIMALS)]
        if files not in orders and files[::-1] not in orders:
            warn(
                "The list of slices is not in numeric order, and is read as it is. To have them "
                "sorted, pass their folder or a pattern."
            )
    return files


def _family(file: Path) -> str:
    return _DIGITS.sub("*", file.name.lower())


def read(files: Sequence[Path], request: Request) -> Scan:
    """The slices as they are listed, from z = 0 up."""
    pages: list[Scan] = []
    for file in files:
        with reading(existing_file(file)):
            pages += [_by_rows(page, file) for page in _pages(file, request)]
        first, last = pages[0].values.shape[:2], pages[-1].values.shape[:2]
        if last != first:
            raise InputError(
                f"{file.name} has {last} rows and columns, but {files[0].name} has {first}"
            )
    depths = {page.values.dtype.itemsize for page in pages}
    if len(depths) > 1 and files[0].suffix.lower() != ".npy":
        warn("The slices differ in bit depth, so one phase may have several values.")
    spacings = [page.spacing.lengths for page in pages if page.spacing]
    if spacings and not np.allclose(spacings, spacings[0], rtol=1e-3, atol=0):
        warn("The slices differ in the size of their pixels; that of the first is taken.")
    palettes = {None if page.palette is None else page.palette.tobytes() for page in pages}
    if len(palettes) > 1 or len({page.values.shape for page in pages}) > 1:
        pages = [_as_rgba(page) for page in pages]  # so that each value has one meaning
    values, spacing = Voxels.stack([page.values for page in pages]), pages[0].spacing
    return replace(pages[0], values=values, axes="zyx", spacing=spacing and spacing.stacked())


def _pages(file: Path, request: Request) -> list[Scan]:
    suffix = suffix_of(file)
    if suffix in tiff.SUFFIXES:
        return tiff.read_pages(file, Request(channel=request.channel))
    if suffix == ".npy":
        return [numpy_files.read_npy(file, Request())]
    if suffix in tables.SUFFIXES:
        return [tables.read(file, Request())]
    if suffix[1:2].isalpha() and suffix not in everyday.SUFFIXES:
        raise InputError(f"slices must be {KINDS}; read it alone")
    return [everyday.read(file, Request())]


def _by_rows(page: Scan, file: Path) -> Scan:
    """As rows and columns, and naming its file in any error when it is read."""
    if len(page.axes) != 2:
        raise InputError("it is not a 2-D slice")
    page = page.arranged()
    values = page.values.transposed([1, 0, *range(2, page.values.ndim)])

    def load(box: Box) -> Array:
        with reading(file):
            return values.load(box)

    spacing = page.spacing and page.spacing.taken((1, 0))
    return replace(
        page, values=replace(values, load=load), axes="yx", spacing=spacing, axes_unstated=False
    )


def _as_rgba(page: Scan) -> Scan:
    def read_all() -> Array:
        pixels = page.values[:] if page.palette is None else page.palette[page.values[:]]
        channels = np.atleast_3d(pixels)
        count = channels.shape[-1]
        if count % 2:
            opaque = np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else 1
            channels = np.dstack([channels, np.full(pixels.shape[:2], opaque, pixels.dtype)])
        return channels if count > 2 else channels[..., [0, 0, 0, 1]]

    values = Voxels.whole((*page.values.shape[:2], 4), page.values.dtype, read_all)
    return replace(page, values=values, components="colors", palette=None)
