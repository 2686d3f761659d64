"""gmsh, run in a process of its own.

gmsh keeps its models and options in globals and is not thread-safe. Its ``initialize`` also
changes PATH, PYTHONPATH, the locale, the stack limit and the handler of SIGPIPE, and ``finalize``
does not change them back. And on awkward shapes it can crash or run on for ever. A child process
keeps all that from the caller. It starts on first use and ends with its parent.
"""

from __future__ import annotations

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from typing import Any

from effcond.support import optional

_SERVER = """
import sys
sys.path[:] = sys.argv[1:]
import operator, os, pickle, queue, signal, threading

signal.signal(signal.SIGINT, signal.SIG_IGN)
replies = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)  # what OpenCASCADE prints must not get among the replies
import gmsh

requests = queue.Queue()

def listen():
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)

threading.Thread(target=listen, daemon=True).start()
while True:
    name, arguments, keywords = requests.get()
    try:
        reply = operator.attrgetter(name)(gmsh)(*arguments, **keywords), None
    except Exception as error:
        reply = None, str(error)
    replies.write(pickle.dumps(reply))
    replies.flush()
"""
_LIBRARIES = (
    "libglu1-mesa libgl1 libgomp1 libfontconfig1 libx11-6 libxcursor1 libxext6 libxfixes3 libxft2 "
    "libxinerama1 libxrender1"
)

# By the id of the process that owns them, for a forked process must not use its parent's.
_locks: dict[int, threading.Lock] = {}
_children: dict[int, subprocess.Popen[bytes]] = {}


class MeshingError(Exception):
    """One attempt at a mesh has failed; another may not."""


def missing() -> str | None:
    """A clause that says what to install if gmsh does not load, else None."""
    try:
        optional.require("gmsh")
    except ImportError as error:
        if isinstance(error.__cause__, OSError):
            return (
                f"gmsh is installed but does not load ({error.__cause__}); on Debian or Ubuntu, "
                f"run: apt-get install {_LIBRARIES}"
            )
        return 'gmsh is not installed; in your clone of effcond, run: pip install ".[mesh]"'
    return None


class _Remote:
    """A name in the child's gmsh module; calling it calls the function there."""

    def __init__(self, child: subprocess.Popen[bytes], path: tuple[str, ...] = ()) -> None:
        self._child, self._path = child, path

    def __getattr__(self, name: str) -> _Remote:
        return _Remote(self._child, (*self._path, name))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        assert self._child.stdin and self._child.stdout
        name = ".".join(self._path)
        try:
            self._child.stdin.write(pickle.dumps((name, arguments, keywords)))
            self._child.stdin.flush()
            value, failure = pickle.load(self._child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise MeshingError(f"gmsh crashed or ran out of time in {name}") from error
        if failure is not None:
            raise MeshingError(failure)
        return value


@contextlib.contextmanager
def session(seconds: float) -> Iterator[Any]:
    """A stand-in for the gmsh module with a new model, for one thread and at most `seconds`."""
    with _locks.setdefault(os.getpid(), threading.Lock()):
        child = _children.get(os.getpid())
        if child is None or child.poll() is not None:
            _stop()
            child = _children[os.getpid()] = subprocess.Popen(
                [sys.executable, "-c", _SERVER, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
        gmsh, alarm = _Remote(child), threading.Timer(seconds, child.kill)
        alarm.daemon = True
        alarm.start()
        try:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            gmsh.option.setNumber("General.Terminal", 0)
            yield gmsh
            gmsh.finalize()
        except BaseException:
            _stop()  # gmsh may be in mid-call, or left in a state that spoils the next model
            raise
        finally:
            alarm.cancel()


@atexit.register
def _stop() -> None:
    child = _children.pop(os.getpid(), None)
    if child is not None:
        with contextlib.suppress(OSError), child:
            child.kill()
