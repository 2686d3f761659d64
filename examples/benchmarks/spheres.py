"""Arrays of spheres and of spheroids against known values, and random packings and beds of spheres.

Run with no argument for all of it, or with any of: arrays, spheroids, many, beds, large_bed, steel.
"""

import sys
import time
from functools import partial

import numpy as np
from harness import best_time, check, exit_status, in_new_process, report

import effcond as ec

# Lattice, fraction, and by ratio the conductivity from another multipole program.
ARRAYS = [
    ("simple", 0.3, {0: 0.60566125, 10: 1.88774006, 100: 2.27456736, 1000: 2.32686566}),
    ("simple", 0.5, {0: 0.37373481, 10: 3.14455802, 100: 5.34926963, 1000: 5.83107697}),
    ("simple", 0.5, {1e8: 5.89130609}),
    ("fcc", 0.4, {0: 0.49881338, 10: 2.29330898, 100: 2.92423341, 1000: 3.01277841}),
    ("fcc", 0.7, {0: 0.20249181, 10: 4.69318490, 100: 9.57748857, 1000: 10.77443296}),
]
# The same at ratio 1e4, with a resistance of 0.1 radius / k matrix.
RESISTIVE = [("simple", 0.5, {1e4: 2.96565854}), ("fcc", 0.7, {1e4: 4.45338093})]
# Kushch, Sevostianov and Belyaev, Mechanics of Materials (2015), from a transcription: spheroids of
# aspect 1/3 and ratio 1000 at 0.3, on lattices squashed likewise. By lattice and by the resistance
# in radius / k matrix, the conductivity across and along their axis.
SPHEROIDS = {
    "simple": {0: (2.687, 2.016), 0.1: (2.120, 1.327), 1: (1.134, 0.701)},
    "fcc": {0: (3.759, 1.630), 0.1: (2.625, 1.267), 1: (1.145, 0.658)},
}


def solve(cell, ratio, resistance, tol):
    props = ec.Properties({"matrix": 1, "inclusion": ratio}, resistance)
    return ec.effective_conductivity(cell, props, tol=tol)


def arrays():
    times, errors, digits = [], [], []
    for resistance, table in [(0, ARRAYS), (0.1, RESISTIVE)]:
        for lattice, fraction, values in table:
            for ratio, exact in values.items():
                entry = partial(
                    solve, ec.cubic_array(fraction, lattice, radius=1), ratio, resistance
                )
                seconds, result = best_time(partial(entry, 1e-6), repeat=1)
                times.append(seconds)
                errors.append(abs(result.value / exact - 1))
                digits.append(abs(entry(1e-10).value - exact))
    case = f"{len(times)} cubic arrays"
    report(f"{case} to 1e-6: longest time", max(times), unit="s")
    check(f"{case} to 1e-6: worst relative error", max(errors), at_most=1e-6)
    check(f"{case} to 1e-10: worst miss of 8 decimals", max(digits), at_most=5.5e-9)


def spheroids():
    squash = np.array([1, 1, 1 / 3])
    for lattice, rows in SPHEROIDS.items():
        array = ec.cubic_array(0.3, lattice, radius=1)
        shapes = [ec.Ellipsoid(squash * sphere.center, squash) for sphere in array.inclusions]
        for resistance, printed in rows.items():
            result = solve(ec.Cell(squash * array.size, shapes), 1000, resistance, None)
            found, error = result.tensor.diagonal()[1:], result.tensor_error.diagonal()[1:]
            check(
                f"{lattice} spheroids, resistance {resistance}: miss",
                (abs(found - printed) / (error + 5e-4)).max(),  # 5e-4: the print's rounding
                at_most=1,
                unit="× allowed",
                note=f"{result.method}, {found.round(5)} ± {error.round(5)}",
            )


def timed(cell, resistance):
    solve(ec.cubic_array(0.1), 2, 0, 0.1)  # loads the method
    start = time.perf_counter()
    result = solve(cell, 150, resistance, 1e-3)
    return time.perf_counter() - start, result


def many():
    equal = partial(ec.random_spheres, 0.5, radius=1, min_gap=0.01, seed=0)
    mixed = ec.random_spheres(0.68, 200, radius=[1, 4], shares=[0.3, 0.7], seed=0)
    for cell, resistance in [(equal(30), 0), (equal(200), 0), (equal(1000), 0.1), (mixed, 0)]:
        peak, (elapsed, result) = in_new_process(timed, cell, resistance)
        fraction = result.volume_fractions["inclusion"]
        case = f"{len(cell.inclusions)} spheres at {fraction:.2g}, resistance {resistance}"
        note = f"{result.method}, {result.info['unknowns']} unknowns"
        report(f"{case}: time", elapsed, unit="s", note=note)
        report(f"{case}: memory", peak / 1e9, unit="GB")
        report(f"{case}: error", result.error / result.value)


def pack_and_solve(pack, ratio, tol):
    """The seconds of packing, those of solving by the clock and of CPU, and the result."""
    solve(ec.cubic_array(np.pi / 6), 2, 0, 0.1)  # loads the method
    packing, cell = best_time(pack, repeat=1)
    cpu = time.process_time()
    solving, result = best_time(partial(solve, cell, ratio, 0, tol), repeat=1)
    return packing, solving, time.process_time() - cpu, result


def bed(case, pack, ratio=1000, tol=2e-2):
    peak, (packing, solving, cpu, result) = in_new_process(pack_and_solve, pack, ratio, tol)
    k, error = result.tensor.diagonal(), result.tensor_error.diagonal()
    note = f"{cpu:.3g} s of CPU; packed in {packing:.3g} s"
    report(f"{case}: time", solving, unit="s", note=note)
    report(f"{case}: memory", peak / 1e9, unit="GB")
    note = f"k = {k.round(2)}, {result.method} of order {result.info['order']}"
    check(f"{case}: error", (error / k).max(), at_most=tol, note=note)


def beds():
    jammed = partial(ec.packed_spheres, radius=1, seed=0)
    bed("1,000 jammed", partial(jammed, 1000))
    bed("1,000 sintered to 0.7", partial(jammed, 1000, fraction=0.7))
    line = partial(ec.random_spheres, 0.55, 150, radius=1, thickness=8, seed=0)
    bed("150 at 0.55 between plates", line, tol=3e-2)
    blend = partial(jammed, 900, radius=[1, 10], shares=[0.3, 0.7])
    bed("900 jammed, of radii 1 and 10", blend, ratio=150)


def large_bed():
    bed("10,000 jammed", partial(ec.packed_spheres, 10_000, radius=1, seed=0))


def steel():
    """Spheres of 6.4 mm in air, at 0.58: C. Beaulieu's thesis, Polytechnique Montréal, 2020."""
    pack = partial(ec.packed_spheres, 200, fraction=0.58, radius=3.2e-3)
    found = ec.ensemble(pack, {"matrix": 0.027, "inclusion": 42}, n=4, seed=0)
    note = f"± {found.error:.2g}; measured: 0.545 to 0.570"
    report("a bed of steel spheres in air", found.value, unit="W/(m K)", note=note)


def main():
    for part in (arrays, spheroids, many, beds, large_bed, steel):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()


if __name__ == "__main__":
    main()
    sys.exit(exit_status())
