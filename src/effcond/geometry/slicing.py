"""What an index such as ``[10:50, :, 3]`` selects from an image."""

import numbers
from types import EllipsisType

import numpy as np

from effcond.errors import InputError
from effcond.support import checks
from effcond.support.types import Array
from effcond.support.warn import warn

Entry = int | slice
Key = Entry | EllipsisType | tuple[Entry | EllipsisType, ...]

IN_PLANE = 1e-4  # the sine of an angle that counts as none, as in the check of rotations


def checked_key(key: Key, shape: tuple[int, ...]) -> tuple[Entry, ...]:
    """One slice or whole number for each axis, leaving two or three axes with voxels in them."""
    given = list(key) if isinstance(key, tuple) else [key]
    place = next((i for i, entry in enumerate(given) if entry is Ellipsis), len(given))
    before, after = given[:place], given[place + 1 :]
    missing = len(shape) - len(before) - len(after)
    if missing < 0:
        raise InputError(f"A {len(shape)}-D image takes at most {len(shape)} indices.")
    entries = tuple(map(_checked_entry, [*before, *[slice(None)] * missing, *after], shape, "xyz"))
    if sum(isinstance(entry, slice) for entry in entries) < 2:
        raise InputError(
            "An image keeps at least two axes. Take a slice such as 3:4 in place of 3, or, for "
            "the values themselves, index image.labels."
        )
    return entries


def _checked_entry(entry: object, length: int, axis: str) -> Entry:
    if isinstance(entry, numbers.Integral) and not isinstance(entry, bool):
        if not -length <= int(entry) < length:
            raise InputError(f"The index {entry} is outside the {length} voxels along {axis}.")
        return int(entry)
    if isinstance(entry, slice):
        try:
            selected = range(length)[entry]
        except (TypeError, ValueError) as error:
            raise InputError(f"A slice of an image counts voxels: {error}.") from None
        if not selected:
            raise InputError(f"{entry} selects none of the {length} voxels along {axis}.")
        return entry
    raise InputError(
        f"An image is indexed by slices and whole numbers, not {checks.shown(entry)}. For the "
        "largest box inside a mask, use image.inscribed(mask=mask)."
    )


def sliced_orientation(orientation: Array, key: tuple[Entry, ...]) -> Array:
    """The axes or rotations of the selected voxels, mirrored with them, in a section's plane."""
    dim = len(key)
    signs = {i: np.sign(entry.step or 1) for i, entry in enumerate(key) if isinstance(entry, slice)}
    kept, sign = list(signs), np.array(list(signs.values()))
    selected = orientation[key]
    if orientation.ndim == dim + 1:
        normal = np.delete(selected, kept, axis=-1)
        if normal.size and (abs(normal[..., 0]) > IN_PLANE * abs(selected).max(axis=-1)).any():
            warn(
                "The fiber directions leave the plane of this section, which keeps their "
                "projections and conducts as if they lay in it. A slice such as 3:4 in place of "
                "3 keeps them whole."
            )
        return checks.frozen(np.ascontiguousarray(selected[..., kept] * sign))
    # A 2-D image takes the first two axes of a material, so those must lie in the section.
    in_plane, third = np.split(selected[..., kept, :], [len(kept)], axis=-1)
    if (abs(third) > IN_PLANE).any():
        raise InputError(
            "The image's rotations turn the material's first two axes out of the plane of this "
            "section, so it cannot hold them. Take a slice such as 3:4 in place of 3."
        )
    return checks.frozen(np.ascontiguousarray(in_plane * sign[:, None])).view(type(orientation))
