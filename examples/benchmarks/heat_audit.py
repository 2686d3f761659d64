"""Does the error of `heat` hold? Random problems with exact solutions, solved to a random `tol`.

Usage: python heat_audit.py [first seed] [count] [processes] [-v]

The estimate's constants were set on seeds below 6,000. The default is 200 seeds from 7,000.
"""

import sys
import time
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from harness import check, exit_status, report
from heat_problems import FAMILIES

from effcond.elements.integrals import Integrals


class Outcome(NamedTuple):
    """Each ratio is of the estimated error over the true one."""

    least: float  # of `error`, over the saved times
    overall: float  # of the largest `error`, over the largest true one
    points: list  # of `error_at`, at random points and times
    flows: list  # of `heat_flow_error`
    warned: bool
    seconds: float


def ratio(stated, true):
    """1 where both are 0, as before a pulse."""
    return (stated + 1e-300) / (np.abs(true) + 1e-300)


def audit(seed):
    start = time.process_time()
    rng = np.random.default_rng(seed)
    problem, exact, tol, end, flow = FAMILIES[seed % len(FAMILIES)][1](rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if end is None:
            times, solutions = [0.0, 0.0], [problem.steady(tol=tol)]
        else:
            history = problem.transient(lambda x: exact(x, 0.0), end, tol=tol)
            times, solutions = history.times, history[1:]
    mesh = solutions[0].mesh
    rule = Integrals(mesh.points, mesh.blocks, 7 - mesh.dim)
    shares = rule.weights / rule.weights.sum()
    true = [
        np.sqrt(shares @ (rule.values(s.temperature) - exact(rule.x, s.time)) ** 2)
        for s in solutions
    ]
    stated = np.array([solution.error for solution in solutions])
    points, flows = [], []
    for i in rng.permutation(len(solutions))[:3]:
        solution, x = solutions[i], rule.x[rng.integers(len(shares), size=30)]
        points += list(ratio(solution.error_at(x), solution.at(x) - exact(x, solution.time)))
        if flow:
            miss = abs(solution.heat_flow("xmin") - flow(*times[i : i + 2]))
            flows.append(solution.heat_flow_error("xmin") / miss)
    least = ratio(stated, true).min()
    return Outcome(
        least, stated.max() / max(true), points, flows, bool(caught), time.process_time() - start
    )


def main(first=7000, count=200, processes=2, verbose=False):
    families, seeds = defaultdict(list), range(first, first + count)
    with ProcessPoolExecutor(processes) as pool:
        for seed, outcome in zip(seeds, pool.map(audit, seeds), strict=True):
            families[name := FAMILIES[seed % len(FAMILIES)][0]].append(outcome)
            if verbose or outcome.least < 1:
                ratios = [outcome.least, outcome.overall, min(outcome.points), *outcome.flows[:1]]
                note = f"{outcome.seconds:.1f} s{', warned' if outcome.warned else ''}"
                print(seed, name, np.round(ratios, 2), note, flush=True)
    for name, outcomes in families.items():
        note = f"{sum(o.least >= 1 for o in outcomes)} of {len(outcomes)} hold"
        report(f"{name}: median overestimate", np.median([o.overall for o in outcomes]), note=note)
    every = [outcome for outcomes in families.values() for outcome in outcomes]
    held = np.mean([outcome.least >= 1 or outcome.warned for outcome in every])
    check("error holds at every saved time, or a warning", 100 * held, at_least=98, unit="%")
    report("warnings", sum(outcome.warned for outcome in every))
    check("median overestimate", np.median([outcome.overall for outcome in every]), at_most=10)
    for name, field in [("error_at", "points"), ("heat_flow_error", "flows")]:
        ratios = np.concatenate([getattr(outcome, field) for outcome in every])
        note = f"of {len(ratios)}; median overestimate {np.median(ratios):.0f}"
        report(f"{name} holds", 100 * np.mean(ratios >= 1), unit="%", note=note)


if __name__ == "__main__":
    main(*(int(word) for word in sys.argv[1:] if word != "-v"), verbose="-v" in sys.argv)
    sys.exit(exit_status())
