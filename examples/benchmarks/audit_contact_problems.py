"""Spheres that touch, overlap or meet walls, against converged multipoles or elements.

The constants of the contacts' error were chosen on cubic arrays and on a few beds of 10 to 1,000
equal spheres, and none on these families.
"""

import warnings
from unittest import mock

import numpy as np
from audit_problems import Problem, power, scales, tighter

import effcond as ec
from effcond.collocation.spheres import stable

TOLERANCES = -2, -1.6  # the range of log10(tol)


def properties(rng, length, k, highest):
    """Two phases of spheres and one of cores: pores, or up to 10 ** `highest` times the matrix."""
    first = power(rng, -1, highest) * (rng.random() > 0.15)
    second = first if rng.random() < 0.6 else power(rng, -1, highest)
    phases = {"matrix": k, "a": k * first, "b": k * second, "core": k * power(rng, -1, 2)}
    resistance = rng.choice([0, power(rng, -3, 0) * length / k], p=[0.7, 0.3])
    return ec.Properties(phases, resistance)


def mixed(rng, spheres, shrunk=1.0):
    """The spheres in two phases, of which the first may have a core."""
    shapes = [ec.Sphere(s.center, s.radius * shrunk, rng.choice(["a", "b"])) for s in spheres]
    if rng.random() < 0.25:
        shapes.append(ec.Sphere(shapes[0].center, shapes[0].radius * rng.uniform(0.5, 0.8), "core"))
    return shapes


def bed(rng, length, k, **walls):
    """A small jammed bed. At high contrast it is opened to gaps that the series can resolve."""
    n, opened = int(rng.integers(6, 15) // (1 + len(walls))), rng.random() < 0.5
    radius = [length, length * rng.uniform(1.2, 2)]
    sizes = {"radius": radius, "shares": [0.4, 0.6]} if rng.random() < 0.3 else {"radius": length}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # so few spheres meet the shares only nearly
        cell = ec.packed_spheres(n, seed=int(rng.integers(2**31)), **sizes, **walls)
    shapes = mixed(rng, cell.inclusions, 1 - opened * power(rng, -2.7, -2))
    return ec.Cell(cell.size, shapes, periodic=cell.periodic), properties(
        rng, length, k, 5 if opened else 0.7
    )


def by_series(cell, props):
    """The tensor and its error by multipoles alone, with no resistors."""
    with mock.patch.object(stable, "gains_by_resistors", return_value=False):
        return tighter(cell, props, "collocation", 1e-3)


def touching_spheres(rng, method):
    """Jammed beds, against multipoles of high order."""
    cell, props = bed(rng, *scales(rng))
    return Problem(cell, props, power(rng, *TOLERANCES), *by_series(cell, props))


def overlapping_spheres(rng, method):
    """A periodic chain of two or three unequal spheres that overlap, against elements."""
    length, k = scales(rng)
    radii = length * rng.uniform(0.5, 1, rng.integers(2, 4))
    following = np.roll(radii, -1)
    apart = radii + following - np.minimum(radii, following) * rng.uniform(0.01, 0.1, len(radii))
    across = rng.uniform(-0.2, 0.2, (len(radii), 2)) * length
    steps = np.sqrt(apart**2 - ((np.roll(across, -1, axis=0) - across) ** 2).sum(axis=1))
    size = np.array([steps.sum(), *(2 * radii.max() + np.ptp(across, axis=0) + 0.05 * length)])
    centers = np.column_stack([steps.cumsum() - steps, across + size[1:] / 2])
    cell = ec.Cell(size, mixed(rng, map(ec.Sphere, centers, radii)))
    props, axis = properties(rng, length, k, 4), int(rng.random() < 0.3)
    truth = tighter(cell, props, "fem", 3e-3, direction=axis)
    return Problem(cell, props, power(rng, *TOLERANCES), *truth, {"direction": axis})


def walled_spheres(rng, method):
    """A bed between plates against multipoles, or a sphere that walls cut against elements."""
    length, k = scales(rng)
    if rng.random() < 0.5:
        cell, props = bed(rng, length, k, thickness=length * rng.uniform(4.1, 5))
        return Problem(cell, props, power(rng, *TOLERANCES), *by_series(cell, props))
    # Each wall cuts the sphere, or stands clear of it.
    walls = np.where(
        rng.random((2, 3)) < 0.5, rng.uniform(0.95, 0.995, (2, 3)), rng.uniform(1.01, 1.3, (2, 3))
    )
    shapes = mixed(rng, [ec.Sphere(length * walls[0], length)])
    cell, props = (
        ec.Cell(length * walls.sum(axis=0), shapes, periodic=False),
        properties(rng, length, k, 4),
    )
    truth = tighter(cell, props, "fem", 3e-3, direction=0)
    return Problem(cell, props, power(rng, *TOLERANCES), *truth, {"direction": 0})
