"""The grains of an image, as a few phases among which no two grains of one phase touch.

Solvers then need to know nothing of grains, and a million of them cost as much as a dozen phases.
"""

import itertools
from dataclasses import replace

import numpy as np

from effcond.errors import InputError
from effcond.geometry.image import Image
from effcond.geometry.labels import Census, census
from effcond.properties.table import PhaseTable
from effcond.support.types import Array, Phase

REACH = 2  # voxels over which a smooth surface is interpolated, and could join two grains


class Part(str):
    """The name of some of a phase's grains."""

    whole: Phase

    @staticmethod
    def of(whole: Phase, number: int) -> "Part":
        part = Part(f"{whole} (grains {number})")
        part.whole = whole
        return part


def rejoined(shares: dict[Phase, float]) -> dict[Phase, float]:
    """The volume fractions of the phases as they were before `divided`."""
    sums: dict[Phase, float] = {}
    for name, share in shares.items():
        whole = name.whole if isinstance(name, Part) else name
        sums[whole] = sums.get(whole, 0.0) + share
    return sums


def divided(image: Image, table: PhaseTable) -> tuple[Image, PhaseTable]:
    """Divide the phases whose grains matter: by a resistance, or to follow smooth boundaries."""
    matter = (table.within > 0) | (table.oriented & image.is_smooth)
    if image.grains is None or not matter.any():
        return image, table
    for name in set(image.measured_fractions or ()) & set(itertools.compress(table.names, matter)):
        raise InputError(f"smooth() cannot match a fraction= of {name!r}, which has grains.")
    grains = np.where(matter[image.index], census(image.grains).index.astype(np.int64) + 1, 0)
    colors = _colors(grains, image.periodic, image.is_smooth)[grains]
    parts = census(image.index.astype(np.int64) * (count := colors.max() + 1) + colors)
    rows, color = np.divmod(parts.phases, count)
    names = tuple(
        Part.of(table.names[row], i) if matter[row] else table.names[row]
        for row, i in zip(rows, color, strict=True)
    )
    taken = table.take(rows, names)
    alike = (rows == rows[:, None]) & (color != color[:, None])
    resistance = np.where(alike, taken.within, taken.resistance)
    parted = image._replaced(
        _census=Census(names, parts.counts, parts.index), grains=None, gray=None, thresholds=None
    )
    vars(parted).pop("labels", None)
    return parted, replace(taken, resistance=resistance, within=np.zeros(len(rows)))


def _colors(grains: Array, periodic: bool, smooth: bool) -> Array:
    """A small number for each grain that differs from its neighbors': greedy graph coloring."""
    from scipy import sparse

    dim, count = grains.ndim, int(grains.max()) + 1
    steps = np.eye(dim, dtype=int)
    if smooth:
        around = np.array(list(itertools.product((-1, 0, 1), repeat=dim)))
        steps = np.concatenate([around[: len(around) // 2] * (i + 1) for i in range(REACH)])
    padded = np.pad(grains, REACH, "wrap" if periodic else "edge")
    graph = sparse.csr_matrix((count, count), dtype=bool)
    for step in steps:
        box = tuple(
            slice(REACH + i, REACH + i + n) for i, n in zip(step, grains.shape, strict=True)
        )
        differ = (padded[box] != grains) & (padded[box] > 0) & (grains > 0)
        pairs = grains[differ], padded[box][differ]
        graph += sparse.csr_matrix((differ[differ], pairs), graph.shape)
    graph += graph.T
    colors = np.full(count, -1)
    for grain in np.argsort(-np.diff(graph.indptr), kind="stable"):
        used = set(colors[graph.indices[graph.indptr[grain] : graph.indptr[grain + 1]]].tolist())
        colors[grain] = next(color for color in itertools.count() if color not in used)
    return colors
