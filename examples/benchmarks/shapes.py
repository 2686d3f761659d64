"""Does the error of an `Implicit` hold, and how long do lattices, weaves and surface files take?

Usage: python shapes.py audit [first seed] [count] [-v] | limits | speed

The audit gives spheres, ellipsoids, ellipses and slanted layers as formulas and as STL files, and
compares with their cells or a closed form. The estimate's constants were set on seeds below 8,000.
The default is 126 seeds from 8,000.
"""

import sys
import tempfile
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import trimesh
from harness import check, exit_status, report
from scipy.spatial.transform import Rotation

import effcond as ec


def properties(rng, turned):
    """Pores, or a ratio from 0.01 to 1,000; a quarter have a resistance."""
    ratio = 0.0 if rng.random() < 0.2 else 10 ** rng.uniform(-2, 3)
    resistance = 10 ** rng.uniform(-2.5, 0) if ratio and rng.random() < 0.3 else 0.0
    k = ec.Uniaxial(1 + ratio, rng.uniform(0.1, 1), (*rng.normal(size=2), 0)) if turned else ratio
    return ec.Properties({"matrix": 1.0, "inclusion": k}, resistance)


def from_file(mesh):
    with tempfile.TemporaryDirectory() as folder:
        mesh.export(path := Path(folder, "solid.stl"))
        return ec.read_surface(path, box=(1, 1, 1), periodic=True)


def oval(center, axes, turn, as_file):
    """An ellipse or ellipsoid in a periodic unit box, as a function that is no distance."""
    if as_file:
        ball = trimesh.creation.icosphere(4)
        points = ball.vertices * (4 / 3 * np.pi / ball.volume) ** (1 / 3) * axes @ turn.T + center
        return from_file(trimesh.Trimesh(points, ball.faces))

    def function(*x):
        way = (np.column_stack(x) - center + 0.5) % 1 - 0.5
        return ((way @ turn / axes) ** 2).sum(axis=1) - 1

    return ec.Implicit(function, np.ones(len(center)))


def center_of(rng, reach, dim, as_file):
    return rng.uniform(reach, 1 - reach, dim) if as_file else rng.random(dim)


def sphere(rng, props, as_file):
    radius = rng.uniform(0.2, 0.495)
    center = center_of(rng, radius + 0.001, 3, as_file)
    exact = ec.effective_conductivity(ec.Cell(1, ec.Sphere(center, radius)), props, tol=1e-5)
    return oval(center, np.full(3, radius), np.eye(3), as_file), exact.tensor, exact.tensor_error


def ellipsoid(rng, props, as_file):
    axes = rng.uniform(0.3, 0.47) * np.r_[1, rng.uniform(0.2, 1, 2)]
    center, turn = center_of(rng, axes[0], 3, as_file), Rotation.random(None, rng).as_matrix()
    cell = ec.Cell(1, ec.Ellipsoid((0.5, 0.5, 0.5), axes, rotation=turn))
    exact = ec.effective_conductivity(cell, props, tol=1e-3)
    return oval(center, axes, turn, as_file), exact.tensor, exact.tensor_error


def ellipse(rng, props, as_file):
    axes, degrees = rng.uniform(0.2, 0.49) * np.r_[1, rng.uniform(0.1, 1)], rng.uniform(0, 180)
    turn = Rotation.from_euler("z", degrees, degrees=True).as_matrix()[:2, :2]
    cell = ec.Cell(1, ec.Ellipse((0.5, 0.5), axes, degrees=degrees))
    exact = ec.effective_conductivity(cell, props, tol=1e-4)
    return oval(rng.random(2), axes, turn, False), exact.tensor, exact.tensor_error


def layers(rng, props, as_file):
    miller = rng.permutation([1, rng.integers(1, 3), rng.integers(0, 2)]) * rng.choice([-1, 1], 3)
    share, offset, pitch = rng.uniform(0.1, 0.9), rng.random(), 1 / np.linalg.norm(miller)
    normal, k = miller * pitch, props["inclusion"]
    across = 1 / (1 - share + share / k + 2 * props.interface_resistance / pitch) if k else 0
    along = 1 - share + share * k
    exact = along * np.eye(3) + (across - along) * np.outer(normal, normal)
    if as_file:
        turn = trimesh.geometry.align_vectors([0, 0, 1], normal)
        slab = trimesh.creation.box((8, 8, share * pitch), turn)
        slabs = [slab.copy().apply_translation(normal * pitch * (i + offset)) for i in range(-6, 6)]
        return from_file(trimesh.util.concatenate(slabs)), exact, 0 * exact

    def function(*x):
        return np.cos(np.pi * share) - np.cos(2 * np.pi * (miller @ np.array(x) - offset))

    return ec.Implicit(function, (1, 1, 1)), exact, 0 * exact


FAMILIES = [(family, as_file) for family in (sphere, ellipsoid, layers) for as_file in (0, 1)]
FAMILIES.append((ellipse, 0))


def audit(first=8000, count=126):
    outcomes = defaultdict(list)
    for seed in range(first, first + count):
        rng, (family, as_file) = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
        name = family.__name__ + (", file" if as_file else "")
        props = properties(rng, turned=family is ellipse and seed % 3 > 0)
        geometry, exact, known = family(rng, props, as_file)
        axis, start = int(rng.integers(geometry.dim)), time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = ec.effective_conductivity(geometry, props, direction=axis)
        miss = abs(result.value - exact[axis, axis])
        # The points in an STL file are rounded to single precision.
        held = miss <= result.error + known[axis, axis] + 1e-5 * as_file * result.value
        outcomes[name].append((held, result.error / result.value, bool(caught)))
        if "-v" in sys.argv or not held:
            print(
                f"{seed} {name}: {props['inclusion']!s:.14}, R {props.interface_resistance:.2g}, "
                f"{result.method} on {result.info['grids'][-1]} is {miss / result.value:.2%} off, "
                f"states {result.error / result.value:.2%}, {time.process_time() - start:.1f} s"
                + ("" if held else " MISSED"),
                flush=True,
            )
    outcomes["all"] = [each for found in outcomes.values() for each in found]
    for name, found in outcomes.items():
        held, errors, warned = np.array(found).T
        note = f"of {len(held)}; median error {np.median(errors):.2%}; {warned.sum():.0f} warned"
        check(f"{name}: held", held.mean(), at_least=0.99 * (name == "all"), note=note)


def limits():
    """Thin struts and walls: the line through two fractions must point to Lemlich's limits."""
    for closed, limit, fractions in ((False, 1 / 3, (0.05, 0.02)), (True, 2 / 3, (0.1, 0.05))):
        shares = []
        for fraction in fractions:
            solid, props = ec.foam(fraction, closed=closed), {"matrix": 0, "inclusion": 1}
            result = ec.effective_conductivity(solid, props, direction=0, tol=0.05)
            shares.append(result.value / fraction)
            note = f"± {result.error / fraction:.2g}"
            report(f"Kelvin, closed={closed}, at {fraction}: k / fraction", shares[-1], note=note)
        # The joints' share goes as the thickness: the fraction for walls, its root for struts.
        ends = np.polyval(np.polyfit(np.power(fractions, 1 if closed else 0.5), shares, 1), 0)
        check("  at fraction 0, over the limit", ends / limit, at_least=0.94, at_most=1.06)
    found = [
        ec.effective_conductivity(
            ec.polycrystal(200, (256, 256), seed=seed), {"grain": ec.Uniaxial(10, 1)}, tol=1e-4
        ).tensor
        for seed in range(4)
    ]
    mean = np.mean([np.sqrt(np.linalg.det(tensor) / 10) for tensor in found])
    check("2-D polycrystals, over √(k₁ k₂)", mean, at_least=0.98, at_most=1.04)


def speed():
    """Each geometry is built and solved along all axes."""

    def lattice():
        """27 overlapping tori, of 7,400 triangles each."""
        ring, bodies = trimesh.creation.torus(0.47, 0.13, 100, 37), []
        for place in np.ndindex(3, 3, 3):
            turn = trimesh.geometry.align_vectors([0, 0, 1], np.eye(3)[sum(place) % 3])
            bodies.append(ring.copy().apply_transform(turn).apply_translation(place))
        trimesh.util.concatenate(bodies).export(path)

    solid = {"matrix": 0, "inclusion": 1}
    yarns = {"pitch": 1, "yarn_width": 0.95, "yarn_thickness": 0.15, "fill": 0.78}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rings.stl")
        lattice()
        for name, build, props, tol in (
            ("gyroid at 0.2", lambda: ec.tpms("gyroid", 0.2), solid, 0.01),
            ("Kelvin foam at 0.05", lambda: ec.foam(0.05), solid, 0.02),
            ("weave at 0.78", lambda: ec.weave(**yarns), {0: 0.2, 1: ec.Uniaxial(7.5, 0.8)}, 0.02),
            (
                "200,000 triangles",
                lambda: ec.read_surface(path, ((-0.4,) * 3, (2.4,) * 3)),
                {"matrix": 0.2, "inclusion": 20},
                0.02,
            ),
        ):
            start = time.perf_counter()
            result = ec.effective_conductivity(build(), props, tol=tol)
            note = f"{result.value:.4g} ± {result.error / result.value:.1%}, {result.method}"
            report(name, time.perf_counter() - start, unit="s", note=note)


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "-v"] or ["speed"]
    {"audit": audit, "limits": limits, "speed": speed}[words[0]](*map(int, words[1:]))
    sys.exit(exit_status())
