"""The processes of ``--jobs``."""

import io
import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any


class Workers(ProcessPoolExecutor):
    """A pool whose processes end with its block or with the command, even in a long solve."""

    def __init__(self, count: int) -> None:
        self._others = set(multiprocessing.active_children())
        super().__init__(count, multiprocessing.get_context("spawn"), _start)

    def submit(self, *job: Any, **named: Any) -> Future[Any]:
        # Block Ctrl-C while a process starts. It inherits that, and so prints no traceback.
        mask = getattr(signal, "pthread_sigmask", None)
        before = mask and mask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            future = super().submit(*job, **named)
        finally:
            if mask:
                mask(signal.SIG_SETMASK, before)
        # Before Python 3.12, a pool that loses its processes fails on any cancelled future.
        future.cancel = lambda: False  # type: ignore[method-assign]
        return future

    def __exit__(self, *_: object) -> None:
        for worker in set(multiprocessing.active_children()) - self._others:
            worker.terminate()
        self.shutdown()


def _start() -> None:
    """Leave Ctrl-C and the terminal to the parent, and end when it does."""

    def follow(parent: multiprocessing.process.BaseProcess) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stderr = io.StringIO()
    threading.Thread(target=follow, args=[multiprocessing.parent_process()], daemon=True).start()
