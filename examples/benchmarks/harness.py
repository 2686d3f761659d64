"""Timing, peak memory and reporting, shared by the benchmarks."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def best_time(function, repeat=3):
    """The shortest of ``repeat`` runs, in seconds, and the function's value."""
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return min(times), value


def _status(name):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(name))


def peak_memory(function, *args):
    """The peak resident bytes above those held before the call (Linux), and its value."""
    Path("/proc/self/clear_refs").write_text("5")  # forget this process's earlier peak
    before = _status("VmRSS")
    value = function(*args)
    return _status("VmHWM") - before, value


def in_new_process(function, *args):
    """``peak_memory`` in a fresh interpreter, which has no freed memory to reuse."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(peak_memory, function, *args).result()


def report(case, figure, *, at_least=None, at_most=None, unit="", note=""):
    """Print one figure beside its target, and return whether it meets it."""
    met = (at_least is None or figure >= at_least) and (at_most is None or figure <= at_most)
    limits = (("≥", at_least), ("≤", at_most))
    target = " ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)
    verdict = f"{target} {'ok' if met else 'MISSED'}" if target else ""
    print(f"{case:58} {figure:9.3g} {unit:9} {verdict:16} {note}".rstrip(), flush=True)
    return met
