import numpy as np
import pytest

import effcond as ec

figure = pytest.importorskip("matplotlib.figure")


@pytest.fixture
def ax():
    return figure.Figure().subplots()


def clayton(fraction, ratio):
    return ec.models.clayton(fraction, 1, ratio)


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_sweep_beside_models_and_bounds(ax):
    done = ec.sweep(clayton, {"ratio": [2, 10], "fraction": [0.9, 0.1, 0.5]})
    models = {"Springer": lambda fraction, ratio: ec.models.springer_tsai(fraction, 1, ratio)}

    def bounds(fraction, ratio):
        return ec.models.hashin_shtrikman(fraction, 1, ratio)

    assert done.plot("fraction", models=models, bounds=bounds, ax=ax) is ax
    assert labels(ax) == ["ratio = 2", "ratio = 10", "Springer", "bounds"]
    results, model = ax.lines[2:]
    assert results.get_xydata().tolist() == [[f, clayton(f, 10)] for f in (0.1, 0.5, 0.9)]
    x, y = model.get_data()
    assert y[0] == ec.models.springer_tsai(0.1, 1, 10)
    assert np.array_equal(np.isnan(y), x > np.pi / 4)
    assert ax.dataLim.y1 == pytest.approx(bounds(0.9, 10)[1])


def test_decades_get_a_logarithmic_axis(ax):
    ec.sweep(clayton, {"fraction": [0.5], "ratio": [1, 10, 100]}).plot(ax=ax)
    assert (ax.get_xlabel(), ax.get_xscale()) == ("ratio", "log")


def test_text_is_not_read_as_mathematics(ax):
    grid = {r"$\a$": [r"$\b$", "c"], "_d": [r"$\e$", "f"]}
    ec.sweep(lambda **_: 1, grid).plot(models={r"$\g$": lambda **_: 2}, ax=ax)
    ax.figure.draw_without_rendering()
    assert labels(ax) == [r"_d = \$\e\$", "_d = f", r"\$\g\$"]


@pytest.mark.parametrize(
    "bad", [{"x": "ration"}, {"models": [clayton]}, {"bounds": clayton}, {"bounds": (1, 2)}]
)
def test_bad_options(ax, bad):
    with pytest.raises(ec.InputError, match=f"^{next(iter(bad))} must"):
        ec.sweep(clayton, {"fraction": [0.5], "ratio": [1, 2]}).plot(ax=ax, **bad)


@pytest.mark.parametrize(("n", "contrast"), [(12, 5), (3, 1), (1, 5)])
def test_the_histogram_holds_every_cell(ax, n, contrast):
    def noise(seed):
        return np.random.default_rng(seed).integers(2, size=(5, 5))

    runs = ec.ensemble(noise, {0: 1e-9, 1: 1e-9 * contrast}, n=n)
    assert runs.plot(ax=ax) is ax
    assert sum(bar.get_height() for bar in ax.containers[0]) == n
    assert ax.lines[0].get_xdata()[0] == runs.mean and ax.get_xlim()[1] < 1e-8


def test_functions_are_shown_by_name(ax):
    grid = {"model": [ec.models.series, ec.models.parallel]}
    done = ec.sweep(lambda model: model(0.5, 1, 3), grid)
    assert [tick.get_text() for tick in done.plot(ax=ax).get_xticklabels()] == [
        "series",
        "parallel",
    ]
    assert repr(done).splitlines()[2].split() == ["series", "1.5"]
