"""Random configurations of spheres that touch: jammed, or loose with fewer contacts.

Soft spheres are pressed together, and the pressure is let off until they just jam. That alone
would take very long to make the contacts exact, since relaxation slows without limit near
rigidity. So slightly fewer contacts than rigidity needs are then closed as springs, which
converges quickly. Lengths and arrays are as in `hard_balls`.

References
----------
O'Hern, Silbert, Liu and Nagel (2003), Phys. Rev. E 68, 011306: jamming of soft spheres.
"""

import math
from dataclasses import replace

import numpy as np

from effcond.errors import ConvergenceError
from effcond.geometry.builders.hard_balls import Container, Descent, Neighbors
from effcond.support.types import Array

# A closed contact has no overlap, and a gap of at most six times this. At a ratio f of
# conductivities, gaps under about 50 / f² radii conduct as contacts do.
PRECISION = 1e-9
# The compression of the volume, from round to round. This start and pace jam equal spheres at 0.64,
# as shaking does in experiments; a gentler start gives 0.63.
COMPRESSIONS = np.geomspace(0.3, 4e-3, 36)
STEPS = 30  # in a round, after which the box and the choice of contacts may change
PATIENCE = 6  # rounds in which the springs' energy must halve, or else some are let go
SLACK = 0.25  # of the list of neighbors


class Bed:
    """Soft spheres in a box whose periodic sides can change."""

    def __init__(self, radii: Array, box: Container, rng: np.random.Generator) -> None:
        self.radii, self.box, self.x = radii, box, box.scattered(radii, rng)
        self.held = len(radii)  # the spheres that carry the load; the rest rattle in cavities
        self._descent = Descent()
        self._near = Neighbors.of(self.x, radii, box, SLACK, mixed=True)

    @property
    def fraction(self) -> float:
        """The spheres' share of the volume, were there no overlaps."""
        return float(4 / 3 * math.pi * np.sum(self.radii**3) / self.box.size.prod())

    def stretch(self, factors: Array) -> None:
        """Scale the box and the centers by a factor for each axis."""
        near, scale = self._near, factors[:, None]
        self.x, self.box = self.x * scale, replace(self.box, size=self.box.size * factors)
        # Shrinking brings the pairs that are not listed nearer, which uses up some of the slack.
        slack = near.slack - max(1 - factors.min(), 0) * (self.radii.max() + SLACK)
        self._near = replace(
            near, anchor=near.anchor * scale, shift=near.shift * scale, slack=slack
        )

    def expand(self, factor: float) -> None:
        """Multiply the volume, by stretching the periodic axes alike."""
        self.stretch(np.where(self.box.periodic, factor ** (1 / sum(self.box.periodic)), 1.0))

    def jam(self) -> None:
        """Press and release the spheres. The overlaps that remain are about 0.001 radii."""
        for target in COMPRESSIONS:
            excess = self._compression(self._relax(0)) - target
            self.expand(math.exp(np.clip(0.7 * excess, -0.1, 0.1)))  # damped, lest it oscillate
        push = self._relax(0)
        self.held = int(np.count_nonzero(self._count(push) >= 3))
        self.expand(math.exp(self._compression(push)))

    def close(self, coordination: float, *, resize: bool) -> None:
        """Make contacts exact, about `coordination` for each sphere that is held.

        Each of the others touches its nearest neighbor. The box may `resize` to suit the contacts.
        """
        contacts = coordination / 2 * self.held + len(self.radii) - self.held
        # A sphere as wide as the gap between the plates has one contact for nothing.
        contacts += self.box.plates * np.sum(2 * self.radii > self.box.size[2] - PRECISION)
        checkpoint = np.inf
        for count in range(1, 2000):
            push = self._relax(int(contacts))
            if np.abs(push).max(initial=0) <= PRECISION:
                if self.box.plates:
                    self.x[2] = self.x[2].clip(self.radii, self.box.size[2] - self.radii)
                return
            if resize:  # by the least-squares fit to the springs
                rates = self._rates() * (push != 0)
                self.expand(math.exp(np.sum(push * rates) / (np.sum(rates**2) or 1)))
            if count % PATIENCE == 0:
                energy = np.sum(push**2)
                if energy > checkpoint / 2:  # some part has more contacts than it can close
                    contacts -= 1 + 0.01 * contacts
                checkpoint = energy
        raise ConvergenceError("The spheres did not come to rest. Try another seed.")

    def _gaps(self) -> tuple[Array, Array]:
        """The gaps of the pairs and then those at the plates; and the pairs' unit normals."""
        between = self._near.separations(self.x)
        distance = np.sqrt(np.einsum("ij,ij->j", between, between))
        walls = self.box.wall_gaps(self.x, self.radii).ravel()
        # Pairs aim at a slight gap, so that they cannot end in an overlap.
        gaps = np.concatenate([distance - self._near.contact - 3 * PRECISION, walls])
        return gaps, between / distance

    def _split(self, values: Array) -> tuple[Array, Array]:
        """Values for all gaps, as those of the pairs and those at the plates."""
        count = len(self._near.first)
        return values[:count], values[count:].reshape(-1, len(self.radii))

    def _count(self, push: Array) -> Array:
        """The springs that act on each sphere."""
        pairs, walls = self._split(push != 0)
        return np.asarray(self._near.total(pairs) + walls.sum(axis=0))

    def _relax(self, contacts: int) -> Array:
        """One round, which parts all overlaps and closes some `contacts`. Gives the forces."""
        reach = None
        for step in range(STEPS + 1):
            if not self._near.holds(self.x):
                self._near = Neighbors.of(self.x, self.radii, self.box, SLACK, mixed=True)
                reach = None
            gaps, normals = self._gaps()
            if reach is None:
                reach = np.where(self._narrowest(gaps, contacts), np.inf, 0)
            push = -np.minimum(gaps, reach)
            if step < STEPS:
                pairs, walls = self._split(push)
                force = np.array([self._near.total(part, -1) for part in normals * pairs])
                if self.box.plates:
                    force[2] = force[2] + walls[0] - walls[1]
                self.x = self.x + self._descent.step(force, self._count(push))
        return np.asarray(push)

    def _narrowest(self, gaps: Array, count: int) -> Array:
        """Which gaps to close: each sphere's narrowest, and then the narrowest of all."""
        chosen = np.zeros(len(gaps), dtype=bool)
        if count > 0:
            order = np.argsort(gaps, kind="stable")
            at_plates = np.arange(len(gaps) - len(self._near.first)) % len(self.radii)
            ends = [
                np.append(end, at_plates)[order] for end in (self._near.first, self._near.second)
            ]
            own = np.unique(np.column_stack(ends), return_index=True)[1] // 2
            first = np.isin(np.arange(len(gaps)), own)
            chosen[np.concatenate([order[first], order[~first]])[:count]] = True
        return chosen

    def _rates(self) -> Array:
        """How fast each gap grows with the logarithm of the volume, in `expand`."""
        gaps, normals = self._gaps()
        along = (normals[list(self.box.periodic)] ** 2).mean(axis=0)
        return np.pad(self._near.contact * along, (0, len(gaps) - len(along)))

    def _compression(self, push: Array) -> float:
        """The growth of the volume's logarithm that would end the overlaps, were it elastic."""
        pressure = np.sum(push * self._rates())
        return float(np.sum(push**2) / pressure) if pressure > 0 else 0.0
