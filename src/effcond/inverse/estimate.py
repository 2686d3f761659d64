"""The answer of an inverse problem."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from effcond.result import Result, plain
from effcond.support.digits import with_error
from effcond.support.scalar import Scalar


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Scalar):
    """The value of an unknown that reproduces a measurement.

    Attributes
    ----------
    unknown
        What was sought, in words.
    value
        The largest of ``roots``.
    roots
        Every value that was found to reproduce the measurement, ascending.
    uncertainty
        The measurement's uncertainty over the slope at ``value``; None if none was given.
    error, error_kind
        The numerical error of ``value``: the forward solution's and the remaining misfit, over
        the slope. It is NaN where the forward error is, and of the same kind.
    iterations
        The Newton steps that led to ``value`` once it was bracketed.
    result
        The forward solution at ``value``.
    history
        ``(unknown, misfit)`` at the start of those steps and after each. The misfit is the distance
        from the measurement; with ``iteration="joint"``, the largest residual of the equations.
    """

    unknown: str
    value: float
    roots: tuple[float, ...]
    uncertainty: float | None
    error: float
    iterations: int
    result: Result
    history: tuple[tuple[float, float], ...] = ()

    @property
    def error_kind(self) -> str:
        return self.result.error_kind

    def to_dict(self) -> dict[str, Any]:
        """Everything, ready for JSON. NaN and inf become None."""
        entries = {entry.name: getattr(self, entry.name) for entry in dataclasses.fields(self)}
        return plain({**entries, "error_kind": self.error_kind, "result": self.result.to_dict()})

    def __repr__(self) -> str:
        source = "numerical error" if self.error_kind == "total" else "the solver's error alone"
        spread = self.error
        if self.uncertainty is not None and not self.uncertainty < self.error:
            source, spread = "from the measurement", self.uncertainty
        text = f"{self.unknown} = {with_error(self.value, spread)}"
        if "±" in text:
            text += f" ({source})"
        if math.isnan(self.error):
            text += "; numerical error not estimated"
        if not self.result.converged:
            text += "; not converged"
        others = ", ".join(f"{root:.6g}" for root in self.roots[:-1])
        return f"{text}; other roots: {others}" if others else text
