"""Conductivities and interface resistances, as users give them and as solvers take them."""

from effcond.properties.conductivity import Uniaxial, rotate
from effcond.properties.given import Properties
from effcond.properties.table import PhaseTable

__all__ = ["PhaseTable", "Properties", "Uniaxial", "rotate"]
