"""Pictures of what is found in a scan."""

from typing import Any

import numpy as np

from effcond.geometry.cell import Cell
from effcond.geometry.image import Image
from effcond.plot import canvas
from effcond.support.types import Array, Axes, LengthUnit


def draw_histogram(
    counts: Array, edges: Array, thresholds: tuple[float, ...], ax: Axes | None
) -> Axes:
    """The histogram of gray values, in the colors of the phases that the thresholds cut."""
    axes = canvas.axes(ax)
    labels = np.searchsorted(thresholds, (edges[:-1] + edges[1:]) / 2, side="right")
    for label, color in enumerate(canvas.phase_colors(len(thresholds) + 1)):
        axes.stairs(counts * (labels == label), edges, fill=True, color=color)
    axes.stairs(counts, edges, color=canvas.INK, linewidth=0.7)
    for threshold in thresholds:
        axes.axvline(threshold, color=canvas.INK, linestyle="--", linewidth=1)
    if thresholds:
        axes.set_title("cut at " + ", ".join(f"{t:.5g}" for t in thresholds), fontsize="medium")
    axes.set(xlabel="gray value", ylabel="voxels")
    return axes


def draw_subvolumes(
    sizes: Array,
    values: tuple[Array, ...],
    interval: tuple[float, float],
    too_small: bool,
    ax: Axes | None,
) -> Axes:
    """Each block's conductivity against its size, their means, and the interval for the bulk."""
    axes = canvas.axes(ax)
    label = "bulk: the scan is too small to tell" if too_small else "bulk, 95% interval"
    axes.axhspan(*interval, color=canvas.PALETTE[2], alpha=0.3, linewidth=0, label=label)
    places = np.repeat(sizes, [len(blocks) for blocks in values])
    axes.plot(
        places, np.concatenate(values), ".", color=canvas.PALETTE[1], alpha=0.5, label="blocks"
    )
    means = [blocks.mean() for blocks in values]
    axes.plot(sizes, means, "o-", color=canvas.INK, markersize=4, label="their mean")
    axes.set(xlabel="edge of a block", ylabel="effective conductivity", xlim=(0, None))
    axes.ticklabel_format(scilimits=(-3, 4), useMathText=True)
    axes.legend(frameon=False)
    return axes


def draw_fibers(
    image: Image, cell: Cell, unexplained: Array, ax: Axes | None, unit: LengthUnit | None
) -> Axes:
    """A cell's fibers and voids over the section, and a tint on what is unexplained."""
    axes = canvas.axes(ax, (7.0, 7.0))
    canvas.frame(axes, (0, 0), image.size, (0, 1), canvas.length_unit(unit, image.size_stated))
    gray = image._brightness if image.gray is None else image.gray
    gray = (gray if gray.dtype.kind in "biuf" else image.index).astype(float)
    low, high = np.nanquantile(gray[~unexplained], [0.002, 0.998])
    extent = (0, image.size[0], 0, image.size[1])
    place: dict[str, Any] = {"extent": extent, "origin": "lower", "aspect": axes.get_aspect()}
    axes.imshow(gray.T, cmap="gray", vmin=low, vmax=high, **place)
    if unexplained.any():
        tint = canvas.matplotlib("colors").to_rgba(canvas.PALETTE[5], 0.5)
        axes.imshow(unexplained.T[..., None] * np.array(tint), **place)
        patch = canvas.matplotlib("patches").Patch(color=tint, label="not explained")
        axes.legend(handles=[patch], loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    voids, outlines = (
        [shape.outline() for shape in cell.placed() if (shape.phase == "void") == is_void]
        for is_void in (True, False)
    )
    width = min(1.2, 20 / np.sqrt(len(outlines)))
    circles = canvas.matplotlib("collections").PolyCollection(
        outlines, facecolors="none", edgecolors=canvas.PALETTE[6], linewidths=width
    )
    axes.add_collection(circles, autolim=False)
    if voids:
        filling = canvas.matplotlib("collections").PolyCollection(
            voids, facecolors=canvas.PALETTE[3], edgecolors="none", alpha=0.6
        )
        axes.add_collection(filling, autolim=False)
    return axes
