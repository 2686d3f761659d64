"""The search for the least squares, and the covariance there."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import SupportsFloat

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from effcond.errors import ConvergenceWarning
from effcond.inverse.fitting.derivatives import jacobian
from effcond.inverse.fitting.diagnosis import warnings_about
from effcond.inverse.fitting.linearized import pseudoinverse, remaining_step
from effcond.inverse.fitting.outcome import Fit
from effcond.inverse.fitting.problem import Bounds, Model, Unknowns, checked_measurements
from effcond.result import Result
from effcond.support import checks
from effcond.support.progress import bar
from effcond.support.types import Array
from effcond.support.warn import warn

MOST_STEPS = 100  # a fit takes about ten; one that needs more is running away


def fit(
    model: Callable[..., object],
    measured: ArrayLike | Sequence[SupportsFloat | Result],
    guess: Mapping[str, SupportsFloat],
    uncertainty: ArrayLike | None = None,
    bounds: Bounds | None = None,
    *,
    progress: bool | None = None,
) -> Fit:
    """The unknowns with which a model comes closest to several measurements.

    It finds the local minimum of the sum of the squared misfits, each over its `uncertainty`.

    Parameters
    ----------
    model
        ``model(**unknowns)`` gives one `Result` or number for each measurement. Return the results
        themselves, so that their errors count. Where it raises a ``ValueError`` or gives NaN, the
        search steps back.
    measured
        The measurements, in any shape.
    guess
        From the name of each unknown to its first value. One that starts positive stays so,
        unless it has `bounds`. The model gets plain numbers, in SI if these are quantities.
    uncertainty
        The standard deviation of each measurement, or one for all; or a quantity in percent. By
        default they are taken as equal, and estimated from the scatter about the fit. Beside
        quantities, a plain number is in SI.
    bounds
        From a name to ``(lowest, highest)``. None is no limit.
    progress
        By default, a bar counts the model's calls on long work in a terminal or a notebook.

    Warns
    -----
    UserWarning
        The measurements do not determine an unknown, or cannot tell some apart; the model does not
        fit them within their uncertainties; or an unknown ends on a bound.
    ConvergenceWarning
        The search stopped short of the minimum.

    References
    ----------
    Branch, Coleman and Li (1999), SIAM J. Sci. Comput. 21, 1: SciPy's trust-region method.

    Press, Teukolsky, Vetterling and Flannery (2007), Numerical Recipes, 3rd ed., chapter 15: the
    covariance and the chi-square test.

    Examples
    --------
    >>> import effcond as ec
    >>> cells = [ec.square_array(0.6, radius=radius) for radius in (1e-6, 4e-6, 16e-6)]
    >>> def plies(k, r):
    ...     props = ec.Properties({"matrix": 0.2, "inclusion": k}, interface_resistance=r)
    ...     return [ec.effective_conductivity(cell, props) for cell in cells]
    >>> found = ec.inverse.fit(plies, plies(3, 5e-7), {"k": 1, "r": 1e-6}, uncertainty=0.005)
    >>> print(f"{found.values['k']:.3f} {found.values['r']:.3g}")
    3.000 5e-07
    """
    unknowns = Unknowns.of(guess, bounds)
    data, sigma = checked_measurements(measured, uncertainty, len(unknowns.names))
    y = data.ravel()
    weights = np.full(y.size, 1 / (np.abs(y).max() or 1)) if sigma is None else 1 / sigma.ravel()
    with bar(progress, label="fit") as steps:
        predict = Model(model, unknowns.names, data.shape, steps.update)
        predict.start(unknowns.guess)
        x, history = _search(predict, unknowns, y, weights)
        slopes, slope_errors = jacobian(predict, unknowns, x, weights)
    prediction = predict(x)
    assert prediction is not None
    misfit, noise = weights * (y - prediction.values), weights * prediction.errors

    inverse, determined = pseudoinverse(slopes, slope_errors)
    remaining, on_bound = remaining_step(slopes, misfit, unknowns, x, determined)
    freedom = y.size - len(x)
    # The variance of a weighted measurement.
    variance = 1.0 if sigma is not None else misfit @ misfit / freedom if freedom else np.nan
    # The solvers' errors may be fully correlated. By the Cauchy-Schwarz inequality, n times their
    # squares bounds the variance in that case too.
    covariance = (inverse * (variance + y.size * noise**2)) @ inverse.T + np.outer(
        remaining, remaining
    )
    covariance[~determined] = covariance[:, ~determined] = np.nan
    covariance[~determined, ~determined] = np.inf
    errors = np.where(determined, np.abs(inverse) @ noise + np.abs(remaining), np.inf)
    # Converged means that a further step would change the prediction by under a tenth of the
    # measurements' scatter, or by no more than the solvers' noise.
    allowed = 0.1 * np.sqrt(np.nan_to_num(variance)) + np.linalg.norm(noise + 1e-7 * weights * y)

    found = Fit(
        values=dict(zip(unknowns.names, x.tolist(), strict=True)),
        errors=dict(zip(unknowns.names, errors.tolist(), strict=True)),
        error_kind="total" if prediction.total else "solver",
        covariance=checks.frozen(covariance),
        measured=checks.frozen(data),
        uncertainty=None if sigma is None else checks.frozen(sigma),
        predicted=checks.frozen(prediction.values.reshape(data.shape)),
        chi_square=None if sigma is None else float(np.sum(misfit**2 / (1 + noise**2))),
        converged=bool(np.linalg.norm(slopes @ remaining) <= allowed),
        evaluations=len(predict.calls),
        history=tuple(history),
    )
    for message in warnings_about(found, unknowns, slopes, inverse, slope_errors, on_bound):
        warn(message)
    if not found.converged:
        warn(
            "The fit stopped short of the minimum, and its uncertainties include the step that is "
            "left. Try another guess; check that the model is smooth, with a fixed seed, and has "
            "an answer at the values that the measurements ask for.",
            ConvergenceWarning,
        )
    return found


def _search(
    model: Model, unknowns: Unknowns, y: Array, weights: Array
) -> tuple[Array, list[tuple[float, ...]]]:
    """The minimum, and the steps to it. SciPy asks for the slopes once after each step."""
    history: list[tuple[float, ...]] = []

    def misfit(u: Array) -> Array:
        prediction = model(unknowns.from_search(u)[0])
        return weights * (np.nan if prediction is None else prediction.values - y)

    def slopes(u: Array) -> Array:
        x, stretch = unknowns.from_search(u)
        history.append((*x.tolist(), float(np.linalg.norm(misfit(u)))))
        return jacobian(model, unknowns, x, weights)[0] * stretch

    found = least_squares(
        misfit,
        np.ones(len(unknowns.names)),
        slopes,
        bounds=(unknowns.to_search(unknowns.lower), unknowns.to_search(unknowns.upper)),
        gtol=1e-15,  # the gradient's size depends on the weights; this stops only where it is 0
        max_nfev=MOST_STEPS,
    )
    return unknowns.from_search(found.x)[0], history
