"""Random configurations of hard spheroids and cylinders with a given orientation tensor.

The steps, and the care to avoid BLAS, are those of `hard_balls`. Lengths are in units of the
radius. Centers and unit axes have shape ``(3, n)``.

References
----------
Schneider (2017), Comput. Mech. 59, 247: removing overlaps by descent, at a given orientation.
Tyler (1987), Biometrika 74, 579: the angular central Gaussian distribution.
"""

from __future__ import annotations

import math

import numpy as np

from effcond.errors import InputError
from effcond.geometry.builders.hard_balls import MOST_PARTICLES, SAMPLE_DENSITY
from effcond.geometry.builders.separating_planes import SLENDER, Particle, Planes, dot
from effcond.support import memory
from effcond.support.types import Array

TOLERANCE = 1e-3  # on each entry of the orientation tensor
SWEEPS = 100  # of shaking; a particle then has wandered about its own thickness
SAMPLE = 200  # the fewest particles that are tried before a large packing, as for balls
# Fibers that overlap this many others when they are dropped never came free in trials: they jam
# near 12. Platelets may start with far more, since they stack.
MOST_OVERLAPS = 16
BYTES_A_PAIR = 400
# In the search for a fraction to advise: the step, and a margin for the scatter between seeds.
LOWER, MARGIN = 0.7, 0.85


def pack_particles(
    particle: Particle, n: int, side: float, tensor: Array, rng: np.random.Generator
) -> tuple[Array, Array] | None:
    """Centers and axes, each ``(n, 3)``, at which none overlap; `None` if every try jams."""
    if particle.gap >= side:
        return None
    needed = bytes_needed(particle, n, side)
    memory.require(needed, f"Packing {n} such particles", "Lower n or fraction.")
    sample = max(SAMPLE, _holding_one(particle, n, side))
    if particle.aspect > SLENDER and not _aligned(tensor):  # these seldom meet their own copies
        sample = SAMPLE
    if n >= 4 * sample:
        smaller = side * (sample / n / SAMPLE_DENSITY) ** (1 / 3)
        if _try(particle, sample, smaller, tensor, np.random.default_rng(0)) is None:
            return None
    for _ in range(min(1 + 200 // n, 8)):  # few particles jam at fractions that vary widely
        if (free := _try(particle, n, side, tensor, rng)) is not None:
            x, axes = free
            return (shake(particle, x, axes, side, rng) % side % side).T, axes.T
    return None


def way_out(particle: Particle, n: int, side: float, tensor: Array) -> str:
    """Advice for a packing that has jammed. It names a fraction at which a sample came free."""
    advice, sample = "Lower fraction or min_gap.", min(n, SAMPLE)
    if particle.gap >= side:
        return advice
    fraction = n * particle.volume / side**3
    for lower in fraction * LOWER ** np.arange(1, 13):
        smaller = (sample * particle.volume / lower) ** (1 / 3)
        if _try(particle, sample, smaller, tensor, np.random.default_rng(0)) is not None:
            advice = f"Lower fraction to {MARGIN * lower:.2g}, or bring aspect nearer to 1."
            break
    enough = _holding_one(particle, n, side)
    if _aligned(tensor) and n < enough <= MOST_PARTICLES:
        larger = side * (enough / n) ** (1 / 3)
        if memory.fits(bytes_needed(particle, enough, larger)):
            advice += f" Each may also meet its own periodic copy: n={enough} avoids that."
    return advice


def _holding_one(particle: Particle, n: int, side: float) -> int:
    """The count at which a cell of this fraction is as long as a particle."""
    return math.ceil(n * (particle.span / side) ** 3)


def _aligned(tensor: Array) -> bool:
    """Whether the axes are so nearly parallel that no particle can turn away from its own copy."""
    return bool(np.linalg.eigvalsh(tensor)[-1] > 0.99)


def bytes_needed(particle: Particle, n: int, side: float) -> float:
    """At the peak of the search for neighbors."""
    count, diameter = particle.beads
    near = 4 / 3 * math.pi * ((diameter + _skin(particle)) / side) ** 3
    return BYTES_A_PAIR * n * count * (1 + n * count / 2 * near)


def _try(
    particle: Particle, n: int, side: float, tensor: Array, rng: np.random.Generator
) -> tuple[Array, Array] | None:
    x, axes = rng.uniform(0, side, (3, n)), draw_axes(n, tensor, rng)
    return separate(particle, x, axes, side, tensor)


def draw_axes(n: int, tensor: Array, rng: np.random.Generator) -> Array:
    """Axes from the angular central Gaussian distribution, fitted so that they have `tensor`."""
    axes = rng.standard_normal((3, n))
    for _ in range(1000):
        axes = toward(tensor, axes)
        if _miss(tensor, axes) < TOLERANCE / 10:
            return axes
    raise InputError(
        f"n={n} particles are too few to have this orientation. Raise n, or align them by giving "
        'a direction, such as orientation="z".'
    )


def toward(tensor: Array, axes: Array) -> Array:
    """Unit axes whose orientation tensor is nearer to `tensor`.

    They are stretched by the symmetric matrix that would give them that tensor exactly if they
    were not then scaled back to unit length.
    """
    values, vectors = np.linalg.eigh(tensor)
    root = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > TOLERANCE / 100]
    values, vectors = np.linalg.eigh(root.T @ _tensor_of(axes) @ root)
    stretch = root @ (vectors / np.sqrt(np.maximum(values, 1e-16))) @ vectors.T @ root.T
    axes = np.einsum("ij,jn->in", stretch, axes)
    return axes / np.sqrt(dot(axes, axes))


def separate(
    particle: Particle, x: Array, axes: Array, side: float, tensor: Array
) -> tuple[Array, Array] | None:
    """Move and turn overlapping particles until they are free; `None` if they jam.

    Each overlap pushes along its normal. The dynamics is damped, as for balls.
    """
    n, arm = x.shape[1], particle.longest
    # Aiming at a slightly wider gap frees the particles in finitely many steps.
    margin = 0.1 * particle.shortest
    planes = Planes(particle, x, axes, side, _skin(particle))
    if particle.aspect > 1 and 2 * np.sum(planes.clearance < 0) > MOST_OVERLAPS * n:
        return None
    velocity = np.zeros((2, 3, n))  # of the centers, and of the axes times `arm`
    run, checkpoint, energy = 0, np.inf, np.inf
    for step in range(1, 20_000):
        planes.update(x, axes)
        # While overlaps remain a missing pair does little harm, and the search is costly.
        if (step % 20 == 0 or np.all(planes.clearance >= 0)) and not planes.holds(x, axes):
            planes = Planes(particle, x, axes, side, planes.skin)
        if np.all(planes.clearance >= 0) and _miss(tensor, axes) < TOLERANCE:
            return x, axes
        overlap = np.maximum(margin - planes.clearance, 0)
        if step % 20 == 0:
            energy = min(energy, np.sum(overlap**2))
        if step % 100 == 0:
            # Jammed. More patience frees some packings at the limit, but slows every refusal.
            if energy > 0.8 * checkpoint:
                break
            checkpoint = energy

        push, ends = planes.normal * overlap, planes.ends.ravel()
        force = np.array([np.bincount(ends, np.concatenate([f, -f]), n) for f in push])
        torque = np.array([np.bincount(ends, (planes.levers * f).ravel(), n) for f in push])
        torque = (axes * dot(axes, torque) - torque) / arm
        if particle.flat_ends:
            torque += _off_own_copies(planes, overlap, axes)
        # A particle with many contacts is stiff: its steps must be short.
        contacts = np.bincount(ends, np.tile(overlap > 0, 2), n)
        kick = np.array([force, torque]) * (0.8 / np.maximum(contacts, 3))
        run = run + 1 if np.sum(kick * velocity) >= 0 else 0  # steps since the momentum's restart
        velocity = velocity * (run / (run + 3)) + kick
        turned = axes + velocity[1] / arm
        turned = toward(tensor, turned / np.sqrt(dot(turned, turned)))
        velocity[1] = (turned - axes) * arm
        x, axes = x + velocity[0], turned
    return None


def _off_own_copies(planes: Planes, overlap: Array, axes: Array) -> Array:
    """The torque (3, n) that turns each particle's long side away from a copy that it overlaps.

    A cylinder that is longer than the cell can meet its own copy end to end. No move frees it, and
    the push on its flat end only turns it further into line.
    """
    own = np.flatnonzero((planes.ends[0] == planes.ends[1]) & (overlap > 0))
    which, period = planes.ends[0, own], planes.shift[:, own]
    along = dot(axes[:, which], period)
    across = period - along * axes[:, which]
    length = np.maximum(np.sqrt(dot(across, across)), 1e-9)
    turn = across * (np.sign(along * (1 - planes.particle.aspect)) * overlap[own] / length)
    return np.array([np.bincount(which, part, axes.shape[1]) for part in turn])


def shake(
    particle: Particle, x: Array, axes: Array, side: float, rng: np.random.Generator
) -> Array:
    """Random moves without turning, which loosen the contacts that pushing has left.

    A particle moves if that keeps it on its side of every plane, whether its neighbors move or not.
    """
    n = x.shape[1]
    step, longest = 0.05 * particle.shortest, 0.3 * particle.shortest
    planes = Planes(particle, x, axes, side, _skin(particle))
    for _ in range(SWEEPS):
        if not planes.holds(x, axes, step * math.sqrt(3)):
            planes = Planes(particle, x, axes, side, planes.skin)
        planes.update(x, axes)
        move: Array = rng.uniform(-step, step, (3, n))
        one, other = (dot(move.take(end, axis=1), planes.normal) for end in planes.ends)
        clash = planes.clearance + np.minimum(one, 0) - np.maximum(other, 0) < 0
        free = np.ones(n, dtype=bool)
        free[planes.ends[:, clash]] = False
        x = x + move * free
        step = min(step * (0.6 + free.mean()), longest)
    return x


def _skin(particle: Particle) -> float:
    """Wide enough that shaking seldom needs a new search for neighbors."""
    return 3 * particle.shortest


def _tensor_of(axes: Array) -> Array:
    return np.einsum("in,jn->ij", axes, axes) / axes.shape[1]


def _miss(tensor: Array, axes: Array) -> float:
    return float(np.abs(_tensor_of(axes) - tensor).max())
