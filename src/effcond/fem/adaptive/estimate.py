"""The error that is left after the last step of a ladder, and the cuts that would remove it.

Near a corner where the temperature goes as r^λ, the error of degree p falls only as p^(-4λ), and
that of a size h as h^(2λ) (Babuška and Suri, 1987). The ratio of the last two steps gives the
power, and the power gives the sum of all the steps to come. A smooth field has a large power.
"""

from __future__ import annotations

import numpy as np

from effcond.meshing import modes
from effcond.meshing.simplices import Simplices
from effcond.support.types import Array

_POWERS = np.geomspace(100, 1e-3, 200)
_MARGIN = 1.5
_LEAST_TAIL = {2: 0.3, 3: 0.5}  # times the last step: what is trusted however fast the steps fall
_LEAST_LOCAL_POWER = 0.4  # the steps of a few simplices can stall by chance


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


def remaining(mesh: Simplices, steps: Array, degree: int) -> Array:
    """The error (m, loads) in each simplex, from the `steps` (2, m, loads) of a ladder."""
    local = np.empty(steps.shape[1:])
    for load in range(steps.shape[2]):
        # A corner that hides under the steps of the whole shows in those around its own vertex.
        around, powers = _around(mesh, steps[..., load], degree)
        local[:, load] = powers[np.arange(len(mesh)), around.argmax(axis=1)]
    tails = tail(np.maximum(local, _LEAST_LOCAL_POWER), degree)
    errors = steps[1] * np.maximum(tails, _LEAST_TAIL[mesh.dim])
    before, last = steps.sum(axis=1)
    whole = last * tail(power(before, last, degree), degree)
    total = np.maximum(errors.sum(axis=0), np.finfo(float).tiny)
    return _MARGIN * errors * np.maximum(whole / total, 1)


def corners(mesh: Simplices) -> Array:
    """The numbers of the vertices where, in 2-D, the outlines of the phases kink, fork or end."""
    if mesh.dim != 2:
        return np.zeros(0, dtype=int)
    sides, facets = mesh.neighbors()
    alike = mesh.phase[sides[:, 0]] == mesh.phase[sides[:, 1]]
    outline = np.ones((len(mesh), 3), dtype=bool)
    outline[sides[:, 0], facets[:, 0]] = outline[sides[alike, 1], facets[alike, 1]] = False
    simplex, edge = np.nonzero(outline)
    curves = mesh.shape[simplex[:, None], modes.on_parts(2, mesh.degree, 2)[edge]]
    slopes = modes.gradients(np.array([[0.0], [1.0]]), mesh.degree)[:, 0] * [[1], [-1]]
    tangents = (slopes @ curves @ [1, 1j]).ravel()
    ends = mesh.vertices[simplex[:, None], np.array(modes.parts(2, 2))[edge]].ravel()
    kink = np.zeros(ends.max(initial=0) + 1, dtype=complex)
    np.add.at(kink, ends, tangents / abs(tangents))
    return np.flatnonzero((abs(kink) > 1e-3) | (np.bincount(ends, minlength=1) > 2))


def cuts(
    mesh: Simplices, steps: Array, errors: Array, degree: int, sharp: Array
) -> tuple[Array, Array]:
    """The arguments of `bisect` that should bring `errors` (m,) to a sum below 1.

    `steps` (2, m) are those of the ladder, summed over the loads. `sharp` are the `corners`.
    """
    dim = mesh.dim
    powers = _around(mesh, steps, degree)[1]
    singular = np.isin(mesh.vertices, sharp) & (powers < 5)
    # Each halving divides the error of a simplex by 2**rate.
    rate = np.where(singular, np.maximum(powers, 0.4) / 2, 2 * (degree - 1)).min(axis=1) / dim
    smooth = ~singular.any(axis=1)
    # The largest errors are cut down to one level, chosen to leave what is allowed; but not so
    # far at once that the guess of where they lie would be stale.
    goal = max(0.6, errors.sum() / (1e4 if dim == 2 else 5))
    for level in errors.max() * 0.7 ** np.arange(1, 80):
        excess = np.log2(np.maximum(errors / level, 1))
        times = np.ceil(excess / (rate + smooth))
        if np.minimum(errors, level).sum() < goal:
            break
    toward = singular * np.minimum(times, 50)[:, None]
    return (np.minimum(times, 2 * dim) * smooth).astype(int), toward.astype(int)


def _around(mesh: Simplices, steps: Array, degree: int) -> tuple[Array, Array]:
    """The last step around each vertex of each simplex (m, dim + 1), and the power there."""
    before, last = (np.bincount(mesh.vertices.ravel(), s.repeat(mesh.dim + 1)) for s in steps)
    return last[mesh.vertices], power(before, last, degree)[mesh.vertices]
