"""What would give a wrong number is a warning, and the advice of a message works."""

import re

import numpy as np
import pytest

import effcond as ec
from effcond import heat

pytestmark = pytest.mark.filterwarnings("error")

BAR = ec.rectangle_mesh((1, 0.1), (4, 1))


def electrodes(divisions, degrees):
    """A disc that is held at 1 and at 0 on two opposite arcs."""

    def arc(side):
        return lambda x: (np.hypot(*x.T) > 0.9999) & (side * x[:, 0] > np.cos(np.radians(degrees)))

    conditions = [heat.Temperature(arc(1), 1), heat.Temperature(arc(-1), 0)]
    return heat.Problem(ec.disc_mesh(1, divisions), heat.Material(1), conditions)


def test_a_held_mask_that_cuts_facets_warns():
    with pytest.warns(UserWarning, match="cuts through facets"):
        electrodes(12, 7).steady()
    # Arcs of a quarter turn are their own complement, so the conductance is 1 (Keller's duality).
    problem = electrodes(12, 45.001)
    assert -problem.steady().heat_flow(problem.conditions[0]) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize(
    ("mesh", "mask", "cut"),
    [
        (ec.box_mesh(1, 2), lambda x: (x[:, 2] == 1) & (x[:, 0] < 0.4), "facets"),
        (ec.rectangle_mesh(1, 6), lambda x: np.hypot(*(x - 0.5).T) < 0.22, "cells"),
        (ec.rectangle_mesh(1, 4), lambda x, t: (x[:, 1] == 1) & (x[:, 0] < 0.3 * t), "facets"),
    ],
)
def test_other_masks_that_cut_warn(mesh, mask, cut):
    conditions = [heat.Temperature(mask, 1), heat.Temperature("xmax", 0)]
    problem = heat.Problem(mesh, heat.Material(1, heat_capacity=1), conditions)
    with pytest.warns(UserWarning, match=f"cuts through {cut}"):
        problem.transient(0, end=2, step=1)


def heated(table, where, top):
    """A bar from 300 to `top`, with a table in one place."""
    values = {"conductivity": 1, "heat_capacity": None if where == "enthalpy" else 1}
    values |= {"entry": {"conductivity": (1, table)}, "emissivity": {}}.get(where, {where: table})
    emissivity = table if where == "emissivity" else 0
    conditions = [heat.Temperature("xmin", top), heat.Radiation("ymax", emissivity, 300)]
    return heat.Problem(BAR, heat.Material(**values), conditions).transient(300, 1, 0.5, theta=1)


@pytest.mark.parametrize("top", [414, 280])
@pytest.mark.parametrize(
    "where", ["conductivity", "entry", "heat_capacity", "enthalpy", "source", "emissivity"]
)
def test_a_table_read_beyond_its_end_warns_until_it_has_a_row_there(where, top):
    with pytest.warns(UserWarning, match=f"covers T = 300 to 400, but was read at {top}"):
        heated(heat.Table([300, 400], [0.5, 0.6], of="T"), where, top)
    heated(heat.Table([279, 300, 400, 415], [0.4, 0.5, 0.6, 0.7], of="T"), where, top)


def test_a_table_is_judged_only_where_it_applies():
    mesh = BAR.with_regions(lambda x: np.where(x[:, 0] < 0.5, "hot", "cold"))
    short = heat.Material(heat.Table([300, 400], [1, 1.1], of="T"))
    ends = [heat.Temperature("xmin", 414), heat.Temperature("xmax", 300)]
    heat.Problem(mesh, {"hot": heat.Material(1), "cold": short}, ends).steady()
    with pytest.warns(UserWarning, match="conductivity of region 'hot'"):
        heat.Problem(mesh, {"hot": short, "cold": heat.Material(1)}, ends).steady()


def test_ringing_below_the_first_row_is_no_warning():
    material = heat.Material(heat.Table([20, 120], [1, 1.1], of="T"), heat_capacity=1)
    problem = heat.Problem(BAR, material, [heat.Temperature("xmin", 120)])
    assert problem.transient(20, 1e-3, 1e-4, theta=1).temperature.min() < 15


def test_a_record_that_runs_out_warns_but_a_ramp_holds():
    def run(rows):
        air = heat.Table(np.linspace(0, 1, rows), np.linspace(20, 30, rows), of="t")
        material = heat.Material(1, heat_capacity=1)
        heat.Problem(BAR, material, [heat.Convection("xmin", 1, air)]).transient(20, 2, 1)

    run(2)
    with pytest.warns(UserWarning, match="covers t = 0 to 1, but was read at 2"):
        run(50)


def quench(cells=4, step=1e-4, theta=0.5):
    material = heat.Material(lambda T: 0.02 + T, heat_capacity=1)
    mesh = ec.rectangle_mesh((0.2, 0.1), (cells, 1))
    problem = heat.Problem(mesh, material, [heat.Temperature("xmin", 1)])
    return problem.transient(0, 2 * step, step, theta=theta)


def pulse(step=1.0):
    flash = heat.Table([0, 0.3, 0.5], [0, 1, 0], of="t", kind="step")
    material = heat.Material(1, heat_capacity=1)
    return heat.Problem(BAR, material, [heat.Flux("xmin", flash)]).transient(0, 1, step)


def spot(cells=2):
    material = heat.Material(1, source=lambda x: np.exp(-(((x[:, 0] - 0.4) / 0.03) ** 2)))
    mesh = ec.rectangle_mesh(1, (cells, 1))
    return heat.Problem(mesh, material, [heat.Temperature("xmin", 0)]).steady()


def frost(**options):
    conditions = [heat.Temperature("xmin", 5), heat.Radiation("xmax", 0.9, -20)]
    return heat.Problem(BAR, heat.Material(1), conditions, **options).steady()


def floating(*conditions):
    return heat.Problem(BAR, heat.Material(1), [heat.Flux("xmin", 1), *conditions]).steady()


def hurried(**options):
    ends = [heat.Temperature("xmin", 5), heat.Temperature("xmax", 0)]
    problem = heat.Problem(BAR, heat.Material(lambda T: 1 + T), ends)
    return problem.steady(**{"max_iterations": 2} | options)


@pytest.mark.parametrize(
    ("run", "advice", "followed"),
    [
        (quench, "theta=1 and use smaller cells", lambda: quench(cells=200, theta=1)),
        (pulse, "shorter than the pulse", lambda: pulse(0.1)),
        (spot, "Refine the mesh", lambda: spot(16)),
        (frost, "absolute_zero=-273.15", lambda: frost(absolute_zero=-273.15)),
        (floating, "a Convection", lambda: floating(heat.Convection("xmax", 1, 0))),
        (hurried, "raise max_iterations", lambda: hurried(max_iterations=20)),
    ],
)
def test_advice_helps(run, advice, followed):
    with pytest.raises((ec.InputError, ec.ConvergenceError, UserWarning), match=advice):
        run()
    assert np.isfinite(followed().temperature).all()


def test_the_stable_step_that_is_named_is_stable():
    problem = heat.Problem(BAR, heat.Material(1, heat_capacity=1), [heat.Temperature("xmin", 1)])
    with pytest.raises(ec.InputError) as refusal:
        problem.transient(0, 1, 0.1, theta=0)
    step = float(re.search(r"stable step is (\S+)\. ", str(refusal.value))[1])
    assert abs(problem.transient(0, 500 * step, step, theta=0)[-1].temperature).max() < 1.5
