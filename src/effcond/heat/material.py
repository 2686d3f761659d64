"""A material, and the materials of a mesh's regions."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.mesh import Mesh
from effcond.heat.inputs.capacity import Enthalpy, HeatCapacity, Line, storage_of
from effcond.heat.inputs.conductivity import Conductivity
from effcond.heat.inputs.values import WITH_CONVERSION, Scalar, State
from effcond.heat.reaction import Reaction
from effcond.properties import Uniaxial
from effcond.properties.curves import Swept
from effcond.properties.matching import spelled
from effcond.support import checks, units
from effcond.support.types import Array, Coefficient, Phase


@dataclass(frozen=True, eq=False)
class Material:
    """What a region is made of. Any value may be a number, a `Table` or a function of x, t, T.

    Parameters
    ----------
    conductivity
        In W/mK: one value, principal values, a symmetric tensor, a `Uniaxial`, a `Result` or an
        `Ensemble`. Each entry may vary on its own, or one function may return them all. A `Sweep`
        over ``"T"`` is interpolated linearly.
    heat_capacity
        Density times specific heat, in J/m³K. A transient needs this or ``enthalpy``.
    enthalpy
        All the heat stored in unit volume, latent heat included, in J/m³, against temperature.
    source
        Heat generated, in W/m³.
    orientation
        The axis of a `Uniaxial` conductivity, or for any tensor a rotation whose columns are the
        material's axes. Constant, or a function of ``x``. By default it is the mesh's.
    reaction
        A `Reaction`. The conductivity and the heat capacity may then depend on its ``alpha``.

    Examples
    --------
    >>> from effcond import Uniaxial
    >>> wound = Material(Uniaxial(48, 1.4), orientation=lambda x: (-x[:, 1], x[:, 0]))
    >>> resin = Material(lambda T: 0.2 + 3e-4 * T, heat_capacity=1.5e6)
    """

    conductivity: Coefficient | ArrayLike | Sequence[Any] | Uniaxial | Swept
    _: KW_ONLY
    heat_capacity: Coefficient | None = None
    enthalpy: Callable[..., Any] | None = None
    source: Coefficient = 0.0
    orientation: ArrayLike | Callable[..., Any] | None = None
    reaction: Reaction | None = None
    _conductivity: Conductivity = field(init=False, repr=False)
    _storage: HeatCapacity | Enthalpy | None = field(init=False, repr=False)
    _source: Scalar = field(init=False, repr=False)

    def __post_init__(self) -> None:
        for name in ("conductivity", "heat_capacity", "source", "orientation"):
            vars(self)[name] = checks.snapshot(getattr(self, name))
        if not isinstance(self.reaction, Reaction | None):
            raise InputError(
                f"reaction must be a heat.Reaction(rate, heat), not {checks.shown(self.reaction)}"
            )
        allowed = WITH_CONVERSION if self.reaction else "xtT"
        vars(self).update(
            _conductivity=Conductivity(self.conductivity, self.orientation, allowed),
            _storage=storage_of(self.heat_capacity, self.enthalpy, allowed),
            _source=Scalar(self.source, "source", dimension=units.HEAT_SOURCE),
        )


def materials_of(mesh: Mesh, materials: Any) -> tuple[Material, ...]:
    """The material of each of a mesh's regions, in the order of its phases."""
    if isinstance(materials, Material):
        return (materials,) * len(mesh.phases)
    if not isinstance(materials, Mapping) or not all(
        isinstance(material, Material) for material in materials.values()
    ):
        raise InputError(
            "materials must be a heat.Material, or a mapping from each region to one, not "
            f"{checks.shown(materials)}"
        )
    keys = [key_of(mesh, name, materials) for name in mesh.phases]
    missing = [name for name, key in zip(mesh.phases, keys, strict=True) if key is None]
    if missing:
        raise InputError(
            f"materials has nothing for {checks.listed(missing)}. The mesh has the regions "
            f"{checks.listed(mesh.phases)}; materials has {checks.listed(materials)}"
        )
    return tuple(materials[key] for key in keys)


def key_of(mesh: Mesh, region: Phase, keys: Collection[Any]) -> Any:
    """The key that means a region: its name, else its tag, or either as JSON spells it."""
    if region in keys:
        return region
    names = spelled(region), mesh.aliases.get(region, region)
    return next((key for key in keys if key not in mesh.phases and spelled(key) in names), None)


class Piecewise:
    """Points that lie in different regions, each evaluated with the material of its own."""

    def __init__(self, mesh: Mesh, materials: tuple[Material, ...], region: Array) -> None:
        self.count, self.dim = len(region), mesh.dim
        first: dict[Material, int] = {}
        leader = np.array([first.setdefault(material, i) for i, material in enumerate(materials)])
        self.groups: list[tuple[Material, Any, Array | slice]] = [(materials[0], None, slice(None))]
        if len(first) > 1:
            order = np.argsort(leader[region], kind="stable")
            present, starts = np.unique(leader[region][order], return_index=True)
            members = zip(present, np.split(order, starts[1:]), strict=True)
            self.groups = [(materials[i], mesh.phases[i], points) for i, points in members]

    def __call__(self, function: Callable[..., Array], *states: State | Line) -> Array:
        """`function(material, *states)` at every point. Numbers among tensors become tensors."""
        parts = []
        for material, name, points in self.groups:
            try:
                parts.append(function(material, *(state.at(points) for state in states)))
            except InputError as error:
                if name is not None:
                    error.args = (f"in region {name!r}, {error}",)
                raise
        shape = (self.count, *max(part.shape[1:] for part in parts))
        if len(parts) == 1:
            return np.broadcast_to(parts[0], shape)
        values = np.empty(shape)
        for (_, _, points), part in zip(self.groups, parts, strict=True):
            values[points] = (
                part[:, None, None] * np.eye(self.dim) if part.ndim < len(shape) else part
            )
        return values
