"""Mierzwiczak and Kołodziej's direct and inverse problems on the square array."""

import math
from functools import partial
from typing import Any

import effcond as ec
from effcond.published.case import Case, Row, Table, figure, superseded

UNSTATED = (
    "The paper does not say where its points lie, and ours are evenly spaced. Its printed "
    "residual of the temperature is allowed, as a relative error of k."
)
DIVERGED = "The paper's Newton iteration left 0 < E < 1. Held to the converged value."
FEW_POINTS = "Ours is converged. The paper's E is allowed the residual that Table 2 gives for it."
# A larger residual says that the paper's computation failed. As a margin it would confirm nothing.
LARGEST_RESIDUAL = 5e-3
SCHEME_ACCURACY = 1e-7  # the scheme's equations are ill-conditioned
# Of a fraction or a diameter, whose relative error is up to five times that of k.
SEARCH_ACCURACY = 1e-5  # with k solved to the default 1e-6
CONVERGED_ACCURACY = 1e-9  # with k solved to 1e-10

_cell = partial(ec.square_array, pitch=1)


def _props(row: Row) -> ec.Properties:
    ratio = float(row["F"])
    resistance = 1 / (2 * float(row["Bi"]) * ratio)
    return ec.Properties({"matrix": 1, "inclusion": ratio}, interface_resistance=resistance)


def _scheme(row: Row) -> dict[str, Any]:
    return {"method": "collocation", "scheme": "mierzwiczak", "points": int(row["N1"])}


def _conductivity(row: Row) -> float:
    cell = _cell(math.pi * float(row["E"]) ** 2 / 4)
    return ec.effective_conductivity(cell, _props(row), direction="x", **_scheme(row)).value


def _fraction(row: Row, **options: Any) -> float:
    measured = float(row["conductivity"])
    return ec.inverse.volume_fraction(measured, _props(row), _cell, **options).value


def _diameter(row: Row, **options: Any) -> float:
    return math.sqrt(4 * _fraction(row, **options) / math.pi)


def _label(number: int, row: Row, *names: str) -> str:
    given = " ".join(f"{name}={row[name]}" for name in names)
    return f"Table {number}, {given.replace('conductivity', 'k')}"


def _margin(row: Row, column: str) -> float:
    """The paper's own error in a column, from the residual of its boundary temperature."""
    residual, k = float(row["temperature_residual"]), float(row["conductivity"])
    if residual > LARGEST_RESIDUAL:
        return 0.0
    # By Maxwell's formula, d ln k / d ln fraction = (k² - 1) / 2k.
    sensitivity = abs(k**2 - 1) / (2 * k)
    factor = {"conductivity": 1.0, "fraction": 1 / sensitivity, "E": 0.5 / sensitivity}[column]
    return residual * factor * float(row[column])


def _direct(table: Table) -> list[Case]:
    return [
        figure(
            table,
            f"{_label(1, row, 'E', 'F', 'Bi', 'N1')}, k",
            row["conductivity"],
            partial(_conductivity, row),
            references["conductivity"],
            SCHEME_ACCURACY,
            margin=_margin(row, "conductivity"),
            reason=UNSTATED,
        )
        for row, references in table._rows()
        if row["conductivity"]
    ]


def _inverse(table: Table) -> list[Case]:
    cases = []
    for row, references in table._rows():
        for column, function in (("fraction", _fraction), ("E", _diameter)):
            label = f"{_label(2, row, 'conductivity', 'F', 'Bi', 'N1')}, {column}"
            make = partial(figure, table, label, row[column], reference=references[column])
            if float(row["fraction"]) > math.pi / 4:
                case = make(partial(function, row, tol=1e-10), accuracy=CONVERGED_ACCURACY)
                cases.append(superseded(case, "noise", DIVERGED))
            elif row[column]:
                # Nearer to touching, the paper's scheme is too rough to search with.
                compute = partial(function, row, bracket=(0.01, 0.7), **_scheme(row))
                margin = _margin(row, column)
                cases.append(
                    make(compute, accuracy=SEARCH_ACCURACY, margin=margin, reason=UNSTATED)
                )
    return cases


def _newton(table: Table) -> list[Case]:
    def margin(row: Row) -> float:
        """The paper does not say how many points it took: the least error that fits."""
        alike = (
            other for other in TABLES[1].records() if other["conductivity"] == row["conductivity"]
        )
        return min(_margin(other, "E") for other in alike if other["E"] == row["E"])

    return [
        figure(
            table,
            f"{_label(3, row, 'conductivity', 'F', 'Bi')}, last E",
            row["E"],
            partial(_diameter, row),
            references["E"],
            SEARCH_ACCURACY,
            margin=margin(row),
            reason=FEW_POINTS,
        )
        for row, references in table._rows()
        if references
    ]


_table = partial(
    Table,
    "Mierzwiczak and Kołodziej",
    "M. Mierzwiczak and J. A. Kołodziej, The inverse determination of volume fraction of fibres "
    "in reinforced composite with imperfect thermal contact between constituents, Poznań "
    "University of Technology",
)
TABLES = (
    _table(
        "Table 1",
        "E is diameter over pitch, F the ratio of conductivities, Bi = pitch / (2 k_fiber R), and "
        "N1 the points on the right edge. The residuals depend on where the points lie, which the "
        "paper does not say, and are not recomputed: they grow above N1 = 8, and ours keep "
        "falling. In the copy consulted, the last two blocks lack N1 = 15 and one conductivity.",
        "mierzwiczak_table_1",
        _direct,
    ),
    _table(
        "Table 2",
        "The fraction that gives a conductivity. Rows in which the paper's iteration did not "
        "converge print only dashes, and are left out. The residuals are not recomputed, as in "
        "Table 1. The copy consulted lacks one E.",
        "mierzwiczak_table_2",
        _inverse,
    ),
    _table(
        "Table 3",
        "The paper's Newton steps. The library's, also with iteration='joint', stay inside "
        "0 < E < 1 and so take another path. Only the last E is compared.",
        "mierzwiczak_table_3",
        _newton,
    ),
)
