"""A cell with walls, made periodic by its mirror images.

Under a gradient along one axis, the doubled cell is isothermal on the mirrors across that axis,
and no heat crosses the others. Those are the conditions of plates and of insulated sides.
"""

from dataclasses import replace

import numpy as np

from effcond.geometry.balls import TOUCHING, Balls


def mirrored(balls: Balls) -> Balls:
    """The periodic balls. Each image keeps the `numbers` of its original.

    Balls outside the cell are dropped, and one that is centered on a wall is its own image.
    """
    if all(balls.periodic_axes):
        return balls
    walls, size = np.logical_not(balls.periodic_axes), balls.size
    outside = np.maximum(abs(balls.centers - size / 2) - size / 2, 0) * walls
    index = np.flatnonzero(np.linalg.norm(outside, axis=1) < balls.radii)
    centers = balls.centers[index]
    for axis in np.flatnonzero(walls):
        inward = np.minimum(centers[:, axis], size[axis] - centers[:, axis])
        doubled = abs(inward) > TOUCHING * size[axis]
        images = centers[doubled]
        images[:, axis] = 2 * size[axis] - images[:, axis]
        index, centers = np.append(index, index[doubled]), np.vstack([centers, images])
    size = size * (1 + walls)
    return replace(
        balls,
        size=size,
        periodic=True,
        centers=centers % size % size,
        radii=balls.radii[index],
        layers=tuple(balls.layers[i] for i in index),
        numbers=tuple(balls.numbers[i] for i in index),
    )
