"""What every reader needs: a checked path, errors that name the file, and decoded text."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from effcond.errors import InputError
from effcond.support import memory
from effcond.support.checks import shown

PathLike = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class MissingFileError(InputError, FileNotFoundError):
    """A path that leads nowhere; callers may catch it as either kind."""


def as_path(path: object, name: str = "path") -> Path:
    """A user's path, with ``~`` expanded."""
    if not isinstance(path, str | bytes | os.PathLike) or not os.fspath(path):
        raise InputError(f"{name} must be the name of a file, not {shown(path)}")
    return Path(os.path.expanduser(os.fsdecode(path)))


def suffix_of(path: Path) -> str:
    """The extension in lower case, without the version that a CD adds to it, as in ``.DCM;1``."""
    return re.sub(r";\d+$", "", path.suffix.lower())


def existing_file(path: object) -> Path:
    """The path of a file that exists and is not empty."""
    file = as_path(path)
    if not file.exists():
        raise MissingFileError(f"cannot read {file}: there is no such file")
    if not file.is_file():
        raise InputError(f"cannot read {file}: it is not a file")
    if file.stat().st_size == 0:
        raise InputError(f"cannot read {file}: the file is empty")
    return file


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong while reading into an `InputError` that names the file."""
    try:
        yield
    except (ImportError, MemoryError, Warning, MissingFileError):
        raise
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from error.__cause__
    except PermissionError as error:
        raise InputError(f"cannot read {path}: permission is denied") from error
    except FileNotFoundError as error:
        raise InputError(
            f"cannot read {path}: a file that it needs is missing ({error})"
        ) from error
    except Exception as error:  # The formats' own libraries raise every type there is.
        cause = f"{type(error).__name__}: {error}".rstrip(": ")
        raise InputError(
            f"cannot read {path}: it is of a variant that is not supported, or else truncated, "
            f"damaged or not in the format that its extension says ({cause:.200})"
        ) from error


def contents(path: Path) -> bytes:
    """The bytes of a file that may be text or binary: no byte-order mark, no UTF-16."""
    memory.require(3 * path.stat().st_size, "the file", "Crop or coarsen the sample.")
    return _without_marks(path.read_bytes())


def _without_marks(data: bytes) -> bytes:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding).encode()
    for zeros, encoding in ((data[1:16:2], "utf-16-le"), (data[0:16:2], "utf-16-be")):
        if zeros and not any(zeros):
            return data.decode(encoding).encode()
    return data.removeprefix(codecs.BOM_UTF8)


def decode(data: bytes) -> str:
    """Text in UTF-8 or, failing that, in Latin-1."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def text_of(path: Path) -> str:
    """The text of a file, whatever its encoding and line ends."""
    return as_text(contents(path))


def as_text(data: bytes) -> str:
    """The same for a file's bytes."""
    text = decode(_without_marks(data))
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def sections_of(text: str) -> list[tuple[str, dict[str, str]]]:
    """Each ``[section]`` of a scanner's record with its ``key = value``, names in lower case.

    `configparser` refuses these records: they repeat sections, and have lines of free text.
    """
    _, *parts = re.split(r"(?m)^[ \t]*\[(.*)\][ \t]*$", text)
    sections = []
    for name, body in zip(parts[::2], parts[1::2], strict=True):
        entries = (line.split("=", 1) for line in body.split("\n") if "=" in line)
        sections.append((name.strip().lower(), {k.strip().lower(): v.strip() for k, v in entries}))
    return sections
