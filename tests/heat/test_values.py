"""The forms that a value may take."""

from functools import partial

import numpy as np
import pytest
from scipy.integrate import quad

import effcond as ec
from effcond import heat
from effcond.heat.table import integral, inverse_integral

K = np.array([[2.0, 0.5], [0.5, 1.0]])


@pytest.mark.parametrize(
    "kind, expected", [("linear", [5, 5, 3, 1, 2, 2]), ("step", [5, 5, 5, 1, 2, 2])]
)
def test_a_table_holds_its_ends(kind, expected):
    table = heat.Table([0, 2, 3], [5, 1, 2], of="T", kind=kind)
    at = np.array([-1, 0, 1, 2, 3, 9.0])
    assert table(at).tolist() == expected
    areas = [quad(table, 0, end, points=[0, 2, 3])[0] for end in at]
    assert integral(table, at) == pytest.approx(areas)
    assert inverse_integral(table, np.array(areas)) == pytest.approx(at)


@pytest.mark.parametrize(
    "conductivity",
    [
        K,
        K.tolist(),
        [[2, 0.5, 0], [0.5, 1, 0], [0, 0, 7]],
        [[lambda: 2, 0.5], [heat.Table([0], [0.5], of="t"), lambda T: 1 + 0 * T]],
        lambda t: K,
        lambda x: K,
        lambda T: np.multiply.outer(T**0, K),
        lambda T: np.multiply.outer(K, T**0),
        lambda T, /, *, t: [[2 + 0 * T, 0.5], [0.5, 1]],
        lambda x, scale=1: scale * K,
        partial(lambda k, t: k, K),
        ec.Uniaxial(lambda T: 1.5 + 0.5**0.5, 1.5 - 0.5**0.5, axis=(1, 2**0.5 - 1)),
    ],
)
@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_every_form_of_one_tensor(conductivity, count):
    held = heat.Temperature(lambda x: x[:, 0] > -1, lambda x: x[:, 0])
    solution = heat.Problem(ec.rectangle_mesh(1, 1), heat.Material(conductivity), held).steady()
    assert np.allclose(solution.flux_at(np.full((count, 2), 0.3)), [-K[0]] * count)


def test_an_effective_conductivity_goes_into_a_part():
    result = ec.effective_conductivity(ec.square_array(0.5), {"matrix": 1, "inclusion": 10})
    ends = [heat.Temperature("xmin", 1), heat.Temperature("xmax", 0)]
    ply = ec.Uniaxial(result.longitudinal, result.value)
    for mesh, material, expected in [
        (ec.box_mesh(1, 1), heat.Material(result.to_3d("x")), 5.5),
        (ec.box_mesh(1, 1), heat.Material(result.to_3d("z")), 2.415467),
        (ec.box_mesh(1, 1), heat.Material(ply, orientation="x"), 5.5),
        (ec.rectangle_mesh(1, 1), heat.Material(ply), 2.415467),
        (ec.rectangle_mesh(1, 1), heat.Material(result.tensor), 2.415467),
    ]:
        assert heat.Problem(mesh, material, ends).steady().heat_flow("xmax") == pytest.approx(
            expected
        )


def test_inputs_are_copied_and_left_alone():
    k, initial = K.copy(), np.zeros(8)
    material = heat.Material(k, heat_capacity=1)
    k[:] = np.nan
    history = heat.Problem(ec.rectangle_mesh(1, 1), material, heat.Flux("xmin", 2)).transient(
        initial, 1, 1
    )
    assert history[-1].integral(lambda T: T) == pytest.approx(2)
    assert initial.flags.writeable
    assert not initial.any()
