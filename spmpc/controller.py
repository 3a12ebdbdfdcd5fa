"""The controller: the cheapest admissible input, step after step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from invariant import Polytope
from invariant.arrays import Array, Indices, Mask, expect
from invariant.errors import InputError
from spmpc import text
from spmpc.admissible import Admissible
from spmpc.counter import Counter
from spmpc.errors import InfeasibleError, StartError
from spmpc.files import PathLike, Table, prefixed, read_json, write_json
from spmpc.fingerprint import digest
from spmpc.problem import Problem
from spmpc.sets import Sets, compute_sets

FORMAT, VERSION = "spmpc-controller", 1


class Decision(NamedTuple):
    """For a batch of states: the inputs as columns, the layers aimed at, and which were reached."""

    u: Array
    layer: Indices
    feasible: Mask


class _State(Table):
    fingerprint: str
    phase: int
    layer: int | None
    loss: list[float]
    weight: list[float]
    slack: list[float]


class Controller:
    """Bounds the time-average violation of every constraint, at the least cost per step.

    Call ``u = controller.step(x)`` once per step, with the measured state.

    Parameters
    ----------
    problem : Problem
    sets : Sets, optional
        Computed if not given.
    start : int, optional
        The phase of the first state; by default the problem's.

    Attributes
    ----------
    counter : Counter
        The account of the states seen so far.
    layer : int or None
        The layer that the last input aimed at; None before the first step.
    """

    def __init__(
        self, problem: Problem, sets: Sets | None = None, *, start: int | None = None
    ) -> None:
        expect(problem, Problem, "problem")
        if problem.horizon != 1:
            raise InputError(f"horizon must be 1, not {problem.horizon}")
        self.problem = problem
        self.reset(start)
        self.sets = compute_sets(problem) if sets is None else sets
        expect(self.sets, Sets, "sets")
        self.sets.check_for(problem)
        self.admissible = Admissible(problem, self.sets)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.counter})"

    @property
    def phase(self) -> int:
        """The phase of the state that the next `step` expects."""
        return self.counter.phase

    def reset(self, start: int | None = None) -> None:
        """Forget the past, and expect the next state at the phase `start`."""
        self.counter = Counter.start(self.problem, start)
        self.layer: int | None = None

    def step(self, x: ArrayLike) -> Array:
        """Count the state `x`, and return the input to apply.

        Raises
        ------
        InfeasibleError
            If the first state is outside the first layer (`StartError`), or a later one is not
            where the model said that it must be. The controller is then left as it was.
        """
        phase, state = self.phase, self.problem.as_state(x, self.phase)
        if self.layer is None:
            self.check_start(state, phase)
        counter = self.counter.observe(state)
        u, layer, feasible = self.decide(phase, state[:, None], counter)
        if not feasible[0]:
            raise self._infeasible(phase, state, counter)
        self.counter, self.layer = counter, int(layer[0])
        return u[:, 0]

    def decide(self, phase: int, x: Array, counter: Counter) -> Decision:
        """The inputs for states as columns, given a counter that has seen them. Changes nothing.

        Where no input is admissible, it gives the one that misses by least.
        """
        now, admissible = self.problem.phases[phase], self.admissible
        layers, relief = np.atleast_1d(self.aim(counter)), admissible.relief(phase, counter)
        u, feasible = np.empty((now.input.dim, len(layers))), np.empty(len(layers), dtype=bool)
        for layer in np.flatnonzero(np.bincount(layers)).tolist():
            runs = np.flatnonzero(layers == layer)
            bounds = admissible.bounds(phase, layer, x[:, runs], relief[:, runs])
            steering = admissible.steering(phase, layer)
            u[:, runs], feasible[runs] = steering.cheapest(now.price, bounds)
        return Decision(u, layers, feasible)

    def aim(self, counter: Counter) -> Indices:
        """The layer that the next state must be in."""
        return np.asarray(counter.layer)

    def check_start(self, x: Array, phase: int) -> None:
        """Raise `StartError` unless the guarantee holds from `x` at `phase`."""
        first, counter = self.sets.layer(1, phase), Counter.start(self.problem, phase).observe(x)
        nearest = first.nearest(x)
        distance = float(np.linalg.norm(nearest - x))
        # The sets stop a hair short of the true ones, whose edge is a fair place to start.
        near = distance <= 1e-7 * np.linalg.norm(np.ptp(first.bounds(), axis=0))
        allowed = self.problem.phases[phase].feasible.contains(x)
        feasible = self.decide(phase, x[:, None], counter).feasible[0]
        if feasible and allowed and (near or first.contains(x)):
            return
        good, shown = _printable_inside(first, nearest)
        reason = "" if feasible else f". From the start, {self._miss(phase, x, counter)[0]}"
        raise StartError(
            f"the start {text.vector(x, 12)} is outside the first layer at "
            f"{self.problem.phase_name(phase)} by {distance:.4g}; "
            f"the nearest good start is {shown}{reason}",
            distance,
            good,
        )

    def save(self, path: PathLike) -> None:
        """Write the phase and the counter, atomically. The sets have a file of their own."""
        counter = self.counter
        state = {"fingerprint": self._fingerprint(), "phase": counter.phase, "layer": self.layer}
        account = {key: getattr(counter, key).tolist() for key in ("loss", "weight", "slack")}
        write_json(path, FORMAT, VERSION, state | account)

    @classmethod
    def load(cls, path: PathLike, problem: Problem, sets: Sets | None = None) -> Controller:
        """A controller that goes on exactly where the saved one stopped."""
        with prefixed(path):
            state = read_json(path, FORMAT, VERSION, _State)
        controller = cls(problem, sets)
        with prefixed(path):
            if state.fingerprint != controller._fingerprint():
                raise InputError("was saved for a problem with other sets or forgetting factors")
            account = state.loss, state.weight, state.slack
            if any(len(each) != len(problem.constraints) for each in account):
                raise InputError("loss, weight and slack need one entry per constraint")
            loss, weight, slack = map(np.array, account)
            earned = problem.allowed * weight
            if (np.abs(earned - loss - slack) > 1e-6 * (earned + np.abs(loss))).any():
                raise InputError("slack is not allowed * weight - loss: the file was altered")
            if state.layer is not None and not 1 <= state.layer <= problem.layers:
                raise InputError(f"layer must be between 1 and {problem.layers}")
            controller.counter = Counter(
                problem, problem.as_phase(state.phase), loss, weight, slack
            )
        controller.layer = state.layer
        return controller

    def _fingerprint(self) -> str:
        return digest([self.sets.fingerprint, self.problem.forgetting])

    def _miss(self, phase: int, x: Array, counter: Counter) -> tuple[str, float]:
        bound, shortfall = self.admissible.miss(phase, int(self.aim(counter)), x, counter)
        return f"the best input misses {bound} by {shortfall:.4g}", shortfall

    def _infeasible(self, phase: int, x: Array, counter: Counter) -> InfeasibleError:
        reason, shortfall = self._miss(phase, x, counter)
        return InfeasibleError(
            f"no input is admissible from {text.vector(x)} at {self.problem.phase_name(phase)}: "
            f"{reason}. The plant or its disturbance is not as the problem says",
            shortfall,
        )


def _printable_inside(polytope: Polytope, point: Array) -> tuple[Array, str]:
    """A point next to `point` that is still inside when typed back in, and its text."""
    inward = polytope.vertices().mean(axis=0) - point
    for digits in range(7, 17):
        for pull in (0.0, 10.0 ** (1 - digits), 10.0 ** (2 - digits)):
            shown = np.array([float(f"{value:.{digits}g}") for value in point + pull * inward])
            if polytope.contains(shown, tolerance=0):
                return shown, text.vector(shown, digits)
    return point, text.vector(point, 17)
