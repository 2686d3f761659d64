"""Laying carbon and PEEK tape: how long each layer spends above each temperature.

After section 8.1 of Grove (1985). Hot shoes and then a cold one slide over a stack that lies on a
cool table. Each pass finds the stack cold and one layer thicker. The speed, the diffusivities and
the melting point follow the thesis; it gives the rest only as figures, so the other data are
illustrative.

Usage: python tape_laying.py [folder for the picture]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import effcond as ec
from effcond import heat

LAYERS, LAYER, LENGTH = 3, 0.25e-3, 0.06  # m
SPEED, HOT, COLD = 1 / 60, 0.024, 0.012  # m/s, and the lengths of the shoes
STEP = 0.002 / SPEED  # the shoes advance by two nodes

tape = heat.Material(
    (heat.Table([20, 400], [4.5, 7.0], of="T"), heat.Table([20, 400], [0.55, 0.8], of="T")),
    # The steep part is the melting of the crystals, about 340 °C.
    enthalpy=heat.Table([20, 200, 330, 350, 400], [0, 3.1e8, 6.0e8, 7.2e8, 8.4e8], of="T"),
)


def one_pass(layers):
    top = layers * LAYER

    def shoe(behind, length):
        def where(x, t):
            middle = SPEED * t - behind - length / 2
            return np.isclose(x[:, 1], top) & (abs(x[:, 0] - middle) < length / 2 + 1e-9)

        return where

    conditions = [
        heat.Temperature(shoe(0, HOT), 400),
        heat.Temperature(shoe(HOT, COLD), 150),
        heat.Convection("ymin", 500, 20),
    ]
    # Linear cells ring less than quadratic ones under the sudden touch of a shoe.
    mesh = ec.rectangle_mesh((LENGTH, top), (60, 2 * layers), order=1)
    problem = heat.Problem(mesh, tape, conditions)
    return problem.transient(20, end=6, step=STEP, theta=1)


levels = np.linspace(150, 400, 101)
seconds_above = np.zeros((LAYERS, len(levels)))
for layers in range(1, LAYERS + 1):
    history = one_pass(layers)
    middles = [(LENGTH / 3, (i + 0.5) * LAYER) for i in range(layers)]
    traces = history.at(middles)
    fine = np.linspace(0, history.times[-1], 2000)
    for layer, trace in enumerate(traces.T):
        above = np.interp(fine, history.times, trace) > levels[:, None]
        seconds_above[layer] += above.mean(axis=1) * fine[-1]

figure, axes = plt.subplot_mosaic(
    "aa;bc", figsize=(11, 7), layout="constrained", height_ratios=(2, 3)
)
moment = history[len(history) // 2]
moment.plot(ax=axes["a"])
axes["a"].set(aspect="auto", title=f"The last pass at {moment.time:.1f} s, thickness stretched")
labels = [f"layer {i + 1}" for i in range(LAYERS)]
axes["b"].plot(history.times, traces, label=labels)
axes["b"].set(xlabel="time, s", ylabel="temperature, °C", title="Each layer in the last pass")
axes["c"].plot(levels, seconds_above.T, label=labels)
axes["c"].set(xlabel="temperature, °C", ylabel="time above it, s", title="Over all passes")
axes["c"].legend(title="from the table up")
figure.suptitle("Tape laying (illustrative data)")

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "tape_laying.png", dpi=100)
