"""Kernels on the nodes ``start:stop`` of one color of a `Checkerboard`.

``stencil`` is that color's `Stencil`, and ``other`` holds values of the other color.
A kernel takes `LANES` nodes at a time, so it may run past ``stop`` by less than that. Sums are
taken in double precision.
"""

from typing import Any

import numpy as np
from numpy import uint64

from effcond.linalg.compiler import kernel, piece
from effcond.linalg.multigrid.simd import (
    LANES,
    double,
    lane,
    load,
    look_up,
    positive_or_one,
    store,
    total,
)
from effcond.support.types import Array

Six = tuple[Any, Any, Any, Any, Any, Any]  # a vector for each neighbor: three ahead, three behind


@piece
def _six(values: Array, offsets: Six, m: int) -> Six:
    return (
        load(values, m + offsets[0]),
        load(values, m + offsets[1]),
        load(values, m + offsets[2]),
        load(values, m + offsets[3]),
        load(values, m + offsets[4]),
        load(values, m + offsets[5]),
    )


@piece
def _links(stencil: Any, m: int) -> Six:
    stored, table = _six(stencil.links, stencil.to_links, m), stencil.table
    return (
        look_up(table, 0, stored[0]),
        look_up(table, 1, stored[1]),
        look_up(table, 2, stored[2]),
        look_up(table, 0, stored[3]),
        look_up(table, 1, stored[4]),
        look_up(table, 2, stored[5]),
    )


@piece
def _dot(g: Six, v: Six) -> Any:
    # Two short chains of sums, which the processor overlaps.
    return (g[0] * v[0] + g[1] * v[1] + g[2] * v[2]) + (g[3] * v[3] + g[4] * v[4] + g[5] * v[5])


@piece
def _times(g: Six, v: Six) -> Six:
    return g[0] * v[0], g[1] * v[1], g[2] * v[2], g[3] * v[3], g[4] * v[4], g[5] * v[5]


@piece
def _minus(v: Six, x: Any) -> Six:
    return v[0] - x, v[1] - x, v[2] - x, v[3] - x, v[4] - x, v[5] - x


@piece
def _plus(v: Six, w: Six) -> Six:
    return v[0] + w[0], v[1] + w[1], v[2] + w[2], v[3] + w[3], v[4] + w[4], v[5] + w[5]


@piece
def _double(g: Six) -> Six:
    return double(g[0]), double(g[1]), double(g[2]), double(g[3]), double(g[4]), double(g[5])


@piece
def _diagonal(g: Six) -> Any:
    """The sum of the links, or 1 for a node that has none."""
    return positive_or_one((g[0] + g[1]) + (g[2] + g[3]) + (g[4] + g[5]))


@piece
def _quantized(temperature: Any) -> Any:
    """Drop the last bits, so that a periodic copy, one degree away, is exact too."""
    return (temperature + 4.0) - 4.0


@kernel
def relax(
    start: int,
    stop: int,
    stencil: Any,
    other: Array,
    weight: float,
    base: Array,
    base_weight: float,
    out: Array,
) -> float:
    """Half a sweep of Gauss-Seidel: ``out = weight × the neighbors' mean + base_weight × base``.

    Returns the sum of ``out × diagonal × base``.
    """
    product = double(0.0)
    for m in range(start, stop, LANES):
        g, old = _links(stencil, m), load(base, m)
        diagonal = _diagonal(g)
        new = (weight / diagonal) * _dot(g, _six(other, stencil.to_nodes, m)) + base_weight * old
        store(out, m, new)
        product = product + new * (diagonal * old)
    return total(product)


@kernel
def restrict(
    start: int, stop: int, stencil: Any, other: Array, own: Array, parent: Array, coarse: Array
) -> None:
    """Add the heat that flows into each node to its aggregate. This kernel ends at ``stop``."""
    for m in range(start, stop, LANES):
        inflow = _dot(_links(stencil, m), _minus(_six(other, stencil.to_nodes, m), load(own, m)))
        for i in range(LANES):
            aggregate = parent[uint64(m + i)]
            if aggregate >= 0 and m + i < stop:
                coarse[uint64(aggregate)] += lane(inflow, i)


@kernel
def energies(start: int, stop: int, stencil: Any, z: Array, p: Array) -> tuple[float, float]:
    """``z·A z`` and ``z·A p`` for values of the other color, with these nodes in balance."""
    square = mixed = double(0.0)
    for m in range(start, stop, LANES):
        g = _links(stencil, m)
        inverse = 1.0 / _diagonal(g)
        of_z, of_p = _six(z, stencil.to_nodes, m), _six(p, stencil.to_nodes, m)
        drops = _minus(of_z, _dot(g, of_z) * inverse)
        flows = _times(g, drops)
        square = square + _dot(flows, drops)
        mixed = mixed + _dot(flows, _minus(of_p, _dot(g, of_p) * inverse))
    return total(square), total(mixed)


@kernel
def balance(
    start: int, stop: int, stencil: Any, other: Array, x: Array, remainder: Array | None
) -> float:
    """Put each node at its neighbors' mean, and return the energy of the links.

    ``remainder`` takes what rounding cuts from that mean. At a high contrast it is all the heat
    that the weak links bring.
    """
    energy = double(0.0)
    for m in range(start, stop, LANES):
        g, neighbors = _double(_links(stencil, m)), _six(other, stencil.to_nodes, m)
        diagonal = _diagonal(g)
        mean = _quantized(_dot(g, neighbors) / diagonal)
        store(x, m, mean)
        drops = _minus(neighbors, mean)
        energy = energy + _dot(_times(g, drops), drops)
        if remainder is not None:
            store(remainder, m, _dot(g, drops) / diagonal)
    return total(energy)


@kernel
def residual(
    start: int, stop: int, stencil: Any, other: Array, remainder: Array | None, x: Array, out: Array
) -> None:
    """The heat that flows into each node, over its diagonal."""
    for m in range(start, stop, LANES):
        g = _links(stencil, m)
        drops = _minus(_six(other, stencil.to_nodes, m), load(x, m))
        if remainder is not None:
            drops = _plus(drops, _six(remainder, stencil.to_nodes, m))
        store(out, m, _dot(_double(g), drops) / _diagonal(g))


@kernel
def divide(start: int, stop: int, stencil: Any, values: Array) -> None:
    """Divide each value by its node's diagonal."""
    for m in range(start, stop, LANES):
        store(values, m, load(values, m) / _diagonal(_links(stencil, m)))


@kernel
def inner_product(start: int, stop: int, stencil: Any, a: Array, b: Array) -> float:
    """The sum of ``a × diagonal × b``."""
    product = double(0.0)
    for m in range(start, stop, LANES):
        product = product + double(load(a, m)) * _diagonal(_links(stencil, m)) * load(b, m)
    return total(product)


@kernel
def advance(start: int, stop: int, z: Array, beta: float, p: Array, alpha: float, x: Array) -> None:
    """A step of conjugate gradients: ``p = z + beta p``, then ``x += alpha p``."""
    for m in range(start, stop, LANES):
        search = load(z, m) + beta * load(p, m)
        store(p, m, search)
        store(x, m, _quantized(load(x, m) + alpha * double(search)))


def self_test() -> bool:
    """Whether this numba compiles a kernel that uses its internals as the others do."""
    table = np.arange(LANES, dtype=np.float32)[None]
    return bool(_sum_of_codes(table, np.arange(LANES, dtype=np.uint8)) == table.sum())


@kernel
def _sum_of_codes(table: Array, codes: Array) -> float:
    return total(double(look_up(table, 0, load(codes, 0))) * 1.0)
