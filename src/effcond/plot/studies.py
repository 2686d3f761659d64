"""Pictures of sweeps, ensembles and uncertainties."""

import itertools
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.plot import canvas
from effcond.support import checks, units
from effcond.support.digits import with_error
from effcond.support.types import Array

COLORS = canvas.PALETTE[1:7]
MARKERS = "osD^vP"
DASHES = ("--", "-.", ":", (0, (6, 2, 1, 2, 1, 2)), (0, (12, 3)), (0, (1, 4)), (0, (3, 5)))
MOST_LABELS = 12


def draw_sweep(
    grid: Mapping[str, Sequence[Any]],
    values: Array,
    errors: Array,
    x: str | None,
    models: Mapping[str, Callable[..., Any]],
    bounds: Callable[..., Any] | None,
    ax: Any,
    *,
    label: str,
    notes: Sequence[str],
) -> Any:
    """Markers with error bars for the results, dashes for models and a band for bounds.

    ``label`` names the values, and ``notes`` say what their bars leave out.
    """
    if x is None:
        x = next((name for name in grid if len(grid[name]) > 1), next(iter(grid)))
    checks.choice("x", x, list(grid))
    if not isinstance(models, Mapping) or not all(map(callable, models.values())):
        raise InputError(f"models must map labels to functions, not {checks.shown(models)}.")
    if not (bounds is None or callable(bounds)):
        raise InputError(
            f"bounds must be a function of the parameters, not {checks.shown(bounds)}."
        )
    ax = canvas.axes(ax)
    places, between, samples = _abscissa(ax, grid[x])
    order = np.argsort(places)
    others = {name: grid[name] for name in grid if name != x}
    settings = [dict(zip(others, row, strict=True)) for row in itertools.product(*others.values())]
    curves = [
        np.moveaxis(a, list(grid).index(x), -1).reshape(-1, len(places)) for a in (values, errors)
    ]
    colors = _colors(len(settings))
    # Color tells the settings apart; where there is only one, it is free to tell the models apart.
    inks = [canvas.INK] if len(settings) > 1 else [canvas.INK, *COLORS[1:], "#888888"]
    styles = [
        {"color": inks[j % len(inks)], "linestyle": DASHES[j % len(DASHES)], "linewidth": 1.1}
        for j in range(len(models))
    ]
    legend = []
    for i, (setting, value, error) in enumerate(zip(settings, *curves, strict=True)):
        (line,) = ax.plot(
            places[order],
            value[order],
            color=colors[i],
            marker=MARKERS[i % len(MARKERS)],
            markersize=4 if len(places) < 40 else 0,
            linewidth=1.5,
            zorder=3,
        )
        ax.errorbar(places, value, yerr=error, fmt="none", ecolor=colors[i], elinewidth=1)
        varied = [f"{name} = {_text(setting[name])}" for name in others if len(others[name]) > 1]
        if (varied or models or bounds) and i % -(-len(settings) // MOST_LABELS) == 0:
            legend.append((line, ", ".join(varied) or "computed"))
        points = [setting | {x: sample} for sample in samples]
        for model, style in zip(models.values(), styles, strict=True):
            tinted = style if len(settings) == 1 else style | {"color": colors[i]}
            ax.plot(between, _evaluated(model, points, ()), **tinted)
        if bounds:
            band = _evaluated(bounds, points, (2,))
            ax.fill_between(between, *band.T, color=colors[i], alpha=0.12, linewidth=0)
    for name, style in zip(models, styles, strict=True):
        legend.append((canvas.matplotlib("lines").Line2D([], [], **style), name))
    if bounds:
        color = canvas.INK if len(settings) > 1 else colors[0]
        legend.append((canvas.matplotlib("patches").Patch(color=color, alpha=0.12, lw=0), "bounds"))
    ax.set(xlabel=canvas.literal(x + _unit(grid[x])), ylabel=canvas.literal(label))
    ax.set_title("\n".join(notes), loc="right", fontsize="small")
    if legend:
        box = ax.legend([handle for handle, _ in legend], [" "] * len(legend), frameon=False)
        # Set afterwards, for older Matplotlib drops a label that starts with an underscore.
        for text, (_, name) in zip(box.get_texts(), legend, strict=True):
            text.set_text(canvas.literal(name))
    return ax


def draw_ensemble(
    values: Array, mean: float, interval: tuple[float, float], bins: Any, ax: Any
) -> Any:
    """The histogram, with the mean and its confidence interval."""
    ax = canvas.axes(ax)
    # Values equal to rounding cannot be cut into bins, and NumPy's margin of 0.5 has a unit.
    margin = 1e-3 * abs(mean) or 1
    span = (mean - margin, mean + margin) if np.ptp(values) <= 1e-12 * abs(mean) else None
    bins = 21 if span and isinstance(bins, str) else bins
    counts, *_ = ax.hist(
        values, bins, range=span, color=COLORS[0], edgecolor="white", linewidth=0.6
    )
    ax.axvline(mean, color=canvas.INK, label=f"mean {with_error(mean, interval[1] - mean)}")
    if np.isfinite(interval).all():
        ax.axvspan(*interval, color=COLORS[1], alpha=0.5, linewidth=0, label="its 95% interval")
    ax.set(xlabel="effective conductivity", ylabel=f"cells, of {len(values)}")
    ax.set_ylim(0, 1.25 * counts.max())
    ax.locator_params(axis="y", integer=True)
    ax.locator_params(axis="x", nbins=6)
    ax.legend(frameon=False, loc="upper right")
    return ax


def draw_shares(shares: Sequence[tuple[str, float]], title: str, ax: Any) -> Any:
    """A bar for each named share of a variance, the first on top."""
    ax = canvas.axes(ax, (5.2, 1.4 + 0.35 * len(shares)))
    places = -np.arange(len(shares))
    bars = ax.barh(places, [100 * share for _, share in shares], color=COLORS[0])
    ax.bar_label(bars, fmt="%.0f%%", padding=3)
    ax.set_yticks(places, [canvas.literal(name) for name, _ in shares])
    ax.set(xlabel="share of the variance (%)", xlim=(0, 112))
    ax.set_title(title, fontsize="medium")
    return ax


def _abscissa(ax: Any, given: Sequence[Any]) -> tuple[Array, Array, list[Any]]:
    """Set up the axis. Return the results' places, and places and parameters for the models."""
    plain = units.to_si("The parameter along the axis", given)
    if not all(isinstance(v, numbers.Real) and np.isfinite(float(v)) for v in plain):
        places = np.arange(len(given))
        ax.set_xticks(places, [canvas.literal(_text(v)) for v in given])
        return places, places, list(given)
    places = np.array(plain, dtype=float)
    low, high = places.min(), places.max()
    logarithmic = low > 0 and high >= 50 * low and np.median(places) < 0.3 * high
    if logarithmic:
        ax.set_xscale("log")
    between = (np.geomspace if logarithmic else np.linspace)(low, high, 200)
    if plain is given:
        return places, between, between.tolist()
    # The models get quantities, as the sweep's function did.
    first, last = given[int(places.argmin())], given[int(places.argmax())]
    shares = (between - low) / ((high - low) or 1)
    return places, between, [first + (last - first) * share for share in shares]


def _unit(given: Sequence[Any]) -> str:
    """What follows the name of a parameter whose values are quantities."""
    dimension = units.dimension_of(given)
    if dimension is None or dimension.allowed == units.DIMENSIONLESS.allowed:
        return ""
    return " (degrees)" if dimension.allowed == units.ANGLE.allowed else " (SI units)"


def _evaluated(
    function: Callable[..., Any], points: list[dict[str, Any]], shape: tuple[int, ...]
) -> Array:
    """A model along a curve, which ends where the model's range does."""
    curve, refusals = np.full((len(points), *shape), np.nan), []
    for i, point in enumerate(points):
        try:
            value = np.asarray(units.to_si("A model", function(**point)), dtype=float)
        except InputError as error:
            refusals.append(error)
            continue
        if value.shape != shape:
            wanted = "bounds must return (lower, upper)" if shape else "models must return a number"
            raise InputError(f"{wanted}, not {checks.shown(value)}.")
        curve[i] = value
    if len(refusals) == len(points):
        raise refusals[0]
    return curve


def _colors(count: int) -> Sequence[Any]:
    if count <= len(COLORS):
        return COLORS
    return list(canvas.matplotlib("cm").viridis(np.linspace(0, 0.9, count)))


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(getattr(value, "__name__", value))
