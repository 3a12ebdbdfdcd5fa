"""The gallery's figures for examples that only print. Each is drawn from the script's variables."""

from typing import Any

from matplotlib.figure import Figure

from spmpc import plots
from spmpc.plots.layout import legend, stack
from spmpc.plots.style import BLUE, GREY, PALETTE, date_axis


def compare_baselines(variables: dict[str, Any]) -> Figure:
    figure, axes = stack("The share of recent steps that were too cold", len(variables["runs"]), 6)
    for ax, (name, runs) in zip(axes, variables["runs"].items(), strict=True):
        plots.average(runs, ax=ax).set(title=name, ylabel="share", ylim=(-0.02, 0.6))
        ax.label_outer()
    legend(figure, axes)
    return figure


def invariant_set(variables: dict[str, Any]) -> Figure:
    figure, (ax,) = stack("The maximal robust invariant set within X", 1, 4)
    plots.polytope(variables["stage"].X, ax=ax, color=GREY, alpha=0.15, label="X")
    plots.polytope(variables["sequence"][0], ax=ax, color=BLUE, label="invariant set")
    ax.set(xlabel="position", ylabel="velocity")
    legend(figure, [ax])
    return figure


def own_site(variables: dict[str, Any]) -> Figure:
    columns = {
        "grid.import_kw": "bought (kW)",
        "battery.stored_kwh": "battery (kWh)",
        "zone.temperature_c": "zone (°C)",
    }
    figure, axes = stack("A week of the workshop", len(columns), 5)
    for ax, (column, label) in zip(axes, columns.items(), strict=True):
        for colour, name in zip(PALETTE, ["MPC, perfect", "rules"], strict=False):
            series = variables["runs"][name].table[column]
            ax.plot(date_axis(ax, series.index), series, color=colour, linewidth=1, label=name)
        ax.set_ylabel(label)
    legend(figure, axes)
    return figure


def real_weather(variables: dict[str, Any]) -> Figure:
    figure, axes = stack("Two months of weather at horizon 24", 2, 4)
    plots.disturbances(variables["replays"]["priced, horizon 24"], ax=axes[0])
    plots.average(variables["replays"]["priced, horizon 24"], ax=axes[1]).set_ylabel(
        "average shortfall (K)"
    )
    axes[0].label_outer()
    legend(figure, axes)
    return figure


FIGURES = {
    draw.__name__: draw for draw in (compare_baselines, invariant_set, own_site, real_weather)
}
