"""The command's options."""

import argparse
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, get_args

from effcond import __version__
from effcond.errors import InputError
from effcond.io.source import existing_file, reading, text_of
from effcond.properties import Properties
from effcond.properties.matching import spelled
from effcond.support import checks
from effcond.support.types import Method, Phase

EXAMPLES = """\
examples:
  effcond labels.tif -k 0=0.026 -k 255=12
  effcond scans/*.tif --segment --smooth -k 0=0.026 -k 1=12 --csv results.csv \\
      --report report.html --jobs 2
  effcond core.raw --shape 400:400:400 --dtype uint16 --threshold 9000 -k 0=1 -k 1=0
  effcond @job.txt      the same words from a file, in which # starts a comment

A run with --csv or --report keeps each finished scan in a .journal file beside it, so the same
command goes on where it was stopped. Messages may name an argument of the library, such as
spacing=; the option here has the same name.

exit status: 0 all solved, 1 a file failed, 2 the command is wrong, 130 interrupted
"""


class _Setting(argparse.Action):
    """An option that affects the answer.

    ``const`` parses its text into ``settings``. ``words`` keeps the text, to repeat the command.
    """

    def __call__(self, parser: Any, namespace: Any, text: Any, flag: Any = None) -> None:
        try:
            value = self.const(text) if self.const else True
        except ValueError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        if isinstance(value, dict):
            earlier = namespace.settings.get(self.dest, {})
            if twice := earlier.keys() & value.keys():
                raise argparse.ArgumentError(self, f"{checks.listed(twice)} is given twice")
            value = earlier | value
        elif self.dest in namespace.settings:
            raise argparse.ArgumentError(self, "is given twice")
        namespace.settings[self.dest] = value
        if not self.const:
            namespace.words.append(flag)
        else:
            namespace.words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _number(text: str) -> float:
    if "," in text:
        raise ValueError(f"{text!r} has a comma: write a decimal point, and : between numbers")
    return float(text)


def _numbers(text: str) -> float | tuple[float, ...]:
    return tuple(map(_number, text.split(":"))) if ":" in text else _number(text)


def _named(text: str, read: Callable[[str], Any] = _numbers) -> dict[Phase, Any]:
    name, _, value = text.rpartition("=")
    if not name:
        raise ValueError(f"{text!r} must be a name, = and a value, without spaces")
    return {spelled(name): read(value)}


def _resistance(text: str) -> dict[tuple[Phase, ...], float]:
    pair, _, value = text.rpartition("=")
    return {tuple(spelled(name) for name in pair.split(":") if name): _number(value)}


def _crop(text: str) -> dict[Phase, slice]:
    if not (match := re.fullmatch(r"([xyz])=(-?\d+)?:(-?\d+)?", text)):
        raise ValueError(f"{text!r} must be an axis and a range of voxels, such as z=100:300")
    return {match[1]: slice(*(end and int(end) for end in match.groups()[1:]))}


def _choice(*options: str) -> Callable[[str], str]:
    return lambda text: checks.choice("it", text, options)


# By group: the flag, what follows it, how that is read, and the help.
SETTINGS: dict[str, list[tuple[str, str | None, Callable[[str], Any] | None, str]]] = {
    "phases": [
        ("-k", "PHASE=K", _named, "a phase's conductivity, or KX:KY:KZ; once for each phase"),
        ("--resistance", "[A:B=]R", _resistance, "of all interfaces, or between two phases"),
    ],
    "reading": [
        ("--spacing", "H", _numbers, "the voxels' edge, or HX:HY:HZ; by default the file's"),
        ("--periodic", None, None, "a periodic cell; by default it lies between plates"),
        ("--shape", "NX:NY:NZ", _numbers, "of a raw file"),
        ("--dtype", "TYPE", str, "of a raw file, such as uint16"),
        ("--offset", "BYTES", int, "before the first voxel of a raw file"),
        ("--axes", "ORDER", str, "what the file's axes are, such as zyx"),
        ("--dataset", "NAME", spelled, "which array of a file that has several"),
        ("--channel", "N", int, "which channel or color, counted from 0"),
    ],
    "preparing a scan, in this order": [
        ("--crop", "AXIS=A:B", _crop, "keep these voxels, such as z=100:300; once for each axis"),
        ("--inscribed", None, None, "keep the largest box inside the specimen"),
        ("--without-shading", None, None, "even out cupping or vignetting"),
        ("--segment", None, None, "cut gray values into phases 0, 1, ... by Otsu's method"),
        ("--classes", "N", int, "segment into so many phases, not 2"),
        ("--threshold", "T[:T]", _numbers, "segment at these gray values"),
        ("--smooth", None, None, "solve the specimen's smooth surfaces, not the voxels"),
        ("--contacts", "real", _choice("real", "unknown"), "as --smooth, and trust the contacts"),
        ("--fraction", "PHASE=F[:U]", _named, "as --smooth, with a measured fraction F ± U"),
    ],
    "measuring, in the unit of the spacing": [
        ("--pore-size", "PHASE", spelled, "the mean chord of this phase"),
        ("--surface-areas", None, None, "the area in unit volume between each two phases"),
    ],
    "solving": [
        ("--direction", "AXIS", _choice(*checks.AXES), "x, y or z; by default all"),
        ("--tol", "TOL", _number, "the relative error wanted"),
        ("--method", "NAME", _choice(*get_args(Method)), "network, fem or bounds"),
    ],
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="effcond",
        usage="effcond FILE... -k PHASE=K ... [options]",
        description="The effective conductivity of scans or meshes, each with its error.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # a later option would change what an abbreviation means
    )
    parser.add_argument(
        "inputs",
        nargs="*",
        metavar="FILE",
        help="an image, a mesh, a pattern, or a folder: of 3-D scans, or of one scan's slices",
    )
    parser.add_argument("--csv", metavar="FILE.csv", help="write a table, a row for each input")
    parser.add_argument("--report", metavar="FILE.html", help="write one page, with pictures")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="solve N files at a time")
    parser.add_argument("--version", action="version", version=f"effcond {__version__}")
    for title, options in SETTINGS.items():
        group = parser.add_argument_group(title)
        for flag, value, read, text in options:
            nargs = None if read else 0
            group.add_argument(
                flag, action=_Setting, const=read, nargs=nargs, metavar=value, help=text
            )
    return parser


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The inputs and outputs; ``settings``, by the options' names; and the ``words`` for those."""
    parser, words = _parser(), list(_with_job_files(words))
    arguments = parser.parse_intermixed_args(words, argparse.Namespace(settings={}, words=[]))
    if not arguments.inputs or "k" not in arguments.settings:
        parser.error("give at least one file, and -k for each phase. See effcond --help")
    # In `--csv *.tif` the first scan would be overwritten.
    for flag, suffixes in (("csv", (".csv",)), ("report", (".html", ".htm"))):
        name = getattr(arguments, flag)
        if name is not None and not name.lower().endswith(suffixes):
            parser.error(f"--{flag} must end in {suffixes[0]}, not be {name!r}")
    if {"classes", "threshold"} <= arguments.settings.keys():
        parser.error("give --threshold or --classes, not both")
    checks.count("--jobs", arguments.jobs)
    properties(arguments.settings)
    return arguments


def properties(settings: dict[str, Any]) -> Properties:
    """What ``-k`` and ``--resistance`` say."""
    resistance = settings.get("resistance", {})
    if () in resistance and len(resistance) > 1:
        raise InputError("Give --resistance once for all interfaces, or for pairs, not both.")
    return Properties(settings["k"], resistance.get((), resistance))


def _with_job_files(words: Sequence[str]) -> Iterator[str]:
    """Each @FILE replaced by its words. Quotes keep spaces, and a backslash is no escape."""
    for word in words:
        if not word.startswith("@"):
            yield word
            continue
        with reading(file := existing_file(word[1:])):
            found = re.findall(r"""#.*|(?:"[^"\n]*"|'[^'\n]*'|\S)+""", text_of(file))
        kept = [each for each in found if each[0] != "#" and each != "\\"]
        for each in kept[1:] if kept[:1] == ["effcond"] else kept:  # a whole command, pasted
            yield re.sub(r"""(["'])(.*?)\1""", r"\2", each)
