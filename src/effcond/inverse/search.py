"""Where to probe, so that every root lies between two neighboring probes of opposite sign."""

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from effcond.api import as_geometry
from effcond.errors import ConvergenceError
from effcond.geometry.cell import Cell
from effcond.inverse.misfit import FEW_SHAPES, Misfit, Probe
from effcond.inverse.newton import Iteration, Root, secant
from effcond.properties import PhaseTable

DECADES = (1, 2, 3, 4, 6, 8, 12)  # how far to probe on either side of a monotonic unknown's scale
_UNSOLVABLE = (ValueError, ConvergenceError, ImportError)


def bracket_monotonic(
    misfit: Misfit, scale: float, lowest: float, highest: float, sense: int
) -> None:
    """Probe outward from `scale`, for a misfit that rises (`sense` 1) or falls (-1) throughout.

    The extremes, where solvers are slowest, are visited only if the answer needs them.
    """
    start = misfit(min(max(scale, lowest), highest))
    trials = [scale * 10.0 ** (side * decade) for decade in DECADES for side in (-1, 1)]
    down, up = (
        [
            *sorted((x for x in trials if min(start.x, end) < x < max(start.x, end)), reverse=back),
            end,
        ]
        for end, back in ((lowest, True), (highest, False))
    )
    for x in up if start.sign * sense < 0 else down:
        probe = _attempt(misfit, x)
        if start.sign and probe and probe.sign == -start.sign:
            return
        if not start.sign or (probe and not probe.sign):
            break
    # Probe both ends, to report the attainable range or that the unknown has no effect.
    for path in down, up:
        any(_attempt(misfit, x) for x in reversed(path))


def scan(misfit: Misfit, geometry: Callable[[float], Any], lowest: float, highest: float) -> None:
    """Probe the fractions that `geometry` can draw. There may be several roots."""
    grid = np.linspace(lowest, highest, 21).tolist()
    first = next((x for x in grid[1:] if _drawn(geometry, x)), grid[1])
    method = misfit(first).result.method  # any fault in the arguments is raised here
    cell, props = misfit.problem(first)
    small = not isinstance(cell, Cell) or len(cell.inclusions) <= FEW_SHAPES
    quick = small and method == "collocation"
    # Where solves are slow, assume that two phases in perfect contact give a conductivity that is
    # monotonic in the fraction.
    bonded = _two_bonded_phases(cell, props)
    single = bonded and not (quick and as_geometry(cell).dim == 2)

    _attempt(misfit, lowest) or _attempt(misfit, lowest + 1e-5 * (first - lowest))
    if lowest == 0 and not single:
        # With a resistance at a fixed pitch, very small fibers insulate, so a root may lie here.
        for share in (0.5, *np.geomspace(0.2, 2e-9, 9)) if quick else (0.2,):
            _attempt(misfit, share * first)
    drawn = first
    for x in grid[grid.index(first) + 1 :: 2 if single else 1]:
        if single and _crosses(misfit):
            return
        if not _drawn(geometry, x):
            if bonded and _crosses(misfit):
                highest = drawn
                break
            highest = _last_drawn(geometry, drawn, x, 50 if small else 6)
            break
        drawn = x
        _attempt(misfit, x)
    _approach(misfit, highest, highest - lowest)
    locate_extrema(misfit, everywhere=False)


def _approach(misfit: Misfit, limit: float, width: float) -> None:
    """Probe toward the limit, where solves are slow, for as long as a root may lie ahead."""
    for margin in (3e-2, 1e-2, 1e-3, 1e-4, 1e-6, 0.0):
        probes, x = misfit.ordered(), limit - margin * width
        signs = {probe.sign for probe in probes}
        receding = len(probes) > 1 and probes[-1].sign * secant(*probes[-2:]) > 0
        if (
            receding
            and len(signs) > 1
            and (margin < 1e-3 or probes[-1].result.method != "collocation")
        ):
            return
        if x > probes[-1].x:
            _attempt(misfit, x)


def locate_extrema(misfit: Misfit, *, everywhere: bool) -> None:
    """Locate the turning points: all, or those that could hide two roots between probes."""
    from scipy.optimize import minimize_scalar

    probes = misfit.ordered()
    for left, middle, right in zip(probes, probes[1:], probes[2:], strict=False):
        low, high = sorted([left.misfit - middle.misfit, right.misfit - middle.misfit], key=abs)
        if low * high <= 0 or abs(high) <= 4 * middle.noise:
            continue
        side = math.copysign(1, high)
        hides = middle.sign != -side and abs(middle.misfit) < 3 * abs(high)
        if everywhere or hides:
            precision = math.sqrt(middle.noise / abs(high)) * (right.x - left.x) / 4
            minimize_scalar(
                lambda x, side=side: side * misfit(x).misfit,
                bounds=(left.x, right.x),
                method="bounded",
                options={"xatol": precision, "maxiter": 30},
            )


def roots(misfit: Misfit, ends: tuple[float, float], iterate: Iteration) -> list[Root]:
    """One root for each change of sign, and for each run of probes whose misfit is noise."""
    probes, found = misfit.ordered(), []
    runs = [list(run) for _, run in itertools.groupby(probes, key=lambda probe: probe.sign)]
    for index, run in enumerate(runs):
        before = runs[index - 1][-1] if index else run[0]
        if not run[0].sign:
            after = runs[index + 1][0] if index + 1 < len(runs) else run[-1]
            best = min(run, key=lambda probe: (probe.x not in ends, abs(probe.misfit)))
            found.append(Root(best, 0, secant(before, after)))
        elif before.sign == -run[0].sign:
            found.append(iterate(misfit, before, run[0]))
    return found


def _attempt(misfit: Misfit, x: float) -> Probe | None:
    """A probe, or None where the method has no answer: at touching, say."""
    with contextlib.suppress(*_UNSOLVABLE):
        return misfit(x)
    return None


def _crosses(misfit: Misfit) -> bool:
    return {-1, 1} <= {probe.sign for probe in misfit.probes.values()}


def _drawn(geometry: Callable[[float], Any], fraction: float) -> bool:
    try:
        geometry(fraction)
    except ValueError:
        return False
    return True


def _last_drawn(geometry: Callable[[float], Any], good: float, bad: float, steps: int) -> float:
    for _ in range(steps):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if _drawn(geometry, middle) else (good, middle)
    # An array accepts a fraction a rounding error above its maximum. Return the maximum itself.
    shares = as_geometry(geometry(good)).volume_fractions.values()
    return next((share for share in shares if good - 1e-12 < share < good), good)


def _two_bonded_phases(geometry: Any, props: Any) -> bool:
    table = PhaseTable.of(as_geometry(geometry), props)
    return len(table.names) <= 2 and table.isotropic and not table.resistance.any()
