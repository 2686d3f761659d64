"""Bounds that resolve every nip, refined until they are close enough."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from effcond.bounds.bracket import ROUNDING, Bracket, bracket
from effcond.bounds.medium import Medium
from effcond.geometry.cell import Cell
from effcond.meshing.discs.layout import STEP, Layout, fibers, layout
from effcond.properties import PhaseTable
from effcond.support import memory

#: Digits that a degree gains on the coarsest layout of isotropic phases.
RATE = 1.13
#: Beyond this degree it is cheaper to shrink the patches.
MAX_DEGREE = 12
#: Refinement stops at this many bytes, or at ten times those of the first solve if that is more.
BUDGET = 2e9


@dataclass(frozen=True)
class Resolution:
    """The degree of the polynomials, and the arguments of the layout."""

    degree: int
    step: float
    cusp: float


def resolved(
    cell: Cell, properties: PhaseTable, directions: tuple[int, ...], tol: float, bar: Any
) -> Bracket:
    """The first bracket that is within ``tol``, or else the narrowest that was found."""
    diagram, target = fibers(cell)[1], max(tol, 2 * ROUNDING)
    # Between fibers that touch, heat crosses within about radius / contrast of the contact.
    strengths = properties.principal.max(axis=1)
    strengths = strengths[strengths > 0] / strengths[0]
    layer = 0.3 * min(strengths.min(), 1 / strengths.max())
    # Much finer patches in a cusp would be too slender for rounding.
    finest = max(min(1e-5, layer / 3), 1e-8)
    degree = min(max(math.ceil(1.9 + math.log10(4e-3 / target) / RATE), 2), MAX_DEGREE)
    now = Resolution(degree, STEP, max(min(0.03, layer), finest))

    mesh = layout(cell, cusp=now.cusp, diagram=diagram)
    while now.degree > 2 and not memory.fits(footprint(mesh, now.degree)):
        now = replace(now, degree=now.degree - 1)
    reserve(mesh, now.degree)
    budget = max(BUDGET, 10 * footprint(mesh, now.degree))
    best, rate = bracket(Medium.of(mesh, properties), now.degree), RATE
    while (width := best.width(directions)) > target:
        bar.set_postfix_str(f"error {width:.1e}")
        bar.update()
        deepen = now.cusp > finest and _share_of_cusps(best, directions) > 0.3
        if deepen:
            then = replace(now, cusp=max(now.cusp / 27, finest))
        elif now.degree < MAX_DEGREE:
            more = math.ceil(math.log10(width / target) / rate + 0.1)
            then = replace(now, degree=min(now.degree + min(more, 4), MAX_DEGREE))
        else:
            then = replace(now, step=0.6 * now.step)
        mesh = layout(cell, then.step, cusp=then.cusp, diagram=diagram)
        needed = footprint(mesh, then.degree)
        if needed > budget or not memory.fits(needed):
            break
        trial = bracket(Medium.of(mesh, properties), then.degree)
        gain = math.log10(width / max(trial.width(directions), ROUNDING))
        if gain > 0:
            if then.degree > now.degree:
                rate = gain / (then.degree - now.degree)
            best, now = trial, then
        if gain < 0.02:  # rounding has the upper hand
            if not deepen:
                break
            finest = now.cusp
    return best


def footprint(mesh: Layout, degree: int) -> float:
    """About the bytes that a bracket takes, the sparse factors included."""
    return len(mesh.patches) * (1500.0 * degree**2 + 70.0 * degree**3)


def reserve(mesh: Layout, degree: int) -> None:
    """Refuse a bracket that does not fit in memory."""
    what = f"Bounding a cell of {mesh.fiber.max() + 1} fibers"
    memory.reserve(footprint(mesh, degree), what, "Take fewer fibers, and average over seeds.")


def _share_of_cusps(found: Bracket, directions: tuple[int, ...]) -> float:
    """The share of the gap that lies in the patches at points of contact."""
    mesh = found.elements.medium.layout
    near = (mesh.layer == 0) & mesh.collapsed.any(axis=1)
    a, b = mesh.pairs.T // 4
    near[np.concatenate([a[near[b]], b[near[a]]])] = True
    scale = found.upper.diagonal()
    gap = sum(found.local_gap[:, j] / scale[j] for j in directions if scale[j] > 0)
    return float(np.sum(gap * near) / max(np.sum(gap), ROUNDING))
