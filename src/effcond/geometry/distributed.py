"""Join the slabs that several ranks hold into one distributed image."""

import itertools
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from effcond.errors import InputError
from effcond.geometry.labels import Census, chunks
from effcond.support import checks
from effcond.support.ranks import Ranks, Slab, not_distributed
from effcond.support.types import Phase

if TYPE_CHECKING:
    from effcond.geometry.image import Image

_KINDS = {**dict.fromkeys("biu", "whole numbers"), "f": "floats", "U": "names"}


def joined(part: "Image", ranks: Ranks) -> dict[str, object]:
    """The attributes of the whole image, given each rank's slab as an image of its own.

    The phases are counted here, so that any one rank may later ask for them without the others.
    """
    if part.orientation is not None:
        raise not_distributed("orientation=")
    ranks.require_same("the shape of their slabs across x", part.shape[1:])
    ranks.require_same("the spacing or the periodicity", (part.spacing, part.periodic))
    named = "labels" not in vars(part)  # they are made on demand, and are bulky
    ranks.require_same("the kind of their values", named or _KINDS.get(part.labels.dtype.kind))
    edges = (0, *itertools.accumulate(ranks.gather(part.shape[0])))
    whole: dict[str, object] = {"shape": (edges[-1], *part.shape[1:]), "slab": Slab(ranks, edges)}
    counts: dict[Phase, int] | str
    try:
        counts = dict(zip(part.phases, part._census.counts.tolist(), strict=True))
    except InputError as error:  # gray values, which may yet be segmented
        counts = str(error)
    every = ranks.gather(counts)
    if reasons := [each for each in every if isinstance(each, str)]:
        vars(part).pop("_census", None)
        return whole | {"_not_labels": reasons[0]}
    return whole | {"_census": _renumbered(part._census, sum(map(Counter, every), Counter()))}


def _renumbered(own: Census, counts: Counter[Phase]) -> Census:
    """With the phases and the counts of all ranks."""
    phases, index = tuple(sorted(counts)), own.index  # type: ignore[type-var]
    if own.phases != phases:
        place = {phase: i for i, phase in enumerate(phases)}
        table = np.array(
            [place[phase] for phase in own.phases], np.min_scalar_type(len(phases) - 1)
        )
        index = np.empty(index.shape, table.dtype)
        for rows in chunks(index):
            index[rows] = table[own.index[rows]]
    return Census(phases, np.array([counts[phase] for phase in phases]), checks.frozen(index))
