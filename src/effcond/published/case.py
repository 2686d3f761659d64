"""A published table, and one figure of it with the means to recompute it."""

import csv
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from importlib import resources

Row = dict[str, str]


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
    _cases: Callable[["Table"], list["Case"]] = field(repr=False)

    def records(self) -> list[Row]:
        """One dict for each row. A figure that the paper does not give is ``""``."""
        path = resources.files("effcond.published") / "data" / f"{self._file}.csv"
        return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))

    def cases(self) -> list["Case"]:
        """The figures that can be recomputed."""
        return self._cases(self)


@dataclass(frozen=True)
class Case:
    """One published figure.

    Attributes
    ----------
    source, citation, label
        The paper's short name, its reference, and the figure's place and parameters.
    printed
        The figure as published.
    expected, tolerance
        What `compute` must give, and to what absolute tolerance. `expected` is `printed` unless
        that is a misprint or noise.
    status
        ``"digits"``: right to the last printed digit. ``"approximate"``: right to a wider
        tolerance. ``"misprint"``: `expected` is the correction. ``"noise"``: the paper's
        computation broke down, and `expected` is the converged value of an independent solver.
    note
        The reason for any status but ``"digits"``.
    """

    source: str
    citation: str = field(repr=False)
    label: str
    printed: float
    expected: float
    tolerance: float
    status: str
    note: str = field(repr=False)
    _compute: Callable[[], float] = field(repr=False, compare=False)

    def compute(self) -> float:
        """Solve the problem through the public interface."""
        return float(self._compute())

    def check(self) -> bool:
        """Return True if `compute` is within `tolerance`; raise an `AssertionError` if not."""
        computed = self.compute()
        if not self._accepts(computed):
            raise AssertionError(
                f"{self}: computed {computed:.12g}, expected {self.expected:.12g} "
                f"± {self.tolerance:.2g} (printed {self.printed:.12g}). {self.note}".rstrip()
            )
        return True

    def _accepts(self, computed: float) -> bool:
        return abs(computed - self.expected) <= self.tolerance

    def __str__(self) -> str:
        return f"{self.source}, {self.label}"


def last_digit(printed: str) -> float:
    """One unit in the last printed place."""
    return math.pow(10, Decimal(printed).as_tuple().exponent)  # type: ignore[arg-type]


def reproduced(
    table: Table,
    label: str,
    printed: str,
    compute: Callable[[], float],
    margin: float = 0.0,
    reason: str = "",
) -> Case:
    """A figure that is right to its rounding, plus a `margin` for which there is a `reason`."""
    tolerance, value = last_digit(printed) / 2 + margin, float(printed)
    status = "approximate" if margin else "digits"
    return Case(
        table.source, table.citation, label, value, value, tolerance, status, reason, compute
    )


def superseded(
    table: Table,
    label: str,
    printed: str,
    compute: Callable[[], float],
    converged: float,
    reason: str,
    tolerance: float = 1e-9,
) -> Case:
    """A figure that is noise: the `converged` value takes its place."""
    value = float(printed)
    return Case(
        table.source, table.citation, label, value, converged, tolerance, "noise", reason, compute
    )
