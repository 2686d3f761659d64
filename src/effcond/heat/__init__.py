"""Steady and transient heat conduction in anisotropic parts, in 2-D and 3-D."""

import sys as _sys

from effcond.heat.conditions import Convection, Flux, Radiation, Temperature
from effcond.heat.history import History
from effcond.heat.material import Material
from effcond.heat.problem import Problem
from effcond.heat.reaction import Reaction
from effcond.heat.solution import Solution
from effcond.heat.table import Table

__all__ = [
    "Convection",
    "Flux",
    "History",
    "Material",
    "Problem",
    "Radiation",
    "Reaction",
    "Solution",
    "Table",
    "Temperature",
]

# Pickles of release 0.1 name these modules by the paths that they had then.
for _path in (
    "equations.balance",
    "inputs.capacity",
    "inputs.conductivity",
    "inputs.selection",
    "inputs.values",
    "postprocessing.flows",
    "solvers.newton",
):
    _sys.modules[f"{__name__}.{_path.partition('.')[2]}"] = _sys.modules[f"{__name__}.{_path}"]
