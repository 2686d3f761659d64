"""The mean conductivity of random cells, by Monte Carlo."""

from __future__ import annotations

import inspect
import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from effcond.api import effective_conductivity
from effcond.errors import ConvergenceWarning, InputError
from effcond.geometry.base import GeometryLike
from effcond.properties.given import as_properties
from effcond.result import Result, plain
from effcond.study.runner import ExecutorLike, Failure, announce, as_executor, run
from effcond.support import checks, units
from effcond.support.digits import with_error
from effcond.support.progress import bar
from effcond.support.scalar import Scalar
from effcond.support.tables import Tabulated
from effcond.support.types import Array, Axes, Axis, Method, Phase, Props, SolverArguments, Unpack
from effcond.support.warn import warn

# With a smaller first batch, a run that happens to scatter little stops too early, and the
# interval covers the true mean in well under 95% of runs.
FIRST_BATCH = 30
DEFAULT_LIMIT = 10_000
MOST_SAMPLES = 1_000_000
# The mean tensor of isotropic cells is anisotropic by chance, seldom by more standard errors.
CHANCE_ANISOTROPY = 3


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Scalar, Tabulated):
    """The results of `ensemble`. Their mean serves wherever a `Result` does, as a phase too.

    Attributes
    ----------
    results, seeds
        The `Result` of each cell that was solved, and the seed that rebuilds the cell.
    sampling_tol
        The relative half width that was asked of `interval`, or `None`.
    failures
        The cells that raised an exception. They are left out of every statistic.
    interrupted
        Whether Ctrl-C cut the sampling short.
    """

    results: tuple[Result, ...]
    seeds: tuple[int, ...]
    sampling_tol: float | None = None
    failures: tuple[Failure, ...] = ()
    interrupted: bool = False

    @property
    def n(self) -> int:
        """The number of cells solved."""
        return len(self.results)

    @property
    def values(self) -> Array:
        """Each cell's conductivity."""
        return np.array([result.value for result in self.results])

    @property
    def mean(self) -> float:
        """The mean of `values`; also ``float(ensemble)``."""
        return float(self.values.mean())

    @property
    def value(self) -> float:
        """`mean`, under the name that it has in a `Result`."""
        return self.mean

    @property
    def tensor(self) -> Array:
        """The mean of the cells' tensors."""
        return np.mean([result.tensor for result in self.results], axis=0)

    @property
    def tensor_error(self) -> Array:
        """As `error`, for each entry of `tensor`."""
        tensors = np.array([result.tensor for result in self.results])
        solves = np.nansum([result.tensor_error for result in self.results], axis=0) / self.n
        return np.apply_along_axis(_half_width, 0, tensors) + solves

    @property
    def longitudinal(self) -> float | None:
        """In 2-D, the mean conductivity normal to the plane."""
        values = [r.longitudinal for r in self.results if r.longitudinal is not None]
        return float(np.mean(values)) if values else None

    @property
    def volume_fractions(self) -> dict[Phase, float]:
        """The mean share of each phase."""
        cells = [result.volume_fractions for result in self.results]
        phases = dict.fromkeys(phase for cell in cells for phase in cell)
        return {p: math.fsum(cell.get(p, 0.0) for cell in cells) / self.n for p in phases}

    @property
    def direction(self) -> int:
        """The index of the axis that `mean` belongs to."""
        return self.results[0].direction

    @property
    def tol(self) -> float:
        """The relative tolerance of the solves."""
        return self.results[0].tol

    @property
    def periodic(self) -> bool:
        """Whether the cells are periodic."""
        return self.results[0].periodic

    @property
    def method(self) -> Method:
        """The method that solved the most cells."""
        return statistics.mode(result.method for result in self.results)

    @property
    def standard_error(self) -> float:
        """The standard error of `mean`; NaN for one cell."""
        return float(self.values.std(ddof=1)) / math.sqrt(self.n) if self.n > 1 else math.nan

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of `mean`: Student's t, widened for skewness."""
        return self.mean - self._half_width, self.mean + self._half_width

    @property
    def error(self) -> float:
        """Half the width of `interval`, plus the mean error of the solves where that is known."""
        return self._half_width + float(np.nansum([r.error for r in self.results])) / self.n

    @property
    def error_kind(self) -> Literal["total", "solver", "sampling"]:
        """What `error` covers beside the sampling: the ``"total"`` or the ``"solver"``'s error of
        each solve. It is ``"sampling"`` if a solve has no estimate of its error.
        """
        if any(math.isnan(result.error) for result in self.results):
            return "sampling"
        return "total" if all(r.error_kind == "total" for r in self.results) else "solver"

    @property
    def converged(self) -> bool:
        """Whether every solve met its `tol`, and the interval `sampling_tol`."""
        return self._shortfall <= 1 and all(result.converged for result in self.results)

    def to_3d(self, fiber_axis: Axis = "z") -> Array:
        """The mean 3×3 tensor of 2-D cells: see `Result.to_3d`."""
        mean = replace(self.results[0], tensor=self.tensor, longitudinal=self.longitudinal)
        return mean.to_3d(fiber_axis)

    def to_dict(self) -> dict[str, Any]:
        """The mean and its statistics, ready for JSON. NaN and inf become None."""
        names = (
            *("value", "error", "error_kind", "interval", "standard_error", "n", "converged"),
            *("tensor", "tensor_error", "longitudinal", "direction", "volume_fractions", "method"),
        )
        return {name: plain(getattr(self, name)) for name in names}

    def plot(self, *, bins: ArrayLike = "auto", ax: Axes | None = None) -> Axes:
        """Draw the histogram of `values` with the mean and its interval; return the axes."""
        from effcond.plot.studies import draw_ensemble

        return draw_ensemble(self.values, self.mean, self.interval, bins, ax)

    @property
    def _half_width(self) -> float:
        return _half_width(self.values)

    @property
    def _chance_anisotropy(self) -> Array | float:
        """How far sampling alone may take each entry of `tensor` from an isotropic tensor's."""
        if self.n == 1:
            return 0.0
        tensors = np.array([result.tensor for result in self.results])
        dim = tensors.shape[1]
        deviators = tensors - tensors.trace(axis1=1, axis2=2)[:, None, None] * np.eye(dim) / dim
        return CHANCE_ANISOTROPY * deviators.std(axis=0, ddof=1) / math.sqrt(self.n)

    @property
    def _shortfall(self) -> float:
        """The interval's width over the width wanted."""
        if self.sampling_tol is None or self._half_width == 0:
            return 0.0
        return self._half_width / (self.sampling_tol * abs(self.mean)) if self.n > 1 else math.inf

    def _table(self) -> tuple[str, list[list[str]]]:
        solves = np.mean([result.error for result in self.results])
        alone = " (of the solve alone)" if self.error_kind == "solver" else ""
        rows = [
            ["mean", with_error(self.mean, self._half_width) + " (95% interval)"],
            ["standard deviation", f"{self.standard_error * math.sqrt(self.n):.2g}"],
            ["error of a cell", f"{solves:.1g}{alone}" if solves >= 0 else "not estimated"],
        ]
        title = f"Ensemble of {self.n} cells"
        if solves > 0.1 * self._half_width:  # too large to leave to a row of its own
            rows[0][1] = with_error(self.mean, self.error) + " (95% interval plus a cell's error)"
        if self.n == 1:
            title, rows = title[:-1], [["value", with_error(self.mean, float(solves))], rows[-1]]
        title += f", {len(self.failures)} more failed" if self.failures else ""
        title += ", interrupted" if self.interrupted else ""
        title += "" if self.converged else ", not converged"
        return title, rows


def ensemble(
    geometry_from_seed: Callable[..., GeometryLike],
    props: Props | None = None,
    *,
    n: int | None = None,
    sampling_tol: float | None = None,
    seed: int | None = 0,
    executor: ExecutorLike | None = None,
    progress: bool | None = None,
    **solver_arguments: Unpack[SolverArguments],
) -> Ensemble:
    """Average the conductivity over random geometries.

    Failures and Ctrl-C are treated as in `sweep`. The mean is that of cells of the given size;
    the bias of a small cell is not part of the interval. That is the mean ± (t + |g| (2t² + 1) /
    (6√n)) standard errors, with Student's t and the sample's skewness g.

    Parameters
    ----------
    geometry_from_seed
        Builds a geometry from an integer, passed as ``seed=`` if it has a parameter of that name:
        ``partial(ec.random_fibers, 0.6, 30)``.
    props, **solver_arguments
        As for `effective_conductivity`.
    n
        The number of cells. Together with `sampling_tol` it is the most to solve (10,000 if not
        given), and reaching it is a `ConvergenceWarning`.
    sampling_tol
        Sample until half the width of the 95% interval is at most this fraction of the mean; it
        takes at least 30 cells. With neither `n` nor `sampling_tol` it is 0.01.
    seed
        The same seed gives the same cells, and a longer run starts with those of a shorter one.
    executor, progress
        As for `sweep`. The numbers, and where sampling stops, are the same on every executor.

    References
    ----------
    Johnson (1978), J. Am. Stat. Assoc. 73, 536: the Cornish-Fisher correction of Student's t for
    skewness. Here it widens the interval on both sides.

    Examples
    --------
    >>> from functools import partial
    >>> import effcond as ec
    >>> cells = partial(ec.random_fibers, 0.3, 8)
    >>> runs = ensemble(cells, {"matrix": 1, "inclusion": 2}, n=5)
    >>> runs.values.shape, round(runs.mean, 1)
    ((5,), 1.2)
    """
    if not callable(geometry_from_seed):
        raise InputError(
            "geometry_from_seed must be a function of a seed, such as "
            f"partial(ec.random_fibers, 0.6, 30), not a {type(geometry_from_seed).__name__}."
        )
    limit = DEFAULT_LIMIT if n is None else checks.count("n", n)
    if limit > MOST_SAMPLES:
        raise InputError(f"n must be at most {MOST_SAMPLES:,}, not {n}.")
    if sampling_tol is not None:
        sampling_tol = checks.number(
            "sampling_tol", sampling_tol, units.DIMENSIONLESS, above=0, below=1
        )
    elif n is None:
        sampling_tol = 0.01
    seed = None if seed is None else checks.count("seed", seed, at_least=0)
    progress = None if progress is None else checks.flag("progress", progress)
    # Consecutive seeds never repeat, and 32 bits suit every generator.
    first = int(np.random.SeedSequence(seed).generate_state(1)[0])
    solve = partial(_solve, geometry_from_seed, _names_seed(geometry_from_seed), props)
    pool = as_executor(executor)

    solved: dict[int, Result] = {}
    failures: list[Failure] = []
    # A small first batch also finds a mistake in the arguments early; but it would leave a
    # cluster idle, so a pool with a fixed n gets all cells at once.
    tried, wanted = 0, limit if pool and sampling_tol is None else min(FIRST_BATCH, limit)
    with bar(progress, total=wanted if sampling_tol else limit, label="ensemble") as shown:
        # Each batch depends only on those before it, never on which worker finishes first.
        while tried < wanted:
            seeds = [(first + index) % 2**32 for index in range(tried, wanted)]
            cases = [partial(solve, each, solver_arguments) for each in seeds]
            outcomes, interrupted = run(cases, pool, lambda *_: shown.update(1))
            before = len(solved)
            for index, outcome in outcomes.items():
                if outcome.error is None:
                    solved[seeds[index]] = outcome.result
                else:
                    point = {"seed": seeds[index]}
                    failures.append(Failure(point, outcome.error, outcome.traceback))
            runs = Ensemble(
                tuple(solved.values()), tuple(solved), sampling_tol, tuple(failures), interrupted
            )
            if interrupted or (len(solved) == before and len(seeds) >= 8):
                break
            tried, wanted = wanted, min(wanted + _next_batch(runs), limit)
            shown.total = wanted
    announce(failures, runs.n, interrupted, "leaving them out may bias the mean")
    if runs._shortfall > 1 and not interrupted:
        warn(
            f"after {runs.n} cells the 95% interval is {runs._shortfall:.2g} times as wide as "
            f"sampling_tol={sampling_tol:g} allows; raise n or sampling_tol, or use larger cells.",
            ConvergenceWarning,
        )
    if runs.n > 1 and np.ptp(runs.values) == 0 and not _one_material(runs, props):
        warn(
            f"all {runs.n} cells gave {runs.mean:g}, so the interval has no width and proves "
            "nothing. Check that geometry_from_seed uses its seed. If rare cells differ, as "
            "below percolation, ask for a larger n without sampling_tol.",
            UserWarning,
        )
    return runs


def _half_width(values: Array) -> float:
    """Half the width of the 95% interval of a sample's mean."""
    from scipy.special import stdtrit

    n = len(values)
    deviation = float(values.std(ddof=1)) if n > 1 else math.nan
    if not deviation > 0:
        return deviation
    # A rare close pair gives the conductivity a long upper tail, and a sample that lacks it
    # has both a low mean and a narrow interval. Student's t alone then covers as little as 86%.
    # The first Cornish-Fisher term of t's distribution, taken on both sides, restores most.
    skewness = np.mean(((values - values.mean()) / deviation) ** 3)
    t = stdtrit(n - 1, 0.975)
    factor = t + abs(skewness) * (2 * t**2 + 1) / (6 * math.sqrt(n))
    return float(factor) * (deviation / math.sqrt(n))


def _next_batch(runs: Ensemble) -> int:
    """How many more cells the interval needs, if the scatter stays as it is."""
    if runs.sampling_tol is None:
        return MOST_SAMPLES
    if runs.n < FIRST_BATCH:  # some failed
        return max(FIRST_BATCH - runs.n, 8)
    if runs._shortfall <= 1:
        return 0
    return max(math.ceil(runs.n * (min(runs._shortfall, 2) ** 2 - 1)), 8)


def _solve(
    build: Callable[..., Any], by_name: bool, props: Any, seed: int, arguments: SolverArguments
) -> Result:
    geometry = build(seed=seed) if by_name else build(seed)
    return effective_conductivity(geometry, props, progress=False, **arguments)


def _names_seed(function: Callable[..., Any]) -> bool:
    """Whether to call ``function(seed=...)`` rather than ``function(...)``."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # a built-in without a signature
        return False

    def takes(*positional: int, **named: int) -> bool:
        try:
            signature.bind(*positional, **named)
        except TypeError:
            return False
        return True

    if takes(seed=0) and ("seed" in signature.parameters or not takes(0)):
        return True
    # By position, the number must not land in a parameter other than the one named seed.
    if takes(0) and "seed" not in list(signature.parameters)[1:]:
        return False
    raise InputError(
        f"geometry_from_seed must take a seed alone, but its parameters are {signature}. "
        "Fix the others with functools.partial, as in partial(ec.random_fibers, 0.6, 30)."
    )


def _one_material(runs: Ensemble, props: Any) -> bool:
    """Whether the arrangement of the phases cannot matter, so that equal values are no surprise."""
    given: list[Any] = list(as_properties(props).values())
    alike = bool(given) and all(np.array_equal(given[0], k) for k in given)
    return alike or all(len(result.volume_fractions) == 1 for result in runs.results)
