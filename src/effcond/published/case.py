"""A published table, and one figure of it with the means to recompute it."""

from __future__ import annotations

import csv
import functools
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from importlib import resources
from typing import SupportsFloat

from effcond.errors import InputError
from effcond.support import checks

Row = dict[str, str]
References = dict[str, float]  # of one row, by column

# The statuses of a figure that the library confirms.
REPRODUCED = ("digits", "approximate", "misprint")
STATUSES = (*REPRODUCED, "noise", "unreproduced", "inconclusive")
NOT_REPRODUCED = "Not reproduced: it is further from the reference than the paper's error allows."
INCONCLUSIVE = "The printed digits cannot be told from 0, so agreeing with them shows nothing."


@dataclass(frozen=True)
class Table:
    """A published table, with its figures as text so that the printed digits are kept.

    Attributes
    ----------
    source, citation
        A short name for the paper, and its reference.
    title
        Which table this is.
    note
        What the columns mean, and which of them are not recomputed, and why.
    """

    source: str
    citation: str = field(repr=False)
    title: str
    note: str = field(repr=False)
    _file: str = field(repr=False)
    _cases: Callable[[Table], list[Case]] = field(repr=False)

    def records(self) -> list[Row]:
        """One dict for each row. A figure that the paper does not give is ``""``."""
        path = resources.files("effcond.published") / "data" / f"{self._file}.csv"
        return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))

    def cases(self) -> list[Case]:
        """The figures that can be recomputed."""
        return self._cases(self)

    def _rows(self) -> list[tuple[Row, References]]:
        return list(zip(self.records(), _references()[self._file], strict=True))


@functools.cache
def _references() -> dict[str, list[References]]:
    """By table and row, the values that ``examples/references/generate.py`` wrote."""
    path = resources.files("effcond.published") / "data" / "references.json"
    return json.loads(path.read_text(encoding="utf-8"))


@dataclass(frozen=True, init=False)
class Case:
    """One published figure, or one of your own table, with the means to recompute it.

    For your own, give ``printed`` and ``compute``, a function without arguments that returns a
    `Result` or a number. A figure given as text is held to half a unit of its last digit; a
    number needs a ``tolerance``.

    Attributes
    ----------
    source, citation, label
        The paper's short name, its reference, and the figure's place and parameters.
    printed
        The figure as published.
    expected, tolerance
        What `compute` must give, and to what absolute tolerance. `expected` is `printed`, or its
        correction, if the figure is `reproduced`; otherwise it is `reference`.
    reference, reference_tolerance
        An independent solver's answer to the same problem. `compute` must give this too.
    status
        ``"digits"``: right to the last printed digit. ``"approximate"``: right within the paper's
        own error. ``"misprint"``: `expected` is the correction. ``"noise"``: the paper's
        computation broke down, and the converged value takes its place. ``"unreproduced"``: the
        figure is not confirmed. ``"inconclusive"``: it cannot be told from 0. ``"measured"``: it is
        one of the `measurements`.
    note
        The reason for any status but ``"digits"``.

    Examples
    --------
    >>> import effcond as ec
    >>> def ply():
    ...     return ec.effective_conductivity(ec.square_array(0.5), {"matrix": 1, "inclusion": 10})
    >>> Case(label="ply A", printed="2.4155", compute=ply).check()
    True
    """

    source: str
    citation: str = field(repr=False)
    label: str
    printed: float
    expected: float
    tolerance: float
    status: str
    note: str = field(repr=False)
    _compute: Callable[[], SupportsFloat] = field(repr=False, compare=False)
    reference: float | None = None
    reference_tolerance: float = 0.0

    def __init__(
        self,
        source: str = "",
        citation: str = "",
        label: str = "",
        printed: str | SupportsFloat | None = None,
        expected: SupportsFloat | None = None,
        tolerance: SupportsFloat | None = None,
        status: str = "digits",
        note: str = "",
        _compute: Callable[[], SupportsFloat] | None = None,
        reference: float | None = None,
        reference_tolerance: float = 0.0,
        *,
        compute: Callable[[], SupportsFloat] | None = None,
    ) -> None:
        function = _compute if compute is None else compute
        if not callable(function):
            raise InputError(
                "compute must be a function without arguments, such as "
                f"lambda: ec.effective_conductivity(cell, props), not {checks.shown(function)}."
            )
        if isinstance(printed, str):
            printed, rounding = _parsed(printed)
            tolerance = rounding if tolerance is None else tolerance
        if tolerance is None:
            raise InputError(
                "A number does not tell how many of its digits count. Give it as text, such as "
                'printed="2.40", or give a tolerance.'
            )
        figure = checks.number("printed", expected if printed is None else printed)
        vars(self).update(
            source=source,
            citation=citation,
            label=label,
            printed=figure,
            expected=figure if expected is None else checks.number("expected", expected),
            tolerance=checks.number("tolerance", tolerance, at_least=0, finite=False),
            status=status,
            note=note,
            _compute=function,
            reference=reference,
            reference_tolerance=reference_tolerance,
        )

    @property
    def reproduced(self) -> bool:
        """Whether passing `check` confirms the paper's figure, and not just the `reference`."""
        return self.status in REPRODUCED

    def compute(self) -> float:
        """Solve the problem through the public interface."""
        return float(self._compute())

    def check(self) -> bool:
        """Return True if `compute` is within both tolerances, else raise an `AssertionError`."""
        __tracebackhide__ = True  # pytest then shows the caller's line
        answer = self._compute()
        computed, error = float(answer), getattr(answer, "error", math.nan)
        if self._accepts(computed):
            return True
        message = f"{self}: computed {computed:.12g}"
        if not math.isnan(error):
            message += f" ± {error:.2g}"
        message += f", expected {self.expected:.12g} ± {self.tolerance:.2g}"
        if self.reference not in (None, self.expected):
            message += f" and {self.reference:.12g} ± {self.reference_tolerance:.2g}"
        message += f" (printed {self.printed:.12g}). "
        if abs(computed - self.expected) <= self.tolerance + error:
            message += "The result's own error may explain the miss: solve with a smaller tol. "
        raise AssertionError((message + self.note).rstrip())

    def _accepts(self, computed: float) -> bool:
        if self.reference is not None and abs(computed - self.reference) > self.reference_tolerance:
            return False
        return abs(computed - self.expected) <= self.tolerance

    def __str__(self) -> str:
        return ", ".join(filter(None, [self.source, self.label])) or f"{self.printed:.12g}"


def _parsed(printed: str) -> tuple[float, float]:
    """A printed figure, and half a unit of its last digit."""
    try:
        return float(printed), last_digit(printed) / 2
    except (ValueError, TypeError):  # the latter for "nan" and "inf"
        raise InputError(
            f'printed must be a figure such as "2.40" or "1.5e-3", not {checks.shown(printed)}.'
        ) from None


def last_digit(printed: str) -> float:
    """One unit in the last printed place."""
    return math.pow(10, Decimal(printed).as_tuple().exponent)  # type: ignore[arg-type]


def figure(
    table: Table,
    label: str,
    printed: str,
    compute: Callable[[], float],
    reference: float,
    accuracy: float,
    *,
    margin: float = 0.0,
    reason: str = "",
) -> Case:
    """A case whose status follows from the paper and the `reference`, never from `compute`.

    `accuracy` is the relative error that `compute` was asked for, or that rounding leaves it.
    `margin` is the paper's own absolute error, known for the given `reason`.
    """
    case = Case(
        table.source,
        table.citation,
        label,
        printed,
        compute=compute,
        reference=reference,
        reference_tolerance=accuracy * abs(reference),
    )
    value, rounding = case.printed, case.tolerance
    if abs(value - reference) > rounding + margin:
        return superseded(case, "unreproduced", NOT_REPRODUCED)
    if abs(value - reference) > rounding:
        case = replace(case, tolerance=rounding + margin, status="approximate", note=reason)
    return case if abs(value) > case.tolerance else superseded(case, "inconclusive", INCONCLUSIVE)


def superseded(case: Case, status: str, note: str) -> Case:
    """The case with its reference in the place of the printed figure."""
    assert case.reference is not None
    return replace(
        case, expected=case.reference, tolerance=case.reference_tolerance, status=status, note=note
    )
