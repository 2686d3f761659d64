"""The saved steps of a transient."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.mesh import Mesh
from effcond.heat.conditions import Condition, Where
from effcond.heat.solution import Solution, sampler
from effcond.support.types import Array


class History(Sequence[Solution]):
    """A sequence of `Solution`, from the initial field to the last step.

    Attributes
    ----------
    info
        The numbers of ``steps``, linear ``solves`` and ``factorizations`` that the run took.
        With ``tol``, the last two count all of its ``passes`` of refinement.

    Examples
    --------
    >>> from effcond import heat, rectangle_mesh
    >>> warming = heat.Material(1, heat_capacity=2, source=10)
    >>> history = heat.Problem(rectangle_mesh(1, 2), warming).transient(20, end=2, step=1)
    >>> history.times, history.at((0.5, 0.5))
    (array([0., 1., 2.]), array([20., 25., 30.]))
    """

    def __init__(self, solutions: Iterable[Solution], info: Mapping[str, int]) -> None:
        self._solutions, self.info = tuple(solutions), dict(info)
        if not self._solutions:
            raise InputError("a History needs at least one time: this slice is empty")

    def __len__(self) -> int:
        return len(self._solutions)

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> History: ...
    def __getitem__(self, index: int | slice) -> Solution | History:
        if isinstance(index, slice):
            return History(self._solutions[index], self.info)
        return self._solutions[index]

    def __repr__(self) -> str:
        return f"<History of {len(self)} times, from t = {self[0].time:g} to {self[-1].time:g}>"

    @property
    def times(self) -> Array:
        """The saved times."""
        return np.array([solution.time for solution in self])

    @property
    def temperature(self) -> Array:
        """The temperatures of all nodes, ``(times, nodes)``."""
        return np.array([solution.temperature for solution in self])

    @property
    def mesh(self) -> Mesh:
        """The problem's mesh; with ``tol``, the refined one."""
        return self[0].mesh

    @property
    def error(self) -> Array:
        """`Solution.error` at each saved time."""
        return np.array([solution.error for solution in self])

    def at(self, points: ArrayLike) -> Array:
        """The temperatures at points of shape ``(..., dim)``, as ``(times, ...)``."""
        matrix, shape = sampler(self[0]._problem, points)
        return np.array([matrix @ s.temperature for s in self]).reshape(len(self), *shape)

    def flux_at(self, points: ArrayLike) -> Array:
        """`Solution.flux_at` at each saved time."""
        return np.array([solution.flux_at(points) for solution in self])

    def heat_flow(self, where: Where | Condition) -> Array:
        """`Solution.heat_flow` at each saved time."""
        return np.array([solution.heat_flow(where) for solution in self])

    def error_at(self, points: ArrayLike) -> Array:
        """`Solution.error_at` at each saved time."""
        return np.array([solution.error_at(points) for solution in self])

    def heat_flow_error(self, where: Where | Condition) -> Array:
        """`Solution.heat_flow_error` at each saved time."""
        return np.array([solution.heat_flow_error(where) for solution in self])

    def conversion_at(self, points: ArrayLike) -> Array:
        """`Solution.conversion_at` at each saved time."""
        return np.array([solution.conversion_at(points) for solution in self])

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the fields of every saved time to an ``.xdmf`` file, for ParaView."""
        from effcond.io.results import write_series

        write_series(path, self.times, (solution._field() for solution in self), self.mesh)
