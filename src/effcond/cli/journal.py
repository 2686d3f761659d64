"""The finished entries of the command, on disk, so that a run that was stopped can go on."""

import glob
import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from effcond import __version__
from effcond.cli.inputs import Entry


class Journal:
    """A file beside the first output, with a line of JSON for each entry. It only ever grows.

    An entry is found again only for the same file, unchanged, with the same settings and release.
    Without an output there is no file.
    """

    def __init__(self, outputs: Sequence[Path], settings: dict[str, Any]) -> None:
        self.path = Path(f"{outputs[0]}.journal") if outputs else None
        self.own = {path.resolve() for path in (*outputs, self.path) if path}
        self._settings = repr([__version__, *sorted(settings.items())])
        self._keys: dict[Path, str] = {}

    def exists(self) -> bool:
        return self.path is not None and self.path.exists()

    def read(self, inputs: Sequence[Path]) -> dict[Path, Entry]:
        """The entries that it has of these inputs, as the inputs are now."""
        if self.path is None:
            return {}
        self._keys = {path: self._key(path) for path in inputs}
        entries = {}
        with self.path.open("a+b") as file:  # fails now, not after a solve, if it cannot be written
            file.seek(0)
            for line in file:
                with suppress(ValueError, TypeError):  # a line that was cut short
                    key, *parts = json.loads(line)
                    entries[key] = Entry(*parts)
        return {path: entries[key] for path, key in self._keys.items() if key in entries}

    def add(self, path: Path, entry: Entry) -> None:
        if self.path is not None:
            with self.path.open("ab") as file:
                file.write(b"\n" + json.dumps([self._keys[path], *entry]).encode())
                file.flush()
                os.fsync(file.fileno())

    def _key(self, path: Path) -> str:
        """A digest of the settings, and of the names, sizes and dates of the input's files."""
        path = path.resolve()
        # A header, such as scan.mhd, keeps its voxels in another file of its name.
        beside = path.parent.glob(glob.escape(path.stem) + ".*")
        files = {path, *(path.rglob("*") if path.is_dir() else beside)} - self.own
        stamps = [
            (str(file), file.stat().st_size, file.stat().st_mtime_ns)
            for file in sorted(files)
            if file.is_file() and file.suffix.lower() not in (".html", ".journal")
        ]
        return hashlib.sha256(ascii([self._settings, str(path), stamps]).encode()).hexdigest()
