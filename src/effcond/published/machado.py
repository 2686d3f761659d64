"""Machado and Cruz's bounds for the square array near and at touching."""

import math
from functools import partial
from typing import Any

import effcond as ec
from effcond.published.case import Case, Row, Table, reproduced

# By ratio, the relative error of the paper's linear triangles in the problems with nips.
NIP_ERROR = {"2": 5e-4, "10": 4e-3, "50": 1e-2}
PLAIN_ERROR = 1.5e-3
TRIANGLES = "The paper's linear triangles err by up to 0.15% without nips."
NIPS = "With nips the paper's linear triangles err by up to 0.05, 0.4 and 1% at ratios 2, 10, 50."


def _solve(row: Row, method: str, **options: Any) -> ec.Result:
    cell = ec.square_array(math.pi / 4 if row["fraction"] == "pi/4" else float(row["fraction"]))
    props = {"matrix": 1, "inclusion": float(row["ratio"])}
    return ec.effective_conductivity(cell, props, method, direction="x", **options)


def _resolved(row: Row, method: str, tol: float) -> float:
    return _solve(row, method, tol=tol).value


def _with_nips(row: Row, column: str, unused: dict[str, float]) -> float:
    """One solve gives four columns. Each is used once, so a second request solves again."""
    if (value := unused.pop(column, None)) is not None:
        return value
    width = float(row["half_width"])
    # The threshold is above the widest gap, 0.023 diameters, so that every pair forms a nip.
    result = _solve(
        row, "bounds", tol=1e-4, nips="isotropic", nip_half_width=width, nip_threshold=0.05
    )
    found: dict[str, Any] = {
        "lower": result.lower,
        "upper": result.upper,
        "estimate": result.value,
        "percent_error": 100 * result.error / result.value,
    }
    value = found.pop(column)
    unused.update(found)
    return value


def _row(table: Table, row: Row) -> list[Case]:
    nip = f" half width={row['half_width']}" * bool(row["half_width"])
    unused: dict[str, float] = {}
    cases = []
    for column, printed in list(row.items())[3:]:
        if not printed:
            continue
        label = f"Table 1, fraction={row['fraction']} ratio={row['ratio']}{nip}, {column}"
        if column == "perrins":
            compute, margin, reason = partial(_resolved, row, "collocation", 1e-7), 0.0, ""
        elif column == "elements":
            compute = partial(_resolved, row, "fem", 1e-4)
            margin, reason = PLAIN_ERROR * float(printed), TRIANGLES
        else:
            compute, reason = partial(_with_nips, row, column, unused), NIPS
            # An error of ε in one bound moves the half gap by at most ε / 2.
            margin = NIP_ERROR[row["ratio"]] * (50 if column == "percent_error" else float(printed))
        cases.append(reproduced(table, label, printed, compute, margin, reason))
    return cases


def _cases(table: Table) -> list[Case]:
    return [case for row in table.records() for case in _row(table, row)]


TABLES = (
    Table(
        "Machado and Cruz",
        "L. B. Machado and M. E. Cruz, Bounds for the effective conductivity of unidirectional "
        "composites based on isotropic microscale models, Federal University of Rio de Janeiro",
        "Table 1",
        "perrins is the value that the paper quotes from Perrins, McKenzie and McPhedran (1979), "
        "and elements its own without nips. lower and upper are its bounds with nips of the given "
        "half width, in diameters; estimate is their middle, and percent_error half their gap.",
        "machado_table_1",
        _cases,
    ),
)
