"""Which of a mesh's cell data turns its material, and as what vectors or rotations."""

import re
from collections.abc import Mapping

import numpy as np

from effcond.errors import InputError
from effcond.geometry.mesh.export import ORIENTATION, SHAPE_AXIS
from effcond.geometry.slicing import IN_PLANE
from effcond.io.angles import holds_angles, is_angles, may_be_angles
from effcond.io.mesh_formats.raw_mesh import RawMesh
from effcond.support import checks
from effcond.support.types import Array, OrientationData
from effcond.support.warn import warn

# In lower case and without separators: "fiber_direction", "Fibres", "MaterialOrientation".
_LIKELY = re.compile(r".*orientation.*|(fib(er|re)|yarn)s?(dir|direction|axis|tangent|vector)?s?")
_ROUNDING = 1e-3  # what a few printed digits leave of a unit length or a right angle


def find_orientation(
    raw: RawMesh, data: Mapping[str, Array], dim: int, choice: OrientationData
) -> tuple[Array | None, str | None]:
    """The orientation of the cells that have these `data`, and the name of the array it is from.

    Whatever looks like an orientation and is not used gets a warning.
    """
    if choice is False:
        return None, None
    if choice is not None:
        if not isinstance(choice, str) or choice not in data:
            rows = [name for name, values in data.items() if values.ndim == 2]
            raise InputError(
                f"orientation must be False or the name of cell data, not {checks.shown(choice)}; "
                f"the mesh's arrays of several components are {rows}"
            )
        return _converted(choice, data[choice], dim), choice
    for what in raw.unread_orientations:
        _not_used(what)
    names = _candidates(data)
    if len(names) > 1:
        _not_used(f"it could be any of {names}; choose one with orientation=")
    elif names:
        try:
            found = _converted(names[0], data[names[0]], dim)
        except InputError as error:
            _not_used(str(error))
        else:
            _check_for_angles(names[0], found)
            return found, names[0]
    elif on_points := [name for name in raw.point_data_names if _is_likely(name)]:
        _not_used(f"{on_points[0]!r} is given on the nodes; average it onto the cells")
    return None, None


def _not_used(cause: str) -> None:
    warn(
        f"The mesh has a material orientation that is not used ({cause}). Set one with "
        "Mesh(..., orientation=), or pass orientation=False if no phase needs it."
    )


def _is_likely(name: str) -> bool:
    return is_angles(name) or bool(_LIKELY.fullmatch(re.sub(r"[\W_]", "", name).lower()))


def _candidates(data: Mapping[str, Array]) -> list[str]:
    """Our own names come first. An array of one value, such as "fiber", is rather a label."""
    exact = [name for name in data if name.lower() in (ORIENTATION, SHAPE_AXIS)]
    rows = [name for name, values in data.items() if values.ndim == 2 and _is_likely(name)]
    directions = [name for name in rows if not is_angles(name)]
    return [name for name in rows if name in exact] or directions or rows or exact


def _converted(name: str, values: Array, dim: int) -> Array | None:
    """Vectors, or rotations listed row by row, as `Mesh` takes them. A cell with none gets 0."""
    if values.ndim == 2 and holds_angles(name, values):
        raise InputError(f"{name!r} holds angles; turn them into matrices with SciPy's Rotation")
    width = values[0].size
    size = {dim: dim, 3: 3, dim * dim: dim, 9: 3}.get(width)
    if size is None or values.dtype.kind not in "iuf" or np.isinf(values).any():
        raise InputError(
            f"{name!r} has {width} values a cell, which are neither a vector nor a rotation matrix"
        )
    rows = np.where(np.isnan(values).any(axis=1, keepdims=True), 0.0, values)
    if width == size:
        return _vectors(name, rows, dim)
    return _rotations(name, rows.reshape(-1, size, size), dim)


def _vectors(name: str, vectors: Array, dim: int) -> Array | None:
    tolerance = IN_PLANE * np.abs(vectors).max(axis=1, keepdims=True)
    if (np.abs(vectors[:, :dim]) <= tolerance).all():
        return None  # along z, where a Uniaxial lies in 2-D anyway; or none at all
    if (np.abs(vectors[:, dim:]) > tolerance).any():
        raise InputError(f"the directions in {name!r} leave the plane of the mesh")
    return vectors[:, :dim]


def _rotations(name: str, turns: Array, dim: int) -> Array:
    given = turns.any(axis=(1, 2))
    defect = np.abs(turns @ turns.swapaxes(1, 2) - np.eye(turns.shape[1])).max(axis=(1, 2))
    if (defect[given] > _ROUNDING).any():
        raise InputError(f"the matrices in {name!r} are not rotations")
    if (np.abs(turns[:, dim:, :dim]) > IN_PLANE).any():
        raise InputError(f"the axes in {name!r} turn out of the plane of the mesh")
    turns = turns[:, :dim, :dim].copy()
    rounded = given & (defect > 1e-12)
    left, _, right = np.linalg.svd(turns[rounded])
    turns[rounded] = left @ right  # the nearest exact ones
    return turns


def _check_for_angles(name: str, found: Array | None) -> None:
    """Programs for polycrystals call three Euler angles, none of them negative, an orientation."""
    if found is not None and may_be_angles(found):
        warn(
            f"The cell data {name!r} is taken for fiber directions, though their lengths differ. "
            f"Confirm that with orientation={name!r}; if they are Euler angles, pass "
            "orientation=False."
        )
