"""What several numbers in a voxel are: a color, a direction, or channels that are neither."""

import math
from typing import NamedTuple

import numpy as np

from effcond.errors import InputError
from effcond.io.angles import crystal_axes, holds_angles
from effcond.io.image_formats.colors import Shades, from_colors, from_palette
from effcond.io.image_formats.scan import Scan
from effcond.support.types import Array
from effcond.support.warn import warn

_SAMPLE = 64  # voxels along each axis that are enough to tell what components are
_MOST_CHANNELS = 8  # an axis no longer than this may be one of channels
_MOST_LABELS = 32  # no segmentation has more phases


class Content(NamedTuple):
    labels: Array
    shades: Shades | None = None
    vectors: Array | None = None


def content(scan: Scan) -> Content:
    """Read a scan that is in x, y, z order, with one value in each voxel."""
    dim = len(scan.axes)
    extra = scan.values.shape[dim:]
    if scan.components == "channels":
        raise _channels(extra[0], "")
    if scan.values.dtype.kind == "c":
        raise InputError("its values are complex; save their magnitude or their real part")
    values = scan.values[:]
    if scan.palette is not None:
        return Content(*from_palette(values, scan.palette))
    if scan.components == "colors":
        return Content(*from_colors(values))
    if not extra:
        if scan.axes_unstated and dim == 3:
            _check_thin(values)
        return Content(values)
    if len(extra) == 1 and holds_angles(scan.name, values):
        turns = crystal_axes(scan.name, values, dim)
        return Content(np.asarray(turns.any(axis=(-2, -1)), np.uint8), vectors=turns)
    if len(extra) == 1 and _are_probabilities(sample_of(values, dim)):
        raise _channels(extra[0], ", which add up as the probabilities of classes do")
    if extra in ((3,), (4,)) and values.dtype.kind == "u" and values.max() > 1:
        return Content(*from_colors(values))  # directions need signs
    vectors = as_vectors(values, scan)
    if len(extra) == 1 and _may_be_channels(sample_of(values, dim)):
        warn(
            f"The {extra[0]} channels of each voxel are read as a direction. If they are classes "
            "or colors, choose one with channel=; if Bunge's Euler angles, name the array "
            "'EulerAngles'; if directions, pass the file as orientation= to the phases' image."
        )
    labels = (np.nan_to_num(values.reshape(*values.shape[:dim], -1)) != 0).any(axis=-1)
    return Content(labels.astype(np.uint8), vectors=vectors)


def as_vectors(values: Array, scan: Scan) -> Array:
    """Directions or rotations. In 2-D, VTK's third component is dropped if it is zero."""
    dim = len(scan.axes)
    if values.shape[dim:] == (3,) and dim == 2 and not values[..., 2].any():
        values = values[..., :2]
    if values.ndim == dim + 1 and values.shape[dim] != dim:
        raise _channels(values.shape[dim], f", which are not a direction in {dim}-D")
    if scan.tilt > 0.1:
        raise InputError("its vectors and its grid have different axes; resample it")
    return values


def _channels(count: int, remark: str) -> InputError:
    return InputError(
        f"it has {count} channels in each voxel{remark}; choose one with channel=, from 0 to "
        f"{count - 1}, and segment it"
    )


def has_gray_levels(sample: Array) -> bool:
    """Whether there are too many distinct values for them to be labels."""
    return len(np.unique(sample)) > _MOST_LABELS


def sample_of(values: Array, dim: int) -> Array:
    """The components of evenly spread voxels, as (voxels, components)."""
    spread = values[tuple(slice(None, None, -(-n // _SAMPLE)) for n in values.shape[:dim])]
    return spread.reshape(-1, math.prod(values.shape[dim:])).astype(float)


def _are_probabilities(sample: Array) -> bool:
    """Whether voxels are split among classes, in shares of 1, of 100 or of a type's full scale."""
    sample = sample[np.nan_to_num(sample).any(axis=1)]  # not those outside a mask
    if not len(sample) or sample.min() < 0 or not ((sample > 0).sum(axis=1) > 1).any():
        return False
    totals = sample.sum(axis=1)
    scales = (1, 100, 255, 65535) if has_gray_levels(sample) else (1,)
    return any(np.allclose(totals, scale, rtol=0.02) for scale in scales)


def _may_be_channels(sample: Array) -> bool:
    """Whether no component is negative, and their length varies or each is a class's mask."""
    lengths = np.linalg.norm(sample, axis=1)
    if not lengths.any() or not sample.min() >= 0:
        return False
    masks = ((sample > 0).sum(axis=1) == 1).all() and sample.any(axis=0).sum() > 1
    return bool(masks or np.ptp(lengths[lengths > 0]) > 0.02 * lengths.max())


def _check_thin(values: Array) -> None:
    """A volume a few voxels thick may be a picture with channels."""
    for axis in (0, 2) if values.dtype.kind in "uf" else ():
        count = values.shape[axis]
        if 1 < count <= _MOST_CHANNELS < sorted(values.shape)[1]:
            sample = sample_of(np.moveaxis(values, axis, -1), 2)
            colors = count in (3, 4) and values.dtype == np.uint8
            if (colors and has_gray_levels(sample)) or _are_probabilities(sample):
                warn(
                    f"The array {values.shape} is read as a volume, but looks like a picture with "
                    f"{count} channels. Choose one with channel=, or confirm with axes='xyz'."
                )
