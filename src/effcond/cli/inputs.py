"""From the names on the command line to scans, and from a scan to its row."""

import base64
import glob
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from effcond import __version__
from effcond.api import effective_conductivity
from effcond.cli.arguments import properties
from effcond.errors import InputError
from effcond.geometry.image import Image
from effcond.geometry.labels import SEGMENT_FIRST
from effcond.geometry.mesh import Mesh
from effcond.io import meshes
from effcond.io.image_formats.opening import RAW, format_of, one_of_each_pair, open_scan
from effcond.io.image_formats.pictures import tables
from effcond.io.image_formats.scan import Request
from effcond.io.images import read_image
from effcond.io.reading import is_mesh
from effcond.io.source import as_path, existing_file, reading
from effcond.plot import canvas
from effcond.study.sweeps import details
from effcond.support import checks

READING = ("spacing", "periodic", "shape", "dtype", "offset", "axes", "dataset", "channel")
SOLVING = ("direction", "tol", "method")
# The library's commonest advice names calls. A user of the command needs the options instead.
OPTIONS_FOR_CALLS = {
    SEGMENT_FIRST: "If these are gray values, cut them into phases with --segment or --threshold.",
    "image.smooth()": "--smooth",
    'smooth(contacts="real")': "--contacts real",
    "smooth(fraction=)": "--fraction",
}


class Entry(NamedTuple):
    """All that is kept of one input."""

    row: dict[str, Any]  # of the table
    summary: str = ""  # the result as it prints
    picture: str = ""  # a PNG in base64


def scans(name: str, raw: bool) -> Iterator[Path]:
    """The inputs that one word stands for. With ``raw``, a file without a header is one too."""
    path = as_path(name)
    # A shell has expanded patterns already, but not in a job file, nor on Windows.
    matches = [] if path.exists() else glob.glob(str(path))
    for each in sorted(map(Path, matches), key=_by_numbers) or [path]:
        yield from (each.is_dir() and list(_in_folder(each, raw))) or [each]


def _in_folder(folder: Path, raw: bool) -> Iterator[Path]:
    """The folder itself if it holds slices; else the scans in it, and in its folders."""
    entries = sorted((e for e in folder.iterdir() if e.name[0] not in ".~"), key=_by_numbers)
    files = [
        file
        for file in entries
        if not file.is_dir() and file.suffix.lower() not in tables.SUFFIXES  # notes, most likely
        if file.suffix.lower() in meshes.READERS
        or format_of(file) not in ((None,) if raw else (None, RAW))
    ]
    folders = [each for each in entries if each.is_dir()]
    is_zarr = any((folder / name).exists() for name in (".zarray", ".zgroup", "zarr.json"))
    if is_zarr or (len(files) > 1 and _are_slices(files)):
        yield folder
        return
    yield from files if raw else one_of_each_pair(files)
    for each in folders:
        yield from _in_folder(each, raw)


def _are_slices(files: list[Path]) -> bool:
    """Whether most of a few files that open are 2-D. A preview may lie beside 3-D scans."""
    flat = []
    for file in files[:: -(-len(files) // 5)]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the warnings come when it is read to be solved
                flat.append(len(open_scan(file, Request())[1].axes) == 2)
        except InputError:
            continue
    return 2 * sum(flat) > len(flat)


def _by_numbers(path: Path) -> str:
    """A key that sorts scan9 before scan10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))


def _is_mesh(path: Path) -> bool:
    if not path.is_file() or path.suffix.lower() not in meshes.READERS:
        return False
    with reading(existing_file(path)):
        return is_mesh(path)


def solved(path: Path, settings: dict[str, Any], draw: bool, known: Entry | None) -> Entry:
    """Read, prepare, draw and solve one input. One that is ``known`` lacks only its picture."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        geometry = _prepared(path, settings)
        picture = _picture(geometry) if draw else ""
        if known:
            return known._replace(picture=picture)
        measures = _measures(geometry, settings) if isinstance(geometry, Image) else {}
        options = {name: settings[name] for name in SOLVING if name in settings}
        result = effective_conductivity(geometry, properties(settings), **options)
    notes = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
    row: dict[str, Any] = details(result) | measures
    if isinstance(geometry, Image):
        row["thresholds"] = "; ".join(f"{level:.10g}" for level in geometry.thresholds or ())
        row["shape"] = " x ".join(map(str, geometry.shape))
        row["spacing"] = " x ".join(f"{edge:.6g}" for edge in geometry.spacing or ())
    row |= {"error_kind": result.error_kind, "converged": result.converged, "method": result.method}
    row |= {
        "warnings": _with_options(" | ".join(dict.fromkeys(notes))),
        "failure": "",
        "version": __version__,
    }
    lines = [f"{name.replace('_', ' '):13} {size:.4g}" for name, size in measures.items()]
    return Entry(row, _with_options("\n".join([repr(result), *lines])), picture)


def failed(error: BaseException) -> Entry:
    """The entry of an input that raised."""
    message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Entry({"failure": _with_options(message), "version": __version__})


def _with_options(text: str) -> str:
    for call, option in OPTIONS_FOR_CALLS.items():
        text = text.replace(call, option)
    return text


def _prepared(path: Path, settings: dict[str, Any]) -> Image | Mesh:
    options = {name: settings[name] for name in READING if name in settings}
    if _is_mesh(path):
        if others := settings.keys() - {"k", "resistance", "periodic", *SOLVING}:
            raise InputError(f"--{min(others).replace('_', '-')} is for images, not for a mesh.")
        return meshes.read_mesh(path, **options)
    image = read_image(path, **options)
    if crop := settings.get("crop"):
        if "z" in crop and image.dim == 2:
            raise InputError("--crop names z, but the image is 2-D.")
        image = image[tuple(crop.get(axis, slice(None)) for axis in checks.AXES[: image.dim])]
    if "inscribed" in settings:
        image = image.inscribed()
    if "without_shading" in settings:
        image = image.without_shading()
    if settings.keys() & {"segment", "classes", "threshold"}:
        image = image.segment(settings.get("threshold"), classes=settings.get("classes"))
    known = {name: settings[name] for name in ("contacts", "fraction") if name in settings}
    return image.smooth(**known) if known or "smooth" in settings else image


def _measures(image: Image, settings: dict[str, Any]) -> dict[str, float]:
    measures = {}
    if "pore_size" in settings:
        measures["pore_size"] = image.pore_size(settings["pore_size"])
    if "surface_areas" in settings:
        measures |= {f"area_{a}_{b}": area for (a, b), area in image.surface_areas().items()}
    return measures


def _picture(geometry: Image | Mesh) -> str:
    """The histogram, and the middle slice before and after segmenting."""
    figure = canvas.matplotlib("figure").Figure(figsize=(11, 3.3), layout="constrained")
    axes = list(figure.subplots(1, 3))
    if isinstance(geometry, Image):
        if geometry.labels.dtype.kind != "U":
            geometry.plot_histogram(axes.pop(0))
        if geometry.gray is not None:
            gray = Image._view_of(geometry.gray, spacing=geometry.spacing)
            (picture,) = gray.plot(axes.pop(0), legend=False).images
            picture.set_clim(gray.labels.min(), gray.labels.max())  # not the slice's own range
    geometry.plot(axes.pop(0))
    for unused in axes:
        unused.remove()
    figure.savefig(png := io.BytesIO(), format="png", dpi=90, bbox_inches="tight")
    return base64.b64encode(png.getvalue()).decode()
