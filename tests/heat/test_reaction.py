"""Reactions, against their ordinary differential equations and Frank-Kamenetskii's limit."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import effcond as ec
from effcond import heat

pytestmark = pytest.mark.filterwarnings("error")

CELL, SLAB = ec.rectangle_mesh(1, 1), ec.rectangle_mesh(1, (4, 1))


def kamal(T, alpha):
    return np.exp(15 - 6000 / T) * (0.3 + alpha) * (1 - alpha) ** 1.5


def resin(rate=kamal, released=50, k=1, heat_capacity=1, initial=0.0):
    reaction = heat.Reaction(rate, released, initial)
    return heat.Material(k, heat_capacity=heat_capacity, reaction=reaction)


def test_adiabatic_cure_follows_its_ode():
    def capacity(alpha):
        return 1 + 0.3 * alpha

    def slopes(t, state):
        return np.array([50 / capacity(state[1]), 1]) * kamal(*state)

    history = heat.Problem(CELL, resin(heat_capacity=capacity)).transient(400, 2, tol=1e-4)
    T, alpha = solve_ivp(slopes, (0, 2), [400, 0], t_eval=history.times, rtol=1e-11, atol=1e-12).y
    assert history.conversion_at((0.2, 0.7)) == pytest.approx(alpha, abs=1e-4)
    assert (abs(history.at((0.2, 0.7)) - T) <= history.error).all()


@pytest.fixture(scope="module")
def mold():
    mesh = SLAB.with_regions(lambda x: np.where(x[:, 0] < 0.25, "tool", "part"))
    part = resin(k=heat.Table([0, 1], [0.5, 1], of="alpha"))
    materials = {"tool": heat.Material(5, heat_capacity=1), "part": part}
    return heat.Problem(mesh, materials, heat.Convection("xmin", 3, 400))


@pytest.mark.parametrize("steps", [{"step": 0.5}, {"step": 0.5, "theta": 1}, {"tol": 0.03}])
def test_its_heat_is_conserved_to_rounding(mold, steps):
    history = mold.transient(400, 1, **steps)
    lost = history[1:].heat_flow("xmin") @ np.diff(history.times)
    released = history[-1].integral(lambda alpha: 50 * alpha)
    assert released > 10
    assert lost + history[-1].integral(lambda T: T - 400) == pytest.approx(released, rel=1e-10)


def test_a_restart_goes_on_from_the_conversion(mold, tmp_path):
    whole = mold.transient(400, 1, 0.25)
    ec.save(tmp_path / "half.effcond", whole[2])
    for half in whole[2], pickle.loads(pickle.dumps(whole[2])), ec.load(tmp_path / "half.effcond"):
        np.testing.assert_array_equal(half.conversion, whole[2].conversion)
        assert mold.transient(half, 1, 0.25)[-1].temperature == pytest.approx(whole[-1].temperature)
    finer = heat.Problem(ec.rectangle_mesh(1, (8, 2)), resin(initial=0.125))
    first = finer.transient(whole[2], 0.6, 0.1)[0]
    expected = [0.125, whole[2].conversion_at((0.7, 0.3))]
    assert first.conversion_at([(0.1, 0.3), (0.7, 0.3)]) == pytest.approx(expected)


def test_the_conductivity_follows_the_conversion():
    graded = resin(0, k=lambda alpha: 1 / (1 + alpha), initial=lambda x: x[:, 0])
    ends = [heat.Temperature("xmin", 1.5), heat.Temperature("xmax", 0)]
    end = heat.Problem(SLAB, graded, ends).transient(0, 1e9, 1e9, theta=1)[-1]
    assert [end.heat_flow("xmax"), end.flux_at((0.6, 0.5))[0]] == pytest.approx([1, 1])


@pytest.mark.parametrize("steps", [{"step": 0.5}, {"step": 0.5, "theta": 0.6}, {"tol": 1e-2}])
@pytest.mark.parametrize(
    ("rate", "final"),
    [(lambda alpha: 1e9 * (0.7 - alpha), 0.7), (lambda alpha: 1e6 * np.sqrt(1 - alpha), 1), (3, 1)],
)
def test_stiff_kinetics_settle_without_overshoot(rate, final, steps):
    history = heat.Problem(CELL, resin(rate)).transient(0, 1, **steps)
    assert history.conversion_at((0, 0)).max() == pytest.approx(
        final, abs=1e-2 * ("tol" in steps) + 1e-6
    )
    assert history[-1].integral(lambda T: T) == pytest.approx(50 * final, rel=1e-6)


def test_crystals_melt_when_heated_and_come_back_only_below_their_window():
    def rate(T, alpha):
        return 9 * np.clip(1 - T, 0, 1) * (1 - alpha) - 9 * np.clip(T - 2, 0, 1) * alpha

    oven = heat.Table(range(5), [1.5, 3, 1.5, 0, 0], of="t", kind="step")
    problem = heat.Problem(CELL, resin(rate, 0.1, k=1e3, initial=1), heat.Temperature("xmin", oven))
    history = problem.transient(1.5, 3.9, 0.1, theta=1)
    assert history.conversion_at((1, 1))[[9, 19, 29, 39]] == pytest.approx([1, 0, 0, 1], abs=0.01)


@pytest.mark.parametrize(("delta", "runs_away"), [(0.8785 * 0.99, False), (0.8785 * 1.01, True)])
def test_the_slab_runs_away_at_frank_kamenetskiis_limit(delta, runs_away):
    wall = heat.Temperature("xmax", 0)
    # So much heat is held that the reactant is hardly used up before a runaway.
    fuel = resin(lambda T: delta * 1e-6 * np.exp(np.minimum(T, 4)), 1e6)
    end = heat.Problem(SLAB, fuel, wall).transient(0, 18, 0.6, theta=1)[-1]
    assert (end.at((0, 0)) > 1.187) == runs_away
    source = heat.Problem(CELL, heat.Material(1, source=lambda T: delta * np.exp(T)), wall)
    if runs_away:
        with pytest.raises(ec.ConvergenceError, match="run away"):
            source.steady(tol=1e-3, max_iterations=30)
    else:
        assert 1 < source.steady(tol=1e-3).at((0, 0)) < 1.187


def test_the_conversion_is_drawn_and_written(mold, tmp_path):
    meshio, plt = pytest.importorskip("meshio"), pytest.importorskip("matplotlib.pyplot")
    end = mold.transient(400, 1, 0.5)[-1]
    end.write(tmp_path / "part.vtu")
    written = meshio.read(tmp_path / "part.vtu").point_data["conversion"]
    np.testing.assert_array_equal(written.ravel(), end.conversion)
    assert (np.isnan(end.conversion) == (end.mesh.points[:, 0] < 0.25)).all()
    assert end.plot(show="conversion").child_axes[0].get_ylabel() == "conversion"
    plt.close("all")


def test_what_cannot_be_is_refused():
    with pytest.raises(ec.InputError, match="reaction="):
        heat.Material(lambda T, alpha: T)
    with pytest.raises(ec.InputError, match="from 0 to 1"):
        resin(initial=2)
    with pytest.raises(ec.InputError, match="solve a transient"):
        heat.Problem(CELL, resin(), heat.Temperature("xmin", 1)).steady()
    # Without a reaction, a parameter of that name with a default is the user's own.
    plain = heat.Problem(CELL, heat.Material(lambda T, alpha=2: alpha), heat.Temperature("xmin", 1))
    with pytest.raises(ec.InputError, match="nothing reacts"):
        plain.steady().conversion_at((0, 0))
