"""Seeded cells whose conductivity tensor is known in some way other than by solving them.

Each function takes a random generator and returns a cell, its properties and a function that gives
the true tensor and how uncertain that is.
"""

from dataclasses import replace

import numpy as np

import effcond as ec
from effcond.api import solve_quietly


def _contrast(rng, decades=3):
    return 10 ** rng.uniform(-decades, decades)


def _exactly(tensor):
    return lambda: (np.asarray(tensor, dtype=float), 0.0)


def _by_collocation(cell, props):
    def truth():
        result = solve_quietly(cell, props, "collocation", tol=1e-11)
        return result.tensor, result.tensor_error

    return truth


def _by_duality(cell, props):
    def truth():
        reciprocal = {phase: k / np.linalg.det(k) for phase, k in props.items()}
        dual = solve_quietly(cell, reciprocal, "fem", tol=1e-7)
        doubt = (dual.tensor_error.diagonal() / dual.tensor.diagonal()).max()
        known = np.nan_to_num(dual.tensor)
        tensor = known / np.linalg.det(known)
        return tensor, doubt * abs(tensor).max()

    return truth


def fibers(rng):
    """Circles, some coated, with pores and resistances."""
    count, gap = rng.choice([1, 2, 4, 5, 9]), 10 ** rng.uniform(-3, -1)
    cell = ec.random_fibers(
        rng.uniform(0.1, 0.5), count, radius=1.0, min_gap=gap, seed=int(rng.integers(2**31))
    )
    k = {"matrix": 1.0, "inclusion": _contrast(rng) * (rng.random() > 0.15)}
    if rng.random() < 0.3:
        share = 1 - 10 ** rng.uniform(-2, -0.2)
        cores = [ec.Circle(c.center, share * c.radius, "core") for c in cell.inclusions]
        cell, k["core"] = replace(cell, inclusions=(*cell.inclusions, *cores)), _contrast(rng)
    props = ec.Properties(k, interface_resistance=_contrast(rng) * (rng.random() < 0.6))
    return cell, props, _by_collocation(cell, props)


def stretched_fibers(rng):
    """Ellipses in anisotropic phases, which a stretch turns into circles in isotropic ones."""
    circles, props, _ = fibers(rng)
    stretch = np.array([10 ** rng.uniform(-0.7, 0.7), 1])
    ellipses = [
        ec.Ellipse(c.center * stretch, c.radius * stretch, c.phase) for c in circles.inclusions
    ]
    truth = _by_collocation(circles, dict(props))
    return (
        ec.Cell(circles.size * stretch, ellipses),
        {phase: props[phase] * stretch**2 for phase in circles.phases},
        lambda: tuple(part * np.outer(stretch, stretch) for part in truth()),
    )


def squares(rng):
    """The centered square and the checkerboard, shifted, as rectangles or as polygons."""
    checkerboard = rng.random() < 0.5
    ratio, start = _contrast(rng, 2 if checkerboard else 4), rng.random(2)
    shapes = [ec.Rectangle(start + step, (0.5, 0.5)) for step in (0, 0.5)[: 1 + checkerboard]]
    if rng.random() < 0.5:
        shapes = [ec.Polygon(shape.outline()) for shape in shapes]
    square = ratio if checkerboard else (1 + 3 * ratio) / (3 + ratio)
    props = {"matrix": 1.0, "inclusion": ratio}
    return ec.Cell((1, 1), shapes), props, _exactly(square**0.5 * np.eye(2))


def layers(rng):
    """Laminates of turned anisotropic plies, with resistances."""
    dim, count = rng.choice([2, 3]), rng.choice([2, 3, 5])
    axis, thickness = rng.integers(dim), 10 ** rng.uniform(-3, 0, count)
    turns = np.linalg.qr(rng.normal(size=(count, dim, dim)))[0]
    k = np.einsum("nij,nj,nkj->nik", turns, 10 ** rng.uniform(-2, 2, (count, dim)), turns)
    resistance = _contrast(rng, 2) * (rng.random() < 0.5)
    share, across = thickness / thickness.sum(), k[:, axis, axis]
    # The flux across the layers and the gradient along them are the same in all.
    slant = k[:, axis] / across[:, None]
    series = 1 / (share @ (1 / across) + count * resistance / thickness.sum())
    along = np.tensordot(share, k - slant[:, :, None] * k[:, None, axis], 1)
    along[axis] = along[:, axis] = 0
    return (
        ec.laminate(list(enumerate(thickness)), axis=axis, dim=dim),
        ec.Properties(dict(enumerate(k)), interface_resistance=resistance),
        _exactly(along + series * np.outer(share @ slant, share @ slant)),
    )


def _flat_shape(rng, phase):
    center, size, degrees = rng.random(2), 10 ** rng.uniform(-1.5, -0.3, 2), rng.uniform(0, 180)
    angles = (np.arange(5) + rng.random(5)) * 2 * np.pi / 5
    star = center + (rng.uniform(0.05, 0.4, 5) * [np.cos(angles), np.sin(angles)]).T
    return [
        ec.Circle(center, size[0], phase),
        ec.Ellipse(center, size, phase, degrees=degrees),
        ec.Rectangle(center, 1.5 * size, phase, degrees=degrees),
        ec.Rectangle(np.round(center, 1), np.ceil(10 * size) / 5, phase),
        ec.Polygon(star, phase),
    ][rng.integers(5)]


def heaps(rng):
    """Overlapping shapes in anisotropic phases, against Keller's dual cell solved more finely."""
    shapes = [_flat_shape(rng, int(rng.integers(1, 3))) for _ in range(rng.integers(1, 6))]
    cell = ec.Cell((1, 1), shapes, periodic=bool(rng.random() < 0.7), background=0)
    props = {
        phase: ec.rotate(_contrast(rng, 2) * np.array([1, rng.choice([1, 5])]), rng.uniform(0, 180))
        for phase in cell.phases
    }
    return cell, props, _by_duality(cell, props)


def slivers(rng):
    """Thin plates and narrow gaps in long cells, against the dual cell too."""
    size = np.array([10 ** rng.uniform(0, 2), 1])
    sides, gap = np.array([rng.uniform(0.2, 0.45), 10 ** rng.uniform(-4, -0.5)]), _contrast(rng, 2)
    degrees = rng.choice([0, 90, rng.uniform(0, 180)])
    along = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    shapes = [
        ec.Rectangle(0.5 + side * along * (sides[0] / 2 + 3e-4 * gap), sides, degrees=degrees)
        for side in (-1, 1)
    ]
    cell = ec.Cell(size, shapes, periodic=bool(rng.integers(2)))
    props = {"matrix": np.eye(2), "inclusion": _contrast(rng, 4) * np.eye(2)}
    return cell, props, _by_duality(cell, props)


def prisms(rng):
    """Cylinders and bars through a 3-D cell, against their section."""
    ratio, center, resistance = _contrast(rng), rng.random(2), _contrast(rng, 2) * rng.integers(2)
    props = ec.Properties({"matrix": 1.0, "inclusion": ratio}, interface_resistance=resistance)
    if rng.random() < 0.5:
        radius = rng.uniform(0.1, 0.6)
        flat, solid = ec.Circle(center, radius), ec.Cylinder((*center, 0), (*center, 0.5), radius)
    else:
        size = rng.uniform(0.05, 0.95, 2)
        flat, solid = ec.Rectangle(center, size), ec.Box((*center, 0.25), (*size, 0.5))

    def truth():
        section = solve_quietly(ec.Cell((1, 1), [flat]), props, "fem")
        return section.to_3d(), np.pad(section.tensor_error, (0, 1), constant_values=1e-9 * ratio)

    return ec.Cell((1, 1, 0.5), [solid]), props, truth


def solids(rng):
    """Overlapping spheres, cylinders and boxes, against the same cell turned and solved again."""
    draws = [
        (rng.integers(3), rng.random(3), rng.uniform(0.1, 0.4, 3), rng.normal(size=3) / 3)
        for _ in range(rng.integers(1, 4))
    ]
    periodic = bool(rng.random() < 0.6)

    def turned(order):
        shapes = [
            [
                ec.Sphere(center[order], size[0]),
                ec.Box(center[order], 2 * size[order]),
                ec.Cylinder(center[order], (center + step)[order], size[0] / 2),
            ][kind]
            for kind, center, size, step in draws
        ]
        return ec.Cell((1, 1, 1), shapes, periodic=periodic)

    props = {"matrix": 1.0, "inclusion": _contrast(rng, 2)}

    def truth():
        result, back = (
            solve_quietly(turned([1, 2, 0]), props, "fem", tol=3e-4),
            np.ix_(*[[2, 0, 1]] * 2),
        )
        return result.tensor[back], result.tensor_error[back]

    return turned([0, 1, 2]), props, truth
