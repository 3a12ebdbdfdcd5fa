"""An independent check of invariance: an input for every vertex.

It shares no projection with the code that makes the sets. It finds the vertices afresh from the
stored rows, finds an input for each, and puts that input into the inequalities. By convexity,
what holds at the vertices holds on the whole set. With a forecast, it does so for every pair of a
set's vertex and an envelope's vertex.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from invariant.base import deadline, work
from invariant.base.arrays import Array, Mask
from invariant.base.errors import InputError
from invariant.base.progress import report
from invariant.base.tolerances import blur
from invariant.certificates.certificate import (
    Certificate,
    Fault,
    FaultKind,
    shown,
)
from invariant.certificates.floating import Floating
from invariant.certificates.rational import Rational
from invariant.polytopes.polytope import Polytope
from invariant.reachability.stage import Stage, as_cycle
from invariant.reachability.steering import Steering
from invariant.reachability.units import in_units, rescaled


class Claim(NamedTuple):
    """From the set at `layer` (from 0) and `phase`, `stage` can reach the set at `target`."""

    layer: int
    phase: int
    stage: Stage
    target: tuple[int, int]


def claims(
    stages: Sequence[Stage], layers: Sequence[Sequence[Polytope]], spends: Sequence[bool] | None
) -> Iterator[Claim]:
    """What nested layers promise, one claim per set."""
    spends = as_spends(spends, len(stages))
    if not layers:
        raise InputError("there must be at least one layer")
    for layer, sets in enumerate(layers):
        found, needed = [each.dim for each in sets], [stage.X.dim for stage in stages]
        if found != needed:
            raise InputError(f"layer {layer + 1} has sets of dimensions {found}, not {needed}")
        for phase, stage in enumerate(stages):
            following = (phase + 1) % len(stages)
            if layer and any(spends):
                yield Claim(layer, phase, stage.relaxed, (layer - spends[following], following))
            else:
                yield Claim(layer, phase, stage, (layer, following))


def as_spends(spends: Sequence[bool] | None, period: int) -> list[bool]:
    if spends is not None and len(spends) != period:
        raise InputError(f"spends has {len(spends)} entries, but there are {period} stages")
    return [True] * period if spends is None else [bool(each) for each in spends]


def certify(
    stages: Stage | Sequence[Stage],
    layers: Polytope | Sequence[Polytope] | Sequence[Sequence[Polytope]],
    spends: Sequence[bool] | None = None,
    *,
    exact: bool = False,
    time_limit: float = np.inf,
) -> Certificate:
    """Check a periodic sequence of sets, or nested layers of them, for invariance.

    Each set must lie in its stage's X and in the next layer, and each vertex must have an input
    that keeps the next state in its target for every disturbance. A stage with a `forecast` needs
    such an input for each vertex of its envelope. The sets may come from anywhere. The cost is
    that of their vertices, and of a small linear program for each.

    Parameters
    ----------
    stages : Stage or sequence of Stage
        One per phase. Their X may be unbounded, but a set that is unbounded fails.
    layers : Polytope, sequence of Polytope, or a sequence of those
        One set, one set per phase, or ``layers[k][phase]`` with the innermost first. Faults
        number layers from 1, so ``layers[0]`` is their layer 1.
    spends : sequence of bool, optional
        For each phase, whether arriving there spends a layer, as in `nested_layers`.
    exact : bool
        Prove it of the very numbers given, in rational arithmetic with no tolerance. This
        needs pycddlib, and is far slower.
    time_limit : float
        Seconds for the check; by default there is no limit. With `exact`, the search for one set's
        vertices is not interrupted.

    Returns
    -------
    Certificate
        The verdict. Sets that fail raise nothing until `Certificate.require` is called.

    Raises
    ------
    InputError
        If the stages, the sets and `spends` do not agree in number or in dimension; or, with
        `exact`, if pycddlib is missing or a W is known only by its support function.
    LimitError
        If a set or a forecast's envelope has too many vertices, or the time runs out.

    Examples
    --------
    >>> from invariant import Polytope, Stage, certify
    >>> box = Polytope.box
    >>> stage = Stage([[2]], [[1]], X=box(-5, 5), U=box(-1, 1), W=box(-0.25, 0.25))
    >>> certify(stage, box(-0.5, 0.5)).passed
    True
    >>> fault = certify(stage, box(-1, 1)).faults[0]
    >>> fault.kind, round(fault.shortfall, 9)
    ('step', 0.25)
    """
    cycle, table = as_cycle(stages), as_table(layers)
    todo = list(claims(cycle, table, spends))
    with deadline.time_limit(time_limit):
        if exact:
            return check_claims(todo, table, Rational())
        with work.uncounted():
            scaled, units = rescaled(cycle)
        if units is None:
            return check_claims(todo, table, Floating())
        table = [list(map(in_units, layer, units)) for layer in table]
        known = {id(P): unit for layer in table for P, unit in zip(layer, units, strict=True)}
        found = check_claims(list(claims(scaled, table, spends)), table, Floating(known))
    faults = (
        replace(f, vertex=tuple((units[f.phase] * f.vertex).tolist())) if f.vertex else f
        for f in found.faults
    )
    return replace(found, faults=tuple(faults))


def check_claims(
    todo: Sequence[Claim], table: Sequence[Sequence[Polytope]], judge: Rational | Floating
) -> Certificate:
    exact = isinstance(judge, Rational)
    for layer, phase, _, _ in todo:
        report(f"vertices of layer {layer + 1}, phase {phase}", len(table[layer][phase].h))
        if judge.points(table[layer][phase]) is None:
            return Certificate(-np.inf, 0, (Fault("shape", layer + 1, phase),), exact)
    margin, count, faults = np.inf, 0, []
    for layer, phase, stage, (level, following) in todo:
        own, target = table[layer][phase], table[level][following]
        report(f"certifying layer {layer + 1}, phase {phase}", len(own.h))
        slack, passes = judge.step(own, stage, target)
        margin, count = min(margin, float(slack.min())), count + len(slack)
        checks: list[tuple[FaultKind, Array, Mask]] = [("step", slack, passes)]
        checks.append(("allowed", *judge.inside(own, stage.X)))
        if layer + 1 < len(table):
            checks.append(("nested", *judge.inside(own, table[layer + 1][phase])))
        for kind, slack, passes in checks:
            if not passes.all():
                points = judge.points(own)
                assert points is not None
                worst = int(np.where(passes, np.inf, slack).argmin())
                facet, vertex = _failing_facet(own, points, passes, worst), points[worst]
                missed = _missed(stage, target, vertex, level, following) if kind == "step" else ""
                details = facet, -float(slack[worst]), tuple(vertex.tolist()), missed
                faults.append(Fault(kind, layer + 1, phase, *details))
    return Certificate(margin, count, tuple(faults), exact)


def as_table(
    layers: Polytope | Sequence[Polytope] | Sequence[Sequence[Polytope]],
) -> list[Sequence[Polytope]]:
    """``[layer][phase]``, also from a single layer."""
    layers = [layers] if isinstance(layers, Polytope) else layers
    rows = [layer for layer in layers if not isinstance(layer, Polytope)]
    return rows or [[each for each in layers if isinstance(each, Polytope)]]


def _failing_facet(P: Polytope, points: Array, passes: Mask, worst: int) -> int:
    """Of the worst vertex's facets, the one with the largest share of failing vertices."""
    near = blur(P.H, P.h, points.min(axis=0), points.max(axis=0))
    touches = P.h[:, None] - P.H @ points.T <= near[:, None]
    share = (touches & ~passes).sum(axis=1) / np.maximum(touches.sum(axis=1), 1)
    return int(np.where(touches[:, worst], share, -1).argmax())


def _missed(stage: Stage, target: Polytope, x: Array, layer: int, phase: int) -> str:
    """The row that the best input from `x` misses by most, and under which forecast."""
    steering, forecasts = Steering(stage, target, (x, x)), stage.extreme_forecasts
    bounds = steering.bounds(np.tile(x[:, None], len(forecasts)), forecasts.T)
    slack = steering.slack(bounds, steering.safest(bounds)[0])
    row, worst = np.unravel_index(slack.argmin(), slack.shape)
    under = "" if stage.forecast is None else f" under the forecast {shown(forecasts[worst])}"
    if len(stage.models) > 1:
        model, row = divmod(row, len(steering.h) // len(stage.models))
        under = f" under model {model}"
    if row >= len(target.h):
        return f"the bound on Ax + Bu{under}"
    return f"facet {row} of layer {layer + 1} at phase {phase}{under}"
