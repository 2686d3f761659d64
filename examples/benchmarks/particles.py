"""Cells of many particles by the default call, and the network on them against known values.

Run with no argument for all of it, or with any of: platelets, others, finer, tables, packings,
beds, gaps.
"""

import sys
import time
from functools import partial

import numpy as np
from harness import best_time, check, exit_status, in_new_process, report
from spheres import SPHEROIDS

import effcond as ec

NITRIDE = ec.Uniaxial(along=2, across=300)
PLATELETS = partial(ec.random_spheroids, 0.1, aspect=1 / 20, radius=1e-5, seed=0)


def in_polymer(k, resistance=0.0):
    return ec.Properties({"matrix": 0.2, "inclusion": k}, resistance)


def timed(cell, props):
    start = time.perf_counter()
    result = ec.effective_conductivity(cell, props, direction="x")
    return time.perf_counter() - start, result


def measure(case, cell, props):
    peak, (seconds, result) = in_new_process(timed, cell, props)
    note = f"{result.value:.4f} by {result.method}, {result.info.get('resolution')}"
    report(f"{case}: time", seconds, unit="s", note=note)
    report(f"{case}: memory", peak / 1e9, unit="GB")
    report(f"{case}: error", 100 * result.error / result.value, unit="%")


def platelets():
    measure("100 platelets", PLATELETS(100), in_polymer(NITRIDE))


def others():
    measure("1000 platelets", PLATELETS(1000), in_polymer(NITRIDE))
    measure("100 cracks", PLATELETS(100), in_polymer(0))
    fibers = ec.random_cylinders(0.1, 100, 20, radius=5e-6, seed=0)
    measure("100 fibers", fibers, in_polymer(ec.Uniaxial(500, 10), 1e-7))


def finer():
    """The default answer against the line through two finer grids. It needs 10 GB."""
    cell, props = PLATELETS(100), in_polymer(NITRIDE)
    _, result = timed(cell, props)
    coarse, fine = (
        ec.effective_conductivity(cell, props, direction="x", resolution=n).value
        for n in (160, 240)
    )
    limit = fine + 2 * (fine - coarse)
    miss = abs(result.value - limit) / result.error
    note = f"{coarse:.4f} and {fine:.4f} give {limit:.4f}"
    check("100 platelets against finer grids", miss, at_most=1, unit="× error", note=note)


def tables():
    squash, misses = np.array([1, 1, 1 / 3]), []
    for lattice, rows in SPHEROIDS.items():
        array = ec.cubic_array(0.3, lattice, radius=1)
        shapes = [ec.Ellipsoid(squash * sphere.center, squash) for sphere in array.inclusions]
        for resistance, printed in rows.items():
            props = ec.Properties({"matrix": 1, "inclusion": 1000}, resistance)
            result = ec.effective_conductivity(
                ec.Cell(squash * array.size, shapes), props, "network"
            )
            found, error = result.tensor.diagonal()[1:], result.tensor_error.diagonal()[1:]
            misses.append([abs(found / printed - 1).max(), (abs(found - printed) / error).max()])
    relative, in_errors = np.max(misses, axis=0)
    report("12 values for spheroids by the network: worst miss", 100 * relative, unit="%")
    check("the same", in_errors, at_most=1, unit="× error")


def packings():
    mixed = partial(ec.random_spheres, n=500, radius=[1, 4], shares=[0.3, 0.7], seed=0)
    cases = [("500 spheres of two sizes", mixed, 0.68, 0.8)]
    for pack in (ec.random_spheroids, ec.random_cylinders):
        for aspect in (1 / 20, 20):
            case = f"100 {pack.__name__[7:]} of aspect {aspect}"
            cases.append((case, partial(pack, n=100, aspect=aspect, seed=0), 0.15, 0.5))
    for case, pack, within, beyond in cases:
        report(f"{case} at {within}", best_time(partial(pack, within), repeat=1)[0], unit="s")
        seconds, refused = best_time(partial(is_refused, pack, beyond), repeat=1)
        report(f"{case} at {beyond}", seconds, unit="s", note="refused" if refused else "packed")


def beds():
    """Packing takes less than solving, and its time grows nearly as the number of spheres."""
    seconds = {}
    for n in 1000, 10_000:
        seconds[n] = best_time(partial(ec.random_spheres, 0.55, n, seed=0), repeat=2)[0]
        packing, bed = best_time(partial(ec.packed_spheres, n, seed=0), repeat=1)
        solve = partial(ec.effective_conductivity, bed, {"matrix": 1, "inclusion": 1000})
        solving = best_time(solve, repeat=1)[0]
        report(f"{n} jammed spheres: packing", packing, unit="s", note=f"solving {solving:.3g} s")
    report("random_spheres, 10,000 over 1,000", seconds[10_000] / seconds[1000], unit="×")


def gaps():
    """How much ``min_gap`` matters."""
    cells = {gap: ec.random_spheres(0.55, 300, min_gap=gap, seed=0) for gap in (0.02, 0.01, 1e-4)}
    cells["a loose bed"] = ec.packed_spheres(300, fraction=0.55, seed=0)
    for gap, cell in cells.items():
        result = ec.effective_conductivity(cell, in_polymer(30))
        report(f"300 spheres at 0.55, min_gap {gap}", result.tensor.trace() / 3, unit="W/mK")


def is_refused(pack, fraction):
    try:
        pack(fraction)
    except ec.InputError:
        return True
    return False


def main():
    for part in (platelets, others, finer, tables, packings, beds, gaps):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()


if __name__ == "__main__":
    main()
    sys.exit(exit_status())
