"""The network of an image: a node in each voxel, and half a voxel to each plate."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from effcond.geometry.fields import GridField
from effcond.geometry.image import Image
from effcond.linalg.lattice import MOST_PHASES, Network, PhaseLinks, along, outside
from effcond.properties import PhaseTable
from effcond.support.types import Array

CHUNK = 1 << 16  # links made at a time, so that the temporary arrays stay in the cache


def voxel_network(image: Image, properties: PhaseTable) -> Network:
    """The network whose links are two half voxels and their interface in series.

    Conductances are scaled so that a link along the shortest edge of a voxel equals its
    conductivity, whatever the unit of length. `conductivity_scale` turns the energies into
    conductivities.
    """
    links = _Links(image, properties)
    fill: Callable[[int, Array], None] = links.fill
    if image.conductivity is None and len(image.phases) <= MOST_PHASES:
        fill = PhaseLinks(image.index, len(image.phases), links.outside, links.series)
    facts = links.unit, links.contrast, links.porous
    return Network(links.voxels.shape, image.periodic, fill, *facts, image.slab)


class _Links:
    def __init__(self, image: Image, properties: PhaseTable) -> None:
        self.image, ranks = image, image.ranks
        self.voxels = image.index if image.conductivity is None else image.conductivity
        self.outside = [outside(self.voxels, a, image.periodic, ranks) for a in range(image.dim)]
        k, interfaces = properties.principal, properties.interfaces
        self.porous = not k.all() or bool(np.isinf(interfaces).any())
        if image.conductivity is not None:
            values = image.conductivity
            extremes = values.max(), values.min(where=values > 0, initial=values.max())
            k = np.array(ranks.gather(extremes))
        voxel = np.array(image.voxel)
        largest = float(k.max()) or 1.0
        # A link's conductance over its conductivity, as a share of the greatest.
        self.weights = (voxel.min() / voxel) ** 2
        self.unit = largest
        self.halves = _halves(properties.principal.T / largest)  # (dim, phases)
        self.interface = properties.resistance if interfaces.any() else None
        self.per_interface = largest / voxel
        weakest = k.min(where=k > 0, initial=largest) / largest
        worst = interfaces[np.isfinite(interfaces)].max() * self.per_interface.max()
        self.contrast = float((1 / weakest + worst) / self.weights.min())

    def fill(self, axis: int, out: Array) -> None:
        """See `Network`."""
        voxels, series = self.voxels, partial(self.series, axis)
        inner = out[along(axis, slice(1, -1))]
        before, after = voxels[along(axis, slice(-1))], voxels[along(axis, slice(1, None))]
        rows = max(1, CHUNK // math.prod(voxels.shape[1:]))
        for start in range(0, len(inner), rows):
            part = slice(start, start + rows)
            inner[part] = series(before[part], after[part])
        for end, layer in zip((0, -1), self.outside[axis], strict=True):
            face = voxels[along(axis, end)]
            out[along(axis, end)] = 2 * series(face, face) if layer is None else series(layer, face)

    def series(self, axis: int, before: Array, after: Array) -> Array:
        """The links between voxels of these phases, or of these conductivities."""
        if self.image.conductivity is not None:
            return self.weights[axis] / sum(_halves(k / self.unit) for k in (before, after))
        resistance = self.halves[axis][before] + self.halves[axis][after]
        if self.interface is not None:
            resistance += self.interface[before, after] * self.per_interface[axis]
        return self.weights[axis] / resistance


def _halves(k: Array) -> Array:
    """The resistance of half a voxel; infinite in a pore."""
    with np.errstate(divide="ignore", over="ignore"):
        return 0.5 / k


def conductivity_scale(image: Image) -> Array:
    """The factors, (dim, dim), that turn the energies of `voxel_network` into conductivities."""
    lengths = np.array(image.size) / min(image.voxel)
    return np.outer(lengths, lengths) / math.prod(image.shape)


def voxel_field(image: Image, network: Network, temperature: Array, direction: int) -> GridField:
    """The temperature of each voxel, and the mean of the fluxes through its opposite faces."""
    flux = np.empty((*network.shape, image.dim))
    for axis, h in enumerate(image.voxel):
        currents = network.currents(temperature, direction, axis)
        mean = (currents[along(axis, slice(-1))] + currents[along(axis, slice(1, None))]) / 2
        flux[..., axis] = mean * (h / min(image.voxel)) / min(image.voxel)
    axes = tuple(network.positions(axis) * h for axis, h in enumerate(image.voxel))
    return GridField(axes, temperature, flux, centered=True)
