"""The evidence for or against the guarantee, gathered step by step from states and inputs.

It takes nothing from the controller: it keeps its own counter and its own, finer, expected losses.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from invariant import Polytope
from invariant.arrays import Array, Mask, apply, lengths
from invariant.tolerances import forgiven
from spmpc.bill import Memory, step_cost
from spmpc.counter import Counter
from spmpc.problem import Problem
from spmpc.tightening import CELLS

FINER = 4 * CELLS
_TOLERANCE = 1e-9  # relative, on the leeway

Key = tuple[str, int | None]
"""A check's name, and its constraint if it has one."""


@dataclass
class Tally:
    """How one check fared. `worst` is the largest excess, and `first` a (run, step) that failed."""

    checked: int = 0
    failed: int = 0
    worst: float = -np.inf
    first: tuple[int, int] | None = None

    def add(self, other: Tally) -> None:
        self.checked += other.checked
        self.failed += other.failed
        self.worst = max(self.worst, other.worst)
        self.first = min((each for each in (self.first, other.first) if each), default=None)


@dataclass
class Evidence:
    """Tallies, and `sums[name][constraint, run]`. Both are the same however runs are batched."""

    cost: Array
    sums: dict[str, Array]
    tallies: dict[Key, Tally] = field(default_factory=dict)

    @staticmethod
    def joined(parts: Sequence[Evidence]) -> Evidence:
        sums = {name: np.hstack([part.sums[name] for part in parts]) for name in parts[0].sums}
        whole = Evidence(np.concatenate([part.cost for part in parts]), sums)
        for part in parts:
            for key, tally in part.tallies.items():
                whole.tallies.setdefault(key, Tally()).add(tally)
        return whole


_SUMS = (
    "loss",
    "counted",
    "most",
    "surprise",
    "echo",
    "variance",
    "doubt",
    "returns",
    "away",
    "longest",
    "open",
)


class Audit:
    """Follows a batch of runs, whose states and inputs are columns, from `x` at `phase`.

    Unless the plant is `trusted`, it also checks that each step is one that the model allows.
    With `excuses`, a step that it does not, or one with no admissible input, is no failure: it is
    left out of every check, and `covered` is false for it.
    """

    def __init__(
        self,
        problem: Problem,
        phase: int,
        x: Array,
        first_run: int = 0,
        trusted: bool = False,
        excuses: bool = False,
    ) -> None:
        self.problem, self.phase, self.x = problem, phase, x
        self.counter = Counter.start(problem, phase)
        self._first_run, self._step, self._trusted = first_run, 0, trusted
        shape = len(problem.constraints), x.shape[1]
        self.evidence = Evidence(np.zeros(x.shape[1]), {name: np.zeros(shape) for name in _SUMS})
        self._last_sign = np.zeros(shape)
        self._tolerances: dict[int, Array] = {}
        self._memory: Memory = {}
        self._excuses, self._feasible = excuses, np.ones(x.shape[1], dtype=bool)
        self.covered = ~self._feasible if excuses else self._feasible  # no one chose the start
        self._arrive(x)

    def hear(self, feasible: Mask, fell_back: Mask) -> None:
        """Take in the controller's own word on the coming step."""
        self._feasible, self.covered = feasible, np.ones_like(feasible)
        if not self._excuses:
            self._record(("feasible", None), np.zeros(len(feasible)), ~feasible)
        self._record(("fell back", None), np.zeros(len(feasible)), fell_back)

    def step(self, u: Array, x: Array, price: Array) -> None:
        """Take in the input applied, the state that followed, and the step's price."""
        now, phase, leeway = self.problem.phases[self.phase], self.phase, self.counter.leeway
        cost, self._memory = step_cost(self.problem, phase, price, u, x, self._memory)
        self.evidence.cost += cost
        self.covered = np.ones_like(self.covered)
        self._inside("input", now.input, u)
        nominal = apply(now.A, self.x) + apply(now.B, u)
        self.phase, self.x = self.problem.following(phase), x
        if not self._trusted:
            excess = now.unexplained(nominal, x, self.problem.phases[self.phase].g)
            self._record(("outside" if self._excuses else "support", None), excess, excess > 0)
            if self._excuses:
                covered = self._feasible & (excess <= 0)
                self._record(("uncovered", None), excess, ~covered)
                self.covered = covered
        after, losses = self.problem.phases[self.phase], self._arrive(x)
        for row in np.flatnonzero(after.counted).tolist():
            mu = apply(after.g[row : row + 1], nominal)[0] - after.h[row]
            self._expect(phase, row, mu, leeway[:, row], losses[row])
        self._step += 1

    def _arrive(self, x: Array) -> Array:
        """Check and count the state at the current phase, and return its losses."""
        phase, sums = self.problem.phases[self.phase], self.evidence.sums
        self._inside("domain", phase.domain, x)
        excess = phase.excess(x)
        losses = phase.loss(excess)
        self.counter = self.counter.add(losses.T)
        for row, counted in enumerate(phase.counted):
            if not counted:
                self._record(("hard", row), excess[row], excess[row] > 0)
                continue
            self._record(("largest", row), losses[row], losses[row] > phase.max_loss[row])
            sums["loss"][row] += losses[row]
            sums["counted"][row] += 1
            sums["most"][row] = np.maximum(sums["most"][row], losses[row])
            above = self.counter.slack[:, row] < -_TOLERANCE * self.problem.allowed[row]
            ended = np.where(above, 0.0, sums["open"][row])
            sums["returns"][row] += ended > 0
            sums["away"][row] += ended
            sums["longest"][row] = np.maximum(sums["longest"][row], ended)
            sums["open"][row] = np.where(above, sums["open"][row] + 1, 0.0)
        return losses

    def _expect(self, phase: int, row: int, mu: Array, leeway: Array, loss: Array) -> None:
        """Hold the expected loss against the leeway, and the loss against its expectation."""
        now, after = self.problem.phases[phase], self.problem.phases[self.phase]
        curve, rounding = (
            self.problem.expected_loss(phase, row, FINER, cautious=False),
            after.resolution[row],
        )
        low, high = curve(mu - rounding - curve.error), curve(mu - rounding)
        limit = leeway * (1 + _TOLERANCE)
        self._record(("expected", row), high - leeway, low > limit)
        self._record(("undecided", row), high - leeway, (high > limit) & (low <= limit))

        direction = after.g[row] @ now.D
        down, up = now.disturbance.support(np.array([-direction, direction]))
        least, most = after.losses[row](mu - down - rounding), after.losses[row](mu + up)
        # Where rounding decides the loss, either outcome is as expected.
        high = np.maximum(high, curve(mu))
        surprise, sums = np.where(self.covered, loss - (low + high) / 2, 0.0), self.evidence.sums
        # No law on [least, most] with its mean in [low, high] has more variance than this.
        variance = np.maximum(most - low, 0) * np.maximum(high - least, 0)
        sums["surprise"][row] += surprise
        sums["echo"][row] += surprise * self._last_sign[row]
        doubt = self.covered * (high - low) / 2
        sums["variance"][row] += ((np.abs(surprise) + doubt) ** 2 + 2 * self.covered * variance) / 3
        sums["doubt"][row] += doubt
        self._last_sign[row] = np.where(surprise == 0, self._last_sign[row], np.sign(surprise))

    def _inside(self, name: str, polytope: Polytope, points: Array) -> None:
        if id(polytope) not in self._tolerances:
            self._tolerances[id(polytope)] = 4 * forgiven(
                polytope.H, polytope.h, *polytope.bounds()
            )
        excess = apply(polytope.H, points) - polytope.h[:, None]
        inside = np.asarray((excess <= self._tolerances[id(polytope)][:, None]).all(axis=0))
        self._record((name, None), (excess / lengths(polytope.H)[:, None]).max(axis=0), ~inside)

    def _record(self, key: Key, values: Array, fails: Mask) -> None:
        fails = fails & self.covered
        values = values[self.covered] if self._excuses else values
        count = int(np.count_nonzero(fails))
        first = (self._first_run + int(fails.argmax()), self._step) if count else None
        tally = Tally(len(values), count, float(values.max(initial=-np.inf)), first)
        self.evidence.tallies.setdefault(key, Tally()).add(tally)
