"""How many threads our own kernels may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LIMIT: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def count() -> int:
    """The cores, lowered by ``limit``, ``OMP_NUM_THREADS`` or ``NUMBA_NUM_THREADS``."""
    settings = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")]
    limits = [cores(), _LIMIT.get(), *(int(text) for text in settings if text.isdecimal())]
    return min(n for n in limits if n)


@contextmanager
def limit(threads: int) -> Iterator[None]:
    """Lower ``count()`` for the calling thread alone."""
    token = _LIMIT.set(threads)
    try:
        yield
    finally:
        _LIMIT.reset(token)
