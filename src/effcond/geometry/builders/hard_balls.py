"""Random configurations of hard discs and spheres in a periodic box, or between plates.

Lengths are in units of the mean radius. Positions have shape ``(dim, n)``. Nothing here calls
BLAS: the dynamics is chaotic, so a sum whose order changed with the number of threads would
change the packing.

References
----------
Metropolis, Rosenbluth, Rosenbluth, Teller and Teller (1953), J. Chem. Phys. 21, 1087: Monte Carlo
moves of hard discs.
O'Donoghue and Candès (2015), Found. Comput. Math. 15, 715: Nesterov's momentum with restarts.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from effcond.geometry.builders.pairs import close_pairs
from effcond.geometry.periodic import periodic_tree
from effcond.geometry.shapes.balls import unit_volume
from effcond.support.types import Array

MOST_PARTICLES = 100_000
# The fraction at which a random packing jams, roughly.
JAMMED = {2: 0.84, 3: 0.64}
SWEEPS = 400  # of shaking; the tests find the pairs at contact in equilibrium after them
# A large packing is slow to jam. So a sample of it goes first, a little less dense: by more than
# the fractions at which samples of this size jam vary, which is about 1%.
SAMPLE = 500
SAMPLE_DENSITY = 0.95


@dataclass(frozen=True)
class Container:
    """A box that is periodic, except across its last axis if it has `plates`."""

    size: Array
    plates: bool = False

    @classmethod
    def holding(cls, volume: float, dim: int, thickness: float | None = None) -> Container:
        """A square or a cube; or, given the distance between plates, a square slab."""
        if thickness is None:
            return cls(np.full(dim, volume ** (1 / dim)))
        side = (volume / thickness) ** (1 / (dim - 1))
        return cls(np.array([side] * (dim - 1) + [thickness]), plates=True)

    @property
    def periodic(self) -> tuple[bool, ...]:
        return (True,) * (len(self.size) - 1) + (not self.plates,)

    def scattered(self, radii: Array, rng: np.random.Generator) -> Array:
        """Centers at random places, at which the balls may overlap each other."""
        x = rng.uniform(0, self.size[:, None], (len(self.size), len(radii)))
        if self.plates:
            x[-1] = radii + x[-1] * (1 - 2 * radii / self.size[-1])
        return x

    def wall_gaps(self, x: Array, radii: Array) -> Array:
        """From each ball to the lower and to the upper plate, (2, n); (0, n) with no plates."""
        if not self.plates:
            return np.zeros((0, len(radii)))
        return np.array([x[-1] - radii, self.size[-1] - radii - x[-1]])

    def periods(self, reach: float) -> Array:
        """For a periodic search: across plates, so long that no ball finds another through them."""
        return np.where(self.periodic, self.size, self.size + 4 * reach)


@dataclass(frozen=True)
class Neighbors:
    """The pairs that can touch while no ball moves more than `slack` from its `anchor`."""

    anchor: Array
    slack: float
    first: Array
    second: Array
    shift: Array  # (dim, pairs): the periods between the two
    contact: Array

    @classmethod
    def of(cls, x: Array, radii: Array, box: Container, slack: float, mixed: bool) -> Neighbors:
        search = close_pairs if mixed else _similar_pairs
        first, second, shift = search(x, radii + slack, box.periods(radii.max() + slack))
        contact = radii[first] + radii[second]
        near = _square(x[:, first] - x[:, second] + shift) < (contact + 2 * slack) ** 2
        return cls(x.copy(), slack, first[near], second[near], shift[:, near], contact[near])

    def holds(self, x: Array, step: float = 0.0) -> bool:
        """Whether the list is complete at `x`, and after any further move of length `step`."""
        return bool(np.sqrt(_square(x - self.anchor).max()) + step <= self.slack)

    def separations(self, x: Array) -> Array:
        return x.take(self.first, axis=1) - x.take(self.second, axis=1) + self.shift

    def total(self, values: Array, sign: int = 1) -> Array:
        """For each ball, the sum of its pairs' values, times `sign` where it is the second."""
        n = self.anchor.shape[1]
        return np.bincount(self.first, values, n) + sign * np.bincount(self.second, values, n)


class Descent:
    """Damped dynamics: Nesterov's momentum, restarted whenever it points uphill."""

    def __init__(self) -> None:
        self.velocity: Array = np.zeros(())
        self.run = 0  # steps since the restart

    def step(self, force: Array, contacts: Array) -> Array:
        """How far to move. A ball with many contacts is stiff, so its steps must be short."""
        self.run = self.run + 1 if np.sum(force * self.velocity) >= 0 else 0
        kick = force * (0.8 / np.maximum(contacts, 3))
        self.velocity = self.velocity * (self.run / (self.run + 3)) + kick
        return self.velocity


def _similar_pairs(x: Array, reach: Array, side: Array) -> tuple[Array, Array, Array]:
    """`close_pairs` for balls of about one size. A seed's packing depends on the pairs' order."""
    distance = 2 * reach.max()
    first, second = periodic_tree(x.T, side).query_pairs(distance, output_type="ndarray").T
    shift = -side[:, None] * np.rint((x[:, first] - x[:, second]) / side[:, None])
    if 2 * distance > side.min():  # a pair may meet on several sides
        periods = (side * np.array(list(itertools.product((-1, 0, 1), repeat=len(x))))).T
        shift = (shift[:, :, None] + periods[:, None, :]).reshape(len(x), -1)
        first, second = first.repeat(periods.shape[1]), second.repeat(periods.shape[1])
    return first, second, shift


def pack(radii: Array, box: Container, rng: np.random.Generator, mixed: bool) -> Array | None:
    """Centers, shape ``(n, dim)``, at which no two balls overlap; `None` if every try jams.

    `mixed` says that the balls are a mixture of several sizes.
    """
    n, dim, side = len(radii), len(box.size), box.size[0]
    fraction = unit_volume(dim) * np.sum(radii**dim) / (side**dim * (box.size[-1] / side))
    if n >= 4 * SAMPLE and _sample_jams(radii, box, mixed):
        return None
    room = max((JAMMED[dim] / fraction) ** (1 / dim) - 1, 0.005)
    # A dilute packing takes long steps, and needs fewer.
    sweeps = int(SWEEPS * np.clip(2 * fraction / JAMMED[dim], 0.3, 1))
    # Small packings jam at fractions that vary widely, so another try often helps. Large ones
    # all jam alike.
    for _ in range(min(1 + 1000 // n, 40)):
        x = box.scattered(radii, rng)
        # Pushing slightly enlarged balls apart separates the real ones in finitely many steps.
        for swelling in (min(0.4 * room, 0.05), 0.001):
            x, free = separate(x, radii, box, swelling, mixed)
            if free:
                return shake(x, radii, box, rng, sweeps, mixed).T
    return None


def _sample_jams(radii: Array, box: Container, mixed: bool) -> bool:
    dim = len(box.size)
    sample = np.quantile(radii, (np.arange(SAMPLE) + 0.5) / SAMPLE, method="nearest")
    share = np.sum(sample**dim) / np.sum(radii**dim)
    box = Container.holding(box.size.prod() * share / SAMPLE_DENSITY, dim)
    # A few very large balls have no fair sample.
    if abs(share * len(radii) / SAMPLE - 1) > 0.1 or 5 * sample.max() > box.size[0]:
        return False
    x = box.scattered(sample, np.random.default_rng(0))  # leaves the seed's draws alone
    return not separate(x, sample, box, 0.001, mixed)[1]


def separate(
    x: Array, radii: Array, box: Container, swelling: float, mixed: bool
) -> tuple[Array, bool]:
    """Push overlapping balls apart; say whether they came free.

    This minimizes the sum of the squared overlaps. The plates are rigid.
    """
    n = len(radii)
    near = Neighbors.of(x, radii * (1 + swelling), box, 0.4, mixed)
    descent, checkpoint = Descent(), np.inf
    for step in range(20_000):
        if not near.holds(x):
            near = Neighbors.of(x, radii * (1 + swelling), box, 0.4, mixed)
        between = near.separations(x)
        distance = np.sqrt(_square(between))
        if np.all(distance * (1 + swelling) >= near.contact):
            return x, True
        overlap = np.maximum(near.contact - distance, 0)
        if step % (50 if n < 100 else 150) == 0:
            energy = np.sum(overlap**2)
            if energy > 0.9 * checkpoint:  # jammed
                break
            checkpoint = energy
        force = np.array([near.total(push, -1) for push in between * (overlap / distance)])
        x = x + descent.step(force, near.total(overlap > 0))
        if box.plates:
            inside = x[-1].clip(radii, box.size[-1] - radii)
            descent.velocity[-1] += inside - x[-1]
            x[-1] = inside
    return x, False


def shake(
    x: Array, radii: Array, box: Container, rng: np.random.Generator, sweeps: int, mixed: bool
) -> Array:
    """Monte Carlo moves of all the balls at once, toward the equilibrium ensemble.

    A ball moves if neither its old nor its new place overlaps the old or the new place of
    another. That rule reads the same with old and new exchanged, which is detailed balance.
    """
    dim, n = x.shape
    step, moved = 0.1, 0
    near = Neighbors.of(x, radii, box, 0.3, mixed)
    for sweep in range(1, sweeps + 1):
        longest = step * np.sqrt(dim)
        if not near.holds(x, longest):
            near = Neighbors.of(x, radii, box, 0.15 + 2 * longest, mixed)
        move = rng.uniform(-step, step, (dim, n))
        between = near.separations(x)
        one, other = move.take(near.first, axis=1), move.take(near.second, axis=1)
        one += between
        closest = np.minimum(_square(one), _square(between - other))
        clash = np.minimum(closest, _square(one - other)) < near.contact**2
        free = np.asarray((box.wall_gaps(x + move, radii) >= 0).all(axis=0))
        free[near.first[clash]] = free[near.second[clash]] = False
        x = x + move * free
        moved += int(np.count_nonzero(free))
        # Tuning the step violates detailed balance, so it stops half way.
        if sweep % 5 == 0 and 2 * sweep < sweeps:
            step, moved = min(step * (0.6 + moved / (5 * n)), 0.3), 0
    return x


def _square(vectors: Array) -> Array:
    return np.einsum("ij,ij->j", vectors, vectors)
