"""Values to JSON and arrays, and back. What JSON lacks becomes ``{"type": ..., ...}``."""

import math
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from effcond.archive import records
from effcond.archive.container import HEADER
from effcond.errors import InputError
from effcond.heat import Problem, Solution
from effcond.support import checks, units
from effcond.support.types import Array
from effcond.support.warn import warn


class Encoder:
    """Turns values into JSON, and collects their arrays. If `exact`, it refuses a quantity."""

    def __init__(self, exact: bool = False) -> None:
        self._exact = exact
        self.arrays: dict[str, Array] = {}
        self._names: dict[int, str] = {}  # by identity, so that a shared array is stored once
        self._problems: list[Problem] = []  # those stored, which the times of a history share
        self._stand_ins: dict[Problem, tuple[Problem, bool] | None] = {}

    def encode(self, value: Any) -> Any:
        """``value`` in the types of JSON."""
        if units.is_quantity(value):
            if self._exact:
                raise InputError("a quantity would lose its unit")
            warn("A quantity is saved as a plain number, in SI units.")
            value = units.to_si("A quantity", value)
        if isinstance(value, np.generic) and value.dtype.kind not in "mM":  # not a time
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "float", "value": repr(value)}
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        name, parts = self._parts(value)
        return {"type": name} | {key: self.encode(part) for key, part in parts.items()}

    def _parts(self, value: Any) -> tuple[str, dict[str, Any]]:
        if isinstance(value, Solution):
            if (problem := value._problem) not in self._stand_ins:
                self._stand_ins[problem] = problem._reduced(_storable)
            value = value._with(self._stand_ins[problem])
        if isinstance(value, Problem):
            if value in self._problems:
                return "same problem", {"number": self._problems.index(value)}
            self._problems.append(value)
        if record := records.taken_apart(value):
            return record
        if isinstance(value, tuple):
            return "tuple", {"items": list(value)}
        if isinstance(value, Mapping):
            return "dict", {"items": [list(pair) for pair in value.items()]}
        if isinstance(value, PurePath):
            return "path", {"value": value.as_posix()}
        if isinstance(value, np.ndarray) and value.dtype == object:
            return "objects", {"shape": list(value.shape), "items": list(value.flat)}
        if isinstance(value, np.ndarray) and not (np.ma.isMA(value) or value.dtype.hasobject):
            if len(str(value.dtype).encode()) > HEADER / 2:
                raise InputError(
                    "ec.save cannot store an array with so many fields, or such long names for "
                    "them. Save a dict of its columns."
                )
            name = self._names.setdefault(id(value), f"{len(self._names)}.npy")
            self.arrays[name] = value
            return "array", {"file": name}
        raise InputError(
            f"ec.save cannot store {checks.shown(value)}, of type {type(value).__name__}. It takes "
            "geometries, Properties and the answers of effective_conductivity, of studies, of "
            "inverse problems and of heat, with numbers, text and arrays. In a sweep's grid, put a "
            "name in the place of any other object; in a heat.Problem, a Table for a function."
        )


def _storable(value: object) -> bool:
    """Whether it can be saved as it is: without functions, and without dropping a unit."""
    try:
        Encoder(exact=True).encode(value)
    except InputError:
        return False
    return True


class Decoder:
    """The inverse of `Encoder`."""

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        self._arrays = arrays
        self._problems: list[Problem] = []

    def decode(self, entry: Any) -> Any:
        """The value that ``entry`` stands for."""
        if isinstance(entry, list):
            return [self.decode(item) for item in entry]
        if not isinstance(entry, dict):
            return entry
        parts = {key: self.decode(part) for key, part in entry.items()}
        match name := parts.pop("type"):
            case "float":
                return float(parts["value"])
            case "tuple":
                return tuple(parts["items"])
            case "dict":
                return dict(parts["items"])
            case "path":
                return Path(parts["value"])
            case "objects":
                return np.fromiter(parts["items"], object).reshape(parts["shape"])
            case "array":
                return self._arrays[parts["file"]]
            case "same problem":
                return self._problems[parts["number"]]
            case "Solution" | "Detached":
                parts["temperature"] = checks.frozen(parts["temperature"])
        value = records.put_together(name, parts)
        if isinstance(value, Problem):
            self._problems.append(value)
        return value
