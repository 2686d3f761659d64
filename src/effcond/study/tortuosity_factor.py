"""The tortuosity factor of one phase of an image, and how much of the phase is connected."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from effcond.api.entry import as_image, effective_conductivity
from effcond.errors import InputError
from effcond.geometry.image import Image, ImageLike
from effcond.geometry.labels import checked_phase, checked_phases, chunks
from effcond.grid.clusters import Clusters
from effcond.grid.voxels import voxel_network
from effcond.properties import PhaseTable
from effcond.result import Result, plain
from effcond.support import checks, units
from effcond.support.digits import rounded, with_error
from effcond.support.scalar import Scalar
from effcond.support.tables import Tabulated
from effcond.support.threads import ThreadPool
from effcond.support.types import Array, Axes, GeometryPlotOptions, InverseArguments, Phase, Unpack


@dataclass(frozen=True, eq=False, repr=False)
class Tortuosity(Scalar, Tabulated):
    """The result of `tortuosity`.

    Attributes
    ----------
    phases
        The phases that conduct.
    connectivity
        An `Image` of the phases ``"other"``, ``"connected"`` and ``"isolated"``. A voxel is
        connected if its cluster joins the two plates, or reaches around a periodic image, along
        the direction of `value`. Dead ends of such a cluster count as connected.
    result
        The `Result`: the conductivity relative to that of the phase.
    weights
        The relative diffusivity of each of ``phases``; empty if all are 1. `fraction` and
        `connected_fraction` count each phase by its weight.
    """

    phases: tuple[Phase, ...]
    connectivity: Image
    result: Result
    weights: tuple[float, ...] = ()
    _connected: float | None = None  # the weighted share of the phases that is connected

    @property
    def fraction(self) -> float:
        """The share of the image that the phase fills."""
        shares = [self.result.volume_fractions.get(phase, 0.0) for phase in self.phases]
        return math.fsum(np.multiply(shares, self.weights or 1))

    @property
    def connected_fraction(self) -> float:
        """The share of the image, not of the phase, that is connected: at most `fraction`."""
        if self._connected is not None:
            return self.fraction * self._connected
        shares = self.connectivity.volume_fractions
        connected = shares.get("connected", 0.0)
        return self.fraction * (connected / (connected + shares.get("isolated", 0.0)))

    @property
    def values(self) -> Array:
        """The factor along each axis: infinite where there is no path, NaN where not solved."""
        with np.errstate(divide="ignore"):
            return self.fraction / self.result.tensor.diagonal()

    @property
    def value(self) -> float:
        """The factor along the direction that was asked for, or x; also ``float(tortuosity)``."""
        return float(self.values[self.result.direction])

    @property
    def interval(self) -> tuple[float, float]:
        """The range in which the true `value` should lie. Its low end is at least 1."""
        return self._interval(self.result.direction)

    @property
    def error(self) -> float:
        """The absolute error of `value`: the longer side of `interval`."""
        return self._error(self.result.direction)

    def _interval(self, axis: int) -> tuple[float, float]:
        with np.errstate(divide="ignore"):
            high, low = self.fraction / self.result.tensor_interval[:, axis, axis]
        return float(np.maximum(low, min(1, self.values[axis]))), float(high)

    def _error(self, axis: int) -> float:
        (low, high), value = self._interval(axis), float(self.values[axis])
        if low == high:
            return 0.0
        return math.inf if math.isinf(high) else max(value - low, high - value)

    def _answer(self, axis: int) -> str:
        (low, high), value = self._interval(axis), float(self.values[axis])
        if math.isinf(low):
            return "infinite: no path leads through"
        if self.result.surface_error is None:
            return with_error(value, self._error(axis))
        side = min(value - low, high - value) or self._error(axis)
        if math.isinf(high):
            return f"{value:.3g}, and at least {low:.3g}"
        return f"{rounded(value, side)}, from {rounded(low, side)} to {rounded(high, side)}"

    def plot(self, ax: Axes | None = None, **options: Unpack[GeometryPlotOptions]) -> Axes:
        """Draw `connectivity` and return the axes. The options are those of `Image.plot`."""
        return self.connectivity.plot(ax, **options)

    def to_dict(self) -> dict[str, Any]:
        """Everything but `connectivity`, ready for JSON. NaN and inf become None."""
        names = ["value", "error", "interval", "values", "phases", "weights"]
        names += ["fraction", "connected_fraction"]
        return {name: plain(getattr(self, name)) for name in names} | {
            "result": self.result.to_dict()
        }

    def _table(self) -> tuple[str, list[list[str]]]:
        result = self.result
        answer = self._answer(result.direction)
        if result.error_kind == "solver" and math.isfinite(self.value):
            answer += " (the solver's error alone, not the voxels')"
        rows = [[f"along {checks.AXES[result.direction]}", answer]]
        for axis, value in enumerate(self.values.tolist()):
            if axis != result.direction and not math.isnan(value):
                rows.append([f"along {checks.AXES[axis]}", self._answer(axis)])
        rows += [
            ["weighted fraction" if self.weights else "fraction", f"{self.fraction:.6g}"],
            ["connected fraction", f"{self.connected_fraction:.6g}"],
            ["relative conductivity", with_error(result.value, result.error)],
        ]
        title = f"Tortuosity factor of phase {checks.listed(self.phases)}"
        return title if result.converged else f"{title}, not converged", rows


def tortuosity(
    image: ImageLike,
    phase: Phase | Iterable[Phase] | Mapping[Any, float],
    **solver_arguments: Unpack[InverseArguments],
) -> Tortuosity:
    """The tortuosity factor of a phase: its volume fraction over its relative conductivity.

    The phase alone conducts, or lets a species diffuse. The fraction is that of the whole phase,
    connected or not, as in TauFactor. Straight channels give 1.

    Parameters
    ----------
    image
        A segmented `Image`, or an array of labels.
    phase
        The label that conducts, or several that conduct as one; or a mapping from labels to
        relative diffusivities, as ``{0: 1, 170: 0.18}`` for pores and a porous binder. The fraction
        then counts each phase by its weight, so that straight channels still give 1.
    **solver_arguments
        As for `effective_conductivity`, such as ``direction``, ``tol`` and ``progress``.

    References
    ----------
    S. J. Cooper, A. Bertei, P. R. Shearing, J. A. Kilner and N. P. Brandon, "TauFactor: An
    open-source application for calculating tortuosity factors from tomographic data",
    SoftwareX 5 (2016) 203-210.

    Examples
    --------
    >>> import effcond as ec
    >>> channel_and_pocket = [[1, 0, 0], [1, 0, 1], [1, 0, 0]]
    >>> found = ec.tortuosity(channel_and_pocket, 1, direction="x")
    >>> round(found.value, 3), round(found.fraction, 3), round(found.connected_fraction, 3)
    (1.333, 0.444, 0.333)
    """
    image = as_image(image, "tortuosity")
    with image.ranks.together():
        if image.conductivity is not None:
            raise InputError("tortuosity needs labels, not a map of conductivities. Use segment().")
        weights = _checked_weights(phase, image)
        if "props" in solver_arguments:
            raise InputError(
                "tortuosity takes the phase that conducts, such as phase=0, and no props."
            )
        props = {name: weights.get(name, 0.0) for name in image.phases}
        result = effective_conductivity(image, props, **solver_arguments)
        connectivity = _connectivity(image, props, result.direction)
        if set(weights.values()) == {1.0}:
            return Tortuosity(tuple(weights), connectivity, result)
        connected = _connected_share(image, props, connectivity)
        return Tortuosity(tuple(weights), connectivity, result, tuple(weights.values()), connected)


def _checked_weights(given: object, image: Image) -> dict[Phase, float]:
    """The relative diffusivity of each phase that conducts."""
    if not hasattr(given, "items"):
        return dict.fromkeys(checked_phases(given, image.phases), 1.0)
    weights = {
        checked_phase(name, image.phases): checks.number(
            f"The weight of phase {name!r}", weight, units.DIMENSIONLESS, at_least=0
        )
        for name, weight in given.items()
    }
    if not any(weights.values()):
        raise InputError("At least one phase must conduct: give it a weight, as in {0: 1}.")
    return {name: weight for name, weight in weights.items() if weight}


def _connected_share(image: Image, props: dict[Phase, float], connectivity: Image) -> float:
    """The share of the weighted volume that is connected."""
    weights = np.array([props[name] for name in image.phases])
    is_connected = np.array([name == "connected" for name in connectivity.phases])
    sums = np.zeros(2)
    for part in chunks(image.index):
        own = weights[image.index[part]]
        sums += own[is_connected[connectivity.index[part]]].sum(), own.sum()
    connected, whole = np.sum(image.ranks.gather(sums), axis=0)
    return float(connected / whole)


def _connectivity(image: Image, props: dict[Phase, float], direction: int) -> Image:
    with ThreadPool() as pool:
        clusters = Clusters.of(voxel_network(image, PhaseTable.of(image, props)), pool)
    isolated = ~clusters.carrying[direction][clusters.cluster]
    conducts = np.array([props[name] > 0 for name in image.phases], dtype=np.uint8)
    index = np.empty(image.index.shape, np.uint8)
    for part in chunks(index):
        index[part] = conducts[image.index[part]] * (1 + isolated[clusters.run[part]])
    own = Image._of_phases(index, ("other", "connected", "isolated"), image.voxel, image)
    return own._joined(image.ranks) if image.slab else own
