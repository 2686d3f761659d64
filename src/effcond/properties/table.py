"""Properties matched to the phases of one geometry: what solvers take."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.geometry.base import Geometry
from effcond.geometry.cell import Cell
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.geometry.mesh import Mesh
from effcond.properties.conductivity import Conductivity, Uniaxial, uniaxial_tensors
from effcond.properties.given import as_properties
from effcond.properties.matching import matched_keys, resistances
from effcond.properties.pairs import PairTable
from effcond.properties.solved import Section, no_axis_for_section
from effcond.support import checks
from effcond.support.types import Array, Phase
from effcond.support.warn import warn

ROUNDING = 1e-14  # relative size of a tensor entry that counts as zero


@dataclass(frozen=True, eq=False)
class PhaseTable:
    """Checked properties, in the order of ``geometry.phases``.

    For a map of conductivities the tensors are 0 and 1, to be multiplied by the map.
    """

    names: tuple[Phase, ...]
    tensors: Array  # (n, dim, dim); an oriented Uniaxial lies along x (in crystals, z)
    resistance: (
        Array  # (n, n): symmetric, zero on the diagonal, perhaps inf; if large, a `PairTable`
    )
    axial: Array  # (n,): in 2-D, normal to the plane; NaN where not given
    oriented: Array  # (n,): whether an orientation, or the axis of a shape, turns the tensor
    within: Array  # (n,): the resistance between two particles of each phase

    @staticmethod
    def of(geometry: Geometry, props: Any) -> "PhaseTable":
        """Check ``props`` against a geometry."""
        names = geometry.phases
        if isinstance(geometry, Image) and geometry.conductivity is not None:
            if props is not None:
                raise InputError(
                    "An Image.from_conductivity holds its own conductivities: leave out props, "
                    f"which is {checks.shown(props)}. A method goes by keyword, as method=..."
                )
            props = {"pore": 0.0, "solid": 1.0}
        props = as_properties(props)
        keys = matched_keys(geometry, props)
        resistance, within = resistances(geometry, props, keys)
        values = [props[keys[name]] for name in names]
        if all(isinstance(k, float) for k in values):  # the usual case, kept quick
            axial = np.array(values)
            tensors = axial[:, None, None] * np.eye(geometry.dim)
            oriented = np.zeros(len(names), dtype=bool)
            table = PhaseTable(names, tensors, resistance, axial, oriented, within)
            table.__dict__.update(isotropic=True, axis_aligned=True)
            return table
        rows = [_in_geometry(geometry, name, k) for name, k in zip(names, values, strict=True)]
        tensors, axial, oriented = map(np.array, zip(*rows, strict=True))
        return PhaseTable(names, tensors, resistance, axial, oriented, within)

    @property
    def scalars(self) -> Array:
        """Each phase's xx entry: its conductivity if it is isotropic."""
        return self.tensors[:, 0, 0]

    @property
    def principal(self) -> Array:
        """The diagonals, (n, dim): the whole tensors if they are ``axis_aligned``."""
        return np.diagonal(self.tensors, axis1=1, axis2=2)

    @property
    def interfaces(self) -> Array:
        """The distinct values of ``resistance``, in rising order from 0."""
        return np.union1d(0.0, PairTable.of(self.resistance).values)

    @cached_property
    def axis_aligned(self) -> bool:
        """Whether every tensor is diagonal, everywhere."""
        return self._equal(self.principal[:, None] * np.eye(self.tensors.shape[1]))

    @cached_property
    def isotropic(self) -> bool:
        """Whether every tensor is a number (in 2-D: within the plane)."""
        return self._equal(self.scalars[:, None, None] * np.eye(self.tensors.shape[1]))

    def _equal(self, tensors: Array) -> bool:
        rounding = ROUNDING * self.principal.min(axis=1)[:, None, None]
        return not self.oriented.any() and bool((abs(self.tensors - tensors) <= rounding).all())

    def take(self, rows: Array, names: tuple[Phase, ...] | None = None) -> "PhaseTable":
        """A table of these rows, renamed or numbered anew. Copies of one are in perfect contact."""
        resistance = PairTable.of(self.resistance).take(rows).compact()
        names = names or tuple(range(len(rows)))
        return PhaseTable(
            names,
            self.tensors[rows],
            resistance,
            self.axial[rows],
            self.oriented[rows],
            self.within[rows],
        )

    def voxel_tensors(self, image: Image, where: Any = ...) -> Array:
        """The tensors, (..., dim, dim), of the voxels ``image.index[where]``."""
        index = image.index[where]
        tensors = self.tensors[index]
        if image.conductivity is not None:
            tensors *= image.conductivity[where][..., None, None]
        if self.oriented.any() and image.orientation is not None:
            _turn(tensors, self.oriented[index], image.orientation[where])
        return tensors

    def cell_tensors(self, mesh: Mesh) -> Array:
        """The tensors, (m, dim, dim), of a mesh's cells, counted through all blocks."""
        region = np.concatenate([block.region for block in mesh.blocks])
        tensors = self.tensors[region]
        if mesh.orientation is not None:
            _turn(tensors, self.oriented[region], mesh.orientation)
        return tensors

    def turned(self, names: tuple[Phase, ...], rows: Array, axes: Array) -> "PhaseTable":
        """As `take`, with each oriented row turned to its axis, and no longer oriented."""
        table = self.take(rows, names)
        _turn(table.tensors, table.oriented, axes)
        table.oriented[:] = False
        return table


def _turn(tensors: Array, which: Array, orientation: Array) -> None:
    """Turn some tensors, in place, each by its own vector or rotation."""
    own, turn = tensors[which], orientation[which]
    if turn.ndim == 2:
        axes = turn / np.linalg.norm(turn, axis=1, keepdims=True)
        tensors[which] = uniaxial_tensors(own[:, 0, 0], own[:, 1, 1], axes)
    else:
        tensors[which] = turn @ own @ turn.swapaxes(1, 2)


def _in_geometry(geometry: Geometry, name: Phase, k: Conductivity) -> tuple[Array, float, bool]:
    """One phase's row of the table: its tensor, its axial value and whether it is oriented."""
    dim = geometry.dim
    if isinstance(k, float):
        return k * np.eye(dim), k, False
    if isinstance(geometry, Implicit):  # its orientation is checked on a sample of points
        geometry = geometry.to_image(16)
    if isinstance(k, Uniaxial):
        wants_axis = k.axis is None and k.along != k.across
        oriented = wants_axis and (dim == 3 or _orientation(geometry) is not None)
        along_first = oriented and not geometry._of_crystals
        axis = k.axis or ((1.0, 0.0, 0.0) if along_first else (0.0, 0.0, 1.0))
        tensor = uniaxial_tensors(k.along, k.across, np.array(axis))
    else:
        tensor = np.asarray(k)
        excess = tensor[:dim, :dim] - tensor[0, 0] * np.eye(min(dim, len(tensor)))
        oriented = abs(excess).max() > ROUNDING * tensor[0, 0] and not geometry._from_shapes
        oriented = oriented and _orientation(geometry) is not None
    if isinstance(k, Section) and (dim == 3 or _orientation(geometry) is not None):
        raise no_axis_for_section(f"Phase {name!r}")
    if len(tensor) < dim:
        raise InputError(f"Phase {name!r} has a 2-D conductivity in a 3-D geometry. Add z.")
    if abs(tensor[:dim, dim:]).sum() > 1e-12 * tensor.max():
        raise InputError(
            f"Phase {name!r} couples z with the plane of a 2-D geometry. Make z a principal axis "
            "of its conductivity, or use a 3-D geometry."
        )
    if oriented and isinstance(geometry, Cell):
        _check_shapes(geometry, name)
    elif oriented:
        _check_orientation(geometry, name, isinstance(k, Uniaxial))
    return tensor[:dim, :dim], tensor[2, 2] if len(tensor) == 3 else np.nan, bool(oriented)


def _orientation(geometry: Geometry) -> Array | None:
    return geometry.orientation if isinstance(geometry, Image | Mesh) else None


def _no_axis(name: Phase, cause: str, remedy: str) -> InputError:
    return InputError(
        f"Phase {name!r} is Uniaxial, but nothing gives its axis in 3-D{cause}. Pass "
        f'Uniaxial(..., axis="z"), or {remedy}.'
    )


def _check_shapes(cell: Cell, name: Phase) -> None:
    remedy = "keep it to cylinders and spheroids, which give it theirs"
    if name == cell.background:
        raise _no_axis(name, ": it is the background", remedy)
    for i, shape in enumerate(cell.inclusions):
        if shape.phase == name and shape.axis is None:
            kind = type(shape).__name__
            raise _no_axis(name, f": the {kind} inclusions[{i}] has no one axis", remedy)


def _check_orientation(geometry: Geometry, name: Phase, uniaxial: bool) -> None:
    orientation = _orientation(geometry)
    if orientation is None:
        raise _no_axis(name, "", "an Image, a Mesh or an Implicit with orientation=")
    number = geometry.phases.index(name) if name in geometry.phases else -1
    if isinstance(geometry, Image):
        unit, own = "voxel", np.equal(geometry.index, number)
    else:
        assert isinstance(geometry, Mesh)
        unit, own = "cell", np.concatenate([block.region == number for block in geometry.blocks])
    if orientation.ndim == own.ndim + 1 and not uniaxial:
        raise InputError(
            f"orientation holds vectors, which cannot turn the tensor of phase {name!r}. Make it "
            f"Uniaxial(along, across), or give a rotation matrix for each {unit}."
        )
    # An array cannot say that it came from Euler angles, for which the axis is the third column.
    if uniaxial and orientation.ndim == 5 and not geometry._of_crystals:
        warn(
            f"The Uniaxial of phase {name!r} is laid along the first column of each rotation. To "
            "confirm that, give the phase (along, across, across); for a crystal's c axis, as from "
            "Euler angles, give it (across, across, along)."
        )
    lost = np.argwhere(own & ~orientation.reshape(*own.shape, -1).any(axis=-1))
    if len(lost):
        first = tuple(lost[0].tolist()) if unit == "voxel" else f"cell {lost[0, 0]}"
        raise InputError(
            f"orientation is zero in {len(lost)} {unit}s of the anisotropic phase {name!r}, the "
            f"first at {first}. Give them a direction, or a phase of their own."
        )
