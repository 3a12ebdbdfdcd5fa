"""The office zone through a year of measured weather, beside its baselines."""

from __future__ import annotations

import contextlib
import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc import baselines, data
from spmpc.base import text
from spmpc.base.files import read_text, write_texts
from spmpc.data.grid import seconds
from spmpc.model.office import OfficeZone
from spmpc.problem_files.reader import load_problem
from spmpc.problem_files.template import office_for
from spmpc.reports.comparison import comparison
from spmpc.reports.csv_export import as_csv
from spmpc.reports.html_report import save_report
from spmpc.simulation.replays import replay
from spmpc.simulation.runs import Runs

_ROUNDING = 1e-9  # K: a set point that gives exactly the allowed shortfall is within it

APERTURE = 0.03  # kW of gains for each W/m² of horizontal irradiance; assumed
_INPUTS = ["office.toml", "law.toml", "weather.csv"]
FILES = ["table.txt", "table.csv", "report.html", *_INPUTS]
_COARSEST = 3 * 3600  # seconds: rows further apart hide the day's own swing
_NAME = "spmpc"


def office_weather(outside: pd.Series[float], irradiance: pd.Series[float]) -> pd.DataFrame:
    """The zone's disturbances by the hour, from the air in °C and the irradiance in W/m²."""
    ranges = (outside, -90, 60, "air temperature in °C"), (irradiance, -20, 1600, "sun in W/m²")
    for series, low, high, what in ranges:
        if not low <= series.min() <= series.max() <= high:
            raise InputError(
                f"the column {series.name!r} runs from {series.min():g} to {series.max():g}, "
                f"so it is not the {what}"
            )
    if (step := seconds(outside.index)) > _COARSEST:
        raise InputError(f"its rows are {step / 3600:g} h apart, but the demo needs hourly weather")
    both = pd.DataFrame({"outside": outside, "sun": APERTURE * irradiance})
    weather, zone = data.resample(both, "1 h"), OfficeZone()
    if gaps := data.gaps(weather):
        raise InputError(
            f"the weather has a gap of {text.counted(gaps[0][1], 'hour')} from {gaps[0][0]}; "
            "fill it, or choose a whole stretch with --from and --until"
        )
    hours = pd.DatetimeIndex(weather.index).hour.to_numpy()
    occupied = (hours >= zone.occupied[0]) & (hours < zone.occupied[1])
    return weather.assign(gains=np.where(occupied, zone.gains[1], zone.gains[0]))


@dataclass(frozen=True)
class OfficeYear:
    """Our controller's replay, the baselines' on the same weather, and what to know of them."""

    runs: Runs
    others: dict[str, Runs]
    optimum: baselines.Optimum
    notes: list[str]

    @staticmethod
    def run(weather: pd.DataFrame, folder: Path, progress: bool = False) -> OfficeYear:
        """Fit the weather, size the zone for it, and replay it. The problem goes to `folder`."""
        _check_unedited(folder)
        fitted = data.fit(weather, forecast="persistence")
        fitted.save(folder / "law.toml")
        texts = {"office.toml": office_for(folder / "law.toml", folder)}
        write_texts(folder, texts | {"weather.csv": weather.to_csv(index_label="time")})
        problem = load_problem(folder / "office.toml")
        runs = replay(problem, weather, progress=progress)
        myopic = problem.replace(horizon=1)  # at a flat price, these two gain nothing by a horizon
        thesis, robust = (
            replay(problem, weather, controller=baseline(myopic), progress=progress)
            for baseline in (baselines.thesis, baselines.robust)
        )
        inputs, setting = tuned_thermostat(runs)
        in_turn = iter(inputs)
        thermostat = replay(problem, weather, controller=lambda x, phase: next(in_turn))
        optimum = baselines.perfect_foresight(runs)

        assert fitted.envelope is not None
        lower, upper = fitted.envelope.bounds()
        ceiling = 1 - optimum.cost[0] / robust.cost[0] if robust.cost[0] > 0 else 0.0
        notes = [
            "The loss is the shortfall below 21.5 °C from 08:00 to 18:00, in K: 0.1 is allowed on "
            "average, and 0.5 at most.",
            "spmpc prices its losses, and so spends them where they save most. The thesis's rule "
            "has the same guarantee, and spends them as soon as it may.",
            "The envelope and the surprise's bounds were taken from this year itself, and widened "
            f"by a tenth: outside air from {lower[0]:.0f} to {upper[0]:.0f} °C, and a surprise of "
            f"{fitted.laws[0].half_width[0]:.1f} K in an hour. Another year may leave them.",
            f"For that climate the heater is {problem.phases[0].input.bounds()[1][0]:,.0f} kW.",
            f"The thermostat is ideal, with one schedule tuned on this year to the same mean "
            f"and largest loss: {setting}. It is not made to keep the guarantee.",
            f"This zone is so heavy that no controller saves more than {ceiling:.1%} of the robust "
            "one's heat, even with perfect foresight.",
        ]
        others = {"thesis's rule": thesis, "robust": robust, "thermostat": thermostat}
        return OfficeYear(runs, others, optimum, notes)

    def rows(self) -> list[list[str]]:
        return comparison(self.runs, self.others, self.optimum, _NAME)

    def __str__(self) -> str:
        report = self.runs.report
        parts = [text.table(self.rows()), "\n".join(self.notes), report.verdict]
        return "\n\n".join(parts) + f"\n{report.promise}"

    def to_dict(self) -> dict[str, Any]:
        every = {_NAME: self.runs, **self.others}
        return {
            "passed": self.runs.report.passed,
            "notes": self.notes,
            "perfect_foresight": float(self.optimum.cost[0]),
            "controllers": {name: each.report.to_dict() for name, each in every.items()},
        }

    def write(self, folder: Path, command: str) -> None:
        """Write the table and the report."""
        write_texts(folder, {"table.txt": f"{self}\n", "table.csv": as_csv(self.rows())})
        save_report(
            self.runs,
            folder / "report.html",
            baselines=self.others,
            optimum=self.optimum,
            notes=self.notes,
            command=command,
            source=read_text(folder / "office.toml"),
        )


def _check_unedited(folder: Path) -> None:
    """Refuse to replace a problem, a law or a series, unless an earlier demo left them so."""
    if taken := [folder / name for name in _INPUTS if (folder / name).exists()]:
        with contextlib.suppress(InputError):
            untouched = read_text(folder / "office.toml") == office_for(folder / "law.toml", folder)
            if untouched and (folder / "table.csv").exists():
                return
        raise InputError(
            f"{taken[0]}: exists, and is not as a demo left it; give another folder as --out"
        )


def tuned_thermostat(runs: Runs) -> tuple[Array, str]:
    """The inputs and setting of the cheapest ideal thermostat within the comfort of `runs`.

    An ideal thermostat ends each hour at its set point, as far as the heater allows. Every
    starting hour is tried with set points 0.01 K apart. If none will do, the most comfortable wins.
    """
    zone, phases, (comfort,) = OfficeZone(), runs.problem.phases, runs.problem.constraints
    arrive, leave = map(int, zone.occupied)
    settings = itertools.product(range(arrive + 1), zone.comfort + np.arange(-50, 31) / 100)
    starts, points = np.transpose(list(settings))
    now, heater = phases[0], phases[0].input.bounds()[1][0]
    x = np.repeat(runs.x[0, 0][:, None], len(starts), axis=1)
    hours = (runs.phases[:-1] + 1) % 24  # at which each step ends
    inputs, room = np.empty((2, len(hours), len(starts)))
    for step, (hour, w) in enumerate(zip(hours.tolist(), runs.w[0], strict=True)):
        x = now.A @ x + (now.D @ w)[:, None]
        wanted = np.where((starts <= hour) & (hour < leave), points, zone.setback)
        inputs[step] = np.clip((wanted - x[0]) / now.B[0, 0], 0, heater)
        x += now.B * inputs[step]
        room[step] = x[0]
    shortfall = np.maximum(zone.comfort - room[(hours >= arrive) & (hours < leave)], 0)
    mean, largest = shortfall.mean(axis=0), shortfall.max(axis=0)
    fits = (mean <= runs.problem.allowed[0] + _ROUNDING) & (largest <= comfort.max_loss)
    best = np.where(fits, inputs.sum(axis=0), np.inf).argmin() if fits.any() else mean.argmin()
    first = text.clock(3600 * (starts[best] - 1))
    return inputs[:, best], f"{points[best]:.2f} °C from {first}, {zone.setback:g} °C at night"
