"""First guesses: the fibers' radius, where they are, and where a fit has missed one."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage, signal, special

from effcond.scan.fibers.contacts import without_doubles
from effcond.scan.fibers.fitting import REACH, Fit
from effcond.scan.fibers.section import Section
from effcond.support.types import Array

LEAST_RADIUS = 2.0  # pixels
RING_WIDTH = 0.15  # of the radius; a wider ring takes the gaps of a dense packing for fibers
PEAK_SHARE = 3e-3  # of the pixels: those at the very centers of fibers, in all but dilute sections
SIZES = 1.15 ** np.arange(-4, 5)  # the radii that are tried, over the typical one
WEAKEST = 0.45  # of a typical fiber's response; a weaker peak is left to `missed_discs`
OVERLAP = 0.7  # in radii: two guesses that overlap by more are one fiber
EVIDENCE = 30.0  # the fall in chi-squared that a disc must bring, well beyond what noise does


def _ring_responses(section: Section, radii: Array, *, thinned: bool = False) -> Iterator[Array]:
    """For each radius, the mean inward gradient on a ring around each pixel.

    This is the Hough transform for circles, as a convolution. It is blind to uneven brightness,
    and scaled so that sharp discs of any size respond alike. ``thinned`` gives each on as few
    pixels as resolve it.
    """
    spectrum = fft.dctn(section.clipped.astype("f4"))
    waves = map(np.multiply, map(np.arange, spectrum.shape), np.pi / section.size)
    wavenumbers = np.hypot(*np.ix_(*waves)).astype("f4")
    for radius in radii.tolist():
        width = RING_WIDTH * radius
        kept = tuple(slice(math.ceil(side / width) if thinned else None) for side in section.size)
        k = wavenumbers[kept]
        ring = k * width * special.j1(k * radius) * np.exp(-((k * width) ** 2) / 2)
        yield fft.idctn(spectrum[kept] * ring) * (k.size / spectrum.size)


def likely_radii(section: Section) -> dict[bool, list[float]]:
    """For bright fibers and for dark ones, the two radii at which the response peaks highest."""
    largest = max(section.size.min() / 2, LEAST_RADIUS)
    steps = math.ceil(math.log(largest / LEAST_RADIUS, 1.1))
    radii = np.geomspace(LEAST_RADIUS, largest, steps + 1)
    responses = _ring_responses(section, radii, thinned=True)
    dark, bright = np.transpose([np.quantile(r, [PEAK_SHARE, 1 - PEAK_SHARE]) for r in responses])

    def strongest(strength: Array) -> list[float]:
        peaks = _peaks(strength, strength >= (strength.min() + strength.max()) / 2)
        return radii[peaks[:2, 0]].tolist()

    return {True: strongest(bright), False: strongest(-dark)}


def likely_discs(section: Section, radius: float) -> Array:
    """Rows of x, y and radius for the clear bright discs of about this radius, best first."""
    radii = radius * SIZES[radius * SIZES >= min(LEAST_RADIUS, radius)]
    best, size = np.full(section.gray.shape, -np.inf), np.zeros(section.gray.shape)
    for each, response in zip(radii, _ring_responses(section, radii), strict=True):
        response *= min(radius / each, 1) ** 0.5  # or a ring around three fibers beats each of them
        size[response > best] = each
        best = np.maximum(best, response)
    typical = max(np.quantile(best, 1 - PEAK_SHARE), 0.8 * best.max())
    peaks = _peaks(best, section.inside & (best >= WEAKEST * typical))
    discs = np.column_stack([(peaks + 0.5) * section.pixel, size[tuple(peaks.T)]])
    return discs[without_doubles(discs, section.size, section.periodic, OVERLAP)]


def missed_discs(fit: Fit) -> Array:
    """Discs that would explain much of the residual, best first. They may be cut by the edge."""
    section, model, radius = fit.section, fit.model, fit.model.mean_radius
    reach = np.ceil((radius + REACH * model.blur) / section.pixel).astype(int)
    x, y = np.ix_(*(np.arange(-n, n + 1) * h for n, h in zip(reach, section.pixel, strict=True)))
    disc = model.profile(np.hypot(x, y), radius)[0] / model.height

    def summed(values: Array, kernel: Array) -> Array:
        if section.periodic:
            wrapped = np.pad(values, reach[:, None], "wrap")
            return signal.fftconvolve(wrapped, kernel, "valid")
        return signal.fftconvolve(values, kernel, "full")

    match = summed(fit.residual.clip(-1, 1), disc)
    gain = 2 * match - summed(1.0 * section.inside, disc**2)  # the fall in the sum of squares
    # The neighbors of a missed fiber have grown into its place, so a new disc may not lower the
    # residual at once. The next fit decides whether it stays.
    promise = gain + match / 2
    peaks = _peaks(promise, promise > max(EVIDENCE * fit.noise**2 / 2, 0.1))
    centers = (peaks + 0.5 - (0 if section.periodic else reach)) * section.pixel
    return np.column_stack([centers, np.full(len(centers), radius)])


def _peaks(values: Array, allowed: Array) -> Array:
    """The pixels of the local maxima, highest first."""
    found = allowed & (values == ndimage.maximum_filter(values, 3))
    return np.argwhere(found)[np.argsort(-values[found], kind="stable")]
