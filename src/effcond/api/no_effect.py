"""Input that changes nothing, and so is surely not what was meant."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from effcond.geometry.analysis.visibility import meeting_phases
from effcond.geometry.balls import Balls
from effcond.geometry.base import Geometry
from effcond.geometry.blocks import facets
from effcond.geometry.cell import Cell
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.geometry.mesh import Mesh
from effcond.properties import PhaseTable, Properties
from effcond.properties.pairs import PairTable
from effcond.support.types import Array
from effcond.support.warn import warn


def warn_of_no_effect(geometry: Geometry, props: Any) -> None:
    """Warn of shapes that do not show, and of resistances between phases that never meet."""
    if isinstance(geometry, Cell):
        geometry.warn_of_unseen_shapes()
    if isinstance(geometry, Image) and geometry.grains is not None and len(geometry.phases) == 1:
        given = getattr(props, "interface_resistance", 0)
        if given and not isinstance(given, dict):
            warn(
                "One number for interface_resistance acts between unlike phases, and here has no "
                f"effect. For the grain boundaries, give {{{geometry.phases * 2}: {given:g}}}."
            )
    # One resistance for all interfaces names no pair, and a phase may be absent from a sweep.
    if not (isinstance(props, Properties) and isinstance(props.interface_resistance, dict)):
        return
    table = PhaseTable.of(geometry, props)
    balls = Balls.of(geometry) if isinstance(geometry, Cell) and table.within.any() else None
    if balls and not balls.overlap():
        warn(
            f"The interface_resistance within {table.names[table.within.argmax()]!r} has no "
            "effect: it acts where two particles overlap, and none do. For a film on each "
            f"particle, give it against {table.names[0]!r}."
        )
    pairs = PairTable.of(table.resistance)
    idle = pairs.values > 0
    np.fill_diagonal(idle, False)
    if not idle.any():
        return
    shares = geometry.volume_fractions
    present = np.bincount(pairs.kind, [shares[phase] for phase in geometry.phases], len(idle)) > 0
    idle &= present & present[:, None]
    for one, other in (pairs.kind[met.T] for met in _neighbors(geometry)):
        idle[one, other] = idle[other, one] = False
        if not idle.any():
            break
    idle = np.all(geometry.ranks.gather(idle), axis=0)
    for kinds in np.argwhere(np.triu(idle))[:1]:
        i, j = ((pairs.kind == kind).argmax() for kind in kinds)
        warn(
            f"The interface_resistance between {geometry.phases[i]!r} and {geometry.phases[j]!r} "
            "has no effect: these phases share no surface. Give it for two that do."
        )


def _neighbors(geometry: Geometry) -> Iterator[Array]:
    """Batches of pairs (m, 2) of phases that share a surface."""
    if isinstance(geometry, Cell):
        yield from meeting_phases(geometry)
    elif isinstance(geometry, Implicit):
        yield np.array([[0, 1]])
    elif isinstance(geometry, Image):
        from effcond.linalg.lattice import outside

        for axis in range(geometry.dim):
            layers = list(np.moveaxis(geometry.index, axis, 0))
            before, _ = outside(geometry.index, axis, geometry.periodic, geometry.ranks)
            for one, other in itertools.pairwise(layers if before is None else [before, *layers]):
                yield np.c_[one[one != other], other[one != other]]
    elif isinstance(geometry, Mesh):
        for sides in facets(geometry.blocks):
            yield sides.block.region[np.column_stack(sides.pairs())]
        if geometry.periodic:  # any two phases on the outside may meet across the period
            outer = np.unique(np.concatenate([block.region for block in geometry.surface]))
            yield np.stack(np.meshgrid(outer, outer), axis=-1).reshape(-1, 2)
