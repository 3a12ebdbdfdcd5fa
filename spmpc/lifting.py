"""The lifted step of the thesis's section 3.4.2: the uncounted phases as one step."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from invariant.arrays import expect
from invariant.errors import InputError
from spmpc.laws import Joint, product_of
from spmpc.problem import Problem
from spmpc.system import System


def lift(problem: Problem) -> Problem:
    """The problem on its counted phases alone, each gap between them being one long step.

    A long step chooses all its inputs at once, so it has no feedback, and the states inside it
    are gone, with their bounds. Counted phases keep both, and are the better choice.

    Phase i of the result is ``problem.counted_phases[i]``. Its `steps` are the whole lifted
    steps that fit into the problem's.
    """
    expect(problem, Problem, "problem")
    kept, period = problem.counted_phases, len(problem.phases)
    if problem.start not in kept:
        raise InputError(
            f"to be lifted, a problem must start at a counted phase, not {problem.start}"
        )
    if problem.costs:
        raise InputError("only a problem whose cost is a price can be lifted")
    lengths = np.diff([*kept, kept[0] + period]).tolist()
    groups = [
        [problem.phases[(first + k) % period] for k in range(length)]
        for first, length in zip(kept, lengths, strict=True)
    ]
    matrices = []
    for first, *rest in groups:
        A, B, D = first.A, first.B, first.D
        for step in rest:
            A, B, D = step.A @ A, np.hstack([step.A @ B, step.B]), np.hstack([step.A @ D, step.D])
        matrices.append((A, B, D))

    def joined(name: str, join: Any) -> list[Any]:
        parts = ([getattr(step, name) for step in group] for group in groups)
        return [join(each) if len(each) > 1 else each[0] for each in parts]

    constraints = []
    for constraint in problem.constraints:
        g, h, most, counted = ([value[j].tolist() for j in kept] for value in constraint.values)
        constraints.append(replace(constraint, g=g, h=h, max_loss=most, counted=counted))
    every_A, every_B, every_D = zip(*matrices, strict=True)
    start = kept.index(problem.start)
    days, left = divmod(problem.steps, period)
    steps = days * len(kept) + int((np.cumsum(np.roll(lengths, -start)) <= left).sum())
    return problem.replace(
        system=System(every_A, every_B, every_D),
        input=joined("input", product_of),
        domain=[group[0].domain for group in groups],
        disturbance=joined("disturbance", Joint),
        price=joined("price", np.concatenate),
        constraints=constraints,
        period=len(kept),
        start=start,
        steps=max(steps, 1),
    )
