"""Meshes of simple parts, in 8-node quadrilaterals and 20-node bricks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.geometry.mesh import Mesh
from effcond.geometry.reference.nodal import BRICKS, ELEMENTS
from effcond.support import checks, memory, units
from effcond.support.types import Array


def rectangle_mesh(
    size: float | Sequence[float],
    divisions: int | Sequence[int],
    *,
    order: int = 2,
    periodic: bool = False,
) -> Mesh:
    """A rectangle with a corner at the origin, and sides "xmin", "xmax", "ymin" and "ymax".

    Parameters
    ----------
    size, divisions
        The length and the number of cells along x and y, or one number for both.
    order
        2 for 8-node quadrilaterals, 1 for 4-node ones.
    periodic
        Whether the mesh is one period of a composite.

    Examples
    --------
    >>> rectangle_mesh((2.0, 1.0), (4, 2))
    <Mesh of 8 quad8, 37 points, size (2, 1), phases ('matrix',)>
    """
    return _box(2, size, divisions, order, periodic)


def box_mesh(
    size: float | Sequence[float],
    divisions: int | Sequence[int],
    *,
    order: int = 2,
    periodic: bool = False,
) -> Mesh:
    """A box with a corner at the origin, and sides "xmin", "xmax", ..., "zmax".

    The arguments are those of `rectangle_mesh`; the cells are 20-node or 8-node bricks.

    >>> box_mesh(1.0, 2)
    <Mesh of 8 hexahedron20, 81 points, size (1, 1, 1), phases ('matrix',)>
    """
    return _box(3, size, divisions, order, periodic)


def disc_mesh(radius: float, divisions: int, *, order: int = 2) -> Mesh:
    """A disc about the origin, with the boundary "rim".

    There are `divisions` cells along each half axis, rounded up to 2, and as many along each
    quarter of the rim, rounded up to an even number.

    >>> disc = disc_mesh(1.0, 8)
    >>> round(4 * disc.volume_fractions["matrix"], 4)
    3.1416
    """
    length = checks.number("radius", radius, units.LENGTH, above=0)
    count = checks.count("divisions", divisions)
    half, kind = (count + 1) // 2, _kind(2, order)
    core, core_nodes = grid((2 * half, 2 * half), kind)
    ring, ring_nodes = grid((max(1, count - half), 2 * half), kind)

    def square(s: Array, t: Array) -> Array:
        # Its sides bulge, which opens the angles where three patches meet.
        return 0.5 * (s * (1 - 0.14 * t**2) + 1j * t * (1 - 0.14 * s**2))

    out, along = ring[:, 0], 2 * ring[:, 1] - 1
    quarter = (1 - out) * square(np.ones(1), along) + out * np.exp(0.25j * np.pi * along)
    z = np.concatenate([square(*(2 * core.T - 1)), *(quarter * 1j**turn for turn in range(4))])
    nodes = np.vstack([core_nodes, *(len(core) + ring_nodes + i * len(ring) for i in range(4))])
    rim = np.concatenate([np.zeros(len(core), dtype=bool), np.tile(out == 1, 4)])
    return _welded(length * z, kind, nodes, {"rim": rim})


def sector_mesh(
    radii: float | Sequence[float],
    degrees: float | Sequence[float],
    divisions: int | Sequence[int],
    *,
    order: int = 2,
) -> Mesh:
    """A sector of a ring about the origin, with sides "inner", "outer", "start" and "end".

    Parameters
    ----------
    radii
        The inner and the outer radius, or the outer alone. With an inner radius of 0 there is no
        side "inner".
    degrees
        The angle, counter-clockwise from the x axis; or the angles of the start and the end.
        A full turn closes the ring, which then has no "start" or "end".
    divisions
        The number of cells along the radius and along the arc, or one number for both.

    Examples
    --------
    >>> list(sector_mesh((1.0, 2.0), 90, (2, 4)).boundaries)
    ['inner', 'outer', 'start', 'end']
    """
    inner, outer = checks.vector(
        "radii", radii if np.iterable(radii) else (0, radii), (2,), units.LENGTH
    )
    if not 0 <= inner < outer:
        raise InputError(f"radii must be (inner, outer) with 0 <= inner < outer, not {radii!r}.")
    start, end = checks.vector(
        "degrees", degrees if np.iterable(degrees) else (0, degrees), (2,), units.ANGLE
    )
    closed = abs(end - start - 360) < 1e-9
    if not (0 < end - start < 360 or closed):
        raise InputError(f"degrees must span more than 0 and at most 360, not {degrees!r}.")
    counts, kind = checks.counts("divisions", divisions, 2), _kind(2, order)
    if (end - start) / counts[1] > 120:
        raise InputError(
            f"divisions={divisions!r} gives cells of more than 120 degrees: use at least "
            f"{int(np.ceil((end - start) / 120))} along the arc."
        )
    unit, nodes = grid(counts, kind)
    out, along = unit.T
    z = (inner * (1 - out) + outer * out) * np.exp(1j * np.radians(start + (end - start) * along))
    sides = {"inner": out == 0} if inner > 0 else {}
    sides["outer"] = out == 1
    if not closed:
        sides.update(start=along == 0, end=along == 1)
    return _welded(z, kind, nodes, sides)


def grid(divisions: Sequence[int], kind: str) -> tuple[Array, Array]:
    """Points (n, dim) in the unit box and the nodes (m, k) of its cells, the last axis fastest."""
    element = ELEMENTS[kind]
    steps = element.order * np.array(divisions)
    cells = np.prod(divisions, dtype=float)
    memory.require(
        int(cells * 60 * len(element.nodes)), f"a mesh of {cells:.3g} cells", "Lower divisions."
    )
    lattice = np.arange(np.prod(steps + 1)).reshape(steps + 1)
    first = lattice[(slice(0, -1, element.order),) * element.dim].ravel()
    nodes = first[:, None] + lattice[tuple((element.order * element.nodes).astype(int).T)]
    used = np.zeros(lattice.size, dtype=bool)
    used[nodes] = True
    return np.argwhere(used.reshape(lattice.shape)) / steps, (np.cumsum(used) - 1)[nodes]


def _box(dim: int, size: Any, divisions: Any, order: int, periodic: bool) -> Mesh:
    lengths = checks.lengths("size", size, dim)
    kind = _kind(dim, order)
    unit, nodes = grid(checks.counts("divisions", divisions, dim), kind)
    sides = {
        "xyz"[axis] + side: np.flatnonzero(unit[:, axis] == end)
        for axis in range(dim)
        for end, side in enumerate(("min", "max"))
    }
    return Mesh(unit * lengths, [(kind, nodes)], boundaries=sides, periodic=periodic, check=False)


def _welded(z: Array, kind: str, nodes: Array, sides: dict[str, Array]) -> Mesh:
    """A plane mesh from complex points, of which those that coincide become one node."""
    from scipy.spatial import KDTree

    points = np.column_stack([z.real, z.imag])
    pairs = KDTree(points).query_pairs(1e-13 * np.abs(z).max(), output_type="ndarray")
    first = np.arange(len(points))
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    kept, index = np.unique(first, return_inverse=True)
    boundaries = {name: index[mask] for name, mask in sides.items()}
    return Mesh(points[kept], [(kind, index[nodes])], boundaries=boundaries, check=False)


def _kind(dim: int, order: int) -> str:
    return BRICKS[dim, checks.choice("order", order, (1, 2))]
