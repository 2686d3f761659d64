"""From a path to the facts of its image, by the reader of its format."""

import io
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.arrays import hdf5, matlab, numpy_files, zarr
from effcond.io.image_formats.pictures import dicom, everyday, skyscan, slices, tables, tiff
from effcond.io.image_formats.scan import Request, Scan
from effcond.io.image_formats.storage import COMPRESSED
from effcond.io.image_formats.volumes import amira, metaimage, mrc, nifti, nrrd, raw, vgi, vtk
from effcond.io.source import PathLike, as_path, existing_file, reading, suffix_of
from effcond.support.checks import listed
from effcond.support.warn import warn


class Format(NamedTuple):
    suffixes: tuple[str, ...]
    read: Callable[[Path, Request], Scan]
    options: tuple[str, ...] = ()
    compressible: bool = False  # a further extension such as .gz may follow
    raw_too: bool = False  # with shape=, such a file is taken as raw voxels


RAW = Format((".raw", ".bin"), raw.read, ("shape", "dtype", "offset"), compressible=True)
DICOM = Format(dicom.SUFFIXES, dicom.read, ("dataset",), raw_too=True)
FORMATS = (
    Format(tiff.SUFFIXES, tiff.read, ("dataset",)),
    Format(everyday.SUFFIXES, everyday.read),
    Format(tables.SUFFIXES, tables.read, ("shape",)),
    DICOM,
    RAW,
    Format((".nrrd", ".nhdr"), nrrd.read),
    Format((".vtk", ".vti", ".vtr"), vtk.read, ("dataset",)),
    Format((".mha", ".mhd"), metaimage.read, raw_too=True),
    Format((".nii", ".hdr", ".img"), nifti.read, compressible=True, raw_too=True),
    Format(mrc.SUFFIXES, mrc.read, compressible=True, raw_too=True),
    Format((".am", ".amiramesh"), amira.read, ("dataset",), raw_too=True),
    Format((".vgi",), vgi.read),
    Format((".vol",), vgi.read, raw_too=True),
    Format((".npy",), numpy_files.read_npy, compressible=True),
    Format((".npz",), numpy_files.read_npz, ("dataset",)),
    Format(hdf5.SUFFIXES, hdf5.read, ("dataset",)),
    Format((".mat",), matlab.read, ("dataset",)),
)
_HEADERS, _VOXELS = (".mhd", ".nhdr", ".hdr", ".vgi"), (".raw", ".bin", ".img", ".vol")
# Scanners' and microscopes' own volumes, which are not read but must not be overlooked.
_UNREAD = (".txm", ".rek", ".isq", ".aim", ".czi", ".lsm", ".lif", ".nd2", ".ims", ".dm3", ".dm4")
_DOCUMENTS = (".db", ".pdf", ".doc", ".docx", ".xls", ".xlsx", ".ppt", ".pptx", ".avi", ".mp4")
_MOST_PREVIEWS = 8  # programs save a few views of a volume; more pictures are a stack
_USES = {
    "shape": "raw and text files",
    "dtype": "raw files",
    "offset": "raw files",
    "dataset": "files of several arrays",
}


def open_scan(path: PathLike | Iterable[PathLike], request: Request) -> tuple[Path, Scan]:
    """The file or folder to name in errors, and what it states.

    ``scan.arranged().values[start:stop]`` then reads a slab along x, and should do so within
    ``reading(source)``. Raw, ``.npy``, HDF5, Zarr and TIFF files, slices and several others keep
    no more than that slab and a slice in memory.
    """
    several = np.iterable(path) and not isinstance(path, str | bytes | io.IOBase)
    files = [as_path(each) for each in path] if several else []  # type: ignore[union-attr]
    source = files[0].parent if files else as_path(path)
    if files or source.is_dir() or (not source.exists() and set(str(source)) & set("*?[")):
        with reading(source):
            found = _open_several(source, files, request)
            if isinstance(found, Scan):
                return source, _with_channel(found, request)
        source = found
    with reading(existing_file(source)):
        format_ = _format(source, request)
        _check_options(request, format_.options)
        scan = _with_log(format_.read(source, request), [source], request)
        return source, _with_channel(replace(scan, name=scan.name or source.stem), request)


def format_of(path: Path) -> Format | None:
    """The format that a file's name tells; DICOM files often have no extension."""
    compressed = path.suffix.lower() in COMPRESSED
    suffix = suffix_of(Path(path.stem) if compressed else path)
    for format_ in FORMATS:
        if suffix in format_.suffixes and (format_.compressible or not compressed):
            return format_
    return DICOM if dicom.is_dicom(path) else None


def _open_several(source: Path, given: list[Path], request: Request) -> Scan | Path:
    """The scan in a folder, a pattern or a list, or the only file that they name."""
    if not given and zarr.is_store(source):
        _check_options(request, ("dataset",))
        return zarr.read(source, request)
    files = given or slices.matching(source)
    series = [file for file in files if format_of(file) is DICOM]
    in_dicom = len(series) > sum(suffix_of(file) in slices.PICTURES for file in files)
    if given:
        chosen = given if in_dicom else slices.as_given(given)
    else:
        chosen = series if in_dicom else slices.among(files)
        others = _volumes(source, sorted(set(files) - set(chosen)), chosen)
        if not chosen and len(others) == 1 and others[0].is_file():
            return others[0]
        _check_alone(chosen, others)
    if in_dicom:
        _check_options(request, DICOM.options)
        return dicom.read_series(chosen, request)
    if len(chosen) == 1:
        return chosen[0]
    _check_options(request, ())
    return _with_log(slices.read(chosen, request), chosen, request)


def _volumes(source: Path, files: list[Path], chosen: list[Path]) -> list[Path]:
    """What may be the scan, among the files that are not slices and the folders beside them."""
    counts = Counter(map(suffix_of, files))

    def is_volume(file: Path) -> bool:
        suffix = suffix_of(file)
        if suffix in tiff.SUFFIXES:
            return tiff.is_stack(file)
        if suffix == ".dat":  # raw voxels, unless it is text
            return _is_binary(file)
        if suffix in tables.SUFFIXES:  # notes, unless they outnumber the slices
            return counts[suffix] > max(len(chosen), 2)
        if suffix in everyday.SUFFIXES + _DOCUMENTS:
            return False
        if suffix in _UNREAD or format_of(file):
            return True
        # A file of an unknown format, if the pictures are few and small enough to be its previews.
        return 0 < len(chosen) <= _MOST_PREVIEWS and _outweighs(file, chosen) and _is_binary(file)

    def holds_scan(folder: Path) -> bool:
        inside = [*folder.glob("[!.]*"), *folder.glob("*/[!.]*")]
        count = sum(suffix_of(file) in slices.PICTURES + dicom.SUFFIXES for file in inside)
        has_volume = len(chosen) == 1 and any(map(is_volume, filter(Path.is_file, inside)))
        return count > len(chosen) or has_volume or zarr.is_store(folder)

    folders = filter(Path.is_dir, sorted(source.glob("[!.]*")) if source.is_dir() else [])
    return [*one_of_each_pair(list(filter(is_volume, files))), *filter(holds_scan, folders)]


def one_of_each_pair(files: list[Path]) -> list[Path]:
    """The files, without those that hold the voxels of a header among them."""
    headers = {file.stem for file in files if suffix_of(file) in _HEADERS}
    return [file for file in files if suffix_of(file) not in _VOXELS or file.stem not in headers]


def _is_binary(file: Path) -> bool:
    with file.open("rb") as stream:
        return any(byte < ord("\t") for byte in stream.read(4096))


def _outweighs(file: Path, pictures: list[Path]) -> bool:
    return file.stat().st_size > sum(picture.stat().st_size for picture in pictures)


def _check_alone(chosen: list[Path], others: list[Path]) -> None:
    """Refuse pictures that may only be previews of a volume beside them; else warn of it."""
    names = listed(each.name for each in others)
    if not chosen:
        advice = f"; pass the path of one of {names}" if others else ""
        raise InputError(f"there are no slices ({slices.KINDS}) in it{advice}")
    if not others:
        return
    larger = any(
        each.is_dir() or suffix_of(each) in _HEADERS or _outweighs(each, chosen) for each in others
    )
    if len(chosen) == 1 or (len(chosen) <= _MOST_PREVIEWS and larger):
        raise InputError(
            f"it holds {names} as well as {listed(file.name for file in chosen)}; pass the path "
            "of the one to read, or a pattern that picks the slices"
        )
    warn(
        f"The {len(chosen)} slices from {chosen[0].name} on are read, and not {names}. To choose, "
        "pass the path of one, or a pattern that picks the slices."
    )


def _with_log(scan: Scan, files: list[Path], request: Request) -> Scan:
    if request.spacing_given or suffix_of(files[0]) not in slices.PICTURES:
        return scan
    return skyscan.with_logged_spacing(scan, files)


def _with_channel(scan: Scan, request: Request) -> Scan:
    return scan if request.channel is None else scan.channel(request.channel)


def _format(path: Path, request: Request) -> Format:
    found = format_of(path)
    if request.shape is not None and (not found or found.raw_too or _is_raw_dat(path, request)):
        return RAW
    if found is None:
        known = ", ".join(suffix for each in FORMATS for suffix in each.suffixes)
        raise InputError(
            f"{path.suffix!r} is not the extension of an image; use {known}. For voxels with no "
            "header pass shape=; for a mesh use read_mesh, and for spheres read_particles"
        )
    return found


def _is_raw_dat(path: Path, request: Request) -> bool:
    """A .dat file may be a table or raw voxels; a table takes at least two bytes a voxel."""
    one_byte_each = path.stat().st_size == np.prod(request.shape or 0, dtype=float)
    binary = request.dtype is not None or request.offset is not None or bool(one_byte_each)
    return path.suffix.lower() == ".dat" and binary


def _check_options(request: Request, allowed: tuple[str, ...]) -> None:
    for name, use in _USES.items():
        if getattr(request, name) is not None and name not in allowed:
            raise InputError(f"{name}= is for {use}; leave it out")
