import numpy as np
import pytest
from scipy.integrate import quad

import effcond as ec
from effcond import models


def with_resistance(f, km, ki):
    return models.hasselman_johnson(f, km, ki, interface_resistance=0, radius=1)


def spheres(f, km, ki):
    return models.maxwell(f, km, ki, dim=3)


MODELS = [
    models.parallel,
    models.series,
    models.geometric_mean,
    models.halpin_tsai,
    models.lewis_nielsen,
    models.springer_tsai,
    models.knappe,
    models.bruggeman,
    models.clayton,
    models.maxwell,
    spheres,
    with_resistance,
]
FRACTIONS = np.array([0, 1e-12, 0.01, 0.3, 0.6, 0.78])[:, None]
RATIOS = np.array([0, 1e-12, 1e-3, 0.5, 1 - 1e-9, 1, 1 + 1e-9, 2, 30, 1e6, 1e18])


@pytest.mark.parametrize("model", MODELS)
def test_limits_scaling_and_broadcasting(model):
    k = model(FRACTIONS, 1, RATIOS)
    assert k.shape == (6, 11) and np.isfinite(k).all()
    assert k[0] == pytest.approx(1) and k[:, 5] == pytest.approx(1, rel=1e-14)
    assert np.all(np.diff(k) >= -1e-14 * k[:, 1:])
    assert model(FRACTIONS, 1e-12, 1e-12 * RATIOS) == pytest.approx(1e-12 * k, rel=1e-12, abs=0)
    assert type(model(0.3, 1, 2)) is float and model(0.3, 1, 2) == pytest.approx(k[3, 7], rel=1e-15)
    assert model(0.3, 0, 0) == 0
    assert model(0.3, 0, 1) == (0.3 if model is models.parallel else 0)
    if model not in (models.lewis_nielsen, models.springer_tsai):
        assert model(1, [0, 1, 1], [5, 5, 0]) == pytest.approx([5, 5, 0])
    if model is not models.lewis_nielsen:
        assert np.all(k <= models.parallel(FRACTIONS, 1, RATIOS) * (1 + 1e-14))
        assert np.all(k >= models.series(FRACTIONS, 1, RATIOS) * (1 - 1e-14))


@pytest.mark.parametrize("fraction", [0.05, 0.5, np.pi / 4])
@pytest.mark.parametrize("ratio", [1e-4, 0.1, 0.4437, 0.5, 0.9, 1.001, 1.2, 30, 1e3])
def test_springer_tsai_is_its_integral(fraction, ratio):
    r = np.sqrt(fraction / np.pi)

    def line(angle):
        width = 2 * r * np.cos(angle)
        return width / (1 - width + width / ratio)

    exact = 1 - 2 * r + quad(line, 0, np.pi / 2, epsabs=1e-13, epsrel=1e-13, limit=200)[0]
    assert models.springer_tsai(fraction, 1, ratio) == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize(("model", "dim"), [(models.clayton, 2), (models.bruggeman, 3)])
def test_differential_models_solve_their_equation(model, dim):
    f, p = FRACTIONS[2:], RATIOS[[1, 2, 3, 7, 8, 9, 10]]
    k = model(f, 1, p)
    assert (p - k) / (p - 1) * k ** (-1 / dim) == pytest.approx(1 - f + 0 * p, rel=1e-13)
    dilute = models.maxwell(1e-6, 1, p, dim=dim) - 1
    assert model(1e-6, 1, p) - 1 == pytest.approx(dilute, rel=1e-5)


def test_lewis_nielsen_is_the_printed_formula():
    f, p, a, most = 0.6, 30, 0.84, 0.907
    b, psi = (p - 1) / (p + a), 1 + (1 - most) * f / most**2
    printed = (1 + a * b * f) / (1 - b * f * psi)
    assert models.lewis_nielsen(f, 1, p, shape=a, max_fraction=most) == pytest.approx(printed)
    unpacked = models.lewis_nielsen(f, 1, p, shape=1, max_fraction=1)
    assert unpacked == pytest.approx(models.halpin_tsai(f, 1, p))


def test_halpin_tsai_runs_from_series_to_parallel():
    ends = models.halpin_tsai(0.4, 2, 9, shape=[0, 1e12])
    assert ends == pytest.approx([models.series(0.4, 2, 9), models.parallel(0.4, 2, 9)])


def test_inverse_halpin_tsai_undoes_it():
    f, p = FRACTIONS[2:], RATIOS[:-2]
    back = models.inverse_halpin_tsai(f, 0.2, models.halpin_tsai(f, 0.2, 0.2 * p))
    assert back == pytest.approx(0.2 * p + 0 * f, rel=1e-10, abs=1e-13)
    with pytest.raises(ec.InputError, match=r"k_composite=7 .* 0.25 to 4"):
        models.inverse_halpin_tsai(0.6, 1, [2, 7])


def test_bounds_hold_known_values():
    # Fraction, ratio, dimension and exact conductivity of square, checkered and cubic arrays.
    known = [(0.5, 10, 2, 2.415467), (0.5, 100, 2, 10), (0.3, 10, 3, 1.88774), (0.3, 0, 3, 0.60566)]
    for fraction, ratio, dim, exact in known:
        lower, upper = models.hashin_shtrikman(fraction, 1, ratio, dim=dim)
        assert lower < exact < upper
    lower, upper = models.hashin_shtrikman(0.5, 1, 100)
    assert lower * upper == pytest.approx(100)  # Keller's duality
    assert models.springer_tsai(0.5, 1, 10) < 2.415467
    assert models.knappe(0.25, 1, 10) < np.sqrt(31 / 13)


def test_hasselman_johnson():
    # Their formula for spheres, in its published form.
    f, km, ki, h, a = 0.3, 2.0, 50.0, 4e6, 1e-5
    p, b = ki / km, ki / (a * h)
    published = km * (2 * (p - b - 1) * f + p + 2 * b + 2) / ((1 - p + b) * f + p + 2 * b + 2)
    options = {"interface_resistance": [1 / h, np.inf], "radius": a, "dim": 3}
    expected = [published, models.maxwell(f, km, 0, dim=3)]
    assert models.hasselman_johnson(f, km, ki, **options) == pytest.approx(expected)
    # A square array at fraction 0.196, where Rayleigh's next term is 1e-4.
    fibers = models.hasselman_johnson(np.pi / 16, 1, 10, interface_resistance=0.05, radius=0.25)
    assert fibers == pytest.approx(1.236464131329, rel=1e-4)


def test_off_axis_relations_follow_from_the_tensor():
    gradient = np.linalg.solve(ec.rotate((58, 2), degrees=25), [1, 0])
    assert models.off_axis_conductivity(58, 2, degrees=25) == pytest.approx(1 / gradient[0])
    ratio = models.off_axis_gradient_ratio(58, 2, degrees=25)
    assert ratio == pytest.approx(-gradient[1] / gradient[0])


@pytest.mark.parametrize(("along", "across"), [(58, 2), (1e-9, 3e-9), (5, 5.5), (1e4, 1)])
def test_fit_recovers_exact_measurements(along, across):
    angles = [0, 5, 20, 45, 90]
    k = models.off_axis_conductivity(along, across, degrees=angles)
    chi = models.off_axis_gradient_ratio(along, across, degrees=angles)
    for measured in [
        {"conductivity": k},
        {"conductivity": k, "relative": False},
        {"conductivity": k, "gradient_ratio": chi},
        {"gradient_ratio": chi, "along": along},
    ]:
        fit = models.fit_off_axis(angles, **measured)
        assert (fit.along, fit.across) == pytest.approx((along, across), rel=1e-7, abs=0)


def test_fit_uncertainty_matches_the_scatter_of_repeats():
    rng, angles = np.random.default_rng(0), np.arange(0, 50, 5)
    exact = models.off_axis_conductivity(58, 2, degrees=angles)
    fits = [models.fit_off_axis(angles, exact * rng.normal(1, 0.02, 10)) for _ in range(60)]
    for name in ("along", "across"):
        stated = np.mean([getattr(fit, f"{name}_uncertainty") for fit in fits])
        assert stated == pytest.approx(np.std([getattr(fit, name) for fit in fits]), rel=0.25)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.series(60, 1, 2), "fraction must be at least 0 and at most 1, not 60"),
        (lambda: models.series(0.5, [1, -1], 2), "k_matrix .* not -1"),
        (lambda: models.series(0.5, 1, np.nan), "k_inclusion"),
        (lambda: models.series(0.5, 1, np.inf), "k_inclusion must be finite"),
        (lambda: models.series("0.5", 1, 2), "fraction must be a number"),
        (lambda: models.series(0.5, None, 2), "k_matrix"),
        (lambda: models.series([0.1, 0.2], 1, [1, 2, 3]), "do not broadcast"),
        (lambda: models.maxwell(0.5, 1, 2, dim=1), "dim must be"),
        (lambda: models.springer_tsai(0.8, 1, 2), "at most π/4"),
        (lambda: models.series(0.5, 1e-200, 1e200), "1e300 times"),
        (lambda: models.lewis_nielsen(0.9, 1, 2), "max_fraction=0.82"),
        (lambda: models.fit_off_axis([10, 10], [5, 5.1]), "do not determine"),
        (lambda: models.fit_off_axis([10], [5]), "do not determine"),
        (lambda: models.fit_off_axis([0], [5], along=5), "do not determine"),
        (lambda: models.fit_off_axis([0], gradient_ratio=[0], along=5), "do not determine"),
        (lambda: models.fit_off_axis([40, 45], [5, 1]), "do not determine"),
        (lambda: models.fit_off_axis([10, 20], [5]), "1 values but degrees has 2"),
        (lambda: models.fit_off_axis([10, 20], gradient_ratio=[2, 3]), "along="),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ec.InputError, match=message):
        call()


def test_masked_and_missing_values_are_refused():
    with pytest.raises(ec.InputError, match="fraction has masked"):
        ec.models.maxwell(np.ma.array([0.1, 0.2], mask=[False, True]), 1, 2)
    with pytest.raises(ec.InputError, match="not None"):
        ec.models.maxwell(0.1, 1, None)
