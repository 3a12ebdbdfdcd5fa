"""A study as one self-contained HTML page. The user's names stay text."""

from __future__ import annotations

import importlib.metadata
import platform
from collections.abc import Mapping, Sequence

import numpy as np

from spmpc.base import text
from spmpc.base.files import PathLike
from spmpc.base.version import __version__
from spmpc.reports.comparison import best_possible, comparison
from spmpc.reports.html import element, picture, table, verdict, write_page
from spmpc.sets.fingerprint import fingerprint, fingerprint_parts
from spmpc.simulation.dynamic_programming.optimal import CausalOptimum
from spmpc.simulation.foresight import Optimum
from spmpc.simulation.runs import Runs


def save_report(
    runs: Runs,
    path: PathLike,
    *,
    baselines: Mapping[str, Runs] | None = None,
    command: str | None = None,
    source: str | None = None,
    optimum: Optimum | CausalOptimum | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Write one HTML page: the problem, the verdicts, the figures, and how to repeat the study.

    Parameters
    ----------
    runs : Runs
        From `simulate` or `replay`, with their trajectories.
    path : path
        The file to write. It needs no other file and no network.
    baselines : mapping of str to Runs, optional
        Other controllers' runs on the same disturbances, to give the saving over.
    command : str, optional
        How the study was started.
    source : str, optional
        The text of the problem file.
    optimum : CausalOptimum or Optimum, optional
        From `baselines.optimal` or `baselines.perfect_foresight`. The page says how far each
        controller is above it. For priced spending it is by default the first that can be had.
    notes : sequence of str
        Sentences to show under the costs.

    Raises
    ------
    InputError
        If the trajectories were not kept, or the file cannot be written.
    """
    if optimum is None and runs.loss_price.any():
        optimum = best_possible(runs)
    write_page(path, "spmpc report", report_parts(runs, baselines, command, source, optimum, notes))


def report_parts(
    runs: Runs,
    baselines: Mapping[str, Runs] | None = None,
    command: str | None = None,
    source: str | None = None,
    optimum: Optimum | CausalOptimum | None = None,
    notes: Sequence[str] = (),
) -> list[str]:
    """The HTML of `save_report`, for a page that has more to show."""
    from spmpc.plots.report_figures import figures

    problem, report = runs.problem, runs.report
    warn = not report.passed or report.uncovered
    checks = [
        ["pass" if c.passed else "FAIL", c.constraint or "", c.claim, c.detail]
        for c in report.checks
    ]
    remarks = [*notes, *(str(each).replace("\n  ", "; ") for each in report.losses), *report.notes]
    packages = ["numpy", "scipy", "highspy", "daqp", "cvxpy", "matplotlib"]
    start, foreseen = runs.x[0, 0], optimum if isinstance(optimum, Optimum) else None
    repeat = [
        ["seed", "none: measured disturbances" if runs.measured else str(runs.seed)],
        [
            "start",
            f"{text.vector(start[~np.isnan(start)], 12)} at {problem.phase_name(runs.start)}",
        ],
        ["fingerprint", fingerprint(fingerprint_parts(problem))],
        ["spmpc", __version__],
        ["Python", platform.python_version()],
        *([name, importlib.metadata.version(name)] for name in packages),
    ]
    return [
        verdict(report.verdict, bool(warn)),
        element("p", report.promise),
        "<h2>Problem</h2>",
        table(["", ""], *_problem_rows(runs)),
        "<h2>Cost</h2>",
        table(*comparison(runs, baselines or {}, optimum)),
        *(element("p", line) for line in remarks),
        "<p>Brackets are 95 % confidence intervals.</p>" * (report.runs > 1),
        "<h2>Checks</h2>",
        table(["", "constraint", "claim", "evidence"], *checks),
        "<h2>Figures</h2>",
        *(picture(*each) for each in figures(runs, baselines or {}, foreseen)),
        "<h2>To repeat it</h2>",
        table(["", ""], *repeat),
        *(element("pre", block) for block in (command, source) if block),
    ]


def _problem_rows(runs: Runs) -> list[list[str]]:
    problem, labels = runs.problem, runs.problem.labels
    length = f" of {problem.system.step:g} s" if problem.system.step else ""
    rows = [["period", text.counted(len(problem.phases), "step") + length]]
    for kind, values in (("states", runs.x), ("inputs", runs.u), ("disturbances", runs.w)):
        rows.append([kind, ", ".join(str(labels.of(kind, i)) for i in range(values.shape[2]))])  # type: ignore[arg-type]
    for index, each in enumerate(problem.constraints):
        bounds = {
            problem.all_labels.inequality("states", phase.g[index], phase.h[index]): None
            for phase in problem.phases
        }
        counted = sum(bool(phase.counted[index]) for phase in problem.phases)
        loss = each.loss if isinstance(each.loss, str) else "own"
        terms = f"{loss} loss, allowed {each.allowed}, forgetting {each.forgetting}, "
        terms += f"counted at {counted} phases" + ", repays debt" * each.repay
        terms += f", max_slack {problem.max_slack[index]:g}" * bool(
            problem.max_slack[index] < np.inf
        )
        shown = " or ".join([*bounds][:3]) + " or ..." * (len(bounds) > 3)
        rows.append([problem.constraint_name(index), f"{shown}; {terms if counted else 'hard'}"])
    return [
        *rows,
        ["controller", runs.controller],
    ]
