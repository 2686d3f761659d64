"""The arrays and names in HDF5, netCDF and binary files of meshes."""

import math
from typing import Any

import numpy as np

from effcond.io.source import decode
from effcond.support import memory
from effcond.support.types import Array

_BYTES = 40  # for each number, which is copied about five times on its way into a Mesh


def load(dataset: Any) -> Array:
    """A whole dataset. A small file can declare one of any size."""
    what = f"an array of shape {dataset.shape}"
    memory.require(_BYTES * math.prod(dataset.shape), what, "Is the file's header damaged?")
    return np.asarray(dataset[...])


def text(characters: Array | bytes | str) -> str:
    """A name as C or Fortran stores it: ended by a zero, or padded with blanks."""
    if isinstance(characters, str):
        return characters.strip()
    return decode(np.asarray(characters).tobytes().partition(b"\0")[0]).strip()
