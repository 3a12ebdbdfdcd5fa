"""A problem spelt out phase by phase, with every shape checked."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array, as_array
from invariant.base.errors import InputError
from invariant.base.tolerances import MARGIN, blur, forgiven
from spmpc.base.limits import PROBLEM_CELLS, limited
from spmpc.base.periodic import Periodic, match, periodic_array, periodic_object
from spmpc.model.ambiguity import Listed
from spmpc.model.carried import Carried, with_carried
from spmpc.model.constraint import Constraint
from spmpc.model.costs import Cost, Moves, Peak, Quadratic, Tracking
from spmpc.model.groups import groups_of, leeway_shares
from spmpc.model.laws import Bounded, Law
from spmpc.model.phase import Phase
from spmpc.model.quadratic import Roots, aims_of, roots_of
from spmpc.model.system import System
from spmpc.model.working_box import is_open, working_boxes

_SWAMPED = 1e-3  # of a bound's own size: the most that the sets' margin may take from it
_MOST_FORGIVEN = 1e-8  # of a bound's own size, however wide the domain is


class Statement(NamedTuple):
    """The arguments of `Problem` that its phases are made of, and its constraints' names."""

    system: System
    input: Any
    domain: Any
    disturbance: Any
    forecast: Any
    price: Any
    constraints: Sequence[Constraint]
    costs: Sequence[Cost]
    period: int | None
    x0: Any
    names: list[str]


class SpeltOut(NamedTuple):
    phases: tuple[Phase, ...]
    carried: Carried
    quadratics: tuple[list[Roots], ...]
    listed: Listed


def spell_out(problem: Statement) -> SpeltOut:
    """Check every shape at every phase, and gather each phase's values."""
    inputs = periodic_object(problem.input, "input", Polytope)
    domains = periodic_object(problem.domain, "domain", Polytope)
    laws = periodic_object(_laws(problem), "disturbance", Law)  # type: ignore[type-abstract]
    envelopes = None
    if problem.forecast is not None:
        envelopes = periodic_object(problem.forecast, "forecast", Polytope)
    prices = None if problem.price is None else periodic_array(problem.price, "price", 1)
    bounds = [
        [replace(value, key=f"{problem.names[index]}: {value.key}") for value in c.values]
        for index, c in enumerate(problem.constraints)
    ]
    values: list[Periodic[Any]] = [*problem.system.values, inputs, domains, laws]
    values += [value for each in bounds for value in each] + ([prices] if prices else [])
    values += [value for term in problem.costs for value in term.values]
    values += [envelopes] if envelopes else []
    on_inputs = [
        replace(value, key=f"{problem.names[index]}: {value.key}")
        for index, each in enumerate(problem.constraints)
        for value in each.input_rows.values()
    ]
    values += on_inputs
    longest = max(len(value.entries) for value in values)
    period = limited(longest if problem.period is None else problem.period, "period")
    quadratic = [term for term in problem.costs if isinstance(term, Tracking | Moves)]
    matrices = [term.values for term in problem.costs if isinstance(term, Quadratic)]
    listed = Listed(
        plain=[
            *problem.system.values,
            laws,
            *(each[k] for each in matrices for k in (0, 1)),
        ],
        bounds=[*bounds, *([each, Periodic("", (np.zeros(()),), True)] for each in on_inputs)],
        weights=[term.values[-1] for term in quadratic],
        vectors=[term.values[0] for term in problem.costs if isinstance(term, Tracking | Peak)]
        + [each[2] for each in matrices]
        + ([prices] if prices else []),
        sets=[*filter(None, (inputs, domains, envelopes))],
    )
    for value in values:
        value.check(period, "" if len(value.entries) in (1, period) else listed.hint(value))
    width = max(each.dim for each in domains.entries)
    if period * limited(len(bounds) or 1, "constraints") * width > PROBLEM_CELLS:
        raise InputError(
            f"period times constraints times states is over the limit of {PROBLEM_CELLS:,}"
        )
    for sets in listed.sets:
        _check_sets(sets, bounded=sets is not domains)
    losses = tuple(each.function for each in problem.constraints)
    inverse = functools.cache(lambda index, loss: losses[index].inverse(loss))

    def at(phase: int) -> Phase:
        A, B, D = problem.system.at(phase)
        price = prices[phase] if prices else np.zeros(B.shape[1])
        envelope = envelopes[phase] if envelopes else None
        normals = [
            np.zeros(A.shape[1]) if each.g is None else each.values[0][phase]
            for each in problem.constraints
        ]
        shapes = [
            ("input", inputs[phase].dim, "B", B),
            ("price", len(price), "B", B),
            ("domain", domains[phase].dim, "A", A),
            ("disturbance", laws[phase].dim, "D", D),
            ("forecast", (envelope or laws[phase]).dim, "D", D),
            *((each[0].key, len(g), "A", A) for each, g in zip(bounds, normals, strict=True)),
            *((each.key, len(each[phase]), "B", B) for each in on_inputs),
            *(
                (
                    value.key,
                    len(value[phase]),
                    *(("A", A) if isinstance(term, Tracking) else ("B", B)),
                )
                for term in problem.costs
                for value in (() if isinstance(term, Quadratic) else term.values)
            ),
        ]
        for key, size, letter, matrix in shapes:
            because = f"system.{letter} has shape {matrix.shape}"
            match(key, (size,), 0, matrix.shape[1], phase, because)
        g = np.reshape(normals, (len(bounds), A.shape[1]))
        h, most, flags = (np.array([each[k][phase] for each in bounds]) for k in (1, 2, 3))
        reach = np.array([inverse(i, float(m)) if flags[i] else 0.0 for i, m in enumerate(most)])
        sets = inputs[phase], domains[phase], laws[phase]
        return Phase(A, B, D, *sets, price, g, h, flags > 0, most, reach, losses, 0 * h, envelope)

    varying, alike = [value for value in values if not value.constant], {}
    keys = [tuple(_key(value[phase]) for value in varying) for phase in range(period)]
    for phase, key in enumerate(keys):  # a long period has few kinds of phase
        if key not in alike:
            alike[key] = at(phase)
    phases, carried = with_carried([alike[key] for key in keys], problem.constraints)
    if groups := groups_of(problem.constraints, period):
        phases = [replace(phase, groups=groups) for phase in phases]
        phases = [replace(p, shares=leeway_shares(phases[j - 1], p)) for j, p in enumerate(phases)]
    regulators = (term for term in problem.costs if isinstance(term, Quadratic))
    quadratics = tuple(roots_of(term, problem.system, period) for term in regulators)
    if is_open(phases):
        x0 = None if problem.x0 is None else np.atleast_1d(as_array(problem.x0, "x0", 0, 1))
        boxes = working_boxes(
            phases, [aim[:2] for aim in aims_of(problem.costs, quadratics, phases)], x0
        )
        phases = [replace(phase, box=box) for phase, box in zip(phases, boxes, strict=True)]
    steps, resolved = [(phases[index - 1], phase) for index, phase in enumerate(phases)], {}
    for index, step in enumerate(steps):
        if step not in resolved:
            resolved[step] = replace(step[1], resolution=_resolution(problem, index, *step))
    return SpeltOut(tuple(resolved[step] for step in steps), carried, quadratics, listed)


def _key(entry: Any) -> Hashable:
    return (entry.shape, entry.tobytes()) if isinstance(entry, np.ndarray) else id(entry)


def _laws(problem: Statement) -> Any:
    """The problem's laws; if it has none, a disturbance that is always zero."""
    if problem.disturbance is not None:
        return problem.disturbance
    sizes = [problem.system.at(j)[2].shape[1] for j in range(problem.system.period)]
    laws = {size: Bounded(np.zeros(size)) for size in sizes}
    return [laws[size] for size in sizes] if len(laws) > 1 else laws[sizes[0]]


def _resolution(problem: Statement, index: int, before: Phase, phase: Phase) -> Array:
    """The excess that is only rounding. Refuses a domain whose rounding would swamp a bound."""
    directions, box = phase.g @ before.D, phase.working_box
    law = before.disturbance.bulk
    spread = law.support(directions) + law.support(-directions)
    scale = np.maximum(np.abs(phase.h), spread)
    scale[scale == 0] = np.inf
    swamped = MARGIN * blur(phase.g, phase.h, *box) > _SWAMPED * scale
    if swamped.any():
        raise InputError(
            f"domain reaches {np.abs(box).max():g} at phase {index}, so far that its rounding "
            f"would swamp {problem.names[int(swamped.argmax())]}; "
            "give the physical range of the state, or inf where it has none"
        )
    return np.minimum(4 * forgiven(phase.g, phase.h, *box), _MOST_FORGIVEN * scale)


def _check_sets(sets: Periodic[Polytope], bounded: bool) -> None:
    for phase, each in enumerate(sets.entries):
        where = sets.key if sets.constant else f"{sets.key} at phase {phase}"
        if each.is_empty():
            raise InputError(f"{where} is empty")
        if bounded and not each.is_bounded():
            raise InputError(f"{where} must be bounded: give its physical range")
