"""The library's classes as records: a name, and named parts.

These names and those of the parts are the file's format. A class may gain a part that has a
default. Any other change needs a new `container.VERSION`, and a migration from the old one.
"""

import builtins
import contextlib
import dataclasses
import importlib
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from effcond import errors
from effcond.archive import heat
from effcond.errors import InputError
from effcond.geometry.image import Image
from effcond.geometry.mesh import Mesh
from effcond.geometry.periodic import PartlyPeriodic
from effcond.properties import Properties, Uniaxial
from effcond.properties.solved import Section
from effcond.study import Sensitivities
from effcond.support import checks, units

Parts = dict[str, Any]

# The parts of these are their fields. Each is found where users, or pickles, find it.
DATACLASSES = {
    **dict.fromkeys(["Circle", "Ellipse", "Polygon", "Rectangle"], "effcond"),
    **dict.fromkeys(["Box", "Cylinder", "Ellipsoid", "Sphere"], "effcond"),
    "Cell": "effcond",
    "Implicit": "effcond",
    "Triangles": "effcond.geometry.triangles",
    **dict.fromkeys(["Foam", "MinimalSurface"], "effcond.geometry.builders.lattices"),
    **dict.fromkeys(["YarnAxes", "Yarns"], "effcond.geometry.builders.weaves"),
    "Powder": "effcond",
    "Block": "effcond.geometry.blocks",
    "Result": "effcond",
    "BoundsField": "effcond.geometry.fields",
    "GridField": "effcond.geometry.fields",
    "MeshField": "effcond.geometry.fields",
    "Estimate": "effcond.inverse",
    "Fit": "effcond.inverse",
    "OffAxisFit": "effcond.models",
    "Ensemble": "effcond.study",
    "Failure": "effcond.study",
    "Fibers": "effcond.study",
    "NetworkFlow": "effcond.study",
    "Propagation": "effcond.study",
    "ResistorNetwork": "effcond.study",
    "Subvolumes": "effcond.study",
    "Sweep": "effcond.study",
    "Tortuosity": "effcond.study",
    **dict.fromkeys(["Solution", "Detached"], "effcond.heat.solution"),
    "ErrorEstimate": "effcond.heat.postprocessing.errors",
    "Ledger": "effcond.heat.postprocessing.flows",
}

MESH_ARGUMENTS = (
    *("points", "phases", "_boundaries", "aliases", "orientation"),
    *("periodic", "period", "size_stated"),
)
# The attributes of a geometry that its class takes no argument for.
MESH_ATTRIBUTES = ("_from_shapes",)
IMAGE_ATTRIBUTES = (
    *MESH_ATTRIBUTES,
    *("size_stated", "size_doubt", "_shades", "_direction_windows", "_of_crystals"),
    *(
        "gray",
        "grains",
        "thresholds",
        "thresholds_stated",
        "is_smooth",
        "contacts",
        "measured_fractions",
    ),
)


def taken_apart(value: object) -> tuple[str, Parts] | None:
    """The record of a value, or None if it is not of one of the library's classes."""
    for name, codec in CODECS.items():
        if isinstance(value, codec.kind):
            return name, codec.take_apart(value)
    name = type(value).__name__
    if name in DATACLASSES and type(value) is _dataclass(name):
        return name, _fields(value)
    return None


def put_together(name: str, parts: Parts) -> object:
    """The value of a record. It passes the checks of its class."""
    if name in CODECS:
        return CODECS[name].put_together(**parts)
    if name not in DATACLASSES:
        raise _from_later_release(f"a {checks.shown(name)}")
    return _from_fields(_dataclass(name), parts)


def _dataclass(name: str) -> Any:
    return getattr(importlib.import_module(DATACLASSES[name]), name)


def _attributes(value: object, names: Iterable[str]) -> Parts:
    return {name.lstrip("_"): getattr(value, name) for name in names}


def _restored(value: Any, names: Iterable[str], parts: Parts) -> Any:
    """The value with the parts as attributes. Those that a file lacks keep their default."""
    known = {name.lstrip("_"): name for name in names}
    if unknown := parts.keys() - known.keys():
        raise _from_later_release(f"a part {checks.shown(min(unknown))}")
    vars(value).update({known[name]: part for name, part in parts.items()})
    return value


def _from_later_release(what: str) -> InputError:
    return InputError(f"it holds {what}, which this release does not know. Upgrade effcond.")


def _fields(value: Any) -> Parts:
    return _attributes(value, (field.name for field in dataclasses.fields(value)))


def _from_fields(kind: Any, parts: Parts) -> Any:
    names = {field.name.lstrip("_"): field.name for field in dataclasses.fields(kind)}
    value = kind(**{names[name]: part for name, part in parts.items() if name in names})
    return _restored(value, names.values(), parts)  # an axis normalized twice may lose its last bit


def _image_parts(image: Image) -> Parts:
    image.refuse_if_distributed("ec.save of an image, or of a result with its fields,")
    parts = _attributes(image, ("voxel", "periodic", "orientation", *IMAGE_ATTRIBUTES))
    if image.conductivity is not None:
        return parts | {"conductivity": image.conductivity}
    if image._needs_census:
        return parts | {"index": image.index, "phases": image.phases}
    return parts | {"labels": image.labels}


def _image(voxel: tuple[float, ...], periodic: bool, orientation: Any, **parts: Any) -> Image:
    if "conductivity" in parts:
        image = Image.from_conductivity(parts.pop("conductivity"), spacing=voxel, periodic=periodic)
    else:
        array = parts.pop("index" if "phases" in parts else "labels")
        image = Image._view_of(array, spacing=voxel, periodic=periodic, orientation=orientation)
    if "phases" in parts:
        named = Image._of_phases(image.labels, parts.pop("phases"), voxel, image)
        image = named._replaced(orientation=image.orientation)
    for name in ("gray", "grains"):
        if parts.get(name) is not None:
            parts[name] = checks.frozen(parts[name].reshape(image.shape))
    return _restored(image._replaced(_borrowed=False), IMAGE_ATTRIBUTES, parts)


def _mesh_parts(mesh: Mesh) -> Parts:
    return {"cells": mesh.blocks} | _attributes(mesh, (*MESH_ARGUMENTS, *MESH_ATTRIBUTES))


def _mesh(cells: Any, **parts: Any) -> Mesh:
    arguments = {name.lstrip("_"): parts.pop(name.lstrip("_")) for name in MESH_ARGUMENTS}
    # A mesh may have been made without its check. Its indices are checked in any case.
    return _restored(Mesh(cells=cells, check=False, **arguments), MESH_ATTRIBUTES, parts)


def _measure(value: Properties | Uniaxial) -> str | None:
    """What the conductivities' units said that they are, if they had any."""
    return None if value._dimension == units.CONDUCTIVITY else value._dimension.name


def _with_measure(value: Any, measure: str | None) -> Any:
    if measure is not None:
        vars(value)["_dimension"] = {analog.name: analog for analog in units.ANALOGS}[measure]
    return value


def _properties_parts(props: Properties) -> Parts:
    return {
        "conductivities": dict(props),
        "interface_resistance": props.interface_resistance,
        "measure": _measure(props),
    }


def _properties(conductivities: Any, interface_resistance: Any, measure: str | None) -> Properties:
    return _with_measure(Properties(conductivities, interface_resistance), measure)


def _uniaxial_parts(k: Uniaxial) -> Parts:
    return _fields(k) | {"measure": _measure(k)}


def _uniaxial(measure: str | None, **parts: Any) -> Uniaxial:
    return _with_measure(_from_fields(Uniaxial, parts), measure)


def _sensitivities_parts(found: Sensitivities) -> Parts:
    return {"slopes": dict(found), "error": found.error, "result": found.result}


def _sparse(shape: tuple[int, int], data: Any, indices: Any, indptr: Any) -> csc_matrix:
    matrix = csc_matrix((data, indices, indptr), shape)
    matrix.check_format()
    return matrix


def _exception_parts(error: BaseException) -> Parts:
    return {"name": type(error).__name__, "message": str(error)}


def _exception(name: str, message: str) -> BaseException:
    """One of Python's or of the library's own class; any other becomes a `RuntimeError`."""
    kind = getattr(errors, name, None) or getattr(builtins, name, None)
    if isinstance(kind, type) and issubclass(kind, Exception):
        with contextlib.suppress(TypeError):  # a few take other arguments than a message
            if str(kind(message)) == message:
                return kind(message)
    return RuntimeError(f"{name}: {message}")


class Codec(NamedTuple):
    """How to store a class whose parts are not simply its fields."""

    kind: type
    take_apart: Callable[[Any], Parts]
    put_together: Callable[..., object]


CODECS = {
    "Image": Codec(Image, _image_parts, _image),
    "Mesh": Codec(Mesh, _mesh_parts, _mesh),
    "PartlyPeriodic": Codec(
        PartlyPeriodic, lambda flags: {"flags": list(flags)}, lambda flags: PartlyPeriodic(flags)
    ),
    "Properties": Codec(Properties, _properties_parts, _properties),
    "Section": Codec(
        Section, lambda k: {"tensor": np.array(k)}, lambda tensor: tensor.view(Section)
    ),
    "Sensitivities": Codec(Sensitivities, _sensitivities_parts, Sensitivities),
    "Uniaxial": Codec(Uniaxial, _uniaxial_parts, _uniaxial),
    "sparse": Codec(
        csc_matrix, partial(_attributes, names=("shape", "data", "indices", "indptr")), _sparse
    ),
    **{name: Codec(*entry) for name, entry in heat.CODECS.items()},
    "exception": Codec(BaseException, _exception_parts, _exception),
}
