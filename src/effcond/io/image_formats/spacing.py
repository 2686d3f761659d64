"""Voxel sizes in meters, and the default values that state no real size."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from effcond.io.source import decode
from effcond.support.warn import warn

INCH = 0.0254
_METERS = {
    **dict.fromkeys(("m", "meter", "metre"), 1.0),
    **dict.fromkeys(("dm", "decimeter", "decimetre"), 1e-1),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e-2),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e-3),
    **dict.fromkeys(("um", "μm", "micron", "micrometer", "micrometre"), 1e-6),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-9),
    **dict.fromkeys(("a", "å", "angstrom", "ångström"), 1e-10),
    **dict.fromkeys(("pm", "picometer", "picometre"), 1e-12),
    **dict.fromkeys(("in", "inch", "inche"), INCH),
}
_NO_UNIT = ("", "pixel", "px", "voxel", "none", "unit", "reference frame", "?")
AS_PIXELS = "the distance between slices is not stated, and is taken as the width of a pixel"
_INCOMPLETE = "the spacing is not stated along every axis, and is taken from one that has it"
_LEFT_AT_ONE = "the spacing along one axis is exactly 1, which programs write if it is unknown"
_UNLIKELY_ASPECT = 10  # scans with voxels longer than this are rarer than a forgotten spacing


@dataclass(frozen=True)
class Spacing:
    """The lengths of a voxel's edges, and how far to believe them."""

    lengths: tuple[float, ...]
    assumed: str | None = None  # what is not stated, such as the distance between slices
    doubt: str | None = None  # why the lengths may not be meters; a warning if size matters
    depth: float | None = None  # the distance to the next slice, if a single one states it
    names: str = ""  # the coordinate of each length, if they do not just follow the array's axes

    def taken(self, axes: Iterable[int]) -> "Spacing":
        """Along some of the axes, in a new order."""
        order = list(axes)
        names = self.names and "".join(self.names[i] for i in order)
        return replace(self, lengths=tuple(self.lengths[i] for i in order), names=names)

    def by_name(self, wanted: str) -> "Spacing":
        """Along these coordinates. One that has no length gets the first."""
        found = self.taken(max(self.names.find(name), 0) for name in wanted)
        assumed = self.assumed if found.names == wanted else _INCOMPLETE
        return replace(found, names=wanted, assumed=assumed)

    def without(self, z: int) -> "Spacing":
        """Within one slice across the axis `z`."""
        plane = self.taken(i for i in range(3) if i != z)
        return replace(plane, assumed=None, depth=None if self.assumed else self.lengths[z])

    def stacked(self) -> "Spacing":
        """Of pages, rows and columns, from that of a page's rows and columns."""
        lengths = (self.depth or self.lengths[1], *self.lengths)
        return Spacing(lengths, None if self.depth else AS_PIXELS, self.doubt)


def is_unit(name: str) -> bool:
    """Whether a word in lower case is a unit of length."""
    return name.removesuffix("s") in _METERS


def meters(unit: object) -> float | None:
    """The length of a unit; None if there is none, or (with a warning) if it is unknown."""
    text = decode(unit) if isinstance(unit, bytes) else str(unit or "")
    # ImageJ escapes µ; casefold turns the micro sign into Greek mu.
    text = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), text)
    name = text.strip().casefold().removesuffix("s")
    if name not in _METERS and name not in _NO_UNIT:
        warn(f"The file's unit {text!r} is unknown, so its voxel size is in that unit, not meters.")
    return _METERS.get(name)


def stated(
    lengths: Iterable[float], unit: float | None = None, assumed: str | None = None
) -> Spacing | None:
    """A spacing; None if it is missing, or is all ones with no unit, as programs' defaults are."""
    sizes = [abs(float(length)) for length in lengths]
    known = [size for size in sizes if 0 < size < math.inf]
    if not known:
        return None
    if len(known) < len(sizes):
        sizes, assumed = [size if size in known else known[0] for size in sizes], _INCOMPLETE
    others = [size for size in sizes if not math.isclose(size, 1, rel_tol=1e-6)]
    if (len(sizes), len(others)) == (3, 2) and (
        max(others) < 1 / _UNLIKELY_ASPECT or min(others) > _UNLIKELY_ASPECT
    ):
        assumed = assumed or _LEFT_AT_ONE
    if unit is None:
        spacing = Spacing(tuple(sizes), assumed, "its file gives no unit of length")
        return None if set(sizes) == {1} else spacing
    return Spacing(tuple(size * unit for size in sizes), assumed)


def in_units(lengths: Iterable[float], names: Sequence[object]) -> Spacing | None:
    """A spacing with a unit for each length.

    Beside lengths with units, a bare 1 is no size, and any other bare number takes their unit.
    """
    by_name = {name: meters(name) for name in set(names)}  # so that each warns only once
    units = [by_name[name] for name in names]
    common = next(filter(None, units), None)
    if common is None:
        return stated(lengths)
    pairs = zip(lengths, units, strict=True)
    known = [(size, unit or (common if size != 1 else 0)) for size, unit in pairs]
    # Count in the unit of a length of 1, so that `stated` can tell if that is a default.
    base = next((unit for size, unit in known if size == 1 and unit), common)
    return stated([size * (unit / base) for size, unit in known], base)


def in_fixed_unit(
    lengths: Sequence[float], unit: float | None, assumed: str | None = None
) -> Spacing | None:
    """The spacing of a format whose writers give a unit even to the default size, 1."""
    spacing = stated(lengths, unit, assumed)
    if spacing and np.allclose(spacing.lengths, unit or 1, rtol=1e-6, atol=0):
        return replace(spacing, doubt="it is the default of the programs that write such files")
    return spacing


def is_screen_resolution(pixel: float) -> bool:
    """Whether a pixel of this many meters is a screen's or a printer's: a round number of dpi.

    Multiples of 127 dpi are round in millimeters, and so come from a calibration.
    """
    dpi = INCH / pixel
    return 1 <= round(dpi) <= 1200 and abs(dpi - round(dpi)) < 0.03 and round(dpi) % 127 != 0
