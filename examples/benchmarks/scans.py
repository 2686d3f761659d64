"""Audit image.smooth(): scan specimens whose conductivity is known, and compare.

python examples/benchmarks/scans.py [part ...] [--scans 300] [--seed N]

Half of the scans are clean ones of particles, whose gaps go down to none. The others are dirty
ones of specimens whose contacts are real. The method and the constants of its interval were tuned
on seeds below 20,000. The parts "coarsened" and "widths" need the sample files.
"""

import argparse
import math
import sys
import time
import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np
import scan_problems as problems
import scan_samples as samples
from harness import check, exit_status, report
from scan_artifacts import CHANCES, dirty_scan
from scipy import ndimage

import effcond as ec
from effcond.grid import surfaces as smooth_grids


class Outcome(NamedTuple):
    """How a result compares with the truth. Errors are relative to the truth."""

    true: float
    stated: float
    reach: float  # the true error over the interval's side that it lies on: at most 1 if that holds
    warned: bool


def judged(result, truth, axis=0):
    value, error = result.tensor[axis, axis], result.tensor_error[axis, axis]
    side = abs(result.tensor_interval[int(truth > value), axis, axis] - value)
    off = abs(truth - value)
    reach = off / side if side else math.inf if off else 0.0
    scale = truth or math.nan
    return Outcome(off / scale, error / scale, reach, bool(result.cautions) or not result.converged)


def solve(image, props, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the interval must hold all the same
        return ec.effective_conductivity(image, props, progress=False, **options)


def measure(scan, smooth=True, **known):
    image, tol = (scan.image.smooth(**known), 2e-2) if smooth else (scan.image, 1e-4)
    return judged(solve(image, scan.props, direction=0, tol=tol), scan.truth)


def on_level(level):
    """Keep small scans to the grids that a large one gets, or one that fills the memory."""
    return mock.patch.object(smooth_grids, "levels", lambda *_: range(level, level + 1))


def row(name, outcomes):
    if outcomes:
        true, stated, reach, warned = np.transpose(outcomes)
        print(
            f"  {name:24} {sum(reach <= 1):3} of {len(true):3} hold, {sum(warned):3.0f} warn; "
            f"medians: true {np.nanmedian(true):.2%}, stated {np.nanmedian(stated):.2%}",
            flush=True,
        )


def coverage(name, outcomes, at_least=95):
    row(name, outcomes)
    share = 100 * np.mean([outcome.reach <= 1 for outcome in outcomes])
    check(f"{name}: intervals that hold", share, at_least=at_least, unit="%")


def errors(seeds):
    """Whether the default interval holds, and by how much, on all kinds of scans."""
    half = seeds[: len(seeds) // 2]
    scans = [make(seed) for make in (problems.any_scan, dirty_scan) for seed in half]
    outcomes = [measure(scan) for scan in scans]
    kinds = {
        "particles": lambda scan: not math.isnan(scan.gap),
        "  gaps under 1 voxel": lambda scan: scan.gap < 1,
        "  gaps over 2 voxels": lambda scan: scan.gap > 2,
        "  resistance": lambda scan: scan.resistive,
        "  three phases": lambda scan: len(scan.props) == 3,
        "real contacts": lambda scan: math.isnan(scan.gap),
        "  blur over 2 voxels": lambda scan: scan.blur > 2,
        **{f"  {name}": lambda scan, name=name: name in scan.faults for name in CHANCES},
        "gray": lambda scan: scan.source == "gray",
        "labels": lambda scan: scan.source == "labels",
        "stated threshold": lambda scan: scan.source == "threshold",
        "3-D": lambda scan: scan.image.dim == 3,
    }
    for name, test in kinds.items():
        row(name, [outcome for scan, outcome in zip(scans, outcomes, strict=True) if test(scan)])
    coverage("all", outcomes)
    worst = max(outcome.reach for outcome in outcomes if not outcome.warned)
    check("the worst without a warning, over its interval's side", worst, at_most=2)


def known(seeds):
    """The same with what a user may know, at 14 voxels a grain or more."""
    scans = [scan for scan in map(dirty_scan, seeds[: len(seeds) // 2]) if scan.diameter >= 14]
    outcomes = [measure(scan, contacts="real") for scan in scans]
    for source in ("gray", "labels"):
        row(source, [o for scan, o in zip(scans, outcomes, strict=True) if scan.source == source])
    coverage('contacts="real"', outcomes, at_least=90)
    outcomes = [measure(scan, contacts="real", fraction={1: scan.fraction}) for scan in scans]
    coverage("and the exact fraction", outcomes, at_least=90)


def coarse(seeds):
    """The same on grids that end at the scan's resolution, and at half of it."""
    scans = [problems.any_scan(seed) for seed in seeds[: len(seeds) // 3]]
    for level, name in ((0, "grids of a large scan"), (-2, "short of memory")):
        with on_level(level):
            coverage(name, [measure(scan) for scan in scans])


def coarsened(seeds):
    """Whether real scans, at a half and a third of their resolution, foresee the full value."""
    outcomes = {"unknown": [], "real": []}
    for name, (_, props) in samples.SCANS.items():
        scan = samples.read(name)[-96:, -96:, -96:]
        full = solve(samples.coarsened(scan, 1).smooth(contacts="real"), props).tensor.diagonal()
        for contacts, found in outcomes.items():
            for factor in (2, 3):
                result = solve(samples.coarsened(scan, factor).smooth(contacts=contacts), props)
                found += [judged(result, truth, axis) for axis, truth in enumerate(full)]
            row(f"{name}, {contacts}", found[-6:])
    row('contacts="real"', outcomes["real"])  # a third of the resolution joins what was apart
    coverage("by default", outcomes["unknown"], at_least=90)


def widths(seeds):
    """The error of real scans, with contacts="real"."""

    def show(name, found):
        note = "{:.4g} in [{:.4g}, {:.4g}]".format(found.value, *found.interval)
        report(f"{name}: error", 100 * found.error / found.value, unit="%", note=note)

    berea = samples.read("Berea")[:200, :200, :200].smooth(contacts="real")
    show("Berea, 200³, along x", solve(berea, samples.SCANS["Berea"][1], direction="x"))
    electrode = samples.read("electrode")[:128, :128, :128].smooth(contacts="real")
    show(
        "electrode, 128³, tortuosity along z",
        ec.tortuosity(electrode, 0, direction="z", progress=False),
    )
    felt = samples.read("felt").segment()
    # No measurement comes with the felt. This is its fraction at its publisher's threshold.
    for name, fraction in (("felt", None), ("felt of 0.167 ± 0.005", {1: (0.167, 0.005)})):
        specimen = felt.smooth(contacts="real", fraction=fraction)
        for axis in "yz":
            show(f"{name}, along {axis}", solve(specimen, samples.SCANS["felt"][1], direction=axis))


def accuracy(seeds):
    """The true error of good scans, with smooth() and without."""
    scans = [problems.good_scan(seed) for seed in seeds]
    for name, limit, test in (
        ("gray, perfect contact", 1, lambda scan: scan.source == "gray" and not scan.resistive),
        ("labels, perfect contact", 3, lambda scan: scan.source != "gray" and not scan.resistive),
        ("with a resistance", 3, lambda scan: scan.resistive),
    ):
        smooth, plain = (
            100 * np.array([measure(scan, smooth).true for scan in filter(test, scans)])
            for smooth in (True, False)
        )
        note = (
            f"{sum(smooth <= limit)} of {len(smooth)}; median {np.median(smooth):.2g}%. As boxes: "
            f"{sum(plain <= limit)}; median {np.median(plain):.2g}%"
        )
        share = 100 * np.mean(smooth <= limit)
        report(f"{name}: within {limit}%", share, unit="%", note=note)


def large_scan(edge):
    """Random spheres of 20 voxels with gaps of 2, repeated, with noise that is not."""
    fine = ec.random_spheres(0.4, 25, min_gap=0.1, seed=0).to_image(128).index
    gray = ndimage.gaussian_filter(fine.astype("f4"), 1.6, mode="wrap")[::2, ::2, ::2]
    gray = np.tile(gray, [math.ceil(edge / 64)] * 3)
    gray += 0.05 * np.random.default_rng(0).standard_normal(gray.shape, "f4")
    return ec.Image(np.rint(80 + 100 * gray).astype(np.uint8)).segment()


def cost(seeds):
    """The time of a smooth solve over that of a plain one, for one load."""
    scan = large_scan(256)

    def timed(image, ratio):
        start = time.perf_counter()
        result = ec.effective_conductivity(image, {0: 1, 1: ratio}, direction=0, progress=False)
        return time.perf_counter() - start, result

    for ratio in (100, 0):
        for image in (scan[:64, :64, :64], scan[:64, :64, :64].smooth()):  # to compile
            timed(image, ratio)
        plain, (smooth, result) = timed(scan, ratio)[0], timed(scan.smooth(), ratio)
        note = f"{smooth:.1f} s and {plain:.1f} s, up to {result.info['grids'][-1][0]}³"
        note += f"; {result.value:.4f} ± {result.error:.2g}"
        report(f"256³, ratio {ratio}: smooth over plain", smooth / plain, note=note)


def main():
    parts = {
        part.__name__: part for part in (errors, known, coarse, accuracy, coarsened, widths, cost)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    parser.add_argument("--scans", type=int, default=300)
    parser.add_argument("--seed", type=int, default=20_000)
    given = parser.parse_args()
    seeds = range(given.seed, given.seed + given.scans)
    for name in given.parts or parts:
        parts[name](seeds)
    return exit_status()


if __name__ == "__main__":
    sys.exit(main())
