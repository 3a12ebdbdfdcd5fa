"""The sentences that go with the table of a comparison."""

from spmpc.base import text
from spmpc.comparison.contest import OPTIMUM, Contest, Entry
from spmpc.comparison.samples import Samples
from spmpc.comparison.scores import Findings
from spmpc.simulation.monte_carlo import notes_on

COLUMNS = (
    "Cost, hard breaches and infeasible steps are per run. Brackets are 95 % confidence intervals. "
    "Time is the controller's own; \"per run of N\" is a batch's time divided by its N runs."
)
LONG_RUN = (
    "The optimum is a lower bound on the long-run cost a step at the allowed loss, times the "
    "steps. A run that is short, or that loses more, can cost less."
)


def size_of(contest: Contest) -> str:
    study = contest.source.study
    runs, steps = text.counted(study.runs, "run"), text.counted(study.steps, "step")
    return f"{runs} of {steps}, with seed {study.seed}"


def notes_of(contest: Contest, findings: Findings) -> list[str]:
    problem, source = contest.problem, contest.source
    ran = [name for name in contest.controllers if isinstance(findings[Entry(name)], Samples)]
    notes = [f"{size_of(contest)}."]
    if ran:
        notes[0] += f" A difference is a cost less that of {ran[0]}, run by run."
    notes.append(COLUMNS)
    if len(problem.accounts) > 1:
        notes.append("A row's losses are those of the constraint that uses most of its allowance.")
    if contest.optimum and isinstance(findings[Entry(OPTIMUM)], float):
        notes.append(LONG_RUN)
    if contest.plant is not None:
        notes.append("The plant is not the problem's model.")
    if source.study.disturbance is not problem.disturbance:
        notes.append("The disturbances are drawn from another law than the problem's.")
    if source.forecaster is not None and problem.forecast is None:
        notes.append("The problem has no envelope, so its own controller takes no forecast.")
    return [*notes, *notes_on(source), *problem.ambiguities]
