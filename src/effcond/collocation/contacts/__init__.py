"""Spheres that touch, overlap or nearly touch: low multipoles, and a resistor at each contact.

Series of low degree carry the heat between all spheres, but miss most of what crosses a contact.
So each close pair gets the resistor with which it alone, at those degrees, conducts as the exact
pair does. The degrees then rise until the answer settles.

References
----------
Sangani and Mo (1994), Phys. Fluids 6, 1653: multipoles with a correction in each narrow gap.
Batchelor and O'Brien (1977), Proc. R. Soc. Lond. A 355, 313: the conductance of a contact.
"""

from dataclasses import replace

import numpy as np

from effcond.collocation.contacts.bed import Bed
from effcond.collocation.contacts.degrees import LEVELS, Degrees
from effcond.collocation.particles import Particles
from effcond.geometry.balls import Balls
from effcond.geometry.cell import Cell
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.support import checks

# In a vacuum the matrix conducts this much less than any sphere or contact. Then an answer below
# `_NOTHING` times the matrix's has no path through the necks: touching spheres reach 200.
_VACUUM = 1e-11
_NOTHING = 1e3


def with_a_matrix(properties: PhaseTable, balls: Balls) -> PhaseTable:
    """The properties, with a faint matrix in place of a vacuum if there are necks to carry heat."""
    k, resistance = properties.scalars, np.append(properties.resistance[1:, 1:], properties.within)
    if k[0] or not (k.any() and balls.overlap()):
        return properties
    films = balls.radii.min() / resistance[(resistance > 0) & np.isfinite(resistance)]
    tensors = properties.tensors.copy()
    tensors[0] = _VACUUM * np.append(k[k > 0], films).min() * np.eye(3)
    return replace(properties, tensors=tensors)


def solve(
    request: Request[Cell], spheres: Particles, balls: Balls, matrix: float, points: int | None
) -> Answer:
    """The answer for periodic balls, in the units of `spheres`: `matrix` is their conductivity."""
    given = request.properties
    vacuum = given.scalars[0] == 0
    if points is not None:
        checks.number("points", points, at_most=LEVELS[-1] // 2)
    between = (given.resistance + np.diag(given.within)) * (matrix / min(balls.size))
    degrees = Degrees(
        Bed(spheres, balls, between),
        request.tol,
        request.wanted,
        levels=LEVELS if points is None else (2 * points,),
        nothing=_NOTHING * vacuum,
        progress=request.progress,
    )
    answer = degrees.run()
    if not request.fields:
        return answer
    return replace(answer, field=degrees.field(spheres, request.directions[0], vacuum))
