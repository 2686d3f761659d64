"""The computed conductivity less the measured one, as a function of the unknown."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from effcond import collocation
from effcond.api import as_geometry, solve_quietly
from effcond.geometry.base import Geometry
from effcond.geometry.cell import Cell
from effcond.properties import PhaseTable
from effcond.result import Result

FEW_SHAPES = 16  # a cell of no more circles is solved in milliseconds, to any tolerance
# By dimension: the most shapes for which the default tolerance is tightened, and its new value.
# The cubic arrays of spheres then take under a second.
_TIGHT_TOLERANCE = {2: (FEW_SHAPES, 1e-11), 3: (4, 1e-6)}


@dataclass(frozen=True)
class Probe:
    """One forward solution."""

    x: float
    misfit: float
    result: Result

    @property
    def noise(self) -> float:
        """The misfit that the solver cannot tell from zero.

        Where the caller fixed the discretization, its error is part of the model.
        """
        k, error = abs(self.result.value), self.result.error
        # The errors of a grid and of its surfaces are the same for neighboring probes.
        if self.result.surface_error is not None:
            return max(self.result.budget["solver"], 1e-15 * k)
        return max(error if error < self.result.tol * k else self.result.tol * k, 1e-15 * k)

    @property
    def sign(self) -> int:
        """The sign of the misfit; 0 within the noise."""
        return 0 if abs(self.misfit) <= self.noise else int(math.copysign(1, self.misfit))


@dataclass
class Misfit:
    """Cached solves without warnings. `problem` gives the geometry and the properties at x."""

    measured: float
    problem: Callable[[float], tuple[Any, Any]]
    arguments: dict[str, Any]
    step: Callable[[], object]
    probes: dict[float, Probe] = field(default_factory=dict)

    def __call__(self, x: float) -> Probe:
        x = float(x)
        if x not in self.probes:
            direction = self.arguments.get("direction")
            result = self.solve(x, direction=0 if direction is None else direction, fields=False)
            self.probes[x] = Probe(x, result.value - self.measured, result)
            self.step()
        return self.probes[x]

    def ordered(self) -> list[Probe]:
        return [self.probes[x] for x in sorted(self.probes)]

    def solve(self, x: float, **overrides: Any) -> Result:
        given, props = self.problem(x)
        geometry = as_geometry(given)
        arguments = {**self.arguments, **overrides, "progress": False}
        if arguments.get("tol") is None and self._is_quick(geometry, props):
            tight = {"method": "collocation", "tol": _TIGHT_TOLERANCE[geometry.dim][1]}
            result = solve_quietly(geometry, props, **{**arguments, **tight})
            if result.converged:
                return result
        return solve_quietly(geometry, props, **arguments)

    def _is_quick(self, geometry: Geometry, props: Any) -> bool:
        most, tol = _TIGHT_TOLERANCE[geometry.dim]
        if (
            not isinstance(geometry, Cell)
            or len(geometry.inclusions) > most
            or self.arguments.get("method", "auto") not in ("auto", "collocation")
            or set(self.arguments) - {"method", "direction", "tol", "fields"}
        ):
            return False
        table = PhaseTable.of(geometry, props)
        able = collocation.objection(geometry, table) is None
        return able and collocation.suits(geometry, table, tol)
