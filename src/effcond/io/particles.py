"""Cells of spheres or circles from files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.cell import Cell
from effcond.geometry.periodic import axis_flags, checked_periodic, periodic_tree, wrapped
from effcond.geometry.shapes.balls import Circle, Sphere, unit_volume
from effcond.io import particle_formats
from effcond.io.particle_formats import Particles
from effcond.io.source import PathLike, existing_file, reading
from effcond.support import checks, units
from effcond.support.types import Array
from effcond.support.warn import warn

_SOFT = 0.2  # in radii: how far DEM and sintering may press a particle into a wall or another
_DENSE = 0.25  # particles that fill more than this share leave no empty layer by chance
_WIDE = 2  # sparse ones leave none that is so many times the distance between neighbors
_SPARSE = 1e-6  # particles that fill less than this share have radii in another unit
_ENOUGH = 8  # particles; so many do not all miss a face, or gather in a corner, by chance
_FAR_TOO_LARGE = 20  # a box so many times the particles' extent must be in another unit
_SAME = 1e-3  # in radii: the rounding between two listings of one particle
_NEIGHBORS = 8  # the nearest, among which a particle's deepest overlap is sought


def read_particles(
    path: PathLike, size: ArrayLike | None = None, periodic: bool | Sequence[bool] | None = None
) -> Cell:
    """Read spheres or circles from a table, or from a dump of LAMMPS or LIGGGHTS.

    A table needs a heading, which may be a comment. It names, in any order, ``x``, ``y``, for
    spheres ``z``, and ``radius`` (``r``) or ``diameter`` (``d``); names such as ``Position X``
    serve too. A column ``type``, ``phase`` or ``material`` gives the phases; without one, the
    phase is ``"inclusion"``. The background is ``"matrix"``. A unit, as in ``x (mm)``, ``r_um`` or
    a dump's ``ITEM: UNITS``, turns lengths into meters. With none they stay as they are, and for a
    table an interface resistance then gives a warning.

    Of a dump, the last frame is read. Its coordinates may be scaled or unwrapped; its box must be
    rectangular. The file may be compressed.

    Parameters
    ----------
    path
        The file.
    size
        The box's edge lengths, or one for all; in meters if the file has a unit. A table needs
        it, and a dump has its own. Between plates the box starts at the origin, or is centered on
        it, or just holds the particles: the first of these that fits.
    periodic
        One flag, or one for each axis. By default a dump's boundaries ``pp`` are periodic and its
        others are plates, and a table is periodic.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "beads.csv")
    ...     _ = path.write_text("type,x (mm),y (mm),z (mm),diameter (mm)\\nsteel,1,2,4,2\\n")
    ...     cell = read_particles(path, size=5e-3)
    >>> cell.inclusions
    (Sphere(center=(0.001, 0.002, 0.004), radius=0.001, phase='steel'),)
    """
    file = existing_file(path)
    with reading(file):
        found = _in_plane(particle_formats.read(file), size)
        dim = found.centers.shape[1]
        sides = _sides(found, size)
        flags = checked_periodic((found.periodic or True) if periodic is None else periodic, dim)
        axes = axis_flags(flags, dim)
        corner = [_corner(found, axis, sides[axis], axes[axis]) for axis in range(dim)]
        centers, radii = found.centers - corner, found.radii
        _check_filled(centers, radii, sides, axes)
        if periodic is None and found.periodic is None:
            _check_for_walls(centers, radii, sides)
        given, centers = centers, wrapped(centers, sides, axes)
        kept = np.flatnonzero(_distinct(centers if found.unwrapped else given, radii, sides, axes))
        ball = Sphere if dim == 3 else Circle
        balls = [ball(tuple(centers[i].tolist()), float(radii[i]), found.phases[i]) for i in kept]
        cell = Cell(tuple(sides.tolist()), balls, periodic=flags, size_stated=not found.in_pixels)
        unclear = found.box is None and not found.unit  # a dump is in its simulation's units
        return replace(cell, size_doubt="its table states no unit") if unclear else cell


def _in_plane(found: Particles, size: ArrayLike | None) -> Particles:
    """2-D simulations list z too. Two lengths in ``size`` say that these are circles."""
    if found.centers.shape[1] == 2 or np.ptp(found.centers[:, 2]) > 0:
        return found
    if np.size(units.to_si("size", size, units.LENGTH)) == 2:
        box = None if found.box is None else found.box[:, :2]
        periodic = found.periodic and found.periodic[:2]
        return replace(found, centers=found.centers[:, :2], box=box, periodic=periodic)
    if len(found.radii) >= _ENOUGH and not found.centers[0, 2]:
        warn("All particles have z = 0, and are read as spheres. For circles pass size=(lx, ly).")
    return found


def _extent(centers: Array, radii: Array) -> Array:
    """The lower and the upper corner of the least box around the particles."""
    return np.array([(centers - radii[:, None]).min(0), (centers + radii[:, None]).max(0)])


def _shown(lengths: Array) -> str:
    return "(" + ", ".join(f"{length:.6g}" for length in lengths) + ")"


def _sides(found: Particles, size: ArrayLike | None) -> Array:
    extent = np.ptp(_extent(found.centers, found.radii), axis=0)
    unit = "meters" if found.unit and not found.in_pixels else "the unit of its coordinates"
    if size is None:
        if found.box is None:
            nor = "" if found.unit else ", nor does it state a unit"
            raise InputError(
                f"it does not state its box{nor}; pass size=, in {unit}. If the particles lie "
                f"between walls that they touch, that is size={_shown(extent)} with periodic=False"
            )
        return found.box[1] - found.box[0]
    if units.dimension_of(size) and unit != "meters":
        raise InputError(
            "size has a unit, but the file has none; pass plain numbers in the file's unit, or "
            "state it in the heading, as in 'x (mm)'"
        )
    sides = np.array(checks.lengths("size", size, len(extent)))
    if (sides > _FAR_TOO_LARGE * extent).all() and (found.scale < 1 or len(found.radii) >= _ENOUGH):
        meant = f"; if it is in {found.unit}, pass size={_shown(sides * found.scale)}"
        raise InputError(
            f"size={_shown(sides)} is far larger than the particles' extent of {_shown(extent)}, "
            f"and must be in {unit}{meant if found.scale < 1 else ''}"
        )
    return sides


def _corner(found: Particles, axis: int, side: float, periodic: bool) -> float:
    """Where the box starts along an axis."""
    x, radii, name = found.centers[:, axis], found.radii, "xyz"[axis]
    start, end = (0.0, side) if found.box is None else found.box[:, axis]
    if periodic:
        if found.periodic and found.periodic[axis] and abs(end - start - side) > 1e-4 * side:
            raise InputError(
                f"its period along {name} is {end - start:.6g}, but size has {side:.6g}; give "
                "the period, or leave size out"
            )
        if found.unwrapped or np.ptp(x) <= side + 2 * radii.max():
            return start
    else:
        low, high = (x - radii).min(), (x + radii).max()
        tight = abs(high - low - side) < 2 * _SOFT * radii.max()
        starts = [start, -side / 2, *([(low + high - side) / 2] if tight else [])]
        # Prefer a box that holds whole particles, then their centers, then any part of each.
        for reach in ((1 - _SOFT) * radii, 0, -radii):
            for each in starts:
                if (x - reach).min() >= each and (x + reach).max() <= each + side:
                    return each
    raise InputError(
        f"its centers run from {x.min():.6g} to {x.max():.6g} along {name}, which a box from "
        f"{start:.6g} to {start + side:.6g} does not hold; check size= and its unit, or move them"
    )


def _check_filled(centers: Array, radii: Array, sides: Array, periodic: tuple[bool, ...]) -> None:
    """A simulation's box often has room above its bed, which would lie in series with it."""
    dim, (low, high) = len(sides), _extent(centers, radii)
    filled = np.minimum(high - low, sides)
    empty = np.where(periodic, sides - filled, np.maximum(low, sides - high))
    share = unit_volume(dim) * (radii**dim).sum() / filled.prod()
    by_chance = 0 if share > _DENSE else _WIDE * (filled.prod() / len(radii)) ** (1 / dim)
    gaps = empty > max(radii.max(), by_chance)
    if share < _SPARSE:
        warn(f"The particles fill only {share:.1g} of the box. Check the unit of their radii.")
    elif gaps.any() and len(radii) >= _ENOUGH:
        axis = int(np.argmax(empty))
        warn(
            f"The particles leave an empty layer {empty[axis]:.3g} thick across {'xyz'[axis]}. "
            "Check the size and its unit; for plates that touch them, pass "
            f"size={_shown(np.where(gaps, filled, sides))} and "
            f"periodic={tuple((np.array(periodic) & ~gaps).tolist())}."
        )


def _check_for_walls(centers: Array, radii: Array, sides: Array) -> None:
    """In a periodic packing, a known share of the particles crosses each face."""
    reach = (1 - _SOFT) * radii[:, None]
    crossed = np.ptp(_extent(centers, reach[:, 0]), axis=0) > sides
    walls = ~crossed & ((2 * reach / sides).sum(axis=0) >= _ENOUGH)
    if walls.any():
        warn(
            "The cell is taken as periodic, but no particle crosses some of its faces. If those "
            f"are walls, pass periodic={tuple((~walls).tolist())}; if not, periodic=True."
        )


def _distinct(centers: Array, radii: Array, sides: Array, periodic: tuple[bool, ...]) -> Array:
    """Which particles do not repeat an earlier one, as the images across a face do.

    Warns if most particles overlap deeply, or if they overlap far more across the faces than
    inside, as they do where the box is not their period.
    """
    tree = periodic_tree(centers, np.where(periodic, sides, 4 * (sides + radii.max())))
    distance, other = tree.query(tree.data, list(range(1, min(_NEIGHBORS, len(radii)) + 1)))
    own, earlier = radii[:, None], other < np.arange(len(radii))[:, None]
    same = distance + abs(own - radii[other]) < _SAME * own
    depth = np.where(same, 0, own + radii[other] - distance) / np.minimum(own, radii[other])
    across = (abs(centers[other] - centers[:, None]) > sides / 2)[..., list(periodic)].any(axis=-1)
    deepest = depth[across].max(initial=0)
    usual = np.median(np.where(across, 0, depth).max(axis=1))
    if usual > 2 * _SOFT:
        warn(
            f"Most particles overlap another by {usual:.2g} radii or more. Unless they are meant "
            "to, check that the radii are not diameters or in another unit than the centers, and "
            "that the file lists only one time."
        )
    elif deepest > 2 * max(depth[~across].max(initial=0), _SOFT):
        warn(
            f"Particles overlap by up to {deepest:.2g} radii across the faces of the box, and far "
            "less inside it. Check size=; for a part cut from a larger sample, pass periodic=False."
        )
    return ~(same & earlier).any(axis=1)
