"""Uniform lattices of Amira and Avizo: a header in text, then numbered sections of data."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.arrays.choice import choose
from effcond.io.image_formats.scan import Request, Scan, x_fastest
from effcond.io.image_formats.spacing import Spacing, in_fixed_unit, meters
from effcond.io.image_formats.storage import check_length, from_text, from_zlib
from effcond.io.image_formats.voxels import Voxels
from effcond.io.numbers import integers, parse_exactly
from effcond.io.source import contents, decode
from effcond.support.types import Array

_TYPES = {"byte": "u1", "sbyte": "i1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_START = re.compile(rb"(?i)\s*#\s*(?:AmiraMesh|Avizo)\s+(?:3D\s+)?(ASCII|BINARY(?:-\w+-ENDIAN)?)")
_SECTION = re.compile(rb"[\r\n][ \t]*@(\d+)[ \t]*(?:\r\n|\n|\r)")
# Such as: Lattice { float[3] Data } @1(HxZip,2048)
_FIELD = re.compile(
    r"(?im)^\s*Lattice\s*\{\s*(\w+)\s*(?:\[\s*(\d+)\s*\])?\s*(\w+)\s*\}\s*=?\s*@(\d+)"
    r"(?:\s*\(\s*(\w+)\s*,\s*(\d+)\s*\))?"
)


class _Field(NamedTuple):
    name: str
    shape: tuple[int, ...]  # z, y, x, components
    dtype: np.dtype
    codec: str
    size: int  # in bytes, if the file is binary


def read(path: Path, request: Request) -> Scan:
    data = contents(path)
    start, first = _START.match(data), _SECTION.search(data)
    if start is None:
        raise InputError("it does not start with a line such as '# AmiraMesh BINARY 2.0'")
    if first is None:
        raise InputError("it has no section of data; is it truncated?")
    style = start[1].decode().upper()
    header = decode(data[: first.start()]).replace("\r", "\n")
    header = re.sub(r'("[^"\n]*")|#.*', lambda match: match[1] or "", header)
    sizes = integers(_numbers(header, r"define\s+Lattice", "lattice", 3), "its lattice").tolist()
    grid = re.search(r'(?i)\bCoordType\s+"?(\w+)', header)
    if grid and grid[1].lower() != "uniform":
        raise InputError(f"its lattice is {grid[1]}, not uniform; resample it")
    fields = dict(_fields(header, sizes, "<" if "LITTLE" in style else ">"))
    shapes = {f.name: (*sizes, f.shape[3])[: 3 + (f.shape[3] > 1)] for f in fields.values()}
    chosen = choose(shapes, request)
    for field, section in _sections(data, fields, style == "ASCII"):
        if field.name == chosen:
            values = _voxels(section, field, style == "ASCII")
            kind = "s" if field.shape[3] > 2 and field.dtype == np.uint8 else "v"
            scan = x_fastest(values, 3, _spacing(header, sizes), kind)
            return replace(scan.flattened(), name=chosen)
    raise InputError(f"it has no section for {chosen}; is it truncated?")


def _numbers(header: str, key: str, name: str, count: int) -> Array:
    found = re.search(rf"(?i)\b{key}\s+([^\n}}]*?)\s*(,\s+[a-z]|,?\s*[\n}}])", header + "\n")
    if found is None:
        raise InputError(f"it has no {name}, and so is not an image")
    return parse_exactly(count, found[1], f"its {name}")


def _fields(header: str, sizes: list[int], order: str) -> Iterator[tuple[int, _Field]]:
    for kind, components, name, number, codec, size in _FIELD.findall(header):
        if kind.lower() not in _TYPES:
            raise InputError(f"its {name} has the type {kind!r}, which is not read")
        shape, dtype = (*sizes[::-1], int(components or 1)), np.dtype(order + _TYPES[kind.lower()])
        size = int(size) if codec else math.prod(shape) * dtype.itemsize
        yield int(number), _Field(name, shape, dtype, codec, size)


def _sections(data: bytes, fields: dict[int, _Field], text: bool) -> Iterator[tuple[_Field, bytes]]:
    """Each field's bytes. Binary data may look like a section's mark, and so go by their size."""
    mark = _SECTION.search(data)
    while mark:
        field, start = fields.get(int(mark[1])), mark.end()
        mark = _SECTION.search(data, start + (0 if text or field is None else field.size))
        end = mark.start() if mark else len(data)
        if field and text:
            yield field, re.sub(rb"#[^\r\n]*", b"", data[start:end]).rstrip(b"\x1a")
        elif field:
            padded = not data[start + field.size : end].strip()
            yield field, data[start : min(start + field.size, end) if padded else end]


def _voxels(section: bytes, field: _Field, text: bool) -> Voxels:
    _, shape, dtype, codec, _ = field
    if text:
        return from_text(section, shape, dtype)
    if codec == "HxZip":
        return from_zlib(lambda: section, shape, dtype)
    if codec not in ("", "HxByteRLE"):
        raise InputError(f"its compression {codec} is not read; save it without")

    def read_all() -> Array:
        plain = _run_length_decoded(section) if codec else section
        check_length(len(plain), shape, dtype)
        return np.frombuffer(plain, dtype)

    return Voxels.whole(shape, dtype, read_all)


def _run_length_decoded(data: bytes) -> bytearray:
    """A byte n under 128 repeats the next one n times; 128 + n comes before n plain bytes."""
    plain, at = bytearray(), 0
    while at < len(data):
        count = data[at]
        if count < 128:
            plain += data[at + 1 : at + 2] * count
            at += 2
        else:
            plain += data[at + 1 : at + count - 127]
            at += count - 127
    return plain


def _spacing(header: str, sizes: list[int]) -> Spacing | None:
    """The bounding box runs from the first voxel's center to the last one's."""
    if not re.search(r"(?i)\bBoundingBox\b", header):
        return None
    low, high = _numbers(header, "BoundingBox", "BoundingBox", 6).reshape(3, 2).T
    steps = [(b - a) / (n - 1) if n > 1 else 0.0 for a, b, n in zip(low, high, sizes, strict=True)]
    lengths = [step if n > 1 else max(steps) for step, n in zip(steps, sizes, strict=True)]
    unit = re.search(r'(?i)\bUnits\s*\{[^}]*?\bCoordinates\s+"([^"]*)"', header)
    return in_fixed_unit(lengths, meters(unit and unit[1]))
