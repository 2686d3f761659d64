import numpy as np
import pytest
from scipy import sparse

from effcond.errors import ConvergenceError
from effcond.linalg.algebraic import amg_cycle
from effcond.linalg.cg import EPSILON, conjugate_gradients, remaining_decrease
from effcond.linalg.direct import factorize


def solve(matrix, solver, rhs, tol, **options):
    inverse = {"lu": factorize, "amg": amg_cycle}[solver](matrix)
    return conjugate_gradients(matrix.dot, rhs, inverse, tol, **options)


def random_grid(n, contrast, seed=0):
    """The matrix, load and energy offset of an n × n grid of random links between two plates."""
    rng = np.random.default_rng(seed)
    across = sparse.diags([1.0, -1.0], [0, -1], shape=(n + 1, n))
    along = sparse.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n))
    one = sparse.identity(n)
    incidence = sparse.vstack([sparse.kron(across, one), sparse.kron(one, along)]).tocsr()
    links = np.where(rng.random(incidence.shape[0]) < 0.4, contrast, 1.0)
    drop = (np.arange(len(links)) < n).astype(float)
    matrix = incidence.T @ sparse.diags(links) @ incidence
    return matrix, incidence.T @ (links * drop), links @ drop


def least_energy(matrix, rhs, offset):
    return offset - rhs @ np.linalg.solve(matrix.toarray(), rhs)


@pytest.mark.parametrize("solver", ["lu", "amg"])
@pytest.mark.parametrize("contrast", [1.0, 1e2, 1e5])
@pytest.mark.parametrize("scale", [1e-20, 1.0, 1e20])
def test_error_covers_the_truth(solver, contrast, scale):
    matrix, rhs, offset = (scale * part for part in random_grid(25, contrast))
    found = solve(matrix, solver, rhs, 1e-7, offset=offset)
    assert found.converged
    assert found.iterations < 30
    # Rounding the entries of the matrix moves the energy by this much, whatever the solver.
    error = found.error + EPSILON * matrix.diagonal() @ found.x**2
    assert abs(found.energy - least_energy(matrix, rhs, offset)) <= error
    assert error <= 2e-7 * found.energy


@pytest.mark.parametrize("seed", range(5))
def test_error_covers_the_truth_when_convergence_is_slow(seed):
    matrix, rhs, offset = random_grid(25, 100.0, seed)
    diagonal = matrix.diagonal()
    found = conjugate_gradients(matrix.dot, rhs, lambda r: r / diagonal, 1e-5, offset=offset)
    assert found.iterations > 50
    assert 0 <= found.energy - least_energy(matrix, rhs, offset) <= found.error


def test_the_iteration_limit_is_not_convergence():
    matrix, rhs, offset = random_grid(25, 100.0)
    found = conjugate_gradients(matrix.dot, rhs, np.copy, 1e-9, offset=offset, max_iterations=5)
    assert not found.converged


def test_a_stalled_iteration_has_no_estimate():
    assert remaining_decrease([1.0, 1e-3, 1e-6, 2e-6]) == np.inf


@pytest.mark.parametrize("solver", ["lu", "amg"])
def test_solution_to_rounding_and_degenerate_loads(solver):
    matrix = random_grid(25, 10.0)[0]
    exact = np.random.default_rng(1).random(625)
    for start in (None, exact):
        found = solve(matrix, solver, matrix @ exact, 1e-26, start=start)
        assert found.converged
        np.testing.assert_allclose(found.x, exact, atol=1e-10)
    nothing = solve(matrix, solver, np.zeros(625), 1e-6)
    assert nothing.converged
    assert not nothing.x.any()
    assert solve(sparse.csr_matrix((0, 0)), solver, np.zeros(0), 1e-6, offset=2).energy == 2


def test_amg_repeats_itself_and_leaves_the_global_generator_alone():
    matrix, rhs, _ = random_grid(30, 10.0)
    before = np.random.get_state()  # noqa: NPY002
    first, second = (solve(matrix, "amg", rhs, 1e-6).x for _ in range(2))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
    np.testing.assert_array_equal(first, second)


def test_a_singular_matrix_is_an_error():
    with pytest.raises(ConvergenceError, match="could not be factored"):
        factorize(sparse.csr_matrix([[1.0, -1.0], [-1.0, 1.0]]))
