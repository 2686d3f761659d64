"""Temperature and heat flux on a grid or on a mesh."""

from dataclasses import dataclass

import numpy as np

from effcond.support.types import Array


@dataclass(frozen=True, eq=False)
class GridField:
    """Values on a rectilinear grid. Temperature is NaN where it is undefined."""

    axes: tuple[Array, ...]  # the coordinates along each axis
    temperature: Array  # (nx, ny[, nz])
    flux: Array  # (nx, ny[, nz], dim)
    centered: bool = False  # the values belong to equal voxels that start at the origin

    @property
    def points(self) -> Array:
        """Coordinates, in the shape of ``flux``."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)


@dataclass(frozen=True, eq=False)
class MeshField:
    """Values at the nodes of a mesh. Temperature is NaN where it is undefined."""

    points: Array  # (n, dim)
    cells: tuple[tuple[str, Array], ...]  # meshio's name of a kind, and its nodes (cells, nodes)
    temperature: Array  # (n,)
    flux: Array  # (n, dim)


@dataclass(frozen=True, eq=False)
class ReactingField(MeshField):
    """The same with a degree of conversion, which is NaN where nothing reacts."""

    conversion: Array  # (n,)


@dataclass(frozen=True, eq=False)
class BoundsField(MeshField):
    """A field on small triangles, with the curved elements that it was solved on."""

    outlines: Array  # (elements, points, 2); a periodic cell's may reach beyond its box
    nips: Array  # (elements,): whether each is part of a nip element


Field = GridField | MeshField


def uniform_field(size: tuple[float, ...], tensor: Array, direction: int) -> GridField:
    """The field of a unit fall of temperature in one material; undefined if that is a pore."""
    shares = np.linspace(0, 1, 17)
    temperature = 1 - np.meshgrid(*[shares] * len(size), indexing="ij")[direction]
    flux = np.tile(tensor[direction] / size[direction], (*temperature.shape, 1))
    axes = tuple(length * shares for length in size)
    return GridField(axes, temperature if tensor.any() else temperature * np.nan, flux)
