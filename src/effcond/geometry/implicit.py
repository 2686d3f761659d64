"""A solid that a formula or a closed surface defines."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.base import Geometry
from effcond.geometry.crossings import CHUNK, SHIFT, Trace, centers, on_grid, trace_level
from effcond.geometry.image import Image
from effcond.geometry.orientation import checked_cell_orientation
from effcond.geometry.triangles import Triangles
from effcond.support import checks, memory, units
from effcond.support.types import Array, Phase

Formula = Callable[..., ArrayLike]  # of the arrays x, y and perhaps z

# The first look at a solid. Primes keep the grid out of step with a lattice.
FIRST_LOOK = {2: (251, 257), 3: (41, 43, 47)}
MEASURING = 4.0  # voxels along a mean chord, which give a volume to about 0.2% of it
MOST_MEASURED = 3e6  # voxels that are spent on a volume
STRETCH = 3.0  # the most by which a voxel's edges differ; more would slow the solvers
FEWEST = {2: 48, 3: 12}  # voxels along an axis
WALLED = 0.6  # of all chords: so many run between parallel sides in walls, and 0.1 in struts
LEAST_WALL = 0.15  # the volume fraction for whose walls the grids of thinner ones are chosen
ROUNDING = 1e-6  # of a function's typical value: below it, a surface only touches a face


@dataclass(frozen=True, eq=False, repr=False)
class Implicit(Geometry):
    """A 2-D or 3-D box, with a corner at the origin, in which a function draws a solid.

    The surface is exact, so the ``error`` of its conductivity is total. See `tpms`, `foam`,
    `weave` and `read_surface` for ready ones.

    Parameters
    ----------
    function
        Takes the arrays x, y and in 3-D z, and returns one number a point: negative in the solid.
        It need not be a distance. If it is continuous, walls and gaps are found however thin they
        are. It is only called inside the box, and quantities reach it as numbers in meters.
    size
        The edge lengths, ``(lx, ly)`` or ``(lx, ly, lz)``.
    periodic
        If false, the box is measured between two isothermal plates.
    orientation
        The axis of a `Uniaxial` phase, or a rotation for any tensor: one for the whole box, or a
        function like ``function`` that returns ``(n, dim)`` or ``(n, dim, dim)`` for n points.
    phases
        The names of what is outside and inside.

    Examples
    --------
    >>> import effcond as ec
    >>> fiber = ec.Implicit(lambda x, y: (x - 0.5) ** 2 + (y - 0.5) ** 2 - 0.5 / np.pi, (1, 1))
    >>> result = ec.effective_conductivity(fiber, {"matrix": 1, "inclusion": 10})
    >>> abs(result.value - 2.41547) < result.error < 0.02
    True
    """

    function: Formula | Triangles
    size: tuple[float, ...]
    _: KW_ONLY
    periodic: bool = True
    orientation: Formula | Array | None = None
    phases: tuple[Phase, ...] = ("matrix", "inclusion")
    size_stated = True

    if TYPE_CHECKING:  # what may be passed; the fields hold it converted

        def __init__(
            self,
            function: Formula | Triangles,
            size: ArrayLike,
            *,
            periodic: bool = True,
            orientation: Formula | ArrayLike | None = None,
            phases: Sequence[Phase] = ("matrix", "inclusion"),
        ) -> None: ...

    def __post_init__(self) -> None:
        if not (callable(self.function) or isinstance(self.function, Triangles)):
            raise InputError(
                "function must be a function of x, y and perhaps z, such as lambda x, y: x - y, "
                f"not {checks.shown(self.function)}. For an array of values use Image."
            )
        names = self.phases if isinstance(self.phases, tuple | list) else ()
        names = tuple(checks.phase_name("A phase", name) for name in names)
        if len(names) != 2 or names[0] == names[1]:
            raise InputError(
                f"phases must be two different names, not {checks.shown(self.phases)}."
            )
        self.__dict__.update(
            size=checks.vector("size", self.size, dimension=units.LENGTH, above=0),
            periodic=checks.flag("periodic", self.periodic),
            phases=names,
        )
        if not (self.orientation is None or callable(self.orientation)):
            given: object = self.orientation
            one = given.as_matrix() if hasattr(given, "as_matrix") else given
            self.__dict__["orientation"] = checked_cell_orientation([one], 1, self.dim)[0]
        self.orientation_on((4,) * self.dim)
        if callable(self.function):
            self._check_function()

    def _check_function(self) -> None:
        axes = centers([n // 2 for n in FIRST_LOOK[self.dim]])
        typical = np.median(abs(on_grid(self._level, axes)))
        for axis in range(self.dim if self.periodic else 0):
            faces = [*axes[:axis], np.array([0.0, 1.0]), *axes[axis + 1 :]]
            low, high = np.moveaxis(on_grid(self._values, faces), axis, 0)
            sure = np.minimum(abs(low), abs(high)) > ROUNDING * typical
            differ = sure & ((low < 0) != (high < 0))
            if differ.any():
                name = checks.AXES[axis]
                raise InputError(
                    f"function is not periodic: its sign differs between {name} = 0 and {name} = "
                    f"{self.size[axis]:g} on {100 * differ.mean():.2g}% of these faces. Make size "
                    "a whole number of its periods, or pass periodic=False."
                )

    @property
    def dim(self) -> int:
        """2 or 3."""
        return len(self.size)

    @property
    def volume_fractions(self) -> dict[Phase, float]:
        """The share of the box that each phase fills, to about 0.2% of the smaller."""
        return dict(zip(self.phases, (1 - self._fraction, self._fraction), strict=True))

    @cached_property
    def _fraction(self) -> float:
        shape = self.natural_shape(MEASURING, MOST_MEASURED)
        if np.less_equal(shape, FIRST_LOOK[self.dim]).all():
            return self.first_look.fraction
        return self.trace(tuple(np.maximum(shape, FIRST_LOOK[self.dim]).tolist())).fraction

    @cached_property
    def first_look(self) -> Trace:
        """A coarse trace, from which the grids and the method are chosen."""
        return self.trace(FIRST_LOOK[self.dim])

    @cached_property
    def _chords(self) -> Array:
        """The mean chord of the scarcer phase along each axis, at most the box's edge."""
        look = self.first_look
        counts = [
            len(found.line) / len(start)
            for found, start in zip(look.crossings, look.starts, strict=True)
        ]
        scarcer = max(min(look.fraction, 1 - look.fraction), 1e-9)
        chords = [look.chords(axis, self.periodic) for axis in range(self.dim)]
        walls = sum((c.parallel & (c.solid == (look.fraction < 0.5))).sum() for c in chords)
        if walls > WALLED * look.count / 2:  # finer grids follow only if they are needed
            scarcer = max(scarcer, LEAST_WALL)
        return np.divide(self.size, np.maximum(1, np.divide(counts, 2 * scarcer)))

    def natural_shape(self, voxels: float, most: float) -> tuple[int, ...]:
        """A grid with so many ``voxels`` along a mean chord, but with about ``most`` at most.

        No two axes have the same count, or the nodes would meet a diagonal strut in step.
        """
        edges = np.minimum(self._chords, STRETCH * self._chords.min()) / voxels
        counts = np.maximum(np.divide(self.size, edges), FEWEST[self.dim])
        counts *= min(1.0, most / counts.prod()) ** (1 / self.dim)
        shape: list[int] = []
        for count in np.maximum(np.rint(counts), 2).astype(int).tolist():
            shape.append(next(n for n in range(count, count + self.dim) if n not in shape))
        return tuple(shape)

    def trace(self, shape: tuple[int, ...]) -> Trace:
        """Where the lines of a grid cross the surface."""
        if isinstance(self.function, Triangles):
            found = self.function.trace(shape, self.size)
        else:
            found = trace_level(self._level, shape, self.size)
        return found.wrapped() if self.periodic else found

    def phases_on(self, axes: Sequence[Array]) -> Array:
        """The index into ``phases`` at all combinations of these rising coordinates."""
        shares = [np.divide(x, length) for x, length in zip(axes, self.size, strict=True)]
        if isinstance(self.function, Triangles):
            return self.function.inside(shares).view(np.uint8)
        return (on_grid(self._level, shares) < 0).view(np.uint8)

    def _level(self, shares: Array) -> Array:
        """The function, slightly shifted. Beyond the box it is that of the nearest face."""
        shift = SHIFT[: self.dim, None]
        shares = shares.clip(0, 1 - 2 * shift) + shift
        parts = [self._values(shares[:, i : i + CHUNK]) for i in range(0, len(shares.T), CHUNK)]
        return np.concatenate([np.empty(0), *parts])

    def _values(self, shares: Array) -> Array:
        points = shares * np.array(self.size)[:, None]
        values = self._called("function", points)
        if values.dtype.kind not in "iuf" or values.shape != points.shape[1:]:
            raise InputError(
                f"function must return one real number a point, negative in the solid, but for "
                f"{len(points.T)} points it returned {values.dtype} of shape {values.shape}. "
                "Return a difference such as x**2 + y**2 - r**2, not a comparison."
            )
        for bad in np.flatnonzero(~np.isfinite(values))[:1]:
            where = ", ".join(f"{x:.6g}" for x in shares[:, bad] * self.size)
            raise InputError(f"function is {values[bad]} at ({where}). Make it finite in the box.")
        return values.astype(float, copy=False)

    def _called(self, name: str, points: Array) -> Array:
        try:
            with np.errstate(all="ignore"):  # a NaN that matters gets its own error
                return np.asarray(getattr(self, name)(*points))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name} failed on the {self.dim} arrays {', '.join(checks.AXES[: self.dim])} "
                f"({error}). Write it with NumPy's functions, or wrap it in np.vectorize."
            ) from error

    def orientation_on(self, shape: tuple[int, ...]) -> Array | None:
        """The axis or rotation at the center of each voxel of a grid, or None."""
        if not callable(self.orientation):
            given = self.orientation
            return None if given is None else np.broadcast_to(given, (*shape, *given.shape))
        axes = [x * length for x, length in zip(centers(shape), self.size, strict=True)]
        points = np.array(np.meshgrid(*axes, indexing="ij", copy=False)).reshape(self.dim, -1)
        parts = np.array_split(points, math.ceil(len(points.T) / CHUNK), axis=1)
        found = np.concatenate(
            [
                checked_cell_orientation(self._called("orientation", x), len(x.T), self.dim)
                for x in parts
            ]
        )
        return checks.frozen(found.reshape(*shape, *found.shape[1:]))

    def to_image(self, shape: ArrayLike) -> Image:
        """Sample the phases, and the orientation, at the centers of a grid of ``shape`` voxels."""
        counts = checks.counts("shape", shape, self.dim)
        each = 10.0 if self.orientation is None else 130.0
        memory.require(each * math.prod(counts), f"An image of shape {counts}", "Use fewer voxels.")
        index = self.phases_on([x * n for x, n in zip(centers(counts), self.size, strict=True)])
        voxel = tuple(np.divide(self.size, counts).tolist())
        image = Image._of_phases(index, self.phases, voxel, self)
        return image._replaced(orientation=self.orientation_on(counts))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "first_look"}

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", None) or repr(self.function)
        return f"Implicit({name}, size={self.size}, periodic={self.periodic})"
