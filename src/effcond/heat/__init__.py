"""Steady and transient heat conduction in anisotropic parts, in 2-D and 3-D."""

from effcond.heat.conditions import Convection, Flux, Radiation, Temperature
from effcond.heat.history import History
from effcond.heat.material import Material
from effcond.heat.problem import Problem
from effcond.heat.solution import Solution
from effcond.heat.table import Table

__all__ = [
    "Convection",
    "Flux",
    "History",
    "Material",
    "Problem",
    "Radiation",
    "Solution",
    "Table",
    "Temperature",
]
