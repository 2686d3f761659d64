"""`Ranks` on MPI.

A rank that fails cannot interrupt the others. So every step outside
`lockstep` begins with a `gather`, and the failed rank joins the next one with its error.
"""

import functools
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NoReturn

import numpy as np
from mpi4py import MPI

from effcond.errors import InputError
from effcond.support import checks, memory, threads
from effcond.support.ranks import ALONE, Ranks, T
from effcond.support.types import Array

SIDES = (-1, 1)
PATIENCE = 1e-3  # seconds of polling, after which a waiting rank sleeps between polls
_yield = getattr(os, "sched_yield", functools.partial(time.sleep, 0))


class MpiRanks(Ranks):
    """On a communicator of our own, so that no message of the user's is mistaken for ours."""

    def __init__(self, comm: Any) -> None:
        self._comm, self.rank, self.size = comm, comm.Get_rank(), comm.Get_size()
        self._depth, self._failure_told = 0, False
        self._even: MpiRanks | None = None
        self._was_split = False

    @staticmethod
    def of(comm: Any) -> "MpiRanks":
        """The same object for each use of ``comm``, since MPI allows few communicators."""
        if comm == MPI.COMM_NULL:
            raise InputError("comm is MPI.COMM_NULL: this rank is not in the communicator.")
        if comm.Get_attr(_key()) is None:
            comm.Set_attr(_key(), MpiRanks(comm.Dup()))
        return comm.Get_attr(_key())

    def free(self) -> None:
        """Give the communicators back to MPI."""
        if self._even is not None:
            self._even.free()
        self._comm.Free()

    def __deepcopy__(self, _: object) -> "MpiRanks":
        return self

    def __reduce__(self) -> NoReturn:
        raise InputError(
            "An image that is distributed over ranks cannot be pickled. Pickle a result without "
            "fields, and store the fields with result.write."
        )

    @functools.cached_property
    def _shares(self) -> tuple[int, int]:
        """How many ranks run on this machine, and how many of those on this rank's cores."""
        machine = MPI.Get_processor_name()
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
        here = [theirs for name, theirs in self.gather((machine, cores)) if name == machine]
        return len(here), sum(bool(theirs & cores) for theirs in here)

    @contextmanager
    def together(self) -> Iterator[None]:
        on_machine, on_cores = self._shares
        with ExitStack() as stack:
            stack.enter_context(memory.shared_by(on_machine))
            stack.enter_context(threads.limit(max(1, threads.cores() // on_cores)))
            if not self._depth:
                self._failure_told = False
            self._depth += 1
            try:
                yield
            except Exception as error:
                if not self._failure_told:
                    kind = type(error) if checks.pickles(type(error)) else RuntimeError
                    self._meet(None, (kind, str(error)))
                raise
            finally:
                self._depth -= 1
        self.gather(None)

    @contextmanager
    def lockstep(self) -> Iterator[None]:
        self.gather(None)
        try:
            yield
        except Exception:
            traceback.print_exc()
            sys.stderr.flush()
            self._comm.Abort(1)

    def gather(self, value: T) -> list[T]:
        values, failures = self._meet(value, None)
        for rank, failure in enumerate(failures):
            if failure is not None:
                raise _error(failure[0], f"On rank {rank}: {failure[1]}")
        return list(values)

    def _meet(
        self, value: T, failure: tuple[type, str] | None
    ) -> tuple[Sequence[T], Sequence[Any]]:
        # mpi4py's own allgather of objects has no form that can be waited for by `_wait`.
        own, sizes = pickle.dumps((value, failure)), np.empty(self.size, np.int64)
        size = np.array([len(own)], np.int64)
        _wait([self._comm.Iallgather(size, sizes)])
        joined = np.empty(sizes.sum(), np.uint8)
        _wait([self._comm.Iallgatherv([own, MPI.BYTE], [joined, sizes.tolist(), MPI.BYTE])])
        parts = np.split(joined, np.cumsum(sizes)[:-1])
        values, failures = zip(*(pickle.loads(part.data) for part in parts), strict=True)
        self._failure_told = any(failures)
        return values, failures

    def on_first(self, function: Callable[[list[T]], Sequence[Any]], value: T) -> Any:
        self.gather(None)
        values = self._comm.gather(value)
        answers = None if values is None else list(function(values))
        self.gather(None)
        return self._comm.scatter(answers)

    def shift(self, first: T, last: T, periodic: bool) -> tuple[T | None, T | None]:
        if self.size == 1:
            return super().shift(first, last, periodic)
        self.gather(None)
        before, after = (
            self._beside(side) if there else MPI.PROC_NULL
            for side, there in zip(SIDES, self.neighbors(periodic), strict=True)
        )
        sendrecv = self._comm.sendrecv
        return sendrecv(last, after, source=before), sendrecv(first, before, source=after)

    def sum(self, *values: float) -> Sequence[float]:
        own, total = np.array(values, float), np.empty(len(values))
        _wait([self._comm.Iallreduce(own, total)])
        return total.tolist()

    def exchange(self, sent: dict[int, Array], received: dict[int, Array]) -> None:
        # The tag is the way that a message travels: in a ring of two, both come from one rank.
        comm, beside = self._comm, self._beside
        requests = [comm.Irecv(into, beside(side), 1 - side) for side, into in received.items()]
        requests += [comm.Isend(values, beside(side), 1 + side) for side, values in sent.items()]
        _wait(requests)

    def paired(self, value: T) -> tuple[list[T], Ranks] | None:
        self.gather(None)
        odd = self.rank % 2
        if not self._was_split and self.size > 2:
            even, self._was_split = self._comm.Split(MPI.UNDEFINED if odd else 0), True
            self._even = None if odd else MpiRanks(even)
            if self._even is not None:  # the odd ranks keep their memory and their cores
                self._even._shares = self._shares
        if odd:
            self._comm.send(value, self.rank - 1)
            return None
        others = [self._comm.recv(source=self.rank + 1)] if self.rank + 1 < self.size else []
        return [value, *others], self._even or ALONE

    def _beside(self, side: int) -> int:
        return int((self.rank + side) % self.size)


@functools.cache
def _key() -> int:
    """The attribute key under which a user's communicator caches its `MpiRanks`."""
    return int(MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, ranks: ranks.free()))


def _wait(requests: list[Any]) -> None:
    """MPI's own wait keeps the core busy, which stalls ranks that share it."""
    start = time.perf_counter()
    while not MPI.Request.Testall(requests):
        if time.perf_counter() - start < PATIENCE:
            _yield()
        else:
            time.sleep(PATIENCE / 10)


def _error(kind: type, message: str) -> Exception:
    with suppress(TypeError):  # a class that takes other arguments than a message
        return kind(message)
    return RuntimeError(f"{kind.__name__}: {message}")
