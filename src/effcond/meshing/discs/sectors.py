"""The sides of the power diagram, cut into sectors that shrink toward each nip."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from effcond.meshing.discs.power import Diagram
from effcond.support.types import Array

#: A corner of a polygon this near to the end of a chord, in half chords, is that end.
_ON_CIRCLE = 1e-11


@dataclass(frozen=True, eq=False)
class Sectors:
    """Arcs, each facing a piece of a side; fiber by fiber and counter-clockwise.

    Each is measured from the point of its circle that is nearest to the line of the side, so that
    a narrow gap loses no digits to cancellation. Pairs hold the values at the start and at the end.
    """

    #: The side of the diagram.
    side: Array
    #: The sector across the side, or -1 at a wall.
    opposite: Array
    #: (n, 2): the angle of the arc, from the normal of the side.
    angle: Array
    #: (n, 2): the piece of the side, along its normal and along itself.
    height: Array
    along: Array
    #: (n, 2): whether that end of the piece is in the disc or on its circle, as on a wall.
    inside: Array


@dataclass(frozen=True)
class Strips:
    """Strips of matrix through some nips, whose straight edges the mesh must follow.

    ``half_widths`` maps a side of the diagram, and its opposite alike, to half the strip's width.
    The mesh is graded toward the corners of each strip, down to ``finest`` times that.
    """

    half_widths: Mapping[int, float]
    finest: float


class Crossing(NamedTuple):
    """A point where a circle crosses a wall, as a side of the diagram sees it."""

    along: float
    #: Its distance from the line of the side, or the length below which to grade no further.
    distance: float


def end_coordinates(diagram: Diagram) -> tuple[Array, Array]:
    """The ends of each side, (n, 2) twice: from the center along its normal, and along itself."""
    x, y = np.moveaxis(diagram.ends, 2, 0)
    cos, sin = diagram.normal.T[:, :, None]
    return x * cos + y * sin, y * cos - x * sin


def cut(
    diagram: Diagram,
    radii: Array,
    step: float,
    cusp: float,
    strips: Strips | None,
    crossings: Mapping[int, list[Crossing]],
) -> Sectors:
    """Cut the sides so that neighboring sectors differ in width by ``exp(step)`` at most.

    Where circles touch, the sectors shrink to about ``cusp`` times the smaller radius. They also
    shrink toward the ``crossings`` that are listed for a side.
    """
    radius = radii[diagram.fiber]
    across, along = end_coordinates(diagram)
    lift = across - (radius + diagram.clearance)[:, None]  # of an end that was merged with another
    contact = (diagram.clearance[:, None] == 0) & (np.abs(along) < 1e-10 * radius[:, None])
    along[contact] = lift[contact] = 0  # a side ends at a contact on a wall
    power = diagram.clearance * (diagram.clearance + 2 * radius)
    half_widths = strips.half_widths if strips else {}

    cuts: list[Array] = []  # for each side: angle, height, along, inside
    for side, opposite in enumerate(diagram.opposite.tolist()):
        start, end = along[side].tolist()
        half_chord = math.sqrt(max(-power[side], 0))
        if 0 <= opposite < side:
            s = -cuts[opposite][2, ::-1]
        elif strips and side in half_widths:
            s = _around_strip(start, end, half_widths[side], strips.finest, step)
        elif half_chord:
            s = _around_chord(start, end, half_chord, step)
        elif power[side] == 0 and start <= 0 <= end:
            scale = cusp * min(radius[side], radius[opposite if opposite >= 0 else side])
            s = np.append(_graded(start, 0, scale, step)[:-1], _graded(0, end, scale, step))
        else:
            s = _graded(start, end, math.sqrt(power[side]) or min(abs(start), abs(end)), step)
        if not 0 <= opposite < side:
            for crossing in crossings.get(side, ()):
                s = _toward(crossing, s, step)
        height = np.full(len(s), diagram.clearance[side])
        height[[0, -1]] += lift[side]
        angle = np.arctan2(s, radius[side] + height)
        if diagram.hub[side].any():
            angle = _seen_from(diagram.hub[side], diagram.normal[side], radius[side], height, s)
        if side in half_widths:
            # The strip's edges are parallel to the normal, and do not point at the center.
            edge = half_widths[side]
            ray = math.atan2(edge, radius[side] + height[1])
            corner, (low, high) = math.asin(edge / radius[side]), angle[[0, -1]]
            angle = np.interp(angle, [low, -ray, ray, high], [low, -corner, corner, high])
        cuts.append(np.array([angle, height, s, np.abs(s) < half_chord * (1 + _ON_CIRCLE)]))

    counts = np.array([values.shape[1] - 1 for values in cuts])
    sides = np.repeat(np.arange(len(cuts)), counts)
    stop, opposites = np.cumsum(counts), diagram.opposite[sides]
    rank = np.arange(len(sides)) - (stop - counts)[sides]
    first = np.concatenate([values[:, :-1] for values in cuts], axis=1)
    second = np.concatenate([values[:, 1:] for values in cuts], axis=1)
    angle, height, along, inside = np.stack([first, second], axis=2)
    opposites = np.where(opposites < 0, -1, stop[opposites] - 1 - rank)
    return Sectors(sides, opposites, angle, height, along, inside > 0)


def _seen_from(hub: Array, normal: Array, radius: float, height: Array, along: Array) -> Array:
    """The angles at which the rays from a ``hub`` to points of a side cross the circle."""
    point = radius + height + 1j * along
    ray = complex(*hub) / complex(*normal) - point
    power = np.maximum(height * (height + 2 * radius) + along**2, 0)
    # The nearer root of |point + share × ray| = radius, in the form without cancellation in a nip.
    half = -(point * ray.conj()).real
    root = half + np.sqrt(np.maximum(half**2 - np.abs(ray) ** 2 * power, 0))
    return np.angle(point + ray * power / np.where(power > 0, root, 1))


def _around_chord(start: float, end: float, half: float, step: float) -> Array:
    """Points on a wall that crosses the circle at ``±half``, graded toward the chord between."""
    slack = _ON_CIRCLE * half
    stops = [start, *(s for s in (-half, half) if start + slack < s < end - slack), end]
    points = [np.array([start])]
    for low, high in pairwise(stops):
        if abs(low + high) < 2 * half:
            points.append(np.linspace(low, high, math.ceil(2 / step) + 1)[1:])
        else:
            points.append(_graded(low, high, half / 2, step)[1:])
    return np.concatenate(points)


def _toward(crossing: Crossing, points: Array, step: float) -> Array:
    """The points of a side, with more between any two that are far apart for their distance."""
    s = points - crossing.along
    # Twice the step elsewhere: the flux is only mildly singular here.
    coarse = np.diff(np.arcsinh(s / crossing.distance)) > 2 * step
    more = [_graded(s[k], s[k + 1], crossing.distance, step)[1:-1] for k in np.flatnonzero(coarse)]
    return np.sort(np.concatenate([points, *(crossing.along + part for part in more)]))


def _graded(start: float, end: float, scale: float, step: float) -> Array:
    """Points evenly spaced in ``asinh(s / scale)``.

    The field between two circles is singular at their limit points, at ``s = ±i √power``. With
    that scale every piece is equally far from them for its length, so all converge alike.
    """
    low, high = math.asinh(start / scale), math.asinh(end / scale)
    count = max(math.ceil((high - low) / step - 1e-6), end > start)
    points = scale * np.sinh(low + (high - low) / max(count, 1) * np.arange(count + 1))
    points[[0, -1]] = start, end
    return points


def _around_strip(start: float, end: float, edge: float, finest: float, step: float) -> Array:
    """Points graded toward ``±edge`` from both sides."""
    left, inside, right = (
        _graded(0, length, finest * edge, step) for length in (-edge - start, edge, end - edge)
    )
    parts = (-edge - left[:0:-1], inside[:-1] - edge, edge - inside[:0:-1], edge + right)
    return np.concatenate(parts)
