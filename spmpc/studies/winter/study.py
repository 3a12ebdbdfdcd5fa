"""Log the office, identify each zone, control a winter, and compare."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from tqdm import tqdm

from invariant.base.arrays import Array
from spmpc import data
from spmpc.base import text
from spmpc.control.output.report import PROMISE, OutputReport
from spmpc.model.output_model import OutputModel
from spmpc.simulation.runs import Runs
from spmpc.studies.winter import task
from spmpc.studies.winter.plant import Office
from spmpc.studies.winter.policies import PLAIN, Predictive, Setting, Thermostat, ZonePolicy
from spmpc.studies.winter.search import better_setting

OURS, BEST = "spmpc", "best thermostat"
_ROUNDS = 5  # of the thermostat's search, each with a run of EnergyPlus
_ON_TARGET = 1.02  # a mean may be this much of what is allowed, as a winter may end in debt


@dataclass(frozen=True)
class WinterStudy:
    """The log, each zone's model, account and best setting, and every controller's winter."""

    office: Office
    prices: Array
    log: pd.DataFrame
    models: list[OutputModel]
    reports: list[OutputReport]
    settings: list[Setting]
    winters: dict[str, Runs]

    @staticmethod
    def run(office: Office, prices: Array, progress: bool = False) -> WinterStudy:
        zones, known = office.building.zones, ["outside", "sun"]
        problem = office.problem(prices)
        with tqdm(
            total=_ROUNDS + 3, unit="winter", leave=False, disable=None if progress else True
        ) as bar:

            def winter(policies: Sequence[ZonePolicy]) -> Runs:
                found = office.winter(problem, policies)
                bar.update()
                return found

            log = office.log()
            models = [
                data.identify(log, [f"room {z}"], [f"heat {z}"], known, "1 week") for z in zones
            ]
            pairs = list(zip(models, office.building.heaters.tolist(), strict=True))
            (_, plain), *tried = _thermostats(winter, pairs, prices)
            settings, best = min(tried, key=lambda each: _rank(each[1]))
            bare = winter([Predictive(*each, prices, account=False) for each in pairs])
            ours = [Predictive(*each, prices, account=True) for each in pairs]
            winters = {"plain schedule": plain, BEST: best, "MPC, no band or account": bare}
            winters[OURS] = winter(ours)
        reports = [each.controller.report for each in ours]
        return WinterStudy(office, prices, log, models, reports, settings, winters)

    @property
    def passed(self) -> bool:
        return _keeps_the_mean(self.winters[OURS])

    @property
    def verdict(self) -> str:
        mean = _figures(self.winters[OURS])["largest_mean"]
        return (
            f"The largest mean shortfall of a zone is {mean:.3f} K, "
            f"{'with' if self.passed else 'ABOVE the'} {task.ALLOWED:g} K allowed."
        )

    def rows(self) -> list[list[str]]:
        formats = {
            "controller": "{name}",
            "kWh": "{kwh:,.0f}",
            "bill": "{bill:,.0f}",
            "mean shortfall by zone (K)": "{least_mean:.3f} to {largest_mean:.3f}",
            "largest running average (K)": "{largest_average:.3f}",
            "worst (K)": "{worst:.1f}",
            "coldest (°C)": "{coldest:.1f}",
        }
        if self.prices is task.FLAT:
            del formats["bill"]
        figures = (_figures(own) | {"name": name} for name, own in self.winters.items())
        return [[*formats], *([form.format(**own) for form in formats.values()] for own in figures)]

    def notes(self) -> list[str]:
        office, zones, stamps = (
            self.office,
            self.office.building.zones,
            self.winters[OURS].stamps[:-1],
        )
        notes = [
            f"The US Department of Energy's small reference office in EnergyPlus, in the weather "
            f"{office.building.weather.name}. Four weeks are logged, and then {stamps[0]:%d %b} to "
            f"{stamps[-1]:%d %b} is controlled, each zone by itself.",
            f"The shortfall is that below {task.COMFORT:g} °C on weekdays from 08:00 up to 18:00. "
            f"Otherwise the rooms should stay above {task.LEAST:g} °C.",
            f"The plain schedule is {PLAIN}. Each zone's best thermostat was searched on this very "
            "winter, over start, set point and set-back, for the mean shortfall alone: "
            + "; ".join(
                f"{zone} {setting}" for zone, setting in zip(zones, self.settings, strict=True)
            )
            + ".",
        ]
        if not _keeps_the_mean(self.winters[BEST]):
            notes.append("No thermostat that was tried kept the mean shortfall in every zone.")
        if office.noise:
            notes.append(
                f"Sensors have {office.noise:g} K of noise; the table is of the true rooms."
            )
        if self.prices is not task.FLAT:
            notes.append("A kWh costs 0.30 on weekdays from 07:00 to 19:00, and 0.10 otherwise.")
        return notes

    def __str__(self) -> str:
        return "\n\n".join(
            [text.table(self.rows()), "\n".join(self.notes()), self.verdict, PROMISE]
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "notes": self.notes(),
            "controllers": {name: _figures(own) for name, own in self.winters.items()},
            "report": self.winters[OURS].report.to_dict(),
            "zones": [report.to_dict() for report in self.reports],
        }


def _thermostats(
    winter: Callable[[Sequence[ZonePolicy]], Runs],
    zones: list[tuple[OutputModel, float]],
    prices: Array,
) -> list[tuple[list[Setting], Runs]]:
    """The plain schedule's winter, and then that of each round of the search."""
    settings, found = [PLAIN] * len(zones), []
    while True:
        used = [Thermostat(*zone, own) for zone, own in zip(zones, settings, strict=True)]
        found.append((settings, run := winter(used)))
        if len(found) > _ROUNDS:
            return found
        runs = zip(used, run.x[0, :-1].T, run.u[0].T, strict=True)
        settings = [
            better_setting(own, run.phases[:-1], y, u, prices, task.ALLOWED) for own, y, u in runs
        ]
        if len(found) > 1 and any(settings == earlier for earlier, _ in found):
            return found


def _figures(winter: Runs) -> dict[str, float]:
    """Of the true rooms, over all the zones."""
    zones = winter.report.losses
    return {
        "kwh": float(winter.u.sum()) * task.STEP / 3600,
        "bill": float(winter.cost[0]),
        "least_mean": min(zone.mean.value for zone in zones),
        "largest_mean": max(zone.mean.value for zone in zones),
        "largest_average": max(zone.largest_average for zone in zones),
        "worst": max(zone.largest for zone in zones),
        "coldest": float(winter.x.min()),
    }


def _keeps_the_mean(winter: Runs) -> bool:
    return _figures(winter)["largest_mean"] <= _ON_TARGET * task.ALLOWED


def _rank(winter: Runs) -> tuple[bool, float]:
    """The cheapest of those that keep the mean comes first; then the most comfortable."""
    misses = not _keeps_the_mean(winter)
    return misses, _figures(winter)["largest_mean" if misses else "bill"]
