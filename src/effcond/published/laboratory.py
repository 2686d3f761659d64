"""Measurements, each beside a prediction in which nothing is fitted to it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import effcond as ec
from effcond.published import grove
from effcond.published.case import Case

# In W/m K.
EPOXY = 0.22  # the middle of Grove's 0.20 to 0.24
ACROSS = 1.4  # his ply, measured across its fibers
PERFECT = 1e4  # a fiber so good that a better one changes nothing
_TOL = 1e-2  # far inside the scatter of random cells and of the measurements

BEAULIEU = (
    "C. Beaulieu, PhD thesis, Polytechnique Montréal (2020), as given in Lethe's example "
    '"Heated Packed Bed"'
)
BED = (
    "Steel spheres (42) at 0.58 in air (0.027). The figure is the range of a half-space fitted to "
    "the temperatures at three depths. Assumed: point contacts, and no radiation or convection."
)
BARS = (
    "Table 3.4. Predicted from his separate measurements of 58 along the fibers and 1.4 across. "
    "He suspects a systematic error of his apparatus in the bars' conductivity."
)
PLY = (
    "Section 3.2.3: carbon fibers at 0.60 in epoxy (0.22). The fibers' conductivity is unknown, so "
    "they are taken as perfect: the prediction is the most that this arrangement can give."
)
LAMINATE = (
    "The 0/60/120° laminate of Assem and Daniels (1977), as quoted there. Assumed: a hexagonal "
    "array at 0.5, fibers of 22 along and 6 across, and epoxy of 0.22."
)


def measurements() -> list[Case]:
    """Measured values, each with a prediction. Nothing is solved until asked.

    ``printed`` is the measurement, ``tolerance`` its uncertainty, and ``note`` names what was
    assumed. Several predictions miss, so ``check()`` raises for those.

    Examples
    --------
    >>> case = measurements()[0]
    >>> case.label, case.printed, round(case.compute(), 2)
    ('bar at 5°, gradient ratio', 2.84, 2.69)
    """
    bars = grove.TABLES[0]
    thesis = partial(_case, bars.source, bars.citation)
    return [
        *(
            thesis(
                f"bar at {row['degrees']}°, {column.replace('_', ' ')}",
                float(row[column]),
                share * float(row[column]),
                partial(_bar, model, float(row["degrees"])),
                BARS,
            )
            for column, share, model in (
                ("gradient_ratio", 0.10, ec.models.off_axis_gradient_ratio),
                ("conductivity", 0.08, ec.models.off_axis_conductivity),
            )
            for row in bars.records()
            if row["kelvin"] == "mean"
        ),
        thesis("ply across, hexagonal array", ACROSS, 0.04 * ACROSS, _regular_ply, PLY),
        thesis("ply across, random fibers", ACROSS, 0.04 * ACROSS, _random_ply, PLY),
        thesis("laminate in plane", 6.4, 1.0, partial(_laminate, in_plane=True), LAMINATE),
        thesis("laminate through", 0.61, 0.18, partial(_laminate, in_plane=False), LAMINATE),
        _case("Beaulieu", BEAULIEU, "steel spheres in air", 0.5575, 0.0125, _bed, BED),
    ]


def _case(
    source: str,
    citation: str,
    label: str,
    measured: float,
    uncertainty: float,
    predict: Callable[[], float],
    note: str,
) -> Case:
    return Case(
        source,
        citation,
        label,
        measured,
        tolerance=uncertainty,
        status="measured",
        note=note,
        compute=predict,
    )


def _bar(model: Callable[..., object], degrees: float) -> float:
    return float(model(grove.ALONG, ACROSS, degrees=degrees))  # type: ignore[arg-type]


def _mean(cell: ec.Cell, matrix: float, inclusion: float) -> float:
    """The mean over the axes."""
    result = ec.effective_conductivity(cell, {"matrix": matrix, "inclusion": inclusion}, tol=_TOL)
    return float(result.tensor.diagonal().mean())


def _regular_ply() -> float:
    return _mean(ec.hexagonal_array(0.6), EPOXY, PERFECT)


def _random_ply() -> float:
    return _mean(ec.random_fibers(0.6, 400, seed=0), EPOXY, PERFECT)


def _laminate(in_plane: bool) -> float:
    props = {"matrix": EPOXY, "inclusion": ec.Uniaxial(22, 6)}
    ply = ec.effective_conductivity(ec.hexagonal_array(0.5), props)
    assert ply.longitudinal is not None
    # Plies at equal angles conduct in parallel, so their tensors average to half the trace.
    return (ply.longitudinal + ply.value) / 2 if in_plane else ply.value


def _bed() -> float:
    return _mean(ec.packed_spheres(100, fraction=0.58, seed=0), 0.027, 42)
