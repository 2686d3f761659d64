"""Faults of a scan's gray scale: lost digits, clipping, a gamma, and a histogram of one peak.

The reconstruction takes gray to be linear in the share of each phase, so that a surface lies at
mid-gray. Clipping and a gamma move mid-gray. Such shifts are given as shares of the contrast.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from effcond.errors import InputError
from effcond.geometry.labels import chunks
from effcond.scan.filters import blurred
from effcond.support.types import Array

MOST_HIDDEN = 0.3  # of an edge's height: beyond it, the edge's slope hardly tells how much more
# The ratio of two phases' noise that a linear scale may show, from chance and from aliasing.
EVEN_NOISE = 1.25
FEWEST = 100  # voxels that measure a phase's noise, to about 10%
NOTABLE = 0.03  # a shift that the user is told of: a tenth of a voxel, under a usual blur
SAMPLE = 200_000  # voxels that are ample for a histogram
SHARP = 0.35  # the fitted blur of an image that has none but the mean over each voxel
VALLEY = 0.85  # of the lower of two peaks: a dip above this may be chance


def softness(blur: float, smoothing: float) -> float:
    """The share of an edge's width that is the scanner's blur, on which its gray scale acts."""
    return math.sqrt((blur**2 - SHARP**2) / (blur**2 + smoothing**2)) if blur > SHARP else 0.0


def centered(gray: Array, thresholds: tuple[float, ...]) -> tuple[Array, float, float]:
    """Gray values that survive single precision, and the origin and unit that they are in."""
    if gray.dtype.kind == "f" and not np.isfinite([gray.min(), gray.max()]).all():
        raise InputError("smooth() needs finite gray values. Clip the infinite ones first.")
    if gray.dtype.itemsize <= 2:
        return gray, 0.0, 1.0
    sample = gray[(slice(None, None, 1 + min(gray.shape) // 32),) * gray.ndim].astype(float)
    origin = thresholds[0]
    unit = float(np.median(abs(sample - origin))) or 1.0
    values = np.empty(gray.shape, np.float32)
    for part in chunks(gray):
        values[part] = ((gray[part].astype(float) - origin) / unit).clip(-1e9, 1e9)
    return values, origin, unit


@dataclass(frozen=True)
class GrayScale:
    """How far a gray scale is from linear."""

    black: float  # how far clipping has shifted mid-gray toward the bright phase, which shrinks
    white: float  # and toward the dark one
    curve: float  # the shift toward the bright phase, if uneven noise is the work of a gamma
    gamma: float  # that gamma, or NaN if none would explain the noise

    @staticmethod
    def of(gray: Array, periodic: bool) -> "GrayScale":
        """Examine the gray values of a part of a scan that shows its phases."""
        smoothed = blurred(gray - gray.min(), 1.0, periodic)
        dark, bright = np.quantile(smoothed, [0.02, 0.98])
        if dark == bright:
            return LINEAR
        tone = (smoothed - dark) / (bright - dark)
        middle = gray.min() + (dark + bright) / 2
        black, white = _clipped(gray, tone, middle), _clipped(-gray, 1 - tone, -middle)
        if black or white:  # they take the noise away
            return GrayScale(black, white, 0.0, math.nan)
        ratio, tones = _noise_ratio(gray, tone)
        if abs(math.log(ratio)) < math.log(EVEN_NOISE):
            return LINEAR
        # For gray = linear ** gamma, the noise goes as gray ** (1 - 1 / gamma).
        low, high = gray.min() + dark + (bright - dark) * tones
        power = math.log(ratio) / math.log(high / low) if low > 0 else math.nan
        gamma = 1 / (1 - power) if -3 < power < 0.75 else math.nan
        # The middle of a parabola whose slopes at the two ends have this ratio.
        return GrayScale(0.0, 0.0, (ratio - 1) / (ratio + 1) / 4 / np.ptp(tones), gamma)

    @staticmethod
    def of_view(gray: Array, inside: Array) -> "GrayScale":
        """The same for the middle of a section, of which ``inside`` is the field of view."""
        middle = tuple(slice(n // 6, n - n // 6) for n in gray.shape)
        part = (slice(None),) if inside.all() else middle
        return GrayScale.of(gray[part], False) if inside[part].all() else LINEAR

    def warnings(self, share: float) -> list[str]:
        """What the user should know of it, if this share of an edge's width is blur."""
        found = []
        if share * abs(self.black - self.white) > NOTABLE:
            end = "black" if self.black > self.white else "white"
            found.append(
                f"The gray values are clipped at {end}, so a phase's own gray is lost and its "
                "surfaces are uncertain. Export the scan with a window that holds all of it."
            )
        if share * abs(self.curve) > NOTABLE:
            side = "bright" if self.curve > 0 else "dark"
            cure = "undo it"
            if not math.isnan(self.gamma):
                cure = f"undo it, as by gray ** (1 / {self.gamma:.2g})"
            found.append(
                f"The noise is stronger in the {side} phase, so the gray values may not be linear, "
                f"which would move the surfaces. If they were exported with a gamma, {cure}."
            )
        return found


LINEAR = GrayScale(0.0, 0.0, 0.0, math.nan)


def _clipped(gray: Array, tone: Array, middle: float) -> float:
    """The shift from clipping at the least gray value.

    A blurred edge flattens out as it nears a phase's gray. One that is clipped arrives at the least
    value on a slope, and that slope, over the one at mid-gray, tells how much of it is hidden.
    """
    least = gray.min()
    flat = gray == least
    if flat[tone <= np.quantile(tone[tone < 0.5], 0.25)].mean() < 0.5:
        return 0.0  # the middle of the phase is not clipped, so its gray is known
    arrivals, crossings = [], []
    for axis in range(gray.ndim):
        steps = abs(np.diff(gray, axis=axis))
        arrivals.append(steps[np.diff(flat, axis=axis)])
        crossings.append(steps[np.diff(gray > middle, axis=axis)])
    # Clipping cuts a step at a random place, and leaves half of it.
    slope = 2 * np.concatenate(arrivals).mean() / np.concatenate(crossings).mean()
    hidden = min(special.ndtr(-math.sqrt(-2 * math.log(min(slope, 1)))), MOST_HIDDEN)
    return float(hidden / (1 - hidden) / 2)


def _noise_ratio(gray: Array, tone: Array) -> tuple[float, Array]:
    """The noise of the bright phase over that of the dark one, and the tones that it is from.

    A scanner's noise is about even, and a gamma stretches it with the gray. The ratio is 1 where
    the noise cannot be measured.
    """
    finest = gray
    for axis in np.argsort(gray.shape)[-2:]:  # blurred edges have next to nothing this fine
        finest = ndimage.correlate1d(finest, [1.0, -4.0, 6.0, -4.0, 1.0], axis)
    bands = [tone < 0.15, abs(tone - 0.5) < 0.15, tone > 0.85]
    if min(map(np.count_nonzero, bands)) < FEWEST:
        return 1.0, np.arange(2.0)
    dark, edges, bright = (np.median(abs(finest[band])) for band in bands)
    # Noise from a gamma changes steadily with the gray. Sharp edges would add their own.
    steady = min(dark, bright) > 0 and abs(edges - (dark + bright) / 2) < 0.35 * abs(bright - dark)
    tones = np.array([np.median(tone[band]) for band in bands[::2]])
    return float(bright / dark) if steady else 1.0, tones


def has_one_peak(smoothed: Array) -> bool:
    """Whether the histogram of gray values lacks a valley."""
    sample = smoothed.ravel()[:: smoothed.size // SAMPLE | 1]
    low, high = np.quantile(sample, [0.005, 0.995])
    counts = np.histogram(sample, 20, (low, high))[0]
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    return not (counts < VALLEY * peaks - 3 * np.sqrt(peaks)).any()
