"""Audit the error bars: solve seeded random problems, and compare each with its known answer.

python examples/benchmarks/audit.py [--problems 3000] [--seed 0] [--only fem]
"""

import argparse
import contextlib
import math
import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple
from unittest import mock

import audit_contact_problems as beds
import audit_hard_problems as hard
import audit_problems as usual
import numpy as np
from harness import check, exit_status, report

import effcond as ec
from effcond.bounds.images import currents
from effcond.fem import images as fem_images
from effcond.grid.kirchhoff import conduct
from effcond.network.cells import grids
from effcond.support import optional

ROUNDING = 1e-13  # relative
WORST = 2  # times its error: the most that a rare miss without a warning may be
NODES = 500_000  # of a network in the hard families, where most would run for minutes and then warn

# The family, the method under audit, and its share of the problems. Each line seeds its problems
# with its place, so new lines go last.
PLAN = [
    (usual.fibers, "collocation", 13),
    (usual.nips, "collocation", 2),
    (usual.fibers, "bounds", 11),
    (usual.nips, "bounds", 3),
    (usual.corners, "bounds", 5),
    (usual.fibers, "fem", 9),
    (usual.nips, "fem", 1),
    (usual.laminates, "fem", 4),
    (usual.corners, "fem", 4),
    (usual.shapes, "fem", 3),
    (usual.spheres, "fem", 2),
    (usual.voxel_elements, "fem", 8),
    (usual.fibers, "network", 8),
    (usual.laminates, "network", 3),
    (usual.corners, "network", 3),
    (usual.shapes, "network", 2),
    (usual.spheres, "network", 1),
    (usual.voxels, "network", 18),
    (hard.contacts, "collocation", 1),
    (hard.contacts, "bounds", 1),
    (hard.contacts, "fem", 5),
    (hard.contacts, "network", 2),
    (hard.films, "collocation", 3),
    (hard.films, "bounds", 2),
    (hard.films, "fem", 3),
    (hard.films, "network", 1),
    (hard.one_way, "bounds", 1),
    (hard.one_way, "fem", 4),
    (hard.one_way, "network", 2),
    (usual.fibers, "serendipity", 3),
    (usual.laminates, "serendipity", 1),
    (usual.corners, "serendipity", 2),
    (usual.shapes, "serendipity", 1),
    (usual.spheres, "serendipity", 1),
    (hard.contacts, "serendipity", 1),
    (hard.films, "serendipity", 1),
    (usual.ellipsoids, "fem", 2),
    (usual.ellipsoids, "network", 1),
    (usual.random_spheres, "collocation", 1),
    (usual.random_spheres, "fem", 1),
    (usual.close_spheres, "collocation", 3),
    (usual.sphere_nips, "collocation", 1),
    (usual.sphere_nips, "fem", 1),
    (usual.many_spheres, "network", 3),
    (usual.particles, "network", 1),
    (usual.touching, "network", 1),
    (usual.walled_and_coated, "network", 2),
    (usual.flakes, "network", 2),
    (beds.touching_spheres, "collocation", 2),
    (beds.overlapping_spheres, "collocation", 1),
    (beds.walled_spheres, "collocation", 1),
]


class Outcome(NamedTuple):
    line: int  # of the plan
    seed: int
    ratio: float  # of the true error to the reported one, in the worst entry of the tensor
    overestimate: float  # NaN where rounding, or doubt about the truth, hides the true error
    warned: bool
    refused: bool = False
    error: float = math.nan  # as reported, over the value


def small_networks():
    """End a network's refinement at NODES, as a lack of memory would."""
    return mock.patch.object(grids, "affordable", lambda shape, _: math.prod(shape) <= NODES)


def solvers(problem):
    """A context in which a small image takes the compiled solvers, if the problem asks for them."""
    stack = contextlib.ExitStack()
    if problem.compiled and optional.available("numba"):
        stack.enter_context(mock.patch.object(fem_images, "prefers_matrix_free", return_value=True))
        stack.enter_context(
            mock.patch.object(currents, "conduct", partial(conduct, solver="multigrid"))
        )
    return stack


def audit(line, seed):
    family, method, _ = PLAN[line]
    method, options = ("fem", {"elements": method}) if method == "serendipity" else (method, {})
    problem = family(np.random.default_rng([line, seed]), method)
    problem.options |= options
    is_hard = family.__module__ == hard.__name__
    limit = small_networks() if is_hard else contextlib.nullcontext()
    with limit, solvers(problem), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ec.ConvergenceWarning)
        try:
            result = ec.effective_conductivity(
                problem.geometry, problem.props, method, tol=problem.tol, **problem.options
            )
        except (ec.InputError, ec.ConvergenceError):
            if not is_hard:
                raise
            return Outcome(line, seed, 0.0, math.nan, warned=False, refused=True)
    known = np.isfinite(result.tensor - problem.truth)
    miss, error = abs(result.tensor - problem.truth), result.tensor_error
    diagonal = np.nan_to_num(problem.truth.diagonal())
    doubt = problem.doubt + ROUNDING * np.sqrt(np.outer(diagonal, diagonal))
    ratio = (np.maximum(miss - doubt, 0) / np.maximum(error, 1e-300))[known].max()
    main = (result.direction,) * 2
    overestimate = error[main] / miss[main] if miss[main] > 2 * doubt[main] else math.nan
    warned = any(w.category is ec.ConvergenceWarning for w in caught)
    stated = result.error / result.value if result.value else math.nan
    return Outcome(line, seed, np.nan_to_num(ratio, nan=np.inf), overestimate, warned, error=stated)


def summary(outcomes):
    """The share of answers within error or warned of, the worst other, the median overestimate."""
    answers = [o for o in outcomes if not o.refused]
    over = [o.overestimate for o in outcomes if not math.isnan(o.overestimate)]
    return (
        100 * np.mean([o.ratio <= 1 or o.warned for o in answers]) if answers else math.nan,
        max((o.ratio for o in outcomes if not o.warned), default=0),
        np.median(over) if over else math.nan,
    )


def print_table(outcomes):
    columns = "number | refused | warned | within error, or warned | worst | overestimate"
    print(f"| method | problems | {columns} |")
    print("|---" * 8 + "|")
    for line in sorted({o.line for o in outcomes}):
        own = [o for o in outcomes if o.line == line]
        within, worst, over = summary(own)
        share = "—" if math.isnan(within) else f"{within:.1f}%"
        median = "—" if math.isnan(over) else f"{over:.1f}"
        print(
            f"| {PLAN[line][1]} | {PLAN[line][0].__name__} | {len(own)} "
            f"| {sum(o.refused for o in own)} | {sum(o.warned for o in own)} "
            f"| {share} | {worst:.2f} | {median} |"
        )
    for o in outcomes:
        if o.ratio > 1:
            print(f"audit({o.line}, {o.seed}): {o.ratio:.3g} times its error, warned: {o.warned}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0, help="of the first problem in each family")
    parser.add_argument("--only", nargs="*", default=[], help="a method, a family, or both")
    arguments = parser.parse_args()
    jobs = [
        (line, arguments.seed + i)
        for line, (family, method, share) in enumerate(PLAN)
        if set(arguments.only) <= {method, family.__name__}
        for i in range(math.ceil(share * arguments.problems / sum(row[2] for row in PLAN)))
    ]
    os.environ["OMP_NUM_THREADS"] = "1"  # in the workers, which fill the cores
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        outcomes = list(pool.map(audit, *zip(*jobs, strict=True)))
    print_table(outcomes)
    within, worst, over = summary(outcomes)
    violated = sum(o.ratio > 1 for o in outcomes if PLAN[o.line][1] == "bounds")
    check(f"within error or warned, of {len(outcomes)}", within, at_least=99.5, unit="%")
    check("worst true error without a warning", worst, at_most=WORST, unit="× error")
    report("median overestimate", over, unit="×")
    if errors := [o.error for o in outcomes if PLAN[o.line][0].__module__ == beds.__name__]:
        report("median error of spheres in contact", 100 * np.median(errors), unit="%")
    check("bounds violated", violated, at_most=0)
    return exit_status()


if __name__ == "__main__":
    sys.exit(main())
