"""Computing and verifying a problem's sets, by the explicit or the implicit method."""

from __future__ import annotations

import contextlib
import math
from typing import Any

from invariant import Certificate, certify
from invariant.base import deadline
from invariant.base.arrays import expect
from invariant.base.errors import InputError, LimitError, NumericalError, UnboundedError
from invariant.base.work import WorkLimitError, work_limit
from invariant.sets.bounding import needs_bounds
from invariant.sets.budget import TIME_LIMIT
from invariant.sets.layers import ADVICE
from spmpc.base.text import counted
from spmpc.model.laws.law import need_cut
from spmpc.model.problem import Problem
from spmpc.model.working_box import is_open
from spmpc.sets.explicit import Sets, explicit_sets
from spmpc.sets.fingerprint import refuse_other_problem
from spmpc.sets.implicit import ImplicitSets, Terminal, design, implicit_sets, sets_of
from spmpc.sets.stages import spends, stages_of, state_names
from spmpc.sets.stand_in import StandInSets

_WORK = 4e6  # units, or some four seconds: what "auto" spends on explicit sets
_LAST_WORK = 30 * _WORK  # and what it spends where there is no terminal controller


def choose_method(problem: Problem) -> tuple[str, str]:
    """The method to try, "explicit" or "implicit", and why."""
    if problem.method != "auto":
        return problem.method, "the problem asks for it"
    if problem.recourse == "affine":
        return "implicit", "affine feedback is a recourse of that method"
    states = max(phase.states for phase in problem.phases)
    inputs = max(phase.input.dim for phase in problem.phases)
    size = f"{counted(states, 'state')} and {counted(inputs, 'input')}"
    if states > 3 and states + inputs > 6:
        return "implicit", f"{size} would make explicit sets slow"
    if is_open(problem.phases) and (free := needs_bounds(stages_of(problem))):
        return "implicit", f"explicit sets would need a bound on {state_names(problem, free)}"
    return "explicit", f"{size} are few enough for explicit sets"


def compute_sets(
    problem: Problem,
    *,
    terminal: Terminal | None = None,
    max_sweeps: int | None = None,
    max_facets: int | None = None,
    time_limit: float = TIME_LIMIT,
    progress: bool = True,
) -> Sets | ImplicitSets:
    """What a controller needs offline, by the problem's method; the result's `method` says which.

    The explicit method gives the largest invariant sequence and its layers, within the limits of
    `invariant.maximal_sequence`. The implicit one finds a terminal controller and its sets, or
    checks those of `terminal`.

    Where "auto" finds that explicit sets would take more than a few seconds, or the terminal gain
    with the most room is slow, the result is `StandInSets`. That is decided by counted work, never
    by the clock.

    Parameters
    ----------
    problem : Problem
        Its horizon and forgetting factors play no part. Its cost only places the terminal sets.
    terminal : Terminal, optional
        A terminal controller of your own, for the implicit method.
    max_sweeps : int, optional
        Passes over the period, for explicit sets. By default 20,000 steps, and at least 400 passes.
    max_facets : int, optional
        An explicit set with more is simplified from the inside. The default falls with the number
        of states, from 1,000.
    time_limit : float
        Seconds for finding and certifying the sets, by either method. The search for wider input
        bounds, which runs when a `NoSequenceError` is first shown, has as long again, up to 40 s.
    progress : bool
        Show how explicit sets are coming on, if they take long, on a terminal or in a notebook.

    Returns
    -------
    Sets or ImplicitSets
        Certified sets, for `Controller` and `simulate`.

    Raises
    ------
    NoSequenceError
        If no invariant sequence exists. It names the phase and the bounds that conflict, and the
        least widening of the input bounds that has a sequence, to about 1 % of their range.
    LimitError
        If the work does not fit the limits, or no terminal controller is found. It then names the
        bounds that fail, and what would do. "auto" tries explicit sets first.
    CertificateError
        If `terminal` does not keep its sets invariant.
    NumericalError
        If floating point cannot settle whether a sequence exists.
    InputError
        If `terminal` does not fit the problem, or explicit sets are asked for and would not be
        bounded. That error names the states that need a bound. Also if the noise is not cut.

    Examples
    --------
    >>> import spmpc
    >>> problem = spmpc.OfficeZone(step=3600).problem("Integ1.0")
    >>> sets = spmpc.compute_sets(problem)
    >>> sets.method, len(sets), sets.certificate.passed
    ('explicit', 4, True)
    >>> [22.0, 21.5, 18.0] in sets.layer(1, phase=8)
    True
    """
    expect(problem, Problem, "problem")
    need_cut((phase.disturbance for phase in problem.phases), "an invariant set")
    if terminal is not None:
        expect(terminal, Terminal, "terminal")
        if problem.method == "explicit":
            raise InputError("a terminal controller is for the implicit method")
        with deadline.time_limit(time_limit):
            return implicit_sets(problem, terminal)
    limits = {"max_sweeps": max_sweeps, "max_facets": max_facets, "time_limit": time_limit}
    limits["progress"] = progress
    if choose_method(problem)[0] == "implicit":
        with deadline.time_limit(time_limit):
            return _implicit_or_else_explicit(problem, time_limit, limits)
    with deadline.time_limit(time_limit, ADVICE):
        if problem.method == "auto" and max_sweeps is None and max_facets is None:
            with contextlib.suppress(WorkLimitError), work_limit(_WORK):
                return explicit_sets(problem, **limits)
            with contextlib.suppress(
                LimitError
            ):  # with no terminal controller, it is worth the wait
                return _quick_implicit(problem, True, time_limit)
        return explicit_sets(problem, **limits)


def _implicit_or_else_explicit(
    problem: Problem, time_limit: float, limits: dict[str, Any]
) -> Sets | ImplicitSets:
    """With "auto", explicit sets are tried where there is no terminal controller."""
    try:
        return _quick_implicit(problem, False, time_limit)
    except LimitError as error:
        if problem.method != "auto" or problem.recourse == "affine":
            raise
        refusal = error
    deadline.check_time()
    try:
        with work_limit(_LAST_WORK):
            return explicit_sets(problem, **limits)
    except WorkLimitError:
        why = 'would take long; method = "explicit" waits for them'
    except (LimitError, NumericalError, UnboundedError) as error:
        why = f"were tried too: {error}"
    raise LimitError(f"{refusal}. Explicit sets {why}")


def _quick_implicit(problem: Problem, for_explicit: bool, time_limit: float) -> ImplicitSets:
    feedback, hurried = design(problem, quick=True)
    sets = sets_of(problem, feedback)
    if not (for_explicit or hurried):
        return sets
    return StandInSets(**vars(sets), problem=problem, explicit=for_explicit, time_limit=time_limit)


def reason_for(problem: Problem, sets: Sets | ImplicitSets) -> str:
    """Why `compute_sets` gave sets of this method."""
    if isinstance(sets, StandInSets) and sets.explicit:
        return "explicit sets would take long"
    if sets.method != choose_method(problem)[0]:
        return "no terminal controller was found"
    return choose_method(problem)[1]


def verify(
    problem: Problem,
    sets: Sets | ImplicitSets,
    *,
    exact: bool = False,
    time_limit: float = math.inf,
) -> Certificate:
    """Check the sets again. With `exact`, prove it in rational arithmetic, which needs pycddlib.

    The proof takes every stored number as exact, and the tightenings as given.

    Parameters
    ----------
    problem : Problem
        The problem that the sets were computed for.
    sets : Sets or ImplicitSets
        From `compute_sets` or `load_sets`.
    exact : bool
        Prove it with no tolerance. This is far slower, and for explicit sets only.
    time_limit : float
        Seconds for the check; by default there is no limit. With `exact`, the search for one set's
        vertices is not interrupted.

    Returns
    -------
    Certificate
        It is true if the sets passed, and lists the faults if not.

    Raises
    ------
    InputError
        If the sets are for another problem, or an exact proof cannot be made.
    CertificateError
        If implicit sets fail.
    LimitError
        If the time runs out.
    """
    with deadline.time_limit(time_limit):
        return _verify(problem, sets, exact)


def _verify(problem: Problem, sets: Sets | ImplicitSets, exact: bool) -> Certificate:
    if isinstance(sets, StandInSets) and sets.explicit:
        refuse_other_problem(sets.parts, problem)
        sets = sets.compute_full() if exact else sets
    if isinstance(sets, ImplicitSets):
        if exact:
            raise InputError(
                "an exact proof is for explicit sets, and these are for the implicit method"
            )
        given = [sets.terminal_set(j) for j in range(len(sets.terminals))] if sets.given else None
        law = sets.feedback
        terminal = Terminal(list(law.gains), list(law.offsets), given, law.feedforward)
        return Certificate(implicit_sets(problem, terminal, sets.boxes).margin, vertices=0)
    expect(sets, Sets, "sets")
    if exact and any(phase.disturbance.risk for phase in problem.phases):
        raise InputError("an exact proof needs a polytope for the support, not Normal's ellipsoid")
    refuse_other_problem(sets.parts, problem)
    return certify(stages_of(problem), sets.layers, spends(problem), exact=exact)
