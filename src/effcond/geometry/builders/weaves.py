"""Woven fabrics, as periodic geometries that know the direction of their yarns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from effcond.errors import InputError
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.support import checks, memory, units
from effcond.support.types import Array
from effcond.support.warn import warn

Pattern = Literal["plain", "twill", "satin"]

# Along the first warp yarn, where it lies on top; and by how many weft yarns each next one lags.
PATTERNS: dict[Pattern, tuple[list[int], int]] = {
    "plain": ([1, 0], 1),
    "twill": ([1, 1, 0, 0], 1),
    "satin": ([1, 1, 1, 1, 0], 2),
}
VOLUME_MISSED = 0.03  # the voxels may miss this share of the yarns' volume without a warning
BYTES_A_VOXEL = 100  # the orientation, its copies, and the distances to the yarns
ROUNDNESS = 0.007, 10.0  # of the fullest and the leanest section: 0.95 and 0.39 of a rectangle


@overload
def weave(
    pattern: Pattern | ArrayLike = ...,
    *,
    pitch: ArrayLike,
    yarn_width: ArrayLike,
    yarn_thickness: ArrayLike,
    shape: None = None,
    thickness: float | None = ...,
    fill: float | None = ...,
) -> Implicit: ...
@overload
def weave(
    pattern: Pattern | ArrayLike = ...,
    *,
    pitch: ArrayLike,
    yarn_width: ArrayLike,
    yarn_thickness: ArrayLike,
    shape: ArrayLike,
    thickness: float | None = ...,
    fill: float | None = ...,
) -> Image: ...
def weave(
    pattern: Pattern | ArrayLike = "plain",
    *,
    pitch: ArrayLike,
    yarn_width: ArrayLike,
    yarn_thickness: ArrayLike,
    shape: ArrayLike | None = None,
    thickness: float | None = None,
    fill: float | None = None,
) -> Implicit | Image:
    """One repeat of a woven fabric: a periodic `Implicit` with 0 for matrix and 1 for yarn.

    The warp runs along x and the weft along y. The ``orientation`` follows each yarn, so the
    yarn's conductivity is a `Uniaxial` with no axis, or the `Result` for a cell of fibers.

    A yarn's section is a lens between two cosine arcs, and its path is half a cosine wave wherever
    it changes sides. Yarns then touch but never overlap. With one size of yarn they fill
    ``2 / π * yarn_width / pitch`` of the fabric, unless ``fill`` is given.

    Parameters
    ----------
    pattern
        ``"plain"``, ``"twill"`` (two over, two under), ``"satin"`` (five-harness), or a matrix
        whose entry ``[i, j]`` is 1 if the warp is on top at crossing i along x and j along y.
    pitch
        The distance between the centers of neighboring yarns.
    yarn_width, yarn_thickness
        Of a yarn's section. The width is at most the pitch. These two and `pitch` may each be a
        pair, ``(warp, weft)``.
    shape
        If given, the result is an `Image` with so many voxels along x, y and z.
    thickness
        Of one layer of the stack. By default that of a warp and a weft yarn together, so that
        layers touch; any more is matrix between them.
    fill
        The share of the fabric that is yarn. Sections and paths are flattened alike to reach it,
        as in a compacted fabric. 0.8 needs yarns at least 0.85 of the pitch wide.

    Examples
    --------
    >>> fabric = weave("twill", pitch=2, yarn_width=1.8, yarn_thickness=0.2, fill=0.75)
    >>> fabric.size, round(fabric.volume_fractions[1], 2)
    ((8.0, 8.0, 0.4), 0.75)
    """
    on_top = _checked_pattern(pattern)
    pitches = checks.lengths("pitch", pitch, 2)
    widths = checks.lengths("yarn_width", yarn_width, 2)
    heights = checks.lengths("yarn_thickness", yarn_thickness, 2)
    for width, most in zip(widths, pitches, strict=True):
        if width > most * (1 + 1e-12):
            raise InputError(
                f"yarn_width must be at most the pitch, {most:g}, or neighboring yarns would "
                f"overlap; it is {width:g}."
            )
    least = sum(heights) * (1 - 1e-12)
    layer = sum(heights) if thickness is None else thickness
    layer = checks.number("thickness", layer, units.LENGTH, at_least=least)
    boxes = float(np.sum(np.multiply(widths, heights) / pitches)) / layer  # of square sections
    roundness = 1.0 if fill is None else _roundness(fill, boxes)
    yarns = Yarns(checks.frozen(on_top), pitches, widths, heights, layer, roundness)
    size = len(on_top) * pitches[1], len(on_top.T) * pitches[0], layer
    if shape is None:
        return Implicit(yarns, size, orientation=YarnAxes(yarns), phases=(0, 1))

    counts = checks.counts("shape", shape, 3)
    memory.require(BYTES_A_VOXEL * math.prod(counts), f"A weave of shape {counts}", "Lower shape.")
    spacing = np.divide(size, counts)
    x, y, z = np.ix_(*(h * (np.arange(n) + 0.5) for h, n in zip(spacing, counts, strict=True)))
    z = z + 1e-9 * layer  # a voxel's center where two yarns touch belongs to the upper
    yarn = np.minimum(*(yarns.height(axis, x, y, z)[0] for axis in (0, 1))) < 0
    exact = boxes * _fullness(roundness)
    if abs(yarn.mean() / exact - 1) > VOLUME_MISSED:
        warn(
            f"With shape={counts} the yarns fill {yarn.mean():.3f} of the voxels, in place of "
            f"{exact:.3f}. Raise shape."
        )
    orientation = np.where(yarn[..., None], YarnAxes(yarns)(x, y, z), 0.0)
    return Image(yarn.astype(np.uint8), spacing=spacing, periodic=True, orientation=orientation)


@dataclass(frozen=True, eq=False, repr=False)
class Yarns:
    """The function of a weave. Each pair is for the warp and the weft."""

    on_top: Array
    pitches: tuple[float, ...]
    widths: tuple[float, ...]
    heights: tuple[float, ...]
    layer: float
    roundness: float  # see `_wave`

    def __call__(self, x: Array, y: Array, z: Array) -> Array:
        nearer = np.minimum(*(self.height(axis, x, y, z)[0] for axis in (0, 1)))
        return nearer / self.layer - 1e-9  # so that yarns which touch leave no gap by rounding

    def height(self, axis: int, x: Array, y: Array, z: Array) -> tuple[Array, Array]:
        """The vertical distance outside the nearest yarn along ``axis``, and that yarn's slope."""
        x, y = x / self.pitches[1], y / self.pitches[0]
        sides, along, across = (0.5 - self.on_top.T, y, x) if axis else (self.on_top - 0.5, x, y)
        # A yarn clears the one that it crosses by half of that one's thickness.
        levels, yarn = self.heights[1 - axis] * sides, across.astype(int) % sides.shape[1]
        crossing = np.floor(along - 0.5).astype(int)  # crossing i lies at i + 1/2
        before, after = (levels[(crossing + i) % len(levels), yarn] for i in (0, 1))
        wave, rise = _wave(along - 0.5 - crossing, self.roundness)
        middle = (self.layer + before + after + (before - after) * wave) / 2
        offset = (across - np.floor(across) - 0.5) * self.pitches[axis] / self.widths[axis]
        half = self.heights[axis] / 2 * _wave(offset.clip(-1, 1), self.roundness)[0]
        return abs(z - middle) - half, (before - after) / 2 * rise / self.pitches[1 - axis]

    def __repr__(self) -> str:
        return "<weave>"


@dataclass(frozen=True, eq=False)
class YarnAxes:
    """The orientation of a weave: the direction of the nearer yarn."""

    yarns: Yarns

    def __call__(self, x: Array, y: Array, z: Array) -> Array:
        (to_warp, warp), (to_weft, weft) = (self.yarns.height(axis, x, y, z) for axis in (0, 1))
        in_warp = to_warp < to_weft
        slope = np.where(in_warp, warp, weft)
        return np.stack([in_warp, ~in_warp, slope], axis=-1) / np.hypot(1, slope)[..., None]


def _wave(t: Array, roundness: float) -> tuple[Array, Array]:
    """cos(πt), which tends to a square wave as ``roundness`` falls from 1 to 0; and its slope."""
    cosine, sine = np.cos(np.pi * t), np.sin(np.pi * t)
    square = cosine**2 + roundness * sine**2
    norm = np.sqrt(square)
    return cosine / norm, -np.pi * roundness * sine / (square * norm)


def _fullness(roundness: float) -> float:
    """The share of its bounding rectangle that a yarn's section fills."""
    return float(_wave((np.arange(2000) + 0.5) / 4000, roundness)[0].mean())


def _roundness(fill: float, boxes: float) -> float:
    """That of the yarns which have this ``fill``, if square sections would fill ``boxes``."""
    fill = checks.number("fill", fill, units.DIMENSIONLESS)
    low, high = (boxes * _fullness(roundness) for roundness in ROUNDNESS[::-1])
    if not low <= fill <= high:
        raise InputError(
            f"fill must be between {math.ceil(100 * low) / 100} and {math.floor(100 * high) / 100} "
            f"for these yarns, not {fill:g}. A larger yarn_width raises both limits, and a larger "
            "thickness lowers them."
        )
    return float(brentq(lambda roundness: boxes * _fullness(roundness) - fill, *ROUNDNESS))


def _checked_pattern(pattern: Pattern | ArrayLike) -> Array:
    if isinstance(pattern, str):
        first, lag = PATTERNS[checks.choice("pattern", pattern, PATTERNS)]
        return np.array([np.roll(first, lag * j) for j in range(len(first))]).T
    on_top = checks.real_array("pattern", pattern)
    if on_top.ndim != 2 or not on_top.size or not np.isin(on_top, (0, 1)).all():
        raise InputError(
            f"pattern must be {checks.listed(PATTERNS)}, or a matrix of 0 and 1 such as "
            f"[[1, 0], [0, 1]], not {checks.shown(pattern)}."
        )
    return on_top
