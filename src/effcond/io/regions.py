"""Which region each cell of a mesh is in, from its groups, its cell data or the caller."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.io.mesh_formats.raw_mesh import split_by
from effcond.io.numbers import is_whole
from effcond.support import checks
from effcond.support.types import Array, Phase

Groups = dict[Phase, Array]  # each a sorted array of cells

UNGROUPED = "ungrouped"  # the cells that no group has
WHOLE = "matrix"  # a mesh with no labels at all
_FEW = 16  # in a mesh larger than this, a value that differs in every cell is a cell number


@dataclass(frozen=True)
class Labels:
    """All that labels the `count` cells of a mesh, each cell counted once."""

    count: int
    groups: Groups
    data: dict[str, Array]
    sections: Sequence[Phase]
    minor: set[Phase]  # a mesher's own groups and data, used only if there are no others
    tag_names: Mapping[int, str]

    def candidates(self) -> str:
        """The ways to call with ``regions=``, for a message."""
        ways = []
        if self.groups:
            sizes = [f"{name!r} ({len(cells)} cells)" for name, cells in self.groups.items()]
            more = f" and {len(sizes) - 30} more" if len(sizes) > 30 else ""
            ways.append(f"a list of some of the groups {', '.join(sizes[:30])}{more}")
        if usable := [name for name, values in self.data.items() if _as_groups(values)]:
            ways.append(f"the name of the cell data {checks.listed(usable)}")
        ways.append(f"an array of a label for each of the {self.count} cells")
        return f"pass as regions= {'; or '.join(ways)}"


def find_regions(labels: Labels, regions: Any) -> tuple[Groups, str | None]:
    """Regions that hold each cell once, and the cell data that they come from, if any."""
    if regions is None:
        return _automatic(labels)
    if isinstance(regions, str) and regions in labels.data:
        return _from_values(labels.data[regions], f"cell data {regions!r}"), regions
    if isinstance(regions, np.ndarray) and regions.shape == (labels.count,):
        if _has_gaps(regions):
            raise InputError("regions must be a whole number or text in every cell, not NaN")
        return _from_values(regions, "regions"), None
    if not isinstance(regions, Mapping):
        regions = {name: name for name in _listed(regions)}
    if not regions:
        raise InputError(f"regions is empty; {labels.candidates()}")
    chosen = {
        phase: np.unique(np.concatenate([_group(labels, name) for name in _listed(names)]))
        for phase, names in regions.items()
    }
    painted = _painted(chosen, list(chosen), labels.count)
    for phase in chosen.keys() - painted.keys():
        raise InputError(
            f"no cell is left in region {phase!r}: later groups in regions= paint over earlier "
            "ones, so list the larger first"
        )
    return painted, None


def _listed(names: Any) -> list[Any]:
    items = list(names) if np.iterable(names) and not isinstance(names, str) else [names]
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    if not items or not all(isinstance(item, str | int) for item in items):
        raise InputError(
            f"regions must hold the names or tags of groups, not {checks.shown(names)}"
        )
    return items


def _group(labels: Labels, name: Phase) -> Array:
    """A group by its name, in any case as in Abaqus, or by its tag."""
    if name in labels.groups:
        return labels.groups[name]
    alike = [key for key in labels.groups if str(key).lower() == str(name).lower()]
    if len(alike) == 1:
        return labels.groups[alike[0]]
    tagged = _as_groups(labels.data.get("gmsh:physical", np.empty(0)))
    if not labels.groups:
        tagged = _automatic(labels)[0]
    tagged |= {t: labels.groups[n] for t, n in labels.tag_names.items() if n in labels.groups}
    if name in tagged:
        return tagged[name]
    raise InputError(f"the mesh has no group or cell data {name!r}; {labels.candidates()}")


def _as_groups(values: Array) -> Groups:
    """The cells of each value; nothing unless the values are whole numbers or text.

    A file may label only some cells. The others have NaN, and are left ungrouped.
    """
    if values.dtype.kind in "OSU":
        return split_by(values.astype(str))
    given = np.flatnonzero(~np.isnan(values))
    if not is_whole(values[given]) or not given.size:
        return {}
    groups = {key: given[where] for key, where in split_by(values[given].astype(np.int64)).items()}
    return groups | ({UNGROUPED: np.flatnonzero(np.isnan(values))} if _has_gaps(values) else {})


def _has_gaps(values: Array) -> bool:
    return values.dtype.kind == "f" and bool(np.isnan(values).any())


def _from_values(values: Array, what: str) -> Groups:
    if groups := _as_groups(values):
        return groups
    raise InputError(f"{what} cannot name regions: it must be a whole number or text in every cell")


def _automatic(labels: Labels) -> tuple[Groups, str | None]:
    """Regions from sections, groups or cell data: the first of these that divides the mesh."""
    named = {name: cells for name, cells in labels.groups.items() if name not in labels.minor}
    sections = {name: named[name] for name in labels.sections if name in named}
    named = sections | named  # of two names for the same cells, the first is kept
    if sum(map(len, sections.values())) < labels.count:
        sections = {}
    for groups in (sections, named):
        if any(len(cells) < labels.count for cells in groups.values()):
            return _nested(groups, labels), None
    arrays = [name for name in labels.data if name not in labels.minor]
    for names in ([name for name in arrays if not _has_gaps(labels.data[name])], arrays):
        by_data = _by_data(labels, names)
        if by_data and len(by_data[0]) > 1:
            return by_data
    if named:
        return _nested(sections or named, labels), None
    if labels.groups:
        return _nested(labels.groups, labels), None
    entities = [name for name in labels.data if name == "gmsh:geometrical"]
    return by_data or _by_data(labels, entities) or ({WHOLE: np.arange(labels.count)}, None)


def _by_data(labels: Labels, names: list[str]) -> tuple[Groups, str] | None:
    usable = {name: groups for name in names if (groups := _as_groups(labels.data[name]))}
    dividing = {name: groups for name, groups in usable.items() if 1 < len(groups) < labels.count}
    if not dividing and labels.count <= _FEW:
        dividing = {name: groups for name, groups in usable.items() if len(groups) > 1}
    divisions = {frozenset(c.tobytes() for c in groups.values()) for groups in dividing.values()}
    if len(divisions) > 1:  # two numberings of the same regions are no ambiguity
        raise InputError(
            f"the cell data {checks.listed(dividing)} could each be the regions; "
            f"{labels.candidates()}"
        )
    uniform = {name: groups for name, groups in usable.items() if len(groups) == 1}
    for name, groups in (dividing or (uniform if len(uniform) == 1 else {})).items():
        return groups, name
    return None


def _nested(groups: Groups, labels: Labels) -> Groups:
    """Each cell goes to the smallest group that has it; groups may not partly overlap."""
    names = list(groups)
    owner = np.full(labels.count, -1)
    order: list[Phase] = []
    for name in sorted(names, key=lambda name: -len(groups[name])):
        beneath = np.unique(owner[groups[name]])
        if len(beneath) > 1:
            raise InputError(
                f"the groups {order[beneath[-1]]!r} and {name!r} share some of their cells, so "
                f"the regions are ambiguous; {labels.candidates()}"
            )
        if beneath[0] < 0 or len(groups[order[beneath[0]]]) > len(groups[name]):  # not a synonym
            owner[groups[name]] = len(order)
            order.append(name)
    return _painted(groups, order, labels.count)


def _painted(groups: Groups, order: list[Phase], count: int) -> Groups:
    """What is left of each group, in the order of `groups`, once all are painted in `order`."""
    owner = np.full(count, -1)
    for i, name in enumerate(order):
        owner[groups[name]] = i
    rest = UNGROUPED
    while rest in groups:
        rest += "_"
    names = [*order, rest]
    left = {names[int(i)]: cells for i, cells in split_by(owner).items()}
    return {name: left[name] for name in [*groups, rest] if name in left}
