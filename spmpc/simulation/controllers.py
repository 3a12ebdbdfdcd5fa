"""Whatever a user gives as a controller, as the `ControlLaw` that the closed loop runs."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.base.errors import InfeasibleError
from spmpc.control.control_law import ControllerState
from spmpc.control.controller import Controller
from spmpc.control.output.controller import OutputController
from spmpc.control.protocol import ControlLaw, Decision, Steppable, as_inputs
from spmpc.control.refusal import beyond_support, last_miss
from spmpc.model.problem import Problem


class Leniency(NamedTuple):
    """What a `Controller` does at a step that its guarantee does not cover.

    With neither, it takes the input that misses by least. `on_model` says whether a state can show
    a disturbance outside its support.
    """

    recovers: bool = False
    raises: bool = False
    on_model: bool = True


def as_law(controller: Any, own: list[Any], study: Problem, leniency: Leniency) -> ControlLaw:
    """The law that runs a controller on `study`. It is checked to fit.

    `own` has each run's copy of the user's part of the controller, or None for each.
    """
    law: ControlLaw = controller if own[0] is None else PerRun(own, study)
    if isinstance(controller, OutputController):
        return OnOutputs(controller, law, study)
    if isinstance(controller, Controller):
        _check_fit(controller.problem, study)
        if not isinstance(own[0], Controller):
            return Certified(controller, None if own[0] is None else law, leniency)
        for each in own:
            each.recover = not leniency.raises
    return law


class PerRun:
    """One `Steppable` or `Policy` for each run of a batch. Its state is the number of the step."""

    def __init__(self, controllers: list[Any], study: Problem) -> None:
        self._controllers, self._study, first = controllers, study, controllers[0]
        resets = isinstance(first, Steppable)
        steps = resets or (callable(getattr(first, "step", None)) and not callable(first))
        if isinstance(first, type):
            raise InputError(f"controller is the class {first.__name__}; give an object of it")
        if not (steps or callable(first)):
            raise InputError(
                "controller must be a Controller, an object with step(x) and reset(), a function "
                f"of (x, phase), or a ControlLaw, not {first!r:.50}"
            )
        self._for_step = _Keywords(first.step, 1, "phase forecast prices") if steps else None
        self._for_reset = _Keywords(first.reset, 0, "start last_input") if resets else None

    def init(self, phase: int, last_input: Array | None, runs: range) -> tuple[range, int]:
        if self._for_reset is not None:
            for each in self._controllers:
                each.reset(**self._for_reset(start=phase, last_input=last_input))
        return runs, 0

    def act(
        self,
        state: tuple[range, int],
        y: Array,
        phase: int,
        forecast: list[Array] | None,
        prices: Any,
    ) -> tuple[Decision, tuple[range, int]]:
        (runs, step), asked = state, zip(self._controllers, y.T.copy(), strict=True)
        if self._for_step is None:
            u = as_inputs(
                self._study, phase, (each(x, phase) for each, x in asked), "the policy's input"
            )
            return Decision(u), (runs, step + 1)
        answers = []
        for column, (each, x) in enumerate(asked):
            known = {"phase": phase, "forecast": _rows(forecast, column), "prices": prices}
            if isinstance(each, Controller):
                if phase != each.phase and "phase" not in self._for_step.names:
                    raise InputError("the clocks change, so the controller's step must take phase")
                known["forecast"] = None if each.problem.forecast is None else known["forecast"]
                known["phase"] = (
                    None if phase == each.phase and not self._for_step.names_phase else phase
                )
            with _located(step, runs[column]):
                answers.append(each.step(x, **self._for_step(**known)))
        decision = Decision(as_inputs(self._study, phase, answers, "the controller's input"))
        if isinstance(self._controllers[0], Controller):
            said = [(c.layer or 0, not c.recovering, c.fell_back) for c in self._controllers]
            decision = Decision(decision.u, *map(np.array, zip(*said, strict=True)))
        if isinstance(self._controllers[0], Controller | OutputController):
            decision = decision._replace(
                loss_price=np.transpose([c.loss_price for c in self._controllers])
            )
        return decision, (runs, step + 1)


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
        self.names_phase = "phase" in named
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
    """A `Controller` on all the runs of a batch at once. The `proposer` runs a filter's policy."""

    def __init__(
        self, controller: Controller, proposer: ControlLaw | None, leniency: Leniency
    ) -> None:
        self.controller, self._proposer, self._leniency = controller, proposer, leniency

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
        beyond *= self._leniency.on_model
        if (faulty := ~feasible | (beyond > 0)).any():
            column = int(faulty.argmax())
            now = controller.situation(phase, x, after.counter, forecast).runs(np.array([column]))
            with _located(state.step, state.runs[column]):
                last = last_miss(state.own, x, column)
                raise controller.refusal(now, bool(feasible[column]), float(beyond[column]), last)


class OnOutputs:
    """The `law` of an `OutputController` in a study. Its outputs are the study's first states, and
    its known disturbances the first disturbances. Its period may be longer than the study's."""

    def __init__(self, controller: OutputController, law: ControlLaw, study: Problem) -> None:
        model, periods = controller.model, (len(controller.problem.phases), len(study.phases))
        if max(periods) % min(periods) or study.system.step not in (None, model.step):
            raise InputError(
                f"the controller has a period of {periods[0]} steps of {model.step:g} s, so the "
                "problem needs the same step, and a period that is a multiple or a divisor of that"
            )
        self._law, self._sizes = law, (len(model.outputs), len(model.known))
        self._period, self._shared, self._start = periods[0], min(periods), controller._start

    def init(self, phase: int, last_input: Array | None, runs: range) -> tuple[int, Any]:
        own = (self._start - self._start % self._shared + phase % self._shared) % self._period
        return own, self._law.init(own, last_input, runs)

    def act(
        self,
        state: tuple[int, Any],
        y: Array,
        phase: int,
        forecast: list[Array] | None,
        prices: Any,
    ) -> tuple[Decision, tuple[int, Any]]:
        (own, inner), (outputs, known), half = state, self._sizes, self._shared // 2
        own = (own + (phase - own + half) % self._shared - half) % self._period  # clocks may change
        rows = forecast and [row[:known] for row in forecast]
        decision, inner = self._law.act(inner, y[:outputs], own, rows, prices)
        return decision, (own + 1, inner)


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
