"""Write the reference values of `effcond.published`, with solvers that share no code with it.

    python examples/references/generate.py

It needs SciPy and mpmath. For each table it gives, row by row, the exact solution of the problem
that the row poses: converged, unless the row fixes a grid, a time step or a number of points.
"""

import csv
import functools
import json
import math
from pathlib import Path

import cubic_array
import numpy as np
from scipy.optimize import brentq, minimize_scalar
from square_array import collocation, nip_bounds, rayleigh

DATA = Path(__file__).resolve().parents[2] / "src" / "effcond" / "published" / "data"


def records(name):
    """The rows of a table, with numbers for the figures."""

    def number(text):
        return math.pi / 4 if text == "pi/4" else text if text in ("", "mean") else float(text)

    lines = (DATA / f"{name}.csv").read_text("utf-8").splitlines()
    return [{key: number(text) for key, text in row.items()} for row in csv.DictReader(lines)]


def network(row):
    """The conductivity and the nodes' temperatures of the chapter's resistor network."""
    n, center = int(row["meshes"]), (row["center_x"], row["center_y"])
    h, number = row["side"] / n, np.arange((n + 1) ** 2).reshape(n + 1, n + 1)
    matrix = np.zeros((number.size,) * 2)
    for axis, grid in enumerate((number, number.T)):
        for i, j in np.ndindex(n, n + 1):
            # A link's parts in and out of the circle are in series. On an edge it is half as wide.
            chord = math.sqrt(max(row["radius"] ** 2 - (j * h - center[1 - axis]) ** 2, 0))
            inside = max(
                min((i + 1) * h, center[axis] + chord) - max(i * h, center[axis] - chord), 0
            )
            resistance = inside / row["k_circle"] + (h - inside) / row["k_matrix"]
            width, ends = h / 2 if j in (0, n) else h, grid[i : i + 2, j]
            matrix[np.ix_(ends, ends)] += width / resistance * np.array([[1, -1], [-1, 1]])
    temperature, free = np.zeros(number.size), number[1:-1].ravel()
    temperature[number[0]] = 1
    temperature[free] = np.linalg.solve(matrix[np.ix_(free, free)], -matrix[free] @ temperature)
    return (matrix @ temperature)[number[0]].sum(), temperature.reshape(number.shape)


def rod(length, k, capacity, initial, held, convection, theta, step, end):
    """The temperatures at the 11 nodes of five quadratic elements. The first node is held."""
    h, stiffness, mass = length / 5, np.zeros((11, 11)), np.zeros((11, 11))
    for first in range(0, 10, 2):
        own = np.s_[first : first + 3, first : first + 3]
        stiffness[own] += k / (3 * h) * np.array([[7, -8, 1], [-8, 16, -8], [1, -8, 7]])
        mass[own] += capacity * h / 30 * np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]])
    stiffness[-1, -1] += convection  # to surroundings at 0
    new, old = mass / step + theta * stiffness, mass / step - (1 - theta) * stiffness
    new[0] = np.eye(11)[0]
    temperature = initial
    for _ in range(round(end / step)):
        temperature = np.linalg.solve(new, [held, *(old @ temperature)[1:]])
    return temperature


def chapter_figures(row):
    return {"conductivity": network(row)[0]}


def chapter_isotherms(row):
    line = network(records("chapter_figures")[-1])[1][:, int(row["y"])]
    i = np.flatnonzero(line >= row["temperature"])[-1]
    return {"x": i + (line[i] - row["temperature"]) / (line[i] - line[i + 1])}


def kolodziej(row):
    array = row["E"] or 0.5, row["F"], row["G"]
    if row["M"] > 5:
        return {"conductivity": _rayleigh(*array)}
    k, residuals = collocation(*array, int(row["M"]), tangential=True)
    return {
        "conductivity": k,
        **(
            dict(zip(("ER1", "ER2"), residuals(), strict=True)) if row["G"] and row["M"] < 5 else {}
        ),
    }


def mierzwiczak_direct(row, diameter=None):
    diameter = diameter or row["E"]
    array = diameter, row["F"], 1 / (row["Bi"] * diameter)
    if "N1" in row:
        return {"conductivity": collocation(*array, int(row["N1"]))[0]}
    return {"conductivity": _rayleigh(*array, terms=100)}


def mierzwiczak_inverse(row):
    if row.get("fraction", 0) > math.pi / 4 or "N1" not in row:  # held to the converged value
        row = {key: row[key] for key in ("conductivity", "F", "Bi")}

    def misfit(diameter):
        return mierzwiczak_direct(row, diameter)["conductivity"] - row["conductivity"]

    diameter = brentq(misfit, 0.4, 0.92, xtol=1e-14)
    return {"fraction": math.pi * diameter**2 / 4, "E": diameter}


def machado(row):
    diameter = math.sqrt(4 * row["fraction"] / math.pi)
    if not row["half_width"]:
        return dict.fromkeys(("perrins", "elements"), rayleigh(diameter, row["ratio"]))
    lower, upper = nip_bounds(diameter, row["ratio"], row["half_width"])
    gap = 100 * (upper - lower) / (upper + lower)
    return {"lower": lower, "upper": upper, "estimate": (lower + upper) / 2, "percent_error": gap}


def grove_bars():
    """The ratios of principal conductivities that fit the mean of each bar, with 58 along."""
    means = [row for row in records("grove_table_3_4") if row["kelvin"] == "mean"]
    angles = np.radians([row["degrees"] for row in means])
    sin, cos = np.sin(angles), np.cos(angles)
    models = {
        "conductivity": lambda r: 58 / (cos**2 + r * sin**2),
        "gradient_ratio": lambda r: (r - 1) * sin * cos / (r * sin**2 + cos**2),
    }

    def fit(column):
        measured = [row[column] for row in means]
        return minimize_scalar(
            lambda r: ((models[column](r) - measured) ** 2).sum(), (10, 30, 90), tol=1e-12
        ).x

    return {column: fit(column) for column in models}


def grove_schemes(row):
    x, diffusivity = np.linspace(0, math.pi, 11), 0.01234
    initial, node = 100 * (1 - x / math.pi), round(10 * row["position"])
    found = rod(math.pi, diffusivity, 1, initial, 0, 0, row["theta"], row["step"], 10)[node]
    # By images, not by the thesis's series: the jump at x = 0 and the kink at x = π spread out.
    spread, far = 2 * math.sqrt(diffusivity * 10), math.pi - x[node]
    kink = spread * math.exp(-((far / spread) ** 2)) / math.sqrt(math.pi) - far * math.erfc(
        far / spread
    )
    exact = initial[node] - 100 * math.erfc(x[node] / spread) + 100 / math.pi * kink
    exact -= 100 * math.erfc((math.pi + far) / spread)
    return {"percent_error": 100 * (found / exact - 1)}


def grove_example(row):
    found = rod(0.1, 10, 1e6, np.full(11, 20.0), 100, 50, 0.5, 5, row["time"])
    return {"temperature": found[round(100 * row["x"])]}


def kushch(lattice, row):
    ratios = list(row)[1:]
    return {ratio: cubic_array.rayleigh(lattice, row["fraction"], float(ratio)) for ratio in ratios}


_rayleigh = functools.cache(rayleigh)
SOLVERS = {
    "chapter_figures": chapter_figures,
    "chapter_isotherms": chapter_isotherms,
    "kolodziej_tables_1_to_5": kolodziej,
    "kolodziej_table_6": lambda row: kolodziej(row) if (row["M"], row["HD"]) == (4, 0.01) else {},
    "mierzwiczak_table_1": mierzwiczak_direct,
    "mierzwiczak_table_2": mierzwiczak_inverse,
    "mierzwiczak_table_3": lambda row: mierzwiczak_inverse(row) if row["step"] < 1e-7 else {},
    "machado_table_1": machado,
    "grove_table_3_4": lambda row: (
        grove_bars() if (row["degrees"], row["kelvin"]) == (30, "mean") else {}
    ),
    "grove_table_6_1": grove_schemes,
    "grove_figure_a2_2": grove_example,
    "kushch_table_3_1": functools.partial(kushch, "simple"),
    "kushch_table_3_2": functools.partial(kushch, "bcc"),
    "kushch_table_3_3": functools.partial(kushch, "fcc"),
}


def main():
    tables = []
    for name, solver in SOLVERS.items():
        rows = [
            {key: float(f"{x:.12g}") for key, x in solver(row).items()} for row in records(name)
        ]
        tables.append(f'"{name}": [\n' + ",\n".join(map(json.dumps, rows)) + "\n]")
        print(name, flush=True)
    (DATA / "references.json").write_text("{\n" + ",\n".join(tables) + "\n}\n", "utf-8")


if __name__ == "__main__":
    main()
