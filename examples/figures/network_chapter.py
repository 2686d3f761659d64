"""The network chapter's Figures 3, 4 and 8: isotherms around one fiber between plates."""

import matplotlib.pyplot as plt
from saving import save

import effcond as ec

figure, panels = plt.subplots(1, 3, figsize=(12.5, 4), layout="constrained")
for ax, row in zip(panels, ec.published.tables()[0].records(), strict=True):
    x = {name: float(text) for name, text in row.items()}
    fiber = ec.Circle((x["center_x"], x["center_y"]), x["radius"])
    result = ec.effective_conductivity(
        ec.Cell((x["side"], x["side"]), [fiber], periodic=False),
        {"matrix": x["k_matrix"], "inclusion": x["k_circle"]},
        "network",
        direction="x",
        resolution=(int(x["meshes"]), int(x["meshes"])),
        fields=True,
    )
    result.plot(ax=ax, colorbar=ax is panels[-1])
    ax.set_title(
        f"Figure {row['figure']}: matrix {row['k_matrix']}, fiber {row['k_circle']}\n"
        f"k = {result.value:.6g} (printed {row['conductivity']})"
    )
save(figure, "network_chapter")

figure, panels = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained")
cell = ec.Cell((3, 3), [ec.Circle((3, 0), 2.5)], periodic=False)
net = ec.resistor_network(cell, {"matrix": 0.1, "inclusion": 1}, resolution=3)
net.plot(panels[0])
net.solve("x").plot(panels[1])
save(figure, "resistors")
