"""The three inverse problems: what varies, and over which range."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, Literal, cast

import numpy as np

from effcond.api import as_geometry
from effcond.errors import InputError
from effcond.geometry.base import Geometry, GeometryLike
from effcond.geometry.builders.arrays import square_array
from effcond.inverse import search
from effcond.inverse.estimate import Estimate
from effcond.inverse.invert import invert
from effcond.inverse.joint import joint_newton, with_scheme
from effcond.inverse.newton import newton
from effcond.properties import Properties, Uniaxial
from effcond.properties.given import as_properties
from effcond.properties.matching import spelled
from effcond.properties.solved import Solved, is_solved
from effcond.support import checks, units
from effcond.support.types import Axis, InverseArguments, Phase, Props, Unpack


def volume_fraction(
    measured: float | Solved,
    props: Props,
    geometry: Callable[[float], GeometryLike] = square_array,
    *,
    uncertainty: float | None = None,
    bracket: tuple[float, float] | None = None,
    iteration: Literal["scalar", "joint"] = "scalar",
    **solver_arguments: Unpack[InverseArguments],
) -> Estimate:
    """The volume fraction at which a composite has the measured conductivity.

    The problem is that of Mierzwiczak and Kołodziej. Here Newton's iteration runs inside a
    bracket, so it never leaves the fractions that ``geometry`` can draw.

    Parameters
    ----------
    measured
        The effective conductivity along ``direction`` (x by default), in the unit of ``props``.
        A `Result` or an `Ensemble` stands for its ``value``, along its own direction by default.
    props
        A mapping from phase to conductivity, or `Properties`.
    geometry
        A function from a fraction to a geometry, such as ``partial(ec.square_array, radius=1e-6)``.
        It raises a ``ValueError`` for a fraction that it cannot reach.
    uncertainty
        That of ``measured``, which is propagated to first order. It may be a quantity, also in
        percent; beside quantities, a plain number is in SI.
    bracket
        The lowest and the highest value to consider.
    iteration
        ``"scalar"`` iterates on the fraction alone, over any method. ``"joint"`` is the paper's
        iteration on the series' coefficients and the diameter together, for a square array. It
        implies ``scheme="mierzwiczak"`` and 7 ``points``, unless those are given.
    **solver_arguments
        Passed to `effective_conductivity`.

    Raises
    ------
    InputError
        ``measured`` is out of reach (the message gives the attainable range), or does not depend
        on the unknown.

    Warns
    -----
    UserWarning
        There are several roots.
    ConvergenceWarning
        The forward solution at the answer missed ``tol``, or jumps across ``measured``.

    References
    ----------
    Mierzwiczak and Kołodziej, The inverse determination of volume fraction of fibres in reinforced
    composite with imperfect thermal contact between constituents.

    Press, Teukolsky, Vetterling and Flannery (2007), Numerical Recipes, 3rd ed., section 9.4:
    Newton's method with bisection as a safeguard.

    Examples
    --------
    >>> import effcond as ec
    >>> round(ec.inverse.volume_fraction(2.41546738, {"matrix": 1, "inclusion": 10}).value, 7)
    0.5
    """
    if not callable(geometry):
        raise InputError(
            "geometry must be a function from a fraction to a geometry, such as ec.square_array, "
            f"not {checks.shown(geometry)}."
        )
    measured, uncertainty, _ = _measurement(measured, uncertainty, props, solver_arguments)
    ends = _ends(bracket, 1.0, units.DIMENSIONLESS)
    joint = checks.choice("iteration", iteration, ("scalar", "joint")) == "joint"
    # A random packing is slow to build, so each fraction is built once.
    draw = functools.lru_cache(maxsize=2)(geometry)
    return invert(
        "volume fraction",
        measured,
        lambda fraction: (draw(fraction), props),
        lambda misfit: search.scan(misfit, draw, *ends),
        ends,
        uncertainty,
        with_scheme(solver_arguments) if joint else solver_arguments,
        joint_newton if joint else newton,
    )


def conductivity(
    measured: float | Solved,
    geometry: GeometryLike,
    props: Props,
    phase: Phase = "inclusion",
    *,
    uncertainty: float | None = None,
    bracket: tuple[float, float] | None = None,
    **solver_arguments: Unpack[InverseArguments],
) -> Estimate:
    """The conductivity of one phase at which a composite has the measured conductivity.

    ``geometry`` is anything that `effective_conductivity` takes. ``props`` need not hold
    ``phase``; if it holds a `Uniaxial` for it, the unknown is its ``across``. The search goes from
    0 to 1e12 times ``measured``. The rest is as for `volume_fraction`.

    References
    ----------
    Press, Teukolsky, Vetterling and Flannery (2007), Numerical Recipes, 3rd ed., section 9.4:
    Newton's method with bisection as a safeguard.

    Examples
    --------
    >>> import effcond as ec
    >>> round(ec.inverse.conductivity(2.41546738, ec.square_array(0.5), {"matrix": 1}).value, 6)
    10.0
    """
    measured, uncertainty, dimension = _measurement(measured, uncertainty, props, solver_arguments)
    geometry, props = as_geometry(geometry), as_properties(props)
    phase = _phase("phase", phase, geometry)
    spellings = (spelled(phase), getattr(geometry, "aliases", {}).get(phase))
    key = next((key for key in props if spelled(key) in spellings), phase)
    given = props.get(key, 0.0)
    if not isinstance(given, float | Uniaxial):
        raise InputError(
            f"props gives phase {phase!r} a tensor, but one measurement finds one number. Leave "
            "it out, or give Uniaxial(along, across) to find across."
        )

    def problem(k: float) -> tuple[Geometry, Properties]:
        own = dataclasses.replace(given, across=k) if isinstance(given, Uniaxial) else k
        return geometry, Properties({**props, key: own}, props.interface_resistance)

    scale = measured or 1.0
    lowest, highest = _ends(bracket, math.inf, dimension)
    ends = (
        lowest,
        highest if highest < math.inf else max(scale, lowest) * 10.0 ** search.DECADES[-1],
    )
    return invert(
        f"conductivity of {phase!r}",
        measured,
        problem,
        lambda misfit: search.bracket_monotonic(misfit, scale, *ends, sense=1),
        ends,
        uncertainty,
        solver_arguments,
    )


def interface_resistance(
    measured: float | Solved,
    geometry: GeometryLike,
    props: Props,
    *,
    between: tuple[Phase, Phase] | None = None,
    uncertainty: float | None = None,
    bracket: tuple[float, float] | None = None,
    **solver_arguments: Unpack[InverseArguments],
) -> Estimate:
    """The interface resistance, in m² K/W, at which a composite has the measured conductivity.

    It is that of every interface, or with ``between=(phase, phase)`` that of one kind, while the
    others keep what ``props`` gives them. The geometry's size must be stated. The search goes
    from 0 to ``inf``. The rest is as for `volume_fraction`.

    References
    ----------
    Press, Teukolsky, Vetterling and Flannery (2007), Numerical Recipes, 3rd ed., section 9.4:
    Newton's method with bisection as a safeguard.

    Examples
    --------
    >>> import effcond as ec
    >>> cell = ec.square_array(0.5, radius=4e-6)
    >>> estimate = ec.inverse.interface_resistance(1.0, cell, {"matrix": 1, "inclusion": 10})
    >>> f"{estimate.value:.4g}"
    '3.6e-06'
    """
    measured, uncertainty, dimension = _measurement(measured, uncertainty, props, solver_arguments)
    geometry, props = as_geometry(geometry), as_properties(props)
    resistances = _resistances(geometry, props, between)
    scale = 0.1 * min(geometry.size) / (measured or 1.0)
    ends = _ends(bracket, math.inf, units.resistance_for(dimension))
    return invert(
        "interface resistance",
        measured,
        lambda resistance: (geometry, Properties(props, resistances(resistance))),
        lambda misfit: search.bracket_monotonic(misfit, scale, *ends, sense=-1),
        ends,
        uncertainty,
        solver_arguments,
    )


def _measurement(
    measured: float | Solved,
    uncertainty: float | None,
    props: Any,
    arguments: InverseArguments,
) -> tuple[float, float | None, units.Dimension]:
    """The measured number, its uncertainty, and the kind of conductivity that it is.

    A `Result` brings its own direction, which is entered into the solver's `arguments`.
    """
    dimension = units.conductivity_among([as_properties(props)._dimension, measured])
    if is_solved(measured):
        if arguments.get("direction") is None and measured.direction:
            arguments["direction"] = cast(Axis, measured.direction)
        measured = measured.value
    measured = checks.number("measured", measured, dimension, at_least=0)
    if uncertainty is not None:
        if units.is_percentage(uncertainty):
            uncertainty = checks.number("uncertainty", uncertainty) * measured
        uncertainty = checks.number("uncertainty", uncertainty, dimension, at_least=0)
    return measured, uncertainty, dimension


def _ends(bracket: Any, most: float, dimension: units.Dimension) -> tuple[float, float]:
    if bracket is None:
        return 0.0, most
    try:
        low, high = bracket
    except (TypeError, ValueError):
        raise InputError(
            f"bracket must be (lowest, highest), not {checks.shown(bracket)}."
        ) from None
    low = checks.number("bracket[0]", low, dimension, at_least=0)
    return low, checks.number("bracket[1]", high, dimension, above=low, at_most=most, finite=False)


def _phase(name: str, given: Any, geometry: Geometry) -> Phase:
    """The geometry's own name for a phase."""
    key = spelled(checks.phase_name(name, given))
    aliases = getattr(geometry, "aliases", {})  # a mesh's tags
    for phase in geometry.phases:
        if key in (spelled(phase), aliases.get(phase)):
            return phase
    raise InputError(
        f"{name} names {checks.shown(given)}, but the geometry has the phases "
        f"{checks.listed(geometry.phases)}. Give one of them."
    )


def _resistances(geometry: Geometry, props: Properties, between: Any) -> Callable[[float], Any]:
    """From the unknown to the whole `interface_resistance`."""
    given = props.interface_resistance
    if between is None and not isinstance(given, dict):
        return lambda resistance: resistance
    if between is None:
        raise InputError(
            "props gives resistances by pairs of phases. Say which is unknown with "
            "between=(phase, phase), or leave them out to find one for all."
        )
    if not isinstance(between, tuple | list | np.ndarray) or len(between) != 2:
        raise InputError(f"between must be a pair of phases, not {checks.shown(between)}.")
    pair = tuple(_phase("between", phase, geometry) for phase in between)
    if not isinstance(given, dict):
        given = dict.fromkeys(itertools.combinations(geometry.phases, 2), given)
    unknown = {*map(spelled, pair), *map(spelled, between)}
    known = {
        key: value
        for key, value in given.items()
        if not set(map(spelled, key)) <= unknown or len(set(key)) != len(set(pair))
    }
    return lambda resistance: {**known, pair: resistance}
