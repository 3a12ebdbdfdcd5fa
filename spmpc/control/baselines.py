"""Controllers to compare with."""

from collections.abc import Callable

from spmpc.control.controller import Controller
from spmpc.model.laws import Discrete
from spmpc.model.problem import Problem
from spmpc.sets.explicit import Sets
from spmpc.sets.implicit import ImplicitSets


def robust(problem: Problem) -> Controller:
    """The controller that never violates a constraint, whatever the disturbance.

    Parameters
    ----------
    problem : Problem
        Its constraints are all made hard.

    Returns
    -------
    Controller
        With sets of its own.

    Raises
    ------
    NoSequenceError
        If the hard bounds cannot all be kept.
    """
    return Controller(robust_problem(problem), any_start=True)


def robust_problem(problem: Problem) -> Problem:
    """Every constraint hard, with nothing left of its loss to tell such problems apart."""
    hard = {"counted": False, "loss": None, "allowed": None, "max_loss": None, "forgetting": 1.0}
    return problem.replace_constraints(**hard).replace(layers=1, spending="thesis")


def chance_constrained(problem: Problem, sets: Sets | ImplicitSets | None = None) -> Controller:
    """The controller that keeps each step's expected loss within `allowed`, with no memory.

    Parameters
    ----------
    problem : Problem
        Its forgetting factors are all made 0.
    sets : Sets or ImplicitSets, optional
        The problem's own sets will do. They are computed if not given.

    Returns
    -------
    Controller
        It never earns more leeway than `allowed`.
    """
    return Controller(
        problem.replace_constraints(forgetting=0.0).replace(spending="thesis"), sets, any_start=True
    )


def thesis(problem: Problem, sets: Sets | ImplicitSets | None = None) -> Controller:
    """The controller with the thesis's rule, which spends its allowance as soon as it has any.

    Parameters
    ----------
    problem : Problem
        Its `spending` is made "thesis".
    sets : Sets or ImplicitSets, optional
        The problem's own sets will do. They are computed if not given.

    Returns
    -------
    Controller
        With the same guarantee.
    """
    return Controller(problem.replace(spending="thesis"), sets, any_start=True)


def certainty_equivalent(problem: Problem) -> Controller:
    """The controller that keeps every constraint as if the disturbance were its mean.

    Parameters
    ----------
    problem : Problem
        Its constraints are all made hard, and its laws are replaced by their means.

    Returns
    -------
    Controller
        It guarantees nothing.
    """
    means = [Discrete([phase.disturbance.mean]) for phase in problem.phases]
    return robust(problem.replace(disturbance=means))


BASELINES: dict[str, Callable[[Problem], Controller]] = {
    "robust": robust,
    "chance-constrained": chance_constrained,
    "certainty-equivalent": certainty_equivalent,
}
"""The baselines by the names that the command line uses."""
