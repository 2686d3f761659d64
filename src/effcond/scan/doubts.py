"""What an image cannot tell about its surfaces. Lengths are in voxels.

The constants were calibrated on simulated scans: see examples/benchmarks/scans.py.
"""

import math

import numpy as np
from scipy import ndimage

from effcond.scan.filters import blurred, edge_mode
from effcond.scan.gray_scale import GrayScale
from effcond.scan.imaging import Imaging
from effcond.support.types import Array

THIN = 0.35  # of a blurred indicator. At the surface of a sphere of 8 voxels it is 0.35.
# The most of it in a sheet of 4 voxels, a fiber of 6 or a sphere of 7. Under a blur of 1.2, a sheet
# of one voxel is fitted as one of four with a weaker gray.
SLENDER = 0.85
CORE, NEAR_CORE = 0.75, 0.1  # of a blurred indicator: inside a sheet of 4 voxels, and 2 voxels off
TERRACE = 11  # the edge of a flat patch: longer than those of a sphere of 30 voxels
GRAY_ROUGHNESS, LABEL_ROUGHNESS = 0.015, 0.03  # area that noise, or a staircase, leaves in excess
LEAST_MARGIN = 0.004  # a hundredth of a voxel, which the interpolation alone may be off by
LABEL_MARGIN = 0.007  # a fiftieth of a voxel, by which smoothing may shift the surfaces of labels
# The depth by which one face of a voxel may be off at random: from gray values, and from labels,
# which place it within half a voxel. Two standard deviations of the noise are added to the first.
GRAY_SCATTER, LABEL_SCATTER, DEVIATIONS = 0.03, 0.15, 2
ONE_SIDED = 0.8  # the share of a root mean square that may all go one way: √(2 / π)
# The share of their depth by which labels may be off. A gap that catches one voxel's center may be
# far thinner than the voxel, or thicker. A flat surface may lie anywhere between two centers.
THIN_SLACK, TERRACE_SLACK = 0.6, 1.0
UNEVEN = 0.5  # the share of a margin that a known fraction leaves: some surfaces gain, others lose
CONFLICT = 0.08  # a quarter of a voxel, beyond what scan and measurement allow together
MOST_MARGIN = 0.15  # beyond which the surface would move into the noise of a phase's interior


def gray_margin(imaging: Imaging, misfit: float, faces: int, scale: GrayScale) -> float:
    """By how much a level set that was found from gray values may be off, all to one side.

    ``misfit`` is the root mean square of the residual near surfaces, and ``faces`` counts the
    voxels' faces between phases, over which independent errors average out.
    """
    # A wider blur makes edges shallower, and the errors of neighboring faces more alike.
    noise = DEVIATIONS * imaging.noise * float(imaging.width.mean()) ** 1.5
    scatter = (GRAY_SCATTER + noise) / math.sqrt(faces + 1)
    unexplained = ONE_SIDED * max(misfit - imaging.trust * imaging.noise, 0)
    guessed = 1 - imaging.plateau  # the gray of a phase that is nowhere seen pure
    clipped = imaging.softness * max(scale.black, scale.white)
    margin = LEAST_MARGIN + scatter + math.hypot(unexplained, guessed, clipped)
    # Where the model fails, nothing but the threshold places the surfaces.
    return min(max(margin, (1 - imaging.trust) * MOST_MARGIN), MOST_MARGIN)


def measured_margin(own: float, lost: float, step: float, uncertainty: float) -> tuple[float, bool]:
    """The margin of surfaces that moved by ``step`` to a fraction, and whether they conflict.

    ``own`` is the scan's margin, ``lost`` what a gamma may add to it, and ``uncertainty`` that of
    the measurement, all in depth.
    """
    unexplained = max(abs(step) - uncertainty - DEVIATIONS * (own + lost), 0)
    margin = min(uncertainty, own + lost + abs(step)) + UNEVEN * own + unexplained / 2
    return min(margin, MOST_MARGIN), unexplained > CONFLICT


def label_margin(faces: int) -> float:
    """By how much the level set of labels may be off, all to one side."""
    return LABEL_MARGIN + LABEL_SCATTER / math.sqrt(faces + 1)


def thin_parts(inside: Array, periodic: bool) -> Array:
    """The voxels of a phase that lie in sheets, wedges or specks about a voxel thick."""
    return inside & (blurred(inside, 1.5, periodic) < THIN)


def mixtures(inside: Array, periodic: bool) -> Array:
    """The voxels of a phase of middle gray that may be a blurred mixture of darker and brighter.

    A thin bright gap between dark particles looks like a sheet of it. These are all of its parts
    that a ball of about four voxels does not reach.
    """
    cores = blurred(inside, 1.5, periodic) > CORE
    return inside & (blurred(cores, 1.5, periodic) < NEAR_CORE)


def is_slender(inside: Array, width: float, periodic: bool) -> bool:
    """Whether a phase is too thin everywhere to tell its gray, under a blur of this width."""
    return bool(blurred(inside, max(1.5, width), periodic).max() < SLENDER)


def terraces(index: Array, periodic: bool) -> Array:
    """The voxels beside a flat surface that lies along the grid.

    Labels place it only within half a voxel. On other surfaces those errors cancel, step by step.
    """
    found = np.zeros(index.shape, bool)
    for axis in range(index.ndim):
        window = [1 if i == axis else TERRACE for i in range(index.ndim)]
        faces = np.diff(index, axis=axis, prepend=index.take([-1 if periodic else 0], axis)) != 0
        flat = ndimage.minimum_filter(faces, window, mode=edge_mode(periodic))
        if flat.any():
            flat = ndimage.maximum_filter(flat, window, mode=edge_mode(periodic))
            found |= flat | np.roll(flat, -1, axis)
    return found


def count_faces(index: Array) -> int:
    """The voxels' faces that part two phases."""
    return sum(int(np.count_nonzero(np.diff(index, axis=axis))) for axis in range(index.ndim))
