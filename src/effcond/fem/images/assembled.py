"""An image with one element a voxel, assembled into a matrix."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from effcond.elements.assembly import Assembler
from effcond.fem.homogenization import AssembledBody, homogenize
from effcond.fem.interfaces import (
    Contacts,
    Links,
    anisotropy,
    conducting,
    least_resistance,
    poorest,
    resistances,
    singular,
    split_nodes,
)
from effcond.geometry.builders.meshes import grid
from effcond.geometry.fields import GridField
from effcond.geometry.image import Image
from effcond.geometry.reference.nodal import BRICKS, ELEMENTS, Element
from effcond.linalg.cg import EPSILON
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.support import memory
from effcond.support.types import Array

_CHUNK = 10_000  # voxels at a time
# At the peak, for each voxel.
_BYTES = {"quad": 900, "quad8": 4_000, "hexahedron": 1_500, "hexahedron20": 14_000}


def solve_assembled(request: Request[Image], order: int) -> Answer:
    """Solve an image. The field holds each voxel's mean temperature and flux."""
    image, properties = request.geometry, request.properties
    element = ELEMENTS[BRICKS[image.dim, order]]
    memory.require(
        bytes_needed(image.shape, order),
        f"An image of shape {image.shape} in elements of order {order}",
        'Crop it, or use method="network" if the conductivities are aligned with the axes.'
        + (" Linear elements, the default, need far less." if order == 2 else ""),
    )
    body = _body(image, properties, element)
    answer, nodal = homogenize(body, request, lambda changed: _body(image, changed, element))
    if nodal is None or not request.fields:
        return answer
    by_voxel = nodal[body.split.nodes].reshape(-1, len(element.nodes))
    return replace(answer, field=_field(image, properties, element, by_voxel))


def bytes_needed(shape: tuple[int, ...], order: int) -> float:
    """About the peak memory of a solve."""
    return float(_BYTES[BRICKS[len(shape), order]] * math.prod(shape))


def _body(image: Image, properties: PhaseTable, element: Element) -> AssembledBody:
    unit, nodes = grid(image.shape, element.kind)
    nodes = nodes.astype(np.int32 if nodes.size < 2**31 else np.int64)
    solid = conducting(properties)[image.index]
    first = np.arange(0, nodes.size, nodes.shape[1], dtype=nodes.dtype).reshape(image.shape)
    least, neglected = least_resistance(properties, math.prod(image.voxel))
    split = split_nodes(
        unit * image.size,
        nodes.ravel(),
        solid.repeat(nodes.shape[1]),
        list(_contacts(image, properties, element, first, least)),
        np.zeros(len(unit), dtype=bool),
    )
    links = _links(image, properties, element, split.nodes.reshape(nodes.shape), len(split.points))
    if split.contact_links.weights.nnz:
        links = links + split.contact_links.weights
    plates = None
    if not image.periodic:
        plates = [
            split.nodes[first.take(end, axis)[solid.take(end, axis)][:, None] + local].ravel()
            for axis in range(image.dim)
            for end, local in zip((0, -1), _sides(element, axis)[1:], strict=True)
        ]
    worst = anisotropy(properties.tensors) * (max(image.voxel) / min(image.voxel)) ** 2
    least_k = poorest(properties)
    if image.conductivity is not None:
        least_k = float(image.conductivity.min(where=solid, initial=image.conductivity.max() or 1))
    origin, size = np.zeros(image.dim), np.array(image.size)
    places = np.rint(split.points / image.voxel).astype(int) // 2
    blocks = (
        np.ravel_multi_index(tuple(places.T), places.max(axis=0) + 1)
        if element.order == 1
        else None
    )
    return AssembledBody(
        split,
        Links(links),
        origin,
        size,
        plates,
        neglected,
        worst,
        least_k,
        singular(properties),
        blocks,
    )


def _sides(element: Element, axis: int) -> tuple[str, Array, Array]:
    """The kind of facet, and the local nodes of the low and the high one, node for node."""
    kind, low = next((k, n) for k, n in element.facets if not element.nodes[n, axis].any())
    across = element.nodes[low] + np.eye(element.dim)[axis]
    high = (across[:, None] == element.nodes).all(axis=-1).argmax(axis=1)
    return kind, low.astype(np.int32), high.astype(np.int32)


def _contacts(
    image: Image, properties: PhaseTable, element: Element, first: Array, least: float
) -> Iterator[Contacts]:
    pairs = []
    if properties.resistance.any() or not conducting(properties).all():
        pairs.append((slice(0, -1), slice(1, None), False))
    if image.periodic:
        pairs.append((slice(-1, None), slice(0, 1), True))
    for axis in range(image.dim):
        kind, low, high = _sides(element, axis)
        phase, slot = np.moveaxis(image.index, axis, 0), np.moveaxis(first, axis, 0)
        for below, above, wraps in pairs:
            resistance = resistances(properties, phase[below].ravel(), phase[above].ravel(), least)
            slots = slot[below].reshape(-1, 1) + high, slot[above].reshape(-1, 1) + low
            yield Contacts(kind, *slots, resistance, wraps)


def _solid_voxels(image: Image, properties: PhaseTable) -> Iterator[tuple[Array, Array]]:
    """Runs of conducting voxels, as flat indices and tensors."""
    voxels = np.flatnonzero(conducting(properties)[image.index])
    for start in range(0, len(voxels), _CHUNK):
        some = voxels[start : start + _CHUNK]
        yield some, properties.voxel_tensors(image, np.unravel_index(some, image.shape))


def _links(
    image: Image, properties: PhaseTable, element: Element, nodes: Array, count: int
) -> sparse.csr_matrix:
    """Every voxel's links are its tensor times one table."""
    xi, weights = element.quadrature()
    # In the order of the lattice, neighbors list a common link the same way round.
    order = np.lexsort(element.nodes.T[::-1])
    gradient = element.gradient(xi)[:, order] / image.voxel
    a, b = np.triu_indices(len(order), 1)
    table = np.einsum("q,qpi,qpj->ijp", weights, gradient[:, a], gradient[:, b]).reshape(-1, len(a))
    table *= -math.prod(image.voxel)

    nodes = nodes[conducting(properties)[image.index].ravel()][:, order]
    data, done = np.empty((len(nodes), len(a))), 0
    for voxels, tensors in _solid_voxels(image, properties):
        entries = tensors.reshape(len(voxels), -1)
        links = entries @ table
        # The edges of an isotropic cube have no link, but for rounding.
        links[np.abs(links) < 16 * EPSILON * (np.abs(entries) @ np.abs(table))] = 0
        data[done : done + len(voxels)] = links
        done += len(voxels)
    return Assembler([nodes], count, upper=True).matrix(data.ravel())


def _field(image: Image, properties: PhaseTable, element: Element, nodal: Array) -> GridField:
    xi, weights = element.quadrature()
    mean, slope = weights @ element.shape(xi), np.tensordot(weights, element.gradient(xi), 1)
    temperature, flux = np.full(len(nodal), np.nan), np.zeros((len(nodal), image.dim))
    for voxels, tensors in _solid_voxels(image, properties):
        values = nodal[voxels]
        temperature[voxels] = values @ mean
        gradient = np.nan_to_num(values - values[:, :1]) @ slope / image.voxel
        flux[voxels] = -np.einsum("mij,mj->mi", tensors, gradient)
    axes = tuple((np.arange(n) + 0.5) * h for n, h in zip(image.shape, image.voxel, strict=True))
    shape = image.shape
    return GridField(axes, temperature.reshape(shape), flux.reshape(*shape, -1), centered=True)
