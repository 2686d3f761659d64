import math

import numpy as np
import pytest

import effcond as ec
from effcond.bounds.cells import elements, modes, trials
from effcond.bounds.cells.bracket import bracket
from effcond.bounds.cells.elements import Medium
from effcond.meshing.discs.layout import layout
from effcond.properties import PhaseTable


def medium(cell, inclusion, matrix=1):
    props = {"matrix": matrix, "inclusion": inclusion}
    return Medium.of(layout(cell), PhaseTable.of(cell, props))


def test_the_condensed_matrices_match_a_plain_sum_over_points():
    k, degree = np.asarray(ec.rotate((1, 4), degrees=30)), 3
    found = elements.Elements.of(medium(ec.square_array(0.7), k, k), degree)
    x, weights = modes.gauss(degree + elements.EXTRA_POINTS)
    value, slope = modes.values(degree, x), modes.slopes(degree, x)
    shapes = np.stack([np.kron(slope, value), np.kron(value, slope)], 1)[..., modes.order(degree)]
    patches = found.medium.layout.patches
    jacobians = patches.frames[:, None] @ np.reshape(
        patches.jacobians(modes.lattice(x)), (2, 2, len(patches), -1)
    ).transpose(2, 3, 1, 0)
    for m in range(0, len(patches), 7):
        whole = np.zeros((16, 16))
        for jacobian, shape, w in zip(jacobians[m], shapes, np.kron(weights, weights), strict=True):
            gradient = np.linalg.solve(jacobian.T, shape)
            whole += w * np.linalg.det(jacobian) * gradient.T @ k @ gradient
        schur = whole[:12, :12] - whole[:12, 12:] @ np.linalg.solve(
            whole[12:, 12:], whole[12:, :12]
        )
        np.testing.assert_allclose(found.medium.unit * found.stiffness[m], schur, atol=1e-11)


def test_brackets_nest_and_gain_a_digit_a_degree():
    touching = medium(ec.square_array(math.pi / 4), 50)
    found = [bracket(touching, degree) for degree in range(2, 7)]
    assert (np.diff([b.lower[0, 0] for b in found]) > 0).all()
    assert (np.diff([b.upper[0, 0] for b in found]) < 0).all()
    assert found[-1].width((0, 1)) < 1e-4 * found[0].width((0, 1))


def test_the_gap_is_the_sum_of_local_misfits():
    cell = ec.Cell((1, 1), [ec.Circle((0, 0), 0.3), ec.Circle((0.5, 0.3), 0.25)])
    found = bracket(medium(cell, (5, 20), ec.rotate((1, 2), degrees=40)), 3)
    assert found.local_gap.min() > 0
    np.testing.assert_allclose(found.local_gap.sum(0), np.diag(found.upper - found.lower), 1e-7)


@pytest.mark.parametrize("degree", [2, 6])
@pytest.mark.parametrize(("gap", "ratio"), [(0, 1e3), (1e-8, 1e4), (1e-8, 0), (1e-2, 10)])
def test_quadrature_moves_a_bound_by_a_tiny_share_of_the_gap(degree, gap, ratio, monkeypatch):
    long = medium(ec.Cell((1, 6), [ec.Circle((0, 0), 0.5 - gap / 2)]), ratio)
    usual = bracket(long, degree)
    monkeypatch.setattr(elements, "EXTRA_POINTS_FOR_ENERGY", 30)
    exact = bracket(long, degree)
    for moved in (usual.lower - exact.lower, usual.upper - exact.upper):
        assert (abs(moved) <= 1e-4 * exact.error).all()


def test_a_bad_solve_widens_the_bracket_and_cannot_break_it(monkeypatch):
    factorize, rng = trials.factorize, np.random.default_rng(0)

    def noisy(matrix):
        solve = factorize(matrix)
        return lambda rhs: solve(rhs) + 1e-3 * rng.normal(size=rhs.shape)

    monkeypatch.setattr(trials, "factorize", noisy)
    found = bracket(medium(ec.square_array(0.5), 10), 5)
    assert found.lower[0, 0] + 1e-5 < 2.415467380187 < found.upper[0, 0] - 1e-5
