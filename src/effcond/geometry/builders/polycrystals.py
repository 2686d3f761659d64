"""Polycrystals of Voronoi grains."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from effcond.geometry.builders.packings import Seed, generator
from effcond.geometry.crossings import centers, on_grid
from effcond.geometry.image import Image
from effcond.support import checks, memory
from effcond.support.warn import warn

BYTES_A_VOXEL = 100  # its rotation and its grain
FEWEST_VOXELS = 4  # across a mean grain, below which many grains get no voxel at all


def polycrystal(n: int, shape: ArrayLike, *, size: ArrayLike = 1.0, seed: Seed = None) -> Image:
    """A periodic `Image` of the one phase ``"grain"``, in `n` grains that are turned at random.

    The grains are the Voronoi cells of uniformly random points. Give the phase one crystal's
    tensor, or a `Uniaxial` with no axis, and the boundaries a resistance by
    ``interface_resistance={("grain", "grain"): R}``. In 2-D the grains turn about z.

    Parameters
    ----------
    n
        The number of grains.
    shape
        The voxels along two or three axes. One number makes a cube.
    size
        The edge lengths, or one for all.
    seed
        The same seed gives the same grains, whatever the ``shape``.

    Examples
    --------
    >>> image = polycrystal(20, (32, 32), seed=1)
    >>> image.phases, len(np.unique(image.grains))
    (('grain',), 20)
    """
    n, rng = checks.count("n", n), generator(seed)
    dim = len(checks.vector("shape", shape)) if np.iterable(shape) else 3
    counts, edges = checks.counts("shape", shape, dim), np.array(checks.lengths("size", size, dim))
    needed = BYTES_A_VOXEL * (math.prod(counts) + 3.0 * n)
    memory.require(needed, f"{n} grains in an image of shape {counts}", "Lower n or shape.")
    if math.prod(counts) < n * FEWEST_VOXELS**dim:
        warn(
            f"With shape={counts}, {n} grains are under {FEWEST_VOXELS} voxels across. Raise shape."
        )
    tree = KDTree(rng.random((n, dim)) * edges, boxsize=edges)
    grains = on_grid(lambda shares: tree.query(shares.T * edges)[1], centers(counts))
    grains = checks.frozen(grains.astype(np.min_scalar_type(n)))
    # A normally distributed quaternion is a uniformly distributed rotation.
    turns = Rotation.from_quat(rng.normal(size=(n, 4)) * [dim == 3, dim == 3, 1, 1]).as_matrix()
    like = Image(np.zeros(counts, np.uint8), spacing=edges / counts, periodic=True)
    return Image._of_phases(like.labels, ("grain",), like.voxel, like)._replaced(
        grains=grains,
        orientation=checks.frozen(turns[:, :dim, :dim][grains]),
        _of_crystals=dim == 3,
    )
