"""Optional packages, imported when first used."""

import importlib
from typing import Any

EXTRAS = {
    "numba": "fast",
    "tifffile": "image",
    "imagecodecs": "image",
    "PIL": "image",
    "h5py": "image",
    "nrrd": "image",
    "nibabel": "volume",
    "mrcfile": "volume",
    "pydicom": "volume",
    "zarr": "volume",
    "matplotlib": "plot",
    "pyvista": "view",
    "gmsh": "mesh",
    "trimesh": "surface",
}


def require(module: str) -> Any:
    """Import an optional module, or raise an ``ImportError`` that gives the install command."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:  # OSError: a wheel whose system libraries are missing
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}, which could not be loaded ({error}). In your clone of "
            f'effcond, run: pip install ".[{EXTRAS[package]}]"',
            name=package,
        ) from error


def available(module: str) -> bool:
    """Whether an optional module loads."""
    try:
        require(module)
    except ImportError:
        return False
    return True
