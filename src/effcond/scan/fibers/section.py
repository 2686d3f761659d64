"""A gray section, scaled for fitting."""

from dataclasses import dataclass, replace

import numpy as np

from effcond.errors import InputError
from effcond.geometry.image import Image
from effcond.scan.field_of_view import field_of_view
from effcond.scan.filters import binned, blurred
from effcond.support.types import Array


@dataclass(frozen=True, eq=False)
class Section:
    gray: Array  # about 0 ± 1 in the field of view, and 0 outside it
    clipped: Array  # the same without the extremes of hot pixels, voids and specks
    inside: Array  # whether a pixel is in the field of view
    pixel: Array  # its two edges
    unit: float  # the shorter edge, in the unit of the image's spacing
    periodic: bool

    @staticmethod
    def of(image: Image) -> "Section":
        """The gray values of a 2-D image, or else its labels."""
        values = image._brightness if image.gray is None else image.gray
        values = (values if values.dtype.kind in "biuf" else image.index).astype(float)
        inside = np.concatenate(list(field_of_view(values)))
        inside &= np.isfinite(values)
        if not inside.any() or not np.ptp(values[inside]):
            raise InputError("The section is blank: all of its pixels have the same value.")
        usual = _without_extremes(values[inside])
        gray = np.where(inside, values - usual.mean(), 0.0) / usual.std()
        clipped = gray.clip(*(np.array([usual.min(), usual.max()]) - usual.mean()) / usual.std())
        pixel = np.divide(image.voxel, min(image.voxel))
        return Section(gray, clipped, inside, pixel, min(image.voxel), image.periodic)

    @property
    def size(self) -> Array:
        return self.pixel * self.gray.shape

    def inverted(self) -> "Section":
        return replace(self, gray=-self.gray, clipped=-self.clipped)

    def window(self, center: Array, width: float) -> "Section":
        """The square of this width that is nearest to ``center``."""
        counts = np.minimum(np.ceil(width / self.pixel).astype(int), self.gray.shape)
        starts = np.clip(center / self.pixel - counts / 2, 0, self.gray.shape - counts).astype(int)
        key = tuple(map(slice, starts, starts + counts))
        whole = self.gray[key].shape == self.gray.shape
        arrays = self.gray[key], self.clipped[key], self.inside[key]
        return Section(*arrays, self.pixel, self.unit, self.periodic and whole)

    def binned(self, edge: float) -> "Section":
        """The section averaged over pixels of about this edge, where its own are smaller."""
        shape = np.minimum(np.ceil(self.size / edge).astype(int), self.gray.shape)
        if tuple(shape) == self.gray.shape:
            return self
        inside = binned(self.inside, shape.tolist())
        gray, clipped = (
            (inside > 0.5) * binned(values, shape.tolist()) / inside.clip(0.5)
            for values in (self.gray, self.clipped)
        )
        pixel = self.size / shape
        unit = self.unit * float(pixel.min())
        return Section(gray, clipped, inside > 0.5, pixel / pixel.min(), unit, self.periodic)

    def smoothed(self, values: Array, width: float) -> Array:
        """A Gaussian average of one value a pixel."""
        return blurred(values, width / self.pixel, self.periodic)


def _without_extremes(values: Array) -> Array:
    """The values, clipped a little beyond the range of the middle four fifths of them."""
    low, high = np.quantile(values, [0.1, 0.9])
    margin = (high - low) / 3 or np.inf
    return values.clip(low - margin, high + margin)
