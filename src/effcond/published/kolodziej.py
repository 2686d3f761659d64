"""Kołodziej's collocation on the square array with a resistance at the interface."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import effcond as ec
from effcond.published.case import Case, References, Row, Table, figure, superseded

# By table and M, the ER1 whose exponent is wrong.
MISPRINTS = {("1", "4"): "1.4880e-5", ("2", "4"): "1.6104e-4"}
RESIDUALS = {"ER1": "temperature_residual", "ER2": "flux_residual"}
MOST_POINTS = 5  # at which single precision still gives the scheme's k; its residuals, one fewer
# Table 5's exact answer is k = 1 with no residuals, so it shows the paper's own rounding. These are
# its largest errors up to M = 4.
ROUNDING = {"conductivity": 1.4e-6, "ER1": 2.4384e-7, "ER2": 2.8322e-5}
ROUNDED = "The paper's single precision is allowed the errors that it shows in Table 5 up to M = 4."
# At M = 5 Table 5 errs by 7e-6, and at M = 6 by 2.5e-4. This is their geometric mean.
LAST_ROUNDING = 4e-5
LAST_ROUNDED = "Single precision is allowed 4e-5: between Table 5's errors at M = 5 and M = 6."
NOISE = "Above M = 5 single precision loses the printed digits. Held to the converged value."
REPEATED = "Not reproduced: single precision loses these digits. The check is that of the last row."
ACCURACY = 1e-9  # of k, solved to 1e-10
RESIDUAL_ACCURACY = 1e-6  # a residual of 1e-5 is the difference of numbers near 1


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


def _column(table: Table, number: str, row: Row, references: References, column: str) -> Case:
    """One figure of a row that single precision survives."""
    right = MISPRINTS.get((number, row["M"]), row[column]) if column == "ER1" else row[column]
    is_residual, last = column in RESIDUALS, int(row["M"]) == MOST_POINTS
    margin = LAST_ROUNDING if last else ROUNDING[column]
    case = figure(
        table,
        f"{_label(number, row)}, {column if is_residual else 'k'}",
        right if is_residual else right.ljust(8, "0"),  # "1.0" stands for seven digits
        partial(_collocated, row, column),
        references[column],
        RESIDUAL_ACCURACY if is_residual else ACCURACY,
        margin=0.0 if number == "5" else margin,  # Table 5 cannot vouch for itself
        reason=LAST_ROUNDED if last else ROUNDED,
    )
    if right == row[column]:
        return case
    case = replace(case, printed=float(row[column]))
    note = f"The exponent is misprinted. {case.note}".rstrip()
    return replace(case, status="misprint", note=note) if case.reproduced else case


def _convergence(table: Table) -> list[Case]:
    last = {row["table"]: row for row in table.records()}
    cases = []
    for row, references in table._rows():
        number = row["table"]
        if int(row["M"]) <= MOST_POINTS:
            cases += [_column(table, number, row, references, column) for column in references]
            continue
        label, compute = f"{_label(number, row)}, k", partial(_converged, row)
        case = figure(
            table, label, row["conductivity"], compute, references["conductivity"], ACCURACY
        )
        # These rows share one converged value, which is counted once.
        verdict = ("noise", NOISE) if row == last[number] else ("unreproduced", REPEATED)
        cases.append(superseded(case, *verdict))
    return cases


def _search_step(table: Table) -> list[Case]:
    ((row, references),) = (pair for pair in table._rows() if pair[1])
    return [_column(table, "6", row, references, column) for column in RESIDUALS]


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
