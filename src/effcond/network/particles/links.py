"""The links of the matrix, which end where their lines meet a particle.

The nodes lie at the centers of voxels. Each line of them is cut by the exact shapes, and each piece
in the matrix is a chain of links from one surface to the next. A gap that holds no node is one link
of its true length, and a platelet that holds no node still cuts its lines. So no grid joins two
particles, or loses a thin one.

References
----------
Gibou, Fedkiw, Cheng and Kang (2002), J. Comput. Phys. 176, 205: shortened links keep the matrix
symmetric, and the temperature of second order.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from effcond.geometry.cell import Cell
from effcond.geometry.shapes.base import Shape
from effcond.support.types import Array

# A node keeps this share of a link, or of a narrower gap, away from a surface. That spares the
# iteration very stiff links, and moves the average surface by a thousandth of a voxel.
CLEAR = 0.04
SHORTEST = 1e-6  # of a voxel: the link between surfaces that touch


@dataclass(frozen=True, eq=False)
class MatrixLinks:
    """Links between vertices: the nodes in C order, then the particles, and last the two plates.

    The plates are one vertex, since their temperatures differ by just the load.
    """

    shape: tuple[int, ...]
    voxel: Array
    whole: Array  # (3, *shape): whether the link from each node to the next meets no particle
    # The rest are the links that end on a particle. They lead from end 0 up their axis to end 1.
    axis: Array
    length: Array
    conductance: Array  # in a matrix of unit conductivity
    vertex: Array  # (2, links)
    place: Array  # (2, links, 3): of each end, from its node or from the center of its particle
    volumes: Array  # (3,): that of all particles, as the lines along each axis measure it
    shadows: Array  # (particles,): the area of the lines that meet each, over the three axes

    @property
    def nodes(self) -> int:
        return math.prod(self.shape)

    def separations(self, axis: int) -> Array:
        """How far along an axis each cut link's second vertex lies beyond its first."""
        return self.length * (self.axis == axis) + self.place[0, :, axis] - self.place[1, :, axis]


def trace_links(
    cell: Cell, shape: tuple[int, ...], floors: sparse.csr_matrix, plates: int | None
) -> MatrixLinks:
    """The links of a grid over a cell of separate particles.

    A line's way from one particle to another conducts as if it were at least ``floors`` long. The
    walls across the axis ``plates`` are isothermal, and any others are insulated.
    """
    voxel = np.divide(cell.size, shape)
    whole, volumes, cuts = np.ones((3, *shape), bool), [], []
    count, shadows = len(cell.inclusions), np.zeros(len(cell.inclusions))
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    for axis, (n, h) in enumerate(zip(shape, voxel, strict=True)):
        found = [_chords(particle, axis, voxel) for particle in cell.inclusions]
        shadows += [len(rows) * voxel.prod() / h for rows, _, _ in found]
        if not cell.periodic_axes[axis]:
            found.append(_wall(shape, axis))
        owner = np.repeat(np.arange(len(found)), [len(rows) for rows, _, _ in found])
        rows, entry, chord = map(np.concatenate, zip(*found, strict=True))
        volumes.append(chord.sum() * voxel.prod() / h)
        if not cell.periodic_axes[axis]:  # lest rounding put a particle before the wall
            rows[owner < count, axis] = rows[owner < count, axis].clip(SHORTEST - 0.5)
        # Along a line, lengths are in voxels and the nodes lie at whole numbers.
        enter = rows[:, axis] % n
        line = (rows % shape * (np.arange(3) != axis)).astype(int) @ strides
        order = np.lexsort((enter, line))
        line, enter, entry, chord = line[order], enter[order], entry[order], chord[order]
        number = owner[order]
        owner = number + math.prod(shape)
        leave, outlet = enter + chord / h, entry + np.outer(chord, np.arange(3) == axis)

        def node(lines: Array, places: Array, n: int = n, stride: int = strides[axis]) -> Array:
            return lines + places.astype(int) % n * stride

        counts = (np.ceil(leave) - np.floor(enter)).astype(int)
        steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        whole[axis].flat[node(line.repeat(counts), np.floor(enter).repeat(counts) + steps)] = False

        # Each chord is followed by a gap, and the last of a line by its first in the next period.
        last = np.diff(line, append=-1) != 0
        after = np.where(last, np.searchsorted(line, line), np.arange(len(line)) + 1)
        gap = np.maximum(enter[after] + n * last - leave, SHORTEST)
        first, final = np.ceil(leave), np.floor(enter[after]) + n * last
        clear = CLEAR * np.minimum(gap, 1)
        head = (first - leave).clip(clear, gap - clear)
        tail = (leave + gap - final).clip(clear, gap - clear)
        floor = np.ravel(floors[number, number[after]]) / h if len(line) else 0.0
        section = voxel.prod() / h**2 * gap / np.maximum(gap, floor)
        empty, nowhere = first > final, np.zeros_like(entry)
        insulated = count + math.prod(shape) if axis != plates else -1
        for kind, length, vertices, places in (
            (empty, gap, (owner, owner[after]), (outlet, entry[after])),
            (~empty, head, (owner, node(line, first)), (outlet, nowhere)),
            (~empty, tail, (node(line, final), owner[after]), (nowhere, entry[after])),
        ):
            some = kind & (vertices[0] != insulated) & (vertices[1] != insulated)
            ends = np.stack(vertices, axis=1)[some], np.stack(places, axis=1)[some]
            sizes = h * length[some], (section / length)[some]
            cuts.append((np.full(some.sum(), axis, np.int8), *sizes, *ends))
    axes, lengths, conductance, vertex, place = map(np.concatenate, zip(*cuts, strict=True))
    ends = vertex.T, place.swapaxes(0, 1)
    return MatrixLinks(
        shape, voxel, whole, axes, lengths, conductance, *ends, np.array(volumes), shadows
    )


def nodes_around(particle: Shape, voxel: Array) -> list[Array]:
    """Along each axis, the numbers of the nodes within a particle's bounds, not wrapped."""
    low, high = particle.bounds() / voxel - 0.5
    return [np.arange(math.ceil(a), math.floor(b) + 1) for a, b in zip(low, high, strict=True)]


def _wall(shape: tuple[int, ...], axis: int) -> tuple[Array, Array, Array]:
    """The two walls across an axis, as the `_chords` of a sheet of no thickness."""
    rows = np.indices((*shape[:axis], 1, *shape[axis + 1 :])).reshape(3, -1).T.astype(float)
    rows[:, axis] = -0.5
    return rows, np.zeros_like(rows), np.zeros(len(rows))


def _chords(particle: Shape, axis: int, voxel: Array) -> tuple[Array, Array, Array]:
    """Where lines enter a particle, in nodes and from its center, and their lengths inside it."""
    numbers = nodes_around(particle, voxel)
    numbers[axis] = np.zeros(1)
    rows = np.stack(np.meshgrid(*numbers, indexing="ij"), axis=-1).reshape(-1, 3)
    enter, leave = (x[:, 0] for x in particle.spans(axis, (rows + 0.5) * voxel))
    hit = enter < leave
    rows = rows[hit]
    rows[:, axis] = enter[hit] / voxel[axis] - 0.5
    return rows, (rows + 0.5) * voxel - np.mean(particle.bounds(), axis=0), (leave - enter)[hit]
