"""Which key of ``props``, and which resistances, belong to each phase of a geometry."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from effcond.errors import InputError
from effcond.geometry.base import Geometry
from effcond.geometry.cell import Cell
from effcond.geometry.image import Image
from effcond.geometry.labels import SEGMENT_FIRST
from effcond.properties.given import Properties
from effcond.properties.pairs import PairTable
from effcond.support import checks
from effcond.support.types import Array, Phase
from effcond.support.warn import warn


def spelled(key: Phase) -> Phase:
    """The label that a key stands for once JSON has turned it into text."""
    if isinstance(key, str) and re.fullmatch(r"[-+]?\d+(\.0*)?", key):
        return int(key.partition(".")[0])
    return {"true": 1, "false": 0}.get(str(key), key)


def matched_keys(geometry: Geometry, props: Properties) -> dict[Phase, Phase]:
    """The key of ``props`` for each phase."""
    if set(props) == set(geometry.phases):
        return {name: name for name in geometry.phases}
    aliases: Mapping[Phase, Phase] = getattr(geometry, "aliases", {})  # a mesh's tags
    given = {spelled(key): key for key in props}
    keys: dict[Phase, Phase] = {}
    for name in geometry.phases:
        found = [name] if name in props else []
        found += [given[key] for key in (spelled(name), aliases.get(name)) if key in given]
        candidates = {key for key in found if key == name or key not in geometry.phases}
        if len(candidates) > 1 or (len(given) < len(props) and _repeated(name, geometry, props)):
            raise InputError(f"props gives phase {name!r} twice, in two spellings. Keep one.")
        if candidates:
            keys[name] = candidates.pop()
    missing = [name for name in geometry.phases if name not in keys]
    if missing:
        gray = isinstance(geometry, Image) and len(missing) > 4
        raise InputError(
            f"props has no conductivity for {checks.listed(missing)}. The geometry has the phases "
            f"{checks.listed(geometry.phases)}; props has {checks.listed(props)}. "
            + (SEGMENT_FIRST if gray else "Give every phase a conductivity (0 for a pore).")
        )
    return keys


def _repeated(name: Phase, geometry: Geometry, keys: Collection[Phase]) -> bool:
    own = [key for key in keys if key == name or key not in geometry.phases]
    return sum(spelled(key) == spelled(name) for key in own) > 1


def resistances(
    geometry: Geometry, props: Properties, keys: dict[Phase, Phase]
) -> tuple[Array, Array]:
    """The resistance between each two phases, and that between two particles of each phase.

    ``keys`` are their `matched_keys`.
    """
    given, n = props.interface_resistance, len(keys)
    if isinstance(given, dict):
        table = _by_pairs(given, props, keys)
        within = table.values.diagonal()[table.kind]
    else:
        table = PairTable(np.full((1, 1), given), np.zeros(n, np.intp), np.arange(n))
        within = np.zeros(n)
    if not given or (n == 1 and not within.any()):
        return table.compact(), within
    for phase in np.compress(within > 0, np.array(list(keys), dtype=object))[:1]:
        grains = isinstance(geometry, Image) and geometry.grains is not None
        if not (grains or (isinstance(geometry, Cell) and phase != geometry.background)):
            raise InputError(
                f"An interface_resistance within the phase {phase!r} acts between its particles, "
                "and here it has none. Give it for the phase of the spheres in a Cell, "
                "or make the Image with grains=."
            )
    needs_length = (np.isfinite(table.values) & (table.values > 0)).any()
    if needs_length and not geometry.size_stated:
        raise InputError(
            "An interface_resistance needs a real length, and this geometry's size is not stated. "
            "Give radius= or pitch= to an array or a packing, or spacing= to an image."
        )
    doubt = getattr(geometry, "size_doubt", None)
    if doubt and needs_length:
        lengths, way_out = "the image's spacing", "Give spacing= to read_image"
        if isinstance(geometry, Cell):
            lengths, way_out = "the cell's size", "Head each length with one, as in 'x (mm)'"
        warn(
            f"An interface_resistance needs a real length, and {lengths} may not be in meters: "
            f"{doubt}. {way_out}."
        )
    return table.compact(), within


def _by_pairs(
    given: dict[tuple[Phase, Phase], float], props: Properties, keys: dict[Phase, Phase]
) -> PairTable:
    """Each phase that a pair names is of a kind of its own. All others are of kind 0."""
    place = {spelled(key): i for i, pair in enumerate(keys.items()) for key in pair}
    known = {*place, *map(spelled, props)}
    named = sorted({place.get(spelled(phase), -1) for pair in given for phase in pair} - {-1})
    kind = np.zeros(len(keys), np.intp)
    kind[named] = 1 + np.arange(len(named))
    matrix = np.full((1 + len(named),) * 2, np.nan)
    for pair, value in given.items():
        for phase in pair:
            if spelled(phase) not in known:
                raise InputError(
                    f"interface_resistance names {phase!r}, which is not among the phases "
                    f"{checks.listed(props)}.{checks.suggestion(phase, props)}"
                )
        i, j = (place.get(spelled(phase)) for phase in pair)
        if i is None or j is None:  # a phase that this geometry happens not to have
            continue
        i, j = kind[[i, j]]
        if not (np.isnan(matrix[i, j]) or matrix[i, j] == value):
            raise InputError(f"interface_resistance gives the pair {pair} twice. Keep one value.")
        matrix[i, j] = matrix[j, i] = value
    return PairTable(np.where(np.isnan(matrix), 0.0, matrix), kind, np.arange(len(keys)))
