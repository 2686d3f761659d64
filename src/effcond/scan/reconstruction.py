"""The smooth surfaces that an image samples, and how far they can be trusted."""

import math
import weakref
from dataclasses import dataclass, replace

import numpy as np

from effcond.errors import InputError
from effcond.geometry.image import Image
from effcond.scan import doubts
from effcond.scan.faint import faint_features, unexplained
from effcond.scan.filters import binned, blurred
from effcond.scan.fractions import matched
from effcond.scan.gray_scale import GrayScale, centered, has_one_peak
from effcond.scan.imaging import Imaging, fit_imaging, typical_part
from effcond.scan.level_sets import Box, LevelSets, signs
from effcond.scan.necks import hidden_gaps
from effcond.scan.surfaces import contours, deconvolved, phase_boxes, smoothed_labels
from effcond.support import memory
from effcond.support.types import Array

BYTES = 30  # for each voxel, at the peak
SHORTEST = 8  # voxels along an axis: one with fewer is not halved
FEW_PHASES = 16  # with more, labels are halved by skipping voxels: interpolation takes too long
PROBE = 0.02  # a step in depth that measures how fast a fraction grows
MUCH_UNEXPLAINED = 0.05  # a share of the voxels that is more than stray specks and cracks


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The surfaces of an image. Lists of voxels are flat indices."""

    surfaces: LevelSets  # those to solve for
    fitted: LevelSets  # those that explain the image best: the same, but for stated thresholds
    coarse: LevelSets  # those that a scan of half the resolution would have given
    margin: Array  # for each phase, by how much its fitted depths may be off, all to one side
    lost: Array  # and the depth that it has lost to other phases, if the gray scale is curved
    roughness: float  # the share by which their area may be off
    loose: list[tuple[Array, float]]  # voxels whose depth may be further off, and by what share
    gaps: list[Array]  # for each phase, the voxels of necks through which it may pass unseen
    faint: list[Array]  # for each phase, the voxels of others whose gray shows a trace of it
    imaging: Imaging | None = None  # None for labels
    warnings: tuple[str, ...] = ()
    measured: tuple[int, ...] = ()  # phases of known fraction, whose margin overrules others

    def moved(self, rank: Array) -> LevelSets:
        """The fitted surfaces, with the phases of higher rank as large as they may be."""
        own, other, depth = self.fitted.index, self.fitted.beyond, self.fitted.depth
        margin, lost = self.margin.astype(np.float32), self.lost.astype(np.float32)
        step = np.full(depth.shape, margin[0])
        if np.ptp(margin):
            step = np.where(np.isin(own, self.measured), margin[own], margin[other])
        if lost.any():
            step += (signs(rank[own] > rank[other]) * (lost[own] - lost[other])).clip(0)
        wider = [step.take(voxels) + share * depth.take(voxels) for voxels, share in self.loose]
        for (voxels, _), steps in zip(self.loose, wider, strict=True):
            np.put(step, voxels, steps)
        return self.fitted.moved(rank, step)


# A sweep or an inverse solves one image many times. Its surfaces last as long as it does.
_KNOWN: weakref.WeakKeyDictionary[Image, tuple[Array, Reconstruction]] = weakref.WeakKeyDictionary()


def reconstruct(image: Image, groups: Array | None = None) -> Reconstruction:
    """The surfaces of an image, from its gray values if it has any, else from its labels.

    ``groups`` numbers the phases of labels anew. No surface lies within a group.
    """
    groups = np.arange(len(image.phases)) if groups is None else groups
    known = _KNOWN.get(image)
    if known is None or not np.array_equal(known[0], groups):
        found = _reconstruct(image, groups)
        if image.measured_fractions:
            found = _with_fractions(found, image, groups)
        known = _KNOWN[image] = groups, found
    return known[1]


def _reconstruct(image: Image, groups: Array) -> Reconstruction:
    # Three gray phases or more hold an array of floats each, and five beside.
    arrays = 0 if image.gray is None or len(groups) < 3 else len(groups) + 5
    needed = (BYTES + 4 * arrays) * math.prod(image.shape)
    memory.require(needed, f"Smoothing an image of shape {image.shape}", "Crop it.")
    if image.gray is None or image.thresholds is None:
        labels = groups.astype(image.index.dtype)[image.index]
        return _from_labels(image._replaced(labels=labels))
    gray, origin, unit = centered(image.gray, image.thresholds)
    imaging = fit_imaging(gray, image.index, image.periodic)
    if imaging is None:
        return _from_labels(image)
    thresholds = tuple((threshold - origin) / unit for threshold in image.thresholds)
    part, _, periodic = typical_part(image.gray, image.index, image.periodic)
    found = _from_gray(
        image._replaced(gray=gray, thresholds=thresholds), imaging, GrayScale.of(part, periodic)
    )
    return replace(found, imaging=replace(imaging, levels=origin + unit * imaging.levels))


def _from_gray(image: Image, imaging: Imaging, scale: GrayScale) -> Reconstruction:
    assert image.gray is not None
    count, width = len(image.phases), float(imaging.width.mean())
    smoothed = blurred(image.gray, imaging.smoothing, image.periodic)
    fitted, misfit = deconvolved(image, smoothed, imaging)
    residual, pure = unexplained(smoothed, fitted, imaging)
    one_peak = has_one_peak(smoothed)
    del smoothed
    faint = faint_features(residual, pure, fitted.index, count)
    boxes = phase_boxes(fitted.index, count, image.periodic)
    mixtures = np.zeros(image.shape, bool)
    for phase in range(1, count - 1):
        box = boxes[phase]
        mixtures[box] |= doubts.mixtures(fitted.index[box] == phase, image.periodic)
    gaps = _hidden_gaps(fitted, boxes, width, mixtures, residual)
    del residual, pure
    warnings = [
        *scale.warnings(imaging.softness),
        *_warnings(image, imaging, fitted, faint, one_peak),
    ]
    for phase in (0, -1):
        faint[phase] = np.append(faint[phase], np.flatnonzero(mixtures))

    coarse, halved = _at_half_resolution(image, imaging)
    # Clipping has widened the phase at that end of the gray scale.
    for phase, shift in ((0, scale.black), (count - 1, scale.white)):
        if shift:
            fitted = fitted.grown(phase, -shift * imaging.softness)
            coarse = coarse.grown(phase, -shift * halved.softness)
    margin = doubts.gray_margin(imaging, misfit, doubts.count_faces(fitted.index), scale)
    return Reconstruction(
        surfaces=contours(image, imaging) if image.thresholds_stated else fitted,
        fitted=fitted,
        coarse=coarse,
        margin=np.full(count, margin),
        lost=np.linspace(0, scale.curve * imaging.softness, count),
        roughness=doubts.GRAY_ROUGHNESS,
        loose=[],
        gaps=gaps,
        faint=faint,
        imaging=imaging,
        warnings=tuple(warnings),
    )


def _at_half_resolution(image: Image, imaging: Imaging) -> tuple[LevelSets, Imaging]:
    """The surfaces of a scan with voxels twice as long, and its model.

    With a measured fraction its blur is doubled too. The margin then shrinks, and no longer covers
    what the blur does to shapes.
    """
    assert image.gray is not None
    shape = _halved(image.shape)
    model, gray = imaging.binned(np.divide(image.shape, shape)), binned(image.gray, shape)
    if image.measured_fractions:
        added = np.sqrt((imaging.blur**2 - model.blur**2).clip(1e-6))
        gray = blurred(gray, added, image.periodic)
        model = replace(model, blur=np.hypot(model.blur, added))
    return deconvolved(image, blurred(gray, model.smoothing, image.periodic), model)[0], model


def _warnings(
    image: Image, imaging: Imaging, fitted: LevelSets, faint: list[Array], one_peak: bool
) -> list[str]:
    """Signs that the gray values do not show the phases well enough to find their surfaces."""
    if one_peak and not imaging.is_clear:
        return [
            "The histogram has one peak: noise or blur hides the phases, or there is only one. "
            "The answer then follows from the threshold, and the error may not cover that. Look "
            "at image.plot_histogram(), and give smooth() a measured fraction= if you have one."
        ]
    found = [
        f"Phase {name!r} is nowhere more than a few voxels thick. A thinner one of a stronger gray "
        "would look the same, and the error may not cover that. Give smooth() a measured "
        "fraction=, or scan at a higher resolution."
        for phase, name in enumerate(image.phases)
        if doubts.is_slender(fitted.index == phase, float(imaging.width.mean()), image.periodic)
    ]
    if (share := len(np.unique(np.concatenate(faint))) / fitted.index.size) > MUCH_UNEXPLAINED:
        found.append(
            f"In {share:.0%} of the scan the gray lies between those of the phases, away from any "
            "surface. The interval allows for fine pores or cracks there. If it is another phase, "
            f"use segment(classes={len(image.phases) + 1})."
        )
    return found


def _from_labels(image: Image) -> Reconstruction:
    count = len(image.phases)
    surfaces = smoothed_labels(image, image.index)
    boxes = phase_boxes(image.index, count, image.periodic)
    loose = [
        (np.flatnonzero(_thin_parts(surfaces, boxes)), doubts.THIN_SLACK),
        (np.flatnonzero(doubts.terraces(image.index, image.periodic)), doubts.TERRACE_SLACK),
    ]
    coarse = smoothed_labels(image, _resampled(surfaces, count))
    if count == 2:  # fewer samples miss the fraction by chance, which the margin counts already
        coarse = matched(coarse, {1: surfaces.fraction(1)})[0]
    return Reconstruction(
        surfaces=surfaces,
        fitted=surfaces,
        coarse=coarse,
        margin=np.full(count, doubts.label_margin(doubts.count_faces(image.index))),
        lost=np.zeros(count),
        roughness=doubts.LABEL_ROUGHNESS,
        loose=loose,
        gaps=_hidden_gaps(surfaces, boxes, 0.0),
        faint=[np.empty(0, int)] * count,
    )


def _resampled(surfaces: LevelSets, phases: int) -> Array:
    """The labels at the centers of voxels twice as long."""
    shape = surfaces.index.shape
    centers = [(np.arange(n) + 0.5) / n for n in _halved(shape)]
    if phases <= FEW_PHASES:
        return surfaces.sample(centers)[0]
    voxels = ((x * n).astype(int) for x, n in zip(centers, shape, strict=True))
    return surfaces.index[np.ix_(*voxels)]


def _with_fractions(found: Reconstruction, image: Image, groups: Array) -> Reconstruction:
    """The surfaces moved to the measured fractions, which then say how far they may be off."""
    assert image.measured_fractions is not None
    phases = {name: int(groups[image.phases.index(name)]) for name in image.measured_fractions}
    targets = {phases[name]: value for name, (value, _) in image.measured_fractions.items()}
    fitted, steps = matched(found.fitted, targets)
    margin, lost, warnings = found.margin.copy(), found.lost.copy(), list(found.warnings)
    for name, (value, uncertainty) in image.measured_fractions.items():
        phase = phases[name]
        seen = found.fitted.fraction(phase)
        if abs(fitted.fraction(phase) - value) > max(uncertainty, 1e-3):
            raise InputError(
                f"fraction= gives phase {name!r} {value:g} of the volume, but it has {seen:.3g} of "
                "the image. Moving its surfaces cannot make that up. Check which phase is which."
            )
        growth = (fitted.grown(phase, PROBE).fraction(phase) - fitted.fraction(phase)) / PROBE
        margin[phase], conflict = doubts.measured_margin(
            margin[phase], np.ptp(lost), steps[phase], uncertainty / max(growth, 1e-9)
        )
        if conflict:
            warnings.append(
                f"Phase {name!r} has {seen:.3g} of the image, far from the measured {value:g}. Its "
                "surfaces were moved to match. If the difference lies in features too fine for "
                "the scan, or outside it, leave out fraction=."
            )
    return replace(
        found,
        surfaces=fitted,
        fitted=fitted,
        coarse=matched(found.coarse, targets)[0],
        margin=margin,
        measured=tuple(targets),
        lost=lost * (len(lost) > len(targets) + 1),
        warnings=tuple(warnings),
    )


def _halved(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple((n + 1) // 2 if n >= SHORTEST else n for n in shape)


def _hidden_gaps(
    surfaces: LevelSets,
    boxes: list[Box],
    blur: float,
    mixtures: Array | None = None,
    residual: Array | None = None,
) -> list[Array]:
    """For each phase, the voxels of others through which it may pass unseen.

    ``mixtures`` marks voxels whose gray may come from the darkest and the brightest phase together.
    """
    marks, gaps = np.zeros(surfaces.index.shape, bool), []
    for phase, box in enumerate(boxes):
        inside = surfaces.index[box] == phase
        if mixtures is not None and phase in (0, len(boxes) - 1):
            marks[box] = mixtures[box]
        level = signs(inside | marks[box]) * surfaces.depth[box]
        trace = None if residual is None else residual[box]
        marks[box] |= hidden_gaps(level, blur, surfaces.periodic, trace)
        gaps.append(np.flatnonzero(marks))
        marks[box] = False
    return gaps


def _thin_parts(surfaces: LevelSets, boxes: list[Box]) -> Array:
    thin = np.zeros(surfaces.index.shape, bool)
    for phase, box in enumerate(boxes):
        thin[box] |= doubts.thin_parts(surfaces.index[box] == phase, surfaces.periodic)
    return thin
