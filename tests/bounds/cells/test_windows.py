"""Cells of circles between plates, whose walls may cut the fibers."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

import effcond as ec
from effcond.geometry.analysis import volumes
from effcond.meshing import cells

HARD = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "benchmarks" / "hard_cells.py"))
PROPS = {"matrix": 1, "inclusion": 50}


def window(size, *discs):
    return ec.Cell(size, [ec.Circle((x, y), *rest) for x, y, *rest in discs], periodic=False)


def bounds(cell, inclusion, resistance=0.0, matrix=1.0, **arguments):
    props = ec.Properties(
        {"matrix": matrix, "inclusion": inclusion}, interface_resistance=resistance
    )
    return ec.effective_conductivity(cell, props, "bounds", **{"tol": 1e-4, **arguments})


CUT = window((4, 3), (0.3, 0.4, 1), (2.3, 0.4, 1), (4.5, 2, 1), (1.5, 3.9, 1))


@pytest.mark.parametrize("center", [(0, 0), (1, 1)])
@pytest.mark.parametrize("size", [(1, 1), (2, 1)])
def test_a_part_of_the_touching_square_array(size, center):
    result = bounds(window(size, (size[0] / 2 if size[0] > 1 else center[0], center[1], 1)), 50)
    for lower, upper in result.info["bounds"].values():
        assert lower < 21.125297 < upper
    assert np.isnan(result.tensor[0, 1])


@pytest.mark.parametrize(
    ("inclusion", "resistance"), [(50, 0), (0, 0), (50, 0.3), (50, math.inf), ((30, 3), 0)]
)
def test_cut_fibers_against_elements(inclusion, resistance):
    if reason := cells.objection(CUT):
        pytest.skip(reason)
    props = ec.Properties({"matrix": 1, "inclusion": inclusion}, interface_resistance=resistance)
    ours, theirs = (ec.effective_conductivity(CUT, props, m, tol=1e-3) for m in ("bounds", "fem"))
    slack = ours.tensor_error + theirs.tensor_error - abs(ours.tensor - theirs.tensor)
    assert slack.diagonal().min() >= 0


@pytest.mark.parametrize("seed", range(3))
def test_equal_phases_conduct_as_one(seed):
    result = bounds(HARD["hard_window"](seed), (2, 5), matrix=(2, 5), tol=1e-2)
    assert (abs(result.tensor.diagonal() - (2, 5)) <= result.tensor_error.diagonal()).all()


def test_a_circle_that_nearly_passes_through_a_corner():
    result = bounds(HARD["hard_window"](51), 1e-3, direction="y")
    assert result.info["degree"] <= 5


def test_pores_from_wall_to_wall_block_one_direction():
    chain = window((4, 3), (2, 0.5, 1), (2, 2.5, 1))
    result = bounds(chain, 0, fields=True)
    assert result.info["bounds"][0] == (0, 0)
    assert result.tensor[1, 1] > 0.5
    known = np.isfinite(result.temperature)
    sides = result.points[known, 0] - 2
    far = abs(sides) > 0.1
    np.testing.assert_allclose(result.temperature[known][far], sides[far] < 0, atol=1e-9)


@pytest.mark.parametrize("direction", [0, 1])
def test_the_field_falls_from_plate_to_plate(direction):
    result = bounds(CUT, 50, direction=direction, fields=True, tol=1e-3)
    along = result.points[:, direction] / CUT.size[direction]
    for end in (0, 1):
        on_plate = result.temperature[abs(along - end) < 1e-12]
        assert len(on_plate) > 10
        np.testing.assert_allclose(on_plate, 1 - end, atol=1e-9)
    assert np.isnan(result.tensor[1 - direction, 1 - direction])


def test_auto_bounds_a_window_of_many_fibers():
    result = ec.effective_conductivity(HARD["micrograph"](100), PROPS, direction="x", tol=1e-2)
    assert (result.method, result.converged, result.info["degree"]) == ("bounds", True, 2)
    assert ec.effective_conductivity(window((1, 1), (0, 0, 0.5)), PROPS, tol=1e-2).method == "fem"


@pytest.mark.parametrize("seed", range(5))
def test_the_area_of_cut_discs(seed):
    cell = HARD["hard_window"](seed)
    traced = volumes._integrated_area(cell)[1] / math.prod(cell.size)
    assert cell.volume_fractions["inclusion"] == pytest.approx(traced, abs=1e-9)


@pytest.mark.parametrize(
    ("cell", "matrix", "message"),
    [
        (window((4, 1), (2, 0.4, 1)), 1, "two opposite walls"),
        (window((4, 3), (2, 0.4, 1), (2, 0.4, 0.8, "matrix")), 1, "has a coat"),
        (CUT, 0, "a matrix that conducts"),
    ],
)
def test_what_is_left_to_the_elements(cell, matrix, message):
    with pytest.raises(ec.InputError, match=message):
        bounds(cell, 50, matrix=matrix)
