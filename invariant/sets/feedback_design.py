"""The search for a feedback that keeps every bound with room to spare."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from invariant.base.arrays import Array
from invariant.base.deadline import check_time
from invariant.base.errors import Bound, LimitError
from invariant.base.frames import Box, Frame
from invariant.certificates.certificate import CertificateError
from invariant.reachability.stage import Stage
from invariant.sets.centred import CentredSystem
from invariant.sets.feedback import Feedback
from invariant.sets.gain_search import roomier_laws
from invariant.sets.lq_gains import feedforwards, lq_gains
from invariant.sets.offsets import Aim, Offsets
from invariant.sets.orbit_bounds import LEAST_ROOM
from invariant.sets.terminal_sets import feedback_sets

_ROOMY = 0.02  # of the domain's width: with this much room, no better gain is looked for
_INPUT_WEIGHTS = (1e-6, 1e-3, 0.03, 1.0, 30.0, 1e3)  # from nearly deadbeat to nearly no gain
_DECAYS = (0.98, 0.95, 0.9, 0.8)  # per step, that a gain is made to reach
_FEW_ROWS, _FEW_STEPS = 2000, 50  # of a small terminal set: its rows, or those of so many steps
_CONSERVED_SHARES = (1.0, 0.5, 0.2, 0.0)  # of a constant's range, that one feedback is to serve
_NEARER = 0.95  # of the roomiest gain's distance from an aim, that is worth a gain with less room
_SEARCHES = 2  # from so many of the best LQ gains


class NoFeedbackError(LimitError):
    """No feedback was found. The best one would do if each bound of `misses` gave way by its
    amount, or if the disturbances had the share `tolerated` of their width. If none stabilises,
    there are no misses, and `unstable` holds the states to blame."""

    def __init__(
        self, misses: dict[Bound, float], tolerated: float = 0.0, unstable: Sequence[int] = ()
    ) -> None:
        super().__init__("no linear feedback was found that keeps every bound")
        self.misses, self.tolerated, self.unstable = misses, tolerated, unstable


class FeedbackDesign(NamedTuple):
    """A feedback, and whether one with more room may have been passed over for being slow."""

    feedback: Feedback
    hurried: bool


def find_feedback(
    system: CentredSystem,
    aims: Sequence[Aim] | None = None,
    quick: bool = False,
    favourite: Sequence[Array] | None = None,
    start: Array | None = None,
) -> FeedbackDesign:
    """A feedback that keeps every bound for ever, with as much room as could be found.

    It tries LQ gains, and searches on from the best of them if none will do. `quick` prefers those
    whose terminal sets stay small, and `favourite` gains are taken if they will do. The orbit is
    drawn to `aims`, if they are given. If the system conserves something, the feedback serves as
    wide a range of it as it can, about its value at the state `start`.
    """
    frame, gains = system.states[0], functools.cache(functools.partial(lq_gains, system))
    lower, upper = map(frame.of_point, system.boxes[0])
    middle = (lower + upper) / 2 if start is None else frame.of_point(start).clip(lower, upper)
    for share in _CONSERVED_SHARES if len(system.conserved) else (0.0,):
        starts = middle + share * (lower - middle), middle + share * (upper - middle)
        trials = _Trials(system, starts, aims, quick)
        if (found := trials.among_lq_gains(gains, favourite)) is not None:
            return found
    return trials.by_search()


class _Trials:
    """The gains that have been tried for one range of what is conserved."""

    def __init__(
        self, system: CentredSystem, starts: Box, aims: Sequence[Aim] | None, quick: bool
    ) -> None:
        self._system, self._starts, self._aims, self._quick = system, starts, aims, quick
        self._failed: list[Offsets] = []

    def among_lq_gains(
        self, gains: Callable[..., list[Array] | None], favourite: Sequence[Array] | None
    ) -> FeedbackDesign | None:
        """A stable plant with room to spare needs no gain, which leaves the whole input range to
        the plan. Otherwise LQ gains are tried, from sharp to gentle. If only slow ones do, some
        follow that are made to converge at a given rate."""
        system, aims = self._system, self._aims
        unaided = self._roomiest(gains(np.inf))
        if unaided is not None and unaided.room > _ROOMY:
            return FeedbackDesign(unaided.feedback(aims), False)
        own = (
            None if favourite is None else system.within_equalities(system.centred_gains(favourite))
        )
        found = self._roomiest(own) if own is not None and system.stabilises(own) else None
        if found is not None and self._stays_small(feedback := found.feedback(aims)):
            return FeedbackDesign(feedback, True)
        best, small, slow = None, [], []
        for weight in _INPUT_WEIGHTS:
            found = self._roomiest(gains(weight))
            if found is None or (best is not None and found.room < best.room - LEAST_ROOM):
                continue
            if not self._quick or self._stays_small(found.feedback(aims)):
                best = found
                small.append(found)
                continue
            slow.append(found)
            if system.log_radius(found.law.gains) > len(system.stages) * np.log(_DECAYS[0]):
                break  # gentler gains are slower still
        if unaided is not None and (best is None or unaided.room >= best.room - LEAST_ROOM):
            best = unaided
        if self._quick and aims is not None and best is not None and small:
            distances = np.round([each.distance(aims) for each in small], 6)
            if distances.min() + LEAST_ROOM < _NEARER * best.distance(aims):
                return FeedbackDesign(small[distances.argmin()].feedback(aims), True)
        if slow and aims is None:  # a quick gain's sets are small, so they must not lie at an edge
            aims = [aim_at(box) for box in system.boxes]
        for decay in _DECAYS if slow and best is None else ():
            found = self._roomiest(gains(1.0, decay))
            if found is not None and self._stays_small(found.feedback(aims)):
                return FeedbackDesign(found.feedback(aims), True)
        best = best or next(iter(slow), None)
        return None if best is None else FeedbackDesign(best.feedback(aims), bool(slow))

    def by_search(self) -> FeedbackDesign:
        """The first feedback with room that a search finds, from the gains that failed by least."""
        system = self._system
        if not self._failed:
            raise NoFeedbackError({}, unstable=_unstable_states(system))
        tried = sorted(self._failed, key=_merit, reverse=True)[:_SEARCHES]
        for law in itertools.chain.from_iterable(map(roomier_laws, tried.copy())):
            if system.stabilises(law.gains):
                tried.append(found := Offsets(system, law, self._starts))
                if found.room > LEAST_ROOM:
                    return FeedbackDesign(found.feedback(self._aims), False)
        best = max(tried, key=_merit)
        raise NoFeedbackError(best.misses(), best.tolerated_share())

    def _roomiest(self, gains: Sequence[Array] | None) -> Offsets | None:
        """The orbits of these gains under the best answer to a forecast, if any has room."""
        if gains is None:
            return None
        system, best = self._system, None
        resting = [np.zeros(stage.U.dim) for stage in system.stages]
        for answers in feedforwards(system, gains):
            found = Offsets(system, Feedback(gains, resting, answers), self._starts)
            best = found if best is None or found.room > best.room + LEAST_ROOM else best
        assert best is not None
        if best.room > LEAST_ROOM:
            return best
        self._failed.append(best)
        return None

    def _stays_small(self, feedback: Feedback) -> bool:
        stages = self._system.given
        own = max(len(each.X.h) + len(each.U.h) + len(each.nominal.h) for each in stages)
        try:
            feedback_sets(stages, self._system.boxes, feedback, max(_FEW_ROWS, _FEW_STEPS * own))
        except (LimitError, CertificateError):
            check_time()
            return False
        return True


def _merit(failed: Offsets) -> tuple[float, float]:
    """How near a gain with no room comes to having some. Rounding must not decide between two."""
    return round(failed.tolerated_share(), 6), round(failed.room, 6)


def aim_at(box: Box, state: Array | None = None) -> Aim:
    """The aim that is a state, or else a box's middle, with distances in the box's widths."""
    centre, unit = Frame.of(*box)
    return Aim(np.diag(1 / unit), (centre if state is None else state) / unit)


def _unstable_states(system: CentredSystem) -> list[int]:
    """The states at phase 0 that take most part in the mode that inputs are least able to damp."""
    period, reach = np.eye(system.stages[0].X.dim), np.zeros((system.stages[0].X.dim, 0))
    growth = 0.0  # the logarithm of what `period` has been divided by
    for stage, free in zip(system.stages, system.freedoms, strict=True):
        step = stage.A + stage.B @ free.gain
        period, reach = step @ period, np.hstack([step @ reach, stage.B @ free.moves])
        size = max(np.abs(period).max(), 1.0)
        period, reach, growth = period / size, reach / size, growth + np.log(size)
    values, modes = np.linalg.eig(period.T)
    lasting = np.abs(values) >= min(np.abs(values).max(), np.exp(-growth)) * (1 - LEAST_ROOM)
    parts = np.abs(modes.T[lasting][np.abs(modes.T[lasting] @ reach).sum(axis=1).argmin()])
    return np.flatnonzero(parts >= parts.max() / 2).tolist()


def no_gains(stages: Sequence[Stage]) -> list[Array]:
    zeros = functools.cache(np.zeros)
    return [zeros((stage.U.dim, stage.X.dim)) for stage in stages]
