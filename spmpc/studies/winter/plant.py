"""The office in EnergyPlus: its log, and a winter that follows it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from invariant.base.arrays import Array
from spmpc.energyplus import Building, BuildingPlant
from spmpc.model.problem import Problem
from spmpc.simulation.monte_carlo import simulate
from spmpc.simulation.plants import Drive
from spmpc.simulation.runs import Runs
from spmpc.studies.winter import task
from spmpc.studies.winter.policies import ByZone, Shaken, ZonePolicy


@dataclass(frozen=True)
class Office:
    """A `Plant` with noisy sensors. Each winter follows the same log, and so starts alike."""

    building: Building
    noise: float
    seed: int
    days: int

    def log(self) -> pd.DataFrame:
        """What the sensors read."""
        logger = _Logger(self)
        log = self.building.run(logger, task.LOG_START, task.WINTER_START - pd.Timedelta(days=1))
        log.iloc[:, : len(self.building.zones)] = np.array(logger.readings)
        return log

    def problem(self, prices: Array) -> Problem:
        """What every controller is judged by."""
        zones = self.building.zones
        problem = BuildingPlant(self.building, task.WINTER_START).problem(
            constraints=[
                task.comfort(-row, f"comfort {z}")
                for row, z in zip(np.eye(len(zones)), zones, strict=True)
            ],
            price=np.outer(prices, np.full(len(zones), task.STEP / 3600)),
            horizon=2,  # of the forecast, whose second row holds from then on
            steps=self.days * task.WEEK // 7,
            seed=self.seed,
        )
        cost = ("energy", "kWh") if prices is task.FLAT else "bill"
        return problem.replace(labels=replace(problem.labels, cost=cost))

    def winter(self, problem: Problem, policies: Sequence[ZonePolicy]) -> Runs:
        return simulate(problem, controller=ByZone(policies), plant=self, forecast=task.forecast)

    def stamps(self, problem: Problem) -> pd.DatetimeIndex:
        return BuildingPlant(self.building, task.WINTER_START).stamps(problem)

    def run(self, act: Callable[..., Drive], problem: Problem, run: int) -> ArrayLike:
        logger = _Logger(self)

        def read_and_act(rooms: Array, **weather: Any) -> Drive:
            return act(rooms, reading=logger.read(rooms), **weather)

        plant = BuildingPlant(self.building, task.WINTER_START, (task.LOG_START, logger))
        return plant.run(read_and_act, problem, run)


class _Logger:
    """The sensors, and the shaken thermostats under which the log is taken."""

    def __init__(self, office: Office) -> None:
        self._noise, self._random = office.noise, np.random.default_rng(office.seed)
        self._thermostats = [Shaken(heater, self._random) for heater in office.building.heaters]
        self.readings: list[Array] = []

    def read(self, rooms: Array) -> Array:
        self.readings.append(rooms + self._noise * self._random.standard_normal(len(rooms)))
        return self.readings[-1]

    def __call__(self, stamp: pd.Timestamp, rooms: Array, weather: Array) -> list[float]:
        phase = len(self.readings) % task.WEEK  # the log starts on a Monday
        return [each(phase, y) for each, y in zip(self._thermostats, self.read(rooms), strict=True)]
