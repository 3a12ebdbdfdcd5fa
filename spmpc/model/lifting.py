"""The lifted step of the thesis's section 3.4.2: the uncounted phases as one step."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array, expect
from invariant.base.errors import InputError
from invariant.polytopes.polytope import product_of
from spmpc.model.atoms import Atoms, summed
from spmpc.model.laws import Law
from spmpc.model.problem import Problem, restated
from spmpc.model.system import System


@dataclass(eq=False, frozen=True, init=False, repr=False)
class Joint(Law):
    """Independent laws, one after another in one long vector."""

    parts: tuple[Law, ...]

    def __init__(self, parts: Sequence[Law]) -> None:
        vars(self).update(parts=tuple(parts), mean=np.concatenate([part.mean for part in parts]))
        vars(self).update(margin=min(1.0, sum(part.margin for part in parts)))
        vars(self).update(risk=float(-np.expm1(sum(np.log1p(-part.risk) for part in parts))) + 0.0)
        vars(self).update(worst_case=any(part.worst_case for part in parts))
        vars(self).update(bounded=all(part.bounded for part in parts))

    def __repr__(self) -> str:
        return f"Joint(parts={len(self.parts)}, dim={self.dim})"

    def _split(self, values: Array) -> Iterator[tuple[Law, Array]]:
        ends = np.cumsum([part.dim for part in self.parts])
        return zip(self.parts, np.split(values, ends[:-1], axis=-1), strict=True)

    @property
    def draws(self) -> int:
        return sum(part.draws for part in self.parts)

    @property
    def bulk(self) -> Law:
        return self if self.bounded else Joint([part.bulk for part in self.parts])

    @property
    def region(self) -> Polytope:
        regions = [part.region for part in self.parts]
        sets = [r if isinstance(r, Polytope) else Polytope.from_vertices(r) for r in regions]
        return product_of(sets)

    def support(self, directions: Array, /) -> Array:
        return np.asarray(sum(part.support(own) for part, own in self._split(directions)))

    def from_uniform(self, uniform: Array) -> Array:
        shares = np.split(uniform, np.cumsum([part.draws for part in self.parts]))
        return np.vstack(
            [part.from_uniform(own) for part, own in zip(self.parts, shares, strict=False)]
        )

    def atoms(self, direction: Array, cells: int) -> Atoms:
        """Half of the error goes to the parts, and half to rounding them up to one lattice."""
        if self.worst_case:
            return self.worst_atom(direction)
        parts = [part.atoms(own, 2 * cells) for part, own in self._split(direction)]
        low, top = (sum(part.values[end] for part in parts) for end in (0, -1))
        step = (top - low) / (2 * cells * len(parts)) or 1.0
        places = [np.ceil((part.values - part.values[0]) / step).astype(int) for part in parts]
        masses: list[Any] = [
            np.bincount(place, part.weights) for place, part in zip(places, parts, strict=True)
        ]
        error = sum(part.error for part in parts) + (top - low) / (2 * cells)
        return summed(masses, low, top, step, error)

    def signature(self) -> tuple[list[Any], list[Any]]:
        supports, laws = zip(*(part.signature() for part in self.parts), strict=True)
        return list(itertools.chain(*supports)), list(itertools.chain(*laws))


def lift(problem: Problem) -> Problem:
    """The problem on its counted phases alone, each gap between them being one long step.

    A long step chooses all its inputs at once, so it has no feedback, and the states inside it
    are gone, with their bounds. This is the thesis's form. The problem as it stands keeps both,
    and is the better choice.

    Parameters
    ----------
    problem : Problem
        It must start at a counted phase, and have no `costs` and no `forecast`.

    Returns
    -------
    Problem
        Its phase i is ``problem.counted_phases[i]``. A long step's inputs and disturbances are
        those of the steps that it joins, end to end. Its `steps` are the whole lifted steps that
        fit into the problem's, and at least 1. Its system has no `step` length.

    Raises
    ------
    InputError
        If the problem starts at a phase that is not counted, or has `costs` or a `forecast`.

    Examples
    --------
    >>> import spmpc
    >>> problem = spmpc.OfficeZone().problem()
    >>> lifted = spmpc.lift(problem)
    >>> problem.period, lifted.period, lifted.phases[-1].input.dim
    (96, 40, 57)
    """
    expect(problem, Problem, "problem")
    kept, period = problem.counted_phases, len(problem.phases)
    if problem.start not in kept:
        raise InputError(
            f"to be lifted, a problem must start at a counted phase, not {problem.start}"
        )
    if problem.carried:
        raise InputError("a problem with constraints on inputs cannot be lifted")
    if problem.costs:
        raise InputError("only a problem whose cost is a price can be lifted")
    if problem.forecast is not None:
        raise InputError(
            "a problem with a forecast cannot be lifted: a long step would have to choose its "
            "later inputs before their forecasts are known"
        )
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
    for constraint, cap in zip(problem.constraints, problem.max_slack.tolist(), strict=True):
        g, h, most, counted = ([value[j].tolist() for j in kept] for value in constraint.values)
        constraints.append(
            replace(constraint, g=g, h=h, max_loss=most, counted=counted, max_slack=cap)
        )
    every_A, every_B, every_D = zip(*matrices, strict=True)
    start = kept.index(problem.start)
    days, left = divmod(problem.steps, period)
    steps = days * len(kept) + int((np.cumsum(np.roll(lengths, -start)) <= left).sum())
    return restated(
        problem,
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
