import json
import math
import pickle

import numpy as np
import pytest

import effcond as ec
from effcond.properties import PhaseTable

PLANE, SOLID = ec.square_array(0.3, pitch=1), ec.cubic_array(0.3, pitch=1)


def table(geometry, k, resistance=0.0):
    return PhaseTable.of(geometry, ec.Properties({"matrix": 1, "inclusion": k}, resistance))


@pytest.mark.parametrize(("axis", "start", "end"), [("z", 0, 1), ("x", 1, 2), ("y", 2, 0)])
def test_rotate_turns_counter_clockwise(axis, start, end):
    fiber = np.zeros(3)
    fiber[[start, end]] = math.sqrt(3) / 2, 0.5
    expected = np.eye(3) + 4 * np.outer(fiber, fiber)
    assert ec.rotate(1 + 4 * np.eye(3)[start], degrees=30, axis=axis) == pytest.approx(expected)
    turned = ec.rotate(ec.Uniaxial(5, 1, axis=start), 30, axis)
    assert table(SOLID, turned).tensors[1] == pytest.approx(expected)


def test_a_right_angle_keeps_a_tensor_axis_aligned():
    assert table(PLANE, ec.rotate((1e12, 1), 90)).axis_aligned
    assert not table(PLANE, ec.rotate((2, 1), 1e-6)).axis_aligned


@pytest.mark.parametrize(
    ("k", "in_plane", "axial"),
    [
        (3, [3, 3], 3),
        ((1, 2), [1, 2], math.nan),
        ((1, 2, 3), [1, 2], 3),
        (ec.Uniaxial(9, 2), [2, 2], 9),
        (ec.Uniaxial(9, 2, "x"), [9, 2], 2),
    ],
)
def test_conductivities_in_the_plane(k, in_plane, axial):
    found = table(PLANE, k)
    assert found.tensors[1] == pytest.approx(np.diag(in_plane))
    assert found.axial[1] == pytest.approx(axial, nan_ok=True)


def test_vectors_and_rotations_orient_a_voxel_alike():
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    by_vector = ec.Image([[1]], orientation=[[7 * turn[:, 0]]])
    by_matrix = ec.Image([[1]], orientation=[[turn]])
    expected = ec.rotate((5, 1), math.degrees(math.atan2(0.8, 0.6)))
    for image, k in [
        (by_vector, ec.Uniaxial(5, 1)),
        (by_matrix, ec.Uniaxial(5, 1)),
        (by_matrix, (5, 1)),
    ]:
        assert PhaseTable.of(image, {1: k}).voxel_tensors(image)[0, 0] == pytest.approx(expected)
    with pytest.raises(ec.InputError, match="holds vectors"):
        PhaseTable.of(by_vector, {1: (5, 1)})
    with pytest.raises(ec.InputError, match="zero in 1 voxels"):
        PhaseTable.of(ec.Image([[1]], orientation=[[[0, 0]]]), {1: ec.Uniaxial(5, 1)})


@pytest.mark.parametrize("keys", [(0, 1), (0.0, 1.0), (False, True)])
def test_keys_that_went_through_json(keys):
    props = json.loads(json.dumps(dict(zip(keys, (2, 5), strict=True))))
    found = PhaseTable.of(ec.Image([[0, 1]], spacing=1), ec.Properties(props, {("1", 0): 3}))
    assert found.scalars.tolist() == [2, 5] and found.resistance.tolist() == [[0, 3], [3, 0]]


def test_properties_are_values():
    k = np.diag([1.0, 2.0])
    props = ec.Properties({"a": k, "b": 1}, {("a", "b"): math.inf})
    k[0, 0] = 9
    assert props["a"][0, 0] == 1
    assert pickle.loads(pickle.dumps(props)) == props != ec.Properties(dict(props))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: table(PLANE, math.nan), "'inclusion' must be a finite number, not nan"),
        (lambda: table(PLANE, math.inf), "finite"),
        (lambda: table(PLANE, -1), "at least 0"),
        (lambda: table(PLANE, "10"), "must be a number"),
        (lambda: table(PLANE, 1j), "must be a number"),
        (lambda: table(PLANE, [[1, 0.1], [0, 1]]), "symmetric"),
        (lambda: table(PLANE, [[1, 2], [2, 1]]), "principal value -1"),
        (lambda: table(PLANE, [1, 2, 3, 4]), "2 or 3 principal values"),
        (lambda: table(PLANE, ec.Uniaxial(2, 1, (1, 0, 1))), "couples z"),
        (lambda: table(SOLID, (1, 2)), "2-D conductivity"),
        (lambda: table(SOLID, ec.Uniaxial(2, 1)), "nothing gives its axis"),
        (lambda: table(PLANE, 1, -1), "interface_resistance must be at least 0"),
        (lambda: table(PLANE, 1, {("matrix", "inclusoin"): 1}), "Did you mean 'inclusion'"),
        (lambda: table(PLANE, 1, {("matrix", "matrix"): 1}), "acts between its particles"),
        (
            lambda: table(PLANE, 1, {("matrix", "inclusion"): 1, ("inclusion", "matrix"): 2}),
            "twice",
        ),
        (lambda: table(ec.square_array(0.3), 1, 1e-6), "size is not stated"),
        (lambda: PhaseTable.of(PLANE, {"matrix": 1, "fiber": 2}), "'inclusion'.*'fiber'"),
        (lambda: PhaseTable.of(PLANE, [1, 2]), "must map each phase"),
        (lambda: PhaseTable.of(ec.Image([[0]]), {0: 1, "0": 2}), "twice"),
        (lambda: PhaseTable.of(ec.Image([range(200)]), {0: 1, 1: 2}), "200 in all.*segment"),
        (lambda: PhaseTable.of(ec.Image.from_conductivity([[1]]), {0: 1}), "leave out props"),
        (lambda: ec.rotate((1, 2), 30, "x"), "about z only"),
        (lambda: ec.rotate(ec.Uniaxial(2, 1), 30), "needs an axis"),
    ],
)
def test_bad_properties(make, message):
    with pytest.raises(ec.InputError, match=message):
        make()


def test_anything_with_items_is_a_mapping():
    class Series:  # as in pandas, iteration gives the values
        def __init__(self, entries):
            self.items, self.values = entries.items, entries.values

        def __iter__(self):
            return iter(self.values())

    given = {"a": 1, "b": 2}, {("a", "b"): 3}
    assert ec.Properties(*map(Series, given)) == ec.Properties(*given)


def test_a_copy_keeps_its_resistance_unless_told_otherwise():
    props = ec.Properties({"a": 1, "b": 2}, 3)
    assert ec.Properties(props) == props
    assert ec.Properties(props, 0.0).interface_resistance == 0
