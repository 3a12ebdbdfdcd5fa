"""The implicit form's offline part: a terminal controller and its invariant sequence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array
from invariant.base.errors import InputError
from invariant.base.frames import Box
from invariant.sets.feedback import Feedback
from invariant.sets.feedback_design import FeedbackDesign, NoFeedbackError, aim_at, find_feedback
from invariant.sets.offsets import Aim
from invariant.sets.terminal_sets import TerminalSet, check_feedback_sets, feedback_sets
from invariant.solvers.riccati import periodic_lqr
from spmpc.base.copies import never_copied
from spmpc.base.periodic import Periodic, match, periodic_array, periodic_object
from spmpc.model.costs import references
from spmpc.model.problem import Problem
from spmpc.model.quadratic import aims_of
from spmpc.model.working_box import boxes_about_zero, is_open
from spmpc.sets.fingerprint import digest, fingerprint, fingerprint_parts, refuse_other_problem
from spmpc.sets.stages import (
    centred,
    explain_no_feedback,
    nominal_bounds,
    stages_of,
    stages_within,
    state_names,
)

_SAME_BOUND = 1e-12  # relative: tightenings may differ in their last bits between machines


@dataclass(frozen=True, eq=False)
class Terminal:
    """A user's terminal controller ``u = gain @ x + offset`` (Definition 24 of the thesis).

    Give it to `compute_sets`, which checks it. Each argument is one value for all phases, or a list
    with one per phase.

    Parameters
    ----------
    gain : (inputs, states) array
        It must stabilise the system. It is also the gain of a tube.
    offset : (inputs,) array
        In the inputs' units.
    sets : Polytope, optional
        Sets that it keeps invariant. By default, the largest such sequence.
    feedforward : (inputs, disturbances) array, optional
        For a problem with a forecast d, ``feedforward @ d`` is added to u. By default nothing is.
    """

    gain: Any
    offset: Any
    sets: Any = None
    feedforward: Any = None


@never_copied
@dataclass(frozen=True, eq=False, repr=False)
class ImplicitSets:
    """What stands in for the layers: a terminal controller, and sets that it keeps invariant.

    Attributes
    ----------
    feedback : Feedback
        Its `gains`, `offsets` and `feedforward` each have an entry per phase.
    terminals : tuple of TerminalSet
        The rows `H` and `h` of the terminal set at each phase.
    margin : float
        The least slack in the inequalities that show the terminal sets to be invariant.
    given : bool
        Whether the terminal sets are the user's.
    parts : dict of str to str
        A digest of each part of the problem that the sets depend on.
    nominal : list of float
        The tightened bounds ``h + q(allowed)`` that they were checked for.
    boxes : sequence of (lower, upper), optional
        Where the domain is not bounded, the box at each phase to which the terminal set is cut.
    method : str
        "implicit".
    """

    feedback: Feedback
    terminals: tuple[TerminalSet, ...]
    margin: float
    given: bool
    parts: dict[str, str]
    nominal: list[float]
    boxes: Sequence[Box] | None = field(default=None, kw_only=True)
    method = "implicit"

    def __repr__(self) -> str:
        rows = max(len(terminal.h) for terminal in self.terminals)
        about = f"period={len(self.terminals)}, rows={rows}, margin={self.margin:.3g}"
        return f"{type(self).__name__}({about})"

    @property
    def fingerprint(self) -> str:
        """One digest of all `parts`, which identifies the sets in files."""
        return fingerprint(self.parts)

    def terminal_set(self, phase: int) -> Polytope:
        """The terminal set at `phase`, with many redundant rows.

        Parameters
        ----------
        phase : int
            From 0. It wraps around the period.

        Returns
        -------
        Polytope
            The states from which the terminal controller keeps every bound for ever.
        """
        return Polytope(*self.terminals[phase % len(self.terminals)][:2])

    def innermost(self, layers: int) -> ImplicitSets:
        """The same for a problem with another number of layers, which only the credit uses.

        Parameters
        ----------
        layers : int
            That problem's number of layers.

        Returns
        -------
        ImplicitSets
            The same controller and sets.
        """
        return replace(self, parts=self.parts | {"layers": digest([layers])})

    def check_for(self, problem: Problem) -> None:
        """Refuse a problem whose sets would differ from these.

        Parameters
        ----------
        problem : Problem
            It may differ in its cost, horizon and forgetting factors.

        Raises
        ------
        InputError
            If the sets are not its own. The message names the parts that differ.
        """
        refuse_other_problem(self.parts, problem)
        if not np.allclose(self.nominal, nominal_bounds(problem), rtol=_SAME_BOUND, atol=0):
            raise InputError("the sets were computed for other tightenings; compute them again")


def implicit_sets(
    problem: Problem, terminal: Terminal, boxes: Sequence[Box] | None = None
) -> ImplicitSets:
    """The sets of a given terminal controller, checked. `boxes` are those of `ImplicitSets`."""
    law, given = read_terminal(problem, terminal)
    if boxes is None and is_open(problem.phases):
        visited = [entry for each in references(problem.costs) for entry in each.entries]
        visited += [] if problem.x0 is None else [np.asarray(problem.x0)]
        pairs = zip(problem.phases, boxes_about_zero(problem.phases, visited), strict=True)
        boxes = [
            (np.minimum(phase.working_box[0], lower), np.maximum(phase.working_box[1], upper))
            for phase, (lower, upper) in pairs
        ]
    return sets_of(problem, law, given, boxes)


def aims(problem: Problem) -> list[Aim]:
    """Where the terminal orbit should lie at each phase; none for as far as can be from any bound.

    Plans must be able to end where the cost draws them. With no reference, an open domain may have
    no bound to keep away from, so the aim is the start, or else the middle of the working box.
    """
    drawn = aims_of(problem.costs, problem.quadratics, problem.phases)
    if drawn or not is_open(problem.phases):
        return drawn
    return [aim_at(phase.working_box, _start(problem)) for phase in problem.phases]


def _start(problem: Problem) -> Array | None:
    """`x0` with the carried states in the middle of their range, if it has phase 0's size."""
    first = problem.phases[0]
    if problem.x0 is None or np.size(problem.x0) != first.measured:
        return None
    return np.append(problem.x0, np.mean(first.working_box, axis=0)[first.measured :])


def design(problem: Problem, quick: bool) -> FeedbackDesign:
    """A terminal controller, as `find_feedback` has it. If `quick`, the cost's LQR comes first."""
    favourite = lqr_gains(problem) if quick and problem.quadratics else None
    try:
        return find_feedback(
            centred(problem), aims(problem) or None, quick, favourite, _start(problem)
        )
    except NoFeedbackError as error:
        raise explain_no_feedback(problem, error) from None


def lqr_gains(problem: Problem) -> list[Array] | None:
    """The gains of the `Quadratic` terms' regulator, if there is one."""
    Q, R = [], []
    for phase, roots in zip(problem.phases, zip(*problem.quadratics, strict=True), strict=True):
        Q.append(np.pad(sum(each.on_state.T @ each.on_state for each in roots), (0, phase.carried)))
        R.append(np.asarray(sum(each.on_input.T @ each.on_input for each in roots)))
    A, B = zip(*((phase.A, phase.B) for phase in problem.phases), strict=True)
    try:
        return periodic_lqr(A, B, Q, R)[1]
    except InputError:  # the search says so in its own words
        return None


def sets_of(
    problem: Problem,
    law: Feedback,
    given: list[Polytope] | None = None,
    boxes: Sequence[Box] | None = None,
) -> ImplicitSets:
    """The largest sets that a feedback keeps invariant, or else the `given` ones, checked."""
    if given is None:
        own = boxes or [phase.working_box for phase in problem.phases]
        terminals, margin = feedback_sets(stages_within(problem, own), own, law)
        boxes = own if is_open(problem.phases) else None
    else:
        terminals, margin = check_feedback_sets(stages_of(problem), law, given)
    about = fingerprint_parts(problem), nominal_bounds(problem)
    return ImplicitSets(law, tuple(terminals), margin, given is not None, *about, boxes=boxes)


def read_terminal(
    problem: Problem, terminal: Terminal, key: str = "terminal.gain"
) -> tuple[Feedback, list[Polytope] | None]:
    """A user's controller and its sets by phase, checked. `key` names the gain in errors."""
    gains = periodic_array(terminal.gain, key, 2)
    if (first := problem.phases[0]).carried:  # a gain on the user's states alone will do
        more = ((0, 0), (0, first.carried))
        padded = (np.pad(K, more) if K.shape[1] == first.measured else K for K in gains.entries)
        gains = replace(gains, entries=tuple(padded))
    offsets = periodic_array(terminal.offset, "terminal.offset", 1)
    sets = (
        None if terminal.sets is None else periodic_object(terminal.sets, "terminal.sets", Polytope)
    )
    answers = None
    if terminal.feedforward is not None:
        if problem.forecast is None:
            raise InputError("terminal.feedforward is for a problem with a forecast")
        answers = periodic_array(terminal.feedforward, "terminal.feedforward", 2)
    phases = range(len(problem.phases))
    values: list[Periodic[Any] | None] = [gains, offsets, sets, answers]
    for value in filter(None, values):
        value.check(len(phases))
    for j, phase in enumerate(problem.phases):
        because = f"the phase has {phase.states} states and {phase.input.dim} inputs"
        if phase.carried:
            names = state_names(problem, range(phase.measured, phase.states))
            because += f" (the last states stand for constraints on inputs: {names})"
        match(gains.key, gains[j].shape, 0, phase.input.dim, j, because)
        match(gains.key, gains[j].shape, 1, phase.states, j, because)
        match(offsets.key, offsets[j].shape, 0, phase.input.dim, j, because)
        if sets is not None:
            match(sets.key, (sets[j].dim,), 0, phase.states, j, because)
        if answers is not None:
            match(answers.key, answers[j].shape, 0, phase.input.dim, j, because)
            because = f"system.D has shape {phase.D.shape}"
            match(answers.key, answers[j].shape, 1, phase.D.shape[1], j, because)
    feedback = Feedback(
        [gains[j] for j in phases],
        [offsets[j] for j in phases],
        None if answers is None else [answers[j] for j in phases],
    )
    return feedback, None if sets is None else [sets[j] for j in phases]
