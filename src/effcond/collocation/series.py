"""What the series for fibers and for spheres share: their linear system, and the choice of orders.

Matching the harmonics on each particle's surface gives b = -β a, where a is the imposed field
plus the interaction G b. In the unknowns y = b / √|β| this is a real symmetric system,

    sign(β) y + √|β| G √|β| y = -√|β| a_imposed,

whose eigenvalues lie within 1 of ±1 at any order and contrast. So rounding errors stay small.

References
----------
Rayleigh (1892), Phil. Mag. 34, 481: the method, for one fiber or sphere in a cell.
Paige and Saunders (1975), SIAM J. Numer. Anal. 12, 617: MINRES, which solves the system.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from effcond.collocation.particles import Particles
from effcond.errors import InputError
from effcond.support.types import Array

EPSILON = float(np.finfo(float).eps)
_MAX_ITERATIONS = 3000
_FAINTEST = 1e-40  # added to each |β|: far below its rounding, and yet safe to divide by
_REFLECTIONS = np.geomspace(1, 1e6, 40)  # the images of a pair at which the order is sampled
# The roundings that each coefficient suffers in the lattice sums and the solve, with a margin.
_ROUNDINGS = 16
_PROBES = np.array([1, 4, 16, 64, 256, 4096])  # harmonics at which the contrast is sampled

Step = Callable[[], object]  # marks progress


@dataclass(frozen=True)
class Multipoles:
    """A solution under a unit gradient along each axis. Harmonics count from 1.

    On a sphere, harmonic n stands for all the terms of degree n.
    """

    orders: Array  # the highest harmonic of each particle
    scaled: Array  # y, at (harmonics, loads, fibers) or (spheres, loads, terms)
    energy: Array  # |y|², at (harmonics, loads, particles)
    weights: Array  # √|β|, at (harmonics, 1, particles)
    tensor: Array
    solver_error: Array  # of each diagonal entry: from the iteration and the neglected far terms
    unknowns: int
    iterations: int = 0
    residual: float = 0.0
    lacked_memory: bool = False  # for higher orders


Solver = Callable[[Array, Multipoles | None], Multipoles]  # from orders and an earlier solution


def weights_of(beta: Array) -> Array:
    """√|β|, but never zero: y / √|β| still tells what a particle receives and does not answer."""
    return np.sqrt(abs(beta) + _FAINTEST)


def relative_tolerance(solver: Callable[..., object], value: float) -> dict[str, float]:
    """That keyword of one of SciPy's solvers, which had another name before version 1.12."""
    return {"rtol" if "rtol" in inspect.signature(solver).parameters else "tol": value}


def amplification(sharpness: float) -> float:
    """A bound on 1 / the least eigenvalue of a system of spheres.

    That eigenvalue is about 1 / `sharpness` in the narrowest gap, which is 1 / ξ or the degree that
    resolves it. It is above 1 / 4 with no gaps at all. The factor 2 is for safety.
    """
    return 4 + 2 * sharpness


def iterate(
    apply: Callable[[Array], Array], load: Array, start: Array | None, wanted: float, step: Step
) -> tuple[Array, Array, int]:
    """Solve for a real vector, to a residual of norm `wanted`. Gives y, residual and iterations."""
    iterations = 0

    def product(vector: Array) -> Array:
        nonlocal iterations
        iterations += 1
        step()
        return apply(np.ascontiguousarray(vector, float))

    y, residual = (np.zeros_like(load), load) if start is None else (start, load - apply(start))
    operator = LinearOperator((load.size, load.size), product, dtype=float)
    while (norm := np.linalg.norm(residual)) > wanted and iterations < _MAX_ITERATIONS:
        # MINRES measures its residual against |A| |y|, so it may stop early. Then it is restarted.
        options = relative_tolerance(minres, 0.1 * wanted / norm)
        options["maxiter"] = _MAX_ITERATIONS - iterations
        y = y + norm * minres(operator, residual / norm, **options)[0]
        residual = load - apply(y)
    return y, residual, iterations


def expected_orders(particles: Particles, tol: float) -> Array:
    """About how many harmonics each particle needs for `tol`."""
    decay = particles.decay
    digits = max(-math.log(tol), 4.0) + np.log1p(1 / decay)
    orders = digits / (2 * decay) + 3
    if orders.max() > 60:
        # In the method of images for a pair, the k-th image lies ξ coth(kξ) radii deep, and each
        # reflection weakens it by the contrast β. At moderate contrast the images thus fade before
        # they accumulate at their limit point. The k that needs most harmonics sets the order.
        fading = -math.log(max(abs(particles.contrast(_PROBES)).max(), 0.1))
        k = _REFLECTIONS[:, None]
        faded = (0.6 * digits - fading * (k - 1)) * np.tanh(k * decay) / decay
        # A small neighbor's first image is shallow already.
        shallow = digits * particles.radius / particles.radius.min()
        orders = np.minimum(orders, np.maximum(faded.max(axis=0), shallow))
    return orders


def raise_orders(
    particles: Particles,
    solve: Solver,
    truncation: Callable[[Particles, Multipoles], Array],
    orders: Array,
    top: int,
    tol: float,
) -> tuple[Multipoles, Array]:
    """A solution to `tol`, or the best up to order `top`, and the error of its diagonal.

    `truncation` gives what each particle's missing harmonics cost, at (loads, particles).
    """
    solution = solve(orders, None)
    while True:
        tails, floor = truncation(particles, solution), rounding(particles, solution)
        left_out = tails.sum(axis=1)
        allowed = np.maximum(tol * abs(solution.tensor.diagonal()) - floor, floor / 4)
        if (left_out <= allowed).all():
            return solution, left_out + floor
        # Each particle gets an equal share of the allowed truncation error. One that exceeds its
        # share has its order raised to land well below it.
        excess = (tails / allowed[:, None]).max(axis=0) * len(orders)
        rising = (excess > 0.5) & (orders < top)
        stuck = tails[:, orders == top].sum(axis=1)
        if not rising.any() or (left_out - stuck < stuck / 2).all():
            return solution, left_out + floor
        more = np.log(np.maximum(4 * excess, 1.0)) / (2 * particles.decay)
        more = np.ceil(np.clip(more, 2, 0.6 * orders)).astype(int)
        orders = np.minimum(orders + rising * more, top)
        try:
            solution = solve(orders, solution)
        except InputError:  # too little memory, which a solver finds before it begins
            return replace(solution, lacked_memory=True), left_out + floor


def last_energies(particles: Particles, solution: Multipoles, window: Array | int) -> Array:
    """The energies of each particle's last `window` harmonics, carried to its very last one.

    Each is scaled by e^(-2nξ), the slowest decay that the gaps allow. The others are 0.
    """
    n = np.arange(1, len(solution.energy) + 1)[:, None]
    back = solution.orders - n
    envelope = np.exp(-2 * particles.decay * np.maximum(back, 0)) * ((back >= 0) & (back < window))
    energy = solution.energy * envelope[:, None]
    if not particles.plain:
        # β then varies with n and may pass through zero. So small multipoles at the last orders do
        # not mean that the next ones are small too.
        later = abs(particles.contrast(np.append(n, len(n) + np.array([1, 3, 6, len(n) + 6]))))
        later[: len(n)] *= back < 0
        energy *= np.maximum(later.max(axis=0) / np.maximum(solution.weights**2, _FAINTEST), 1)
    return energy


def rounding(particles: Particles, solution: Multipoles) -> Array:
    """The error that no order removes. Harmonic n amplifies a rounded length n times."""
    n = np.arange(1, len(solution.energy) + 1)
    felt = n @ (solution.energy @ (_ROUNDINGS + max(particles.size) / particles.radius))
    error = EPSILON * (2 + particles.gain * felt) + solution.solver_error
    if not particles.plain:
        # The tensor changes with each β in proportion to the energy that the particle receives.
        received = solution.energy / np.maximum(solution.weights**2, _FAINTEST)
        error += particles.gain * (received * particles.contrast_error(n)[:, None]).sum(axis=(0, 2))
    return error
