"""Refuse a job that is too large for memory before it allocates."""

import ctypes
import functools
import os
import sys
from pathlib import Path

from effcond.errors import InputError

CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def capacity() -> float:
    """Bytes of memory in this machine, or in its container if that has less."""
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return kilobytes.value * 1024.0 or float("inf")
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):  # no container, or its limit is "max"
            continue
    return float(min(limits))


def fits(nbytes: float) -> bool:
    """Whether ``nbytes`` leave a tenth of the memory for everything else."""
    return nbytes <= 0.9 * capacity()


def reserve(nbytes: float, what: str, way_out: str) -> None:
    """Raise an ``InputError`` unless ``nbytes`` fit.

    ``what`` is the subject of a sentence ("A network of 1e9 nodes"); ``way_out`` is a sentence.
    """
    if not fits(nbytes):
        raise InputError(
            f"{what[0].upper()}{what[1:]} needs about {nbytes / 1e9:.3g} GB of memory, and this "
            f"machine has {capacity() / 1e9:.3g} GB. {way_out}"
        )
