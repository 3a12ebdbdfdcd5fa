"""Whatever a user gives as a controller, as the `ControlLaw` that the closed loop runs."""

from __future__ import annotations

import contextlib
import copy
import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.base.copies import Copies
from spmpc.base.errors import InfeasibleError
from spmpc.control.control_law import ControllerState
from spmpc.control.controller import Controller
from spmpc.control.output.controller import OutputController
from spmpc.control.protocol import AnyController, ControlLaw, Decision, Steppable, as_inputs
from spmpc.control.refusal import beyond_support, error_of
from spmpc.model.problem import Problem

COPIES = 64
"""Runs in a batch where each has a copy of something of the user's, which may be large."""


class Leniency(NamedTuple):
    """What a `Controller` does at a step that its guarantee does not cover.

    With neither, it takes the input that misses by least.
    """

    recovers: bool = False
    raises: bool = False


def as_law(controller: AnyController, study: Problem, leniency: Leniency) -> ControlLaw:
    """The law that runs a controller on `study`. It is checked to fit."""
    if isinstance(controller, Controller):
        _check_fit(controller.problem, study)
        if not _has_own_step(controller, Controller):
            return Certified(controller, study, leniency)
        controller = copy.copy(controller)
        controller.recover = not leniency.raises
    elif isinstance(controller, OutputController):
        return OnOutputs(controller, study)
    elif isinstance(controller, type):
        raise InputError(f"controller is the class {controller.__name__}; give an object of it")
    elif isinstance(controller, ControlLaw) and not isinstance(controller, Steppable):
        return controller
    return PerRun(controller, study)


def _has_own_step(controller: Any, kind: type[Controller | OutputController]) -> bool:
    return "step" in vars(controller) or type(controller).step is not kind.step


class PerRun:
    """A `Steppable` or a `Policy`, with a copy for each run.

    A study of one run calls a function as it is. An object that cannot be copied serves one run
    after another, and is reset between them.
    """

    def __init__(self, controller: Any, study: Problem, name: str = "controller") -> None:
        has_step = callable(getattr(controller, "step", None))
        self._steps = isinstance(controller, Steppable) or (has_step and not callable(controller))
        if not (self._steps or callable(controller)):
            raise InputError(
                "controller must be a Controller, an object with step(x) and reset(), a function "
                f"of (x, phase), or a ControlLaw, not {controller!r:.50}"
            )
        self._study, self._copies = study, Copies(controller, self._steps or study.runs > 1)
        self._name = f"the {name if self._steps else 'policy'}'s input"
        resets = isinstance(controller, Steppable)
        self.batch_size = 1 if self._copies.fault and resets else COPIES
        if study.runs > 1 and not resets:
            self._copies.warn_if_shared(f"the {name}")
        self._for_step = (
            _Keywords(controller.step, 1, "phase forecast prices") if self._steps else None
        )
        self._for_reset = _Keywords(controller.reset, 0, "start last_input") if resets else None

    def init(self, phase: int, last_input: Array | None, runs: range) -> tuple[int, dict[int, Any]]:
        """The state is the number of steps taken, and each run's copy."""
        copies = {run: self._copies.of(run) for run in runs}
        for each in copies.values() if self._for_reset else ():
            each.reset(**self._for_reset(start=phase, last_input=last_input))  # type: ignore[misc]
        return 0, copies

    def act(
        self,
        state: tuple[int, dict[int, Any]],
        y: Array,
        phase: int,
        forecast: list[Array] | None,
        prices: Any,
    ) -> tuple[Decision, tuple[int, dict[int, Any]]]:
        (step, copies), answers = state, []
        for column, (run, each) in enumerate(copies.items()):
            if self._for_step is None:
                answers.append(each(y[:, column].copy(), phase))
                continue
            known = {"phase": phase, "forecast": _rows(forecast, column), "prices": prices}
            if isinstance(each, Controller):
                if phase != each.phase and "phase" not in self._for_step.names:
                    raise InputError("the clocks change, so the controller's step must take phase")
                known["forecast"] = None if each.problem.forecast is None else known["forecast"]
            with _located(step, run):
                answers.append(each.step(y[:, column].copy(), **self._for_step(**known)))
        decision = Decision(as_inputs(self._study, phase, answers, self._name))
        if isinstance(self._copies.original, Controller):
            said = [(c.layer or 0, not c.recovering, c.fell_back) for c in copies.values()]
            decision = Decision(decision.u, *map(np.array, zip(*said, strict=True)))
        return decision, (step + 1, copies)


class _Keywords:
    """Picks the keyword arguments that a method names. A None is left to the method's default."""

    def __init__(self, method: Callable[..., Any], positional: int, offered: str) -> None:
        signature = inspect.signature(method)
        taken = list(signature.parameters.values())
        takes_any = any(each.kind is each.VAR_KEYWORD for each in taken)
        named = {each.name: each.default is each.empty for each in taken[positional:]}
        self.names = {
            key: named.get(key, False) for key in offered.split() if takes_any or key in named
        }
        try:
            signature.bind(*[None] * positional, **dict.fromkeys(self.names))
        except TypeError as error:
            raise InputError(
                f"the controller's {method.__name__}{signature} cannot be called: {error}. "
                f"{'Beside the state, it' if positional else 'It'} can ask for "
                + ", ".join(offered.split())
            ) from None

    def __call__(self, **offered: Any) -> dict[str, Any]:
        wanted = self.names.items()
        return {key: offered[key] for key, needed in wanted if needed or offered[key] is not None}


def _rows(forecast: list[Array] | None, column: int) -> Any:
    """One run's forecast as (steps, disturbances); as a list if that size changes."""
    if forecast is None:
        return None
    rows = [row[:, column].copy() for row in forecast]
    return np.array(rows) if len(set(map(len, rows))) == 1 else rows


class _Progress(NamedTuple):
    runs: range
    step: int
    own: ControllerState
    proposers: Any


class Certified:
    """A `Controller` on all the runs of a batch at once. Each has its own copy of a `policy`."""

    def __init__(self, controller: Controller, study: Problem, leniency: Leniency) -> None:
        self.controller, self._leniency = controller, leniency
        policy = controller.policy
        self._proposer = None if policy is None else PerRun(policy, study, "policy")

    def init(self, phase: int, last_input: Array | None, runs: range) -> _Progress:
        proposers = self._proposer and self._proposer.init(phase, last_input, runs)
        return _Progress(runs, 0, self.controller.init(phase, last_input, runs), proposers)

    def act(
        self, state: _Progress, y: Array, phase: int, forecast: list[Array] | None, prices: Any
    ) -> tuple[Decision, _Progress]:
        controller, proposed, proposers = self.controller, None, None
        forecast = None if controller.problem.forecast is None else forecast
        if self._proposer is not None:
            (proposed, *_), proposers = self._proposer.act(
                state.proposers, y, phase, forecast, prices
            )
        decision, own = controller.act(
            state.own, y, phase, forecast, prices, proposed, self._leniency.recovers
        )
        if self._leniency.raises:
            self._raise_unless_covered(state, y, phase, forecast, decision, own)
        return decision, _Progress(state.runs, state.step + 1, own, proposers)

    def _raise_unless_covered(
        self,
        state: _Progress,
        y: Array,
        phase: int,
        forecast: list[Array] | None,
        decision: Decision,
        after: ControllerState,
    ) -> None:
        controller, feasible = self.controller, np.asarray(decision.feasible)
        x = controller._whole_state(state.own, y)
        for column, run in enumerate(() if state.step else state.runs):
            with _located(0, run):
                first = forecast and [row[:, column : column + 1] for row in forecast]
                controller.check_start(x[:, column], phase, first)
        beyond = beyond_support(controller.problem, state.own, x, simulated=True)
        if (faulty := ~feasible | (beyond > 0)).any():
            column, now = (
                int(faulty.argmax()),
                controller.situation(phase, x, after.counter, forecast),
            )
            with _located(state.step, state.runs[column]):
                why = bool(feasible[column]), float(beyond[column])
                raise error_of(controller, state.own, now, column, why)


class OnOutputs:
    """An `OutputController` in a study. Its outputs are the study's first states, and its known
    disturbances the first disturbances."""

    batch_size = COPIES

    def __init__(self, controller: OutputController, study: Problem) -> None:
        own, model = controller.problem, controller.model
        self._period, self._sizes = len(own.phases), (len(model.outputs), len(model.known))
        if len(study.phases) % self._period or study.system.step not in (None, model.step):
            raise InputError(
                f"the controller has a period of {self._period} steps of {model.step:g} s, so the "
                "problem needs the same step, and that period or a multiple of it"
            )
        has_own_step = _has_own_step(controller, OutputController)
        self._law: ControlLaw = PerRun(controller, study) if has_own_step else controller

    def init(self, phase: int, last_input: Array | None, runs: range) -> Any:
        return self._law.init(phase % self._period, last_input, runs)

    def act(
        self, state: Any, y: Array, phase: int, forecast: list[Array] | None, prices: Any
    ) -> tuple[Decision, Any]:
        outputs, known = self._sizes
        rows = forecast and [row[:known] for row in forecast]
        return self._law.act(state, y[:outputs], phase % self._period, rows, prices)


def _check_fit(own: Problem, study: Problem) -> None:
    if not np.array_equal(study.carried.sums, own.carried.sums):
        raise InputError("the controller is for a problem with other constraints on inputs")
    mine, theirs = ([(p.states, p.input.dim) for p in each.phases] for each in (study, own))
    if mine != theirs:
        raise InputError(
            "the controller is for a problem with another period, or other numbers of states or "
            f"inputs: {own!r}, not {study!r}"
        )
    if own.forecast is not None and study.forecast is None:
        raise InputError("the controller needs forecasts, but the problem has no envelope for them")


@contextlib.contextmanager
def _located(step: int, run: int) -> Iterator[None]:
    try:
        yield
    except InfeasibleError as error:
        error.args = (f"at step {step} of run {run}: {error}",)
        raise
