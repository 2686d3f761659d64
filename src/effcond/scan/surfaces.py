"""The level sets of an image's phases, from its gray values or from its labels.

The values given may be on a coarser grid than the image's own.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from effcond.geometry.image import Image
from effcond.scan.deblurring import deblurred
from effcond.scan.filters import blurred
from effcond.scan.imaging import Imaging
from effcond.scan.level_sets import LEAST_DEPTH, Box, LevelSets, signs
from effcond.support.types import Array

LABEL_SMOOTHING = 1.2  # voxels: enough to flatten the steps of a staircase
TRUSTED = 0.95  # a model with which deblurring leaves next to nothing undone
SURROUNDINGS = 12  # voxels around a phase, which its filters reach

Levels = Iterator[tuple[int, Box, Array]]  # phases' level sets, as `LevelSets.of` takes them


def deconvolved(image: Image, smoothed: Array, imaging: Imaging) -> tuple[LevelSets, float]:
    """The surfaces that explain smoothed gray values best, and the misfit near them."""
    misfits: list[float] = []

    def levels() -> Levels:
        shares = imaging.shares(smoothed, image.periodic)
        for phase, share in zip(_needed(image), shares, strict=True):
            level, misfit = deblurred(share, imaging.width, image.periodic, imaging.trust)
            misfits.append(misfit)
            if imaging.trust < TRUSTED:  # undo our own filter at least, as `contours` does
                level += (1 - imaging.trust) * (
                    share - blurred(share, imaging.smoothing, image.periodic)
                )
            if len(image.phases) == 2:
                level += (1 - imaging.trust) * _offset(image, imaging)
            yield phase, (slice(None),) * image.dim, level

    return _merged(image, levels(), smoothed.shape), max(misfits)


def _offset(image: Image, imaging: Imaging) -> float:
    """What moves the level set of two phases from mid-gray to the image's threshold.

    A scan that the model does not explain gives no reason to leave that threshold.
    """
    assert image.thresholds is not None
    threshold = image.thresholds[int(image.phases[0])]
    return float(np.clip((imaging.levels.mean() - threshold) / np.ptp(imaging.levels), -0.25, 0.25))


def contours(image: Image, imaging: Imaging) -> LevelSets:
    """The surfaces on which the smoothed gray equals the image's thresholds."""
    assert image.gray is not None and image.thresholds is not None
    gray = blurred(image.gray, imaging.smoothing, image.periodic)
    scale = float(np.ptp(imaging.levels))
    # Tukey's twicing: what the filter took is smoothed and put back, so shapes keep their size.
    gray += blurred(image.gray - gray, imaging.smoothing, image.periodic)
    limits = [-math.inf, *(image.thresholds[int(label)] for label in image.phases[:-1]), math.inf]
    whole = (slice(None),) * image.dim
    levels = (
        (phase, whole, np.minimum(gray - limits[phase], limits[phase + 1] - gray) / scale)
        for phase in _needed(image)
    )
    return _merged(image, levels, image.shape)


def smoothed_labels(image: Image, index: Array) -> LevelSets:
    """Smooth surfaces that leave every voxel's center in its own phase."""
    boxes = phase_boxes(index, len(image.phases), image.periodic)

    def levels() -> Levels:
        for phase in _needed(image):
            own = index[boxes[phase]] == phase
            share = blurred(own, LABEL_SMOOTHING, image.periodic)
            sign = signs(own)
            depth = sign * deblurred(share, LABEL_SMOOTHING, image.periodic)[0]
            # A voxel that the filter wiped out gets its size back.
            depth = np.maximum(depth, (-3 * depth).clip(LEAST_DEPTH, 0.3))
            yield phase, boxes[phase], sign * depth

    return _merged(image, levels(), index.shape)


def phase_boxes(index: Array, phases: int, periodic: bool) -> list[Box]:
    """For each phase, the part of the image that holds it and its surroundings."""
    whole = (slice(None),) * index.ndim
    if phases <= 3:
        return [whole] * phases

    def widened(span: slice, n: int) -> slice:
        start, stop = span.start - SURROUNDINGS, span.stop + SURROUNDINGS
        return slice(None) if periodic and (start < 0 or stop > n) else slice(max(start, 0), stop)

    found = ndimage.find_objects(np.add(index, 1, dtype=np.int32), phases)
    return [tuple(map(widened, box, index.shape)) if box else whole for box in found]


def _needed(image: Image) -> range:
    """The phases that need a level set. Of two, the first is what the second leaves."""
    return range(1, 2) if len(image.phases) == 2 else range(len(image.phases))


def _merged(image: Image, levels: Levels, shape: tuple[int, ...]) -> LevelSets:
    if len(image.phases) > 2:
        return LevelSets.of(levels, np.empty(shape, image.index.dtype), image.size, image.periodic)
    ((phase, _, level),) = levels
    index = np.ascontiguousarray(level > 0).view(np.uint8) * np.uint8(phase)
    depth = np.maximum(abs(level), LEAST_DEPTH, order="C")
    return LevelSets(index, depth, phase - index, image.size, image.periodic)
