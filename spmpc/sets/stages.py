"""A problem as the geometry sees it, and the geometry's rows in the problem's words."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from invariant import NoSequenceError, Polytope, Stage
from invariant.base.arrays import Array, Indices
from invariant.base.deadline import check_time
from invariant.base.errors import Bound, LimitError, Remedy
from invariant.base.frames import Box, box_support
from invariant.sets.centred import CentredSystem
from invariant.sets.feedback_design import NoFeedbackError
from invariant.sets.iteration import UNTRACED
from spmpc.base import text
from spmpc.model.phase import Phase
from spmpc.model.problem import Problem, restated

_KNOWN: WeakKeyDictionary[Problem, tuple[list[Stage], list[Indices]]] = WeakKeyDictionary()
_CENTRED: WeakKeyDictionary[Problem, CentredSystem] = WeakKeyDictionary()
_MOST_SHOWN = 8  # bounds in a message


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


def stages_within(problem: Problem, boxes: Sequence[Box]) -> list[Stage]:
    """The stages with their states in boxes too. Their terminal sets are then bounded."""
    if problem.phases[0].box is None:
        return stages_of(problem)
    stages, shared = [], dict[object, Polytope]()
    for stage, phase, box in zip(stages_of(problem), problem.phases, boxes, strict=True):
        if (key := (id(stage.X), np.array(box).tobytes())) not in shared:
            shared[key] = _cut(phase, box)
        kept = {name: getattr(stage, name) for name in ("U", "W", "D", "nominal", "forecast")}
        stages.append(Stage(stage.A, stage.B, X=shared[key], **kept))
    return stages


def _cut(phase: Phase, box: Box) -> Polytope:
    """The feasible set within a box. A row that the box implies is moved up to it, and not kept
    beside a new one, since the number of rows sways the choice among equally good orbits."""
    (lower, upper), H, X = box, phase.domain.H, phase.feasible
    domain = Polytope(H, np.minimum(phase.domain.h, box_support(H, lower, upper)))
    least, most = domain.bounds()
    ends = np.where(least < lower, lower, -np.inf), np.where(most > upper, upper, np.inf)
    return Polytope(X.H, np.append(domain.h, X.h[len(H) :])) & Polytope.box(*ends)


def centred(problem: Problem) -> CentredSystem:
    """The problem within its working boxes, in the form that is the same in any units.

    Noise that is not cut is taken at its `bulk`, which serves for gains and scales, not for sets.
    """
    if not all(phase.disturbance.bounded for phase in problem.phases):
        return centred(restated(problem, disturbance=[p.disturbance.bulk for p in problem.phases]))
    if problem not in _CENTRED:
        boxes = [phase.working_box for phase in problem.phases]
        _CENTRED[problem] = CentredSystem(stages_within(problem, boxes), boxes)
    return _CENTRED[problem]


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
    under = "disturbance" if problem.forecast is None else "forecast and surprise"
    why = (
        f"These bounds cannot all be kept under every {under}: {_listed(named)}"
        if named
        else UNTRACED
    )
    return NoSequenceError(
        f"no invariant sequence exists: the set at {problem.phase_name(error.phase)} became "
        f"empty. {why}",
        error.phase,
        error.bounds,
        search,
    )


def explain_no_feedback(problem: Problem, error: NoFeedbackError) -> LimitError:
    """The same error, with the bounds that fail and what would do, in the problem's words."""
    if error.unstable:
        return LimitError(
            f"no linear feedback stabilises {state_names(problem, error.unstable)}, since no input "
            "has a hold on it, so a sequence may or may not exist. Let it decay or give it an "
            "input, or use explicit sets"
        )
    phases, amounts = defaultdict[str, list[int]](list), defaultdict[str, float](float)
    for bound, amount in error.misses.items():
        name, phase = "the range in which plans end, which a bounded domain would set", bound.phase
        rows = getattr(stages_of(problem)[phase], bound.kind).H
        if bound.row < len(rows):
            name, phase = describe(problem, bound)
            if np.count_nonzero(row := rows[bound.row]) == 1:  # it is shown solved for its entry
                amount /= float(np.abs(row).max())
        phases[name].append(phase)
        amounts[name] = max(amounts[name], amount)
    named = [
        f"{name} at {_phases(problem, where)}, by {text.rounded_up(amounts[name])}"
        for name, where in phases.items()
    ]
    share = int(100 * error.tolerated)
    smaller = f", or if the disturbances were {share} % as wide" if share else ""
    return LimitError(
        "no linear feedback was found that keeps every bound, so a sequence may or may not exist. "
        f"The best one misses {_listed(named)}. It would do if those bounds gave way by so "
        f"much{smaller}. Or give a terminal controller, or use explicit sets"
    )


def _listed(named: Sequence[str]) -> str:
    more = len(named) - _MOST_SHOWN
    return "; ".join(named[:_MOST_SHOWN]) + (f"; and {more} more" if more > 0 else "")


def _phases(problem: Problem, phases: Sequence[int]) -> str:
    if len(set(phases)) == 1:
        return problem.phase_name(phases[0])
    return "every phase" if len(set(phases)) == problem.period else f"phases {text.spans(phases)}"
