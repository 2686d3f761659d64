import itertools
import pickle

import numpy as np
import pytest
from scipy.spatial import cKDTree

import effcond as ec
from effcond.geometry.builders import hard_balls

BUILD = {2: ec.random_fibers, 3: ec.random_spheres}


def balls(cell):
    centers = np.array([ball.center for ball in cell.inclusions])
    return centers, np.array([ball.radius for ball in cell.inclusions])


def smallest_gap(cell):
    """In mean diameters, over every pair and every neighboring period."""
    centers, radii = balls(cell)
    gaps = []
    for period in itertools.product((-1, 0, 1), repeat=cell.dim):
        between = centers[:, None] - centers + np.multiply(period, cell.size)
        gap = np.linalg.norm(between, axis=-1) - radii[:, None] - radii
        if not any(period):
            np.fill_diagonal(gap, np.inf)
        gaps.append(gap.min())
    return min(gaps) / (2 * radii.mean())


@pytest.mark.parametrize(
    ("dim", "fraction", "n", "spread", "gap"),
    [
        (2, 0.7, 1, 0, 0.01),
        (2, 0.75, 2, 0, 0.01),
        (2, 0.6, 3, 0, 0),
        (2, 1e-9, 5, 0, 0.01),
        (2, 0.3, 30, 1, 0.1),
        (2, 0.8, 30, 0, 0.01),
        (2, 0.8, 300, 0, 0.01),
        (2, 0.8, 100, 0.3, 1e-6),
        (2, 0.82, 100, 0, 0),
        (3, 0.5, 1, 0, 0.01),
        (3, 0.58, 2, 0, 0.01),
        (3, 0.58, 100, 0, 0.01),
        (3, 0.5, 50, 0.2, 0.02),
    ],
)
def test_fraction_is_exact_and_gaps_are_kept(dim, fraction, n, spread, gap):
    cell = BUILD[dim](fraction, n, radius=3.5e-6, radius_spread=spread, min_gap=gap, seed=1)
    centers, radii = balls(cell)
    assert cell.periodic and cell.size_stated and centers.shape == (n, dim)
    assert cell.volume_fractions["inclusion"] == pytest.approx(fraction, rel=1e-13)
    assert radii.mean() == pytest.approx(3.5e-6, rel=1e-14)
    assert np.all((centers >= 0) & (centers <= cell.size))
    assert smallest_gap(cell) >= gap


def test_the_seed_alone_decides():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    cell = ec.random_fibers(0.5, 10, seed=3)
    assert cell == ec.random_fibers(0.5, 10, seed=3) == pickle.loads(pickle.dumps(cell))
    assert cell != ec.random_fibers(0.5, 10, seed=4)
    assert ec.random_fibers(0.5, 10) != ec.random_fibers(0.5, 10)
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


def test_the_radius_only_scales_the_cell():
    unstated, small = (ec.random_fibers(0.5, 10, radius=r, seed=3) for r in (None, 1e-9))
    assert not unstated.size_stated
    assert balls(small)[0] == pytest.approx(1e-9 * balls(unstated)[0], rel=1e-14, abs=0)


def test_spread_is_the_coefficient_of_variation():
    radii = balls(ec.random_fibers(0.01, 2000, radius_spread=0.4, seed=0))[1]
    assert radii.std() == pytest.approx(0.4, rel=0.07)


def test_no_fibers_and_one_touching_fiber():
    assert ec.random_fibers(0, 10).volume_fractions == {"matrix": 1}
    assert ec.random_fibers(np.pi / 4, 1, min_gap=0).size == pytest.approx((2, 2))


@pytest.mark.parametrize(("dim", "fraction"), [(2, 0.2), (2, 0.5), (2, 0.65), (3, 0.15), (3, 0.4)])
def test_close_pairs_are_as_common_as_in_equilibrium(dim, fraction):
    """The pair correlation at contact, against Henderson's and Carnahan and Starling's."""
    f, n = fraction, 2000
    contact = (1 - 7 * f / 16) / (1 - f) ** 2 if dim == 2 else (1 - f / 2) / (1 - f) ** 3
    cell = BUILD[dim](f, n, min_gap=0, seed=0)
    tree = cKDTree(balls(cell)[0], boxsize=cell.size)
    shell = 2 + 0.2 / contact
    pairs = (tree.count_neighbors(tree, shell) - n) / 2
    expected = contact * n * f * (shell**dim - 2**dim) / 2
    assert pairs == pytest.approx(expected, abs=0.08 * expected + 3 * expected**0.5)


def test_shaking_two_discs_samples_their_separation_uniformly():
    rng = np.random.default_rng(0)
    x, close = np.array([[0.0, 2.0], [0.0, 0.0]]), []
    for _ in range(400):
        x = hard_balls.shake(x, np.ones(2), hard_balls.Container(np.full(2, 4.2)), rng, 30, False)
        between = (x[:, 0] - x[:, 1] + 2.1) % 4.2 - 2.1
        close.append(np.hypot(*between) < 2.1)
    assert np.mean(close) == pytest.approx(np.pi * (2.1**2 - 4) / (4.2**2 - 4 * np.pi), abs=0.07)


@pytest.mark.parametrize(
    ("dim", "fraction", "n", "gap"),
    [(2, 0.95, 50, 0), (2, 0.8, 1, 0), (2, 0.7, 3, 0), (2, 0.5, 9, 1e300), (3, 0.68, 300, 0.01)],
)
def test_a_packing_out_of_reach_is_an_error(dim, fraction, n, gap):
    with pytest.raises(ec.InputError, match=f"cannot be packed to fraction={fraction}"):
        BUILD[dim](fraction, n, min_gap=gap, seed=0)


@pytest.mark.parametrize(
    "bad",
    [
        {"fraction": 60},
        {"fraction": np.nan},
        {"n": 0},
        {"n": 2.5},
        {"n": 10**9},
        {"radius": 0},
        {"radius_spread": -0.1},
        {"min_gap": -1},
        {"seed": -1},
        {"seed": "one"},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ec.InputError, match=f"^{next(iter(bad))} must"):
        ec.random_fibers(**{"fraction": 0.5, "n": 10} | bad)


@pytest.mark.parametrize(
    ("dim", "fraction", "n", "radius", "shares", "spread"),
    [
        (3, 0.68, 200, [5e-6, 20e-6], [0.3, 0.7], 0),
        (3, 0.4, 65, [1, 4], [0.5, 0.5], 0),  # one large sphere, nearly as wide as the cell
        (2, 0.82, 200, [4, 1, 2], [0.6, 0.2, 0.2], 0.05),
    ],
)
def test_a_mixture_has_its_sizes_and_shares(dim, fraction, n, radius, shares, spread):
    cell = BUILD[dim](fraction, n, radius=radius, shares=shares, radius_spread=spread, seed=1)
    radii = balls(cell)[1]
    assert len(radii) == n and smallest_gap(cell) >= 0.01
    assert cell.volume_fractions["inclusion"] == pytest.approx(fraction, rel=1e-13)
    for size, share in zip(radius, shares, strict=True):
        group = radii[abs(radii / size - 1) < 0.3]
        assert group.mean() == pytest.approx(size, rel=1e-13)
        assert np.sum(group**dim) / np.sum(radii**dim) == pytest.approx(share, abs=0.02)


def test_a_size_with_no_share_is_absent():
    alone = ec.random_spheres(0.3, 10, radius=4, seed=1)
    assert ec.random_spheres(0.3, 10, radius=[1, 4], shares=[0, 1], seed=1) == alone


def test_too_few_balls_for_the_shares():
    with pytest.warns(UserWarning, match=r"counts \[39, 1\].*Raise n"):
        ec.random_spheres(0.2, 40, radius=[1, 4], shares=[0.3, 0.7])
    with pytest.raises(ec.InputError, match="one in 28 has the radius 4"):
        ec.random_spheres(0.2, 10, radius=[1, 4], shares=[0.3, 0.7])


@pytest.mark.parametrize("shares", [None, [1], [30, 70], [-0.5, 1.5], "half"])
def test_bad_shares_are_named(shares):
    with pytest.raises(ec.InputError, match=r"^shares must"):
        ec.random_spheres(0.2, 100, radius=[1, 2], shares=shares)
