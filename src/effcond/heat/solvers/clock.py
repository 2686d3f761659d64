"""The times of a transient."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from effcond.errors import InputError
from effcond.heat.inputs.values import Scalar
from effcond.heat.table import Table
from effcond.support import checks, units
from effcond.support.warn import warn


def resolution(start: float, end: float) -> float:
    """The shortest step that is not lost in rounding between two times."""
    return 1e3 * math.ulp(max(abs(start), abs(end)))


@dataclass(frozen=True)
class Clock:
    """`count` steps from `start` to `end`, of which the last may be short."""

    start: float
    end: float
    step: float
    count: int

    @classmethod
    def of(cls, start: float, end: float, step: float | None) -> Clock:
        """Without a `step` there is one, over the whole run."""
        start = checks.number("start", start, units.TIME)
        end = checks.number("end", end, units.TIME)
        step = end - start if step is None else checks.number("step", step, units.TIME, above=0)
        if end <= start:
            raise InputError(
                f"end={end:g} is not after the start, t = {start:g}. A run that continues a "
                "Solution starts at its time, and end is a time too; start=0 resets the clock"
            )
        if min(step, end - start) < resolution(start, end):
            raise InputError(f"step={step:g} is lost in rounding between {start:g} and {end:g}")
        return cls(start, end, step, max(1, math.ceil((end - start) / step - 1e-6)))

    def divided(self, count: int) -> Clock:
        """The same run in so many equal steps."""
        return Clock(self.start, self.end, (self.end - self.start) / count, count)

    def steps(self) -> Iterator[tuple[float, float]]:
        """The end and the length of each step. Equal steps have exactly equal lengths."""
        for i in range(1, self.count):
            yield self.start + i * self.step, self.step
        rest = self.end - (self.start + (self.count - 1) * self.step)
        rounding = 8 * math.ulp(max(abs(self.start), abs(self.end)))
        yield self.end, self.step if abs(rest - self.step) <= rounding else rest

    def some_times(self, most: int) -> list[float]:
        """The ends of up to `most` steps, spread evenly from the first to the last."""
        numbers = np.linspace(1, self.count, min(most, self.count)).round()
        return np.minimum(self.start + numbers * self.step, self.end).tolist()

    def warn_of_missed_pulses(self, loads: Iterable[Scalar]) -> None:
        """Warn once if a table of time has a pulse that no step sees."""
        for load in loads:
            timed = isinstance(load.given, Table) and load.given.of == "t"
            if timed and (time := self._missed_peak(load.given)) is not None:
                warn(
                    f"Steps of {self.step:g} pass over a pulse in {load.name} at t = {time:g}, "
                    "and so miss its heat: take a step that is shorter than the pulse."
                )
                return

    def _missed_peak(self, table: Table) -> float | None:
        """A time at which a table goes far beyond its values at both ends of the step there."""
        during = (table.arguments > self.start) & (table.arguments < self.end)
        times, values = table.arguments[during], table.values[during]
        before = self.start + np.floor((times - self.start) / self.step + 1e-6) * self.step
        hair = 1e-6 * self.step  # a step reads its loads just within its ends
        ends = table([before + hair, np.minimum(before + self.step, self.end) - hair])
        beyond = np.maximum(values - ends.max(axis=0), ends.min(axis=0) - values)
        return next(iter(times[beyond > 0.25 * np.ptp(table.values)]), None)

    def times_since_zero(self) -> Iterator[float]:
        """The times of the run, then some before it: a restart may come after a patch has left."""
        yield self.start
        yield from (time for time, _ in self.steps())
        if self.start > 0:
            yield from np.linspace(0, self.start, 1000).tolist()
