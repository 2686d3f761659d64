"""The answer of a fit."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np
from numpy.typing import ArrayLike

from effcond.result import ErrorKind, plain
from effcond.support import tables
from effcond.support.digits import with_error
from effcond.support.types import Array, Axes


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(tables.Tabulated):
    """The unknowns with which a model comes closest to the measurements.

    Attributes
    ----------
    values
        From the name of each unknown to its value.
    covariance
        Of the unknowns, in the order of ``values``, to first order. It holds the measurements'
        uncertainty and the numerical ``errors``.
    errors, error_kind
        The numerical error of each unknown: the most that the errors of the model's results can
        move it, and the step that the search left. The kind is ``"total"`` only if the model gave
        results with a total error; a plain number counts as exact.
    measured, uncertainty, predicted
        The measurements, their uncertainty as given (or None), and the model's values for them.
    chi_square
        The sum of the squared ``residuals``, each over its uncertainty and its result's error
        combined. None if no uncertainty was given.
    converged, evaluations
        Whether the search reached a minimum, and how often it called the model.
    history
        ``(*unknowns, misfit)`` at the guess and after each step. The misfit is the root of the sum
        of the squared residuals, each over its uncertainty or else over the largest measurement.
    """

    values: dict[str, float]
    covariance: Array
    errors: dict[str, float]
    error_kind: ErrorKind
    measured: Array
    uncertainty: Array | None
    predicted: Array
    chi_square: float | None
    converged: bool
    evaluations: int
    history: tuple[tuple[float, ...], ...] = ()

    @property
    def uncertainties(self) -> dict[str, float]:
        """One standard deviation of each unknown; inf where the measurements do not set it."""
        return dict(zip(self.values, np.sqrt(self.covariance.diagonal()).tolist(), strict=True))

    @property
    def correlation(self) -> Array:
        """The correlation coefficients of the unknowns, in the order of ``values``."""
        spread = np.sqrt(self.covariance.diagonal())
        with np.errstate(invalid="ignore"):
            return np.clip(self.covariance / spread / spread[:, None], -1, 1)

    @property
    def residuals(self) -> Array:
        """The measurements less the model's values, in their own unit."""
        return self.measured - self.predicted

    @property
    def degrees_of_freedom(self) -> int:
        """The number of measurements less that of the unknowns."""
        return self.measured.size - len(self.values)

    def plot(self, ax: Axes | None = None, *, x: ArrayLike | None = None) -> Axes:
        """Draw the measurements and the model over their residuals, and return the upper axes.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure is made.
        x
            Where to draw each row of ``measured``, such as its time. By default they are numbered.
        """
        from effcond.plot.fits import draw_fit

        return draw_fit(self.measured, self.uncertainty, self.predicted, x, ax)

    def to_dict(self) -> dict[str, object]:
        """Everything, ready for JSON. NaN and inf become None."""
        names = [entry.name for entry in dataclasses.fields(self)]
        names += ["uncertainties", "correlation", "residuals", "degrees_of_freedom"]
        return {name: plain(getattr(self, name)) for name in names}

    def _table(self) -> tuple[str, list[list[str]]]:
        rows = [[name, with_error(x, self.uncertainties[name])] for name, x in self.values.items()]
        names, correlation = list(self.values), self.correlation
        pairs = itertools.combinations(range(len(names)), 2)
        if pairs_known := [pair for pair in pairs if np.isfinite(correlation[pair])]:
            i, j = max(pairs_known, key=lambda pair: abs(correlation[pair]))
            rows.append(["correlation", f"{correlation[i, j]:.3f} of {names[i]} and {names[j]}"])
        freedom = f"{self.degrees_of_freedom} degrees of freedom"
        if self.chi_square is not None:
            rows.append(["chi-square", f"{self.chi_square:.3g} for {freedom}"])
        elif self.degrees_of_freedom:
            rows.append(["uncertainty", f"from the scatter, with {freedom}"])
        else:
            rows.append(["uncertainty", "unknown: give that of the measurements"])
        if self.error_kind != "total":
            rows.append(["not counted", "the error of the model's discretization, if it has one"])
        state = "± one standard deviation" if self.converged else "NOT CONVERGED"
        return f"Fit to {self.measured.size} measurements, {state}", rows
