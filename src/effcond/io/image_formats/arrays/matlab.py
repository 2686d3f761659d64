"""MATLAB's ``.mat``, of any version. An array keeps the indices that it has in MATLAB."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from effcond.errors import InputError
from effcond.io.image_formats.arrays.choice import as_stored, choose
from effcond.io.image_formats.arrays.hdf5 import datasets, lazy
from effcond.io.image_formats.arrays.named_spacing import is_about_spacing, named_spacing
from effcond.io.image_formats.scan import Request, Scan
from effcond.io.image_formats.voxels import Voxels, require_memory
from effcond.support.optional import require

_TYPES = {"logical": "uint8", "single": "float32", "double": "float64"}
_TYPES |= {f"{u}int{bits}": f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}


def read(path: Path, request: Request) -> Scan:
    from scipy.io import loadmat, matlab, whosmat

    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == 2:
            return _read_hdf5(path, request)
        listed = whosmat(file)
        arrays = {name: (shape, _TYPES[kind]) for name, shape, kind in listed if kind in _TYPES}
        for name, _, kind in listed if not arrays else ():
            if kind in ("struct", "cell"):
                raise InputError(f"{name!r} is a {kind}; save the image as a variable of its own")
        chosen = choose({name: shape for name, (shape, _) in arrays.items()}, request)
        require_memory(*arrays[chosen])
        names = [chosen, *(name for name, _, _ in listed if is_about_spacing(name))]
        file.seek(0)
        variables = loadmat(file, variable_names=names)
    values = variables.pop(chosen)
    values = values.toarray() if hasattr(values, "toarray") else values  # a sparse logical
    return replace(as_stored(Voxels.of(values), request, named_spacing(variables)), name=chosen)


def _read_hdf5(path: Path, request: Request) -> Scan:
    """Version 7.3 is HDF5, with the axes reversed and text as numbers."""
    with require("h5py").File(path, "r") as file:
        found = {name: item for name, item in datasets(file).items() if not name.startswith("#")}
        text = [name for name, item in found.items() if item.attrs.get("MATLAB_class") == b"char"]
        shapes = {name: item.shape[::-1] for name, item in found.items() if name not in text}
        chosen = found[choose(shapes, request)]
        small = {
            name: "".join(map(chr, np.ravel(item))) if name in text else item[()]
            for name, item in found.items()
            if is_about_spacing(name) and item.size < 20
        }
        values = lazy(path, chosen).transposed(range(chosen.ndim)[::-1])
        return replace(as_stored(values, request, named_spacing(small)), name=chosen.name)
