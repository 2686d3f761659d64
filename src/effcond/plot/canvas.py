"""Axes, colors and text that all pictures share."""

from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.support import checks, optional

# A pale background, then colors that stay distinct to color-blind readers (Okabe and Ito's).
PALETTE = ("#e9e6df", "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
INK = "#222222"


def matplotlib(module: str) -> Any:
    """One of Matplotlib's modules, or an error that gives the install command."""
    return optional.require(f"matplotlib.{module}")


def axes(ax: Any, size: tuple[float, float] = (5.2, 4.0)) -> Any:
    """The given axes, or those of a new figure."""
    if ax is None:
        return matplotlib("pyplot").subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, matplotlib("axes").Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {checks.shown(ax)}.")
    return ax


def literal(text: Any) -> str:
    """Text that Matplotlib shows as it is, and does not read as mathematics."""
    return str(text).replace("$", r"\$")


def phase_colors(count: int) -> list[Any]:
    """A color for each phase."""
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [matplotlib("cm").turbo(i / (count - 1)) for i in range(count)]


def frame(ax: Any, low: Any, high: Any, shown: tuple[int, int]) -> None:
    """Fit the axes to a box in the plane of the axes ``shown``: to scale, unless it is a sliver."""
    width, height = high[0] - low[0], high[1] - low[1]
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set(xlabel=checks.AXES[shown[0]], ylabel=checks.AXES[shown[1]])
    ax.set_aspect("equal" if 1 / 12 <= width / height <= 12 else "auto")
    ax.ticklabel_format(scilimits=(-3, 4), useMathText=True)


def segments(ax: Any, lines: Any, **style: Any) -> None:
    """Draw straight ``lines``, (n, 2, 2), as one path, and leave the axes' limits alone."""
    path = np.concatenate([lines, np.full((len(lines), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    ax.add_artist(matplotlib("lines").Line2D(*path.T, solid_capstyle="round", **style))


def colorbar(ax: Any, picture: Any, label: str) -> Any:
    """A color bar as tall as the axes."""
    return ax.figure.colorbar(picture, cax=ax.inset_axes((1.04, 0, 0.04, 1)), label=label)
