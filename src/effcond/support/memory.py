"""Refuse a job that is too large for memory before it allocates."""

import ctypes
import functools
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path, PurePosixPath

from effcond.errors import InputError

if sys.platform != "win32":
    import resource

_SHARERS = ContextVar("processes_that_share_memory", default=1)


@contextmanager
def shared_by(processes: int) -> Iterator[None]:
    """Count on no more than an equal part of the machine's memory, in the calling thread."""
    token = _SHARERS.set(processes)
    try:
        yield
    finally:
        _SHARERS.reset(token)


def capacity() -> float:
    """Bytes that a job may take: the least that the machine, its cgroups and ``ulimit`` allow."""
    return min(_resident_limit() / _SHARERS.get(), *_room_under_rlimits(), math.inf)


def fits(nbytes: float) -> bool:
    """Whether ``nbytes`` leave a tenth of the memory for everything else."""
    return nbytes <= 0.9 * capacity()


def require(nbytes: float, what: str, way_out: str) -> None:
    """Raise an ``InputError`` unless ``nbytes`` fit.

    ``what`` is the subject of a sentence ("A network of 1e9 nodes"); ``way_out`` is a sentence.
    """
    if fits(nbytes):
        return
    room = capacity()
    limit = "this machine has"
    if _SHARERS.get() > 1:
        limit = f"each of the {_SHARERS.get()} ranks on this machine has"
    elif room < _physical():
        limit = "this job's memory limit (a cgroup or ulimit) leaves"
    raise InputError(
        f"{what[0].upper()}{what[1:]} needs about {nbytes / 1e9:.3g} GB of memory, and {limit} "
        f"{room / 1e9:.3g} GB. {way_out}"
    )


@functools.cache
def _resident_limit() -> float:
    return min(_physical(), cgroup_limit())


def _physical() -> float:
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return kilobytes.value * 1024.0 or math.inf
    return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))


def cgroup_limit(root: Path = Path("/")) -> float:
    """The least memory limit on this process's control groups and on all their ancestors.

    A batch system sets it on the job's group, and runs the process in a group below that. See the
    Linux kernel's admin guide, "Control Group v2" and "Memory Resource Controller" (version 1).
    """
    limits = [math.inf]
    for folder in _cgroup_folders(root):
        texts = [_read(folder / name) for name in ("memory.max", "memory.limit_in_bytes")]
        # In version 1 this also covers ancestors that a container cannot see.
        texts += re.findall(
            r"^hierarchical_memory_limit (\d+)", _read(folder / "memory.stat"), re.M
        )
        limits += [float(text) for text in texts if text.strip().isdecimal()]  # not "max"
    return min(limits)


def _cgroup_folders(root: Path) -> Iterator[Path]:
    """The folders of this process's memory groups and of their visible ancestors."""
    groups = [
        PurePosixPath(path)
        for controllers, path in re.findall(
            r"^\d+:([^:]*):(.*)", _read(root / "proc/self/cgroup"), re.M
        )
        if not controllers or "memory" in controllers.split(",")
    ]
    # Each mount shows the tree from some group downward: (that group, the mount point).
    mounts = [("/", "/sys/fs/cgroup"), ("/", "/sys/fs/cgroup/memory")]
    mounts += re.findall(
        r"^\S+ \S+ \S+ (\S+) (\S+) .* - (?:cgroup2 |cgroup .*\bmemory\b)",
        _read(root / "proc/self/mountinfo"),
        re.M,
    )
    for top, point in dict.fromkeys(mounts):
        mount = root / point.lstrip("/")
        yield mount
        for group in groups:
            parts = group.relative_to(top).parts if group.is_relative_to(top) else ()
            yield from (mount.joinpath(*parts[: depth + 1]) for depth in range(len(parts)))


def _room_under_rlimits() -> Iterator[float]:
    """What is left of ``ulimit -v`` and ``ulimit -d``, which a program may set as it runs.

    Libraries and the stacks of threads count toward these, and can take a gigabyte.
    """
    if sys.platform == "win32":
        return
    for kind, entry in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            used = re.search(rf"^{entry}:\s*(\d+) kB", _read(Path("/proc/self/status")), re.M)
            yield max(limit - (1024.0 * int(used[1]) if used else 0.0), 0.0)


def _read(path: Path) -> str:
    """A file's text; empty where the system has no such file."""
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
