"""Newton's iteration inside a bracket, and the slope at its root.

References
----------
Press, Teukolsky, Vetterling and Flannery (2007), Numerical Recipes, 3rd ed., section 9.4: Newton's
method with bisection as a safeguard.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from effcond.inverse.misfit import Misfit, Probe

MAX_STEPS = 100  # bisection alone exhausts a float's digits in fewer
_PATIENCE = 14  # steps without progress after which the misfit is taken to jump
# The difference for a slope must exceed the solver's noise and any jump by these factors, which
# leaves it a relative error of about 1e-3 from the one and a tenth from the other.
_OVER_NOISE, _OVER_JUMP = 1e3, 10


@dataclass(frozen=True)
class Root:
    probe: Probe
    iterations: int
    chord: float  # a rough slope, that of the first bracket
    jump: float = 0.0  # the misfit's discontinuity at the root, if no probe matches the measurement
    history: tuple[tuple[float, float], ...] = ()  # see `Estimate`


Iteration = Callable[[Misfit, Probe, Probe], Root]  # finds the root between two probes


def secant(a: Probe, b: Probe) -> float:
    return (a.misfit - b.misfit) / (a.x - b.x)


def newton(misfit: Misfit, low: Probe, high: Probe) -> Root:
    """The root between two probes of opposite sign.

    Each step costs one solve: its slope comes from the function (a + bx) / (1 + cx) through the
    last three probes, the form that the dilute limit has in each unknown. A step that would leave
    the bracket, or that is not half the one before last, gives way to bisection.
    """
    chord = secant(low, high)
    if math.isinf(high.x):
        return Root(high, 0, chord)
    trail = sorted([low, high], key=lambda probe: -abs(probe.misfit))
    best, stalled, steps = trail[-1], 0, [math.inf, math.inf]
    while len(steps) - 2 < MAX_STEPS and stalled < (_PATIENCE if best.sign else 1):
        last, slope = trail[-1], _step_slope(trail)
        x = last.x - last.misfit / slope if slope else math.nan
        if not (low.x < x < high.x and abs(x - last.x) < steps[-2] / 2):
            x = math.sqrt(low.x * high.x) if high.x > 4 * low.x > 0 else (low.x + high.x) / 2
        if not low.x < x < high.x:
            break
        probe = misfit(x)
        trail.append(probe)
        steps.append(abs(x - last.x))
        low, high = (probe, high) if (probe.misfit > 0) == (low.misfit > 0) else (low, probe)
        stalled = 0 if abs(probe.misfit) < abs(best.misfit) / 2 else stalled + 1
        best = min(best, probe, key=lambda probe: abs(probe.misfit))
        if abs(best.misfit) <= best.noise / 4:
            break
    jump = abs(high.misfit - low.misfit) if best.sign else 0.0
    history = tuple((probe.x, abs(probe.misfit)) for probe in trail[1:])
    return Root(best, len(steps) - 2, chord, jump, history)


def _step_slope(trail: list[Probe]) -> float:
    slope = secant(*trail[-2:])
    if len(trail) > 2 and (earlier := secant(*trail[-3:-1])):
        curvature = (slope - earlier) / (trail[-1].x - trail[-3].x)
        slope -= trail[-2].misfit * curvature / earlier
    return slope


def slope_at(misfit: Misfit, root: Root, lowest: float, highest: float) -> float:
    """A central difference, with a step widened until the change far exceeds the noise."""
    x, clear = root.probe.x, _OVER_NOISE * root.probe.noise + _OVER_JUMP * root.jump
    if math.isinf(x):
        return 0.0
    widest = x / 2 or min(p.x for p in misfit.ordered() if p.x > 0 and p.sign)
    step = max(1e-6 * x, clear / abs(root.chord)) if root.chord else widest
    while True:
        step = min(step or widest, widest)
        left, right = misfit(max(x - step, lowest)), misfit(min(x + step, highest))
        if abs(right.misfit - left.misfit) > clear / 2 or step == widest:
            return secant(left, right)
        step *= 10
