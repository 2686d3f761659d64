"""The entries of a run as one page of HTML, which needs no other file."""

import os
import shlex
import subprocess
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from effcond import __version__
from effcond.cli.inputs import Entry
from effcond.cli.outputs import Summary, printable, solved_axes
from effcond.support.digits import outward, with_error

HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Effective conductivity</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .8rem 0 }
caption { font-weight: 600 }
caption, th, td { text-align: left; padding: .15rem 1.4rem .15rem 0 }
tr { border-bottom: 1px solid #ddd }
section { border-top: 2px solid #222; margin-top: 2.5rem; break-inside: avoid }
img { max-width: 100% }
pre { background: #f5f4f0; padding: .6rem; white-space: pre-wrap }
.warning, .failure { border-left: 4px solid #e69f00; background: #fdf6e7; padding: .4rem .7rem }
.failure { border-color: #d55e00; background: #fcece2 }
</style>
<h1>Effective conductivity</h1>"""


def page(entries: dict[Path, Entry], words: Sequence[str], wanted: int) -> str:
    """The report. ``words`` are the command's settings, and ``wanted`` its number of inputs."""
    parts = [
        HEAD,
        f"<p>By effcond {__version__}, in the unit of the conductivities given, with</p>",
        f"<pre>{escape(_joined(words))}</pre>",
    ]
    if len(entries) < wanted:
        parts.append(f'<p class="warning">Stopped after {len(entries)} of {wanted} inputs.</p>')
    title, (header, *rows) = Summary(entries)._table()
    parts.append(f"<table><caption>{title}</caption><tr><th>{'<th>'.join(header)}")
    for i, row in enumerate(rows):
        name, *cells = map(escape, row)
        parts.append(f'<tr><td><a href="#scan{i}">{name}</a><td>{"<td>".join(cells)}')
    parts.append("</table>")
    for i, (path, entry) in enumerate(entries.items()):
        parts += [f'<section id="scan{i}">', *_section(path, entry, words), "</section>"]
    return "\n".join([*parts, "</html>", ""])


def _section(path: Path, entry: Entry, words: Sequence[str]) -> Iterator[str]:
    row = entry.row
    yield f"<h2>{escape(printable(str(path)))}</h2>"
    if row["failure"]:
        yield f'<p class="failure">Failed: {escape(row["failure"])}</p>'
    else:
        for warning in filter(None, row["warnings"].split(" | ")):
            yield f'<p class="warning">Warning: {escape(warning)}</p>'
        yield f'<img alt="The scan" src="data:image/png;base64,{escape(entry.picture)}">'
        yield "<table>"
        for name, text in _facts(entry):
            yield f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>"
        yield f"</table><pre>{escape(entry.summary)}</pre>"
    name = f"./{path}" if str(path).startswith(("-", "@")) else str(path)
    yield f"<p>To repeat it:</p><pre>{escape(_joined(['effcond', name, *words]))}</pre>"


def _facts(entry: Entry) -> Iterator[tuple[str, str]]:
    row = entry.row
    for axis in solved_axes(entry):
        value, error, low, high = (row[f"{name}_{axis}"] for name in ("k", "error", "low", "high"))
        interval = f", within {outward(low, high)}" if low < high else ""
        yield f"k along {axis}", with_error(value, error) + interval
    for name, value in row.items():
        if name.startswith("fraction_"):
            yield name.replace("_", " "), f"{value:.4g}"
        elif name in ("thresholds", "shape", "spacing") and value:
            yield name, value


def _joined(words: Sequence[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
