"""What a simulation and a replay share: the checks before a closed loop, and running it."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from invariant.base.errors import InputError
from spmpc.base import limits, text
from spmpc.base.errors import FELL_BACK, FallbackWarning
from spmpc.base.files import PathLike
from spmpc.control.controller import Controller
from spmpc.control.envelope import need_envelope
from spmpc.control.output.controller import OutputController
from spmpc.control.protocol import AnyController, ControlLaw
from spmpc.control.spending.limits import limits_of
from spmpc.model.forecasters import BatchForecaster, Forecast, as_forecaster
from spmpc.model.problem import Problem
from spmpc.sets.explicit import layer_count
from spmpc.sets.stand_in import StandInSets
from spmpc.simulation.checkpoint import checkpoint_folder, resume
from spmpc.simulation.closed_loop import Batch, ClosedLoop, shapes
from spmpc.simulation.evidence import Evidence
from spmpc.simulation.report import judge
from spmpc.simulation.runs import Runs
from spmpc.simulation.workers import work

_STOOD_IN = (
    "Explicit sets would take long, so the implicit form stood in. It can cost more, above all "
    'with a short horizon; method = "explicit" waits for the sets.'
)


def execute(
    loop: ClosedLoop,
    jobs: int,
    scheduler: str | None,
    checkpoint: PathLike | None,
    progress: bool,
    notes: Sequence[str],
) -> Runs:
    """Run the batches that a checkpoint lacks, on the workers asked for, and judge them all."""
    study, jobs = loop.study, jobs if jobs == -1 else limits.limited(jobs, "jobs")
    if loop.own.fault and (jobs != 1 or scheduler is not None):
        warnings.warn(
            f"the study cannot be sent to workers ({loop.own.fault}), so it runs in this process",
            stacklevel=3,
        )
        jobs, scheduler = 1, None
    loop, folder = (loop, None) if checkpoint is None else resume(checkpoint, loop)
    todo = [range(study.runs)] if folder is None else folder.missing()
    kept, evidence = loop.allocate(study.runs), {}
    total, hidden = sum(map(len, todo)) * study.steps, None if progress else True
    bar = tqdm(total=total, unit="step", unit_scale=True, delay=1, leave=False, disable=hidden)
    # Closing stops the workers at once, whatever ends the loop.
    with bar, contextlib.closing(work(loop, todo, jobs, scheduler, bar.update, kept)) as fresh:
        batches: Iterable[Batch] = fresh
        if folder is not None:
            batches = itertools.chain(folder.finished(), map(folder.save, fresh))
        for numbers, part, trajectories in batches:
            evidence[numbers.start] = part
            for name, values in trajectories.items():
                if not np.may_share_memory(kept[name], values):
                    kept[name][numbers.start : numbers.stop] = values
    whole = Evidence.joined([evidence[first] for first in sorted(evidence)])
    if isinstance(sets := getattr(loop.controller, "sets", None), StandInSets) and sets.explicit:
        notes = [*notes, _STOOD_IN]
    if isinstance(loop.controller, Controller | OutputController):
        notes = [*notes, *limits_of(loop.controller.problem, sets)]
    report = judge(loop.problem, whole, study.steps, notes, loop.origin != "other")
    if report.fell_back:
        failed = f"at {text.counted(report.fell_back, 'step')} a plan was not solved"
        warnings.warn(f"{failed}, {FELL_BACK}", FallbackWarning, stacklevel=3)
    if study.carried and kept:
        kept["x"], kept["carried"] = np.split(kept["x"], [study.phases[0].measured], axis=2)
    about = study.start, study.seed, kept, loop.measured, loop.prices, loop.source.phases
    own = {"checksum": whole.checksum, "controller": _in_words(loop.controller)}
    return Runs(loop.problem, report, whole.cost, *about, **own)  # type: ignore[arg-type]


def _in_words(controller: AnyController) -> str:
    if type(controller) is Controller:
        own, sets = controller.problem, controller.sets
        layers = text.counted(layer_count(own, sets), "layer")
        return f"horizon {own.horizon}, {layers}" + ", priced spending" * bool(controller.priced)
    return str(getattr(controller, "__name__", type(controller).__name__))


def forecaster_for(study: Problem, forecast: Forecast, controller: Any = None) -> BatchForecaster:
    """The user's forecast, checked against the study. Only a rival controller needs no envelope."""
    takes_any = hasattr(controller, "step") or isinstance(controller, ControlLaw)
    if isinstance(controller, Controller) or not takes_any:
        need_envelope(study)
    return fitting_forecaster(study, forecast)


def fitting_forecaster(study: Problem, forecast: Forecast) -> BatchForecaster:
    """The user's forecast, checked against the study's sizes."""
    width = max(phase.disturbance.dim for phase in study.phases)
    found = as_forecaster(forecast, study.system.step, (study.runs, study.steps, width))
    if found.needs_past and len({phase.disturbance.dim for phase in study.phases}) > 1:
        raise InputError(
            "a forecast from the past needs the same disturbances at every phase; give a series"
        )
    return found


def check_study(study: Problem, keep: bool, checkpoint: PathLike | None) -> None:
    """Refuse a study that is too large, or a folder that cannot be written, before any work."""
    if checkpoint is not None:
        checkpoint_folder(checkpoint)
    if study.runs * study.steps > limits.RUN_STEPS:
        raise InputError(f"runs times steps is above the limit of {limits.RUN_STEPS:.0e}")
    size = 8 * study.runs * sum(int(np.prod(shape)) for shape in shapes(study).values())
    if keep and size > limits.KEPT_BYTES:
        raise InputError(
            f"the trajectories would take {size / 2**30:.0f} GiB, above the limit of "
            f"{limits.KEPT_BYTES // 2**30}; keep statistics only (keep=False, or no --out)"
        )
