"""Bounds that resolve every nip, refined until they are close enough.

Refinement raises the degree, or grades the mesh further into the cusps where fibers touch: the hp
method of Szabó and Babuška (1991), Finite Element Analysis. The constants here steer only the
cost. Whatever their values, every bracket holds.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from effcond.bounds.cells.bracket import ROUNDING, Bracket, bracket
from effcond.bounds.cells.elements import Medium
from effcond.geometry.cell import Cell
from effcond.meshing.discs.layout import STEP, Layout, fibers, layout
from effcond.properties import PhaseTable
from effcond.support import memory, threads

#: The first degree is guessed from how the coarsest layout of isotropic phases converges: its
#: relative width is `_WIDTH` at the degree `_DEGREE`, and each degree more gains `RATE` digits.
RATE, _WIDTH, _DEGREE = 1.13, 4e-3, 1.9
#: Where `_MANY` fibers make time matter and the target is `_LOOSE`, patches grow by this step. That
#: leaves a third fewer, and a width of about 6e-3 at the lowest degree.
COARSE_STEP, _LOOSE, _MANY = 1.5, 1e-2, 100
#: The most degrees added at once, so that a rate measured too low cannot cause a huge solve.
_MOST_ADDED = 4
#: The patch in a cusp is at most this share of the radius, so that the first solve sees the cusp.
_COARSEST_CUSP = 0.03
#: Much finer patches in a cusp would be too slender for rounding.
_FINEST_CUSP = 1e-8
#: Cusps that hold more than this share of the gap are refined, `_GRADING` times finer, since a
#: higher degree would gain little at their singularity.
_CUSP_SHARE, _GRADING = 0.3, 27
#: A step that gains fewer digits than this is limited by rounding, and going on would only cost
#: time.
_LEAST_GAIN = 0.02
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
    finest = max(min(1e-5, layer / 3), _FINEST_CUSP)
    degree = min(max(math.ceil(_DEGREE + math.log10(_WIDTH / target) / RATE), 2), MAX_DEGREE)
    coarse = target >= _LOOSE and len(cell.inclusions) >= _MANY
    now = Resolution(
        degree, COARSE_STEP if coarse else STEP, max(min(_COARSEST_CUSP, layer), finest)
    )

    mesh = layout(cell, now.step, cusp=now.cusp, diagram=diagram)
    while now.degree > 2 and not memory.fits(footprint(mesh, now.degree)):
        now = replace(now, degree=now.degree - 1)
    require_memory(mesh, now.degree)
    budget = max(BUDGET, 10 * footprint(mesh, now.degree))

    def solve(mesh: Layout, degree: int) -> Bracket:
        at_once = threads.count() if memory.fits(2 * footprint(mesh, degree)) else 1
        return bracket(Medium.of(mesh, properties), degree, None, directions, at_once)

    best, rate = solve(mesh, now.degree), RATE
    while (width := best.width(directions)) > target:
        bar.set_postfix_str(f"error {width:.1e}")
        bar.update()
        deepen = now.cusp > finest and _share_of_cusps(best, directions) > _CUSP_SHARE
        if deepen:
            then = replace(now, cusp=max(now.cusp / _GRADING, finest))
        elif now.degree < MAX_DEGREE:
            more = math.ceil(math.log10(width / target) / rate + 0.1)
            then = replace(now, degree=min(now.degree + min(more, _MOST_ADDED), MAX_DEGREE))
        else:
            then = replace(now, step=0.6 * now.step)
        mesh = layout(cell, then.step, cusp=then.cusp, diagram=diagram)
        needed = footprint(mesh, then.degree)
        if needed > budget or not memory.fits(needed):
            break
        trial = solve(mesh, then.degree)
        gain = math.log10(width / max(trial.width(directions), ROUNDING))
        if gain > 0:
            if then.degree > now.degree:
                rate = gain / (then.degree - now.degree)
            best, now = trial, then
        if gain < _LEAST_GAIN:
            if not deepen:
                break
            finest = now.cusp
    return best


def footprint(mesh: Layout, degree: int) -> float:
    """About the bytes that a bracket takes, the sparse factors included."""
    return len(mesh.patches) * (1500.0 * degree**2 + 70.0 * degree**3)


def require_memory(mesh: Layout, degree: int) -> None:
    """Refuse a bracket that does not fit in memory."""
    what = f"Bounding a cell of {mesh.fiber.max() + 1} fibers"
    memory.require(footprint(mesh, degree), what, "Take fewer fibers, and average over seeds.")


def _share_of_cusps(found: Bracket, directions: tuple[int, ...]) -> float:
    """The share of the gap that lies in the patches at points of contact, or of crossing a wall."""
    mesh = found.elements.medium.layout
    near = (mesh.layer == 0) & mesh.collapsed.any(axis=1) | mesh.at_crossing
    a, b = mesh.pairs.T // 4
    near[np.concatenate([a[near[b]], b[near[a]]])] = True
    scale = found.upper.diagonal()
    gap = sum(found.local_gap[:, j] / scale[j] for j in directions if scale[j] > 0)
    return float(np.sum(gap * near) / max(np.sum(gap), ROUNDING))
