"""From a section to its discs: fit, drop what the image does not support, add what is missing."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse

from effcond.errors import InputError
from effcond.scan.fibers.contacts import without_doubles
from effcond.scan.fibers.detection import (
    EVIDENCE,
    OVERLAP,
    likely_discs,
    likely_radii,
    missed_discs,
)
from effcond.scan.fibers.fitting import Fit, draws, first_model, knot_weights
from effcond.scan.fibers.section import Section
from effcond.scan.filters import robust_deviation
from effcond.support import memory
from effcond.support.progress import bar
from effcond.support.types import Array

ROUNDS = 6  # at most; after three, a real section changes by a few fibers in a thousand
LEAST_GAIN = 3e-3  # of the discs: a round that adds fewer is the last
TRIAL = 16.0  # radii: the width of the window in which a guess is tried
# A fit's cost goes with its pixels, so finer images are binned to this radius for the search. That
# loses little while the blur spans most of a bin. Sharper images get a last fit on finer bins.
SEARCH_PIXELS, FINE_PIXELS = 6.0, 12.0
SHARP = 0.7  # bins of blur
BYTES = 2500  # a pixel, at the peak of a fit to a dense section
FAINTEST = 0.55  # of the contrast: a fainter disc is nearer to the matrix than to a fiber
SMALLEST = 0.4  # of the mean radius: a smaller disc only patches a gap between others
LEAST_SPREAD = 2e-3  # of the radii over their mean
DRAWS = 200  # which give each uncertainty to 5%

NO_FIBERS = (
    "No fibers were found. They must be round, at least 4 pixels across, and stand out from the "
    "noise. Give radius= and bright=, or for other shapes use image.segment()."
)


def kind_of_fiber(
    section: Section, radius: float | None, bright: bool | None
) -> tuple[bool, float]:
    """Whether the fibers are bright, and their radius, as far as these are not given.

    The gaps of a dense packing, and its clusters, look much like fibers. So each guess is fitted
    in a window, and the one that leaves least is taken.
    """
    radii = likely_radii(section) if radius is None else {True: [radius], False: [radius]}
    guesses = [(kind, r) for kind in radii if bright in (None, kind) for r in radii[kind]]
    if len(guesses) == 1:
        return guesses[0]
    # The window goes where there is most detail, so not into a pocket of resin. The detail is
    # clipped, so that the strong rim of a void does not attract it.
    least, gray = min(r for _, r in guesses), section.clipped
    detail = abs(section.smoothed(gray, least / 2) - section.smoothed(gray, least))
    detail = detail.clip(max=np.quantile(detail[detail > 0], 0.8))
    busy = ndimage.uniform_filter(detail, round(TRIAL * least), mode="constant")
    center = np.multiply(np.unravel_index(busy.argmax(), busy.shape), section.pixel)

    def trial(is_bright: bool, radius: float) -> tuple[float, bool, float]:
        window = section.window(center, TRIAL * radius)
        window = window if is_bright else window.inverted()
        try:
            fit = _first_fit(window, radius)
        except InputError:
            return np.inf, is_bright, radius
        # Binning takes away noise, so all guesses are judged on the original pixels.
        zoom = np.divide(window.gray.shape, fit.drawn.shape)
        drawn = ndimage.zoom(fit.drawn, zoom, order=1, mode="nearest", grid_mode=True)
        left = np.minimum(abs(window.gray - drawn)[window.inside], 2).mean()
        # Return the fitted radius, since a poor guess may have converged to the true one.
        return float(left), is_bright, fit.model.mean_radius * fit.section.unit / window.unit

    return min(trial(*guess) for guess in guesses)[1:]


def fit_discs(section: Section, radius: float, progress: bool | None) -> Fit:
    """The fit of bright discs of about this radius. Its section may be binned."""
    with bar(progress, total=ROUNDS + 2, label="fibers") as shown:
        fit = _without_merged(_first_fit(section, radius))
        tried = np.zeros((0, 3))
        for _ in range(ROUNDS):
            shown.update()
            # A place that was tried before is not tried again.
            known = np.vstack([fit.model.discs, tried])
            new = _clear_of(known, missed_discs(fit), fit.section)
            if not len(new):
                break
            tried = np.vstack([tried, new * [1, 1, 0.5]])
            before = len(fit.model.discs)
            fit = _pruned(fit.with_discs(np.vstack([fit.model.discs, new])).improved(3)).improved(1)
            if len(fit.model.discs) <= before * (1 + LEAST_GAIN):
                break
        if fit.model.blur < SHARP:
            fit = _on_finer_bins(fit, section, radius)
        fit = _pruned(fit).improved(6)
        shown.update()
        fit = _pruned(_with_measured_spreads(fit).improved(4))
        shown.update(ROUNDS + 2 - shown.n)
    return fit


def _first_fit(original: Section, radius: float) -> Fit:
    """A fit of the clear discs, on the section binned for the search."""
    section = original.binned(radius / SEARCH_PIXELS)
    radius *= original.unit / section.unit
    memory.require(BYTES * section.gray.size, "Fitting fibers to this section", "Crop it.")
    discs = likely_discs(section, radius)
    if not len(discs):
        raise InputError(NO_FIBERS)
    knots = knot_weights(section, radius)
    discs = _pruned(Fit(section, knots, first_model(section, knots, discs))).model.discs
    fit = Fit(section, knots, first_model(section, knots, discs))
    return _pruned(fit.improved(3)).improved(2)


def _on_finer_bins(fit: Fit, original: Section, radius: float) -> Fit:
    section, model = original.binned(radius / FINE_PIXELS), fit.model
    scale = fit.section.unit / section.unit
    if scale == 1 or not memory.fits(BYTES * section.gray.size):
        return fit
    lengths = {name: scale * getattr(model, name) for name in ("discs", "mean_radius", "blur")}
    knots = knot_weights(section, radius * original.unit / section.unit)
    return Fit(section, knots, replace(model, **lengths))


def _without_merged(fit: Fit) -> Fit:
    """The fit without large discs that have matrix in them. They cover several fibers."""
    discs = fit.model.discs
    merged = (discs[:, 2] > 1.25 * np.median(discs[:, 2])) & (fit.darkest_within() > 0.8)
    return fit.with_discs(discs[~merged]) if merged.any() else fit


def _clear_of(known: Array, new: Array, section: Section) -> Array:
    """Those of the ``new`` discs that double neither a known one nor each other."""
    keep = without_doubles(np.vstack([known, new]), section.size, section.periodic, 1.0)
    return new[keep[len(known) :]]


def _pruned(fit: Fit) -> Fit:
    """The fit without the discs that the image does not support."""
    model, section = fit.model, fit.section
    share, evidence = fit.support()
    supported = (share > FAINTEST) & (evidence > EVIDENCE)
    radii = model.discs[:, 2]
    supported &= radii > max(SMALLEST * model.mean_radius, model.blur)
    supported &= radii < section.size.min()
    discs = model.discs[supported][np.argsort(-evidence[supported], kind="stable")]
    if not len(discs):
        raise InputError(NO_FIBERS)
    discs = discs[without_doubles(discs, section.size, section.periodic, OVERLAP)]
    return fit if len(discs) == len(model.discs) else fit.with_discs(discs)


def _with_measured_spreads(fit: Fit) -> Fit:
    """The fit that expects only as much scatter of radii, and of a rim, as noise cannot explain.

    This is empirical Bayes. Fibers of one size then come out so, however noisy the image.
    """
    model, radii = fit.model, fit.model.discs[:, 2]
    noise = uncertainties(fit.precision())
    if abs(model.rim) < 3 * noise[model.discs.size + 2]:
        model = replace(model, rim_spread=1e-3)
    if len(radii) >= 10:
        typical = np.median(noise[2 : model.discs.size : 3])
        chance = 1 + 3 / np.sqrt(len(radii))  # sampling seldom inflates the variance by more
        variance = robust_deviation(radii - np.median(radii)) ** 2 - chance * typical**2
        spread = np.sqrt(max(variance, 0)) / model.mean_radius
        model = replace(model, spread=max(spread, LEAST_SPREAD))
    return replace(fit, model=model)


def uncertainties(precision: sparse.csc_matrix) -> Array:
    """The standard deviation of each parameter."""
    return np.sqrt(np.mean(draws(precision, DRAWS, np.random.default_rng(0)) ** 2, axis=0))
