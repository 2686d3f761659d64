"""The error left at the highest degree, and the refinement that would remove it.

Near a corner where the temperature goes as r^λ, the error of degree p falls only as p^(-4λ), and
that of a size h as h^(2λ) (Babuška and Suri, 1987). A *step* is the fall of the energy from one
degree to the next. The ratio of the last two steps gives the *power* (the order of convergence in
p), and that gives the *tail*: the sum of all later steps. A smooth field has a large power.

Two checks keep that power from being trusted too early: at a point contact it is capped by the
exponent that theory gives, and from one mesh to the next the estimate must fall as the answer does.
"""

import itertools

import numpy as np

from effcond.geometry.reference import modes
from effcond.linalg.graphs import components
from effcond.meshing.bisection import GRADING
from effcond.meshing.simplices import Simplices
from effcond.support.singularities import least_exponent
from effcond.support.types import Array

# The constants were set on examples/benchmarks/cells.py, and are checked by the audit.
_POWERS = np.geomspace(100, 1e-3, 200)  # tabulated, from a smooth field to the strongest corner
# Safety factor on the tail, since the power is still falling before the asymptotic range.
_SAFETY = 1.5
# A simplex is halved a whole number of times, so its error ends below the level that was aimed at,
# at about this share of it. Allowing for that saves needless cuts.
_MEAN_SHARE_OF_LEVEL = 0.6
# The least error, by dimension, as a multiple of the last step. It guards against one step that is
# small by symmetry, which would pass for fast convergence.
_LEAST_TAIL = {2: 0.9, 3: 0.5}
# The largest power accepted at a corner or a sharp edge. There the steps to odd and to even
# degrees differ, so the ratio of two can look like that of a smooth field.
_RIDGE_POWER = 2.5
# The smallest power accepted from a few simplices, whose steps can be equal by chance. It
# keeps one of them from making the estimate infinite.
_LEAST_LOCAL_POWER = 0.4
# The power at a point contact, in multiples of λ. It is half of the asymptotic 4, since a contact
# in series with a resistance shows only half of its error in the steps.
_CONTACT_POWER = 2.0
_TIP_SAFETY = 2  # safety factor on the power at a corner's tip, where the error falls slowest
_MOST_CORRECTION = 4.0  # caps `correction`, since two estimates can be nearly equal by chance

_LEVELS_PER_OCTAVE = 4  # conductivities are rounded to these, which moves an exponent by under 10%


def power(before: Array, last: Array, degree: int) -> Array:
    """The `a` for which errors of `p**-a` would fall by these steps on the way to `degree`.

    >>> round(float(power(1 / 9 - 1 / 16, 1 / 16 - 1 / 25, degree=5)), 2)
    2.0
    """
    first, second, third = np.power.outer(np.arange(degree - 2.0, degree + 1), -_POWERS)
    ratio = last / np.maximum(before, np.maximum(last, np.finfo(float).tiny))
    return np.interp(ratio, (second - third) / (first - second), _POWERS)


def tail(powers: Array, degree: int) -> Array:
    """The sum of the steps to come, over the last."""
    return 1 / np.expm1(powers * np.log(degree / (degree - 1)))


def remaining(mesh: Simplices, steps: Array, degree: int, exponents: Array) -> Array:
    """The error (m, loads) in each simplex, from the `steps` (2, m, loads) between degrees.

    `exponents` (m, loads) are those of the point contacts.
    """
    local = np.empty(steps.shape[1:])
    for load in range(steps.shape[2]):
        # A weak singularity is lost in the total steps, but shows in those around its vertex.
        around, powers = _around(mesh, steps[..., load], degree)
        local[:, load] = powers[np.arange(len(mesh)), around.argmax(axis=1)]
    sharp = _on_ridges(mesh).any(axis=1)
    local[sharp] = np.minimum(local[sharp], _RIDGE_POWER)
    # Deep in a corner the field is the same at every scale, so slow convergence there is real.
    deep = sharp & (np.abs(mesh.shape).max(axis=(1, 2)) < 1e-12)
    local[~deep] = np.maximum(local[~deep], _LEAST_LOCAL_POWER)
    local[deep] /= _TIP_SAFETY
    known = np.minimum(np.maximum(local, _LEAST_LOCAL_POWER), _CONTACT_POWER * exponents)
    tails = tail(np.where(np.isfinite(exponents), known, local), degree)
    errors = steps[1] * np.maximum(tails, _LEAST_TAIL[mesh.dim])
    before, last = steps.sum(axis=1)
    whole = last * tail(power(before, last, degree), degree)
    total = np.maximum(errors.sum(axis=0), np.finfo(float).tiny)
    return _SAFETY * errors * np.maximum(whole / total, 1)


def correction(fall: Array, before: Array, after: Array) -> Array:
    """The factor (loads,), at least 1, by which the estimates of the error are too small.

    They went from `before` to `after` while refinement lowered the answers by `fall`. The true
    error fell by just that much, so the ratio of the two falls is that of the two errors.
    """
    shown = np.maximum(abs(before - after), np.finfo(float).tiny)
    return np.clip(np.minimum(_SAFETY * fall, _MOST_CORRECTION * shown) / shown, 1, None)


def cuts(mesh: Simplices, steps: Array, errors: Array, degree: int) -> tuple[Array, Array]:
    """Halvings for each simplex and layers for each vertex, to bring `errors` (m,) to a sum of 1.

    `steps` (2, m) are those between the degrees, summed over the loads.
    """
    dim = mesh.dim
    # The largest errors are all reduced to one level, chosen so that their sum is allowed. One
    # pass aims no further than a fixed factor, since the errors move as the mesh changes.
    goal = max(0.7, errors.sum() / (1e4 if dim == 2 else 10))
    rising = np.sort(errors)
    left = np.cumsum(rising) + rising * np.arange(len(rising))[::-1] * _MEAN_SHARE_OF_LEVEL
    level = np.interp(goal, np.r_[0, left], np.r_[0, rising])
    excess = np.log2(np.maximum(errors / level, 1))

    powers = _around(mesh, steps, degree)[1]
    singular = _on_ridges(mesh) & (powers < 5)
    depth = excess[:, None] / (np.maximum(powers, _LEAST_LOCAL_POWER) / 2 * np.log2(GRADING))
    layers = np.zeros(mesh.vertices.max() + 1, dtype=int)
    np.maximum.at(layers, mesh.vertices[singular], np.ceil(depth[singular]).astype(int))
    times = np.ceil(excess / (2 * (degree - 1) / dim + 1)) * ~singular.any(axis=1)
    return np.minimum(times, 2 * dim).astype(int), np.minimum(layers, 25 if dim == 2 else 3)


def _on_ridges(mesh: Simplices) -> Array:
    """Which vertices (m, dim + 1) lie on a corner or, in 3-D, on a sharp edge."""
    ends = mesh.vertices[:, modes.parts(mesh.dim, mesh.dim - 1)]
    return np.isin(mesh.vertices, ends[mesh.ridges])


def _around(mesh: Simplices, steps: Array, degree: int) -> tuple[Array, Array]:
    """The last step around each vertex of each simplex (m, dim + 1), and the power there."""
    before, last = (np.bincount(mesh.vertices.ravel(), s.repeat(mesh.dim + 1)) for s in steps)
    return last[mesh.vertices], power(before, last, degree)[mesh.vertices]


def contact_exponents(
    mesh: Simplices, tensors: Array, resistance: Array, plates: int | None
) -> Array:
    """The smallest exponent λ (m,) of the contacts that each simplex touches; inf if none.

    A point contact is where good conductors, or one and a plate, touch at a vertex or along an
    edge. Elements that share the vertex short-circuit the poor conductor around it. At high
    contrast no affordable mesh shows how slowly that error falls, so the contrast gives its rate.

    `plates` is the axis whose walls are isothermal, if there is one.
    """
    if not mesh.ridges.any():
        return np.full(len(mesh), np.inf)
    principal = np.linalg.eigvalsh(tensors)[mesh.phase]
    size = np.abs(mesh.shape[:, : mesh.dim + 1]).max(axis=(1, 2))
    facets = _facets(mesh, resistance, size / principal[:, 0])
    on_plate = mesh.walls[..., plates or 0] * (plates is not None)
    # Around a corner a tensor acts as the geometric mean of its two values in that plane.
    means = np.unique(np.log2(principal[:, 1:] * principal[:, :-1]).T / 2, axis=0)
    contrast = np.ones(len(mesh))
    for level in np.rint(_LEVELS_PER_OCTAVE * means):
        parts = facets
        for count in range(mesh.dim - 1, 0, -1):
            parts, levels = _contacts_at(parts, count, level, on_plate)
            own = 2 ** (levels.max(axis=1) / _LEVELS_PER_OCTAVE)
            if count < mesh.dim - 1:
                # At a vertex in 3-D the short circuit shrinks with the simplex, and the exponent
                # goes as the contrast rather than as its root.
                own = (own * size / 4) ** 2
            contrast = np.maximum(contrast, own)
    return np.where(contrast > 1, least_exponent(contrast), np.inf)


def _facets(mesh: Simplices, resistance: Array, own: Array) -> Array:
    """Number the facets (m, dim + 1). One that resists more than its simplices' `own` gets two."""
    number, (sides, facets) = mesh.identify(mesh.dim), mesh.neighbors
    parted = resistance[tuple(mesh.material[sides].T)] > own[sides].max(axis=1)
    number[sides[parted, 0], facets[parted, 0]] = number.max() + 1 + np.arange(parted.sum())
    return number


def _contacts_at(larger: Array, count: int, level: Array, on_plate: Array) -> tuple[Array, Array]:
    """Number the parts of `count` vertices, given the numbers of those with one more.

    A part is an edge or a vertex. Also returned, for each, is the range of conductivity `level`
    over which good conductors (or one and a plate) touch only at that part.
    """
    dim = on_plate.shape[1] - 1
    wholes = np.array(modes.parts(dim, count + 1))
    # For each part, the larger parts that hold it, and the vertex that each of them adds.
    holders, added = np.array(
        [
            [
                (i, np.isin(whole, part).argmin())
                for i, whole in enumerate(wholes)
                if set(part) < set(whole)
            ]
            for part in modes.parts(dim, count)
        ]
    ).transpose(2, 0, 1)
    # A graph around each part: its nodes are those holders, and each simplex links its own.
    nodes, total = larger[:, holders] * (count + 1) + added, (larger.max() + 1) * (count + 1)
    around = components(total, [(nodes[..., 1:], nodes[..., :-1])])
    grounded = nodes[abs(on_plate[:, wholes].sum(axis=-1))[:, holders] == count + 1]
    to_plate = grounded, total + around[grounded]

    split = np.zeros(around.max() + 1)
    for low, high in itertools.pairwise(np.unique(level)):
        good = nodes[level >= high]
        piece = components(2 * total, [(good[..., 1:], good[..., :-1]), to_plate])
        present = np.append(good, grounded)
        first = np.unique(piece[present], return_index=True)[1]
        split += (high - low) * (np.bincount(around[present[first]], minlength=len(split)) > 1)
    return around[nodes[..., 0]], split[around[nodes[..., 0]]]
