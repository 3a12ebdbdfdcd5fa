"""A step of an `OutputController`, against a parametrised cvxpy problem for the same plan.

The plant is the small office in EnergyPlus, in its first week of winter. Our time includes the
estimate, the account and the record. cvxpy is handed our estimate and our bounds.
"""

import time

import cvxpy as cp
import numpy as np
import pandas as pd

from benchmarks.timing import require
from spmpc import data
from spmpc.energyplus import small_office
from spmpc.studies.winter import task
from spmpc.studies.winter.plant import Office
from spmpc.studies.winter.policies import Predictive

HORIZON = 40


class Timed(Predictive):
    """Keeps each step's time, and what cvxpy needs to make its plan again."""

    def __init__(self, *arguments):
        super().__init__(*arguments, task.FLAT, account=True)
        self.seconds, self.plans = [], []

    def __call__(self, phase, room, weather):
        start = time.perf_counter()
        power = super().__call__(phase, room, weather)
        self.seconds.append(time.perf_counter() - start)
        own = self.controller
        model, estimator, x = own.model, own._filter, own._filter.x.copy()
        x[: len(model.A)] -= model.B[:, 0] * power
        unheated = []
        for lead in range(1, HORIZON + 1):
            unheated.append((estimator.C @ x + model.offsets[(phase + lead) % task.WEEK]).item())
            x = estimator.A @ x
            x[: len(model.A)] += model.E[:, 0] * weather[0]
        least = -own._planner.bounds(own.counter, own._doubt)[:, 0]
        self.plans.append((least - unheated, power))
        return power


def cvxpy_steps(zone, heater, solver):
    """The mean time of a step, and the largest difference of the inputs where a plan exists."""
    response = zone.controller.model.response(HORIZON)[:, 0, 0]
    effect = sum(value * np.eye(HORIZON, k=-age) for age, value in enumerate(response))
    u, rise = cp.Variable(HORIZON, bounds=[0, heater]), cp.Parameter(HORIZON)
    program, seconds, gaps = cp.Problem(cp.Minimize(cp.sum(u)), [effect @ u >= rise]), [], []
    for needed, power in zone.plans:
        start, rise.value = time.perf_counter(), needed
        program.solve(solver=solver)
        seconds.append(time.perf_counter() - start)
        if program.status == "optimal":
            gaps.append(abs(u.value[0] - power))
    return np.mean(seconds[1:]), max(gaps)


def main() -> None:
    building = small_office()
    office = Office(building, 0.0, 0, task.WINTER_START + pd.Timedelta(days=6))
    log, zones = office.log(), []
    for name, heater in zip(building.zones, building.heaters, strict=True):
        model = data.identify(log, [f"room {name}"], [f"heat {name}"], ["outside", "sun"], "1 week")
        zones.append(Timed(model, heater))
    office.winter(zones)
    seconds = 1e3 * np.array([zone.seconds for zone in zones])
    print(
        f"spmpc: {seconds.mean():.2f} ms a zone on average, 99 % within "
        f"{np.quantile(seconds, 0.99):.1f} ms, and {seconds.max():.0f} ms at most"
    )
    for solver in ("HIGHS", "CLARABEL"):
        times, gaps = np.transpose(
            [cvxpy_steps(*each, solver) for each in zip(zones, building.heaters, strict=True)]
        )
        print(
            f"cvxpy with {solver}: {1e3 * times.mean():.2f} ms; inputs within {gaps.max():.1e} kW"
        )
        require(gaps.max() < 1e-3, "the inputs")


if __name__ == "__main__":
    main()
