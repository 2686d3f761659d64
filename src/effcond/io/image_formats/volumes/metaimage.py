"""MetaImage, as ITK's MetaIO documents it: lines of ``key = value``, then voxels or their files.

The only well-kept reader is ITK itself, which is larger than all our other packages together.
"""

import math
import re
from pathlib import Path

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.scan import Request, Scan, x_fastest
from effcond.io.image_formats.spacing import meters, stated
from effcond.io.image_formats.storage import (
    check_length,
    check_padded,
    data_file,
    from_binary,
    from_text,
    from_zlib,
)
from effcond.io.image_formats.voxels import Voxels
from effcond.io.numbers import integers, parse_exactly
from effcond.io.source import contents, decode
from effcond.support.types import Array

_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_TYPES |= {"U" + name: "u" + code[1] for name, code in _TYPES.items()}
_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_LAST = re.compile(rb"(?i)ElementDataFile[ \t]*[=:][^\r\n]*(\r\n|\n|\r|$)")
_HEAD = 1 << 20  # bytes in which the header ends


class _Header:
    """The entries, whose keys may be in any case.

    Comments may repeat and descriptions may span lines, so only the entries in use are checked.
    """

    def __init__(self, text: str) -> None:
        self.lines = [line.strip() for line in text.lstrip("\ufeff").splitlines()]

    def text(self, *keys: str) -> str:
        """The value of the first of these keys that is there, or an empty string."""
        for key in keys:
            entry = re.compile(rf"(?i){key}(?:\s*[=:]\s*|\s+(?=[-.\d]|true|false|met_))(.*)")
            values = {found[1] for line in self.lines if (found := entry.fullmatch(line))}
            if len(values) > 1:
                raise InputError(f"its header has two values of {key}")
            if values:
                return values.pop()
        return ""

    def flag(self, *keys: str, default: bool = False) -> bool:
        text = self.text(*keys).lower() or str(default).lower()
        if text[0] not in "tf10":
            raise InputError(f"its {keys[0]} is {text!r}, and neither True nor False")
        return text[0] in "t1"

    def numbers(self, *keys: str, count: int = 1, default: Array | float | None = None) -> Array:
        if not self.text(*keys) and default is not None:
            return np.broadcast_to(default, count)
        return parse_exactly(count, self.text(*keys), f"its {keys[0]}")

    def counts(self, key: str, count: int = 1, default: int | None = None) -> list[int]:
        return integers(self.numbers(key, count=count, default=default), f"its {key}").tolist()


def read(path: Path, request: Request) -> Scan:
    with path.open("rb") as file:
        head = file.read(_HEAD)
    last = _LAST.search(head) or _LAST.search(contents(path))  # the second decodes UTF-16
    if last is None:
        raise InputError("its header does not end with ElementDataFile; is it truncated?")
    header = _Header(decode(last.string[: last.end()]))
    [ndim], [channels] = header.counts("NDims"), header.counts("ElementNumberOfChannels", 1, 1)
    sizes = header.counts("DimSize", ndim)
    dim = min(ndim, 3)
    if dim < 2 or math.prod(sizes[3:]) != 1:
        raise InputError(f"its DimSize {tuple(sizes)} is not that of a 2-D or 3-D image")
    values = _voxels(path, header, last, (*sizes[:dim][::-1], channels)).scaled(
        float(header.numbers("ElementToIntensityFunctionSlope", default=1)[0]),
        float(header.numbers("ElementToIntensityFunctionOffset", default=0)[0]),
    )
    lengths = header.numbers("ElementSpacing", "ElementSize", count=ndim, default=1)[:dim]
    matrix = header.numbers(
        "TransformMatrix", "Rotation", "Orientation", count=ndim**2, default=np.eye(ndim).ravel()
    )
    scan = x_fastest(values, dim, stated(lengths, meters(header.text("DistanceUnits"))))
    return scan.directed(matrix.reshape(ndim, ndim)[:dim, :dim] * lengths[:, None])


def _voxels(path: Path, header: _Header, last: re.Match[bytes], shape: tuple[int, ...]) -> Voxels:
    name = header.text("ElementDataFile")
    if name.upper() == "LOCAL":
        return _block(path, header, shape, last.end())
    if re.fullmatch(r"(?i)LIST(\s+\dD?)?", name):
        names = [line.strip() for line in decode(last.string[last.end() :]).splitlines()]
        names = list(filter(None, names))
    elif series := re.fullmatch(r"(.*%\d*d\S*)(?:\s+(\d+))?(?:\s+(\d+))?(?:\s+(\d+))?", name):
        first, step = int(series[2] or 1), int(series[4] or 1)
        numbers = range(first, int(series[3] or first + shape[0] - 1) + 1, step)
        names = [series[1] % number for number in numbers[:_HEAD]]
    else:
        return _block(data_file(path, name), header, shape)
    if len(names) != shape[0]:
        raise InputError(f"it names {len(names)} files for {shape[0]} slices")
    return Voxels.stack([_block(data_file(path, name), header, shape[1:]) for name in names])


def _block(file: Path, header: _Header, shape: tuple[int, ...], start: int = 0) -> Voxels:
    """The voxels in one file, after the header if that ends at `start`."""
    kind = header.text("ElementType")
    code = _TYPES.get(kind.upper().removeprefix("MET_").removesuffix("_ARRAY"))
    if code is None:
        raise InputError(f"its ElementType {kind!r} is not a type of number")
    big = header.flag("BinaryDataByteOrderMSB", "ElementByteOrderMSB")
    dtype = np.dtype(">" + code if big else "<" + code)
    if not header.flag("BinaryData", default=True):
        text = _LAST.split(contents(file), maxsplit=1)[-1]
        return from_text(text, shape, dtype)
    [skip] = header.counts("HeaderSize", 1, 0)
    offset = skip if skip > 0 else start
    if header.flag("CompressedData"):
        return from_zlib(lambda: file.read_bytes()[offset:], shape, dtype)
    if skip == -1:  # the voxels end the file
        offset = max(file.stat().st_size - math.prod(shape) * dtype.itemsize, start)
    return from_binary(file, offset, shape, dtype, check_padded if start else check_length)
