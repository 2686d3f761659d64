"""How kernels are compiled: on first use, into a cache on disk, free of the interpreter's lock.

Kernels index with unsigned numbers where speed matters: numba tests every signed index for being
negative, and such a loop does not vectorize.
"""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

# Kernels allocate nothing, so they need no reference counts (_nrt), whose atomic updates are slow.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


class _TolerantCache(FunctionCache):
    """numba's cache, for which a damaged file or a full disk only costs a compilation.

    numba checks only the file that defines a kernel. This checks all that goes into it.
    """

    def stamped_index(self) -> Any:
        """The file that lists the compiled versions; it counts as empty if it is out of date."""
        self._cache_file._source_stamp = fingerprint(self._py_func)
        return self._cache_file

    def load_overload(self, *arguments: Any) -> Any:
        try:
            self.stamped_index()
            return super().load_overload(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(Exception):
                self.flush()  # an empty index, so that the new code can be saved
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):  # saving reads the index too
            super().save_overload(*arguments)


def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of the files that define a kernel and its pieces, and of the constants they use."""
    files, constants = {Path(__file__)}, set()
    waiting, seen = [function], {function}
    while waiting:
        one = waiting.pop()
        files.add(Path(inspect.getfile(one)))
        for name in set(one.__code__.co_names) & one.__globals__.keys():
            value = one.__globals__[name]
            if isinstance(value, int | float | tuple):
                constants.add(f"{one.__module__}.{name} = {value!r}")
            # Both a compiled function and an intrinsic wrap the one that was written.
            elif inspect.isfunction(inner := inspect.unwrap(value)) and inner not in seen:
                seen.add(inner)
                waiting.append(inner)
    parts = sorted(path.read_bytes() for path in files) + sorted(map(str.encode, constants))
    return hashlib.sha256(b"\n".join(parts)).hexdigest()


def kernel(function: Callable[..., Any]) -> Any:
    """A function to call from Python. Its sums may be reordered, so that they vectorize."""
    options: dict[str, Any] = {**OPTIONS, "fastmath": {"contract", "reassoc", "nsz", "nnan"}}
    compiled = numba.njit(function, **options)
    with suppress(RuntimeError, OSError):  # no folder is writable
        compiled._cache = _TolerantCache(function)  # as cache=True does with numba's own class
    return compiled


def piece(function: Callable[..., Any]) -> Any:
    """A part of a kernel. Its arithmetic stays in the order written, so differences stay exact."""
    options: dict[str, Any] = {**OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(function, fastmath={"contract", "nsz", "nnan"}, **options)


def loaded(function: Any, argument: Any) -> bool:
    """Whether this process holds a kernel's code for an argument of this type."""
    return any(numba.typeof(argument) in signature for signature in function.signatures)


def cached(function: Any, argument: Any) -> bool:
    """Whether the cache on disk holds current code of a kernel for an argument of this type."""
    try:
        keys = function._cache.stamped_index()._load_index()  # numba has no public way to ask
        return any(numba.typeof(argument) in signature for signature, *_ in keys)
    except Exception:  # no cache, or a damaged one
        return False
