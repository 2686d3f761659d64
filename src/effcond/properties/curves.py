"""A sweep over temperature, read as a conductivity that depends on it."""

import math
from collections.abc import Mapping
from typing import Any, Protocol, TypeGuard

import numpy as np

from effcond.errors import InputError
from effcond.properties.conductivity import Conductivity, Uniaxial
from effcond.support import checks, units
from effcond.support.types import Array


class Swept(Protocol):
    """What is read of a `Sweep`, which lies in a higher layer."""

    @property
    def grid(self) -> Mapping[str, tuple[Any, ...]]: ...
    @property
    def results(self) -> Array: ...


def is_swept(value: object) -> TypeGuard[Swept]:
    """Whether ``value`` is a `Sweep`."""
    return hasattr(value, "grid") and hasattr(value, "results")


def by_temperature(name: str, sweep: Swept) -> list[tuple[Any, Any]]:
    """Each temperature as it was given, with its result, in rising order."""
    varied = [key for key, values in sweep.grid.items() if key == "T" or len(values) > 1]
    if varied != ["T"]:
        raise InputError(
            f"{name} is a sweep over {checks.listed(sweep.grid)}. Only a sweep over 'T' alone is "
            "a conductivity: call the temperature T, and give any other parameter one value."
        )
    given = sweep.grid["T"]
    degrees = [checks.number("Each T of the sweep", T, units.TEMPERATURE) for T in given]
    if len(set(map(units.is_quantity, given))) > 1:
        raise InputError(f"{name} is a sweep in which only some T have a unit. Give each its unit.")
    if len(set(degrees)) < len(degrees):
        raise InputError(f"{name} is a sweep that has one T twice. Give each temperature once.")
    rows = [(given[i], sweep.results.flat[i]) for i in np.argsort(degrees)]
    if lost := [T for T, result in rows if result is None or math.isnan(float(result))]:
        raise InputError(
            f"{name} is a sweep with no result at T = {checks.listed(lost)}. See its .failures, "
            "and sweep again without those temperatures or with their cause mended."
        )
    return rows


def as_tensor(k: Conductivity) -> Array:
    """The tensor of a conductivity. A `Uniaxial` that has no axis lies along z."""
    if isinstance(k, Uniaxial):
        axis = np.array(k.axis or (0.0, 0.0, 1.0))
        return k.across * np.eye(3) + (k.along - k.across) * np.outer(axis, axis)
    return np.asarray(k) if np.ndim(k) else k * np.eye(3)
