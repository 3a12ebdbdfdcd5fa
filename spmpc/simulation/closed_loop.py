"""The closed loop: any controller on any plant, for a batch of runs."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import threadpoolctl

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.base.copies import Copies
from spmpc.control.controller import Controller
from spmpc.control.output.controller import OutputController
from spmpc.control.protocol import AnyController, ControlLaw, Decision
from spmpc.control.spending.priced import PricedSpending
from spmpc.control.stepped import SteppedLaw
from spmpc.model.forecasters import Computed
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import Prices, price_at, prices_from
from spmpc.simulation.audit import Audit, Origin, Step, stretch_length
from spmpc.simulation.checksum import add_to_checksum
from spmpc.simulation.controllers import Certified, Leniency, PerRun, as_law
from spmpc.simulation.disturbances import Drawn, Measured, Observed
from spmpc.simulation.evidence import Evidence
from spmpc.simulation.meter import StepMeter
from spmpc.simulation.own_parts import OwnParts, runs_at_once
from spmpc.simulation.plants import Drive, Simulator, StateUpdate, as_batch_plant

_BATCH = 4096  # runs that advance together: enough to hide Python's overhead, and stay in cache
_SOLVES = 2000  # steps per batch where each needs a solver, so that little is lost with a worker
_SHARED_SOLVES = 2_000_000  # the same where runs share active sets, so that few steps need one
_PAST = 2**24  # numbers that a batch may hold for its forecaster


class Batch(NamedTuple):
    runs: range
    evidence: Evidence
    trajectories: dict[str, Array]


@dataclass(frozen=True)
class ClosedLoop:
    """A `controller` under the disturbances of `source`, judged by the guarantee of `problem`.

    `own` has the plant, if that is not the model, and whatever else the user wrote. If the loop
    is `metered`, the evidence of each batch has a `StepMeter`.
    """

    problem: Problem
    source: Drawn | Measured
    controller: AnyController
    own: Copies[OwnParts]
    leniency: Leniency
    prices: Prices | None
    keep: bool
    metered: bool = False

    def __post_init__(self) -> None:
        self.parts([self.own.original])  # so that a misfit is refused before any work

    def parts(
        self, own: list[OwnParts]
    ) -> tuple[ControlLaw, StateUpdate | Simulator, Drawn | Measured]:
        """The law, the plant and the disturbances of a batch, from each run's own parts."""
        controllers, plants, forecasters = map(list, zip(*own, strict=True))
        source = self.source
        if forecasters[0] is not None:
            source = replace(source, forecaster=Computed(tuple(forecasters)))
        law = as_law(self.controller, controllers, self.study, self.leniency)
        return law, as_batch_plant(plants, self.study), source

    @property
    def origin(self) -> Origin:
        if self.own.original.plant is not None:
            return "other"
        if self.measured or self.leaves_support:
            return "measured"
        return "assumed" if self.study.disturbance is self.problem.disturbance else "claimed"

    @property
    def study(self) -> Problem:
        """`problem` with the study's size, and the law that is really drawn from."""
        return self.source.study

    @property
    def measured(self) -> bool:
        return isinstance(self.source, Measured)

    @property
    def leaves_support(self) -> bool:
        """Whether noise that is not cut is drawn where the problem assumes a bound."""
        pairs = zip(self.problem.phases, self.study.phases, strict=True)
        return any(own.disturbance.bounded > met.disturbance.bounded for own, met in pairs)

    @property
    def horizon(self) -> int:
        """How far the controller's forecasts reach."""
        own = getattr(self.controller, "problem", None)
        return (own if isinstance(own, Problem) else self.study).horizon

    @property
    def batch_size(self) -> int:
        sizes = [_BATCH, runs_at_once(self.own)]
        if isinstance(controller := self.controller, Controller):
            planner = controller.priced.planner if controller.priced else controller.form
            shares = planner.reuses and controller.policy is None
            if controller.form.solves or controller.priced:
                sizes.append((_SHARED_SOLVES if shares else _SOLVES) // self.study.steps)
        if self.source.forecaster is not None:
            sizes.append(_PAST // int(np.prod(shapes(self.study)["w"])))
        return max(1, min(sizes))

    def unshared(self) -> ClosedLoop:
        """A copy that another thread can run: a `Controller` builds its own solver problems."""
        if isinstance(law := self.controller, SteppedLaw) and self.own.original.controller is None:
            return replace(self, controller=law.for_problem(law.problem))
        if not isinstance(self.controller, Controller):
            return self
        controller = copy.copy(self.controller)
        controller.form = copy.copy(controller.form)
        controller.priced = controller.priced and PricedSpending(controller.form, controller.sets)
        return replace(self, controller=controller)

    def allocate(self, runs: int) -> dict[str, Any]:
        """Trajectories indexed by run first, but laid out by step, as they are written."""
        if not self.keep:
            return {}
        excuses = self.measured or self.origin == "measured"
        sizes = shapes(self.study) | ({"uncovered": (self.study.steps,)} if excuses else {})
        if (
            isinstance(own := self.controller, Controller | OutputController)
            and own.problem.spending == "priced"
        ):
            sizes["loss_price"] = self.study.steps, len(own.problem.constraints)
        kinds = {"layer": np.int16, "uncovered": bool}
        kept = {name: np.zeros((*sizes[name], runs), kinds.get(name, float)) for name in sizes}
        if len({(*phase.B.shape, *phase.D.shape) for phase in self.study.phases}) > 1:
            for name in kept.keys() - kinds.keys():  # the padding of the narrower phases
                kept[name].fill(np.nan)
        return {name: np.moveaxis(values, -1, 0) for name, values in kept.items()}

    def run(
        self, runs: range, tick: Callable[[int], Any] = int, whole: dict[str, Any] | None = None
    ) -> Batch:
        """One batch. Its trajectories are its part of `whole`, if that has been allocated."""
        kept = {name: each[runs.start : runs.stop] for name, each in (whole or {}).items()}
        # BLAS rounds differently on more threads, and workers have fewer than their parent.
        with threadpoolctl.threadpool_limits(1):
            law, plant, source = self.parts([self.own.of(run) for run in runs])
            running = _Running(self, law, source, runs, tick, kept or self.allocate(len(runs)))
            return running.finish(plant.run(running.act, self.study, runs))


class _Running:
    """A batch under way. The plant calls `act` at each step, and then `finish` is called.

    What happens goes to the audit, and into `kept` unless that is empty.
    """

    def __init__(
        self,
        loop: ClosedLoop,
        law: ControlLaw,
        source: Drawn | Measured,
        runs: range,
        tick: Callable[[int], Any],
        kept: dict[str, Any],
    ) -> None:
        self._loop, self._law, self._study, self._runs = loop, law, loop.study, runs
        self._tick, self._kept, self._phases = tick, kept, source.phases.tolist()
        self._state = law.init(self._study.start, self._study.last_input, runs)
        self._disturbances = source.follow(runs, loop.horizon)
        self._observed = Observed(self._study, source.forecaster, runs, loop.horizon)
        self._checksum = np.zeros((2, shapes(self._study)["w"][1], len(runs)))
        self._step = 0
        self._begun: Step | None = None  # the last step, until its end is known
        self._stretch: list[Step] = []
        together = 1 if isinstance(law, PerRun) else len(runs)
        self._meter = StepMeter(self._study, len(runs), together) if loop.metered else None

    def act(self, y: Array, reading: Array | None = None, observed: Array | None = None) -> Drive:
        study, step, x = self._study, self._step, self._arrive(y)
        phase, prices = self._phases[step], prices_from(self._loop.prices, step)
        now = study.phases[phase]
        w, forecast = (
            next(self._disturbances) if observed is None else self._observed.add(observed, phase)
        )
        began = time.perf_counter()
        decision, self._state = self._law.act(
            self._state, y if reading is None else reading, phase, forecast, prices
        )
        if self._meter is not None:
            self._meter.seconds[step] = time.perf_counter() - began
        u, layer, feasible, fell_back, *_ = self._checked(decision, now.input.dim)
        first = forecast[0] if forecast and now.forecast is not None else None
        add_to_checksum(self._checksum, step, w)
        if kept := self._kept:
            kept["u"][:, step, : len(u)], kept["w"][:, step, : len(w)] = u.T, w.T
            kept["layer"][:, step] = 0 if layer is None else layer
            if "loss_price" in kept and decision.loss_price is not None:
                kept["loss_price"][:, step] = np.transpose(decision.loss_price)
            if first is not None:
                kept["forecast"][:, step, : len(w)] = now.onto_envelope(first).T
        price = price_at(study, phase, prices)
        self._begun, self._step = Step(phase, x, u, x, price, first, feasible, fell_back), step + 1
        return Drive(u, w, phase)

    def finish(self, y: Array) -> Batch:
        self._arrive(y)
        self._audit.evidence.checksum, self._audit.evidence.meter = self._checksum, self._meter
        return Batch(self._runs, self._audit.evidence, self._kept)

    def _checked(self, decision: Decision, inputs: int) -> Decision:
        if isinstance(self._law, Certified | PerRun):
            return decision
        shape, u = (inputs, len(self._runs)), np.array(getattr(decision, "u", np.nan), dtype=float)
        if u.shape != shape or not np.isfinite(u).all():
            raise InputError(
                f"at step {self._step}, the controller gave no Decision with finite inputs of "
                f"shape {shape}"
            )
        return decision._replace(u=u)

    def _arrive(self, y: Array) -> Array:
        """Record the states that the last step led to. Return them with their carried part."""
        study, last, kept, x = self._study, self._begun, self._kept, y
        if study.carried and last is None:
            carried = study.carried.start(study.phases[study.start], study.last_input)
            x = np.vstack([y, carried[:, None].repeat(y.shape[1], axis=1)])
        elif study.carried and last is not None:
            x = np.vstack([y, study.phases[last.phase].nominal(last.x, last.u, None)[len(y) :]])
        if kept:
            kept["x"][:, self._step, : len(x)] = x.T
        if self._meter is not None:
            self._meter.take(study, self._step, last, x)
        if last is None:
            origin, first_run = self._loop.origin, self._runs.start
            self._audit = Audit(self._loop.problem, study.start, x, first_run, origin)
            if kept:
                kept["average"][:, 0] = self._audit.counter.average
            return x
        self._stretch.append(last._replace(after=x))
        if len(self._stretch) == stretch_length(len(self._runs)) or self._step == study.steps:
            self._audit_stretch()
        return x

    def _audit_stretch(self) -> None:
        found, kept = self._audit.take(self._stretch), self._kept
        first, end = self._step - len(self._stretch), self._step
        if kept:
            kept["leeway"][:, first:end] = found.leeway.swapaxes(0, 1)
            kept["average"][:, first + 1 : end + 1] = found.average.swapaxes(0, 1)
        if "uncovered" in kept:
            kept["uncovered"][:, first:end] = ~found.covered.T
        self._tick(len(self._runs) * len(self._stretch))
        self._stretch = []


def shapes(study: Problem) -> dict[str, tuple[int, ...]]:
    """The shape of each trajectory of one run."""
    steps, constraints = study.steps, len(study.constraints)
    w = steps, max(phase.disturbance.dim for phase in study.phases)
    return {
        "x": (steps + 1, max(phase.states for phase in study.phases)),
        "u": (steps, max(phase.input.dim for phase in study.phases)),
        "w": w,
        "leeway": (steps, constraints),
        "layer": (steps,),
        "average": (steps + 1, constraints),
    } | ({} if study.forecast is None else {"forecast": w})
