"""Which linear solver a network gets, and whether it fits in memory."""

import math

from effcond.linalg.systems import choose_solver
from effcond.support import memory, optional

SOLVERS = ("auto", "lu", "amg", "multigrid")
LARGE = 250_000  # nodes from which the multigrid repays the loading of its compiled code


def settle_solver(shape: tuple[int, ...], solver: str) -> str:
    """The solver that ``solver`` stands for on a grid of this shape."""
    if solver != "auto":
        return solver
    nodes = math.prod(shape)
    if nodes >= LARGE and optional.available("numba"):  # only a large job imports it
        return "multigrid"
    return choose_solver(nodes, dim=sum(n > 2 for n in shape))


def bytes_needed(shape: tuple[int, ...], solver: str) -> float:
    """About the peak memory of a solve."""
    thickness = min(shape) if len(shape) == 3 else 1
    each = {"multigrid": 48, "amg": 900, "lu": 1800 + 8 * thickness**2}[solver]
    return float(each * math.prod(shape))


def pick_solver(shape: tuple[int, ...], solver: str, extra: float = 0.0) -> str:
    """Settle ``"auto"``, and refuse a grid that cannot fit beside ``extra`` bytes a node."""
    kind = settle_solver(shape, solver)
    way_out = "Use a coarser grid or a smaller part."
    if kind == "multigrid":
        optional.require("numba")
    else:
        way_out += ' solver="multigrid" needs the least: pip install ".[fast]".'
    needed = bytes_needed(shape, kind) + extra * math.prod(shape)
    memory.reserve(needed, f"A network of shape {shape} with solver={kind!r}", way_out)
    return kind
