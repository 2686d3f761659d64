"""PNG, BMP and the other everyday pictures, through Pillow."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.scan import Request, Scan, scan_of
from effcond.io.image_formats.spacing import INCH, Spacing, is_screen_resolution, stated
from effcond.io.image_formats.voxels import Voxels, require_memory
from effcond.support.optional import require
from effcond.support.types import Array

SUFFIXES = (".png", ".bmp", ".jpg", ".jpeg", ".gif", ".pbm", ".pgm", ".ppm")
ORIENTATION = 274  # the number of the tag, in TIFF and in Exif

# Pillow goes by a file's contents, and would start an outside program for some formats.
_FORMATS = ("PNG", "BMP", "JPEG", "GIF", "PPM")
_READ_AS = {"CMYK": "RGB", "1": "L"}
_MIRRORED = {2: "x", 3: "xy", 4: "y", 6: "x", 7: "xy", 8: "y"}


def read(path: Path, request: Request) -> Scan:
    with _opened(path) as picture:
        count = getattr(picture, "n_frames", 1) if picture.format != "MPO" else 1
        if count > 1:
            raise InputError(f"it is an animation of {count} frames; save them as a TIFF stack")
        mode = require("PIL.ImageMode").getmode(_READ_AS.get(picture.mode, picture.mode))
        shape = (picture.height, picture.width, len(mode.bands))
        if picture.format == "PPM" and _has_second_picture(path, picture, np.prod(shape)):
            raise InputError("it holds several pictures; save them as a TIFF stack")
        if picture.format == "PNG" and shape[2] > 1 and _bit_depth(path) == 16:
            # Pillow would keep only the high byte, which is zero for small labels.
            require_memory(shape, np.uint16)
            values = Voxels.of(require("imagecodecs").png_decode(path.read_bytes()))
        else:
            values = Voxels.whole(shape, mode.typestr, lambda: _pixels(path))
        scan = replace(scan_of(values, "yxs", _spacing(picture)), palette=_palette(picture))
        return displayed(scan, picture.getexif().get(ORIENTATION) if "exif" in picture.info else 1)


def displayed(scan: Scan, orientation: int | None) -> Scan:
    """Rows and columns as the orientation tag places them (TIFF 6.0, section 8)."""
    axes = scan.axes.replace("yx", "xy") if orientation in (5, 6, 7, 8) else scan.axes
    return replace(scan, axes=axes, mirrored=_MIRRORED.get(orientation or 1, ""))


def _opened(path: Path) -> Any:
    pillow = require("PIL.Image")
    try:
        return pillow.open(path, formats=_FORMATS)
    except pillow.DecompressionBombError as error:
        raise InputError(f"it is too large for Pillow; save it as TIFF ({error})") from None


def _pixels(path: Path) -> Array:
    with _opened(path) as picture:
        picture.verify()  # decoding alone does not test a PNG's checksums
    with _opened(path) as picture:
        maxval = _maxval(picture)
        pixels = np.array(picture.convert("RGB") if picture.mode == "CMYK" else picture)
    if maxval:
        return np.rint(pixels * (maxval / (255 if maxval < 256 else 65535))).astype(pixels.dtype)
    return (pixels != 0).astype(np.uint8) if pixels.dtype == bool else pixels


def _has_second_picture(path: Path, picture: Any, samples: int) -> bool:
    """Netpbm allows one binary picture to follow another, and Pillow reads only the first."""
    with path.open("rb") as file:
        mark = file.read(2)
        file.seek(picture.tile[0][2] + samples * (2 if picture.mode == "I" else 1))
        return mark in (b"P5", b"P6") and re.match(mark + rb"\s+[\d#]", file.read(8)) is not None


def _maxval(picture: Any) -> int | None:
    """The highest gray value that a PGM allows, if Pillow stretches that to a full 8 or 16 bits."""
    decoder, _, _, arguments = picture.tile[0]
    return arguments[-1] if decoder.startswith("ppm") and picture.mode in ("L", "I") else None


def _spacing(picture: Any) -> Spacing | None:
    """With no unit, or that of a screen, a resolution still gives the pixel's shape."""
    across, down = map(float, picture.info.get("dpi") or picture.info.get("aspect") or (0, 0))
    if not min(across, down) > 0:
        return None
    lengths = (INCH / down, INCH / across)
    if "dpi" in picture.info and not all(map(is_screen_resolution, lengths)):
        return Spacing(lengths)
    return stated((across / down, 1.0))


def _palette(picture: Any) -> Array | None:
    if picture.mode != "P":
        return None
    every_index = picture.crop((0, 0, 256, 1))
    every_index.putdata(range(256))
    return np.array(every_index.convert("RGBA"))[0]


def _bit_depth(path: Path) -> int:
    with path.open("rb") as file:
        return file.read(25)[24]
