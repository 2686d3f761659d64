import math

import numpy as np
import pytest

import effcond as ec
from effcond.fem import images as fem_images
from effcond.study import sensitivity

K = {"matrix": 1.0, "inclusion": 12.0}
FIBERS = ec.rectangular_array(0.3, aspect=1.3, radius=0.3)
PLATES = ec.Cell((1, 1), [ec.Circle((0.4, 0.5), 0.3)], periodic=False)
LABELS = np.random.default_rng(0).choice(3, (7, 6, 5), p=[0.5, 0.4, 0.1])
THREE = {0: 1.0, 1: (12.0, 5.0, 3.0), 2: 0.0}
TURNED = {0: 1.0, 1: ec.Uniaxial(12, 2, axis=(1, 2, 3)), 2: 0.0}


def differences(geometry, k, resistance, step=0.02, **arguments):
    """Through the public call alone."""

    def slope(changed):
        low, high = (
            ec.effective_conductivity(geometry, ec.Properties(*changed(f)), **arguments).value
            for f in np.exp([-step, step])
        )
        return math.log(high / low) / (2 * step)

    def times(k, f):
        if isinstance(k, ec.Uniaxial):
            return ec.Uniaxial(k.along * f, k.across * f, k.axis)
        return np.multiply(k, f)

    slopes = {p: slope(lambda f, p=p: (k | {p: times(k[p], f)}, resistance)) for p in k}
    return slopes | {
        pair: slope(lambda f, pair=pair: (k, resistance | {pair: resistance[pair] * f}))
        for pair in resistance
    }


CASES = {
    "collocation": (FIBERS, K, {}, False),
    "bounds": (FIBERS, K, {"method": "bounds"}, False),
    "cell's network": (FIBERS, K, {"method": "network", "resolution": 20}, False),
    "fem": (FIBERS, K, {"method": "fem", "direction": "y"}, True),
    "fem, whole cell": (FIBERS, K, {"method": "fem", "direction": "y", "fields": True}, True),
    "fem, plates": (PLATES, K, {"method": "fem", "direction": "y"}, True),
    "serendipity": (FIBERS, K, {"method": "fem", "elements": "serendipity"}, False),
    "mesh": (FIBERS.to_mesh(0.3), K, {"direction": 1}, True),
    "image": (ec.Image(LABELS, spacing=(0.1, 0.2, 0.3)), THREE, {"direction": 2}, True),
    "periodic image": (ec.Image(LABELS, spacing=0.2, periodic=True), THREE, {}, True),
    "voxel elements": (ec.Image(LABELS, spacing=0.2, periodic=True), TURNED, {}, True),
}


@pytest.mark.parametrize(("geometry", "k", "arguments", "one_solve"), CASES.values(), ids=CASES)
def test_against_finite_differences(geometry, k, arguments, one_solve, monkeypatch):
    solves, answer = [], sensitivity.answer
    monkeypatch.setattr(sensitivity, "answer", lambda *a: solves.append(1) or answer(*a))
    resistance = {(geometry.phases[1], geometry.phases[0]): 0.05}
    found = ec.sensitivities(geometry, ec.Properties(k, resistance), **arguments)
    expected = differences(geometry, k, resistance, **{"direction": 0, **arguments})
    assert found == pytest.approx(expected, abs=1e-4)
    assert sum(map(abs, found.values())) == pytest.approx(1, abs=found.error)
    assert found.error < 3e-3 and (len(solves) == 1) == one_solve
    assert "energy" not in found.result.info


def test_elements_without_a_matrix(monkeypatch):
    pytest.importorskip("numba")
    image, resistance = ec.Image(LABELS, spacing=0.2, periodic=True), {(0, 1): 0.05}
    expected = differences(image, TURNED, resistance, direction=0)
    monkeypatch.setattr(fem_images, "prefers_matrix_free", lambda *_: True)
    found = ec.sensitivities(image, ec.Properties(TURNED, resistance))
    assert found.result.info["solver"] == "multigrid"
    assert found == pytest.approx(expected, abs=1e-4)


def test_a_laminate_shares_out_its_resistances():
    cell = ec.laminate([("a", 1.0), ("b", 3.0)])
    props = ec.Properties({"a": 2.0, "b": 1.0}, 0.25)
    across = min(range(2), key=lambda d: ec.effective_conductivity(cell, props, direction=d).value)
    found = ec.sensitivities(cell, props, direction=across)
    assert found == pytest.approx({"a": 0.5 / 4, "b": 3 / 4, ("a", "b"): -0.5 / 4}, abs=1e-7)


def test_a_smooth_image_is_within_its_error_of_the_cell():
    found = ec.sensitivities(FIBERS.to_image((52, 40)).smooth(), K)
    assert found == pytest.approx(ec.sensitivities(FIBERS, K), abs=min(found.error, 0.01))


def test_one_conductor_has_it_all():
    image = ec.Image.from_conductivity([[0.0, 1.5], [2.5, 3.5]])
    assert ec.sensitivities(image) == {"pore": 0, "solid": 1}
    debonded = ec.Properties(K, math.inf)
    assert ec.sensitivities(FIBERS, debonded) == pytest.approx(
        {"matrix": 1, "inclusion": 0, ("matrix", "inclusion"): 0}, abs=1e-6
    )


def test_an_array_for_a_direction_is_refused():
    with pytest.raises(ec.InputError, match="direction must be"):
        ec.sensitivities(FIBERS, K, direction=np.array([0, 1]))


def test_no_path_is_refused():
    with pytest.raises(ec.InputError, match="No heat crosses"):
        ec.sensitivities(FIBERS, {"matrix": 0, "inclusion": 1})
