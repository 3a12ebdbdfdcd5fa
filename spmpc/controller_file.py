"""A controller's state as JSON."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pydantic

from invariant.errors import InputError
from spmpc.costs import Peak
from spmpc.counter import Counter
from spmpc.files import PathLike, Table, prefixed, read_json, write_json
from spmpc.fingerprint import digest

if TYPE_CHECKING:
    from spmpc.controller import Controller

FORMAT, VERSION = "spmpc-controller", 1


class _State(Table):
    fingerprint: str
    phase: int
    layer: int | None
    loss: list[float]
    weight: list[float]
    slack: list[float]
    expected: list[float] | None = None
    memory: dict[str, list[float]] = pydantic.Field(default_factory=dict)


def write_state(controller: Controller, path: PathLike) -> None:
    counter = controller.counter
    state = {
        "fingerprint": _fingerprint(controller),
        "phase": counter.phase,
        "layer": controller.layer,
    }
    account = {key: getattr(counter, key).tolist() for key in ("loss", "weight", "slack")}
    memory = {key: value[:, 0].tolist() for key, value in controller.memory.items()}
    expected = None if controller.expected is None else controller.expected.tolist()
    write_json(path, FORMAT, VERSION, {**state, **account, "memory": memory, "expected": expected})


def read_state(controller: Controller, path: PathLike) -> None:
    problem = controller.problem
    with prefixed(path):
        state = read_json(path, FORMAT, VERSION, _State)
        if state.fingerprint != _fingerprint(controller):
            raise InputError(
                "was saved for a problem with other sets, forgetting factors or peak charges"
            )
        account = state.loss, state.weight, state.slack
        if any(len(each) != len(problem.constraints) for each in account):
            raise InputError("loss, weight and slack need one entry per constraint")
        loss, weight, slack = map(np.array, account)
        earned = problem.allowed * weight
        if (np.abs(earned - loss - slack) > 1e-6 * (earned + np.abs(loss))).any():
            raise InputError("slack is not allowed * weight - loss: the file was altered")
        if state.layer is not None and not 1 <= state.layer <= problem.layers:
            raise InputError(f"layer must be between 1 and {problem.layers}")
        phase = problem.as_phase(state.phase)
        expected = (
            None if state.expected is None else problem.as_state(state.expected, phase, "expected")
        )
        sizes = controller.form.memory_sizes(phase)
        for key, values in state.memory.items():
            if sizes.get(key, len(values)) != len(values):
                raise InputError(f"memory.{key} was saved for another horizon, policy or cost")
    controller.counter, controller.layer = Counter(problem, phase, loss, weight, slack), state.layer
    controller.expected = expected
    kept = [key for key in sizes if key in state.memory]
    controller.memory = {key: np.array(state.memory[key])[:, None] for key in kept}


def _fingerprint(controller: Controller) -> str:
    charges = (each for term in controller.problem.terms(Peak) for each in term.values[0].entries)
    return digest([controller.sets.fingerprint, controller.problem.forgetting, *charges])
