"""One step, as a choice of the aim: the expected next state ``Ax + Bu + D E w``."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from invariant import NoSequenceError, Polytope, Stage, UnboundedError, maximal_sequence
from invariant.base.arrays import Array, apply
from invariant.base.deadline import check_time
from invariant.base.errors import InputError
from invariant.base.tolerances import PARALLEL, ROUNDING
from spmpc.model.laws import Discrete, Law
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import step_cost
from spmpc.sets.stages import explain, state_names
from spmpc.simulation.dynamic_programming.noise import loss_curve, noise_points

_LEVELS = 5  # of a constraint's noise: the aims that put them on its bound are always tried
_HALVINGS = 4, 40  # the fewest and the most, of the spacing of the inputs that are tried


def viable_steps(problem: Problem) -> list[ViableStep]:
    """The steps between the largest sets in which every sure bound can be kept for ever."""
    laws = [_as_drawn(phase.disturbance) for phase in problem.phases]
    pairs = zip(problem.phases, laws, strict=True)
    stages = [Stage(p.A, p.B, D=p.D, W=law, X=p.feasible, U=p.input) for p, law in pairs]
    try:
        sets = maximal_sequence(stages, progress=False, time_limit=check_time())
    except NoSequenceError as error:
        raise explain(problem, error) from None
    except UnboundedError as error:
        names = state_names(problem, error.coordinates)
        raise InputError(f"dynamic programming needs a domain that bounds {names}") from None
    return [
        ViableStep(problem, index, law, sets[index], sets[problem.following(index)])
        for index, law in enumerate(laws)
    ]


def _as_drawn(law: Law) -> Law:
    """With no margin or padding, which are a controller's caution and no part of what happens."""
    return Discrete(law.points, law.weights) if isinstance(law, Discrete) else law


class ViableStep:
    """The inputs that take a state of `viable` surely into `target`, and what they cost."""

    def __init__(
        self, problem: Problem, index: int, law: Law, viable: Polytope, target: Polytope
    ) -> None:
        self.problem, self.index, self.viable = problem, index, viable
        self.now = now = problem.phases[index]
        self.after = after = problem.phases[problem.following(index)]
        self.drift, self.noise = now.D @ law.mean, noise_points(law, now.D)
        room = target.h - law.support(target.H @ now.D)
        self.aims = Polytope(target.H, room + target.H @ self.drift)

        # Input k has an interval that depends on the state and on the inputs before it.
        states, inputs = now.states, now.input.dim
        pairs = Polytope(target.H @ np.hstack([now.A, now.B]), room)
        pairs &= now.input.preimage(np.eye(states + inputs)[states:])
        first = pairs & Polytope.box(*viable.bounds()).preimage(np.eye(states + inputs)[:states])
        self._limits = [first.project(range(states + 1)), pairs] if inputs > 1 else [pairs]
        self._lower, self._upper = now.input.bounds()

        # Of each next state: the least that the noise, the inputs or the target give it to vary in.
        spans = np.ptp(self.noise[0], axis=1), np.abs(now.B) @ (self._upper - self._lower)
        widths = np.array([*spans, np.ptp(target.bounds(), axis=0)])
        self.scales = widths.min(
            axis=0, where=widths > ROUNDING * widths.max(axis=0), initial=widths.max()
        )

        self.rows = np.flatnonzero(after.counted).tolist()
        self._offsets = after.h + after.g @ self.drift + after.resolution
        self._curves, self._kinks = {}, []
        for row in self.rows:
            g, direction = after.g[row], after.g[row] @ now.D
            low, high = self.aims.support([-g, g]) * [-1, 1] - self._offsets[row]
            most = after.max_loss[row]
            self._curves[row] = loss_curve(after.losses[row], law, direction, (low, high), most)
            top, bottom = law.support(np.array([direction, -direction])) * [1, -1]
            levels = np.unique(np.linspace(bottom, top, _LEVELS))
            if isinstance(law, Discrete) and len(law.weights) <= 2 * _LEVELS:
                levels = np.unique(law.points @ direction)
            if g @ now.B[:, -1]:
                self._kinks.append((g, after.h[row] + g @ self.drift - levels))

    def aim(self, x: Array, u: Array) -> Array:
        """The expected next state, for columns."""
        return self.now.nominal(x, u, None) + self.drift[:, None]

    def cost(self, u: Array, reached: Array) -> Array:
        """What a run is charged for these inputs and next states."""
        return step_cost(self.problem, self.index, self.now.price, u, reached, {})[0]

    def expected_loss(self, row: int, aims: Array) -> Array:
        """That of one constraint that is counted after this step."""
        return self._curves[row](apply(self.after.g[[row]], aims)[0] - self._offsets[row])

    def interval(self, known: Array) -> tuple[Array, Array]:
        """The ends of the next input, for columns of a state and the inputs chosen so far."""
        k = len(known) - self.now.states
        H, h = self._limits[k].H, self._limits[k].h
        slope, width = H[:, -1], self._upper[k] - self._lower[k]
        acts = np.abs(slope) * width > PARALLEL * np.abs(h)
        ends = (h[acts, None] - apply(H[acts, :-1], known)) / slope[acts, None]
        low = ends[slope[acts] < 0].max(axis=0, initial=self._lower[k])
        high = ends[slope[acts] > 0].min(axis=0, initial=self._upper[k])
        low = np.minimum(low, self._upper[k])
        return low, np.maximum(high, low)

    def best(
        self, known: Array, value: Callable[[Array, Array], Array], tried: int, accuracy: Array
    ) -> tuple[Array, Array]:
        """For each column, the admissible input of least ``value(u, aim)``, and that value.

        It tries `tried` values of an input and the kinks of the losses, and then halves the
        spacing around the best, until it moves the aim by less than `accuracy`. Each value of a
        first input gets a search of its own for the second.
        """
        states, count = self.now.states, known.shape[1]
        k = len(known) - states
        is_last = k == self.now.input.dim - 1

        def least(candidates: Array) -> tuple[Array, Array]:
            z = np.vstack([np.tile(known, len(candidates)), candidates.reshape(1, -1)])
            if is_last:
                u, values = z[states:], value(z[states:], self.aim(z[:states], z[states:]))
            else:
                u, values = self.best(z, value, tried, accuracy)
            chosen = values.reshape(-1, count).argmin(axis=0) * count + np.arange(count)
            return u[:, chosen], values[chosen]

        check_time()
        low, high = self.interval(known)
        spacing = (high - low) / (tried - 1)
        candidates = [np.linspace(low, high, tried)]
        for g, levels in self._kinks if is_last else ():
            idle = self.aim(known[:states], np.vstack([known[states:], 0 * low]))
            candidates.append((levels[:, None] - apply(g[None], idle)) / (g @ self.now.B[:, -1]))
        u, values = least(np.clip(np.vstack(candidates), low, high))
        reach = np.abs(self.now.B[:, k]) * (self._upper[k] - self._lower[k]) / (tried - 1)
        for _ in range(np.clip(np.frexp((reach / accuracy).max())[1], *_HALVINGS)):
            spacing = spacing / 2
            nearby, lower = least(np.clip([u[k] - spacing, u[k] + spacing], low, high))
            u, values = np.where(lower < values, nearby, u), np.minimum(lower, values)
        return u, values
