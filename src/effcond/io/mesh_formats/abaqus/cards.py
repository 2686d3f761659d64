"""The syntax of an Abaqus input file: keyword lines with parameters, each followed by data."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from effcond.errors import InputError
from effcond.io.mesh_formats.includes import named_file
from effcond.io.numbers import parse
from effcond.io.source import text_of
from effcond.support.types import Array
from effcond.support.warn import warn

_COMMENT = re.compile(r"^[ \t]*\*\*.*\n?", re.MULTILINE)
# A keyword line goes on after a comma at its end, if parameters follow.
_KEYWORD_LINE = re.compile(r"^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z]))*.*)\n?", re.MULTILINE)
_INCLUDE = re.compile(r"^[ \t]*\*[ \t]*incl(?:u|ud|ude)?[ \t]*,(.*)$", re.MULTILINE | re.IGNORECASE)
_FIELD = re.compile(r'(?:"[^"]*"|[^,\n])+')

# These make or move nodes and elements, so skipping them would change the mesh.
GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
# These let heat pass between cells that share no nodes.
COUPLINGS = ("tie", "contactpair", "contact", "gapconductance", "embeddedelement", "mpc")

_SET = "generate instance internal unsorted"
_SECTION = "elset material orientation composite controls layup stackdirection symmetric"
_SHELL = f"{_SECTION} density nodalthickness offset poisson shellthickness thicknessmodulus"
# The keywords that are read, each with the parameters that are used or cannot affect the mesh.
_PARAMETERS = {
    "node": "nset system input",
    "element": "type elset input",
    "nset": f"nset elset {_SET}",
    "elset": f"elset {_SET}",
    "surface": "name type combine crop internal trim property filletradius",
    "solidsection": f"{_SECTION} order refnode",
    "shellsection": f"{_SHELL} sectionintegration temperature",
    "shellgeneralsection": f"{_SHELL} bendingonly membraneonly dependencies smearalllayers zero",
    "membranesection": f"{_SHELL} membranethickness",
    "orientation": "name definition system localdirections",
    "distribution": "name location table input",
    "include": "input",
    "instance": "name part",
    "part": "name",
    "assembly": "name",
    **dict.fromkeys(("system", "endpart", "endinstance", "endassembly"), ""),
}


@dataclass(frozen=True)
class Card:
    """A keyword and its parameters' names, in lower case without spaces, and its data lines."""

    keyword: str
    parameters: dict[str, str]
    data: str

    def __getitem__(self, name: str) -> str:
        if not self.parameters.get(name):
            raise InputError(f"a *{self.keyword.upper()} line lacks {name.upper()}=")
        return self.parameters[name]

    def choice(self, name: str, *options: str) -> str:
        """The option that a parameter names, perhaps abbreviated; by default the first."""
        value = _in_full(_plain(self.parameters.get(name) or options[0]), options)
        if value not in options:
            raise InputError(
                f"*{self.keyword.upper()} with {name.upper()}={value.upper()} is not read"
            )
        return value

    def lines(self) -> list[list[str]]:
        """The fields of each data line that has any."""
        return [found for line in self.data.split("\n") if (found := fields(line))]


def fields(text: str) -> list[str]:
    """The fields between commas and line ends, without their quotes."""
    stripped = (field.replace('"', "").strip() for field in _FIELD.findall(text))
    return [field for field in stripped if field]


def row(line: str, where: str) -> Array:
    """The numbers on a data line, where a blank field is zero."""
    return parse(" ".join(item.strip() or "0" for item in line.rstrip(", \t").split(",")), where)


def data_of(card: Card, path: Path) -> str:
    """A card's data lines, which INPUT= may put in a file beside the one at `path`."""
    if "input" not in card.parameters:
        return card.data
    return _expanded(named_file(card["input"], path), (path.resolve(),))


def cards(path: Path) -> Iterator[Card]:
    """The cards of a file and of those that it includes."""
    _, *parts = _KEYWORD_LINE.split(_expanded(path, ()))
    for line, data in zip(parts[::2], parts[1::2], strict=True):
        keyword, *others = fields(line) or [""]
        keyword = _in_full(_plain(keyword), [*_PARAMETERS, *GENERATORS, *COUPLINGS])
        parameters = _parameters(keyword, others)
        if keyword in ("node", "element"):
            data = data_of(Card(keyword, parameters, data), path)
        yield Card(keyword, parameters, data)


def _plain(word: str) -> str:
    return "".join(word.lower().split())


def _in_full(word: str, known: Collection[str]) -> str:
    """Abaqus takes any abbreviation that is unique. An unknown word is left as it is."""
    found = [name for name in known if word and name.startswith(word)]
    if len(found) > 1 and word not in found:
        raise InputError(f"{word.upper()} may be short for {' or '.join(found).upper()}")
    return found[0] if len(found) == 1 else word


def _parameters(keyword: str, items: list[str]) -> dict[str, str]:
    known = _PARAMETERS.get(keyword, "").split()
    pairs = (item.partition("=") for item in items)
    found = {_in_full(_plain(name), known): value.strip() for name, _, value in pairs}
    for name in found:
        if keyword in _PARAMETERS and name not in known:
            warn(
                f"The parameter {name.upper()} of *{keyword.upper()} is not understood, and the "
                "mesh is read without it."
            )
    return found


def _expanded(path: Path, parents: tuple[Path, ...]) -> str:
    """The text without comments, each *INCLUDE replaced by its file."""
    if path.resolve() in parents:
        raise InputError(f"{path.name} includes itself")

    def included(match: re.Match[str]) -> str:
        name = Card("include", _parameters("include", fields(match[1])), "")["input"]
        return _expanded(named_file(name, path, *parents[:1]), (*parents, path.resolve()))

    return _INCLUDE.sub(included, _COMMENT.sub("", text_of(path)))
