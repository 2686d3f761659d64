"""An independent answer for nearly touching circles, to check the bounds against.

It shares nothing with them: no mesh and no energy. The temperature in the matrix is the real part
of a sum of periodic poles, which cluster toward the limit point of each close pair. On each circle
the part ``h`` from its own poles mirrors the rest ``g``: h = −ρ conj(g) + constant, with
ρ = (ratio − 1) / (ratio + 1). That is fitted by least squares.
"""

import numpy as np
import scipy.linalg

from effcond.geometry.balls import Balls


def clustered_poles(cell, ratio, density=1.0, most=450):
    """The tensor of bare fibers in a matrix of conductivity 1; None if it takes too many poles."""
    balls, rho = Balls.of(cell), (ratio - 1) / (ratio + 1)
    turn = 1 if cell.size[0] <= cell.size[1] else -1  # the short period goes along x
    width, height = np.array(cell.size[::turn])
    centers = balls.centers[:, ::turn] @ [1, 1j]
    i, j, offset, gap = balls.pairs(2 * balls.radii.max())
    offset = offset[:, ::turn] @ [1, 1j]
    own, other, offset, gap = np.r_[i, j], np.r_[j, i], np.r_[offset, -offset], np.r_[gap, gap]
    parts = [
        _poles_and_points(r, offset[own == n], gap[own == n], balls.radii[other[own == n]], density)
        for n, r in enumerate(balls.radii)
    ]
    poles, points = (np.concatenate(part) for part in zip(*parts, strict=True))
    if len(poles) > most * density:
        return None
    holder, fiber = (
        np.repeat(np.arange(len(parts)), [len(part[k]) for part in parts]) for k in range(2)
    )

    apart = (centers[fiber, None] - centers[holder]) + (points[:, None] - poles)
    mirrored = (fiber[:, None] == holder) / apart
    rest = _periodic_pole(apart, width, height) - mirrored
    constants = 1.0 * (fiber[:, None] == np.arange(len(parts)))
    real, imaginary = mirrored + rho * rest.conj(), 1j * (mirrored - rho * rest.conj())
    matrix = np.hstack([real, imaginary, constants, 1j * constants])
    applied = np.array([1, -1j])
    load = -rho * (points[:, None] * applied).conj()
    matrix, load = np.vstack([matrix.real, matrix.imag]), np.vstack([load.real, load.imag])
    scale = np.linalg.norm(matrix, axis=0)
    fit = scipy.linalg.lstsq(matrix / scale, load, cond=1e-14, lapack_driver="gelsy")[0]
    sums = (fit / scale[:, None])[: 2 * len(poles)].reshape(2, -1, 2).sum(axis=1)
    dipole = 2 * np.pi * sums / (width * height)
    gradient = np.array([applied.real, dipole[1] - applied.imag])
    flux = np.array([applied.real - dipole[0], -applied.imag])
    return (flux @ np.linalg.inv(gradient))[::turn, ::turn]


def _poles_and_points(radius, offsets, gaps, radii, density):
    """Poles within one circle and points on it, from its center."""
    count = int(32 * density)
    poles = [0.55 * np.exp(2j * np.pi * np.arange(count) / count)]
    points = [np.exp(2j * np.pi * np.arange(3 * count) / (3 * count))]
    for offset, gap, other in zip(offsets, gaps, radii, strict=True):
        clearance = max(gap, 0) * (gap + 2 * other) / (2 * abs(offset) * radius)
        depth = max(np.sqrt(clearance * (clearance + 2)) - clearance, 1e-6)  # of the limit point
        if depth < 0.6:
            reach = np.arccosh(0.9 / depth)
            steps = np.linspace(0, reach, int((3 * reach + 5) * density))
            angles = depth * np.sinh(np.linspace(-reach - 1, reach + 1, 4 * len(steps)))
            poles.append((1 - depth * np.cosh(steps)) * offset / abs(offset))
            points.append(np.exp(1j * angles) * offset / abs(offset))
    return radius * np.concatenate(poles), radius * np.concatenate(points)


def _periodic_pole(z, width, height):
    """1/z summed over the lattice, row by row. It falls by 2πi / width over a height."""
    rows = np.round(z.imag / height)
    angle = np.pi * (z - 1j * height * rows) / width
    total = 1 / np.tan(angle) - 2j * rows
    if height < 14 * width:  # else other rows add less than rounding
        up, down = np.exp(2j * angle), np.exp(-2j * angle)
        for q in np.exp(-2 * np.pi * height / width * np.arange(1, 7 * width / height + 1)):
            total += 2j * (q * down / (1 - q * down) - q * up / (1 - q * up))
    return np.pi / width * total
