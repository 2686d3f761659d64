"""The network of a `Cell`: on one given grid, or on finer ones until ``tol`` holds.

It converges unevenly: two grids can agree far better than either is right. So its error comes from
the last six grids together, and `errors` adds the effect of features that all of them miss.
"""

from dataclasses import replace

import numpy as np

from effcond.convergence import WINDOW, Refinement, uneven_error
from effcond.errors import InputError
from effcond.geometry.analysis.particles import many_particles
from effcond.geometry.cell import Cell
from effcond.grid.kirchhoff import ROUNDING_ADVICE
from effcond.grid.solver_choice import pick_solver
from effcond.linalg.loads import Response
from effcond.network.cells import errors, grids
from effcond.network.cells.grids import BYTES, CellNetwork, Grid
from effcond.network.cells.links import trace_links
from effcond.request import Answer, Request
from effcond.result import meets
from effcond.support.types import Array

# Safety factor on the change from adding thin layers in parallel with the links, which is only the
# first-order part of their effect.
_LAYER_SAFETY = 2
# Contacts that can change the answer by this many times its value on the first window's last grid
# can still change it by more than its value on the finest.
_HOPELESS = 3


def solve_once(request: Request[Cell], divisions: tuple[int, ...], solver: str) -> Answer:
    """The conductivity on one uniform grid, whose error is unknown."""
    cell, properties, directions = request.geometry, request.properties, request.directions
    pick_solver(tuple(n + 1 for n in divisions), solver, extra=BYTES)
    grid = tuple(np.linspace(0, edge, n + 1) for edge, n in zip(cell.size, divisions, strict=True))
    links = trace_links(cell, properties, grid)
    network = CellNetwork(cell, grid, links.conductance, links.unit)
    # This grid's own answer is wanted, so solve it more tightly than a cell's loose default tol.
    tol = min(request.tol, 1e-6)
    found = network.solve(directions, tol, solver, request.field_directions, request.progress)
    misleading = (
        errors.misses_necks(network, properties)
        or errors.misses_layers(network, links, found, directions, solver)
        or errors.widens_layers(network, properties, found, directions)
    )
    caution = (
        f"resolution={divisions} misses layers or gaps thinner than a grid step, on which the "
        "answer depends. Raise it, or leave it out."
    )
    return replace(
        _answer(request, network, found, np.full_like(found.energy, np.nan)),
        converged=meets(found.energy, found.error, request.tol),
        advice=ROUNDING_ADVICE,
        cautions=(*found.cautions, caution) if misleading else found.cautions,
    )


def solve_refined(request: Request[Cell], solver: str) -> Answer:
    """The conductivity on a grid that meets ``tol``, or on the finest that is affordable."""
    refinement = _CellRefinement(request, solver)
    limit, network = refinement.run(), refinement.network
    blocked = (limit.tensor.diagonal() == 0).any()
    error = limit.error + errors.neck_conductivity(network, request.properties, blocked)
    advice = f"A network converges slowly, and its grid already has {network.divisions} divisions."
    return replace(
        _answer(request, network, refinement.found, error),
        converged=len(refinement.levels) >= WINDOW and meets(limit.tensor, error, request.tol),
        advice=advice,
    )


class _CellRefinement(Refinement[Grid]):
    """``links``, ``network`` and ``found`` are those of the last grid."""

    fewest = WINDOW

    def __init__(self, request: Request[Cell], solver: str) -> None:
        super().__init__(request.tol, request.progress)
        self.request, self.solver = request, solver
        self.remaining = grids.grid_sequence(request.geometry)

    def next_level(self) -> Grid | None:
        grid = next(self.remaining, None)
        if grid and self.levels and not grids.affordable(tuple(map(len, grid)), self.solver):
            return None
        return grid

    def solve(self, level: Grid) -> Answer:
        cell = self.request.geometry
        pick_solver(tuple(map(len, level)), self.solver, extra=BYTES)
        self.links = trace_links(cell, self.request.properties, level)
        self.network = CellNetwork(cell, level, self.links.conductance, self.links.unit)
        self.found = self._solve(self.network, self.request.field_directions)
        return Answer(self.found.energy, self.found.error)

    def limit(self) -> Answer:
        cell, properties, grid = self.request.geometry, self.request.properties, self.levels[-1]
        tensor, noise = self.found.energy, self.found.error
        error = uneven_error([answer.tensor for answer in self.answers], noise) + noise
        narrowest = 2 * grids.widest_step(grid)
        error += errors.small_shape_error(cell, properties, narrowest, np.nanmax(tensor))
        limit = Answer(tensor, error + errors.staircase_error(cell, properties, grid))
        if len(self.levels) == WINDOW and many_particles(cell):
            self._refuse_if_hopeless(tensor)
        return limit

    def _refuse_if_hopeless(self, tensor: Array) -> None:
        """Refuse now if the contacts decide the answer, and no affordable grid follows them."""
        cell, properties = self.request.geometry, self.request.properties
        finest = self.levels[-1]
        for grid in grids.grid_sequence(cell):
            if not grids.affordable(tuple(map(len, grid)), self.solver):
                break
            finest = grid
        if not errors.may_touch(cell, properties, finest):
            return
        by_contacts = self._by_contacts(tensor).diagonal()
        if (by_contacts > _HOPELESS * tensor.diagonal()).any():
            raise InputError(
                "method='network' cannot treat this: its error would be larger than its answer, "
                "since the particles overlap or cross a wall, and its grids cannot follow their "
                'contacts. Use method="fem", tol=0.02, which takes minutes on 50 particles; or '
                'solve the voxels of cell.to_image(200).smooth(contacts="real").'
            )

    def checked(self, limit: Answer) -> Answer:
        """Solve again with the layers that hold no node, and with point contacts cut and joined."""
        links, network, error = self.links, self.network, limit.error
        if any(g.any() for g in links.hidden):
            layered = self._solve(network.with_links(links.hidden)).energy
            error = error + _LAYER_SAFETY * abs(layered - limit.tensor)
            # Where no heat gets through, such layers may yet be the channels that carry it.
            blocked = np.flatnonzero(limit.tensor.diagonal() == 0)
            error[blocked, blocked] += links.unit * max(g.max() for g in links.hidden)
        return replace(limit, error=np.maximum(error, self._by_contacts(limit.tensor)))

    def _by_contacts(self, tensor: Array) -> Array:
        """How much the tensor changes when point contacts are cut, or joined."""
        network, largest = self.network, np.zeros_like(tensor)
        for links in errors.opened_and_closed(
            network.cell, self.request.properties, network.grid, network.links
        ):
            changed = self._solve(replace(network, links=links)).energy
            largest = np.maximum(largest, abs(changed - tensor))
        return largest

    def _solve(self, network: CellNetwork, keep: tuple[int, ...] = ()) -> Response[Array]:
        tol = max(self.tol / 100, 1e-12)  # so that the solves do not blur the steps between grids
        return network.solve(self.request.directions, tol, self.solver, keep)


def _answer(
    request: Request[Cell], network: CellNetwork, found: Response[Array], error: Array
) -> Answer:
    load = request.directions[0]
    field = network.field(found.fields[load], load) if request.fields else None
    info = {**found.info, "resolution": network.divisions}
    return Answer(found.energy, error, info, cautions=found.cautions, field=field)
