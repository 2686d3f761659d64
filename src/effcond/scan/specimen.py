"""The specimen within a scan: what is left when the air or the padding around it is taken away.

Air has the gray of a corner of the scan, and the specimen is the convex hull of everything else.
But pores and matrix reach the corners too. So what lies outside the hull counts as air only if it
is far too large to be empty by chance. All this is judged on a sample of the voxels.
"""

import itertools
import math
import weakref
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from effcond.geometry.image import Image
from effcond.geometry.labels import chunks
from effcond.scan.field_of_view import PHASE_SHARE, field_of_view, largest_box, packed
from effcond.scan.filters import blurred, robust_deviation
from effcond.support.types import Array

SAMPLE = 1 << 17  # voxels: about 50 along each edge of a cube, judged in some 10 ms
LEAST_EDGE = 16  # voxels; a smaller image has no room for a specimen and its surroundings
LEAST_SHARE = 0.01  # of the scan: less air in its corners hardly changes the conductivity
# A body with fewer features may be one particle, and chance may leave the room of fewer empty.
# Random fields and packings without air stay under this.
LEAST_FEATURES = {2: 12, 3: 25}
CORNER_SHARE = 0.1  # less may be pores; around an inscribed circle the corners are 21%
DILUTE = 0.1  # a fraction below which the hull is far from the faces even without air
DENSE = 0.7  # above this fraction, blurred pores are too few to pass for features of the gray
MARGIN = 2.5  # voxels that are cut from the surface in a noisy scan, for its blur
LAYERS = 3  # at most: air, a tube, and air again


@dataclass(frozen=True, eq=False)
class Air:
    """What lies around a convex specimen."""

    planes: Array  # rows of an outward normal and an offset: the specimen's faces, in samples
    steps: Array  # voxels from one sample to the next, along each axis
    is_noisy: bool  # false for padding and for labels, whose edge is sharp
    share: float  # of the scan
    surrounds: bool  # whether it fills every corner
    certain: bool  # false around a plain body, which may as well be one particle in its matrix

    def specimen(self, shape: tuple[int, ...]) -> Iterator[Array]:
        """Whether each voxel is well inside the specimen, in slabs along x."""
        x, *others = (np.arange(n) / step for n, step in zip(shape, self.steps, strict=True))
        step = self.steps.max()
        margin = (step - 1.01 + (MARGIN if self.is_noisy else 0)) / step
        for part in chunks(np.broadcast_to(False, shape)):
            yield _within(self.planes, [x[part], *others], margin)


def specimen_box(values: Array) -> tuple[slice, ...]:
    """The largest box that is inside both the field of view and the specimen."""
    bits = packed(field_of_view(values))
    *lines, last = _sampled_voxels(values.shape)
    for layer in range(LAYERS):
        in_view = np.unpackbits(bits[np.ix_(*lines)], axis=-1)[..., last].view(bool)
        air = find_air(values, in_view)
        # Under the air, a layer on one side only is part of the specimen, as a coating is.
        if not air or (layer and not (air.surrounds and air.certain)):
            break
        if (inner := bits & packed(air.specimen(values.shape))).any():
            bits = inner
    return largest_box(bits, values.shape)


# A sweep or an inverse solves one image many times.
_KNOWN: weakref.WeakKeyDictionary[Image, str | None] = weakref.WeakKeyDictionary()


def cautions(image: Image) -> tuple[str, ...]:
    """The `warning_of_surroundings`, if there is one."""
    if image not in _KNOWN:
        _KNOWN[image] = warning_of_surroundings(image)
    return (warning,) if (warning := _KNOWN[image]) else ()


def warning_of_surroundings(image: Image) -> str | None:
    """What to tell a user who solves a scan with air, an uncropped view or blank slices in it."""
    if image.slab or image.conductivity is not None or min(image.shape[:2]) < LEAST_EDGE:
        return None
    if image.gray is not None and (blank := _blank_slices(image.gray)):
        return (
            f"The scan has {blank}, which are solved as if they were material. Crop it with "
            "inscribed() or by slicing, before segment()."
        )
    if image.periodic or isinstance(image.phases[0], str):
        return None  # it was drawn, and not scanned
    air = find_air(image.index if image.gray is None else image.gray)
    if not (air and air.certain):
        return None
    return (
        f"The outer {air.share:.0%} of the image is empty, and is solved as if it were material. "
        "If that is air around the specimen, padding, or outside the field of view, crop it with "
        "inscribed(), before segment()."
    )


def _blank_slices(gray: Array) -> str | None:
    """Describes the slices that are filled with one value which the others hardly have."""
    voxels = _sampled_voxels(gray.shape)
    for axis, length in enumerate(gray.shape):
        picks = [np.arange(length) if i == axis else v for i, v in enumerate(voxels)]
        slices = np.moveaxis(gray[np.ix_(*picks)], axis, 0).reshape(length, -1)
        blank = slices.min(axis=1) == slices.max(axis=1)
        count = int(blank.sum())
        if 0 < count < length and np.isin(slices[~blank], slices[blank, 0]).mean() < PHASE_SHARE:
            where = f"{'xyz'[axis]} = {blank.argmax()}"
            return f"blank slices ({count}, the first at {where})"
    return None


def find_air(values: Array, in_view: Array | None = None) -> Air | None:
    """The air around the specimen, if there is any. ``in_view`` marks the samples to look at."""
    from scipy.spatial import QhullError

    voxels = _sampled_voxels(values.shape)
    sample = values[np.ix_(*voxels)].astype(float)
    in_view = np.isfinite(sample) & (True if in_view is None else in_view)
    if min(sample.shape) < 2 or min(sample.shape[:2]) < LEAST_EDGE or not in_view.any():
        return None
    sample[~in_view] = np.median(sample[in_view])
    steps = (np.array(values.shape) - 1) / (np.array(sample.shape) - 1)
    corners = _corners(in_view)
    tried: list[tuple[float, float]] = []
    for seen in sorted((sample[corner] for corner in corners), key=np.median):
        level = float(np.median(seen))
        if any(low <= level <= high for low, high in tried):
            continue
        # Padding is exact. Air is noisy, and brightens toward the specimen.
        noise, offsets = robust_deviation(seen - level), abs(sample - level)
        tolerance = noise and max(3.5 * noise, np.quantile(offsets[in_view], 0.99) / 4)
        if 3.5 * noise > 0.4 * np.ptp(np.quantile(sample[in_view], [0.01, 0.99])):
            continue  # this corner holds several phases
        tried.append((level - tolerance, level + tolerance))
        try:
            air = _air_of_gray(sample, in_view, corners, tried[-1], steps)
        except QhullError:  # all else lies in one plane
            continue
        if air:
            return air
    return None


def _air_of_gray(
    sample: Array,
    in_view: Array,
    corners: list[tuple[Array, ...]],
    gray: tuple[float, float],
    steps: Array,
) -> Air | None:
    """The air whose values are in the range ``gray``, unless chance may have left it empty."""
    solid = in_view & ((sample < gray[0]) | (sample > gray[1]))
    if not solid.any():
        return None
    density = blurred(solid, 1.5, False)
    planes = _hull(solid & (density > 0.3 * np.median(density[solid])))  # without dust and noise
    axes = [np.arange(n) for n in sample.shape]
    depths = -0.01, 1.5, max(2, min(sample.shape[:2]) / 16)
    hull, under_surface, core = (in_view & _within(planes, axes, depth) for depth in depths)
    outside, shell = in_view & ~hull, hull & ~under_surface
    if not (outside.any() and solid[core].any()):
        return None
    centers = np.array([np.mean(corner, axis=1) for corner in corners])
    distances = (centers @ planes[:, :-1].T + planes[:, -1]).max(axis=1)  # from the hull
    surrounds, deepest = bool(distances.min() > 0), float(distances.max())
    share, fraction = float(outside.sum() / in_view.sum()), float(solid[core].mean())
    if share < LEAST_SHARE and not surrounds:
        return None

    # Features are grains, pores, or gray that differs by more than the noise which air has too.
    noise = robust_deviation(np.diff(sample[outside], prepend=gray[0])) / 2**0.5
    marks = [~solid, solid]
    if fraction > DENSE:
        excess = solid * (sample - np.median(sample[solid & core]))
        marks += [excess > 5 * noise, excess < -5 * noise]
    counted = [_features(marked & core) for marked in marks]
    features, chord = max(counted, key=lambda pair: pair[0])
    pore = counted[0][1]
    # A specimen that was cut is as dense at its surface as within, where the hull's vertices do not
    # count. Chance cuts off no more than a pore, and a lattice no more than the gap between rows.
    is_cut = solid[shell].sum() - len(planes) > 0.6 * fraction * shell.sum()
    gap, has_empty_face = _empty_slices(solid, in_view)
    is_cut &= deepest > math.sqrt(sample.ndim) * gap and (has_empty_face or deepest > pore)
    least = LEAST_FEATURES[sample.ndim]
    if is_cut and fraction > DILUTE:
        missing = features * (outside.sum() + chord * shell.sum() / 1.5) / core.sum()
    else:
        # Outside the hull of N random points is room for some (log N)^(dim - 1) more.
        chance = 5 * math.log(max(features, 3)) ** (sample.ndim - 1)
        is_deep = deepest > 2 * pore
        missing = features * outside.sum() / core.sum() - chance if is_cut or is_deep else 0
    certain = share > LEAST_SHARE and min(features, missing) > least

    is_body = surrounds and is_cut and fraction > (0.5 if share > CORNER_SHARE else 1 - PHASE_SHARE)
    if np.mean(sample[solid] < gray[0]) > 2 * PHASE_SHARE:
        # What is brighter than part of the specimen may be a tube or a mount, if it surrounds it.
        found = is_body and (certain or gray[0] == gray[1])
    else:
        found = certain or is_body
    return Air(planes, steps, gray[1] > gray[0], share, surrounds, certain) if found else None


def _features(marked: Array) -> tuple[float, float]:
    """About how many features are marked, and their mean chord."""
    volume = np.count_nonzero(marked)
    ends = [np.count_nonzero(np.diff(marked, 1, i, False, False)) for i in range(marked.ndim)]
    chords = 2 * np.maximum(volume, 1) / np.maximum(ends, 1)
    return float(volume / chords.prod()), float(chords.mean())


def _empty_slices(solid: Array, in_view: Array) -> tuple[int, bool]:
    """The most empty slices that lie between two others, and whether an outermost one is empty."""
    gap, has_empty_face = 0, False
    for axis in range(solid.ndim):
        others = tuple(i for i in range(solid.ndim) if i != axis)
        filled, seen = (np.flatnonzero(mask.any(others)) for mask in (solid, in_view))
        gap = max(gap, int(np.diff(filled).max(initial=1)) - 1)
        has_empty_face |= bool(np.ptp(filled) < np.ptp(seen))
    return gap, has_empty_face


def _sampled_voxels(shape: tuple[int, ...]) -> list[Array]:
    """Evenly spaced voxels along each axis, with the first and the last."""
    step = max((math.prod(shape) / SAMPLE) ** (1 / len(shape)), 1)
    counts = (min(n, max(round(n / step), LEAST_EDGE)) for n in shape)
    return [
        np.linspace(0, n - 1, m).round().astype(int) for n, m in zip(shape, counts, strict=True)
    ]


def _corners(in_view: Array) -> list[tuple[Array, ...]]:
    """For each diagonal, the 20 or more samples that lie farthest along it."""
    places, corners = np.ix_(*map(np.arange, in_view.shape)), []
    for signs in itertools.product((-1, 1), repeat=in_view.ndim):
        along = np.asarray(sum(map(np.multiply, signs, places)))
        near = in_view & (along <= along[in_view].min() + (5 if in_view.ndim == 2 else 3))
        corners.append(np.unravel_index(np.flatnonzero(near), near.shape))
    return corners


def _hull(solid: Array) -> Array:
    """The planes of the convex hull, but those that are faces of the image."""
    from scipy.spatial import ConvexHull

    lines = np.argwhere(solid.any(axis=-1))
    ends = solid.argmax(axis=-1), solid.shape[-1] - 1 - solid[..., ::-1].argmax(axis=-1)
    points = np.vstack([np.column_stack([lines, end[tuple(lines.T)]]) for end in ends])
    planes = np.unique(ConvexHull(points).equations.round(9), axis=0)
    farthest = planes[:, :-1].clip(0) @ (np.array(solid.shape) - 1) + planes[:, -1]
    return planes[farthest > 1e-6]


def _within(planes: Array, axes: list[Array], depth: float) -> Array:
    """Whether each point of a grid lies this deep behind all planes."""
    *others, last = np.ix_(*axes)
    low, high = np.array(-np.inf), np.array(np.inf)
    for *normal, slope, offset in planes.tolist():
        room = -offset - depth - sum(n * x for n, x in zip(normal, others, strict=True))
        if slope < 0:
            low = np.maximum(low, room / slope)
        else:
            high = np.minimum(high, room / max(slope, 1e-12))
    return np.broadcast_to((low <= last) & (last <= high), [len(x) for x in axes])
