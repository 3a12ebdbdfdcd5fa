"""Runs as CSV. The user's names stay text in a spreadsheet."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence

import numpy as np

from spmpc.base.files import PathLike, atomic
from spmpc.simulation.runs import Runs


def as_csv(rows: Iterable[Sequence[str]]) -> str:
    """A table of the library's own words and numbers."""
    table = io.StringIO()
    csv.writer(table, lineterminator="\n").writerows(rows)
    return table.getvalue()


def as_text(words: str) -> str:
    """A cell of the user's words. A spreadsheet would run one that starts like a formula."""
    return f"'{words}" if words.lstrip()[:1] in tuple("=+-@") else words


def save_csv(runs: Runs, path: PathLike) -> None:
    """Write one row per run and step: the state, the input, the layer and each counter.

    Parameters
    ----------
    runs : Runs
        From `simulate` or `replay`, with their trajectories.
    path : path
        The CSV file to write, in UTF-8 with a byte-order mark for spreadsheets.

    Raises
    ------
    InputError
        If the trajectories were not kept, or the file cannot be written.
    """
    problem, steps = runs.problem, runs.report.steps
    names = ["run", "step", "phase"]
    names += [str(problem.labels.of("states", index)) for index in range(runs.x.shape[2])]
    names += [str(problem.labels.of("inputs", index)) for index in range(runs.u.shape[2])]
    constraints = list(map(problem.constraint_name, range(len(problem.constraints))))
    names += [
        "layer",
        "uncovered",
        *(f"{c} {what}" for what in ("leeway", "average") for c in constraints),
    ]
    names = list(map(as_text, names))
    numbers = np.arange(steps + 1)
    phases, uncovered = runs.phases, runs.uncovered
    with atomic(path) as file:
        for run in range(runs.report.runs):
            lines = io.StringIO()
            writer = csv.writer(lines, lineterminator="\n")
            writer.writerows([] if run else [names])
            chosen = np.column_stack(
                [runs.u[run], runs.layer[run], uncovered[run], runs.leeway[run]]
            )
            chosen = np.pad(chosen, ((0, 1), (0, 0)), constant_values=np.nan)
            table = np.column_stack(
                [0 * numbers + run, numbers, phases, runs.x[run], chosen, runs.average[run]]
            )
            writer.writerows(
                ["" if np.isnan(v) else repr(v).removesuffix(".0") for v in row]
                for row in table.tolist()
            )
            file.write(lines.getvalue().encode("utf-8" if run else "utf-8-sig", errors="replace"))
