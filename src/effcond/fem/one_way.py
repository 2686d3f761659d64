"""Exact zeros where a phase conducts in some directions only.

A solver cannot distinguish a missing path from one that conducts less than the rounding error of
its best conductor. But a path's existence depends only on the directions in which the phases
conduct. So an answer near zero is checked on the same geometry with no contrast.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from effcond.geometry.base import Geometry
from effcond.properties.table import ROUNDING
from effcond.request import Request
from effcond.result import Result, meets

_MODERATE = 1e3  # up to this contrast, a zero from a solver is reliable
_UNRESOLVED = 1e-12  # of the best conductivity: what a solver may take for zero
_ADVICE = (
    "Rounding limits the answer beside a phase that conducts in some directions only. Lessen the "
    "contrast."
)


def with_exact_zeros(
    result: Result, request: Request[Geometry], solve: Callable[[Request[Geometry]], Result]
) -> Result:
    """The result, with 0 ± 0 exactly where there is no path. `solve` is the method."""
    properties = request.properties
    if properties.isotropic:
        return result
    values, axes = np.linalg.eigh(properties.tensors)
    slight = values < ROUNDING * values[:, -1:]
    k, error = result.tensor.diagonal(), result.tensor_error.diagonal()
    near_zero = (k == 0) | (k <= 2 * error)
    # A tensor along the axes has no rounding, so any positive entry of it counts.
    turned = np.count_nonzero(properties.tensors, axis=(1, 2)) > np.count_nonzero(
        properties.principal, axis=1
    )
    conducts = (values > 0) & ~(slight & turned[:, None])
    if not (slight.any() and near_zero.any()):
        return result
    if values.max() <= _MODERATE * values[conducts].min() and not properties.resistance.any():
        return result

    projectors = axes * conducts[:, None] @ axes.swapaxes(1, 2)
    contact = np.where(np.isinf(properties.resistance), np.inf, 0.0)
    uniform = dataclasses.replace(properties, tensors=projectors, resistance=contact)
    plain = solve(request.but(properties=uniform, fields=False))
    blocked = plain.tensor.diagonal() == 0
    if plain.surface_error is not None:  # surfaces that lie elsewhere may open a path
        blocked &= plain.surface_error.diagonal() == 0
    crossing = blocked | blocked[:, None]
    tensor = np.where(crossing, 0 * result.tensor + 0.0, result.tensor)
    errors = np.where(crossing, 0 * result.tensor_error, result.tensor_error)
    unseen = np.flatnonzero((k == 0) & ~blocked)
    errors[unseen, unseen] += _UNRESOLVED * values.max()
    converged = (result.converged and not len(unseen)) or meets(tensor, errors, request.tol)
    advice = "" if converged else _ADVICE if len(unseen) else result.advice
    return dataclasses.replace(
        result, tensor=tensor, tensor_error=errors, converged=converged, advice=advice
    )
