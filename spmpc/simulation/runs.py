"""The outcome of a Monte Carlo study or of a replay."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from invariant.base.arrays import Array, Indices
from spmpc.base.files import PathLike, atomic
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import Prices
from spmpc.simulation.report import Report
from spmpc.simulation.trajectories import Trajectories

FORMAT, VERSION = "spmpc-runs", 1


@dataclass(frozen=True, eq=False, repr=False)
class Runs(Trajectories):
    """Closed-loop runs and the verdict on them.

    NaN pads a dimension that changes with the phase. A study that keeps statistics only has
    no trajectories: asking for one raises `InputError`.

    Attributes
    ----------
    problem : Problem
        The problem whose guarantee was checked.
    report : Report
        The verdict.
    cost : (runs,) array
        The total cost of each run.
    start : int
        The phase of the first state.
    seed : int
        The seed of drawn disturbances.
    trajectories : dict of str to array
        What was kept, by the names of the properties below.
    measured : bool
        Whether it is a replay.
    prices : array, callable or None
        The prices that were given in place of the problem's.
    by_clock : (steps,) int array or None
        The phase of each step, as `phases` gives it.
    stamps : pandas.DatetimeIndex or None
        The time of each state, if the series replayed or the plant has time stamps.
    checksum : array or None
        A few sums of each run's disturbances, by which `saving` tells that they were the same.
    controller : str
        The controller, in a few words.
    """

    problem: Problem
    report: Report
    cost: Array
    start: int
    seed: int
    trajectories: dict[str, Array]
    measured: bool = False
    prices: Prices | None = None
    by_clock: Indices | None = None
    stamps: Any = None
    checksum: Array | None = None
    controller: str = ""

    def __repr__(self) -> str:
        report = self.report
        return f"Runs(runs={report.runs}, steps={report.steps}, passed={report.passed})"

    @property
    def steps(self) -> int:
        """The steps of each run."""
        return self.report.steps

    @property
    def forecast(self) -> Array:
        """Each step's forecast d, within its envelope, (runs, steps, disturbances); or zeros.

        ``w - forecast`` is the surprise.
        """
        return 0 * self.w if self.problem.forecast is None else self._kept("forecast")

    @property
    def phases(self) -> Indices:
        """The phase of each step and of the last state, (steps + 1,). Clock changes show here."""
        period = len(self.problem.phases)
        if self.by_clock is None:
            return (self.start + np.arange(self.report.steps + 1)) % period
        return np.append(self.by_clock, (self.by_clock[-1] + 1) % period)

    def _differs_in(self, other: Trajectories) -> str:
        if not isinstance(other, Runs):
            return ""
        if self.report.on_model != other.report.on_model:
            return "had different plants"
        same = callable(self.prices) or callable(other.prices) or self._paid() == other._paid()
        return "" if same else "paid different prices"

    def _paid(self) -> list[Any]:
        rows: Any = [] if self.prices is None else self.prices
        return [np.ravel(row).tolist() for row in rows[: self.steps]]

    def save(self, path: PathLike) -> None:
        """Write the arrays as ``.npz``, atomically and with no pickle.

        Parameters
        ----------
        path : path
            The file to write. `load_runs` reads it, and so does `numpy.load`.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        about = {
            "format": FORMAT,
            "format_version": VERSION,
            "start": self.start,
            "steps": self.steps,
        }
        arrays = {**about, "seed": str(self.seed), "cost": self.cost, **self.trajectories}
        if self.checksum is not None:
            arrays["checksum"] = np.moveaxis(self.checksum, -1, 0)
        if self.stamps is not None:
            arrays |= {"phase": self.phases, "time": [each.isoformat() for each in self.stamps]}
        with atomic(path) as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
