"""One run of the command: its inputs solved in turn or side by side, and none of them twice."""

import argparse
import sys
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path

from effcond.cli import inputs, outputs
from effcond.cli.inputs import Entry
from effcond.cli.journal import Journal
from effcond.cli.report import page
from effcond.cli.workers import Workers
from effcond.errors import InputError
from effcond.io.source import as_path
from effcond.io.staging import staged
from effcond.study.runner import run
from effcond.study.worker import Outcome
from effcond.support import optional


class Batch:
    """The inputs of a command, and the entries of those that have finished."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.settings, self.words = arguments.settings, arguments.words
        self.table, self.report = (
            name and as_path(name) for name in (arguments.csv, arguments.report)
        )
        written = [path for path in (self.table, self.report) if path]
        for path in written:
            if path.is_dir() or not path.parent.is_dir():
                raise InputError(f"cannot write {path}: it is a folder, or its folder is missing")
        if self.report:
            optional.require("matplotlib")
        self.journal = Journal(written, self.settings)
        raw = "shape" in self.settings
        found = {p.resolve(): p for name in arguments.inputs for p in inputs.scans(name, raw)}
        for path in found.keys() & self.journal.own:
            if not self.journal.exists():
                raise InputError(
                    f"{found[path]} is both an input and an output. Rename the output."
                )
            del found[path]  # an earlier run wrote it, and a pattern has caught it
        self.paths = list(found.values())
        self.jobs = min(arguments.jobs, len(self.paths))
        self.entries: dict[Path, Entry] = {}

    def run(self) -> int:
        """Solve what is left, write the outputs, and return how many inputs failed."""
        known = self.journal.read(self.paths)
        self.entries = {path: e for path, e in known.items() if e.picture or not self.report}
        if self.entries:
            _say(f"{len(self.entries)} of {len(self.paths)} are in {self.journal.path} already.")
        try:
            self._solve_the_rest(known)
        except KeyboardInterrupt:
            kept = "The same command goes on from here." if self.journal.path else ""
            _say(f"Interrupted after {len(self.entries)} of {len(self.paths)}. {kept}")
            raise
        finally:
            if self.entries:
                self._write_table()
                if self.report:
                    text = page(self._finished(), self.words, len(self.paths))
                    _write(self.report, text.encode("utf-8", "backslashreplace"))
                print(outputs.Summary(self._finished()))
        return sum(bool(entry.row["failure"]) for entry in self.entries.values())

    def _solve_the_rest(self, known: dict[Path, Entry]) -> None:
        workers = self.jobs
        while left := [path for path in self.paths if path not in self.entries]:
            cases = [
                partial(inputs.solved, path, self.settings, bool(self.report), known.get(path))
                for path in left
            ]
            with Workers(min(workers, len(left))) if self.jobs > 1 else nullcontext() as pool:
                _, interrupted = run(cases, pool, lambda i, out: self._keep(left[i], out))
            if interrupted:
                raise KeyboardInterrupt
            # If a process dies, its whole pool fails. Go on with one worker to find the cause.
            lost = [path for path in left if path not in self.entries]
            if lost and workers == 1:
                died = InputError("its process died, perhaps for lack of memory. Try --crop.")
                self._keep(lost[0], Outcome(error=died))
            workers = 1 if workers > 1 else self.jobs

    def _keep(self, path: Path, outcome: Outcome) -> None:
        if isinstance(outcome.error, BrokenExecutor):
            return
        entry = outcome.result if outcome.error is None else inputs.failed(outcome.error)
        if outcome.error is None:
            self.journal.add(path, entry)
        self.entries[path] = entry
        with suppress(OSError):  # a spreadsheet may lock it; only the last write must work
            self._write_table()
        state = f": FAILED: {entry.row['failure']}" if outcome.error else ""
        if path.is_dir() and path.suffix != ".zarr" and not outcome.error:
            state = f": one scan of {entry.row['shape']} (for separate pictures, give {path / '*'})"
        state += f": warning: {entry.row['warnings']}" if entry.row.get("warnings") else ""
        _say(f"[{len(self.entries)}/{len(self.paths)}] {path}{state}")

    def _finished(self) -> dict[Path, Entry]:
        return {path: self.entries[path] for path in self.paths if path in self.entries}

    def _write_table(self) -> None:
        if self.table:
            _write(self.table, outputs.table(self._finished()))


def _write(path: Path, content: bytes) -> None:
    with staged(path) as new:
        new.write_bytes(content)


def _say(message: str) -> None:
    print(outputs.printable(message), file=sys.stderr, flush=True)
