"""Threads for work that releases the interpreter's lock."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from effcond.support import threads


class Team:
    """The threads of one solve.

    They end with it, so nothing is shared between callers or inherited by a forked process.
    """

    def __init__(self) -> None:
        self.size = threads.count()
        self._pool = ThreadPoolExecutor(max(1, self.size - 1), thread_name_prefix="effcond")

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def map(self, function: Callable[[Any], Any], parts: Sequence[Any]) -> list[Any]:
        """Apply a function to each part. The results are in order, however many threads ran."""
        results: list[Any] = [None] * len(parts)
        waiting = list(reversed(range(len(parts))))

        def work() -> None:
            while True:
                try:
                    i = waiting.pop()
                except IndexError:
                    return
                results[i] = function(parts[i])

        helpers = [self._pool.submit(work) for _ in range(min(self.size, len(parts)) - 1)]
        try:
            work()
        finally:
            waiting.clear()  # after Ctrl-C, the others stop at the end of their part
            started = [helper for helper in helpers if not helper.cancel()]
            if started:
                wait(started)
        for helper in started:
            helper.result()
        return results

    def run(self, kernel: Callable[..., Any], spans: Sequence[Any], *arguments: Any) -> list[Any]:
        """Call ``kernel(start, stop, *arguments)`` for each span."""
        if len(spans) == 1:
            return [kernel(*spans[0], *arguments)]
        return self.map(lambda span: kernel(*span, *arguments), spans)
