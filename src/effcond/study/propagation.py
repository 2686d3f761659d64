"""The uncertainty of a result, from that of its inputs."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from effcond.errors import InputError
from effcond.result import plain
from effcond.study.runner import ExecutorLike, Failure, announce, run_points
from effcond.study.sweeps import MOST_CASES, checked_call, summary
from effcond.support import checks, units
from effcond.support.scalar import Scalar
from effcond.support.tables import Tabulated
from effcond.support.types import Array, Axes
from effcond.support.warn import warn

# First order is not enough once the next terms change the uncertainty by a tenth, or move the
# mean by a fifth of it. For 1/x both happen at a standard deviation of 15 to 20%.
MOST_CHANGE, MOST_SHIFT = 0.1, 0.2
# A second or third difference of solves with independent errors has 2 to √6 times their error.
NOISE_FACTOR = 2.5
SAMPLES_PER_COEFFICIENT = 4  # of the fit that gives the shares; with fewer it would fit the noise
HIGHEST_DEGREE = 8  # of that fit: enough for two whole waves across an input's range


@dataclass(frozen=True, eq=False, repr=False)
class Propagation(Scalar, Tabulated):
    """The result of `propagate`.

    Attributes
    ----------
    value
        The model at the inputs' means; or the mean of the samples.
    uncertainty
        One standard deviation, from the inputs and ``error`` together.
    shares
        Each input's share of the variance. The rest is that of ``error`` and, among samples, of
        inputs that act together.
    error, error_kind
        The error of the solves, which is taken as one standard deviation, and its kind. It is 0
        for plain numbers, and NaN, and not counted, where the solves have no estimate.
    converged
        Whether every solve met its tolerance.
    samples
        The model's values; None to first order.
    failures
        The samples that raised an exception. They are left out.
    """

    value: float
    uncertainty: float
    shares: dict[str, float]
    error: float
    error_kind: Literal["total", "solver", "sampling"] | None
    converged: bool
    samples: Array | None = None
    failures: tuple[Failure, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Everything but the samples, ready for JSON. NaN becomes None."""
        names = ("value", "uncertainty", "shares", "error", "error_kind", "converged")
        return plain({name: getattr(self, name) for name in names})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the shares of the variance as bars; return the axes."""
        from effcond.plot.studies import draw_shares

        return draw_shares(self._all_shares(), self._headline(), ax)

    def _headline(self) -> str:
        value, uncertainty = self.value, self.uncertainty
        if uncertainty:  # to two digits, as the GUM asks
            decimals = 1 - math.floor(math.log10(uncertainty))
            value, uncertainty = round(value, decimals), round(uncertainty, decimals)
        return f"{value:.12g} ± {uncertainty:g} (one standard deviation)"

    def _all_shares(self) -> list[tuple[str, float]]:
        shares = sorted(self.shares.items(), key=lambda item: -item[1])
        if self.error > 0:
            shares.append(("the solves' error", (self.error / self.uncertainty) ** 2))
        return shares

    def _table(self) -> tuple[str, list[list[str]]]:
        rows = [[name, f"{share:.1%} of the variance"] for name, share in self._all_shares()]
        if math.isnan(self.error):
            rows.append(["not included", "the solves' error, which was not estimated"])
        elif self.error_kind in ("solver", "sampling"):
            rows.append(["not included", "the error of the voxels or elements"])
        how = "to first order" if self.samples is None else f"from {len(self.samples)} samples"
        return f"{self._headline()}, {how}{'' if self.converged else ', not converged'}", rows


def propagate(
    model: Callable[..., Any],
    inputs: Mapping[str, Any],
    *,
    n: int | None = None,
    seed: int | None = 0,
    executor: ExecutorLike | None = None,
    progress: bool | None = None,
) -> Propagation:
    """The uncertainty of ``model(**inputs)``, and the share that each input has in it.

    To first order, p inputs take 1 + 4p + p(p − 1)/2 calls, all within a standard deviation of the
    means. Those also give the next terms of the series, and a warning where they matter.

    Parameters
    ----------
    model
        Returns a `Result`, an `Ensemble`, an `Estimate` or a number. Quantities reach it as numbers
        in SI units.
    inputs
        For each name ``(mean, standard deviation)``, or a number that is exact; with ``n``, also a
        distribution of ``scipy.stats``. Inputs are independent. A deviation in percent is relative
        to the mean, unless that is in percent too.
    n
        Sample at so many points of a scrambled Halton sequence, taking a pair as a normal
        distribution. The sampling adds an error of about ``uncertainty / √n`` at most.
    seed
        The same seed gives the same samples.
    executor, progress
        As for `sweep`.

    References
    ----------
    JCGM 100 (2008), Guide to the Expression of Uncertainty in Measurement, 5.1.2: the series; and
    JCGM 101 (2008): sampling.

    Examples
    --------
    >>> spread = propagate(lambda a, b: a + 2 * b, {"a": (1, 0.3), "b": (2, 0.2)})
    >>> spread
    5 ± 0.5 (one standard deviation), to first order
    b  64.0% of the variance
    a  36.0% of the variance
    """
    if not checks.is_mapping(inputs) or not all(isinstance(key, str) for key, _ in inputs.items()):
        raise InputError(
            'inputs must map names to (mean, standard deviation), such as {"k": (10, 2)}, not '
            f"{checks.shown(inputs)}."
        )
    given = {name: _checked_input(name, entry, n is not None) for name, entry in inputs.items()}
    _check_model(model, list(given))
    exact = {name: each[0] for name, each in given.items() if _is_pair(each) and not each[1]}
    exact |= {
        name: i for name, i in inputs.items() if isinstance(i, int | np.integer)
    }  # not floats
    varied = {name: each for name, each in given.items() if name not in exact}
    if not varied:
        raise InputError("No input is uncertain. Give one as (mean, standard deviation).")
    solve = partial(_solve_all, partial(model, **exact), list(varied), executor, progress)
    return _first_order(solve, varied) if n is None else _sampled(solve, varied, n, seed)


def _is_pair(entry: object) -> bool:
    return isinstance(entry, tuple)


def _checked_input(name: str, entry: Any, sampling: bool) -> Any:
    """The mean and the standard deviation, or a distribution's quantile function."""
    label = f"inputs[{name!r}]"
    if quantile := getattr(entry, "ppf", getattr(entry, "icdf", None)):
        if not sampling:
            raise InputError(f"{label} is a distribution, which needs sampling: pass n=200, say.")
        return quantile
    pair = list(entry) if np.iterable(entry) and not isinstance(entry, str) else [entry, 0.0]
    if len(pair) != 2:
        raise InputError(f"{label} must be (mean, standard deviation), not {checks.shown(entry)}.")
    mean = checks.number(f"The mean of {label}", pair[0])
    label = f"The standard deviation of {label}"
    relative = units.is_percentage(pair[1]) and not units.is_percentage(pair[0])
    dimension = None if relative else units.dimension_of(pair[0])
    deviation = units.to_si(label, pair[1], dimension, difference=True)
    return mean, checks.number(label, deviation, at_least=0) * (abs(mean) if relative else 1)


def _check_model(model: Callable[..., Any], names: list[str]) -> None:
    try:
        inspect.signature(model).bind(**dict.fromkeys(names))
    except TypeError as error:
        raise InputError(
            f"model must be a function that takes {checks.listed(names)} by name: {error}."
        ) from None
    except ValueError:  # a compiled function has no signature
        pass


Solutions = tuple[dict[int, dict[str, Any]], list[Failure], bool]


def _solve_all(
    model: Callable[..., Any],
    names: list[str],
    executor: ExecutorLike | None,
    progress: bool | None,
    rows: Array,
) -> Solutions:
    """The summary of each row's result by its index, the failures, and whether Ctrl-C came."""
    points = [dict(zip(names, row, strict=True)) for row in rows.tolist()]
    solve = partial(_solve, model)
    outcomes, failures, interrupted = run_points(solve, points, executor, progress, "propagate")
    solved = {i: each.result for i, each in outcomes.items() if i not in failures}
    return solved, list(failures.values()), interrupted


def _solve(model: Callable[..., Any], point: dict[str, float]) -> dict[str, Any]:
    found = summary(checked_call(model, point))
    checks.number("What model returns", found["value"])
    # An estimate or another propagation brings an uncertainty of its own.
    if found["uncertainty"]:
        found["error"] = math.hypot(found["uncertainty"], np.nan_to_num(found["error"]))
    elif found["error_kind"] is None:
        found["error"] = 0.0
    return found


def _first_order(solve: Callable[[Array], Solutions], inputs: dict[str, Any]) -> Propagation:
    """By finite differences over a standard deviation. Shorter steps would amplify noise."""
    means, deviations = np.array(list(inputs.values())).T
    count, unit = len(means), np.eye(len(means))
    pairs = list(itertools.combinations(range(count), 2))
    steps = np.vstack(
        [np.zeros(count), unit, -unit, unit / 2, -unit / 2, *(unit[i] + unit[j] for i, j in pairs)]
    )
    solved, failures, interrupted = solve(means + steps * deviations)
    if interrupted:
        raise KeyboardInterrupt
    if failures and 0 not in solved:
        raise failures[0].error
    if failures:
        raise InputError(
            "model fails within a standard deviation of the means. Pass n=200, say, with "
            f"distributions that stay in its range, such as scipy.stats.lognorm. At {failures[0]}"
        ) from failures[0].error
    found = list(solved.values())
    values = np.array([each["value"] for each in found])
    changes = values - values[0]
    up, down, half_up, half_down = changes[1 : 1 + 4 * count].reshape(4, count)
    errors = np.nan_to_num([each["error"] for each in found])
    noise = NOISE_FACTOR * errors.max() + 1e-14 * np.abs(values).max()

    def above_noise(terms: Array) -> Array:
        return np.where(np.abs(terms) > noise, terms, 0.0)

    # Along each input, the change is linear z + quadratic z² + cubic z³ at z standard deviations.
    cubic = above_noise(2 / 3 * (up - down) - 4 / 3 * (half_up - half_down))
    linear, quadratic = (up - down) / 2 - cubic, above_noise(up + down) / 2
    mixed = above_noise(changes[1 + 4 * count :] - [up[i] + up[j] for i, j in pairs])
    uncertainty = math.hypot(*linear, errors[0])
    # The standard deviation of that polynomial for a normal z, by its Hermite coefficients.
    better = math.hypot(
        *(linear + 3 * cubic), *(2**0.5 * quadratic), *(6**0.5 * cubic), *mixed, errors[0]
    )
    shift = quadratic.sum()
    if (
        abs(better - uncertainty) > MOST_CHANGE * uncertainty
        or abs(shift) > MOST_SHIFT * uncertainty
    ):
        warn(
            f"First order is not enough: the next terms take the uncertainty from "
            f"{uncertainty:.2g} to about {better:.2g}, and move the mean by {shift:.2g}. "
            "Pass n=200, say, to sample."
        )
    shares = dict(zip(inputs, ((linear / (uncertainty or 1)) ** 2).tolist(), strict=True))
    return Propagation(float(values[0]), uncertainty, shares, found[0]["error"], *_quality(found))


def _sampled(
    solve: Callable[[Array], Solutions], inputs: dict[str, Any], n: int, seed: int | None
) -> Propagation:
    from scipy.special import ndtri
    from scipy.stats import qmc

    fewest = SAMPLES_PER_COEFFICIENT * len(inputs)
    n = checks.count("n", n, at_least=fewest)
    checks.number("n", n, at_most=MOST_CASES)
    seed = None if seed is None else checks.count("seed", seed, at_least=0)
    columns = [
        entry[0] + entry[1] * ndtri(levels) if _is_pair(entry) else entry(levels)
        for entry, levels in zip(
            inputs.values(), qmc.Halton(len(inputs), seed=seed).random(n).T, strict=True
        )
    ]
    rows = checks.real_array("The samples of the inputs", columns).T
    solved, failures, interrupted = solve(rows)
    announce(failures, len(solved), interrupted, "leaving them out cuts the inputs' distributions")
    if len(solved) < fewest:
        raise InputError(f"Only {len(solved)} samples were solved, and {fewest} are needed.")
    found = list(solved.values())
    values = np.array([each["value"] for each in found])
    error = float(np.mean([each["error"] for each in found]))
    uncertainty = math.hypot(values.std(ddof=1), np.nan_to_num(error))
    parts = _variances(rows[list(solved)], (values - values.mean()) / (uncertainty or 1))
    return Propagation(
        float(values.mean()),
        uncertainty,
        dict(zip(inputs, parts, strict=True)),
        error,
        *_quality(found),
        checks.frozen(values),
        tuple(failures),
    )


def _variances(rows: Array, values: Array) -> list[float]:
    """The variance that each input explains alone, from a fit by a sum of polynomials."""
    n, count = rows.shape
    degree = min(n // (SAMPLES_PER_COEFFICIENT * count), HIGHEST_DEGREE)
    scaled = (rows - rows.mean(axis=0)) / np.where(np.ptp(rows, axis=0), rows.std(axis=0), 1)
    basis = np.polynomial.hermite_e.hermevander(scaled, degree)[..., 1:]
    basis = basis - basis.mean(axis=0)
    fit = np.linalg.lstsq(basis.reshape(n, -1), values, rcond=None)[0].reshape(count, degree)
    return np.maximum(values @ (basis * fit).sum(axis=2) / (n - 1), 0).tolist()


def _quality(found: Sequence[dict[str, Any]]) -> tuple[Any, bool]:
    """The kind of the solves' error, and whether all converged."""
    return found[0]["error_kind"], all(each["converged"] for each in found)
