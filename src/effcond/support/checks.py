"""Checks of arguments. Each returns the clean value or raises an ``InputError``.

A quantity with a unit goes to SI, and must be of the ``dimension`` if one is given.
"""

import copy
import difflib
import math
import numbers
import pickle
import reprlib
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.support import units
from effcond.support.types import Array, Phase

AXES = "xyz"


def shown(value: Any) -> str:
    """A value as it goes into a message: on one line, and cut short if long."""
    if units.is_quantity(value) and np.size(value) <= 6:
        return " ".join(str(value).split())
    if isinstance(value, np.ndarray) and (value.size > 36 or units.is_quantity(value)):
        return f"an array of shape {value.shape}"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if type(value).__module__.startswith("effcond."):
        return f"this {type(value).__name__}"
    return repr(value) if isinstance(value, str) and len(value) < 200 else reprlib.repr(value)


def listed(items: Iterable[Any], limit: int = 12) -> str:
    """Items joined by commas, with a count in place of a long tail."""
    every = list(items)
    head = ", ".join(shown(item) for item in every[:limit]) or "none"
    return head if len(every) <= limit else f"{head}, ... ({len(every)} in all)"


def number(
    name: str,
    value: Any,
    dimension: units.Dimension | None = None,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    finite: bool = True,
) -> float:
    """A real number within the given limits. NaN never passes."""
    x = value if type(value) is float else _real(name, units.to_si(name, value, dimension))
    if math.isnan(x) or (finite and math.isinf(x)):
        raise InputError(f"{name} must be a {'finite ' if finite else ''}number, not {x}.")
    if above is not None and x <= above:
        raise InputError(f"{name} must be above {above:.12g}, not {x:.12g}.")
    if at_least is not None and x < at_least:
        raise InputError(f"{name} must be at least {at_least:.12g}, not {x:.12g}.")
    if below is not None and x >= below:
        raise InputError(f"{name} must be below {below:.12g}, not {x:.12g}.")
    if at_most is not None and x > at_most:
        raise InputError(f"{name} must be at most {at_most:.12g}, not {x:.12g}.")
    return x


def _real(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0 and not np.ma.is_masked(value):
        value = value.item()
    if not isinstance(value, float | int | numbers.Real) or isinstance(value, bool):
        raise InputError(f"{name} must be a number, not {shown(value)}.")
    try:
        return float(value)
    except OverflowError:
        return math.inf  # a whole number beyond all floats


def count(name: str, value: Any, *, at_least: int = 1) -> int:
    """A whole number."""
    x = number(name, value, units.DIMENSIONLESS, at_least=at_least)
    if not x.is_integer():
        raise InputError(f"{name} must be a whole number, not {shown(value)}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """True or False. Text is refused, for ``"False"`` would count as true."""
    if isinstance(value, int | np.bool_ | np.integer) and value in (0, 1):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {shown(value)}.")


def _entries(name: str, value: Any, dims: Collection[int]) -> list[Any]:
    try:
        entries = [] if isinstance(value, str | set | dict) else list(value)
    except TypeError:
        entries = []
    if len(entries) not in dims:
        wanted = " or ".join(map(str, dims))
        raise InputError(f"{name} must be {wanted} numbers, one an axis, not {shown(value)}.")
    return entries


def vector(
    name: str,
    value: Any,
    dims: Collection[int] = (2, 3),
    dimension: units.Dimension | None = None,
    *,
    above: float | None = None,
) -> tuple[float, ...]:
    """One finite number an axis."""
    if type(value) is not tuple:
        value = units.to_si(name, value, dimension)
    entries = _entries(name, value, dims)
    return tuple([number(name, entry, dimension, above=above) for entry in entries])


def lengths(name: str, value: Any, dim: int) -> tuple[float, ...]:
    """One positive length an axis. A single number serves every axis."""
    entries = value if np.iterable(value) else (value,) * dim
    return vector(name, entries, (dim,), units.LENGTH, above=0)


def counts(name: str, value: Any, dim: int) -> tuple[int, ...]:
    """One positive whole number an axis. A single number serves every axis."""
    entries = _entries(name, value if np.iterable(value) else [value] * dim, (dim,))
    return tuple(count(name, entry) for entry in entries)


def pickles(value: object) -> bool:
    """Whether a value survives pickling, as one that holds a lambda does not."""
    try:
        pickle.loads(pickle.dumps(value))
    except Exception:  # unpickling runs the value's own code
        return False
    return True


def is_mapping(value: Any) -> bool:
    """Whether ``value`` has ``items()``. A pandas Series does, though it is no ``Mapping``."""
    return callable(getattr(value, "items", None))


def real_array(name: str, value: Any, dimension: units.Dimension | None = None) -> Array:
    """A new array of finite floats."""
    value = units.to_si(name, value, dimension)
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers in equal rows, not {shown(value)}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or inf: {shown(array)}.")
    return array.astype(float, copy=False)


def choice(name: str, value: Any, options: Collection[Any]) -> Any:
    """One of ``options``. The error suggests the nearest spelling."""
    if isinstance(value, str | numbers.Integral | None) and value in options:
        return value
    raise InputError(
        f"{name} must be one of {listed(options)}, not {shown(value)}.{suggestion(value, options)}"
    )


def keywords(caller: str, given: Iterable[str], known: type) -> None:
    """Refuse options that the ``TypedDict`` lacks, in the name of the function that was called."""
    for name in given:
        if name not in known.__annotations__:
            raise TypeError(
                f"{caller}() got an unexpected keyword argument {name!r}. Its options are "
                f"{listed(known.__annotations__)}."
            )


def suggestion(value: Any, options: Iterable[Any]) -> str:
    """A "Did you mean" sentence with a leading space, or nothing."""
    words = [option for option in options if isinstance(option, str)]
    near = difflib.get_close_matches(str(value).lower(), words, n=1)
    return f" Did you mean {near[0]!r}?" if near else ""


def axis_index(name: str, value: Any, dim: int) -> int:
    """The index of an axis given as 0, 1, 2, "x", "y" or "z"."""
    if isinstance(value, bool):
        value = str(value)
    value = choice(name, value, (*range(dim), *AXES[:dim]))
    return AXES.index(value) if isinstance(value, str) else int(value)


def phase_name(name: str, value: Any) -> Phase:
    """A phase: text or a whole number, as a plain Python value."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, numbers.Integral | np.bool_):
        return int(value)
    if isinstance(value, numbers.Real) and float(value).is_integer():
        return int(float(value))
    raise InputError(f"{name} must be a name or a whole number, not {shown(value)}.")


def frozen(array: Array) -> Array:
    """A read-only view of an array."""
    view = array.view()
    view.flags.writeable = False
    return view


def is_read_only(array: Array) -> bool:
    """Whether ``array`` and the memory that it is a view of both refuse to be written."""
    owner: Any = array
    while isinstance(owner, np.ndarray):
        if owner.flags.writeable:
            return False
        owner = owner.base
    try:
        return owner is None or memoryview(getattr(owner, "obj", owner)).readonly
    except TypeError:  # another library's memory, of which nothing is known
        return False


def snapshot(value: Any) -> Any:
    """``value`` with each list and array in it copied, so that later changes miss it."""
    if type(value) in (list, tuple):
        return type(value)(map(snapshot, value))
    if isinstance(value, np.ndarray):
        return value if is_read_only(value) else copy.copy(value)
    return copy.copy(value) if units.is_quantity(value) else value
