"""The copies that a rank keeps of its neighbors' nodes."""

from dataclasses import dataclass, replace

import numpy as np

from effcond.support.ranks import ALONE, Ranks
from effcond.support.types import Array

NO_NODES = np.zeros(0, np.intp)
SIDES = (-1, 1)


@dataclass(frozen=True, eq=False)
class Halo:
    """Each pair of arrays is for the rank before and for the next. A single process has none."""

    ranks: Ranks = ALONE
    periodic: bool = False
    borders: tuple[Array, ...] = (NO_NODES, NO_NODES)  # the own nodes that a neighbor copies
    copies: tuple[Array, ...] = (NO_NODES, NO_NODES)  # the places of the neighbor's border

    @property
    def count(self) -> int:
        """The number of copies. In a graph they follow the rank's own nodes."""
        return sum(map(len, self.copies))

    def update(self, values: Array) -> None:
        """Bring the copies up to date."""
        if self.ranks.size == 1:
            return
        sides = [i for i, there in enumerate(self.ranks.neighbors(self.periodic)) if there]
        received = {SIDES[i]: np.empty(len(self.copies[i]), values.dtype) for i in sides}
        self.ranks.exchange({SIDES[i]: values.take(self.borders[i]) for i in sides}, received)
        for i in sides:
            values[self.copies[i]] = received[SIDES[i]]

    def coarsened(self, parent: Array, count: int) -> "Halo":
        """The halo of ``count`` aggregates. The copies get theirs, from there on, in ``parent``.

        No aggregate spans two ranks, and a node without one has a negative number.
        """
        if self.ranks.size == 1:
            return self
        first, last = (parent[border] for border in self.borders)
        received, copies = self.ranks.shift(first, last, self.periodic), []
        for places, theirs in zip(self.copies, received, strict=True):
            theirs = NO_NODES if theirs is None else theirs
            distinct, number = np.unique(theirs[theirs >= 0], return_inverse=True)
            parent[places[theirs >= 0]] = count + number
            copies.append(count + np.arange(len(distinct)))
            count += len(distinct)
        borders = (np.unique(own[own >= 0]).astype(np.intp) for own in (first, last))
        return replace(self, borders=tuple(borders), copies=tuple(copies))


NO_HALO = Halo()
