"""The temperatures of a part at one time, and what follows from them."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from effcond.elements.integrals import Integrals
from effcond.elements.locate import Places, interpolation
from effcond.errors import InputError
from effcond.geometry.blocks import cell_numbers, used_nodes
from effcond.geometry.fields import MeshField, ReactingField
from effcond.geometry.mesh import Mesh
from effcond.heat.conditions import Condition, Where
from effcond.heat.equations.balance import Balance, Mean, Step
from effcond.heat.equations.terms import Instant
from effcond.heat.inputs.selection import Selection
from effcond.heat.inputs.values import WITH_CONVERSION, Scalar
from effcond.heat.material import key_of
from effcond.heat.postprocessing.errors import ErrorEstimate
from effcond.heat.postprocessing.flows import Flows, Ledger
from effcond.heat.postprocessing.fluxes import cell_fluxes, flux_in, nodal_flux
from effcond.support import checks, units
from effcond.support.types import Array, Axes, Coefficient, FieldPlotOptions, Phase, Unpack

if TYPE_CHECKING:
    from effcond.heat.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A steady state, or one time of a transient.

    Attributes
    ----------
    temperature
        One value for each of ``mesh.points``; NaN at a point that belongs to no cell.
    time
        Its time; for a steady state, the time at which its conditions were taken.

    Examples
    --------
    >>> from effcond import heat, rectangle_mesh
    >>> ends = [heat.Temperature("xmin", 100), heat.Temperature("xmax", 20)]
    >>> bar = heat.Problem(rectangle_mesh((2, 1), 2), heat.Material(5), ends).steady()
    >>> print(f"{bar.at((0.5, 0.3)):.1f} {bar.flux_at((1, 1))[0]:.1f} {bar.heat_flow('xmax'):.1f}")
    80.0 200.0 200.0
    """

    _problem: Problem
    temperature: Array
    time: float
    _step: Step | Mean | None = None
    _solved: bool = True  # False for the initial field of a transient
    _: KW_ONLY
    _conversion: Array | None = None  # at the integration points; NaN where nothing reacts
    _error: ErrorEstimate | None = None

    def __repr__(self) -> str:
        low, high = np.nanmin(self.temperature), np.nanmax(self.temperature)
        when = f" at t = {self.time:g}" if self.time else ""
        span = f"from {low:.6g} to {high:.6g}" + (f" ± {self.error:.2g}" if self._error else "")
        return f"<Solution{when}: {len(self.temperature)} nodes, {span}>"

    def __reduce__(self) -> tuple[Any, ...]:
        kept = self._with(self._problem._stand_in)
        state = {field.name: getattr(kept, field.name) for field in fields(kept)}
        return type(kept), tuple(state.values())[:3], state

    def __copy__(self) -> Solution:
        return self

    def __deepcopy__(self, memo: object) -> Solution:
        return self  # it is immutable, and a copy by way of pickling would lose its functions

    @property
    def problem(self) -> Problem:
        """The `Problem` that it solves."""
        return self._problem

    @property
    def mesh(self) -> Mesh:
        """The problem's mesh; with ``tol``, the refined one."""
        return self._problem.mesh

    @property
    def error(self) -> float:
        """The root mean square of the temperature's error over the body; NaN without ``tol``."""
        return self._error.rms if self._error else np.nan

    def error_at(self, points: ArrayLike) -> Any:
        """The error of `at`: the largest in the cell around each point. NaN without ``tol``."""
        if self._error is None:
            return self.at(points) * np.nan
        cells = self._error.cells
        return self._error.coarse._sampled(points, lambda place, numbers: cells[numbers])

    def heat_flow_error(self, where: Where | Condition) -> float:
        """The error of `heat_flow`; NaN without ``tol``.

        It is infinite if the true flow is: between two temperatures that meet with a jump.
        """
        if self._error is None:
            return self.heat_flow(where) * np.nan
        return self._error.of_flow(lambda solution: solution.heat_flow(where), self)

    @cached_property
    def conversion(self) -> Array:
        """The degree of conversion at the nodes; NaN where the material has no `Reaction`."""
        alpha, integrals = self._reacted(), self._problem._body.volume.integrals
        reacts = np.bincount(integrals.cell, np.isfinite(alpha)) > 0
        blocks = zip(self.mesh.blocks, cell_numbers(self.mesh.blocks), strict=True)
        cells = Integrals(self.mesh.points, [block[reacts[numbers]] for block, numbers in blocks])
        nodal = cells.nodal(alpha[np.isfinite(alpha), None])[:, 0].clip(0, 1)
        return checks.frozen(np.where(used_nodes(cells.blocks, len(nodal)), nodal, np.nan))

    def conversion_at(self, points: ArrayLike) -> Any:
        """The degree of conversion at one point, or at points of shape ``(..., dim)``."""
        alpha, volume = self._reacted(), self._problem._body.volume
        return self._sampled(points, lambda p, n: volume.conversion_in(alpha, p.cells, n, p.xi))

    @cached_property
    def flux(self) -> Array:
        """``-k ∇T`` at the nodes, ``(n, dim)``: the mean over the cells around each."""
        return checks.frozen(nodal_flux(self.mesh, self._cell_fluxes()))

    def at(self, points: ArrayLike) -> Any:
        """The temperature at one point, or at points of shape ``(..., dim)``."""
        matrix, shape = sampler(self._problem, points)
        return (matrix @ self.temperature).reshape(shape)[()]

    def flux_at(self, points: ArrayLike) -> Array:
        """``-k ∇T``, in W/m², in the cell that holds each point; it has the points' shape."""
        x = _points(points, self.mesh.dim)
        flux = np.zeros((x.size // x.shape[-1], x.shape[-1]))
        for place in self._problem._body.locator.find(x.reshape(flux.shape)):
            flux[place.points] = self._flux_in(place)
        return flux.reshape(x.shape)

    def heat_flow(self, where: Where | Condition) -> float:
        """The heat that leaves the body through ``where``, in W (in 2-D, W per m of depth).

        ``where`` is as in a condition; or one of the problem's conditions, for its share alone.
        In a transient this is the mean over the step that ended at `time`; with ``tol``, over the
        time since the solution before. Over the whole surface it equals the heat generated less the
        heat stored, to rounding.
        """
        flows = self._flows()
        if isinstance(where, Condition):
            return flows.due_to(where)
        return flows.through(self._selection(where))

    def integral(self, value: Coefficient, region: Phase | None = None) -> float:
        """The integral of a number or a function of ``x``, ``t``, ``T`` and ``alpha``.

        ``integral(lambda T: T) / integral(1)`` is the mean temperature, and
        ``integral(lambda T: T > 343, "tape")`` the molten volume of one region. Where nothing
        reacts, ``alpha`` is 0.
        """
        volume = self._problem._body.volume
        alpha = None if self._conversion is None else np.nan_to_num(self._conversion)
        state, weights = volume.state(self.temperature, self.time, alpha), volume.integrals.weights
        if region is not None:
            meant = (
                name for name in self.mesh.phases if key_of(self.mesh, name, [region]) is not None
            )
            region = checks.choice("region", next(meant, region), self.mesh.phases)
            index = self.mesh.phases.index(region)
            inside = volume.integrals.region == index
            state, weights = state.at(inside), weights[inside]
        allowed = "xtT" if alpha is None else WITH_CONVERSION
        return float((Scalar(value, "the integrand", allowed)(state) * weights).sum())

    def plot(self, ax: Axes | None = None, **options: Unpack[FieldPlotOptions]) -> Axes:
        """Draw the isotherms, with the options of `Result.plot`, and return the axes.

        ``show="conversion"`` draws that of a `Reaction`.
        """
        from effcond.plot.fields import draw_field

        checks.keywords("Solution.plot", options, FieldPlotOptions)
        return draw_field(self._field(), self.mesh, ax=ax, **options)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write temperature, flux and conversion to a ``.vtu`` or ``.xdmf`` file, for ParaView."""
        from effcond.io.results import write_field

        write_field(path, self._field(), self.mesh)

    def to_pyvista(self) -> Any:
        """A dataset of PyVista with the ``temperature``, the ``flux`` and the ``phase``."""
        from effcond.io.to_pyvista import of_field

        return of_field(self._field(), self.mesh)

    @property
    def _instant(self) -> Instant:
        return self.temperature, self.time, self._conversion

    def _reacted(self) -> Array:
        if self._conversion is None:
            raise InputError("nothing reacts here: pass Material(..., reaction=heat.Reaction(...))")
        return self._conversion

    def _sampled(self, points: ArrayLike, value: Callable[[Places, Array], Array]) -> Any:
        """A value of points in cells, and of the numbers of those cells."""
        x, locator = _points(points, self.mesh.dim), self._problem._body.locator
        values = np.zeros(x.size // x.shape[-1])
        for place in locator.find(x.reshape(-1, x.shape[-1])):
            values[place.points] = value(place, locator.starts[place.block] + place.rows)
        return values.reshape(x.shape[:-1])[()]

    def _with(self, stand_in: tuple[Problem, bool] | None) -> Solution:
        """Itself; or if its problem cannot be stored, the same with a problem that can."""
        if stand_in is None:
            return self
        problem, conducts = stand_in
        fluxes = None if conducts else tuple(self._cell_fluxes())
        state = self.temperature, self.time, None, self._solved, self._ledger_of_flows(), fluxes
        return Detached(problem, *state, _conversion=self._conversion, _error=self._error)

    def _ledger_of_flows(self) -> Ledger:
        return self._flows().ledger

    def _flows(self) -> Flows:
        body, mean = self._problem._body, self._step
        if not isinstance(mean, Mean):
            mean = Balance(body, self.time, mean, self._conversion).mean(self.temperature)
        flows = Flows(body, self._instant, mean)
        if self._solved:
            flows.warn_of_rounding()
        return flows

    def _selection(self, where: Where) -> Selection:
        selection = Selection(where, "`where` of heat_flow")
        self._problem._body.surface.check_tolerance(selection)
        return selection

    def _flux_in(self, place: Places) -> Array:
        body = self._problem._body
        numbers = body.locator.starts[place.block] + place.rows
        return flux_in(body, place.cells, numbers, place.xi, self._instant)

    def _cell_fluxes(self) -> Iterable[Array]:
        return cell_fluxes(self._problem._body, self._instant)

    def _field(self) -> MeshField:
        flux = nodal_flux(self.mesh, self._cell_fluxes())
        cells = tuple((block.kind, block.nodes) for block in self.mesh.blocks)
        parts = self.mesh.points, cells, self.temperature, flux
        return (
            MeshField(*parts)
            if self._conversion is None
            else ReactingField(*parts, self.conversion)
        )


@dataclass(frozen=True, eq=False, repr=False)
class Detached(Solution):
    """A solution that was pickled or saved without the functions of its problem.

    `_problem` is a stand-in with no conditions. The flows were worked out beforehand, and so were
    the fluxes if a conductivity had to go.
    """

    _ledger: Ledger | None = None
    _fluxes: tuple[Array, ...] | None = None

    @property
    def problem(self) -> Problem:
        raise _lost("its problem")

    def heat_flow(self, where: Where | Condition) -> float:
        if isinstance(where, Condition):
            raise _lost("the heat flow of one condition (ask for that of a boundary)")
        surface, ledger = self._problem._body.surface, self._ledger_of_flows()
        selection = self._selection(where)
        share, exchanged = surface.coverage(selection, self.time), ledger.exchanged
        if selection.moves or exchanged[(share > 0) & (share < 1)].any():
            raise _lost("the heat flow through a mask that moves, or that cuts through facets")
        held = ledger.through_held(surface, selection, self.time, share)
        return held + float(share @ exchanged)

    def _ledger_of_flows(self) -> Ledger:
        assert self._ledger is not None
        return self._ledger

    def _flux_in(self, place: Places) -> Array:
        if self._fluxes is None:
            return super()._flux_in(place)
        shape = place.cells.element.shape(place.xi)
        return np.einsum("mn,mni->mi", shape, self._fluxes[place.block][place.rows])

    def _cell_fluxes(self) -> Iterable[Array]:
        return self._fluxes or super()._cell_fluxes()


def _lost(what: str) -> InputError:
    return InputError(
        f"this Solution was saved or pickled without {what}, because the problem has a lambda or "
        "another value that cannot be stored. To keep everything, use plain numbers and a "
        "heat.Table; or for pickle, a def at the top of a module"
    )


def sampler(problem: Problem, points: ArrayLike) -> tuple[Any, tuple[int, ...]]:
    """The matrix that takes nodal values to these points, and the shape of its result."""
    x = _points(points, problem.mesh.dim)
    flat = x.reshape(-1, x.shape[-1])
    places = problem._body.locator.find(flat)
    return interpolation(places, len(flat), len(problem.mesh.points)), x.shape[:-1]


def _points(points: ArrayLike, dim: int) -> Array:
    x = checks.real_array("points", points, units.LENGTH)
    if x.shape[-1:] != (dim,):
        raise InputError(f"points must have shape ({dim},) or (n, {dim}), not {x.shape}")
    return x
