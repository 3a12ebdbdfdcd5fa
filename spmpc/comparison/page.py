"""A comparison as one self-contained HTML page. The user's names stay text."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from spmpc.base.version import __version__
from spmpc.comparison.cells import for_people
from spmpc.comparison.contest import Contest
from spmpc.plots.layout import save, stack
from spmpc.reports.html import element, picture, table, write_page

if TYPE_CHECKING:
    import pandas as pd

    from spmpc.comparison.result import Comparison

DPI = 150


def wide_table(frame: pd.DataFrame) -> str:
    return f'<div class="wide">{table(*for_people(frame))}</div>'


def same_loss_words(reference: str) -> str:
    return (
        f"Each point's cost less that of {reference} at the same mean loss, interpolated on its "
        "front. A negative difference means that the rival is cheaper. There is none beyond the "
        "ends of that front."
    )


def to_repeat(command: str | None) -> list[str]:
    lines = [f"spmpc {__version__}", *filter(None, [command])]
    return ["<h2>To repeat it</h2>", element("pre", "\n".join(lines))]


def write_report(
    folder: Path, comparison: Comparison, contest: Contest, command: str | None
) -> list[Path]:
    """Write the page, and its first figure as a file too."""
    counted, (costs, [ax]) = contest.problem.accounts.values(), stack("", 1, 4.5)
    comparison.plot(ax)
    parts = [wide_table(comparison.table), *(element("p", each) for each in comparison.notes)]
    parts.append(picture("Cost against achieved loss" if counted else "Cost", costs))
    if contest.levels:
        parts += ["<h2>The fronts</h2>", wide_table(comparison.fronts)]
        words = same_loss_words(next(iter(contest.controllers)))
        parts += ["<h2>At the same loss</h2>", element("p", words)]
        parts.append(wide_table(comparison.at_same_loss()))
    if len(counted) > 1:
        parts += ["<h2>Each constraint</h2>", wide_table(comparison.losses)]
    for constraint in counted:
        rates, [ax] = stack("", 1, 3.5)
        comparison.plot_by_step(ax, constraint=constraint)
        parts.append(picture(f"Violation by step: {constraint}", rates))
    write_page(folder / "report.html", "Controllers compared", [*parts, *to_repeat(command)])
    return [*save([("costs", costs)], folder, ["png"], DPI), folder / "report.html"]
