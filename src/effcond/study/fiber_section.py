"""The fibers of a unidirectional composite, from a gray image of its cross-section."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from effcond.api.entry import as_image
from effcond.errors import InputError
from effcond.geometry.cell import Cell
from effcond.geometry.image import Image, ImageLike
from effcond.geometry.shapes.balls import Circle
from effcond.result import plain
from effcond.support import checks, memory, units
from effcond.support.tables import Tabulated
from effcond.support.types import Array, Axes, LengthUnit
from effcond.support.warn import warn

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix

BYTES = 100  # a pixel, before the image is binned for the fit
LEAST_PIXELS = 8  # along each axis
LEAST_RADIUS = 1.5  # pixels


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fibers(Tabulated):
    """The results of `find_fibers`. Lengths are in the unit of the image's spacing.

    Attributes
    ----------
    centers, radii
        ``(n, 2)`` and ``(n,)``. The center of a fiber that the edge cuts may lie outside.
    center_uncertainties, radius_uncertainties
        Their standard deviations, from the noise. They take the fibers to be round.
    bright
        Whether the fibers are brighter than the matrix.
    blur, noise
        The standard deviation of the blur, and that of the residual over the fibers' contrast.
    unexplained
        For each pixel, whether it is neither fiber nor matrix, as in a void or outside the field
        of view. In `cell` these places are matrix.
    image
        The section.
    voids
        With ``voids=True``, whether each pixel is in a void; else None.
    """

    centers: Array
    radii: Array
    center_uncertainties: Array
    radius_uncertainties: Array
    bright: bool
    blur: float
    noise: float
    unexplained: Array
    image: Image
    _precision: csc_matrix  # of the fit's parameters, which begin with the discs
    voids: Array | None = None

    @cached_property
    def cell(self) -> Cell:
        """The fibers as circles of ``"inclusion"``, none overlapping, in ``"matrix"``.

        Any `voids` are filled with touching circles of ``"void"``.
        """
        return self._cell_of(np.column_stack([self.centers, self.radii]))

    @property
    def fraction(self) -> float:
        """The share of the image that the fibers fill."""
        return self.cell.volume_fractions["inclusion"]

    @property
    def void_fraction(self) -> float:
        """The share of the image that the voids of `cell` fill."""
        return self.cell.volume_fractions.get("void", 0.0)

    def sample(self, seed: int | None = None) -> Cell:
        """A cell drawn from the fit's uncertainty, with its correlations: for `ensemble`."""
        from effcond.scan.fibers.contacts import separated
        from effcond.scan.fibers.fitting import draws

        seed = None if seed is None else checks.count("seed", seed, at_least=0)
        discs = np.column_stack([self.centers, self.radii])
        deviates = draws(self._precision, 1, np.random.default_rng(seed))[0, : discs.size]
        discs += deviates.reshape(-1, 3)
        discs[:, 2] = np.maximum(discs[:, 2], self.radii / 2)
        uncertainty = np.column_stack([self.center_uncertainties, self.radius_uncertainties])
        size = np.array(self.image.size)
        return self._cell_of(separated(discs, uncertainty, size, self.image.periodic))

    def plot(self, ax: Axes | None = None, *, unit: LengthUnit | None = None) -> Axes:
        """Draw the circles, and what they do not explain, over the image; return the axes."""
        from effcond.plot.scans import draw_fibers

        return draw_fibers(self.image, self.cell, self.unexplained, ax, unit)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the images, ready for JSON."""
        names = ["centers", "radii", "center_uncertainties", "radius_uncertainties"]
        names += ["fraction", "void_fraction", "bright", "blur", "noise"]
        return {name: plain(getattr(self, name)) for name in names} | {
            "unexplained_fraction": float(self.unexplained.mean()),
            "size": list(self.image.size),
            "periodic": self.image.periodic,
        }

    def __len__(self) -> int:
        return len(self.radii)

    def _cell_of(self, discs: Array) -> Cell:
        image = self.image
        if not image.periodic:  # a draw may move a sliver out of the image
            discs = discs[_reach_into(discs, np.array(image.size))]
        circles = tuple(Circle((x, y), radius) for x, y, radius in discs.tolist())
        if self.voids is not None and self.voids.any():
            from effcond.scan.fibers.voids import packed_voids

            filling = packed_voids(self.voids, discs, np.array(image.voxel), image.periodic)
            circles += tuple(Circle((x, y), r, phase="void") for x, y, r in filling.tolist())
        stated = image.size_stated and not image.size_doubt
        return Cell(image.size, circles, periodic=image.periodic, size_stated=stated)

    def _table(self) -> tuple[str, list[list[str]]]:
        unit = "" if self.image.size_stated else " pixels"
        center, radius = map(np.median, (self.center_uncertainties, self.radius_uncertainties))
        rows = [
            ["fraction", f"{self.fraction:.4f}"],
            ["radius", f"mean {self.radii.mean():.4g}{unit}, scatter {self.radii.std():.2g}"],
            ["uncertainty", f"typically {center:.2g} of a center, {radius:.2g} of a radius"],
            ["blur", f"{self.blur:.2g}{unit}"],
            ["noise", f"{self.noise:.0%} of the contrast"],
            ["unexplained", f"{self.unexplained.mean():.1%} of the image"],
        ]
        if self.voids is not None:
            rows.insert(1, ["voids", f"{self.void_fraction:.4f}"])
        kind = "bright" if self.bright else "dark"
        return f"{len(self)} {kind} fiber{'s' if len(self) > 1 else ''}", rows


def find_fibers(
    section: ImageLike,
    radius: float | None = None,
    *,
    bright: bool | None = None,
    voids: bool = False,
    progress: bool | None = None,
) -> Fibers:
    """Find the centers and radii of round fibers in a gray cross-section.

    Blurred discs are fitted to the gray values by least squares. That keeps apart fibers which
    any threshold would join, and allows for uneven brightness and the rims of phase contrast.

    Parameters
    ----------
    section
        A 2-D `Image`, an array or a file's path. The fibers must be at least 4 pixels across.
    radius
        About the fibers' radius, in the unit of the image's spacing. Fibers of 0.6 to 1.7 times
        this are looked for. By default it is found from the image.
    bright
        Whether the fibers are brighter than the matrix. By default both are tried.
    voids
        Whether patches that are darker than fibers and matrix become the phase ``"void"``. They
        must be at least a quarter of a fiber's area.
    progress
        By default, a bar shows on long work in a terminal or a notebook.

    Warns
    -----
    UserWarning
        Discs do not explain part of the image, such as a void, or fit all of it badly.

    Examples
    --------
    >>> import effcond as ec
    >>> x, y = np.ogrid[0.5:30, 0.5:20]
    >>> gray = np.tanh(6 - np.hypot(x - 12, y - 9))
    >>> found = ec.find_fibers(gray)
    >>> found.centers.round(1).tolist(), found.radii.round().tolist()
    ([[12.0, 9.0]], [6.0])
    """
    from effcond.scan.fibers import doubts, search
    from effcond.scan.fibers.contacts import separated
    from effcond.scan.fibers.section import Section
    from effcond.scan.fibers.voids import fit_with_voids
    from effcond.scan.gray_scale import GrayScale, softness

    image = as_image(section, "find_fibers")
    image.refuse_if_distributed("find_fibers")
    image = _checked_section(image)
    radius = None if radius is None else _checked_radius(radius, image) / min(image.voxel)
    bright = None if bright is None else checks.flag("bright", bright)
    voids = checks.flag("voids", voids)
    progress = None if progress is None else checks.flag("progress", progress)

    scaled = Section.of(image)
    bright, radius = search.kind_of_fiber(scaled, radius, bright)
    fit = search.fit_discs(scaled if bright else scaled.inverted(), radius, progress)
    fit, in_voids = fit_with_voids(fit, bright) if voids else (fit, None)
    unexplained = _on_pixels(doubts.unexplained(fit, in_voids), image)
    precision, pixel = fit.precision(), fit.section.unit
    uncertainty = search.uncertainties(precision)[: fit.model.discs.size].reshape(-1, 3)
    discs = separated(fit.model.discs, uncertainty, fit.section.size, image.periodic)
    if image.periodic:
        discs[:, :2] %= fit.section.size
    found = Fibers(
        centers=checks.frozen(pixel * discs[:, :2]),
        radii=checks.frozen(pixel * discs[:, 2]),
        center_uncertainties=checks.frozen(pixel * uncertainty[:, :2]),
        radius_uncertainties=checks.frozen(pixel * uncertainty[:, 2]),
        bright=bright,
        blur=pixel * fit.model.blur,
        noise=fit.noise,
        unexplained=checks.frozen(unexplained | ~scaled.inside),
        image=image,
        _precision=precision / pixel**2,
        voids=None if in_voids is None else checks.frozen(_on_pixels(in_voids, image)),
    )
    for doubt in doubts.warnings(fit, discs, uncertainty, 1 - scaled.inside.mean(), in_voids):
        warn(doubt)
    gray = image._brightness if image.gray is None else image.gray
    if gray.dtype.kind in "iuf":
        scale = GrayScale.of_view(gray.astype(float), scaled.inside)
        # No error covers a shift of all radii, so half the usual shift deserves a warning.
        for doubt in scale.warnings(2 * softness(found.blur / min(image.voxel), 0.0)):
            warn(doubt)
    return found


def _checked_section(image: Image) -> Image:
    if image.dim != 2:
        raise InputError(
            f"find_fibers takes a 2-D image, not one of shape {image.shape}. Take a section "
            "across the fibers, such as image[:, :, 0]."
        )
    if min(image.shape) < LEAST_PIXELS:
        raise InputError(f"An image of shape {image.shape} is too small to hold a fiber.")
    memory.require(BYTES * math.prod(image.shape), f"Fitting fibers to {image!r}", "Crop it.")
    return image


def _checked_radius(radius: float, image: Image) -> float:
    radius = checks.number("radius", radius, units.LENGTH, above=0)
    least, most = LEAST_RADIUS * max(image.voxel), min(image.size)
    if not least <= radius <= most:
        raise InputError(
            f"radius={radius:g} is a length in the unit of the image's spacing, or in pixels if it "
            f"has none. For this image it must lie between {least:g} and {most:g}."
        )
    return radius


def _on_pixels(binned: Array, image: Image) -> Array:
    """The value of the bin that holds each pixel's center."""
    places = zip(image.shape, binned.shape, strict=True)
    return binned[np.ix_(*((2 * np.arange(n) + 1) * bins // (2 * n) for n, bins in places))]


def _reach_into(discs: Array, size: Array) -> Array:
    """Whether each disc reaches into the box from the origin to ``size``."""
    centers = discs[:, :2]
    return np.linalg.norm(centers - centers.clip(0, size), axis=1) < discs[:, 2]
