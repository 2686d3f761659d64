"""Seeded cells of circles that are hard to mesh and to solve. The tests take a slice of them."""

import numpy as np

import effcond as ec


def hard_cell(seed, *, touching=True, coated=True, periodic=True):
    """A cell with gaps from 1e-8 of a diameter up: a jostled lattice, or fibers of mixed radii.

    The phases are "matrix", "inclusion" and perhaps "core".
    """
    rng = np.random.default_rng(seed)
    lattice = periodic and rng.random() < 0.4
    size, centers, caps = _lattice(rng) if lattice else _scatter(rng)
    if not periodic:  # some centers move onto a wall, and the first perhaps into a corner
        moved = rng.random(centers.shape) < 0.25
        moved[1:, 0] &= ~moved[1:, 1]
        centers = np.where(moved, np.round(centers / size) * size, centers)
    radii = np.zeros(len(centers))
    for i, center in enumerate(centers):
        apart = np.abs(centers - center)
        if periodic:
            apart, walls = np.minimum(apart % size, -apart % size), size.min() / 2
        else:
            walls = min(d for d in (*center, *(size - center)) if d > 0)
        distance = np.delete(np.hypot(*apart.T), i)
        # A fiber that has no radius yet is left half the distance on a lattice, else a tenth.
        others = np.delete(radii, i)
        room = distance - np.where(others > 0, others, distance * (0.5 if lattice else 0.1))
        gap = 0 if touching and rng.random() < 0.15 else 10 ** rng.uniform(-8, -1)
        radii[i] = min(room.min(initial=np.inf), walls, caps[i]) / (1 + 2 * gap)
    scale = 10 ** rng.uniform(-7, 3)
    circles = [ec.Circle(c * scale, r * scale) for c, r in zip(centers, radii, strict=True)]
    if coated and rng.random() < 0.3:
        share = 1 - 10 ** rng.uniform(-4, -0.05)
        circles += [ec.Circle(c.center, share * c.radius, "core") for c in circles[::2]]
    return ec.Cell(size * scale, circles, periodic=periodic)


def _lattice(rng):
    """Nearly cocircular centers, whose power diagram is nearly degenerate."""
    size, centers = [
        ((1, 1), [(0.5, 0.5)]),
        ((2, 2), [(0, 0), (1, 0), (0, 1), (1, 1)]),
        ((1, 3**0.5), [(0, 0), (0.5, 3**0.5 / 2)]),
        ((2**0.5, 2**0.5), [(0, 0), (0.5**0.5, 0.5**0.5)]),
    ][rng.integers(4)]
    jostle = rng.normal(size=np.shape(centers)) * 10 ** rng.uniform(-17, -1.5)
    return np.array(size, float), centers + jostle + rng.random(2), np.ones(len(centers))


def _scatter(rng):
    """Random centers in a cell that may be long, and in part dilute."""
    size = rng.permutation([1, 10 ** rng.uniform(0, rng.choice([0.3, 1.7]))])
    count = rng.integers(1, 8)
    caps = np.where(rng.random(count) < 0.2, 10 ** rng.uniform(-3, -1, count), 1)
    return size, rng.random((count, 2)) * size, caps
