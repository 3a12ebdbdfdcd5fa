"""The rows of a robust plan that ends in a terminal set."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from invariant.base.arrays import Array, Indices
from invariant.base.frames import Box, spans
from invariant.base.tolerances import FORGIVEN_SHARE, RESOLUTION, forgiven
from invariant.reachability.steering import BACK_OFF
from invariant.sets.terminal_sets import TerminalSet
from spmpc.control.mpc.plan_rows import PlanRows, StepRows
from spmpc.control.mpc.prediction import Predictions
from spmpc.control.mpc.steady_spreads import SteadySpreads
from spmpc.model.problem import Problem
from spmpc.sets.stages import centred, stages_of

_LEAST_UNIT = 1e-3  # of its bound's own width: a terminal row that has decayed is not blown up
_WELL_MOVED = (
    1e-3  # of a row's width: if inputs move it by less, it backs off by less in proportion
)
_PROBES = 3  # arbitrary plans, by which it is seen how far inputs move each row


@dataclass
class ImplicitRows:
    """A plan's rows, and for each of them what the implicit form adds.

    `spread` is the tube's reach. `counted` is which counted step after the next one a tightened
    row is for, from 1, and 0 for any other row. `back_off` is how far inside it a solver is asked
    to stay, `aim` the excess that its answer may have, and `tolerance` the rounding forgiven. A row
    that no input moves has no back-off, so the plant may rest on it. `on_forecast` is the effect of
    the first step's forecast, and `later` the most that the later ones add.
    """

    plan: PlanRows
    spread: Array
    counted: Indices
    back_off: Array
    aim: Array
    tolerance: Array
    on_forecast: Array
    later: Array


class RowBuilder:
    """Builds the plan of each phase, and shares between them whatever phases have in common."""

    def __init__(self, problem: Problem, predictions: Predictions) -> None:
        self._problem, self._predictions, self._stages = problem, predictions, stages_of(problem)
        self._steps: dict[int, list[tuple[StepRows, Array]]] = {}
        self._matrices: dict[Hashable, tuple[Array, Array]] = {}
        self._units: dict[bytes, tuple[Array, Array]] = {}
        self._spreads = SteadySpreads(self._stages, predictions.gains[0], problem.horizon)

    def rows(
        self, phase: int, terminal: TerminalSet, shared: bool, accuracy: float
    ) -> ImplicitRows:
        """For a solver that keeps rows to `accuracy`. `shared` says that the loop is steady."""
        problem, phases = self._problem, self._predictions.phases(phase)
        inputs = [self._stages[j].U for j in phases[:-1]]
        blocks, tolerances = [], [forgiven(U.H, U.h, *U.bounds()) for U in inputs]
        for step, now in enumerate(phases[:-1]):
            for block, tolerance in self._step(now):
                blocks.append(block._replace(step=step))
                tolerances.append(tolerance)
        box = problem.phases[phases[-1]].working_box
        if not shared:
            unit, tolerance = _terminal_units(terminal, terminal.h, box)
        else:  # with no h, less is forgiven, and alike at every phase
            if (key := np.array(box).tobytes()) not in self._units:
                self._units[key] = _terminal_units(terminal, 0 * terminal.h, box)
            unit, tolerance = self._units[key]
        plan = PlanRows(problem, self._predictions, phase, blocks, (terminal.H, terminal.h, unit))
        tolerance = np.concatenate([*tolerances, tolerance]) / plan.unit
        spread = (
            self._spreads.of(plan, terminal.H) if shared else plan.spread(plan.prediction.from_w)
        )
        return _completed(plan, terminal, spread, tolerance, accuracy)

    def _step(self, phase: int) -> list[tuple[StepRows, Array]]:
        """The rows on where a step aims and on its next state, each with their tolerance."""
        if phase not in self._steps:
            stage, after = self._stages[phase], self._problem.following(phase)
            X, box = self._stages[after].X, self._problem.phases[after].working_box
            own, self._steps[phase] = self._problem.phases[phase], []
            for kind, rows in (("nominal", stage.nominal), ("X", X)):
                key = rows.H.tobytes(), *map(id, (own.A, own.B, own.D))
                if key not in self._matrices:
                    self._matrices[key] = rows.H @ np.hstack([stage.A, stage.B]), rows.H @ stage.D
                on_xu, on_d = self._matrices[key]
                # The next state's own disturbance is no part of (x, u), so it is taken from h.
                h = rows.h - (stage.W.support(on_d) if kind == "X" else 0.0)
                block = StepRows(kind, 0, on_xu, h, np.abs(rows.H) @ spans(*box), on_d)  # type: ignore[arg-type]
                self._steps[phase].append((block, forgiven(rows.H, rows.h, *box)))
        return self._steps[phase]


def _terminal_units(terminal: TerminalSet, h: Array, box: Box) -> tuple[Array, Array]:
    """The width of each terminal row, and the rounding that it forgives."""
    own = terminal.tolerance / FORGIVEN_SHARE
    unit = np.maximum(np.abs(terminal.H) @ spans(*box), _LEAST_UNIT * own / RESOLUTION)
    return unit, np.maximum(forgiven(terminal.H, h, *box), own)


def _completed(
    plan: PlanRows, terminal: TerminalSet, spread: Array, tolerance: Array, accuracy: float
) -> ImplicitRows:
    problem, phase = plan.problem, plan.phases[0]
    steps, nominal = np.zeros(len(plan.h), dtype=np.intp), np.zeros(len(plan.h), dtype=bool)
    for block, place in plan.blocks:
        steps[place], nominal[place] = block.step, block.kind == "nominal"
    steps[plan.terminal] = problem.horizon + terminal.step
    nominal[plan.terminal] = terminal.nominal_step >= 0
    ahead = (phase + 1 + np.arange(steps.max() + 1)) % len(problem.phases)
    counted = np.cumsum(np.isin(ahead, problem.counted_phases) & (np.arange(len(ahead)) > 0))
    # Rows further ahead back off further, so that the next step finds room for its own.
    hair = BACK_OFF * tolerance
    back_off = np.maximum(accuracy, 4 * hair) * (1 + steps) * _moved_share(plan)
    aim = np.where(back_off >= 2 * hair, -hair, tolerance)  # a loss may jump at a row on states
    aim[plan.inputs] = tolerance[plan.inputs]
    lifted_by = np.where(nominal, counted[steps], 0)
    return ImplicitRows(plan, spread, lifted_by, back_off, aim, tolerance, *_forecast_effects(plan))


def _moved_share(plan: PlanRows) -> Array:
    """1 for a row that inputs move well, down to 0 for one that they cannot move at all."""
    system, rng = centred(plan.problem), np.random.default_rng(0)
    moves = [system.inputs[j].unit[:, None] * system.freedoms[j].moves for j in plan.phases[:-1]]
    probes = np.vstack([each @ rng.uniform(-1, 1, (len(each), _PROBES)) for each in moves])
    moved = plan.values(plan.prediction.from_z @ (probes / plan.prediction.scale[:, None]))
    return np.asarray(np.minimum(np.abs(moved).max(axis=1) / _WELL_MOVED, 1.0))


def _forecast_effects(plan: PlanRows) -> tuple[Array, Array]:
    """The effect on each row of the first forecast, and the most that the later ones add."""
    later, parts = np.zeros(len(plan.h)), plan.prediction.w
    if plan.problem.forecast is None:
        return later[:, None][:, :0], later
    effects = plan.forecast_effect(np.eye(parts[-1].stop))
    for phase, part in zip(plan.phases[1:], parts[1:], strict=False):
        envelope = plan.problem.phases[phase].forecast
        assert envelope is not None
        later += envelope.support(effects[:, part])
    return effects[:, parts[0]].copy(), later
