"""A reaction that releases heat, such as the cure of a resin or crystallization."""

from __future__ import annotations

from dataclasses import dataclass, field

from effcond.heat.inputs.values import WITH_CONVERSION, Scalar
from effcond.support import checks, units
from effcond.support.types import Coefficient


@dataclass(frozen=True, eq=False)
class Reaction:
    """A degree of conversion ``alpha``, from 0 to 1, that each point of a `Material` remembers.

    It is integrated with the temperature, implicitly, so the kinetics may be stiff. It stops at
    0 and at 1, whatever the rate there.

    Parameters
    ----------
    rate
        dα/dt, in 1/s: a function of some of ``T``, ``alpha``, ``x`` and ``t``. ``T`` is on the
        problem's scale. A negative rate, as in melting, takes the heat back.
    heat
        Released by unit volume of the material from α = 0 to 1, in J/m³; negative if absorbed.
    initial
        α at the start, unless a run continues a `Solution`: a number or a function of ``x``.

    Examples
    --------
    An insulated block warms by ``heat / heat_capacity``:

    >>> from effcond import heat, rectangle_mesh
    >>> cure = Reaction(lambda alpha: 1 - alpha, heat=2e8)
    >>> resin = heat.Material(0.2, heat_capacity=2e6, reaction=cure)
    >>> end = heat.Problem(rectangle_mesh(1, 1), resin).transient(20, end=20, step=1)[-1]
    >>> print(f"{end.at((0, 0)):.2f} {end.conversion_at((0, 0)):.4f}")
    120.00 1.0000
    """

    rate: Coefficient
    heat: Coefficient
    initial: Coefficient = 0.0
    _rate: Scalar = field(init=False, repr=False)
    _heat: Scalar = field(init=False, repr=False)
    _initial: Scalar = field(init=False, repr=False)

    def __post_init__(self) -> None:
        for name in ("rate", "heat", "initial"):
            vars(self)[name] = checks.snapshot(getattr(self, name))
        vars(self).update(
            _rate=Scalar(self.rate, "the rate of a Reaction", WITH_CONVERSION, units.RATE),
            _heat=Scalar(self.heat, "the heat of a Reaction", "x", units.ENTHALPY),
            _initial=Scalar(
                self.initial, "the initial conversion", "x", units.DIMENSIONLESS, sign="from 0 to 1"
            ),
        )
