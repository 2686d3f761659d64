import pickle
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import effcond as ec
from effcond.study import ensembles

PROPS = {"matrix": 1, "inclusion": 10}
CELLS = partial(ec.random_fibers, 0.3, 3)


@pytest.fixture
def unsolved(monkeypatch):
    """Makes a "geometry" its own conductivity, so that sampling is tested on known means."""

    def echo(value, props, progress):
        return SimpleNamespace(
            value=value, error=0.0, error_kind="total", converged=True, volume_fractions={}
        )

    monkeypatch.setattr(ensembles, "effective_conductivity", echo)


def skewed(seed):
    return np.random.default_rng(seed).gamma(100, 0.01)  # mean 1, deviation 0.1


def test_statistics_and_seeds():
    runs = ec.ensemble(CELLS, PROPS, n=5, direction="y", tol=1e-8)
    again = ec.effective_conductivity(CELLS(seed=runs.seeds[3]), PROPS, direction="y", tol=1e-8)
    assert runs.values[3] == pytest.approx(again.value, rel=1e-13) and len(set(runs.values)) == 5
    assert float(runs) == runs.mean == pytest.approx(runs.tensor[1, 1])
    assert runs.standard_error == pytest.approx(stats.sem(runs.values))
    student = stats.t.interval(0.95, 4, runs.mean, runs.standard_error)
    assert np.mean(runs.interval) == pytest.approx(runs.mean)
    assert 1 < np.ptp(runs.interval) / np.ptp(student) < 1.5
    assert runs.error > runs.interval[1] - runs.mean and runs.error_kind == "total"
    assert repr(pickle.loads(pickle.dumps(runs))) == repr(runs)
    assert "Ensemble of 5 cells" in runs._repr_html_()


def test_a_sweep_of_ensembles_of_images():
    def noise(fraction, seed):
        return np.random.default_rng(seed).random((6, 6)) < fraction

    def mean(fraction):
        return ec.ensemble(partial(noise, fraction), {0: 1, 1: 2}, n=3)

    done = ec.sweep(mean, {"fraction": [0.3]})
    assert done.values[0] == mean(0.3).mean and done.errors[0] == mean(0.3).error
    assert done.error_kinds[0] == "solver" and "solve alone" in repr(done.results[0])


def test_a_longer_run_extends_a_shorter_one(unsolved):
    short, long = ec.ensemble(skewed, n=10), ec.ensemble(skewed)
    assert long.seeds[:10] == short.seeds and long.sampling_tol == 0.01
    assert not set(long.seeds) & set(ec.ensemble(skewed, n=10, seed=1).seeds)
    assert long.converged and long.interval[1] - long.mean <= 0.01 * long.mean
    assert long.n < 1.5 * (1.96 * 0.1 / 0.01) ** 2


def test_the_interval_covers_the_mean_under_sequential_stopping(unsolved):
    # A gamma distribution of skewness 1, like that of small random cells.
    pool = 1 + 0.1 * stats.zscore(stats.gamma.ppf((np.arange(1009) + 0.5) / 1009, 4))
    draws = np.random.default_rng(0).choice(pool, 2**20)
    runs = [
        ec.ensemble(lambda seed: draws[seed % 2**20], sampling_tol=0.036, seed=seed)
        for seed in range(500)
    ]
    assert len({run.n for run in runs}) > 10
    assert 0.93 <= np.mean([run.interval[0] < 1 < run.interval[1] for run in runs]) <= 0.975


def test_reaching_n_first_warns(unsolved):
    with pytest.warns(ec.ConvergenceWarning, match="after 35 cells"):
        runs = ec.ensemble(skewed, n=35, sampling_tol=1e-4)
    assert runs.n == 35 and not runs.converged


@pytest.mark.parametrize("value", [0.0, 2.5])
def test_no_scatter_stops_at_once(unsolved, value):
    with pytest.warns(UserWarning, match="all 30 cells gave"):
        runs = ec.ensemble(lambda _: value)
    assert runs.n == 30 and runs.interval == (value, value) and runs.converged


def test_a_sample_that_misses_the_rare_percolating_image_warns():
    def noise(seed):
        return np.random.default_rng(seed).random((6, 6)) < 0.2

    with pytest.warns(UserWarning, match="proves nothing"):
        assert ec.ensemble(noise, {0: 0, 1: 1}, n=5).value == 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("fraction", "k"), [(0, 10), (0.3, 2)])
def test_one_material_has_no_scatter_and_no_warning(fraction, k):
    runs = ec.ensemble(partial(ec.random_fibers, fraction, 3), {"matrix": 2, "inclusion": k}, n=3)
    assert runs.value == pytest.approx(2)


@pytest.mark.parametrize(
    "build",
    [
        lambda s: skewed(s),
        lambda seed, /: skewed(seed),
        lambda *numbers: skewed(*numbers),
        lambda **named: skewed(**named),
        lambda s, **named: skewed(s),
        lambda scale=1, seed=None: scale * skewed(seed),
    ],
)
def test_every_spelling_of_the_seed(unsolved, build):
    assert ec.ensemble(build, n=3).mean == ec.ensemble(skewed, n=3).mean


def test_one_cell_has_no_interval(unsolved):
    runs = ec.ensemble(skewed, n=1)
    assert np.isnan([runs.standard_error, *runs.interval]).all() and "1 cell" in repr(runs)
    assert "nan" not in repr(runs) and "interval" not in repr(runs)


def test_failures_are_left_out_and_said(unsolved):
    with pytest.warns(UserWarning, match="may bias the mean"):
        runs = ec.ensemble(lambda seed: skewed(seed) / (seed % 3 > 0), sampling_tol=0.03)
    assert runs.converged and all(seed % 3 for seed in runs.seeds)
    assert runs.failures and all(f.point["seed"] % 3 == 0 for f in runs.failures)


def test_a_mistake_in_the_arguments_is_raised():
    with pytest.raises(ec.InputError, match="inclusion"):
        ec.ensemble(lambda _: ec.square_array(0.5), {"matrix": 1})


def test_ctrl_c_keeps_the_finished_cells(unsolved):
    left = list(range(40))

    def until_interrupted(seed):
        if not left:
            raise KeyboardInterrupt
        return skewed(left.pop())

    with pytest.warns(UserWarning, match="interrupted after 40"):
        runs = ec.ensemble(until_interrupted)
    assert runs.n == 40 and runs.interrupted and not runs.converged


@pytest.mark.parametrize(
    "bad",
    [
        {"geometry_from_seed": ec.square_array(0.5)},
        {"geometry_from_seed": ec.random_fibers},
        {"geometry_from_seed": lambda: CELLS()},
        {"geometry_from_seed": lambda *, rng: CELLS(seed=rng)},
        {"geometry_from_seed": lambda fraction, seed=None: CELLS(seed=seed)},
        {"n": 0},
        {"n": 1e9},
        {"sampling_tol": 0},
        {"seed": -1},
        {"executor": "dask"},
    ],
)
def test_bad_input(bad):
    with pytest.raises(ec.InputError, match=f"^{next(iter(bad))} must"):
        ec.ensemble(**{"geometry_from_seed": CELLS, "props": PROPS} | bad)
