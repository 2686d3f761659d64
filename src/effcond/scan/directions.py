"""The direction of fibers in each voxel, from the structure tensor.

Along a fiber the image hardly changes. So the fiber lies along the weakest eigenvector of the
outer product of the gradient with itself, averaged over a window.

A phase may be single fibers, whose shape gives the direction, or tows of fibers that are hardly
resolved. A flat tow's shape says little, but the streaks of gray within it follow its fibers.

References
----------
M. Krause, J. M. Hausherr, B. Burgeth, C. Herrmann and W. Krenkel, "Determination of the fibre
orientation in composites using the structure tensor and local X-ray transform", Journal of
Materials Science 45 (2010) 888-896.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import ndimage

from effcond.errors import InputError
from effcond.geometry.image import DirectionWindow, Image
from effcond.geometry.labels import checked_phases, chunks
from effcond.scan.filters import blurred
from effcond.scan.thresholds import gray_range
from effcond.support import checks, memory, units
from effcond.support.progress import bar
from effcond.support.types import Array, Phase
from effcond.support.warn import warn

# The window's standard deviation is this share of the fibers' radius: a smaller one sees only
# noise in a fiber's core, and a larger one mixes fibers that cross.
WINDOW = 0.5
LEAST_WINDOW = 1.4  # voxels; the gradient takes half of it, and under 0.7 it favors the axes
STREAK_WINDOW = 3.0  # voxels, at least: streaks are faint, and a smaller window leaves them noisy
# Limits on the ratios of the tensor's eigenvalues, from crops of a real felt and a real weave.
CLEAR = 0.15  # weakest over middle: single fibers have up to 0.11
STREAKED = 0.62  # the same at a fine scale: streaks have up to 0.56, and white noise over 0.75
ROUND = 0.22  # middle over strongest: single fibers have 0.3 or more, and tows up to 0.15
RIBBON = 0.02  # a flat shape still has one direction if the first is below this, and the last above
PROBE = {2: 512, 3: 80}  # voxels along each edge of the part on which these are judged
REACH = 4.0  # standard deviations at which SciPy cuts off a Gaussian
SLAB = 1 << 22  # voxels at a time


def with_fiber_directions(
    image: Image, phases: Phase | Iterable[Phase], scale: float | None, progress: bool | None
) -> Image:
    """The image with unit vectors in the voxels of ``phases``. Others keep theirs, or get zero."""
    names = checked_phases(phases, image.phases)
    if image.orientation is not None and image.orientation.ndim > image.dim + 1:
        raise InputError("The image has rotations already, which directions cannot be added to.")
    if image.gray is not None and not np.isfinite(gray_range(image.gray)).all():
        raise InputError("The image holds infinite gray values. Clip them first.")
    windows = [_chosen_window(image, phase, scale) for phase in names]
    directions, blank = _directions(image, windows, progress)
    if blank:
        warn(
            f"{blank} voxels of phase {checks.listed(names)} are too far from any surface to have "
            "a direction, and got an arbitrary one. Give a larger scale."
        )
    kept = [window for window in image._direction_windows if window[0] not in names]
    return image._replaced(
        orientation=directions, _from_shapes=False, _direction_windows=(*kept, *windows)
    )


def other_directions(image: Image) -> Iterator[Image]:
    """The image with the directions of half and of twice the window, if they were measured.

    The smaller window has more noise, and the larger mixes more fibers. So their effects on the
    conductivity measure how much those two faults matter.
    """
    known = [window for window in image._direction_windows if window[0] in image.phases]
    for factor in (0.5, 2.0) if known else ():
        windows = [(phase, factor * width, streaks) for phase, width, streaks in known]
        yield image._replaced(orientation=_directions(image, windows, False)[0])


def _chosen_window(image: Image, phase: Phase, scale: float | None) -> DirectionWindow:
    """The window for a phase, and whether to follow the streaks in it rather than its shape."""
    label = image.phases.index(phase)
    width = _window(image, label, None)
    stated = None if scale is None else _window(image, label, scale)
    # The probe lies around a voxel of the phase near the middle of the image.
    step = max(1, min(image.shape) // 16)
    places = step * np.argwhere(image.index[(slice(None, None, step),) * image.dim] == label)
    if width < 2 * max(image.voxel) or not len(places):  # too thin to have streaks within
        return phase, stated or width, False
    center = places[abs(places - np.divide(image.shape, 2)).sum(axis=1).argmin()]
    edge = max(PROBE[image.dim], round(8 * width / min(image.voxel)))
    starts = np.clip(center - edge // 2, 0, np.maximum(np.subtract(image.shape, edge), 0))
    probe = image[tuple(slice(start, start + edge) for start in starts.tolist())]
    fiber = probe.index == probe.phases.index(phase)
    wanted = np.zeros_like(fiber)
    wanted.flat[np.flatnonzero(fiber)[:: 1 + int(fiber.sum()) // 5000]] = True

    def ratios(width: float, streaks: bool) -> Array:
        tensors = _structure_tensors(probe, probe.gray, fiber, wanted, width, streaks)
        strengths = np.linalg.eigvalsh(tensors).clip(0)
        strengths += 1e-4 * strengths[:, -1:] + 1e-30
        return np.median(strengths[:, :-1] / strengths[:, 1:], axis=0)

    shape, streak_width = ratios(width, False), max(STREAK_WINDOW * max(image.voxel), width / 2)
    is_flat = image.dim == 3 and shape[1] < ROUND
    if shape[0] < CLEAR and not is_flat:
        return phase, stated or width, False
    if image.gray is not None and ratios(streak_width, True)[0] < STREAKED:
        return phase, stated or streak_width, True
    if image.dim == 3 and (shape[0] > 2 * CLEAR or (is_flat and not shape[0] < RIBBON < shape[1])):
        way_out = "Give its gray values too, as in Image(tags, gray=scan), or give"
        warn(
            f"Phase {phase!r} is shaped like sheets or lumps, and shows no fibers within. Its "
            f"directions may be far off. {way_out if image.gray is None else 'Give'} orientation=."
        )
    return phase, stated or width, False


def _directions(
    image: Image, windows: list[DirectionWindow], progress: bool | None
) -> tuple[Array, int]:
    """The image's directions with those of these phases measured; and how many have none."""
    shape, length, blank = (*image.shape, image.dim), image.shape[0], 0
    memory.require(8.0 * math.prod(shape), f"The directions of {image!r}", "Crop it.")
    directions = np.zeros(shape) if image.orientation is None else image.orientation.copy()
    with bar(progress, total=length * len(windows), label="fiber directions") as shown:
        for phase, width, streaks in windows:
            label = image.phases.index(phase)
            reach = REACH * (2 if streaks else 1.5)
            halo = math.ceil(reach * max(width / image.voxel[0], LEAST_WINDOW)) + 1
            thickness = max(4 * halo, SLAB // math.prod(image.shape[1:]))
            for start in range(0, length, thickness):
                stop = min(start + thickness, length)
                layers = np.arange(start - halo, stop + halo)
                layers = layers if image.periodic else layers[(layers >= 0) & (layers < length)]
                fiber = image.index[layers % length] == label
                gray = None if image.gray is None else image.gray[layers % length]
                wanted = fiber.copy()
                wanted[(layers < start) | (layers >= stop)] = False
                tensors = _structure_tensors(image, gray, fiber, wanted, width, streaks)
                strengths, axes = np.linalg.eigh(tensors)
                directions[start:stop][image.index[start:stop] == label] = axes[..., 0]
                blank += int(np.count_nonzero(strengths[:, -1] < 1e-12))  # rounding, squared
                shown.update(stop - start)
    return checks.frozen(directions), blank


def _window(image: Image, label: int, scale: float | None) -> float:
    """The standard deviation of the window, as a length."""
    if scale is None:
        radius = min(_fiber_radius(image, label), max(image.size) / 4)
        return float(max(WINDOW * radius, LEAST_WINDOW * max(image.voxel)))
    scale = checks.number("scale", scale, units.LENGTH, above=0)
    if not 0.5 * max(image.voxel) <= scale <= max(image.size):
        raise InputError(
            f"scale={scale:g} is a length, in the unit of the image's spacing. It must lie "
            f"between half a voxel, {0.5 * max(image.voxel):g}, and the image's size, "
            f"{max(image.size):g}."
        )
    return scale


def _fiber_radius(image: Image, label: int) -> float:
    """The radius of cylinders, or half the width of strips, with the phase's mean chord."""
    voxels, crossings = 0, np.zeros(image.dim)
    for part in chunks(image.index):
        fiber = image.index[part.start : part.stop + 1] == label
        own = fiber[: part.stop - part.start]
        voxels += int(np.count_nonzero(own))
        crossings += [
            np.count_nonzero(np.diff(own if axis else fiber, axis=axis))
            for axis in range(image.dim)
        ]
    density = np.mean(crossings / image.voxel)
    chord = 2 * voxels / density if density else math.inf
    return chord / (2 if image.dim == 3 else math.pi)  # Cauchy's formula


def _structure_tensors(
    image: Image, gray: Array | None, fiber: Array, wanted: Array, width: float, streaks: bool
) -> Array:
    """The tensors at the ``wanted`` voxels of a part of the image, (n, dim, dim)."""
    dim, voxel = image.dim, np.array(image.voxel)
    # Tags may part what has one gray, so their shape is taken from the tags themselves.
    if gray is None or not (streaks or image.thresholds):
        values = fiber.astype("f4")
    else:
        darkest, brightest = gray_range(gray)
        values = ((gray.astype(float) - darkest) / (brightest - darkest or 1)).astype("f4")
    fine = (min(width / 2, voxel.max()) if streaks else width / 2) / voxel
    fine = np.maximum(fine, LEAST_WINDOW / 2 * voxel.min() / voxel)
    mode = "wrap" if image.periodic else "nearest"
    gradient = [
        ndimage.gaussian_filter(values, fine, order, mode=mode) * np.float32(2 * each)
        for order, each in zip(np.eye(dim, dtype=int), fine, strict=True)
    ]
    if not image.periodic:
        # Next to a face the gradient sees made-up voxels, which turn fibers towards its normal.
        for component, axis in itertools.product(gradient, range(dim)):
            margin = min(round(2 * fine[axis]), (values.shape[axis] - 1) // 2)
            layers = np.moveaxis(component, axis, 0)
            layers[:margin] = layers[len(layers) - margin :] = 0
    weight: Array | float = 1.0
    if streaks:
        # Other phases hardly count, and strong edges count for no more than streaks do.
        energy = np.sum(np.square(gradient), axis=0)
        energy += blurred(energy, width / voxel / 2, image.periodic) + 1e-12
        weight = (fiber + np.float32(1e-3)) / energy
    tensors = np.empty((np.count_nonzero(wanted), dim, dim))
    for i, j in itertools.combinations_with_replacement(range(dim), 2):
        averaged = blurred(weight * gradient[i] * gradient[j], width / voxel, image.periodic)
        tensors[:, i, j] = tensors[:, j, i] = averaged[wanted]
    return tensors
