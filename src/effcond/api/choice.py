"""Which method runs: what each one takes, and the order in which "auto" tries them.

A method is a package with ``solve(request, *, its options)`` and ``objection(geometry,
properties)``, which says why it cannot treat an input. It may also define:

- ``suits(geometry, properties, tol)``, if "auto" should at times prefer a later method;
- ``too_slow(geometry, tol)``, which says why "auto" should not try it at all;
- ``default_tol(cell, properties)``, if the usual one may be out of its reach;
- ``unresolved(cell, properties)``, which lists the narrow gaps that it may lose;
- flags in capitals, such as ``HAS_FALLBACK``, which are explained where they are set.
"""

import functools
import importlib
import inspect
import itertools
import re
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any, get_args

from effcond.api import thin_features
from effcond.errors import InputError
from effcond.geometry.analysis.particles import layers_of
from effcond.geometry.analysis.separation import crowded_pairs
from effcond.geometry.balls import Balls
from effcond.geometry.base import Geometry
from effcond.geometry.cell import Cell
from effcond.geometry.image import Image
from effcond.geometry.implicit import Implicit
from effcond.properties import PhaseTable
from effcond.properties.pairs import PairTable
from effcond.request import Request
from effcond.support import checks
from effcond.support.ranks import not_distributed
from effcond.support.types import Method

# Each is a package of effcond, imported when first used. "auto" tries them in this order.
METHODS = get_args(Method)[1:]
METHODS_FOR_IMAGES = ("network", "fem", "bounds")
METHOD_FOR_RANKS: Method = "network"  # the only one that solves an image spread over MPI ranks
# With more particles than this in 3-D, trying a second method would take minutes.
_FALLBACK_PARTICLES = 4

# Arguments of other functions that get mistaken for options.
_ELSEWHERE = {
    "periodic": "the Cell, Image or Mesh",
    "spacing": "the Image",
    "orientation": "the Image or Mesh",
    "radius": "the geometry, as in partial(ec.square_array, radius=...)",
    "pitch": "the geometry, as in partial(ec.square_array, pitch=...)",
    "interface_resistance": "Properties(props, interface_resistance=...)",
    "iteration": "ec.inverse.volume_fraction",
}
# The words by which the literature knows our methods, and the call for each.
_KNOWN_AS = {
    "kirchhoff|resistor|analog|lu$": (
        'For a resistor network use method="network", with solver="lu" to factor it. '
        "ec.resistor_network gives its resistors and Kirchhoff's matrix."
    ),
    "nip|machado|cruz": 'For the nips of Machado and Cruz use method="bounds", nips="isotropic".',
    "newton|inverse": (
        "Newton's iteration finds a fraction from a conductivity: use "
        'ec.inverse.volume_fraction(measured, props), with iteration="joint" for that of '
        "Mierzwiczak and Kołodziej."
    ),
    "mierzwiczak|ko[lł]odziej|multipole|rayleigh": (
        'For series of multipoles use method="collocation", with scheme="mierzwiczak" or '
        '"kolodziej" for the schemes of those papers.'
    ),
    "fea?$|finite.?element|serendipity|grove|hex|quad": (
        'For finite elements use method="fem", with elements="serendipity" for 8-node '
        "quadrilaterals and 20-node bricks."
    ),
}


@functools.cache
def package(method: str) -> ModuleType:
    """A method's package."""
    return importlib.import_module(f"effcond.{method}")


def given_options(method: Method, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set, all of which ``method`` must know. None is as good as absent."""
    for words, call in _KNOWN_AS.items() if isinstance(method, str) else ():
        if re.match(words, method, re.IGNORECASE):
            raise InputError(f"There is no method={checks.shown(method)}. {call}")
    checks.choice("method", method, get_args(Method))
    for option, value in options.items():
        if method != "auto" and option in _option_names(method):
            continue
        owner = next((name for name in METHODS if option in _option_names(name)), None)
        if owner is None:
            raise InputError(_unknown(option))
        if method != "auto" and value is not None:
            raise InputError(
                f"method={method!r} has no option {option!r}, which belongs to "
                f"method={owner!r}. It takes {checks.listed(_option_names(method))}."
            )
    return {option: value for option, value in options.items() if value is not None}


def candidates(
    method: str, request: Request[Geometry], options: Mapping[str, Any]
) -> Iterator[str]:
    """The methods to try, best first. There is at least one, or an error that says why not."""
    geometry, properties = request.geometry, request.properties

    def reason(name: str) -> str | None:
        unasked = request.tol if wanted != [name] else None
        return objection(name, geometry, properties, unasked)

    order = METHODS_FOR_IMAGES if isinstance(geometry, Image | Implicit) else METHODS
    wanted = [method] if method != "auto" else list(order)
    if options:
        wanted = [name for name in METHODS if set(options) <= set(_option_names(name))]
    if not wanted:
        raise InputError(f"No one method takes all of the options {checks.listed(options)}.")

    # Lazily, so that a quick answer never waits for the import of a later method.
    able, last_resorts = False, []
    for name in wanted:
        if reason(name) is None:
            able = True
            if len(wanted) == 1 or suits(name, geometry, properties, request.tol):
                yield name
            else:
                last_resorts.append(name)
    yield from last_resorts
    if able:
        return
    reasons = " ".join(f"method={name!r} cannot treat this: {reason(name)}." for name in wanted)
    others = [name for name in order if name not in wanted and reason(name) is None]
    if others:
        reasons += f" These methods can: {checks.listed(others)}."
    elif len(set(geometry.periodic_axes)) > 1:
        reasons += " ec.Cell(cell.size, cell.placed(), periodic=False) has walls all around."
    raise InputError(reasons)


def better_method(tried: str, request: Request[Geometry]) -> str | None:
    """For a cell, a method that "auto" would prefer to the one that was ``tried``, if any."""
    geometry, properties = request.geometry, request.properties
    for name in METHODS[: METHODS.index(tried)] if isinstance(geometry, Cell) else ():
        able = objection(name, geometry, properties, request.tol) is None
        if able and suits(name, geometry, properties, request.tol):
            return name
    return None


def suits(name: str, geometry: Geometry, properties: PhaseTable, tol: float) -> bool:
    """Whether a method that can treat the input is also a good choice for it."""
    own = getattr(package(name), "suits", None)
    return own is None or bool(own(geometry, properties, tol))


def objection(
    name: str, geometry: Geometry, properties: PhaseTable, tol: float | None = None
) -> str | None:
    """Why a method cannot treat this input; or, given ``tol``, why it would take too long."""
    method = package(name)
    if len(set(geometry.periodic_axes)) > 1 and not hasattr(method, "TAKES_PARTLY_PERIODIC"):
        return "it takes only a Cell that is periodic along all axes or none"
    slow = tol and hasattr(method, "too_slow") and method.too_slow(geometry, tol)
    reason = slow or method.objection(geometry, properties)
    if not (reason or getattr(method, "JOINS_PARTICLES", False)):
        reason = _resistance_within(geometry, properties)
    return reason or thin_features.objection(method, geometry, properties)


def worth_another(name: str, request: Request[Geometry]) -> bool:
    """Whether "auto" should go on to the next method, after this one has missed ``tol``."""
    cell = request.geometry
    many = isinstance(cell, Cell) and cell.dim == 3 and len(layers_of(cell)) > _FALLBACK_PARTICLES
    return hasattr(package(name), "HAS_FALLBACK") and not many


def _resistance_within(geometry: Geometry, properties: PhaseTable) -> str | None:
    """The objection of a method that takes overlapping shapes of one phase for one body."""
    if not (isinstance(geometry, Cell) and properties.within.any()):
        return None
    balls = Balls.of(geometry)
    for phase in itertools.compress(properties.names, properties.within):
        own = [shape for shape in geometry.placed() if shape.phase == phase]
        if balls.overlap() if balls else len(crowded_pairs(own)):
            return f"it takes no interface_resistance between two particles of {phase!r}"
    return None


def distributed_method(
    request: Request[Geometry], method: Method, options: dict[str, Any]
) -> Method:
    """Check that all ranks ask the same of the one method that they can share."""
    ranks, table = request.geometry.ranks, request.properties
    ranks.require_same("the conductivities", table.tensors.tolist())
    pairs = PairTable.of(table.resistance)
    ranks.require_same("the resistances", (pairs.values.tolist(), pairs.kind.tolist()))
    asked = method, options, request.directions, request.tol, request.fields
    ranks.require_same("the method, its options, the directions, tol or fields", asked)
    if method not in ("auto", METHOD_FOR_RANKS):
        raise not_distributed(f"method={method!r}")
    if not table.axis_aligned:
        raise not_distributed("A conductivity whose principal axes are not x, y and z")
    if others := sorted(options.keys() - {"solver", "resolution"}):
        raise not_distributed(f"{others[0]}=")
    return METHOD_FOR_RANKS


@functools.cache
def _option_names(method: str) -> tuple[str, ...]:
    parameters = inspect.signature(package(method).solve).parameters.values()
    return tuple(p.name for p in parameters if p.kind is p.KEYWORD_ONLY)


def _unknown(option: str) -> str:
    if option in _ELSEWHERE:
        return f"There is no option {option!r}. Give it to {_ELSEWHERE[option]}."
    every = [name for method in METHODS for name in _option_names(method)]
    hint = checks.suggestion(option, [*every, "direction", "tol", "fields", "progress"])
    table = "; ".join(f"{method}: {', '.join(_option_names(method))}" for method in METHODS)
    return f"There is no option {option!r}.{hint} The methods take these. {table}."
