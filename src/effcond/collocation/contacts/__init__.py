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

_DEEPEST = 0.1  # overlap of two spheres, in radii of the smaller
_STRONGEST = 1e12  # the contrast up to which the contacts' network keeps its digits
_MARGIN = 1.001  # on both limits, for input that was meant to meet them
# In a vacuum the matrix conducts this much less than any sphere or contact. Then an answer below
# `_NOTHING` times the matrix's has no path through the necks.
_VACUUM = 1e-10
_NOTHING = 10.0


def objection(balls: Balls, properties: PhaseTable) -> str | None:
    """Why the contacts of these periodic balls cannot be solved, or None."""
    limit = f"spheres may overlap by {_DEEPEST:g} of a radius, and a wall may cut off half as much"
    if (2 - _DEEPEST * _MARGIN) * balls.radii.max() > min(balls.size):
        widest = balls.shapes[balls.radii.argmax()]
        return f"{limit}, but inclusions[{widest}] is wider than the cell"
    i, j, _, gap = balls.pairs(0.0)
    depth = -gap / np.minimum(balls.radii[i], balls.radii[j])
    if depth.max(initial=0) > _DEEPEST * _MARGIN:
        first, second = (f"inclusions[{balls.shapes[end[depth.argmax()]]}]" for end in (i, j))
        if first == second:
            return f"{limit}, but a wall cuts deeper into {first}"
        return f"{limit}, but {first} and {second} overlap by {depth.max():.3g} radii"
    k, cover = properties.scalars, np.full(len(balls.radii), np.inf)
    # The resistors end in the outermost layers, which such a core would bypass.
    for n, ((radius, coat), *inner) in enumerate(balls.layers):
        for inside, core in reversed(inner):
            if k[core] > k[coat] or properties.resistance[coat, core]:
                cover[n] = radius - inside
    for end in np.append(i[-gap > cover[i]], j[-gap > cover[j]])[:1]:
        return (
            f"an overlap cuts through the coat of inclusions[{balls.shapes[end]}], to a better "
            "conductor or to a resistance (give a thin, poor coat as an interface_resistance)"
        )
    if k.max() > _MARGIN * _STRONGEST * k[0] > 0:
        return f"spheres that touch may conduct {_STRONGEST:g} times as well as the matrix at most"
    return None


def with_a_matrix(properties: PhaseTable, balls: Balls) -> PhaseTable:
    """The properties, with a faint matrix in place of a vacuum if there are necks to carry heat."""
    k, resistance = properties.scalars, np.append(properties.resistance[1:, 1:], properties.within)
    if k[0] or not (k.any() and balls.overlap()):
        return properties
    films = balls.radii.min() / resistance[(resistance > 0) & np.isfinite(resistance)]
    tensors = properties.tensors.copy()
    tensors[0] = _VACUUM * np.append(k[k > 0], films).min() * np.eye(3)
    # A film on the spheres keeps even that matrix from carrying heat around the rims of the necks.
    resistance = np.array(properties.resistance)
    resistance[0, 1:] = resistance[1:, 0] = balls.radii.min() / tensors[0, 0, 0]
    return replace(properties, tensors=tensors, resistance=resistance)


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
