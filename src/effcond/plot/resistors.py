"""Pictures of a resistor network and of its currents."""

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.base import Geometry
from effcond.plot import canvas
from effcond.plot.geometry import box, draw_geometry
from effcond.plot.views import axes_of, views
from effcond.support.types import Array, Axes, LengthUnit, Normal

MOST_RESISTORS = 200_000  # in one plane; more would be finer than the picture's pixels
# A resistor's symbol: the places along it, and across it, over its length.
ZIGZAG = np.array([0, 0.29, 0.325, 0.395, 0.465, 0.535, 0.605, 0.675, 0.71, 1])
ZIGZAG = ZIGZAG + 0.07j * np.array([0, 0, 1, -1, 1, -1, 1, -1, 0, 0])
ARROW = np.array([0, 0.6, 0.42 + 0.08j, 0.6, 0.42 - 0.08j, 0.6, 1])


def draw_resistors(
    geometry: Geometry,
    points: Array,
    lines: Array,
    weights: Array,
    temperatures: Array | None,
    ax: Axes | None,
    *,
    normal: Normal = "z",
    at: ArrayLike | None = None,
    unit: LengthUnit | None = None,
) -> Axes:
    """Conductances on ``lines`` (m, 2, dim) as zigzags; or currents, given ``temperatures``."""
    drawn = views(box(geometry), geometry.size_stated, ax, normal, at, unit)
    legend = temperatures is None
    draw_geometry(geometry, axes_of(drawn), normal=normal, at=at, unit=unit, legend=legend)
    for view in drawn:
        nodes, shown, across = np.ones(len(points), bool), weights != 0, view.plane.normal
        if across is not None:
            levels = lines[lines[:, 0, across] == lines[:, 1, across], 0, across]
            level = levels[abs(levels - view.plane.at).argmin()] if len(levels) else np.nan
            nodes, shown = points[:, across] == level, shown & (lines[..., across] == level).all(1)
        if shown.sum() > MOST_RESISTORS:
            raise InputError(f"{shown.sum()} resistors are too many to draw. Use a coarser grid.")
        for artist in (*view.ax.collections, *view.ax.images):
            artist.set_alpha(0.45)
        start, end = (view.plane.project(lines[shown]) @ [1, 1j]).T
        start, end = np.where(weights[shown] < 0, [end, start], [start, end])
        path = start[:, None] + (end - start)[:, None] * (ZIGZAG if legend else ARROW)
        scale = min(1.0, 9 / np.sqrt(1 + nodes.sum()))
        widths = scale * (
            0.4 + 1.8 * np.sqrt(abs(weights[shown]) / (abs(weights).max(initial=0) or 1))
        )
        collection = canvas.matplotlib("collections").LineCollection
        resistors = collection(
            np.dstack([path.real, path.imag]), colors=canvas.INK, linewidths=widths
        )
        view.ax.add_collection(resistors, autolim=False)
        colors = (
            {"c": "white"}
            if temperatures is None
            else {"c": temperatures[nodes], "cmap": "coolwarm", "vmin": 0, "vmax": 1}
        )
        style = {
            "s": 40 * scale**2,
            "edgecolors": canvas.INK,
            "linewidths": 0.6 * scale,
            "zorder": 3,
        }
        dots = view.ax.scatter(*view.plane.project(points[nodes]).T, **colors, **style)
        margin = 0.04 * (view.high - view.low)  # for the resistors on the faces
        canvas.frame(view.ax, view.low - margin, view.high + margin, view.plane.shown, view.unit)
    if not legend:
        canvas.colorbar(drawn[-1].ax, dots, "temperature")
    return axes_of(drawn)
