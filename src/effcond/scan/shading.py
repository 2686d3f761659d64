"""Uneven brightness, as from beam hardening or a lamp, and its removal.

Each peak of the histogram is a phase, whose gray is measured block by block, away from surfaces.
One polynomial of the place, which is part offset and part gain, is fitted to these grays. Schwarz's
criterion chooses its degree. A real gradient of the fractions changes no phase's gray, and so is
left alone.

References
----------
G. Schwarz, "Estimating the dimension of a model", Annals of Statistics 6 (1978) 461-464.
"""

import itertools
import math

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage, signal

from effcond.errors import InputError
from effcond.geometry.labels import chunks
from effcond.scan.filters import blurred, transformed
from effcond.scan.thresholds import gray_range
from effcond.support import checks, memory
from effcond.support.types import Array

DEGREES = 0, 1, 2, 4  # cupping is of the second and the fourth
BLOCKS = {2: 12, 3: 6}  # along each edge: several for each coefficient
SAMPLE = 60_000  # voxels: a few hundred in each block
ROUNDS = 8  # of sorting the voxels into phases and fitting; strong shading needs about five
SATURATED = 0.01  # a larger share of voxels at the darkest or the brightest value is clipped
LEAST_SCATTER = 0.02  # of the gray's standard deviation: weaker shading moves no surface
PIVOTS = np.array([0, 0.15, 0.35, 0.6, 1, 1.7, 3.5])  # beyond the phases' grays, over their range
LEAST_GAIN = 0.2  # where the fit extrapolates to less, it is held at this


def without_shading(gray: Array) -> Array:
    """The gray values as they would be under even light. Clipped ones stay as they are."""
    darkest, brightest = gray_range(gray)
    if not math.isfinite(brightest - darkest):
        raise InputError("The image holds infinite gray values. Clip them first.")
    memory.require(16.0 * gray.size, f"Evening out an image of shape {gray.shape}", "Crop it.")
    rng = np.random.default_rng(0)
    voxels = np.unravel_index(rng.choice(gray.size, min(SAMPLE, gray.size), False), gray.shape)
    seen = gray[voxels]
    clipped = [end for end in (darkest, brightest) if np.mean(seen == end) > SATURATED]
    voxels = tuple(along[~np.isin(seen, clipped)] for along in voxels)
    if len(np.unique(gray[voxels])) < 20:  # these are labels, or too few to fit
        return gray
    mean, deviation = gray[voxels].mean(dtype=float), gray[voxels].std(dtype=float)
    scaled = np.empty(gray.shape, np.float32)
    for part in chunks(gray):
        scaled[part] = (gray[part] - mean) / deviation
    bases = [legvander((2 * np.arange(n) + 1) / n - 1, DEGREES[-1]) for n in gray.shape]
    fields = _fitted(blurred(scaled, 0.8, False), voxels, bases).astype("f4")
    if not fields.any():
        return gray

    # Single precision would lose the digits of values that lie far from zero.
    even = np.empty(gray.shape, "f4" if abs(mean) < 1e3 * deviation else "f8")
    for part in chunks(gray):
        matrices = [basis.astype("f4") for basis in (bases[0][part], *bases[1:])]
        offset, gain = (transformed(field, matrices) for field in fields)
        even[part] = mean + deviation * _corrected(scaled[part], offset, gain).astype(float)
        for end in clipped:
            (np.maximum if end == darkest else np.minimum)(even[part], end, out=even[part])
            even[part][gray[part] == end] = end
    return checks.frozen(even)


def _corrected(values: Array, offset: Array, gain: Array) -> Array:
    return (values - offset) / np.maximum(1 + gain, LEAST_GAIN)


def _fitted(smoothed: Array, voxels: tuple[Array, ...], bases: list[Array]) -> Array:
    """Legendre's coefficients of the offset, and of the gain less 1."""
    dim, slope = smoothed.ndim, 0.0
    for axis, n in enumerate(smoothed.shape):
        ahead, back = (
            smoothed[(*voxels[:axis], (voxels[axis] + step).clip(0, n - 1), *voxels[axis + 1 :])]
            for step in (1, -1)
        )
        slope += np.square(ahead - back)
    voxels = tuple(along[slope <= np.quantile(slope, 0.6)] for along in voxels)
    values = smoothed[voxels].clip(-10, 10).astype(float)
    places = [along * BLOCKS[dim] // n for along, n in zip(voxels, smoothed.shape, strict=True)]
    blocks = np.ravel_multi_index(places, (BLOCKS[dim],) * dim)

    orders = np.indices((DEGREES[-1] + 1,) * dim)
    used = (orders.sum(axis=0) > 0) & (orders.sum(axis=0) <= DEGREES[-1])
    factors = zip(bases, voxels, orders[:, used], strict=True)
    terms = np.prod([basis[:, order][along] for basis, along, order in factors], axis=0)
    degrees = orders.sum(axis=0)[used]

    fits: list[tuple[float, Array]] = []
    for start in _starts(values, terms[:, degrees <= 2], blocks):
        coefficients = np.zeros((2, len(degrees)))
        coefficients[:, degrees <= 2] = start
        for _ in range(ROUNDS):
            last = coefficients
            coefficients, scatter = _refitted(last, values, terms, degrees, blocks)
            if abs(coefficients - last).max() < 3e-3:
                break
        fits.append(
            (scatter * (1.1 if fits else 1), coefficients)
        )  # the first wins unless 10% worse
    fields = np.zeros((2, *used.shape))
    fields[:, used] = min(fits, key=lambda pair: pair[0])[1]
    return fields


def _starts(values: Array, terms: Array, blocks: Array) -> list[Array]:
    """First guesses, since strong shading merges the peaks.

    They are no shading; all of the gray's trend; and the trends of the dark and the bright voxels.
    """
    design = np.column_stack([terms, np.ones(len(values))])
    trend = np.linalg.lstsq(design, values, rcond=None)[0]
    ranks = np.empty(len(values))
    for block in np.unique(blocks):
        own = np.flatnonzero(blocks == block)
        ranks[own[np.argsort(values[own] - design[own] @ trend)]] = np.linspace(0, 1, len(own))
    dark, bright = (
        np.linalg.lstsq(design[part], values[part], rcond=None)[0]
        for part in (ranks <= 0.1, ranks >= 0.9)
    )
    gain = (bright - dark) / max(bright[-1] - dark[-1], LEAST_SCATTER)
    guesses = [0 * trend, 0 * gain], [trend, 0 * gain], [dark - dark[-1] * gain, gain]
    return [np.array(guess)[:, :-1] for guess in guesses]


def _refitted(
    coefficients: Array, values: Array, terms: Array, degrees: Array, blocks: Array
) -> tuple[Array, float]:
    """The next coefficients, and the voxels' scatter about their phases' gray under the last."""
    offset, gain = coefficients @ terms.T
    even = _corrected(values, offset, gain)
    levels = _peaks(even)
    phases = np.searchsorted((levels[1:] + levels[:-1]) / 2, even)
    groups, group, counts = np.unique(
        blocks * len(levels) + phases, return_inverse=True, return_counts=True
    )
    phase, numbers = groups % len(levels), np.arange(len(groups))
    means = np.transpose([np.bincount(group, term) for term in terms.T]) / counts[:, None]
    offsets, gains = coefficients @ means.T
    grays = ndimage.median(even, group, numbers) * (1 + gains) + offsets
    # Streaks and texture do not average out within a block, so a full one counts little more.
    weights = np.sqrt(counts / (counts + counts.mean() / 2))

    def fit(degree: int, pivot: float) -> tuple[float, Array]:
        free = degrees <= degree
        columns = means[:, free] * (1 - levels[phase, None] / pivot)
        matrix = np.hstack([columns, np.eye(len(levels))[phase]]) * weights[:, None]
        found = np.linalg.lstsq(matrix, grays * weights, rcond=None)[0]
        count = float(weights @ weights)
        variance = np.sum((matrix @ found - grays * weights) ** 2) / count + LEAST_SCATTER**2
        fitted = np.zeros((2, len(degrees)))
        fitted[:, free] = np.outer([1, -1 / pivot], found[: free.sum()])
        return count * math.log(variance) + len(found) * math.log(len(groups)), fitted

    # The pivot is the gray that shading leaves unchanged: black under a lamp, and air in CT.
    distances = np.ptp(levels) * PIVOTS if len(levels) > 1 else np.zeros(0)
    pivots = [math.inf, *(min(levels[0], -0.01) - distances), *(max(levels[-1], 0.01) + distances)]
    fits = itertools.starmap(fit, itertools.product(DEGREES, pivots))
    best = min(fits, key=lambda pair: pair[0])[1]
    # More peaks leave less scatter in any case. The entropy of the phases makes up for that.
    shares = np.bincount(phases)[phases] / len(phases)
    scatter = np.mean(abs(values - offset - levels[phases] * (1 + gain)))
    return best, float(scatter * np.exp(-np.log(shares).mean())) if len(levels) > 1 else math.inf


def _peaks(values: Array) -> Array:
    """The values at which the histogram rises well above its valleys, and above chance."""
    counts, edges = np.histogram(values, 120, tuple(np.quantile(values, [0.001, 0.999])))
    # The root of a count has a noise of one half, whatever the count.
    height = np.pad(np.sqrt(ndimage.gaussian_filter1d(1.0 * counts, 2, mode="constant")), 1)
    peaks, found = signal.find_peaks(height, prominence=0)
    clear = found["prominences"] >= np.minimum(1 + 0.15 * height[peaks], height.max())
    return ((edges[1:] + edges[:-1]) / 2)[peaks[clear] - 1]
