"""The conductivity of the specimen that a smooth image shows, and the three parts of its error."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from effcond.geometry.image import Image
from effcond.grid.surfaces import Limit, Sampled, Scheme, Shape, extrapolate, sample
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.result import cauchy_schwarz
from effcond.scan.directions import other_directions
from effcond.scan.interval import GRAY, LABELS, Changes
from effcond.scan.level_sets import LevelSets
from effcond.scan.reconstruction import Reconstruction, reconstruct
from effcond.support.progress import bar
from effcond.support.types import Array, Phase

GAP = 0.25  # the share of a hidden gap's two voxels that the unseen phase may fill
HELD = 11  # bytes for each voxel: the image and its surfaces
SOLVES = 1 / 100  # of tol: each solve's error, which the extrapolation and the differences magnify


def solve_smooth(request: Request[Image], scheme: Scheme) -> Answer:
    """Extrapolate over grids, then solve again for each doubt about the surfaces.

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

        def change(grid: Sampled, phases: PhaseTable) -> Array:
            shown.update()
            changed = scheme.solve(grid, each.but(properties=phases))
            return np.asarray(changed.tensor - limit.results[shape].tensor)

        worst, best = (_extremes(image, table, found, shape, up, change) for up in (False, True))
        halved = change(_sampled(image, found.coarse, shape, table), table)
        bias = 0 * halved  # of a stated threshold
        if found.surfaces is not found.fitted:
            bias = change(_sampled(image, found.fitted, shape, table), table)
        turned = [
            change(_sampled(other, found.surfaces, shape, table), table)
            for other in (other_directions(image) if table.oriented.any() else ())
        ]

    if math.prod(shapes[-1]) < math.prod(image.shape):
        limit = _with_doubtful_zeros(limit, float(table.principal.max()))
    tensors = np.array([worst[0], best[0], worst[1], best[1], halved])
    tensors = np.array([*(tensors - bias), bias, *turned])
    steps = _carried(limit.tensor, limit.results[shape].tensor, tensors)
    computed = limit.solver_error + limit.grid_error
    changes = Changes(
        LABELS if found.imaging is None else GRAY,
        real_contacts=image.contacts == "real",
        fraction_would_help=found.imaging is not None and not image.measured_fractions,
        allowed=request.allowed,
        value=limit.tensor.diagonal(),
        computed=computed.diagonal(),
        extremes=steps[:2],
        with_gaps=steps[2:4],
        halved=steps[4],
        bias=steps[5],
        turned=steps[6:] if turned else None,
    )
    sides = changes.sides()
    # Off the diagonal the changes may cancel by chance, so those on it set a floor.
    diagonal = (sides.max(axis=0) - computed.diagonal()).clip(0)
    surface_error = np.maximum(abs(tensors).max(axis=0), cauchy_schwarz(diagonal) / 2)
    np.fill_diagonal(surface_error, diagonal)
    error = computed + surface_error

    finest = limit.results[shapes[-1]]
    info = {
        **finest.info,
        "grids": shapes,
        "grid_tensors": [limit.results[s].tensor for s in shapes],
        "intervals_if": changes.narrower(request.directions[0]),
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
        error,
        info,
        solver_error=limit.solver_error,
        surface_error=surface_error,
        shorter_sides=error.diagonal() - sides,
        converged=limit.converged,
        cautions=(*found.warnings, *changes.warnings(request.directions)),
        advice=advice,
        volume_fractions=_fractions(image, groups, volumes[0], found.surfaces),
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
    if image.thresholds is not None or table.oriented.any():
        return np.arange(count)
    rows = table.tensors.reshape(count, -1)
    if table.resistance.any():
        rows = np.hstack([rows, table.resistance])
    # A phase whose fraction was measured keeps its own surfaces.
    measured = image.measured_fractions or {}
    keys = (
        name if name in measured else row.tobytes()
        for name, row in zip(image.phases, rows, strict=True)
    )
    numbers: dict[Phase | bytes, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _fractions(
    image: Image, groups: Array, volumes: Array, surfaces: LevelSets
) -> dict[Phase, float]:
    """Each group's volume, shared among its phases as their voxels are."""
    if image.measured_fractions:  # by the measure that they were matched with
        known = np.isin(
            np.arange(len(volumes)),
            [groups[image.phases.index(name)] for name in image.measured_fractions],
        )
        volumes[known] = [surfaces.fraction(group) for group in np.flatnonzero(known).tolist()]
        volumes[~known] *= (1 - volumes[known].sum()) / (volumes[~known].sum() or 1)
    voxels = np.array(list(image.volume_fractions.values()))
    shares = volumes[groups] * voxels / np.bincount(groups, voxels)[groups]
    return dict(zip(image.phases, shares.tolist(), strict=True))


def _carried(limit: Array, central: Array, changes: Array) -> Array:
    """The diagonals of changes of the tensor on one grid, scaled to its limit."""
    fine, coarse = limit.diagonal(), central.diagonal()
    growth = np.divide(fine, coarse, out=np.ones(len(coarse)), where=coarse > 0).clip(max=2)
    return np.asarray(changes.diagonal(axis1=1, axis2=2) * np.where(fine > 0, growth, 1))


def _extremes(
    image: Image,
    table: PhaseTable,
    found: Reconstruction,
    shape: Shape,
    better: bool,
    change: Callable[[Sampled, PhaseTable], Array],
) -> tuple[Array, Array]:
    """The change to the best or the worst specimen that could have given the image.

    The first has the contacts that the image shows, and the second has hidden gaps too.
    """
    sign = 1 if better else -1
    rank = sign * np.argsort(np.argsort(_means(table), kind="stable")).astype(np.int32)
    grid = _sampled(image, found.moved(rank), shape, table)
    if table.resistance.any():
        table = replace(table, resistance=table.resistance * (1 - sign * found.roughness))
    faint = _with_unseen(grid, table, found.faint, image.shape, better)
    real = change(*faint)
    both = [np.concatenate(pair) for pair in zip(found.faint, found.gaps, strict=True)]
    gaps = _with_unseen(grid, table, both, image.shape, better)
    return real, real if np.array_equal(gaps[0].index, faint[0].index) else change(*gaps)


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


def _with_unseen(
    grid: Sampled, table: PhaseTable, hidden: list[Array], voxels: Shape, better: bool
) -> tuple[Sampled, PhaseTable]:
    """The grid with the unseen features that would make it conduct better, or those for worse.

    ``hidden`` lists the voxels in which each phase may lie unseen. Their nodes get a phase of their
    own, in which it lies in parallel with theirs or in series: the extremes of Wiener's bounds.
    """
    k, shape = _means(table), grid.index.shape
    index, rows, tensors = grid.index, list(range(len(k))), list(table.tensors)
    for unseen, places in enumerate(hidden):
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
