"""A composite propeller blade in hot exhaust: how long until its epoxy is too hot?

After section 8.2 of Grove (1985). A foam core lies in a carbon spar, a glass skin whose plies
follow the outline, and a foam cuff. The skin's conductivities and the range of the gas temperature
are the thesis's. It gives the section and the convection coefficient only as figures, so those,
and the other data, are illustrative.

Usage: python propeller_blade.py [folder for the picture]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import effcond as ec
from effcond import heat

CHORD, THICKNESS = 0.2, 0.055  # m
START, GAS, LIMIT = 20, 160, 80  # °C
RINGS = {"core": 7 / 16, "spar": 10 / 16, "skin": 12 / 16, "cuff": 1}  # outer radii on a unit disc


def camber_and_height(u):
    return 0.006 * (1 - u**2), THICKNESS / 2 * (1 - 0.45 * u)


def section(disc):
    """Map the unit disc to the blade, with its leading edge at x = 0."""
    u, v = disc.T
    camber, height = camber_and_height(u)
    return np.column_stack([CHORD * (1 + u) / 2, camber + height * v])


def ring(x):
    """The radius on the disc that a point of the blade comes from."""
    u = 2 * x[:, 0] / CHORD - 1
    camber, height = camber_and_height(u)
    return np.hypot(u, (x[:, 1] - camber) / height)


def region(x):
    return np.array(list(RINGS))[np.searchsorted(list(RINGS.values()), ring(x))]


def along_ring(x):
    return ring(x) - ring(x + np.array([0, 1e-8])), ring(x + np.array([1e-8, 0])) - ring(x)


def coefficient(x):
    """High at the leading edge, as on a cylinder, then falling as on a flat plate."""
    return 1200 / np.sqrt(1 + 60 * x[:, 0] / CHORD)


mesh = ec.sector_mesh((0, 1), 360, (16, 48)).mapped(section).with_regions(region)
materials = {
    "core": heat.Material(0.03, heat_capacity=1.0e5),
    "spar": heat.Material(0.7, heat_capacity=1.4e6),
    "skin": heat.Material(ec.Uniaxial(0.55, 0.4), heat_capacity=1.7e6, orientation=along_ring),
    "cuff": heat.Material(0.09, heat_capacity=5.0e5),
}
problem = heat.Problem(mesh, materials, [heat.Convection("outer", coefficient, GAS)])
# A few implicit steps damp the shock of the gas, which Crank-Nicolson would let ring.
shock = problem.transient(START, end=10, step=2, theta=1)
history = problem.transient(shock[-1], end=900, step=5, save_every=2)

turn = np.linspace(0, 2 * np.pi, 145)
interface = section(RINGS["skin"] * np.column_stack([-np.cos(turn), np.sin(turn)]))
distance = np.cumsum([0, *np.linalg.norm(np.diff(interface, axis=0), axis=1)])
epoxy = history.at(interface)
exposure = np.interp(LIMIT, epoxy.max(axis=1), history.times)
print(f"The epoxy reaches {LIMIT} °C after {exposure:.0f} s.")

figure, axes = plt.subplot_mosaic("aa;bc", figsize=(11, 7.5), layout="constrained")
moment = history[int(np.searchsorted(history.times, exposure))]
moment.plot(ax=axes["a"])
axes["a"].set_title(f"After {moment.time:.0f} s in gas at {GAS} °C")
for time, temperatures in zip(history.times, epoxy, strict=True):
    if time in (50, 100, 200, 300, 500):
        axes["b"].plot(1e3 * distance, temperatures, label=f"{time:.0f} s")
axes["b"].set(xlabel="mm from the leading edge, over the top and back", ylabel="temperature, °C")
axes["b"].set_title("Between cuff and skin")
axes["b"].legend(fontsize="small", loc="upper right")
axes["c"].plot(history.times, epoxy.max(axis=1))
axes["c"].plot(exposure, LIMIT, "o")
axes["c"].set(xlabel="time, s", title=f"The hottest epoxy: {LIMIT} °C after {exposure:.0f} s")
figure.suptitle("A propeller blade in exhaust (illustrative data)")

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "propeller_blade.png", dpi=100)
