"""Finite elements on a `Mesh`: its nodes split at interfaces, and tied across the period."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from effcond.elements.integrals import Chunk, Integrals
from effcond.elements.outline import Outline, check_box, check_holes, face_name
from effcond.errors import InputError
from effcond.fem.homogenization import AssembledBody, homogenize
from effcond.fem.interfaces import (
    Contacts,
    Links,
    anisotropy,
    conducting,
    copies,
    least_resistance,
    poorest,
    resistances,
    singular,
    split_nodes,
)
from effcond.geometry.blocks import Block, Facets, cell_numbers, facets
from effcond.geometry.fields import MeshField
from effcond.geometry.mesh import Mesh
from effcond.geometry.periodic import periodic_tree
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.support import memory
from effcond.support.digits import show
from effcond.support.types import Array

_BYTES = 40  # at the peak, for each entry of an element matrix


def solve_mesh(request: Request[Mesh]) -> Answer:
    """Solve a mesh. The properties may hold more phases than the mesh, in any order."""
    mesh, properties = request.geometry, _in_order(request.properties, request.geometry)
    entries = sum(block.nodes.size * block.nodes.shape[1] for block in mesh.blocks)
    memory.require(_BYTES * entries, f"A mesh of {mesh.cell_count} cells", "Use a coarser mesh.")
    body, split = _body(mesh, properties)
    answer, nodal = homogenize(body, request, lambda table: _body(mesh, _in_order(table, mesh))[0])
    if nodal is None or not request.fields:
        return answer
    return dataclasses.replace(answer, field=_field(split, properties, nodal[: len(split.points)]))


def solve_mesh_of_cell(request: Request[Mesh]) -> Answer:
    """Solve the mesh of a cell. If that is periodic, the field is carried into the cell's box."""
    answer, mesh, axis = solve_mesh(request), request.geometry, request.directions[0]
    if not (mesh.periodic and isinstance(answer.field, MeshField)):
        return answer
    # The temperature was centered on 1 at the mesh's origin, not at the cell's.
    temperature = answer.field.temperature - mesh.origin[axis] / mesh.size[axis]
    field = dataclasses.replace(answer.field, temperature=temperature)
    return dataclasses.replace(answer, field=over_the_box(field, np.array(mesh.size), axis))


def _in_order(properties: PhaseTable, mesh: Mesh) -> PhaseTable:
    if properties.names == mesh.phases:
        return properties
    rows = np.array([properties.names.index(phase) for phase in mesh.phases])
    return properties.take(rows, mesh.phases)


def _body(mesh: Mesh, properties: PhaseTable) -> tuple[AssembledBody, Mesh]:
    """The body, and the mesh with a copy of each node for the far side of a jump."""
    sides = facets(mesh.blocks)
    outlines = [Outline.of(mesh, some) for some in sides]
    check_box(mesh, outlines)
    exposed = np.zeros(len(mesh.points), dtype=bool)
    if not mesh.period:
        check_holes(mesh, outlines)
        for outline in outlines:
            exposed[outline.block.nodes[outline.face < 0]] = True

    solids = conducting(properties)
    least, neglected = least_resistance(properties, np.prod(mesh.size) / mesh.cell_count)
    contacts = []
    if exposed.any() or not solids.all() or properties.resistance.any():
        contacts += [_inner(some, properties, least) for some in sides]
    if mesh.periodic:
        contacts += [_wrapped(mesh, outline, properties, least) for outline in outlines]
    nodes = np.concatenate([block.nodes.ravel() for block in mesh.blocks])
    solid = np.concatenate([solids[b.region].repeat(b.nodes.shape[1]) for b in mesh.blocks])
    # A collapsed cell holds one node in several slots, which must stay together.
    lead = np.concatenate(list(_first_slots(mesh.blocks)))
    contacts = [dataclasses.replace(c, one=lead[c.one], other=lead[c.other]) for c in contacts]
    split = split_nodes(
        mesh.points, nodes, solid & (lead == np.arange(len(lead))), contacts, exposed
    )
    nodes = split.nodes[lead]

    renumbered = _renumbered(mesh, split.points, nodes)
    cells, tensors = _integrals(split.points, renumbered, properties)
    worst = max((_anisotropy(chunk, tensors) for chunk in cells.chunks), default=1.0)
    stiffness = cells.stiffness_of(
        lambda chunk: (
            tensors[chunk.block.region, 0, :1]
            if properties.isotropic
            else tensors[chunk.block.region].transpose(1, 2, 0)[..., None]
        )
    )
    links = Links(Links.of(stiffness).weights + split.contact_links.weights)
    plates = None
    if not mesh.periodic:
        slots = [
            np.concatenate([outline.slots[outline.face == face].ravel() for outline in outlines])
            for face in range(2 * mesh.dim)
        ]
        plates = [nodes[some[solid[some]]] for some in slots]
    origin, size = np.array(mesh.origin), np.array(mesh.size)
    body = AssembledBody(
        split,
        links,
        origin,
        size,
        plates,
        neglected,
        worst,
        poorest(properties),
        singular(properties),
    )
    return body, renumbered


def _inner(sides: Facets, properties: PhaseTable, least: float) -> Contacts:
    one, other = sides.pairs()
    nodes, region = sides.block.nodes, sides.block.region
    order = (nodes[one][:, :, None] == nodes[other][:, None, :]).argmax(axis=2)
    resistance = resistances(properties, region[one], region[other], least)
    slots = sides.slots[one], sides.slots[other[:, None], order]
    return Contacts(sides.block.kind, *slots, resistance, wraps=False)


def _wrapped(mesh: Mesh, outline: Outline, properties: PhaseTable, least: float) -> Contacts:
    one, other, slots = periodic_pairs(mesh, outline)
    region = outline.block.region
    resistance = resistances(properties, region[one], region[other], least)
    return Contacts(outline.block.kind, outline.slots[one], slots, resistance, wraps=True)


def _first_slots(blocks: Sequence[Block]) -> Iterator[Array]:
    """For each slot, the first one of its cell that holds the same node."""
    start = 0
    for block in blocks:
        slots = start + np.arange(block.nodes.size).reshape(block.nodes.shape)
        corners = np.sort(block.nodes[:, : block.element.corners], axis=1)
        collapsed = np.flatnonzero((corners[:, 1:] == corners[:, :-1]).any(axis=1))
        nodes = block.nodes[collapsed]
        slots[collapsed] = slots[collapsed, :1] + (nodes[:, :, None] == nodes[:, None]).argmax(2)
        start += slots.size
        yield slots.ravel()


def _renumbered(mesh: Mesh, points: Array, nodes: Array) -> Mesh:
    if nodes.max() < len(mesh.points):
        return mesh
    parts = np.split(nodes, np.cumsum([block.nodes.size for block in mesh.blocks])[:-1])
    cells = [
        (block.kind, part.reshape(block.nodes.shape), block.region)
        for block, part in zip(mesh.blocks, parts, strict=True)
    ]
    return Mesh(
        points[: nodes.max() + 1],
        cells,
        mesh.phases,
        periodic=mesh.periodic,
        period=mesh.period,
        size_stated=mesh.size_stated,
        orientation=mesh.orientation,
        check=False,
    )


def _integrals(points: Array, mesh: Mesh, properties: PhaseTable) -> tuple[Integrals, Array]:
    """Over the cells that conduct; and the tensors that their regions index."""
    blocks, tensors = list(mesh.blocks), properties.tensors
    solid = [conducting(properties)[block.region] for block in blocks]
    if properties.oriented.any():  # each cell is a region of its own
        numbers = cell_numbers(blocks)
        blocks = [Block(b.kind, b.nodes, own) for b, own in zip(blocks, numbers, strict=True)]
        tensors = properties.cell_tensors(mesh)
    return Integrals(points, [b[keep] for b, keep in zip(blocks, solid, strict=True)]), tensors


def _anisotropy(chunk: Chunk, tensors: Array) -> float:
    """The worst anisotropy of the tensors mapped to the reference cell, at one point a cell."""
    inverse = chunk.inverse[..., len(chunk.shape) // 2].transpose(2, 0, 1)
    return anisotropy(inverse.swapaxes(1, 2) @ tensors[chunk.block.region] @ inverse)


def _field(mesh: Mesh, properties: PhaseTable, temperature: Array) -> MeshField:
    """Each phase gets nodes of its own along an interface, where the flux jumps."""
    count, solids = len(mesh.points), conducting(properties)
    nodes = np.concatenate([block.nodes.ravel() for block in mesh.blocks])
    region = np.concatenate([b.region.repeat(b.nodes.shape[1]) for b in mesh.blocks])
    # Pores come last, so that a node keeps its number in a phase that has a temperature.
    rank = region + len(solids) * ~solids[region]
    keys, group = np.unique(rank * count + nodes, return_inverse=True)
    number, source = copies(keys % count, count)
    mesh = _renumbered(mesh, mesh.points[source], number[group])
    temperature = temperature[source]
    temperature[number[keys // count >= len(solids)]] = np.nan

    cells, tensors = _integrals(mesh.points, mesh, properties)
    gradient = cells.gradients(np.nan_to_num(temperature))
    flux = cells.nodal(-np.einsum("qij,qj->qi", tensors[cells.region], gradient))
    blocks = tuple((block.kind, block.nodes) for block in mesh.blocks)
    return MeshField(mesh.points, blocks, temperature, flux)


def periodic_pairs(mesh: Mesh, outline: Outline) -> tuple[Array, Array, Array]:
    """Pairs of facets a period apart, and for each node of the first the slot of its image."""
    one = np.flatnonzero((outline.face >= 0) | bool(mesh.period))
    if not len(one):
        return one, one, outline.slots[one]
    size, own = np.array(mesh.size), np.arange(len(one))
    tree = periodic_tree(outline.center[one] - mesh.origin, size)
    nearest = tree.query(tree.data, k=2)[1].clip(max=len(one) - 1)
    mate = np.where(nearest[:, 0] == own, nearest[:, 1], nearest[:, 0])
    other = one[mate]
    shift = np.rint((outline.center[other] - outline.center[one]) / size) * size
    x = mesh.points[outline.block.nodes[one]] + shift[:, None]
    y = mesh.points[outline.block.nodes[other]]
    squares = ((x[:, :, None] - y[:, None]) ** 2).sum(axis=-1)
    matched = (squares.min(axis=2).max(axis=1) <= outline.slack[one] ** 2) & shift.any(axis=1)
    matched &= matched[mate] & (mate[mate] == own)
    first = matched & (own < mate)
    pairs = [
        (one[first], other[first], outline.slots[other[first, None], squares[first].argmin(2)])
    ]

    unmatched, faults = one[~matched], []
    if len(unmatched) and mesh.period:
        raise InputError(
            f"The mesh does not have period={mesh.period}: {len(unmatched)} facets have no twin, "
            f"one near {show(outline.center[unmatched[0]], 4)}. Mesh its pores too."
        )
    for axis in np.unique(outline.face[unmatched] // 2).tolist():
        low, high = (unmatched[outline.face[unmatched] == 2 * axis + end] for end in (0, 1))
        found = _by_nodes(mesh, outline, low, high, axis)
        if found is None or _by_nodes(mesh, outline, high, low, axis) is None:
            faults.append(f"{face_name(2 * axis)} and {face_name(2 * axis + 1)}")
        else:
            pairs.append((low, *found))
    if faults:
        raise InputError(
            f"The mesh is not periodic: the nodes on its faces {'; '.join(faults)} do not match. "
            "Mesh opposite faces alike, or pass periodic=False to measure between plates."
        )
    one, other, slots = map(np.concatenate, zip(*pairs, strict=True))
    return one, other, slots


def _by_nodes(
    mesh: Mesh, outline: Outline, here: Array, there: Array, axis: int
) -> tuple[Array, Array] | None:
    """Pairs where two faces have the same nodes but join them differently, or None."""
    if not (len(here) and len(there)):
        return None
    x, y = (np.delete(mesh.points[outline.block.nodes[f]], axis, axis=-1) for f in (here, there))
    # Drawn a little into its facet, a node finds its image in a facet that lies opposite.
    near, far = (p + 1e-3 * (p.mean(axis=1, keepdims=True) - p) for p in (x, y))
    found = KDTree(far.reshape(-1, mesh.dim - 1)).query(near)[1]
    if (
        outline.slack[here] < np.linalg.norm(y.reshape(-1, mesh.dim - 1)[found] - x, axis=-1).T
    ).any():
        return None
    opposite = KDTree(y.mean(axis=1)).query(x.mean(axis=1))[1]
    return there[opposite], outline.slots[there].ravel()[found]


def over_the_box(field: MeshField, size: Array, axis: int) -> MeshField:
    """The periodic copies of elements that reach into the box, for the load along `axis`."""
    ((kind, nodes),) = field.cells
    periods = field.points[nodes] / size
    low, high = periods.min(axis=1), periods.max(axis=1)
    first, last = np.floor(low.min(axis=0)).astype(int), np.floor(high.max(axis=0)).astype(int)
    shifts = np.array(list(np.ndindex(*(last - first + 1)))) - last
    # An element that only touches a face, within rounding, stays out.
    inside = [((high + shift > 1e-12) & (low + shift < 1 - 1e-12)).all(axis=1) for shift in shifts]
    copy, element = np.nonzero(inside)
    count = len(field.points)
    used, nodes = np.unique((copy[:, None] * count + nodes[element]).ravel(), return_inverse=True)
    shift, node = shifts[used // count], used % count
    temperature = field.temperature[node] - shift[:, axis]  # it falls by 1 over a period
    cells = ((kind, nodes.reshape(len(element), -1)),)
    return MeshField(field.points[node] + shift * size, cells, temperature, field.flux[node])
