"""The arguments of a fit, checked: the unknowns, the measurements and the model."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import ConvergenceError, InputError
from effcond.properties.solved import is_solved
from effcond.support import checks, units
from effcond.support.types import Array

Bounds = Mapping[str, tuple[SupportsFloat | None, SupportsFloat | None]]

# A positive unknown is searched on a log scale down to this share of its guess, and linearly below.
# So it can cross many decades, and still reach zero.
LINEAR_BELOW = 1e-3


@dataclass(frozen=True)
class Unknowns:
    """Their names, guesses and bounds, and the variables in which the search moves."""

    names: tuple[str, ...]
    guess: Array
    lower: Array
    upper: Array

    @staticmethod
    def of(guess: Mapping[str, SupportsFloat], bounds: Bounds | None) -> "Unknowns":
        given = dict(guess.items()) if checks.is_mapping(guess) else {}
        if not given or not all(isinstance(name, str) for name in given):
            raise InputError(
                "guess must map the name of each unknown to a first value, such as "
                f'{{"k": 2.0, "r": 1e-6}}, not {checks.shown(guess)}.'
            )
        if bounds is not None and not checks.is_mapping(bounds):
            raise InputError(
                'bounds must map names to (lowest, highest), such as {"k": (0.1, 50)}, not '
                f"{checks.shown(bounds)}."
            )
        limits = {} if bounds is None else dict(bounds.items())
        for name in limits:
            checks.choice("A key of bounds", name, given)
        rows = [_unknown(name, value, limits.get(name)) for name, value in given.items()]
        return Unknowns(tuple(given), *np.array(rows).T)

    @property
    def size(self) -> Array:
        """A typical magnitude of each: that of its guess, else of its bounds, else 1."""
        width = np.where(np.isfinite(self.upper - self.lower), self.upper - self.lower, 1)
        return np.where(self.guess != 0, np.abs(self.guess), width)

    @property
    def small(self) -> Array:
        """The magnitude under which each counts as near zero."""
        return self.size * np.where((self.lower >= 0) & (self.guess > 0), LINEAR_BELOW, 1)

    def to_search(self, x: Array) -> Array:
        """Variables that are 1 at the guess, since SciPy's first step is as long as they are."""
        return 1 + np.arcsinh(x / self.small) - np.arcsinh(self.guess / self.small)

    def from_search(self, u: Array) -> tuple[Array, Array]:
        """The unknowns, and their derivatives by the search's variables."""
        angle = np.clip(u - 1 + np.arcsinh(self.guess / self.small), -300, 300)
        x = np.clip(self.small * np.sinh(angle), self.lower, self.upper)
        return np.where(u == 1, self.guess, x), self.small * np.cosh(angle)


def _unknown(name: str, guess: SupportsFloat, bounds: object) -> tuple[float, float, float]:
    value = checks.number(f"guess[{name!r}]", guess)
    if bounds is None:
        return value, 0.0 if value > 0 else -math.inf, math.inf
    label, dimension = f"bounds[{name!r}]", units.dimension_of(guess)
    ends = units.to_si(label, bounds, dimension)
    if not isinstance(ends, tuple | list | np.ndarray) or len(ends) != 2:
        raise InputError(f"{label} must be (lowest, highest), not {checks.shown(bounds)}.")
    low = checks.number(label, -math.inf if ends[0] is None else ends[0], finite=False)
    high = checks.number(label, math.inf if ends[1] is None else ends[1], finite=False)
    if not low <= value <= high or low == high:
        raise InputError(
            f"{label} must run from a lower to a higher value, with the guess {value:g} between "
            f"them, not from {low:g} to {high:g}."
        )
    return value, low, high


def checked_measurements(
    measured: object, uncertainty: ArrayLike | None, unknowns: int
) -> tuple[Array, Array | None]:
    """The measured values and their uncertainties, in one shape."""
    dimension = units.dimension_of(measured)
    values = np.atleast_1d(checks.real_array("measured", _values(measured, "measured", dimension)))
    if values.size < unknowns:
        raise InputError(
            f"{unknowns} unknowns need at least as many measurements, not {values.size}."
        )
    if uncertainty is None:
        return values, None
    entries = uncertainty if isinstance(uncertainty, list | tuple) else [uncertainty]
    relative = [units.is_percentage(entry) for entry in entries]
    if any(relative) and not all(relative):
        raise InputError("uncertainty must be in percent for all measurements, or for none.")
    wanted = None if any(relative) else dimension
    plain = units.to_si("uncertainty", uncertainty, wanted, difference=True)
    sigma = checks.real_array("uncertainty", plain)
    try:
        sigma = np.broadcast_to(sigma, values.shape) * (np.abs(values) if any(relative) else 1)
    except ValueError:
        raise InputError(
            f"uncertainty must be one number, or one for each measurement: its shape is "
            f"{sigma.shape}, and that of measured is {values.shape}."
        ) from None
    if np.any(sigma <= 0):
        raise InputError(f"Each uncertainty must be above 0, not {sigma.min():g}.")
    return values, sigma


class Prediction(NamedTuple):
    """What the model gives, flattened."""

    values: Array
    errors: Array  # those of the results; 0 for a plain number
    total: bool  # whether every value came with its total error


@dataclass
class Model:
    """The user's function. It is called once at each point."""

    function: Callable[..., object]
    names: tuple[str, ...]
    shape: tuple[int, ...]
    on_call: Callable[[], object]  # advances the progress bar
    calls: dict[bytes, Prediction | None] = field(default_factory=dict)

    def start(self, x: Array) -> None:
        """Call it at the guess, where whatever goes wrong is the user's to see."""
        if not callable(self.function):
            raise InputError(f"model must be a function, not {checks.shown(self.function)}.")
        try:
            inspect.signature(self.function).bind(**dict.fromkeys(self.names))
        except TypeError as error:
            raise InputError(
                f"model is called with the names in guess, {checks.listed(self.names)}, and "
                f"cannot take them: {error}."
            ) from None
        except ValueError:  # a compiled function has no signature
            pass
        self.calls[x.tobytes()] = self._prediction(self._call(x))
        if self(x) is None:
            raise InputError("model gives NaN or inf at the guess. Start from other values.")

    def __call__(self, x: Array) -> Prediction | None:
        """None where the model has no answer, such as at a fraction that no cell can have."""
        key = x.tobytes()
        if key not in self.calls:
            try:
                given = self._call(x)
            except (ValueError, ArithmeticError, ConvergenceError):
                self.calls[key] = None
            else:
                self.calls[key] = self._prediction(given)
        return self.calls[key]

    def _call(self, x: Array) -> object:
        self.on_call()
        return self.function(**dict(zip(self.names, x.tolist(), strict=True)))

    def _prediction(self, given: object) -> Prediction | None:
        entries = np.asarray(units.to_si("The model's answer", _listed(given)), dtype=object)
        if entries.squeeze().shape != np.empty(self.shape).squeeze().shape:
            raise InputError(
                "model must give one Result or number for each measurement, in the shape "
                f"{self.shape}, but gives {checks.shown(given)}, of shape {entries.shape}."
            )
        numbers = _values(entries.ravel(), "The model's answer")
        values = np.array(None if any(map(np.ndim, entries.flat)) else numbers)  # uneven rows
        if values.dtype.kind not in "iuf":
            raise InputError(f"model must give Results or numbers, not {checks.shown(given)}.")
        errors = np.array([_error(entry) for entry in entries.flat])
        total = all(
            is_solved(entry) and entry.error_kind == "total" and entry.error >= 0
            for entry in entries.flat
        )
        usable = np.isfinite(values).all() and np.isfinite(errors).all()
        return Prediction(values.astype(float), errors, total) if usable else None


def _listed(given: object) -> object:
    """A generator's entries as a list; anything else as it is."""
    return list(given) if inspect.isgenerator(given) or isinstance(given, map) else given


def _values(given: object, name: str, dimension: units.Dimension | None = None) -> object:
    """Nested lists in SI units, with each `Result` replaced by its value."""
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries; leave them out with .compressed().")
    entries = np.asarray(units.to_si(name, given, dimension), dtype=object)
    values = [entry.value if is_solved(entry) else entry for entry in entries.flat]
    return np.fromiter(values, dtype=object).reshape(entries.shape).tolist()


def _error(entry: object) -> float:
    if not is_solved(entry):
        return 0.0
    # On a fixed discretization no error is estimated, and the solver stopped at its tolerance.
    return entry.tol * abs(entry.value) if math.isnan(entry.error) else entry.error
