"""The records of `effcond.heat`. Like those of `records`, their names are the file's format."""

import dataclasses
from collections.abc import Callable
from typing import Any

from effcond import heat
from effcond.errors import InputError
from effcond.heat.equations.balance import Mean, Step
from effcond.support import units

Parts = dict[str, Any]

_PROBLEM = ("mesh", "materials", "conditions", "absolute_zero", "stefan_boltzmann", "drawn")


def _arguments(value: Any) -> Parts:
    """Those of a material, a condition or a table."""
    parts = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    # A temperature with a unit goes to the problem's scale, so its plain number would be wrong.
    if _has_units(list(parts.values())) or (
        isinstance(value, heat.Table) and (value._dimension or value._in_kelvin)
    ):
        raise InputError(
            f"ec.save cannot store a heat.{type(value).__name__} with units. Give it plain "
            "numbers, or save the solution, which needs no problem."
        )
    return parts


def _has_units(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_units, value))
    return units.is_quantity(value)


def _problem_parts(problem: heat.Problem) -> Parts:
    return dict(zip(_PROBLEM, problem.__getstate__(), strict=True))


def _problem(**parts: Any) -> heat.Problem:
    return heat.Problem._of(*(parts[name] for name in _PROBLEM))


def _history_parts(history: heat.History) -> Parts:
    return {"solutions": list(history), "info": history.info}


_INPUTS = ("Convection", "Flux", "Material", "Radiation", "Reaction", "Table", "Temperature")

#: For each name: the class, the function that takes it apart, and that which puts it together.
CODECS: dict[str, tuple[type, Callable[[Any], Parts], Callable[..., object]]] = {
    **{name: (getattr(heat, name), _arguments, getattr(heat, name)) for name in _INPUTS},
    "Problem": (heat.Problem, _problem_parts, _problem),
    "History": (heat.History, _history_parts, heat.History),
    "Step": (Step, Step._asdict, Step),
    "Mean": (Mean, Mean._asdict, Mean),
}
