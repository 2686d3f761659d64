"""The temperature of the upper bound and its flux, on triangles that fill the cell's box."""

import math
from itertools import pairwise

import numpy as np

from effcond.bounds.cells import modes
from effcond.bounds.cells.bracket import Bracket
from effcond.bounds.cells.elements import Elements
from effcond.geometry.fields import BoundsField
from effcond.linalg.graphs import components
from effcond.meshing.discs.patches import SQUARE
from effcond.support.types import Array

#: About this many points are sampled, and at least nine in a patch.
POINTS = 20_000


def mesh_field(found: Bracket, direction: int) -> BoundsField:
    """The field that falls by 1 over the cell: about a mean of one half, or from plate to plate."""
    elements = found.elements
    layout = elements.medium.layout
    size = np.array(layout.cell.size)
    outer = -found.temperature[..., [direction]] * np.sqrt(size).prod() / size[direction]
    count = len(layout.patches)
    x = np.linspace(0, 1, max(3, round(math.sqrt(POINTS / count))))
    value, coefficients = modes.values(elements.degree, x), elements.coefficients(outer)[:, 0]
    temperature = modes.on_lattice(coefficients, value, value)
    flux = _flux(elements, coefficients, x)
    periodic, part = layout.cell.periodic, _parts(elements)
    still = ~_carries_heat(elements, outer, part)
    flux[still] = 0
    if not periodic:
        live = elements.medium.strength[:, None] > 0
        patch, side = np.nonzero((layout.walls // 2 == direction) & live)
        if len(patch):  # side k starts at corner k
            temperature += 1 - layout.walls[patch[0], side[0]] % 2 - outer[patch[0], side[0], 0]
        still = ~np.isin(part, part[patch])  # a plate defines it, even where no heat flows
    temperature[still] = np.nan

    nodes = np.dstack([layout.points(modes.lattice(x)), temperature, flux]).reshape(-1, 5)
    first = np.arange(len(nodes)).reshape(count, len(x), len(x))[:, :-1, :-1].reshape(-1, 1)
    triangles = (first + np.array([0, len(x), len(x) + 1, 0, len(x) + 1, 1])).reshape(-1, 3)
    if periodic:
        nodes, triangles = _wrapped(nodes, triangles, size, direction)
    points, temperature = np.clip(nodes[:, :2], 0, size), nodes[:, 2].copy()

    (ax, ay), (bx, by) = ((points[triangles[:, k]] - points[triangles[:, 0]]).T for k in (1, 2))
    area, means = ax * by - ay * bx, temperature[triangles].mean(axis=1)
    known = ~np.isnan(means)
    if periodic and known.any():
        temperature += 0.5 - np.average(means[known], weights=area[known])
    rim = np.concatenate([a + x[:-1, None] * (b - a) for a, b in pairwise([*SQUARE, SQUARE[0]])])
    nips = np.zeros(count, bool) if found.nips is None else found.nips
    cells = (("triangle", triangles[area > 0]),)
    return BoundsField(points, cells, temperature, nodes[:, 3:].copy(), layout.points(rim), nips)


def _wrapped(nodes: Array, triangles: Array, size: Array, direction: int) -> tuple[Array, Array]:
    """Cut the triangles at the faces of the box, and carry each into it by whole periods."""
    for axis in range(2):
        for face in (0.0, size[axis]):
            nodes, triangles = _cut(nodes, triangles, axis, face)
    periods = np.floor(nodes[triangles, :2].mean(axis=1) / size).astype(np.intp)
    keys, triangles = np.unique(9 * triangles + (periods + 1) @ [[3], [1]], return_inverse=True)
    periods = np.column_stack([keys % 9 // 3, keys % 3]) - 1
    nodes = nodes[keys // 9]
    nodes[:, :2] -= periods * size
    nodes[:, 2] += periods[:, direction]
    return nodes, triangles.reshape(-1, 3)


def _flux(elements: Elements, coefficients: Array, x: Array) -> Array:
    """``−k ∇T`` (m, q², 2) on ``modes.lattice(x)``."""
    medium = elements.medium
    patches, collapsed = medium.layout.patches, medium.layout.collapsed.sum(axis=1) > 0
    gradient = np.empty((len(patches), len(x) ** 2, 2))
    # A map has no inverse on a collapsed side, so there the flux is taken just inside.
    for which, at in ((~collapsed, x), (collapsed, np.clip(x, 0.01, 0.99))):
        x_u, y_u, x_v, y_v = patches[which].jacobians(modes.lattice(at))
        t_u, t_v = modes.gradients(coefficients[which], at)
        area = (x_u * y_v - y_u * x_v)[..., None]
        gradient[which] = np.dstack([y_v * t_u - y_u * t_v, x_u * t_v - x_v * t_u]) / area
    if medium.factor is not None:
        gradient = gradient @ medium.factor @ medium.factor.swapaxes(1, 2)
    return -medium.unit * medium.strength[:, None, None] * gradient @ patches.frames.swapaxes(1, 2)


def _parts(elements: Elements) -> Array:
    """For each patch, the number of the connected part of conductor that it is in."""
    strength, pairs = elements.medium.strength, elements.medium.layout.pairs // 4
    return components(len(strength), [tuple(pairs[(strength[pairs] > 0).all(axis=1)].T)])


def _carries_heat(elements: Elements, outer: Array, part: Array) -> Array:
    """Whether each patch is in a ``part`` that the load drives heat through."""
    strength = elements.medium.strength
    energy = np.bincount(part, np.minimum(strength, 1) * elements.products(outer)[0][:, 0, 0])
    return energy[part] > 1e-16


def _cut(nodes: Array, triangles: Array, axis: int, face: float) -> tuple[Array, Array]:
    """Split each triangle that crosses a line into three that do not."""
    beyond = nodes[triangles, axis] > face
    crossing = beyond.any(axis=1) & (nodes[triangles, axis] < face).any(axis=1)
    alone = beyond[crossing] == (beyond[crossing].sum(axis=1, keepdims=True) == 1)
    turned = (alone.argmax(axis=1)[:, None] + np.arange(3)) % 3
    a, b, c = np.take_along_axis(triangles[crossing], turned, axis=1).T
    start, end = nodes[np.append(a, a)], nodes[np.append(b, c)]
    share = (face - start[:, axis]) / (end[:, axis] - start[:, axis])
    added = start + share[:, None] * (end - start)
    added[:, axis] = face
    ab, ac = len(nodes) + np.arange(len(added)).reshape(2, -1)
    pieces = np.array([[a, ab, ac], [ab, b, c], [ab, c, ac]]).swapaxes(1, 2).reshape(-1, 3)
    return np.concatenate([nodes, added]), np.concatenate([triangles[~crossing], pieces])
