"""Audit image.smooth(): scan specimens whose conductivity is known, and compare.

python examples/benchmarks/scans.py [errors] [coarse] [accuracy] [cost] [--scans 300] [--seed N]

The method and the constants of its error were tuned on seeds below 10,000.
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
from harness import check, exit_status, report
from scipy import ndimage

import effcond as ec
from effcond.grid import surfaces as smooth_grids


class Outcome(NamedTuple):
    """A scan's true error and the stated one, relative to the truth."""

    true: float
    stated: float


def measure(scan, smooth=True):
    image = scan.image.smooth() if smooth else scan.image
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the error must hold all the same
        result = ec.effective_conductivity(
            image, scan.props, direction=0, tol=2e-2 if smooth else 1e-4, progress=False
        )
    return Outcome(abs(result.value / scan.truth - 1), result.error / scan.truth)


def on_level(level):
    """Keep small scans to the grids that a large one gets, or one that fills the memory."""
    return mock.patch.object(smooth_grids, "levels", lambda *_: range(level, level + 1))


def coverage(name, outcomes):
    true, stated = np.transpose(outcomes)
    worst = f"at worst {max(true / stated):.2g} times the error"
    share = 100 * np.mean(true <= stated)
    check(f"{name}: {len(true)} scans within error", share, at_least=95, unit="%", note=worst)
    ratio = np.median(stated / true)
    report(f"{name}: median of error over true error", ratio)


def errors(seeds):
    """Whether the error holds, and by how much, on all kinds of scans."""
    scans = [problems.any_scan(seed) for seed in seeds]
    outcomes = np.array([measure(scan) for scan in scans])
    kinds = {
        "gray": lambda scan: scan.source == "gray",
        "labels": lambda scan: scan.source == "labels",
        "stated threshold": lambda scan: scan.source == "threshold",
        "3-D": lambda scan: scan.image.dim == 3,
        "resistance": lambda scan: scan.resistive,
        "three phases": lambda scan: len(scan.props) == 3,
        "gaps under 1 voxel": lambda scan: scan.gap < 1,
        "gaps over 2 voxels": lambda scan: scan.gap > 2,
    }
    for name, test in kinds.items():
        true, stated = outcomes[[test(scan) for scan in scans]].T
        if len(true):
            print(
                f"  {name:20} {sum(true <= stated):3} of {len(true):3} within error; medians: "
                f"true {np.median(true):.2%}, stated {np.median(stated):.2%}"
            )
    coverage("all", outcomes)


def coarse(seeds):
    """The same on grids that end at the scan's resolution, and at half of it."""
    scans = [problems.any_scan(seed) for seed in seeds[: len(seeds) // 3]]
    for level, name in ((0, "grids of a large scan"), (-2, "short of memory")):
        with on_level(level):
            coverage(name, [measure(scan) for scan in scans])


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
    parts = {part.__name__: part for part in (errors, coarse, accuracy, cost)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    parser.add_argument("--scans", type=int, default=300)
    parser.add_argument("--seed", type=int, default=10_000)
    given = parser.parse_args()
    seeds = range(given.seed, given.seed + given.scans)
    for name in given.parts or parts:
        parts[name](seeds)
    return exit_status()


if __name__ == "__main__":
    sys.exit(main())
