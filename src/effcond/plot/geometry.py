"""Pictures of cells, images and meshes."""

import io
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from effcond.errors import InputError
from effcond.geometry.base import Geometry
from effcond.geometry.cell import Cell
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.geometry.mesh import Mesh
from effcond.plot import canvas
from effcond.plot.sections import Plane, Triangles, triangles
from effcond.plot.views import View, axes_of, views
from effcond.support import optional
from effcond.support.types import Array, LengthUnit, Normal

PIXELS = 700  # along the longer side of a section through a 3-D cell
MOST_PHASES = 16  # an image with more values is drawn in gray; a legend with more is left out


def draw_geometry(
    geometry: Geometry,
    ax: Any = None,
    *,
    normal: Normal = "z",
    at: ArrayLike | None = None,
    unit: LengthUnit | None = None,
    legend: bool = True,
) -> Any:
    """Draw the phases and return the axes."""
    drawn = views(box(geometry), geometry.size_stated, ax, normal, at, unit)
    for view in drawn:
        view.frame()
    if isinstance(geometry, Image) and _is_gray(geometry):
        _draw_gray(drawn, geometry, legend)
    else:
        _draw_phases(drawn, geometry, legend)
    return axes_of(drawn)


def _draw_raster(view: View, pixels: Array, **style: Any) -> Any:
    extent = (view.low[0], view.high[0], view.low[1], view.high[1])
    place = {"origin": "lower", "extent": extent, "aspect": view.ax.get_aspect()}
    return view.ax.imshow(pixels.swapaxes(0, 1), **place, **style)


def _draw_gray(drawn: list[View], image: Image, legend: bool) -> None:
    layers = [view.plane.of(image.labels, _centers(image)) for view in drawn]
    scale = canvas.matplotlib("colors").Normalize()
    scale.autoscale(np.ma.masked_invalid(np.concatenate(layers, axis=None)))
    for view, layer in zip(drawn, layers, strict=True):
        picture = _draw_raster(view, layer, cmap="gray", norm=scale)
    if legend:
        canvas.colorbar(drawn[-1].ax, picture, "gray value" if image.conductivity is None else "k")


def _draw_phases(drawn: list[View], geometry: Geometry, legend: bool) -> None:
    colors = canvas.matplotlib("colors").to_rgba_array(canvas.phase_colors(len(geometry.phases)))
    for view in drawn:
        if isinstance(geometry, Mesh):
            _draw_mesh(view.ax, geometry, view.plane, colors)
        elif isinstance(geometry, Cell) and geometry.dim == 2:
            _draw_shapes(view.ax, geometry, colors)
        else:
            _draw_raster(view, colors[_raster(geometry, view.plane)], interpolation="nearest")
        if isinstance(geometry, Image) and geometry.grains is not None:
            edges = _pixel_edges(view.plane.of(geometry.grains, _centers(geometry)))
            lines = edges * view.plane.project(geometry.voxel)
            canvas.segments(view.ax, lines, color=canvas.INK, lw=0.5)
    if legend and 1 < len(colors) <= MOST_PHASES:
        patches = [canvas.matplotlib("patches").Patch(fc=c, ec=canvas.INK, lw=0.5) for c in colors]
        names = [canvas.literal(phase) for phase in geometry.phases]
        drawn[-1].ax.legend(patches, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def thumbnail(geometry: Geometry) -> bytes | None:
    """A small PNG for a notebook; None without Matplotlib, or for a mesh too large to be quick."""
    if not optional.available("matplotlib") or getattr(geometry, "cell_count", 0) > 200_000:
        return None
    figure = canvas.matplotlib("figure").Figure(figsize=(4.4, 3.0), layout="constrained")
    draw_geometry(geometry, figure.subplots())
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=100, bbox_inches="tight")
    return buffer.getvalue()


def box(geometry: Geometry) -> tuple[Array, Array]:
    """The lowest and the highest corner."""
    if isinstance(geometry, Mesh):
        x = np.concatenate([geometry.points[np.unique(block.nodes)] for block in geometry.blocks])
        return x.min(axis=0), x.max(axis=0)
    return np.zeros(geometry.dim), np.array(geometry.size)


def draw_interfaces(ax: Any, geometry: Geometry, plane: Plane, **style: Any) -> None:
    """Draw the lines between the phases."""
    if isinstance(geometry, Mesh):
        section, region = _section(geometry, plane)
        lines = section.borders(region)
    elif isinstance(geometry, Cell) and geometry.dim == 2:
        lines = _visible_outlines(geometry)
    else:
        index = _raster(geometry, plane)
        lines = _pixel_edges(index) * plane.project(geometry.size) / index.shape
    canvas.segments(ax, lines, **style)


def _is_gray(image: Image) -> bool:
    try:
        return image.conductivity is not None or (
            len(image.phases) > MOST_PHASES and not any(isinstance(p, str) for p in image.phases)
        )
    except InputError:  # fractional values
        return True


def _centers(image: Image) -> tuple[Array, ...]:
    return tuple((np.arange(n) + 0.5) * h for n, h in zip(image.shape, image.voxel, strict=True))


def _raster(geometry: Geometry, plane: Plane) -> Array:
    """The index of the phase on the pixels of a section."""
    if isinstance(geometry, Image):
        return plane.of(geometry.index, _centers(geometry))
    sides = plane.project(geometry.size)
    counts = np.maximum(np.rint(PIXELS * sides / sides.max()).astype(int), PIXELS // 10)
    if isinstance(geometry, Implicit):
        axes = [np.array([plane.at])] * geometry.dim
        for axis, n, side in zip(plane.shown, counts, sides, strict=True):
            axes[axis] = (np.arange(n) + 0.5) * side / n
        return plane.of(geometry.phases_on(axes), tuple(axes))
    assert isinstance(geometry, Cell)
    points = np.full((*counts, 3), plane.at)
    points[..., plane.shown] = (np.moveaxis(np.indices(counts), 0, -1) + 0.5) * sides / counts
    return geometry.phase_at(points.reshape(-1, 3)).reshape(counts)


def _pixel_edges(index: Array) -> Array:
    """The edges between unlike pixels, (n, 2, 2), in pixels."""
    upright = np.argwhere(index[1:] != index[:-1])[:, None] + [(1, 0), (1, 1)]
    level = np.argwhere(index[:, 1:] != index[:, :-1])[:, None] + [(0, 1), (1, 1)]
    return np.concatenate([upright, level])


def _visible_outlines(cell: Cell) -> Array:
    """The pieces of the shapes' outlines that have unlike phases on their two sides."""
    pieces = [np.zeros((0, 2, 2))]
    for shape in cell.placed():
        start = shape.outline()
        steps = np.linspace(0, 1, 1 + -(-240 // len(start)))[:, None, None]
        path = start + steps * (np.roll(start, -1, axis=0) - start)
        pieces.append(np.stack([path[:-1], path[1:]], axis=2).reshape(-1, 2, 2))
    lines = np.concatenate(pieces)
    middle, aside = lines.mean(axis=1), (lines[:, 1] - lines[:, 0]) @ [[0, 0.02], [-0.02, 0]]
    return lines[cell.phase_at(middle + aside) != cell.phase_at(middle - aside)]


def _draw_shapes(ax: Any, cell: Cell, colors: Array) -> None:
    outlines = [np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * cell.size]
    outlines += [shape.outline() for shape in cell.placed()]
    phases = [0, *(cell.phases.index(shape.phase) for shape in cell.placed())]
    polygons = canvas.matplotlib("collections").PolyCollection
    ax.add_collection(polygons(outlines, facecolors=colors[phases], lw=0), autolim=False)
    canvas.segments(ax, _visible_outlines(cell), color=canvas.INK, lw=0.5)


def _section(mesh: Mesh, plane: Plane) -> tuple[Triangles, Array]:
    cells = [(block.kind, block.nodes) for block in mesh.blocks]
    section = triangles(mesh.points, cells, np.zeros((len(mesh.points), 0)), plane)
    return section, np.concatenate([block.region for block in mesh.blocks])[section.cell]


def _draw_mesh(ax: Any, mesh: Mesh, plane: Plane, colors: Array) -> None:
    section, region = _section(mesh, plane)
    polygons = canvas.matplotlib("collections").PolyCollection
    faces = polygons(section.points[section.corners], facecolors=colors[region], lw=0, aa=False)
    ax.add_collection(faces, autolim=False)
    width = min(0.5, 12 / np.sqrt(1 + len(np.unique(section.cell))))
    canvas.segments(ax, section.borders(section.cell), color=canvas.INK, lw=width)
