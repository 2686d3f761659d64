"""The effective tensor of an assembled mesh or image, from the least energy of each load."""

import itertools
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from effcond.fem.interfaces import Links, SplitNodes
from effcond.linalg.algebraic import aggregation_cycle
from effcond.linalg.cg import EPSILON, Minimum, conjugate_gradients, dot
from effcond.linalg.direct import choose_solver, factorize
from effcond.linalg.graphs import Percolation, strongest
from effcond.linalg.loads import Aim, Coupling, LoadCase, LoadCases, Report, Response, solve_loads
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.support.types import Array

_TIGHT = 0.5  # a contact is stiff above this share of the cells' conductance at its nodes
_ENERGY_ROUNDING = 8 * EPSILON  # the part of `conjugate_gradients`' error that is only rounding

_PASSES = 8  # of iterative refinement; each gains several digits, or ends it
_PATIENCE = 200  # iterations, after which a factorization takes over if it can
_LOOSEST = 1e-4  # the loosest tolerance used: early iterations predict the remaining error poorly
_MILD_ANISOTROPY = 30.0  # up to it, multigrid's estimate of its error needs no safety factor

FINEST_AIM = 1e-10  # leaves the temperatures within 1e-5, and is in reach of rounding
_ADVICE = "Lower the contrast or the anisotropy, or use less slender cells."


@dataclass(frozen=True, eq=False)
class AssembledBody:
    """A mesh or an image, reduced to what its loads need."""

    split: SplitNodes
    links: Links  # of the cells and the interfaces
    origin: Array
    size: Array
    plates: Sequence[Array] | None  # the nodes on xmin, xmax, ymin, ...; None if periodic
    neglected: float  # the relative error from resistances too small to keep
    anisotropy: float  # the worst ratio of a cell's conductances in two directions
    poorest: float  # the least conductivity that is not zero
    singular: bool  # whether a phase conducts in some directions only
    blocks: Array | None = None  # on a lattice, the small block that holds each node

    @cached_property
    def tight(self) -> tuple[Array, Array]:
        """The pairs of nodes that face each other through a contact stiffer than their cells."""
        contacts, points, master = self.split.contact_links, self.split.points, self.split.master
        links = contacts.weights.tocoo()
        if not links.nnz:
            return links.row, links.col
        cells = np.bincount(master, self.links.diagonal() - contacts.diagonal())[master]
        stiff = np.flatnonzero(links.data > _TIGHT * np.maximum(cells[links.row], cells[links.col]))
        one, other = links.row[stiff], links.col[stiff]
        facing = (points[one] == points[other]).all(axis=1)
        return one[facing], other[facing]


class Unknowns:
    """The nodes that one boundary condition leaves `free`, with a solver for so many `loads`."""

    def __init__(self, body: AssembledBody, free: Array, loads: int) -> None:
        # Periodic copies share a number, and fixed nodes have -1.
        index, dim = np.where(free, np.cumsum(free) - 1, -1)[body.split.master], len(body.size)
        self.links, self.index, self.count = body.links, index, int(free.sum())
        self.singular = body.singular
        self.solver = choose_solver(self.count, dim, loads)
        self.factorable = choose_solver(self.count, dim, _PATIENCE) == "lu"
        # Multigrid barely reduces some errors in slender cells, so its steps understate them by up
        # to this factor.
        self.margin = float(np.clip(body.anisotropy / _MILD_ANISOTROPY, 1, 1e12))
        if not self.count:
            return
        self.matrix, self.leak = body.links.matrix(index)
        if self.solver == "lu":
            self._factor()
            return
        one, other = (index[nodes] for nodes in body.tight)
        both = (one >= 0) & (other >= 0)
        blocks = None if body.blocks is None else body.blocks[free]
        self.precondition = aggregation_cycle(self.matrix, (one[both], other[both]), blocks)

    def relax(
        self, values: Array, shift: Array, tol: float, report: Callable[[float], object]
    ) -> tuple[Array, float, int]:
        """From ``values - shift``, the temperature of least energy, its error and the iterations.

        This is iterative refinement: each residual is computed from differences of temperature,
        which restores the digits that the assembled matrix loses at high contrast.
        """
        error, gain, iterations, goal = 0.0, np.inf, 0, tol / 2
        if self.singular and np.less_equal(*self.links.energies([values - shift])):
            return values - shift, 0.0, 0  # no phase conducts this way
        for _ in range(_PASSES if self.count else 0):
            outflow, energy = self.links.outflow(values - shift)
            rhs = -np.bincount(self.index + 1, outflow)[1:]
            found = self._iterate(rhs, abs(energy), goal, report)
            if not found.converged and self.solver == "amg" and self.factorable:
                iterations += found.iterations
                self._factor()
                found = self._iterate(rhs, abs(energy), goal, report)
            values = values + np.append(found.x, 0.0)[self.index]
            iterations += found.iterations
            # `leak` is the small conductance to ground that keeps the matrix definite. It slows the
            # correction of an island that conducts far better than its surroundings. The error that
            # this can hide is bounded from the energy that the pass has gained.
            before, gain, leak = gain, abs(dot(rhs, found.x)), self.leak.sum()
            unfinished = max(
                0.0, found.error - _ENERGY_ROUNDING * (abs(energy) + abs(found.energy))
            )
            error = found.error + (self.margin - 1) * unfinished if self.margin > 1 else found.error
            error += dot(self.leak, found.x**2) + min(leak, np.sqrt(leak) * np.sqrt(gain))
            wanted = 0.75 * tol * found.energy
            if error <= wanted or gain >= 0.9 * before or not found.converged:
                break
            goal = tol / 2 * np.clip(0.1 * wanted / leak, 1e-6, 1)
        return values - shift, error, iterations

    def _factor(self) -> None:
        self.solver, self.precondition, self.margin = "lu", factorize(self.matrix), 1.0

    def _iterate(
        self, rhs: Array, energy: float, goal: float, report: Callable[[float], object]
    ) -> Minimum:
        return conjugate_gradients(
            self.matrix.dot,
            rhs,
            self.precondition,
            min(goal, _LOOSEST) / self.margin,
            offset=energy,
            max_iterations=_PATIENCE if self.factorable else 10 * _PATIENCE,
            callback=report,
        )


def homogenize(
    body: AssembledBody, request: Request[Any], rebuild: Callable[[PhaseTable], AssembledBody]
) -> tuple[Answer, Array | None]:
    """The body's tensor, and the nodal temperatures of the first direction if they are needed.

    ``rebuild`` gives the same body with other properties.
    """
    directions, first = request.directions, request.directions[0]
    loads = _BetweenPlates(body) if body.plates else _Periodic(body, len(directions))
    if isinstance(loads, _Periodic) and loads.free.solver == "lu":
        # With the factors at hand, the rest of the tensor's rows cost next to nothing.
        directions = tuple(range(loads.dim))
    found = solve_loads(
        loads, directions, request.tol, request.kept_directions, request.progress, request.fields
    )
    scale = np.outer(body.size, body.size) / body.size.prod()
    answer = answer_of(found, np.where(request.wanted, scale, np.nan), loads.rounding)
    if request.keep_energy:
        solved = loads.temperatures[first]
        answer = replace(answer, energy_with=lambda table: rebuild(table).links.outflow(solved)[1])
    return answer, found.fields.get(first)


def answer_of(found: Response[Any], scale: Array, rounding: Array) -> Answer:
    """The answer for these energies, and the ``rounding`` of each, on one mesh or image."""
    return Answer(
        found.energy * scale,
        found.error * scale,
        found.info,
        error_kind="solver",
        advice=_ADVICE,
        cautions=found.cautions,
        rounding=np.nan_to_num(rounding * scale.diagonal()),
    )


class _BodyLoads(LoadCases[Array]):
    """The loads of a body. A part that no heat crosses starts, and stays, at one temperature."""

    finest_aim = FINEST_AIM

    def __init__(self, body: AssembledBody) -> None:
        self.body, self.dim, self.periodic = body, len(body.size), body.plates is None
        self.unknowns = 0
        self.ramp = 1 - (body.split.points - body.origin) / body.size
        self.part = connected_components(body.links.weights, directed=False)[1]
        self.temperatures: dict[int, Array] = {}
        self.rounding = np.zeros(self.dim)  # of each load's energy; 0 if no heat crosses

    @abstractmethod
    def start(self, direction: int) -> tuple[Unknowns, Array, Array]:
        """The free nodes, the first guess, and the drop from each node's periodic master to it."""

    def solve(self, direction: int, aim: Aim, report: Report) -> Iterator[LoadCase]:
        body, (free, guess, shift) = self.body, self.start(direction)
        tol = aim.tol
        if aim.every_phase:  # the guess has more energy than the solution, so this is enough
            weakest = body.poorest * body.size.prod() / body.size[direction] ** 2
            tol *= weakest / max(body.links.outflow(guess - shift)[1], weakest)
        self.temperatures[direction], error, iterations = free.relax(guess, shift, tol, report)
        if free.count >= self.unknowns:
            self.unknowns, self.solver = free.count, free.solver
        ((energy,),), (rounding,) = body.links.energies([self.temperatures[direction]])
        # Where no link has a drop, nothing conducts, exactly.
        if rounding == 0 or (
            body.singular and energy <= body.links.energies([self.ramp[:, direction]])[1][0]
        ):
            yield LoadCase(direction, 0.0, 0.0, iterations)
            return
        self.rounding[direction] = rounding
        # The least energy is not negative, so the iteration's error is at most the energy.
        error = np.fmin(error, abs(energy)) + rounding + body.neglected * abs(energy)
        yield LoadCase(direction, energy, error, iterations)

    def couplings(self) -> Iterator[Coupling]:
        carried = np.flatnonzero(self.rounding).tolist()
        if len(carried) > 1:
            products = self.body.links.energies([self.temperatures[j] for j in carried])[0]
            for a, b in itertools.combinations(range(len(carried)), 2):
                yield Coupling(carried[a], carried[b], products[a, b], 0.0)


class _BetweenPlates(_BodyLoads):
    def __init__(self, body: AssembledBody) -> None:
        super().__init__(body)
        self.plates = body.plates or []
        on_plates = [self.part[nodes] for nodes in self.plates]
        found = Percolation.between_plates(self.part.max() + 1, on_plates[::2], on_plates[1::2])
        self.hot, self.cold = found.hot[:, self.part], found.cold[:, self.part]

    def start(self, direction: int) -> tuple[Unknowns, Array, Array]:
        free = self.hot[direction] & self.cold[direction]
        guess = np.where(free, self.ramp[:, direction], self.hot[direction])
        for plate, value in zip(self.plates[2 * direction :], (1.0, 0.0), strict=False):
            guess[plate], free[plate] = value, False
        return Unknowns(self.body, free, 1), guess, np.zeros(1)

    def field(self, direction: int) -> Array:
        on_a_plate = self.hot[direction] | self.cold[direction]
        return np.where(on_a_plate, self.temperatures[direction], np.nan)


class _Periodic(_BodyLoads):
    def __init__(self, body: AssembledBody, loads: int) -> None:
        super().__init__(body)
        master, part = body.split.master, self.part
        self.shifts = np.rint(self.ramp[master] - self.ramp)
        copy = master != np.arange(len(master))
        links = part[copy], part[master[copy]], self.shifts[copy].astype(int)
        found = Percolation.periodic(part.max() + 1, *links)
        self.cluster = found.cluster[part]
        self.carrying = found.carrying[:, self.cluster]
        free = self.carrying.any(axis=0) & ~copy
        free[master[strongest(self.cluster, np.abs(body.links.diagonal()))]] = False
        self.free = Unknowns(body, free, loads)

    def start(self, direction: int) -> tuple[Unknowns, Array, Array]:
        live, master = self.carrying[direction], self.body.split.master
        return self.free, live * self.ramp[master, direction], live * self.shifts[:, direction]

    def field(self, direction: int) -> Array:
        """Each cluster is defined up to a constant, chosen to center it on the uniform gradient."""
        temperature, cluster = self.temperatures[direction], self.cluster
        excess = np.bincount(cluster, temperature - self.ramp[:, direction]) / np.bincount(cluster)
        return np.where(self.carrying[direction], temperature - excess[cluster], np.nan)
