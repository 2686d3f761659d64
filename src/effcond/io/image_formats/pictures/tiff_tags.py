"""What OME, ImageJ and a TIFF's own tags state: the size of voxels, and the meaning of values."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree as ET

import numpy as np

from effcond.io.image_formats.arrays.named_spacing import named_spacing
from effcond.io.image_formats.colors import is_gray, warn_of_inversion
from effcond.io.image_formats.spacing import (
    AS_PIXELS,
    INCH,
    Spacing,
    in_units,
    is_screen_resolution,
    meters,
    stated,
)
from effcond.io.image_formats.voxels import Voxels
from effcond.support.types import Array
from effcond.support.warn import warn

_TAG_UNITS = {2: INCH, 3: 1e-2, 4: 1e-3, 5: 1e-6}
_WHITE_IS_ZERO, _PALETTE = 0, 3  # photometric interpretations
# ImageJ's calibrations, by their numbers in its Calibration and CurveFitter classes.
_FUNCTIONS: dict[int, Callable[..., Array]] = {
    **dict.fromkeys(range(4), lambda x, *c: np.polynomial.polynomial.polyval(x, c)),
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
    11: lambda x, a, b, c: a * np.exp(-b * x) + c,
}
_UNCALIBRATED = 20


def spacing_of(tiff: Any, page: Any, series: int) -> Spacing | None:
    """The spacing of pages, rows and columns: from OME, else ImageJ, else the resolution tags."""
    first = tiff.pages.first
    if first.is_ome and (found := _ome(first.description, series)):
        return found
    if tiff.is_lsm:  # Zeiss's confocal microscopes
        return stated([tiff.lsm_metadata[f"VoxelSize{name}"] for name in "ZYX"], 1.0)
    pixel = []
    for name in ("YResolution", "XResolution"):
        count, length = page.tags.valueof(name, (1, 1))
        pixel.append(length / count if count and length else 1.0)
    unit = _TAG_UNITS.get(page.tags.valueof("ResolutionUnit", 2))
    metric = None if unit == INCH else unit  # inches are only the tag's default
    if tiff.is_imagej:
        return _imagej(tiff.imagej_metadata or {}, pixel[0], pixel[1], metric)
    own = tiff.shaped_metadata[0] if first.is_shaped and tiff.shaped_metadata else {}
    if isinstance(own.get("spacing"), int | float) and (unit or pixel != [1, 1]):
        return _imagej(own, pixel[0], pixel[1], metric)  # tifffile's users follow ImageJ
    if (found := _named(own)) and not (found.doubt and metric):
        return found
    if pixel[0] == pixel[1] and (unit is None or _is_default(pixel[0], unit)):
        return None
    if unit and all(_is_default(length, unit) for length in pixel):
        unit = None  # the size means nothing, but the pixel's shape does
    return stated([pixel[1], *pixel], unit, AS_PIXELS)


def _is_default(length: float, unit: float) -> bool:
    return length == 1 or is_screen_resolution(length * unit)


def _ome(text: str, series: int) -> Spacing | None:
    images = ET.fromstring(text).findall("{*}Image/{*}Pixels")
    pixels = images[series].attrib if series < len(images) else {}
    z, y, x = (
        (float(pixels.get(f"PhysicalSize{axis}", 0)), pixels.get(f"PhysicalSize{axis}Unit", "um"))
        for axis in "ZYX"
    )
    sizes = [size if size[0] else x for size in (z, y, x)]
    spacing = in_units([length for length, _ in sizes], [unit for _, unit in sizes])
    return spacing if z[0] else spacing and replace(spacing, assumed=AS_PIXELS)


def _named(metadata: dict[str, Any]) -> Spacing | None:
    """The spacing among the metadata that were given to tifffile, as in other containers."""
    spacing = named_spacing(metadata)
    if spacing is None:
        return None
    count = len(spacing.lengths)
    if count == 1 and not spacing.names:
        assumed = "the one spacing is taken for all axes" if "spacing" in metadata else None
        return replace(spacing.taken([0, 0, 0]), assumed=assumed)
    axes = str(metadata.get("axes", "")).lower()
    if len(axes) != count or not {"x", "y"} <= set(axes):
        axes = "tczyx"[-count:]
    return replace(replace(spacing, names=spacing.names or axes).by_name("zyx"), names="")


def _imagej(metadata: dict[str, Any], y: float, x: float, tag_unit: float | None) -> Spacing | None:
    """ImageJ leaves out a depth of 1, and the units of y and z where they are that of x.

    Other programs give x and y in the unit of the resolution tags, whatever that of the depth.
    """
    z, unit = abs(float(metadata.get("spacing", 1.0))), meters(metadata.get("unit"))
    if unit == INCH and "spacing" not in metadata and x == y and _is_default(x, unit):
        return None
    if unit is None and "spacing" not in metadata:  # ImageJ did not calibrate it
        if x == y and (tag_unit is None or _is_default(x, tag_unit)):
            return None
        return stated((x, y, x), tag_unit, AS_PIXELS)
    if unit and tag_unit:
        y, x = y * tag_unit / unit, x * tag_unit / unit
    base = unit or 1.0
    z_unit, y_unit = (meters(metadata.get(name)) or base for name in ("zunit", "yunit"))
    spacing = stated([z * (z_unit / base), y * (y_unit / base), x], unit)
    if spacing is None or "spacing" in metadata or x == 1:
        return spacing
    assumed = "the distance between slices is not stated, so as in ImageJ it is 1 "
    return replace(spacing, assumed=assumed + str(metadata["unit"]))


def calibrated(values: Voxels, imagej: dict[str, Any]) -> Voxels:
    """The values that ImageJ shows. It holds signed 16-bit values with 32768 added."""
    function = imagej.get("cf", _UNCALIBRATED)
    if function == _UNCALIBRATED or values.dtype.kind not in "iu" or values.dtype.itemsize > 2:
        return values
    c = [float(imagej[f"c{i}"]) for i in range(5) if f"c{i}" in imagej]
    if function not in _FUNCTIONS or not c:
        warn(f"ImageJ's calibration function {function} is not applied: these are stored values.")
        return values
    shift = 32768 if values.dtype.kind == "i" and values.dtype.itemsize == 2 else 0
    floor = 0 if imagej.get("zeroclip") else -np.inf
    if function == 0 and floor:
        return values.scaled(c[1], c[0] + c[1] * shift)

    def shown(stored: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.maximum(_FUNCTIONS[function](stored + float(shift), *c), floor)

    return values.mapped(shown, np.float32)


def palette_of(page: Any) -> Array | None:
    """The palette, if the picture is gray with marks in color. Any other is only for display."""
    if page.photometric == _WHITE_IS_ZERO and not (page.is_shaped and page.bitspersample == 1):
        warn_of_inversion()  # but tifffile saves every array of booleans so
    if page.photometric != _PALETTE or page.colormap is None or page.bitspersample > 8:
        return None
    table = page.colormap.T[:256]
    table = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
    # Black fills the entries that are not used, and may itself be the last one that is.
    colors = table[: max(np.flatnonzero(table.any(axis=1)).max(initial=0) + 1, 2)]
    gray = is_gray(colors)
    if gray.all() and (np.diff(colors[:, 0].astype(int)) < 0).any():
        warn_of_inversion()
    if gray.all() or gray.mean() <= 0.5 or (colors[gray, 0] == np.flatnonzero(gray)).all():
        return None
    return np.pad(table, ((0, 256 - len(table)), (0, 1)), constant_values=255)
