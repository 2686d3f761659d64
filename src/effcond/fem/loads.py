"""The unit temperature drops across a body, and the tensor that their energies give.

With T_j falling by 1 over the length L_j, K_ij = (L_i L_j / V) ∫ ∇T_i · k ∇T_j. The error of an
energy is the square of its field's, and every field gives a value above the least.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from effcond.fem.joints import Joined
from effcond.fem.links import Links
from effcond.fem.windings import windings
from effcond.geometry.fields import Field
from effcond.linalg.systems import System
from effcond.result import Result, meets
from effcond.support.progress import bar
from effcond.support.types import Array

_PASSES = 8
ADVICE = "Rounding limits the solve: loosen tol, or lower the contrast between the phases."


@dataclass(frozen=True, eq=False)
class Body:
    """A mesh or an image, reduced to what its loads need."""

    joined: Joined
    links: Links  # of the cells and the interfaces
    origin: Array
    size: Array
    plates: Sequence[Array] | None  # the nodes on xmin, xmax, ymin, ...; None if periodic
    neglected: float  # the relative error from resistances too small to keep
    singular: bool  # whether a phase conducts in some directions only


@dataclass(frozen=True, eq=False)
class Solution:
    """The tensor (NaN where not solved) and the nodal temperatures (NaN where undefined)."""

    tensor: Array
    tensor_error: Array
    converged: bool
    info: dict[str, Any]
    temperatures: dict[int, Array]

    def as_result(self, field: Field | None) -> Result:
        return Result(
            method="fem",
            tensor=self.tensor,
            tensor_error=self.tensor_error,
            error_kind="solver",
            converged=self.converged,
            info=self.info,
            field=field,
        )


class _Unknowns:
    """The free temperatures under one boundary condition, with their solver."""

    def __init__(self, body: Body, free: Array, loads: int) -> None:
        self.body, self.count, twin = body, int(free.sum()), body.joined.twin
        self.index = np.where(free, np.cumsum(free) - 1, -1)[twin]
        self.solver = "lu"
        if self.count:
            matrix, self.leak = body.links.matrix(self.index)
            self.system = System(matrix, dim=len(body.size), loads=loads)
            self.solver = self.system.solver

    def relax(
        self, start: Array, shift: Array, tol: float, report: Callable[[float], object]
    ) -> tuple[Array, float, int]:
        """The temperature of least energy, the error of that energy, and the iterations.

        Each pass solves for a correction from a residual in differences, which removes what the
        rounded matrix lost at high contrast.
        """
        links, twin = self.body.links, self.body.joined.twin
        values, gain, iterations, goal = start[twin], np.inf, 0, tol / 2
        if not self.count:
            return values - shift, 0.0, 0
        for _ in range(_PASSES):
            temperature = values - shift
            energy = abs(links.energies([temperature])[0].item())
            rhs = -np.bincount(self.index + 1, links.outflow(temperature))[1:]
            found = self.system.solve(rhs, goal, offset=energy, callback=report)
            values = values + np.append(found.x, 0.0)[self.index]
            iterations += found.iterations
            # The leak holds back an island that conducts far better than its surroundings. The
            # most that this can hide follows from how much the pass has gained.
            before, gain = gain, abs(rhs @ found.x)
            error = found.error + min(self.leak, np.sqrt(self.leak * gain))
            wanted = 0.75 * tol * found.energy
            if error <= wanted or gain >= 0.9 * before:
                break
            goal = tol / 2 * np.clip(0.1 * wanted / self.leak, 1e-6, 1)
        return values - shift, error, iterations


def solve_loads(
    body: Body, directions: Sequence[int], tol: float, progress: bool | None, whole: bool = False
) -> Solution:
    """Solve each direction. `whole` asks for the cheap rest of their rows, if periodic."""
    dim, (points, twin) = len(body.size), (body.joined.points, body.joined.twin)
    ramp = 1 - (points - body.origin) / body.size
    shifts = np.rint(ramp[twin] - ramp)
    part = connected_components(body.links.weights, directed=False)[1]
    wanted, free = list(directions), []
    if body.plates is None:
        cluster, winds = windings(part, twin, shifts)
        unpinned = winds.any(axis=1)[cluster] & (twin == np.arange(len(twin)))
        unpinned[_pins(body, cluster)] = False
        unknowns = _Unknowns(body, unpinned, len(directions))
        if whole and unknowns.solver == "lu":
            wanted = list(range(dim))
    temperatures, defined, errors, iterations = {}, {}, np.zeros(dim), {}
    with bar(progress, total=len(wanted), label="fem") as shown:
        for j in wanted:
            start = ramp[:, j].copy()
            if body.plates is None:
                live = winds[cluster, j]
                defined[j] = live
            else:
                hot, cold = (np.isin(part, part[plate]) for plate in body.plates[2 * j : 2 * j + 2])
                live, defined[j] = hot & cold, hot | cold
                inner = live.copy()
                for plate, value in zip(body.plates[2 * j : 2 * j + 2], (1.0, 0.0), strict=True):
                    start[plate], inner[plate] = value, False
                unknowns = None  # its memory is needed for the next
                unknowns = _Unknowns(body, inner, 1)
            # What heat does not cross is at one temperature.
            temperatures[j], errors[j], iterations[j] = unknowns.relax(
                np.where(live, start, 0.0 if body.plates is None else hot),
                live * shifts[:, j],
                tol,
                lambda error: shown.set_postfix_str(f"error {error:.0e}"),
            )
            free.append(unknowns.count)
            shown.update()
    tensor, tensor_error = _tensor(body, temperatures, errors, ramp, directions)
    converged = meets(tensor, tensor_error, tol)
    info = {
        "unknowns": max(free),
        "solver": unknowns.solver,
        "iterations": sum(iterations.values()),
    }
    fields = {j: np.where(defined[j], temperatures[j], np.nan) for j in directions}
    if body.plates is None:
        for j, field in fields.items():  # each cluster's level is free: center it on the ramp
            level = np.bincount(cluster, temperatures[j] - ramp[:, j]) / np.bincount(cluster)
            field -= level[cluster]
    return Solution(
        tensor, tensor_error, converged, info | ({} if converged else {"advice": ADVICE}), fields
    )


def _tensor(
    body: Body, temperatures: dict[int, Array], errors: Array, ramp: Array, asked: Sequence[int]
) -> tuple[Array, Array]:
    solved, dim = list(temperatures), len(body.size)
    energies, rounding = body.links.energies(list(temperatures.values()))
    errors = errors[solved] + rounding + body.neglected * np.abs(energies.diagonal())
    # Where no link has a drop, nothing conducts, exactly.
    blocked = rounding == 0
    if body.singular:
        blocked |= energies.diagonal() <= body.links.energies(list(ramp.T[solved]))[1]
    energies[blocked] = energies[:, blocked] = errors[blocked] = 0
    tensor, error = np.full((2, dim, dim), np.nan)
    scale = np.outer(body.size, body.size) / body.size.prod()
    tensor[np.ix_(solved, solved)] = energies
    error[np.ix_(solved, solved)] = np.outer(np.sqrt(errors), np.sqrt(errors))
    wanted = np.isin(np.arange(dim), asked)
    shown = np.diag(wanted) if body.plates is not None else wanted | wanted[:, None]
    return np.where(shown, tensor * scale, np.nan), np.where(shown, error * scale, np.nan)


def _pins(body: Body, cluster: Array) -> Array:
    """One node of each cluster, at its strongest link, to hold its level."""
    strength = np.abs(body.links.weights) @ np.ones(len(cluster))
    strongest = np.zeros(cluster.max() + 1)
    np.maximum.at(strongest, cluster, strength)
    best = np.flatnonzero(strength == strongest[cluster])
    return body.joined.twin[best[np.unique(cluster[best], return_index=True)[1]]]
