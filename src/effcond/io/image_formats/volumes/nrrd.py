"""NRRD, with its header attached or apart. Its first axis is the fastest."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.scan import Request, Scan, scan_of
from effcond.io.image_formats.spacing import in_units
from effcond.io.image_formats.storage import data_file
from effcond.io.image_formats.voxels import Voxels, require_memory
from effcond.io.source import decode
from effcond.support.optional import require
from effcond.support.types import Array

_SPATIAL = ("domain", "space", "none", "???")
# The format allows these names with or without their space, and pynrrd only with it.
_TWO_WORDS = re.compile(r"^(axis|byte|line|data|space|measurement) *(?=\w)")
_KEYWORDS = ("type", "encoding", "endian", "kinds", "centerings")  # whose values have no case


def read(path: Path, request: Request) -> Scan:
    nrrd = require("nrrd")
    with path.open("rb") as file:
        if not re.match(rb"(\xef\xbb\xbf)?\s*NRRD\d+[ \t]*\r?\n", file.read(32)):
            raise InputError("it does not start with a line such as NRRD0004, in ASCII or UTF-8")
        file.seek(0)
        try:
            header = nrrd.read_header(_fields(file))
            values = _values(path, header, file)
        except nrrd.NRRDError as error:
            raise InputError(str(error)) from None

    kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * values.ndim)]
    if request.axes is not None and len(request.axes) == values.ndim:
        kinds = ["domain"] * values.ndim
    steps = _steps(header, values.ndim)
    spatial = [i for i, kind in enumerate(kinds) if kind in _SPATIAL]
    if len(spatial) == 4:  # no kinds are given: the components have no direction, or come first
        spatial = [i for i in spatial if i in steps] if len(steps) == 3 else spatial[1:]
    names = [header["labels"][i].lower() if "labels" in header else "" for i in spatial]
    labeled = sorted(names) == list("xyz"[: len(spatial)])
    space = dict(zip(spatial, names if labeled else "xyz", strict=False))
    letters = "".join(space.get(i) or _letter(kind) for i, kind in enumerate(kinds))
    if not set(spatial) & set(steps):
        return scan_of(Voxels.of(values), letters)
    unknown = np.zeros_like(next(iter(steps.values())))
    rows = np.array([steps.get(i, unknown) for i in spatial])
    if "space units" in header:
        units = [header["space units"][i] for i in np.abs(rows).argmax(axis=1)]
    else:
        units = [header["units"][i] if "units" in header else "" for i in spatial]
    scan = scan_of(Voxels.of(values), letters, in_units(np.linalg.norm(rows, axis=1), units))
    frame = header.get("measurement frame", np.eye(1))
    if "v" in letters and not np.allclose(frame, np.eye(len(frame)), atol=1e-4):
        raise InputError("its vectors have a measurement frame of their own; resample it")
    return scan if labeled and "space directions" not in header else scan.directed(rows)


def _fields(file: IO[bytes]) -> Iterator[str]:
    """The header's lines, spelled as pynrrd needs them."""
    yield decode(file.readline()).lstrip("\ufeff").strip()
    while line := decode(file.readline()).strip():
        name, _, value = line.partition(":")
        if line.startswith("#") or value.startswith("="):  # a user's own key:=value
            continue
        name = _TWO_WORDS.sub(r"\1 ", name.strip().lower()).replace("centers", "centerings")
        if name in _KEYWORDS:
            value = value.lower()
        elif name.endswith("units"):  # pynrrd drops letters that are not ASCII: µm would be m
            value = value.replace("µ", "u").replace("μ", "u")
        elif name.startswith(("space ", "measurement ")):
            value = re.sub(r"\(.*?\)", lambda vector: f" {''.join(vector[0].split())} ", value)
        yield f"{name}: {value}"
        if name == "data file" and value.split()[:1] == ["LIST"]:  # the names follow
            return


def _values(path: Path, header: dict[str, Any], rest: IO[bytes]) -> Array:
    """The voxels, which follow the header, or are in one other file, or in several."""
    if missing := {"type", "sizes", "encoding"} - header.keys():
        raise InputError(f"its header has no {missing.pop()!r}; is it truncated?")
    kind, sizes = header["type"], header["sizes"]
    size = 1 if "char" in kind or "8" in kind else 2 if "short" in kind or "16" in kind else 8
    require_memory(sizes, f"u{size}")
    read_data, name = require("nrrd").read_data, header.pop("data file", None)
    if header["encoding"].startswith(("gz", "bz")) and header.get("byte skip"):
        header["byte skip"] = -1  # the voxels end the stream; pynrrd would skip before it too
    if name is None:
        return read_data(header, rest)
    names = [name]
    if name.split()[0] == "LIST":
        names = list(filter(None, map(str.strip, decode(rest.read()).splitlines())))
    elif series := re.fullmatch(r"(.*%\d*d\S*)\s+(-?\d+)\s+(-?\d+)\s+(-?\d+)(\s+\d)?", name):
        first, last, step = map(int, series.groups()[1:4])
        numbers = range(first, last + (1 if step > 0 else -1), step)
        names = [series[1] % number for number in numbers[: math.prod(sizes[1:]) + 1]]
    if not names or math.prod(sizes) % len(names):
        raise InputError(f"it names {len(names)} files for the sizes {sizes}")
    part, parts = {**header, "dimension": 1, "sizes": np.array([sizes.prod() // len(names)])}, []
    for each in names:
        with data_file(path, each).open("rb") as file:
            parts.append(read_data(part, file))
    return (np.concatenate(parts) if len(parts) > 1 else parts[0]).reshape(sizes, order="F")


def _between_ends(header: dict[str, Any]) -> Any:
    """The spacings that the ends of the axes imply, or NaN. By default samples are cells."""
    centers = header.get("centerings", "")
    intervals = np.maximum(header["sizes"] - (np.array(centers) == "node"), 1)
    return (header.get("axis maxs", np.nan) - header.get("axis mins", np.nan)) / intervals


def _letter(kind: str) -> str:
    return "s" if kind.startswith(("rgb", "3-color", "4-color")) else "t" if kind == "time" else "v"


def _steps(header: dict[str, Any], ndim: int) -> dict[int, Any]:
    """The vector from one voxel to the next, along each axis that has one."""
    if "space directions" in header:
        rows = list(header["space directions"])
    else:
        lengths = header["spacings"] if "spacings" in header else _between_ends(header)
        rows = [length * np.eye(ndim)[i] for i, length in enumerate(lengths)]
    return {i: row for i, row in enumerate(rows) if row is not None and np.isfinite(row).all()}
