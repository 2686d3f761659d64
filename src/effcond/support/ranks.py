"""The processes that share one image: the interface, implemented here for a single process.

`effcond.support.mpi` implements it on MPI, and no other module talks to MPI. Every rank must call
these methods, and in the same order.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from effcond.errors import InputError
from effcond.support.types import Array

T = TypeVar("T")


class Ranks:
    """Processes in a row, each of which holds the next slab along x."""

    rank, size = 0, 1

    @contextmanager
    def together(self) -> Iterator[None]:
        """Work in which an exception on one rank is raised on all, at their next `gather`."""
        yield

    @contextmanager
    def lockstep(self) -> Iterator[None]:
        """Work that calls `sum` and `exchange`, which are too frequent to check for errors.

        Allocate its memory beforehand. If it fails nonetheless, the whole job is ended.
        """
        yield

    def gather(self, value: T) -> list[T]:
        """The value of every rank."""
        return [value]

    def on_first(self, function: Callable[[list[T]], Sequence[Any]], value: T) -> Any:
        """This rank's entry of ``function(the value of every rank)``, which only the first runs."""
        return function([value])[0]

    def shift(self, first: T, last: T, periodic: bool) -> tuple[T | None, T | None]:
        """The ``last`` of the rank before, and the ``first`` of the next; None at an open end."""
        return (last, first) if periodic else (None, None)

    def sum(self, *values: float) -> Sequence[float]:
        """Each number's sum over the ranks, the same on all."""
        return values

    def exchange(self, sent: dict[int, Array], received: dict[int, Array]) -> None:
        """Pass arrays to the neighbors and fill arrays from them: by side, -1 or 1."""
        raise NotImplementedError("a single process has no neighbors")

    def paired(self, value: T) -> tuple[list[T], "Ranks"] | None:
        """On an even rank: its value and the next rank's, and the row of the even ranks."""
        return [value], self

    def neighbors(self, periodic: bool) -> tuple[bool, bool]:
        """Whether another rank comes before this one, and after it."""
        ring = periodic and self.size > 1
        return ring or self.rank > 0, ring or self.rank < self.size - 1

    def require_same(self, what: str, value: object) -> None:
        """Refuse a value that differs between ranks."""
        first, *others = self.gather(value)
        for rank, other in enumerate(others, 1):
            if other != first:
                raise InputError(
                    f"Ranks 0 and {rank} differ in {what}: {first!r:.200} against {other!r:.200}. "
                    "Give every rank the same."
                )


ALONE = Ranks()


class Slab(NamedTuple):
    """This rank's part of a grid."""

    ranks: Ranks
    edges: tuple[int, ...]  # along x: where each rank's part starts, and where the last ends

    @property
    def start(self) -> int:
        """The first plane of this rank."""
        return self.edges[self.ranks.rank]

    def thickness(self, rank: int) -> int:
        """The planes of a rank; -1 is the last."""
        rank %= self.ranks.size
        return self.edges[rank + 1] - self.edges[rank]


def ranks_of(comm: object) -> Ranks:
    """The ranks of a user's ``comm=``. Without one, mpi4py is not imported."""
    if comm is None:
        return ALONE
    if not type(comm).__module__.startswith("mpi4py") or not hasattr(comm, "Scan"):
        raise InputError(
            f"comm must be a communicator of mpi4py, such as MPI.COMM_WORLD, not {comm!r:.80}."
        )
    from effcond.support.mpi import MpiRanks

    return MpiRanks.of(comm)


def not_distributed(what: str) -> InputError:
    """The refusal of work that needs the whole image in one process."""
    return InputError(
        f"{what} is not distributed over ranks. With comm=, an image can be segmented, and solved "
        'by method="network" or for its tortuosity. For the rest, read a part without comm=.'
    )
