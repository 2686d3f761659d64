"""What the entry point asks of a method, and how the answer becomes a `Result`."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from effcond.geometry.base import Geometry
from effcond.geometry.fields import Field
from effcond.geometry.mesh import Mesh
from effcond.properties import PhaseTable
from effcond.result import EnergyFunction, ErrorKind, Result, meets
from effcond.support.types import Array, Method, Phase

G = TypeVar("G", bound=Geometry, covariant=True)


@dataclass(frozen=True, eq=False)
class Answer:
    """What a solver found. Code that methods share returns this, and they make the `Result`.

    The attributes mean what those of `Result` do.
    """

    tensor: Array
    error: Array
    info: dict[str, Any] = dataclasses.field(default_factory=dict)  # plain facts only
    _: KW_ONLY
    error_kind: ErrorKind = "total"
    converged: bool | None = None  # by default, whether the errors meet ``tol``
    advice: str = ""
    cautions: tuple[str, ...] = ()
    field: Field | None = None
    energy_with: EnergyFunction | None = None  # of the first direction's temperatures
    solver_error: Array | None = None
    surface_error: Array | None = None
    shorter_sides: Array | None = None
    volume_fractions: dict[Phase, float] = dataclasses.field(default_factory=dict)
    rounding: Array | float = 0.0  # how far rounding may have lowered the diagonal entries


@dataclass(frozen=True, eq=False)
class Request(Generic[G]):
    """One call's checked input, without the options that belong to a single method."""

    geometry: G
    properties: PhaseTable
    directions: tuple[int, ...]  # the axes to load; the value and the fields are those of the first
    tol: float
    fields: bool = False
    progress: bool | None = False
    keep_energy: bool = False  # whether to give `Answer.energy_with`, if the method can

    def but(self, **changes: Any) -> Request[Any]:
        """The same request with some changes, such as a mesh in place of its cell."""
        return replace(self, **changes)

    @property
    def field_directions(self) -> tuple[int, ...]:
        """The direction whose field is wanted, if any."""
        return self.directions[:1] if self.fields else ()

    @property
    def kept_directions(self) -> tuple[int, ...]:
        """The direction whose temperatures are needed, for the field or for its energy."""
        return self.directions[:1] if self.fields or self.keep_energy else ()

    @property
    def wanted(self) -> Array:
        """Which entries of the tensor to give. Plates define none off the diagonal."""
        asked = np.array([axis in self.directions for axis in range(self.geometry.dim)])
        periodic = self.geometry.periodic_axes
        defined = np.outer(periodic, periodic) | np.eye(len(asked), dtype=bool)
        return (asked | asked[:, None]) & defined

    @property
    def allowed(self) -> tuple[float, float]:
        """The least and the most that any arrangement of the phases can conduct."""
        table = self.properties
        if getattr(self.geometry, "conductivity", None) is not None:  # a map, which the table lacks
            return 0.0, math.inf
        values = table.scalars if table.isotropic else np.linalg.eigvalsh(table.tensors)
        values = np.append(values, table.axial[table.oriented & np.isfinite(table.axial)])
        insulated = table.resistance.any() or isinstance(self.geometry, Mesh)  # it may have holes
        return 0.0 if insulated else max(float(values.min()), 0.0), float(values.max())

    def result(self, method: Method, answer: Answer) -> Result:
        """A method's result. Bounds come from ``answer.info["bounds"]``, by direction."""
        tensor = np.where(self.wanted, answer.tensor, np.nan)
        error = np.where(np.isnan(tensor), np.nan, answer.error)
        met = meets(tensor, error, self.tol) if answer.converged is None else bool(answer.converged)
        lower, upper = answer.info.get("bounds", {}).get(self.directions[0], (None, None))
        return Result(
            method=method,
            tensor=tensor,
            tensor_error=error,
            error_kind=answer.error_kind,
            converged=met,
            info=answer.info,
            lower=lower,
            upper=upper,
            field=answer.field,
            direction=self.directions[0],
            tol=self.tol,
            periodic=self.geometry.periodic,
            volume_fractions=answer.volume_fractions,
            solver_error=answer.solver_error,
            surface_error=answer.surface_error,
            shorter_sides=answer.shorter_sides,
            advice="" if met else answer.advice,
            cautions=answer.cautions,
            energy_with=answer.energy_with,
        )
