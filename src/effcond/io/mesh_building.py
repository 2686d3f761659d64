"""From a mesh as its file has it to a `Mesh`: each cell once, no stray nodes, a plane in 2-D."""

from dataclasses import replace
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.geometry.blocks import row_labels
from effcond.geometry.mesh import Mesh
from effcond.geometry.mesh.export import SHAPE_AXIS
from effcond.geometry.reference.nodal import ELEMENTS
from effcond.io.mesh_formats.raw_mesh import Blocks, RawMesh, dimension, select, split_by
from effcond.io.mesh_orientation import find_orientation
from effcond.io.numbers import is_whole
from effcond.io.regions import WHOLE, Groups, Labels, find_regions
from effcond.support.types import Array, OrientationData, Phase


def build_mesh(raw: RawMesh, periodic: bool, regions: Any, orientation: OrientationData) -> Mesh:
    """The cells of the highest dimension, with those of one less as boundaries."""
    dim = int(raw.dimensions.max(initial=0))
    if dim < 2:
        raise InputError("the mesh has no surface or volume cells; is it truncated, or not meshed?")
    phase = raw.data.get("phase", np.empty((0, 0)))
    if {"temperature", "flux"} <= set(raw.point_data_names) and phase.ndim == 1 and is_whole(phase):
        raw = _rejoined(raw)
    blocks, place = _distinct(raw, dim)
    count = sum(len(nodes) for _, nodes in blocks)
    data = _data(raw, place)
    scalars = {name: values for name, values in data.items() if values.ndim == 1}
    names = {tag: name for (of_dim, tag), name in raw.tag_names.items() if of_dim == dim}
    labels = Labels(count, _within(raw.groups, place), scalars, raw.sections, raw.minor, names)
    found, source = find_regions(labels, _in_placed_order(regions, raw, place, labels))
    region = np.empty(count, np.int64)
    for i, cells in enumerate(found.values()):
        region[cells] = i

    used = np.zeros(len(raw.points), bool)
    for _, nodes in blocks:
        used[nodes] = True
    number = np.where(used, np.cumsum(used) - 1, -1)
    parts = np.split(region, np.cumsum([len(nodes) for _, nodes in blocks])[:-1])
    axes, array = find_orientation(raw, data, dim, orientation)
    mesh = Mesh(
        _coordinates(raw.points[used], dim),
        [(kind, number[nodes], part) for (kind, nodes), part in zip(blocks, parts, strict=True)],
        list(found),
        boundaries=_boundaries(raw, dim, number, source),
        periodic=periodic,
        aliases=_tags(labels, found),
        orientation=axes,
    )
    vars(mesh)["_from_shapes"] = array == SHAPE_AXIS
    return mesh


def _rejoined(raw: RawMesh) -> RawMesh:
    """Merge the copies of a node that `Result.write` makes, one for each phase, so fields may jump.

    Copies within one phase are a crack, and stay apart.
    """
    phase = np.full(len(raw.points), np.nan)
    start = 0
    for kind, nodes in raw.blocks:
        if dimension(kind) > 1:
            _check_block(kind, nodes, len(raw.points))
            phase[nodes] = raw.data["phase"][start : start + len(nodes), None]
        start += len(nodes)
    _, first, spot = np.unique(raw.points + 0.0, axis=0, return_index=True, return_inverse=True)
    spot = spot.ravel()
    pairs, copies = np.unique(np.column_stack([spot, phase]), axis=0, return_counts=True)
    cracked = np.isin(spot, pairs[copies > 1, 0])
    number = np.where(cracked, np.arange(len(spot)), first[spot])
    return replace(raw, blocks=[(kind, number[nodes]) for kind, nodes in raw.blocks])


def _tags(labels: Labels, regions: Groups) -> dict[Phase, Phase]:
    """The file's number for each region that is a named group, or a part of one.

    A lone Exodus block with no name may also be called "matrix", as a mesh with no labels is.
    """
    only, *others = regions
    if not others and isinstance(only, int) and only in labels.sections:
        return {only: WHOLE}
    return {
        name: tag
        for tag, name in labels.tag_names.items()
        if name in regions and np.isin(regions[name], labels.groups.get(name, ())).all()
    }


def _distinct(raw: RawMesh, dim: int) -> tuple[Blocks, Array]:
    """The cells of a dimension, a block a kind; and where each raw cell went, or -1.

    A cell that is listed again, as MSH 2 does for each group that has it, is kept once.
    """
    by_kind: dict[str, list[tuple[Array, Array]]] = {}
    start = 0
    for kind, nodes in raw.blocks:
        if dimension(kind) == dim and len(nodes):
            _check_block(kind, nodes, len(raw.points))
            by_kind.setdefault(kind, []).append((nodes, start + np.arange(len(nodes))))
        start += len(nodes)
    blocks: Blocks = []
    place = np.full(raw.cell_count, -1)
    for kind, parts in by_kind.items():
        nodes, cells = (
            np.concatenate(column).astype(np.int64) for column in zip(*parts, strict=True)
        )
        label = row_labels(np.sort(nodes, axis=1))
        first = np.unique(label, return_index=True)[1]
        kept = np.sort(first)
        place[cells] = sum(len(known) for _, known in blocks) + np.searchsorted(kept, first[label])
        blocks.append((kind, nodes[kept]))
    return blocks, place


def _in_placed_order(regions: Any, raw: RawMesh, place: Array, labels: Labels) -> Any:
    """A label for each cell in the file's order, put in the mesh's; anything else as it is."""
    listed = place if raw.file_order is None else place[np.argsort(raw.file_order)]
    listed = listed[listed >= 0]
    first = np.unique(listed, return_index=True)[1]
    if isinstance(regions, list | tuple) and len(regions) in (len(listed), len(first)):
        repeats = len(set(map(str, regions))) < len(regions)
        if repeats or not labels.groups:  # so it is not a list of groups
            regions = np.array(regions)
    if not isinstance(regions, np.ndarray) or regions.shape not in (listed.shape, first.shape):
        return regions
    return regions[first if len(regions) == len(listed) else np.argsort(np.argsort(first))]


def _check_block(kind: str, nodes: Array, point_count: int) -> None:
    if kind not in ELEMENTS:
        raise InputError(
            f"cells of kind {kind!r} are not supported; mesh with {', '.join(ELEMENTS)}"
        )
    if nodes.shape[1:] != (len(ELEMENTS[kind].nodes),) or not is_whole(nodes):
        raise InputError(f"{kind} cells must each list {len(ELEMENTS[kind].nodes)} node numbers")
    outside = nodes[(nodes < 0) | (nodes >= point_count)]
    if outside.size:
        raise InputError(f"a {kind} cell has node {outside[0]}, but there are {point_count} nodes")


def _within(groups: Groups, place: Array) -> Groups:
    """The groups that have any of the placed cells, in those cells' numbers."""
    placed = {name: np.unique(place[cells]) for name, cells in groups.items()}
    kept = {name: cells[cells >= 0] for name, cells in placed.items()}
    return {name: cells for name, cells in kept.items() if cells.size}


def _data(raw: RawMesh, place: Array) -> dict[str, Array]:
    """The data of the placed cells. One that is listed again takes the first value that it has."""
    cells = np.flatnonzero(place >= 0)
    first = _first_listed(cells, place)
    data = {name: values[first] for name, values in raw.data.items()}
    for name, values in raw.data.items():
        if values.dtype.kind == "f" and len(first) < len(cells):
            blank = np.any(np.isnan(values).reshape(len(values), -1), axis=1)
            given = _first_listed(cells[~blank[cells]], place)
            data[name][place[given]] = values[given]
    return data


def _first_listed(cells: Array, place: Array) -> Array:
    """The first of these raw cells for each place that they go to."""
    return cells[np.unique(place[cells], return_index=True)[1]]


def _coordinates(points: Array, dim: int) -> Array:
    if points.ndim != 2 or points.shape[1] not in (dim, 3):
        raise InputError(f"the mesh has {dim}-D cells but points of shape {points.shape}")
    if points.shape[1] > dim:
        extent = np.ptp(points.astype(float), axis=0)
        if extent[2] > 1e-6 * extent.max():
            raise InputError(
                f"the mesh has only surface cells, and they are not in a plane of constant z (z "
                f"spans {extent[2]:g}); mesh the volume (in Gmsh, put it in a physical group), "
                "or turn a plane mesh into the x-y plane"
            )
    return points[:, :dim]


def _boundaries(raw: RawMesh, dim: int, number: Array, source: str | None) -> dict[Phase, Any]:
    """Facets by group, or by the cell data that gave the regions; then sets of nodes."""
    blocks, place = _distinct(raw, dim - 1)
    groups = _within(raw.groups, place)
    groups = {name: cells for name, cells in groups.items() if name not in raw.minor} or groups
    if blocks and source and not groups and is_whole(tags := _data(raw, place)[source]):
        groups = split_by(tags.astype(np.int64))
    boundaries: dict[Phase, Any] = {}
    for name, cells in groups.items():
        for kind, nodes in select(blocks, cells):
            facets = number[nodes]
            facets = facets[(facets >= 0).all(axis=1)]  # others are not on this mesh
            if facets.size:
                boundaries.setdefault(name, []).append((kind, facets))
    for name, nodes in raw.node_sets.items():
        if not (is_whole(nodes) and np.all((nodes >= 0) & (nodes < len(number)))):
            raise InputError(f"node set {name!r} lists nodes that the mesh does not have")
        kept = number[nodes.astype(np.int64)]
        if np.count_nonzero(kept >= 0) >= dim:
            boundaries.setdefault(name, kept[kept >= 0])
    return boundaries
