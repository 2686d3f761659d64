"""Images from files."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from effcond.errors import InputError
from effcond.geometry.image import Image, axis_order
from effcond.io.angles import crystal_axes, holds_angles, may_be_angles
from effcond.io.image_formats.arrays import hdf5
from effcond.io.image_formats.colors import is_gray
from effcond.io.image_formats.components import as_vectors, content, sample_of
from effcond.io.image_formats.opening import open_scan
from effcond.io.image_formats.scan import Request, Scan
from effcond.io.source import PathLike, reading
from effcond.support import checks, units
from effcond.support.ranks import Ranks, not_distributed, ranks_of
from effcond.support.types import Array, AxisOrder, Communicator
from effcond.support.warn import warn

_TILT = 1.0  # degrees: a grid turned by less changes a tensor by under 2% of its anisotropy


def read_image(
    path: PathLike | Iterable[PathLike],
    *,
    spacing: ArrayLike | None = None,
    periodic: bool = False,
    orientation: ArrayLike | None = None,
    axes: AxisOrder | None = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    offset: int | None = None,
    dataset: str | int | None = None,
    channel: int | None = None,
    comm: Communicator | None = None,
) -> Image:
    """Read a picture, a stack or an array of voxels.

    What the file states is used: the order and the directions of its axes, its spacing and unit,
    the calibration of its values, and its picture area. Where it states no axes, x runs along the
    columns of a picture, y along its rows and z along the pages; x runs fastest in a raw file; and
    arrays stay as stored. A file of vectors alone gives an image with that `orientation`, labeled
    1 where the vector is not zero and 0 elsewhere. A DREAM.3D file gives its phases, its ``grains``
    and in 3-D its rotations; ``dataset="Phases"`` gives the phases alone.

    Parameters
    ----------
    path
        A TIFF, PNG, BMP, DICOM, raw, VGI, NRRD, MetaImage, NIfTI, MRC, Amira, VTK, NumPy, HDF5,
        DREAM.3D, MATLAB or text file; a Zarr folder; or a folder, a pattern or a list of slices.
    spacing
        The voxels' edge length, or one for each of x, y and z. By default the file's, in meters
        if it has a unit. A screen resolution such as 72 dpi does not count as a size.
    periodic
        As for `Image`.
    orientation
        As for `Image`, or the path of a file of vectors, rotations or Bunge's ``EulerAngles``.
    axes
        What the file's axes are, whatever it states, in the order in which the format lists
        them: an array's indices; pages, rows, columns; or those of `shape`.
    shape, dtype, offset
        For a raw file, ``(nx, ny[, nz])``; the type of a voxel, ``"uint8"`` by default and
        ``">u2"`` for big-endian 16-bit; and the bytes before the first voxel. `shape` also serves
        a text file of a 3-D image.
    dataset
        Which array of a file that has several; for TIFF and DICOM, a series by number or name;
        for OME-Zarr, a level or a label image.
    channel
        Which channel or color of a file that has several, counted from 0. In an array that does
        not say, the channels are the shorter of its first and last axes.
    comm
        A communicator of mpi4py. Each of its ranks reads its own slab along x: see `Image`.

    Notes
    -----
    - Each coordinate increases with its index, and y runs down a picture as a viewer shows it.
      Voxels are turned and mirrored into the file's x, y and z; a sheared grid is refused. NIfTI's
      x and y are the negatives of ITK's, so a grid on which both decrease is read as stored.
    - A spacing of 1 with no unit is no size, and neither is a whole number of dpi up to 1200,
      except multiples of 127. Exactly 1 mm or 1 Å, and DREAM.3D's meters, set ``size_doubt``.
    - An entry ``spacing``, ``voxel_size``, ``pixel_size`` or ``element_size`` follows the array's
      axes, unless its name ends in some. Its unit ends its name, or is an entry such as
      ``voxel_size_unit`` or ``unit``. Fiji's ``element_size_um`` makes the axes z, y, x.
    - TIFF and DICOM give their stored values, even if they are shown inverted; a PNG gives what
      it looks like. `Image.segment` cuts colors by brightness, except a palette of up to 16.
    - Three or four unsigned integers in a voxel are a color. One number for each dimension is a
      direction, unless they add up as probabilities do.
    - tifffile saves an array 3 or 4 thick as colors. It is read as a stack, with a warning, if
      they are in separate planes or all below 32.
    - Pillow refuses pictures over 179 million pixels; TIFF has no such limit. Zarr 3 needs Python
      3.11, and DICOM in lossless JPEG one of pydicom's plugins, which the error names.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sample.csv")
    ...     _ = path.write_text("0,0,1\\n0,1,1\\n")
    ...     image = read_image(path, spacing=2e-6)
    >>> image.shape, image.volume_fractions
    ((3, 2), {0: 0.5, 1: 0.5})
    """
    with (ranks := ranks_of(comm)).together():
        if shape is not None:
            shape = tuple(checks.count("shape", n) for n in checks.vector("shape", shape))
        request = Request(
            shape=shape,
            dtype=dtype,
            offset=None if offset is None else checks.count("offset", offset, at_least=0),
            dataset=dataset,
            channel=None if channel is None else checks.count("channel", channel, at_least=0),
            axes=axes,
            spacing_given=spacing is not None,
        )
        if comm is not None and orientation is not None:
            raise not_distributed("orientation=")
        image = _read(path, request, spacing, periodic, orientation, ranks)
        return image if comm is None else image._joined(ranks)


def _read(
    path: PathLike | Iterable[PathLike],
    request: Request,
    spacing: ArrayLike | None,
    periodic: bool,
    orientation: ArrayLike | None,
    ranks: Ranks,
) -> Image:
    """The image, or this rank's slab of it."""
    shape, axes = request.shape, request.axes
    source, listed = open_scan(path, request)
    if shape is not None and str(axes).lower() == listed.axes[::-1]:
        warn(
            f"With axes={axes!r}, {listed.axes[-1]} runs fastest in {source}, along the first "
            "entry of shape. For a stack of pages, leave axes out and pass shape=(nx, ny, nz)."
        )
    with reading(source):
        scan = listed.arranged(axes)
        if ranks.size > 1:
            scan = _own_slab(scan, ranks)
    if isinstance(orientation, str | os.PathLike):
        orientation = _vectors(orientation, scan, axes, listed.axes)
    elif orientation is not None and axes is not None:
        orientation = _reordered(np.asanyarray(units.to_si("orientation", orientation)), axes)
    with reading(source):
        labels, shades, vectors = content(scan)
        stated = scan.spacing if spacing is None else None
        if stated and stated.assumed:
            lengths = ", ".join(f"d{name}" for name in scan.axes)
            warn(f"In {source} {stated.assumed}. To set it, pass spacing=({lengths}).")
        if scan.tilt > _TILT:
            warn(
                f"The grid of {source} is turned by {scan.tilt:.2g}° against the file's "
                "coordinates. Here x, y and z are the grid's nearest axes."
            )
        image = Image(
            labels,
            spacing=stated.lengths if stated else spacing,
            periodic=periodic,
            orientation=vectors if orientation is None else orientation,
        )
    if scan.name.endswith("/Phases") and request.dataset is None and ranks.size == 1:
        image = _with_grains(image, source, scan.name, request)
    return image._replaced(size_doubt=stated and stated.doubt, _shades=shades)


def _with_grains(image: Image, source: Path, phases: str, request: Request) -> Image:
    """Add the grains and the rotations that DREAM.3D keeps beside the array ``phases``."""
    group = phases.rpartition("/")[0]

    def beside(name: str) -> Array:
        scan = open_scan(source, replace(request, dataset=f"{group}/{name}"))[1]
        with reading(source):
            return scan.arranged(request.axes).values[:]

    names = hdf5.names_in(source, group)
    for name in sorted(names & {"FeatureIds", "GrainIds"})[:1]:
        image = image._replaced(grains=checks.frozen(beside(name).reshape(image.shape)))
    if "EulerAngles" in names and image.orientation is None and image.dim == 3:
        # The matrices are bulky, and are made only if a phase is anisotropic.
        axes = partial(crystal_axes, "EulerAngles", beside("EulerAngles"), 3)
        image = image._replaced(_axes=axes, _of_crystals=True)
        del vars(image)["orientation"]
    return image


def _own_slab(scan: Scan, ranks: Ranks) -> Scan:
    """An equal share of the planes along x."""
    planes, palette = scan.values.shape[0], scan.palette
    ranks.require_same("the array in their file", (scan.values.shape, scan.values.dtype))
    if planes < ranks.size:
        raise InputError(f"its {planes} planes along x are too few for {ranks.size} ranks")
    # The meaning of colors depends on all that occur, and each rank sees only its own.
    ramp = palette is None or (
        is_gray(palette[:, :3]).all()
        and len(set(palette[:, 0]) - {0}) == palette[:, 0].astype(bool).sum()
    )
    if scan.values.ndim > len(scan.axes) or not ramp:
        raise not_distributed("An image of colors or vectors, unless channel= picks one,")
    start, stop = (planes * rank // ranks.size for rank in (ranks.rank, ranks.rank + 1))
    return replace(scan, values=scan.values.part(start, stop), axes_unstated=False)


def _vectors(path: PathLike, image: Scan, axes: str | None, listed_axes: str) -> Array:
    """A file's vectors or rotations on an image's grid, in x, y, z order."""
    dim = len(image.axes)
    source, scan = open_scan(path, Request(axes=axes, spacing_given=True, vectors=dim))
    with reading(source):
        if len(scan.axes) != dim or scan.values.ndim == dim or scan.components == "colors":
            raise InputError(f"it holds no vectors on a {dim}-D grid, as orientation= needs")
        if axes is not None and scan.axes != listed_axes:
            raise InputError(
                "axes= would mean different things for it and the image; pass an array"
            )
        scan = scan.arranged(axes)
        if scan.values.shape[:dim] != image.values.shape[:dim]:
            raise InputError(f"its grid of {scan.values.shape[:dim]} is not that of the image")
        values = scan.values[:]
        if values.ndim == dim + 1 and holds_angles(scan.name, values):
            return crystal_axes(scan.name, values, dim)
        if may_be_angles(sample_of(values, dim)):
            warn(
                f"The numbers in {source} are taken for directions, though they have no signs and "
                "their lengths differ. Confirm that by passing them as an array; if they are "
                "Bunge's Euler angles, name the array 'EulerAngles'."
            )
        return as_vectors(values, scan)


def _reordered(field: Array, axes: str) -> Array:
    if field.ndim <= len(axes):  # not a field; Image says what is wrong with it
        return field
    return field.transpose(*axis_order(axes, len(axes)), *range(len(axes), field.ndim))
