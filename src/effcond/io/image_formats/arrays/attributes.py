"""What the attributes of an array say about its axes, in HDF5, Zarr and ``.npz`` alike."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.arrays.choice import as_stored
from effcond.io.image_formats.scan import Request, Scan, scan_of
from effcond.io.image_formats.spacing import Spacing, in_units, stated
from effcond.io.image_formats.voxels import Voxels
from effcond.io.source import decode
from effcond.support.types import Array

Coordinates = tuple[Array, object]  # the positions along an axis, and their unit

# Entries that name the axes, in the array's order.
AXES = (
    "permute_order",  # FANS
    "DIMENSION_LABELS",  # HDF5
    "dimension_names",  # Zarr 3
    "_ARRAY_DIMENSIONS",  # xarray
    "axes",  # NeXus
    *("axis_names", "axis_order", "axes_order", "dimension_order", "dim_order", "dims"),
)
_WORDS = {
    "x": ("x", "column", "col", "width"),
    "y": ("y", "row", "height"),
    "z": ("z", "slice", "page", "plane", "depth"),
    "t": ("t", "time"),
    "c": ("c", "channel", "classe", "class", "band"),
    "v": ("component", "vector"),
    "s": ("rgb", "rgba", "color"),
}
_EVEN = 0.02  # coordinates whose steps differ by less than this share are evenly spaced


def text(value: object) -> str:
    """An attribute as text, however it is stored."""
    item = np.ravel(value)[0] if np.size(value) else ""  # type: ignore[call-overload, arg-type]
    return decode(item) if isinstance(item, bytes) else str(item or "")


def axis_names(*places: Mapping[str, Any]) -> list[str]:
    """The names of an array's axes, from the nearest place that has them; else none."""
    for place in places:
        if tags := _axistags(place):
            return [tag["key"] for tag in tags]
        for key in (key for key in AXES if key in place):
            names = [text(name) for name in np.ravel(place[key])]
            if len(names) == 1:  # "zyx" or "z:y:x"
                word = names[0]
                is_letters = re.fullmatch("[xyztc]+", word.lower())
                names = list(word) if is_letters else re.findall(r"[\w.]+", word)
            if any(name and not re.fullmatch(r"[-\d.]+", name) for name in names):
                return names
    return []


def _axistags(place: Mapping[str, Any]) -> list[dict[str, Any]]:
    """VIGRA's description of the axes, which ilastik writes."""
    tags = place.get("axistags", {"axes": []})
    return (tags if isinstance(tags, dict) else json.loads(text(tags)))["axes"]


def axistags_spacing(place: Mapping[str, Any]) -> Spacing | None:
    """The resolutions in VIGRA's tags, where 0 means unknown."""
    return stated(tag.get("resolution", 0) for tag in _axistags(place) if tag["key"] in "xyz")


def unpacked(values: Voxels, place: Mapping[str, Any]) -> Voxels:
    """The values that the stored ones stand for, by the CF conventions for packed data."""
    slope, intercept = place.get("scale_factor", 1), place.get("add_offset", 0)
    return values.scaled(float(np.ravel(slope)[0]), float(np.ravel(intercept)[0]))


def letters_of(names: Sequence[str]) -> str:
    """The letter that `scan_of` takes for each name, or ``?``."""
    letters = ""
    for name in names:
        words = {word.removesuffix("s") for word in re.findall("[a-z]+", name.lower())}
        found = [letter for letter, known in _WORDS.items() if words & set(known)]
        letters += found[0] if len(found) == 1 else "?"
    return letters


def described(
    values: Voxels,
    request: Request,
    names: Sequence[str],
    spacing: Spacing | None,
    coordinates: Sequence[Coordinates | None] = (),
) -> Scan:
    """The scan of an array, given what is known of its axes' names and coordinates."""
    letters = letters_of(names)
    overridden = isinstance(request.axes, str) and len(request.axes) == values.ndim
    plain = all(letter in ("?", usual) for letter, usual in zip(letters, "xyz???", strict=False))
    known = not (overridden or (plain and (not letters or "?" in letters)))
    if len(letters) > 1 and 0 < values.ndim - len(letters) <= 2:
        letters += "v" * (values.ndim - len(letters))
    if known and len(letters) == values.ndim:  # an axis of length 1 need not be understood
        counts = zip(letters, values.shape, strict=True)
        letters = "".join("t" if (letter, n) == ("?", 1) else letter for letter, n in counts)
    if known and (len(letters) != values.ndim or "?" in letters):
        raise InputError(
            f"it names the axes of its array {values.shape} {list(names)}, which does not tell "
            f"x, y and z; {'pass axes=' if values.ndim <= 3 else 'name them x, y, z, c and t'}"
        )
    space = [i for i, letter in enumerate(letters if known else "xyz") if letter in "xyz"]
    given = [each for i, each in enumerate(coordinates) if i in space and each is not None]
    steps = []
    if len(given) == min(len(space), values.ndim):
        steps = [_step(each, values.shape[i]) for each, i in zip(given, space, strict=False)]
        if not (request.spacing_given or np.isfinite(steps).all()):
            raise InputError(
                "its coordinates are uneven, or are not one for each voxel; pass spacing="
            )
        lengths = [abs(step) or max(map(abs, steps)) for step in steps]
        spacing = spacing or in_units(lengths, [text(unit) for _, unit in given])
    spacing = None if request.spacing_given else spacing
    scan = scan_of(values, letters, spacing) if known else as_stored(values, request, spacing)
    mirrored = "".join(name for name, step in zip(scan.axes, steps, strict=False) if step < 0)
    scan = replace(scan, mirrored=mirrored)
    return scan.flattened() if known and values.ndim > 3 and not request.vectors else scan


def _step(coordinates: Coordinates, count: int) -> float:
    """The step of voxels' centers or edges: 0 if there is only one, and NaN if it varies."""
    steps = np.diff(np.asarray(coordinates[0], float))
    if not len(steps):
        return 0.0
    even = len(steps) in (count - 1, count) and np.ptp(steps) <= _EVEN * abs(steps.mean())
    return float(steps.mean()) if even else np.nan
