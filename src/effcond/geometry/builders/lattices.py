"""Minimal surfaces and foams, as `Implicit` geometries of a given volume fraction."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, get_args

import numpy as np
from scipy.spatial import KDTree

from effcond.geometry.builders.packings import Seed, generator, random_spheres
from effcond.geometry.implicit import Formula, Implicit
from effcond.support import checks, units
from effcond.support.types import Array

Surface = Literal["gyroid", "primitive", "diamond"]

FRACTION_MISSED = 1e-3  # of itself; with the error of its measurement, this stays under 0.5%
NEIGHBORS = 26  # of a foam's cell, whose bisectors hold its faces; a cell has about 14
PACKING = 0.36  # of the spheres whose centers are a random foam's: dense, for cells of like size


def tpms(kind: Surface, fraction: float, *, sheet: bool = False, pitch: float = 1.0) -> Implicit:
    """One cubic cell of a lattice on a triply periodic minimal surface. The solid is "inclusion".

    Parameters
    ----------
    kind
        ``"gyroid"``, ``"primitive"`` or ``"diamond"``, each as the first terms of its Fourier
        series (von Schnering and Nesper 1991, Z. Phys. B 83, 407).
    fraction
        Of the solid, from 0.005 to 0.995. Without ``sheet`` the solid falls apart below about
        0.02, 0.21 and 0.08 for the three kinds.
    sheet
        Whether the solid is a wall around the surface, and not the labyrinth on one side of it.
    pitch
        The edge of the cell.

    Examples
    --------
    >>> round(tpms("gyroid", 0.2).volume_fractions["inclusion"], 3)
    0.2
    """
    checks.choice("kind", kind, get_args(Surface))
    pitch = checks.number("pitch", pitch, units.LENGTH, above=0)
    function = partial(MinimalSurface, kind, checks.flag("sheet", sheet), pitch)
    return _with_fraction(function, pitch, fraction)


def foam(
    fraction: float,
    *,
    cells: int | None = None,
    closed: bool = False,
    size: float = 1.0,
    seed: Seed = None,
) -> Implicit:
    """A periodic cube of foam: round struts on the edges of Voronoi cells, or walls on their faces.

    Parameters
    ----------
    fraction
        Of the solid, which is ``"inclusion"``; from 0.005 to 0.995.
    cells
        So many random cells, around the centers of packed spheres. By default the cube holds two
        of Kelvin's truncated octahedra.
    closed
        Whether the cells have walls, all of one thickness.
    size
        The edge of the cube.
    seed
        The same seed gives the same random cells.

    Examples
    --------
    >>> round(foam(0.3, closed=True).volume_fractions["inclusion"], 3)
    0.3
    """
    size, rng = checks.number("size", size, units.LENGTH, above=0), generator(seed)
    sites = np.array([[0.0, 0.0, 0.0], [0.5, 0.5, 0.5]])
    if cells is not None:
        packing = random_spheres(PACKING, checks.count("cells", cells), seed=rng)
        sites = np.array([np.mean(ball.bounds(), axis=0) for ball in packing.inclusions])
        sites = sites / packing.size % 1
    function = partial(Foam, checks.frozen(sites), checks.flag("closed", closed), size)
    return _with_fraction(function, size, fraction)


def _with_fraction(function: Callable[[float], Formula], edge: float, fraction: float) -> Implicit:
    """The cube in which ``function(level)`` has the level that gives this fraction.

    A quantile of its values is the first guess, which each measurement of the volume corrects.
    """
    fraction = checks.number(
        "fraction", fraction, units.DIMENSIONLESS, at_least=0.005, at_most=0.995
    )
    # Roberts's sequence fills a cube evenly. Its ratio is the root of x⁴ = x + 1.
    points = np.outer(1.2207440846057596 ** -np.arange(1, 4), np.arange(1 << 17)) % 1
    values, aim = np.sort(function(0.0)(*edge * points)), fraction
    for _ in range(6):
        solid = Implicit(function(float(np.quantile(values, min(aim, 1)))), (edge,) * 3)
        missed = solid.volume_fractions["inclusion"] - fraction
        if abs(missed) <= FRACTION_MISSED * fraction:
            break
        aim -= missed
    return solid


@dataclass(frozen=True)
class MinimalSurface:
    """The function of `tpms`."""

    kind: Surface
    sheet: bool
    pitch: float
    level: float

    def __call__(self, x: Array, y: Array, z: Array) -> Array:
        angles = np.array([x, y, z]) * (2 * np.pi / self.pitch)
        cos = np.cos(angles)
        if self.kind == "primitive":
            value = cos.sum(axis=0)
        elif self.kind == "gyroid":
            value = (np.sin(angles) * cos[[1, 2, 0]]).sum(axis=0)
        else:
            sin = np.sin(angles)
            value = sin.prod(axis=0) + (sin * cos[[1, 2, 0]] * cos[[2, 0, 1]]).sum(axis=0)
        return (abs(value) if self.sheet else value) - self.level


@dataclass(frozen=True, eq=False, repr=False)
class Foam:
    """The function of `foam`: the distance from the nearest face or edge, less ``level``."""

    sites: Array  # of the Voronoi cells, in the unit cube
    closed: bool
    size: float
    level: float  # half a wall or a strut, over ``size``

    @cached_property
    def _cells(self) -> tuple[KDTree, Array]:
        """The sites in and around the cube, and the ways (n, NEIGHBORS, 3) to their neighbors."""
        copies = np.array(list(itertools.product(range(-2, 3), repeat=3)))
        tree = KDTree((copies[:, None] + self.sites).reshape(-1, 3))
        return tree, tree.data[tree.query(self.sites, NEIGHBORS + 1)[1][:, 1:]] - self.sites[
            :, None
        ]

    def __call__(self, x: Array, y: Array, z: Array) -> Array:
        tree, ways = self._cells
        points = np.stack([x, y, z], axis=-1).reshape(-1, 3) / self.size % 1
        nearest = tree.query(points)[1]
        points -= tree.data[nearest]
        cell, distance = nearest % len(ways), np.empty(len(points))
        for i in np.unique(cell):
            own, apart = cell == i, np.linalg.norm(ways[i], axis=1, keepdims=True)
            normals = ways[i] / apart
            distance[own] = self._distance(apart / 2 - normals @ points[own].T, normals)
        return distance.reshape(np.shape(x)) - self.level

    def _distance(self, to_faces: Array, normals: Array) -> Array:
        """From the distances (faces, points) to the planes of one cell."""
        height = to_faces.min(axis=0)
        if self.closed:
            return height
        # Drop onto the nearest face, and go along it to the nearest of its edges.
        face, cosines = to_faces.argmin(axis=0), normals @ normals.T
        sines = np.sqrt((1 - cosines**2).clip(1e-12))
        np.fill_diagonal(cosines, -1e6)  # a face has no edge with itself
        along = (to_faces - cosines[:, face] * (height + 1e-12)) / sines[:, face]
        return np.hypot(height, along.min(axis=0))

    def __repr__(self) -> str:
        return f"<{'closed' if self.closed else 'open'} foam of {len(self.sites)} cells>"
