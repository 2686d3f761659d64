"""Which clusters of a periodic body reach around the period."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from effcond.support.types import Array


def windings(part: Array, twin: Array, shifts: Array) -> tuple[Array, Array]:
    """The cluster of each node, and for each cluster the axes (clusters, dim) it winds along.

    `part` labels the connected parts within one period. Each node is a copy of its `twin`, moved
    by `shifts` periods. A cluster winds if some loop through its parts has a net shift.
    """
    copies = np.flatnonzero(twin != np.arange(len(twin)))
    steps = np.column_stack([part[twin[copies]], part[copies], shifts[copies].astype(int)])
    neighbors = defaultdict(list)
    for one, other, *step in set(map(tuple, steps.tolist())):
        neighbors[one].append((other, step))
        neighbors[other].append((one, [-s for s in step]))
    root = np.arange(part.max() + 1)
    winds = np.zeros((len(root), shifts.shape[1]), dtype=bool)
    places: dict[int, list[int]] = {}
    for first in neighbors:
        waiting = [] if first in places else [first]
        places.setdefault(first, [0] * shifts.shape[1])
        while waiting:
            here = waiting.pop()
            for there, step in neighbors[here]:
                place = [p + s for p, s in zip(places[here], step, strict=True)]
                if there not in places:
                    places[there], root[there] = place, first
                    waiting.append(there)
                elif places[there] != place:
                    winds[first] |= np.not_equal(places[there], place)
    roots, cluster = np.unique(root, return_inverse=True)
    return cluster[part], winds[roots]
