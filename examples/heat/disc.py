"""A disc of unidirectional carbon and epoxy between a heater and a sink, at five fiber angles.

The experiment in chapter 7 of Grove (1985), with its sizes and conductivities. Its measurements
are printed only as figures, and are not reproduced here.

Usage: python disc.py [folder for the picture]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import effcond as ec
from effcond import heat

RADIUS = 0.0475  # m
EDGE = np.radians(52.7)  # the rim is bare within this angle of the x axis
ALONG, ACROSS = 48, 1.4  # W/mK


def opened(x):
    """Turn the nodes at 45° to the edges of the heaters."""
    z = x @ [1, 1j]
    z *= np.exp(1j * (EDGE - np.pi / 4) * np.sin(2 * np.angle(z)))
    return np.column_stack([z.real, z.imag])


def heater(side):
    height = (1 - 1e-9) * RADIUS * np.sin(EDGE)
    return lambda x: np.isclose(np.hypot(*x.T), RADIUS) & (side * x[:, 1] > height)


mesh = ec.disc_mesh(RADIUS, 12).mapped(opened)
hot, cold = heat.Temperature(heater(+1), 1), heat.Temperature(heater(-1), 0)
angles = np.linspace(-EDGE, EDGE, 101)
rim = RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])

figure, axes = plt.subplots(2, 3, figsize=(13, 8), layout="constrained")
*discs, curves = axes.flat
for ax, degrees in zip(discs, (0, 15.4, 27.7, 52.7, 90), strict=True):
    material = heat.Material(ec.rotate((ALONG, ACROSS), degrees=degrees))
    solution = heat.Problem(mesh, material, [hot, cold]).steady()
    solution.plot(ax=ax, levels=np.linspace(-0.05, 1.05, 12), colorbar=False)
    ax.set_title(f"fibers at {degrees}°: {solution.heat_flow(cold):.2g} W/mK")
    curves.plot(np.degrees(angles), solution.at(rim), label=f"{degrees}°")
curves.set(xlabel="place on the bare rim, degrees", ylabel="(T − sink) / (heater − sink)")
curves.legend(title="fibers")
figure.suptitle("Heater above, sink below: isotherms, and the conductance of unit length")

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "disc.png", dpi=100)
