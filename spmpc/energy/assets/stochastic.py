"""A zone that carries the core's bound on the average violation of comfort."""

from __future__ import annotations

import copy
import dataclasses
import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from invariant.base.arrays import Array, expect
from invariant.base.errors import InputError
from spmpc.control.controller import Controller
from spmpc.control.envelope import over_horizon
from spmpc.data.alignment import on_stamps, phases_of
from spmpc.energy.assets.base import MEMORY, Asset, AssetModel, StepRecord, Window
from spmpc.energy.assets.dynamics import Dynamics, column, numbered
from spmpc.energy.base.parameters import POSITIVE, Range
from spmpc.energy.base.profiles import need_step
from spmpc.energy.base.tolerances import NEGLIGIBLE_KW
from spmpc.energy.lp import Affine, Soft, SparseProgram
from spmpc.sets.stages import stages_of, tightened
from spmpc.simulation.disturbances import Measured
from spmpc.simulation.replays import forecaster_of


@dataclass(frozen=True, eq=False, repr=False)
class StochasticZone(Asset):
    """The plant of a `spmpc.Problem`, whose inputs are heat in kW, as a part of a site.

    A plan's first input lies in the controller's admissible set, and the controller filters
    whatever the plant is told. So its guarantee holds at any prices, and when the site falls back
    on rules. Later steps of a plan follow the forecast and the mean disturbance, and only steer the
    cost. With ``spending="priced"``, the site's plans pay for their expected losses. That price is
    kept in kWh of electricity, and charged at the mean of the site's tariff.

    A run records "power_kw", "u1", "x1" and so on, each constraint's ``g @ x - h`` as "excess1" and
    so on, and "beyond_support". An excess that the problem never permits, and a disturbance outside
    its support, count as violations.

    Parameters
    ----------
    controller : spmpc.Controller
        Each run works on a copy. It starts at the problem's `x0`, at the phase of the first stamp
        on the disturbances' own clock.
    disturbances : DataFrame
        What the plant meets, on the site's stamps, with a column for each disturbance. The plan
        never sees it.
    cop : float
        The heat for each electric kW.
    forecast : {"persistence", "yesterday"}, DataFrame or callable, optional
        For a problem with an envelope; as in `spmpc.replay`, on the rows of `disturbances`.
    name : str, optional
        What its columns and messages are called, with no dot. By default the class's name in lower
        case.

    Raises
    ------
    InputError
        If the problem's dimensions change with the phase, or an input may be negative; or if the
        disturbances or the forecast do not fit the problem.
    """

    controller: Controller
    disturbances: Any
    cop: float = field(default=1.0, metadata=POSITIVE)
    forecast: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        expect(self.controller, Controller, f"{self.name}.controller")
        phases = self.controller.problem.phases
        if self.controller.problem.carried:
            raise InputError(f"{self.name}'s problem constrains inputs, which a site cannot plan")
        if len({(phase.B.shape, phase.D.shape, phase.A.shape) for phase in phases}) > 1:
            raise InputError(f"{self.name} needs a problem whose dimensions never change")
        if (self._by_phase["least"] < -NEGLIGIBLE_KW).any():
            raise InputError(f"{self.name} needs inputs that are heat, and so never negative")
        frame, count = pd.DataFrame(self.disturbances), phases[0].D.shape[1]
        if frame.shape[1] != count:
            raise InputError(
                f"{self.name}.disturbances needs {count} columns, not {frame.shape[1]}"
            )
        allowed = Range(varies=True)
        columns = [
            allowed.checked(frame.iloc[:, i], f"{self.name}.disturbances[{frame.columns[i]!r}]")
            for i in range(count)
        ]
        object.__setattr__(self, "disturbances", pd.concat(columns, axis=1))
        object.__setattr__(self, "commands", tuple(self._inputs))
        self._weather  # noqa: B018  (a faulty forecast is refused here, before any run)

    @functools.cached_property
    def _weather(self) -> Measured:
        """The disturbances and their forecaster."""
        frame, problem = self.disturbances, self.controller.problem
        plant, forecast = problem.replace(runs=1, steps=len(frame)), self.forecast
        if isinstance(frame.index, pd.DatetimeIndex):
            forecast = on_stamps(forecast, f"{self.name}.forecast", frame.index, frame.columns)
        phases = phases_of(frame, len(problem.phases))
        return Measured(plant, frame.to_numpy()[None], phases, forecaster_of(plant, forecast))

    def _forecast(self, window: Window, steps: int) -> Any:
        """What is known at the window's first step, as rows; None without an envelope."""
        rows = self._weather.forecast(int(window.now("row")), range(1), steps)
        return rows and [row[:, 0] for row in rows]

    @property
    def _states(self) -> list[str]:
        return numbered("x", self.controller.problem.phases[0].B.shape[0])

    @property
    def _inputs(self) -> list[str]:
        return numbered("u", self.controller.problem.phases[0].B.shape[1])

    @functools.cached_property
    def _by_phase(self) -> dict[str, Array]:
        """The mean dynamics, and rows ``G @ x+ <= bound`` that keep each constraint unaided."""
        problem, found = self.controller.problem, []
        for index, (now, stage) in enumerate(zip(problem.phases, stages_of(problem), strict=True)):
            after, drift = problem.phases[problem.following(index)], now.D @ now.disturbance.mean
            bound = after.h + after.max_excess - stage.W.support(after.g @ now.D)
            rows = tightened(problem, index)
            if self.controller.priced is None:
                bound[rows] = np.minimum(bound[rows], stage.nominal.h)
            reach = np.abs(after.g @ now.B).max(axis=1)
            per_kw = 1 / np.where(reach > 0, reach, 1.0)
            G, bound = after.g * per_kw[:, None], (bound + after.g @ drift) * per_kw
            found.append((now.A, now.B, drift, *now.input.bounds(), G, bound))
        names = ["A", "B", "drift", "least", "most", "G", "bound"]
        return {
            n: np.stack(each, -1) for n, each in zip(names, zip(*found, strict=True), strict=True)
        }

    def profiles(self) -> dict[str, Any]:
        return {"disturbances": self.disturbances.iloc[:, 0]}

    def forecastable(self) -> list[str]:
        return []  # it has a `forecast` of its own

    def arrays(self, stamps: pd.DatetimeIndex) -> dict[str, Array]:
        problem = self.controller.problem
        need_step(problem.system.step, stamps, f"{self.name}'s problem")
        phases = phases_of(self.disturbances, len(problem.phases))
        if ((np.diff(phases) - 1) % len(problem.phases)).any():
            raise InputError(
                f"the clocks change within the series, so {self.name} would skip a phase; give "
                "the series a fixed time zone such as +01:00"
            )
        most = [problem.phases[problem.following(phase)].max_excess for phase in phases]
        met = self.disturbances.to_numpy().T
        rows = np.arange(len(phases), dtype=float)
        return {
            "row": rows,
            "phase": phases.astype(float),
            "met": met,
            "max_excess": np.transpose(most),
        }

    def start(self, window: Window) -> StepRecord:
        controller, phase = copy.copy(self.controller), int(window.now("phase"))
        if controller.layer is None:
            controller.reset(phase)
        elif controller.phase != phase:
            raise InputError(
                f"{self.name}'s controller expects phase {controller.phase}, but the time is at "
                f"phase {phase}; reset it"
            )
        x0 = controller.problem.x0
        if x0 is None:
            raise InputError(f"{self.name} needs a problem with an x0 to start from")
        states = dict(zip(self._states, np.asarray(x0).tolist(), strict=True))
        return states | {MEMORY: controller}

    def model(self, program: SparseProgram, window: Window, state: StepRecord) -> AssetModel:
        if window.first_share < 1:
            raise InputError(f"{self.name}'s guarantee is for whole steps, so plan from a stamp")
        phases, states = window["phase"].astype(int), self._states
        ahead: dict[str, Any] = {name: each[..., phases] for name, each in self._by_phase.items()}
        G, bound = ahead.pop("G"), ahead.pop("bound")
        problem = self.controller.problem
        forecast = self._forecast(window, max(window.steps, problem.horizon))
        if forecast is not None:
            columns = [row[:, None] for row in forecast]
            moved = over_horizon(problem, int(phases[0]), columns, window.steps)
            pushes = [problem.phases[j].D @ d for j, d in zip(phases, moved, strict=True)]
            ahead["drift"] = ahead["drift"] + np.hstack(pushes)
        x = np.array([state[name] for name in states])
        free, power = column(np.inf), column(1 / self.cop)
        dynamics = Dynamics(states, self._inputs, low=-free, high=free, power=power, **ahead)
        from_x = dataclasses.replace(window, boundary="initial", yields=False)
        planned = dynamics.trajectory(program, self.name, from_x, x)
        # From a later layer these rows may be out of reach for a while, so they only cost.
        short = program.variable("", (len(bound), window.steps - 1), 0.0)
        program.require("", planned.x.mapped(G)[:, 1:] - short, upper=bound[:, 1:])
        admissible = state[MEMORY].admissible_set(x, forecast=forecast)
        first = planned.u[:, :1]
        rest = program.variable("", (admissible.dim - first.shape[0], 1))
        scale = np.abs(admissible.H).max(axis=1, keepdims=True, initial=0.0)
        scale[scale == 0] = 1.0
        rows = Affine.stacked([first, rest]).mapped((admissible.H / scale)[..., None])
        name = f"{self.name}.inadmissible_kw"
        program.require(name, rows - admissible.h[:, None] / scale, upper=0.0, soft=Soft.UPPER)
        own = dataclasses.replace(dynamics.named(planned), shortfall_kw=short)
        if self.controller.priced is None:
            return own
        price = state[MEMORY]._next_loss_price(x, forecast, self._electricity)
        return dataclasses.replace(
            own, losses_kw=self._losses(program, phases, planned.x) * price[:, None]
        )

    def _losses(self, program: SparseProgram, phases: Any, x: Affine) -> Affine:
        """Variables above the expected loss of each constraint at each step."""
        problem, priced = self.controller.problem, self.controller.priced
        assert priced is not None
        after = [problem.phases[problem.following(j)] for j in phases]
        curves = {
            (row, step): priced.curves.of(phase, row, step)
            for step, phase in enumerate(phases.tolist())
            for row in np.flatnonzero(after[step].counted).tolist()
        }
        shape = len(problem.constraints), len(phases)
        slopes, offsets = np.zeros(
            (2, max((len(each.slopes) for each in curves.values()), default=0), *shape)
        )
        for (row, step), curve in curves.items():
            slopes[: len(curve.slopes), row, step], offsets[: len(curve.slopes), row, step] = curve
        g, h = (np.stack([getattr(each, key) for each in after], -1) for key in "gh")
        losses, excess = program.variable("", shape, 0.0), x.mapped(g) - h
        for slope, offset in zip(slopes, offsets, strict=True):
            program.require("", losses - excess * slope, lower=offset)
        return losses

    @property
    def _electricity(self) -> Array | None:
        """As prices for a priced controller: the electric kW of each kW of heat."""
        shape = self.controller.problem.horizon, len(self._inputs)
        return None if self.controller.priced is None else np.full(shape, 1 / self.cop)

    def act(self, state: StepRecord, command: StepRecord | None, window: Window) -> StepRecord:
        controller, states = copy.copy(state[MEMORY]), self._states
        now = controller.problem.phases[controller.phase]
        x = np.array([state[name] for name in states])
        proposed = command and [command[name] for name in self.commands]
        forecast = self._forecast(window, controller.problem.horizon)
        prices = {} if controller.priced is None else {"prices": self._electricity}
        u = controller.step(x, forecast=forecast, proposed=proposed, **prices)
        after = now.A @ x + now.B @ u + now.D @ window["met"][:, 0]
        row = dict(zip([*self.commands, *states], [*u.tolist(), *after.tolist()], strict=True))
        then = controller.problem.phases[controller.phase]
        excess = then.excess(after[:, None])[:, 0].tolist()
        row |= dict(zip(numbered("excess", len(excess)), excess, strict=True))
        beyond = now.unexplained(controller.expected[:, None], after[:, None], then.g)
        row["beyond_support"] = max(float(beyond[0]), 0.0)
        return {"power_kw": float(u.sum()) / self.cop, **row, MEMORY: controller}

    def limits(self, window: Window) -> dict[str, tuple[Array, Array]]:
        none, most = np.full(window.steps, -np.inf), window["max_excess"]
        bounds = dict(zip(numbered("excess", len(most)), most, strict=True))
        bounds["beyond_support"] = np.zeros(window.steps)
        return {key: (none, each) for key, each in bounds.items()}

    def trajectory(self, table: pd.DataFrame) -> tuple[Array, Array]:
        """Its states and inputs in a run, as `spmpc.validate` takes them.

        Parameters
        ----------
        table : DataFrame
            The `Run.table` of a site that has this zone.

        Returns
        -------
        x : (steps + 1, states) array
            The states, from the problem's `x0` on.
        u : (steps, inputs) array
            The heat, in kW.
        """
        x, u = (
            table[[f"{self.name}.{n}" for n in names]].to_numpy()
            for names in (self._states, self._inputs)
        )
        return np.vstack([np.asarray(self.controller.problem.x0), x]), u
