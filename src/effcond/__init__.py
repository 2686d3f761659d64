"""Effective conductivity of composites, with an error on every answer."""

from effcond.errors import ConvergenceError, ConvergenceWarning, InputError

__all__ = ["ConvergenceError", "ConvergenceWarning", "InputError"]
