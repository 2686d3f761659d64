"""Warnings that point at the user's line."""

import sys
import warnings
from types import FrameType


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, blaming the first frame outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "effcond":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
