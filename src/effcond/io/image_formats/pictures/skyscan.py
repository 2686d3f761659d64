"""The log that Bruker's NRecon writes beside the slices of a SkyScan micro-CT scanner.

``name_rec.log`` describes ``name_rec00000001.bmp`` and so on. The projections, ``name0001.tif``,
have a log with no section ``[Reconstruction]``.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from effcond.io.image_formats.scan import Scan
from effcond.io.image_formats.spacing import Spacing, meters
from effcond.io.numbers import parse_exactly
from effcond.io.source import as_text, sections_of
from effcond.support.warn import warn

_Log = dict[str, dict[str, str]]  # the entries of each section
_RECONSTRUCTION = "reconstruction"
_LONGEST = 1 << 20  # bytes; a scanner's log has some thousands


def reconstructed(files: list[Path]) -> list[Path]:
    """Those of a folder's pictures that a log of a reconstruction names."""
    logs = {path: log for path, log in _logs(files[0].parent).items() if _RECONSTRUCTION in log}
    return [file for file in files if any(_names(*each, file) for each in logs.items())]


def with_logged_spacing(scan: Scan, files: Sequence[Path]) -> Scan:
    """The scan of these pictures, with the spacing of their log if they have one."""
    logs = _logs(files[0].parent)
    named = {path: log for path, log in logs.items() if _names(path, log, files[0])}
    if named and not any(_RECONSTRUCTION in log for log in named.values()):
        warn(
            f"According to {next(iter(named)).name}, these pictures are a scanner's projections, "
            "not slices. Read those of the reconstruction, whose names have _rec."
        )
        return scan
    if not named and len(scan.axes) == 2:  # any picture may lie beside a log
        return scan
    found = {
        p: log[_RECONSTRUCTION] for p, log in (named or logs).items() if _RECONSTRUCTION in log
    }
    for path, entries in found.items():
        sides = {name: scan.values.shape[scan.axes.index(name)] for name in "xy"}
        width = _number(entries, "result image width (pixels)", sides["x"])
        height = _number(entries, "result image height (pixels)", sides["y"])
        key = next((key for key in entries if key.startswith("pixel size (")), None)
        if len(found) > 1 or key is None or (width, height) != (sides["x"], sides["y"]):
            warn(
                f"The voxel size is not taken from {path.name}: it states none, or may be for "
                "other pictures. To set it, pass spacing=."
            )
            break
        pixel = _number(entries, key, 0) * (meters(key.partition("(")[2].rstrip(")")) or 0)
        depth = pixel * _sections_apart(files, _number(entries, "section to section step", 1))
        if depth > 0:
            return replace(
                scan, spacing=Spacing(tuple(depth if a == "z" else pixel for a in scan.axes))
            )
    return scan


def _logs(folder: Path) -> dict[Path, _Log]:
    logs = {}
    for path in sorted(folder.glob("*.[lL][oO][gG]")):
        try:
            with path.open("rb") as file:
                log = dict(sections_of(as_text(file.read(_LONGEST))))
        except (OSError, UnicodeError):  # some other program's
            continue
        if log.keys() & {"acquisition", _RECONSTRUCTION}:
            logs[path] = log
    return logs


def _names(path: Path, log: _Log, file: Path) -> bool:
    """Whether a file is called by the log's own name or its stated prefix, and a number."""
    prefixes = [path.stem, log.get("file name convention", {}).get("filename prefix", path.stem)]
    return any(re.fullmatch(rf"(?i){re.escape(prefix)}_?\d+", file.stem) for prefix in prefixes)


def _number(entries: dict[str, str], key: str, default: float) -> float:
    text = entries.get(key, str(default)).replace(",", ".")
    return float(parse_exactly(1, text, f"the {key} in its log")[0])


def _sections_apart(files: Sequence[Path], step: float) -> float:
    """The files are numbered by section, so a list of every other file doubles the step."""
    numbers = [int(found[0]) for file in files if (found := re.search(r"\d+$", file.stem))]
    apart = min((abs(b - a) for a, b in pairwise(numbers)), default=0)
    return apart if step and apart > step and apart % step == 0 else step
