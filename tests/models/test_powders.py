import numpy as np
import pytest
from scipy.integrate import quad

import effcond as ec
from effcond.models import by_volume, zehner_schlunder


@pytest.mark.parametrize("fraction", [0.1, 0.45, 0.64, 0.9])
@pytest.mark.parametrize("ratio", [1e-6, 0.3, 1, 1.25 * (0.64 / 0.36) ** (10 / 9), 3, 1555])
def test_zehner_schlunder_is_the_integral_over_its_particle(fraction, ratio):
    shape = 1.25 * (fraction / (1 - fraction)) ** (10 / 9)

    def ring(r):  # the particle is r² + z² / (B - (B - 1) z)² = 1
        z = shape / (shape - 1 + (1 - r * r) ** -0.5)
        return 2 * r / (1 - z + z / ratio)

    core = quad(ring, 0, 1, points=[0.03, 0.999], epsabs=1e-12)[0]
    expected = 1 - fraction**0.5 * (1 - core)
    assert zehner_schlunder(fraction, 2, 2 * ratio) == pytest.approx(2 * expected, rel=1e-7)


def test_zehner_schlunder_at_its_limits():
    assert zehner_schlunder([0, 1, 0.64, 0.64], [2, 2, 2, 0], [5, 5, 0, 5]) == pytest.approx(
        [2, 5, 0.4, 0]
    )
    assert np.all(np.diff(zehner_schlunder(0.6, 1, np.geomspace(1e-200, 1e200, 41))) >= 0)


def test_by_volume_takes_any_scale_of_weights_and_arrays():
    shares = by_volume({"a": [300, 0], "b": 100}, densities={"a": 3, "b": 1, "unused": 2})
    assert list(shares) == ["a", "b"]
    assert shares["a"].tolist() == [0.5, 0] and shares["b"].tolist() == [0.5, 1]


def test_by_volume_takes_quantities():
    u = pytest.importorskip("pint").get_application_registry()
    densities = {"a": 3 * u("g/cm^3"), "b": 1000 * u("kg/m^3")}
    assert by_volume({"a": 0.3 * u.kg, "b": 100 * u.g}, densities)["a"] == pytest.approx(0.5)
    with pytest.raises(ec.InputError, match="all have a unit"):
        by_volume({"a": 3, "b": 1}, densities | {"b": 1})


@pytest.mark.parametrize(
    ("weights", "densities", "message"),
    [
        (0.9, {"a": 1}, "weights must map"),
        ({"a": 0.9}, {"a": 1, "b": 1}, "the matrix too"),
        ({"a": 1, "b": 1}, {"a": 1}, "lacks 'b'"),
        ({"a": 1, "b": -1}, {"a": 1, "b": 1}, r"weights\['b'\] must"),
        ({"a": 1, "b": 1}, {"a": 0, "b": 1}, r"densities\['a'\] must"),
        ({"a": 0, "b": 0}, {"a": 1, "b": 1}, "not all be 0"),
    ],
)
def test_by_volume_names_bad_input(weights, densities, message):
    with pytest.raises(ec.InputError, match=message):
        by_volume(weights, densities)
