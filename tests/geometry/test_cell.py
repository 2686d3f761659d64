import math
import pickle

import numpy as np
import pytest

import effcond as ec
from effcond.geometry.balls import Balls


def lens(radius, distance):
    half = distance / 2
    return 2 * radius**2 * math.acos(half / radius) - distance * math.sqrt(radius**2 - half**2)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e3])
@pytest.mark.parametrize(
    ("shapes", "periodic", "expected"),
    [
        ([ec.Circle((0, 0), 0.4)], True, {"inclusion": math.pi * 0.16}),
        ([ec.Circle((0, 0), 0.4)], False, {"inclusion": math.pi * 0.04}),
        ([ec.Circle((5, 5), 0.4)], False, {"inclusion": 0}),
        ([ec.Circle((0.5, 0.5), 0.6)], True, {"inclusion": math.pi * 0.36 - 2 * lens(0.6, 1)}),
        (
            [ec.Circle((0.2, 0.3), 0.2, "a"), ec.Circle((0.38, 0.54), 0.2, "b")],
            True,
            {"a": math.pi * 0.04 - lens(0.2, 0.3), "b": math.pi * 0.04},
        ),
        (
            [ec.Circle((0, 0), 0.4, "coat"), ec.Circle((1, 1), 0.3, "core")],
            True,
            {"coat": math.pi * 0.07, "core": math.pi * 0.09},
        ),
        ([ec.Circle((0, 0), 0.3, "hidden"), ec.Circle((0, 0), 0.4)], True, {"hidden": 0}),
        (
            [ec.Circle((0, 0), 0.4), ec.Circle((0, 0), 0.3, "matrix")],
            True,
            {"inclusion": math.pi * 0.07},
        ),
        ([ec.Rectangle((0.5, 0.5), (3, 0.25))], True, {"inclusion": 0.25}),
        ([ec.Rectangle((0.5, 0.5), (1, 1), degrees=45)], False, {"matrix": 3 - 2 * math.sqrt(2)}),
    ],
)
def test_volume_fractions(shapes, periodic, expected, scale):
    cell = ec.Cell((scale, scale), [s.moved((0, 0), scale) for s in shapes], periodic=periodic)
    assert {p: cell.volume_fractions[p] for p in expected} == pytest.approx(expected, abs=1e-10)
    assert sum(cell.volume_fractions.values()) == pytest.approx(1)


def test_crossed_cylinders_lose_a_steinmetz_solid():
    rods = [
        ec.Cylinder((0, 0.5, 0.5), (1, 0.5, 0.5), 0.3),
        ec.Cylinder((0.5, 0, 0.5), (0.5, 1, 0.5), 0.3),
    ]
    exact = 2 * math.pi * 0.09 - 16 / 3 * 0.027
    assert ec.Cell((1, 1, 1), rods).volume_fractions["inclusion"] == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(
    ("make", "touching"),
    [
        (ec.square_array, math.pi / 4),
        (ec.hexagonal_array, math.pi / math.sqrt(12)),
        (lambda f, **size: ec.rectangular_array(f, 1.5, **size), math.pi / 6),
        (lambda f, **size: ec.rectangular_array(f, 0.5, **size), math.pi / 8),
        (ec.cubic_array, math.pi / 6),
        (lambda f, **size: ec.cubic_array(f, "bcc", **size), math.pi * math.sqrt(3) / 8),
        (lambda f, **size: ec.cubic_array(f, "fcc", **size), math.pi / math.sqrt(18)),
    ],
)
def test_arrays_fill_their_fraction_up_to_touching(make, touching):
    assert make(0.3, radius=2e-6).volume_fractions["inclusion"] == pytest.approx(0.3, abs=1e-14)
    assert make(0.3, radius=2e-6).inclusions[0].radius == 2e-6
    assert make(0.3, pitch=5).size[0] == 5
    assert make(0).volume_fractions == {"matrix": 1}
    assert Balls.of(make(touching)).pairs(0.01).gap == pytest.approx(0, abs=1e-14)
    with pytest.raises(ec.InputError, match="past touching"):
        make(touching * 1.000001)


@pytest.mark.parametrize("n", [5, 60])
def test_near_pairs_are_those_of_a_plain_search(n):
    rng = np.random.default_rng(n)
    centers, radii = rng.random((n, 2)) * (3, 0.5), rng.uniform(0.01, 0.1, n)
    balls = Balls.of(ec.Cell((3, 0.5), map(ec.Circle, centers, radii)))
    shifts = [(3 * a, 0.5 * b) for a in (-1, 0, 1) for b in range(-3, 4)]
    apart = np.linalg.norm(centers[:, None, None] - centers[:, None] + shifts, axis=-1)
    gaps = (apart - radii[:, None, None] - radii[:, None])[apart > 0]
    assert np.sort(balls.pairs(0.6).gap) == pytest.approx(np.sort(gaps[gaps <= 0.6])[::2])


def test_an_overlap_across_the_faces_names_both_shapes():
    cell = ec.Cell((1, 1), [ec.Circle((x, 0.5), 0.1) for x in (0.05, 0.5, 0.9)])
    assert Balls.of(cell).overlap() == "inclusions[0] and inclusions[2] overlap by 0.05"


def test_to_image_samples_the_voxel_centers():
    shapes = [ec.Sphere((0, 0.2, 1), 0.6), ec.Box((1, 0.5, 0.5), (1.1, 0.3, 2), 4)]
    cell = ec.Cell((2, 1, 1.5), shapes)
    image = cell.to_image((9, 8, 7))
    centers = (np.indices((9, 8, 7)).reshape(3, -1).T + 0.5) * image.spacing
    assert image.labels.ravel().tolist() == [cell.phases[i] for i in cell.phase_at(centers)]
    assert image.size == pytest.approx(cell.size) and image.periodic
    assert pickle.loads(pickle.dumps(image)).volume_fractions == image.volume_fractions
    assert ec.square_array(0.5).to_image(8).spacing is None


def test_a_laminate_stacks_along_its_axis():
    cell = ec.laminate([("a", 1), ("b", 2), ("a", 1)], axis="z", dim=3)
    assert cell.to_image((1, 1, 4)).labels.ravel().tolist() == ["a", "b", "b", "a"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ec.Cell((1, -1)), "size must be above 0"),
        (lambda: ec.Cell(1), "size must be 2 or 3 numbers"),
        (lambda: ec.Cell((1, 1), [ec.Sphere((0, 0, 0), 1)]), "3-D Sphere"),
        (lambda: ec.Cell((1, 1), ["circle"]), "must be a shape"),
        (lambda: ec.Cell((1, 1), periodic="no"), "True or False"),
        (lambda: ec.Cell((1e-6, 1e-6), [ec.Circle((0, 0), 1)]).volume_fractions, "same unit"),
        (lambda: ec.square_array(0.5, pitch=1, radius=1), "not both"),
        (lambda: ec.square_array(0.5).to_image((10**7, 10**7)), "GB of memory"),
        (lambda: ec.cubic_array(0.1, "fcc "), "Did you mean 'fcc'"),
        (lambda: ec.laminate([]), "pairs"),
        (lambda: ec.laminate([("a", 0)]), "thickness of 'a'"),
    ],
)
def test_bad_cells(make, message):
    with pytest.raises(ec.InputError, match=message):
        make()


@pytest.mark.parametrize("height", [0.37, 0.43, 0.58])
def test_slender_shapes_that_cross_share_their_overlap_once(height):
    w = 1e-3
    sticks = [
        ec.Rectangle((0.5, 0.5), (3, w), "under", degrees=70),
        ec.Rectangle((0.5, height), (3, w), "over", degrees=100),
    ]
    exact = w / math.sin(math.radians(70)) - w**2 / math.sin(math.radians(30))
    for more in [], [ec.Circle((0.1, 0.1), 0.05)]:
        cell = ec.Cell(1, sticks + more, periodic=False)
        assert cell.volume_fractions["under"] == pytest.approx(exact, abs=1e-12)


def test_one_number_serves_for_equal_sides():
    square, box = ec.Rectangle((1, 1), (0.5, 0.5)), ec.Box((1, 1, 1), (0.5, 0.5, 0.5))
    assert ec.Cell(2, ec.Rectangle((1, 1), np.float32(0.5))) == ec.Cell((2, 2), [square])
    assert ec.Cell(2, ec.Box((1, 1, 1), 0.5)) == ec.Cell((2, 2, 2), [box])


def test_layers_may_be_a_mapping():
    assert ec.laminate({"ab": 1, "cd": 3}) == ec.laminate([("ab", 1), ("cd", 3)])


def test_a_layer_that_rounding_would_lose_is_refused():
    with pytest.raises(ec.InputError, match="interface_resistance"):
        ec.laminate([("metal", 1), ("film", 1e-14)])
