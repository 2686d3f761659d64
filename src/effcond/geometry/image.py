"""A grid of pixels or voxels."""

from __future__ import annotations

import copy
import math
import os
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.base import Geometry
from effcond.geometry.distributed import joined
from effcond.geometry.labels import Census, census
from effcond.geometry.orientation import checked_orientation, of_crystals
from effcond.geometry.slicing import Entry, Key, checked_key, sliced_orientation
from effcond.support import checks, memory, units
from effcond.support.ranks import Ranks, not_distributed, ranks_of
from effcond.support.types import Array, Axes, AxisOrder, Communicator, ImageOptions, Phase, Unpack

#: A phase whose directions were measured, the window's width, and whether streaks gave them.
DirectionWindow = tuple[Phase, float, bool]


class _Uncopied(np.ndarray):
    """Marks an array that `Image` is to use in place."""


class Image(Geometry):
    """A 2-D or 3-D array whose values are phases.

    Parameters
    ----------
    labels
        Whole numbers, or names. Gray values must go through `segment` before they are solved.
        The array is copied, unless it and the memory that it is a view of are read-only.
    spacing
        The voxels' edge length, or one length for each of x, y and z. An interface resistance
        needs it.
    periodic
        If false, the image is measured between two isothermal plates on its outer faces.
    orientation
        For each voxel, the axis of a `Uniaxial` phase (the image's shape plus ``(dim,)``) or a
        rotation for any tensor (plus ``(dim, dim)``). Components are in x, y, z order.
    gray
        The gray values that the labels were made from elsewhere: an array or an `Image`. They give
        the fibers' directions within tows. With it, ``labels`` may be an `Image` too. The spacing
        of either is kept.
    grains
        Whole numbers in the shape of ``labels``, one for each grain. An interface resistance of a
        phase with itself then acts between its grains.
    axes
        What the array's axes are, if not x, y, z: ``"zyx"`` for a stack of pages.
    comm
        A communicator of mpi4py, each of whose ranks gives the next slab along x. ``shape`` and
        ``volume_fractions`` are then those of the whole, and ``labels`` is this rank's slab.

    Examples
    --------
    >>> Image([[0, 0], [0, 7]]).volume_fractions
    {0: 0.75, 7: 0.25}
    """

    shape: tuple[int, ...]
    voxel: tuple[float, ...]  # the edge lengths that are computed with
    conductivity: Array | None = None  # the map of from_conductivity
    periodic: bool = False
    size_stated: bool = False
    size_doubt: str | None = None  # why a spacing from a file may not be in meters
    _shades: dict[int, int] | None = None  # the brightness of labels that stand for colors
    _borrowed: bool = False  # the labels are in the caller's memory
    _direction_windows: tuple[DirectionWindow, ...] = ()
    gray: Array | None = None
    """The gray values that these labels were made from, or None."""
    grains: Array | None = None
    """The number of each voxel's grain, or None."""
    thresholds: tuple[float, ...] | None = None
    """The gray values at which `segment` cut, or None."""
    thresholds_stated: bool = False  # whether the user chose them
    is_smooth: bool = False
    """Whether the voxels only sample smooth surfaces: see `smooth`."""
    contacts: Literal["unknown", "real"] = "unknown"  # these two are what `smooth` was told
    measured_fractions: dict[Phase, tuple[float, float]] | None = None

    def __init__(
        self,
        labels: ArrayLike | Image,
        *,
        spacing: ArrayLike | None = None,
        periodic: bool = False,
        orientation: ArrayLike | None = None,
        gray: ArrayLike | Image | None = None,
        grains: ArrayLike | None = None,
        axes: AxisOrder | None = None,
        comm: Communicator | None = None,
    ) -> None:
        if comm is not None and (gray is not None or grains is not None):
            raise not_distributed("gray=" if grains is None else "grains=")
        if gray is not None:
            vars(self).update(vars(_with_gray(labels, gray, spacing, periodic, orientation, axes)))
            vars(self)["grains"] = _checked_grains(grains, self.shape, axes)
            return
        if comm is not None:
            with (ranks := ranks_of(comm)).together():
                part = Image(
                    labels, spacing=spacing, periodic=periodic, orientation=orientation, axes=axes
                )
                vars(self).update(vars(part._joined(ranks)))
            return
        array = _checked_array(labels)
        borrowed = isinstance(labels, _Uncopied) or checks.is_read_only(array)
        order = axis_order(axes, array.ndim)
        if orientation is not None:
            orientation = checked_orientation(orientation, array.shape, order)
        array = array.transpose(order)
        if not borrowed:
            memory.require(array.nbytes, f"An image of shape {array.shape}", "Crop it.")
            array = np.array(array, dtype=array.dtype.newbyteorder("="), order="C")
        self.__dict__.update(
            labels=checks.frozen(array),
            shape=array.shape,
            voxel=checks.lengths("spacing", 1.0 if spacing is None else spacing, array.ndim),
            size_stated=spacing is not None,
            periodic=checks.flag("periodic", periodic),
            orientation=orientation,
            _of_crystals=of_crystals(orientation),
            grains=_checked_grains(grains, array.shape, axes),
            _borrowed=borrowed,
        )

    @classmethod
    def from_conductivity(cls, array: ArrayLike | Image, **options: Unpack[ImageOptions]) -> Image:
        """An image whose values are each voxel's conductivity, so that it needs no ``props``.

        Its phases are ``"solid"`` and, where the value is zero, ``"pore"``. The options are
        those of `Image`. Given an `Image`, as from `read_image`, it keeps its spacing and
        periodicity.

        Examples
        --------
        >>> Image.from_conductivity([[0.0, 1.5], [2.5, 3.5]]).volume_fractions
        {'pore': 0.25, 'solid': 0.75}
        """
        comm = options.pop("comm", None)
        slab = array.slab if isinstance(array, Image) else None
        if slab or comm is not None:
            with (ranks := slab.ranks if slab else ranks_of(comm)).together():
                own = array._replaced(slab=None) if isinstance(array, Image) else array
                return cls.from_conductivity(own, **options)._joined(ranks)
        if isinstance(array, Image):
            kept = {name: getattr(array, name) for name in ("spacing", "periodic")}
            kept["orientation"] = None if array._from_shapes else array.orientation
            array, options = array.labels, {**kept, **options}  # type: ignore[typeddict-item]
        dimension = units.conductivity_among([array])
        image = cls(units.to_si("A map of conductivities", array, dimension), **options)
        if image.orientation is not None:
            raise InputError("A map of conductivities is isotropic: leave out orientation.")
        values = image.labels
        if values.dtype.kind == "U" or not (np.isfinite(values).all() and values.min() >= 0):
            raise InputError(
                "Every conductivity in the array must be a finite number, not NaN or negative. "
                "Give pores the value 0."
            )
        values = checks.frozen(np.ascontiguousarray(values, dtype=float))
        image.__dict__.update(
            labels=values, conductivity=values, _census=_named(values > 0, ("pore", "solid"))
        )
        return image

    @classmethod
    def _of_phases(
        cls,
        index: Array,
        phases: tuple[Phase, ...],
        voxel: tuple[float, ...],
        like: Geometry,
        axes: Callable[[], Array] | None = None,
    ) -> Image:
        """An image of named phases. Its labels, which are bulky, are built only on demand.

        So is its orientation, by the function that gives the ``axes`` of the voxels' shapes.
        """
        image = cls._view_of(index, spacing=voxel, periodic=like.periodic)
        image.__dict__.update(size_stated=like.size_stated, _census=_named(index, phases))
        del image.__dict__["labels"], image.__dict__["_borrowed"]
        if axes is not None:
            image.__dict__.update(_axes=axes, _from_shapes=True)
            del image.__dict__["orientation"]
        return image

    @classmethod
    def _view_of(cls, array: Array, **options: Any) -> Image:
        """An image in the memory of ``array``, which must not change while the image is in use."""
        return cls(_checked_array(array).view(_Uncopied), **options)

    def _joined(self, ranks: Ranks) -> Image:
        """The image of which this is one rank's slab."""
        return self._replaced(**joined(self, ranks))

    def _independent(self) -> Image:
        """This image, or a copy of it if the caller could still change its voxels."""
        return copy.deepcopy(self) if self._borrowed else self

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"An Image cannot be changed: make a new one with another {name}.")

    def _is_cache(self, name: str) -> bool:
        """Either the labels or their census is the data, and the other is computed from it."""
        if name not in ("labels", "_census"):
            return name != "orientation" and super()._is_cache(name)
        if self.slab or self.conductivity is not None or not {"labels", "_census"} <= {*vars(self)}:
            return False
        return name == ("labels" if self._needs_census else "_census")

    @property
    def _needs_census(self) -> bool:
        """Whether the phases have names, or an order, that the labels alone would not restore."""
        phases = self.phases if "_census" in vars(self) else ()
        return any(isinstance(phase, str) for phase in phases) or list(phases) != sorted(phases)

    @cached_property
    def labels(self) -> Array:
        """The array, read-only, with its axes in x, y, z order."""
        mixed = len({type(phase) for phase in self.phases}) > 1
        return checks.frozen(np.array(self.phases, dtype=object if mixed else None)[self.index])

    @cached_property
    def orientation(self) -> Array | None:
        """The axis or rotation of each voxel, read-only; or None."""
        size = 24.0 * math.prod(self.shape)
        memory.require(size, f"An orientation of shape {self.shape}", "Crop it.")
        return checks.frozen(self.__dict__["_axes"]())

    @property
    def _brightness(self) -> Array:
        """The labels as gray values, which they are unless they stand for colors."""
        if self._shades is None:
            return self.labels
        shades = [self._shades[int(phase)] for phase in self.phases]
        dtype = np.result_type(*map(np.min_scalar_type, (min(shades), max(shades))))
        return checks.frozen(np.array(shades, dtype)[self.index])

    @cached_property
    def _census(self) -> Census:
        if self.slab:  # the ranks could not count it when they joined
            raise InputError(vars(self)["_not_labels"])
        memory.require(4.0 * math.prod(self.shape), f"An image of shape {self.shape}", "Crop it.")
        return census(self.labels)

    @property
    def index(self) -> Array:
        """Each voxel's place in ``phases``, in the smallest unsigned type that holds it."""
        return self._census.index

    @property
    def phases(self) -> tuple[Phase, ...]:
        """The labels that occur."""
        return self._census.phases

    @property
    def volume_fractions(self) -> dict[Phase, float]:
        """The share of the voxels that each phase has."""
        shares = self._census.counts / math.prod(self.shape)
        return dict(zip(self.phases, shares.tolist(), strict=True))

    @property
    def dim(self) -> int:
        """2 or 3."""
        return len(self.shape)

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The voxels' edge lengths, or None if they were not stated."""
        return self.voxel if self.size_stated else None

    @property
    def size(self) -> tuple[float, ...]:
        """The edge lengths of the whole image."""
        return tuple(n * h for n, h in zip(self.shape, self.voxel, strict=True))

    def _replaced(self, **changes: object) -> Image:
        """A copy with some attributes changed, and every other shared with this image.

        New ``labels`` bring their own shape and phases.
        """
        state = dict(self.__dict__)
        if isinstance(labels := changes.get("labels"), np.ndarray):
            state.pop("_census", None)
            state["shape"] = labels.shape
        image = object.__new__(type(self))
        image.__dict__.update(state, **changes)
        return image

    def __getitem__(self, key: Key) -> Image:
        """A crop, or with a whole number in ``key`` a 2-D section. The axes are x, y, z.

        It keeps the spacing, the orientation, the grains and the gray values. It is periodic only
        if it still holds a whole period. A step skips voxels and widens those that are left. The
        two axes of a section become x and y, also for a tensor in ``props``.

        Examples
        --------
        >>> Image(np.zeros((8, 6, 4), int), spacing=(1, 2, 3), periodic=True)[2:, :, 0]
        Image(shape=(6, 6), spacing=(1.0, 2.0), periodic=False)
        """
        self.refuse_if_distributed("Slicing")
        key = checked_key(key, self.shape)
        kept = [
            (range(length)[entry], length, edge)
            for entry, length, edge in zip(key, self.shape, self.voxel, strict=True)
            if isinstance(entry, slice)
        ]
        changes: dict[str, object] = {
            name: array[key]
            for name in ("labels", "gray", "grains", "conductivity")
            if (array := self.__dict__.get(name)) is not None
        }
        changes["measured_fractions"] = None  # they were of the whole
        if len(kept) < self.dim:  # a section cannot measure its directions again
            changes["_direction_windows"] = ()
        if "_census" in self.__dict__:  # it may hold names that the labels do not
            changes["_census"] = _named(self.index[key], self.phases)
        if "orientation" not in self.__dict__:  # it stays on demand, and so does any warning
            changes["_axes"] = partial(_sliced_axes, self.__dict__["_axes"], key)
        elif self.orientation is not None:
            changes["orientation"] = sliced_orientation(self.orientation, key)
        return self._replaced(
            shape=tuple(len(voxels) for voxels, _, _ in kept),
            voxel=tuple(edge * abs(voxels.step) for voxels, _, edge in kept),
            periodic=self.periodic and all(len(v) * abs(v.step) == n for v, n, _ in kept),
            **changes,
        )

    __iter__ = None  # or slicing would make an image pass for a sequence of its sections

    def inscribed(self, mask: ArrayLike | Image | None = None) -> Image:
        """The largest box inside the specimen and the field of view, or inside ``mask``.

        Outside the field of view is the one value that fills the corners, such as the black around
        a round reconstruction, or padding. Air has the gray of a corner, and lies outside the
        convex hull of all else, where that space is far too large to be a pore.

        Parameters
        ----------
        mask
            True inside the specimen: an array in x, y, z order or an `Image`, of this image's
            shape or of its shape in x and y. Give it for a specimen that is far from convex.

        Examples
        --------
        >>> x, y = np.ogrid[-20:21, -20:21]
        >>> Image(np.where(x**2 + y**2 <= 400, 100 + x, 0)).inscribed().shape
        (29, 29)
        """
        from effcond.scan.field_of_view import largest_box, mask_slabs, packed
        from effcond.scan.specimen import specimen_box

        self.refuse_if_distributed("inscribed")
        if mask is None:
            values = self._brightness if self.gray is None else self.gray
            return self[specimen_box(values if values.dtype.kind in "biuf" else self.index)]
        inside = mask_slabs(mask.labels if isinstance(mask, Image) else mask, self.shape)
        return self[largest_box(packed(inside), self.shape)]

    def without_shading(self) -> Image:
        """The gray values as they would be under even light, without cupping or vignetting.

        An offset and a gain, polynomials of up to the fourth degree, are fitted so that each phase
        has one gray throughout. A real gradient of the fractions is kept, and so are the values of
        a scan that is even already. Crop first, and `segment` afterwards.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> solid = np.kron(rng.random((12, 12)) < 0.5, np.ones((8, 8)))
        >>> scan = Image(solid + np.linspace(0, 1.5, 96) + rng.normal(0, 0.05, solid.shape))
        >>> np.array_equal(scan.without_shading().segment().labels, solid)
        True

        References
        ----------
        Likar, Maintz, Viergever and Pernuš (2000), Journal of Microscopy 197, 285.
        """
        from effcond.scan.shading import without_shading

        self.refuse_if_distributed("without_shading")
        if self.thresholds is not None or self.conductivity is not None:
            raise InputError("without_shading() takes gray values. Call it before segment().")
        if self.gray is not None:
            return self._replaced(gray=without_shading(self.gray))
        return self._replaced(labels=without_shading(self._brightness), _shades=None)

    def segment(self, thresholds: ArrayLike | None = None, *, classes: int | None = None) -> Image:
        """Cut gray values into the labels 0, 1, ... from dark to bright.

        The new image remembers its ``gray`` values and its ``thresholds``. A picture in color is
        cut by its brightness.

        Parameters
        ----------
        thresholds
            Rising gray values. A value equal to one goes up. By default they are Otsu's, which
            leave the least variance within the classes.
        classes
            How many phases Otsu's method looks for; by default 2.

        Examples
        --------
        >>> gray = Image([[10, 90], [179, 200]])
        >>> gray.segment([90, 180]).labels.tolist()
        [[0, 1], [1, 2]]
        >>> gray.segment().thresholds, gray.segment(classes=3).thresholds
        ((134.5,), (50.0, 134.5))
        """
        from effcond.scan.thresholds import cut, otsu

        with self.ranks.together():
            if thresholds is None:
                classes = checks.count("classes", 2 if classes is None else classes, at_least=2)
            elif classes is not None:
                raise InputError("Give thresholds or classes, not both.")
            stated = None if thresholds is None else _checked_thresholds(thresholds)
            self.ranks.require_same("the thresholds or the classes", (stated, classes))
            gray = self._brightness
            if stated and self._shades and stated[0] > 0xFFFF >= gray.max():
                gray = self.labels  # the thresholds are colors, such as 0x800000
            levels = stated or otsu(gray, classes or 2, self.slab)
            cut_image = self._replaced(
                labels=cut(gray, levels, self.ranks),
                gray=gray,
                _shades=None,
                thresholds=levels,
                thresholds_stated=stated is not None,
                measured_fractions=None,
                conductivity=None,
                slab=None,
            )
            return cut_image._joined(self.ranks) if self.slab else cut_image

    def with_fiber_directions(
        self,
        phase: Phase | Iterable[Phase] = 1,
        scale: float | None = None,
        *,
        progress: bool | None = None,
    ) -> Image:
        """The image with an ``orientation``: the fibers' direction in each voxel of ``phase``.

        It is the weakest eigenvector of the structure tensor of the gray values, or else of the
        labels. In tows it follows the streaks of gray within them. Other phases keep the
        directions that they have. After `smooth`, the error includes the doubt of the directions.

        Parameters
        ----------
        phase
            The fibers' label, or several, as for the warp and the weft.
        scale
            The length over which directions are averaged, in the unit of ``spacing``: the
            standard deviation of a Gaussian. By default it follows the fibers' thickness.
        progress
            By default, a bar shows on long work in a terminal or a notebook.

        Examples
        --------
        >>> stripes = Image(np.tile([0, 0, 1, 1], (8, 2)))
        >>> abs(stripes.with_fiber_directions().orientation[4, 2]).round(3).tolist()
        [1.0, 0.0]
        """
        from effcond.scan.directions import with_fiber_directions

        self.refuse_if_distributed("with_fiber_directions")
        return with_fiber_directions(self, phase, scale, progress)

    def plot_histogram(self, ax: Axes | None = None) -> Axes:
        """Draw the histogram of the gray values with the ``thresholds``; return the axes."""
        from effcond.plot.scans import draw_histogram
        from effcond.scan.thresholds import histogram

        gray = self._brightness if self.gray is None else self.gray
        counts, edges = histogram(gray, self.slab)
        return draw_histogram(counts, edges, self.thresholds or (), ax)

    def smooth(
        self,
        *,
        contacts: Literal["unknown", "real"] = "unknown",
        fraction: Mapping[Any, float | tuple[float, float]] | None = None,
    ) -> Image:
        """The same image, as a sample of phases that meet at smooth surfaces.

        Its conductivity is that of the specimen, not of the voxels, and ``result.budget`` says how
        much of the error comes from the solver, the grid and the place of the surfaces. They are
        found from the gray values if `segment` made the image, and else from the labels. A
        threshold that was given to `segment` is kept. ``result.interval`` may be lopsided.

        Parameters
        ----------
        contacts
            ``"real"`` says that what looks joined is joined, and what looks apart is apart, as in
            rock, sintered powder, foam or bonded felt. The default allows for a gap below a voxel
            in every sharp neck, which can make the interval far wider.
        fraction
            Measured volume fractions: ``{phase: (value, how far it may be off)}``, or a bare value
            if it is exact. The surfaces are moved until they match. A crop forgets them.

        Examples
        --------
        Fibers with a conductivity of 2.4155, at 24 pixels a diameter:

        >>> import effcond as ec
        >>> image = ec.square_array(0.5).to_image(30).smooth()
        >>> result = ec.effective_conductivity(image, {"matrix": 1, "inclusion": 10})
        >>> abs(result.value - 2.4155) < result.error, list(result.budget)
        (True, ['solver', 'grid', 'surface'])

        References
        ----------
        The method and its limits are in the manual, under "Smooth surfaces".
        """
        from effcond.scan.fractions import checked_fractions

        self.refuse_if_distributed("smooth")
        if self.conductivity is not None:
            raise InputError(
                "A map of conductivities has no surfaces to smooth. Solve it as it is, or make "
                "phases of it with segment()."
            )
        return self._replaced(
            is_smooth=True,
            contacts=checks.choice("contacts", contacts, ("unknown", "real")),
            measured_fractions=None if fraction is None else checked_fractions(fraction, self),
        )

    def surface_areas(self) -> dict[tuple[Phase, Phase], float]:
        """The area in unit volume between each two phases that meet; in 2-D, length in unit area.

        It is that of the surfaces of `smooth`, not of the voxels' faces, which have up to 1.7 times
        as much. The image's own faces do not count. The unit is one over that of ``spacing``, and
        each pair is in the order of ``phases``.

        Examples
        --------
        A circle of radius 10 has a perimeter of 62.8:

        >>> x, y = np.ogrid[-15.5:16, -15.5:16]
        >>> areas = Image(np.hypot(x, y) < 10).surface_areas()
        >>> round(areas[0, 1] * 32**2, -1)
        60.0
        """
        from effcond.scan.areas import surface_areas

        return surface_areas(self)

    def pore_size(self, phase: Phase | Iterable[Phase]) -> float:
        """The mean chord of a phase, or of several as one, in the unit of ``spacing``.

        It is 4 V / S, or in 2-D π A / P, from `surface_areas`: two thirds of a sphere's diameter,
        and the diameter of a long tube.

        Examples
        --------
        >>> x, y, z = np.ogrid[-11.5:12, -11.5:12, -11.5:12]
        >>> round(Image(x**2 + y**2 + z**2 < 9**2).pore_size(1))
        12

        References
        ----------
        Underwood (1970), Quantitative Stereology.
        """
        from effcond.scan.areas import pore_size

        return pore_size(self, phase)

    def __repr__(self) -> str:
        text = f"Image(shape={self.shape}, spacing={self.spacing}, periodic={self.periodic})"
        known = ["contacts='real'"] if self.contacts == "real" else []
        if self.measured_fractions:
            known.append(f"fraction={self.measured_fractions}")
        return f"{text}.smooth({', '.join(known)})" if self.is_smooth else text


def _with_gray(
    labels: ArrayLike | Image,
    gray: ArrayLike | Image,
    spacing: ArrayLike | None,
    periodic: bool,
    orientation: ArrayLike | None,
    axes: AxisOrder | None,
) -> Image:
    """Labels with the gray values that they came from. ``axes`` concerns only arrays."""
    doubt, scan = None, gray if isinstance(gray, Image) else Image(gray, axes=axes)
    for given in (labels, gray):
        if isinstance(given, Image):
            given.refuse_if_distributed("gray=")
            periodic = periodic or given.periodic
            if spacing is None:
                spacing, doubt = given.spacing, given.size_doubt
    if isinstance(labels, Image):
        orientation = labels.orientation if orientation is None else orientation
        labels, axes = labels.labels, None
    image = Image(labels, spacing=spacing, periodic=periodic, orientation=orientation, axes=axes)
    values = scan._brightness if scan.gray is None else scan.gray
    if values.shape != image.shape or values.dtype.kind not in "biuf":
        raise InputError(
            f"gray must be numbers in the shape of the labels, {image.shape} in x, y, z order, "
            f"not {checks.shown(values)}."
        )
    return image._replaced(gray=values, size_doubt=doubt)


def _checked_grains(
    grains: ArrayLike | None, shape: tuple[int, ...], axes: AxisOrder | None
) -> Array | None:
    """A read-only copy, in x, y, z order."""
    if grains is None:
        return None
    array = _checked_array(grains)
    whole = array.dtype.kind in "biu" or (array.dtype.kind == "f" and (array % 1 == 0).all())
    if array.ndim == len(shape):
        array = array.transpose(axis_order(axes, array.ndim))
    if array.shape != shape or not whole:
        raise InputError(
            f"grains must be whole numbers in the shape of the labels, not {checks.shown(grains)}."
        )
    return checks.frozen(np.array(array, order="C"))


def _sliced_axes(axes: Callable[[], Array], key: tuple[Entry, ...]) -> Array:
    return sliced_orientation(axes(), key)


#: An image, or what is wrapped as one: an array or a file's path.
ImageLike = Image | ArrayLike | str | os.PathLike[str]


def _named(index: Array, names: tuple[Phase, ...]) -> Census:
    found = census(index)
    return Census(tuple(names[int(i)] for i in found.phases), found.counts, found.index)


def _checked_thresholds(thresholds: ArrayLike) -> tuple[float, ...]:
    levels = np.atleast_1d(checks.real_array("thresholds", thresholds))
    if levels.ndim != 1 or not levels.size or (np.diff(levels) <= 0).any():
        raise InputError(f"thresholds must be rising numbers, not {checks.shown(levels)}.")
    return tuple(levels.tolist())


def _checked_array(labels: Any) -> Array:
    if isinstance(labels, Image):
        raise InputError("labels is an Image already. To change its options, pass image.labels.")
    labels = units.to_si("The image", labels)
    if np.ma.is_masked(labels):
        raise InputError("The image has masked voxels. Give them a label with array.filled(label).")
    try:
        array = np.asarray(labels)
        if array.dtype == object:  # as pandas holds names
            array = np.array(array.tolist())
    except ValueError:
        raise InputError("The image's rows must all have the same length.") from None
    if array.ndim not in (2, 3) or array.dtype.kind not in "biufU":
        raise InputError(
            f"An image must be a 2-D or 3-D array of numbers or names, not {checks.shown(labels)}."
            " For a file use read_image(path); for a row of layers, array[:, None]."
        )
    if array.size == 0:
        raise InputError(f"The image is empty: its shape is {array.shape}. Check how it was cut.")
    return array


def axis_order(axes: str | None, dim: int) -> tuple[int, ...]:
    """The transposition that brings an array into x, y, z order."""
    names = checks.AXES[:dim]
    if axes is None:
        return tuple(range(dim))
    if not isinstance(axes, str) or sorted(axes.lower()) != list(names):
        raise InputError(
            f"axes must name each axis of a {dim}-D image once, such as {names[::-1]!r}, "
            f"not {checks.shown(axes)}."
        )
    return tuple(axes.lower().index(name) for name in names)
