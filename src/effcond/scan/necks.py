"""Necks that may be no necks, but gaps too thin for the scan. Lengths are in voxels.

Two particles that nearly touch look joined, and the phase between them seems to end in a thin wedge
on each side. Once that phase is blurred, the middle of the neck is a saddle point, and the
curvature across it tells how thick the wedges are. A strut of a foam, or a channel between two
particles, has a saddle too, but between thick bodies. So have two small round pores, whose ends
are blunt.
"""

import itertools

import numpy as np
from scipy import ndimage

from effcond.geometry.labels import CHUNK
from effcond.scan.filters import blurred
from effcond.support.types import Array

SCALE = 1.75  # the filter's least width, which still tells particles of 8 voxels apart
FAINT = 5e-3  # of the blurred phase: less is too far from any wedge
# The same on an image's faces, where every particle that is cut meets its mirror image in a wedge.
GRAZING = 0.1
LEVEL = 0.05  # a slope of its logarithm that counts as none, as along two fibers that touch
# The wedges' variance across the neck, over that of the filter. In simulated scans it is below this
# where blur has joined particles, and above it between those that stand apart.
THIN = 0.45
STEP = 0.6  # between the points that mark a disc, so that they hit every voxel that it halves
# The share of its thickness that a round pore has 1.5 voxels from its end: above 0.79 in simulated
# scans, where the wedge between two fibers has 0.3 to 0.75.
BLUNT = 0.76
PORE = 4.2, 6.5  # the least thickness at which that tells them apart, and the most that counts
# Of the contrast: wedges that blur has rounded leave 0.03 to 0.05 in the gray of their neck, and
# round pores under 0.01.
TRACE = 0.018


def hidden_gaps(level: Array, blur: float, periodic: bool, residual: Array | None = None) -> Array:
    """The voxels of other phases through which this one may pass unseen: a disc in each neck.

    ``level`` is the phase's level set, and ``residual`` the gray that the surfaces do not explain,
    as a share of the contrast.
    """
    inside = level > 0
    marked, scale = np.zeros(inside.shape, bool), max(SCALE, 1.2 * blur)
    for factor in (1, 2):  # the wider filter spans the necks of particles of 50 to 100 voxels
        centers, axes, heights = _saddles(inside, factor * scale, factor**-2, periodic)
        blunt = _between_round_pores(level, centers, axes, factor * scale, periodic)
        if residual is not None and blunt.any():
            blunt &= abs(_values(residual, centers[blunt], periodic).mean()) < TRACE
        centers, axes, heights = centers[~blunt], axes[~blunt], heights[~blunt]
        # At this distance from a wedge, the blurred phase is below what the saddle has.
        radii = factor * scale * np.sqrt(-2 * np.log(heights)) + 1
        _mark_discs(marked, centers, axes, radii, periodic)
    return marked & ~inside


def _values(values: Array, points: Array, periodic: bool) -> Array:
    """Linear interpolation at points, whose last axis holds the coordinates."""
    mode = "grid-wrap" if periodic else "reflect"
    return np.asarray(ndimage.map_coordinates(values, points.T, np.float32, order=1, mode=mode).T)


def _between_round_pores(
    level: Array, centers: Array, axes: Array, scale: float, periodic: bool
) -> Array:
    """Whether the phase on the two sides of each saddle ends bluntly, and not in a wedge."""
    steps = 4  # to a voxel
    along = np.outer([-1, 1], np.arange(steps * (3.3 * scale + 4)) / steps)
    across, blunt = np.arange(-4.0, 5), np.zeros(len(centers), bool)
    for some in np.array_split(np.arange(len(blunt)), 1 + len(blunt) * along.size // CHUNK):
        center, normal, direction = (
            x[some, None, None, None] for x in (centers, axes[..., 0], axes[..., -1])
        )
        points = center + along[..., None, None] * direction + across[:, None] * normal
        # A level set rises by about a third in a voxel.
        thickness = (0.5 + 3 * _values(level, points, periodic)).clip(0, 1).sum(axis=-1)
        onward = (thickness >= 1).argmax(axis=-1)[..., None] + np.arange(4 * steps)
        thickness = np.take_along_axis(thickness, onward.clip(max=along.shape[1] - 1), -1)
        most = thickness.max(axis=-1)
        shares = thickness[..., round(1.5 * steps)] / most.clip(*PORE)
        blunt[some] = (shares.mean(axis=1) > BLUNT) & (most.mean(axis=1) > PORE[0])
    return blunt


def _saddles(inside: Array, scale: float, share: float, periodic: bool) -> tuple[Array, ...]:
    """The saddle points between thin wedges: their places, principal axes and heights.

    ``share`` scales `THIN` and `FAINT` to a wider filter.
    """
    height = np.pad(blurred(inside, scale, periodic), 2, "wrap" if periodic else "symmetric")
    level = np.log(np.maximum(height, FAINT / 100, out=height), out=height)
    strides, outside = np.array(level.strides) // level.itemsize, np.pad(~inside, 2).ravel()
    found = []
    for start in range(0, level.size, CHUNK):
        part = slice(start, start + CHUNK)
        near = outside[part] & (level.ravel()[part] > np.log(share * FAINT))
        here = _stationary(level, start + np.flatnonzero(near), strides, scale)
        found.append(_between_wedges(level, here, strides, scale, share * THIN))
    here, axes, shifts = map(np.concatenate, zip(*found, strict=True))
    places, heights = (
        np.transpose(np.unravel_index(here, level.shape)) - 2,
        np.exp(level.take(here)),
    )
    on_face = ((places == 0) | (places == np.array(inside.shape) - 1)) & (abs(axes[..., 0]) > 0.9)
    kept = np.flatnonzero(periodic | ~on_face.any(axis=1) | (heights > GRAZING))
    # Along a line of contact, one disc in every few voxels will do.
    kept = kept[np.unique(places[kept] // 3, axis=0, return_index=True)[1]]
    return (places + shifts)[kept], axes[kept], heights[kept]


def _between_wedges(
    level: Array, here: Array, strides: Array, scale: float, thin: float
) -> tuple[Array, Array, Array]:
    """Those of these voxels that curve like a neck, their axes, and the steps to their middles."""

    def around(offsets: Array) -> Array:
        return level.take(np.add.outer(here, offsets))

    sums, differences = np.add.outer(strides, strides), np.subtract.outer(strides, strides)
    ahead, back, dim = around(strides), around(-strides), len(strides)
    hessian = (around(sums) + around(-sums) - around(differences) - around(-differences)) / 4
    hessian[:, range(dim), range(dim)] = ahead + back - 2 * around(0 * strides)
    hessian *= scale**2  # so that a thin sheet has the curvature -1 across it
    # The eigenvalues' mean and variance bound the least, which spares most decompositions.
    mean = np.trace(hessian, axis1=1, axis2=2) / dim
    variance = abs(np.square(hessian).sum(axis=(1, 2)) / dim - mean**2)
    likely = np.flatnonzero(mean - np.sqrt((dim - 1) * variance) < thin - 1)
    curvatures, axes = np.linalg.eigh(hessian[likely])
    # A speck or a thin fiber falls off in a second direction, and a sheet rises in none.
    necks = (curvatures[:, 0] < thin - 1) & (curvatures[:, 1] > -0.3) & (curvatures[:, -1] > 0)
    curvatures, axes, chosen = curvatures[necks] / scale**2, axes[necks], likely[necks]
    slopes = np.einsum("ni,nij->nj", (ahead - back)[chosen] / 2, axes)
    # Along each principal axis, the slope must vanish within this voxel.
    near = (abs(slopes) < 0.9 * abs(curvatures) + LEVEL).all(axis=1)
    newton = -slopes[:, :1] / curvatures[:, :1] * axes[:, :, 0]
    return here[chosen[near]], axes[near], newton[near]


def _stationary(level: Array, here: Array, strides: Array, scale: float) -> Array:
    """Those of these voxels in which the slope may be zero along every axis: a quick first test."""
    for stride in strides:
        back, middle, ahead = (level.take(here + step) for step in (-stride, 0, stride))
        # Within a voxel the slope changes by the curvature, and by the mixed derivatives.
        reach = 0.6 * abs(ahead + back - 2 * middle) + 0.6 / scale**2
        here = here[abs(ahead - back) / 2 < reach]
    return here


def _mark_discs(marked: Array, centers: Array, axes: Array, radii: Array, periodic: bool) -> None:
    """Mark discs about two voxels thick, whose normals are the first of their axes."""
    shape = marked.shape
    steps = np.arange(-radii.max(initial=0), radii.max(initial=0) + STEP, STEP)
    points = np.array(list(itertools.product((-0.5, 0, 0.5), *[steps] * (len(shape) - 1))))
    distance = np.linalg.norm(points, axis=1)
    for some in np.array_split(np.arange(len(radii)), 1 + len(radii) * len(points) // CHUNK):
        places = centers[some, None] + points @ axes[some].swapaxes(1, 2)
        voxels = np.rint(places[distance <= radii[some, None]]).astype(int)
        flat = np.ravel_multi_index(tuple(voxels.T), shape, "wrap" if periodic else "clip")
        marked.flat[flat] = True
