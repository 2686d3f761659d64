"""The conductivity of the specimen that a smooth image shows, and the three parts of its error."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from effcond.geometry.image import Image
from effcond.grid.surfaces import Limit, Sampled, Scheme, Shape, extrapolate, sample
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.result import cauchy_schwarz
from effcond.scan.level_sets import LevelSets
from effcond.scan.reconstruction import Reconstruction, reconstruct
from effcond.support.progress import bar
from effcond.support.types import Array, Phase
from effcond.support.warn import warn

GAP = 0.25  # the share of a hidden gap's two voxels that the unseen phase may fill
# Relative changes, and the factors with which they count as error. A large one comes from features
# that the scan does not resolve, of which it also misses some. Calibrated on simulated scans.
SAFETY = (0.03, 0.15), (1.45, 2.0)
HELD = 10  # bytes for each voxel: the image and its surfaces
SOLVES = 1 / 100  # of tol: each solve's error, which the extrapolation and the differences magnify


def solve_smooth(request: Request[Image], scheme: Scheme) -> Answer:
    """Extrapolate over grids, then solve with the surfaces at their worst and at their best.

    The fields are those on the image's own voxels.
    """
    image, table, tol = request.geometry, request.properties, request.tol
    groups = _groups(image, table)
    table = table.take(np.unique(groups, return_index=True)[1])
    each = request.but(
        properties=table, tol=max(min(tol, 2e-2) * SOLVES, 1e-12), fields=False, progress=False
    )
    volumes: list[Array] = []
    with bar(request.progress, label="smooth surfaces") as shown:
        found = reconstruct(image, groups)

        def central(shape: Shape, fields: bool = False) -> Answer:
            grid = _sampled(image, found.surfaces, shape, table)
            if not volumes:  # the first grid is the cheapest, and measures them well enough
                volumes.append(grid.volume_fractions(len(table.names)))
            shown.update()
            return scheme.solve(grid, each.but(fields=fields))

        held = HELD * math.prod(image.shape)
        limit = extrapolate(central, image.shape, scheme, tol, held)
        field = central(image.shape, fields=True).field if request.fields else None
        shapes = list(limit.results)
        # The coarsest grid that resolves the voxels; but not the finest, which costs the most.
        spare = shapes[:-1] or shapes
        shape = next((s for s in spare if math.prod(s) >= math.prod(image.shape)), spare[-1])
        extremes = []
        for better in (False, True):
            shown.update()
            grid, changed = _extreme(image, table, found, shape, better)
            extremes.append(scheme.solve(grid, each.but(properties=changed)))

    for phase in found.slender:
        warn(
            f"Phase {image.phases[phase]!r} is nowhere more than a few voxels thick. A thinner one "
            "of a stronger gray would look the same, and the error may not cover that. Compare "
            "volume_fractions with a measured fraction, or scan at a higher resolution."
        )
    if math.prod(shapes[-1]) < math.prod(image.shape):
        limit = _with_doubtful_zeros(limit, float(table.principal.max()))
    surface_error = _surface_error(limit.tensor, limit.results[shape], extremes)
    finest = limit.results[shapes[-1]]
    info = {
        **finest.info,
        "grids": shapes,
        "grid_tensors": [limit.results[s].tensor for s in shapes],
    }
    if (imaging := found.imaging) is not None:
        info.update(
            gray_levels=imaging.levels.tolist(), blur=imaging.blur.tolist(), noise=imaging.noise
        )
    advice = (
        f"The finest grid that time and memory allow has the shape {shapes[-1]}. Loosen tol, or "
        "crop the image."
    )
    return Answer(
        limit.tensor,
        limit.solver_error + limit.grid_error + surface_error,
        info,
        solver_error=limit.solver_error,
        surface_error=surface_error,
        converged=limit.converged,
        advice=advice,
        volume_fractions=_fractions(image, groups, volumes[0]),
        field=field,
    )


def _with_doubtful_zeros(limit: Limit, most: float) -> Limit:
    """Grids coarser than the scan may miss its only path, so a zero may be up to ``most``."""
    blocked = limit.tensor.diagonal() == 0
    if not (most and blocked.any()):
        return limit
    return replace(limit, grid_error=limit.grid_error + most * np.diag(blocked), converged=False)


def _groups(image: Image, table: PhaseTable) -> Array:
    """A number for each phase, which labels share if heat cannot tell them apart."""
    count = len(table.names)
    if image.gray is not None or table.oriented.any():
        return np.arange(count)
    rows = table.tensors.reshape(count, -1)
    if table.resistance.any():
        rows = np.hstack([rows, table.resistance])
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])


def _fractions(image: Image, groups: Array, volumes: Array) -> dict[Phase, float]:
    """Each group's volume, shared among its phases as their voxels are."""
    voxels = np.array(list(image.volume_fractions.values()))
    shares = volumes[groups] * voxels / np.bincount(groups, voxels)[groups]
    return dict(zip(image.phases, shares.tolist(), strict=True))


def _surface_error(limit: Array, central: Answer, extremes: list[Answer]) -> Array:
    """The larger change that the two extremes make, carried from their grid to the limit."""
    changes = np.array([extreme.tensor - central.tensor for extreme in extremes])
    fine, coarse = limit.diagonal(), central.tensor.diagonal()
    growth = np.divide(fine, coarse, out=np.ones(len(coarse)), where=coarse > 0).clip(1, 2)
    steps = changes.diagonal(axis1=1, axis2=2) * growth
    shares = np.divide(abs(steps), fine, out=np.ones_like(steps), where=fine > 0)
    steps *= np.interp(shares, *SAFETY)
    diagonal = abs(np.maximum(steps, -fine)).max(axis=0)  # no conductivity is negative
    # Off the diagonal the changes may cancel by chance, so those on it set a floor.
    error = np.maximum(abs(changes).max(axis=0), cauchy_schwarz(diagonal) / 2)
    np.fill_diagonal(error, diagonal)
    return np.asarray(error)


def _extreme(
    image: Image, table: PhaseTable, found: Reconstruction, shape: Shape, better: bool
) -> tuple[Sampled, PhaseTable]:
    """The specimen that conducts best, or worst, among those that could have given the image."""
    sign = 1 if better else -1
    rank = sign * np.argsort(np.argsort(_means(table), kind="stable")).astype(np.int32)
    grid = _sampled(image, found.moved(rank), shape, table)
    if table.resistance.any():
        table = replace(table, resistance=table.resistance * (1 - sign * found.roughness))
    return _with_gaps(grid, table, found, better)


def _means(table: PhaseTable) -> Array:
    return table.principal.mean(axis=1)


def _holders(shape: Shape, voxels: Shape) -> list[Array]:
    """Along each axis, the voxel that holds each node of a grid."""
    return [(2 * np.arange(m) + 1) * n // (2 * m) for m, n in zip(shape, voxels, strict=True)]


def _sampled(image: Image, surfaces: LevelSets, shape: Shape, table: PhaseTable) -> Sampled:
    """A grid over the surfaces. A node takes the orientation of the nearest voxel of its phase."""
    grid = sample(surfaces, shape, len(table.names), normals=bool(table.resistance.any()))
    if not table.oriented.any() or image.orientation is None:
        return grid
    holders = _holders(shape, image.shape)
    orientation = image.orientation[np.ix_(*holders)]
    strays = grid.index != image.index[np.ix_(*holders)]
    for phase in np.flatnonzero(table.oriented):
        nodes = np.nonzero(strays & (grid.index == phase))
        nearest = ndimage.distance_transform_edt(
            image.index != phase, image.voxel, return_distances=False, return_indices=True
        )
        voxels = tuple(holder[i] for holder, i in zip(holders, nodes, strict=True))
        orientation[nodes] = image.orientation[tuple(along[voxels] for along in nearest)]
    return replace(grid, orientation=orientation)


def _with_gaps(
    grid: Sampled, table: PhaseTable, found: Reconstruction, better: bool
) -> tuple[Sampled, PhaseTable]:
    """The grid with the hidden gaps that would make it conduct better, or with those for worse.

    A gap's nodes get a phase of their own, in which the unseen one lies in parallel with theirs or
    in series: the two extremes of Wiener's bounds.
    """
    k, shape, voxels = _means(table), grid.index.shape, found.fitted.index.shape
    index, rows, tensors = grid.index, list(range(len(k))), list(table.tensors)
    for unseen, places in enumerate(found.gaps):
        if not len(places):
            continue
        marked = np.zeros(voxels, bool)
        marked.flat[places] = True
        nodes = np.flatnonzero(marked[np.ix_(*_holders(shape, voxels))])
        hosts = grid.index.take(nodes)
        for host in np.unique(hosts):
            own, resistance = table.tensors[host], table.resistance[host, unseen]
            if better and k[unseen] > k[host]:
                tensors.append((1 - GAP) * own + GAP * k[unseen] * np.eye(len(shape)))
            elif not better and k[host] > 0 and (k[unseen] < k[host] or resistance):
                added = GAP / k[unseen] + resistance / min(grid.voxel) if k[unseen] else math.inf
                tensors.append(own / (1 - GAP + added * k[host]))
            else:
                continue
            index = index.astype(np.min_scalar_type(len(rows)), copy=index is grid.index)
            index.flat[nodes[hosts == host]] = len(rows)
            rows.append(host)
    mixed = replace(table.take(np.array(rows)), tensors=np.array(tensors))
    return replace(grid, index=index), mixed
