"""The resistor network of a textbook chapter: one circle in a cell between plates."""

from functools import partial

import numpy as np

import effcond as ec
from effcond.published.case import Case, Row, Table, figure, last_digit

ACCURACY = 1e-9  # of k, solved to 1e-10
FIELD_ACCURACY = 1e-5  # of a temperature, whose error is the square root of the energy's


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


def _isotherm(row: Row, y: int, temperature: float) -> float:
    """Where the temperature, linear between nodes one unit apart, takes this value."""
    nodes = np.asarray(_solve(row, fields=True).temperature)[:, y]
    return float(np.interp(-temperature, -nodes, np.arange(len(nodes))))


def _figures(table: Table) -> list[Case]:
    return [
        figure(
            table,
            f"Figure {row['figure']}, k",
            row["conductivity"],
            partial(_conductivity, row),
            references["conductivity"],
            ACCURACY,
            margin=last_digit(row["conductivity"]) / 2,
            reason="The chapter truncates its figures instead of rounding them.",
        )
        for row, references in table._rows()
    ]


def _isotherms(table: Table) -> list[Case]:
    cell = FIGURES.records()[-1]
    return [
        figure(
            table,
            f"Figure 8, x of the isotherm {row['temperature']} at y={row['y']}",
            row["x"],
            partial(_isotherm, cell, int(row["y"]), float(row["temperature"])),
            references["x"],
            FIELD_ACCURACY,
        )
        for row, references in table._rows()
    ]


_table = partial(
    Table,
    "Network chapter",
    "A textbook chapter on the thermal conductivity of composites by an electrical analogue, "
    "with a Fortran program; the copy consulted names no author",
)
FIGURES = _table(
    "Figures 3, 4 and 8",
    "meshes is the chapter's word for the number of grid intervals along each side. The radius of "
    "Figures 3 and 4 is not printed; 2.5 reproduces both. The chapter's two tables list "
    "subroutines and materials, and hold no results.",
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
