"""A lower and an upper tensor from one mesh and one degree.

Any temperature bounds from above (Dirichlet's principle), and any conserved flux from below
(Thomson's).

References
----------
Prager and Synge (1947), Quart. Appl. Math. 5, 241: the gap between the two, patch by patch.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from effcond.bounds.cells.elements import Elements, Medium
from effcond.bounds.cells.trials import least_energy, stream_functions, temperatures
from effcond.result import cauchy_schwarz
from effcond.support.threads import ThreadPool
from effcond.support.types import Array

#: Each bound is moved outward by this share, for the rounding of its sums.
ROUNDING = 2e-14


@dataclass(frozen=True, eq=False)
class Bracket:
    """Tensors such that ``K − lower`` and ``upper − K`` are positive semidefinite."""

    lower: Array
    upper: Array
    unknowns: int
    elements: Elements
    #: (m, outer, 2): the temperature for a unit gradient along x and y, in a cell of unit area.
    temperature: Array
    #: (m, 2): each patch's part of the diagonal of ``upper − lower``, interfaces aside.
    local_gap: Array
    #: (m,): the patches that are modeled as nips, if any are.
    nips: Array | None = None

    @property
    def middle(self) -> Array:
        """The estimate of K."""
        return (self.lower + self.upper) / 2

    @property
    def error(self) -> Array:
        """A bound on each entry of ``K − middle``."""
        return error_of(self.lower, self.upper)

    def width(self, directions: tuple[int, ...]) -> float:
        """The largest relative error of the entries that a solve of ``directions`` returns."""
        middle, error = self.middle.diagonal(), self.error
        asked = list(directions)
        errors = np.append(error.diagonal()[asked], error[0, 1])
        scales = np.append(middle[asked], middle[asked].max())
        return float(np.max(errors / np.where(errors > 0, scales, 1)))


def error_of(lower: Array, upper: Array) -> Array:
    """How far each entry of a tensor between two bounds can be from their middle.

    The difference lies between ``±H``, with H half the gap, so entry ij is at most √(Hii Hjj).
    """
    return cauchy_schwarz(np.maximum(np.diag(upper - lower), 0) / 2)


def bracket(
    medium: Medium,
    degree: int,
    nips: Array | None = None,
    directions: tuple[int, ...] = (0, 1),
    threads: int = 1,
) -> Bracket:
    """Bound K with polynomials of a ``degree``; the patches marked in ``nips`` are not resolved.

    Between plates each of the ``directions`` is a problem of its own, and all other entries are 0.
    ``threads`` of them are solved at once.
    """
    elements = Elements.of(medium, degree)
    if medium.layout.cell.periodic:
        return _bracket(elements, nips, None)
    with ThreadPool(threads) as pool:
        first, *others = pool.map(partial(_bracket, elements, nips), directions)
    for other in others:
        summed = ("lower", "upper", "temperature", "local_gap")
        first = replace(first, **{name: vars(first)[name] + vars(other)[name] for name in summed})
    return first


def _bracket(elements: Elements, nips: Array | None, plates: int | None) -> Bracket:
    """The bracket of a periodic cell, or of one between ``plates`` at the ends of that axis."""
    medium = elements.medium
    primal, dual = temperatures(elements, nips, plates), stream_functions(elements, nips, plates)
    loads = np.eye(2) if plates is None else np.eye(2)[:, [plates]]
    n = loads.shape[1]
    temperature = least_energy(elements, primal, loads)

    # A chain of pores that wraps around the cell lets heat flow only parallel to it. Two such
    # chains that cross block every direction, and so does one from insulated wall to wall.
    open_directions = _open_directions(dual.loops)
    if plates is not None:
        open_directions = np.empty((2, 0)) if len(dual.loops) else loads
    gradients = np.array([[0, -1], [1, 0]]) @ open_directions  # of the stream functions
    stream = least_energy(elements, dual, gradients) if gradients.size else temperature[..., :0]

    dot, cross = elements.products(np.concatenate([temperature, stream], axis=2))
    upper = loads @ primal.energy(temperature, dot[:, :n, :n]) @ loads.T
    resistivity = dual.energy(stream, dot[:, n:, n:]) if gradients.size else np.empty((0, 0))
    resistivity += ROUNDING * np.diag(resistivity.diagonal())
    # The best combination of trial fluxes for each unit gradient.
    fluxes = np.linalg.solve(resistivity, open_directions.T)
    lower = open_directions @ fluxes
    upper += ROUNDING * np.diag(upper.diagonal())
    if nips is None:  # else it may be the nips that block the way, and not pores
        along = open_directions @ open_directions.T
        upper = along @ upper @ along

    # Prager and Synge: the gap is the integral of the misfit of Fourier's law between the fields.
    local_gap = (
        primal.weight[:, None] * dot[:, range(n), range(n)] @ loads.T
        + dual.weight[:, None] * np.einsum("ij,mik,kj->mj", fluxes, dot[:, n:, n:], fluxes)
        - 2 * np.einsum("mji,ij->mj", loads @ cross[:, :n, n:], fluxes)
    )
    unknowns = primal.spread.shape[1] + dual.spread.shape[1]
    lower, upper = lower / (1 + medium.rounding), upper * (1 + medium.rounding)
    lower, upper = (medium.unit * (bound + bound.T) / 2 for bound in (lower, upper))
    temperature, local_gap = temperature @ loads.T, medium.unit * local_gap
    return Bracket(lower, upper, unknowns, elements, temperature, local_gap, nips)


def _open_directions(loops: Array) -> Array:
    """Unit columns that span the mean fluxes which cross none of the ``loops``."""
    if not len(loops):
        return np.eye(2)
    return (
        loops[:1].T / np.hypot(*loops[0]) if np.linalg.matrix_rank(loops) == 1 else np.empty((2, 0))
    )
