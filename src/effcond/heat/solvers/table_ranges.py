"""Whether a run stays within the rows of its tables."""

from collections.abc import Iterator

import numpy as np

from effcond.geometry.blocks import used_nodes
from effcond.heat.equations.body import Body
from effcond.heat.inputs.values import Value
from effcond.heat.table import Table, on_scale
from effcond.support.types import Array
from effcond.support.warn import warn

MARGIN = 0.005  # of a table's span: so small an excess is the error of the mesh, or rounding
# A sudden rise at the surface makes the nodes beside it dip by up to this share of the rise.
RINGING = 0.3
# A table of time with more rows is a measured record, which may run out. One with fewer is a
# schedule, such as a ramp, whose last value is meant to hold.
SCHEDULE_ROWS = 20


class Extremes:
    """The lowest and the highest temperature that each node has had, and the times covered."""

    def __init__(self, T: Array, time: float) -> None:
        self.initial = self.low = self.high = T
        self.start = self.end = time

    def include(self, T: Array, time: float) -> None:
        self.low, self.high, self.end = np.minimum(self.low, T), np.maximum(self.high, T), time

    @property
    def range(self) -> float:
        return float(np.nanmax(self.high) - np.nanmin(self.low))

    def some_times(self) -> list[float]:
        """A few times after the start, or the one time of a steady state."""
        return np.unique(np.linspace(self.start, self.end, 9)[1:]).tolist()

    def at(self, nodes: Array) -> tuple[float, float]:
        """The extremes among some nodes, without an excursion that may be mere ringing."""
        fall = np.nanmin(self.initial) - np.nanmin(self.low)
        rise = np.nanmax(self.high) - np.nanmax(self.initial)
        low = self.initial if fall < RINGING * rise else self.low
        high = self.initial if rise < RINGING * fall else self.high
        return low[nodes].min(), high[nodes].max()


def warn_of_short_tables(body: Body, extremes: Extremes) -> None:
    """Warn once for each value whose table was read beyond an end at which it still changes."""
    for name, value, nodes in _values(body, transient=extremes.end > extremes.start):
        for table in value.tables:
            table = on_scale(table, body.absolute_zero)
            if table.of == "T" and nodes.any():
                reached = _beyond(table, *extremes.at(nodes))
            elif table.of == "t" and len(table.values) > SCHEDULE_ROWS:
                reached = _beyond(table, extremes.start, extremes.end)
            else:
                continue
            if reached is not None:
                kept = "slope" if value.name == "enthalpy" else "value"
                warn(
                    f"The table for {name} covers {table.of} = {table.arguments[0]:g} to "
                    f"{table.arguments[-1]:g}, but was read at {reached:.4g}, where its end {kept} "
                    f"was used. Add a row beyond {reached:.4g}."
                )
                break


def _beyond(table: Table, low: float, high: float) -> float | None:
    """Whichever of the two lies outside the table. Two equal end values mean that they hold."""
    arguments, values = table.arguments, table.values
    if len(values) == 1:
        return None
    margin = MARGIN * np.ptp(arguments)
    if high > arguments[-1] + margin and table.kind == "linear" and values[-1] != values[-2]:
        return high
    return low if low < arguments[0] - margin and values[0] != values[1] else None


def _values(body: Body, transient: bool) -> Iterator[tuple[str, Value, Array]]:
    """Each value that holds a table: its name, and a mask of the nodes where it applies."""
    for material in dict.fromkeys(body.materials):
        values = [material._conductivity.value, material._source]
        stored = material.enthalpy or material.heat_capacity
        if isinstance(stored, Table) and transient:
            values.append(Value(stored, "enthalpy" if material.enthalpy else "heat_capacity"))
        own = np.array([other is material for other in body.materials])
        region = "" if own.all() else f" of region {body.mesh.phases[own.argmax()]!r}"
        for value in values:
            if value.tables:
                cells = [block[own[block.region]] for block in body.mesh.blocks]
                yield value.name + region, value, used_nodes(cells, len(body.used))
    for condition in body.conditions:
        for value in condition._values:
            if value.tables:
                where, surface = condition._selection, body.surface
                facets = surface.outer if where.moves else surface.coverage(where, 0.0) > 0
                yield value.name, value, used_nodes(surface.subset(facets), len(body.used))
