"""A cell's phases, divided by the axes of the cylinders and spheroids that they fill."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from effcond.support.types import Array, Phase

if TYPE_CHECKING:
    from effcond.geometry.cell import Cell

_DIGITS = 12  # axes that agree to this many decimals are one


@dataclass(frozen=True, eq=False)
class Grains:
    """A cell in which each phase has one axis, so that any solver can give it one tensor."""

    cell: "Cell"
    phase: Array  # (n,): for each phase of this cell, its index among the original's phases
    axes: Array  # (n, 3): zero where there is none, or where it was not asked for

    @staticmethod
    def of(cell: "Cell", phases: Collection[Phase]) -> "Grains":
        """Divide these ``phases``. The first part of each keeps its name."""
        none = np.zeros(3)
        found: dict[Any, tuple[Phase, Array]] = {(cell.background, *none): (cell.background, none)}
        taken, shapes = {cell.background}, []
        for i, shape in enumerate(cell.inclusions):
            axis = shape.axis if shape.phase in phases else None
            axis = none if axis is None else axis
            rounded = axis.round(_DIGITS)
            key = (shape.phase, *(rounded * np.sign(rounded[np.abs(rounded).argmax()])))
            if key not in found:
                name = shape.phase
                while name in taken or (name != shape.phase and name in cell.phases):
                    name = f"{name} in inclusions[{i}]"
                taken.add(name)
                found[key] = name, axis
            shapes.append(shape.filled_with(found[key][0]))
        return Grains(
            cell if len(found) == len(cell.phases) else replace(cell, inclusions=tuple(shapes)),
            np.array([cell.phases.index(key[0]) for key in found]),
            np.array([axis for _, axis in found.values()]),
        )
