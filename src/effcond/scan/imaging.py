"""How a scanner saw a specimen: the gray of each phase, the blur and the noise.

They are fitted so that the reconstructed phases, blurred, give back the gray values. Lengths are in
voxels, and errors of gray are shares of the least step between two phases' levels.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from effcond.scan.deblurring import deblurred, filled
from effcond.scan.filters import blurred, edge_mode, robust_deviation
from effcond.scan.gray_scale import softness
from effcond.support.types import Array

WINDOW = {2: 384, 3: 56}  # voxels along each edge of the part that is fitted: ample for 5 numbers
ROUNDS = 10  # at most; three or four are usual
LEAST_SMOOTHING = 0.7  # below which a sharp edge is too far from linear between two voxels
MOST_SMOOTHING = 2.5
USUAL_BLUR = 0.7  # where the fit starts
MOST_BLUR = 6.0
CLEAR = 0.9  # a plateau below which simulated scans get their fractions wrong by 0.03 and more
QUIET = 0.025  # grain that makes no specks, even when deblurring has tripled it
NOISY = 0.06  # noise at which deblurring does as much harm as good


@dataclass(frozen=True, eq=False)
class Imaging:
    """A scanner's model."""

    levels: Array  # each phase's gray value, rising
    blur: Array  # the standard deviation of a Gaussian, along each axis
    smoothing: float = LEAST_SMOOTHING  # that of our own filter against noise
    noise: float = 0.0  # what the model leaves unexplained after that filter
    grain: float = 0.0  # the fine part of it, which a wider filter would remove
    plateau: float = 0.5  # how near to 1 the blurred indicator gets, in the thinnest phase
    misfit: float = 0.0  # the mean size of the residual. Unlike the noise, it feels the edges.

    @property
    def width(self) -> Array:
        """Of the blur and the smoothing together."""
        return np.hypot(self.blur, self.smoothing)

    @property
    def trust(self) -> float:
        """1 where the model explains the scan, falling to 0 for fringes, streaks or texture."""
        return 1 / (1 + (self.noise / NOISY) ** 6)

    @property
    def is_clear(self) -> bool:
        """Whether each phase shows nearly its own gray, above the noise."""
        return self.noise < NOISY and self.plateau > CLEAR

    @property
    def softness(self) -> float:
        """The share of an edge's width that is the scanner's blur, on which a gray scale acts."""
        return softness(math.sqrt(np.mean(self.blur**2)), self.smoothing)

    def binned(self, factors: Array) -> "Imaging":
        """The model of the same scan, averaged over voxels that are so many times as long."""
        # A mean over a box adds a twelfth of its length squared to the variance.
        blur = np.sqrt(self.blur**2 + (factors**2 - 1) / 12) / factors
        return replace(self, blur=blur, smoothing=max(LEAST_SMOOTHING, self.smoothing / 2))

    @property
    def loses_a_phase(self) -> bool:
        """Whether some phase fills half of no voxel, once it is blurred."""
        return self.plateau <= 0.5

    def shares(self, smoothed: Array, periodic: bool) -> Iterator[Array]:
        """Each phase's blurred indicator, but that of the first of two, which is the rest."""
        levels = self.levels.astype(np.float32)
        if len(levels) == 2:
            yield (smoothed - levels[0]) / (levels[1] - levels[0])
            return
        # One gray value cannot tell a middle phase from a mixture of its neighbors. So the labels
        # give a first guess, and the rest of the gray is shared among the phases that are near.
        index = _without_halos(smoothed, levels, self.width, periodic)
        guesses = [blurred(index == p, self.width, periodic) for p in range(len(levels))]
        pairs = list(zip(levels, guesses, strict=True))
        mean = sum(level * guess for level, guess in pairs)
        variance = sum((level - mean) ** 2 * guess for level, guess in pairs)
        rest = (smoothed - mean) / (variance + np.float32(0.01) * np.diff(levels).min() ** 2)
        for level, guess in pairs:
            yield guess * (1 + (level - mean) * rest)


def _without_halos(smoothed: Array, levels: Array, width: Array, periodic: bool) -> Array:
    """Labels, less the false coat of a middle phase that blur puts between two others.

    Such a coat is about 1.35 widths thick, so that blurred again it reaches only one half.
    """
    index = np.zeros(smoothed.shape, np.min_scalar_type(len(levels)))
    for threshold in (levels[1:] + levels[:-1]) / 2:
        index += smoothed >= threshold
    reach = 2 * np.ceil(1.5 * width).astype(int) + 1
    darkest = ndimage.minimum_filter(index, reach, mode=edge_mode(periodic))
    brightest = ndimage.maximum_filter(index, reach, mode=edge_mode(periodic))
    for phase in range(1, len(levels) - 1):
        own = index == phase
        thick = blurred(own, width, periodic) > 0.62
        halo = own & (darkest < phase) & (phase < brightest)
        halo &= blurred(thick, width, periodic) < 0.1
        low, high = darkest[halo], brightest[halo]
        index[halo] = np.where(2 * smoothed[halo] < levels[low] + levels[high], low, high)
    return index


def fit_imaging(gray: Array, index: Array, periodic: bool) -> Imaging | None:
    """Fit the model, starting from a segmentation. None if the gray values add nothing to it."""
    count = int(index.max()) + 1
    gray, index, periodic = typical_part(gray, index, periodic)
    if count == 1 or len(np.unique(index)) < count or len(np.unique(gray)) == count:
        return None
    levels = np.array([np.median(gray[index == phase]) for phase in range(count)])
    # Blur draws the median of a thin phase toward the others, and the fit would stay there.
    darkest, brightest = np.quantile(blurred(gray, 1.0, periodic), [0.01, 0.99])
    levels[[0, -1]] = min(levels[0], darkest), max(levels[-1], brightest)
    # From too small a blur the fit takes the flanks of edges for outliers, and does not move.
    seen = _blur_of_edges(gray, levels, periodic)
    starts = [USUAL_BLUR, seen] if seen > 1.5 * USUAL_BLUR else [USUAL_BLUR]
    fits = [_settled(Imaging(levels, np.full(gray.ndim, blur)), gray, periodic) for blur in starts]
    model = min(fits, key=_fault)
    if model.grain > QUIET:
        # A filter cuts white noise as its width to the power of minus half the dimension.
        smoothing = min(model.smoothing * (model.grain / QUIET) ** (2 / gray.ndim), MOST_SMOOTHING)
        filtered = _settled(replace(model, smoothing=smoothing), gray, periodic)
        # But what passed for grain may be fine structure, which the filter wipes out.
        model = min(model, filtered, key=_fault)
    # Fringes and texture drive the fitted blur to zero. The edges then tell it better.
    return replace(model, blur=np.maximum(model.blur, (1 - model.trust) * seen))


def _blur_of_edges(gray: Array, levels: Array, periodic: bool) -> float:
    """The blur that gives a straight edge the slope that the steeper edges of this image have."""
    smoothed = blurred(gray, 1.0, periodic)
    squares = sum(np.gradient(smoothed, axis=i) ** 2 for i, n in enumerate(gray.shape) if n > 1)
    slopes = [
        np.sqrt(squares)[abs(smoothed - (dark + bright) / 2) < (bright - dark) / 10]
        / (bright - dark)
        for dark, bright in itertools.pairwise(levels)
    ]
    slope = np.quantile(np.concatenate([*slopes, [1 / MOST_BLUR]]), 0.7)
    # The filter has added a variance of 1, and the central differences one of 1/3.
    variance = 1 / (2 * math.pi * slope**2 + MOST_BLUR**-2 / 100) - 4 / 3
    return math.sqrt(np.clip(variance, 0, MOST_BLUR**2))


def typical_part(gray: Array, index: Array, periodic: bool) -> tuple[Array, Array, bool]:
    """The window that has the most of the rarest phase: its gray, its labels, and if it repeats."""
    edge, count = WINDOW[index.ndim], int(index.max()) + 1
    starts = [np.linspace(0, max(0, n - edge), -(-n // edge)).astype(int) for n in index.shape]
    windows = [tuple(slice(x, x + edge) for x in corner) for corner in itertools.product(*starts)]
    best = max(windows, key=lambda part: np.bincount(index[part].ravel(), minlength=count).min())
    return gray[best].astype(float), index[best], periodic and len(windows) == 1


def _settled(model: Imaging, gray: Array, periodic: bool) -> Imaging:
    """The model on which the fit settles, or else the best on its way.

    Each round may take a thin phase for thinner and of a stronger gray, until it is gone.
    """
    smoothed, tried = blurred(gray, model.smoothing, periodic), []
    for _ in range(ROUNDS):
        last, model = model, _refitted(model, smoothed, periodic)
        tried.append(replace(model, levels=last.levels, blur=last.blur))
        if model.loses_a_phase or (np.diff(model.levels) <= 0).any():  # or two are one material
            break
        change = abs(model.levels - last.levels).max() / np.diff(model.levels).min()
        if change < 1e-3 and abs(model.width - last.width).max() < 1e-2:
            return model
    return min(tried, key=_fault)


def _fault(model: Imaging) -> tuple[bool, float]:
    """Lower for the better of two models."""
    return model.loses_a_phase, model.misfit


def _refitted(model: Imaging, smoothed: Array, periodic: bool) -> Imaging:
    """Reconstruct the phases with one model, and fit the next to them by a Gauss-Newton step."""
    dim, count, step = smoothed.ndim, len(model.levels), np.diff(model.levels).min()

    def picture(share: Array) -> Array:
        level = deblurred(share, model.width, periodic, model.trust)[0]
        return blurred(filled(level, periodic), model.width, periodic)

    pictures = np.array([picture(share) for share in model.shares(smoothed, periodic)])
    if count == 2:
        pictures = np.concatenate([1 - pictures, pictures])
    pictures /= np.maximum(pictures.sum(axis=0), 1e-3)
    seen = np.tensordot(model.levels / step, pictures, 1)
    residual = smoothed / step - seen
    noise = robust_deviation(residual)

    # By the heat equation, a blur's variance changes a picture at half its second derivative.
    mode = edge_mode(periodic)
    bends = [ndimage.correlate1d(seen, [0.5, -1, 0.5], axis, mode=mode) for axis in range(dim)]
    columns = np.reshape([*pictures, *bends], (count + dim, -1))
    # Cauchy's weights, so that gaps too thin to be found do not pass for a change of gray.
    weighted = columns / (1 + (residual.ravel() / (2.4 * noise + 0.005)) ** 2)
    normal = weighted @ columns.T
    # An axis along which nothing changes says nothing of its blur: it follows the others.
    normal[count:, count:] += 0.02 * normal[count:, count:].trace() * (np.eye(dim) - 1 / dim)
    change = np.linalg.lstsq(normal, weighted @ residual.ravel(), rcond=None)[0]
    return replace(
        model,
        levels=model.levels + step * change[:count],
        blur=np.sqrt((model.blur**2 + change[count:]).clip(0, MOST_BLUR**2)),
        noise=noise,
        misfit=float(abs(residual).mean()),
        grain=robust_deviation(residual - blurred(residual, 2.0, periodic)),
        plateau=min(float(np.quantile(np.append(p[p > 0.5], 0.5), 0.9)) for p in pictures),
    )
