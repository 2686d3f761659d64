"""What a reader of images is asked for, and the facts that it returns."""

from dataclasses import dataclass, replace
from itertools import permutations
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from effcond.errors import InputError
from effcond.geometry.image import axis_order
from effcond.io.image_formats.spacing import Spacing
from effcond.io.image_formats.voxels import Voxels
from effcond.support.types import Array


@dataclass(frozen=True)
class Request:
    """The caller's options. `vectors` asks for the orientation of an image of that dimension."""

    shape: tuple[int, ...] | None = None
    dtype: DTypeLike | None = None
    offset: int | None = None
    dataset: str | int | None = None
    channel: int | None = None
    axes: str | None = None
    spacing_given: bool = False
    vectors: int | None = None


@dataclass(frozen=True)
class Scan:
    """What a file states about its image. The axes of space come first, then any components."""

    values: Voxels
    axes: str  # what the leading axes are unless the caller says otherwise, such as "zyx"
    spacing: Spacing | None = None  # along those axes
    mirrored: str = ""  # the coordinates that decrease as their index increases
    tilt: float = 0.0  # degrees by which the grid misses the nearest of the file's x, y and z
    components: Literal["colors", "channels"] | None = None  # None: judged from the values
    palette: Array | None = None  # (256, 4), if the values are indices
    axes_unstated: bool = False  # the file does not say what any axis is
    name: str = ""  # of the array within its file, or else of the file

    def arranged(self, axes: str | None = None) -> "Scan":
        """In x, y, z order, with every coordinate rising. `axes` replaces what the file states."""
        dim, values = len(self.axes), self.values
        order = axis_order(self.axes if axes is None else axes, dim)
        named = self.spacing and self.spacing.names  # a length named "x" stays x, whatever `axes`
        for name in self.mirrored if axes is None else "":
            values = values.flipped(self.axes.index(name))
        return replace(
            self,
            values=values.transposed([*order, *range(dim, values.ndim)]),
            axes="xyz"[:dim],
            spacing=self.spacing and self.spacing.taken(np.argsort([*named]) if named else order),
            mirrored="",
            tilt=self.tilt if axes is None else 0.0,
            axes_unstated=self.axes_unstated and axes is None,
        )

    def channel(self, index: int) -> "Scan":
        """One component of each voxel."""
        dim = len(self.axes)
        count = self.values.shape[dim] if self.values.ndim == dim + 1 else 1
        if index >= count:
            raise InputError(f"it has no channel={index}: they run from 0 to {count - 1}")
        values = self.values.at(dim, index) if self.values.ndim == dim + 1 else self.values
        return replace(self, values=values, components=None)

    def flattened(self) -> "Scan":
        """As a 2-D image if it is one voxel thick in z, for formats that are always 3-D."""
        z = self.axes.find("z")
        if z < 0 or self.values.shape[z] > 1:
            return self
        return replace(
            self,
            values=self.values.at(z, 0),
            axes=self.axes.replace("z", ""),
            spacing=self.spacing and self.spacing.without(z),
            mirrored=self.mirrored.replace("z", ""),
        )

    def directed(self, steps: ArrayLike) -> "Scan":
        """With each axis named for the coordinate that it most nearly runs along.

        `steps` has a row for each axis of space: its direction in the file's coordinates.
        """
        rows = np.asarray(steps, float)
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        if not (np.isfinite(rows).all() and lengths.all()):
            return self
        rows, dim = rows / lengths, len(rows)
        if not np.allclose(rows @ rows.T, np.eye(dim), atol=1e-3):
            raise InputError("its axes are not at right angles; resample it")
        nearest = max(
            permutations(range(rows.shape[1]), dim), key=lambda to: abs(rows[range(dim), to]).sum()
        )
        cosines = rows[range(dim), nearest]
        axes = "".join("xyz"[sorted(nearest).index(i)] for i in nearest)
        return replace(
            self,
            axes=axes,
            mirrored="".join(name for name, c in zip(axes, cosines, strict=True) if c < 0),
            tilt=float(np.degrees(np.arccos(min(abs(cosines).min(), 1.0)))),
        )


def scan_of(values: Voxels, letters: str, spacing: Spacing | None = None) -> Scan:
    """The scan of an array with a letter for each axis.

    They are x, y, z; t for time; c for channels; s for the samples of a color; and v for
    components of an unstated kind. `spacing` is for all axes, or those of space, or is one length.
    """
    space = [i for i, letter in enumerate(letters) if letter in "xyz"]
    others = [i for i, n in enumerate(values.shape) if i not in space and n > 1]
    names, kinds = [letters[i] for i in space], "".join(letters[i] for i in others)
    if len(set(names)) < max(len(names), 2) or kinds not in ("", "c", "s", "v", "vv"):
        advice = " or, if they are all in space, pass axes=" if values.ndim in (2, 3) else ""
        raise InputError(
            f"its axes {letters} of {values.shape} are not those of one image at one time; save "
            f"such an image{advice}"
        )
    spacing = spacing and _of_space(spacing, letters)
    spare = [i for i in range(values.ndim) if i not in space + others]
    values = values.transposed(spare + space + others)
    for _ in spare:
        values = values.at(0, 0)
    axes = "".join("xyz"[sorted(names).index(name)] for name in names)  # a section in x, z is 2-D
    components = "colors" if kinds == "s" else "channels" if kinds == "c" else None
    return Scan(values, axes, spacing, components=components)  # type: ignore[arg-type]


def _of_space(spacing: Spacing, letters: str) -> Spacing:
    """The lengths along those of an array's axes that are in space."""
    space = [i for i, letter in enumerate(letters) if letter in "xyz"]
    names, count = "".join(letters[i] for i in space), len(spacing.lengths)
    if spacing.names:
        return spacing.by_name(names)
    if count == len(letters):
        return spacing.taken(space)
    if count == len(space) or (names, count) == ("xy", 3):
        return spacing.taken(range(len(space)))
    if count == 1 or (count > len(space) and len(set(spacing.lengths)) == 1):
        return spacing.taken([0] * len(space))
    raise InputError(
        f"it gives the spacing {spacing.lengths} for a {len(space)}-D image; pass spacing="
    )


def x_fastest(values: Voxels, dim: int, spacing: Spacing | None = None, kind: str = "v") -> Scan:
    """The scan of an array ([z,] y, x[, components]), listed as x, y, z, as is its `spacing`."""
    order = [*reversed(range(dim)), *range(dim, values.ndim)]
    return scan_of(values.transposed(order), "xyz"[:dim] + kind * (values.ndim - dim), spacing)
