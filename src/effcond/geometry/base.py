"""What every geometry offers."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from effcond.geometry.periodic import axis_flags
from effcond.support.checks import frozen, keywords
from effcond.support.ranks import ALONE, Ranks, Slab, not_distributed
from effcond.support.types import Axes, GeometryPlotOptions, MeshioMesh, Phase, Unpack

_CACHES = ("_balls", "_clearances", "_separate")  # what `geometry.analysis` keeps on a cell


class Geometry:
    """Base of ``Cell``, ``Image`` and ``Mesh``."""

    slab: Slab | None = None  # of an image that is distributed over ranks

    # Subclasses give these as fields or as properties.
    if TYPE_CHECKING:

        @property
        def dim(self) -> int: ...
        @property
        def size(self) -> tuple[float, ...]: ...
        @property
        def size_stated(self) -> bool: ...
        @property
        def periodic(self) -> bool: ...
        @property
        def phases(self) -> tuple[Phase, ...]: ...
        @property
        def volume_fractions(self) -> dict[Phase, float]: ...

    #: Whether ``orientation`` holds the axes of a cell's shapes. Those go to a `Uniaxial` alone,
    #: and other tensors stay as they are, as in the cell.
    _from_shapes: bool = False
    #: Whether it holds crystals' axes from Euler angles. A `Uniaxial` then lies along the third
    #: axis, as in a hexagonal crystal, and not along the first.
    _of_crystals: bool = False

    @property
    def periodic_axes(self) -> tuple[bool, ...]:
        """For each axis, whether the geometry repeats along it."""
        return axis_flags(self.periodic, self.dim)

    @property
    def ranks(self) -> Ranks:
        """The processes that hold the geometry."""
        return self.slab.ranks if self.slab else ALONE

    def refuse_if_distributed(self, what: str) -> None:
        """For work that needs the whole geometry in one process."""
        if self.slab:
            raise not_distributed(what)

    def plot(self, ax: Axes | None = None, **options: Unpack[GeometryPlotOptions]) -> Axes:
        """Draw the phases, on a slice in 3-D, and return the Matplotlib axes.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure is made.
        **options
            ``normal="z"`` and ``at=`` place the slice, and ``normal="xyz"`` draws three, through
            the point ``at``; ``unit="µm"`` labels lengths that are in meters; ``legend=False``
            drops the legend.
        """
        from effcond.plot.geometry import draw_geometry

        keywords(f"{type(self).__name__}.plot", options, GeometryPlotOptions)
        self.refuse_if_distributed("plot")
        return draw_geometry(self, ax, **options)

    def to_pyvista(self) -> Any:
        """A dataset of PyVista with the ``phase`` of each cell. A `Cell` is sampled on voxels."""
        from effcond.io.to_pyvista import of_geometry

        self.refuse_if_distributed("to_pyvista")
        return of_geometry(self)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not self._is_cache(name)}

    def _is_cache(self, name: str) -> bool:
        """Whether an attribute can be computed again, and so stays out of pickles."""
        return name in _CACHES or isinstance(getattr(type(self), name, None), cached_property)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling makes arrays writeable again.
        for name, value in state.items():
            self.__dict__[name] = frozen(value) if isinstance(value, np.ndarray) else value

    def _repr_png_(self) -> bytes | None:
        from effcond.plot.geometry import thumbnail

        return None if self.slab else thumbnail(self)


#: A geometry, or what is wrapped as one: an array, a ``meshio.Mesh`` or a file's path.
GeometryLike = Geometry | ArrayLike | MeshioMesh | str | os.PathLike[str]
