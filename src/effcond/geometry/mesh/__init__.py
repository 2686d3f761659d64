"""A finite element mesh, whose regions are the phases."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.base import Geometry
from effcond.geometry.blocks import Block, jacobians, surface, used_nodes, volumes, within
from effcond.geometry.mesh.arguments import as_blocks, as_boundary, as_points, present
from effcond.geometry.mesh.checks import checked
from effcond.geometry.mesh.export import ORIENTATION, SHAPE_AXIS, to_meshio
from effcond.geometry.orientation import carried, checked_cell_orientation
from effcond.support import checks, units
from effcond.support.types import Array, MeshioMesh, OrientationData, Phase, Regions


class Mesh(Geometry):
    """An immutable mesh in 2-D or 3-D, of one kind of cell or a mixture.

    Parameters
    ----------
    points
        Coordinates, of shape ``(n, 2)`` or ``(n, 3)``.
    cells
        A list of ``(kind, nodes)`` or ``(kind, nodes, region)``. The kinds and the order of their
        nodes are meshio's. ``region`` is an index into ``phases``, or one for each cell.
    phases
        The names of the regions. Those without cells are dropped.
    boundaries
        For each name, a list of ``(kind, nodes)`` of facets; or an array of nodes, which stands for
        the outer facets whose nodes are all among them.
    periodic
        Whether the mesh is one period of a composite, with matching nodes on opposite faces.
    period
        For a periodic mesh whose outline is not a box, its period along each axis. Every outer
        facet must then have a periodic partner, so pores are meshed too.
    aliases
        A second key by which ``props`` may give a phase, such as its tag in a file.
    size_stated
        Whether the coordinates are real lengths, as an interface resistance needs.
    orientation
        For each cell, counted through all blocks, the axis of a `Uniaxial` phase, ``(m, dim)``;
        or a rotation whose columns are the axes of any tensor, ``(m, dim, dim)``. It may be zero
        in isotropic phases.
    check
        Refuse degenerate, tangled and overlapping cells, and turn clockwise ones.

    Attributes
    ----------
    points, phases, periodic, size_stated, orientation
        As given.
    blocks
        The cells, by kind; each block has ``kind``, ``nodes`` and ``region``.
    origin, size
        The lowest corner and the edges of the bounding box; with ``period``, of one period.

    Examples
    --------
    >>> corners = [[0, 0], [1, 0], [1, 1], [0, 1]]
    >>> mesh = Mesh(corners, [("triangle", [[0, 1, 2], [0, 2, 3]], [0, 1])], ["steel", "foam"])
    >>> mesh
    <Mesh of 2 triangle, 4 points, size (1, 1), phases ('steel', 'foam')>
    >>> mesh.volume_fractions
    {'steel': 0.5, 'foam': 0.5}
    """

    points: Array
    blocks: tuple[Block, ...]
    phases: tuple[Phase, ...]
    periodic: bool = False
    period: tuple[float, ...] | None
    aliases: dict[Phase, Phase]
    size_stated: bool = True
    orientation: Array | None = None
    _boundaries: dict[Any, tuple[Block, ...] | Array]

    def __init__(
        self,
        points: ArrayLike,
        cells: Iterable[Block | Sequence[Any]],
        phases: Sequence[Phase] = ("matrix",),
        *,
        boundaries: Mapping[Any, Any] | None = None,
        periodic: bool = False,
        period: Sequence[float] | None = None,
        aliases: Mapping[Any, Phase] | None = None,
        size_stated: bool = True,
        orientation: ArrayLike | None = None,
        check: bool = True,
    ) -> None:
        x = as_points(points)
        blocks = as_blocks(cells, x.shape[1], len(x), "cells")
        if not blocks:
            raise InputError(f"cells is empty: a mesh needs at least one {x.shape[1]}-D cell")
        blocks, names = present(checked(x, blocks) if check else blocks, phases)
        if period is not None:
            period = checks.vector("period", period, (x.shape[1],), units.LENGTH, above=0)
            periodic = True
        if orientation is not None:
            orientation = checked_cell_orientation(orientation, sum(map(len, blocks)), x.shape[1])
        vars(self).update(
            points=x,
            blocks=tuple(
                Block(b.kind, checks.frozen(b.nodes), checks.frozen(b.region)) for b in blocks
            ),
            phases=names,
            periodic=checks.flag("periodic", periodic),
            period=period,
            aliases=dict(aliases or {}),
            size_stated=bool(size_stated),
            orientation=orientation,
            _boundaries={
                name: as_boundary(given, x, f"boundaries[{name!r}]")
                for name, given in (boundaries or {}).items()
            },
        )

    @classmethod
    def from_meshio(
        cls,
        mesh: MeshioMesh,
        *,
        periodic: bool = False,
        regions: Regions | None = None,
        orientation: OrientationData = None,
    ) -> Mesh:
        """Wrap a `meshio.Mesh`, with the options of `read_mesh`."""
        from effcond.io.meshes import from_meshio

        return from_meshio(mesh, periodic=periodic, regions=regions, orientation=orientation)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Mesh is immutable: see its methods mapped and with_regions")

    def __repr__(self) -> str:
        cells = " + ".join(f"{len(block)} {block.kind}" for block in self.blocks)
        size = ", ".join(f"{length:g}" for length in self.size)
        return (
            f"<{'periodic ' if self.periodic else ''}Mesh of {cells}, {len(self.points)} points, "
            f"size ({size}), phases {self.phases}>"
        )

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self.points.shape[1]

    @property
    def cell_count(self) -> int:
        """The number of cells."""
        return sum(map(len, self.blocks))

    @property
    def origin(self) -> tuple[float, ...]:
        return (0.0,) * self.dim if self.period else tuple(self._box[0].tolist())

    @property
    def size(self) -> tuple[float, ...]:
        return self.period or tuple((self._box[1] - self._box[0]).tolist())

    @property
    def regions(self) -> dict[Phase, Array]:
        """The cells of each phase, counted from 0 through all blocks."""
        region = np.concatenate([block.region for block in self.blocks])
        groups = np.split(np.argsort(region, kind="stable"), np.cumsum(np.bincount(region))[:-1])
        return dict(zip(self.phases, groups, strict=True))

    @property
    def boundaries(self) -> dict[Any, tuple[Block, ...]]:
        """The facets of each named boundary."""
        return dict(self._facets)

    @cached_property
    def surface(self) -> tuple[Block, ...]:
        """All outer facets, those of holes included."""
        return surface(self.blocks)

    @property
    def volume_fractions(self) -> dict[Phase, float]:
        """The share of the bounding box that each phase fills; holes take the rest."""
        return dict(zip(self.phases, (self._volumes / np.prod(self.size)).tolist(), strict=True))

    def mapped(self, function: Callable[[Array], ArrayLike]) -> Mesh:
        """The mesh with its points ``x``, of shape ``(n, dim)``, moved to ``function(x)``.

        The ``orientation`` turns with the map, as a fiber drawn on each cell would.

        >>> from effcond.geometry.builders.meshes import rectangle_mesh
        >>> rectangle_mesh((1, 1), 4).mapped(lambda x: x * [2, 3]).size
        (2.0, 3.0)
        """
        points = as_points(function(self.points.copy()))
        if points.shape != self.points.shape:
            raise InputError(f"function must return shape {self.points.shape}, not {points.shape}")
        period = self.period
        if period:  # a scaling along the axes scales the period; any other map must preserve it
            before, after = self.points - self.points[0], points - points[0]
            stretch = (before * after).sum(axis=0) / (before**2).sum(axis=0)
            if (np.abs(after - stretch * before) <= 1e-9 * np.abs(stretch) * period).all():
                period = tuple(np.abs(stretch) * period)
        mesh = self._changed(points, self.blocks, self.phases, period, check=True)
        if self.orientation is not None:
            deformation = self._jacobians(points) @ np.linalg.inv(self._jacobians(self.points))
            vars(mesh)["orientation"] = checks.frozen(carried(self.orientation, deformation))
        return mesh

    def with_regions(self, regions: ArrayLike | Callable[[Array], ArrayLike]) -> Mesh:
        """The mesh with new phases: a label for each cell, or a function of the cells' centers.

        >>> from effcond.geometry.builders.meshes import rectangle_mesh
        >>> halves = lambda x: np.where(x[:, 0] < 0.5, "left", "right")
        >>> rectangle_mesh((1, 1), 4).with_regions(halves).phases
        ('left', 'right')
        """
        if callable(regions):
            centers = [b.element.centers(self.points[b.nodes]) for b in self.blocks]
            regions = regions(np.concatenate(centers))
        labels = np.asarray(regions)
        if labels.shape != (self.cell_count,):
            raise InputError(
                f"regions must give one label for each of the {self.cell_count} cells, "
                f"not shape {labels.shape}"
            )
        names, index = np.unique(labels, return_inverse=True)
        parts = np.split(index, np.cumsum([len(block) for block in self.blocks])[:-1])
        cells = [(b.kind, b.nodes, part) for b, part in zip(self.blocks, parts, strict=True)]
        return self._changed(self.points, cells, names.tolist(), self.period, check=False)

    def to_meshio(self) -> Any:
        """A `meshio.Mesh`, which `from_meshio` turns back into this mesh, except for `period`.

        The cell data ``"region"`` holds each cell's phase if these are integers, and otherwise
        its index into ``phases``. Named regions are cell sets too. A boundary that was given by
        its nodes is a point set; one given by its facets is a cell set of them, in region -1.
        The cell data ``"orientation"`` holds that, a rotation row by row. It is named
        ``"shape_axis"`` if `Cell.to_mesh` made it.
        """
        return to_meshio(self.points, self.blocks, self.phases, self._boundaries, self._cell_data())

    def _cell_data(self) -> dict[str, Array]:
        """The orientation as files hold it: by its name, with one row for each cell."""
        if self.orientation is None:
            return {}
        name = SHAPE_AXIS if self._from_shapes else ORIENTATION
        return {name: self.orientation.reshape(self.cell_count, -1)}

    def _of_grains(self, phases: Sequence[Phase], phase: Array, axes: Array) -> Mesh:
        """The mesh whose regions have gone to these places in ``phases``, with these axes."""
        cells = [Block(block.kind, block.nodes, phase[block.region]) for block in self.blocks]
        mesh = self._changed(self.points, cells, phases, self.period, check=False)
        orientation = np.concatenate([axes[block.region] for block in self.blocks])
        vars(mesh).update(orientation=checks.frozen(orientation), _from_shapes=True)
        return mesh

    def _jacobians(self, points: Array) -> Array:
        """(m, dim, dim): at the middle of each cell, if its nodes were at these points."""
        slopes = [b.element.gradient(b.element.nodes.mean(axis=0)[None]) for b in self.blocks]
        parts = [jacobians(points, b.nodes, s) for b, s in zip(self.blocks, slopes, strict=True)]
        return np.concatenate(parts, axis=2)[..., 0].transpose(2, 0, 1)

    def _changed(
        self, points: Array, cells: Iterable[Any], phases: Any, period: Any, check: bool
    ) -> Mesh:
        mesh = Mesh(
            points,
            cells,
            phases,
            boundaries=self._boundaries,
            periodic=self.periodic,
            period=period,
            aliases=self.aliases if phases is self.phases else None,
            size_stated=self.size_stated,
            check=check,
        )
        vars(mesh).update(orientation=self.orientation, _from_shapes=self._from_shapes)
        return mesh

    @cached_property
    def _box(self) -> Array:
        x = self.points[used_nodes(self.blocks, len(self.points))]
        return np.array([x.min(axis=0), x.max(axis=0)])

    @cached_property
    def _volumes(self) -> Array:
        count = len(self.phases)
        parts = [np.bincount(b.region, volumes(self.points, b), count) for b in self.blocks]
        return np.sum(parts, axis=0)

    @cached_property
    def _facets(self) -> dict[Any, tuple[Block, ...]]:
        everything = np.arange(len(self.points))
        return {
            name: b if isinstance(b, tuple) else within(self.surface, np.isin(everything, b))
            for name, b in self._boundaries.items()
        }
