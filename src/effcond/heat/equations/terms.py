"""The terms of the heat balance at the nodes.

Each gives its `outflow`, the heat that it takes from each node in unit time, and its `tangent`,
the symmetric part of that vector's derivative by the temperatures. What cannot change is
assembled once.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from effcond.elements.integrals import Integrals
from effcond.geometry.blocks import Block
from effcond.geometry.mesh import Mesh
from effcond.heat.conditions import Loss
from effcond.heat.equations.surface import Patch, Surface
from effcond.heat.inputs.capacity import Line
from effcond.heat.inputs.conductivity import heat_flux
from effcond.heat.inputs.values import OutOfRange, State, slope
from effcond.heat.material import Material, Piecewise
from effcond.support.types import Array

Matrix = Any  # sparse, (nodes, nodes)
Instant = tuple[Array, float, Array | None]  # the temperatures, their time, and any conversion


class Volume:
    """The integration points of all cells, with their materials."""

    def __init__(self, mesh: Mesh, materials: tuple[Material, ...], absolute_zero: float) -> None:
        self.mesh, self.materials, self.absolute_zero = mesh, materials, absolute_zero
        self.integrals = Integrals(mesh.points, mesh.blocks)
        self.each = Piecewise(mesh, materials, self.integrals.region)
        given = mesh.orientation
        self._orientation = None if given is None else given[self.integrals.cell]

    def state(self, T: Array | None = None, t: float = 0.0, alpha: Array | None = None) -> State:
        x = self.integrals.x
        here = np.broadcast_to(0.0, len(x)) if T is None else self.integrals.values(T)
        state = State(x, t, here, self.absolute_zero, alpha=alpha)
        if self._orientation is None:
            return state
        return state._replace(orientation=self._orientation, from_shapes=self.mesh._from_shapes)

    def rms(self, values: Array) -> float:
        """The root mean square over the body of values at the integration points."""
        weights = self.integrals.weights
        return float(np.sqrt(weights @ values**2 / weights.sum()))

    def conversion_in(self, alpha: Array, cells: Block, numbers: Array, xi: Array) -> Array:
        """The conversion in each of the cells with these `numbers`, at its reference point."""
        element = cells.element
        fit = np.linalg.pinv(element.shape(element.quadrature()[0]))
        points = np.searchsorted(self.integrals.cell, numbers)[:, None] + np.arange(fit.shape[1])
        return (element.shape(xi) @ fit * alpha[points]).sum(axis=1).clip(0, 1)


class VolumeTerm:
    """A term that integrates one `attribute` of the materials."""

    attribute: str

    def __init__(self, volume: Volume) -> None:
        self.volume, self.integrals, self.each = volume, volume.integrals, volume.each
        depends = set().union(*(getattr(m, self.attribute).depends for m in volume.materials))
        self.linear = "T" not in depends
        self.constant = depends <= {"x"}

    def _state(self, T: Array, t: float, alpha: Array | None = None) -> State:
        return self.volume.state(None if self.linear else T, t, alpha)


class Conduction(VolumeTerm):
    """∫ ∇v · k ∇T."""

    attribute = "_conductivity"

    def __init__(self, volume: Volume) -> None:
        super().__init__(volume)
        self._matrix = self._stiffness(volume.state()) if self.constant else None
        self._last: tuple[Array | None, Array] = (None, np.zeros(0))

    def outflow(self, T: Array, t: float, alpha: Array | None = None) -> Array:
        flux = heat_flux(self._k(self._state(T, t, alpha)), self.integrals.gradients(T))
        return -self.integrals.flux_load(flux)

    def quick_outflow(self, T: Array) -> Array:
        """The same from a constant matrix, which loses digits in a very good conductor."""
        assert self._matrix is not None
        # A time step needs this product twice for its initial temperatures. They are never changed
        # in place, so their identity is a safe key for the cache.
        seen, product = self._last
        if seen is not T:
            # A uniform temperature drives no heat, and subtracting it reduces rounding.
            product = self._matrix @ (T - T[self.volume.mesh.blocks[0].nodes[0, 0]])
            self._last = (T, product)
        return product

    def tangent(self, T: Array, t: float, alpha: Array | None = None) -> Matrix:
        return self._matrix if self.constant else self._stiffness(self._state(T, t, alpha))

    def unsymmetric(self, T: Array, t: float, alpha: Array | None) -> Matrix | None:
        """The rest of the derivative, ∫ (∇v · k' ∇T) u, which is not symmetric."""
        if self.linear:
            return None
        state = self._state(T, t, alpha)
        change = self.each(lambda m, state: slope(m._conductivity.raw, state), state)
        velocity = -heat_flux(change, self.integrals.gradients(T))
        return self.integrals.advection(velocity) if velocity.any() else None

    def dissipation(self, instant: Instant, change: Array) -> Array:
        """∫ ∇u · k ∇u in each cell, for a change u of the temperatures."""
        gradient = self.integrals.gradients(change)
        density = -(heat_flux(self._k(self._state(*instant)), gradient) * gradient).sum(axis=1)
        return np.bincount(self.integrals.cell, density * self.integrals.weights)

    def _k(self, state: State) -> Array:
        return self.each(lambda material, state: material._conductivity(state), state)

    def _stiffness(self, state: State) -> Matrix:
        return self.integrals.stiffness(self._k(state))


class Source(VolumeTerm):
    """-∫ v s, for the heat s generated in unit volume."""

    attribute = "_source"

    def outflow(self, T: Array, t: float) -> Array:
        return self._constant if self.constant else self._load(self._state(T, t))

    def tangent(self, T: Array, t: float) -> Matrix | None:
        if self.linear:
            return None
        return self.integrals.mass(-self.each(lambda m, s: m._source.slope(s), self._state(T, t)))

    @cached_property
    def _constant(self) -> Array:
        return self._load(self.volume.state())

    def _load(self, state: State) -> Array:
        return -self.integrals.load(self.each(lambda m, state: m._source(state), state))


class Storage(VolumeTerm):
    """∫ v (H(T) - H(T₀)): the heat stored over a step."""

    attribute = "_storage"

    def change(self, old: Instant, new: Instant) -> Array:
        if new[0] is old[0]:
            return np.zeros(len(old[0]))
        if self.constant:
            return self._matrix @ (new[0] - old[0])
        states = self.volume.state(*old), self.volume.state(*new)
        return self.integrals.load(self.each(lambda m, a, b: m._storage.change(a, b), *states))

    def tangent(
        self, old: Instant, new: Instant, earlier: Line | None = None, released: Array | None = None
    ) -> tuple[Matrix, Line | None]:
        """The capacity matrix; and its line, to pass as `earlier` in the next iteration.

        The heat that a reaction has `released` for each degree lessens the capacity. In a runaway
        it would make it negative, so a tenth is always left.
        """
        if self.constant and released is None:
            return self._matrix, None
        states = self._state(*old), self._state(*new)
        slopes = self._slopes(*states, *([earlier] if earlier else []))
        net = slopes if released is None else np.maximum(slopes - released, slopes / 10)
        return self.integrals.mass(net), Line(states[1].T, slopes)

    def melts(self, low: float, high: float, t: float) -> bool:
        """Whether a latent heat lies between two temperatures: far more heat than elsewhere."""
        if self.linear or not low < high:
            return False
        ends, region = np.linspace(low, high, 33), self.integrals.region
        for i, material in enumerate(self.volume.materials):
            x = self.integrals.x[(region == i).argmax()] + np.zeros((32, 1))
            state = State(x, t, ends[1:], self.volume.absolute_zero, alpha=np.zeros(32))
            assert material._storage is not None
            try:
                heats = material._storage.change(state._replace(T=ends[:-1]), state)
            except OutOfRange:  # this material has not been at all those temperatures
                continue
            if heats.max() > 4 * np.median(heats):
                return True
        return False

    @cached_property
    def _matrix(self) -> Matrix:
        return self.integrals.mass(self._slopes(self.volume.state(), self.volume.state()))

    def _slopes(self, *states: State | Line) -> Array:
        return self.each(lambda material, *states: material._storage.slope(*states), *states)


class Exchange:
    """∫ v q over part of the surface, for the loss q of a flux, convection or radiation."""

    def __init__(self, surface: Surface, loss: Loss) -> None:
        self.surface, self.loss, self.linear = surface, loss, loss.linear
        self.selection = loss.condition._selection
        self.constant = self.linear and not self.selection.moves and "t" not in loss.depends
        self._patches = None if self.selection.moves else surface.patches(self.selection, 0.0)
        self._matrix: Matrix | None = None

    def states(self, T: Array, t: float) -> Iterator[tuple[Patch, State]]:
        """The patches that it acts on at this time, with the state at their points."""
        patches = (
            self.surface.patches(self.selection, t) if self._patches is None else self._patches
        )
        for patch in patches:
            state = State(patch.integrals.x, t, patch.integrals.values(T), self.loss.absolute_zero)
            yield patch, state.at(patch.points)

    def outflow(self, T: Array, t: float) -> Array:
        loads = (p.integrals.load(p.spread(self.loss(state))) for p, state in self.states(T, t))
        return sum(loads, np.zeros(len(T)))

    def tangent(self, T: Array, t: float) -> Matrix | None:
        if self._matrix is not None:
            return self._matrix
        slopes = [(patch, self.loss.slope(state)) for patch, state in self.states(T, t)]
        parts = [patch.integrals.mass(patch.spread(c)) for patch, c in slopes if c.any()]
        matrix = sum(parts[1:], parts[0]) if parts else None
        if self.constant:
            self._matrix = matrix
        return matrix
