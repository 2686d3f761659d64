"""The times at which something changes abruptly, so that a step must end there.

They are the rows of tables. A function of time is searched for its jumps, kinks and peaks.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from effcond.heat.equations.body import Body
from effcond.heat.inputs.values import State, Value
from effcond.heat.solvers.clock import resolution
from effcond.support.types import Array

SAMPLES = 1024  # intervals in which a function is searched
POINTS = 2000  # nodes, at most, at which it is read
FAINT = 1e-5  # a feature below this share of a function's range is passed over


def changes(body: Body, T: Array, start: float, end: float) -> list[float]:
    """Those between `start` and `end`, in order. Functions are read at the temperatures `T`."""
    nodes = np.flatnonzero(body.used)
    nodes = nodes[:: 1 + len(nodes) // POINTS]
    state = State(body.mesh.points[nodes], start, T[nodes], body.absolute_zero)
    state = state._replace(alpha=np.full(len(nodes), 0.5))
    times: list[float] = []
    for value in _timed(body):
        if value.tables:
            times += value.tables[0].arguments.tolist()
        else:
            times += _features(partial(_size, value, state), start, end)
    apart = resolution(start, end)
    found = np.unique([time for time in times if start + apart < time < end - apart])
    return found[np.diff(found, prepend=start) > apart].tolist()


def _timed(body: Body) -> Iterator[Value]:
    """Each table and function, also of a mask or of one entry of a tensor, that depends on time."""
    values: list[Value | None] = [*body.loads, *(c._selection.function for c in body.conditions)]
    for material in dict.fromkeys(body.materials):
        values += [material._conductivity.value, getattr(material._storage, "value", None)]
        values.append(material.reaction._rate if material.reaction else None)
    for value in values:
        if value and isinstance(value.given, list):
            values += value.given
        elif value and "t" in value.depends:
            yield value


def _size(value: Value, state: State, t: float) -> float:
    """One number that follows a value in time, and changes little as a patch merely moves."""
    values = value.raw(state._replace(t=t))
    values = values[np.isfinite(values)]
    return float(values.max(initial=0) + values.min(initial=0) / 2)


def _features(signal: Callable[[float], float], start: float, end: float) -> list[float]:
    times = np.linspace(start, end, SAMPLES + 1)
    values = np.array([signal(time) for time in times.tolist()])
    faint, rises = FAINT * np.ptp(values) + 1e-12 * abs(values).max(), np.diff(values)
    peaks = (rises[:-1] * rises[1:] < 0) & (np.maximum(abs(rises[:-1]), abs(rises[1:])) > faint)
    # A jump or a kink bends the signal far more than it is bent two samples away.
    bends = abs(np.diff(rises))
    padded = np.pad(bends, 2)
    sharp = (bends > 4 * np.maximum(padded[:-4], padded[4:]) + faint) & (
        bends == maximum_filter1d(bends, 3)
    )
    found = times[1:-1][peaks].tolist()
    # Each side of a sharp sample is tried, since a short pulse has a jump on both.
    for i in np.flatnonzero(sharp):
        jumps = [_jump(signal, *times[j : j + 2].tolist()) for j in (i, i + 1)]
        found += [time for time in jumps if time is not None] or [times[i + 1]]
    return found


def _jump(signal: Callable[[float], float], low: float, high: float) -> float | None:
    """The time of a jump, to rounding, if that makes most of the change between two times."""
    before, after = signal(low), signal(high)
    change = abs(after - before)
    for _ in range(60):
        middle = (low + high) / 2
        if abs((value := signal(middle)) - before) > abs(after - value):
            high, after = middle, value
        else:
            low, before = middle, value
        if abs(after - before) <= change / 2:
            return None
    return high
