"""The verdict on a study."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spmpc.base import text
from spmpc.model.costs import Custom
from spmpc.model.labels import Quantity
from spmpc.model.problem import Problem
from spmpc.simulation.estimate import Estimate, mean_of
from spmpc.simulation.evidence import Evidence, Tally

FALSE_ALARM = 1e-4
"""The most likely that a martingale check is to fail a sound study."""

# What each check claims, and what its `worst` value measures.
_WITH_LAW = "expected", "summed"
_CLAIMS = {
    "feasible": ("an admissible input always exists", ""),
    "lost": ("an admissible input exists after each step that was covered", ""),
    "support": ("each step fits the model and the support", "largest excess"),
    "input": ("the input is within its set", "largest excess"),
    "domain": ("the state is within its domain", "largest excess"),
    "hard": ("the bound holds where it is hard", "largest excess"),
    "largest": ("each loss is within max_loss", "largest loss"),
    "expected": ("each expected loss is within the leeway", "largest excess"),
    "summed": ("its rows' expected losses add up to within the leeway", "largest excess"),
    "worst": ("the worst surprise would keep each loss within the leeway", "largest excess"),
    "average": ("no covered step takes the average above allowed", "largest average"),
    "stretch": (
        "no covered step takes the average above allowed, or a stretch's loss above its allowance "
        "and max_slack",
        "largest average",
    ),
}
_PROMISES = {
    "sure": "Checked: the sure guarantee. While the disturbances keep within their bounds, however "
    "they follow one another, the average violation never goes above what is allowed.",
    "expected": "Checked: the guarantee in expectation. If the disturbances follow their law and "
    "are independent, the average violation may go above what is allowed, but tends to come back.",
}
_NO_MODEL = (
    "The plant is not the problem's model, so the guarantee does not apply. The checks that need "
    "the model were skipped: the support, each expected or worst loss, and the martingales."
)
_NOT_CUT = (
    "The problem's noise is not cut, so the check that each step fits the support was skipped. No "
    "controller can be sure to keep a hard bound, the domain or max_loss under such noise: those "
    "checks say only what these runs met."
)
_AMBIGUOUS = " The problem has an ambiguous shape, and may not be the one meant: see the notes."
_MARTINGALES = {
    "martingale": ("surprise", "the losses add up to their expectations"),
    "uncorrelated": ("echo", "prediction errors are uncorrelated"),
    "debt": ("surprise", "the losses are no more than their leeways on average"),
}


@dataclass(frozen=True)
class Check:
    """One claim and its outcome. `failures` counts steps, or is 1 for a claim about a sum."""

    name: str
    constraint: str | None
    claim: str
    failures: int
    detail: str

    @property
    def passed(self) -> bool:
        return not self.failures


@dataclass(frozen=True)
class Losses:
    """The losses of one counted constraint.

    Attributes
    ----------
    mean : Estimate
        The plain mean over all counted steps, uncovered ones included. Only the sure guarantee
        keeps it within `allowed`.
    largest : float
    returns : int
        How often the weighted average rose above `allowed` and came back.
    mean_return_time, longest_return_time : float
        How many counted steps that took; 0 if it never happened.
    still_away : int
        The runs that ended above `allowed`, whose return the study did not see.
    largest_average : float
        The most that the weighted average v/s reached, at any step of any run.
    deepest_debt : float
        The most by which the losses so far passed what was allowed so far, ``v - allowed * s``;
        0 if they never did. With `max_slack`, the allowance that could not be saved does not count.
    remedy : str
        Why the guarantee lets the mean be above `allowed`, and what would keep it below, if so.
    """

    constraint: str
    allowed: float
    mean: Estimate
    largest: float
    returns: int
    mean_return_time: float
    longest_return_time: float
    still_away: int
    largest_average: float = math.nan
    deepest_debt: float = math.nan
    remedy: str = ""

    def __str__(self) -> str:
        returned = (
            f"and came back {text.counted(self.returns, 'time')}, "
            f"after {self.mean_return_time:.1f} counted steps on average "
            f"and {self.longest_return_time:.0f} at most"
        )
        away = f"{text.counted(self.still_away, 'run')} ended above it"
        passed = f"the average passed {self.allowed:g} {returned}; {away}"
        if not self.returns:
            passed = f"the average never came back down to {self.allowed:g}; {away}"
        if not self.returns + self.still_away:
            passed = f"the average never passed {self.allowed:g}"
        elif not math.isnan(self.deepest_debt):
            passed += (
                f"\n  largest average {self.largest_average:.4g}, "
                f"deepest debt {self.deepest_debt:.4g}"
            )
        return (
            f"{self.constraint}: mean loss {self.mean:.4g}, largest {self.largest:.4g}\n  {passed}"
        )


@dataclass(frozen=True, repr=False)
class Report:
    """Whether the runs bear out the guarantee, and what they cost.

    Print it for a summary. It is true if every check passed.

    Attributes
    ----------
    runs : int
        The number of runs.
    steps : int
        The steps of each.
    cost : Estimate
        The mean cost of a run.
    cost_label : (str, str)
        The cost's name and unit.
    checks : tuple of Check
        Each has a `name`, a `constraint`, a `claim` in words, its `failures`, a `detail`, and
        `passed`.
    losses : tuple of Losses
        For each counted constraint, its `mean` and `largest` loss, its `largest_average` and
        `deepest_debt`, and how often and how soon the average came back to its bound.
    fell_back : int
        The steps at which a solver failed, and an input known to be admissible took the place of
        its answer.
    outside : int
        In a replay, or under noise that is not cut, the steps whose disturbance was beyond its
        support.
    uncovered : int
        Those, and the steps with no admissible input. The checks leave them out.
    notes : tuple of str
        What a reader should know besides.
    guarantee : {"sure", "expected"}
        Which guarantee was checked.
    ambiguous : bool
        Whether the problem gave a `ShapeWarning`, so that it may not be the one meant. The verdict
        then says so, and the first notes say why.
    risk : float
        With `Normal` noise, the chance that a run of the uncut noise leaves the support at some
        step.
    on_model : bool
        Whether the plant was the problem's model. If not, the checks that need it were skipped.
    """

    runs: int
    steps: int
    cost: Estimate
    cost_label: Quantity
    checks: tuple[Check, ...]
    losses: tuple[Losses, ...]
    fell_back: int
    outside: int
    uncovered: int
    notes: tuple[str, ...]
    guarantee: str = "expected"
    ambiguous: bool = False
    risk: float = 0.0
    on_model: bool = True

    @property
    def promise(self) -> str:
        """The guarantee that was checked, in words."""
        if not self.on_model:
            return _NO_MODEL
        if not self.losses:
            return "Checked: no bound is ever passed, while the disturbances keep within theirs."
        return _PROMISES[self.guarantee]

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return not self.failures

    @property
    def failures(self) -> tuple[Check, ...]:
        """The checks that did not pass."""
        return tuple(check for check in self.checks if not check.passed)

    @property
    def verdict(self) -> str:
        """The outcome, with any mean loss that is above `allowed`, and any solver's failures."""
        size = f"{text.counted(self.runs, 'run')} of {text.counted(self.steps, 'step')}"
        if not self.on_model:
            outcome = "pass" if self.passed else "FAILED"
            said = f"The checks that need no model {outcome} on {size} of another plant."
        elif not self.uncovered:
            said = f"The guarantee {'holds' if self.passed else 'FAILED'} on {size}."
        else:
            said = (
                f"The guarantee did not cover {text.counted(self.uncovered, 'step')} of {size}, "
                f"{self.outside:,} with a disturbance outside its support. "
                + ("It holds on the others." if self.passed else "The validation FAILED.")
            )
        for each in self.losses:
            if float(shown := f"{each.mean.value:.3g}") > each.allowed < each.mean.value:
                by_chance = self.runs > 1 and each.mean.low <= each.allowed
                said += (
                    f" The mean loss of {each.constraint} is {shown}, above the {each.allowed:g} "
                    f"allowed{', though within its confidence interval' * by_chance}."
                )
                said += each.remedy if self.passed and self.on_model and not by_chance else ""
        if self.fell_back:
            steps = text.counted(self.fell_back, "step")
            said += f" At {steps} the controller fell back on a safe input."
        return said + (_AMBIGUOUS if self.ambiguous else "")

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"Report(passed={self.passed}, runs={self.runs}, steps={self.steps})"

    def __str__(self) -> str:
        rows = [
            [
                "pass" if check.passed else "FAIL",
                f"{check.constraint}: {check.claim}" if check.constraint else check.claim,
                check.detail,
            ]
            for check in self.checks
        ]
        cost = f"mean {self.cost_label} per run: {self.cost}"
        note = ["Brackets are 95 % confidence intervals."] if self.runs > 1 else []
        findings = [text.table(rows, "  "), *map(str, self.losses), cost]
        return "\n".join([self.verdict, self.promise, *findings, *self.notes, *note])

    def to_dict(self) -> dict[str, Any]:
        """The report as plain values for JSON.

        Returns
        -------
        dict
            The attributes, with `passed` and `promise`, and `ambiguous` only if it is true. None
            stands for what is not finite.
        """
        checks = [{**vars(check), "passed": check.passed} for check in self.checks]
        fields = {"passed": self.passed, **vars(self), "checks": checks, "promise": self.promise}
        if not self.ambiguous:
            del fields["ambiguous"]
        if not self.risk:
            del fields["risk"]
        if self.on_model:
            del fields["on_model"]
        return {key: plain(value) for key, value in fields.items()}


def plain(value: Any) -> Any:
    """Nested values as JSON can hold them."""
    if dataclasses.is_dataclass(value):
        return plain(vars(value))
    if isinstance(value, Estimate | Quantity):
        return plain(value._asdict())
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def judge(
    problem: Problem,
    evidence: Evidence,
    steps: int,
    notes: Sequence[str] = (),
    on_model: bool = True,
) -> Report:
    """Weigh the evidence of a whole study."""
    checks, losses = [], []
    for row in (None, *range(len(problem.constraints))):
        constraint = None if row is None else problem.constraint_name(row)
        for name, (claim, measure) in _CLAIMS.items():
            if (tally := evidence.tallies.get((name, row))) and tally.checked:
                if name == "lost" and not tally.failed:  # the verdict counts the excused steps
                    continue
                detail = _detail(tally, measure)
                if name in _WITH_LAW and (close := evidence.tallies["undecided", row].failed):
                    detail += f"; {close:,} too close to tell"
                whose = problem.accounts[row or 0] if name == "summed" else constraint
                checks.append(Check(name, whose, claim, tally.failed, detail))
        first = None if row is None else problem.account_of[row]
        with_law = any((name, first) in evidence.tallies for name in _WITH_LAW)
        if row is not None and with_law:
            checks += [
                _martingale(name, problem, evidence, row) for name in ("martingale", "uncorrelated")
            ]
        if row is None or row not in problem.accounts:
            continue
        if (
            not on_model
            and problem.guarantee == "expected"
            and evidence.sums["variance"][row].any()
        ):
            checks.append(_martingale("debt", problem, evidence, row))
        if with_law or ("worst", row) in evidence.tallies or not on_model:
            losses.append(_losses(problem, evidence, row))
    cost, label = mean_of(evidence.cost), problem.labels.of_cost
    fell_back, outside, uncovered, moved = (
        evidence.tallies.get((key, None), Tally()).failed
        for key in ("fell back", "outside", "uncovered", "moved")
    )
    notes = [*problem.ambiguities, *notes]
    if uncovered:
        claim, total = "the assumptions hold at most steps", steps * len(evidence.cost)
        detail = f"{uncovered:,} of {text.counted(total, 'step')} not covered"
        checks.insert(0, Check("coverage", None, claim, int(2 * uncovered > total), detail))
        notes.append("The losses and the cost are those of all steps, uncovered ones included.")
    passed = {
        check.constraint
        for check in checks
        if check.name in ("average", "stretch") and check.passed
    }
    notes += [
        f"{each.constraint}: the average did pass {each.allowed:g}, by a debt from the start or "
        "from steps that were not covered. No covered step added to it."
        for each in losses
        if each.constraint in passed and each.returns + each.still_away
    ]
    if moved:
        notes.append(f"At {text.counted(moved, 'step')} the forecast was moved onto its envelope.")
    if fell_back:
        notes.append(
            f"At {text.counted(fell_back, 'step')} the solver failed, and a safe input took over."
        )
    risks = np.resize(
        np.roll([each.disturbance.risk for each in problem.phases], -problem.start), steps
    )
    if risk := float(-np.expm1(np.log1p(-risks).sum())) + 0.0:
        notes.append(
            f"The guarantee is for noise within its cut. A run of the uncut normal noise would "
            f"leave the cut with a chance of {100 * risk:.3g} %."
        )
    if not all(each.disturbance.bounded for each in problem.phases):
        notes.append(_NOT_CUT)
    if problem.terms(Custom):
        notes.append("The cost leaves out the custom term, which has no value per step.")
    findings = tuple(checks), tuple(losses), fell_back, outside, uncovered, tuple(notes)
    about = problem.guarantee, bool(problem.ambiguities), risk, on_model
    return Report(len(evidence.cost), steps, cost, label, *findings, *about)


def martingale_bound(variance: float, unit: float) -> float:
    """What ``|sum(d)|`` ever passes with probability at most `FALSE_ALARM`, if ``E d = 0``.

    `variance` is the sum of ``(d^2 + 2 E d^2) / 3``, and `unit` any size of d fixed beforehand.
    The method page derives it.
    """
    spread = variance + unit**2
    return float(np.sqrt(spread * np.log(spread / (unit * FALSE_ALARM) ** 2)))


def _martingale(name: str, problem: Problem, evidence: Evidence, row: int) -> Check:
    key, claim = _MARTINGALES[name]
    total, variance, doubt = (
        float(evidence.sums[k][row].sum()) for k in (key, "variance", "doubt")
    )
    bound = martingale_bound(variance, problem.allowed[row] or 1.0) + doubt
    detail = f"sum {total:.4g}, chance explains up to {bound:.4g}"
    holds = (total if name == "debt" else abs(total)) <= bound
    return Check(name, problem.constraint_name(row), claim, int(not holds), detail)


def _losses(problem: Problem, evidence: Evidence, row: int) -> Losses:
    sums = {name: values[row] for name, values in evidence.sums.items()}
    returns, mean = (
        int(sums["returns"].sum()),
        mean_of(sums["loss"] / np.maximum(sums["counted"], 1)),
    )
    return Losses(
        constraint=problem.accounts[row],
        allowed=float(problem.allowed[row]),
        mean=mean,
        largest=float(sums["most"].max()),
        returns=returns,
        mean_return_time=float(sums["away"].sum()) / max(returns, 1),
        longest_return_time=float(sums["longest"].max()),
        still_away=int(np.count_nonzero(sums["open"])),
        largest_average=float(sums["peak"].max()),
        deepest_debt=float(sums["debt"].max()),
        remedy=_remedy(problem, row) if mean.value > problem.allowed[row] else "",
    )


def _remedy(problem: Problem, row: int) -> str:
    if problem.forgetting[row] < 1:
        return (
            " The guarantee allows that, since it forgets old losses. With forgetting=1 and "
            "repay=True the mean tends to allowed; with forgetting=0 no step's expected loss is "
            "above it."
        )
    if not problem.repays[row]:
        return " The guarantee allows that, since a debt is not paid back. With repay=True it is."
    return " A debt is still being paid back; a longer run or a lower allowed would end below it."


def _detail(tally: Tally, measure: str) -> str:
    detail = text.counted(tally.checked, "step")
    if tally.first:
        detail = (
            f"{tally.failed:,} of {detail}, first in run {tally.first[0]} at step {tally.first[1]}"
        )
    return f"{detail}; {measure} {tally.worst + 0.0:.3g}" if measure else detail
