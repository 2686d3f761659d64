"""Kołodziej's collocation on the square array with a resistance at the interface."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import effcond as ec
from effcond.published.case import Case, Row, Table, reproduced, superseded

# By table, from Rayleigh's multipole method. Table 5 has no contrast.
CONVERGED = {
    "1": 1.301275370678,
    "2": 0.287989602269,
    "3": 0.387762226938,
    "4": 0.169704950021,
    "5": 1.0,
}
# By table and M, the ER1 whose exponent is wrong.
MISPRINTS = {("1", "4"): "1.4880e-5", ("2", "4"): "1.6104e-4"}
RESIDUALS = {"ER1": "temperature_residual", "ER2": "flux_residual"}
MOST_POINTS = 4  # that single precision survives
ROUNDED = "Single precision leaves 3e-6 in k, and 0.3% in a residual."
NOISE = "Above M = 4 single precision loses the printed digits. Held to the converged value."


def _solve(row: Row, **options: Any) -> ec.Result:
    # Table 5 gives no E, and needs none.
    diameter, ratio, g = float(row["E"] or 0.5), float(row["F"]), float(row["G"])
    props = ec.Properties(
        {"matrix": 1, "inclusion": ratio}, interface_resistance=g * diameter / (2 * ratio)
    )
    cell = ec.square_array(math.pi * diameter**2 / 4, pitch=1)
    return ec.effective_conductivity(cell, props, "collocation", direction="x", **options)


def _collocated(row: Row, column: str) -> float:
    result = _solve(row, scheme="kolodziej", points=int(row["M"]))
    return result.info[RESIDUALS[column]] if column in RESIDUALS else result.value


def _converged(row: Row) -> float:
    return _solve(row, tol=1e-10).value


def _label(number: str, row: Row) -> str:
    return f"Table {number}, " + " ".join(f"{name}={row[name]}" for name in "EFGM" if row[name])


def _residuals(table: Table, number: str, row: Row) -> list[Case]:
    cases = []
    for column in RESIDUALS:
        right = MISPRINTS.get((number, row["M"]), row[column]) if column == "ER1" else row[column]
        label, compute = f"{_label(number, row)}, {column}", partial(_collocated, row, column)
        case = reproduced(table, label, right, compute, 0.003 * float(right), ROUNDED)
        if right != row[column]:
            note = "The exponent is misprinted: the digits are right."
            case = replace(case, printed=float(row[column]), status="misprint", note=note)
        cases.append(case)
    return cases


def _convergence(table: Table) -> list[Case]:
    cases = []
    for row in table.records():
        number, printed = row["table"], row["conductivity"]
        label = f"{_label(number, row)}, k"
        if int(row["M"]) > MOST_POINTS:
            compute = partial(_converged, row)
            cases.append(superseded(table, label, printed, compute, CONVERGED[number], NOISE))
            continue
        compute = partial(_collocated, row, "conductivity")
        # "1.0" stands for seven digits, like the rest of its column.
        cases.append(reproduced(table, label, printed.ljust(8, "0"), compute, 3e-6, ROUNDED))
        if number != "5":
            cases += _residuals(table, number, row)
    return cases


def _search_step(table: Table) -> list[Case]:
    (row,) = (row for row in table.records() if (row["M"], row["HD"]) == ("4", "0.01"))
    return _residuals(table, "6", row)


_table = partial(
    Table,
    "Kołodziej",
    "J. A. Kołodziej, Effective thermal conductivity of fibrous composites under imperfect "
    "thermal contact between the components (in Polish), Politechnika Poznańska, received 1988",
)
TABLES = (
    _table(
        "Tables 1 to 5",
        "E is diameter over pitch, F the ratio of conductivities, M the points on an edge, and "
        "G = k_fiber R / radius (equation 2.4 is misprinted). ER1 and ER2 are the largest "
        "residuals of temperature and flux. Those of Table 5, and of M above 4, are rounding "
        "noise and have no value to recompute.",
        "kolodziej_tables_1_to_5",
        _convergence,
    ),
    _table(
        "Table 6",
        "The residuals found with a search step HD. The library's step is 0.01, so only that row "
        "is recomputed. The rows of M = 8 are rounding noise.",
        "kolodziej_table_6",
        _search_step,
    ),
)
