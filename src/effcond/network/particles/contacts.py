"""The heat that crosses gaps on patches too small for a grid's lines.

Between curved surfaces a gap of width δ + x² / 2R₁ + y² / 2R₂ passes its heat within √(R δ) of its
narrowest place, and conducts as 2π k √(R₁ R₂) ln(1 / δ). Lines that lie farther apart than that hit
or miss the patch by chance. So they see the gap as no narrower than a floor, and one more link
carries the rest of the logarithm.

References
----------
Batchelor and O'Brien (1977), Proc. R. Soc. A 355, 313.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from effcond.geometry.analysis.particles import close_copies
from effcond.geometry.analysis.separation import nearest
from effcond.geometry.cell import Cell
from effcond.geometry.shapes.base import Shape
from effcond.network.particles.coats import Layer
from effcond.network.particles.links import MatrixLinks, trace_links
from effcond.network.particles.system import System
from effcond.support.types import Array

# Touching spheres of ratio f conduct as perfect ones do with a gap of about 50 / f² radii. The
# modes give a part of that. This much more fits the simple cubic array, for f from 30 to 1e4.
_SATURATION = 20
_BY_LINES = 1 / 3  # a floor of this times h² / R makes a flat patch that two lines cross
_BY_MODES = 0.1  # voxels: in narrower gaps the modes cannot follow the temperature
_PATCH = 0.25  # of a voxel's face: about what lies nearer to a contact than any line does
_WIDEST = 0.25  # of a radius: a wider gap is no parabola, and needs no fine lines
_POOREST = 1e-3  # a ratio of conductivities at which the gap is already as wide as the cell
_FLAT = 1e-6  # of that widest gap: a face that rises by less lies flat


@dataclass(frozen=True, eq=False)
class Contacts:
    """The narrow gaps of a cell whose longest side is 1. A first axis of two is for the sides."""

    particle: Array  # (2, m); the second may be the plates, which follow the last particle
    place: Array  # (2, m, 3), in each particle's own coordinates
    offset: Array  # (m, 3), from the first center to the second, or to the place on a plate
    normal: Array  # (m, 3)
    gap: Array  # widened to stand for the resistances and the particles' finite conductivity
    uncertainty: Array  # of the logarithm of that gap
    radii: Array  # (m, 2): R₁ and R₂

    @staticmethod
    def of(
        cell: Cell, k: float, particles: Sequence[Sequence[Layer]], plates: int | None = None
    ) -> "Contacts | None":
        """The contacts, if any, given the matrix's conductivity and each particle's layers."""
        halves = np.array([shape.thickness / 2 for shape in cell.inclusions])
        reach = _WIDEST * float(np.median(halves))
        film, conductivities = map(
            np.array, zip(*(_surface(own, k) for own in particles), strict=True)
        )

        def widened(gap: Array, particle: Array, sides: int) -> tuple[Array, Array]:
            """The gap and its uncertainty, with a particle on one side or on both."""
            # The poorer particle's least and best conductivity give the widest and narrowest gap.
            ratios = np.maximum(conductivities[particle].min(axis=0).T / k, _POOREST)
            saturation = sides / 2 * _SATURATION * halves[particle].min(axis=0) / ratios**2
            widest, gap = (gap.clip(0) + film[particle].sum(axis=0) + saturation).clip(1e-12, 1)
            return gap, 1 + np.log(widest / gap)

        found = []
        shapes, number, pairs = close_copies(cell, reach)
        if len(pairs):
            gap, normal, place = nearest(shapes, pairs)
            gap, uncertainty = widened(gap, number[pairs.T], 2)
            first, second = (_radii([shapes[i] for i in side], normal, gap) for side in pairs.T)
            radii = 1 / np.linalg.eigvalsh(np.linalg.inv(first) + np.linalg.inv(second))
            centers = np.array([np.mean(shape.bounds(), axis=0) for shape in shapes])
            offset = centers[pairs[:, 1]] - centers[pairs[:, 0]]
            found.append(
                (number[pairs], place.swapaxes(0, 1), offset, normal, gap, uncertainty, radii)
            )
        if plates is not None and len((near := _near_plates(cell, plates, reach))[0]):
            number, place, offset, normal, gap = near
            gap, uncertainty = widened(gap, number[None], 1)
            radii = np.linalg.eigvalsh(_radii([cell.inclusions[i] for i in number], normal, gap))
            pairs = np.column_stack([number, np.full(len(number), len(halves))])
            found.append(
                (pairs, np.stack([place, place], 1), offset, normal, gap, uncertainty, radii)
            )
        if not found:
            return None
        particle, place, *rest = map(np.concatenate, zip(*found, strict=True))
        return Contacts(particle.T, place.swapaxes(0, 1), *rest)

    @property
    def radius(self) -> Array:
        """√(R₁ R₂)."""
        return np.asarray(np.sqrt(self.radii.prod(axis=1)))

    def floors(self, h: float) -> Array:
        """The least length of a line across each gap, for voxels of edge h."""
        floor = np.maximum(_BY_LINES * h**2 / self.radius, np.minimum(self.gap, _BY_MODES * h))
        floor = np.minimum(floor, _WIDEST * self.radii.min(axis=1))
        # Two particles may meet more than once around the period. One floor serves them.
        pair = np.unique(np.sort(self.particle, axis=0), axis=1, return_inverse=True)[1].ravel()
        least = np.full(len(pair), np.inf)
        np.minimum.at(least, pair, floor)
        return np.asarray(least[pair])

    def logarithms(self, h: float) -> Array:
        """What the floors take from the lines along each axis, (m, 3), over 2π k √(R₁ R₂)."""
        excess = (self.floors(h)[:, None] * abs(self.normal) / self.gap[:, None] - 1).clip(0)
        return np.asarray(self.normal**2 * _logarithm(excess))

    def links(self, cell: Cell, shape: tuple[int, ...], plates: int | None) -> MatrixLinks:
        """The links of a grid with the floors, and those that make up for them."""
        h, count = np.divide(cell.size, shape).max(), len(cell.inclusions)
        pairs, once = np.unique(np.sort(self.particle, axis=0), axis=1, return_index=True)
        floors = sparse.csr_matrix((self.floors(h)[once], tuple(pairs)), (count + 1,) * 2)
        links = trace_links(cell, shape, floors.maximum(floors.T), plates)
        conductance = 2 * np.pi * self.radius[:, None] * self.logarithms(h)
        contact, axis = np.nonzero(conductance > 0)
        vectors = np.array([particle.semi_axis_vectors() for particle in cell.inclusions])
        first = np.einsum("mij,mj->mi", vectors[self.particle[0]], self.place[0])
        return replace(
            links,
            axis=np.append(links.axis, axis),
            length=np.append(links.length, np.zeros(len(axis))),
            conductance=np.append(links.conductance, conductance[contact, axis]),
            vertex=np.hstack([links.vertex, links.nodes + self.particle[:, contact]]),
            place=np.hstack([links.place, np.array([first, first - self.offset])[:, contact]]),
        )

    def error(self, system: System, unknowns: Array, axis: int) -> float:
        """The energy of the uncertain conductances, at the temperatures found for one load.

        They are the uncertain part of the added links, and what lines miss even of a floor's patch,
        as along an edge. Neither shows from one grid to the next.
        """
        temperature = np.zeros(self.particle.shape)  # it stays 0 on the plates
        for i in np.unique(self.particle[self.particle < len(system.modes)]):
            own = self.particle == i
            temperature[own] = system.on_particle(unknowns, i, self.place[own])
        drop = temperature[0] - temperature[1] + self.offset[:, axis]
        h = system.links.voxel.max()
        rise = _PATCH * h**2 / (2 * self.radii.min(axis=1))  # of the gap, over the patch
        missed = _logarithm(rise / np.maximum(self.gap, self.floors(h)))
        added = np.minimum(self.logarithms(h).sum(axis=1), self.uncertainty)
        return float(2 * np.pi * system.k.max() * (self.radius * (missed + added)) @ drop**2)


def _surface(layers: Sequence[Layer], k: float) -> tuple[float, tuple[float, float]]:
    """How a particle acts in a gap: the width that it adds, and its least and best conductivity.

    A coat resists as a film, unless it is so thick that the heat spreads within it.
    """
    principal = np.linalg.eigvalsh([layer.tensor for layer in layers])
    film = k * layers[0].resistance
    for (coat, inner), own in zip(itertools.pairwise(layers), principal[:, -1], strict=False):
        across = (coat.shape.thickness - inner.shape.thickness) / 2 / own + inner.resistance
        film += min(k * across, _SATURATION * coat.shape.thickness / 2 * (k / own) ** 2)
    volumes = -np.diff([layer.shape.volume for layer in layers], append=0)
    return film, (np.average(principal[:, 0], weights=volumes), principal.max())


def _near_plates(cell: Cell, axis: int, reach: float) -> tuple[Array, Array, Array, Array, Array]:
    """Of the particles within ``reach`` of a plate: the number, place, offset, normal and gap."""
    low, high = np.array([shape.bounds() for shape in cell.inclusions])[..., axis].T
    gaps = np.array([low, cell.size[axis] - high])
    side, number = np.nonzero(gaps < reach)
    normal, gap = np.outer(2 * side - 1, np.arange(3) == axis), gaps[side, number]
    vectors = np.array([shape.semi_axis_vectors() for shape in cell.inclusions])[number]
    summands = np.array([shape.summands for shape in cell.inclusions])[number]
    # Each summand reaches as far as it can toward the plate. A flat face counts at its center.
    place = np.einsum("ma,maj->mj", normal, vectors)
    norms = np.sqrt(np.einsum("mij,mj->mi", summands[..., None] == summands[:, None], place**2))
    place /= np.maximum(norms, _FLAT * reach)
    return (
        number,
        place,
        np.einsum("maj,mj->ma", vectors, place) + gap[:, None] * normal,
        normal,
        gap,
    )


def _logarithm(rise: Array) -> Array:
    """What a patch conducts beyond a flat one, if its gap is wider by this share at the rim."""
    return np.asarray(np.log1p(rise) - rise / (1 + rise))


def _radii(shapes: list[Shape], normal: Array, blur: Array) -> Array:
    """The radii of curvature, (m, 2, 2), where each shape has this normal.

    They are the second derivatives of the support function. Faces and edges are rounded off by
    ``blur``, which gives them the radii at which they pass as much heat across a gap of that width.
    """
    tangents = np.linalg.svd(normal[:, None])[2][:, 1:]
    vectors = np.array([shape.semi_axis_vectors() for shape in shapes])
    summands = np.array([shape.summands for shape in shapes])
    radii = blur[:, None, None] * np.eye(2)
    for summand in range(3):
        own = vectors * (summands == summand)[:, None]
        along, across = np.einsum("ma,maj->mj", normal, own), tangents @ own
        # The blur must not round a thin platelet, whose face has a radius of its own.
        flat = (summands == summand).sum(axis=1) < 3
        norm = np.sqrt((along**2).sum(axis=1) + flat * blur**2)[:, None, None]
        slope = across @ along[:, :, None] / norm
        radii = radii + (across @ across.swapaxes(1, 2) - slope * slope.swapaxes(1, 2)) / norm
    return np.asarray(radii)
