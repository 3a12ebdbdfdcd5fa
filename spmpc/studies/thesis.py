"""The example of chapter 3 of Fabietti's thesis (EPFL 9264, 2019): its study and Table 3.2."""

from dataclasses import dataclass, replace
from typing import Any

from spmpc.base import text
from spmpc.model.office import POLICIES, OfficeZone
from spmpc.sets.explicit import Sets, explicit_sets
from spmpc.simulation.estimate import Estimate
from spmpc.simulation.monte_carlo import simulate
from spmpc.simulation.report import plain
from spmpc.simulation.runs import Runs

PUBLISHED = {"Probab0.95": 5.8, "Integ0.95": 15.3, "Integ1.0": 17.2}
"""The thesis's savings over the robust controller, in per cent."""

PRICED = "Integ1.0, priced"
_PRICED_RUNS = 3  # each of their steps is a linear program
_OF_PRICED = (
    "The last row is not the thesis's controller. It has the same guarantee, but spends its\n"
    f"allowance where that saves most. It plans a day ahead on 12 layers, in up to "
    f"{_PRICED_RUNS} runs."
)

CAVEAT = (
    "The thesis shows its weather only as a picture, so ours is assumed. Its mean of 18 °C was\n"
    "picked because it lands near the thesis, and the savings depend strongly on it. This is\n"
    "agreement in kind, not an exact reproduction."
)


@dataclass(frozen=True)
class ThesisExample:
    """The sets and runs of each policy, all under the same weather.

    `priced` has the first few runs of Integ1.0 with priced spending, and their robust ones.
    """

    sets: dict[str, Sets]
    runs: dict[str, Runs]
    priced: tuple[Runs, Runs] | None = None

    @staticmethod
    def run(runs: int = 1000, seed: int = 0, progress: bool = False) -> "ThesisExample":
        study = ThesisExample({}, {})
        for policy in POLICIES:
            problem = OfficeZone().problem(policy).replace(runs=runs, seed=seed)
            study.sets[policy] = explicit_sets(problem)
            study.runs[policy] = simulate(problem, study.sets[policy], progress=progress)
        few = {"runs": min(runs, _PRICED_RUNS), "seed": seed}
        ours = (
            OfficeZone()
            .problem("Integ1.0", layers=12)
            .replace(spending="priced", horizon=96, **few)
        )
        robust = study.runs["robust"].problem.replace(**few)
        return replace(
            study,
            priced=(simulate(ours, progress=progress), simulate(robust, study.sets["robust"])),
        )

    @property
    def _rows(self) -> dict[str, tuple[Runs, Runs]]:
        """The runs of each row of the table, and the robust ones on the same weather."""
        rows = {policy: (runs, self.runs["robust"]) for policy, runs in self.runs.items()}
        return rows | ({} if self.priced is None else {PRICED: self.priced})

    @property
    def passed(self) -> bool:
        return all(runs.report.passed for runs, _ in self._rows.values())

    def saving(self, policy: str) -> Estimate:
        """Over the robust controller, in per cent."""
        runs, robust = self._rows[policy]
        return Estimate(*(100 * each for each in runs.saving(robust)))

    def rows(self) -> list[list[str]]:
        """Table 3.2, ours beside the thesis's."""
        rows = [
            ["policy", "energy (kWh)", "saving (%)", "95 % interval", "thesis (%)", "guarantee"]
        ]
        for policy, (runs, _) in self._rows.items():
            value, low, high = self.saving(policy)
            saving = [f"{value:.2f}", f"{low:.2f} to {high:.2f}", f"{PUBLISHED.get(policy, '')}"]
            verdict = "holds" if runs.report.passed else "FAILED"
            shown = saving if policy != "robust" else [""] * 3
            rows.append([policy, f"{runs.report.cost.value:.0f}", *shown, verdict])
        return rows

    def __str__(self) -> str:
        reports = [runs.report for runs, _ in self._rows.values()]
        verdict = min(reports, key=lambda report: report.passed).verdict
        title = "Table 3.2: energy saved over the robust controller on the office zone"
        return "\n\n".join([title, text.table(self.rows()), _OF_PRICED, CAVEAT, verdict])

    def to_dict(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "caveat": " ".join(CAVEAT.split()),
            "policies": {
                policy: {
                    "saving_percent": plain(self.saving(policy)),
                    "thesis_percent": PUBLISHED.get(policy),
                    "report": runs.report.to_dict(),
                }
                for policy, runs in self.runs.items()
            },
            "priced": self.priced
            and {
                "saving_percent": plain(self.saving(PRICED)),
                "report": self.priced[0].report.to_dict(),
            },
        }
