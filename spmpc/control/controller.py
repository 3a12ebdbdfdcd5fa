"""The control law with the state of one run, to be stepped by hand."""

from __future__ import annotations

import contextlib
import functools
import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from invariant import Polytope
from invariant.base.arrays import Array, expect
from invariant.base.errors import InputError, LimitError
from invariant.polytopes.shadow import shadow
from spmpc.base.errors import FELL_BACK, FallbackWarning, InfeasibleError
from spmpc.base.files import PathLike
from spmpc.control.admissible import Situation
from spmpc.control.control_law import ControllerState, StochasticMPC
from spmpc.control.envelope import forecast_rows, over_horizon
from spmpc.control.mpc.implicit import without_plan
from spmpc.control.mpc.objective import Request
from spmpc.control.plan import PlannedTrajectory, planned
from spmpc.control.protocol import Decision, Policy
from spmpc.control.refusal import beyond_support, last_miss, refusal
from spmpc.control.start import check_start, needs_full_sets
from spmpc.control.storage import had_stand_in, read_state, write_state
from spmpc.model.laws.law import need_cut
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import Memory, first_memory
from spmpc.sets.computation import compute_sets
from spmpc.sets.explicit import Sets
from spmpc.sets.implicit import ImplicitSets
from spmpc.sets.stand_in import StandInSets


class Controller(StochasticMPC):
    """Bounds the time-average violation of every constraint, at least cost over the horizon.

    Call ``u = controller.step(x)`` once per step, with the measured state; for a problem with
    an envelope, ``controller.step(x, forecast=d)``. It is also a `ControlLaw`, which is how a study
    runs it. A subclass that has its own `step` is run through that.

    Parameters
    ----------
    problem : Problem
        The system, the constraints and the cost.
    sets : Sets or ImplicitSets, optional
        From `compute_sets` or `load_sets`. They are computed if not given.
    start : int, optional
        The phase of the first state; by default the problem's.
    policy : callable, optional
        ``u = policy(x, phase)``. With it the controller is a safety filter: it applies the
        admissible input nearest to the policy's, and the guarantee holds for that.
    recover : bool
        Go on where `step` would raise: with the usual input if one is admissible, and otherwise
        with the one that gets back into the sets soonest.
    any_start : bool
        Accept any first state that has an admissible input, even one that breaks a bound itself.
        The guarantee then holds from the second state on. The baselines are made so.

    Attributes
    ----------
    counter : Counter
        The account of the states seen so far.
    layer : int or None
        The layer that the last input aimed at; None before the first step.
    fell_back : bool
        Whether the last input was only admissible, because a solver let it down.
    outside, recovering : bool
        With `recover`: whether the last state came from a disturbance outside the support, and
        whether it had no admissible input. The guarantee does not cover such steps.
    last_input : (inputs,) array or None
        The input that was last applied, as far as the controller knows.
    memory : dict of str to array
        What the cost and the next plan need of the past.

    Raises
    ------
    InputError
        If the sets are for another problem, or the noise is not cut.
    NoSequenceError
        If sets must be computed, and no invariant sequence exists.

    Examples
    --------
    >>> from spmpc import Constraint, Polytope, Problem, System, Uniform
    >>> problem = Problem(
    ...     System([[0.5]], [[1.0]]),
    ...     input=Polytope.box(0, 3),
    ...     domain=Polytope.box(-10, 10),
    ...     disturbance=Uniform([0.5]),
    ...     constraints=[Constraint([1], 1, "indicator", allowed=0.25)],
    ...     price=[-1],
    ...     x0=[0],
    ... )
    >>> from spmpc import Controller
    >>> controller = Controller(problem)
    >>> controller.step([0.0]).round(2)  # the next state may pass 1 with probability 0.5
    array([1.])
    """

    memory: Memory

    def __init__(
        self,
        problem: Problem,
        sets: Sets | ImplicitSets | None = None,
        *,
        start: int | None = None,
        policy: Policy | None = None,
        recover: bool = False,
        any_start: bool = False,
    ) -> None:
        expect(problem, Problem, "problem")
        need_cut((phase.disturbance for phase in problem.phases), "this controller")
        if policy is not None and not callable(policy):
            raise InputError("policy must be a function of (x, phase)")
        super().__init__(problem, policy, recover, any_start)
        self.reset(start)
        self._use(compute_sets(problem) if sets is None else sets)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.sets.method}, {self.counter})"

    def _use(self, sets: Sets | ImplicitSets) -> None:
        super()._use(sets)
        self.memory = without_plan(self.memory)

    @property
    def phase(self) -> int:
        """The phase of the state that the next `step` expects."""
        return self.counter.phase

    @property
    def loss_price(self) -> Array:
        """What the last plan paid for a unit of each constraint's loss; 0 if it was not priced."""
        price = None if self._last_step is None else self._last_step[-1].loss_price
        return np.zeros(len(self.problem.constraints)) if price is None else price[:, 0]

    @functools.cached_property
    def plan(self) -> PlannedTrajectory | None:
        """The inputs and states that the last `step` predicted; None before the first."""
        if self._last_step is None:
            return None
        (phase, x, rows, decision), problem = self._last_step, self.problem
        ahead = rows and np.concatenate(over_horizon(problem, phase, rows, problem.horizon))[:, 0]
        later = None
        if decision.plan is not None and not np.isnan(decision.plan).any():
            planner = self.form if self.priced is None else self.priced.planner
            later = planner.predictions[phase], decision.plan[:, 0]
        return planned(problem, phase, x, decision.u[:, 0], ahead, later)  # type: ignore[arg-type]

    @property
    def _state(self) -> ControllerState:
        return ControllerState(
            self.counter, self.layer, self.memory, self.expected, self.last_input, self._carried
        )

    def _hold(
        self,
        state: ControllerState,
        last_step: tuple[int, Array, list[Array] | None, Decision] | None = None,
    ) -> None:
        self.counter, layer, self.memory, self.expected, self.last_input, self._carried = state
        self.layer: int | None = None if layer is None else int(np.ravel(layer)[0])
        self.fell_back = self.outside = self.recovering = False
        self._last_step = last_step
        if isinstance(vars(self).get("plan"), PlannedTrajectory | None):  # not a subclass's own
            vars(self).pop("plan", None)

    def reset(self, start: int | None = None, *, last_input: ArrayLike | None = None) -> None:
        """Forget the past, and expect the next state at the phase `start`.

        Parameters
        ----------
        start : int, optional
            By default the problem's.
        last_input : (inputs,) array, optional
            The input before the first step; by default the problem's.
        """
        phase = self.problem.start if start is None else self.problem.as_phase(start)
        last = self.problem.last_input if last_input is None else self._as_last(last_input, phase)
        self._hold(self.init(phase, last, range(1)))

    def step(
        self,
        x: ArrayLike,
        *,
        forecast: ArrayLike | None = None,
        proposed: ArrayLike | None = None,
        prices: ArrayLike | None = None,
        last_input: ArrayLike | None = None,
        phase: int | None = None,
    ) -> Array:
        """Count the state `x`, and return the input to apply.

        Parameters
        ----------
        x : (states,) array
            The measured state, at `phase`.
        forecast : (steps, disturbances) array, optional
            The forecast d from this step on, for a problem with an envelope and no other. The
            guarantee rests on the first row; later rows steer the cost, and past the end the last
            one holds. A row outside the envelope is moved onto it, and the rest is surprise.
        proposed : (inputs,) array, optional
            Return the admissible input nearest to this one, instead of the cheapest. A constraint
            that repays a debt comes first.
        prices : (steps, inputs) array, optional
            A forecast from this step on. Past its end, the problem's own prices hold.
        last_input : (inputs,) array, optional
            The input that was really applied since the last call, if it was not the one returned;
            or at the first call, the one before it.
        phase : int, optional
            The phase of this step, if it is not the expected one, as when the clocks change. The
            state is still counted at the phase that the last input aimed at.

        Returns
        -------
        (inputs,) array
            An input that keeps the guarantee.

        Raises
        ------
        InputError
            If an argument has the wrong shape or holds NaN. Nothing is counted.
        InfeasibleError
            Without `recover`: if the first state is outside the first layer (`StartError`), a
            later one shows a disturbance outside the support (`SupportError`), or no input is
            admissible. Nothing is counted. The next call takes its state as it comes, so you may
            correct the state, or pass it again to accept it.

        Warns
        -----
        FallbackWarning
            If a solver failed, so that the input is admissible but not the best.
        """
        problem = self.problem
        phase = self.phase if phase is None else problem.as_phase(phase)
        y, rows = problem.as_state(x, phase), forecast_rows(problem, phase, forecast)
        if proposed is not None:
            proposed = problem.as_input(proposed, phase, "proposed")[:, None]
        if self.layer is None and phase != self.phase:
            self.counter = self.counter.at(phase)
        if last_input is not None:
            self._correct(self._as_last(last_input, self.phase))
        whole = self._whole_state(self._state, y)
        if self.layer is None:
            (self.choose_sets if self.recover else self.check_start)(whole, phase, rows)

        before = self._state
        decision, after = self.act(before, y, phase, rows, prices, proposed)
        feasible = bool(decision.feasible)
        beyond = float(beyond_support(problem, before, whole[:, None])[0])
        if not self.recover and (beyond > 0 or not feasible):
            self.expected = None
            now = self.situation(phase, whole[:, None], after.counter, rows)
            raise self.refusal(now, feasible, beyond, last_miss(before, now.x, 0))
        self._hold(after, (phase, whole, rows, decision))
        self.fell_back, self.outside = bool(decision.fell_back), beyond > 0
        self.recovering = not feasible
        if self.fell_back:
            warnings.warn(f"a plan was not solved, {FELL_BACK}", FallbackWarning, stacklevel=2)
        return decision.u[:, 0].copy()

    def _as_last(self, value: ArrayLike, phase: int) -> Array:
        return self.problem.as_input(value, (phase - 1) % len(self.problem.phases), "last_input")

    def _correct(self, applied: Array) -> None:
        """Take it that `applied` was the last input, whatever was asked for."""
        if self.layer is not None and self.last_input is not None:
            effect = self.problem.phases[self.phase - 1].B @ (applied - self.last_input)
            if self.expected is not None:
                self.expected = self.expected + effect
            if self._carried is not None:
                self._carried = self._carried + effect[len(effect) - len(self._carried) :]
        self.last_input, self.memory = applied, self.memory | first_memory(self.problem, applied)

    def admissible_set(self, x: ArrayLike, *, forecast: ArrayLike | None = None) -> Polytope:
        """The inputs that keep the guarantee if `x` is the next state. Counts nothing.

        Choose one, and pass it to `step` as `proposed`, with the same `forecast`. The implicit form
        projects nothing, so its polytope has the input as its first coordinates, and the rest of
        a plan after them. In place of explicit sets, it is projected onto the input.

        Parameters
        ----------
        x : (states,) array
            The state that the next `step` will be given.
        forecast : (steps, disturbances) array, optional
            As in `step`.

        Returns
        -------
        Polytope
            The admissible inputs; empty if there is none.

        Raises
        ------
        InputError
            If an argument has the wrong shape, or the recourse is "affine".
        """
        found = self.form.polytope(self._at(x, forecast))
        if isinstance(self.sets, StandInSets) and self.sets.explicit:  # as those sets would give it
            return shadow(found, self.problem.phases[self.phase].input.dim)
        return found

    def admissible_constraints(
        self, x: ArrayLike, u: Any, *, forecast: ArrayLike | None = None
    ) -> list[Any]:
        """`admissible_set` as cvxpy constraints, for a problem of your own.

        Parameters
        ----------
        x : (states,) array
            The state that the next `step` will be given.
        u : (inputs,) cvxpy expression
            The input that your problem chooses.
        forecast : (steps, disturbances) array, optional
            As in `step`.

        Returns
        -------
        list of cvxpy constraints
            They hold just where `u` is admissible.

        Raises
        ------
        InputError
            If `u` is not such an expression, or an argument has the wrong shape.
        """
        inputs = self.problem.phases[self.phase].input.dim
        if not hasattr(u, "is_affine") or u.size != inputs:
            raise InputError(f"u must be a cvxpy expression with {inputs} entries")
        return self.form.constraints(self._at(x, forecast), u.flatten(order="C"))

    def check_start(self, x: Array, phase: int, forecast: list[Array] | None = None) -> None:
        """Check that the guarantee holds from a start.

        Parameters
        ----------
        x : (states,) array
            The first state.
        phase : int
            Its phase.
        forecast : list of (disturbances, 1) arrays, optional
            The first forecast. Without it, the start must suit the vertices of the envelope.

        Raises
        ------
        StartError
            If it does not. The error holds the nearest good start.

        Warns
        -----
        UserWarning
            If the start's own loss is above what the sure guarantee allows.
        """
        now = self.problem.phases[phase]
        if np.shape(x) != (now.states,) or not now.carried:
            carried = self.problem.carried.start(now, self.last_input)
            x = np.append(self.problem.as_state(x, phase), carried)
        self.choose_sets(x, phase, forecast)
        check_start(self, x, phase, forecast)

    def use_full_sets(self) -> None:
        """Change from `StandInSets` to the sets that they stand in for. Other sets stay."""
        if isinstance(self.sets, StandInSets):
            self._use(self.sets.compute_full())

    def choose_sets(self, x: Array, phase: int, forecast: list[Array] | None = None) -> None:
        """Internal. `use_full_sets`, if only they can admit this start."""
        if needs_full_sets(self, x, phase, forecast):
            with contextlib.suppress(LimitError):  # the start's own error then says more
                self.use_full_sets()

    def refusal(
        self, now: Situation, feasible: bool, beyond: float, last: tuple[int, Array] | None
    ) -> InfeasibleError:
        """Internal. The error for one state that the guarantee does not cover."""
        return refusal(self.form, now, feasible, beyond, last)

    def _next_loss_price(self, x: ArrayLike, forecast: ArrayLike | None, prices: Any) -> Array:
        """The `loss_price` of the next `step`, if that is given a proposed input."""
        assert self.priced is not None
        now = self._at(x, forecast)
        request, counter = (
            Request(self._prices(self.phase, prices), self.memory),
            self.counter.see(now.x[:, 0]),
        )
        return self.priced.price(now, request, counter, prices is not None).price[:, 0]

    def _at(self, x: ArrayLike, forecast: ArrayLike | None) -> Situation:
        whole = self._whole_state(self._state, self.problem.as_state(x, self.phase))
        rows = forecast_rows(self.problem, self.phase, forecast)
        return self.situation(self.phase, whole[:, None], self.counter.see(whole), rows)

    def save(self, path: PathLike) -> None:
        """Write the phase, the counter and the memory, atomically. The sets have their own file.

        Parameters
        ----------
        path : path
            The JSON file to write.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        write_state(path, self._state, self.sets.fingerprint, isinstance(self.sets, StandInSets))

    def resume(self, path: PathLike) -> None:
        """Go on exactly where a saved controller of the same problem stopped.

        Parameters
        ----------
        path : path
            A file that `save` wrote, in this release or an earlier one.

        Raises
        ------
        InputError
            If the file is malformed, or is for another problem.
        """
        if not had_stand_in(path):
            self.use_full_sets()
        self._hold(read_state(path, self.form, self.sets.fingerprint))

    @classmethod
    def load(
        cls,
        path: PathLike,
        problem: Problem,
        sets: Sets | ImplicitSets | None = None,
        *,
        policy: Policy | None = None,
        recover: bool = False,
    ) -> Self:
        """Make a controller, and `resume` it.

        Parameters
        ----------
        path : path
            A file that `save` wrote, in this release or an earlier one.
        problem : Problem
            The saved controller's problem.
        sets : Sets or ImplicitSets, optional
            Its sets. They are computed if not given.
        policy : callable, optional
            As for a new controller; it is not stored.
        recover : bool
            As for a new controller; it is not stored.

        Returns
        -------
        Controller
            With the saved phase, counter and memory.

        Raises
        ------
        InputError
            If the file is malformed, or is for another problem.
        """
        controller = cls(problem, sets, policy=policy, recover=recover)
        controller.resume(path)
        return controller
