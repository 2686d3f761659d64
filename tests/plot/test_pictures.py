import io

import numpy as np
import pytest

import effcond as ec
from effcond.plot.sections import Plane, triangles

plt = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def color_at(ax, point):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    x, y = ax.transData.transform(point).astype(int)
    return tuple(pixels[y, x])


CORNER = ec.Cell((2, 1), [ec.Rectangle((1.5, 0.25), (1, 0.5))])
SOLID = ec.Cell((2, 1, 1), [ec.Box((1.5, 0.25, 0.5), (1, 0.5, 0.5))])


@pytest.mark.parametrize("form", ["cell", "image", "mesh"])
@pytest.mark.parametrize("cell", [CORNER, SOLID], ids=["2-D", "3-D"])
def test_phases_are_drawn_where_they_lie(cell, form, ax):
    geometry = {"cell": lambda: cell, "image": lambda: cell.to_image(8), "mesh": cell.to_mesh}[
        form
    ]()
    assert geometry.plot(ax) is ax
    colors = [color_at(ax, p) for p in [(0.4, 0.3), (0.4, 0.8), (1.6, 0.8), (1.6, 0.3)]]
    assert colors[0] == colors[1] == colors[2] != colors[3]
    assert geometry._repr_png_().startswith(b"\x89PNG")


def test_phase_names_are_not_read_as_mathematics(ax):
    ec.laminate([(r"$\nonsense{$", 1), ("_hidden", 1)]).plot(ax)
    ax.figure.savefig(io.BytesIO())
    assert [t.get_text() for t in ax.get_legend().get_texts()] == [r"\$\nonsense{\$", "_hidden"]


@pytest.mark.parametrize("method", ["network", "fem"])
@pytest.mark.parametrize("dim", [2, 3])
def test_isotherms_of_a_laminate_lie_where_they_must(method, dim, ax):
    cell = ec.laminate([("a", 1), ("b", 1)], dim=dim, periodic=False)
    result = ec.effective_conductivity(cell, {"a": 1, "b": 4}, method, direction=0, fields=True)
    assert result.plot(ax, levels=[0, 0.1, 0.6, 1]) is ax
    (lines,) = [c for c in ax.collections if not getattr(c, "filled", True)]
    for level, x in [(1, 1.5), (2, 0.5)]:
        assert lines.get_paths()[level].vertices[:, 0] == pytest.approx(x, abs=1e-3)


@pytest.mark.parametrize("method", ["network", "collocation", "fem", "bounds"])
def test_flux_is_drawn_over_the_whole_cell_and_is_strongest_in_the_fiber(method, ax):
    props = {"matrix": 1, "inclusion": 10}
    result = ec.effective_conductivity(
        ec.hexagonal_array(0.3), props, method, tol=1e-2, fields=True
    )
    result.plot(ax, show="flux", cmap="gray_r", levels=np.linspace(0, 4, 9))
    corners = [color_at(ax, (x, y))[0] for x in (0.02, 0.98) for y in (0.02, 1.71)]
    assert max(corners) < color_at(ax, (0.5, 1.2))[0]


@pytest.mark.parametrize("at", [0, 0.37, 0.5, 1])
def test_a_section_through_bricks_has_the_right_area_and_values(at):
    mesh = ec.box_mesh((2, 1, 3), (2, 2, 2))
    cells = [(block.kind, block.nodes) for block in mesh.blocks]
    plane = Plane.through((0, 0, 0), mesh.size, "y", at)
    section = triangles(mesh.points, cells, mesh.points @ [[1], [2], [3]], plane)
    corners = section.points[section.corners]
    assert abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(6, 1e-4)
    assert section.values[:, 0] == pytest.approx(section.points @ [1, 3] + 2 * at, abs=1e-5)


@pytest.mark.parametrize("levels", [[0.5], [0.7, 0.2], range(2)])
def test_isotherms_come_in_any_order_and_number(ax, levels):
    result = ec.effective_conductivity(np.zeros((4, 4), int), {0: 1}, fields=True)
    result.plot(ax, levels=levels, colorbar=False)
    left, right = color_at(ax, (1.5, 2)), color_at(ax, (0.2, 2))
    assert np.array_equal(left, right) == (levels != [0.7, 0.2])
    assert np.ptp(right[:3]) > 0  # colored, even beyond the levels


@pytest.mark.parametrize("show", ["temperature", "flux"])
def test_a_section_through_a_pore_is_blank(ax, show):
    mesh = ec.box_mesh(1, (1, 1, 3)).with_regions([0, 1, 0])
    result = ec.effective_conductivity(mesh, {0: 1, 1: 0}, direction=0, fields=True)
    assert not result.plot(ax, show=show).collections


def test_several_axes_are_refused(ax):
    with pytest.raises(ec.InputError, match="one Matplotlib Axes"):
        CORNER.plot(np.array([ax, ax]))


def test_a_section_keeps_the_jump_of_the_flux():
    mesh = ec.rectangle_mesh(1, 2).with_regions([0, 0, 1, 1])
    field = ec.effective_conductivity(mesh, {0: 1, 1: 10}, direction="y", fields=True).field
    values = np.column_stack([field.temperature, field.flux])
    section = triangles(field.points, field.cells, values, Plane((0, 1), None, 0.0))
    assert np.ptp(section.values[section.corners, 2], axis=1).max() < 1e-9


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        (ec.Cell((1, 1), [ec.Rectangle((0.5, 0.5), (0.5, 0.5))]), {}),
        (ec.square_array(0.78), {"nips": "isotropic"}),
    ],
)
def test_a_singular_peak_does_not_set_the_colors_of_the_flux(ax, cell, options):
    result = ec.effective_conductivity(cell, {"matrix": 1, "inclusion": 50}, fields=True, **options)
    result.plot(ax, show="flux")
    top = ax.child_axes[-1].get_ylim()[1]
    assert result.value < top < 10 * result.value < np.abs(result.flux).max()
