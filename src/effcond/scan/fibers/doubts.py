"""What a fit of discs leaves unexplained, and the signs that discs are the wrong model."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from effcond.scan.fibers.fitting import Fit
from effcond.scan.fibers.voids import beside
from effcond.support.types import Array

# Real sections of glass and carbon fibers stay under these, and sections of felt do not.
MOST_OVERLAP = 0.025  # the share of the discs' area that is lost in parting them
MOST_OVALITY = 0.15  # the typical difference between a fiber's axes, over its diameter
# In simulated sections, a few fibers in a hundred are missed beyond either of these.
MOST_NOISE = 0.3  # of the contrast
MOST_UNCERTAINTY = 0.1  # of a center, in radii


def unexplained(fit: Fit, voids: Array | None) -> Array:
    """Whether a pixel is in a patch, half a fiber large or more, that the discs do not explain."""
    misfits = fit.misfit > 0.6
    patches = ndimage.label(misfits if voids is None else misfits & ~beside(voids, fit))[0]
    areas = np.bincount(patches.ravel()) * fit.section.pixel.prod()
    real = np.bincount(patches.ravel(), fit.misfit.ravel() > 1) > 0
    real &= areas > np.pi * fit.model.mean_radius**2 / 2
    real[0] = False
    return ndimage.binary_fill_holes(real[patches]) & fit.section.inside


def warnings(
    fit: Fit, discs: Array, uncertainty: Array, outside: float, voids: Array | None
) -> Iterator[str]:
    """What the user must know of a fit, whose discs have been parted into ``discs``.

    ``outside`` is the share beyond the field of view, and ``voids`` is None unless sought.
    """
    if outside:
        yield (
            f"{outside:.2%} of the image is outside the field of view, and the cell fills it with "
            "matrix. Crop the image with image.inscribed()."
        )
    patches = unexplained(fit, voids)
    count = ndimage.label(ndimage.maximum_filter(patches, round(2 * fit.model.mean_radius)))[1]
    if count:
        advice = "These may be voids: give voids=True. " if voids is None else ""
        yield (
            f"The discs do not explain {patches.mean():.2%} of the image, in {count} "
            f"place{'s' if count > 1 else ''}. {advice}The cell has matrix there. "
            "See .plot() and .unexplained."
        )
    radii = discs[:, 2]
    overlap = 1 - np.sum(radii**2) / np.sum(fit.model.discs[:, 2] ** 2)
    # Noise makes a fiber look about as oval as it moves its center.
    noise = np.median(np.hypot(uncertainty[:, 0], uncertainty[:, 1]) / radii)
    ovality = 2 * np.sqrt(max(np.median(fit.ovality() / radii) ** 2 - noise**2, 0))
    if overlap > MOST_OVERLAP:
        yield (
            f"Discs fit this image badly: they overlap by {overlap:.0%} of their area. Look at "
            ".plot(), and give radius= and bright=, or for other shapes use image.segment()."
        )
    elif ovality > MOST_OVALITY:
        yield (
            f"The fibers are not round: their axes differ by about {ovality:.0%}. Cut the section "
            "at right angles to them, and check the image's spacing."
        )
    elif fit.noise > MOST_NOISE or noise > MOST_UNCERTAINTY:
        yield (
            "The fibers hardly stand out from the noise and the blur, so some may be missing or "
            "false. Look at .plot()."
        )
