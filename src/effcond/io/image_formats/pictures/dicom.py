"""DICOM, through pydicom: a series of files, or one with many frames. Lengths are in millimeters.

See the standard's part 3, C.7.6.2 (Image Plane) and C.7.6.16 (Multi-frame Functional Groups).
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.colors import warn_of_inversion
from effcond.io.image_formats.scan import Request, Scan, scan_of
from effcond.io.image_formats.spacing import Spacing, in_fixed_unit, stated
from effcond.io.image_formats.voxels import Voxels, require_memory
from effcond.io.source import existing_file, reading, suffix_of
from effcond.support.checks import listed
from effcond.support.optional import require
from effcond.support.types import Array
from effcond.support.warn import warn

SUFFIXES = (".dcm", ".dicom", ".ima")

_MILLIMETER = 1e-3
_JITTER = 0.2  # the share by which steps may differ; a missing slice doubles one
_LONG = 4096  # bytes
_FLOATS = {"FloatPixelData": np.float32, "DoubleFloatPixelData": np.float64}


class _Frame(NamedTuple):
    file: Path
    header: Any
    number: int  # within its file

    def get(self, group: str, *keywords: str) -> Array | None:
        """The first of these entries in the frame's own groups, the shared ones, or the header."""
        each_frame = self.header.get("PerFrameFunctionalGroupsSequence")
        groups = [each_frame[self.number]] if each_frame else []
        groups += self.header.get("SharedFunctionalGroupsSequence", [])
        for place in [*(item for each in groups for item in each.get(group, [])), self.header]:
            for keyword in keywords:
                if (value := place.get(keyword)) not in (None, ""):
                    return np.array(value, float, ndmin=1)
        return None

    def number_of(self, group: str, *keywords: str, default: float) -> float:
        found = self.get(group, *keywords)
        return default if found is None else float(found[0])


def is_dicom(file: Path) -> bool:
    """By its extension or its mark. With neither, by how its first element looks."""
    if suffix_of(file) in SUFFIXES or not file.is_file():
        return suffix_of(file) in SUFFIXES
    start = _start(file)
    return start[128:] == b"DICM" or (not suffix_of(file)[1:2].isalpha() and _is_bare(start))


def _start(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(132)


def _is_bare(start: bytes) -> bool:
    """Whether a file starts, with no preamble, with a short element of group 2 or 8."""
    return re.match(rb"(?s)[\x02\x08]\0.\0([A-Z]{2}|[^\0]\0\0\0)", start) is not None


def _dataset(file: Path) -> Any:
    """A file's elements. Long ones, such as the pixels, are read when they are used."""
    pydicom = require("pydicom")
    data = pydicom.dcmread(file, defer_size=_LONG, force=_is_bare(_start(file)))
    if "TransferSyntaxUID" not in data.file_meta:
        uid, implicit = pydicom.uid, data.original_encoding[0]
        syntax = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
        data.file_meta.TransferSyntaxUID = syntax
    return data


def read(path: Path, request: Request) -> Scan:
    return read_series([path], request)


def read_series(files: Sequence[Path], request: Request) -> Scan:
    frames = _chosen([frame for file in files for frame in _frames(file)], request)
    first = frames[0]
    directions, pixel = _directions(first), _pixel(first)
    for frame in frames:
        if (
            _shape(frame) != _shape(first)
            or not np.allclose(_directions(frame), directions, atol=1e-3)
            or not np.allclose(_pixel(frame), pixel, rtol=1e-3, atol=0)
        ):
            raise InputError(f"{frame.file.name} and {first.file.name} have different grids")
    frames, step = _in_order(frames, directions, request)
    if "ModalityLUTSequence" in first.header:
        warn("The file's table of calibration is not applied: these are stored values.")
    if first.header.get("PhotometricInterpretation") == "MONOCHROME1":
        warn_of_inversion()
    pixels = lru_cache(1)(_pixels)  # a file of many frames is decoded once
    values = Voxels.stack([_values(frame, pixels) for frame in frames])
    scan = scan_of(values, "zyxs", _spacing(first, step))
    return scan.directed(directions) if len(frames) > 1 else scan.flattened()


def _frames(file: Path) -> list[_Frame]:
    """The frames of a file; none if it is an index or a report."""
    with reading(existing_file(file)):
        header = _dataset(file)
        kind = header.file_meta.get("MediaStorageSOPClassUID") or header.get("SOPClassUID")
        if "Rows" not in header and kind and kind.name != kind and "Image" not in kind.name:
            return []
        if not all(key in header for key in ("Rows", "Columns", "BitsAllocated")):
            raise InputError("it has no picture; is it truncated?")
        count = int(header.get("NumberOfFrames") or 1)
        if count > file.stat().st_size:
            raise InputError(f"it is too short for the {count} frames in its header")
        return [_Frame(file, header, number) for number in range(count)]


def _chosen(frames: list[_Frame], request: Request) -> list[_Frame]:
    series: dict[str, list[_Frame]] = {}
    for frame in frames:
        series.setdefault(frame.header.get("SeriesInstanceUID", ""), []).append(frame)
    if not series:
        raise InputError("it holds no pictures")
    names = {
        uid: [str(found[0].header.get(key) or "") for key in ("SeriesNumber", "SeriesDescription")]
        for uid, found in series.items()
    }
    titles = {uid: " ".join(names[uid]).strip() for uid in series}
    if request.dataset is not None:
        wanted = [uid for uid in series if str(request.dataset) in (uid, titles[uid], *names[uid])]
        frames = [frame for uid in wanted for frame in series[uid]]
    else:
        wanted = list(series)
    # ITK gives each slice a series of its own, unless it is told not to.
    alike = len({tuple(names[uid]) for uid in wanted}) == 1 and len(wanted) == len(frames)
    if len(wanted) != 1 and not alike:
        distinct = len(set(titles.values())) == len(titles)
        listing = listed((distinct and titles[uid]) or uid for uid in series)
        raise InputError(f"it holds the series {listing}: choose one with dataset=")
    return frames


def _shape(frame: _Frame) -> tuple[int, int, int]:
    return frame.header.Rows, frame.header.Columns, frame.header.get("SamplesPerPixel", 1)


def _pixel(frame: _Frame) -> Array:
    """The distances between rows and between columns; zeros if they are not stated."""
    keywords = "PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing"
    found = frame.get("PixelMeasuresSequence", *keywords)
    return np.zeros(2) if found is None else found


def _nominal_step(frame: _Frame) -> float:
    """The header's distance between slices, else their thickness, else 0."""
    keywords = "SpacingBetweenSlices", "SliceThickness"
    return abs(frame.number_of("PixelMeasuresSequence", *keywords, default=0))


def _spacing(frame: _Frame, step: float) -> Spacing | None:
    """The spacing, given the step between the slices' positions; 0 takes the header's."""
    depth = step or _nominal_step(frame)
    spacing = in_fixed_unit(_pixel(frame).tolist(), _MILLIMETER)
    if spacing is None and (aspect := frame.get("", "PixelAspectRatio")) is not None:
        spacing, depth = stated(aspect / aspect[1]), 0  # the pixels' shape, but not their size
    spacing = spacing and replace(spacing, depth=depth * _MILLIMETER).stacked()
    if spacing and not step and depth == 1 != _pixel(frame)[1]:
        assumed = "the distance between slices is taken as 1 mm, which ITK writes if it has none"
        return replace(spacing, assumed=assumed)
    stated_step = step or frame.get("PixelMeasuresSequence", "SpacingBetweenSlices") is not None
    if spacing and depth and not stated_step:
        assumed = "the distance between slices is not stated, and is taken as their thickness"
        return replace(spacing, assumed=assumed)
    return spacing


def _directions(frame: _Frame) -> Array:
    """The directions in which the indices of the slice, the row and the column increase."""
    found = frame.get("PlaneOrientationSequence", "ImageOrientationPatient")
    across, down = np.eye(3)[:2] if found is None else found.reshape(2, 3)
    return np.array([np.cross(across, down), down, across])


def _positions(frames: list[_Frame], directions: Array) -> Array | None:
    """Each frame's place in the file's coordinates, if the frames state it and it varies."""

    def location(frame: _Frame) -> Array | None:
        offsets = frame.get("", "SliceLocationVector", "GridFrameOffsetVector")
        found = frame.get("", "SliceLocation") if offsets is None else offsets[frame.number]
        return None if found is None else found * directions[0]

    def position(frame: _Frame) -> Array | None:
        return frame.get("PlanePositionSequence", "ImagePositionPatient")

    for place in (position, location):
        found = [place(frame) for frame in frames]
        if all(each is not None for each in found) and np.ptp(np.array(found), axis=0).any():
            return np.array(found)
    return None


def _in_order(
    frames: list[_Frame], directions: Array, request: Request
) -> tuple[list[_Frame], float]:
    """By position, with the step between them; failing that by number, with 0."""
    frames = sorted(frames, key=_number)
    stored = _positions(frames, directions)
    if stored is None:
        if len(set(np.diff(sorted({_number(frame)[0] for frame in frames})))) > 1:
            _uneven("its instance numbers have a gap", request)
        return frames, 0.0
    positions = stored @ directions.T
    sign = 1 if positions[0, 0] <= positions[-1, 0] else -1  # equal positions go by number
    order = np.lexsort((sign * np.arange(len(frames)), positions[:, 0]))
    frames, heights = [frames[i] for i in order], positions[order, 0]
    drift = np.ptp(positions[:, 1:], axis=0).max()
    if drift > max(0.01 * np.ptp(heights), _pixel(frames[0]).max() / 2):
        raise InputError("its slices are shifted sideways, as by a tilted gantry; resample it")
    if step := _step_before_rounding(heights, _last_digit(stored), _nominal_step(frames[0])):
        return frames, step
    steps = np.diff(heights)
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    for i in np.flatnonzero((steps == 0) | (abs(steps - usual) > _JITTER * usual))[:1]:
        gap = f"{frames[i + 1].file.name} lies {steps[i]:.6g} mm after {frames[i].file.name}"
        _uneven(f"its slices are not evenly spaced: {gap}", request)
    return frames, float(steps.mean())


def _last_digit(positions: Array) -> float:
    """The value of the last decimal place that the positions use."""
    places = (n for n in range(9) if np.allclose(positions.round(n), positions, 0, 1e-10))
    return 10.0 ** -next(places, 9)


def _step_before_rounding(heights: Array, digit: float, nominal: float) -> float | None:
    """The even step, if rounding to this last digit explains why the heights' steps differ."""
    steps, index = np.diff(heights) / digit, np.arange(len(heights))
    if not 0.99 < np.ptp(steps) < 1.01:  # rounded steps differ by 1 in the last place
        return None
    between = steps.min() + 0.01 < nominal / digit < steps.max() - 0.01
    if between and np.ptp(heights - nominal * index) < 1.01 * digit:
        return nominal
    # Steps of 1 and 2 in the last place may mean a missing slice, so those are not accepted.
    # A fitted line is not quite the true one, so the heights may stray a little more from it.
    fitted = float(np.polyfit(index, heights, 1)[0])
    even = steps.min() > 1.5 and np.ptp(heights - fitted * index) < 1.5 * digit
    return fitted if even else None


def _uneven(cause: str, request: Request) -> None:
    if not request.spacing_given:
        raise InputError(
            f"{cause}; is a slice missing, or there twice? To stack them as they are, pass "
            "spacing=(dx, dy, dz)"
        )
    warn(f"The DICOM series is stacked at the given spacing, though {cause}.")


def _number(frame: _Frame) -> tuple[float, list[int]]:
    """The instance number, then the numbers in the file's name."""
    in_name = [int(digits) for digits in re.findall(r"\d+", frame.file.name)]
    return frame.number_of("", "InstanceNumber", default=0), in_name


def _values(frame: _Frame, pixels: Callable[[Path], Array]) -> Voxels:
    floats = [dtype for keyword, dtype in _FLOATS.items() if keyword in frame.header]
    dtype = floats[0] if floats else require("pydicom.pixels.utils").pixel_dtype(frame.header)
    entry = partial(frame.number_of, "PixelValueTransformationSequence")
    values = Voxels.whole(_shape(frame), dtype, lambda: pixels(frame.file)[frame.number])
    return values.scaled(entry("RescaleSlope", default=1), entry("RescaleIntercept", default=0))


def _pixels(file: Path) -> Array:
    """As (frames, values)."""
    with reading(file):
        data = _dataset(file)
        count = int(data.get("NumberOfFrames") or 1)
        shape = (count, *_shape(_Frame(file, data, 0)))
        require_memory(shape, f"u{math.ceil(data.BitsAllocated / 8)}")
        syntax = data.file_meta.TransferSyntaxUID
        decoder = require("pydicom.pixels").get_decoder(syntax)
        if not decoder.is_available:
            raise InputError(
                f"it is compressed as {syntax.name}, which needs one of these: "
                + "; ".join(decoder.missing_dependencies)
            )
        if not syntax.is_compressed:
            needed = require("pydicom.pixels.utils").get_expected_length(data)
            found = sum(len(data.get(keyword) or b"") for keyword in ("PixelData", *_FLOATS))
            if found not in (needed, needed + needed % 2):
                raise InputError(f"it has {found} bytes of pixels, but its header says {needed}")
        return data.pixel_array.reshape(count, -1)
