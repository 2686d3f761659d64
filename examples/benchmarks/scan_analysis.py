"""What is read from scans, against known answers: fibers, sample sizes, areas and directions.

python examples/benchmarks/scan_analysis.py [sections] [window] [scaling] [subvolumes] [areas]
    [files] [weave] [felt] [real]

The last four need the sample files in CONTRIBUTING.md. ``real`` saves pictures here.
"""

import sys
import time
import warnings

import numpy as np
from harness import DATA, check, exit_status, report
from scipy import ndimage, spatial, special

import effcond as ec

FINE = 6  # samples along a pixel's edge


def section(n, seed, noise=0.1):
    """A periodic cell of fibers 10 pixels across, and its gray values under a blur of 1 pixel."""
    side = round(np.sqrt(n * np.pi * 25 / 0.6))
    radius = side * np.sqrt(0.6 / (n * np.pi))
    cell = ec.random_fibers(0.6, n, radius=radius, min_gap=0.005, seed=seed)
    points = (np.indices((FINE * side,) * 2).reshape(2, -1).T + 0.5) / FINE
    tree = spatial.cKDTree(np.mod([f.center for f in cell.inclusions], side), boxsize=side)
    cover = np.clip(0.5 + FINE * (radius - tree.query(points)[0]), 0, 1)
    gray = cover.reshape(side, FINE, side, FINE).mean(axis=(1, 3))
    gray = ndimage.gaussian_filter(gray, 1.0, mode="wrap")
    return cell, gray + np.random.default_rng(seed).normal(0, noise, gray.shape)


def misses(centers, others):
    """How many of the centers have none of the others within 2 pixels."""
    return int((spatial.cKDTree(others).query(centers)[0] > 2).sum())


def sections(cases=((60, 20), (300, 5))):
    props = {"matrix": 1, "inclusion": 50}
    for n, count in cases:
        errors, lost, false = [], 0, 0
        for seed in range(100, 100 + count):
            cell, gray = section(n, seed)
            found = ec.find_fibers(ec.Image(gray, spacing=1, periodic=True))
            true, fitted = ([f.center for f in c.placed()] for c in (cell, found.cell))
            lost += misses(np.mod([f.center for f in cell.inclusions], len(gray)), fitted)
            false += misses(found.centers, true)
            k = [ec.effective_conductivity(c, props, tol=1e-3).value for c in (found.cell, cell)]
            errors.append(100 * (k[0] / k[1] - 1))
        share = 100 - 100 * lost / (n * count)
        report(f"{count} sections of {n}: found", share, note=f"{false} false")
        note = f"mean {np.mean(errors):+.2f}, scatter {np.std(errors):.2f}"
        note += f"; {np.sum(np.abs(errors) <= 2)} within 2%"
        report("  worst error of k", np.abs(errors).max(), unit="%", note=note)


def window():
    cell, gray = section(1100, 100)
    side, start = 362, time.process_time()
    found = ec.find_fibers(gray[:side, :side])
    report(f"a window of {len(found)} fibers", time.process_time() - start, unit="s")
    true = np.array([f.center for f in cell.placed()])
    inner = true[((true > 0) & (true < side)).all(axis=1)]
    share, false = 1 - misses(inner, found.centers) / len(inner), misses(found.centers, true)
    report("  found", 100 * share, unit="%", note=f"{false} false or misplaced")


def scaling():
    tile, seconds = section(100, 100, noise=0)[1], []
    for copies in [(1, 1), (2, 5), (10, 10)]:  # the first warms up
        gray, start = np.tile(tile, copies), time.process_time()
        found = ec.find_fibers(gray + np.random.default_rng(0).normal(0, 0.1, gray.shape))
        seconds.append(time.process_time() - start)
        report(f"{len(found)} fibers", seconds[-1], unit="s")
    report("10,000 fibers over 1,000", seconds[2] / seconds[1])


def areas():
    """Balls of 16 voxels along the coarsest axis, at random places."""
    rng, errors = np.random.default_rng(100), {"labels": [], "gray values": []}
    for spacing in 5 * [(1, 1), (1, 0.5), (1, 1, 1), (1, 0.5, 1)]:
        dim, center = len(spacing), 13 + rng.random(len(spacing))
        axes = [
            (np.arange(round(78 / h)) + 0.5) * h / 3 - x
            for h, x in zip(spacing, center, strict=True)
        ]
        fine, middles = 1.0 * (sum(x**2 for x in np.ix_(*axes)) < 64), (slice(1, None, 3),) * dim
        gray = ndimage.gaussian_filter(
            ndimage.uniform_filter(fine, 3)[middles], rng.uniform(0.6, 1.2)
        )
        gray += rng.normal(0, rng.uniform(0.02, 0.1), gray.shape)
        images = ec.Image(fine[middles], spacing=spacing), ec.Image(gray, spacing=spacing).segment()
        for found, image in zip(errors.values(), images, strict=True):
            found.append(image.surface_areas()[0, 1] * 26**dim / (np.pi * 16 ** (dim - 1)) - 1)
    for kind, found in errors.items():
        check(f"areas from {kind}: worst error, %", 100 * np.abs(found).max(), at_most=2)


def blobs(shape, fraction, seed):
    """A periodic Gaussian random field, cut at the level that gives this fraction on average."""
    noise = np.random.default_rng(seed).normal(size=shape)
    field = ndimage.gaussian_filter(noise, 1.5, mode="wrap")
    return field / field.std() > special.ndtri(1 - fraction)


def subvolumes():
    """Each scan is cut from a larger piece. The bulk's value is that of large periodic images."""
    held = []
    for dim, fraction, k in [(2, 0.5, 10), (2, 0.3, 100), (2, 0.2, 0), (3, 0.3, 10), (3, 0.4, 0)]:
        (side, large), props = {2: (96, 768), 3: (32, 96)}[dim], {0: 1, 1: k}
        images = (ec.Image(1 * blobs((large,) * dim, fraction, s), periodic=True) for s in range(3))
        bulk = np.mean(
            [ec.effective_conductivity(i, props, tol=1e-3).tensor.trace() for i in images]
        )
        scans = (1 * blobs((2 * side,) * dim, fraction, s) for s in range(100, 120))
        parts = [ec.subvolumes(s[(slice(side),) * dim], props, tol=1e-3) for s in scans]
        low, high = np.transpose([p.interval for p in parts]) * dim / bulk
        held.append(np.sum((low <= 1) & (high >= 1)))
        error = np.quantile([abs(p.result.value * dim / bulk - 1) for p in parts], 0.95)
        note = f"± {np.median(high - low) / 2:.0%}; 95% of the scans are within {error:.0%}"
        report(f"{dim}-D, fraction {fraction}, ratio {k}: held, of 20", held[-1], note=note)
    check("intervals that hold the bulk's value, of 100", sum(held), at_least=85)


def files():
    scan = ec.read_image(DATA / "puma/artifib.vtk", orientation=DATA / "puma/artifib_orient.vtk")
    found = ec.Image(scan.labels).segment([129]).with_fiber_directions()
    cosines = abs(np.sum(found.orientation * scan.orientation, axis=-1))[found.labels == 1]
    angles = np.degrees(np.arccos(cosines.clip(max=1)))
    note = f"90% within {np.quantile(angles, 0.9):.1f}"
    report("directions: median error", np.median(angles), unit="degrees", note=note)
    print(ec.tortuosity(DATA / "taufactor/electrode.tiff", 0, direction="z"))


def weave():
    """The tags say which family each voxel of yarn is in. Family 2 runs along x."""
    gray, tags = (ec.read_image(DATA / f"puma/small_weave{end}.tif") for end in ("", "_tag"))
    for name, image in [("gray", gray.segment()), ("tags and gray", ec.Image(tags, gray=gray))]:
        image = image.with_fiber_directions(image.phases[1:])
        wrong = (abs(image.orientation[..., 0]) > 0.5**0.5) != (tags.labels == 2)
        yarn = (tags.labels > 0) & (image.labels > 0)
        report(f"from {name}: yarn in the wrong family", 100 * wrong[yarn].mean(), unit="%")
        props = {0: 0.2} | dict.fromkeys(image.phases[1:], ec.Uniaxial(7.5, 0.8))
        report(
            "  k along z", ec.effective_conductivity(image, props, direction="z", tol=1e-3).value
        )


def felt():
    scan, props = ec.read_image(DATA / "puma/100_fiberform.tif"), {0: 0.0257, 1: 12}
    for image in (scan.segment(), scan.segment([90])):
        print("cut at", image.thresholds)
        for geometry in (image, image.smooth()):
            result = ec.effective_conductivity(geometry, props, direction="y")
            print(f"  {result.value:.4f} ± {result.error:.2g}", result.budget)
    print(ec.subvolumes(image, props, direction="y", tol=1e-3))


def real():
    for name, part in [("glass", ...), ("carbon", ...), ("carbon0103", np.s_[330:640, 720:])]:
        found = ec.find_fibers(ec.read_image(DATA / f"InSegt/{name}.png")[part], voids=True)
        found.plot().figure.savefig(f"{name}-fibers.png", dpi=250)
        props = {"matrix": 0.2, "inclusion": 2.0, "void": 0.026}
        print(
            name,
            found,
            ec.effective_conductivity(found.cell, props, direction="x", tol=1e-2),
            sep="\n",
        )


if __name__ == "__main__":
    warnings.simplefilter("always", UserWarning)
    for part in sys.argv[1:] or ["sections", "window", "subvolumes"]:
        globals()[part]()
    sys.exit(exit_status())
