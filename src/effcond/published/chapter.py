"""The resistor network of a textbook chapter: one circle in a cell between plates."""

from functools import partial

import numpy as np

import effcond as ec
from effcond.published.case import Case, Row, Table, last_digit, reproduced


def _solve(row: Row, fields: bool = False) -> ec.Result:
    x = {name: float(text) for name, text in row.items()}
    circle = ec.Circle((x["center_x"], x["center_y"]), x["radius"])
    return ec.effective_conductivity(
        ec.Cell((x["side"], x["side"]), (circle,), periodic=False),
        {"matrix": x["k_matrix"], "inclusion": x["k_circle"]},
        "network",
        direction="x",
        tol=1e-10,
        fields=fields,
        resolution=(int(x["meshes"]),) * 2,
    )


def _conductivity(row: Row) -> float:
    return _solve(row).value


def _isotherm(figure: Row, y: int, temperature: float) -> float:
    """Where the temperature, linear between nodes one unit apart, takes this value."""
    nodes = np.asarray(_solve(figure, fields=True).temperature)[:, y]
    return float(np.interp(-temperature, -nodes, np.arange(len(nodes))))


def _figures(table: Table) -> list[Case]:
    cases = []
    for row in table.records():
        label, printed = f"Figure {row['figure']}, k", row["conductivity"]
        margin, reason = last_digit(printed) / 2, "The chapter cuts off its digits, unrounded."
        cases.append(reproduced(table, label, printed, partial(_conductivity, row), margin, reason))
    return cases


def _isotherms(table: Table) -> list[Case]:
    figure = FIGURES.records()[-1]
    return [
        reproduced(
            table,
            f"Figure 8, x of the isotherm {row['temperature']} at y={row['y']}",
            row["x"],
            partial(_isotherm, figure, int(row["y"]), float(row["temperature"])),
        )
        for row in table.records()
    ]


_table = partial(
    Table,
    "Network chapter",
    "A textbook chapter on the thermal conductivity of composites by an electrical analogue, "
    "with a Fortran program; the copy consulted names no author",
)
FIGURES = _table(
    "Figures 3, 4 and 8",
    "The radius of Figures 3 and 4 is not printed; 2.5 reproduces both. The chapter's two tables "
    "list subroutines and materials, and hold no results.",
    "chapter_figures",
    _figures,
)
TABLES = (
    FIGURES,
    _table(
        "Isotherms of Figure 8",
        "The first and last crossings in the sample file of the graphics program.",
        "chapter_isotherms",
        _isotherms,
    ),
)
