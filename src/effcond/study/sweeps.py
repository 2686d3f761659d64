"""A function solved over a grid of parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.properties.solved import is_solved
from effcond.result import Result
from effcond.study.runner import ExecutorLike, Failure, announce, run_points
from effcond.support import checks, units
from effcond.support.digits import with_error
from effcond.support.tables import Tabulated
from effcond.support.types import Array, Axes

MOST_CASES = 1_000_000
# A parameter of one of these names would hide a column of `Sweep.records`.
RESERVED = ("value", "error", "error_kind", "converged", "lower", "upper", "failure")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Tabulated):
    """The results of `sweep`. Arrays have one axis for each parameter, in the grid's order.

    A sweep over ``"T"`` alone is a conductivity for ``heat.Material`` and `write_card`.

    Attributes
    ----------
    grid
        The values of each parameter.
    results
        What the function returned; `None` where it failed or did not run.
    failures
        The cases that raised an exception.
    interrupted
        Whether Ctrl-C cut the sweep short.
    """

    grid: Mapping[str, tuple[Any, ...]]
    results: Array
    failures: tuple[Failure, ...] = ()
    interrupted: bool = False
    _failed_at: tuple[int, ...] = ()
    _warnings: tuple[tuple[str, ...], ...] = ()  # of each case; empty in a sweep of release 0.2

    _has_header = True

    @property
    def values(self) -> Array:
        """Each result's value; NaN where there is none."""
        return self._column("value", float)

    @property
    def errors(self) -> Array:
        """Each result's estimated absolute error; NaN where there is none."""
        return self._column("error", float)

    @property
    def error_kinds(self) -> Array:
        """What each error covers: ``"total"``, ``"solver"``, ``"sampling"``, or `None`."""
        return self._column("error_kind", object)

    @property
    def converged(self) -> Array:
        """Where there is a result that did not miss its tolerance."""
        return self._column("converged", bool)

    def records(self) -> list[dict[str, Any]]:
        """One dict for each point, for ``pandas.DataFrame`` or ``csv.DictWriter``.

        The keys are the parameters, then value, error, error_kind, converged, lower, upper, method
        and failure (`None`, the exception as text, or ``"interrupted"``). A sweep of inverse
        problems with an uncertainty of the measurement also has uncertainty. Then come k_x, error_x
        and so on for each solved entry of the tensor, a result's interval as low_x and high_x,
        longitudinal in 2-D, fraction_<phase>, and warnings: those that effcond gave in that case.
        All dicts have the same keys.
        """
        reasons = {
            index: f"{type(failure.error).__name__}: {failure.error}"
            for index, failure in zip(self._failed_at, self.failures, strict=True)
        }
        hidden = set(self.grid)
        if np.isnan(self._column("uncertainty", float)).all():
            hidden.add("uncertainty")
        found = with_same_keys([details(result) for result in self.results.flat])
        records = []
        for index, point in enumerate(_points(self.grid)):
            result = self.results.flat[index]
            entries = summary(result)
            entries["failure"] = reasons.get(index, "interrupted") if result is None else None
            entries |= found[index]
            entries["warnings"] = " | ".join(self._warnings[index]) if self._warnings else ""
            records.append(point | {key: entries[key] for key in entries if key not in hidden})
        return records

    def plot(
        self,
        x: str | None = None,
        *,
        models: Mapping[str, Callable[..., Any]] | None = None,
        bounds: Callable[..., Any] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the values and their errors, one curve for each setting of the other parameters.

        Parameters
        ----------
        x
            The parameter along the axis; by default the first that has several values.
        models
            Closed forms to draw beside the results, by label. Each takes the sweep's parameters
            by name and returns a number.
        bounds
            Likewise, but it returns ``(lower, upper)``, drawn as a band.
        ax
            The axes to draw on; by default new ones. They are returned.
        """
        from effcond.plot.studies import draw_sweep

        solved = [result for result in self.results.flat if result is not None]
        uncertainties = self._column("uncertainty", float)
        measured = ~np.isnan(uncertainties)
        propagated = hasattr(solved[0], "shares")  # then the uncertainty includes the error
        numerical = 0.0 if propagated else np.nan_to_num(self.errors, posinf=np.inf)
        errors = np.where(measured, numerical + uncertainties, self.errors)
        notes = [note for result in solved for note in _caveats(result)]
        if measured.any():
            source = "inputs'" if propagated else "measurement's"
            notes.append(f"bars include the {source} uncertainty")
        label = getattr(solved[0], "unknown", "effective conductivity")
        return draw_sweep(
            self.grid,
            self.values,
            errors,
            x,
            models or {},
            bounds,
            ax,
            label=label,
            notes=list(dict.fromkeys(notes)),
        )

    def _column(self, name: str, dtype: type) -> Array:
        entries = [summary(result)[name] for result in self.results.flat]
        return np.array(entries, dtype=dtype).reshape(self.results.shape)

    def _table(self) -> tuple[str, list[list[str]]]:
        title = f"Sweep of {self.results.size} cases"
        title += f", {len(self.failures)} failed" if self.failures else ""
        title += ", interrupted" if self.interrupted else ""
        rows = [[*self.grid, "value", ""]]
        for record, result in zip(self.records(), self.results.flat, strict=True):
            notes = _caveats(result)
            if hasattr(result, "shares"):
                record["error"] = result.uncertainty
                notes.insert(0, "one standard deviation")
            elif uncertainty := getattr(result, "uncertainty", None):
                notes.append(f"± {uncertainty:.2g} from the measurement")
            rows.append(
                [_shown(record[name]) for name in self.grid]
                + [with_error(record["value"], record["error"])]
                + [record["failure"] or ", ".join(notes)]
            )
        if len(rows) > 25:
            rows[11:-10] = [["…"] * (len(rows[0]) - 1) + [""]]
        return title, rows


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Any],  # of iterables; mypy infers `object` for a dict of lists and arrays
    *,
    executor: ExecutorLike | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Call ``function(**point)`` at every point of a grid.

    A case that fails is recorded in ``failures``, and Ctrl-C returns the cases that have finished;
    both warn. Only if no case succeeds is the first exception raised.

    Parameters
    ----------
    function
        Returns a `Result`; or an `Ensemble`, an `Estimate` or a number. For a process pool it must
        be defined at the top level of a module.
    grid
        The values of each parameter. Every combination is a case, up to a million of them.
    executor
        A `concurrent.futures.Executor` or a Dask ``Client``; by default the cases run here, one
        after another. The numbers are the same.
    progress
        Whether to show a bar. `None` shows one on long work in a terminal or notebook.

    Examples
    --------
    >>> import effcond as ec
    >>> def solve(fraction, ratio):
    ...     cell = ec.square_array(fraction)
    ...     return ec.effective_conductivity(cell, {"matrix": 1, "inclusion": ratio})
    >>> sweep(solve, {"fraction": [0.5, 0.75], "ratio": [1, 10]}).values.round(4).tolist()
    [[1.0, 2.4155], [1.0, 4.9443]]
    """
    if not callable(function):
        raise InputError(f"function must be callable, as function(**point), not {function!r}.")
    axes = _checked(grid)
    points, solve = _points(axes), partial(checked_call, function)
    outcomes, failures, interrupted = run_points(solve, points, executor, progress, "sweep")
    results = np.full(len(points), None, dtype=object)
    for index, outcome in outcomes.items():
        results[index] = outcome.result
    lost = tuple(failures.values())
    announce(lost, len(outcomes) - len(lost), interrupted, "their values are NaN")
    shape = [len(values) for values in axes.values()]
    warned = tuple(outcomes[i].warnings if i in outcomes else () for i in range(len(points)))
    return Sweep(axes, results.reshape(shape), lost, interrupted, tuple(failures), warned)


def checked_call(function: Callable[..., Any], point: dict[str, Any]) -> Any:
    """What the function returns at a point, which must stand for one real number."""
    result = units.to_si("What function returns", function(**point))
    value = getattr(result, "value", result)
    try:
        if isinstance(value, str | bytes) or np.ndim(value) or np.iscomplexobj(value):
            raise TypeError  # float() would take these, and drop a part of some
        float(value)
    except (TypeError, ValueError):
        raise InputError(
            f"function must return a Result or a real number, not {checks.shown(result)}."
        ) from None
    return checks.snapshot(result)


def _shown(value: Any) -> str:
    """One value of the grid, in a few characters."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else getattr(value, "__name__", checks.shown(value))


def _caveats(result: Any) -> list[str]:
    """Notes on what a result's error leaves out."""
    found, notes = summary(result), []
    sampled = hasattr(result, "standard_error")
    if found["error_kind"] and math.isnan(found["error"]):
        notes.append("error not estimated")
    elif found["error_kind"] == "sampling":
        notes.append("95% interval of the sampling alone")
    elif found["error_kind"] == "solver":
        notes.append(
            ("95% interval of the sampling, plus " if sampled else "") + "error of the solve alone"
        )
    if not found["converged"]:
        notes.append("not converged")
    return notes


def summary(result: Any) -> dict[str, Any]:
    """The columns that every kind of answer has."""
    forward = getattr(result, "result", result)  # an inverse Estimate holds its solve
    value = math.nan if result is None else float(getattr(result, "value", result))
    return {
        "value": value,
        "error": float(getattr(result, "error", math.nan)),
        "error_kind": getattr(result, "error_kind", None),
        "converged": bool(getattr(forward, "converged", not math.isnan(value))),
        "lower": getattr(result, "lower", None),
        "upper": getattr(result, "upper", None),
        "method": getattr(forward, "method", None),
        "uncertainty": getattr(result, "uncertainty", None),
    }


def details(result: Any) -> dict[str, float]:
    """The columns of a solve: the tensor's solved entries with their errors, and the fractions."""
    solve = getattr(result, "result", result)
    if not is_solved(solve):
        return {}
    columns, dim = {}, len(solve.tensor)
    for i, j in [*((i, i) for i in range(dim)), *itertools.combinations(range(dim), 2)]:
        if not math.isnan(solve.tensor[i, j]):
            entry = checks.AXES[i] + (checks.AXES[j] if i != j else "")
            columns[f"k_{entry}"] = float(solve.tensor[i, j])
            columns[f"error_{entry}"] = float(solve.tensor_error[i, j])
            if i == j and isinstance(solve, Result):
                low, high = solve.tensor_interval[:, i, i].tolist()
                columns |= {f"low_{entry}": low, f"high_{entry}": high}
    if solve.longitudinal is not None:
        columns["longitudinal"] = solve.longitudinal
    return columns | {f"fraction_{phase}": f for phase, f in solve.volume_fractions.items()}


def with_same_keys(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The rows with NaN for what they lack. A phase that a solve lacks has the fraction 0."""
    unknown = dict.fromkeys((key for row in rows for key in row), math.nan)
    absent = {key: 0.0 for key in unknown if key.startswith("fraction_")}
    return [unknown | (absent | row if row else {}) for row in rows]


def _points(grid: Mapping[str, tuple[Any, ...]]) -> list[dict[str, Any]]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def _checked(grid: Mapping[str, Iterable[Any]]) -> dict[str, tuple[Any, ...]]:
    if not isinstance(grid, Mapping) or not grid or not all(isinstance(key, str) for key in grid):
        raise InputError(
            f'grid must map names to values, such as {{"fraction": [0.2, 0.4]}}, '
            f"not {checks.shown(grid)}."
        )
    axes = {}
    for name, values in grid.items():
        if name in RESERVED:
            raise InputError(
                f"grid: the name {name!r} is taken by a column of records(); rename it."
            )
        # A set has no order, so its values could not be matched to the results.
        if isinstance(values, str | bytes | Mapping | set | frozenset) or not np.iterable(values):
            raise InputError(
                f"grid[{name!r}] must be a list of values, not {checks.shown(values)}."
            )
        # Quantities reach the function with their units.
        if isinstance(values, np.ndarray) and values.ndim == 1 and not units.is_quantity(values):
            values = values.tolist()
        elif isinstance(values, np.ndarray):
            values = getattr(
                values, "quantity", values
            )  # an astropy column's entries lose the unit
        axes[name] = checks.snapshot(tuple(itertools.islice(values, MOST_CASES + 1)))
        if not axes[name]:
            raise InputError(f"grid[{name!r}] is empty; give it at least one value.")
    if math.prod(map(len, axes.values())) > MOST_CASES:
        raise InputError(f"grid has more than {MOST_CASES:,} points; split it into several sweeps.")
    return axes
