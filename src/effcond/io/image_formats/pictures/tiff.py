"""TIFF: single pictures and stacks, plain, ImageJ, OME or BigTIFF, through tifffile."""

import logging
import math
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.pictures import microscopes, tiff_tags
from effcond.io.image_formats.pictures.everyday import ORIENTATION, displayed
from effcond.io.image_formats.scan import Request, Scan, scan_of
from effcond.io.image_formats.storage import check_not_short, from_binary
from effcond.io.image_formats.voxels import Box, Voxels, extents
from effcond.support.checks import listed
from effcond.support.optional import require
from effcond.support.types import Array
from effcond.support.warn import warn

SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")

_INKS = 5  # the photometric interpretation of CMYK
_DARK = 32  # colors that are all below this look black
# tifffile only logs these, and returns fewer pages, or pages of zeros.
_DAMAGE = re.compile(
    r"invalid (page )?offset|corrupted (file|tag list)|circular|missing (data|\d+|files|required)"
    r"|failed to (read|reshape)|incorrect Strip|no pages|series expected|series metadata"
)


def read(path: Path, request: Request) -> Scan:
    with _opened(path) as tiff:
        count = (tiff.imagej_metadata or {}).get("images", 1)
        if len(tiff.pages) < count and tiff.series[0].kind != "imagej":
            raise InputError(f"it has {len(tiff.pages)} of the {count} pages that its header says")
        index, series = _chosen(tiff, request.dataset)
        first, page = series[0], series[0].keyframe
        if len(series) == 1:
            values, axes = _of_series(path, first, index), first.axes
        else:
            values, axes = _joined(path, series)
        if first.kind == "shaped" and request.channel is None:
            axes = _axes_of_array(values, axes)
        return _scan(tiff, page, index, values, _letters(axes, values.shape, request))


def read_pages(path: Path, request: Request) -> list[Scan]:
    """The pages of one file among slices, whose metadata may describe the whole stack."""
    with _opened(path) as tiff:
        if not _describes_own_stack(tiff):
            pages = [page for page in tiff.pages if not page.is_reduced] or tiff.pages
            return [
                _scan(tiff, page, 0, _of_pages(path, [page.index], (), page), page.axes.lower())
                for page in pages
            ]
    stack = read(path, request)
    count = stack.values.shape[0] if "z" in stack.axes else 0
    slabs = (replace(stack, values=stack.values.part(z, z + 1)) for z in range(count))
    return [slab.flattened() for slab in slabs] or [stack]


def is_stack(path: Path) -> bool:
    """Whether a file holds more than one picture."""
    try:
        with _opened(path) as tiff:
            return sum(not page.is_reduced for page in tiff.pages) > 1 or _describes_own_stack(tiff)
    except ImportError:
        raise
    except Exception:  # whatever it is, it cannot be read
        return False


def _describes_own_stack(tiff: Any) -> bool:
    """Whether the file's metadata are needed to find its planes, or to tell them from channels.

    ImageJ beyond 4 GB, and tifffile with ``truncate=True``, write the tags of only the first
    plane. The others follow its pixels.
    """
    first, count = tiff.pages.first, len(tiff.pages)
    if first.is_imagej:
        images = tiff.imagej_metadata.get("images", 1)
        start = first.dataoffsets[0]
        more_follow = first.offset < start <= tiff.filehandle.size - 2 * first.nbytes
        return images > 1 and (images == count or (count == 1 and more_follow))
    if first.is_shaped:
        return count > 1 or '"truncated": true' in first.description or first.axes[0] != "Y"
    one_file = first.is_ome and count > 1 and "FileName" not in first.description
    return bool(one_file or first.is_stk or first.imagedepth > 1)


def _scan(tiff: Any, page: Any, series: int, values: Voxels, letters: str) -> Scan:
    """Pages, rows and columns, with all that the tags say of them."""
    if values.dtype == bool:
        values = values.mapped(np.asarray, np.uint8)
    order = sorted(range(len(letters)), key=lambda i: "tzyxcs".index(letters[i]))
    scan = scan_of(values.transposed(order), "".join(letters[i] for i in order))
    spacing = tiff_tags.spacing_of(tiff, page, series)
    scan = replace(scan, spacing=spacing if "z" in letters else spacing and spacing.without(0))
    scan = microscopes.as_recorded(scan.flattened(), tiff, page)
    if scan.components == "colors":
        scan = _as_colors(scan, page)
    else:
        calibrated = tiff_tags.calibrated(scan.values, tiff.imagej_metadata or {})
        palette = tiff_tags.palette_of(page) if calibrated is scan.values else None
        scan = replace(scan, values=calibrated, palette=palette)
    return displayed(scan, page.tags.valueof(ORIENTATION))


def _of_series(path: Path, series: Any, index: int) -> Voxels:
    page, pages = series.keyframe, series.pages
    outer = series.shape[: max(series.ndim - page.ndim, 0)]
    plain = not series.is_multifile and series.transform is None
    if plain and series.dataoffset is not None and series.dtype != bool:
        dtype = series.dtype.newbyteorder(series.parent.byteorder)
        return from_binary(path, series.dataoffset, series.shape, dtype, check_not_short)
    numbers = [getattr(each, "index", None) for each in pages] if plain else []
    regular = outer + page.shape == series.shape and len(numbers) == math.prod(outer)
    if regular and all(isinstance(number, int) for number in numbers) and not page.is_subifd:
        return _of_pages(path, numbers, outer, page)

    def read_all() -> Array:
        with _opened(path) as tiff:
            return tiff.series[index].asarray()

    return Voxels.whole(series.shape, series.dtype, read_all)


def _joined(path: Path, series: list[Any]) -> tuple[Voxels, str]:
    """Pages that differ in some tag are sorted into series: take them in the file's order."""
    page = series[0].keyframe
    if series[0].kind == "shaped" and series[0].axes == "SYX":  # thin stacks, one after another
        return Voxels.of(np.concatenate([each.asarray() for each in series])), "SYX"
    numbers = sorted(each.index for part in series for each in part)
    if len(numbers) * page.size != sum(each.size for each in series):
        raise InputError("its series cannot be joined; choose one with dataset=")
    return _of_pages(path, numbers, (len(numbers),), page), "I" + page.axes


def _of_pages(path: Path, numbers: Sequence[Any], outer: tuple[int, ...], like: Any) -> Voxels:
    """The pages of these numbers, arranged along axes of the shape `outer`."""
    table, dtype = np.reshape(numbers, outer), like.dtype

    def load(box: Box) -> Array:
        values = np.empty(extents(box), dtype)
        with _checked_log(), require("tifffile").TiffFile(path) as tiff:
            for at, number in np.ndenumerate(table[box[: len(outer)]]):
                values[at] = tiff.pages[int(number)].asarray()[box[len(outer) :]]
        return values

    return Voxels(outer + like.shape, dtype, load)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with _checked_log(), require("tifffile").TiffFile(path) as tiff:
        _check_whole(tiff)
        yield tiff


@contextmanager
def _checked_log() -> Iterator[None]:
    """Keep this thread's messages out of tifffile's log, and raise those that mean damage."""
    thread, damage = threading.get_ident(), []

    def keep(record: logging.LogRecord) -> bool:
        if record.thread == thread and (found := _DAMAGE.search(record.getMessage())):
            damage.append(re.sub(r"<.*?> ", "", found.string))
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if damage:
        raise InputError(f"it is truncated or damaged ({damage[0]})")


def _check_whole(tiff: Any) -> None:
    """Refuse a broken chain of pages. tifffile logs that too, but a user may have muted it."""
    file, count = tiff.filehandle, len(tiff.pages)
    if count:
        file.seek(tiff.pages.next_page_offset)
    if not count or file.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise InputError(f"it is truncated or damaged after {count} pages")
    last = tiff.pages[-1]
    if any(a + b > file.size for a, b in zip(last.dataoffsets, last.databytecounts, strict=False)):
        raise InputError(f"it is truncated in page {count}")


def _chosen(tiff: Any, dataset: str | int | None) -> tuple[int, list[Any]]:
    """The series that make up the image, and the number of the first."""
    series = list(tiff.series)
    listing = listed(f"{i}: {each.name or 'series'} {each.shape}" for i, each in enumerate(series))
    if dataset is not None:
        for i, each in enumerate(series):
            if dataset in (i, str(i), each.name):
                return i, [each]
        raise InputError(f"it has no series {dataset!r}; it holds {listing}")
    full = [each for each in series if not each.keyframe.is_reduced] or series
    alike = len({(each.keyframe.shape, each.dtype) for each in full}) == 1
    if len(full) > 1 and (not alike or full[0].kind not in ("generic", "shaped")):
        raise InputError(f"it holds several images: choose among {listing} with dataset=")
    return series.index(full[0]), full


def _axes_of_array(values: Voxels, axes: str) -> str:
    """The axes of an array that tifffile saved, where it took a thin volume for something else."""
    if axes in ("SYX", "YXS") and _is_thin_stack(values[:], axes):
        warn(
            f"The TIFF's colors are read as a stack of {values.shape} voxels: tifffile stores an "
            "array 3 or 4 thick as colors unless it is given photometric='minisblack'."
        )
        return "ZYX"
    # An array one voxel wide is stored as a single page.
    return "ZYX" if values.ndim == 3 and (values.shape[2] == 1 or "Y" not in axes) else axes


def _letters(axes: str, shape: tuple[int, ...], request: Request) -> str:
    """The axes for `scan_of`. Programs often call the pages of a stack times or channels."""
    long = [i for i, name in enumerate(axes) if name not in "YXS" and shape[i] > 1]
    letters = [name.lower() if name in "YXS" else "t" for name in axes]
    channels = axes.find("C")
    if channels in long and (len(long) > 1 or request.channel is not None):
        letters[channels] = "c"
        long.remove(channels)
    elif channels in long and shape[channels] <= 4:
        warn(
            f"The TIFF's {shape[channels]} channels are read as pages along z. To read one of "
            "them, pass channel=."
        )
    if len(long) > 1:
        raise InputError(
            f"it has axes {axes} of {shape}; save the stack of one time, or pick it from the array "
            "of tifffile.imread and pass it to Image with axes='zyx'"
        )
    return "".join("z" if i in long else letter for i, letter in enumerate(letters))


def _is_thin_stack(values: Array, axes: str) -> bool:
    """Whether colors are more likely voxels: in planes of their own, or too dark for a picture."""
    if axes == "SYX":
        return bool((values != values[0]).any())
    dark = axes == "YXS" and values.dtype.kind in "iu" and values.max() < _DARK
    return bool(dark and values.shape[2] in (3, 4) and (values != values[..., :1]).any())


def _as_colors(scan: Scan, page: Any) -> Scan:
    """Gray or RGB, perhaps with alpha. An extra sample that is not alpha makes them channels."""
    samples, count = scan.values, scan.values.shape[-1]
    if page.photometric == _INKS:
        if samples.dtype.kind != "u" or count != 4:
            raise InputError("its colors are printer's inks; save it as gray or RGB")
        inks, full = samples[:], np.iinfo(samples.dtype).max
        light = (full - inks[..., :3]) * ((full - inks[..., 3:]) / full)
        return replace(scan, values=Voxels.of(np.rint(light).astype(samples.dtype)))
    unnamed = count in (2, 4) and page.extrasamples[-1:] == (0,)
    if unnamed and np.ptp(samples.at(samples.ndim - 1, count - 1)[:]):
        return replace(scan, components="channels")
    return scan
