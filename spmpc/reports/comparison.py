"""Controllers side by side on the same disturbances, and against the best possible."""

import contextlib
import math
from collections.abc import Iterable, Mapping

from invariant.base.errors import Error
from spmpc.simulation.dynamic_programming.optimal import CausalOptimum, optimal
from spmpc.simulation.estimate import Estimate
from spmpc.simulation.foresight import Optimum, perfect_foresight
from spmpc.simulation.runs import Runs

_SECONDS = 60.0  # for either of the two below
_MOST_FORESEEN = 100_000  # steps of all runs


def best_possible(runs: Runs) -> Optimum | CausalOptimum | None:
    """The optimum by dynamic programming, or else perfect foresight, if either can soon be had."""
    if (runs.problem.forgetting[list(runs.problem.accounts)] < 1).any() and not runs.measured:
        return None  # both hold the plain mean to allowed, which forgetting does not
    if runs.report.on_model and not runs.measured and runs.prices is None:
        with contextlib.suppress(Error):
            return optimal(runs.problem, time_limit=_SECONDS)
    with contextlib.suppress(Error):  # another loss or cost, or weather that no inputs could meet
        if len(runs.cost) * runs.steps <= _MOST_FORESEEN or len(runs.cost) == 1:
            return perfect_foresight(runs, time_limit=_SECONDS)
    return None


def comparison(
    runs: Runs,
    baselines: Mapping[str, Runs],
    optimum: Optimum | CausalOptimum | None,
    name: str = "this one",
) -> list[list[str]]:
    """A header, a row for `runs` under `name`, one for each baseline, and one for the optimum."""
    problem, report = runs.problem, runs.report
    counted = list(problem.accounts)
    above = "above the optimum" if isinstance(optimum, CausalOptimum) else "above foresight"
    header = ["controller", str(report.cost_label)]
    header += ["saving over it"] * bool(baselines) + [above] * (optimum is not None)
    rows = [
        [*header, *["mean loss", "largest average", "largest loss"] * bool(counted), "guarantee"]
    ]
    digits = ",.0f" if abs(report.cost.value) >= 1e4 else ".6g"
    for label, each in [(name, runs), *baselines.items()]:
        row = [label, format(each.report.cost, digits)]
        row += (
            ["" if each is runs else _share(runs.saving(each) if each.cost.mean() else None)]
            if baselines
            else []
        )
        row += [] if optimum is None else [_share(optimum.gap(each))]
        losses = [(one.mean.value, one.largest_average, one.largest) for one in each.report.losses]
        row += [_listed(column) for column in zip(*losses, strict=True)] or [""] * 3 * bool(counted)
        rows.append([*row, _verdict(each, each is runs)])
    if isinstance(optimum, CausalOptimum):
        row = ["optimum, at its long-run cost a step", format(optimum.cost * runs.steps, digits)]
        rows.append(row + [""] * (len(rows[0]) - 2))
    elif optimum is not None:
        row = ["perfect foresight", format(optimum.cost.mean(), digits), *[""] * (len(header) - 2)]
        mean, largest = optimum.mean_loss.mean(axis=0), optimum.largest_loss.max(axis=0)
        rows.append(
            [*row, *[_listed(mean[counted]), "", _listed(largest[counted])] * bool(counted), ""]
        )
    return rows


def _listed(losses: Iterable[float]) -> str:
    return ", ".join(f"{value:.3f}" for value in losses)


def _share(share: Estimate | None) -> str:
    return "none: its cost is 0" if share is None or math.isnan(share.value) else f"{share:.1%}"


def _verdict(runs: Runs, promised: bool) -> str:
    if not runs.report.passed:
        return "FAILED" if promised else "not kept"
    if not runs.report.on_model:
        return "checks pass"
    uncovered = runs.report.uncovered
    return f"holds, but for {uncovered:,} uncovered" if uncovered else "holds"
