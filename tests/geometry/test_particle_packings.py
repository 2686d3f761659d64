import itertools
import re

import numpy as np
import pytest

import effcond as ec
from effcond.geometry.analysis.separation import crowded_pairs
from effcond.geometry.builders import hard_balls, hard_particles, separating_planes
from effcond.geometry.builders.separating_planes import Particle

PLANAR = np.diag([0.5, 0.5, 0])
MOLDED = ec.rotate((0.7, 0.25, 0.05), 30, (1, 2, 3))


def particles(cell):
    """Centers, axes, the radius and the half length."""
    shapes = cell.inclusions
    if isinstance(shapes[0], ec.Cylinder):
        centers = np.array([np.add(s.start, s.end) / 2 for s in shapes])
        axes = np.array([s.direction for s in shapes])
        return centers, axes, shapes[0].radius, shapes[0].length / 2
    axes = np.array([s.frame[:, 2] for s in shapes])
    return np.array([s.center for s in shapes]), axes, *shapes[0].semi_axes[1:]


def nearest(points, axes, a, c, cylinder):
    """The nearest points in particles that are centered at the origin."""
    z = np.sum(points * axes, axis=1, keepdims=True)
    across = points - z * axes
    r = np.linalg.norm(across, axis=1, keepdims=True)
    if cylinder:
        return np.clip(z, -c, c) * axes + across * a / np.maximum(r, a)
    t = np.maximum(np.maximum(a * r - a * a, c * abs(z) - c * c), 0)  # Lagrange's multiplier
    for _ in range(6):
        u, v = (a * r / (a * a + t)) ** 2, (c * z / (c * c + t)) ** 2
        t += np.maximum(u + v - 1, 0) / (2 * u / (a * a + t) + 2 * v / (c * c + t) + 1e-300)
    return across * a * a / (a * a + t) + z * axes * c * c / (c * c + t)


def smallest_gap(cell):
    """In diameters, by projecting points to and fro: the packing itself works with planes."""
    centers, axes, a, c = particles(cell)
    centers, side, c = centers / a, cell.size[0] / a, c / a
    cylinder = isinstance(cell.inclusions[0], ec.Cylinder)
    reach = 2 * np.hypot(1, c) + 1
    most = int(reach / side) + 1
    periods = side * np.array(list(itertools.product(range(-most, most + 1), repeat=3)))
    between = centers[:, None, None] - centers[:, None] + periods
    distance = np.linalg.norm(between, axis=-1)
    i, j, k = np.nonzero((distance > 0) & (distance < reach))
    p, q, d = axes[i[i <= j]], axes[j[i <= j]], between[i, j, k][i <= j]
    point = previous = np.zeros_like(d)
    for step in range(300):
        ahead = point + step / (step + 3) * (point - previous)
        other = nearest(ahead + d, q, 1, c, cylinder) - d
        previous, point = point, nearest(other, p, 1, c, cylinder)
        gaps = np.linalg.norm(point - other, axis=1)
        if step == 40:  # only the close pairs need more
            close = gaps < gaps.min() + 0.5
            p, q, d, point, previous = (array[close] for array in (p, q, d, point, previous))
    return gaps.min() / 2


@pytest.mark.parametrize("build", [ec.random_spheroids, ec.random_cylinders])
@pytest.mark.parametrize(
    ("fraction", "n", "aspect", "orientation", "tensor", "gap"),
    [
        (0.15, 40, 20, None, np.eye(3) / 3, 0.01),
        (0.15, 60, 1 / 20, None, np.eye(3) / 3, 0.01),
        (0.1, 4, 12, None, np.eye(3) / 3, 0.05),  # longer than the cell
        (0.3, 30, 5, PLANAR, PLANAR, 0.02),
        (0.2, 30, 0.2, MOLDED, MOLDED, 0.1),
        (0.4, 30, 3, (1, 1, 0), np.outer([1, 1, 0], [1, 1, 0]) / 2, 0.01),
        (0.35, 40, 0.1, "z", np.diag([0, 0, 1]), 0.001),
        (0.5, 30, 1, None, np.eye(3) / 3, 0.01),
    ],
)
def test_fraction_orientation_and_gaps(build, fraction, n, aspect, orientation, tensor, gap):
    cell = build(fraction, n, aspect, radius=2e-6, orientation=orientation, min_gap=gap, seed=1)
    _, axes, radius, half_length = particles(cell)
    assert cell.periodic and cell.size_stated and len(axes) == n
    assert (radius, half_length) == pytest.approx((2e-6, 2e-6 * aspect), rel=1e-12, abs=0)
    volume = sum(shape.volume for shape in cell.inclusions)
    assert volume / np.prod(cell.size) == pytest.approx(fraction, rel=1e-12)
    assert axes.T @ axes / n == pytest.approx(tensor, abs=1e-3)
    assert gap <= smallest_gap(cell) < gap + 0.1


def test_fibers_longer_than_the_cell_come_free_of_their_own_copies_in_one_try():
    fiber = Particle(20, flat_ends=True, gap=0.02)
    side = 30  # three quarters of a fiber
    for seed in range(10):
        assert hard_particles._try(fiber, 12, side, PLANAR, np.random.default_rng(seed)) is not None


@pytest.mark.parametrize(
    ("build", "fraction", "aspect"),
    [(ec.random_cylinders, 0.012, 500), (ec.random_spheroids, 0.7, 1 / 10)],
)
def test_the_advised_fraction_can_be_packed(build, fraction, aspect):
    with pytest.raises(ec.InputError, match="Lower fraction to") as error:
        build(fraction, 101, aspect, seed=1)
    assert " n=" not in str(error.value)
    advised = float(re.search(r"fraction to ([\d.]+),", str(error.value))[1])
    assert advised > fraction / 6
    assert not len(crowded_pairs(build(advised, 101, aspect, seed=1).placed()))


def test_beads_find_the_same_neighbors_as_one_ball_around_each_fiber(monkeypatch):
    rng, fiber = np.random.default_rng(0), Particle(200, flat_ends=True, gap=0.02)
    x, axes = rng.uniform(0, 150, (3, 30)), hard_particles.draw_axes(30, np.eye(3) / 3, rng)

    def overlaps():
        planes = separating_planes.Planes(fiber, x, axes, 150, 3)
        for _ in range(100):
            planes.update(x, axes)
        return np.sort(planes.clearance[planes.clearance < 0])

    by_beads = overlaps()
    monkeypatch.setattr(Particle, "beads", (1, fiber.span))
    assert len(by_beads) > 10 and by_beads == pytest.approx(overlaps(), abs=1e-3)


def test_the_check_of_gaps_sees_a_fiber_meet_its_own_copy():
    fiber = ec.Cylinder((0, 0, 0), (9, 0, 0), 1)
    assert smallest_gap(ec.Cell((9.5, 5, 5), [fiber])) == pytest.approx(0.25)
    assert smallest_gap(ec.Cell((8.5, 5, 5), [fiber])) == pytest.approx(0, abs=1e-9)


def test_random_axes_are_uniform_on_the_sphere():
    axes = particles(ec.random_spheroids(0.1, 1000, 0.3, seed=0))[1]
    assert np.mean(axes**4, axis=0) == pytest.approx(1 / 5, abs=0.01)


def test_the_seed_alone_decides():
    cell = ec.random_spheroids(0.1, 10, 3, seed=3)
    assert not cell.size_stated
    assert cell == ec.random_spheroids(0.1, 10, 3, seed=3) != ec.random_spheroids(0.1, 10, 3)
    assert ec.random_cylinders(0, 10, 3).volume_fractions == {"matrix": 1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fraction": 0.6, "n": 101, "aspect": 5}, "cannot be packed.*Lower fraction"),
        ({"min_gap": 1e300}, "cannot be packed"),
        ({"aspect": 20, "orientation": "x"}, "own periodic copy: n=52 "),
        ({"n": 2}, "too few to have this orientation"),
        ({"aspect": 0}, "^aspect must"),
        ({"radius": [1, 2]}, "^radius must"),
        ({"orientation": "random"}, "^orientation must be None for random"),
        ({"orientation": (0, 0, 0)}, "^orientation must have a direction"),
        ({"orientation": np.eye(3)}, "trace of 1"),
        ({"orientation": np.diag([1.2, 0, -0.2])}, "no negative"),
        ({"orientation": np.eye(2) / 2}, "3×3"),
    ],
)
def test_what_cannot_be_packed_names_the_way_out(arguments, message):
    with pytest.raises(ec.InputError, match=message):
        ec.random_cylinders(**{"fraction": 0.1, "n": 10, "aspect": 3, "seed": 0} | arguments)


@pytest.mark.parametrize(
    ("build", "arguments"),
    [(ec.random_spheres, (0.7, 100_000)), (ec.random_spheroids, (0.6, 20_000, 0.1))],
)
def test_a_sample_refuses_a_large_hopeless_packing(build, arguments, monkeypatch):
    def small_only(separate):
        def watched(*given):
            assert max(each.size for each in given if isinstance(each, np.ndarray)) <= 3 * 500
            return separate(*given)

        return watched

    for module in (hard_balls, hard_particles):
        monkeypatch.setattr(module, "separate", small_only(module.separate))
    with pytest.raises(ec.InputError, match="cannot be packed"):
        build(*arguments, seed=0)


def test_the_sample_leaves_a_seeds_packing_alone(monkeypatch):
    cell = ec.random_spheroids(0.05, 800, 0.5, seed=0)
    monkeypatch.setattr(hard_particles, "SAMPLE", 10**9)
    assert cell == ec.random_spheroids(0.05, 800, 0.5, seed=0)
