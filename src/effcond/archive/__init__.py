"""`save` and `load`: the library's own file, of JSON and arrays. docs/saving.md defines it."""

from typing import Any

from effcond.archive import container
from effcond.archive.encoding import Decoder, Encoder
from effcond.errors import InputError
from effcond.io.source import PathLike, as_path, existing_file, reading

__all__ = ["load", "save"]


def save(path: PathLike, value: object) -> None:
    """Store a value in one file, which every later release will `load`.

    The file is replaced only once the new one is whole. It holds no pickle.

    Parameters
    ----------
    path
        The file's name, by convention ending in ``.effcond``.
    value
        A geometry, a shape, `Properties`, a `Result` with its fields, the answer of a study or
        an inverse problem, or a `Solution` or `History` of `effcond.heat`; or a list, tuple or
        dict of those, numbers, text and arrays.

    Examples
    --------
    >>> import tempfile
    >>> import effcond as ec
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(f"{folder}/ply.effcond", ec.square_array(0.6))
    ...     load(f"{folder}/ply.effcond") == ec.square_array(0.6)
    True
    """
    file, encoder = as_path(path), Encoder()
    try:
        document = encoder.encode(value)
    except RecursionError:
        raise InputError("ec.save cannot store a list or a dict that holds itself.") from None
    container.write(file, document, encoder.arrays)


def load(path: PathLike) -> Any:
    """The value that `save` stored. No code in the file is run, and its geometry is checked.

    Raises
    ------
    InputError
        The file is damaged, does not fit in memory, or is from a later release.
    """
    file = existing_file(path)
    with reading(file):
        document, arrays = container.read(file)
        return Decoder(arrays).decode(document)
