"""One controller's closed loop, as a number of each kind for each run."""

from __future__ import annotations

import contextlib
import warnings
from dataclasses import dataclass, replace

import numpy as np

from invariant.base.arrays import Array
from spmpc.simulation.closed_loop import ClosedLoop
from spmpc.simulation.evidence import Evidence, Tally
from spmpc.simulation.workers import work


@dataclass(frozen=True, eq=False)
class Samples:
    """Arrays whose last axis is the run; but that of `by_step` and `seconds` is the step.

    `mean_loss`, `violation_rate`, `peak_loss` and `by_step` have a row for each constraint.
    `by_step` is the number of runs that violate it. `seconds` is the controller's time for one
    run, when it decides for up to `batch` at once.
    """

    cost: Array
    mean_loss: Array
    violation_rate: Array
    peak_loss: Array
    by_step: Array
    breaches: Array
    infeasible: Array | None
    seconds: Array
    batch: int
    fell_back: int
    checksum: Array


def sample(loop: ClosedLoop, jobs: int) -> Samples:
    """Run the loop, and judge nothing."""
    if loop.own.fault and jobs != 1:
        warnings.warn(
            f"a controller's runs cannot be sent to workers ({loop.own.fault}), so they are made "
            "in this process",
            stacklevel=2,
        )
        jobs = 1
    runs, loop = loop.study.runs, replace(loop, metered=True)
    with contextlib.closing(work(loop, [range(runs)], jobs, None, int, {})) as batches:
        parts = [each.evidence for each in sorted(batches, key=lambda each: each.runs.start)]
    whole, meters = Evidence.joined(parts), [each.meter for each in parts if each.meter]
    assert whole.checksum is not None
    counted = np.maximum(whole.sums["counted"], 1)
    infeasible = [
        0 * each.breaches if each.infeasible is None else each.infeasible for each in meters
    ]
    says = any(each.infeasible is not None for each in meters)
    return Samples(
        cost=whole.cost,
        mean_loss=whole.sums["loss"] / counted,
        violation_rate=np.hstack([each.violations for each in meters]) / counted,
        peak_loss=whole.sums["most"],
        by_step=np.sum([each.by_step for each in meters], axis=0),
        breaches=np.concatenate([each.breaches for each in meters]),
        infeasible=np.concatenate(infeasible) if says else None,
        seconds=np.sum([each.seconds for each in meters], axis=0) / runs,
        batch=max(each.together for each in meters),
        fell_back=whole.tallies.get(("fell back", None), Tally()).failed,
        checksum=whole.checksum,
    )
