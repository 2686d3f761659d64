"""The heat that leaves through part of a body, taken from its balance so that nothing is lost.

A flux, convection or radiation is integrated just as the solver did. At a held node the residual
of the balance is the heat supplied; it is shared out among the held facets around the node.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from effcond.errors import InputError
from effcond.heat.balance import Balance
from effcond.heat.conditions import Condition, Temperature
from effcond.heat.fluxes import facet_flows
from effcond.heat.selection import Selection
from effcond.heat.surface import positions
from effcond.heat.terms import Exchange
from effcond.support.types import Array


class Flows:
    """The flows out of a body whose temperatures `T` satisfy `balance`."""

    def __init__(self, balance: Balance, T: Array) -> None:
        self.balance, self.T = balance, T
        self.body, self.surface = balance.body, balance.body.surface
        self.held = self.body.held(balance.time)

    def due_to(self, condition: Condition) -> float:
        """The heat that one of the body's conditions takes."""
        if not any(condition is own for own in self.body.conditions):
            raise InputError(f"{condition!r} is not one of this problem's conditions")
        if isinstance(condition, Temperature):
            holders = [i for i, own in enumerate(self.body.temperatures) if own is condition]
            return float(self._taken[self.held.nodes[np.isin(self.held.holder, holders)]].sum())
        exchange = next(e for e in self.body.exchanges if e.loss.condition is condition)
        instants = self.balance.instants(self.T)
        return float(sum(weight * exchange.outflow(T, t).sum() for weight, T, t in instants))

    def through(self, selection: Selection) -> float:
        """The heat that leaves through a selection, whatever the conditions on it."""
        share = self.surface.coverage(selection, self.balance.time)
        self._require_meaning(selection, share)
        flow = self._through_held(selection, share) if len(self.held.nodes) else 0.0
        for weight, T, t in self.balance.instants(self.T):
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
                inside = selection.mask(positions(patch.integrals)[patch.points], t)
                counted = np.where((counted == 0) | (counted == 1), counted, inside)
            flow += patch.spread(counted * term.loss(state)) @ patch.integrals.weights
        return flow

    def _through_held(self, selection: Selection, share: Array) -> float:
        surface, left, flow = self.surface, self._taken.copy(), 0.0
        # The flux in the cells says how a node between two faces divides its heat. What that
        # misses, which vanishes as the mesh is refined, is divided by area.
        for facets in surface.subset(self._held_facets & surface.outer):
            for weight, T, t in self.balance.instants(self.T):
                direct = weight * facet_flows(self.body, facets, T, t)
                left -= np.bincount(facets.nodes.ravel(), direct.ravel(), len(left))
                flow += share[facets.region] @ direct.sum(axis=1)
        if selection.function:
            alone = surface.nodes(selection, self.balance.time).astype(float)
            share = np.where(surface.outer, share, surface.split(selection, self.balance.time)[0])
        else:
            alone = self._share_at_nodes(np.ones(surface.count, dtype=bool), share, 0.0)
        return flow + left @ self._share_at_nodes(self._held_facets, share, alone)

    def _share_at_nodes(self, among: Array, share: Array, otherwise: Array | float) -> Array:
        """The selected share of the area of the facets `among` that meet at each node."""
        part, whole = np.zeros((2, len(self.T)))
        for facets in self.surface.subset(among):
            area = self.surface.area[facets.region, None]
            np.add.at(whole, facets.nodes, area)
            np.add.at(part, facets.nodes, area * share[facets.region, None])
        return np.where(whole > 0, part / np.where(whole > 0, whole, 1), otherwise)

    def _require_meaning(self, selection: Selection, share: Array) -> None:
        t = self.balance.time
        if selection.function:
            if not (
                selection.moves
                or share.any()
                or self.surface.nodes(selection, t)[self.held.nodes].any()
            ):
                raise InputError(
                    f"{selection.label} never selects any of the surface, or a held node: compare "
                    "coordinates with np.isclose. Inside the body, use flux_at"
                )
            return
        bare = (share > 0) & ~self.surface.outer & ~self._held_facets
        for exchange in self.body.exchanges if bare.any() else ():
            bare &= self.surface.coverage(exchange.selection, t) == 0
        if bare.any():
            raise InputError(
                f"{selection} lies inside the body, and no condition takes heat out there: use "
                "flux_at for the heat that crosses it"
            )

    @cached_property
    def _taken(self) -> Array:
        """The heat that leaves at each held node."""
        taken = np.zeros(len(self.T))
        taken[self.held.nodes] = -self.balance.residual(self.T)[self.held.nodes]
        return taken

    @cached_property
    def _held_facets(self) -> Array:
        held = np.zeros(self.surface.count, dtype=bool)
        for condition in self.body.temperatures:
            held |= self.surface.split(condition._selection, self.balance.time)[0]
        return held
