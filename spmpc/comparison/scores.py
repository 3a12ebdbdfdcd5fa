"""The frames of a comparison: estimates with their intervals, from each run's samples."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.base import text
from spmpc.comparison.contest import Contest, Entry, Finding
from spmpc.comparison.samples import Samples
from spmpc.model.problem import Problem
from spmpc.simulation.checksum import need_same_disturbances
from spmpc.simulation.estimate import CONFIDENCE, mean_of

if TYPE_CHECKING:
    import pandas as pd

Findings = Mapping[Entry, Finding]
Row = dict[str, Any]


def with_interval(*names: str) -> list[str]:
    return [name + end for name in names for end in ("", "_low", "_high")]


_OF_A_CONSTRAINT = [
    "allowed",
    *with_interval("mean_loss", "violation_rate"),
    "peak_violation_rate",
    *with_interval("peak_loss"),
    "worst_loss",
]
_COLUMNS = [
    *with_interval("cost", "difference"),
    "cost_per_step",
    "constraint",
    *_OF_A_CONSTRAINT,
    *with_interval("hard_breaches", "infeasible_steps", "time_per_step"),
    "batch",
    "note",
]
_WORDS = "name", "constraint", "note"


def frame(rows: Sequence[Row], index: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
    """What a row lacks is NaN, or "" for words."""
    import pandas as pd

    keys = [*index, *columns]
    cells = [[row.get(key, "" if key in _WORDS else np.nan) for key in keys] for row in rows]
    flat = pd.DataFrame(cells, columns=keys)
    if len(index) == 1:
        return flat.set_index(list(index))
    # Names keep their order as levels too. Otherwise pandas finds the index unsorted, and warns.
    codes, levels = zip(
        *(flat[key].factorize(sort=key not in _WORDS) for key in index), strict=True
    )
    return flat[list(columns)].set_axis(pd.MultiIndex(list(levels), list(codes), names=list(index)))


def estimated(name: str, samples: Array, least: float = -np.inf, most: float = np.inf) -> Row:
    """The columns of a mean, whose interval is kept within what the quantity can be."""
    return dict(zip(with_interval(name), np.clip(mean_of(samples), least, most), strict=True))


def table(contest: Contest, findings: Findings) -> pd.DataFrame:
    """A row for each name. Differences are from the first controller that ran."""
    study, found = contest.source.study, {name: findings[Entry(name)] for name in contest.names}
    first = next((each for each in found.values() if isinstance(each, Samples)), None)
    rows = []
    for name, each in found.items():
        row = {"name": name, **scores(study, each)}
        if isinstance(each, Samples) and first is not None:
            row |= estimated("difference", each.cost - first.cost)
            row["note"] = _remarks(each, first)
        rows.append(row)
    return frame(rows, ["name"], _COLUMNS)


def scores(study: Problem, found: Finding) -> Row:
    """The columns that need no other controller."""
    if isinstance(found, str):
        return {"note": found}
    if not isinstance(found, Samples):
        row = {"cost": found * study.steps, "cost_per_step": found}
        if study.accounts:
            first, name = next(iter(study.accounts.items()))
            row |= dict.fromkeys(["allowed", "mean_loss"], study.allowed[first])
            row["constraint"] = name  # type: ignore[assignment]
        return row
    scored = estimated("cost", found.cost) | {"cost_per_step": found.cost.mean() / study.steps}
    if study.accounts:
        scored |= _of_constraint(study, found, tightest(study, found))
    if found.infeasible is not None:
        scored |= estimated("infeasible_steps", found.infeasible, 0, study.steps)
    scored |= estimated("hard_breaches", found.breaches, 0, study.steps)
    return scored | estimated("time_per_step", found.seconds, 0) | {"batch": found.batch}


def tightest(study: Problem, samples: Samples) -> int:
    """The counted constraint that uses the largest share of its allowance."""

    def use(row: int) -> tuple[float, float]:
        mean, allowed = samples.mean_loss[row].mean(), study.allowed[row]
        return mean / allowed if allowed else np.inf if mean else 0.0, mean

    return max(study.accounts, key=use)


def losses(contest: Contest, findings: Findings) -> pd.DataFrame:
    """A row for each controller that ran, and each counted constraint."""
    study = contest.source.study
    rows = [
        {"name": name, **_of_constraint(study, samples, row)}
        for name, samples in _ran(contest, findings).items()
        for row in study.accounts
    ]
    return frame(rows, ["name", "constraint"], _OF_A_CONSTRAINT)


def by_step(contest: Contest, findings: Findings) -> pd.DataFrame:
    """The share of the runs that violate at each counted step, with its exact interval."""
    study, rows, columns = contest.source.study, [], with_interval("violation_rate")
    phases = (study.start + np.arange(study.steps + 1)) % len(study.phases)
    counted, tail = np.array([each.counted for each in study.phases])[phases], (1 - CONFIDENCE) / 2
    for name, samples in _ran(contest, findings).items():
        for row, constraint in study.accounts.items():
            steps = np.flatnonzero(counted[:, row])
            hits, misses = samples.by_step[row, steps], study.runs - samples.by_step[row, steps]
            low = np.where(hits, scipy.special.betaincinv(hits, misses + 1, tail), 0.0)
            high = np.where(misses, scipy.special.betaincinv(hits + 1, misses, 1 - tail), 1.0)
            rows += [
                {"name": name, "constraint": constraint, "step": step}
                | dict(zip(columns, rates, strict=True))
                for step, *rates in zip(steps, hits / study.runs, low, high, strict=True)
            ]
    return frame(rows, ["name", "constraint", "step"], columns)


def _ran(contest: Contest, findings: Findings) -> dict[str, Samples]:
    found = {name: findings[Entry(name)] for name in contest.controllers}
    return {name: each for name, each in found.items() if isinstance(each, Samples)}


def _of_constraint(study: Problem, samples: Samples, row: int) -> Row:
    return {
        "constraint": study.accounts[row],
        "allowed": study.allowed[row],
        **estimated("mean_loss", samples.mean_loss[row], 0),
        **estimated("violation_rate", samples.violation_rate[row], 0, 1),
        "peak_violation_rate": samples.by_step[row, 1:].max() / study.runs,  # no one chose x0
        **estimated("peak_loss", samples.peak_loss[row], 0),
        "worst_loss": samples.peak_loss[row].max(),
    }


def _remarks(samples: Samples, first: Samples) -> str:
    remarks = []
    if samples.fell_back:
        remarks.append(f"at {text.counted(samples.fell_back, 'step')} a plan was not solved")
    try:
        need_same_disturbances(samples.checksum, first.checksum, "pairing")
    except InputError:
        remarks.append("the plant or the forecaster gave it other disturbances than the first")
    return "; ".join(remarks)
