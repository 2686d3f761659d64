"""The network of an `Image`: of its voxels, or of a grid over its smooth surfaces.

A link that crosses a smooth surface is the series sum of its two parts.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from effcond.geometry.base import Geometry
from effcond.geometry.crossings import flat_index
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.grid.kirchhoff import ROUNDING_ADVICE, conduct
from effcond.grid.solver_choice import bytes_needed, settle_solver
from effcond.grid.surfaces import Sampled, Shape, refined
from effcond.grid.voxels import conductivity_scale, voxel_field, voxel_network
from effcond.linalg.lattice import Network, along
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.support.types import Array

BYTES = 16  # for each node, beside the solver's: its phase, its cuts, and the surfaces
CHUNK = 1 << 16  # links at a time, so that the temporary arrays stay in the cache
WHOLE = 128  # the width of a voxel, in the steps in which one byte holds it
LEAST_COSINE = 0.01  # a link that grazes a surface stands for next to none of its area


def solve_image(request: Request[Image], solver: str) -> Answer:
    """The conductivity of an image's voxels; or if it is smooth, of the specimen that it shows."""
    image, load = request.geometry, request.directions[0]
    if image.is_smooth:
        from effcond.grid.scans import solve_smooth

        return solve_smooth(request, CutLinks.of(image.shape, solver))
    answer, temperature = _solve(request, image, voxel_network(image, request.properties), solver)
    if temperature is None or not request.keep_energy:
        return answer
    return replace(
        answer, energy_with=lambda changed: voxel_network(image, changed).energy(temperature, load)
    )


def solve_implicit(request: Request[Implicit], solver: str) -> Answer:
    """The conductivity of a solid with an exact surface."""
    from effcond.grid import implicit

    shape = implicit.first_shape(request.geometry, CutLinks.most_nodes)
    resolving = implicit.Resolving(rate=1, scatter=0.08, gap=0)
    return implicit.solve_implicit(request, CutLinks.of(shape, solver), resolving)


def _solve(
    request: Request[Geometry], image: Image, network: Network, solver: str
) -> tuple[Answer, Array | None]:
    """The answer of a network on an image's voxels, and its temperatures if they are needed."""
    directions, keep, load = request.directions, request.kept_directions, request.directions[0]
    found = conduct(
        network,
        directions,
        request.tol,
        solver=solver,
        keep=keep,
        progress=request.progress,
        every_phase=request.fields,
    )
    found.rescale(conductivity_scale(image))
    field = voxel_field(image, network, found.fields[load], load) if request.fields else None
    answer = Answer(
        found.energy,
        found.error,
        found.info,
        error_kind="solver",
        advice=ROUNDING_ADVICE,
        cautions=found.cautions,
        field=field,
    )
    return answer, found.fields.get(load)


@dataclass(frozen=True)
class CutLinks:
    """The `Scheme` of the network, for conductivities whose principal axes are x, y and z."""

    solver: str

    step_share = 0.12
    quick_nodes = 5e4
    most_nodes = 2e7

    @staticmethod
    def of(shape: Shape, solver: str) -> "CutLinks":
        """The scheme for grids around this shape. Once one repays the multigrid, all use it."""
        if settle_solver(refined(shape, 2), solver) == "multigrid":
            solver = "multigrid"
        return CutLinks(solver)

    def bytes_needed(self, shape: Shape) -> float:
        return bytes_needed(shape, settle_solver(shape, self.solver)) + BYTES * math.prod(shape)

    def solve(self, grid: Sampled, request: Request[Geometry]) -> Answer:
        image, table = grid.staircase(request.properties)
        network = cut_network(image, table, grid)
        if grid.trace is not None:
            network = with_thin_layers(network, grid, request.properties)
        return _solve(request.but(keep_energy=False), image, network, self.solver)[0]


def cut_network(image: Image, table: PhaseTable, grid: Sampled) -> Network:
    """The voxel network of a grid's staircase, with its cut links put right.

    A slanted surface cuts links along every axis, so that their cross-sections add up to more than
    its area. Dividing its resistance by the cosine restores the true conductance.
    """
    voxels = voxel_network(image, table)
    index, shape = image.index.ravel(), image.shape
    with np.errstate(divide="ignore", over="ignore"):
        resistivity = voxels.unit / table.principal.T
    corrections, widths = [], np.full((image.dim, *shape), WHOLE, np.uint8)
    for axis, (cuts, h) in enumerate(zip(grid.cuts, grid.voxel, strict=True)):
        ends = grid.ends(axis)
        before, after = (index.take(end) for end in ends)
        shift = np.rint((cuts.share - 0.5) * (WHOLE - 2)).astype(np.int8).view(np.uint8)
        widths[axis].reshape(-1)[ends[0]] += shift
        widths[axis].reshape(-1)[ends[1]] -= shift
        share = cuts.share.astype(float)
        first, second = (resistivity[axis].take(phase) for phase in (before, after))
        resistance = share * first + (1 - share) * second
        if table.resistance.any():
            cosine = np.maximum(cuts.cosine, LEAST_COSINE)
            resistance += table.resistance[before, after] * (voxels.unit / h) / cosine
        weight = (min(grid.voxel) / h) ** 2  # as in `voxel_network`
        corrections.append((_unraveled(cuts.node, shape), weight / resistance))

    def fill(axis: int, out: Array) -> None:
        voxels.fill(axis, out)
        if out.dtype != bool:
            _widen(out, axis, widths, image.periodic)
        places, links = corrections[axis]
        out[places] = links
        if image.periodic:
            out[along(axis, -1)] = out[along(axis, 0)]

    contrast = voxels.contrast * (2 / LEAST_COSINE if table.resistance.any() else 2)
    return replace(voxels, fill=fill, contrast=contrast)


def with_thin_layers(network: Network, grid: Sampled, table: PhaseTable) -> Network:
    """Add to each link the layers that lie between its two ends, or between a node and a plate."""
    assert grid.trace is not None
    factors = []
    with np.errstate(divide="ignore", over="ignore"):
        resistivity = 1 / table.principal.T
    for axis, h in enumerate(grid.voxel):
        links, shape = grid.trace.links(axis, grid.periodic), grid.index.shape
        hidden = (links.crossings % 2 == 0) | (links.length < 1)
        line, layer, length, solid, _, cosine, _ = (column[hidden] for column in links)
        own = grid.index.take(flat_index(line, layer.clip(0, shape[axis] - 1), shape, axis))
        plain = length * resistivity[axis, own]
        true = (length - solid) * resistivity[axis, 0] + solid * resistivity[axis, 1]
        true += table.resistance[0, 1] / h / np.maximum(cosine, LEAST_COSINE)
        places = list(np.unravel_index(line, shape[:axis] + shape[axis + 1 :]))
        places.insert(axis, layer)
        factor = np.divide(plain, true, out=np.zeros(len(true)), where=plain < np.inf)
        factors.append((tuple(places), factor))

    def fill(axis: int, out: Array) -> None:
        network.fill(axis, out)
        places, factor = factors[axis]
        out[places] = out[places] * factor
        if grid.periodic:
            out[along(axis, -1)] = out[along(axis, 0)]

    every = np.concatenate([factor for _, factor in factors])
    contrast = max(network.contrast, 1 / every.min(where=every > 0, initial=1))
    return replace(network, fill=fill, contrast=contrast, porous=network.porous or not every.all())


def _unraveled(nodes: Array, shape: Shape) -> tuple[Array, ...]:
    """``np.unravel_index`` in the smallest type, and in a third of the time."""
    places = []
    for n in shape[::-1]:
        rest = nodes // n
        places.append((nodes - rest * n).astype(np.min_scalar_type(n)))
        nodes = rest
    return tuple(places[::-1])


def _widen(links: Array, axis: int, widths: Array, periodic: bool) -> None:
    """Scale the links along an axis by their cross-sections: the means of their two ends'."""
    n = widths.shape[1 + axis]
    ends = np.arange(-1, n + 1) % n if periodic else np.arange(-1, n + 1).clip(0, n - 1)
    rows = max(1, CHUNK // links[0].size)
    for start in range(0, len(links), rows):
        part, area = slice(start, start + rows), np.float32(1)
        for other in set(range(len(widths))) - {axis}:
            if axis == 0:
                both = widths[other].take(ends[start : start + rows + 1], 0)
            else:
                both = widths[other, part].take(ends, axis)
            mean = np.add(
                both[along(axis, slice(1, None))], both[along(axis, slice(-1))], dtype="f4"
            )
            area = area * mean
        links[part] *= area / (2 * WHOLE) ** (len(widths) - 1)
