"""A ``.vol`` file with its ``.vgi``, as Nikon's and GE's scanners write them for VGStudio.

The record has blocks such as ``{volume1}``, with sections such as ``[file1]`` of ``key = value``.
"""

import re
from pathlib import Path

from effcond.errors import InputError
from effcond.io.image_formats.scan import Request, Scan, x_fastest
from effcond.io.image_formats.spacing import in_fixed_unit, meters
from effcond.io.image_formats.storage import beside, data_file, from_binary
from effcond.io.numbers import integers, parse, parse_exactly
from effcond.io.source import sections_of, text_of
from effcond.support.warn import warn

_KINDS = {"unsigned integer": "u", "signed integer": "i", "integer": "i", "float": "f"}
_BITS = {"u": ("8", "16", "32"), "i": ("8", "16", "32"), "f": ("32", "64")}
_KNOWN = ("name", "size", "fileformat", "datatype", "bitsperelement", "datarange", "skipheader")


def read(path: Path, request: Request) -> Scan:
    record = path if path.suffix.lower() == ".vgi" else beside(path, path.stem + ".vgi")
    if record is None:
        raise InputError(
            "it has no .vgi file beside it; for raw voxels pass shape=(nx, ny, nz) and dtype=, "
            "and for Netgen's meshes use read_mesh"
        )
    sections = sections_of(text_of(record))
    files = [entries for name, entries in sections if re.fullmatch(r"file\d*", name)]
    if len(files) != 1:
        raise InputError(f"{record.name} describes {len(files)} files of voxels, and not one")
    file, geometry = files[0], _section(sections, "geometry")
    stored = _section(sections, "representation") | file
    if stored.get("fileformat", "raw").lower() != "raw":
        raise InputError(f"its voxels are stored as {stored['fileformat']}; read those files")
    sizes = integers(parse_exactly(3, stored.get("size", ""), "its size"), "its size").tolist()
    name, bits = stored.get("datatype", ""), stored.get("bitsperelement", "")
    kind = _KINDS.get(name.lower(), "")
    if bits not in _BITS.get(kind, ()):
        raise InputError(f"its datatype {name!r} with {bits or 'unstated'} bits is not read")
    order = file.pop("endian", "") or file.pop("byteorder", "")
    dtype = f"{'>' if 'big' in order.lower() else '<'}{kind}{int(bits) // 8}"
    _warn_of_unused(file, geometry, sizes)
    if path == record:
        path = _voxel_file(record, file.get("name", record.stem + ".vol"))
    values = from_binary(path, int(stored.get("skipheader", 0)), sizes[::-1], dtype)
    text = geometry.get("resolution", "0 0 0").replace(",", ".")
    lengths = parse_exactly(3, text, "its resolution").tolist()
    return x_fastest(values, 3, in_fixed_unit(lengths, meters(geometry.get("unit")))).flattened()


def _voxel_file(record: Path, name: str) -> Path:
    try:
        return data_file(record, name)
    except InputError:  # the pair is often renamed together
        if renamed := beside(record, record.stem + ".vol"):
            return renamed
        raise


def _section(sections: list[tuple[str, dict[str, str]]], name: str) -> dict[str, str]:
    """The entries of all sections of a name; the camera and the lights may have one too."""
    return {k: v for title, entries in sections if title == name for k, v in entries.items()}


def _warn_of_unused(file: dict[str, str], geometry: dict[str, str], sizes: list[int]) -> None:
    """Entries that would crop, mirror or stretch the volume, unless they are at their defaults."""
    defaults = {"regionofinterestend": [n - 1 for n in sizes], "scale": [1, 1, 1]}
    for key, value in (file | {"scale": geometry.get("scale", "1 1 1")}).items():
        numbers = parse(value, key).tolist() if re.fullmatch(r"[\d.\s]*", value) else [1]
        if key not in _KNOWN and any(numbers) and numbers != defaults.get(key):
            warn(f"The .vgi file's {key} = {value} is not applied: all voxels are read as stored.")
