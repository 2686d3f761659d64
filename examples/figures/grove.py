"""Grove's Figures 2.7, 2.8, 3.13, 3.14 and 4.11: closed forms, off-axis bars and a wound disc."""

import matplotlib.pyplot as plt
import numpy as np
from saving import save

import effcond as ec
from effcond import heat, models

NAMES = "geometric_mean clayton lewis_nielsen halpin_tsai springer_tsai knappe series"
FORMS = {
    name: lambda fraction, ratio, name=name: getattr(models, name)(fraction, 1, ratio)
    for name in NAMES.split()
}


def square_array(fraction, ratio):
    return ec.effective_conductivity(ec.square_array(fraction), {"matrix": 1, "inclusion": ratio})


figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
grid = {"fraction": np.linspace(0, 0.7, 15), "ratio": [30]}
ec.sweep(square_array, grid).plot(models=FORMS, ax=left)
left.set(title="Square array, ratio 30", ylim=(0, 8))
grid = {"fraction": [0.6], "ratio": np.geomspace(1, 1000, 13)}
ec.sweep(square_array, grid).plot(models=FORMS, ax=right)
right.set(title="Square array, fraction 0.6", ylim=(0, 8))
right.get_legend().remove()
save(figure, "grove_models")

(table,) = (table for table in ec.published.tables() if table.title == "Table 3.4")
bars = [row for row in table.records() if row["kelvin"] == "mean"]
degrees, smooth = [float(row["degrees"]) for row in bars], np.linspace(0, 45, 200)
figure, panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, column, relation, label in [
    (panels[0], "conductivity", models.off_axis_conductivity, "conductivity of the bar, W/m K"),
    (panels[1], "gradient_ratio", models.off_axis_gradient_ratio, "ratio of gradients χ"),
]:
    measured = [float(row[column]) for row in bars]
    fit = models.fit_off_axis(degrees, **{column: measured}, along=58, relative=False)
    curve = relation(fit.along, fit.across, degrees=smooth)
    ax.plot(smooth, curve, label=f"fit: along / across = {fit.along / fit.across:.0f}")
    ax.plot(degrees, measured, "ko", label="Grove's measurements")
    ax.set(xlabel="angle of the fibers, degrees", ylabel=label)
    ax.legend(frameon=False)
save(figure, "grove_off_axis")


def hoops(x):
    return np.stack([-x[:, 1], x[:, 0]], axis=1)


disc = ec.disc_mesh(1, 16)
rim = heat.Temperature("rim", lambda x: np.maximum(x[:, 1], 0))  # the lower half is at 0
figure, panels = plt.subplots(1, 3, figsize=(12.5, 4), layout="constrained")
for ax, ratio in zip(panels, [1, 35, 0.1], strict=True):
    material = heat.Material(ec.Uniaxial(ratio, 1), orientation=hoops)
    solution = heat.Problem(disc, material, [rim]).steady()
    solution.plot(ax=ax, levels=np.linspace(0, 1, 11), colorbar=ax is panels[-1])
    ax.set_title(f"k around / k radial = {ratio}")
    print(f"center: {solution.at((0, 0)):.4f}, against 1/π = {1 / np.pi:.4f}")
save(figure, "grove_disc")
