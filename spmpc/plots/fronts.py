"""The figures of a comparison, from its frames."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from invariant.base.arrays import Array
from spmpc.plots.style import GREY, PALETTE, literal

if TYPE_CHECKING:
    import pandas as pd

_COLORS = [*PALETTE, GREY, "#882255"]
_MARKERS = "osD^vPX<>"  # one more than the colours, so that pairs repeat late


def _style(names: Sequence[str], name: str) -> dict[str, Any]:
    """The same for a controller in every figure. What is not among the `names` is the optimum."""
    if name not in names:
        return {"color": "black", "linestyle": "--", "marker": "*", "label": literal(name)}
    place = names.index(name)
    return {
        "color": _COLORS[place % len(_COLORS)],
        "marker": _MARKERS[place % len(_MARKERS)],
        "label": literal(name),
        "zorder": 3 if place else 4,
    }


def _bars(points: pd.DataFrame, key: str) -> Array:
    ends = points[[f"{key}_low", f"{key}_high"]].to_numpy(float).T
    return np.asarray(np.nan_to_num(np.abs(ends - points[key].to_numpy(float)), posinf=0.0))


def draw_fronts(
    ax: Axes, fronts: pd.DataFrame, names: Sequence[str], labels: Sequence[str]
) -> None:
    """Cost against mean loss, with the intervals of both. `labels` are those of the two axes."""
    for name, points in fronts.dropna(subset="cost").groupby("name", sort=False):
        style, points = _style(names, str(name)), points.sort_values(["mean_loss", "allowed"])
        x, y = points["mean_loss"], points["cost"]
        ax.plot(x, y, markersize=5, linewidth=1.3, **style)
        bars = _bars(points, "cost"), _bars(points, "mean_loss")
        ax.errorbar(x, y, *bars, fmt="none", ecolor=style["color"], elinewidth=0.8, alpha=0.6)
    ax.set(xlabel=literal(labels[0]), ylabel=literal(labels[1]))
    ax.xaxis.set_major_locator(MaxNLocator(5))


def draw_costs(ax: Axes, table: pd.DataFrame, names: Sequence[str], label: str) -> None:
    """Each cost with its interval, for a problem with no loss to draw it against."""
    ran = table.dropna(subset="cost")
    for place, name in enumerate(ran.index):
        row = ran.loc[[name]]
        ax.errorbar(row["cost"], [place], xerr=_bars(row, "cost"), **_style(names, name))
    ax.set_yticks(range(len(ran)), list(map(literal, ran.index)))
    ax.set(xlabel=literal(label), ylim=(max(len(ran), 1) - 0.5, -0.5))


def draw_rates(ax: Axes, rates: pd.DataFrame, names: Sequence[str], constraint: str) -> None:
    """The share of the runs that violate one constraint at each step, with its interval."""
    flat = rates.reset_index()
    for name, own in flat[flat["constraint"] == constraint].groupby("name", sort=False):
        own = own.set_index("step").reindex(range(own["step"].max() + 1))  # gaps where not counted
        rate, low, high = (100 * own[f"violation_rate{end}"] for end in ("", "_low", "_high"))
        style = _style(names, str(name))
        ax.plot(own.index, rate, linewidth=1, markersize=2, **style)
        ax.fill_between(own.index, low, high, color=style["color"], alpha=0.1, linewidth=0)
    ax.set(xlabel="step", ylabel=literal(f"runs that violate {constraint} (%)"))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
