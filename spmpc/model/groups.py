"""Constraints that share one average: that of the largest of their losses."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from invariant.base.arrays import Array, lengths
from invariant.base.errors import InputError
from invariant.base.tolerances import ROUNDING
from spmpc.model.constraint import Constraint
from spmpc.model.phase import Phase

_BELOW = -np.logspace(-9, 9, 19)  # excesses at which a loss must be zero


def groups_of(constraints: Sequence[Constraint], period: int) -> tuple[list[int], ...]:
    """The numbers of the constraints in each group that counts. They must agree in their loss."""
    members = defaultdict(list)
    for row, each in enumerate(constraints):
        if each.group is not None and not each.hard:
            members[each.group].append(row)
    for group, rows in members.items():
        first, *others = (_terms(constraints[row], period) for row in rows)
        if differing := [key for other in others for key in first if other[key] != first[key]]:
            raise InputError(f"the constraints of the group {group!r} differ in {differing[0]}")
        if constraints[rows[0]].function(_BELOW).any():
            raise InputError(f"the loss of the group {group!r} must be 0 where a bound holds")
    return tuple(rows for rows in members.values() if len(rows) > 1)


def _terms(constraint: Constraint, period: int) -> dict[str, object]:
    *_, most, counted = ([float(v[j].sum()) for j in range(period)] for v in constraint.values)
    keys = "loss", "allowed", "forgetting", "repay", "max_slack"
    terms = {key: getattr(constraint, key) for key in keys}
    on_inputs = {"whether they bound inputs": bool(constraint.input_rows)}
    return terms | {"max_loss": most, "counted": counted} | on_inputs


def leeway_shares(before: Phase, phase: Phase) -> Array:
    """The share of its group's leeway that each row may use, on the step from `before`.

    The largest loss is at most the sum of the losses, so equal shares that add up to 1 keep its
    expectation within the leeway. Two opposite rows that no one aim can both put at risk count as
    one. Where the worst case is known, as with no law or no noise, each row has the whole leeway.
    """
    shares, law = np.ones(len(phase.h)), before.disturbance
    for rows in () if law.worst_case else phase.groups:
        length = lengths(phase.g[rows])
        g, h = phase.g[rows] / length[:, None], phase.h[rows] / length
        spread = law.support(g @ before.D) + law.support(-g @ before.D)
        opposite = np.abs(g[:, None] + g).max(axis=2) <= ROUNDING
        exclusive, unpaired = opposite & (h[:, None] + h >= spread), set(range(len(rows)))
        parts = len(rows)
        for one, other in np.argwhere(np.triu(exclusive, 1)).tolist():
            if {one, other} <= unpaired:
                unpaired, parts = unpaired - {one, other}, parts - 1
        shares[rows] = 1 / parts if spread.any() else 1.0
    return shares
