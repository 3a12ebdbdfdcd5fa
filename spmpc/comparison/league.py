"""The league table: the same controllers on several problems, with a panel of fronts for each."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from tqdm import tqdm

from spmpc.base.files import write_texts
from spmpc.base.limits import limited
from spmpc.comparison import notes, page
from spmpc.comparison.cells import BOM, for_people, frame_csv
from spmpc.comparison.contest import Contest, Entry, Finding
from spmpc.comparison.figures import draw
from spmpc.comparison.paired_runs import study_of
from spmpc.comparison.result import Comparison
from spmpc.comparison.scores import with_interval
from spmpc.control.controller import Controller
from spmpc.model.problem import Problem
from spmpc.plots.layout import save
from spmpc.plots.style import literal
from spmpc.reports.html import element, picture, write_page
from spmpc.reports.markup import markdown_table, markdown_text
from spmpc.simulation.disturbances import Drawn
from spmpc.simulation.workers import calls_on_cores

FILES = ["league.md", "league.csv", "league.html", "fronts.csv", "same_loss.csv", "fronts.png"]

_FACTORS = 0.5, 1.0, 2.0  # of each problem's own allowed level
_OPTIMUM_SECONDS = 120.0  # for one problem at one level
_GRIDDED = 3  # states and inputs together; with two of each, an optimum takes minutes
_PANELS = 3  # in a row


class ThesisRule(Controller):
    """The problem's own controller under ``spending="thesis"``, as a class to be built."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.replace(spending="thesis"))


class League:
    """A comparison on each problem. The workers share single controllers and optima between them,
    since building one can take as long as running it. `sizes` are runs, steps and seed."""

    def __init__(
        self, problems: Mapping[str, Problem], controllers: dict[str, Any], jobs: int, **sizes: Any
    ) -> None:
        jobs = jobs if jobs == -1 else limited(jobs, "jobs")
        self._reference = next(iter(controllers))
        self._contests = {key: _contest(each, controllers, sizes) for key, each in problems.items()}
        calls = [(key, each, one) for key, each in self._contests.items() for one in each.entries]
        calls.sort(key=lambda call: call[2].name in controllers)  # the optima take longest
        findings: dict[str, dict[Entry, Finding]] = {key: {} for key in problems}
        done = calls_on_cores(_find, calls, jobs)
        for key, entry, found in tqdm(done, total=len(calls), delay=1, leave=False, disable=None):
            findings[key][entry] = found
        self.comparisons = {key: Comparison(self._contests[key], findings[key]) for key in problems}
        self.table = _joined({key: self._table(key) for key in problems})

    def _table(self, key: str) -> pd.DataFrame:
        """A problem's table, with each rival's difference at the same loss at the own level."""
        comparison, problem = self.comparisons[key], self._contests[key].problem
        points, table = comparison.at_same_loss(), comparison.table.copy()
        if pd.isna(table.loc[self._reference, "cost"]):  # they would be from another controller
            table[with_interval("difference")] = float("nan")
        own = points[points["allowed"].isna() | (points["allowed"] == _own_level(problem))]
        for end in ("", "_low", "_high"):
            table.insert(
                len(table.columns) - 1, f"same_loss_difference{end}", own[f"difference{end}"]
            )
        return table

    @property
    def notes(self) -> list[str]:
        sizes = "; ".join(f"{key}, {notes.size_of(each)}" for key, each in self._contests.items())
        first = f"A difference is a cost less that of {self._reference}, run by run."
        return [
            first,
            page.same_loss_words(self._reference),
            notes.COLUMNS,
            notes.LONG_RUN,
            f"The studies: {sizes}.",
        ]

    def figure(self) -> Figure:
        """A panel for each problem, and one more for the legend."""
        rows = len(self._contests) // _PANELS + 1
        figure = Figure(figsize=(4 * _PANELS, 3.3 * rows), layout="constrained")
        axes = list(figure.subplots(rows, _PANELS, squeeze=False).ravel())
        entries: dict[str, Any] = {}
        for ax, (key, contest) in zip(axes, self._contests.items(), strict=False):
            draw(ax, contest, self.comparisons[key].fronts)
            ax.set_title(literal(key))
            handles, labels = ax.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        for ax in axes[len(self._contests) :]:
            ax.set_axis_off()
        axes[len(self._contests)].legend(entries.values(), entries, loc="center", frameon=False)
        return figure

    def save(self, folder: Path, command: str) -> list[Path]:
        fronts = _joined({key: each.fronts for key, each in self.comparisons.items()})
        matched = _joined({key: each.at_same_loss() for key, each in self.comparisons.items()})
        frames = {"league": self.table, "fronts": fronts, "same_loss": matched}
        texts = {f"{name}.csv": BOM + frame_csv(each) for name, each in frames.items()}
        words = "".join(f"\n{markdown_text(each)}\n" for each in self.notes)
        texts["league.md"] = markdown_table(for_people(self.table)) + words
        figure = self.figure()
        parts = [
            page.wide_table(self.table),
            *(element("p", each) for each in self.notes),
            picture("Cost against achieved loss", figure),
            "<h2>At the same loss</h2>",
            page.wide_table(matched),
            *page.to_repeat(command),
        ]
        write_page(folder / "league.html", "The league table", parts)
        drawn = save([("fronts", figure)], folder, ["png"], page.DPI)
        return [*write_texts(folder, texts), folder / "league.html", *drawn]


def _own_level(problem: Problem) -> float:
    return float(problem.allowed.max())


def _contest(problem: Problem, controllers: dict[str, Any], sizes: dict[str, Any]) -> Contest:
    source = Drawn(study_of(problem, None, **sizes))
    levels = tuple(factor * _own_level(problem) for factor in _FACTORS)
    # The optimum holds a long run's plain mean to allowed. With forgetting, that is not the task.
    plain = bool((problem.forgetting[list(problem.accounts)] == 1).all())
    optimum = plain and all(each.states + each.input.dim <= _GRIDDED for each in problem.phases)
    return Contest(problem, source, controllers, levels, optimum, optimum_seconds=_OPTIMUM_SECONDS)


def _find(key: str, contest: Contest, entry: Entry) -> tuple[str, Entry, Finding]:
    return key, entry, contest.find(entry)


def _joined(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    filled = {key: each for key, each in frames.items() if len(each)}
    return pd.concat(filled or frames, names=["problem"])
