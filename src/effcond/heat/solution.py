"""The temperatures of a part at one time, and what follows from them."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.fields import MeshField
from effcond.geometry.mesh import Mesh
from effcond.heat.balance import Balance, Step
from effcond.heat.conditions import Condition, Where
from effcond.heat.flows import Flows
from effcond.heat.fluxes import flux_in, nodal_flux
from effcond.heat.locate import interpolation
from effcond.heat.selection import Selection
from effcond.heat.values import Scalar
from effcond.support import checks
from effcond.support.types import Array, Phase

if TYPE_CHECKING:
    from effcond.heat.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A steady state, or one time of a transient.

    Attributes
    ----------
    problem
        The `Problem` that it solves.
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

    problem: Problem
    temperature: Array
    time: float
    _step: Step | None = None

    def __repr__(self) -> str:
        low, high = np.nanmin(self.temperature), np.nanmax(self.temperature)
        when = f" at t = {self.time:g}" if self._step or self.time else ""
        return f"<Solution{when}: {len(self.temperature)} nodes, from {low:.6g} to {high:.6g}>"

    @property
    def mesh(self) -> Mesh:
        """The problem's mesh."""
        return self.problem.mesh

    @cached_property
    def flux(self) -> Array:
        """``-k ∇T`` at the nodes, ``(n, dim)``: the mean over the cells around each."""
        return checks.frozen(self._field().flux)

    def at(self, points: ArrayLike) -> Any:
        """The temperature at one point, or at points of shape ``(..., dim)``."""
        matrix, shape = sampler(self.problem, points)
        return (matrix @ self.temperature).reshape(shape)[()]

    def flux_at(self, points: ArrayLike) -> Array:
        """``-k ∇T``, in W/m², in the cell that holds each point; it has the points' shape."""
        body = self.problem._body
        x = _points(points, self.mesh.dim)
        flux = np.zeros((x.size // x.shape[-1], x.shape[-1]))
        for place in body.locator.find(x.reshape(flux.shape)):
            flux[place.points] = flux_in(body, place.cells, place.xi, self.temperature, self.time)
        return flux.reshape(x.shape)

    def heat_flow(self, where: Where | Condition) -> float:
        """The heat that leaves the body through ``where``, in W (in 2-D, W per m of depth).

        ``where`` is as in a condition; or one of the problem's conditions, for its share alone.
        In a transient this is the mean over the step that ended at `time`. Over the whole surface
        it equals the heat generated less the heat stored, to rounding.
        """
        flows = Flows(Balance(self.problem._body, self.time, self._step), self.temperature)
        if isinstance(where, Condition):
            return flows.due_to(where)
        return flows.through(Selection(where, "`where` of heat_flow"))

    def integral(self, value: Any, region: Phase | None = None) -> float:
        """The integral of a number or a function of ``x``, ``t`` and ``T`` over the volume.

        ``integral(lambda T: T) / integral(1)`` is the mean temperature, and
        ``integral(lambda T: T > 343, "tape")`` the molten volume of one region.
        """
        volume = self.problem._body.volume
        state, weights = volume.state(self.temperature, self.time), volume.integrals.weights
        if region is not None:
            index = self.mesh.phases.index(checks.choice("region", region, self.mesh.phases))
            inside = volume.integrals.region == index
            state, weights = state.at(inside), weights[inside]
        return float((Scalar(value, "the integrand")(state) * weights).sum())

    def plot(self, **options: Any) -> Any:
        """Draw the isotherms, with the options of `Result.plot`, and return the axes."""
        from effcond.plot.fields import draw_field

        return draw_field(self._field(), self.mesh, **options)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write temperature and flux to a ``.vtu`` or ``.xdmf`` file, for ParaView."""
        from effcond.io.results import write_field

        write_field(path, self._field(), self.mesh)

    def _field(self) -> MeshField:
        flux = nodal_flux(self.problem._body, self.temperature, self.time)
        cells = tuple((block.kind, block.nodes) for block in self.mesh.blocks)
        return MeshField(self.mesh.points, cells, self.temperature, flux)


def sampler(problem: Problem, points: ArrayLike) -> tuple[Any, tuple[int, ...]]:
    """The matrix that takes nodal values to these points, and the shape of its result."""
    x = _points(points, problem.mesh.dim)
    flat = x.reshape(-1, x.shape[-1])
    places = problem._body.locator.find(flat)
    return interpolation(places, len(flat), len(problem.mesh.points)), x.shape[:-1]


def _points(points: ArrayLike, dim: int) -> Array:
    x = checks.real_array("points", points)
    if x.shape[-1:] != (dim,):
        raise InputError(f"points must have shape ({dim},) or (n, {dim}), not {x.shape}")
    return x
