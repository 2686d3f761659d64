"""Effective conductivity of composites, with an error on every answer.

The names in ``__all__``, here and in ``heat``, ``inverse``, ``models`` and ``published``, are the
public interface. Every other module is private.
"""

import importlib as _importlib
import typing as _typing

from effcond.api import effective_conductivity
from effcond.errors import ConvergenceError, ConvergenceWarning, InputError
from effcond.geometry.builders.arrays import (
    cubic_array,
    hexagonal_array,
    laminate,
    rectangular_array,
    square_array,
)
from effcond.geometry.cell import Cell
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.geometry.shapes.balls import Circle, Sphere
from effcond.geometry.shapes.boxes import Box, Rectangle
from effcond.geometry.shapes.cylinder import Cylinder
from effcond.geometry.shapes.ellipse import Ellipse, Ellipsoid
from effcond.geometry.shapes.polygon import Polygon
from effcond.properties import Properties, Uniaxial, rotate
from effcond.result import Result

if _typing.TYPE_CHECKING:
    from effcond import heat, inverse, models, published
    from effcond.archive import load, save
    from effcond.archive.cards import write_card
    from effcond.geometry.builders.beds import packed_spheres
    from effcond.geometry.builders.lattices import foam, tpms
    from effcond.geometry.builders.meshes import box_mesh, disc_mesh, rectangle_mesh, sector_mesh
    from effcond.geometry.builders.packings import (
        random_cylinders,
        random_fibers,
        random_spheres,
        random_spheroids,
    )
    from effcond.geometry.builders.polycrystals import polycrystal
    from effcond.geometry.builders.sizes import Powder
    from effcond.geometry.builders.weaves import weave
    from effcond.geometry.mesh import Mesh
    from effcond.io.images import read_image
    from effcond.io.meshes import read_mesh
    from effcond.io.particles import read_particles
    from effcond.io.surfaces import read_surface
    from effcond.study import (
        ensemble,
        find_fibers,
        propagate,
        resistor_network,
        sensitivities,
        subvolumes,
        sweep,
        tortuosity,
    )

__version__ = "0.2.0"

__all__ = [
    "Box",
    "Cell",
    "Circle",
    "ConvergenceError",
    "ConvergenceWarning",
    "Cylinder",
    "Ellipse",
    "Ellipsoid",
    "Image",
    "Implicit",
    "InputError",
    "Mesh",
    "Polygon",
    "Powder",
    "Properties",
    "Rectangle",
    "Result",
    "Sphere",
    "Uniaxial",
    "box_mesh",
    "cubic_array",
    "disc_mesh",
    "effective_conductivity",
    "ensemble",
    "find_fibers",
    "foam",
    "heat",
    "hexagonal_array",
    "inverse",
    "laminate",
    "load",
    "models",
    "packed_spheres",
    "polycrystal",
    "propagate",
    "published",
    "random_cylinders",
    "random_fibers",
    "random_spheres",
    "random_spheroids",
    "read_image",
    "read_mesh",
    "read_particles",
    "read_surface",
    "rectangle_mesh",
    "rectangular_array",
    "resistor_network",
    "rotate",
    "save",
    "sector_mesh",
    "sensitivities",
    "square_array",
    "subvolumes",
    "sweep",
    "tortuosity",
    "tpms",
    "weave",
    "write_card",
]

# These load SciPy or meshio, so they are imported when first used.
_SUBPACKAGES = ("heat", "inverse", "models", "published")
_LAZY = {
    "Mesh": "geometry.mesh",
    "box_mesh": "geometry.builders.meshes",
    "disc_mesh": "geometry.builders.meshes",
    "rectangle_mesh": "geometry.builders.meshes",
    "sector_mesh": "geometry.builders.meshes",
    "Powder": "geometry.builders.sizes",
    "packed_spheres": "geometry.builders.beds",
    "random_cylinders": "geometry.builders.packings",
    "random_fibers": "geometry.builders.packings",
    "random_spheres": "geometry.builders.packings",
    "random_spheroids": "geometry.builders.packings",
    "load": "archive",
    "save": "archive",
    "polycrystal": "geometry.builders.polycrystals",
    "foam": "geometry.builders.lattices",
    "tpms": "geometry.builders.lattices",
    "read_surface": "io.surfaces",
    "weave": "geometry.builders.weaves",
    "read_image": "io.images",
    "read_mesh": "io.meshes",
    "read_particles": "io.particles",
    "write_card": "archive.cards",
    "ensemble": "study",
    "propagate": "study",
    "resistor_network": "study",
    "sensitivities": "study",
    "find_fibers": "study",
    "subvolumes": "study",
    "sweep": "study",
    "tortuosity": "study",
}


def __getattr__(name: str) -> _typing.Any:
    if name in _SUBPACKAGES:
        return _importlib.import_module(f"effcond.{name}")
    if name in _LAZY:
        return getattr(_importlib.import_module(f"effcond.{_LAZY[name]}"), name)
    raise AttributeError(f"module 'effcond' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
