"""The isotropic nip elements of Machado and Cruz.

A nip element is the matrix between two close fibers, within a half width of the line through their
centers. It insulates for the lower bound; for the upper, the periodic part of the temperature is
constant in it. Each model is solved so that its mesh can only widen the interval: the lower one for
its stream function.

References
----------
Machado and Cruz, Bounds for the effective conductivity of unidirectional composites based on
isotropic microscale models.
"""

import math
from typing import Any

import numpy as np

from effcond.bounds.cells.bracket import Bracket, bracket
from effcond.bounds.cells.elements import Medium
from effcond.bounds.cells.resolved import BUDGET, footprint, require_memory
from effcond.errors import InputError
from effcond.geometry.balls import Balls
from effcond.geometry.cell import Cell
from effcond.meshing.discs.layout import fibers, layout
from effcond.meshing.discs.power import Diagram
from effcond.meshing.discs.sectors import Strips, end_coordinates
from effcond.properties import PhaseTable

#: The degree, and the smallest patch at the corners of a nip in half widths, from coarse to fine.
RESOLUTIONS = ((3, 1e-1), (4, 1e-2), (5, 1e-3), (6, 1e-4), (7, 1e-5), (8, 1e-6))
#: Refinement stops once it narrows the bracket by less than this share of the nips' own gap.
SETTLED = 3e-4


def nips_of(cell: Cell, half_width: float, threshold: float) -> tuple[Diagram, dict[int, float]]:
    """The power diagram, and the half width of the nip on each side of it that has one.

    Both arguments are in diameters of the smaller fiber of a pair.
    """
    balls, diagram = fibers(cell)
    radius = balls.radii[diagram.fiber]
    diameter = 2 * np.minimum(radius, radius[diagram.opposite])
    close = diagram.clearance + diagram.clearance[diagram.opposite] < threshold * diameter
    across, along = end_coordinates(diagram)
    # On its circle, a nip must end short of the rays to the ends of its side.
    room = radius[:, None] * along * [-1, 1] / np.hypot(across, along) / diameter[:, None]
    room[~close] = np.inf
    if half_width > room.min() * (1 - 1e-6):
        side, end = np.unravel_index(room.argmin(), room.shape)
        raise InputError(
            _no_room_message(balls, diagram, close, int(side), int(end), half_width, room.min())
        )
    return diagram, {int(side): half_width * diameter[side] for side in np.flatnonzero(close)}


def isotropic(
    cell: Cell,
    properties: PhaseTable,
    diagram: Diagram,
    half_widths: dict[int, float],
    tol: float,
    bar: Any,
) -> Bracket:
    """The bracket of the two nip models, refined until the mesh adds next to nothing to it."""
    edges = np.zeros(len(diagram.fiber) + 1)  # the last is for the patches that face no side
    edges[list(half_widths)] = list(half_widths.values())
    best = None
    for degree, finest in RESOLUTIONS:
        mesh = layout(cell, cusp=0.03, strips=Strips(half_widths, finest), diagram=diagram)
        if best and footprint(mesh, degree) > BUDGET:
            break
        require_memory(mesh, degree)
        inside = np.abs(mesh.patches.along.mean(axis=1)) < edges[mesh.facing]
        last, best = best, bracket(Medium.of(mesh, properties), degree, inside)
        bar.update()
        if last:
            change, gap = (last.error - best.error).diagonal(), best.error.diagonal()
            if (change <= np.maximum(SETTLED * gap, tol * best.middle.diagonal())).all():
                break
    assert best is not None
    return best


def _no_room_message(
    balls: Balls, diagram: Diagram, close: Any, side: int, end: int, half_width: float, room: float
) -> str:
    """The message for the nip on ``side``, which has no room at one end."""
    own = np.flatnonzero(diagram.fiber == diagram.fiber[side])
    beside = own[(side - own[0] + (1 if end else -1)) % len(own)]
    i = diagram.fiber[side]
    j, k = diagram.fiber[diagram.opposite[[side, beside]]]
    a, b, c = (f"inclusions[{balls.shapes[n]}]" for n in (i, j, k))
    b, c = (name if name != a else f"a periodic copy of {a}" for name in (b, c))
    if b == c:
        c = f"another copy of {b.removeprefix('a periodic copy of ')}"
    obstacle = f"the nip between {a} and {c}" if close[beside] else f"the space between {a} and {c}"
    way_out = "Lower nip_threshold"
    if room > 0:
        unit = 10.0 ** (math.floor(math.log10(room)) - 2)
        way_out = f"Take nip_half_width={math.floor(0.999 * room / unit) * unit:.3g} or less"
    return (
        f"With nip_half_width={half_width:g}, the nip between {a} and {b} meets {obstacle}. "
        f'{way_out}, or use nips="resolved".'
    )
