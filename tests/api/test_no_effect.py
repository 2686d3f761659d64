"""Input that changes nothing warns, unless it is legitimate."""

import numpy as np
import pytest

import effcond as ec
from effcond import Box, Circle, Rectangle, Sphere

PROPS = {"matrix": 1, "inclusion": 10, "coat": 3}
MIDDLE = (0.5, 0.5)
COATED = ec.Cell(1, [Circle(MIDDLE, 0.3, "coat"), Circle(MIDDLE, 0.2)])
LAYERS = [Rectangle((0.5, 0.5), (0.5, 1), "coat"), Rectangle((0.875, 0.5), (0.25, 1))]
PLATES = ec.Cell(1, LAYERS, periodic=False)


def solve(geometry, props=PROPS):
    options = {"resolution": 8} if isinstance(geometry, ec.Cell) else {}
    return ec.effective_conductivity(geometry, props, direction=0, **options)


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        (ec.Cell(1, [Circle((3, 3), 0.2)], periodic=False), "outside"),
        (ec.Cell(1, [Circle((1.18, 1.18), 0.2)], periodic=False), "outside"),
        (ec.Cell(1, [Box((-0.5, 0.5, 0.5), 1)], periodic=False), "outside"),
        (ec.Cell(1, COATED.inclusions[::-1]), "hidden"),
        (ec.Cell(1, [Sphere((0.9, 0, 0), 0.1), Box((0, 0, 0), 0.5, "coat")]), "hidden"),
        (ec.Cell(1, [Circle((0.75, 0.5), 0.1, "matrix"), *LAYERS]), "hidden"),
        (ec.Cell(1, [Circle(MIDDLE, 0.2)], background="inclusion"), "background"),
    ],
)
def test_a_shape_with_no_effect_warns(cell, reason):
    with pytest.warns(UserWarning, match=f"no effect.*{reason}"):
        solve(cell)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "cell",
    [
        ec.square_array(0),
        ec.Cell(1, [Circle((3, 3), 0.2)]),
        ec.Cell(1, [Circle((1.14, 1.14), 0.2)], periodic=False),
        ec.Cell(1, [Circle(MIDDLE, 0.2, "coat"), Circle(MIDDLE, 0.2)]),  # a coat of 0
        ec.Cell(1, [Circle(MIDDLE, 0.2 + 1e-11, "coat"), Circle(MIDDLE, 0.2)], periodic=False),
        ec.Cell(1, [Circle(MIDDLE, 0.1), Circle(MIDDLE, 0.2), Circle((0, 0), 0.1, "coat")]),
        ec.Cell(1, [Rectangle(MIDDLE, 0.4, "coat"), Circle(MIDDLE, 0.28)]),  # its corners show
    ],
)
def test_legitimate_shapes_are_quiet(cell):
    assert 1 - 1e-9 < solve(cell).value < 10


@pytest.mark.parametrize("geometry", [COATED, PLATES, PLATES.to_image(8), PLATES.to_mesh(0.5)])
def test_a_resistance_between_phases_that_never_meet_warns(geometry):
    with pytest.warns(UserWarning, match="share no surface"):
        result = solve(geometry, ec.Properties(PROPS, {("matrix", "inclusion"): 0.1}))
    assert result.value == pytest.approx(solve(geometry).value, rel=0.05)


@pytest.mark.filterwarnings("error")
def test_a_resistance_across_the_period_or_to_an_absent_phase_is_quiet():
    cell, props = ec.Cell(1, LAYERS), ec.Properties(PROPS, {("matrix", "inclusion"): 0.1})
    for geometry in (cell, cell.to_image(8), cell.to_mesh(0.5)):
        assert solve(geometry, props).value == pytest.approx(1 / (0.25 + 0.5 / 3 + 0.025 + 0.1))
    empty = ec.Image(np.zeros((4, 4), int), spacing=1)
    assert solve(empty, ec.Properties({0: 1, 1: 5}, {(0, 1): 0.1})).value == pytest.approx(1)
