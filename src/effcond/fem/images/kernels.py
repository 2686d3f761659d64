"""Kernels that visit the voxels of the planes ``start:stop`` of a `Medium`.

Corner c of a voxel lies at (c >> 2, c >> 1 & 1, c & 1). The Walsh-Hadamard transform of the eight
temperatures gives the coefficients of 1, z, y, yz, x, xz, xy and xyz about the voxel's center. In
those the exact energy is nearly diagonal, so no 8 × 8 matrix is ever formed.

``nodes`` is a `SplitNodes`, or None where each vertex is one node. ``load`` is the fall of
temperature over one period along each axis.
"""

from typing import Any

import numpy as np
from numpy import uint64

from effcond.fem.images.medium import Medium
from effcond.fem.images.nodes import SplitNodes, node_at, resistance_between
from effcond.linalg.compiler import kernel, piece
from effcond.support.types import Array

Values = tuple[Any, ...]  # a fixed number of scalars, which stay in registers
# Voxels of a row that are taken at once. Their work fits in the first cache, and its rows, being
# no power of two apart, do not evict each other.
BATCH = 136
WORK = 14 * BATCH  # six entries of a tensor, and the heat at eight corners


@kernel
def conduct(
    start: int,
    stop: int,
    medium: Medium,
    nodes: SplitNodes | None,
    x: Array,
    load: Values,
    inflow: Array | None,
    work: Array,
) -> float:
    """The energy of the temperatures ``x``. The heat that they bring is added to ``inflow``.

    That reaches the plane of vertices ``stop`` too.
    """
    total = 0.0
    for i in range(start, stop):
        for j in range(medium.voxels[1]):
            energy, done = 0.0, 0
            if nodes is None:
                done = medium.vertices[2] - 1  # all but a voxel that wraps around
                for k in range(0, done, BATCH):
                    energy += _batch(medium, i, j, k, min(BATCH, done - k), x, load, inflow, work)
            for k in range(done, medium.voxels[2]):
                voxel = uint64((i * medium.voxels[1] + j) * medium.voxels[2] + k)
                if nodes is not None and not nodes.solid[voxel]:
                    continue
                vertices, falls = _corners(medium, i, j, k, load)
                own = _nodes(nodes, vertices)
                modes = _hadamard(_rises(x, own, uint64(0), falls))
                flows = _flows(_tensor(medium, voxel), modes)
                energy += _product(modes, flows)
                if inflow is not None:
                    _take(inflow, own, _hadamard(flows))
                if nodes is not None and len(medium.resistance):
                    energy += _interfaces(medium, nodes, (i, j, k), voxel, vertices, x, inflow)
            total += energy
    return total


@kernel
def _batch(
    medium: Medium,
    i: int,
    j: int,
    k: int,
    count: int,
    x: Array,
    load: Values,
    inflow: Array | None,
    work: Array,
) -> float:
    """`conduct` on voxels whose nodes are consecutive, in separate loops so that they vectorize."""
    first = uint64((i * medium.voxels[1] + j) * medium.voxels[2] + k)
    vertices, falls = _corners(medium, i, j, k, load)
    for m in range(uint64(count)):
        _store(work, m, _tensor(medium, first + m))
    energy = 0.0
    for m in range(uint64(count)):
        modes = _hadamard(_rises(x, vertices, m, falls))
        flows = _flows(_stored_tensor(work, m), modes)
        energy += _product(modes, flows)
        if inflow is not None:
            _store(work, m + uint64(6 * BATCH), _hadamard(flows))
    if inflow is not None:
        for corner in range(8):
            vertex, row = vertices[corner], uint64((6 + corner) * BATCH)
            for m in range(uint64(count)):
                inflow[vertex + m] -= work[row + m]
    return energy


@kernel
def means(
    start: int,
    stop: int,
    medium: Medium,
    nodes: SplitNodes | None,
    x: Array,
    load: Values,
    temperature: Array,
    flux: Array,
) -> None:
    """Each solid voxel's mean temperature, and its mean flux (voxels, 3) in the medium's units."""
    for i in range(start, stop):
        for j in range(medium.voxels[1]):
            for k in range(medium.voxels[2]):
                voxel = uint64((i * medium.voxels[1] + j) * medium.voxels[2] + k)
                if nodes is not None and not nodes.solid[voxel]:
                    continue
                vertices, falls = _corners(medium, i, j, k, load)
                own = _nodes(nodes, vertices)
                modes = _hadamard(_rises(x, own, uint64(0), falls))
                flows = _flows(_tensor(medium, voxel), modes)
                temperature[voxel] = x[own[0]] + modes[0] / 8
                flux[voxel, 0], flux[voxel, 1] = 4 * flows[4], 4 * flows[2]
                flux[voxel, 2] = 4 * flows[1]


@kernel
def diagonals(start: int, stop: int, medium: Medium, out: Array) -> None:
    """The diagonal of each voxel's tensor, (3, voxels)."""
    plane = medium.voxels[1] * medium.voxels[2]
    for voxel in range(uint64(start * plane), uint64(stop * plane)):
        tensor = _tensor(medium, voxel)
        out[0, voxel], out[1, voxel], out[2, voxel] = tensor[0], tensor[1], tensor[2]


@piece
def _store(work: Array, m: Any, values: Values) -> None:
    for row in range(len(values)):
        work[m + uint64(row * BATCH)] = values[row]


@piece
def _stored_tensor(work: Array, m: Any) -> Values:
    n = uint64(BATCH)
    p = m + n + n + n
    return work[m], work[m + n], work[m + n + n], work[p], work[p + n], work[p + n + n]


@piece
def _corners(medium: Medium, i: int, j: int, k: int, load: Values) -> tuple[Values, Values]:
    """A voxel's vertices, and the fall that its far corners take if they wrap around each axis."""
    nx, ny, nz = medium.vertices
    x, fall_x = (ny * nz, 0.0) if i + 1 < nx else (-i * ny * nz, load[0])
    y, fall_y = (nz, 0.0) if j + 1 < ny else (-j * nz, load[1])
    z, fall_z = (1, 0.0) if k + 1 < nz else (-k, load[2])
    v = (i * ny + j) * nz + k
    near = uint64(v), uint64(v + z), uint64(v + y), uint64(v + y + z)
    far = uint64(v + x), uint64(v + x + z), uint64(v + x + y), uint64(v + x + y + z)
    return near + far, (fall_x, fall_y, fall_z)


@piece
def _nodes(nodes: SplitNodes | None, v: Values) -> Values:
    if nodes is None:
        return v
    return (
        node_at(nodes, v[0], 0),
        node_at(nodes, v[1], 1),
        node_at(nodes, v[2], 2),
        node_at(nodes, v[3], 3),
        node_at(nodes, v[4], 4),
        node_at(nodes, v[5], 5),
        node_at(nodes, v[6], 6),
        node_at(nodes, v[7], 7),
    )


@piece
def _rises(x: Array, n: Values, m: Any, falls: Values) -> Values:
    """The temperatures at the nodes ``n + m`` less the first's, which avoids cancellation."""
    fall_x, fall_y, fall_z = falls
    first = np.float64(x[n[0] + m])
    return (
        0.0,
        x[n[1] + m] - (first + fall_z),
        x[n[2] + m] - (first + fall_y),
        x[n[3] + m] - (first + (fall_y + fall_z)),
        x[n[4] + m] - (first + fall_x),
        x[n[5] + m] - (first + (fall_x + fall_z)),
        x[n[6] + m] - (first + (fall_x + fall_y)),
        x[n[7] + m] - (first + (fall_x + fall_y + fall_z)),
    )


@piece
def _hadamard(t: Values) -> Values:
    """Sums and differences along each axis in turn. The transform is its own transpose."""
    return _butterflies(_butterflies(_butterflies(t)))


@piece
def _butterflies(t: Values) -> Values:
    sums = t[0] + t[1], t[2] + t[3], t[4] + t[5], t[6] + t[7]
    return sums + (t[0] - t[1], t[2] - t[3], t[4] - t[5], t[6] - t[7])  # noqa: RUF005


@piece
def _flows(tensor: Values, modes: Values) -> Values:
    """Half the derivative of a voxel's energy by each mode.

    The modes are 4, 2 and 1 times the coefficients of degree 1, 2 and 3, and the mean of x² over
    a unit cube is 1/12. Hence the weights 1/4², 1/(2² · 12) and 1/12².
    """
    kxx, kyy, kzz, kyz, kxz, kxy = tensor
    _, z, y, yz, x, xz, xy, xyz = modes
    return (
        0.0,
        (kxz * x + kyz * y + kzz * z) * (1 / 16),
        (kxy * x + kyy * y + kyz * z) * (1 / 16),
        ((kyy + kzz) * yz + kxy * xz + kxz * xy) * (1 / 48),
        (kxx * x + kxy * y + kxz * z) * (1 / 16),
        (kxy * yz + (kxx + kzz) * xz + kyz * xy) * (1 / 48),
        (kxz * yz + kyz * xz + (kxx + kyy) * xy) * (1 / 48),
        (kxx + kyy + kzz) * xyz * (1 / 144),
    )


@piece
def _product(a: Values, b: Values) -> float:
    linear = a[1] * b[1] + a[2] * b[2] + a[4] * b[4]
    return linear + (a[3] * b[3] + a[5] * b[5] + a[6] * b[6] + a[7] * b[7])


@piece
def _take(inflow: Array, nodes: Values, heat: Values) -> None:
    for corner in range(len(nodes)):
        inflow[nodes[corner]] -= heat[corner]


@piece
def _tensor(medium: Medium, voxel: Any) -> Values:
    """A voxel's stretched tensor, in Voigt's order."""
    phase, table = medium.phase[voxel], medium.tensors
    k = (
        table[phase, 0],
        table[phase, 1],
        table[phase, 2],
        table[phase, 3],
        table[phase, 4],
        table[phase, 5],
    )
    if medium.oriented[phase]:
        k = _turned(k, medium.orientation, voxel)
    f = medium.factor[voxel] if len(medium.factor) else 1.0
    x, y, z = medium.stretch
    return (
        k[0] * f * (x * x),
        k[1] * f * (y * y),
        k[2] * f * (z * z),
        k[3] * (y * z),
        k[4] * (x * z),
        k[5] * (x * y),
    )


@piece
def _turned(k: Values, turns: Array, v: Any) -> Values:
    entries = turns.shape[1]
    if entries == 3:
        return _along(k, turns[v, 0], turns[v, 1], turns[v, 2])
    if entries == 2:
        return _along(k, turns[v, 0], 0.0, turns[v, 1])
    if entries == 4:
        x, y, z = (turns[v, 0], 0.0, turns[v, 1]), (0.0, 0.0, 0.0), (turns[v, 2], 0.0, turns[v, 3])
    else:
        x = turns[v, 0], turns[v, 1], turns[v, 2]
        y = turns[v, 3], turns[v, 4], turns[v, 5]
        z = turns[v, 6], turns[v, 7], turns[v, 8]
    return (
        _form(x, k, x),
        _form(y, k, y),
        _form(z, k, z),
        _form(y, k, z),
        _form(x, k, z),
        _form(x, k, y),
    )


@piece
def _along(k: Values, x: float, y: float, z: float) -> Values:
    """A uniaxial tensor, turned from the x axis to a vector of any length."""
    across = k[2]
    excess = (k[0] - across) / (x * x + y * y + z * z)
    a, b, c = excess * x, excess * y, excess * z
    return across + a * x, across + b * y, across + c * z, b * z, a * z, a * y


@piece
def _form(a: Values, k: Values, b: Values) -> float:
    return (
        a[0] * (k[0] * b[0] + k[5] * b[1] + k[4] * b[2])
        + a[1] * (k[5] * b[0] + k[1] * b[1] + k[3] * b[2])
        + a[2] * (k[4] * b[0] + k[3] * b[1] + k[2] * b[2])
    )


@piece
def _interfaces(
    medium: Medium, nodes: SplitNodes, at: Values, voxel: Any, v: Values, x: Array, inflow: Any
) -> float:
    """∫ jump² / R over the three facets of a voxel that meet at its first corner."""
    energy, stride = 0.0, 1
    for axis in range(2, -1, -1):
        n = medium.voxels[axis]
        behind = np.int64(voxel) - stride
        if at[axis] == 0:
            behind += stride * (n if medium.vertices[axis] == n else 1)
        stride *= n
        resistance = resistance_between(medium, np.int64(voxel), behind)
        if resistance > 0 and nodes.solid[uint64(behind)]:
            conductance = medium.stretch[axis] / resistance
            energy += _facet(nodes, v, 4 >> axis, conductance, x, inflow)
    return energy


@piece
def _facet(
    nodes: SplitNodes, v: Values, normal: int, conductance: float, x: Array, inflow: Any
) -> float:
    """The energy of the facet that holds the corners without the bit ``normal``."""
    p, q = 2 if normal == 1 else 1, 2 if normal == 4 else 4
    a, b, c, d = v[0], v[p], v[q], v[p + q]
    one = node_at(nodes, a, 0), node_at(nodes, b, p), node_at(nodes, c, q), node_at(nodes, d, p + q)
    other = (
        node_at(nodes, a, normal),
        node_at(nodes, b, normal + p),
        node_at(nodes, c, normal + q),
        node_at(nodes, d, 7),
    )
    s, t = np.float64(x[one[0]]) - x[other[0]], np.float64(x[one[1]]) - x[other[1]]
    u, w = np.float64(x[one[2]]) - x[other[2]], np.float64(x[one[3]]) - x[other[3]]
    g = conductance / 36  # the bilinear mass matrix has the rows (4, 2, 2, 1) / 36
    heat = (
        g * (4 * s + 2 * (t + u) + w),
        g * (4 * t + 2 * (s + w) + u),
        g * (4 * u + 2 * (s + w) + t),
        g * (4 * w + 2 * (t + u) + s),
    )
    if inflow is not None:
        _take(inflow, one, heat)
        _take(inflow, other, (-heat[0], -heat[1], -heat[2], -heat[3]))
    return s * heat[0] + t * heat[1] + u * heat[2] + w * heat[3]
