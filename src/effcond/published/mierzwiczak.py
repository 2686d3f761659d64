"""Mierzwiczak and Kołodziej's direct and inverse problems on the square array."""

import math
from functools import partial
from typing import Any

import effcond as ec
from effcond.published.case import Case, Row, Table, reproduced, superseded

# By measured conductivity, E from Rayleigh's multipole method where the paper's Newton diverged.
CONVERGED = {"0.285": 0.9011095066, "0.24": 0.8989216133}
UNSTATED = (
    "The paper does not say where its points lie. Ours are evenly spaced, so the row's own "
    "printed temperature residual is allowed."
)
DIVERGED = "The paper's Newton iteration left 0 < E < 1. Held to the converged value."
FEW_POINTS = "The paper's few collocation points leave up to 2e-4. Ours is the converged value."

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


def _direct(table: Table) -> list[Case]:
    return [
        reproduced(
            table,
            f"{_label(1, row, 'E', 'F', 'Bi', 'N1')}, k",
            row["conductivity"],
            partial(_conductivity, row),
            float(row["conductivity"]) * float(row["temperature_residual"]),
            UNSTATED,
        )
        for row in table.records()
        if row["conductivity"]
    ]


def _inverse(table: Table) -> list[Case]:
    cases = []
    for row in table.records():
        for column, function in (("fraction", _fraction), ("E", _diameter)):
            label = f"{_label(2, row, 'conductivity', 'F', 'Bi', 'N1')}, {column}"
            if float(row["fraction"]) > math.pi / 4:
                right = CONVERGED[row["conductivity"]]
                right = right if column == "E" else math.pi * right**2 / 4
                compute = partial(function, row, tol=1e-10)
                cases.append(superseded(table, label, row[column], compute, right, DIVERGED))
            elif row[column]:
                # Nearer to touching, the paper's scheme is too rough to search with.
                compute = partial(function, row, bracket=(0.01, 0.7), **_scheme(row))
                margin = float(row["temperature_residual"])
                cases.append(reproduced(table, label, row[column], compute, margin, UNSTATED))
    return cases


def _newton(table: Table) -> list[Case]:
    last = {row["conductivity"]: row for row in table.records()}
    return [
        reproduced(
            table,
            f"{_label(3, row, 'conductivity', 'F', 'Bi')}, last E",
            row["E"],
            partial(_diameter, row),
            1.5e-4,
            FEW_POINTS,
        )
        for row in last.values()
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
        "The paper's Newton steps. The library's steps stay inside 0 < E < 1 and take another "
        "path, so only the last E is compared.",
        "mierzwiczak_table_3",
        _newton,
    ),
)
