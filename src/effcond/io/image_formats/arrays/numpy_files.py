"""NumPy's ``.npy`` and ``.npz``. Arrays of objects are refused, since they are pickles."""

import math
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.arrays.attributes import AXES, axis_names, described
from effcond.io.image_formats.arrays.choice import as_stored, choose
from effcond.io.image_formats.arrays.named_spacing import is_about_spacing, named_spacing
from effcond.io.image_formats.scan import Request, Scan
from effcond.io.image_formats.storage import check_not_short, from_binary, opened, pickled
from effcond.io.image_formats.voxels import Voxels, require_memory
from effcond.support.types import Array

_LEAST_HEADER = 64  # bytes


def read_npy(path: Path, request: Request) -> Scan:
    with opened(path) as file:
        shape, fortran, dtype = _header(file)
        _check_not_pickled(dtype)
        order = range(len(shape))[:: -1 if fortran else 1]
        values = from_binary(path, file.tell(), [shape[i] for i in order], dtype, _check_only_one)
    return as_stored(values.transposed(order), request)


def read_npz(path: Path, request: Request) -> Scan:
    with zipfile.ZipFile(path) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}

        def load(name: str) -> Array:
            with archive.open(members[name]) as file:
                shape, _, dtype = _header(file)
                _check_not_pickled(dtype)
                check_not_short(members[name].file_size - file.tell(), shape, dtype)
                require_memory(shape, dtype)
                file.seek(0)
                return np.lib.format.read_array(file, allow_pickle=False)

        shapes = {}
        for name, member in members.items():
            with archive.open(member) as file:
                shapes[name] = _header(file)[0]
        small = {name: load(name) for name in members if is_about_spacing(name) or name in AXES}
        chosen = choose(shapes, request)
        values = Voxels.of(load(chosen))
    return replace(described(values, request, axis_names(small), named_spacing(small)), name=chosen)


def _check_only_one(found: int, shape: Sequence[int], dtype: np.dtype) -> None:
    """`numpy.save` can append slice after slice to an open file."""
    check_not_short(found, shape, dtype)
    if found >= 2 * math.prod(shape) * dtype.itemsize + _LEAST_HEADER:
        raise InputError("more arrays follow its first; save them as one, with numpy.stack")


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    first = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    return read(file)


def _check_not_pickled(dtype: np.dtype) -> None:
    if dtype.hasobject:
        raise pickled()
