"""A controller's state as JSON."""

from __future__ import annotations

import numpy as np
import pydantic

from invariant.base.arrays import LARGEST, Array, as_array
from invariant.base.errors import InputError
from spmpc.base.files import PathLike, Table, prefixed, read_json, write_json
from spmpc.control.control_law import ControllerState
from spmpc.control.counter import ACCOUNT, Counter
from spmpc.control.mpc.formulation import Formulation
from spmpc.control.spending.price import is_priced, memory_sizes
from spmpc.model.constraint import Constraint
from spmpc.model.costs import Peak
from spmpc.model.losses import PowerLoss
from spmpc.model.problem import Problem
from spmpc.sets.fingerprint import digest, slack_caps

_DRIFT = 1e-6  # relative: more than rounding can part the slack from its definition in any run
_OVERSHOOT = 1e-4  # of the largest input: more than a solver leaves it past its bound

FORMAT, VERSION = "spmpc-controller", 1


class _StateFile(Table):
    fingerprint: str
    phase: int
    layer: int | None
    loss: list[float]
    weight: list[float]
    slack: list[float]
    expected: list[float] | None = None
    last_input: list[float] | None = None
    carried: list[float] | None = None
    stand_in: bool = False
    memory: dict[str, list[float]] = pydantic.Field(default_factory=dict)


def write_state(
    path: PathLike, state: ControllerState, sets_fingerprint: str, stand_in: bool
) -> None:
    counter = state.counter
    content = {
        "fingerprint": _fingerprint(counter.problem, sets_fingerprint),
        "phase": counter.phase,
        "layer": state.layer,
        **{key: getattr(counter, key).tolist() for key in ACCOUNT},
        "memory": {key: value[:, 0].tolist() for key, value in state.memory.items()},
        "expected": None if state.expected is None else state.expected.tolist(),
    }
    content["last_input"] = None if state.last_input is None else state.last_input.tolist()
    if counter.problem.carried and state.carried is not None:
        content["carried"] = state.carried.tolist()
    write_json(path, FORMAT, VERSION, content | ({"stand_in": True} if stand_in else {}))


def had_stand_in(path: PathLike) -> bool:
    """Whether the stored controller ran on `StandInSets`."""
    with prefixed(path):
        return read_json(path, FORMAT, VERSION, _StateFile).stand_in


def read_state(path: PathLike, form: Formulation, sets_fingerprint: str) -> ControllerState:
    """The stored state, if it suits the problem and the memory of `form`."""
    problem = form.problem
    with prefixed(path):
        state = read_json(path, FORMAT, VERSION, _StateFile)
        if state.fingerprint != _fingerprint(problem, sets_fingerprint):
            raise InputError(
                "was saved for a problem with other sets, forgetting factors, max_slack or peak "
                "charges"
            )
        if any(len(getattr(state, key)) != len(problem.constraints) for key in ACCOUNT):
            raise InputError("loss, weight and slack need one entry per constraint")
        loss, weight, slack = (as_array(getattr(state, key), key, 1) for key in ACCOUNT)
        for index, constraint in enumerate(problem.constraints):
            with prefixed(problem.constraint_name(index)):
                _check_account(constraint, loss[index], weight[index])
        earned = problem.allowed * weight
        lost, drift = earned - loss - slack, _DRIFT * (earned + np.abs(loss))  # lost to the cap
        capped = np.isfinite(problem.max_slack)
        if ((np.where(capped, -lost, np.abs(lost)) > drift) | (slack > problem.max_slack)).any():
            raise InputError("slack is not allowed * weight - loss: the file was altered")
        if state.layer is not None and not 1 <= state.layer <= problem.most_layers:
            raise InputError(f"layer must be between 1 and {problem.most_layers}")
        phase = problem.as_phase(state.phase)
        now, inputs = problem.phases[phase], problem.phases[phase - 1].input.dim
        lengths = {"expected": now.states, "last_input": inputs, "carried": now.carried}
        expected, last_input, carried = (_vector(state, *each) for each in lengths.items())
        if now.carried and state.layer is not None and carried is None:
            raise InputError("the key 'carried' is missing")
        sizes = form.memory_sizes(phase) | (memory_sizes(problem) if is_priced(problem) else {})
        for key, values in state.memory.items():
            if sizes.get(key, len(values)) != len(values):
                raise InputError(f"memory.{key} was saved for another horizon, recourse or cost")
            if key in sizes and values != state.last_input:  # a user may set any last input
                _check_memory(problem, key, as_array(values, f"memory.{key}", 1))
    memory = {key: np.array(state.memory[key])[:, None] for key in sizes if key in state.memory}
    counter = Counter(problem, phase, loss, weight, slack, first=state.layer is None)
    return ControllerState(counter, state.layer, memory, expected, last_input, carried)


def _vector(state: _StateFile, key: str, length: int) -> Array | None:
    if (values := getattr(state, key)) is not None and len(values) != length:
        raise InputError(f"{key} needs {length} entries, not {len(values)}")
    return None if values is None else np.array(values)


def _check_account(constraint: Constraint, loss: float, weight: float) -> None:
    """Refuse what no states could have led to. A recovery may pass `max_loss`, so that may be."""
    forgetting, function = constraint.forgetting, constraint.function
    # After n counted steps the weight is 1 + forgetting + ... + forgetting ** (n - 1).
    reached = weight >= 1 and weight * (1 - forgetting) <= 1 + _DRIFT
    if weight and (constraint.hard or not reached or (forgetting == 1 and weight % 1)):
        raise InputError(f"no number of counted steps has the weight {weight:g}")
    if loss and not weight:
        raise InputError(f"the loss is {loss:g}, but no step has been counted")
    # A loss never decreases, so a user's can be negative only if it is so far below the bound.
    if loss < 0 and function(np.array([-LARGEST]))[0] >= 0:
        raise InputError(f"the loss is {loss:g}, but its function is never negative")
    if function == PowerLoss(0) and loss > weight:
        raise InputError(f"the loss is {loss:g}, but the indicator's is at most the weight")


def _check_memory(problem: Problem, key: str, values: Array) -> None:
    if key == "peak" and (values < 0).any():
        raise InputError("memory.peak is negative, but a peak starts at 0 and never falls")
    if key == "price" and (values < 0).any():
        raise InputError("memory.price is negative")
    if key == "level" and values[1] < 0:
        raise InputError("memory.level counts a negative number of steps")
    if key == "input":
        # Of any phase, since a change of the clocks moves the phase after the input.
        boxes = [each.input.bounds() for each in problem.phases if each.input.dim == len(values)]
        lower, upper = np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))
        if (np.maximum(lower - values, values - upper) > _OVERSHOOT * np.abs(boxes).max()).any():
            raise InputError("memory.input is outside the bounds of the input")


def _fingerprint(problem: Problem, sets_fingerprint: str) -> str:
    charges = (each for term in problem.terms(Peak) for each in term.values[0].entries)
    return digest([sets_fingerprint, problem.forgetting, *charges, *slack_caps(problem)])
