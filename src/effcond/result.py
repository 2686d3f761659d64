"""The answer of every method."""

from __future__ import annotations

import dataclasses
import html
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from effcond.errors import InputError
from effcond.geometry.base import Geometry
from effcond.geometry.fields import Field
from effcond.properties import PhaseTable
from effcond.support import checks
from effcond.support.digits import outward, with_error
from effcond.support.scalar import Scalar
from effcond.support.types import Array, Axes, Axis, FieldPlotOptions, Method, Phase, Unpack

ErrorKind = Literal["total", "solver"]
#: The energy of a solved temperature field, in any unit, as a function of the properties.
EnergyFunction = Callable[[PhaseTable], float]

_INTERNAL = (
    *("field", "geometry", "solver_error", "surface_error", "shorter_sides", "allowed"),
    *("smoothable", "refinable", "energy_with"),
)
_REMEDIES = {
    "solver": "a lower tol reduces it",
    "grid": "a lower tol reduces it",
    "surface": "no computing reduces it",
}
# What a user may know of a scanned specimen. ``info["intervals_if"]`` has the interval with each.
_KNOWLEDGE = {
    "contacts": 'if what looks joined is joined: smooth(contacts="real")',
    "fraction": "or so, about another value, with a measured smooth(fraction=)",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Scalar):
    """An effective conductivity and its error, in the unit of the phases' conductivities.

    Attributes
    ----------
    tensor, tensor_error
        ``(dim, dim)``. NaN where not solved, and off the diagonal between plates.
    error_kind
        ``"total"``: the error is against the exact answer. ``"solver"``: it is of the solve
        alone, on the voxels, elements or grid that were given.
    lower, upper
        Bounds on ``value`` from ``method="bounds"``, else None.
    longitudinal
        In 2-D, the conductivity normal to the plane (NaN if a phase does not give its own).
    converged, tol
        Whether the relative tolerance was met (``tol_met_by`` says by what), and that tolerance.
    advice, cautions
        What would help if ``tol`` was missed, and the solver's other warnings about this answer.
    direction
        The index of the axis that ``value`` and the fields belong to.
    method, periodic, volume_fractions, info
        What was solved and how. ``info`` holds unknowns, iterations, residuals and seconds.
    """

    method: Method
    tensor: Array
    tensor_error: Array
    error_kind: Literal["total", "solver"]
    converged: bool
    info: dict[str, Any] = dataclasses.field(default_factory=dict)
    lower: float | None = None
    upper: float | None = None
    field: Field | None = None
    direction: int = 0
    tol: float = math.nan
    periodic: bool = True
    longitudinal: float | None = None
    volume_fractions: dict[Phase, float] = dataclasses.field(default_factory=dict)
    geometry: Geometry | None = None  # kept only beside fields, to draw them over
    # Two parts of tensor_error, where a method tells them apart. See `budget`.
    solver_error: Array | None = None
    surface_error: Array | None = None
    # (2, dim): by how much the interval of each diagonal entry is shorter than its error, below
    # and above. None if it is not lopsided.
    shorter_sides: Array | None = None
    allowed: tuple[float, float] = (0.0, math.inf)  # the least and the most that the phases allow
    smoothable: bool = False  # whether the geometry was an image whose `smooth` was not used
    refinable: bool = False  # whether error_kind="total" would add the error of a given mesh
    advice: str = ""
    cautions: tuple[str, ...] = ()
    energy_with: EnergyFunction | None = None  # only on its way to `sensitivities`

    @property
    def value(self) -> float:
        """The conductivity along ``direction``."""
        return float(self.tensor[self.direction, self.direction])

    @property
    def error(self) -> float:
        """The estimated absolute error of ``value``; NaN where no estimate is cheap."""
        return float(self.tensor_error[self.direction, self.direction])

    @property
    def interval(self) -> tuple[float, float]:
        """The range in which the true ``value`` should lie: ``(low, high)``.

        It is ``value ± error``, or ``(lower, upper)`` for bounds. For a smooth image it may be
        lopsided, and ``error`` is its longer side. It never leaves what the phases allow.
        """
        low, high = self.tensor_interval[:, self.direction, self.direction].tolist()
        return low, high

    @property
    def tensor_interval(self) -> Array:
        """The `interval` of every entry, ``(2, dim, dim)``: the low ends, then the high ones."""
        sides, axes = np.array([self.tensor_error] * 2), np.arange(len(self.tensor))
        if self.shorter_sides is not None:
            sides[:, axes, axes] = np.maximum(sides[:, axes, axes] - self.shorter_sides, 0)
        ends, k = np.array([self.tensor - sides[0], self.tensor + sides[1]]), self.tensor.diagonal()
        least, most = np.minimum(self.allowed[0], k), np.maximum(self.allowed[1], k)
        ends[:, axes, axes] = ends[:, axes, axes].clip(least, most)
        for axis, bounds in self.info.get("bounds", {}).items():
            ends[:, axis, axis] = bounds
        if self.lower is not None and self.upper is not None:
            ends[:, self.direction, self.direction] = self.lower, self.upper
        return ends

    @property
    def budget(self) -> dict[str, float]:
        """The absolute parts that add up to ``error``.

        ``"solver"`` is what the iteration left. ``"grid"`` is the discretization's: of a grid, a
        mesh or a series. ``"surface"`` is from not knowing where the surfaces of a smooth image
        lie, which no computing reduces. A part that ``error`` does not cover is 0, and a method
        that does not tell the first two apart enters both under ``"grid"``.
        """
        entry = self.direction, self.direction
        solver = self.error if self.error_kind == "solver" else 0.0
        if self.solver_error is not None:
            solver = min(float(self.solver_error[entry]), self.error)
        surface = 0.0 if self.surface_error is None else float(self.surface_error[entry])
        grid = max(self.error - solver - surface, 0.0)
        return {"solver": solver, "grid": grid, "surface": surface}

    @property
    def tol_met_by(self) -> Literal["answer", "solver"] | None:
        """What is within ``tol``: the ``"answer"``, the ``"solver"`` alone, or None for nothing.

        It is ``"solver"`` where the discretization was fixed, as by an image's voxels, and where
        only the ``"surface"`` part of the `budget` takes the error beyond ``tol``.
        """
        if not self.converged:
            return None
        within = self.error_kind == "total" and meets(self.tensor, self.tensor_error, self.tol)
        return "answer" if within else "solver"

    @property
    def temperature(self) -> Array | None:
        """With ``fields=True``, the temperature at ``points``; NaN where it is undefined."""
        return self.field.temperature if self.field else None

    @property
    def flux(self) -> Array | None:
        """With ``fields=True``, the heat flux at ``points``. Its last axis is x, y, z."""
        return self.field.flux if self.field else None

    @property
    def points(self) -> Array | None:
        """With ``fields=True``, the method's grid or nodes, in the shape of ``flux``."""
        return self.field.points if self.field else None

    def to_3d(self, fiber_axis: Axis = "z") -> Array:
        """The 3×3 tensor of a 2-D result, with the fibers along ``fiber_axis``.

        The cell's x and y follow that axis in cyclic order: for ``"x"`` they become y and z.
        """
        if self.longitudinal is None:
            raise InputError("to_3d is for 2-D results. This one's tensor is 3×3 already.")
        if math.isnan(self.longitudinal):
            raise InputError(
                "A phase has no conductivity normal to the plane. Give it three principal values."
            )
        tensor = np.diag([0.0, 0.0, self.longitudinal])
        tensor[:2, :2] = self.tensor
        return np.roll(tensor, checks.axis_index("fiber_axis", fiber_axis, 3) + 1, axis=(0, 1))

    def plot(self, ax: Axes | None = None, **options: Unpack[FieldPlotOptions]) -> Axes:
        """Draw isotherms over the geometry, on a slice in 3-D, and return the Matplotlib axes.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure is made.
        **options
            ``show="flux"`` draws the heat flux instead, and ``show="mesh"`` the elements and nips
            of a cell's bounds; ``levels=`` sets the isotherms; ``normal="z"`` and ``at=`` place the
            slice, and ``normal="xyz"`` draws three; ``unit="µm"`` labels lengths that are in
            meters; ``colorbar=False`` drops the color bar.
        """
        from effcond.plot.fields import draw_field

        checks.keywords("Result.plot", options, FieldPlotOptions)
        if self.geometry is not None:
            self.geometry.refuse_if_distributed("plot")
        return draw_field(self._fields("plot"), self.geometry, ax=ax, **options)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the fields for ParaView, as ``.vtu`` or ``.xdmf``; from ranks, as ``.pvtr``."""
        from effcond.io.results import write_field

        write_field(path, self._fields("write"), self.geometry)

    def to_pyvista(self) -> Any:
        """A dataset of PyVista with the ``temperature``, the ``flux`` and the ``phase``."""
        from effcond.io.to_pyvista import of_field

        if self.geometry is not None:
            self.geometry.refuse_if_distributed("to_pyvista")
        return of_field(self._fields("show"), self.geometry)

    def _fields(self, action: str) -> Field:
        if self.field is None:
            raise InputError(f"There are no fields to {action}. Solve again with fields=True.")
        return self.field

    def to_dict(self) -> dict[str, Any]:
        """Everything but the fields, ready for JSON. NaN and inf become None."""
        names = [entry.name for entry in dataclasses.fields(self)]
        kept = ["value", "error", "interval", "budget", "tol_met_by"]
        kept += [name for name in names if name not in _INTERNAL]
        return {name: plain(getattr(self, name)) for name in kept}

    def _summary(self) -> list[tuple[str, str]]:
        answer = with_error(self.value, self.error)
        if math.isnan(self.error):
            options = " and ".join(f"{name}=" for name in self.info.get("fixed_by", ()))
            cause = f"leave out {options} to have it" if options else "the discretization was fixed"
            answer += f" (error not estimated: {cause})"
        elif self.error_kind == "solver":
            answer += " (the solver's error alone, not the discretization's)"
        rows = [(f"k along {checks.AXES[self.direction]}", answer)]
        if self.surface_error is not None:
            rows += self._scan_summary()
        if self.refinable:
            rows.append(("mesh", 'solved as it is; for its own error too, pass error_kind="total"'))
        if self.smoothable:
            rows.append(
                ("voxels", "taken as boxes; for the specimen of a scan, use image.smooth()")
            )
        if self.lower is not None and self.upper is not None:
            rows.append(("bounds", outward(self.lower, self.upper)))
        if np.isfinite(self.tensor).sum() > 1:
            pairs = zip(self.tensor.tolist(), self.tensor_error.tolist(), strict=True)
            entries = [list(map(_entry, values, errors)) for values, errors in pairs]
            width = max(len(entry) for row in entries for entry in row)
            lines = ["   ".join(entry.rjust(width) for entry in row) for row in entries]
            rows.append(("tensor", "\n".join(lines)))
        if self.longitudinal is not None and math.isfinite(self.longitudinal):
            rows.append(("longitudinal", f"{self.longitudinal:.6g}"))
        boundary = {True: "periodic", False: "between plates"}.get(self.periodic, "partly periodic")
        state = {"answer": "met", "solver": "met by the solves only", None: "NOT MET"}[
            self.tol_met_by
        ]
        if self.tol_met_by == "solver" and self.surface_error is not None:
            state = "met by solver and grid; it does not cover the surface"
        return [*rows, ("method", f"{self.method}, {boundary}, tol {self.tol:g} {state}")]

    def _scan_summary(self) -> list[tuple[str, str]]:
        """The intervals of a smooth image, what makes them wide, and what would narrow them."""
        ends = self.tensor_interval.diagonal(axis1=1, axis2=2).T.tolist()
        lines = [
            f"{outward(low, high)} along {checks.AXES[axis]}"
            for axis, (low, high) in enumerate(ends)
            if low < high
        ]
        rows = [("interval", "\n".join(lines))] if lines else []
        if self.error > 0:
            budget = self.budget
            largest = max(budget, key=budget.__getitem__)
            parts = ", ".join(f"{name} {part:.2g}" for name, part in budget.items())
            rows.append(("budget", f"{parts}\nthe largest part is {largest}: {_REMEDIES[largest]}"))
        narrower = self.info.get("intervals_if", {})
        if lines := [f"{outward(*ends)} {_KNOWLEDGE[key]}" for key, ends in narrower.items()]:
            rows.append((f"narrower {checks.AXES[self.direction]}", "\n".join(lines)))
        return rows

    def __repr__(self) -> str:
        return "\n".join(
            f"{name:14}" + text.replace("\n", "\n" + " " * 14) for name, text in self._summary()
        )

    def _repr_html_(self) -> str:
        shares = [f"{name}: {share:.6g}" for name, share in self.volume_fractions.items()]
        fractions = ", ".join(shares[:12]) + (", …" if len(shares) > 12 else "")
        rows = "".join(
            f'<tr><th style="text-align:left">{name}</th><td style="text-align:left;'
            f'white-space:pre;font-family:monospace">{html.escape(text)}</td></tr>'
            for name, text in [*self._summary(), ("fractions", fractions)]
        )
        return f"<table>{rows}</table>"


def _entry(value: float, error: float) -> str:
    """An entry of a tensor with its error. One that is lost in its error prints as 0."""
    return (
        with_error(0.0, error + abs(value)) if abs(value) < error / 10 else with_error(value, error)
    )


def cauchy_schwarz(diagonal: Array) -> Array:
    """The errors of all entries of a tensor, from those on its diagonal.

    The error of an energy is itself an energy: that of the field's error. So it is a positive
    semidefinite matrix, whose entry ij is at most √(ii × jj).

    >>> cauchy_schwarz(np.array([1.0, 4.0])).tolist()
    [[1.0, 2.0], [2.0, 4.0]]
    """
    errors = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
    np.fill_diagonal(errors, diagonal)
    return errors


def with_added_error(result: Result, diagonal: Array, advice: str) -> Result:
    """The result with larger errors and wider bounds; and with ``advice``, if that misses tol.

    ``diagonal`` is added to the errors on the diagonal, and its largest entry to the others.
    """
    added = np.where(np.eye(len(diagonal), dtype=bool), diagonal, np.nanmax(diagonal))
    if "bounds" in result.info:
        bounds = {
            j: (float(low - diagonal[j]), float(high + diagonal[j]))
            for j, (low, high) in result.info["bounds"].items()
        }
        lower, upper = bounds[result.direction]
        result = dataclasses.replace(
            result, lower=lower, upper=upper, info={**result.info, "bounds": bounds}
        )
    # On a mesh of a given size the error is unknown, and the added part must meet tol alone.
    known = np.fmax(result.tensor_error, 0)
    met = result.converged and meets(result.tensor, known, result.tol)
    if met and not meets(result.tensor, known + added, result.tol):
        result = dataclasses.replace(result, converged=False, advice=advice)
    return dataclasses.replace(result, tensor_error=result.tensor_error + added)


def meets(tensor: Array, error: Array, tol: float) -> bool:
    """Whether each solved entry is within ``tol``."""
    return all(e <= tol * scale for e, scale in _with_scales(tensor, error))


def relative_error(result: Result) -> float:
    """The least ``tol`` that the known errors meet. ``tol`` does not concern the surfaces'."""
    surface = 0.0 if result.surface_error is None else result.surface_error
    return least_tol(result.tensor, result.tensor_error - surface)


def least_tol(tensor: Array, error: Array) -> float:
    """The least ``tol`` that these errors of a tensor meet."""
    pairs = _with_scales(tensor, error)
    return max((e / scale if scale else math.inf for e, scale in pairs if e > 0), default=0.0)


def _with_scales(tensor: Array, error: Array) -> list[tuple[float, float]]:
    """Each solved entry's error, and its scale: itself on the diagonal, and the largest off it."""
    errors = error.tolist()  # so few entries are quicker in Python than in NumPy
    solved = [
        (abs(k), errors[i][j], i == j)
        for i, row in enumerate(tensor.tolist())
        for j, k in enumerate(row)
        if not math.isnan(k)
    ]
    largest = max((k for k, _, _ in solved), default=0.0)
    return [(e, k if diagonal else largest) for k, e, diagonal in solved]


def plain(value: Any) -> Any:
    """A value in the types that JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
