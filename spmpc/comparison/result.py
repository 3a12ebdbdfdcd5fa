"""The outcome of a comparison: its frames, and the figures and files made from them."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import TYPE_CHECKING

from invariant.base.errors import InputError
from spmpc.base import text
from spmpc.base.files import PathLike, output_folder, write_texts
from spmpc.comparison import fronts, scores
from spmpc.comparison.cells import BOM, as_lines, for_people, frame_csv, remarks
from spmpc.comparison.contest import Contest
from spmpc.comparison.notes import notes_of
from spmpc.reports.markup import latex_table, latex_text, markdown_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

FILES = [
    *(f"table.{suffix}" for suffix in ("md", "tex", "csv")),
    *(f"{name}.csv" for name in ("losses", "by_step", "fronts", "same_loss")),
    "costs.png",
    "report.html",
]


class Comparison:
    """What `compare` found. Print it for the table.

    Beside an estimate such as "cost" stand the ends of its 95 % interval, "cost_low" and
    "cost_high".

    Parameters
    ----------
    contest : object
        The study, as `compare` sets it up.
    findings : dict
        What each controller did at each level.
    """

    def __init__(self, contest: Contest, findings: scores.Findings) -> None:
        self._contest, self._findings = contest, findings

    def __repr__(self) -> str:
        study = self._contest.source.study
        return f"Comparison({self._contest.names}, runs={study.runs}, steps={study.steps})"

    def __str__(self) -> str:
        return "\n".join([*as_lines(self.table), *self.notes])

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row for each name. "cost" is a run's total, as a mean over the runs.

        "mean_loss" is a run's mean over its counted states. With several counted constraints, it
        and the other columns on losses are those of the "constraint" that uses the largest share
        of its allowance. With none, they are NaN.
        """
        return scores.table(self._contest, self._findings)

    @functools.cached_property
    def losses(self) -> pd.DataFrame:
        """The table's columns on losses, by name and for every counted constraint."""
        return scores.losses(self._contest, self._findings)

    @functools.cached_property
    def by_step(self) -> pd.DataFrame:
        """The share of the runs that violate, by name, constraint and counted step."""
        return scores.by_step(self._contest, self._findings)

    @functools.cached_property
    def fronts(self) -> pd.DataFrame:
        """By name, a row for each level. A controller that is not built again has no "allowed"."""
        return fronts.fronts(self._contest, self._findings)

    @property
    def notes(self) -> list[str]:
        """Sentences on how to read the table."""
        return notes_of(self._contest, self._findings)

    def at_same_loss(self, reference: str | None = None) -> pd.DataFrame:
        """Each rival's cost against that of one controller, at the rival's own mean loss.

        The reference's front is interpolated linearly, and never extrapolated. Where it is convex
        that overstates the reference's cost, by less the closer the levels are.

        Parameters
        ----------
        reference : str, optional
            A controller's name; by default the first.

        Returns
        -------
        pandas.DataFrame
            By name, a row for each point of the others: its "allowed", "mean_loss" and "cost", the
            "reference_cost" there, and their paired "difference", which is negative where the
            rival is cheaper. The last two are NaN beyond the ends of the reference's front.

        Raises
        ------
        InputError
            If no controller has that name, or the problem has no counted constraint.
        """
        names = list(self._contest.controllers)
        if reference is not None and reference not in names:
            hint = text.suggestion(str(reference), names)
            raise InputError(f"no controller is named {reference!r}{hint}")
        if not self._contest.problem.accounts:
            raise InputError("the problem has no counted constraint, so there is no loss to match")
        return fronts.at_same_loss(self._contest, self._findings, reference or names[0])

    def to_markdown(self) -> str:
        """The table for people, rounded and with its intervals.

        Returns
        -------
        str
            A Markdown table.
        """
        return markdown_table(for_people(self.table))

    def to_latex(self) -> str:
        """The table for a paper, rounded and with its intervals.

        Returns
        -------
        str
            A ``tabular`` that needs no package. The column "note" follows it as comments.
        """
        comments = "".join(f"% {latex_text(line)}\n" for line in remarks(self.table))
        return latex_table(for_people(self.table.drop(columns="note"))) + comments

    def to_csv(self) -> str:
        """The table with every column and digit.

        Returns
        -------
        str
            CSV. A name that a spreadsheet would run as a formula starts with an apostrophe.
        """
        return frame_csv(self.table)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw cost against achieved mean loss: the fronts, or one point for each controller.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default new ones.

        Returns
        -------
        matplotlib.axes.Axes
            Those drawn on. With no counted constraint they show the costs alone.
        """
        from spmpc.comparison.figures import draw, with_legend
        from spmpc.plots.style import axes_or_new

        draw(ax := axes_or_new(ax), self._contest, self.fronts)
        return with_legend(ax) if self._contest.problem.accounts else ax

    def plot_by_step(self, ax: Axes | None = None, *, constraint: str | None = None) -> Axes:
        """Draw the share of the runs that violate a constraint at each step.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default new ones.
        constraint : str, optional
            The name of a counted constraint or group; by default the first.

        Returns
        -------
        matplotlib.axes.Axes
            Those drawn on.

        Raises
        ------
        InputError
            If the problem has no such counted constraint.
        """
        from spmpc.comparison.figures import with_legend
        from spmpc.plots.fronts import draw_rates
        from spmpc.plots.style import axes_or_new

        if not (counted := list(self._contest.problem.accounts.values())):
            raise InputError("the problem has no counted constraint, so it has no violation rate")
        if constraint is not None and constraint not in counted:
            hint = text.suggestion(str(constraint), counted)
            raise InputError(f"no counted constraint is named {constraint!r}{hint}")
        names = list(self._contest.controllers)
        draw_rates(ax := axes_or_new(ax), self.by_step, names, constraint or counted[0])
        return with_legend(ax)

    def save(self, folder: PathLike, *, command: str | None = None) -> list[Path]:
        """Write the table as Markdown, LaTeX and CSV, the other frames, the figure and a report.

        Parameters
        ----------
        folder : path
            It is made if need be. Its ``report.html`` needs no other file and no network.
        command : str, optional
            How the study was started, for the report.

        Returns
        -------
        list of pathlib.Path
            The files written.

        Raises
        ------
        InputError
            If the folder cannot be written.
        """
        from spmpc.comparison.page import write_report

        folder, frames = output_folder(folder, FILES), {"table": self.table}
        if self._contest.problem.accounts:
            frames |= {"losses": self.losses, "by_step": self.by_step}
        if self._contest.levels:
            frames |= {"fronts": self.fronts, "same_loss": self.at_same_loss()}
        texts = {"table.md": self.to_markdown(), "table.tex": self.to_latex()}
        texts |= {f"{name}.csv": BOM + frame_csv(each) for name, each in frames.items()}
        return write_texts(folder, texts) + write_report(folder, self, self._contest, command)
