"""MRC and CCP4 maps, with headers through mrcfile. Lengths are in ångströms."""

from pathlib import Path

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.scan import Request, Scan, scan_of
from effcond.io.image_formats.spacing import in_fixed_unit
from effcond.io.image_formats.storage import check_padded, from_binary, opened
from effcond.support.optional import require

SUFFIXES = (".mrc", ".mrcs", ".map", ".ccp4", ".rec")

_MODES = {0: "i1", 1: "i2", 2: "f4", 4: "c8", 6: "u2", 12: "f2"}
_IMOD = 1146047817  # IMOD's stamp, in word 39; bit 0 of the next word says that bytes are signed
_VOLUME_STACK = 401  # space groups from this one on mean several volumes


def read(path: Path, request: Request) -> Scan:
    header = _header(path)
    if int(header.mode) not in _MODES:
        raise InputError(f"its mode {header.mode} is not read; save it as 8, 16 or 32 bits")
    dtype = np.dtype(header.dtype["mode"].byteorder + _MODES[int(header.mode)])
    if header.mode == 0 and not _has_signed_bytes(header):
        dtype = np.dtype(np.uint8)
    order = [int(header[name]) for name in ("mapc", "mapr", "maps")]
    order = order if any(order) else [1, 2, 3]
    if sorted(order) != [1, 2, 3]:
        raise InputError(f"its columns, rows and sections run along the axes {order}")
    if not all(angle == 0 or abs(angle - 90) < 0.05 for angle in header.cellb.item()):
        raise InputError("its axes are not at right angles; resample it")
    if header.ispg >= _VOLUME_STACK and header.mz != header.nz:
        raise InputError("it is a stack of several volumes; save one")
    shape = (header.nz, header.ny, header.nx)
    start = header.nbytes + int(header.nsymbt)
    values = from_binary(path, start, shape, dtype, check_padded).transposed((2, 1, 0))
    cell = zip(header.cella.item(), (header.mx, header.my, header.mz), strict=True)
    lengths = [length / int(count) if count else 0.0 for length, count in cell]
    spacing = in_fixed_unit([lengths[i - 1] for i in order], 1e-10)
    return scan_of(values, "".join("xyz"[i - 1] for i in order), spacing).flattened()


def _header(path: Path) -> np.recarray:
    """Older programs and Amira write no MAP mark and no byte order, so neither is relied on."""
    layout = require("mrcfile.dtypes").HEADER_DTYPE
    with opened(path) as file:
        data = file.read(layout.itemsize)
    for order in "<>" if len(data) == layout.itemsize else "":
        header = np.frombuffer(data, layout.newbyteorder(order)).reshape(()).view(np.recarray)
        # In the wrong byte order, a small number is a huge one.
        small = (header.mode, header.mapc, min(header.nx, header.ny, header.nz))
        if all(0 <= number < 2**16 for number in small):
            return header
    raise InputError("it does not start with a whole MRC header; for raw voxels pass shape=")


def _has_signed_bytes(header: np.recarray) -> bool:
    """The standard of 2014 says so, but older programs and ITK write them unsigned."""
    stamp, flags = np.frombuffer(header.tobytes(), header.dtype["mode"])[38:40]
    if stamp == _IMOD:
        return bool(flags & 1)
    ranged = header.dmin <= header.dmax
    if ranged and (header.dmin < 0 or header.dmax > 127):
        return bool(header.dmin < 0)
    return bool(header.nversion >= 20140)
