"""Kołodziej's Figures 2 to 6: the square array against fiber size and interface resistance."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from saving import save

import effcond as ec


def solve(F, E, G):
    """F: ratio of conductivities. E: diameter over pitch. G: k_fiber R / radius."""
    props = ec.Properties({"matrix": 1, "inclusion": F}, interface_resistance=G * E / (2 * F))
    return ec.effective_conductivity(ec.square_array(np.pi * E**2 / 4, pitch=1), props)


figure, panels = plt.subplots(1, 5, figsize=(15, 3.6), layout="constrained")
for ax, F in zip(panels, [0.2, 0.5, 1, 2, 5], strict=True):
    grid = {"E": np.linspace(0, 0.99, 45), "G": [0, 0.5, 2, 10, 100]}
    ec.sweep(partial(solve, F), grid).plot(ax=ax)
    ax.set(title=f"F = {F}", xlabel="E = diameter / pitch", ylabel="k / k matrix")
save(figure, "kolodziej")
