"""Cost against achieved loss, and costs read off those fronts at the same loss."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from invariant.base.arrays import Array
from spmpc.comparison.contest import Contest, Finding
from spmpc.comparison.entrants import at_level
from spmpc.comparison.samples import Samples
from spmpc.comparison.scores import Findings, Row, estimated, frame, scores, tightest, with_interval
from spmpc.model.problem import Problem

if TYPE_CHECKING:
    import pandas as pd


class _Point(NamedTuple):
    """`study` has the level that was asked for, which decides the constraint that is shown."""

    name: str
    allowed: float
    study: Problem
    found: Finding


class _Paired(NamedTuple):
    """The mean loss and the cost of each run."""

    loss: Array
    cost: Array


def fronts(contest: Contest, findings: Findings) -> pd.DataFrame:
    rows = [
        scores(each.study, each.found) | {"name": each.name, "allowed": each.allowed}
        for each in _points(contest, findings)
    ]
    means = with_interval(
        "cost", "mean_loss", "violation_rate", "hard_breaches", "infeasible_steps"
    )
    return frame(rows, ["name"], ["allowed", *means, "cost_per_step", "constraint", "note"])


def at_same_loss(contest: Contest, findings: Findings, reference: str) -> pd.DataFrame:
    """Each point of the other controllers, against the front of `reference` at its mean loss."""
    ran = [
        (each, _Paired(each.found.mean_loss[tightest(each.study, each.found)], each.found.cost))
        for each in _points(contest, findings)
        if isinstance(each.found, Samples)
    ]
    front: dict[float, _Paired] = {}
    for point, runs in sorted(ran, key=lambda each: each[1].cost.mean()):
        if point.name == reference:  # of points with the same loss, the cheapest stands
            front.setdefault(runs.loss.mean(), runs)
    rows = [
        {"name": point.name, "allowed": point.allowed, "mean_loss": runs.loss.mean()}
        | {"cost": runs.cost.mean(), **_against(front, runs)}
        for point, runs in ran
        if point.name != reference
    ]
    columns = ["allowed", "mean_loss", "cost", "reference_cost", *with_interval("difference")]
    return frame(rows, ["name"], columns)


def _against(front: dict[float, _Paired], rival: _Paired) -> Row:
    """Interpolate run by run, so that the difference is a paired one. Nothing is extrapolated."""
    loss = rival.loss.mean()
    left = max((each for each in front if each <= loss), default=None)
    right = min((each for each in front if each >= loss), default=None)
    if left is None or right is None:
        return {}
    lower, upper, width = front[left], front[right], (right - left) or np.inf
    share, slope = (loss - left) / width, (upper.cost.mean() - lower.cost.mean()) / width
    between = _Paired(*(a + share * (b - a) for a, b in zip(lower, upper, strict=True)))
    # The last term has mean zero. It brings in the sampling error of the losses (delta method).
    difference = rival.cost - between.cost - slope * (rival.loss - between.loss)
    return {"reference_cost": between.cost.mean(), **estimated("difference", difference)}


def _points(contest: Contest, findings: Findings) -> list[_Point]:
    studies = {level: at_level(contest.source.study, level) for level in (None, *contest.levels)}
    # All points of a figure show the same thing: with equal allowances, the largest mean loss.
    studies[None] = studies[max(contest.levels, default=None)]
    return [
        _Point(
            name,
            np.nan if level is None else level,
            studies[level],
            findings[contest.entry(name, level)],
        )
        for name in contest.names
        for level in contest.levels_of(name)
    ]
