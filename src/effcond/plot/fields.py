"""Isotherms and heat flux, drawn over the geometry."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.base import Geometry
from effcond.geometry.fields import BoundsField, Field, GridField, MeshField, ReactingField
from effcond.plot import canvas
from effcond.plot.geometry import box, draw_geometry, draw_interfaces
from effcond.plot.sections import Plane, triangles
from effcond.plot.streamlines import draw_streamlines
from effcond.plot.views import axes_of, views
from effcond.support import checks
from effcond.support.types import Array, LengthUnit, Normal, Shown

COARSE = 41  # a network of at most this many nodes a side shows its grid
# The colors of a flux end at the value below which this share of the picture lies, if the largest
# is over PEAK times that.
USUAL, PEAK = 0.99, 2.0


@dataclass(frozen=True, eq=False)
class Sheet:
    """A field on a plane, with the contouring calls that fit its layout."""

    points: Array  # (..., 2)
    values: Array  # (..., 1 + dim): temperature, then flux
    fill: Callable[..., Any]
    lines: Callable[..., Any]
    corners: Array | None = None  # of its triangles; None on a grid

    def scalar(self, show: Shown) -> Array:
        """What the colors stand for."""
        return np.linalg.norm(self.flux, axis=-1) if show == "flux" else self.values[..., 0]

    @property
    def flux(self) -> Array:
        """All its components, also that across the plane."""
        return self.values[..., 1:]

    def on_triangles(self, values: Array) -> Array:
        """Values at the points, (..., k), as (triangles, corner, k)."""
        corners = self.corners
        if corners is None:
            number = np.arange(self.points[..., 0].size).reshape(self.points.shape[:2])
            a, b, c, d = number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]
            corners = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
        return values.reshape(-1, values.shape[-1])[corners]


def draw_field(
    field: Field,
    geometry: Geometry | None = None,
    ax: Any = None,
    *,
    show: Shown = "temperature",
    levels: ArrayLike = 10,
    normal: Normal = "z",
    at: ArrayLike | None = None,
    unit: LengthUnit | None = None,
    colorbar: bool = True,
    cmap: Any = None,
) -> Any:
    """Draw isotherms, or the flux's size and its streamlines, and return the axes."""
    checks.choice("show", show, get_args(Shown))
    if show == "mesh":
        return _draw_elements(field, geometry, ax, unit)
    if show == "conversion":
        if not isinstance(field, ReactingField):
            raise InputError("show='conversion' is for a part whose material has a heat.Reaction")
        field = replace(field, temperature=field.conversion)
    extent = _extent(field) if geometry is None else box(geometry)
    drawn = views(extent, geometry is None or geometry.size_stated, ax, normal, at, unit)
    sheets = [
        _grid_sheet(view.ax, field, view.plane)
        if isinstance(field, GridField)
        else _mesh_sheet(view.ax, field, view.plane)
        for view in drawn
    ]
    every, picture = np.concatenate([sheet.scalar(show) for sheet in sheets], axis=None), None
    scaled = _without_peaks(every, sheets) if show == "flux" else every
    for view, sheet in zip(drawn, sheets, strict=True):
        if np.isfinite(scalar := sheet.scalar(show)).any():
            steps = _levels(scaled, levels)
            colors = cmap or ("YlOrRd" if show == "flux" else "coolwarm")
            # Left blank, values beyond the user's levels would look like pores.
            above = "max" if np.nanmax(every) > steps[-1] else "neither"
            extend = "both" if np.nanmin(every) < steps[0] else above
            picture = sheet.fill(scalar, levels=steps, cmap=colors, extend=extend)
            if show == "flux":
                corners, flux = map(
                    sheet.on_triangles, (sheet.points, view.plane.project(sheet.flux))
                )
                draw_streamlines(view, corners, flux, _flux_quantile([sheet], 0.95))
            elif np.nanmin(scalar) < np.nanmax(scalar):
                sheet.lines(scalar, levels=steps, colors=canvas.INK, linewidths=0.5, linestyles="-")
        if geometry is not None:
            draw_interfaces(view.ax, geometry, view.plane, color="black", lw=1.0)
        view.frame()
    if colorbar and picture is not None:
        canvas.colorbar(drawn[-1].ax, picture, "heat flux" if show == "flux" else show)
    return axes_of(drawn)


def _without_peaks(flux: Array, sheets: list[Sheet]) -> Array:
    """The flux, cut off where a peak would take up the color scale. At a corner it is infinite."""
    usual = _flux_quantile(sheets, USUAL)
    return np.minimum(flux, usual) if 0 < PEAK * usual < np.nanmax(flux) else flux


def _flux_quantile(sheets: list[Sheet], share: float) -> float:
    """The flux below which this share of the area lies. Points crowd at peaks, so areas count."""
    corners = np.concatenate([sheet.on_triangles(sheet.points) for sheet in sheets])
    sizes = [sheet.on_triangles(sheet.scalar("flux")[..., None]) for sheet in sheets]
    flux = np.median(np.concatenate(sizes)[..., 0], axis=1)
    flowing = np.flatnonzero(flux > 0)
    if not len(flowing):
        return 0.0
    rising = flowing[np.argsort(flux[flowing])]
    area = np.cumsum(abs(np.linalg.det(corners[rising, 1:] - corners[rising, :1])))
    return float(flux[rising[area.searchsorted(share * area[-1])]])


def _draw_elements(field: Field, cell: Geometry | None, ax: Any, unit: LengthUnit | None) -> Any:
    """The elements of a cell's bounds over its phases, with the nip elements filled."""
    if not isinstance(field, BoundsField) or cell is None:
        raise InputError(
            "show='mesh' is for method='bounds' on a Cell of circles. For other meshes use "
            "mesh.plot() or cell.to_mesh().plot(), and for a network ec.resistor_network."
        )
    ax = draw_geometry(cell, ax, unit=unit)
    ax.collections[-1].set_alpha(0.45)
    polygons = canvas.matplotlib("collections").PolyCollection
    style = {"edgecolors": canvas.INK, "linewidths": min(0.4, 10 / np.sqrt(len(field.nips)))}
    for periods in itertools.product((-1, 0, 1) if cell.periodic else (0,), repeat=2):
        outlines = field.outlines + np.multiply(periods, cell.size)
        inside = ((outlines.max(axis=1) > 0) & (outlines.min(axis=1) < cell.size)).all(axis=1)
        colors = np.where(field.nips[inside], canvas.PALETTE[2], "none")
        ax.add_collection(polygons(outlines[inside], facecolors=colors, **style), autolim=False)
    return ax


def _extent(field: Field) -> tuple[Array, Array]:
    if isinstance(field, MeshField):
        return field.points.min(axis=0), field.points.max(axis=0)
    ends = np.array([_with_faces(x, field.centered)[[0, -1]] for x in field.axes])
    return ends[:, 0], ends[:, 1]


def _with_faces(x: Array, centered: bool) -> Array:
    return np.concatenate([[0], x, [x[0] + x[-1]]]) if centered else x


def _grid_sheet(ax: Any, field: GridField, plane: Plane) -> Sheet:
    x, y = (_with_faces(field.axes[axis], field.centered) for axis in plane.shown)
    values = np.dstack([plane.of(field.temperature, field.axes), plane.of(field.flux, field.axes)])
    if field.centered:  # carry the outer voxels' values on to the faces
        values = np.pad(values, [(1, 1), (1, 1), (0, 0)], mode="edge")
    elif max(len(x), len(y)) <= COARSE:
        edges = [[(a, y[0]), (a, y[-1])] for a in x] + [[(x[0], b), (x[-1], b)] for b in y]
        canvas.segments(ax, np.array(edges), color="white", lw=0.4, alpha=0.7, zorder=1.5)
    grid = np.meshgrid(x, y, indexing="ij")
    fill, lines = _bound((ax.contourf, ax.contour), *grid)
    return Sheet(np.dstack(grid), values, fill, lines)


def _mesh_sheet(ax: Any, field: MeshField, plane: Plane) -> Sheet:
    values = np.column_stack([field.temperature, field.flux])
    section = triangles(field.points, field.cells, values, plane)
    fill, lines = _bound((ax.tricontourf, ax.tricontour), *section.points.T, section.corners)
    return Sheet(section.points, section.values, fill, lines, section.corners)


def _bound(functions: tuple[Any, ...], *layout: Any) -> list[Callable[..., Any]]:
    return [functools.partial(function, *layout) for function in functions]


def _levels(scalar: Array, levels: Any) -> Array:
    """The given steps, or about so many round ones that cover the values."""
    low, high = float(np.nanmin(scalar)), float(np.nanmax(scalar))
    if np.iterable(levels):
        steps = np.unique(checks.real_array("levels", list(levels)))
        if len(steps) < 2:  # too few for a band
            steps = np.union1d(steps, _levels(scalar, 1)[[0, -1]])
        return steps
    count = checks.count("levels", levels)
    if high - low <= 1e-6 * max(abs(low), abs(high)):  # uniform: one band, not its noise
        return np.array([low, high]) + np.array([-0.05, 0.05]) * (abs(high) or 1)
    slack = 1e-3 * (high - low)  # a slight overshoot gets no band of its own
    locator = canvas.matplotlib("ticker").MaxNLocator(count, steps=[1, 2, 2.5, 5, 10])
    steps = locator.tick_values(low + slack, high - slack)
    steps[0], steps[-1] = min(steps[0], low - 1e-6 * slack), max(steps[-1], high + 1e-6 * slack)
    return np.maximum(steps, 0) if low >= 0 else steps  # or the color bar would start at -0
