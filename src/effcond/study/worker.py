"""One case of a study, wherever it runs: its threads, its warnings and its failure."""

import os
import threading
import traceback
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from effcond.support import checks, threads
from effcond.support.warn import recorded

Notice = tuple[str, type[Warning]]

_INTERPRETER = uuid.uuid4().hex
_notices: ContextVar[list[Notice] | None] = ContextVar("notices", default=None)


@dataclass(frozen=True)
class Outcome:
    """What a case returned or raised, and its warnings."""

    result: Any = None
    error: BaseException | None = None
    traceback: str = ""
    notices: tuple[Notice, ...] = ()  # issued in another process, and yet to be issued in this
    warnings: tuple[str, ...] = ()  # the library's own, wherever the case ran


def process() -> tuple[str, int]:
    """An identity of this process, unlike that of any fork or any process on another machine."""
    return _INTERPRETER, os.getpid()


def attempt(case: Callable[[], Any], caller: tuple[str, int], shared: bool) -> Outcome:
    """Run `case` for the process `caller`; `shared` if other cases run beside it."""
    remote = caller != process()
    notices: list[Notice] = []
    with ExitStack() as stack:
        # Also in a serial run: the order of a threaded sum would change the last digits.
        stack.enter_context(one_blas_thread())
        if shared:
            stack.enter_context(threads.limit(1))
        if remote:
            stack.enter_context(_recording.held())
            stack.callback(_notices.reset, _notices.set(notices))
        messages = stack.enter_context(recorded())
        try:
            outcome = Outcome(case())
        except (Exception, SystemExit) as error:
            outcome = failed(error, _portable(error) if remote else error)
        return replace(outcome, notices=tuple(notices), warnings=tuple(dict.fromkeys(messages)))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS, whether its setting is the process's (OpenBLAS) or each thread's (MKL)."""
    with _process_limit.held(), _blas().limit(limits=1):
        yield


def failed(error: BaseException, kept: BaseException | None = None) -> Outcome:
    """The outcome of a case that raised `error`, or `kept` in its place."""
    text = "".join(traceback.format_exception(error))
    # The frames would keep the arrays of a failed solve alive.
    traceback.clear_frames(error.__traceback__)
    return Outcome(None, kept or error, text)


def _portable(error: BaseException) -> BaseException:
    return error if checks.pickles(error) else RuntimeError(f"{type(error).__name__}: {error}")


class _Shared:
    """A setting of the whole process: the first case to start makes it, the last undoes it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting = setting
        self._reset()
        if hasattr(os, "register_at_fork"):  # another thread may hold the lock at a fork
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        # Keep the old stack alive: collecting it in a fork would undo the parent's setting.
        self._inherited = dict(vars(self))
        self._lock, self._holders, self._undo = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._undo.enter_context(self._setting())
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._undo.close()


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, found only once it is loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _limit_process() -> Iterator[None]:
    # threadpoolctl lets only the thread that set a limit undo it, and the first case to start and
    # the last to end are seldom on one thread. So a thread of its own does both.
    with ThreadPoolExecutor(1) as keeper:
        limit = keeper.submit(lambda: _blas().limit(limits=1).__enter__()).result()
        try:
            yield
        finally:
            keeper.submit(limit.__exit__, None, None, None).result()


@contextmanager
def _record_warnings() -> Iterator[None]:
    show = warnings.showwarning

    def record(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        notices = _notices.get()
        if notices is None:  # from a thread that runs no case
            show(message, category, *where, **more)
            return
        notice = (str(message), category if checks.pickles(category) else UserWarning)
        if notice not in notices:
            notices.append(notice)

    with warnings.catch_warnings():
        warnings.simplefilter("always")  # the caller's filters decide
        warnings.showwarning = record
        yield


_process_limit = _Shared(_limit_process)
_recording = _Shared(_record_warnings)
