"""Mierzwiczak and Kołodziej's Figures 2 and 3: the direct and the inverse problem."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from saving import save

import effcond as ec

cell = partial(ec.square_array, pitch=1)


def props(F, Bi):
    """F: ratio of conductivities. Bi: pitch / (2 k_fiber R)."""
    return ec.Properties({"matrix": 1, "inclusion": F}, interface_resistance=1 / (2 * Bi * F))


def solve(fraction, F, Bi):
    return ec.effective_conductivity(cell(fraction), props(F, Bi))


figure, panels = plt.subplots(2, 3, figsize=(12, 7), layout="constrained")
for ax, Bi in zip(panels.flat, [0.001, 0.01, 0.1, 1, 10, 1000], strict=True):
    grid = {"fraction": np.linspace(0, 0.75, 41), "F": [0.5, 1, 2, 10, 20]}
    ec.sweep(partial(solve, Bi=Bi), grid).plot(ax=ax)
    ax.set(title=f"Bi = {Bi}", ylabel="k / k matrix")
    ax.get_legend().set_visible(ax is panels[0, 0])
save(figure, "mierzwiczak_direct")

figure, ax = plt.subplots(figsize=(5.5, 4), layout="constrained")
for F, Bi, reached in [(0.5, 0.1, 0.15), (0.5, 10, 0.55), (10, 1, 2.6), (20, 1000, 6.5)]:
    measured = np.geomspace(1, reached, 13)[1:]
    fractions = [ec.inverse.volume_fraction(k, props(F, Bi), cell).value for k in measured]
    ax.semilogx(measured, fractions, "o-", markersize=4, label=f"F = {F}, Bi = {Bi}")
ax.set(xlabel="measured k / k matrix", ylabel="fraction found", ylim=(0, 1.05))
ax.set_xticks([0.2, 0.5, 1, 2, 5], [0.2, 0.5, 1, 2, 5])
ax.minorticks_off()
ax.legend(frameon=False, ncols=2)
save(figure, "mierzwiczak_inverse")
