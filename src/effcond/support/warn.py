"""Warnings that point at the user's line."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("records_of_warnings", default=())


@contextmanager
def recorded() -> Iterator[list[str]]:
    """The messages that `warn` gives in this thread, whatever the filters then do with them."""
    messages: list[str] = []
    token = _RECORDS.set((*_RECORDS.get(), messages))
    try:
        yield messages
    finally:
        _RECORDS.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, blaming the first frame outside this package."""
    for messages in _RECORDS.get():
        messages.append(message)
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "effcond":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
