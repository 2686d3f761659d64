"""Local refinement of curved simplices by cutting their longest edges (Rivara, 1984)."""

from __future__ import annotations

import numpy as np

from effcond.meshing import modes
from effcond.meshing.simplices import Simplices
from effcond.support.types import Array

Rows = dict[str, Array]


def bisect(mesh: Simplices, times: Array, toward: Array, limit: float = np.inf) -> Simplices:
    """Halve each simplex `times` (m,), and its pieces at each vertex `toward` (m, dim + 1) times.

    Neighbors are cut as needed to keep the mesh conforming, across the period too. Cutting stops
    early once there are `limit` simplices.
    """
    first, second = np.array(modes.parts(mesh.dim, 2)).T
    while len(mesh) < limit and (wanted := (times > 0) | (toward > 0).any(axis=1)).any():
        edges = mesh.identify(2)
        lengths = np.empty(edges.max() + 1)
        lengths[edges] = np.linalg.norm(mesh.shape[:, first] - mesh.shape[:, second], axis=-1)
        # Everyone cuts in one order of the edges, so a shared face is cut alike from both sides.
        rank = np.argsort(np.argsort(lengths, kind="stable"))[edges]
        longest = rank.max(axis=1)
        marked = np.zeros(len(lengths), dtype=bool)
        while not marked[longest[wanted]].all():
            marked[longest[wanted]] = True
            wanted = marked[rank].any(axis=1)
        # New vertices are numbered in the order of cutting, so each goes last in its simplices.
        middles = np.where(marked, mesh.vertices.max() + marked[::-1].cumsum()[::-1], np.inf)
        pending = np.full((len(mesh), mesh.dim + 1, mesh.dim + 1), np.inf)
        pending[:, first, second] = middles[rank]
        rows = mesh.rows() | {"times": times, "toward": toward, "pending": pending}
        rows = _cut_all(rows, mesh.degree)
        times, toward = rows.pop("times"), rows.pop("toward")
        mesh = Simplices(mesh.degree, **rows)
    return mesh


def _cut_all(rows: Rows, degree: int) -> Rows:
    """Cut every edge for which ``rows["pending"]`` has a new vertex, the lowest number first."""
    count = rows["vertices"].shape[1]
    done = []
    while len(rows["phase"]):
        flat = rows["pending"].reshape(-1, count**2)
        edge = np.where(np.isfinite(flat).any(axis=1), flat.argmin(axis=1), -1)
        done.append({name: array[edge < 0] for name, array in rows.items()})
        halves = [{name: array[:0] for name, array in rows.items()}]
        for code in np.unique(edge[edge >= 0]).tolist():
            which, ends = np.flatnonzero(edge == code), divmod(code, count)
            parents = {name: array[which] for name, array in rows.items()}
            halves += [_half(parents, ends, dropped, degree) for dropped in ends]
        rows = _join(halves)
    rows = _join(done)
    del rows["pending"]
    return rows


def _half(parents: Rows, ends: tuple[int, int], dropped: int, degree: int) -> Rows:
    """The halves of simplices in which the middle of an edge replaces one of its `ends`."""
    dim, (i, j) = parents["origin"].shape[1], ends
    kept = [vertex for vertex in range(dim + 1) if vertex != dropped]
    half = dict(parents, times=parents["times"] - 1)
    for name in ("vertices", "shift", "walls", "toward"):
        half[name] = parents[name][:, [*kept, i]]
    half["vertices"][:, -1] = parents["pending"][:, i, j]
    half["walls"][:, -1] *= parents["walls"][:, i] == parents["walls"][:, j]
    half["toward"][:, -1] = 0
    half["toward"] -= 1
    half["pending"] = np.full_like(parents["pending"], np.inf)
    half["pending"][:, :-1, :-1] = parents["pending"][:, kept][:, :, kept]
    shape = modes.restriction(dim, degree, (*zip(kept), ends)) @ parents["shape"]
    half["origin"] = parents["origin"] + shape[:, 0]
    shape[:, : dim + 1] -= shape[:, :1].copy()
    half["shape"] = shape
    return half


def _join(parts: list[Rows]) -> Rows:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
