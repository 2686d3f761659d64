"""Newton's iteration on a collocation scheme's coefficients and the fiber's diameter together.

The equations are those of collocation, and one more: that the heat gives the measured conductivity.
The paper's steps often leave 0 < E < 1, where E is diameter over pitch. Here such a step gives way
to bisection.

References
----------
Mierzwiczak and Kołodziej, The inverse determination of volume fraction of fibres in reinforced
composite with imperfect thermal contact between constituents: (3.1) to (3.4).
"""

import itertools
import math

import numpy as np

from effcond.collocation.fibers import papers
from effcond.collocation.fibers.cell import Fibers
from effcond.errors import InputError
from effcond.geometry.balls import Balls
from effcond.inverse.misfit import Misfit, Probe
from effcond.inverse.newton import MAX_STEPS, Root, secant
from effcond.properties import PhaseTable
from effcond.support import checks
from effcond.support.types import Array, InverseArguments

FIRST_DIAMETER = 0.1  # the paper's start
_SETTLED = 1e-7  # the paper's last step. Convergence is quadratic, so far less remains
_DIFFERENCE = 1e-7  # the relative step of the derivative by E: about the root of the rounding


def with_scheme(arguments: InverseArguments) -> InverseArguments:
    """The solver's arguments, with the paper's scheme and points unless they are given."""
    scheme = arguments.get("scheme") or "mierzwiczak"
    if scheme not in papers.DEFAULT_POINTS:
        raise InputError(
            "iteration='joint' solves the equations of scheme='mierzwiczak' or 'kolodziej', not "
            f"{checks.shown(scheme)}. Leave out one of the two options."
        )
    points = arguments.get("points")
    points = papers.DEFAULT_POINTS[scheme] if points is None else points
    return {**arguments, "scheme": scheme, "points": points}


def joint_newton(misfit: Misfit, low: Probe, high: Probe) -> Root:
    """The root between two probes of opposite sign, from the paper's start if that leads to it."""

    def equations(diameter: float) -> tuple[Array, Array]:
        """A matrix and a right side for the coefficients, with one row more than there are."""
        cell, props = misfit.problem(_fraction(diameter))
        balls, table = Balls.of(cell), PhaseTable.of(cell, props)
        assert balls is not None
        scheme, points = misfit.arguments["scheme"], int(misfit.arguments["points"])
        matrix, load, heat = papers.equations(Fibers.of(balls, table), scheme, points)
        return np.vstack([matrix, heat]), np.append(load, misfit.measured / table.scalars[0])

    lowest, highest = (math.sqrt(4 * x / math.pi) for x in _widest_bracket(misfit, low, high))
    diameter = FIRST_DIAMETER if lowest < FIRST_DIAMETER < highest else (lowest + highest) / 2
    coefficients, history, steps = None, [], [math.inf, math.inf]
    while True:
        matrix, right = equations(diameter)
        if coefficients is None:  # the direct problem, whose misfit also narrows the bracket
            coefficients = np.linalg.solve(matrix[:-1], right[:-1])
            is_low = (matrix[-1] @ coefficients > right[-1]) == (low.misfit > 0)
            lowest, highest = (diameter, highest) if is_low else (lowest, diameter)
        residual = matrix @ coefficients - right
        history.append((_fraction(diameter), float(np.abs(residual).max())))
        if steps[-1] <= _SETTLED or len(history) > MAX_STEPS:
            probe = misfit(_fraction(diameter))
            return Root(probe, len(history) - 1, secant(low, high), history=tuple(history))
        change = matrix - equations(diameter * (1 - _DIFFERENCE))[0]
        jacobian = np.column_stack([matrix, change @ coefficients / (diameter * _DIFFERENCE)])
        update = np.linalg.solve(jacobian, -residual)
        step, coefficients = float(update[-1]), coefficients + update[:-1]
        if not (lowest <= diameter + step <= highest and abs(step) < steps[-2] / 2):
            step, coefficients = (lowest + highest) / 2 - diameter, None
        diameter += step
        steps.append(abs(step))


def _fraction(diameter: float) -> float:
    return math.pi * diameter**2 / 4


def _widest_bracket(misfit: Misfit, low: Probe, high: Probe) -> tuple[float, float]:
    """The range of the probes around a bracket that holds no other change of sign."""
    probes = misfit.ordered()
    below = itertools.takewhile(
        lambda p: p.sign == low.sign, (p for p in probes[::-1] if p.x <= low.x)
    )
    above = itertools.takewhile(lambda p: p.sign == high.sign, (p for p in probes if p.x >= high.x))
    return min(p.x for p in below), max(p.x for p in above)
