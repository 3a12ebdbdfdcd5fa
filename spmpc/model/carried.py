"""Constraints on inputs, as constraints on further states that carry them into the next step.

For ``g @ x + on_input @ u + on_move @ (u - last u) <= h`` there is a state that takes the value of
the left side, and the constraint bounds that state one phase later. A move also needs the last
input as a state. The sets, the counter and their proofs then see only constraints on states.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from invariant import Polytope, Stage
from invariant.base.arrays import Array, Mask, widths
from invariant.base.errors import InputError
from invariant.polytopes.polytope import product_of, wrap
from invariant.sets.bounding import enclose
from spmpc.model.constraint import Constraint
from spmpc.model.labels import Labels, Quantity, weighted_sum
from spmpc.model.phase import Phase

_ROOM = 0.01  # of its range: a carried state's domain is wider than its reach, to leave a margin


@dataclass(frozen=True)
class Carried:
    """The states that follow the user's: the last values of `inputs`, then one for each of `sums`.

    `rows` marks the constraints that they stand for. Each of `sums` holds the coefficients on
    (x, u, u - last u) by phase. A row and its opposite share one.
    """

    rows: Mask
    inputs: list[int] = field(default_factory=list)
    sums: list[Array] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.inputs) + len(self.sums)

    def start(self, phase: Phase, last_input: Array | None) -> Array:
        """Their values before the first step. No sum has happened yet, so each is put in bounds."""
        if self.inputs and last_input is None:
            raise InputError(
                "a constraint on moves needs the input before the first step: give last_input"
            )
        values = [] if last_input is None else last_input[self.inputs].tolist()
        for place in range(phase.states - len(self.sums), phase.states):
            sign, (lower, upper) = phase.g[:, place], (end[place] for end in phase.working_box)
            least, most = (
                np.max(-phase.h[sign < 0], initial=lower),
                np.min(phase.h[sign > 0], initial=upper),
            )
            room = _ROOM * (upper - lower) / 2
            values.append(np.clip((least + most) / 2, lower + room, upper - room))
        return np.array(values)

    def labels(self, labels: Labels, states: int) -> Labels:
        """The user's labels, with a name for each carried state."""
        names = [labels.of("states", index) for index in range(states)]
        inputs = [
            labels.of("inputs", index) for index in range((self.sums[0].shape[1] - states) // 2)
        ]
        terms = names + inputs + [Quantity(f"change in {name}", unit) for name, unit in inputs]
        names += [
            Quantity(f"last {inputs[index].name}", inputs[index].unit) for index in self.inputs
        ]
        for each in self.sums:
            row = each[each.any(axis=1).argmax()]
            parts = [(term, weight) for term, weight in zip(terms, row, strict=True) if weight]
            lone = len(parts) == 1 and parts[0][1] == 1
            names.append(parts[0][0] if lone else Quantity(weighted_sum(parts)))
        return replace(labels, states=names)


def with_carried(
    phases: list[Phase], constraints: Sequence[Constraint]
) -> tuple[list[Phase], Carried]:
    """The phases with the states that the constraints on inputs need, and what those states are."""
    carried = Carried(np.array([bool(each.input_rows) for each in constraints], dtype=bool))
    if not carried.rows.any():
        return phases, carried
    if len({phase.B.shape for phase in phases}) > 1:
        raise InputError("a constraint on inputs needs the same states and inputs at every phase")
    states, inputs = phases[0].B.shape
    signs = np.zeros((len(constraints), len(constraints)))  # of each row, on each of the sums
    for row in np.flatnonzero(carried.rows).tolist():
        own = _coefficients(phases, row, constraints[row])
        sign = np.sign(own[own != 0][:1].sum()) or 1.0
        known = [np.array_equal(sign * own, each) for each in carried.sums]
        carried.sums.extend([] if any(known) else [sign * own + 0.0])
        signs[row, (*known, True).index(True)] = sign
    carried.inputs.extend(
        np.flatnonzero(np.any(carried.sums, axis=(0, 1))[states + inputs :]).tolist()
    )
    on_carried = np.pad(signs[:, : len(carried.sums)], ((0, 0), (len(carried.inputs), 0)))
    viable, ends = _viable(phases, carried), np.array([phase.input.bounds() for phase in phases])
    lower, upper = ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)
    # The input before the first step may be out of range, as that of an actuator that was off.
    # That can be far off, so solvers and tolerances go by the usual range.
    lower, upper = lower - (upper - lower), upper + (upper - lower)
    usual = _reach(phases, viable, carried, Polytope.box(lower, upper))
    room = usual
    if (lower > 0).any() or (upper < 0).any():
        room = _reach(phases, viable, carried, Polytope.box(lower.clip(max=0), upper.clip(min=0)))
    domain = functools.cache(lambda index: product_of([phases[index].domain, room]))
    box = functools.cache(lambda index: product_of([phases[index].domain, usual]).bounds())
    first = {id(phase.domain): index for index, phase in reversed(list(enumerate(phases)))}
    return [
        replace(
            _shifted(phase, phases[index - 1], carried.rows),
            **_dynamics(phase, carried, index),
            domain=domain(first[id(phase.domain)]),
            g=np.hstack([np.where(carried.rows[:, None], 0.0, phase.g), on_carried]),
            carried=len(carried),
            box=None if room is usual else box(first[id(phase.domain)]),
        )
        for index, phase in enumerate(phases)
    ], carried


def _coefficients(phases: list[Phase], row: int, constraint: Constraint) -> Array:
    """A constraint's row on (x, u, u - last u), at each phase."""
    none, rows = np.zeros(phases[0].input.dim), constraint.input_rows
    return np.array(
        [
            np.concatenate(
                [
                    phase.g[row],
                    *(rows[k][j] if k in rows else none for k in ("on_input", "on_move")),
                ]
            )
            for j, phase in enumerate(phases)
        ]
    )


def _shifted(phase: Phase, before: Phase, rows: Mask) -> Phase:
    """The phase, with the bounds of these rows taken from the phase before."""
    keys = "h", "counted", "max_loss", "max_excess"
    moved: dict[str, Any] = {
        key: np.where(rows, getattr(before, key), getattr(phase, key)) for key in keys
    }
    return replace(phase, **moved)


def _dynamics(phase: Phase, carried: Carried, index: int) -> dict[str, Any]:
    (states, inputs), kept, more = phase.B.shape, carried.inputs, len(carried)
    on_x, on_input, on_move = np.split(
        np.array(carried.sums)[:, index], [states, states + inputs], 1
    )
    A = np.pad(phase.A, (0, more))
    A[states + len(kept) :, : states + len(kept)] = np.hstack([on_x, 0.0 - on_move[:, kept]])
    B = np.vstack([phase.B, np.eye(inputs)[kept], on_input + on_move])
    return {"A": A, "B": B, "D": np.pad(phase.D, ((0, more), (0, 0)))}


def _reach(
    phases: list[Phase], viable: list[Polytope], carried: Carried, last: Polytope
) -> Polytope:
    """A box that holds all that the carried states can be, with room, after the inputs `last`."""
    states, sums = phases[0].states, np.array(carried.sums)
    reach = np.full((2, len(sums)), -np.inf)
    for index, (phase, X) in enumerate(zip(phases, viable, strict=True)):
        on_x, on_input, on_move = np.split(sums[:, index], [states, states + last.dim], 1)
        for side, sign in enumerate((-1, 1)):
            most = X.support(sign * on_x) + phase.input.support(sign * (on_input + on_move))
            reach[side] = np.maximum(reach[side], most + last.support(-sign * on_move))
    lower, upper = (end[carried.inputs] for end in last.bounds())
    lower, upper = np.append(lower, -reach[0]), np.append(upper, reach[1])
    room = _ROOM * np.nan_to_num(widths(lower, upper), posinf=1.0)
    return Polytope.box(lower - room, upper + room)


def _viable(phases: list[Phase], carried: Carried) -> list[Polytope]:
    """The domains; if they are unbounded, cut to where a state can keep its bounds for ever."""
    domains, own = [phase.domain for phase in phases], ~carried.rows
    if all(each.is_bounded() for each in domains):
        return domains
    if not all(phase.disturbance.bounded for phase in phases):  # then no state can
        return domains
    stages = [
        Stage(
            each.A,
            each.B,
            X=each.domain & Polytope(each.g[own], (each.h + each.max_excess)[own]),
            U=each.input,
            W=each.disturbance,
            D=each.D,
            forecast=each.forecast,
        )
        for each in phases
    ]
    found = [wrap(each) for each in enclose(stages).sets]
    return domains if any(each.is_empty() for each in found) else found
