"""A comparison on axes, labelled in its problem's words."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from spmpc.comparison.contest import Contest
from spmpc.plots.fronts import draw_costs, draw_fronts

if TYPE_CHECKING:
    import pandas as pd


def draw(ax: Axes, contest: Contest, fronts: pd.DataFrame) -> None:
    """Cost against mean loss; or the costs alone, if nothing is counted."""
    problem, names = contest.problem, list(contest.controllers)
    cost = f"{problem.labels.of_cost} per run"
    if not problem.accounts:
        draw_costs(ax, fronts, names, cost)
        return
    rates = all(problem.constraints[row].loss == "indicator" for row in problem.accounts)
    loss = "violation rate" if rates else "mean loss"
    several = " of the tightest constraint" * (len(problem.accounts) > 1)
    draw_fronts(ax, fronts, names, [f"achieved {loss}{several}", cost])


def with_legend(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
