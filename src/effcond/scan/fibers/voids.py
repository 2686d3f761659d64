"""Voids among the fibers: patches that are darker than both the fibers and the matrix.

In the cell, each void is a dense packing of circles that touch each other and the fibers. A cell of
circles alone needs no mesher, and has guaranteed bounds: a thousand fibers take seconds, where with
polygons they take many minutes.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import ndimage

from effcond.scan.fibers.contacts import LEAST_GAP
from effcond.scan.fibers.fitting import MISFIT, Fit
from effcond.scan.fibers.search import fit_discs
from effcond.scan.fibers.section import Section
from effcond.scan.filters import robust_deviation
from effcond.support.types import Array

LEAST_AREA = 0.25  # of a fiber's: smaller dark spots are noise, or the gaps between fibers
MOST_DARK = 0.3  # around a disc's center: a fiber that a void surrounds has about 0.15
ROUNDS = 4  # at most; the gray levels under a large void recover in two
FRINGE = 2.0  # blurs around a void that the fit leaves out
SMALLEST = 1 / 20  # of the fibers' radius: the least circle
# The circles leave about a tenth of a void empty. Its outline moves out by this many of the least
# radius, which gave back that area on simulated voids of one to five fibers' size.
ALLOWANCE = 1.5


def fit_with_voids(fit: Fit, bright: bool) -> tuple[Fit, Array]:
    """The fit of the fibers that leaves out the voids; and whether each pixel is in one."""
    section, voids = fit.section, np.zeros_like(fit.section.inside)
    for _ in range(ROUNDS):
        dark = _dark_pixels(fit, bright) & section.inside
        discs = fit.model.discs
        centers = np.divide(discs[:, :2], section.pixel).astype(int).T
        at_centers = np.ravel_multi_index(tuple(centers), dark.shape, "clip")
        is_fiber = section.smoothed(dark, fit.model.mean_radius / 2).take(at_centers) < MOST_DARK
        # Under phase contrast only a void's rim is dark. It encloses pixels without a fiber.
        rest, count = ndimage.label(~dark)
        has_fiber = np.bincount(rest.take(at_centers[is_fiber]), minlength=count + 1) > 0
        last, voids = voids, (dark | ~has_fiber[rest]) & section.inside
        settled = np.count_nonzero(voids != last) <= 0.05 * voids.sum() and is_fiber.all()
        if settled or not is_fiber.any():
            break
        near = ndimage.distance_transform_edt(~voids, section.pixel) <= FRINGE * fit.model.blur
        masked = replace(section, inside=section.inside & ~near)
        discs = discs[is_fiber] if bright or last.any() else _discs_around(voids, masked, fit)
        fit = replace(fit, section=masked).with_discs(discs).improved(3)
    return fit, voids


def _discs_around(voids: Array, masked: Section, fit: Fit) -> Array:
    """A new search with the voids painted as matrix. Beside dark fibers they had misled it."""
    matrix = np.median(fit.model.levels[0])
    gray, clipped = (np.where(voids, matrix, values) for values in (masked.gray, masked.clipped))
    painted = replace(masked, gray=gray, clipped=clipped)
    found = fit_discs(painted, float(np.median(fit.model.discs[:, 2])), False)
    return found.model.discs * (found.section.unit / masked.unit)


def beside(voids: Array, fit: Fit) -> Array:
    """The pixels that a void's bright fringe may reach: those within a fiber's diameter."""
    if not voids.any():
        return voids
    return ndimage.distance_transform_edt(~voids, fit.section.pixel) < 2 * fit.model.mean_radius


def _dark_pixels(fit: Fit, bright: bool) -> Array:
    """The patches that are too dark for any fiber or matrix, out to half of their depth."""
    section, model = fit.section, fit.model
    # The gray of dark fibers is inverted. A void may have been fitted as several of them.
    matrix, contrast = (fit.knots @ model.levels.T).T.reshape(2, *section.gray.shape)
    below_all = matrix - section.gray if bright else section.gray - matrix - contrast * model.height
    below_model = (fit.drawn - section.gray) * (1 if bright else -1)
    below_all = np.minimum(below_all, below_model) if model.rim > 0 else below_all  # dark fringes
    below_all = section.smoothed(below_all / fit.contrast, model.mean_radius / 6)
    noise = robust_deviation(section.smoothed(fit.residual, model.mean_radius / 6)[section.inside])
    patches, count = ndimage.label(below_all > max(MISFIT / 2, 3 * noise))
    numbers = np.arange(1, count + 1)
    areas = np.bincount(patches.ravel())[1:] * section.pixel.prod()
    real = areas > LEAST_AREA * np.pi * model.mean_radius**2
    real &= np.asarray(ndimage.maximum(below_all, patches, numbers)) > max(MISFIT, 6 * noise)
    seeds = np.append(False, real)[patches]
    if not seeds.any():
        return seeds
    depth = np.quantile(below_all[seeds], 0.75)
    # Against the model, the blur of the fibers beside a void does not move its edge.
    darkness = section.smoothed(below_model / fit.contrast, model.blur / 2)
    below_matrix = depth if bright else depth + 1
    near = ndimage.distance_transform_edt(~seeds, section.pixel) <= FRINGE * model.blur
    return (near & (darkness > below_matrix / 2)) | (seeds & (below_all > depth / 2))


def packed_voids(voids: Array, fibers: Array, voxel: Array, periodic: bool) -> Array:
    """Rows of x, y and radius of circles that fill the voids. Each is the largest that fits."""
    size, discs = voxel * voids.shape, fibers
    least = SMALLEST * np.median(fibers[:, 2])
    pad = max(voids.shape) // 2 if periodic else 0
    wide = np.pad(voids, pad, "wrap")
    inward, outward = (ndimage.distance_transform_edt(each, voxel) for each in (wide, ~wide))
    depth = ndimage.gaussian_filter(inward - outward - (wide - 0.5) * voxel.mean(), 0.7)
    depth += ALLOWANCE * least

    def room(points: Array, near: Array) -> Array:
        outline = ndimage.map_coordinates(depth, (points / voxel + pad - 0.5).T, None, 1, "nearest")
        return np.minimum(np.minimum(outline, size.min() / 2.01), gaps(points, near))

    def gaps(points: Array, near: Array) -> Array:
        offsets = points[:, None] - near[:, :2]
        offsets = offsets - size * np.round(offsets / size) if periodic else offsets
        return (np.linalg.norm(offsets, axis=-1) - near[:, 2]).min(axis=1, initial=np.inf)

    stencil = np.array(list(itertools.product(np.linspace(-1, 1, 5), repeat=2)))
    patches = ndimage.label(voids)[0]
    for number, box in enumerate(ndimage.find_objects(patches), 1):
        low, high = (voxel * [getattr(s, end) for s in box] for end in ("start", "stop"))
        points = np.mgrid[tuple(map(slice, low + least / 2, high, [least] * 2))].reshape(2, -1).T
        points = points[patches[tuple((points / voxel).astype(int).T)] == number]
        reach = np.linalg.norm(high - low)
        near = discs[[gaps((low + high)[None] / 2, disc[None])[0] < reach for disc in discs]]
        known, free = len(near), room(points, near)
        while len(points) and free.max() > least / 2:
            center = points[free.argmax()]
            for step in least * 0.4 ** np.arange(7):
                trials = center + step * stencil
                trials = trials % size if periodic else trials.clip(0, size)
                radii = room(trials, near)
                center, radius = trials[radii.argmax()], radii.max()
            if radius < least:
                free[free.argmax()] = 0
                continue
            near = np.vstack([near, [*center, radius * (1 - 2 * LEAST_GAP)]])
            free = np.minimum(free, gaps(points, near[-1:]))
            points, free = points[free > least / 2], free[free > least / 2]
        discs = np.vstack([discs, near[known:]])
    return discs[len(fibers) :]
