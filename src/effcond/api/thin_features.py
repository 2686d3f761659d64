"""The errors that a cell's thinnest features cause, and that refinement never shows.

A method may close the narrowest gaps, which costs a larger error or a refusal. And the faces of a
thin layer can only be placed to within rounding.
"""

import itertools
import math
import sys
from types import ModuleType

import numpy as np

from effcond.geometry.analysis.clearances import WALL, Clearance
from effcond.geometry.analysis.tracing import SLIVER
from effcond.geometry.balls import Balls
from effcond.geometry.base import Geometry
from effcond.geometry.cell import Cell
from effcond.geometry.shapes.balls import Ball
from effcond.geometry.shapes.ellipse import Oval
from effcond.properties import PhaseTable
from effcond.request import Request
from effcond.result import Result, with_added_error
from effcond.support.singularities import least_exponent

_MOST = 0.5  # the relative change beyond which an answer says nothing
_ADVICE = "make the surfaces meet or move them apart, and give a film as an interface_resistance"

_SHIFT = 4 * sys.float_info.epsilon  # of a layer's two faces, as a share of the cell


def objection(method: ModuleType, geometry: Geometry, properties: PhaseTable) -> str | None:
    """Why the method has no usable answer without the clearances that it loses, or None."""
    share, worst = _loss(method, geometry, properties)
    if share <= _MOST:
        return None
    return f"{worst} is too narrow for it, and may decide the answer ({_ADVICE})"


def with_lost_clearances(result: Result, request: Request[Geometry], method: ModuleType) -> Result:
    """The result, with what the method's lost clearances could change added to its error."""
    share, worst = _loss(method, request.geometry, request.properties)
    if not share:
        return result
    # A layer between pores may be all that conducts.
    principal = request.properties.principal
    k = np.maximum(result.tensor.diagonal(), principal[principal > 0].min())
    advice = f"It cannot follow {worst}: {_ADVICE}."
    return with_added_error(result, share / (1 - share) * k, advice)


def _loss(
    method: ModuleType, geometry: Geometry, properties: PhaseTable
) -> tuple[float, Clearance | None]:
    """The relative change from all that a method lists as ``unresolved``, and the worst of it."""
    if not (isinstance(geometry, Cell) and hasattr(method, "unresolved")):
        return 0.0, None
    places = method.unresolved(geometry, properties)
    changes = {lost: _change(geometry, properties, lost) for lost in places}
    return sum(changes.values()), max(changes, key=changes.__getitem__, default=None)


def _change(cell: Cell, properties: PhaseTable, clearance: Clearance) -> float:
    """About the largest relative change of the conductivity when a clearance closes.

    - A layer acts in series or in parallel, by its volume times the contrast.
    - Closing a gap adds or removes up to two interfaces, with their whole resistance.
    - Around a point the temperature can vary as r^λ, with λ the `least_exponent` at worst. That
      puts the share r^2λ of the energy within r, on each of the gap's two sides.
    - Between smooth surfaces the heat spreads over a width of 1 / contrast, where the gap is
      already 1 / contrast² wide. A narrower gap matters only in proportion.
    """
    around = sorted(clearance.phases)
    k = np.linalg.eigvalsh(properties.tensors)
    if k[[clearance.filling] if clearance.kind == "layer" else around].min() <= 0:
        return math.inf
    best, length = float(k.max()), min(cell.size)
    contrast, width = best / float(k[k > 0].min()), clearance.width / length
    resistance = float(properties.resistance[np.ix_(around, around)].max())
    area = 2 * cell.dim  # that of a shape which fills the cell
    change = area * (width * contrast + 2 * resistance * best / length)
    if clearance.kind != "layer":
        singular = 2 * width ** (2 * float(least_exponent(contrast)))
        smooth = all(
            i == WALL or isinstance(cell.inclusions[i], Ball | Oval) for i in clearance.shapes
        )
        change += min(singular, area * width * contrast * contrast) if smooth else singular
    return change


def with_rounded_faces(result: Result, request: Request[Geometry], method: ModuleType) -> Result:
    """The result, with the error from the rounding of its thinnest layer added.

    A layer's share of the answer changes by no more than its thickness does. Nor by more than
    the volume that changes phase, times the contrast between the phase and the composite.
    """
    geometry, properties = request.geometry, request.properties
    if result.error_kind != "total" or not isinstance(geometry, Cell):
        return result
    if getattr(method, "COUNTS_ROUNDING", False) or (thinnest := _thinnest(geometry)) is None:
        return result
    k, phases = result.tensor.diagonal(), properties.principal[properties.principal > 0]
    if not (k > 0).any():
        return result
    with np.errstate(over="ignore"):
        contrast = max(phases.max() / k[k > 0].min(), k[k > 0].max() / phases.min())
    share = _SHIFT * min(contrast * len(geometry.inclusions), 1 / thinnest)
    advice = "Rounding blurs a thin layer: make it an interface_resistance."
    return with_added_error(result, share * k, advice)


def _thinnest(cell: Cell) -> float | None:
    """The thinnest shape, or layer between shapes, as a share of the cell.

    Among circles or spheres it is the thinnest coat, if any: their meshes count the gaps.
    """
    if balls := Balls.of(cell):
        coats = (pair for ball in balls.layers for pair in itertools.pairwise(ball))
        return min(((outer[0] - inner[0]) / max(cell.size) for outer, inner in coats), default=None)
    corners = np.vstack([np.zeros(cell.dim), cell.size, *(s.bounds() for s in cell.placed())])
    gaps = np.diff(np.sort(corners / cell.size, axis=0), axis=0)
    thickness = min(shape.thickness for shape in cell.inclusions) / max(cell.size)
    return min(float(gaps[gaps > SLIVER].min()), thickness)
