"""Closed forms for the conductivity of two-phase composites.

A mixture's model takes ``(fraction, k_matrix, k_inclusion)``, numbers or arrays that broadcast, and
returns a conductivity in the same units; quantities with units go to SI. Where a model has
``dim``, the default is for fibers, and spheres need ``dim=3``. Equation numbers are those of
S. M. Grove, *Anisotropy of heat conduction in fibre-reinforced composites*, PhD thesis, Plymouth
Polytechnic (1985).
"""

from effcond.models.dilute import (
    bruggeman,
    clayton,
    halpin_tsai,
    hashin_shtrikman,
    hasselman_johnson,
    inverse_halpin_tsai,
    lewis_nielsen,
    maxwell,
)
from effcond.models.off_axis import (
    OffAxisFit,
    fit_off_axis,
    off_axis_conductivity,
    off_axis_gradient_ratio,
)
from effcond.models.pores import knudsen, rosseland
from effcond.models.powders import by_volume, zehner_schlunder
from effcond.models.resistors import geometric_mean, knappe, parallel, series, springer_tsai
from effcond.models.spheroids import mori_tanaka, nan

__all__ = [
    "OffAxisFit",
    "bruggeman",
    "by_volume",
    "clayton",
    "fit_off_axis",
    "geometric_mean",
    "halpin_tsai",
    "hashin_shtrikman",
    "hasselman_johnson",
    "inverse_halpin_tsai",
    "knappe",
    "knudsen",
    "lewis_nielsen",
    "maxwell",
    "mori_tanaka",
    "nan",
    "off_axis_conductivity",
    "off_axis_gradient_ratio",
    "parallel",
    "rosseland",
    "series",
    "springer_tsai",
    "zehner_schlunder",
]
