"""A problem as the geometry sees it, and the geometry's rows in the problem's words."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from invariant import NoSequenceError, Polytope, Stage
from invariant.base.arrays import Array, Indices
from invariant.base.deadline import check_time
from invariant.base.errors import Bound, Remedy
from invariant.sets.iteration import UNTRACED
from spmpc.base import text
from spmpc.model.problem import Problem

_KNOWN: WeakKeyDictionary[Problem, tuple[list[Stage], list[Indices]]] = WeakKeyDictionary()


def stages_of(problem: Problem) -> list[Stage]:
    """One stage per phase. Its `nominal` set is ``g @ (Ax + Bu + Dd) <= h + q(allowed)``.

    That is (3.12) of the thesis, and its X is the feasible set (3.15).
    """
    if problem in _KNOWN:
        return _KNOWN[problem][0]
    stages, tightened_rows = [], []
    shared: dict[object, Polytope] = {}  # equal sets as one object, which is worked out once
    for index, phase in enumerate(problem.phases):
        check_time()
        after, (rows, q) = problem.phases[problem.following(index)], _tightenings(problem, index)
        nominal = Polytope(after.g[rows], after.h[rows] + q)
        X = phase.feasible
        X = shared.setdefault((X.dim, X.H.tobytes(), X.h.tobytes()), X)
        sets = {"X": X, "U": phase.input, "nominal": nominal, "forecast": phase.forecast}
        stages.append(Stage(phase.A, phase.B, D=phase.D, W=phase.disturbance, **sets))
        tightened_rows.append(rows)
    return _KNOWN.setdefault(problem, (stages, tightened_rows))[0]


def nominal_bounds(problem: Problem) -> list[float]:
    """Every ``h + q(allowed)``."""
    return [bound for stage in stages_of(problem) for bound in stage.nominal.h.tolist()]


def spends(problem: Problem) -> list[bool]:
    """For each phase, whether arriving there spends a layer."""
    return [bool(phase.counted.any()) for phase in problem.phases]


def tightened(problem: Problem, phase: int) -> Indices:
    """The constraints whose expected loss limits the step out of `phase`, one per nominal row.

    Where the allowed average is no less than the largest loss, the feasible set says it all.
    """
    stages_of(problem)
    return _KNOWN[problem][1][phase]


def _tightenings(problem: Problem, phase: int) -> tuple[Indices, Array]:
    after = problem.phases[problem.following(phase)]
    rows = np.flatnonzero(after.counted & (problem.allowed < after.max_loss))
    q = np.array([problem.tightening(phase, problem.allowed[row], row) for row in rows.tolist()])
    return rows[q < np.inf], q[q < np.inf]


def state_names(problem: Problem, states: Sequence[int]) -> str:
    """These of a stage's states, in words."""
    return ", ".join(problem.all_labels.of("states", index).name for index in states)


def describe(problem: Problem, bound: Bound) -> tuple[str, int]:
    """A stage's row in words, and the phase at which it applies."""
    kind, index, row = bound
    phase, inequality = problem.phases[index], problem.all_labels.inequality
    if kind == "U":
        limit = inequality("inputs", phase.input.H[row], phase.input.h[row])
        return f"the input bound {limit}", index
    if kind == "nominal":
        constraint, index = tightened(problem, index)[row], problem.following(index)
        after = problem.phases[index]
        limit = inequality("states", after.g[constraint], after.h[constraint])
        case = "worst" if phase.disturbance.worst_case else "expected"
        return f"the {case} loss of {problem.constraint_name(constraint)} ({limit})", _own_phase(
            problem, constraint, index
        )
    limit = inequality("states", phase.feasible.H[row], phase.feasible.h[row])
    if row < len(phase.domain.h):
        return f"the domain bound {limit}", index
    constraint = np.flatnonzero(np.isfinite(phase.max_excess))[row - len(phase.domain.h)]
    what = "the max_loss of " if phase.counted[constraint] else ""
    return f"{what}{problem.constraint_name(constraint)} ({limit})", _own_phase(
        problem, constraint, index
    )


def _own_phase(problem: Problem, constraint: int, phase: int) -> int:
    """A constraint on inputs is checked one phase after its own."""
    return (phase - bool(problem.constraints[constraint].input_rows)) % len(problem.phases)


def explain(
    problem: Problem, error: NoSequenceError, search: Callable[[], Remedy] = Remedy
) -> NoSequenceError:
    """The same error, with the conflicting bounds named as the problem names them."""
    phases: dict[str, list[int]] = defaultdict(list)
    for bound in error.bounds:
        name, phase = describe(problem, bound)
        phases[name].append(phase)
    named = [f"{name} at {_phases(problem, where)}" for name, where in phases.items()]
    shown = "; ".join(named[:8]) + (f"; and {len(named) - 8} more" if len(named) > 8 else "")
    under = "disturbance" if problem.forecast is None else "forecast and surprise"
    why = f"These bounds cannot all be kept under every {under}: {shown}" if named else UNTRACED
    return NoSequenceError(
        f"no invariant sequence exists: the set at {problem.phase_name(error.phase)} became "
        f"empty. {why}",
        error.phase,
        error.bounds,
        search,
    )


def _phases(problem: Problem, phases: Sequence[int]) -> str:
    if len(set(phases)) == 1:
        return problem.phase_name(phases[0])
    return "every phase" if len(set(phases)) == problem.period else f"phases {text.spans(phases)}"
