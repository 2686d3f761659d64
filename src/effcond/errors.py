"""The errors and the warning that effcond raises."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and the way out."""


class ConvergenceError(RuntimeError):
    """A solver ended with no usable answer."""


class ConvergenceWarning(UserWarning):
    """The answer missed ``tol``. Its ``error`` says by how much."""
