"""The heat that leaves through part of a body, taken from its balance so that nothing is lost.

A flux, convection or radiation is integrated just as the solver did. At a held node the residual
of the balance is the heat supplied; it is shared out among the held facets around the node.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from effcond.errors import ConvergenceWarning, InputError
from effcond.geometry.blocks import used_nodes
from effcond.heat.conditions import Condition, Temperature
from effcond.heat.equations.balance import Mean
from effcond.heat.equations.body import Body
from effcond.heat.equations.surface import Surface
from effcond.heat.equations.terms import Exchange, Instant
from effcond.heat.inputs.selection import Selection
from effcond.heat.postprocessing.fluxes import facet_flows
from effcond.support.types import Array
from effcond.support.warn import warn


@dataclass(frozen=True, eq=False)
class Ledger:
    """The heat that leaves through each of a surface's facets, and at held nodes on none."""

    exchanged: Array  # (facets,), by fluxes, convection and radiation
    held: Array  # (facets,), by fixed temperatures
    acted_on: Array  # (facets,), a mask that is complete for the inner ones
    nodes: Array  # all that are held
    loose: Array  # at each of those, unless it lies on a held facet

    def through_held(self, surface: Surface, selection: Selection, t: float, share: Array) -> float:
        """What fixed temperatures take from a selection, which covers `share` of each facet."""
        if selection.function:
            chosen = surface.nodes(selection, t)[self.nodes]
            if not (selection.moves or share.any() or chosen.any()):
                raise InputError(
                    f"{selection.label} never selects any of the surface, or a held node: compare "
                    "coordinates with np.isclose. Inside the body, use flux_at"
                )
            share = np.where(surface.outer, share, surface.split(selection, t)[0])
            return float(share @ self.held + chosen @ self.loose)
        if ((share > 0) & ~surface.outer & ~self.acted_on).any():
            raise InputError(
                f"{selection} lies inside the body, and no condition takes heat out there: use "
                "flux_at for the heat that crosses it"
            )
        loose = np.zeros(len(surface.used))
        loose[self.nodes] = self.loose
        return float(share @ (self.held + _by_area(surface, np.ones(surface.count, bool), loose)))


class Flows:
    """The flows out of a body over the interval of a `mean` balance, which has this `end`."""

    def __init__(self, body: Body, end: Instant, mean: Mean) -> None:
        self.body, self.surface, self.instants = body, body.surface, mean.instants
        self.T, self.time, self.alpha = end
        self.held = body.held(self.time)
        #: At a held node, the heat that enters; at the others, rounding.
        self._residual = np.where(body.used, mean.residual, 0.0)

    def due_to(self, condition: Condition) -> float:
        """The heat that one of the body's conditions takes."""
        if not any(condition is own for own in self.body.conditions):
            raise InputError(f"{condition!r} is not one of this problem's conditions")
        if isinstance(condition, Temperature):
            holders = [i for i, own in enumerate(self.body.temperatures) if own is condition]
            return float(-self._residual[self.held.nodes[np.isin(self.held.holder, holders)]].sum())
        exchange = next(e for e in self.body.exchanges if e.loss.condition is condition)
        return float(sum(weight * exchange.outflow(T, t).sum() for weight, T, t in self.instants))

    def through(self, selection: Selection) -> float:
        """The heat that leaves through a selection, whatever the conditions on it."""
        share = self.surface.coverage(selection, self.time)
        flow = self.ledger.through_held(self.surface, selection, self.time, share)
        for weight, T, t in self.instants:
            then = self.surface.coverage(selection, t) if selection.moves else share
            flow += weight * sum(self._lost(e, selection, then, T, t) for e in self.body.exchanges)
        return float(flow)

    def _lost(
        self, term: Exchange, selection: Selection, share: Array, T: Array, t: float
    ) -> float:
        flow = 0.0
        for patch, state in term.states(T, t):
            counted = share[patch.integrals.region[patch.points]]
            if selection.function and not isinstance(patch.points, slice):
                # Where both masks cross one facet, only the points can tell their overlap.
                inside = selection.mask(patch.integrals.x[patch.points], t)
                counted = np.where((counted == 0) | (counted == 1), counted, inside)
            flow += patch.spread(counted * term.loss(state)) @ patch.integrals.weights
        return flow

    def warn_of_rounding(self) -> None:
        """Warn if the flows do not add up, as when they follow from differences of 1e-16."""
        T, t, used = self.T, self.time, self.body.used
        lost = abs(self._residual[self.held.free].sum())
        crossing = np.abs(self._residual[self.held.nodes]).sum()
        crossing += sum(np.abs(term.outflow(T, t)).sum() for term in self.body.external)
        if lost <= 1e-3 * crossing or np.ptp(T[used]) <= 1e-9 * np.abs(T[used]).max():
            return
        if lost > 1e-7 * np.abs(self.body.conduction.outflow(T, t, self.alpha)).sum():
            warn(
                f"The heat flows at t = {t:g} miss their balance by {lost:.2g}, from rounding. "
                "Keep conductivities within 1e10 of each other, and use a Temperature in place of "
                "a huge convection coefficient.",
                ConvergenceWarning,
            )

    @cached_property
    def ledger(self) -> Ledger:
        """The flows facet by facet."""
        surface, nodes, t = self.surface, self.held.nodes, self.time
        holding, acted_on = np.zeros((2, surface.count), dtype=bool)
        for condition in self.body.temperatures:
            holding |= surface.split(condition._selection, t)[0]
        for exchange in self.body.exchanges:
            if not exchange.selection.function:
                acted_on |= surface.split(exchange.selection, t)[0]
        (exchanged, held), left = np.zeros((2, surface.count)), np.zeros(len(self.T))
        left[nodes] = -self._residual[nodes]
        for weight, T, t in self.instants:
            for exchange in self.body.exchanges:
                for patch, state in exchange.states(T, t):
                    exchanged += weight * patch.by_facet(exchange.loss(state), surface.count)
            # The flux in the cells says how a node between two faces divides its heat. What that
            # misses, which vanishes as the mesh is refined, is divided by area.
            for facets in surface.subset(holding & surface.outer):
                direct = weight * facet_flows(self.body, facets, (T, t, self.alpha))
                left -= np.bincount(facets.nodes.ravel(), direct.ravel(), len(left))
                held[facets.region] += direct.sum(axis=1)
        held += _by_area(surface, holding, left)
        loose = np.where(used_nodes(surface.subset(holding), len(left)), 0.0, left)
        return Ledger(exchanged, held, acted_on | holding, nodes, loose[nodes])


def _by_area(surface: Surface, among: Array, heat: Array) -> Array:
    """Each node's heat, divided by area among those of these facets that meet there."""
    around, shares = np.zeros(len(heat)), np.zeros(surface.count)
    blocks = surface.subset(among)
    for facets in blocks:
        np.add.at(around, facets.nodes, surface.area[facets.region, None])
    density = heat / np.where(around > 0, around, np.inf)
    for facets in blocks:
        shares[facets.region] = surface.area[facets.region] * density[facets.nodes].sum(axis=1)
    return shares
