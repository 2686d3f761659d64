"""Run the cases of a study, serially or on an executor, and keep all that finish."""

from __future__ import annotations

import queue
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

from effcond.errors import InputError
from effcond.study.worker import Outcome, attempt, failed, one_blas_thread, process
from effcond.support import checks
from effcond.support.progress import bar
from effcond.support.warn import warn


class DaskClient(Protocol):
    """A ``distributed.Client``, known by the one method that is used."""

    def get_executor(self) -> Any: ...


@dataclass(frozen=True)
class Failure:
    """A case that raised an exception.

    Attributes
    ----------
    point
        The case's parameters; in an ensemble, ``{"seed": seed}``.
    error
        The exception.
    traceback
        Where it was raised, as text.
    """

    point: Mapping[str, Any]
    error: BaseException
    traceback: str = field(repr=False)

    def __str__(self) -> str:
        where = ", ".join(f"{name}={value}" for name, value in self.point.items())
        return f"{where}: {type(self.error).__name__}: {self.error}"


ExecutorLike = Executor | DaskClient


def as_executor(executor: Any) -> Executor | None:
    """A `concurrent.futures` view of `executor`."""
    if hasattr(executor, "get_executor"):
        # Dask would otherwise take two equal cases for one, and keep results between studies.
        return executor.get_executor(pure=False)
    if executor is None or (hasattr(executor, "submit") and not isinstance(executor, type)):
        return executor
    raise InputError(
        "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(4), "
        f"a Dask Client or None, not {executor!r}."
    )


def run_points(
    function: Callable[[dict[str, Any]], Any],
    points: Sequence[dict[str, Any]],
    executor: ExecutorLike | None,
    progress: bool | None,
    label: str,
) -> tuple[dict[int, Outcome], dict[int, Failure], bool]:
    """As `run`, for one function at many points and with a bar. The failures come second."""
    progress = None if progress is None else checks.flag("progress", progress)
    pool, cases = as_executor(executor), [partial(function, point) for point in points]
    with bar(progress, total=len(points), label=label) as shown:
        outcomes, interrupted = run(cases, pool, lambda *_: shown.update(1))
    failures = {
        i: Failure(points[i], each.error, each.traceback)
        for i, each in outcomes.items()
        if each.error is not None
    }
    return outcomes, failures, interrupted


def run(
    cases: Sequence[Callable[[], Any]],
    executor: Executor | None,
    on_finish: Callable[[int, Outcome], object],
) -> tuple[dict[int, Outcome], bool]:
    """The outcomes by position, in order, and whether Ctrl-C cut the run short.

    As each case finishes, ``on_finish`` gets its position and its outcome.
    """
    outcomes: dict[int, Outcome] = {}

    def finish(index: int, outcome: Outcome) -> None:
        outcomes[index] = outcome
        on_finish(index, outcome)

    # While the caller holds a BLAS limit of its own, only the caller's thread can change it.
    here = executor is None or isinstance(executor, ThreadPoolExecutor)
    with one_blas_thread() if here else nullcontext():
        interrupted = _run(cases, executor, outcomes, finish)
    return dict(sorted(outcomes.items())), interrupted


def _run(
    cases: Sequence[Callable[[], Any]],
    executor: Executor | None,
    outcomes: Mapping[int, Outcome],
    finish: Callable[[int, Outcome], None],
) -> bool:
    jobs = [partial(attempt, case, process(), executor is not None) for case in cases]
    futures: list[Future[Outcome]] = []
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()
    interrupted = False
    try:
        if executor is None:
            for index, job in enumerate(jobs):
                finish(index, job())
        else:
            for index, job in enumerate(jobs):
                futures.append(_submit(executor, job))
                futures[-1].add_done_callback(lambda _, i=index: finished.put(i))  # type: ignore[misc]
            while len(outcomes) < len(jobs):
                # On Windows, Ctrl-C cannot interrupt a wait without a timeout.
                with suppress(queue.Empty):
                    index = finished.get(timeout=0.2)
                    finish(index, _collect(futures[index]))
    except KeyboardInterrupt:
        interrupted = True
    finally:
        for future in futures:
            future.cancel()
    for index, future in enumerate(futures):
        # Ctrl-C also stops the cases in a pool's processes. Those do not count as failures.
        ended = future.done() and not future.cancelled() and future.exception() is None
        if ended and index not in outcomes:
            finish(index, _collect(future))
    return interrupted


def announce(failures: Sequence[Failure], succeeded: int, interrupted: bool, effect: str) -> None:
    """Warn of failures and of an interruption. If no case succeeded, raise instead."""
    if not succeeded:
        raise KeyboardInterrupt if interrupted else failures[0].error
    if failures:
        warn(
            f"{len(failures)} of {len(failures) + succeeded} cases failed; {effect}. "
            f"See .failures. The first was {failures[0]}",
            UserWarning,
        )
    if interrupted:
        warn(f"interrupted after {succeeded} finished cases, which are kept.", UserWarning)


def _submit(executor: Executor, job: Callable[[], Outcome]) -> Future[Outcome]:
    try:
        return executor.submit(job)
    except Exception as error:  # a pool that has lost a process takes no more work
        refused: Future[Outcome] = Future()
        refused.set_exception(error)
        return refused


def _collect(future: Future[Outcome]) -> Outcome:
    """The outcome, with its warnings issued here as if the case had run here."""
    try:
        outcome = future.result()
        for message, category in outcome.notices:
            warn(message, category)
    except Exception as error:  # the executor's own, or a warning that the caller made an error
        return failed(error)
    return replace(outcome, notices=())
