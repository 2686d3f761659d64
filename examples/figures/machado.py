"""Machado and Cruz's Table 1 as a picture: their nip bounds as the fibers come to touch."""

import matplotlib.pyplot as plt
import numpy as np
from saving import save

import effcond as ec

fractions = np.pi / 4 - 0.0354 * np.linspace(1, 0, 8) ** 2
(table,) = (table for table in ec.published.tables() if table.source.startswith("Machado"))


def bounds(ratio, **nips):
    def solve(fraction):
        props = {"matrix": 1, "inclusion": ratio}
        cell = ec.square_array(fraction)
        return ec.effective_conductivity(cell, props, "bounds", direction="x", tol=1e-4, **nips)

    done = ec.sweep(solve, {"fraction": fractions})
    return done.values - done.errors, done.values + done.errors


figure, panels = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
for ax, ratio in zip(panels, [2, 10, 50], strict=True):
    for width, color in [(0.06, "#cfe5f3"), (0.04, "#8fc1e3")]:
        band = bounds(ratio, nips="isotropic", nip_half_width=width, nip_threshold=0.05)
        ax.fill_between(fractions, *band, color=color, label=f"nips of half width {width}")
    ax.plot(fractions, bounds(ratio)[0], "k", label="nips resolved")
    printed = [
        (np.pi / 4 if row["fraction"] == "pi/4" else float(row["fraction"]), float(row[side]))
        for row in table.records()
        for side in ("lower", "upper")
        if row[side] and row["ratio"] == str(ratio)
    ]
    ax.plot(*np.transpose(printed), "x", color="#d55e00", label="printed bounds")
    ax.set(title=f"k fiber / k matrix = {ratio}", xlabel="fraction", ylabel="k / k matrix")
    ax.locator_params(axis="x", nbins=5)
figure.legend(*ax.get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=4)
save(figure, "machado")

figure, panels = plt.subplots(1, 2, figsize=(9.5, 4), layout="constrained")
touching, props = ec.square_array(np.pi / 4), {"matrix": 1, "inclusion": 50}
result = ec.effective_conductivity(touching, props, "bounds", nips="isotropic", fields=True)
for ax in panels:
    result.plot(ax, show="mesh")
panels[0].get_legend().remove()
panels[1].set(xlim=(0.992, 1), ylim=(0.44, 0.56), aspect="auto", title="half of a nip, widened")
save(figure, "nips")
