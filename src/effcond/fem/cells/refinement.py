"""Solve, estimate the error, cut the worst simplices, and again, until a tolerance holds."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from effcond.fem.cells import estimate
from effcond.fem.cells.hierarchical import Energy, NestedSolutions, solve_nested
from effcond.linalg.cg import EPSILON
from effcond.meshing.bisection import bisect, grade
from effcond.meshing.simplices import Simplices, volumes
from effcond.result import cauchy_schwarz, meets
from effcond.support import memory
from effcond.support.types import Array

#: Entries of element matrices, over all passes, after which refinement stops: seconds of work.
WORK = {2: 1.5e7, 3: 4e7}
PASSES = 40  # the strongest corners gain only a fraction of a digit in each
_SMALLEST = 1e-100  # a simplex's volume must not underflow
# If `Problem.leak` carries this share of the heat, nothing else conducts: the rest is rounding.
_ALL_LEAK = 0.75
# The answer can go as the square root of the leak. It is then twice the energy in the leak.
_LEAK_FACTOR = 2
_BYTES = 50  # at the peak, for each entry of an element matrix
_SUM_ROUNDING = 64 * EPSILON  # the relative error of summing the elements' energies


@dataclass(frozen=True, eq=False)
class Problem:
    """A cell in units that make its longest side and its largest conductivity 1."""

    size: Array  # (dim,)
    periodic: bool
    tensors: Array  # (phases, dim, dim)
    resistance: Array  # (materials, materials)
    directions: tuple[int, ...]
    leak: Array  # (phases,), a tiny conductivity in `tensors` that keeps a singular one definite

    @property
    def loads(self) -> list[int]:
        """The axes to solve along. A periodic tensor's row needs the fields of all of them."""
        return list(range(len(self.size)) if self.periodic else self.directions)


@dataclass(frozen=True, eq=False)
class Approximation:
    """The conductivity on one mesh, with its error against the exact one."""

    mesh: Simplices
    degree: int
    nested: list[NestedSolutions]  # one for all loads, or one for each pair of plates
    tensor: Array  # (dim, dim), NaN where not asked for
    error: Array  # (dim, dim)
    steps: Array  # (2, m, loads)
    errors: Array  # (m, loads), the part of the error that refinement can remove
    floor: Array  # (loads,), the part that it cannot: of the shapes, and of rounding
    history: Array  # (2, loads), the answers and their errors as first estimated


def refine(
    mesh: Simplices, problem: Problem, degree: int, tol: float, bar: Any, way_out: str
) -> tuple[Approximation, int]:
    """Refine a mesh with no pores until `tol` holds or is out of reach; also return the passes.

    `way_out` is the advice for a mesh that does not fit in memory.
    """
    entries = math.comb(degree + mesh.dim, degree) ** 2
    # A cell of many shapes is allowed work in proportion.
    left = max(WORK[mesh.dim] / entries, (30 if mesh.dim == 2 else 5) * len(mesh))
    what = f"A mesh of {len(mesh)} elements of degree {degree}"
    memory.require(50 * entries * len(mesh), what, way_out)
    solution, passes = solve(mesh, problem, degree, tol), 1
    while passes < PASSES:
        # Thin simplices slow the linear solver, and so use up the allowance sooner.
        effort = max(1, *(solved.iterations / 20 for solved in solution.nested))
        left -= effort * len(mesh)
        bar.update()
        bar.set_postfix_str(f"{solution.nested[0].unknowns} unknowns")
        if meets(solution.tensor, solution.error, tol) or left < effort * len(mesh):
            break
        weights = _weights(solution, problem, tol)
        errors = solution.errors @ weights
        errors[abs(mesh.shape).max(axis=(1, 2)) < _SMALLEST] = 0
        if errors.sum() < 0.9:
            break
        times, layers = estimate.cuts(mesh, solution.steps @ weights, errors, degree)
        limit = min(left / effort, 6 * len(mesh) + 2000)
        mesh = bisect(grade(replace(mesh, due=times), layers, limit), limit)
        if not memory.fits(_BYTES * entries * len(mesh)):
            break
        finer, passes = solve(mesh, problem, degree, tol, solution), passes + 1
        # A finer mesh can only lower the conductivity. If not, bisection inverted an element.
        if ((finer.tensor - solution.tensor - solution.error / 4).diagonal() > 0).any():
            break
        solution = finer
    return solution, passes


def solve(
    mesh: Simplices, problem: Problem, degree: int, tol: float, coarser: Approximation | None = None
) -> Approximation:
    """Solve on one mesh. The solution on a `coarser` one serves to check the estimate."""
    dim, loads, volume = mesh.dim, problem.loads, problem.size.prod()
    energy = Energy.of(mesh, problem.tensors, problem.resistance, degree)
    tensor = np.full((dim, dim), np.nan)
    nested, exponents = [], []
    for axes in [loads] if problem.periodic else [[axis] for axis in loads]:
        drops = np.diag(problem.size)[:, axes]
        nested.append(solve_nested(mesh, energy, degree, drops, problem.periodic, tol / 100))
        tensor[np.ix_(axes, axes)] = nested[-1].shares.sum(axis=0) / volume
        plates = None if problem.periodic else axes[0]
        exponents.append(
            estimate.contact_exponents(mesh, problem.tensors, problem.resistance, plates)
        )
    steps = np.concatenate([solved.steps for solved in nested], axis=-1) / volume
    shares = np.hstack([solved.shares.diagonal(axis1=1, axis2=2) for solved in nested])
    noise = np.concatenate([solved.noise for solved in nested])
    leaked, leak_error = _leaked(mesh, problem, degree, nested)
    weakest = _weakest(problem)
    # No change of shape alters a simplex's energy by more than the contrast.
    defect = np.minimum(mesh.defect, 1 / weakest)
    floor = (noise + leak_error + defect @ abs(shares)) / volume
    floor += _SUM_ROUNDING * abs(tensor.diagonal()[loads])
    blocked = abs(tensor.diagonal()) < EPSILON * weakest
    # Rounding can even make the energy negative, so it is clipped with Wiener's bounds.
    series, parallel = _wiener(mesh, problem)
    heat = np.where(tensor.diagonal() > 0, tensor.diagonal(), series)[loads]
    loaded, most = np.ix_(loads, loads), np.sqrt(np.outer(heat, heat))
    tensor[loaded] = tensor[loaded].clip(-most, most)  # and it is positive semidefinite
    tensor[loads, loads] = heat
    floor = np.minimum(floor, np.maximum(heat, parallel[loads]))
    errors = estimate.remaining(mesh, steps, degree, np.transpose(exponents))
    history = np.array([heat, errors.sum(axis=0)])
    if coarser is not None:
        fall = coarser.history[0] - history[0] - floor - coarser.floor
        errors = errors * estimate.correction(fall, coarser.history[1], history[1])

    # Elements overestimate, so the exact value lies between theirs and the series value.
    along = np.full(dim, np.nan)
    along[loads] = np.minimum(errors.sum(axis=0), np.maximum(heat - series[loads], 0)) + floor
    blocked[loads] |= (leaked / volume > _ALL_LEAK * heat) & (heat < weakest / 100)
    along[blocked] = 0
    tensor = np.where(blocked | blocked[:, None], 0 * tensor, (tensor + tensor.T) / 2) + 0.0
    asked = np.isin(np.arange(dim), problem.directions)
    tensor[~(asked | asked[:, None])] = np.nan
    error = cauchy_schwarz(along) + 0 * tensor
    return Approximation(mesh, degree, nested, tensor, error, steps, errors, floor, history)


def energy_with(
    solved: Approximation, problem: Problem, tensors: Array, resistance: Array
) -> float:
    """The energy of the first direction's field, with other properties."""
    load = problem.directions[0] if problem.periodic else 0
    energy = Energy.of(solved.mesh, tensors, resistance, solved.degree)
    field, lift = solved.nested[0].field[..., [load]], solved.nested[0].lift[..., [load]]
    field[:, : solved.mesh.dim + 1] -= lift  # or a jump across the period would include it
    return float(energy.shares(field, lift).sum())


def _leaked(
    mesh: Simplices, problem: Problem, degree: int, nested: list[NestedSolutions]
) -> tuple[Array, Array]:
    """The energy (loads,) of the heat that flows through the leak, and the error from that."""
    leaks = problem.leak[mesh.phase] > 0
    if not leaks.any():
        return np.zeros(len(problem.loads)), np.zeros(len(problem.loads))
    tensors = problem.leak[:, None, None] * np.eye(mesh.dim)
    energy = Energy.of(mesh, tensors, np.zeros_like(problem.resistance), degree)
    leaked = np.concatenate([np.einsum("mll->l", energy.shares(one.field)) for one in nested])
    # Heat that leaks through a
    # thin layer would otherwise have to go around it, at worst through the weakest phase.
    thinnest = np.bincount(mesh.phase[leaks], volumes(mesh)[leaks]) / problem.size.prod()
    shortcut = problem.leak.max() / thinnest[thinnest > 0].min() / _weakest(problem)
    return leaked, leaked * (_LEAK_FACTOR + shortcut)


def _weights(solution: Approximation, problem: Problem, tol: float) -> Array:
    """One over the error that each load may keep; 0 for a load that has nothing to gain."""
    values = solution.tensor.diagonal()[problem.loads]
    values = np.where(np.isnan(values), np.nanmax(values), values)
    allowed = np.maximum(tol * values - solution.floor, solution.floor / 10)
    return np.divide(1, allowed, out=np.zeros_like(allowed), where=values > 0)


def _wiener(mesh: Simplices, problem: Problem) -> tuple[Array, Array]:
    """The series and parallel values (dim,). The first is 0 if there are pores or resistances."""
    fractions = np.bincount(mesh.phase, volumes(mesh), len(problem.tensors)) / problem.size.prod()
    parallel = fractions @ problem.tensors.diagonal(axis1=1, axis2=2)
    if problem.resistance.any() or not problem.tensors.any(axis=(1, 2)).all():
        return np.zeros(mesh.dim), parallel
    return 1 / (fractions @ np.linalg.inv(problem.tensors).diagonal(axis1=1, axis2=2)), parallel


def _weakest(problem: Problem) -> float:
    """The smallest conductance that is neither zero nor a leak."""
    principal = np.linalg.eigvalsh(problem.tensors)
    largest = problem.resistance[np.isfinite(problem.resistance)].max()
    return float(min(principal[principal > 2 * problem.leak[:, None]].min(), 1 / max(largest, 1)))
