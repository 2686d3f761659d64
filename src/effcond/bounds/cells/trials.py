"""The trial fields of the two variational principles, and the best among them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from effcond.bounds.cells import modes
from effcond.bounds.cells.elements import Elements, variation
from effcond.elements.assembly import Assembler
from effcond.linalg.direct import factorize
from effcond.linalg.graphs import components, unwrap
from effcond.meshing.discs.layout import Layout
from effcond.support.types import Array

#: Beyond this weight, rounding would ruin the matrix. Trial fields are constant there instead.
RIGID = 1e11
#: A step that gains this share of the energy changes no digit of it.
_NEGLIGIBLE = 1e-18


@dataclass(frozen=True, eq=False)
class Trials:
    """Fields ``lift @ gradient + spread @ unknowns``, as the outer modes of all patches.

    ``gradient`` is the mean gradient in a cell scaled to unit area. The energy is the sum of each
    patch's, times ``weight``, and of the squares of ``interface @ field``.
    """

    weight: Array  # (m,)
    interface: sparse.csr_matrix
    assembler: Assembler
    lift: Array  # (m, outer, 2)
    #: (loops, 2): the periods spanned by chains on which the fields are constant. A mean gradient
    #: must be normal to them all.
    loops: Array

    @property
    def spread(self) -> sparse.csc_matrix:
        """The matrix that takes the unknowns to the outer modes."""
        return self.assembler.scatter.T

    def energy(self, field: Array, dot: Array) -> Array:
        """The matrix of energies of some fields, given their ``Elements.products``."""
        jumps = self.interface @ field.reshape(-1, field.shape[2])
        patches = np.ascontiguousarray((self.weight[:, None, None] * dot).T)  # sums by pairs
        return patches.sum(axis=2) + jumps.T @ jumps


def temperatures(
    elements: Elements, linear: Array | None = None, plates: int | None = None
) -> Trials:
    """Temperatures that are continuous except at resistive interfaces and across pores.

    On the patches marked ``linear`` they differ from the applied field by a constant alone.
    Between walls, those at the ends of the axis ``plates`` are isothermal.
    """
    medium, degree = elements.medium, elements.degree
    layout, live = medium.layout, medium.strength > 0
    for limit in (RIGID, np.inf):
        resistive = medium.resistance > 1 / limit
        rigid = (medium.strength > limit) & (linear is None)
        constant = ~live | rigid | (False if linear is None else linear)
        x, weights = modes.gauss(degree + 1)
        mass = np.sqrt(weights)[:, None] * modes.values(degree, x)
        first, second = layout.pairs[resistive].T
        root = medium.resistance[resistive] ** -0.5
        jump = _on_sides(layout, mass, root, first) - _on_sides(layout, mass, root, second, True)
        joined = live[layout.pairs // 4].all(axis=1)
        tied = layout.collapsed | constant[:, None]
        shift = layout.shift if linear is None else np.zeros_like(layout.shift)
        assembler, lift, loops = _conforming(
            layout, degree, tied, joined & ~resistive, joined, shift, _ends(layout, plates, live)
        )
        # With a loop, isothermal fibers would short-circuit the cell: try again without them.
        if not len(loops):
            break
    trials = Trials(np.where(rigid, 0, medium.strength), jump, assembler, lift, loops)
    return trials if linear is None else replace(trials, lift=_coordinates(layout, degree))


def stream_functions(
    elements: Elements, insulating: Array | None = None, plates: int | None = None
) -> Trials:
    """Continuous functions whose curl is a flux that enters no pore or ``insulating`` patch.

    Between walls, it leaves the cell only at the ends of the axis ``plates``.
    """
    medium, degree = elements.medium, elements.degree
    layout = medium.layout
    blocked = (medium.strength == 0) | (False if insulating is None else insulating)
    every = np.ones(len(layout.pairs), bool)
    walls = _ends(layout, None if plates is None else 1 - plates, np.ones_like(blocked))
    for limit in (RIGID, np.inf):
        constant = blocked | (medium.strength < 1 / limit)
        tied = layout.collapsed | constant[:, None]
        tied.ravel()[layout.pairs[medium.resistance > limit, 0]] = True
        assembler, lift, loops = _conforming(
            layout, degree, tied, every, every, layout.shift, walls
        )
        if not len(loops):  # with a loop, try again without treating poor conductors as pores
            break
    resistive = (medium.resistance > 0) & ~tied.ravel()[layout.pairs].any(axis=1)
    x, weights = modes.gauss(degree)
    slope = np.sqrt(weights)[:, None] * modes.slopes(degree, x)
    crossing = _on_sides(
        layout, slope, medium.resistance[resistive] ** 0.5, layout.pairs[resistive, 0]
    )
    return Trials(
        ~constant / np.where(constant, 1, medium.strength), crossing, assembler, lift, loops
    )


def least_energy(elements: Elements, trials: Trials, gradients: Array) -> Array:
    """The best field (m, outer, loads) for each of the mean ``gradients`` (2, loads)."""
    count, outer, _ = elements.stiffness.shape
    blocks = trials.weight[:, None, None] * elements.stiffness
    jumps = trials.interface @ trials.spread
    solve = factorize(trials.assembler.matrix(blocks.ravel()) + jumps.T @ jumps)

    # The first step solves the system. Later ones are iterative refinement, for high contrast.
    field, last = trials.lift @ gradients, np.inf
    for _ in range(8):
        flat = field.reshape(count * outer, -1)
        varying = variation(field)
        forces = (blocks @ varying).reshape(flat.shape)
        residual = trials.spread.T @ (forces + trials.interface.T @ (trials.interface @ flat))
        step = solve(residual)
        gains = np.abs(np.sum(step * residual, axis=0))
        energies = np.einsum("ij,ij->j", forces, varying.reshape(flat.shape))
        if not gains.sum() < last / 2 or (gains < _NEGLIGIBLE * energies).all():
            break
        field, last = field - (trials.spread @ step).reshape(field.shape), gains.sum()
    return field


def _ends(layout: Layout, axis: int | None, among: Array) -> tuple[Array, Array]:
    """The sides of the patches ``among`` on the two walls of an axis, and their periods (n, 2)."""
    if axis is None:
        return np.zeros(0, np.intp), np.zeros((0, 2), np.intp)
    sides = np.flatnonzero((layout.walls // 2 == axis) & among[:, None])
    return sides, np.outer(layout.walls.flat[sides] % 2, np.arange(2) == axis)


def _conforming(
    layout: Layout,
    degree: int,
    tied: Array,
    glued: Array,
    joined: Array,
    shift: Array,
    walls: tuple[Array, Array],
) -> tuple[Assembler, Array, Array]:
    """``assembler``, ``lift`` and ``loops`` of fields that are constant along the ``tied`` sides.

    They are continuous across the pairs ``glued``, and heat crosses the pairs ``joined``. They are
    constant on each of the ``walls`` (from `_ends`), and differ between the two as they would over
    one period.
    """
    count, outer = len(layout.patches), 4 * degree
    first, second = layout.pairs[glued].T
    on_wall, period = walls
    ties = np.union1d(np.flatnonzero(tied), on_wall)

    def end(sides: Array) -> Array:
        return sides - sides % 4 + (sides + 1) % 4  # side k starts at corner k

    unshifted = np.zeros((len(ties), 2), np.intp)
    links = np.concatenate([shift[glued], shift[glued], unshifted, np.diff(period, axis=0)])
    vertex, periods, loops, _ = unwrap(
        4 * count,
        np.concatenate([first, end(first), ties, on_wall[1:]]),
        np.concatenate([end(second), second, end(ties), on_wall[:-1]]),
        links,
    )
    size = np.divide(layout.cell.size, np.sqrt(layout.cell.size).prod())
    lift = np.zeros((count, outer, 2))
    lift[:, :4] = (periods * size).reshape(count, 4, 2)

    # A constant has no energy, so each connected part has one vertex less to solve for. It
    # is that of the walls if they are in the part, since its row of the matrix would be dense.
    along_walls = on_wall[1:] // 4, on_wall[:-1] // 4
    part = components(count, [tuple(layout.pairs[joined].T // 4), along_walls])
    free = np.ones(vertex.max() + 1, bool)
    corners = np.append(on_wall[:1], 4 * np.arange(count))
    free[vertex[corners[np.unique(part[corners // 4], return_index=True)[1]]]] = False
    unknowns, signs = np.zeros((count, outer), np.intp), np.zeros((count, outer))
    unknowns[:, :4] = ((np.cumsum(free) - 1) * free)[vertex].reshape(count, 4)
    signs[:, :4] = free[vertex].reshape(count, 4)

    leader = np.arange(4 * count)
    leader[second] = first
    varies = leader == np.arange(4 * count)
    varies[leader[ties]] = False
    number = free.sum() + (np.cumsum(varies) - 1)[:, None] * (degree - 1) + np.arange(degree - 1)
    for sides, backward in ((np.flatnonzero(varies), False), (second[varies[first]], True)):
        places, sign = modes.traces(degree, sides, backward)
        unknowns.flat[places[:, 2:]], signs.flat[places[:, 2:]] = number[leader[sides]], sign[:, 2:]
    total = int(free.sum() + varies.sum() * (degree - 1))
    return Assembler([unknowns], total, signs=signs.ravel()), lift, loops * size


def _on_sides(
    layout: Layout, table: Array, scale: Array, sides: Array, backward: bool = False
) -> sparse.csr_matrix:
    """The operator that applies ``scale × table`` (q, degree + 1) to the trace on each side."""
    points, degree = table.shape[0], table.shape[1] - 1
    places, signs = modes.traces(degree, sides, backward)
    entries = (scale[:, None] * signs)[:, None] * table
    columns = np.broadcast_to(places[:, None], entries.shape).ravel()
    starts = np.arange(0, entries.size + 1, degree + 1)
    shape = len(sides) * points, 4 * degree * len(layout.patches)
    return sparse.csr_matrix((entries.ravel(), columns, starts), shape=shape)


def _coordinates(layout: Layout, degree: int) -> Array:
    """The outer modes (m, outer, 2) that interpolate x and y, in a cell scaled to unit area."""
    x = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    points = layout.points(modes.lattice(x)) / np.sqrt(layout.cell.size).prod()
    inverse = np.linalg.inv(modes.values(degree, x))
    return np.kron(inverse, inverse)[modes.order(degree)[: 4 * degree]] @ points
