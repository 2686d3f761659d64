"""The pairs of particles that are close in a periodic box, however small it is."""

import itertools

import numpy as np
from scipy.spatial import cKDTree

from effcond.support.types import Array


def close_pairs(x: Array, reach: Array, side: float | Array) -> tuple[Array, Array, Array]:
    """Each pair of balls, of centers `x` and radii `reach`, that overlap, and some that do not.

    `side` is one period for all axes, or one for each.

    Returns ``first``, ``second`` and ``shift``, so that ``x[:, first] - x[:, second] + shift``
    runs between the two. A ball may meet several copies of another, and copies of itself.
    """
    side = np.broadcast_to(side, len(x))
    wrap = -side[:, None] * np.floor(x / side[:, None])
    points = (x + wrap).T
    # Each octave of sizes is searched apart, lest the small balls search as far as the largest.
    octave = np.floor(np.log2(reach / reach.min()))
    groups = [np.flatnonzero(octave == value) for value in np.unique(octave)]
    found = []
    for one, other in itertools.combinations_with_replacement(groups, 2):
        distance = reach[one].max() + reach[other].max()
        steps = (range(-most, most + 1) for most in np.ceil(distance / side).astype(int))
        periods = side * np.array(list(itertools.product(*steps)))
        if one is other:  # opposite periods give the same pairs
            periods = periods[len(periods) // 2 :]
        copies = points[other] + periods[:, None]
        period, ball = np.nonzero((np.abs(copies - side / 2) < side / 2 + distance).all(axis=2))
        near = cKDTree(points[one]).sparse_distance_matrix(
            cKDTree(copies[period, ball]), distance, output_type="ndarray"
        )
        first, second, period = one[near["i"]], other[ball[near["j"]]], period[near["j"]]
        once = (period > 0) | (first < second) | (one is not other)
        found.append((first[once], second[once], periods[period[once]].T))
    first, second, shift = (np.concatenate(column, axis=-1) for column in zip(*found, strict=True))
    return first, second, wrap.take(first, axis=1) - wrap.take(second, axis=1) - shift
