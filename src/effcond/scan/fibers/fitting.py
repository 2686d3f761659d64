"""The least-squares fit of blurred discs to a section.

The model of the gray values is ``matrix + contrast * Σ discs``. The matrix's gray value and the
contrast vary bilinearly between knots, which takes up uneven brightness. Each disc is blurred by
a Gaussian, less ``rim`` times a wider Gaussian: that draws the bright and dark rims of phase
contrast or, if negative, a blur with long tails.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import SuperLU, splu

from effcond.scan.fibers.section import Section
from effcond.scan.filters import robust_deviation
from effcond.support.types import Array

KNOT_SPACING = 14.0  # radii: far enough that brightness cannot be mistaken for fibers
LEAST_BLUR = 0.4  # pixels: a little over what a pixel's own width gives, to keep the fit smooth
LEAST_RIM = -0.3  # below this the wide Gaussian would take the place of the narrow one
LEAST_NOISE = 0.01  # of the contrast: what the model's own approximations leave
HALO = 2.0  # the wider Gaussian's width, in blurs
REACH = 2.75 * HALO  # blurs, beyond which a disc has no effect
FLAT = 0.03  # where an edge's slope is under this share of its peak, the Jacobian leaves it out
LOOSE = 0.2  # the scatter of radii, over their mean, that is assumed before it is measured
TAILS = 4.0  # degrees of freedom of the radii's distribution, Student's t, which allows odd ones
CORE = 0.2  # of its height: where a disc's image is brighter, the disc itself is seen
MISFIT = 0.4  # of the contrast: a smoothed residual beyond this is something else than discs


@dataclass(frozen=True, eq=False)
class Model:
    discs: Array  # (n, 3): x, y and radius
    mean_radius: float
    blur: float
    rim: float
    levels: Array  # (2, knots): the matrix's gray value and the contrast
    # What is expected before the fit, as standard deviations:
    spread: float = LOOSE  # of the radii over their mean
    rim_spread: float = 1.0

    def profile(self, distance: Array, radius: Array | float) -> Array:
        """A disc's image, and its derivatives by the distance, the radius, the blur and the rim."""
        narrow, wide = (_blurred_disc(distance, radius, n * self.blur) for n in (1, HALO))
        wide[3] *= HALO
        return np.concatenate([narrow - self.rim * wide, -wide[:1]])

    @property
    def height(self) -> float:
        """The range of a typical disc's image."""
        distance = np.linspace(0, self.mean_radius + REACH * self.blur, 100)
        return float(np.ptp(self.profile(distance, self.mean_radius)[0]))


class _Profiles(NamedTuple):
    """One entry for each pixel that a disc reaches."""

    disc: Array
    pixel: Array
    value: Array
    by_disc: Array  # (3, entries): the derivatives by x, y and radius
    by_blur: Array
    by_rim: Array


def knot_weights(section: Section, radius: float) -> sparse.csr_matrix:
    """The matrix, (pixels, knots), of bilinear interpolation."""
    factors = []
    for pixels, side in zip(section.gray.shape, section.size, strict=True):
        intervals = round(side / (KNOT_SPACING * radius))
        place = (np.arange(pixels)[:, None] + 0.5) / pixels * intervals
        factors.append(sparse.csr_matrix((1 - abs(place - np.arange(intervals + 1))).clip(0)))
    return sparse.kron(*factors, format="csr")


def first_model(section: Section, knots: sparse.csr_matrix, discs: Array) -> Model:
    """These discs with a wide blur, which draws them in from afar, and even gray levels."""
    radius = float(np.median(discs[:, 2]))
    model = Model(discs, radius, max(radius / 5, LEAST_BLUR), 0.0, np.ones((2, knots.shape[1])))
    cover = Fit(section, knots, model).cover[section.inside.ravel()].clip(max=1)
    gray, margin = section.gray[section.inside], np.ptp(cover) / 4
    (low, dark), (high, bright) = (
        (np.median(cover[pixels]), np.median(gray[pixels]))
        for pixels in (cover <= cover.min() + margin, cover >= cover.max() - margin)
    )
    contrast = max((bright - dark) / max(high - low, 0.1), 0.1)
    return replace(model, levels=model.levels * [[dark - contrast * low], [contrast]])


@dataclass(frozen=True, eq=False)
class Fit:
    """A model beside the section that it is to explain."""

    section: Section
    knots: sparse.csr_matrix
    model: Model

    def with_discs(self, discs: Array) -> "Fit":
        return replace(self, model=replace(self.model, discs=discs))

    @cached_property
    def _profiles(self) -> _Profiles:
        section, model = self.section, self.model
        disc, pixel, offset = _footprints(section, model.discs, REACH * model.blur)
        distance, radius = np.hypot(*offset) + 1e-9, model.discs[:, 2].astype("f4")[disc]
        value, by_distance, by_radius, by_blur, by_rim = model.profile(distance, radius)
        by_disc = np.vstack([-by_distance * offset / distance, by_radius])
        return _Profiles(disc, pixel, value, by_disc, by_blur, by_rim)

    def _on_pixels(self, entries: Array) -> Array:
        return np.bincount(self._profiles.pixel, entries, self.section.gray.size)

    @cached_property
    def cover(self) -> Array:
        """The sum of the blurred discs at each pixel."""
        return self._on_pixels(self._profiles.value)

    @cached_property
    def contrast(self) -> float:
        """The typical step in gray from the matrix to a fiber."""
        return max(float(np.median(self.model.levels[1])) * self.model.height, 1e-3)

    @cached_property
    def drawn(self) -> Array:
        """The model's gray values."""
        matrix, contrast = (self.knots @ self.model.levels.T).T
        return (matrix + contrast * self.cover).reshape(self.section.gray.shape)

    @cached_property
    def residual(self) -> Array:
        """What the model leaves of each pixel, over `contrast`; 0 outside the field of view."""
        return (self.section.gray - self.drawn) * self.section.inside / self.contrast

    @cached_property
    def noise(self) -> float:
        """The standard deviation of `residual`, leaving out voids and the like."""
        return max(robust_deviation(self.residual[self.section.inside]), LEAST_NOISE)

    @cached_property
    def misfit(self) -> Array:
        """The size of the smoothed residual: over 1 where neither discs nor noise explain it."""
        smooth = self.section.smoothed(self.residual.clip(-3, 3), self.model.mean_radius / 4)
        return abs(smooth) / max(MISFIT, 5 * robust_deviation(smooth[self.section.inside]))

    @cached_property
    def weights(self) -> Array:
        """Each pixel's weight in the sum of squares. It fades out around what is unexplained."""
        nearby = self.section.smoothed(np.square(self.misfit**2), self.model.mean_radius / 4)
        outlier = np.square((self.residual / max(6 * self.noise, 1.0)) ** 2)  # such as a hot pixel
        return (self.section.inside / (1 + 4 * nearby + outlier)).ravel() / self.noise**2

    def support(self) -> tuple[Array, Array]:
        """For each disc, the share of its contrast that the image shows, and the rise in
        chi-squared if it were taken away.
        """
        disc, pixel, value, *_ = self._profiles
        value = value * (self.knots @ self.model.levels[1])[pixel] / self.contrast
        weighted, n = value * self.section.inside.ravel()[pixel], len(self.model.discs)
        norm = np.bincount(disc, weighted * value, n) + 1e-12
        excess = np.bincount(disc, weighted * self.residual.ravel()[pixel].clip(-1, 1), n)
        visible = np.bincount(disc, weighted > CORE, n) > 0  # more than its halo
        return visible * (1 + excess / norm), (norm + 2 * excess) / self.noise**2

    def darkest_within(self) -> Array:
        """For each disc, the greatest `misfit` of a pixel in it that is darker than the model."""
        disc, pixel, value, *_ = self._profiles
        darkest = np.zeros(len(self.model.discs))
        darkness = (self.misfit * (self.residual < 0)).ravel()[pixel]
        np.maximum.at(darkest, disc, darkness * (value > CORE * self.model.height))
        return darkest

    def variance_factor(self) -> float:
        """How much less certain the discs are than independent noise of the usual size implies.

        The residual may be larger at their edges, and neighboring pixels may share it.
        """
        edges = self._on_pixels(self._profiles.by_disc[2] ** 2)
        scaled = self.residual.ravel() * np.sqrt(self.weights * edges / edges.mean())
        scaled = scaled.reshape(self.residual.shape)
        power = np.mean(scaled**2) + 1e-300
        shared = [np.mean(r[1:] * r[:-1]) / power for r in (scaled, scaled.T)]
        return float(max(power, 1) * np.prod(1 + 2 * np.clip(shared, 0, 1)))

    def precision(self) -> sparse.csc_matrix:
        """The inverse of the parameters' covariance."""
        return self.normal_equations[0] / self.variance_factor()

    def ovality(self) -> Array:
        """For each disc, by how much the fiber's longest radius exceeds its mean one."""
        disc, pixel, _, (by_x, by_y, by_radius), *_ = self._profiles
        n, scale = len(self.model.discs), self.weights[pixel] * by_radius / self.model.height
        second_harmonic = scale * self.residual.ravel()[pixel] * np.exp(2j * np.arctan2(by_y, by_x))
        sums = [np.bincount(disc, part, n) for part in (second_harmonic.real, second_harmonic.imag)]
        return 2 * np.hypot(*sums) / np.bincount(disc, scale * by_radius / self.model.height, n)

    def _jacobian(self) -> sparse.csr_matrix:
        """The derivatives of the model's pixels, (pixels, parameters).

        The parameters are the discs row by row, the mean radius, the blur, the rim, and the levels.
        """
        profiles, model = self._profiles, self.model
        contrast = self.knots @ model.levels[1]
        steep = abs(profiles.by_disc[2]) > FLAT * profiles.by_disc[2].max()
        pixel, disc = profiles.pixel[steep], profiles.disc[steep]
        entries = profiles.by_disc[:, steep] * contrast[pixel]
        places = np.tile(pixel, 3), (3 * disc + np.arange(3)[:, None]).ravel()
        shape = len(contrast), model.discs.size + 1
        by_discs = sparse.csr_matrix((entries.ravel(), places), shape)
        shared = [contrast * self._on_pixels(d) for d in (profiles.by_blur, profiles.by_rim)]
        by_levels = self.knots, _scaled_rows(self.knots, self.cover)
        blocks = [by_discs, sparse.csr_matrix(np.transpose(shared)), *by_levels]
        return sparse.hstack(blocks, format="csr")

    def _prior(self) -> tuple[sparse.csr_matrix, Array]:
        """What is expected before the image is seen, as further rows and residuals of the fit.

        Radii scatter about their mean, which fixes that of a fiber that the edge nearly hides.
        The other rows are a weak damping of parameters that the image does not determine.
        """
        model, n = self.model, len(self.model.discs)
        excess = model.discs[:, 2] - model.mean_radius
        scale = np.sqrt((TAILS + 1) / (TAILS * (model.spread * model.mean_radius) ** 2 + excess**2))
        # A half-hidden disc is held near the mean radius, or it would grow over its neighbors.
        disc, pixel = self._profiles[:2]
        seen = np.bincount(disc, self.weights[pixel], n) * self.noise**2 * self.section.pixel.prod()
        hidden = seen < 0.6 * np.pi * (model.discs[:, 2] + REACH * model.blur) ** 2
        scale[hidden] = 1 / (min(model.spread, LOOSE / 4) * model.mean_radius)
        levels = model.levels - np.median(model.levels, axis=1, keepdims=True)
        deviations = np.concatenate(
            [
                np.full(3 * n + 2, model.mean_radius / 2),
                [model.rim_spread],
                np.full(levels.size, self.contrast),
            ]
        )
        misses = np.concatenate([np.zeros(3 * n + 2), [-model.rim], -levels.ravel()])
        places = np.tile(np.arange(n), 2), np.append(3 * np.arange(n) + 2, np.full(n, 3 * n))
        radii = sparse.csr_matrix((np.append(scale, -scale), places), (n, len(deviations)))
        rows = sparse.vstack([radii, sparse.diags(1 / deviations)], format="csr")
        return rows, np.append(-scale * excess, misses / deviations)

    @cached_property
    def normal_equations(self) -> tuple[sparse.csc_matrix, Array]:
        """The matrix and the right side of a Gauss-Newton step."""
        root = np.sqrt(self.weights)
        rows, (prior, misses) = _scaled_rows(self._jacobian(), root / self.contrast), self._prior()
        matrix = (rows.T.tocsr() @ rows).T + prior.T @ prior
        return matrix.tocsc(), rows.T @ (root * self.residual.ravel()) + prior.T @ misses

    def improved(self, most_steps: int) -> "Fit":
        """Take Gauss-Newton steps until nearly all discs rest within their uncertainty."""
        fit = self
        for _ in range(most_steps):
            precision, gradient = fit.normal_equations
            step = _bounded_step(fit.model, factorized(precision), gradient)
            significance = abs(step) * np.sqrt(precision.diagonal())
            n = fit.model.discs.size
            fit = replace(fit, model=_stepped(fit.model, step))
            if np.quantile(significance[:n], 0.95) < 0.3:
                break
        return fit


def _scaled_rows(matrix: sparse.csr_matrix, factors: Array) -> sparse.csr_matrix:
    entries = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_matrix((entries, matrix.indices, matrix.indptr), matrix.shape)


def _bounded_step(model: Model, factors: SuperLU, gradient: Array) -> Array:
    """The Gauss-Newton step, with the blur and the rim kept in range and changing slowly.

    They trade off against each other and the contrast. So where one is held at a bound, the
    other parameters take the step that is best given that, by Lagrange multipliers.
    """
    places = model.discs.size + np.array([1, 2])
    present = np.array([model.blur, model.rim])
    low = np.maximum([0.6 * model.blur, model.rim - 0.3], [LEAST_BLUR, LEAST_RIM]) - present
    high = np.minimum([1.3 * model.blur, model.rim + 0.3], [np.inf, 1]) - present
    units = np.zeros((len(gradient), 2))
    units[places, [0, 1]] = 1
    free, responses = factors.solve(gradient), factors.solve(units)
    whitening = np.linalg.inv(np.linalg.cholesky(responses[places]))
    bounded = lsq_linear(whitening, whitening @ free[places], (low, high), "bvls").x
    return free + responses @ np.linalg.solve(responses[places], bounded - free[places])


def _stepped(model: Model, step: Array) -> Model:
    """The model after a step. No disc moves farther than the linearization holds."""
    n = model.discs.size
    mean_radius, blur, rim = step[n : n + 3].tolist()
    limit = np.minimum(1.5 * model.blur, model.discs[:, 2:] / 3)
    moves = step[:n].reshape(-1, 3)
    moves = moves / np.maximum(abs(moves).max(axis=1, keepdims=True) / limit, 1)
    return replace(
        model,
        discs=model.discs + moves,
        mean_radius=max(model.mean_radius + mean_radius, 0.7 * model.mean_radius),
        blur=model.blur + blur,
        rim=model.rim + rim,
        levels=model.levels + step[n + 3 :].reshape(2, -1),
    )


def _footprints(section: Section, discs: Array, margin: float) -> tuple[Array, Array, Array]:
    """The disc, the pixel and the offset between them, wherever they are within ``margin``."""
    reach = discs[:, 2, None] + margin
    indices, offsets = [], []
    for center, edge, count in zip(discs.T, section.pixel, section.gray.shape, strict=False):
        half = math.ceil(reach.max() / edge)
        index = np.floor(center / edge).astype(int)[:, None] + np.arange(-half, half + 1)
        offset = (index + 0.5) * edge - center[:, None]
        indices.append(index % count)
        seen = section.periodic | (index == index % count)
        offsets.append(np.where(seen, offset, np.inf).astype("f4"))
    x, y = offsets
    disc, i, j = np.nonzero(x[:, :, None] ** 2 < (reach**2 - y**2)[:, None])
    pixel = indices[0][disc, i] * section.gray.shape[1] + indices[1][disc, j]
    return disc, pixel, np.array([x[disc, i], y[disc, j]])


def _blurred_disc(distance: Array, radius: Array | float, blur: float) -> Array:
    """A disc under a Gaussian blur, and its derivatives by the distance, the radius and the blur.

    It is a blurred straight edge, moved inward for the curvature: exact to second order in the
    blur over the radius.
    """
    curvature = 1 / (radius + distance)
    depth = (radius - distance) / blur
    z = depth - blur * curvature
    density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    bend = blur * curvature**2
    slopes = bend - 1 / blur, bend + 1 / blur, -depth / blur - curvature
    return np.array([special.ndtr(z), *(density * slope for slope in slopes)])


def factorized(precision: sparse.csc_matrix) -> SuperLU:
    """The factors L and U = D Lᵀ of a positive definite matrix."""
    return splu(precision, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def draws(precision: sparse.csc_matrix, count: int, rng: np.random.Generator) -> Array:
    """Normal deviates, (count, parameters), whose covariance is the inverse of ``precision``."""
    factors = factorized(precision)
    white = rng.standard_normal((precision.shape[0], count))
    loads = factors.L @ (np.sqrt(abs(factors.U.diagonal()))[:, None] * white)
    return factors.solve(loads[factors.perm_r]).T
