"""The ways in which a file stores a run of voxels: in binary, compressed, or as text."""

import bz2
import gzip
import lzma
import math
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from effcond.errors import InputError
from effcond.io.image_formats.voxels import Box, Voxels, extents
from effcond.io.numbers import parse
from effcond.support.types import Array

_STREAMS: dict[str, Callable[..., object]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
COMPRESSED = (*_STREAMS, ".zip")
_BLOCK = 1 << 24  # bytes read at a time: few calls, and little memory beside the box


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """A file's bytes, decompressed if its extension says so."""
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if len(names) != 1:
                raise InputError(f"it holds {len(names)} files; unpack it")
            with archive.open(names[0]) as file:
                yield file
    else:
        with _STREAMS.get(path.suffix.lower(), open)(path, "rb") as file:  # type: ignore[union-attr]
            yield file


def data_file(header: Path, name: str) -> Path:
    """The file of voxels that a header names. The two may have moved since it was written."""
    named = header.parent / name.strip('"').replace("\\", "/")
    if named.is_file():
        return named
    if file := beside(header, named.name):
        return file
    raise InputError(f"its file of voxels {name!r} is missing")


def beside(path: Path, name: str) -> Path | None:
    """The file of this name, in any case, in the same folder."""
    return next((file for file in path.parent.iterdir() if file.name.lower() == name.lower()), None)


def check_length(found: int, shape: Sequence[int], dtype: np.dtype) -> None:
    """Refuse a number of bytes that is not what a header's shape and type take."""
    needed = math.prod(shape) * dtype.itemsize
    if found != needed:
        cause = "is it truncated?" if found < needed else "is the header right?"
        raise InputError(
            f"it has {max(found, 0)} bytes of voxels, but the {tuple(shape)} array of {dtype.name} "
            f"in its header takes {needed}; {cause}"
        )


def check_not_short(found: int, shape: Sequence[int], dtype: np.dtype) -> None:
    """As `check_length`, where more may follow the array."""
    check_length(min(found, math.prod(shape) * dtype.itemsize), shape, dtype)


def check_padded(found: int, shape: Sequence[int], dtype: np.dtype) -> None:
    """As `check_length`, but allow a few bytes at the end: too few for a wrong size to explain."""
    needed = math.prod(shape) * dtype.itemsize
    check_length(needed if 0 < found - needed < needed / max(shape) else found, shape, dtype)


def pickled() -> InputError:
    return InputError("it holds pickled objects, which are never loaded; save numbers instead")


def from_binary(
    path: Path,
    offset: int,
    shape: Sequence[int],
    dtype: DTypeLike,
    check: Callable[[int, Sequence[int], np.dtype], None] = check_length,
) -> Voxels:
    """Values that follow one another from `offset` on, with the last axis fastest.

    `check` gets the number of bytes from there to the end: at once or, if the file is compressed,
    when its end is reached.
    """
    shape, stored = tuple(map(int, shape)), np.dtype(dtype)
    plane = math.prod(shape[1:]) * stored.itemsize
    compressed = path.suffix.lower() in COMPRESSED

    def load(box: Box) -> Array:
        values, step = np.empty(extents(box), stored), max(_BLOCK // plane, 1)
        with opened(path) as file:
            file.seek(offset + box[0].start * plane)
            for start in range(0, len(values), step):
                part = values[start : start + step]
                data = file.read(len(part) * plane)
                if len(data) < len(part) * plane:
                    check(file.tell() - offset, shape, stored)
                planes = np.frombuffer(data, stored).reshape(-1, *shape[1:])
                part[:] = planes[(slice(None), *box[1:])]
            if compressed and box[0].stop == shape[0]:  # reaching the end also tests the checksum
                check(file.seek(0, 2) - offset, shape, stored)
        return values

    voxels = Voxels(shape, stored, load)
    if not compressed:
        check(path.stat().st_size - offset, shape, stored)
    return voxels


def from_zlib(data: Callable[[], bytes], shape: Sequence[int], dtype: np.dtype) -> Voxels:
    """The values in a zlib or gzip stream, which is not followed far past their end."""

    def read() -> Array:
        stream = zlib.decompressobj(zlib.MAX_WBITS + 32)
        plain = stream.decompress(data(), math.prod(shape) * dtype.itemsize + _BLOCK)
        check_length(len(plain), shape, dtype)
        if not stream.eof:
            raise InputError("its compressed voxels are truncated")
        return np.frombuffer(plain, dtype)

    return Voxels.whole(shape, dtype, read)


def from_text(text: bytes, shape: Sequence[int], dtype: np.dtype) -> Voxels:
    """Values written as text, with the last axis fastest."""
    numbers = parse(text, "its list of voxels")
    if len(numbers) != math.prod(shape):
        raise InputError(f"it lists {len(numbers)} values, but its header says {math.prod(shape)}")
    with np.errstate(invalid="ignore", over="ignore"):
        values = numbers.astype(dtype)
    if dtype.kind != "f" and (wrong := numbers[values != numbers]).size:
        raise InputError(f"it lists the value {wrong[0]:g}, but its header says {dtype.name}")
    return Voxels.of(values.reshape(shape))
