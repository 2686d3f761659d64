"""A box with shapes painted into it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.analysis import voxelization
from effcond.geometry.analysis.visibility import no_effect
from effcond.geometry.analysis.volumes import fractions
from effcond.geometry.base import Geometry
from effcond.geometry.grains import Grains
from effcond.geometry.image import Image
from effcond.geometry.periodic import PartlyPeriodic, checked_periodic, wrapped
from effcond.geometry.shapes.base import Shape
from effcond.support import checks, memory, units
from effcond.support.types import Array, Phase
from effcond.support.warn import warn

if TYPE_CHECKING:
    from effcond.geometry.mesh import Mesh

MAX_COPIES = 10_000  # of one shape that wraps around a periodic cell


@dataclass(frozen=True, repr=False)
class Cell(Geometry):
    """A 2-D or 3-D box, with a corner at the origin, into which shapes are painted.

    Parameters
    ----------
    size
        The edge lengths, ``(lx, ly)`` or ``(lx, ly, lz)``. With shapes to tell the
        dimension, one number makes a square or a cube.
    inclusions
        Shapes. Later ones paint over earlier ones. They wrap around the periodic axes, and
        are clipped along the others.
    periodic
        True, False, or one of them for each axis. The two faces across an axis that is not
        periodic are isothermal plates when heat flows along it, and are insulated otherwise.
        ``(True, True, False)`` is a bond line: endless along x and y, with plates across z.
    background
        The phase where there is no shape.
    size_stated
        If false, the lengths are proportions only, and an interface resistance is refused.
    size_doubt
        Why lengths from a file may not be in meters. An interface resistance then gives a warning.

    Examples
    --------
    >>> import effcond as ec
    >>> cell = ec.Cell((2, 1), [ec.Rectangle((0, 0), (1, 0.5), phase="glass")])
    >>> cell.volume_fractions
    {'matrix': 0.75, 'glass': 0.25}
    """

    size: tuple[float, ...]
    inclusions: tuple[Shape, ...] = ()
    _: KW_ONLY
    periodic: bool = True  # or a `PartlyPeriodic`, which refuses to be read as one flag
    background: Phase = "matrix"
    size_stated: bool = True
    size_doubt: str | None = field(default=None, compare=False)

    if TYPE_CHECKING:  # what may be passed; the fields hold it converted

        def __init__(
            self,
            size: ArrayLike,
            inclusions: Shape | Iterable[Shape] = (),
            *,
            periodic: bool | Sequence[bool] = True,
            background: Phase = "matrix",
            size_stated: bool = True,
            size_doubt: str | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        given: Any = self.inclusions
        shapes = tuple(given) if isinstance(given, Iterable) else (given,)
        for i, shape in enumerate(shapes):
            if not isinstance(shape, Shape):
                raise InputError(
                    f"inclusions[{i}] must be a shape such as Circle, not {checks.shown(shape)}."
                )
        if shapes and not np.iterable(self.size):
            size = checks.lengths("size", self.size, shapes[0].dim)
        else:
            size = checks.vector("size", self.size, dimension=units.LENGTH, above=0)
        for i, shape in enumerate(shapes):
            if shape.dim != len(size):
                raise InputError(
                    f"inclusions[{i}] is a {shape.dim}-D {type(shape).__name__}, but size={size} "
                    f"makes a {len(size)}-D cell. Use {len(size)}-D shapes."
                )
        self.__dict__.update(
            size=size,
            inclusions=shapes,
            periodic=checked_periodic(self.periodic, len(size)),
            background=checks.phase_name("background", self.background),
        )

    @property
    def dim(self) -> int:
        """2 or 3."""
        return len(self.size)

    @cached_property
    def phases(self) -> tuple[Phase, ...]:
        """The background, then the shapes' phases in order of first appearance."""
        return tuple(dict.fromkeys([self.background, *(s.phase for s in self.inclusions)]))

    @property
    def volume_fractions(self) -> dict[Phase, float]:
        """The share of the cell that each phase fills."""
        return dict(zip(self.phases, self._fractions, strict=True))

    @cached_property
    def _fractions(self) -> list[float]:
        return fractions(self)

    def placed(self) -> tuple[Shape, ...]:
        """The shapes and periodic copies that reach into the cell, in painting order."""
        return self._placed

    @cached_property
    def _placed(self) -> tuple[Shape, ...]:
        return tuple(shape for _, shape in self.copies())

    def copies(self, margin: float = -1e-14) -> list[tuple[int, Shape]]:
        """Each shape or periodic copy within ``margin`` of the cell, after the shape's number.

        The margin is a share of each side. By default a copy that only touches a face, within
        rounding, stays out.
        """
        placed, axes = [], self.periodic_axes
        for i, shape in enumerate(self.inclusions):
            low, high = np.divide(shape.bounds(), self.size)
            shifts = [
                range(math.floor(-margin - b) + 1, math.ceil(1 + margin - a))
                for a, b in zip(low, high, strict=True)
            ]
            if not all(own or 0 in s for s, own in zip(shifts, axes, strict=True)):
                continue  # it lies beyond a wall
            if not any(axes):
                placed.append((i, shape))
                continue
            shifts = [s if own else range(1) for s, own in zip(shifts, axes, strict=True)]
            if math.prod(s.stop - s.start for s in shifts) > MAX_COPIES:
                raise InputError(
                    f"inclusions[{i}] wraps around the cell of size {self.size} more than "
                    f"{MAX_COPIES} times. Give the shape and the cell in the same unit."
                )
            for n in itertools.product(*shifts):
                placed.append((i, shape.moved(np.multiply(n, self.size))))
        return placed

    def phase_at(self, points: Array) -> Array:
        """The index into ``phases`` at each of ``points``, (n, dim)."""
        points = wrapped(points, self.size, self.periodic_axes)
        index = np.zeros(len(points), dtype=int)
        order = np.argsort(points[:, 0], kind="stable")
        x = points[order, 0]
        for shape in self.placed():
            low, high = shape.bounds()
            near = order[np.searchsorted(x, low[0]) : np.searchsorted(x, high[0], "right")]
            index[near[shape.contains(points[near])]] = self.phases.index(shape.phase)
        return index

    def to_image(self, shape: ArrayLike) -> Image:
        """Sample the phases at the centers of a grid of ``shape`` voxels.

        The image keeps the cell's phases, size and periodicity, and the axes of cylinders and
        spheroids as its ``orientation``. A warning says if the voxels join shapes that lie apart,
        break a shape or a coat, or lose one.
        """
        self._refuse_if_partly_periodic("An Image")
        shape = checks.counts("shape", shape, self.dim)
        memory.require(6.0 * math.prod(shape), f"An image of shape {shape}", "Use fewer voxels.")
        voxel = np.divide(self.size, shape)
        owner = voxelization.owners(self, shape)
        self.warn_of_unseen_shapes()
        if changes := voxelization.changes(self, owner):
            warn(
                f"Voxels of shape {shape} have {'; '.join(changes)}. The image may conduct quite "
                "unlike the cell: use more voxels, or solve the Cell itself."
            )
        index = voxelization.phases_of_owners(self)[owner]
        axes = voxelization.axes_of_owners(self)
        on_demand = partial(np.take, axes, owner, axis=0) if axes.any() else None
        return Image._of_phases(index, self.phases, tuple(voxel.tolist()), self, on_demand)

    def to_mesh(self, mesh_size: float | None = None) -> Mesh:
        """Mesh the cell with second-order elements about ``mesh_size`` long.

        The mesh keeps the cell's phases, size and periodicity, and the axes of cylinders and
        spheroids as its ``orientation``. Its sides are named ``"xmin"``, ``"xmax"`` and so on. But
        a periodic cell of several circles has the outline of the polygons around them, and no named
        sides: use ``periodic=False`` for a box.
        """
        from effcond.meshing.cells import mesh_cell, unresolved

        self._refuse_if_partly_periodic("A Mesh")
        grains = Grains.of(self, self.phases)
        mesh = mesh_cell(grains.cell, mesh_size)
        if grains.axes.any():
            rows = [grains.cell.phases.index(name) for name in mesh.phases]
            mesh = mesh._of_grains(self.phases, grains.phase[rows], grains.axes[rows])
        self.warn_of_unseen_shapes()
        for lost in unresolved(self)[:1]:
            warn(
                f"The mesh cannot follow {lost}, and may have closed it. Make the surfaces meet, "
                "or move them apart."
            )
        return mesh

    def _refuse_if_partly_periodic(self, kind: str) -> None:
        if isinstance(self.periodic, PartlyPeriodic):
            raise InputError(
                f"{kind} is periodic along all axes or none, but this Cell has "
                f"periodic={self.periodic}. Convert the same box with walls all around: "
                "ec.Cell(cell.size, cell.placed(), periodic=False)."
            )

    def warn_of_unseen_shapes(self) -> None:
        """Warn of shapes that have no effect: outside, hidden, or of the background's phase."""
        if self._unseen:
            warn(self._unseen)

    @cached_property
    def _unseen(self) -> str | None:
        return no_effect(self)

    def __repr__(self) -> str:
        n = len(self.inclusions)
        shapes = repr(list(self.inclusions)) if n <= 3 else f"<{n} shapes>"
        return (
            f"Cell(size={self.size}, inclusions={shapes}, periodic={self.periodic}, "
            f"background={self.background!r})"
        )
