"""Quantities of pint, astropy and unyt, turned into plain numbers in SI units.

None of these packages is imported: a quantity is known by the module of its class. Angles become
degrees, as every argument here takes them, and temperatures become kelvin.
"""

import functools
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from effcond.errors import InputError
from effcond.support.types import Array

_PLAIN = frozenset({float, int, np.float64})  # passed at once, to keep the usual call quick


class Exponents(NamedTuple):
    """The powers of the base units in a unit."""

    m: float = 0
    kg: float = 0
    s: float = 0
    K: float = 0
    A: float = 0
    mol: float = 0
    rad: float = 0


class Dimension(NamedTuple):
    """What an argument measures: its name for messages, and the units that it may have."""

    name: str
    allowed: tuple[Exponents, ...]


def _dimension(name: str, **exponents: float) -> Dimension:
    return Dimension(name, (Exponents(**exponents),))


DIMENSIONLESS = _dimension("a pure number or a percentage")
LENGTH = _dimension("a length", m=1)
ANGLE = _dimension("an angle", rad=1)
TIME = _dimension("a time", s=1)
RATE = _dimension("a rate (1/s)", s=-1)
TEMPERATURE = _dimension("a temperature", K=1)
PER_LENGTH = _dimension("the reciprocal of a length (1/m)", m=-1)
PRESSURE = _dimension("a pressure (Pa)", m=-1, kg=1, s=-2)
DENSITY = _dimension("a density (kg/m³)", m=-3, kg=1)
SPECIFIC_HEAT = _dimension("a specific heat (J/kgK)", m=2, s=-2, K=-1)
HEAT_FLUX = _dimension("a heat flux (W/m²)", kg=1, s=-3)
HEAT_SOURCE = _dimension("a power per volume (W/m³)", m=-1, kg=1, s=-3)
HEAT_TRANSFER = _dimension("a heat transfer coefficient (W/m²K)", kg=1, s=-3, K=-1)
HEAT_CAPACITY = _dimension("a heat capacity per volume (J/m³K)", m=-1, kg=1, s=-2, K=-1)
ENTHALPY = _dimension("an energy per volume (J/m³)", m=-1, kg=1, s=-2)
RADIATION_CONSTANT = _dimension("a radiation constant (W/m²K⁴)", kg=1, s=-3, K=-4)
THERMAL_CONDUCTIVITY = _dimension("a thermal conductivity (W/mK)", m=1, kg=1, s=-3, K=-1)

# The coefficients that obey the same equation, and so may stand for a conductivity.
ANALOGS = (
    THERMAL_CONDUCTIVITY,
    _dimension("an electrical conductivity (S/m)", m=-3, kg=-1, s=3, A=2),
    _dimension("a diffusivity (m²/s)", m=2, s=-1),
    _dimension("a permittivity (F/m)", m=-3, kg=-1, s=4, A=2),
    _dimension("a magnetic permeability (H/m)", m=1, kg=1, s=-2, A=-2),
    _dimension("a hydraulic conductivity (m/s)", m=1, s=-1),
    _dimension("a permeability (m²)", m=2),
    _dimension("a gas permeability (mol/m s Pa)", kg=-1, s=1, mol=1),
    _dimension("a vapor permeability (kg/m s Pa)", s=1),
    _dimension("a relative conductivity (a pure number)"),
)
CONDUCTIVITY = Dimension(
    "a conductivity (W/mK, or an analog such as S/m or m²/s)",
    tuple(analog.allowed[0] for analog in ANALOGS),
)


def to_si(
    name: str, value: Any, dimension: Dimension | None = None, *, difference: bool = False
) -> Any:
    """``value`` with every quantity in it, at any depth of lists, replaced by its SI magnitude.

    Anything that holds no quantity comes back as it is. ``dimension=None`` allows any unit.
    A ``difference``, such as an uncertainty, has no offset: 1 °C is then 1 K.
    """
    if type(value) in _PLAIN or next(_quantities(value), None) is None:
        return value
    if not is_quantity(value):
        return [to_si(name, entry, dimension, difference=difference) for entry in value]
    magnitude, unit, exponents = _converted(value, difference)
    if magnitude is None:
        raise InputError(f"{name} must hold real numbers, not {value}.")
    if dimension is not None and exponents not in dimension.allowed:
        raise InputError(f"{name} must be {dimension.name}, but is {unit}.")
    if exponents is None:
        raise InputError(f"{name} is {unit}, which has no equivalent in SI. Convert it first.")
    return magnitude if np.ndim(magnitude) or np.ma.is_masked(magnitude) else float(magnitude)


def require(name: str, found: Dimension | None, wanted: Dimension | None) -> None:
    """Refuse a value that is in SI already, if the dimension that it had is not the one wanted."""
    if found and wanted and set(found.allowed).isdisjoint(wanted.allowed):
        raise InputError(f"{name} must be {wanted.name}, but is {found.name}.")


def dimension_of(value: Any) -> Dimension | None:
    """The dimension of the first quantity in ``value``; None if it holds none."""
    for quantity in _quantities(value):
        _, unit, exponents = _converted(quantity)
        return None if exponents is None else Dimension(unit, (exponents,))
    return None


def conductivity_among(values: Iterable[Any]) -> Dimension:
    """The one kind of conductivity that all ``values`` must be: that of the first with a unit.

    For a value that is in SI already, pass the `Dimension` that it had.
    """
    for value in values:
        if type(value) in _PLAIN:
            continue
        found = value if isinstance(value, Dimension) else dimension_of(value)
        if found and len(found.allowed) == 1 and found.allowed[0] in CONDUCTIVITY.allowed:
            return ANALOGS[CONDUCTIVITY.allowed.index(found.allowed[0])]
    return CONDUCTIVITY


@functools.cache
def resistance_for(conductivity: Dimension) -> Dimension:
    """The dimension of an interface resistance: a length over that conductivity."""
    allowed = (Exponents(*(-p for p in k))._replace(m=1 - k.m) for k in conductivity.allowed)
    return Dimension("a length over the phases' conductivity (m²K/W for heat)", tuple(allowed))


def is_quantity(value: Any) -> bool:
    """Whether ``value`` itself carries a unit."""
    return _package(value) is not None and _unwrapped(value) is not None


def is_percentage(value: Any) -> bool:
    """Whether ``value`` is a quantity in percent."""
    return is_quantity(value) and _converted(value)[1] in ("in %", "in percent")


def _quantities(value: Any) -> Iterator[Any]:
    if is_quantity(value):
        yield value
    # Without one of the packages there is no quantity, and a long list need not be searched.
    elif _is_list(value) and any(name in sys.modules for name in _CONVERTERS):
        for entry in value:
            if type(entry) not in _PLAIN:
                yield from _quantities(entry)


def _is_list(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return True
    return getattr(getattr(value, "dtype", None), "kind", "") == "O" and np.ndim(value) > 0


def _unwrapped(value: Any) -> Any:
    """The quantity that ``value`` is, or that a column or a labeled array holds; else None."""
    if _package(value) == "xarray":
        held = getattr(value, "data", None)
        return held if is_quantity(held) else None
    unit = getattr(value, "units", getattr(value, "unit", None))
    # A unit has a `units` of its own in unyt, and is no quantity.
    has_numbers = isinstance(value, np.ndarray) or hasattr(value, "magnitude")
    return value if unit is not None and has_numbers else None


def _converted(value: Any, difference: bool = False) -> tuple[Array | None, str, Exponents | None]:
    """The magnitude in SI, the words "in <unit>", and the exponents: None if it is not of SI."""
    quantity = _unwrapped(value)
    package = str(_package(quantity))
    unit = quantity.unit if package == "astropy" else quantity.units
    words = f"in {unit}" if str(unit) not in ("", "dimensionless") else "a pure number"
    raw = quantity if isinstance(quantity, np.ndarray) else quantity.magnitude
    if np.asarray(raw).dtype.kind not in "iuf":
        return None, words, None
    # In double precision, whatever the packages would make of a narrow type.
    magnitude, exponents = _CONVERTERS[package](quantity, np.array(raw, dtype=float))
    if difference:
        magnitude = magnitude - _CONVERTERS[package](quantity, np.zeros(()))[0]
    mask = getattr(raw, "mask", False)
    return np.ma.array(magnitude, mask=mask) if np.any(mask) else magnitude, words, exponents


def _exponents(powers: Mapping[str, Any], names: Iterable[str]) -> Exponents | None:
    """From a package's ``powers`` by name, and its ``names`` for the base units in order."""
    rest = dict(powers)
    exponents = Exponents(*(float(rest.pop(name, 0)) for name in names))
    return None if rest else exponents


def _from_pint(quantity: Any, magnitude: Array) -> tuple[Array, Exponents | None]:
    make, unit = type(quantity), quantity.units
    # Root units, since the registry's base units may be those of another system, such as CGS.
    root = make(1.0, unit).to_root_units().to_tuple()[1]
    names = ("meter", "gram", "second", "kelvin", "ampere", "mole", "radian")
    exponents = _exponents(dict(root), names)
    target = " * ".join(f"{name} ** {power}" for name, power in root).replace("gram", "kilogram")
    if exponents in ANGLE.allowed:
        target = "degree"
    return make(magnitude, unit).m_as(target or "dimensionless"), exponents


def _from_astropy(quantity: Any, magnitude: Array) -> tuple[Array, Exponents | None]:
    package, unit = sys.modules["astropy.units"], quantity.unit
    if not isinstance(unit, package.UnitBase):  # logarithmic
        return magnitude, None
    # Celsius and Fahrenheit are base units there. In a compound unit they mean differences.
    differences = {"deg_C": package.K, "deg_F": 5 / 9 * package.K}
    if str(unit) in differences:
        return unit.to(package.K, magnitude, package.temperature()), Exponents(K=1)
    if unit.is_equivalent(package.deg):
        return unit.to(package.deg, magnitude), Exponents(rad=1)
    parts = unit.decompose()
    product = package.Quantity(parts.scale)
    for base, power in zip(parts.bases, parts.powers, strict=True):
        product = product * differences.get(str(base), base) ** power
    powers = dict(zip(map(str, product.unit.bases), product.unit.powers, strict=True))
    return magnitude * product.value, _exponents(powers, Exponents._fields)


def _from_unyt(quantity: Any, magnitude: Array) -> tuple[Array, Exponents | None]:
    powers = quantity.units.dimensions.as_powers_dict()
    names = ("length", "mass", "time", "temperature", "current_mks", "amount", "angle")
    exponents = _exponents({str(b).strip("()"): p for b, p in powers.items() if b != 1}, names)
    array = sys.modules["unyt"].unyt_array(magnitude, quantity.units)
    converted = array.to("degree") if exponents in ANGLE.allowed else array.in_mks()
    return np.asarray(converted), exponents


_CONVERTERS = {"pint": _from_pint, "astropy": _from_astropy, "unyt": _from_unyt}


def _package(value: object) -> str | None:
    """The package of a value that may be a quantity or, in xarray, hold one."""
    kind: type = type(value)
    return _package_of_class(kind)


@functools.cache
def _package_of_class(kind: type) -> str | None:
    packages = (base.__module__.partition(".")[0] for base in kind.__mro__)
    return next((name for name in packages if name in (*_CONVERTERS, "xarray")), None)
