"""An initial field, from any of the forms in which it may be given."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.heat.equations.body import Body
from effcond.heat.history import History
from effcond.heat.inputs.values import Scalar, State
from effcond.heat.solution import Solution
from effcond.heat.table import from_kelvin
from effcond.support import checks, units
from effcond.support.types import Array, Coefficient

if TYPE_CHECKING:
    from effcond.heat.problem import Problem

Initial = Coefficient | ArrayLike | Solution


def first_solution(problem: "Problem", initial: Initial, time: float) -> Solution:
    """The state that a transient starts from. An earlier `Solution` hands on its conversion."""
    body = problem._body
    alpha = body.kinetics.initial if body.kinetics else None
    if alpha is not None and isinstance(initial, Solution) and initial._conversion is not None:
        earlier, x = initial._conversion, body.volume.integrals.x
        if not np.array_equal(initial._problem._body.volume.integrals.x, x):
            earlier = initial.conversion_at(x)
        alpha = np.where(np.isnan(earlier) | np.isnan(alpha), alpha, earlier)
    T = checks.frozen(nodal_values(body, initial, time))
    return Solution(problem, T, time, _solved=False, _conversion=alpha)


def nodal_values(body: Body, initial: Any, time: float) -> Array:
    """The temperature of each node; NaN at a point that belongs to no cell."""
    used, points = body.used, body.mesh.points
    T = np.full(len(used), np.nan)
    if isinstance(initial, History):
        raise InputError("initial is a whole History: pass its last time, history[-1]")
    if isinstance(initial, Solution):
        same = np.array_equal(initial.mesh.points, points)
        T[used] = initial.temperature[used] if same else initial.at(points[used])
    elif not np.iterable(initial):
        state = State(points[used], time, T[used], body.absolute_zero)
        T[used] = Scalar(initial, "initial", "tx", units.TEMPERATURE)(state)
    else:
        T[used] = _listed(body, initial)
    return T


def _listed(body: Body, initial: Any) -> Array:
    """The temperatures of the used points, from one for every point."""
    plain, used = units.to_si("initial", initial, units.TEMPERATURE), body.used
    given = np.asarray(plain, dtype=object)
    if given.shape != used.shape:
        raise InputError(
            f"initial has shape {given.shape}, but the mesh has {len(used)} points: pass a "
            "value for each, a number, a function of x or an earlier Solution"
        )
    values = checks.real_array("initial", given[used].tolist())
    return values if plain is initial else from_kelvin(values, body.absolute_zero)
