"""A building in EnergyPlus as the plant of `spmpc.simulate`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from invariant import Polytope
from invariant.base.arrays import Array, expect
from invariant.base.errors import InputError
from spmpc.base.clock import DAY
from spmpc.data.alignment import clock_phases
from spmpc.energyplus.building import Building, HeaterPolicy, as_day
from spmpc.model.labels import Labels
from spmpc.model.problem import Problem
from spmpc.model.system import System
from spmpc.simulation.plants import Drive


class BuildingPlant:
    """A `Building` as a `spmpc.Plant`.

    Its states are the rooms in °C, and its inputs the heaters in kW. It has disturbances of its
    own: the outside air in °C, and the sun on a horizontal surface in W/m².

    Parameters
    ----------
    building : Building
        With its weather and its heaters.
    start : date or str
        The day at whose midnight each run starts.
    history : (date, callable), optional
        An earlier day, and a policy as `Building.run` takes it, which drives the heaters from then
        until `start`. By default a run starts from EnergyPlus's own warm-up.

    Raises
    ------
    InputError
        If a day is none, or the history begins after `start`.
    """

    def __init__(
        self, building: Building, start: Any, history: tuple[Any, HeaterPolicy] | None = None
    ) -> None:
        expect(building, Building, "building")
        self.building, self.start, self.history = building, as_day(start, "start"), history
        if history is not None and as_day(history[0], "history") > self.start:
            raise InputError("the history must begin before the start")

    def problem(self, **arguments: Any) -> Problem:
        """A problem by which to judge runs on this plant. It has no model, so give a controller.

        Parameters
        ----------
        **arguments : any
            Further arguments of `spmpc.Problem`, such as `constraints`, `price` and `steps`.

        Returns
        -------
        Problem
            Of one run, with the building's heaters, step and names. Its `period` is a week by
            default, and phase 0 is Monday's midnight.
        """
        zones, step = self.building.zones, self.building.step
        period, none = arguments.get("period", round(7 * DAY / step)), np.zeros((len(zones),) * 2)
        own = {
            "input": Polytope.box(0 * self.building.heaters, self.building.heaters),
            "domain": Polytope.box(np.full(len(zones), -100), np.full(len(zones), 100)),
            "period": period,
            "start": self._phase(period),
            "runs": 1,
            "labels": Labels(
                [(f"room {zone}", "°C") for zone in zones],
                [(f"heat {zone}", "kW") for zone in zones],
                [("outside", "°C"), ("sun", "W/m²")],
            ),
        }
        return Problem(System(none, none, np.zeros((len(zones), 2)), step), **own | arguments)

    def stamps(self, problem: Problem) -> pd.DatetimeIndex:
        """The time of each state of a run.

        Parameters
        ----------
        problem : Problem
            It gives the number of steps.

        Returns
        -------
        pandas.DatetimeIndex
            In the weather file's standard time.
        """
        step = pd.Timedelta(seconds=self.building.step)
        return pd.date_range(self.start, periods=problem.steps + 1, freq=step)

    def run(self, act: Callable[..., Drive], problem: Problem, run: int) -> ArrayLike:
        """As `spmpc.Plant.run`."""
        phase, step = self._phase(len(problem.phases)), self.building.step
        if (problem.system.step, problem.start) != (step, phase):
            raise InputError(
                f"the problem must have the building's step of {step:g} s, and start at phase "
                f"{phase}; BuildingPlant.problem makes one"
            )
        end = self.stamps(problem)[-1]

        def drive(stamp: pd.Timestamp, rooms: Array, weather: Array) -> ArrayLike:
            if self.history is not None and stamp < self.start:
                return self.history[1](stamp, rooms, weather)
            return act(rooms, disturbance=weather).u if stamp < end else 0 * rooms

        first = self.start if self.history is None else self.history[0]
        log = self.building.run(drive, first, end.normalize())
        return log.to_numpy()[log.index == end][0, : len(self.building.zones)]

    def _phase(self, period: int) -> int:
        return int(clock_phases(pd.DatetimeIndex([self.start]), self.building.step, period)[0])
