"""The multipoles of all fibers at given orders, under unit gradients along x and y.

Matching the harmonics on each fiber's surface gives b = -β conj(a), where a is the imposed
field plus the interaction G b. In the unknowns y = b / √|β| this is a real symmetric system,

    sign(β) y + √|β| conj(G √|β| y) = -√|β| r g,     g = 1 or i, in the first harmonic,

whose eigenvalues lie within 1 of ±1 at any order and contrast. That is why it keeps its digits.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from effcond.collocation.fibers import Fibers
from effcond.collocation.interaction import Interaction, binomials, hankel
from effcond.collocation.sums import origin_sums
from effcond.support.types import Array

_RTOL = "rtol" if "rtol" in inspect.signature(minres).parameters else "tol"  # SciPy before 1.12
_MAX_ITERATIONS = 3000


@dataclass(frozen=True)
class Multipoles:
    """A solution. The arrays have shape (harmonics, loads, fibers); harmonics count from 1."""

    orders: Array  # of each fiber
    scaled: Array  # y
    weights: Array  # √|β|
    tensor: Array
    solver_error: Array  # of each diagonal entry: from the iteration and the neglected far terms
    unknowns: int
    iterations: int = 0
    residual: float = 0.0

    @property
    def sent(self) -> Array:
        return self.weights * self.scaled


def solve_array(fibers: Fibers, order: int) -> Multipoles:
    """One fiber a cell. By symmetry only odd harmonics appear: real along x, imaginary along y."""
    diameter = 2 * fibers.radius[0]
    n = np.arange(1, order + 1, 2)
    beta = fibers.contrast(n)[:, 0]
    weights, signs = np.sqrt(abs(beta)), np.where(beta < 0, -1.0, 1.0)
    coupling = binomials(n, diameter / 2, floor=-100.0)
    coupling *= hankel(origin_sums(fibers.size, n[-1]))
    coupling *= weights
    fraction = math.pi * diameter**2 / 4 / fibers.area
    load = np.zeros(n.size)
    load[0] = -weights[0] * diameter / 2

    def along(sign: float) -> Array:
        matrix = coupling * (sign * weights[:, None])
        matrix.flat[:: n.size + 1] += signs
        matrix[0, 0] -= fraction * abs(beta[0])
        return np.linalg.solve(matrix.T, load)  # it is symmetric, and LAPACK reads columns

    x = along(-1.0)
    # In a square, a quarter turn takes one load to the other.
    y = x * (2 - n % 4) if fibers.size[0] == fibers.size[1] else along(1.0)
    scaled, all_weights = np.zeros((order, 2, 1), complex), np.zeros((order, 1, 1))
    scaled[::2, 0, 0], scaled[::2, 1, 0], all_weights[::2, 0, 0] = x, 1j * y, weights
    gain = 2 * math.pi / fibers.area * load[0]
    tensor = np.array([[1 + gain * x[0], 0.0], [0.0, 1 + gain * y[0]]])
    return Multipoles(np.array([order]), scaled, all_weights, tensor, np.zeros(2), n.size)


def solve_cell(
    interaction: Interaction, orders: Array, start: Multipoles | None, step: Callable[[], object]
) -> Multipoles:
    """Any number of fibers, by MINRES from a solution of lower order. `step` marks an iteration."""
    fibers = interaction.fibers
    interaction.truncate(orders)
    n = np.arange(1, orders.max() + 1)
    beta = fibers.contrast(n)[:, None]
    weights, signs = np.sqrt(abs(beta)), np.where(beta < 0, -1.0, 1.0)
    active = np.repeat((n[:, None] <= orders)[:, None], 2, axis=1)
    iterations = 0

    def apply(y: Array) -> Array:
        return (signs * y + weights * interaction(weights * y).conj()) * active

    def unpack(vector: Array) -> Array:
        y = np.zeros(active.shape, complex)
        y[active] = np.ascontiguousarray(vector, float).view(complex)
        return y

    def product(vector: Array) -> Array:
        nonlocal iterations
        iterations += 1
        step()
        return apply(unpack(vector))[active].view(float)

    load, y = np.zeros((2, *active.shape), complex)
    load[0] = -weights[0] * fibers.radius * np.array([[1], [1j]])
    residual = load
    if start is not None:
        y[: len(start.scaled)] = start.scaled
        residual = load - apply(y)

    # The tensor below is stationary, so its error is the residual squared over an eigenvalue.
    accuracy, amplification = math.exp(-interaction.digits), 4 + 2 / fibers.decay.min()
    wanted = math.sqrt(accuracy / amplification) * np.linalg.norm(load)
    size = 2 * int(active.sum())
    operator = LinearOperator((size, size), product, dtype=float)
    while (norm := np.linalg.norm(residual)) > wanted and iterations < _MAX_ITERATIONS:
        # MINRES judges its residual against |A| |y|, so it may stop short and be sent back.
        options = {_RTOL: 0.03 * wanted / norm, "maxiter": _MAX_ITERATIONS - iterations}
        y = y + norm * unpack(minres(operator, residual[active].view(float) / norm, **options)[0])
        residual = load - apply(y)

    gain = 2 * math.pi / fibers.area
    work = np.einsum("nai,nbi->ab", (load + residual).conj(), y).real
    misfit, energy = ((abs(v) ** 2).sum(axis=(0, 2)) for v in (residual, y))
    return Multipoles(
        orders,
        y,
        weights,
        np.eye(2) + gain * (work + work.T) / 2,
        gain * (amplification * misfit + accuracy * energy),
        size // 2,
        iterations,
        float(norm / np.linalg.norm(load)) if norm else 0.0,
    )
