"""The file: a ZIP archive of one JSON document and of arrays in NumPy's format."""

import json
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from effcond import __version__
from effcond.errors import InputError
from effcond.io.staging import staged
from effcond.support import memory
from effcond.support.types import Array

VERSION = 1
DOCUMENT = "effcond.json"
JSON_GROWTH = 30  # bytes of Python objects, at most, that a byte of JSON becomes
HEADER = 1_000_000  # bytes that may describe an array; NumPy's default allows only some 400 fields


def write(path: Path, value: Any, arrays: Mapping[str, Array]) -> None:
    """Write an encoded ``value`` and the ``arrays`` that it names."""
    document = {"version": VERSION, "written_by": f"effcond {__version__}", "value": value}
    text = json.dumps(document, allow_nan=False)
    with staged(path) as new, zipfile.ZipFile(new, "w", compresslevel=1) as archive:
        archive.writestr(DOCUMENT, text, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            # Labels shrink tenfold; the digits of a field do not repay the time.
            compressible = array.dtype.kind != "f"
            archive.compression = zipfile.ZIP_DEFLATED if compressible else zipfile.ZIP_STORED
            with archive.open(name, "w", force_zip64=True) as member:
                # Version 3 differs only in that the names of an array's fields are in UTF-8.
                version = (2, 0) if str(array.dtype).isascii() else (3, 0)
                np.lib.format.write_array(member, array, version=version, allow_pickle=False)


def read(path: Path) -> tuple[Any, dict[str, Array]]:
    """The encoded value and its arrays. ZIP's checksums find damage in either."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise InputError(
                "ec.save did not write it. For a scan or a mesh use read_image or read_mesh."
            )
    with zipfile.ZipFile(path) as archive:
        members = {member.filename: member for member in archive.infolist()}
        if DOCUMENT not in members:
            raise InputError(
                f"it is a ZIP archive without {DOCUMENT}, so ec.save did not write it."
            )
        size = JSON_GROWTH * members.pop(DOCUMENT).file_size
        size += sum(member.file_size for member in members.values())
        memory.require(size, "its content", "Load it on a machine with more.")
        document = json.loads(archive.read(DOCUMENT))
        if document["version"] > VERSION:
            raise InputError(
                f"it is in version {document['version']} of the format, written by "
                f"{document.get('written_by')}, and effcond {__version__} reads up to version "
                f"{VERSION}. Upgrade effcond."
            )
        arrays = {name: _array(archive, members[name]) for name in members if name.endswith(".npy")}
    return document["value"], arrays


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    """NumPy allocates what the array's header claims, so that is checked first."""
    with archive.open(member) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_2_0(file, HEADER)
        if file.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
            raise InputError(f"it is damaged: {member.filename} does not hold an array of {shape}.")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False, max_header_size=HEADER)
