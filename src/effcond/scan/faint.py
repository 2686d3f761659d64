"""Pores, cracks and specks that show in the gray values, but too faintly to cross a threshold."""

import numpy as np
from scipy import ndimage

from effcond.scan.filters import blurred, robust_deviation
from effcond.scan.imaging import Imaging
from effcond.scan.level_sets import LevelSets
from effcond.support.types import Array

FAINTEST = 0.06  # of the contrast: a crack a fifth of a voxel wide, under a usual blur
# A feature must stand out this many times as far as the rarest thousandth of the residuals of the
# other sign. For Gaussian noise that is five standard deviations.
RARE, STANDS_OUT = 1e-3, 1.6
WEAKER = 0.7  # of that limit: the least that still belongs to a feature which has passed it
SAMPLE = 200_000  # voxels that measure the residuals of a phase
PURE = 0.1  # of the contrast: where the picture is further from a phase's gray, a surface is near


def unexplained(smoothed: Array, surfaces: LevelSets, imaging: Imaging) -> tuple[Array, Array]:
    """The gray that the surfaces do not account for, and the voxels that are far from any surface.

    The gray is in units of the least step between two phases.
    """
    levels = imaging.levels.astype(np.float32)
    step, picture = np.diff(levels).min(), np.full(smoothed.shape, levels[0])
    for phase in range(1, len(levels)):
        picture += (levels[phase] - levels[0]) * surfaces.filled(phase)
    picture = blurred(picture, imaging.width, surfaces.periodic)
    pure = abs(picture - levels.take(surfaces.index)) < PURE * step
    np.subtract(smoothed, picture, out=picture)
    return np.divide(picture, step, out=picture), pure


def faint_features(residual: Array, pure: Array, index: Array, phases: int) -> list[Array]:
    """For each phase, the voxels of others whose gray shows a trace of it, as flat indices.

    A hidden feature draws a phase's gray toward another's. Noise, rings and streaks stray to both
    sides, so the other side tells how far they go.
    """
    found: list[list[Array]] = [[np.empty(0, int)] for _ in range(phases)]
    stride = index.size // SAMPLE | 1
    for host in range(phases):
        own = index == host
        if not len(some := residual.ravel()[::stride][(own & pure).ravel()[::stride]]):
            continue
        center = np.median(some)
        some -= center
        for sign, unseen in ((-1, found[:host]), (1, found[host + 1 :])):
            if not unseen:
                continue
            usual = max(np.quantile(-sign * some, 1 - RARE), 3 * robust_deviation(some))
            limit = max(STANDS_OUT * usual, FAINTEST)
            excess = sign * (residual - center)
            if (cores := own & pure & (excess > limit)).any():
                # A feature goes on where it is weaker, and up to the surfaces.
                parts, count = ndimage.label(own & (excess > WEAKER * limit))
                real = np.bincount(parts[cores], minlength=count + 1) > 0
                for voxels in unseen:
                    voxels.append(np.flatnonzero(real[parts]))
    return list(map(np.concatenate, found))
