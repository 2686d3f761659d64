"""How the conductivity responds to a change in each phase and in each interface.

The conductivity is a least energy, so to first order a change of the field does not change it. Its
derivatives are those of the energy of the one solved field, and need no further solve. A method
that does not offer that energy is solved again on either side of each parameter.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from effcond.api.choice import given_options
from effcond.api.entry import answer, as_geometry, checked_request, warn_of, with_fixed_tensors
from effcond.errors import InputError
from effcond.geometry.base import Geometry, GeometryLike
from effcond.properties import PhaseTable
from effcond.properties.given import as_properties
from effcond.properties.matching import spelled
from effcond.request import Request
from effcond.result import Result
from effcond.support.progress import bar
from effcond.support.types import Phase, Props, SolverArguments, Unpack

Parameter = Phase | tuple[Phase, Phase]
# The two rows of the table. They are alike for a phase, and for the resistance within one.
Parameters = dict[Parameter, tuple[int, int]]

# Steps in the logarithm of a parameter. With a fixed field the only noise is rounding, so the step
# is small. Between solves it grows with their error, up to a truncation error of 0.4%.
FIXED_STEP, LARGEST_STEP = 1e-4, 0.3
# A bound on the third derivative of ln k by the logarithm of a parameter. That is at most 0.1 for a
# laminate; the rest is room for a slope that rises and falls again, as a coat's does.
THIRD_DERIVATIVE = 0.25


class Sensitivities(dict[Parameter, float]):
    """The result of `sensitivities`: a dict, by phase and by pair of phases.

    Attributes
    ----------
    error
        The absolute error that any entry may have, of the kind of ``result.error``. From one solve
        it is twice the square root of the relative error, a bound that is seldom approached.
    result
        The `Result` whose ``value`` was differentiated.
    """

    def __init__(self, slopes: dict[Parameter, float], error: float, result: Result) -> None:
        super().__init__(slopes)
        self.error, self.result = error, result


def sensitivities(
    geometry: GeometryLike,
    props: Props | None = None,
    *,
    progress: bool | None = None,
    **solver_arguments: Unpack[SolverArguments],
) -> Sensitivities:
    """By what share the conductivity changes with a share of each phase's, or of each resistance.

    The entries are ``{phase: d ln k / d ln k_phase}`` and ``{(phase, phase): d ln k / d ln R}``.
    A phase's is its share of the dissipated energy, and a resistance's is minus its share, so
    their magnitudes add up to 1. An anisotropic phase is scaled as a whole.

    Parameters
    ----------
    geometry, props, progress, **solver_arguments
        As for `effective_conductivity`. The ``direction`` is x by default.

    References
    ----------
    Bergman (1978), Phys. Rep. 43, 377: the conductivity's derivatives as shares of the energy.

    Examples
    --------
    >>> import effcond as ec
    >>> found = sensitivities(ec.square_array(0.5), {"matrix": 1, "inclusion": 10})
    >>> {phase: round(slope, 3) for phase, slope in found.items()}
    {'matrix': 0.793, 'inclusion': 0.207}
    """
    geometry = as_geometry(geometry)
    geometry.refuse_if_distributed("sensitivities")
    options: dict[str, Any] = dict(solver_arguments)
    method, direction = options.pop("method", "auto"), options.pop("direction", None)
    tol, fields = options.pop("tol", None), options.pop("fields", False)
    direction = 0 if direction is None else direction
    options = given_options(method, options)
    request = checked_request(geometry, props, method, direction, tol, fields, progress)
    result = answer(request.but(keep_energy=True), method, options)
    energy, result = result.energy_with, dataclasses.replace(result, energy_with=None)
    warn_of(result, request.geometry, props)
    if not result.value > 0:
        raise InputError(
            "No heat crosses the sample in this direction, so ln k has no derivatives. Choose "
            "another direction, or give the pores a small conductivity."
        )
    parameters = _parameters(request.properties, props)
    if energy is None:
        return _from_solves(result, request, parameters, options)
    slopes = _slopes(
        lambda changed: energy(with_fixed_tensors(changed).properties),
        request,
        parameters,
        FIXED_STEP,
    )
    # A share is of first order in the field's error, and the energy of second order.
    error = 2 * (math.sqrt(_noise(result)) + _noise(result)) + FIXED_STEP**2
    return Sensitivities(slopes, error, result)


def _from_solves(
    result: Result, request: Request[Geometry], parameters: Parameters, options: dict[str, Any]
) -> Sensitivities:
    """Solve again, with a step that balances the solves' error against that of the differences."""
    noises = [_noise(result)]

    def solve(changed: Request[Geometry]) -> float:
        solved = answer(changed.but(fields=False, progress=False), result.method, options)
        noises.append(_noise(solved))
        return solved.value

    step = min(max(FIXED_STEP, (3 * noises[0] / THIRD_DERIVATIVE) ** (1 / 3)), LARGEST_STEP)
    slopes = _slopes(solve, request, parameters, step)
    return Sensitivities(slopes, max(noises) / step + THIRD_DERIVATIVE * step**2 / 6, result)


def _noise(result: Result) -> float:
    """The relative error. Where the caller fixed the discretization, that is part of the model."""
    if math.isnan(result.error):
        return min(result.tol, 1e-6)  # a given grid or mesh is solved to that at least
    return result.error / result.value


def _parameters(table: PhaseTable, props: Props | None) -> Parameters:
    """Each phase and each resistance, with its rows of the table. Pairs keep the caller's order."""
    names, given = table.names, as_properties(props).interface_resistance
    parameters: Parameters = {name: (i, i) for i, name in enumerate(names)}
    pairs = [tuple(map(spelled, pair)) for pair in given] if isinstance(given, dict) else []
    for i, j in np.argwhere(np.triu(table.resistance)).tolist() if given else ():
        first, second = (j, i) if (spelled(names[j]), spelled(names[i])) in pairs else (i, j)
        parameters[names[first], names[second]] = i, j
    return parameters | {
        (names[i], names[i]): (i, i) for i in np.flatnonzero(table.within).tolist()
    }


def _slopes(
    function: Callable[[Request[Geometry]], float],
    request: Request[Geometry],
    parameters: Parameters,
    step: float,
) -> dict[Parameter, float]:
    """Central differences of the function's logarithm."""
    table, slopes = request.properties, dict.fromkeys(parameters, 0.0)
    solid = np.any(table.tensors, axis=(1, 2))
    resistance = (
        table.resistance + np.diag(table.within) if table.within.any() else table.resistance
    )
    active = {
        key: (i, j)
        for key, (i, j) in parameters.items()
        if solid[i] and solid[j] and (not isinstance(key, tuple) or math.isfinite(resistance[i, j]))
    }
    if len(active) == 1:  # k is proportional to the one phase that conducts
        return slopes | dict.fromkeys(active, 1.0)
    with bar(request.progress, total=len(active), label="sensitivities") as shown:
        for key, (i, j) in active.items():
            low, high = (
                function(request.but(properties=_scaled(table, key, i, j, math.exp(sign * step))))
                for sign in (-1, 1)
            )
            slopes[key] = math.log(high / low) / (2 * step)
            shown.update()
    return slopes


def _scaled(table: PhaseTable, key: Parameter, i: int, j: int, factor: float) -> PhaseTable:
    """With a factor on the conductivity of phase ``i``, or on its resistance against ``j``."""
    if i == j and isinstance(key, tuple):
        within = table.within.copy()
        within[i] *= factor
        return replace(table, within=within)
    if i == j:
        tensors = table.tensors.copy()
        tensors[i] *= factor
        return replace(table, tensors=tensors)
    resistance = np.array(table.resistance)
    resistance[[i, j], [j, i]] *= factor
    return replace(table, resistance=resistance)
