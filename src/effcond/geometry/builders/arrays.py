"""Regular arrays of fibers and spheres, and laminates."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from effcond.errors import InputError
from effcond.geometry.cell import Cell
from effcond.geometry.shapes.balls import Circle, Sphere, unit_volume
from effcond.geometry.shapes.boxes import Box, Rectangle
from effcond.support import checks, units
from effcond.support.types import Axis, Phase

Lattice = Literal["simple", "bcc", "fcc"]

THINNEST = 1e-8  # the thinnest layer allowed, as a share of its laminate

# The centers in a cube of edge 1, and the distance between nearest neighbors.
LATTICES: dict[Lattice, Any] = {
    "simple": ([(0.5, 0.5, 0.5)], 1.0),
    "bcc": ([(0.5, 0.5, 0.5), (0, 0, 0)], math.sqrt(3) / 2),
    "fcc": ([(0.5, 0.5, 0.5), (0.5, 0, 0), (0, 0.5, 0), (0, 0, 0.5)], math.sqrt(0.5)),
}


def square_array(
    fraction: float, *, pitch: float | None = None, radius: float | None = None
) -> Cell:
    """A periodic cell with one fiber, of phase ``"inclusion"``, in ``"matrix"``.

    Parameters
    ----------
    fraction
        The fibers' volume fraction, from 0 to π/4, where they touch.
    pitch, radius
        The distance between neighboring centers, or the fibers' radius. Give one of them if
        there is an interface resistance.

    Examples
    --------
    >>> square_array(0.5).volume_fractions["inclusion"]
    0.5...
    """
    return _array(fraction, (1.0, 1.0), [(0.5, 0.5)], 1.0, pitch, radius)


def rectangular_array(
    fraction: float, aspect: float, *, pitch: float | None = None, radius: float | None = None
) -> Cell:
    """As `square_array`, with ``aspect`` the x pitch over the y pitch. ``pitch`` is along x.

    Examples
    --------
    >>> rectangular_array(0.3, 2, pitch=4).size
    (4.0, 2.0)
    """
    height = 1 / checks.number("aspect", aspect, units.DIMENSIONLESS, above=0)
    return _array(fraction, (1.0, height), [(0.5, height / 2)], min(1, height), pitch, radius)


def hexagonal_array(
    fraction: float, *, pitch: float | None = None, radius: float | None = None
) -> Cell:
    """As `square_array`, with two fibers in a cell of 1 × √3 pitches. They touch at 0.9069.

    Examples
    --------
    >>> len(hexagonal_array(0.9).inclusions)
    2
    """
    height = math.sqrt(3)
    return _array(fraction, (1.0, height), [(0.5, height / 2), (0, 0)], 1.0, pitch, radius)


def cubic_array(
    fraction: float,
    lattice: Lattice = "simple",
    *,
    pitch: float | None = None,
    radius: float | None = None,
) -> Cell:
    """As `square_array`, with spheres in a cube whose edge is ``pitch``.

    The ``lattice`` is ``"simple"``, ``"bcc"`` or ``"fcc"``; they touch at 0.5236, 0.6802, 0.7405.

    Examples
    --------
    >>> len(cubic_array(0.7, "fcc").inclusions)
    4
    """
    centers, nearest = LATTICES[checks.choice("lattice", lattice, LATTICES)]
    return _array(fraction, (1.0, 1.0, 1.0), centers, nearest, pitch, radius)


def _array(
    fraction: float,
    box: tuple[float, ...],
    centers: Sequence[tuple[float, ...]],
    nearest: float,
    pitch: float | None,
    radius: float | None,
) -> Cell:
    """The array whose ``box``, ``centers`` and ``nearest`` distance are given in pitches."""
    dim = len(box)
    fraction = checks.number("fraction", fraction, units.DIMENSIONLESS, at_least=0)
    touching = len(centers) * unit_volume(dim) * (nearest / 2) ** dim / math.prod(box)
    if fraction > touching * (1 + 1e-13):
        way_out = "Use a denser lattice, or a Cell of overlapping shapes."
        raise InputError(
            f"fraction={fraction:.12g} is past touching: in this array it can be at most "
            f"{touching:.12g}. {'It is not a percentage.' if fraction > 1 else way_out}"
        )
    if pitch is not None and radius is not None:
        raise InputError("Give pitch or radius, not both: with fraction, each fixes the other.")
    stated = pitch is not None or radius is not None
    in_pitches = nearest / 2 * min(fraction / touching, 1) ** (1 / dim)
    if radius is None:
        pitch = 1.0 if pitch is None else checks.number("pitch", pitch, units.LENGTH, above=0)
        radius = in_pitches * pitch
    else:
        # With no fibers, any pitch draws the same material.
        pitch = checks.number("radius", radius, units.LENGTH, above=0) / (in_pitches or 1)
    ball = Circle if dim == 2 else Sphere
    balls = [ball(tuple(x * pitch for x in at), radius) for at in centers if fraction > 0]
    return Cell(tuple(side * pitch for side in box), tuple(balls), size_stated=stated)


def laminate(
    layers: Iterable[tuple[Phase, float]] | Mapping[Any, float],
    *,
    axis: Axis = 0,
    dim: int = 2,
    periodic: bool = True,
) -> Cell:
    """A square or cubic cell of flat layers.

    Parameters
    ----------
    layers
        ``(phase, thickness)`` pairs or a mapping, in order along ``axis``.
    periodic
        A periodic stack also has an interface between its last layer and its first.

    Examples
    --------
    >>> laminate([("resin", 1), ("glass", 3)]).volume_fractions
    {'resin': 0.25, 'glass': 0.75}
    """
    dim = checks.choice("dim", dim, (2, 3))
    normal = checks.axis_index("axis", axis, dim)
    stack = _checked_layers(layers)
    total = sum(thickness for _, thickness in stack)
    for phase, thickness in stack:
        if thickness < THINNEST * total:
            raise InputError(
                f"The layer of {phase!r} is {thickness / total:.2g} of the stack, and below "
                f"{THINNEST:g} rounding blurs it. Give it as an interface_resistance of "
                "thickness / conductivity."
            )
    slab = Rectangle if dim == 2 else Box
    shapes, bottom = [], 0.0
    for phase, thickness in stack:
        center, size = [total / 2] * dim, [total] * dim
        center[normal], size[normal] = bottom + thickness / 2, thickness
        if phase != stack[0][0]:
            shapes.append(slab(tuple(center), tuple(size), phase))
        bottom += thickness
    return Cell((total,) * dim, tuple(shapes), periodic=periodic, background=stack[0][0])


def _checked_layers(layers: Any) -> list[tuple[Phase, float]]:
    try:
        pairs = [(p, t) for p, t in (layers.items() if checks.is_mapping(layers) else layers)]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InputError(f"layers must be (phase, thickness) pairs, not {checks.shown(layers)}.")
    return [
        (
            checks.phase_name("A layer's phase", p),
            checks.number(f"thickness of {p!r}", t, units.LENGTH, above=0),
        )
        for p, t in pairs
    ]
