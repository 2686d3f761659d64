"""A sweep over temperature, as tables."""

from functools import partial
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.heat.table import Table
from effcond.properties.conductivity import Uniaxial, checked_conductivity
from effcond.properties.curves import Swept, as_tensor, by_temperature
from effcond.properties.solved import Section, is_solved


def tabulated(sweep: Swept) -> tuple[Any, bool]:
    """The simplest form that holds at every temperature, with a `Table` for each number in it; and
    whether it is a `Section`, which holds only in its own plane.
    """
    temperatures, results = zip(*by_temperature("the conductivity", sweep), strict=True)
    if any(is_solved(result) and np.isnan(result.tensor).any() for result in results):
        raise InputError(
            "the conductivity is a sweep whose tensors are not whole: they were solved between "
            "plates or along one direction. Solve every direction with periodic=True; or return "
            "result.value if the material is isotropic; or, if x, y and z are its principal axes, "
            'pass [heat.Table(T, [r["k_" + a] for r in sweep.records()], of="T") for a in "xyz"]'
        )
    forms: list[Any] = [
        checked_conductivity("the conductivity", k if is_solved(k) else float(k)) for k in results
    ]
    table = partial(Table, list(temperatures), of="T")
    if all(isinstance(k, float) for k in forms):
        return table(forms), False
    if all(isinstance(k, Uniaxial) for k in forms):
        return Uniaxial(table([k.along for k in forms]), table([k.across for k in forms])), False
    dim = min(len(as_tensor(k)) for k in forms)
    entries = np.stack([as_tensor(k)[:dim, :dim] for k in forms], axis=-1)
    section = any(isinstance(k, Section | Uniaxial) for k in forms)
    return [[table(entry) for entry in row] for row in entries], section
