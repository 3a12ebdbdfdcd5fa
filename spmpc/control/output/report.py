"""What an `OutputController` did, and what that does and does not promise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from invariant.base.arrays import Array, Indices, Mask
from spmpc.base import text
from spmpc.control.spending.limits import limits_of
from spmpc.model.problem import Problem

PROMISE = (
    "Promised: the account. Each average loss is at most what is allowed, plus the debt over the "
    "weight of the steps counted, less any slack; and in debt the controller aims "
    "to pay it back. Not promised: that the debt stays small, or that any single bound holds. "
    "There is no invariant set and no certificate, and the bands are measured on a past log. "
    "Losses are those of the readings, and a missing reading is not counted."
)


@dataclass(frozen=True, eq=False, repr=False)
class OutputReport:
    """The record of an `OutputController`, with a row for each step. Print it for a summary.

    Attributes
    ----------
    problem : Problem
        The constraints and the cost, on the states of the model's `to_system`.
    coverage : float
        The share of steps that each band should cover.
    phase : (steps,) int array
        The phase of each reading.
    y : (steps, outputs) array
        The readings; NaN where one was missing.
    u : (steps, inputs) array
        The input from each reading on.
    cost : (steps,) array
        The price of each input times that input. Other terms are not in it.
    loss : (steps, constraints) array
        Each reading's loss; NaN where it was not counted.
    average : (steps, constraints) array
        The weighted average loss, with that reading counted.
    debt : (steps, constraints) array
        By how much the weighted losses are above what is allowed so far; or else 0.
    credit : (steps, constraints) array
        Old name of `slack` where that is positive; or else 0.
    excess : (steps, constraints) array
        ``g @ y - h``, which is positive where a bound was passed; NaN with no reading.
    outside : (steps, constraints) bool array
        The reading was beyond the band of its prediction.
    ran_out : (steps, constraints) bool array
        No input could keep the next step's bound with its band.
    """

    problem: Problem
    coverage: float
    phase: Indices
    y: Array
    u: Array
    cost: Array
    loss: Array
    average: Array
    debt: Array
    credit: Array
    excess: Array
    outside: Mask
    ran_out: Mask

    def __repr__(self) -> str:
        return f"OutputReport(steps={len(self.u)})"

    def __call__(self) -> OutputReport:
        """Old spelling: ``controller.report()`` is ``controller.report``."""
        return self

    @property
    def slack(self) -> Array:
        """The allowance not yet used, (steps, constraints). It is negative in debt."""
        return self.credit - self.debt

    def __str__(self) -> str:
        lines = [f"{text.counted(len(self.u), 'step')}, which cost {self.cost.sum():,.6g}."]
        if missing := int(np.isnan(self.y).any(axis=1).sum()):
            lines.append(f"A reading was missing at {text.counted(missing, 'step')}.")
        for name, row in self.to_dict()["constraints"].items():
            lines.append(f"{name}:")
            if row["counted"]:
                lines += [
                    f"  mean loss {row['mean_loss']:.4g} of {row['allowed']:g} allowed, over "
                    f"{text.counted(row['counted'], 'step')}; largest {row['largest_loss']:.3g}",
                    f"  running average at most {row['largest_average']:.4g}; debt at most "
                    f"{row['deepest_debt']:.3g}",
                    f"  final slack {row['slack']:.3g}",
                ]
            lines += [
                f"  outside its band at {row['outside_share']:.2%} of the steps, with a coverage "
                f"of {self.coverage:g}",
                f"  the input ran out at {text.counted(row['ran_out'], 'step')}",
                f"  past a hard bound or max_loss at {text.counted(row['beyond'], 'step')}",
            ]
        return "\n".join([*lines, *limits_of(self.problem), PROMISE])

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain values.

        Returns
        -------
        dict
            "steps", "cost", "promise", and under "constraints" the figures of each by its name.
        """
        problem, figures = self.problem, {}
        most = np.array([each.max_excess for each in problem.phases])[self.phase]
        for row in range(len(problem.constraints)):
            losses, read = self.loss[:, row], ~np.isnan(self.excess[1:, row])
            losses, name = losses[~np.isnan(losses)], problem.constraint_name(row)
            figures[f"{name} ({row + 1})" if name in figures else name] = {
                "allowed": float(problem.allowed[row]),
                "counted": len(losses),
                "mean_loss": float(losses.sum() / max(len(losses), 1)),
                "largest_loss": float(losses.max(initial=0.0)),
                "largest_average": float(self.average[:, row].max(initial=0.0)),
                "deepest_debt": float(self.debt[:, row].max(initial=0.0)),
                "debt": float(self.debt[-1:, row].sum()),
                "credit": float(self.credit[-1:, row].sum()),
                "slack": float(self.slack[-1:, row].sum()),
                "outside_share": float(self.outside[:, row].sum() / max(read.sum(), 1)),
                "ran_out": int(self.ran_out[:, row].sum()),
                "beyond": int((self.excess[:, row] > most[:, row]).sum()),
            }
        return {
            "steps": len(self.u),
            "cost": float(self.cost.sum()),
            "promise": PROMISE,
            "constraints": figures,
        }
