"""The picture of the README: random fibers, their isotherms, and the heat flux.

python examples/figures/readme.py docs
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import effcond as ec

cell = ec.random_fibers(0.55, 14, radius_spread=0.15, min_gap=0.03, seed=3)
result = ec.effective_conductivity(cell, {"matrix": 1, "inclusion": 10}, fields=True)

figure, axes = plt.subplots(1, 3, figsize=(9, 3.4), layout="constrained")
cell.plot(axes[0], legend=False).set_title("fibers")
result.plot(axes[1], levels=25, colorbar=False).set_title("isotherms")
result.plot(axes[2], show="flux", colorbar=False).set_title("heat flux")
for ax in axes:
    ax.set(xticks=[], yticks=[], xlabel="", ylabel="")

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "fibers.png", dpi=90, bbox_inches="tight")
