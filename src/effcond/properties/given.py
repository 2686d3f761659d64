"""The properties as a user gives them, before they are matched to a geometry."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, SupportsFloat

from effcond.errors import InputError
from effcond.properties.conductivity import Conductivity, checked_conductivity, dimension_among
from effcond.support import checks, units
from effcond.support.types import Phase, Props

_NOT_GIVEN = float("0")  # a default that `is` distinguishes from a zero that the caller gives


class Properties(Mapping[Phase, Conductivity]):
    """The conductivity of each phase, and the resistance of the interfaces between them.

    It reads as a mapping from phase to conductivity.

    Parameters
    ----------
    mapping
        From phase to a number, principal values, a symmetric tensor, a `Uniaxial` or a `Result`,
        in W/(m K) or any consistent unit. Zero is a pore. Quantities with units go to SI.
    interface_resistance
        Temperature jump over flux, in m² K/W: one number for all interfaces, or
        ``{(phase, phase): number}`` with perfect contact elsewhere. ``inf`` is debonded.
        One number applies between unlike phases only. A pair such as ``("steel", "steel")`` gives
        the resistance between two particles of that phase, where they overlap.
        If ``mapping`` is itself `Properties`, its resistance is the default.

    Examples
    --------
    >>> Properties({"matrix": 0.2, "inclusion": 10}, interface_resistance=1e-6)["inclusion"]
    10.0
    """

    _dimension = units.CONDUCTIVITY  # narrower, if a conductivity came with a unit

    def __init__(
        self,
        mapping: Props,
        interface_resistance: SupportsFloat | Mapping[Any, SupportsFloat] = _NOT_GIVEN,
    ) -> None:
        if interface_resistance is _NOT_GIVEN and isinstance(mapping, Properties):
            interface_resistance = mapping.interface_resistance
        if not checks.is_mapping(mapping):
            raise InputError(
                "props must map each phase to its conductivity, such as "
                f'{{"matrix": 0.2, "inclusion": 10}}, not {checks.shown(mapping)}.'
            )
        if "interface_resistance" in dict(mapping.items()):
            raise InputError(
                "'interface_resistance' is not a phase, and would be ignored here. Give it as "
                "Properties(props, interface_resistance=...)."
            )
        if isinstance(mapping, Properties):
            self._dimension = mapping._dimension
        else:
            self._dimension = dimension_among(k for _, k in mapping.items())
        self._conductivities = {
            checks.phase_name("A key of props", phase): checked_conductivity(
                f"The conductivity of phase {checks.shown(phase)}", k, self._dimension
            )
            for phase, k in mapping.items()
        }
        self._resistance = _checked_resistance(
            interface_resistance, units.resistance_for(self._dimension)
        )

    @property
    def interface_resistance(self) -> float | dict[tuple[Phase, Phase], float]:
        """One number, or one for each pair of phases that was given."""
        return dict(self._resistance) if isinstance(self._resistance, dict) else self._resistance

    def __getitem__(self, phase: Phase) -> Conductivity:
        return self._conductivities[phase]

    def __iter__(self) -> Iterator[Phase]:
        return iter(self._conductivities)

    def __len__(self) -> int:
        return len(self._conductivities)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Properties) and self._key() == other._key()

    def _key(self) -> tuple[Any, ...]:
        plain = {p: k.tolist() if hasattr(k, "tolist") else k for p, k in self.items()}
        return plain, self._resistance

    def __repr__(self) -> str:
        return "Properties({}, interface_resistance={})".format(*self._key())


def as_properties(props: Any) -> Properties:
    """The ``props`` of a call, which keep their resistance if they have one."""
    return props if isinstance(props, Properties) else Properties({} if props is None else props)


def _checked_resistance(
    given: Any, dimension: units.Dimension
) -> float | dict[tuple[Phase, Phase], float]:
    if not checks.is_mapping(given):
        return checks.number("interface_resistance", given, dimension, at_least=0, finite=False)
    table: dict[tuple[Phase, Phase], float] = {}
    for pair, value in given.items():
        name = f"interface_resistance[{checks.shown(pair)}]"
        if not isinstance(pair, tuple | frozenset) or len(pair) != 2:
            raise InputError(
                f'{name}: each key must be a pair of phases, such as ("matrix", "inclusion").'
            )
        a, b = (checks.phase_name(f"A phase in {name}", phase) for phase in pair)
        table[a, b] = checks.number(name, value, dimension, at_least=0, finite=False)
    return table
