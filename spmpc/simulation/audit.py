"""The evidence for or against the guarantee, gathered from states and inputs.

It takes nothing from the controller: it keeps its own counter and its own, finer, expected losses.
Steps are taken in stretches, and those of one phase are checked together.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array, Indices, Mask, apply, lengths
from invariant.base.tolerances import forgiven
from invariant.polytopes.polytope import unwrap
from spmpc.control.counter import Counter
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import first_memory, step_cost
from spmpc.model.tightening import CELLS
from spmpc.simulation.evidence import SUMS, Evidence, Key, Tally

FINER = 4 * CELLS
_TOLERANCE = 1e-9  # relative, on the leeway and on the average
_COLUMNS = 4096  # steps times runs in one stretch

Origin = Literal["assumed", "claimed", "measured", "other"]
"""What made the runs.

"assumed": the problem's own model and law, which need no check. "claimed": something that should
fit them, so a step that does not is a failure. "measured": reality, or uncut noise in place of
bounded, so a step that does not fit, or has no admissible input, is not covered, and is left out of
every check. "other": a plant that is not the model, so nothing is known of where a step aimed, and
the checks that need that are skipped.
"""


class Step(NamedTuple):
    """One step of a batch of runs, each a column: from `x` at `phase`, by `u`, to `after`.

    `feasible` and `fell_back` are the controller's own word, if it gives one.
    """

    phase: int
    x: Array
    u: Array
    after: Array
    price: Array
    forecast: Array | None = None
    feasible: Mask | None = None
    fell_back: Mask | None = None


class Findings(NamedTuple):
    """For each step of a stretch: the leeway before it and the average after it, as (steps, runs,
    constraints); and whether the guarantee covered it, as (steps, runs)."""

    leeway: Array
    average: Array
    covered: Mask


class _Group(NamedTuple):
    """The steps of a stretch that leave one phase: their numbers, the runs that are covered, and
    those whose disturbance was within its support."""

    phase: int
    numbers: Indices
    covered: Mask
    fits: Mask


def stretch_length(runs: int) -> int:
    """How many steps to give `Audit.take` at once."""
    return max(1, _COLUMNS // runs)


class Audit:
    """Follows a batch of runs, numbered from `first_run`, from the states `x` at `phase`."""

    def __init__(
        self, problem: Problem, phase: int, x: Array, first_run: int = 0, origin: Origin = "claimed"
    ) -> None:
        self.problem, self._origin, self._first_run = problem, origin, first_run
        self.counter, self._taken = Counter.start(problem, phase), 0
        runs = x.shape[1]
        shape = len(problem.constraints), runs
        self.evidence = Evidence(np.zeros(runs), {name: np.zeros(shape) for name in SUMS})
        self._last_sign = np.zeros(shape)
        self._excused = np.zeros(shape)  # debt that no covered step ran up
        self._phase, self._adrift = phase, np.ones(runs, dtype=bool)  # no one chose the start
        self._memory = first_memory(problem, problem.last_input, runs)
        self._tolerances: dict[int, Array] = {}
        # No one chose the start, so a replay does not check it, and it is never to blame for debt.
        checked = np.full(runs, origin != "measured")
        start = _Group(phase - 1, np.zeros(1, dtype=np.intp), checked, checked)
        self._count(phase, self._check_states(start, x), np.zeros(runs, dtype=bool))

    def take(self, steps: Sequence[Step]) -> Findings:
        """Take in the next steps. Within, arrays are (constraints, steps, runs)."""
        problem, runs = self.problem, len(self.evidence.cost)
        shape = len(problem.constraints), len(steps), runs
        losses, aimed, leeway, average = np.zeros((4, *shape))
        covered, overdrawn = np.ones(shape[1:], dtype=bool), np.zeros(shape, dtype=bool)
        by_phase, groups, fits = defaultdict(list), {}, covered.copy()
        for place, step in enumerate(steps):
            by_phase[step.phase].append(place)

        for phase, places in by_phase.items():
            groups[phase], nominal, x = self._check_steps(phase, places, steps)
            after, own = problem.phases[problem.following(phase)], (shape[0], len(places), runs)
            losses[:, places] = self._check_states(groups[phase], x).reshape(own)
            aimed[:, places] = (apply(after.g, nominal) - after.h[:, None]).reshape(own)
            covered[places] = groups[phase].covered.reshape(own[1:])

            fits[places] = groups[phase].fits.reshape(own[1:])
        if self._origin == "measured" and steps[0].feasible is not None:
            self._check_excuses(steps, fits)
        for place, (phase, _, u, x, price, *_) in enumerate(steps):
            cost, self._memory = step_cost(problem, phase, price, u, x, self._memory)
            self.evidence.cost += cost
            leeway[:, place], arrival = self.counter.leeway.T, problem.following(phase)
            overdrawn[:, place] = self._count(arrival, losses[:, place], covered[place])
            average[:, place] = self.counter.average.T

        terms = np.zeros((3, *shape))
        for phase, places in by_phase.items():
            group, after, brackets = groups[phase], problem.phases[problem.following(phase)], {}
            for row in np.flatnonzero(after.counted).tolist():
                at = row, places
                self._check_average(group, row, average[at].ravel(), overdrawn[at].ravel())
                if self._origin == "other":
                    found = self._overspending(group, row, losses[at].ravel(), leeway[at].ravel())
                    terms[:, row, places] = np.reshape(found, (3, len(places), runs))
                    continue
                brackets[row] = bracket = self._bracket(phase, row, aimed[at].ravel())
                if not problem.phases[phase].disturbance.worst_case:
                    found = self._deviations(
                        group, row, aimed[at].ravel(), losses[at].ravel(), bracket
                    )
                    terms[:, row, places] = np.reshape(found, (3, len(places), runs))
            self._check_leeway(group, brackets, leeway[:, places])
        self._add_martingales(*terms)
        self._taken += len(steps)
        return Findings(leeway.transpose(1, 2, 0), average.transpose(1, 2, 0), covered)

    def _check_steps(
        self, phase: int, places: list[int], steps: Sequence[Step]
    ) -> tuple[_Group, Array, Array]:
        """Check the steps at `places`. Also give, side by side, where they aimed and ended."""

        def joined(name: str) -> Any:
            parts = [getattr(steps[place], name) for place in places]
            return parts[0] if parts[0] is None or len(parts) == 1 else np.hstack(parts)

        now, after = self.problem.phases[phase], self.problem.phases[self.problem.following(phase)]
        x, u, ends, forecast, feasible, fell_back = map(
            joined, ("x", "u", "after", "forecast", "feasible", "fell_back")
        )
        blank, every = np.zeros(x.shape[1]), np.ones(x.shape[1], dtype=bool)
        group = _Group(phase, self._taken + np.array(places), every, every)
        if feasible is not None:
            if self._origin != "measured":
                self._record(("feasible", None), group, blank, ~feasible)
            self._record(
                ("fell back", None), group, blank, ~every if fell_back is None else fell_back
            )
        self._check_inside("input", group, now.input, u, now.input.bounds)
        if forecast is not None:
            given, forecast = forecast, now.onto_envelope(forecast)
            moved = (forecast != given)[now.forecast_varies].any(axis=0)
            self._record(("moved", None), group, blank, moved)
        nominal = now.nominal(x, u, forecast)
        if self._origin == "measured" or (self._origin == "claimed" and now.disturbance.bounded):
            beyond = now.unexplained(nominal, ends, after.g, self._origin == "measured")
            name = "support" if self._origin == "claimed" else "outside"
            self._record((name, None), group, beyond, beyond > 0)
        if self._origin == "measured":
            covered = (beyond <= 0) & (True if feasible is None else feasible)
            self._record(("uncovered", None), group, beyond, ~covered)
            group = group._replace(covered=covered, fits=beyond <= 0)
        return group, nominal, ends

    def _check_excuses(self, steps: Sequence[Step], fits: Mask) -> None:
        """An input may be lacking only after the start, a jump of the clock, or a disturbance
        outside its support, and only until one is found again."""
        lost, every = np.zeros_like(fits), np.ones(fits.size, dtype=bool)
        for place, step in enumerate(steps):
            assert step.feasible is not None
            adrift = self._adrift | (step.phase != self._phase)
            lost[place] = ~step.feasible & ~adrift
            self._adrift = ~step.feasible | ~fits[place]
            self._phase = self.problem.following(step.phase)
        group = _Group(steps[0].phase, self._taken + np.arange(len(steps)), every, every)
        self._record(("lost", None), group, np.zeros(fits.size), lost.ravel())

    def _check_states(self, group: _Group, x: Array) -> Array:
        """Check the states that a group's steps led to, and return their losses."""
        phase = self.problem.phases[self.problem.following(group.phase)]
        self._check_inside("domain", group, phase.domain, x, lambda: phase.working_box)
        excess = phase.excess(x)
        losses = phase.own_loss(excess)
        for row, counted in enumerate(phase.counted):
            if counted:
                too_large = losses[row] > phase.max_loss[row]
                self._record(("largest", row), group, losses[row], too_large)
            else:
                self._record(("hard", row), group, excess[row], excess[row] > 0)
        return losses

    def _count(self, index: int, losses: Array, covered: Mask) -> Mask:
        """Count the losses of one state per run, at a phase. Say where covered steps made debt."""
        problem, phase, sums = self.problem, self.problem.phases[index], self.evidence.sums
        overdrawn = np.zeros(losses.shape, dtype=bool)
        if self.counter.slack.ndim == 2 and not phase.counts:
            return overdrawn
        losses, before = phase.shared(losses), self.counter.at(index)
        self.counter = counter = before.add(losses.T)
        for row in np.flatnonzero(before.counted).tolist():
            debt = np.maximum(-counter.slack[:, row], 0.0)
            sums["loss"][row] += losses[row]
            sums["counted"][row] += 1
            highs = ("most", losses[row]), ("debt", debt), ("peak", counter.average[:, row])
            for name, value in highs:
                np.maximum(sums[name][row], value, out=sums[name][row])
            above = debt > _TOLERANCE * problem.allowed[row]
            owes = above.any()
            if problem.max_slack[row] < np.inf:  # what the cap took still counts in the average
                above &= counter.average[:, row] > problem.allowed[row]
            if not (owes or sums["open"][row].any()):
                self._excused[row] = 0.0
                continue
            ended = np.where(above, 0.0, sums["open"][row])
            sums["returns"][row] += ended > 0
            sums["away"][row] += ended
            sums["longest"][row] = np.maximum(sums["longest"][row], ended)
            sums["open"][row] = np.where(above, sums["open"][row] + 1, 0.0)
            carried = np.minimum(problem.forgetting[row] * self._excused[row], debt)
            self._excused[row] = np.where(covered, carried, debt)
            rounding = _TOLERANCE * problem.allowed[row] + phase.resolution[row]
            overdrawn[row] = debt - self._excused[row] > rounding * counter.weight[..., row]
        return overdrawn

    def _check_average(self, group: _Group, row: int, average: Array, overdrawn: Mask) -> None:
        """Under the sure guarantee, only the start and steps that are not covered make debt."""
        if self.problem.guarantee == "sure" and row in self.problem.accounts:
            name = "average" if self.problem.max_slack[row] == np.inf else "stretch"
            self._record((name, row), group, average, overdrawn)

    def _bracket(self, phase: int, row: int, mu: Array) -> tuple[Array, Array]:
        """Bounds on the expected loss, or with no law the worst, of steps that aimed at `mu`."""
        curve = self.problem.expected_loss(phase, row, FINER, cautious=False)
        mu = mu - self.problem.phases[self.problem.following(phase)].resolution[row]
        return curve(mu - curve.error), curve(mu)

    def _check_leeway(
        self, group: _Group, brackets: dict[int, tuple[Array, Array]], leeways: Array
    ) -> None:
        """Hold each row's bracket against its leeway; where rows divide one, their sum."""
        now, after = (
            self.problem.phases[j] for j in (group.phase, self.problem.following(group.phase))
        )
        divided = {rows[0]: rows for rows in after.groups if after.share(rows[0]) < 1}
        for row, (low, high) in brackets.items():
            name, leeway = (
                "worst" if now.disturbance.worst_case else "expected",
                leeways[row].ravel(),
            )
            if row in divided:  # the group's loss is at most the sum, and at most max_loss
                total = np.sum([brackets[each] for each in divided[row]], axis=0)
                name, (low, high) = "summed", np.minimum(total, after.max_loss[row])
            elif after.share(row) < 1:
                continue
            limit = leeway * (1 + _TOLERANCE)
            self._record((name, row), group, high - leeway, low > limit)
            if name != "worst":
                undecided = (high > limit) & (low <= limit)
                self._record(("undecided", row), group, high - leeway, undecided)

    def _deviations(
        self, group: _Group, row: int, mu: Array, loss: Array, bracket: tuple[Array, Array]
    ) -> tuple[Array, Array, Array]:
        """Each loss less its expectation, a term of the variance, and the doubt."""
        problem, covered, (low, high) = self.problem, group.covered, bracket
        now, after = problem.phases[group.phase], problem.phases[problem.following(group.phase)]
        curve, rounding = (
            problem.expected_loss(group.phase, row, FINER, False),
            after.resolution[row],
        )
        direction = after.g[row] @ now.D
        down, up = now.disturbance.bulk.support(np.array([-direction, direction]))
        least, most = after.losses[row](mu - down - rounding), after.losses[row](mu + up)
        # Where rounding decides the loss, either outcome is as expected.
        high = np.maximum(high, curve(mu))
        deviation = np.where(covered, loss - (low + high) / 2, 0.0)
        # No law on [least, most] with its mean in [low, high] has more variance than this.
        variance = np.maximum(most - low, 0) * np.maximum(high - least, 0)
        doubt = covered * (high - low) / 2
        return deviation, ((np.abs(deviation) + doubt) ** 2 + 2 * covered * variance) / 3, doubt

    def _overspending(
        self, group: _Group, row: int, loss: Array, leeway: Array
    ) -> tuple[Array, Array, Array]:
        """As `_deviations`, with no model: each loss less its leeway, times allowed / leeway."""
        allowed, after = (
            self.problem.allowed[row],
            self.problem.phases[self.problem.following(group.phase)],
        )
        furthest = (
            np.maximum(*(after.g[row] * end for end in after.working_box)).sum() - after.h[row]
        )
        most = min(after.max_loss[row], float(after.losses[row](np.array([furthest]))[0]))
        weight = np.divide(allowed, leeway, out=np.ones_like(leeway), where=leeway > 0)
        deviation = weight * (loss - leeway)
        # No loss within [0, most] whose mean is at most the leeway has a larger second moment.
        moment = weight**2 * leeway * np.maximum(most - leeway, leeway)
        return deviation, (deviation**2 + 2 * moment) / 3, 0 * deviation

    def _add_martingales(self, deviations: Array, variances: Array, doubts: Array) -> None:
        """Add step by step, so that the sums' bits do not depend on the stretches."""
        sums = self.evidence.sums
        for place in np.flatnonzero((variances != 0).any(axis=(0, 2))).tolist():
            deviation = deviations[:, place]
            sums["surprise"] += deviation
            sums["echo"] += deviation * self._last_sign
            sums["variance"] += variances[:, place]
            sums["doubt"] += doubts[:, place]
            self._last_sign = np.where(deviation == 0, self._last_sign, np.sign(deviation))

    def _check_inside(
        self,
        name: str,
        group: _Group,
        polytope: Polytope,
        points: Array,
        box: Callable[[], tuple[Array, Array]],
    ) -> None:
        H, h = polytope.H, polytope.h
        if not len(h):
            return
        if id(polytope) not in self._tolerances:
            self._tolerances[id(polytope)] = 4 * forgiven(H, h, *box())[:, None]

        def beyond(columns: Array) -> tuple[Array, Mask]:
            excess = apply(H, columns) - h[:, None]
            inside = (excess <= self._tolerances[id(polytope)]).all(axis=0)
            return (excess / lengths(H)[:, None]).max(axis=0), np.asarray(~inside)

        if self._origin != "measured" and unwrap(polytope).box is not None:  # the extremes tell
            distances, fails = beyond(np.column_stack([points.min(axis=1), points.max(axis=1)]))
            if not fails.any():
                self._tally((name, None), Tally(points.shape[1], 0, float(distances.max())))
                return
        self._record((name, None), group, *beyond(points))

    def _record(self, key: Key, group: _Group, values: Array, fails: Mask) -> None:
        if self._origin == "measured":
            values, fails = values[group.covered], fails & group.covered
        count, first = int(np.count_nonzero(fails)), None
        if count:
            run, place = np.argwhere(fails.reshape(len(group.numbers), -1).T)[0]
            first = self._first_run + int(run), int(group.numbers[place])
        self._tally(key, Tally(len(values), count, float(values.max(initial=-np.inf)), first))

    def _tally(self, key: Key, tally: Tally) -> None:
        self.evidence.tallies.setdefault(key, Tally()).add(tally)
