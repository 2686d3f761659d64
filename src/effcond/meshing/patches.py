"""What every mesher returns: curved cells, known by their maps from a reference cell."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from effcond.geometry.periodic import periodic_tree
from effcond.geometry.reference import modes
from effcond.geometry.reference.nodal import ELEMENTS
from effcond.linalg.graphs import components
from effcond.support import memory
from effcond.support.types import Array


@dataclass(frozen=True, eq=False)
class Patches:
    """Cells of one kind that tile a `Cell`, or one period of it, and meet facet to facet.

    Bricks that share a face agree on which of its corners is nearest their reference origins, so
    that all of them can be cut into tetrahedra in the same way.
    """

    kind: str  # "triangle", "quad", "tetra" or "hexahedron"
    phase: Array  # (m,), indices into the cell's phases
    place: Callable[[Array], Array]  # reference points (q, dim) -> points (m, q, dim)
    curved: bool = True  # False if every map is affine
    defect: Array | float = 0.0  # (m,), how far each strays from the true shape, over its height

    @staticmethod
    def of_modes(shape: Array, degree: int, phase: Array, defect: Array | float = 0.0) -> Patches:
        """Simplices whose maps have the coefficients `shape` (m, n, dim) in `modes`."""
        dim = shape.shape[2]
        kind, curved = "triangle" if dim == 2 else "tetra", bool(shape[:, dim + 1 :].any())
        return Patches(kind, phase, lambda xi: modes.values(xi, degree) @ shape, curved, defect)

    def resolution(self) -> float:
        """A distance below which two nodes are one."""
        element = ELEMENTS[self.kind]
        corners = self.place(element.nodes)
        first, second = np.triu_indices(element.corners, 1)
        lengths = np.linalg.norm(corners[:, first] - corners[:, second], axis=-1)
        rounding = 1e-14 * np.abs(corners).max()
        return float(max(0.1 * min(lengths[lengths > rounding].min(), 1e8 * rounding), rounding))


def require_memory(cells: float) -> None:
    """Refuse a mesh of this many cells if it is too large for memory."""
    way_out = "Use a cell of fewer shapes or, if you gave one, a larger mesh_size."
    memory.require(4000 * cells, f"A mesh of {cells:.3g} cells", way_out)


def merge(points: Array, distance: float, period: Array | None = None) -> tuple[Array, Array]:
    """Group points (n, dim) within `distance` of each other, also across a `period`.

    Returns the first point of each group, and the group of each point.

    >>> merge(np.array([[0.0], [0.5], [1.0]]), 1e-9, period=np.ones(1))[1].tolist()
    [0, 1, 0]
    """
    tree = periodic_tree(points / distance, None if period is None else period / distance)
    first, second = tree.query_pairs(1.0, output_type="ndarray").T
    group = components(len(points), [(first, second)])
    return np.unique(group, return_index=True)[1], group
