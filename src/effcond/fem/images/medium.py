"""An image and its properties, as the plain arrays that kernels take.

A plane image gets a middle axis of one voxel, which is periodic. Nothing can vary along it, so the
trilinear element is then the bilinear one.

The units are those of `effcond.grid.voxels`: each voxel is a unit cube, whose tensor is stretched
to make up for unequal spacing, and conductivities are over the largest.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from effcond.fem.interfaces import least_resistance
from effcond.geometry.image import Image
from effcond.properties import PhaseTable
from effcond.properties.pairs import PairTable
from effcond.support.types import Array

AXES = {2: (0, 2), 3: (0, 1, 2)}  # where an image's axes lie among the three
ROWS, COLUMNS = (0, 1, 2, 1, 0, 0), (0, 1, 2, 2, 2, 1)  # Voigt's order: xx, yy, zz, yz, xz, xy
SLAB = 1 << 16  # voxels in a thread's piece of work: a millisecond, which repays its dispatch


class Medium(NamedTuple):
    """Arrays over the voxels are flat. An array that the image has no use for is empty."""

    voxels: tuple[int, ...]  # along each of the three axes
    vertices: tuple[int, ...]  # one more, or on a periodic axis as many
    stretch: tuple[float, ...]  # the shortest edge of a voxel over each edge
    phase: Array
    tensors: Array  # (phases, 6)
    oriented: Array  # (phases,)
    orientation: Array  # (voxels, entries of an axis or a rotation)
    factor: Array  # a map of conductivities
    # The three parts of a `PairTable` of resistances.
    resistance: Array
    kind: Array
    body: Array


def largest_conductivity(image: Image, properties: PhaseTable) -> float:
    """The unit of conductivity."""
    values = properties.tensors if image.conductivity is None else image.conductivity
    return float(values.max()) or 1.0


def medium_of(image: Image, properties: PhaseTable) -> Medium:
    """The medium of an image. It shares the image's large arrays."""
    axes, unit, edge = AXES[image.dim], largest_conductivity(image, properties), min(image.voxel)
    tensors = np.zeros((len(properties.tensors), 3, 3))
    tensors[:, np.array(axes)[:, None], axes] = properties.tensors / unit
    orientation = resistance = np.zeros((0, 0))
    if properties.oriented.any() and image.orientation is not None:
        orientation = image.orientation.reshape(math.prod(image.shape), -1)
    pairs = PairTable.of(properties.resistance)
    if pairs.any():
        least, _ = least_resistance(properties, math.prod(image.voxel))
        resistance = np.where(pairs.values > least, pairs.values * unit / edge, 0)
    arrays = (
        image.index.ravel(),
        tensors[:, ROWS, COLUMNS],
        properties.oriented,
        orientation,
        np.zeros(0) if image.conductivity is None else image.conductivity.ravel(),
        resistance,
        pairs.kind.astype(np.uint32),
        pairs.body.astype(np.uint32),
    )
    return Medium(
        embedded(image.shape, 1),
        embedded([n + (not image.periodic) for n in image.shape], 1),
        embedded([edge / h for h in image.voxel], 0.0),
        *map(_read_only, arrays),
    )


def embedded(values: Sequence[float], middle: float) -> tuple:
    """One value for each of the three axes, given one for each of an image's."""
    return tuple(values) if len(values) == 3 else (values[0], middle, values[1])


def slabs(shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """Cut the first axis into one slab or an even number, so that every other one may run at once.

    They depend on the shape alone, so sums do not change with the number of threads.
    """
    count = max(1, min(shape[0], math.prod(shape) // SLAB) // 2 * 2)
    return list(itertools.pairwise(shape[0] * i // count for i in range(count + 1)))


def _read_only(array: Array) -> Array:
    """A contiguous, read-only view. numba would compile anew for any other layout or flag."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
