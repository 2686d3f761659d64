"""The areas of the smooth surfaces that an image samples, and the size of its pores.

Where two voxels of different phases meet, their common face is the projection of a piece of the
surface. Each face is weighted by the cosine between its normal and the surface's. The squares of
the three cosines add up to 1, so the sum over all axes is the true area, not the staircase's.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Literal

import numpy as np

from effcond.errors import InputError
from effcond.geometry.image import Image
from effcond.geometry.labels import checked_phases, chunks
from effcond.scan.level_sets import LevelSets, signs
from effcond.scan.reconstruction import reconstruct
from effcond.support.types import Array, Phase


def surface_areas(image: Image) -> dict[tuple[Phase, Phase], float]:
    """The area in unit volume between each two phases that meet."""
    areas = _measured(image)[0]
    return {(image.phases[a], image.phases[b]): areas[a, b] for a, b in sorted(areas)}


def pore_size(image: Image, phases: Phase | Iterable[Phase]) -> float:
    """The mean chord of the space that these phases fill together, by Cauchy's formula."""
    own = [image.phases.index(name) for name in checked_phases(phases, image.phases)]
    areas, fractions = _measured(image)
    area = sum(area for (a, b), area in areas.items() if (a in own) != (b in own))
    if not (volume := float(fractions[own].sum())):
        raise InputError(f"Phase {phases!r} is too thin or too faint to have a size in this image.")
    return (4 if image.dim == 3 else math.pi) * volume / area if area else math.inf


def _measured(image: Image) -> tuple[dict[tuple[int, int], float], Array]:
    """The areas in unit volume, by pairs of the phases' numbers; and the phases' fractions."""
    image.refuse_if_distributed("Measuring surfaces")
    checked_phases(image.phases[0], image.phases)  # warns of gray values that are not segmented
    surfaces = reconstruct(image if image.is_smooth else image.smooth()).surfaces
    index, count = surfaces.index, len(image.phases)
    areas: dict[tuple[int, int], float] = defaultdict(float)
    volumes = np.zeros(count)
    for part in chunks(index):
        volumes += np.bincount(index[part].ravel(), minlength=count)
        for axis, n in enumerate(index.shape):
            rows = np.arange(len(index))[part]
            earlier = index[rows - 1] if axis == 0 else np.roll(index[part], 1, axis)
            after = np.array(np.nonzero(index[part] != earlier))
            after[0] += rows[0]
            after = after if image.periodic else after[:, after[axis] > 0]
            before = after.copy()
            before[axis] = (after[axis] - 1) % n
            one, other = (index[tuple(end)].astype(np.int64) for end in (before, after))
            behind, ahead = (surfaces.depth[tuple(end)] for end in (before, after))
            share = behind / (behind + ahead)  # of the way to the next voxel, at the surface
            normals = (1 - share) * _gradient(surfaces, before, one, other)
            normals -= share * _gradient(surfaces, after, other, one)
            normals /= np.array(image.voxel)[:, None]
            lengths = np.linalg.norm(normals, axis=0)
            weights = np.divide(abs(normals[axis]), lengths, np.ones(len(share)), where=lengths > 0)
            gain = (share - 0.5) / image.dim  # every axis measures the same volume
            volumes += np.bincount(one, gain, count) - np.bincount(other, gain, count)
            if not image.periodic:  # the outermost faces stand for the half voxel beyond them too
                weights *= 1 + 0.5 * (after[axis] == 1) + 0.5 * (after[axis] == n - 1)
            codes = np.minimum(one, other) * count + np.maximum(one, other)
            pairs, which = np.unique(codes, return_inverse=True)
            totals = np.bincount(which, weights) / (image.voxel[axis] * index.size)
            for pair, total in zip(pairs.tolist(), totals.tolist(), strict=True):
                areas[divmod(pair, count)] += total
    return areas, volumes / index.size


def _gradient(surfaces: LevelSets, voxels: Array, own: Array, facing: Array) -> Array:
    """Prewitt's gradient of the depth in ``own`` less that in ``facing`` at these voxels, (dim, n).

    A third phase is passed over, or its surfaces would tilt this one where they meet.
    """
    shape, gradient = surfaces.index.shape, np.zeros(voxels.shape, np.float32)
    mode: Literal["wrap", "clip"] = "wrap" if surfaces.periodic else "clip"
    center = surfaces.depth[tuple(voxels)]
    for step in itertools.product((-1, 0, 1), repeat=len(shape)):
        offset = np.array(step, np.int8)[:, None]
        near = np.ravel_multi_index(tuple(voxels + offset), shape, mode)
        phase = surfaces.index.take(near)
        rise = signs(phase == own) * surfaces.depth.take(near) - center
        gradient += offset * (rise * ((phase == own) | (phase == facing)))
    return gradient
