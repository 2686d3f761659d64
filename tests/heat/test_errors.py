"""Bad input and failed solves say what is wrong."""

import pickle

import numpy as np
import pytest

import effcond as ec
from effcond import heat

MESH = ec.rectangle_mesh(1, 2)
SOLID = heat.Material(1, heat_capacity=1)
HOT = heat.Temperature("xmin", 300)


def steady(material=SOLID, *conditions, mesh=MESH, **options):
    return heat.Problem(mesh, material, conditions or [HOT], **options).steady()


def transient(*conditions, material=SOLID, initial=300, end=1, step=0.5, **options):
    return heat.Problem(MESH, material, conditions).transient(initial, end, step, **options)


def far(x):
    return x[:, 0] > 5


CASES = {
    "unknown boundary 'xmn'.*'xmin', 'xmax'.*Did you mean 'xmin'": lambda: steady(
        SOLID, heat.Flux("xmn", 1)
    ),
    "heat_flow names the unknown boundary 'top'": lambda: steady().heat_flow("top"),
    "Temperature never selects a node": lambda: steady(SOLID, heat.Temperature(far, 1)),
    "Flux never selects any of the surface": lambda: steady(
        SOLID, HOT, heat.Flux(lambda x: x[:, 0] == 0.5, 1)
    ),
    "never selects any of the surface at the times": lambda: transient(
        heat.Flux(lambda x, t: x[:, 0] > 5 - t, 1)
    ),
    "heat_flow never selects": lambda: steady().heat_flow(far),
    "returned float64.*True or False": lambda: steady(
        SOLID, heat.Temperature(lambda x: x[:, 0], 1)
    ),
    r"returned bool of shape \(2,\)": lambda: steady(
        SOLID, heat.Temperature(lambda x: x[0] < 0.1, 1)
    ),
    "must be the name of a boundary": lambda: heat.Flux(np.ones(3), 1),
    "steady problem has no temperature level": lambda: steady(
        SOLID, heat.Flux("xmin", 1), heat.Flux("xmax", -1)
    ),
    "no temperature level: fluxes": lambda: steady(SOLID, heat.Convection("xmin", 0, 20)),
    "no temperature level.*Radiation": lambda: steady(SOLID, heat.Radiation("xmin", 0, 20)),
    "needs a heat capacity": lambda: transient(material=heat.Material(1)),
    "out of order: 1 follows 2": lambda: heat.Table([0, 2, 1], [1, 2, 3], of="T"),
    "out of order: 1 follows 1": lambda: heat.Table([1, 1], [1, 2], of="T"),
    "2 arguments but 1 values": lambda: heat.Table([0, 1], [1], of="T"),
    "list of finite numbers": lambda: heat.Table([0, 1], [1, np.nan], of="T"),
    "of='x'": lambda: heat.Table([0, 1], [1, 2], of="x"),
    "kind='cubic'": lambda: heat.Table([0, 1], [1, 2], of="t", kind="cubic"),
    r"point \(1.001, 0.5\) is outside the mesh": lambda: steady().at((1.001, 0.5)),
    "outside the mesh .and so are 1 more": lambda: steady().flux_at([(2, 2), (0, 0), (-9e99, 0)]),
    r"points must have shape \(2,\)": lambda: steady().at((1, 1, 1)),
    "points must be finite": lambda: steady().at((np.nan, 1)),
    "ambient is at -10, below absolute zero": lambda: steady(
        SOLID, HOT, heat.Radiation("xmax", 1, -10)
    ),
    "surface is at -5, below absolute zero.*-273.15": lambda: transient(
        heat.Radiation("xmax", 1, 10), initial=-5
    ),
    "steady state.*below absolute zero": lambda: steady(
        SOLID, heat.Flux("xmin", -1e3), heat.Radiation("xmax", 1, 300)
    ),
    r"below absolute zero \(-273.15\)": lambda: steady(
        SOLID, heat.Radiation("xmax", 1, -300), absolute_zero=-273.15
    ),
    "absolute_zero must be at most 0": lambda: steady(absolute_zero=273.15),
    "emissivity of a Radiation must be from 0 to 1": lambda: heat.Radiation("xmax", 300, 0.9),
    "coefficient of a Convection must be zero or more": lambda: heat.Convection("xmax", -1, 0),
    "Temperature cannot depend on T": lambda: heat.Temperature("xmin", lambda T: T),
    "function of 'temp'": lambda: heat.Material(lambda temp: temp),
    "must be a number, a heat.Table or a function, not '1'": lambda: heat.Material("1"),
    r"not \[1, 2\]": lambda: heat.Flux("xmin", [1, 2]),
    "must be finite, but is nan at x = ": lambda: steady(
        SOLID, heat.Temperature("ymin", lambda x: np.sqrt(x[:, 0] - 0.5))
    ),
    r"first coordinate is x\[:, 0\]": lambda: steady(heat.Material(lambda x: 1 + x[0])),
    "returned None": lambda: steady(heat.Material(1, source=lambda t: None)),
    "must be positive.*but is 0": lambda: heat.Material(0),
    "must be positive.*at T = 300": lambda: steady(heat.Material(lambda T: 1 - T / 100)),
    "must be symmetric": lambda: heat.Material([[1, 0.5], [0, 1]]),
    "positive in every direction": lambda: heat.Material([[1, 2], [2, 1]]),
    r"every direction, but is \(\(1, 0.9": lambda: heat.Material(
        [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]
    ),
    "between plates": lambda: heat.Material([[1, np.nan], [np.nan, 1]]),
    "rows of unequal length": lambda: heat.Material([[1, 0], 1]),
    "2 or 3 principal values": lambda: heat.Material([1, 2, 3, 4]),
    "2-D, but the mesh is 3-D": lambda: steady(heat.Material((1, 2)), mesh=ec.box_mesh(1, 1)),
    "nothing gives its axis": lambda: steady(
        heat.Material(ec.Uniaxial(2, 1)), mesh=ec.box_mesh(1, 1)
    ),
    "couples z with the plane": lambda: steady(heat.Material(ec.Uniaxial(2, 1, axis=(1, 0, 1)))),
    "vectors, which cannot turn a tensor": lambda: steady(
        heat.Material((2, 1), orientation=(1, 1))
    ),
    "must be a rotation": lambda: steady(heat.Material((2, 1), orientation=[[1, 1], [0, 1]])),
    "must be a direction": lambda: steady(heat.Material(ec.Uniaxial(2, 1), orientation=(0, 0))),
    "a vector of 2 numbers": lambda: steady(heat.Material(ec.Uniaxial(2, 1), orientation=30)),
    "heat_capacity must be positive": lambda: heat.Material(1, heat_capacity=-1),
    "not both": lambda: heat.Material(1, heat_capacity=1, enthalpy=lambda T: T),
    "rise from each row": lambda: heat.Material(1, enthalpy=heat.Table([0, 1], [1, 1], of="T")),
    "rising with temperature": lambda: transient(material=heat.Material(1, enthalpy=lambda T: -T)),
    "or a function of T": lambda: heat.Material(1, enthalpy=5),
    "nothing for 'matrix'.*'steel'": lambda: steady({"steel": SOLID}),
    "must be a heat.Material": lambda: steady({"matrix": 1.0}),
    "in region 'b', the conductivity": lambda: steady(
        {"a": SOLID, "b": heat.Material(lambda t: t)}, mesh=MESH.with_regions(list("aabb"))
    ),
    "conditions must be a list": lambda: heat.Problem(MESH, SOLID, {"xmin": 1}),
    "mesh must be a Mesh": lambda: heat.Problem(ec.square_array(0.5), SOLID),
    "not one of this problem's conditions": lambda: steady().heat_flow(heat.Flux("xmin", 1)),
    "step must be above 0": lambda: transient(step=0),
    "theta must be at most 1": lambda: transient(theta=2),
    "save_every must be at least 1": lambda: transient(save_every=0),
    "end=1 is not after the start, t = 1": lambda: transient(initial=transient()[-1]),
    r"history\[-1\]": lambda: transient(initial=transient()),
    r"initial has shape \(3,\)": lambda: transient(initial=[1, 2, 3]),
    "initial must be finite": lambda: transient(initial=np.nan),
    "Raise save_every": lambda: transient(step=1e-11),
}


@pytest.mark.parametrize("message", CASES)
def test_bad_input_is_named(message):
    with pytest.raises(ec.InputError, match=message):
        CASES[message]()


def test_a_loose_part_has_no_level():
    points = [(0, 0), (1, 0), (0, 1), (5, 0), (6, 0), (5, 1)]
    mesh = ec.Mesh(points, [("triangle", [[0, 1, 2], [3, 4, 5]])])
    with pytest.raises(ec.InputError, match=r"around \(5, 0\) has no temperature level"):
        steady(SOLID, heat.Temperature(lambda x: x[:, 0] == 0, 1), mesh=mesh)


def test_thermal_runaway_has_no_steady_state():
    """A slab with both faces at 0 has a steady state only up to a factor of 3.51."""
    walls, mesh = heat.Temperature(["xmin", "xmax"], 0), ec.rectangle_mesh(1, (8, 1))
    below = steady(heat.Material(1, source=lambda T: 3.4 * np.exp(T)), walls, mesh=mesh)
    assert below.at((0.5, 0.5)) == pytest.approx(0.9091, abs=1e-3)
    with pytest.raises(ec.ConvergenceError, match="steady state"):
        steady(heat.Material(1, source=lambda T: 3.6 * np.exp(T)), walls, mesh=mesh)


def test_a_failed_step_keeps_those_before_it():
    """dT/dt = T² blows up at t = 1."""
    material = heat.Material(1, heat_capacity=1, source=lambda T: T**2)
    with pytest.raises(ec.ConvergenceError, match=r"Newton.*steps done.*history") as caught:
        transient(material=material, initial=1, end=2, step=0.05, save_every=10, max_iterations=20)
    history = caught.value.history
    assert history.at((0.5, 0.5))[:2] == pytest.approx([1, 2], rel=0.01)
    assert 0.8 < history.times[-1] < 1
    assert history.times[-1] == pytest.approx(0.05 * history.info["steps"])


def test_a_step_that_becomes_unstable_is_refused_then():
    material = heat.Material(heat.Table([0, 1], [1e-3, 1], of="T"), heat_capacity=1, source=1)
    with pytest.raises(ec.InputError, match="unstable") as caught:
        transient(material=material, initial=0, step=0.01, theta=0)
    history = pickle.loads(pickle.dumps(caught.value)).history
    assert 0.1 < history.times[-1] < 0.9
    assert history[-1].temperature == pytest.approx(history.times[-1])
