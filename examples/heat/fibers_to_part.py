"""From fibers to a tensor to a part: a wound bracket. Its argument is a folder for the picture."""

import sys
from pathlib import Path

import effcond as ec
from effcond import heat

fibers = ec.random_fibers(0.55, 30, seed=1)
micro = ec.effective_conductivity(fibers, {"matrix": 0.2, "inclusion": ec.Uniaxial(40, 5)})
ply = ec.Uniaxial(micro.longitudinal, micro.value)
wound = heat.Material(ply, orientation=lambda x: (-x[:, 1], x[:, 0]))
bracket = ec.sector_mesh((0.03, 0.05), 120, (16, 32))
conditions = [heat.Temperature("start", 120), heat.Convection("outer", 60, 20)]
solution = heat.Problem(bracket, wound, conditions).steady()
ax = solution.plot()
ax.set_title(f"{solution.heat_flow('outer'):.0f} W/m leave through the outer face")
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)
ax.figure.savefig(folder / "fibers_to_part.png", dpi=100)
