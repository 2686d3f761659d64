"""Which linear solver a network gets, and whether it fits in memory."""

import functools
import importlib
import math
import sys
from collections.abc import Callable

import numpy as np

from effcond.linalg.lattice import Network, PhaseLinks
from effcond.support import memory, optional
from effcond.support.ranks import not_distributed
from effcond.support.warn import warn

# Nodes, by dimension: up to which a factorization takes a few hundredths of a second, and from
# which compiled code repays its loading.
SMALL = {2: 15_000, 3: 2_500}
LARGE = {2: 250_000, 3: 125_000}
# Seconds, as measured on one machine. Only their ratios matter.
AMG = {2: 3e-6, 3: 6e-6}  # for each node and load; the multigrid's are too few to count
LOADING = 0.5  # of numba, and of the multigrid from its cache
COMPILING = 2.0  # compiling takes 7 s; count 2, since the result is cached
SLOW_FACTORS = 4e9  # bytes of a factorization that takes minutes

_spent = 0.0  # seconds that this process has spent on solves without compiled code
_broken = False  # whether the installed numba has failed to compile our kernels


def settle_solver(shape: tuple[int, ...], solver: str) -> str:
    """The solver that ``solver`` stands for on a grid of this shape, judged by its size alone."""
    if solver == "multigrid":
        optional.require("numba")
        return solver if _kernels_run() else "amg"
    if solver != "auto":
        return solver
    nodes, dim = math.prod(shape), _dimension(shape)
    if nodes >= LARGE[dim] and _kernels_run():  # only a large job imports numba
        return "multigrid"
    return "lu" if nodes <= SMALL[dim] else "amg"


def cheapest_solver(network: Network, loads: int, tol: float) -> str:
    """The solver that should finish first, in the present state of this process."""
    dim = _dimension(network.shape)
    if network.nodes <= SMALL[dim]:
        return "lu"

    def cost() -> float:
        from effcond.linalg.multigrid.solver import cached, loaded

        return 0.0 if loaded(network, tol) else LOADING if cached(network, tol) else COMPILING

    fits = memory.fits(bytes_needed(network.shape, "amg"))
    own = AMG[dim] * network.nodes * loads if fits else math.inf
    return "multigrid" if compiled_code_pays(own, cost) else "amg"


def compiled_code_pays(own: float, cost: Callable[[], float]) -> bool:
    """Whether to start compiled code, at ``cost()`` seconds, for a job of ``own`` without it.

    Once loaded, compiled code is always faster. Until then small jobs run without it, and it is
    started when their summed time reaches the cost of starting it. A series of jobs so wastes at
    most that cost (the ski-rental rule).
    """
    global _spent
    seconds = _spent + own
    # Importing numba is itself most of the cost of loading.
    imported = "effcond.linalg.compiler" in sys.modules
    if (
        (imported or seconds >= LOADING)
        and _kernels_load()
        and seconds >= cost()
        and _kernels_run()
    ):
        return True
    _spent += own if own < math.inf else 0.0
    return False


def _dimension(shape: tuple[int, ...]) -> int:
    return max(2, sum(n > 2 for n in shape))


def _kernels_load() -> bool:
    """Whether the compiled solvers can be imported. If not, say why, once."""
    if not optional.available("numba"):
        return _do_without(
            "could not be loaded", 'In your clone of effcond, run: pip install ".[fast]"'
        )
    if optional.require("numba").config.DISABLE_JIT:
        return _do_without("is switched off", "Unset NUMBA_DISABLE_JIT.")
    return _works(lambda: importlib.import_module("effcond.linalg.multigrid.solver"))


def _kernels_run() -> bool:
    """Whether they compile too. That takes a moment, so it is asked last."""
    return _kernels_load() and _works(
        lambda: importlib.import_module("effcond.linalg.multigrid.stencils").self_test()
    )


def _works(test: Callable[[], object]) -> bool:
    """Whether ``test`` passes. The kernels use internals of numba, which may move."""
    global _broken
    try:
        _broken = _broken or not test()
    except Exception:
        _broken = True
    way_out = 'Update effcond, or run: pip install "numba<0.69"'
    return not _broken or _do_without("has changed in a way that effcond does not know", way_out)


@functools.cache  # so that it is said once
def _do_without(trouble: str, way_out: str) -> bool:
    warn(
        f"numba {trouble}, so PyAMG solves instead. With numba, large images and grids solve 20 to "
        f"100 times as fast, in far less memory. {way_out}"
    )
    return False


def bytes_needed(shape: tuple[int, ...], solver: str, coded: bool = False) -> float:
    """About the peak memory of a solve; ``coded`` if the links are `PhaseLinks`."""
    thickness = min(shape) if len(shape) == 3 else 1
    # A plane grid has three times the coarse nodes of a solid one.
    multigrid = (26 if coded else 36) + (8 if _dimension(shape) == 2 else 0)
    each = {"multigrid": multigrid, "amg": 1300, "lu": 1800 + 8 * thickness**2}[solver]
    return float(each * math.prod(shape))


def pick_solver(
    shape: tuple[int, ...], solver: str, extra: float = 0.0, coded: bool = False
) -> str:
    """Settle ``"auto"``, and refuse a grid that cannot fit beside ``extra`` bytes a node."""
    kind, beside = settle_solver(shape, solver), extra * math.prod(shape)
    way_out = "Use a coarser grid or a smaller part."
    if kind != "multigrid" and memory.fits(bytes_needed(shape, "multigrid", coded) + beside):
        way_out += ' solver="multigrid" would fit; it needs numba: pip install ".[fast]".'
    needed = bytes_needed(shape, kind, coded) + beside
    memory.require(needed, f"A network of shape {shape} with solver={kind!r}", way_out)
    return kind


def network_solver(network: Network, solver: str, loads: int, tol: float, fields: int) -> str:
    """`pick_solver` for a network that is about to be solved, and will keep ``fields`` fields."""
    if network.slab:
        if solver not in ("auto", "multigrid"):
            raise not_distributed(f"solver={solver!r}")
        solver = settle_solver(network.shape, "multigrid")
        if not all(network.ranks.gather(solver == "multigrid")):
            raise not_distributed("A solve without numba's compiled code")
    elif solver == "auto":
        solver = cheapest_solver(network, loads, tol)
    # The couplings of a periodic network need the black temperatures of each earlier load.
    earlier = (loads - 1) * network.periodic * np.dtype(network.precision(tol)).itemsize / 2
    coded = isinstance(network.fill, PhaseLinks)
    return pick_solver(network.shape, solver, 60.0 * fields + earlier, coded)


def fallback(shape: tuple[int, ...], solver: str) -> str | None:
    """The more robust, slower solver to try when this one converges poorly, if there is room."""
    spare = {"multigrid": "amg", "amg": "lu"}.get(solver)
    if spare is None or (spare == "lu" and bytes_needed(shape, spare) > SLOW_FACTORS):
        return None
    return spare if memory.fits(bytes_needed(shape, spare)) else None
