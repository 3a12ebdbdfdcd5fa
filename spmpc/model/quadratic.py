"""A quadratic cost spelt out for a system: the square roots of its weights at each phase."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from invariant.base.arrays import Array
from invariant.base.weights import sized, square_root
from invariant.sets.offsets import Aim
from invariant.solvers.riccati import periodic_lqr
from spmpc.base.files import prefixed
from spmpc.base.periodic import match
from spmpc.model.costs import Cost, Quadratic, Tracking
from spmpc.model.phase import Phase
from spmpc.model.system import System


class Roots(NamedTuple):
    """At one phase: ``|on_state @ (x - reference)|^2``, ``|on_input @ u|^2``, and at a plan's end
    ``|on_last @ (x - reference)|^2``. x is the user's states."""

    on_state: Array
    on_input: Array
    reference: Array
    on_last: Array


def roots_of(term: Quadratic, system: System, period: int) -> list[Roots]:
    """The term at each phase, checked against the system."""
    Q, R, reference, last = term.values
    cycle = period if any(not each.constant for each in (Q, R, reference, last)) else system.period
    A, B, _ = zip(*map(system.at, range(cycle)), strict=True)
    for j in range(cycle):
        for value, letter, matrix in (
            (Q, "A", A),
            (R, "B", B),
            (last, "A", A),
            (reference, "A", A),
        ):
            if value[j].ndim and value[j].size:
                because = f"system.{letter} has shape {matrix[j].shape}"
                match(value.key, value[j].shape[:1], 0, matrix[j].shape[1], j, because)
    on_x, on_u, ends = (
        [sized(value[j], matrix[j].shape[1]) for j in range(cycle)]
        for value, matrix in ((Q, A), (R, B), (last, A))
    )
    if isinstance(term.terminal, str):
        with prefixed("quadratic.terminal"):
            ends = periodic_lqr(A, B, on_x, on_u)[0]
    roots = [
        Roots(
            square_root(on_x[j]),
            square_root(on_u[j]),
            reference[j] if reference[j].size else np.zeros(len(on_x[j])),
            square_root(ends[j]),
        )
        for j in range(cycle)
    ]
    return roots * (period // cycle)


def aims_of(
    costs: Sequence[Cost], quadratics: Sequence[list[Roots]], phases: Sequence[Phase]
) -> list[Aim]:
    """Each phase's cost, if it draws the state to a reference; or else none."""
    trackings = [term.values for term in costs if isinstance(term, Tracking)]
    aims = []
    for j, phase in enumerate(phases if trackings or quadratics else ()):
        terms = [(np.diag(np.sqrt(weight[j])), reference[j]) for reference, weight in trackings]
        for own in (roots[j] for roots in quadratics):
            terms.append((own.on_state if len(own.on_state) else own.on_last, own.reference))
        rows = np.pad(np.vstack([root for root, _ in terms]), ((0, 0), (0, phase.carried)))
        values = np.concatenate([root @ reference for root, reference in terms])
        on_input = np.vstack([roots[j].on_input for roots in quadratics]) if quadratics else None
        aims.append(Aim(rows, values, on_input, phase.price))
    return aims
