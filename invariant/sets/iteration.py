"""The fixed-point iteration behind the maximal sequence."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from invariant.base import work
from invariant.base.arrays import Array, Mask, as_count
from invariant.base.deadline import check_time
from invariant.base.errors import Bound, LimitError, NoSequenceError, NumericalError
from invariant.base.progress import report
from invariant.base.tolerances import (
    FORGIVEN_SHARE,
    MARGIN,
    RESOLUTION,
    ROUNDING,
    TINY,
    UNDERFLOW,
    flush,
)
from invariant.polytopes.geometry import Geometry
from invariant.reachability.pre import pre_rows
from invariant.reachability.stage import Stage
from invariant.sets.bounding import enclose
from invariant.sets.budget import Budget
from invariant.sets.infeasibility import History, clashing_rows, conflicting_bounds

_SHALLOW = 1e3  # a cut of fewer margins than this is the tail of a convergence
_PATIENCE = 30  # sweeps of shallow cuts that get no smaller: the margin is feeding on itself
_PROGRESS = 1e-4  # the share by which a sweep's cut must fall to count as smaller
_LEAST_ROOM = 1 / 4  # of a margin: with an inset on every cut, a row with less room cuts too
_MOVED = 1e3  # margins by which inputs must move a row, for it to be worth backing off from
_HAIR = 1 / 400  # of a margin: above the rounding of Pre, and forgiven to a plant at rest
_NOISE = ROUNDING / 8  # of a row's terms: a shallower cut is only the rounding of Pre
_MOST_WIDENINGS = 5  # of the margin, tenfold each, which takes it to 1e-5 of the width
_LASTING_COST = 1 / 4  # of a step that outgrew the budget: what later ones are expected to reach
_WORTH_RESUMING = 10  # sweeps of an outer pass
_BOUNDS_SHOWN = 8  # in a message

UNTRACED = "The bounds that conflict were not traced within the limits"


class _Effort(NamedTuple):
    """So many steps, in whole sweeps, but no fewer than `sweeps` however long the period."""

    steps: int
    sweeps: int

    def in_sweeps(self, period: int) -> int:
        return max(self.sweeps, self.steps // period)


_DEFAULT_LIMIT = _Effort(steps=20_000, sweeps=400)
_PER_WIDENING = _Effort(steps=300, sweeps=20)  # a slow convergence earns a wider margin
_OUTER_BOUND = _Effort(steps=40, sweeps=2)  # enough for a bound that only measures what is given up
_REFINING = _Effort(steps=12, sweeps=2)  # the last of those, which use the whole budget


class Inset(Enum):
    """Which cuts go one margin too far. `fixed_point` tries them in this order."""

    EVERY_CUT = auto()
    """Every one that an input can move, and the others a hair. The sets are then invariant even
    in exact arithmetic, unless one of those others only touches."""

    SHALLOW_CUTS = auto()
    """For a flat set or a pure integrator, which has no room for a margin on every cut."""

    NO_CUT = auto()
    """The exact iteration, which alone can show that no sequence exists."""


@dataclass
class Iteration:
    """Backward sweeps that cut each set down to the states that can reach the next.

    Exact cuts close in from outside, and may never arrive. So the cuts that `rule` names go
    one margin too far. Each such cut takes a slice of fixed thickness, so they come to an end,
    and when no row cuts any more the sets are invariant.
    """

    stages: Sequence[Stage]
    budget: Budget
    rule: Inset
    sets: list[Geometry]
    domains: Sequence[Geometry]  # X, or a bounded part of it that holds the answer
    sweeps: int = 0
    inset: float = 0.0
    converging: bool = False  # exact cuts have grown shallow, so they must go to the last bit
    dropped_rows: bool = False  # the sets are then only an outer bound
    history: History = field(default_factory=list)

    @property
    def exact(self) -> bool:
        return self.rule is Inset.NO_CUT

    def run(self, max_sweeps: int) -> bool:
        """Sweep until nothing changes, and say whether that happened."""
        period = len(self.stages)
        self.dropped_rows = self.budget.outer and self.budget.exceeded
        stale, least, idle = [True] * period, np.inf, 0
        while any(stale) and idle < _PATIENCE:
            left = min(_OUTER_BOUND.in_sweeps(period), max_sweeps) - self.sweeps
            if self.dropped_rows and left <= 0:
                return True  # dropped rows would cut for ever, and any iterate is an outer bound
            if self.sweeps == max_sweeps:
                raise LimitError(
                    f"the sets were still shrinking after {max_sweeps} sweeps, so a sequence may "
                    "or may not exist; raise max_sweeps, or start from a smaller domain"
                )
            growth = 10.0 ** min(self.sweeps // _PER_WIDENING.in_sweeps(period), _MOST_WIDENINGS)
            self.sweeps += 1
            self.budget.rough = self.dropped_rows and left > _REFINING.in_sweeps(period)
            cut = 0.0
            for phase in _backwards(stale):
                before, spent = self.sets[phase], work.spent()
                cut = max(cut, self._cut(phase, growth))
                if self.sets[phase].empty:
                    return False
                stale[phase - 1] |= self.sets[phase] is not before
                report(f"sweep {self.sweeps}, phase {phase}", len(self.sets[phase].h))
                self._foresee(phase, work.spent() - spent)
            stalled = least * (1 - _PROGRESS) < cut < _SHALLOW * period
            stuck = stalled and (self.converging or not self.exact)
            least, idle = min(least, cut), idle + 1 if stuck else 0
        return not any(stale)

    def _foresee(self, phase: int, cost: float) -> None:
        """Sets that outgrow the budget stay large, for the rest of this sweep and a second pass."""
        if self.dropped_rows and self.sweeps == 1 and not self.budget.holds(self.sets[phase]):
            work.foresee(2 * phase * cost * _LASTING_COST)

    def _cut(self, phase: int, growth: float) -> float:
        """Cut one set, and return the thickness of the thickest slice, in margins."""
        check_time()
        own, target = self.sets[phase], self.sets[(phase + 1) % len(self.sets)]
        H, h = pre_rows(target, self.stages[phase])
        blur = own.blur(H, h) + UNDERFLOW
        excess = own.support(H) - h
        margin = MARGIN * growth * blur
        backs_off = self._backs_off(phase, H, margin)
        cuts = excess > np.where(backs_off, -margin * _LEAST_ROOM, self._rounding(own, H, h))
        cuts &= H.any(axis=1) | (h < 0)
        if not cuts.any():
            return 0.0
        H, h, margin = H[cuts], h[cuts], margin[cuts]
        with np.errstate(over="ignore"):
            depth = excess[cuts] / margin
        moved = backs_off[cuts] | ((depth <= _SHALLOW) & (not self.exact))
        if moved.any():
            self.inset = max(self.inset, MARGIN * RESOLUTION * growth)
        h = h - margin * np.where(moved, 1.0, _HAIR / growth * (self.rule is Inset.EVERY_CUT))
        if self.exact:
            self.history.append((phase, target))
            self.converging |= bool(depth.max() < _SHALLOW)
        if self.rule is not Inset.EVERY_CUT:
            # A set that halves about the origin would never get there.
            size = self.domains[phase].size
            h = np.minimum(h, flush(h, np.abs(H) @ size))
        hint = _best_hint(H, h, own, target)
        self.sets[phase] = self.budget.intersect(own, H, h, hint, 0, None)
        self.dropped_rows = self.budget.outer and self.budget.exceeded
        return float(depth.max()) + (0 if self.exact else 1)

    def _backs_off(self, phase: int, H: Array, margin: Array) -> Mask:
        """The rows that get a margin however deep they cut, and also if they only just hold.

        A row that the last input cannot move gets none. The plant may rest on it, as empty tanks
        do, and could not be steered inside in one step.
        """
        if self.rule is not Inset.EVERY_CUT or not self._has_inputs:
            return np.full(len(H), self.rule is Inset.EVERY_CUT)
        before = self.stages[phase - 1]
        reach = sum(np.abs(H @ B) for _, B in before.models) @ np.ptp(before.U.bounds(), axis=0)
        return np.asarray(reach > _MOVED * margin)

    @cached_property
    def _has_inputs(self) -> bool:
        return any(np.ptp(stage.U.bounds(), axis=0).any() for stage in self.stages)

    def _rounding(self, own: Geometry, H: Array, h: Array) -> Array | float:
        """Per row that does not back off, how far the set may pass it and not be cut."""
        if own.corners.equalities.size:  # it has no inside, and is known only to rounding
            return own.forgiven(H, h) * FORGIVEN_SHARE
        return 0.0 if self.converging else _NOISE * np.abs(H) @ own.size


def _backwards(stale: list[bool]) -> Iterator[int]:
    """The phases whose target has changed, last first, each marked fresh as it is given."""
    for phase in reversed(range(len(stale))):
        if stale[phase]:
            stale[phase] = False
            yield phase


def _best_hint(H: Array, h: Array, own: Geometry, target: Geometry) -> Array:
    """The centre of a set or of its target, whichever is deeper inside the rows."""
    if target.dim != own.dim:
        return own.center
    lower, upper = own.extent
    reach = np.abs(H) @ (upper - lower) + TINY
    return max(own.center, target.center, key=lambda guess: ((h - H @ guess) / reach).min())


def fixed_point(stages: Sequence[Stage], max_sweeps: int | None, budget: Budget) -> Iteration:
    """The first iteration that ends, of the three of `Inset`, which leave less and less margin."""
    max_sweeps = _sweep_limit(max_sweeps, len(stages))
    for phase, stage in enumerate(stages):
        if stage.X.is_empty():
            raise no_sequence(phase, clashing_rows(stage, phase))
    domains, bounding, _ = enclose(stages).require()
    if any(each.empty for each in domains):
        raise _explained(stages, bounding)
    allowed = [budget.fit(each) for each in domains]
    for rule in Inset:
        iteration = Iteration(stages, budget, rule, list(allowed), domains)
        ended, budget.rough = iteration.run(max_sweeps), False
        if ended:
            return iteration
        if budget.exceeded and not budget.outer:
            raise LimitError(
                "the sets did not survive being simplified, so a sequence may or may not exist; "
                "raise max_facets"
            )
    if not any(each.empty for each in iteration.sets):
        raise NumericalError(
            "the sets close in on a limit that has no room to spare: nothing inside it is "
            "invariant, and rounding cannot hold it exactly. If there are inputs, widen them "
            "a little; or narrow the disturbance"
        )
    raise _explained(stages, bounding + iteration.history)


def resumed(outer: Iteration, max_sweeps: int | None, budget: Budget) -> Iteration:
    """`fixed_point` within an inner budget, from where a pass that only dropped rows has ended.

    Those sets hold the answer, so the sweeps that led to them need not be simplified again. That
    pays if they were many, and if the sets are near the budget already.
    """
    if not outer.dropped_rows and all(map(budget.holds, outer.sets)):
        return outer
    alike = all(budget.facets(P.dim) == outer.budget.facets(P.dim) for P in outer.sets)
    if alike and outer.sweeps >= _WORTH_RESUMING:
        with contextlib.suppress(LimitError, NumericalError):  # a fresh start meets any that lasts
            pairs = zip(outer.sets, outer.domains, strict=True)  # rows of X may have been dropped
            sets = [budget.intersect(P, X.H, X.h, P.center, 0, None) for P, X in pairs]
            iteration = replace(outer, budget=budget, sets=sets, history=[])
            most = outer.sweeps + _sweep_limit(max_sweeps, len(sets))
            if not any(each.empty for each in sets) and iteration.run(most):
                return iteration
    return fixed_point(outer.stages, max_sweeps, budget)


def _sweep_limit(max_sweeps: int | None, period: int) -> int:
    default = _DEFAULT_LIMIT.in_sweeps(period)
    return as_count(default if max_sweeps is None else max_sweeps, "max_sweeps")


def _explained(stages: Sequence[Stage], history: History) -> NoSequenceError:
    try:
        bounds = conflicting_bounds(stages, history)
    except LimitError:  # the verdict stands without its explanation
        bounds = []
    return no_sequence(history[-1][0], bounds)


def no_sequence(phase: int, bounds: Sequence[Bound]) -> NoSequenceError:
    first, rest = bounds[:_BOUNDS_SHOWN], bounds[_BOUNDS_SHOWN:]
    shown = ", ".join(f"row {b.row} of {b.kind} at phase {b.phase}" for b in first)
    more = f" and {len(rest)} more" if rest else ""
    why = f"These bounds cannot all be kept: {shown}{more}" if bounds else UNTRACED
    return NoSequenceError(
        f"no invariant sequence exists: the set at phase {phase} became empty. {why}",
        phase,
        bounds,
    )
