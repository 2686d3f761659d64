"""A problem on its mesh: the terms of its heat balance, and the nodes that are held."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from effcond.elements.locate import Locator
from effcond.errors import InputError
from effcond.geometry.mesh import Mesh
from effcond.heat.conditions import Condition, Loss, Temperature
from effcond.heat.equations.kinetics import Kinetics
from effcond.heat.equations.surface import Surface
from effcond.heat.equations.terms import Conduction, Exchange, Source, Storage, Volume
from effcond.heat.inputs.values import Scalar, State
from effcond.heat.material import Material
from effcond.support import checks
from effcond.support.types import Array


@dataclass(frozen=True, eq=False)
class Held:
    """The nodes at a fixed temperature, the `Temperature` that holds each, and the other nodes."""

    nodes: Array
    values: Array
    holder: Array  # an index into Body.temperatures
    free: Array  # a mask; points that no cell has are neither held nor free


class Body:
    """All that does not depend on the kind of analysis.

    If the mesh was refined to meet a tolerance, `drawn` is the one that the user gave.
    """

    def __init__(
        self,
        mesh: Mesh,
        materials: tuple[Material, ...],
        conditions: Sequence[Condition],
        absolute_zero: float,
        stefan_boltzmann: float,
        drawn: Mesh | None = None,
    ) -> None:
        self.mesh, self.materials, self.conditions = mesh, materials, conditions
        self.absolute_zero = absolute_zero
        self.surface = Surface(mesh, drawn)
        self.used = self.surface.used
        for condition in conditions:
            self.surface.check_tolerance(condition._selection)
            if not condition._selection.moves:
                self.require_selected(condition, [0.0])
        self.temperatures = [c for c in conditions if isinstance(c, Temperature)]
        self.exchanges = [
            Exchange(self.surface, Loss(condition, absolute_zero, stefan_boltzmann))
            for condition in conditions
            if not isinstance(condition, Temperature)
        ]
        self.volume = Volume(mesh, materials, absolute_zero)
        self.conduction = Conduction(self.volume)
        self.kinetics = Kinetics(self.volume) if any(m.reaction for m in materials) else None
        heated = any(callable(m.source) or m._source.given != 0 for m in materials)
        #: The terms that exchange heat with the outside.
        self.external: list[Source | Exchange] = [*[Source(self.volume)] * heated, *self.exchanges]
        self.terms: list[Conduction | Source | Exchange] = [self.conduction, *self.external]
        self._held: Held | None = None

    @property
    def loads(self) -> list[Scalar]:
        """The sources, and the values of the conditions."""
        sources = [material._source for material in self.materials]
        return sources + [value for condition in self.conditions for value in condition._values]

    @cached_property
    def storage(self) -> Storage:
        regions = zip(self.mesh.phases, self.materials, strict=True)
        missing = [name for name, material in regions if material._storage is None]
        if missing:
            raise InputError(
                f"a transient needs a heat capacity, and the material of {checks.listed(missing)} "
                "has none: pass Material(..., heat_capacity=) or enthalpy=, per unit volume"
            )
        return Storage(self.volume)

    @cached_property
    def rate(self) -> float:
        """About how fast the quickest node follows its neighbors; infinite if that can change."""
        if not (self.conduction.constant and self.storage.constant):
            return np.inf
        T = np.zeros(len(self.used))
        conductance, capacity = (
            self.conduction.tangent(T, 0),
            self.storage.tangent((T, 0, None), (T, 0, None))[0],
        )
        return float((conductance.diagonal()[self.used] / capacity.diagonal()[self.used]).max())

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.mesh)

    def held(self, t: float) -> Held:
        """The fixed temperatures at a time."""
        if self._held is not None:
            return self._held
        holder, values = np.full(len(self.used), -1), np.zeros(len(self.used))
        for number, condition in enumerate(self.temperatures):
            nodes = np.flatnonzero(self.surface.nodes(condition._selection, t))
            if len(nodes):
                state = State(self.mesh.points[nodes], t, np.zeros(len(nodes)), self.absolute_zero)
                holder[nodes], values[nodes] = number, condition._values[0](state)
        nodes = np.flatnonzero(holder >= 0)
        held = Held(nodes, values[nodes], holder[nodes], self.used & (holder < 0))
        if not any(c._selection.moves or "t" in c._values[0].depends for c in self.temperatures):
            self._held = held
        return held

    def require_selected(self, condition: Condition, times: Iterable[float]) -> None:
        """Refuse a condition that acts on nothing at all these times."""
        selection, on_nodes = condition._selection, isinstance(condition, Temperature)
        for t in times:
            if on_nodes and self.surface.nodes(selection, t).any():
                return
            if not on_nodes and self.surface.patches(selection, t):
                return
        lowest = np.array(self.mesh.origin)
        spans = zip(lowest, lowest + self.mesh.size, strict=True)
        raise InputError(
            f"{selection.label} never selects {'a node' if on_nodes else 'any of the surface'}"
            f"{' at the times solved' if selection.moves else ''}. The mesh spans "
            f"{' × '.join(f'[{a:g}, {b:g}]' for a, b in spans)}; compare coordinates with "
            f"np.isclose, or name one of its boundaries: {checks.listed(self.surface.named)}"
        )
