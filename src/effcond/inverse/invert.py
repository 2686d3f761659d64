"""What the inverse problems share: probe, refine each root, and report."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from effcond.api import shortfall
from effcond.errors import ConvergenceWarning, InputError
from effcond.inverse import search
from effcond.inverse.estimate import Estimate
from effcond.inverse.misfit import Misfit, Probe
from effcond.inverse.newton import Iteration, newton, slope_at
from effcond.support.progress import bar
from effcond.support.warn import warn


def invert(
    unknown: str,
    measured: float,
    problem: Callable[[float], tuple[Any, Any]],
    explore: Callable[[Misfit], None],
    ends: tuple[float, float],
    uncertainty: float | None,
    arguments: Mapping[str, Any],
    iterate: Iteration = newton,
) -> Estimate:
    """`problem` gives the geometry and the properties at x, and `explore` brackets the roots."""
    arguments = dict(arguments)
    with bar(arguments.pop("progress", None), label=unknown) as steps:
        misfit = Misfit(measured, problem, arguments, steps.update)
        explore(misfit)
        probes = misfit.ordered()
        _check_dependence(unknown, probes)
        roots = search.roots(misfit, ends, iterate)
        if not roots:
            search.locate_extrema(misfit, everywhere=True)
            roots = search.roots(misfit, ends, iterate)
        if not roots:
            raise InputError(_out_of_reach(unknown, measured, misfit.ordered()))
        root = roots[-1]
        slope = abs(slope_at(misfit, root, probes[0].x, probes[-1].x))
        result = misfit.solve(root.probe.x)

    values, miss = tuple(root.probe.x for root in roots), abs(root.probe.misfit)
    if len(values) > 1:
        warn(
            f"measured={measured:.12g} is reproduced at {len(values)} values of the {unknown}: "
            f"{', '.join(f'{x:.6g}' for x in values)}. value is the largest; see bracket=."
        )
    if not result.converged:
        warn(shortfall(result), ConvergenceWarning)
    elif miss > max(2 * max(result.tol, 1e-6) * measured, uncertainty or 0.0):
        warn(
            f"The conductivity jumps across measured={measured:.12g} near {unknown} "
            f"{values[-1]:.6g}, and comes no closer than {miss:.2g}. An image or a packing that "
            "is redrawn at each fraction does that: use more voxels or more particles.",
            ConvergenceWarning,
        )

    def over_slope(change: float) -> float:
        return change / slope if slope else change and change * math.inf

    return Estimate(
        unknown=unknown,
        value=values[-1],
        roots=values,
        uncertainty=None if uncertainty is None else over_slope(uncertainty),
        error=over_slope(root.probe.result.error + max(miss, root.jump)) + 1e-15 * values[-1],
        iterations=root.iterations,
        result=result,
        history=root.history or ((root.probe.x, miss),),
    )


def _extremes(probes: list[Probe]) -> tuple[Probe, Probe]:
    """The least and the most conductive probe. A tie goes to an end of the range."""
    ranked = sorted(probes, key=lambda probe: probe.result.value)
    least, most = (
        next(
            p for p in (probes[0], probes[-1], x) if abs(p.result.value - x.result.value) <= x.noise
        )
        for x in (ranked[0], ranked[-1])
    )
    return least, most


def _check_dependence(unknown: str, probes: list[Probe]) -> None:
    least, most = _extremes(probes)
    if most.result.value - least.result.value <= least.noise + most.noise:
        raise InputError(
            f"The measurement does not depend on the {unknown}: from {probes[0].x:.6g} to "
            f"{probes[-1].x:.6g}, the conductivity stays {most.result.value:.9g}. Measure in "
            "another direction, or check the phases."
        )


def _out_of_reach(unknown: str, measured: float, probes: list[Probe]) -> str:
    least, most = (f"{p.result.value:.9g} (at {p.x:.6g})" for p in _extremes(probes))
    return (
        f"measured={measured:.12g} is out of reach. As the {unknown} goes from {probes[0].x:.6g} "
        f"to {probes[-1].x:.6g}, the attainable range is {least} to {most}. Check the units, the "
        "other properties and the geometry."
    )
