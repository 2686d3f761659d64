"""What electron microscopes put in a TIFF: the size of a pixel, and a bar below the picture."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from effcond.io.image_formats.scan import Scan
from effcond.io.image_formats.spacing import meters, stated
from effcond.io.source import decode
from effcond.support.warn import warn

_TESCAN = 50431  # the number of its tag
_ZEISS_COLUMNS = 1024  # its unnamed pixel size is for a picture this wide


class Record(NamedTuple):
    height: float  # of a pixel, in meters; 0 if it is not stated
    width: float
    rows: int | None = None  # of the picture, without the bar


def as_recorded(scan: Scan, tiff: Any, page: Any) -> Scan:
    """A scan of [pages,] rows and columns, with the microscope's spacing and without its bar."""
    record = next(filter(None, (vendor(tiff, page) for vendor in _VENDORS)), None)
    if record is None:
        return scan
    y, shape = scan.axes.index("y"), scan.values.shape
    if record.rows and 0 < record.rows < shape[y]:
        values = replace(scan.values, shape=(*shape[:y], record.rows, *shape[y + 1 :]))
        scan = replace(scan, values=values)
    elif tiff.is_sem and y == 0:
        _check_data_zone(scan)
    spacing = stated((record.height, record.width), 1.0)
    return replace(scan, spacing=spacing.stacked() if y else spacing) if spacing else scan


def _fei(tiff: Any, page: Any) -> Record | None:
    """FEI's and Thermo Fisher's."""
    header = tiff.fei_metadata or {}
    scan, picture = header.get("Scan", {}), header.get("Image", {})
    if not header:
        return None
    if picture.get("ResolutionX", page.imagewidth) != page.imagewidth:
        warn("The picture was cropped or resized, so the microscope's pixel size is not used.")
        return None
    width = scan.get("PixelWidth") or 0
    rows = page.imagelength - (header.get("PrivateFei", {}).get("DatabarHeight") or 0)
    return Record(scan.get("PixelHeight") or width, width, picture.get("ResolutionY") or rows)


def _zeiss(tiff: Any, page: Any) -> Record | None:
    """Entries are (name, value, unit), after a list of unnamed numbers in SI."""
    header = tiff.sem_metadata
    if not header:
        return None

    def length(key: str) -> float:
        entry = header.get(key, ())
        return entry[1] * (meters(entry[2]) or 0) if len(entry) == 3 else 0

    unnamed = [*header.get("", ()), 0, 0, 0, 0][3]
    pixel = (
        length("ap_image_pixel_size")
        or (isinstance(unnamed, float) and unnamed * _ZEISS_COLUMNS / page.imagewidth)
        or length("ap_width") / page.imagewidth
        or length("ap_pixel_size")
    )
    store = re.fullmatch(r"(\d+) *\* *(\d+)", str(header.get("dp_image_store", ("", ""))[1]))
    rows = int(store[2]) if store and int(store[1]) == page.imagewidth else None
    return Record(pixel, pixel, rows)


def _tescan(tiff: Any, page: Any) -> Record | None:
    tag = page.tags.valueof(_TESCAN)
    if not isinstance(tag, bytes | str):
        return None
    text = decode(tag) if isinstance(tag, bytes) else tag
    entries = dict(re.findall(r"(PixelSize[XY]|ImageStripSize)=([-+.\deE]+)", text))
    height, width, bar = (
        float(entries.get(key, 0)) for key in ("PixelSizeY", "PixelSizeX", "ImageStripSize")
    )
    return Record(height or width, width, page.imagelength - int(bar))


_VENDORS: tuple[Callable[[Any, Any], Record | None], ...] = (_fei, _zeiss, _tescan)


def _check_data_zone(scan: Scan) -> None:
    """Find Zeiss's data bar, whose place is not recorded, by its rows of nearly one value."""
    pixels = scan.values[:].reshape(scan.values.shape[0], -1)
    flat = (pixels == np.median(pixels, axis=1, keepdims=True)).mean(axis=1) > 0.9
    first = int(flat.argmax())
    if flat.any() and first > len(flat) / 2:
        warn(
            f"The picture seems to have the microscope's data bar from row {first} on. To leave "
            f"it out, use image[:, :{first}]."
        )
